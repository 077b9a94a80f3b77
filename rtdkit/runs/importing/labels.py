"""Which solver and which instance each imported run belongs to."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import pandas as pd

from rtdkit.runs.importing.numbers import is_number, is_numeric
from rtdkit.runs.importing.options import Options, items
from rtdkit.runs.importing.raw_table import SOURCE_FILE, RawTable, cross, quoted, splits
from rtdkit.runs.importing.vocabulary import key
from rtdkit.runs.table import unguard


@dataclass
class Samples:
    """The solver and the instance of each row. The rows of one solver on one instance are a sample."""

    solver: pd.Categorical
    instance: pd.Categorical
    codes: np.ndarray  # of each row's sample, from 0 up
    columns: dict[str, list[str]]  # that hold the solver, the instance, the run's number and its seed

    def order(self, runs: np.ndarray) -> np.ndarray:
        """The rows by solver, then by instance, each in order of appearance, and then by `runs`."""
        return np.lexsort((runs, self.codes, pd.factorize(self.solver.codes)[0]))


def read_samples(raw: RawTable, options: Options, native: bool) -> Samples:
    solver, of_solver = _names(raw, "solver", options, native)
    instance, of_instance = _names(raw, "instance", options, native)
    columns = {"solver": of_solver, "instance": of_instance}
    columns |= {kind: [kind] if kind in raw.cells else raw.having(kind)[:1] for kind in ("run", "seed")}
    return Samples(solver, instance, cross(solver.codes, instance.codes), columns)


def _names(raw: RawTable, kind: str, options: Options, native: bool) -> tuple[pd.Categorical, list[str]]:
    """Each row's solver or instance, and the columns that tell it. The keyword may be a name for all runs."""
    given = getattr(options, kind)
    usual = [kind] if native else raw.having(kind)
    columns = _usual_column(raw, kind, usual) if given is None else _named_columns(raw, given, usual)
    # The file's name stands in for the first of the two that is unknown, which keeps two files apart.
    stem = raw.stem if kind == "solver" or options.solver or raw.having("solver") else None
    if stem and not (columns or given) and raw.is_joined:
        taken = map(raw.find, items(options.solver) + items(options.instance))
        columns, stem = [name for name in raw.besides(taken) if name == SOURCE_FILE], None
    if not columns:
        label = given or stem or kind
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
    warn_of_encoding(raw, names.categories if columns else [])
    return names, columns


def warn_of_encoding(raw: RawTable, names: Iterable[str]) -> None:
    """A code page that was guessed matters only if a name depends on it."""
    if raw.guessed_encoding and (odd := sorted(name for name in names if not name.isascii())):
        raw.warn(
            f"the text is not UTF-8, so read as Windows-1252; if {odd[0]!r} looks wrong, pass `encoding=`"
        )


def _usual_column(raw: RawTable, kind: str, found: list[str]) -> list[str]:
    """The one column with a usual name, leaving aside constant ones and an id that repeats a name."""
    varied = [name for name in found if len(raw.words(name)) > 1] if len(found) > 1 else found
    if len(varied) <= 1:
        return varied or found[:1]
    first, *others = sorted(varied, key=lambda name: is_numeric(raw, name))
    if all(key(name).endswith("id") and not splits(raw.codes(name), raw.codes(first)) for name in others):
        return [first]
    raw.ask(
        f"Which columns tell the {kind}s apart?",
        f"{quoted(varied)} could each be the {kind}; choose one or several with `{kind}=`",
        blanks=[kind],
    )
    return varied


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
    first_rows = np.unique(codes, return_index=True)[1]
    parts = []
    for name, each in zip(columns, texts, strict=True):
        values = np.array([*each.categories, ""], object)[each.codes[first_rows]]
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
