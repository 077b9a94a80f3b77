import math
import pickle
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import rtdkit as rk

TRUTH = {"delay": 15, "sigma": 0.6, "c": 0.1, "theta": 100}
GRID = np.append(0, np.geomspace(1e-3, 1e4, 20_001))


def hazard(delay, sigma, c, theta):
    """The cumulative hazard on the grid, by numerical integration, so with none of the closed forms."""
    arrived = stats.norm.cdf(np.log(np.maximum(GRID, 1e-300) / delay) / sigma)
    return integrate.cumulative_trapezoid(arrived, GRID, initial=0) / theta + c * arrived


def draw(size, seed=0, **changes):
    return np.interp(np.random.default_rng(seed).exponential(size=size), hazard(**TRUTH | changes), GRID)


def fitted(cost, cutoff=math.inf):
    return rk.fit(rk.RTD(np.minimum(cost, cutoff), cost <= cutoff), "onset")


def shape(fit):
    return {name: fit.params[name] for name in TRUTH}


def log_likelihood(rtd, tick, delay, sigma, c, theta):
    t, whole = rtd.cost, hazard(delay, sigma, c, theta)
    alive, law = np.exp(-np.interp(t, GRID, whole)), stats.lognorm(sigma, scale=delay)
    if tick:
        found = np.exp(-np.interp(t - tick, GRID, whole)) - alive
    else:
        found = alive * (law.cdf(t) / theta + c * law.pdf(t))
    return np.log(np.where(rtd.solved, found, alive)).sum()


def test_the_curve_and_its_predictions_agree_with_numerical_integration():
    fit = fitted(draw(500))
    alive = np.exp(-hazard(**shape(fit)))
    assert fit.cdf(GRID) == approx(1 - alive, abs=1e-6)
    assert fit.cdf([-1, math.inf]).tolist() == [0, 1]
    p = np.array([0, 1e-9, 0.01, 0.5, 0.999999, 1])
    assert fit.cdf(fit.quantile(p)) == approx(p, rel=1e-6)
    one, many = np.trapezoid(alive, GRID), np.trapezoid(alive**64, GRID)
    assert (fit.mean, fit.parallel(64).mean) == approx((one, many), rel=1e-5)
    assert rk.speedup(fit, [1, 64])["speedup"].tolist() == approx([1, one / many], rel=1e-5)


@pytest.mark.parametrize("tick", [0, 5])
def test_a_generic_optimiser_finds_no_better_fit(tick):
    cost = np.ceil(draw(600) / tick) * tick if tick else draw(600)
    fit = fitted(cost, np.tile([60, 150, 1000], 200))
    assert fit.log_likelihood == approx(log_likelihood(fit.rtd, tick, **shape(fit)), abs=0.01)
    assert fit.aic == approx(8 - 2 * fit.log_likelihood)
    start = np.log([*TRUTH.values()])
    best = optimize.minimize(lambda x: -log_likelihood(fit.rtd, tick, *np.exp(x)), start, method="L-BFGS-B")
    assert fit.log_likelihood >= -best.fun - 0.02


@pytest.mark.slow
def test_an_interval_ends_where_the_profile_likelihood_has_fallen_enough():
    fit = fitted(draw(600))

    def loss(x, theta):
        return -log_likelihood(fit.rtd, 0, *np.exp(x), theta)

    short_and_long = np.log([[10, 0.6, 0.01], [1000, 1.8, 10]])
    for theta in fit.intervals["theta"]:
        least = min(optimize.minimize(loss, x, theta, method="L-BFGS-B").fun for x in short_and_long)
        assert 2 * (fit.log_likelihood + least) == approx(stats.chi2.ppf(0.95, 1), abs=0.1)


def test_it_describes_a_simulated_search_that_must_first_arrive():
    rng, n = np.random.default_rng(0), 64 * 3000
    cost = rng.lognormal(math.log(100), 0.4, n) + np.where(rng.random(n) < 0.03, 0, rng.exponential(2000, n))
    fit = fitted(cost)
    assert shape(fit) == approx({"delay": 100, "sigma": 0.4, "c": 0.03, "theta": 2000}, rel=0.1)
    gain = cost.mean() / cost.reshape(-1, 64).min(axis=1).mean()
    assert fit.mean / fit.parallel(64).mean == approx(gain, rel=0.02)


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_the_unit_changes_nothing(scale):
    plain, scaled = fitted(draw(300), 200), fitted(scale * draw(300), scale * 200)
    assert scaled.quantile([0.01, 0.9]) == approx(scale * plain.quantile([0.01, 0.9]), rel=1e-4)
    assert np.divide(scaled.intervals["m"], scale) == approx(plain.intervals["m"], rel=1e-3)
    assert scaled.chi2.pvalue == approx(plain.chi2.pvalue, abs=1e-3)


@pytest.mark.parametrize("rounding", [np.ceil, np.floor])
def test_a_coarse_clock_does_not_bias_the_fit(rounding):
    fit = fitted(rounding(draw(50_000) / 8) * 8)
    assert fit.cdf(GRID) == approx(-np.expm1(-hazard(**TRUTH)), abs=0.006)
    assert fit.chi2.pvalue > 0.001


def test_an_interval_that_reaches_an_edge_says_so():
    assert fitted(draw(1000, c=0)).intervals["c"][0] == 0
    sharp = fitted(15 + np.random.default_rng(0).exponential(100, 1000))
    assert sharp.intervals["sigma"][0] == 0
    assert sharp.params["delay"] == approx(15, rel=0.05)
    early = fitted(draw(1000), 20)
    assert early.intervals["theta"][1] == early.intervals["m"][1] == math.inf


@pytest.mark.slow
def test_error_rates():
    """A third of the samples each: complete, 40% censored, and with unequal cutoffs."""
    cutoffs = [math.inf, 100, np.linspace(20, 400, 300)]
    fits = []
    for i, cost in enumerate(draw((450, 300))):
        with suppress(rk.InputError):
            fits.append(fitted(cost, cutoffs[i % 3]))
    assert len(fits) >= 440
    assert 0.03 <= np.mean([fit.chi2.rejected for fit in fits]) <= 0.07
    truth = TRUTH | {"m": np.interp(math.log(2), hazard(**TRUTH), GRID)}
    covered = [low <= truth[name] <= high for fit in fits[:12] for name, (low, high) in fit.intervals.items()]
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("alpha", [1, 0.7])
@pytest.mark.slow
def test_a_simpler_truth_keeps_its_family(alpha):
    costs = np.random.default_rng(0).weibull(alpha, (40, 300))
    assert sum(rk.fit(rk.RTD(cost)).family == "onset" for cost in costs) <= 2


def test_it_is_ranked_only_with_enough_successes():
    assert "onset" in set(rk.fit(rk.RTD(draw(50))).ranking["family"])
    assert "onset" not in set(rk.fit(rk.RTD(draw(49))).ranking["family"])
    with pytest.raises(rk.InputError, match="needs 50 successes"):
        fitted(draw(49))


def test_a_plateau_is_refused():
    with pytest.raises(rk.InputError, match="level off"):
        fitted(np.append(draw(100, c=20), [math.inf] * 900), 10_000)


@pytest.mark.parametrize(("runs", "stuck"), [(100, 3), (300, 6), (1000, 5)])
def test_a_few_stuck_runs_are_not_taken_for_the_steady_rate(runs, stuck):
    rng = np.random.default_rng(0)
    rtd = rk.RTD(np.append(rng.gamma(3, 33, runs - stuck), rng.exponential(10_000, stuck)))
    with pytest.raises(rk.InputError, match="long tail"):
        rk.fit(rtd, "onset")
    assert rk.fit(rtd).chi2.rejected


def test_a_search_that_mostly_succeeds_on_arrival_is_fitted():
    assert shape(fitted(draw(20_000, c=1.5))) == approx(TRUTH | {"c": 1.5}, rel=0.1)


def test_a_fit_that_has_been_shown_can_be_pickled():
    fit = fitted(draw(200))
    shown = repr(fit)
    assert repr(pickle.loads(pickle.dumps(fit))) == shown


def test_it_is_preferred_for_ubcsats_walksat(shared):
    runs = pd.read_csv(shared / "reference/ubcsat-runs.csv.gz")
    fit = rk.fit(rk.rtds(runs)["walksat:noise=0.55", "uf100-01"])
    assert (fit.family, fit.chi2.rejected) == ("onset", False)


@pytest.mark.parametrize(("solver", "index"), [("walksat", 16), ("novelty+", 18)])
@pytest.mark.slow
def test_rounding_errors_do_not_move_an_intervals_end(solver, index):
    """These likelihoods have a flat ridge, along which a search must go to the end."""
    cnf = rk.read_cnfs(Path(__file__).parents[2] / "data/rand3-100-430")[index]
    cost = rk.measure(solver, cnf, runs=1000, cutoff=10**6).cost.to_numpy()
    plain = fitted(cost).intervals
    for scale in 3, 7:
        scaled = fitted(scale * cost).intervals
        assert np.divide(scaled["delay"], scale) == approx(plain["delay"], rel=1e-3)
        assert scaled["c"] == approx(plain["c"], rel=1e-3)
