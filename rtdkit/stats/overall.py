"""Two samples as wholes: the log-rank test, the ratio of their costs, and what speaks against dominance."""

import math

import numpy as np
from scipy import special

from rtdkit.stats.curves import ROUNDING
from rtdkit.stats.distribution import RTD
from rtdkit.stats.gap import Gap
from rtdkit.stats.lifetable import LifeTable
from rtdkit.stats.results import Interval

# A lead with a p-value below this is significant at some level that may be asked for. So it rules out the
# rival's dominance at every level, and a stricter level cannot turn "cross" into "dominates".
LENIENT = 0.5
_TAIL = 0.05  # the share of the runs that make the tail: in a smaller one, chance often hides true dominance
_FAR_LONGER = 2  # the longest runs vary so much that a smaller factor between them says little


class Overall:
    """The samples of a `Gap`, as far as both were measured.

    `logrank_pvalue` is the plain log-rank test's. `faster` is the side that both this test and the expected
    costs favour, if they agree, and `pvalue` is that of the claim, given that the gap is scanned as well.
    `ratio` is the expected cost of a over that of b, or None if both are 0 or both infinite.
    """

    def __init__(self, gap: Gap) -> None:
        self._gap = gap
        self._costs = [
            (_PaidCost if rtd._n_early else _ExpectedCost)(rtd, gap.horizon) for rtd in (gap.a, gap.b)
        ]
        a, b = (cost.value for cost in self._costs)
        self.ratio: float | None = None
        if not a == b == 0 and not a == b == math.inf:
            self.ratio = a / b if b else math.inf
        z, safe_z = _logrank(gap)
        self.logrank_pvalue = float(2 * special.ndtr(-abs(z)))
        self.faster = "a" if z > 0 and a < b else "b" if z < 0 and b < a else None
        self.pvalue = min(1.0, float(2 * special.ndtr(-safe_z)) / _spare_risk(gap)) if self.faster else 1.0

    def ratio_interval(self, alpha: float) -> Interval:
        """Bounds on `ratio`, from the errors of the two costs added in squares (Zou and Donner, 2008)."""
        a, b = self._costs
        (a_low, a_high), (b_low, b_high) = a.bounds(alpha / 2), b.bounds(alpha / 2)
        if self.ratio is None or self.ratio in (0, math.inf) or 0 in (a_low, b_low):
            return a_low / b_high, a_high / b_low if b_low else math.inf
        down = math.hypot(math.log(a.value / a_low), math.log(b_high / b.value))
        up = math.hypot(math.log(a_high / a.value), math.log(b.value / b_low))
        return self.ratio * math.exp(-down), self.ratio * math.exp(up)

    def judge(self, ahead: set[str], significant: bool) -> tuple[str, str | None, str | None]:
        """The `verdict`, `objection` and `faster` of a `Comparison`.

        They follow from the sides that are significantly `ahead` somewhere, and from whether `pvalue` is
        `significant`.
        """
        faster = self.faster if significant else None
        if len(ahead) != 1:
            return "cross" if ahead else "undecided", None, faster
        (side,) = ahead
        if objection := self._objection(side):
            return "undecided", objection, faster
        return f"{side} dominates", None, side

    def _objection(self, side: str) -> str | None:
        """What these runs show that could not be, in truth, if this side dominated. No level enters."""
        gap, own, rival = self._gap, int(side == "b"), int(side == "a")
        if gap.success[own][-1] < gap.success[rival][-1] - ROUNDING:
            return "solved"
        if self._costs[own].value > self._costs[rival].value:
            return "mean"
        one_run = 1 / min(gap.a.n_runs, gap.b.n_runs)
        for share, factor in (max(_TAIL, one_run), 1), (one_run, _FAR_LONGER):
            if self._slowest(own, share) > factor * self._slowest(rival, share) * (1 + ROUNDING):
                return "tail"
        if gap.pvalue("ab"[rival]) < LENIENT:
            return "behind"
        return None

    def _slowest(self, sample: int, share: float) -> float:
        """The mean cost of the slowest `share` of a sample's runs, each counted up to the horizon."""
        gap = self._gap
        alive = np.append(1, 1 - gap.success[sample])
        widths = np.diff(gap.t, prepend=0, append=gap.end)
        return float(np.minimum(alive, share) @ widths) / share


class _ExpectedCost:
    """The expected cost of a solver whose runs restart at `horizon`."""

    def __init__(self, rtd: RTD, horizon: float) -> None:
        self._runs: LifeTable = rtd
        if rtd.cost[-1] > horizon:
            solved = rtd.solved & (rtd.cost <= horizon)
            self._runs = LifeTable(np.minimum(rtd.cost, horizon), solved, rtd.unit, "")
        self.value, self._slope = self._runs._restart_cost(len(self._runs._t))

    def bounds(self, tail: float) -> Interval:
        """A gamma interval with Student's correction, as for `margin`, but with each end found apart."""
        runs = self._runs
        if not runs.n_solved:  # the least mean of an exponential that could have done so much work in vain
            return float(runs.cost.sum()) / -math.log(tail), math.inf
        if runs.n_runs < 2 or not self.value:
            return 0.0, math.inf
        variance = float(runs._greenwood @ self._slope**2) * runs.n_runs / (runs.n_runs - 1)
        terms = 1 / max(variance, 1e-14)
        wary_tail = special.ndtr(special.stdtrit(runs.n_runs - 1, tail))
        unfinished = 1 if runs.horizon < math.inf else 0  # the work since the last success is a further term
        least = special.gammaincinv(terms, wary_tail)
        most = special.gammainccinv(terms + unfinished, wary_tail)
        high = self.value * terms / least * runs._unseen_tail if least > 1e-200 else math.inf
        return float(self.value * terms / most), float(high)


class _PaidCost(_ExpectedCost):
    """The same where runs end unsolved by themselves, and so restart before the horizon."""

    def __init__(self, rtd: RTD, horizon: float) -> None:
        paid, limit = rtd._as_paid, min(horizon, rtd.cost[-1])
        self._paid = RTD(np.minimum(paid.cost, limit), paid.solved & (paid.cost <= limit), cutoff=limit)
        self.value = self._paid.mean

    def bounds(self, tail: float) -> Interval:
        return self._paid.mean_interval(level=1 - 2 * tail)


def _logrank(gap: Gap) -> tuple[float, float]:
    """The log-rank score, positive if a is the faster, and a size of it that is safe with few runs."""
    at_risk, successes = np.zeros((2, 2, len(gap.t)))
    for row, rtd in enumerate([gap.a, gap.b]):
        step = np.searchsorted(rtd._t, gap.t)  # one past the last, once all its runs have ended
        at_risk[row] = np.append(rtd._at_risk, 0)[step]
        successes[row] = np.append(rtd._successes, 0)[step] * (np.append(rtd._t, math.inf)[step] == gap.t)
    running, ending = at_risk.sum(axis=0), successes.sum(axis=0)
    shares = at_risk / running
    variance = float(shares[0] * shares[1] * ending @ ((running - ending) / np.maximum(running - 1, 1)))
    if not variance:
        return 0.0, 0.0
    observed, expected = successes.sum(axis=1), shares @ ending
    z = float(observed[0] - expected[0]) / math.sqrt(variance)
    # The score is too eager where one sample is small. The likelihood ratio of the two counts is not.
    deviance = 2 * special.rel_entr(observed, expected).sum() * expected.prod() / expected.sum() / variance
    return z, min(abs(z), math.sqrt(max(deviance, 0)))


def _spare_risk(gap: Gap) -> float:
    """The share of the error rate that the scan of the gap leaves to the log-rank test.

    The scan uses about two thirds of its allowance, and errs partly on the same samples, which leaves half.
    Among few distinct costs it has few chances to err: each uses at most 1 / (4 span) of the allowance, which
    is the normal tail over `scan_pvalue` at the usual z of 3.
    """
    return max(0.5, 1 - len(gap.t) / (4 * gap.span))
