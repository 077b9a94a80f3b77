"""What a family of distributions must provide, and the fit of those with a location and scale in log cost."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from rtdkit.errors import InputError
from rtdkit.stats.coarse_clock import FEWEST_TIES
from rtdkit.stats.distribution import RTD

_TOLERATED_BIAS = 0.5  # rounding is modelled where it would bias the fit by this share of its error
_MOST_TICKS = 1000  # further out, a tick is too narrow for the difference of two tails
_MOST_STEPS = 500  # of Newton's method, which takes about ten unless there is no maximum


class Family(ABC):
    """A family fitted to `rtd`: `successes` at each of `t`, and runs `censored` at each of `cut`.

    If `tick` is not 0, a cost t stands for the range (t - tick, t], or as much of it as lies above 0.
    """

    theta: np.ndarray  # the estimate, in coordinates that are free of bounds and of the unit
    log_likelihood: float
    starts_at_first_success = False
    band_risk = 1 / 4  # intervals at this share of the error rate are as wide as Scheffé's for two parameters

    def __init__(self, rtd: RTD) -> None:
        self.rtd = rtd
        censored = rtd._at_risk - rtd._successes - np.append(rtd._at_risk[1:], 0)
        found, cut = rtd._successes > 0, (censored > 0) & (rtd._t > 0)
        self.t, self.successes = rtd._t[found], rtd._successes[found]
        self.cut, self.censored = rtd._t[cut], censored[cut]
        bias, error = rtd._tick * (self.successes @ (1 / self.t)), math.sqrt(rtd.n_solved)  # in summed logs
        on_grid = rtd.n_solved - len(self.t) >= FEWEST_TIES and len(self.t) > 2
        self.tick = rtd._tick if on_grid and (rtd._ranged or bias > _TOLERATED_BIAS * error) else 0.0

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
        if self.t[0] == self.rtd._t[-1]:
            raise InputError(
                f"no run outlasts the first success, at {self.rtd._show(self.t[0])}, so the spread cannot be "
                "fitted; measure more runs, or fit 'exponential'"
            )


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

        theta = np.array([-self.z_at(self.rtd.n_solved / (self.rtd.n_runs + 1)), 1.0])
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
