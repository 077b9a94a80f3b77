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
from rtdkit.wording import count, first_few, listed, percent, show_number, show_p, show_span, with_unit

_TYPICAL = 0.5  # the share of runs that reach the assessed target, if the user names none


def _show_final(value: float) -> str:
    return show_value(value) if math.isfinite(value) else "“nothing found”"


class TraceFindings:
    """The findings on a trace table.

    `found` has those on its run table, for the named target or else the one that half of the runs reach.
    """

    def __init__(
        self,
        traces: pd.DataFrame,
        target: float | Mapping[str, float] | None,
        within: float | None,
        drop_crashed: bool,
        cores: int,
    ) -> None:
        self.no_target = target is None and within is None
        self._maximize = traces.groupby("instance", sort=False)["maximize"].first()  # for each instance
        # There is a run table for each target, under the share of runs that reach it. `_share` picks the
        # assessed one. A named target is the only one, and its key means nothing.
        if self.no_target:
            self._runs = {share: to_target(traces, each) for share, each in usual_targets(traces).items()}
            self._share = min(share for share in self._runs if share >= _TYPICAL)
        else:
            self._runs, self._share = {_TYPICAL: to_target(traces, target, within=within)}, _TYPICAL
        self.found = Findings(self._runs[self._share], drop_crashed, cores)
        if drop_crashed:
            self._runs = {share: runs[~crashed_runs(runs)] for share, runs in self._runs.items()}
        self._traces = traces[~crashed_runs(traces)] if drop_crashed and self.no_target else traces
        self._finals = final_rows(self._traces).reset_index(drop=True).fillna({"loss": math.inf})
        runs = self._runs[self._share]
        limits = runs.groupby(["instance", "solver"])["cutoff"].max().groupby("instance")
        self._one_unit = runs["unit"].nunique() == 1
        self._equal_cutoffs = self._one_unit and (limits.min() >= SAME_LIMIT * limits.max()).all()

    @cached_property
    def basis(self) -> str:
        """The name of the table on which the opening sentences rest."""
        if self.no_target and (self._beaten.any() or not self._mostly_tied):
            return "final-values"
        # A scoreboard and a plan stop at the lowest cutoff, which wrongs a solver that plans for more.
        return "time-to-solution" if self._one_unit and not self._equal_cutoffs else "scoreboard"

    @property
    def _mostly_tied(self) -> bool:
        """Whether most runs on every instance end on its best value, so that only their speed can differ."""
        best = self._finals.groupby("instance")["loss"].transform("min")
        at_best = (self._finals["loss"] == best) & (best < math.inf)
        return bool((at_best.groupby(self._finals["instance"]).mean() > _TYPICAL).all())

    @property
    def aim(self) -> str:
        """The assessed target in words."""
        named = {self._target(self._share, instance) for instance in self._maximize.index}
        if len(named) == 1:
            return named.pop()
        usual = f"the value that {percent(self._share)} of the runs reach"
        return usual if self.no_target else "the value set for each instance"

    def opening(self) -> tuple[str, str, list[Record]]:
        """Who wins, what to run, and the warnings."""
        if self.basis == "scoreboard":
            finding, advice, warnings = headline.opening(self.found)
        else:
            warnings = headline.warnings(self.found, of_scoreboard=False)
            if self.basis == "final-values":
                return self._best_final_values(), self._best_to_run(), warnings + self._unequal_effort()
            finding, advice = self._least_time_to_solution()
        tie = "Most runs end on the same value, so their cost decides. " if self.no_target else ""
        return f"{tie}To reach {self.aim}: {finding}", advice, warnings

    def _unequal_effort(self) -> list[Record]:
        """A warning if final values favour the solvers that had, or took, more time."""
        if not self._equal_cutoffs:
            cause = "The solvers' cutoffs or units differ, so some had longer to improve."
        elif rivals := [name for name in self._order[1:] if self._stops_early(name)]:
            cause = f"Runs of {first_few(rivals)} stop before the cutoff, and might win if started again."
        else:
            return []
        return [{"check": "unlike", "text": f"{cause} Name a target to compare the solvers by cost."}]

    def _stops_early(self, solver: str) -> bool:
        """Whether the solver finds values, and some of its runs end by themselves well before the cutoff."""
        own = self._finals[(self._finals["solver"] == solver) & ~crashed_runs(self._finals)]
        early = (own["length"] < SAME_LIMIT * own["cutoff"]) & (own["cutoff"] < math.inf)
        return bool(early.any() and own["value"].notna().any())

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
        return show_span(*map(_show_final, self._medians[solver].agg(["min", "max"])))

    def _best_final_values(self) -> str:
        leader, rivals = self.final_values["solver"][0], self.final_values[1:]
        if self._finals["value"].isna().all():
            return "No run found a value."
        if rivals.empty:
            where = f" on {len(self._medians):,} instances" if len(self._medians) > 1 else ""
            return f"The median final value of {leader} is {self._median_range(leader)}{where}."
        close = rivals[~self._beaten]
        rival = (rivals if close.empty else close).iloc[0]
        name = rival["solver"]
        if not rival["instances"]:
            return f"{leader} and {name} share no instance, so their final values cannot be compared."
        if len(self._maximize) > 1:
            shared = count(int(rival["instances"]), "instance")
            gap = f"it ends better than {name} on {rival['worse_on']:,.0f} of {shared}"
            gap += f", and worse on {rival['better_on']:,.0f}" if rival["better_on"] else ""
        else:
            gap = f"its median is {self._median_range(leader)}, against {self._median_range(name)} for {name}"
        test = "no test holds" if math.isnan(rival["pvalue"]) else f"rank test, {show_p(rival['pvalue'])}"
        if close.empty:
            return f"{leader} has the {'best' if len(rivals) > 1 else 'better'} final values: {gap} ({test})."
        alike = first_few(close["solver"])
        return f"By their final values, {leader} cannot be told from {alike}: {gap} ({test})."

    def _best_to_run(self) -> str:
        leader = self.final_values["solver"][0]
        own = self._traces[self._traces["solver"] == leader]
        if own["value"].isna().all():
            return "There is no advice. Check that values are reported before the cutoff."
        with suppress(InputError):  # it takes ten runs, on one instance
            if self.found.comparable(leader):
                budget = own["cutoff"].min() if own["cutoff"].min() < math.inf else own["length"].max()
                return f"Run {leader}. {best_of(own, budget, crashed='censor').sentence}"
        again = ", started again whenever it stops" if self._stops_early(leader) else ""
        return f"Run {leader}{again}. Name a target to judge restarts and combinations of solvers."

    @cached_property
    def _times(self) -> pd.DataFrame:
        """The times to solution. The best solver on each instance comes first."""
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
        best, *others = self._times.itertuples()
        finding = f"{best.solver} has the least time to solution, {with_unit(best.cost, best.unit)}"
        if close := [other.solver for other in others if not other.behind]:
            finding += f", but its lead over {first_few(close)} could be chance"
        return f"{finding}.", self._advice_at_own_cutoff(best.solver)

    def _advice_at_own_cutoff(self, solver: str) -> str:
        """Any other cutoff would change the runs of a solver that plans for it, as an annealer does."""
        rtd = self.found.solvers[solver][0].rtd
        every = with_unit(self.found.runs.groupby("solver")["cutoff"].max()[solver], rtd.unit)
        how = "started again whenever it stops" if self._stops_early(solver) else f"restarted every {every}"
        advice = f"Run {solver}, {how}: {cost_of_a_success(rtd, 1 - RISK)}."
        if (cut := restart(rtd)).helps:
            advice += f" A cutoff of {with_unit(cut.cutoff, rtd.unit)} promises more; trace it to be sure."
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
            parts.append(sums.assign(share=share if self.no_target else None, assessed=share == self._share))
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

    def _target(self, share: float, instance: str) -> str:
        value = self._runs[share].attrs["targets"][instance]
        return f"{'≥' if self._maximize[instance] else '≤'} {show_value(value)}"

    def _heading(self, share: float) -> str:
        if len(self._maximize) == 1:
            return self._target(share, self._maximize.index[0])
        return f"value reached by {percent(share)}" if self.no_target else "target"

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
                cells["worse on"] = Figure(f"{row.worse_on:,.0f} of {count(int(row.instances), 'instance')}")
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
        one_instance, records = len(self._maximize) == 1, self.records.fillna({"share": _TYPICAL})
        for (share, solver), own in records.groupby(["share", "solver"], sort=False):
            time = with_unit(*own[["mean", "unit"]].iloc[0]) if one_instance and own["success"].any() else ""
            cell = Figure(percent(own["success"].mean()), time)
            rows.setdefault(solver, {"solver": solver})[self._heading(share)] = cell
        caption = f"The share of each solver's runs that reach {'each' if self.no_target else 'the'} target"
        caption += ", and the expected running time." if one_instance else "."
        if self.no_target:
            shares = listed(map(percent, self._runs))
            caption += f" Of all runs that found a value, at least {shares} reach these targets."
        return table_of_rows(caption, rows.values(), self.records)

    def _instance_table(self) -> Table:
        """The instances' column has no heading, as a solver may have any name."""
        if self.no_target:
            what, cells = "median final value", self._medians.map(_show_final)
        else:
            what = f"expected running time, in {listed(self.records['unit'].unique())}"
            cells = self.records.groupby(["solver", "instance"])["mean"].first().map(show_number)
        rows: list[Cells] = [
            {"": name}
            | {self._heading(share): Figure(self._target(share, name)) for share in self._runs}
            | {solver: Figure(cells[solver, name]) for solver in self._order if (solver, name) in cells}
            for name in self._maximize.index
        ]
        caption = f"Each instance's target, and each solver's {what}."
        return table_of_rows(caption, rows if len(rows) > 1 else [])

    def _time_table(self) -> Table:
        times = self._times.rename(columns={"low": "cost_low", "high": "cost_high"})
        rows = [
            {
                "instance": row["instance"] if len(self._maximize) > 1 else "",
                "solver": row["solver"],
                "time to solution": figure(row, "cost"),
                "stopped at": Figure(show_number(row["cutoff"])) if row["cost"] < math.inf else "",
                "slower than the first": "yes" if row["behind"] else "not shown" if row["later"] else "",
            }
            for row in times.assign(later=times.duplicated("instance")).to_dict("records")
        ]
        caption = (
            f"The time to solution is the cost, in {self._times['unit'][0]}, of reaching the target with 99% "
            "probability, if each attempt is stopped at the best moment, with 95% confidence intervals."
        )
        return table_of_rows(caption, rows, self._times)
