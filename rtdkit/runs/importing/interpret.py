"""The one step that gives a raw table's columns their meaning as runs, whatever format they came from."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, warn
from rtdkit.runs.importing import wide
from rtdkit.runs.importing.options import TO_FILL_IN, Options, Refusal, Retry, items, with_options
from rtdkit.runs.importing.outcomes import Outcomes, check_pile, check_success
from rtdkit.runs.importing.raw_table import (
    NO_HEADER,
    SOURCE_FILE,
    USE_PANDAS,
    RawTable,
    as_categorical,
    cross,
    cutoffs,
    differences,
    filled_text,
    integers,
    is_flag,
    is_numeric,
    plain_numbers,
    quoted,
    read_numbers,
    splits,
    text,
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
from rtdkit.runs.table import (
    COLUMNS,
    HoldsTraces,
    holds_traces,
    improvements,
    run_starts,
    run_table,
    trace_table,
)
from rtdkit.wording import count, listed, show_number


@dataclass
class Samples:
    """The solver and the instance of each row. The rows of one solver on one instance are a sample."""

    solver: pd.Categorical
    instance: pd.Categorical
    codes: np.ndarray  # of each row's sample, from 0 up
    columns: dict[str, list[str]]  # that hold the solver, the instance, the run's number and its seed

    def order(self, runs: np.ndarray) -> np.ndarray:
        """The rows by solver, then by instance, each in order of appearance, and then by `runs`."""
        return np.lexsort((runs, self.codes, pd.factorize(self.solver.codes)[0]))


def interpret(source: RawTable, given: Options) -> pd.DataFrame:
    """The runs in a raw table, with how they were read in `attrs["reading"]`.

    All that is unclear is asked in one error. A table with all the run table's columns is "native": it is
    checked, but taken as it stands.
    """
    raw, options = source.without(given.ignore), given
    native = set(COLUMNS) <= set(raw.cells) and options.cost in (None, "cost")
    if raw.cells.empty and not native:
        raise raw.error("the table has no runs; add a row for each under the header")
    if not native and (several := wide.cost_columns(raw, options.over(raw.defaults))):
        raw, options = wide.melt(raw, several, options), replace(options, cost=None)
    options = options.over(raw.defaults)

    costs = ["cost"] if native else _cost_column(raw, options)
    evidence = None if native or options.solved == "all" else log_evidence(raw, costs)
    samples, outcomes = read_samples(raw, options, native), Outcomes(raw, options, native)
    columns = {"cost": costs, "outcome": outcomes.columns, "cutoff": []} | samples.columns
    if not costs:
        outcomes.check(samples.instance.codes)
        check_unused(outcomes, samples, raw.besides(*columns.values()), evidence)
        raise _refusal(source, raw, given, columns, evidence)

    numbers = read_numbers(raw, costs[0], options.decimal)
    cutoff, columns["cutoff"] = cutoffs(raw, options, numbers.unit, native)
    outcomes.read_costs(costs[0], numbers)
    outcomes.check(samples.instance.codes)
    outcomes.censor(numbers.values, cutoff, verbatim=native and options.cutoff is None)
    # Numbers under that name are something else, such as a count of unit propagations.
    units = [name for name in raw.having("unit") if native or not all(map(is_number, raw.sample(name)))]
    units = [] if options.unit else units[:1]
    unused = raw.besides(*columns.values(), units)
    if not native:
        check_unused(outcomes, samples, unused, evidence)
    if not (native or outcomes.marks_success):
        check_pile(outcomes, numbers.values, samples.solver)
    if is_unclear(raw):
        raise _refusal(source, raw, given, columns, evidence)

    as_saved = native and not raw.is_joined
    table = run_table(
        solver=samples.solver,
        instance=samples.instance,
        run=integers(raw, columns["run"]).fillna(0) if as_saved else _run_numbers(raw, samples),
        seed=integers(raw, columns["seed"]),
        cost=numbers.values,
        solved=outcomes.status <= SOLVED,
        cutoff=cutoff,
        unit=filled_text(raw, units[0], native) if units else options.unit or numbers.unit or "units",
        error=outcomes.error,
    )
    if not as_saved:
        table = table.take(samples.order(table["run"].to_numpy())).reset_index(drop=True)
    warn_of_encoding(raw, table["unit"].unique())
    record(raw, table, columns, unused)
    return table


def _cost_column(raw: RawTable, options: Options) -> list[str]:
    """The column of costs, or none if the user must choose."""
    found = raw.require_all(options.cost) or raw.having("cost")
    if len(found) == 1:
        if name_suggests("average", found[0]):
            raise raw.error(f"{found[0]!r} is an average, and {NO_AVERAGES}; give a row to each run")
        times = [name for name in raw.having(None) if name_suggests("time", name) and is_numeric(raw, name)]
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


def _refusal(
    source: RawTable, raw: RawTable, given: Options, columns: dict[str, list[str]], evidence: str | None
) -> InputError:
    """The questions about these runs; or, if the rows look like a log or like averages, about that."""
    if evidence and given.solved is None:
        why = LOOKS_LIKE_LOG.format(evidence)
        why += ". If each row is a run after all, say which were solved with `solved=`."
        try:
            read_long_table(replace(source, questions=[], warnings=[]), given, why)
        except Refusal as questions:
            return questions
        except InputError as fault:
            return Refusal(*with_options(f"{raw.place}: {why}\nAs a log, it has this fault: "), *fault.parts)
        return HoldsTraces(raw.place)  # nothing in the log is unclear
    raw = replace(raw, cells=source.cells)  # as the user knows it, also if it is wide
    numeric = [name for name in raw.having(None, "cost") if is_numeric(raw, name)]
    averages = [name for name in numeric if name_suggests("average", name)]
    others = [name for name in numeric if name not in averages and not name_suggests("spread", name)]
    if averages and not columns["cost"] and not any(role(it) or name_suggests("time", it) for it in others):
        message = (
            f"{raw.place}: to judge by {quoted(averages, 3)}, each row sums up several runs, and "
            f"{NO_AVERAGES}.\n{show_columns(raw)}\n"
            "Save a row for each run, as hyperfine does with --export-json. If each row is one run already, "
            "name the column of its cost with `cost=`."
        )
        return Refusal(*with_options(message))
    settled = {keyword: columns[keyword] for keyword in ("cost", "solver", "instance")}
    return refusal(raw, "read_runs", given, settled, "only you can say what this table means.")


def _run_numbers(raw: RawTable, samples: Samples) -> np.ndarray:
    """The table's own, if they tell the runs of each solver and instance apart; else 0, 1, 2 and so on."""
    given = integers(raw, samples.columns["run"])
    if not given.isna().any():
        repeated = pd.DataFrame({"sample": samples.codes, "run": given}).duplicated().to_numpy()
        if not repeated.any():
            return given.to_numpy(np.int64)
        raw.warn(
            f"run {given[repeated.argmax()]} repeats, so the runs are numbered anew; if a column tells "
            "solvers or instances apart, name it with `solver=` or `instance=`",
            row=repeated.argmax(),
        )
    return pd.Series(samples.codes).groupby(samples.codes).cumcount().to_numpy()


_LEAST_STEPS = 10  # all one way; a search that wanders at random does that once in a thousand tables
_DATE = 1e9  # seconds: 31 years, or any Unix time since 2001


def read_long_table(
    raw: RawTable, options: Options, why: str = "only you can say what this log means."
) -> pd.DataFrame:
    """The traces. All that is unclear is asked in one error, which opens with `why`.

    A table with all the trace table's columns is "native": it is checked, but taken as it stands.
    """
    raw = raw.without(options.ignore)
    if raw.cells.empty:
        raise raw.error("the table has no rows; add one for each value under the header")
    native = holds_traces(raw.cells)
    length = "length" if native else options.length
    maximizes = _direction(raw, options.maximize)
    spent, quality = (["cost"], ["value"]) if native else _cost_and_value(raw, options)
    samples = read_samples(raw, options, native)
    number = [name for name in samples.columns["run"] if name not in spent]  # a tuner's "trial" is a step
    seed, unit, optimum = samples.columns["seed"], raw.find("unit"), raw.find("optimum")
    columns = {"cost": spent, "outcome": quality, "cutoff": []} | samples.columns | {"run": number}
    settled = {"cost": spent, "value": quality} | {kind: columns[kind] for kind in ("solver", "instance")}
    others = [unit, optimum, raw.find("maximize"), raw.find(length)]
    if not (spent and quality):
        texts = [name for name in raw.besides(*columns.values(), others) if not is_numeric(raw, name)]
        ask_about_settings(raw, possible_settings(raw, texts, samples.codes), samples)
        if not (length or options.cutoff or raw.having("cutoff")):
            _ask_for_lengths(raw)
        raise refusal(raw, "read_traces", options, settled, why)

    costs, values = read_numbers(raw, spent[0], options.decimal), _numbers(raw, quality[0], options)
    is_cost = np.isfinite(costs.values) & (costs.values >= 0)
    raw.check(spent[0], is_cost | (np.isnan(costs.values) & np.isnan(values)), "no cost of 0 or more")
    cutoff, columns["cutoff"] = cutoffs(raw, options, costs.unit, native)
    unused = [] if native else raw.besides(*columns.values(), others)
    labelled = cross(samples.codes, raw.codes(*number, *seed))
    run = _runs(raw, labelled, costs.values, numbered=bool(number + seed))
    _check_unused(raw, unused, samples, run, values)
    lengths = np.minimum(_lengths(raw, options, length, run, costs.values, cutoff), cutoff)
    if is_unclear(raw):
        raise refusal(raw, "read_traces", options, settled, why)
    if not native and np.isinf(cutoff).all() and lengths.all():
        cutoff = pd.Series(lengths).groupby(samples.solver.codes).transform("max").to_numpy()
        raw.notes.append("a solver's longest run is taken for its cutoff")
    if (late := costs.values > cutoff).all():
        raise raw.error(f"every row is after the cutoff; give it in the unit of {spent[0]!r}, with `cutoff=`")
    if late.any():
        raw.notes.append(f"values after the cutoff do not count ({count(int(late.sum()), 'row')})")

    numbers = integers(raw, number)
    if numbers.isna().any() or splits(run, labelled):
        numbers = pd.Series(run).groupby(samples.codes).rank(method="dense").to_numpy(np.int64) - 1
    counted = f"{key(spent[0])}s" if key(spent[0]) in COUNTERS else spent[0]
    log = trace_table(
        solver=samples.solver,
        instance=samples.instance,
        run=numbers,
        seed=integers(raw, seed),
        cost=costs.values,
        value=values,
        length=lengths,
        cutoff=cutoff,
        unit=options.unit or (filled_text(raw, unit, native) if unit else costs.unit or counted),
        maximize=maximizes,
        optimum=_numbers(raw, optimum, options) if optimum else math.nan,
        error=text(raw, "error", native) if native else None,
    )
    log = log.take(np.argsort(run, kind="stable") if native else samples.order(run)).reset_index(drop=True)
    if not native:
        _check_clock(raw, spent[0], log)
    _check_direction(raw, quality[0], log)
    traces = improvements(log)
    warn_of_encoding(raw, traces["unit"].unique())
    record(raw, traces, columns, unused)
    return traces


def _cost_and_value(raw: RawTable, options: Options) -> tuple[list[str], list[str]]:
    """Their columns, each none if the user must choose. To an optimiser, "cost" may be either."""
    values = raw.require_all(options.value) or list(filter(is_quality, raw.cells))
    values = [name for name in values if "best" in key(name)] or values
    costs = raw.require_all(options.cost) or [it for it in raw.cells if is_spent(it) and it not in values]
    if len(costs) != 1:
        raw.ask("Which column holds what a run had spent?", "name one with `cost=`", blanks=["cost"])
    if len(values) != 1:
        raw.ask("Which column holds the solution's quality?", "name one with `value=`", blanks=["value"])
    elif costs == values:
        raise raw.error(f"{costs[0]!r} cannot be both the cost and the value; name two columns")
    elif name_suggests("average", values[0]) and not raw.having("run", "seed"):
        raise raw.error(f"{values[0]!r} is an average, which hides the runs; give each run its own rows")
    return costs if len(costs) == 1 else [], values if len(values) == 1 else []


def _direction(raw: RawTable, given: bool | None) -> bool | np.ndarray:
    if (column := raw.find("maximize")) is None:
        if given is None:
            raw.ask(
                "Are higher or lower values better?",
                "say so with `maximize=True` or `maximize=False`",
                blanks=["maximize"],
            )
        return bool(given)
    stated = raw.holds(column, TRUE)
    raw.check(column, stated | raw.holds(column, FALSE), "not true or false")
    if given is not None and (stated != given).any():
        raise raw.error(f"the column {column!r} says otherwise; leave out `maximize={given}`")
    return stated


def _runs(raw: RawTable, labelled: np.ndarray, cost: np.ndarray, numbered: bool) -> np.ndarray:
    """A code for each row's run. Among rows `labelled` alike, one starts with each file and fall in cost."""
    if raw.is_joined:
        labelled = cross(labelled, raw.cells.index.codes[0])
    changes = differences(cost, labelled)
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
    return cross(labelled, pd.Series(falls).groupby(labelled).cumsum().to_numpy())


def _check_unused(
    raw: RawTable, unused: list[str], samples: Samples, run: np.ndarray, values: np.ndarray
) -> None:
    """Ask about columns that may be settings, and refuse values that the table itself calls infeasible."""
    for name in unused:
        if key(name) in ("feasible", "isfeasible", "valid", "isvalid") and raw.holds(name, FALSE).any():
            raise raw.error(
                f"{name!r} is false, but the value would count; empty such values, then add the column to "
                "`ignore=`",
                row=raw.holds(name, FALSE).argmax(),
            )
    first = np.unique(run, return_index=True)[1]
    starts = replace(raw, cells=raw.cells.iloc[first])
    constant = [name for name in unused if not splits(raw.codes(name), run)]
    settings = possible_settings(starts, constant, samples.codes[first])
    designed = divides_evenly(starts, settings, samples.codes[first])
    changes = differences(values, run)
    if (changes > 0).any() and (changes < 0).any():  # as when runs of one number were sorted by cost
        varying = [name for name in unused if name not in constant and not is_spent(name)]
        settings += possible_settings(raw, varying, run)
    ask_about_settings(raw, settings, samples, required=designed)


def _lengths(
    raw: RawTable, options: Options, length: str | None, run: np.ndarray, cost: np.ndarray, cutoff: np.ndarray
) -> np.ndarray:
    """Where each row's run ended. A log of improvements stops at the last one, which does not tell."""
    last = pd.Series(cost).groupby(run).transform("max").fillna(0).to_numpy()
    if length == "last" and not raw.find("last"):
        return last
    if length:
        column = raw.require(length)
        lengths = pd.Series(_numbers(raw, column, options)).groupby(run).transform("max").to_numpy()
        raw.check(column, np.isfinite(lengths) & (lengths >= last), "no length that covers the run's costs")
        return lengths
    if np.isfinite(cutoff).all():
        raw.notes.append("each run is taken to have gone on until the cutoff")
        return cutoff
    if not ((last == last[0]).all() and run.max() > 0):
        _ask_for_lengths(raw)
    return last


def _ask_for_lengths(raw: RawTable) -> None:
    raw.ask(
        "How long did the runs go on?",
        "a log's last row does not tell how long; pass `cutoff=` with the limit that all ran until, or "
        "`length=last` if each ended at its last row",
        blanks=["cutoff", "length"],
    )


def _check_clock(raw: RawTable, column: str, log: pd.DataFrame) -> None:
    """Refuse dates, and doubt a cost that is not counted from each run's start."""
    if ((log["unit"] == "seconds") & (log["cost"] > _DATE)).any():
        raise raw.error(
            f"{column!r} holds dates, or is not in seconds; subtract each run's start, or pass `unit=`"
        )
    for group in ["solver", "instance"], ["solver", "instance", "seed"]:
        changes = log.groupby(group)["cost"].diff()
        goes_on = (changes[run_starts(log)] > 0).sum() >= 2 and not (changes < 0).any()
        if goes_on and (changes > 0).sum() >= _LEAST_STEPS:
            raw.warn(
                f"{column!r} goes on rising from one run to the next; subtract each run's start, or if the "
                "runs' numbers count the steps of one run, name their column with `ignore=`"
            )
            return


def _check_direction(raw: RawTable, column: str, log: pd.DataFrame) -> None:
    """Values that only ever get worse are the best so far of a search in the other direction."""
    gains = log["value"].where(log["maximize"], -log["value"]).diff().drop(run_starts(log))
    if (gains < 0).sum() >= _LEAST_STEPS and not (gains > 0).any():
        maximize = bool(log["maximize"].iloc[0])
        raise raw.error(
            f"{column!r} only ever {'falls' if maximize else 'rises'}; pass `maximize={not maximize}`"
        )


def _numbers(raw: RawTable, column: str, options: Options) -> np.ndarray:
    """Numbers of any sign, infinite ones too, and NaN for an empty cell."""
    values = read_numbers(raw, column, options.decimal).values
    if np.isnan(values).any():
        raw.check(column, ~np.isnan(values) | raw.holds(column, BLANK), "no number")
    return values


def read_samples(raw: RawTable, options: Options, native: bool) -> Samples:
    solver, of_solver = _names(raw, "solver", options, native)
    instance, of_instance = _names(raw, "instance", options, native)
    columns = {"solver": of_solver, "instance": of_instance}
    columns |= {kind: [kind] if kind in raw.cells else raw.having(kind)[:1] for kind in ("run", "seed")}
    return Samples(solver, instance, cross(solver.codes, instance.codes), columns)


def _names(raw: RawTable, kind: str, options: Options, native: bool) -> tuple[pd.Categorical, list[str]]:
    """Each row's solver or instance, and the columns that tell it. The keyword may be a name for all runs."""
    given = getattr(options, kind)
    usual = [kind] if native else raw.having(kind)
    columns = _usual_column(raw, kind, usual) if given is None else _named_columns(raw, given, usual)
    # The file's name stands in for the first of the two that is unknown, which keeps two files apart.
    stem = raw.stem if kind == "solver" or options.solver or raw.having("solver") else None
    if stem and not (columns or given) and raw.is_joined:
        taken = map(raw.find, items(options.solver) + items(options.instance))
        columns, stem = [name for name in raw.besides(taken) if name == SOURCE_FILE], None
    if not columns:
        label = given or stem or kind
        names = pd.Categorical.from_codes(np.zeros(len(raw.cells), np.int8), pd.Index([label], object))
    elif len(columns) == 1:
        names = filled_text(raw, columns[0], native)
    else:
        names = _combined(raw, columns, native)
    spellings: dict[str, str] = {}
    for name in [] if native else names.categories:
        first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            raw.warn(f"{first!r} and {name!r} count as two {kind}s; if they are one, spell it alike")
    warn_of_encoding(raw, names.categories if columns else [])
    return names, columns


def warn_of_encoding(raw: RawTable, names: Iterable[str]) -> None:
    """A code page that was guessed matters only if a name depends on it."""
    if raw.guessed_encoding and (odd := sorted(name for name in names if not name.isascii())):
        raw.warn(
            f"the text is not UTF-8, so read as Windows-1252; if {odd[0]!r} looks wrong, pass `encoding=`"
        )


def _usual_column(raw: RawTable, kind: str, found: list[str]) -> list[str]:
    """The one column with a usual name, leaving aside constant ones and an id that repeats a name."""
    varied = [name for name in found if len(raw.words(name)) > 1] if len(found) > 1 else found
    if len(varied) <= 1:
        return varied or found[:1]
    first, *others = sorted(varied, key=lambda name: is_numeric(raw, name))
    if all(key(name).endswith("id") and not splits(raw.codes(name), raw.codes(first)) for name in others):
        return [first]
    raw.ask(
        f"Which columns tell the {kind}s apart?",
        f"{quoted(varied)} could each be the {kind}; choose one or several with `{kind}=`",
        blanks=[kind],
    )
    return varied


def _named_columns(raw: RawTable, given: str | list[str], usual: list[str]) -> list[str]:
    if isinstance(given, str) and not (raw.find(given) or raw.find(items(given)[0])):
        alike = usual + get_close_matches(given, list(raw.cells), cutoff=0.8)
        if all(len(raw.words(name)) <= 1 for name in alike):
            return []  # a name for all runs, which pools nothing that the table tells apart
    return raw.require_all(given)


def _combined(raw: RawTable, columns: list[str], native: bool) -> pd.Categorical:
    """Names such as "uf100-01, target=200"."""
    texts = [text(raw, name, native) for name in columns]
    codes = np.zeros(len(raw.cells), np.int64)
    for each in texts:
        codes = cross(codes, each.codes.astype(np.int64) + 1)  # an empty cell has the code -1
    first_rows = np.unique(codes, return_index=True)[1]
    parts = []
    for name, each in zip(columns, texts, strict=True):
        values = np.array([*each.categories, ""], object)[each.codes[first_rows]]
        speaks_for_itself = name == columns[0] and all(values) and not all(map(is_number, values))
        parts.append(values if speaks_for_itself else f"{name}=" + values)
    return as_categorical(codes, [", ".join(words) for words in zip(*parts, strict=True)])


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
        check_success(outcomes, unused)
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


Reading = dict[str, Any]

_PARTS = ("cost", "outcome", "solver", "instance", "cutoff", "run", "seed")


def record(raw: RawTable, table: pd.DataFrame, columns: dict[str, list[str]], ignored: list[str]) -> None:
    """Give a run table or a trace table its `attrs["reading"]`, and issue the warnings.

    It is plain data only, since pandas compares and copies `attrs`, and writes them as JSON.
    """
    are_traces = holds_traces(table.columns)
    reading = table.attrs["reading"] = {
        "format": raw.format,
        "columns": {
            part: [origin for name in columns[part] for origin in raw.origins.get(name, [name])]
            for part in _PARTS
            if part in columns
        },
        "ignored": raw.dropped + ignored,
        **counts(table.iloc[run_starts(table)].assign(solved=False) if are_traces else table),
        "notes": list(dict.fromkeys(raw.notes)),
        "warnings": ["".join(map(str, with_options(message))) for _, message in raw.warnings],
    }
    if are_traces:  # these counts wait for a target
        del reading["solved"], reading["censored"]
    for where, message in raw.warnings:
        warn(*with_options(f"{where}: {message}"))


def counts(table: pd.DataFrame) -> Reading:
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


def in_words(reading: Reading) -> dict[str, str]:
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
