"""The flags that say how to read a file of results, and reading it as runs or as traces."""

import inspect
import re
from collections.abc import Callable
from typing import Annotated, Any

import rtdkit
from rtdkit.cli.app import flag_for, switch, text_flag
from rtdkit.errors import InputError, Keyword

rk: Any = rtdkit  # its names load on first use

_READING = {
    "cost": ("COLUMN", "The column of costs; in a wide table, that of each solver."),
    "solved": (
        "COLUMN",
        "The column that says how each run ended, a comparison such as 'best <= optimum', or 'all'.",
    ),
    "solver": ("COLUMN", "The columns that tell solvers apart, as A,B; or one name for all runs."),
    "instance": ("COLUMN", "The columns that tell instances apart, as A,B; or one name for all runs."),
    "ignore": ("COLUMN", "Columns that mean nothing here, as A,B."),
    "cutoff": ("N", "The cutoff, or its column."),
    "unit": ("UNIT", "What a cost counts. It converts nothing."),
    "solved_values": ("A,B", "The statuses of solved runs."),
    "censored_values": ("A,B", "The statuses of runs that were cut off."),
    "error_values": ("A,B", "The statuses of crashed runs."),
    "decimal": ("MARK", "The decimal mark, '.' or ','."),
    "encoding": ("NAME", "The code page of a file that is not Unicode."),
    "sheet": ("NAME", "The sheet of a workbook."),
    "value": ("COLUMN", "Of traces: the column of the solutions' quality."),
    "length": ("COLUMN", "Of traces: the column of the runs' lengths, or 'last' for each one's last row."),
}
_SINGLE = ("cutoff", "unit", "decimal", "encoding", "sheet", "value", "length")  # any other may be repeated


_DIRECTIONS = {
    "maximize": "Of traces: higher values are better.",
    "minimize": "Of traces: lower values are better.",
}
_OF_TRACES = {"value", "length", "maximize"}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the keywords of the readers as flags, which it receives as `**reading`."""

    def flag(keyword: str, annotation: Any, default: object) -> inspect.Parameter:
        return inspect.Parameter(
            keyword, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
        )

    flags = []
    for keyword, about in _READING.items():
        kind = str | None if keyword in _SINGLE else list[str] | None
        flags.append(flag(keyword, Annotated[kind, text_flag(flag_for(keyword), *about)], None))
    for keyword, explanation in _DIRECTIONS.items():
        flags.append(flag(keyword, Annotated[bool, switch(flag_for(keyword), explanation)], False))
    signature = inspect.signature(command)
    vars(command)["__signature__"] = signature.replace(
        parameters=[*signature.parameters.values()][:-1] + flags
    )
    return command


def read(sources: list[str], flags: dict[str, Any], aimed: bool) -> Any:
    """The run table; or the trace table, if the file is known as one or the user has `aimed` at a target.

    Its reading keeps the warnings for the summary and the page, and there they name flags, not keywords.
    """

    def as_flag(found: re.Match[str]) -> str:
        return f"{flag_for(found[1])} {found[2] or ''}".strip()

    table, keyword = _runs_or_traces(sources, flags, aimed), rf"\b({'|'.join(_READING)})=(?:('[^']*')|(?!\w))"
    reading = table.attrs["reading"]
    reading["warnings"] = [re.sub(keyword, as_flag, text) for text in reading["warnings"]]
    return table


def _runs_or_traces(sources: list[str], flags: dict[str, Any], aimed: bool) -> Any:
    from rtdkit.runs.table import HoldsTraces

    source, keywords = sources[0] if len(sources) == 1 else sources, _keywords(flags)
    if not aimed and not _OF_TRACES & set(keywords):
        try:
            return rk.read_runs(source, **keywords)
        except HoldsTraces:
            pass
    if foreign := set(keywords) - set(inspect.signature(rk.read_traces).parameters):
        raise InputError(Keyword(min(foreign)), " is for runs, and these are read as traces; leave it out")
    return rk.read_traces(source, **keywords)


def _keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given. One that is given once may hold a list, as "a,b"."""
    given = {name: it for name, it in flags.items() if it or (name == "runs" and it is not None)}
    if given.pop("minimize", False):
        if "maximize" in given:
            raise InputError("choose one of --maximize and --minimize")
        given["maximize"] = False
    return {name: it[0] if isinstance(it, list) and len(it) == 1 else it for name, it in given.items()}
