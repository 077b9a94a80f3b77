"""The analyses of a whole run table, with each question's tests corrected for their number.

Nothing here pools runs: every figure is of one solver on one instance.
"""

import math

import pandas as pd

from rtdkit.report.levels import grouped, strict_level
from rtdkit.report.pairs import compare_pairs, winners_by_budget
from rtdkit.report.samples import Sample, add_fits, add_restarts, add_speedups, once_each
from rtdkit.stats import hardness, rtds
from rtdkit.stats.testsets import Hardness


class Analysis:
    """All results for a run table. `runs` is the table as analysed."""

    def __init__(self, runs: pd.DataFrame, drop_crashed: bool) -> None:
        runs = _one_unit_a_solver(runs)
        finished = rtds(runs, crashed="drop")
        failed = runs["error"].notna()
        self.drop_crashed, self.n_runs = drop_crashed, len(runs)
        self.crashes = runs[failed]
        self.names, self.n_instances = list(runs["solver"].unique()), runs["instance"].nunique()
        lost = failed.groupby([runs["solver"], runs["instance"]]).transform("all")
        self.lost = runs[lost].drop_duplicates(["solver", "instance"])
        # A sample of crashes with no cutoff has no cost to be censored at; its failure must still count.
        longest = runs.groupby("unit")["cost"].transform("max").fillna(math.inf)
        limit = runs["cutoff"].mask(lost & (runs["cutoff"] == math.inf), longest)
        self.runs = runs[~failed] if drop_crashed else runs.assign(cutoff=limit)
        counted = rtds(self.runs, crashed="censor") if failed.any() else finished
        samples = (
            Sample(*key, rtd, finished.get(key, rtd), key not in finished) for key, rtd in counted.items()
        )
        self.solvers = grouped(samples, lambda sample: sample.solver)
        self.samples = [sample for own in self.solvers.values() for sample in own]
        self.contests = [
            rivals
            for rivals in grouped(self.samples, lambda s: (s.instance, s.rtd.unit)).values()
            if rivals[1:]
        ]
        informative = [s for s in self.samples if s.finished.n_runs > 1 and s.finished.n_solved]
        add_fits(informative)
        add_restarts(informative)
        add_speedups(informative)
        self.pairs, self.budgets = compare_pairs(self.contests), winners_by_budget(self.contests)
        sets = [name for name, own in self.solvers.items() if own[1:] and not once_each(own)]
        self.hardness: dict[str, Hardness] = {
            name: hardness(self.runs, solver=name, crashed="censor", level=strict_level(len(sets)))
            for name in sets
        }


def _one_unit_a_solver(runs: pd.DataFrame) -> pd.DataFrame:
    """A solver that was measured in several units becomes one solver for each."""
    mixed = runs.groupby("solver")["unit"].transform("nunique") > 1
    if not mixed.any():
        return runs
    return runs.assign(solver=runs["solver"].mask(mixed, runs["solver"] + " [" + runs["unit"] + "]"))
