"""What all plots share: axes, colours, legends, ticks on a log scale, and the typesetting of names."""

import math
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import matplotlib.pyplot as plt
import numpy as np
import seaborn as sns
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from rtdkit.errors import InputError
from rtdkit.wording import tidy

T = TypeVar("T")
Style = dict[str, Any]  # matplotlib's options for a line or an area

# Blue, vermilion and green first, as they differ most in grey print too. Yellow is too faint for a line.
PALETTE = [sns.color_palette("colorblind")[i] for i in (0, 3, 2, 4, 1, 9, 5, 7)]
GREY = "0.25"
DASHED: Style = {"color": GREY, "linestyle": "--", "linewidth": 1}  # lines of reference, such as a diagonal
DOTTED: Style = DASHED | {"linestyle": ":"}
POINTS: Style = {"linestyle": "none", "marker": "o"}
BAND: Style = {"alpha": 0.15, "linewidth": 0}
CENSORED = "censored runs"  # the legend's last entry
_SERIES = "rtdkit-series"  # the id of each line that took a colour
# A pair of dollars that is no pair of shell variables, as in "$1 $2" or "$HOME/$SEED": it holds a TeX
# command, or else it closes after no space and before no name.
_FORMULA = re.compile(r"\$[^$]*\\[a-zA-Z][^$]*\$|\$[^$]*[^$\s]\$(?![\w{(])")


def save(ax: Axes | Figure, path: str | os.PathLike[str], **options: Any) -> None:
    """Save a plot. In PDF and EPS its fonts are TrueType, since publishers refuse matplotlib's Type 3.

    Args:
        ax: What a plot returned, or a whole figure.
        path: The file, whose ending gives the format.
        **options: For matplotlib's `savefig`.

    Examples:
        >>> import rtdkit as rk
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     rk.plot.save(rk.plot.rtd(rk.RTD([3, 5, 8])), f"{folder}/rtd.pdf")
    """
    if not isinstance(ax, Axes | Figure):
        raise InputError(f"save takes the Axes that a plot returned, or a figure, not {type(ax).__name__}")
    with plt.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        ax.figure.figure.savefig(path, **options)  # the first may be a subfigure


def require(value: T, kind: type, source: str) -> T:
    if not isinstance(value, kind):
        raise InputError(f"this plot draws {source}, not {type(value).__name__}")
    return value


def labelled_axes(ax: Axes | None, x: str, y: str, unit: str | None = None, *, scale: str = "log") -> Axes:
    """Axes with these labels and this `scale` for x, new unless given. A label that the user set is kept.

    What the next plot on the same Axes must know is kept on them, in attributes that start with `_rtdkit`.
    """
    if ax is None:
        with sns.axes_style("ticks", {"font.sans-serif": plt.rcParams["font.sans-serif"]}):
            ax = plt.subplots(figsize=(5.6, 3.7), layout="constrained")[1]
        vars(ax)["_rtdkit_legend_inches"] = 0.0
        sns.despine(ax=ax)
        ax.grid(color="0.92", linewidth=0.6)
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be a matplotlib Axes, not {type(ax).__name__}; put several curves in a list"
        )
    if unit is not None and (shown := vars(ax).setdefault("_rtdkit_unit", unit)) != unit:
        raise InputError(f"the axes show {shown}, not {unit}; convert with rtd.to_seconds, or use new axes")
    if ax.get_xscale() != scale:
        ax.set_xscale(scale)
    for axis, label in (ax.xaxis, x if unit is None else f"{x} ({unit})"), (ax.yaxis, y):
        if axis.get_label_text() in ("", vars(axis).get("_rtdkit_label")):
            vars(axis)["_rtdkit_label"] = escaped(label)
            find_fonts(axis.set_label_text(escaped(label)))
    return ax


def next_style(ax: Axes) -> Style:
    """The style of the next series. When the colours run out, they start again with other dashes."""
    dashes, color = divmod(sum(line.get_gid() == _SERIES for line in ax.lines), len(PALETTE))
    return {
        "color": PALETTE[color],
        "linestyle": ("-", "-.", ":")[dashes % 3],
        "linewidth": 1.5,
        "gid": _SERIES,
    }


def draw_line(ax: Axes, x: Any, y: Any, name: str, style: Style | None = None, **changes: Any) -> Any:
    """Draw a line with its name in the legend, by default as the next series, and return its colour."""
    # matplotlib leaves a label that starts with _ out of the legend, so a space of no width goes before it.
    label = "\u200b" * name.startswith("_") + escaped(name)
    return ax.plot(x, y, label=label, **(style or next_style(ax)) | changes)[0].get_color()


def finish(ax: Axes) -> Axes:
    """Number the axes, and draw the legend: inside, or below if it would cross a line wherever it stood."""
    for axis in ax.xaxis, ax.yaxis:
        if axis.get_scale() == "log" and not isinstance(axis.get_major_locator(), ticker.FixedLocator):
            axis.set(major_locator=_LogTicks(), major_formatter=_LogLabels(), minor_formatter="")
    if not ax.get_legend_handles_labels()[0]:
        return ax
    _make_room(ax, 0)
    box = _legend(ax, loc="best").get_window_extent()
    paths = (line.get_transform().transform_path(line.get_path()) for line in ax.lines)
    if any(path.intersects_bbox(box, filled=False) for path in paths):
        legend = legend_below(ax, columns=max(1, int(1.1 * ax.bbox.width / box.width)))
        _make_room(ax, legend.get_window_extent().height / ax.figure.dpi)
    return ax


def _make_room(ax: Axes, inches: float) -> None:
    """Give a figure that was made here so much extra height for its legend."""
    if (before := vars(ax).get("_rtdkit_legend_inches")) is not None:
        ax.figure.figure.set_figheight(ax.figure.figure.get_figheight() - before + inches)
        vars(ax)["_rtdkit_legend_inches"] = inches


def legend_below(ax: Axes, columns: int, order: Callable[[Any], int] | None = None) -> Legend:
    """Draw the legend under the x-axis' label. `order` gives the sort key of each entry's handle."""
    inches = 3.5 * ax.xaxis.label.get_fontproperties().get_size_in_points() / 72  # for ticks and label
    below = ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    return _legend(
        ax, order, loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, ncols=columns
    )


def _legend(ax: Axes, order: Callable[[Any], int] | None = None, **place: Any) -> Legend:
    entries = zip(*ax.get_legend_handles_labels(), strict=True)
    distinct = {(label, str(getattr(h, "get_color", str)())): (h, label) for h, label in entries}
    ranked = sorted(distinct.values(), key=lambda entry: order(entry[0]) if order else entry[1] == CENSORED)
    legend = ax.legend(*zip(*ranked, strict=True), fontsize="small", frameon=False, **place)
    for text in legend.get_texts():
        text.set_text(label := text.get_text().removeprefix("\u200b"))
        if not _is_mathematics(label):
            text.set(text=label.replace(r"\$", "$"), parse_math=False)
        find_fonts(text)
    return legend


def escaped(name: str) -> str:
    """The name with round numbers, and with its dollar signs escaped unless they enclose formulas."""
    name = tidy(name)
    return name if _is_mathematics(name) else name.replace("$", r"\$")


def _is_mathematics(label: str) -> bool:
    """Whether the label has formulas and no other dollar sign, and matplotlib can typeset it."""
    if not re.search(r"(?<!\\)\$", label) or "$" in _FORMULA.sub("", label.replace(r"\$", "")):
        return False
    try:
        return all(MathTextParser("path").parse(line) for line in label.split("\n") if "$" in line)
    except (ValueError, RecursionError):
        return False


def find_fonts(text: Text) -> None:
    """Do without LaTeX, and give matplotlib a font to fall back on for each letter beyond ASCII."""
    families = {_family_with(letter) for letter in text.get_text() if not letter.isascii()}
    text.set(usetex=False, fontfamily=[*text.get_fontfamily(), *sorted(filter(None, families))])


@cache
def _family_with(letter: str) -> str | None:
    fonts = font_manager.fontManager.ttflist
    for font in sorted(fonts, key=lambda font: ("Sans" not in font.name, "Mono" in font.name, font.name)):
        # A font may be gone, or not scalable. matplotlib's Last Resort has a placeholder for every letter.
        with suppress(OSError, RuntimeError):
            if "Last Resort" not in font.name and font_manager.get_font(font.fname).get_char_index(
                ord(letter)
            ):
                return font.name
    return None


class _LogTicks(ticker.LogLocator):
    """At least two ticks on any range: powers of ten, or else 1, 2, 5, 10, …, or else evenly spaced ones."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        candidates = [np.outer(powers, [1, 2, 5]).ravel(), ticker.MaxNLocator(4).tick_values(low, high)]
        if high >= 40 * low:
            candidates = [super().tick_values(low, high), powers, *candidates]
        shown = [ticks[(low <= ticks) & (ticks <= high)] for ticks in map(np.asarray, candidates)]
        ticks = next((ticks for ticks in shown if len(ticks) > 1), np.array([low, high]))
        return ticks[:: math.ceil(len(ticks) / 12)]


class _LogLabels(ticker.LogFormatterSciNotation):
    """Plain numbers, with the digits that tell them apart, unless all ticks are powers of ten."""

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        if len(values) and all(math.isclose(x, 10.0 ** round(math.log10(x))) for x in values):
            return super().format_ticks(list(values))
        return [f"{x:,.13g}" for x in values]
