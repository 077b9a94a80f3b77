"""How each imported run ended. In doubt the user is asked: a time-out must not pass as solved."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtdkit.errors import InputError, Option
from rtdkit.runs.importing.hidden_timeouts import at_limit
from rtdkit.runs.importing.options import LISTS, Options, items, joined
from rtdkit.runs.importing.raw_table import RawTable, quoted
from rtdkit.runs.importing.vocabulary import (
    BLANK,
    ENDED,
    FALSE,
    OUTCOMES,
    SAT,
    TRUE,
    UNSAT,
    key,
    outcome_of,
    phrase,
    role,
    sounds_solved,
)
from rtdkit.runs.status import CENSORED, FAILED, PENDING, SOLVED

_THE_LISTS = Option("solved_values"), ", ", Option("censored_values"), " or ", Option("error_values")
MOST_STATUSES = 30  # a column with more unknown values than this holds something else
_COMMON = 0.05  # of the runs; a rarer status is more likely a mishap
_ANSWER_CODES = {"10", "20"}  # SAT and UNSAT, from a solver for which 0 means no answer
# Of `timeout`, and of death by the signals KILL, ALRM, TERM and XCPU, as a shell and as Python report it.
_STOPPED_CODES = {"124", *(str(code) for signal in (9, 14, 15, 24) for code in (128 + signal, -signal))}


def is_flag(raw: RawTable, column: str) -> bool:
    """Whether a column holds only yes and no, or words such as "timeout"."""
    words = raw.words(column) - BLANK
    return bool(words) and words <= {*TRUE, *FALSE, *OUTCOMES} and words != {"inf"}


def status_columns(raw: RawTable, cutoff: str | None) -> list[str]:
    """The columns that say how a run ended, by their names."""
    flags = [name for name in raw.having("timeout") if name != cutoff and is_flag(raw, name)]
    for name in flags:
        if raw.words(name) == {"1"}:
            raise raw.doubt(
                f"{name!r} is always 1, which may be a limit or mean that all runs timed out; pass ",
                *(Option("cutoff", name), " or ", Option("solved", name)),
                cutoff=name,
            )
    return raw.having("solved", "status", "unsolved") + flags or raw.having("exit code")


def listing(options: Options, meanings: dict[str, int]) -> dict[str, Any]:
    """The keywords that give these values their outcomes, on top of those that the user has listed."""
    answer = {}
    for outcome, keyword in LISTS.items():
        values = {key(value): value for value in items(getattr(options, keyword))}
        for text, meaning in meanings.items():
            if meaning == outcome and key(text) not in options.listed:
                values[key(text)] = text
                answer[keyword] = joined(list(values.values()))
    return answer


def _exit_outcome(code: str, codes: set[str]) -> int:
    """What an exit code most likely means, among all the `codes` of its column."""
    if code in (codes & _ANSWER_CODES or {"0"}):
        return SOLVED
    return CENSORED if code == "0" or code in _STOPPED_CODES else FAILED


@dataclass
class Outcomes:
    """Each row's `status`, PENDING until a column tells, and its `error` text."""

    raw: RawTable
    options: Options
    cost: np.ndarray
    cutoff: np.ndarray

    def __post_init__(self) -> None:
        size = len(self.raw.cells)
        self.status = np.full(size, PENDING, np.uint8)
        self.error = np.full(size, None, object)
        self._affirmed = np.full(size, "", object)  # the column that calls the run solved

    def read_status(self, column: str, others: list[str]) -> None:
        """Take in a status column, beside which stand the `others`."""
        codes, texts = self.raw.distinct(column)
        meanings, reason = self._meanings(column, texts, others)
        status = np.array(meanings, np.uint8)[codes]
        unread = (status == PENDING) & (self.status <= SOLVED)
        if unread.any():
            raise self._unknown_statuses(column, codes, texts, meanings, unread, reason)
        prefix = "exit code " if role(column) == "exit code" and self.options.error_values is None else ""
        self.add(status, np.array([prefix + text for text in texts], object)[codes])
        if role(column) in ("unsolved", "timeout"):  # "not timed out" leaves room for a crash
            return
        affirmed = status == SOLVED
        # "complete" leaves room for no answer
        if any(role(other) in ("status", "solved") for other in others):
            affirmed &= ~self.raw.holds(column, ENDED)
        self._affirmed[affirmed] = column

    def _meanings(self, column: str, texts: list[str], others: list[str]) -> tuple[list[int], str]:
        """The outcome of each distinct value, PENDING if it is unclear; and the reason, if there is one."""
        kind, words = role(column), {key(text) for text in texts}
        yes, no = (CENSORED, SOLVED) if kind in ("unsolved", "timeout") else (SOLVED, CENSORED)
        known = dict.fromkeys(TRUE, yes) | dict.fromkeys(FALSE, no)
        unclear, reason = self._unclear(column, texts, others)
        if kind == "exit code":
            known |= {word: _exit_outcome(word, words) for word in words if re.fullmatch(r"-?[0-9]+", word)}
            if self.options.solved_values is not None:  # the program has a convention of its own
                unclear |= words - _STOPPED_CODES
        known = {word: outcome for word, outcome in known.items() if word not in unclear} | self.raw.meanings
        meanings = []
        for text in texts:
            usual = known.get(key(text)) or outcome_of(text) or PENDING
            if usual == SOLVED and self.options.solved_values is not None:
                usual = PENDING
            meanings.append(self.options.listed.get(key(text), usual))
        return meanings, reason

    def _unclear(self, column: str, texts: list[str], others: list[str]) -> tuple[set[str], str]:
        """The values whose usual meaning this column's name or its other values put in doubt, and why."""
        kind, words = role(column), {key(text) for text in texts}
        if kind == "exit code" and words & _ANSWER_CODES:
            return words - _STOPPED_CODES, "a SAT solver exits with 10 or 20, and with 0 if it gives up"
        if kind in ("solved", "unsolved", "timeout", "exit code"):
            return set(), ""
        sounds = sounds_solved(column)
        if sounds is False:
            return TRUE | FALSE, "the name speaks of failure"
        if sounds is None and (no := words & (FALSE - {"0"})):
            ended = (self.raw.holds(other, ENDED) & self.raw.holds(column, no) for other in others)
            if any(outcome_of(text) == CENSORED for text in texts) or any(rows.any() for rows in ended):
                return no, "time-outs are marked otherwise, so it may be an answer"
        if sounds is None and words & {"0", "1"}:
            # Naming the column says that 1 is solved, if the runs with 0 do look like the failures.
            zero = self.raw.holds(column, ["0"])
            shortest = self.cost[zero].min(initial=np.inf)
            few_and_long = zero.mean() <= 0.5 and np.mean(self.cost > shortest) <= 0.5
            if self.options.solved is None or not (few_and_long or at_limit(zero, self.cost, self.cutoff)):
                return {"0", "1"}, "0 is success to a shell, but failure to most scripts"
        return set(), ""

    def _unknown_statuses(
        self,
        column: str,
        codes: np.ndarray,
        texts: list[str],
        meanings: list[int],
        unread: np.ndarray,
        why: str,
    ) -> InputError:
        unknown = np.unique(codes[unread])
        first, *more = (texts[code] for code in unknown)
        problem = f"the status {first!r:.60} in {column!r} is {'unclear' if why else 'not known'}"
        if more:
            problem += f", and so {'is' if len(more) == 1 else 'are'} {quoted(more)}"
        if why:
            problem += f" ({why})"
        are_counts = all(re.fullmatch(r"[0-9.,/%]+", texts[at]) for at in unknown)
        are_measures = all(re.fullmatch(r"-?\d+\.\d+|\d{4,}", texts[at]) for at in unknown)
        if role(column) in ("solved", "unsolved") and are_counts:
            return self.raw.error(
                f"{problem}; if it counts runs, this is a table of averages, not of runs; else list each in ",
                *_THE_LISTS,
                row=unread.argmax(),
            )
        if len(unknown) > MOST_STATUSES or are_measures:
            answer = {} if self.options.solved else {"ignore": self.options.ignoring(column)}
            remedy = "; if the column holds no statuses, pass ", Option("ignore", column)
            return self.raw.doubt(problem, *remedy, row=unread.argmax(), **answer)
        guesses = {text: meaning for text, meaning in zip(texts, meanings, strict=True) if meaning == SOLVED}
        guesses |= self.guess(column, {texts[code]: codes == code for code in unknown}, bool(guesses))
        if not any(guesses[texts[code]] == SOLVED for code in unknown):  # then the usual ones need no listing
            guesses = {texts[code]: guesses[texts[code]] for code in unknown}
        return self.raw.doubt(
            *(f"{problem}; list each in ", *_THE_LISTS, ", or name another column with ", Option("solved")),
            row=unread.argmax(),
            **listing(self.options, guesses),
        )

    def guess(self, column: str, rows: dict[str, np.ndarray], any_solved: bool = False) -> dict[str, int]:
        """The likely outcome of each value, for the user to confirm: by its wording, or by its `rows`."""
        words = {key(text) for text in rows}
        guesses = {}
        for text, own in rows.items():
            guesses[text] = self._worded(column, text, words)
            # Beside "optimal", the runs called "feasible" are those that were stopped.
            second_best = any_solved and guesses[text] == SOLVED and sounds_solved(text)
            if (guesses[text] == PENDING or second_best) and at_limit(own, self.cost, self.cutoff):
                guesses[text] = CENSORED
        open_ones = [text for text, guess in guesses.items() if guess == PENDING]
        known = self.raw.sample(column)
        if CENSORED in map(outcome_of, known) and not (any_solved or any(map(sounds_solved, known))):
            # Time-outs have a word and success has none, so a common one such as "holds" is an answer.
            guesses |= {
                text: SOLVED for text in open_ones if rows[text].mean() >= _COMMON and key(text) not in BLANK
            }
        if open_ones and not any_solved and SOLVED not in guesses.values():
            guesses[max(open_ones, key=lambda text: rows[text].sum())] = SOLVED
        return {text: guess or CENSORED for text, guess in guesses.items()}

    def _worded(self, column: str, text: str, words: set[str]) -> int:
        """What a status that is not known for sure sounds like, among the column's other unknown `words`."""
        word, sounds = key(text), sounds_solved(column)
        if role(column) == "exit code" or words & _ANSWER_CODES:
            return _exit_outcome(word, words)
        if word in TRUE | FALSE and sounds is not None:
            return SOLVED if (word in TRUE) == sounds else CENSORED
        if word in FALSE - {"0"} and not words & TRUE and role(column) == "status":  # an answer
            return SOLVED
        if re.search(r"mem|err|crash|seg|except|wrong|incorrect|invalid|assert", phrase(text)):
            return FAILED
        if re.search(r"\b(un)?sat|infeasible|unsolvable|^(true|false) |theorem", phrase(text)):
            return SOLVED
        return outcome_of(text) or {True: SOLVED, False: CENSORED, None: PENDING}[sounds_solved(text)]

    def read_errors(self, texts: np.ndarray, verbatim: bool) -> None:
        """Take in a column of error messages. None and blank text mean no error."""
        status = np.full(len(texts), PENDING, np.uint8)
        for row in np.flatnonzero(texts.astype(bool)):
            word = "error" if verbatim else key(texts[row])
            if texts[row].strip() and word not in {*BLANK, *FALSE, "-"}:
                outcome = OUTCOMES.get(word, FAILED)
                status[row] = PENDING if outcome == SOLVED else outcome
        self.add(status, texts)

    def read_words(self, column: str) -> None:
        """Take in what stands in the cost column in place of a cost, such as "timeout" or -1."""
        rows = ~(self.cost >= 0) | np.isinf(self.cost)
        if not rows.any():
            return
        codes, texts = self.raw.distinct(column)
        status = np.full(len(texts), PENDING, np.uint8)
        for code in np.unique(codes[rows]):
            status[code] = self.options.listed.get(key(texts[code])) or outcome_of(texts[code]) or PENDING
        status = status[codes]
        unread = rows & (status <= SOLVED) & (self.status <= SOLVED)
        if unread.any():
            odd = [texts[code] for code in np.unique(codes[unread])]
            guesses = {text: FAILED if self._worded("", text, set()) == FAILED else CENSORED for text in odd}
            # Nothing is suggested that would overrule a status, or that would leave no cost at all.
            hopeless = len(odd) > MOST_STATUSES or rows.all() or (self.status[unread] == SOLVED).any()
            raise self.raw.doubt(
                f"{quoted(odd)} in {column!r} is not a cost, which is a number from 0 up; correct it, "
                "or list it in ",
                *(Option("censored_values"), " or ", Option("error_values"), " if the run was not solved"),
                row=unread.argmax(),
                **({} if hopeless else listing(self.options, guesses)),
            )
        self.add(status, np.array(texts, object)[codes])

    def add(self, status: np.ndarray, texts: np.ndarray | None = None) -> None:
        """A crash outranks a time-out, and that a success; `check` finds the contradictions."""
        if texts is not None:
            crashed = (status == FAILED) & (self.status != FAILED)
            self.error[crashed] = texts[crashed]
        self.status = np.maximum(self.status, status)

    def check(self, columns: list[str]) -> None:
        torn = (self._affirmed != "") & (self.status != SOLVED)
        if torn.any():
            raise self.raw.doubt(
                f"{self._affirmed[torn.argmax()]!r} calls this run solved, but another column does not; "
                "correct the row, or name the columns that decide with ",
                *(Option("solved"), ", of which the worst outcome holds"),
                row=torn.argmax(),
                solved=joined(columns),
            )

    def check_answers(self, column: str, instances: np.ndarray) -> None:
        """No instance is both SAT and UNSAT; but scripts often print UNSAT when local search gives up."""
        unlisted = self.raw.words(column) - set(self.options.listed)
        if not (unlisted & SAT and unlisted & UNSAT):
            return
        sat, unsat = self.raw.holds(column, SAT), self.raw.holds(column, UNSAT)
        both = unsat & np.isin(instances, instances[sat])
        if not both.any():
            return
        texts = self.raw.sample(column)
        if at_limit(unsat, self.cost, self.cutoff):
            guesses = {text: CENSORED for text in texts if key(text) in UNSAT}
        else:
            guesses = {text: SOLVED for text in texts if outcome_of(text) == SOLVED}
        raise self.raw.doubt(
            f"{column!r} calls one instance both SAT and UNSAT; list UNSAT in ",
            *(Option("censored_values"), " if the solver gave up, or both in ", Option("solved_values")),
            *(" if they are answers, or name the instances with ", Option("instance")),
            row=both.argmax(),
            **listing(self.options, guesses),
        )
