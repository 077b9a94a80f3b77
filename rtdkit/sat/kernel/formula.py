"""A formula's clauses as the engines want them."""

from typing import NamedTuple

import numpy as np

from rtdkit.sat.cnf import CNF

NOTHING = 0
"""A literal of no variable. It pads short clauses and never wins on merit; flipping it changes nothing."""

WIDTH = 3
"""Shorter clauses are padded to this, so that most loops over a clause have a fixed length."""

_SHORT = 16


class Clauses(NamedTuple):
    """Clause c is `literals[starts[c]:starts[c + 1]]`. No variable occurs twice in one."""

    n_vars: int
    literals: np.ndarray
    starts: np.ndarray


def clean(cnf: CNF) -> Clauses:
    """Drop repeated literals and tautologies. The order stays, since Novelty breaks ties by it."""
    given = Clauses(cnf.n_vars, 2 * np.abs(cnf.literals) + (cnf.literals > 0), cnf.starts)
    clause = owners(given)
    if not _repeats(given, clause):
        return given
    keys = _joined(clause, given.literals)
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    change = keys[1:] ^ keys[:-1]  # 0 between equal literals of a clause, and 1 between opposite ones
    tautology = np.zeros(cnf.n_clauses, bool)
    tautology[clause[1:][change == 1]] = True
    keep = ~tautology[clause]
    keep[order[1:][change == 0]] = False
    sizes = np.bincount(clause[keep], minlength=cnf.n_clauses)[~tautology]
    return Clauses(cnf.n_vars, given.literals[keep], offsets(sizes))


def _repeats(clauses: Clauses, clause: np.ndarray) -> bool:
    """Whether a clause holds a variable twice. For short clauses, comparing is quicker than sorting."""
    variables, longest = clauses.literals >> 1, np.diff(clauses.starts).max(initial=0)
    if longest > _SHORT:
        keys = _joined(clause, variables)
        keys.sort(kind="stable")  # the quickest kind for keys that are nearly in order
        return bool((keys[1:] == keys[:-1]).any())
    return any(
        ((variables[gap:] == variables[:-gap]) & (clause[gap:] == clause[:-gap])).any()
        for gap in range(1, longest)
    )


def pad(clauses: Clauses) -> Clauses:
    sizes = np.diff(clauses.starts)
    short = np.flatnonzero(sizes < WIDTH)
    if not len(short):
        return clauses
    places = np.repeat(clauses.starts[short + 1], WIDTH - sizes[short])
    literals = np.insert(clauses.literals, places, NOTHING)
    return Clauses(clauses.n_vars, literals, offsets(np.maximum(sizes, WIDTH)))


def owners(clauses: Clauses) -> np.ndarray:
    """For each of `literals`, its clause. No clause may be empty."""
    begins = np.zeros(len(clauses.literals), np.int32)
    begins[clauses.starts[1:-1]] = 1
    return np.cumsum(begins, out=begins)


def occurrences(clauses: Clauses) -> tuple[np.ndarray, np.ndarray]:
    """The clauses of every literal in turn, each in rising order, and how many each literal has."""
    keys = _joined(clauses.literals, owners(clauses))
    keys.sort()
    lower_halves = keys.astype(np.uint32)
    keys >>= 32
    return lower_halves, np.bincount(keys, minlength=2 * clauses.n_vars + 2)


def _joined(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """Keys that sort by `upper` and then by `lower`. Sorting them is several times faster than `argsort`."""
    keys = np.left_shift(upper, 32, dtype=np.int64)
    keys |= lower
    return keys


def offsets(sizes: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def aligned_zeros(count: int, dtype: type) -> np.ndarray:
    """Zeros on cache lines of their own, so that vectors do not straddle lines and threads share none."""
    size = count * np.dtype(dtype).itemsize
    memory = np.zeros(size + 256, np.uint8)
    start = -memory.__array_interface__["data"][0] % 128
    return memory[start : start + size].view(dtype)
