"""The few lines that follow a measurement."""

from itertools import groupby

import numpy as np
import pandas as pd

from rtdkit.runs.table import run_starts
from rtdkit.stats import RTD, rtds
from rtdkit.stats.sample import crashed_runs
from rtdkit.wording import count, percent, show_number, show_range

_MOST_LINES = 20


def brief(runs: pd.DataFrame) -> str:
    """One sample's summary, or else a line for each solver of a table that `measure` made."""
    samples = rtds(runs, crashed="censor")
    if len(samples) == 1:
        (solver, instance), rtd = samples.popitem()
        lines = [f"{solver} on {instance}", "", repr(rtd.summary())]
    else:
        by_solver = groupby(samples.values(), lambda rtd: rtd.name)
        lines = [f"{solver}: {_line(list(own))}" for solver, own in by_solver]
        if unknown := int((~runs["solved"] & (runs["cost"] == 0)).sum()):
            lines += ["", f"{count(unknown, 'run')} failed at an unknown cost, counted as unsolved."]
    errors = runs["error"][crashed_runs(runs)]
    if len(errors):
        crashed = count(len(errors), "run")
        lines += ["", f"{crashed} crashed, counted as unsolved. The first: {errors.iloc[0]}"]
    return "\n".join(lines)


def brief_of_traces(traces: pd.DataFrame) -> str:
    """A line for each solver and instance of a trace table, on the values that its runs ended with."""
    finals = traces.iloc[np.append(run_starts(traces)[1:], len(traces)) - 1]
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
    barren = f", of which {len(runs) - found:,} found no value" if found < len(runs) else ""
    return f"best {best}, median {median}, worst {worst} in {count(len(runs), 'run')}{barren}"


def _line(own: list[RTD]) -> str:
    solved = percent(sum(rtd.n_solved for rtd in own) / sum(rtd.n_runs for rtd in own))
    easiest, hardest = min(own, key=lambda rtd: rtd.median), max(own, key=lambda rtd: rtd.median)
    if easiest.median > easiest.horizon:
        return f"{solved} solved, too few for a median"
    least, most = (show_number(rtd.median, rtd.horizon) for rtd in (easiest, hardest))
    if len(own) > 1:
        return f"{solved} solved, medians from {least} to {most} {easiest.unit} on {len(own):,} instances"
    interval = show_range(easiest.quantile_interval(0.5), 0.95, easiest.horizon)
    return f"{solved} solved, median {least} {easiest.unit} ({interval})"
