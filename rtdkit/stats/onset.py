"""The onset family: a search needs a lognormal delay D to arrive, may succeed then, and is memoryless after.

Its cumulative hazard is H(t) = rate × E[(t - D)₊] + c × P(D ≤ t), and S(t) = exp(-H(t)).
Its likelihood has ridges and edges, so its intervals are profiled.
"""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy import special

from rtdkit.errors import InputError
from rtdkit.stats.families import Family
from rtdkit.stats.kaplan_meier import KaplanMeier, thinned
from rtdkit.wording import notation

Smooth = Callable[[np.ndarray], tuple[float, np.ndarray]]  # gives a function's value and its gradient
_LIKELIHOOD_SLACK = 1e-4  # of log-likelihood, by which a search may end outside its region
_TOLERANCE = 1e-7  # a coarser search stops partway along a flat ridge, at a place that rounding errors decide

LEAST_SUCCESSES = 50  # fewer leave the χ² test of four parameters next to no degree of freedom
_LEAST_DISTINCT = 5  # one more than the parameters
_LEAST_SIGMA = 0.01  # of the spread of the log costs: no plot or test tells a sharper onset from this one
_MOST_SIGMA, _MOST_C = 3, 100  # beyond these the curve hardly changes, and nothing like an onset is left
_NO_RATE = 1e-6  # successes in the work of all the runs: as good as none, but the mean stays a number
# Real searches have a theta of under twice their mean. At over five times, only a few stuck runs reach the
# steady rate. The lognormal then stands in for all the others, and the tail comes out wrong but passes χ².
_MOST_THETA = 5
_STARTS = 3  # a short onset with a small c and a long one with a large c are often both peaks
# The few runs within an onset often seem to bunch, so plain intervals for its shape cover only about 90%.
_SHAPE_RISK = 1 / 3
# The logits of the quantiles that are profiled. One between them takes the wider of its neighbours' curves.
_ANCHORS = np.array([-20, -12, -8, -6, -4.5, -3, -2, -1, 0, 1.5, 3, 20])
_Z = np.linspace(-12, 8, 201)  # of log D: beyond these, P(D ≤ t) is as good as 0 or 1
_TINY = 1e-300


class LikelihoodSearch:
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
            if least is None or likelihood(*u)[0] >= least - _LIKELIHOOD_SLACK:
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


def profile(peaks: list[LikelihoodSearch], quantity: Smooth, alpha: float) -> list[np.ndarray]:
    """The parameters at both ends of a quantity's profile-likelihood interval, which may span many peaks."""
    least = max(peak.height for peak in peaks) - special.chdtri(1, alpha) / 2
    ends = [
        peak.furthest(quantity, sign, least) for peak in peaks if peak.height >= least for sign in (-1, 1)
    ]
    ends.sort(key=lambda end: quantity(end)[0])
    return [ends[0], ends[-1]]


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


class Ranges:
    """Runs as ranges of cost. A cost that is known exactly gets a range too narrow to matter."""

    def __init__(self, successes: Any, censored: Any, tick: float, narrow: float) -> None:
        (t, self.successes), (cut, cut_runs) = successes, censored
        middles, widths = t - tick / 2, np.maximum(tick, narrow * t)
        starts = np.where(middles > 0.75 * widths, middles - widths / 2, 0)  # exactly 0 for the first tick
        self.costs = np.concatenate([starts, cut, middles + widths / 2])
        self.outlasting = np.append(self.successes, cut_runs)
        self.widening = float(self.successes @ np.log(widths / (tick or 1)))

    def split(self, hazard: np.ndarray) -> tuple[Any, np.ndarray]:
        """Of H at `costs`: the sum of what the runs outlasted, and what lies within each success's range."""
        n, k = len(self.outlasting), len(self.successes)
        return hazard[..., :n] @ self.outlasting, hazard[..., n:] - hazard[..., :k]

    def log_likelihood(self, hazard: np.ndarray) -> Any:
        outlasted, within = self.split(hazard)
        return np.log(_success_within(within)) @ self.successes - outlasted - self.widening


def _success_within(hazard: np.ndarray) -> np.ndarray:
    return np.maximum(-np.expm1(-hazard), 1e-100)


def _coordinate(i: int, theta: np.ndarray) -> tuple[float, np.ndarray]:
    return theta[i], np.eye(len(theta))[i]


def _binned(t: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Neighbours joined at their mean: a few hundred of 1,000, with the first and the last left alone."""
    gaps = np.flatnonzero(np.diff(np.floor(4 * np.log(t / t[:1])))) + 1  # no group spans over 28% of its cost
    firsts = np.union1d(thinned(len(t), 100 + int(2 * math.sqrt(runs.sum()))), gaps)
    sizes = np.add.reduceat(runs, firsts)
    return np.add.reduceat(runs * t, firsts) / sizes, sizes


class Onset(Family):
    """onset[delay, sigma, c, theta]: exp(-E[(t - D)₊] / theta - c P(D ≤ t)), for a lognormal D.

    The coordinates are the logs of the delay over the first success, of sigma, of 1 + c × the runs, and of
    1 + the rate × their work. So c and the rate can reach 0, and are on the scale of one success there.
    """

    band_risk = 1 / 24  # as wide as Scheffé's for four parameters

    def __init__(self, runs: KaplanMeier, grid: float, as_ranges: bool = False) -> None:
        super().__init__(runs, grid, as_ranges)
        if runs.n_solved < LEAST_SUCCESSES or len(self.t) < _LEAST_DISTINCT:
            raise InputError(
                f"the onset family needs {LEAST_SUCCESSES} successes at {_LEAST_DISTINCT} or more different "
                f"costs, and these runs have {runs.n_solved:,} at {len(self.t):,}; measure more, or fit "
                "'shifted-exponential'"
            )
        self.first, self.work = float(self.t[0]), float(runs.cost.sum())
        spread = float(np.clip(np.log(self.t[3 * len(self.t) // 4] / self.t[len(self.t) // 4]), 1e-4, 1))
        observed, narrow = ((self.t, self.successes), (self.cut, self.censored)), 1e-5 * spread
        self.ranges = Ranges(_binned(*observed[0]), _binned(*observed[1]), self.tick, narrow)
        # As sigma shrinks, a spike on the first success makes the likelihood grow without limit. So three
        # sigmas must span the first five successes.
        fifth = self.t[np.searchsorted(np.cumsum(self.successes), 5)]
        least_sigma = np.clip(math.log(fifth / self.first) / 3, _LEAST_SIGMA * spread, 1)
        most_rate = 1e6 * self.work / (self.first * spread)
        self.bounds = np.array(
            [
                [-5, math.log(least_sigma), 0, _NO_RATE],
                np.log([20 * runs.times[-1] / self.first, _MOST_SIGMA, _MOST_C * runs.n_runs, most_rate]),
            ]
        )
        self.theta = self.estimate()
        self.fitted = self.law(self.theta)
        exact = Ranges(*observed, self.tick, narrow)
        self.log_likelihood = float(exact.log_likelihood(self.fitted.hazard(exact.costs)))
        self.profiled: dict[tuple[int, float], list[OnsetLaw]] = {}

    def law(self, theta: np.ndarray) -> OnsetLaw:
        delay, sigma, c, rate = theta.tolist()
        return OnsetLaw(
            self.first * math.exp(delay),
            math.exp(sigma),
            math.expm1(c) / self.runs.n_runs,
            math.expm1(rate) / self.work,
        )

    def chain(self, law: OnsetLaw) -> np.ndarray:
        """The factors that turn a law's gradient into one by `theta`."""
        return np.array([1, 1, law.c + 1 / self.runs.n_runs, law.rate + 1 / self.work])

    def at_bound(self, theta: np.ndarray) -> np.ndarray:
        return np.abs(theta - self.bounds) < 1e-4

    def likelihood(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood and its gradient."""
        law, ranges = self.law(theta), self.ranges
        hazard, gradient = law.hazard_and_gradient(ranges.costs)
        outlasted, within = ranges.split(gradient)
        slope = within @ (ranges.successes * (1 / _success_within(ranges.split(hazard)[1]) - 1)) - outlasted
        return ranges.log_likelihood(hazard), slope * self.chain(law)

    def search(self, theta: np.ndarray, bounds: np.ndarray | None = None) -> LikelihoodSearch:
        law, ranges = self.law(theta), self.ranges
        hazard, gradient = law.hazard_and_gradient(ranges.costs)
        chance = _success_within(ranges.split(hazard)[1])
        scores = self.chain(law)[:, None] * ranges.split(gradient)[1] / chance
        information = scores * (ranges.successes * (1 - chance)) @ scores.T
        return LikelihoodSearch(
            self.likelihood, theta, information, self.bounds if bounds is None else bounds
        )

    def estimate(self) -> np.ndarray:
        """The highest peak that has a steady rate, unless one with none is significantly higher."""
        points = [self.search(start).peak() for start in self.starts()[:_STARTS]]
        peaks = [(self.likelihood(theta)[0], theta) for theta in points]
        # Starts often reach one peak. The first of them counts, or the CPU's rounding would choose.
        peaks.sort(key=lambda peak: -round(peak[0], 3))
        for height, theta in peaks:
            if self.has_steady_rate(theta) and height > peaks[0][0] - special.chdtri(1, 0.05) / 2:
                return theta
        raise InputError(
            "these runs show no steady rate of success after an onset: they level off, have a long tail, or "
            "were cut off too early; use the RTD itself, or measure with a higher cutoff"
        )

    def has_steady_rate(self, theta: np.ndarray) -> bool:
        law = self.law(theta)
        return not self.at_bound(theta)[0, 3] and 1 / law.rate <= _MOST_THETA * law.mean()[0]

    def starts(self) -> np.ndarray:
        """The best of a grid of onsets, for each value of sigma, the likeliest first.

        Given the onset, the likelihood is concave in c and the rate, and a few steps of EM find them.
        """
        ranges, (lower, upper) = self.ranges, self.bounds
        z_of_first = np.linspace(special.ndtri(0.1 / self.runs.n_runs), 1, 7)
        sigmas = np.geomspace(math.exp(lower[1]), 2, 9)
        z, sigma = (x.reshape(-1, 1) for x in np.meshgrid(z_of_first, sigmas))
        delay = np.clip(-z * sigma, lower[0], upper[0])
        terms = np.stack(hazard_terms(ranges.costs, self.first * np.exp(delay), sigma), axis=1)
        outlasted, within = ranges.split(terms)
        exposure = outlasted + within @ ranges.successes
        weights = self.runs.n_solved * np.array([0.9, 0.1]) / exposure  # the rate and c
        for _ in range(6):
            chance = _success_within(np.einsum("gk,gkt->gt", weights, within))
            weights *= np.einsum("gkt,gt->gk", within, ranges.successes / chance) / exposure
        rate, c = np.log1p(weights * [self.work, self.runs.n_runs]).T
        points = np.clip(np.column_stack([delay, np.log(sigma), c, rate]), lower, upper)
        order = np.argsort(-ranges.log_likelihood(np.einsum("gk,gkt->gt", weights, terms)))
        best_of_each = np.sort(np.unique(sigma[order], return_index=True)[1])
        return points[order[best_of_each]]

    def log_survival(self, t: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return -self.law(theta).hazard(t)

    def binned(self, edges: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
        """The family's tangent plane, which has no edges, in the directions that the bins can see."""
        hazard, gradient = self.fitted.hazard_and_gradient(edges)
        gradient *= self.chain(self.fitted)[:, None]
        within = np.diff(hazard, prepend=0)
        weights = (
            self.runs.n_runs * self.runs.uncensored_at(edges) * np.exp(-hazard) / _success_within(within)
        )
        directions, sizes, _ = np.linalg.svd(np.diff(gradient, prepend=0) * np.sqrt(weights), False)
        steps = (directions / sizes)[:, sizes > 1e-9].T @ gradient
        return lambda x: -hazard - x @ steps, np.zeros(len(steps))

    def quantile(self, p: Any) -> Any:
        return self.fitted.quantile(p)

    def mean(self) -> float:
        return self.fitted.mean()[0]

    @cached_property
    def peaks(self) -> list[LikelihoodSearch]:
        """Every peak that can be found, and the best law with no rate, as an interval must not miss one."""
        last = math.log(self.t[-1] / self.first)
        long_onset = np.array([last, math.log(last / 3), math.log(2 * self.runs.n_solved), 0])
        levelling = self.bounds.copy()
        levelling[1, 3] = 2 * _NO_RATE
        points = [self.search(np.clip(long_onset, *levelling), levelling).peak()]
        points += [self.search(start).peak() for start in self.starts()]
        searches = map(self.search, [*points, self.theta])
        return list({round(search.height, 2): search for search in searches}.values())

    def laws_around(self, anchor: int, alpha: float) -> list[OnsetLaw]:
        """The plausible laws with the least and the most success by this anchor's quantile."""
        t = self.quantile(special.expit(_ANCHORS[[anchor]]))

        def log_hazard(theta: np.ndarray) -> tuple[float, np.ndarray]:
            law = self.law(theta)
            hazard, gradient = law.hazard_and_gradient(t)
            return math.log(hazard[0] + 1e-100), gradient[:, 0] * self.chain(law) / (hazard[0] + 1e-100)

        if (anchor, alpha) not in self.profiled:
            self.profiled[anchor, alpha] = list(map(self.law, profile(self.peaks, log_hazard, alpha)))
        return self.profiled[anchor, alpha]

    def quantile_interval(self, p: Any, alpha: float) -> tuple[Any, Any]:
        place = np.interp(special.logit(p), _ANCHORS, np.arange(len(_ANCHORS)))
        low = self.quantile(p)
        high = low.copy()
        for anchor in range(len(_ANCHORS)):
            if (near := np.abs(place - anchor) < 1).any():
                for law in self.laws_around(anchor, alpha):
                    cost = law.quantile(np.asarray(p)[near])
                    low[near], high[near] = np.minimum(low[near], cost), np.maximum(high[near], cost)
        return low, np.where(high > self.work / math.sqrt(_NO_RATE), math.inf, high)

    def parameters(self) -> dict[str, float]:
        law = self.fitted
        return {"delay": law.delay, "sigma": law.sigma, "c": law.c, "theta": 1 / law.rate}

    def shape(self, alpha: float) -> dict[str, tuple[float, float, float]]:
        """An interval that reaches a bound of the search is open at that end."""
        found = {}
        for i, (name, estimate) in enumerate(self.parameters().items()):
            risk = alpha if name == "theta" else alpha * _SHAPE_RISK
            least, most = profile(self.peaks, partial(_coordinate, i), risk)
            low = 0 if self.at_bound(least)[0, i] else astuple(self.law(least))[i]
            high = math.inf if self.at_bound(most)[1, i] else astuple(self.law(most))[i]
            if name == "theta":
                low, high = 1 / high, 1 / low if low else math.inf
            found[name] = estimate, low, high
        return found

    def speedup(self, processors: int) -> float:
        return self.mean() / self.fitted.mean(processors)[0]

    def speedups(self, processors: int, alpha: float) -> tuple[float, float, float]:
        def log_speedup(theta: np.ndarray) -> tuple[float, np.ndarray]:
            law = self.law(theta)
            (one, by_one), (many, by_many) = law.mean(), law.mean(processors)
            return math.log(one / many), (by_one / one - by_many / many) * self.chain(law)

        points = self.theta, *profile(self.peaks, log_speedup, alpha)
        estimate, low, high = (math.exp(log_speedup(theta)[0]) for theta in points)
        return estimate, min(low, estimate), max(high, estimate)

    def label(self) -> str:
        return notation("onset", *self.parameters().values())
