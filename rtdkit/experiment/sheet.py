"""A user's table before it is interpreted, and how one is found in a text file."""

import csv
import re
import sys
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
    heads = {mark: list(islice(_rows(text, mark, path, strict=False), _HEAD)) for mark in _DELIMITERS}
    ranked = [
        (rank, -order, -rows[at][0], mark, rows[at])
        for order, (mark, rows) in enumerate(heads.items())
        for at in range(len(rows))
        if (rank := _rank(rows[at][1], [cells for _, cells in rows[at + 1 : at + 21]], cost))
    ]
    if not ranked:
        return _plain_list(text, path, cost, decimal, heads)
    *_, delimiter, header = max(ranked)
    return _table(text, path, delimiter, header)


def _rows(text: str, delimiter: str, path: Path, strict: bool = True) -> Iterator[Row]:
    """The rows that are not empty, with their cells trimmed. A quote left open ends them, or is an error."""
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ").lstrip() for line in lines)
    elif f'" {delimiter}' in text or '" \n' in text or '"  ' in text:  # padding, which csv would refuse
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


def _rank(cells: list[str], below: list[list[str]], cost: str | None) -> tuple | None:
    """How much a row looks like the header, rather than a title that happens to speak of time."""
    if len(cells) > 10_000 or all(map(_is_cost, cells)):
        return None
    costs = [at for at, cell in enumerate(cells) if role(cell) == "cost" or key(cell) == key(cost or "cost")]
    if not costs:
        return None
    below = [row for row in below if not row[0].startswith("#")]
    fitting = sum(any(at < len(row) and _is_cost(row[at]) for at in costs) for row in below)
    above_header = bool(below) and below[0] != cells and any(role(cell) == "cost" for cell in below[0])
    above_header = above_header and not any(map(_NUMBER.fullmatch, below[0]))
    return not above_header, fitting > len(below) / 2, sum(role(cell) is not None for cell in cells)


def _table(text: str, path: Path, delimiter: str, header: Row) -> Sheet:
    start, names = header
    width = len(names)
    comments = {n for n, line in _comments(text) if n > start}
    named_first = role(names[0]) in ("solver", "instance")  # so that a row may well start with #
    lines: list[int] = []
    flat: list[str] = []
    numbered = None  # R leaves its row names out of the header
    for line, cells in _rows(_blank_out(text, start), delimiter, path):
        if cells == names or (line in comments and not (named_first and len(cells) == width)):
            continue
        if numbered is None:
            if not re.search(r"\w", "".join(cells)):  # a rule under the header
                continue
            numbered = delimiter != "," and len(cells) == width + 1 and cells[0] == "1" and cells[-1] != ""
        cells = cells[numbered:]
        if len(cells) != width:
            if any(cells[width:]) or delimiter == " ":
                raise InputError(
                    f"{path}, line {line}: {len(cells)} values under {width} column names; "
                    f"mend the row, and put values that hold {delimiter!r} in quotation marks"
                )
            cells = (cells + [""] * width)[:width]
        lines.append(line)
        flat.extend(map(sys.intern, cells))
    grid = np.array(flat, object).reshape(-1, width)
    size = len(grid)
    while size > 1 and _is_summary(grid[:size]):
        size -= 1
        warn(f"{path}, line {lines[size]}: this row looks like a summary, not a run, and is left out")
    return Sheet(pd.DataFrame(grid[:size], lines[:size], unique_names(names), object), str(path), delimiter)


def _comments(text: str) -> Iterator[tuple[int, str]]:
    if "#" in text:
        yield from ((n, line) for n, line in enumerate(text.split("\n"), 1) if line.lstrip().startswith("#"))


def _blank_out(text: str, lines: int) -> str:
    """The text with its first lines emptied, lest a quotation mark in a title swallow the table."""
    return "\n" * lines + "".join(text.split("\n", lines)[lines:])


def _is_summary(grid: np.ndarray) -> bool:
    """Whether the last row starts with a word such as "Total", where a solver's name could not stand."""
    column, label = next((at, cell) for at, cell in enumerate(grid[-1]) if cell)
    if key(label) not in SUMMARIES or label in grid[:-1, column]:
        return False
    sparser = (grid[-1] == "").sum() > (grid[0] == "").sum()
    return bool(sparser or _is_cost(grid[0, column]) or key(label) not in ("min", "max"))


def _plain_list(
    text: str, path: Path, cost: str | None, decimal: str | None, heads: dict[str, list[Row]]
) -> Sheet:
    """Costs one to a line, or all on one line."""
    lines = [(n, line.partition("#")[0].strip(' \t\xa0,;"[]')) for n, line in enumerate(text.split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line]
    if len(lines) == 1:
        separator = r"[;\s]+" if decimal == "," or re.search(r"[0-9][;\s]", lines[0][1]) else r"[,;\s]+"
        lines = [(lines[0][0], cell) for cell in re.split(separator, lines[0][1])]
    first = next((at for at, (_, line) in enumerate(lines) if _is_cost(line)), len(lines))
    title, values = lines[:first], lines[first:]
    # Digits on both sides of a comma may be two columns: run and time, or time and success.
    split = next((row for row in values if re.search(r"[0-9]([\t;]|,? +|,[0-9]*\.|\.[0-9]*,)", row[1])), None)
    split = split if split and len(re.findall(r"[0-9][0-9.]*", split[1])) > 1 else None
    tabular = any(re.search(r"[\t;,|]", line) for _, line in title[-1:]) and "," in "".join(
        v for _, v in values[:5]
    )
    if values and not (cost or tabular or split) and len(title) <= 10:
        commas = [row for row in values if "," in row[1]]
        if decimal is None and len(commas) == len(values):
            raise InputError(
                f"{path}, line {commas[0][0]}: {commas[0][1]!r} may be one number or two columns; "
                "pass decimal=',' or decimal='.' for a number, or add a header line such as 'time,solved'"
            )
        if title:
            warn(f"{path}, line {title[-1][0]}: {title[-1][1]!r:.60} is taken for a title, not a run")
        numbers, cells = zip(*values, strict=True)
        return Sheet(pd.DataFrame({"cost": cells}, list(numbers), dtype=object), str(path), "\n")
    rows = [row for mark in _DELIMITERS for row in heads[mark][:20]] or [(1, [""])]
    line, names = max(
        rows, key=lambda row: sum(not _is_cost(cell) for cell in row[1]) * (row not in heads[" "])
    )
    if all(map(_is_cost, names)) or any(map(_NUMBER.fullmatch, names)):
        raise InputError(f"{path}, line {line}: no column names; add a header line such as 'time,solved'")
    if cost:
        raise InputError(f"{path}, line {line}: {unknown('column', cost, names[:30])}")
    raise InputError(f"{path}, line {line}: {no_cost_column(names)}")


def no_cost_column(names: list[str]) -> str:
    return f"none of the columns ({', '.join(names):.200}) is known as a cost; name it with cost="
