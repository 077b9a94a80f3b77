"""The one step that gives a raw table's columns their meaning, as runs or as traces, whatever its format.

All that is unclear is asked in one error. A table with all the columns of a run table or a trace table is
*canonical*: it is checked, but taken as it stands.
"""

import math
import re
from dataclasses import replace
from difflib import get_close_matches
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, warn
from rtdkit.runs import table as tables
from rtdkit.runs.importing import wide
from rtdkit.runs.importing.options import TO_FILL_IN, Options, Refusal, Retry, items, with_options
from rtdkit.runs.importing.outcomes import Outcomes
from rtdkit.runs.importing.raw_table import (
    NO_HEADER,
    SOURCE_FILE,
    USE_PANDAS,
    RawTable,
    increments,
    pair_codes,
    quoted,
    read_integers,
    read_numbers,
    read_text,
    varies_within,
)
from rtdkit.runs.importing.vocabulary import (
    BLANK,
    COUNTERS,
    FALSE,
    TRUE,
    is_number,
    is_quality,
    is_spent,
    key,
    name_suggests,
    role,
    unit_of,
)
from rtdkit.runs.status import SOLVED
from rtdkit.wording import count, listed, show_number

_NO_AVERAGES = "a table of averages is no table of runs, since it hides their spread and their time-outs"
_DATE_OR_LIST = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b|.*\d:\d\d|\[a list]")  # a date, a time or a list
_MOST_COLUMNS = 60  # that a refusal shows
# So many steps all one way make a trend: a search that wanders at random does that once in a thousand tables.
_TREND_STEPS = 10
_LONGEST_RUN = 1e9  # seconds: 31 years; more is a date, as is any Unix time since 2001


# What runs and traces have in common


class _Labels:
    """What any row says of its run apart from the result: solver, instance, number, seed, cutoff and unit.

    Attributes:
        samples: A code for each row's pair of solver and instance, from 0 up.
        columns: The columns that each part of the table is read from, as far as that is known.
    """

    def __init__(self, raw: RawTable, options: Options, canonical: bool, cost: list[str]) -> None:
        self.raw, self.options, self.canonical = raw, options, canonical
        self.columns = {"cost": cost, "outcome": [], "solver": [], "instance": [], "cutoff": []}
        self.columns |= {it: [it] if it in raw.cells else raw.having(it)[:1] for it in ("run", "seed")}
        self.solver, self.instance = self._names("solver"), self._names("instance")
        self.samples = pair_codes(self.solver.codes, self.instance.codes)
        # Numbers under such a name are something else, such as a count of unit propagations.
        units = [it for it in raw.having("unit") if canonical or not all(map(is_number, raw.sample(it)))]
        self.unit_columns = [] if options.unit else units[:1]

    def _names(self, kind: str) -> pd.Categorical:
        """Each row's solver or instance. The keyword holds their columns, or one name for all runs."""
        raw, options, given = self.raw, self.options, getattr(self.options, kind)
        usual = [kind] if self.canonical else raw.having(kind)
        columns = _usual_column(raw, kind, usual) if given is None else _named_columns(raw, given, usual)
        # The file's name stands in for the first of the two that is unknown, which keeps two files apart.
        stem = raw.stem if kind == "solver" or options.solver or raw.having("solver") else None
        if stem and not (columns or given) and raw.is_joined:
            taken = map(raw.find, items(options.solver) + items(options.instance))
            columns, stem = [name for name in raw.besides(taken) if name == SOURCE_FILE], None
        self.columns[kind] = columns
        if not columns:
            return tables.categorical(np.zeros(len(raw.cells), np.int8), [given or stem or kind])
        names = self._filled(columns[0]) if len(columns) == 1 else self._combined(columns)
        spellings: dict[str, str] = {}
        for name in [] if self.canonical else names.categories:
            first = spellings.setdefault(normalize("NFKC", name).casefold().rstrip("."), name)
            if first != name:
                raw.warn(f"{first!r} and {name!r} count as two {kind}s; if they are one, spell it alike")
        return names

    def _filled(self, column: str) -> pd.Categorical:
        names = read_text(self.raw, column, self.canonical)
        if (missing := names.codes < 0).any():
            message = f"{column!r} is empty; fill it in every row, or remove the column"
            raise self.raw.error(message, row=missing.argmax())
        return names

    def _combined(self, columns: list[str]) -> pd.Categorical:
        """Names such as "uf100-01, target=200"."""
        codes, parts = self.raw.codes(*columns), []
        first_rows = np.unique(codes, return_index=True)[1]
        for name in columns:
            texts = read_text(self.raw, name, self.canonical)
            values = np.array([*texts.categories, ""], object)[texts.codes[first_rows]]
            speaks_for_itself = name == columns[0] and all(values) and not all(map(is_number, values))
            parts.append(values if speaks_for_itself else f"{name}=" + values)
        return tables.categorical(codes, [", ".join(words) for words in zip(*parts, strict=True)])

    def cutoffs(self, unit: str | None) -> np.ndarray:
        """Each row's cutoff, for costs in this unit."""
        raw, options = self.raw, self.options
        if isinstance(options.cutoff, int | float):
            return np.full(len(raw.cells), float(options.cutoff))
        chosen = options.cutoff or ("cutoff" if self.canonical else None)
        usual = raw.having("cutoff") + [name for name in raw.having("timeout") if not raw.is_flag(name)]
        names = [raw.require(chosen)] if chosen else usual
        found = {name: read_numbers(raw, name, options.decimal) for name in names}
        if not chosen:  # a limit on time says nothing of steps
            units = {unit, None} if len(raw.having("cost")) <= 1 else {unit}
            found = {name: it for name, it in found.items() if it.unit in units or units == {None}}
        self.columns["cutoff"] = list(found)
        if len(found) > 1:
            raw.ask("Which column is the cutoff?", f"{quoted(found)} could each be", blanks=["cutoff"])
        if len(found) != 1:
            return np.full(len(raw.cells), math.inf)
        ((name, numbers),) = found.items()
        none = raw.holds(name, {*BLANK, "inf", "infinity", "∞", "-"})
        remedy = "correct it, or pass `cutoff=` a number"
        raw.check(name, none | (numbers.values > 0), "not a cutoff above 0", remedy)
        return np.where(none, math.inf, numbers.values)

    def for_table(self, usual_unit: str) -> dict[str, Any]:
        """The columns that both kinds of table get in the same way."""
        unit = self._filled(*self.unit_columns) if self.unit_columns else self.options.unit or usual_unit
        seed = read_integers(self.raw, self.columns["seed"])
        return {"solver": self.solver, "instance": self.instance, "seed": seed, "unit": unit}

    def unused(self, *others: str | None) -> list[str]:
        return self.raw.besides(*self.columns.values(), self.unit_columns, others)

    def order(self, runs: np.ndarray) -> np.ndarray:
        """The rows by solver, then by instance, each in order of appearance, and then by `runs`."""
        return np.lexsort((runs, self.samples, pd.factorize(self.solver.codes)[0]))

    def ask_about_settings(self, settings: list[str], required: bool = False) -> None:
        if settings:
            self.raw.ask(
                "Which columns tell solvers or instances apart?",
                f"runs that differ in {quoted(settings)} are pooled; add such a column to `solver=`, "
                "`instance=` or `ignore=` (as A,B)",
                blanks=[kind for kind in ("solver", "instance", "ignore") if not self.columns.get(kind)],
                required=required,
            )


def _usual_column(raw: RawTable, kind: str, found: list[str]) -> list[str]:
    """The one column with a usual name, leaving aside constant ones and an id that repeats a name."""
    varied = [name for name in found if len(raw.words(name)) > 1] if len(found) > 1 else found
    if len(varied) <= 1:
        return varied or found[:1]
    first, *others = sorted(varied, key=raw.is_numeric)
    if all(key(it).endswith("id") and not varies_within(raw.codes(it), raw.codes(first)) for it in others):
        return [first]
    raw.ask(
        f"Which columns tell the {kind}s apart?",
        f"{quoted(varied)} could each be the {kind}; choose one or several with `{kind}=`",
    )
    return varied


def _named_columns(raw: RawTable, given: str | list[str], usual: list[str]) -> list[str]:
    """The columns that `solver=` or `instance=` names; none if it is a name for all runs."""
    if isinstance(given, str) and not (raw.find(given) or raw.find(items(given)[0])):
        alike = usual + get_close_matches(given, list(raw.cells), cutoff=0.8)
        if all(len(raw.words(name)) <= 1 for name in alike):
            return []  # one name pools nothing that the table tells apart
    return raw.require_all(given)


def _possible_settings(raw: RawTable, unused: list[str], groups: np.ndarray) -> list[str]:
    """The unused columns that vary within a group of rows, and may have been chosen before the run.

    Such a column holds text, or numbers that repeat or that rise from row to row, or has a name such as
    "size". Other numbers are taken for measurements.
    """
    found = []
    for name in unused:
        if role(name) in ("run", "seed") or name_suggests("by-product", name) or name_suggests("time", name):
            continue
        if raw.is_index(name) or not varies_within(codes := raw.codes(name), groups):
            continue
        if raw.is_numeric(name):
            repeats = codes.max() + 1 <= 2 / 3 * len(codes)
            rises = len(codes) >= 5 and (pd.Series(raw.plain_numbers(name)).diff()[1:] > 0).all()
            chosen = repeats or rises or name_suggests("setting", name)
        else:
            chosen = not any(map(_DATE_OR_LIST.match, raw.sample(name)))
        if chosen and not is_quality(name):
            found.append(name)
    return found


def _divides_evenly(raw: RawTable, settings: list[str], samples: np.ndarray) -> bool:
    """Whether one of these columns divides the samples into equal parts, as in a designed experiment."""
    return any(_is_balanced(pair_codes(samples, raw.codes(name))) for name in settings)


def _is_balanced(codes: np.ndarray) -> bool:
    counts = np.bincount(codes)
    return bool(1 < counts.min() == counts.max())


def _refusal(
    raw: RawTable, function: str, given: Options, columns: dict[str, list[str]], why: str
) -> Refusal:
    """The table's questions, with a call of `function` that has a blank for each answer.

    Of the `columns` that each keyword stands for so far, the call has those that their names have settled.
    """
    keywords = [it for it in ("cost", "value", "solver", "instance") if it not in raw.defaults]
    settled = {it: columns[it][0] for it in keywords if len(columns.get(it, [])) == 1}
    added = {keyword: name for keyword, name in settled.items() if name not in (*raw.origins, SOURCE_FILE)}
    added |= {keyword: TO_FILL_IN for answers in raw.questions.values() for keyword in answers}
    added = {keyword: value for keyword, value in added.items() if keyword not in given.given}
    arguments = [raw.source, *(f"{keyword}={value!r}" for keyword, value in (given.given | added).items())]
    questions = [f"{number}. {question}" for number, question in enumerate(raw.questions, 1)]
    lead = f"Fill in each {TO_FILL_IN}, or leave out what does not apply:\n  "
    return Refusal(
        *with_options("\n".join([f"{raw.place}: {why}", _show_columns(raw), *questions, lead])),
        Retry(f"{function}({', '.join(arguments)})", added),
        f"\nFor any other layout, {USE_PANDAS}.",
    )


def _show_columns(raw: RawTable) -> str:
    """A line for each column, with its name, its kind, its number of values and a few of them."""
    rows = [["column", "kind", "values", "examples"]]
    for name in raw.cells.columns[:_MOST_COLUMNS]:
        kind = "flags" if raw.is_flag(name) else "numbers" if raw.is_numeric(name) else "text"
        examples = [" ".join(text.split()) or "(empty)" for text in raw.sample(name)[:4]]
        shortened = ", ".join(text if len(text) <= 16 else f"{text[:15]}…" for text in examples)
        rows.append([repr(name), kind, f"{raw.codes(name).max() + 1:,}", shortened])
    width = max(len(row[0]) for row in rows)
    lines = [f"  {name:{width}}  {kind:7}  {values:>7}  {examples}" for name, kind, values, examples in rows]
    if (hidden := raw.cells.shape[1] - _MOST_COLUMNS) > 0:
        lines.append(f"  and {hidden:,} more")
    return "\n".join([f"It has {count(len(raw.cells), 'row')} and these columns:", *lines])


# Runs


def as_runs(source: RawTable, given: Options) -> pd.DataFrame:
    """The run table, with how it was read in `attrs["reading"]`."""
    if tables.holds_traces(source.cells):
        raise tables.HoldsTraces(source.place)
    raw, options = source.without(given.ignore), given
    canonical = set(tables.COLUMNS) <= set(raw.cells) and options.cost in (None, "cost")
    if raw.cells.empty and not canonical:
        raise raw.error("the table has no runs; add a row for each under the header")
    if not canonical and (several := wide.cost_columns(raw, options.over(raw.defaults))):
        raw, options = wide.melt(raw, several, options), replace(options, cost=None)
    options = options.over(raw.defaults)

    cost = ["cost"] if canonical else _cost_column(raw, options)
    log_warning = None if canonical or options.solved == "all" else _log_warning(raw, cost)
    labels, outcomes = _Labels(raw, options, canonical, cost), Outcomes(raw, options, canonical)
    labels.columns["outcome"] = outcomes.columns
    if cost:
        costs = read_numbers(raw, cost[0], options.decimal)
        cutoff = labels.cutoffs(costs.unit)
        outcomes.read_costs(cost[0], costs)
    outcomes.check(labels.instance.codes)
    if cost:
        outcomes.censor(costs.values, cutoff, as_saved=canonical and options.cutoff is None)
    if not canonical:
        _check_unused_of_runs(labels, outcomes, log_warning)
        if cost and not outcomes.marks_success:
            outcomes.check_longest(costs.values, labels.solver.codes)
    if raw.is_unclear:  # which is always so if no column of costs was found
        raise _refusal_of_runs(source, raw, given, labels.columns, log_warning)

    keep_order = canonical and not raw.is_joined
    run = read_integers(raw, labels.columns["run"])
    table = tables.run_table(
        run=run.fillna(0) if keep_order else _run_numbers(raw, run, labels.samples),
        **labels.for_table(costs.unit or "units"),
        cost=costs.values,
        solved=outcomes.status <= SOLVED,
        cutoff=cutoff,
        error=outcomes.error,
    )
    if not keep_order:
        table = table.take(labels.order(table["run"].to_numpy())).reset_index(drop=True)
    return with_reading(table, raw, labels.columns, labels.unused())


def _cost_column(raw: RawTable, options: Options) -> list[str]:
    """The column of costs, or none if the user must choose."""
    found = raw.require_all(options.cost) or raw.having("cost")
    if len(found) == 1:
        if name_suggests("average", found[0]):
            raise raw.error(f"{found[0]!r} is an average, and {_NO_AVERAGES}; give a row to each run")
        times = [name for name in raw.having(None) if name_suggests("time", name) and raw.is_numeric(name)]
        if times and not options.cost and unit_of(found[0]) is None:  # to an optimiser, "cost" is quality
            raw.warn(
                f"{found[0]!r} is taken for what a run spent; if it is the quality of its solution, pass "
                f"`cost={times[0]}`"
            )
        return found
    problem = f"{quoted(found)} could each be the cost" if found else "no column has a usual name for it"
    if raw.format == NO_HEADER and raw.delimiter == "," and raw.cells.shape[1] == 2:
        problem = "each line may be two columns, or one number, for which pass `decimal=,` or `decimal=.`"
    raw.ask(
        "Which column holds the cost of a run, such as its time or its steps?",
        f"{problem}. Name it with `cost=`, and give the `cutoff=` if runs were stopped at a limit. Several "
        "columns (as A,B) are one solver each, or one run each if you also give a `solver=`. If the rows are "
        "an optimiser's log, pass --minimize or --maximize and name its `value=`, or use read_traces",
        blanks=["cost", "cutoff"],
    )
    return []


def _refusal_of_runs(
    source: RawTable, raw: RawTable, given: Options, columns: dict[str, list[str]], log_warning: str | None
) -> InputError:
    """The questions about these runs; or, if the rows look like a log or like averages, about that."""
    if log_warning and given.solved is None:
        why = f"{log_warning}. If each row is a run after all, say which were solved with `solved=`."
        try:
            as_traces(replace(source, questions={}, is_unclear=False, warnings=[]), given, why)
        except Refusal as questions:
            return questions
        except InputError as fault:
            return Refusal(*with_options(f"{raw.place}: {why}\nAs a log, it has this fault: "), *fault.parts)
        return tables.HoldsTraces(raw.place)  # nothing in the log is unclear
    raw = replace(raw, cells=source.cells)  # as the user knows it, also if it is wide
    numeric = [name for name in raw.having(None, "cost") if raw.is_numeric(name)]
    averages = [name for name in numeric if name_suggests("average", name)]
    others = [name for name in numeric if name not in averages and not name_suggests("spread", name)]
    if averages and not columns["cost"] and not any(role(it) or name_suggests("time", it) for it in others):
        message = (
            f"{raw.place}: to judge by {quoted(averages, 3)}, each row sums up several runs, and "
            f"{_NO_AVERAGES}.\n{_show_columns(raw)}\n"
            "Save a row for each run, as hyperfine does with --export-json. If each row is one run already, "
            "name the column of its cost with `cost=`."
        )
        return Refusal(*with_options(message))
    return _refusal(raw, "read_runs", given, columns, "only you can say what this table means.")


def _run_numbers(raw: RawTable, given: pd.arrays.IntegerArray, samples: np.ndarray) -> np.ndarray:
    """The table's own, if they tell the runs of each solver and instance apart; else 0, 1, 2 and so on."""
    if not given.isna().any():
        repeated = pd.DataFrame({"sample": samples, "run": given}).duplicated().to_numpy()
        if not repeated.any():
            return given.to_numpy(np.int64)
        raw.warn(
            f"run {given[repeated.argmax()]} repeats, so the runs are numbered anew; if a column tells "
            "solvers or instances apart, name it with `solver=` or `instance=`",
            row=repeated.argmax(),
        )
    return pd.Series(samples).groupby(samples).cumcount().to_numpy()


def _check_unused_of_runs(labels: _Labels, outcomes: Outcomes, log_warning: str | None) -> None:
    """Ask or warn about the columns that the reading leaves unused."""
    raw, options, samples = labels.raw, labels.options, labels.samples
    unused = labels.unused(*raw.measured)
    # Rows of a sample that share a run number or a seed are no independent runs, so a doubt is a question.
    counters = labels.columns["run"] + labels.columns["seed"]
    numbered = (pair_codes(samples, raw.codes(name)) for name in counters)
    repeated = [codes for codes in numbered if codes.max() + 1 < 0.9 * len(codes)]
    if log_warning:
        in_blocks = any(varies_within(it, samples) and np.mean(np.diff(it) == 0) > 0.5 for it in repeated)
        raw.ask("Is each row a run?", log_warning, required=in_blocks and options.solved is None)
    for name in [] if counters else unused:
        if name_suggests("spread", name) and not raw.is_flag(name) and len(raw.sample(name)) > 1:
            raw.warn(f"{name!r} suggests that each row sums up several runs, and {_NO_AVERAGES}")
    if options.solved != "all":
        outcomes.check_unused(unused)
    if labels.columns["solver"] or labels.columns["instance"] or not (options.solver and options.instance):
        settings = _possible_settings(raw, unused, samples)
        settings = [name for name in settings if repeated or not raw.is_flag(name)]  # flags were just checked
        if outcomes.statuses or samples.any():  # beside these, a constant seed is just a fixed one
            repeated = [it for it in repeated if varies_within(it, samples)]
        dividing = [name for name in settings if any(varies_within(raw.codes(name), it) for it in repeated)]
        labels.ask_about_settings(settings, required=_divides_evenly(raw, dividing, samples))


def _log_warning(raw: RawTable, costs: list[str]) -> str | None:
    """Why the rows look like a log, if they do: a cost keeps rising, beside a solution's quality.

    A quality has a usual name, or moves one way only, as the best value so far does.
    """
    raw = replace(raw, cells=raw.cells.head(10_000))
    names = [name for name in raw.having(None, "cost") if name not in raw.measured and raw.is_numeric(name)]
    runs = raw.codes(*raw.having("solver", "instance", "run", "seed"))
    names = [name for name in names if not name_suggests("by-product", name)]
    changes = {name: increments(raw.plain_numbers(name), runs) for name in names}
    known = [name for name in changes if is_spent(name) or name in costs]
    for spent in known or changes:
        rising, starts = changes[spent] > 0, ~(changes[spent] >= 0)
        if rising.sum() < max(5, 3 * starts.sum()):
            continue
        for name in (name for name in changes if name != spent and not name_suggests("setting", name)):
            moves = set(np.sign(np.nan_to_num(changes[name][rising])))
            named = is_quality(name) or re.search("best|fitness|^cost$", key(name))
            # Numbers that only rise are more likely a second cost, and those in even blocks a setting.
            one_way = moves in ({-1}, {-1, 0}, {1, 0}) and not is_spent(name)
            if (one_way and not _is_balanced(raw.codes(name))) or (named and (known or moves == {1})):
                return (
                    f"the rows look like an optimiser's log, as {spent!r} keeps rising and {name!r} may be "
                    "the quality reached; read a log with --minimize or --maximize, or read_traces"
                )
    return None


# Traces


def as_traces(
    raw: RawTable, options: Options, why: str = "only you can say what this log means."
) -> pd.DataFrame:
    """The trace table, from a row for each value that a run logged. A refusal opens with `why`."""
    if tables.FORMAT_COLUMN in raw.cells:
        for version in raw.words(tables.FORMAT_COLUMN):
            tables.check_format(raw.place, version)
        if missing := [name for name in tables.TRACE_COLUMNS if name not in raw.cells]:
            raise raw.error(f"this saved trace table has lost {quoted(missing)}; restore it")
        raw.cells = raw.cells.drop(columns=tables.FORMAT_COLUMN)
    raw = raw.without(options.ignore)
    if raw.cells.empty:
        raise raw.error("the table has no rows; add one for each value under the header")
    canonical = tables.holds_traces(raw.cells)
    length = "length" if canonical else options.length
    maximize = _maximizes(raw, options.maximize)
    cost, value = (["cost"], ["value"]) if canonical else _cost_and_value(raw, options)
    labels, optimum = _Labels(raw, options, canonical, cost), raw.find("optimum")
    number = [name for name in labels.columns["run"] if name not in cost]  # a tuner's "trial" is a step
    labels.columns |= {"outcome": value, "run": number}
    others = [optimum, options.unit and raw.find("unit"), raw.find("maximize"), raw.find(length)]
    if not (cost and value):
        texts = [name for name in labels.unused(*others) if not raw.is_numeric(name)]
        labels.ask_about_settings(_possible_settings(raw, texts, labels.samples))
        if not (length or options.cutoff or raw.having("cutoff")):
            _ask_for_lengths(raw)
        raise _refusal(raw, "read_traces", options, labels.columns | {"value": value}, why)

    costs, values = read_numbers(raw, cost[0], options.decimal), _read_values(raw, value[0], options)
    is_cost = np.isfinite(costs.values) & (costs.values >= 0)
    raw.check(cost[0], is_cost | (np.isnan(costs.values) & np.isnan(values)), "no cost of 0 or more")
    cutoff = labels.cutoffs(costs.unit)
    unused = [] if canonical else labels.unused(*others)
    counters = number + labels.columns["seed"]
    labelled = pair_codes(labels.samples, raw.codes(*counters))
    run = _run_codes(raw, labelled, costs.values, numbered=bool(counters))
    _check_unused_of_log(labels, unused, run, values)
    lengths = np.minimum(_lengths(labels, length, run, costs.values, cutoff), cutoff)
    if raw.is_unclear:
        raise _refusal(raw, "read_traces", options, labels.columns | {"value": value}, why)
    if not canonical and np.isinf(cutoff).all() and lengths.all():
        cutoff = _greatest(lengths, labels.solver.codes)
        raw.notes.append("a solver's longest run is taken for its cutoff")
    if (late := costs.values > cutoff).all():
        raise raw.error(f"every row is after the cutoff; give it in the unit of {cost[0]!r}, with `cutoff=`")
    if late.any():
        raw.notes.append(f"values after the cutoff do not count ({count(int(late.sum()), 'row')})")

    numbers = read_integers(raw, number)
    if numbers.isna().any() or varies_within(run, labelled):
        numbers = pd.Series(run).groupby(labels.samples).rank(method="dense").to_numpy(np.int64) - 1
    log = tables.trace_table(
        **labels.for_table(costs.unit or (f"{key(cost[0])}s" if key(cost[0]) in COUNTERS else cost[0])),
        run=numbers,
        cost=costs.values,
        value=values,
        length=lengths,
        cutoff=cutoff,
        maximize=maximize,
        optimum=_read_values(raw, optimum, options) if optimum else None,
        error=read_text(raw, "error", canonical) if canonical else None,
    )
    log = log.take(np.argsort(run, kind="stable") if canonical else labels.order(run)).reset_index(drop=True)
    if not canonical:
        _check_clock(raw, cost[0], log)
    _check_direction(raw, value[0], log)
    return with_reading(tables.improvements(log), raw, labels.columns, unused)


def _cost_and_value(raw: RawTable, options: Options) -> tuple[list[str], list[str]]:
    """Their columns, each none if the user must choose. To an optimiser, "cost" may be either."""
    values = raw.require_all(options.value) or list(filter(is_quality, raw.cells))
    values = [name for name in values if "best" in key(name)] or values
    costs = raw.require_all(options.cost) or [it for it in raw.cells if is_spent(it) and it not in values]
    if len(costs) != 1:
        raw.ask("Which column holds what a run had spent?", "name one with `cost=`")
    if len(values) != 1:
        raw.ask("Which column holds the solution's quality?", "name one with `value=`")
    elif costs == values:
        raise raw.error(f"{costs[0]!r} cannot be both the cost and the value; name two columns")
    elif name_suggests("average", values[0]) and not raw.having("run", "seed"):
        raise raw.error(f"{values[0]!r} is an average, which hides the runs; give each run its own rows")
    return costs if len(costs) == 1 else [], values if len(values) == 1 else []


def _maximizes(raw: RawTable, given: bool | None) -> bool | np.ndarray:
    if (column := raw.find("maximize")) is None:
        if given is None:
            details = "say so with `maximize=True` or `maximize=False`"
            raw.ask("Are higher or lower values better?", details, blanks=["maximize"])
        return bool(given)
    stated = raw.holds(column, TRUE)
    raw.check(column, stated | raw.holds(column, FALSE), "not true or false")
    if given is not None and (stated != given).any():
        raise raw.error(f"the column {column!r} says otherwise; leave out `maximize={given}`")
    return stated


def _run_codes(raw: RawTable, labelled: np.ndarray, cost: np.ndarray, numbered: bool) -> np.ndarray:
    """A code for each row's run. Among rows `labelled` alike, one starts with each file and fall in cost."""
    if raw.is_joined:
        labelled = pair_codes(labelled, raw.cells.index.codes[0])
    changes = increments(cost, labelled)
    falls = changes < 0
    if numbered and falls.any():
        raw.ask(
            "What tells apart the runs that share a number?",
            "the cost runs backwards within a run; name the columns that differ with `solver=` or "
            "`instance=`, or else sort each run's rows",
            row=falls.argmax(),
        )
    elif not numbered and np.mean(changes == 0) >= 1 / 3:  # two runs that log alike repeat half of the costs
        raw.ask(
            "What tells the runs apart?",
            "costs repeat, as if of several runs; name the columns that differ with `solver=` or "
            "`instance=`, or else add a column 'run'",
            row=(changes == 0).argmax(),
        )
    elif falls.mean() > 1 / 3:
        raw.warn(
            "a new run is taken to start wherever the cost falls back, which it does so often that the rows "
            "may be no log; add a column 'run'"
        )
    elif falls.any():
        raw.notes.append("no column numbers the runs, so a new one starts where the cost falls back")
    return pair_codes(labelled, pd.Series(falls).groupby(labelled).cumsum().to_numpy())


def _check_unused_of_log(labels: _Labels, unused: list[str], run: np.ndarray, values: np.ndarray) -> None:
    """Ask about columns that may be settings, and refuse values that the table itself calls infeasible."""
    raw = labels.raw
    for name in unused:
        if key(name) in ("feasible", "isfeasible", "valid", "isvalid"):
            remedy = "the value would count, so empty such values, then add the column to `ignore=`"
            raw.check(name, ~raw.holds(name, FALSE), "the mark of an infeasible value", remedy)
    first = np.unique(run, return_index=True)[1]
    starts = replace(raw, cells=raw.cells.iloc[first])
    constant = [name for name in unused if not varies_within(raw.codes(name), run)]
    settings = _possible_settings(starts, constant, labels.samples[first])
    designed = _divides_evenly(starts, settings, labels.samples[first])
    changes = increments(values, run)
    if (changes > 0).any() and (changes < 0).any():  # as when runs of one number were sorted by cost
        varying = [name for name in unused if name not in constant and not is_spent(name)]
        settings += _possible_settings(raw, varying, run)
    labels.ask_about_settings(settings, required=designed)


def _lengths(
    labels: _Labels, length: str | None, run: np.ndarray, cost: np.ndarray, cutoff: np.ndarray
) -> np.ndarray:
    """Where each row's run ended. A log of improvements stops at the last one, which does not tell."""
    raw, last = labels.raw, np.nan_to_num(_greatest(cost, run))
    if length == "last" and not raw.find("last"):
        return last
    if length:
        column = raw.require(length)
        lengths = _greatest(_read_values(raw, column, labels.options), run)
        raw.check(column, np.isfinite(lengths) & (lengths >= last), "no length that covers the run's costs")
        return lengths
    if np.isfinite(cutoff).all():
        raw.notes.append("each run is taken to have gone on until the cutoff")
        return cutoff
    if not ((last == last[0]).all() and run.max() > 0):
        _ask_for_lengths(raw)
    return last


def _greatest(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each row, the greatest value in its group."""
    return pd.Series(values).groupby(groups).transform("max").to_numpy()


def _ask_for_lengths(raw: RawTable) -> None:
    raw.ask(
        "How long did the runs go on?",
        "a log's last row does not tell how long; pass `cutoff=` with the limit that all ran until, or "
        "`length=last` if each ended at its last row",
        blanks=["cutoff", "length"],
    )


def _check_clock(raw: RawTable, column: str, log: pd.DataFrame) -> None:
    """Refuse dates, and doubt a cost that is not counted from each run's start."""
    if ((log["unit"] == "seconds") & (log["cost"] > _LONGEST_RUN)).any():
        raise raw.error(
            f"{column!r} holds dates, or is not in seconds; subtract each run's start, or pass `unit=`"
        )
    for group in ["solver", "instance"], ["solver", "instance", "seed"]:
        changes = log.groupby(group)["cost"].diff()
        goes_on = (changes[tables.run_starts(log)] > 0).sum() >= 2 and not (changes < 0).any()
        if goes_on and (changes > 0).sum() >= _TREND_STEPS:
            raw.warn(
                f"{column!r} goes on rising from one run to the next; subtract each run's start, or if the "
                "runs' numbers count the steps of one run, name their column with `ignore=`"
            )
            return


def _check_direction(raw: RawTable, column: str, log: pd.DataFrame) -> None:
    """Values that only ever get worse are the best so far of a search in the other direction."""
    gains = log["value"].where(log["maximize"], -log["value"]).diff().drop(tables.run_starts(log))
    if (gains < 0).sum() >= _TREND_STEPS and not (gains > 0).any():
        maximize = bool(log["maximize"].iloc[0])
        raise raw.error(
            f"{column!r} only ever {'falls' if maximize else 'rises'}; pass `maximize={not maximize}`"
        )


def _read_values(raw: RawTable, column: str, options: Options) -> np.ndarray:
    """Numbers of any sign, infinite ones too, and NaN for an empty cell."""
    values = read_numbers(raw, column, options.decimal).values
    if np.isnan(values).any():
        raw.check(column, ~np.isnan(values) | raw.holds(column, BLANK), "no number")
    return values


# How a table was read


def with_reading(
    table: pd.DataFrame, raw: RawTable, columns: dict[str, list[str]], ignored: list[str]
) -> pd.DataFrame:
    """Give a run table or a trace table its `attrs`, and issue the warnings.

    The reading is plain data only, since pandas compares and copies `attrs`, and writes them as JSON.
    """
    # A code page that was guessed matters only if a name in the file depends on it.
    for kind in ("solver", "instance", "unit") if raw.guessed_encoding else ():
        if columns.get(kind, True) and (odd := [name for name in table[kind].unique() if not name.isascii()]):
            remedy = f"if {min(odd)!r} looks wrong, pass `encoding=`"
            raw.warn(f"the text is not UTF-8, so read as Windows-1252; {remedy}")
    are_traces = tables.holds_traces(table.columns)
    origins = {name: raw.origins.get(name, [name]) for names in columns.values() for name in names}
    reading = table.attrs["reading"] = {
        "format": raw.format,
        "columns": {part: [it for name in names for it in origins[name]] for part, names in columns.items()},
        "ignored": raw.dropped + ignored,
        **run_counts(table.iloc[tables.run_starts(table)].assign(solved=False) if are_traces else table),
        "notes": list(dict.fromkeys(raw.notes)),
        "warnings": ["".join(map(str, with_options(message))) for _, message in raw.warnings],
    }
    if are_traces:  # these counts wait for a target
        del reading["solved"], reading["censored"]
    if raw.setups:
        table.attrs["setup"] = raw.setups
    for where, message in raw.warnings:
        warn(*with_options(f"{where}: {message}"))
    return table


def run_counts(table: pd.DataFrame) -> dict[str, Any]:
    """The part of a reading that the run table itself tells."""
    limits = table["cutoff"][np.isfinite(table["cutoff"])]
    solved, crashed = int(table["solved"].sum()), int(table["error"].notna().sum())
    return {
        "units": list(table["unit"].unique()),
        "lowest_cutoff": float(limits.min()) if len(limits) else None,
        "highest_cutoff": float(limits.max()) if len(limits) else None,
        "solvers": int(table["solver"].nunique()),
        "instances": int(table["instance"].nunique()),
        "runs": len(table),
        "solved": solved,
        "censored": len(table) - solved - crashed,
        "crashed": crashed,
    }


def in_words(reading: dict[str, Any]) -> dict[str, str]:
    """A line for each part of the reading, under its heading."""
    columns = reading["columns"]

    def source(part: str, otherwise: str = "") -> str:
        return f"from {quoted(columns[part])}" if columns[part] else otherwise

    low, high = reading["lowest_cutoff"], reading["highest_cutoff"]
    cutoff = "none given"
    if low is not None:
        span = f"{low:,.12g}" if low == high else f"{show_number(low)} to {show_number(high)}"
        cutoff = f"{span} {source('cutoff')}".strip()
    by_cost = "no column tells, so a run is solved if it has a cost"
    if low is not None:
        by_cost += " under the cutoff"
    ended = f"{reading['solved']:,} solved, {reading['censored']:,} unsolved, {reading['crashed']:,} crashed"
    lines = {
        "cost": f"{source('cost', 'as listed')}, in {listed(reading['units'] or ['no unit'])}",
        "cutoff": cutoff,
        "outcome": f"{ended}; {source('outcome', by_cost)}",
        "solvers": f"{reading['solvers']:,}; {source('solver', 'no column')}",
        "instances": f"{reading['instances']:,}; {source('instance', 'no column')}",
        "ignored": quoted(reading["ignored"], most=20) if reading["ignored"] else "no column",
    }
    if reading["notes"]:
        lines["note"] = "; ".join(reading["notes"])
    return lines
