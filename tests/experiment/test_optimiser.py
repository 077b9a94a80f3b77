"""Optimisers that call `record`, and strategies under `trace`. The oracle is the same search, made here."""

import copy
import math
import multiprocessing
import pickle
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.pool import ThreadPool
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from pandas.testing import assert_frame_equal

import rtdkit as rk
from rtdkit.experiment.seeds import attempt_seeds


def improvements(values, maximize=False):
    """The rows of cost and value for evaluations that cost 1 each."""
    best, first = np.unique((np.maximum if maximize else np.minimum).accumulate(values), return_index=True)
    return sorted(zip((first + 1).tolist(), best.tolist(), strict=True))


def rows(trace):
    return list(trace[["cost", "value"]].dropna().itertuples(index=False, name=None))


def once(fn, cutoff=None, **options):
    """The improvements, the length and the error of one run of `fn(record)`."""
    solver = rk.Optimiser(lambda _, seed, record: fn(record), **options)
    trace = rk.trace(solver, 0, runs=1, cutoff=cutoff, workers=1)
    return rows(trace), trace.length[0], trace.error.fillna("")[0] if trace.error.notna()[0] else ""


def evolve(size, seed, record):
    scipy.optimize.differential_evolution(
        lambda x: record(scipy.optimize.rosen(x)), [(-2, 2)] * size, seed=seed, maxiter=10, polish=False
    )


@pytest.mark.slow
@pytest.mark.parametrize(("cutoff", "length"), [(100, 100), (100.5, 100.5), (None, 330)])
def test_a_trace_of_scipy_is_what_scipy_evaluates(cutoff, length):
    traces = rk.trace(rk.Optimiser(evolve), 2, runs=3, cutoff=cutoff, workers=1)
    assert set(traces.length) == {length} and set(traces.unit) == {"evaluations"}
    for seed, trace in traces.groupby("seed"):
        values = []
        evolve(2, int(seed), lambda value, seen=values: seen.append(value) or value)
        assert rows(trace) == improvements(values[: int(length)])


def test_an_array_counts_as_so_many_evaluations_and_nan_as_one():
    def search(record):
        given = [9, 7]
        assert record(given) is given and record(np.float32(8)) == 8
        record(math.nan)
        copy.deepcopy(record)(np.array([[6.0], [math.inf]]))
        record(np.array([7, 5, 1]))

    assert once(search, cutoff=8) == ([(1, 9), (2, 7), (5, 6), (8, 5)], 8, "")


@pytest.mark.parametrize("caught", [Exception, pytest.param(BaseException, marks=pytest.mark.slow)])
def test_the_run_ends_at_the_cutoff_whatever_the_library_catches(caught):
    def stubborn(record):
        value = 0
        while True:
            with suppress(caught):
                record(value := value - 1)

    assert once(stubborn, cutoff=3) == ([(1, -1), (2, -2), (3, -3)], 3, "")


def test_what_the_library_makes_of_the_end_is_no_error():
    def wrapping(record):
        try:
            record([2, 1])
        except BaseException as end:
            raise ValueError("the objective failed") from end

    assert once(wrapping, cutoff=2) == ([(1, 2), (2, 1)], 2, "")


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (None, "record got None"),
        ([[1, 2], [3, 4]], "one objective's"),
        ((1, [2, 3]), "flat"),
        (-math.inf, "-inf"),
    ],
)
def test_a_bad_value_is_an_error_even_if_the_library_catches_it(bad, message):
    def search(record):
        record(5)
        with suppress(Exception):
            record(bad)
        record(1)

    with pytest.warns(rk.RtdkitWarning, match=message):
        assert once(search)[0] == [(1, 5)]


@pytest.mark.slow
@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ThreadPool])  # the second hangs on a BaseException
@pytest.mark.parametrize(("cutoff", "length"), [(None, 200_000), (1000, 1000)])
def test_threads_share_one_count(pool, cutoff, length):
    def search(record):
        with pool(4) as threads:
            list(threads.map(lambda _: [record(1) for _ in range(50_000)], range(4)))

    assert once(search, cutoff) == ([(1, 1)], length, "")


def test_a_plain_thread_ends_at_the_cutoff_without_a_traceback(capfd):
    def search(record):
        thread = threading.Thread(target=record, args=[[3, 2, 1]])
        thread.start()
        thread.join()

    assert once(search, cutoff=2) == ([(1, 3), (2, 2)], 2, "") and not capfd.readouterr().err


def test_an_error_that_only_mentions_a_pickle_is_not_blamed_on_processes():
    with pytest.raises(rk.InputError, match=r"FileNotFoundError: .*missing\.pickle' \(in"):
        once(lambda record: Path("missing.pickle").read_bytes())


def forking(record):
    record(2)
    child = multiprocessing.get_context("fork").Process(target=record, args=[1])
    child.start()
    child.join()


@pytest.mark.parametrize("search", [forking, pickle.dumps, lambda record: pickle.dumps(lambda: record(1))])
def test_other_processes_are_refused(search):
    with pytest.raises(rk.InputError, match="record cannot count in another process"):
        once(search)


@pytest.mark.slow
def test_a_timed_optimiser_notes_the_time_from_any_thread():
    def solve(record):
        with ThreadPoolExecutor(1) as callbacks:
            time.sleep(0.05)
            callbacks.submit(record, [4, 3]).result()
            time.sleep(0.1)
            record(2)
            sum(range(10**15))

    found, length, error = once(solve, cutoff=1.5, cost="wall", warmup=0)
    (first, three), (second, two) = found[-2:]
    assert (three, two, length, error) == (3, 2, 1.5, "") and first >= 0.05 and second >= first + 0.1


def draws(seed, most):
    """A search that stops by itself, after 1 to `most` evaluations."""
    rng = random.Random(seed)
    return [rng.random() for _ in range(rng.randint(1, most))]


sampler = rk.Optimiser(lambda most, seed, record: record(draws(seed, most)), name="sampler")
LUBY = [1, 1, 2, 1, 1, 2, 4, 1, 1, 2, 1, 1, 2, 4, 8] * 2


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(
    ("strategy", "limits"),
    [
        (rk.Restarting(sampler, 7), [7] * 30),
        (rk.Luby(sampler, 3), [3 * term for term in LUBY]),
        (rk.Schedule([(sampler, 4), (sampler, None)]), [4, 30]),
    ],
)
def test_attempts_follow_each_other_at_once(strategy, limits, maximize):
    traces = rk.trace(strategy, 12, runs=15, cutoff=30, maximize=maximize, workers=1)
    assert traces.seed.nunique() == 15
    for seed, trace in traces.groupby("seed"):
        seeds = attempt_seeds(np.array([seed]), np.arange(len(limits)), strategy.name).tolist()
        values = [v for own, limit in zip(seeds, limits, strict=True) for v in draws(own, 12)[:limit]][:30]
        assert rows(trace) == improvements(values, maximize) and set(trace.length) == {len(values)}


def test_parallel_cores_give_their_best_at_each_cost():
    strategy = rk.Parallel([sampler] * 3)
    for seed, trace in rk.trace(strategy, 900, runs=10, cutoff=600, workers=1).groupby("seed"):
        cores = [draws(own, 900)[:600] for own in attempt_seeds(seed, np.arange(3), strategy.name).tolist()]
        length = max(map(len, cores))
        values = np.min([core + [math.inf] * (length - len(core)) for core in cores], axis=0)
        assert rows(trace) == improvements(values) and set(trace.length) == {length}


def test_an_attempt_that_plans_is_told_its_whole_limit_and_cut_at_the_cutoff():
    def planner(_, seed, cutoff):
        yield 1, cutoff
        yield 3, cutoff + 1
        if cutoff == 8:
            raise ValueError("too late to matter")

    first, second = rk.Function(planner), rk.Function(planner, name="second")
    trace = rk.trace(rk.Schedule([(first, 5)] * 3 + [(second, 8)]), 0, runs=1, cutoff=10, maximize=True)
    assert rows(trace) == [(1, 5), (3, 6), (10, 8)] and trace.error.isna().all()


def test_an_attempt_without_evaluations_is_not_charged_its_limit():
    idle = rk.Optimiser(lambda _, seed, record: None, timeout=60)
    with pytest.raises(rk.InputError, match="gave up at a cost of 0"):
        rk.trace(rk.Restarting(idle, 5), 0, runs=1, cutoff=50, workers=1)


def test_a_crash_ends_the_run_and_keeps_what_was_found():
    def crash(_, seed, record):
        record([-1, 5])
        raise ValueError("no luck")

    steady = rk.Optimiser(lambda _, seed, record: record([3, 2, 4]))
    strategies = [
        rk.Schedule([(steady, 5), (rk.Optimiser(crash), 5)]),
        rk.Parallel([steady, rk.Optimiser(crash)]),
    ]
    with pytest.warns(rk.RtdkitWarning, match="no luck"):
        series, parallel = (rk.trace(each, 0, runs=1, cutoff=9, workers=1) for each in strategies)
    assert (rows(series), series.length[0]) == ([(1, 3), (2, 2), (4, -1)], 5)
    assert (rows(parallel), parallel.length[0]) == ([(1, -1)], 3)


@pytest.mark.slow
def test_nested_strategies_take_several_cutoffs_and_resume_from_a_store(tmp_path):
    strategy = rk.Parallel([rk.Restarting(rk.Schedule([(sampler, 2), (sampler, 5)]), 7)] * 2)
    traces = rk.trace(strategy, 12, runs=4, cutoff=[10, 40], store=tmp_path)
    lengths = {f"{strategy.name} (cutoff {cutoff})": cutoff for cutoff in (10, 40)}
    assert traces.groupby("solver").length.min().to_dict() == lengths
    again = rk.trace(strategy, 12, runs=4, cutoff=[10, 40], store=tmp_path)
    assert_frame_equal(again, traces)
    assert again.attrs["setup"] == traces.attrs["setup"]  # so no run was made


@pytest.mark.slow
def test_timed_restarts_keep_their_own_cutoffs():
    def pause(_, seed, record):
        time.sleep(0.02)
        record(seed)

    strategy = rk.Restarting(rk.Optimiser(pause, cost="wall", warmup=0), 5)
    traces = rk.trace(strategy, 0, runs=2, cutoff=[0.2, 0.5], workers=1)
    assert traces.groupby("solver").length.unique().map(list).tolist() == [[0.2], [0.5]]
    assert traces.cost.dropna().between(0.02, 0.5).all() and traces.error.isna().all()


@pytest.mark.slow
def test_a_plan_runs_under_trace_and_costs_what_it_predicts():
    """One evaluation in 50 reaches the target, and so that is the mean cost if no evaluation is wasted."""
    runs = rk.to_target(rk.trace(sampler, 12, runs=600, cutoff=400, workers=1), 0.02)
    check = rk.to_target(rk.trace(rk.plan(runs).solver(sampler), 12, runs=100, cutoff=400, workers=1), 0.02)
    assert rk.RTD.from_runs(check).mean == pytest.approx(50, abs=15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rk.measure(sampler, 6), "sampler is an Optimiser.*rtdkit.trace"),
        (lambda: rk.measure(rk.Luby(sampler, 5), 6), "sampler is an Optimiser.*rtdkit.trace"),
        (lambda: rk.trace(evolve, 2), "or in rtdkit.Optimiser if it calls record"),
        (lambda: rk.Optimiser(lambda instance, seed: 0), r"fn\(instance, seed, record\)"),
        (lambda: rk.Optimiser(lambda instance, seed, record: (yield 1)), "wrap a generator"),
        (lambda: rk.trace(rk.Restarting(sampler, 5), 6), "would never end; give cutoff"),
        (lambda: rk.trace(rk.Parallel([rk.Luby(sampler, 5)]), 6), "would never end; give cutoff"),
        (lambda: rk.trace(rk.Restarting("walksat", 5), 6, cutoff=9), "walksat.* has no values to trace"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(rk.InputError, match=message):
        call()
