"""The best value at a budget, and which tables can speak for it."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rtdkit as rk

NONE = math.nan


@pytest.mark.parametrize("runs", [1, 10, 15, 200])
def test_quantiles_and_intervals_agree_with_numpy_and_scipy(traced, runs):
    values = np.random.default_rng(runs).normal(size=(runs, 8))
    found, best = rk.quality(traced(values), 5.5), values[:, :5].min(axis=1)
    assert found.values.tolist() == best.tolist()
    for p in 0.1, 0.25, 0.5, 0.9:
        assert found.quantile(p) == np.quantile(best, p, method="inverted_cdf")
        low, high = stats.quantile_test(best, p=p).confidence_interval(0.9)
        expected = -math.inf if np.isnan(low) else low, math.inf if np.isnan(high) else high
        assert found.quantile_interval(p, level=0.9) == expected
    assert found.quantile([0, 1]).tolist() == [best.min(), best.max()]


def test_maximising_mirrors_minimising(traced):
    values = np.random.default_rng(0).integers(30, size=(20, 6))
    low, high = rk.quality(traced(values), 4), rk.quality(traced(-values, maximize=True), 4)
    assert high.median == -low.median and high.quantile(0.1) == -low.quantile(0.9)
    assert high.quantile_interval(0.3) == tuple(-end for end in reversed(low.quantile_interval(0.7)))
    assert high.probability(-5) == low.probability(5) == np.mean(values[:, :4].min(axis=1) <= 5)


@pytest.mark.parametrize(("maximize", "worst"), [(False, math.inf), (True, -math.inf)])
def test_a_run_that_found_nothing_is_the_worst(traced, maximize, worst):
    traces = traced([[NONE, NONE], [NONE, 3], [3, 3]], maximize)
    early, late = rk.quality(traces, 1), rk.quality(traces, 2)
    assert early.values.tolist() == [worst, worst, 3] and early.median == worst
    assert "found nothing in 2 of 3 runs" in early.sentence
    assert late.median == 3 and late.probability(3) == 2 / 3 and "count as the worst" in late.sentence


def test_the_last_value_stands_up_to_the_cutoff_and_no_further(traced):
    traces = traced([[5, 4], [7, 6]], cutoff=100)
    assert rk.quality(traces, 100).values.tolist() == [4, 6]
    with pytest.raises(rk.InputError, match="budget 101 lies beyond the cutoff of 100 steps"):
        rk.quality(traces, 101)
    assert rk.quality(traces.assign(cutoff=math.inf), 1e9).median == 4


def test_crashed_runs_are_refused_or_counted_or_dropped(traced):
    traces = traced([[5, 4], [7, 6], [NONE, NONE]])
    traces["error"] = traces["run"].map({1: "out of memory", 2: "no licence"})
    with pytest.raises(rk.InputError, match=r"2 runs crashed \(the first: out of memory\)"):
        rk.quality(traces, 2)
    assert rk.quality(traces, 2, crashed="censor").values.tolist() == [4, 6, math.inf]
    assert rk.quality(traces, 2, crashed="drop").values.tolist() == [4]
    with pytest.raises(rk.InputError, match=r"every run crashed \(the first: out of memory"):
        rk.quality(traces[traces["run"] > 0], 2, crashed="drop")
    with pytest.raises(rk.InputError, match="every run of b crashed"):
        rk.plot.quality(traces.assign(solver=np.where(traces["run"] > 0, "b", "a")), crashed="drop")


@pytest.mark.parametrize("analysis", [rk.quality, rk.best_of])
def test_nothing_is_pooled(traced, analysis):
    traces = traced(np.ones((10, 2)))
    for column in "solver", "instance":
        with pytest.raises(rk.InputError, match=f"holds 2 {column}s"):
            analysis(pd.concat([traces, traces.assign(**{column: "other"})]), 2)
    with pytest.raises(rk.InputError, match="occurs twice"):
        analysis(pd.concat([traces, traces]), 2)
    with pytest.raises(rk.InputError, match="takes a trace table"):
        analysis(rk.to_target(traces, 1), 2)
    with pytest.raises(rk.InputError, match="budget must be"):
        analysis(traces, 0)
