"""The χ² test of a fitted family."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from rtdkit.stats.families import Family
from rtdkit.stats.results import Result, Rows
from rtdkit.stats.ticks import SLACK
from rtdkit.wording import show_number, show_p

LEAST_EXPECTED = 5  # runs in a bin: Cochran's rule for the χ² law to hold
_RUNS_A_BIN = 7  # when planning bins, so that few then fall short of that
_MOST_BINS = 100  # with more, a smooth departure is lost among the degrees of freedom
_EXTREME_RUNS = LEAST_EXPECTED  # as many can hide in the last bin
_EXTREMES_SHARE = 0.04  # of the test's risk goes to those runs: so little that 5% stays 5%
_NO_CHANCE = 1e-4  # below this a fit rules runs out; even a large test set rarely gets there by chance


@dataclass(frozen=True, repr=False, eq=False)
class ChiSquare(Result):
    """Pearson's test of a fit, which also fails a fit that gives some of the runs no chance.

    Attributes:
        statistic: Pearson's sum.
        df: Its degrees of freedom; 0 if the runs do not fill enough bins.
        pvalue: Its p-value, or that of the most extreme runs if it is less. None if nothing can be tested.
        rejected: Whether the family is rejected.
        bins: The `observed` and `expected` runs with cost in (`low`, `high`]. The last bin is open: it holds
            the runs censored at the cutoff.
        ruled_out: Whether extreme runs, such as those on a plateau, leave the fit next to no chance.

    Examples:
        >>> import rtdkit as rk
        >>> test = rk.fit(rk.RTD(range(1, 201)), "exponential").chi2
        >>> test.rejected, test.ruled_out
        (True, False)
    """

    statistic: float
    df: int
    pvalue: float | None
    rejected: bool
    bins: pd.DataFrame
    ruled_out: bool = False

    @property
    def sentence(self) -> str:
        """The verdict in plain words."""
        if self.ruled_out:
            return "It is ruled out, as it gives these runs next to no chance."
        if self.pvalue is None:
            return "There are too few distinct solved runs for a χ² test."
        if self.rejected and self._by_extremes:
            return f"The most extreme runs reject it ({show_p(self.pvalue)})."
        if self.rejected:
            return f"The χ² test rejects it ({show_p(self.pvalue)})."
        return f"The χ² test does not reject it ({show_p(self.pvalue)}), which does not confirm it."

    @property
    def _by_extremes(self) -> bool:
        return self.pvalue is not None and (
            not self.df or self.pvalue < special.chdtrc(self.df, self.statistic)
        )

    def _rows(self) -> Rows:
        rows = [("χ²", "not tested")]
        if self.df:
            pearson = show_p(special.chdtrc(self.df, self.statistic))
            rows = [("χ²", f"{show_number(self.statistic)} on {self.df} degrees of freedom, {pearson}")]
        if self.pvalue is not None and self._by_extremes:
            rows.append(("extreme runs", show_p(self.pvalue)))
        return rows


def chi_square(model: Family, alpha: float) -> ChiSquare:
    """The parameters are estimated anew from the bins: only then does each cost one degree of freedom."""
    from scipy.optimize import leastsq  # slow to import, and not needed for a summary

    runs, edges = model.runs, _edges(model)
    seen = np.append(1, 1 - runs.cdf(edges + model.grid * SLACK))
    weight = runs.n_runs * runs.uncensored_at(edges)
    log_survival, theta = model.binned(edges)

    def survival(theta: np.ndarray) -> np.ndarray:
        return np.append(1, np.exp(np.maximum(log_survival(theta), -200)))

    def residuals(theta: np.ndarray) -> np.ndarray:
        # Pearson's sum, as one independent term for each edge, so each can have its own number of runs.
        alive = survival(theta)
        stay = np.clip(alive[1:] / alive[:-1], 1e-12, 1 - 1e-12)
        return (seen[1:] - seen[:-1] * stay) * np.sqrt(weight / (alive[:-1] * stay * (1 - stay)))

    df = max(0, len(edges) - len(theta))
    statistic, pvalue, chance = 0.0, None, _chance_of_extremes(model)
    if df:
        at_fit = float(special.chdtrc(len(edges), (residuals(theta) ** 2).sum()))
        theta = leastsq(residuals, theta, full_output=True)[0]
        statistic = float((residuals(theta) ** 2).sum())
        pvalue = float(special.chdtrc(df, statistic))
        # A few extreme runs can drag the fit off all the others, while the family passes by the new estimate,
        # which those runs do not move. So the fit itself must give the bins a chance too.
        if pvalue >= _NO_CHANCE:
            chance = min(chance, at_fit)
    ruled_out = chance < _NO_CHANCE
    of_extremes = chance / _EXTREMES_SHARE
    if ruled_out or of_extremes < alpha:
        pvalue = of_extremes if pvalue is None else min(pvalue, of_extremes)
    observed, expected = (-runs.n_runs * np.diff(alive, append=0) for alive in (seen, survival(theta)))
    bins = pd.DataFrame(
        {
            "low": np.append(0, edges),
            "high": np.append(edges, math.inf),
            "observed": observed.round(6),
            "expected": expected,
        }
    )
    rejected = ruled_out or (pvalue is not None and pvalue < alpha)
    return ChiSquare(statistic, df, pvalue, rejected, bins, ruled_out)


def _chance_of_extremes(model: Family) -> float:
    """The chance, by the fit, of runs as long as the longest few.

    The bins cannot see this: to them, a run in the last one is as likely as any other there.
    """
    runs = model.runs
    longest, solved = runs.cost[::-1][:_EXTREME_RUNS], runs.solved[::-1][:_EXTREME_RUNS]
    outlast = np.exp(model.log_survival(longest - solved * model.grid, model.theta))
    chances = special.bdtrc(np.arange(len(longest)), runs.n_runs, outlast)  # of 1, 2, ... or more
    return min(1.0, len(chances) * float(min(chances)))


def _edges(model: Family) -> np.ndarray:
    """Edges on the grid of the costs, with about equal numbers of successes expected between them."""
    runs = model.runs
    by_moores_rule = round(2 * runs.n_solved**0.4)
    bins = max(1, min(by_moores_rule, runs.n_solved // _RUNS_A_BIN, _MOST_BINS))
    ranks = np.arange(1, bins) * runs.n_solved // bins
    edges = model.quantile(np.interp(ranks, np.append(0, np.cumsum(runs.successes)), 1 - runs.survival))
    edges = np.append(edges[edges < runs.horizon], runs.horizon)
    if model.grid:
        offset = model.grid / 2 if model.half_tick_successes else 0
        edges = np.floor((edges - offset) / model.grid + SLACK) * model.grid + offset
        if offset:  # a cutoff on a tick lies in the middle of that tick's range, so it cannot be an edge
            edges = np.minimum(edges, runs.horizon - model.grid)
    alive, sizes = np.exp(model.log_survival(edges, model.theta)), runs.n_runs * runs.uncensored_at(edges)
    kept, before = [], 1.0
    for edge, after, n in zip(edges, alive, sizes, strict=True):
        if n * min(before - after, after) >= LEAST_EXPECTED:
            kept.append(edge)
            before = after
    return np.array(kept)
