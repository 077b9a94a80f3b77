"""Each run's best value at any cost, and the distribution of those values at a budget."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.errors import InputError, Keyword, Option
from rtdkit.runs.table import require_traces, run_starts
from rtdkit.stats.curves import ROUNDING
from rtdkit.stats.results import Numbers, Result, Rows, float_if_scalar, numbers, positive, risk
from rtdkit.stats.sample import SAME_LIMIT, crashed_runs, one_unit, require_treatment, rows_by_sample
from rtdkit.wording import count, percent, show_cost


@dataclass(frozen=True)
class Progress:
    """The runs of one solver on one instance.

    A loss is a value times `sign`, so lower is always better. It is infinite while a run has found nothing.
    """

    name: str
    unit: str
    sign: int
    cutoff: float  # the least of any run
    lengths: np.ndarray  # of each run
    crashed: np.ndarray  # whether each run did
    starts: np.ndarray  # each run's first row
    cost: np.ndarray
    loss: np.ndarray

    @property
    def n_runs(self) -> int:
        return len(self.starts)

    @property
    def length(self) -> float:
        return float(self.lengths.max())

    def stop_before(self, budget: float) -> bool:
        """Whether any run ended by itself well before the budget."""
        return bool((self.lengths[~self.crashed] < SAME_LIMIT * budget).any())

    def losses(self, costs: ArrayLike) -> np.ndarray:
        """A row for each cost, with each run's best loss by then."""
        return self.loss_by(np.arange(self.n_runs), np.reshape(costs, (-1, 1)))

    def loss_by(self, run: np.ndarray, cost: np.ndarray) -> np.ndarray:
        """The best loss of each of these runs by its cost. The last of a run that had ended stands."""
        row = np.searchsorted(self._run_and_cost, run + 1j * cost, "right") - 1
        return np.where(row >= self.starts[run], self.loss[row], math.inf)

    @cached_property
    def _run_and_cost(self) -> np.ndarray:
        """The rows' keys, in rising order: numpy sorts complex numbers by their real part first."""
        run = np.repeat(np.arange(self.n_runs), np.diff(self.starts, append=len(self.cost)))
        return run + 1j * np.nan_to_num(self.cost)

    def known(self, budget: float) -> float:
        """The budget, which the runs must be able to speak for."""
        if positive("budget", budget) > self.cutoff:
            raise InputError(
                Keyword("budget"),
                f" {budget:,.12g} lies beyond the cutoff of {show_cost(self.cutoff, self.unit)}, where the "
                f"runs of {self.name} may still have been improving; choose at most {self.cutoff:,.12g}, or "
                "trace with a higher cutoff",
            )
        return float(budget)


_QUANTILES = {"10% quantile": 0.1, "median": 0.5, "90% quantile": 0.9}


def progress_by_solver(traces: pd.DataFrame, caller: str, crashed: str) -> list[Progress]:
    """Of a trace table that holds one instance, in its order."""
    require_traces(traces, caller)
    _require_one(traces, "instance", "values on different instances cannot be pooled")
    if traces["maximize"].nunique() > 1:
        raise InputError("some runs maximise and others minimise; select one kind")
    unit = one_unit(traces["unit"].unique().tolist())
    traces = _with_crashes_treated(traces, crashed)
    samples = rows_by_sample(traces)
    return [_progress(traces.iloc[rows], solver, unit) for (solver, _), rows in samples.items()]


def one_progress(traces: pd.DataFrame, caller: str, crashed: str) -> Progress:
    """Of a trace table that holds one solver on one instance."""
    first, *_ = progress_by_solver(traces, caller, crashed)
    _require_one(traces, "solver", f"{caller} is about one")
    return first


def show_value(value: float) -> str:
    """With the digits that tell one good tour from another. An error near 0 needs fewer."""
    return f"{value:z,.{3 if abs(value) < 0.1 else 7}g}".replace("inf", "∞")


def _require_one(traces: pd.DataFrame, column: str, reason: str) -> None:
    names = traces[column].unique().tolist()
    if len(names) > 1:
        raise InputError(
            f"the table holds {count(len(names), column)}, but {reason}; select its rows, as in "
            f"traces[traces[{column!r}] == {names[0]!r}]"
        )


def _with_crashes_treated(traces: pd.DataFrame, crashed: str) -> pd.DataFrame:
    require_treatment(traces.iloc[run_starts(traces)], crashed, "count only what they had found by then")
    kept = traces if crashed == "censor" else traces[~crashed_runs(traces)]
    if lost := set(traces["solver"]) - set(kept["solver"]):
        raise InputError(f"every run of {min(lost)} crashed; mend it, or pass ", Option("crashed", "censor"))
    return kept


def _progress(rows: pd.DataFrame, solver: str, unit: str) -> Progress:
    cost, value = rows["cost"].to_numpy(float), rows["value"].to_numpy(float)
    sign = -1 if rows["maximize"].iloc[0] else 1
    loss = np.where(np.isnan(value), math.inf, sign * value)
    cutoff = float(rows["cutoff"].fillna(math.inf).min())
    starts = run_starts(rows)
    lengths = np.fmax.reduceat(rows[["length", "cost"]].max(axis=1).to_numpy(float), starts)
    return Progress(solver, unit, sign, cutoff, lengths, crashed_runs(rows)[starts], starts, cost, loss)


@dataclass(frozen=True, repr=False, eq=False)
class Quality(Result):
    """The best values that the runs of one solver had reached by a budget. `quality` makes it.

    Attributes:
        values: Each run's value, in the table's order. That of a run which had found nothing is the
            worst: infinity, or minus infinity when maximising.
        budget: The cost by which they were reached.
        maximize: Whether higher values are better.
        unit: What a cost counts.
        name: The solver's name.

    Examples:
        >>> import rtdkit as rk
        >>> import numpy as np
        >>> found = rk.Quality(np.array([7, 9, 8, np.inf]), 100, maximize=False, unit="steps", name="mine")
        >>> found.median, found.quantile(0.9), found.probability(8)
        (8.0, inf, 0.5)
    """

    values: np.ndarray
    budget: float
    maximize: bool
    unit: str
    name: str

    @property
    def median(self) -> float:
        """The best value that half of the runs reach."""
        return self.quantile(0.5)

    def quantile(self, p: ArrayLike) -> Numbers:
        """The value below which a share `p` of the runs lie. It is one of theirs, never interpolated.

        It rises with `p`. So nine runs in ten reach `quantile(0.9)` when minimising, and `quantile(0.1)` when
        maximising.

        Args:
            p: A share, or an array of them.

        Returns:
            The value, in the shape of `p`.
        """
        rank = np.ceil(len(self.values) * (self._reaching(p) - ROUNDING))
        return self._ranked(np.maximum(rank, 1).astype(int))

    def quantile_interval(self, p: ArrayLike, *, level: float = 0.95) -> tuple[Numbers, Numbers]:
        """Bounds on `quantile(p)`, by the exact binomial law of ranks. Ties only make them safer.

        Args:
            p: A share, or an array of them.
            level: The confidence.

        Returns:
            The low and the high bound, each in the shape of `p`. One is infinite if the runs are too few.
        """
        runs, share, tail = len(self.values), self._reaching(p)[..., None], risk(level) / 2
        at_most = special.bdtr(np.arange(runs), runs, share)  # the chance that so few runs reach the quantile
        good, bad = self._ranked((at_most <= tail).sum(-1)), self._ranked((at_most < 1 - tail).sum(-1) + 1)
        return (bad, good) if self.maximize else (good, bad)

    def probability(self, value: ArrayLike) -> Numbers:
        """The share of runs that reached a value, or a better one: the empirical attainment function.

        Args:
            value: The value, or an array of values.

        Returns:
            The share, in the shape of `value`.
        """
        reached = np.searchsorted(self._losses, self._sign * numbers("value", value), "right")
        return float_if_scalar(reached / len(self.values))

    @property
    def _sign(self) -> int:
        return -1 if self.maximize else 1

    @property
    def _losses(self) -> np.ndarray:
        return np.sort(self._sign * self.values)

    def _reaching(self, p: ArrayLike) -> np.ndarray:
        """The share of runs that are as good as the quantile."""
        share = numbers("p", p, 0, 1)
        return np.asarray(1 - share) if self.maximize else share

    def _ranked(self, rank: np.ndarray) -> Numbers:
        """The value of the best run for rank 1. Before that and after the last, it is infinite."""
        return float_if_scalar(self._sign * np.r_[-math.inf, self._losses, math.inf][rank])

    def _estimate(self, p: float) -> str:
        low, high = map(show_value, self.quantile_interval(p))
        found = show_value(self.quantile(p)) if math.isfinite(self.quantile(p)) else "nothing found"
        return f"{found} ({percent(0.95)} interval {low} to {high})"

    @property
    def sentence(self) -> str:
        """The median in plain words."""
        within, runs = f"Within {show_cost(self.budget, self.unit)}", count(len(self.values), "run")
        empty = int(np.isinf(self.values).sum())
        if math.isinf(self.median):
            return f"{within}, {self.name} found nothing in {empty:,} of {runs}, so it has no median value."
        finding = f"{within}, the median value of {self.name} is {self._estimate(0.5)}, from {runs}."
        return f"{finding} The {empty:,} that found nothing count as the worst." if empty else finding

    def _rows(self) -> Rows:
        return [
            ("better", "higher" if self.maximize else "lower"),
            *((label, self._estimate(p)) for label, p in _QUANTILES.items()),
        ]


def quality(traces: pd.DataFrame, budget: float, *, crashed: str = "refuse") -> Quality:
    """The distribution of the best value that a run has reached by a budget.

    A run that had found nothing counts as the worst, and the last value of one that had ended stands. These
    are the runs cut short: an annealer that is cooled over this budget may do far better.

    Args:
        traces: A trace table that holds one solver on one instance.
        budget: The cost, up to the runs' cutoff.
        crashed: What to do with crashed runs: "refuse" them, "censor" them so that only what they had found
            by then counts, or "drop" them.

    Returns:
        The values, with their quantiles and intervals.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> log = pd.DataFrame({"run": [1, 1, 2, 2, 3], "steps": [1, 40, 1, 70, 5], "value": [9, 5, 8, 6, 7]})
        >>> traces = rk.read_traces(log, maximize=False, cutoff=100)
        >>> rk.quality(traces, 50).median, rk.quality(traces, 100).median
        (7.0, 6.0)
    """
    runs = one_progress(traces, "quality", crashed)
    return qualities(runs, [runs.known(budget)])[0]


def qualities(runs: Progress, costs: Sequence[float] | np.ndarray) -> list[Quality]:
    return [
        Quality(runs.sign * losses, cost, runs.sign < 0, runs.unit, runs.name)
        for cost, losses in zip(costs, runs.losses(costs), strict=True)
    ]
