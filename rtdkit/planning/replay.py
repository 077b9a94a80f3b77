"""The cost of a strategy, found by playing it with measured runs as its attempts.

The attempts of one play take different runs of the instance, in a random order, so that its cost has no bias.
Only a play that has used them all takes them again, which cannot succeed where it failed before. So a few
runs promise no more from restarts or copies than they show, and one run promises nothing.
"""

import math
from collections import Counter
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from rtdkit.planning.evidence import Core, Evidence, Runs, Strategy, places, solvers_of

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
    # A core that starts over would find nothing new after as many rounds as there are runs.
    cores = [evidence.written_out(core) for core in strategy]
    cores = [core if core[-1][1] == math.inf else core * sizes.max() for core in cores]
    budget = evidence.budgets[instances[order]]
    cost = _play(cores, shuffled, order, first, budget)
    cost = np.where(cost <= budget, cost, evidence.penalty * budget)
    return np.bincount(instances[order], cost) / (orders * sizes)


def _shuffled(runs: Runs, rng: np.random.Generator) -> Runs:
    return replace(
        runs, outcomes=runs.outcomes.take(np.argsort(runs.instance + rng.random(runs.sizes.sum())))
    )


def _play(
    cores: list[Core], solvers: dict[int, Runs], instance: np.ndarray, first: np.ndarray, budget: np.ndarray
) -> np.ndarray:
    """The cost at which each play first succeeds. A core's clock is infinite once it has stopped."""
    found, going = np.full(len(first), math.inf), np.arange(len(first))
    clocks = np.zeros((len(cores), len(first)))
    starts = {solver: runs.starts for solver, runs in solvers.items()}
    attempts: Counter[int] = Counter()
    for stages in zip_longest(*cores):
        here, start = instance[going], first[going]
        for stage, clock in zip(stages, clocks, strict=True):
            if stage is None:
                clock[:] = math.inf
                continue
            solver, cutoff = stage
            size = solvers[solver].sizes[here]
            # Each pass starts one run later, so that a stage does not meet the same few runs for ever.
            place = (start + attempts[solver] + attempts[solver] // size) % size
            run = solvers[solver].outcomes.take(starts[solver][here] + place)  # far quicker than []
            attempts[solver] += 1
            success = np.where(run["success"] <= cutoff, clock + run["success"], math.inf)
            found[going] = np.minimum(found[going], success)
            clock += np.where(run["crash"] <= cutoff, math.inf, np.minimum(run["gave_up"], cutoff))
        open_still = clocks.min(axis=0) < np.minimum(found[going], budget[going])
        going, clocks = going[open_still], clocks[:, open_still]
        if not len(going):
            break
    return found
