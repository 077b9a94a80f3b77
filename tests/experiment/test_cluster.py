import os
import signal
import threading
import time
from contextlib import suppress

import pytest
from experiment.toys import lines, until
from pandas.testing import assert_frame_equal

import rtdkit as rk

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    """A scheduler and two worker processes, on loopback only."""
    local = {"host": "127.0.0.1", "dashboard_address": None}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=http, **local
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_the_runs_equal_the_local_ones(client, tmp_path):
    formulas = rk.random_ksat(30, 120, count=3, seed=1, satisfiable=True)
    solvers = ["walksat", rk.Luby("walksat", 10), rk.Schedule([("walksat", 20), ("walksat:noise=0.3", None)])]
    options = {"runs": 300, "cutoff": 200, "seed": 1}
    local = rk.measure(solvers, formulas, **options)
    assert_frame_equal(rk.measure(solvers, formulas, executor=client, store=tmp_path, **options), local)
    assert_frame_equal(rk.measure(solvers, formulas, store=tmp_path, **options), local)


def test_a_race_equals_the_local_one(client):
    field = ["walksat", "walksat:noise=0.6", rk.Restarting("gsat", 1)], rk.random_ksat(30, 120, count=3)
    remote = rk.race(*field, runs=40, cutoff=500, executor=client)
    assert_frame_equal(remote.runs, rk.race(*field, runs=40, cutoff=500).runs)
    assert set(remote.table["runs"]) > {40}


def test_functions_programs_and_their_errors(client):
    function = rk.Function(lambda instance, seed, cutoff: (instance.n_vars // (seed % 3), True))
    program = rk.Command("sh -c 'cat $0; echo v 1 0; exit 10' {instance} {seed}", cost=r"p cnf (\d+)")
    options = {"solvers": [function, program], "instances": rk.CNF([[1, 8]]), "runs": 20}
    runs = rk.measure(**options, executor=client)
    assert_frame_equal(runs, rk.measure(**options, workers=1))
    assert set(runs.cost.dropna()) == {4, 8} and runs.error.count() > 0


def test_slow_runs_after_quick_ones_are_handed_back_and_shared(client):
    def sleepy(pause, seed, cutoff):
        time.sleep(pause)
        return seed % 100, True

    runs = rk.measure(rk.Function(sleepy), [0, 0.1], runs=24, executor=client)
    assert list(runs.cost) == list(runs.seed % 100)


def test_timed_runs_keep_their_rounds(tmp_path):
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://", "processes": False}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    script = f'echo "$1" >> {tmp_path}/log; exit 10'
    solvers = [rk.Command(["sh", "-c", script, "{instance}", "{seed}"], name=name) for name in "ab"]
    here = rk.measure(solvers, [1, 2], runs=25, workers=1)
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, scheduler_kwargs=http, **local) as one,
        distributed.Client(one, set_as_default=False) as client,
    ):
        there = rk.measure(solvers, [1, 2], runs=25, executor=client)
    log = lines(tmp_path / "log")
    assert log[:100] == log[100:]
    assert_frame_equal(here.drop(columns="cost"), there.drop(columns="cost"))
    (setup,) = there.attrs["setup"]
    assert (setup["workers"], setup["cluster"]) == (1, True)
    assert setup["machines"] == here.attrs["setup"][0]["machines"]


def test_an_adaptive_cluster_is_shown_enough_work_to_grow(client):
    def sleepy(instance, seed, cutoff):
        time.sleep(0.05)
        return 1, True

    def interrupt():
        with suppress(AssertionError):
            until(lambda: wanted.append(client.sync(client.scheduler.adaptive_target)) or wanted[-1] > 4, 30)
        os.kill(os.getpid(), signal.SIGINT)

    wanted = []
    with pytest.raises(KeyboardInterrupt):
        threading.Thread(target=interrupt).start()
        rk.measure(rk.Function(sleepy), 0, runs=100_000, executor=client)
    assert wanted[-1] > 4  # it has 2


def test_ctrl_c_frees_the_cluster_from_endless_runs(client):
    def busy():
        return sum(client.run(lambda dask_worker: dask_worker.state.executing_count).values())

    timer = threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        rk.measure("walksat", rk.CNF([[1], [-1]]), executor=client)
    until(lambda: not busy(), 30)


def test_a_lost_scheduler_is_named(client):
    other = distributed.Client(client.scheduler.address, set_as_default=False)
    threading.Thread(target=lambda: until(lambda: other.futures) or other.close()).start()
    with pytest.raises(rk.InputError, match=r"the cluster failed .* resumes with store="):
        rk.measure("walksat", rk.CNF([[1], [-1]]), executor=other)


def test_a_worker_with_other_code_is_refused(client, monkeypatch):
    monkeypatch.setattr(rk.WalkSAT, "fingerprint", lambda self: "edited")
    with pytest.raises(rk.InputError, match="install the same on every machine"):
        rk.measure("walksat", rk.CNF([[1]]), executor=client)


def test_a_worker_killed_midway_loses_no_run(client, tmp_path):
    log = tmp_path / "log"

    def logged(instance, seed, cutoff):
        time.sleep(0.01)
        with log.open("a") as file:
            print(seed, file=file)
        return seed % 100, True

    def kill():
        until(lambda: len(lines(log)) > 40)
        os.kill(victim, signal.SIGKILL)
        progress.append(len(lines(log)))

    victim, progress = min(client.run(os.getpid).values()), []
    threading.Thread(target=kill).start()
    runs = rk.measure(rk.Function(logged), [1, 2], runs=150, executor=client)
    assert 40 < progress[0] < 300
    assert list(runs.cost) == list(runs.seed % 100) and len(runs) == 300


def test_traces_equal_the_local_ones(client):
    def optimiser(size, seed, cutoff):
        for step in range(1, cutoff + 1):
            yield step, seed * step % size / (seed % 4 > 0 or step < 3)

    options = {"solvers": rk.Function(optimiser), "instances": 1000, "runs": 20, "cutoff": [5, 30]}
    traces = rk.trace(**options, executor=client)
    assert_frame_equal(traces, rk.trace(**options, workers=1))
    assert 0 < traces.error.count() < len(traces)
    timed = rk.Command("echo o {cutoff} {seed}", value=r"^o (\S+)")
    assert rk.trace(timed, 0, runs=2, cutoff=[5, 30], executor=client).value.tolist() == [5, 5, 30, 30]
