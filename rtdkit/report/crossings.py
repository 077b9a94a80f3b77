"""The pitfall check for RTDs that cross."""

from rtdkit.report.analysis import Analysis
from rtdkit.report.answers import Sentences, span
from rtdkit.report.pairs import Pair
from rtdkit.wording import count

_MOST_PAIRS = 3  # to name
_REVERSALS = {"solved": "solves fewer runs in the end", "mean": "costs more on average"}


def crossing(analysis: Analysis) -> tuple[bool | None, Sentences]:
    """Whether a ranking depends on the budget, or None if the runs cannot say; and the words for it."""
    pairs = analysis.pairs
    if not any(pair.comparisons for pair in pairs):
        if any(pair.withheld for pair in pairs):
            return None, ["The comparisons are withheld, as the runs are not independent."]
        return None, ["It takes several runs of two solvers on one instance."]
    if crossed := [pair for pair in pairs if pair.having("cross")]:
        crossed.sort(key=lambda pair: -len(pair.having("cross")))
        sentences = ["RTDs cross, so a ranking by mean or by success rate depends on the cutoff."]
        sentences += [_place(pair, analysis) for pair in crossed[:_MOST_PAIRS]]
        if len(crossed) > _MOST_PAIRS:
            sentences.append(f"In all, {len(crossed):,} pairs of solvers do.")
        return True, [*sentences, "State the budget with any ranking."]
    doubtful = [(name, each) for pair in pairs for name, each in pair.comparisons.items() if each.objection]
    # The other objections often arise by chance in a large test set, so they raise no alarm.
    if reversals := [(name, each) for name, each in doubtful if each.objection in _REVERSALS]:
        instance, first = reversals[0]
        leader, rival = (first.a, first.b) if first.leads[0].side == "a" else (first.b, first.a)
        where = f" on {instance}" if analysis.n_instances > 1 else ""
        reversal = _REVERSALS[str(first.objection)]
        sentences = [
            "RTDs may cross in their tails, where the runs are too few to be sure.",
            f"{leader.name} leads {rival.name} at some budgets{where}, but {reversal}.",
        ]
        if len(reversals) > 1:
            sentences.append(f"In all, {len(reversals):,} comparisons are like that.")
        return True, [*sentences, "State the budget with any ranking."]
    if doubtful:
        which = count(len(doubtful), "comparison")
        return None, [f"No two RTDs cross significantly, but in {which} the leader is behind in places."]
    return False, ["No two RTDs cross significantly, as far as they were measured."]


def _place(pair: Pair, analysis: Analysis) -> str:
    found = [pair.comparisons[instance] for instance in pair.having("cross")]
    where = f" on {len(found):,} of {count(pair.shared, 'instance')}" if analysis.n_instances > 1 else ""
    costs = span(comparison.crossings[0] for comparison in found)
    return f"Those of {pair.a} and {pair.b} do{where}, at about {costs} {found[0].a.unit}."
