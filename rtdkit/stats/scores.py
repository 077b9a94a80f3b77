"""The runs of several solvers, put on equal terms and scored: the same instances, and the same cutoffs."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Keyword, Option, warn
from rtdkit.stats.samples import (
    SampleArrays,
    checked_cutoffs,
    crashed_runs,
    one_unit,
    rows_by_sample,
    samples,
)
from rtdkit.stats.timeouts import gave_up
from rtdkit.wording import count, listed, show_number

PENALTIES = {"par2": 2, "par10": 10}
MEASURES = ("solved", *PENALTIES)


@dataclass(frozen=True, eq=False)
class Scores:
    """Runs in the order of instance, solver and cost, so that a table's own order changes nothing."""

    solvers: list[str]
    instances: list[str]
    unit: str
    cutoffs: np.ndarray  # of each instance; infinite only if all its runs are solved
    sizes: np.ndarray  # the number of runs, by instance and solver
    cost: np.ndarray  # of each run; infinite if it is not solved within the cutoff
    notes: tuple[str, ...]

    def each_run(self, figures: np.ndarray) -> np.ndarray:
        """For each run, its entry of `figures`, which broadcast to instances × solvers."""
        return np.repeat(np.broadcast_to(figures, self.sizes.shape).ravel(), self.sizes.ravel())

    def of_solver(self, solver: int) -> np.ndarray:
        """Whether each run is this solver's."""
        return self.each_run(np.arange(len(self.solvers)) == solver)

    @property
    def starts(self) -> np.ndarray:
        """The position of the first run, by instance and solver."""
        return np.cumsum(self.sizes).reshape(self.sizes.shape) - self.sizes

    def means(self, values: np.ndarray) -> np.ndarray:
        """The means of the runs' `values`, by instance and solver."""
        return np.add.reduceat(values, self.starts.ravel()).reshape(self.sizes.shape) / self.sizes

    def values(self, measure: str) -> np.ndarray:
        """What each run counts for in one of the `MEASURES`."""
        solved = self.cost < math.inf
        if measure == "solved":
            return solved.astype(float)
        return np.where(solved, self.cost, PENALTIES[measure] * self.each_run(self.cutoffs[:, None]))


def scores(runs: pd.DataFrame, cutoff: float | None, crashed: str) -> Scores:
    """Score a run table, with a warning if runs must be left out or cut short to make it fair."""
    found = samples(runs, crashed)
    unit = one_unit([sample.unit for sample in found.values()])
    solvers, measured = (sorted(set(names)) for names in zip(*found, strict=True))
    instances, notes = _shared_instances(found, solvers, measured)
    cells = [found[solver, instance] for instance in instances for solver in solvers]
    sizes = np.array([len(cell.cost) for cell in cells]).reshape(len(instances), len(solvers))
    cost, solved = np.concatenate([c.cost for c in cells]), np.concatenate([c.solved for c in cells])
    own = checked_cutoffs(np.concatenate([np.asarray(cell.cutoff) for cell in cells]), len(cost))
    own = np.where(own > 0, own, math.inf)  # NaN and 0 stand for none
    instance = np.repeat(np.arange(len(instances)), sizes.sum(axis=1))
    if cutoff is None:
        cutoffs, remarks = _common_cutoffs(cost, solved, own, instance, unit)
        notes += remarks
    elif (least := own[~solved].min(initial=math.inf)) < cutoff:
        raise InputError(
            f"some runs were cut off at {show_number(least)} {unit}, so what they would do by "
            f"{show_number(cutoff)} is unknown; pass at most ",
            Option("cutoff", float(least)),
        )
    else:
        cutoffs = np.full(len(instances), cutoff)
    if crashed == "drop" and (lost := sorted({name for name, _ in rows_by_sample(runs)} - set(solvers))):
        notes.append(f"Left out, as every run crashed: {listed(lost)}.")
    for note in notes:
        warn(note)
    if crashes := int(crashed_runs(runs).sum()):
        fate = "left out" if crashed == "drop" else "counted as unsolved"
        notes.append(f"{count(crashes, 'run')} crashed: {fate}.")
    if early := int(gave_up(cost, solved, cutoffs[instance]).sum()):
        notes.append(f"{count(early, 'run')} gave up early: counted as unsolved, at the full penalty.")
    cost = np.where(solved & (cost <= cutoffs[instance]), cost, math.inf)
    cost = np.concatenate([np.sort(cell) for cell in np.split(cost, np.cumsum(sizes)[:-1])])
    return Scores(solvers, instances, unit, cutoffs, sizes, cost, tuple(notes))


def _shared_instances(
    found: dict[tuple[str, str], SampleArrays], solvers: list[str], measured: list[str]
) -> tuple[list[str], list[str]]:
    """The instances that every solver ran, and a note if those are not all."""
    shared = [name for name in measured if all((solver, name) in found for solver in solvers)]
    if len(shared) == len(measured):
        return shared, []
    lacking = listed(solver for solver in solvers if any((solver, name) not in found for name in measured))
    if not shared:
        raise InputError(
            f"no instance was run by every solver, as runs of {lacking} are missing; "
            "select solvers that share a test set"
        )
    left_out = f"{len(measured) - len(shared):,} of {count(len(measured), 'instance')}"
    return shared, [f"Left out for all solvers: {left_out}, on which runs of {lacking} are missing."]


def _common_cutoffs(
    cost: np.ndarray, solved: np.ndarray, own: np.ndarray, instance: np.ndarray, unit: str
) -> tuple[np.ndarray, list[str]]:
    """The least cutoff of the runs on each instance, and notes on those that had to be settled."""
    cutoffs, notes = np.full(instance[-1] + 1, math.inf), []
    np.minimum.at(cutoffs, instance, own)
    if (lowered := cutoffs[instance][own > cutoffs[instance]]).size:
        least = f"{'as low as ' if np.ptp(lowered) else ''}{show_number(lowered.min())} {unit}"
        notes.append(f"The cutoffs differ, so all runs on an instance are scored at its lowest: {least}.")
    unknown = cutoffs == math.inf
    if (unknown[instance] & ~solved).any():
        if not cost.any():
            raise InputError("the unsolved runs have no cost and no cutoff; give the ", Keyword("cutoff"))
        cutoffs[unknown] = cost.max()
        longest = f"{show_number(cost.max())} {unit}"
        notes.append(f"Some unsolved runs have no cutoff, so the greatest cost stands for it: {longest}.")
    return cutoffs, notes
