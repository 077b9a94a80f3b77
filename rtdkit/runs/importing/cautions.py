"""Signs that a table means something other than what was read. Each becomes a question or a warning."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rtdkit.runs.importing.labels import Samples
from rtdkit.runs.importing.numbers import is_numeric, roughly
from rtdkit.runs.importing.outcomes import Outcomes
from rtdkit.runs.importing.raw_table import SOURCE_FILE, RawTable, cross, quoted, splits, steps
from rtdkit.runs.importing.vocabulary import (
    BLANK,
    FALSE,
    TRUE,
    UNSAT,
    is_quality,
    is_spent,
    key,
    outcome_of,
    role,
    speaks_of,
    yes_means_solved,
)
from rtdkit.runs.status import CENSORED, FAILED, SOLVED

_NO_NAME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b|.*\d:\d\d|\[a list]")  # a date, a time or a list


def log_sign(raw: RawTable, costs: list[str]) -> str | None:
    """Why the rows look like a log, if they do: a cost keeps rising, beside a solution's quality.

    A quality has a usual name, or moves one way only, as the best value so far does.
    """
    raw = replace(raw, cells=raw.cells.head(10_000))
    names = [name for name in raw.having(None, "cost") if name not in raw.measured and is_numeric(raw, name)]
    runs = raw.codes(*raw.having("solver", "instance", "run", "seed"))
    changes = {name: steps(roughly(raw, name), runs) for name in names if not speaks_of("by-product", name)}
    known = [name for name in changes if is_spent(name) or name in costs]
    for spent in known or changes:
        rising, starts = changes[spent] > 0, ~(changes[spent] >= 0)
        if rising.sum() < max(5, 3 * starts.sum()):
            continue
        for name in (name for name in changes if name != spent and not speaks_of("setting", name)):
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
        incidental = role(name) in ("run", "seed") or speaks_of("by-product", name) or speaks_of("time", name)
        if incidental or raw.is_index(name) or not splits(codes := raw.codes(name), groups):
            continue
        if is_numeric(raw, name):
            repeats = codes.max() + 1 <= 2 / 3 * len(codes)
            rises = len(codes) >= 5 and (pd.Series(roughly(raw, name)).diff()[1:] > 0).all()
            chosen = repeats or rises or speaks_of("setting", name)
        else:
            chosen = not any(map(_NO_NAME.match, raw.sample(name)))
        if chosen and not is_quality(name):
            found.append(name)
    return found


def is_designed(raw: RawTable, settings: list[str], samples: np.ndarray) -> bool:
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


def check_success(outcomes: Outcomes, unused: list[str]) -> None:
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
    codes, texts = raw.distinct(name)
    cells = [texts[code] for code in np.unique(codes[solved])]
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
