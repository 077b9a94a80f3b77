"""From traces to runs: an optimiser with a target is a Las Vegas algorithm."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Keyword, Option, real
from rtdkit.runs.importing.interpret import run_counts
from rtdkit.runs.importing.raw_table import quoted
from rtdkit.runs.table import require_traces, run_starts, run_table

_USUAL_SHARES = (0.9, 0.5, 0.1)  # easy, typical and hard
_DIGITS = 12  # of a computed target; more would be the rounding error of 1.1 * 100


def to_target(
    traces: pd.DataFrame,
    target: float | Mapping[str, float] | None = None,
    *,
    within: float | None = None,
) -> pd.DataFrame:
    """The run table in which a run is solved as soon as its value is as good as the target.

    A run that misses the target is unsolved, at the cost of its whole length. So the `mean` of its RTD is
    the expected running time: the cost of all runs, over the number of successes. Runs without a cutoff
    get the length of the longest on their instance as one.

    An algorithm that plans for its cutoff, as an annealer cools, cannot be cut short after the fact. Its
    RTD does not tell what a run with a smaller cutoff would do, so trace each cutoff as a solver of its own.

    Args:
        traces: A trace table, from `trace` or `read_traces`.
        target: The value to reach; or a dict with one for each instance.
        within: The gap that is allowed, as a share: 0.01 is 1%. It is measured from `target`, else from the
            table's optimum, else from the best value that any run reached. From 0, it is a plain distance.

    Returns:
        The run table. Its `attrs["targets"]` holds the value to reach on each instance.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> log = pd.DataFrame({"run": [1, 1, 2, 2], "steps": [1, 40, 1, 70], "value": [9, 5, 8, 6]})
        >>> traces = rk.read_traces(log, maximize=False, cutoff=100)
        >>> rk.to_target(traces, 5)[["cost", "solved"]]
            cost  solved
        0   40.0    True
        1  100.0   False
        >>> rk.to_target(traces, within=0.2)["cost"].tolist()
        [40.0, 70.0]
    """
    require_traces(traces, "to_target")
    if target is None and within is None:
        raise InputError(
            "name the value to reach with ", Keyword("target"), ", or a gap with ", Option("within", 0.01)
        )
    starts = run_starts(traces)
    runs = final_rows(traces, starts)
    rows_in_run = np.diff(starts, append=len(traces))
    targets, words = _target_values(runs, target, within)

    sign = runs["sign"].to_numpy()
    goal = sign * runs["instance"].map(targets).to_numpy(float)
    reached = np.repeat(sign, rows_in_run) * traces["value"].to_numpy() <= np.repeat(goal, rows_in_run)
    first = np.minimum.reduceat(np.where(reached, traces["cost"], math.inf), starts)
    solved = first < math.inf
    # Only by a cutoff does a run table show that an unsolved run ended by itself.
    longest = runs.groupby("instance")["length"].transform("max")
    cutoff = runs["cutoff"].where(np.isfinite(runs["cutoff"]) | ~(longest > 0), longest)
    table = run_table(
        **{label: runs[label] for label in ("solver", "instance", "run", "seed", "unit")},
        cost=np.where(solved, first, runs["length"]),
        solved=solved,
        cutoff=cutoff,
        error=runs["error"].where(~solved),  # what went wrong after the target does not matter
    )
    table.attrs["targets"] = targets
    if setup := traces.attrs.get("setup"):
        table.attrs["setup"] = setup
    if reading := traces.attrs.get("reading"):
        table.attrs["reading"] = reading | run_counts(table) | {"notes": [words, *reading["notes"]]}
    return table


def usual_targets(traces: pd.DataFrame) -> dict[float, dict[str, float]]:
    """For a few shares, the best value on each instance that so many of its runs reached, of all solvers.

    Runs that found nothing are left out of the share, and so is a share that repeats the targets of a higher.
    """
    by_instance = final_rows(traces).groupby("instance", sort=False)
    found: dict[float, dict[str, float]] = {}
    for share in _USUAL_SHARES:
        signed = by_instance["loss"].quantile(share, interpolation="higher").fillna(0)
        targets = (by_instance["sign"].first() * signed).to_dict()
        if targets not in found.values():
            found[share] = targets
    return found


def final_rows(traces: pd.DataFrame, starts: np.ndarray | None = None) -> pd.DataFrame:
    """Each run's last row, with the `sign` that turns its value into a `loss`, of which less is better."""
    starts = run_starts(traces) if starts is None else starts  # finding them takes most of the time
    runs = traces.iloc[np.append(starts[1:], len(traces)) - 1]
    sign = np.where(runs["maximize"], -1.0, 1.0)
    return runs.assign(sign=sign, loss=sign * runs["value"])


def _target_values(
    runs: pd.DataFrame, target: float | Mapping[str, float] | None, within: float | None
) -> tuple[dict[str, float], str]:
    """The value to reach on each instance, and that in words."""
    by_instance = runs.groupby("instance", sort=False)
    if (mixed := by_instance["sign"].nunique() > 1).any():
        raise InputError(f"some runs on {mixed.idxmax()} maximise and others minimise; select one kind")
    signs, optimum = by_instance["sign"].first(), by_instance["optimum"].first()

    if target is None:
        # Where no run found anything, any target would do.
        goals = optimum.fillna(signs * by_instance["loss"].min()).fillna(0)
        origin = "the optimum" if optimum.notna().all() else "the best value seen"
    else:
        goals, origin = _given(target, signs.index), ""
    if within is not None:
        share = real("within", within, 0, 1e6)
        loosened = goals + signs * share * goals.abs().where(goals != 0, 1)
        rounded = loosened.map(lambda goal: float(f"{goal:.{_DIGITS}g}"))
        goals = signs * np.maximum(signs * rounded, signs * goals)  # rounding must not tighten it
        gap = f"{share:g}" if (goals.abs() == share).all() else f"{100 * share:g}%"
        origin = f"within {gap} of {origin or 'the given value'}" if share else origin

    if goals.nunique() > 1 or signs.nunique() > 1:
        words = f"each instance's target is {origin}" if origin else "each instance has a target of its own"
    else:
        words = f"the target is {goals.iloc[0]:,.{_DIGITS}g} or {'more' if signs.iloc[0] < 0 else 'less'}"
        words += f", which is {origin}" if origin else ""
    return goals.to_dict(), words


def _given(target: float | Mapping[str, float], instances: pd.Index) -> pd.Series:
    if not isinstance(target, Mapping | pd.Series):
        if not isinstance(target, Real) or math.isnan(target):
            raise InputError(
                Keyword("target"), f" must be a number, or a dict with one for each instance, not {target!r}"
            )
        return pd.Series(real("target", target), instances)
    by_name = {str(name): value for name, value in target.items()}
    for name in instances:
        if name not in by_name:
            raise InputError(f"the instance {name!r} has no target; there is one for {quoted(by_name)}")
    return pd.Series([real("target", by_name[name]) for name in instances], instances)
