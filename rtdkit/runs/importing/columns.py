"""Which columns hold the costs and the cutoffs."""

import math
import re

import numpy as np

from rtdkit.errors import Option
from rtdkit.runs.importing.costs import is_cost, is_count, is_number, read_numbers
from rtdkit.runs.importing.doubts import Doubt
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.outcomes import is_flag
from rtdkit.runs.importing.raw_table import NO_HEADER, RawTable, is_unnamed, quoted
from rtdkit.runs.importing.vocabulary import BLANK, TIME_UNITS, key, phrase, unit_of

_AVERAGE = r"\b(mean|avg|average|averaged|median|med)\b|^(avg|mean)"
_SPREAD = r"\b(std|sd|stdev|stddev|deviation|variance|sem|iqr)\b( ?dev(iation)?\b)?"
_RATE = r"(success|succ|solved?|hit) ?(rate|ratio|prob|probability|percent|percentage|pct|fraction)|successes"
_FRACTION = re.compile(r"[0-9]*[.,][0-9]*[1-9][0-9]*")
_TIMELIKE = r"time|zeit|temps|tiempo|tempo|duration|elapsed|\bcpu|\bwall|\b(t|secs?|seconds|ms|par \d+)\b"


def cost_column(raw: RawTable, options: Options) -> str:
    found = raw.require_all(options.cost) if options.cost else raw.having("cost")
    if len(found) == 1:
        _refuse_averages(raw, found[0])
        if not options.cost and unit_of(found[0]) is None:
            _warn_of_times(raw, found[0])
        return found[0]
    if found:
        likely = _likeliest(raw, found)
        raise raw.doubt(
            f"{quoted(found)} could each be the cost; choose with ", Option("cost", likely), cost=likely
        )
    numeric = numeric_columns(raw)
    averages = [name for name in numeric if is_average(name)]
    times = [name for name in numeric if is_timelike(name) and not (is_average(name) or is_spread(name))]
    if averages and not times:
        _refuse_averages(raw, _likeliest(raw, averages))
    # Among several columns of which none sounds like a time, a suggestion would be a blind guess.
    likely_ones = times or (numeric if len(numeric) == 1 or raw.format == NO_HEADER else [])
    place = f"{raw.place}, line {raw.header}" if raw.header else raw.place
    problem = f"none of the columns ({', '.join(raw.cells):.200}) is known as a cost; name it with "
    if raw.format == NO_HEADER:
        problem = "no column names; add a header line such as 'time,solved', or name the costs' field with "
    raise Doubt(
        f"{place}: {problem}",
        Option("cost"),
        answer={"cost": _likeliest(raw, likely_ones)} if likely_ones else None,
    )


def _warn_of_times(raw: RawTable, cost: str) -> None:
    """To an optimiser, "cost" is the quality of a solution."""
    if times := [name for name in numeric_columns(raw) if is_timelike(name)]:
        raw.warn(
            f"{cost!r} is taken for what a run spent; if it is the quality of its solution, pass ",
            Option("cost", _likeliest(raw, times)),
        )


def numeric_columns(raw: RawTable) -> list[str]:
    """The columns that could hold costs, among those whose names tell nothing."""
    found = []
    for name in raw.having(None):
        cells = raw.sample(name)
        # A few may be a word of the user's own for a time-out.
        strange = sum(not is_cost(cell) for cell in cells)
        fits = strange <= len(cells) / 10 and any(is_number(cell) or key(cell) == "timeout" for cell in cells)
        is_counter = len(cells) == len(raw.cells) > 1 and cells == [str(row) for row in range(len(cells))]
        if fits and not (is_unnamed(name) or is_counter) and name not in raw.measured:
            found.append(name)
    return found


def is_average(name: str) -> bool:
    return bool(re.search(_AVERAGE, phrase(name)))


def is_spread(name: str) -> bool:
    return bool(re.search(_SPREAD, phrase(name)))


def is_timelike(name: str) -> bool:
    words = phrase(name)
    return bool(re.search(_TIMELIKE, words)) and not re.search("stamp|start|date|limit|time ?out", words)


def _likeliest(raw: RawTable, names: list[str]) -> str:
    """A time before a count, a full column before one with gaps, and CPU time before other times."""

    def merit(name: str) -> tuple[int, ...]:
        cells = raw.sample(name)
        timed = is_timelike(name) or unit_of(name) in TIME_UNITS.values()
        fractional = any(map(_FRACTION.fullmatch, cells))
        gaps = int(raw.holds(name, BLANK).sum()) if set(map(key, cells)) & BLANK else 0
        return any(map(is_number, cells)), len(cells) > 1, timed, fractional, -gaps, "cpu" in key(name)

    # Among equals: the first, unless all are nameless, since a script prints its results last.
    return max(reversed(names) if raw.format == NO_HEADER else names, key=merit)


def _refuse_averages(raw: RawTable, cost: str) -> None:
    """Averages vary less than runs do and hide the time-outs, so every verdict on them would be wrong."""
    problem = "a table of averages is no table of runs: give a row to each run"
    if is_average(cost):
        hint = ", as hyperfine does with --export-json" if {"command", "stddev"} <= set(raw.cells) else ""
        raise raw.error(f"{cost!r} is an average, and {problem}{hint}")
    if name := next((name for name in raw.having(None) if _sums_up(raw, name, cost)), None):
        raise raw.error(
            f"{name!r} shows that each row sums up several runs, and {problem}; if it is one run, pass ",
            Option("ignore", name),
        )


def _sums_up(raw: RawTable, name: str, cost: str) -> bool:
    """Whether this column is a statistic of several runs, so that the cost beside it is one too."""
    numbered = raw.having("run", "seed")  # then a bare "std" or a "hit rate" was measured within a run
    if is_spread(name):
        subject = re.sub(_SPREAD, "", phrase(name)).strip()
        of_cost = (subject in phrase(cost) or is_timelike(subject)) if subject else not numbered
        return of_cost and _differs_by_row(raw, name)
    if re.fullmatch(_RATE, phrase(name)) and not (numbered or is_flag(raw, name)):
        return _differs_by_row(raw, name) or not raw.having("solved", "status")
    # A count with fractions is an average too, if its neighbours are.
    return is_average(name) and is_count(unit_of(cost)) and any(map(_FRACTION.fullmatch, raw.sample(cost)))


def _differs_by_row(raw: RawTable, name: str) -> bool:
    """A figure that a table of runs repeats for each sample has few values."""
    return len(raw.sample(name)) > min(len(raw.cells), 1000) / 2


def limit_columns(raw: RawTable) -> list[str]:
    return raw.having("cutoff") + [name for name in raw.having("timeout") if not is_flag(raw, name)]


def cutoffs(raw: RawTable, options: Options, unit: str | None, native: bool) -> tuple[np.ndarray, str | None]:
    """Each run's cutoff, and the column that holds them."""
    if isinstance(options.cutoff, int | float):
        return np.full(len(raw.cells), float(options.cutoff)), None
    chosen = options.cutoff or ("cutoff" if native else None)
    names = [raw.require(chosen)] if chosen else limit_columns(raw)
    found = {name: read_numbers(raw, name, options.decimal) for name in names}
    if not chosen:  # a limit on time says nothing of steps
        units = {unit, None} if len(raw.having("cost")) <= 1 else {unit}
        found = {name: it for name, it in found.items() if it.unit in units or units == {None}}
    if not found:
        return np.full(len(raw.cells), math.inf), None
    name, numbers = next(iter(found.items()))
    if len(found) > 1:
        raise raw.doubt(
            f"{quoted(found)} could each be the cutoff; choose with ", Option("cutoff"), cutoff=name
        )
    none = raw.holds(name, {*BLANK, "inf", "infinity", "∞", "-"})
    if (wrong := ~(none | (numbers.values > 0))).any():
        text = str(raw.cells[name].iloc[wrong.argmax()])
        message = f"{text!r:.60} in {name!r} is not a cutoff above 0; correct it, or pass "
        raise raw.error(message, Option("cutoff"), " a number", row=wrong.argmax())
    return np.where(none, math.inf, numbers.values), name
