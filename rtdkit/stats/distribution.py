"""The empirical run-time distribution."""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.errors import InputError, real, whole
from rtdkit.stats import predictions
from rtdkit.stats.bounds import margin
from rtdkit.stats.coarse_clock import mended
from rtdkit.stats.curves import Prediction
from rtdkit.stats.lifetable import LifeTable
from rtdkit.stats.results import Interval, Numbers, Rows, Summary, float_if_scalar, numbers, positive, risk
from rtdkit.stats.retries import Retries
from rtdkit.stats.samples import SampleArrays, checked, checked_cutoffs, samples
from rtdkit.stats.solution_time import TimeToSolution, best_time
from rtdkit.stats.summary import notes, summarise
from rtdkit.stats.timeouts import OVERSHOOT, charge_unknown, gave_up, join_ragged
from rtdkit.stats.utility import Utility, expected_utility, utility_range
from rtdkit.ticks import SLACK
from rtdkit.wording import count, is_time

RUNS_A_PROCESSOR = 5  # the first success of p runs lies among a sample's quickest n / p: keep five there


class RTD(LifeTable):
    """The run-time distribution of one solver on one instance, estimated from its runs.

    An unsolved run is censored at its cost, and cutoffs may differ between runs. Time-outs that end a little
    apart, such as 60.01 and 60.08, count as one limit. An unsolved run at cost 0 failed at an unknown cost.
    One that ended by itself, below its `cutoff`, would not have succeeded later: it is unsolved up to there.

    Args:
        cost: The cost of each run.
        solved: Whether each run was solved. By default all were.
        unit: What a cost counts.
        name: A name for sentences and legends.
        cutoff: The cutoff of all runs or of each, which a failure of unknown cost is charged. By default it
            is charged the greatest cost. It also shows which runs ended by themselves.

    Attributes:
        cost: The costs in rising order, as they are counted.
        solved: Whether each of those runs was solved.
        n_runs: The number of runs.
        n_solved: The number of solved runs.
        n_unknown: The number of failures of unknown cost.
        n_gave_up: The number of runs that ended unsolved in under half their cutoff.
        n_dropped: The number of crashed runs that were left out.
        joined_limits: The range of each group of time-outs that count as one limit.

    Examples:
        >>> import rtdkit as rk
        >>> rtd = rk.RTD([10, 20, 30, 100], [True, True, True, False])
        >>> rtd.median, rtd.cdf(30), rtd.quantile(0.9), round(rtd.mean, 1)
        (20.0, 0.75, inf, 53.3)
    """

    n_unknown: int = 0
    n_gave_up: int = 0
    n_dropped: int = 0
    joined_limits: tuple[Interval, ...] = ()
    _n_early: int = 0  # the runs that ended unsolved by themselves, with no clock's error to explain it
    _paid: RTD | None = None  # if `mean` charges some runs less than they count for: each at its own cost
    _ranged: bool = False  # whether a fit must take each success for the range of its tick
    _traced: bool = False  # whether `to_target` made the runs. It adds a caution, and changes no figure

    def __init__(
        self,
        cost: ArrayLike,
        solved: ArrayLike | None = None,
        *,
        unit: str = "steps",
        name: str = "",
        cutoff: ArrayLike | None = None,
    ) -> None:
        if not isinstance(unit, str):
            raise InputError(f"unit must be a word such as 'steps' or 'seconds', not {unit!r}")
        recorded, flags = checked(cost, solved)
        cutoffs = checked_cutoffs(cutoff, len(recorded))
        paid = charge_unknown(recorded, flags, cutoffs)
        short = ~flags & (paid < cutoffs) & np.isfinite(cutoffs)
        early = short & (OVERSHOOT * paid < cutoffs)  # the rest are time-outs that a clock put a little low
        # Censored at its own cost, such a run would be taken to go on like the others, and succeed as often.
        end = np.minimum(cutoffs, paid.max())
        joined, limits = join_ragged(np.where(early, end, paid), flags)
        counted = np.where(short, np.maximum(joined, end), joined)
        super().__init__(counted, flags, unit, "" if name is None else str(name))
        self._record(
            n_unknown=int((~flags & (recorded == 0)).sum()),
            n_gave_up=int(gave_up(recorded, flags, cutoffs).sum()),
            joined_limits=tuple(limits),
            _n_early=int(early.sum()),
        )
        if early.any() or (short.any() and self._one_cutoff):
            self._record(_paid=RTD._verbatim(paid, flags, unit, self.name))

    def _record(self, **facts: object) -> None:
        """Keep those that apply. An ordinary RTD so holds what it did in release 1, and hashes the same."""
        vars(self).update({name: value for name, value in facts.items() if value})

    @classmethod
    def _from_arrays(cls, sample: SampleArrays, name: str, traced: bool = False) -> RTD:
        rtd = cls(sample.cost, sample.solved, unit=sample.unit, name=name, cutoff=sample.cutoff)
        rtd._record(n_dropped=sample.n_dropped, _traced=traced)
        return rtd

    @staticmethod
    def _verbatim(cost: np.ndarray, solved: np.ndarray, unit: str, name: str) -> RTD:
        rtd = RTD.__new__(RTD)
        LifeTable.__init__(rtd, cost, solved, unit, name)
        return rtd

    def _with_costs(self, cost: np.ndarray, unit: str) -> RTD:
        """The same runs at other costs, which are taken just as they are."""
        rtd = RTD._verbatim(cost, self.solved, unit, self.name)
        rtd._record(_n_early=self._n_early, _paid=self._paid, _traced=self._traced)
        rtd._record(n_unknown=self.n_unknown, n_gave_up=self.n_gave_up, n_dropped=self.n_dropped)
        return rtd

    @classmethod
    def from_runs(cls, runs: pd.DataFrame, *, pool: bool = False, crashed: str = "refuse") -> RTD:
        """The RTD of a run table that holds one solver on one instance.

        Args:
            runs: The run table.
            pool: Whether to merge several solvers or instances. It warns if they differ.
            crashed: What to do with crashed runs: "refuse" them, "censor" them so that they count as
                unsolved at the cutoff, or "drop" them.

        Returns:
            The RTD, named after the solver.
        """
        parts = rtds(runs, crashed=crashed)
        if len(parts) == 1:
            return parts.popitem()[1]
        from rtdkit.stats.pooling import pool_samples  # which builds on this module

        return pool_samples(parts, allowed=pool)

    @property
    def notes(self) -> tuple[str, ...]:
        """A sentence each on ragged time-outs, failures of unknown cost and runs that ended early, if any."""
        return notes(self)

    @property
    def _mean_by_curve(self) -> bool:
        """Whether runs were cut off, and did not end by themselves, while others took the curve to 1."""
        return self.horizon == math.inf and not self._one_cutoff and not self._paid

    @property
    def _as_paid(self) -> RTD:
        return self._paid or self

    def _spent(self, t: ArrayLike) -> np.ndarray:
        if not self._n_early:
            return super()._spent(t)
        cost, t = self._as_paid._resolved.cost, np.asarray(t, float)
        ended = np.searchsorted(cost, t)
        return (np.append(0, np.cumsum(cost))[ended] + (self.n_runs - ended) * t) / self.n_runs

    @property
    def mean(self) -> float:
        """The mean cost where the curve reaches 1. Else the cost of a success with restarts at the cutoff.

        The first is the area above the curve, and the second total cost over successes (equation 1).
        It is the second too if a run ended unsolved by itself, which is charged only its own cost.
        Optimisers' benchmarks call that the expected running time.
        """
        if self._mean_by_curve:
            return float(self._area[-1])
        return float(self._as_paid.cost.sum()) / self.n_solved if self.n_solved else math.inf

    @property
    def std(self) -> float:
        """The standard deviation of the cost whose expectation is `mean`."""
        if not self.n_solved:
            return math.inf
        if self.n_runs < 2:
            raise InputError("one run has no standard deviation; measure at least two")
        if self._mean_by_curve:
            variance = -np.diff(self._s) @ (self._t - self.mean) ** 2
        else:
            excess = self._as_paid.cost - self.mean * self._as_paid.solved
            variance = excess @ excess / self.n_solved
        return math.sqrt(variance * self.n_runs / (self.n_runs - 1))

    def mean_interval(self, *, level: float = 0.95) -> Interval:
        """Bounds on `mean`. They cannot allow for rare runs far longer than any seen: see `unseen_share`.

        Args:
            level: The confidence.

        Returns:
            The low and the high bound.
        """
        tail = risk(level) / 2
        if not self.n_solved:
            return float(self._as_paid.cost.sum()) / -math.log(tail), math.inf
        if self.n_runs < 2 or not self.mean:
            return 0.0, math.inf
        if self._mean_by_curve:
            _, slope = self._restart_cost(len(self._t))
            factor = margin(float(self._greenwood @ slope**2), tail, self.n_solved)
        else:
            factor = margin((self.std / self.mean) ** 2 / self.n_solved, tail, self.n_runs)
        return self.mean / factor, self.mean * factor * self._unseen_tail

    def unseen_share(self, *, level: float = 0.95) -> float:
        """The greatest share of runs that could be longer than any in the sample: about 3 / `n_runs`.

        Args:
            level: The confidence.

        Returns:
            An upper bound on the chance to outlast the longest run. Such runs could have any cost.

        Examples:
            >>> import rtdkit as rk
            >>> round(rk.RTD(range(1, 101)).unseen_share(), 3)
            0.03
        """
        return 1 - float(self._bound(len(self._t), risk(level), upper=False))

    def cdf_interval(self, t: ArrayLike, *, level: float = 0.95) -> tuple[Numbers, Numbers]:
        """Bounds on the success probability within a limit that was fixed beforehand.

        Args:
            t: The limit, or an array of limits.
            level: The confidence.

        Returns:
            The low and the high bound, each in the shape of `t`.
        """
        low, high = self._bounds(numbers("t", t), risk(level) / 2)
        return float_if_scalar(low), float_if_scalar(high)

    def quantile_interval(self, p: ArrayLike, *, level: float = 0.95) -> tuple[Numbers, Numbers]:
        """Bounds on `quantile(p)`.

        Args:
            p: A success probability, or an array of them.
            level: The confidence.

        Returns:
            The low and the high bound. The high one is infinite if the runs are too few or too short.
        """
        shares, tail = numbers("p", p, 0, 1), risk(level) / 2
        steps, costs = range(len(self._t) + 1), np.r_[0, self._t, math.inf]

        def first_reaching(share: float, upper: bool) -> float:
            """The least cost at which the upper or lower bound on the curve reaches this share."""
            return costs[bisect_left(steps, share, key=lambda step: float(self._bound(step, tail, upper)))]

        ends, estimate = np.vectorize(first_reaching, [float]), self._quantile(shares)
        low = np.minimum(ends(shares, True), np.minimum(estimate, self._t[-1]))
        high = np.maximum(ends(shares, False), estimate)
        return float_if_scalar(low), float_if_scalar(high)

    def runs_needed(self, p: float = 0.5, *, precision: float | None = None, level: float = 0.95) -> int:
        """How many runs bound `quantile(p)` on both sides, given a cutoff beyond it.

        Args:
            p: The success probability.
            precision: If given, the bounds must also lie within this share of the quantile, as they would
                for an exponential shape.
            level: The confidence.

        Returns:
            The number of runs.

        Examples:
            >>> import rtdkit as rk
            >>> rk.RTD([1, 2, 3]).runs_needed(0.99), rk.RTD([1, 2, 3]).runs_needed(0.5, precision=0.1)
            (368, 800)
        """
        p, tail = real("p", p, 1e-12, 1 - 1e-12), risk(level) / 2
        runs = math.log(tail) / math.log(max(p, 1 - p))
        if precision is not None:
            error = positive("precision", precision) * math.log1p(-p)
            runs = max(runs, (special.ndtri(tail) / error) ** 2 * p / (1 - p))
        return math.ceil(runs)

    def utility(self, u: Utility) -> float:
        """The expected utility, where an unsolved run is worth nothing.

        Args:
            u: What a solution at a given cost is worth.

        Returns:
            The mean worth of a run.

        Examples:
            >>> import rtdkit as rk
            >>> rk.RTD([10, 20, 30, 40]).utility(lambda t: 1 if t <= 25 else 0)
            0.5
        """
        return expected_utility(self, u)

    def utility_bounds(self, u: Utility) -> Interval:
        """The range of `utility` had the censored runs gone on.

        Args:
            u: What a solution at a given cost is worth. It must fade towards 0.

        Returns:
            The least and the greatest utility.
        """
        return utility_range(self, u)

    def to_seconds(self, cost_per_step: float) -> RTD:
        """The same runs in seconds.

        Args:
            cost_per_step: The seconds that one step takes.

        Returns:
            A new RTD.
        """
        if self.unit == "seconds":
            raise InputError("the RTD is in seconds already; convert only one that counts steps")
        rtd = self._with_costs(self.cost * positive("cost_per_step", cost_per_step), "seconds")
        rtd._record(_paid=self._paid and self._paid.to_seconds(cost_per_step))
        vars(rtd).update(_timed=self._timed)  # counts stay exact
        return rtd

    def restarted(self, cutoff: float) -> Prediction:
        """The distribution when each attempt is cut off and started afresh.

        Args:
            cutoff: The cost of an attempt, up to `horizon`.

        Returns:
            The predicted distribution of the total cost.
        """
        return predictions.restarted(self._resolved, cutoff)

    def luby(self, unit: float) -> Prediction:
        """The distribution when attempts are cut off at `unit` times 1, 1, 2, 1, 1, 2, 4, ...

        An attempt is taken to find nothing beyond this RTD's horizon, which errs on the safe side.

        Args:
            unit: The cost of the shortest attempts.

        Returns:
            The predicted distribution of the total cost.
        """
        return predictions.luby(self._resolved, unit)

    def time_to_solution(self, p: float = 0.99, *, level: float = 0.95) -> TimeToSolution:
        """The cost of success with probability `p` under the best restarts: t ln(1 - p) / ln(1 - F(t)).

        The cutoff t is the best one that the runs can vouch for. It cuts these very runs short. An algorithm
        that plans for its budget, such as an annealer, may do far better when told a shorter one. Measure
        each length as a solver of its own, and compare them with `times_to_solution`.

        Args:
            p: The success probability, below 1.
            level: The confidence of the interval, which allows for having chosen the cutoff.

        Returns:
            The cost, its interval and the cutoff.

        Examples:
            >>> import rtdkit as rk
            >>> stuck = rk.RTD([*range(10, 30)] + [1000] * 80, [True] * 20 + [False] * 80)
            >>> tts = stuck.time_to_solution(0.99)
            >>> round(tts.cost), tts.cutoff
            (598, 29.0)
        """
        return best_time(self._resolved, p, level)

    @property
    def max_processors(self) -> int:
        """The most parallel runs that this sample can speak for: a fifth of its runs."""
        return max(1, self.n_runs // RUNS_A_PROCESSOR)

    def parallel(self, processors: int) -> Prediction:
        """The distribution of the first success among independent runs.

        Args:
            processors: How many runs go side by side, up to `max_processors`.

        Returns:
            The predicted distribution of the cost on each processor.
        """
        sample, processors = self._resolved, self._supported(processors)
        return predictions.parallel(sample, processors, sample._cost_of_success(processors))

    def _cost_of_success(self, processors: int = 1) -> float:
        """The expected cost on each processor, where every unsolved run is followed by a new one."""
        if not (self._n_early and self.n_solved):
            return self._restart_cost(len(self._t), processors)[0]
        runs = self._as_paid._resolved
        gain = Retries(runs).speedup(processors)[0] if processors > 1 else 1
        return float(runs.cost.sum()) / self.n_solved / gain

    def _supported(self, processors: int) -> int:
        processors = whole("processors", processors, 1)
        if processors > self.max_processors:
            raise InputError(
                f"a sample of {count(self.n_runs, 'run')} supports at most "
                f"{count(self.max_processors, 'processor')}, not {processors:,}; "
                f"measure {RUNS_A_PROCESSOR * processors:,} runs, or extrapolate from fit(rtd)"
            )
        return processors

    @property
    def _resolved(self) -> RTD:
        """The sample as fits and restarts must read it: without the artefacts of a coarse clock."""
        return self._mended or self

    @cached_property
    def _mended(self) -> RTD | None:
        return mended(self)

    @cached_property
    def _timed(self) -> bool:
        """Whether a clock gave the costs. Whatever the unit says, a count has no fractions."""
        return is_time(self.unit) or not math.isclose(self._tick, round(self._tick), rel_tol=SLACK)

    def summary(self, *, level: float = 0.95) -> Summary:
        """The main figures with their intervals, and a sentence.

        Args:
            level: The confidence of the intervals.

        Returns:
            A result to print or display.
        """
        return summarise(self, level)

    @property
    def sentence(self) -> str:
        """The median, or else the success probability, in plain words."""
        return self.summary().sentence

    def _rows(self) -> Rows:
        return self.summary()._rows()


def rtds(runs: pd.DataFrame, *, crashed: str = "refuse") -> dict[tuple[str, str], RTD]:
    """The RTD of each solver on each instance of a run table.

    Args:
        runs: The run table. Only its column `cost` is required.
        crashed: "refuse", "censor" or "drop", as for `RTD.from_runs`.

    Returns:
        The RTDs by (solver, instance), in the table's order.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> runs = pd.DataFrame({"solver": "a", "instance": ["x", "x", "y"], "cost": [1, 3, 50]})
        >>> {pair: rtd.mean for pair, rtd in rk.rtds(runs).items()}
        {('a', 'x'): 2.0, ('a', 'y'): 50.0}
    """
    found = samples(runs, crashed)
    traced = "targets" in runs.attrs
    return {pair: RTD._from_arrays(sample, pair[0], traced) for pair, sample in found.items()}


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
