"""Which samples fail a check of what every method assumes: that runs are independent, alike and random."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from rtdkit.report.samples import DRIFT, NO_RANDOMNESS, REPEATED_SEEDS, Entry, grouped
from rtdkit.runs.setup import Setup
from rtdkit.stats.assumptions import beyond_noise, drift_pvalue, lacks_randomness
from rtdkit.stats.intervals import holm_tested
from rtdkit.stats.sample import rows_by_sample
from rtdkit.wording import is_time

# The chance of a false alarm over a whole table. It is well under 5%, as an alarm withholds answers; and
# lower still for a count that follows from a seed, which no machine's load can change.
_DRIFT_RISK, _SEEDED_DRIFT_RISK = 0.01, 0.001
# Repeats that add less than this to the variance of an estimate turn a 5% risk into under 5.6%.
_HARMLESS_INFLATION = 1.05
# A solver that shows only noise on most instances has likely met a noisy moment on the rest.
_MOST_INSTANCES, _LEEWAY = 0.75, 2


def check_assumptions(entries: list[Entry], runs: pd.DataFrame) -> None:
    """Fill in what each entry holds of the checks. `runs` are those of the entries' samples."""
    calls = [setup.get("solvers", []) for setup in runs.attrs.get("setup", [])]
    by_solver = grouped(entries, lambda entry: entry.solver)
    rows_of, together = rows_by_sample(runs), _measured_together(calls, by_solver.keys())
    on_the_wall = _wall_timed(calls, by_solver.keys())
    for solver, own in by_solver.items():
        _check_randomness(own, solver in on_the_wall)
    run, seed = runs["run"].to_numpy(), pd.factorize(runs["seed"])[0]  # a missing seed is -1
    pvalues, risks = {}, {}
    for entry in entries:
        # A crashed run says nothing of the machine's speed, and may have been repeated with its seed.
        order = np.flatnonzero(~entry.rtd.sample.crashed)
        rows = rows_of[entry.solver, entry.instance][order]
        if len(rows) < 2:
            continue
        timed, seeds = is_time(entry.rtd.unit), seed[rows][seed[rows] >= 0]
        entry.interleaved = timed and together
        if len(seeds) > 1:
            _check_seeds(entry, seeds, len(rows))
        if len(np.unique(run[rows])) == len(rows):  # else the rows' order is all there is
            order = order[np.argsort(run[rows])]
        pvalues[entry] = drift_pvalue(entry.rtd.sample.take(order))
        risks[entry] = _SEEDED_DRIFT_RISK if len(seeds) > 1 and not timed else _DRIFT_RISK
    for entry, adjusted in holm_tested(pvalues).items():
        _note(entry, DRIFT, adjusted < risks[entry])


def undermining(*entries: Entry) -> list[str]:
    """The doubts about these entries that forbid a comparison between them.

    Repeated seeds make runs count for more than they are. Drift ties a cost to when it was measured, unless
    the solvers took turns. A program with no randomness can still be slower than another.
    """
    harmful = [REPEATED_SEEDS] if all(entry.interleaved for entry in entries) else [REPEATED_SEEDS, DRIFT]
    return [doubt for doubt in harmful if any(doubt in entry.doubts for entry in entries)]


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


def _check_randomness(own: list[Entry], wall_clock: bool) -> None:
    def lacking(leeway: float) -> list[bool | None]:
        return [lacks_randomness(e.rtd, is_time(e.rtd.unit), wall_clock, leeway) for e in own]

    found = lacking(leeway=1)
    if found.count(True) > _MOST_INSTANCES * (len(found) - found.count(None)):
        found = lacking(_LEEWAY)
    for entry, failed in zip(own, found, strict=True):
        _note(entry, NO_RANDOMNESS, failed)
        if failed is False and is_time(entry.rtd.unit) and entry.rtd.solved.all():
            entry.may_be_noise = not beyond_noise(entry.rtd, wall_clock)


def _check_seeds(entry: Entry, seeds: np.ndarray, runs: int) -> None:
    _, uses = np.unique(seeds, return_counts=True)
    entry.repeats = len(seeds) - len(uses)
    inflation = 1 + int(uses @ (uses - 1)) / runs  # if runs of one seed are copies
    _note(entry, REPEATED_SEEDS, inflation > _HARMLESS_INFLATION)


def _note(entry: Entry, check: str, failed: bool | None) -> None:
    if failed is not None:
        entry.checked.append(check)
    if failed:
        entry.doubts.append(check)
