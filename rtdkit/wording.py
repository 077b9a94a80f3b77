"""The one way in which numbers, lists and HTML tables are written for people."""

import math
from collections.abc import Iterable, Sequence
from html import escape


def show_number(value: float, limit: float = math.inf) -> str:
    """Three significant digits or all whole ones. Infinity is "> limit", where the data end at a limit."""
    if value == math.inf:
        return "∞" if limit == math.inf else f"> {show_number(limit)}"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"


def show_range(interval: tuple[float, float], level: float, limit: float = math.inf) -> str:
    return f"{percent(level)} interval {show_number(interval[0], limit)} to {show_number(interval[1], limit)}"


def show_pvalue(pvalue: float) -> str:
    """A p-value for a table's cell."""
    return "< 0.0001" if pvalue < 1e-4 else f"{pvalue:.2g}"


def show_p(pvalue: float) -> str:
    """A p-value for a sentence."""
    text = show_pvalue(pvalue)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def percent(share: float) -> str:
    """Never rounds a share below 1 up to 100%."""
    return f"{100 * share:.{3 if share < 0.9995 else 7}g}%"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def listed(words: Iterable[str]) -> str:
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last


def html_table(
    rows: Iterable[Sequence[str]], heading: Sequence[str] = (), numeric: Sequence[bool] = ()
) -> str:
    """A table of cells that are HTML already. Columns marked as `numeric` are set to the right.

    With no `heading`, the first cell of each row heads that row.
    """

    def line(cells: Sequence[str], headers: int) -> str:
        parts = []
        for column, cell in enumerate(cells):
            tag = "th" if column < headers else "td"
            place = 'class="number"' if numeric and numeric[column] else 'style="text-align:left"'
            parts.append(f"<{tag} {place}>{cell}</{tag}>")
        return f"<tr>{''.join(parts)}</tr>\n"

    head = f"<thead>{line(heading, len(heading))}</thead>" if heading else ""
    body = "".join(line(row, 0 if heading else 1) for row in rows)
    return f"<table>{head}<tbody>{body}</tbody></table>"


def html_paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def without_math(html: str, classes: str = "") -> str:
    """Keep a notebook's MathJax from reading a name's dollar signs as mathematics."""
    classes = f"tex2jax_ignore mathjax_ignore {classes}".strip()
    return f'<div class="{classes}">{html}</div>'
