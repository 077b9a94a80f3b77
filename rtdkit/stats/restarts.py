"""Whether restarting helps, and when (sections 4.1 and 5.2).

Restarting at t costs E[min(T, t)] / F(t). So its speed-up is the share of all successes that come by t,
over the share of all work that is done by t. For an exponential the two shares are equal, and the first is
binomial given the second: that is the test.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from rtdkit.errors import whole
from rtdkit.stats.bounds import beta_quantile, margin, scan_pvalue, scan_span, scan_tail
from rtdkit.stats.curves import Prediction
from rtdkit.stats.distribution import RTD, with_success
from rtdkit.stats.lifetable import thinned
from rtdkit.stats.results import Interval, Result, Rows, risk
from rtdkit.wording import show_number, show_p, show_range

FOLDS = 10


@dataclass(frozen=True, repr=False)
class Plateau(Result):
    """The success `probability` at which an RTD levels off, from about cost `start` up to the cutoff."""

    probability: float
    interval: Interval
    start: float
    unit: str
    level: float

    @property
    def sentence(self) -> str:
        return (
            f"The success probability levels off near {show_number(self.probability)}, which suggests, but "
            "cannot prove, that the solver is essentially incomplete."
        )

    def _rows(self) -> Rows:
        interval = show_range(self.interval, self.level)
        return [
            (
                "plateau",
                f"{show_number(self.probability)} ({interval}), from {show_number(self.start)} {self.unit}",
            )
        ]


@dataclass(frozen=True, repr=False, eq=False)
class Restart(Result):
    """Whether restarting `helps`. If it does not, `cutoff` is only the most promising one, and no advice.

    `speedup` is judged on runs that did not choose the cutoff, and `speedup_interval` and `pvalue` allow for
    the choice. With `lower_bound`, runs were censored, so the gain is over restarting at their cutoff.
    `baseline` is the expected cost without the new cutoff, and `expected_cost` the cost with it.
    """

    helps: bool
    cutoff: float
    speedup: float
    speedup_interval: Interval
    pvalue: float
    lower_bound: bool
    baseline: float
    plateau: Plateau | None
    level: float
    rtd: RTD

    @property
    def expected_cost(self) -> float:
        return self.baseline / self.speedup

    @property
    def restarted(self) -> Prediction:
        """The distribution under restarts at `cutoff`, as the whole sample shows it."""
        return self.rtd.restarted(self.cutoff)

    @property
    def curve(self) -> pd.DataFrame:
        """The `expected_cost` E[min(T, t)] / F(t) at each `cutoff` t, as the whole sample shows it."""
        rtd = self.rtd._resolved
        t = rtd._t[rtd._s[1:] < 1]
        return pd.DataFrame({"cutoff": t, "expected_cost": rtd._spent(t) / rtd.cdf(t)})

    @property
    def sentence(self) -> str:
        cutoff = self.rtd._show(self.cutoff)
        gain = f"{show_number(self.speedup)}× ({show_range(self.speedup_interval, self.level)})"
        if not self.helps:
            within = f" before the cutoff of {self.rtd._show(self.rtd.horizon)}" if self.lower_bound else ""
            return f"These runs give no evidence that a restart{within} helps."
        if not self.lower_bound:
            return f"Restart every {cutoff}: the expected speed-up is {gain}."
        return (
            f"Restart every {cutoff}: the expected speed-up is {gain} over restarting at the runs' cutoff. "
            "That is only a lower bound on the gain over never restarting, as long as a censored run "
            "is no nearer to success than a new one."
        )

    def _rows(self) -> Rows:
        unit = self.rtd.unit
        return [
            ("restart helps", f"{'yes' if self.helps else 'not shown'} ({show_p(self.pvalue)})"),
            ("cutoff" if self.helps else "most promising cutoff", self.rtd._show(self.cutoff)),
            ("speed-up", f"{show_number(self.speedup)} ({show_range(self.speedup_interval, self.level)})"),
            (
                "expected cost",
                f"{show_number(self.expected_cost)} {unit}, against {show_number(self.baseline)} {unit}",
            ),
            *(self.plateau._rows() if self.plateau else []),
        ]


def restart(rtd: RTD, *, level: float = 0.95, seed: int = 0) -> Restart:
    """Find the cutoff with the least expected cost that the runs can vouch for, and whether it really helps.

    `seed` deals the runs into the folds that estimate the speed-up.

    >>> advice = restart(RTD([*range(10, 30)] + [1000] * 80, [True] * 20 + [False] * 80))
    >>> advice.helps, advice.cutoff, round(advice.plateau.probability, 2)
    (True, 29.0, 0.2)
    """
    sample, alpha = with_success(rtd, "restart for"), risk(level)
    span = scan_span(sample.n_solved)
    tail = scan_tail(alpha, span)
    shares = _Shares(sample)
    totals = shares.totals(np.ones(sample.n_runs, bool))
    choice = _choose(totals, tail)
    low, high, local = _judge(sample, shares.steps[choice] + 1, totals[:, choice], totals[:, -1], tail)
    baseline = float(totals[2, -1] / totals[0, -1])
    speedup = shares.held_out_rate(totals, tail, whole("seed", seed)) * baseline
    # A sample too small to hold any success out says nothing beyond its interval.
    speedup = speedup or max(low, 1 / sample.n_runs)
    pvalue = scan_pvalue(-special.ndtri(max(local, 1e-300)), span) if speedup > 1 else 1.0
    return Restart(
        helps=bool(pvalue < alpha),
        cutoff=float(sample._t[shares.steps[choice]]),
        speedup=speedup,
        speedup_interval=(min(low, speedup), max(high, speedup)),
        pvalue=pvalue,
        lower_bound=sample.horizon < math.inf,
        baseline=baseline,
        plateau=_plateau(sample, level),
        level=level,
        rtd=rtd,
    )


class _Shares:
    """Each run's successes and work, weighted to stand in for the runs that were cut off before it.

    Summed over all runs they give Kaplan and Meier's estimates; unlike those, they can be split into folds.
    """

    def __init__(self, rtd: RTD) -> None:
        found = np.flatnonzero(rtd._successes)
        self.steps = np.union1d(found[thinned(len(found), 200)], len(rtd._t) - 1)  # the last: no new cutoff
        step = np.searchsorted(rtd._t, rtd.cost)
        work = np.cumsum(np.diff(rtd._t, prepend=0) / rtd._kept)
        success = rtd.solved / rtd._kept[step]
        self.bin, self.full = np.searchsorted(self.steps, step), work[self.steps]
        self.terms = np.array([success, success**2, work[step], np.ones(rtd.n_runs)])

    def totals(self, runs: np.ndarray) -> np.ndarray:
        """Of the chosen runs, by each cutoff: the successes, their squared weights, and the work."""
        counts = [np.bincount(self.bin[runs], term[runs], len(self.steps)) for term in self.terms]
        sums = np.cumsum(counts, axis=1, dtype=float)
        sums[2] += (sums[3, -1] - sums[3]) * self.full
        return sums[:3]

    def held_out_rate(self, totals: np.ndarray, tail: float, seed: int) -> float:
        """Successes per unit of work, when each fold restarts at the cutoff that the other folds choose."""
        fold, earned = np.random.default_rng(seed).permutation(len(self.bin)) % FOLDS, np.zeros(3)
        for number in range(FOLDS):
            held = self.totals(fold == number)
            earned += held[:, _choose(totals - held, tail)]
        return float(earned[0] / earned[2])


def _binomial(early: np.ndarray, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The effective successes by a cutoff and after it, and the share of the work done by then."""
    worth = whole[0] / whole[1]
    return (
        early[0] * worth,
        np.maximum(whole[0] - early[0], 0) * worth,
        np.clip(early[2] / whole[2], 1e-300, 1),
    )


def _choose(totals: np.ndarray, tail: float) -> int:
    """The cheapest of the cutoffs whose assured gain is near the best; if none has one, the nearest to it."""
    if totals[0, -1] < 0.5:
        return -1
    early, late, work = _binomial(totals, totals[:, -1])
    assured = beta_quantile(early, late + 1, tail) / work
    if assured.max() > 1:
        return int(np.where(assured >= assured.max() ** 0.9, early / work, 0).argmax())
    # Among the first few successes, the nearest would be a fluke whose gain no fold could estimate.
    first = int(np.argmax(early >= early[-1] / 5))
    return first + int(special.betainc(early[first:], late[first:] + 1, work[first:]).argmin())


def _judge(
    rtd: RTD, steps: int, by_cutoff: np.ndarray, whole: np.ndarray, tail: float
) -> tuple[float, float, float]:
    """Bounds on the speed-up of a cutoff, and the one-sided p-value of no gain, were it fixed beforehand.

    The binomial view takes the work as given, and the delta method is unsafe with few successes. Each
    bound is the wider of the two.
    """
    early, late, work = _binomial(by_cutoff, whole)
    (before, old), (after, new) = rtd._restart_cost(len(rtd._t)), rtd._restart_cost(steps)
    gain, variance = before / after, max(float(rtd._greenwood @ (old - new) ** 2), 1e-14)
    least, most = beta_quantile(early, late + 1, tail), beta_quantile(early + 1, late, 1 - tail)
    # However the long runs turn out, a restart costs no more than the successes that it forgoes.
    low = min(least / work, max(least, gain * special.gammaincinv(1 / variance, tail) * variance))
    high = max(most / work, gain * margin(variance, tail, rtd.n_runs)) * rtd._unseen_tail
    pvalue = max(
        special.betainc(early, late + 1, work), special.gammainc(1 / variance, 1 / (variance * gain))
    )
    # Unweighted counts are binomial under an exponential however few the runs and unequal their cutoffs.
    found, spent = rtd._successes[:steps].sum(), np.minimum(rtd.cost, rtd._t[steps - 1]).sum()
    pvalue = max(pvalue, special.betainc(found, rtd.n_solved - found + 1, min(spent / rtd.cost.sum(), 1)))
    return float(low if pvalue < tail else min(low, 1)), float(high), float(pvalue)


def _plateau(rtd: RTD, level: float) -> Plateau | None:
    """A plateau: the second half of the horizon adds next to nothing, and far less than its work should."""
    if rtd.horizon == math.inf:
        return None
    half, reached = rtd.horizon / 2, rtd.cdf(rtd.horizon)
    late = int((rtd.solved & (rtd.cost > half)).sum())
    work = np.maximum(rtd.cost - half, 0).sum() / rtd.cost.sum()
    flat = reached - rtd.cdf(half) <= 0.05 * min(reached, 1 - rtd.cdf(half))
    if not flat or work < 0.2 or special.bdtr(late, rtd.n_solved, work) > risk(level) / 5:
        return None
    return Plateau(
        reached, rtd.cdf_interval(rtd.horizon, level=level), rtd.quantile(0.95 * reached), rtd.unit, level
    )
