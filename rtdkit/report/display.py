"""Pictures and tables with captions, which look the same in JupyterLab and on the page."""

from __future__ import annotations

import base64
import io
import math
import textwrap
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rtdkit.wording import html_table, show_number, without_math

if TYPE_CHECKING:  # a summary does without matplotlib, which is slow to load
    from matplotlib.axes import Axes

_MOST_ROWS, _LONGEST_LABEL = 1000, 60


def show(what: Axes | pd.DataFrame, caption: str) -> None:
    """Display a plot or a table in a notebook, as the report shows it.

    Args:
        what: A plot's Axes, or a DataFrame. A table's columns `x_low` and `x_high` are shown as the interval
            of `x`, and its index is shown if it has a name.
        caption: The caption, which appears as typed.

    Examples:
        >>> import pandas as pd
        >>> from rtdkit.report import show
        >>> table = pd.DataFrame({"median": [12], "median_low": [9], "median_high": [15]})
        >>> show(table, "Medians")  # doctest: +ELLIPSIS
        {'text/html': ...}
    """
    from IPython.display import display

    if isinstance(what, pd.DataFrame):
        more = f" The first {_MOST_ROWS:,} of {len(what):,} rows." if len(what) > _MOST_ROWS else ""
        kind, body = "table", f"<figcaption>{escape(caption + more)}</figcaption>{_table(what[:_MOST_ROWS])}"
    else:
        kind, body = "plot", f"{_image(what, caption)}<figcaption>{escape(caption)}</figcaption>"
    display({"text/html": without_math(f"<figure>{body}</figure>", kind), "text/plain": caption}, raw=True)


def _image(ax: Any, caption: str) -> str:
    import matplotlib.pyplot as plt

    from rtdkit.plot.canvas import finish

    # A program's name may be its whole command line, and so wide a legend would crush the plot.
    if long := [line for line in ax.lines if len(line.get_label()) > _LONGEST_LABEL]:
        for line in long:
            line.set_label(textwrap.fill(line.get_label(), _LONGEST_LABEL, break_on_hyphens=False))
        finish(ax)
    figure = ax.figure
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=170, metadata={"Software": None})
    plt.close(figure)
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return f'<img src="{source}" alt="{escape(caption)}" width="{round(96 * figure.get_figwidth())}">'


def _table(table: pd.DataFrame) -> str:
    pivoted = table.columns.name is not None  # its columns are values, such as solvers, and stay as they are
    table = table.reset_index(drop=table.index.name is None, allow_duplicates=True)
    names = [str(name) for name in table.columns]
    bounds = {} if pivoted else {name: [f"{name}_low", f"{name}_high"] for name in names}
    bounds = {name: ends for name, ends in bounds.items() if set(ends) <= set(names)}
    hidden = {end for ends in bounds.values() for end in ends}
    shown = [place for place, name in enumerate(names) if name not in hidden]

    def cell(row: tuple[Any, ...], place: int) -> str:
        return _cell(row[place], [row[names.index(end)] for end in bounds.get(names[place], [])])

    rows = ([cell(row, place) for place in shown] for row in table.itertuples(index=False, name=None))
    heading = [escape(names[place] if pivoted else _heading(names[place])) for place in shown]
    numeric = [table.dtypes.iloc[place].kind in "if" for place in shown]
    return f'<div tabindex="0">{html_table(rows, heading, numeric)}</div>'


def _heading(column: str) -> str:
    return column.replace("_99", " for 99%").replace("pvalue", "p").replace("_", " ")


def _cell(value: Any, interval: list[float]) -> str:
    if isinstance(value, float) and value == math.inf:
        return "&gt; cutoff"
    if interval and not pd.isna(value):
        return f"{escape(_text(value))}<small> {escape('–'.join(map(_text, interval)))}</small>"
    return f"<span>{escape(_text(value))}</span>"


def _text(value: Any) -> str:
    if isinstance(value, list):
        return "; ".join(map(_text, value)) or "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value):
        return "–"
    return show_number(float(value)) if isinstance(value, int | float | np.number) else str(value)
