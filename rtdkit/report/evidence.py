"""The analyses of a whole run table, with each question's tests corrected for their number.

Nothing here pools runs: every figure is of one solver on one instance.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, TypeVar

import pandas as pd

from rtdkit.errors import InputError
from rtdkit.stats import RTD, compare, fit, hardness, restart, rtds, speedup
from rtdkit.stats.bounds import holm
from rtdkit.stats.comparison import Comparison
from rtdkit.stats.families import FAMILIES
from rtdkit.stats.fitting import Fit
from rtdkit.stats.restarts import Restart
from rtdkit.stats.testsets import Hardness

T = TypeVar("T")
K = TypeVar("K")

LEVEL, RISK = 0.95, 0.05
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


@dataclass(eq=False)
class Pair:
    """Two solvers on the instances that both have run, in one unit.

    `faster` counts the instances on which a run of a tends to end first, and those on which one of b does.
    `pvalue` is their sign test's, which finds a difference that no single instance has the runs to show.
    """

    a: str
    b: str
    shared: int
    comparisons: dict[str, Comparison]  # by instance, where there are several runs
    faster: tuple[int, int]
    pvalue: float = 1.0

    def having(self, verdict: str) -> list[str]:
        return [instance for instance, each in self.comparisons.items() if each.verdict == verdict]


class Evidence:
    """All results for a run table. `runs` is the table as analysed."""

    def __init__(self, runs: pd.DataFrame, drop_crashed: bool) -> None:
        runs = _one_unit_a_solver(runs)
        finished = rtds(runs, crashed="drop")
        failed = runs["error"].notna()
        self.drop_crashed, self.n_runs = drop_crashed, len(runs)
        self.crashes = runs[failed]
        self.names, self.n_instances = list(runs["solver"].unique()), runs["instance"].nunique()
        lost = failed.groupby([runs["solver"], runs["instance"]]).transform("all")
        self.lost = runs[lost].drop_duplicates(["solver", "instance"])
        # A sample of crashes with no cutoff has no cost to be censored at; its failure must still count.
        longest = runs.groupby("unit")["cost"].transform("max").fillna(math.inf)
        limit = runs["cutoff"].mask(lost & (runs["cutoff"] == math.inf), longest)
        self.runs = runs[~failed] if drop_crashed else runs.assign(cutoff=limit)
        counted = rtds(self.runs, crashed="censor") if failed.any() else finished
        samples = (
            Sample(*key, rtd, finished.get(key, rtd), key not in finished) for key, rtd in counted.items()
        )
        self.solvers = grouped(samples, lambda sample: sample.solver)
        self.samples = [sample for own in self.solvers.values() for sample in own]
        self.contests = [
            rivals
            for rivals in grouped(self.samples, lambda s: (s.instance, s.rtd.unit)).values()
            if rivals[1:]
        ]
        informative = [s for s in self.samples if s.finished.n_runs > 1 and s.finished.n_solved]
        _test_fits(informative)
        _test_restarts(informative)
        _predict_speedups(informative)
        self.pairs, self.budgets = _pairs(self.contests), _budgets(self.contests)
        sets = [name for name, own in self.solvers.items() if own[1:] and not once_each(own)]
        self.hardness: dict[str, Hardness] = {
            name: hardness(self.runs, solver=name, crashed="censor", level=_strict(len(sets)))
            for name in sets
        }


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def once_each(samples: list[Sample]) -> bool:
    return all(sample.rtd.n_runs == 1 for sample in samples)


def _one_unit_a_solver(runs: pd.DataFrame) -> pd.DataFrame:
    """A solver that was measured in several units becomes one solver for each."""
    mixed = runs.groupby("solver")["unit"].transform("nunique") > 1
    if not mixed.any():
        return runs
    return runs.assign(solver=runs["solver"].mask(mixed, runs["solver"] + " [" + runs["unit"] + "]"))


def _strict(tests: int) -> float:
    """Bonferroni's level for each of so many tests, as far as the analyses go."""
    return min(1 - RISK / max(tests, 1), 0.999999)


def _attempt(analysis: Callable[..., T], *arguments: Any) -> T | None:
    """The result, or None if the sample is too degenerate for it: all its costs equal, say."""
    try:
        return analysis(*arguments)
    except InputError:
        return None


def _test_fits(samples: list[Sample]) -> None:
    for sample in samples:
        if best := _attempt(fit, sample.finished):
            others = (_attempt(fit, sample.finished, family) for family in FAMILIES if family != best.family)
            ranked = [best, *sorted(filter(None, others), key=lambda each: each.aic)]
            sample.fits = {each.family: each for each in ranked}
    for family in FAMILIES:
        tested = {s: p for s in samples if family in s.fits and (p := s.fits[family].chi2.pvalue) is not None}
        for sample, adjusted in zip(tested, holm([*tested.values()]), strict=True):
            sample.rejected[family] = bool(adjusted < RISK)


def _test_restarts(samples: list[Sample]) -> None:
    for sample in samples:
        sample.restart = _attempt(restart, sample.finished)
    tested = {sample: sample.restart.pvalue for sample in samples if sample.restart}
    for sample, adjusted in zip(tested, holm([*tested.values()]), strict=True):
        sample.helps = bool(adjusted < RISK)


def _predict_speedups(samples: list[Sample]) -> None:
    counts = {s: [p for p in CORES if p <= s.finished.max_processors] for s in samples if s.restart}
    level = _strict(sum(map(len, counts.values())))
    for sample, cores in counts.items():
        if cores:
            verdicts = speedup(sample.finished, cores, level=level)["verdict"]
            sample.speedups = speedup(sample.finished, cores).assign(verdict=verdicts)


def _pairs(contests: list[list[Sample]]) -> list[Pair]:
    duels = [duel for rivals in contests for duel in combinations(rivals, 2)]
    level, pairs = _strict(sum(not once_each([*duel]) for duel in duels)), []
    for names, own in grouped(duels, lambda duel: (duel[0].solver, duel[1].solver)).items():
        comparisons = {
            a.instance: compare(a.rtd, b.rtd, level=level) for a, b in own if not once_each([a, b])
        }
        signs = [_sign(a.rtd, b.rtd, comparisons.get(a.instance)) for a, b in own]
        pairs.append(Pair(*names, len(own), comparisons, (signs.count(1), signs.count(-1))))
    if tested := [pair for pair in pairs if pair.shared > 1 and any(pair.faster)]:
        from scipy.stats import binomtest  # slow to import

        pvalues = [binomtest(pair.faster[0], sum(pair.faster)).pvalue for pair in tested]
        for pair, adjusted in zip(tested, holm(pvalues), strict=True):
            pair.pvalue = float(adjusted)
    return pairs


def _sign(a: RTD, b: RTD, comparison: Comparison | None) -> int:
    """1 if a run of a tends to end first, -1 if one of b does, and 0 if that is a tie or no fair coin."""
    if comparison is None:
        limit = min(a.horizon, b.horizon)
        ends = [rtd.median if rtd.median <= limit else math.inf for rtd in (a, b)]
        return (ends[0] < ends[1]) - (ends[0] > ends[1])
    censored = a.n_solved + b.n_solved < a.n_runs + b.n_runs
    if censored and a.n_runs != b.n_runs and comparison.verdict == "undecided":
        return 0  # of two equal solvers that mostly fail, the one with more runs would mostly win
    lead = round(comparison.prob_a_faster - 0.5, 9)
    return (lead > 0) - (lead < 0)


def _budgets(contests: list[list[Sample]]) -> list[dict[str, Any]]:
    """The rows of `Comparison.winners` for each instance."""
    contests, rows = [rivals for rivals in contests if not once_each(rivals)], []
    for a, b, *others in contests:
        table = compare(a.rtd, b.rtd, level=_strict(len(contests))).winners(*(s.rtd for s in others))
        rows += [{"instance": a.instance, "unit": a.rtd.unit} | row for row in table.to_dict("records")]
    # An instance's last budget is its longest run. In a test set, that counts only as a common cutoff.
    tried = Counter(row["budget"] for row in rows)
    return [row for row in rows if tried[row["budget"]] > (len(contests) > 1) or _is_round(row["budget"])]


def _is_round(budget: float) -> bool:
    return float(f"{budget:.1g}") == budget
