"""What the report says of an optimiser's traces.

With a target, they become a run table, which is assessed like any other. With none, solvers are compared by
their final values, and the run table is that of a target which half of the runs reach. Several targets are
never pooled as if they were instances, since they share their runs.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from rtdkit.errors import InputError
from rtdkit.optimising.final_values import compare_final_values
from rtdkit.optimising.short_runs import best_of
from rtdkit.optimising.solution_quality import show_value
from rtdkit.report import headline
from rtdkit.report.findings import Findings
from rtdkit.report.layout import Figure, Table, table_of_rows
from rtdkit.report.records import RISK, Record
from rtdkit.report.tables import Cells, figure
from rtdkit.runs.target import final_rows, to_target, usual_targets
from rtdkit.stats.restart import cost_of_a_success, restart
from rtdkit.stats.sample import SAME_LIMIT, crashed_runs
from rtdkit.stats.time_to_solution import times_to_solution
from rtdkit.wording import (
    count,
    first_few,
    listed,
    percent,
    show_cost,
    show_number,
    show_p,
    show_span,
    with_unit,
)

_TYPICAL = 0.5  # the share of runs that reach the assessed target, if the user names none
_MOST_NAMED = 3  # instances whose targets a heading lists


def _worse_on(row: Any) -> str:
    return f"{row.worse_on:,.0f} of {count(int(row.instances), 'instance')}"


class TraceFindings:
    """`found` is of the target that was given, or else of the one that half of the runs reach."""

    def __init__(
        self,
        traces: pd.DataFrame,
        target: float | Mapping[str, float] | None,
        within: float | None,
        drop_crashed: bool,
        cores: int,
    ) -> None:
        self.chosen = target is None and within is None
        self._maximize = traces.groupby("instance", sort=False)["maximize"].first()
        if self.chosen:
            self._runs = {share: to_target(traces, each) for share, each in usual_targets(traces).items()}
            self._share = min(share for share in self._runs if share >= _TYPICAL)
        else:
            self._runs, self._share = {_TYPICAL: to_target(traces, target, within=within)}, _TYPICAL
        self.found = Findings(self._runs[self._share], drop_crashed, cores)
        if drop_crashed:
            self._runs = {share: runs[~crashed_runs(runs)] for share, runs in self._runs.items()}
        self._traces = traces[~crashed_runs(traces)] if drop_crashed and self.chosen else traces
        self._finals = final_rows(self._traces).reset_index(drop=True).fillna({"loss": math.inf})
        runs = self._runs[self._share]
        limits = runs.groupby(["instance", "solver"])["cutoff"].max().groupby("instance")
        self._one_unit = runs["unit"].nunique() == 1
        self._equal_cutoffs = self._one_unit and (limits.min() >= SAME_LIMIT * limits.max()).all()

    @cached_property
    def basis(self) -> str:
        """The name of the table on which the opening sentences rest."""
        if self.chosen and (self._beaten.any() or not self._mostly_tied):
            return "final-values"
        # A scoreboard and a plan stop at the lowest cutoff, which wrongs a solver that plans for more.
        return "time-to-solution" if self._one_unit and not self._equal_cutoffs else "scoreboard"

    @property
    def _mostly_tied(self) -> bool:
        """Whether most runs on every instance end on its best value, so that only their speed can differ."""
        at_best = self._finals["loss"] == self._finals.groupby("instance")["loss"].transform("min")
        return bool((at_best.groupby(self._finals["instance"]).mean() > _TYPICAL).all())

    @property
    def aim(self) -> str:
        """The assessed target in words."""
        usual = f"the value that at least {percent(self._share)} of all runs reach"
        return self._targets_in_words(self._share) or (usual if self.chosen else "each instance's target")

    def opening(self) -> tuple[str, str, list[Record]]:
        """Who wins, what to run, and the warnings."""
        warnings = headline.warnings(self.found, of_scoreboard=self.basis != "final-values")
        if self.basis == "final-values":
            if not self._equal_cutoffs:
                text = (
                    "The solvers' cutoffs or units differ, so some had longer to improve. Name a target to "
                )
                warnings.append({"check": "unlike", "text": text + "compare them by cost."})
            return self._best_final_values(), self._advice_without_target(), warnings
        if self.basis == "time-to-solution":
            finding, advice = self._least_time_to_solution()
        else:
            finding, advice = headline.finding(self.found), headline.advice(self.found)
        tie = "Most runs end on the same value, so their cost decides. " if self.chosen else ""
        return f"{tie}To reach {self.aim}: {finding}", advice, warnings

    @cached_property
    def final_values(self) -> pd.DataFrame:
        """The rank tests, less any that does not hold."""
        table = compare_final_values(self._finals)
        doubtful = [not self.found.comparable(table["solver"][0], name) for name in table["solver"]]
        return table.assign(pvalue=table["pvalue"].mask(doubtful))

    @property
    def _beaten(self) -> pd.Series:
        """Whether each solver but the leader is shown to end on worse values."""
        return ((self.final_values["pvalue"] < RISK) & (self.final_values["prob_worse"] > 0.5))[1:]

    @cached_property
    def _medians(self) -> pd.Series:
        """The median final value, by solver and instance. As in `quality`, it is that of one of the runs."""
        by_sample = self._finals.sort_values("loss").groupby(["solver", "instance"])
        middle = by_sample.cumcount() == (by_sample["loss"].transform("size") - 1) // 2
        rows = self._finals.loc[middle.index[middle]].set_index(["solver", "instance"]).sort_index()
        return rows["sign"] * rows["loss"]

    def _median_range(self, solver: str) -> str:
        return show_span(*map(show_value, self._medians[solver].agg(["min", "max"])))

    def _best_final_values(self) -> str:
        leader, rivals = self.final_values["solver"][0], self.final_values[1:]
        if rivals.empty:
            where = f" on {len(self._medians):,} instances" if len(self._medians) > 1 else ""
            return f"The median final value of {leader} is {self._median_range(leader)}{where}."
        close = rivals[~self._beaten]
        rival = (rivals if close.empty else close).iloc[0]
        name = rival["solver"]
        if not rival["instances"]:
            return f"{leader} and {name} share no instance, so their final values cannot be compared."
        if len(self._maximize) > 1:
            gap = f"it ends better than {name} on {_worse_on(rival)}"
            gap += f", and worse on {rival['better_on']:,.0f}" if rival["better_on"] else ""
        else:
            gap = f"its median is {self._median_range(leader)}, against {self._median_range(name)} for {name}"
        test = (
            "no rank test holds" if math.isnan(rival["pvalue"]) else f"rank test, {show_p(rival['pvalue'])}"
        )
        if close.empty:
            return f"{leader} has the {'best' if len(rivals) > 1 else 'better'} final values: {gap} ({test})."
        alike = first_few(close["solver"])
        return f"By their final values, {leader} cannot be told from {alike}: {gap} ({test})."

    def _advice_without_target(self) -> str:
        leader = self.final_values["solver"][0]
        own = self._traces[self._traces["solver"] == leader]
        with suppress(InputError):  # it takes ten runs, on one instance
            if self.found.comparable(leader):
                budget = own["cutoff"].min() if own["cutoff"].min() < math.inf else own["length"].max()
                return f"Run {leader}. {best_of(own, budget, crashed='censor').sentence}"
        stops = (own["length"] < SAME_LIMIT * own["cutoff"]) & (own["cutoff"] < math.inf) & ~crashed_runs(own)
        again = ", started again whenever it stops" if stops.any() else ""
        return f"Run {leader}{again}. Name a target to judge restarts and combinations of solvers."

    @cached_property
    def _times(self) -> pd.DataFrame:
        """The best solver on each instance comes first."""
        runs = self._runs[self._share]
        return times_to_solution(runs, crashed="censor").assign(unit=runs["unit"].iloc[0])

    def _least_time_to_solution(self) -> tuple[str, str]:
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
            self._advice_at_own_cutoff(best.solver),
        )

    def _advice_at_own_cutoff(self, solver: str) -> str:
        """Any other cutoff would change the runs of a solver that plans for it, as an annealer does."""
        rtd = self.found.solvers[solver][0].rtd
        every = with_unit(self.found.runs.groupby("solver")["cutoff"].max()[solver], rtd.unit)
        advice = f"Run {solver}, restarted every {every}: {cost_of_a_success(rtd, 1 - RISK)}."
        if (shorter := restart(rtd)).helps:
            advice += (
                f" A cutoff of {with_unit(shorter.cutoff, rtd.unit)} promises more; trace it to be sure."
            )
        return advice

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

    def tables(self, of_runs: dict[str, Table]) -> dict[str, Table]:
        """The tables of the run table with their target named, and those that only traces have."""
        made = {"final-values": self._final_value_table()} if self.basis == "final-values" else {}
        if self._one_unit and not self._equal_cutoffs:
            made["time-to-solution"] = self._time_table()
        made |= of_runs
        for name in made.keys() - {"final-values"}:
            made[name] = replace(made[name], caption=f"The target is {self.aim}. {made[name].caption}")
        return made | {"targets": self._target_table(), "target-values": self._instance_table()}

    def _targets_in_words(self, share: float) -> str:
        """The targets with their direction, if there are few enough to name."""
        named = {name: self._target(share, name) for name in self._maximize.index}
        if len(set(named.values())) == 1:
            return named.popitem()[1]
        return listed(f"{it} on {name}" for name, it in named.items()) if len(named) <= _MOST_NAMED else ""

    def _target(self, share: float, instance: str) -> str:
        value = self._runs[share].attrs["targets"][instance]
        return f"{'≥' if self._maximize[instance] else '≤'} {show_value(value)}"

    def _heading(self, share: float) -> str:
        if len(self._maximize) == 1:
            return self._targets_in_words(share)
        return f"value reached by {percent(share)}" if self.chosen else "target"

    @cached_property
    def _order(self) -> list[str]:
        return list(self.final_values["solver"]) if self.basis == "final-values" else self.found.best_first

    def _final_value_table(self) -> Table:
        rows, leader = [], self._order[0]
        for row in self.final_values.itertuples():
            cells: Cells = {"solver": row.solver}
            if len(self._maximize) == 1 or len(self._order) == 1:
                cells["median"] = Figure(self._median_range(row.solver))
            elif row.instances > 0:
                cells["worse on"] = Figure(_worse_on(row))
            if row.instances > 0:
                cells["chance to end worse"] = Figure(percent(round(row.prob_worse, 3)))
                cells["rank test"] = "withheld" if math.isnan(row.pvalue) else Figure(show_p(row.pvalue))
            rows.append(cells)
        caption = "The best values that the runs end with."
        if len(rows) > 1:
            caption += (
                f" Each solver is set against {leader} on the same instances, and a tie counts half. The "
                "Wilcoxon rank-sum test is stratified by instance, and corrected for all pairs of solvers."
            )
        return table_of_rows(caption, rows, self.final_values)

    def _target_table(self) -> Table:
        rows: dict[str, Cells] = {name: {"solver": name} for name in self._order}
        for (share, solver), own in self.records.fillna({"share": _TYPICAL}).groupby(
            ["share", "solver"], sort=False
        ):
            time = (
                with_unit(*own[["mean", "unit"]].iloc[0])
                if len(self._maximize) == 1 and own["success"].any()
                else ""
            )
            rows.setdefault(solver, {"solver": solver})[self._heading(share)] = Figure(
                percent(own["success"].mean()), time
            )
        which = f"the values reached by at least {listed(map(percent, self._runs))} of all runs"
        time = ", and the expected running time" if len(self._maximize) == 1 else ""
        caption = (
            f"The share of each solver's runs that reach {which if self.chosen else 'the target'}{time}."
        )
        return table_of_rows(caption, rows.values(), self.records)

    def _instance_table(self) -> Table:
        """The instances' column has no heading, as a solver may have any name."""
        if self.chosen:
            what, cells = "median final value", self._medians.map(show_value)
        else:
            what = f"expected running time, in {listed(self.records['unit'].unique())}"
            cells = self.records.groupby(["solver", "instance"])["mean"].first().map(show_number)
        rows: list[Cells] = [
            {"": name}
            | {self._heading(share): Figure(self._target(share, name)) for share in self._runs}
            | {solver: Figure(cells[solver, name]) for solver in self._order if (solver, name) in cells}
            for name in self._maximize.index
        ]
        return table_of_rows(
            f"Each instance's target, and each solver's {what}.", rows if len(rows) > 1 else []
        )

    def _time_table(self) -> Table:
        later = self._times.duplicated("instance")
        rows = [
            {
                "instance": row.instance if len(self._maximize) > 1 else "",
                "solver": row.solver,
                "time to solution": figure(
                    {"cost": row.cost, "cost_low": row.low, "cost_high": row.high}, "cost"
                ),
                "stopped at": Figure(show_number(row.cutoff)) if row.cost < math.inf else "",
                "slower than the first": "yes" if row.behind else "not shown" if ranks_lower else "",
            }
            for row, ranks_lower in zip(self._times.itertuples(), later, strict=True)
        ]
        caption = (
            f"The time to solution is the cost, in {self._times['unit'][0]}, of reaching the target with 99% "
            "probability, if each attempt is stopped at the best moment, with 95% confidence intervals."
        )
        return table_of_rows(caption, rows, self._times)
