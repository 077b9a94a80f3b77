"""Run-time distributions whose truth is known, from which the calibration scripts draw their samples."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import integrate, special, stats

import rtdkit as rk

LN2 = math.log(2)


class Plateau:
    """Succeeds early, in one run of 14, or else never."""

    def sf(self, t: Any) -> Any:
        return 1 - 0.07 * stats.gamma.cdf(t, 3, scale=20)

    def ppf(self, p: Any) -> Any:
        return np.where(p < 0.07, stats.gamma.ppf(np.minimum(p / 0.07, 1), 3, scale=20), math.inf)


class Mixture:
    """An exponential of which a `share` of the runs take `factor` times as long."""

    def __init__(self, share: float, factor: float) -> None:
        self.share, self.factor, self.law = share, factor, stats.expon(scale=100 / LN2)
        # Both parts' quantiles, so that interpolating between them inverts the mixture closely.
        usual = self.law.ppf(special.expit(np.linspace(-25, 25, 20_001)))
        self._costs = np.union1d(usual, factor * usual)
        self._probabilities = self.cdf(self._costs)

    def sf(self, t: Any) -> Any:
        return (1 - self.share) * self.law.sf(t) + self.share * self.law.sf(t / self.factor)

    def cdf(self, t: Any) -> Any:
        return 1 - self.sf(t)

    def ppf(self, p: Any) -> Any:
        return np.interp(p, self._probabilities, self._costs)

    def mean(self) -> float:
        return self.law.mean() * (1 - self.share + self.share * self.factor)


class Onset:
    """The onset family, by numerical integration, scaled to a median of 100. `delay` is over theta."""

    def __init__(self, delay: float, sigma: float, c: float) -> None:
        t = np.append(0, np.geomspace(1e-6, 100, 20_001))  # in units of theta
        arrived = stats.lognorm.cdf(t, sigma, scale=delay)
        self._hazard = integrate.cumulative_trapezoid(arrived, t, initial=0) + c * arrived
        theta = 100 / np.interp(LN2, self._hazard, t)
        self._costs, self.shape = theta * t, {"delay": theta * delay, "sigma": sigma, "c": c, "theta": theta}

    def sf(self, t: Any) -> Any:
        return np.exp(-np.interp(t, self._costs, self._hazard))

    def cdf(self, t: Any) -> Any:
        return 1 - self.sf(t)

    def ppf(self, p: Any) -> Any:
        return np.interp(-np.log1p(-p), self._hazard, self._costs)


LAWS = {  # each with a median of about 100, and the family and shape that a fit should find
    "exponential": (stats.expon(scale=100 / LN2), "exponential", {}),
    "Weibull 0.5": (stats.weibull_min(0.5, scale=100 / LN2**2), "weibull", {"alpha": 0.5}),
    "Weibull 0.8": (stats.weibull_min(0.8, scale=100 / LN2**1.25), "weibull", {"alpha": 0.8}),
    "Weibull 2": (stats.weibull_min(2, scale=100 / LN2**0.5), "weibull", {"alpha": 2}),
    "shifted": (stats.expon(30, 70 / LN2), "shifted-exponential", {"shift": 30}),
    "lognormal 1": (stats.lognorm(1, scale=100), "lognormal", {"sigma": 1}),
    "lognormal 2": (stats.lognorm(2, scale=100), "lognormal", {"sigma": 2}),
    "gamma 3": (stats.gamma(3, scale=100 / stats.gamma(3).median()), "", {}),
    "Pareto 1.5": (stats.lomax(1.5, scale=100 / stats.lomax(1.5).median()), "", {}),
    "plateau": (Plateau(), "", {}),
    "1% slow": (Mixture(0.01, 100), "", {}),
    "3% stuck": (Mixture(0.03, 1000), "", {}),
    "lognormal 0.1": (stats.lognorm(0.1, scale=100), "", {}),
    "onset": (Onset(0.15, 0.6, 0.1), "onset", {}),
}
CUTOFFS = {"plateau": 2000.0}  # of the laws that need one


@dataclass(frozen=True)
class Case:
    """So many runs of one of the `LAWS`, as an experiment would record them."""

    law: str
    runs: int
    censoring: str = "none"  # or a share such as "40%"; or "unequal", with a random cutoff for each run
    tick: float = 0  # costs are rounded up to multiples of this, or down if it is negative
    scale: float = 1
    nearest: bool = False  # whether they are rounded to the nearest multiple instead
    onset: Onset | None = None  # in place of the named law

    def __str__(self) -> str:
        words = [self.law if self.scale == 1 else f"{self.law} ×{self.scale}", f"n={self.runs:,}"]
        if self.censoring != "none":
            words.append(f"{self.censoring} {'censored' if '%' in self.censoring else 'cutoffs'}")
        if self.tick:
            words.append(f"median {100 / abs(self.tick):.2g} ticks")
        return ", ".join(words)

    @cached_property
    def truth(self) -> Any:
        return self.onset or LAWS[self.law][0]

    def draw(self, rng: np.random.Generator) -> rk.RTD:
        return rk.RTD(*self.runs_in_order(rng), unit="seconds" if self.nearest else "steps")

    def runs_in_order(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The cost of each run, and whether it was solved."""
        cost = self.scale * self.truth.ppf(rng.random(self.runs))
        cutoff = CUTOFFS.get(self.law, math.inf)
        if self.censoring == "unequal":
            cutoff = self.truth.ppf(rng.uniform(0.1, 0.99, self.runs))
        elif self.censoring != "none":
            cutoff = self.truth.ppf(1 - float(self.censoring[:-1]) / 100)
        read = cost
        if tick := abs(self.tick):
            rounding = np.round if self.nearest else np.floor if self.tick < 0 else np.ceil
            read, cutoff = rounding(cost / tick) * tick, np.ceil(cutoff / tick) * tick
        return np.where(cost <= cutoff, read, cutoff), cost <= cutoff

    def sf(self, t: Any) -> Any:
        return self.truth.sf(t / self.scale)

    def restarted(self, cutoff: float, t: Any) -> Any:
        return self.sf(cutoff) ** (t // cutoff) * self.sf(t % cutoff)

    @cache  # noqa: B019 (the cases live as long as the script)
    def cost(self, cutoff: float, processors: int = 1) -> float:
        """The true expected cost of parallel runs that restart at a cutoff."""
        t = np.append(0, np.geomspace(1e-9, min(cutoff, 1e10), 4000))
        alive = self.truth.sf(t) ** processors
        return np.trapezoid(alive, t) / (1 - alive[-1])


def within(value: Any, interval: tuple[Any, Any]) -> bool:
    return bool(np.all((interval[0] <= value * (1 + 1e-6)) & (value * (1 - 1e-6) <= interval[1])))
