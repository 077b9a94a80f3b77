"""What a sample's costs may have been, before a coarse clock rounded them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from rtdkit.errors import InputError
from rtdkit.ticks import SLACK, to_end_of_tick, with_ties_rejoined

if TYPE_CHECKING:
    from rtdkit.stats.distribution import RTD

FEWEST_TIES = 5  # with fewer, the grid may be an accident
# With a lesser share of ties, a tick is small even beside the error of the quickest run, and so of a shift.
_LEAST_TIED = 0.1


def mended(rtd: RTD) -> RTD | None:
    """The runs with split ties rejoined and costs of 0 moved up; None if they have neither."""
    cost, successes = rtd.cost.copy(), rtd.cost[rtd.solved]
    rejoined = with_ties_rejoined(successes, rtd._tick)
    if (rejoined != successes).any():
        cost[rtd.solved] = rejoined
    elif rtd.n_solved and successes[0] == 0:
        # Taken as read, attempts would be free, and any restart a gain.
        if not cost.any():
            raise InputError("every cost is 0; measure with a finer clock, or count steps")
        cost = to_end_of_tick(cost, rtd.solved)
    else:
        return None
    return rtd._with_costs(cost, rtd.unit)._resolved


def rounded_to_nearest(rtd: RTD) -> RTD | None:
    """The resolved runs, had the clock rounded to the nearest tick and not down; None if it cannot have."""
    resolved, tick = rtd._resolved, rtd._resolved._tick
    if rtd.cost[0] > 0 or not tick or not math.isclose(resolved.cost[0], tick, rel_tol=SLACK):
        return None
    return moved(resolved, -tick / 2)


def roundings(rtd: RTD) -> list[float]:
    """For each way that the clock may have rounded, how far beyond its resolved cost a success's tick ends.

    There are none for exact counts, nor for a tick that is too fine to matter.
    """
    sample = rtd._resolved
    ties, tick = sample.n_solved - np.count_nonzero(sample._successes), sample._tick
    if not (tick and rtd._timed and ties >= max(FEWEST_TIES, _LEAST_TIED * sample.n_solved)):
        return []
    # A clock that reads 0 does not round up, and its costs are resolved as if it rounded down.
    return [-tick / 2, 0] if rounded_to_nearest(rtd) else [0, tick / 2, tick]


def moved(sample: RTD, offset: float) -> RTD:
    """Resolved runs with their successes moved. A time-out that ties with one moves with it."""
    at_tick_ends = np.isin(sample.cost, sample.cost[sample.solved])
    rtd = sample._with_costs(sample.cost + offset * at_tick_ends, sample.unit)
    vars(rtd).update(_tick=sample._tick)  # its grid need not pass through 0
    return rtd
