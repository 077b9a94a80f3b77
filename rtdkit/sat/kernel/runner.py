"""From a formula and a rule to a `Runner`: the choice of engine, and the call of the compiled driver."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtdkit.experiment.protocol import Batch
from rtdkit.runs.status import FAILED
from rtdkit.sat.cnf import CNF
from rtdkit.sat.kernel import counts, planes
from rtdkit.sat.kernel.compiler import entry_point
from rtdkit.sat.kernel.driver import ENDLESS, Job, drive
from rtdkit.sat.kernel.formula import clean

WRONG_MODEL = "the solver's assignment does not satisfy the formula, which is a fault in rtdkit"


def plan(cnf: CNF, kind: type[counts.Counts]) -> Callable[[], Any]:
    """A maker of engines that serve the same rules as `kind`. The choice depends on the formula alone."""
    clauses = clean(cnf)
    if issubclass(kind, counts.Breaks) and (quicker := planes.plan(clauses)):
        return quicker
    return counts.plan(kind, clauses)


def run(
    cnf: CNF, engine: Any, rule: Any, batch: Batch, restart: float = math.inf, luby: bool = False
) -> None:
    """Work off the batch."""
    limits = int(min(batch.cutoff, ENDLESS)), int(min(restart, ENDLESS)), luby
    shared = batch.seeds, batch.cost, batch.status, batch.claimed, batch.stop
    formula = cnf.n_clauses, cnf._literals, cnf._starts
    job = Job(len(batch.seeds), *shared, *limits, *formula, np.arange(engine.lanes()))
    entry_point(drive, engine, rule, job)(engine, rule, job)
    for position in np.flatnonzero(batch.status == FAILED):
        batch.errors[int(position)] = WRONG_MODEL


def solve(cnf: CNF, kind: type[counts.Counts], rule: Any, batch: Batch) -> np.ndarray:
    """Make the batch's one run, and return the true DIMACS literals at its end."""
    engine = plan(cnf, kind)()
    run(cnf, engine, rule, batch)
    values = engine.own[engine.first_stamp() :][1 : cnf.n_vars + 1] & 1
    return np.arange(1, cnf.n_vars + 1) * (2 * values - 1)
