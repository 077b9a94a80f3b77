"""From a trace table to each run's best value at any cost."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rtdkit.errors import InputError, Keyword, Option, unknown
from rtdkit.runs.table import require_traces, run_starts
from rtdkit.stats.results import positive
from rtdkit.stats.sample import crashed_runs, one_unit, rows_by_sample
from rtdkit.wording import count, show_cost


@dataclass(frozen=True)
class Progress:
    """The runs of one solver on one instance.

    A loss is a value times `sign`, so lower is always better. It is infinite while a run has found nothing.
    """

    name: str
    unit: str
    sign: int
    cutoff: float  # the least of any run
    length: float  # the greatest of any run
    starts: np.ndarray  # each run's first row
    cost: np.ndarray
    loss: np.ndarray

    @property
    def n_runs(self) -> int:
        return len(self.starts)

    def losses(self, costs: ArrayLike) -> np.ndarray:
        """A row for each cost, with each run's best loss by then. The last of a run that had ended stands."""
        distinct, place = np.unique(costs, return_inverse=True)
        run = np.repeat(np.arange(self.n_runs), np.diff(self.starts, append=len(self.cost)))
        found = np.full((len(distinct) + 1, self.n_runs), math.inf)  # the last row is for later finds
        np.minimum.at(found, (np.searchsorted(distinct, self.cost), run), self.loss)
        return np.minimum.accumulate(found)[place]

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
    if crashed not in (choices := ("refuse", "drop", "censor")):
        raise unknown("treatment of crashed runs", crashed, choices)
    failed = crashed_runs(traces)
    if crashed == "censor" or not failed.any():
        return traces
    first = " ".join(str(traces["error"][failed].iloc[0]).split())[:80]
    if lost := set(traces["solver"]) - set(traces["solver"][~failed]):
        raise InputError(
            f"every run of {min(lost)} crashed (the first error: {first}); mend it, or pass ",
            Option("crashed", "censor"),
        )
    if crashed == "refuse":
        runs = len(run_starts(traces[failed]))
        raise InputError(
            f"{count(runs, 'run')} crashed (the first: {first}); pass ",
            Option("crashed", "censor"),
            " to count only what they had found by then, or ",
            Option("crashed", "drop"),
            " to leave them out",
        )
    return traces[~failed]


def _progress(rows: pd.DataFrame, solver: str, unit: str) -> Progress:
    cost, value = rows["cost"].to_numpy(float), rows["value"].to_numpy(float)
    sign = -1 if rows["maximize"].iloc[0] else 1
    loss = np.where(np.isnan(value), math.inf, sign * value)
    cutoff = float(rows["cutoff"].fillna(math.inf).min())
    length = float(rows[["length", "cost"]].max(axis=None))
    return Progress(solver, unit, sign, cutoff, length, run_starts(rows), cost, loss)
