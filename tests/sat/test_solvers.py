"""The solvers' interface: specs, parameters, solutions and odd formulas."""

import pickle
import signal
import threading

import numpy as np
import pytest

import rtdkit as rk
from rtdkit.experiment.protocol import Batch
from rtdkit.runs.status import FAILED
from rtdkit.sat.kernel import runner

DEFAULTS = [
    "gsat",
    "gwsat:wp=0.5",
    "hsat",
    "gsat-tabu:tenure=10",
    "walksat:noise=0.5",
    "walksat-tabu:tenure=10",
    "novelty:noise=0.5",
    "novelty+:noise=0.5,wp=0.01",
    "probsat:cb=2.06,eps=0.9",
]
EASY = rk.random_ksat(40, 130, count=1, seed=1, satisfiable=True)[0]


@pytest.mark.parametrize("spec", DEFAULTS)
def test_a_name_spells_out_the_defaults_and_gives_the_solver_back(spec):
    solver = rk.solver(spec.partition(":")[0])
    assert solver.name == spec
    assert rk.solver(spec) == solver == pickle.loads(pickle.dumps(solver))


def test_equal_parameters_give_one_name():
    assert (
        rk.solver(" WalkSAT : noise = 1.0 ").name == rk.WalkSAT(noise=np.int64(1)).name == "walksat:noise=1"
    )
    assert rk.solver("novelty+:wp=1e-2,noise=.5") == rk.NoveltyPlus()
    assert rk.GSATTabu(tenure=5.0).name == "gsat-tabu:tenure=5"


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("walksta", "did you mean 'walksat'.*gsat, gwsat, hsat"),
        ("walksat:nosie=0.5", "did you mean 'noise'"),
        ("novelty+:p=1", "choose from: noise, wp"),
        ("gsat:wp=0.5", "takes no parameters"),
        ("walksat:noise=55", "noise must be a number from 0 to 1"),
        ("walksat:noise=nan", "from 0 to 1"),
        ("walksat:noise=0,5", "'5' is not parameter=number"),
        ("walksat:0.5", "like 'walksat:noise=0.5'"),
        ("walksat:noise=0.1,noise=0.2", "twice"),
        ("gsat-tabu:tenure=2.5", "whole number"),
        ("walksat-tabu:tenure=-1", "whole number"),
        ("probsat:eps=0", "eps must be"),
        ("probsat:cb=inf", "cb must be"),
        (None, "is text"),
    ],
)
def test_a_bad_spec_names_the_cause(spec, message):
    with pytest.raises(rk.InputError, match=message):
        rk.solver(spec)


@pytest.mark.parametrize("spec", DEFAULTS)
def test_solve_repeats_a_measured_run_and_returns_a_model(spec):
    solver = rk.solver(spec)
    runs = rk.measure(solver, EASY, runs=100, cutoff=40, seed=1)
    assert 0 < runs.solved.sum() < 100
    for run in runs.itertuples():
        solution = solver.solve(EASY, seed=run.seed, cutoff=40)
        assert (solution.cost, solution.solved) == (run.cost, run.solved)
        if run.solved:
            assert [abs(x) for x in solution.assignment] == list(range(1, 41))
            assert all(set(clause) & set(solution.assignment) for clause in EASY.clauses)
        else:
            assert solution.assignment is None


@pytest.mark.parametrize("spec", DEFAULTS)
def test_a_formula_with_nothing_to_falsify_is_solved_by_step_1(spec):
    for cnf in rk.CNF([]), rk.CNF([], n_vars=3), rk.CNF([[1, -1], [2, -2, 2]]):
        solution = rk.solver(spec).solve(cnf)
        assert (solution.solved, solution.cost, len(solution.assignment)) == (True, 1, cnf.n_vars)


def test_an_empty_clause_is_reported_at_once():
    with pytest.raises(rk.InputError, match="odd is unsatisfiable: clause 2 is empty"):
        rk.measure(rk.WalkSAT(), rk.CNF([[1], []], name="odd"), runs=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"instance": [[1, 2]]}, "needs a CNF"),
        ({"instance": EASY, "cutoff": 2.5}, "whole number"),
        ({"instance": EASY, "cutoff": 0}, "positive"),
        ({"instance": EASY, "seed": -1}, "seed must be"),
    ],
)
def test_solve_checks_its_arguments(arguments, message):
    with pytest.raises(rk.InputError, match=message):
        rk.WalkSAT().solve(**arguments)


def test_a_wrong_model_is_an_error_and_no_success():
    solver, batch = rk.WalkSAT(), Batch(range(20), 100)
    engine_of_another_formula = runner.plan(rk.CNF([[1], [2]]), solver._engine)()
    runner.Search(rk.CNF([[1], [-2]]), solver._rule(EASY)).run(engine_of_another_formula, batch)
    assert (batch.status == FAILED).all()
    assert len(batch.errors) == 20


def test_ctrl_c_ends_an_endless_solve():
    solver, impossible = rk.WalkSAT(), rk.CNF([[1], [-1]])
    solver.solve(impossible, cutoff=10)
    before = set(threading.enumerate())
    threading.Timer(0.1, signal.pthread_kill, [threading.main_thread().ident, signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        solver.solve(impossible)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()
