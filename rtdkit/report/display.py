"""Pictures and tables with captions, which look the same in JupyterLab and on the page."""

from __future__ import annotations

import base64
import io
import math
import textwrap
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rtdkit.files import AnyPath
from rtdkit.report.layout import Cell, Figure, Table
from rtdkit.wording import show_number, tidy, without_math

if TYPE_CHECKING:  # a summary does without matplotlib, which is slow to load
    from matplotlib.axes import Axes

_LONGEST_LABEL = 60


def show(what: Axes | pd.DataFrame, caption: str, *, save: AnyPath | None = None) -> None:
    """Display a plot or a table in a notebook, as the report shows it.

    Args:
        what: A plot's Axes, or a DataFrame. A table's columns `x_low` and `x_high` are shown as the interval
            of `x`, unless its columns have a name, as after a pivot. Its index is shown if it has a name.
        caption: The caption, which appears as typed.
        save: A path without a suffix. A plot is also written there as PDF, and a table as CSV and LaTeX.

    Examples:
        >>> import pandas as pd
        >>> from rtdkit.report import show
        >>> table = pd.DataFrame({"median": [12], "median_low": [9], "median_high": [15]})
        >>> show(table, "Medians")  # doctest: +ELLIPSIS
        {'text/html': ...}
    """
    from IPython.display import display

    if isinstance(what, pd.DataFrame):
        table = _table_of_frame(what, caption)
        if save:
            table.save(save)
        html = table._repr_html_()
    else:
        html = _picture(what, escape(tidy(caption)), save)
    display({"text/html": html, "text/plain": caption}, raw=True)


def _picture(ax: Any, caption: str, save: AnyPath | None) -> str:
    import matplotlib.pyplot as plt

    from rtdkit.plot import canvas

    # A program's name may be its whole command line, and so wide a legend would crush the plot.
    if long := [line for line in ax.lines if len(line.get_label()) > _LONGEST_LABEL]:
        for line in long:
            line.set_label(textwrap.fill(line.get_label(), _LONGEST_LABEL, break_on_hyphens=False))
        canvas.finish(ax)
    figure, png = ax.figure, io.BytesIO()
    if engine := figure.get_layout_engine():  # once, or each file would take a trial drawing of its own
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(png, format="png", dpi=144, metadata={"Software": None})
    if save:
        Path(save).parent.mkdir(parents=True, exist_ok=True)
        canvas.save(ax, f"{save}.pdf", metadata={"CreationDate": None})
    plt.close(figure)
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    image = f'<img src="{source}" alt="{caption}" width="{round(96 * figure.get_figwidth())}">'
    return without_math(f"<figure><figcaption>{caption}</figcaption>{image}</figure>", "plot")


def _table_of_frame(frame: pd.DataFrame, caption: str) -> Table:
    pivoted = frame.columns.name is not None  # its columns are values, such as solvers, and stay as they are
    frame = frame.reset_index(drop=frame.index.name is None, allow_duplicates=True)
    names = [str(name) for name in frame.columns]
    bounds = {
        name: [names.index(f"{name}_low"), names.index(f"{name}_high")]
        for name in names
        if not pivoted and {f"{name}_low", f"{name}_high"} <= set(names)
    }
    shown = [place for place in range(len(names)) if not any(place in ends for ends in bounds.values())]
    rows = [
        [_cell(row[place], [row[end] for end in bounds.get(names[place], [])]) for place in shown]
        for row in frame.itertuples(index=False, name=None)
    ]
    return Table(caption, [names[place] for place in shown], rows, frame)


def _cell(value: Any, interval: list[float]) -> Cell:
    if isinstance(value, list):
        return "; ".join(str(_cell(item, [])) for item in value) or "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value):
        return "–"
    if not isinstance(value, int | float | np.number):
        return str(value)
    if value == math.inf:
        return Figure("> cutoff")
    return Figure(show_number(float(value)), "–".join(map(show_number, interval)))
