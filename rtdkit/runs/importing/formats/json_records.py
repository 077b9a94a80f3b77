"""JSON and JSON Lines: records, however they are nested, or columns."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtdkit.errors import InputError
from rtdkit.runs.importing.formats import timers
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.raw_table import MAX_CELLS, RawTable, from_frame, parsing, too_many, unique_names
from rtdkit.runs.importing.vocabulary import role

MAX_DEPTH = 20  # of nesting; tables of runs need about 5

# Not a flat list of numbers, which is read as any other list.
_START = re.compile(r'(\s|//.*|#.*)*+(\{\s*["}]|\[\s*[\[{\]])')
_BLANKS = re.compile(r"([\s,]|//.*|#.*)*+")  # and comments between the values
_FOREIGN = {  # by their keys
    ("cells", "nbformat"): "a Jupyter notebook; name the file of results",
    ("function_id", "scenarios"): "IOHprofiler's index; give its folder to read_traces",
    ("format", "answers", "pitfalls"): "rtdkit's summary; name the runs that it was made from",
    ("sha256", "setup"): "the set-up of a table of runs; name the table beside it",
}

Record = dict[tuple[str, ...], Any]  # each value under the keys that lead to it


def parse(text: str, path: Path, options: Options) -> RawTable | None:
    if not _START.match(text):
        return None
    try:
        documents = _documents(text, path)
        if documents is None:
            return None
        if len(documents) == 1 and (raw := _other_layout(documents[min(documents)], path, options)):
            return raw
        lines, records, cells = [], [], 0
        for line, document in documents.items():
            for record in _records(document, {}, (), 0):
                lines.append(line)
                records.append(record)
                cells += len(record) + 1
                if cells > MAX_CELLS:
                    raise too_many(path, MAX_CELLS, "cells")
    except RecursionError:
        raise InputError(
            f"{path}: the JSON is nested more than {MAX_DEPTH} deep; save flat records"
        ) from None
    frame = _frame(records, path)
    if list(frame) == ["value"]:
        raise InputError(
            f"{path}: lists without names do not say which are the costs; save records with keys"
        )
    if len(documents) == 1:
        return RawTable(frame, str(path), "JSON")
    return RawTable(frame.set_axis(lines), str(path), "JSON Lines", "\n")


def _documents(text: str, path: Path) -> dict[int, Any] | None:
    """Each value in the text, by its line. None if one line of JSON only heads a table of another kind."""
    documents: dict[int, Any] = {}
    decoder, line, end, previous = json.JSONDecoder(), 1, 0, 0
    while (start := _BLANKS.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line, previous = line + text.count("\n", previous, start), start
        if len(documents) == 1 and text[start].isalnum() and "\n" not in text[:end].strip():
            return None
        try:
            document, end = decoder.raw_decode(text, start)
        except ValueError as error:
            place, cause = getattr(error, "lineno", line), getattr(error, "msg", "a number is too long")
            raise InputError(
                f"{path}, line {place}: the JSON is broken ({cause}); mend it or write it again"
            ) from None
        if line in documents:
            raise InputError(f"{path}, line {line}: several JSON values on one line; give each its own")
        documents[line] = document
    return documents


def _other_layout(document: Any, path: Path, options: Options) -> RawTable | None:
    """Documents that are not records: hyperfine's, and those of pandas' `to_json` that go by column."""
    if not isinstance(document, dict):
        return None
    for keys, what in _FOREIGN.items():
        if set(keys) <= set(document):
            raise InputError(f"{path}: this is {what}")
    if timers.is_hyperfine(document):
        return timers.hyperfine(document["results"], path, options)
    if {"schema", "data"} == set(document):
        del document["schema"]
    elif {"columns", "data"} <= set(document):
        with parsing(path, "table in 'data' and 'columns'", ValueError, TypeError):
            frame = pd.DataFrame(document["data"], None, document["columns"], object)
        return from_frame(frame, str(path), "JSON")
    elif any(map(role, document)) and all(_is_numbered(column) for column in document.values()):
        for name, column in document.items():
            document[name] = list(column.values())
    return None


def _is_numbered(value: Any) -> bool:
    return isinstance(value, dict) and all(name.isdecimal() for name in value)


def _records(node: Any, outer: Record, keys: tuple[str, ...], depth: int) -> Iterator[Record]:
    """The innermost records, each with the values that surround it, such as its solver's name."""
    if depth > MAX_DEPTH:
        raise RecursionError
    if isinstance(node, list):
        for item in node:
            yield from _records(item, outer, keys, depth + 1)
        return
    if not isinstance(node, dict):
        yield outer | {("value" if not keys else "cost",): node}
        return
    level = f"key {sum(name[-1].startswith('key ') for name in outer) + 1}"
    if _is_mapping(node):  # from names to their runs
        for name, item in node.items():
            yield from _records(item, outer | {(level,): name}, (*keys, level), depth + 1)
        return
    fields = _flat(node, keys, depth)
    nested = [name for name, value in fields.items() if _is_list(value) and isinstance(value[0], dict)]
    costs = [name for name, value in fields.items() if _is_list(value) and _is_cost_name(name[-1])]
    own = outer | {name: value for name, value in fields.items() if not isinstance(value, list)}
    has_cost = any(_is_cost_name(name[-1]) and name in own for name in fields)
    if nested and not (has_cost and depth):  # a run's own history is no list of runs
        timed = [name for name in nested if _holds_runs(fields[name])]
        nested = timed or nested  # beside the runs may be lists of other things, such as of the problems
        for name in nested:
            named = {(level,): name[-1]} if len(nested) > 1 else {}
            yield from _records(fields[name], own | named, name, depth + 1)
    elif costs and not (has_cost and depth):  # columns, as in {"times": [...], "solved": [...]}
        size = len(fields[costs[0]])
        columns = {name: value for name, value in fields.items() if isinstance(value, list)}
        for row in range(size):
            # A list of another length cannot be matched to the runs; if it is a status, that then shows.
            yield own | {name: it[row] if len(it) == size else "[a list]" for name, it in columns.items()}
    else:
        yield own | {name: "[a list]" for name in fields if name not in own}


def _is_list(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0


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


def _flat(node: dict[str, Any], keys: tuple[str, ...], depth: int) -> Record:
    if depth > MAX_DEPTH:
        raise RecursionError
    fields: Record = {}
    for name, value in node.items():
        if isinstance(value, dict):
            fields |= _flat(value, (*keys, name), depth + 1)
        else:
            fields[(*keys, name)] = value
    return fields


def _frame(records: list[Record], path: Path) -> pd.DataFrame:
    """A column is named by its last key, such as "time", or by all if that is not enough: "parse.time"."""
    paths = list(dict.fromkeys(name for record in records for name in record))
    if len(paths) * len(records) > MAX_CELLS:
        raise too_many(path, MAX_CELLS, "cells")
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
