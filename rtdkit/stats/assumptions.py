"""Whether a sample's runs are what every method takes them for: random, independent and alike."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from rtdkit.stats.kaplan_meier import KaplanMeier
from rtdkit.stats.sample import Sample, joined

_FEWEST_FOR_DRIFT = 10  # fewer runs lie in order too often by chance to tell a sorted table from a trend
_LEAST_CORRELATION = 0.05  # a weaker one widens the true intervals by under 5%, however significant it is

_FEWEST_FOR_NOISE = 5  # fewer runs of a truly random solver are too often alike
_ENOUGH_FOR_NOISE = 15  # with fewer, the allowance for noise shrinks, for the same reason
# On a busy virtual machine, the CPU times of deterministic SAT solvers had a 90% quantile up to 1.46 times
# their 10% quantile. An exponential's is 22 times, and a lognormal's with sigma 0.5 is 3.6 times.
_NOISE = 0.5  # the share by which the one may exceed the other
_SLOWEST_COLD_START = 5  # a cold cache may make a run this many times the median; a longer one is a tail
# A wall clock also counts the wait for a core, which there reached 20 ms, or twice a short run's own time.
_LONGEST_WAIT, _WAIT_SHARE = 0.03, 2
# But the quickest runs met no wait: the 25% quantile was within this factor of the 10% one.
_WITHOUT_WAIT = 1.2
# An overloaded machine adds far more than that. Only a spread beyond these shows that a solver is random.
_WORST_SLOWING, _WORST_WALL_SLOWING, _WORST_WAIT = 3, 10, 0.05


def _peto_ranks(sample: Sample) -> tuple[KaplanMeier, np.ndarray]:
    """The estimate, and each run's rank by Peto and Peto: from 1, the quickest, to -1.

    A censored run gets the mean rank of those that outlast it, so ranks average 0 whatever the cutoff.
    """
    estimate = KaplanMeier(sample)
    step = np.searchsorted(estimate.times, sample.until)
    before, after = estimate.survival[step], estimate.survival[step + 1]
    return estimate, np.where(sample.solved, before + after - 1, after - 1)


def homogeneity_pvalue(parts: Sequence[KaplanMeier]) -> float | None:
    """The p-value of one distribution for all parts, by Kruskal and Wallis's test, or None."""
    runs = joined([part.sample for part in parts])
    if len(runs) == len(parts) or not runs.solved.any():
        return None
    pooled, rank = _peto_ranks(runs)
    if not rank.any():
        return 1.0
    # The ranks of a part with a low cutoff vary less, so each part gets the variance that its runs can reach.
    before, after = pooled.survival[:-1], pooled.survival[1:]
    variance_by_step = np.cumsum(before * after * (before - after))
    ranks_by_part = np.split(rank, np.cumsum([part.n_runs for part in parts])[:-1])
    sums, variances = [], []
    for part, ranks in zip(parts, ranks_by_part, strict=True):
        steps = np.searchsorted(pooled.times, np.append(part.times[:-1], part.horizon), "right")
        if variance := part.n_runs * part.uncensored @ np.diff(variance_by_step[steps - 1], prepend=0):
            sums.append(ranks.sum())
            variances.append(variance)
    if len(sums) < 2:
        return None
    scale = rank @ rank / (1 - 1 / len(rank)) / sum(variances)
    return float(special.chdtrc(len(sums) - 1, (np.square(sums) / variances).sum() / scale))


def drift_pvalue(sample: Sample) -> float | None:
    """The p-value of no pattern along the runs' order; None if they are too few, or were sorted.

    It looks, by ranks, for a trend, for neighbours that are correlated, and for slow and quick stretches.
    """
    if np.count_nonzero(np.diff(sample.solved)) == 1:  # the table may have been sorted by outcome
        sample = sample.take(sample.solved)
    steps = np.diff(sample.until[sample.solved])
    if len(sample) < _FEWEST_FOR_DRIFT or (steps >= 0).all() or (steps <= 0).all():
        return None
    estimate, rank = _peto_ranks(sample)
    pvalues = [_trend(rank, estimate.uncensored[-1] == 1), _neighbours(rank), _stretches(rank)]
    return min(1.0, len(pvalues) * min(pvalues))


def _trend(rank: np.ndarray, one_cutoff: bool) -> float:
    position = np.arange(len(rank)) - (len(rank) - 1) / 2
    variance = (position @ position) * (rank @ rank) / (len(rank) - 1)  # over all orders of the runs
    if not one_cutoff:  # ranks vary more under a higher cutoff, which may have been used at one end
        variance = max(variance, position**2 @ rank**2)
    return _correlation_pvalue(position @ rank, variance, len(rank))


def _neighbours(rank: np.ndarray) -> float:
    products, mean_square = rank[1:] * rank[:-1], rank @ rank / len(rank)
    # The second is the greater where rare successes happen to be neighbours, or the cutoff changes.
    variance = max(len(products) * mean_square**2, products @ products)
    expected = -mean_square  # as the ranks sum to 0
    return _correlation_pvalue(products.sum() - expected, variance, len(rank))


def _correlation_pvalue(total: float, variance: float, runs: int) -> float:
    z = abs(total) / math.sqrt(variance)
    return 2 * float(special.ndtr(-z)) if z / math.sqrt(runs) >= _LEAST_CORRELATION else 1.0


def _stretches(rank: np.ndarray) -> float:
    """Kruskal and Wallis's test between stretches of runs, which finds a load that comes and goes."""
    stretches = math.isqrt(len(rank))  # as many as each has runs
    stretch = np.arange(len(rank)) * stretches // len(rank)
    sizes, sums, squares = (np.bincount(stretch, rank**power) for power in (0, 1, 2))
    variances = np.maximum(sizes * (rank @ rank) / (len(rank) - 1), squares)  # as in `_neighbours`
    statistic = (sums**2 / variances).sum()
    explained = (statistic - (stretches - 1)) / len(rank)  # the share of the variance, beyond chance
    return float(special.chdtrc(stretches - 1, statistic)) if explained >= _LEAST_CORRELATION**2 else 1.0


def lacks_randomness(rtd: KaplanMeier, timed: bool, wall_clock: bool, leeway: float = 1) -> bool | None:
    """Whether counts are all equal, or times vary no more than noise; None if the runs cannot tell.

    `wall_clock` says that the times are elapsed seconds. `leeway` multiplies the allowance for noise.
    """
    if rtd.n_runs < _FEWEST_FOR_NOISE or not rtd.n_solved:
        return None
    if rtd.n_solved < rtd.n_runs:
        return False
    if not timed:
        return bool(rtd.cost[0] == rtd.cost[-1])
    quick, quartile, median, slow = np.quantile(rtd.cost, [0.1, 0.25, 0.5, 0.9])
    may_have_waited = wall_clock and quartile <= _WITHOUT_WAIT * quick
    wait = min(_LONGEST_WAIT, _WAIT_SHARE * quick) if may_have_waited else 0
    trust = np.interp(rtd.n_runs, [_FEWEST_FOR_NOISE, _ENOUGH_FOR_NOISE], [0.25, 1])
    noise = (_NOISE * quick + wait) * trust * leeway
    one_tick = 1.01 * rtd.sample.tick  # with room for a rounding error
    no_tail = rtd.cost[-1] <= _SLOWEST_COLD_START * (median + wait) + one_tick
    return bool(slow - quick <= max(noise, one_tick) and no_tail)


def beyond_noise(rtd: KaplanMeier, wall_clock: bool) -> bool:
    """Whether times vary more than even an overloaded machine could make them."""
    quickest, slow = rtd.cost[0] + rtd.sample.tick, np.quantile(rtd.cost, 0.9)
    if wall_clock:
        return bool(slow > _WORST_WALL_SLOWING * quickest + _WORST_WAIT)
    return bool(slow > _WORST_SLOWING * quickest)
