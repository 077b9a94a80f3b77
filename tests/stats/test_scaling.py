"""Growth with size, against exact laws, exhaustive search, linear programming and published results."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

import rtdkit as rk
from rtdkit.stats.scaling import _median_regression

SIZES = np.repeat([20.0, 40, 80, 160, 320], 12)


def table(sizes, cost, cutoff=math.inf):
    """One run on each instance."""
    columns = {"instance": range(len(sizes)), "n": sizes, "cost": np.minimum(cost, cutoff)}
    return pd.DataFrame(columns).assign(cutoff=cutoff)


def noisy(typical, sigma=0.5, seed=0):
    return typical * np.random.default_rng(seed).lognormal(0, sigma, len(typical))


@pytest.mark.parametrize("ties", [False, True])
def test_without_censoring_the_fit_is_that_of_linear_programming(ties):
    rng = np.random.default_rng(0)
    y = np.round(SIZES / 50 + rng.normal(size=60), 0 if ties else 9)
    weights = np.vstack([np.ones(60), rng.exponential(size=(9, 60))])
    constraints = np.column_stack([np.ones(60), SIZES, np.eye(60), -np.eye(60)])
    bounds = [(None, None)] * 2 + [(0, None)] * 120
    for w, (a, b) in zip(weights, _median_regression(SIZES, y, np.full(60, 690), weights), strict=True):
        least = optimize.linprog(np.r_[0, 0, w, w], A_eq=constraints, b_eq=y, bounds=bounds).fun
        assert w @ np.abs(y - a - b * SIZES) == approx(least)


def test_with_censoring_the_fit_is_nearly_always_the_best_line_through_two_points():
    rng = np.random.default_rng(1)
    x, weights, (i, j) = rng.uniform(0, 8, 60), rng.exponential(size=(200, 60)), np.triu_indices(60, 1)
    y = np.minimum(x + rng.normal(size=60), 6)
    every_line = y[i, None] + ((y[i] - y[j]) / (x[i] - x[j]))[:, None] * (x - x[i, None])
    least = (weights @ np.abs(y - np.minimum(every_line, 6)).T).min(axis=1)
    a, b = _median_regression(x, y, np.full(60, 6), weights).T[..., None]
    assert np.isclose((weights * np.abs(y - np.minimum(a + b * x, 6))).sum(axis=1), least).mean() > 0.95


@pytest.mark.parametrize("stated", [True, False])
def test_exact_laws_are_recovered_although_half_of_the_medians_are_censored(stated):
    n = np.arange(10.0, 50)
    found = []
    for cost in 3 * n**2.5, 3 * 1.2**n:
        runs = table(n, cost, cost[20]).assign(solved=cost < cost[20])
        found.append(growth := rk.scaling(runs if stated else runs.drop(columns="cutoff"), "n"))
        assert growth.predict([10, 49]) == approx(cost[[0, -1]], rel=1e-5)
    assert [growth.verdict for growth in found] == ["polynomial", "exponential"]
    assert (found[0].exponent, found[1].base) == approx((2.5, 1.2))
    assert [growth.formulas[growth.verdict] for growth in found] == ["3 × n^2.5", "3 × 1.2^n"]


def test_an_instance_counts_once_by_its_median_in_any_order():
    runs = table(SIZES, noisy(SIZES**2))
    more = pd.concat([runs, *[runs[:7].assign(cost=cost) for cost in [1e-3, 1e12] * 20]])
    assert repr(rk.scaling(more.sample(frac=1, random_state=0), "n")) == repr(rk.scaling(runs, "n"))


def test_a_size_comes_from_a_column_a_dict_or_a_function():
    runs = table(SIZES, noisy(SIZES**2)).assign(solver="a")
    both = pd.concat([runs, runs.assign(solver="b", cost=1)])
    sizes = "n", dict(enumerate(SIZES)), pd.Series(SIZES), lambda name: str(SIZES[int(name)])
    assert {repr(rk.scaling(both, size, solver="a")) for size in sizes} == {repr(rk.scaling(runs, "n"))}


def test_a_constant_cost_or_a_narrow_range_is_undecided_and_warns_beyond_its_sizes():
    assert rk.scaling(table(SIZES, SIZES * 0 + 7), "n").verdict == "undecided"
    n = np.linspace(100, 130, 40)
    growth = rk.scaling(table(n, noisy(n**3)), "n")
    assert growth.verdict == "undecided" and growth.predict(115) == approx(115**3, rel=0.3)
    with pytest.warns(rk.RtdkitWarning, match="verdict is undecided"):
        growth.predict(1000)


def test_a_law_that_misses_the_larger_sizes_says_so():
    growth = rk.scaling(table(SIZES, SIZES**3 * np.where(SIZES > 80, 4, 1)), "n")
    assert (
        not growth.extrapolates and "up to 80 alone. The larger instances cost 4.0 times" in growth.sentence
    )
    with pytest.warns(rk.RtdkitWarning, match="misses them"):
        growth.predict(1000)


def test_six_instances_are_too_few_for_the_check():
    n = 2.0 ** np.arange(6)
    assert "too few to check" in rk.scaling(table(n, noisy(n**3)), "n").sentence


def test_a_third_size_that_is_mostly_censored_leaves_only_the_check_undone():
    n = SIZES[:36]
    growth = rk.scaling(table(n, n**2 * np.tile(np.geomspace(0.5, 2, 12), 3), 4000), "n")
    assert growth.exponent_interval[0] < 2 < growth.exponent_interval[1]
    assert "too few to check" in growth.sentence


def test_a_median_of_zero_warns():
    with pytest.warns(rk.RtdkitWarning, match="0 on 12 instances"):
        rk.scaling(table(SIZES, np.floor(SIZES**2 / 500)), "n")


@pytest.mark.parametrize(
    ("change", "size", "message"),
    [
        (lambda runs: runs[:24], "n", "at least 3 sizes.*has 2 sizes"),
        (lambda runs: runs[::12], "n", "6 instances.*has 5 sizes and 5 instances"),
        (lambda runs: runs[:1], "n", "several sizes"),
        (lambda runs: runs.assign(cutoff=2000), "n", "has 2 sizes.*raise the cutoff"),
        (lambda runs: runs.assign(n=runs["n"].where(runs.index != 5)), "n", "instance '5' has no size"),
        (lambda runs: runs.assign(n=runs["n"] - 20), "n", "has the size 0"),
        (lambda runs: runs.assign(instance=runs.index % 12), "n", "differ in 'n'"),
        (
            lambda runs: runs.assign(cost=runs["cost"].where(runs.index % 6 > 0, 300), cutoff=500),
            "n",
            "fewer than two sizes",
        ),
        (lambda runs: runs.assign(cost=0), "n", "every median cost is 0"),
        (lambda runs: runs, {0: 20}, "instance '1' has no size"),
        (lambda runs: runs, lambda name: name.split("-")[1], "instance '0' cannot be read"),
        (lambda runs: runs, "size", "unknown column 'size'"),
        (lambda runs: runs, [20, 40], "not list"),
    ],
)
def test_bad_input_is_named(change, size, message):
    with pytest.raises(rk.InputError, match=message):
        rk.scaling(change(table(SIZES, SIZES**2)), size)


def test_the_plot_shows_the_instances_the_cutoff_and_both_laws_in_their_bands():
    cost = noisy(SIZES**2)
    growth = rk.scaling(table(SIZES, cost, 50_000), "n")
    ax = rk.plot.scaling(growth)
    plt.close(ax.figure)
    lines = {line.get_label().partition(":")[0]: line.get_xydata().T for line in ax.lines}
    assert sorted(lines["instances"][1]) == sorted(cost[cost < 50_000])
    assert lines["censored median"][0].tolist() == SIZES[cost >= 50_000].tolist()
    assert set(lines["cutoff"][1]) == {50_000}
    for law, band in zip(["polynomial", "exponential"], ax.collections, strict=True):
        expected = growth.laws(lines[law][0]).query("law == @law")
        assert lines[law][1] == approx(expected["cost"].to_numpy())
        assert set(band.get_paths()[0].vertices[:, 1]) == {*expected["low"], *expected["high"]}


def test_layered_plots_show_all_instances_and_not_the_reach_of_a_bad_law():
    ax = None
    for cost in 1.1**SIZES, 1e15 * SIZES:
        ax = rk.plot.scaling(rk.scaling(table(SIZES, cost), "n"), ax)
    plt.close(ax.figure)
    low, high = ax.get_ylim()
    assert 0.5 < low < 1.1**20 and 320e15 < high < 1e19


@pytest.mark.slow
def test_the_right_law_is_named_and_its_interval_covers():
    n = np.repeat([20.0, 40, 80, 160, 320], 30)
    found = [rk.scaling(table(n, noisy(1.03**n, 1, seed), 1.03**300), "n") for seed in range(10)]
    assert [growth.verdict for growth in found].count("exponential") >= 9
    assert sum(low < 1.03 < high for low, high in (growth.base_interval for growth in found)) >= 9


@pytest.mark.slow
def test_lingeling_grows_polynomially_but_faster_than_its_small_instances_predict(shared):
    """The reference values take an instance's median to lie midway between its two middle runs."""
    data = pd.read_csv(shared / "public/lingeling-bmc.csv", comment="#", header=None, skipinitialspace=True)
    runs = table(data[1], data.iloc[:, 2:].median(axis=1), 3600)
    growth = rk.scaling(runs, "n")
    smaller, larger = rk.scaling(runs[:250], "n"), rk.scaling(runs[150:], "n")
    assert growth.verdict == "polynomial" and not growth.extrapolates
    assert [growth.exponent, smaller.exponent, larger.exponent] == approx([2.16, 1.75, 2.58], abs=0.015)
    assert (
        growth.exponent_interval[0] < 2.09 < growth.exponent_interval[1]
    )  # the Empirical Scaling Analyzer's
    assert smaller.laws(1.6e6)["cost"][0] == approx(605, abs=1)
    with pytest.warns(rk.RtdkitWarning, match="misses them"):
        growth.predict(1.6e6)
