"""The analyses of each solver on each instance, with each question's tests corrected for their number."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import pandas as pd

from rtdkit.errors import InputError
from rtdkit.report.levels import RISK, T, grouped, strict_level
from rtdkit.stats import RTD, fit, restart, speedup
from rtdkit.stats.bounds import holm_tested
from rtdkit.stats.families import FAMILIES
from rtdkit.stats.fitting import Fit, _handicapped_aic
from rtdkit.stats.restarts import Restart

CORES = (2, 4, 8, 16, 32, 64)
MOST_ONSET_FITS = 40  # for a solver, evenly spread over its instances, as one takes up to 0.1 s
Estimate = tuple[float, float, float]  # a figure and its interval
REPEATED_SEEDS, DRIFT, NO_RANDOMNESS = "repeated-seeds", "drift", "no-randomness"
CENSORING = "censoring"  # a doubt only where runs gave up, as their ending then says something of their cost
DOUBTS = {
    CENSORING: "runs that gave up",
    REPEATED_SEEDS: "repeated seeds",
    DRIFT: "drift",
    NO_RANDOMNESS: "a lack of randomness",
}


@dataclass(eq=False)
class Sample:
    """One solver on one instance.

    A crash is a failure but has no cost. So it counts as unsolved in `rtd`, which gives probabilities and
    quantiles, and is left out of `finished`, which gives the mean, the fit, restarts and speed-ups. Likewise
    a run that gave up is unsolved up to its cutoff in `rtd`, and has its own cost in `finished`.
    """

    solver: str
    instance: str
    rtd: RTD
    finished: RTD  # the same as `rtd` if every run crashed
    lost: bool = False  # whether every run crashed
    checked: list[str] = field(default_factory=list)  # the keys of the checks of assumptions that apply
    doubts: list[str] = field(default_factory=list)  # those that it fails
    in_rounds: bool = False  # whether it was timed in turn with its rivals, so that drift favours none
    may_be_noise: bool = False  # whether its times pass for random, but a busy machine could explain them
    repeats: int = 0  # the runs whose seed an earlier run had
    fits: dict[str, Fit] = field(default_factory=dict)  # by family, the preferred one first
    rejected: dict[str, bool] = field(default_factory=dict)  # by tested family, given the number of tests
    restart: Restart | None = None  # its `helps` allows for the number of tests
    speedups: dict[int, Any] = field(default_factory=dict)  # the rows of `speedup`, by the number of cores

    @property
    def dependent(self) -> bool:
        """Whether the runs are not independent and alike, so that no test or interval holds."""
        return REPEATED_SEEDS in self.doubts or DRIFT in self.doubts

    @property
    def crashed(self) -> int:
        return self.rtd.n_runs if self.lost else self.finished.n_dropped

    @property
    def helps(self) -> bool:
        return self.restart is not None and self.restart.helps

    @property
    def rejected_alone(self) -> list[str]:
        """The families that this sample rejects, with no allowance for the tests on other samples."""
        return [family for family in self.rejected if self.fits[family].chi2.rejected]

    @property
    def fit(self) -> Fit | None:
        """The preferred fit among those that pass their test; or else among the tested, or among all."""

        def objections(fit: Fit) -> tuple[bool, bool, bool]:
            return fit.family not in self.rejected, self.rejected.get(fit.family, False), fit.chi2.rejected

        return min(self.fits.values(), key=objections, default=None)

    @property
    def fit_verdict(self) -> str:
        if self.fit is None or self.fit.family not in self.rejected:
            return "untested"
        return "rejected" if self.rejected[self.fit.family] else "not rejected"

    @cached_property
    def success(self) -> Estimate:
        """The success probability by the end of the longest run, and its interval."""
        return self.rtd.cdf(self.rtd.cost[-1]), *self.rtd.cdf_interval(self.rtd.cost[-1])

    @cached_property
    def median(self) -> Estimate:
        return _quantile(self.rtd, 0.5)

    @cached_property
    def cutoff_99(self) -> Estimate:
        return _quantile(self.rtd, 0.99)

    @cached_property
    def mean(self) -> Estimate | None:
        has_mean = self.rtd.n_runs > 1 and self.rtd.n_solved
        return (self.finished.mean, *self.finished.mean_interval()) if has_mean else None


def _quantile(rtd: RTD, p: float) -> Estimate:
    """Under one cutoff the bounds are the runs at two ranks, which all samples of a size share."""
    if not rtd._one_cutoff:
        return rtd.quantile(p), *rtd.quantile_interval(p)
    low, high = _bounding_ranks(rtd.n_runs, p)
    return (
        rtd.quantile(p),
        float(rtd.cost[int(low) - 1]) if low else 0.0,
        float(rtd.cost[int(high) - 1]) if high <= rtd.n_solved else math.inf,
    )


@cache
def _bounding_ranks(runs: int, p: float) -> tuple[float, float]:
    return RTD(range(1, runs + 1)).quantile_interval(p)


def once_each(samples: list[Sample]) -> bool:
    return all(sample.rtd.n_runs == 1 for sample in samples)


def _attempt(analysis: Callable[..., T], *arguments: Any) -> T | None:
    """The result, or None if the sample is too degenerate for it: all its costs equal, say."""
    try:
        return analysis(*arguments)
    except InputError:
        return None


def add_fits(samples: list[Sample]) -> None:
    solvers = grouped(samples, lambda sample: sample.solver).values()
    thorough = {sample for own in solvers for sample in own[:: math.ceil(len(own) / MOST_ONSET_FITS)]}
    for sample in samples:
        families = [family for family in FAMILIES if family != "onset" or sample in thorough]
        fits = filter(None, (_attempt(fit, sample.finished, family) for family in families))
        sample.fits = {each.family: each for each in sorted(fits, key=_handicapped_aic)}
    for family in FAMILIES:
        tests = {sample: sample.fits[family].chi2 for sample in samples if family in sample.fits}
        for sample, adjusted in holm_tested({s: test.pvalue for s, test in tests.items()}).items():
            sample.rejected[family] = adjusted < RISK or tests[sample].ruled_out


def add_restarts(samples: list[Sample]) -> None:
    found = {sample: advice for sample in samples if (advice := _attempt(restart, sample.finished))}
    for sample, adjusted in holm_tested({s: advice.pvalue for s, advice in found.items()}).items():
        sample.restart = replace(found[sample], helps=adjusted < RISK)


def add_speedups(samples: list[Sample]) -> None:
    counts = {s: [p for p in CORES if p <= s.finished.max_processors] for s in samples if s.restart}
    level = strict_level(sum(map(len, counts.values())))
    for sample, cores in counts.items():
        if cores:
            sample.speedups = dict(
                zip(cores, _speedups(sample.finished, cores, level).itertuples(), strict=True)
            )


def _speedups(rtd: RTD, cores: list[int], level: float) -> pd.DataFrame:
    """A departure from linear is a claim, and stands only if it does at the strict `level` too."""
    table = speedup(rtd, cores)
    departs = table["verdict"].isin(["sub-linear", "super-linear"])
    if departs.any():
        strict = speedup(rtd, cores, level=level)
        table.loc[departs & (strict["verdict"] != table["verdict"]), "verdict"] = "undecided"
    return table
