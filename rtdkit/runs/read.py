"""Reading runs: from what the user names, be it a DataFrame, a store or many files, to one table."""

import glob
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Option
from rtdkit.files import MAX_BYTES, AnyPath, as_path, is_folder, read_bytes, too_large, unpacked_name
from rtdkit.runs.importing.formats import TABLE_SUFFIX, read_file, stem_of
from rtdkit.runs.importing.interpret import as_runs
from rtdkit.runs.importing.options import Names, Options, Values
from rtdkit.runs.importing.programs import aslib_file, recognise
from rtdkit.runs.importing.raw_table import SOURCE_FILE, RawTable, check_size, from_frame, unique_names
from rtdkit.runs.importing.suites import find_suite
from rtdkit.runs.store import RUNS, is_store, read_store
from rtdkit.runs.table import HoldsTraces
from rtdkit.wording import count

Source = AnyPath | Iterable[AnyPath]
Files = dict[Path, dict[str, str]]  # each with the fields of its path

_FIELD_OR_WILDCARD = re.compile(r"(\{[^{}/]+\}|\*\*/|\*+|\?|\[[^/\]]+\])")


def read_runs(
    source: Source | pd.DataFrame,
    *,
    cost: Names = None,
    solved: Names = None,
    solver: Names = None,
    instance: Names = None,
    ignore: Names = None,
    cutoff: float | str | None = None,
    unit: str | None = None,
    solved_values: Values = None,
    censored_values: Values = None,
    error_values: Values = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    runs: int | None = None,
) -> pd.DataFrame:
    """The run table from files of results, a store or a DataFrame.

    Usual column names and values are recognised. Several columns or values are a list, or "a,b".

    Args:
        source: A DataFrame, a store's folder, or a file: CSV or TSV, Parquet, JSON, JSON Lines, .npy, .xlsx,
            a list of times, or the results of ASlib, BenchExec, StarExec, UBCSAT, hyperfine or GNU parallel.
            Several files are a list, a glob, a folder of tables, or a pattern such as
            "results/{solver}/{instance}.csv", whose fields become columns.
        cost: The column of costs; or, in a wide table, the column of each solver.
        solved: The column that says how each run ended; a comparison of a column with a number, a word or
            another column, such as "conflicts == 0" or "best <= optimum"; or "all" if every run was solved.
            Of several, the worst outcome holds.
        solver: The columns that tell solvers apart, or else one name for all runs.
        instance: The same for instances.
        ignore: Columns that mean nothing here, whatever they look like.
        cutoff: A number, or a column. With no status column, runs that reach it are censored.
        unit: What a cost counts. It is a label, and converts nothing.
        solved_values: The statuses of solved runs, in place of the usual ones.
        censored_values: Further statuses of runs that were cut off.
        error_values: Further statuses of runs that crashed.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a file that is not Unicode, such as "cp1250".
        sheet: The sheet of a workbook.
        runs: How many runs were made, where UBCSAT's `rtd` report does not tell.

    Returns:
        The run table. Its `attrs["reading"]` says how it was read: the columns that were used and ignored,
        the unit and the cutoff, how many runs were solved, censored and crashed, and what was assumed.

    Raises:
        InputError: If the table is damaged or unclear. One message shows the columns, asks all that is
            unclear, and gives a call with a blank for each answer.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> mine = pd.DataFrame({"Run time": [1.5, 60.2], "Status": ["SAT", "timeout"], "MB": [17, 31]})
        >>> runs = rk.read_runs(mine, cutoff=60)
        >>> runs[["cost", "solved", "unit"]]
           cost  solved     unit
        0   1.5    True  seconds
        1  60.0   False  seconds
        >>> runs.attrs["reading"]["ignored"]
        ['MB']
        >>> mine = pd.DataFrame({"steps": [120, 500], "conflicts left": [0, 3]})
        >>> rk.read_runs(mine, solved="conflicts left == 0")["solved"].tolist()
        [True, False]
    """
    options, suite = Options.checked(locals()), None
    with suppress(InputError):  # if the source is a broken archive, reading it will say so
        suite = find_suite(source)
    if suite:
        raise HoldsTraces(source)
    return as_runs(read_source(source, options, RUNS), options)


def read_source(source: Source | pd.DataFrame, options: Options, suffix: str) -> RawTable:
    """The rows of all that the source names. Of a store, the files with this suffix are read."""
    if isinstance(source, pd.DataFrame):
        return recognise(from_frame(source, "the DataFrame"), options)
    warnings: list[str] = []
    named = named_paths(source, warnings.append)
    real = {os.path.realpath(file): (file, named[path]) for path in named for file in _files_under(path)}
    files = dict(real.values())  # each once, however it was named
    is_one = isinstance(source, str | os.PathLike)
    place = str(source) if is_one else _first_and_more(sorted(named))

    tables: list[RawTable] = []
    size, rows, columns = 0, 0, set[str]()
    several = len(files) > 1
    previous = RawTable(pd.DataFrame(), place) if several else None
    for path in files:
        if is_folder(path):
            raw = from_frame(read_store(path, suffix), str(path), "a store")
        else:
            data = read_bytes(path, workbook=True)
            if (size := size + len(data)) > MAX_BYTES:
                raise too_large(f"{place}, as far as {path}")
            found = None if several and not data.strip() else read_file(data, path, options, previous)
            if found is None or (several and found.cells.empty):
                raw = RawTable(pd.DataFrame(index=[1]), str(path), stem=stem_of(path))
                raw.warn("an empty file counts as one run that found nothing")
            else:
                raw = previous = found
        tables.append(raw)
        rows, columns = rows + len(raw.cells), columns.union(raw.cells)
        if len(tables) > 1:
            check_size(f"{place}, as far as {path}", rows * len(columns), "cells")
    if several or any(files.values()):
        raw = _one_table(tables, files, place)
    raw.source = repr(place) if is_one else "files"
    raw.warnings += [(place, message) for message in warnings]
    return raw


def _files_under(path: Path) -> list[Path]:
    """The path itself if it is a file or a store, and else the files of runs in that folder."""
    if not is_folder(path) or is_store(path):
        return [path]
    if scenario := aslib_file(path):
        return [scenario]
    if tables := tables_in(path):
        return tables
    file = next((it for it in path.rglob("[!.]*") if it.is_file()), None)
    example, pattern = f", such as {file}," if file else "", f"{path}/{{instance}}_{{solver}}_{{run}}"
    raise InputError(
        f"{path}: this folder is no store, as one given as ",
        Option("store"),
        f" is, and no table such as a .csv file lies directly in it. Name its files{example} "
        f"by a pattern whose fields become columns: '{pattern}{file.suffix if file else '.txt'}', say",
    )


def _one_table(tables: list[RawTable], files: Files, place: str) -> RawTable:
    """One table, with a column for each field, and one for the files' names unless the fields differ."""
    filled = [raw for raw in tables if not raw.cells.empty] or tables
    first, stems = filled[0], [raw.stem or Path(raw.place).name for raw in tables]
    if len(set(stems)) < len(stems):
        root = os.path.commonpath([path.absolute() for path in files])
        stems = [TABLE_SUFFIX.sub("", os.path.relpath(path, root)) for path in files]
    added = pd.DataFrame(list(files.values()), range(len(files)), dtype=object)
    has_fields = not added.empty
    if not has_fields or added.duplicated().any():
        added[SOURCE_FILE] = stems

    defaults = _shared_defaults(tables, added)
    for raw in tables:  # a name that differs only in case or spacing is the first file's column
        if list(raw.cells) != list(first.cells):
            raw.respell({name for name in first.cells if raw.find(name) not in (None, *first.cells)})
    cells = pd.concat([raw.cells for raw in tables], keys=[raw.place for raw in tables])
    added = added.take(np.repeat(added.index, [len(raw.cells) for raw in tables])).set_axis(cells.index)
    names = unique_names([*added, *cells])
    raw = replace(
        first,
        cells=pd.concat([added, cells], axis=1).set_axis(names, axis=1),
        place=place,
        format=first.format if len({raw.format for raw in filled}) == 1 else "tables",
        stem=None if has_fields else first.stem,
        guessed_encoding=any(raw.guessed_encoding for raw in tables),
        defaults=defaults,
        meanings={word: meaning for raw in tables for word, meaning in raw.meanings.items()},
        measured={name for raw in tables for name in raw.measured},
        setups=list({repr(setup): setup for raw in tables for setup in raw.setups}.values()),
        notes=[f"the rows are from {count(len(tables), 'file')}", *(n for it in tables for n in it.notes)],
        warnings=[],
    )
    places: dict[str, list[str]] = {}
    for where, message in (warning for table in tables for warning in table.warnings):
        places.setdefault(message, []).append(where)
    for message, wheres in places.items():
        raw.warn(f"in {_first_and_more(wheres)}: {message}")
    return raw


def _first_and_more(places: list) -> str:
    return f"{places[0]} and {len(places) - 1:,} more" if len(places) > 1 else str(places[0])


def _shared_defaults(tables: list[RawTable], added: pd.DataFrame) -> dict[str, Any]:
    """The keywords that the fields and the formats settle. A file's own solver or cutoff is `added` to it."""
    defaults: dict[str, Any] = {name: name for name in ("solver", "instance") if name in added}
    for name in sorted({name for raw in tables for name in raw.defaults} - set(defaults)):
        values = [raw.defaults.get(name) for raw in tables]
        other = next((raw for raw, value in zip(tables, values, strict=True) if value != values[0]), None)
        are_columns = any(isinstance(value, list) or value in tables[0].cells for value in values)
        if other is None:
            defaults[name] = values[0]
        elif name in ("solver", "cutoff") and not are_columns:  # as each of UBCSAT's reports states its own
            added[name], defaults[name] = values, name
        else:
            raise other.error(f"its {name} is not read as that of {tables[0].place}; read each alone")
    return defaults


def named_paths(source: Source, warn: Callable[[str], None] = lambda _: None) -> Files:
    """Each file or folder, once, with the fields of its path. A real file of that name comes first."""
    several = isinstance(source, Iterable) and not isinstance(source, str | bytes | dict)
    found: Files = {}
    for path in map(as_path, source if several else [source]):  # type: ignore[arg-type]
        is_pattern = _FIELD_OR_WILDCARD.search(path.as_posix()) and not os.path.lexists(path)
        found |= _matches(path.as_posix(), warn) if is_pattern else {path: {}}
    if not found:
        raise InputError("the list of files is empty; name at least one")
    return found


def tables_in(folder: Path) -> list[Path]:
    """The files directly in a folder whose names end as those of tables do."""
    files = (it for it in folder.glob("*") if TABLE_SUFFIX.search(unpacked_name(it).name))
    return _in_order(filter(Path.is_file, files))


def _matches(pattern: str, warn: Callable[[str], None]) -> Files:
    """A field matches a part of one name. If a name can be split in two ways, the earlier field gets more."""
    wildcards, expression, fields = "", "", list[str]()
    for position, part in enumerate(_FIELD_OR_WILDCARD.split(pattern)):
        if position % 2 == 0:
            wildcards, expression = wildcards + glob.escape(part), expression + re.escape(part)
        elif part.startswith("{"):
            name, wildcards = part[1:-1].strip(), wildcards + "?*"
            expression += rf"(?:\{fields.index(name) + 1})" if name in fields else "([^/]+)"
            fields += [] if name in fields else [name]
        else:
            wildcards += part
            expression += "(?:.*/)?" if part == "**/" else "[^/]*" if part[0] == "*" else "[^/]"
    greedy, lazy = re.compile(expression), re.compile(expression.replace("([^/]+)", "([^/]+?)"))
    paths = _in_order(map(Path, glob.glob(wildcards, recursive=True)))  # noqa: PTH207 (it may be absolute)
    matches = {path: match for path in paths if (match := greedy.fullmatch(path.as_posix())) or not fields}
    if not matches:
        raise InputError(f"{pattern}: no file has this name or matches this pattern; check it")
    found = {path: dict(zip(fields, it.groups(), strict=True)) if it else {} for path, it in matches.items()}
    for path, match in matches.items():
        if match and (other := lazy.fullmatch(path.as_posix())) and other.groups() != match.groups():
            warn(f"the pattern fits {path.name} in several ways; it is read as {found[path]}")
            break
    return found


def _in_order(paths: Iterable[Path]) -> list[Path]:
    """With run9 before run10, and without hidden files, a spreadsheet's lock files and saved set-ups."""
    kept = (it for it in paths if not (it.name.startswith((".", "~$")) or it.name.endswith(".setup.json")))
    return sorted(kept, key=lambda path: re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), str(path)))
