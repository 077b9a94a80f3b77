"""Every analysis starts from one model of a run, so they agree with each other and with the exact law."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import rtdkit as rk
from rtdkit.report import assess
from rtdkit.runs.table import run_table


@st.composite
def runs_of(draw, solver):
    """Whole costs from 0, so they tie as on a coarse clock; with give-ups, crashes and unequal cutoffs."""
    endings = st.sampled_from(["solved"] * 5 + ["gave up", "crashed", "crashed at an unknown cost"])
    rows = draw(
        st.lists(
            st.tuples(st.integers(0, 40), st.sampled_from([10, 30, 30]), endings), min_size=6, max_size=30
        )
    )
    cost, cutoff, ending = map(np.array, zip((3, 30, "solved"), *rows, strict=True))
    crashed = np.char.startswith(ending, "crashed") & (cost <= cutoff)
    return run_table(
        solver=solver,
        instance="x",
        run=np.arange(len(cost)),
        cost=np.where(crashed & (ending != "crashed"), np.nan, np.minimum(cost, cutoff)),
        solved=(ending == "solved") & (cost <= cutoff),
        cutoff=cutoff,
        unit="steps",
        error=np.where(crashed, "segfault", None),
    )


@pytest.mark.filterwarnings("ignore:The solvers' cutoffs differ")
@settings(phases=[Phase.generate])  # shrinking whole reports would take minutes
@given(runs_of("a"), runs_of("b"))
def test_every_analysis_gives_the_same_figures(a, b):
    runs = pd.concat([a, b], ignore_index=True)
    rtds = {solver: rtd for (solver, _), rtd in rk.rtds(runs, crashed="censor").items()}
    board, plan = rk.scoreboard(runs), rk.plan(runs)
    report = json.loads(assess(runs).to_json())
    scores, cutoff = board.table.set_index("solver"), int(board.cutoff)
    assert cutoff == min(30, *(rtd.horizon for rtd in rtds.values())) == plan.budget

    for (name, rtd), own, row in zip(rtds.items(), (a, b), report["samples"], strict=True):
        known = stats.CensoredData.right_censored(own.cost.where(own.solved, own.cutoff), ~own.solved)
        success = stats.ecdf(known).cdf.evaluate(np.arange(31))
        assert rtd.cdf(np.arange(31)) == approx(success)
        assert row["success"] == approx(success[-1])
        success = success[: cutoff + 1]
        assert scores.solved[name] == approx(success[-1])
        assert scores.par2[name] == approx(
            np.diff(success, prepend=0) @ np.arange(cutoff + 1) + 2 * cutoff * (1 - success[-1])
        )
        restart = rk.restart(rtd)
        assert [row["mean"], restart.baseline, rtd.parallel(1).mean] == approx([rtd.mean] * 3)
        assert restart.curve.expected_cost.iloc[-1] == approx(rtd.mean)
        if own.cutoff.min() == 30:
            paid = own.cost.where(own.solved | (own.cost > 0), 30)
            assert rtd.mean == approx(paid.sum() / own.solved.sum())

    assert (plan.baseline_cost, report["plan"]["baseline_cost"]) == approx((scores.par2.iloc[0],) * 2)
    assert board.ratios.ratio[0] == approx(scores.par2.iloc[1] / scores.par2.iloc[0])
    assert [row["par2"] for row in report["scoreboard"]["table"]] == approx(list(scores.par2))
    comparison = rk.compare(*rtds.values())
    assert report["comparisons"][0]["ratio"] == approx(comparison.ratio)
    if comparison.horizon >= 30:
        assert comparison.ratio == approx(rtds["a"].mean / rtds["b"].mean)


def racing(rng, runs):
    """Success comes at rate 1, and giving up at rate 1/2. The cutoffs are 0.5, 1 and 3."""
    success, gives_up, cutoff = (
        rng.exponential(1, runs),
        rng.exponential(2, runs),
        rng.choice([0.5, 1, 3], runs),
    )
    return rk.RTD(
        np.minimum.reduce([success, gives_up, cutoff]), success < np.minimum(gives_up, cutoff), cutoff=cutoff
    )


def test_give_ups_under_mixed_cutoffs_match_the_exact_law():
    rtd, t = racing(np.random.default_rng(0), 200_000), np.array([0.2, 0.7, 1.5, 3])
    assert rtd.cdf(t) == approx(-np.expm1(-1.5 * t) / 1.5, abs=0.004)
    assert [rtd.restarted(cutoff).mean for cutoff in t] == approx([1] * 4, rel=0.01)


@pytest.mark.slow
def test_give_ups_leave_intervals_and_advice_their_error_rates():
    rng = np.random.default_rng(0)
    rtds = [racing(rng, 100) for _ in range(300)]
    assert np.mean([low < 1 < high for low, high in (rtd.mean_interval() for rtd in rtds)]) >= 0.93
    assert np.mean([rk.restart(rtd).helps for rtd in rtds]) <= 0.05


def test_a_solver_that_gives_up_does_not_dominate_one_that_solves_nearly_all():
    rng = np.random.default_rng(0)
    for _ in range(20):
        cost, slow = rng.exponential(50, 100), rng.exponential(172, 100)
        quitter = rk.RTD(np.minimum(cost, 60), cost <= 60, cutoff=1000)
        found = rk.compare(quitter, rk.RTD(np.minimum(slow, 1000), slow <= 1000))
        assert found.verdict != "a dominates" and found.horizon == 1000
        assert found.ratio == approx(np.minimum(cost, 60).sum() / (cost <= 60).sum() / found.b.mean)


@pytest.mark.parametrize("give_ups", [1, 2, 20])
def test_a_few_give_ups_neither_invent_a_restart_nor_withhold_the_advice(give_ups):
    rng = np.random.default_rng(0)
    runs = pd.DataFrame({"steps": rng.exponential(1000, 100), "solved": rng.permutation(100) >= give_ups})
    found = json.loads(assess(rk.read_runs(runs, cutoff=10**6)).to_json())
    assert found["samples"][0]["restart_verdict"] == "not shown" and found["plan"]
    mean = runs.steps.sum() / (100 - give_ups)
    assert found["headline"]["advice"].startswith(
        f"Start it again whenever it stops: a success then costs {mean:,.0f}"
    )


@pytest.mark.parametrize("instances", [1, 100])
def test_a_low_cutoff_on_a_solved_run_changes_nothing(instances):
    cost = np.random.default_rng(0).exponential(100, (2, 100)) + np.array([[0], [60]])
    runs = pd.DataFrame(
        {"solver": np.repeat(["a", "b"], 100), "instance": np.arange(200) % instances, "cost": cost.ravel()}
    )
    low = np.where(runs.cost == runs.cost.min(), 5, 10_000)
    with warnings.catch_warnings(action="error"):
        boards = [rk.scoreboard(runs.assign(cutoff=cutoff)) for cutoff in (10_000, low)]
    pd.testing.assert_frame_equal(boards[0].table, boards[1].table)


def test_on_a_coarse_clock_the_plan_and_the_scoreboard_take_costs_as_they_were_read():
    cost = np.floor(np.random.default_rng(0).exponential(0.8, 2000)) / 100
    runs = pd.DataFrame({"cost": cost, "cutoff": 60, "unit": "seconds"})
    plan, rtd = rk.plan(runs), rk.RTD.from_runs(runs)
    figures = plan.baseline_cost, plan.cost, rk.scoreboard(runs).table.par2[0], rk.restart(rtd).baseline
    assert figures == approx([cost.mean()] * 4) and not plan.helps and not rk.restart(rtd).helps


def test_a_coarse_clock_does_not_make_short_runs_free():
    """Nine runs in ten take 0.5 to 1 s, and read 0. Restarts after 1 s truly gain a factor of 4.3."""
    rng = np.random.default_rng(0)
    cost = np.floor(np.where(rng.random(3000) < 0.9, rng.uniform(0.5, 1, 3000), rng.uniform(1, 60, 3000)))
    runs = pd.DataFrame({"cost": cost, "cutoff": 100, "unit": "seconds"})
    assert [rk.restart(rk.RTD.from_runs(runs)).speedup, rk.plan(runs).speedup] == approx([4.3] * 2, rel=0.25)


def test_a_high_cutoff_on_a_solved_run_does_not_raise_the_penalty_of_the_time_outs():
    a = pd.DataFrame({"solver": "a", "cost": [5] * 61 + [10] * 40, "cutoff": [1000] + [10] * 100})
    with pytest.warns(rk.RtdkitWarning, match="scored at the lowest: 10 steps"):
        board = rk.scoreboard(pd.concat([a, pd.DataFrame({"solver": "b", "cost": [30] * 9, "cutoff": 1000})]))
    assert list(board.table.par2) == approx([(61 * 5 + 40 * 20) / 101, 20])


def test_without_a_stated_cutoff_a_table_tells_a_solvers_limit_from_its_giving_up():
    costs = {"limited": [3, 10, 10.1], "quitter": [3, 1, 10], "steady": [20, 30, 50]}
    runs = pd.concat(pd.DataFrame({"solver": name, "cost": cost}) for name, cost in costs.items())
    with pytest.warns(rk.RtdkitWarning, match="2 short unsolved runs had to count as giving up"):
        limited, quitter, _ = rk.rtds(runs.assign(solved=[1, 0, 0] * 2 + [1] * 3)).values()
    assert (limited.horizon, limited.n_gave_up, quitter.horizon, quitter.n_gave_up) == (10.1, 0, 50, 2)
