"""The speed-up of independent parallel runs (section 5.2)."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, warn, whole
from rtdkit.stats.fit import Fit, roundings
from rtdkit.stats.intervals import margin
from rtdkit.stats.predictions import parallel_speedup
from rtdkit.stats.results import risk
from rtdkit.stats.rtd import RTD, supported_processors, with_success

_SLACK = 1e-9  # for the rounding errors of a speed-up that is exactly linear


class Row(NamedTuple):
    processors: int
    speedup: float
    low: float
    high: float
    verdict: str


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
    return pd.DataFrame(
        _fitted(rtd, counts, alpha) if isinstance(rtd, Fit) else measured_speedups(rtd, counts, alpha, seed)
    )


def _with_verdict(processors: int, gain: float, low: float, high: float, tested: bool = True) -> Row:
    # To be linear, the runs must rule out half the gain and twice the gain. Half of 2 is no gain at all, so
    # for few processors the limit is halfway to that, on a log scale.
    factor = min(2, math.sqrt(processors)) * (1 + _SLACK)
    narrow = processors / factor <= low and high <= processors * factor
    verdict = "linear" if narrow and (tested or processors == 1) else "undecided"
    if high < processors * (1 - _SLACK):
        verdict = "sub-linear"
    elif low > processors * (1 + _SLACK):
        verdict = "super-linear"
    return Row(processors, float(gain), float(low), float(high), verdict)


def _fitted(fit: Fit, counts: list[int], alpha: float) -> list[Row]:
    if not fit.applies:
        warn(fit._why_it_does_not_apply)
        return [_with_verdict(p, fit._speedups(p, alpha)[0], 1, math.inf if p > 1 else 1) for p in counts]
    if fit.chi2.rejected:
        warn(f"the χ² test rejects the {fit.family} fit, so its speed-ups may be far off; use the RTD")
    # An exponential fit is linear by assumption, with no interval at all. Only its test is evidence.
    return [_with_verdict(p, *fit._speedups(p, alpha), tested=fit.chi2.pvalue is not None) for p in counts]


def measured_speedups(rtd: RTD, counts: list[int], alpha: float, seed: int = 0) -> list[Row]:
    """The rows of `speedup` for a sample."""
    runs = with_success(rtd, "speed up")
    gain_of, offsets = parallel_speedup(runs, seed), roundings(rtd)

    def estimate(processors: int) -> Row:
        if processors == 1:
            return _with_verdict(1, 1, 1, 1)
        gain, variance = gain_of(processors)
        factor = margin(variance, alpha / 2, runs.n_solved)
        # The sample may have just missed a run much shorter, or much longer, than any that it holds. The long
        # one counts twice, as the variance is too low without it as well.
        unseen = math.exp(processors / runs.n_runs) * runs.unseen_tail**2
        low, high = max(1.0, gain / factor), gain * factor * unseen
        if offsets:  # a success may have come anywhere in its tick, on one processor and on many
            alone, sooner, later = runs.mean, runs.sample.tick - min(offsets), max(offsets)
            least = alone / high - sooner
            low = (alone + later) / (alone / low + later)
            high = (alone - sooner) / least if least > 0 else math.inf
        return _with_verdict(processors, gain, low, high)

    return [estimate(supported_processors(rtd, p)) for p in counts]
