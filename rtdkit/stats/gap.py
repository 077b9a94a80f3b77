"""How far one RTD is ahead of another at each cost."""

import numpy as np
from scipy import special

from rtdkit.stats.bounds import scan_pvalue, scan_span
from rtdkit.stats.curves import same_unit
from rtdkit.stats.distribution import RTD
from rtdkit.stats.lifetable import LifeTable
from rtdkit.stats.results import Interval

_TINY = 1e-15  # keeps a probability of exactly 0 or 1 out of a logarithm or a divisor


class Gap:
    """At each cost `t` of a success up to the lower `horizon`: how far a is ahead of b, as a score `z`.

    The score is the signed root of a binomial likelihood ratio. So it has the same power at a success
    probability of a few percent as at the median, and stays near normal with few or unequal runs.
    """

    def __init__(self, a: RTD, b: RTD) -> None:
        unit = same_unit(a, b)
        self.a, self.b, self.horizon = a, b, min(a.horizon, b.horizon)
        self.end = float(min(self.horizon, max(a._t[-1], b._t[-1])))  # the last cost that is compared
        pooled = LifeTable(np.append(a.cost, b.cost), np.append(a.solved, b.solved), unit, "")
        seen = (pooled._successes > 0) & (pooled._t <= self.horizon)
        self.t, solved = pooled._t[seen], pooled._successes[seen].sum()
        outlasting = (pooled._at_risk - pooled._successes)[seen].min(initial=pooled.n_runs)
        # Doubled, as a difference of two curves takes finer steps than one curve, and so has more chances.
        self.span = scan_span(2 * solved, 2 * outlasting)
        self.success = a.cdf(self.t), b.cdf(self.t)
        # Half a run stands in for none, where every run has ended.
        odds = 1 / np.maximum(pooled._s[1:][seen], 0.5 / pooled.n_runs) - 1
        # Where cutoffs differ, a sample counts for as many complete runs as would give it the same variance.
        sizes = [
            rtd.n_runs * odds / np.cumsum(np.diff(odds, prepend=0) / rtd._uncut(self.t, wary=True))
            for rtd in (a, b)
        ]
        common = (sizes[0] * self.success[0] + sizes[1] * self.success[1]) / (sizes[0] + sizes[1])
        common = np.clip(common, _TINY, 1 - _TINY)
        deviance = sum(
            2 * n * (special.rel_entr(p, common) + special.rel_entr(1 - p, 1 - common))
            for n, p in zip(sizes, self.success, strict=True)
        )
        # Yates's correction, as the ratio is too eager where a handful of runs decide.
        difference, step = self.success[0] - self.success[1], 1 / (sizes[0] + sizes[1])
        shrink = np.maximum(1 - step / np.maximum(np.abs(difference), _TINY), 0)
        self.z = np.sign(difference) * shrink * np.sqrt(np.maximum(deviance, 0))

    def pvalue(self, side: str) -> float:
        """The chance that equal solvers show, either way round, a lead as large as the best of this side."""
        lead = self.z if side == "a" else -self.z
        return scan_pvalue(float(lead.max(initial=0)), self.span)

    def crossing(self, first: int, last: int) -> float:
        """Of the changes of sign between two opposite leads, the one that best separates them."""
        difference = (self.success[0] - self.success[1])[first:last]
        gained = np.cumsum(difference * np.sign(self.z[first]))
        return float(self.t[first + 1 + gained.argmax()])

    def prob_a_faster(self) -> Interval:
        """The chance that a run of a ends first, with the pairs that censoring hides given to b, and to a."""
        alive_a, alive_b = (np.append(1, 1 - success) for success in self.success)
        known = float(-np.diff(alive_a) @ (alive_b[1:] + alive_b[:-1]) / 2)
        return min(known, 1.0), min(known + float(alive_a[-1] * alive_b[-1]), 1.0)
