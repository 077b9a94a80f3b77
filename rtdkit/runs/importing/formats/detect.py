"""Telling a file's format by its content, and naming those that hold no table of runs."""

import re
from pathlib import Path

from rtdkit.errors import InputError
from rtdkit.files import decode
from rtdkit.runs.importing.formats import aslib, binary, competitions, delimited, json_records, timers, ubcsat
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.paths import stem_of
from rtdkit.runs.importing.raw_table import NO_HEADER, USE_PANDAS, RawTable

_FOREIGN_BYTES = {
    rb"\x80[\x02-\x05]": f"a Python pickle, which could run code and is never opened; {USE_PANDAS}",
    rb"\x89HDF": f"an HDF5 file; {USE_PANDAS}",
    rb"SQLite format": f"an SQLite database; {USE_PANDAS}",
    rb"ARROW1|FEA1": f"an Arrow or Feather file; {USE_PANDAS}",
    rb"RD[XA][23]\n|X\n\0\0\0": f"an R data file; {USE_PANDAS}",
    rb"MATLAB \d\.\d MAT": f"a MATLAB file; {USE_PANDAS}",
    rb"%PDF-": f"a PDF document; {USE_PANDAS}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture; name the file of results",
}
_TRACE = "log of an optimiser's progress, which needs its index; give the whole folder to read_traces"
_FOREIGN_TEXT = {
    r"\s*version https://git-lfs": "a Git LFS pointer, not the file itself; fetch that with git lfs pull",
    r"(?is)\s*<\?xml.*benchexec": "BenchExec's XML; read the CSV that its table-generator makes",
    r"(?i)\s*<(!doctype html|html|table)": "a web page; download the raw file, or save its table as CSV",
    r"\s*<\?xml": f"XML; {USE_PANDAS}",
    r"(c.*\n|\s)*p +w?cnf +\d": "a DIMACS formula, not a table of runs; measure a solver on it first",
    r'"?evaluations"? +"?raw_y|"function evaluation"|suite = .*funcId': f"IOHprofiler's {_TRACE}",
    r"% (f evaluations|function evaluation) \||funcId = ": f"COCO's {_TRACE}",
}
# Either may have a table inside, so these are tried only after that was not found.
_FOREIGN_UNLESS_TABLE = {
    r"(?s).*\\begin\{tabular": f"a LaTeX table; {USE_PANDAS}",
    r"(\s*#.*\n)*(---\s*\n)?([ -]*[\w\"' .-]+:( .*)?\n| *- .*\n|\n){3}": f"YAML, or a log; {USE_PANDAS}",
}
_DECORATION = re.compile(r"\x1b\[[0-9;]*m|```[a-z]*$", re.MULTILINE)  # a terminal's colours, a code fence
_GNU_TIME = re.compile(r"(?m)^Command (exited with non-zero status|terminated by signal) \d+$")
_HEAD = 2000  # characters in which a format shows


def read_table(data: bytes, path: Path, options: Options, like: RawTable | None = None) -> RawTable:
    """The table in a file's unpacked content. A text file is probably laid out `like` the one read before."""
    if data.startswith(b"PAR1") and b"\0" in data:
        raw = binary.parquet(data, path)
    elif data.startswith(b"\x93NUMPY"):
        raw = binary.npy(data, path)
    elif data.startswith(b"PK\3\4"):  # any other zip has been unpacked
        text, sheet = binary.xlsx(data, path, options.sheet)
        raw = _from_text(text, path, options, like)
        raw.notes.append(f"the runs are on the sheet {sheet!r}")
    else:
        _refuse(_FOREIGN_BYTES, data[:_HEAD], path)
        text, guessed = decode(data, path, options.encoding)
        raw = _from_text(text, path, options, like)
        raw.guessed_encoding = guessed
    raw.stem = stem_of(path)
    return recognise(raw, options)


def recognise(raw: RawTable, options: Options) -> RawTable:
    """The table with what its columns' names give away about the program that wrote it."""
    return timers.as_job_log(competitions.as_starexec(raw, options))


def _from_text(text: str, path: Path, options: Options, like: RawTable | None) -> RawTable:
    if "\x1b" in text or text.lstrip().startswith("```"):
        text = _DECORATION.sub("", text)
    _refuse(_FOREIGN_TEXT, text[:_HEAD], path)
    if "<" in text and (conflict := re.search(r"(?m)^<{7} ", text)):
        line = text.count("\n", 0, conflict.start()) + 1
        raise InputError(f"{path}, line {line}: a merge conflict that Git has marked; resolve it")
    if "Command " in text and (remark := _GNU_TIME.search(text)):
        raise InputError(
            f"{path}: this is the output of GNU time, in which {remark[0]!r} belongs to the next time; have "
            "it write a table instead, with -q -f %e,%x under the header 'time,exit code'"
        )
    for reader in (
        json_records.parse,
        aslib.parse,
        ubcsat.parse,
        competitions.parse_benchexec,
        timers.parse_job_log,
        timers.parse_shell_time,
    ):
        if raw := reader(text, path, options):
            return raw
    try:
        raw = delimited.parse(text, path, options, like)
    except InputError:
        _refuse(_FOREIGN_UNLESS_TABLE, text[:_HEAD], path)
        raise
    colons = raw.delimiter == " " and any(name.endswith(":") for name in raw.cells)
    if raw.cells.empty or colons or raw.format == NO_HEADER:
        _refuse(_FOREIGN_UNLESS_TABLE, text[:_HEAD], path)
    return raw


def _refuse(formats: dict, head: str | bytes, path: Path) -> None:
    for pattern, what in formats.items():
        if re.match(pattern, head):
            raise InputError(f"{path}: this is {what}")
