"""The empirical run-time distribution (sections 2 and 4.1)."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.errors import InputError, Option, real, warn, whole
from rtdkit.stats import predictions
from rtdkit.stats.assumptions import homogeneity_pvalue
from rtdkit.stats.curves import Prediction
from rtdkit.stats.kaplan_meier import KaplanMeier
from rtdkit.stats.results import Interval, Numbers, Rows, Summary, float_if_scalar, numbers, positive, risk
from rtdkit.stats.sample import Sample, from_arrays, joined, samples
from rtdkit.stats.time_to_solution import TimeToSolution, best_time
from rtdkit.wording import count, percent, rough_percent, show_number, show_p, show_range

RUNS_A_PROCESSOR = (
    5  # the first of p runs to succeed is like one of a sample's quickest n / p: five are needed
)
_QUANTILES = {"10% quantile": 0.1, "median": 0.5, "90% quantile": 0.9, "99% quantile": 0.99}

Utility = Callable[[float], float]


class RTD(KaplanMeier):
    """The run-time distribution of one solver on one instance: the Kaplan–Meier estimate from its runs.

    An unsolved run is censored at its cutoff, however early it ended, but pays only its own cost. The
    estimate misleads if the runs are not independent, or if a run's cutoff says something about its cost.

    Args:
        cost: The cost of each run. An unsolved run at cost 0 failed at an unknown cost, and pays its cutoff.
        solved: Whether each run was solved. By default all were.
        unit: What a cost counts.
        name: A name for sentences and legends.
        cutoff: The cutoff of all runs, or of each. A success beyond it counts as unsolved. By default, each
            unsolved run was cut off at its own cost; but time-outs at 60.01 and 60.08 count as one limit.

    Attributes:
        cost: For each run, in rising order, the cost at which it was solved or is censored.
        solved: Whether each of those runs was solved.
        n_runs: The number of runs.
        n_solved: The number of solved runs.

    Examples:
        >>> import rtdkit as rk
        >>> rtd = rk.RTD([10, 20, 30, 100], [True, True, True, False])
        >>> rtd.median, rtd.cdf(30), rtd.quantile(0.9), round(rtd.mean, 1)
        (20.0, 0.75, inf, 53.3)
    """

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
        super().__init__(from_arrays(cost, solved, cutoff, unit), "" if name is None else str(name))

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
        solvers, instances = (list(dict.fromkeys(names)) for names in zip(*parts, strict=True))
        mixed = f"{count(len(solvers), 'solver')} and {count(len(instances), 'instance')}"
        if not pool:
            raise InputError(
                f"the table holds {mixed}, but an RTD is of one solver on one instance; select its rows, "
                "use rtds(runs) for each pair, or pass ",
                Option("pool", True),
            )
        pvalue = homogeneity_pvalue(list(parts.values()))
        if pvalue is None or pvalue < 0.05:
            doubt = (
                "cannot be shown to be alike" if pvalue is None else f"are inhomogeneous ({show_p(pvalue)})"
            )
            warn(f"the runs of {mixed} {doubt}, so their pooled RTD may describe none; see hardness(runs)")
        return rtd_of(joined([part.sample for part in parts.values()]), " + ".join(solvers))

    @property
    def n_unknown(self) -> int:
        """The number of failures of unknown cost."""
        return int(self.sample.cost_unknown.sum())

    @property
    def n_gave_up(self) -> int:
        """The number of runs that ended unsolved, with no crash, more than 8% below their cutoff."""
        return int((self.sample.ended_early & ~self.sample.crashed).sum())

    @property
    def n_dropped(self) -> int:
        """The number of crashed runs that were left out."""
        return self.sample.n_dropped

    @property
    def joined_limits(self) -> tuple[Interval, ...]:
        """The range of the time-outs that count as one limit because they state no cutoff, if any do."""
        runs = self.sample
        ragged = (runs.cutoff == math.inf) & (runs.paid < runs.until) & ~runs.ended_early
        return ((float(runs.paid[ragged].min()), float(runs.until[ragged].max())),) if ragged.any() else ()

    @property
    def notes(self) -> tuple[str, ...]:
        """A sentence each on ragged time-outs, failures of unknown cost and runs that ended early, if any."""
        # With more digits than usual, or both ends would read the same.
        notes = [
            f"Time-outs from {low:,.8g} to {high:,.8g} {self.unit} count as one limit."
            for low, high in self.joined_limits
        ]
        if self.n_unknown:
            notes.append(
                f"Failures of unknown cost ({count(self.n_unknown, 'unsolved run')} at cost 0) are "
                "charged the cutoff, or else the greatest cost."
            )
        if self.ended_early.any() and self.n_solved:
            notes.append(
                f"{self.ended_early.sum():,} of {self.n_runs:,} runs ended unsolved before the cutoff, "
                "and count as unsolved up to it. If they were in fact cut off, give each its true cutoff."
            )
        return tuple(notes)

    @property
    def std(self) -> float:
        """The standard deviation of the cost whose expectation is `mean`."""
        if not self.n_solved:
            return math.inf
        if self.n_runs < 2:
            raise InputError("one run has no standard deviation; measure at least two")
        excess = self.paid - self.mean * self.solved
        variance = self.weights @ excess**2 / (self.weights @ self.solved)
        return math.sqrt(variance * self.n_runs / (self.n_runs - 1))

    def mean_interval(self, *, level: float = 0.95) -> Interval:
        """Bounds on `mean`. They cannot allow for rare runs far longer than any seen: see `unseen_share`.

        Args:
            level: The confidence.

        Returns:
            The low and the high bound.
        """
        return self.mean_bounds(risk(level) / 2)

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
        return 1 - float(self.bound_at_step(len(self.times), risk(level), upper=False))

    def cdf_interval(self, t: ArrayLike, *, level: float = 0.95) -> tuple[Numbers, Numbers]:
        """Bounds on the success probability within a limit that was fixed beforehand.

        Args:
            t: The limit, or an array of limits.
            level: The confidence.

        Returns:
            The low and the high bound, each in the shape of `t`.
        """
        low, high = self.bounds(numbers("t", t), risk(level) / 2)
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
        steps, costs = range(len(self.times) + 1), np.r_[0, self.times, math.inf]

        def first_reaching(share: float, upper: bool) -> float:
            """The least cost at which the upper or lower bound on the curve reaches this share."""
            return costs[
                bisect_left(steps, share, key=lambda step: float(self.bound_at_step(step, tail, upper)))
            ]

        ends, estimate = np.vectorize(first_reaching, [float]), self._quantile(shares)
        low = np.minimum(ends(shares, True), np.minimum(estimate, self.times[-1]))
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
        found = self.successes > 0
        return float(-np.diff(self.survival)[found] @ _utilities(u, self.times[found]))

    def utility_bounds(self, u: Utility) -> Interval:
        """The range of `utility` had the censored runs gone on.

        Args:
            u: What a solution at a given cost is worth. It must fade towards 0.

        Returns:
            The least and the greatest utility.
        """
        # The censored runs would have earned between nothing and the worth of a success at the horizon.
        earned, at_stake = self.utility(u), float(self.survival[-1] * _utilities(u, self.times[-1:])[0])
        return earned + min(at_stake, 0), earned + max(at_stake, 0)

    def to_seconds(self, cost_per_step: float) -> RTD:
        """The same runs in seconds.

        Args:
            cost_per_step: The seconds that one step takes.

        Returns:
            A new RTD.
        """
        if self.unit == "seconds":
            raise InputError("the RTD is in seconds already; convert only one that counts steps")
        step, runs = positive("cost_per_step", cost_per_step), self.sample
        scaled = replace(runs, paid=runs.paid * step, until=runs.until * step, cutoff=runs.cutoff * step)
        return rtd_of(replace(scaled, unit="seconds", from_counts=not runs.from_clock), self.name)

    def restarted(self, cutoff: float) -> Prediction:
        """The distribution when each attempt is cut off and started afresh.

        Its `mean` lets an attempt that gives up be followed at once. Its curve waits for the cutoff, and so
        is a lower bound for a solver that gives up.

        Args:
            cutoff: The cost of an attempt, up to `horizon`.

        Returns:
            The predicted distribution of the total cost.
        """
        return predictions.restarted(self.at_tick_ends(), cutoff)

    def luby(self, unit: float) -> Prediction:
        """The distribution when attempts are cut off at `unit` times 1, 1, 2, 1, 1, 2, 4, ...

        An attempt is taken to find nothing beyond this RTD's horizon, which errs on the safe side.

        Args:
            unit: The cost of the shortest attempts.

        Returns:
            The predicted distribution of the total cost.
        """
        return predictions.luby(self.at_tick_ends(), unit)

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
        return best_time(self.at_tick_ends(), p, level)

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
        runs, processors = self.at_tick_ends(), supported_processors(self, processors)
        gain = predictions.parallel_speedup(runs)(processors)[0] if self.n_solved else 1
        return predictions.parallel(runs, processors, self.mean / gain)

    def summary(self, *, level: float = 0.95) -> Summary:
        """The main figures with their intervals, and a sentence.

        Args:
            level: The confidence of the intervals.

        Returns:
            A result to print or display.
        """
        rows = [
            ("runs", f"{self.n_runs:,}"),
            ("solved", f"{self.n_solved:,} ({percent(self.n_solved / self.n_runs)})"),
            *((label, self._shown_quantile(p, level)) for label, p in _QUANTILES.items()),
        ]
        # With unsolved runs, the mean is not that of a single run, so its label says how it is meant.
        kind = ", restarting at the cutoff" if self.horizon < math.inf else ""
        if self.ended_early.any():
            kind = ", restarting each unsolved run"
        if self.n_dropped:
            kind += f", without {count(self.n_dropped, 'crashed run')}"
        if self.n_solved:
            interval = show_range(self.mean_interval(level=level), level)
            rows.append((f"mean{kind}", f"{self._show(self.mean)} ({interval})"))
        if self.n_solved and self.n_runs > 1:
            rows.append((f"std{kind}", self._show(self.std)))
        if self.horizon == math.inf:
            share, longest = rough_percent(self.unseen_share(level=level)), self._show(self.cost[-1])
            rows.append(("unseen long runs", f"up to {share} of all runs could take longer than {longest}"))
        return Summary(tuple(rows), " ".join([self._median_in_words(level), *self.notes]))

    def _shown_quantile(self, p: float, level: float) -> str:
        estimate, interval = self._show(self.quantile(p)), self.quantile_interval(p, level=level)
        if interval[0] >= self.horizon:
            return estimate
        return f"{estimate} ({show_range(interval, level, self.horizon)})"

    def _median_in_words(self, level: float) -> str:
        of = f" of {self.name}" if self.name else ""
        if self.median < math.inf:
            median = self._shown_quantile(0.5, level)
            return f"The median cost{of} is {median}, from {count(self.n_runs, 'run')}."
        low, high = self.cdf_interval(self.horizon, level=level)
        return (
            f"The success probability{of} within {self._show(self.horizon)} is "
            f"{show_number(self.cdf(self.horizon))} ({show_range((low, high), level)}), "
            f"so the median {'lies' if high < 0.5 else 'may well lie'} beyond the cutoff."
        )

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
    if assumed := sum(sample.n_taken_to_give_up for sample in found.values()):
        warn(
            f"no cutoff is recorded, so {count(assumed, 'short unsolved run')} had to count as giving up. "
            "If a limit ended them, this understates the chance of success: add a column 'cutoff'"
        )
    return {pair: rtd_of(sample, pair[0]) for pair, sample in found.items()}


def rtd_of(sample: Sample, name: str) -> RTD:
    """The RTD of runs that are prepared already."""
    rtd = RTD.__new__(RTD)
    KaplanMeier.__init__(rtd, sample, name)
    return rtd


def require_rtd(name: str, rtd: object) -> RTD:
    """The argument of this name, which must be an RTD."""
    if not isinstance(rtd, RTD):
        first = "measure the strategy, then " if isinstance(rtd, Prediction) else ""
        raise InputError(
            f"{name} must be an RTD, not {type(rtd).__name__}; {first}make one with RTD.from_runs(runs)"
        )
    return rtd


def with_success(rtd: object, purpose: str) -> KaplanMeier:
    """The RTD's `at_tick_ends`, for an analysis that needs a solved run. `purpose` is a verb, like "fit"."""
    rtd = require_rtd("rtd", rtd)
    if not rtd.n_solved:
        raise InputError(
            f"no run was solved, so there is nothing to {purpose}; measure with a higher cutoff or more runs"
        )
    return rtd.at_tick_ends()


def supported_processors(rtd: RTD, processors: int) -> int:
    """The number of processors, which must not exceed the RTD's `max_processors`."""
    processors = whole("processors", processors, 1)
    if processors > rtd.max_processors:
        raise InputError(
            f"a sample of {count(rtd.n_runs, 'run')} supports at most "
            f"{count(rtd.max_processors, 'processor')}, not {processors:,}; "
            f"measure {RUNS_A_PROCESSOR * processors:,} runs, or extrapolate from fit(rtd)"
        )
    return processors


def _utilities(u: Callable, t: np.ndarray) -> np.ndarray:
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
