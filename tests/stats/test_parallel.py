import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import rtdkit as rk

P = np.array([2, 8, 32])
CASES = {
    "exponential": (stats.expon(), P, "linear"),
    "weibull": (stats.weibull_min(0.5), P**2, "super-linear"),
    "shifted-exponential": (stats.expon(1), 2 / (1 + 1 / P), "sub-linear"),
}


def ideal(law, n=20_000):
    return law.ppf((np.arange(n) + 0.5) / n)


@pytest.mark.parametrize("family", CASES)
def test_closed_forms(family):
    law, truth, verdict = CASES[family]
    rtd = rk.RTD(ideal(law))
    for source in rtd, rk.fit(rtd, family):
        table = rk.speedup(source, P)
        assert table["speedup"].to_numpy() == approx(truth, rel=0.01)
        assert (table["verdict"] == verdict).all()
        assert source.parallel(8).cdf(law.median()) == approx(1 - 0.5**8, rel=1e-4)
        assert source.parallel(8).mean == approx(law.mean() / truth[1], rel=0.01)


def test_lognormal_fit_against_quadrature():
    law = stats.lognorm(1.5)
    least = integrate.quad(lambda t: law.sf(t) ** 500, 0, 1, points=[0.01, 0.1])[0]
    table = rk.speedup(rk.fit(rk.RTD(ideal(law)), "lognormal"), 500)
    assert table["speedup"][0] == approx(law.mean() / least, rel=1e-3)


def test_censoring_leaves_an_exponential_linear():
    cost = ideal(stats.expon())
    assert rk.speedup(rk.RTD(np.minimum(cost, 0.3), cost <= 0.3), P)["speedup"].to_numpy() == approx(
        P, rel=0.01
    )


@pytest.mark.parametrize("family", CASES)
@pytest.mark.slow
def test_intervals_cover(family):
    (law, truth, _), rng = CASES[family], np.random.default_rng(0)
    tables = [rk.speedup(rk.RTD(law.ppf(rng.random(200))), P) for _ in range(300)]
    assert (np.mean([(t["low"] <= truth) & (truth <= t["high"]) for t in tables], axis=0) >= 0.93).all()


def test_only_a_fit_extrapolates():
    rtd = rk.RTD(ideal(stats.expon(), 100))
    with pytest.raises(rk.InputError, match="at most 20 processors"):
        rk.speedup(rtd, [2, 1000])
    assert rk.speedup(rk.fit(rtd, "exponential"), [1000])["speedup"][0] == 1000
    with pytest.warns(rk.RtdkitWarning, match="rejects"):
        rk.speedup(rk.fit(rk.RTD(rtd.cost + 5), "exponential"), [1000])


def test_no_evidence_is_not_linear():
    one_success = rk.RTD([30] + [100] * 19, [True] + [False] * 19)
    for source in one_success, rk.fit(one_success, "exponential"):
        assert rk.speedup(source, [1, 2, 4])["verdict"].tolist() == ["linear", "undecided", "undecided"]
    table = rk.speedup(rk.RTD(ideal(stats.expon(), 500)), [2, 8, 100])
    assert table["verdict"].tolist() == ["linear", "linear", "undecided"]
