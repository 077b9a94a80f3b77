"""The empirical run-time distribution."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.errors import InputError, number, warn, whole
from rtdkit.stats import predictions
from rtdkit.stats.bounds import margin
from rtdkit.stats.curves import Prediction
from rtdkit.stats.lifetable import LifeTable
from rtdkit.stats.results import Interval, Rows, Summary, float_if_scalar, numbers, positive, risk
from rtdkit.stats.samples import checked, one_unit, samples
from rtdkit.ticks import to_end_of_tick, with_ties_rejoined
from rtdkit.wording import count, percent, show_number, show_p, show_range


class RTD(LifeTable):
    """The run-time distribution of one solver on one instance, estimated from its runs.

    An unsolved run is censored at its cost, and cutoffs may differ between runs. `cost` and `solved` hold
    the runs in order of cost; `n_runs` and `n_solved` count them.

    >>> rtd = RTD([10, 20, 30, 100], [True, True, True, False])
    >>> rtd.median, rtd.cdf(30), rtd.quantile(0.9), round(rtd.mean, 1)
    (20.0, 0.75, inf, 53.3)
    """

    def __init__(
        self, cost: ArrayLike, solved: ArrayLike | None = None, *, unit: str = "steps", name: str = ""
    ) -> None:
        if not isinstance(unit, str):
            raise InputError(f"unit must be a word such as 'steps' or 'seconds', not {unit!r}")
        super().__init__(*checked(cost, solved), unit, "" if name is None else str(name))

    @classmethod
    def from_runs(cls, runs: pd.DataFrame, *, pool: bool = False, crashed: str = "refuse") -> "RTD":
        """The RTD of a run table that holds one solver on one instance, named after the solver.

        `pool=True` merges several, and warns if they differ. Crashed runs are refused, unless `crashed` is
        "censor" (they count as unsolved at the cutoff) or "drop".
        """
        parts = rtds(runs, crashed=crashed)
        if len(parts) == 1:
            return parts.popitem()[1]
        solvers, instances = (list(dict.fromkeys(names)) for names in zip(*parts, strict=True))
        mixed = f"{count(len(solvers), 'solver')} and {count(len(instances), 'instance')}"
        if not pool:
            raise InputError(
                f"the table holds {mixed}, but an RTD is of one solver on one instance; select its rows, "
                "use rtds(runs) for each pair, or pass pool=True"
            )
        pooled, pvalue = pooled_test(list(parts.values()), " + ".join(solvers))
        if pvalue is None or pvalue < 0.05:
            finding = (
                "cannot be shown to be alike" if pvalue is None else f"are inhomogeneous ({show_p(pvalue)})"
            )
            warn(f"the runs of {mixed} {finding}, so their pooled RTD may describe none; see hardness(runs)")
        return pooled

    @property
    def mean(self) -> float:
        """Total cost over successes (equation 1): if any run is censored, with restarts at the cutoff."""
        return float(self.cost.sum()) / self.n_solved if self.n_solved else math.inf

    @property
    def std(self) -> float:
        """The standard deviation of the cost whose expectation is `mean`, so with restarts at the cutoff."""
        if not self.n_solved:
            return math.inf
        if self.n_runs < 2:
            raise InputError("one run has no standard deviation; measure at least two")
        excess = self.cost - self.mean * self.solved
        return math.sqrt(excess @ excess / self.n_solved * self.n_runs / (self.n_runs - 1))

    def mean_interval(self, *, level: float = 0.95) -> Interval:
        """Bounds (low, high) on `mean`. No sample can rule out a rare, very long run that it has not met."""
        tail = risk(level) / 2
        if not self.n_solved:
            return float(self.cost.sum()) / -math.log(tail), math.inf
        if self.n_runs < 2 or not self.mean:
            return 0.0, math.inf
        factor = margin((self.std / self.mean) ** 2 / self.n_solved, tail, self.n_runs)
        return self.mean / factor, self.mean * factor * self._unseen_tail

    def cdf_interval(self, t: ArrayLike, *, level: float = 0.95) -> tuple[Any, Any]:
        """Bounds (low, high) on the success probability within a limit `t` that was fixed beforehand."""
        low, high = self._bounds(numbers("t", t), risk(level) / 2)
        return float_if_scalar(low), float_if_scalar(high)

    def quantile_interval(self, p: ArrayLike, *, level: float = 0.95) -> tuple[Any, Any]:
        """Bounds (low, high) on `quantile(p)`. `high` is infinite if the runs are too few or too short."""
        shares, tail, costs = numbers("p", p, 0, 1), risk(level) / 2, np.r_[0, self._t, math.inf]

        def end(share: float, upper: bool) -> float:
            steps = range(len(self._t) + 1)
            return costs[
                bisect_left(steps, True, key=lambda step: float(self._bound(step, tail, upper)) >= share)
            ]

        ends, estimate = np.vectorize(end, [float]), self._quantile(shares)
        low = np.minimum(ends(shares, True), np.minimum(estimate, self._t[-1]))
        return float_if_scalar(low), float_if_scalar(np.maximum(ends(shares, False), estimate))

    def runs_needed(self, p: float = 0.5, *, precision: float | None = None, level: float = 0.95) -> int:
        """How many runs bound `quantile(p)` on both sides, given a cutoff beyond it.

        With `precision`, about how many bring the bounds within that share of it, for an exponential shape.

        >>> RTD([1, 2, 3]).runs_needed(0.99), RTD([1, 2, 3]).runs_needed(0.5, precision=0.1)
        (368, 800)
        """
        p, tail = number("p", p, 1e-12, 1 - 1e-12), risk(level) / 2
        runs = math.log(tail) / math.log(max(p, 1 - p))
        if precision is not None:
            error = positive("precision", precision) * math.log1p(-p)
            runs = max(runs, (special.ndtri(tail) / error) ** 2 * p / (1 - p))
        return math.ceil(runs)

    def utility(self, u: Callable[[Any], Any]) -> float:
        """The expected utility, where a solution at cost t is worth `u(t)` and an unsolved run nothing.

        >>> RTD([10, 20, 30, 40]).utility(lambda t: 1 if t <= 25 else 0)
        0.5
        """
        found = self._successes > 0
        return float(-np.diff(self._s)[found] @ _utilities(u, self._t[found]))

    def utility_bounds(self, u: Callable[[Any], Any]) -> Interval:
        """The range of `utility` had the censored runs gone on, for a `u` that fades towards 0."""
        earned, open_ = self.utility(u), float(self._s[-1] * _utilities(u, self._t[-1:])[0])
        return earned + min(open_, 0), earned + max(open_, 0)

    def to_seconds(self, cost_per_step: float) -> "RTD":
        """The same runs in seconds, given the seconds that one step takes."""
        if self.unit == "seconds":
            raise InputError("the RTD is in seconds already; convert only one that counts steps")
        return RTD(
            self.cost * positive("cost_per_step", cost_per_step), self.solved, unit="seconds", name=self.name
        )

    def restarted(self, cutoff: float) -> Prediction:
        """The distribution when each attempt is cut off at `cutoff` and started afresh."""
        return predictions.restarted(self._resolved, cutoff)

    def luby(self, unit: float) -> Prediction:
        """The distribution when attempts are cut off at `unit` times 1, 1, 2, 1, 1, 2, 4, ...

        An attempt is taken to find nothing beyond this RTD's horizon, which errs on the safe side.
        """
        return predictions.luby(self._resolved, unit)

    @property
    def max_processors(self) -> int:
        """The most parallel runs that this sample can speak for: a fifth of its runs."""
        return max(1, self.n_runs // 5)

    def parallel(self, processors: int) -> Prediction:
        """The distribution of the first success among so many independent runs."""
        sample, processors = self._resolved, self._supported(processors)
        return predictions.parallel(sample, processors, sample._restart_cost(len(sample._t), processors)[0])

    def _supported(self, processors: int) -> int:
        if whole("processors", processors, 1) > self.max_processors:
            raise InputError(
                f"a sample of {count(self.n_runs, 'run')} supports at most "
                f"{count(self.max_processors, 'processor')}, not {int(processors):,}; "
                f"measure {5 * int(processors):,} runs, or extrapolate from fit(rtd)"
            )
        return int(processors)

    @property
    def _resolved(self) -> "RTD":
        """The sample as fits and restarts must read it: without the artefacts of a coarse clock."""
        return self._mended or self

    @cached_property
    def _mended(self) -> "RTD | None":
        cost, successes = self.cost.copy(), self.cost[self.solved]
        rejoined = with_ties_rejoined(successes, self._tick)
        if (rejoined != successes).any():
            cost[self.solved] = rejoined
        elif self.n_solved and successes[0] == 0:
            # Taken as read, attempts would be free, and any restart a gain.
            if not cost.any():
                raise InputError("every cost is 0; measure with a finer clock, or count steps")
            cost = to_end_of_tick(cost, self.solved)
        else:
            return None
        return RTD(cost, self.solved, unit=self.unit, name=self.name)._resolved

    def summary(self, *, level: float = 0.95) -> Summary:
        """The main figures with their intervals, and a sentence."""
        shares = [0.1, 0.5, 0.9, 0.99]
        estimates = [
            self._show(cost) + f" ({show_range((low, high), level, self.horizon)})" * bool(low < self.horizon)
            for cost, low, high in zip(
                self.quantile(shares), *self.quantile_interval(shares, level=level), strict=True
            )
        ]
        restarting = ", restarting at the cutoff" if self.n_solved < self.n_runs else ""
        rows = [
            ("runs", f"{self.n_runs:,}"),
            ("solved", f"{self.n_solved:,} ({percent(self.n_solved / self.n_runs)})"),
        ]
        rows += zip(["10% quantile", "median", "90% quantile", "99% quantile"], estimates, strict=True)
        if self.n_solved:
            interval = show_range(self.mean_interval(level=level), level)
            rows.append((f"mean{restarting}", f"{self._show(self.mean)} ({interval})"))
        if self.n_solved and self.n_runs > 1:
            rows.append((f"std{restarting}", self._show(self.std)))
        of = f" of {self.name}" if self.name else ""
        sentence = f"The median cost{of} is {estimates[1]}, from {count(self.n_runs, 'run')}."
        if self.median == math.inf:
            low, high = self.cdf_interval(self.horizon, level=level)
            sentence = (
                f"The success probability{of} within {self._show(self.horizon)} is "
                f"{show_number(self.cdf(self.horizon))} ({show_range((low, high), level)}), "
                f"so the median {'lies' if high < 0.5 else 'may well lie'} beyond the cutoff."
            )
        return Summary(tuple(rows), sentence)

    @property
    def sentence(self) -> str:
        return self.summary().sentence

    def _rows(self) -> Rows:
        return self.summary()._rows()


def rtds(runs: pd.DataFrame, *, crashed: str = "refuse") -> dict[tuple[str, str], RTD]:
    """The RTD of each (solver, instance) in a run table. `crashed` is as for `RTD.from_runs`."""
    return {
        pair: RTD(cost, solved, unit=unit, name=pair[0])
        for pair, (cost, solved, unit) in samples(runs, crashed).items()
    }


def pooled_test(parts: Sequence[RTD], name: str) -> tuple[RTD, float | None]:
    """The pooled runs, and the p-value of one distribution for all parts; None where nothing can be tested.

    The test is Kruskal and Wallis's, with Peto and Peto's ranks for censored runs.
    """
    unit = one_unit([part.unit for part in parts])
    cost, solved = np.concatenate([p.cost for p in parts]), np.concatenate([p.solved for p in parts])
    pooled = RTD(cost, solved, unit=unit, name=name)
    if pooled.n_runs == len(parts) or not pooled.n_solved:
        return pooled, None
    before, after, step = pooled._s[:-1], pooled._s[1:], np.searchsorted(pooled._t, cost)
    rank = after[step] + before[step] * solved - 1
    if not rank.any():
        return pooled, 1.0
    # The ranks of a part with a low cutoff vary less, so each part gets the variance that its runs can reach.
    spread, sums, reach = np.cumsum(before * after * (before - after)), [], []
    for part, ranks in zip(parts, np.split(rank, np.cumsum([p.n_runs for p in parts])), strict=False):
        steps = np.searchsorted(pooled._t, np.append(part._t[:-1], part.horizon), "right")
        if variance := part.n_runs * part._kept @ np.diff(spread[steps - 1], prepend=0):
            sums.append(ranks.sum())
            reach.append(variance)
    if len(sums) < 2:
        return pooled, None
    scale = rank @ rank / (1 - 1 / len(rank)) / sum(reach)
    return pooled, float(special.chdtrc(len(sums) - 1, (np.square(sums) / reach).sum() / scale))


def require_rtd(name: str, rtd: object) -> RTD:
    if not isinstance(rtd, RTD):
        first = "measure the strategy, then " if isinstance(rtd, Prediction) else ""
        raise InputError(
            f"{name} must be an RTD, not {type(rtd).__name__}; {first}make one with RTD.from_runs(runs)"
        )
    return rtd


def with_success(rtd: object, purpose: str) -> RTD:
    """The sample to analyse, which must hold a success."""
    rtd = require_rtd("rtd", rtd)
    if not rtd.n_solved:
        raise InputError(
            f"no run was solved, so there is nothing to {purpose}; measure with a higher cutoff or more runs"
        )
    return rtd._resolved


def _utilities(u: Callable[[Any], Any], t: np.ndarray) -> np.ndarray:
    if not callable(u):
        raise InputError(
            f"the utility must be a function of the cost, such as lambda t: t <= 1000, not {u!r}"
        )
    try:
        with np.errstate(all="ignore"):  # reported below, with the cost
            values = np.asarray(u(t.copy()), float).reshape(t.shape)
    except (TypeError, ValueError, AttributeError):  # `u` takes one cost at a time
        values = np.array([u(cost) for cost in t.tolist()], float)
    if not np.isfinite(values).all():
        raise InputError(
            f"the utility is not finite at cost {show_number(t[~np.isfinite(values)][0])}; define it there"
        )
    return values
