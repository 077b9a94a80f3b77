"""A formula's clauses as the engines want them."""

from typing import NamedTuple

import numpy as np

from rtdkit.sat.cnf import CNF

NOTHING = 0
"""A literal of no variable. It pads short clauses and never wins on merit; flipping it changes nothing."""

WIDTH = 3
"""Shorter clauses are padded to this, so that most loops over a clause have a fixed length."""


class Clauses(NamedTuple):
    """Clause c is `literals[starts[c]:starts[c + 1]]`. No variable occurs twice in one."""

    n_vars: int
    literals: np.ndarray
    starts: np.ndarray


def encode(dimacs: np.ndarray) -> np.ndarray:
    return 2 * np.abs(dimacs) + (dimacs > 0)


def clean(cnf: CNF) -> Clauses:
    """Drop repeated literals and tautologies. The order stays, since Novelty breaks ties by it."""
    literals, sizes = encode(cnf._literals), np.diff(cnf._starts)
    clause = np.repeat(np.arange(len(sizes)), sizes)
    keys, first = np.unique(clause << 32 | literals, return_index=True)
    tautology = np.zeros(len(sizes), bool)
    tautology[keys[1:][keys[1:] >> 1 == keys[:-1] >> 1] >> 32] = True
    keep = np.zeros(len(literals), bool)
    keep[first] = True
    keep &= ~tautology[clause]
    sizes = np.bincount(clause[keep], minlength=len(sizes))[~tautology]
    return Clauses(cnf.n_vars, literals[keep], offsets(sizes))


def pad(clauses: Clauses) -> Clauses:
    sizes = np.diff(clauses.starts)
    starts = offsets(np.maximum(sizes, WIDTH))
    literals = np.full(starts[-1], NOTHING, clauses.literals.dtype)
    shifts = np.repeat((starts - clauses.starts)[:-1], sizes)
    literals[np.arange(len(shifts)) + shifts] = clauses.literals
    return Clauses(clauses.n_vars, literals, starts)


def offsets(sizes: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def aligned_zeros(count: int, dtype: type) -> np.ndarray:
    """Zeros on cache lines of their own, so that vectors do not straddle lines and threads share none."""
    size = count * np.dtype(dtype).itemsize
    memory = np.zeros(size + 256, np.uint8)
    start = -memory.__array_interface__["data"][0] % 128
    return memory[start : start + size].view(dtype)
