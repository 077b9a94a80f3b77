"""Finding the table in a text file: CSV, TSV, columns between blanks, or a plain list."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rtdkit.errors import InputError
from rtdkit.runs.importing.options import Options, items
from rtdkit.runs.importing.raw_table import NO_HEADER, USE_PANDAS, RawTable, as_list, unique_names
from rtdkit.runs.importing.vocabulary import SUMMARIES, is_cost, is_number, key, role, seconds_in

_DELIMITERS = "\t;,| "  # in order of preference; a blank stands for any run of blanks
_HEAD = 200  # rows in which the header is sought
_LARGE = 20_000  # characters, from which on Arrow's parser is the quicker one
_TWO_CELLS = re.compile(r"[\t;|]|[0-9],? +[-+.0-9]|[0-9] *, *[A-Za-z]|\.[0-9]*,[0-9]*\.")
_COMMENT = re.compile(r"(?:^|(?<=\s))#(?!N/A|[A-Z/0]+[!?]|#{3,}[,;\t]).*")  # but #DIV/0! is a cell
_MISSING = re.compile(r'^""$', re.MULTILINE)  # not an empty row: pandas writes it for NaN in a lone column


Row = tuple[int, list[str]]  # a line's number and its cells


def read_delimited(text: str, path: Path, options: Options, previous: RawTable | None = None) -> RawTable:
    """The table in a text file: the rows under the header that names a cost, or a plain list.

    One of several files is given the table before it, which is empty for the first. If it starts as that did,
    it is read in the same way, without a search for its header.
    """
    if previous and previous.delimiter and previous.heading and text.startswith(previous.heading[0]):
        (above, names), mark = previous.heading, previous.delimiter
        first_row = islice(_rows(text, mark, path, strict=False), 1)
        if above or any(len(cells) == len(names) for _, cells in first_row):
            with suppress(InputError):
                return _table_under(text, path, mark, (above.count("\n"), names), previous.format)
    heads = {mark: list(islice(_rows(text, mark, path, strict=False), _HEAD)) for mark in _DELIMITERS}
    widths = {len(cells) for _, cells in heads[" "] if not cells[0].startswith("#")}
    for _, cells in heads[" "]:
        if cells[0] == "#" and len(cells) - 1 in widths:  # in gnuplot's "# run time", # stands over no column
            del cells[0]
    cost = [*items(options.cost), *([options.cost] if isinstance(options.cost, str) else [])]
    if previous and previous.format == NO_HEADER:
        with suppress(InputError):
            return _without_header(text, path, heads, cost)
    ranked = [
        (rank, -order, -rows[at][0], mark, rows[at])
        for order, (mark, rows) in enumerate(heads.items())
        for at in range(len(rows))
        if (rank := _rank(rows[at][1], [cells for _, cells in rows[at + 1 : at + 21]], cost, mark))
    ]
    has_header = bool(cost) or any(above_costs for (_, above_costs, _), *_ in ranked)
    if not has_header and (raw := _plain_list(text, path, options.decimal, alone=previous is None)):
        return raw
    convincing = any(is_heading and above_costs for (is_heading, above_costs, _), *_ in ranked)
    if not ranked or not (convincing or cost):
        if guessed := _header_by_shape(heads):
            return _table_under(text, path, *guessed)
        if not ranked:
            return _without_header(text, path, heads, cost)
    *_, delimiter, header = max(ranked)
    return _table_under(text, path, delimiter, header)


def _rows(text: str, delimiter: str, path: Path, strict: bool = True) -> Iterator[Row]:
    """The rows that are not empty, with their cells trimmed. A quote left open ends them, or is an error."""
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    elif '"' in text and '" ' in text:  # padding after a quoted cell, which csv would refuse
        padding = re.compile(rf'((?:^|[{delimiter}]) *"(?:[^"]|"")*") +(?=[{delimiter}]|$)')
        lines = (padding.sub(r"\1", line) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            if any(cells := list(map(str.strip, row))):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}, line {line}: {error}; close or remove the quotation mark") from None


def _rank(cells: list[str], below: list[list[str]], cost: list[str], delimiter: str) -> tuple | None:
    """How much a row looks like the header, rather than a title that happens to speak of time.

    That is whether it reads as a heading, whether costs stand below it, and how many usual names it has.
    It is None if the row names no column of costs.
    """
    if len(cells) > 10_000 or all(map(is_cost, cells)):
        return None
    named = set(map(key, cost))
    costs = [at for at, cell in enumerate(cells) if role(cell) == "cost" or key(cell) in named]
    if not costs:
        return None
    below = [row for row in below if not row[0].startswith("#")]
    if cells[0].startswith("#") and below and all(len(row) != len(cells) for row in below):
        return None  # a comment, as it does not name each column
    wide = [row for row in below if delimiter != " " or len(row) >= len(cells)]  # blanks leave no cell empty
    fitting = sum(any(at < len(row) and is_cost(row[at]) for at in costs) for row in wide)
    above_header = bool(below) and below[0] != cells and any(role(cell) == "cost" for cell in below[0])
    above_header = above_header and not any(map(is_number, below[0]))
    heading = not (above_header or any(map(is_number, cells)))
    return heading, fitting >= len(below) / 2, sum(role(cell) is not None for cell in cells)


def _header_by_shape(heads: dict[str, list[Row]]) -> tuple[str, Row] | None:
    """Where no column is known as a cost: a delimiter, and the row of names that stands above numbers."""
    for mark, rows in heads.items():
        for at, (_, names) in enumerate(rows[:-1]):
            below = [cells for _, cells in rows[at + 1 : at + 21] if not _is_rule(cells)]
            if len(names) < 2 or any(map(is_number, names)) or all(map(is_cost, names)) or not below:
                continue
            fitting = [
                len(cells) == len(names) and any(cell and is_cost(cell) for cell in cells) for cells in below
            ]
            if fitting[0] and sum(fitting) >= len(below) / 2:
                return mark, rows[at]
    return None


def _table_under(text: str, path: Path, delimiter: str, header: Row, format: str = "a table") -> RawTable:
    start, names = header
    body = "".join(text.split("\n", start)[start:])  # without a title, whose quotation mark may be open
    cells = _arrow_rows(body, delimiter, header) if len(body) >= _LARGE else None
    try:
        cells = _csv_rows(body, path, delimiter, header) if cells is None else cells
    except InputError:
        widths = Counter(len(row) for _, row in islice(_rows(text, delimiter, path, strict=False), _HEAD))
        if widths.total() >= 10 and max(widths.values()) < widths.total() / 2:
            raise _no_table(path) from None
        raise
    cells.columns = pd.Index(unique_names([" ".join(name.split()) for name in names]), object)
    raw = RawTable(cells, str(path), format, delimiter, heading=(text[: len(text) - len(body)], names))
    while len(raw.cells) > 1 and _ends_in_summary(raw.cells):
        raw.warn("a row at the end looks like a summary, not a run, and is left out", row=-1)
        raw.cells = raw.cells.iloc[:-1]
    return raw


def _arrow_rows(body: str, delimiter: str, header: Row) -> pd.DataFrame | None:
    """What `_csv_rows` returns, by Arrow's far quicker parser; None unless every row is plain and full."""
    start, names = header
    data = body.encode(errors="replace")
    well_quoted = rf'^(?:(?:[^"\n{delimiter}]*|"(?:[^"\n]|"")*")(?:[\n{delimiter}]|$))*$'
    if delimiter == " " or (b'"' in data and not pc.match_substring_regex(data, well_quoted).as_py()):
        return None
    numbers = [str(at) for at in range(len(names))]
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(data),
            pa.csv.ReadOptions(column_names=numbers, use_threads=False),
            pa.csv.ParseOptions(delimiter=delimiter),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(numbers, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    lines = start + 1 + np.flatnonzero(np.diff(ends, prepend=-1, append=len(data)) > 1)
    del data
    for at, number in enumerate(numbers):
        table = table.set_column(at, number, pc.utf8_trim_whitespace(table[at]))
    cells = table.to_pandas(types_mapper=pd.ArrowDtype).set_axis(lines)
    if cells["0"].isin(["", names[0]]).any():  # rows of empty cells, or the header again
        cells = cells[~((cells == "").all(axis=1) & (len(names) > 1) | (cells == names).all(axis=1))]
    odd = cells["0"].str.contains("#", regex=False) | (cells["0"] == "")
    return None if cells.empty or odd.any() or _is_rule(cells.iloc[0]) else cells


def _csv_rows(body: str, path: Path, delimiter: str, header: Row) -> pd.DataFrame:
    """The rows under a header, among which may be comments, empty or short rows and the header again."""
    start, names = header
    width = len(names)
    body = _MISSING.sub("NA", body) if width == 1 else body
    named_first = role(names[0]) in ("solver", "instance")  # so that a row may well start with #
    lines: list[int] = []
    flat: list[str] = []
    shared = lru_cache(10_000)(str)  # so that repeated cells are one string
    numbered = None  # R leaves its row names out of the header
    for line, cells in _rows("\n" * start + body, delimiter, path):
        if cells == names or (_COMMENT.match(cells[0]) and not (named_first and len(cells) == width)):
            continue
        if numbered is None:
            if _is_rule(cells):
                continue
            numbered = delimiter != "," and len(cells) == width + 1 and cells[0] == "1" and cells[-1] != ""
        if width == 1:
            cells[0] = _COMMENT.sub("", cells[0]).strip()
        elif numbered:
            del cells[0]
        if len(cells) != width:
            if any(cells[width:]) or delimiter == " ":
                raise InputError(
                    f"{path}, line {line}: {len(cells)} values under {width} column names; "
                    f"mend the row, and put values that hold {delimiter!r} in quotation marks"
                )
            cells = (cells + [""] * width)[:width]
        lines.append(line)
        flat.extend(map(shared, cells))
    return pd.DataFrame(np.array(flat, object).reshape(-1, width), lines, dtype=object)


def _is_rule(cells: Iterable[str]) -> bool:
    """Whether the row is a line such as ---|---, which is drawn under a header."""
    return not re.search(r"\w", "".join(cells))


def _ends_in_summary(cells: pd.DataFrame) -> bool:
    """Whether the last row starts with a word such as "Total", and not as the name of a solver would."""
    last = cells.iloc[-1]
    column, label = next(((name, cell) for name, cell in last.items() if cell), ("", ""))
    if key(label) not in SUMMARIES or (cells[column] == label).sum() > 1:
        return False
    gaps = [name for name in cells if not last[name] and role(name) not in ("seed", "error")]
    return role(column) not in ("solver", "instance") or any(cells.iloc[0][gaps])


def _plain_list(text: str, path: Path, decimal: str | None, alone: bool) -> RawTable | None:
    """Costs one to a line, or all on one line; None if the text has several columns."""
    is_bare = len(text) >= _LARGE and re.fullmatch(r"[0-9][-+.0-9e\n]*", text)
    if is_bare and (bare := _arrow_rows(text, ",", (0, ["cost"]))) is not None:
        return as_list(bare.set_axis(["cost"], axis=1), path, "a list of costs", "\n")
    text = _MISSING.sub("NA", text)
    lines = [(n, _COMMENT.sub("", line).strip(' \t\xa0,;"[]')) for n, line in enumerate(text.split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line]
    if len(lines) == 1 and seconds_in(lines[0][1]) is None:
        number, line = lines[0]
        separator = r"[;\s]+" if decimal == "," or re.search(r"[0-9][;\s]", line) else r"[,;\s]+"
        if len(costs := re.split(separator, line)) > 2 or alone:  # else a log's only row
            lines = [(number, cost) for cost in costs]
    first = next((at for at, (_, line) in enumerate(lines[:10]) if is_cost(line)), None)
    if first is None or any(_TWO_CELLS.search(line) for _, line in lines[first:]):
        return None
    numbers, cells = zip(*lines[first:], strict=True)
    # With as many commas in each line, these may be columns: run and time, say, or time and success.
    commas = {cell.count(",") if seconds_in(cell) is None else 0 for cell in cells}
    if decimal is None and len(commas) == 1 and commas != {0}:
        return None
    raw = as_list(pd.DataFrame({"cost": cells}, list(numbers), dtype=object), path, "a list of costs", "\n")
    for number, line in lines[:first]:
        if any(map(is_number, re.split(r"[\t;,]", line))):
            return None
        raw.warn(f"{line!r:.60} on line {number} is taken for a title, not a run; # in front marks it so")
    return raw


def _without_header(text: str, path: Path, heads: dict[str, list[Row]], cost: list[str]) -> RawTable:
    """Rows of one width, each with a number. Their columns are called "field 1", "field 2" and so on."""
    for mark, head in heads.items():
        data = [(line, cells) for line, cells in head if not _COMMENT.match(cells[0])]
        width = len(data[0][1]) if data else 0
        if width > 1 and all(len(cells) == width and any(map(is_number, cells)) for _, cells in data[:20]):
            names = [f"field {at + 1}" for at in range(width)]
            return _table_under(text, path, mark, (data[0][0] - 1, names), NO_HEADER)
    if cost:
        raise InputError(f"{path}: no header has a column {cost[-1]!r}; the file starts with {text[:60]!r}")
    raise _no_table(path)


def _no_table(path: Path) -> InputError:
    return InputError(
        f"{path}: this is not a table, with as many values in each row and numbers among them; {USE_PANDAS}"
    )
