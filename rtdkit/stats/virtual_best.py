"""The virtual best solver: on each instance, the best of all. Both forms are weights for the runs."""

import numpy as np

from rtdkit.stats.scores import MEASURES, Scores

_SPLITS = 32  # each is used both ways; on ASlib's TSP-LION2015 the seed then moves the result by about 1%


def corrected_weights(scores: Scores, seed: int) -> dict[str, np.ndarray]:
    """Each run's weight in each measure, without the luck of seeds.

    Few runs can choose so badly that it is better to take one solver everywhere. An oracle could do that too.
    """
    losses, found = np.array([_losses(scores, measure) for measure in MEASURES]), {}
    for measure, loss, held_out in zip(
        MEASURES, losses, _held_out_weights(scores, losses, seed), strict=True
    ):
        best = int(scores.means(loss).mean(axis=0).argmin())
        single = scores.shares_of(best) / len(scores.instances)
        found[measure] = held_out if held_out @ loss < single @ loss else single
    return found


def _losses(scores: Scores, measure: str) -> np.ndarray:
    """The runs' values, turned so that less is better. Between equal shares solved, the cost decides."""
    if measure != "solved":
        return scores.values(measure)
    cost = scores.values("par2")
    return 1 - scores.values("solved") + 1e-9 * cost / (cost.max() or 1)


def _held_out_weights(scores: Scores, losses: np.ndarray, seed: int) -> np.ndarray:
    """Each run's weight, if half of an instance's runs choose its solver and the other half are scored.

    `losses` has a row of the runs' values for each way to choose, and so has the result. A solver's only run
    has to do both.
    """
    rng, weights = np.random.default_rng(seed), np.zeros_like(losses)
    for starts, sizes in zip(scores.starts, scores.sizes, strict=True):
        cells = [slice(start, start + size) for start, size in zip(starts, sizes, strict=True)]
        halves = [_halves(scores.weights[cell], rng) for cell in cells]
        seen = np.array([losses[:, cell] @ half.T for cell, half in zip(cells, halves, strict=True)])
        best = np.isclose(seen, seen.min(axis=0), rtol=1e-12, atol=0)  # by solver, way to choose, and half
        for cell, half, chosen in zip(cells, halves, best / best.sum(axis=0), strict=True):
            other_half = np.roll(half, _SPLITS, axis=0)
            weights[:, cell] = chosen @ other_half / len(half)
    return weights / len(scores.instances)


def _halves(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows of weights that average a random half of the runs. `_SPLITS` rows on come the other halves."""
    if (runs := len(weights)) == 1:
        return np.ones((2 * _SPLITS, 1))
    first = rng.permuted(np.tile(np.arange(runs) < runs // 2, (_SPLITS, 1)), axis=1)
    halves = np.concatenate([first, ~first]) * weights
    return halves / halves.sum(axis=1, keepdims=True)


def luckiest_weights(scores: Scores) -> np.ndarray:
    """Each run's chance to be the cheapest, if one run of each solver is drawn on a random instance."""
    weights = np.zeros(len(scores.cost))
    for starts, sizes in zip(scores.starts, scores.sizes, strict=True):
        runs = slice(starts[0], starts[-1] + sizes[-1])
        order = np.argsort(scores.cost[runs], kind="stable")
        # A run wins its share of the draws that no cheaper run has won: its weight, over that of its solver's
        # runs that are no cheaper.
        cells = np.split(scores.weights[runs], np.cumsum(sizes)[:-1])
        share = np.concatenate([own / np.cumsum(own[::-1])[::-1] for own in cells])[order]
        weights[runs][order] = -np.diff(np.cumprod(1 - share), prepend=1)
    return weights / len(scores.instances)
