"""The comparisons between solvers, corrected for their number."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from rtdkit.report.levels import grouped, strict_level
from rtdkit.report.samples import DRIFT, REPEATED_SEEDS, Sample, once_each
from rtdkit.stats import RTD, compare
from rtdkit.stats.bounds import holm_tested
from rtdkit.stats.comparison import Comparison
from rtdkit.stats.winners import winners


@dataclass(eq=False)
class Pair:
    """Two solvers on the `shared` instances that both have run, in one unit. Tuples hold a's figure and b's.

    Over the set, `pvalue` is the sign test's, of the counts in `faster`: it finds a difference that no single
    instance has the runs to show. `solved_pvalue` tests that both solve as much.
    """

    a: str
    b: str
    shared: int = 0
    comparisons: dict[str, Comparison] = field(default_factory=dict)  # by instance, of several runs
    withheld: dict[str, list[str]] = field(default_factory=dict)  # by instance, the doubts that forbid one
    faster: tuple[int, int] = (0, 0)  # the instances on which a run of each tends to end first
    pvalue: float = 1.0
    solved: tuple[float, float] = (0, 0)  # the instances that one run on each solves, on average
    solved_pvalue: float = 1.0
    spent: tuple[float, float] = (0, 0)  # the mean cost of those runs together, solved or not

    def having(self, verdict: str) -> list[str]:
        """The instances with this verdict."""
        return [instance for instance, each in self.comparisons.items() if each.verdict == verdict]


def undermining(*samples: Sample) -> list[str]:
    """The doubts about these samples that forbid a comparison between them.

    Repeated seeds make runs count for more than they are. Drift ties a cost to when it was measured, unless
    the solvers took turns. A program with no randomness can still be slower than another.
    """
    in_turn = all(sample.in_rounds for sample in samples)
    harmful = [REPEATED_SEEDS] if in_turn else [REPEATED_SEEDS, DRIFT]
    return [doubt for doubt in harmful if any(doubt in sample.doubts for sample in samples)]


def compare_pairs(contests: list[list[Sample]]) -> list[Pair]:
    """Each pair of solvers that meet in some contest, which is the samples of one instance in one unit."""
    duels = [list(duel) for rivals in _running(contests) for duel in combinations(rivals, 2)]
    level = strict_level(sum(not once_each(duel) and not undermining(*duel) for duel in duels))
    by_names = grouped(duels, lambda duel: (duel[0].solver, duel[1].solver))
    pairs = [_pair(own, level) for own in by_names.values()]
    sets = [pair for pair in pairs if pair.shared > 1]
    for pair, adjusted in holm_tested({pair: _sign_test(*pair.faster) for pair in sets}).items():
        pair.pvalue = adjusted
    for pair, adjusted in holm_tested({pair: pair.solved_pvalue for pair in pairs}).items():
        pair.solved_pvalue = adjusted
    return pairs


def always_crashing(contests: list[list[Sample]]) -> set[str]:
    """The solvers that crashed in every run of every contest, and so have no RTD to rank."""
    samples = [sample for rivals in contests for sample in rivals]
    return {sample.solver for sample in samples} - {sample.solver for sample in samples if not sample.lost}


def _running(contests: list[list[Sample]]) -> list[list[Sample]]:
    """The contests that are left without the solvers that always crash."""
    broken = always_crashing(contests)
    left = ([sample for sample in rivals if sample.solver not in broken] for rivals in contests)
    return [rivals for rivals in left if len(rivals) > 1]


def _rtds(rivals: list[Sample]) -> list[RTD]:
    """The RTDs to compare, in which a crashed run stays unsolved for as long as any rival ran.

    Otherwise, with no cutoff, the comparison would end at the longest run of the solver that crashes, while
    it is still ahead.
    """
    longest, rtds = max(sample.rtd.cost[-1] for sample in rivals), []
    for sample in rivals:
        rtd, finished = sample.rtd, sample.finished
        kept = 0 if sample.lost else finished.n_runs
        all_ended = finished.horizon == math.inf and not finished.n_gave_up
        if kept < rtd.n_runs and (sample.lost or all_ended):
            cost, solved = np.full(rtd.n_runs, longest), np.zeros(rtd.n_runs, bool)
            cost[:kept], solved[:kept] = finished.cost[:kept], finished.solved[:kept]
            rtd = RTD(cost, solved, unit=rtd.unit, name=rtd.name)
        rtds.append(rtd)
    return rtds


def _pair(duels: list[list[Sample]], level: float) -> Pair:
    pair = Pair(duels[0][0].solver, duels[0][1].solver, len(duels))
    signs, trusted, solved, spent = [], [], np.zeros(2), np.zeros(2)
    for duel in duels:
        instance, doubts, (a, b) = duel[0].instance, undermining(*duel), _rtds(duel)
        comparison = None if once_each(duel) else compare(a, b, level=level)
        if doubts:
            pair.withheld[instance] = doubts
        else:
            trusted.append((a, b))
            if comparison:
                pair.comparisons[instance] = comparison
        # However often seeds repeat, the sign is a fair coin for equal solvers. Drift may load it.
        if DRIFT not in doubts:
            signs.append(_sign(a, b, comparison))
        end = min(a.horizon, b.horizon, max(a.cost[-1], b.cost[-1]))
        solved += a.cdf(end), b.cdf(end)
        spent += a._spent(end), b._spent(end)
    pair.faster = signs.count(1), signs.count(-1)
    pair.solved = round(float(solved[0]), 9), round(float(solved[1]), 9)  # so that equal sums are equal
    pair.spent = float(spent[0]), float(spent[1])
    # The test weighs instances by their runs and skips the withheld, so it may point against the totals.
    score = _solved_score(trusted)
    if score * (pair.solved[0] - pair.solved[1]) > 0:
        pair.solved_pvalue = float(2 * special.ndtr(-abs(score)))
    return pair


def _sign(a: RTD, b: RTD, comparison: Comparison | None) -> int:
    """1 if a run of a tends to end first, -1 if one of b does, and 0 if that is a tie or no fair coin."""
    if comparison is None:
        limit = min(a.horizon, b.horizon)
        a_end, b_end = (rtd.median if rtd.median <= limit else math.inf for rtd in (a, b))
        return 0 if a_end == b_end else 1 if a_end < b_end else -1
    censored = a.n_solved + b.n_solved < a.n_runs + b.n_runs
    if censored and a.n_runs != b.n_runs and not comparison.leads:
        return 0  # of two equal solvers that mostly fail, the one with more runs would mostly win
    return int(np.sign(round(comparison.prob_a_faster - 0.5, 9)))


def _sign_test(a: int, b: int) -> float | None:
    """The chance that a fair coin splits so unevenly, or None if it was never tossed."""
    return min(1.0, 2 * float(special.bdtr(min(a, b), a + b, 0.5))) if a + b else None


def _solved_score(duels: list[tuple[RTD, RTD]]) -> float:
    """Mantel and Haenszel's z, positive if a solves more runs than b. With one run each, it is McNemar's."""
    excess = variance = 0.0
    for a, b in duels:
        horizon = min(a.horizon, b.horizon)
        # A run that was cut off earlier does not show whether it would have been solved by then.
        m, n = (int((rtd.solved | (rtd.cost >= horizon)).sum()) for rtd in (a, b))
        common = (m * a.cdf(horizon) + n * b.cdf(horizon)) / (m + n)
        excess += m * (a.cdf(horizon) - common)
        variance += m * n * common * (1 - common) / (m + n - 1)
    corrected = abs(excess) - 0.5  # for the continuity of a count
    return math.copysign(corrected, excess) / math.sqrt(variance) if corrected > 0 else 0.0


def winners_by_budget(contests: list[list[Sample]]) -> list[dict[str, Any]]:
    """The rows of `Comparison.winners` for each instance. No lead is significant among doubtful samples."""
    contests, rows = [rivals for rivals in _running(contests) if not once_each(rivals)], []
    for rivals in contests:
        table = winners(_rtds(rivals), strict_level(len(contests)))
        if undermining(*rivals):
            table["significant"] = False
        place = {"instance": rivals[0].instance, "unit": rivals[0].rtd.unit}
        rows += [place | row for row in table.to_dict("records")]
    if len(contests) == 1:
        return rows
    # An instance's last budget is its longest run. In a test set, that counts only as a common cutoff.
    tried = Counter(row["budget"] for row in rows)
    return [row for row in rows if tried[row["budget"]] > 1 or _is_round(row["budget"])]


def _is_round(budget: float) -> bool:
    return float(f"{budget:.1g}") == budget
