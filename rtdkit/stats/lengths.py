"""Solvers side by side by their time to solution, such as the lengths of an annealer."""

from collections import Counter

import pandas as pd

from rtdkit.stats.curves import same_unit
from rtdkit.stats.distribution import rtds
from rtdkit.stats.solution_time import best_time


def times_to_solution(
    runs: pd.DataFrame, p: float = 0.99, *, level: float = 0.95, crashed: str = "refuse"
) -> pd.DataFrame:
    """Rank the solvers on each instance by `RTD.time_to_solution`.

    This compares the lengths of an algorithm that plans for its budget. An annealer's first 5,000 steps of
    30,000 say nothing of one that is cooled over 5,000, so each length is measured as a solver of its own.

    Args:
        runs: A run table, from `measure` or `to_target`.
        p: The success probability, below 1.
        level: The confidence with which all intervals on one instance hold together. So they allow for
            choosing the solver as well as its cutoff.
        crashed: "refuse", "censor" or "drop", as for `RTD.from_runs`.

    Returns:
        A row for each `instance` and `solver`, the cheapest first: the `cost` with its bounds `low` and
        `high`, the `cutoff`, the `probability` that one attempt succeeds, and whether the solver is shown to
        be `behind` another.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> short = pd.DataFrame({"solver": "short", "cost": 5000, "solved": [True] * 27 + [False] * 73})
        >>> long = pd.DataFrame({"solver": "long", "cost": 30_000, "solved": [True] * 60 + [False] * 40})
        >>> rk.times_to_solution(pd.concat([long, short]))[["solver", "cost", "behind"]].round()
          solver      cost  behind
        0  short   73165.0   False
        1   long  150776.0   False
    """
    samples = rtds(runs, crashed=crashed)
    same_unit(*samples.values())
    rivals = Counter(instance for _, instance in samples)
    rows = []
    for (solver, instance), rtd in samples.items():
        best = best_time(rtd._resolved, p, level, rivals[instance])
        rows.append((instance, solver, best.cost, *best.interval, best.cutoff, best.probability))
    table = pd.DataFrame(rows, columns=["instance", "solver", "cost", "low", "high", "cutoff", "probability"])
    table["behind"] = table["low"] > table.groupby("instance")["high"].transform("min")
    return table.sort_values(["instance", "cost"], ignore_index=True)
