"""What the report adds for an optimiser's traces. It assesses the runs for one target, and lists a few.

Several targets are never pooled as if they were instances, since they share their runs.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import pandas as pd

from rtdkit.optimising.solution_quality import show_value
from rtdkit.report.layout import Figure, Table, table_of_rows
from rtdkit.report.tables import figure
from rtdkit.runs.target import to_target, usual_targets
from rtdkit.stats.sample import SAME_LIMIT, crashed_runs
from rtdkit.stats.time_to_solution import times_to_solution
from rtdkit.wording import listed, percent, show_cost, show_number, with_unit

_TYPICAL = 0.5  # the share of runs that reach the assessed target, if the user names none
_MOST_NAMED = 3  # instances whose targets a heading lists


class Targets:
    """`runs` is the run table for the target that was given, or else for the one that half the runs reach."""

    def __init__(
        self,
        traces: pd.DataFrame,
        target: float | Mapping[str, float] | None,
        within: float | None,
        drop_crashed: bool,
    ) -> None:
        self.chosen = target is None and within is None
        self._maximize = traces.groupby("instance", sort=False)["maximize"].first()
        if self.chosen:
            self._runs = {share: to_target(traces, each) for share, each in usual_targets(traces).items()}
            self._share = min(share for share in self._runs if share >= _TYPICAL)
        else:
            self._runs, self._share = {_TYPICAL: to_target(traces, target, within=within)}, _TYPICAL
        self.runs = self._runs[self._share]  # with its crashed runs, which the report counts
        if drop_crashed and not crashed_runs(self.runs).all():
            self._runs = {share: runs[~crashed_runs(runs)] for share, runs in self._runs.items()}
        limits = (
            self.runs.groupby(["instance", "unit", "solver"])["cutoff"].max().groupby(["instance", "unit"])
        )
        # A scoreboard and a plan stop at the lowest cutoff, which wrongs a solver that plans for more.
        self.by_time = (
            bool((limits.min() < SAME_LIMIT * limits.max()).any()) and self.runs["unit"].nunique() == 1
        )

    @property
    def aim(self) -> str:
        """The target in words, for the first sentence of the report."""
        usual = f"the value that at least {percent(self._share)} of all runs reach"
        return self._values(self.runs) or (usual if self.chosen else "each instance's target")

    def time_sentences(self) -> tuple[str, str]:
        """Who wins and what to run, by time to solution."""
        reached = self._times[self._times["cost"] < math.inf]
        if reached.empty:
            return "No run got there.", "Choose an easier target."
        if len(self._maximize) > 1:
            wins = reached.drop_duplicates("instance")["solver"].value_counts()
            where = f"{wins.iloc[0]:,} of {len(self._maximize):,} instances"
            return (
                f"{wins.index[0]} has the least time to solution on {where}, if perhaps by chance.",
                "The cutoffs differ, so go by each instance's time to solution and its restart.",
            )
        best, second, *others = self._times.itertuples()
        close = [other.solver for other in (second, *others) if not other.behind]
        rival = show_cost(second.cost, best.unit) if second.cost < math.inf else "no success"
        doubt = f", but its lead over {close[0]} could be chance" if close else ""
        whose = "" if close[:1] == [second.solver] else f" for {second.solver}"
        return (
            f"{best.solver} has the least time to solution{doubt}: "
            f"{show_cost(best.cost, best.unit)}, against {rival}{whose}.",
            f"Run {best.solver}, restarted every {show_cost(best.cutoff, best.unit)}.",
        )

    @cached_property
    def records(self) -> pd.DataFrame:
        """The share solved and the expected running time, for each target, solver and instance."""
        parts = []
        for share, runs in self._runs.items():
            sums = runs.groupby(["solver", "instance", "unit"], sort=False, as_index=False).agg(
                success=("solved", "mean"), spent=("cost", "mean")
            )
            sums["mean"] = sums.pop("spent") / sums["success"]
            sums.insert(2, "target", sums["instance"].map(runs.attrs["targets"]))
            parts.append(sums.assign(share=share if self.chosen else None, assessed=share == self._share))
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def tables(self) -> dict[str, Table]:
        made = {"time-to-solution": self._time_table()} if self.by_time else {}
        made["targets"] = self._success()
        if len(self._maximize) > 1:
            made["target-values"] = self._by_instance()
        return made

    def _values(self, runs: pd.DataFrame) -> str:
        """The targets with their direction, if there are few enough to name."""
        named = {name: self._value(name, value) for name, value in runs.attrs["targets"].items()}
        if len(set(named.values())) == 1:
            return named.popitem()[1]
        return listed(f"{it} on {name}" for name, it in named.items()) if len(named) <= _MOST_NAMED else ""

    def _value(self, instance: str, value: float) -> str:
        return f"{'≥' if self._maximize[instance] else '≤'} {show_value(value)}"

    def _heading(self, share: float) -> str:
        if len(self._maximize) == 1:
            return self._values(self._runs[share])
        return f"value reached by {percent(share)}" if self.chosen else "target"

    def _success(self) -> Table:
        rows: dict[str, dict] = {}
        for share, runs in self._runs.items():
            for solver, own in runs.groupby("solver", sort=False):
                success, time = own.groupby("instance")["solved"].mean().mean(), ""
                if len(self._maximize) == 1 and success:
                    time = with_unit(own["cost"].mean() / success, own["unit"].iloc[0])
                cell = Figure(percent(success), time)
                rows.setdefault(solver, {"solver": solver})[self._heading(share)] = cell
        which = f"the values reached by at least {listed(map(percent, self._runs))} of all runs"
        time = ", and the expected running time" if len(self._maximize) == 1 else ""
        return table_of_rows(
            f"The share of each solver's runs that reach {which if self.chosen else 'the target'}{time}.",
            rows.values(),
            self.records,
        )

    def _by_instance(self) -> Table:
        rows = [
            {"instance": name}
            | {
                self._heading(share): Figure(self._value(name, runs.attrs["targets"][name]))
                for share, runs in self._runs.items()
            }
            for name in self._maximize.index
        ]
        return table_of_rows("The target on each instance.", rows)

    @cached_property
    def _times(self) -> pd.DataFrame:
        """The best solver on each instance comes first."""
        runs = self._runs[self._share]
        return times_to_solution(runs, crashed="censor").assign(unit=runs["unit"].iloc[0])

    def _time_table(self) -> Table:
        later = self._times.duplicated("instance")
        rows = [
            {
                "instance": row.instance if len(self._maximize) > 1 else "",
                "solver": row.solver,
                "time to solution": figure(
                    {"cost": row.cost, "cost_low": row.low, "cost_high": row.high}, "cost"
                ),
                "restart every": Figure(show_number(row.cutoff)) if row.cost < math.inf else "",
                "slower than the first": "yes" if row.behind else "not shown" if ranks_lower else "",
            }
            for row, ranks_lower in zip(self._times.itertuples(), later, strict=True)
        ]
        caption = (
            f"The time to solution is the cost, in {self.runs['unit'].iloc[0]}, of reaching the target with "
            "99% probability under the best restarts. Intervals are 95% confidence intervals."
        )
        return table_of_rows(caption, rows, self._times)
