"""Comparing the RTDs of two solvers (sections 4.1 and 5.2)."""

import math
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.stats.bounds import beta_quantile, scan_pvalue, scan_span, scan_z
from rtdkit.stats.curves import same_unit
from rtdkit.stats.distribution import RTD, require_rtd
from rtdkit.stats.results import Interval, Result, Rows, numbers, risk
from rtdkit.wording import show_number, show_p, show_range


class Lead(NamedTuple):
    """The first and last cost of a stretch in which only `side`, "a" or "b", is ever significantly ahead."""

    side: str
    start: float
    end: float


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """`verdict` is "a dominates", "b dominates", "cross" or "undecided", for costs up to `horizon`.

    To dominate is to be significantly ahead somewhere and significantly behind nowhere. `crossings` are the
    costs at which a significant lead changes sides, each within one of `crossing_intervals`.

    `prob_a_faster` counts a tie as half, and so a pair of runs whose order censoring hides.
    `prob_a_faster_bounds` gives those pairs to either side, and `prob_a_faster_interval` adds sampling error.
    """

    verdict: str
    pvalue: float
    leads: tuple[Lead, ...]
    crossings: tuple[float, ...]
    crossing_intervals: tuple[Interval, ...]
    prob_a_faster: float
    prob_a_faster_bounds: Interval
    prob_a_faster_interval: Interval
    runs_needed: int | None
    """Runs of each solver to show the largest gap seen, four times in five, if it is real. None: no gap."""
    horizon: float
    level: float
    a: RTD
    b: RTD

    def winners(self, *others: RTD, budgets: ArrayLike | None = None) -> pd.DataFrame:
        """The `best` solver for each `budget`, among a, b and any `others`, and the `runner_up`.

        `significant` says whether the best is ahead of all the rest, allowing for every budget and pair.
        The budgets default to 1, 2, 5, 10, ... over the range in which every solver was observed.
        """
        field = [self.a, self.b, *(require_rtd("each further solver", other) for other in others)]
        same_unit(*field)
        names, horizon = np.array(labels(*field), object), min(rtd.horizon for rtd in field)
        t = _budgets(field) if budgets is None else numbers("budgets", budgets, 0).ravel()
        ahead = np.zeros((len(field), len(t)), int)
        for i, j in combinations(range(len(field)), 2):
            gap = Gap(field[i], field[j])
            z = np.append(0, gap.z)[np.searchsorted(gap.t, t, "right")]
            critical = scan_z(risk(self.level) / math.comb(len(field), 2), gap.span)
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

    @property
    def sentence(self) -> str:
        names = dict(zip("ab", labels(self.a, self.b), strict=True))
        within = f" up to the cutoff of {self.a._show(self.horizon)}" if self.horizon < math.inf else ""
        if not self.leads:
            pair = " and ".join(names.values())
            return f"These runs show no difference between {pair}{within}, which does not make them equal."
        first, second = (names[side] for side in ("ab" if self.leads[0].side == "a" else "ba"))
        if not self.crossings:
            return f"{first} dominates {second}{within}: it is significantly ahead somewhere, behind nowhere."
        again = ", until they cross again" if len(self.crossings) > 1 else ""
        return (
            f"The RTDs cross, so the ranking depends on the budget: {first} is better below about "
            f"{self.a._show(self.crossings[0])}, and {second} above{again}."
        )

    def _rows(self) -> Rows:
        rows = [(side, rtd.name) for side, rtd in [("a", self.a), ("b", self.b)] if rtd.name]
        rows.append(("verdict", f"{self.verdict} ({show_p(self.pvalue)})"))
        rows += [
            (f"{side} ahead", f"{show_number(start)} to {self.a._show(end)}")
            for side, start, end in self.leads
        ]
        for cost, interval in zip(self.crossings, self.crossing_intervals, strict=True):
            place = f"{self.a._show(cost)} ({show_range(interval, self.level)})"
            rows.append(("crossing", f"{place}, at success probability {show_number(self.a.cdf(cost))}"))
        low, high = self.prob_a_faster_bounds
        chance = (
            show_number(low)
            if low == high
            else f"{show_number(low)} to {show_number(high)}, as some pairs are censored"
        )
        return [*rows, ("P(a faster)", f"{chance} ({show_range(self.prob_a_faster_interval, self.level)})")]


def compare(a: RTD, b: RTD, *, level: float = 0.95) -> Comparison:
    """Tell whether one solver dominates the other or their RTDs cross, by a band on their difference.

    >>> compare(RTD(range(1, 51)), RTD(range(41, 91))).verdict
    'a dominates'
    """
    gap, alpha = Gap(require_rtd("a", a), require_rtd("b", b)), risk(level)
    critical, largest = scan_z(alpha, gap.span), float(np.abs(gap.z).max(initial=0))
    sure = np.flatnonzero(np.abs(gap.z) > critical)
    stretches = np.split(sure, np.flatnonzero(np.diff(gap.z[sure] > 0)) + 1) if len(sure) else []
    ends = np.append(gap.t[1:], min(gap.horizon, max(a._t[-1], b._t[-1])))
    leads = tuple(
        Lead("a" if gap.z[s[0]] > 0 else "b", float(gap.t[s[0]]), float(ends[s[-1]])) for s in stretches
    )
    between = [(before[-1], after[0]) for before, after in pairwise(stretches)]
    low, high = _faster(a, b, gap)
    # The variance of P(a faster) is at most that of a proportion in the smaller sample (van Dantzig, 1951).
    pairs = min(int((rtd.solved | (rtd.cost >= gap.horizon)).sum()) for rtd in (a, b))
    runs = 2 / (1 / a.n_runs + 1 / b.n_runs)
    return Comparison(
        verdict=verdict(bool((gap.z > critical).any()), bool((gap.z < -critical).any())),
        pvalue=scan_pvalue(largest, gap.span),
        leads=leads,
        crossings=tuple(gap.crossing(first, last) for first, last in between),
        crossing_intervals=tuple((before.end, after.start) for before, after in pairwise(leads)),
        prob_a_faster=(low + high) / 2,
        prob_a_faster_bounds=(low, high),
        prob_a_faster_interval=(
            float(beta_quantile(low * pairs, (1 - low) * pairs + 1, alpha / 2)),
            float(beta_quantile(high * pairs + 1, (1 - high) * pairs, 1 - alpha / 2)),
        ),
        runs_needed=math.ceil(runs * ((critical + special.ndtri(0.8)) / largest) ** 2)
        if largest > 1e-3
        else None,
        horizon=gap.horizon,
        level=level,
        a=a,
        b=b,
    )


def verdict(a_ahead: bool, b_ahead: bool) -> str:
    return ["undecided", "a dominates", "b dominates", "cross"][a_ahead + 2 * b_ahead]


def labels(*rtds: RTD) -> list[str]:
    """The names of the RTDs, told apart by letters where they are missing or alike."""
    names = [rtd.name for rtd in rtds]
    letters = [chr(ord("A") + i) if i < 26 else str(i + 1) for i in range(len(names))]
    return [
        letter if not name else name if names.count(name) == 1 else f"{name} ({letter})"
        for name, letter in zip(names, letters, strict=True)
    ]


class Gap:
    """At each cost `t` of a success: how far a is ahead of b, as a z-score.

    The score is the signed root of a binomial likelihood ratio. So it has the same power at a success
    probability of a few percent as at the median, and stays near normal with few or unequal runs.
    """

    def __init__(self, a: RTD, b: RTD) -> None:
        unit, self.horizon = same_unit(a, b), min(a.horizon, b.horizon)
        pooled = RTD(np.append(a.cost, b.cost), np.append(a.solved, b.solved), unit=unit)
        seen = (pooled._successes > 0) & (pooled._t <= self.horizon)
        self.t, solved = pooled._t[seen], pooled._successes[seen].sum()
        outlasting = (pooled._at_risk - pooled._successes)[seen].min(initial=pooled.n_runs)
        # Doubled, as a difference of two curves takes finer steps than one curve, and so has more chances.
        self.span = scan_span(2 * solved, 2 * outlasting)
        self.success = a.cdf(self.t), b.cdf(self.t)
        # Where cutoffs differ, a sample counts for as many complete runs as would give it the same variance.
        odds = 1 / np.maximum(pooled._s[1:][seen], 0.5 / pooled.n_runs) - 1
        sizes = [
            rtd.n_runs * odds / np.cumsum(np.diff(odds, prepend=0) / rtd._uncut(self.t, wary=True))
            for rtd in (a, b)
        ]
        common = (sizes[0] * self.success[0] + sizes[1] * self.success[1]) / (sizes[0] + sizes[1])
        common = np.clip(common, 1e-15, 1 - 1e-15)
        deviance = sum(
            2 * n * (special.rel_entr(p, common) + special.rel_entr(1 - p, 1 - common))
            for n, p in zip(sizes, self.success, strict=True)
        )
        # Yates's correction, as the ratio is too eager where a handful of runs decide.
        difference, step = self.success[0] - self.success[1], 1 / (sizes[0] + sizes[1])
        shrink = np.maximum(1 - step / np.maximum(np.abs(difference), 1e-15), 0)
        self.z = np.sign(difference) * shrink * np.sqrt(np.maximum(deviance, 0))

    def crossing(self, first: int, last: int) -> float:
        """Of the changes of sign between two opposite leads, the one that best separates them."""
        difference = (self.success[0] - self.success[1])[first:last]
        return float(self.t[first + 1 + np.cumsum(difference * np.sign(self.z[first])).argmax()])


def _faster(a: RTD, b: RTD, gap: Gap) -> Interval:
    alive_a, alive_b = (np.append(1, 1 - success) for success in gap.success)
    known = float(-np.diff(alive_a) @ (alive_b[1:] + alive_b[:-1]) / 2)
    return min(known, 1.0), min(known + float(alive_a[-1] * alive_b[-1]), 1.0)


def _budgets(field: list[RTD]) -> np.ndarray:
    last = min(min(rtd.horizon for rtd in field), max(rtd._t[-1] for rtd in field))
    first = min(rtd.quantile(0) for rtd in field)
    round_numbers = np.array([float(f"{digit}e{power}") for power in range(-12, 19) for digit in (1, 2, 5)])
    first = first or min(rtd._t[rtd._t > 0].min(initial=math.inf) for rtd in field)
    return np.append(round_numbers[(first <= round_numbers) & (round_numbers < last)], last)
