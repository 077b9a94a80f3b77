import errno
import io
import json
import os
import shutil
import time
from collections import Counter
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from experiment.toys import Modulo, lines, output, start, until
from pandas.testing import assert_frame_equal

import rtdkit as rk
from rtdkit.experiment import store
from rtdkit.runs.status import PENDING
from rtdkit.runs.store import read_store


@pytest.fixture
def made(tmp_path):
    """Measures with the store, checks the table against a call without one, and counts the runs made."""

    def measure(instances=(50, 90), code="1", **options):
        solver, options = Modulo(code=code), {"runs": 40, "cutoff": 30} | options
        runs = rk.measure(solver, instances, store=tmp_path, **options)
        assert_frame_equal(runs, rk.measure(Modulo(), instances, **options))
        return len(solver.made)

    return measure


def test_only_new_runs_are_made(made, tmp_path):
    assert [made(), made(), made(runs=10), made(runs=50), made([50, 90, 7], runs=50)] == [80, 0, 0, 20, 50]
    censored = (~rk.read_runs(tmp_path).solved).sum()
    assert made(runs=50, cutoff=60) == censored > 0
    assert [made(runs=50, cutoff=cutoff) for cutoff in (60, 45, 30, 3)] == [0] * 4
    assert list(rk.read_runs(tmp_path).instance.unique()) == ["50", "90", "7"]
    assert made(cutoff=None) > made(cutoff=10**6) == 0


def test_a_change_reuses_nothing(made):
    assert [made({"x": 50}), made({"x": 51}), made({"x": 50}, code="2"), made({"x": 50}, seed=1)] == [40] * 4
    assert made({"x": 50}) == 0


@pytest.mark.slow
def test_a_function_that_gives_up_in_its_own_way_gets_the_table_of_a_fresh_call(tmp_path):
    def blocks(instance, seed, cutoff):
        cost = seed % 10 * 10
        return (cost, True) if cost < cutoff else (cutoff // 10 * 10 - 1, False)

    options = {"solvers": rk.Function(blocks), "instances": 0, "runs": 60, "workers": 1}
    rk.measure(**options, cutoff=80, store=tmp_path)
    assert_frame_equal(rk.measure(**options, cutoff=50, store=tmp_path), rk.measure(**options, cutoff=50))


@pytest.mark.slow
def test_crashes_are_shown_and_tried_again(tmp_path):
    def flaky(instance, seed, cutoff):
        assert seed % 2 or (tmp_path / "mended").exists(), "not mended"
        return 1, True

    options = {"solvers": rk.Function(flaky), "instances": 0, "runs": 20, "workers": 1, "store": tmp_path}
    first = rk.measure(**options)
    assert first.error.count() > 0
    assert_frame_equal(rk.read_runs(tmp_path), first)
    (tmp_path / "mended").touch()
    assert rk.measure(**options).solved.all() and rk.read_runs(tmp_path).solved.all()


def test_reading_joins_seeds_but_not_versions(made, tmp_path):
    made(50, seed=1), made(50, seed=1, cutoff=40), made(50, seed=2, cutoff=40)
    runs = rk.read_runs(tmp_path)
    fresh = [rk.measure(Modulo(), 50, runs=40, cutoff=40, seed=seed).cost for seed in (1, 2)]
    assert set(runs.cutoff) == {40}
    assert list(runs.cost) == [*fresh[0], *fresh[1]] and list(runs.run) == list(range(80))
    made(50, code="2", runs=5)
    with pytest.warns(rk.RtdkitWarning, match="changed between runs of modulo on 50"):
        assert len(rk.read_runs(tmp_path)) == 5


def test_a_stopped_call_keeps_its_runs_and_reading_them_warns_of_gaps(made, tmp_path):
    class Interrupted(Modulo):
        def prepare(self, instance):
            def run(batch):
                Modulo.prepare(self, instance)(batch)
                batch.status[[3, 8]] = PENDING
                raise KeyboardInterrupt

            return run

    with pytest.raises(KeyboardInterrupt):
        rk.measure(Interrupted(), 50, runs=40, cutoff=30, store=tmp_path, workers=1)
    with pytest.warns(rk.RtdkitWarning, match="2 runs are missing"):
        rk.read_runs(tmp_path)
    assert made(50) == 2


SLOW = """
    import os, time
    import rtdkit as rk
    def slow(instance, seed, cutoff):
        time.sleep(float(os.environ.get("PAUSE", 0)))
        with open(os.environ["LOG"], "a") as file:
            print(seed, file=file)
        return seed % 100, True
    runs = rk.measure(rk.Function(slow), [1, 2], runs=300, workers=1, store=os.environ["STORE"])
    print(runs.to_csv())
"""


@pytest.mark.slow
def test_a_killed_script_resumes(tmp_path):
    process = start(SLOW, tmp_path, PAUSE="0.05", LOG="first", STORE="store", TMPDIR=str(tmp_path))
    until(lambda: len(lines(tmp_path / "first")) >= 5)
    finished = set(lines(tmp_path / "first"))
    time.sleep(2)
    process.kill()
    process.communicate()
    namesake = rk.measure(Modulo("slow"), [1, 2], runs=300)  # it has the same seeds
    undisturbed = namesake.assign(cost=(namesake.seed % 100).astype(float))
    assert output(SLOW, tmp_path, LOG="second", STORE="store") == undisturbed.to_csv() + "\n"
    assert not finished & set(lines(tmp_path / "second"))


@pytest.mark.slow
def test_two_processes_share_a_store(tmp_path):
    (tmp_path / "a").mkdir(), (tmp_path / "b").mkdir()
    both = [start(SLOW, tmp_path / name, PAUSE="0.002", LOG="log", STORE="../store") for name in "ab"]
    first, second = (process.communicate(timeout=120) for process in both)
    assert first == second == (rk.read_runs(tmp_path / "store").to_csv() + "\n", "")


def test_long_experiments_move_on_to_new_files(made, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_SAVE_SECONDS", 0)
    monkeypatch.setattr(store, "_FILE_ROWS", 10)
    prepare = Modulo.prepare
    with monkeypatch.context() as slowed:
        slowed.setattr(Modulo, "prepare", lambda *args: time.sleep(0.3) or prepare(*args))
        rk.measure(Modulo(), [50, 90], runs=40, cutoff=30, store=tmp_path, workers=1)
    assert len(list(tmp_path.glob("*.parquet"))) > 1 and made() == 0


def test_damage_is_reported_or_harmless_and_costs_only_that_file(made, tmp_path):
    made(50), made(90)
    whole, only_second = rk.read_runs(tmp_path), rk.measure(Modulo(), 90, runs=40, cutoff=30)
    file = min(tmp_path.glob("*.parquet"))
    data, reported = file.read_bytes(), 0
    for at in range(0, len(data), 41):
        file.write_bytes(data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :])
        try:
            assert read_store(tmp_path).equals(whole)
        except rk.RtdkitWarning as warning:
            reported += file.name in str(warning)
    assert reported > 10
    file.write_bytes(data[:-9])
    with pytest.warns(rk.RtdkitWarning, match=f"{file.name}: this file is damaged"):
        assert_frame_equal(rk.read_runs(tmp_path), only_second)
        assert made() == 40


def test_a_full_disk_is_reported_and_loses_nothing(made, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    made(50)
    before = set(tmp_path.iterdir())
    with (
        monkeypatch.context() as disk,
        pytest.warns(rk.RtdkitWarning, match=r"parquet: cannot write \(No space"),
    ):
        disk.setattr(os, "fsync", full)
        assert made() == 40
    assert set(tmp_path.iterdir()) == before and made(50) == 0


def test_a_file_that_nfs_calls_stale_is_read_again(made, tmp_path, monkeypatch):
    class Stale(io.FileIO):
        def read(self, *size):
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    def open_(path, *arguments, **options):
        opened[path] += 1
        stale = opened[path] <= failures and path.suffix in suffixes
        return Stale(path) if stale else original(path, *arguments, **options)

    made()
    original, opened, failures, suffixes = Path.open, Counter(), 2, (".parquet", ".json")
    monkeypatch.setattr(Path, "open", open_)
    assert made() == 0 and set(opened.values()) == {3}
    monkeypatch.setattr("rtdkit.runs.store._STALE_PAUSES", (0,))
    failures, suffixes = 99, (".parquet",)
    with pytest.warns(rk.RtdkitWarning, match=r"cannot read \(Stale.*keep it"):
        assert made() == 80


def test_a_failure_of_unknown_cost_is_kept_as_one(tmp_path):
    def stuck(instance, seed, cutoff):
        return (cutoff if cutoff < 50 else 0), False

    options = {"solvers": rk.Function(stuck), "instances": 0, "runs": 3, "workers": 1, "store": tmp_path}
    rk.measure(**options, cutoff=10)
    for runs in rk.measure(**options, cutoff=90), rk.measure(**options, cutoff=90), rk.read_runs(tmp_path):
        assert (set(runs.cost), set(runs.cutoff), runs.solved.any()) == ({0}, {90}, False)


def test_a_newer_format_is_refused(made, tmp_path):
    made()
    (file,) = tmp_path.glob("*.parquet")
    pq.write_table(pq.read_table(file).replace_schema_metadata({"rtdkit-store": '{"format": 2}'}), file)
    with pytest.raises(rk.InputError, match="format 2, which is newer"):
        rk.read_runs(tmp_path)
    file.unlink()
    (tmp_path / "rtdkit-store.json").write_text(json.dumps({"format": 3}))
    with pytest.raises(rk.InputError, match="format 3, which is newer"):
        made()


def test_what_is_no_store(tmp_path):
    with pytest.raises(rk.InputError, match="no store"):
        rk.read_runs(tmp_path)
    (tmp_path / "file").touch()
    for name, cause in {"file": "is a folder", "file/store": "is a folder", "x" * 300: "too long"}.items():
        with pytest.raises(rk.InputError, match=cause):
            rk.measure(Modulo(), 5, store=tmp_path / name)


def test_a_name_that_is_not_utf8_is_spelt_out(made, tmp_path):
    assert [made({"caf\udce9": 50}), made({"caf\udce9": 50})] == [40, 0]
    assert rk.read_runs(tmp_path).instance[0] == "caf\\udce9"


def test_a_store_of_format_1_opens_and_resumes(tmp_path):
    """The fixture was written by release 0.1.0. Never write it anew."""
    folder = shutil.copytree(Path(__file__).with_name("store-format-1"), tmp_path / "store")
    runs = rk.read_runs(folder)
    assert_frame_equal(runs, rk.measure(Modulo(), [50, 9], runs=4, cutoff=30, seed=1))
    rk.measure(solver := Modulo(), [50, 9], runs=5, cutoff=30, seed=1, store=folder)
    assert len(solver.made) == 2
