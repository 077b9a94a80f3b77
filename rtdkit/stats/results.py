"""How results print, and the checks of arguments that the analyses share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, number

Interval = tuple[float, float]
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
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{escape(k)}</th><td {left}>{escape(v)}</td></tr>" for k, v in self._rows()
        )
        # These classes keep MathJax from reading a name's dollar signs as mathematics.
        literal = 'class="tex2jax_ignore mathjax_ignore"'
        return f"<div {literal}><table>{rows}</table><p>{escape(self.sentence)}</p></div>"


@dataclass(frozen=True, repr=False)
class Summary(Result):
    """The main figures of a distribution, as text."""

    _table: tuple[tuple[str, str], ...]
    _sentence: str

    @property
    def sentence(self) -> str:
        return self._sentence

    def _rows(self) -> Rows:
        return list(self._table)


def show(value: float, limit: float = math.inf) -> str:
    """Three significant digits or all whole ones. Infinity is "> limit", where the data end at a limit."""
    if value == math.inf:
        return "∞" if limit == math.inf else f"> {show(limit)}"
    return f"{value:,.0f}" if 100 <= value < 1e15 else f"{value:.3g}"


def show_range(interval: Interval, level: float, limit: float = math.inf) -> str:
    return f"{percent(level)} interval {show(interval[0], limit)} to {show(interval[1], limit)}"


def show_p(pvalue: float) -> str:
    return "p < 0.0001" if pvalue < 1e-4 else f"p = {pvalue:.2g}"


def percent(share: float) -> str:
    """Never rounds a share below 1 up to 100%."""
    return f"{100 * share:.{3 if share < 0.9995 else 7}g}%"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def risk(level: float) -> float:
    """The error rate that goes with a confidence level."""
    return 1 - number("level", level, 0.5, 0.999999)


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
        number(name, float(array[bad][0]), low, high)
    return array


def positive(name: str, value: float) -> float:
    if number(name, value, 0) in (0, math.inf):
        raise InputError(f"{name} must be finite and above 0, not {value!r}")
    return float(value)


def plain(values: Any) -> Any:
    """A float for a scalar, so that a number goes in and a number comes out."""
    return float(values) if np.ndim(values) == 0 else values
