"""The speed-up of independent parallel runs (section 5.2)."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, warn, whole
from rtdkit.stats.bounds import margin
from rtdkit.stats.distribution import RTD, with_success
from rtdkit.stats.fitting import Fit
from rtdkit.stats.results import risk


def speedup(rtd: RTD | Fit, processors: int | Iterable[int], *, level: float = 0.95) -> pd.DataFrame:
    """The expected cost of one run over that of the first success among so many independent runs.

    The columns are `processors`, `speedup`, `low`, `high` and `verdict`: "sub-linear" or "super-linear" if
    the interval says so, else "linear". Censored runs are taken to restart at their cutoff, on one processor
    and on many. A sample speaks for up to `rtd.max_processors`; pass a `fit` in its place to go beyond.

    >>> speedup(RTD([100] * 20), [2, 4])[["processors", "speedup", "verdict"]]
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
    if isinstance(rtd, Fit):
        if rtd.chi2.rejected:
            warn(f"the χ² test rejects the {rtd.family} fit, so its speed-ups may be far off; use the RTD")
        rows = [rtd._speedups(p, alpha) for p in counts]
    else:
        sample = with_success(rtd, "speed up")
        rows = [_measured(sample, sample._supported(p), alpha / 2) for p in counts]
    (gain, low, high), linear = np.array(rows, float).T, np.array(counts)
    verdict = np.select(
        [high < linear * (1 - 1e-9), low > linear * (1 + 1e-9)], ["sub-linear", "super-linear"], "linear"
    )
    return pd.DataFrame({"processors": counts, "speedup": gain, "low": low, "high": high, "verdict": verdict})


def _measured(rtd: RTD, processors: int, tail: float) -> tuple[float, float, float]:
    if processors == 1:
        return 1, 1, 1
    (alone, one), (together, many) = (rtd._restart_cost(len(rtd._t), p) for p in (1, processors))
    gain, variance = alone / together, float(rtd._greenwood @ (one - many) ** 2)
    factor = margin(variance, tail, rtd.n_solved)
    # The sample may have just missed a run much shorter, or much longer, than any that it holds. The long one
    # counts twice, as the variance is too low without it as well.
    unseen = math.exp(processors / rtd.n_runs) * rtd._unseen_tail**2
    return gain, max(1.0, gain / factor), gain * factor * unseen
