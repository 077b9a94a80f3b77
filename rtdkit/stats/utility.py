"""What a run is worth, given what a solution is worth at each cost (section 2)."""

from collections.abc import Callable

import numpy as np

from rtdkit.errors import InputError
from rtdkit.stats.lifetable import LifeTable
from rtdkit.stats.results import Interval
from rtdkit.wording import show_number

Utility = Callable[[float], float]


def expected_utility(rtd: LifeTable, u: Utility) -> float:
    found = rtd._successes > 0
    return float(-np.diff(rtd._s)[found] @ _utilities(u, rtd._t[found]))


def utility_range(rtd: LifeTable, u: Utility) -> Interval:
    """The censored runs would have earned between nothing and the worth of a success at the horizon."""
    earned, at_stake = expected_utility(rtd, u), float(rtd._s[-1] * _utilities(u, rtd._t[-1:])[0])
    return earned + min(at_stake, 0), earned + max(at_stake, 0)


def _utilities(u: Callable, t: np.ndarray) -> np.ndarray:
    if not callable(u):
        raise InputError(
            f"the utility must be a function of the cost, such as lambda t: t <= 1000, not {u!r}"
        )
    try:
        with np.errstate(all="ignore"):  # reported below, with the cost
            values = np.asarray(u(t.copy()), float).reshape(t.shape)
    except (TypeError, ValueError, AttributeError):  # `u` takes one cost at a time
        values = np.array([u(cost) for cost in t.tolist()], float)
    if not np.isfinite(values).all():
        raise InputError(
            f"the utility is not finite at cost {show_number(t[~np.isfinite(values)][0])}; define it there"
        )
    return values
