import math
import pickle
import time
from itertools import cycle

import numpy as np
import pytest
from experiment.toys import Modulo
from pandas.testing import assert_frame_equal
from scipy import stats

import rtdkit as rk
from rtdkit.experiment.seeds import attempt_seeds
from rtdkit.runs.status import CENSORED, SOLVED

LUBY = [1, 1, 2, 1, 1, 2, 4, 1, 1, 2, 1, 1, 2, 4, 8, 1, 1, 2, 1, 1, 2, 4, 1, 1, 2, 1, 1, 2, 4, 8, 16]


class Needs(Modulo):
    """Every attempt needs as many steps as the instance says. It notes the cutoffs that it was given."""

    def prepare(self, instance):
        def run(batch):
            for i in batch.claim(len(batch.seeds)):
                self.made.append(batch.cutoff)
                batch.cost[i] = min(instance, batch.cutoff)
                batch.status[i] = SOLVED if instance <= batch.cutoff else CENSORED

        return run


@pytest.mark.parametrize(
    ("wrap", "cutoff", "attempts", "cost", "solved"),
    [
        (lambda s: rk.Restarting(s, 30), 100, [30, 30, 30, 10], 100, False),
        (lambda s: rk.Luby(s, 3), None, [3 * term for term in LUBY], 3 * sum(LUBY[:-1]) + 40, True),
        (lambda s: rk.Schedule([(s, 10), (s, None)]), None, [10, math.inf], 50, True),
        (lambda s: rk.Schedule([(s, 10), (s, None)]), 50, [10, 40], 50, True),
        (lambda s: rk.Schedule([(s, 10), (s, None)]), 49, [10, 39], 49, False),
        (lambda s: rk.Schedule([(s, 10), (s, 20)]), 99, [10, 20], 30, False),
        (lambda s: rk.Schedule([(rk.Restarting(s, 4), 10), (s, 45)]), None, [4, 4, 2, 45], 50, True),
        (lambda s: rk.Restarting(rk.Schedule([(s, 1), (s, 2)]), 50), 7, [1, 2, 1, 2, 1], 7, False),
    ],
)
def test_attempts_by_hand(wrap, cutoff, attempts, cost, solved):
    solver = Needs()
    run = rk.measure(wrap(solver), 40, runs=1, cutoff=cutoff).iloc[0]
    assert (solver.made, run.cost, run.solved) == (attempts, cost, solved)


@pytest.mark.parametrize(
    ("strategy", "limits"),
    [
        (rk.Restarting(Modulo(), 5), [5] * 16),
        (rk.Luby(Modulo(), 1), LUBY),
        (rk.Schedule([(Modulo("a"), 8), (Modulo("b"), 8), (Modulo("a"), None)]), [8, 8, 20]),
    ],
)
def test_attempts_are_independent(strategy, limits):
    """On a uniform distribution over 1 … 20, the strategy's distribution is known exactly."""
    mass, unsolved = [], 1.0
    for limit in limits:
        mass += [unsolved / 20] * limit
        unsolved *= 1 - limit / 20
    runs = rk.measure(strategy, 20, runs=8000, cutoff=30, seed=1)
    observed = np.bincount(np.where(runs.solved, runs.cost, 31).astype(int))[1:]
    assert stats.chisquare(observed, 8000 * np.append(mass[:30], 1 - sum(mass[:30]))).pvalue > 0.001


@pytest.fixture(scope="module")
def formula():
    return rk.random_ksat(30, 125, count=1, seed=1, satisfiable=True)[0]


@pytest.mark.parametrize("kind", [rk.Restarting, rk.Luby])
def test_compiled_restarts_agree_with_the_general_ones(formula, kind):
    general = kind(rk.Schedule([("walksat", None)]), 12)
    a, b = (rk.measure(solver, formula, runs=1500, seed=1).cost for solver in (kind("walksat", 12), general))
    assert stats.ks_2samp(a, b).pvalue > 0.001
    assert stats.ks_2samp(a, rk.measure("walksat", formula, runs=1500, seed=1).cost).pvalue < 0.001


def test_restarts_side_by_side_are_the_least_of_compiled_ones(formula):
    member = rk.Restarting("walksat", 12)
    alone = rk.measure(member, formula, runs=4500).cost.to_numpy().reshape(-1, 3).min(axis=1)
    assert (
        stats.ks_2samp(alone, rk.measure(rk.Parallel([member] * 3), formula, runs=1500).cost).pvalue > 0.001
    )


def test_nested_strategies_keep_the_seed_rules(formula):
    nested = rk.Schedule([(rk.Restarting("walksat", 7), 30), (rk.Luby(rk.Luby("walksat", 5), 20), None)])
    full = rk.measure(nested, formula, runs=200, workers=1)
    assert_frame_equal(full[:90], rk.measure(pickle.loads(pickle.dumps(nested)), formula, runs=90, workers=4))
    cut = rk.measure(nested, formula, runs=200, cutoff=100)
    assert list(cut.cost) == list(full.cost.clip(upper=100))
    assert list(cut.solved) == list(full.cost <= 100)


def test_functions_get_small_fresh_seeds_and_their_faults_end_the_run():
    def moody(instance, seed, cutoff):
        assert 0 < seed < 2**31 and isinstance(cutoff, int)
        return [(1, True), (cutoff, False), (cutoff, False), (0, False), None][seed % 5]

    runs = rk.measure(rk.Restarting(rk.Function(moody), 10), None, runs=60, workers=1)
    assert set(runs.cost.dropna() % 10) == {1} and runs.cost.max() > 20
    assert {error[:18] for error in runs.error.dropna()} == {"an attempt gave up", "it returned None; "}


@pytest.mark.slow
def test_an_attempt_that_hangs_costs_its_whole_limit():
    def sticky(instance, seed, cutoff):
        time.sleep(1000 if seed % 2 else 0)
        return 1, True

    solver = rk.Function(sticky, timeout=0.1)
    strategies = [rk.Restarting(solver, 10), rk.Schedule([(solver, 10), (solver, None)])]
    runs = rk.measure(strategies, 0, runs=16, workers=1)
    restarted, scheduled = runs[:16], runs[16:]
    assert restarted.solved.all() and set(restarted.cost % 10) == {1} and restarted.cost.max() > 10
    assert set(zip(scheduled.cost, scheduled.solved, strict=True)) == {(1, True), (11, True), (0, False)}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rk.Restarting("walksat", 0), "positive number"),
        (lambda: rk.Restarting("walksat", 10.5), "whole number"),
        (lambda: rk.Luby("walksat", None), "unit must be finite"),
        (lambda: rk.Schedule([]), "pairs"),
        (lambda: rk.Schedule(["gsat", 5]), "pairs"),
        (lambda: rk.Schedule([("gsat", None), ("hsat", 5)]), "last stage"),
        (lambda: rk.Schedule([("gsat", 5), (rk.Command("echo {seed}"), 5)]), "mix seconds with steps"),
    ],
)
def test_bad_strategies(make, message):
    with pytest.raises(rk.InputError, match=message):
        make()


def reference(solver, cnf, seed, cutoff):
    """The cost and the success of one run, by the definitions: one attempt at a time, and each in full."""
    if isinstance(solver, rk.LocalSearch):
        run = solver.solve(cnf, seed=seed, cutoff=cutoff)
        return run.cost, run.solved

    def attempt(member, number, limit):
        (own,) = attempt_seeds(np.array([seed]), np.array([number]), solver.name)
        return reference(member, cnf, int(own), limit)

    if isinstance(solver, rk.Parallel):
        runs = [attempt(member, core, cutoff) for core, member in enumerate(solver._solvers)]
        return min((run for run in runs if run[1]), default=max(runs))
    stages, spent = zip(solver._solvers, solver._limits, strict=True), 0
    for number, (member, limit) in enumerate(cycle(stages) if isinstance(solver, rk.Restarting) else stages):
        cost, solved = attempt(member, number, min(limit, cutoff - spent))
        spent += cost
        if solved or spent == cutoff:
            break
    return spent, solved


SHORT = rk.Schedule([("walksat", 9), ("walksat:noise=0.1", 14)])
OPEN = rk.Schedule([("walksat", 5), ("walksat:noise=0", None)])


@pytest.mark.parametrize(
    "strategy",
    [
        rk.Restarting(SHORT, 23),
        rk.Restarting(SHORT, 12),
        rk.Restarting(SHORT, 1000),
        rk.Restarting(rk.Restarting(SHORT, 11), 40),
        rk.Schedule([(rk.Restarting(SHORT, 20), 50), (SHORT, 100), (OPEN, None)]),
        rk.Parallel(["walksat:noise=0", "walksat:noise=0", "walksat:noise=1"]),
        rk.Parallel([SHORT, SHORT, rk.Schedule([("walksat", 40)])]),
        rk.Parallel([OPEN, rk.Restarting(SHORT, 23), rk.Restarting(SHORT, 23), SHORT]),
        rk.Restarting(rk.Parallel([SHORT, rk.Parallel([OPEN] * 2)]), 30),
        rk.Schedule([(rk.Parallel([SHORT, OPEN]), 25), (rk.Parallel([OPEN] * 2), None)]),
    ],
    ids=range(10),
)
@pytest.mark.parametrize("tiny", [False, True])
def test_built_in_solvers_run_as_the_definitions_say(formula, strategy, tiny, monkeypatch):
    if tiny:  # then so small a formula takes many windows, limits and groups
        for name, value in ("_LEAST_WINDOW_STEPS", 20), ("_STEPS_PER_CALL", 5), ("_FIRST_LIMIT_STEPS", 3):
            monkeypatch.setattr(f"rtdkit.experiment.vectorised.{name}", value)
    runs = rk.measure(strategy, formula, runs=300, cutoff=70, workers=2)
    assert 0 < runs.solved.sum() < 300
    some = runs[::50]
    expected = [reference(strategy, formula, seed, 70) for seed in some.seed]
    assert list(zip(some.cost, some.solved, strict=True)) == expected
    monkeypatch.setattr(rk.LocalSearch, "built_in", False)  # the way that all other solvers go
    assert_frame_equal(runs[:80], rk.measure(strategy, formula, runs=80, cutoff=70))
