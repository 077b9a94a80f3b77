"""Whether a column has to do with the costs, judged by their ranks within each sample."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from rtdkit.runs.importing.labels import owners


def no_effect(cost: np.ndarray, groups: np.ndarray, cells: np.ndarray, values: np.ndarray | None) -> float:
    """The p-value of equal costs in all `cells` of each group: Kruskal and Wallis's test, summed over groups.

    Where the cells have `values` in an order, Spearman's test for a trend shares the level, since it needs
    no repeated runs in a cell. `groups` and `cells` are codes from 0 up.
    """
    ranks = _standard_ranks(cost, groups)
    spread = np.bincount(groups, ranks**2)
    between = (np.bincount(cells, ranks) ** 2 / np.bincount(cells)).sum()
    cells_in_group = np.bincount(owners(cells, groups))
    freedom = (cells_in_group - 1)[spread > 0].sum()  # a group of ties tells nothing
    pvalue = chdtrc(freedom, between) if freedom else 1.0
    if values is None:
        return float(pvalue)
    order = _standard_ranks(np.nan_to_num(values), groups)
    variance = (spread * np.bincount(groups, order**2) / np.maximum(np.bincount(groups) - 1, 1)).sum()
    trend = chdtrc(1, (ranks @ order) ** 2 / variance) if variance else 1.0
    return float(min(1, 2 * pvalue, 2 * trend))


def _standard_ranks(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Ranks with a mean of 0 and a variance of 1 in each group; 0 where all are tied."""
    ranks = pd.Series(values).groupby(groups).rank()
    grouped = ranks.groupby(groups)
    return ((ranks - grouped.transform("mean")) / grouped.transform("std")).fillna(0).to_numpy()
