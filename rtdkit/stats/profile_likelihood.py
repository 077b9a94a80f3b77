"""The peak of a likelihood within bounds, and how far a quantity can move while the likelihood stays high."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

Smooth = Callable[[np.ndarray], tuple[float, np.ndarray]]  # gives a function's value and its gradient
_SLACK = 1e-4  # of log-likelihood, by which a search may end outside its region
_TOLERANCE = 1e-7  # a coarser search stops partway along a flat ridge, at a place that rounding errors decide


class Search:
    """Moves from `start` in units of its standard errors, so that a narrow ridge does not slow it."""

    def __init__(
        self, likelihood: Smooth, start: np.ndarray, information: np.ndarray, bounds: np.ndarray
    ) -> None:
        self.likelihood, self.start, self.bounds = likelihood, start, bounds
        # Where the runs say nothing of a parameter, a step in it is 1.
        strengths, directions = np.linalg.eigh(information)
        self.steps = directions / np.sqrt(np.maximum(strengths, 0) + 1)

    @cached_property
    def height(self) -> float:
        return self.likelihood(self.start)[0]

    def peak(self) -> np.ndarray:
        """The parameters at the likelihood's nearest maximum."""
        return self._maximise(self.likelihood, 1, np.zeros(len(self.start)))

    def furthest(self, quantity: Smooth, sign: int, least: float) -> np.ndarray:
        """The parameters of at least this log-likelihood at which `sign` times the quantity is greatest."""
        slope = quantity(self.start)[1] @ self.steps
        factor = sign / (float(np.linalg.norm(slope)) or 1)
        return self._maximise(quantity, factor, factor * slope, least)

    def _at(self, u: np.ndarray) -> np.ndarray:
        return np.clip(self.start + self.steps @ u, *self.bounds)

    def _maximise(self, goal: Smooth, factor: float, u: np.ndarray, least: float | None = None) -> np.ndarray:
        """The best point seen for `factor` times the goal, among those of at least this log-likelihood."""
        from scipy.optimize import minimize  # slow to import, and not needed for a summary

        likelihood = lru_cache(1)(lambda *u: self.likelihood(self._at(np.array(u))))
        seen = [(factor * goal(self.start)[0], self.start)]

        def loss(u: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = goal(self._at(u))
            if least is None or likelihood(*u)[0] >= least - _SLACK:
                seen.append((factor * value, self._at(u)))
            return -factor * value, -factor * gradient @ self.steps

        room = np.abs(self.bounds - self.start).ravel()
        inwards = np.vstack([self.steps, -self.steps])
        limits = [{"type": "ineq", "fun": lambda u: room + inwards @ u, "jac": lambda _: inwards}]
        if least is not None:
            limits.append(
                {
                    "type": "ineq",
                    "fun": lambda u: likelihood(*u)[0] - least,
                    "jac": lambda u: likelihood(*u)[1] @ self.steps,
                }
            )
        minimize(loss, u, jac=True, method="SLSQP", constraints=limits, tol=_TOLERANCE)
        return max(seen, key=lambda point: point[0])[1]


def profile(peaks: list[Search], quantity: Smooth, alpha: float) -> list[np.ndarray]:
    """The parameters at both ends of a quantity's profile-likelihood interval, which may span many peaks."""
    least = max(peak.height for peak in peaks) - special.chdtri(1, alpha) / 2
    ends = [
        peak.furthest(quantity, sign, least) for peak in peaks if peak.height >= least for sign in (-1, 1)
    ]
    ends.sort(key=lambda end: quantity(end)[0])
    return [ends[0], ends[-1]]
