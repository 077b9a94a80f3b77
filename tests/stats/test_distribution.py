import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rtdkit as rk


def censored_sample(seed, n=200):
    rng = np.random.default_rng(seed)
    cost, cutoff = np.ceil(rng.exponential(30, n)), rng.integers(1, 120, n)
    return np.minimum(cost, cutoff), cost <= cutoff


def table(**columns):
    return pd.DataFrame({"solver": "s", "instance": "i", "cost": [1, 2, 3, 9], "solved": True} | columns)


@pytest.mark.parametrize("seed", range(3))
def test_cdf_is_kaplan_meier(seed):
    cost, solved = censored_sample(seed)
    t = np.arange(0, 130, 0.5)
    expected = stats.ecdf(stats.CensoredData.right_censored(cost, ~solved)).cdf.evaluate(t)
    assert rk.RTD(cost, solved).cdf(t) == approx(expected)


def test_complete_sample_agrees_with_numpy():
    cost, p = np.random.default_rng(0).exponential(5, 1000), np.linspace(0, 1, 9)
    rtd = rk.RTD(cost)
    assert (rtd.quantile(p) == np.quantile(cost, p, method="inverted_cdf")).all()
    assert (rtd.mean, rtd.std) == approx((cost.mean(), cost.std(ddof=1)))
    assert (rtd.quantile(np.arange(1, 1001) / 1000) == np.sort(cost)).all()


def test_censored_mean_and_std_are_those_of_restarting_at_the_cutoff():
    assert rk.RTD([10, 30, 100, 100, 100], [1, 1, 0, 0, 0]).mean == 20 + 3 / 2 * 100
    cost = np.random.default_rng(0).exponential(100, 100_000)
    rtd = rk.RTD(np.minimum(cost, 40), cost <= 40)
    assert (rtd.mean, rtd.std) == approx((100, 100), rel=0.02)
    assert "mean, restarting at the cutoff" in repr(rtd)


def test_beyond_the_cutoff():
    rtd = rk.RTD([10] + [5000] * 99, [True] + [False] * 99)
    assert (rtd.median, rtd.horizon, rtd.quantile_interval(0.5)) == (math.inf, 5000, (5000, math.inf))
    assert "> 5,000 steps" in repr(rtd)
    assert rtd.band(5000)[1] < 0.1
    assert rtd.band(5001)[1] == 1


def test_intervals_are_the_exact_ones_with_one_cutoff():
    cost = np.arange(1, 51)
    rtd = rk.RTD(np.minimum(cost, 40), cost <= 40)
    for t in 0, 1, 17, 40:
        assert rtd.cdf_interval(t, level=0.9) == approx(tuple(stats.binomtest(t, 50).proportion_ci(0.9)))
    for p in 0.2, 0.5:
        assert rtd.quantile_interval(p) == tuple(stats.quantile_test(cost, p=p).confidence_interval())


@pytest.mark.slow
def test_band_and_intervals_cover_under_unequal_cutoffs():
    covered = []
    for seed in range(400):
        rtd, t = rk.RTD(*censored_sample(seed, 80)), np.arange(200)
        truth = -np.expm1(-t / 30)
        pairs = [(truth, rtd.band(t)), (21, rtd.quantile_interval(0.5)), (30.5, rtd.mean_interval())]
        covered.append([np.all((low <= value) & (value <= high)) for value, (low, high) in pairs])
    assert (np.mean(covered, axis=0) >= 0.93).all()


def test_runs_needed_is_the_least_that_bounds_the_quantile():
    n = rk.RTD([1]).runs_needed(0.99)
    assert rk.RTD(np.arange(n)).quantile_interval(0.99)[1] < math.inf
    assert rk.RTD(np.arange(n - 1)).quantile_interval(0.99)[1] == math.inf


def test_utility_and_seconds():
    rtd = rk.RTD([10, 20, 50, 50], [1, 1, 0, 0])
    assert rtd.utility(lambda t: t <= 15) == rtd.cdf(15)
    assert rtd.utility(lambda t: math.exp(-t)) == approx(rtd.utility(lambda t: np.exp(-t)))
    assert rtd.utility_bounds(lambda t: max(0, 1 - t / 100)) == approx((0.425, 0.675))
    assert (rtd.to_seconds(0.5).median, rtd.to_seconds(0.5).unit) == (10, "seconds")


def test_cutoff_estimates_of_the_paper():
    found = [rk.cutoff_for(0.99, mean=100, std=100, assume=a) for a in ("markov", "chebyshev", "exponential")]
    assert found == approx([10_000, 1100, 460.517])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: rk.RTD([]), "no runs"),
        (lambda: rk.RTD([1, math.nan]), "NaN at position 1"),
        (lambda: rk.RTD(pd.Series([1, None], dtype="Int64")), "NaN at position 1"),
        (lambda: rk.RTD([1, -2]), "-2.0 at position 1"),
        (lambda: rk.RTD([1, math.inf]), "finite"),
        (lambda: rk.RTD([1, 2], [True]), "2 costs but 1"),
        (lambda: rk.RTD([1, 2], ["yes", "no"]), "true or false"),
        (lambda: rk.RTD([1, 2], [1, 2]), "true or false"),
        (lambda: rk.RTD(table()), "from_runs"),
        (lambda: rk.RTD([1]).std, "one run"),
        (lambda: rk.RTD([1]).quantile(99), "from 0 to 1"),
        (lambda: rk.RTD([1]).cdf(math.nan), "NaN"),
        (lambda: rk.RTD([1]).band(1, level=95), "level"),
        (lambda: rk.RTD([1]).utility(lambda t: math.nan), "not finite"),
        (lambda: rk.RTD.from_runs(table()[:0]), "no runs"),
        (lambda: rk.RTD.from_runs(table(instance=list("aabb"))), "2 instances"),
        (lambda: rk.RTD.from_runs(table(unit=["steps", "seconds"] * 2)), "mix units"),
        (lambda: rk.RTD.from_runs(table(error=[None, "", "boom", None])), "1 run crashed .*boom"),
        (lambda: rk.rtds(table(instance=["a", None, "a", "a"])), "instance is missing"),
        (lambda: rk.fit(table()), "must be an RTD"),
        (lambda: rk.cutoff_for(1, mean=1), "below 1"),
        (lambda: rk.cutoff_for(0.9, mean=1, assume="chebyshev"), "std="),
        (lambda: rk.cutoff_for(0.9, mean=1, assume="markow"), "did you mean 'markov'"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(rk.InputError, match=cause):
        call()


def test_crashed_runs_are_dropped_or_unsolved_at_the_cutoff():
    runs = table(cost=[1, 2, math.nan, 9], solved=[1, 1, 0, 1], error=[None, "", "boom", None], cutoff=50)
    assert rk.RTD.from_runs(runs, crashed="drop").cdf(9) == 1
    censored = rk.RTD.from_runs(runs, crashed="censor")
    assert (censored.cdf(9), censored.horizon) == (0.75, 50)
    assert rk.RTD.from_runs(runs.assign(cutoff=math.inf), crashed="censor").horizon == 9
    assert rk.RTD.from_runs(runs.assign(error="boom"), crashed="censor").cdf(50) == 0


def test_tables_may_be_bare_categorical_or_oddly_indexed():
    assert rk.RTD.from_runs(table()[["cost"]]).median == 2
    runs = table(instance=pd.Categorical(list("baba"), list("abc"))).set_axis([7, 7, 0, 1])
    assert [(pair, rtd.mean) for pair, rtd in rk.rtds(runs).items()] == [(("s", "b"), 2), (("s", "a"), 5.5)]


def test_pooling_warns_only_if_the_instances_differ():
    alike = pd.DataFrame({"instance": ["a", "b"] * 30, "cost": np.arange(60)})
    assert rk.RTD.from_runs(alike, pool=True).n_runs == 60
    with pytest.warns(rk.RtdkitWarning, match="inhomogeneous"):
        rk.RTD.from_runs(alike.assign(instance=np.repeat(["a", "b"], 30)), pool=True)


@pytest.mark.slow
def test_a_summary_loads_no_slow_library():
    code = "import sys, rtdkit; print(rtdkit.RTD([1, 2]).summary(), *sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"scipy.stats", "scipy.optimize", "matplotlib", "numba"} & set(loaded.split())


def test_natural_forms_of_the_runs():
    assert rk.RTD(cost for cost in (1, 2, 3)).median == rk.RTD({"a": 2}.values(), True).median == 2
    assert rk.RTD([5, 5], False).n_solved == 0
    assert rk.speedup(rk.RTD(range(1, 11)), np.array(2))["processors"].tolist() == [2]
    with pytest.raises(rk.InputError, match="NaN at position 1"):
        rk.RTD(np.ma.array([1, 2], mask=[0, 1]))
    with pytest.raises(rk.InputError, match="costs its cutoff"):
        rk.RTD([1, math.inf], [True, False])


def test_without_flags_a_run_at_its_cutoff_is_unsolved():
    rtd = rk.RTD.from_runs(pd.DataFrame({"cost": [5, 10, 10], "cutoff": [10, 10, None]}))
    assert rtd.n_solved == 2


def test_utility_bounds_are_in_order_for_a_loss():
    assert rk.RTD([1, 2], [True, False]).utility_bounds(lambda t: -1 / t) == (-0.75, -0.5)


def test_sentences_claim_no_more_than_the_runs_show():
    assert "may well lie beyond" in rk.RTD([1, 2, 9, 9, 9], [1, 1, 0, 0, 0]).sentence
    assert "median lies beyond" in rk.RTD([9] * 20, False).sentence
    assert "cannot predict" in rk.RTD([10, 20]).restarted(5).sentence


def test_the_share_that_could_have_been_missed_is_the_exact_binomial_bound():
    rtd = rk.RTD(np.arange(1, 101))
    assert rtd.unseen_share() == approx(1 - 0.05 ** (1 / 100))
    assert "up to 3% of all runs could take longer than 100 steps" in repr(rtd)


def test_a_mean_without_the_crashed_runs_says_so():
    runs = table(error=[None, " ", "boom", None])
    assert "mean, without 1 crashed run  4 steps" in repr(rk.RTD.from_runs(runs, crashed="drop"))
