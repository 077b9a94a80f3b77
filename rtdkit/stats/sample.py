"""The one model of a run, from which every analysis starts.

A run has two numbers: what it `paid`, and the cost `until` which it is known to be unsolved. Success
probabilities come from the second, and expected costs from the first. These rules set them:

- A solved run has its cost for both. One that succeeded only after its cutoff is unsolved.
- An unsolved run is censored at its cutoff, however early it ended. It pays its cost, up to that cutoff.
- A crashed run is an unsolved run.
- A failure of unknown cost, which is recorded as 0 or not at all, pays its whole cutoff.
- With no stated cutoff, if most unsolved runs ended within 8% of the greatest cost, that is their cutoff.
- A clock that can read 0 rounds down, so in fits and gains, a success counts at the end of its tick.

If that leaves an unsolved run with no cutoff, a run table gives it the greatest cost on its instance. Plain
arrays are read as in survival analysis, where it is censored at its own cost.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence, ValuesView
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rtdkit.errors import InputError, Option, unknown
from rtdkit.wording import count, is_time

# Time-outs end a little apart, at 60.01 or 59.8, while limits that people choose differ by a tenth or more.
SAME_LIMIT = 0.92
_OF_EACH_RUN = "paid", "until", "solved", "cutoff", "ended_early", "crashed", "cost_unknown"

SLACK = 1e-3  # of a tick: the difference of two readings of a clock misses its grid by a rounding error
_SPLIT_TIE = 1e-4  # a gap under this share of the least cost is more likely such an error than a tick
_MOST_TICKS = 1000  # further out, the error of one gap adds up to more than the slack


@dataclass(frozen=True, eq=False)
class Sample:
    """Runs in the order in which they were given, with an element of each array for each run."""

    paid: np.ndarray
    until: np.ndarray
    solved: np.ndarray
    cutoff: np.ndarray  # as it was stated, or else infinite
    ended_early: np.ndarray  # unsolved, over 8% below its cutoff: it gave up or crashed, and was no time-out
    crashed: np.ndarray
    cost_unknown: np.ndarray
    unit: str
    n_dropped: int = 0  # the crashed runs that were left out
    from_traces: bool = False  # whether the runs were read from an optimiser's longer ones
    from_counts: bool = False  # whether the costs are exact counts that were converted to seconds

    def __len__(self) -> int:
        return len(self.paid)

    @cached_property
    def tick(self) -> float:
        """The spacing of the grid on which the successes lie; 0 if no grid makes them tie."""
        return tick_of_ties(self.until[self.solved])

    @property
    def from_clock(self) -> bool:
        """Whether a clock gave the costs. Whatever the unit says, a count has no fractions."""
        whole_ticks = math.isclose(self.tick, round(self.tick), rel_tol=SLACK)
        return not self.from_counts and (is_time(self.unit) or not whole_ticks)

    def take(self, rows: np.ndarray, **changes: Any) -> Sample:
        """The runs at these positions."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _OF_EACH_RUN}, **changes)

    def cut_at(self, cutoff: float) -> Sample:
        """The runs as they would have ended under a lower cutoff."""
        paid, until = np.minimum(self.paid, cutoff), np.minimum(self.until, cutoff)
        solved, ended_early = self.solved & (self.until <= cutoff), self.ended_early & (self.paid < cutoff)
        return replace(self, paid=paid, until=until, solved=solved, ended_early=ended_early)

    @property
    def n_taken_to_give_up(self) -> int:
        """The runs that count as giving up only because no cutoff says otherwise."""
        return int((self.ended_early & ~self.crashed & (self.cutoff == math.inf)).sum())

    def at_tick_ends(self) -> Sample:
        """The runs as restarts and fits must see them. That is this very sample, unless its clock is coarse.

        A success that reads 0 is moved up, and so are all others, or attempts would be free and any restart
        a gain. Ties that a rounding error has split are joined again.
        """
        if self.until.all() and not (self.until % 1).any():  # whole numbers above 0 need none of this
            return self
        until, successes = self.until.copy(), self.until[self.solved]
        until[self.solved] = with_ties_rejoined(successes, self.tick)
        if not successes.all():
            if not until.any():
                raise InputError("every cost is 0; measure with a finer clock, or count steps")
            until = to_end_of_tick(until, self.solved)
        if (until == self.until).all():
            return self
        return replace(self, paid=np.where(self.paid == self.until, until, self.paid), until=until)


def joined(samples: Sequence[Sample]) -> Sample:
    """The runs of several samples, one after the other."""
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(sample, name) for sample in samples]) for name in _OF_EACH_RUN
    }
    return Sample(
        **arrays,
        unit=one_unit([sample.unit for sample in samples]),
        n_dropped=sum(sample.n_dropped for sample in samples),
        from_traces=any(sample.from_traces for sample in samples),
    )


def from_arrays(cost: ArrayLike, solved: ArrayLike | None, cutoff: ArrayLike | None, unit: str) -> Sample:
    """The sample of a user's arrays."""
    costs, flags, cutoffs = _valid_arrays(cost, solved, cutoff)
    at_limit = costs >= SAME_LIMIT * (_evident_limit(costs, flags) or math.inf)
    assumed = np.where(at_limit | (costs == 0), costs.max(), costs)
    return _prepared(costs, flags, cutoffs, assumed, np.zeros(len(costs), bool), unit)


def samples(runs: pd.DataFrame, crashed: str) -> dict[tuple[str, str], Sample]:
    """The sample of each solver on each instance of a run table, in the table's order.

    Only `cost` is required. Without `solved`, a run is unsolved if it reached its `cutoff`.
    """
    _require_run_table(runs)
    failed = crashed_runs(runs)
    require_treatment(runs, crashed, "count them as unsolved at the cutoff")
    cost, cutoff = _floats("cost", runs["cost"]), _floats("cutoff", runs.get("cutoff", math.inf))
    solved = _floats("solved", runs["solved"]) if "solved" in runs else ~(cost >= cutoff)
    cost = np.where(failed & ~((cost >= 0) & (cost < math.inf)), 0, cost)
    cost, solved, cutoff = _valid_arrays(cost, np.where(failed, 0, solved), cutoff)

    (unit, units), (instance, _) = _coded(runs, "unit", "steps"), _coded(runs, "instance", "")
    on_instance, in_unit = (
        pd.Series(cost).groupby(groups).transform("max").to_numpy() for groups in ([unit, instance], unit)
    )
    assumed, by_sample = np.where(on_instance > 0, on_instance, in_unit), rows_by_sample(runs)
    if (~solved & (cutoff == math.inf)).any():
        for rows in by_sample.values():
            assumed[rows] = _evident_limit(cost[rows], solved[rows]) or assumed[rows]
    table = _prepared(cost, solved, cutoff, assumed, failed, "")
    found, from_traces = {}, "targets" in runs.attrs
    for pair, rows in by_sample.items():
        kept = rows[~failed[rows]] if crashed == "drop" else rows
        if len(kept):
            used = one_unit([units[code] for code in np.unique(unit[kept])])
            found[pair] = table.take(
                kept, unit=used, n_dropped=len(rows) - len(kept), from_traces=from_traces
            )
    return found


def _evident_limit(cost: np.ndarray, solved: np.ndarray) -> float | None:
    """The greatest cost, if most of the unsolved runs, and at least two, ended near it."""
    unsolved = cost[~solved & (cost > 0)]
    near = np.count_nonzero(unsolved >= SAME_LIMIT * cost.max())
    return float(cost.max()) if near > max(1, len(unsolved) / 2) else None


def _prepared(
    cost: np.ndarray,
    solved: np.ndarray,
    cutoff: np.ndarray,
    assumed: np.ndarray,
    crashed: np.ndarray,
    unit: str,
) -> Sample:
    """Apply the rules. A run with no stated cutoff takes the one in `assumed`."""
    solved, limit = solved & (cost <= cutoff), np.where(cutoff < math.inf, cutoff, assumed)
    cost_unknown = ~solved & (cost == 0)
    paid = np.where(cost_unknown, limit, np.minimum(cost, limit))
    ended_early = ~solved & (paid < SAME_LIMIT * limit)
    return Sample(
        paid, np.where(solved, cost, limit), solved, cutoff, ended_early, crashed, cost_unknown, unit
    )


def rows_by_sample(runs: pd.DataFrame) -> dict[tuple[str, str], np.ndarray]:
    """The positions of the runs of each solver on each instance, in the table's order."""
    (solver, solvers), (instance, instances) = _coded(runs, "solver", ""), _coded(runs, "instance", "")
    groups = runs.groupby(solver * len(instances) + instance).indices.values()
    return {
        (solvers[solver[rows[0]]], instances[instance[rows[0]]]): rows
        for rows in sorted(groups, key=lambda rows: rows[0])
    }


def crashed_runs(runs: pd.DataFrame) -> np.ndarray:
    """Whether each run has an error. An empty or blank text is none."""
    if "error" not in runs:
        return np.zeros(len(runs), bool)
    failed = runs["error"].notna().to_numpy(copy=True)
    failed[failed] = (runs["error"][failed].astype(str).str.strip() != "").to_numpy()
    return failed


def one_unit(units: list[str]) -> str:
    if len(set(units)) > 1:
        mixed = ", ".join(sorted(set(units)))
        raise InputError(f"the runs mix units ({mixed}); select one, or convert costs, as by rtd.to_seconds")
    return units[0]


def _require_run_table(runs: object) -> None:
    if not isinstance(runs, pd.DataFrame):
        raise InputError(f"runs must be a run table, not {type(runs).__name__}; load a file with read_runs")
    if {"value", "length", "maximize"} <= set(runs.columns):
        raise InputError(
            "this is a trace table, with a row for each improvement; make runs of it with to_target"
        )
    if "cost" not in runs:
        raise InputError("the run table has no column 'cost'; name yours with read_runs(..., cost=)")


def require_treatment(runs: pd.DataFrame, crashed: str, what_censor_does: str) -> None:
    """Refuse crashed runs, unless the caller has said what to do with them."""
    if crashed not in (choices := ("refuse", "drop", "censor")):
        raise unknown("treatment of crashed runs", crashed, choices)
    if crashed == "censor" or not (failed := crashed_runs(runs)).any():
        return
    first = " ".join(str(runs["error"][failed].iloc[0]).split())[:80]
    if failed.all():
        raise InputError(f"every run crashed (the first: {first}); mend the solver and measure again")
    if crashed == "refuse":
        raise InputError(
            f"{count(int(failed.sum()), 'run')} crashed (the first: {first}); pass ",
            Option("crashed", "censor"),
            f" to {what_censor_does}, or ",
            Option("crashed", "drop"),
            " to leave them out",
        )


def _valid_arrays(
    cost: ArrayLike, solved: ArrayLike | None, cutoff: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Finite costs of at least 0, and a flag and a cutoff for each. A cutoff of NaN or 0 becomes infinite."""
    if isinstance(cost, pd.DataFrame):
        raise InputError("cost is a table; use RTD.from_runs(runs) for a run table")
    costs = _floats("cost", cost)
    if costs.ndim != 1:
        raise InputError(f"cost must be a flat list with one number for each run, not of shape {costs.shape}")
    if not len(costs):
        raise InputError("there are no runs; an RTD needs at least one")
    _require_all("cost", costs, costs != np.inf, "finite (an unsolved run costs its cutoff)")
    _require_all("cost", costs, costs >= 0, "a finite number of at least 0")
    flags = _one_for_each(costs, _floats("solved", True if solved is None else solved), "solved flags")
    _require_all("solved", flags, (flags == 0) | (flags == 1), "true or false")
    cutoffs = _one_for_each(costs, _floats("cutoff", math.inf if cutoff is None else cutoff), "cutoffs")
    _require_all("cutoff", cutoffs, ~(cutoffs < 0), "at least 0")
    return costs, flags == 1, np.where(cutoffs > 0, cutoffs, math.inf)


def _one_for_each(costs: np.ndarray, values: np.ndarray, name: str) -> np.ndarray:
    if values.shape not in ((), costs.shape):
        raise InputError(f"there are {len(costs):,} costs but {values.size:,} {name}; give one for each run")
    return np.broadcast_to(values, costs.shape)


def _floats(name: str, values: Any) -> np.ndarray:
    try:
        if isinstance(values, Iterator | ValuesView):
            values = list(values)
        elif isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        elif isinstance(values, pd.Series):
            values = values.to_numpy(na_value=np.nan) if values.hasnans else values.to_numpy()
        if np.asarray(values).dtype.kind in "mMc":
            raise TypeError(f"its type is {np.asarray(values).dtype}")
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        wanted = "true or false" if name == "solved" else "numbers"
        raise InputError(
            f"{name} must hold {wanted} ({error}); convert it, or load it with read_runs"
        ) from None


def _require_all(name: str, values: np.ndarray, good: np.ndarray, wanted: str) -> None:
    if not good.all():
        first = int(good.argmin())
        raise InputError(
            f"{name} is {str(values[first]).replace('nan', 'NaN')} at position {first:,}, "
            f"but must be {wanted}; correct or remove {count(int((~good).sum()), 'such run')}"
        )


def _coded(runs: pd.DataFrame, column: str, default: str) -> tuple[np.ndarray, list[str]]:
    """A number for each run's value in a column of names, and the names in the order of those numbers."""
    if column not in runs or runs[column].isna().all():
        return np.zeros(len(runs), int), [default]
    codes, names = pd.factorize(runs[column])
    if codes.min() < 0:
        raise InputError(
            f"{column} is missing at position {codes.argmin():,}; fill it in, or remove that run"
        )
    return codes, [str(name) for name in names]


def tick_of_ties(costs: np.ndarray) -> float:
    """The spacing of a grid that is so coarse as to make costs tie, in any unit; 0 if there is none.

    >>> tick_of_ties(np.array([1, 1, 2, 4]) / 64)
    0.015625
    """
    distinct = np.unique(costs)
    all_gaps = np.diff(distinct)
    least_cost = distinct[distinct > 0].min(initial=math.inf)
    for gaps in all_gaps[all_gaps > _SPLIT_TIE * least_cost], all_gaps:
        some_tie = len(gaps) < len(costs) - 1
        if len(gaps) and some_tie and (tick := _exact_spacing(distinct, gaps.min())):
            return tick
    return 0.0


def _exact_spacing(distinct: np.ndarray, gap: float) -> float:
    """`gap`, made exact, if the first costs are whole multiples of it; else 0."""
    near = distinct[distinct <= distinct[0] + _MOST_TICKS * gap]
    if near[-1] - near[0] < gap:
        return 0.0
    tick = near[-1] / np.round(near[-1] / gap)
    ticks = near / tick
    return float(tick) if np.abs(ticks - np.round(ticks)).max() < SLACK else 0.0


def to_end_of_tick(cost: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """Costs from a clock that can read 0, with each success moved to the end of its tick.

    Some cost must be above 0. A time-out moves only as far as it must to outlast the same successes.
    """
    successes = cost[solved]
    tick = cost[cost > 0].min()
    between_ticks = np.abs(successes / tick - 1.5) < 0.25  # far from 1 and 2 ticks, even for a jittery clock
    if between_ticks.any():  # then the zeros are only very short runs, and a tiny move will do
        tick = tick_of_ties(successes) or min(tick, cost.mean() / len(cost))
    moved = np.append(0, np.sort(successes) + tick)
    return np.maximum(cost, moved[np.searchsorted(np.sort(successes), cost, "right")])


def with_ties_rejoined(costs: np.ndarray, tick: float) -> np.ndarray:
    """The costs, of which those that only a rounding error parts are equal: 0.03 and 0.030000000000001."""
    if not tick:
        return costs
    distinct = np.unique(costs)
    first_of_tick = distinct[np.diff(distinct, prepend=-math.inf) > 2 * SLACK * tick]
    return first_of_tick[np.searchsorted(first_of_tick, costs, "right") - 1]
