"""Whether several samples share one distribution."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from rtdkit.stats.lifetable import LifeTable


def peto_ranks(cost: np.ndarray, solved: np.ndarray) -> tuple[LifeTable, np.ndarray]:
    """The runs' life table, and each run's rank by Peto and Peto: from 1, the quickest, to -1.

    A censored run gets the mean rank of those that outlast it, so ranks average 0 whatever the cutoff.
    """
    table = LifeTable(cost, solved, "", "")
    step = np.searchsorted(table._t, cost)
    before, after = table._s[step], table._s[step + 1]
    return table, np.where(solved, before + after - 1, after - 1)


def homogeneity_pvalue(parts: Sequence[LifeTable]) -> float | None:
    """The p-value of Kruskal and Wallis's test on those ranks; None where nothing can be tested."""
    cost, solved = np.concatenate([p.cost for p in parts]), np.concatenate([p.solved for p in parts])
    if len(cost) == len(parts) or not solved.any():
        return None
    pooled, rank = peto_ranks(cost, solved)
    if not rank.any():
        return 1.0
    # The ranks of a part with a low cutoff vary less, so each part gets the variance that its runs can reach.
    before, after = pooled._s[:-1], pooled._s[1:]
    variance_by_step = np.cumsum(before * after * (before - after))
    ranks_by_part = np.split(rank, np.cumsum([part.n_runs for part in parts])[:-1])
    sums, variances = [], []
    for part, ranks in zip(parts, ranks_by_part, strict=True):
        steps = np.searchsorted(pooled._t, np.append(part._t[:-1], part.horizon), "right")
        if variance := part.n_runs * part._kept @ np.diff(variance_by_step[steps - 1], prepend=0):
            sums.append(ranks.sum())
            variances.append(variance)
    if len(sums) < 2:
        return None
    scale = rank @ rank / (1 - 1 / len(rank)) / sum(variances)
    return float(special.chdtrc(len(sums) - 1, (np.square(sums) / variances).sum() / scale))
