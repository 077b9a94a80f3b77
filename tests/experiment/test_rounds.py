"""The order of timed runs."""

import time
from collections import Counter

import pytest
from experiment.toys import Modulo, Stopwatch, lines
from pandas.testing import assert_frame_equal
from scipy import stats

import rtdkit as rk
from rtdkit.experiment.external import worker


def turns(log, runs):
    """The rows of the table, in the order in which their seeds were logged."""
    return runs.set_index("seed").loc[[int(seed) for seed in log]]


def order(seed=0, **options):
    a, b = Stopwatch("a"), Stopwatch("b")
    b.made = a.made
    runs = rk.measure([a, b], [50, 90], **{"runs": 10, "workers": 1, "seed": seed} | options)
    made = turns(a.made, runs)
    return list(zip(made.run, made.solver, made.instance, strict=True))


def test_programs_and_functions_take_turns_round_by_round(tmp_path, monkeypatch):
    def logger(instance, seed):
        with open("log", "a") as file:  # noqa: PTH123
            print(seed, file=file)
        return True

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(worker, "_WORKER_JOBS", 3)  # so that jobs are forgotten, and sent again
    monkeypatch.setattr(worker, "_SMALL_JOB", 0)
    solvers = [rk.Command("sh -c 'echo $0 >> log; exit 10' {seed}", name="a")]
    solvers.append(rk.Function(logger, cost="wall", warmup=0, name="b"))
    runs = rk.measure(solvers, [50, 90], runs=10, workers=1)
    made = turns(lines(tmp_path / "log"), runs)
    assert list(made.run) == sorted(list(range(10)) * 4)
    assert list(zip(made.run, made.solver, made.instance, strict=True)) == order()


def test_the_order_follows_from_the_seed_and_favours_nobody():
    assert order() == order() == order(runs=15)[:40] != order(seed=1)
    made = [turn[1:] for turn in order(runs=1200)]
    counts = Counter(tuple(made[start : start + 4]) for start in range(0, len(made), 4))
    assert len(counts) == 24 and stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.parametrize("workers", [1, 3])
def test_the_table_is_that_of_runs_made_in_any_order(workers):
    def table(kind):
        solvers = [kind("a"), Modulo("counted"), rk.Luby(kind("b"), 4)]
        return rk.measure(solvers, [50, 9], runs=30, cutoff=30, workers=workers).drop(columns="unit")

    assert_frame_equal(table(Stopwatch), table(Modulo))


def test_counted_runs_are_not_mixed():
    solver = Modulo()
    runs = rk.measure([Stopwatch("timed"), solver], [50, 90], runs=20, workers=1)
    assert solver.made == list(runs.seed[40:])


def test_an_interrupted_experiment_is_balanced_and_goes_on_in_order(tmp_path):
    class Interrupted(Stopwatch):
        def prepare(self, instance):
            def run(batch):
                if len(self.made) == 11:
                    raise KeyboardInterrupt
                Stopwatch.prepare(self, instance)(batch)

            return run

    with pytest.raises(KeyboardInterrupt):
        rk.measure([Interrupted("a"), Stopwatch("b")], [50, 90], runs=10, workers=1, store=tmp_path)
    kept = rk.read_runs(tmp_path)
    assert set(kept.groupby(["solver", "instance"]).size()) <= {5, 6}
    assert order(store=tmp_path) == order()[len(kept) :]


def test_a_store_is_read_in_the_order_of_the_call(tmp_path, monkeypatch):
    class Slow(Stopwatch):
        def prepare(self, instance):
            time.sleep(0.06)
            return super().prepare(instance)

    monkeypatch.setattr("rtdkit.experiment.store._SAVE_SECONDS", 0)
    monkeypatch.setattr("rtdkit.experiment.store._FILE_ROWS", 0)
    runs = rk.measure([Slow("b"), Slow("a")], [9, 8, 7], runs=2, workers=1, store=tmp_path)
    assert len(list(tmp_path.glob("*.parquet"))) > 1
    assert_frame_equal(rk.read_runs(tmp_path), runs)
    assert rk.read_runs(tmp_path).attrs["setup"] == runs.attrs["setup"]


@pytest.mark.slow
def test_a_broken_program_is_refused_in_the_first_rounds(tmp_path):
    broken = rk.Command(["sh", "-c", f"echo x >> {tmp_path}/log; sleep 0.02; exit 1", "{seed}"])
    with pytest.raises(rk.InputError, match="fails in every run"):
        rk.measure(broken, range(20), runs=100, workers=1)
    assert len(lines(tmp_path / "log")) < 100
