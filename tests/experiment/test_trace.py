"""Tracing functions. The oracle is the generator itself, run here from the seed that the table gives."""

import json
import math
import os
import random
import signal
import subprocess
import sys
import time
import tracemalloc
from itertools import count

import numpy as np
import pyarrow.parquet as pq
import pytest
from experiment.toys import start, until
from pandas.testing import assert_frame_equal

import rtdkit as rk


def sample(sides, seed, cutoff):
    rng = random.Random(seed)
    for step in count(1):
        yield step, rng.randrange(sides)


def script(steps, seed, cutoff):
    """Yields its instance's pairs, and does what its texts say."""
    for step in steps:
        if isinstance(step, str):
            exec(step, {"os": os, "time": time})
        else:
            yield step


def burn(seconds):
    end = time.process_time() + seconds
    while time.process_time() < end:
        pass


def outcomes(traces):
    """For each instance's one run: its improvements, its length and its error."""
    return {
        name: (rows[["cost", "value"]].dropna().to_numpy().tolist(), rows.length.iloc[0], rows.error.iloc[0])
        for name, rows in traces.fillna({"error": ""}).groupby("instance")
    }


@pytest.mark.parametrize("maximize", [False, True])
def test_the_table_holds_the_improvements_up_to_the_cutoff(maximize):
    traces = rk.trace(rk.Function(sample), [50, 1000], runs=20, cutoff=40, maximize=maximize, workers=2)
    runs = traces.groupby(["instance", "run", "seed"])
    assert len(runs) == 40
    for (sides, _, seed), rows in runs:
        rng = random.Random(int(seed))
        values = np.array([rng.randrange(int(sides)) for _ in range(40)])
        best, first = np.unique(
            (np.maximum if maximize else np.minimum).accumulate(values), return_index=True
        )
        assert list(zip(rows.cost, rows.value, strict=True)) == sorted(zip(first + 1, best, strict=True))
    assert set(zip(traces.length, traces.cutoff, traces.maximize, strict=True)) == {(40, 40, maximize)}
    assert traces.error.isna().all() and traces.attrs["setup"][0]["solvers"][0]["maximize"] == maximize


@pytest.mark.slow
def test_every_way_to_end():
    begin = [(1, 9), (2, 7), (3, 8)]
    cases = {
        "early": begin,
        "nothing": [],
        "infeasible": [(5, math.inf)],
        "too late": [(11, 1)],
        "ties": [(0, 9), (0, 8), (10, 7), (10, 6), (11, 5)],
        "fails after the cutoff": [(10, 4), "1 / 0"],
        "raises": [*begin, "1 / 0"],
        "dies": [*begin, "os.kill(os.getpid(), 9)"],
        "hangs": [*begin, "time.sleep(99)"],
        "hangs in C": [*begin, "sum(range(10**15))"],
        "nan": [*begin, (4, math.nan), (5, 1)],
        "minus infinity": [*begin, (4, -math.inf)],
        "backwards": [*begin, (2, 1)],
        "no pair": [*begin, 4],
    }
    solver = rk.Function(script, timeout=1, warmup=0)
    found = outcomes(rk.trace(solver, cases, runs=1, cutoff=10, workers=1))
    kept = [[1, 9], [2, 7]]
    expected = {
        "early": (kept, 3, ""),
        "nothing": ([], 0, ""),
        "infeasible": ([], 5, ""),
        "too late": ([], 10, ""),
        "ties": ([[0, 8], [10, 6]], 10, ""),
        "fails after the cutoff": ([[10, 4]], 10, ""),
        "raises": (kept, 3, "ZeroDivisionError"),
        "dies": (kept, 3, "SIGKILL"),
        "hangs": (kept, 3, "hung"),
        "hangs in C": (kept, 3, "hung"),
        "nan": (kept, 4, "value nan"),
        "minus infinity": (kept, 4, "value -inf"),
        "backwards": (kept, 3, "from 3 to 2"),
        "no pair": (kept, 3, "yielded 4"),
    }
    for name, (improvements, length, error) in expected.items():
        assert found[name][:2] == (improvements, length), name
        assert error in found[name][2] and bool(error) == bool(found[name][2]), name


def test_memory_does_not_grow_with_the_steps():
    def watched(steps, seed, cutoff):
        tracemalloc.start()
        for step in range(steps):
            yield step, 10**9
        yield steps, tracemalloc.get_traced_memory()[1]

    traces = rk.trace(rk.Function(watched), 50_000, runs=1, workers=1)
    assert len(traces) == 2 and traces.value.iloc[-1] < 20_000  # bytes; a list of the steps takes 400,000


@pytest.mark.parametrize("cost", ["cpu", "wall"])
@pytest.mark.slow
def test_a_timed_generator_is_timed_at_each_yield_and_ended_at_the_cutoff(cost):
    def slow(_, seed):
        burn(0.02)
        yield 3
        time.sleep(0.3)
        yield 2
        while True:
            yield 2

    cutoff = 0.1 if cost == "cpu" else 1
    traces = rk.trace(rk.Function(slow, cost=cost, warmup=0), 0, runs=1, cutoff=cutoff, workers=1)
    assert traces.value.tolist() == [3, 2] and set(traces.length) == {cutoff} and traces.error.isna().all()
    assert traces.cost[0] >= 0.02 and (traces.cost[1] >= 0.32) == (cost == "wall")


@pytest.mark.slow
def test_start_up_is_not_in_the_times_and_children_are(tmp_path):
    (tmp_path / "heavy.py").write_text("import time\nend = time.process_time() + 0.2\n")
    with (tmp_path / "heavy.py").open("a") as file:
        file.write("while time.process_time() < end: pass\n")

    def late_import(folder, seed, cutoff):
        if cutoff == 0.15 and sys.modules.get("warm"):  # so the warm-up call does not meet it
            sys.path.append(folder)
            __import__("heavy")
        sys.modules["warm"] = sys
        while True:
            yield 1

    def parent(folder, seed):
        code = "import heavy; print(flush=True); input()"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([sys.executable, "-S", "-c", code], cwd=folder, **pipes) as child:
            child.stdout.readline()
            yield 1

    options = {"instances": {"x": str(tmp_path)}, "runs": 1, "workers": 1}
    assert rk.trace(rk.Function(late_import, cost="cpu"), cutoff=0.15, **options).cost[0] < 0.1
    assert rk.trace(rk.Function(parent, cost="cpu", warmup=0), cutoff=9, **options).cost[0] >= 0.2


@pytest.mark.slow
def test_each_length_is_a_solver_and_the_store_keeps_them_apart(tmp_path):
    log = tmp_path / "log"

    def planner(_, seed, cutoff):
        with log.open("a") as file:
            file.write("run ")
        yield 1, cutoff
        yield cutoff, -cutoff

    def made(**options):
        log.write_text("")
        traces = rk.trace(
            rk.Function(planner), 0, store=tmp_path / "store", workers=1, **{"runs": 2} | options
        )
        return traces, len(log.read_text().split())

    both, _ = made(cutoff=[5, 30])
    assert both.groupby("solver").value.min().to_dict() == {
        "planner (cutoff 5)": -5,
        "planner (cutoff 30)": -30,
    }
    assert both.length.equals(both.cutoff) and both.seed.nunique() == 4
    assert_frame_equal(rk.read_traces(tmp_path / "store"), both)
    more, new = made(cutoff=[5, 30], runs=3)
    assert new == 2
    assert_frame_equal(more[more.run < 2].reset_index(drop=True), both)
    assert made(cutoff=30)[1] == 2 and made(cutoff=30)[1] == 0
    shorter, new = made(cutoff=5)
    assert new == 2 and shorter.value.min() == -5
    assert made(cutoff=5, maximize=True)[0].value.tolist() == [5, 5]
    with pytest.warns(rk.RtdkitWarning, match="cutoff or direction changed.*call of trace$"):
        assert rk.read_traces(tmp_path / "store").query("solver == 'planner'").maximize.all()


def test_timed_lengths_share_their_rounds_but_not_their_cutoff():
    def endless(_, seed, cutoff):
        yield cutoff
        burn(9)

    traces = rk.trace(rk.Function(endless, cost="cpu", warmup=0), 0, runs=2, cutoff=[0.02, 0.1], workers=1)
    assert traces.value.tolist() == traces.length.tolist() == [0.02, 0.02, 0.1, 0.1]


@pytest.mark.slow
def test_a_store_holds_failures_beside_runs_and_has_a_version(tmp_path):
    cases = {"fine": [(1, 2), (3, 2)], "nothing": [], "raises": [(1, 9), (2, 9), "1 / 0"]}
    traces = rk.trace(rk.Function(script), cases, runs=2, store=tmp_path, workers=1)
    assert_frame_equal(rk.read_traces(tmp_path), traces)
    with pytest.raises(rk.InputError, match="traces, not runs"):
        rk.read_runs(tmp_path)
    runs = rk.measure(rk.Function(lambda *_: (1, True)), 0, runs=2, store=tmp_path, workers=1)
    assert_frame_equal(rk.read_runs(tmp_path), runs)
    (file,) = tmp_path.glob("*.traces.parquet")
    table = pq.read_table(file)
    header = json.loads(table.schema.metadata[b"rtdkit-store"])
    pq.write_table(table.set_column(table.num_columns - 1, "trace", table["trace"][::-1]), file)
    with pytest.warns(rk.RtdkitWarning, match="checksum"), pytest.raises(rk.InputError, match="no finished"):
        rk.read_traces(tmp_path)
    newer = json.dumps(header | {"format": header["format"] + 1})
    pq.write_table(table.replace_schema_metadata({"rtdkit-store": newer}), file)
    with pytest.raises(rk.InputError, match="upgrade rtdkit"):
        rk.read_traces(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="sends Ctrl-C")
@pytest.mark.slow
def test_ctrl_c_keeps_the_finished_traces(tmp_path):
    code = """
        import time, rtdkit as rk
        def slow(pause, seed, cutoff):
            yield 1, seed
            time.sleep(pause)
            yield 2, 0
        rk.trace(rk.Function(slow), [0, 999], runs=3, store="store", workers=1)
    """
    process = start(code, tmp_path)
    until(lambda: any(tmp_path.glob("store/[!.]*.traces.parquet")))
    os.killpg(process.pid, signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
    traces = rk.read_traces(tmp_path / "store")
    assert set(traces.instance) == {"0"} and set(traces.length) == {2}
    assert traces.value[::2].tolist() == traces.seed[::2].tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rk.measure(rk.Function(sample), 6), "sample is a generator.*rtdkit.trace"),
        (lambda: rk.measure(rk.Restarting(rk.Function(sample), 6), 6), "sample is a generator"),
        (lambda: rk.measure(rk.Function(lambda *a: sample(*a)), 6, workers=1), "returned <generator"),
        (lambda: rk.trace(rk.Function(lambda *_: (3, True)), 6, workers=1), "needs a generator.*measure"),
        (lambda: rk.trace(rk.Function(sample, cost="cpu"), 6, cutoff=1, workers=1), "its value alone"),
        (lambda: rk.trace("walksat", rk.CNF([[1]])), "no values to trace, so use rtdkit.measure"),
        (lambda: rk.trace(sample, 6), "wrap it in rtdkit.Function"),
        (lambda: rk.trace(rk.Function(sample), 6, cutoff=[]), "empty list"),
        (lambda: rk.trace(rk.Function(sample), 6, cutoff=[5, -1]), "positive number, not -1"),
        (lambda: rk.trace(rk.Function(sample), 6, maximize="no"), "True or False"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(rk.InputError, match=message):
        call()


@pytest.mark.slow
def test_suspect_traces_get_a_warning():
    def only_improvements(_, seed, cutoff):
        return [(1, seed)]

    with pytest.warns(rk.RtdkitWarning, match="4 runs end at their last improvement"):
        rk.trace(rk.Function(only_improvements), 0, runs=5, cutoff=10, workers=1)
    with pytest.warns(rk.RtdkitWarning, match="no run improved on its first value.*pass maximize=True"):
        rk.trace(rk.Function(script), [[(step, step) for step in range(1, 20)]], runs=5, workers=1)
    with pytest.warns(rk.RtdkitWarning, match="every run has an error.*ZeroDivision"):
        assert len(rk.trace(rk.Function(script), [[(1, 1), "1 / 0"]], runs=12, workers=1)) == 12
