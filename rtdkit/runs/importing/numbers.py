"""Columns of numbers and durations, as people write them."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.raw_table import RawTable, quoted
from rtdkit.runs.importing.vocabulary import (
    BLANK,
    FALSE,
    OUTCOMES,
    TIME_UNITS,
    TRUE,
    key,
    outcome_of,
    unit_of,
)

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

_AMOUNT = r"[0-9]{1,20}(?:[.,][0-9]+)?"
_SECONDS_IN = {"d": 86400, "h": 3600, "m": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLINGS = {"d": "d|days?", "h": "h|hrs?|hours?", "m": "m|mins?", "s": "s|secs?", "us": "[uµμ]s"}
_DURATIONS = [
    # 0:01:02 and 1:02.5; after days, "0 days 00:00:03.5", "1 day, 0:00:03" and Slurm's 1-00:00:03
    re.compile(
        r"(?:(?:(?P<d>[0-9]{1,9})(?: days?,? |-))?(?P<h>[0-9]{1,9}):(?=[0-5][0-9]:))?"
        r"(?P<m>[0-9]{1,9}):(?P<s>[0-5][0-9](?:[.,][0-9]+)?)"
    ),
    # 1m2.3s and "1h 5min"; ISO 8601 writes PT1M2.3S
    re.compile(
        r"(?:pt)?(?=[0-9])"
        + "".join(rf"(?:(?P<{unit}>{_AMOUNT}) ?(?:{_SPELLINGS.get(unit, unit)}) ?)?" for unit in _SECONDS_IN)
    ),
]


def seconds_in(text: str) -> float | None:
    """The seconds in a duration; None if the text is none."""
    for form in _DURATIONS:
        if match := form.fullmatch(" ".join(text.lower().split())):
            parts = {unit: number for unit, number in match.groupdict().items() if number}
            return sum(float(number.replace(",", ".")) * _SECONDS_IN[unit] for unit, number in parts.items())
    return None


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number or a duration, well formed or not."""
    return bool(_NUMBER.fullmatch(cell)) or seconds_in(cell) is not None


def is_cost(cell: str) -> bool:
    """Whether a cell could stand in a column of costs."""
    return is_number(cell) or outcome_of(cell) is not None or key(cell) in BLANK


def is_numeric(raw: RawTable, column: str) -> bool:
    """Whether a column holds numbers. A few of its values may be words, such as for a time-out."""
    cells = [cell.lower() for cell in raw.sample(column)]
    strange = sum(not is_cost(cell) for cell in cells)
    return strange <= len(cells) / 10 and any(is_number(cell) or key(cell) == "timeout" for cell in cells)


def is_flag(raw: RawTable, column: str) -> bool:
    """Whether a column holds only yes and no, or words such as "timeout"."""
    words = raw.words(column) - BLANK
    return bool(words) and words <= {*TRUE, *FALSE, *OUTCOMES} and words != {"inf"}


def plain_numbers(raw: RawTable, column: str) -> np.ndarray:
    """The plain numbers in a column, and NaN for any other cell. It serves checks, and refuses nothing."""
    if (plain := raw.cast(column, "float64")) is not None:
        return np.asarray(plain)
    codes, texts = raw.distinct(column)
    with_points = np.array([text.replace(",", ".") for text in texts], object)
    return pd.to_numeric(with_points, errors="coerce").astype(float)[codes]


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
    doubtful = "." if decimal == "," or (decimal is None and _point_may_group(raw, unit)) else ","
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
    for at, text in enumerate(texts):
        if re.fullmatch(r"(?i)[-+]?inf(inity)?", text.strip()):
            values[at] = float(text)
    exceeded = np.array([bool(match and (match["above"] or match["plus"])) for match in matches], bool)
    return Numbers(values[codes], exceeded[codes], unit)


def _durations(raw: RawTable, column: str, codes: np.ndarray, texts: list[str]) -> Numbers:
    """A column in which some cells are like 0:01:02 or 1m2.3s. A bare number among them has no known unit."""
    bare = [text.lstrip(">≥= ") for text in texts]
    seconds = np.array([seconds_in(text) for text in bare], float)[codes]
    exceeded = np.array([text.startswith((">", "≥")) for text in texts])[codes]
    if short := next((text for text in bare if re.fullmatch(r"[0-9]+:[0-9]+", text)), None):
        raw.notes.append(f"{short} is read as minutes and seconds")
    if len(seconds) >= 3 and seconds[0] >= 3600 and ":" in texts[0] and (np.diff(seconds) > 0).all():
        raw.warn(f"{column!r} only rises; if it is the time of day, name the costs with `cost=`")
    return Numbers(seconds, exceeded, "seconds")


def _point_may_group(raw: RawTable, unit: str | None) -> bool:
    """Where commas may well be decimal, or the numbers are counts, 1.234 is as doubtful as 1,234."""
    return raw.delimiter == ";" or unit not in (None, *TIME_UNITS.values())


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
    doubtful = (
        at for at, text in written.items() if "," in text or (_point_may_group(raw, unit) and "." in text)
    )
    if len(marks) == 2 and (found := next(doubtful, None)) is not None:
        raw.ask(
            "Which is the decimal mark?",
            f"{written[found]!r} may mean {re.sub('[.,]', '', written[found])} or a thousandth of that; "
            "pass `decimal=,` or `decimal=.`",
            blanks=["decimal"],
            row=(codes == found).argmax(),
        )
    return marks[0]


def integers(raw: RawTable, names: list[str]) -> pd.arrays.IntegerArray:
    """The runs' numbers or seeds, missing where a cell holds no exact 64-bit integer."""
    if not names:
        return pd.arrays.IntegerArray(np.zeros(len(raw.cells), np.int64), np.ones(len(raw.cells), bool))
    if raw.cells[names[0]].dtype.kind == "i":
        return pd.array(raw.cells[names[0]], "Int64", copy=True)
    if (plain := raw.cast(names[0], "int64")) is not None:
        return pd.arrays.IntegerArray(np.asarray(plain.fill_null(0)), np.asarray(plain.is_null()), copy=True)
    codes, texts = raw.distinct(names[0])
    matches = (re.fullmatch(r"(-?[0-9]{1,19})|(-?[0-9]{1,15})[.,]0{1,2}", text.strip()) for text in texts)
    values = [int(match[1] or match[2]) if match else 2**63 for match in matches]
    return pd.array([value if -(2**63) <= value < 2**63 else None for value in values], "Int64")[codes]


def cutoffs(raw: RawTable, options: Options, unit: str | None, native: bool) -> tuple[np.ndarray, list[str]]:
    """Each run's cutoff, and the column that holds them, if one does."""
    if isinstance(options.cutoff, int | float):
        return np.full(len(raw.cells), float(options.cutoff)), []
    chosen = options.cutoff or ("cutoff" if native else None)
    usual = raw.having("cutoff") + [name for name in raw.having("timeout") if not is_flag(raw, name)]
    names = [raw.require(chosen)] if chosen else usual
    found = {name: read_numbers(raw, name, options.decimal) for name in names}
    if not chosen:  # a limit on time says nothing of steps
        units = {unit, None} if len(raw.having("cost")) <= 1 else {unit}
        found = {name: it for name, it in found.items() if it.unit in units or units == {None}}
    if len(found) > 1:
        raw.ask("Which column is the cutoff?", f"{quoted(found)} could each be", blanks=["cutoff"])
    if len(found) != 1:
        return np.full(len(raw.cells), math.inf), list(found)
    ((name, numbers),) = found.items()
    none = raw.holds(name, {*BLANK, "inf", "infinity", "∞", "-"})
    raw.check(
        name, none | (numbers.values > 0), "not a cutoff above 0", "correct it, or pass `cutoff=` a number"
    )
    return np.where(none, math.inf, numbers.values), [name]
