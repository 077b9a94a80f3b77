import math
import re

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import rtdkit as rk

LN2 = math.log(2)
LAWS = {  # each with median 1
    "exponential": (stats.expon(scale=1 / LN2), {}),
    "weibull": (stats.weibull_min(0.5, scale=LN2**-2), {"alpha": 0.5}),
    "shifted-exponential": (stats.expon(0.3, 0.7 / LN2), {"shift": 0.3}),
    "lognormal": (stats.lognorm(1.5), {"sigma": 1.5}),
}


def draw(family, n, seed, cutoff=math.inf, scale=1):
    cost = LAWS[family][0].ppf(np.random.default_rng(seed).random(n))
    return rk.RTD(scale * np.minimum(cost, cutoff), cost <= cutoff)


@pytest.mark.parametrize("family", ["exponential", "weibull", "lognormal"])
def test_fits_agree_with_scipy(family):
    rtd, law = draw(family, 300, 1, np.linspace(0.2, 5, 300)), LAWS[family][0].dist
    expected = law(*law.fit(stats.CensoredData.right_censored(rtd.cost, ~rtd.solved), floc=0))
    fit, t = rk.fit(rtd, family), np.geomspace(0.01, 20, 9)
    likelihood = np.where(rtd.solved, expected.logpdf(rtd.cost), expected.logsf(rtd.cost)).sum()
    assert fit.cdf(t) == approx(expected.cdf(t), abs=1e-4)
    assert (fit.median, fit.mean) == approx((expected.median(), expected.mean()), rel=1e-3)
    assert fit.aic == approx(2 * len(fit.params) - 2 * likelihood, abs=1e-4)


def test_shifted_exponential_agrees_with_scipy():
    rtd = draw("shifted-exponential", 100, 1)
    shift, scale = stats.expon.fit(rtd.cost)
    assert rk.fit(rtd, "shifted-exponential").params == approx({"m": shift + scale * LN2, "shift": shift})


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("scale", [1e-6, 1e12])
def test_fits_do_not_depend_on_the_scale(family, scale):
    plain, scaled = (rk.fit(draw(family, 200, 2, 2, s), family) for s in (1, scale))
    assert scaled.quantile([0.1, 0.9]) == approx(scale * plain.quantile([0.1, 0.9]), rel=1e-6)
    assert scaled.chi2.pvalue == approx(plain.chi2.pvalue, abs=1e-3)


@pytest.mark.parametrize("family", LAWS)
def test_one_success_in_five_is_fitted_but_not_tested(family):
    fit = rk.fit(rk.RTD([30, 100, 100, 100, 100], [1, 0, 0, 0, 0]), family)
    low, high = fit.intervals["m"]
    assert 100 < fit.median < 1000
    assert low < 100 < 10_000 < high
    assert fit.chi2.pvalue is None
    assert "too few" in fit.sentence


@pytest.mark.parametrize("family", LAWS)
def test_a_comma_in_a_name_only_parts_parameters(family):
    name = rk.fit(draw(family, 200, 2, scale=30_000), family).name
    assert re.search(r"\[\d{5}\b", name)
    assert not re.search(r",\d", name)


def test_equal_costs_have_no_shape():
    with pytest.raises(rk.InputError, match="spread"):
        rk.fit(rk.RTD([5] * 9), "weibull")
    assert rk.fit(rk.RTD([5] * 9)).ranking["family"].tolist() == ["exponential"]


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("rounding", [np.ceil, np.floor])
def test_coarse_costs_do_not_bias_the_fit(family, rounding):
    fit = rk.fit(rk.RTD(rounding(draw(family, 50_000, 3, scale=3).cost)), family)
    shape = {name: value * (3 if name == "shift" else 1) for name, value in LAWS[family][1].items()}
    assert fit.params == approx({"m": 3} | shape, rel=0.04)
    assert fit.chi2.pvalue > 0.001


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.slow
def test_error_rates(family):
    """A third of the samples each: complete, 40% censored, and with unequal cutoffs."""
    law, shape = LAWS[family]
    cutoffs = [math.inf, law.ppf(0.6), law.ppf(np.linspace(0.1, 0.99, 200))]
    fits = [rk.fit(draw(family, 200, seed, cutoffs[seed % 3]), family) for seed in range(750)]
    assert 0.03 <= np.mean([fit.chi2.rejected for fit in fits]) <= 0.07
    for name, value in ({"m": 1} | shape).items():
        assert np.mean([low <= value <= high for low, high in (f.intervals[name] for f in fits)]) >= 0.93


def test_chi_square_is_pearsons_with_a_bin_for_the_censored():
    rtd = draw("weibull", 500, 4, 2)
    test = rk.fit(rtd, "weibull").chi2
    expected = stats.chisquare(test.bins["observed"], test.bins["expected"], ddof=2)
    assert (test.statistic, test.pvalue) == approx(tuple(expected))
    assert test.bins.iloc[-1][["low", "observed"]].tolist() == [2, rtd.n_runs - rtd.n_solved]
    assert test.bins["expected"].min() >= 5


@pytest.mark.parametrize("family", LAWS)
def test_the_true_family_is_chosen(family):
    best = rk.fit(draw(family, 2000, 5))
    assert best.family == family
    assert best.ranking["aic"].is_monotonic_increasing
    assert best.ranking["rejected"].iloc[-1]


def test_whole_costs_from_1_to_beyond_float_precision():
    cost = np.ceil(np.random.default_rng(0).lognormal(math.log(50), 11, 5000))
    fit = rk.fit(rk.RTD(cost))
    assert cost.max() > 2**53
    assert (fit.family, fit.params["sigma"]) == ("lognormal", approx(11, rel=0.05))


def test_no_family_fits_a_plateau():
    cost = np.append(np.random.default_rng(0).gamma(3, 80, 140), [20_000] * 1860)
    assert rk.fit(rk.RTD(cost, cost < 20_000)).ranking["rejected"].all()


@pytest.mark.parametrize("cutoff", [math.inf, 0.2])
def test_times_rounded_to_the_nearest_tick_do_not_reject_an_exponential(cutoff):
    costs = np.random.default_rng(0).exponential(0.1, (100, 1000))
    fits = [rk.fit(rk.RTD(np.minimum(c, cutoff).round(2), c <= cutoff), "exponential") for c in costs]
    assert np.mean([fit.chi2.rejected for fit in fits]) <= 0.1
    assert np.mean([fit.mean for fit in fits]) == approx(0.1, rel=0.015)


@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_a_fit_to_the_nearest_tick_agrees_with_scipy(family):
    ticks, law = draw(family, 2000, 6, scale=3).cost.round(), LAWS[family][0].dist
    ranges = stats.CensoredData.interval_censored(np.maximum(ticks - 0.5, 0), ticks + 0.5)
    assert rk.fit(rk.RTD(ticks), family).median == approx(law.median(*law.fit(ranges, floc=0)), rel=1e-3)


@pytest.mark.parametrize(("runs", "stuck"), [(100, 1), (100, 2), (1000, 3)])
@pytest.mark.parametrize("solved", [False, True])
def test_no_family_passes_that_gives_a_few_long_runs_no_chance(runs, stuck, solved):
    cost = np.append(np.random.default_rng(0).exponential(100, runs - stuck), [1e6] * stuck)
    rtd = rk.RTD(cost, (cost < 1e6) | solved)
    assert rk.fit(rtd).ranking["rejected"].all()
    assert "next to no chance" in rk.fit(rtd, "exponential").sentence
