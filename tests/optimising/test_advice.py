"""Every source of advice on an optimiser that stops by itself says the same, and the advice can be run."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

import rtdkit as rk
from rtdkit.report import assess

NO_GAIN = "Cutting runs short is not shown to gain more."


def stopping(found_at, length, runs, rng, cutoff=1000):
    """Each run finds one value, which is uniform from 0 to 1, and later stops."""
    log = pd.DataFrame({"run": range(runs), "steps": found_at, "value": rng.random(runs), "length": length})
    return rk.read_traces(log, maximize=False, length="length", cutoff=cutoff)


def answers(traces, target):
    runs = rk.to_target(traces, target)
    advice = json.loads(assess(traces, target=target).to_json())["headline"]["advice"]
    return advice, rk.restart(rk.RTD.from_runs(runs)), rk.plan(runs), rk.best_of(traces, traces.cutoff[0])


def test_cma_es_is_started_again_by_all_four(shared):
    summary, restart, plan, best_of = answers(rk.read_traces(shared / "cases/answers/cma-es.csv.gz"), 0.001)
    for text in summary, restart.sentence, str(plan), best_of.sentence:
        assert "again whenever it stops: " in text and NO_GAIN in text
    for text in summary, restart.sentence, str(plan):
        assert "a success then costs 8,925 evaluations" in text
    assert [stage["cutoff"] for stage in plan.stages] == [5000] == [best_of.cutoff]
    assert "unproven" not in plan.sentence


def test_runs_that_idle_before_they_stop_are_cut_short_by_all_four():
    summary, restart, plan, best_of = answers(stopping(100, 700, 100, np.random.default_rng(0)), 0.2)
    assert summary.startswith("Restart every 100 steps") and restart.cutoff == 100
    assert plan.recipe.endswith("restarted every 100 steps") and plan.helps
    assert best_of.helps and best_of.cutoff == 125  # the next, 83, is too short to find anything


@pytest.mark.parametrize(
    ("instances", "stop", "recipe"), [(1, 100, "again"), (8, 100, "again"), (8, 800, "every")]
)
def test_a_plan_cuts_short_only_to_beat_starting_again(instances, stop, recipe):
    """With a rival, so that the plan cannot lean on `restart`."""
    rng = np.random.default_rng(0)
    solved = rng.random(60 * instances) < 0.3
    runs = pd.DataFrame({"solver": "a", "instance": np.arange(len(solved)) % instances, "solved": solved})
    runs = runs.assign(cost=np.where(solved, 95, stop), cutoff=5000)
    plan = rk.plan(pd.concat([runs, runs.assign(solver="b", cost=4000, solved=True)]))
    assert plan.helps and recipe in plan.recipe and (NO_GAIN in str(plan)) == (recipe == "again")


def test_the_win_rate_over_starting_again_is_that_of_the_law():
    """The best of k uniform values beats the best of 4 with probability k / (k + 4)."""
    advice = rk.best_of(stopping(1, 250, 400, np.random.default_rng(1)), 1000)
    attempts = np.maximum(np.ceil(1000 / advice.table["cutoff"]), 4)
    assert advice.table["win_rate"].tolist() == approx((attempts / (attempts + 4)).tolist(), abs=0.03)
    assert advice.table["median"][0] == approx(1 - 0.5**0.25, abs=0.04)


def test_nothing_follows_a_crash():
    traces = stopping(1, 100, 200, np.random.default_rng(1))
    traces["error"] = traces["error"].mask(traces["run"] > 0, "segfault")
    assert rk.best_of(traces, 1000, crashed="censor").table["median"][0] == approx(traces.value.median(), 0.2)


def nelder_mead(size, seed, record):
    def rastrigin(x):
        return record(float(np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x))))

    optimize.minimize(rastrigin, np.random.default_rng(seed).uniform(-2, 2, size), method="Nelder-Mead")


@pytest.mark.slow
def test_the_advice_for_a_real_optimiser_measures_as_predicted():
    solver = rk.Optimiser(nelder_mead)
    traces = rk.trace(solver, 1, runs=200, cutoff=150, workers=1)
    _, _, plan, best_of = answers(traces, 0.01)
    planned = rk.to_target(rk.trace(plan.solver(solver), 1, runs=100, cutoff=150, seed=1, workers=1), 0.01)
    assert plan.cost_interval[0] < planned.cost.where(planned.solved, 300).mean() < plan.cost_interval[1]
    cut, uncut = (
        rk.quality(rk.trace(rk.Restarting(solver, cutoff), 1, runs=100, cutoff=150, seed=2, workers=1), 150)
        for cutoff in (best_of.table["cutoff"].iloc[-3], 150)
    )
    measured = np.mean(1 - np.sign(cut.values[:, None] - uncut.values)) / 2
    assert best_of.table["low"].iloc[-3] < measured < best_of.table["high"].iloc[-3]


def finishing(_, seed, cutoff):
    """It plans for its cutoff: it succeeds only at the end, half of the time, and never in under 50 steps."""
    yield cutoff, 0 if cutoff >= 50 and seed % 2 else 1


@pytest.mark.slow
def test_advice_for_a_list_of_cutoffs_keeps_the_length_that_was_traced():
    solver = rk.Function(finishing)
    traces = rk.trace(solver, 0, runs=60, cutoff=[20, 60, 400], workers=1)
    advice = json.loads(assess(traces, target=0).to_json())["headline"]["advice"]
    assert advice.startswith("Run finishing (cutoff 60), restarted every 60 steps: a success then costs")
    plan = rk.plan(rk.to_target(traces, 0), budget=2000)
    runs = rk.to_target(rk.trace(plan.solver(solver), 0, runs=100, cutoff=2000, seed=1, workers=1), 0)
    assert runs.solved.all() and math.gcd(*runs.cost.astype(int)) == 60
    assert runs.cost.mean() == approx(120, rel=0.25) == plan.cost
