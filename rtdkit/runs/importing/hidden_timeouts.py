"""Time-outs that pose as costs. They crowd at the maximum, which tends to be round; a true tail thins out."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from rtdkit.ticks import clock_tick

# How seldom a true tail may look as crowded. A refusal costs the user more than a warning, so it needs more.
CLEAR, DOUBTFUL = 0.001, 0.01

# The limits that people choose: 100, 120, 150 and so on, with 3,600 and 7,200 for hours.
_ROUND = np.outer(10.0 ** np.arange(-2, 16), [1, 1.2, 1.5, 1.8, 2, 2.5, 3, 3.6, 5, 6, 7.2, 9]).ravel()
# They lie about a fifth apart, so a true cost comes within a share d of one with a chance of about 10 d.
_ROUND_DENSITY = 10

_LATE = 0.01  # a run that is stopped ends within this share of its limit, as a rule
_STRIPS = np.array([1e-5, 1e-3, _LATE])  # by how much time-outs differ: a counter, a timer, a slow kill
_STRIPS_IN_BAND = 20  # enough runs to compare with, yet so near the top that a tail's density is about level
_NONE = np.zeros(0)

ONLY_ROUND = " (the file does not tell, so the one suggested is only a round number above every cost)"


def pile(
    costs: np.ndarray, groups: np.ndarray | None = None, level: float = CLEAR, limits: ArrayLike = ()
) -> np.ndarray:
    """The costs that look like time-outs, if any: among all, or in a group with a cutoff of its own.

    `limits` are known cutoffs, just short of which a clock may have stopped.
    """
    if not costs.any():
        return _NONE
    if len(crowd := _obvious_crowd(costs)):
        return crowd
    tick = clock_tick(costs)
    crowd = _unlikely_crowd(costs, tick, level, limits)
    if len(crowd) or groups is None:
        return crowd
    parts = np.split(costs[np.argsort(groups)], np.cumsum(np.bincount(groups))[:-1])
    parts = [part for part in parts if len(part) >= 3 and part.any()]  # a crowd of two, and a run to compare
    for part in parts:
        if len(crowd := _unlikely_crowd(part, tick, level / len(parts), limits)):
            return crowd
    return _NONE


def _obvious_crowd(costs: np.ndarray) -> np.ndarray:
    """A fifth of the runs at the very top: plain to see, even where they are too few or coarse for a test."""
    top = costs.max()
    at_top = costs >= (1 - _LATE) * top
    crowd, rest = costs[at_top], costs[~at_top]
    fewest = 2 if top % 10 == 0 else 3  # two runs may tie by chance, but hardly at a round number
    if len(crowd) < max(fewest, len(costs) / 5):
        return _NONE
    # A narrow law has many runs just below the top, and a coarse clock has as many on the tick before.
    just_below = np.count_nonzero(rest >= 0.8 * top)
    on_previous_tick = np.count_nonzero(rest == rest.max(initial=0))
    return crowd if len(crowd) > max(just_below / 2, on_previous_tick) else _NONE


def _unlikely_crowd(costs: np.ndarray, tick: float, level: float, limits: ArrayLike) -> np.ndarray:
    """The costs in a narrow strip under the maximum, if a true tail would hardly put so many there.

    Of the other runs in a wider band, a tail puts no more than an even share in the strip.
    """
    top = costs.max()
    near_known_limit = (np.abs(np.divide(limits, top) - 1) < _LATE).any()
    for strip in np.maximum(tick, top * _STRIPS):
        band = min(top, max(_STRIPS_IN_BAND * strip, _LATE * top))
        crowd = costs[costs >= top - 0.999 * strip]  # a hair less, to leave out the tick before
        in_band = np.count_nonzero(costs > top - band)
        if len(crowd) > 1:  # the maximum is in the strip by definition, so only the others count
            crowded = bdtrc(len(crowd) - 2, in_band - 1, min(1, strip / band))
        elif level > CLEAR:  # one round cost is worth a warning at most
            crowded = 1
        else:
            continue
        density = _ROUND_DENSITY
        if near_known_limit:  # solved runs end there, and the denser they lie, the nearer the last one comes
            density = max(density, (in_band - len(crowd)) * top / band)
        so_round = min(1, density * _distance_from_round(crowd, tick, limits))
        if crowded * so_round < level:
            return crowd
    return _NONE


def _distance_from_round(crowd: np.ndarray, tick: float, limits: ArrayLike) -> float:
    """As a share of the cost; at least half a last digit, since rounding alone comes that near."""
    distance = np.abs(crowd.min() / np.append(_ROUND, limits) - 1).min()
    millionths = round(tick * 1e6)
    last_digit = max(10**power for power in range(16) if millionths % 10**power == 0) / 1e6
    return max(distance, min(last_digit, tick) / crowd.max() / 2)


def at_limit(rows: np.ndarray, cost: np.ndarray, cutoff: np.ndarray) -> bool:
    """Whether these rows look like the time-outs: most end near their cutoff, or together at the very top."""
    timed = cost >= 0
    if not (rows & timed).any():
        return bool(rows.any())
    near = 1 - 5 * _LATE  # only a suggestion rests on this, so it is generous
    own = cost[rows & timed]
    if np.mean(own >= near * cutoff[rows & timed]) > 0.5:
        return True
    others = cost[timed & ~rows]
    top = np.median(own)
    together = len(own) > 1 and np.mean((own >= near * top) & (own * near <= top)) > 0.5
    return bool(together and (not len(others) or np.quantile(others, 0.9) < top))


def likely_limit(crowd: np.ndarray, costs: np.ndarray) -> float:
    """A cutoff that censors this crowd. Competitions store time-outs as twice or ten times their limit."""
    least, rest = crowd.min(), costs[costs < crowd.min()]
    for penalty in 10, 2:
        limit = least / penalty
        if len(rest) >= 20 and 0.8 * limit < rest.max() < limit:  # the runs reach up to it
            return plain_number(limit)
    below = _ROUND[(least >= _ROUND) & (least <= _ROUND * (1 + _LATE))]
    return plain_number(below[0] if len(below) else least)


def round_above(cost: float) -> float:
    return plain_number(_ROUND[cost < _ROUND].min(initial=np.inf))


def plain_number(value: float) -> float:
    """For a command line: 60, not 60.0."""
    return int(value) if float(value).is_integer() else float(value)
