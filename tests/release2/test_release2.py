"""What release 2 stored of an optimiser's traces opens whole, and its summary keeps its keys."""

import json
import shutil
import sys
from operator import attrgetter

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from release2 import experiments
from release2.experiments import STORED

import rtdkit as rk
from rtdkit.experiment.digest import digest
from rtdkit.report import assess


def assert_stored(traces, solvers=("descend", "program")):
    """Read by pandas, so that rtdkit's reader is not its own oracle."""
    expected = pd.read_parquet(STORED / "traces.parquet")
    expected = expected[expected["solver"].isin(solvers)].drop(columns="trace_format", errors="ignore")
    assert_frame_equal(
        traces.fillna({"error": ""}), expected.fillna({"error": ""}).reset_index(drop=True), check_dtype=False
    )


@pytest.mark.parametrize("name", ["traces.parquet", "traces.csv", "store"])
def test_stored_traces_open_whole(name):
    traces = rk.read_traces(STORED / name)
    assert_stored(traces)
    assert [setup["solvers"][0]["name"] for setup in traces.attrs["setup"]] == ["descend", "program"]


@pytest.mark.filterwarnings("ignore:.*runs end at their last improvement")
@pytest.mark.parametrize(("kind", "solver"), [("function", "descend"), ("program", "program")])
def test_the_store_resumes_and_repeats_only_the_runs_that_crashed(kind, solver, tmp_path, monkeypatch):
    if kind == "function" and sys.version_info[:2] != (3, 11):
        pytest.skip("a function's fingerprint holds its bytecode, and the store was made with Python 3.11")
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))
    before = set(tmp_path.glob("stored/store/*"))
    assert_stored(experiments.trace(kind, "store"), [solver])
    for new in set(tmp_path.glob("stored/store/*")) - before:
        assert pd.read_parquet(new)["error"].notna().all()


def test_the_public_names_count_in_a_functions_fingerprint_as_they_did():
    """So a stored function that calls one of them resumes, whichever file the name has moved to."""
    stored = json.loads((STORED / "digests.json").read_text())
    if sys.version_info[:2] != (3, 11):
        del stored["rtdkit.fit"]  # its digest differed between versions of Python in release 2 as well
    found = {name: digest(attrgetter(name.removeprefix("rtdkit."))(rk), deep=True) for name in stored}
    assert found == stored


def keys(value, path=""):
    """The paths of all keys of a JSON value, such as "scoreboard.table.par2"."""
    if isinstance(value, list):
        return {path, *(key for item in value for key in keys(item, path))}
    if isinstance(value, dict):
        return {path, *(key for name, item in value.items() for key in keys(item, f"{path}.{name}"))}
    return {path}


def test_the_summary_keeps_its_keys_and_figures():
    old = json.loads((STORED / "summary.json").read_text())
    new = json.loads(assess(rk.read_traces(STORED / "traces.parquet"), target=4).to_json())
    assert keys(old) <= keys(new)
    assert (new["format"], new["version"], new["targets"]) == (old["format"], old["version"], old["targets"])
    for table, figures in [
        (lambda summary: summary["scoreboard"]["table"], ["solved", "par2", "par2_high", "par10"]),
        (lambda summary: summary["samples"], ["runs", "solved", "censored", "crashed", "success", "median"]),
    ]:
        for before, now in zip(table(old), table(new), strict=True):
            assert [now[key] for key in figures] == pytest.approx([before[key] for key in figures])
