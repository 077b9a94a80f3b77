"""The families of distributions. Constructing one fits it, by censored maximum likelihood.

To add a family, subclass `Family` (or `LogLinear`, if log cost has a location and a scale) and list it in
`FAMILIES`.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from ..errors import InputError
from .distribution import RTD
from .results import Interval, show

LN2 = math.log(2)


class Family(ABC):
    theta: np.ndarray  # the estimate, in coordinates that are free of bounds and of the unit
    log_likelihood: float

    def __init__(self, rtd: RTD) -> None:
        self.rtd = rtd
        censored = rtd._at_risk - rtd._successes - np.append(rtd._at_risk[1:], 0)
        found, cut = rtd._successes > 0, (censored > 0) & (rtd._t > 0)
        self.t, self.successes, self.cut, self.censored = (
            rtd._t[found],
            rtd._successes[found],
            rtd._t[cut],
            censored[cut],
        )
        # Where rounding would bias the fit by a good part of its error, a cost t stands for (t - tick, t].
        coarse = rtd._tick * (self.successes @ (1 / self.t)) > 0.5 * math.sqrt(rtd.n_solved)
        self.tick = rtd._tick if coarse and rtd.n_solved >= len(self.t) + 5 and len(self.t) > 2 else 0.0

    @abstractmethod
    def log_survival(self, t: np.ndarray, theta: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def quantile(self, p: Any) -> Any: ...

    @abstractmethod
    def quantile_interval(self, p: Any, alpha: float) -> tuple[Any, Any]: ...

    @abstractmethod
    def shape(self, alpha: float) -> dict[str, tuple[float, float, float]]:
        """The parameter besides the median, if any: its estimate, low and high."""

    @abstractmethod
    def mean(self) -> float: ...

    @abstractmethod
    def speedups(self, processors: int, alpha: float) -> tuple[float, float, float]:
        """The mean over the mean of the least of so many draws: its estimate, low and high."""

    @abstractmethod
    def label(self) -> str: ...

    def regular(self, first_edge: float) -> np.ndarray:
        """The part of `theta` that counts in bins can estimate, and that so costs degrees of freedom."""
        return self.theta

    def require_spread(self) -> None:
        if self.t[0] == self.rtd._t[-1]:
            raise InputError(
                f"no run outlasts the first success, at {self.rtd._show(self.t[0])}, so the spread cannot be "
                "fitted; measure more runs, or fit 'exponential'"
            )


class Exponential(Family):
    """ed[m]: 1 - 2^(-t / m)."""

    def __init__(self, rtd: RTD) -> None:
        super().__init__(rtd)
        self.shift, self.events = 0.0, float(rtd.n_solved)
        self.scale = self.mean_wait(float(rtd.cost.sum()), self.events)
        self.theta = np.zeros(1)
        self.log_likelihood = self.likelihood()

    def mean_wait(self, exposure: float, events: float) -> float:
        return -self.tick / math.log1p(-events * self.tick / exposure) if self.tick else exposure / events

    def likelihood(self) -> float:
        end = self.log_survival(self.t, self.theta)
        if self.tick:
            start = self.log_survival(self.t - self.tick, self.theta)
            found = start + np.log(-np.expm1(end - start))
        else:
            found = end - math.log(self.scale)
        return float(self.successes @ found + self.censored @ self.log_survival(self.cut, self.theta))

    def log_survival(self, t: np.ndarray, theta: np.ndarray) -> np.ndarray:
        shift = self.shift + self.scale * theta[1:].sum()
        return -np.maximum(t - shift, 0) / (self.scale * np.exp(theta[0]))

    def quantile(self, p: Any) -> Any:
        return self.shift - self.scale * np.log1p(-p)

    def scale_interval(self, alpha: float, lost: int = 0) -> Interval:
        """Exact for complete samples; with censoring, the successes are treated as a Poisson count."""
        events, total = self.rtd.n_solved - lost, self.scale * self.rtd.n_solved
        low = total / special.gammaincinv(max(events + (len(self.cut) > 0), 1), 1 - alpha / 2)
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
        return f"ed[{show(self.quantile(0.5))}]"


class ShiftedExponential(Exponential):
    """1 - 2^(-(t - shift) / (m - shift)). The likelihood peaks at an edge, so its curvature tells nothing."""

    def __init__(self, rtd: RTD) -> None:
        Family.__init__(self, rtd)
        self.require_spread()
        first = self.shift = float(self.t[0])
        self.exposure, self.waiting = (
            float(np.maximum(rtd.cost - first, 0).sum()),
            int((rtd.cost >= first).sum()),
        )
        self.scale = self.mean_wait(self.exposure, rtd.n_solved - (self.successes[0] if self.tick else 0))
        if self.tick:  # the share of runs in the first tick places the shift within it
            self.shift += self.scale * math.log1p(-self.successes[0] / self.waiting)
            if self.shift < first - self.tick:
                self.shift = max(first - self.tick, 0)
                self.scale = self.mean_wait(self.exposure + self.waiting * self.tick, rtd.n_solved)
        self.theta = np.zeros(2)
        self.log_likelihood = self.likelihood()

    def regular(self, first_edge: float) -> np.ndarray:
        # The first success pins the shift far better than any count does, unless its ties fill the first bin.
        tied = (
            self.tick and 2 * self.successes[0] >= self.successes[self.t <= first_edge + self.tick / 2].sum()
        )
        return self.theta if tied else self.theta[:1]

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
        return f"{show(self.shift)} + ed[{show(self.scale * LN2)}]"


class LogLinear(Family):
    """z = b y - a has a fixed law, where y is the log cost, centred and scaled.

    The log-likelihood is concave in (a, b), so Newton's method finds its one maximum at any scale of cost.
    """

    @abstractmethod
    def log_density(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log density of the law, and its first two derivatives."""

    @abstractmethod
    def log_tail(self, z: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def z_at(self, p: Any) -> Any: ...

    @abstractmethod
    def speedup_at(self, slope: float, processors: int) -> float:
        """`slope` is that of z against log cost."""

    def __init__(self, rtd: RTD) -> None:
        super().__init__(rtd)
        self.require_spread()
        self.centre = math.log(rtd._t[-1])
        self.spread = math.log1p((rtd._t[-1] - self.t[0]) / self.t[0])
        self.theta, self.log_likelihood, self.covariance = self.maximise()

    def y(self, t: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(t, 0) / self.rtd._t[-1]) / self.spread

    def maximise(self) -> tuple[np.ndarray, float, np.ndarray]:
        start = np.append(self.cut, np.round(self.t / self.tick - 1) * self.tick if self.tick else [])
        end = np.append(np.full(len(self.cut), math.inf), self.t if self.tick else [])
        ranges = self.y(start), self.y(end), np.append(self.censored, self.successes if self.tick else [])
        exact = slice(0 if self.tick else None)
        points = self.y(self.t[exact]), self.successes[exact]

        def evaluate(theta: np.ndarray) -> list[Any]:
            return [
                x + y for x, y in zip(self.exact(theta, *points), self.ranged(theta, *ranges), strict=True)
            ]

        theta = np.array([-self.z_at(self.rtd.n_solved / (self.rtd.n_runs + 1)), 1.0])
        value, gradient, hessian = evaluate(theta)
        for _ in range(200):
            step = np.linalg.solve(-hessian, gradient)
            if gradient @ step < 1e-13 * (1 + abs(value)):
                jacobian = points[1] @ np.log(self.t[exact] * self.spread)
                return theta + step, float(value - jacobian), np.linalg.inv(-hessian)
            while theta[1] + step[1] <= 0 or not (trial := evaluate(theta + step))[0] >= value:
                step /= 2
            theta, (value, gradient, hessian) = theta + step, trial
        raise InputError("the likelihood has no maximum for these runs; measure more, or fit 'exponential'")

    def exact(self, theta: np.ndarray, y: np.ndarray, w: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood of costs known exactly, with its gradient and Hessian."""
        (a, b), x, n = theta, np.array([-np.ones_like(y), y]), w.sum()
        value, first, second = self.log_density(b * y - a)
        hessian = x * (w * second) @ x.T - np.diag([0, n / b**2])
        return w @ value + n * math.log(b), x @ (w * first) + [0, n / b], hessian

    def ranged(self, theta: np.ndarray, start: np.ndarray, end: np.ndarray, w: np.ndarray) -> tuple[Any, ...]:
        """The same for costs known to lie in a range, either end of which may be infinite."""
        a, b = theta
        beyond = self.log_tail(b * start - a)
        value = beyond + np.log(-np.expm1(self.log_tail(b * end - a) - beyond))
        slopes, hessian = np.zeros((2, len(w))), np.zeros((2, 2))
        for sign, edge in (-1, start), (1, end):
            y = np.where(np.isfinite(edge), edge, 0)
            x, (density, first, _) = np.array([-np.ones_like(y), y]), self.log_density(b * y - a)
            share = np.where(np.isfinite(edge), sign * np.exp(density - value), 0)
            slopes += x * share
            hessian += x * (w * share * first) @ x.T
        return w @ value, slopes @ w, hessian - slopes * w @ slopes.T

    def log_survival(self, t: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return self.log_tail(abs(theta[1]) * self.y(t) - theta[0])

    def quantile(self, p: Any) -> Any:
        return np.exp(self.centre + self.spread * (self.z_at(p) + self.theta[0]) / self.theta[1])

    def critical(self, alpha: float) -> float:
        """Student's t, scaled to be exact for the median of a complete lognormal sample."""
        k = max(self.rtd.n_solved, 2)
        return -special.stdtrit(k - 1, alpha / 2) * math.sqrt(k / (k - 1))

    def quantile_interval(self, p: Any, alpha: float) -> tuple[Any, Any]:
        """Fieller's interval, which follows the skew of a quantile that lies beyond the cutoff."""
        (a, b), ((aa, ab), (_, bb)) = self.theta, self.covariance * self.critical(alpha) ** 2
        a = a + self.z_at(np.clip(p, 1e-300, 1 - 1e-16))
        square, half, constant = b * b - bb, a * b - ab, a * a - aa
        if square <= 0:
            return np.zeros_like(a), np.full_like(a, math.inf)
        root = np.sqrt(half**2 - square * constant)
        low, high = (np.exp(self.centre + self.spread * (half + sign * root) / square) for sign in (-1, 1))
        return np.minimum(low, self.quantile(p)), np.maximum(high, self.quantile(p))

    def slopes(self, alpha: float) -> tuple[float, float, float]:
        """The slope of z against log cost: its estimate, low and high."""
        slope = float(self.theta[1] / self.spread)
        factor = math.exp(min(self.critical(alpha) * math.sqrt(self.covariance[1, 1]) / self.theta[1], 200))
        return slope, slope / factor, slope * factor

    def speedups(self, processors: int, alpha: float) -> tuple[float, float, float]:
        estimate, high, low = (self.speedup_at(slope, processors) for slope in self.slopes(alpha))
        return estimate, low, high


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
        return f"wd[{show(self.quantile(0.5))}, {show(self.theta[1] / self.spread)}]"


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
        sigma = min(1 / slope, 40)
        z = np.linspace(-12, sigma + 12, 2001)
        one, least = (
            special.logsumexp(sigma * z - z * z / 2 + n * self.log_tail(z)) for n in (0, processors - 1)
        )
        return float(np.exp(one - least) / processors)

    def label(self) -> str:
        return f"lognormal[{show(self.quantile(0.5))}, {show(self.spread / self.theta[1])}]"


FAMILIES: dict[str, type[Family]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "shifted-exponential": ShiftedExponential,
    "lognormal": Lognormal,
}
