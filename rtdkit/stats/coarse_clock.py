"""What a sample's costs may have been, before a coarse clock rounded them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from rtdkit.stats.distribution import RTD

FEWEST_TIES = 5  # with fewer, the grid may be an accident
# With a lesser share of ties, a tick is small even beside the error of the quickest run, and so of a shift.
_LEAST_TIED = 0.1


def roundings(rtd: RTD) -> list[float]:
    """For each way that the clock may have rounded, how far beyond its resolved cost a success's tick ends.

    There are none for exact counts, nor for a tick that is too fine to matter.
    """
    sample = rtd._resolved
    ties, tick = sample.n_solved - np.count_nonzero(sample._successes), sample._tick
    if not (tick and rtd._timed and ties >= max(FEWEST_TIES, _LEAST_TIED * sample.n_solved)):
        return []
    # A clock that reads 0 does not round up, and its costs are resolved as if it rounded down.
    return [-tick / 2, 0] if rtd._rounded_to_nearest else [0, tick / 2, tick]


def moved(sample: RTD, offset: float) -> RTD:
    """Resolved runs with their successes moved. A time-out that ties with one moves with it."""
    at_tick_ends = np.isin(sample.cost, sample.cost[sample.solved])
    rtd = sample._with_costs(sample.cost + offset * at_tick_ends, sample.unit)
    vars(rtd).update(_tick=sample._tick)  # its grid need not pass through 0
    return rtd
