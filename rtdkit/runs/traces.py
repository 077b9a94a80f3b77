"""The trace table: how an optimiser's best value improved in each run.

It has a row for each improvement. A run's rows are adjacent, with rising costs and strictly better values.
A run that found nothing has one row, whose cost and value are NaN.
"""

import math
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


def require_traces(traces: Any, caller: str) -> None:
    """Refuse what is not a trace table with at least one row."""
    if not isinstance(traces, pd.DataFrame) or not set(TRACE_COLUMNS) <= set(traces.columns):
        raise InputError(f"{caller} takes a trace table; make one with trace or read_traces")
    if traces.empty:
        raise InputError(f"{caller} got a trace table with no rows; check how you selected them")


def run_starts(traces: pd.DataFrame) -> np.ndarray:
    """The position of each run's first row."""
    new_run = np.zeros(len(traces), bool)
    new_run[:1] = True
    for name in ("solver", "instance", "run"):
        column = np.asarray(traces[name])
        new_run[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(new_run)
