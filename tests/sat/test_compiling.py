"""The compile cache, and the same runs on every CPU, in processes of their own."""

import os
import shutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numba
import pytest

import rtdkit as rk

COSTS = """
import sys, rtdkit as rk
cnf = rk.random_ksat(100, 400, count=1, seed=1, satisfiable=False)[0]
solvers = map(rk.solver, sys.argv[1:])
print([solver.solve(cnf, seed=seed, cutoff=5000).cost for solver in solvers for seed in range(20)])
"""


def run(folder, *specs, **variables):
    """What Numba says of its cache, and the costs."""
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"NUMBA_DEBUG_CACHE": "1", **variables}
    command = [sys.executable, "-c", COSTS, *specs]
    output = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True)
    log, _, costs = output.stdout.strip().rpartition("\n")
    return log, costs


def install(folder):
    shutil.copytree(Path(rk.__file__).parent, folder / "rtdkit", ignore=shutil.ignore_patterns("__pycache__"))
    return folder / "rtdkit/sat/kernel"


@pytest.mark.slow
def test_the_cache_outlives_a_process_but_not_an_edit_or_damage(tmp_path):
    kernel = install(tmp_path)
    log, costs = run(tmp_path, "walksat")
    assert "data saved" in log
    log, again = run(tmp_path, "walksat")
    assert ("data loaded" in log, "data saved" in log, again) == (True, False, costs)

    (stored,) = kernel.glob("__pycache__/*.nbc")
    stored.write_bytes(stored.read_bytes()[:100])
    assert run(tmp_path, "walksat")[1] == costs

    rules = kernel / "rules.py"
    rules.write_text(rules.read_text().replace("(least > 0) &", "(least > 1) &"))
    log, edited = run(tmp_path, "walksat")
    assert "data saved" in log
    assert edited != costs


@pytest.mark.slow
def test_no_writable_folder_is_needed(tmp_path):
    blocked = install(tmp_path) / "__pycache__"
    blocked.write_text("a file, where not even root can make a folder")
    log, costs = run(tmp_path, "walksat", HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert (log, costs) == ("", run(Path.cwd(), "walksat")[1])


@pytest.mark.slow
def test_a_cpu_without_special_instructions_gives_the_same_runs():
    specs = "walksat", "probsat", "gwsat", "gsat-tabu"  # between them, they use every special instruction
    assert run(Path.cwd(), *specs, NUMBA_CPU_NAME="generic")[1] == run(Path.cwd(), *specs)[1]


def test_the_kernels_methods_hide_no_field_of_a_users_named_tuple():
    assert rk.WalkSAT().solve(rk.CNF([[1]])).solved
    state = namedtuple("State", "seed start score")
    total = numba.njit(lambda given: given.seed + given.start + given.score)
    assert total(state(1, 2, 3)) == 6
    assert total(state(1, 2, 3.5)) == 6.5
