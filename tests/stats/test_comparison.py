import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import rtdkit as rk


def exponential(rng, n, scale=1, cutoff=math.inf, name=""):
    cost = rng.exponential(scale, n)
    return rk.RTD(np.minimum(cost, cutoff), cost <= cutoff, name=name)


@pytest.mark.parametrize(
    ("n", "m", "cutoff"), [(200, 200, math.inf), (10, 500, math.inf), (200, 100, np.linspace(0, 4, 200))]
)
@pytest.mark.slow
def test_equal_distributions_are_undecided(n, m, cutoff):
    rng = np.random.default_rng(0)
    found = [rk.compare(exponential(rng, n, 1, cutoff), exponential(rng, m)) for _ in range(1000)]
    claims = sum(bool(each.leads or each.faster) for each in found)
    assert claims <= stats.binom.ppf(0.99, len(found), 0.05)


def test_no_difference_is_not_said_beside_a_ratio_that_excludes_one():
    found = rk.compare(rk.RTD([1, 2, 2]), rk.RTD([20, 21]))
    assert found.faster is None and found.ratio_interval[1] < 1
    assert found.sentence.startswith("These runs only hint at a difference")


def test_a_lead_at_the_cutoff_alone_is_no_range():
    found = rk.compare(rk.RTD([5] * 30), rk.RTD([5] * 30, [False] * 30))
    assert "ahead at a budget of 5 steps" in found.sentence


def test_dominance_is_found_and_symmetric():
    rng = np.random.default_rng(0)
    pairs = [(exponential(rng, 150), exponential(rng, 150, 2)) for _ in range(100)]
    wins = [rk.compare(a, b).verdict == "a dominates" for a, b in pairs]
    assert sum(wins) >= 95
    assert [rk.compare(b, a).verdict == "b dominates" for a, b in pairs] == wins


@pytest.mark.parametrize("cutoff", [math.inf, 10])
def test_a_quick_solver_that_sticks_does_not_dominate(cutoff):
    rng, dominated = np.random.default_rng(0), 0
    for _ in range(200):
        cost = rng.exponential(np.where(rng.random(100) < 0.03, 500, 0.3))
        found = rk.compare(rk.RTD(np.minimum(cost, cutoff), cost <= cutoff), exponential(rng, 100, 1, cutoff))
        assert found.leads[0].side == "a"
        dominated += found.verdict == "a dominates"
    assert dominated <= 20  # in 5% of samples no run sticks


@pytest.mark.parametrize(
    ("a", "objection", "words"),
    [
        (
            rk.RTD([*range(1, 100), 300], [True] * 99 + [False]),
            "solved",
            "within 300 steps: 99% against 100%",
        ),
        (rk.RTD([*range(1, 100), 10**5]), "mean", "cost more on average"),
        (rk.RTD([*range(1, 97), 400, 400, 400, 400]), "tail", "slowest runs"),
        (rk.RTD(np.linspace(17, 100, 100)), "behind", "B is ahead at others"),
    ],
)
def test_what_speaks_against_dominance_is_named(a, objection, words):
    b = rk.RTD(range(3, 303, 3))
    found = rk.compare(a, b)
    assert (found.verdict, found.objection, found.leads[0].side) == ("undecided", objection, "a")
    assert words in found.sentence and "dominates" not in found.sentence
    assert rk.compare(b, a).objection == objection


def test_the_sentence_says_where_and_by_how_much():
    sentence = rk.compare(rk.RTD([10] * 30, name="x"), rk.RTD([10] * 6 + [35] * 24, name="y")).sentence
    assert "x is significantly ahead at budgets between 10 and 35 steps" in sentence
    assert "Within 10 steps it solves 100% of its runs, against 20% for y" in sentence
    assert "cost of y is 3 times that of x" in sentence


# Blocks of equal runs: (cost, number, solved).
BLOCKS = st.lists(st.tuples(st.integers(1, 12), st.integers(1, 60), st.booleans()), min_size=1, max_size=5)


@given(BLOCKS, BLOCKS)
@example([(10, 51, True), (100, 99, False)], [(50, 81, True), (100, 69, False)])
@pytest.mark.slow
def test_a_stricter_level_never_yields_a_stronger_claim(a, b):
    cost, solved = (np.concatenate([[x[k]] * x[1] for x in a + b]) for k in (0, 2))
    first = np.arange(len(cost)) < sum(block[1] for block in a)
    runs = pd.DataFrame({"solver": np.where(first, "a", "b"), "cost": cost, "solved": solved})
    runs["cutoff"] = np.where(solved, math.inf, cost)
    pair = rk.rtds(runs).values()
    levels = [0.5, 0.8, 0.95, 0.992, 0.9999, 0.999999]
    for loose, strict in pairwise(rk.compare(*pair, level=level) for level in levels):
        assert strict.verdict in (loose.verdict, "undecided")
        assert strict.faster in (loose.faster, None)
        assert {lead.side for lead in strict.leads} <= {lead.side for lead in loose.leads}
    runs = pd.concat([runs.assign(instance=name) for name in "xy"])
    rival = rk.hardness(runs, solver="b")
    tables = (rk.hardness(runs, solver="a", level=level).compare(rival).table for level in levels[::2])
    for loose, strict in pairwise(tables):
        assert ((strict.verdict == loose.verdict) | (strict.verdict == "undecided")).all()


@pytest.mark.parametrize("tick", [1e-9, 0.5])
@pytest.mark.parametrize("cutoff", [math.inf, 1, np.linspace(0.5, 4, 40)])
def test_the_logrank_test_is_scipys(tick, cutoff):
    cost = tick * np.ceil(np.random.default_rng(0).exponential([[1], [1.6]], (2, 40)) / tick)
    a, b = rk.RTD(np.minimum(cost[0], cutoff), cost[0] <= cutoff), rk.RTD(cost[1, :25])
    expected = stats.logrank(*(stats.CensoredData.right_censored(x.cost, ~x.solved) for x in (a, b)))
    assert rk.compare(a, b).logrank_pvalue == approx(expected.pvalue)


def test_an_overall_difference_is_told_where_no_budget_shows_it():
    rng = np.random.default_rng(0)
    found = [rk.compare(exponential(rng, 30), exponential(rng, 30, 2)) for _ in range(300)]
    only_overall = [each for each in found if each.faster == "a" and not each.leads]
    assert sum(each.faster == "a" for each in found) > 0.55 * 300 and len(only_overall) > 0.15 * 300
    assert only_overall[0].sentence.startswith("A is faster overall than B (log-rank test")


@pytest.mark.parametrize("cutoff", [math.inf, 1])
def test_the_ratio_is_that_of_the_means_and_its_interval_covers(cutoff):
    rng = np.random.default_rng(0)
    found = [rk.compare(exponential(rng, 60, 1, cutoff), exponential(rng, 40, 2, cutoff)) for _ in range(300)]
    assert [each.ratio for each in found] == approx([each.a.mean / each.b.mean for each in found])
    low, high = np.array([each.ratio_interval for each in found]).T
    assert np.mean((low <= 0.5) & (high >= 0.5)) >= 0.93
    exact = np.divide(*stats.f.ppf([0.975, 0.025], 2 * found[0].a.n_solved, 2 * found[0].b.n_solved))
    assert np.median(high / low) < 1.3 * exact


def test_the_ratio_without_successes():
    none, some = rk.RTD([100] * 20, False), rk.RTD([10] * 20)
    assert (rk.compare(none, none).ratio, rk.compare(none, none).ratio_interval) == (None, (0, math.inf))
    assert (rk.compare(none, some).ratio, rk.compare(some, none).ratio) == (math.inf, 0)
    assert 1 < rk.compare(none, some).ratio_interval[0] < 2000 / 10


def test_a_crossing_is_placed():
    rng = np.random.default_rng(0)
    found = rk.compare(rk.RTD(100 * rng.weibull(0.6, 3000)), rk.RTD(100 * rng.weibull(1.5, 3000)))
    ((low, high),) = found.crossing_intervals
    assert (found.verdict, [lead.side for lead in found.leads]) == ("cross", ["a", "b"])
    assert low <= 100 <= high
    assert found.crossings == approx([100], rel=0.1)


def test_a_lower_cutoff_is_not_a_difference():
    cost = np.arange(1, 201)
    found = rk.compare(rk.RTD(cost), rk.RTD(np.minimum(cost, 50), cost <= 50))
    assert (found.verdict, found.horizon, found.runs_needed) == ("undecided", 50, None)
    assert (found.ratio, found.logrank_pvalue) == (1, 1)


def test_hsat_crosses_gwsat_in_the_reference_runs(reference):
    hsat = reference["hsat", "uf100-082"]
    found = rk.compare(hsat, reference["gwsat:wp=0.5", "uf100-082"])
    (cost,) = found.crossings
    assert 1000 < cost < 5000
    assert hsat.cdf(cost) == approx(0.06, abs=0.015)


def test_probability_of_being_faster():
    x, y = np.random.default_rng(0).integers(0, 20, (2, 40))
    assert rk.compare(rk.RTD(x), rk.RTD(y)).prob_a_faster == approx(stats.mannwhitneyu(y, x).statistic / 1600)
    found = rk.compare(rk.RTD([1, 9], [1, 0]), rk.RTD([2, 9], [1, 0]))
    assert (found.prob_a_faster_bounds, found.prob_a_faster) == ((0.5, 0.75), 0.625)


def test_the_runs_said_to_be_needed_mostly_suffice():
    rng, grid = np.random.default_rng(0), stats.expon.ppf((np.arange(50) + 0.5) / 50)
    n = rk.compare(rk.RTD(grid), rk.RTD(1.5 * grid)).runs_needed
    found = [rk.compare(exponential(rng, n), exponential(rng, n, 1.5)).verdict for _ in range(200)]
    assert 0.65 < found.count("a dominates") / 200 < 0.97


def test_winners_among_three():
    rng = np.random.default_rng(0)
    early, late = (rk.RTD(100 * rng.weibull(shape, 2000), name=f"w{shape}") for shape in (0.5, 3))
    table = rk.compare(early, late).winners(exponential(rng, 2000, 100), budgets=[10, 100, 200])
    assert table["significant"].tolist() == [True, False, True]
    assert table["best"][[0, 2]].tolist() == ["w0.5", "w3"]
    assert table["runner_up"][0] == "C"


def test_mixed_units_are_refused():
    for analysis in rk.compare, rk.anytime:
        with pytest.raises(rk.InputError, match="mix units"):
            analysis(rk.RTD([1, 2]), rk.RTD([1, 2], unit="seconds"))


def test_anytime_by_hand():
    a = rk.RTD([10] * 20 + [1000] * 80, [True] * 20 + [False] * 80)
    found = rk.anytime(a, rk.RTD([25] * 10 + [45] * 90))
    assert (found.cutoff, found.switch, found.onsets) == (10, 45, (10, 25))
    assert found.cdf([45, 69, 70, 90]) == approx([1 - 0.8**4, 1 - 0.8**4, 1 - 0.9 * 0.8**4, 1])
    assert found.envelope([44, 45]) == approx([1 - 0.8**4, 1])
    assert found.rtd.mean == approx((1 - found.cdf(np.arange(100))).sum())


def test_anytime_needs_no_switch_where_one_solver_is_always_better(reference):
    hsat, gwsat = reference["hsat", "uf100-082"], reference["gwsat:wp=0.5", "uf100-082"]
    assert rk.anytime(hsat, gwsat).switch == math.inf
    assert rk.anytime(gwsat, reference["novelty:noise=0.5", "uf100-082"]).switch == 0


def lucky_and_steady(runs):
    """Restarted at 10, the first has survival 0.9 ** (t // 10). The second overtakes it at 100."""
    lucky = np.arange(runs) < runs // 10
    return rk.RTD(np.where(lucky, 10, 1000), lucky), rk.RTD(np.linspace(87, 107, runs))


def test_the_switch_says_how_sure_it_is():
    few, many = (rk.anytime(*lucky_and_steady(runs), cutoff=10) for runs in (10, 5000))
    assert 95 < many.switch_interval[0] < 100 < many.switch_interval[1] < 105
    assert (many.helps, few.helps) == (True, False)
    assert "chance" not in many.sentence
    assert few.switch_interval == (0, math.inf)
    assert "may be chance" in few.sentence


def test_the_switch_interval_ends_where_the_bands_part():
    found = rk.anytime(*lucky_and_steady(300), cutoff=10)
    t = np.union1d([10], found.b.cost)
    (a_low, a_high), (b_low, b_high) = found.restarted.band(t), found.b.band(t)
    assert found.switch_interval == (t[a_low > b_high].max(), t[b_low > a_high].min())


def test_restarts_win_at_budgets_where_no_run_ended():
    """One attempt in ten is too little to show in 50 runs. Several attempts are not."""
    lucky, _ = lucky_and_steady(50)
    first, last = rk.anytime(lucky, rk.RTD([100] * 50), cutoff=10).ahead_of_b
    assert 10 < first < last == 100


def test_a_restart_that_never_happens_is_not_advised():
    found = rk.anytime(rk.RTD(np.linspace(1, 200, 200)), rk.RTD([50] * 200))
    assert found.sentence.startswith("Run A for 50 steps, and then B afresh.")


def test_a_lead_that_may_be_chance_does_not_rule_out_combining():
    lucky, _ = lucky_and_steady(1000)
    found = rk.anytime(lucky, lucky_and_steady(10)[1], cutoff=10)
    assert found.ahead_of_b and found.switch < math.inf and not found.helps
    assert found.sentence.startswith("Combining is not shown to help: the later lead of B")


def test_anytime_says_where_it_wins_and_what_it_costs():
    found = rk.anytime(*lucky_and_steady(5000), cutoff=10)
    early, late = np.linspace(*found.ahead_of_b, 9), np.linspace(*found.ahead_of_a, 9)
    assert (found.cdf(early) > found.b.cdf(early)).all() and early[0] == 10
    assert (found.cdf(late) > 1 - 0.9 ** (late // 10)).all() and late[0] == approx(200, abs=5)
    assert found.switch == approx(87 + 20 * (1 - 0.9**9), abs=0.01)  # within the tenth attempt
    combination = sum(10 * 0.9**k for k in range(9)) + 0.9**9 * (found.switch - 90 + 97)
    expected = {"combination": combination, "a": 9010, "restarted a": 100, "b": 97}
    assert found.expected_costs == approx(expected, rel=0.01)
    assert "beats B alone at budgets of 10 to" in found.sentence and "97 for B" in found.sentence


@pytest.mark.parametrize("shape", [0.5, 1, 3])
def test_combining_equal_solvers_is_not_advised(shape):
    rng = np.random.default_rng(0)
    found = [rk.anytime(*map(rk.RTD, rng.weibull(shape, (2, 100)))) for _ in range(40)]
    assert sum(each.helps for each in found) <= 2
    assert all(each.helps == ("afresh" in each.sentence) for each in found)
    assert sum(each.sentence.startswith("Run B alone") for each in found) <= 2


def test_anytime_notices_solvers_in_the_wrong_order():
    lucky, steady = lucky_and_steady(1000)
    early = rk.RTD(np.where(lucky.solved, 0.001, 200), lucky.solved)
    found = rk.anytime(steady, early)
    assert found.switch == 0
    assert "though, A is the better" in found.sentence


def test_a_switch_of_your_own_is_no_advice():
    found = rk.anytime(*lucky_and_steady(100), switch=0)
    assert found.switch_interval is None
    assert not found.sentence.startswith("Run")


def test_the_ratio_charges_a_run_that_ended_by_itself_only_its_own_cost():
    quitter = rk.RTD([10] * 30 + [*range(51, 81)], [False] * 30 + [True] * 30, cutoff=100)
    steady = rk.RTD(range(21, 81), cutoff=100)
    found = rk.compare(quitter, steady)
    assert found.ratio == pytest.approx((10 + 65.5) / 50.5)
    assert found.ratio_interval[0] < found.ratio < found.ratio_interval[1]
