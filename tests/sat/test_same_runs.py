"""A quicker engine, or another number of lanes, changes no run."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtdkit as rk
from rtdkit.experiment.protocol import Batch
from rtdkit.runs.status import SOLVED
from rtdkit.sat.kernel import counts, large, pairs, runner
from rtdkit.sat.kernel.formula import clean

FOCUSED = ["walksat", "walksat-tabu:tenure=2", "novelty+:wp=0.1", "probsat"]
POLICIES = [(math.inf, False), (1, False), (2, False), (70, False), (1, True), (20, True)]


def random(n_vars, n_clauses, k=3):
    return rk.random_ksat(n_vars, n_clauses, k=k, seed=1, satisfiable=False)[0]


def outcome(solver, cnf, engine, policy=POLICIES[0], runs=20, cutoff=600):
    batch = Batch(range(runs), cutoff)
    runner.Search(cnf, solver._rule(cnf), *policy).run(engine, batch)
    assert not batch.errors
    return batch.cost.tolist(), (batch.status == SOLVED).tolist()


def quicker(solver, cnf):
    clauses = clean(cnf)
    return pairs.plan(clauses) if isinstance(solver, rk.GWSAT) else large.plan(solver._engine, clauses)


def plain(solver, cnf):
    return counts.plan(solver._engine, clean(cnf), wide=True)()


def check_one_walk(solver, cnf, steps=300):
    """The step of each variable's last flip tells runs apart even if they never end."""
    engines = quicker(solver, cnf)(), plain(solver, cnf)
    costs = [outcome(solver, cnf, engine, runs=1, cutoff=steps) for engine in engines]
    stamps = [engine.own[engine.first_stamp() :][: cnf.n_vars + 1].tolist() for engine in engines]
    assert (costs[0], stamps[0]) == (costs[1], stamps[1])


def check_lanes(solver, cnf, policies, cutoff):
    make = quicker(solver, cnf)
    for policy in policies:
        expected = outcome(solver, cnf, plain(solver, cnf), policy, cutoff=cutoff)
        assert any(expected[1]) or policy[0] < 20
        for lanes in range(1, make().lanes + 1):
            assert outcome(solver, cnf, make()._replace(lanes=lanes), policy, cutoff=cutoff) == expected


@pytest.mark.parametrize("spec", [*FOCUSED, "gwsat"])
@pytest.mark.slow
def test_every_number_of_lanes_makes_the_plain_engines_runs(spec):
    untidy = rk.CNF([*random(60, 190).clauses, [1], [2, -3], [4, 4, 5], [6, -6]])
    for cnf in random(60, 230), untidy:
        check_lanes(rk.solver(spec), cnf, POLICIES, 600)


@pytest.mark.parametrize("spec", FOCUSED)
@pytest.mark.slow
def test_so_do_lanes_that_pass_through_the_stages(spec):
    """They do while many clauses are false, and these runs start with 300."""
    even = random(1000, 2500)
    for cnf in even, rk.CNF([*even.clauses, *random(1000, 2000, k=7).clauses, [1], [2, -3]]):
        check_lanes(rk.solver(spec), cnf, [(math.inf, False), (1000, False), (33, True)], 12_000)


@pytest.mark.parametrize("spec", [*FOCUSED, "gwsat"])
@given(data=st.data())
@pytest.mark.slow
def test_odd_formulas_get_the_plain_engines_walk(spec, data):
    n_vars = data.draw(st.sampled_from([1, 3, 8, 63, 64, 255]))
    literal = st.integers(-n_vars, n_vars).filter(bool)
    clause = st.lists(literal, min_size=1, max_size=3 if spec == "gwsat" else 7)
    check_one_walk(rk.solver(spec), rk.CNF([*data.draw(st.lists(clause)), [1], [-1]], n_vars=n_vars))


def tug(degree):
    """Variables whose breaks and makes reach `degree`, beside others that do not."""
    return rk.CNF([[1], [-1]] * (degree - 1) + [[2]] * degree + [[-2, 3], [-3, 4], [-4], [1, 5], [-1, -5]])


@pytest.mark.parametrize(
    ("degree", "score"), [(120, np.int8), (121, np.int16), (32_760, np.int16), (32_761, np.int32)]
)
@pytest.mark.slow
def test_the_large_engines_counts_are_wide_enough(degree, score):
    solver, cnf = rk.NoveltyPlus(wp=0.1), tug(degree)
    assert quicker(solver, cnf)().tally.dtype == score
    check_one_walk(solver, cnf)


@pytest.mark.parametrize(("longest", "total"), [(1024, np.int32), (1025, np.int64), (1100, np.int64)])
@pytest.mark.slow
def test_the_large_engines_sums_are_wide_enough(longest, total):
    """The search makes the heaviest variables true, and so the long clause's sum as large as it gets."""
    heaviest = range(2**20 - longest, 2**20)
    solver, cnf = rk.WalkSAT(), rk.CNF([list(heaviest), *([v] for v in heaviest), [1], [-1]])
    engine = quicker(solver, cnf)()
    outcome(solver, cnf, engine, runs=1, cutoff=5000)
    assert (engine.sums.dtype, engine.sums[0]) == (total, sum(engine.base + v for v in heaviest))


@pytest.mark.slow
def test_pairs_take_only_needs_that_fit_a_byte():
    check_one_walk(rk.GWSAT(), tug(126))
    assert pairs.plan(clean(tug(127))) is None
    assert pairs.plan(clean(rk.CNF([[256]]))) is None


def test_lanes_are_limited_by_memory():
    def lanes(n_vars):
        return large.plan(counts.Breaks, clean(rk.CNF([[n_vars]])))().lanes

    assert [lanes(n_vars) for n_vars in (1000, 10_000_000, 50_000_000)] == [6, 2, 1]


def test_runs_on_a_dense_formula_do_not_take_turns():
    def lanes(k, ratio):
        return large.plan(counts.Breaks, clean(random(100, 100 * ratio, k)))().lanes

    assert [lanes(3, 4), lanes(4, 10), lanes(7, 85)] == [6, 1, 1]


@pytest.mark.parametrize(
    ("runs", "threads", "lanes"), [(1, 2, 1), (3, 2, 1), (8, 2, 4), (5, 1, 5), (99, 2, 6)]
)
@pytest.mark.slow
def test_a_threads_lanes_leave_runs_for_the_others(runs, threads, lanes):
    cnf, batch = rk.CNF([[1], [-1]]), Batch(range(runs), 10)
    engine, batch.threads = quicker(rk.WalkSAT(), cnf)(), threads
    runner.Search(cnf, rk.WalkSAT()._rule(cnf)).run(engine, batch)
    further_lanes = engine.noted  # the last array takes the rest of the memory
    assert further_lanes.reshape(engine.lanes - 1, -1).any(axis=1).sum() == lanes - 1


@pytest.mark.slow
def test_a_large_formula_gets_the_runs_of_release_1():
    cnf = random(100_000, 300_000)
    assert type(runner.plan(cnf, counts.Breaks)()) is large.LargeBreaks
    solvers = ["walksat", "novelty+", rk.Luby("probsat", unit=30_000)]
    runs = rk.measure(solvers, cnf, runs=4, seed=1, workers=2)
    assert runs.cost.tolist() == [
        93597,
        91905,
        94337,
        95647,
        55134,
        54273,
        56086,
        54227,
        352536,
        349787,
        351978,
        347458,
    ]
