"""The sentences that open the report, and the few lines that follow a measurement."""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from rtdkit.report import checks
from rtdkit.report.findings import Findings
from rtdkit.report.records import DRIFT, NO_RANDOMNESS, REPEATED_SEEDS, Record, once_each
from rtdkit.runs.target import final_rows
from rtdkit.stats import RTD, restart, rtds
from rtdkit.stats.restart import NO_GAIN_FROM_CUTTING
from rtdkit.stats.sample import crashed_runs
from rtdkit.stats.scoreboard import Scoreboard
from rtdkit.wording import count, first_few, percent, ratio_bounds, show_cost, show_ratio, show_span

_MOST_LINES = 20


def opening(found: Findings) -> tuple[str, str, list[Record]]:
    """Who wins, what to run, and the warnings."""
    return _finding(found), _advice(found), warnings(found, of_scoreboard=True)


def _finding(found: Findings) -> str:
    if len(found.ranked) == 1:
        alone = _one_solver([entry.rtd for entry in found.solvers[found.ranked[0]]])
        return f"{alone} No other solver can be compared with it." if len(found.names) > 1 else alone
    if isinstance(board := found.board, str):
        return f"The solvers cannot be ranked: {board}."
    leader = board.table["solver"][0]
    if not found.comparable(leader, *board.ratios.nsmallest(1, "ratio")["solver"]):
        return f"{leader} has the lowest PAR2, but no test holds, as the runs are not independent."
    tested = [found.comparable(leader, rival) for rival in board.ratios["solver"]]
    return replace(board, ratios=board.ratios[tested]).sentence


def _one_solver(own: list[RTD]) -> str:
    name, unit = own[0].name, own[0].unit
    runs, solved = sum(rtd.n_runs for rtd in own), sum(rtd.n_solved for rtd in own)
    if runs == len(own) or not solved:
        return f"{name} solved {solved:,} of {count(runs, 'run')}."
    success = percent(sum(rtd.cdf(rtd.cost[-1]) for rtd in own) / len(own))
    medians = sorted((rtd.median, rtd.horizon) for rtd in own)
    if medians[0][0] > medians[0][1]:
        return f"{name} solves {success} of its runs, too few for a median."
    if len(own) == 1:
        bounds = show_span(*(show_cost(end, unit, own[0].horizon) for end in own[0].quantile_interval(0.5)))
        median = f"a median of {show_cost(own[0].median, unit)} (95% interval {bounds})"
    else:
        ends = (show_cost(median, unit, limit) for median, limit in (medians[0], medians[-1]))
        median = f"medians of {show_span(*ends)}"
    return f"{name} solves {success} of its runs, with {median}."


def _advice(found: Findings) -> str:
    # One sample's key figures have the test of a restart, which the advice must not contradict.
    # Failures of unknown cost pay the whole cutoff there, which would make any restart look good.
    rtd = found.entries[0].rtd
    alone = len(found.entries) == found.cores == 1 and not rtd.n_unknown
    if not alone or found.samples[0]["restart_verdict"] == "untested":
        return _advice_of_the_plan(found)
    if (tested := restart(rtd)).helps or rtd.ended_early.any():
        return tested.sentence
    if offer := tested.advised_insurance:
        return f"No restart is shown to help. {offer.sentence}"
    return "Run it as it is. No restart is shown to help."


def _advice_of_the_plan(found: Findings) -> str:
    if isinstance(plan := found.plan, str):
        return f"There is no advice: {plan}."
    name, baseline = plan.baseline, found.solvers[plan.baseline]
    copies = f" on each of {plan.cores:,} cores" if plan.cores > 1 else ""
    if copies and all(NO_RANDOMNESS in entry.doubts for entry in baseline):
        copies = " on one core"  # its copies would all make the same run
    if plan.helps:
        proviso = ", if that is deterministic" if copies and once_each(baseline) else ""
        sentence = f"{str(plan).splitlines()[0]} By PAR2, the plan is {show_ratio(plan.speedup)}× as fast "
        sentence += f"({ratio_bounds(*plan.speedup_interval)}) as plain {name}{copies}{proviso}."
    elif once_each(baseline):
        sentence = f"Run {name} as it is{copies}. No other plan is shown to do better, but one run of each "
        sentence += f"instance cannot show what restarts{' or copies' if copies else ''} gain."
    elif any(entry.rtd.n_gave_up for entry in baseline):
        sentence = f"Run {name}{copies}, started again whenever it stops. {NO_GAIN_FROM_CUTTING}"
    elif found.n_instances == 1 and any(row["restart_verdict"] == "helps" for row in found.samples):
        sentence = f"Run {name} as it is{copies}. Restarts show a gain in the table below, "
        sentence += "but the test of a whole plan does not confirm it."
    else:
        combination = " or combination of solvers" if len(found.ranked) > 1 else ""
        sentence = f"Run {name} as it is{copies}. No restart{combination} is shown to do better."
    used = {stage["solver"] for stage in plan.stages} if plan.helps else {name}
    if len(used) > 1:
        return f"{sentence} Each of these solvers is quick in some cases where the others are slow."
    if isinstance(found.board, Scoreboard) and used != {found.best_first[0]}:
        return f"{sentence} Another solver leads the ranking, which is of single runs without restarts."
    return sentence


def warnings(found: Findings, of_scoreboard: bool) -> list[Record]:
    """The findings that could overturn the other two sentences, each with its `check` and its `text`."""
    # The remedy after a warning's semicolon is in the table of pitfalls.
    doubts = [text.partition("; ")[0] for text in (found.reading or {}).get("warnings", [])]
    texts = [("reading", f"{doubt[0].upper()}{doubt[1:]}.") for doubt in doubts]
    for key in REPEATED_SEEDS, DRIFT, "crashes", "censoring":
        texts.append((key, checks.CHECKS[key][1](found).warning))
    if of_scoreboard and isinstance(board := found.board, Scoreboard) and len(board.ratios):
        texts += [("unlike", _unranked(found)), ("censoring", _decisive_cutoff(board, found))]
        texts.append(("crossing", _crossing_with(found.best_first[0], found)))
    if any("race" in call for call in found.setups):
        flattery = "These runs chose the winner of a race, so they flatter it."
        texts.append(("race", f"{flattery} To quote its cost or its lead, measure again with another seed."))
    return [{"check": check, "text": text} for check, text in texts if text]


def _unranked(found: Findings) -> str:
    if not (unranked := [name for name in found.solvers if name not in found.ranked]):
        return ""
    ranked = f"Only {len(found.ranked):,} of {len(found.names):,} solvers are ranked"
    return f"{ranked}, as {first_few(unranked)} ran other instances or count another unit."


def _decisive_cutoff(board: Scoreboard, found: Findings) -> str:
    """A sentence if another cutoff or penalty could well give another ranking."""
    leader, others = board.table.iloc[0], board.table.iloc[1:].merge(board.ratios)
    if late := board.scores.late_successes:
        runs = f"{count(sum(late.values()), 'solved run')} of {first_few(late)}"
        return f"The scoreboard stops at a rival's lower cutoff, and so counts {runs} as unsolved."
    if len(surer := others[(others["ratio_low"] > 1) & (others["par10"] < leader["par10"])]):
        ahead = f"by PAR10, {first_few(surer['solver'])} would be ahead of {leader['solver']}"
        return f"The penalty for unsolved runs decides the ranking: {ahead}."
    some_timed_out = any(e.rtd.n_runs > e.rtd.n_solved + e.rtd.ended_early.sum() for e in found.entries)
    if some_timed_out and 0 < board.table["solved"].max() < 0.5:
        return "No solver solves half of its runs, so a higher cutoff could give another ranking."
    return ""


def _crossing_with(leader: str, found: Findings) -> str:
    """A sentence if a rival is significantly ahead of the leader at some budgets, but not at others."""
    ahead = []
    for pairing in found.pairings:
        rival = {pairing.a.solver: "b", pairing.b.solver: "a"}.get(leader)
        if rival and pairing.tested and any(lead.side == rival for lead in pairing.tested.leads):
            ahead.append(pairing)
    return checks.crossings(found, ahead)


def brief(runs: pd.DataFrame) -> str:
    """One sample's summary, or else a line for each solver of a table that `measure` made."""
    samples = rtds(runs, crashed="censor")
    if len(samples) == 1:
        (solver, instance), rtd = samples.popitem()
        lines = [f"{solver} on {instance}", "", repr(rtd.summary())]
    else:
        by_solver = groupby(samples.values(), lambda rtd: rtd.name)
        lines = [_one_solver(list(own)) for _, own in by_solver]
        if unknown := int((~runs["solved"] & (runs["cost"] == 0)).sum()):
            lines += ["", f"{count(unknown, 'run')} failed at an unknown cost, counted as unsolved."]
    errors = runs["error"][crashed_runs(runs)]
    if len(errors):
        crashed = count(len(errors), "run")
        lines += ["", f"{crashed} crashed, counted as unsolved. The first: {errors.iloc[0]}"]
    return "\n".join(lines)


def brief_of_traces(traces: pd.DataFrame) -> str:
    """A line for each solver and instance of a trace table, on the values that its runs ended with."""
    finals = final_rows(traces)
    samples = finals.groupby(["solver", "instance"], sort=False)
    lines = [f"{solver} on {instance}: {_final_values(own)}" for (solver, instance), own in samples]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = [f"and {len(lines) - _MOST_LINES + 1:,} more"]
    if len(errors := finals["error"].dropna()):
        failed = count(len(errors), "run")
        lines += ["", f"{failed} failed, and kept what was found by then. The first: {errors.iloc[0]}"]
    return "\n".join(lines)


def _final_values(runs: pd.DataFrame) -> str:
    ranked = runs["value"].sort_values(ascending=not runs["maximize"].iloc[0])  # NaN comes last
    found = int(ranked.count())
    if not found:
        return f"no value in {count(len(runs), 'run')}"
    values = ranked.iloc[[0, (len(runs) - 1) // 2, -1]]
    best, median, worst = ("none" if np.isnan(value) else f"{value:,.12g}" for value in values)
    empty = f", of which {len(runs) - found:,} found no value" if found < len(runs) else ""
    return f"best {best}, median {median}, worst {worst} in {count(len(runs), 'run')}{empty}"
