"""The law of a search that needs a lognormal delay D to arrive, may succeed then, and is memoryless after.

Its cumulative hazard is H(t) = rate × E[(t - D)₊] + c × P(D ≤ t), and S(t) = exp(-H(t)).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

_Z = np.linspace(-12, 8, 201)  # of log D: beyond these, P(D ≤ t) is as good as 0 or 1
_TINY = 1e-300


def hazard_terms(t: np.ndarray, delay: Any, sigma: Any) -> tuple[np.ndarray, np.ndarray]:
    """E[(t - D)₊] and P(D ≤ t), where `delay` is the median of D."""
    z = np.log(t / delay) / sigma
    arrived = special.ndtr(z)
    return t * arrived - delay * np.exp(sigma**2 / 2) * special.ndtr(z - sigma), arrived


@dataclass(frozen=True)
class OnsetLaw:
    delay: float
    sigma: float
    c: float
    rate: float

    def hazard(self, t: np.ndarray) -> np.ndarray:
        """H(t)."""
        searched, arrived = hazard_terms(np.maximum(t, 0), self.delay, self.sigma)
        return self.rate * searched + self.c * arrived

    def hazard_and_gradient(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H(t), and a row for each of its derivatives: by log delay, log sigma, c and rate."""
        delay, sigma, c, rate = self.delay, self.sigma, self.c, self.rate
        z = np.log(np.maximum(t / delay, _TINY)) / sigma
        arrived, density = special.ndtr(z), np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        waited = delay * math.exp(sigma**2 / 2) * special.ndtr(z - sigma)  # E[D; D ≤ t]
        searched = t * arrived - waited
        by_delay = -rate * waited - c / sigma * density
        by_sigma = (rate * sigma * t - c * z) * density - rate * sigma**2 * waited
        return rate * searched + c * arrived, np.array([by_delay, by_sigma, arrived, searched])

    @cached_property
    def _costs(self) -> np.ndarray:
        """A grid that follows the onset and the tail, however their scales differ."""
        shortest = min(self.sigma * self.delay, 1 / self.rate) / 10
        tail = self.delay + np.exp(np.linspace(math.log(shortest), math.log(50 / self.rate), 200))
        return np.sort(np.append(self.delay * np.exp(self.sigma * _Z), tail))

    def quantile(self, p: Any) -> Any:
        """Read from a table of log H against log cost, and corrected by what each reading misses."""
        table = np.log(self.hazard(self._costs)), np.log(self._costs)
        inside = np.clip(p, 1e-25, 1 - 1e-16)
        wanted = aim = np.log(-np.log1p(-inside))
        for _ in range(3):
            aim = aim + wanted - np.log(self.hazard(np.exp(np.interp(aim, *table))))
        return np.where(p == 0, 0, np.where(p == 1, math.inf, np.exp(np.interp(aim, *table))))

    def mean(self, processors: int = 1) -> tuple[float, np.ndarray]:
        """The mean of the least of so many draws, by Gauss's two-point rule, and its gradient."""
        widths = np.diff(self._costs, prepend=0)
        t = self._costs - np.outer([0.5 - 12**-0.5, 0.5 + 12**-0.5], widths)
        hazard, gradient = self.hazard_and_gradient(t.ravel())
        areas = np.tile(widths / 2, 2) * np.exp(-processors * hazard)
        return float(areas.sum()), -processors * (gradient @ areas)
