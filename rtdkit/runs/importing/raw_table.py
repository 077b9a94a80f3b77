"""A user's table before it is interpreted."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rtdkit.errors import InputError, unknown
from rtdkit.runs.importing.vocabulary import key, role


@dataclass
class RawTable:
    """Named columns of raw cells. The index holds each row's line in a text file, or else its position."""

    cells: pd.DataFrame
    place: str
    delimiter: str | None = None  # of a text file

    def error(self, *parts: object, row: Any = None) -> InputError:
        """An error about the table, or about the row at this position."""
        return InputError(f"{self.where(row)}: ", *parts)

    def where(self, row: Any = None) -> str:
        kind = "line" if self.delimiter else "row"
        return self.place if row is None else f"{self.place}, {kind} {self.cells.index[row]}"

    def having(self, *roles: str) -> list[str]:
        """The columns whose names suggest one of these roles."""
        return [name for name in self.cells if role(name) in roles]

    def find(self, name: object) -> str | None:
        """The column of this name, in any case and spacing."""
        similar = (column for column in self.cells if key(column) == key(name))
        return str(name) if str(name) in self.cells else next(similar, None)

    def require(self, name: object) -> str:
        column = self.find(name)
        if column is None:
            raise self.error(str(unknown("column", name, self.cells)))
        return column

    def distinct(self, column: str, most: int | None = None) -> tuple[np.ndarray, list[str]]:
        """Each row's position among the column's distinct values, and those as text, "" if missing."""
        try:
            codes, values = pd.factorize(self.cells[column])
        except TypeError:  # lists, say
            codes, values = pd.factorize(self.cells[column].map(str))
        texts = [str(value) for value in values[:most].tolist()] + [""] * bool((codes < 0).any())
        return np.where(codes < 0, len(values), codes), texts

    def words(self, column: str) -> set[str]:
        """The column's distinct values as keys; a sample of them where there are very many."""
        return set(map(key, self.distinct(column, 1000)[1]))

    def cast(self, column: str, kind: str, unless: str = "x") -> pa.Array | None:
        """A column of text as numbers, if each cell is empty or a plain number with no `unless` in it."""
        try:
            texts = pa.array(self.cells[column], pa.string())
            if pc.any(pc.match_substring(texts, unless)).as_py():
                return None
            return pc.if_else(pc.equal(texts, ""), None, texts).cast(kind)
        except (pa.ArrowException, UnicodeError):
            return None


def unique_names(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return unique
