"""The findings' records as tables for people. A column has one unit, which the caption names."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from rtdkit.report import records
from rtdkit.report.checks import CHECKS, FOUND, Check
from rtdkit.report.findings import Findings
from rtdkit.report.layout import Cell, Figure, Table, facts, table_of_rows
from rtdkit.report.records import DEPARTURES, DRIFT, NO_RANDOMNESS, REPEATED_SEEDS, RISK, Record, grouped
from rtdkit.runs.importing.interpret import in_words
from rtdkit.runs.setup import Setup
from rtdkit.stats.fit import family_name
from rtdkit.stats.scoreboard import Scoreboard
from rtdkit.wording import (
    count,
    first_few,
    is_time,
    listed,
    percent,
    ratio_bounds,
    rough_percent,
    show_cost,
    show_number,
    show_p,
    show_ratio,
    show_span,
    with_unit,
)

Cells = dict[str, Cell]
_RUNS_FOR_99 = 100  # of fewer, the 99% quantile is just the longest run, which is a gross underestimate
_TYPICAL_CORES = (4, 16)  # a laptop and a workstation
_WITH_RESTARTS = "Means and speed-ups assume that an unsolved run is followed by a new one."
_REMARKS = {
    REPEATED_SEEDS: "seeds are repeated",
    DRIFT: "the cost drifts",
    NO_RANDOMNESS: "the cost hardly varies",
    "clock-noise": "the spread may be clock noise",
    "plateau": "success levels off below 100%",
    "long-runs": "some runs are strikingly long",
    "crashes-dropped": "crashed runs are left out",
    "ragged-limit": "close time-outs count as one limit",
    "unknown-cost": "failures of unknown cost are charged the cutoff",
}

_CLOCKS = {"cpu": "CPU time", "wall": "elapsed time"}
_MACHINE = "{cpu} ({cores}-core), {system}"
_CALL = "on {date!s:.10} by rtdkit {rtdkit}; seed: {seed}; runs at a time: {workers}"


def figure(row: Record, key: str, write: Callable[[float], str] = show_number) -> Cell:
    """A record's figure, with its interval if it has one."""
    if math.isnan(row[key]):
        return ""
    if math.isnan(row.get(f"{key}_low", math.nan)):
        return Figure(write(row[key]))
    value, low, high = (write(row[key + end]) for end in ("", "_low", "_high"))
    bounds = ratio_bounds(row[f"{key}_low"], row[f"{key}_high"]) if write is _times else f"{low} to {high}"
    return Figure(value, "" if high in (low, f"> {low}") else bounds)


def _range_cell(values: Iterable[float], write: Callable[[float], str]) -> Cell:
    ordered = sorted(value for value in values if not math.isnan(value))
    return Figure(" to ".join(dict.fromkeys([write(ordered[0]), write(ordered[-1])]))) if ordered else ""


def _figure_or_range(rows: list[Record], key: str, write: Callable[[float], str]) -> Cell:
    """One instance's figure with its interval, or the range over several."""
    return figure(rows[0], key, write) if len(rows) == 1 else _range_cell((row[key] for row in rows), write)


def _times(factor: float) -> str:
    return "1×" if factor == 1 else f"{show_ratio(factor)}×" if factor < math.inf else "∞"


def _cost_format(rows: list[Record]) -> Callable[[float], str]:
    """How to write the costs of these samples. One beyond the cutoff is "> cutoff"."""
    limits = (row["longest"] for row in rows if row["solved"] < row["runs"] and row["success"] != 1)
    return partial(show_number, limit=min(limits, default=math.inf))


def _repeated(rows: list[Record]) -> list[Record]:
    """The samples of more than one run."""
    return [row for row in rows if not math.isnan(row["success"])]


def _in_units(found: Findings) -> str:
    units = grouped(found.units, found.units.get)
    each = (f"{unit} for {first_few(names)}" for unit, names in units.items())
    return "in " + listed(each if len(units) > 1 else map(str, units))


# The answers for one solver, on one instance or over several. Each gives some cells of a row.


def _cost_cells(rows: list[Record]) -> Cells:
    if not _repeated(rows):
        return {"solved": Figure(f"{sum(row['solved'] for row in rows):,} of {len(rows):,}")}
    write = _cost_format(rows)
    with_means = [row if row["solved"] else row | {"mean": math.inf} for row in rows]
    return {
        "solved": _figure_or_range(rows, "success", percent),
        "median": _figure_or_range(rows, "median", write),
        "mean": _figure_or_range(with_means, "mean", write),
    }


def _cutoff_cells(rows: list[Record]) -> Cells:
    """Over several instances, the cutoff that serves them all."""
    if not _repeated(rows):
        return {}
    row = max(_repeated(rows), key=lambda row: (row["cutoff_99"], row["cutoff_99_low"]))
    write = _cost_format([row])
    if row["cutoff_99"] == math.inf:
        cell: Cell = Figure(write(math.inf))
    elif row["runs"] < _RUNS_FOR_99:
        cell = Figure(f"at least {write(row['cutoff_99_low'])}")
    else:
        cell = figure(row, "cutoff_99", write)
    return {"99% solved within": cell, "99% with restarts": figure(row, "restarted_99")}


def _fit_cells(rows: list[Record]) -> Cells:
    """Over several instances, each family is judged by how often it is rejected before any correction.

    With a correction, a wrong family could pass on each instance.
    """
    tested = Counter(name for row in rows for name in row["tested_families"])
    if not tested:
        stopped = all(row["gave_up"] or row["crashed"] for row in rows if row["solved"])
        return {"fit": _why_not(rows, "none applies, as runs stop early" if stopped else "too few runs")}
    if len(rows) == 1:
        (row,) = rows
        fit = Figure(family_name(row["family"]), f"{row['fit']}, {show_p(row['fit_pvalue'] or 0)}")
        return {"fit": "none fits" if row["fit_verdict"] == "rejected" else fit}
    rejected = Counter(name for row in rows for name in row["rejected_families"])
    # A family is out if chance would hardly reject it so often.
    too_often = {name for name in tested if bdtrc(rejected[name] - 1, tested[name], RISK) < RISK}

    def objections(name: str) -> tuple[bool, bool, bool, bool, float]:
        tried = min(max(tested.values()), records.MOST_ONSET_FITS / 2 if name == "onset" else math.inf)
        thinly_tested = tested[name] < tried / 2  # so it has had little chance to fail
        simplest = name == "exponential" and name not in too_often
        mimic = name == "onset"  # it can pass for any of the others
        return thinly_tested, name in too_often, mimic, not simplest, rejected[name] / tested[name]

    best = min(tested, key=objections)
    share = f"rejected on {rejected[best]:,} of {tested[best]:,}"
    if best in too_often:
        return {"fit": Figure("none fits", f"the closest, {family_name(best)}, is {share}")}
    return {"fit": Figure(f"{family_name(best)} may fit", share)}


def _restart_cells(rows: list[Record]) -> Cells:
    tested = [row for row in rows if row["restart_verdict"] != "untested"]
    if not tested:
        return {"restarts help": _why_not(rows)}
    helped = [row for row in tested if row["restart_verdict"] == "helps"]
    how_often = "yes" if len(rows) == 1 else f"on {len(helped):,} of {len(tested):,}"
    insured = [row for row in tested if "long-runs" in row["remarks"] and row not in helped]
    premium = rough_percent(max((row["insurance_premium"] for row in insured), default=0))
    cutoffs = _range_cell((row["insurance_cutoff"] for row in insured), show_number)
    return {
        "restarts help": how_often if helped else "not shown",
        "restart every": _range_cell((row["restart_cutoff"] for row in helped), show_number),
        "speed-up by restarts": _figure_or_range(helped, "restart_speedup", _times),
        "restart as insurance": cutoffs and Figure(f"every {cutoffs}", f"costs at most {premium} more"),
    }


def _speedup_cells(speedups: list[Record]) -> Cells:
    cells: Cells = {}
    by_cores = grouped(speedups, lambda row: row["processors"])
    for cores in [n for n in _TYPICAL_CORES if n in by_cores] or sorted(by_cores)[-1:]:
        cell, verdict = _figure_or_range(by_cores[cores], "speedup", _times), by_cores[cores][0]["verdict"]
        if isinstance(cell, Figure) and len(by_cores[cores]) == 1 and verdict in DEPARTURES:
            cell = Figure(cell.text, f"{cell.small}, {verdict}".lstrip(", "))
        cells[f"speed-up on {cores} cores"] = cell
    return cells


def _why_not(rows: list[Record], otherwise: str = "too few runs") -> str:
    if not (solved := [row for row in rows if row["solved"]]):
        return "none solved"
    return "withheld, as a check failed" if all(row["doubts"] for row in solved) else otherwise


def _remarks_cell(rows: list[Record]) -> str:
    """What qualifies these figures."""
    totals = {key: sum(row[key] for row in rows) for key in ("crashed", "gave_up")}
    texts = [f"{count(n, 'run')} {key.replace('_', ' ')}" for key, n in totals.items() if n]
    for remark, n in Counter(remark for row in rows for remark in row["doubts"] + row["remarks"]).items():
        texts.append(_REMARKS[remark] + (f" on {count(n, 'instance')}" if len(rows) > 1 else ""))
    return "; ".join(texts)


def _best_solver_first(found: Findings) -> list[Record]:
    return sorted(found.samples, key=lambda row: found.best_first.index(row["solver"]))


def cells_by_solver(found: Findings) -> dict[str, dict[str, Cells]]:
    """The cells of each solver, by question."""
    speedups = grouped(found.speedups, lambda row: row["solver"])
    return {
        solver: {
            "cost": _cost_cells(rows),
            "cutoff": _cutoff_cells(rows),
            "family": _fit_cells(rows),
            "restart": _restart_cells(rows),
            "cores": _speedup_cells(speedups.get(solver, [])) or {"speed-up on more cores": _why_not(rows)},
            "remarks": {"remarks": _remarks_cell(rows)},
        }
        for solver, rows in grouped(_best_solver_first(found), lambda row: row["solver"]).items()
    }


# The tables.


def _board_data(found: Findings, board: Scoreboard) -> pd.DataFrame:
    table, ratios = found.standings(board)
    if ratios.empty:
        return table
    best = pd.DataFrame([{"solver": "virtual best", **board.virtual_best}])
    return pd.concat([table.merge(ratios, how="left").fillna({"ratio": 1}), best], ignore_index=True)


def scoreboard_table(found: Findings, board: Scoreboard) -> Table:
    """The first screen's table, whose caption has the notes that bear on how the runs were scored."""
    data, rows = _board_data(found, board), []
    for row in data.to_dict("records")[: len(board.table)]:
        cells: Cells = {"solver": row["solver"], "solved": Figure(percent(row["solved"]))}
        cells["PAR2"] = Figure(show_number(row["par2"]))
        if len(board.ratios) and board.table["solved"].any():
            cells["cost ratio"] = figure(row, "ratio", _times)
        rows.append(cells)
    return table_of_rows(" ".join([board.caption, *board.scores.caveats]), rows, data)


def means_table(found: Findings, board: Scoreboard) -> Table:
    """The scoreboard as competitions publish it."""
    data = _board_data(found, board)
    rows = [
        {"solver": row["solver"], "solved": figure(row, "solved", percent)}
        | {"PAR2": figure(row, "par2"), "PAR10": figure(row, "par10")}
        for row in data.to_dict("records")
    ]
    caption = (
        f"Means in {board.unit}, with 95% confidence intervals for new {board.over}. PAR10 counts an "
        "unsolved run as ten times the cutoff. The intervals allow for a failure that these runs have missed."
    )
    if len(board.ratios):
        caption += " The virtual best is each instance's best solver, chosen on other runs if it has any."
    return table_of_rows(caption, rows, data)


def key_figures(found: Findings) -> Table:
    (row,), (own,) = found.samples, cells_by_solver(found).values()
    cells = {heading: cell for answer in own.values() for heading, cell in answer.items()}
    if row["success"] == 1 and not row["doubts"]:
        share = rough_percent(row["unseen_share"])
        cells["longest run"] = f"{show_number(row['longest'])}; up to {share} of all runs could take longer"
    caption = f"Key figures, {_in_units(found)}, with 95% confidence intervals."
    return facts(f"{caption} {_WITH_RESTARTS}" if row["solved"] < row["runs"] else caption, cells.items())


def check_tables(found: Findings, outcomes: dict[str, Check], target: str | None) -> dict[str, Table]:
    """The checks that found something, and the others. Traces have their `target` in words."""
    rows = [("Reading the file", text) for text in (found.reading or {}).get("warnings", [])]
    others = []
    for key, check in outcomes.items():
        if check.status == FOUND:
            rows += zip_longest([CHECKS[key][0]], check.paragraphs, fillvalue="")
        else:
            others.append((CHECKS[key][0], " ".join(check.paragraphs)))
    if len(found.entries) > 1:
        results = {"The scoreboard": found.board, "The plan": found.plan}
        rows += [(name, " ".join(each.notes)) for name, each in results.items() if not isinstance(each, str)]
    caption = "What the checks found" + (f", if the target is {target}" if target else "")
    return {"pitfalls": facts(caption, rows), "checks": facts("The other checks", others)}


def solver_tables(found: Findings) -> dict[str, Table]:
    """Costs, and what restarts and cores gain. One run of each instance says nothing of either."""
    costs, gains = [], []
    repeated = {row["solver"] for row in _repeated(found.samples)}
    for name, own in cells_by_solver(found).items():
        if name in repeated:
            cores = {} if "speed-up on more cores" in own["cores"] else own["cores"]
            costs.append({"solver": name, **own["cost"], **own["cutoff"], **own["remarks"]})
            gains.append({"solver": name, **own["family"], **own["restart"], **cores})
    spread, hardest = "Intervals are 95% confidence intervals.", ""
    if found.n_instances > 1:
        spread = "Ranges run from the least to the greatest over the instances."
        hardest = " The 99% figure is that of the hardest instance."
    of_gains = "The best-fitting distribution, and each solver's speed-up over its own plain run."
    return {
        "costs": table_of_rows(f"Costs {_in_units(found)}. {spread}{hardest} {_WITH_RESTARTS}", costs),
        "gains": table_of_rows(f"{of_gains} {spread}", gains),
    }


def _by_instance(found: Findings) -> list[list[Record]]:
    by_name = grouped(_best_solver_first(found), lambda row: row["instance"])
    return [by_name[name] for name in found.hardest_first]


def instance_table(found: Findings) -> Table:
    """The solvers side by side. The instances' column has no heading, as a solver may have any name."""

    def median(row: Record) -> float:
        return row["median"] if _repeated([row]) else row["longest"] if row["solved"] else math.inf

    def cell(row: Record) -> Cell:
        if row["crashed"] == row["runs"]:
            return "crashed"
        solved = f"{percent(row['success'])} solved" if row["success"] < 1 else ""
        return Figure(_cost_format([row])(median(row)), solved)

    ranked = _by_instance(found)
    rows = [{"": own[0]["instance"], **{row["solver"]: cell(row) for row in own}} for own in ranked]
    medians = [{row["solver"]: median(row) for row in own} for own in ranked]
    data = pd.DataFrame(medians, pd.Index(found.hardest_first, name="instance"), [*found.solvers])
    what = "The median cost" if _repeated(found.samples) else "The cost of the one run"
    caption = f"{what} on each instance, {_in_units(found)}. The hardest instance comes first."
    return table_of_rows(caption, rows, data.reset_index(allow_duplicates=True))


def sample_table(found: Findings, data: pd.DataFrame) -> Table:
    rows = []
    for row in _repeated([row for own in _by_instance(found) for row in own]):
        figures = _cost_cells([row]) | _cutoff_cells([row]) | _fit_cells([row])
        figures |= {"restart every": figure(row, "restart_cutoff"), "remarks": _remarks_cell([row])}
        rows.append({"instance": row["instance"], "solver": row["solver"], **figures})
    caption = f"Each solver on each instance, {_in_units(found)}, with 95% confidence intervals."
    return table_of_rows(caption, rows, data)


def pair_table(found: Findings, data: pd.DataFrame) -> Table:
    caption = "Each pair of solvers. Verdicts, p-values and intervals allow for the number of all pairs."
    return table_of_rows(caption, pair_rows(found), data)


def pair_rows(found: Findings) -> list[Cells]:
    compared, rows = {(row["a"], row["b"]): row for row in found.comparisons}, []
    for pair in sorted(found.pairs, key=lambda pair: sorted(found.best_first.index(pair[s]) for s in "ab")):
        a, b, several = pair["a"], pair["b"], pair["instances"] > 1
        cells = _over_the_set(pair) if several else _on_one_instance(compared.get((a, b)), found.units[a])
        rows.append({"first solver": a, "second solver": b, **cells})
    return rows


def _over_the_set(pair: Record) -> Cells:
    def both(key: str, write: Callable[[float], str] = "{:,}".format) -> str:
        return f"{write(pair[f'a_{key}'])} and {write(pair[f'b_{key}'])}"

    faster = pair["a"] if pair["a_faster"] > pair["b_faster"] else pair["b"]
    surer = pair["a"] if pair["a_solved"] > pair["b_solved"] else pair["b"]
    shown = [f"{faster} usually finishes first on more instances"] if pair["sign_pvalue"] < RISK else []
    shown += [f"{surer} solves more"] if pair["solved_pvalue"] < RISK else []
    otherwise = "withheld" if pair["withheld"] == pair["instances"] else "these counts could be chance"
    shares = both("solved", lambda solved: percent(solved / pair["instances"]))
    dominated = pair["a_dominates"] or pair["b_dominates"]
    return {
        "verdict": "; ".join(shown) or otherwise,
        "runs that each solves": Figure(shares, show_p(pair["solved_pvalue"])),
        "instances on which each usually finishes first": Figure(both("faster"), show_p(pair["sign_pvalue"])),
        "on which each dominates": Figure(both("dominates")) if dominated else "",
        "on which the curves cross": Figure(f"{pair['cross']:,}") if pair["cross"] else "",
        "on which tests are withheld": Figure(f"{pair['withheld']:,}") if pair["withheld"] else "",
    }


def _on_one_instance(row: Record | None, unit: str) -> Cells:
    if row is None:
        return {"verdict": "one run of each cannot tell"}
    if row["withheld"]:
        return {"verdict": f"withheld, as {listed(_REMARKS[doubt] for doubt in row['withheld'])}"}
    verdict = f"{row[row['faster']]} is faster overall" if row["faster"] else "no curve is shown to be ahead"
    if row["crossings"]:
        crossing = with_unit(row["crossings"][0], unit)
        verdict = f"{row[row['ahead_first']]} is ahead until the curves cross, at about {crossing}"
    elif row["ahead_first"]:
        lead = "is ahead at some budgets, but may be behind at others" if row["objection"] else "dominates"
        verdict = f"{row[row['ahead_first']]} {lead}"
    return {
        "verdict": verdict,
        "mean cost, first over second": figure(row, "ratio", _times),
        "chance that the first is quicker": figure(row, "prob_a_faster", lambda p: percent(round(p, 3))),
    }


def budget_table(found: Findings, data: pd.DataFrame) -> Table:
    several, rows = len({row["instance"] for row in found.budgets}) > 1, []
    won = [row for row in found.budgets if row["significant"]]
    for (unit, budget), own in sorted(grouped(won, lambda row: (row["unit"], row["budget"])).items()):
        cells: Cells = {"": with_unit(budget, unit)}
        for name, n in Counter(row["best"] for row in own).items():
            cells[name] = Figure(f"{n:,}" if several else percent(own[0]["probability"]))
        rows.append(cells)
    what = "number of instances on which a solver is" if several else "success rate of a solver that is"
    return table_of_rows(f"For each budget, the {what} significantly ahead of all the others.", rows, data)


def reading_table(record: dict[str, Any]) -> Table:
    return facts(f"Read {count(record['runs'], 'run')} from {record['format']}", in_words(record).items())


def scope(found: Findings) -> str:
    first, clock = found.entries[0], _clock(found)
    solvers = count(len(found.names), "solver") if len(found.names) > 1 else first.solver
    instances = count(found.n_instances, "instance") if found.n_instances > 1 else first.instance
    return f"{count(found.n_runs, 'run')} of {solvers} on {instances}{f', in {clock}' if clock else ''}"


def setup_table(found: Findings) -> Table:
    runs, calls, clock = found.runs, found.setups, _clock(found)
    sizes, cost = [entry.rtd.n_runs for entry in found.entries], listed(runs["unit"].unique())
    if any(map(is_time, runs["unit"].unique())):
        cost += f" of {clock}" if clock else "; whether of CPU or elapsed time is not recorded"
    limits = runs[np.isfinite(runs["cutoff"])].groupby("unit")["cutoff"]
    cutoffs = (show_span(show_cost(own.min(), unit), show_cost(own.max(), unit)) for unit, own in limits)
    machines = (machine for call in calls for machine in call.get("machines", []))
    programs = [(str(s.get("name")), _program(s)) for s in _solver_records(calls) if "command" in s]
    items = [
        ("solvers", "; ".join(found.names)),
        *dict.fromkeys(programs),
        ("runs", f"{show_span(f'{min(sizes):,}', f'{max(sizes):,}')} for each solver and instance"),
        ("cost", cost),
        ("cutoff", "; ".join(cutoffs) or "none"),
        ("machine", _each_formatted(_MACHINE, machines) or "not recorded"),
        ("measured", _each_formatted(_CALL, calls)),
    ]
    return facts("What was run", items)


def _solver_records(setups: list[Setup]) -> Iterator[Setup]:
    """The records of all the solvers in these, with those within strategies."""
    for record in setups:
        yield from record.get("solvers", [])
        yield from _solver_records(record.get("solvers", []))


def _clock(found: Findings) -> str:
    """The kind of time, from the set-up or else from the name of the cost's column. Empty if unknown."""
    if not any(map(is_time, found.units.values())):
        return ""
    kinds = {str(record.get("cost")) for record in _solver_records(found.setups)} & _CLOCKS.keys()
    if not kinds and found.reading:
        kinds = set(re.findall("cpu|wall", " ".join(found.reading["columns"]["cost"]).lower()))
    return " and ".join(_CLOCKS[kind] for kind in sorted(kinds))


def _program(record: Setup) -> str:
    return " ".join(record["command"]) + (", on a shuffled formula" if record.get("shuffle") else "")


def _each_formatted(template: str, setups: Iterable[Setup]) -> str:
    """The template for each distinct record. A field that a record lacks is a question mark."""
    return "; ".join(dict.fromkeys(template.format_map(defaultdict(lambda: "?", each)) for each in setups))
