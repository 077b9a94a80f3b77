"""Columns of costs and cutoffs: numbers as people write them."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtdkit.errors import Option
from rtdkit.runs.importing.durations import seconds_in
from rtdkit.runs.importing.raw_table import RawTable
from rtdkit.runs.importing.vocabulary import BLANK, TIME_UNITS, key, outcome_of, unit_of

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
_NUMBER = re.compile(r"[<>≥=+\-−\s]*[.,]?[0-9][0-9.,'’_:\s]*([eE][-+]?[0-9]+)?\s*([a-zµ]{1,7}|\+)?")


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number or a duration, well formed or not."""
    return bool(_NUMBER.fullmatch(cell)) or seconds_in(cell) is not None


def is_cost(cell: str) -> bool:
    """Whether a cell could stand in a column of costs."""
    return is_number(cell) or outcome_of(cell) is not None or key(cell) in BLANK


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
    durations = {at: seconds_in(text) for at, text in enumerate(texts) if at not in written}
    if any(seconds is not None for seconds in durations.values()):
        return _durations(raw, column, codes, texts)

    suffixes = {TIME_UNITS.get(match["unit"]): at for at, match in enumerate(matches) if match}
    if len(suffixes) > 1 and set(suffixes) != {None, unit}:
        first, second = (texts[at] for at in list(suffixes.values())[:2])
        row = (codes == texts.index(second)).argmax()
        raise raw.error(
            f"{column!r} mixes units, as in {first!r} and {second!r}; convert them to one", row=row
        )
    unit = next((suffix for suffix in suffixes if suffix), unit)

    mark = _decimal_mark(raw, codes, written, decimal, unit)
    values = np.full(len(texts), np.nan)
    grouping = str.maketrans(mark, ".", "'’_ \t\xa0\u202f\u2009" + ".,".replace(mark, ""))
    values[list(written)] = [float("".join(text.translate(grouping).split())) for text in written.values()]
    exceeded = np.array([bool(match and (match["above"] or match["plus"])) for match in matches], bool)
    return Numbers(values[codes], exceeded[codes], unit)


def _durations(raw: RawTable, column: str, codes: np.ndarray, texts: list[str]) -> Numbers:
    """A column in which some cells are like 0:01:02 or 1m2.3s. A bare number among them has no known unit."""
    bare = [text.lstrip(">≥= ") for text in texts]
    seconds = np.array([seconds_in(text) for text in bare], float)[codes]
    exceeded = np.array([text.startswith((">", "≥")) for text in texts])[codes]
    if short := next((text for text in bare if re.fullmatch(r"[0-9]+:[0-9]+", text)), None):
        raw.notes.append(f"{short} is read as minutes and seconds")
    within_a_day = len(seconds) >= 3 and seconds[0] >= 3600 and seconds[-1] < 86400
    if within_a_day and ":" in texts[0] and (np.diff(seconds) > 0).all():
        raw.warn(f"{column!r} only rises; if it is the time of day, name the costs with ", Option("cost"))
    return Numbers(seconds, exceeded, "seconds")


def _wary(raw: RawTable, unit: str | None) -> bool:
    """Where commas may well be decimal, or the numbers are counts, 1.234 is as doubtful as 1,234."""
    return raw.delimiter == ";" or is_count(unit)


def is_count(unit: str | None) -> bool:
    return unit not in (None, *TIME_UNITS.values())


def _decimal_mark(
    raw: RawTable, codes: np.ndarray, written: dict[int, str], decimal: str | None, unit: str | None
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
    doubtful = (at for at, text in written.items() if "," in text or (_wary(raw, unit) and "." in text))
    if len(marks) == 2 and (found := next(doubtful, None)) is not None:
        text = written[found]
        # A count has no fraction, and a time mostly has one.
        used = "," if "," in text else "."
        likely = ".,".replace(used, "") if is_count(unit) else used
        raise raw.doubt(
            f"{text!r} may mean {re.sub('[.,]', '', text)} or a thousandth of that; "
            "name the decimal mark with ",
            Option("decimal", "."),
            " or ",
            Option("decimal", ","),
            row=(codes == found).argmax(),
            decimal=likely,
        )
    return marks[0]
