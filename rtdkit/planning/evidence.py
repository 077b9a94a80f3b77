"""From a run table to what a plan may rest on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Option, warn
from rtdkit.stats.results import positive
from rtdkit.stats.samples import crashed_runs, one_unit, rows_by_sample, samples
from rtdkit.stats.timeouts import gave_up
from rtdkit.ticks import to_end_of_tick
from rtdkit.wording import count, listed, show_cost

Stage = tuple[int, float]  # a solver, by its position, and its cutoff; infinite for the rest of the budget
Core = tuple[Stage, ...]  # the stages in turn, and over again if the last has a cutoff
Strategy = tuple[Core, ...]  # what each core runs

# What became of a run: the cost at which it succeeded, gave up or crashed. Each is infinite if it did not.
_OUTCOME = np.dtype([("success", float), ("gave_up", float), ("crash", float)])


@dataclass(frozen=True)
class Runs:
    """One solver's runs, with those of each instance side by side."""

    name: str
    outcomes: np.ndarray
    sizes: np.ndarray  # the number of runs of each instance
    longest: float  # the longest attempt that they speak for; infinite if that is the whole budget

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def instance(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def varies(self) -> bool:
        """Whether any two runs of one instance differ."""
        success = self.outcomes["success"]
        return bool((success != success[self.starts][self.instance]).any())

    def on(self, instances: np.ndarray) -> Runs:
        """The runs of these instances, which may repeat."""
        sizes = self.sizes[instances]
        rows = np.repeat(self.starts[instances], sizes) + places(sizes)
        return replace(self, outcomes=self.outcomes.take(rows), sizes=sizes)

    def picked(self, rows: np.ndarray) -> Runs:
        """The runs at these positions, with each row of the matrix as an instance."""
        return replace(
            self, outcomes=self.outcomes.take(rows.ravel()), sizes=np.full(len(rows), rows.shape[1])
        )


def solvers_of(strategy: Strategy) -> list[int]:
    return sorted({solver for core in strategy for solver, _ in core})


def places(sizes: np.ndarray) -> np.ndarray:
    """Each element's place in its group, for groups of these sizes that lie side by side."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


@dataclass(frozen=True)
class Evidence:
    """The runs of every solver on the same instances, and the terms on which a strategy is scored."""

    solvers: list[Runs]
    cores: int
    budget: float
    penalty: float
    unit: str

    @property
    def instances(self) -> int:
        return len(self.solvers[0].sizes)

    def on(self, instances: np.ndarray) -> Evidence:
        return replace(self, solvers=[runs.on(instances) for runs in self.solvers])

    def alone(self, solver: int) -> Strategy:
        """That solver on every core. It restarts only where its runs end before the budget does."""
        return (((solver, self.solvers[solver].longest),),) * self.cores


def read_evidence(table: pd.DataFrame, cores: int, budget: float | None, penalty: float) -> Evidence:
    found = samples(table, "censor")
    unit = one_unit([sample.unit for sample in found.values()])
    names, instances = _shared(list(found))
    parts = [found[name, instance] for name in names for instance in instances]
    sizes = np.array([len(part.cost) for part in parts]).reshape(len(names), -1)
    solver = np.repeat(np.arange(len(names)), sizes.sum(axis=1))
    cost, solved = np.concatenate([p.cost for p in parts]), np.concatenate([p.solved for p in parts])
    if not cost.any():
        raise InputError("every cost is 0; measure with a finer clock, or count steps")
    cutoff = np.concatenate([part.cutoff for part in parts])
    known = np.isfinite(cutoff) & (cutoff > 0)
    cutoff = np.where(known, cutoff, cost.max())

    rows = rows_by_sample(table)
    order = np.concatenate([rows[name, instance] for name in names for instance in instances])
    crashed = crashed_runs(table)[order]
    stopped = gave_up(cost, solved, cutoff)
    cut_off = ~solved & ~stopped & ~crashed
    # Beyond the lowest cutoff that ended one of its runs, a solver's remaining runs are no fair sample.
    horizons = [float(cutoff[cut_off & (solver == s)].min(initial=math.inf)) for s in range(len(names))]
    if budget is None:
        budget = min(*horizons, cutoff.max())
    budget = positive("budget", budget)
    if not (solved & (cost <= budget)).any():
        raise InputError(
            f"no run was solved within {show_cost(budget, unit)}, so there is nothing to plan with; "
            "allow a higher cutoff and budget, or measure more runs"
        )

    outcomes = np.empty(len(cost), _OUTCOME)
    outcomes["success"] = np.where(solved, _never_free(cost, solved), math.inf)
    outcomes["gave_up"] = np.where(stopped, cost, math.inf)
    recorded = np.nan_to_num(table["cost"].to_numpy(float, na_value=np.nan)[order])
    outcomes["crash"] = np.where(crashed, recorded, math.inf)
    solvers = [
        Runs(name, outcomes[solver == s], sizes[s], horizons[s] if horizons[s] < budget else math.inf)
        for s, name in enumerate(names)
    ]
    for runs in solvers:
        if runs.longest < math.inf and runs.sizes.max() == 1:
            raise InputError(
                f"{runs.name} was cut off at {show_cost(runs.longest, unit)}, and one run of an instance "
                "says nothing of a longer run or a restart; measure with a higher cutoff, or pass ",
                Option("budget", min(horizons)),
            )
    return Evidence(solvers, cores, budget, penalty, unit)


def _shared(pairs: list[tuple[str, str]]) -> tuple[list[str], list[str]]:
    """The solvers, and the instances that all of them ran."""
    ran = pd.Series(True, pd.MultiIndex.from_tuples(pairs)).unstack(fill_value=False)
    shared = ran.columns[ran.all()].tolist()
    if len(shared) < ran.shape[1]:
        lacking = listed(ran.index[~ran.all(axis=1)])
        fault = f"{count(ran.shape[1] - len(shared), 'instance')} of {ran.shape[1]:,} lack runs of {lacking}"
        if 2 * len(shared) < ran.shape[1]:
            raise InputError(f"{fault}; measure those, or select solvers and instances that all have runs")
        warn(f"{fault}, so the plan rests on the other {len(shared):,}")
    return ran.index.tolist(), shared


def _never_free(cost: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """The costs, moved up a tick if the clock can read 0. Taken as read, any restart would be a gain."""
    if cost[solved].all():
        return cost
    order, moved = np.argsort(cost), np.empty_like(cost)
    moved[order] = to_end_of_tick(cost[order], solved[order])
    return moved
