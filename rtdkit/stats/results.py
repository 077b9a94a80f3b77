"""How results print, and the checks of arguments that the analyses share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtdkit.errors import InputError, real
from rtdkit.wording import html_paragraph, html_table, without_math

Interval = tuple[float, float]
Numbers = Any  # a float where a number went in, and an array where an array did
Rows = list[tuple[str, str]]


class Result(ABC):
    """Prints as a small table and one plain sentence, in a terminal and in a notebook."""

    @property
    @abstractmethod
    def sentence(self) -> str:
        """The finding in plain words."""

    @abstractmethod
    def _rows(self) -> Rows:
        """The table: a label and a value in each row."""

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(label) for label, _ in rows)
        return "\n".join([*(f"{label:<{width}}  {value}" for label, value in rows), "", self.sentence])

    def _repr_html_(self) -> str:
        table = html_table([(escape(label), escape(value)) for label, value in self._rows()])
        return without_math(table + html_paragraph(self.sentence))


class Ranking(Result):
    """A result whose table has a heading and a row for each solver, and a footnote that explains it."""

    @abstractmethod
    def _cells(self) -> list[list[str]]:
        """The printed table, with its heading."""

    @property
    @abstractmethod
    def _footnote(self) -> str:
        """What the table's columns mean."""

    def _rows(self) -> Rows:
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return [(row[0], "  ".join(map(str.ljust, row[1:], widths[1:])).rstrip()) for row in rows]

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self._footnote}"

    def _repr_html_(self) -> str:
        heading, *rows = ([*map(escape, row)] for row in self._cells())
        table = html_table(rows, heading)
        return without_math(table + html_paragraph(self.sentence) + html_paragraph(self._footnote))


@dataclass(frozen=True, repr=False)
class Summary(Result):
    """The main figures of a distribution, as text. `RTD.summary` makes it.

    Examples:
        >>> import rtdkit as rk
        >>> rk.RTD(range(1, 101)).summary().sentence
        'The median cost is 50 steps (95% interval 40 to 61), from 100 runs.'
    """

    _table: tuple[tuple[str, str], ...]
    _sentence: str

    @property
    def sentence(self) -> str:
        """The median, or else the success probability, and then the RTD's `notes`."""
        return self._sentence

    def _rows(self) -> Rows:
        return list(self._table)


def risk(level: float) -> float:
    """The error rate that goes with a confidence level."""
    return 1 - real("level", level, 0.5, 0.999999)


def numbers(name: str, values: ArrayLike, low: float = -math.inf, high: float = math.inf) -> np.ndarray:
    """`values` as an array of floats between `low` and `high`, of any shape."""
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number or an array of numbers: {error}") from None
    bad = ~((low <= array) & (array <= high))
    if np.isnan(array).any():
        raise InputError(f"{name} must be a number or an array of numbers, with none missing or NaN")
    if bad.any():
        real(name, float(array[bad][0]), low, high)
    return array


def positive(name: str, value: float) -> float:
    if real(name, value, 0) in (0, math.inf):
        raise InputError(f"{name} must be finite and above 0, not {value!r}")
    return float(value)


def float_if_scalar(values: Any) -> Numbers:
    """A float for a scalar, so that a number goes in and a number comes out."""
    return float(values) if np.ndim(values) == 0 else values
