"""Saving a run table or a trace table."""

import codecs
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rtdkit.errors import InputError, warn
from rtdkit.files import AnyPath, as_path, atomic_write, packed_write
from rtdkit.runs.importing.interpret import as_runs, as_traces
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.raw_table import from_frame
from rtdkit.runs.setup import to_metadata, write_beside
from rtdkit.runs.table import (
    COLUMNS,
    FORMAT_COLUMN,
    FORMAT_KEY,
    FORMAT_VERSION,
    TEXT_COLUMNS,
    TRACE_COLUMNS,
    escape_cell,
    holds_traces,
)

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def write_runs(runs: pd.DataFrame, path: AnyPath) -> None:
    """Save a run table so that `read_runs` returns it exactly. A failure leaves an existing file whole.

    The set-up in `runs.attrs["setup"]` is saved too: inside a Parquet file, and beside a text file, as
    `NAME.setup.json`.

    Args:
        runs: A run table, as `measure` and `read_runs` return. Columns of your own are not saved.
        path: A name that ends in .parquet, .csv or .tsv; the last two may be followed by .gz, .xz or .bz2.
            Missing folders are made.

    Raises:
        InputError: If the table could not be read back, or the file cannot be written.

    Examples:
        >>> import rtdkit as rk
        >>> import tempfile
        >>> runs = rk.measure("walksat", rk.CNF([[1, 2], [-1, 2]]), runs=20)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     rk.write_runs(runs, f"{folder}/runs.csv")
        ...     rk.read_runs(f"{folder}/runs.csv").equals(runs)
        True
    """
    if not isinstance(runs, pd.DataFrame):
        raise InputError(f"write_runs takes a run table and then a file name, not a {type(runs).__name__}")
    if holds_traces(runs.columns):
        raise InputError("this is a trace table; save it with write_traces, or convert it with to_target")
    write_table(runs, as_path(path))


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Save either kind of table with its set-up. What could not be read back is refused now."""
    suffix, traced = format_of(path), holds_traces(table.columns)
    kind, columns = ("trace table", TRACE_COLUMNS) if traced else ("run table", COLUMNS)
    raw = from_frame(table, f"the {kind}")
    if missing := [name for name in columns if name not in raw.cells]:
        raise InputError(f"the table lacks {', '.join(missing)}; make it a run table with read_runs(table)")
    if extra := raw.besides(columns):
        warn(f"{path}: only the {kind}'s columns are saved, not {', '.join(extra)}; pandas can save all")
    table = (as_traces if traced else as_runs)(raw, Options(ignore=extra))
    table.attrs = {}  # or pyarrow would save how the table was read
    if traced:
        table[FORMAT_COLUMN] = FORMAT_VERSION
    if suffix == ".parquet":
        _write_parquet(table, path, {FORMAT_KEY: str(FORMAT_VERSION)} | to_metadata(raw.setups))
    else:
        write_csv(table, path, _DELIMITERS[suffix])
        write_beside(path, raw.setups)


def format_of(path: Path) -> str:
    """The suffix of the format that a file's name asks for, or `InputError`. Ask before a long experiment."""
    last = path.suffix.lower()
    suffix = Path(path.stem).suffix.lower() if last in (".gz", ".xz", ".bz2") else last
    if suffix not in _DELIMITERS and last != ".parquet":
        raise InputError(f"{path}: unknown format; end the name in .parquet, .csv, .tsv or, say, .csv.gz")
    return suffix


def _write_parquet(runs: pd.DataFrame, path: Path, metadata: dict[bytes, str]) -> None:
    types = {it: "large_string" if it in TEXT_COLUMNS else str(runs[it].dtype).lower() for it in runs}
    try:  # pandas' own metadata makes it read seeds as integers, even where some are missing
        table = pa.Table.from_pandas(runs, pa.schema(types), preserve_index=False)
    except UnicodeError as error:
        raise InputError(f"{path}: Parquet cannot hold a name here ({error}); use .csv") from None
    table = table.replace_schema_metadata(table.schema.metadata | metadata)
    with atomic_write(path) as file:
        pq.write_table(table, file, compression="zstd", write_page_checksum=True)


def write_csv(
    table: pd.DataFrame, path: AnyPath, delimiter: str = ",", float_format: str | None = None
) -> None:
    """Write any table so that no spreadsheet takes a name for a formula. Every CSV file is written here."""
    heading = [escape_cell(str(name)) for name in table.columns]
    table, only_ascii = table.set_axis(range(len(heading)), axis=1), all(map(str.isascii, heading))
    for place in table.select_dtypes(["object", "string", "category"]):
        column = table[place]
        codes, values = pd.factorize(column.map(_hashable) if column.dtype == object else column)
        cells = [escape_cell(value) if isinstance(value, str) else value for value in values]
        only_ascii = only_ascii and all(str(cell).isascii() for cell in cells)
        table[place] = pd.Series(np.array([*cells, ""], object)[codes], table.index, dtype=object)
    layout = {"index": False, "float_format": float_format, "lineterminator": "\n"}
    with packed_write(as_path(path)) as file:
        file.write(b"" if only_ascii else codecs.BOM_UTF8)  # without it, Excel assumes a legacy code page
        table.to_csv(file, sep=delimiter, header=heading, **layout)


def _hashable(cell: object) -> object:
    return str(cell) if isinstance(cell, list | tuple | dict) else cell
