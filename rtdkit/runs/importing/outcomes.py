"""How each imported run ended. In doubt the user is asked: a time-out must not pass as solved."""

import re
from operator import eq, ge, gt, le, lt, ne

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Keyword, unknown
from rtdkit.runs.importing.options import Options, items
from rtdkit.runs.importing.raw_table import SOURCE_FILE, Numbers, RawTable, quoted, read_numbers, read_text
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
    role,
    yes_means_solved,
)
from rtdkit.runs.status import CENSORED, FAILED, PENDING, SOLVED

# Of `timeout`, and of death by the signals KILL, ALRM, TERM and XCPU, as a shell and as Python report it.
_STOPPED_CODES = {"124", *(str(code) for signal in (9, 14, 15, 24) for code in (128 + signal, -signal))}
_OPERATORS = {"==": eq, "!=": ne, "<=": le, ">=": ge, "<": lt, ">": gt, "=": eq}
_SIGN = re.compile("|".join(_OPERATORS))
_LITERAL = re.compile(r"(?i)[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf)")


class Outcomes:
    """Each row's `status`, PENDING until a column tells, and its `error` text.

    Attributes:
        statuses: The columns of statuses, and the comparisons, that were read.
        columns: All columns that these and the error messages come from.
        marks_success: Whether any of them says more than that a run ended, as "done" or the exit code 0 do.
        marks_failure: Whether the table itself says of any run that it was not solved.
    """

    def __init__(self, raw: RawTable, options: Options, canonical: bool) -> None:
        self.raw, self.options = raw, options
        self.status = np.full(len(raw.cells), PENDING, np.uint8)
        self.error = np.full(len(raw.cells), None, object)
        self.statuses = ["solved"] if canonical and options.solved is None else self._chosen()
        self.marks_success = options.solved is not None
        self.marks_failure = False
        self.columns: list[str] = []
        errors = ["error"] if canonical else raw.having("error")
        if not canonical:  # numbers under that name are something else, such as a residual
            errors = [it for it in errors if raw.is_flag(it) or np.isnan(raw.plain_numbers(it)).all()]
        for name in errors:
            self._read_errors(name, canonical)
        self._said = {name: self._read_status(name) for name in self.statuses}
        self.columns = list(dict.fromkeys(self.columns + errors))

    def _chosen(self) -> list[str]:
        """The columns and comparisons that tell outcomes: those in `solved=`, or else by their names."""
        raw, solved = self.raw, self.options.solved
        if solved == "all" and not raw.find("all"):
            return []
        if solved is not None:
            whole = isinstance(solved, str) and not _is_condition(raw, solved) and raw.find(solved)
            names = [whole] if whole else items(solved)
            return [name.strip() if _is_condition(raw, name) else raw.require(name) for name in names]
        flags = [name for name in raw.having("timeout") if raw.is_flag(name)]
        flags = [name for name in flags if name != raw.find(self.options.cutoff)]
        for name in (name for name in flags if raw.words(name) == {"1"}):
            details = f"it is always 1; pass `cutoff={name}` or `solved={name}`"
            raw.ask(f"Is {name!r} a limit or a flag?", details, blanks=["cutoff", "solved"])
        return raw.having("solved", "status", "unsolved") + flags or raw.having("exit code")

    def _add(self, status: np.ndarray, texts: np.ndarray | None = None) -> None:
        """A crash outranks a time-out, and that a success."""
        if texts is not None:
            crashed = (status == FAILED) & (self.status != FAILED)
            self.error[crashed] = texts[crashed]
        self.status = np.maximum(self.status, status).astype(np.uint8)
        self.marks_failure |= bool((status > SOLVED).any())

    def _read_status(self, name: str) -> np.ndarray:
        """Take in a column of statuses or a comparison. Returns what it says of each row."""
        if name not in self.raw.cells:
            holds, columns = _evaluate_condition(self.raw, name, self.options.decimal)
            self.columns += columns
            self._add(status := np.where(holds, SOLVED, CENSORED))
            return status
        self.columns.append(name)
        codes, texts = self.raw.distinct(name)
        known = self._known(name, texts) | self.raw.meanings
        meanings = []
        for cell in texts:
            usual = known.get(key(cell)) or outcome_of(cell) or PENDING
            if usual == SOLVED and self.options.solved_values is not None:
                usual = PENDING
            meanings.append(self.options.listed.get(key(cell), usual))
        prefix = "exit code " if role(name) == "exit code" and self.options.error_values is None else ""
        status = np.array(meanings, np.uint8)[codes]
        self._add(status, np.array([prefix + cell for cell in texts], object)[codes])
        if role(name) not in ("unsolved", "timeout", "exit code"):
            successes = {key(cell) for cell, it in zip(texts, meanings, strict=True) if it == SOLVED}
            self.marks_success |= bool(successes - ENDED) or self.options.solved_values is not None
        return status

    def _known(self, name: str, texts: list[str]) -> dict[str, int]:
        """What yes, no and numbers mean in this column, as far as its name settles that."""
        kind, words = role(name), set(map(key, texts))
        if kind == "exit code":
            # A SAT solver exits with 10 or 20, and with 0 if it gives up.
            usual = not words & {"10", "20"} and self.options.solved_values is None
            codes = {word: FAILED for word in words if re.fullmatch(r"-?[0-9]+", word)} | {"0": SOLVED}
            flags = dict.fromkeys(TRUE - {"1"}, SOLVED) | dict.fromkeys(FALSE - {"0"}, CENSORED)
            return (flags | codes if usual else {}) | dict.fromkeys(_STOPPED_CODES, CENSORED)
        if kind in ("unsolved", "timeout"):
            return dict.fromkeys(TRUE, CENSORED) | dict.fromkeys(FALSE, SOLVED)
        known = dict.fromkeys(TRUE, SOLVED) | dict.fromkeys(FALSE, CENSORED)
        if kind == "solved" or yes_means_solved(name):
            return known
        if yes_means_solved(name) is False:
            return {}
        others = (other for other in self.statuses if other != name and other in self.raw.cells)
        if CENSORED in map(outcome_of, texts) or any(self.raw.words(other) & ENDED for other in others):
            # Time-outs are marked otherwise, so "false" may be an answer.
            known = dict.fromkeys(TRUE, SOLVED) | {"0": CENSORED}
        if self.options.solved is None:  # 0 is success to a shell, but failure to most scripts
            del known["0"], known["1"]
        elif words & {"0", "1"} and not {"0", "1"} & {*self.options.listed, *self.raw.meanings}:
            self.raw.warn(
                f"1 in {name!r} is taken for success, and 0 for failure; confirm or reverse that with "
                f"`solved={name} == 1`"
            )
        return known

    def _read_errors(self, name: str, canonical: bool) -> None:
        """Take in a column of error messages. Blank text means no error."""
        messages = read_text(self.raw, name, canonical)
        meanings = []
        for message in messages.categories:
            word = "error" if canonical else key(message)
            is_error = message.strip() and word not in {*BLANK, *FALSE, "-"} and OUTCOMES.get(word) != SOLVED
            meanings.append(OUTCOMES.get(word, FAILED) if is_error else PENDING)
        texts = np.array([*messages.categories, None], object)
        self._add(np.array([*meanings, PENDING])[messages.codes], texts[messages.codes])

    def read_costs(self, column: str, numbers: Numbers) -> None:
        """Take in what stands in place of a cost, such as "timeout", ">300" or -1."""
        if not self.statuses:  # then a listed number stands for a failure, such as 0 or 99999
            marks = [float(word) for word in self.options.listed if re.fullmatch(r"[0-9]+(\.[0-9]+)?", word)]
            numbers.values[np.isin(numbers.values, marks)] = np.nan
        self._add(np.where(numbers.exceeded, CENSORED, PENDING))
        no_cost = ~(numbers.values >= 0) | np.isinf(numbers.values)
        if not no_cost.any():
            return
        codes, texts = self.raw.distinct(column)
        meanings = np.full(len(texts), PENDING, np.uint8)
        for code in np.unique(codes[no_cost]):
            meanings[code] = self.options.listed.get(key(texts[code])) or outcome_of(texts[code]) or PENDING
        self._add(np.where(meanings > SOLVED, meanings, PENDING)[codes], np.array(texts, object)[codes])
        if (unread := no_cost & (self.status <= SOLVED)).any():
            odd = quoted(self.raw.texts_in(column, unread))
            self.raw.ask(
                "How did the runs without a cost end?",
                f"{odd} in {column!r} is not a cost, which is a number from 0 up; correct it, or list it in "
                "`censored_values=` or `error_values=` if the run was not solved",
                blanks=["censored_values", "error_values", "cutoff"],
                row=unread.argmax(),
            )

    def check(self, instances: np.ndarray) -> None:
        """Ask about statuses that are not known, and about those that contradict each other."""
        raw = self.raw
        for name, said in self._said.items():
            if (unread := (said == PENDING) & (self.status <= SOLVED)).any():
                statuses = quoted(raw.texts_in(name, unread), most=20)
                raw.ask(
                    f"What do the statuses in {name!r} mean?",
                    f"the status {statuses} is not known, or is unclear here. List all statuses of solved "
                    "runs in `solved_values=`, and the others in `censored_values=` or `error_values=`. If "
                    "the column counts successes, this is a table of averages, not of runs; if it holds "
                    f"something else, pass `ignore={name}`",
                    row=unread.argmax(),
                )
            elif name in raw.cells:
                self._check_agreement(name, said == SOLVED)
                self._check_answers(name, instances)

    def _check_agreement(self, name: str, solved: np.ndarray) -> None:
        if self.options.solved is not None or role(name) in ("unsolved", "timeout"):
            return  # "not timed out" leaves room for a crash
        if any(role(other) in ("status", "solved") for other in self.statuses if other != name):
            solved = solved & ~self.raw.holds(name, ENDED)  # and "complete" leaves room for no answer
        if (contradicted := solved & (self.status != SOLVED)).any():
            self.raw.ask(
                "Which columns say whether a run was solved?",
                f"{name!r} calls this run solved, but another column does not; correct the row, or name "
                "the columns that decide with `solved=`, of which the worst outcome holds",
                row=contradicted.argmax(),
            )

    def _check_answers(self, name: str, instances: np.ndarray) -> None:
        """No instance is both SAT and UNSAT; but scripts often print UNSAT when local search gives up."""
        unlisted = self.raw.words(name) - set(self.options.listed)
        if not (unlisted & SAT and unlisted & UNSAT):
            return
        sat, unsat = self.raw.holds(name, SAT), self.raw.holds(name, UNSAT)
        if (both := unsat & np.isin(instances, instances[sat])).any():
            self.raw.ask(
                "Is UNSAT an answer?",
                f"{name!r} calls one instance both SAT and UNSAT; list UNSAT in `censored_values=` if the "
                "solver gave up, or both in `solved_values=` if they are answers, or name the instances "
                "with `instance=`",
                blanks=["solved_values", "censored_values"],
                row=both.argmax(),
            )

    def censor(self, cost: np.ndarray, cutoff: np.ndarray, as_saved: bool) -> None:
        """Apply the cutoffs, and give each unsolved run the cost at which it is censored, in place.

        Costs that rtdkit saved under these cutoffs are taken `as_saved`.
        """
        raw, status = self.raw, self.status
        if not self.statuses and self.options.solved is None:
            status[(status <= SOLVED) & (cost >= cutoff)] = CENSORED
        no_cost = ~(cost >= 0) | np.isinf(cost)
        cost_unknown = (status == CENSORED) & (no_cost if as_saved else no_cost | (cost == 0))
        if (no_cutoff := cost_unknown & np.isinf(cutoff)).any():
            raw.ask(
                "At what cost were runs stopped?",
                "this unsolved run has no cost, or one of 0; say when it stopped with `cutoff=`",
                row=no_cutoff.argmax(),
            )
        cost[cost_unknown] = cutoff[cost_unknown]
        if as_saved:
            return
        cost[(status == FAILED) & no_cost] = 0
        late = (cost > cutoff) & (status != FAILED)  # a penalty such as PAR10, or a late kill
        if (marked_solved := late & (status <= SOLVED)).any():
            raw.warn(
                f"a run marked as solved exceeds its cutoff; all such runs ({marked_solved.sum():,}) count "
                "as censored there",
                row=marked_solved.argmax(),
            )
        cost[late], status[late] = cutoff[late], CENSORED

    def check_unused(self, unused: list[str]) -> None:
        """Ask if an unused column may mark failures among the solved runs, or if nothing marks outcomes."""
        raw, solved = self.raw, self.status <= SOLVED
        unused = [name for name in unused if name != SOURCE_FILE and not raw.is_index(name)]
        if flags := [name for name in unused if _may_mark_failures(raw, name, solved)]:
            raw.ask(
                "Which runs were solved?",
                f"{quoted(flags)} may mark failures among the solved runs; add it to `solved=` (as A,B), by "
                "name or in a comparison such as 'missed == 0', or else to `solver=` or `ignore=`",
                blanks=["solved", "ignore"],
                required=not self.statuses and self.options.solved is None,
            )
            return
        all_solved = [it for it in unused if set(map(outcome_of, raw.sample(it))) == {SOLVED}]
        unused = [name for name in unused if name not in all_solved or raw.words(name) & UNSAT]
        if unused and not (self.marks_success or self.marks_failure):
            raw.ask(
                "Which runs were solved?",
                f"nothing marks success, so a run counts as solved whatever it has in {quoted(unused)}; give "
                "`solved=` a column, a comparison such as 'best <= optimum', or 'all'",
                required=False,
            )

    def check_longest(self, cost: np.ndarray, solvers: np.ndarray) -> None:
        """Ask if the solved runs pile up at the longest cost. With no status, check each solver too."""
        solved = self.status <= SOLVED
        by_solver = (own.to_numpy() for _, own in pd.Series(cost[solved]).groupby(solvers[solved]))
        of_all = _tied_longest(cost[solved])
        pile = of_all if self.statuses else max([of_all, *map(_tied_longest, by_solver)], key=len)
        if len(pile):
            self.raw.ask(
                "Were the longest runs stopped at a limit?",
                f"{len(pile):,} runs that count as solved pile up at {pile.max():.12g}, as time-outs do; "
                f"pass `cutoff=` with their limit (at most {pile.min():.12g}), or `solved=all` if every run "
                "was solved",
                required=len(of_all) > 0 and not self.statuses,
            )


def _may_mark_failures(raw: RawTable, name: str, solved: np.ndarray) -> bool:
    """Whether solved runs have a word such as "timeout" here, or both yes and no, or a flag that says no."""
    if len(raw.sample(name)) > 30:
        return False
    cells = raw.texts_in(name, solved)
    if any(outcome_of(cell) in (CENSORED, FAILED) and key(cell) != "inf" for cell in cells):
        return True
    words = set(map(key, cells))
    if not words <= {*TRUE, *FALSE, *BLANK, "x"} or words <= BLANK:
        return False
    says_no = {True: FALSE, False: TRUE - {"1"}, None: set()}[yes_means_solved(name)]
    return len(words) > 1 or words <= says_no


def _tied_longest(costs: np.ndarray) -> np.ndarray:
    """The costs within 1% of the longest, if they are too many for a tail that thins out.

    That is five, or three that make up a fifth of the runs. They must also outnumber those in the 20% below,
    and those on a coarse clock's previous tick.
    """
    top = costs.max(initial=0)
    pile, rest = costs[costs >= 0.99 * top], costs[costs < 0.99 * top]
    below = np.sum(rest >= min(0.8 * top, rest.max(initial=0)))
    return pile if top > 0 and len(pile) >= np.clip(len(costs) / 5, 3, 5) and len(pile) > below else pile[:0]


# A condition for success, such as "conflicts == 0" or "best <= optimum", is parsed, and never run.


def _is_condition(raw: RawTable, text: str) -> bool:
    """A real column of that name comes first."""
    spelt = {"".join(name.lower().split()) for name in raw.cells}
    return bool(_SIGN.search(text)) and "".join(text.lower().split()) not in spelt


def _evaluate_condition(raw: RawTable, text: str, decimal: str | None) -> tuple[np.ndarray, list[str]]:
    """Where a column compares so with another column, a number or a word; and the columns that this uses.

    It never holds for an empty cell. Quotation marks make a word of a name.
    """
    signs = list(_SIGN.finditer(text))  # a column's own name may hold one
    sign = next((it for it in reversed(signs) if raw.find(text[: it.start()])), signs[0])
    left, right = raw.require(text[: sign.start()].strip()), text[sign.end() :].strip()
    compare, orders = _OPERATORS[sign[0]], sign[0][0] in "<>"
    word = re.fullmatch(r"""(["'])([^"']*)\1""", right)
    other = None if word or (_LITERAL.fullmatch(right) and right not in raw.cells) else raw.find(right)
    if not (word or other) and (not right or _SIGN.search(right)):
        raise InputError(
            Keyword("solved"),
            f" compares one column with one number, word or column, unlike {text!r:.80}; "
            "where several comparisons must hold, put commas between them",
        )
    columns = [left, other] if other else [left]
    numeric = all(raw.is_numeric(name) for name in columns)
    if numeric and (other or _LITERAL.fullmatch(right)):
        ours = read_numbers(raw, left, decimal).values
        theirs = read_numbers(raw, other, decimal).values if other else float(right)
        return compare(ours, theirs) & ~np.isnan(ours) & ~np.isnan(theirs), columns
    if numeric and not word and (orders or key(right) not in {*raw.words(left), *TRUE, *FALSE}):
        raise raw.error(str(unknown("column", right, raw.cells)))
    if orders:
        raise raw.error(f"{sign[0]} compares numbers, but {text!r:.80} has text on one side; use == or !=")
    right = word[2] if word else right
    same = raw.mapped(left, key) == raw.mapped(other, key) if other else _rows_with(raw, left, right)
    filled = ~np.any([raw.holds(name, BLANK - {key(right)}) for name in columns], axis=0)
    return compare(same, True) & filled, columns


def _rows_with(raw: RawTable, column: str, word: str) -> np.ndarray:
    """The rows that hold this word. In a column of flags, 1, true and yes are one word."""
    if raw.is_flag(column) and key(word) in TRUE | FALSE:
        return raw.holds(column, TRUE if key(word) in TRUE else FALSE)
    if not (rows := raw.holds(column, [key(word)])).any():
        raw.warn(f"{column!r} is never {word!r}; its values are {quoted(raw.sample(column))}")
    return rows
