"""From a formula and a rule to a `Runner`: the choice of engine, and the call of the compiled driver."""

import math
from collections.abc import Callable
from threading import local
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from rtdkit.experiment.protocol import Batch, Runner
from rtdkit.runs.status import FAILED
from rtdkit.sat.cnf import CNF
from rtdkit.sat.kernel import counts, greedy, large, pairs, planes
from rtdkit.sat.kernel.compiler import entry_point
from rtdkit.sat.kernel.driver import ENDLESS, Job, drive
from rtdkit.sat.kernel.formula import clean

WRONG_MODEL = "the solver's assignment does not satisfy the formula, which is a fault in rtdkit"


def plan(cnf: CNF, kind: type[counts.Counts]) -> Callable[[], Any]:
    """A maker of engines that serve the same rules as `kind`. The choice depends on the formula alone."""
    clauses = clean(cnf)
    quicker: Callable[[], Any] | None = None
    if issubclass(kind, counts.Breaks):
        quicker = large.plan(kind, clauses) if large.pays(clauses) else planes.plan(clauses)
    elif kind is greedy.Scans:
        quicker = pairs.plan(clauses)
    return quicker or counts.plan(kind, clauses)


class Search:
    """One rule on one formula. It looks up its code once, as strategies call it thousands of times."""

    def __init__(self, cnf: CNF, rule: Any, restart: float = math.inf, luby: bool = False) -> None:
        self._rule = rule
        self._fixed = int(min(restart, ENDLESS)), luby, cnf.n_clauses, cnf.literals, cnf.starts
        self._drive: Callable[..., None] | None = None

    def run(self, engine: Any, batch: Batch) -> None:
        """Work off the batch, always with engines of one plan."""
        size, cutoff = len(batch.seeds), int(min(batch.cutoff, ENDLESS))
        lanes = max(1, min(engine.lanes, size // batch.threads))  # so that every thread gets runs
        shared = batch.seeds, batch.cost, batch.status, batch.claimed, batch.stop
        job = Job(size, *shared, cutoff, *self._fixed, lanes, np.arange(lanes))
        self._drive = self._drive or entry_point(drive, engine, self._rule, job)
        self._drive(engine, self._rule, job)
        for position in (batch.status == FAILED).nonzero()[0].tolist():
            batch.errors[position] = WRONG_MODEL


class _PerThread(local):
    def __init__(self, make: Callable[[], Any]) -> None:
        self.engine = make()


# Solvers that work on a formula at the same time, as those of a strategy do, share its engines.
_engines = WeakValueDictionary[tuple[CNF, type[counts.Counts]], _PerThread]()


def prepare(cnf: CNF, kind: type[counts.Counts], rule: Any, restart: float, luby: bool) -> Runner:
    search = Search(cnf, rule, restart, luby)
    own = _engines[cnf, kind] = _engines.get((cnf, kind)) or _PerThread(plan(cnf, kind))
    return lambda batch: search.run(own.engine, batch)


def solve(cnf: CNF, kind: type[counts.Counts], rule: Any, batch: Batch) -> np.ndarray:
    """Make the batch's one run, and return the true DIMACS literals at its end."""
    engine = plan(cnf, kind)()
    Search(cnf, rule).run(engine, batch)
    values = engine.own[engine.first_stamp() :][1 : cnf.n_vars + 1] & 1
    return np.arange(1, cnf.n_vars + 1) * (2 * values - 1)
