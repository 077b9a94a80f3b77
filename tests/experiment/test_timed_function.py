"""Functions that rtdkit times or stops. Times are only held to bounds that a busy machine keeps too."""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import count

import pytest
from experiment.toys import Modulo, alive, lines, until

import rtdkit as rk


def burn(seconds):
    end = time.process_time() + seconds
    while time.process_time() < end:
        pass


def note(path, text):
    with path.open("a") as file:
        print(text, file=file)


def each(actions, cutoff=None, **options):
    """A run of each action, which is an instance that the timed function calls."""
    solver = rk.Function(lambda action, seed: action(), **options)
    return rk.measure(solver, actions, runs=1, cutoff=cutoff, workers=1).set_index("instance")


@pytest.mark.slow
def test_the_two_clocks():
    child = [sys.executable, "-Sc", "import time\nwhile time.process_time() < 0.1: pass"]
    actions = {
        "burn": lambda: burn(0.1) or True,
        "sleep": lambda: time.sleep(0.1) or True,
        "child": lambda: not subprocess.call(child),
        "give up": lambda: False,
        "forget": lambda: None,
    }
    cpu = each(actions, cost="cpu")
    assert 0.1 <= cpu.cost["burn"] < 0.15 and cpu.cost["sleep"] < 0.02 and 0.1 <= cpu.cost["child"] < 0.2
    assert list(cpu.solved) == [True, True, True, False, False] and set(cpu.unit) == {"seconds"}
    assert cpu.error.count() == 1 and "returns True or False" in cpu.error["forget"]
    assert each({"sleep": actions["sleep"]}, cost="wall").cost["sleep"] >= 0.1


@pytest.mark.slow
def test_a_pool_that_outlives_the_call_is_timed_too():
    script = "import sys, time\nfor i, _ in enumerate(sys.stdin, 1):\n"
    script += "    while time.process_time() < 0.2 * i: pass\n    print(flush=True)"
    pool = []

    def delegate(instance, seed):
        if not pool:
            pool.append(subprocess.Popen([sys.executable, "-Sc", script], bufsize=0, stdin=-1, stdout=-1))
        pool[0].stdin.write(b"\n")
        return bool(pool[0].stdout.readline())

    program = rk.Command("echo {seed}", solved=0)  # the end of its runs must spare the pool
    runs = rk.measure([rk.Function(delegate, cost="cpu"), program], 0, runs=3, cutoff=0.35, workers=1)
    assert runs.solved.all() and runs.cost[:3].between(0.15, 0.25).all() and runs.cost[3:].max() < 0.1


@pytest.mark.parametrize("cost", ["cpu", "wall"])
@pytest.mark.slow
def test_a_run_is_ended_at_the_cutoff_whatever_it_does(cost, tmp_path):
    def stubborn():
        while True:
            with suppress(BaseException):
                burn(1000)

    def boastful():
        with suppress(BaseException):
            burn(1000)
        return True

    def parent():
        child = subprocess.Popen(["sh", "-c", "while :; do :; done"])
        note(tmp_path / "pids", child.pid)
        child.wait()

    actions = {"in C": lambda: sum(range(10**15)), "boastful": boastful, "fine": lambda: True}
    if cost == "cpu":
        actions |= {"stubborn": stubborn, "parent": parent}
    runs = each(actions, cutoff=0.1, cost=cost, warmup=0)
    assert runs.error.count() == 0 and list(runs.index[runs.solved]) == ["fine"]
    assert set(runs.cost.drop("fine")) == {0.1}
    until(lambda: not any(map(alive, lines(tmp_path / "pids"))), 10)


def test_python_code_is_stopped_without_losing_the_process_or_another_run(tmp_path):
    def sometimes(instance, seed):
        note(tmp_path / "pids", os.getpid())
        time.sleep(1000 if seed % 8 == 0 else 0)
        return True

    runs = rk.measure(rk.Function(sometimes, cost="wall", warmup=0), 0, runs=40, cutoff=0.2, workers=1)
    assert list(runs.solved) == list(runs.seed % 8 > 0) and not runs.solved.all()
    pids = lines(tmp_path / "pids")
    assert len(set(pids)) < (~runs.solved).sum()


@pytest.mark.slow
def test_the_runs_around_a_killed_one_are_kept():
    def sometimes(instance, seed):
        return seed != victim or bool(sum(range(10**15)))

    victim = None
    victim = rk.measure(rk.Function(sometimes, cost="cpu"), 0, runs=151, workers=1).seed[150]
    runs = rk.measure(rk.Function(sometimes, cost="cpu"), 0, runs=300, cutoff=0.1, workers=1)
    assert list(runs.index[~runs.solved]) == [150] and runs.cost[150] == 0.1


@pytest.mark.slow
def test_a_hung_run_is_a_failure_of_unknown_cost():
    runs = each({"hung": lambda: threading.Event().wait()}, cutoff=0.05, cost="cpu", warmup=0)
    assert (runs.cost["hung"], runs.solved["hung"], runs.error.count()) == (0, False, 0)


@pytest.mark.slow
def test_a_timeout_ends_a_counting_function_and_its_run_counts():
    def counting(instance, seed, cutoff):
        time.sleep(1000 if seed % 2 else 0)
        return 5, True

    runs = rk.measure(rk.Function(counting, timeout=0.1), 0, runs=12, cutoff=100, workers=1)
    assert list(runs.cost) == [0 if seed % 2 else 5 for seed in runs.seed]
    assert 0 < runs.solved.mean() < 1
    assert rk.RTD.from_runs(runs).cdf(100) == pytest.approx(runs.solved.mean())


@pytest.mark.slow
def test_start_up_is_not_timed_even_if_it_is_longer_than_the_cutoff():
    table = []

    def lazy(instance, seed):
        if not table:
            burn(0.3)
            table.append(1)
        return True

    runs = rk.measure(rk.Function(lazy, cost="cpu"), 0, runs=5, cutoff=0.1, workers=1)
    assert runs.solved.all() and runs.cost.max() < 0.05
    assert rk.measure(rk.Function(lazy, cost="cpu", warmup=0), 0, runs=2, workers=1).cost[0] >= 0.3


@pytest.mark.slow
def test_a_late_import_or_compilation_is_not_timed(tmp_path):
    (tmp_path / "slow_to_import.py").write_text(
        "import time\nend = time.process_time() + 0.15\nwhile time.process_time() < end: pass"
    )
    calls, compiled = [], []

    def late(instance, seed):
        calls.append(seed)
        run = len(set(calls)) - 1  # the first call only warms up
        if run == 2:
            sys.path.append(str(tmp_path))
            __import__("slow_to_import")
        if run == 3 and not compiled:
            compiled.append(__import__("numba").njit(lambda x: sum([x * i for i in range(9)])))
        if run >= 3:
            compiled[0](1 if run == 3 else 1.5)  # another type, so it compiles again with nothing to import
        return True

    runs = rk.measure(rk.Function(late, cost="cpu"), 0, runs=5, cutoff=0.05, workers=1)
    assert runs.solved.all() and runs.cost.max() < 0.02


def test_warming_up_leaves_no_answer_in_a_cache():
    known = set()

    def cached(instance, seed):
        if seed not in known:
            burn(0.02)
            known.add(seed)
        return True

    assert rk.measure(rk.Function(cached, cost="cpu"), [1, 2], runs=2, workers=1).cost.min() >= 0.02


@pytest.mark.parametrize("mishap", [lambda: 1 / 0, lambda: os._exit(1), lambda: any(count(0, 0))])
def test_the_fate_of_the_warming_call_is_not_that_of_the_run(mishap):
    def choosy(instance, seed):
        return seed in seeds or mishap()

    seeds = list(rk.measure(Modulo("choosy"), 5, runs=2).seed)
    runs = rk.measure(rk.Function(choosy, cost="wall", warmup=0.1), 5, runs=2, cutoff=0.2, workers=1)
    assert list(runs.seed) == seeds and runs.solved.all()


def test_a_start_up_that_never_fits_is_named():
    slow = rk.Function(lambda instance, seed: time.sleep(1000), cost="wall", warmup=0.05)
    with pytest.warns(rk.RtdkitWarning, match="more than 0.05 seconds to start up.*raise warmup"):
        rk.measure(slow, 0, runs=2, cutoff=0.05, workers=1)


def test_giving_up_early_counts_as_a_failure_and_restarts_mend_it():
    def fickle(instance, seed):
        return seed % 2 == 0 and not burn(0.002)

    solver = rk.Function(fickle, cost="cpu")
    runs = rk.measure(solver, 0, runs=20, cutoff=1, workers=1)
    assert rk.RTD.from_runs(runs).cdf(1) == pytest.approx(runs.solved.mean()) and not runs.solved.all()
    assert rk.measure(rk.Restarting(solver, 1), 0, runs=20, cutoff=1, workers=1).solved.all()


@pytest.mark.slow
def test_threads_that_a_function_leaves_are_not_charged_to_another():
    def untidy(instance, seed):
        threading.Thread(target=burn, args=(0.05,), daemon=True).start()
        return True

    def asleep(instance, seed):
        return time.sleep(0.05) or True

    runs = rk.measure([rk.Function(fn, cost="cpu") for fn in (untidy, asleep)], 0, runs=4, workers=1)
    assert runs.solved.all() and runs.cost[runs.solver == "asleep"].max() < 0.005


def test_the_options_enter_the_fingerprint():
    settings = [{}, {"timeout": 5}, {"cost": "cpu"}, {"cost": "wall"}, {"cost": "cpu", "warmup": 0}]
    prints = {rk.Function(lambda *_: True, unit="seconds", **each).fingerprint() for each in settings}
    assert len(prints) == 5


@pytest.mark.parametrize(
    ("fn", "options", "message"),
    [
        (lambda instance, seed: True, {}, "pass cost='cpu'"),
        (lambda instance, seed, cutoff: True, {"cost": "cpu"}, r"needs fn\(instance, seed\) -> solved"),
        (lambda instance, seed: True, {"cost": "time"}, "'cpu' or 'wall'"),
        (lambda instance, seed: True, {"cost": "cpu", "unit": "ms"}, "in seconds"),
        (lambda instance, seed: True, {"cost": "cpu", "timeout": 0}, "timeout must be a positive"),
        (lambda instance, seed: True, {"cost": "cpu", "warmup": -1}, "warmup must be"),
    ],
)
def test_bad_options(fn, options, message):
    with pytest.raises(rk.InputError, match=message):
        rk.Function(fn, **options)
