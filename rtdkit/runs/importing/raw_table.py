"""A user's table before it is interpreted: what each format's reader hands over.

Its cells are still as they were written. The functions here read a column of them as numbers or as names.
"""

import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rtdkit.errors import InputError, unknown
from rtdkit.runs.importing.options import MAX_SIZE, Names, items, with_options
from rtdkit.runs.importing.vocabulary import (
    BLANK,
    FALSE,
    OUTCOMES,
    TIME_UNITS,
    TRUE,
    is_cost,
    is_number,
    key,
    role,
    seconds_in,
    unit_of,
)
from rtdkit.runs.setup import Setup, setups_in
from rtdkit.runs.table import categorical, unescape_cell
from rtdkit.wording import listed

NO_HEADER = "a table without a header"
SOURCE_FILE = "source_file"  # the column that holds each row's file, where several are read as one
USE_PANDAS = "load the data with pandas, and pass the DataFrame to read_runs or read_traces"
_SAMPLE = 1000  # distinct values by which a column is judged

_CELL = re.compile(
    r"(?P<above>>=?|≥)?\s*(?P<number>[-+]?[.,]?[0-9](?:[0-9.,'’_\s]*[0-9.])?(?:e[-+]?[0-9]+)?)"
    rf"\s*(?P<unit>{'|'.join(TIME_UNITS)})?(?P<plus>\+)?"
)
_INFINITY = re.compile(r"(?i)\s*[-+]?inf(inity)?\s*")
_NOTATIONS = {  # by their decimal mark; digits are grouped in threes, or in the Indian way
    mark: re.compile(
        rf"[-+]?([0-9]*|[1-9][0-9]{{0,2}}([{group}'’_\s][0-9]{{2,3}})*[{group}'’_\s][0-9]{{3}})"
        rf"([{mark}][0-9]*)?(e[-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}


@dataclass
class RawTable:
    """Named columns of raw cells.

    The index holds each row's line in a text file, or else its position. Where several files are read as
    one, it has a level before that for the file.
    """

    cells: pd.DataFrame
    place: str
    format: str = "a table"
    delimiter: str | None = None  # of a text file
    heading: tuple[str, list[str]] | None = None  # the text above the rows, and the column names
    source: str = "table"  # as it is written in a Python call
    stem: str | None = None  # the file's name, which stands in for an unknown solver or instance
    guessed_encoding: bool = False
    setups: list[Setup] = field(default_factory=list)  # that were saved with the rows

    # What the format itself settles:
    defaults: dict[str, Any] = field(default_factory=dict)  # keywords of `read_runs`
    meanings: dict[str, int] = field(default_factory=dict)  # of statuses
    measured: set[str] = field(default_factory=set)  # columns that are neither a setting nor the outcome

    # For the user:
    origins: dict[str, list[str]] = field(default_factory=dict)  # in the file, of columns that a reader made
    dropped: list[str] = field(default_factory=list)  # columns that are no longer among the cells
    notes: list[str] = field(default_factory=list)
    warnings: list[tuple[str, str]] = field(default_factory=list)  # each after its place
    questions: dict[str, Sequence[str]] = field(default_factory=dict)  # with the keywords that answer each
    is_unclear: bool = False  # whether a question must be answered before the table can be read

    @property
    def is_joined(self) -> bool:
        """Whether the rows come from several files."""
        return isinstance(self.cells.index, pd.MultiIndex)

    def error(self, message: str, row: Any = None) -> InputError:
        """An error about the table, or about the row at this position. See `with_options` for messages."""
        return InputError(*with_options(f"{self.where(row)}: {message}"))

    def check(self, column: str, good: np.ndarray, what: str, remedy: str = "correct it") -> None:
        """Refuse the table at the first row that is not `good`, whose cell is `what` the message calls it."""
        if not good.all():
            cell = str(self.cells[column].iloc[good.argmin()])
            raise self.error(f"{cell!r:.60} in {column!r} is {what}; {remedy}", row=good.argmin())

    def warn(self, message: str, row: Any = None) -> None:
        self.warnings.append((self.where(row), message))

    def ask(
        self, question: str, details: str, blanks: Sequence[str] = (), required: bool = True, row: Any = None
    ) -> None:
        """Note a question for the refusal. If no answer is `required`, its details are a warning.

        The `blanks` are the keywords that answer it; by default, those that the details ask for as `cutoff=`.
        """
        if not required:
            self.warn(details, row)
        if row is not None:
            details = f"see {self.where(row).removeprefix(f'{self.place}, ')}: {details}"
        asked = re.findall(r"`(\w+)=`", details)
        self.questions[f"{question} {details[0].upper()}{details[1:]}."] = blanks or asked
        self.is_unclear |= required

    def where(self, row: Any = None) -> str:
        if row is None:
            return self.place
        label = self.cells.index[row]
        file, number = label if isinstance(label, tuple) else (self.place, label)
        return f"{file}, {'line' if self.delimiter else 'row'} {number}"

    def without(self, names: Names) -> "RawTable":
        """The table without the columns that the user has said to ignore."""
        ignored = self.require_all(names)
        return replace(self, cells=self.cells.drop(columns=ignored), dropped=ignored) if ignored else self

    def having(self, *roles: str | None) -> list[str]:
        """The columns whose names suggest one of these roles."""
        return [name for name in self.cells if role(name) in roles]

    def besides(self, *used: Iterable[str | None]) -> list[str]:
        """The columns that are in none of these lists."""
        taken = set[str | None]().union(*used)
        return [name for name in self.cells if name not in taken]

    def find(self, name: object) -> str | None:
        """The column of this name, in any case and spacing."""
        similar = (column for column in self.cells if key(column) == key(str(name)))
        return str(name) if str(name) in self.cells else next(similar, None)

    def respell(self, names: set[str]) -> bool:
        """Whether all these columns are there in any case and spacing; if so, they are now spelt as given."""
        found = {self.find(name): name for name in names}
        if None not in found:
            self.cells = self.cells.rename(columns=found)
        return None not in found

    def require(self, name: object) -> str:
        column = self.find(name)
        if column is None:
            raise self.error(str(unknown("column", name, self.cells)))
        return column

    def require_all(self, names: Names) -> list[str]:
        """The columns that a keyword names: one, a list, or "a,b"."""
        if isinstance(names, str) and (column := self.find(names)) is not None:
            return [column]
        return list(dict.fromkeys(self.require(name) for name in items(names)))

    def distinct(self, column: str, most: int | None = None) -> tuple[np.ndarray, list[str]]:
        """Each row's position among the column's distinct values, and those as text, "" if missing."""
        try:
            codes, values = pd.factorize(self.cells[column])
        except TypeError:  # lists, say
            with parsing(self.place, "table"):  # they may be nested too deeply to be written out
                codes, values = pd.factorize(self.cells[column].map(str))
        texts = [str(value) for value in values[:most].tolist()]
        if (codes < 0).any():
            texts.append("")
        return np.where(codes < 0, len(values), codes), texts

    def mapped(self, column: str, function: Callable[[str], Any], dtype: type = object) -> np.ndarray:
        """The function of each row's cell as text. It is called once for each distinct one."""
        codes, texts = self.distinct(column)
        return np.array([function(text) for text in texts], dtype)[codes]

    def texts_in(self, column: str, rows: np.ndarray) -> list[str]:
        """The distinct cells, as text, of the rows in this mask."""
        codes, texts = self.distinct(column)
        return [texts[code] for code in np.unique(codes[rows])]

    def codes(self, *columns: str) -> np.ndarray:
        """A code for each row, from 0 up, that is equal where these columns are."""
        each = (self.distinct(name, 0)[0] for name in columns)
        return reduce(pair_codes, each, np.zeros(len(self.cells), int))

    def sample(self, column: str) -> list[str]:
        """The column's distinct values as text; only the first ones, where there are very many."""
        if len(self.cells) > 10**5:  # its start will do, if that has enough of them
            texts = RawTable(self.cells[[column]].head(10 * _SAMPLE), self.place).sample(column)
            if len(texts) >= _SAMPLE:
                return texts
        return self.distinct(column, _SAMPLE)[1]

    def words(self, column: str) -> set[str]:
        """The `sample` as keys."""
        return set(map(key, self.sample(column)))

    def is_index(self, column: str) -> bool:
        """Whether a column only counts the rows, as the index that pandas or R writes."""
        if re.fullmatch(r"(column|unnamed)\d*|index|id", key(column)):
            return True
        first = [str(cell) for cell in self.cells[column].head(_SAMPLE)]
        counters = ([str(start + row) for row in range(len(first))] for start in (0, 1))
        return len(first) > 1 and first in counters

    def holds(self, column: str, words: Container[str]) -> np.ndarray:
        """Whether each row has one of these keys in the column."""
        return self.mapped(column, lambda text: key(text) in words, bool)

    def is_numeric(self, column: str) -> bool:
        """Whether a column holds numbers. A few of its values may be words, such as for a time-out."""
        cells = [cell.lower() for cell in self.sample(column)]
        strange = sum(not is_cost(cell) for cell in cells)
        return strange <= len(cells) / 10 and any(is_number(cell) or key(cell) == "timeout" for cell in cells)

    def is_flag(self, column: str) -> bool:
        """Whether a column holds only yes and no, or words such as "timeout"."""
        words = self.words(column) - BLANK
        return bool(words) and words <= {*TRUE, *FALSE, *OUTCOMES} and words != {"inf"}

    def plain_numbers(self, column: str) -> np.ndarray:
        """The plain numbers in a column, and NaN for any other cell. It refuses nothing."""
        if (plain := self.cast(column, "float64")) is not None:
            return np.asarray(plain)
        codes, texts = self.distinct(column)
        with_points = np.array([text.replace(",", ".") for text in texts], object)
        return pd.to_numeric(with_points, errors="coerce").astype(float)[codes]

    def cast(self, column: str, kind: str, unless: str = "x") -> pa.Array | None:
        """A column of text as numbers, if each cell is empty or a plain number with no `unless` in it.

        This is the quick way, by Arrow; else it gives None. Without the default, 0x10 would be an integer.
        """
        try:
            texts = pa.array(self.cells[column], pa.string())
            if pc.any(pc.match_substring(texts, unless)).as_py():
                return None
            return pc.if_else(pc.equal(texts, ""), None, texts).cast(kind)
        except (pa.ArrowException, UnicodeError):
            return None


def pair_codes(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A code for each pair of codes, from 0 up in order of appearance."""
    return pd.factorize(first.astype(np.int64) * (int(second.max(initial=0)) + 1) + second)[0]


def varies_within(codes: np.ndarray, groups: np.ndarray) -> bool:
    """Whether the codes vary within any group. The groups are codes from 0 up, without a gap."""
    return bool(pair_codes(groups, codes).max() > groups.max())


def increments(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """How much each value exceeds the one before it in its group; NaN for a group's first."""
    return pd.Series(values).groupby(groups).diff().to_numpy()


def from_frame(frame: pd.DataFrame, place: str, format: str = "a table") -> RawTable:
    """A DataFrame's columns, the named levels of its index among them."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    cells = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    cells = cells.set_axis(unique_names(list(map(str, cells.columns))), axis=1)
    return RawTable(cells, place, format, setups=setups_in(frame.attrs))


def as_list(cells: pd.DataFrame, place: object, format: str, delimiter: str | None = None) -> RawTable:
    """The one column "cost", from a list of numbers, which does not say what they are."""
    note = "each number is taken for the cost of one run, not for a value from an optimiser's log"
    return RawTable(cells, str(place), format, delimiter, origins={"cost": []}, notes=[note])


def from_rows(rows: dict[int, list[str]], names: list[str], place: object) -> pd.DataFrame:
    """The cells of these lines of a text file, each of which must have one for each name."""
    for line, cells in rows.items():
        if len(cells) != len(names):
            raise InputError(f"{place}, line {line}: expected {len(names)} values; mend or remove it")
    return pd.DataFrame(list(rows.values()), list(rows), unique_names(names), object)


def unique_names(names: list[str]) -> list[str]:
    """Names by which a keyword can tell the columns apart."""
    seen: Counter[str] = Counter()
    unique: dict[str, None] = {}
    for position, given in enumerate(names, 1):
        name = candidate = given or f"column {position}"
        while candidate in unique:
            seen[name] += 1
            candidate = f"{name} #{seen[name] + 1}"
        unique[candidate] = None
    return list(unique)


@contextmanager
def parsing(place: object, what: str) -> Iterator[None]:
    """Within this block, an error means that the file is damaged. Libraries' parsers raise many kinds."""
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())
        raise InputError(f"{place}: the {what} is damaged ({cause:.100}); write it again") from None


def check_size(place: object, size: int, what: str) -> None:
    if size > MAX_SIZE:
        raise InputError(f"{place}: more than the limit of {MAX_SIZE:,} {what}; split the table")


def quoted(names: Iterable[str], most: int = 8) -> str:
    """Names or values for a message: 'a', 'b' and 3 more."""
    shown = [f"{name!r:.60}" for name in names]
    if len(shown) > most:
        shown[most:] = [f"{len(shown) - most:,} more"]
    return listed(shown)


@dataclass
class Numbers:
    values: np.ndarray  # NaN where a cell holds no number
    unit: str | None
    exceeded: np.ndarray | bool = False  # written as ">300" or "300+"


def read_numbers(raw: RawTable, column: str, decimal: str | None) -> Numbers:
    """A column as people write numbers: with either decimal mark, grouped digits, a unit, or as durations."""
    cells, unit = raw.cells[column], unit_of(column)
    if cells.dtype.kind == "m":
        cells, unit = cells / pd.Timedelta(seconds=1), "seconds"
    if cells.dtype.kind in "iuf":
        return Numbers(cells.to_numpy(float, copy=True, na_value=np.nan), unit)
    doubtful = "." if decimal == "," or (decimal is None and _point_may_group(raw, unit)) else ","
    if (plain := raw.cast(column, "float64", unless=doubtful)) is not None:
        return Numbers(np.asarray(plain).copy(), unit)
    codes, texts = raw.distinct(column)
    matches = [_CELL.fullmatch(text.strip().lower().replace("−", "-")) for text in texts]
    written = {at: match["number"] for at, match in enumerate(matches) if match}
    if any(seconds_in(text) is not None for at, text in enumerate(texts) if at not in written):
        return _durations(raw, column, codes, texts)

    suffixes = {TIME_UNITS.get(match["unit"]): at for at, match in enumerate(matches) if match}
    if len(suffixes) > 1 and set(suffixes) != {None, unit}:
        first, second = (texts[at] for at in list(suffixes.values())[:2])
        message = f"{column!r} mixes units, as in {first!r} and {second!r}; convert them to one"
        raise raw.error(message, row=(codes == texts.index(second)).argmax())
    unit = next((suffix for suffix in suffixes if suffix), unit)

    mark = _decimal_mark(raw, codes, written, decimal, unit)
    values = np.array([float(text) if _INFINITY.fullmatch(text) else np.nan for text in texts])
    grouping = str.maketrans(mark, ".", "'’_ \t\xa0\u202f\u2009" + ".,".replace(mark, ""))
    values[list(written)] = [float("".join(text.translate(grouping).split())) for text in written.values()]
    exceeded = np.array([bool(match and (match["above"] or match["plus"])) for match in matches], bool)
    return Numbers(values[codes], unit, exceeded[codes])


def _durations(raw: RawTable, column: str, codes: np.ndarray, texts: list[str]) -> Numbers:
    """A column in which some cells are like 0:01:02 or 1m2.3s. A bare number among them has no known unit."""
    bare = [text.lstrip(">≥= ") for text in texts]
    seconds = np.array([seconds_in(text) for text in bare], float)[codes]
    exceeded = np.array([text.startswith((">", "≥")) for text in texts])[codes]
    if short := next((text for text in bare if re.fullmatch(r"[0-9]+:[0-9]+", text)), None):
        raw.notes.append(f"{short} is read as minutes and seconds")
    if len(seconds) >= 3 and seconds[0] >= 3600 and ":" in texts[0] and (np.diff(seconds) > 0).all():
        raw.warn(f"{column!r} only rises; if it is the time of day, name the costs with `cost=`")
    return Numbers(seconds, "seconds", exceeded)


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
    may_group = {",", "."} if _point_may_group(raw, unit) else {","}
    doubtful = (at for at, text in written.items() if may_group & set(text))
    if len(marks) == 2 and (found := next(doubtful, None)) is not None:
        raw.ask(
            "Which is the decimal mark?",
            f"{written[found]!r} may mean {re.sub('[.,]', '', written[found])} or a thousandth of that; "
            "pass `decimal=,` or `decimal=.`",
            blanks=["decimal"],
            row=(codes == found).argmax(),
        )
    return marks[0]


def read_integers(raw: RawTable, names: list[str]) -> pd.arrays.IntegerArray:
    """The runs' numbers or seeds, missing where a cell holds no exact 64-bit integer."""
    if not names:
        return pd.array([None], "Int64").repeat(len(raw.cells))
    if raw.cells[names[0]].dtype.kind == "i":
        return pd.array(raw.cells[names[0]], "Int64", copy=True)
    if (plain := raw.cast(names[0], "int64")) is not None:
        return plain.to_pandas(types_mapper=lambda _: pd.Int64Dtype()).array
    codes, texts = raw.distinct(names[0])
    matches = (re.fullmatch(r"(-?[0-9]{1,19})|(-?[0-9]{1,15})[.,]0{1,2}", text.strip()) for text in texts)
    values = [int(match[1] or match[2]) if match else 2**63 for match in matches]
    return pd.array([value if -(2**63) <= value < 2**63 else None for value in values], "Int64")[codes]


def read_text(raw: RawTable, column: str, canonical: bool) -> pd.Categorical:
    """A column as text. That of rtdkit's own tables is taken exactly, and any other gets one spelling."""
    if canonical and not raw.delimiter:
        codes, values = pd.factorize(raw.cells[column])
        return categorical(codes, [*map(str, values), None])
    codes, cells = raw.distinct(column)
    clean = unescape_cell if canonical else lambda it: normalize("NFC", it.replace("\xa0", " ").strip())
    return categorical(codes, [clean(cell) if cell.strip() else None for cell in cells])
