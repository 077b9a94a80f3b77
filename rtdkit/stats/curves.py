"""What measured, fitted and predicted distributions have in common."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import FrozenInstanceError, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtdkit.stats.results import Numbers, Result, Rows, float_if_scalar, numbers, risk
from rtdkit.stats.sample import one_unit
from rtdkit.wording import show_number, with_unit

Survival = Callable[[np.ndarray], np.ndarray]
ROUNDING = 1e-11  # a product of a million factors is no further than this from its exact value
_ENDLESS = 1e30  # a cost beyond any run, which can still be divided into attempts


class Curve(Result):
    """A distribution of cost: what an `RTD`, a `Fit` and a `Prediction` have in common.

    Attributes:
        name: A name for sentences and legends.
        unit: What a cost counts.

    Examples:
        >>> import rtdkit as rk
        >>> rtd = rk.RTD([10, 20, 30, 100])
        >>> curves = [rtd, rk.fit(rtd, "exponential"), rtd.restarted(20)]
        >>> [round(curve.cdf(40), 2) for curve in curves]
        [0.75, 0.63, 0.75]
    """

    name: str
    unit: str

    @abstractmethod
    def _survival(self, t: np.ndarray) -> np.ndarray:
        """P(T > t)."""

    @abstractmethod
    def _band(self, t: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """Simultaneous bounds on P(T ≤ t)."""

    @property
    def horizon(self) -> float:
        """The cost up to which the curve is known. Beyond it, `cdf` is only a lower bound."""
        return math.inf

    @property
    def median(self) -> float:
        """The cost within which half of the runs succeed; infinite if beyond the horizon."""
        return self.quantile(0.5)

    def cdf(self, t: ArrayLike) -> Numbers:
        """The probability of success within a cost.

        Args:
            t: The cost, or an array of costs.

        Returns:
            The probability, in the shape of `t`.
        """
        return float_if_scalar(1 - self._survival(numbers("t", t)))

    def quantile(self, p: ArrayLike) -> Numbers:
        """The least cost with a success probability of at least `p`.

        Args:
            p: A probability, or an array of them.

        Returns:
            The cost, in the shape of `p`; infinite if beyond the horizon.
        """
        return float_if_scalar(self._quantile(numbers("p", p, 0, 1)))

    def band(self, t: ArrayLike, *, level: float = 0.95) -> tuple[Numbers, Numbers]:
        """Bounds on `cdf(t)` that hold for all `t` at once.

        Args:
            t: The cost, or an array of costs.
            level: The confidence.

        Returns:
            The low and the high bound, each in the shape of `t`.
        """
        low, high = self._band(numbers("t", t), risk(level))
        return float_if_scalar(low), float_if_scalar(high)

    def quantile_interval(self, p: ArrayLike, *, level: float = 0.95) -> tuple[Numbers, Numbers]:
        """Bounds on `quantile(p)`: where the band passes `p`.

        Args:
            p: A probability, or an array of them.
            level: The confidence.

        Returns:
            The low and the high bound, each in the shape of `p`.
        """
        shares, alpha = numbers("p", p, 0, 1), risk(level)
        low = _invert(lambda t: 1 - self._band(t, alpha)[1], shares, self.horizon)
        high = _invert(lambda t: 1 - self._band(t, alpha)[0], shares, self.horizon)
        return float_if_scalar(np.minimum(low, self.horizon)), float_if_scalar(high)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return _invert(self._survival, p, self.horizon)

    def _show(self, cost: float) -> str:
        return with_unit(cost, self.unit, self.horizon)

    def _rows(self) -> Rows:
        costs = self.quantile([0.1, 0.5, 0.9])
        return list(zip(["10% quantile", "median", "90% quantile"], map(self._show, costs), strict=True))

    @property
    def sentence(self) -> str:
        """The median in plain words."""
        return f"The median cost of {self.name or 'a run'} is {self._show(self.median)}."


class Steps(Curve):
    """A step function: `survival[i]` holds from `times[i - 1]` up to `times[i]`, so `survival[0]` is 1."""

    times: np.ndarray
    survival: np.ndarray

    def __setattr__(self, name: str, value: Any) -> None:
        """Each attribute is set once, by the constructor."""
        if name in vars(self) or hasattr(type(self), name):
            raise FrozenInstanceError(f"cannot assign to {name!r}: an RTD is frozen")
        super().__setattr__(name, value)

    @property
    def horizon(self) -> float:
        """The cost at which the longest run was cut off; infinite if the curve reaches 1."""
        return math.inf if self.survival[-1] == 0 else float(self.times[-1])

    def _survival(self, t: np.ndarray) -> np.ndarray:
        return self.survival[np.searchsorted(self.times, t, "right")]

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        step = np.searchsorted(1 - self.survival[1:], np.maximum(p - ROUNDING, ROUNDING))
        return np.append(self.times, math.inf)[step]


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Curve):
    """The distribution of a strategy, computed from the distributions of its parts.

    Attributes:
        name: The strategy in words.
        unit: What a cost counts.
        mean: The expected cost. Where censoring hides the tail, it is the cost with restarts at the horizon.

    Examples:
        >>> import rtdkit as rk
        >>> restarted = rk.RTD([10, 20, 1000, 1000]).restarted(20)
        >>> restarted.mean, restarted.cdf(40)
        (35.0, 0.75)
    """

    name: str
    unit: str
    mean: float
    _rule: Callable[..., np.ndarray]  # (the survival of each part..., t) -> survival; rises with each part's
    _parts: Sequence[Curve]
    _horizon: float = math.inf

    @property
    def horizon(self) -> float:
        """The cost up to which the runs predict the curve."""
        return self._horizon

    def _survival(self, t: np.ndarray) -> np.ndarray:
        return self._apply([part._survival for part in self._parts], t)

    def _band(self, t: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        def edge(part: Curve, side: int, t: np.ndarray) -> np.ndarray:
            return 1 - part._band(t, alpha / len(self._parts))[side]

        low, high = (self._apply([partial(edge, part, side) for part in self._parts], t) for side in (0, 1))
        return 1 - low, 1 - high

    def _apply(self, survivals: list[Survival], t: np.ndarray) -> np.ndarray:
        return np.where(t < 0, 1.0, self._rule(*survivals, np.clip(t, 0, _ENDLESS)))

    def _rows(self) -> Rows:
        return [*super()._rows(), ("expected cost", f"{show_number(self.mean)} {self.unit}")]

    @property
    def sentence(self) -> str:
        """The median in plain words."""
        if self.quantile(0) == math.inf:
            return f"These runs show no success for {self.name}, so they cannot predict its cost."
        return super().sentence


def _invert(survival: Survival, p: np.ndarray, horizon: float) -> np.ndarray:
    # Positive floats are ordered as their bits are, so bisecting the bits finds a step exactly.
    most = np.where(p < 1, np.minimum(1 - p + ROUNDING, 1 - ROUNDING), 0)
    low, high = np.full(p.shape, -1), np.full(p.shape, np.float64(min(horizon, _ENDLESS)).view(np.int64))
    reached = survival(high.view(float)) <= most
    for _ in range(63):
        middle = np.asarray(high - (high - low) // 2)
        enough = survival(middle.view(float)) <= most
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.where(reached, high.view(float), math.inf)


def nudged(t: np.ndarray, length: float) -> np.ndarray:
    """`t`, safe to divide into attempts of this `length`: in floats, 0.3 holds 0.1 only twice."""
    return t if length.is_integer() and length < 1e9 else t * (1 + 1e-13)


def same_unit(*curves: Curve) -> str:
    return one_unit([curve.unit for curve in curves])


def labels(*curves: Curve) -> list[str]:
    """The names of the curves, told apart by letters where they are missing or alike."""
    names, found = [curve.name for curve in curves], []
    for position, name in enumerate(names):
        letter = chr(ord("A") + position) if position < 26 else str(position + 1)
        if not name:
            found.append(letter)
        else:
            found.append(name if names.count(name) == 1 else f"{name} ({letter})")
    return found
