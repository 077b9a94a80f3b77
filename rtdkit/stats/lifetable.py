"""The Kaplan–Meier estimate of a censored sample, and what is known of its error."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.stats.bounds import beta_quantile, scan_span, scan_tail
from rtdkit.stats.curves import Steps
from rtdkit.ticks import tick_of_ties


class LifeTable(Steps):
    """At each distinct cost `_t`: the runs `_at_risk`, and the `_successes` among them.

    A run censored at t was still unsolved after cost t, so it is at risk at t.
    """

    cost: np.ndarray
    solved: np.ndarray
    n_runs: int
    n_solved: int
    _at_risk: np.ndarray
    _successes: np.ndarray
    _kept: np.ndarray  # the chance that a run is not cut off before each of `_t`

    def __init__(self, cost: np.ndarray, solved: np.ndarray, unit: str, name: str) -> None:
        # Sorted, so that no result depends on the order of the runs.
        successes, failures = np.sort(cost[solved]), np.sort(cost[~solved])
        cost = np.concatenate([successes, failures])
        order = np.argsort(cost, kind="stable")
        cost, solved = cost[order], order < len(successes)
        cost.flags.writeable = solved.flags.writeable = False
        first = np.flatnonzero(np.diff(cost, prepend=-1))
        at_risk, counts = (len(cost) - first).astype(float), np.add.reduceat(solved.astype(float), first)
        # Written through the censoring, the product stays exactly 1 until a run is cut off.
        left = at_risk - counts
        kept = np.cumprod(np.append(1, at_risk[1:] / left[:-1]))
        survival = np.minimum.accumulate(np.append(1, np.where(counts > 0, left / (len(cost) * kept), 1)))
        vars(self).update(
            cost=cost, solved=solved, unit=unit, name=name, n_runs=len(cost), n_solved=len(successes)
        )
        vars(self).update(_t=cost[first], _s=survival, _at_risk=at_risk, _successes=counts, _kept=kept)

    def _uncut(self, t: ArrayLike, wary: bool = False) -> np.ndarray:
        """The chance that a run is not cut off before t; `wary` lowers it where few runs are left to tell."""
        step = np.minimum(np.searchsorted(self._t, t), len(self._t) - 1)
        return self._kept[step] ** (1 + 1 / self._at_risk[step]) if wary else self._kept[step]

    @cached_property
    def _greenwood(self) -> np.ndarray:
        """The variance that each step adds to the log of the survival."""
        return self._successes / (self._at_risk * np.maximum(self._at_risk - self._successes, 1))

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the product of Beta(r - d + 1, d) so far: log(mean), and log(1 + variance / mean²)."""
        r, d = self._at_risk, self._successes
        terms = np.log1p(-d / (r + 1)), np.log1p(d / ((r - d + 1) * (r + 2)))
        return np.append(0, np.cumsum(terms[0])), np.append(0, np.cumsum(terms[1]))

    @cached_property
    def _left(self) -> np.ndarray:
        """The runs at risk after so many steps. After the last: those cut off at that very cost."""
        return np.append(self._at_risk, self._at_risk[-1] - self._successes[-1])

    def _bound(self, step: ArrayLike, tail: float, upper: bool) -> np.ndarray:
        """A bound on 1 - `_s[step]` by the beta product procedure (Fay, Brittain and Proschan, 2013).

        It is Clopper and Pearson's exact bound as long as no run has been cut off.
        """
        step = np.asarray(step)
        log_mean, log_spread = (moment[step] for moment in self._moments)
        if upper:  # as if the next run were about to succeed
            r = self._left[step]
            ended, r = r == 0, np.maximum(r, 1)
            log_mean, log_spread = log_mean - np.log1p(1 / r), log_spread + np.log1p(1 / (r * (r + 2)))
        size = np.expm1(-log_mean) / np.maximum(np.expm1(log_spread), 1e-300) - 1
        bound = beta_quantile(
            -np.expm1(log_mean) * size, np.exp(log_mean) * size, 1 - tail if upper else tail
        )
        return np.where(ended, 1.0, bound) if upper else bound

    def _bounds(self, t: np.ndarray, tail: float) -> tuple[np.ndarray, np.ndarray]:
        steps, where = np.unique(np.searchsorted(self._t, t, "right"), return_inverse=True)
        # A bound is slow to compute. Of very many, take the nearest safe one from a fine grid.
        grid = steps if len(steps) <= 50_000 else steps[thinned(len(steps), 50_000)]
        low = self._bound(grid, tail, False)[np.searchsorted(grid, steps, "right") - 1]
        high = self._bound(grid, tail, True)[np.searchsorted(grid, steps)]
        estimate = 1 - self._s[steps]
        low, high = np.minimum(low, estimate)[where], np.maximum(high, estimate)[where]
        return low.reshape(t.shape), np.where(t > self._t[-1], 1.0, high.reshape(t.shape))

    def _band(self, t: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        return self._bounds(t, scan_tail(alpha, scan_span(self.n_runs)))

    def _restart_cost(self, steps: int, processors: int = 1) -> tuple[float, np.ndarray]:
        """The expected cost of parallel runs that restart after so many of `_t`, and the slope of its log.

        The slope is with respect to each step's log survival, so `_greenwood @ slope**2` is a variance.
        """
        alive = self._s[: steps + 1] ** processors
        area = np.cumsum(alive[:-1] * np.diff(self._t[:steps], prepend=0))
        slope = np.zeros(len(self._t))
        if alive[-1] == 1 or area[-1] == 0:
            return math.inf if alive[-1] == 1 else 0.0, slope
        slope[:steps] = processors * (1 / (1 - alive[-1]) - area / area[-1])
        return float(area[-1] / (1 - alive[-1])), slope

    @cached_property
    def _unseen_tail(self) -> float:
        """The factor by which the mean would grow with a tail that the sample has just missed."""
        if self.horizon < math.inf or not self._area[-1]:
            return 1.0
        # One more run, as long as the longest; or, if Hill's index finds the tail heavy, a third of one that
        # is 20 times as rare.
        top = self.cost[self.cost > 0][-math.isqrt(self.n_runs) - 1 :]
        index = np.log(top / top[0]).sum() / max(len(top) - 1, 1)
        longest = self._t[-1] * max(1, 20 ** min(index, 3) / 3)
        return 1 + float(self._s[-2] / self._successes[-1] * longest / self._area[-1])

    @cached_property
    def _tick(self) -> float:
        """The spacing of the grid on which the successes lie, in any unit; 0 if no grid makes them tie."""
        return tick_of_ties(self.cost[self.solved])


def thinned(n: int, most: int) -> np.ndarray:
    """About `most` of the positions 0 to n - 1, densest at both ends, which are included."""
    if n <= most:
        return np.arange(n)
    edge = math.log(n)
    return np.unique(np.round(special.expit(np.linspace(-edge - 1, edge + 1, most)) * (n - 1))).astype(int)
