"""Whether restarting helps, and when (sections 4.1 and 5.2).

Restarting at t costs E[min(paid, t)] / F(t). So its speed-up is the share of all successes that come by t,
over the share of all work that is done by t. For an exponential the two shares are equal, and the first is
binomial given the second: that is the test.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from rtdkit.errors import whole
from rtdkit.stats.curves import ROUNDING, Prediction
from rtdkit.stats.intervals import beta_quantile, clopper_pearson, margin, scan_pvalue, scan_span, scan_tail
from rtdkit.stats.kaplan_meier import KaplanMeier, thinned
from rtdkit.stats.results import Interval, Result, Rows, risk
from rtdkit.stats.rtd import RTD, with_success
from rtdkit.stats.time_to_solution import BUDGET_TRAP
from rtdkit.wording import rough_percent, show_number, show_p, show_range, with_unit

_FOLDS = 10  # each choice then rests on nine tenths of the runs, so it is nearly as good as the final one
_MOST_CUTOFFS = 200  # the expected cost is flat near its least, so more candidates gain nothing
_NEAR_BEST = 0.9  # a cutoff is a candidate if its assured gain is at least this power of the best one
_TOO_EARLY = 0.2  # below this share of the successes, a gain that is not assured is too rare to estimate
_INSURED = 0.9  # an insurance lets this share of runs finish, so that it costs about a tenth at worst
_MOST_PREMIUM = 0.4  # a dearer one is no bargain; it takes about 20 runs to stay below this
_FLAT = 0.05  # a plateau adds under this share of both the solved and the unsolved runs
_LEAST_WORK = 0.2  # of the total, spent on the plateau; with less, few runs have tried it

START_AGAIN = "Start it again whenever it stops"
NO_GAIN_FROM_CUTTING = "Cutting runs short is not shown to gain more."


def cost_of_a_success(rtd: RTD, level: float) -> str:
    """The expected cost in words, if every unsolved run is followed by a new one."""
    interval = show_range(rtd.mean_interval(level=level), level)
    return f"a success then costs {with_unit(rtd.mean, rtd.unit)} ({interval})"


@dataclass(frozen=True, repr=False)
class Plateau(Result):
    """The level at which an RTD stops rising, as far as it was measured.

    Attributes:
        probability: The success probability at the cutoff.
        interval: Its bounds.
        start: About the cost from which the curve is flat.
        unit: What a cost counts.
        level: The confidence of the interval.

    Examples:
        >>> import rtdkit as rk
        >>> stuck = rk.RTD([*range(10, 30)] + [1000] * 80, [True] * 20 + [False] * 80)
        >>> round(rk.restart(stuck).plateau.probability, 2)
        0.2
    """

    probability: float
    interval: Interval
    start: float
    unit: str
    level: float

    @property
    def sentence(self) -> str:
        """The finding in plain words."""
        return (
            f"The success probability levels off near {show_number(self.probability)}, which suggests, but "
            "cannot prove, that the solver is essentially incomplete."
        )

    def _rows(self) -> Rows:
        height = f"{show_number(self.probability)} ({show_range(self.interval, self.level)})"
        return [("plateau", f"{height}, from {show_number(self.start)} {self.unit}")]


@dataclass(frozen=True, repr=False)
class Insurance(Result):
    """A cutoff that guards against long runs too rare for a sample to prove, and costs little without them.

    Attributes:
        cutoff: The cheapest cutoff among those that let nine runs in ten finish.
        premium: The most that it adds to the expected cost, as a share. That is if every run that it cuts
            off was about to succeed; for an exponential it adds nothing.
        unit: What a cost counts.
        level: The confidence of `premium`.

    Examples:
        >>> import rtdkit as rk
        >>> insurance = rk.restart(rk.RTD([*range(1, 99), 30_000, 50_000])).insurance
        >>> insurance.cutoff, round(insurance.premium, 2)
        (98.0, 0.08)
    """

    cutoff: float
    premium: float
    unit: str
    level: float

    @property
    def sentence(self) -> str:
        """The offer in plain words."""
        return (
            f"As insurance against rare long runs, restart every {show_number(self.cutoff)} {self.unit}: if "
            f"that is not needed, it costs at most {rough_percent(self.premium)} more."
        )

    def _rows(self) -> Rows:
        cutoff = f"{show_number(self.cutoff)} {self.unit}"
        return [("cutoff as insurance", f"{cutoff}, for at most {rough_percent(self.premium)} more")]


@dataclass(frozen=True, repr=False, eq=False)
class Restart(Result):
    """Whether restarting helps, and at which cutoff. `restart` makes it.

    Attributes:
        helps: Whether the runs show a gain.
        cutoff: The cutoff to use. If no gain is shown, it is only the most promising one, and no advice.
        speedup: The gain, judged on runs that did not choose the cutoff.
        speedup_interval: Its bounds, which allow for the choice.
        pvalue: The p-value of no gain, which allows for it too.
        lower_bound: Whether runs were censored, so that the gain is over restarting at their cutoff.
        baseline: The expected cost without the new cutoff, which is the RTD's `mean`.
        plateau: Where the RTD levels off, or None if it is not seen to.
        level: The confidence of the intervals.
        rtd: The runs.
        insurance: A safe cutoff for when no gain is shown. None if the runs are too few, or if over a tenth
            of them are unsolved.

    Examples:
        >>> import rtdkit as rk
        >>> advice = rk.restart(rk.RTD([*range(10, 30)] + [1000] * 80, [True] * 20 + [False] * 80))
        >>> advice.helps, advice.cutoff, round(advice.baseline)
        (True, 29.0, 4020)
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
    insurance: Insurance | None = None

    @property
    def expected_cost(self) -> float:
        """The expected cost with restarts at `cutoff`."""
        return self.baseline / self.speedup

    @property
    def restarted(self) -> Prediction:
        """The distribution under restarts at `cutoff`, as the whole sample shows it."""
        return self.rtd.restarted(self.cutoff)

    @property
    def curve(self) -> pd.DataFrame:
        """The `expected_cost` E[min(paid, t)] / F(t) at each `cutoff` t, as the whole sample shows it."""
        rtd = self.rtd.at_tick_ends()
        t = rtd.times[rtd.survival[1:] < 1]
        as_read = self.baseline / rtd.mean  # which is 1, unless the clock is coarse
        return pd.DataFrame({"cutoff": t, "expected_cost": as_read * rtd.attempt_cost(t) / rtd.cdf(t)})

    @property
    def sentence(self) -> str:
        """The advice in plain words."""
        gain = f"{show_number(self.speedup)}× ({show_range(self.speedup_interval, self.level)})"
        horizon = self.rtd._show(self.rtd.horizon)
        if self.helps:
            sentences = [f"Restart every {self.rtd._show(self.cutoff)}: the expected speed-up is {gain}."]
            if self.rtd.ended_early.any():
                sentences.append(
                    "Restart at once when a run stops by itself; the gain is over doing only that."
                )
            elif self.lower_bound:
                sentences.append(
                    f"That is over restarting at {horizon}, and a lower bound on the gain over never "
                    "restarting, unless the censored runs were close to success."
                )
        elif self.rtd.ended_early.any():
            sentences = [f"{START_AGAIN}: {cost_of_a_success(self.rtd, self.level)}.", NO_GAIN_FROM_CUTTING]
        else:
            within = f" before the cutoff of {horizon}" if self.lower_bound else ""
            sentences = [
                f"No evidence that a restart{within} helps.",
                f"Judged on runs that did not choose it, the best cutoff's speed-up is {gain}.",
            ]
        if offer := self.advised_insurance:
            sentences.append(offer.sentence)
        return " ".join([*sentences, BUDGET_TRAP] if self.rtd.sample.from_traces else sentences)

    @property
    def advised_insurance(self) -> Insurance | None:
        """The `insurance`, if no gain is shown but some run is strikingly long; else None."""
        rtd = self.rtd.at_tick_ends()
        # One exponential sample in a hundred has so long a run, if its median is right.
        striking = rtd.median * math.log2(100 * rtd.n_runs)
        return self.insurance if not self.helps and rtd.paid.max() > striking else None

    def _rows(self) -> Rows:
        unit = self.rtd.unit
        costs = f"{show_number(self.expected_cost)} {unit}, against {show_number(self.baseline)} {unit}"
        return [
            ("restart helps", f"{'yes' if self.helps else 'not shown'} ({show_p(self.pvalue)})"),
            ("cutoff" if self.helps else "most promising cutoff", self.rtd._show(self.cutoff)),
            ("speed-up", f"{show_number(self.speedup)} ({show_range(self.speedup_interval, self.level)})"),
            ("expected cost", costs),
            *(self.insurance._rows() if self.insurance and not self.helps else []),
            *(self.plateau._rows() if self.plateau else []),
        ]


def restart(rtd: RTD, *, level: float = 0.95, seed: int = 0) -> Restart:
    """Find the cutoff with the least expected cost that the runs can vouch for, and whether it really helps.

    The cutoff cuts these very runs short. An algorithm that plans for its budget, such as an annealer, may do
    far better when told a shorter one: measure each length as a solver of its own.

    Args:
        rtd: The runs of one solver on one instance.
        level: The confidence of the verdict and the intervals.
        seed: Deals the runs into the folds that estimate the speed-up.

    Returns:
        The verdict, the cutoff and its gain, and a cutoff to use as insurance.

    Examples:
        >>> import rtdkit as rk
        >>> advice = rk.restart(rk.RTD([*range(10, 30)] + [1000] * 80, [True] * 20 + [False] * 80))
        >>> advice.helps, advice.cutoff
        (True, 29.0)
    """
    runs, alpha = with_success(rtd, "restart for"), risk(level)
    # Many cutoffs are tried, so each is tested at the lower risk that makes `alpha` over all of them.
    span = scan_span(runs.n_solved)
    tail = scan_tail(alpha, span)
    found = np.flatnonzero(runs.successes)
    cutoffs = np.union1d(runs.times[found[thinned(len(found), _MOST_CUTOFFS)]], runs.times[-1])
    fold = np.random.default_rng(whole("seed", seed)).permutation(runs.n_runs) % _FOLDS
    by_fold = _totals_by_fold(runs, cutoffs, fold)
    totals = _Totals(*by_fold.sum(axis=0))
    choice = _best_cutoff(totals, tail)
    low, high, pvalue_if_fixed = _test(runs, cutoffs, totals, choice, tail)

    # Each fold restarts at the cutoff that the other folds choose.
    held_out = _Totals(*sum(own[:, _best_cutoff(_Totals(*(totals - own)), tail)] for own in by_fold))
    # A sample that is too small to hold any success out says nothing beyond its interval.
    speedup = max(low, 1 / runs.n_runs)
    if held_out.successes:
        speedup = float(held_out.successes / held_out.work * runs.mean)
    pvalue = scan_pvalue(-special.ndtri(max(pvalue_if_fixed, 1e-300)), span) if speedup > 1 else 1.0
    return Restart(
        helps=bool(pvalue < alpha),
        cutoff=float(cutoffs[choice]),
        speedup=speedup,
        speedup_interval=(min(low, speedup), max(high, speedup)),
        pvalue=pvalue,
        lower_bound=runs.horizon < math.inf,
        baseline=rtd.mean,
        plateau=_plateau(runs, level),
        level=level,
        rtd=rtd,
        insurance=_insurance(runs, level),
    )


class _Totals(NamedTuple):
    """The successes and the work of some runs up to each candidate cutoff. The last one cuts no run short."""

    successes: np.ndarray  # with their Kaplan–Meier weights
    squares: np.ndarray  # the sum of the squares of those weights
    work: np.ndarray

    def binomial(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The effective successes by each cutoff and after it, and the share of the work done by then."""
        worth = self.successes[-1] / self.squares[-1]  # of a unit of weight, in independent successes
        late = np.maximum(self.successes[-1] - self.successes, 0)
        return self.successes * worth, late * worth, np.clip(self.work / self.work[-1], 1e-300, 1)


def _totals_by_fold(runs: KaplanMeier, cutoffs: np.ndarray, fold: np.ndarray) -> np.ndarray:
    """The fields of `_Totals`, in an array of folds × fields × cutoffs."""

    def of_those_ended(end: np.ndarray, values: np.ndarray) -> np.ndarray:
        cell = fold * len(cutoffs) + np.searchsorted(cutoffs, end)
        return np.bincount(cell, values, _FOLDS * len(cutoffs)).reshape(_FOLDS, -1).cumsum(axis=1)

    success, ended = runs.weights * runs.solved, of_those_ended(runs.paid, np.ones(runs.n_runs))
    work = of_those_ended(runs.paid, runs.work(runs.paid)) + (ended[:, -1:] - ended) * runs.work(cutoffs)
    return np.stack([of_those_ended(runs.cost, success), of_those_ended(runs.cost, success**2), work], axis=1)


def _best_cutoff(totals: _Totals, tail: float) -> int:
    """The position of the cutoff to advise.

    A cutoff's assured gain is the lower bound on its speed-up. Of those whose assured gain is near the best,
    the cheapest is chosen. If no gain is assured, it is the cutoff with the lowest p-value.
    """
    if totals.successes[-1] < 0.5:  # none, but for a rounding error
        return -1
    early, late, work = totals.binomial()
    assured_gain = beta_quantile(early, late + 1, tail) / work
    if assured_gain.max() > 1:
        candidate = assured_gain >= assured_gain.max() ** _NEAR_BEST
        return int(np.where(candidate, early / work, 0).argmax())
    first = int(np.argmax(early >= _TOO_EARLY * early[-1]))
    pvalues = special.betainc(early[first:], late[first:] + 1, work[first:])
    return first + int(pvalues.argmin())


def _test(
    runs: KaplanMeier, cutoffs: np.ndarray, totals: _Totals, choice: int, tail: float
) -> tuple[float, float, float]:
    """Bounds on the chosen cutoff's speed-up, and the one-sided p-value of no gain, were it fixed beforehand.

    The binomial test takes the work as given, and the delta method is unsafe with few successes. So each
    result is the more cautious of the two.
    """
    cutoff, early, late, work = (column[choice] for column in (cutoffs, *totals.binomial()))
    least_share, most_share = clopper_pearson(early, late, tail)
    binomial_pvalue = special.betainc(early, late + 1, work)

    # The delta method treats the gain as gamma distributed, as `margin` does.
    gain, influence = early / (early + late) / work, runs.influence() - runs.influence(cutoff)
    variance = max(influence @ influence, 1e-14)
    delta_low = gain * special.gammaincinv(1 / variance, tail) * variance
    delta_high = gain * margin(variance, tail, runs.n_runs)
    delta_pvalue = special.gammainc(1 / variance, 1 / (variance * gain))

    # Unweighted counts are binomial under an exponential however few the runs and unequal their cutoffs.
    found = runs.successes[runs.times <= cutoff].sum()
    spent = np.minimum(runs.paid, cutoff).sum() / runs.paid.sum()
    unweighted_pvalue = special.betainc(found, runs.n_solved - found + 1, min(spent, 1))

    # However the long runs turn out, a restart costs no more than the successes that it forgoes.
    low = min(least_share / work, max(least_share, delta_low))
    high = max(most_share / work, delta_high) * runs.unseen_tail
    pvalue = max(binomial_pvalue, delta_pvalue, unweighted_pvalue)
    if pvalue >= tail:  # the interval must agree with the test
        low = min(low, 1)
    return float(low), float(high), float(pvalue)


def _insurance(rtd: KaplanMeier, level: float) -> Insurance | None:
    """Restarting at t costs E[min(paid, t)] / F(t), which is at most 1 / F(t) times the mean, for any law."""
    success = 1 - rtd.survival[1:]
    safe = np.flatnonzero(success >= _INSURED - ROUNDING)
    if not len(safe):
        return None
    step = safe[np.argmin(rtd.attempt_cost(rtd.times[safe]) / success[safe])]
    # The bound gets half of the risk, as these runs chose the cutoff.
    assured = float(rtd.bound_at_step(step + 1, risk(level) / 2, upper=False))
    if 1 / assured - 1 > _MOST_PREMIUM:
        return None
    return Insurance(float(rtd.times[step]), 1 / assured - 1, rtd.unit, level)


def _plateau(rtd: KaplanMeier, level: float) -> Plateau | None:
    """A plateau: the second half of the horizon adds next to nothing, and far less than its work should."""
    if rtd.horizon == math.inf:
        return None
    half = rtd.horizon / 2
    by_half, reached = rtd.cdf(half), rtd.cdf(rtd.horizon)
    late_successes = int((rtd.solved & (rtd.cost > half)).sum())
    late_work = np.maximum(rtd.paid - half, 0).sum() / rtd.paid.sum()
    flat = reached - by_half <= _FLAT * min(reached, 1 - by_half)
    if not flat or late_work < _LEAST_WORK:
        return None
    if special.bdtr(late_successes, rtd.n_solved, late_work) > risk(level):
        return None
    low, high = rtd.bounds(np.array(rtd.horizon), risk(level) / 2)
    return Plateau(reached, (float(low), float(high)), rtd.quantile((1 - _FLAT) * reached), rtd.unit, level)
