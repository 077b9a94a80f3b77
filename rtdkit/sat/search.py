"""The runner of a built-in solver, which is cheap to call, as strategies call it thousands of times."""

from collections.abc import Callable
from threading import local
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from rtdkit.experiment.protocol import Batch
from rtdkit.runs.status import FAILED
from rtdkit.sat.cnf import CNF
from rtdkit.sat.kernel import runner
from rtdkit.sat.kernel.compiler import entry_point
from rtdkit.sat.kernel.counts import Counts
from rtdkit.sat.kernel.driver import ENDLESS, Job, drive

# Solvers that work on a formula at the same time, as those of a strategy do, share its tables.
_plans = WeakValueDictionary[tuple[CNF, type[Counts]], Callable[[], Any]]()


class Search:
    """One rule on one formula. It looks up its compiled code once, and keeps an engine for each thread."""

    def __init__(self, cnf: CNF, kind: type[Counts], rule: Any, restart: float, luby: bool) -> None:
        self._new_engine = _plans[cnf, kind] = _plans.get((cnf, kind)) or runner.plan(cnf, kind)
        self._rule = rule
        self._fixed = int(min(restart, ENDLESS)), luby, cnf.n_clauses, cnf._literals, cnf._starts
        self._mine = local()
        self._drive: Callable[..., None] | None = None

    def __call__(self, batch: Batch) -> None:
        engine = self._mine.engine = getattr(self._mine, "engine", None) or self._new_engine()
        shared = batch.seeds, batch.cost, batch.status, batch.claimed, batch.stop
        cutoff = int(min(batch.cutoff, ENDLESS))
        job = Job(len(batch.seeds), *shared, cutoff, *self._fixed, np.arange(engine.lanes()))
        self._drive = self._drive or entry_point(drive, engine, self._rule, job)
        self._drive(engine, self._rule, job)
        for position in (batch.status == FAILED).nonzero()[0].tolist():
            batch.errors[position] = runner.WRONG_MODEL
