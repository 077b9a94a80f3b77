"""From a user's table to the run table."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from difflib import get_close_matches

import numpy as np
import pandas as pd

from rtdkit.errors import Option, warn
from rtdkit.runs.importing.costs import Numbers, read_numbers
from rtdkit.runs.importing.delimited import no_cost_column
from rtdkit.runs.importing.hidden_timeouts import DOUBTFUL, pile
from rtdkit.runs.importing.outcomes import Outcomes, check_answers, hints_at_outcomes, is_flag, status_columns
from rtdkit.runs.importing.raw_table import RawTable
from rtdkit.runs.importing.vocabulary import BLANK, ENDED, SAT, UNSAT, key, role
from rtdkit.runs.status import CENSORED, FAILED, SOLVED
from rtdkit.runs.table import COLUMNS, run_table, unguard


@dataclass
class Options:
    """The keywords of `read_runs`, and the name of the file."""

    cost: str | None = None
    solved: str | None = None  # a column, or "all"
    solver: str | None = None
    instance: str | None = None
    cutoff: float | str | None = None
    unit: str | None = None
    decimal: str | None = None
    listed: dict[str, int] = field(default_factory=dict)
    stem: str | None = None


def interpret(raw: RawTable, options: Options) -> pd.DataFrame:
    """The runs in a raw table. One with all the run table's columns is checked, but taken as it stands."""
    native = set(COLUMNS) <= set(raw.cells) and options.cost in (None, "cost")
    if raw.cells.empty and not native:
        raise raw.error("the table has no runs; add a row for each under the header")
    column = "cost" if native else _cost_column(raw, options.cost)
    numbers = read_numbers(raw, column, options.decimal)
    cost = numbers.values
    cutoff, limit = _cutoffs(raw, options, numbers.unit, native)
    solver, instance = (_labels(raw, kind, options, native) for kind in ("solver", "instance"))
    groups = pd.factorize(solver.codes.astype(np.int64) * len(instance.categories) + instance.codes)[0]

    outcomes, statuses = _outcomes(raw, options, column, numbers, limit, native)
    status = outcomes.status
    if not statuses and options.solved is None:
        status[(status <= SOLVED) & (cost >= cutoff)] = CENSORED
        _check_unmarked(raw, options, column, cost, cutoff, status <= SOLVED, groups, limit)
    for name in statuses:
        words = raw.words(name) - set(options.listed)
        if words & SAT and words & UNSAT:
            check_answers(raw, name, instance.codes)
        if words & (ENDED | UNSAT) and len(crowd := pile(cost[status == SOLVED])) >= 5:
            warn(
                f"{raw.place}: {len(crowd):,} runs that {name!r} calls solved pile up at {crowd.max():g}; "
                "if they are time-outs, pass a ",
                Option("cutoff"),
                " just below them",
            )
    _censor(raw, cost, cutoff, status, verbatim=native and options.cutoff is None)

    units = [] if options.unit else raw.having("unit")
    table = run_table(
        solver=solver,
        instance=instance,
        run=_integers(raw, "run").fillna(0) if native else _run_numbers(raw, groups),
        seed=_integers(raw, "seed"),
        cost=cost,
        solved=status <= SOLVED,
        cutoff=cutoff,
        unit=_filled(raw, units[0], native) if units else options.unit or numbers.unit or "units",
        error=outcomes.error,
    )
    if native:
        return table
    _check_pooling(raw, options, [column, *statuses])
    order = np.lexsort((table["run"], groups, pd.factorize(solver.codes)[0]))
    return table.take(order).reset_index(drop=True)


def _cost_column(raw: RawTable, chosen: str | None) -> str:
    found = [raw.require(chosen)] if chosen else raw.having("cost")
    if not found:
        raise raw.error(*no_cost_column(list(raw.cells)))
    if len(found) > 1:
        names = " and ".join(map(repr, found))
        raise raw.error(f"{names} could each be the cost; choose with ", Option("cost", found[0]), ", say")
    return found[0]


def _cutoffs(
    raw: RawTable, options: Options, unit: str | None, native: bool
) -> tuple[np.ndarray, str | None]:
    """Each run's cutoff, and the column that holds them."""
    if isinstance(options.cutoff, float):
        return np.full(len(raw.cells), options.cutoff), None
    names = [raw.require(options.cutoff)] if options.cutoff else ["cutoff"] if native else _limits(raw)
    found = {name: read_numbers(raw, name, options.decimal) for name in names}
    if not (options.cutoff or native):  # a limit on time says nothing of steps
        units = {unit, None} if len(raw.having("cost")) <= 1 else {unit}
        found = {name: it for name, it in found.items() if it.unit in units or units == {None}}
    if not found:
        return np.full(len(raw.cells), math.inf), None
    if len(found) > 1:
        raise raw.error(
            f"{' and '.join(map(repr, found))} could each be the cutoff; choose with ", Option("cutoff")
        )
    ((name, numbers),) = found.items()
    codes, texts = raw.distinct(name)
    none = np.array([key(text) in {*BLANK, "inf", "infinity", "∞", "-"} for text in texts], bool)[codes]
    if (wrong := ~(none | (numbers.values > 0))).any():
        text = texts[codes[wrong.argmax()]]
        message = f"{text!r:.60} in {name!r} is not a cutoff above 0; correct it, or pass "
        raise raw.error(message, Option("cutoff"), " a number", row=wrong.argmax())
    return np.where(none, math.inf, numbers.values), name


def _limits(raw: RawTable) -> list[str]:
    return raw.having("cutoff") + [name for name in raw.having("timeout") if not is_flag(raw, name)]


def _outcomes(
    raw: RawTable, options: Options, column: str, numbers: Numbers, limit: str | None, native: bool
) -> tuple[Outcomes, list[str]]:
    """How the runs ended as far as the table says so, and its status columns."""
    if options.solved is None:
        statuses = ["solved"] if native else status_columns(raw, limit)
    elif options.solved == "all" and not raw.find("all"):
        statuses = []
    else:
        statuses = [raw.require(options.solved)]
    outcomes = Outcomes(raw, options.listed)
    for name in ["error"] if native else raw.having("error"):
        texts = _text(raw, name, native)
        numeric = pd.to_numeric(texts.categories.to_series(), errors="coerce").notna()
        if native or not numeric.any() or is_flag(raw, name):  # or else it is a residual, say
            outcomes.read_errors(np.array([*texts.categories, None], object)[texts.codes], native)
    for name in statuses:
        outcomes.read_status(name, chosen=options.solved is not None)
    marks = [float(word) for word in options.listed if re.fullmatch(r"[0-9]+(\.[0-9]+)?", word)]
    if not statuses:  # then a listed number is a stand-in for a cost, such as 0 or 99999
        numbers.values[np.isin(numbers.values, marks)] = np.nan
    outcomes.read_words(column, numbers.values)
    outcomes.add(numbers.exceeded * np.uint8(CENSORED))
    if options.solved is None or native:
        outcomes.check()
    return outcomes, statuses


def _check_unmarked(
    raw: RawTable,
    options: Options,
    column: str,
    cost: np.ndarray,
    cutoff: np.ndarray,
    rows: np.ndarray,
    groups: np.ndarray,
    limit: str | None,
) -> None:
    """With no status column, `rows` are about to count as solved. Stop at any sign that they are not."""
    or_all = ", or ", Option("solved", "all"), " if every run was solved"
    for name in raw.cells:
        foreign = (
            role(name) is None and name != column and not re.fullmatch(r"|unnamed\d*|index|id", key(name))
        )
        if foreign and hints_at_outcomes(raw, name):
            raise raw.error(
                f"{name!r} may say which runs were solved; pass ", Option("solved", name), *or_all
            )
    if options.cutoff is None and not limit and (unused := _limits(raw)):
        raise raw.error(
            f"no column says which runs were solved, and {unused[0]!r} may not be in the unit of {column!r}; "
            "pass ",
            Option("cutoff", unused[0]),
            " if it is, else ",
            Option("cutoff"),
            " a number in that unit",
            *or_all,
        )
    for name in {column: None} | dict.fromkeys(raw.having("cost")):
        values = cost if name == column else read_numbers(raw, name, options.decimal).values
        kept = rows & np.isfinite(values)
        if len(crowd := pile(values[kept], groups[kept])):
            remedy = Option("cutoff"), f" (their limit, at most {crowd.min():.12g})"
            raise raw.error(
                f"{len(crowd):,} runs pile up at {name!r} = {crowd.max():.12g}, as time-outs do, "
                "and no column says which were solved; pass ",
                *remedy,
                *([] if name == column else [" with ", Option("cost", name)]),
                *or_all,
            )
    limits = np.unique(cutoff[np.isfinite(cutoff)])
    if len(crowd := pile(cost[rows], level=DOUBTFUL, limits=limits)):
        top = crowd.min()
        warn(
            f"{raw.place}: the longest run counts as solved, but {top:.12g} looks like a limit; pass ",
            Option("cutoff", float(top)),
            " if it is one",
            *or_all,
        )


def _censor(raw: RawTable, cost: np.ndarray, cutoff: np.ndarray, status: np.ndarray, verbatim: bool) -> None:
    """Give each unsolved run the cost at which it is censored, in place."""
    void = ~(cost >= 0) | np.isinf(cost)
    unknown = (status == CENSORED) & (void if verbatim else void | (cost == 0))
    if (stuck := unknown & np.isinf(cutoff)).any():
        raise raw.error(
            "this unsolved run has no cost; say when it stopped with ", Option("cutoff"), row=stuck.argmax()
        )
    cost[unknown] = cutoff[unknown]
    if verbatim:
        return
    cost[(status == FAILED) & void] = 0
    late = (cost > cutoff) & (status != FAILED)  # a penalty such as PAR10, or a late kill
    if (demoted := late & (status <= SOLVED)).any():
        warn(
            f"{raw.where(demoted.argmax())}: a run marked as solved exceeds its cutoff; "
            f"all such runs ({demoted.sum():,}) count as censored there"
        )
    cost[late], status[late] = cutoff[late], CENSORED


def _text(raw: RawTable, column: str, native: bool) -> pd.Categorical:
    if native and not raw.delimiter:
        codes, values = pd.factorize(raw.cells[column])
        names = [*map(str, values), None]
    else:
        codes, texts = raw.distinct(column)
        names = [(unguard(text) if native else _tidy(text)) if text.strip() else None for text in texts]
    merged, categories = pd.factorize(np.array(names, object))
    return pd.Categorical.from_codes(merged[codes], pd.Index(categories, object))


def _filled(raw: RawTable, column: str, native: bool) -> pd.Categorical:
    text = _text(raw, column, native)
    if (missing := text.codes < 0).any():
        raise raw.error(
            f"{column!r} is empty; fill it in every row, or remove the column", row=missing.argmax()
        )
    return text


def _tidy(name: str) -> str:
    """One spelling for names that look the same."""
    return unicodedata.normalize("NFC", name.replace("\xa0", " ").strip())


def _labels(raw: RawTable, kind: str, options: Options, native: bool) -> pd.Categorical:
    """The solvers or the instances. Their keyword names a column, or else is the label of all runs."""
    given = getattr(options, kind)
    found = [kind] if kind in raw.cells and native else raw.having(kind)
    if given is not None:
        column = raw.find(given)
        alike = found + get_close_matches(given, list(raw.cells), cutoff=0.8)
        if column is None and any(len(raw.words(name)) > 1 for name in alike):
            raw.require(given)  # one label would pool what the table tells apart
        found = [] if column is None else [column]
    if len(found) > 1:
        varied = [name for name in found if len(raw.words(name)) > 1]
        if len(varied) > 1:
            raise raw.error(
                f"{' and '.join(map(repr, varied))} could each be the {kind}; choose with ", Option(kind)
            )
        found = varied or found
    if not found:
        # The file's name stands in for the first of the two that is unknown, which keeps two files apart.
        by_file = kind == "solver" or options.solver or raw.having("solver")
        label = pd.Index([given or (by_file and options.stem) or kind], object)
        return pd.Categorical.from_codes(np.zeros(len(raw.cells), np.int8), label)
    labels = _filled(raw, found[0], native)
    spellings: dict[str, str] = {}
    for name in [] if native else labels.categories:
        first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            warn(f"{raw.place}: {first!r} and {name!r} count as two {kind}s; if they are one, spell it alike")
    return labels


def _integers(raw: RawTable, kind: str) -> pd.arrays.IntegerArray:
    """The runs' numbers or seeds, missing where a cell holds no exact 64-bit integer."""
    names = [kind] if kind in raw.cells else raw.having(kind)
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


def _run_numbers(raw: RawTable, groups: np.ndarray) -> np.ndarray:
    """The table's own, if they tell the runs of each solver and instance apart; else 0, 1, 2 and so on."""
    given = _integers(raw, "run")
    if not given.isna().any():
        repeated = pd.DataFrame({"group": groups, "run": given}).duplicated().to_numpy()
        if not repeated.any():
            return given.to_numpy(np.int64)
        warn(
            f"{raw.where(repeated.argmax())}: run {given[repeated.argmax()]} repeats, so the runs are "
            "numbered anew; if a column tells solvers or instances apart, name it with ",
            Option("solver"),
            " or ",
            Option("instance"),
        )
    return pd.Series(groups).groupby(groups).cumcount().to_numpy()


def _check_pooling(raw: RawTable, options: Options, used: list[str]) -> None:
    """Warn of a column of labels that may hold the solver or the instance, if one of them is wanting."""
    wanting = [kind for kind in ("solver", "instance") if not (getattr(options, kind) or raw.having(kind))]
    taken = [*used, *(raw.find(name) for name in (options.solver, options.instance) if name)]
    for name in raw.cells if wanting else []:
        if role(name) is None and name not in taken:
            codes, texts = raw.distinct(name, 1000)
            named = all(re.match(r"[^\W\d]", text) for text in texts) and not is_flag(raw, name)
            if named and len(texts) > 1 and np.bincount(codes).min() > 1:
                keywords = [part for kind in wanting for part in (" or ", Option(kind, name))][1:]
                warn(f"{raw.place}: runs with different {name!r} are pooled; to part them, pass ", *keywords)
