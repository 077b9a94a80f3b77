"""Fitting a family of distributions to an RTD (section 5.1)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.errors import InputError, unknown, warn, whole
from rtdkit.stats import predictions
from rtdkit.stats.coarse_clock import moved, rounded_to_nearest, roundings
from rtdkit.stats.curves import Curve, Prediction
from rtdkit.stats.distribution import RTD, with_success
from rtdkit.stats.families import FAMILIES
from rtdkit.stats.goodness import ChiSquare, chi_square
from rtdkit.stats.likelihood import Family
from rtdkit.stats.results import Interval, Numbers, Rows, float_if_scalar, numbers, risk
from rtdkit.wording import show_number, show_range

# The families rely on log(0) = -inf and exp(large) = inf, and a trial step of the search may overflow.
limits_allowed = np.errstate(divide="ignore", over="ignore", invalid="ignore")

# The other families beat a true exponential by less than 4 in AIC, in about 19 samples of 20.
# The onset, which can mimic each of the others, gains no more than that on a true one.
_HANDICAPS = {"exponential": -4, "onset": 4}
# The log-likelihood by which rounding to the nearest tick must win. A shift explains either way as well.
_ROUNDING_DOWN_HEAD_START = 0.5
_RULED_OUT = 3  # the log-likelihood by which a way of rounding must lose for intervals to leave it out


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Curve):
    """A family of distributions, fitted to some runs. `fit` makes it.

    Attributes:
        family: The family's name.
        name: The fit in the paper's notation, such as "wd[1800, 0.7]".
        unit: What a cost counts.
        rtd: The runs.
        level: The confidence of `intervals`, and of the test.

    Examples:
        >>> import rtdkit as rk
        >>> fitted = rk.fit(rk.RTD([10, 20, 30, 100]), "exponential")
        >>> fitted.mean, round(fitted.quantile(0.99))
        (40.0, 184)
    """

    family: str
    name: str
    unit: str
    rtd: RTD
    level: float
    _model: Family

    @property
    def params(self) -> Mapping[str, float]:
        """The median "m", and what the family has of "alpha", "shift", "delay", "sigma", "c" and "theta"."""
        return MappingProxyType({"m": self.median} | self._model.parameters())

    @property
    def intervals(self) -> Mapping[str, Interval]:
        """Bounds (low, high) on each of `params`, if the family is the right one."""
        return MappingProxyType(self._intervals)

    @cached_property
    @limits_allowed
    def _intervals(self) -> dict[str, Interval]:
        shapes = [model.shape(risk(self.level)) for model in self._models]
        intervals = {"m": self.quantile_interval(0.5, level=self.level)}
        for name in shapes[0]:
            low, high = _spanning([shape[name][1:] for shape in shapes])
            intervals[name] = float(low), float(high)
        return intervals

    @cached_property
    @limits_allowed
    def _models(self) -> list[Family]:
        """What an interval must span: the fit, and one for each way that a coarse clock may have rounded."""
        others = []
        for offset in roundings(self.rtd):
            sample = moved(self.rtd._resolved, offset)
            sample._record(_ranged=True)
            with suppress(InputError):  # the family does not suit the runs as they are read this way
                others.append(FAMILIES[self.family](sample))
        best = max((model.log_likelihood for model in others), default=0)
        return [self._model, *(model for model in others if model.log_likelihood > best - _RULED_OUT)]

    def _quantile_bounds(self, p: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        return _spanning([model.quantile_interval(p, alpha) for model in self._models])

    @property
    @limits_allowed
    def mean(self) -> float:
        """The mean of the fitted distribution. It warns if runs that ended by themselves make that wrong."""
        if self._misses_early_ends:
            warn(self._cannot_tell)
        return self._model.mean()

    @property
    def _misses_early_ends(self) -> bool:
        """Whether it matters that in every family a run goes on until it succeeds, while some of these ended.

        It does once the fit charges them half a standard error of the work of all the runs.
        """
        rtd = self.rtd
        return bool(rtd._n_early * rtd.cost[-1] > rtd._as_paid.cost.sum() / math.sqrt(rtd.n_solved) / 2)

    @property
    def _cannot_tell(self) -> str:
        return (
            f"{self.rtd._n_early:,} of {self.rtd.n_runs:,} runs ended unsolved before their cutoff, and "
            "a fit takes them to go on, so it cannot tell the mean or a speed-up; use the RTD for those"
        )

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of the runs, the censored ones included."""
        return self._model.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's information criterion: of two families, the lower fits better."""
        return 2 * len(self._model.theta) - 2 * self.log_likelihood

    @cached_property
    @limits_allowed
    def chi2(self) -> ChiSquare:
        """The test of whether the family fits."""
        return chi_square(self._model, risk(self.level))

    @property
    def ranking(self) -> pd.DataFrame:
        """Every family that can be fitted to these runs, by AIC, with its χ² test."""
        fits = _all_fits(self.rtd, self.level)
        rows = [(f.family, f.name, f.aic, f.aic - fits[0].aic, f.chi2.pvalue, f.chi2.rejected) for f in fits]
        table = pd.DataFrame(rows, columns=["family", "fit", "aic", "delta_aic", "pvalue", "rejected"])
        return table.astype({"pvalue": "Float64"})

    @limits_allowed
    def quantile_interval(self, p: ArrayLike, *, level: float = 0.95) -> tuple[Numbers, Numbers]:
        """Bounds on `quantile(p)`, also beyond the cutoff, if the family is the right one.

        Args:
            p: A success probability, or an array of them.
            level: The confidence.

        Returns:
            The low and the high bound, each in the shape of `p`.
        """
        low, high = self._quantile_bounds(numbers("p", p, 0, 1), risk(level))
        return float_if_scalar(low), float_if_scalar(high)

    def parallel(self, processors: int) -> Prediction:
        """The distribution of the first success among independent runs, if the family is the right one.

        Args:
            processors: How many runs go side by side.

        Returns:
            The predicted distribution of the cost on each processor.
        """
        processors = whole("processors", processors, 1)
        gain = limits_allowed(self._model.speedup)(processors)
        mean = self.mean
        return predictions.parallel(self, processors, mean / gain if mean < math.inf else math.inf)

    @limits_allowed
    def _speedups(self, processors: int, alpha: float) -> tuple[float, float, float]:
        found = [model.speedups(processors, alpha) for model in self._models]
        low, high = _spanning([each[1:] for each in found])
        return found[0][0], float(low), float(high)

    @limits_allowed
    def _survival(self, t: np.ndarray) -> np.ndarray:
        return np.exp(self._model.log_survival(t, self._model.theta))

    @limits_allowed
    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self._model.quantile(p)

    @limits_allowed
    def _band(self, t: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        p = np.r_[0, special.expit(np.linspace(-20, 20, 8001)), 1]
        early, late = self._quantile_bounds(p[1:-1], alpha * self._model.band_risk)
        return p[np.searchsorted(late, t)], p[np.searchsorted(early, t, "right") + 1]

    @property
    def sentence(self) -> str:
        """The fit and its test in plain words."""
        return " ".join(self._sentences())

    def _sentences(self) -> list[str]:
        beyond = ", with a median extrapolated beyond the cutoff" if self.median > self.rtd.horizon else ""
        sentences = [f"The {family_name(self.family)} fit is {self.name}{beyond}.", self.chi2.sentence]
        if roundings(self.rtd):
            sentences.append(
                f"The clock's tick is {self.rtd._show(self.rtd._resolved._tick)}, and the intervals allow "
                "for not knowing how it rounds."
            )
        if self._misses_early_ends:
            sentences.append(f"{self._cannot_tell}.")
        return sentences

    def _rows(self) -> Rows:
        rows = [("family", self.family)]
        for name, value in self.params.items():
            unit = f" {self.unit}" if name in ("m", "shift", "delay", "theta") else ""
            rows.append(
                (name, f"{show_number(value)}{unit} ({show_range(self.intervals[name], self.level)})")
            )
        return [*rows, ("AIC", f"{self.aic:,.1f}"), *self.chi2._rows()]


def _spanning(intervals: list[tuple[Numbers, Numbers]]) -> tuple[Numbers, Numbers]:
    lows, highs = zip(*intervals, strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0)


def family_name(family: str) -> str:
    """A family as prose spells it."""
    return "Weibull" if family == "weibull" else family.replace("-", " ")


@limits_allowed
def fit(rtd: RTD, family: str | None = None, *, level: float = 0.95) -> Fit:
    """Fit a family of distributions by censored maximum likelihood.

    Args:
        rtd: The runs of one solver on one instance.
        family: "exponential", "weibull", "shifted-exponential", "lognormal" or "onset", which needs 50
            successes. By default the one with the least AIC, after 4 is taken from the exponential's and
            added to the onset's, as chance alone does as much.
        level: The confidence of the intervals, and of the test.

    Returns:
        The fitted distribution, with its parameters and its test, which may well reject it.

    Examples:
        >>> import rtdkit as rk
        >>> rtd = rk.RTD([10, 20, 30, 100], [True, True, True, False])
        >>> round(rk.fit(rtd, "exponential").params["m"], 2)
        36.97
    """
    risk(level)
    sample = with_success(rtd, "fit")
    if family is None:
        return min(_all_fits(rtd, level), key=_handicapped_aic)
    if not isinstance(family, str) or family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    model = FAMILIES[family](sample)
    # A clock that reads 0 rounds down or to the nearest tick. Only the number of zeros tells which.
    if model.tick and (nearest := rounded_to_nearest(rtd)):
        other = FAMILIES[family](nearest)
        if other.tick and other.log_likelihood > model.log_likelihood + _ROUNDING_DOWN_HEAD_START:
            model = other
    return Fit(family, model.label(), rtd.unit, rtd, level, model)


def _handicapped_aic(fitted: Fit) -> float:
    return fitted.aic + _HANDICAPS.get(fitted.family, 0)


def _all_fits(rtd: RTD, level: float) -> list[Fit]:
    fits = []
    for family in FAMILIES:
        with suppress(InputError):  # these runs cannot settle its parameters
            fits.append(fit(rtd, family, level=level))
    return sorted(fits, key=lambda f: f.aic)
