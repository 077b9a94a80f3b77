"""The error rates of docs/optimisers.md, by simulation where the truth is known.

Usage: python benchmarks/calibration_optimisers.py [--samples N] [TABLE ...]
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from calibration import Case, Outcome, Table, main
from scipy import special

import rtdkit as rk
from rtdkit.optimising.progress import one_progress
from rtdkit.plot.optimisers import _band
from rtdkit.runs.traces import trace_table

BUDGET = 240
TRIED = (2, 3, 4, 6, 8, 12, 16)  # by best_of, with 100 runs; each divides the budget
STEPS = np.arange(1, BUDGET + 1)
Search = Callable[[np.random.Generator, int], np.ndarray]  # the value at each step of so many runs


def sampling(rng: np.random.Generator, runs: int) -> np.ndarray:
    return rng.random((runs, BUDGET))


def stalling(share: float) -> Search:
    """Random sampling, in which this share of the runs find nothing more after a tenth of the budget."""

    def search(rng: np.random.Generator, runs: int) -> np.ndarray:
        stalled = (rng.random((runs, 1)) < share) & (STEPS > BUDGET / 10)
        return np.where(stalled, 1, sampling(rng, runs))

    return search


SAMPLERS: dict[str, Search] = {
    "random sampling": sampling,
    "random sampling, whole values": lambda rng, runs: rng.binomial(20, 0.5, (runs, BUDGET)),
    "random sampling, one good value": lambda rng, runs: rng.random((runs, BUDGET)) > 1 / BUDGET,
    "random sampling, rarely feasible": lambda rng, runs: np.where(
        sampling(rng, runs) < 0.5 / BUDGET, sampling(rng, runs), math.inf
    ),
}
SEARCHES: dict[str, Search] = {
    "steady progress": lambda rng, runs: rng.normal(-0.1, 1, (runs, BUDGET)).cumsum(axis=1),
    "descent to a local optimum": lambda rng, runs: rng.normal(size=(runs, 1)) + 5 * np.exp(-STEPS / 15),
    "descent, whole values": lambda rng, runs: rng.poisson(2, (runs, 1)) + 20 // STEPS,
    "half of the runs stall": stalling(0.5),
}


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


def advised(search: Search, runs: int, truth: dict[int, float], rng: np.random.Generator) -> Outcome:
    advice = rk.best_of(traced(search(rng, runs)), BUDGET)
    tried = advice.table[1:]
    covered = tried["runs"].map(truth).between(tried["low"], tried["high"]).all()
    return {"advises short runs": advice.helps, "all intervals cover": covered}


def false_advice() -> Table:
    for name, search in SAMPLERS.items():
        for runs in 15, 100:
            yield f"{name}, {runs} runs", partial(advised, search, runs, dict.fromkeys(TRIED, 0.5))


def large_samples() -> Table:
    """Random sampling with one good value, which a long run finds thrice on average: the hardest case."""

    def trial(runs: int, rng: np.random.Generator) -> Outcome:
        first = rng.exponential(BUDGET / 3, runs)
        cost, value = np.where(first <= BUDGET, [first, 0 * first], math.nan)
        same = {"solver": "a", "instance": "x", "unit": "seconds", "maximize": False, "cutoff": BUDGET}
        traces = trace_table(run=np.arange(runs), cost=cost, value=value, length=BUDGET, **same)
        return {"advises short runs": rk.best_of(traces, BUDGET).helps}

    for runs in 300, 2000:
        yield f"{runs} runs", partial(trial, runs)


def power() -> Table:
    for name, search in SEARCHES.items():
        truth = true_win_rates(search)
        for runs in 10, 15, 100:
            best = max(rate for k, rate in truth.items() if k <= runs // 5)
            yield f"{name}, {runs} runs (best win rate {best:.2f})", partial(advised, search, runs, truth)


def bands() -> Table:
    """Random sampling is the hard case, as its runs change ranks all the time."""
    median = 1 - 0.5 ** (1 / STEPS)

    def trial(runs: int, rng: np.random.Generator) -> Outcome:
        costs, low, high = _band(one_progress(traced(sampling(rng, runs)), "", "refuse"), 0.5)
        cell = np.searchsorted(costs, STEPS, "right") - 1
        return {"covers the median at all costs": np.all((low[cell] <= median) & (median <= high[cell]))}

    for runs in 15, 100:
        yield f"random sampling, {runs} runs", partial(trial, runs)


def early_endings() -> Table:
    """Runs that succeed at a constant rate until they end by themselves, so that no restart helps."""

    def trial(runs: int, rng: np.random.Generator) -> Outcome:
        success, end = rng.exponential(size=runs), rng.lognormal(size=runs)
        same = {"solver": "a", "instance": "x", "unit": "steps", "maximize": False}
        cost, value = np.minimum(success, end), success > end
        traces = trace_table(run=np.arange(runs), cost=cost, value=value, length=end, **same)
        rtd = rk.RTD.from_runs(rk.to_target(traces, 0))
        low, high = rtd.mean_interval()
        return {"advises a restart": rk.restart(rtd).helps, "mean's interval covers": low <= 1 <= high}

    for runs in 15, 100:
        yield f"{runs} runs", partial(trial, runs)


def time_to_solution() -> Table:
    def true_cost(case: Case, cutoff: np.ndarray) -> np.ndarray:
        return cutoff * np.maximum(1, math.log(0.01) / np.log(case.sf(cutoff)))

    def trial(case: Case, least: float, rng: np.random.Generator) -> Outcome:
        found = case.draw(rng).time_to_solution()
        (low, high), truth = found.interval, true_cost(case, np.asarray(found.cutoff))
        return {
            "covers the cost at its cutoff": low <= truth <= high,
            "covers the least cost": low <= least <= high,
            "estimate / truth": found.cost / truth if found.cost < math.inf else math.nan,
        }

    laws = ("exponential", "lognormal 1", "lognormal 2", "gamma 3", "noise 10%", "Weibull 0.8", "plateau")
    cases = [Case(law, runs) for law in laws for runs in (15, 100, 1000)]
    cases += [
        Case("exponential", 100, "80%"),
        Case("gamma 3", 100, "unequal"),
        Case("exponential", 100, tick=50),
    ]
    for case in cases:
        cutoffs = case.truth.ppf(special.expit(np.linspace(-12, 6, 5000)))
        least = true_cost(case, np.maximum(cutoffs[np.isfinite(cutoffs)], case.tick)).min()
        yield str(case), partial(trial, case, least)


if __name__ == "__main__":
    main([false_advice, large_samples, power, bands, early_endings, time_to_solution], __doc__)
