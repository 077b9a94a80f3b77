"""The tick of the clock, or of the counter, that measured some costs."""

import math

import numpy as np

SLACK = 1e-3  # of a tick: the difference of two readings of a clock misses its grid by a rounding error
_SPLIT_TIE = 1e-4  # a gap under this share of the least cost is more likely such an error than a tick
_MOST_TICKS = 1000  # further out, the error of one gap adds up to more than the slack


def tick_of_ties(costs: np.ndarray) -> float:
    """The spacing of a grid that is so coarse as to make costs tie, in any unit; 0 if there is none.

    >>> tick_of_ties(np.array([1, 1, 2, 4]) / 64)
    0.015625
    """
    distinct = np.unique(costs)
    all_gaps = np.diff(distinct)
    least_cost = distinct[distinct > 0].min(initial=math.inf)
    for gaps in all_gaps[all_gaps > _SPLIT_TIE * least_cost], all_gaps:
        some_tie = len(gaps) < len(costs) - 1
        if len(gaps) and some_tie and (tick := _grid(distinct, gaps.min())):
            return tick
    return 0.0


def _grid(distinct: np.ndarray, gap: float) -> float:
    """`gap`, made exact, if the first costs are whole multiples of it; else 0."""
    near = distinct[distinct <= distinct[0] + _MOST_TICKS * gap]
    if near[-1] - near[0] < gap:
        return 0.0
    tick = near[-1] / np.round(near[-1] / gap)
    ticks = near / tick
    return float(tick) if np.abs(ticks - np.round(ticks)).max() < SLACK else 0.0


def to_end_of_tick(cost: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """Costs from a clock that can read 0, with each success moved to the end of its tick.

    Some cost must be above 0. A time-out moves only as far as it must to outlast the same successes.
    """
    successes = cost[solved]
    tick = cost[cost > 0].min()
    between_ticks = np.abs(successes / tick - 1.5) < 0.25  # far from 1 and 2 ticks, even for a jittery clock
    if between_ticks.any():  # then the zeros are only very short runs, and a tiny move will do
        tick = tick_of_ties(successes) or min(tick, cost.mean() / len(cost))
    moved = np.append(0, np.sort(successes) + tick)
    return np.maximum(cost, moved[np.searchsorted(np.sort(successes), cost, "right")])


def with_ties_rejoined(costs: np.ndarray, tick: float) -> np.ndarray:
    """The costs, of which those that only a rounding error parts are equal: 0.03 and 0.030000000000001."""
    if not tick:
        return costs
    distinct = np.unique(costs)
    first_of_tick = distinct[np.diff(distinct, prepend=-math.inf) > 2 * SLACK * tick]
    return first_of_tick[np.searchsorted(first_of_tick, costs, "right") - 1]
