"""One table, written for the terminal, for the page, as CSV, and as LaTeX that needs no package."""

from __future__ import annotations

import re
import shutil
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from html import escape
from itertools import zip_longest
from typing import Any, NamedTuple

import pandas as pd

from rtdkit.files import AnyPath, atomic_write
from rtdkit.runs.write import write_csv
from rtdkit.wording import html_table, tidy, without_math

_MOST_ROWS = 1000  # on a page; the files have them all
_ROWS_IN_VIEW = 8  # more may not fit the box that a table scrolls in
_MOST_COLUMNS = 9  # beside the first
_BREAK = re.compile(r"(\S{6,}?[:=/_]|\S{24})(?=\S{4})")  # a long name may go on in the next line after this
_NARROW = 22  # letters in a line of a cell, where a table is too wide for the terminal
_WHOLE_WORDS: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}

_ROWS_A_PAGE = 40  # a tabular cannot break, so a long table is several
_LONGEST_CELL, _LONGEST_HEADING = 30, 14
_SIGNS = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    **{"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", '"': r'\texttt{"}', "`": r"\`{}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "×": r"$\times$", "∞": r"$\infty$", "²": "$^2$", "µ": r"$\mu$"},
    **{"–": "--", "—": "---", "“": "``", "”": "''", "’": "'", "…": r"\dots{}", "ß": r"\ss{}", "ø": r"\o{}"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "±": r"$\pm$", "−": "$-$", "\u200b": "{}"},
    **{"[": "{[}", "*": "{*}"},  # at the start of a row, they would belong to the \\ before it
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0307\u0308\u030a\u030c\u0327", "`'^~.\"rvc", strict=True))
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_SIGNS |= {
    letter: f"$\\{name}$"
    for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)
}


class Figure(NamedTuple):
    """A cell that is set to the right, with its interval or another remark in small print."""

    text: str
    small: str = ""

    def __str__(self) -> str:
        return f"{self.text} ({self.small})" if self.small else self.text


Cell = str | Figure
Row = Mapping[str, Cell]


@dataclass(frozen=True, repr=False, eq=False)
class Table:
    """A table of the report. It prints as text, and shows as HTML in a notebook.

    Attributes:
        caption: What it shows.
        heading: The columns' names. With none, each row is a label and its text.
        rows: The cells, as written for people.
        data: The exact figures behind them, if they are more than the cells say.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> from rtdkit.report import assess
        >>> assess(rk.read_runs(pd.DataFrame({"steps": range(1, 51)}))).tables["samples"].data["median"][0]
        np.float64(25.0)
    """

    caption: str
    heading: list[str]
    rows: list[list[Cell]]
    data: pd.DataFrame | None = None

    def save(self, stem: AnyPath) -> None:
        """Write the table as CSV, and as a LaTeX `tabular` that needs no package.

        Args:
            stem: The files' path, without ".csv" and ".tex".
        """
        cells, names = self._texts(), self.heading or ["item", "text"]
        data = pd.DataFrame(cells, columns=names) if self.data is None else self.data
        latex = _tabular(self.caption, [tidy(name) for name in self.heading], cells, self._numeric())
        write_csv(data, f"{stem}.csv")
        with atomic_write(f"{stem}.tex") as file:
            file.write(latex.encode())

    def _texts(self) -> list[list[str]]:
        return [[tidy(str(cell)) for cell in row] for row in self.rows]

    def _numeric(self) -> list[bool]:
        columns = zip(*self.rows, strict=True)
        return [bool(self.heading) and any(isinstance(cell, Figure) for cell in each) for each in columns]

    def __repr__(self) -> str:
        if self.heading:
            lines = [_aligned([[*self.heading], *self.rows], self._numeric())]
        else:
            width = min(max(len(label) for label, _ in self._texts()), 24)
            lines = [_wrapped(text, f"  {label:<{width}}  ", width + 4) for label, text in self._texts()]
        return "\n".join([_wrapped(self.caption), *lines])

    def _repr_html_(self) -> str:
        def html(cell: Cell) -> str:
            if isinstance(cell, str):
                return f"<span>{'<wbr>'.join(map(escape, filter(None, _BREAK.split(tidy(cell)))))}</span>"
            return escape(cell.text) + (f"<small> {escape(cell.small)}</small>" if cell.small else "")

        more = f" The table has {len(self.rows):,} rows, and may scroll."
        if len(self.rows) > _MOST_ROWS:
            more = f" The first {_MOST_ROWS:,} of {len(self.rows):,} rows."
        caption = tidy(self.caption) + (more if self.heading and len(self.rows) > _ROWS_IN_VIEW else "")
        rows = [[html(cell) for cell in row] for row in self.rows[:_MOST_ROWS]]
        heading, numeric = [html(name) for name in self.heading], self._numeric()
        # Columns that would not fit across the page go on below, after the first column again.
        table = ""
        for start in range(1, max(len(numeric), 2), _MOST_COLUMNS):
            lines: list[Any] = [heading, numeric, *rows]
            head, right, *body = (line[:1] + line[start : start + _MOST_COLUMNS] for line in lines)
            table += html_table(body, head, right)
        figure = f'<figure><figcaption>{escape(caption)}</figcaption><div tabindex="0">{table}</div></figure>'
        return without_math(figure, "table" if self.heading else "facts")


def table_of_rows(caption: str, rows: Iterable[Row], data: pd.DataFrame | None = None) -> Table:
    """A table of rows that name their columns. A column with nothing in it is left out."""
    rows = list(rows)
    names = dict.fromkeys(name for row in rows for name in row)
    heading = [name for name in names if any(row.get(name) for row in rows)]
    return Table(caption, heading, [[row.get(name) or "–" for name in heading] for row in rows], data)


def facts(caption: str, items: Iterable[tuple[str, Cell]]) -> Table:
    return Table(caption, [], [[label, cell] for label, cell in items if cell])


def _wrapped(text: str, start: str = "", indent: int = 0) -> str:
    indents = {"initial_indent": start, "subsequent_indent": " " * indent}
    return textwrap.fill(tidy(text), _screen_width(), **_WHOLE_WORDS | indents)


def _screen_width() -> int:
    return min(shutil.get_terminal_size((80, 0)).columns, 120)


def _aligned(rows: list[list[Cell]], numeric: list[bool]) -> str:
    """A row takes more lines if that helps it onto the screen. Columns that still do not fit go on below."""
    columns = _padded([[tidy(str(cell)) for cell in row] for row in rows], numeric)
    if sum(len(column[0]) for column in columns) > _screen_width():
        stacked = (zip_longest(*map(_stacked, row), fillvalue="") for row in rows)
        columns = _padded([list(line) for row in stacked for line in row], numeric)
    blocks = [columns[0]]
    for column in columns[1:]:
        if blocks[-1] != columns[0] and len(blocks[-1][0] + column[0]) > _screen_width():
            blocks.append(columns[0])
        blocks[-1] = [line + cell for line, cell in zip(blocks[-1], column, strict=True)]
    return "\n\n".join("\n".join(line.rstrip() for line in block if line.strip()) for block in blocks)


def _stacked(cell: Cell) -> list[str]:
    if isinstance(cell, Figure):
        return list(cell)
    return textwrap.wrap(tidy(cell), _NARROW, **_WHOLE_WORDS)


def _padded(rows: list[list[str]], numeric: list[bool]) -> list[list[str]]:
    columns = []
    for cells, right in zip(zip(*rows, strict=True), numeric, strict=True):
        width = max(map(len, cells))
        columns.append([f"  {cell:{'>' if right else '<'}{width}}" for cell in cells])
    return columns


def _tabular(caption: str, heading: list[str], rows: list[list[str]], numeric: list[bool]) -> str:
    """With no `heading`, the rows are labels and their texts. The caption is a comment."""
    columns, head = r"lp{0.65\linewidth}", []
    if heading:  # long texts and headings take several lines, to keep the table narrow
        long = [max(map(len, cells)) > _LONGEST_CELL for cells in zip(*rows, strict=True)]
        columns = "".join("r" if right else "p{9em}" if long[n] else "l" for n, right in enumerate(numeric))
        head = [" & ".join(map(_latex_heading, heading)) + r" \\", r"\hline"]
    lines = [f"% {_escaped(caption)}"]
    for start in range(0, len(rows), _ROWS_A_PAGE):
        body = [" & ".join(map(_escaped, row)) + r" \\" for row in rows[start : start + _ROWS_A_PAGE]]
        lines += [rf"\begin{{tabular}}{{{columns}}}", r"\hline", *head, *body, r"\hline", "\\end{tabular}\n"]
    return "\n".join(lines)


def _latex_heading(name: str) -> str:
    lines = [_escaped(line) for line in textwrap.wrap(name, _LONGEST_HEADING, break_long_words=False)]
    return r"\shortstack{" + r"\\".join(lines) + "}" if len(lines) > 1 else "".join(lines)


def _escaped(text: str) -> str:
    words = " ".join(text.split()).replace("--", "-\u200b-")  # a flag's dashes must not join into one
    return "".join(map(_letter, unicodedata.normalize("NFC", words)))


def _letter(letter: str) -> str:
    if letter in _SIGNS:
        return _SIGNS[letter]
    if " " <= letter <= "~":
        return letter
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[U+{ord(letter):04X}]}}"  # pdflatex has no font for it
