"""Whether restarting helps, and when (sections 4.1 and 5.2).

Restarting at t costs E[min(T, t)] / F(t). So its speed-up is the share of all successes that come by t,
over the share of all work that is done by t. For an exponential the two shares are equal, and the first is
binomial given the second: that is the test.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from rtdkit.errors import whole
from rtdkit.stats.bounds import scan_pvalue, scan_span, scan_tail
from rtdkit.stats.curves import ROUNDING, Prediction
from rtdkit.stats.distribution import RTD, with_success
from rtdkit.stats.restart_gain import Shares, choose, judge
from rtdkit.stats.results import Interval, Result, Rows, risk
from rtdkit.stats.solution_time import BUDGET_TRAP
from rtdkit.stats.summary import rough_percent
from rtdkit.wording import show_number, show_p, show_range

_INSURED = 0.9  # an insurance lets this share of runs finish, so that it costs about a tenth at worst
_MOST_PREMIUM = 0.4  # a dearer one is no bargain; it takes about 20 runs to stay below this
_FLAT = 0.05  # a plateau adds under this share of both the solved and the unsolved runs
_LEAST_WORK = 0.2  # of the total, spent on the plateau; with less, few runs have tried it
_PLATEAU_STRICTNESS = 5  # its risk is so many times lower, as incompleteness is a strong thing to suggest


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
        baseline: The expected cost without the new cutoff.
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
        """The `expected_cost` E[min(T, t)] / F(t) at each `cutoff` t, as the whole sample shows it."""
        rtd = self.rtd._resolved
        t = rtd._t[rtd._s[1:] < 1]
        return pd.DataFrame({"cutoff": t, "expected_cost": rtd._spent(t) / rtd.cdf(t)})

    @property
    def sentence(self) -> str:
        """The advice in plain words."""
        return " ".join([*self._sentences(), *([BUDGET_TRAP] if self.rtd._traced else [])])

    def _sentences(self) -> list[str]:
        gain = f"{show_number(self.speedup)}× ({show_range(self.speedup_interval, self.level)})"
        horizon = self.rtd._show(self.rtd.horizon)
        if self.helps:
            sentences = [f"Restart every {self.rtd._show(self.cutoff)}: the expected speed-up is {gain}."]
            if self.rtd._n_early:
                sentences.append("That is over restarting each run when it ends.")
            elif self.lower_bound:
                sentences.append(
                    f"That is over restarting at {horizon}, and a lower bound on the gain over never "
                    "restarting, unless the censored runs were close to success."
                )
            return sentences
        within = f" before the cutoff of {horizon}" if self.lower_bound else ""
        sentences = [
            f"No evidence that a restart{within} helps.",
            f"Judged on runs that did not choose it, the best cutoff's speed-up is {gain}.",
        ]
        if self.pvalue < risk(self.level):  # the summary has corrected `helps`
            sentences[0] = f"A restart{within} may help, but among so many tests that could be chance."
        if offer := self._offer:
            sentences.append(offer.sentence)
        return sentences

    @property
    def _offer(self) -> Insurance | None:
        """The insurance where it is worth a sentence: no gain is shown, but some run is strikingly long."""
        rtd = self.rtd._resolved
        # One exponential sample in a hundred has so long a run, if its median is right.
        striking = rtd.median * math.log2(100 * rtd.n_runs)
        return self.insurance if not self.helps and rtd.cost[-1] > striking else None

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
    sample, alpha = with_success(rtd, "restart for"), risk(level)
    span = scan_span(sample.n_solved)
    tail = scan_tail(alpha, span)  # the risk at each cutoff that makes `alpha` over all of them
    weighted = not sample._n_early
    runs = sample if weighted else sample._as_paid._resolved
    shares = Shares(runs, weighted)
    totals = shares.totals(np.ones(sample.n_runs, bool))
    choice = choose(totals, tail)
    step = int(shares.steps[choice])
    low, high, pvalue_if_fixed = judge(runs, step, totals, choice, tail, weighted)
    baseline = float(totals.work[-1] / totals.successes[-1])
    speedup = shares.held_out_rate(totals, tail, whole("seed", seed)) * baseline
    if speedup == 0:  # a sample too small to hold any success out says nothing beyond its interval
        speedup = max(low, 1 / sample.n_runs)
    z = -special.ndtri(max(pvalue_if_fixed, 1e-300))
    pvalue = scan_pvalue(z, span) if speedup > 1 else 1.0
    return Restart(
        helps=bool(pvalue < alpha),
        cutoff=float(runs._t[step]),
        speedup=speedup,
        speedup_interval=(min(low, speedup), max(high, speedup)),
        pvalue=pvalue,
        lower_bound=sample.horizon < math.inf,
        baseline=baseline,
        plateau=_plateau(sample, level),
        level=level,
        rtd=rtd,
        insurance=_insurance(sample, level),
    )


def _insurance(rtd: RTD, level: float) -> Insurance | None:
    """Restarting at t costs E[min(T, t)] / F(t), which is at most 1 / F(t) times the mean, for any law."""
    success = 1 - rtd._s[1:]
    safe = np.flatnonzero(success >= _INSURED - ROUNDING)
    if not len(safe):
        return None
    step = safe[np.argmin(rtd._area[1:][safe] / success[safe])]
    assured = float(rtd._bound(step + 1, risk(level) / 2, upper=False))  # half the risk, as it was chosen
    if 1 / assured - 1 > _MOST_PREMIUM:
        return None
    return Insurance(float(rtd._t[step]), 1 / assured - 1, rtd.unit, level)


def _plateau(rtd: RTD, level: float) -> Plateau | None:
    """A plateau: the second half of the horizon adds next to nothing, and far less than its work should."""
    if rtd.horizon == math.inf:
        return None
    half = rtd.horizon / 2
    by_half, reached = rtd.cdf(half), rtd.cdf(rtd.horizon)
    late_successes = int((rtd.solved & (rtd.cost > half)).sum())
    late_work = np.maximum(rtd.cost - half, 0).sum() / rtd.cost.sum()
    flat = reached - by_half <= _FLAT * min(reached, 1 - by_half)
    if not flat or late_work < _LEAST_WORK:
        return None
    if special.bdtr(late_successes, rtd.n_solved, late_work) > risk(level) / _PLATEAU_STRICTNESS:
        return None
    interval, start = rtd.cdf_interval(rtd.horizon, level=level), rtd.quantile((1 - _FLAT) * reached)
    return Plateau(reached, interval, start, rtd.unit, level)
