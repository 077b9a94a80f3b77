import itertools
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chisquare

import rtdkit as rk
from rtdkit.sat import generate
from rtdkit.sat.dimacs import read_cnfs


@pytest.mark.slow
def test_the_committed_test_set_is_the_generators():
    stored = read_cnfs(Path(__file__).parents[2] / "data" / "rand3-100-430")
    fresh = rk.random_ksat(100, 430, k=3, count=100, seed=1, satisfiable=True)
    assert [(cnf.name, cnf) for cnf in stored] == [(cnf.name, cnf) for cnf in fresh]
    assert len(set(stored)) == 100


def test_every_clause_of_distinct_variables_is_equally_likely():
    (cnf,) = rk.random_ksat(4, 20_000, satisfiable=False)
    counts = Counter(map(tuple, cnf.clauses))
    signs = list(itertools.product([1, -1], repeat=3))
    assert set(counts) == {
        tuple(np.multiply(v, s)) for v in itertools.permutations(range(1, 5), 3) for s in signs
    }
    assert chisquare(list(counts.values())).pvalue > 0.001


def test_the_filter_drops_just_the_unsatisfiable_formulas():
    assignments = list(itertools.product(*[(v, -v) for v in range(1, 7)]))
    every = rk.random_ksat(6, 36, count=40, seed=2, satisfiable=False)
    expected = [cnf for cnf in every if any(map(cnf.satisfied_by, assignments))]
    assert 5 < len(expected) < 35
    assert rk.random_ksat(6, 36, count=len(expected), seed=2) == expected


def test_more_extends_the_set_and_another_seed_changes_it():
    few, more, other = (
        rk.random_ksat(20, 91, count=count, seed=seed) for count, seed in [(3, 1), (5, 1), (3, 2)]
    )
    assert few == more[:3]
    assert len(set(few + other)) == len({cnf.name for cnf in few + other}) == 6


def test_edge_sizes():
    assert rk.random_ksat(3, 0)[0] == rk.CNF([], n_vars=3)
    assert sorted(map(abs, rk.random_ksat(70, 1, k=70)[0].clauses[0])) == list(range(1, 71))


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        ((100, 1000), {}, "one formula in a million.*fewer clauses"),
        ((100, 250), {"k": 2}, r"\d formulas in a row were unsatisfiable"),
        ((1000, 4260), {}, "cannot decide.*fewer variables"),
        ((2, 5), {}, "cannot hold 3 distinct variables of 2; lower k"),
        ((10, 5), {"count": 0}, "count"),
        ((10, 5), {"seed": -1}, "seed"),
        ((10, 5), {"satisfiable": "no"}, "True or False"),
        ((10**7, 10**8), {"count": 9}, "literals"),
    ],
)
def test_refusals(monkeypatch, size, options, message):
    monkeypatch.setattr(generate, "_EFFORT", 100_000)
    with pytest.raises(rk.InputError, match=message):
        rk.random_ksat(*size, **options)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_ends_an_endless_search():
    code = """
import signal
from rtdkit.sat import generate
signal.signal(signal.SIGINT, signal.default_int_handler)
generate._EFFORT = 10**10
try:
    print(flush=True)
    generate.random_ksat(1000, 4260)
except KeyboardInterrupt:
    raise SystemExit(7)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert child.wait(20) == 7
        finally:
            child.kill()
