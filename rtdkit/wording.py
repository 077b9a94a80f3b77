"""The one way in which numbers, lists and HTML tables are written for people."""

import math
import re
from collections.abc import Iterable, Sequence
from html import escape

_SECONDS = {"seconds": 1, "milliseconds": 1e-3, "ms": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_TIMES = {" s": 1, " ms": 1e-3, " µs": 1e-6, " ns": 1e-9}
_COUNTS = {"G": 1e9, "M": 1e6, "k": 1e3}
_PLURALS = ("steps", "flips", "conflicts", "decisions", "evaluations", "iterations", "minutes", "hours")
_TIME_UNIT = re.compile(r"(?i)(.*[ _-])?([mµun]?s|(milli|micro|nano|m)?sec(ond)?s?|min(ute)?s?|hours?|time)")
_FLOAT_NOISE = re.compile(r"\d+\.\d*(?:0{9}|9{9})\d{1,3}(?!\d)")


def is_time(unit: str) -> bool:
    """Whether costs in this unit depend on the machine and its load."""
    return bool(_TIME_UNIT.fullmatch(unit))


def show_number(value: float, limit: float = math.inf) -> str:
    """Three significant digits or all whole ones. Infinity is "> limit", where the data end at a limit."""
    if value == math.inf:
        return "∞" if limit == math.inf else f"> {show_number(limit)}"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"


def with_unit(cost: float, unit: str, limit: float = math.inf) -> str:
    """A cost in its own unit, with all its whole digits. Infinity is as in `show_number`."""
    number = show_number(cost, limit)
    return f"{number} {unit[:-1] if number == '1' and unit in (*_PLURALS, 'seconds') else unit}"


def notation(name: str, *parameters: float) -> str:
    """The paper's notation for a distribution. Commas separate its parameters, so digits are not grouped.

    >>> notation("wd", 31597, 0.895)
    'wd[31597, 0.895]'
    """
    return f"{name}[{', '.join(show_number(value).replace(',', '') for value in parameters)}]"


def short_cost(cost: float, unit: str, limit: float = math.inf) -> str:
    """A cost for a table's cell, with a unit only if it is a time. Infinity is as in `show_number`.

    >>> short_cost(0.00626, "seconds"), short_cost(31761, "steps"), short_cost(math.inf, "seconds", 3600)
    ('6.26 ms', '31.8k', '> 3,600 s')
    """
    if cost == math.inf:
        return "∞" if limit == math.inf else f"> {short_cost(limit, unit)}"
    if unit in _SECONDS:
        value, scales, plain = cost * _SECONDS[unit], _TIMES, " s"
    else:
        value, scales, plain = cost, _COUNTS if 1e4 <= cost < 1e12 else {}, ""
    for suffix, size in scales.items():
        if value >= 0.9995 * size:  # from there on, it rounds to 1
            return show_number(value / size) + suffix
    return show_number(value) + plain


def show_cost(cost: float, unit: str, limit: float = math.inf) -> str:
    """A cost for a sentence.

    >>> show_cost(1, "seconds"), show_cost(1, "steps"), show_cost(999_999, "steps"), show_cost(2500, "flips")
    ('1 s', '1 step', '1M steps', '2,500 flips')
    """
    number = short_cost(cost, unit, limit)
    if unit in _SECONDS:
        return number
    return f"{number} {unit[:-1] if number == '1' and unit in _PLURALS else unit}"


def show_span(low: str, high: str) -> str:
    """Two written figures as a range, with a unit that they share said once.

    >>> show_span("6 ms", "8 ms"), show_span("6 ms", "> 1 s"), show_span("5%", "5%")
    ('6 to 8 ms', '6 ms to > 1 s', '5%')
    """
    if low == high:
        return low
    if high.startswith(">"):
        return f"{low} to {high}"
    shared = re.search(r"( \D+|[%×])$", high)
    return f"{low.removesuffix(shared[0]) if shared else low} to {high}"


def tidy(text: str) -> str:
    """The text without the rounding errors that arithmetic leaves in a solver's name.

    >>> tidy("noise=0.6000000000000001,p=0.7999999999999999,eps=0.0000000001")
    'noise=0.6,p=0.8,eps=0.0000000001'
    """
    return _FLOAT_NOISE.sub(lambda found: f"{float(found[0]):.12g}" if len(found[0]) > 16 else found[0], text)


def show_ratio(ratio: float) -> str:
    """Two significant digits, or three near 1, where the third may tell on which side of 1 it lies.

    >>> show_ratio(2.234), show_ratio(0.996), show_ratio(1.043), show_ratio(0.0512), show_ratio(1234.5)
    ('2.2', '0.996', '1.04', '0.051', '1,234')
    """
    if not 0 < ratio < 99.5:
        return show_number(ratio)
    return f"{ratio:#.{3 if 0.95 < ratio < 1.15 else 2}g}".removesuffix(".")


def ratio_bounds(low: float, high: float) -> str:
    """A ratio's interval. One that reaches a thousandfold both ways says nothing, and is not spelt out.

    >>> ratio_bounds(1.78, 2.8), ratio_bounds(4.5e-7, 2.7e7)
    ('1.8 to 2.8', 'too uncertain for an interval')
    """
    if low < 1e-3 and high > 1e3:
        return "too uncertain for an interval"
    return f"{show_ratio(low)} to {show_ratio(high)}"


def show_range(interval: tuple[float, float], level: float, limit: float = math.inf) -> str:
    """A confidence interval, as in "95% interval 6 to 8"."""
    return f"{percent(level)} interval {show_number(interval[0], limit)} to {show_number(interval[1], limit)}"


def show_pvalue(pvalue: float) -> str:
    """A p-value for a table's cell."""
    return "< 0.0001" if pvalue < 1e-4 else f"{pvalue:.2g}"


def show_p(pvalue: float) -> str:
    """A p-value for a sentence."""
    text = show_pvalue(pvalue)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def percent(share: float) -> str:
    """A share to three digits, or to more where it would round up to 100%.

    >>> percent(0.12345), percent(0.9995096), percent(0.99999), percent(1)
    ('12.3%', '99.95%', '99.999%', '100%')
    """
    digits = 3 if not 0.9995 <= share < 1 else min(2 - math.floor(math.log10(1 - share) + 2), 7)
    return f"{100 * share:.{digits}g}%"


def rough_percent(share: float) -> str:
    """A share to two digits, for a bound that is no more exact than that."""
    return percent(float(f"{share:.2g}"))


def count(n: int, noun: str) -> str:
    """As in "1 run" and "1,000 runs"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def listed(words: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last


def first_few(names: Iterable[str]) -> str:
    """A list that is short enough for a sentence.

    >>> first_few("abcd"), first_few("abcdefg")
    ('a, b, c and d', 'a, b and 5 others')
    """
    names = list(names)
    return listed(names if len(names) <= 4 else [*names[:2], f"{len(names) - 2:,} others"])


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
