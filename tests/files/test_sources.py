"""Several files as one source: a list, a glob, a folder, or a pattern whose fields become columns."""

import gzip
from pathlib import Path

import pandas as pd
import pytest
from files.tables import answered, brief, quietly, samples

import rtdkit as rk


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes these files into a scratch folder, which is the current one."""
    monkeypatch.chdir(tmp_path)

    def write(files):
        for name, content in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_bytes(content.encode() if isinstance(content, str) else content)

    return write


@pytest.mark.parametrize("source", ["out", "out/*s.*s*", "**/*s.*s*", ["out/gs.csv.gz", Path("out/s.json")]])
def test_a_files_name_stands_in_for_the_solver(write, source):
    write({"out/gs.csv.gz": gzip.compress(b"file;time\np;1.5\n"), "out/s.json": '[{"Time": 2, "FILE": "p"}]'})
    write({"out/plot.png": "", "out/.hidden.csv": "", "out/~$gs.xlsx": "", "out/s.json.setup.json": "{}"})
    assert samples(rk.read_runs(source)) == {"gs on p": "1.5", "s on p": "2"}


def test_it_stands_in_for_the_instance_if_the_solver_is_known(write):
    write({"p10.txt": "3\n4", "p9.txt": "1\n2"})
    assert samples(rk.read_runs(".", solver="mine")) == {"mine on p9": "1 2", "mine on p10": "3 4"}
    assert samples(rk.read_runs(".", solver="mine", ignore="source_file")) == {"mine on instance": "1 2 3 4"}


def test_files_of_one_name_are_told_apart_by_their_folders_and_no_file_counts_twice(write):
    write({"a/runs.csv": "time\n1", "b/runs.csv": "time\n2"})
    runs = rk.read_runs(["*/runs.csv", "a/runs.csv", Path("b/runs.csv").absolute()])
    assert samples(runs) == {"a/runs on instance": "1", "b/runs on instance": "2"}


def test_the_fields_of_a_pattern_become_columns(write):
    write({f"[x]/{a}/{a}-{n}_{x}.csv": f"time\n{n}" for a in "ab" for x in "pq" for n in (1, 2)})
    runs = rk.read_runs("[[]x]/{solver}/{solver}-{seed}_{instance}.csv")
    assert samples(runs) == {f"{a} on {x}": "1 2" for a in "ab" for x in "pq"}
    assert runs["seed"].tolist() == [1, 2] * 4
    runs, warned = quietly(rk.read_runs, "*/{solver}/?-{noise}_{instance}.csv")
    assert "runs that differ in 'noise' are pooled" in warned
    assert rk.read_runs("*/{solver}/?-{noise}_{instance}.csv", solver="solver,noise")["solver"].nunique() == 4


def test_files_that_no_field_tells_apart_are_not_pooled_silently(write):
    write({f"a/{x}.csv": "seed,time,ok\n1,5,1\n2,7,1" for x in "pq"})
    runs = answered(rk.read_runs, "{solver}/*.csv", "'source_file'", {"instance": "source_file"})
    assert samples(runs) == {"a on p": "5 7", "a on q": "5 7"}


def test_a_field_comes_before_a_column_of_its_name(write):
    write({"a.csv": "solver,time,ok\nx,1,1\ny,2,1"})
    runs, warned = quietly(rk.read_runs, "{solver}.csv")
    assert set(runs["solver"]) == {"a"} and "'solver #2'" in warned


def test_a_name_that_fits_in_two_ways_gets_a_warning(write):
    write({"eil_51_sa.txt": "1"})
    runs, warned = quietly(rk.read_runs, "{instance}_{solver}.txt")
    assert list(samples(runs)) == ["sa on eil_51"] and "several ways" in warned


def test_a_real_file_comes_before_a_pattern(write):
    write({"{a}[1].csv": "time\n1", "b1.csv": "time\n2"})
    assert brief(rk.read_runs("{a}[1].csv")) == "1"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,ok\n1,1\nsoon,1", "b.csv, line 3: 'soon'"),
        ("time,ok\n1,1,7", "b.csv, line 2: 3 values"),
        ("ok,secs\n1,1", "'time' and 'secs' could each be the cost"),
        ("time\n1", "b.csv, line 2: the status ''"),
        ("time,ok\n", "b.csv, line 1: '' in 'time' is not a cost"),
        ("", "b.csv, line 1: '' in 'time' is not a cost"),
    ],
)
def test_an_error_names_its_file(write, content, message):
    write({"a.csv": "time,ok\n1,1", "b.csv": content})
    with pytest.raises(rk.InputError, match=message):
        rk.read_runs("*.csv")


def test_a_warning_of_many_files_is_given_once(write):
    write({f"{name}.csv": f"run,time\n1,{n}\nTotal,5" for n, name in enumerate("abc")})
    (warning,) = quietly(rk.read_runs, "*.csv")[1].splitlines()
    assert warning.startswith("in a.csv, line 3 and 2 more: a row at the end looks like a summary")


@pytest.mark.parametrize(
    ("source", "message"),
    [("*.tsv", "no file has this name or matches"), ([], "empty"), ("logs", "a.trace, by a pattern")],
)
def test_a_source_without_tables(write, source, message):
    write({"logs/a.trace": "1"})
    with pytest.raises(rk.InputError, match=message):
        rk.read_runs(source)


@pytest.mark.parametrize(
    ("limit", "message"), [("read.MAX_BYTES", "over the limit"), ("importing.raw_table.MAX_SIZE", "25 cells")]
)
def test_the_limits_hold_for_the_sum(write, monkeypatch, limit, message):
    write({f"{name}.txt": "\n".join("123456789") for name in "abc"})
    monkeypatch.setattr(f"rtdkit.runs.{limit}", 25)
    assert len(rk.read_runs("a*.txt")) == 9
    with pytest.raises(rk.InputError, match=rf"as far as [bc]\.txt: .*{message}"):
        rk.read_runs("*.txt")


def test_reports_that_state_their_own_solver_and_cutoff(write):
    report = "#  -alg {}\n#  -cutoff {}\n# Output Columns: |run|found|steps|\n 1 1 7\n 2 0 {}\n"
    write({"p.out": report.format("saps", 90, 90), "q.out": report.format("gsat", 50, 50)})
    runs = rk.read_runs(".")
    assert samples(runs) == {"saps on p": "7 90+", "gsat on q": "7 50+"}
    assert runs["cutoff"].tolist() == [90, 90, 50, 50]


def test_files_of_formats_that_are_read_differently_are_refused(write):
    write({"a.csv": "time\n1", "b.tsv": "Seq\tJobRuntime\tExitval\n1\t2\t0\n"})
    with pytest.raises(rk.InputError, match=r"b\.tsv: its cost is not read as that of a\.csv"):
        rk.read_runs(".")


def test_saved_tables_keep_their_runs_and_set_ups(write):
    saved = []
    for name in "a.csv", "b.parquet":
        saved.append(rk.read_runs(pd.DataFrame({"time": [1, 9], "ok": [1, 0], "solver": f"={name}"})))
        saved[-1].attrs["setup"] = [{"date": name}]
        rk.write_runs(saved[-1], name)
    runs = rk.read_runs(".")
    pd.testing.assert_frame_equal(runs, pd.concat(saved, ignore_index=True))
    assert runs.attrs["setup"] == [{"date": "a.csv"}, {"date": "b.parquet"}]


def test_each_file_of_a_log_starts_a_run(write):
    write({"p_sa_1.log": "4.43 679\n", "p_sa_2.log": "5.5,700\n7.25,650\n", "p_ga_1.log": "0.29,2269\n"})
    said = {"cost": "field 1", "value": "field 2", "maximize": False, "cutoff": 60}
    for pattern, ignore in ("{instance}_{solver}_{run}.log", None), ("{instance}_{solver}_*", "source_file"):
        runs = rk.to_target(rk.read_traces(pattern, ignore=ignore, **said), 680)
        assert samples(runs) == {"ga on p": "60+", "sa on p": "4.43 7.25"}


def test_an_empty_log_is_a_run_that_found_nothing(write):
    write({"1.log": "", "2.log": "time,best\n4.5,7\n", "3.log": "time,best\n"})
    traces, warned = quietly(rk.read_traces, "{run}.log", maximize=False, cutoff=60)
    assert brief(rk.to_target(traces, 7)) == "60+ 4.5 60+" and "1.log and 1 more: an empty file" in warned


def test_the_shared_cases(shared):
    folder = shared / "cases/own-files"
    assert rk.read_runs(folder / "per-solver").groupby("solver").size().to_dict() == {"ga": 30, "grasp": 30}
    said = {"cost": "field 1", "value": "field 2", "maximize": False, "cutoff": 60}
    traces = rk.read_traces(folder / "traces/{instance}_{solver}_{run}.trace", **said)
    assert traces.groupby("solver")["run"].nunique().to_dict() == {"GA": 3, "SA": 3}


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("solver", ["a on instance", "b on instance"]), ("instance", ["solver on a", "solver on b"])],
)
def test_the_files_names_stand_for_one_thing_only(write, kind, expected):
    write({"a.csv": "time\n1", "b.csv": "time\n2"})
    assert list(samples(rk.read_runs(".", **{kind: "source_file"}))) == expected


def test_a_log_of_one_line_has_the_columns_of_the_others(write):
    write({"a.log": "0.5, 90.0\n", "b.log": "".join(f"{n}.5, {90 - n * n}.0\n" for n in range(9))})
    with pytest.raises(rk.InputError, match="optimiser's log, as 'field 1'") as error:
        rk.read_runs(".")
    assert "'cost'" not in str(error.value) and "solver='source_file'" not in str(error.value)


def test_the_suggested_pattern_ends_as_the_files_do(write):
    write({"logs/p_sa_1.trace": "1 2"})
    with pytest.raises(rk.InputError, match=r"\{run\}\.trace'"):
        rk.read_runs("logs")


def test_each_file_may_list_its_costs_on_one_line(write):
    write({"a.json": "[1.5, 2.5, 4]", "b.txt": "3 5 8"})
    assert samples(rk.read_runs(".")) == {"a on instance": "1.5 2.5 4", "b on instance": "3 5 8"}
