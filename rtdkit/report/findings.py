"""What a run table shows, as data. The summary, the page, the JSON and the export are views of this.

Nothing here pools runs, and nothing is computed until it is asked for.
"""

import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import rtdkit
from rtdkit.errors import InputError, RtdkitWarning
from rtdkit.report import records
from rtdkit.report.records import CheckedSample, Record, T, grouped, result_fields, undermining
from rtdkit.stats import rtds
from rtdkit.stats.sample import crashed_runs
from rtdkit.stats.scoreboard import Scoreboard, scoreboard
from rtdkit.wording import first_few

if TYPE_CHECKING:
    from rtdkit.planning.plan import Plan

_BOARD_KEYS = "unit", "cutoff", "n_instances", "over", "fragile", "notes"
_PLAN_KEYS = "recipe stages helps baseline baseline_cost cores budget penalty unit n_instances notes".split()  # noqa: SIM905


class Findings:
    """The findings on a run table.

    `runs` is the table as analysed. `entries` has a sample for each solver on each instance, and `solvers`
    has the same samples by solver. `names` also has any solver whose runs all crashed and were dropped.
    """

    def __init__(self, runs: pd.DataFrame, drop_crashed: bool, cores: int) -> None:
        self.reading, self.setups = runs.attrs.get("reading"), runs.attrs.get("setup", [])
        self.drop_crashed, self.cores, self.n_runs = drop_crashed, cores, len(runs)
        runs = runs.reset_index(drop=True)
        failed = crashed_runs(runs)
        runs = _one_unit_a_solver(runs.assign(error=runs["error"].where(failed)))
        self.names, self.n_instances = list(runs["solver"].unique()), runs["instance"].nunique()
        self.crashes, self.runs = runs[failed], runs[~failed] if drop_crashed else runs
        with _no_warnings():
            found = rtds(runs, crashed="drop" if drop_crashed or failed.all() else "censor")
        samples = (CheckedSample(solver, instance, rtd) for (solver, instance), rtd in found.items())
        self.solvers = grouped(samples, lambda entry: entry.solver)
        self.units = {name: own[0].rtd.unit for name, own in self.solvers.items()}
        self.entries = [entry for own in self.solvers.values() for entry in own]
        records.check_assumptions(self.entries, self.runs)

    @cached_property
    def samples(self) -> list[Record]:
        return records.sample_records(self.entries)

    @cached_property
    def speedups(self) -> list[Record]:
        return records.speedup_records(self.entries)

    @cached_property
    def pairings(self) -> list[records.Pairing]:
        return records.pairings(self.entries)

    @cached_property
    def comparisons(self) -> list[Record]:
        return [records.comparison_record(each) for each in self.pairings if each.withheld or each.tested]

    @cached_property
    def pairs(self) -> list[Record]:
        return records.pair_records(self.pairings)

    @cached_property
    def budgets(self) -> list[Record]:
        return records.budget_records(self.entries)

    @cached_property
    def hardest_first(self) -> list[str]:
        """The instances. Hardness is the geometric mean, over the solvers, of what a success costs."""
        by_instance = grouped(self.entries, lambda entry: entry.instance)

        def log_cost(instance: str) -> float:
            costs = [entry.rtd.paid.sum() / (entry.rtd.n_solved or 0.5) for entry in by_instance[instance]]
            return np.log(np.maximum(costs, 1e-12)).mean()

        return sorted(by_instance, key=log_cost)[::-1]

    @cached_property
    def ranked(self) -> list[str]:
        """The solvers of the commonest unit; if those share under half the instances, the largest group."""
        unit = Counter(self.units.values()).most_common(1)[0][0]
        ran = {
            name: {e.instance for e in self.solvers[name]} for name, own in self.units.items() if own == unit
        }
        shared, measured = set.intersection(*ran.values()), set.union(*ran.values())
        return list(ran) if 2 * len(shared) >= len(measured) else _largest_block(ran)

    @cached_property
    def best_first(self) -> list[str]:
        """The solvers in the order of the scoreboard, and then those that are not on it."""
        ranking = [] if isinstance(self.board, str) else self.board.table["solver"]
        return list(dict.fromkeys([*ranking, *self.solvers]))

    @cached_property
    def board(self) -> Scoreboard | str:
        """The scoreboard of the ranked solvers, or the reason why there is none."""
        return self._of_ranked(scoreboard)

    @cached_property
    def plan(self) -> "Plan | str":
        """The plan for the ranked solvers, or the reason why there is none."""
        plan = self._of_ranked(rtdkit.plan, cores=self.cores)
        if isinstance(plan, str):
            return plan
        used = sorted({plan.baseline, *(stage["solver"] for stage in plan.stages)})
        doubtful = [name for name in used if self._mostly(name, CheckedSample.is_dependent)]
        return f"the runs of {first_few(doubtful)} are not independent and alike" if doubtful else plan

    def comparable(self, *names: str) -> bool:
        """Whether the tests between these solvers hold. A few doubtful instances only get a warning."""
        return not any(self._mostly(name, undermining) for name in names if name in self.solvers)

    def _mostly(self, solver: str, doubtful: Callable[[CheckedSample], object]) -> bool:
        return 2 * sum(bool(doubtful(entry)) for entry in self.solvers[solver]) > len(self.solvers[solver])

    @cached_property
    def leader_without_crashes(self) -> str | None:
        board = self._of_ranked(scoreboard, crashed="drop")
        return None if isinstance(board, str) else board.table["solver"][0]

    def _of_ranked(self, analyse: Callable[..., T], **options: Any) -> T | str:
        with _no_warnings():
            try:
                return analyse(self.runs[self.runs["solver"].isin(self.ranked)], **options)
            except InputError as error:
                return str(error).partition(";")[0]  # the remedy after that is for callers in Python

    def standings(self, board: Scoreboard) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The scoreboard's table with `beats_next`, and its ratios, less any test that does not hold."""
        beats_next = []
        for pair in board.neighbours.itertuples():
            verdict = "yes" if pair.distinct else "here" if pair.distinct_here else "not shown"
            beats_next.append(verdict if self.comparable(pair.solver, pair.next) else "withheld")
        ratios = board.ratios.copy()
        untested = [not self.comparable(board.table["solver"][0], name) for name in ratios["solver"]]
        ratios.loc[untested, ["ratio_low", "ratio_high"]] = np.nan
        return board.table.assign(beats_next=[*beats_next, None]), ratios

    @property
    def board_record(self) -> Record | None:
        """The JSON's `scoreboard`."""
        if isinstance(board := self.board, str):
            return None
        table, ratios = self.standings(board)
        return {
            "table": table.to_dict("records"),
            "ratios": ratios.to_dict("records"),
            "virtual_best": board.virtual_best.to_dict(),
            **{key: getattr(board, key) for key in _BOARD_KEYS},
        }

    @property
    def plan_record(self) -> Record | None:
        """The JSON's `plan`."""
        if isinstance(plan := self.plan, str):
            return None
        record = {key: getattr(plan, key) for key in _PLAN_KEYS}
        return record | result_fields(plan, "cost") | result_fields(plan, "speedup")


def _no_warnings() -> AbstractContextManager[None]:
    """The report's checks and notes say what the analyses would warn of."""
    return warnings.catch_warnings(action="ignore", category=RtdkitWarning)


def _one_unit_a_solver(runs: pd.DataFrame) -> pd.DataFrame:
    """A solver that was measured in several units becomes one solver for each."""
    mixed = runs.groupby("solver")["unit"].transform("nunique") > 1
    if not mixed.any():
        return runs
    return runs.assign(solver=runs["solver"].mask(mixed, runs["solver"] + " [" + runs["unit"] + "]"))


def _largest_block(ran: dict[str, set[str]]) -> list[str]:
    """Solvers with many instances in common, such as a competition's largest division, by a greedy search.

    If no two share an instance, it is all of them, which the scoreboard then refuses.
    """
    chosen: list[str] = []
    shared, blocks = set.union(*ran.values()), [(0, list(ran))]
    while left := [name for name in ran if name not in chosen]:
        chosen = [*chosen, max(left, key=lambda name: len(shared & ran[name]))]
        shared &= ran[chosen[-1]]
        blocks.append(((len(chosen) - 1) * len(shared), chosen))
    return max(blocks, key=lambda block: block[0])[1]
