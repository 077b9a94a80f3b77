"""The families of distributions. Constructing one fits it, by censored maximum likelihood.

To add a family, subclass `Family` (or `LogLinear`, if log cost has a location and a scale) and list it in
`fit.FAMILIES`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from rtdkit.errors import InputError
from rtdkit.stats.kaplan_meier import KaplanMeier
from rtdkit.stats.results import Interval
from rtdkit.wording import notation, show_number, with_unit

LN2 = math.log(2)
FEWEST_TIES = 5  # with fewer, the grid of the costs may be an accident
_TOLERATED_BIAS = 0.5  # rounding is modelled where it would bias the fit by this share of its error
_MOST_TICKS = 1000  # further out, a tick is too narrow for the difference of two tails
_MOST_STEPS = 500  # of Newton's method, which takes about ten unless there is no maximum


class Family(ABC):
    """A family fitted to `runs`: `successes` at each of `t`, and runs `censored` at each of `cut`.

    The successes are multiples of `grid` apart, or it is 0. Where that is coarse enough to bias the fit, or
    `as_ranges` is true, it is also the `tick`: a cost t then stands for the range (t - tick, t] above 0.
    """

    theta: np.ndarray  # the estimate, in coordinates that are free of bounds and of the unit
    log_likelihood: float
    band_risk = 1 / 4  # intervals at this share of the error rate are as wide as Scheffé's for two parameters

    def __init__(self, runs: KaplanMeier, grid: float, as_ranges: bool = False) -> None:
        self.runs, self.grid = runs, grid
        censored = runs.at_risk - runs.successes - np.append(runs.at_risk[1:], 0)
        found, cut = runs.successes > 0, (censored > 0) & (runs.times > 0)
        self.t, self.successes = runs.times[found], runs.successes[found]
        self.cut, self.censored = runs.times[cut], censored[cut]
        bias, error = grid * (self.successes @ (1 / self.t)), math.sqrt(runs.n_solved)  # in summed logs
        on_grid = runs.n_solved - len(self.t) >= FEWEST_TIES and len(self.t) > 2
        self.tick = grid if on_grid and (as_ranges or bias > _TOLERATED_BIAS * error) else 0.0

    @property
    def half_tick_successes(self) -> float:
        """The successes in a first tick of half the width, as a clock has that rounds to the nearest."""
        return float(self.successes[0]) if math.isclose(self.t[0], self.tick / 2, rel_tol=0.01) else 0.0

    @abstractmethod
    def log_survival(self, t: np.ndarray, theta: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def quantile(self, p: Any) -> Any: ...

    @abstractmethod
    def quantile_interval(self, p: Any, alpha: float) -> tuple[Any, Any]: ...

    @abstractmethod
    def shape(self, alpha: float) -> dict[str, tuple[float, float, float]]:
        """Each parameter besides the median: its estimate, low and high."""

    @abstractmethod
    def mean(self) -> float: ...

    @abstractmethod
    def speedups(self, processors: int, alpha: float) -> tuple[float, float, float]:
        """The mean over the mean of the least of so many draws: its estimate, low and high."""

    @abstractmethod
    def label(self) -> str: ...

    def parameters(self) -> dict[str, float]:
        """The estimates of `shape`, for a family that has them sooner than their intervals."""
        return {name: float(estimate) for name, (estimate, _, _) in self.shape(0.05).items()}

    def speedup(self, processors: int) -> float:
        """Likewise the estimate of `speedups`."""
        return self.speedups(processors, 0.05)[0]

    def binned(self, edges: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
        """Log S at the edges, as a function of what counts in bins can estimate; and the fit's value of that.

        Each element of it costs the χ² test a degree of freedom.
        """
        return lambda theta: self.log_survival(edges, theta), self.theta

    def require_spread(self) -> None:
        if self.t[0] == self.runs.times[-1]:
            raise InputError(
                f"no run outlasts the first success, at {with_unit(self.t[0], self.runs.unit)}, so the "
                "spread cannot be fitted; measure more runs, or fit 'exponential'"
            )


class Exponential(Family):
    """ed[m]: 1 - 2^(-t / m)."""

    def __init__(self, runs: KaplanMeier, grid: float, as_ranges: bool = False) -> None:
        super().__init__(runs, grid, as_ranges)
        self.shift = 0.0
        self.scale = self.mean_wait(float(runs.cost.sum()), runs.n_solved)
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
        return -np.maximum(t - self.shift, 0) / (self.scale * np.exp(theta[0]))

    def quantile(self, p: Any) -> Any:
        return self.shift - self.scale * np.log1p(-p)

    def scale_interval(self, alpha: float, lost: int = 0) -> Interval:
        """Exact for complete samples; with censoring, the successes are treated as a Poisson count."""
        events, total = self.runs.n_solved - lost, self.scale * self.runs.n_solved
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

    def __init__(self, runs: KaplanMeier, grid: float, as_ranges: bool = False) -> None:
        Family.__init__(self, runs, grid, as_ranges)
        self.require_spread()
        first = self.shift = float(self.t[0])
        self.exposure = float(np.maximum(runs.cost - first, 0).sum())
        self.waiting = int((runs.cost >= first).sum())
        self.scale = self.mean_wait(self.exposure, runs.n_solved - (self.successes[0] if self.tick else 0))
        if self.tick:  # the share of runs in the first tick places the shift within it
            self.shift += self.scale * math.log1p(-self.successes[0] / self.waiting)
            width = min(self.tick, first)
            if self.shift < first - width:
                self.shift = first - width
                self.scale = self.mean_wait(self.exposure + self.waiting * width, runs.n_solved)
        self.theta = np.zeros(2)
        self.log_likelihood = self.likelihood()

    def binned(self, edges: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
        # The first success pins the shift far better than any count does, so only the scale is estimated.
        return lambda theta: self.log_survival(edges, theta), self.theta[:1]

    def shift_interval(self, alpha: float) -> Interval:
        """The wait for the first success, over the mean of the later waits, has an F distribution."""
        later = self.runs.n_solved - 1
        reach = self.exposure / self.waiting * (alpha ** (-1 / later) - 1) if later else math.inf
        tied = self.grid if self.tick or self.grid < reach else 0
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
        return f"{show_number(self.shift).replace(',', '')} + {notation('ed', self.scale * LN2)}"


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

    def __init__(self, runs: KaplanMeier, grid: float, as_ranges: bool = False) -> None:
        super().__init__(runs, grid, as_ranges)
        self.require_spread()
        self.centre = math.log(runs.times[-1])
        self.spread = math.log1p((runs.times[-1] - self.t[0]) / self.t[0])
        self.theta, self.log_likelihood, self.covariance = self.maximise()

    def y(self, t: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(t, 0) / self.runs.times[-1]) / self.spread

    def maximise(self) -> tuple[np.ndarray, float, np.ndarray]:
        """The estimate, its log-likelihood and its covariance."""
        wide = self.t <= _MOST_TICKS * self.tick  # for the rest, the tick's midpoint does as well
        ends, middles = self.t[wide], self.t[~wide] - self.tick / 2
        starts = np.where(ends > 1.25 * self.tick, ends - self.tick, 0)  # exactly 0 for the first tick
        ranges = (
            self.y(np.append(self.cut, starts)),
            self.y(np.append(np.full(len(self.cut), math.inf), ends)),
            np.append(self.censored, self.successes[wide]),
        )
        points = self.y(middles), self.successes[~wide]
        jacobian = points[1] @ np.log(middles * self.spread / (self.tick or 1))

        def evaluate(theta: np.ndarray) -> list[Any]:
            """The log-likelihood, its gradient and its Hessian."""
            of_points, of_ranges = self.exact(theta, *points), self.ranged(theta, *ranges)
            return [x + y for x, y in zip(of_points, of_ranges, strict=True)]

        theta = np.array([-self.z_at(self.runs.n_solved / (self.runs.n_runs + 1)), 1.0])
        value, gradient, hessian = evaluate(theta)
        step = np.linalg.solve(-hessian, gradient)
        for _ in range(_MOST_STEPS):
            trial = evaluate(theta + step) if theta[1] + step[1] > 0 else [-math.inf]
            if not trial[0] >= value - 1e-13 * abs(value):  # worse, or not a number
                step /= 2
                continue
            theta, (value, gradient, hessian) = theta + step, trial
            step = np.linalg.solve(-hessian, gradient)
            if gradient @ step < 1e-12 * (1 + abs(value)):
                return theta + step, float(value - jacobian), np.linalg.inv(-hessian)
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
        k = max(self.runs.n_solved, 2)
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
