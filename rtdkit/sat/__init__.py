"""Formulas, and the local search solvers that the paper studies."""
