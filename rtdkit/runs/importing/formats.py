"""From a file's content to a raw table: telling its format, and reading Parquet, NumPy, Excel and JSON.

Text that holds no table of runs, but might be misread as one, is refused by the name of its format.
"""

import csv
import io
import json
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rtdkit.errors import InputError, Option, unknown
from rtdkit.files import MAX_BYTES, decode, refuse_formats, too_large, unpacked_name
from rtdkit.runs.importing import delimited, programs
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.raw_table import (
    NO_HEADER,
    USE_PANDAS,
    RawTable,
    as_list,
    check_size,
    from_frame,
    parsing,
    quoted,
    unique_names,
)
from rtdkit.runs.importing.vocabulary import role
from rtdkit.runs.setup import from_metadata, read_beside
from rtdkit.runs.table import FORMAT_KEY, check_format

TABLE_SUFFIX = re.compile(r"(?i)\.(csv|tsv|txt|dat|out|log|parquet|pq|jsonl?|ndjson|npy|npz|xlsx|arff)$")
_NEEDS_INDEX = "log of an optimiser's progress, which needs its index; give the whole folder to read_traces"
_FOREIGN_TEXT = {
    r"\s*version https://git-lfs": "a Git LFS pointer, not the file itself; fetch that with git lfs pull",
    r"(?is)\s*<\?xml.*benchexec": "BenchExec's XML; read the CSV that its table-generator makes",
    r"(?i)\s*<(!doctype html|html|table)": "a web page; download the raw file, or save its table as CSV",
    r"\s*<\?xml": f"XML; {USE_PANDAS}",
    r"%PDF-": f"a PDF document; {USE_PANDAS}",
    r"(c.*\n|\s)*p +w?cnf +\d": "a DIMACS formula, not a table of runs; measure a solver on it first",
    r'"?evaluations"? +"?raw_y|"function evaluation"|suite = .*funcId': f"IOHprofiler's {_NEEDS_INDEX}",
    r"% (f evaluations|function evaluation) \||funcId = ": f"COCO's {_NEEDS_INDEX}",
}
# Either may have a table inside, so these are tried only after that was not found.
_FOREIGN_UNLESS_TABLE = {
    r"(?s).*\\begin\{tabular": f"a LaTeX table; {USE_PANDAS}",
    r"(\s*#.*\n)*(---\s*\n)?([ -]*[\w\"' .-]+:( .*)?\n| *- .*\n|\n){3}": f"YAML, or a log; {USE_PANDAS}",
}
_DECORATION = re.compile(r"\x1b\[[0-9;]*m|```[a-z]*$", re.MULTILINE)  # a terminal's colours, a code fence
_GNU_TIME = re.compile(r"(?m)^Command (exited with non-zero status|terminated by signal) \d+$")
_HEAD = 2000  # characters in which a format shows


def read_file(data: bytes, path: Path, options: Options, previous: RawTable | None = None) -> RawTable:
    """The table in a file's unpacked content. A text file is probably laid out as the `previous` one."""
    if data.startswith(b"PAR1") and b"\0" in data:
        raw = _read_parquet(data, path)
    elif data.startswith(b"\x93NUMPY"):
        raw = _read_npy(data, path)
    elif data.startswith(b"PK\3\4"):  # any other zip has been unpacked
        text, sheet = _read_xlsx(data, path, options.sheet)
        raw = _from_text(text, path, options, previous)
        raw.notes.append(f"the runs are on the sheet {sheet!r}")
    else:
        text, guessed = decode(data, path, options.encoding, hint=USE_PANDAS)
        raw = _from_text(text, path, options, previous)
        raw.guessed_encoding, raw.setups = guessed, read_beside(path)
    raw.stem = stem_of(path)
    return programs.recognise(raw, options)


def _from_text(text: str, path: Path, options: Options, previous: RawTable | None) -> RawTable:
    if "\x1b" in text or text.lstrip().startswith("```"):
        text = _DECORATION.sub("", text)
    refuse_formats(_FOREIGN_TEXT, text[:_HEAD], path)
    if "<" in text and (conflict := re.search(r"(?m)^<{7} ", text)):
        line = text.count("\n", 0, conflict.start()) + 1
        raise InputError(f"{path}, line {line}: a merge conflict that Git has marked; resolve it")
    if "Command " in text and (remark := _GNU_TIME.search(text)):
        raise InputError(
            f"{path}: this is the output of GNU time, in which {remark[0]!r} belongs to the next time; have "
            "it write a table instead, with -q -f %e,%x under the header 'time,exit code'"
        )
    for reader in _read_json, *programs.READERS:
        if raw := reader(text, path, options):
            return raw
    try:
        raw = delimited.read_delimited(text, path, options, previous)
    except InputError:
        refuse_formats(_FOREIGN_UNLESS_TABLE, text[:_HEAD], path)
        raise
    colons = raw.delimiter == " " and any(name.endswith(":") for name in raw.cells)
    if raw.cells.empty or colons or raw.format == NO_HEADER:
        refuse_formats(_FOREIGN_UNLESS_TABLE, text[:_HEAD], path)
    return raw


def stem_of(path: Path) -> str:
    """The file's name without the suffixes of a table and of its compression."""
    return TABLE_SUFFIX.sub("", unpacked_name(path).name)


# Binary formats

_NUMBER_CELL = re.compile(r"(?m)(^|\t)[0-9][0-9.,:e-]*(\t|$)")


def _read_parquet(data: bytes, path: Path) -> RawTable:
    with parsing(path, "Parquet file"):
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        check_format(path, (file.metadata.metadata or {}).get(FORMAT_KEY, b"1").decode())
        check_size(path, file.metadata.num_rows, "runs")
        exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}  # for seeds with gaps
        frame = file.read().to_pandas(types_mapper=exact.get, strings_to_categorical=True)
    frame.attrs["setup"] = from_metadata(file.metadata.metadata)
    return from_frame(frame, str(path), "Parquet")


def _read_npy(data: bytes, path: Path) -> RawTable:
    """A list of costs, or an array with named fields."""
    if b"'|O'" in data.partition(b"\n")[0]:
        raise InputError(f"{path}: the array holds pickled objects, which are never opened; save numbers")
    with parsing(path, "NumPy file"):
        saved = np.load(io.BytesIO(data), allow_pickle=False)
        array, kind = np.atleast_1d(saved.squeeze()), saved.dtype
        if array.ndim > 1 or not array.nbytes or not (kind.names or kind.kind in "iufmU"):
            raise InputError(
                f"{path}: an array of {kind} in the shape {saved.shape} does not say which are the costs; "
                "save a flat list of them, or name its columns in a DataFrame"
            )
        check_size(path, len(array), "runs")
        array = array.astype(kind.newbyteorder("="))
        frame = pd.DataFrame(array if kind.names else {"cost": array})
    for name in kind.names or ():
        if kind[name].kind == "S":
            frame[name] = np.char.decode(array[name], "utf-8", "replace")
    return (from_frame if kind.names else as_list)(frame, str(path), "a NumPy array")


def _read_xlsx(data: bytes, path: Path, sheet: str | None) -> tuple[str, str]:
    """A sheet as tab-separated text, in which the table is found as in any other; and the sheet's name."""
    import openpyxl

    # openpyxl warns of styles that it cannot keep.
    with parsing(path, "workbook"), warnings.catch_warnings(action="ignore", category=UserWarning):
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise too_large(path)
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
        raise InputError(f"{path}: the sheets {quoted(filled)} could each hold runs; pass ", Option("sheet"))
    return texts[filled[0]], filled[0]


def _as_text(page: Any, path: Path) -> str:
    page.reset_dimensions()  # which a file may misstate
    rows, width = [], 1
    for row in page.iter_rows(values_only=True):
        rows.append(row)
        width = max(width, len(row))
        check_size(path, len(rows) * width, "cells")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in rows:
        if text.tell() > MAX_BYTES:  # many cells may share one long string
            raise too_large(path)
        cells = ["" if value is None else " ".join(str(value).split()) for value in row]
        # All of one width, as notes may stand beside the table.
        writer.writerow(cells + [""] * (width - len(row)) if any(cells) else [])
    return text.getvalue()


# JSON and JSON Lines: records, however they are nested, or columns

# Not a flat list of numbers, which is read as any other list.
_JSON_START = re.compile(r'(\s|//.*|#.*)*+(\{\s*["}]|\[\s*[\[{\]])')
_BLANKS = re.compile(r"([\s,]|//.*|#.*)*+")  # and comments between the values
_FOREIGN_JSON = {  # by their keys
    ("cells", "nbformat"): "a Jupyter notebook; name the file of results",
    ("function_id", "scenarios"): "IOHprofiler's index; give its folder to read_traces",
    ("format", "answers", "pitfalls"): "rtdkit's summary; name the runs that it was made from",
    ("sha256", "setup"): "the set-up of a table of runs; name the table beside it",
}

Record = dict[tuple[str, ...], Any]  # each value under the keys that lead to it


def _read_json(text: str, path: Path, options: Options) -> RawTable | None:
    if not _JSON_START.match(text):
        return None
    with parsing(path, "JSON"):
        if (documents := _documents(text, path)) is None:
            return None
        if len(documents) == 1 and (raw := _other_layout(documents[0][1], path, options)):
            return raw
        lines, records, cells = [], [], 0
        for line, document in documents:
            for record in _records(document, {}, (), outermost=True):
                lines.append(line)
                records.append(record)
                check_size(path, cells := cells + len(record) + 1, "cells")
    frame = _frame(records, path)
    if list(frame) == ["value"]:
        raise InputError(f"{path}: lists without names do not say which are the costs; save named fields")
    if len(documents) == 1:
        return RawTable(frame, str(path), "JSON")
    return RawTable(frame.set_axis(lines), str(path), "JSON Lines", "\n")


def _documents(text: str, path: Path) -> list[tuple[int, Any]] | None:
    """Each value in the text, after its line. None if one line of JSON only heads a table of another kind."""
    documents: list[tuple[int, Any]] = []
    decoder, line, end, previous = json.JSONDecoder(), 1, 0, 0
    while (start := _BLANKS.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line, previous = line + text.count("\n", previous, start), start
        if len(documents) == 1 and text[start].isalnum() and "\n" not in text[:end].strip():
            return None
        try:
            document, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno}: the JSON is broken ({error.msg}); mend it"
            ) from None
        documents.append((line, document))
    return documents


def _other_layout(document: Any, path: Path, options: Options) -> RawTable | None:
    """Documents that are not records: hyperfine's, and those of pandas' `to_json` that go by column."""
    if not isinstance(document, dict):
        return None
    for keys, what in _FOREIGN_JSON.items():
        if set(keys) <= set(document):
            raise InputError(f"{path}: this is {what}")
    if raw := programs.read_hyperfine(document, path, options):
        return raw
    if {"schema", "data"} == set(document):
        del document["schema"]
    elif {"columns", "data"} <= set(document):
        frame = pd.DataFrame(document["data"], columns=document["columns"], dtype=object)
        return from_frame(frame, str(path), "JSON")
    elif any(map(role, document)) and all(_is_numbered(column) for column in document.values()):
        document |= {name: list(column.values()) for name, column in document.items()}
    return None


def _is_numbered(value: Any) -> bool:
    """Whether this is a column as pandas writes it, with each value under the number of its row."""
    return isinstance(value, dict) and all(name.isdecimal() for name in value)


def _records(node: Any, outer: Record, keys: tuple[str, ...], outermost: bool = False) -> Iterator[Record]:
    """The innermost records, each with the `outer` values that surround it, such as its solver's name.

    `keys` lead to the node. Keys that are data, such as solvers' names, become the columns "key 1", "key 2".
    """
    if isinstance(node, list):
        for item in node:
            yield from _records(item, outer, keys)
        return
    if not isinstance(node, dict):
        yield outer | {("value" if not keys else "cost",): node}
        return
    level = f"key {sum(name[-1].startswith('key ') for name in outer) + 1}"
    if _is_mapping(node):  # from names to their runs
        for name, item in node.items():
            yield from _records(item, outer | {(level,): name}, (*keys, level))
        return
    fields = _flat(node, keys)
    lists = {name: value for name, value in fields.items() if isinstance(value, list)}
    nested = [name for name, value in lists.items() if value and isinstance(value[0], dict)]
    costs = [name for name, value in lists.items() if value and _is_cost_name(name[-1])]
    own = outer | {name: value for name, value in fields.items() if name not in lists}
    is_run = not outermost and any(_is_cost_name(name[-1]) and name in own for name in fields)
    if nested and not is_run:  # a run's own history is no list of runs
        # Beside the runs may be lists of other things, such as of the problems.
        nested = [name for name in nested if _holds_runs(lists[name])] or nested
        for name in nested:
            named = {(level,): name[-1]} if len(nested) > 1 else {}
            yield from _records(fields[name], own | named, name)
    elif costs and not is_run:  # columns, as in {"times": [...], "solved": [...]}
        size = len(fields[costs[0]])
        for row in range(size):
            # A list of another length cannot be matched to the runs; if it is a status, that then shows.
            yield own | {name: it[row] if len(it) == size else "[a list]" for name, it in lists.items()}
    else:
        yield own | {name: "[a list]" for name in fields if name not in own}


def _is_cost_name(name: str) -> bool:
    return "cost" in (role(name), role(name.removesuffix("s")))


def _is_mapping(node: dict[str, Any]) -> bool:
    """Whether the keys name solvers or instances, each with the like beneath it, rather than fields."""
    values = list(node.values())
    if not values or any(role(name) or _is_cost_name(name) for name in node):
        return False
    if all(isinstance(value, dict) for value in values):
        return len(values) == 1 or all(set(value) & set(values[0]) for value in values)
    return all(isinstance(value, list) for value in values) and len(set(map(_holds_runs, values))) == 1


def _holds_runs(items: list[Any]) -> bool:
    return not items or not isinstance(items[0], dict) or any(map(_is_cost_name, items[0]))


def _flat(node: dict[str, Any], keys: tuple[str, ...]) -> Record:
    fields: Record = {}
    for name, value in node.items():
        fields |= _flat(value, (*keys, name)) if isinstance(value, dict) else {(*keys, name): value}
    return fields


def _frame(records: list[Record], path: Path) -> pd.DataFrame:
    """A column is named by its last key, such as "time", or by all if that is not enough: "parse.time"."""
    paths = list(dict.fromkeys(name for record in records for name in record))
    check_size(path, len(paths) * len(records), "cells")
    last_keys = Counter(name[-1] for name in paths)
    columns = {}
    for name in paths:
        title = name[-1] if last_keys[name[-1]] == 1 else ".".join(name)
        if role(title) is None and role(title.removesuffix("s")):  # a list of "times" or "seeds"
            title = title.removesuffix("s") if title.removesuffix("s") not in last_keys else title
        cells = (record.get(name) for record in records)
        columns[title] = ["[a list]" if isinstance(it, list | dict) else it for it in cells]
    rows = np.array(list(columns.values()), object).reshape(len(columns), len(records)).T
    return pd.DataFrame(rows, columns=unique_names(list(columns)), dtype=object)
