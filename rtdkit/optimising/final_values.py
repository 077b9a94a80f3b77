"""Solvers compared by the values on which their runs end, which needs no target.

The test is van Elteren's: the Wilcoxon rank-sum test, stratified by instance. It needs no scale of values. On
one instance it is the Mann–Whitney U test, and with one run of each instance it is the sign test.
"""

import math

import numpy as np
import pandas as pd
from scipy import special

_COLUMNS = "solver", "instances", "worse_on", "better_on", "prob_worse", "pvalue"


def compare_final_values(finals: pd.DataFrame) -> pd.DataFrame:
    """A row for each solver, by its mean rank within the instances, and set against the first.

    `finals` has each run's `solver`, `instance` and `loss`, of which less is better. The runs chose the
    leader, so Bonferroni's correction is for all pairs of solvers.
    """
    by_instance = finals.groupby("instance")["loss"]
    ranks = by_instance.rank() / (by_instance.transform("size") + 1)
    mean_ranks = ranks.groupby([finals["solver"], finals["instance"]]).mean().groupby("solver").mean()
    leader, *others = mean_ranks.sort_values(kind="stable").index
    rows = [{"solver": leader}]
    rows += [_rank_test(finals[finals["solver"].isin([leader, other])], other) for other in others]
    table = pd.DataFrame(rows).reindex(columns=_COLUMNS)
    return table.assign(pvalue=np.minimum(1, table["pvalue"] * math.comb(len(rows), 2)))


def _rank_test(pair: pd.DataFrame, solver: str) -> dict:
    """One solver against the other, on the instances that both have run. A tie counts half."""
    by_instance = pair.groupby("instance")["loss"]
    rank = by_instance.rank() - (by_instance.transform("size") + 1) / 2  # so that they sum to 0
    own = pair["solver"] == solver
    terms = pd.DataFrame({"own": own, "other": ~own, "excess": rank * own, "squares": rank**2})
    sums = terms.groupby(pair["instance"]).sum().query("own > 0 and other > 0")
    runs, pairs = sums["own"] + sums["other"], sums["own"] * sums["other"]
    weights = 1 / (runs + 1)
    variance = (weights**2 * pairs * sums["squares"] / runs / (runs - 1)).sum()
    distance = abs(weights @ sums["excess"]) - weights.max() / 2  # with a correction for continuity
    return {
        "solver": solver,
        "instances": len(sums),
        "worse_on": (sums["excess"] > 0).sum(),
        "better_on": (sums["excess"] < 0).sum(),
        "prob_worse": 0.5 + (sums["excess"] / pairs).mean(),
        "pvalue": 2 * special.ndtr(-distance / math.sqrt(variance)) if distance > 0 else 1.0,
    }
