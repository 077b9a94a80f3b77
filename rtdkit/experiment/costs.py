"""Columns of costs and cutoffs: numbers as people write them, and time-outs that pose as numbers."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtdkit.experiment.sheet import Sheet
from rtdkit.experiment.vocabulary import TIME_UNITS, unit_of

_CELL = re.compile(
    r"(?P<above>>=?|≥)?\s*(?P<number>[-+]?[.,]?[0-9](?:[0-9.,'’_\s]*[0-9.])?(?:e[-+]?[0-9]+)?)"
    rf"\s*(?P<unit>{'|'.join(TIME_UNITS)})?(?P<plus>\+)?"
)
_NOTATIONS = {  # by their decimal mark; digits are grouped in threes, or in the Indian way
    mark: re.compile(
        rf"[-+]?([0-9]*|[1-9][0-9]{{0,2}}([{group}'’_\s][0-9]{{2,3}})*[{group}'’_\s][0-9]{{3}})"
        rf"([{mark}][0-9]*)?(e[-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}


@dataclass
class Numbers:
    values: np.ndarray  # NaN where a cell holds no number
    exceeded: np.ndarray  # written as ">300" or "300+"
    unit: str | None


def read_numbers(sheet: Sheet, column: str, decimal: str | None) -> Numbers:
    cells, unit = sheet.cells[column], unit_of(column)
    if cells.dtype.kind == "m":
        cells, unit = cells / pd.Timedelta(seconds=1), "seconds"
    if cells.dtype.kind in "iuf":
        return Numbers(cells.to_numpy(float, copy=True, na_value=np.nan), np.zeros(len(cells), bool), unit)
    codes, texts = sheet.distinct(column)
    if decimal != "," and not _wary(sheet, unit) and re.fullmatch(r"[-+.0-9e]*", "".join(texts)):
        with suppress(ValueError):  # the usual column, at a tenth of the cost
            return Numbers(np.array(texts, float)[codes], np.zeros(len(cells), bool), unit)
    matches = [_CELL.fullmatch(text.strip().lower().replace("−", "-")) for text in texts]
    written = {at: match["number"] for at, match in enumerate(matches) if match}

    suffixes = {TIME_UNITS.get(match["unit"]): at for at, match in enumerate(matches) if match}
    if len(suffixes) > 1 and set(suffixes) != {None, unit}:
        first, second = (texts[at] for at in list(suffixes.values())[:2])
        row = (codes == texts.index(second)).argmax()
        raise sheet.error(f"{column!r} mixes units, as in {first!r} and {second!r}; convert them to one", row)
    unit = next((suffix for suffix in suffixes if suffix), unit)

    mark = _decimal_mark(sheet, codes, written, decimal, _wary(sheet, unit))
    values = np.full(len(texts), np.nan)
    grouping = str.maketrans(mark, ".", "'’_ \t\xa0\u202f\u2009" + ".,".replace(mark, ""))
    values[list(written)] = [float("".join(text.translate(grouping).split())) for text in written.values()]
    exceeded = np.array([bool(match and (match["above"] or match["plus"])) for match in matches], bool)
    return Numbers(values[codes], exceeded[codes], unit)


def _wary(sheet: Sheet, unit: str | None) -> bool:
    """Where commas may well be decimal, or the numbers are counts, 1.234 is as doubtful as 1,234."""
    return sheet.delimiter == ";" or unit not in (None, *TIME_UNITS.values())


def _decimal_mark(
    sheet: Sheet, codes: np.ndarray, written: dict[int, str], decimal: str | None, wary: bool
) -> str:
    """The one mark under which all the numbers are well formed."""
    misfits = {
        mark: next((at for at, text in written.items() if not _NOTATIONS[mark].fullmatch(text)), None)
        for mark in decimal or ".,"
    }
    marks = [mark for mark, at in misfits.items() if at is None]
    if not marks:
        at = max(at for at in misfits.values() if at is not None)
        problem = f"with decimal={decimal!r}" if decimal else "in the notation of the rows above"
        raise sheet.error(f"{written[at]!r} is no number {problem}; correct it", (codes == at).argmax())
    doubtful = (at for at, text in written.items() if "," in text or (wary and "." in text))
    if len(marks) == 2 and (found := next(doubtful, None)) is not None:
        text = written[found]
        raise sheet.error(
            f"{text!r} may mean {re.sub('[.,]', '', text)} or a thousandth of that; "
            "name the decimal mark with decimal='.' or decimal=','",
            (codes == found).argmax(),
        )
    return marks[0]


def pile(costs: np.ndarray, least: int = 3) -> np.ndarray:
    """The costs that crowd at the maximum as time-outs do, if any; a clock scatters them a little.

    A tail thins out, so its top 1% of the range holds few runs next to the 19% below, or to the next value.
    """
    top = costs.max(initial=0)
    crowd, rest = costs[costs >= 0.99 * top], costs[costs < 0.99 * top]
    below = max((rest >= 0.8 * top).sum() / 2, (rest == rest.max(initial=0)).sum())
    twins = least == 3 and (crowd == top).sum() == 2 and top % 10 == 0
    return crowd if top > 0 and (len(crowd) >= least or twins) and len(crowd) > below else crowd[:0]


def looks_like_a_limit(costs: np.ndarray, cutoffs: np.ndarray) -> bool:
    """Whether the highest cost is far rounder than the others, or a time just short of its cutoff."""
    if len(costs) < 2:
        return False
    top, timed = costs.max(), (costs % 1 != 0).mean() >= 0.5
    if timed and top >= 0.999 * cutoffs[costs.argmax()]:
        return bool((costs >= 0.999 * top).sum() > ((costs >= 0.98 * top) & (costs < 0.999 * top)).sum())
    return bool(top % (10 if timed else 1000) == 0 and top > 0 and (costs % 10 != 0).mean() >= 0.5)
