"""Time-outs that pose as costs. They crowd at the maximum, which tends to be round; a true tail thins out."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

CLEAR, DOUBTFUL = 0.001, 0.01  # chances below which the longest runs are refused, and warned of
_ROUND = np.outer(10.0 ** np.arange(-2, 16), [1, 1.2, 1.5, 1.8, 2, 2.5, 3, 3.6, 5, 6, 7.2, 9]).ravel()
_NONE = np.zeros(0)


def pile(
    costs: np.ndarray, groups: np.ndarray | None = None, level: float = CLEAR, limits: ArrayLike = ()
) -> np.ndarray:
    """The costs that look like time-outs, if any: among all, or in a group with a cutoff of its own.

    `limits` are known cutoffs, just short of which a clock may have stopped.
    """
    if not costs.any():
        return _NONE
    top, step = costs.max(), _step(costs)
    crowd, rest = costs[costs >= 0.99 * top], costs[costs < 0.99 * top]
    below = max((rest >= 0.8 * top).sum() / 2, (rest == rest.max(initial=0)).sum())
    if len(crowd) > below and len(crowd) >= max(2 if top % 10 == 0 else 3, len(costs) / 5):
        return crowd  # plain to see, even where the runs are too few or too coarse for a test
    if len(crowd := _crowd(costs, step, level, limits)) or groups is None:
        return crowd
    parts = np.split(costs[np.argsort(groups)], np.cumsum(np.bincount(groups))[:-1])
    parts = [part for part in parts if len(part) >= 3 and part.any()]
    crowds = (_crowd(part, step, level / len(parts), limits) for part in parts)
    return next(filter(len, crowds), _NONE)


def _step(costs: np.ndarray) -> float:
    """The tick of the clock or the counter, which makes runs tie by chance."""
    return np.gcd.reduce(np.round(costs[costs < 1e9] * 1e6).astype(np.int64)) / 1e6


def _crowd(costs: np.ndarray, step: float, level: float, limits: ArrayLike) -> np.ndarray:
    """The costs in a narrow strip under the maximum, if a true tail would hardly put so many there.

    Of the other runs in a wider band, a tail puts no more than an even share in the strip.
    """
    top, marks = costs.max(), np.append(_ROUND, limits)
    last_digit = max(10**power for power in range(16) if round(step * 1e6) % 10**power == 0) / 1e6
    for strip in np.maximum(step, top * np.array([1e-5, 1e-3, 1e-2])):
        band = min(top, max(20 * strip, top / 100))
        crowd, near = costs[costs > top - 0.999 * strip], np.count_nonzero(costs > top - band)
        chance = bdtrc(len(crowd) - 2, near - 1, min(1, strip / band)) if len(crowd) > 1 else 1
        # Round numbers lie a fifth apart, so a cost comes within a share d of one with a chance of 10 d.
        distance = max(np.abs(crowd.min() / marks - 1).min(), min(last_digit, step) / top / 2)
        # But solved runs end at a known limit, and the denser they lie there, the nearer the last one comes.
        at_limit = (np.abs(np.divide(limits, top) - 1) < 0.01).any()
        density = max(10, at_limit * (near - len(crowd)) * top / band)
        if chance * min(1, density * distance) < level and (len(crowd) > 1 or level > CLEAR):
            return crowd
    return _NONE
