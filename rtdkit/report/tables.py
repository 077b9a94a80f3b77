"""The report's tables. What repeats for each solver, instance or pair is a row of one."""

import math
from collections.abc import Callable
from functools import partial
from itertools import chain, zip_longest

import pandas as pd

from rtdkit.report import cells, records
from rtdkit.report.analysis import Analysis
from rtdkit.report.cells import Cells, figure
from rtdkit.report.layout import Cell, Figure, Table, facts, grid
from rtdkit.report.levels import FOUND, RISK, Outcome
from rtdkit.report.pairs import Pair
from rtdkit.report.pitfalls import CHECKS
from rtdkit.report.samples import DOUBTS, Sample, once_each
from rtdkit.report.standings import Standings
from rtdkit.stats.scoreboard import FRAGILE, Scoreboard
from rtdkit.stats.summary import rough_percent
from rtdkit.wording import listed, percent, short_cost, show_cost, show_p

_WITH_CUTOFFS = "Where runs were cut off, a mean or a gain assumes restarts at the cutoff."


def _in_units(analysis: Analysis) -> str:
    return f"in {listed(analysis.runs['unit'].unique())}"


def scoreboard(standings: Standings, board: Scoreboard) -> Table:
    tested = standings.tested.neighbours.itertuples() if standings.tested else []
    fragile = {pair.solver for pair in tested if pair.fragile}
    verdicts = {
        name: verdict + ("*" if name in fragile and verdict in ("yes", "here") else "")
        for name, verdict in standings.verdicts.items()
    }

    def cells_of(row: pd.Series) -> Cells:
        def score(key: str, write: Callable[[float], str]) -> Cell:
            return figure((row[key], row[f"{key}_low"], row[f"{key}_high"]), write)

        cost = partial(short_cost, unit=board.unit)
        scores = {
            "solved": score("solved", percent),
            "PAR2": score("par2", cost),
            "PAR10": score("par10", cost),
        }
        return {"solver": row["solver"], **scores, "beats next": verdicts.get(row["solver"], "")}

    data = board.table.assign(beats_next=board.table["solver"].map(standings.verdicts))
    if len(data) > 1:
        data = pd.concat([data, pd.DataFrame([{"solver": "virtual best", **board.virtual_best}])])
    limit = show_cost(board.cutoff, board.unit) if board.cutoff < math.inf else "its cutoff"
    caption = f"PARk: mean {board.unit}, a failure at k × {limit}. 95% intervals for new {board.over}."
    if "here" in standings.verdicts.values():
        caption += " “here”: on these instances only."
    if verdicts != standings.verdicts:
        caption += f" {FRAGILE}"
    caption += "".join(f" {note}" for note in board.notes if note.startswith("No run came near a cutoff"))
    if standings.unranked:
        caption += f" Not ranked: {listed(standings.unranked)}."
    return grid(caption, [cells_of(row) for _, row in data.iterrows()], data)


def key_figures(analysis: Analysis) -> Table:
    (own,) = analysis.detailed.values()
    row = {heading: cell for answer in cells.QUESTIONS.values() for heading, cell in answer(own).items()}
    if (rtd := own[0].finished).horizon == math.inf and not own[0].doubts:
        longest = short_cost(rtd.cost[-1], rtd.unit)
        row["longest"] = f"{longest}; up to {rough_percent(rtd.unseen_share())} of runs could take longer"
    caption = f"Key figures, {_in_units(analysis)}, with 95% intervals."
    if own[0].finished.n_solved < own[0].finished.n_runs:
        caption += f" {_WITH_CUTOFFS}"
    return facts(caption, [*row.items(), ("remarks", cells.remarks(own))])


def checks(analysis: Analysis, standings: Standings, outcomes: dict[str, Outcome]) -> dict[str, Table]:
    found = [("Reading the file", text) for text in (analysis.reading or {}).get("warnings", [])]
    others = []
    for key, (status, text) in outcomes.items():
        title, paragraphs = CHECKS[key][0], [each.replace("\n", " ") for each in text.split("\n\n")]
        if status == FOUND:
            found += zip_longest([title], paragraphs, fillvalue="")
        else:
            others.append((title, f"{status.capitalize()}. {text}"))
    if len(analysis.samples) > 1:
        results = {"The scoreboard": standings.board, "The plan": standings.plan}
        found += [(name, " ".join(each.notes)) for name, each in results.items() if not isinstance(each, str)]
    return {"pitfalls": facts("What the checks found", found), "checks": facts("The other checks", others)}


def by_solver(analysis: Analysis) -> dict[str, Table]:
    """Costs, and what restarts and cores gain. One run of each instance says nothing of either."""
    costs, gains = [], []
    for name, own in analysis.detailed.items():
        if not once_each(own):
            cores = cells.cores(own) if any(sample.speedups for sample in own) else {}
            costs.append(
                {"solver": name, **cells.cost(own), **cells.cutoff(own), "remarks": cells.remarks(own)}
            )
            gains.append({"solver": name, **cells.family(own), **cells.restart(own), **cores})
    kind = "from least to most over the instances" if analysis.n_instances > 1 else "with 95% intervals"
    return {
        "costs": grid(f"Costs {_in_units(analysis)}, {kind}. {_WITH_CUTOFFS}", costs),
        "gains": grid(f"Fits, and each solver's gain over one plain run of itself, {kind}.", gains),
    }


def instances(analysis: Analysis) -> Table:
    """The solvers side by side. The instances' column has no heading, as a solver may have any name."""

    def cell(sample: Sample) -> Cell:
        rtd = sample.rtd
        solved = f"{percent(rtd.n_solved / rtd.n_runs)} solved" if rtd.n_runs > max(rtd.n_solved, 1) else ""
        return "crashed" if sample.lost else Figure(short_cost(rtd.median, rtd.unit, rtd.horizon), solved)

    ranked = analysis.hardest_first
    rows = [{"": name, **{s.solver: cell(s) for s in own}} for name, own in ranked.items()]
    medians = pd.DataFrame([{s.solver: s.rtd.median for s in own} for own in ranked.values()], [*ranked])
    data = medians.rename_axis("instance").reset_index(allow_duplicates=True)
    what = "The cost of the one run" if once_each(analysis.samples) else "The median cost"
    return grid(f"{what} on each instance, {_in_units(analysis)}, the hardest first.", rows, data)


def samples(analysis: Analysis, data: pd.DataFrame) -> Table:
    """`data` is the assessment's `samples`, so they have had their fits and restarts."""
    rows = []
    for sample in chain(*analysis.hardest_first.values()):
        if sample.rtd.n_runs > 1:
            row = {"instance": sample.instance, "solver": sample.solver, **cells.cost([sample])}
            row |= {"99% solved by": cells.quantile_99(sample), **cells.family([sample])}
            row["restart every"] = cells.restart([sample]).get("restart every", "")
            rows.append(row | {"remarks": cells.remarks([sample])})
    return grid(f"Each solver on each instance, {_in_units(analysis)}, with 95% intervals.", rows, data)


def pairs(analysis: Analysis, data: pd.DataFrame) -> Table:
    caption = "Each pair of solvers. Verdicts, p-values and intervals allow for the number of pairs."
    return grid(caption, [{"pair": f"{p.a} : {p.b}", **duel(analysis, p)} for p in analysis.pairs], data)


def duel(analysis: Analysis, pair: Pair) -> Cells:
    if pair.shared > 1:
        a, b = (percent(solved / pair.shared) for solved in pair.solved)
        dominates = [len(pair.having(f"{side} dominates")) for side in "ab"]
        counts = {"RTDs cross on": len(pair.having("cross")), "withheld on": len(pair.withheld)}
        return {
            "verdict": _over_the_set(pair, {pair.a, pair.b}.isdisjoint(s for s, _ in analysis.uncosted)),
            "solved": Figure(f"{a} : {b}", show_p(pair.solved_pvalue)),
            "faster on": Figure("{:,} : {:,}".format(*pair.faster), show_p(pair.pvalue)),
            "dominates on": Figure("{:,} : {:,}".format(*dominates)) if pair.comparisons else "",
            **{heading: Figure(f"{n:,}") if n else "" for heading, n in counts.items()},
        }
    if not pair.comparisons:
        reasons = [DOUBTS[doubt] for doubts in pair.withheld.values() for doubt in doubts]
        return {"verdict": f"withheld for {listed(reasons)}" if reasons else "one run each cannot say"}
    ((instance, found),) = pair.comparisons.items()
    names, row = {"a": pair.a, "b": pair.b}, records.comparison(analysis, pair, instance)
    verdict = f"{names[found.faster]} is faster overall" if found.faster else "no difference shown"
    if found.crossings:
        crossing = show_cost(found.crossings[0], found.a.unit)
        verdict = f"{names[found.leads[0].side]} leads, until the RTDs cross at about {crossing}"
    elif found.leads:
        verdict = f"{names[found.leads[0].side]} {'leads only in part' if found.objection else 'dominates'}"
    first = found.prob_a_faster, *found.prob_a_faster_interval
    return {
        "verdict": verdict,
        "ratio of mean costs": figure((row["ratio"], row["ratio_low"], row["ratio_high"]), cells.times),
        "the first ends first": figure(first, lambda share: percent(round(share, 3))),
    }


def _over_the_set(pair: Pair, costed: bool) -> str:
    names = pair.a, pair.b
    own, rival = (0, 1) if pair.faster[0] >= pair.faster[1] else (1, 0)
    solving_differs = pair.solved_pvalue < RISK
    if pair.pvalue >= RISK:
        if solving_differs:
            return f"{names[pair.solved[1] > pair.solved[0]]} solves more"
        return "withheld" if len(pair.withheld) == pair.shared else "undecided over the set"
    verdict = f"{names[own]} tends to be faster"
    if pair.solved[own] < pair.solved[rival]:
        return f"{verdict}, but {names[rival]} {'solves' if solving_differs else 'may solve'} more"
    if solving_differs:
        return f"{verdict}, and solves more"
    if costed and pair.spent[own] > pair.spent[rival] > 0:
        return f"{verdict}, but takes {cells.times(pair.spent[own] / pair.spent[rival])} as long in total"
    return verdict


def budgets(data: pd.DataFrame) -> Table:
    several, rows = len(data) and data["instance"].nunique() > 1, []
    for (unit, budget), won in data[data["significant"]].groupby(["unit", "budget"]) if len(data) else []:
        figures = won["best"].value_counts().map("{:,}".format)
        if not several:
            figures[:] = percent(won["probability"].iloc[0])
        rows.append({"": show_cost(budget, unit)} | {name: Figure(text) for name, text in figures.items()})
    what = "on how many instances a solver is" if several else "the success rate of any solver that is"
    return grid(f"By budget: {what} significantly ahead of all others.", rows, data)
