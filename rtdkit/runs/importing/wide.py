"""Wide tables, with a row for each instance and a column of costs for each solver."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from rtdkit.runs.importing.options import Options, items
from rtdkit.runs.importing.raw_table import NO_HEADER, RawTable, quoted
from rtdkit.runs.importing.vocabulary import (
    TIME_UNITS,
    is_number,
    key,
    name_suggests,
    outcome_of,
    phrase,
    role,
    unit_of,
)
from rtdkit.runs.status import SOLVED

# What is computed from the solvers' columns.
_DERIVED = r"vbs|virtual best( solver)?|oracle|best|min|max|total|sum|ratio|speed ?up|mean|average|avg|median"


def cost_columns(raw: RawTable, options: Options) -> list[str]:
    """The columns of costs if the table is wide, else none. Only time-outs in two of them show that it is.

    Further columns of fractional numbers within the limit are solvers that never timed out. Any other column
    of numbers is left out with a warning, unless it is named as a setting or as derived, like "VBS".
    """
    if options.cost:
        chosen = raw.require_all(options.cost)
        return chosen if len(chosen) > 1 else []
    if raw.having("cost", "solver", "solved", "unsolved") or raw.format == NO_HEADER:
        return []
    numeric = [name for name in raw.having(None) if raw.is_numeric(name) and not raw.is_index(name)]
    numeric = [it for it in numeric if it not in raw.measured and not re.fullmatch(_DERIVED, phrase(it))]
    averages = [name for name in numeric if name_suggests("average", name)]
    if any(name_suggests("spread", name) for name in numeric):
        return []
    if any(name_suggests("time", name) or not options.cutoff for name in averages):
        return []  # more likely a table of averages
    times = [name for name in numeric if name_suggests("time", name)]
    labels, common = _distinct_parts(times) if len(times) > 1 else ([], "")
    if common:  # as in "a_time" and "b_time", beside which "a_memory" is no solver
        numeric = [name for name in numeric if name in times or not any(_without(it, name) for it in labels)]
    names = times if common else [name for name in numeric if name not in averages]
    statuses = [name for name in raw.besides(names) if _is_answer(raw, name)]
    if len(names) < 2 or (len(statuses) == 1 and _tells_of_failures(raw, statuses[0])):
        return []

    limit = options.cutoff if isinstance(options.cutoff, float) else np.inf
    values = pd.DataFrame({name: raw.plain_numbers(name) for name in names})
    longest, whole = values.max(), (values.fillna(0) % 1 == 0).all()
    # A name such as "size" or "memory" speaks against a solver, but only time-outs speak for one.
    plain = np.array([not (name_suggests("setting", it) or name_suggests("by-product", it)) for it in names])
    worded = np.array([any(outcome_of(it) or it[:1] == ">" for it in raw.sample(name)) for name in names])
    shared = longest.duplicated(keep=False) & longest.isin(longest[plain]) & (longest > 1)
    timed_out = worded | shared | (np.isclose(longest, limit, rtol=0.01) & plain)
    within_limit = ~whole & (longest <= min(limit, longest[timed_out].max()))
    if timed_out.sum() < 2 or not (timed_out | within_limit | ~plain).all():
        return []
    names = list(longest.index[timed_out | plain])
    if left_out := [name for name in numeric if name not in names and not name_suggests("setting", name)]:
        raw.warn(f"no solver is read from {quoted(left_out)}; if that is wrong, list all solvers in `cost=`")
    return names


def melt(raw: RawTable, columns: list[str], options: Options) -> RawTable:
    """The table with a row for each cell of these columns. "a_status" and "b_status" become "status".

    Each column is a solver; or a run, if it is named like "run 1" or the user has named the solver.
    """
    labels, common = _distinct_parts(columns)
    kind = "run" if options.solver and "solver" not in map(key, items(options.solver)) else "solver"
    kind = str(role(common)) if role(common) in ("run", "seed") else kind
    raw.notes.append(f"each column of costs holds one {'solver' if kind == 'solver' else 'run'}")
    cost = common if role(common) == "cost" else "time" if name_suggests("time", common) else "cost"
    if cost == "cost" and unit_of(f"({common})") in TIME_UNITS.values():
        cost = f"time ({common})"
    others = raw.besides(columns)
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
    return replace(
        raw,
        cells=pd.concat(parts),
        format="a wide table",
        defaults=defaults,
        origins=origins,
        dropped=[*raw.dropped, *raw.besides(shared, *origins.values())],
    )


def _is_answer(raw: RawTable, name: str) -> bool:
    return role(name) == "status" or all(outcome_of(cell) or not cell for cell in raw.sample(name))


def _tells_of_failures(raw: RawTable, name: str) -> bool:
    """Then a row is one run. An instance's answer may be "unknown", but not "timeout"."""
    return any(outcome_of(cell) not in (None, SOLVED) and key(cell) != "unknown" for cell in raw.sample(name))


def _distinct_parts(columns: list[str]) -> tuple[list[str], str]:
    """The names without a word such as "time" that they all share, and that word."""
    words = [re.split(r"(?<=[ _.:-])|(?=[ _.:-])|(?<=[a-z])(?=[0-9]+$)", name) for name in columns]
    head = "".join(_shared_start(words))
    tail = "".join(reversed(_shared_start([each[::-1] for each in words])))
    for common, remove in (tail, str.removesuffix), (head, str.removeprefix):
        word = common.strip(" _.:-")
        if role(word) in ("cost", "run", "seed") or name_suggests("time", word) or key(word) in TIME_UNITS:
            labels = [remove(name, common) for name in columns]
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
    """The column that names the rows: one of text that differs in each row, or else such an id."""
    unique = [it for it in raw.having(None) if it not in costs and len(raw.distinct(it)[1]) == len(raw.cells)]
    texts = [name for name in unique if not all(map(is_number, raw.sample(name)))]
    ids = [name for name in unique if key(name) == "id"]
    return next(iter(texts + ids), None)
