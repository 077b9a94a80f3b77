"""Confidence intervals, and corrections for many tests, that several analyses share."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.stats.results import Interval

K = TypeVar("K")

# The allowance for a tail that a sample has missed. These were set by simulation, so that the interval for
# the mean holds for a lognormal with sigma 2 and is not much too wide for an exponential.
_RARER = 20  # the missed run is this many times as rare as the longest: 19 samples in 20 would lack it
_MISSED_WEIGHT = 1 / 3  # of a run: it also stands for those between it and the longest


def scan_pvalue(z: float, span: float) -> float:
    """The chance that a curve of z-scores leaves ±z anywhere, by Miller and Siegmund's (1982) formula.

    `span` is the length of the curve on the logit scale of probability: see `scan_span`.
    """
    if z <= 1.5:  # the formula is one for the tail, and not monotone below this
        return 1.0
    return min(1.0, math.exp(-z * z / 2) / math.sqrt(2 * math.pi) * ((z - 1 / z) * span + 4 / z))


@lru_cache(256)
def scan_z(alpha: float, span: float) -> float:
    """The z whose `scan_pvalue` is `alpha`."""
    low, high = 1.5, 40.0
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if scan_pvalue(middle, span) > alpha else (low, middle)
    return high


def scan_tail(alpha: float, span: float) -> float:
    """The one-sided error rate at each cost that makes `alpha` over the whole curve."""
    return float(special.ndtr(-scan_z(alpha, span)))


def scan_span(solved: float, outlasting: float = 0) -> float:
    """The range of logit F(t) over which a sample's curve is scanned, given its solved runs and the others.

    The first and last few runs are left out, as their steps are too coarse to count.
    """
    return math.log1p(solved / 8) + math.log1p(solved / (8 + outlasting))


def beta_quantile(a: ArrayLike, b: ArrayLike, p: float) -> np.ndarray:
    """Quantiles of Beta(a, b), which is 0 for a = 0 and 1 for b = 0."""
    a, b = np.asarray(a, float), np.asarray(b, float)
    inner = special.betaincinv(np.maximum(a, 1e-9), np.maximum(b, 1e-9), p)
    return np.where(a <= 0, 0.0, np.where(b <= 0, 1.0, inner))


def clopper_pearson(successes: Any, failures: Any, tail: float) -> tuple[np.ndarray, np.ndarray]:
    """The exact bounds on a probability of success, each with this error rate."""
    return beta_quantile(successes, failures + 1, tail), beta_quantile(successes + 1, failures, 1 - tail)


def margin(variance: float, tail: float, runs: int) -> float:
    """The factor by which a positive estimate may be off, with chance `tail`, given the variance of its log.

    It treats the estimate as a sum of 1 / variance exponential terms, which allows for the skew of run
    times, and widens by Student's t, as the variance is itself estimated from the runs.
    """
    if runs < 2:
        return math.inf
    terms = 1 / max(variance * runs / (runs - 1), 1e-14)
    least = special.gammaincinv(terms, special.ndtr(special.stdtrit(runs - 1, tail)))
    return float(terms / least) if least > 1e-200 else math.inf


def unseen_tail(cost: np.ndarray, weights: np.ndarray) -> float:
    """The factor by which a weighted mean would grow with a tail that the sample has just missed.

    That is one more run as long as the longest; or, if Hill's index says that the tail is heavy, part of a
    much rarer one.
    """
    if not (total := cost @ weights):
        return 1.0
    top = np.sort(cost[cost > 0])[-math.isqrt(len(cost)) - 1 :]
    hill_index = np.log(top / top[0]).sum() / max(len(top) - 1, 1)
    missed = top[-1] * max(1, _MISSED_WEIGHT * _RARER**hill_index)
    return 1 + float(weights.max() * missed / total)


def ratio_interval(a: float, a_bounds: Interval, b: float, b_bounds: Interval) -> Interval:
    """Bounds on a / b, from two independent errors added in squares (Zou and Donner, 2008)."""
    (a_low, a_high), (b_low, b_high) = a_bounds, b_bounds
    if math.inf in (a, b) or 0 in (a_low, b_low):
        return a_low / b_high, a_high / b_low if b_low else math.inf
    down = math.hypot(math.log(a / a_low), math.log(b_high / b))
    up = math.hypot(math.log(a_high / a), math.log(b / b_low))
    return a / b * math.exp(-down), a / b * math.exp(up)


def holm(pvalues: ArrayLike) -> np.ndarray:
    """Holm's adjusted p-values, which bound the chance of any false claim among them.

    >>> holm([0.01, 0.04, 0.03]).round(2).tolist()
    [0.03, 0.06, 0.06]
    """
    p = np.asarray(pvalues, float)
    order = np.argsort(p)
    adjusted = np.empty_like(p)
    adjusted[order] = np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)))
    return adjusted


def holm_tested(pvalues: Mapping[K, float | None]) -> dict[K, float]:
    """Holm's adjusted p-values by key. A p-value of None stands for no test, and is left out.

    >>> holm_tested({"x": 0.01, "y": None, "z": 0.04})
    {'x': 0.02, 'z': 0.04}
    """
    tested = {key: pvalue for key, pvalue in pvalues.items() if pvalue is not None}
    return dict(zip(tested, holm(list(tested.values())).tolist(), strict=True))
