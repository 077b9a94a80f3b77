"""The record of how runs were measured."""

import getpass
import hashlib
import json
import shutil
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest
from experiment.toys import Modulo, Stopwatch

import rtdkit as rk
from rtdkit.experiment import metadata
from rtdkit.runs.table import COLUMNS


def quick(instance, seed):
    return True


def test_what_is_recorded(tmp_path, monkeypatch):
    monkeypatch.setattr(getpass, "getuser", lambda: "alice")
    script = tmp_path / "Alice Doe" / "alice_solver.sh"
    script.parent.mkdir()
    script.write_text("exit 10")
    program = rk.Command([shutil.which("sh"), script, "{seed}"], cost="wall", timeout=9)
    runs = rk.measure([program, rk.Luby(rk.Function(quick, cost="cpu"), 1)], 0, runs=2, seed=3, workers=1)
    (setup,) = json.loads(json.dumps(runs.attrs["setup"], allow_nan=False))
    assert setup == runs.attrs["setup"][0] and "/" not in json.dumps(setup["solvers"])
    assert timedelta(0) < datetime.now(UTC) - datetime.fromisoformat(setup["date"]) < timedelta(minutes=9)
    assert (setup["workers"], setup["seed"], setup["rtdkit"]) == (1, 3, rk.__version__)
    assert setup["machines"][0]["cpu"] and setup["machines"][0]["python"] in sys.version
    command, strategy = setup["solvers"]
    assert command["command"] == ["sh", "USER_solver.sh", "{seed}"]
    assert (command["cost"], command["timeout"]) == ("wall", 9)
    assert command["executable_sha256"] == hashlib.sha256(Path(shutil.which("sh")).read_bytes()).hexdigest()
    assert command["files"] == [{"name": "USER_solver.sh", "sha256": hashlib.sha256(b"exit 10").hexdigest()}]
    (function,) = strategy["solvers"]
    assert function["function"].endswith(".quick") and function["cost"] == "cpu" and function["source_sha256"]


@pytest.mark.parametrize(
    ("text", "left"),
    [
        ("/opt/sat/solver --config=/etc/x/y.ini -I/usr/lib/z", "solver --config=y.ini -Iz"),
        ("cd '/home/alice' && ~/bin/go ~bob/x PATH=/a/b:/c/d", "cd 'USER' && go x PATH=b:d"),
        ("/data/results/ /tmp/{seed}.log", "results/ {seed}.log"),
        (r"solve(file=C:\Users\alice\x.txt)", "solve(file=x.txt)"),
        (r"./solver ../a/b -p 1/2 (\d+)/(\d+) malice {instance}/x", None),
    ],
)
def test_paths_and_the_user_are_left_out(text, left, monkeypatch):
    monkeypatch.setattr(getpass, "getuser", lambda: "alice")
    assert metadata.anonymous(text) == (left or text)


@pytest.mark.parametrize("name", ["runs.parquet", "runs.csv", "runs.tsv.gz"])
def test_it_is_saved_with_the_runs_and_never_describes_others(tmp_path, name):
    runs, path = rk.measure(Modulo(), 5, runs=4), tmp_path / name
    rk.write_runs(runs[runs.run < 3], path)
    assert rk.read_runs(path).attrs["setup"] == rk.read_runs(runs).attrs["setup"] == runs.attrs["setup"]
    rk.write_runs(pd.concat([runs, rk.measure(Modulo("other"), 5, runs=4)]), path)
    assert "setup" not in rk.read_runs(path).attrs and list(tmp_path.iterdir()) == [path]


def test_pandas_opens_the_files_as_they_are(tmp_path):
    runs = rk.measure(Modulo(), 5, runs=4)
    rk.write_runs(runs, tmp_path / "runs.parquet")
    assert pd.read_parquet(tmp_path / "runs.parquet").attrs == runs.attrs
    runs.to_parquet(tmp_path / "theirs.parquet")
    assert rk.read_runs(tmp_path / "theirs.parquet").attrs["setup"] == runs.attrs["setup"]
    rk.write_runs(runs, tmp_path / "runs.csv")
    assert tuple(pd.read_csv(tmp_path / "runs.csv")) == COLUMNS
    runs[:2].to_csv(tmp_path / "runs.csv", index=False)
    assert "setup" not in rk.read_runs(tmp_path / "runs.csv").attrs


def test_a_store_knows_the_calls_that_made_its_runs(tmp_path):
    first, again, more, fewer = (rk.measure(Stopwatch(), 5, runs=n, store=tmp_path) for n in (4, 4, 8, 2))
    assert first.attrs == again.attrs == fewer.attrs and more.attrs["setup"][:1] == first.attrs["setup"]
    assert len(more.attrs["setup"]) == 2 and rk.read_runs(tmp_path).attrs["setup"] == more.attrs["setup"]


class Tomorrow(datetime):
    @classmethod
    def now(cls, zone):
        return datetime.now(zone) + timedelta(days=1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("datetime", Tomorrow), "different days"),
        (("machine", lambda: {"id": "other"}), "different machines"),
    ],
)
def test_joining_times_from_different_occasions_is_pointed_out(tmp_path, monkeypatch, change, words):
    rk.measure([Stopwatch("timed"), Modulo()], 5, runs=4, store=tmp_path)
    monkeypatch.setattr(metadata, *change)
    rk.measure(Stopwatch("timed"), 5, runs=4, store=tmp_path)  # nothing is joined
    rk.measure(Modulo(), 5, runs=8, store=tmp_path)  # counts are the same everywhere
    rk.read_runs(tmp_path)
    with pytest.warns(rk.RtdkitWarning, match=words) as caught:
        rk.measure(Stopwatch("timed"), 5, runs=8, store=tmp_path)
    assert len(caught) == 1
    with pytest.warns(rk.RtdkitWarning, match=words):
        rk.read_runs(tmp_path)


def test_a_solver_that_is_timed_after_its_rival_is_pointed_out(tmp_path):
    rk.measure(Stopwatch("old"), 5, runs=4, store=tmp_path)
    with pytest.warns(
        rk.RtdkitWarning, match="times of old were not taken in rounds with the new ones of new"
    ):
        rk.measure([Stopwatch("old"), Stopwatch("new")], 5, runs=4, store=tmp_path)
