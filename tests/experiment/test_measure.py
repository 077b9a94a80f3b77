import gc
import os
import signal
import threading
import weakref

import numpy as np
import pytest
from experiment.toys import Modulo, output, start, until
from pandas.testing import assert_frame_equal

import rtdkit as rk
from rtdkit.experiment import seeds
from rtdkit.runs.status import SOLVED


def test_the_table_has_each_run_in_the_order_given():
    runs = rk.measure([Modulo("b"), Modulo("a")], [50, 9], runs=20, cutoff=30)
    assert list(runs.solver) == ["b"] * 40 + ["a"] * 40
    assert list(runs.instance) == (["50"] * 20 + ["9"] * 20) * 2
    assert list(runs.run) == list(range(20)) * 4
    true_cost = runs.seed % runs.instance.astype(int) + 1
    assert list(runs.cost) == list(true_cost.clip(upper=30))
    assert list(runs.solved) == list(true_cost <= 30)
    assert 0 < runs.solved.mean() < 1
    assert (set(runs.cutoff), set(runs.unit), runs.error.count()) == ({30}, {"steps"}, 0)


def test_only_seed_content_name_and_number_decide_a_run():
    def drawn(solver=None, instance=50, **options):
        return list(rk.measure(solver or Modulo(), instance, **{"runs": 30, "seed": 1} | options).seed[:30])

    first = drawn()
    assert first == drawn(workers=1) == drawn(workers=5) == drawn(runs=99) == drawn(cutoff=3)
    assert first == drawn(Modulo(code="edited")) == drawn(instance={"renamed": 50}) == drawn(instance=[50, 7])
    for other in (drawn(seed=2), drawn(instance=51), drawn(Modulo("other"))):
        assert not set(first) & set(other)


def test_seeds_never_change_between_releases():
    assert list(rk.measure(Modulo(), 50, runs=3, seed=1).seed) == [369643029, 124434993, 1042982711]
    formula = rk.CNF([[1, 2], [-1, 2]])
    assert list(rk.measure("walksat", formula, runs=3, seed=1).seed) == [2687016, 881914943, 789819908]


def test_a_million_seeds_are_distinct_uniform_and_fit_cadical():
    drawn = seeds.run_seeds(1, "content", "solver", 10**6)
    assert len(drawn) == 10**6 and np.diff(np.sort(drawn)).all()
    assert drawn.min() > 0 and drawn.max() <= 2e9
    for pairs in (drawn[::2] % 16 * 16 + drawn[1::2] % 16, (drawn[::2] >> 26) * 16 + (drawn[1::2] >> 26)):
        counts = np.bincount(pairs, minlength=256)
        assert ((counts - counts.mean()) ** 2 / counts.mean()).sum() < 350  # χ² with 255 degrees of freedom


def test_scrambling_is_a_permutation_that_avoids_zero(monkeypatch):
    monkeypatch.setattr(seeds, "MAX_SEED", 2**16 - 1)
    numbers = np.arange(1, 2**16)
    assert np.array_equal(np.sort(seeds.scramble(numbers, "key")), numbers)


def test_built_in_solvers_take_specs_and_paths_and_a_seed_repeats_its_run(tmp_path):
    formula = rk.random_ksat(30, 110, count=1, seed=1, satisfiable=True)[0]
    rk.write_cnf(formula, tmp_path / "f.cnf.gz")
    runs = rk.measure("walksat:noise=0.55", tmp_path.glob("*.gz"), runs=300, workers=3)
    assert_frame_equal(runs, rk.measure(rk.WalkSAT(noise=0.55), {"f": formula}, runs=300, workers=1))
    assert rk.WalkSAT(noise=0.55).solve(formula, seed=runs.seed[17]).cost == runs.cost[17]


def test_files_of_one_name_are_told_apart(tmp_path, cli):
    class Sizes(Modulo):
        def prepare(self, instance):
            return super().prepare(9)

    names = ["a/sat/x.cnf", "b/sat/x.cnf", "a/sat/y.cnf", "a/z.cnf", "b/z.cnf", "a/w.cnf", "a/w.dimacs"]
    for size, name in enumerate(names, 1):
        rk.write_cnf(rk.CNF([[size]]), name)
    expected = ["a/sat/x", "b/sat/x", "y", "a/z", "b/z", "w.cnf", "w.dimacs"]
    assert list(rk.measure(Sizes(), [*names, tmp_path / names[0]], runs=1).instance) == expected
    formulas = rk.read_cnfs("a/sat") + rk.read_cnfs("b/sat")
    assert list(rk.measure(Sizes(), formulas, runs=1).instance) == ["a/sat/x", "y", "b/sat/x"]
    cli("run a/sat b/sat a/z.cnf b/z.cnf --solver walksat --runs 1 --out runs.csv")
    assert list(rk.read_runs("runs.csv").instance) == ["a/sat/x", "y", "b/sat/x", "a/z", "b/z"]


def test_a_name_stands_for_one_thing():
    with pytest.raises(rk.InputError, match="two different instances are named 'x'"):
        rk.measure("walksat", [rk.CNF([[1]], name="x"), rk.CNF([[2]], name="x")])
    with pytest.raises(rk.InputError, match="two different solvers are named 'modulo'"):
        rk.measure([Modulo(), Modulo(code="2")], 5)
    assert len(rk.measure([Modulo(), Modulo()], [5, 5], runs=3)) == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"runs": 0}, "runs must be a whole number"),
        ({"cutoff": 0}, "cutoff must be a positive number"),
        ({"cutoff": float("nan")}, "cutoff must be a positive number"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"solvers": []}, "no solvers"),
        ({"solvers": len}, "wrap it in rtdkit.Function"),
        ({"solvers": Modulo}, r"Modulo\(\)"),
        ({"solvers": "walksta"}, "did you mean 'walksat'"),
        ({"instances": iter([])}, "no instances"),
        ({"instances": {0: [1]}}, "put it in a list"),
        ({"executor": "localhost"}, "must be a dask.distributed.Client"),
        ({"executor": "localhost", "workers": 2}, "only one of them"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(rk.InputError, match=message):
        rk.measure(**{"solvers": Modulo(), "instances": 5} | change)


def test_a_long_run_holds_up_no_other_instance():
    second_done = threading.Event()

    class Blocking(Modulo):
        def prepare(self, instance):
            def run(batch):
                for i in batch.claim():
                    batch.cost[i] = second_done.wait(20) if instance == 1 else second_done.set() or 1
                    batch.status[i] = SOLVED

            return run

    assert list(rk.measure(Blocking(), [1, 2], runs=1, workers=2).cost) == [1, 1]


def test_instances_are_prepared_once_when_reached_and_then_released():
    held = []

    class Counting(Modulo):
        def prepare(self, instance):
            gc.collect(0)
            assert sum(reference() is not None for reference in held) <= 3
            held.append(weakref.ref(runner := super().prepare(instance)))
            return runner

    rk.measure(Counting(), range(1, 31), runs=200, workers=3)
    assert len(held) == 30


def test_a_fault_in_a_thread_reaches_the_caller():
    with pytest.raises(TypeError):
        rk.measure(Modulo(), [None])


@pytest.mark.parametrize("stuck", ["running", "compiling"])
@pytest.mark.slow
def test_ctrl_c_ends_an_endless_run(tmp_path, stuck):
    script = """
        import os, pathlib, threading, time
        import rtdkit as rk
        formula = rk.CNF([[1], [-1]])
        if os.environ["STUCK"] == "running":
            rk.measure("walksat", formula, cutoff=5)
        else:
            rk.WalkSAT.prepare = lambda *_: time.sleep(1000)
        threading.Timer(0.2, pathlib.Path("started").touch).start()
        try:
            rk.measure("walksat", formula, runs=1)
        except KeyboardInterrupt:
            print("interrupted")
    """
    process = start(script, tmp_path, STUCK=stuck)
    try:
        until((tmp_path / "started").exists, 120)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=20) == ("interrupted\n", "")
    finally:
        process.kill()


def test_a_bar_shows_on_request_but_not_headless(capsys):
    rk.measure(Modulo(), 5, runs=50_000)
    assert capsys.readouterr() == ("", "")
    rk.measure(Modulo(), [5, 6], runs=10, progress=True)
    assert "20/20" in capsys.readouterr().err


@pytest.mark.slow
def test_measuring_imports_only_what_it_uses(tmp_path):
    script = """
        import sys
        import rtdkit as rk
        rk.measure, rk.Function, rk.Luby
        print(*{"numba", "rtdkit.sat", "tqdm", "loky", "distributed", "pyarrow.parquet"} & set(sys.modules))
    """
    assert output(script, tmp_path).split() == []


def test_the_default_is_a_worker_for_each_core_that_may_be_used(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert rk.measure(Modulo(), 5, runs=2).attrs["setup"][0]["workers"] == 1
