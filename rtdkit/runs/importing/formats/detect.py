"""Telling a file's format by its content, and naming those that hold no table of runs."""

import re
from pathlib import Path

from rtdkit.errors import InputError
from rtdkit.files import decode, unpacked_name
from rtdkit.runs.importing.formats import aslib, binary, competitions, delimited, json_records, timers, ubcsat
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.raw_table import NO_HEADER, RawTable

_SUFFIX = re.compile(r"(?i)\.(csv|tsv|txt|dat|out|log|parquet|pq|jsonl?|ndjson|npy|npz|xlsx|arff)$")
_EXPORT = "export the runs as CSV"
_FOREIGN_BYTES = {
    rb"\x80[\x02-\x05]": f"a Python pickle, which could run code and is never opened; {_EXPORT}",
    rb"\x89HDF": f"an HDF5 file; {_EXPORT}",
    rb"SQLite format": f"an SQLite database; {_EXPORT}",
    rb"ARROW1|FEA1": "an Arrow or Feather file; pass pandas.read_feather's table, or save it as Parquet",
    rb"RD[XA][23]\n|X\n\0\0\0": f"an R data file; {_EXPORT}",
    rb"MATLAB \d\.\d MAT": f"a MATLAB file; {_EXPORT}",
    rb"%PDF-": f"a PDF document; {_EXPORT}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture; name the file of results",
}
_TRACE = "log of an optimiser's progress, which needs its index; give the whole folder to read_traces"
_FOREIGN_TEXT = {
    r"\s*version https://git-lfs": "a Git LFS pointer, not the file itself; fetch that with git lfs pull",
    r"(?is)\s*<\?xml.*benchexec": "BenchExec's XML; read the CSV that its table-generator makes",
    r"(?i)\s*<(!doctype html|html|table)": "a web page; download the raw file, or save its table as CSV",
    r"\s*<\?xml": f"XML; {_EXPORT}",
    r"(c.*\n|\s)*p +w?cnf +\d": "a DIMACS formula, not a table of runs; measure a solver on it first",
    r'"?evaluations"? +"?raw_y|"function evaluation"|suite = .*funcId': f"IOHprofiler's {_TRACE}",
    r"% (f evaluations|function evaluation) \||funcId = ": f"COCO's {_TRACE}",
}
# Either may have a table inside, so these are tried only after that was not found.
_LAST_GUESSES = {
    r"(?s).*\\begin\{tabular": f"a LaTeX table; {_EXPORT}",
    r"(\s*#.*\n)*(---\s*\n)?([ -]*[\w\"' .-]+:( .*)?\n| *- .*\n|\n){3}": f"YAML, or a log; {_EXPORT} or JSON",
}
_DECORATION = re.compile(r"\x1b\[[0-9;]*m|```[a-z]*$", re.MULTILINE)  # a terminal's colours, a code fence
_HEAD = 2000  # characters in which a format shows


def read_table(data: bytes, path: Path, options: Options) -> RawTable:
    """The table in a file's unpacked content."""
    if data.startswith(b"PAR1") and b"\0" in data:
        raw = binary.parquet(data, path)
    elif data.startswith(b"\x93NUMPY"):
        raw = binary.npy(data, path)
    elif data.startswith(b"PK\3\4"):  # any other zip has been unpacked
        text, sheet = binary.xlsx(data, path, options.sheet)
        raw = _from_text(text, path, options)
        raw.notes.append(f"the runs are on the sheet {sheet!r}")
    else:
        _refuse(_FOREIGN_BYTES, data[:_HEAD], path)
        text, guessed = decode(data, path, options.encoding)
        raw = _from_text(text, path, options)
        raw.guessed_encoding = guessed
    raw.stem = raw.stem or _SUFFIX.sub("", unpacked_name(path).name)
    return recognise(raw, options)


def recognise(raw: RawTable, options: Options) -> RawTable:
    """The table with what its columns' names give away about the program that wrote it."""
    return timers.as_job_log(competitions.as_starexec(raw, options))


def _from_text(text: str, path: Path, options: Options) -> RawTable:
    if "\x1b" in text or text.lstrip().startswith("```"):
        text = _DECORATION.sub("", text)
    _refuse(_FOREIGN_TEXT, text[:_HEAD], path)
    if "<" in text and (conflict := re.search(r"(?m)^<{7} ", text)):
        line = text.count("\n", 0, conflict.start()) + 1
        raise InputError(f"{path}, line {line}: a merge conflict that Git has marked; resolve it")
    for reader in (
        json_records.parse,
        aslib.parse,
        ubcsat.parse,
        competitions.parse_benchexec,
        timers.parse_job_log,
        timers.parse_shell_time,
    ):
        if (raw := reader(text, path, options)) is not None:
            return raw
    try:
        raw = delimited.parse(text, path, options)
    except InputError:
        _refuse(_LAST_GUESSES, text[:_HEAD], path)
        raise
    colons = raw.delimiter == " " and any(name.endswith(":") for name in raw.cells)
    if raw.cells.empty or colons or raw.format == NO_HEADER:
        _refuse(_LAST_GUESSES, text[:_HEAD], path)
    return raw


def _refuse(formats: dict, head: str | bytes, path: Path) -> None:
    for pattern, what in formats.items():
        if re.match(pattern, head):
            raise InputError(f"{path}: this is {what}")
