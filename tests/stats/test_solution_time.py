"""Time to solution, and the RTD of an optimiser whose runs end by themselves."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rtdkit as rk
from rtdkit.runs.table import trace_table


def target_runs(cost, solved, cutoff):
    """By way of traces, in which an unsolved run has found only the value 1."""
    same = {"solver": "a", "instance": "x", "unit": "steps", "maximize": False, "cutoff": cutoff}
    traces = trace_table(run=np.arange(len(cost)), cost=cost, value=1 - np.array(solved), length=cost, **same)
    return rk.to_target(traces, 0)


def to_target(cost, solved, cutoff):
    return rk.RTD.from_runs(target_runs(cost, solved, cutoff))


@pytest.mark.parametrize(("solved", "attempts"), [(27, math.log(0.01) / math.log(0.73)), (100, 1)])
def test_runs_of_one_length_give_the_formula_of_the_literature(solved, attempts):
    found = rk.RTD([5000] * 100, np.arange(100) < solved).time_to_solution()
    assert (found.cost, found.cutoff, found.attempts) == approx((5000 * attempts, 5000, attempts))
    assert "annealer" in found.sentence


@pytest.mark.parametrize("law", [stats.expon(), stats.lognorm(1.5), stats.gamma(4)])
def test_the_interval_covers_the_cost_at_the_cutoff_and_the_least_cost(law):
    def true_cost(t):
        return t * np.maximum(1, math.log(0.01) / law.logsf(t))

    least = true_cost(law.ppf(np.linspace(0.001, 0.999, 999))).min()
    samples = law.rvs((150, 60), random_state=0)
    found = [rk.RTD(sample).time_to_solution() for sample in samples]
    low, high = np.transpose([each.interval for each in found])
    truth = true_cost(np.array([each.cutoff for each in found]))
    assert np.mean((low <= least) & (truth <= high)) >= 0.94 and np.median(high / low) < 6
    assert rk.RTD(law.rvs(50_000, random_state=1)).time_to_solution().cost == approx(least, rel=0.05)


def test_a_lucky_first_run_does_not_set_the_cutoff():
    found = rk.RTD([0.001, *stats.expon.ppf(np.arange(1, 100) / 100, scale=100)]).time_to_solution()
    assert found.cost == approx(100 * math.log(100), rel=0.05)


def test_without_a_success_there_is_only_a_lower_bound():
    found = rk.RTD([100] * 50, False).time_to_solution()
    assert found.cost == found.interval[1] == math.inf and 2000 < found.interval[0] < 100 * 50 * 4.6 / 3
    assert "No run was solved" in repr(found)


@pytest.mark.parametrize("p", [0, 1, 99])
def test_an_impossible_probability_is_refused(p):
    with pytest.raises(rk.InputError, match="p must"):
        rk.RTD([1, 2]).time_to_solution(p)


def test_lengths_are_ranked_with_intervals_that_hold_together():
    runs = pd.concat(
        pd.DataFrame({"solver": str(length), "cost": length, "solved": np.arange(200) < solved})
        for length, solved in [(100, 0), (1000, 60), (2000, 90), (50_000, 150)]
    )
    table = rk.times_to_solution(runs).set_index("solver")
    assert table["behind"].to_dict() == {"1000": False, "2000": False, "50000": True, "100": False}
    alone = rk.RTD.from_runs(runs[runs["solver"] == "1000"]).time_to_solution()
    assert table.index[0] == "1000" and table["cost"]["1000"] == alone.cost
    assert table["high"]["1000"] > alone.interval[1]


@pytest.mark.parametrize(
    ("cost", "solved", "cutoff", "mean"),
    [([700, 900, 100], [0, 1, 1], 1000, 850), ([1000, 1003, 1006, 10], [0, 0, 0, 1], 1006, 3019)],
)
def test_the_mean_is_the_expected_running_time(cost, solved, cutoff, mean):
    for rtd in rk.RTD(cost, solved, cutoff=cutoff), to_target(cost, solved, cutoff):
        assert rtd.mean == mean and rtd.to_seconds(2).mean == 2 * mean


def test_a_run_that_ended_by_itself_never_succeeds():
    cost, solved = [60] * 50 + [100] * 50, [0] * 50 + [1] * 50
    for rtd in (
        to_target(cost, solved, 100),
        to_target(cost, solved, math.inf),
        rk.RTD(cost, solved, cutoff=100),
    ):
        assert rtd.cdf(100) == rtd.time_to_solution().probability == 0.5
        assert rtd.restarted(100).mean == rtd.mean == 160 and "50 of 100 runs ended unsolved" in rtd.notes[0]


def test_a_run_that_ended_by_itself_does_so_in_a_pool_too():
    runs = pd.DataFrame(
        {"instance": ["x", "x", "y"], "cost": [5, 10, 80], "solved": [1, 0, 1], "cutoff": 100}
    )
    pooled = rk.RTD.from_runs(runs, pool=True)
    assert (pooled.cdf(80), pooled.mean) == approx((2 / 3, 95 / 2))


def test_a_time_out_just_below_its_cutoff_stays_censored():
    rtd = rk.RTD([10, 59.9, 100, 200], [1, 0, 1, 1], cutoff=[60, 60, 600, 600])
    assert rtd.cdf([100, 200]) == approx([5 / 8, 1]) and not rtd.notes
    assert rtd.mean == approx(10 / 4 + (100 + 200) * 3 / 8 - 0.1 / 4)  # it pays 0.1 less than its cutoff
    assert rtd.time_to_solution(0.6).probability == approx(5 / 8)


@pytest.mark.parametrize("cutoff", [5000, math.inf])
def test_saving_a_table_from_to_target_changes_no_figure(cutoff, tmp_path):
    cost = np.random.default_rng(0).integers(1, 1000, 100)
    solved = np.arange(100) % 3 == 0
    runs = target_runs(cost, solved, cutoff)
    rk.write_runs(runs, tmp_path / "runs.csv")
    figures = [
        (rtd.cdf(1000), rtd.mean, rtd.time_to_solution().cost, rk.restart(rtd).speedup, repr(rtd))
        for rtd in map(rk.RTD.from_runs, [runs, rk.read_runs(tmp_path / "runs.csv")])
    ]
    assert figures[0] == figures[1] and figures[0][:2] == approx((0.34, cost.sum() / 34))


def test_a_restart_is_judged_against_starting_again_when_a_run_ends():
    successes = np.linspace(50, 150, 100)
    brief = rk.restart(to_target([*successes, *[100] * 99, 3000], [1] * 100 + [0] * 100, 5000))
    assert not brief.helps and brief.baseline == brief.rtd.mean and "annealer" in brief.sentence
    slow = rk.restart(to_target([*successes, *np.linspace(500, 3000, 100)], [1] * 100 + [0] * 100, 5000))
    low, high = slow.speedup_interval
    assert slow.helps and low < (100 + 1750) / (100 + 150) < high < 1.7 * low
