"""Which solver and which instance each imported run belongs to."""

import unicodedata
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import pandas as pd

from rtdkit.errors import Option
from rtdkit.runs.importing.costs import is_number
from rtdkit.runs.importing.options import Options, items, joined
from rtdkit.runs.importing.raw_table import RawTable, quoted
from rtdkit.runs.importing.vocabulary import key
from rtdkit.runs.table import unguard


@dataclass
class Labels:
    """The solvers or the instances: a name for each row."""

    names: pd.Categorical
    columns: list[str]  # none, if all rows have one name
    given: bool  # whether the user has chosen the columns or that name


def read_labels(raw: RawTable, kind: str, options: Options, native: bool) -> Labels:
    """`kind` is "solver" or "instance". Its keyword names columns, or else is the name of all runs."""
    given = getattr(options, kind)
    usual = [kind] if native else raw.having(kind)
    columns = _usual_column(raw, kind, usual) if given is None else _named_columns(raw, given, usual)
    if not columns:
        # The file's name stands in for the first of the two that is unknown, which keeps two files apart.
        by_file = kind == "solver" or options.solver or raw.having("solver")
        label = given or (raw.stem if by_file else None) or kind
        names = pd.Categorical.from_codes(np.zeros(len(raw.cells), np.int8), pd.Index([label], object))
    elif len(columns) == 1:
        names = filled_text(raw, columns[0], native)
    else:
        names = _combined(raw, columns, native)
    spellings: dict[str, str] = {}
    for name in [] if native else names.categories:
        first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            raw.warn(f"{first!r} and {name!r} count as two {kind}s; if they are one, spell it alike")
    return Labels(names, columns, given is not None)


def warn_of_encoding(raw: RawTable, solver: Labels, instance: Labels, units: pd.Series) -> None:
    """A code page that was guessed matters only if a name depends on it."""
    if raw.guessed_encoding:
        names = [name for each in (solver, instance) if each.columns for name in each.names.categories]
        if odd := sorted(name for name in [*names, *units.unique()] if not name.isascii()):
            raw.warn(
                f"not UTF-8, so read as Windows-1252; if {odd[0]!r} looks wrong, pass ", Option("encoding")
            )


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A code for each pair of codes, from 0 up in order of appearance."""
    return pd.factorize(first.astype(np.int64) * (int(second.max(initial=0)) + 1) + second)[0]


def owners(cells: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The group of each cell, given both as a code for each row. No cell lies in two groups."""
    found = np.zeros(cells.max() + 1, np.int64)
    found[cells] = groups
    return found


def _usual_column(raw: RawTable, kind: str, found: list[str]) -> list[str]:
    varied = [name for name in found if len(raw.words(name)) > 1] if len(found) > 1 else found
    if len(varied) <= 1:
        return varied or found[:1]
    # Names before numbers; and a column adds nothing if those before it tell the same rows apart.
    needed: list[str] = []
    codes = np.zeros(len(raw.cells), np.int64)
    for name in sorted(varied, key=lambda name: all(map(is_number, raw.sample(name)))):
        finer = cross(codes, raw.distinct(name)[0])
        if finer.max() > codes.max():
            needed, codes = [*needed, name], finer
    if len(needed) == 1 and all(name in needed or key(name).endswith("id") for name in varied):
        return needed
    raise raw.doubt(
        f"{quoted(varied)} could each be the {kind}; choose one or several with ",
        Option(kind),
        **{kind: joined(needed)},
    )


def _named_columns(raw: RawTable, given: str | list[str], usual: list[str]) -> list[str]:
    if isinstance(given, str) and not (raw.find(given) or raw.find(items(given)[0])):
        alike = usual + get_close_matches(given, list(raw.cells), cutoff=0.8)
        if all(len(raw.words(name)) <= 1 for name in alike):
            return []  # a name for all runs, which pools nothing that the table tells apart
    return raw.require_all(given)


def _combined(raw: RawTable, columns: list[str], native: bool) -> pd.Categorical:
    """Names such as "uf100-01, target=200"."""
    texts = [text(raw, name, native) for name in columns]
    codes = np.zeros(len(raw.cells), np.int64)
    for each in texts:
        codes = cross(codes, each.codes.astype(np.int64) + 1)  # an empty cell has the code -1
    parts = []
    for name, each in zip(columns, texts, strict=True):
        values = np.array([*each.categories, ""], object)[owners(codes, each.codes)]
        speaks_for_itself = name == columns[0] and all(values) and not all(map(is_number, values))
        parts.append(values if speaks_for_itself else f"{name}=" + values)
    return _categorical(codes, [", ".join(words) for words in zip(*parts, strict=True)])


def text(raw: RawTable, column: str, native: bool) -> pd.Categorical:
    """A column as names. Those of rtdkit's own files are taken exactly, and any others are tidied."""
    if native and not raw.delimiter:
        codes, values = pd.factorize(raw.cells[column])
        return _categorical(codes, [*map(str, values), None])
    codes, cells = raw.distinct(column)
    clean = unguard if native else _tidy
    return _categorical(codes, [clean(cell) if cell.strip() else None for cell in cells])


def filled_text(raw: RawTable, column: str, native: bool) -> pd.Categorical:
    names = text(raw, column, native)
    if (missing := names.codes < 0).any():
        raise raw.error(
            f"{column!r} is empty; fill it in every row, or remove the column", row=missing.argmax()
        )
    return names


def _categorical(codes: np.ndarray, names: list) -> pd.Categorical:
    merged, categories = pd.factorize(np.array(names, object))
    return pd.Categorical.from_codes(merged[codes], pd.Index(categories, object))


def _tidy(name: str) -> str:
    """One spelling for names that look the same."""
    return unicodedata.normalize("NFC", name.replace("\xa0", " ").strip())
