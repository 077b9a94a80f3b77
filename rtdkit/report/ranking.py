"""Which solver wins at which budget, in plain sentences."""

from collections import Counter
from itertools import groupby
from typing import Any

from rtdkit.report.answers import Sentences, listed, span
from rtdkit.report.evidence import RISK, Evidence, Pair, grouped
from rtdkit.stats.comparison import Comparison
from rtdkit.stats.results import percent, show_p, show_range

_MOST_PAIRS = 6  # beyond that, the table of comparisons is easier to read


def ranking(evidence: Evidence) -> list[Sentences]:
    """The winners by budget, and then each pair of solvers."""
    if len(evidence.solvers) < 2:
        return [["There is only one solver, so nothing to rank."]]
    if not evidence.pairs:
        return [
            ["No two solvers were measured on the same instance in the same unit, so none can be ranked."]
        ]
    if not any(sample.rtd.n_solved for rivals in evidence.contests for sample in rivals):
        return [["With no solved run on a shared instance, the solvers cannot be ranked."]]
    answers = [_winners(rows) for rows in grouped(evidence.budgets, lambda row: row["unit"]).values()]
    several = evidence.n_instances > 1
    answers += [_pair(pair, several) for pair in evidence.pairs[:_MOST_PAIRS]]
    if evidence.pairs[_MOST_PAIRS:]:
        answers.append([f"The page's tables and the JSON hold all {len(evidence.pairs):,} pairs."])
    return answers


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
    return [f"{'; then '.join(wins)}.", "To win is to be significantly ahead of all the rest."]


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
        "a dominates": f"{pair.a} dominates",
        "b dominates": f"{pair.b} dominates",
        "cross": "their RTDs cross",
        "undecided": "no difference shows",
    }
    found = [f"{words} on {n:,}" for key, words in verdicts.items() if (n := len(pair.having(key)))]
    return [overall, f"Instance by instance, {listed(found)}."]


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
