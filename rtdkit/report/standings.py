"""The scoreboard and the plan, with their verdicts kept to the instances that pass the checks."""

import warnings
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Any

import pandas as pd

import rtdkit
from rtdkit.errors import InputError, RtdkitWarning
from rtdkit.report.analysis import Analysis
from rtdkit.report.levels import T
from rtdkit.report.pairs import undermining
from rtdkit.report.records import estimate
from rtdkit.report.samples import DOUBTS, NO_RANDOMNESS, Sample
from rtdkit.stats.scoreboard import Scoreboard, scoreboard
from rtdkit.wording import listed

_BOARD_KEYS = "unit cutoff n_instances over fragile notes"
_PLAN_KEYS = "recipe stages helps baseline baseline_cost cores budget penalty unit n_instances notes"


class Standings:
    """The ranked solvers are those of the commonest unit, but for any that always crash.

    `board` and `plan` are each a result, or else the reason why there is none.
    """

    def __init__(self, analysis: Analysis, cores: int) -> None:
        alive = {name: own for name, own in analysis.solvers.items() if not all(s.lost for s in own)}
        unit = Counter(own[0].rtd.unit for own in alive.values()).most_common(1)[0][0]
        ranked = {name: own for name, own in alive.items() if own[0].rtd.unit == unit}
        self.cores, self.unranked = cores, [name for name in analysis.names if name not in ranked]
        self.samples = [sample for own in ranked.values() for sample in own]
        self.doubted = [sample for sample in self.samples if set(sample.doubts) - {NO_RANDOMNESS}]
        self.runs = analysis.runs[analysis.runs["solver"].isin(ranked)]
        self.board = _attempt(scoreboard, self.runs)
        self._where = analysis.where

    @cached_property
    def tested(self) -> Scoreboard | None:
        """The scoreboard whose tests hold: that of the instances with independent runs."""
        return self._board_without([sample for sample in self.samples if undermining(sample)])

    @cached_property
    def verdicts(self) -> dict[str, str]:
        """Whether a solver beats the next: "yes", "here" (on these instances), "not shown" or "withheld"."""
        if isinstance(self.board, str):
            return {}
        found = {}
        for pair in self.tested.neighbours.itertuples() if self.tested else []:
            here = pair.distinct_here and self.tested is self.board
            found[pair.solver, pair.next] = "yes" if pair.distinct else "here" if here else "not shown"
        neighbours = self.board.neighbours.itertuples()
        return {pair.solver: found.get((pair.solver, pair.next), "withheld") for pair in neighbours}

    @cached_property
    def plan(self) -> Any:
        if self.doubted and not self._board_without(self.doubted):
            reasons = listed(dict.fromkeys(DOUBTS[doubt] for s in self.doubted for doubt in s.doubts))
            return f"the checks found {reasons}{self._where(self.doubted)}"
        return _attempt(rtdkit.plan, self._steadied(self._without(self.doubted)), cores=self.cores)

    def _steadied(self, runs: pd.DataFrame) -> pd.DataFrame:
        """A sample that lacks randomness costs its mean, or restarts and copies would gain from noise."""
        steady = [(s.solver, s.instance) for s in self.samples if NO_RANDOMNESS in s.doubts]
        if not steady:
            return runs
        chosen = runs[pd.MultiIndex.from_frame(runs[["solver", "instance"]]).isin(steady) & runs["solved"]]
        means = chosen.groupby(["solver", "instance"])["cost"].transform("mean")
        return runs.assign(cost=means.reindex(runs.index).fillna(runs["cost"]))

    def records(self) -> dict[str, Any]:
        """The JSON's scoreboard and plan."""
        board, plan = self.board, self.plan
        found: dict[str, Any] = {"scoreboard": None, "plan": None}
        if not isinstance(board, str):
            table = board.table.assign(beats_next=board.table["solver"].map(self.verdicts))
            found["scoreboard"] = {
                "table": table.to_dict("records"),
                "virtual_best": dict(board.virtual_best),
            }
            found["scoreboard"] |= {name: getattr(board, name) for name in _BOARD_KEYS.split()}
        if not isinstance(plan, str):
            found["plan"] = {name: getattr(plan, name) for name in _PLAN_KEYS.split()}
            found["plan"] |= estimate("cost", (plan.cost, *plan.cost_interval))
            found["plan"] |= estimate("speedup", (plan.speedup, *plan.speedup_interval))
        return found

    def _without(self, samples: list[Sample]) -> pd.DataFrame:
        return self.runs[~self.runs["instance"].isin({s.instance for s in samples})] if samples else self.runs

    def _board_without(self, samples: list[Sample]) -> Scoreboard | None:
        """The scoreboard of the other instances, if they can speak for the set.

        That takes at least half of it, and the same leader, since a solver may fail a check just where it
        is at its best or its worst.
        """
        if not isinstance(self.board, Scoreboard):
            return None
        rest = _attempt(scoreboard, self._without(samples)) if samples else self.board
        if not isinstance(rest, Scoreboard) or 2 * rest.n_instances < self.board.n_instances:
            return None
        return rest if rest.table["solver"][0] == self.board.table["solver"][0] else None


def _attempt(analyse: Callable[..., T], runs: pd.DataFrame, **options: Any) -> T | str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RtdkitWarning)  # the result's notes say the same
        try:
            return analyse(runs, **options)
        except InputError as error:
            return str(error).partition(";")[0]  # the remedy after that is for callers in Python
