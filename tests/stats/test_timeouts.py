"""Ragged time-outs, truly different cutoffs, and failures of unknown cost."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rtdkit as rk

OVERSHOOTS = {  # as a share of the limit
    "hundredths": lambda rng, n: rng.uniform(0, 2e-5, n),
    "a busy machine": lambda rng, n: rng.uniform(0, 0.08, n),
    "stragglers": lambda rng, n: rng.exponential(0.005, n),
    "ticks": lambda rng, n: (rng.random(n) < 0.05) / 6000,
    "short of it": lambda rng, n: -rng.uniform(0, 0.01, n),
}


def kaplan_meier(cost, solved, t):
    return stats.ecdf(stats.CensoredData.right_censored(cost, ~solved)).cdf.evaluate(t)


@pytest.mark.parametrize("runs", [20, 2000])
@pytest.mark.parametrize("overshoot", OVERSHOOTS)
def test_time_outs_at_one_limit_give_the_plain_binomial_share(overshoot, runs):
    rng = np.random.default_rng(0)
    for _ in range(20):
        cost, end = rng.exponential(200, runs), 60 * (1 + OVERSHOOTS[overshoot](rng, runs))
        rtd = rk.RTD(np.minimum(cost, end), cost <= end)
        exact = stats.binomtest(rtd.n_solved, runs)
        assert rtd.cdf(rtd.horizon) == approx(exact.statistic)
        assert rtd.cdf_interval(rtd.horizon) == approx(tuple(exact.proportion_ci()))


@pytest.mark.parametrize("timeouts", [[60.05, 60.3, 60.85, 60.4], [60] * 4])
def test_a_success_just_past_the_limit_does_not_stand_for_the_time_outs(timeouts):
    rtd = rk.RTD([12.5, 60.9, *timeouts], [1, 1, 0, 0, 0, 0], unit="seconds")
    assert (rtd.median, rtd.cdf(100)) == (math.inf, approx(1 / 3))
    assert f"Time-outs from {min(timeouts)} to 60.9 seconds count as one limit." in repr(rtd)


def test_only_the_last_of_two_ragged_limits_is_joined():
    """At the earlier one, plenty of runs are left to carry the curve."""
    rng = np.random.default_rng(0)
    limit = np.r_[[60.0] * 100, [100.0] * 300, rng.uniform(1, 50, 30)]
    cost, end = rng.exponential(150, 430), limit + rng.uniform(0, 0.3, 430)
    rtd = rk.RTD(np.minimum(cost, end), cost <= end)
    assert np.array(rtd.joined_limits) == approx(np.array([[100, 100.3]]), abs=0.02)
    assert rtd.cdf(99) == approx(kaplan_meier(np.minimum(cost, end), cost <= end, 99))


CUTOFFS = {
    "any size": lambda rng, n: rng.uniform(0, 150, n),
    "any size up to a sharp limit": lambda rng, n: np.minimum(rng.uniform(0, 150, n), 100),
    "a grid": lambda rng, n: rng.integers(1, 40, n) * 3.0,
    "two": lambda rng, n: rng.choice([100, 120.0], n),
}


@pytest.mark.parametrize("runs", [30, 3000])
@pytest.mark.parametrize("cutoffs", CUTOFFS)
def test_cutoffs_that_truly_differ_are_left_alone(cutoffs, runs):
    rng = np.random.default_rng(0)
    for _ in range(10):
        cost, cutoff = rng.exponential(80, runs), CUTOFFS[cutoffs](rng, runs)
        cost, solved = np.minimum(cost, cutoff), cost <= cutoff
        assert rk.RTD(cost, solved).cdf(cost) == approx(kaplan_meier(cost, solved, cost))


def test_under_two_cutoffs_the_mean_is_that_of_the_curve():
    rng, law, cutoff = np.random.default_rng(0), stats.gamma(3, scale=1000 / 3), np.repeat([300, 1e5], 100)
    covered = []
    for _ in range(300):
        cost = law.rvs(200, rng)
        rtd = rk.RTD(np.minimum(cost, cutoff), cost <= cutoff)
        low, high = rtd.mean_interval()
        covered.append(low < 1000 < high < 1.6 * low)
    assert np.mean(covered) >= 0.93
    masses = np.diff(kaplan_meier(rtd.cost, rtd.solved, rtd.cost), prepend=0)
    assert rtd.mean == approx(masses @ rtd.cost) and rtd.std == approx(law.std(), rel=0.2)
    assert "restarting" not in repr(rtd)


def test_a_failure_of_unknown_cost_counts_in_every_estimate():
    successes = np.random.default_rng(0).exponential(100, 200)
    cost, solved = np.append(successes, [0] * 200), np.arange(400) < 200
    table = pd.DataFrame({"cost": cost, "solved": solved, "cutoff": 5000})
    for rtd, end in (rk.RTD(cost, solved), successes.max()), (rk.RTD.from_runs(table), 5000):
        assert (rtd.horizon, rtd.cdf(math.inf), rtd.n_unknown) == (end, 0.5, 200)
        assert rtd.cdf_interval(end) == approx(tuple(stats.binomtest(200, 400).proportion_ci()))
        assert [rtd.mean, rk.fit(rtd, "exponential").mean] == approx([successes.mean() + end] * 2)
        assert rtd.utility(lambda t: 1) == approx(0.5)
        assert rk.compare(rtd, rk.RTD(successes)).verdict == "b dominates"
        assert "200 unsolved runs at cost 0" in rtd.sentence
