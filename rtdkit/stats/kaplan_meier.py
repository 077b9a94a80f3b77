"""The Kaplan–Meier estimate of a sample, the expected cost that follows from it, and their errors."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.stats.curves import Steps
from rtdkit.stats.intervals import beta_quantile, margin, scan_span, scan_tail, unseen_tail
from rtdkit.stats.results import Interval
from rtdkit.stats.sample import Sample

_MOST_BOUNDS = 50_000  # a beta quantile is slow; beyond so many, neighbours differ by less than a plot shows


class KaplanMeier(Steps):
    """The estimate of a run-time distribution from runs of which some are censored.

    Where cutoffs differ, the runs that went on stand in for those that were cut off earlier. So whatever a
    run does at cost t is divided by `uncensored`, the chance of not having been cut off before t. Under one
    cutoff that is 1, and every figure is a plain share or a plain mean.
    """

    def __init__(self, sample: Sample, name: str = "") -> None:
        self.sample, self.unit, self.name = sample, sample.unit, name
        # The runs in the order of `cost`, which is the sample's `until`.
        self.cost, self.solved, self.paid, self.ended_early = _sorted_columns(sample)
        self.n_runs, self.n_solved = len(sample), int(sample.solved.sum())

        # The rest holds at each of `times`. A run that is censored at t is still at risk there.
        first_at_cost = np.flatnonzero(np.diff(self.cost, prepend=-1))
        self.times = self.cost[first_at_cost]
        self.at_risk: np.ndarray = (self.n_runs - first_at_cost).astype(float)
        self.successes: np.ndarray = np.add.reduceat(self.solved.astype(float), first_at_cost)
        unsolved = self.at_risk - self.successes
        # Kaplan and Meier's product, written as the share still unsolved among the runs not cut off. So it
        # has no rounding error until a run is cut off.
        self.uncensored: np.ndarray = np.cumprod(np.append(1, self.at_risk[1:] / unsolved[:-1]))
        after_success = np.where(self.successes > 0, unsolved / (self.n_runs * self.uncensored), 1)
        self.survival = np.minimum.accumulate(np.append(1, after_success))

    def at_tick_ends(self) -> KaplanMeier:
        """The estimate for restarts and fits, which differs only on a coarse clock: see `Sample`."""
        sample = self.sample.at_tick_ends()
        return self if sample is self.sample else KaplanMeier(sample, self.name)

    def cut_at(self, cutoff: float) -> KaplanMeier:
        """The estimate under a lower cutoff."""
        return self if cutoff >= self.times[-1] else KaplanMeier(self.sample.cut_at(cutoff), self.name)

    def uncensored_at(self, t: ArrayLike) -> np.ndarray:
        """The chance that a run is not cut off before t."""
        return self.uncensored[np.minimum(np.searchsorted(self.times, t), len(self.times) - 1)]

    @cached_property
    def weights(self) -> np.ndarray:
        """How many runs each one stands for. One that was cut off while others went on stands for none."""
        followed_to_the_end = self.solved | (self.cost == self.times[-1])
        return followed_to_the_end / self.uncensored_at(self.cost)

    def work(self, t: ArrayLike) -> np.ndarray:
        """What a run that goes on to cost t pays, for itself and for those that it stands in for."""
        for_others = np.cumsum(np.diff(self.times, prepend=0) * (1 / self.uncensored - 1))
        return t + np.interp(np.asarray(t, float), self.times, for_others)

    def attempt_cost(self, t: ArrayLike) -> np.ndarray:
        """E[min(paid, t)], the mean cost of an attempt with the finite cutoff t."""
        paid, last = np.sort(self.paid), self.times[-1]
        ended = np.searchsorted(paid, t)
        of_ended = np.append(0, np.cumsum(self.work(paid)))[ended]
        # Beyond the horizon, the time-outs are taken to go on in vain.
        timeouts = self.weights[~self.solved & ~self.ended_early].sum()
        beyond = timeouts * np.maximum(np.subtract(t, last), 0)
        return (of_ended + (self.n_runs - ended) * self.work(t) + beyond) / self.n_runs

    @property
    def mean(self) -> float:
        """The expected cost of a success, if every unsolved run is followed by a new one.

        Under one cutoff that is the total cost over the number of successes: the paper's equation 1, and the
        expected running time of optimisers' benchmarks. If every run is solved, it is their plain mean.
        """
        return float(self.work(self.paid).sum() / (self.weights @ self.solved)) if self.n_solved else math.inf

    def influence(self, cutoff: float = math.inf) -> np.ndarray:
        """How far each run moves the log of the expected cost with restarts at this cutoff.

        The sum of the squares is the variance of that log, by the delta method.
        """
        work = self.work(np.minimum(self.paid, cutoff))
        success = self.weights * (self.solved & (self.cost <= cutoff))
        return work / (work.sum() or 1) - success / success.sum()

    @cached_property
    def unseen_tail(self) -> float:
        """The factor by which `mean` would grow with long runs that the sample has just missed."""
        return unseen_tail(self.paid, self.weights) if (self.solved | self.ended_early)[-1] else 1.0

    def mean_bounds(self, tail: float) -> Interval:
        """The gamma interval for `mean`, with this error rate on each side."""
        if not self.n_solved:  # the least mean of an exponential that could have done so much work in vain
            return float(self.paid.sum()) / -math.log(tail), math.inf
        mean, influence = self.mean, self.influence()
        if not mean:
            return 0.0, math.inf
        factor = margin(float(influence @ influence), tail, self.n_runs)
        return mean / factor, mean * factor * self.unseen_tail

    def bound_at_step(self, step: ArrayLike, tail: float, upper: bool) -> np.ndarray:
        """A bound on 1 - `survival[step]` by the beta product procedure (Fay, Brittain and Proschan, 2013).

        It is Clopper and Pearson's exact bound as long as no run has been cut off.
        """
        log_mean, log_spread, at_risk = (column[np.asarray(step)] for column in self._beta_product)
        if not upper:
            return _matched_beta_quantile(log_mean, log_spread, tail)
        # One more factor, Beta(at risk, 1): as if the next run were about to succeed.
        left = np.maximum(at_risk, 1)
        log_mean = log_mean - np.log1p(1 / left)
        log_spread = log_spread + np.log1p(1 / (left * (left + 2)))
        return np.where(at_risk == 0, 1.0, _matched_beta_quantile(log_mean, log_spread, 1 - tail))

    def bounds(self, t: np.ndarray, tail: float) -> tuple[np.ndarray, np.ndarray]:
        """Those bounds on the success probability at each of these costs."""
        steps, place = np.unique(np.searchsorted(self.times, t, "right"), return_inverse=True)
        # A step between two of the grid takes the safer bound: the low from before, the high from after.
        grid = steps[thinned(len(steps), _MOST_BOUNDS)]
        before, after = np.searchsorted(grid, steps, "right") - 1, np.searchsorted(grid, steps)
        estimate = 1 - self.survival[steps]
        low = np.minimum(self.bound_at_step(grid, tail, upper=False)[before], estimate)
        high = np.maximum(self.bound_at_step(grid, tail, upper=True)[after], estimate)
        return low[place].reshape(t.shape), np.where(t > self.times[-1], 1.0, high[place].reshape(t.shape))

    def _band(self, t: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        return self.bounds(t, scan_tail(alpha, scan_span(self.n_runs)))

    @cached_property
    def _beta_product(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """After so many steps: two moments of the survival, and the runs that are still at risk.

        The survival is a product of Beta(unsolved + 1, successes) variables. Its moments are the log of its
        mean, and log(1 + variance / mean²).
        """
        at_risk, successes = self.at_risk, self.successes
        log_mean = np.cumsum(np.log1p(-successes / (at_risk + 1)))
        log_spread = np.cumsum(np.log1p(successes / ((at_risk - successes + 1) * (at_risk + 2))))
        return np.append(0, log_mean), np.append(0, log_spread), np.append(at_risk, (at_risk - successes)[-1])


def _sorted_columns(sample: Sample) -> list[np.ndarray]:
    """Four read-only columns of the sample, sorted so that no result depends on the order of its runs."""
    solved, failed = sample.solved, np.flatnonzero(~sample.solved)
    failed = failed[np.lexsort([sample.paid[failed], sample.until[failed]])]
    columns = [
        np.append(np.sort(column[solved]), column[failed])
        for column in (sample.until, sample.solved, sample.paid, sample.ended_early)
    ]
    order = np.argsort(columns[0], kind="stable")  # of two sorted halves, which is quick
    columns = [column[order] for column in columns]
    for column in columns:
        column.flags.writeable = False
    return columns


def _matched_beta_quantile(log_mean: np.ndarray, log_spread: np.ndarray, p: float) -> np.ndarray:
    """The quantile of one minus a beta variable that has these moments."""
    size = np.expm1(-log_mean) / np.maximum(np.expm1(log_spread), 1e-300) - 1
    return beta_quantile(-np.expm1(log_mean) * size, np.exp(log_mean) * size, p)


def thinned(n: int, most: int) -> np.ndarray:
    """About `most` of the positions 0 to n - 1, densest at both ends, which are included."""
    if n <= most:
        return np.arange(n)
    edge = math.log(n) + 1  # on the logit scale, this is within half a position of the end
    shares = special.expit(np.linspace(-edge, edge, most))
    return np.unique(np.round(shares * (n - 1))).astype(int)
