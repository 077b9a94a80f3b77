"""Columns of costs and cutoffs: numbers as people write them."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtdkit.errors import Option
from rtdkit.runs.importing.raw_table import RawTable
from rtdkit.runs.importing.vocabulary import TIME_UNITS, unit_of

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


def read_numbers(raw: RawTable, column: str, decimal: str | None) -> Numbers:
    cells, unit = raw.cells[column], unit_of(column)
    if cells.dtype.kind == "m":
        cells, unit = cells / pd.Timedelta(seconds=1), "seconds"
    if cells.dtype.kind in "iuf":
        return Numbers(cells.to_numpy(float, copy=True, na_value=np.nan), np.zeros(len(cells), bool), unit)
    doubtful = "." if decimal == "," or (decimal is None and _wary(raw, unit)) else ","
    if (plain := raw.cast(column, "float64", unless=doubtful)) is not None:
        return Numbers(np.asarray(plain).copy(), np.zeros(len(cells), bool), unit)
    codes, texts = raw.distinct(column)
    matches = [_CELL.fullmatch(text.strip().lower().replace("−", "-")) for text in texts]
    written = {at: match["number"] for at, match in enumerate(matches) if match}

    suffixes = {TIME_UNITS.get(match["unit"]): at for at, match in enumerate(matches) if match}
    if len(suffixes) > 1 and set(suffixes) != {None, unit}:
        first, second = (texts[at] for at in list(suffixes.values())[:2])
        row = (codes == texts.index(second)).argmax()
        raise raw.error(
            f"{column!r} mixes units, as in {first!r} and {second!r}; convert them to one", row=row
        )
    unit = next((suffix for suffix in suffixes if suffix), unit)

    mark = _decimal_mark(raw, codes, written, decimal, _wary(raw, unit))
    values = np.full(len(texts), np.nan)
    grouping = str.maketrans(mark, ".", "'’_ \t\xa0\u202f\u2009" + ".,".replace(mark, ""))
    values[list(written)] = [float("".join(text.translate(grouping).split())) for text in written.values()]
    exceeded = np.array([bool(match and (match["above"] or match["plus"])) for match in matches], bool)
    return Numbers(values[codes], exceeded[codes], unit)


def _wary(raw: RawTable, unit: str | None) -> bool:
    """Where commas may well be decimal, or the numbers are counts, 1.234 is as doubtful as 1,234."""
    return raw.delimiter == ";" or unit not in (None, *TIME_UNITS.values())


def _decimal_mark(
    raw: RawTable, codes: np.ndarray, written: dict[int, str], decimal: str | None, wary: bool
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
        raise raw.error(f"{written[at]!r} is no number {problem}; correct it", row=(codes == at).argmax())
    doubtful = (at for at, text in written.items() if "," in text or (wary and "." in text))
    if len(marks) == 2 and (found := next(doubtful, None)) is not None:
        text = written[found]
        raise raw.error(
            f"{text!r} may mean {re.sub('[.,]', '', text)} or a thousandth of that; "
            "name the decimal mark with ",
            Option("decimal", "."),
            " or ",
            Option("decimal", ","),
            row=(codes == found).argmax(),
        )
    return marks[0]
