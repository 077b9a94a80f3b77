"""Pictures and tables with captions, which look the same in JupyterLab and on the page."""

import base64
import io
import math
import textwrap
from html import escape
from typing import Any

import pandas as pd

from rtdkit.wording import html_table, show_number, without_math

_MOST_ROWS, _LONGEST_LABEL = 1000, 60


def show(what: Any, caption: str) -> None:
    """Display a plot's Axes or a DataFrame in a notebook, with a caption that appears as typed.

    A table's columns `x_low` and `x_high` are shown as the interval of `x`, and its index if that is named.
    """
    from IPython.display import display

    if isinstance(what, pd.DataFrame):
        more = f" The first {_MOST_ROWS:,} of {len(what):,} rows." * (len(what) > _MOST_ROWS)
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
    def heading(name: str) -> str:  # a pivot's columns are values, such as solvers, and stay as they are
        words = name.replace("_99", " for 99%").replace("pvalue", "p").replace("_", " ")
        return escape(name if table.columns.name else words)

    table = table.reset_index(drop=table.index.name is None, allow_duplicates=True).rename(columns=str)
    bounds = {f"{name}_{end}" for name in table for end in ("low", "high")}
    columns = [name for name in table if name not in bounds]
    rows = ([_cell(row, name) for name in columns] for row in table.to_dict("records"))
    numeric = [table[name].dtype.kind in "if" for name in columns]
    return f'<div tabindex="0">{html_table(rows, [heading(name) for name in columns], numeric)}</div>'


def _cell(row: dict[str, Any], name: str) -> str:
    if f"{name}_low" in row and math.isfinite(row[name]):
        low, high = _text(row[f"{name}_low"]), _text(row[f"{name}_high"])
        return f"{_text(row[name])}<small> {low}–{high}</small>"
    return "&gt; cutoff" if row[name] == math.inf else f"<span>{escape(_text(row[name]))}</span>"


def _text(value: Any) -> str:
    if isinstance(value, list):
        return "; ".join(map(_text, value)) or "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if pd.isna(value):
        return "–"
    return show_number(value) if isinstance(value, int | float) else str(value)
