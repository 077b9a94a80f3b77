"""The trace table: how an optimiser's best value improved in each run.

It has a row for each improvement. A run's rows are adjacent, with rising costs and strictly better values.
A run that found nothing has one row, whose cost and value are NaN.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from rtdkit.errors import InputError
from rtdkit.runs.table import number_column, seed_column, text_column

TRACE_COLUMNS = (
    "solver",
    "instance",
    "run",
    "seed",
    "cost",  # at which the value was first reached
    "value",
    "length",  # the cost at which the run ended
    "cutoff",
    "unit",
    "maximize",
    "optimum",  # NaN where it is unknown
    "error",
)
VERSION_COLUMN, VERSION = "trace_format", 1  # in a saved table; a column, as a text file has no other place


class HoldsTraces(InputError):
    """Runs were asked for, of something that holds traces."""

    def __init__(self, place: object) -> None:
        super().__init__(
            f"{place} holds an optimiser's traces, not runs; use to_target(read_traces(...), target)"
        )


def trace_table(
    *,
    solver: Any,
    instance: Any,
    run: Any,
    seed: Any = None,
    cost: Any,
    value: Any,
    length: Any,
    cutoff: Any = math.inf,
    unit: Any,
    maximize: Any,
    optimum: Any = math.nan,
    error: Any = None,
) -> pd.DataFrame:
    """The table of these rows, in the order given. Values are converted, not checked.

    `cost` has an element for each row. Any other column may be one value for all, as in `run_table`.
    """
    size = len(cost)
    columns = {
        "solver": text_column(solver, size),
        "instance": text_column(instance, size),
        "run": number_column(run, size, np.int64),
        "seed": seed_column(seed, size),
        "cost": number_column(cost, size, np.float64),
        "value": number_column(value, size, np.float64),
        "length": number_column(length, size, np.float64),
        "cutoff": number_column(math.inf if cutoff is None else cutoff, size, np.float64),
        "unit": text_column(unit, size),
        "maximize": number_column(maximize, size, np.bool_),
        "optimum": number_column(optimum, size, np.float64),
        "error": text_column(error, size),
    }
    return pd.DataFrame(columns, copy=False)


def holds_traces(columns: Iterable[str]) -> bool:
    return set(TRACE_COLUMNS) <= set(columns)


def require_traces(traces: Any, caller: str) -> None:
    """Refuse what is not a trace table with at least one row."""
    if not isinstance(traces, pd.DataFrame) or not holds_traces(traces.columns):
        raise InputError(f"{caller} takes a trace table; make one with trace or read_traces")
    if traces.empty:
        raise InputError(f"{caller} got a trace table with no rows; check how you selected them")


def run_starts(traces: pd.DataFrame) -> np.ndarray:
    """The position of each run's first row. A table whose rows were reordered is refused."""
    new_run = np.zeros(len(traces), bool)
    new_run[:1] = True
    seeds = traces["seed"].to_numpy(np.int64, na_value=-1)
    for column in (*(np.asarray(traces[name]) for name in ("solver", "instance", "run")), seeds):
        new_run[1:] |= column[1:] != column[:-1]
    starts = np.flatnonzero(new_run)
    apart = traces.iloc[starts].duplicated(["solver", "instance", "run", "seed"]).to_numpy()
    backwards = ~new_run[1:] & (np.diff(traces["cost"]) < 0)
    if apart.any() or backwards.any():
        row = traces.iloc[starts[apart.argmax()] if apart.any() else backwards.argmax()]
        raise InputError(
            f"run {row['run']} of {row['solver']} on {row['instance']} occurs twice, or its rows are out of "
            "order; give each run a number of its own, and sort by solver, instance, run and cost"
        )
    return starts


def improvements(log: pd.DataFrame) -> pd.DataFrame:
    """The trace table of a log that has its columns and its order, but also rows that improve nothing.

    A value counts if it is better than all before it, came within the run's length, and was not beaten at
    the same cost. The worst possible value, such as a minimiser's infinity, stands for none.
    """
    starts = run_starts(log)
    run = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(log)))
    counts = log["value"].notna() & (log["cost"] <= log["length"])
    signed = log["value"].where(~log["maximize"], -log["value"]).where(counts, math.inf)  # lower is better
    before = signed.groupby(run).cummin().groupby(run).shift(fill_value=math.inf)
    better = np.flatnonzero(signed < before)
    cost = log["cost"].to_numpy()[better]
    last_at_cost = (np.diff(cost, append=math.inf) != 0) | (np.diff(run[better], append=-1) != 0)
    better = better[last_at_cost]

    empty = starts[~np.isin(run[starts], run[better])]
    rows = np.sort(np.concatenate([better, empty]))
    traces = log.iloc[rows].reset_index(drop=True)
    traces.loc[np.isin(rows, empty), ["cost", "value"]] = math.nan
    return traces
