"""The χ² test of a fitted family."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from rtdkit.stats.likelihood import Family
from rtdkit.stats.results import Result, Rows
from rtdkit.wording import show_number, show_p

LEAST_EXPECTED = 5


@dataclass(frozen=True, repr=False, eq=False)
class ChiSquare(Result):
    """Pearson's test. `pvalue` is None, and `df` 0, if the runs do not fill enough bins to test anything.

    `bins` has the `observed` and `expected` runs with cost in (`low`, `high`]. The last bin is open: it holds
    the runs censored at the cutoff.
    """

    statistic: float
    df: int
    pvalue: float | None
    rejected: bool
    bins: pd.DataFrame

    @property
    def sentence(self) -> str:
        if self.pvalue is None:
            return "There are too few distinct solved runs for a χ² test."
        if self.rejected:
            return f"The χ² test rejects it ({show_p(self.pvalue)})."
        return f"The χ² test does not reject it ({show_p(self.pvalue)}), which does not confirm it."

    def _rows(self) -> Rows:
        if self.pvalue is None:
            return [("χ²", "not tested")]
        return [
            ("χ²", f"{show_number(self.statistic)} on {self.df} degrees of freedom, {show_p(self.pvalue)}")
        ]


def chi_square(model: Family, alpha: float) -> ChiSquare:
    """The parameters are estimated anew from the bins: only then does each cost one degree of freedom."""
    from scipy.optimize import leastsq  # slow to import, and not needed for a summary

    rtd, edges = model.rtd, _edges(model)
    seen = np.append(1, rtd._survival(edges + rtd._tick * 1e-3))
    weight = rtd.n_runs * _uncut_within(model, edges)

    def survival(theta: np.ndarray) -> np.ndarray:
        return np.append(1, np.exp(np.maximum(model.log_survival(edges, theta), -200)))

    def residuals(theta: np.ndarray) -> np.ndarray:
        # Pearson's sum, as one independent term for each edge, so each can have its own number of runs.
        alive = survival(theta)
        stay = np.clip(alive[1:] / alive[:-1], 1e-12, 1 - 1e-12)
        return (seen[1:] - seen[:-1] * stay) * np.sqrt(weight / (alive[:-1] * stay * (1 - stay)))

    theta = model.regular(edges.min(initial=math.inf))
    df = max(0, len(edges) - len(theta))
    statistic, pvalue = 0.0, None
    if df:
        theta = leastsq(residuals, theta, full_output=True)[0]
        statistic = float((residuals(theta) ** 2).sum())
        pvalue = float(special.chdtrc(df, statistic))
    observed, expected = (-rtd.n_runs * np.diff(alive, append=0) for alive in (seen, survival(theta)))
    bins = {"low": np.append(0, edges), "high": np.append(edges, math.inf), "observed": observed.round(6)}
    return ChiSquare(
        statistic,
        df,
        pvalue,
        pvalue is not None and pvalue < alpha,
        pd.DataFrame(bins | {"expected": expected}),
    )


def _edges(model: Family) -> np.ndarray:
    """Edges on the grid of the costs, with about equal numbers of successes expected between them."""
    rtd = model.rtd
    bins = max(1, min(round(2 * rtd.n_solved**0.4), rtd.n_solved // 7, 100))
    ranks = np.arange(1, bins) * rtd.n_solved // bins
    edges = model.quantile(np.interp(ranks, np.append(0, np.cumsum(rtd._successes)), 1 - rtd._s))
    edges = np.append(edges[edges < rtd.horizon], rtd.horizon)
    if rtd._tick:
        edges = np.floor(edges / rtd._tick + 1e-3) * rtd._tick
    alive, runs = np.exp(model.log_survival(edges, model.theta)), rtd.n_runs * rtd._uncut(edges)
    kept, before = [], 1.0
    for edge, after, n in zip(edges, alive, runs, strict=True):
        if n * min(before - after, after) >= LEAST_EXPECTED:
            kept.append(edge)
            before = after
    return np.array(kept)


def _uncut_within(model: Family, edges: np.ndarray) -> np.ndarray:
    """The share of runs that each bin gets to see: a harmonic mean, as in Greenwood's formula."""
    inverse = np.append(1, np.exp(-model.log_survival(edges, model.theta)))
    inner = inverse[:-1, None] + np.diff(inverse)[:, None] * (np.arange(8) + 0.5) / 8
    return 1 / (1 / model.rtd._uncut(model.quantile(1 - 1 / inner))).mean(axis=1)
