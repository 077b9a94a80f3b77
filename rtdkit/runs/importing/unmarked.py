"""Runs that would count as solved because nothing says otherwise. Stop at any sign that they are not."""

import re
from dataclasses import replace

import numpy as np

from rtdkit.errors import Option
from rtdkit.runs.importing.columns import limit_columns
from rtdkit.runs.importing.costs import read_numbers
from rtdkit.runs.importing.hidden_timeouts import DOUBTFUL, at_limit, likely_limit, pile, plain_number
from rtdkit.runs.importing.options import joined
from rtdkit.runs.importing.outcomes import MOST_STATUSES, Outcomes, listing
from rtdkit.runs.importing.raw_table import RawTable, is_unnamed, quoted
from rtdkit.runs.importing.vocabulary import BLANK, FALSE, TRUE, UNSAT, key, outcome_of, sounds_solved
from rtdkit.runs.status import CENSORED, SOLVED

_OR_ALL = ", or ", Option("solved", "all"), " if every run was solved"


def check_other_columns(outcomes: Outcomes, unused: list[str], statuses: list[str]) -> None:
    """Ask about columns that may say which runs were solved, if the `statuses` only say that they ended."""
    raw, options = outcomes.raw, outcomes.options
    # A column that only repeats what the statuses say changes nothing.
    open_rows = replace(raw, cells=raw.cells.loc[outcomes.status <= SOLVED, unused]) if statuses else raw
    suspects = [name for name in unused if not is_unnamed(name) and _hints_at_outcomes(open_rows, name)]
    likely = next((name for name in suspects if _looks_like_outcome(outcomes, name)), None)
    if not suspects or (statuses and likely is None):
        return
    answer: dict
    if likely is not None:
        answer = {"solved": joined([*statuses, likely])} | _values(outcomes, likely, statuses)
    elif any(_no_takes_longer(outcomes, name) for name in suspects):
        answer = {}  # giving up and answering "no" both take long, and only the user can tell them apart
    elif (outcomes.cost >= outcomes.cutoff).any() or len(pile(outcomes.cost[np.isfinite(outcomes.cost)])):
        answer = {"ignore": options.ignoring(*suspects)}
    else:
        answer = {"solved": "all"}
    raise raw.doubt(
        f"{quoted(suspects)} may say which runs were solved; pass ",
        *(Option("solved"), " with that column if so, and else ", Option("ignore"), " with it", *_OR_ALL),
        **answer,
    )


def warn_of_dissent(outcomes: Outcomes, unused: list[str]) -> None:
    """The statuses are clear, but a column such as "correct" says no to runs that they call solved."""
    raw = outcomes.raw
    for name in unused:
        sounds = sounds_solved(name)
        if sounds is None or not raw.words(name) <= TRUE | FALSE | BLANK:
            continue
        denied = raw.holds(name, FALSE if sounds else TRUE - {"1"}) & (outcomes.status == SOLVED)
        if denied.any():
            raw.warn(
                f"{name!r} speaks against runs that count as solved ({denied.sum():,}); add it to ",
                *(Option("solved"), " if they were not, and else pass ", Option("ignore", name)),
                row=denied.argmax(),
            )


def _hints_at_outcomes(raw: RawTable, column: str) -> bool:
    """Whether a column holds yes and no, or tells of time-outs, in a way that could make a run unsolved."""
    words, sounds = raw.words(column), sounds_solved(column)
    if words <= {*TRUE, *FALSE, *BLANK, "x"} and words - BLANK:
        if len(words) > 1:
            is_counter = words == {"0", "1"} and len(raw.cells) == 2 and sounds is None
            return not is_counter
        if words <= TRUE:
            return sounds is False and words != {"1"}
        return sounds is True if words == {"0"} else sounds is not False  # any count may be 0 throughout
    remarks = {word for word in words if re.search("timeout|timedout|timelimit|killed", word)}
    meanings = {outcome_of(text) for text in raw.sample(column) if key(text) != "inf"}
    all_solved = meanings == {SOLVED} and not words & UNSAT
    return (any(meanings) and not all_solved) or 0 < len(remarks) < len(words)


def _looks_like_outcome(outcomes: Outcomes, column: str) -> bool:
    """Whether its name, its words or the costs of its rows speak for that."""
    codes, texts = outcomes.raw.distinct(column)
    if len(texts) > MOST_STATUSES:
        return False
    worded = any(outcome_of(text) not in (None, SOLVED) or sounds_solved(text) is False for text in texts)
    marks_the_longest = len(texts) > 1 and any(
        at_limit(codes == code, outcomes.cost, outcomes.cutoff) for code in range(len(texts))
    )
    return sounds_solved(column) is not None or worded or marks_the_longest


def _no_takes_longer(outcomes: Outcomes, column: str) -> bool:
    """Whether the typical run with a no outlasts three quarters of those with a yes."""
    timed = outcomes.cost >= 0
    yes, no = (outcomes.cost[timed & outcomes.raw.holds(column, words)] for words in (TRUE, FALSE))
    return bool(len(yes) and len(no) and np.median(no) > np.quantile(yes, 0.75))


def _values(outcomes: Outcomes, column: str, statuses: list[str]) -> dict:
    """The lists that spell out the column's values, unless these mean what they usually do."""
    raw = outcomes.raw
    codes, texts = raw.distinct(column)
    guesses = outcomes.guess(column, {text: codes == code for code, text in enumerate(texts)})
    usual = dict.fromkeys(TRUE - {"1"}, SOLVED) | dict.fromkeys(FALSE - {"0"}, CENSORED)
    if all(guess == (usual.get(key(text)) or outcome_of(text)) for text, guess in guesses.items()):
        return {}
    ended = {text: SOLVED for name in statuses for text in raw.sample(name) if outcome_of(text) == SOLVED}
    return listing(outcomes.options, guesses | ended)


def check_costs(outcomes: Outcomes, column: str, groups: np.ndarray, has_cutoff: bool) -> None:
    """Ask about a limit that was not applied, and about runs that pile up as time-outs do."""
    raw, cost, rows = outcomes.raw, outcomes.cost, outcomes.status <= SOLVED
    if not has_cutoff and (unused := limit_columns(raw)):
        # Taken as the cutoff, it would have to be reached by the longest runs or by none.
        limits = read_numbers(raw, unused[0], outcomes.options.decimal)
        fits = limits.unit is None and not (cost > 1.1 * limits.values).any()
        answer = {"cutoff": unused[0]} if fits else {"ignore": outcomes.options.ignoring(*unused)}
        raise raw.doubt(
            f"no column says which runs were solved, and {unused[0]!r} may not be in the unit of "
            f"{column!r}; pass ",
            *(Option("cutoff", unused[0]), " if it is, else ", Option("cutoff"), " a number in that unit"),
            *_OR_ALL,
            **answer,
        )
    known = np.unique(outcomes.cutoff[np.isfinite(outcomes.cutoff)])
    for name in dict.fromkeys([column, *raw.having("cost")]):
        values = cost if name == column else read_numbers(raw, name, outcomes.options.decimal).values
        kept = rows & np.isfinite(values)
        if len(crowd := pile(values[kept], groups[kept], limits=known if name == column else ())):
            other = {} if name == column else {"cost": name}
            raise raw.doubt(
                f"{len(crowd):,} runs pile up at {name!r} = {crowd.max():.12g}, as time-outs do, "
                "and no column says which were solved; pass ",
                *(Option("cutoff"), f" (their limit, at most {crowd.min():.12g})"),
                *((" with ", Option("cost", name)) if other else ()),
                *_OR_ALL,
                cutoff=likely_limit(crowd, values[kept]),
                **other,
            )
    if len(crowd := pile(cost[rows], level=DOUBTFUL, limits=known)):
        raw.warn(
            f"the longest run counts as solved, but {crowd.min():.12g} looks like a limit; pass ",
            *(Option("cutoff", plain_number(crowd.min())), " if it is one", *_OR_ALL),
        )
