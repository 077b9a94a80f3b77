"""Comparing the RTDs of two solvers (sections 4.1 and 5.2)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.stats.bounds import beta_quantile, scan_z
from rtdkit.stats.distribution import RTD, require_rtd
from rtdkit.stats.gap import Gap
from rtdkit.stats.overall import Overall
from rtdkit.stats.results import Interval, Result, Rows, risk
from rtdkit.stats.winners import labels, winners
from rtdkit.wording import percent, show_number, show_p, show_range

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
            is real. None if there is no gap.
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
        margins = [self._margin(lead) for lead in self.leads[:2]]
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
            undecided = f"Undecided: {first} leads {second} at some budgets, but {self._doubt()}."
            return [undecided, *margins, *overall]
        if overall:
            return overall
        low, high = self.ratio_interval
        if low > 1 or high < 1:  # no claim, as a third test would exceed the error rate
            return [f"These runs only hint at a difference between {first} and {second}{within}."]
        no_difference = f"These runs show no difference between {first} and {second}{within}"
        return [f"{no_difference}, which does not make them equal."]

    def _margin(self, lead: Lead) -> str:
        name, rival_name, own, rival = self._sides(lead.side)
        t = own._t[(lead.start <= own._t) & (own._t <= lead.end)]
        t = np.append(lead.start, t)
        widest = t[np.argmax(own.cdf(t) - rival.cdf(t))]
        start, end = show_number(lead.start), show_number(lead.end)
        budgets = f"a budget of {start}" if start == end else f"budgets between {start} and {end}"
        return (
            f"{name} is significantly ahead at {budgets} {self.a.unit}. Within {self._cost(widest)} it "
            f"solves {percent(own.cdf(widest))} of its runs, against {percent(rival.cdf(widest))} for "
            f"{rival_name}."
        )

    def _doubt(self) -> str:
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
        return f"{show_number(cost)} {self.a.unit}"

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
    gap, alpha = Gap(require_rtd("a", a), require_rtd("b", b)), risk(level)
    overall, critical = Overall(gap), scan_z(alpha, gap.span)
    sure = np.flatnonzero(np.abs(gap.z) > critical)
    stretches = np.split(sure, np.flatnonzero(np.diff(gap.z[sure] > 0)) + 1) if len(sure) else []
    ends = np.append(gap.t[1:], gap.end)
    leads = tuple(
        Lead("a" if gap.z[s[0]] > 0 else "b", float(gap.t[s[0]]), float(ends[s[-1]])) for s in stretches
    )
    verdict, objection, faster = overall.judge({lead.side for lead in leads}, overall.pvalue < alpha)
    low, high = gap.prob_a_faster()
    # The variance of P(a faster) is at most that of a proportion in the smaller sample (van Dantzig, 1951).
    pairs = min(int((rtd.solved | (rtd.cost >= gap.horizon)).sum()) for rtd in (a, b))
    return Comparison(
        verdict=verdict,
        pvalue=min(gap.pvalue("a"), gap.pvalue("b")),
        leads=leads,
        objection=objection,
        faster=faster,
        logrank_pvalue=overall.logrank_pvalue,
        ratio=overall.ratio,
        ratio_interval=overall.ratio_interval(alpha),
        crossings=tuple(gap.crossing(before[-1], after[0]) for before, after in pairwise(stretches)),
        crossing_intervals=tuple((before.end, after.start) for before, after in pairwise(leads)),
        prob_a_faster=(low + high) / 2,
        prob_a_faster_bounds=(low, high),
        prob_a_faster_interval=(
            float(beta_quantile(low * pairs, (1 - low) * pairs + 1, alpha / 2)),
            float(beta_quantile(high * pairs + 1, (1 - high) * pairs, 1 - alpha / 2)),
        ),
        runs_needed=_runs_needed(gap, critical),
        horizon=gap.horizon,
        level=level,
        a=a,
        b=b,
    )


def _runs_needed(gap: Gap, critical: float) -> int | None:
    """A score grows as the root of the runs."""
    largest = float(np.abs(gap.z).max(initial=0))
    if largest <= 1e-3:  # no more than a rounding error
        return None
    runs = 2 / (1 / gap.a.n_runs + 1 / gap.b.n_runs)
    return math.ceil(runs * ((critical + special.ndtri(_POWER)) / largest) ** 2)
