"""Optimisers"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from error_rates import Outcome, Table, main, table
from laws import Case
from scipy import special

import rtdkit as rk
from rtdkit.runs.table import trace_table

BUDGET = 240
TRIED = (2, 3, 4, 6, 8, 12, 16)  # by best_of, with 100 runs; each divides the budget
STEPS = np.arange(1, BUDGET + 1)
Search = Callable[[np.random.Generator, int], np.ndarray]  # the value at each step of so many runs


def sampling(rng: np.random.Generator, runs: int) -> np.ndarray:
    return rng.random((runs, BUDGET))


def rarely_feasible(rng: np.random.Generator, runs: int) -> np.ndarray:
    return np.where(sampling(rng, runs) < 0.5 / BUDGET, sampling(rng, runs), math.inf)


def half_stall(rng: np.random.Generator, runs: int) -> np.ndarray:
    """Random sampling, in which half of the runs find nothing more after a tenth of the budget."""
    stalled = (rng.random((runs, 1)) < 0.5) & (STEPS > BUDGET / 10)
    return np.where(stalled, 1, sampling(rng, runs))


def descent(rng: np.random.Generator, runs: int) -> np.ndarray:
    return rng.normal(size=(runs, 1)) + 5 * np.exp(-STEPS / 15)


def traced(values: np.ndarray) -> pd.DataFrame:
    best = np.minimum.accumulate(values.astype(float), axis=1)
    kept = best < np.c_[np.full(len(best), math.inf), best[:, :-1]]
    kept[:, 0] |= np.isinf(best[:, -1])  # the one row of a run that found nothing
    run, step = np.nonzero(kept)
    found = np.isfinite(best[kept])
    cost, value = np.where(found, step + 1, math.nan), np.where(found, best[kept], math.nan)
    same = {"solver": "a", "instance": "x", "unit": "steps", "maximize": False}
    return trace_table(run=run, cost=cost, value=value, length=BUDGET, cutoff=BUDGET, **same)


def true_win_rates(search: Search) -> dict[int, float]:
    """From the values of 40,000 runs: the long run wins if all k short ones are worse."""
    best = np.minimum.accumulate(search(np.random.default_rng(1), 40_000), axis=1)
    rates = {}
    for k in TRIED:
        short = np.sort(best[:, BUDGET // k - 1])
        worse = [1 - np.searchsorted(short, best[:, -1], side) / len(short) for side in ("left", "right")]
        rates[k] = 1 - np.mean(np.power(worse, k))
    return rates


@table(samples=500)
def short_runs() -> Table:
    """Several short runs

    Short runs gain nothing for random sampling, and do gain in the last two rows. Where few runs find any
    value early, the intervals of `best_of` are too narrow.
    """

    def trial(search: Search, runs: int, truth: dict[int, float], rng: np.random.Generator) -> Outcome:
        advice = rk.best_of(traced(search(rng, runs)), BUDGET)
        tried = advice.table[1:]
        covered = tried["runs"].map(truth).between(tried["low"], tried["high"]).all()
        return {"helps": advice.helps, "win rates covered": covered}

    even = dict.fromkeys(TRIED, 0.5)
    yield "random sampling, n=15", partial(trial, sampling, 15, even)
    yield "random sampling, rarely feasible, n=100", partial(trial, rarely_feasible, 100, even)
    yield "half stall early, n=100", partial(trial, half_stall, 100, true_win_rates(half_stall))
    yield "local descent, n=15", partial(trial, descent, 15, true_win_rates(descent))


@table(samples=1000)
def time_to_solution() -> Table:
    """Time to solution

    The estimate tends to be low. The least cost is missed where the best cutoff lies below every success.
    """

    def true_cost(case: Case, cutoff: np.ndarray) -> np.ndarray:
        return cutoff * np.maximum(1, math.log(0.01) / np.log(case.sf(cutoff)))

    def trial(case: Case, least: float, rng: np.random.Generator) -> Outcome:
        found = case.draw(rng).time_to_solution()
        (low, high), truth = found.interval, true_cost(case, np.asarray(found.cutoff))
        return {
            "cost covered": low <= truth <= high,
            "least cost covered": low <= least <= high,
            "estimate / truth": found.cost / truth if found.cost < math.inf else math.nan,
        }

    for case in (
        Case("exponential", 100),
        Case("gamma 3", 1000),
        Case("plateau", 15),
        Case("Weibull 0.8", 100),
    ):
        cutoffs = case.truth.ppf(special.expit(np.linspace(-12, 6, 5000)))
        yield str(case), partial(trial, case, true_cost(case, cutoffs[np.isfinite(cutoffs)]).min())


if __name__ == "__main__":
    main()
