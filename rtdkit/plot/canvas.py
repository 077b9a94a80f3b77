"""The axes, colours and legends that all plots share."""

import math
import os
from collections.abc import Callable
from typing import Any, TypeVar

import matplotlib.pyplot as plt
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from rtdkit.errors import InputError
from rtdkit.plot.log_ticks import label_ticks
from rtdkit.plot.text import find_fonts, legend_label, plain, set_entry

T = TypeVar("T")

# Blue, vermilion and green first, as they differ most in grey print too. Yellow is too faint for a line.
PALETTE = [sns.color_palette("colorblind")[i] for i in (0, 3, 2, 4, 1, 9, 5, 7)]
DASHES = ["-", "-.", ":"]
INK = "0.25"
GUIDE: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1}
CUT_OFF = "runs cut off"  # the legend's last entry
_SERIES = "rtdkit-series"
# Kept on an Axes: its unit, and, if the figure was made here, the inches by which it grew for the legend.
_UNIT, _OWN = "_rtdkit_unit", "_rtdkit_grown"
_LABEL = "_rtdkit_label"  # kept on an axis: the label that was given to it here


def require(value: T, kind: type, source: str) -> T:
    if not isinstance(value, kind):
        raise InputError(f"this plot draws {source}, not {type(value).__name__}")
    return value


def axes(ax: Axes | None, x: str, y: str, unit: str | None = None, *, scale: str = "log") -> Axes:
    """Labelled axes with this `scale` for x, new ones unless given. A label that the user set is kept."""
    if ax is None:
        with sns.axes_style("ticks", {"font.sans-serif": plt.rcParams["font.sans-serif"]}):
            ax = plt.subplots(figsize=(5.6, 3.7), layout="constrained")[1]
        vars(ax)[_OWN] = 0.0
        sns.despine(ax=ax)
        ax.grid(color="0.92", linewidth=0.6)
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be a matplotlib Axes, not {type(ax).__name__}; put several curves in a list"
        )
    if unit is not None and vars(ax).setdefault(_UNIT, unit) != unit:
        raise InputError(
            f"the axes show {vars(ax)[_UNIT]}, not {unit}; convert with rtd.to_seconds, or use new axes"
        )
    if ax.get_xscale() != scale:
        ax.set_xscale(scale)
    for axis, label in (ax.xaxis, x if unit is None else f"{x} ({unit})"), (ax.yaxis, y):
        if axis.get_label_text() in ("", vars(axis).get(_LABEL)):
            vars(axis)[_LABEL] = plain(label)
            find_fonts(axis.set_label_text(plain(label)))
    return ax


def next_style(ax: Axes) -> dict[str, Any]:
    """The style of the next series; pass it to exactly one line."""
    lap, place = divmod(sum(line.get_gid() == _SERIES for line in ax.lines), len(PALETTE))
    return {"color": PALETTE[place], "linestyle": DASHES[lap % len(DASHES)], "linewidth": 1.5, "gid": _SERIES}


def mark(ax: Axes, cost: float, height: float, label: str, dashes: str = ":", color: Any = INK) -> None:
    """A line from the x-axis up to a point. Its label is in the legend, where it cannot cover data."""
    if 0 < cost < math.inf:
        style: dict[str, Any] = {
            "color": color,
            "linestyle": dashes,
            "linewidth": 1.1,
            "marker": "o",
            "markersize": 3.5,
        }
        ax.plot([cost, cost], [height, ax.get_ylim()[0]], label=legend_label(label), markevery=[0], **style)


def finish(ax: Axes) -> Axes:
    """Number the axes, and draw the legend: inside, or below if it would cross a line wherever it stood."""
    for axis in ax.xaxis, ax.yaxis:
        if axis.get_scale() == "log":
            label_ticks(axis)
    if not ax.get_legend_handles_labels()[0]:
        return ax
    figure, extra = ax.figure, 0.0
    if _OWN in vars(ax) and isinstance(figure, Figure):
        figure.set_figheight(figure.get_figheight() - vars(ax)[_OWN])
    box = _legend(ax, loc="best").get_window_extent()
    paths = (line.get_transform().transform_path(line.get_path()) for line in ax.lines)
    if any(path.intersects_bbox(box, filled=False) for path in paths):
        legend = legend_below(ax, columns=max(1, int(1.1 * ax.bbox.width / box.width)))
        extra = legend.get_window_extent().height / figure.dpi
    if _OWN in vars(ax) and isinstance(figure, Figure):
        figure.set_figheight(figure.get_figheight() + extra)
        vars(ax)[_OWN] = extra
    return ax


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
    ranked = sorted(distinct.values(), key=lambda entry: order(entry[0]) if order else entry[1] == CUT_OFF)
    handles, labels = zip(*ranked, strict=True)
    legend = ax.legend(handles, ["-"] * len(labels), fontsize="small", frameon=False, **place)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        set_entry(text, label)
    return legend
