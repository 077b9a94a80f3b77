import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import rtdkit as rk


def exponential(rng, n, scale=1, cutoff=math.inf, name=""):
    cost = rng.exponential(scale, n)
    return rk.RTD(np.minimum(cost, cutoff), cost <= cutoff, name=name)


@pytest.mark.parametrize(
    ("n", "m", "cutoff"), [(200, 200, math.inf), (10, 500, math.inf), (200, 100, np.linspace(0, 4, 200))]
)
def test_equal_distributions_are_undecided(n, m, cutoff):
    rng = np.random.default_rng(0)
    verdicts = [rk.compare(exponential(rng, n, 1, cutoff), exponential(rng, m)).verdict for _ in range(1500)]
    assert verdicts.count("undecided") >= 0.95 * len(verdicts)


def test_dominance_is_found_and_symmetric():
    rng = np.random.default_rng(0)
    pairs = [(exponential(rng, 150), exponential(rng, 150, 2)) for _ in range(100)]
    assert [rk.compare(a, b).verdict for a, b in pairs].count("a dominates") >= 95
    assert [rk.compare(b, a).verdict for a, b in pairs].count("b dominates") >= 95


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
    assert "chance" not in many.sentence
    assert few.switch_interval == (0, math.inf)
    assert "may be chance" in few.sentence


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
