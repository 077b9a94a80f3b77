"""The distributions of restarted and parallel runs, as they follow from that of a single run."""

import math
from functools import partial

import numpy as np

from rtdkit.errors import InputError
from rtdkit.stats.curves import Curve, Prediction, Steps, Survival, nudged
from rtdkit.stats.results import positive
from rtdkit.wording import count, show_number


def restarted(rtd: Steps, cutoff: float) -> Prediction:
    cutoff = _observed("cutoff", cutoff, rtd)
    success = rtd.cdf(cutoff)
    mean = float(rtd._spent(cutoff)) / success if success else math.inf
    name = _strategy_name(rtd, f"restarted every {rtd._show(cutoff)}")
    return Prediction(name, rtd.unit, mean, partial(_restarted, cutoff), [rtd])


def _restarted(cutoff: float, survival: Survival, t: np.ndarray) -> np.ndarray:
    attempts, rest = np.divmod(nudged(t, cutoff), cutoff)
    return survival(np.asarray(cutoff)) ** attempts * survival(rest)


def luby(rtd: Steps, unit: float) -> Prediction:
    """Luby's sequence is made of blocks: block k is block k - 1 twice, then one attempt of 2^k units."""
    unit = _observed("unit", unit, rtd)
    mean, alive, attempt, length, horizon = 0.0, 1.0, unit, 0.0, math.inf
    while alive > 1e-18 and attempt < 1e30:
        if attempt > rtd.horizon:
            horizon = min(horizon, 2 * length + rtd.horizon)
        mean += alive * mean + alive**2 * float(rtd._spent(attempt))
        alive *= alive * (1 - rtd.cdf(attempt))
        length, attempt = 2 * length + attempt, 2 * attempt
    name = _strategy_name(rtd, f"under Luby's sequence × {rtd._show(unit)}")
    return Prediction(name, rtd.unit, mean if alive < 1 else math.inf, partial(_luby, unit), [rtd], horizon)


def _luby(unit: float, survival: Survival, t: np.ndarray) -> np.ndarray:
    t = nudged(t, unit)
    attempts = unit * 2.0 ** np.arange(max(1, math.frexp(t.max(initial=0) / unit)[1] + 1))
    blocks = [(0.0, 1.0)]  # the length of each, and the chance to outlast it
    for attempt, fails in zip(attempts, survival(attempts), strict=True):
        length, alive = blocks[-1]
        blocks.append((2 * length + attempt, alive**2 * fails))
    outlasts, inside = np.ones(t.shape), np.ones(t.shape, bool)
    for length, alive in reversed(blocks[1:]):
        # `t` lies in one of the two copies of this block, or else in the long attempt that follows them.
        passed = np.minimum(t // length, 2) * inside
        t, outlasts, inside = t - passed * length, outlasts * alive**passed, inside & (passed < 2)
    return outlasts * survival(t)


def parallel(curve: Curve, processors: int, mean: float) -> Prediction:
    name = _strategy_name(curve, f"on {count(processors, 'processor')}")
    return Prediction(name, curve.unit, mean, partial(_parallel, processors), [curve], curve.horizon)


def _parallel(processors: int, survival: Survival, t: np.ndarray) -> np.ndarray:
    return survival(t) ** processors


def _observed(name: str, cost: float, rtd: Steps) -> float:
    if positive(name, cost) > rtd.horizon:
        raise InputError(
            f"{name} {show_number(cost)} lies beyond the runs, which were cut off at "
            f"{rtd._show(rtd.horizon)}; choose a lower one, or measure with a higher cutoff"
        )
    return float(cost)


def _strategy_name(curve: Curve, strategy: str) -> str:
    return f"{curve.name or 'the solver'} {strategy}"
