"""The scoreboard's comparison of solvers instance by instance."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rtdkit as rk


def table(cutoff=np.inf, **costs):
    """Each solver's costs, with a row for each instance."""
    parts = [
        pd.DataFrame(
            {"solver": name, "instance": np.indices(np.shape(cost))[0].ravel(), "cost": np.ravel(cost)}
        )
        for name, cost in costs.items()
    ]
    return pd.concat(parts).assign(cost=lambda runs: runs.cost.clip(upper=cutoff), cutoff=cutoff)


def test_the_ratio_is_a_geometric_mean_with_a_t_interval_that_is_corrected_for_all_pairs():
    rng = np.random.default_rng(0)
    a, b, c = (
        rng.exponential(1, (3, 12, 5)) * rng.lognormal(0, 1, (12, 1)) * np.array([1, 3, 9])[:, None, None]
    )
    row = rk.scoreboard(table(20, a=a, b=b, c=c)).ratios.iloc[0]
    logs = np.log(np.where(b < 20, b, 40).mean(axis=1) / np.where(a < 20, a, 40).mean(axis=1))
    interval = stats.ttest_1samp(logs, 0).confidence_interval(1 - 0.05 / 3)
    assert [row.ratio, row.ratio_low, row.ratio_high] == approx(np.exp([logs.mean(), *interval]))
    assert (row.solver, row.dearer_on, row.cheaper_on) == ("b", (logs > 0).sum(), (logs < 0).sum())


def test_on_one_instance_it_is_the_ratio_that_compare_gives():
    a, b = np.random.default_rng(0).exponential([[1], [3]], (2, 40))
    row, found = rk.scoreboard(table(a=[a], b=[b])).ratios.iloc[0], rk.compare(rk.RTD(b), rk.RTD(a))
    assert [row.ratio, row.ratio_low, row.ratio_high] == approx([b.mean() / a.mean(), *found.ratio_interval])


@pytest.mark.parametrize(
    ("runs", "slowness", "least", "most"), [(10, 2, 0.9, 1), (10, 1, 0, 0.08), (3, 1, 0, 0.08)]
)
@pytest.mark.slow
def test_a_factor_of_two_is_found_and_equal_solvers_are_seldom_told_apart(runs, slowness, least, most):
    """The limit of 8% is two standard errors above 5%. With 3 runs against 30, plain logs would be biased."""
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        hardness = rng.lognormal(0, 2, (30, 1))
        a, b = (
            rng.exponential(hardness, (30, runs)),
            rng.exponential(slowness * hardness, (30, 30 if runs == 3 else runs)),
        )
        row = rk.scoreboard(table(a=a, b=b)).ratios.iloc[0]
        found.append(row.ratio_low > 1 or row.ratio_high < 1)
    assert least <= np.mean(found) <= most


def test_with_unequal_numbers_of_runs_the_ratio_is_still_that_of_the_means():
    row = rk.scoreboard(table(1000, a=[[10] * 9 + [1000]] * 20, b=[55, 65] * 10)).ratios.iloc[0]
    assert (row.solver, row.ratio) == ("a", approx(209 / np.sqrt(55 * 65))) and row.ratio_low < 1


def test_a_quick_solver_that_sometimes_sticks_leaves_no_winner():
    board = rk.scoreboard(table(1000, quick=[1] * 28 + [1000] * 2, sure=[10] * 30))
    assert board.table.solver[0] == "sure" and board.ratios.ratio_high[0] < 1
    assert board.sentence.startswith(
        "Nobody wins. sure has the lowest PAR2, as it solves 100% of its runs, and quick 93.3%."
    )
    assert board.sentence.endswith("and less on 28 of 30 instances.")


def test_a_sentence_gives_the_figures_of_the_rival_that_it_names():
    scale = np.random.default_rng(0).lognormal(0, 0.1, (3, 20))
    board = rk.scoreboard(table(a=10 * scale[0], b=[15] * 19 + [500], c=20 * scale[2]))
    assert list(board.table.solver) == ["a", "c", "b"]
    assert board.sentence.startswith(
        f"a wins: its closest rival b costs {board.ratios.ratio[1]:.1f}× as much"
    )


def test_costs_of_zero_and_single_solvers_have_ratios_too():
    assert rk.scoreboard(table(a=[0, 0, 4], b=[0, 2, 4])).ratios.ratio[0] == approx(2 ** (1 / 3))
    assert rk.scoreboard(table(a=[[0] * 10] * 5, b=[[0] * 9 + [1]] * 5)).ratios.ratio[0] > 1
    assert rk.scoreboard(table(a=[1, 2])).ratios.empty


def test_the_low_bound_of_par10_is_never_under_that_of_par2():
    board = rk.scoreboard(table(100, a=[[50] * 29 + [100]]))
    assert board.table.par10_low[0] >= board.table.par2_low[0]


def test_no_solver_beats_the_virtual_best_at_any_cost_of_the_cactus_plot():
    ax = rk.plot.cactus(table(1000, lucky=[[1, 1, 1000, 1000]] * 5, steady=[[50, 60, 70, 80]] * 5))
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    for solved, cost in np.concatenate([lines["lucky"], lines["steady"]]):
        best = lines["virtual best"]
        assert best[best[:, 1] <= cost, 0].max() >= solved - 1e-9
