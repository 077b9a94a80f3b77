"""The analyses of each solver on each instance, with each question's tests corrected for their number."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from rtdkit.errors import InputError
from rtdkit.report.levels import RISK, T, strict_level
from rtdkit.stats import RTD, fit, restart, speedup
from rtdkit.stats.bounds import holm
from rtdkit.stats.families import FAMILIES
from rtdkit.stats.fitting import Fit
from rtdkit.stats.restarts import Restart

CORES = (2, 4, 8, 16, 32, 64)


@dataclass(eq=False)
class Sample:
    """One solver on one instance.

    A crash is a failure but has no cost. So it counts as unsolved in `rtd`, which gives probabilities and
    quantiles, and is left out of `finished`, which gives the mean, the fit, restarts and speed-ups.
    """

    solver: str
    instance: str
    rtd: RTD
    finished: RTD  # the same as `rtd` if every run crashed
    lost: bool = False  # whether every run crashed
    doubts: list[str] = field(default_factory=list)  # the keys of the checks of assumptions that it fails
    fits: dict[str, Fit] = field(default_factory=dict)  # by family, the preferred one first
    rejected: dict[str, bool] = field(default_factory=dict)  # of the families that could be tested
    restart: Restart | None = None
    helps: bool = False
    speedups: pd.DataFrame | None = None

    @property
    def fit(self) -> Fit | None:
        """The preferred fit among those that pass their test; or else among the tested, or among all."""
        places = {False: 0, True: 1, None: 2}
        return min(self.fits.values(), key=lambda fit: places[self.rejected.get(fit.family)], default=None)

    @property
    def fit_verdict(self) -> str:
        rejected = self.rejected.get(self.fit.family) if self.fit else None
        return "untested" if rejected is None else "rejected" if rejected else "not rejected"

    @property
    def success(self) -> tuple[float, float, float]:
        """The success probability by the end of the longest run, and its interval."""
        return self.rtd.cdf(self.rtd.cost[-1]), *self.rtd.cdf_interval(self.rtd.cost[-1])

    def quantile(self, p: float) -> tuple[float, float, float]:
        return self.rtd.quantile(p), *self.rtd.quantile_interval(p)


def once_each(samples: list[Sample]) -> bool:
    return all(sample.rtd.n_runs == 1 for sample in samples)


def _attempt(analysis: Callable[..., T], *arguments: Any) -> T | None:
    """The result, or None if the sample is too degenerate for it: all its costs equal, say."""
    try:
        return analysis(*arguments)
    except InputError:
        return None


def add_fits(samples: list[Sample]) -> None:
    for sample in samples:
        if best := _attempt(fit, sample.finished):
            others = (_attempt(fit, sample.finished, family) for family in FAMILIES if family != best.family)
            ranked = [best, *sorted(filter(None, others), key=lambda each: each.aic)]
            sample.fits = {each.family: each for each in ranked}
    for family in FAMILIES:
        tested = {s: p for s in samples if family in s.fits and (p := s.fits[family].chi2.pvalue) is not None}
        for sample, adjusted in zip(tested, holm([*tested.values()]), strict=True):
            sample.rejected[family] = bool(adjusted < RISK)


def add_restarts(samples: list[Sample]) -> None:
    for sample in samples:
        sample.restart = _attempt(restart, sample.finished)
    tested = {sample: sample.restart.pvalue for sample in samples if sample.restart}
    for sample, adjusted in zip(tested, holm([*tested.values()]), strict=True):
        sample.helps = bool(adjusted < RISK)


def add_speedups(samples: list[Sample]) -> None:
    counts = {s: [p for p in CORES if p <= s.finished.max_processors] for s in samples if s.restart}
    level = strict_level(sum(map(len, counts.values())))
    for sample, cores in counts.items():
        if cores:
            verdicts = speedup(sample.finished, cores, level=level)["verdict"]
            sample.speedups = speedup(sample.finished, cores).assign(verdict=verdicts)
