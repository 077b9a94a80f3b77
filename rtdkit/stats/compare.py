"""Comparing the RTDs of two solvers (sections 4.1 and 5.2).

The success probabilities are compared at every cost, which shows who leads where. The samples are also
compared as wholes, by the log-rank test and by the ratio of their expected costs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, groupby, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.stats.curves import ROUNDING, labels, same_unit
from rtdkit.stats.intervals import clopper_pearson, ratio_interval, scan_pvalue, scan_span, scan_z
from rtdkit.stats.kaplan_meier import KaplanMeier
from rtdkit.stats.results import Interval, Result, Rows, numbers, risk
from rtdkit.stats.rtd import RTD, require_rtd
from rtdkit.stats.sample import joined
from rtdkit.wording import percent, show_number, show_p, show_range, with_unit

# A lead with a p-value below this is significant at some level that may be asked for. So it rules out the
# rival's dominance at every level, and a stricter level cannot turn "cross" into "dominates".
LENIENT = 0.5
_TAIL = 0.05  # the share of the runs that make the tail: in a smaller one, chance often hides true dominance
_TINY = 1e-15  # keeps a probability of exactly 0 or 1 out of a logarithm or a divisor
_ROUND_BUDGETS = np.array([float(f"{digit}e{power}") for power in range(-12, 19) for digit in (1, 2, 5)])
_POWER = 0.8  # the customary chance of showing a real effect, for which an experiment is planned


class Lead(NamedTuple):
    """A stretch of costs in which only one solver is ever significantly ahead.

    Attributes:
        side: That solver, "a" or "b".
        start: The first cost at which it is.
        end: The cost at which it last ceases to be.

    Examples:
        >>> import rtdkit as rk
        >>> rk.compare(rk.RTD([10] * 30), rk.RTD([20] * 30)).leads
        (Lead(side='a', start=10.0, end=20.0),)
    """

    side: str
    start: float
    end: float


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Which of two solvers is the better, and at which budgets. It is the result of `compare`.

    Attributes:
        verdict: "cross" if each is significantly ahead somewhere. "a dominates" or "b dominates" if only that
            one is, and there is no `objection`. Otherwise "undecided".
        pvalue: Of the largest gap between the RTDs, allowing for the search over all costs.
        leads: Who is significantly ahead where, whatever the verdict.
        objection: Why the only solver with a lead is not said to dominate, or None. "solved": it solves
            fewer runs by the horizon. "mean": its expected cost is the higher. "tail": its slowest runs are
            the slower. "behind": it is behind somewhere by nearly a significant margin.
        faster: The solver that is faster overall, "a" or "b", or None if that is not shown. It dominates, or
            else the log-rank test favours it and its expected cost is the lower. For equal solvers, the
            chance of this claim or of any lead is 1 - `level` in all.
        logrank_pvalue: Of the two-sided log-rank test on its own.
        ratio: The expected cost of a over that of b, when both restart at the horizon. None if both are
            infinite, as no run was solved, or both 0.
        ratio_interval: Bounds (low, high) on `ratio`.
        crossings: The costs at which a significant lead changes sides.
        crossing_intervals: For each crossing, the gap between the two leads.
        prob_a_faster: The chance that a run of a ends before one of b. A tie counts as half, and so does a
            pair whose order censoring hides.
        prob_a_faster_bounds: That chance with the hidden pairs given to b, and given to a.
        prob_a_faster_interval: Those bounds, widened by the sampling error.
        runs_needed: The runs of each solver that would show the largest gap seen, four times in five, if it
            is real. None if there is no gap. To add runs until one solver is shown to be cheaper, use `race`.
        horizon: The lower of the two cutoffs. Nothing is claimed beyond it.
        level: The confidence level.
        a: The first solver's RTD.
        b: The second solver's RTD.

    Examples:
        A solver that is mostly quicker, but sticks in 3% of its runs, does not dominate:

        >>> import rtdkit as rk
        >>> found = rk.compare(rk.RTD([*range(1, 98), 9000, 9000, 9000]), rk.RTD(range(2, 202, 2)))
        >>> found.verdict, found.leads[0].side, found.objection, round(found.ratio, 1)
        ('undecided', 'a', 'mean', 3.1)
    """

    verdict: str
    pvalue: float
    leads: tuple[Lead, ...]
    objection: str | None
    faster: str | None
    logrank_pvalue: float
    ratio: float | None
    ratio_interval: Interval
    crossings: tuple[float, ...]
    crossing_intervals: tuple[Interval, ...]
    prob_a_faster: float
    prob_a_faster_bounds: Interval
    prob_a_faster_interval: Interval
    runs_needed: int | None
    horizon: float
    level: float
    a: RTD
    b: RTD

    def winners(self, *others: RTD, budgets: ArrayLike | None = None) -> pd.DataFrame:
        """The best solver for each budget.

        Args:
            *others: Further solvers to set beside a and b.
            budgets: By default 1, 2, 5, 10, ... over the range in which every solver was observed.

        Returns:
            For each `budget`: the `best` solver and its success `probability`, the `runner_up` and its
            `runner_up_probability`, and whether the best is ahead of all the rest by a `significant` margin,
            allowing for every budget and pair.
        """
        field = [self.a, self.b, *(require_rtd("each further solver", other) for other in others)]
        return winners(field, self.level, budgets)

    @property
    def sentence(self) -> str:
        """Who is ahead where and by how much, and the ratio of the expected costs."""
        return " ".join([*self._findings(), *self._cost_sentences()])

    def _sides(self, first: str) -> tuple[str, str, RTD, RTD]:
        """The names and then the RTDs, with those of this side first."""
        a, b = labels(self.a, self.b)
        return (a, b, self.a, self.b) if first == "a" else (b, a, self.b, self.a)

    def _findings(self) -> list[str]:
        within = f" up to the cutoff of {self._cost(self.horizon)}" if self.horizon < math.inf else ""
        first, second, _, _ = self._sides(self.leads[0].side if self.leads else self.faster or "a")
        margins = [self._lead_in_words(lead) for lead in self.leads[:2]]
        if self.crossings:
            again = ", until they cross again" if len(self.crossings) > 1 else ""
            return [
                f"The RTDs cross, so the ranking depends on the budget: {first} is better below about "
                f"{self._cost(self.crossings[0])}, and {second} above{again}.",
                *margins,
            ]
        if self.leads and not self.objection:
            return [f"{first} dominates {second}{within}.", *margins]
        overall = []
        if self.faster:
            faster, slower, _, _ = self._sides(self.faster)
            test = f"log-rank test, {show_p(self.logrank_pvalue)}"
            unplaced = "" if self.leads else ", though no single budget shows it"
            overall.append(f"{faster} is faster overall than {slower}{within} ({test}){unplaced}.")
        if self.leads:
            undecided = (
                f"Undecided: {first} leads {second} at some budgets, but {self._objection_in_words()}."
            )
            return [undecided, *margins, *overall]
        if overall:
            return overall
        low, high = self.ratio_interval
        if low > 1 or high < 1:  # no claim, as a third test would exceed the error rate
            return [f"These runs only hint at a difference between {first} and {second}{within}."]
        no_difference = f"These runs show no difference between {first} and {second}{within}"
        return [f"{no_difference}, which does not make them equal."]

    def _lead_in_words(self, lead: Lead) -> str:
        name, rival_name, own, rival = self._sides(lead.side)
        t = own.times[(lead.start <= own.times) & (own.times <= lead.end)]
        t = np.append(lead.start, t)
        widest = t[np.argmax(own.cdf(t) - rival.cdf(t))]
        start, end = show_number(lead.start), show_number(lead.end)
        budgets = f"a budget of {start}" if start == end else f"budgets between {start} and {end}"
        return (
            f"{name} is significantly ahead at {budgets} {self.a.unit}. Within {self._cost(widest)} it "
            f"solves {percent(own.cdf(widest))} of its runs, against {percent(rival.cdf(widest))} for "
            f"{rival_name}."
        )

    def _objection_in_words(self) -> str:
        _, rival_name, own, rival = self._sides(self.leads[0].side)
        if self.objection == "solved":
            own_share, rival_share = (percent(rtd.cdf(self.horizon)) for rtd in (own, rival))
            return f"solves fewer runs within {self._cost(self.horizon)}: {own_share} against {rival_share}"
        return {
            "mean": "its runs cost more on average",
            "tail": "its slowest runs took longer",
            "behind": f"{rival_name} is ahead at others, by a margin that more runs might confirm",
        }[str(self.objection)]

    def _cost_sentences(self) -> list[str]:
        """The ratio, put so that it is at least 1."""
        if self.ratio is None or self.ratio in (0, math.inf):
            return []
        side, ratio, (low, high) = "a", self.ratio, self.ratio_interval
        if ratio < 1:
            side, ratio, low, high = "b", 1 / ratio, 1 / high, 1 / low if low else math.inf
        dearer, cheaper, _, _ = self._sides(side)
        restarting = ", if both restart at the cutoff" if self.horizon < math.inf else ""
        return [
            f"The expected cost of {dearer} is {show_number(ratio)} times that of {cheaper} "
            f"({show_range((low, high), self.level)}){restarting}."
        ]

    def _cost(self, cost: float) -> str:
        return with_unit(cost, self.a.unit)

    def _rows(self) -> Rows:
        rows = [(side, rtd.name) for side, rtd in [("a", self.a), ("b", self.b)] if rtd.name]
        rows.append(("verdict", self.verdict))
        rows.append(("largest gap", show_p(self.pvalue)))
        rows += [
            (f"{side} ahead", f"{show_number(start)} to {self._cost(end)}") for side, start, end in self.leads
        ]
        for cost, interval in zip(self.crossings, self.crossing_intervals, strict=True):
            place = f"{self._cost(cost)} ({show_range(interval, self.level)})"
            rows.append(("crossing", f"{place}, at success probability {show_number(self.a.cdf(cost))}"))
        rows.append(
            ("faster overall", f"{self.faster or 'not shown'} (log-rank {show_p(self.logrank_pvalue)})")
        )
        if self.ratio is not None:
            ratio = f"{show_number(self.ratio)} ({show_range(self.ratio_interval, self.level)})"
            rows.append(("expected cost, a / b", ratio))
        low, high = self.prob_a_faster_bounds
        chance = show_number(low)
        if low != high:
            chance += f" to {show_number(high)}, as some pairs are censored"
        return [*rows, ("P(a faster)", f"{chance} ({show_range(self.prob_a_faster_interval, self.level)})")]


def compare(a: RTD, b: RTD, *, level: float = 0.95) -> Comparison:
    """Tell whether one solver dominates the other or their RTDs cross, and which is faster overall.

    The success probabilities are compared at every cost up to the lower cutoff, and the samples as wholes by
    the log-rank test. A stricter level leaves the verdict as it is, or makes it "undecided".

    Args:
        a: The runs of one solver on an instance.
        b: Independent runs of another on the same instance, in the same unit.
        level: One less the chance of any claim that two equal solvers differ.

    Returns:
        The verdict, who is ahead where, and the size of the difference.

    Examples:
        >>> import rtdkit as rk
        >>> found = rk.compare(rk.RTD(range(1, 51)), rk.RTD(range(41, 91)))
        >>> found.verdict, round(found.ratio, 2)
        ('a dominates', 0.39)
    """
    pair, alpha = TwoSamples(require_rtd("a", a), require_rtd("b", b)), risk(level)
    critical = scan_z(alpha, pair.span)
    significant = np.flatnonzero(np.abs(pair.z) > critical).tolist()
    stretches = [list(steps) for _, steps in groupby(significant, key=lambda step: pair.z[step] > 0)]
    ends = np.append(pair.t[1:], pair.end)
    leads = tuple(
        Lead("a" if pair.z[s[0]] > 0 else "b", float(pair.t[s[0]]), float(ends[s[-1]])) for s in stretches
    )
    verdict, objection, faster = pair.verdict({lead.side for lead in leads}, pair.faster_pvalue < alpha)
    cut_a, cut_b = pair.within_horizon
    low, high = pair.prob_a_faster()
    # The variance of P(a faster) is at most that of a proportion in the smaller sample (van Dantzig, 1951).
    n = min(int((rtd.solved | (rtd.cost >= pair.horizon)).sum()) for rtd in (a, b))
    least, most = (clopper_pearson(p * n, (1 - p) * n, alpha / 2) for p in (low, high))
    return Comparison(
        verdict=verdict,
        pvalue=min(pair.lead_pvalue("a"), pair.lead_pvalue("b")),
        leads=leads,
        objection=objection,
        faster=faster,
        logrank_pvalue=pair.logrank_pvalue,
        ratio=pair.ratio,
        ratio_interval=ratio_interval(
            cut_a.mean, cut_a.mean_bounds(alpha / 2), cut_b.mean, cut_b.mean_bounds(alpha / 2)
        ),
        crossings=tuple(pair.crossing(before[-1], after[0]) for before, after in pairwise(stretches)),
        crossing_intervals=tuple((before.end, after.start) for before, after in pairwise(leads)),
        prob_a_faster=(low + high) / 2,
        prob_a_faster_bounds=(low, high),
        prob_a_faster_interval=(float(least[0]), float(most[1])),
        runs_needed=_runs_needed(pair, critical),
        horizon=pair.horizon,
        level=level,
        a=a,
        b=b,
    )


def _runs_needed(pair: TwoSamples, critical: float) -> int | None:
    """The runs at which the largest gap would be significant, as z grows with the root of their number."""
    largest = float(np.abs(pair.z).max(initial=0))
    if largest <= 1e-3:  # no more than a rounding error
        return None
    runs = 2 / (1 / pair.a.n_runs + 1 / pair.b.n_runs)
    return math.ceil(runs * ((critical + special.ndtri(_POWER)) / largest) ** 2)


def winners(field: list[RTD], level: float, budgets: ArrayLike | None = None) -> pd.DataFrame:
    """The table of `Comparison.winners`."""
    same_unit(*field)
    names, horizon = np.array(labels(*field), object), min(rtd.horizon for rtd in field)
    t = _round_budgets(field, horizon) if budgets is None else numbers("budgets", budgets, 0).ravel()
    ahead = np.zeros((len(field), len(t)), int)  # of how many rivals, for each solver and budget
    for i, j in combinations(range(len(field)), 2):
        pair = TwoSamples(field[i], field[j])
        z = np.append(0, pair.z)[np.searchsorted(pair.t, t, "right")]
        critical = scan_z(risk(level) / math.comb(len(field), 2), pair.span)
        ahead[i] += z > critical
        ahead[j] += z < -critical
    success, column = np.array([rtd.cdf(t) for rtd in field]), np.arange(len(t))
    best, second = np.argsort(-success, axis=0, kind="stable")[:2]
    return pd.DataFrame(
        {
            "budget": t,
            "best": names[best],
            "probability": success[best, column],
            "runner_up": names[second],
            "runner_up_probability": success[second, column],
            "significant": (ahead[best, column] == len(field) - 1) & (t <= horizon),
        }
    )


def _round_budgets(field: list[RTD], horizon: float) -> np.ndarray:
    first, last = min(rtd.quantile(0) for rtd in field), min(horizon, max(rtd.times[-1] for rtd in field))
    if first == 0:
        first = min(rtd.times[rtd.times > 0].min(initial=math.inf) for rtd in field)
    return np.append(_ROUND_BUDGETS[(first <= _ROUND_BUDGETS) & (last > _ROUND_BUDGETS)], last)


class TwoSamples:
    """The test statistics of two RTDs, up to the lower `horizon`. None of them depends on a level.

    At each cost `t` of a success, `z` says how far a is ahead of b. It is the signed root of a binomial
    likelihood ratio. So it has the same power at a success probability of a few percent as at the median, and
    stays near normal with few or unequal runs.
    """

    def __init__(self, a: RTD, b: RTD) -> None:
        same_unit(a, b)
        self.a, self.b, self.horizon = a, b, min(a.horizon, b.horizon)
        self.end = float(min(self.horizon, max(a.times[-1], b.times[-1])))  # the last cost that is compared
        pooled = KaplanMeier(joined([a.sample, b.sample]))
        seen = (pooled.successes > 0) & (pooled.times <= self.horizon)
        self.t, solved = pooled.times[seen], pooled.successes[seen].sum()
        outlasting = (pooled.at_risk - pooled.successes)[seen].min(initial=pooled.n_runs)
        # Doubled, as a difference of two curves takes finer steps than one curve, and so has more chances.
        self.span = scan_span(2 * solved, 2 * outlasting)

        self.success = a.cdf(self.t), b.cdf(self.t)
        # The pooled odds of success. Where every run has ended, half a run is taken to be left.
        odds = 1 / np.maximum(pooled.survival[1:][seen], 0.5 / pooled.n_runs) - 1
        # Where cutoffs differ, a sample counts for as many complete runs as would give it the same variance.
        sizes = [
            rtd.n_runs * odds / np.cumsum(np.diff(odds, prepend=0) / _surely_uncensored(rtd, self.t))
            for rtd in (a, b)
        ]
        # The likelihood ratio of two success probabilities against a common one.
        common = (sizes[0] * self.success[0] + sizes[1] * self.success[1]) / (sizes[0] + sizes[1])
        common = np.clip(common, _TINY, 1 - _TINY)
        deviance = sum(
            2 * n * (special.rel_entr(p, common) + special.rel_entr(1 - p, 1 - common))
            for n, p in zip(sizes, self.success, strict=True)
        )
        # Yates's correction, as the ratio is too eager where a handful of runs decide.
        difference, step = self.success[0] - self.success[1], 1 / (sizes[0] + sizes[1])
        shrink = np.maximum(1 - step / np.maximum(np.abs(difference), _TINY), 0)
        self.z = np.sign(difference) * shrink * np.sqrt(np.maximum(deviance, 0))

    def lead_pvalue(self, side: str) -> float:
        """The chance that equal solvers show, either way round, a lead as large as the best of this side."""
        lead = self.z if side == "a" else -self.z
        return scan_pvalue(float(lead.max(initial=0)), self.span)

    def crossing(self, first: int, last: int) -> float:
        """Of the changes of sign between two opposite leads, the one that best separates them."""
        difference = (self.success[0] - self.success[1])[first:last]
        gained = np.cumsum(difference * np.sign(self.z[first]))
        return float(self.t[first + 1 + gained.argmax()])

    def prob_a_faster(self) -> Interval:
        """The chance that a run of a ends first, with the pairs that censoring hides given to b, and to a."""
        alive_a, alive_b = (np.append(1, 1 - success) for success in self.success)
        known = float(-np.diff(alive_a) @ (alive_b[1:] + alive_b[:-1]) / 2)
        return min(known, 1.0), min(known + float(alive_a[-1] * alive_b[-1]), 1.0)

    @cached_property
    def within_horizon(self) -> tuple[KaplanMeier, KaplanMeier]:
        return self.a.cut_at(self.horizon), self.b.cut_at(self.horizon)

    @cached_property
    def ratio(self) -> float | None:
        """The expected cost of a over that of b, or None if both are 0 or both infinite."""
        a, b = (rtd.mean for rtd in self.within_horizon)
        if a == b and a in (0, math.inf):
            return None
        return a / b if b else math.inf

    @cached_property
    def _logrank(self) -> tuple[float, float]:
        """The log-rank test's z, positive if a is the faster; and |z|, lowered to be safe with few runs."""
        pair = self.a, self.b
        at_risk = np.array([rtd.n_runs - np.searchsorted(rtd.cost, self.t) for rtd in pair])
        solved_by = np.array([np.searchsorted(rtd.cost[rtd.solved], self.t, "right") for rtd in pair])
        successes = np.diff(solved_by, prepend=0)
        running, ending = at_risk.sum(axis=0), successes.sum(axis=0)
        shares = at_risk / running
        variance = float(shares[0] * shares[1] * ending @ ((running - ending) / np.maximum(running - 1, 1)))
        if not variance:
            return 0.0, 0.0
        observed, expected = successes.sum(axis=1), shares @ ending
        z = float(observed[0] - expected[0]) / math.sqrt(variance)
        # The score is too eager where one sample is small. The likelihood ratio of the two counts is not.
        deviance = (
            2 * special.rel_entr(observed, expected).sum() * expected.prod() / expected.sum() / variance
        )
        return z, min(abs(z), math.sqrt(max(deviance, 0)))

    @property
    def logrank_pvalue(self) -> float:
        return float(2 * special.ndtr(-abs(self._logrank[0])))

    @property
    def faster(self) -> str | None:
        """The side that both the log-rank test and the expected costs favour, if they agree."""
        z, ratio = self._logrank[0], 1 if self.ratio is None else self.ratio
        return "a" if z > 0 and ratio < 1 else "b" if z < 0 and ratio > 1 else None

    @property
    def faster_pvalue(self) -> float:
        """The p-value of that claim, given that the scan of `z` uses part of the error rate.

        The scan uses about two thirds of its allowance, and errs partly on the same samples, which leaves
        half. Among few distinct costs it has few chances to err, each worth at most 1 / (4 span) of it.
        """
        if not self.faster:
            return 1.0
        share_left = max(0.5, 1 - len(self.t) / (4 * self.span))
        return min(1.0, float(2 * special.ndtr(-self._logrank[1])) / share_left)

    def verdict(self, ahead: set[str], significant: bool) -> tuple[str, str | None, str | None]:
        """The `verdict`, `objection` and `faster` of a `Comparison`.

        They follow from the sides that are significantly `ahead` somewhere, and from whether
        `faster_pvalue` is `significant`.
        """
        faster = self.faster if significant else None
        if len(ahead) != 1:
            return "cross" if ahead else "undecided", None, faster
        (side,) = ahead
        if objection := self._objection(side):
            return "undecided", objection, faster
        return f"{side} dominates", None, side

    def _objection(self, side: str) -> str | None:
        """What these runs show that speaks against this side's dominance, whatever the confidence level."""
        own, rival = int(side == "b"), int(side == "a")
        if self.success[own][-1] < self.success[rival][-1] - ROUNDING:
            return "solved"
        if self.within_horizon[own].mean > self.within_horizon[rival].mean:
            return "mean"
        share = max(_TAIL, 1 / min(self.a.n_runs, self.b.n_runs))
        if self._slowest(own, share) > self._slowest(rival, share) * (1 + ROUNDING):
            return "tail"
        if self.lead_pvalue("ab"[rival]) < LENIENT:
            return "behind"
        return None

    def _slowest(self, sample: int, share: float) -> float:
        """The mean cost of the slowest `share` of a sample's runs, each counted up to the horizon."""
        alive = np.append(1, 1 - self.success[sample])
        widths = np.diff(self.t, prepend=0, append=self.end)
        return float(np.minimum(alive, share) @ widths) / share


def _surely_uncensored(rtd: KaplanMeier, t: np.ndarray) -> np.ndarray:
    """The chance that a run is not cut off before t, lowered where few runs are left to tell."""
    at_risk = rtd.at_risk[np.minimum(np.searchsorted(rtd.times, t), len(rtd.times) - 1)]
    return rtd.uncensored_at(t) ** (1 + 1 / at_risk)
