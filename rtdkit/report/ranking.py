"""Which solver wins at which budget, in plain sentences."""

from collections import Counter
from itertools import groupby
from typing import Any

from rtdkit.report.analysis import Analysis
from rtdkit.report.answers import Sentences, span
from rtdkit.report.levels import RISK, grouped
from rtdkit.report.pairs import Pair, always_crashing, undermining
from rtdkit.report.samples import DRIFT, NO_RANDOMNESS, REPEATED_SEEDS, Sample
from rtdkit.stats.comparison import Comparison
from rtdkit.wording import count, listed, percent, show_number, show_p, show_range

_MOST_PAIRS = 3  # beyond that, the table of comparisons is easier to read
_FEWEST_SIGNS = 6  # fewer instances cannot make a sign test significant
_NEGLIGIBLE = 1e-6  # a smaller probability would be written with an exponent
_DOUBTS = {
    REPEATED_SEEDS: "Seeds are repeated{where}, so chance differences would look significant.",
    DRIFT: "Costs drift along the runs{where}, so a difference may come from when they were made.",
}


def ranking(analysis: Analysis) -> list[Sentences]:
    """The winners by budget, and the pairs of solvers; of many pairs, the standings and the leading ones."""
    if len(analysis.names) < 2:
        return [["There is only one solver, so nothing to rank."]]
    alive = {sample.solver for sample in analysis.samples if not sample.lost}
    running, notes = alive - always_crashing(analysis.contests), []
    if broken := [name for name in analysis.names if name not in running]:
        where = "" if alive == running else " on a shared instance"
        they = "it is" if len(broken) == 1 else "they are"
        notes.append([f"Every run of {listed(broken)}{where} crashed, so {they} not ranked."])
    if len(running) < 2:
        return [[*notes[0], *(f"That leaves only {name}." for name in running)]]
    if not analysis.pairs:
        apart = "No two solvers were measured on the same instance in the same unit, so none can be ranked."
        return [[apart], *notes]
    if not any(sample.rtd.n_solved for rivals in analysis.contests for sample in rivals):
        return [["With no solved run on a shared instance, the solvers cannot be ranked."], *notes]
    findings, caveats = _findings(analysis), _caveats(analysis, running)
    if analysis.drop_crashed:  # which may reverse the findings, and so must be read first
        return [*_withheld(analysis), *caveats, *findings, *notes]
    return [*_withheld(analysis), *findings, *notes, *caveats]


def _findings(analysis: Analysis) -> list[Sentences]:
    doubtful = {(own[0].instance, own[0].rtd.unit) for own in analysis.contests if undermining(*own)}
    budgets = [row for row in analysis.budgets if (row["instance"], row["unit"]) not in doubtful]
    several = analysis.n_instances > 1
    answers = [_winners(rows, several) for rows in grouped(budgets, lambda row: row["unit"]).values()]
    pairs = [pair for pair in analysis.pairs if len(pair.withheld) < pair.shared or pair.pvalue < RISK]
    if len(pairs) > _MOST_PAIRS:
        order, sentences = _standings(pairs)
        rest = f"The page's tables and the JSON hold all {len(analysis.pairs):,} pairs."
        answers.insert(0, [*sentences, rest])
        pairs = sorted(pairs, key=lambda pair: sorted(map(order.index, (pair.a, pair.b))))[:_MOST_PAIRS]
    uncosted = {solver for solver, _ in analysis.uncosted}
    for pair in pairs:
        # A run that crashed or gave up has no known cost. To leave it out flatters, to charge it guesses.
        costed = uncosted.isdisjoint([pair.a, pair.b])
        answers.append(_over_the_set(pair, costed) if pair.shared > 1 else _duel(pair, costed, several))
    return answers


def _withheld(analysis: Analysis) -> list[Sentences]:
    withheld = [doubts for pair in analysis.pairs for doubts in pair.withheld.values()]
    if not withheld:
        return []
    total = len(withheld) + sum(len(pair.comparisons) for pair in analysis.pairs)
    which = "The comparison is" if total == 1 else f"Of {total:,} comparisons, {len(withheld):,} had to be"
    sentences = [f"{which} withheld."]
    for doubt, reason in _DOUBTS.items():
        if any(doubt in doubts for doubts in withheld):
            sentences.append(reason.format(where=analysis.where(_doubted(analysis, doubt))))
    return [sentences]


def _caveats(analysis: Analysis, running: set[str]) -> list[Sentences]:
    caveats = []
    if crashing := [name for name in analysis.crashes["solver"].unique() if name in running]:
        treatment = "count as never solved here, and leave no expected cost to compare"
        if analysis.drop_crashed:
            treatment = "are left out of this ranking, which flatters a solver whose long runs crash"
        who = listed(crashing) if len(crashing) <= _MOST_PAIRS else count(len(crashing), "solver")
        caveats.append([f"The crashed runs of {who} {treatment}."])
    if fixed := _doubted(analysis, NO_RANDOMNESS):
        caveats.append(
            [f"Runs show no randomness{analysis.where(fixed)}, so other seeds may rank otherwise."]
        )
    return caveats


def _doubted(analysis: Analysis, doubt: str) -> list[Sample]:
    return [sample for rivals in analysis.contests for sample in rivals if doubt in sample.doubts]


def _standings(pairs: list[Pair]) -> tuple[list[str], Sentences]:
    """The solvers by their record over the whole set, or on single instances if there are few."""
    by_set = [(pair, winner) for pair in pairs if pair.shared > 1 and (winner := pair.winner())]
    by_instance = [
        (pair, pair.a if each.faster == "a" else pair.b)
        for pair in pairs
        for each in pair.comparisons.values()
        if each.faster and not each.objection and not each.crossings
    ]
    # Over the set, only the sign test sees speed. With Holm's correction, it needs this many instances.
    enough = 2 * 0.5 ** min(pair.shared for pair in pairs) < RISK / len(pairs)
    if by_set and (enough or not by_instance):
        wins = by_set
        meaning = (
            "to be significantly faster or solve more, while solving no less and costing no more overall"
        )
    else:
        wins = by_instance
        meaning = "to be significantly faster on an instance, unless the runs suggest that the RTDs cross"
    won = Counter(winner for _, winner in wins)
    lost = Counter(pair.b if winner == pair.a else pair.a for pair, winner in wins)
    names = dict.fromkeys(name for pair in pairs for name in (pair.a, pair.b))
    order = sorted(names, key=lambda name: lost[name] - won[name])
    if not wins:
        return order, ["No solver is shown to be better than another throughout."]
    records = listed(f"{name} ({won[name]:,} won, {lost[name]:,} lost)" for name in order[:_MOST_PAIRS])
    return order, [f"Pair by pair, the best records are those of {records}.", f"To win is {meaning}."]


def _winners(rows: list[dict[str, Any]], several: bool) -> Sentences:
    unit, instances = rows[0]["unit"], len({row["instance"] for row in rows})
    if not any(row["significant"] for row in rows):
        where = " on any one instance" if several else ""
        return [f"At no single budget in {unit} is a solver significantly ahead of all the others{where}."]
    if instances == 1:
        stretches = groupby(rows, lambda row: row["best"] if row["significant"] else None)
        wins = [f"{best} wins at {span(r['budget'] for r in own)} {unit}" for best, own in stretches if best]
        where = f" on {rows[0]['instance']}" if several else ""
        sentences = [f"{', then '.join(wins)}{where}."]
        if not all(row["significant"] for row in rows):
            others = "At the other budgets tried (1, 2, 5, 10, …)"
            sentences.append(f"{others}, no solver is significantly ahead of all the rest.")
        return sentences
    won = grouped((row for row in rows if row["significant"]), lambda row: row["budget"])
    tallies = {budget: Counter(row["best"] for row in own) for budget, own in won.items()}
    sentences = []
    for best, stretch in groupby(sorted(won), lambda budget: _most_common(tallies[budget])):
        budgets = list(stretch)
        tally = f"{span(tallies[budget][best[0]] for budget in budgets)} of {instances:,} instances"
        outcome = "wins most often:" if len(best) == 1 else "tie: each wins"
        sentences.append(f"At {span(budgets)} {unit}, {listed(best)} {outcome} on {tally}.")
    return [*sentences, "To win at a budget is to be significantly ahead of all the rest on an instance."]


def _most_common(tally: Counter[str]) -> list[str]:
    most = max(tally.values())
    return sorted(name for name, n in tally.items() if n == most)


def _over_the_set(pair: Pair, costed: bool) -> Sentences:
    first, second = (0, 1) if pair.faster[0] >= pair.faster[1] else (1, 0)
    name, rival = (pair.a, pair.b)[first], (pair.a, pair.b)[second]
    tally = (
        f"{name} is the faster on {pair.faster[first]:,} of {pair.shared:,} shared instances, and the "
        f"slower on {pair.faster[second]:,} (sign test, {show_p(pair.pvalue)})."
    )
    faster, solving_differs = pair.pvalue < RISK, pair.solved_pvalue < RISK
    overall = []
    if faster:
        overall += [f"{name} tends to be faster than {rival}.", tally]
    elif not any(pair.faster):
        overall.append(f"Neither {name} nor {rival} is shown to be faster over the whole set.")
    elif pair.shared >= _FEWEST_SIGNS or not pair.comparisons:
        overall += [f"{name} is not shown to be faster than {rival} over the set.", tally]
    if faster and pair.solved[first] < pair.solved[second]:
        outcome = "solves more, so the budget decides" if solving_differs else "may solve more"
        overall = [f"{name} tends to be faster than {rival}, but {rival} {outcome}.", tally, _solves(pair)]
    elif solving_differs:
        overall.insert(len(overall) if faster else 0, _solves(pair))
    elif faster and costed and pair.spent[first] > pair.spent[second] > 0:
        factor = show_number(pair.spent[first] / pair.spent[second])
        overall.append(f"But where it is slower it loses more: in total, it takes {factor} times as long.")
    if not pair.comparisons:
        return overall
    return [*overall, _one_by_one(pair)] if faster or solving_differs else [_one_by_one(pair), *overall]


def _solves(pair: Pair) -> str:
    (least, rival), (most, name) = sorted(zip(pair.solved, (pair.a, pair.b), strict=True))
    test = show_p(pair.solved_pvalue) + ("" if pair.solved_pvalue < RISK else ", which may be chance")
    more, fewer = count(round(most), "instance"), f"{least:,.0f}"
    if pair.comparisons or pair.withheld:
        more, fewer = f"{percent(most / pair.shared)} of its runs", percent(least / pair.shared)
    return f"Within the cutoff, {name} solves {more}, against {fewer} for {rival} ({test})."


def _one_by_one(pair: Pair) -> str:
    if not any(each.leads or each.faster for each in pair.comparisons.values()):
        return f"No single instance shows a difference between {pair.a} and {pair.b}."
    found = Counter(_in_short(each, pair) for each in pair.comparisons.values())
    parts = [f"{words} on {n:,}" for words, n in found.most_common()]
    return f"Of {count(len(pair.comparisons), 'instance')} compared, {listed(parts)}."


def _in_short(comparison: Comparison, pair: Pair) -> str:
    names = {"a": (pair.a, pair.b), "b": (pair.b, pair.a)}
    if comparison.crossings:
        return f"the RTDs of {pair.a} and {pair.b} cross"
    if comparison.leads:
        leader, rival = names[comparison.leads[0].side]
        return (
            f"{leader} leads {rival} only in part" if comparison.objection else f"{leader} dominates {rival}"
        )
    if comparison.faster:
        return "{} is faster overall than {}".format(*names[comparison.faster])
    return "no difference shows"


def _duel(pair: Pair, costed: bool, several: bool) -> Sentences:
    if not pair.comparisons:
        return [f"One run each cannot rank {pair.a} and {pair.b}."]
    ((instance, comparison),) = pair.comparisons.items()
    level, sentences = comparison.level, comparison._findings()
    if several:
        sentences[0] = f"On {instance}: {sentences[0]}"
    if comparison.crossings:
        sentences.insert(
            1, f"That crossing is uncertain ({show_range(comparison.crossing_intervals[0], level)})."
        )
    if costed:
        sentences += comparison._cost_sentences()
    chance = " to ".join(dict.fromkeys(map(percent, comparison.prob_a_faster_bounds)))
    low, high = comparison.prob_a_faster_interval
    low = low if low >= _NEGLIGIBLE else 0
    interval = f"{percent(level)} interval {percent(low)} to {percent(high)}"
    return [*sentences, f"A run of {pair.a} ends first with probability {chance} ({interval})."]
