"""The cost of a strategy, found by playing it with measured runs as its attempts.

The attempts of one play take different runs of the instance, in a random order, so that its cost has no bias.
Only a play that has used them all takes them again, which cannot succeed where it failed before. So a few
runs promise no more from restarts or copies than they show, and one run promises nothing.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from rtdkit.planning.evidence import Evidence, Runs, Strategy, places, solvers_of

_ORDERS = 8  # in which the runs are played; their luck then adds little to that of the runs themselves
_MOST_PLAYS = 200_000  # unless one order takes more. So many leave little luck of either kind


def replay(evidence: Evidence, strategy: Strategy, rng: np.random.Generator) -> np.ndarray:
    """The mean cost on each instance, with the penalty for the plays that end unsolved."""
    used = solvers_of(strategy)
    sizes = np.max([evidence.solvers[solver].sizes for solver in used], axis=0)
    one_attempt = strategy == (((used[0], math.inf),),)
    orders = 1 if one_attempt or sizes.max() == 1 else int(np.clip(_MOST_PLAYS // sizes.sum(), 1, _ORDERS))
    instances = np.tile(np.arange(evidence.instances), orders)
    shuffled = {solver: _shuffled(evidence.solvers[solver].on(instances), rng) for solver in used}
    # Each order is played from each of its runs.
    order, first = np.repeat(np.arange(len(instances)), sizes[instances]), places(sizes[instances])
    cost = _play(strategy, shuffled, order, first, evidence.budget)
    cost[cost > evidence.budget] = evidence.penalty * evidence.budget
    return np.bincount(instances[order], cost) / (orders * sizes)


def _shuffled(runs: Runs, rng: np.random.Generator) -> Runs:
    return replace(
        runs, outcomes=runs.outcomes.take(np.argsort(runs.instance + rng.random(runs.sizes.sum())))
    )


def _play(
    strategy: Strategy, solvers: dict[int, Runs], instance: np.ndarray, first: np.ndarray, budget: float
) -> np.ndarray:
    """The cost at which each play first succeeds. A core's clock is infinite once it has stopped."""
    found, going = np.full(len(first), math.inf), np.arange(len(first))
    clocks = np.zeros((len(strategy), len(first)))
    starts = {solver: runs.starts for solver, runs in solvers.items()}
    attempts: Counter[int] = Counter()
    for _ in range(max(runs.sizes.max() for runs in solvers.values())):  # more rounds would find nothing new
        here, start = instance[going], first[going]
        for core, clock in zip(strategy, clocks, strict=True):
            if clock.min() > budget:
                continue
            for solver, cutoff in core:
                size = solvers[solver].sizes[here]
                # Each pass starts one run later, so that a stage does not meet the same few runs for ever.
                place = (start + attempts[solver] + attempts[solver] // size) % size
                run = solvers[solver].outcomes.take(starts[solver][here] + place)  # far quicker than []
                attempts[solver] += 1
                success = np.where(run["success"] <= cutoff, clock + run["success"], math.inf)
                found[going] = np.minimum(found[going], success)
                clock += np.where(run["crash"] <= cutoff, math.inf, np.minimum(run["gave_up"], cutoff))
            if core[-1][1] == math.inf:
                clock[:] = math.inf
        open_still = clocks.min(axis=0) < np.minimum(found[going], budget)
        going, clocks = going[open_still], clocks[:, open_still]
        if not len(going):
            break
    return found
