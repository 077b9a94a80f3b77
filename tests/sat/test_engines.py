"""After any flips, an engine's incremental state equals a recount."""

from typing import Any, NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtdkit as rk
from rtdkit.experiment.protocol import Batch
from rtdkit.sat.kernel import counts, greedy, pairs, planes, runner
from rtdkit.sat.kernel.compiler import compiled
from rtdkit.sat.kernel.engine import FALSE_COUNT, LEADERS, LEVEL, SCALARS, STEP
from rtdkit.sat.kernel.formula import clean

pytestmark = pytest.mark.slow  # no cache keeps the kernels of its scripted rules


@compiled
class Script(NamedTuple):
    variables: Any

    def pick_variable(self, search):
        return self.variables[search.own[STEP] - 1]

    def pick_literal(self, search, clause, width):
        return search.false_literal(self.variables[search.own[STEP] - 1])


@compiled
class LeadersScript(Script):
    def pick_variable(self, search):
        if search.own[STEP] % 3 == 0:
            search.best_variable(0)  # fills the list of leaders
        return self.variables[search.own[STEP] - 1]


@st.composite
def walks(draw, longest):
    """A formula with repeated literals, tautologies and unused variables, and flips, of which 0 is none."""
    n_vars = draw(st.sampled_from([1, 3, 8, 63, 64, 70]))
    literal = st.integers(-n_vars, n_vars).filter(bool)
    clauses = draw(st.lists(st.lists(literal, min_size=1, max_size=longest), max_size=28))
    flips = draw(st.lists(st.integers(0, n_vars), max_size=60))
    return rk.CNF([*clauses, [1], [-1]], n_vars=n_vars), flips  # unsatisfiable, so the walk goes to its end


def walk(cnf, make, flips):
    """The engine after the flips, and each proper clause's variables and true variables."""
    start, engine = make(), make()
    script = LeadersScript if isinstance(engine, greedy.Leaders) else Script
    runner.Search(cnf, script(np.array([0]))).run(start, Batch([1], 1))
    runner.Search(cnf, script(np.array([*flips, 0]))).run(engine, Batch([1], len(flips) + 1))
    before, values = (each.own[each.first_stamp() :][: cnf.n_vars + 1] & 1 for each in (start, engine))
    assert list((before + np.bincount([0, *flips], minlength=len(values)))[1:] % 2) == list(values[1:])
    proper = [clause for clause in cnf.clauses if not any(-x in clause for x in clause)]
    return engine, [({abs(x) for x in c}, {abs(x) for x in c if values[abs(x)] == (x > 0)}) for c in proper]


def check_counts(kind, cnf, flips, wide=False):
    engine, clauses = walk(cnf, counts.plan(kind, clean(cnf), wide=wide), flips)
    variables = range(1, cnf.n_vars + 1)
    breaks = np.array([sum(true == {v} for _, true in clauses) for v in variables])
    makes = np.array([sum(v in members and not true for members, true in clauses) for v in variables])
    false = [i for i, (_, true) in enumerate(clauses) if not true]
    scores = -breaks if kind is counts.Breaks else makes - breaks
    assert list(engine.tally[engine.base :][variables]) == list(scores)
    assert engine.own[FALSE_COUNT] == len(false)
    if issubclass(kind, counts.Breaks):
        assert sorted(engine.members[: len(false)]) == false
    if kind is greedy.Scans:
        assert list(engine.makes[variables]) == list(makes)
    if kind is greedy.Leaders:
        assert scores.max() <= engine.own[LEVEL]
        assert sorted(engine.members[: engine.own[LEADERS]]) == list(
            np.flatnonzero(scores == engine.own[LEVEL]) + 1
        )


def check_planes(cnf, flips):
    engine, clauses = walk(cnf, planes.plan(clean(cnf)), flips)
    words = engine.words()
    odd, few, false = np.unpackbits(
        engine.own[SCALARS : SCALARS + 3 * words].view(np.uint8), bitorder="little"
    ).reshape(3, -1)
    found = [
        (sorted({int(x) >> 1 for x in literals} - {0}), 2 * (1 - few[bit]) + odd[bit], false[bit])
        for bit, literals in enumerate(engine.literals.reshape(-1, 4))
        if literals.any()
    ]
    assert sorted(found) == sorted((sorted(members), len(true), not true) for members, true in clauses)
    assert false.sum() == sum(not true for _, true in clauses)


KINDS = [counts.Breaks, counts.ClauseScores, greedy.Scans, greedy.Leaders]


@pytest.mark.parametrize("kind", KINDS)
@given(walks(longest=7))
def test_counts_equal_a_recount(kind, case):
    check_counts(kind, *case)


@given(walks(longest=3))
def test_planes_equal_a_recount(case):
    check_planes(*case)


@pytest.mark.parametrize("n_clauses", [256, 257, 512])
def test_planes_equal_a_recount_at_a_vector_boundary(n_clauses):
    cnf = rk.random_ksat(60, n_clauses - 2, count=1, seed=1, satisfiable=False)[0]
    check_planes(rk.CNF([*cnf.clauses, [1], [-1]]), np.random.default_rng(1).integers(61, size=500).tolist())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("degree", [63, 64, 118, 300])
def test_counts_of_a_variable_in_many_clauses(kind, degree):
    """Around the sizes of a word of turned clauses and of an 8-bit score."""
    cnf = rk.CNF([[1], [-1], *([[2]] * degree), *([[-2, 3, 4]] * degree), list(range(1, 9))])
    for flips in range(6):
        check_counts(kind, cnf, [2, 3, 2, 4, 2][:flips])


def test_a_very_long_clause_needs_no_large_tally():
    cnf = rk.CNF([[1], [-1], list(range(1, 3001)), [2, 3], [-2, 3]])
    assert len(counts.plan(greedy.Leaders, clean(cnf))().tally) < 5 * 3100
    check_counts(greedy.Leaders, cnf, [2, 3, 5, 2, 1])


def test_the_engine_follows_from_the_formula():
    small = rk.random_ksat(100, 430, count=1, seed=1, satisfiable=False)[0]
    assert type(runner.plan(small, counts.Breaks)()) is planes.Planes
    assert type(runner.plan(small, greedy.Scans)()) is pairs.Pairs
    assert type(runner.plan(rk.CNF([[1, 2, 3, 4]]), greedy.Scans)()) is greedy.Scans
    for clauses in [[1, 2, 3, 4]], [[1, 2]] * 33, [[2000]]:
        assert type(runner.plan(rk.CNF(clauses), counts.Breaks)()) is counts.Breaks
