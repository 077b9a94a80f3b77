"""Functions and programs as solvers. They run in other processes, as they may hang or crash."""
