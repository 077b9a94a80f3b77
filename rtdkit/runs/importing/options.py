"""What the user has said about a file: the keywords of `read_runs` and `read_traces`, checked."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from rtdkit.errors import InputError, Keyword, Option, real, whole
from rtdkit.runs.importing.vocabulary import BLANK, SAT, UNSAT, key
from rtdkit.runs.status import CENSORED, FAILED, SOLVED

MAX_SIZE = 100_000_000  # runs or cells, in a format in which a small file can stand for a large table
TO_FILL_IN = "___"  # in a suggested command
STATUS_LISTS = {SOLVED: "solved_values", CENSORED: "censored_values", FAILED: "error_values"}
_CHOICES: dict[str, tuple] = {"maximize": (True, False), "decimal": (".", ",")}

Names = str | list[str] | None
Values = str | float | Iterable[str | float] | None


@dataclass(frozen=True)
class Options:
    """None stands for a keyword that was not given."""

    cost: Names = None
    solved: Names = None  # or comparisons, or "all"
    solver: Names = None
    instance: Names = None
    ignore: Names = None
    cutoff: float | str | None = None
    unit: str | None = None
    solved_values: str | Sequence[str] | None = None
    censored_values: str | Sequence[str] | None = None
    error_values: str | Sequence[str] | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    runs: int | None = None
    value: str | None = None
    length: str | None = None
    maximize: bool | None = None

    @classmethod
    def checked(cls, arguments: dict[str, Any]) -> "Options":
        """The options among the arguments of a call."""
        given = {name: it for name, it in arguments.items() if name in vars(cls()) and it is not None}
        return cls(**{keyword: _checked_option(keyword, value) for keyword, value in given.items()})

    @property
    def given(self) -> dict[str, Any]:
        return {keyword: value for keyword, value in asdict(self).items() if value is not None}

    def over(self, defaults: dict[str, Any]) -> "Options":
        """These options, with `defaults` for those that were not given."""
        return Options(**defaults | self.given)

    @cached_property
    def listed(self) -> dict[str, int]:
        """The outcome of each value that the user has listed."""
        listed: dict[str, int] = {}
        for outcome, keyword in STATUS_LISTS.items():
            given = getattr(self, keyword)
            as_one = [given] if isinstance(given, str) else []  # it may be one status with a comma in it
            for value in items(given) + as_one:
                for word in BLANK if key(value) in BLANK else [key(value)]:
                    if listed.setdefault(word, outcome) != outcome:
                        raise InputError(f"{value!r} is listed for two outcomes; keep it in one list")
        for short, spellings in ("sat", SAT), ("unsat", UNSAT):
            if short in listed:
                listed = dict.fromkeys(spellings, listed[short]) | listed
        return listed


class Refusal(InputError):
    """An error of several lines, which the command line prints as they are."""


@dataclass(frozen=True)
class Retry:
    """A part of a refusal: the same call or command again, with the keywords in `added`."""

    call: str  # in Python
    added: dict[str, str]

    def __str__(self) -> str:
        return self.call


def with_options(message: str) -> list[object]:
    """The parts of a message that writes keywords as `cutoff=` or `solved=all`, for each interface to spell.

    >>> print(InputError(*with_options("pass `cutoff=` or `solved=all`")))
    pass cutoff= or solved='all'
    """
    start, *rest = re.split(rf"`({'|'.join(vars(Options()))})=([^`]*)`", message)
    parts: list[object] = [start]
    for keyword, value, text in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        parts += [Option(keyword, value == "True" if keyword == "maximize" else value or None), text]
    return parts


def items(given: str | Sequence[str] | None) -> list[str]:
    """A list, which may be written "a,b"."""
    return given.split(",") if isinstance(given, str) else list(given or [])


def _checked_option(keyword: str, value: Any) -> Any:
    """A keyword's value in its usual form, or `InputError`."""
    if isinstance(value, str) and TO_FILL_IN in items(value):
        raise InputError("fill in the blank after ", Keyword(keyword), ", or leave it out")
    if keyword in ("cost", "solved", "solver", "instance", "ignore"):
        return "all" if keyword == "solved" and value is True else _column_names(keyword, value)
    if keyword in STATUS_LISTS.values() and not isinstance(value, str):
        return [str(status) for status in (value if isinstance(value, Iterable) else [value])]
    if keyword in ("unit", "encoding", "sheet") and not (isinstance(value, str) and value):
        raise InputError(Keyword(keyword), f" must be a name, not {value!r}")
    if keyword in _CHOICES and value not in _CHOICES[keyword]:
        first, second = _CHOICES[keyword]
        raise InputError(Keyword(keyword), f" must be {first!r} or {second!r}, not {value!r}")
    if keyword == "runs":
        return whole("runs", value, 1, MAX_SIZE)
    return _cutoff(value) if keyword == "cutoff" else value


def _column_names(keyword: str, given: object) -> Names:
    if isinstance(given, str) and given:
        return given
    names = list(given) if isinstance(given, Iterable) else []
    if not names and keyword == "ignore":
        return None
    if not names or not all(isinstance(name, str) and name for name in names):
        raise InputError(Keyword(keyword), f" must be a name or a list of columns, not {given!r}")
    return names if len(names) > 1 else names[0]


def _cutoff(cutoff: float | str) -> float | str:
    """A number, even one given as text on a command line, or a column's name."""
    if isinstance(cutoff, str):
        try:
            cutoff = float(cutoff)
        except ValueError:
            return cutoff
    if real("cutoff", cutoff, 0) == 0:
        raise InputError(Keyword("cutoff"), " must be above 0; leave it out if there was none")
    return float(cutoff)
