"""The two promises: what release 1 stored opens whole, and a seed gives the runs that it gave then."""

import json
import shutil
import sys

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from release1 import experiments
from release1.experiments import STORED

import rtdkit as rk
from rtdkit.report import assess


@pytest.fixture
def copied(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))
    return tmp_path / "stored"


def stored_runs():
    """By pandas, so that rtdkit's reader is not its own oracle."""
    return pd.read_parquet(STORED / "runs.parquet")


def assert_same_runs(runs, expected):
    assert runs["error"].isna().all()
    columns = expected.columns.drop("error")
    assert_frame_equal(runs[columns], expected[columns].reset_index(drop=True), check_dtype=False)


@pytest.mark.parametrize("solver", experiments.built_in_solvers(), ids=lambda solver: solver.name)
@pytest.mark.parametrize("which", [0, *(pytest.param(i, marks=pytest.mark.slow) for i in (1, 2))])
def test_a_seed_gives_the_same_run_lengths(solver, which):
    """If this fails, the change breaks a promise. Never pin new lengths under an old fingerprint."""
    lines = [line.split("\t") for line in (STORED / "run-lengths.tsv").read_text().splitlines()]
    cnf = experiments.formulas()[which]  # the later ones compile a dozen further kernels
    (pinned,) = [lengths.split() for *key, lengths in lines if key == [solver.name, cnf.name]]
    runs = experiments.run_lengths(solver, cnf)
    assert [f"{run.cost:.0f}{'' if run.solved else '+'}" for run in runs.itertuples()] == pinned


def test_every_built_in_solver_is_pinned():
    with pytest.raises(rk.InputError, match="choose from: ") as refusal:
        rk.solver("?")
    assert str(refusal.value).partition("choose from: ")[2].split(", ") == experiments.SPECS


@pytest.mark.parametrize("name", ["runs.parquet", "runs.csv", "runs.tsv", "store"])
def test_stored_runs_open_whole(name):
    assert_same_runs(rk.read_runs(STORED / name), stored_runs())


@pytest.mark.parametrize("kind", ["built-in", "function", "program"])
def test_the_store_resumes_with_no_new_run(kind, copied):
    if kind == "function" and sys.version_info[:2] != (3, 11):
        pytest.skip("a function's fingerprint holds its bytecode, and the store was made with Python 3.11")
    solvers, before = experiments.stored_solvers()[kind], sorted(copied.glob("store/*"))
    runs = experiments.measure(solvers, "store")
    assert sorted(copied.glob("store/*")) == before
    expected = stored_runs()
    assert_same_runs(runs, expected[expected["solver"].isin([solver.name for solver in solvers])])


def test_the_summary_keeps_its_keys_and_figures():
    old, runs = json.loads((STORED / "summary.json").read_text()), stored_runs()
    solvers = [sample["solver"] for sample in old["samples"]]
    new = json.loads(assess(runs[runs["solver"].isin(solvers)]).to_json())
    assert old.keys() <= new.keys()
    assert (new["format"], new["version"], new["runs"]) == (old["format"], old["version"], old["runs"])
    for key, rows in old.items():
        if isinstance(rows, list):
            assert all(rows[0].keys() <= row.keys() for row in new[key]) and new[key], key
    assert {row["check"] for row in old["pitfalls"]} <= {row["check"] for row in new["pitfalls"]}
    for before, now in zip(old["samples"], new["samples"], strict=True):
        for key in "runs solved censored success success_low success_high median mean".split():  # noqa: SIM905
            assert now[key] == pytest.approx(before[key]), key
