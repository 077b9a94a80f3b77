"""Parquet, NumPy's .npy and Excel's .xlsx."""

import csv
import io
import math
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rtdkit.errors import InputError, Option, unknown
from rtdkit.files import MAX_BYTES, too_large
from rtdkit.runs.importing.options import MAX_RUNS
from rtdkit.runs.importing.raw_table import (
    MAX_CELLS,
    RawTable,
    as_list,
    from_frame,
    parsing,
    quoted,
    too_many,
)
from rtdkit.runs.table import FORMAT_KEY, FORMAT_VERSION

_NUMBER_CELL = re.compile(r"(?m)(^|\t)[0-9][0-9.,:e-]*(\t|$)")


def parquet(data: bytes, path: Path) -> RawTable:
    with parsing(path, "Parquet file", pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        version = (file.metadata.metadata or {}).get(FORMAT_KEY, b"1").decode(errors="replace")
        if not version.isdecimal() or int(version) > FORMAT_VERSION:
            raise InputError(
                f"{path}: written in format {version}, which is newer than {FORMAT_VERSION}; upgrade rtdkit"
            )
        if file.metadata.num_rows > MAX_RUNS:
            raise too_many(path, MAX_RUNS, "runs")
        exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}  # for seeds with gaps
        frame = file.read().to_pandas(types_mapper=exact.get, strings_to_categorical=True)
    return from_frame(frame, str(path), "Parquet")


def npy(data: bytes, path: Path) -> RawTable:
    """A list of costs, or an array with named fields. Its header is checked before any memory is taken."""
    stream = io.BytesIO(data)
    with parsing(
        path, "NumPy file", Exception
    ):  # the header is Python's syntax, whose parser raises many kinds
        first_version = np.lib.format.read_magic(stream) == (1, 0)
        read_header = (
            np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
        )
        shape, _, kind = read_header(stream)
        if kind.hasobject:
            raise InputError(
                f"{path}: the array holds pickled objects, which are never opened; save it as floats"
            )
        if math.prod(shape) > MAX_RUNS:
            raise too_many(path, MAX_RUNS, "runs")
        if not 0 < math.prod(shape) * kind.itemsize <= len(data):
            raise ValueError("it is empty, or shorter than its header says")
        array = np.atleast_1d(np.load(io.BytesIO(data), allow_pickle=False).squeeze())
        if array.ndim > 1 or not (kind.names or kind.kind in "iufmU"):
            raise InputError(
                f"{path}: an array of {kind} in the shape {shape} does not say which are the costs; "
                "save a flat list of them, or name its columns in a DataFrame"
            )
        array = array.astype(kind.newbyteorder("="))
        frame = pd.DataFrame(array if kind.names else {"cost": array})
    for name in kind.names or ():
        if kind[name].kind == "S":
            frame[name] = np.char.decode(array[name], "utf-8", "replace")
    return (from_frame if kind.names else as_list)(frame, str(path), "a NumPy array")


def xlsx(data: bytes, path: Path, sheet: str | None) -> tuple[str, str]:
    """A sheet as tab-separated text, in which the table is found as in any other; and the sheet's name."""
    import openpyxl

    with parsing(path, "workbook", Exception):  # openpyxl passes on whatever its zip and XML parsers raise
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise too_large(path)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of styles that it cannot keep
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            if sheet is not None and sheet not in pages:
                raise InputError(f"{path}: ", *unknown("sheet", sheet, pages).parts)
            texts = {name: _as_text(page, path) for name, page in pages.items() if sheet in (None, name)}
    filled = [name for name, text in texts.items() if text.strip()]
    if not filled:
        raise InputError(f"{path}: no cell of the workbook has a value; save it again from the spreadsheet")
    filled = [name for name in filled if _NUMBER_CELL.search(texts[name])] or filled  # not a sheet of notes
    if len(filled) > 1:
        raise InputError(
            f"{path}: the sheets {quoted(filled)} could each hold the runs; choose with ", Option("sheet")
        )
    return texts[filled[0]], filled[0]


def _as_text(page: Any, path: Path) -> str:
    page.reset_dimensions()  # which a file may misstate
    rows, width = [], 1
    for row in page.iter_rows(values_only=True):
        rows.append(row)
        width = max(width, len(row))
        if len(rows) * width > MAX_CELLS:
            raise too_many(path, MAX_CELLS, "cells")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in rows:
        if text.tell() > MAX_BYTES:  # many cells may share one long string
            raise too_large(path)
        cells = ["" if value is None else " ".join(str(value).split()) for value in row]
        # All of one width, as notes may stand beside the table.
        writer.writerow(cells + [""] * (width - len(row)) if any(cells) else [])
    return text.getvalue()
