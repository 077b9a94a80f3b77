"""Sentences, tables and pictures as the notebooks show them: rounded, so that nbval can be strict."""

import io
import math
from base64 import b64encode
from html import escape
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from IPython.display import Image, display
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from PIL import Image as Bitmap

from rtdkit.plot.canvas import PALETTE, legend_below
from rtdkit.wording import html_paragraph, html_table, show_number, show_pvalue, without_math

# Sizes are those of print, for a column 3.4 inches wide. TrueType fonts are the kind that publishers accept.
STYLE = {
    "font.size": 8, "xtick.labelsize": 7.5, "ytick.labelsize": 7.5, "axes.titlesize": 8,
    "axes.grid": True, "grid.color": "0.92", "grid.linewidth": 0.5, "axes.axisbelow": True,
    "axes.spines.top": False, "axes.spines.right": False, "legend.columnspacing": 1.0,
    "axes.prop_cycle": mpl.cycler(color=PALETTE),
    "savefig.bbox": "tight", "savefig.pad_inches": 0.04, "pdf.fonttype": 42,
}  # fmt: skip
_ORDER = {"-": 0, "None": 1}


def number(value: Any) -> str:
    return "–" if pd.isna(value) else show_number(value)


def pvalue(value: Any) -> str:
    return "–" if pd.isna(value) else show_pvalue(value)


def estimate(value: float, interval: tuple[float, float]) -> str:
    """A figure with its 95% interval."""
    return f"{number(value)} ({number(interval[0])} to {number(interval[1])})"


def _display(text: str, html: str) -> None:
    display({"text/plain": text, "text/html": without_math(html)}, raw=True)


def say(sentence: str) -> None:
    """Show a sentence that states a result, and so is computed."""
    _display(sentence, html_paragraph(sentence))


def table(rows: Any, columns: list[str] | None = None) -> None:
    """Show a DataFrame, or rows under these column names."""
    frame = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(list(rows), columns=columns)
    if frame.empty:
        say("There is nothing to list.")
        return
    formats = [pvalue if "p-value" in column else number for column in frame.columns]
    cells = [
        [cell if isinstance(cell, str) else text(cell) for cell, text in zip(row, formats, strict=True)]
        for row in frame.to_numpy(object)
    ]
    html = html_table([[*map(escape, row)] for row in cells], [*map(escape, frame.columns)])
    _display("\n".join(" | ".join(row) for row in [frame.columns, *cells]), html)


def axes() -> Axes:
    """Axes for one column of a paper. pyplot does not know them, so they appear only through `picture`."""
    mpl.rcParams.update(STYLE)
    return Figure(figsize=(3.4, 2.4)).subplots(gridspec_kw={"left": 0.14, "right": 0.98, "top": 0.97})


def legend(ax: Axes) -> None:
    """Draw the legend anew, below the axes, where it can cover no data."""
    # Measured curves fill the first column and dashed ones the second, so that a fit stands beside its runs.
    legend_below(ax, columns=2, order=lambda line: _ORDER.get(line.get_linestyle(), len(_ORDER)))


def model(ax: Axes, curve: Any, label: str) -> None:
    """Add a fit or a prediction to the measured curves, dashed."""
    t = np.geomspace(ax.get_xlim()[0], min(ax.get_xlim()[1], getattr(curve, "horizon", math.inf)), 400)
    ax.plot(t, curve.cdf(t), "--", color="0.2", linewidth=1, label=label)
    legend(ax)


def zoom(ax: Axes, right: float, top: float) -> None:
    """Show only the lower left of a picture, with round numbers on its short axis."""
    ax.set(xlim=(None, right), ylim=(-0.02 * top, 1.02 * top))
    for line in ax.lines:
        if line.get_marker() == "|":  # the ticks of the runs that were cut off
            line.remove()
    if right < 100 * ax.get_xlim()[0]:
        ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=lambda x, _: number(x))


def _png(ax: Axes) -> bytes:
    """A picture in few colours, which keeps a notebook small."""
    full, small = io.BytesIO(), io.BytesIO()
    ax.figure.savefig(full, format="png", dpi=160)
    Bitmap.open(full).convert("RGB").quantize(128, Bitmap.Quantize.MAXCOVERAGE).save(small, "png")
    return small.getvalue()


def picture(ax: Axes, description: str) -> None:
    """Show a picture. Screen readers get the description."""
    display(Image(_png(ax), alt=description))


def as_html(ax: Axes, sentences: list[str]) -> str:
    """A picture with its findings, for a widget. (An Output widget can hang a run under papermill.)"""
    image = f'<img src="data:image/png;base64,{b64encode(_png(ax)).decode()}" alt="{escape(sentences[0])}">'
    return image + without_math("".join(map(html_paragraph, sentences)))
