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
from rtdkit.optimising.final_values import compare_final_values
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
    value early, the intervals of `best_of` can be too narrow.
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


@table(samples=200)
def starting_again() -> Table:
    """Cutting short runs that stop by themselves

    Random sampling stops at a random step, so cutting it short gains nothing over starting it again. In the
    last row it finds nothing new after its first 20 steps.
    """

    def trial(runs: int, mean_length: int, useful: int, rng: np.random.Generator) -> Outcome:
        lengths = np.minimum(rng.poisson(mean_length * rng.gamma(4, 1 / 4, runs)) + 1, BUDGET)
        traces = traced(np.where(np.minimum(lengths, useful)[:, None] >= STEPS, sampling(rng, runs), 1))
        traces["length"] = lengths[traces["run"]].astype(float)
        plan = rk.plan(rk.to_target(traces, 0.02))
        return {
            "best_of cuts short": rk.best_of(traces, BUDGET).helps,
            "plan does": plan.stages[0]["cutoff"] != BUDGET,
        }

    yield "about 100 steps, n=20", partial(trial, 20, 100, BUDGET)
    yield "about 50 steps, n=100", partial(trial, 100, 50, BUDGET)
    yield "about 100 steps, idle after 20, n=100", partial(trial, 100, 100, 20)


@table(samples=1000)
def final_values() -> Table:
    """Final values

    The solvers are equal but in the last row, where one is better by a standard deviation.
    """

    def trial(shape: tuple[int, int, int], step: float, lead: float, rng: np.random.Generator) -> Outcome:
        solver, instance, _ = np.indices(shape).reshape(3, -1)
        loss = np.floor((rng.normal(size=len(solver)) - lead * (solver == 0)) / step) * 10.0**instance
        tests = compare_final_values(pd.DataFrame({"solver": solver, "instance": instance, "loss": loss}))
        return {"a difference is shown": (tests["pvalue"] < 0.05).any()}

    yield "2 solvers, n=30", partial(trial, (2, 1, 30), 1e-9, 0)
    yield "2 solvers, two distinct values, n=15", partial(trial, (2, 1, 15), 100, 0)
    yield "2 solvers on 30 instances, n=1", partial(trial, (2, 30, 1), 1e-9, 0)
    yield "4 solvers on 10 instances, whole values, n=10", partial(trial, (4, 10, 10), 1, 0)
    yield "one is better, on 5 instances, n=5", partial(trial, (2, 5, 5), 1e-9, 1)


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
