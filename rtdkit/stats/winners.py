"""The best of several solvers at each budget."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rtdkit.stats.bounds import scan_z
from rtdkit.stats.curves import same_unit
from rtdkit.stats.distribution import RTD
from rtdkit.stats.gap import Gap
from rtdkit.stats.results import numbers, risk

_ROUND = np.array([float(f"{digit}e{power}") for power in range(-12, 19) for digit in (1, 2, 5)])


def labels(*rtds: RTD) -> list[str]:
    """The names of the RTDs, told apart by letters where they are missing or alike."""
    names, found = [rtd.name for rtd in rtds], []
    for position, name in enumerate(names):
        letter = chr(ord("A") + position) if position < 26 else str(position + 1)
        if not name:
            found.append(letter)
        else:
            found.append(name if names.count(name) == 1 else f"{name} ({letter})")
    return found


def winners(field: list[RTD], level: float, budgets: ArrayLike | None = None) -> pd.DataFrame:
    """The table of `Comparison.winners`."""
    same_unit(*field)
    names, horizon = np.array(labels(*field), object), min(rtd.horizon for rtd in field)
    t = _round_budgets(field, horizon) if budgets is None else numbers("budgets", budgets, 0).ravel()
    ahead = np.zeros((len(field), len(t)), int)  # of how many rivals, for each solver and budget
    for i, j in combinations(range(len(field)), 2):
        gap = Gap(field[i], field[j])
        z = np.append(0, gap.z)[np.searchsorted(gap.t, t, "right")]
        critical = scan_z(risk(level) / math.comb(len(field), 2), gap.span)
        ahead[i] += z > critical
        ahead[j] += z < -critical
    success, column = np.array([rtd.cdf(t) for rtd in field]), np.arange(len(t))
    best, second = np.argsort(-success, axis=0, kind="stable")[:2]
    return pd.DataFrame(
        {
            "budget": t,
            "best": names[best],
            "probability": success[best, column],
            "runner_up": names[second],
            "runner_up_probability": success[second, column],
            "significant": (ahead[best, column] == len(field) - 1) & (t <= horizon),
        }
    )


def _round_budgets(field: list[RTD], horizon: float) -> np.ndarray:
    first, last = min(rtd.quantile(0) for rtd in field), min(horizon, max(rtd._t[-1] for rtd in field))
    if first == 0:
        first = min(rtd._t[rtd._t > 0].min(initial=math.inf) for rtd in field)
    return np.append(_ROUND[(first <= _ROUND) & (last > _ROUND)], last)
