"""Fitting a family of distributions to an RTD, and the χ² test of the fit (section 5.1)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.errors import InputError, unknown, warn, whole
from rtdkit.stats import predictions
from rtdkit.stats.curves import Curve, Prediction
from rtdkit.stats.families import FEWEST_TIES, Exponential, Family, Lognormal, ShiftedExponential, Weibull
from rtdkit.stats.kaplan_meier import KaplanMeier
from rtdkit.stats.onset import Onset
from rtdkit.stats.results import Interval, Numbers, Result, Rows, float_if_scalar, numbers, risk
from rtdkit.stats.rtd import RTD, with_success
from rtdkit.stats.sample import SLACK
from rtdkit.wording import show_number, show_p, show_range

LEAST_EXPECTED = 5  # runs in a bin: Cochran's rule for the χ² law to hold
_RUNS_A_BIN = 7  # when planning bins, so that few then fall short of that
_MOST_BINS = 100  # with more, a smooth departure is lost among the degrees of freedom
_EXTREME_RUNS = LEAST_EXPECTED  # as many can hide in the last bin
_EXTREMES_SHARE = 0.04  # of the test's risk goes to those runs: so little that 5% stays 5%
_NO_CHANCE = 1e-4  # below this a fit rules runs out; even a large test set rarely gets there by chance

FAMILIES: dict[str, type[Family]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "shifted-exponential": ShiftedExponential,
    "lognormal": Lognormal,
    "onset": Onset,
}

# The families rely on log(0) = -inf and exp(large) = inf, and a trial step of the search may overflow.
limits_allowed = np.errstate(divide="ignore", over="ignore", invalid="ignore")

# The other families beat a true exponential by less than 4 in AIC, in about 19 samples of 20.
# The onset, which can mimic each of the others, gains no more than that on a true one.
_HANDICAPS = {"exponential": -4, "onset": 4}
# With a lesser share of ties, a tick is small even beside the error of the quickest run, and so of a shift.
_LEAST_TIED = 0.1


@dataclass(frozen=True, repr=False, eq=False)
class ChiSquare(Result):
    """Pearson's test of a fit, which also fails a fit that gives some of the runs no chance.

    Attributes:
        statistic: Pearson's sum.
        df: Its degrees of freedom; 0 if the runs do not fill enough bins.
        pvalue: Its p-value, or that of the most extreme runs if it is less. None if nothing can be tested.
        rejected: Whether the family is rejected.
        bins: The `observed` and `expected` runs with cost in (`low`, `high`]. The last bin is open: it holds
            the runs censored at the cutoff.
        ruled_out: Whether extreme runs, such as those on a plateau, leave the fit next to no chance.

    Examples:
        >>> import rtdkit as rk
        >>> test = rk.fit(rk.RTD(range(1, 201)), "exponential").chi2
        >>> test.rejected, test.ruled_out
        (True, False)
    """

    statistic: float
    df: int
    pvalue: float | None
    rejected: bool
    bins: pd.DataFrame
    ruled_out: bool = False

    @property
    def sentence(self) -> str:
        """The verdict in plain words."""
        if self.ruled_out:
            return "It is ruled out, as it gives these runs next to no chance."
        if self.pvalue is None:
            return "There are too few distinct solved runs for a χ² test."
        if self.rejected and self._by_extremes:
            return f"The most extreme runs reject it ({show_p(self.pvalue)})."
        if self.rejected:
            return f"The χ² test rejects it ({show_p(self.pvalue)})."
        return f"The χ² test does not reject it ({show_p(self.pvalue)}), which does not confirm it."

    @property
    def _by_extremes(self) -> bool:
        return self.pvalue is not None and (
            not self.df or self.pvalue < special.chdtrc(self.df, self.statistic)
        )

    def _rows(self) -> Rows:
        rows = [("χ²", "not tested")]
        if self.df:
            pearson = show_p(special.chdtrc(self.df, self.statistic))
            rows = [("χ²", f"{show_number(self.statistic)} on {self.df} degrees of freedom, {pearson}")]
        if self.pvalue is not None and self._by_extremes:
            rows.append(("extreme runs", show_p(self.pvalue)))
        return rows


def chi_square(model: Family, alpha: float) -> ChiSquare:
    """The parameters are estimated anew from the bins: only then does each cost one degree of freedom."""
    from scipy.optimize import leastsq  # slow to import, and not needed for a summary

    runs, edges = model.runs, _edges(model)
    seen = np.append(1, 1 - runs.cdf(edges + model.grid * SLACK))
    weight = runs.n_runs * runs.uncensored_at(edges)
    log_survival, theta = model.binned(edges)

    def survival(theta: np.ndarray) -> np.ndarray:
        return np.append(1, np.exp(np.maximum(log_survival(theta), -200)))

    def residuals(theta: np.ndarray) -> np.ndarray:
        # Pearson's sum, as one independent term for each edge, so each can have its own number of runs.
        alive = survival(theta)
        stay = np.clip(alive[1:] / alive[:-1], 1e-12, 1 - 1e-12)
        return (seen[1:] - seen[:-1] * stay) * np.sqrt(weight / (alive[:-1] * stay * (1 - stay)))

    df = max(0, len(edges) - len(theta))
    statistic, pvalue, chance = 0.0, None, _chance_of_extremes(model)
    if df:
        at_fit = float(special.chdtrc(len(edges), (residuals(theta) ** 2).sum()))
        theta = leastsq(residuals, theta, full_output=True)[0]
        statistic = float((residuals(theta) ** 2).sum())
        pvalue = float(special.chdtrc(df, statistic))
        # A few extreme runs can drag the fit off all the others, while the family passes by the new estimate,
        # which those runs do not move. So the fit itself must give the bins a chance too.
        if pvalue >= _NO_CHANCE:
            chance = min(chance, at_fit)
    ruled_out = chance < _NO_CHANCE
    of_extremes = chance / _EXTREMES_SHARE
    if ruled_out or of_extremes < alpha:
        pvalue = of_extremes if pvalue is None else min(pvalue, of_extremes)
    observed, expected = (-runs.n_runs * np.diff(alive, append=0) for alive in (seen, survival(theta)))
    bins = pd.DataFrame(
        {
            "low": np.append(0, edges),
            "high": np.append(edges, math.inf),
            "observed": observed.round(6),
            "expected": expected,
        }
    )
    rejected = ruled_out or (pvalue is not None and pvalue < alpha)
    return ChiSquare(statistic, df, pvalue, rejected, bins, ruled_out)


def _chance_of_extremes(model: Family) -> float:
    """The chance, by the fit, of runs as long as the longest few.

    The bins cannot see this: to them, a run in the last one is as likely as any other there.
    """
    runs = model.runs
    longest, solved = runs.cost[::-1][:_EXTREME_RUNS], runs.solved[::-1][:_EXTREME_RUNS]
    outlast = np.exp(model.log_survival(longest - solved * model.grid, model.theta))
    chances = special.bdtrc(np.arange(len(longest)), runs.n_runs, outlast)  # of 1, 2, ... or more
    return min(1.0, len(chances) * float(min(chances)))


def _edges(model: Family) -> np.ndarray:
    """Edges on the grid of the costs, with about equal numbers of successes expected between them."""
    runs = model.runs
    by_moores_rule = round(2 * runs.n_solved**0.4)
    bins = max(1, min(by_moores_rule, runs.n_solved // _RUNS_A_BIN, _MOST_BINS))
    ranks = np.arange(1, bins) * runs.n_solved // bins
    edges = model.quantile(np.interp(ranks, np.append(0, np.cumsum(runs.successes)), 1 - runs.survival))
    edges = np.append(edges[edges < runs.horizon], runs.horizon)
    if model.grid:
        offset = model.grid / 2 if model.half_tick_successes else 0
        edges = np.floor((edges - offset) / model.grid + SLACK) * model.grid + offset
        if offset:  # a cutoff on a tick lies in the middle of that tick's range, so it cannot be an edge
            edges = np.minimum(edges, runs.horizon - model.grid)
    alive, sizes = np.exp(model.log_survival(edges, model.theta)), runs.n_runs * runs.uncensored_at(edges)
    kept, before = [], 1.0
    for edge, after, n in zip(edges, alive, sizes, strict=True):
        if n * min(before - after, after) >= LEAST_EXPECTED:
            kept.append(edge)
            before = after
    return np.array(kept)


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
        others, runs = [], _runs_to_fit(self.rtd)
        for offset in roundings(self.rtd):
            with suppress(InputError):  # the family does not suit the runs as they are read this way
                others.append(FAMILIES[self.family](_moved(runs, offset), runs.sample.tick, as_ranges=True))
        return [self._model, *others]

    def _quantile_bounds(self, p: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        return _spanning([model.quantile_interval(p, alpha) for model in self._models])

    @property
    @limits_allowed
    def mean(self) -> float:
        """The mean of the fitted distribution. It warns unless the fit `applies`."""
        if not self.applies:
            warn(self._why_it_does_not_apply)
        return self._model.mean()

    @property
    def applies(self) -> bool:
        """False if some runs ended unsolved before their cutoff. In every family, a run goes on to succeed.

        The fit then takes them as censored where they ended, and so describes a solver that never gives up.
        """
        return not self.rtd.ended_early.any()

    @property
    def _why_it_does_not_apply(self) -> str:
        return (
            f"{self.rtd.ended_early.sum():,} of {self.rtd.n_runs:,} runs ended unsolved before their "
            "cutoff, and a fit takes them to go on, so it cannot tell the mean or a speed-up; use the RTD "
            "for those"
        )

    @property
    def fitted_runs(self) -> KaplanMeier:
        """The runs as the fit read them, which is `rtd` unless the clock is coarse or runs gave up."""
        return self._model.runs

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
        fits = all_fits(self.rtd, self.level)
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
        beyond = ", with a median extrapolated beyond the cutoff" if self.median > self.rtd.horizon else ""
        sentences = [f"The {family_name(self.family)} fit is {self.name}{beyond}.", self.chi2.sentence]
        if roundings(self.rtd):
            sentences.append(
                f"The clock's tick is {self.rtd._show(self._model.grid)}, and the intervals allow "
                "for not knowing how it rounds."
            )
        if not self.applies:
            sentences.append(f"{self._why_it_does_not_apply}.")
        return " ".join(sentences)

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
    runs = _runs_to_fit(rtd)
    if family is None:
        return min(all_fits(rtd, level), key=handicapped_aic)
    if not isinstance(family, str) or family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    model = FAMILIES[family](runs, runs.sample.tick)
    # A clock that reads 0 rounds down or to the nearest tick. Only the number of zeros tells which.
    if model.tick and _reads_zero(rtd):
        other = FAMILIES[family](_moved(runs, -model.tick / 2), model.tick)
        if other.tick and other.log_likelihood > model.log_likelihood:
            model = other
    return Fit(family, model.label(), rtd.unit, rtd, level, model)


def handicapped_aic(fitted: Fit) -> float:
    """The score by which `fit` prefers a family: the lower the better."""
    return fitted.aic + _HANDICAPS.get(fitted.family, 0)


def all_fits(rtd: RTD, level: float, families: Iterable[str] = FAMILIES) -> list[Fit]:
    """The fits that the runs allow, by rising AIC."""
    fits = []
    for family in families:
        with suppress(InputError):  # these runs cannot settle its parameters
            fits.append(fit(rtd, family, level=level))
    return sorted(fits, key=lambda f: f.aic)


def _runs_to_fit(rtd: RTD) -> KaplanMeier:
    runs = with_success(rtd, "fit")
    if not runs.ended_early.any():
        return runs
    sample = runs.sample
    return KaplanMeier(
        replace(sample, until=np.where(sample.ended_early, sample.paid, sample.until)), rtd.name
    )


def roundings(rtd: RTD) -> list[float]:
    """For each way that the clock may have rounded, how far a success's tick ends beyond `at_tick_ends`.

    There are none for exact counts, nor for a tick that is too fine to matter.
    """
    runs = rtd.at_tick_ends()
    ties, tick = runs.n_solved - np.count_nonzero(runs.successes), runs.sample.tick
    if not (tick and rtd.sample.from_clock and ties >= max(FEWEST_TIES, _LEAST_TIED * runs.n_solved)):
        return []
    return [-tick / 2, 0] if _reads_zero(rtd) else [0, tick / 2, tick]


def _reads_zero(rtd: RTD) -> bool:
    """Whether the clock's first tick reads 0, so that it cannot round up."""
    runs = rtd.at_tick_ends()
    return rtd.cost[0] == 0 and math.isclose(runs.cost[0], runs.sample.tick, rel_tol=SLACK)


def _moved(runs: KaplanMeier, offset: float) -> KaplanMeier:
    """The runs with their successes moved. A time-out that ties with one moves with it."""
    sample = runs.sample
    until = sample.until + offset * np.isin(sample.until, sample.until[sample.solved])
    return KaplanMeier(replace(sample, until=until, paid=until), runs.name)
