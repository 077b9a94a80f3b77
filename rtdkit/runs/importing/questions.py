"""What the user is asked: the rules that look for a wrong reading, and the one refusal for all questions."""

import re
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from rtdkit.runs.importing.labels import Samples
from rtdkit.runs.importing.numbers import is_flag, is_numeric, plain_numbers
from rtdkit.runs.importing.options import TO_FILL_IN, Options, Refusal, Retry, with_options
from rtdkit.runs.importing.outcomes import Outcomes
from rtdkit.runs.importing.raw_table import (
    SOURCE_FILE,
    USE_PANDAS,
    RawTable,
    cross,
    differences,
    quoted,
    splits,
)
from rtdkit.runs.importing.vocabulary import (
    BLANK,
    FALSE,
    TRUE,
    UNSAT,
    is_quality,
    is_spent,
    key,
    name_suggests,
    outcome_of,
    role,
    yes_means_solved,
)
from rtdkit.runs.status import CENSORED, FAILED, SOLVED
from rtdkit.wording import count

NO_AVERAGES = "a table of averages is no table of runs, since it hides their spread and their time-outs"
LOOKS_LIKE_LOG = (
    "the rows look like an optimiser's log, as {}; read a log with --minimize or --maximize, or read_traces"
)
_DATE_OR_LIST = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b|.*\d:\d\d|\[a list]")  # a date, a time or a list

_MOST_COLUMNS = 60  # that are shown


def check_unused(outcomes: Outcomes, samples: Samples, unused: list[str], evidence: str | None) -> None:
    """Ask or warn about what the reading leaves unused. `evidence` says why the rows look like a log."""
    raw, options = outcomes.raw, outcomes.options
    unused = [name for name in unused if name not in raw.measured]
    # Rows of a sample that share a run number or a seed are no independent runs, so a doubt is a question.
    counters = samples.columns["run"] + samples.columns["seed"]
    numbered = (cross(samples.codes, raw.codes(name)) for name in counters)
    repeated = [codes for codes in numbered if codes.max() + 1 < 0.9 * len(codes)]
    if evidence:
        in_blocks = any(splits(it, samples.codes) and np.mean(np.diff(it) == 0) > 0.5 for it in repeated)
        raw.ask(
            "Is each row a run?",
            LOOKS_LIKE_LOG.format(evidence),
            required=in_blocks and options.solved is None,
        )
    for name in [] if counters else unused:
        if name_suggests("spread", name) and not is_flag(raw, name) and len(raw.sample(name)) > 1:
            raw.warn(f"{name!r} suggests that each row sums up several runs, and {NO_AVERAGES}")
    if options.solved != "all":
        _check_success(outcomes, unused)
    if samples.columns["solver"] or samples.columns["instance"] or not (options.solver and options.instance):
        settings = possible_settings(raw, unused, samples.codes)
        settings = [name for name in settings if repeated or not is_flag(raw, name)]  # see check_success
        if outcomes.statuses or samples.codes.any():  # beside these, a constant seed is just a fixed one
            repeated = [it for it in repeated if splits(it, samples.codes)]
        dividing = [name for name in settings if any(splits(raw.codes(name), it) for it in repeated)]
        designed = divides_evenly(raw, dividing, samples.codes)
        ask_about_settings(raw, settings, samples, required=designed)


def log_evidence(raw: RawTable, costs: list[str]) -> str | None:
    """Why the rows look like a log, if they do: a cost keeps rising, beside a solution's quality.

    A quality has a usual name, or moves one way only, as the best value so far does.
    """
    raw = replace(raw, cells=raw.cells.head(10_000))
    names = [name for name in raw.having(None, "cost") if name not in raw.measured and is_numeric(raw, name)]
    runs = raw.codes(*raw.having("solver", "instance", "run", "seed"))
    changes = {
        name: differences(plain_numbers(raw, name), runs)
        for name in names
        if not name_suggests("by-product", name)
    }
    known = [name for name in changes if is_spent(name) or name in costs]
    for spent in known or changes:
        rising, starts = changes[spent] > 0, ~(changes[spent] >= 0)
        if rising.sum() < max(5, 3 * starts.sum()):
            continue
        for name in (name for name in changes if name != spent and not name_suggests("setting", name)):
            moves = set(np.sign(np.nan_to_num(changes[name][rising])))
            named = is_quality(name) or re.search("best|fitness|^cost$", key(name))
            # Numbers that only rise are more likely a second cost, and those in even blocks a setting.
            one_way = moves in ({-1}, {-1, 0}, {1, 0}) and not (
                is_spent(name) or _is_balanced(raw.codes(name))
            )
            if one_way or (named and (known or moves == {1})):
                return f"{spent!r} keeps rising and {name!r} may be the quality reached"
    return None


def possible_settings(raw: RawTable, unused: list[str], groups: np.ndarray) -> list[str]:
    """The unused columns that vary within a group of rows, and may have been chosen before the run.

    Such a column holds text, or numbers that repeat or that rise from row to row, or has a name such as
    "size". Other numbers are taken for measurements.
    """
    found = []
    for name in unused:
        incidental = (
            role(name) in ("run", "seed") or name_suggests("by-product", name) or name_suggests("time", name)
        )
        if incidental or raw.is_index(name) or not splits(codes := raw.codes(name), groups):
            continue
        if is_numeric(raw, name):
            repeats = codes.max() + 1 <= 2 / 3 * len(codes)
            rises = len(codes) >= 5 and (pd.Series(plain_numbers(raw, name)).diff()[1:] > 0).all()
            chosen = repeats or rises or name_suggests("setting", name)
        else:
            chosen = not any(map(_DATE_OR_LIST.match, raw.sample(name)))
        if chosen and not is_quality(name):
            found.append(name)
    return found


def divides_evenly(raw: RawTable, settings: list[str], samples: np.ndarray) -> bool:
    """Whether one of these columns divides the samples into equal parts, as in a designed experiment."""
    return any(_is_balanced(cross(samples, raw.codes(name))) for name in settings)


def _is_balanced(codes: np.ndarray) -> bool:
    counts = np.bincount(codes)
    return bool(1 < counts.min() == counts.max())


def ask_about_settings(raw: RawTable, settings: list[str], samples: Samples, required: bool = False) -> None:
    if settings:
        raw.ask(
            "Which columns tell solvers or instances apart?",
            f"runs that differ in {quoted(settings)} are pooled; add such a column to `solver=`, `instance=` "
            "or `ignore=` (as A,B)",
            blanks=[*(kind for kind in ("solver", "instance") if not samples.columns[kind]), "ignore"],
            required=required,
        )


def _check_success(outcomes: Outcomes, unused: list[str]) -> None:
    """Ask if an unused column may mark failures among the solved runs, or if nothing marks any outcome."""
    raw, solved = outcomes.raw, outcomes.status <= SOLVED
    unused = [name for name in unused if name != SOURCE_FILE and not raw.is_index(name)]
    if flags := [name for name in unused if _may_mark_failures(raw, name, solved)]:
        raw.ask(
            "Which runs were solved?",
            f"{quoted(flags)} may mark failures among the solved runs; add it to `solved=` (as A,B), by name "
            "or in a comparison such as 'missed == 0', or else to `solver=` or `ignore=`",
            blanks=["solved", "ignore"],
            required=not outcomes.statuses and outcomes.options.solved is None,
        )
        return
    unused = [
        name
        for name in unused
        if set(map(outcome_of, raw.sample(name))) != {SOLVED} or raw.words(name) & UNSAT
    ]
    if unused and not (outcomes.marks_success or outcomes.marks_failure):
        raw.ask(
            "Which runs were solved?",
            f"nothing marks success, so a run counts as solved whatever it has in {quoted(unused)}; give "
            "`solved=` a column, a comparison such as 'best <= optimum', or 'all'",
            blanks=["solved"],
            required=False,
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


def check_pile(outcomes: Outcomes, cost: np.ndarray, solvers: pd.Categorical) -> None:
    """Ask if the solved runs pile up at the longest cost. With no status, check each solver too."""
    solved = outcomes.status <= SOLVED
    by_solver = (own.to_numpy() for _, own in pd.Series(cost[solved]).groupby(solvers.codes[solved]))
    of_all = _pile(cost[solved])
    if len(pile := of_all if outcomes.statuses else max([of_all, *map(_pile, by_solver)], key=len)):
        outcomes.raw.ask(
            "Were the longest runs stopped at a limit?",
            f"{len(pile):,} runs that count as solved pile up at {pile.max():.12g}, as time-outs do; pass "
            f"`cutoff=` with their limit (at most {pile.min():.12g}), or `solved=all` if every run was "
            "solved",
            blanks=["cutoff"],
            required=len(of_all) > 0 and not outcomes.statuses,
        )


def _pile(costs: np.ndarray) -> np.ndarray:
    """The costs within 1% of the longest, if they are too many for a tail that thins out.

    That is five, or three that make up a fifth of the runs. They must also outnumber those in the 20% below,
    and those on a coarse clock's previous tick.
    """
    top = costs.max(initial=0)
    pile, rest = costs[costs >= 0.99 * top], costs[costs < 0.99 * top]
    below = np.sum(rest >= min(0.8 * top, rest.max(initial=0)))
    return pile if top > 0 and len(pile) >= np.clip(len(costs) / 5, 3, 5) and len(pile) > below else pile[:0]


def is_unclear(raw: RawTable) -> bool:
    return any(question.required for question in raw.questions)


def refusal(raw: RawTable, function: str, given: Options, columns: dict[str, list[str]], why: str) -> Refusal:
    """The table's questions, with a call of `function` that has a blank for each answer.

    Of the `columns` that each keyword stands for so far, the call has those that their names have settled.
    """
    questions = [f"{number}. {question.text}" for number, question in enumerate(raw.questions, 1)]
    settled = {
        keyword: names[0]
        for keyword, names in columns.items()
        if len(names) == 1 and names[0] not in (*raw.origins, SOURCE_FILE) and keyword not in raw.defaults
    }
    blanks = {keyword: TO_FILL_IN for question in raw.questions for keyword in question.blanks}
    said = {keyword: value for keyword, value in asdict(given).items() if value is not None}
    added = {keyword: value for keyword, value in (settled | blanks).items() if keyword not in said}
    arguments = [raw.source, *(f"{keyword}={value!r}" for keyword, value in (said | added).items())]
    lead = f"Fill in each {TO_FILL_IN}, or leave out what does not apply:\n  "
    return Refusal(
        *with_options("\n".join([f"{raw.place}: {why}", show_columns(raw), *questions, lead])),
        Retry(f"{function}({', '.join(arguments)})", added),
        f"\nFor any other layout, {USE_PANDAS}.",
    )


def show_columns(raw: RawTable) -> str:
    """A line for each column, with its name, its kind, its number of values and a few of them."""
    rows = [["column", "kind", "values", "examples"]]
    for name in raw.cells.columns[:_MOST_COLUMNS]:
        kind = "flags" if is_flag(raw, name) else "numbers" if is_numeric(raw, name) else "text"
        examples = [" ".join(text.split()) or "(empty)" for text in raw.sample(name)[:4]]
        shortened = ", ".join(text if len(text) <= 16 else f"{text[:15]}…" for text in examples)
        rows.append([repr(name), kind, f"{raw.codes(name).max() + 1:,}", shortened])
    width = max(len(row[0]) for row in rows)
    lines = [f"  {name:{width}}  {kind:7}  {values:>7}  {examples}" for name, kind, values, examples in rows]
    if (hidden := raw.cells.shape[1] - _MOST_COLUMNS) > 0:
        lines.append(f"  and {hidden:,} more")
    return "\n".join([f"It has {count(len(raw.cells), 'row')} and these columns:", *lines])
