"""Parallel runs of a solver that can end unsolved by itself, and is then started again at once."""

import numpy as np

from rtdkit.stats.lifetable import LifeTable

# So many draws leave a simulation error that is small beside that of the sample. The variance includes it.
_DRAWS_A_RUN, _LEAST_DRAWS = 20, 2**17


class Retries:
    """What one processor spends on a success: runs are drawn in turn, and each success ends a chain of them.

    Every run costs what it is given as.
    """

    def __init__(self, runs: LifeTable, seed: int = 0) -> None:
        draws = max(_DRAWS_A_RUN * runs.n_runs, _LEAST_DRAWS)
        drawn = np.random.default_rng(seed).integers(runs.n_runs, size=draws)
        self._drawn = drawn[: np.flatnonzero(runs.solved[drawn])[-1] + 1]
        solved = runs.solved[self._drawn]
        chain = np.cumsum(solved) - solved
        totals = np.bincount(chain, runs.cost[self._drawn])
        distinct, self._place, ties = np.unique(totals, return_inverse=True, return_counts=True)
        self._chain, self._widths = chain, np.diff(distinct, prepend=0)
        self._alive = np.cumsum(ties[::-1])[::-1] / len(totals)  # just before each distinct total
        self._n_runs = runs.n_runs
        # Solved or not, a run may be longer than any that was seen.
        self.unseen_tail = LifeTable(runs.cost, np.ones(runs.n_runs, bool), runs.unit, "")._unseen_tail

    def speedup(self, processors: int) -> tuple[float, float]:
        """The speed-up, and the variance of its log by the infinitesimal jackknife."""
        (alone, on_one), (together, on_many) = self._least(1), self._least(processors)
        # A run bears on the estimate through each chain that it is part of.
        of_chains = (on_one - on_many)[self._place]
        of_runs = np.bincount(self._drawn, of_chains[self._chain], self._n_runs) / len(of_chains)
        return alone / together, float(self._n_runs * of_runs.var())

    def _least(self, processors: int) -> tuple[float, np.ndarray]:
        """The mean of the least of so many totals, and the influence of each distinct total on its log."""
        mean = float(self._widths @ self._alive**processors)
        return mean, processors * (np.cumsum(self._widths * self._alive ** (processors - 1)) / mean - 1)
