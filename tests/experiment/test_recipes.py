"""The manual's recipes, read from its table and run with whichever solvers are installed."""

import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import rtdkit as rk

ROOT = Path(__file__).resolve().parents[2]
GUIDE = ROOT / "docs/guides/programs.md"
LINES = GUIDE.read_text(encoding="utf-8").partition("## Recipes")[2].splitlines()
ROWS = [[cell.strip().strip("`") for cell in line.split("|")[2:-1]] for line in LINES]
RECIPES = [row for row in ROWS if len(row) == 6 and "{instance}" in row[0]]


def test_the_table_is_found():
    assert len(RECIPES) == 7


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe[0].split()[0])
@pytest.mark.slow
def test_counts_vary_with_the_seed_and_stop_at_the_cutoff(recipe):
    template, shuffle, cost, unit, solved, unsolved = recipe
    if not shutil.which(program := template.split()[0]):
        pytest.skip(f"needs {program}")
    solver = rk.Command(
        template,
        shuffle=bool(shuffle),
        cost=cost,
        unit=unit,
        solved=solved or None,
        unsolved=int(unsolved or 0),
    )
    formula = rk.read_cnf(ROOT / "data/rand3-100-430/rand3-100-430-s1-001.cnf.xz")
    instances = [formula, rk.CNF([[1, 2, 3]])]
    runs = rk.measure(solver, instances, runs=12, cutoff=10**6, workers=1)
    assert runs.solved.all() and runs.cost[:12].nunique() > 6
    cutoff = int(runs.cost[:12].median())
    if "{cutoff}" in template:
        instances.append(rk.random_ksat(600, 2700, seed=1, satisfiable=False)[0])  # it would take years
    short = rk.measure(solver, instances, runs=12, cutoff=cutoff, workers=1)
    expected = runs.assign(
        cost=runs.cost.clip(upper=cutoff), solved=runs.cost <= cutoff, cutoff=float(cutoff)
    )
    clear = runs.index[runs.cost != cutoff]  # programs differ on whether the last step counts
    assert_frame_equal(short.loc[clear], expected.loc[clear])
    assert (short.cost[24:] == cutoff).all() and not short.solved[24:].any()
