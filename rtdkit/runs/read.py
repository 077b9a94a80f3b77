"""Reading runs that were measured elsewhere, or saved earlier."""

import math
import re
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rtdkit.errors import InputError, Keyword, Option, number, warn, whole
from rtdkit.files import AnyPath, as_path, decode, is_folder, read_bytes, unpacked_name
from rtdkit.runs.importing import ubcsat
from rtdkit.runs.importing.delimited import parse
from rtdkit.runs.importing.interpret import Options, interpret
from rtdkit.runs.importing.outcomes import Values, meanings
from rtdkit.runs.importing.raw_table import RawTable, unique_names
from rtdkit.runs.store import read_store
from rtdkit.runs.table import FORMAT_KEY, FORMAT_VERSION

MAX_RUNS = 100_000_000


def read_runs(
    source: AnyPath | pd.DataFrame,
    *,
    cost: str | None = None,
    solved: str | None = None,
    solver: str | None = None,
    instance: str | None = None,
    cutoff: float | str | None = None,
    unit: str | None = None,
    solved_values: Values = None,
    censored_values: Values = None,
    error_values: Values = None,
    decimal: str | None = None,
    encoding: str | None = None,
    runs: int | None = None,
) -> pd.DataFrame:
    """The run table from Parquet, CSV or TSV, a list of times, a UBCSAT report, a store or a DataFrame.

    Usual column names and values are recognised. Where a table is ambiguous, `InputError` names the keyword
    that settles it:

    cost: the column of costs.
    solved: the column that says how each run ended, or "all" if every run was solved.
    solver, instance: a column, or else one name for all runs.
    cutoff: a number, or a column. With no status column, runs that reach it are censored.
    unit: what a cost counts. It is a label, and converts nothing.
    solved_values, censored_values, error_values: the statuses that mean each, as a list or "a,b".
    decimal: the decimal mark, "." or ",".
    encoding: the code page of a file that is not Unicode, such as "cp1250".
    runs: how many runs were made, where UBCSAT's `rtd` report does not tell.

    >>> mine = pd.DataFrame({"Run time": [1.5, 60.2], "Status": ["SAT", "timeout"]})
    >>> read_runs(mine, cutoff=60)[["cost", "solved", "unit"]]
       cost  solved     unit
    0   1.5    True  seconds
    1  60.0   False  seconds
    """
    solved = "all" if solved is True else solved
    texts = {"cost": cost, "solved": solved, "solver": solver, "instance": instance, "unit": unit}
    for name, value in (texts | {"encoding": encoding}).items():
        if value is not None and not (isinstance(value, str) and value):
            raise InputError(Keyword(name), f" must be a name, not {value!r}")
    if decimal not in (None, ".", ","):
        raise InputError(Keyword("decimal"), f" must be '.' or ',', not {decimal!r}")
    listed = meanings(solved_values, censored_values, error_values)
    options = Options(cost, solved, solver, instance, _cutoff(cutoff), unit, decimal, listed)
    runs = None if runs is None else whole("runs", runs, 1, MAX_RUNS)

    if isinstance(source, pd.DataFrame):
        return interpret(from_frame(source, "the DataFrame"), options)
    path = as_path(source)
    if is_folder(path):
        table = read_store(path)
        return table if options == Options() else interpret(from_frame(table, str(path)), options)
    data = read_bytes(path)
    stem = re.sub(r"(?i)\.(csv|tsv|txt|dat|out|log|parquet|pq)$", "", unpacked_name(path).name)
    options.stem = stem
    if data.startswith(b"PAR1") and b"\0" in data:
        return interpret(from_frame(_parquet(data, path), str(path)), options)

    text, guessed = decode(data, path, encoding)
    del data
    if ubcsat.is_report(text):
        return interpret(ubcsat.parse_report(text, path, options, runs), options)
    table = interpret(parse(text, path, cost, decimal), options)
    if guessed:
        names = {*table["solver"], *table["instance"], *table["unit"]} - {stem, solver, instance, unit}
        if odd := sorted(name for name in names if not name.isascii()):
            warn(
                f"{path}: not UTF-8, so read as Windows-1252; if {odd[0]!r} looks wrong, pass ",
                Option("encoding"),
            )
    return table


def from_frame(frame: pd.DataFrame, place: str) -> RawTable:
    """A DataFrame's columns, the named levels of its index among them."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    return RawTable(frame.set_axis(unique_names([str(name) for name in frame.columns]), axis=1), place)


def _cutoff(cutoff: float | str | None) -> float | str | None:
    """A number, even one given as text on a command line, or a column's name."""
    if isinstance(cutoff, str):
        with suppress(ValueError):
            cutoff = float(cutoff)
    if cutoff is None or isinstance(cutoff, str):
        return cutoff
    if number("cutoff", cutoff, 0, math.inf) == 0:
        raise InputError(Keyword("cutoff"), " must be above 0; leave it out if there was none")
    return float(cutoff)


def _parquet(data: bytes, path: Path) -> pd.DataFrame:
    try:
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        version = (file.metadata.metadata or {}).get(FORMAT_KEY, b"1").decode(errors="replace")
        if not version.isdecimal() or int(version) > FORMAT_VERSION:
            raise InputError(
                f"{path}: written in format {version}, which is newer than {FORMAT_VERSION}; upgrade rtdkit"
            )
        if file.metadata.num_rows > MAX_RUNS:
            raise InputError(f"{path}: more than the limit of {MAX_RUNS:,} runs; split the table")
        exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}  # for seeds with gaps
        return file.read().to_pandas(types_mapper=exact.get, strings_to_categorical=True)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path}: the Parquet file is damaged ({cause:.100}); write it again") from None
