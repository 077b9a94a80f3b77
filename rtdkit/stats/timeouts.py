"""The costs at which unsolved runs are censored, where those that were recorded would mislead."""

import numpy as np
from scipy import special

from rtdkit.stats.results import Interval

OVERSHOOT = 1.09  # a busy machine ends a run this late; limits that people choose differ by a tenth or more
_NEARBY = 1.15  # the factor, on either side of a crowd of time-outs, within which it must stand out
_MAJORITY = 2 / 3  # of the time-outs nearby; cutoffs that are spread evenly put a half there at most
_CHANCE = 0.001  # strict, as a sample with cutoffs of every size has many places for a chance crowd
_LEAST_SHARE = 0.05  # of the time-outs from there on; fewer leave plenty of runs to carry the curve


def charge_unknown(cost: np.ndarray, solved: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
    """The costs, with an unsolved run at cost 0 charged its cutoff, or failing that the greatest cost.

    Such a run failed at an unknown cost. Censored at 0, it would drop out of every estimate.
    """
    known = (cutoff > 0) & np.isfinite(cutoff)
    return np.where(~solved & (cost == 0), np.where(known, cutoff, cost.max()), cost)


def gave_up(cost: np.ndarray, solved: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
    """Whether each run ended unsolved in under half its cutoff, which no clock's error explains."""
    return ~solved & (cost > 0) & (cost < cutoff / 2) & np.isfinite(cutoff)


def join_ragged(cost: np.ndarray, solved: np.ndarray) -> tuple[np.ndarray, list[Interval]]:
    """The costs, with the time-outs at each limit moved to its end, and the ranges that were so joined.

    Real time-outs end at 60.01, 60.08 and so on. If each counted as a cutoff of its own, the last one or two
    runs would stand in for all of them. They move up, not down, so that no run outlasts its limit.

    >>> join_ragged(np.array([12, 60.05, 60.4, 60.9]), np.array([True, False, False, True]))
    (array([12. , 60.9, 60.9, 60.9]), [(60.05, 60.9)])
    """
    joined, ranges = cost, []
    for crowd in _crowds(np.sort(cost[~solved])):
        reach = OVERSHOOT * crowd[0] + (crowd[-1] - crowd[0])
        # A success just past the last limit has beaten the signal. Past an earlier one, it had more time.
        ends = cost if cost.max() <= reach else cost[~solved & (cost <= reach)]
        end, middle = ends.max(), np.median(crowd)
        # Runs that gave up well before a sharp limit are no part of it.
        members = ~solved & (cost >= max(crowd[0], middle - 10 * (end - middle))) & (cost < end)
        if members.any():
            ranges.append((float(cost[members].min()), float(end)))
            joined = np.where(members, end, joined)
    return joined, sorted(ranges)


def _crowds(timeouts: np.ndarray) -> list[np.ndarray]:
    """Among sorted time-outs, the groups that lie too close together to have had different cutoffs."""
    crowds, left = [], timeouts[timeouts > 0]
    while len(left) > 1:
        sizes = np.searchsorted(left, OVERSHOOT * left, "right") - np.arange(len(left))
        first = int(sizes.argmax())
        crowd = left[first : first + sizes[first]]
        if len(crowd) < 2:
            break
        low, high = crowd[0] / _NEARBY, crowd[-1] * _NEARBY
        nearby = np.count_nonzero((low <= timeouts) & (timeouts <= high))
        # Given the first of the crowd, the chance that so many of the others fall into so narrow a strip.
        chance = special.bdtrc(len(crowd) - 2, nearby - 1, (crowd[-1] - crowd[0]) / (high - low))
        stands_out = len(crowd) >= _MAJORITY * nearby and chance < _CHANCE
        matters = len(crowd) >= _LEAST_SHARE * np.count_nonzero(timeouts >= low)
        if len(crowd) == len(timeouts) or (stands_out and matters):
            crowds.append(crowd)
        left = left[(left < low) | (left > high)]
    return crowds
