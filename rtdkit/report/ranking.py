"""Which solver wins at which budget, in plain sentences."""

from collections import Counter
from itertools import groupby
from typing import Any

from rtdkit.report.analysis import Analysis
from rtdkit.report.answers import Sentences, span
from rtdkit.report.levels import RISK, grouped
from rtdkit.report.pairs import Pair
from rtdkit.stats.comparison import Comparison
from rtdkit.wording import count, listed, percent, show_p, show_range

_MOST_PAIRS = 3  # beyond that, the table of comparisons is easier to read
_FEWEST_SIGNS = 6  # fewer instances cannot make a sign test significant


def ranking(analysis: Analysis) -> list[Sentences]:
    """The winners by budget, and the pairs of solvers; of many pairs, the standings and the leading ones."""
    if len(analysis.solvers) < 2:
        return [["There is only one solver, so nothing to rank."]]
    if not analysis.pairs:
        return [
            ["No two solvers were measured on the same instance in the same unit, so none can be ranked."]
        ]
    if not any(sample.rtd.n_solved for rivals in analysis.contests for sample in rivals):
        return [["With no solved run on a shared instance, the solvers cannot be ranked."]]
    answers = [_winners(rows) for rows in grouped(analysis.budgets, lambda row: row["unit"]).values()]
    pairs, several = analysis.pairs, analysis.n_instances > 1
    if pairs[_MOST_PAIRS:]:
        order, sentences = _standings(pairs)
        answers.insert(0, sentences)
        pairs = sorted(pairs, key=lambda pair: sorted(map(order.index, (pair.a, pair.b))))[:_MOST_PAIRS]
    return answers + [_pair(pair, several) for pair in pairs]


def _standings(pairs: list[Pair]) -> tuple[list[str], Sentences]:
    """The solvers by their record in significant comparisons, or failing those in sign tests."""
    results = {pair: (len(pair.having("a dominates")), len(pair.having("b dominates"))) for pair in pairs}
    meaning = "to dominate another solver on an instance"
    if not any(map(any, results.values())):
        results = {pair: _sign_result(pair) for pair in pairs}
        meaning = "to be significantly faster than another solver over the set"
    won: Counter[str] = Counter()
    lost: Counter[str] = Counter()
    for pair, (a, b) in results.items():
        won.update({pair.a: a, pair.b: b})
        lost.update({pair.a: b, pair.b: a})
    order = sorted(won, key=lambda name: lost[name] - won[name])
    rest = f"The page's tables and the JSON hold all {len(pairs):,} pairs."
    if not won.total():
        return order, ["No solver is shown to be better than another throughout.", rest]
    records = listed(f"{name} ({won[name]:,} won, {lost[name]:,} lost)" for name in order[:_MOST_PAIRS])
    return order, [f"Pair by pair, the best records are those of {records}.", f"To win is {meaning}.", rest]


def _sign_result(pair: Pair) -> tuple[int, int]:
    a, b = pair.faster
    return (int(a > b), int(b > a)) if pair.pvalue < RISK else (0, 0)


def _winners(rows: list[dict[str, Any]]) -> Sentences:
    unit, instances = rows[0]["unit"], len({row["instance"] for row in rows})
    if not any(row["significant"] for row in rows):
        where = " on any one instance" * (instances > 1)
        return [f"At no budget in {unit} is a solver significantly ahead of all the others{where}."]
    if instances == 1:
        stretches = groupby(rows, lambda row: row["best"] if row["significant"] else None)
        wins = [f"{best} wins at {span(r['budget'] for r in own)} {unit}" for best, own in stretches if best]
        rest = (
            "At the other budgets tried (1, 2, 5, 10, …), no solver is significantly ahead of all the rest."
        )
        return [f"{', then '.join(wins)}.", *([] if all(row["significant"] for row in rows) else [rest])]
    won = grouped((row for row in rows if row["significant"]), lambda row: row["budget"])
    budgets = sorted(won)
    leaders = {budget: Counter(row["best"] for row in won[budget]).most_common(1)[0] for budget in budgets}
    wins = [
        f"{best} wins most often at {span(own)} {unit}, on up to {max(leaders[t][1] for t in own):,} of "
        f"{instances:,} instances"
        for best, own in ((best, [*own]) for best, own in groupby(budgets, lambda t: leaders[t][0]))
    ]
    return [
        f"{'; then '.join(wins)}.",
        "That counts the instances on which it is significantly ahead of all the rest.",
    ]


def _pair(pair: Pair, several: bool) -> Sentences:
    if pair.shared == 1 and pair.comparisons:
        ((instance, comparison),) = pair.comparisons.items()
        lead, *rest = _duel(comparison)
        return [f"On {instance}: {lead}" if several else lead, *rest]
    if pair.shared == 1:
        return [f"One run each cannot rank {pair.a} and {pair.b}."]
    (first, most), (second, least) = sorted(
        zip((pair.a, pair.b), pair.faster, strict=True), key=lambda x: -x[1]
    )
    tally = f"on {most:,} of {pair.shared:,} shared instances and slower on {least:,}"
    test = f"sign test, {show_p(pair.pvalue)}"
    if pair.pvalue < RISK:
        overall = f"{first} tends to be faster than {second}: it is so {tally} ({test})."
    else:
        overall = f"Neither {first} nor {second} is shown to be faster over the whole set"
        overall += f": the first is so {tally} ({test})." if most else "."
    if not pair.comparisons:
        return [overall]
    verdicts = {
        "a dominates": f"{pair.a} dominates {pair.b}",
        "b dominates": f"{pair.b} dominates {pair.a}",
        "cross": f"the RTDs of {pair.a} and {pair.b} cross",
        "undecided": "no difference shows",
    }
    found = [f"{words} on {n:,}" for key, words in verdicts.items() if (n := len(pair.having(key)))]
    each = f"Of {count(len(pair.comparisons), 'instance')}, taken one by one, {listed(found)}."
    if len(pair.having("undecided")) == len(pair.comparisons):
        return [overall, each]
    return [each, overall] if pair.shared >= _FEWEST_SIGNS else [each]


def _duel(comparison: Comparison) -> Sentences:
    level, sentences = comparison.level, [comparison.sentence]
    if comparison.crossings:
        sentences.append(
            f"That crossing is uncertain ({show_range(comparison.crossing_intervals[0], level)})."
        )
    chance = " to ".join(dict.fromkeys(map(percent, comparison.prob_a_faster_bounds)))
    low, high = map(percent, comparison.prob_a_faster_interval)
    return [
        *sentences,
        f"A run of {comparison.a.name} ends first with probability {chance} "
        f"({percent(level)} interval {low} to {high}).",
    ]
