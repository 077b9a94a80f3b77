"""The comparisons between solvers, corrected for their number."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from rtdkit.report.levels import grouped, strict_level
from rtdkit.report.samples import Sample, once_each
from rtdkit.stats import RTD, compare
from rtdkit.stats.bounds import holm
from rtdkit.stats.comparison import Comparison


@dataclass(eq=False)
class Pair:
    """Two solvers on the instances that both have run, in one unit.

    `faster` counts the instances on which a run of a tends to end first, and those on which one of b does.
    `pvalue` is their sign test's, which finds a difference that no single instance has the runs to show.
    """

    a: str
    b: str
    shared: int
    comparisons: dict[str, Comparison]  # by instance, where there are several runs
    faster: tuple[int, int]
    pvalue: float = 1.0

    def having(self, verdict: str) -> list[str]:
        return [instance for instance, each in self.comparisons.items() if each.verdict == verdict]


def compare_pairs(contests: list[list[Sample]]) -> list[Pair]:
    duels = [duel for rivals in contests for duel in combinations(rivals, 2)]
    level, pairs = strict_level(sum(not once_each([*duel]) for duel in duels)), []
    for names, own in grouped(duels, lambda duel: (duel[0].solver, duel[1].solver)).items():
        comparisons = {
            a.instance: compare(a.rtd, b.rtd, level=level) for a, b in own if not once_each([a, b])
        }
        signs = [_sign(a.rtd, b.rtd, comparisons.get(a.instance)) for a, b in own]
        pairs.append(Pair(*names, len(own), comparisons, (signs.count(1), signs.count(-1))))
    if tested := [pair for pair in pairs if pair.shared > 1 and any(pair.faster)]:
        from scipy.stats import binomtest  # slow to import

        pvalues = [binomtest(pair.faster[0], sum(pair.faster)).pvalue for pair in tested]
        for pair, adjusted in zip(tested, holm(pvalues), strict=True):
            pair.pvalue = float(adjusted)
    return pairs


def _sign(a: RTD, b: RTD, comparison: Comparison | None) -> int:
    """1 if a run of a tends to end first, -1 if one of b does, and 0 if that is a tie or no fair coin."""
    if comparison is None:
        limit = min(a.horizon, b.horizon)
        ends = [rtd.median if rtd.median <= limit else math.inf for rtd in (a, b)]
        return (ends[0] < ends[1]) - (ends[0] > ends[1])
    censored = a.n_solved + b.n_solved < a.n_runs + b.n_runs
    if censored and a.n_runs != b.n_runs and comparison.verdict == "undecided":
        return 0  # of two equal solvers that mostly fail, the one with more runs would mostly win
    lead = round(comparison.prob_a_faster - 0.5, 9)
    return (lead > 0) - (lead < 0)


def winners_by_budget(contests: list[list[Sample]]) -> list[dict[str, Any]]:
    """The rows of `Comparison.winners` for each instance."""
    contests, rows = [rivals for rivals in contests if not once_each(rivals)], []
    for a, b, *others in contests:
        table = compare(a.rtd, b.rtd, level=strict_level(len(contests))).winners(*(s.rtd for s in others))
        rows += [{"instance": a.instance, "unit": a.rtd.unit} | row for row in table.to_dict("records")]
    # An instance's last budget is its longest run. In a test set, that counts only as a common cutoff.
    tried = Counter(row["budget"] for row in rows)
    return [row for row in rows if tried[row["budget"]] > (len(contests) > 1) or _is_round(row["budget"])]


def _is_round(budget: float) -> bool:
    return float(f"{budget:.1g}") == budget
