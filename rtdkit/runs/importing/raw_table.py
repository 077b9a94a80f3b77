"""A user's table before it is interpreted: what each format's reader hands over."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rtdkit.errors import InputError, unknown
from rtdkit.runs.importing.doubts import Doubt
from rtdkit.runs.importing.options import Names, items
from rtdkit.runs.importing.vocabulary import key, role
from rtdkit.wording import listed

MAX_CELLS = 100_000_000  # of a format in which a small file can stand for a large table
NO_HEADER = "a table without a header"
_SAMPLE = 1000  # distinct values by which a column is judged


@dataclass
class RawTable:
    """Named columns of raw cells. The index holds each row's line in a text file, or else its position."""

    cells: pd.DataFrame
    place: str
    format: str = "a table"
    delimiter: str | None = None  # of a text file
    header: int | None = None  # the line of the column names
    stem: str | None = None  # the file's name, which stands in for an unknown solver or instance
    guessed_encoding: bool = False

    # What the format itself settles:
    defaults: dict[str, Any] = field(default_factory=dict)  # keywords of `read_runs`
    meanings: dict[str, int] = field(default_factory=dict)  # of statuses
    measured: set[str] = field(default_factory=set)  # columns that are neither a setting nor the outcome

    # For the user, if the table is read in the end:
    origins: dict[str, list[str]] = field(default_factory=dict)  # in the file, of columns that a reader made
    dropped: list[str] = field(default_factory=list)  # columns that are no longer among the cells
    notes: list[str] = field(default_factory=list)
    warnings: list[tuple[str, tuple[object, ...]]] = field(default_factory=list)

    def error(self, *parts: object, row: Any = None) -> InputError:
        """An error about the table, or about the row at this position."""
        return InputError(f"{self.where(row)}: ", *parts)

    def doubt(self, *parts: object, row: Any = None, **answer: Any) -> Doubt:
        """Like `error`, with the keywords that most likely settle it."""
        return Doubt(f"{self.where(row)}: ", *parts, answer=answer)

    def warn(self, *parts: object, row: Any = None) -> None:
        self.warnings.append((self.where(row), parts))

    def where(self, row: Any = None) -> str:
        kind = "line" if self.delimiter else "row"
        return self.place if row is None else f"{self.place}, {kind} {self.cells.index[row]}"

    def having(self, *roles: str | None) -> list[str]:
        """The columns whose names suggest one of these roles."""
        return [name for name in self.cells if role(name) in roles]

    def find(self, name: object) -> str | None:
        """The column of this name, in any case and spacing."""
        similar = (column for column in self.cells if key(column) == key(str(name)))
        return str(name) if str(name) in self.cells else next(similar, None)

    def respell(self, names: set[str]) -> bool:
        """Whether all these columns are there in any case and spacing; if so, they are now spelt as given."""
        found = {self.find(name): name for name in names}
        if None not in found:
            self.cells = self.cells.rename(columns=found)
        return None not in found

    def require(self, name: object) -> str:
        column = self.find(name)
        if column is None:
            raise self.error(str(unknown("column", name, self.cells)))
        return column

    def require_all(self, names: Names) -> list[str]:
        """The columns that a keyword names: one, a list, or "a,b"."""
        if isinstance(names, str) and (column := self.find(names)) is not None:
            return [column]
        return list(dict.fromkeys(self.require(name) for name in items(names)))

    def distinct(self, column: str, most: int | None = None) -> tuple[np.ndarray, list[str]]:
        """Each row's position among the column's distinct values, and those as text, "" if missing."""
        try:
            codes, values = pd.factorize(self.cells[column])
        except TypeError:  # lists, say
            codes, values = pd.factorize(self.cells[column].map(str))
        texts = [str(value) for value in values[:most].tolist()]
        if (codes < 0).any():
            texts.append("")
        return np.where(codes < 0, len(values), codes), texts

    def sample(self, column: str) -> list[str]:
        """The column's distinct values as text; only the first ones, where there are very many."""
        start = (
            replace(self, cells=self.cells[[column]].head(10 * _SAMPLE)) if len(self.cells) > 10**5 else self
        )
        texts = start.distinct(column, _SAMPLE)[1]
        return texts if start is self or len(texts) >= _SAMPLE else self.distinct(column, _SAMPLE)[1]

    def words(self, column: str) -> set[str]:
        """The `sample` as keys."""
        return set(map(key, self.sample(column)))

    def holds(self, column: str, words: Iterable[str]) -> np.ndarray:
        """Whether each row has one of these keys in the column."""
        codes, texts = self.distinct(column)
        return np.isin([key(text) for text in texts], list(words))[codes]

    def cast(self, column: str, kind: str, unless: str = "x") -> pa.Array | None:
        """A column of text as numbers, if each cell is empty or a plain number with no `unless` in it."""
        try:
            texts = pa.array(self.cells[column], pa.string())
            if pc.any(pc.match_substring(texts, unless)).as_py():
                return None
            return pc.if_else(pc.equal(texts, ""), None, texts).cast(kind)
        except (pa.ArrowException, UnicodeError):
            return None


def from_frame(frame: pd.DataFrame, place: str, format: str = "a table") -> RawTable:
    """A DataFrame's columns, the named levels of its index among them."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    return RawTable(
        frame.set_axis(unique_names([str(name) for name in frame.columns]), axis=1), place, format
    )


def unique_names(names: list[str]) -> list[str]:
    """Names by which a keyword can tell the columns apart."""
    seen: Counter[str] = Counter()
    unique = []
    for position, given in enumerate(names, 1):
        name = given or f"column {position}"
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return unique


def too_many(path: object, limit: int, what: str) -> InputError:
    return InputError(f"{path}: more than the limit of {limit:,} {what}; split the table")


def is_unnamed(name: str) -> bool:
    """Whether a column has no name of its own, as the index that pandas or R writes."""
    return bool(re.fullmatch(r"(column|unnamed)\d*|index|id", key(name)))


def quoted(names: Iterable[str], most: int = 8) -> str:
    """Names or values for a message: 'a', 'b' and 3 more."""
    shown = [f"{name!r:.60}" for name in names]
    if len(shown) > most:
        shown[most:] = [f"{len(shown) - most:,} more"]
    return listed(shown)
