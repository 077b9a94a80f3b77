"""Uniform random k-SAT, filtered by a complete solver."""

import itertools
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
from pysat.solvers import Minisat22

from rtdkit.errors import InputError, Keyword, Option, whole
from rtdkit.sat.cnf import CNF, MAX_CLAUSES, MAX_LITERALS, MAX_VARS

# The limits count work, not seconds, so that a call succeeds or fails alike on every machine.
_EFFORT = 80_000_000  # unit propagations to decide one formula, and a fortieth as many conflicts
_TRIES = 2000  # unsatisfiable formulas in a row
_DEAR_TRIES = 20  # the same, once they have cost _EFFORT together


def random_ksat(
    n_vars: int, n_clauses: int, *, k: int = 3, count: int = 1, seed: int = 0, satisfiable: bool = True
) -> list[CNF]:
    """Generate uniform random k-SAT: k distinct variables a clause, each negated or not.

    The same arguments give the same formulas everywhere, and a higher `count` extends the list.

    Args:
        n_vars: The number of variables in a formula.
        n_clauses: The number of clauses in a formula.
        k: The number of literals in a clause.
        count: The number of formulas.
        seed: The test set's seed.
        satisfiable: Whether a complete solver discards the unsatisfiable formulas, which is how SATLIB's `uf`
            sets were made. `InputError` says when satisfiable ones are out of reach.

    Returns:
        The formulas, named after these arguments and numbered from 1.

    Examples:
        >>> import rtdkit as rk
        >>> rk.random_ksat(20, 91, count=2, seed=1)[1]
        <CNF rand3-20-91-s1-002: 20 variables, 91 clauses>
    """
    n_vars = whole("n_vars", n_vars, 1, MAX_VARS)
    n_clauses = whole("n_clauses", n_clauses, 0, MAX_CLAUSES)
    if (k := whole("k", k, 1)) > n_vars:
        raise InputError(
            f"a clause cannot hold {k:,} distinct variables of {n_vars:,}; lower ",
            Keyword("k"),
            " or raise ",
            Keyword("n_vars"),
        )
    count, seed = whole("count", count, 1), whole("seed", seed)
    if not isinstance(satisfiable, bool | np.bool_):
        raise InputError(f"satisfiable must be True or False, not {satisfiable!r}")
    if count * n_clauses * k > MAX_LITERALS:
        raise InputError(f"these formulas would hold over {MAX_LITERALS:,} literals; ask for fewer or less")
    formulas = (_draw(n_vars, n_clauses, k, seed, index) for index in itertools.count())
    stem = f"rand{k}-{n_vars}-{n_clauses}-s{seed}" + ("" if satisfiable else "-any")
    return [
        CNF(
            _next_satisfiable(formulas, n_vars, n_clauses, k) if satisfiable else next(formulas),
            n_vars=n_vars,
            name=f"{stem}-{number:03}",
        )
        for number in range(1, count + 1)
    ]


def _draw(n_vars: int, n_clauses: int, k: int, seed: int, index: int) -> np.ndarray:
    """A row for each clause. Numpy promises PCG64's raw stream forever, unlike `Generator`'s methods."""
    bits = np.random.PCG64([n_vars, n_clauses, k, index, seed])
    clauses = np.zeros((n_clauses, k), np.int32)
    for column in range(k):
        rows = np.arange(n_clauses)
        while len(rows):
            clauses[rows, column] = bits.random_raw(len(rows)) % n_vars + 1  # biased by under 2^-38
            rows = rows[(clauses[rows, :column] == clauses[rows, column, None]).any(axis=1)]
    return np.where(bits.random_raw(clauses.shape) >> 63, -clauses, clauses)


def _next_satisfiable(formulas: Iterator[np.ndarray], n_vars: int, n_clauses: int, k: int) -> np.ndarray:
    def out_of_reach(cause: str, remedy: str) -> InputError:
        return InputError(
            f"satisfiable {k}-SAT with {n_vars:,} variables and {n_clauses:,} clauses is out of reach: "
            f"{cause}; use {remedy}, or ",
            Option("satisfiable", False),
            " to keep every formula",
        )

    fewer = "fewer clauses" + (" (half are satisfiable near 4.26 a variable)" if k == 3 else "")
    # The expected number of models bounds the chance that there is one.
    if n_vars * math.log(2) + n_clauses * math.log1p(-(0.5**k)) < math.log(1e-6):
        raise out_of_reach("under one formula in a million is satisfiable", fewer)
    tries = total = 0
    while tries < (_TRIES if total < _EFFORT else _DEAR_TRIES):
        clauses = next(formulas)
        answer, effort = _decide(clauses)
        if answer is None:  # skipping it would bias the set towards easy formulas
            raise out_of_reach("the complete solver cannot decide such a formula", "fewer variables")
        if answer:
            return clauses
        tries, total = tries + 1, total + effort + clauses.size
    raise out_of_reach(f"{tries:,} formulas in a row were unsatisfiable", fewer)


def _decide(clauses: np.ndarray) -> tuple[bool | None, int]:
    """Whether the clauses are satisfiable, or None if `_EFFORT` does not tell; and the effort spent."""
    with Minisat22() as solver, ThreadPoolExecutor(1) as thread:
        for clause in clauses:
            solver.add_clause(clause.tolist())
        solver.prop_budget(_EFFORT)
        solver.conf_budget(_EFFORT // 40)
        try:  # the search has a thread of its own, so that this one sees Ctrl-C
            search = thread.submit(solver.solve_limited, expect_interrupt=True)
            while not wait([search], timeout=0.1).done:
                pass
        finally:
            solver.interrupt()
        return search.result(), solver.accum_stats()["propagations"]
