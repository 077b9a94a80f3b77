"""The package's error and warning, and the checks of arguments that raise them."""

import math
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from inspect import currentframe
from numbers import Real
from typing import Any


class InputError(ValueError):
    """Bad input. The message is one line that names the place, the cause and the remedy."""


class RtdkitWarning(UserWarning):
    """The result stands, but may not mean what it seems to."""


def warn(message: str) -> None:
    """Issue an `RtdkitWarning` that points at the caller's line, however deep in the package it arises."""
    frame, level = currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("rtdkit", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RtdkitWarning, stacklevel=level)


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest and all valid choices."""
    choices = list(choices)
    close = get_close_matches(str(name).lower(), choices, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return InputError(f"unknown {kind} {name!r}{hint}; choose from: {', '.join(choices)}")


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a float, which must lie between `low` and `high`, both included."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:  # type: ignore[operator]
        raise InputError(f"{name} must be a number {_span(low, high)}, not {value!r}")
    return float(value)


def whole(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """`value` as an int between `low` and `high`, both included. A float such as 1e7 counts as whole."""
    valid = isinstance(value, Real) and not isinstance(value, bool) and abs(value) != math.inf
    if not (valid and low <= value <= high and value == int(value)):
        raise InputError(f"{name} must be a whole number {_span(low, high)}, not {value!r}")
    return int(value)


def _span(low: float, high: float) -> str:
    return f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
