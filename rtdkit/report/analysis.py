"""The analyses of a whole run table, with each question's tests corrected for their number.

Nothing here pools runs: every figure is of one solver on one instance.
"""

import math
from functools import cached_property

import numpy as np
import pandas as pd

from rtdkit.report.doubts import add_doubts, giving_up
from rtdkit.report.levels import grouped
from rtdkit.report.pairs import Pair, compare_pairs
from rtdkit.report.samples import Sample, add_fits, add_restarts, add_speedups, once_each
from rtdkit.stats import RTD, rtds
from rtdkit.stats.samples import crashed_runs
from rtdkit.wording import count, listed

_MOST_NAMED = 2  # solvers in one sentence


class Analysis:
    """The results for a run table, of which the dear ones wait until asked for. `runs` is it as analysed."""

    def __init__(self, runs: pd.DataFrame, drop_crashed: bool) -> None:
        self.reading, failed = runs.attrs.get("reading"), crashed_runs(runs)
        self.setups = runs.attrs.get("setup", [])
        runs = _one_unit_a_solver(runs.assign(error=runs["error"].where(failed)))
        self.drop_crashed, self.n_runs, self.crashes = drop_crashed, len(runs), runs[failed]
        self.names, self.n_instances = list(runs["solver"].unique()), runs["instance"].nunique()
        lost = runs["error"].notna().groupby([runs["solver"], runs["instance"]]).transform("all")
        self.lost = runs[lost].drop_duplicates(["solver", "instance"])
        # A sample of crashes with no cutoff has no cost to be censored at; its failure must still count.
        longest = runs.groupby("unit")["cost"].transform("max").fillna(math.inf)
        limit = runs["cutoff"].mask(lost & (runs["cutoff"] == math.inf), longest)
        self.runs = runs[~failed] if drop_crashed else runs.assign(cutoff=limit)
        quitters = giving_up(runs[~failed])
        self.runs = self.runs.assign(cost=quitters["cutoff"].reindex(self.runs.index).fillna(runs["cost"]))
        charged = pd.concat([self.crashes, quitters])
        # The samples whose `rtd` charges some runs more than they cost, so that its mean is no expected cost.
        self.uncosted = set(zip(charged["solver"], charged["instance"], strict=True))

        finished = rtds(runs, crashed="drop")
        counted = rtds(self.runs, crashed="censor") if self.uncosted else finished
        samples = [
            Sample(*key, rtd, finished.get(key, rtd), key not in finished) for key, rtd in counted.items()
        ]
        self.solvers = grouped(samples, lambda sample: sample.solver)
        self.samples = [sample for own in self.solvers.values() for sample in own]
        add_doubts(self.samples, runs[~failed])
        by_instance = grouped(self.samples, lambda sample: (sample.instance, sample.rtd.unit))
        self.contests = [rivals for rivals in by_instance.values() if len(rivals) > 1]

    @cached_property
    def detailed(self) -> dict[str, list[Sample]]:
        """`solvers`, once their samples have been given their fits, restarts and speed-ups."""
        sound = [s for s in self.samples if s.finished.n_runs > 1 and s.finished.n_solved and not s.doubts]
        add_fits(sound)
        add_restarts(sound)
        add_speedups(sound)
        return self.solvers

    @cached_property
    def pairs(self) -> list[Pair]:
        return compare_pairs(self.contests)

    @cached_property
    def hardest_first(self) -> dict[str, list[Sample]]:
        """Each instance's samples. Its hardness is the geometric mean of what a success costs in them."""

        def log_cost(own: list[Sample]) -> float:
            costs = [sample.rtd.cost.sum() / (sample.rtd.n_solved or 0.5) for sample in own]
            return np.log(np.maximum(costs, 1e-12)).mean()

        ranked = sorted(grouped(self.samples, lambda sample: sample.instance).values(), key=log_cost)
        return {own[0].instance: own for own in reversed(ranked)}

    def test_sets(self) -> dict[str, list[RTD]]:
        """Each solver's RTDs on a set of instances, less those whose runs no test can rely on."""
        sets = {}
        for name, own in self.solvers.items():
            kept = [sample for sample in own if not sample.dependent]
            if len(kept) > 1 and not once_each(kept) and not all(sample.lost for sample in kept):
                sets[name] = [sample.rtd for sample in kept]
        return sets

    def name(self, sample: Sample) -> str:
        return f"{sample.solver} on {sample.instance}" if self.n_instances > 1 else sample.solver

    def where(self, samples: list[Sample]) -> str:
        """The words that say which samples are meant, if there is a choice."""
        if len(self.samples) == 1:
            return ""
        if len(samples) == len(self.samples):
            return " in every sample"
        if len(samples) == 1:
            return f" for {self.name(samples[0])}"
        groups = grouped(samples, lambda sample: sample.solver)
        if len(groups) > _MOST_NAMED:
            return f" in {len(samples):,} of {len(self.samples):,} samples"
        if self.n_instances == 1:
            return f" for {listed(groups)}"
        return " for " + listed(f"{name} on {count(len(own), 'instance')}" for name, own in groups.items())


def _one_unit_a_solver(runs: pd.DataFrame) -> pd.DataFrame:
    """A solver that was measured in several units becomes one solver for each."""
    mixed = runs.groupby("solver")["unit"].transform("nunique") > 1
    if not mixed.any():
        return runs
    return runs.assign(solver=runs["solver"].mask(mixed, runs["solver"] + " [" + runs["unit"] + "]"))
