"""The run table and the trace table: their columns and types, and how their text is saved.

A run table has a row for each run. A trace table has a row for each improvement of an optimiser's best
value: `cost` is when the `value` was first reached, and `length` the cost at which the run ended. A run's
rows are adjacent, with rising costs and strictly better values. A run that found nothing has one row, whose
cost and value are NaN.
"""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rtdkit.errors import InputError

_LABELS = ("solver", "instance", "run", "seed")
COLUMNS = (*_LABELS, "cost", "solved", "cutoff", "unit", "error")
TRACE_COLUMNS = (*_LABELS, "cost", "value", "length", "cutoff", "unit", "maximize", "optimum", "error")
TEXT_COLUMNS = ("solver", "instance", "unit", "error")
_NUMBER_TYPES = {"run": np.int64, "solved": np.bool_, "maximize": np.bool_}  # all others are floats
_DEFAULTS = {"seed": None, "cutoff": math.inf, "optimum": math.nan, "error": None}

# A saved run table has its version in Parquet's metadata, and a saved trace table has it in a column.
FORMAT_KEY, FORMAT_COLUMN, FORMAT_VERSION = b"rtdkit.runs.version", "trace_format", 1

# Text is pandas 3's `str`, and `object` before that. Either way rows share their Python strings, so a long
# solver name costs 8 bytes a row, where Arrow storage would repeat it.
_TEXT: Any = object if pd.__version__.startswith("2.") else pd.StringDtype("python", na_value=np.nan)


class HoldsTraces(InputError):
    """Runs were asked for, of something that holds traces."""

    def __init__(self, place: object) -> None:
        super().__init__(
            f"{place} holds an optimiser's traces, not runs; use to_target(read_traces(...), target)"
        )


def run_table(**columns: Any) -> pd.DataFrame:
    """The table of these runs, with its rows in the order given. Values are converted, not checked.

    `cost` has an element for each run. Any other column may be one value for all, and text may be a
    `Categorical`. `seed`, `cutoff` and `error` may be None or left out. A writable array that already has its
    column's type is not copied, and belongs to the table from then on.

    >>> runs = run_table(solver="a", instance="x", run=[0, 1], cost=[3, 9], solved=True, unit="steps")
    >>> print(runs)
      solver instance  run  seed  cost  solved  cutoff   unit error
    0      a        x    0  <NA>   3.0    True     inf  steps   NaN
    1      a        x    1  <NA>   9.0    True     inf  steps   NaN
    """
    return _table(COLUMNS, columns)


def trace_table(**columns: Any) -> pd.DataFrame:
    """The trace table of these rows, which are given as to `run_table`. `optimum` may be left out too."""
    return _table(TRACE_COLUMNS, columns)


def table_of_logs(runs: dict[str, Any], logs: Sequence[np.ndarray]) -> pd.DataFrame:
    """The trace table from arrays with an element for each run, and from its rows of cost and value."""
    logs = [log if len(log) else np.full((1, 2), np.nan) for log in logs]
    run = np.repeat(np.arange(len(logs)), list(map(len, logs)))
    cost, value = np.concatenate(logs).T
    return trace_table(**{name: it[run] for name, it in runs.items()} | {"cost": cost, "value": value})


def _table(names: Iterable[str], columns: dict[str, Any]) -> pd.DataFrame:
    given = _DEFAULTS | {name: values for name, values in columns.items() if values is not None}
    return pd.DataFrame({name: _column(name, given[name], len(given["cost"])) for name in names}, copy=False)


def _column(name: str, values: Any, size: int) -> Any:
    if name in TEXT_COLUMNS:
        return _text_column(values, size)
    if name == "seed":
        return pd.array(values, "Int64") if np.ndim(values) else pd.array([values], "Int64").repeat(size)
    array: np.ndarray = np.asarray(values, _NUMBER_TYPES.get(name, np.float64))
    return np.full(size, array) if array.ndim == 0 else np.require(array, requirements="W")


def _text_column(values: Any, size: int) -> Any:
    if values is None or isinstance(values, str):
        return _as_text([np.nan if values is None else values]).repeat(size)
    if isinstance(values, pd.Categorical):
        codes, names = values.codes, values.categories
    else:
        codes, names = pd.factorize(values if hasattr(values, "dtype") else np.array(values, object))
    return _as_text([*names, np.nan])[codes]  # the code of a missing value is -1


def _as_text(names: list) -> Any:
    return np.array(names, object) if _TEXT is object else pd.array(np.array(names, object), _TEXT)


def categorical(codes: np.ndarray, names: list) -> pd.Categorical:
    """The name for each code. Names may repeat, or be None."""
    merged, categories = pd.factorize(np.array(names, object))
    return pd.Categorical.from_codes(merged[codes], pd.Index(categories, object))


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
    apart = traces.iloc[starts].duplicated(_LABELS).to_numpy()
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


def check_format(place: object, version: object, newest: int = FORMAT_VERSION) -> None:
    """Refuse a table or a store that a later release wrote."""
    if not str(version).isdecimal() or int(str(version)) > newest:
        raise InputError(
            f"{place}: written in format {version}, which is newer than {newest}; upgrade rtdkit"
        )


def escape_cell(text: str) -> str:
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


def unescape_cell(cell: str) -> str:
    """The inverse of `escape_cell`."""
    if not cell.startswith("'"):
        return cell
    return re.sub(r"\\u([0-9a-f]{4})", lambda match: chr(int(match[1], 16)), cell[1:])
