"""The speed-up of independent parallel runs (section 5.2)."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, warn, whole
from rtdkit.stats.bounds import margin
from rtdkit.stats.coarse_clock import roundings
from rtdkit.stats.distribution import RTD, with_success
from rtdkit.stats.fitting import Fit
from rtdkit.stats.results import risk
from rtdkit.stats.retries import Retries

Estimate = tuple[float, float, float]  # a speed-up and its bounds
_SLACK = 1e-9  # for the rounding errors of a speed-up that is exactly linear


def speedup(
    rtd: RTD | Fit, processors: int | Iterable[int], *, level: float = 0.95, seed: int = 0
) -> pd.DataFrame:
    """The expected cost of one run over that of the first success among so many independent runs.

    Censored runs are taken to restart at their cutoff, on one processor and on many. A run that ends unsolved
    by itself restarts at once. No fit describes that, so with such runs a fit warns, and is "undecided".

    Args:
        rtd: A sample, which speaks for up to `rtd.max_processors`; or a fit, to go beyond.
        processors: The number of runs side by side, or several such numbers.
        level: The confidence level of each interval.
        seed: For the simulation that is used if some runs ended unsolved by themselves.

    Returns:
        A table of `processors`, `speedup`, its bounds `low` and `high`, and a `verdict`. That is "sub-linear"
        or "super-linear" if the interval says so. It is "linear" if the interval holds the number of
        processors and lies within a factor of 2 of it (for 2 or 3 processors, of its root), and otherwise
        "undecided". A fit with too few runs for its χ² test never gives "linear".

    Examples:
        >>> import rtdkit as rk
        >>> rk.speedup(rk.RTD([100] * 20), [2, 4])[["processors", "speedup", "verdict"]]
           processors  speedup     verdict
        0           2      1.0  sub-linear
        1           4      1.0  sub-linear
    """
    alpha = risk(level)
    several = np.iterable(processors) and not isinstance(processors, str)
    given = np.ravel(np.array(list(processors) if several else processors, object))  # type: ignore[arg-type]
    counts = [whole("processors", p, 1) for p in given]
    if not counts:
        raise InputError("processors is empty; give the numbers to predict, such as [2, 4, 8]")
    seed = whole("seed", seed)
    if isinstance(rtd, Fit):
        rows = _fitted(rtd, counts, alpha)
    else:
        rows = _measured(with_success(rtd, "speed up"), counts, alpha / 2, seed)
        if offsets := roundings(rtd):
            rows = [_unrounded(row, rtd._resolved, offsets) for row in rows]
    table = pd.DataFrame(rows, columns=["speedup", "low", "high"], dtype=float)
    table.insert(0, "processors", counts)
    # An exponential fit is linear by assumption, with no interval at all. Only its test is evidence.
    tested = not isinstance(rtd, Fit) or rtd.chi2.pvalue is not None
    verdicts = [_verdict(p, low, high, tested) for p, (_, low, high) in zip(counts, rows, strict=True)]
    return table.assign(verdict=verdicts)


def _verdict(processors: int, low: float, high: float, tested: bool) -> str:
    if high < processors * (1 - _SLACK):
        return "sub-linear"
    if low > processors * (1 + _SLACK):
        return "super-linear"
    # To be linear, the runs must rule out half the gain and twice the gain. Half of 2 is no gain at all, so
    # for few processors the limit is halfway to that, on a log scale.
    factor = min(2, math.sqrt(processors)) * (1 + _SLACK)
    narrow = processors / factor <= low and high <= processors * factor
    return "linear" if narrow and (tested or processors == 1) else "undecided"


def _fitted(fit: Fit, counts: list[int], alpha: float) -> list[Estimate]:
    if fit._misses_early_ends:
        warn(fit._cannot_tell)
        return [(fit._speedups(p, alpha)[0], 1, math.inf) if p > 1 else (1, 1, 1) for p in counts]
    if fit.chi2.rejected:
        warn(f"the χ² test rejects the {fit.family} fit, so its speed-ups may be far off; use the RTD")
    return [fit._speedups(p, alpha) for p in counts]


def _measured(rtd: RTD, counts: list[int], tail: float, seed: int) -> list[Estimate]:
    retries = Retries(rtd._as_paid._resolved, seed) if rtd._n_early else None
    unseen_tail = retries.unseen_tail if retries else rtd._unseen_tail

    def estimate(processors: int) -> Estimate:
        if processors == 1:
            return 1, 1, 1
        gain, variance = retries.speedup(processors) if retries else _by_curve(rtd, processors)
        factor = margin(variance, tail, rtd.n_solved)
        # The sample may have just missed a run much shorter, or much longer, than any that it holds. The long
        # one counts twice, as the variance is too low without it as well.
        unseen = math.exp(processors / rtd.n_runs) * unseen_tail**2
        return gain, max(1.0, gain / factor), gain * factor * unseen

    return [estimate(rtd._supported(p)) for p in counts]


def _by_curve(rtd: RTD, processors: int) -> tuple[float, float]:
    """The speed-up, and the variance of its log."""
    (alone, one), (together, many) = (rtd._restart_cost(len(rtd._t), p) for p in (1, processors))
    return alone / together, float(rtd._greenwood @ (one - many) ** 2)


def _unrounded(estimate: Estimate, rtd: RTD, offsets: list[float]) -> Estimate:
    """The bounds widened, as a success may have come anywhere in its tick, on one processor and on many."""
    (gain, low, high), alone = estimate, rtd._cost_of_success()
    if high == 1:
        return estimate
    sooner, later = rtd._tick - min(offsets), max(offsets)
    least = alone / high - sooner
    return gain, (alone + later) / (alone / low + later), (alone - sooner) / least if least > 0 else math.inf
