"""The run table: its columns, their types and their order, and how its text is stored."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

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
