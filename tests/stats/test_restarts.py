import math

import numpy as np
import pytest
from pytest import approx

import rtdkit as rk


def stagnating(n, seed, share=0.2):
    """Succeeds at a cost uniform on 50 to 100, or never; the best cutoff is 100."""
    rng = np.random.default_rng(seed)
    solved = rng.random(n) < share
    return rk.RTD(np.where(solved, rng.uniform(50, 100, n), 5000), solved)


@pytest.mark.parametrize("kind", ["complete", "censored", "unequal cutoffs", "coarse clock"])
@pytest.mark.slow
def test_no_restart_is_advised_on_an_exponential(kind):
    rng, advice = np.random.default_rng(0), []
    for _ in range(300):
        cost = rng.exponential(2, 200)
        cutoff = {"censored": 1, "unequal cutoffs": rng.uniform(0, 6, 200)}.get(kind, math.inf)
        cost = np.floor(cost) if kind == "coarse clock" else cost
        advice.append(rk.restart(rk.RTD(np.minimum(cost, cutoff), cost <= cutoff)))
    assert np.mean([a.helps for a in advice]) <= 0.05
    assert np.median([a.speedup for a in advice]) == approx(1, abs=0.03)
    assert all(a.helps == (a.speedup_interval[0] > 1) and a.plateau is None for a in advice)


def test_a_restart_is_advised_on_a_heavy_tail():
    rng = np.random.default_rng(0)
    advice = [rk.restart(rk.RTD(rng.weibull(0.5, 500))) for _ in range(100)]
    root = np.sqrt([a.cutoff for a in advice])
    truth = -np.expm1(-root) / (1 - (1 + root) * np.exp(-root))
    low, high = np.transpose([a.speedup_interval for a in advice])
    assert np.mean([a.helps for a in advice]) >= 0.95
    assert np.mean((low <= truth) & (truth <= high)) >= 0.93
    assert not any(a.lower_bound for a in advice)


def test_a_plateau_and_its_cutoff():
    advice = rk.restart(stagnating(5000, 1))
    assert advice.cutoff == approx(100, rel=0.03)
    assert advice.speedup == approx((15 + 0.8 * 5000) / (15 + 0.8 * 100), rel=0.03)
    assert advice.plateau.interval[0] < 0.2 < advice.plateau.interval[1]
    assert advice.lower_bound
    assert "lower bound" in advice.sentence
    assert "cannot prove" in advice.plateau.sentence


def test_the_answer_depends_on_the_runs_and_the_seed_alone():
    cost = np.random.default_rng(0).weibull(0.7, 300)
    assert repr(rk.restart(rk.RTD(cost))) == repr(rk.restart(rk.RTD(cost[::-1])))
    assert rk.restart(rk.RTD(cost)).speedup != rk.restart(rk.RTD(cost), seed=1).speedup


def test_curve_and_tangent_against_brute_force():
    cost = np.random.default_rng(0).integers(5, 30, 60) ** 3
    t = np.unique(cost)
    success = np.array([np.mean(cost <= x) for x in t])
    spent = np.array([np.minimum(cost, x).mean() for x in t])
    assert rk.restart(rk.RTD(cost)).curve["expected_cost"].to_numpy() == approx(spent / success)
    touch = rk.tangent(rk.RTD(cost))
    assert (touch.cdf(t[:-1]) - success[:-1]).min() == approx(0)
    assert touch.cdf(touch.cutoff) == approx(np.mean(cost <= touch.cutoff))


def luby(i):
    k = i.bit_length()
    return 2 ** (k - 1) if i == 2**k - 1 else luby(i - 2 ** (k - 1) + 1)


@pytest.mark.parametrize("strategy", ["restarted", "luby"])
def test_predictions_against_a_walk_through_the_attempts(strategy):
    rtd, survival = rk.RTD([2, 3, 7, 7, 20, 90, 90, 90]), [1.0]
    for i in range(1, 1000):
        cutoff = 3 * (luby(i) if strategy == "luby" else 1)
        survival += list(survival[-1] * (1 - rtd.cdf(np.arange(1, cutoff + 1))))
    predicted, cdf = getattr(rtd, strategy)(3), 1 - np.array(survival)
    assert predicted.cdf(np.arange(len(cdf))) == approx(cdf)
    assert predicted.mean == approx(sum(survival))
    assert predicted.quantile([0.3, 0.99]).tolist() == np.searchsorted(cdf, [0.3, 0.99]).tolist()


def test_predictions_stop_where_the_runs_do():
    rtd = stagnating(100, 0)
    with pytest.raises(rk.InputError, match="cut off at 5,000"):
        rtd.restarted(6000)
    assert rtd.luby(2000).horizon == 2 * (2000 + 2000 + 4000) + 5000
    assert (rtd.restarted(10).mean, rtd.restarted(10).median) == (math.inf, math.inf)


def test_the_budget_for_99_percent_under_restarts_has_an_interval():
    truth = 20 * 100 + 50 + 50 * (1 - 0.01 / 0.8**20) / 0.2
    restarted = stagnating(2000, 2).restarted(100)
    low, high = restarted.quantile_interval(0.99)
    assert 0.7 * truth < low < min(truth, restarted.quantile(0.99))
    assert 1.3 * truth > high > max(truth, restarted.quantile(0.99))


def test_hsat_in_the_reference_runs(reference):
    advice = rk.restart(reference["hsat", "uf100-082"])
    assert advice.helps
    assert 150 <= advice.cutoff <= 650
    assert advice.plateau.probability == approx(0.0695)
    assert not rk.restart(reference["walksat:noise=0.55", "uf100-082"]).helps


def test_insurance_is_near_the_optimum_where_rare_long_runs_cannot_be_proved():
    """Of exponential runs with mean 1, 3% take 300 times as long. The best cutoff then costs 1 / 0.97."""
    rng = np.random.default_rng(0)
    advice = [
        rk.restart(rk.RTD(rng.exponential(np.where(rng.random(100) < 0.03, 300, 1)))) for _ in range(100)
    ]
    offered = [a for a in advice if not a.helps]
    cutoff = np.array([a.insurance.cutoff for a in offered])
    quick, slow = -0.97 * np.expm1(-cutoff), -0.03 * np.expm1(-cutoff / 300)
    assert len(offered) > 50 and "As insurance" in offered[0].sentence
    assert np.mean((quick + 300 * slow) / (quick + slow)) < 1.1 / 0.97


def test_the_premium_bounds_the_cost_of_a_needless_restart():
    """The worst case: every run takes nearly the same time, so a restart throws all that away."""
    rng = np.random.default_rng(0)
    offers = [rk.restart(rk.RTD(rng.uniform(1000, 1001, 50))).insurance for _ in range(200)]
    assert np.mean([1 / (offer.cutoff - 1000) <= 1 + offer.premium for offer in offers]) >= 0.95
    assert max(offer.premium for offer in offers) < 0.1
    assert rk.restart(rk.RTD([1, 2, 3])).insurance is None
    assert rk.restart(stagnating(100, 0)).insurance is None
