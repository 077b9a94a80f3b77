"""Saving a run table."""

import codecs
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rtdkit.errors import InputError, warn
from rtdkit.files import AnyPath, as_path, atomic_write, packed_write
from rtdkit.runs.importing.interpret import interpret
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.raw_table import from_frame
from rtdkit.runs.setup import Setup, keep_setup, to_metadata, write_beside
from rtdkit.runs.table import COLUMNS, FORMAT_KEY, FORMAT_VERSION, guard

_TYPES = {"run": "int64", "seed": "int64", "cost": "float64", "solved": "bool", "cutoff": "float64"}
_SCHEMA = pa.schema([(name, _TYPES.get(name, "large_string")) for name in COLUMNS])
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
    path = as_path(path)
    suffix = format_of(path)
    raw = from_frame(runs, "the run table")
    if missing := [name for name in COLUMNS if name not in raw.cells]:
        raise InputError(f"the table lacks {', '.join(missing)}; make it a run table with read_runs(table)")
    if extra := [name for name in raw.cells if name not in COLUMNS]:
        warn(f"{path}: only the run table's columns are saved, not {', '.join(extra)}; pandas can save all")
    runs = keep_setup(interpret(raw, Options()), runs)  # what could not be read back is refused now
    setups = runs.attrs.get("setup", [])
    runs.attrs = {}  # or pyarrow would save how the table was read
    if suffix == ".parquet":
        _write_parquet(runs, path, setups)
    else:
        _write_text(runs, path, _DELIMITERS[suffix])
        write_beside(path, setups)


def format_of(path: Path) -> str:
    """The suffix of the format that a file's name asks for, or `InputError`. Ask before a long experiment."""
    last = path.suffix.lower()
    suffix = Path(path.stem).suffix.lower() if last in (".gz", ".xz", ".bz2") else last
    if suffix not in _DELIMITERS and last != ".parquet":
        raise InputError(f"{path}: unknown format; end the name in .parquet, .csv, .tsv or, say, .csv.gz")
    return suffix


def _write_parquet(runs: pd.DataFrame, path: Path, setups: list[Setup]) -> None:
    try:  # pandas' own metadata makes it read seeds as integers, even where some are missing
        table = pa.Table.from_pandas(runs, _SCHEMA, preserve_index=False)
    except UnicodeError as error:
        raise InputError(
            f"{path}: Parquet cannot hold a name here ({error}); rename it, or use .csv"
        ) from None
    metadata = table.schema.metadata | {FORMAT_KEY: str(FORMAT_VERSION)} | to_metadata(setups)
    table = table.replace_schema_metadata(metadata)
    with atomic_write(path) as file:
        pq.write_table(table, file, compression="zstd", write_page_checksum=True)


def _write_text(runs: pd.DataFrame, path: Path, delimiter: str) -> None:
    only_ascii = True
    for name in set(COLUMNS) - set(_TYPES):
        codes, texts = pd.factorize(runs[name])
        cells = [guard(text) for text in texts]
        only_ascii = only_ascii and all(cell.isascii() for cell in cells)
        runs[name] = pd.Series(np.array([*cells, ""], object)[codes], dtype=object)
    with packed_write(path) as file:
        file.write(b"" if only_ascii else codecs.BOM_UTF8)  # without it, Excel assumes a legacy code page
        for start in range(0, max(len(runs), 1), 100_000):
            part = runs[start : start + 100_000]
            file.write(
                part.to_csv(sep=delimiter, index=False, header=not start, lineterminator="\n").encode()
            )
