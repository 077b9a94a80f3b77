"""Ticks for a logarithmic axis, of which at least two are labelled whatever it spans."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, LogFormatterSciNotation, LogLocator, MaxNLocator, NullFormatter

_NARROW = 40  # an axis that spans a smaller factor has plain numbers, and not only powers of ten


def label_ticks(axis: Axis) -> None:
    """Number the axis, unless its ticks were set by hand. The ticks follow later changes of its limits."""
    if not isinstance(axis.get_major_locator(), FixedLocator):
        axis.set(major_locator=_Locator(), major_formatter=_Formatter(), minor_formatter=NullFormatter())


class _Locator(LogLocator):
    """Powers of ten, or else 1, 2, 5, 10, …, or else evenly spaced round numbers."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        candidates = [np.outer(10.0**powers, [1, 2, 5]).ravel(), MaxNLocator(4).tick_values(low, high)]
        if high >= _NARROW * low:
            candidates = [super().tick_values(low, high), 10.0**powers, *candidates]
        shown = [ticks[(low <= ticks) & (ticks <= high)] for ticks in map(np.asarray, candidates)]
        ticks = next((ticks for ticks in shown if len(ticks) > 1), np.array([low, high]))
        return ticks[:: math.ceil(len(ticks) / 12)]


class _Formatter(LogFormatterSciNotation):
    """Plain numbers, with the digits that tell them apart, unless all ticks are powers of ten."""

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        if len(values) and all(math.isclose(x, 10.0 ** round(math.log10(x))) for x in values):
            return super().format_ticks(list(values))
        return [f"{x:,.13g}" for x in values]
