"""Wide tables, with a row for each instance and a column of costs for each solver."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from rtdkit.errors import Option
from rtdkit.runs.importing.columns import is_average, is_spread, is_timelike, numeric_columns
from rtdkit.runs.importing.costs import is_number
from rtdkit.runs.importing.options import Options, joined
from rtdkit.runs.importing.pooling import is_incidental, is_setting
from rtdkit.runs.importing.raw_table import NO_HEADER, RawTable, quoted
from rtdkit.runs.importing.vocabulary import TIME_UNITS, key, outcome_of, phrase, role, unit_of
from rtdkit.runs.status import SOLVED

# What is computed from the solvers' columns.
_DERIVED = r"vbs|virtual best( solver)?|oracle|best|min|max|total|sum|ratio|speed ?up"


def solver_columns(raw: RawTable, options: Options) -> list[str]:
    """The columns of costs if the table is wide, else none. Only time-outs in them prove that it is."""
    if options.cost:
        chosen = raw.require_all(options.cost)
        return chosen if len(chosen) > 1 else []
    if raw.having("cost", "solver", "solved", "unsolved") or raw.format == NO_HEADER:
        return []
    numeric = numeric_columns(raw)
    if any(is_spread(name) or (is_average(name) and is_timelike(name)) for name in numeric):
        return []
    names = [name for name in numeric if _may_be_solver(name)]
    names = [name for name in names if is_timelike(name)] or names
    statuses = [name for name in raw.cells if name not in names and _is_answer(raw, name)]
    if len(names) < 2 or (len(statuses) == 1 and _tells_of_failures(raw, statuses[0])):
        return []
    values = raw.cells[names].apply(pd.to_numeric, errors="coerce").astype(float)
    worded = np.array(
        [any(outcome_of(cell) or cell[:1] == ">" for cell in raw.sample(name)) for name in names]
    )
    longest = values.max().to_numpy()
    limit = options.cutoff if isinstance(options.cutoff, float) else np.inf
    shared = pd.Series(longest).duplicated(keep=False).to_numpy() & (longest > 1)
    timed_out = worded | shared | np.isclose(longest, limit, rtol=0.01)
    # Whole numbers beside fractional times may be a feature of the instances, such as their size.
    whole = (values.fillna(0) % 1 == 0).all().to_numpy()
    alike = timed_out | ~whole | whole[timed_out].all()
    likely = [name for name, fits in zip(names, alike, strict=True) if fits or not timed_out.any()]
    shows_timeouts = timed_out.sum() >= 2
    within_limit = longest <= min(limit, longest[timed_out].max(initial=-np.inf))
    if shows_timeouts and (timed_out | (~whole & within_limit)).all():
        return names
    if len(likely) < 2 or not (shows_timeouts or _instance_column(raw, names)):
        return []
    raise raw.doubt(
        f"no column is known as the cost; if {quoted(likely)} hold the costs of a solver each, "
        "list them all in ",
        Option("cost"),
        ", or else name the one column of costs with it",
        cost=joined(likely),
    )


def lengthen(raw: RawTable, columns: list[str]) -> RawTable:
    """The table with a row for each cell of these columns. "a_status" and "b_status" become "status"."""
    labels, common = _labels(columns)
    kind = str(role(common)) if role(common) in ("run", "seed") else "solver"  # as in "run 1" and "run 2"
    cost = common if role(common) == "cost" else "time" if is_timelike(common) else "cost"
    if cost == "cost" and unit_of(f"({common})") in TIME_UNITS.values():
        cost = f"time ({common})"
    others = [name for name in raw.cells if name not in columns]
    own = [{_without(label, name): name for name in others if _without(label, name)} for label in labels]
    paired = [part for part in own[0] if all(part in each for each in own) and part not in (cost, kind)]
    origins = {cost: columns, kind: columns} | {part: [each[part] for each in own] for part in paired}
    # One status for a whole row is the instance's, such as whether it is satisfiable, and not a run's.
    owned = [name for each in own for name in each.values()]
    shared = [name for name in others if name not in owned and not _is_answer(raw, name)]
    parts = []
    for at, label in enumerate(labels):
        added = {part: raw.cells[names[at]].astype(object) for part, names in origins.items()}
        parts.append(raw.cells[shared].assign(**added | {kind: label}))
    defaults = raw.defaults | {"cost": cost}
    if not raw.having("instance") and (instance := _instance_column(raw, [*columns, *owned])) in shared:
        defaults["instance"] = instance
    kept = {*shared, *(name for names in origins.values() for name in names)}
    return replace(
        raw,
        cells=pd.concat(parts),
        format="a wide table",
        defaults=defaults,
        origins=origins,
        dropped=[*raw.dropped, *(name for name in others if name not in kept)],
    )


def _may_be_solver(name: str) -> bool:
    derived = is_average(name) or re.fullmatch(_DERIVED, phrase(name))
    return not (derived or is_setting(name) or is_incidental(name))


def _is_answer(raw: RawTable, name: str) -> bool:
    return role(name) == "status" or all(outcome_of(cell) or not cell for cell in raw.sample(name))


def _tells_of_failures(raw: RawTable, name: str) -> bool:
    """Then a row is one run. An instance's answer may be "unknown", but not "timeout"."""
    return any(outcome_of(cell) not in (None, SOLVED) and key(cell) != "unknown" for cell in raw.sample(name))


def _labels(columns: list[str]) -> tuple[list[str], str]:
    """The names without a word such as "time" that they all share, and that word."""
    words = [re.split(r"(?<=[ _.:-])|(?=[ _.:-])|(?<=[a-z])(?=[0-9]+$)", name) for name in columns]
    head = "".join(_shared_start(words))
    tail = "".join(reversed(_shared_start([each[::-1] for each in words])))
    for common in tail, head:
        word = common.strip(" _.:-")
        if role(word) in ("cost", "run", "seed") or is_timelike(word) or key(word) in TIME_UNITS:
            labels = [
                name.removesuffix(tail) if common is tail else name.removeprefix(head) for name in columns
            ]
            if all(labels):
                return labels, word.strip("()[]") if key(word) in TIME_UNITS else word
    return columns, ""


def _shared_start(lists: list[list[str]]) -> list[str]:
    return [words[0] for words in takewhile(lambda words: len(set(words)) == 1, zip(*lists, strict=False))]


def _without(solver: str, name: str) -> str:
    """The rest of a name that starts or ends with the solver's; "" if it does not."""
    match = re.fullmatch(rf"{re.escape(solver)}[ _.:-]+(.+)|(.+?)[ _.:-]+{re.escape(solver)}", name)
    return (match[1] or match[2]) if match else ""


def _instance_column(raw: RawTable, costs: list[str]) -> str | None:
    """The column that names the rows: by its own name, or as text or else an id that differs in each."""
    unique = [it for it in raw.having(None) if it not in costs and len(raw.distinct(it)[1]) == len(raw.cells)]
    texts = [name for name in unique if not all(map(is_number, raw.sample(name)))]
    ids = [name for name in unique if key(name) == "id"]
    return next(iter(raw.having("instance") + texts + ids), None)
