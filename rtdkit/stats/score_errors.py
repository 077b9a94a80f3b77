"""The uncertainty of a scoreboard: bounds on each mean score, and tests of the differences."""

import math
from itertools import combinations

import numpy as np
from scipy import special

from rtdkit.stats.bounds import beta_quantile, holm
from rtdkit.stats.results import Interval
from rtdkit.stats.scores import Scores


def _moments(scored: Scores, measure: str) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the runs and the sum of their squares about it, by instance and solver."""
    values = scored.values(measure)
    means = scored.means(values)
    return means, scored.sizes * scored.means((values - scored.each_run(means)) ** 2)


def estimates(scored: Scores, measure: str, worst: float, over: str, tail: float) -> np.ndarray:
    """Each solver's mean over the instances, with its low and its high bound."""
    (means, squares), rows = _moments(scored, measure), []
    for mean, square, size in zip(means.T, squares.T, scored.sizes.T, strict=True):
        if over == "instances":
            n, variance = len(mean), mean.var()
        else:  # as many runs of equal weight, and of such a variance, as would be as precise
            n = len(mean) ** 2 / (1 / size).sum()
            unbiased = size / np.maximum(size - 1, 1) * (n - 1) / n
            variance = n * (unbiased * square / size**2).sum() / len(mean) ** 2
        rows.append((mean.mean(), *_bounds(mean.mean(), variance, n, worst, tail)))
    return np.array(rows)


def _bounds(mean: float, variance: float, n: float, worst: float, tail: float) -> Interval:
    """Bounds on the mean of n values from 0 to `worst`, which allow for an extreme one that was not seen.

    Each is a quantile of the Bayesian bootstrap with one more value at that extreme (Gaffke, 2005), taken
    from the beta distribution with the same two moments. For values of 0 and 1, it is Clopper-Pearson.
    """
    bounds = []
    for extreme, p in (0, tail), (worst, 1 - tail):
        centre = (n * mean + extreme) / (n + 1)
        spread = n * (variance + (extreme - mean) ** 2 / (n + 1)) / (n + 1) / (n + 2)
        if not spread:
            bounds.append(mean)
            continue
        weight = centre * (worst - centre) / spread - 1
        bounds.append(worst * float(beta_quantile(weight * centre / worst, weight * (1 - centre / worst), p)))
    return min(bounds[0], mean), max(bounds[1], mean)


def pvalues(scored: Scores, measure: str, over: str, unseen: float = 0) -> np.ndarray:
    """The p-values by solver and solver. The data choose which pairs matter, so all are corrected for.

    The better of each pair is charged `unseen` more on one run or, over instances, on one instance.
    """
    (means, squares), sizes = _moments(scored, measure), scored.sizes
    if over == "instances":  # an instance's mean counts as one run
        squares, sizes = np.zeros_like(squares), np.ones_like(sizes)
    pairs = list(combinations(range(len(scored.solvers)), 2))
    adjusted = holm([_pvalue(means[:, pair], squares[:, pair], sizes[:, pair], unseen) for pair in pairs])
    matrix = np.ones((len(scored.solvers),) * 2)
    for (a, b), pvalue in zip(pairs, adjusted, strict=True):
        matrix[a, b] = matrix[b, a] = pvalue
    return matrix


def _pvalue(means: np.ndarray, squares: np.ndarray, sizes: np.ndarray, unseen: float) -> float:
    """The test that swaps two solvers' runs within each instance, by its normal approximation.

    The arguments have a row for each instance, and two columns. With one run of each, it flips signs.
    """
    gaps, total, inverse = means[:, 0] - means[:, 1], sizes.sum(axis=1), (1 / sizes).sum(axis=1)
    swapped = (squares.sum(axis=1) * inverse + gaps**2) / (total - 1)
    if not swapped.any():
        return 1.0
    # Where the solver with fewer runs varies more, swapping understates the variance, and Welch's does not.
    welch = squares / sizes / np.maximum(sizes - 1, 1)
    setback = unseen / sizes[:, int(gaps.sum() > 0)].min()
    z = (abs(gaps.sum()) - setback) / math.sqrt(max(swapped.sum(), welch.sum()) + setback**2)
    # No outcome is rarer than one of all the ways to swap, or its mirror image.
    log_ways = -(np.log(total + 1) + special.betaln(*(sizes.T + 1)))[swapped > 0].sum()
    return min(1.0, 2 * max(float(special.ndtr(-z)), math.exp(-log_ways)))
