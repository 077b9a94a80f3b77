"""One long run, or the best of several short ones."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import rtdkit as rk
from rtdkit.optimising.short_runs import _win_rate


def by_enumeration(long, short, k):
    outcomes = [
        (1 + np.sign(long[run] - short[list(others)].min())) / 2
        for run in range(len(long))
        for others in itertools.combinations(np.delete(range(len(long)), run), k)
    ]
    return np.mean(outcomes)


@pytest.mark.parametrize("k", [2, 3])
def test_win_rate_and_its_jackknife_agree_with_enumeration(k):
    rng, n = np.random.default_rng(k), 9
    long = rng.integers(5, size=n).astype(float)
    short = long + rng.integers(3, size=n)
    rate, _, high = _win_rate(long, short, k, 0.05)
    assert rate == approx(by_enumeration(long, short, k))
    without = [by_enumeration(np.delete(long, run), np.delete(short, run), k) for run in range(n)]
    error = math.hypot(math.sqrt(n - 1) * np.std(without), max(rate, 1 - rate) / n)
    margin = stats.t.isf(0.05, 2 * n / k - 1) * error / (rate * (1 - rate))
    assert high == approx(special.expit(special.logit(rate) + margin))


@pytest.mark.slow
def test_random_sampling_is_rarely_told_to_restart(traced):
    rng = np.random.default_rng(1)
    advice = [rk.best_of(traced(rng.random((15, 24))), 24) for _ in range(100)]
    assert sum(each.helps for each in advice) <= 5
    assert np.mean([each.win_rate for each in advice]) == approx(0.5, abs=0.025)


def test_a_large_sample_tries_no_k_that_few_runs_decide(traced):
    advice = rk.best_of(traced(np.random.default_rng(1).random((600, 120))), 120)
    assert advice.table["runs"].max() == 48 < 2 * math.sqrt(600)


def test_short_runs_that_always_lose_have_a_win_rate_of_exactly_0(traced):
    assert rk.best_of(traced(np.tile(-np.arange(12), (40, 1))), 12).win_rate == 0


def descents(rng, runs):
    """Runs that take about 20 of their 200 steps to reach a local optimum."""
    return rng.normal(size=(runs, 1)) + 5 * np.exp(-np.arange(1, 201) / 6)


def test_the_advice_holds_on_new_runs(traced):
    rng = np.random.default_rng(2)
    advice = rk.best_of(traced(descents(rng, 100)), 200)
    assert advice.helps and advice.cutoff == 200 // advice.runs and "annealer" in advice.sentence
    short = descents(rng, 1000 * advice.runs)[:, int(advice.cutoff) - 1].reshape(1000, -1).min(axis=1)
    low, high = advice.win_rate_interval
    assert 0.7 < low < np.mean(short < descents(rng, 1000)[:, -1]) < high
    assert advice.table.set_index("runs")["median"][advice.runs] == approx(np.median(short), abs=0.3)


def test_maximising_gives_the_same_advice(traced):
    values = descents(np.random.default_rng(3), 15)
    low, high = rk.best_of(traced(values), 200), rk.best_of(traced(-values, maximize=True), 200)
    assert (low.helps, low.runs, low.win_rate) == (True, 3, high.win_rate)
    assert low.table["median"].tolist() == (-high.table["median"]).tolist()
    assert "More than 3 may be better still" in high.sentence


def test_a_maximum_of_0_is_shown_without_a_sign(traced):
    assert "-0" not in repr(rk.best_of(traced(-np.zeros((10, 4)), maximize=True), 4))


def test_steady_progress_is_told_to_go_on(traced):
    advice = rk.best_of(traced(np.random.default_rng(4).normal(-1, 1, (15, 60)).cumsum(axis=1)), 60)
    assert (advice.helps, advice.runs, advice.cutoff) == (False, 1, 60)
    assert advice.sentence.startswith("Make one run of 60 steps")


@pytest.mark.parametrize("value", [7, math.nan])
def test_runs_that_are_all_alike_are_no_evidence(traced, value):
    advice = rk.best_of(traced(np.full((20, 10), value)), 10)
    assert advice.win_rate == approx(0.5) and "No evidence" in repr(advice)


def test_too_few_runs_are_refused(traced):
    with pytest.raises(rk.InputError, match=r"9 runs cannot judge .* at least 10"):
        rk.best_of(traced(np.ones((9, 4))), 4)
