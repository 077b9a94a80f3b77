"""A user's table before it is interpreted, and how one is found in a text file."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, unknown, warn
from rtdkit.experiment.vocabulary import BLANK, OUTCOMES, SUMMARIES, key, role

_DELIMITERS = "\t;,| "  # in order of preference; a blank stands for any run of blanks
_HEAD = 200  # rows in which the header is sought
_NUMBER = re.compile(r"[<>≥=+\-−\s]*[.,]?[0-9][0-9.,'’_:\s]*([eE][-+]?[0-9]+)?\s*([a-zµ]{1,7}|\+)?")
_TWO_CELLS = re.compile(r"[\t;|]|[0-9],? +[-+.0-9]|[0-9] *, *[A-Za-z]|\.[0-9]*,[0-9]*\.")
_COMMENT = re.compile(r"(?:^|(?<=\s))#(?!N/A|[A-Z/0]+[!?]|#{3,}[,;\t]).*")  # but #DIV/0! is a cell
_MISSING = re.compile(r'^""$', re.MULTILINE)  # not an empty row: pandas writes it for NaN in a lone column
_DECORATION = re.compile(r"\x1b\[[0-9;]*m|```[a-z]*$", re.MULTILINE)  # a terminal's colours, a code fence

Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass
class Sheet:
    """Named columns of raw cells. The index holds each row's line in a text file, or else its position."""

    cells: pd.DataFrame
    place: str
    delimiter: str | None = None  # of a text file

    def error(self, message: str, row: Any = None) -> InputError:
        """An error about the table, or about the row at this position."""
        return InputError(f"{self.where(row)}: {message}")

    def where(self, row: Any = None) -> str:
        kind = "line" if self.delimiter else "row"
        return self.place if row is None else f"{self.place}, {kind} {self.cells.index[row]}"

    def having(self, *roles: str) -> list[str]:
        """The columns whose names suggest one of these roles."""
        return [name for name in self.cells if role(name) in roles]

    def find(self, name: object) -> str | None:
        """The column of this name, in any case and spacing."""
        similar = (column for column in self.cells if key(column) == key(name))
        return str(name) if str(name) in self.cells else next(similar, None)

    def require(self, name: object) -> str:
        column = self.find(name)
        if column is None:
            raise self.error(str(unknown("column", name, self.cells)))
        return column

    def distinct(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Each row's position among the column's distinct values, and those as text, "" if missing."""
        try:
            codes, values = pd.factorize(self.cells[column])
        except TypeError:  # lists, say
            codes, values = pd.factorize(self.cells[column].map(str))
        texts = [str(value) for value in values.tolist()]
        return (np.where(codes < 0, len(texts), codes), [*texts, ""]) if (codes < 0).any() else (codes, texts)

    def words(self, column: str) -> set[str]:
        """The column's distinct values as keys; a sample of them where there are very many."""
        return {key(text) for text in self.distinct(column)[1][:1000]}


def unique_names(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return unique


def parse(text: str, path: Path, cost: str | None, decimal: str | None) -> Sheet:
    """The table in a text file: the rows under the header that names a cost, or a plain list."""
    if "\x1b" in text or text.lstrip().startswith("```"):
        text = _DECORATION.sub("", text)
    heads = {mark: list(islice(_rows(text, mark, path, strict=False), _HEAD)) for mark in _DELIMITERS}
    # Under gnuplot's "# run time", the # stands over no column.
    heads[" "] = [(line, cells[1:] if cells[0] == "#" and cells[1:] else cells) for line, cells in heads[" "]]
    ranked = [
        (rank, -order, -rows[at][0], mark, rows[at])
        for order, (mark, rows) in enumerate(heads.items())
        for at in range(len(rows))
        if (rank := _rank(rows[at][1], [cells for _, cells in rows[at + 1 : at + 21]], cost, mark))
    ]
    fits = any(rank[1] for rank, *_ in ranked)
    if not (fits or cost) and (sheet := _plain_list(text, path, decimal)):
        return sheet
    if not ranked:
        raise _no_header(path, heads, cost)
    *_, delimiter, header = max(ranked)
    return _table(text, path, delimiter, header)


def _rows(text: str, delimiter: str, path: Path, strict: bool = True) -> Iterator[Row]:
    """The rows that are not empty, with their cells trimmed. A quote left open ends them, or is an error."""
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    elif '" ' in text:  # padding after a quoted cell, which csv would refuse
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


def _is_cost(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or key(cell) in OUTCOMES or key(cell) in BLANK


def _rank(cells: list[str], below: list[list[str]], cost: str | None, delimiter: str) -> tuple | None:
    """How much a row looks like the header, rather than a title that happens to speak of time."""
    if len(cells) > 10_000 or all(map(_is_cost, cells)):
        return None
    costs = [at for at, cell in enumerate(cells) if role(cell) == "cost" or key(cell) == key(cost or "cost")]
    if not costs:
        return None
    below = [row for row in below if not row[0].startswith("#")]
    wide = [row for row in below if delimiter != " " or len(row) >= len(cells)]  # blanks leave no cell empty
    fitting = sum(any(at < len(row) and _is_cost(row[at]) for at in costs) for row in wide)
    above_header = bool(below) and below[0] != cells and any(role(cell) == "cost" for cell in below[0])
    above_header = above_header and not any(map(_NUMBER.fullmatch, below[0]))
    heading = not (above_header or any(map(_NUMBER.fullmatch, cells)))
    return heading, fitting >= len(below) / 2, sum(role(cell) is not None for cell in cells)


def _table(text: str, path: Path, delimiter: str, header: Row) -> Sheet:
    start, names = header
    names, width = [" ".join(name.split()) for name in names], len(names)
    # Lines up to the header are emptied, lest a quotation mark in a title swallow the table.
    text = "\n" * start + "".join(text.split("\n", start)[start:])
    text = _MISSING.sub("NA", text) if width == 1 else text
    named_first = role(names[0]) in ("solver", "instance")  # so that a row may well start with #
    lines: list[int] = []
    flat: list[str] = []
    recent: dict[str, str] = {}  # so that repeated cells share one string
    numbered = None  # R leaves its row names out of the header
    for line, cells in _rows(text, delimiter, path):
        if cells == header[1] or (_COMMENT.match(cells[0]) and not (named_first and len(cells) == width)):
            continue
        if numbered is None:
            if not re.search(r"\w", "".join(cells)):  # a rule under the header
                continue
            numbered = delimiter != "," and len(cells) == width + 1 and cells[0] == "1" and cells[-1] != ""
        cells = cells[numbered:] if width > 1 else [_COMMENT.sub("", cells[0]).strip(), *cells[1:]]
        if len(cells) != width:
            if any(cells[width:]) or delimiter == " ":
                raise InputError(
                    f"{path}, line {line}: {len(cells)} values under {width} column names; "
                    f"mend the row, and put values that hold {delimiter!r} in quotation marks"
                )
            cells = (cells + [""] * width)[:width]
        lines.append(line)
        flat.extend(map(recent.setdefault, cells, cells))
        if len(recent) > 10_000:
            recent.clear()
    grid = np.array(flat, object).reshape(-1, width)
    size = len(grid)
    while size > 1 and _is_summary(grid[:size], names):
        size -= 1
        warn(f"{path}, line {lines[size]}: this row looks like a summary, not a run, and is left out")
    return Sheet(pd.DataFrame(grid[:size], lines[:size], unique_names(names), object), str(path), delimiter)


def _is_summary(grid: np.ndarray, names: list[str]) -> bool:
    """Whether the last row starts with a word such as "Total", and not as the name of a solver would."""
    column, label = next((at, cell) for at, cell in enumerate(grid[-1]) if cell)
    if key(label) not in SUMMARIES or label in grid[:-1, column]:
        return False
    gaps = (at for at, name in enumerate(names) if not grid[-1, at] and role(name) not in ("seed", "error"))
    return role(names[column]) not in ("solver", "instance") or any(grid[0, at] for at in gaps)


def _plain_list(text: str, path: Path, decimal: str | None) -> Sheet | None:
    """Costs one to a line, or all on one line; None if the text has several columns."""
    text = _MISSING.sub("NA", text)
    lines = [(n, _COMMENT.sub("", line).strip(' \t\xa0,;"[]')) for n, line in enumerate(text.split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line]
    if len(lines) == 1:
        number, line = lines[0]
        separator = r"[;\s]+" if decimal == "," or re.search(r"[0-9][;\s]", line) else r"[,;\s]+"
        lines = [(number, cell) for cell in re.split(separator, line)]
    first = next((at for at, (_, line) in enumerate(lines[:10]) if _is_cost(line)), None)
    if first is None or any(_TWO_CELLS.search(line) for _, line in lines[first:]):
        return None
    numbers, cells = zip(*lines[first:], strict=True)
    if decimal is None and all("," in cell for cell in cells):  # run and time, say, or time and success
        if first and "," in lines[first - 1][1]:
            return None
        raise InputError(
            f"{path}, line {numbers[0]}: {cells[0]!r} may be one number or two columns; "
            "pass decimal=',' or decimal='.' for a number, or add a header line such as 'time,solved'"
        )
    for number, line in lines[:first]:
        if any(map(_NUMBER.fullmatch, re.split(r"[\t;,]", line))):
            return None
        warn(f"{path}, line {number}: {line!r:.60} is taken for a title, not a run; # in front marks it so")
    return Sheet(pd.DataFrame({"cost": cells}, list(numbers), dtype=object), str(path), "\n")


def _no_header(path: Path, heads: dict[str, list[Row]], cost: str | None) -> InputError:
    rows = [row for mark in _DELIMITERS.strip(" ") for row in heads[mark][:20] if len(row[1]) > 1]
    line, names = max(
        rows or heads[" "][:1] or [(1, [])], key=lambda row: sum(not _is_cost(cell) for cell in row[1])
    )
    names = [" ".join(name.split()) for name in names]
    if not names or any(map(_NUMBER.fullmatch, names)):
        return InputError(f"{path}, line {line}: no column names; add a header line such as 'time,solved'")
    problem = unknown("column", cost, names[:30]) if cost else no_cost_column(names)
    return InputError(f"{path}, line {line}: {problem}")


def no_cost_column(names: list[str]) -> str:
    return f"none of the columns ({', '.join(names):.200}) is known as a cost; name it with cost="
