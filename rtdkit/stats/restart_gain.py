"""Choosing a cutoff, and bounding its gain, from the shares of successes and of work that come before it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from rtdkit.stats.bounds import beta_quantile, margin
from rtdkit.stats.lifetable import LifeTable, thinned

_FOLDS = 10  # each choice then rests on nine tenths of the runs, so it is nearly as good as the final one
_MOST_CUTOFFS = 200  # the expected cost is flat near its least, so more candidates gain nothing
_NEAR_BEST = 0.9  # a cutoff is a candidate if its assured gain is at least this power of the best one
_FLUKES = 0.2  # the share of the first successes, among which a gain is a fluke that no fold could estimate


class Totals(NamedTuple):
    """What some runs yield by each candidate cutoff. The last is no new cutoff."""

    successes: np.ndarray
    squares: np.ndarray  # of the successes' weights
    work: np.ndarray

    def binomial(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The effective successes by each cutoff and after it, and the share of the work done by then."""
        worth = self.successes[-1] / self.squares[-1]  # of a unit of weight, in independent successes
        late = np.maximum(self.successes[-1] - self.successes, 0)
        return self.successes * worth, late * worth, np.clip(self.work / self.work[-1], 1e-300, 1)


class Shares:
    """Each run's successes and work, weighted to stand in for the runs that were cut off before it.

    Summed over all runs they give Kaplan and Meier's estimates; unlike those, they can be split into folds.
    `steps` are the places of the candidate cutoffs in the life table. Runs that ended by themselves are not
    `weighted`: nothing stands in for them, and the next attempt starts at once.
    """

    def __init__(self, rtd: LifeTable, weighted: bool) -> None:
        kept = rtd._kept if weighted else np.ones(len(rtd._t))
        found = np.flatnonzero(rtd._successes)
        self.steps = np.union1d(found[thinned(len(found), _MOST_CUTOFFS)], len(rtd._t) - 1)
        last_step = np.searchsorted(rtd._t, rtd.cost)  # of each run
        work_by_step = np.cumsum(np.diff(rtd._t, prepend=0) / kept)
        self._ends_by = np.searchsorted(self.steps, last_step)  # the first candidate that lets a run end
        self._success, self._work = rtd.solved / kept[last_step], work_by_step[last_step]
        self._work_if_cut = work_by_step[self.steps]

    def totals(self, chosen: np.ndarray) -> Totals:
        """The totals of the runs that a mask chooses."""

        def of_those_ended(values: np.ndarray) -> np.ndarray:
            return np.cumsum(np.bincount(self._ends_by[chosen], values[chosen], len(self.steps)), dtype=float)

        ended = of_those_ended(np.ones(len(chosen)))
        work = of_those_ended(self._work) + (ended[-1] - ended) * self._work_if_cut
        return Totals(of_those_ended(self._success), of_those_ended(self._success**2), work)

    def held_out_rate(self, totals: Totals, tail: float, seed: int) -> float:
        """Successes per unit of work, when each fold restarts at the cutoff that the other folds choose."""
        fold = np.random.default_rng(seed).permutation(len(self._work)) % _FOLDS
        successes = work = 0.0
        for number in range(_FOLDS):
            held = self.totals(fold == number)
            choice = choose(Totals(*np.subtract(totals, held)), tail)
            successes += held.successes[choice]
            work += held.work[choice]
        return float(successes / work)


def choose(totals: Totals, tail: float) -> int:
    """The cheapest of the cutoffs whose assured gain is near the best; if none has one, the nearest to it."""
    if totals.successes[-1] < 0.5:  # none, but for a rounding error
        return -1
    early, late, work = totals.binomial()
    assured_gain = beta_quantile(early, late + 1, tail) / work
    if assured_gain.max() > 1:
        candidate = assured_gain >= assured_gain.max() ** _NEAR_BEST
        return int(np.where(candidate, early / work, 0).argmax())
    first = int(np.argmax(early >= _FLUKES * early[-1]))
    pvalues = special.betainc(early[first:], late[first:] + 1, work[first:])
    return first + int(pvalues.argmin())


def judge(
    rtd: LifeTable, step: int, totals: Totals, choice: int, tail: float, weighted: bool
) -> tuple[float, float, float]:
    """Bounds on the speed-up of a cutoff, and the one-sided p-value of no gain, were it fixed beforehand.

    The cutoff is `rtd._t[step]`, and has the place `choice` in `totals`. The binomial view takes the work as
    given, and the delta method is unsafe with few successes. So each result is the warier of the two.
    """
    early, late, work = (column[choice] for column in totals.binomial())
    least_share, most_share = beta_quantile(early, late + 1, tail), beta_quantile(early + 1, late, 1 - tail)
    binomial_pvalue = special.betainc(early, late + 1, work)

    # The delta method treats the gain as gamma distributed, as `margin` does.
    gain, variance = _weighted_gain(rtd, step) if weighted else _plain_gain(rtd, step)
    variance = max(variance, 1e-14)
    delta_low = gain * special.gammaincinv(1 / variance, tail) * variance
    delta_high = gain * margin(variance, tail, rtd.n_runs)
    delta_pvalue = special.gammainc(1 / variance, 1 / (variance * gain))

    # Unweighted counts are binomial under an exponential however few the runs and unequal their cutoffs.
    found = rtd._successes[: step + 1].sum()
    spent = np.minimum(rtd.cost, rtd._t[step]).sum() / rtd.cost.sum()
    unweighted_pvalue = special.betainc(found, rtd.n_solved - found + 1, min(spent, 1))

    # However the long runs turn out, a restart costs no more than the successes that it forgoes.
    low = min(least_share / work, max(least_share, delta_low))
    high = max(most_share / work, delta_high) * rtd._unseen_tail
    pvalue = max(binomial_pvalue, delta_pvalue, unweighted_pvalue)
    if pvalue >= tail:  # the interval must agree with the test
        low = min(low, 1)
    return float(low), float(high), float(pvalue)


def _weighted_gain(rtd: LifeTable, step: int) -> tuple[float, float]:
    """The speed-up of a cutoff by Kaplan and Meier's curve, and the variance of its log."""
    (before, slope_before), (after, slope_after) = rtd._restart_cost(len(rtd._t)), rtd._restart_cost(step + 1)
    return before / after, float(rtd._greenwood @ (slope_before - slope_after) ** 2)


def _plain_gain(rtd: LifeTable, step: int) -> tuple[float, float]:
    """The same by total cost over successes. Each run moves the log by its share of each of four totals."""
    work, early = np.minimum(rtd.cost, rtd._t[step]), rtd.solved & (rtd.cost <= rtd._t[step])
    gain = (rtd.cost.sum() / rtd.n_solved) / (work.sum() / early.sum())
    moves = rtd.cost / rtd.cost.sum() - rtd.solved / rtd.n_solved - work / work.sum() + early / early.sum()
    return float(gain), float(moves @ moves)
