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

from rtdkit.report.checks import CHECKS, FOUND, Check
from rtdkit.report.findings import Findings
from rtdkit.report.layout import Cell, Figure, Table, facts, table_of_rows
from rtdkit.report.records import DRIFT, MOST_ONSET_FITS, NO_RANDOMNESS, REPEATED_SEEDS, RISK, Record, grouped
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
    return Figure(value, "" if high in (low, f"> {low}") else f"{low} to {high}".replace("×", ""))


def _range_cell(values: Iterable[float], write: Callable[[float], str]) -> Cell:
    ordered = sorted(value for value in values if not math.isnan(value))
    return Figure(" to ".join(dict.fromkeys([write(ordered[0]), write(ordered[-1])]))) if ordered else ""


def _figure_or_range(rows: list[Record], key: str, write: Callable[[float], str]) -> Cell:
    """One instance's figure with its interval, or the range over several."""
    return figure(rows[0], key, write) if len(rows) == 1 else _range_cell((row[key] for row in rows), write)


def _times(factor: float) -> str:
    return f"{show_ratio(factor)}×" if factor < math.inf else "∞"


def _cost_format(rows: list[Record]) -> Callable[[float], str]:
    """How to write the costs of these samples. One beyond the cutoff is "> cutoff"."""
    limits = (row["longest"] for row in rows if row["solved"] < row["runs"] and row["success"] != 1)
    return partial(show_number, limit=min(limits, default=math.inf))


def _single_runs(rows: list[Record]) -> bool:
    return all(math.isnan(row["success"]) for row in rows)


def _in_units(found: Findings) -> str:
    units = grouped(found.solvers, lambda name: found.solvers[name][0].rtd.unit)
    return "in " + listed(
        f"{unit} for {first_few(names)}" if units.keys() - {unit} else unit for unit, names in units.items()
    )


# The answers for one solver, on one instance or over several. Each gives some cells of a row.


def _cost_cells(rows: list[Record]) -> Cells:
    if _single_runs(rows):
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
    if _single_runs(rows):
        return {}
    row = max(
        (row for row in rows if not _single_runs([row])),
        key=lambda row: (row["cutoff_99"], row["cutoff_99_low"]),
    )
    write = _cost_format([row])
    if row["cutoff_99"] == math.inf:
        cell: Cell = Figure(write(math.inf))
    elif row["runs"] < _RUNS_FOR_99:
        cell = Figure(f"at least {write(row['cutoff_99_low'])}")
    else:
        cell = figure(row, "cutoff_99", write)
    return {"99% solved within": cell, "99% with restarts": figure(row, "restarted_99")}


def _fit_cells(rows: list[Record]) -> Cells:
    """A set goes by plain shares, as a correction would let a wrong family pass on each instance."""
    tested = Counter(name for row in rows for name in row["tested_families"])
    if not tested:
        stopped = all(row["gave_up"] or row["crashed"] for row in rows if row["solved"])
        return {"fit": _why_not(rows, "none applies, as runs stop early" if stopped else "too few runs")}
    if len(rows) == 1:
        row = rows[0]
        test = f"{row['fit']}, {show_p(row['fit_pvalue'] or 0)}"
        return {
            "fit": "none fits"
            if row["fit_verdict"] == "rejected"
            else Figure(family_name(row["family"]), test)
        }
    rejected = Counter(name for row in rows for name in row["rejected_families"])
    # A family is out if chance would hardly reject it so often.
    too_often = {name for name in tested if bdtrc(rejected[name] - 1, tested[name], RISK) < RISK}

    def objections(name: str) -> tuple[bool, bool, bool, bool, float]:
        tried = min(max(tested.values()), MOST_ONSET_FITS / 2 if name == "onset" else math.inf)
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
    verdict = (
        "not shown" if not helped else "yes" if len(rows) == 1 else f"on {len(helped):,} of {len(tested):,}"
    )
    insured = [row for row in tested if "long-runs" in row["remarks"] and row not in helped]
    premium = rough_percent(max((row["insurance_premium"] for row in insured), default=0))
    cutoffs = _range_cell((row["insurance_cutoff"] for row in insured), show_number)
    return {
        "restarts help": verdict,
        "restart every": _range_cell((row["restart_cutoff"] for row in helped), show_number),
        "speed-up by restarts": _figure_or_range(helped, "restart_speedup", _times),
        "restart as insurance": cutoffs and Figure(f"every {cutoffs}", f"costs at most {premium} more"),
    }


def _speedup_cells(rows: list[Record], speedups: list[Record]) -> Cells:
    cells: Cells = {}
    by_cores = grouped(speedups, lambda row: row["processors"])
    for cores in [n for n in _TYPICAL_CORES if n in by_cores] or sorted(by_cores)[-1:]:
        cell, verdict = _figure_or_range(by_cores[cores], "speedup", _times), by_cores[cores][0]["verdict"]
        if (
            isinstance(cell, Figure)
            and len(by_cores[cores]) == 1
            and verdict in ("sub-linear", "super-linear")
        ):
            cell = Figure(cell.text, f"{cell.small}, {verdict}".lstrip(", "))
        cells[f"speed-up on {cores} cores"] = cell
    return cells or {"speed-up on more cores": _why_not(rows)}


def _why_not(rows: list[Record], otherwise: str = "too few runs") -> str:
    if not (solved := [row for row in rows if row["solved"]]):
        return "none solved"
    return "withheld, as a check failed" if all(row["doubts"] for row in solved) else otherwise


def _remarks_cell(rows: list[Record]) -> str:
    """What qualifies these figures."""
    texts = [
        f"{count(n, 'run')} {what}"
        for key, what in [("crashed", "crashed"), ("gave_up", "gave up")]
        if (n := sum(row[key] for row in rows))
    ]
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
            "cores": _speedup_cells(rows, speedups.get(solver, [])),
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
        cells = {
            "solver": row["solver"],
            "solved": Figure(percent(row["solved"])),
            "PAR2": Figure(show_number(row["par2"])),
        }
        if len(board.ratios) and board.table["solved"].any():
            cells["cost ratio"] = figure(row, "ratio", lambda ratio: "1×" if ratio == 1 else _times(ratio))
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
        caption += " The virtual best takes the best solver for each instance"
        caption += ", as chosen on other runs." if board.scores.sizes.min() > 1 else "."
    return table_of_rows(caption, rows, data)


def key_figures(found: Findings) -> Table:
    (row,), (own,) = found.samples, cells_by_solver(found).values()
    cells = {heading: cell for answer in own.values() for heading, cell in answer.items()}
    if row["success"] == 1 and not row["doubts"]:
        share = rough_percent(row["unseen_share"])
        cells["longest run"] = f"{show_number(row['longest'])}; up to {share} of all runs could take longer"
    caption = f"Key figures, {_in_units(found)}, with 95% confidence intervals."
    return facts(f"{caption} {_WITH_RESTARTS}" if row["solved"] < row["runs"] else caption, cells.items())


def check_tables(found: Findings, outcomes: dict[str, Check]) -> dict[str, Table]:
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
    return {"pitfalls": facts("What the checks found", rows), "checks": facts("The other checks", others)}


def solver_tables(found: Findings) -> dict[str, Table]:
    """Costs, and what restarts and cores gain. One run of each instance says nothing of either."""
    costs, gains = [], []
    repeated = {row["solver"] for row in found.samples if not _single_runs([row])}
    for name, own in cells_by_solver(found).items():
        if name in repeated:
            cores = {} if "speed-up on more cores" in own["cores"] else own["cores"]
            costs.append({"solver": name, **own["cost"], **own["cutoff"], **own["remarks"]})
            gains.append({"solver": name, **own["family"], **own["restart"], **cores})
    kind = (
        "Ranges run from the least to the greatest over the instances"
        if found.n_instances > 1
        else "Intervals are 95% confidence intervals"
    )
    hardest = " The 99% figure is that of the hardest instance." if found.n_instances > 1 else ""
    return {
        "costs": table_of_rows(f"Costs {_in_units(found)}. {kind}.{hardest} {_WITH_RESTARTS}", costs),
        "gains": table_of_rows(
            f"The best-fitting distribution, and each solver's speed-up over its own plain run. {kind}.",
            gains,
        ),
    }


def _by_instance(found: Findings) -> list[list[Record]]:
    by_name = grouped(_best_solver_first(found), lambda row: row["instance"])
    return [by_name[name] for name in found.hardest_first]


def instance_table(found: Findings) -> Table:
    """The solvers side by side. The instances' column has no heading, as a solver may have any name."""

    def median(row: Record) -> float:
        return (row["longest"] if row["solved"] else math.inf) if _single_runs([row]) else row["median"]

    def cell(row: Record) -> Cell:
        solved = f"{percent(row['success'])} solved" if row["success"] < 1 else ""
        return (
            "crashed" if row["crashed"] == row["runs"] else Figure(_cost_format([row])(median(row)), solved)
        )

    ranked = _by_instance(found)
    rows = [{"": own[0]["instance"], **{row["solver"]: cell(row) for row in own}} for own in ranked]
    medians = pd.DataFrame(
        [{row["solver"]: median(row) for row in own} for own in ranked], found.hardest_first, [*found.solvers]
    )
    data = medians.rename_axis("instance").reset_index(allow_duplicates=True)
    what = "The cost of the one run" if _single_runs(found.samples) else "The median cost"
    return table_of_rows(
        f"{what} on each instance, {_in_units(found)}. The hardest instance comes first.", rows, data
    )


def sample_table(found: Findings, data: pd.DataFrame) -> Table:
    rows: list[Cells] = [
        {
            "instance": row["instance"],
            "solver": row["solver"],
            **_cost_cells([row]),
            **_cutoff_cells([row]),
            **_fit_cells([row]),
        }
        | {"restart every": figure(row, "restart_cutoff"), "remarks": _remarks_cell([row])}
        for own in _by_instance(found)
        for row in own
        if not _single_runs([row])
    ]
    return table_of_rows(
        f"Each solver on each instance, {_in_units(found)}, with 95% confidence intervals.", rows, data
    )


def pair_table(found: Findings, data: pd.DataFrame) -> Table:
    caption = "Each pair of solvers. Verdicts, p-values and intervals allow for the number of all pairs."
    return table_of_rows(caption, pair_rows(found), data)


def pair_rows(found: Findings) -> list[Cells]:
    compared = {(row["a"], row["b"]): row for row in found.comparisons}
    units = {name: own[0].rtd.unit for name, own in found.solvers.items()}
    return [
        {"first solver": pair["a"], "second solver": pair["b"]}
        | (
            _over_the_set(pair)
            if pair["instances"] > 1
            else _on_one_instance(compared.get((pair["a"], pair["b"])), units[pair["a"]])
        )
        for pair in sorted(
            found.pairs, key=lambda pair: sorted(found.best_first.index(pair[s]) for s in "ab")
        )
    ]


def _over_the_set(pair: Record) -> Cells:
    faster, slower = "ab" if pair["a_faster"] >= pair["b_faster"] else "ba"
    surer = "a" if pair["a_solved"] > pair["b_solved"] else "b"
    solves_more = pair["solved_pvalue"] < RISK
    if pair["sign_pvalue"] < RISK:
        verdict = f"{pair[faster]} usually finishes first on more instances"
        if pair[f"{faster}_solved"] < pair[f"{slower}_solved"]:
            verdict += f", but {pair[slower]} {'solves' if solves_more else 'may solve'} more"
        elif solves_more:
            verdict += ", and solves more"
    elif solves_more:
        verdict = f"{pair[surer]} solves more"
    else:
        verdict = "withheld" if pair["withheld"] == pair["instances"] else "these counts could be chance"
    a, b = (percent(pair[key] / pair["instances"]) for key in ("a_solved", "b_solved"))
    dominates = pair["a_dominates"], pair["b_dominates"]
    return {
        "verdict": verdict,
        "runs that each solves": Figure(f"{a} and {b}", show_p(pair["solved_pvalue"])),
        "instances on which each usually finishes first": Figure(
            f"{pair['a_faster']:,} and {pair['b_faster']:,}", show_p(pair["sign_pvalue"])
        ),
        "on which each dominates": Figure("{:,} and {:,}".format(*dominates)) if any(dominates) else "",
        "on which the curves cross": Figure(f"{pair['cross']:,}") if pair["cross"] else "",
        "on which tests are withheld": Figure(f"{pair['withheld']:,}") if pair["withheld"] else "",
    }


def _on_one_instance(row: Record | None, unit: str) -> Cells:
    if row is None:
        return {"verdict": "one run of each cannot tell"}
    if row["withheld"]:
        return {"verdict": f"withheld, as {listed(_REMARKS[doubt] for doubt in row['withheld'])}"}
    verdict = (
        f"{row[row['faster']]} is faster overall" if row["faster"] else "neither curve is shown to be ahead"
    )
    if row["crossings"]:
        crossing = with_unit(row["crossings"][0], unit)
        verdict = f"{row[row['ahead_first']]} is ahead until the curves cross, at about {crossing}"
    elif row["ahead_first"]:
        lead = "is ahead at some budgets, but may be behind at others" if row["objection"] else "dominates"
        verdict = f"{row[row['ahead_first']]} {lead}"
    return {
        "verdict": verdict,
        "mean cost, first over second": figure(row, "ratio", _times),
        "chance that the first is quicker": figure(
            row, "prob_a_faster", lambda share: percent(round(share, 3))
        ),
    }


def budget_table(found: Findings, data: pd.DataFrame) -> Table:
    several = len({row["instance"] for row in found.budgets}) > 1
    won = grouped(
        (row for row in found.budgets if row["significant"]), lambda row: (row["unit"], row["budget"])
    )
    rows: list[Cells] = []
    for (unit, budget), own in sorted(won.items()):
        counts = Counter(row["best"] for row in own)
        cells = {
            name: Figure(f"{n:,}" if several else percent(own[0]["probability"]))
            for name, n in counts.items()
        }
        rows.append({"": with_unit(budget, unit), **cells})
    what = (
        "the number of instances on which a solver is" if several else "the success rate of a solver that is"
    )
    return table_of_rows(f"For each budget, {what} significantly ahead of all the others.", rows, data)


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
    programs = (
        (str(each.get("name")), _program(each)) for each in _solver_records(calls) if "command" in each
    )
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


def _solver_records(records: list[Setup]) -> Iterator[Setup]:
    """The records of all the solvers in these, with those within strategies."""
    for record in records:
        yield from record.get("solvers", [])
        yield from _solver_records(record.get("solvers", []))


def _clock(found: Findings) -> str:
    """The kind of time, from the set-up or else from the name of the cost's column. Empty if unknown."""
    if not any(is_time(own[0].rtd.unit) for own in found.solvers.values()):
        return ""
    kinds = {str(record.get("cost")) for record in _solver_records(found.setups)} & _CLOCKS.keys()
    if not kinds and found.reading:
        kinds = set(re.findall("cpu|wall", " ".join(found.reading["columns"]["cost"]).lower()))
    return " and ".join(_CLOCKS[kind] for kind in sorted(kinds))


def _program(record: Setup) -> str:
    return " ".join(record["command"]) + (", on a shuffled formula" if record.get("shuffle") else "")


def _each_formatted(template: str, records: Iterable[Setup]) -> str:
    """The template for each distinct record. A field that a record lacks is a question mark."""
    return "; ".join(dict.fromkeys(template.format_map(defaultdict(lambda: "?", each)) for each in records))
