"""The package's error and warning, and the checks of arguments that raise them."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from inspect import currentframe
from numbers import Real
from typing import Any


@dataclass(frozen=True)
class Keyword:
    """An argument that a message speaks of: `runs` in Python, and `--runs` on the command line."""

    keyword: str

    def __str__(self) -> str:
        return self.keyword


@dataclass(frozen=True)
class Option(Keyword):
    """An argument that a message asks for: `cutoff=60` or `--cutoff 60`. The user picks a value of None."""

    value: object = None

    def __str__(self) -> str:
        return f"{self.keyword}={'' if self.value is None else repr(self.value)}"


class Message(Exception):
    """Text in `parts`, among which are the arguments that it names, so each interface spells them its way."""

    def __init__(self, *parts: object) -> None:
        super().__init__("".join(map(str, parts)))
        self.parts = parts


class InputError(Message, ValueError):
    """Bad input. The message names the place, the cause and the remedy.

    Args:
        *parts: The pieces of the message, which are joined as they are.

    Examples:
        >>> import rtdkit as rk
        >>> try:
        ...     rk.measure("walksat", rk.CNF([[1]]), runs=0)
        ... except rk.InputError as error:
        ...     print(error)
        runs must be a whole number from 1 to 1,073,741,823, not 0
    """


class RtdkitWarning(Message, UserWarning):
    """The result stands, but may not mean what it seems to.

    Args:
        *parts: The pieces of the message, which are joined as they are.

    Examples:
        To stop at such a doubt, as at an error:

        >>> import warnings
        >>> import rtdkit as rk
        >>> warnings.simplefilter("error", rk.RtdkitWarning)
    """


def warn(*parts: object) -> None:
    """Issue an `RtdkitWarning` that points at the caller's line, however deep in the package it arises."""
    frame, level = currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("rtdkit", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(RtdkitWarning(*parts), stacklevel=level)


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest and all valid choices."""
    choices = list(choices)
    close = get_close_matches(str(name).lower(), choices, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return InputError(f"unknown {kind} {name!r}{hint}; choose from: {', '.join(choices)}")


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a float, which must lie between `low` and `high`, both included."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:  # type: ignore[operator]
        raise InputError(Keyword(name), f" must be a number {_span(low, high)}, not {value!r}")
    return float(value)


def whole(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """`value` as an int between `low` and `high`, both included. A float such as 1e7 counts as whole."""
    valid = isinstance(value, Real) and not isinstance(value, bool) and abs(value) != math.inf
    if not (valid and low <= value <= high and value == int(value)):
        raise InputError(Keyword(name), f" must be a whole number {_span(low, high)}, not {value!r}")
    return int(value)


def _span(low: float, high: float) -> str:
    return f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
