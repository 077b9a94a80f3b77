"""The run table: its columns, their types and their order, and how its text is stored."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from rtdkit.errors import InputError

COLUMNS = ("solver", "instance", "run", "seed", "cost", "solved", "cutoff", "unit", "error")
FORMAT_KEY, FORMAT_VERSION = b"rtdkit.runs.version", 1  # in the metadata of a Parquet file

# Text is pandas 3's `str`, and `object` before that. Either way rows share their Python strings, so a long
# solver name costs 8 bytes a row, where Arrow storage would repeat it.
_TEXT: Any = object if pd.__version__.startswith("2.") else pd.StringDtype("python", na_value=np.nan)


def run_table(
    *,
    solver: Any,
    instance: Any,
    run: Any,
    seed: Any = None,
    cost: Any,
    solved: Any,
    cutoff: Any = math.inf,
    unit: Any,
    error: Any = None,
) -> pd.DataFrame:
    """The table of these runs, with its rows in the order given. Values are converted, not checked.

    `cost` has an element for each run. Any other column may be one value for all, and text may be a
    `Categorical`. None stands for no seed, no cutoff and no error. A writable array that already has its
    column's type is not copied, and belongs to the table from then on.

    >>> runs = run_table(solver="a", instance="x", run=[0, 1], cost=[3, 9], solved=True, unit="steps")
    >>> print(runs)
      solver instance  run  seed  cost  solved  cutoff   unit error
    0      a        x    0  <NA>   3.0    True     inf  steps   NaN
    1      a        x    1  <NA>   9.0    True     inf  steps   NaN
    """
    size = len(cost)
    columns = {
        "solver": text_column(solver, size),
        "instance": text_column(instance, size),
        "run": number_column(run, size, np.int64),
        "seed": seed_column(seed, size),
        "cost": number_column(cost, size, np.float64),
        "solved": number_column(solved, size, np.bool_),
        "cutoff": number_column(math.inf if cutoff is None else cutoff, size, np.float64),
        "unit": text_column(unit, size),
        "error": text_column(error, size),
    }
    return pd.DataFrame(columns, copy=False)


def number_column(values: Any, size: int, dtype: type) -> np.ndarray:
    array: np.ndarray = np.asarray(values, dtype)
    return np.full(size, array) if array.ndim == 0 else np.require(array, requirements="W")


def seed_column(values: Any, size: int) -> Any:
    if values is None:
        return pd.arrays.IntegerArray(np.zeros(size, np.int64), np.ones(size, bool))
    if np.isscalar(values) or (isinstance(values, np.ndarray) and values.dtype.kind == "i"):
        return pd.arrays.IntegerArray(number_column(values, size, np.int64), np.zeros(size, bool))
    return pd.array(values, "Int64")


def text_column(values: Any, size: int) -> Any:
    if values is None or isinstance(values, str):
        codes, names = np.zeros(size, np.int8), [np.nan if values is None else values]
    elif isinstance(values, pd.Categorical):
        codes, names = values.codes, values.categories
    else:
        codes, names = pd.factorize(values if hasattr(values, "dtype") else np.array(values, object))
    distinct = np.array([*names, np.nan], object)  # the code of a missing value is -1
    return distinct[codes] if _TEXT is object else pd.array(distinct, _TEXT)[codes]


def guard(text: str) -> str:
    """Text as a CSV cell that no spreadsheet takes for a formula and no reader alters.

    Where needed it gets an apostrophe in front, and then what would not survive is spelt \\uXXXX. So is a
    separator before a formula: a spreadsheet that splits at semicolons would start a cell in "a;=1+1".
    """
    formula = "[-+=@－＋＝＠﹣﹢﹦﹫]"  # spreadsheets in East Asia take the wide forms for the plain ones
    before_formula = rf"""[;,|\t\n](?=["\s]*{formula})"""
    fragile = rf"""[\0\r\x1a\x1b\ufeff\ud800-\udfff]|\s\Z|(?<=") |{before_formula}"""
    if text and not re.search(rf"""\A(['\s]|"*{formula})|{fragile}""", text):
        return text
    return "'" + re.sub(rf"\\(?=u)|{fragile}", lambda match: f"\\u{ord(match[0]):04x}", text)


def unguard(cell: str) -> str:
    """The inverse of `guard`."""
    if not cell.startswith("'"):
        return cell
    return re.sub(r"\\u([0-9a-f]{4})", lambda match: chr(int(match[1], 16)), cell[1:])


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
