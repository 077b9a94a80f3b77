"""The one step that gives a raw table's columns their meaning as runs, whatever format they came from."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rtdkit.errors import InputError
from rtdkit.runs.importing import questions, wide
from rtdkit.runs.importing.labels import Samples, filled_text, read_samples, warn_of_encoding
from rtdkit.runs.importing.numbers import cutoffs, integers, is_number, is_numeric, read_numbers
from rtdkit.runs.importing.optimisers.long_table import read_long_table
from rtdkit.runs.importing.options import Options, Refusal, with_options
from rtdkit.runs.importing.outcomes import Outcomes
from rtdkit.runs.importing.questions import LOOKS_LIKE_LOG, NO_AVERAGES, is_unclear, refusal, show_columns
from rtdkit.runs.importing.raw_table import NO_HEADER, RawTable, quoted
from rtdkit.runs.importing.reading import record
from rtdkit.runs.importing.vocabulary import name_suggests, role, unit_of
from rtdkit.runs.status import SOLVED
from rtdkit.runs.table import COLUMNS, run_table
from rtdkit.runs.traces import HoldsTraces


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
    evidence = None if native or options.solved == "all" else questions.log_evidence(raw, costs)
    samples, outcomes = read_samples(raw, options, native), Outcomes(raw, options, native)
    columns = {"cost": costs, "outcome": outcomes.columns, "cutoff": []} | samples.columns
    if not costs:
        outcomes.check(samples.instance.codes)
        questions.check_unused(outcomes, samples, raw.besides(*columns.values()), evidence)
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
        questions.check_unused(outcomes, samples, unused, evidence)
    if not (native or outcomes.marks_success):
        questions.check_pile(outcomes, numbers.values, samples.solver)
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
