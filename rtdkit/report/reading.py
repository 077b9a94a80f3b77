"""How a table was read, which opens the summary and the report."""

import textwrap
from html import escape
from typing import Any

from rtdkit.runs.importing.reading import in_words
from rtdkit.wording import count, html_table, without_math


class Reading:
    """A table's `attrs["reading"]`, which prints as text and shows as HTML in a notebook."""

    def __init__(self, reading: dict[str, Any]) -> None:
        self._title = f"Read {count(reading['runs'], 'run')} from {reading['format']}"
        self._lines, self._warnings = in_words(reading), reading["warnings"]

    def __repr__(self) -> str:
        lines = [
            textwrap.fill(text, 100, initial_indent=f"  {heading:<11}", subsequent_indent=" " * 13)
            for heading, text in self._lines.items()
        ]
        return "\n".join([self._title, *lines])

    def _repr_html_(self) -> str:
        """With the warnings, which a terminal has shown already but the reader of a page has not seen."""
        table = html_table([heading, escape(text)] for heading, text in self._lines.items())
        alerts = "".join(f'<p class="alert">{escape(text)}</p>' for text in self._warnings)
        return without_math(f'<p class="scope">{escape(self._title)}</p>{table}{alerts}', "reading")
