"""How each imported run ended. In doubt the user is asked: a time-out must not pass as solved."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rtdkit.errors import InputError, Option
from rtdkit.runs.importing.raw_table import RawTable
from rtdkit.runs.importing.vocabulary import BLANK, FALSE, OUTCOMES, SAT, TRUE, UNSAT, key, role
from rtdkit.runs.status import CENSORED, FAILED, PENDING, SOLVED

Values = str | float | Iterable[str | float] | None
_REMEDY = (
    "list it in ",
    Option("solved_values"),
    ", ",
    Option("censored_values"),
    " or ",
    Option("error_values"),
)


def meanings(solved_values: Values, censored_values: Values, error_values: Values) -> dict[str, int]:
    """The outcome of each value that the user has listed."""
    listed: dict[str, int] = {}
    for outcome, values in (SOLVED, solved_values), (CENSORED, censored_values), (FAILED, error_values):
        if values is None:
            continue
        items = values.split(",") if isinstance(values, str) else values
        for item in items if isinstance(items, Iterable) else [items]:
            for word in BLANK if key(item) in BLANK else [key(item)]:
                if listed.setdefault(word, outcome) != outcome:
                    raise InputError(f"{item!r} is listed for two outcomes; keep it in one list")
    return listed


def is_flag(raw: RawTable, column: str) -> bool:
    """Whether a column holds only yes and no, or words such as "timeout"."""
    words = raw.words(column) - BLANK
    return bool(words) and words <= {*TRUE, *FALSE, *OUTCOMES} and words != {"inf"}


def hints_at_outcomes(raw: RawTable, column: str) -> bool:
    """Whether a column with an unknown name has yes in some rows and no in others, or tells of time-outs."""
    words = raw.words(column)
    counter = words == {"0", "1"} and len(raw.cells) == 2
    flag = len(words) > 1 and words <= {*TRUE, *FALSE, *BLANK, "x"} and not counter
    remarks = {word for word in words if re.search("timeout|timedout|timelimit|killed", word)}
    return flag or bool(words & OUTCOMES.keys() - {"inf"}) or 0 < len(remarks) < len(words)


def status_columns(raw: RawTable, cutoff: str | None) -> list[str]:
    """The columns that say how a run ended, by their names."""
    flags = [name for name in raw.having("timeout") if name != cutoff and is_flag(raw, name)]
    for name in flags:
        if raw.words(name) == {"1"}:
            raise raw.error(
                f"{name!r} is always 1, which may be a limit or mean that all runs timed out; pass ",
                Option("cutoff", name),
                " or ",
                Option("solved", name),
            )
    return raw.having("solved", "status", "unsolved") + flags or raw.having("exit code")


@dataclass
class Outcomes:
    """Each row's `status`, PENDING until a column tells, and its `error` text."""

    raw: RawTable
    listed: dict[str, int]

    def __post_init__(self) -> None:
        size = len(self.raw.cells)
        self.status = np.full(size, PENDING, np.uint8)
        self.error = np.full(size, None, object)
        self._affirmed = np.full(size, "", object)  # the column that calls the run solved

    def read_status(self, column: str, chosen: bool) -> None:
        """Take in a status column, which the user may have `chosen` by name."""
        kind = role(column)
        inverted = kind in ("unsolved", "timeout")
        known = dict(OUTCOMES)
        known |= dict.fromkeys(TRUE, CENSORED if inverted else SOLVED)
        known |= dict.fromkeys(FALSE, SOLVED if inverted else CENSORED)
        if kind == "exit code" or (kind == "status" and not chosen):  # 0 is success to a shell, but not to R
            del known["0"], known["1"]
        if SOLVED in self.listed.values():
            known = {word: outcome for word, outcome in known.items() if outcome != SOLVED}
        known |= self.listed
        codes, texts = self.raw.distinct(column)
        status = np.array([known.get(key(text), PENDING) for text in texts], np.uint8)[codes]
        unread = (status == PENDING) & (self.status <= SOLVED)
        if unread.any():
            text = texts[codes[unread.argmax()]]
            message = f"the status {text!r:.60} in {column!r} is not known; "
            raise self.raw.error(
                message, *_REMEDY, ", or name another column with ", Option("solved"), row=unread.argmax()
            )
        self.add(status, np.array(texts, object)[codes])
        if not inverted:  # "not timed out" leaves room for a crash
            self._affirmed[status == SOLVED] = column

    def read_errors(self, texts: np.ndarray, verbatim: bool) -> None:
        """Take in a column of error messages, None where there is none."""
        status = np.full(len(texts), PENDING, np.uint8)
        for row in np.flatnonzero(np.not_equal(texts, None)):  # type: ignore[call-overload]
            word = "error" if verbatim else key(texts[row])
            if word not in {*BLANK, *FALSE, "-"}:
                outcome = OUTCOMES.get(word, FAILED)
                status[row] = PENDING if outcome == SOLVED else outcome
        self.add(status, texts)

    def read_words(self, column: str, costs: np.ndarray) -> None:
        """Take in what stands in the cost column in place of a cost, such as "timeout" or -1."""
        rows = ~(costs >= 0) | np.isinf(costs)
        if not rows.any():
            return
        codes, texts = self.raw.distinct(column)
        known = OUTCOMES | self.listed
        status = np.full(len(texts), PENDING, np.uint8)
        for code in np.unique(codes[rows]):
            status[code] = known.get(key(texts[code]), PENDING)
        status = status[codes]
        unread = rows & (status <= SOLVED) & (self.status <= SOLVED)
        if unread.any():
            text = texts[codes[unread.argmax()]]
            raise self.raw.error(
                f"{text!r:.60} in {column!r} is not a cost, which is a number from 0 up; correct it, "
                "or list it in ",
                Option("censored_values"),
                " or ",
                Option("error_values"),
                " if the run was not solved",
                row=unread.argmax(),
            )
        self.add(status, np.array(texts, object)[codes])

    def add(self, status: np.ndarray, texts: np.ndarray | None = None) -> None:
        """A crash outranks a time-out, and that a success; `check` finds the contradictions."""
        if texts is not None:
            crashed = (status == FAILED) & (self.status != FAILED)
            self.error[crashed] = texts[crashed]
        self.status = np.maximum(self.status, status)

    def check(self) -> None:
        torn = (self._affirmed != "") & (self.status != SOLVED)
        if torn.any():
            raise self.raw.error(
                f"{self._affirmed[torn.argmax()]!r} calls this run solved, but another column does not; "
                "correct the row, or name the column that decides with ",
                Option("solved"),
                row=torn.argmax(),
            )


def check_answers(raw: RawTable, column: str, instances: np.ndarray) -> None:
    """No instance is both SAT and UNSAT; but scripts around local search often print UNSAT on giving up."""
    codes, texts = raw.distinct(column)
    sat, unsat = (np.array([key(text) in words for text in texts])[codes] for words in (SAT, UNSAT))
    both = unsat & np.isin(instances, instances[sat])
    if both.any():
        raise raw.error(
            f"{column!r} calls one instance both SAT and UNSAT; pass ",
            Option("censored_values", "unsat"),
            " if the solver gave up, ",
            Option("solved_values", "sat,unsat"),
            " if both are answers, or name the instances with ",
            Option("instance"),
            row=both.argmax(),
        )
