"""The anytime combination of two solvers (section 5.2)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from rtdkit.errors import real
from rtdkit.stats.curves import Prediction, Survival, labels, nudged, same_unit
from rtdkit.stats.kaplan_meier import KaplanMeier, thinned
from rtdkit.stats.restart import restart
from rtdkit.stats.results import Interval, Numbers, Result, Rows, float_if_scalar, risk
from rtdkit.stats.rtd import RTD, require_rtd, with_success
from rtdkit.wording import show_number, show_range

_MOST_COSTS = 500  # bounds are slow to compute, and change little from one of so many costs to the next
_MOST_ATTEMPTS = 50  # likewise, for the multiples of the cutoff


@dataclass(frozen=True, repr=False, eq=False)
class Anytime(Result):
    """Run a, restarted at `cutoff`, until cost `switch`, and then b afresh. It is the result of `anytime`.

    Unless it `helps`, the schedule is only the most promising one, and no advice.

    Attributes:
        switch: The paper's s3, where b overtakes restarted a. It is 0 if b is better throughout, and infinite
            if b is not seen to overtake.
        cutoff: The cost at which a is restarted.
        onsets: The paper's s1 and s2, the least costs at which a and b succeeded.
        rtd: The distribution of the combination. Its `mean` is the expected cost.
        restarted: The distribution of restarted a alone.
        a: The RTD of the solver that runs first.
        b: The RTD of the solver that takes over.
        level: The confidence level.

    Examples:
        >>> import rtdkit as rk
        >>> lucky = rk.RTD([10] * 100 + [1000] * 900, [True] * 100 + [False] * 900)
        >>> both = rk.anytime(lucky, rk.RTD([100] * 1000))
        >>> both.helps, both.ahead_of_b, round(both.expected_costs["combination"])
        (True, (10.0, 100.0), 100)
    """

    switch: float
    cutoff: float
    onsets: tuple[float, float]
    rtd: Prediction
    restarted: Prediction
    a: RTD
    b: RTD
    level: float
    _given: bool  # the caller chose the switch

    @property
    def helps(self) -> bool:
        """Whether the combination significantly beats b alone at some budgets, and restarted a at others."""
        return self.ahead_of_a is not None and self.ahead_of_b is not None

    @property
    def ahead_of_b(self) -> Interval | None:
        """The first and last budget, up to the switch, at which it is significantly ahead of b, or None."""
        a_ahead, _ = self._leads
        won = a_ahead[a_ahead <= self.switch]
        if not len(won):
            return None
        # A lead lasts until the next cost that was tried.
        following = self._tried[self._tried > won[-1]].min(initial=self.b.cost[-1])
        return float(won[0]), float(min(max(following, won[-1]), self.switch))

    @property
    def ahead_of_a(self) -> Interval | None:
        """The first and last budget at which it is shown to be ahead of restarted a, or None."""
        if self.switch == math.inf:
            return None
        # After the switch, a fresh b stands in for further attempts of a: so its leads come that much later.
        _, b_ahead = self._leads
        later = self.switch + b_ahead
        won = later[self.rtd.cdf(later) > self.restarted.cdf(later)]
        return (float(won[0]), float(won[-1])) if len(won) else None

    @property
    def expected_costs(self) -> dict[str, float]:
        """Of the "combination", and of "a", "restarted a" and "b" alone. Censored runs restart."""
        a, b = self.a.mean, self.b.mean
        return {"combination": self.rtd.mean, "a": a, "restarted a": self.restarted.mean, "b": b}

    @cached_property
    def switch_interval(self) -> Interval | None:
        """Bounds on where b overtakes: a's band lies wholly above b's at `low`, and below it at `high`.

        `low` is 0, or `high` infinite, where these runs show no such lead. None for a switch of your own.
        """
        if self._given:
            return None
        t = self._measured
        (a_low, a_high), (b_low, b_high) = self._bands(t)
        a_above, b_above = t[a_low > b_high], t[b_low > a_high]
        low = a_above[a_above <= self.switch].max(initial=0)
        return float(low), float(b_above[b_above >= self.switch].min(initial=math.inf))

    @cached_property
    def _measured(self) -> np.ndarray:
        t = _budgets_to_try(self.a.at_tick_ends(), self.b.at_tick_ends())
        return t[thinned(len(t), _MOST_COSTS)]

    @cached_property
    def _tried(self) -> np.ndarray:
        """The measured costs and the ends of a's attempts, as restarts also gain where no run ended."""
        last = self._measured[-1]
        attempts = np.floor(np.geomspace(1, max(1, last / self.cutoff), _MOST_ATTEMPTS))
        return np.union1d(self._measured, np.minimum(attempts * self.cutoff, last))

    def _bands(self, t: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        return [curve.band(t, level=self.level) for curve in (self.restarted, self.b.at_tick_ends())]

    @cached_property
    def _leads(self) -> tuple[np.ndarray, np.ndarray]:
        """Costs at which restarted a is significantly ahead of b, and those at which it is behind."""
        t = self._tried
        a, b = self.restarted.cdf(t), self.b.at_tick_ends().cdf(t)
        (a_low, a_high), (b_low, b_high) = self._bands(t)
        # The two samples are independent, so their errors add in squares (Newcombe, 1998).
        return t[a - b > np.hypot(a - a_low, b_high - b)], t[b - a > np.hypot(b - b_low, a_high - a)]

    def cdf(self, t: ArrayLike) -> Numbers:
        """The combination's probability of success.

        Args:
            t: A budget, or an array of them.

        Returns:
            The probability within each budget.
        """
        return self.rtd.cdf(t)

    def envelope(self, t: ArrayLike) -> Numbers:
        """The better of restarted a and of b, which needs the budget to be known beforehand.

        Args:
            t: A budget, or an array of them.

        Returns:
            The higher success probability within each budget.
        """
        return float_if_scalar(np.maximum(self.restarted.cdf(t), self.b.at_tick_ends().cdf(t)))

    @property
    def sentence(self) -> str:
        """What to run, at which budgets the combination wins, and what it costs."""
        a, b = labels(self.a, self.b)
        sentences = [self._advice()]
        if self.ahead_of_a and self.ahead_of_b:
            early, late = self._span(self.ahead_of_b), self._span(self.ahead_of_a)
            sentences.append(f"That beats {b} alone at budgets of {early}, and restarted {a} at {late}.")
        if 0 < self.switch < math.inf:
            costs = {name: show_number(cost) for name, cost in self.expected_costs.items()}
            sentences.append(
                f"The combination's expected cost is {costs['combination']} {self.a.unit}, against "
                f"{costs['restarted a']} for restarted {a} and {costs['b']} for {b}."
            )
        a_ahead, b_ahead = self._leads
        for name, unused in (a, a_ahead[a_ahead > self.switch]), (b, b_ahead[b_ahead < self.switch]):
            if len(unused) and not self._given:
                sentences.append(f"At {self._cost(unused[0])}, though, {name} is the better.")
        return " ".join(sentences)

    def _advice(self) -> str:
        a, b = labels(self.a, self.b)
        restarted = f"{a}, restarted every {self._cost(self.cutoff)},"
        if self._given:
            median = self.rtd._show(self.rtd.median)
            return f"With {restarted} for {self._cost(self.switch)} and then {b}, the median is {median}."
        if self.helps:
            first = restarted if self.cutoff < self.switch else a
            return f"Run {first} for {self._cost(self.switch)}, and then {b} afresh."
        _, b_ahead = self._leads
        if self.switch == 0 and len(b_ahead):
            return f"Run {b} alone: {restarted} is not seen to give it a useful head start."
        if self.switch == math.inf and self.ahead_of_b:
            return f"Run {restarted} alone: {b} is not seen to overtake it."
        if self.ahead_of_b:
            return f"Combining is not shown to help: the later lead of {b} over {a} may be chance."
        if self.ahead_of_a:
            return f"Combining is not shown to help: the early lead of {a} over {b} may be chance."
        return f"These runs give no evidence that combining helps: any lead of {a} or {b} may be chance."

    def _cost(self, cost: float) -> str:
        return f"{show_number(cost)} {self.a.unit}"

    def _span(self, budgets: Interval) -> str:
        low, high = budgets
        return self._cost(low) if low == high else f"{show_number(low)} to {self._cost(high)}"

    def _rows(self) -> Rows:
        a, b = labels(self.a, self.b)
        switch = "never" if self.switch == math.inf else self._cost(self.switch)
        if self.switch_interval:
            switch += f" ({show_range(self.switch_interval, self.level)})"
        names = ["expected cost", f"  of {a} alone", f"  of restarted {a} alone", f"  of {b} alone"]
        return [
            ("combining helps", "yes" if self.helps else "not shown"),
            (f"first success of {a} (s1)", self._cost(self.onsets[0])),
            (f"first success of {b} (s2)", self._cost(self.onsets[1])),
            ("restart cutoff", self._cost(self.cutoff)),
            ("switch (s3)", switch),
            ("median", self.rtd._show(self.rtd.median)),
            *zip(names, map(self._cost, self.expected_costs.values()), strict=True),
        ]


def anytime(
    a: RTD,
    b: RTD,
    *,
    cutoff: float | None = None,
    switch: float | None = None,
    level: float = 0.95,
    seed: int = 0,
) -> Anytime:
    """Combine a, which is good for short runs, with b, which is good for long ones.

    Args:
        a: The runs of the solver that goes first, with restarts.
        b: The runs of the solver that takes over, on the same instance and in the same unit.
        cutoff: Where to restart a. By default that of `restart(a)`, or a's longest run if no restart is seen
            to help.
        switch: The cost at which b takes over, to predict a schedule of your own. By default, where it
            overtakes restarted a.
        level: The confidence level of `helps` and of the intervals.
        seed: As for `restart`.

    Returns:
        The schedule, its distribution, and whether it `helps`.

    Examples:
        >>> import rtdkit as rk
        >>> rk.anytime(rk.RTD(range(1, 100)), rk.RTD(range(2, 101))).helps
        False
    """
    risk(level)
    unit = same_unit(require_rtd("a", a), require_rtd("b", b))
    first, second = with_success(a, "combine"), with_success(b, "combine")
    if cutoff is None:
        advice = restart(a, level=level, seed=seed)
        cutoff = advice.cutoff if advice.helps else float(first.times[-1])
    restarted, given = a.restarted(cutoff), switch is not None
    switch = _overtaking(restarted, first, second) if switch is None else real("switch", switch, 0)
    combined = restarted
    if switch < math.inf:
        attempts, rest = divmod(switch, cutoff)
        fails = 1 - first.cdf(cutoff)
        whole_attempts = (1 - fails**attempts) / (1 - fails) if fails < 1 else attempts
        spent = whole_attempts * first.attempt_cost(cutoff) + fails**attempts * first.attempt_cost(rest)
        mean = float(spent + (1 - restarted.cdf(switch)) * b.mean)
        name = "{}, then {}".format(*labels(a, b))
        combined = Prediction(
            name, unit, mean, partial(_in_turn, switch), [restarted, second], switch + second.horizon
        )
    onsets = a.quantile(0), b.quantile(0)
    return Anytime(switch, float(cutoff), onsets, combined, restarted, a, b, level, given)


def _in_turn(switch: float, first: Survival, second: Survival, t: np.ndarray) -> np.ndarray:
    rest = np.maximum(nudged(t, switch) - switch, 0)
    return first(np.minimum(t, switch)) * np.where(t > switch, second(rest), 1)


def _budgets_to_try(a: KaplanMeier, b: KaplanMeier) -> np.ndarray:
    """The costs of both samples, as far as b's go."""
    t = np.union1d(a.times, b.times)
    return t[(t > 0) & (t <= b.times[-1])]


def _overtaking(restarted: Prediction, a: KaplanMeier, b: KaplanMeier) -> float:
    """Of the places where b passes restarted a, the one that gains the most area over log cost."""
    t = _budgets_to_try(a, b)
    lead = restarted.cdf(t) - b.cdf(t)
    gained = np.append(0, np.cumsum(lead[:-1] * np.diff(np.log(t))))
    best = int(gained.argmax())
    # Any sample ends at probability 1, which restarts never reach: b must pass by more than its own error.
    later = t[best:][thinned(len(t) - best, _MOST_COSTS)]
    if not (b.bounds(later, 0.025)[0] > restarted.cdf(later)).any() and gained[-1] > 0:
        return math.inf
    return float(t[best]) if gained[best] > 0 else 0.0
