"""From a run table, or a user's arrays, to checked samples."""

from collections.abc import Iterator, ValuesView
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rtdkit.errors import InputError, Option, unknown
from rtdkit.wording import count


class SampleArrays(NamedTuple):
    cost: np.ndarray
    solved: np.ndarray
    unit: str
    cutoff: np.ndarray | None
    n_dropped: int  # the crashed runs that were left out


def checked(cost: ArrayLike, solved: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """Costs as finite floats of at least 0, and as many flags."""
    if isinstance(cost, pd.DataFrame):
        raise InputError("cost is a table; use RTD.from_runs(runs) for a run table")
    costs = _floats("cost", cost)
    if costs.ndim != 1:
        raise InputError(f"cost must be a flat list with one number for each run, not of shape {costs.shape}")
    if not len(costs):
        raise InputError("there are no runs; an RTD needs at least one")
    _require("cost", costs, costs != np.inf, "finite (an unsolved run costs its cutoff)")
    _require("cost", costs, costs >= 0, "a finite number of at least 0")
    flags = _floats("solved", True if solved is None else solved)
    if flags.ndim == 0:
        flags = np.full(len(costs), flags)
    if flags.shape != costs.shape:
        raise InputError(
            f"there are {len(costs):,} costs but {flags.size:,} solved flags; give one for each run"
        )
    _require("solved", flags, (flags == 0) | (flags == 1), "true or false")
    return costs, flags == 1


def checked_cutoffs(cutoff: ArrayLike | None, runs: int) -> np.ndarray:
    """One cutoff for all runs, or one for each. It is infinite or NaN where there is none."""
    cutoffs = _floats("cutoff", np.inf if cutoff is None else cutoff)
    if cutoffs.shape not in ((), (runs,)):
        raise InputError(f"there are {runs:,} costs but {cutoffs.size:,} cutoffs; give one, or one for each")
    _require("cutoff", cutoffs.ravel(), ~(cutoffs.ravel() < 0), "at least 0")
    return cutoffs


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


def _require(name: str, values: np.ndarray, good: np.ndarray, wanted: str) -> None:
    if not good.all():
        first = int(good.argmin())
        raise InputError(
            f"{name} is {str(values[first]).replace('nan', 'NaN')} at position {first:,}, "
            f"but must be {wanted}; correct or remove {count(int((~good).sum()), 'such run')}"
        )


def samples(runs: pd.DataFrame, crashed: str) -> dict[tuple[str, str], SampleArrays]:
    """The sample of each solver on each instance, in the table's order.

    Only `cost` is required. Without `solved`, a run is unsolved if it reached its `cutoff`.
    """
    if not isinstance(runs, pd.DataFrame):
        raise InputError(f"runs must be a run table, not {type(runs).__name__}; load a file with read_runs")
    if {"value", "length", "maximize"} <= set(runs.columns):
        raise InputError(
            "this is a trace table, with a row for each improvement; make runs of it with to_target"
        )
    if crashed not in (choices := ("refuse", "drop", "censor")):
        raise unknown("treatment of crashed runs", crashed, choices)
    if "cost" not in runs:
        raise InputError("the run table has no column 'cost'; name yours with read_runs(..., cost=)")
    if "solved" not in runs and "cutoff" in runs:
        runs = runs.assign(solved=~(_floats("cost", runs["cost"]) >= _floats("cutoff", runs["cutoff"])))
    failed = crashed_runs(runs)
    dropped = rows_by_sample(runs[failed]) if crashed == "drop" and failed.any() else {}
    if failed.any():
        runs = _without_crashes(runs, failed, crashed)
    cost, solved = checked(runs["cost"], runs.get("solved"))
    cutoff = _floats("cutoff", runs["cutoff"]) if "cutoff" in runs else np.full(len(runs), np.inf)
    unit, units = _coded(runs, "unit", "steps")
    found = {}
    for pair, rows in rows_by_sample(runs).items():
        used = one_unit([units[code] for code in np.unique(unit[rows])])
        found[pair] = SampleArrays(cost[rows], solved[rows], used, cutoff[rows], len(dropped.get(pair, ())))
    return found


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
        raise InputError(
            f"the runs mix units ({', '.join(sorted(set(units)))}); select one, or convert the costs"
        )
    return units[0]


def _coded(runs: pd.DataFrame, column: str, default: str) -> tuple[np.ndarray, list[str]]:
    if column not in runs or runs[column].isna().all():
        return np.zeros(len(runs), int), [default]
    codes, names = pd.factorize(runs[column])
    if codes.min() < 0:
        raise InputError(
            f"{column} is missing at position {codes.argmin():,}; fill it in, or remove that run"
        )
    return codes, [str(name) for name in names]


def _without_crashes(runs: pd.DataFrame, failed: np.ndarray, crashed: str) -> pd.DataFrame:
    first = " ".join(str(runs["error"][failed].iloc[0]).split())[:80]
    if failed.all() and crashed != "censor":
        raise InputError(f"every run crashed (the first: {first}); mend the solver and measure again")
    if crashed == "refuse":
        raise InputError(
            f"{count(int(failed.sum()), 'run')} crashed (the first: {first}); pass ",
            Option("crashed", "censor"),
            " to count them as unsolved at the cutoff, or ",
            Option("crashed", "drop"),
            " to leave them out",
        )
    if crashed == "drop":
        return runs[~failed]
    # Censoring a crash at its own cost would assume that it could have gone on like any other run.
    cost = pd.Series(_floats("cost", runs["cost"]))
    groups = [_coded(runs, column, "")[0] for column in ("solver", "instance")]
    longest = cost.groupby(groups).transform("max").fillna(0)
    cutoff = _floats("cutoff", runs["cutoff"]) if "cutoff" in runs else longest
    solved = _floats("solved", runs["solved"]) if "solved" in runs else 1
    limit = np.where(np.isfinite(cutoff), cutoff, longest)
    return runs.assign(cost=np.where(failed, limit, cost), solved=np.where(failed, 0, solved))
