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
            ratio = _over_instances(_log_ratios(scores, values, [other, leader], rng), tail)
        else:
            a, b = (_mean_with_bounds(scores, values, solver, tail) for solver in (other, leader))
            ratio = [a[0] / b[0], *ratio_interval(*a, *b)]
        gaps = np.where(
            np.isclose(par2[:, other], par2[:, leader], 1e-12, 0), 0, par2[:, other] - par2[:, leader]
        )
        rows.append((scores.solvers[other], *ratio, int((gaps > 0).sum()), int((gaps < 0).sum())))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _over_instances(logs: np.ndarray, tail: float) -> list[float]:
    """The geometric mean, and Student's t interval for it."""
    reach = -special.stdtrit(len(logs) - 1, tail) * logs.std(ddof=1) / math.sqrt(len(logs))
    with np.errstate(over="ignore"):
        return np.exp(logs.mean() + np.array([0, -reach, reach])).tolist()


def _log_ratios(scores: Scores, values: np.ndarray, pair: list[int], rng: np.random.Generator) -> np.ndarray:
    """The log of the ratio of two solvers' mean values on each instance.

    The log of a mean tends to be low, and the more so the fewer the runs. So where one solver has more runs,
    its figure is the average over random subsamples of the other's size, which has the same bias.
    """
    least = _in_place_of_zero(values)
    means, sizes = scores.means(values)[:, pair], scores.sizes[:, pair]
    logs = np.log(np.where(means > 0, means, least))
    for instance in np.flatnonzero(sizes[:, 0] != sizes[:, 1]).tolist():
        larger = sizes[instance].argmax()
        cell = scores.cell(instance, pair[larger])
        rows = np.tile(np.arange(cell.start, cell.stop), (_SUBSAMPLES, 1))
        rows = rng.permuted(rows, axis=1)[:, : sizes[instance].min()]
        means = np.average(values[rows], axis=1, weights=scores.weights[rows])
        logs[instance, larger] = np.log(np.where(means > 0, means, least)).mean()
    return logs[:, 0] - logs[:, 1]


def _mean_with_bounds(scores: Scores, values: np.ndarray, solver: int, tail: float) -> tuple[float, Interval]:
    """A solver's mean value on the only instance, with the interval that an RTD has for its mean."""
    cell = scores.cell(0, solver)
    own, weights = values[cell], scores.weights[cell]
    if not (mean := float(np.average(own, weights=weights))):
        return _in_place_of_zero(values), (0, math.inf)
    influence = weights * (own / mean - 1) / len(own)
    factor = margin(float(influence @ influence), tail, len(own))
    unseen = unseen_tail(own, weights) if scores.cost[cell].max() < math.inf else 1
    return mean, (mean / factor, mean * factor * unseen)


def _in_place_of_zero(values: np.ndarray) -> float:
    """A ratio needs costs above 0, so a mean of 0 counts as half of the least cost that the clock showed."""
    return float(values[values > 0].min()) / 2 if values.any() else 1.0
