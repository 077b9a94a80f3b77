"""Solvers compared instance by instance: the typical ratio of their costs, with a confidence interval."""

import math

import numpy as np
import pandas as pd
from scipy import special

from rtdkit.stats.intervals import margin, ratio_interval, unseen_tail
from rtdkit.stats.results import Interval
from rtdkit.stats.scores import Scores

_SUBSAMPLES = 200  # their luck then adds half a percent to the variance of an instance's figure
_COLUMNS = "solver", "ratio", "ratio_low", "ratio_high", "dearer_on", "cheaper_on"


def cost_ratios(scores: Scores, order: np.ndarray, alpha: float, seed: int) -> pd.DataFrame:
    """The table of `Scoreboard.ratios`, for solvers in this order.

    The runs chose the leader, so Bonferroni's correction is for all pairs of solvers.
    """
    values, rng, rows = scores.values("par2"), np.random.default_rng(seed), []
    par2, tail = scores.means(values), alpha / 2 / max(math.comb(len(order), 2), 1)
    leader, *others = order
    for other in others:
        if len(scores.instances) > 1:
            ratio = _over_instances(scores, values, [other, leader], tail, rng)
        else:
            a, b = (_mean_with_bounds(scores, values, solver, tail) for solver in (other, leader))
            ratio = [a[0] / b[0], *ratio_interval(*a, *b)]
        gaps = np.where(
            np.isclose(par2[:, other], par2[:, leader], 1e-12, 0), 0, par2[:, other] - par2[:, leader]
        )
        rows.append((scores.solvers[other], *ratio, int((gaps > 0).sum()), int((gaps < 0).sum())))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _over_instances(
    scores: Scores, values: np.ndarray, pair: list[int], tail: float, rng: np.random.Generator
) -> list[float]:
    """The geometric mean of the ratio of two solvers' mean values, and Student's t interval for it.

    The log of a mean tends to be low, and the more so the fewer the runs. So where one solver has more runs,
    the interval also spans that for random subsamples of the other's size, whose logs have the same bias.
    """
    means, sizes = scores.means(values)[:, pair], scores.sizes[:, pair]
    least = in_place_of_zero(means)
    logs = np.log(np.maximum(means, least))
    evened = logs.copy()
    for instance in np.flatnonzero(sizes[:, 0] != sizes[:, 1]).tolist():
        larger = sizes[instance].argmax()
        cell = scores.cell(instance, pair[larger])
        rows = np.tile(np.arange(cell.start, cell.stop), (_SUBSAMPLES, 1))
        rows = rng.permuted(rows, axis=1)[:, : sizes[instance].min()]
        of_subsamples = np.average(values[rows], axis=1, weights=scores.weights[rows])
        evened[instance, larger] = np.log(np.where(of_subsamples > 0, of_subsamples, least)).mean()
    gaps = np.array([logs[:, 0] - logs[:, 1], evened[:, 0] - evened[:, 1]])
    centre = gaps.mean(axis=1)
    reach = -special.stdtrit(len(logs) - 1, tail) * gaps.std(axis=1, ddof=1) / math.sqrt(len(logs))
    with np.errstate(over="ignore"):
        return np.exp([centre[0], (centre - reach).min(), (centre + reach).max()]).tolist()


def _mean_with_bounds(scores: Scores, values: np.ndarray, solver: int, tail: float) -> tuple[float, Interval]:
    """A solver's mean value on the only instance, with the interval that an RTD has for its mean."""
    cell = scores.cell(0, solver)
    own, weights = values[cell], scores.weights[cell]
    if not (mean := float(np.average(own, weights=weights))):
        return in_place_of_zero(scores.means(values)), (0, math.inf)
    influence = weights * (own / mean - 1) / len(own)
    factor = margin(float(influence @ influence), tail, len(own))
    unseen = unseen_tail(own, weights) if scores.cost[cell].max() < math.inf else 1
    return mean, (mean / factor, mean * factor * unseen)


def in_place_of_zero(means: np.ndarray) -> float:
    """A ratio needs costs above 0, so a mean of 0 counts as half of the least other mean."""
    return float(means[means > 0].min()) / 2 if means.any() else 1.0
