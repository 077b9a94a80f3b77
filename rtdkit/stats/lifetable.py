"""The Kaplan–Meier estimate of a censored sample, and what is known of its error."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.stats.bounds import beta_quantile, scan_span, scan_tail
from rtdkit.stats.curves import Steps
from rtdkit.ticks import tick_of_ties

_MOST_BOUNDS = 50_000  # a beta quantile is slow; beyond so many, neighbours differ by less than a plot shows
# The allowance for a tail that a sample has missed. These were set by simulation, so that the interval for
# the mean holds for a lognormal with sigma 2 and is not much too wide for an exponential.
_RARER = 20  # the missed run is this many times as rare as the longest: 19 samples in 20 would lack it
_MISSED_WEIGHT = 1 / 3  # of a run: it also stands for those between it and the longest
_HEAVIEST = 3  # Hill's index rests on a few runs, and beyond this only makes the bound absurd


class LifeTable(Steps):
    """At each distinct cost `_t`: the runs `_at_risk`, and the `_successes` among them.

    A run censored at t was still unsolved after cost t, so it is at risk at t. Unlike an RTD, a life table
    takes its runs just as they are given.
    """

    cost: np.ndarray
    solved: np.ndarray
    n_runs: int
    n_solved: int
    _at_risk: np.ndarray
    _successes: np.ndarray
    _kept: np.ndarray  # the chance that a run is not cut off before each of `_t`

    def __init__(self, cost: np.ndarray, solved: np.ndarray, unit: str, name: str) -> None:
        cost, solved = _in_order(cost, solved)
        first_at_cost = np.flatnonzero(np.diff(cost, prepend=-1))
        at_risk = (len(cost) - first_at_cost).astype(float)
        successes = np.add.reduceat(solved.astype(float), first_at_cost)
        unsolved = at_risk - successes
        # Kaplan and Meier's product, written as the share still unsolved among the runs not cut off. So it
        # has no rounding error until a run is cut off.
        kept = np.cumprod(np.append(1, at_risk[1:] / unsolved[:-1]))
        after_success = np.where(successes > 0, unsolved / (len(cost) * kept), 1)
        survival = np.minimum.accumulate(np.append(1, after_success))
        vars(self).update(  # as the instance is frozen
            cost=cost,
            solved=solved,
            unit=unit,
            name=name,
            n_runs=len(cost),
            n_solved=int(solved.sum()),
            _t=cost[first_at_cost],
            _s=survival,
            _at_risk=at_risk,
            _successes=successes,
            _kept=kept,
        )

    @property
    def _one_cutoff(self) -> bool:
        """Whether no run was cut off while another went on."""
        return bool(self._kept[-1] == 1)

    def _uncut(self, t: ArrayLike, wary: bool = False) -> np.ndarray:
        """The chance that a run is not cut off before t; `wary` lowers it where few runs are left to tell."""
        step = np.minimum(np.searchsorted(self._t, t), len(self._t) - 1)
        return self._kept[step] ** (1 + 1 / self._at_risk[step]) if wary else self._kept[step]

    @cached_property
    def _greenwood(self) -> np.ndarray:
        """The variance that each step adds to the log of the survival."""
        unsolved = self._at_risk - self._successes
        return self._successes / (self._at_risk * np.maximum(unsolved, 1))

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the product of the steps' Beta(unsolved + 1, successes): log mean, log(1 + variance / mean²)."""
        at_risk, successes = self._at_risk, self._successes
        log_mean = np.log1p(-successes / (at_risk + 1))
        log_spread = np.log1p(successes / ((at_risk - successes + 1) * (at_risk + 2)))
        return np.append(0, np.cumsum(log_mean)), np.append(0, np.cumsum(log_spread))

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
        if not upper:
            return _matched_beta_quantile(log_mean, log_spread, tail)
        # One more factor, Beta(left, 1): as if the next run were about to succeed.
        left = np.maximum(self._left[step], 1)
        log_mean = log_mean - np.log1p(1 / left)
        log_spread = log_spread + np.log1p(1 / (left * (left + 2)))
        return np.where(self._left[step] == 0, 1.0, _matched_beta_quantile(log_mean, log_spread, 1 - tail))

    def _bounds(self, t: np.ndarray, tail: float) -> tuple[np.ndarray, np.ndarray]:
        steps, place = np.unique(np.searchsorted(self._t, t, "right"), return_inverse=True)
        # A step between two of the grid takes the safer bound: the low from before, the high from after.
        grid = steps[thinned(len(steps), _MOST_BOUNDS)]
        before, after = np.searchsorted(grid, steps, "right") - 1, np.searchsorted(grid, steps)
        estimate = 1 - self._s[steps]
        low = np.minimum(self._bound(grid, tail, upper=False)[before], estimate)
        high = np.maximum(self._bound(grid, tail, upper=True)[after], estimate)
        return low[place].reshape(t.shape), np.where(t > self._t[-1], 1.0, high[place].reshape(t.shape))

    def _band(self, t: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        return self._bounds(t, scan_tail(alpha, scan_span(self.n_runs)))

    def _restart_cost(self, steps: int, processors: int = 1) -> tuple[float, np.ndarray]:
        """The expected cost of parallel runs that restart after so many of `_t`, and the slope of its log.

        The slope is with respect to each step's log survival, so `_greenwood @ slope**2` is a variance.
        """
        alive = self._s[: steps + 1] ** processors
        area = np.cumsum(alive[:-1] * np.diff(self._t[:steps], prepend=0))
        success, spent = 1 - alive[-1], area[-1]  # by one attempt
        slope = np.zeros(len(self._t))
        if success == 0:
            return math.inf, slope
        if spent == 0:
            return 0.0, slope
        slope[:steps] = processors * (1 / success - area / spent)
        return float(spent / success), slope

    @cached_property
    def _unseen_tail(self) -> float:
        """The factor by which the mean would grow with a tail that the sample has just missed.

        That is one more run as long as the longest; or, if the tail is heavy, part of a much rarer one.
        """
        mean = self._area[-1]
        if self.horizon < math.inf or mean == 0:
            return 1.0
        top = self.cost[self.cost > 0][-math.isqrt(self.n_runs) - 1 :]
        hill_index = np.log(top / top[0]).sum() / max(len(top) - 1, 1)
        missed = self._t[-1] * max(1, _MISSED_WEIGHT * _RARER ** min(hill_index, _HEAVIEST))
        weight_of_longest = self._s[-2] / self._successes[-1]
        return 1 + float(weight_of_longest * missed / mean)

    @cached_property
    def _tick(self) -> float:
        """The spacing of the grid on which the successes lie, in any unit; 0 if no grid makes them tie."""
        return tick_of_ties(self.cost[self.solved])


def _in_order(cost: np.ndarray, solved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Read-only runs by cost, successes first, so that no result depends on the order that they came in."""
    successes, failures = np.sort(cost[solved]), np.sort(cost[~solved])
    both = np.concatenate([successes, failures])
    order = np.argsort(both, kind="stable")  # of two sorted halves, which is quick
    cost, solved = both[order], order < len(successes)
    cost.flags.writeable = solved.flags.writeable = False
    return cost, solved


def _matched_beta_quantile(log_mean: np.ndarray, log_spread: np.ndarray, p: float) -> np.ndarray:
    """The quantile of one minus a beta variable that has these moments, which are as in `_moments`."""
    size = np.expm1(-log_mean) / np.maximum(np.expm1(log_spread), 1e-300) - 1
    return beta_quantile(-np.expm1(log_mean) * size, np.exp(log_mean) * size, p)


def thinned(n: int, most: int) -> np.ndarray:
    """About `most` of the positions 0 to n - 1, densest at both ends, which are included."""
    if n <= most:
        return np.arange(n)
    edge = math.log(n) + 1  # on the logit scale, this is within half a position of the end
    shares = special.expit(np.linspace(-edge, edge, most))
    return np.unique(np.round(shares * (n - 1))).astype(int)
