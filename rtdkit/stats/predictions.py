"""The distributions of restarted and parallel runs, as they follow from that of a single run."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rtdkit.errors import InputError
from rtdkit.stats.curves import Curve, Prediction, Survival, nudged
from rtdkit.stats.kaplan_meier import KaplanMeier
from rtdkit.stats.results import positive
from rtdkit.wording import count, show_number

# So many draws leave a simulation error that is small beside that of the sample. The variance includes it.
_DRAWS_A_RUN, _LEAST_DRAWS = 20, 2**17

Speedup = Callable[[int], tuple[float, float]]  # processors -> the speed-up, and the variance of its log


def restarted(rtd: KaplanMeier, cutoff: float) -> Prediction:
    cutoff = _observed("cutoff", cutoff, rtd)
    success = rtd.cdf(cutoff)
    mean = float(rtd.attempt_cost(cutoff)) / success if success else math.inf
    name = _strategy_name(rtd, f"restarted every {rtd._show(cutoff)}")
    return Prediction(name, rtd.unit, mean, partial(_restarted_survival, cutoff), [rtd])


def _restarted_survival(cutoff: float, survival: Survival, t: np.ndarray) -> np.ndarray:
    attempts, rest = np.divmod(nudged(t, cutoff), cutoff)
    return survival(np.asarray(cutoff)) ** attempts * survival(rest)


def luby(rtd: KaplanMeier, unit: float) -> Prediction:
    """Luby's sequence is made of blocks: block k is block k - 1 twice, then one attempt of 2^k units."""
    unit = _observed("unit", unit, rtd)
    mean, alive, attempt, length, horizon = 0.0, 1.0, unit, 0.0, math.inf
    while alive > 1e-18 and attempt < 1e30:
        if attempt > rtd.horizon:
            horizon = min(horizon, 2 * length + rtd.horizon)
        mean += alive * mean + alive**2 * float(rtd.attempt_cost(attempt))
        alive *= alive * (1 - rtd.cdf(attempt))
        length, attempt = 2 * length + attempt, 2 * attempt
    name = _strategy_name(rtd, f"under Luby's sequence × {rtd._show(unit)}")
    return Prediction(
        name, rtd.unit, mean if alive < 1 else math.inf, partial(_luby_survival, unit), [rtd], horizon
    )


def _luby_survival(unit: float, survival: Survival, t: np.ndarray) -> np.ndarray:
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
    return Prediction(name, curve.unit, mean, partial(_parallel_survival, processors), [curve], curve.horizon)


def _parallel_survival(processors: int, survival: Survival, t: np.ndarray) -> np.ndarray:
    return survival(t) ** processors


def parallel_speedup(rtd: KaplanMeier, seed: int = 0) -> Speedup:
    """The gain of independent runs side by side, where every unsolved run is followed by a new one.

    If all unsolved runs are time-outs, the processors restart together, and the curve gives the answer.
    Runs that end early put them out of step, which takes a simulation.
    """
    return _simulated_speedup(rtd, seed) if rtd.ended_early.any() else partial(_speedup_in_step, rtd)


def _speedup_in_step(rtd: KaplanMeier, processors: int) -> tuple[float, float]:
    """Each expected cost is ∫Sᵖ / (1 - Sᵖ) up to the horizon. The variance is Greenwood's."""

    def cost_and_slope(p: int) -> tuple[float, np.ndarray]:
        """The slope is that of the log of the cost, against each step's log survival."""
        alive = rtd.survival**p
        area, success = np.cumsum(alive[:-1] * np.diff(rtd.times, prepend=0)), 1 - alive[-1]
        return float(area[-1] / success), p * (1 / success - area / area[-1])

    (alone, one), (together, many) = cost_and_slope(1), cost_and_slope(processors)
    step_variance = rtd.successes / (rtd.at_risk * np.maximum(rtd.at_risk - rtd.successes, 1))
    return alone / together, float(step_variance @ (one - many) ** 2)


def _simulated_speedup(rtd: KaplanMeier, seed: int) -> Speedup:
    """Runs are drawn in turn, and each success ends a chain of them, which is what one processor spends.

    The variance is that of the infinitesimal jackknife.
    """
    draws = max(_DRAWS_A_RUN * rtd.n_runs, _LEAST_DRAWS)
    drawn = np.random.default_rng(seed).choice(rtd.n_runs, draws, p=rtd.weights / rtd.weights.sum())
    drawn = drawn[: np.flatnonzero(rtd.solved[drawn])[-1] + 1]
    chain = np.cumsum(rtd.solved[drawn]) - rtd.solved[drawn]
    totals = np.bincount(chain, rtd.paid[drawn])
    distinct, place, ties = np.unique(totals, return_inverse=True, return_counts=True)
    widths, alive = np.diff(distinct, prepend=0), np.cumsum(ties[::-1])[::-1] / len(totals)

    def least_of(p: int) -> tuple[float, np.ndarray]:
        """The mean of the least of p totals, and the influence of each chain on its log."""
        mean = float(widths @ alive**p)
        return mean, p * (np.cumsum(widths * alive ** (p - 1)) / mean - 1)[place]

    def speedup(processors: int) -> tuple[float, float]:
        (alone, on_one), (together, on_many) = least_of(1), least_of(processors)
        # A run bears on the estimate through each chain that it is part of.
        of_runs = np.bincount(drawn, (on_one - on_many)[chain], rtd.n_runs) / len(totals)
        return alone / together, float(rtd.n_runs * of_runs.var())

    return speedup


def _observed(name: str, cost: float, rtd: KaplanMeier) -> float:
    if positive(name, cost) > rtd.horizon:
        raise InputError(
            f"{name} {show_number(cost)} lies beyond the runs, which were cut off at "
            f"{rtd._show(rtd.horizon)}; choose a lower one, or measure with a higher cutoff"
        )
    return float(cost)


def _strategy_name(curve: Curve, strategy: str) -> str:
    return f"{curve.name or 'the solver'} {strategy}"
