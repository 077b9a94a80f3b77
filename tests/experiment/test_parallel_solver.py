import math
import pickle
import time

import numpy as np
import pytest
from chains import exact_probabilities, goodness
from experiment.test_cluster import client  # noqa: F401
from experiment.test_strategies import Needs
from experiment.toys import Modulo, lines
from pandas.testing import assert_frame_equal
from scipy import stats

import rtdkit as rk
from rtdkit.experiment.protocol import Batch
from rtdkit.runs.status import PENDING


def test_the_cost_is_the_least_of_independent_runs():
    """The least of three uniform draws from 1 … 20, of which two are by copies."""
    b = Modulo("b")
    runs = rk.measure(rk.Parallel([Modulo("a"), b, b]), 20, runs=3000, cutoff=10)
    alive = np.append((1 - np.arange(11) / 20) ** 3, 0)
    observed = np.bincount(np.where(runs.solved, runs.cost, 11).astype(int))[1:]
    assert stats.chisquare(observed, -3000 * np.diff(alive)).pvalue > 0.001


def test_built_in_members_have_the_exact_distribution():
    cnf = rk.CNF([[1, 2], [-1, 2], [-2, 3], [-3, 4], [-4, 5], [-5, 1], [3, -5], [-1, 4]])
    greedy, noisy, steps = rk.WalkSAT(noise=0), rk.WalkSAT(noise=1), np.arange(13)
    a, b = (np.append(1, 1 - np.cumsum(exact_probabilities(s, cnf, 12)[:-1])) for s in (greedy, noisy))
    restarted = b[3] ** (steps // 3) * b[steps % 3]
    scheduled = a[np.minimum(steps, 2)] * b[np.maximum(steps - 2, 0)]
    members = [noisy, noisy, rk.Restarting(noisy, 3), rk.Schedule([(greedy, 2), (noisy, None)])]
    runs = rk.measure(rk.Parallel(members), cnf, runs=20_000, cutoff=12)
    alive = b * b * restarted * scheduled
    assert goodness(runs.cost, runs.solved, -np.diff(alive, append=0)) > 0.001


ROUNDS = rk.Restarting(rk.Schedule([("walksat", 40), ("walksat:noise=0.3", 25)]), 65)


@pytest.mark.parametrize(
    ("members", "costs"),
    [
        (["walksat"] * 4, [300, 57, 735, 309, 90, 564]),
        ([rk.Restarting("walksat", 50)] * 2, [1786, 279, 1730, 88, 1737, 3997]),
        ([ROUNDS, rk.Luby("walksat", 20), "walksat"], [703, 1156, 312, 223, 1227, 120]),
    ],
    ids=["copies", "restarts", "mixed"],
)
def test_a_seed_gives_these_runs_in_every_release(members, costs):
    cnf = rk.random_ksat(50, 218, count=1, seed=1, satisfiable=True)[0]
    for workers, cutoff in (1, None), (3, 200):
        runs = rk.measure(rk.Parallel(members), cnf, runs=6, seed=1, cutoff=cutoff, workers=workers)
        assert list(runs.cost) == [min(cost, cutoff or cost) for cost in costs]


class Stuck(Needs):
    def prepare(self, instance):
        return super().prepare(math.inf)


@pytest.mark.parametrize("cutoff", [None, 10**9])
def test_a_stuck_member_holds_up_nobody_and_gets_no_more_than_the_winner(cutoff):
    stuck = Stuck("stuck")
    runs = rk.measure(rk.Parallel([stuck, Needs()]), 3000, runs=20, cutoff=cutoff, workers=1)
    assert runs.solved.all() and set(runs.cost) == {3000}
    assert stuck.made == [256, 1024, 4096] + [3000] * 19


def test_a_built_in_member_that_is_stuck_needs_no_cutoff():
    cnf = rk.random_ksat(50, 218, count=1, seed=1, satisfiable=True)[0]
    assert not rk.measure("walksat:noise=0", cnf, runs=50, cutoff=10**4).solved.all()
    assert rk.measure(rk.Parallel(["walksat:noise=0", "walksat"]), cnf, runs=200).solved.all()


@pytest.mark.slow
def test_members_that_crash_give_up_or_hang():
    def member(instance, seed, cutoff, *, place):
        kind = instance[place]
        time.sleep(1000 if kind == "hangs" else 0)
        return {"solves": (min(500, cutoff), cutoff >= 500), "quits": (7, False), "stays": (cutoff, False)}[
            kind
        ]

    def first(instance, seed, cutoff):
        return member(instance, seed, cutoff, place=0)

    def second(instance, seed, cutoff):
        return member(instance, seed, cutoff, place=1)

    cases = ["crashes solves", "quits solves", "hangs solves", "quits quits", "quits stays", "crashes stays"]
    both = rk.Parallel([rk.Function(first, timeout=1), rk.Function(second)])
    with pytest.warns(rk.RtdkitWarning, match="crashed in a run that another solved: KeyError"):
        runs = rk.measure(both, {case: tuple(case.split()) for case in cases}, runs=1, cutoff=5000, workers=1)
    assert list(runs.cost[:5]) == [500, 500, 500, 7, 5000]
    assert list(runs.solved) == [True] * 3 + [False] * 3
    assert list(runs.error.notna()) == [False] * 5 + [True]


def test_a_program_that_never_ends_does_not_get_the_whole_cutoff(tmp_path):
    log = tmp_path / "cutoffs.log"
    endless = rk.Command(["sh", "-c", "echo $1 >> $0; while :; do :; done", log, "{cutoff}", "{seed}"])
    both = rk.Parallel([endless, rk.Command("true {seed}", solved=0)])
    assert rk.measure(both, 1, runs=3, cutoff=5, workers=1).solved.all()
    assert max(map(float, lines(log))) == 0.25


def test_workers_cutoffs_and_the_store_change_no_run(tmp_path):
    cnf = rk.random_ksat(50, 218, count=1, seed=1, satisfiable=True)[0]
    solver = rk.Parallel(
        [rk.Restarting("walksat", 20), "walksat", rk.Luby(rk.Schedule([("walksat", 90)]), 30)]
    )
    full = rk.measure(solver, cnf, runs=60, workers=1)
    rk.measure(solver, cnf, runs=20, cutoff=150, store=tmp_path)
    resumed = rk.measure(pickle.loads(pickle.dumps(solver)), cnf, runs=60, workers=3, store=tmp_path)
    assert_frame_equal(full, resumed)
    assert list(rk.measure(solver, cnf, runs=60, cutoff=150).cost) == list(full.cost.clip(upper=150))


@pytest.mark.parametrize("member", ["walksat", Modulo()], ids=["built-in", "own"])
def test_a_stopped_batch_is_left_pending(member):
    solver, batch = rk.Parallel([member] * 2), Batch([1, 2], math.inf)
    runner = solver.prepare(solver.load(rk.CNF([[1], [-1]]) if member == "walksat" else 10**9))
    claim = batch.claim

    def claim_and_stop(count=1):
        claimed, batch.stop[0] = claim(count), 1
        return claimed

    batch.claim = claim_and_stop
    runner(batch)
    assert list(batch.status) == [PENDING] * 2


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ([], "a solver for each core"),
        ("walksat", "a solver for each core"),
        (["gsat", 4], "expected a solver"),
        (["gsat", rk.Command("echo {seed}")], "mix seconds with steps"),
    ],
)
def test_bad_members(members, message):
    with pytest.raises(rk.InputError, match=message):
        rk.Parallel(members)


@pytest.mark.slow
def test_a_cluster_gives_the_same_runs(client):  # noqa: F811
    function = rk.Function(lambda instance, seed, cutoff: (seed % 900 + 1, True))
    solvers = [rk.Parallel([rk.Restarting("walksat", 30), "walksat"]), rk.Parallel([function, "walksat"])]
    options = {"instances": rk.random_ksat(50, 218, count=1, seed=1), "runs": 20, "cutoff": 700}
    assert_frame_equal(
        rk.measure(solvers, executor=client, **options), rk.measure(solvers, workers=1, **options)
    )
