"""A long table, with a row for each value that a run logged, as traces."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from rtdkit.runs.importing.labels import Samples, filled_text, read_samples, text, warn_of_encoding
from rtdkit.runs.importing.numbers import cutoffs, integers, is_numeric, read_numbers
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.questions import (
    ask_about_settings,
    divides_evenly,
    is_unclear,
    possible_settings,
    refusal,
)
from rtdkit.runs.importing.raw_table import RawTable, cross, differences, splits
from rtdkit.runs.importing.reading import record
from rtdkit.runs.importing.vocabulary import (
    BLANK,
    COUNTERS,
    FALSE,
    TRUE,
    is_quality,
    is_spent,
    key,
    name_suggests,
)
from rtdkit.runs.traces import holds_traces, improvements, run_starts, trace_table
from rtdkit.wording import count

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
