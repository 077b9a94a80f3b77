"""The anytime combination of two solvers (section 5.2)."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtdkit.errors import number
from rtdkit.stats.comparison import labels
from rtdkit.stats.curves import Prediction, Survival, nudged, same_unit
from rtdkit.stats.distribution import RTD, require_rtd, with_success
from rtdkit.stats.lifetable import thinned
from rtdkit.stats.restarts import restart
from rtdkit.stats.results import Interval, Result, Rows, float_if_scalar, risk
from rtdkit.wording import show_number, show_range


@dataclass(frozen=True, repr=False, eq=False)
class Anytime(Result):
    """Run a, restarted at `cutoff`, until cost `switch`, and then b afresh. `rtd` is the combination's RTD.

    `switch` is the paper's s3, where b overtakes `restarted` a. It is 0 if b is better throughout, and
    infinite if b is not seen to overtake. `onsets` are s1 and s2, the least costs at which a and b succeeded.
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
    def switch_interval(self) -> Interval | None:
        """Bounds on where b overtakes: a is significantly ahead at `low`, and b at `high`.

        `low` is 0, or `high` infinite, where these runs show no such lead. None for a switch of your own.
        """
        if self._given:
            return None
        a_ahead, b_ahead = self._leads
        low = a_ahead[a_ahead <= self.switch].max(initial=0)
        return float(low), float(b_ahead[b_ahead >= self.switch].min(initial=math.inf))

    @cached_property
    def _leads(self) -> tuple[np.ndarray, np.ndarray]:
        """Costs at which the band of restarted a lies above that of b, and those at which it lies below."""
        b = self.b._resolved
        t = _costs(self.a._resolved, b)
        t = t[thinned(len(t), 500)]
        (a_low, a_high), (b_low, b_high) = (curve.band(t, level=self.level) for curve in (self.restarted, b))
        return t[a_low > b_high], t[b_low > a_high]

    def cdf(self, t: ArrayLike) -> Any:
        """The combination's probability of success within cost `t`."""
        return self.rtd.cdf(t)

    def envelope(self, t: ArrayLike) -> Any:
        """The better of restarted a and of b at each `t`, which needs the budget to be known beforehand."""
        return float_if_scalar(np.maximum(self.restarted.cdf(t), self.b._resolved.cdf(t)))

    @property
    def sentence(self) -> str:
        a, b = labels(self.a, self.b)
        restarted = f"{a}, restarted every {self.a._show(self.cutoff)},"
        if self.switch_interval is None:
            median = self.rtd._show(self.rtd.median)
            return f"With {restarted} for {self.a._show(self.switch)} and then {b}, the median is {median}."
        low, high = self.switch_interval
        if self.switch == 0:
            advice = f"Run {b} alone: {restarted} is not seen to give it a useful head start."
        elif self.switch == math.inf:
            advice = f"Run {restarted} alone: {b} is not seen to overtake it."
            advice += "" if low else f" But the lead of {a} may be chance."
        else:
            advice = f"Run {restarted} for {self.a._show(self.switch)}, and then {b} afresh."
            unsure = " and of ".join([a] * (low == 0) + [b] * (high == math.inf))
            advice += f" But the lead of {unsure} may be chance." if unsure else ""
        a_ahead, b_ahead = self._leads
        for name, costs in (a, a_ahead[a_ahead > self.switch]), (b, b_ahead[b_ahead < self.switch]):
            if len(costs):
                advice += f" At {self.a._show(costs[0])}, though, {name} is the better."
        return advice

    def _rows(self) -> Rows:
        (a, b), unit = labels(self.a, self.b), self.a.unit
        switch = "never" if self.switch == math.inf else self.a._show(self.switch)
        if self.switch_interval:
            switch += f" ({show_range(self.switch_interval, self.level)})"
        return [
            (f"first success of {a} (s1)", self.a._show(self.onsets[0])),
            (f"first success of {b} (s2)", self.b._show(self.onsets[1])),
            ("restart cutoff", self.a._show(self.cutoff)),
            ("switch (s3)", switch),
            ("median", self.rtd._show(self.rtd.median)),
            ("expected cost", f"{show_number(self.rtd.mean)} {unit}"),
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

    `cutoff` defaults to that of `restart(a)`, or to a's longest run if no restart is seen to help.
    Pass `switch` to predict a schedule of your own.
    """
    risk(level)
    unit = same_unit(require_rtd("a", a), require_rtd("b", b))
    first, second = with_success(a, "combine"), with_success(b, "combine")
    if cutoff is None:
        advice = restart(a, level=level, seed=seed)
        cutoff = advice.cutoff if advice.helps else float(first._t[-1])
    restarted, given = a.restarted(cutoff), switch is not None
    switch = _overtaking(restarted, first, second) if switch is None else number("switch", switch, 0)
    combined = restarted
    if switch < math.inf:
        attempts, rest = divmod(switch, cutoff)
        fails = 1 - first.cdf(cutoff)
        whole_attempts = (1 - fails**attempts) / (1 - fails) if fails < 1 else attempts
        spent = whole_attempts * first._spent(cutoff) + fails**attempts * first._spent(rest)
        mean = float(spent + (1 - restarted.cdf(switch)) * second._restart_cost(len(second._t))[0])
        name = "{}, then {}".format(*labels(a, b))
        combined = Prediction(
            name, unit, mean, partial(_in_turn, switch), [restarted, second], switch + second.horizon
        )
    onsets = a.quantile(0), b.quantile(0)
    return Anytime(switch, float(cutoff), onsets, combined, restarted, a, b, level, given)


def _in_turn(switch: float, first: Survival, second: Survival, t: np.ndarray) -> np.ndarray:
    rest = np.maximum(nudged(t, switch) - switch, 0)
    return first(np.minimum(t, switch)) * np.where(t > switch, second(rest), 1)


def _costs(a: RTD, b: RTD) -> np.ndarray:
    """The costs of both samples, as far as b's go."""
    t = np.union1d(a._t, b._t)
    return t[(t > 0) & (t <= b._t[-1])]


def _overtaking(restarted: Prediction, a: RTD, b: RTD) -> float:
    """Of the places where b passes restarted a, the one that gains the most area over log cost."""
    t = _costs(a, b)
    lead = restarted.cdf(t) - b.cdf(t)
    gained = np.append(0, np.cumsum(lead[:-1] * np.diff(np.log(t))))
    best = int(gained.argmax())
    # Any sample ends at probability 1, which restarts never reach: b must pass by more than its own error.
    later = t[best:][thinned(len(t) - best, 500)]
    if not (b.cdf_interval(later)[0] > restarted.cdf(later)).any() and gained[-1] > 0:
        return math.inf
    return float(t[best]) if gained[best] > 0 else 0.0
