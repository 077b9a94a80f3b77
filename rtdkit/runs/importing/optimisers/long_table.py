"""A long table, with a row for each value that a run logged, as traces."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rtdkit.errors import Option
from rtdkit.runs.importing.columns import cutoffs, is_average
from rtdkit.runs.importing.costs import read_numbers
from rtdkit.runs.importing.interpret import integers
from rtdkit.runs.importing.labels import cross, filled_text, read_labels, text, warn_of_encoding
from rtdkit.runs.importing.optimisers.checks import check_clock, check_direction, check_feasible, check_runs
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.raw_table import RawTable, quoted
from rtdkit.runs.importing.reading import describe
from rtdkit.runs.importing.vocabulary import BLANK, COUNTERS, FALSE, TRUE, is_spent, key
from rtdkit.runs.traces import holds_traces, improvements, trace_table
from rtdkit.wording import count

_VALUE = re.compile(
    "(current|raw)?(best(sofar)?)?(value|fitness|objective(value)?|obj|energy|quality|score|loss|fx?|y)?"
    "(best|sofar)?|incumbent|best(cost|distance|length|makespan)"
)


def read_long_table(
    raw: RawTable, options: Options, value: str | None, length: str | None, maximize: bool | None
) -> pd.DataFrame:
    """The traces. A table with all the trace table's columns is "native", and is asked no questions."""
    if ignored := raw.require_all(options.ignore):
        raw = replace(raw, cells=raw.cells.drop(columns=ignored), dropped=ignored)
    if raw.cells.empty:
        raise raw.error("the table has no rows; add one for each value under the header")
    native = holds_traces(raw.cells)
    cost, value = ("cost", "value") if native else _cost_and_value(raw, options, value)
    length = "length" if native else length
    costs, values = read_numbers(raw, cost, options.decimal), _numbers(raw, value, options)
    found_nothing = np.isnan(costs.values) & np.isnan(values)
    _require(
        raw, cost, found_nothing | (np.isfinite(costs.values) & (costs.values >= 0)), "cost of 0 or more"
    )
    cutoff, limit = cutoffs(raw, options, costs.unit, native)
    unit, direction, optimum = map(raw.find, ("unit", "maximize", "optimum"))
    maximizes = _direction(raw, direction, maximize)

    solver, instance = (read_labels(raw, kind, options, native) for kind in ("solver", "instance"))
    number, seed = ([kind] if kind in raw.cells else raw.having(kind)[:1] for kind in ("run", "seed"))
    number = [name for name in number if name != cost]  # a tuner's "trial" is a step
    run = sample = cross(solver.names.codes, instance.names.codes)
    for name in number + seed:
        run = cross(run, raw.distinct(name, 0)[0])
    used = {cost, value, limit, unit, direction, optimum, raw.find(length), *number, *seed}
    unused = (
        [] if native else [it for it in raw.cells if it not in {*used, *solver.columns, *instance.columns}]
    )
    merit = np.where(maximizes, values, -values)
    check_runs(raw, unused, sample, run, costs.values, merit, numbered=bool(number + seed))
    check_feasible(raw, unused)

    lengths = np.minimum(_lengths(raw, options, length, run, costs.values, cutoff), cutoff)
    if not native and np.isinf(cutoff).all() and lengths.all():
        cutoff = pd.Series(lengths).groupby(solver.names.codes).transform("max").to_numpy()
        raw.notes.append("a solver's longest run is taken for its cutoff")

    counted = f"{key(cost)}s" if key(cost) in COUNTERS else cost
    log = trace_table(
        solver=solver.names,
        instance=instance.names,
        run=_run_numbers(integers(raw, number), sample, run),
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
    late = int((costs.values > cutoff).sum())
    if late == len(log):
        raise raw.error(
            f"every row is after the cutoff; give it in the unit of {cost!r}, with ", Option("cutoff")
        )
    if late:
        raw.notes.append(f"values after the cutoff do not count ({count(late, 'row')})")
    order = [run] if native else [run, sample, pd.factorize(solver.names.codes)[0]]
    log = log.take(np.lexsort(order)).reset_index(drop=True)
    if not native:
        check_clock(raw, cost, log)
    check_direction(raw, log, value)
    traces = improvements(log)
    warn_of_encoding(raw, solver, instance, traces["unit"])
    columns = {"cost": [cost], "outcome": [value], "solver": solver.columns, "instance": instance.columns}
    columns |= {"cutoff": [limit] if limit else [], "run": number, "seed": seed}
    describe(raw, traces, columns, raw.dropped + unused)
    return traces


def _cost_and_value(raw: RawTable, options: Options, value: str | None) -> tuple[str, str]:
    """To an optimiser "cost" may be either, so it is taken for what a run spent only if nothing else is."""
    values = [raw.require(value)] if value else [name for name in raw.cells if _VALUE.fullmatch(key(name))]
    values = [name for name in values if "best" in key(name)] or values
    costs = raw.require_all(options.cost) or [
        name for name in raw.cells if is_spent(name) and name not in values
    ]
    needed: list[object] = []
    if len(costs) != 1:
        needed += ["what a run has spent with ", Option("cost")]
    if len(values) != 1:
        needed += [" and " if needed else "", "its solution's quality with ", Option("value")]
    if needed:
        raise raw.error(f"among {quoted(raw.cells, most=20)}, name ", *needed)
    if costs == values:
        raise raw.error(f"{costs[0]!r} cannot be both the cost and the value; name two columns")
    if is_average(values[0]) and not raw.having("run", "seed"):
        raise raw.error(f"{values[0]!r} is an average, which hides the runs; give each run its own rows")
    return costs[0], values[0]


def _require(raw: RawTable, column: str, good: np.ndarray, what: str) -> None:
    if not good.all():
        cell = str(raw.cells[column].iloc[good.argmin()])
        raise raw.error(f"{cell!r:.60} in {column!r} is no {what}; correct it", row=good.argmin())


def _numbers(raw: RawTable, column: str, options: Options) -> np.ndarray:
    """Numbers of any sign, infinite ones too, and NaN for an empty cell."""
    values = read_numbers(raw, column, options.decimal).values
    if np.isnan(values).any():
        codes, cells = raw.distinct(column)
        infinite = np.array(
            [re.fullmatch(r"(?i)[-+]?inf(inity)?", cell.strip()) is not None for cell in cells]
        )
        infinities = np.array([-math.inf if "-" in cell else math.inf for cell in cells])
        values = np.where(infinite[codes], infinities[codes], values)
        _require(raw, column, ~np.isnan(values) | raw.holds(column, BLANK), "number")
    return values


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
        _require(raw, column, np.isfinite(lengths) & (lengths >= last), "length that covers the run's costs")
        return lengths
    if np.isfinite(cutoff).all():
        raw.notes.append("each run is taken to have gone on until the cutoff")
        return cutoff
    if (last == last[0]).all() and run.max() > 0:
        return last
    raise raw.error(
        "a run's last row does not tell how long it went on; pass ",
        *(Option("cutoff"), " with the limit that all ran until, or "),
        *(Option("length", "last"), " if each ended at its last row"),
    )


def _direction(raw: RawTable, column: str | None, given: bool | None) -> bool | np.ndarray:
    if column is None and given is None:
        raise raw.error(
            "say whether higher values are better, with ",
            *(Option("maximize", True), " or ", Option("maximize", False)),
        )
    if column is None:
        return bool(given)
    stated = raw.holds(column, TRUE)
    _require(raw, column, stated | raw.holds(column, FALSE), "true or false")
    if given is not None and (stated != given).any():
        raise raw.error(f"the column {column!r} says otherwise; leave out ", Option("maximize", given))
    return stated


def _run_numbers(given: pd.arrays.IntegerArray, sample: np.ndarray, run: np.ndarray) -> np.ndarray:
    """The table's own, if they are whole numbers; else 0, 1, 2 and so on in each sample."""
    if not given.isna().any():
        return given.to_numpy(np.int64)
    return pd.Series(run).groupby(sample).rank(method="dense").to_numpy(np.int64) - 1
