import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rtdkit as rk


def table(costs, solver="s", cutoff=math.inf):
    parts = [pd.DataFrame({"instance": f"i{i}", "cost": cost}) for i, cost in enumerate(costs)]
    runs = pd.concat(parts)
    return runs.assign(solver=solver, solved=runs["cost"] <= cutoff, cost=np.minimum(runs["cost"], cutoff))


def test_homogeneity_is_kruskal_wallis():
    costs = [np.random.default_rng(n).integers(1, 15, n) for n in (10, 20, 35)]
    assert rk.hardness(table(costs)).pvalue == approx(stats.kruskal(*costs).pvalue)


def test_medians_and_the_split_of_variance():
    rng = np.random.default_rng(0)
    centres = rng.normal(0, 2, 100)
    found = rk.hardness(table(np.exp(rng.normal(centres[:, None], 1, (100, 201)))))
    assert found.homogeneous is False
    assert found.variance_between == approx(centres.var() / (centres.var() + 1), abs=0.01)
    assert np.log(found.medians.to_numpy()) == approx(np.sort(centres), abs=0.3)
    assert found.table["instance"].tolist() == list(found.rtds)


def test_the_average_weighs_instances_equally_and_ends_at_the_cutoff():
    averaged = rk.hardness(table([[1], [2, 2, 3, 99]], cutoff=10)).averaged
    assert averaged.cdf([1, 2, 3]) == approx([0.5, 0.75, 0.875])
    assert averaged.horizon == 10


def test_the_virtual_cutoff_helps_no_instance():
    grid = stats.expon.ppf((np.arange(1000) + 0.5) / 1000)
    found = rk.hardness(table([50 + scale * grid for scale in (100, 300, 1000, 10_000)]))
    effect = found.cutoff_effect()
    assert rk.restart(rk.RTD(np.concatenate([rtd.cost for rtd in found.rtds.values()]))).helps
    assert 50 < found.virtual_cutoff < 1000
    assert (effect["speedup"] < 1).all()
    assert effect["probability"].is_monotonic_decreasing
    assert found.restart().counts == {"not shown": 4}


def test_hypotheses_single_out_the_right_instances():
    rng = np.random.default_rng(0)
    costs = [rng.weibull(shape, 400) for shape in [0.5] * 2 + [1] * 18] + [np.full(5, 1e9)]
    found = rk.hardness(table(costs, cutoff=100))
    for tests, claim in (found.fit("exponential"), "rejected"), (found.restart(), "helps"):
        rows = tests.table.set_index("instance")
        assert set(rows.index[rows["verdict"] == claim]) == {"i0", "i1"}
        assert rows.loc["i20", "verdict"] == "untested"
        assert rows["adjusted"].min() == approx(20 * rows["pvalue"].min(), abs=0)


def test_dominance_on_each_instance():
    rng = np.random.default_rng(0)
    runs = pd.concat(
        [
            table(rng.exponential(1, (4, 300)), "a"),
            table(rng.exponential([[3], [3], [1], [0.3]], (4, 300)), "b"),
        ]
    )
    tests = rk.hardness(runs, solver="a").compare(rk.hardness(runs, solver="b"))
    verdicts = tests.table.sort_values("instance")["verdict"].tolist()
    assert verdicts == ["a dominates", "a dominates", "undecided", "b dominates"]
    with pytest.raises(rk.InputError, match="solver= one of: a, b"):
        rk.hardness(runs)


def test_one_run_of_each_instance_cannot_split_the_variance():
    found = rk.hardness(table([[1], [50], [900]]))
    assert (found.homogeneous, found.variance_between) == (None, None)
    assert "several runs of each" in found.sentence


@pytest.mark.slow
def test_instances_with_their_own_cutoffs_are_not_taken_to_differ():
    rng, sizes = np.random.default_rng(0), [200] * 4 + [20] * 4
    instance, cutoff = np.repeat(range(8), sizes), np.repeat([0.1] * 4 + [9] * 4, sizes)

    def alarm(scale):
        cost = np.minimum(rng.exponential(np.where(instance == 7, scale, 1)), cutoff)
        return not rk.hardness(
            pd.DataFrame({"instance": instance, "cost": cost, "cutoff": cutoff})
        ).homogeneous

    assert sum(alarm(1) for _ in range(300)) <= 0.07 * 300
    assert sum(alarm(0.1) for _ in range(20)) >= 18


def test_the_averaged_band_allows_for_an_instance_with_few_runs():
    rng, t, scales = np.random.default_rng(0), np.geomspace(0.01, 1e4, 50), [1, 3, 300]
    truth, covered = np.mean([stats.expon.cdf(t / scale) for scale in scales], axis=0), 0
    for _ in range(40):
        low, high = rk.hardness(table(map(rng.exponential, scales, [500, 500, 10]))).averaged.band(t)
        covered += ((low <= truth) & (truth <= high)).all()
    assert covered >= 38


def test_the_averaged_band_of_equal_instances_is_that_of_their_runs():
    cost, t = np.arange(1, 101), [0.5, 10, 50, 100]
    band = rk.hardness(table([cost, cost])).averaged.band(t)
    assert np.array(band) == approx(np.array(rk.RTD(np.tile(cost, 2)).band(t)))


def test_a_solver_may_be_given_in_place_of_its_name():
    solver = rk.Function(lambda instance, seed, cutoff: (1, True), name="mine")
    runs = pd.concat([table([[1, 2], [3, 4]], name) for name in ("mine", "other")])
    assert rk.hardness(runs, solver=solver).solver == "mine"


def test_a_wrong_family_shows_in_the_share_though_holm_passes_it():
    rng = np.random.default_rng(0)
    wrong = rk.hardness(table([*rng.lognormal(0, 1, (60, 60)), [1, 1]])).fit("exponential")
    assert wrong.counts["not rejected"] > 50 and wrong.counts["untested"] == 1
    rejections = int((wrong.table["pvalue"] < 0.05).sum())
    assert wrong.share == rejections / 60 > 0.2
    assert wrong.share_pvalue == approx(stats.binomtest(rejections, 60, 0.05, "greater").pvalue)
    assert f"on {rejections} of 60 tested instances" in wrong.sentence
    assert "), more than the 5% that chance gives" in wrong.sentence
    right = rk.hardness(table(rng.exponential(1, (60, 60)))).fit("exponential")
    assert "not significantly more than the 5%" in right.sentence
    assert rk.hardness(table([[1], [2]])).fit().share is None


def test_no_dominance_on_an_instance_where_the_quick_solver_sticks():
    quick = np.arange(1, 101)
    a = rk.hardness(table([quick, np.where(quick > 97, 10**5, quick)], "a"))
    rows = a.compare(rk.hardness(table([3 * quick] * 2, "b"))).table.set_index("instance")
    assert rows["verdict"].to_dict() == {"i0": "a dominates", "i1": "undecided"}
    assert (rows.loc["i1", "objection"], rows.loc["i0", "ratio"]) == ("mean", approx(1 / 3))


def test_a_family_is_rejected_where_it_rules_out_runs():
    rng = np.random.default_rng(0)
    costs = rng.exponential(1, (30, 100))
    costs[0, :2] = np.inf
    rows = rk.hardness(table(costs, cutoff=10**4)).fit("exponential").table.set_index("instance")
    assert list(rows.index[rows["verdict"] == "rejected"]) == ["i0"]
