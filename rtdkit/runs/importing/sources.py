"""From what the user names, be it a DataFrame, a store or many files, to one raw table."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Option
from rtdkit.files import MAX_BYTES, is_folder, read_bytes, too_large
from rtdkit.runs.importing.formats import aslib
from rtdkit.runs.importing.formats.detect import read_table, recognise
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.paths import TABLE_SUFFIX, Source, named_paths, stem_of, tables_in
from rtdkit.runs.importing.raw_table import (
    MAX_CELLS,
    SOURCE_FILE,
    RawTable,
    from_frame,
    too_many,
    unique_names,
)
from rtdkit.runs.setup import Setup, setups_of
from rtdkit.runs.store import is_store
from rtdkit.wording import count

Files = dict[Path, dict[str, str]]  # each with the fields of its path


def read_source(
    source: Source | pd.DataFrame, options: Options, read_store: Callable[[Path], pd.DataFrame]
) -> tuple[RawTable, list[Setup]]:
    """The rows of all that the source names, and the set-ups that were saved with them."""
    if isinstance(source, pd.DataFrame):
        return recognise(from_frame(source, "the DataFrame"), options), setups_of(source)
    warnings: list[str] = []
    named = named_paths(source, warnings.append)
    once = {os.path.realpath(file): (file, named[path]) for path in named for file in _files(path)}
    files = dict(once.values())
    is_one = isinstance(source, str | os.PathLike)
    place = str(source) if is_one else str(min(named)) + f" and {len(named) - 1:,} more" * (len(named) > 1)

    tables: list[RawTable] = []
    setups: list[Setup] = []
    size, rows, columns = 0, 0, set[str]()
    several = len(files) > 1
    like = RawTable(pd.DataFrame(), place) if several else None
    for path in files:
        if is_folder(path):
            stored = read_store(path)
            raw, saved = from_frame(stored, str(path), "a store"), setups_of(stored)
        else:
            data, saved = read_bytes(path, workbook=True), setups_of(path)
            if (size := size + len(data)) > MAX_BYTES:
                raise too_large(f"{place}, as far as {path}")
            found = None if several and not data.strip() else read_table(data, path, options, like)
            if found is None or (several and found.cells.empty):
                raw = RawTable(pd.DataFrame(index=[1]), str(path), stem=stem_of(path))
                raw.warn("an empty file counts as one run that found nothing")
            else:
                raw = like = found
        tables.append(raw)
        setups += [setup for setup in saved if setup not in setups]
        rows, columns = rows + len(raw.cells), columns.union(raw.cells)
        if len(tables) > 1 and rows * len(columns) > MAX_CELLS:
            raise too_many(f"{place}, as far as {path}", MAX_CELLS, "cells")
    if several or any(files.values()):
        raw = _joined(tables, files, place)
    raw.source = repr(place) if is_one else "files"
    raw.warnings += [(place, message) for message in warnings]
    return raw, setups


def _files(path: Path) -> list[Path]:
    """The path itself if it is a file or a store, and else the files of runs in that folder."""
    if not is_folder(path) or is_store(path):
        return [path]
    if scenario := aslib.runs_file(path):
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


def _joined(tables: list[RawTable], files: Files, place: str) -> RawTable:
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
        notes=[
            f"the rows are from {count(len(tables), 'file')}",
            *(it for raw in tables for it in raw.notes),
        ],
        warnings=[],
    )
    places: dict[str, list[str]] = {}
    for where, message in (warning for table in tables for warning in table.warnings):
        places.setdefault(message, []).append(where)
    for message, (where, *more) in places.items():
        raw.warn(f"in {where}{f' and {len(more):,} more' if more else ''}: {message}")
    return raw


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
