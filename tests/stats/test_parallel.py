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


def gives_up(rng, runs):
    """Four runs in five end unsolved within 10 steps. The others succeed, after 50 at the least."""
    solved = rng.permutation(runs) < runs / 5
    return np.where(solved, 50 + rng.exponential(100, runs), rng.uniform(1, 10, runs)), solved


def test_a_processor_whose_run_gives_up_starts_again_at_once():
    rng = np.random.default_rng(0)
    rtd = rk.RTD(*gives_up(rng, 5000), cutoff=1e6)
    spent, going = np.zeros(32 * 2000), np.arange(32 * 2000)
    while len(going):
        cost, solved = gives_up(rng, 32 * 2000)
        spent[going] += cost[going]
        going = going[~solved[going]]
    together = np.array([spent.reshape(-1, p).min(axis=1).mean() for p in P])
    table = rk.speedup(rtd, P)
    assert table["speedup"].to_numpy() == approx(spent.mean() / together, rel=0.06)
    assert (table["verdict"] == "sub-linear").all()
    assert [rtd.parallel(p).mean for p in P] == approx(together, rel=0.06)
    assert rtd.parallel(1).mean == approx(rtd.mean)


def test_the_interval_for_runs_that_give_up_has_the_width_of_their_error():
    """Failures that each cost 1 leave the speed-up a function of the share solved, whose error is known."""

    def log_gain(share):
        return np.log((1 - (1 - share) ** 8) / share)

    (row,) = rk.speedup(rk.RTD([1] * 2000, np.arange(2000) < 400, cutoff=100), 8).itertuples()
    error = (log_gain(0.1999) - log_gain(0.2001)) / 0.0002 * np.sqrt(0.2 * 0.8 / 2000)
    assert np.log(row.speedup) == approx(log_gain(0.2), abs=0.02)
    assert 1 <= np.log(row.speedup / row.low) / (1.96 * error) <= 1.4  # the simulation's error adds to it


def test_a_combination_charges_a_run_that_gave_up_its_own_cost():
    cost, solved = gives_up(np.random.default_rng(0), 200)
    rtd = rk.RTD(cost, solved, cutoff=1e6)
    costs = rk.anytime(rtd, rtd, switch=0).expected_costs
    assert [costs[name] for name in ("a", "b", "combination")] == approx([cost.sum() / solved.sum()] * 3)


def test_a_fit_says_that_it_cannot_tell_what_runs_that_give_up_cost():
    fit = rk.fit(rk.RTD(*gives_up(np.random.default_rng(0), 200), cutoff=1e6), "exponential")
    assert "160 of 200 runs ended unsolved before their cutoff" in fit.sentence
    for ask in lambda: fit.mean, lambda: fit.parallel(8):
        with pytest.warns(rk.RtdkitWarning, match="cannot tell the mean or a speed-up"):
            ask()
    with pytest.warns(rk.RtdkitWarning, match="cannot tell the mean or a speed-up"):
        table = rk.speedup(fit, 8)
    assert table[["low", "high", "verdict"]].to_numpy().tolist() == [[1, np.inf, "undecided"]]


def test_one_run_in_thousands_that_gave_up_does_not_distort_a_fit():
    rtd = rk.RTD(ideal(stats.expon(), 5000), np.arange(5000) != 2500, cutoff=1e6)
    fit = rk.fit(rtd, "exponential")
    assert fit.median == approx(np.log(2), rel=0.005) and not fit.chi2.rejected and not fit.applies
