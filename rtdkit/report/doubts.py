"""Which samples fail the checks of assumptions. What those undermine is then withheld."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from rtdkit.report.levels import grouped
from rtdkit.report.samples import CENSORING, DRIFT, NO_RANDOMNESS, REPEATED_SEEDS, Sample
from rtdkit.runs.setup import Setup
from rtdkit.stats.assumptions import beyond_noise, drift_pvalue, lacks_randomness
from rtdkit.stats.bounds import holm_tested
from rtdkit.stats.samples import rows_by_sample
from rtdkit.stats.timeouts import gave_up
from rtdkit.wording import is_time

# The chance of a false alarm over a whole table. It is well under 5%, as an alarm withholds answers; and
# lower still for a count that follows from a seed, which no machine's load can change.
_DRIFT_RISK, _SEEDED_DRIFT_RISK = 0.01, 0.001
# Repeats that add less than this to the variance of an estimate turn a 5% risk into under 5.6%.
_HARMLESS_INFLATION = 1.05
_MOST_GIVING_UP = 0.01  # of the runs; with more, no cutoff gives 99% success
# A solver that shows only noise on most instances has likely met a noisy moment on the rest.
_MOST_INSTANCES, _LEEWAY = 0.75, 2


def giving_up(finished: pd.DataFrame) -> pd.DataFrame:
    """The runs that ended unsolved below their cutoff, in the samples where that matters.

    Censored at their own cost, they would be taken to go on like the others, and to succeed as often.
    """
    cost, solved, cutoff = (finished[column].to_numpy() for column in ("cost", "solved", "cutoff"))
    early = pd.Series(gave_up(cost, solved, cutoff), finished.index)
    share = early.groupby([finished["solver"], finished["instance"]]).transform("mean")
    return finished[(share > _MOST_GIVING_UP) & ~solved & (cost < cutoff) & np.isfinite(cutoff)]


def add_doubts(samples: list[Sample], finished: pd.DataFrame) -> None:
    """Fill in what each sample holds of the checks, from the table of runs that did not crash."""
    calls = [setup.get("solvers", []) for setup in finished.attrs.get("setup", [])]
    by_solver = grouped(samples, lambda sample: sample.solver)
    rows_of, together = rows_by_sample(finished), _measured_together(calls, by_solver.keys())
    on_the_wall = _wall_timed(calls, by_solver.keys())
    for solver, own in by_solver.items():
        _check_randomness(own, solver in on_the_wall)
    run, cost, solved = (finished[column].to_numpy() for column in ("run", "cost", "solved"))
    seeded, seed = finished["seed"].notna().to_numpy(), pd.factorize(finished["seed"])[0]
    pvalues, risks = {}, {}
    for sample in samples:
        rows = rows_of.get((sample.solver, sample.instance), np.zeros(0, int))
        if len(rows) < 2:
            continue
        timed, has_seeds = is_time(sample.rtd.unit), seeded[rows].sum() > 1
        _note(sample, CENSORING, sample.finished.n_gave_up / len(rows) > _MOST_GIVING_UP)
        sample.in_rounds = timed and together
        if has_seeds:
            _check_seeds(sample, seed[rows][seeded[rows]], len(rows))
        if len(np.unique(run[rows])) == len(rows):  # else the rows' order is all there is
            rows = rows[np.argsort(run[rows])]
        pvalues[sample] = drift_pvalue(cost[rows].astype(float), solved[rows].astype(bool))
        risks[sample] = _SEEDED_DRIFT_RISK if has_seeds and not timed else _DRIFT_RISK
    for sample, adjusted in holm_tested(pvalues).items():
        _note(sample, DRIFT, adjusted < risks[sample])


def _wall_timed(calls: list[list[Setup]], solvers: Collection[str]) -> set[str]:
    """The solvers whose cost is elapsed time, by the records of the solvers in each call of `measure`."""
    records = [record for call in calls for record in call]
    wall = [record for record in records if record.get("cost") == "wall"]
    if wall and len(wall) == len(records):  # also under other names: a record leaves out any folders
        return set(solvers)
    return {str(record.get("name")) for record in wall}


def _measured_together(calls: list[list[Setup]], solvers: Collection[str]) -> bool:
    """Whether every call of `measure` ran all the solvers, and so mixed their timed runs."""
    names = [sorted(str(record.get("name")) for record in call) for call in calls]
    return bool(names) and all(each == names[0] for each in names) and len(names[0]) >= len(solvers)


def _check_randomness(own: list[Sample], wall_clock: bool) -> None:
    def lacking(leeway: float) -> list[bool | None]:
        return [lacks_randomness(s.finished, is_time(s.rtd.unit), wall_clock, leeway) for s in own]

    found = lacking(leeway=1)
    if found.count(True) > _MOST_INSTANCES * (len(found) - found.count(None)):
        found = lacking(_LEEWAY)
    for sample, failed in zip(own, found, strict=True):
        _note(sample, NO_RANDOMNESS, failed)
        if failed is False and is_time(sample.rtd.unit):
            sample.may_be_noise = not beyond_noise(sample.finished, wall_clock)


def _check_seeds(sample: Sample, seeds: np.ndarray, runs: int) -> None:
    _, uses = np.unique(seeds, return_counts=True)
    sample.repeats = len(seeds) - len(uses)
    inflation = 1 + int(uses @ (uses - 1)) / runs  # if runs of one seed are copies
    _note(sample, REPEATED_SEEDS, inflation > _HARMLESS_INFLATION)


def _note(sample: Sample, check: str, failed: bool | None) -> None:
    if failed is not None:
        sample.checked.append(check)
    if failed:
        sample.doubts.append(check)
