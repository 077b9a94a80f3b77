"""The one step that gives a raw table's columns their meaning, whatever format they came from."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rtdkit.errors import Option
from rtdkit.runs.importing import unmarked, wide
from rtdkit.runs.importing.columns import cost_column, cutoffs
from rtdkit.runs.importing.costs import Numbers, is_number, read_numbers
from rtdkit.runs.importing.doubts import Doubt
from rtdkit.runs.importing.hidden_timeouts import ONLY_ROUND, likely_limit, pile, round_above
from rtdkit.runs.importing.labels import cross, filled_text, read_labels, text, warn_of_encoding
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.outcomes import Outcomes, is_flag, status_columns
from rtdkit.runs.importing.pooling import Samples, check_pooling, refuse_trace
from rtdkit.runs.importing.raw_table import RawTable
from rtdkit.runs.importing.reading import record
from rtdkit.runs.importing.vocabulary import ENDED, UNSAT, outcome_of, role
from rtdkit.runs.status import CENSORED, FAILED, SOLVED
from rtdkit.runs.table import COLUMNS, run_table


def interpret(raw: RawTable, options: Options) -> pd.DataFrame:
    """The runs in a raw table, with how they were read in `attrs["reading"]`. The first doubt is raised.

    A table with all the run table's columns is "native": it is checked, but taken as it stands.
    """
    if ignored := raw.require_all(options.ignore):
        raw = replace(raw, cells=raw.cells.drop(columns=ignored), dropped=ignored)
    native = set(COLUMNS) <= set(raw.cells) and options.cost in (None, "cost")
    if raw.cells.empty and not native:
        raise raw.error("the table has no runs; add a row for each under the header")
    if not native and (solvers := wide.solver_columns(raw, options.over(raw.defaults))):
        raw, options = wide.lengthen(raw, solvers), replace(options, cost=None)
    options = options.over(raw.defaults)

    column = "cost" if native else cost_column(raw, options)
    numbers = read_numbers(raw, column, options.decimal)
    cutoff, limit = cutoffs(raw, options, numbers.unit, native)
    solver, instance = (read_labels(raw, kind, options, native) for kind in ("solver", "instance"))
    groups = cross(solver.names.codes, instance.names.codes)
    outcomes = Outcomes(raw, options, numbers.values, cutoff)
    statuses, errors = _read_outcomes(outcomes, column, numbers, limit, native)

    # Numbers under that name are something else, such as a count of unit propagations.
    named = [name for name in raw.having("unit") if native or not all(map(is_number, raw.sample(name)))]
    unit = [] if options.unit else named[:1]
    run, seed = ([kind] if kind in raw.cells else raw.having(kind)[:1] for kind in ("run", "seed"))
    used = {column, limit, *solver.columns, *instance.columns, *statuses, *errors, *unit, *run, *seed}
    unused = [name for name in raw.cells if name not in used]
    runs, seeds = integers(raw, run), integers(raw, seed)
    if not native:
        counters = {name: _codes(raw, name, seeds if name in seed else runs) for name in seed + run}
        cost = np.where(outcomes.status <= SOLVED, outcomes.cost, np.inf)
        samples = Samples(solver, instance, groups, cost, counters)
        _question(outcomes, samples, column, statuses, unused, has_cutoff=bool(options.cutoff or limit))
    _censor(outcomes, verbatim=native and options.cutoff is None)

    table = run_table(
        solver=solver.names,
        instance=instance.names,
        run=runs.fillna(0) if native else _run_numbers(raw, runs, groups),
        seed=seeds,
        cost=outcomes.cost,
        solved=outcomes.status <= SOLVED,
        cutoff=cutoff,
        unit=filled_text(raw, unit[0], native) if unit else options.unit or numbers.unit or "units",
        error=outcomes.error,
    )
    if not native:
        order = np.lexsort((table["run"], groups, pd.factorize(solver.names.codes)[0]))
        table = table.take(order).reset_index(drop=True)
    warn_of_encoding(raw, solver, instance, table["unit"])
    columns = {"cost": [column], "outcome": statuses + errors, "solver": solver.columns}
    columns |= {"instance": instance.columns, "cutoff": [limit] if limit else [], "run": run, "seed": seed}
    table.attrs["reading"] = record(raw, table, columns, raw.dropped + unused)
    return table


def _read_outcomes(
    outcomes: Outcomes, column: str, numbers: Numbers, limit: str | None, native: bool
) -> tuple[list[str], list[str]]:
    """Take in what the table says of how the runs ended. Returns its columns of statuses and of errors."""
    raw, options = outcomes.raw, outcomes.options
    if options.solved is None:
        statuses = ["solved"] if native else status_columns(raw, limit)
    elif options.solved == "all" and not raw.find("all"):
        statuses = []
    else:
        statuses = raw.require_all(options.solved)
    errors = []
    for name in ["error"] if native else raw.having("error"):
        texts = text(raw, name, native)
        numeric = pd.to_numeric(texts.categories.to_series(), errors="coerce").notna()
        if native or not numeric.any() or is_flag(raw, name):  # or else it is a residual, say
            outcomes.read_errors(np.array([*texts.categories, None], object)[texts.codes], native)
            errors.append(name)
    for name in statuses:
        outcomes.read_status(name, [other for other in statuses if other != name])
    if not statuses:  # then a listed number is a stand-in for a cost, such as 0 or 99999
        marks = [float(word) for word in options.listed if re.fullmatch(r"[0-9]+(\.[0-9]+)?", word)]
        outcomes.cost[np.isin(outcomes.cost, marks)] = np.nan
    outcomes.read_words(column)
    outcomes.add(np.where(numbers.exceeded, CENSORED, 0).astype(np.uint8))
    if options.solved is None or native:
        outcomes.check(statuses)
    if not statuses and options.solved is None:
        outcomes.status[(outcomes.status <= SOLVED) & (outcomes.cost >= outcomes.cutoff)] = CENSORED
    return statuses, errors


def _question(
    outcomes: Outcomes,
    samples: Samples,
    column: str,
    statuses: list[str],
    unused: list[str],
    has_cutoff: bool,
) -> None:
    """Look for signs that the table means something other than what has been read."""
    raw, options = outcomes.raw, outcomes.options
    unused = [name for name in unused if name not in raw.measured]
    # A status such as "done" or the exit code 0 says that a run ended, but not that it succeeded.
    only_ended = all(
        (role(name) == "exit code" and "0" in raw.words(name) and options.solved_values is None)
        or (raw.words(name) & ENDED and all(outcome_of(word) != SOLVED for word in raw.words(name) - ENDED))
        for name in statuses
    )
    unknown = [name for name in unused if role(name) is None]
    if options.solved is None and only_ended:
        unmarked.check_other_columns(outcomes, unknown, statuses)
    elif options.solved is None:
        unmarked.warn_of_dissent(outcomes, unknown)
    check_pooling(raw, options, unused, samples)
    refuse_trace(raw, options, samples)
    if options.solved is None and not statuses:
        unmarked.check_costs(outcomes, column, samples.groups, has_cutoff)
    for name in statuses:
        outcomes.check_answers(name, samples.instance.names.codes)
        vague = only_ended or (raw.words(name) - set(options.listed)) & (ENDED | UNSAT)
        within = (outcomes.status == SOLVED) & (outcomes.cost <= outcomes.cutoff)
        if vague and len(crowd := pile(outcomes.cost[within])) >= 5:
            raw.warn(
                f"{len(crowd):,} runs that {name!r} calls solved pile up at {crowd.max():g}; "
                "if they are time-outs, pass a ",
                *(Option("cutoff"), " just below them"),
            )
            break


def _censor(outcomes: Outcomes, verbatim: bool) -> None:
    """Give each unsolved run the cost at which it is censored, in place."""
    raw, cost, cutoff, status = outcomes.raw, outcomes.cost, outcomes.cutoff, outcomes.status
    void = ~(cost >= 0) | np.isinf(cost)
    unknown = (status == CENSORED) & (void if verbatim else void | (cost == 0))
    if (stuck := unknown & np.isinf(cutoff)).any():
        raise _no_cutoff(raw, stuck.argmax(), cost[~void], cost[(status == CENSORED) & ~unknown])
    cost[unknown] = cutoff[unknown]
    if verbatim:
        return
    cost[(status == FAILED) & void] = 0
    late = (cost > cutoff) & (status != FAILED)  # a penalty such as PAR10, or a late kill
    if (demoted := late & (status <= SOLVED)).any():
        raw.warn(
            "a run marked as solved exceeds its cutoff; "
            f"all such runs ({demoted.sum():,}) count as censored there",
            row=demoted.argmax(),
        )
    cost[late], status[late] = cutoff[late], CENSORED


def _no_cutoff(raw: RawTable, row: Any, costs: np.ndarray, stopped: np.ndarray) -> Doubt:
    """Suggest the limit at which other runs were `stopped`, if they show one."""
    problem = "this unsolved run has no cost; say when it stopped with ", Option("cutoff")
    if not costs.any():
        return raw.doubt(*problem, row=row)
    if len(crowd := pile(stopped)):
        return raw.doubt(*problem, row=row, cutoff=likely_limit(crowd, stopped))
    return raw.doubt(*problem, ONLY_ROUND, row=row, cutoff=round_above(costs.max()))


def integers(raw: RawTable, names: list[str]) -> pd.arrays.IntegerArray:
    """The runs' numbers or seeds, missing where a cell holds no exact 64-bit integer."""
    if not names:
        return pd.arrays.IntegerArray(np.zeros(len(raw.cells), np.int64), np.ones(len(raw.cells), bool))
    if raw.cells[names[0]].dtype.kind == "i":
        return pd.array(raw.cells[names[0]], "Int64", copy=True)
    if (plain := raw.cast(names[0], "int64")) is not None:
        return pd.arrays.IntegerArray(np.asarray(plain.fill_null(0)), np.asarray(plain.is_null()), copy=True)
    codes, texts = raw.distinct(names[0])
    matches = (re.fullmatch(r"(-?[0-9]{1,19})|(-?[0-9]{1,15})[.,]0{1,2}", text.strip()) for text in texts)
    values = [int(match[1] or match[2]) if match else 2**63 for match in matches]
    return pd.array([value if -(2**63) <= value < 2**63 else None for value in values], "Int64")[codes]


def _codes(raw: RawTable, column: str, integers: pd.arrays.IntegerArray) -> np.ndarray:
    """A code for each seed or run number. Integers are told apart several times as fast as text."""
    return raw.distinct(column, 0)[0] if integers.isna().any() else pd.factorize(integers)[0]


def _run_numbers(raw: RawTable, given: pd.arrays.IntegerArray, groups: np.ndarray) -> np.ndarray:
    """The table's own, if they tell the runs of each solver and instance apart; else 0, 1, 2 and so on."""
    if not given.isna().any():
        repeated = pd.DataFrame({"group": groups, "run": given}).duplicated().to_numpy()
        if not repeated.any():
            return given.to_numpy(np.int64)
        raw.warn(
            f"run {given[repeated.argmax()]} repeats, so the runs are numbered anew; "
            "if a column tells solvers or instances apart, name it with ",
            *(Option("solver"), " or ", Option("instance")),
            row=repeated.argmax(),
        )
    return pd.Series(groups).groupby(groups).cumcount().to_numpy()
