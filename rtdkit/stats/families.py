"""The families of distributions. Constructing one fits it, by censored maximum likelihood.

To add a family, subclass `Family` (or `LogLinear`, if log cost has a location and a scale) and list it in
`FAMILIES`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from rtdkit.stats.distribution import RTD
from rtdkit.stats.likelihood import Family, LogLinear
from rtdkit.stats.notation import notation, ungrouped
from rtdkit.stats.onset import Onset
from rtdkit.stats.results import Interval

LN2 = math.log(2)


class Exponential(Family):
    """ed[m]: 1 - 2^(-t / m)."""

    def __init__(self, rtd: RTD) -> None:
        super().__init__(rtd)
        self.shift = 0.0
        self.scale = self.mean_wait(float(rtd.cost.sum()), rtd.n_solved)
        self.theta = np.zeros(1)
        self.log_likelihood = self.likelihood()

    def mean_wait(self, exposure: float, events: float) -> float:
        """The scale's estimate from so many successes in so much cost, which counts to the ticks' ends."""
        if not self.tick:
            return exposure / events
        halved = self.half_tick_successes if self.shift == 0 else 0
        if not halved:
            return -self.tick / math.log1p(-events * self.tick / exposure)
        # The likelihood peaks where the chance of success in half a tick is the lesser root of a quadratic.
        half_ticks = 2 * exposure / self.tick
        linear = 2 * half_ticks + halved
        chance = 4 * events / (linear + math.sqrt(linear**2 - 8 * half_ticks * events))
        return -self.tick / 2 / math.log1p(-chance)

    def likelihood(self) -> float:
        found = self.log_survival(self.t - self.tick, self.theta)
        if self.tick:
            found += np.log(-np.expm1(-np.minimum(self.tick, self.t - self.shift) / self.scale))
        else:
            found -= math.log(self.scale)
        return float(self.successes @ found + self.censored @ self.log_survival(self.cut, self.theta))

    def log_survival(self, t: np.ndarray, theta: np.ndarray) -> np.ndarray:
        shift = self.shift + (self.scale * theta[1] if len(theta) > 1 else 0)
        return -np.maximum(t - shift, 0) / (self.scale * np.exp(theta[0]))

    def quantile(self, p: Any) -> Any:
        return self.shift - self.scale * np.log1p(-p)

    def scale_interval(self, alpha: float, lost: int = 0) -> Interval:
        """Exact for complete samples; with censoring, the successes are treated as a Poisson count."""
        events, total = self.rtd.n_solved - lost, self.scale * self.rtd.n_solved
        most_events = events + 1 if len(self.cut) else max(events, 1)
        low = total / special.gammaincinv(most_events, 1 - alpha / 2)
        return low, total / special.gammaincinv(events, alpha / 2) if events else math.inf

    def quantile_interval(self, p: Any, alpha: float) -> tuple[Any, Any]:
        low, high = self.scale_interval(alpha)
        return -low * np.log1p(-p), -high * np.log1p(-p)

    def shape(self, alpha: float) -> dict[str, tuple[float, float, float]]:
        return {}

    def mean(self) -> float:
        return self.shift + self.scale

    def speedups(self, processors: int, alpha: float) -> tuple[float, float, float]:
        return processors, processors, processors

    def label(self) -> str:
        return notation("ed", self.quantile(0.5))


class ShiftedExponential(Exponential):
    """1 - 2^(-(t - shift) / (m - shift)). The likelihood peaks at an edge, so its curvature tells nothing."""

    starts_at_first_success = True

    def __init__(self, rtd: RTD) -> None:
        Family.__init__(self, rtd)
        self.require_spread()
        first = self.shift = float(self.t[0])
        self.exposure = float(np.maximum(rtd.cost - first, 0).sum())
        self.waiting = int((rtd.cost >= first).sum())
        self.scale = self.mean_wait(self.exposure, rtd.n_solved - (self.successes[0] if self.tick else 0))
        if self.tick:  # the share of runs in the first tick places the shift within it
            self.shift += self.scale * math.log1p(-self.successes[0] / self.waiting)
            width = min(self.tick, first)
            if self.shift < first - width:
                self.shift = first - width
                self.scale = self.mean_wait(self.exposure + self.waiting * width, rtd.n_solved)
        self.theta = np.zeros(2)
        self.log_likelihood = self.likelihood()

    def binned(self, edges: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
        # The first success pins the shift far better than any count does, unless its ties fill the first bin.
        in_first_bin = self.successes[self.t <= edges.min(initial=math.inf) + self.tick / 2].sum()
        tied = self.tick and 2 * self.successes[0] >= in_first_bin
        return lambda theta: self.log_survival(edges, theta), self.theta if tied else self.theta[:1]

    def shift_interval(self, alpha: float) -> Interval:
        """The wait for the first success, over the mean of the later waits, has an F distribution."""
        later = self.rtd.n_solved - 1
        reach = self.exposure / self.waiting * (alpha ** (-1 / later) - 1) if later else math.inf
        tied = self.rtd._tick if self.tick or self.rtd._tick < reach else 0
        return max(0.0, float(self.t[0]) - tied - reach), float(self.t[0])

    def quantile_interval(self, p: Any, alpha: float) -> tuple[Any, Any]:
        (early, late), (low, high) = self.shift_interval(alpha), self.scale_interval(alpha, lost=1)
        return early - low * np.log1p(-p), late - np.where(p > 0, high, 0) * np.log1p(-p)

    def shape(self, alpha: float) -> dict[str, tuple[float, float, float]]:
        return {"shift": (self.shift, *self.shift_interval(alpha))}

    def speedups(self, processors: int, alpha: float) -> tuple[float, float, float]:
        (early, late), (low, high) = self.shift_interval(alpha / 2), self.scale_interval(alpha / 2, lost=1)
        estimate, least, most = (
            (ratio + 1) / (ratio + 1 / processors)
            for ratio in (self.shift / self.scale, late / low, early / high)
        )
        return estimate, least, most

    def label(self) -> str:
        return f"{ungrouped(self.shift)} + {notation('ed', self.scale * LN2)}"


class Weibull(LogLinear):
    """wd[m, α]: 1 - 2^(-(t / m)^α)."""

    def log_density(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        hazard = np.exp(z)
        return z - hazard, 1 - hazard, -hazard

    def log_tail(self, z: np.ndarray) -> np.ndarray:
        return -np.exp(z)

    def z_at(self, p: Any) -> Any:
        return np.log(-np.log1p(-p))

    def shape(self, alpha: float) -> dict[str, tuple[float, float, float]]:
        return {"alpha": self.slopes(alpha)}

    def mean(self) -> float:
        return float(self.quantile(1 - 1 / math.e) * special.gamma(1 + self.spread / self.theta[1]))

    def speedup_at(self, slope: float, processors: int) -> float:
        return float(np.power(float(processors), 1 / slope))

    def label(self) -> str:
        return notation("wd", self.quantile(0.5), self.theta[1] / self.spread)


class Lognormal(LogLinear):
    """Φ(ln(t / m) / σ)."""

    def log_density(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return -(z * z + math.log(2 * math.pi)) / 2, -z, -np.ones_like(z)

    def log_tail(self, z: np.ndarray) -> np.ndarray:
        return special.log_ndtr(-z)

    def z_at(self, p: Any) -> Any:
        return special.ndtri(p)

    def shape(self, alpha: float) -> dict[str, tuple[float, float, float]]:
        slope, low, high = self.slopes(alpha)
        return {"sigma": (1 / slope, 1 / high, 1 / low)}

    def mean(self) -> float:
        return float(self.quantile(0.5) * np.exp((self.spread / self.theta[1]) ** 2 / 2))

    def speedup_at(self, slope: float, processors: int) -> float:
        sigma = min(1 / slope, 40)  # beyond that, the speed-up overflows
        z = np.linspace(-12, sigma + 12, 2001)  # the mean's integrand is a unit bell around sigma
        one, least = (
            special.logsumexp(sigma * z - z * z / 2 + n * self.log_tail(z)) for n in (0, processors - 1)
        )
        return float(np.exp(one - least) / processors)

    def label(self) -> str:
        return notation("lognormal", self.quantile(0.5), self.spread / self.theta[1])


FAMILIES: dict[str, type[Family]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "shifted-exponential": ShiftedExponential,
    "lognormal": Lognormal,
    "onset": Onset,
}
