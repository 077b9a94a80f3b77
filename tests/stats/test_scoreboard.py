import math
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rtdkit as rk


def table(cutoff=100, **costs):
    """For each solver, the costs on each instance: one, or a list. Those from `cutoff` on are time-outs."""
    rows = [
        (solver, f"i{instance}", min(cost, cutoff), cost < cutoff, cutoff)
        for solver, instances in costs.items()
        for instance, runs in enumerate(instances)
        for cost in np.atleast_1d(runs)
    ]
    return pd.DataFrame(rows, columns=["solver", "instance", "cost", "solved", "cutoff"])


def figures(board):
    return {row.solver: (row.solved, row.par2, row.par10) for row in board.table.itertuples()}


def test_the_published_figures_of_aslib(shared):
    mip = rk.scoreboard(rk.read_runs(shared / "public/aslib/MIP-2016/algorithm_runs.arff"), by="par10")
    assert list(mip.table.solver) == ["Gurobi", "CPLEX", "XPRESS", "SCIP-cpx", "CBC"]
    assert list(mip.table.par10) == approx([3007.9, 3937.9, 7665.3, 26174.9, 33185.5], abs=0.06)
    assert [mip.virtual_best.par10, mip.naive_virtual_best.par10] == approx([281.5] * 2, abs=0.06)
    assert mip.rivals == ("CPLEX",)
    tsp = rk.scoreboard(rk.read_runs(shared / "public/aslib/TSP-LION2015-subset/algorithm_runs.arff"))
    assert list(tsp.table.par10) == approx([58.1, 856.9, 1955.1, 9800.7], abs=0.06)
    assert [tsp.virtual_best.par10, tsp.naive_virtual_best.par10] == approx([22.2, 19.3], rel=0.02)


def test_every_instance_has_the_same_weight_and_the_order_of_rows_none():
    runs = table(a=[[10, 30, 999, 999], 20], b=[[1, 2, 3], [999, 4]])
    board = rk.scoreboard(runs)
    assert figures(board) == {"b": (0.75, 52, 252), "a": (0.75, 65, 265)}
    assert repr(rk.scoreboard(runs.sample(frac=1, random_state=1))) == repr(board)


def test_the_ranking_follows_the_chosen_column():
    runs = table(sure=[90] * 10, quick=[1] * 9 + [999])
    leaders = [rk.scoreboard(runs, by=by).table.solver[0] for by in ("par2", "par10", "solved")]
    assert leaders == ["quick", "sure", "sure"]
    assert rk.scoreboard(runs).virtual_best.to_dict() == approx({"solved": 1, "par2": 9.9, "par10": 9.9})


@pytest.mark.parametrize("solved", [0, 1, 7, 20])
@pytest.mark.parametrize("one_instance", [True, False])
def test_the_share_solved_has_the_exact_binomial_interval(solved, one_instance):
    costs = [50] * solved + [999] * (20 - solved)
    row = rk.scoreboard(table(a=[costs] if one_instance else costs), level=0.9).table.iloc[0]
    assert (row.solved_low, row.solved_high) == approx(stats.binomtest(solved, 20).proportion_ci(0.9))


def test_the_bounds_are_near_those_of_the_bootstrap_that_they_stand_for():
    rng = np.random.default_rng(0)
    cost = rng.exponential(40, 60)
    row, par2 = rk.scoreboard(table(a=cost)).table.iloc[0], np.where(cost < 100, cost, 200)
    weights = rng.dirichlet(np.ones(61), 20_000)
    low, high = (np.quantile(weights @ np.append(par2, end), p) for end, p in [(0, 0.025), (200, 0.975)])
    assert (row.par2_low, row.par2_high) == approx((low, high), rel=0.05)


def test_intervals_over_runs_are_for_these_instances():
    rng = np.random.default_rng(0)
    runs = table(a=[rng.normal(centre, 2, 2000) for centre in (10, 50, 90)])
    new, these = (rk.scoreboard(runs, over=over).table.iloc[0] for over in (None, "runs"))
    assert new.par2_low < 25 < 49.8 < these.par2_low < 50 < these.par2_high < 50.2 < 90 < new.par2_high


def test_neighbours_have_the_pvalues_of_permutation_tests():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0, 50, (2, 40)) + np.array([[0], [8]])
    for runs, kind in (table(a=a, b=b), "samples"), (table(a=[a], b=[b]), "independent"):
        exact = stats.permutation_test(
            (a, b), lambda x, y, axis: np.mean(x - y, axis), permutation_type=kind, random_state=0
        )
        assert rk.scoreboard(runs).neighbours.pvalue[0] == approx(exact.pvalue, abs=0.01)
    assert rk.scoreboard(table(a=[1] * 5, b=[999] * 5)).neighbours.pvalue[0] == approx(2 / 2**5)


def test_few_instances_can_show_a_winner_only_on_themselves():
    board = rk.scoreboard(table(a=[range(1, 11)] * 3, b=[range(20, 30)] * 3, c=[range(21, 31)] * 3))
    assert (board.rivals, board.rivals_here) == (("b", "c"), ())
    assert board.neighbours[["distinct", "distinct_here"]].values.tolist() == [[False, True], [False, False]]


def test_a_lead_that_one_more_time_out_would_leave_in_doubt_is_fragile():
    few, many = (rk.scoreboard(table(a=[[10] * n], b=[[29] * n])) for n in (20, 50))
    assert few.rivals == many.rivals == ()
    assert few.fragile and not many.fragile
    assert rk.scoreboard(table(a=[[10] * 20 + [999]], b=[[29] * 20])).rivals == ("b",)
    assert not rk.scoreboard(
        table(a=[[10] * 200] * 6, b=[[29] * 200] * 6)
    ).fragile  # few instances, many runs
    later = rk.scoreboard(table(a=[[1] * 20], b=[[80] * 20], c=[[90] * 20]))
    assert not later.fragile and list(later.neighbours.fragile) == [False, True]


@pytest.mark.parametrize(("runs", "stuck"), [(30, 0.01), (100, 0.04)])
@pytest.mark.slow
def test_rare_stuck_runs_seldom_give_a_firm_win_over_an_equal_score(runs, stuck):
    rng, par2, firm = np.random.default_rng(0), 1 - stuck + 200 * stuck, []
    for _ in range(100):
        a = np.where(rng.random(runs) < stuck, 999, rng.exponential(1, runs))
        board = rk.scoreboard(table(a=[a], b=[rng.exponential(par2, runs)]))
        firm.append(not board.rivals and not board.fragile)
    assert np.mean(firm) <= 0.05


def test_the_virtual_best_is_never_behind_the_best_solver():
    """Half of the runs would always choose the solver that fails in the other half."""
    board = rk.scoreboard(table(a=[[1, 999]], b=[[5, 9]]))
    assert board.virtual_best.to_dict() == {"solved": 1, "par2": 7, "par10": 7}


def test_copies_of_one_solver_have_no_better_virtual_best():
    costs = np.random.default_rng(0).exponential(10, (4, 300, 6))
    board = rk.scoreboard(table(1000, **dict(zip("abcd", costs, strict=True))))
    assert board.virtual_best.par2 == approx(board.table.par2[0])
    assert board.naive_virtual_best.par2 == approx(2.5, rel=0.05)


@pytest.mark.slow
def test_equal_solvers_are_seldom_told_apart_and_their_bounds_cover():
    rng, truth = np.random.default_rng(0), 40 * (1 - math.exp(-2.5)) + 100 * math.exp(-2.5)
    fields = (dict(zip("abc", rng.exponential(40, (3, 20)), strict=True)) for _ in range(100))
    boards = [rk.scoreboard(table(**field)) for field in fields]
    assert np.mean([len(board.rivals) < 2 or board.neighbours.distinct.any() for board in boards]) < 0.1
    rows = pd.concat(board.table for board in boards)
    assert np.mean((rows.par2_low <= truth) & (truth <= rows.par2_high)) > 0.93


def test_the_naive_virtual_best_is_over_all_draws():
    costs = {"a": [3, 3, 999], "b": [1, 3, 50, 999], "c": [7, 999]}
    board = rk.scoreboard(table(**{name: [runs] for name, runs in costs.items()}))
    assert board.naive_virtual_best.par2 == approx(np.mean([min(*x, 200) for x in product(*costs.values())]))


def test_crashes_and_runs_that_gave_up_pay_the_full_penalty():
    runs = table(a=[[10, 10, 10, 10]], b=[[1, 1]]).assign(error=["boom", None, None, None, "boom", "boom"])
    runs.loc[runs.error.notna(), "cost"] = math.nan
    runs.loc[[1, 2], ["cost", "solved"]] = [[5, False], [0, False]]
    board = rk.scoreboard(runs)
    assert figures(board) == {"a": (0.25, 152.5, 752.5), "b": (0, 200, 1000)}
    assert "3 runs crashed" in repr(board) and "1 run gave up" in repr(board)
    with pytest.warns(rk.RtdkitWarning, match="Left out, as every run crashed: b"):
        assert figures(rk.scoreboard(runs, crashed="drop")) == {"a": approx((1 / 3, 410 / 3, 670))}


def test_unequal_cutoffs_and_instances_are_made_equal_with_a_warning():
    with pytest.warns(rk.RtdkitWarning, match="scored at the lowest: 10 steps"):
        board = rk.scoreboard(pd.concat([table(10, a=[5, 50]), table(100, b=[5, 50])]))
    assert figures(board) == {"a": (0.5, 12.5, 52.5), "b": (0.5, 12.5, 52.5)}
    with pytest.warns(rk.RtdkitWarning, match="1 of 3 instances, on which runs of b are missing"):
        assert figures(rk.scoreboard(table(a=[1, 3, 999], b=[4, 6]))) == {"a": (1, 2, 2), "b": (1, 5, 5)}
    own = pd.DataFrame({"instance": [1, 2, 3], "cost": [10, 100, 7], "cutoff": [10, 100, math.inf]})
    board = rk.scoreboard(own)
    assert figures(board) == {"": approx((1 / 3, 227 / 3, 369))} and board.table.par10_high[0] < 1000


def test_no_cutoff_and_a_given_one():
    runs = table(a=[1, 3, 50], b=[2, 2, 999]).drop(columns="cutoff")
    assert figures(rk.scoreboard(runs[:3])) == {"a": (1, 18, 18)}
    assert figures(rk.scoreboard(runs, cutoff=10))["a"] == approx((2 / 3, 8, 104 / 3))
    with pytest.warns(rk.RtdkitWarning, match="greatest cost stands for it: 100 steps"):
        assert figures(rk.scoreboard(runs))["b"] == approx((2 / 3, 68, 1004 / 3))


def test_a_cutoff_far_beyond_all_runs_does_not_widen_the_intervals():
    far, none = (rk.scoreboard(table(cutoff, a=[range(1, 51)])) for cutoff in (1e9, math.inf))
    assert far.table.equals(none.table) and far.table.par10_high[0] < 35
    assert "do not allow for rare, far longer runs" in far.notes[0]


@pytest.mark.parametrize("a", [[0], [5], [999], [[0, 0]], [[5, 5], [5, 5]], [[999, 999], 999], [0, 999]])
def test_awkward_samples_have_bounds_and_claim_nothing(a):
    board = rk.scoreboard(table(noise=a, noise_low=a, noise_high=a))
    for name in "solved", "par2", "par10":
        assert board.table.eval(f"0 <= {name}_low <= {name} <= {name}_high").all()
        assert board.virtual_best[name] == approx(board.table[name][0])
    assert len(board.rivals_here) == 2 and "nan" not in repr(board)
    assert board._repr_html_().count("<td") == 4 * 5


@pytest.mark.parametrize(
    ("runs", "options", "message"),
    [
        (table(a=[1], b=[2]).assign(unit=["steps", "seconds"]), {}, "mix units"),
        (table(a=[1], b=[2]).assign(instance=["x", "y"]), {}, "no instance was run by every solver"),
        (table(a=[1, 999]), {"cutoff": 500}, "pass at most cutoff=100"),
        (table(a=[1, 2]), {"over": "runs"}, "repeat them"),
        (table(a=[1]), {"by": "par3"}, "unknown ranking"),
        (table(a=[1])[:0], {}, "no runs"),
        (pd.DataFrame({"cost": [0], "solved": [False]}), {}, "no cost and no cutoff"),
    ],
)
def test_what_cannot_be_scored_is_refused(runs, options, message):
    with pytest.raises(rk.InputError, match=message):
        rk.scoreboard(runs, **options)


def test_solvers_named_like_bounds_break_no_other_table():
    costs = np.random.default_rng(0).exponential(10, (3, 2, 30)) * np.array([1, 3, 9])[:, None, None]
    runs = table(**dict(zip(["noise", "noise_low", "noise_high"], costs, strict=True)))
    a, b, c = rk.rtds(runs[runs.instance == "i0"]).values()
    winners = rk.compare(a, b).winners(c, budgets=[20])
    assert winners[["best", "runner_up"]].values.tolist() == [["noise", "noise_low"]]
    low, high = (rk.hardness(runs, solver=name) for name in ("noise_low", "noise_high"))
    assert list(low.compare(high).table.faster) == ["a", "a"]
