"""The formats that results are kept in. hyperfine and GNU parallel write their own."""

import io
import json
import pickle
import shutil
import subprocess
import zipfile
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from files.tables import answered, brief, quietly, samples

import rtdkit as rk
from rtdkit.runs.importing import formats, raw_table

TABLE = pd.DataFrame({"solver": ["a", "a", "b"], "time": [1.5, 9, 2], "solved": [True, False, True]})
RUNS = {"a on mine": "1.5 9+", "b on mine": "2"}


@pytest.mark.parametrize(
    "text",
    [
        *(TABLE.to_json(orient=orient) for orient in ["records", "columns", "split", "table"]),
        TABLE.to_json(orient="records", lines=True),
        TABLE.to_json(orient="records", indent=2),
        json.dumps(TABLE.to_dict("list")),
        f"```json\n// my runs\n{TABLE.to_json(orient='records')}\n```",
        json.dumps({"solvers": [{"solver": "a", "year": 1999}], "runs": TABLE.to_dict("records")}),
        json.dumps({"machine": {"cores": 4}, "runs": TABLE.to_dict("records")}),
        '[{"solver": "a", "times": [1.5, 9], "solved": [1, 0]},'
        ' {"solver": "b", "times": [2], "solved": [1]}]',
        '[{"solver": "a", "runs": [{"time": 1.5, "ok": true}, {"time": 9, "ok": false}]},'
        ' {"solver": "b", "runs": [{"time": 2, "ok": true, "history": [{"time": 1}]}]}]',
        '{"solver": "a", "stats": {"time": 1.5}, "status": "SAT", "model": [1, -2]}\n\n'
        '{"solver": "a", "stats": {"time": 9}, "status": "timeout"}\n'
        '{"solver": "b", "stats": {"time": 2}, "status": "SAT", "model": [2]}',
    ],
)
def test_json_in_its_usual_shapes(read, text):
    assert samples(read(text)) == RUNS


def test_json_keys_may_name_the_solvers(read):
    runs = read('{"alpha": [1.5, 2.5, 7], "beta": [3.5, 4]}', solver="key 1")
    assert samples(runs) == {"alpha on mine": "1.5 2.5 7", "beta on mine": "3.5 4"}


def test_json_keeps_long_seeds(read):
    assert read(f'{{"time": 1, "seed": {2**63 - 1}}}\n{{"time": 2}}')["seed"].tolist() == [2**63 - 1, pd.NA]


def test_json_records_may_follow_each_other_on_one_line(read):
    assert samples(read(TABLE.to_json(orient="records", lines=True).replace("\n", ""))) == RUNS


def test_a_line_of_json_may_head_a_table(read):
    assert brief(read('{"cores": 4}\ntime,solved\n1,true\n')) == "1"


def saved(array, **options):
    np.save(file := io.BytesIO(), array, **options)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_numpy_arrays(read):
    for array in np.array([1.5, 2]), np.array([[1.5], [2]], ">f4"), np.array([1500, 2000], "m8[ms]"):
        assert brief(read(saved(array))) == "1.5 2"
    fields = [("solver", "S1"), ("time", float), ("solved", bool)]
    assert samples(read(saved(np.array([*TABLE.itertuples(index=False)], fields)))) == RUNS


def test_workbooks(read):
    rows = [["My runs"], [], list(TABLE), *map(list, TABLE.itertuples(index=False))]
    assert samples(read(workbook(about=[["Made in 1998"]], runs=rows))) == RUNS
    with pytest.raises(rk.InputError, match=r"sheets 'about' and 'runs'.*sheet="):
        read(two := workbook(about=[["cores", 4]], runs=rows))
    assert samples(read(two, sheet="runs")) == RUNS
    assert brief(read(workbook(runs=[["run", "time"], [1, 2.5, None, "sum", 6], [2, 3.5]]))) == "2.5 3.5"
    assert brief(read(workbook(runs=[["time"], [timedelta(seconds=62)]]))) == "62"
    with pytest.raises(rk.InputError, match="line 3: 'soon'"):
        read(workbook(runs=[["time"], [1], ["soon"]]))
    with pytest.raises(rk.InputError, match="did you mean 'runs'"):
        read(workbook(runs=rows), sheet="run")


WIDE = {"a on p": "1.5", "a on q": "60+", "b on p": "60+", "b on q": "2.5"}


@pytest.mark.parametrize(
    "text",
    [
        "cnf,a,b\np,1.5,TIMEOUT\nq,TIMEOUT,2.5",
        ",a,b,VBS,size\np,1.5,>60,1.5,100\nq,>60,2.5,2.5,250",
        "name;a;b\np;1,5;timeout\nq;timeout;2,5",
        "cnf,a,b,known\np,1.5,60,sat\nq,60,2.5,unsat",
        "cnf,a Time s,b Time s,,\np,1.5,60,,\nq,60,2.5,,s",
        "cnf,a,b\np,1.5,600\nq,600,2.5",
        "cnf,time_a,time_b\np,1.5,60\nq,60,2.5",
        "cnf,a_time,a_status,b_time,b_status\np,1.5,SAT,60,timeout\nq,60,timeout,2.5,SAT",
    ],
)
def test_wide_tables(read, text):
    assert samples(quietly(read, text, cutoff=60)[0]) == WIDE


def test_a_table_is_wide_only_by_its_time_outs_or_the_users_word(read):
    text = "cnf,a,b\np,1.5,3.5\nq,7.5,2.5"
    assert samples(answered(read, text, "one solver each", {"cost": "a,b"}))["b on p"] == "3.5"
    assert list(samples(read(text, cost="b", ignore="a"))) == ["mine on p", "mine on q"]
    runs = answered(read, "cnf,width,a,b\np,17,1.5,TO\nq,23,TO,2.5", None, {"cost": "a,b"}, cutoff=60)
    assert samples(runs) == WIDE


def test_a_wide_table_may_have_a_column_for_each_run(read):
    runs = read("cnf,run1,run2\np,1.5,2.5\nq,3,4", cost=["run1", "run2"])
    assert samples(runs) == {"mine on p": "1.5 2.5", "mine on q": "3 4"}


def test_columns_are_runs_if_the_user_names_the_solver(read):
    runs = read(
        "# name, time #1, ...\np,1.5,2.5,3\nq,3,4,inf", cost="field 2,field 3,field 4", solver="s", cutoff=9
    )
    assert samples(runs) == {"s on p": "1.5 2.5 3", "s on q": "3 4 9+"}


@pytest.mark.parametrize("names", ["plain,one-par4,two-par8", "plain,wall-e,cpu-sat", "mem,b,c", "k,b,c"])
def test_no_solver_is_lost_for_what_its_name_sounds_like(read, names):
    runs = read(f"cnf,{names}\np,1.5,600,600\nq,600,2.5,7.5", cutoff=60)
    assert ",".join(runs["solver"].unique()) == names


def test_a_column_that_may_be_a_solver_is_not_left_out_silently(read):
    runs, warned = quietly(read, "cnf,plain,a_time,b_time\np,1.5,60,60\nq,7.5,2.5,7.5", cutoff=60)
    assert list(runs["solver"].unique()) == ["a", "b"] and "no solver is read from 'plain'" in warned


BENCHEXEC = """tool,,T 1,T 1,T 1,T 1,T 1,T 1
run set,,fast,fast,fast,safe,safe,safe
tasks/,,status,cputime (s),walltime (s),status,category,cputime (s)
a.c,reach,true,1.5,0.8,false(reach),wrong,0.5
a.c,overflow,false(overflow),2.5,1.3,OUT OF MEMORY,error,7
b.c,reach,TIMEOUT,60.2,31
"""


@pytest.mark.parametrize("delimiter", "\t,;")
def test_benchexec_with_run_sets_side_by_side(read, delimiter):
    assert samples(read(BENCHEXEC.replace(",", delimiter))) == {
        "T 1 fast on a.c, property=reach": "1.5",
        "T 1 fast on a.c, property=overflow": "2.5",
        "T 1 fast on b.c, property=reach": "60.2+",
        "T 1 safe on a.c, property=reach": "0.5!",
        "T 1 safe on a.c, property=overflow": "7!",
    }


def test_benchexec_compares_each_answer_with_the_expected_verdict(read):
    rows = ["true,true", "true,false(reach)", "false,true", "false,false(reach)", "false(free),false(free)"]
    rows += ["false(free),false(deref)", ",true"]
    text = "tool,,T,T\nrun set,,r,r\ntasks/,,status,cputime (s)\n"
    assert (
        brief(read(text + "\n".join(f"{n}.yml,{row},{n}" for n, row in enumerate(rows, 1))))
        == "1 2! 3! 4 5 6+ 7"
    )


def test_starexec_compares_yes_and_no_as_well(read):
    text = "benchmark,solver,status,cpu time,wallclock time,Result,Expected\n"
    answers = ["YES,NO", "no,yes", "YES,YES", "NO,-", "MAYBE,YES"]
    assert (
        brief(read(text + "\n".join(f"p{n},s,complete,{n},9,{it}" for n, it in enumerate(answers, 1))))
        == "1! 2! 3 4 5+"
    )


def test_starexec(read):
    text = "pair id,benchmark,benchmark id,solver,solver id,configuration,"
    text += """status,cpu time,wallclock time,result,expected
1,p,11,s,5,x,complete,1.5,1.6,sat,sat
2,p,11,s,5,y,timeout (wallclock),59,60,starexec-unknown,sat
3,q,12,s,5,x,complete,2.5,2.6,--,unsat
4,q,12,s,5,y,complete,0.5,0.6,sat,unsat
5,r,13,s,5,x,memout,7,7,--,unsat
"""
    runs = read(text)
    assert brief(runs) == "1.5 2.5+ 7! 59+ 0.5!"
    assert runs["solver"].unique().tolist() == ["s, configuration=x", "s, configuration=y"]


ARFF = """% made up
@RELATION runs
@ATTRIBUTE instance_id STRING
@ATTRIBUTE repetition NUMERIC
@ATTRIBUTE algorithm STRING
@ATTRIBUTE PAR10 NUMERIC
@ATTRIBUTE runstatus {ok, timeout, memout, not_applicable, crash, other}
@DATA
'p, 1',1,a,1.5,ok
% a remark
q,1,a,600,timeout
r,1,a,?,other
"""
DESCRIPTION = "performance_measures: [PAR10]\nperformance_type:\n  - runtime\nalgorithm_cutoff_time: 60\n"


def test_an_aslib_scenario(tmp_path):
    (file := tmp_path / "algorithm_runs.arff").write_text(ARFF)
    expected = {"a on p, 1": "1.5", "a on q": "60+", "a on r": "0!"}
    with pytest.raises(rk.InputError, match=r"no description\.txt.*cost='PAR10' and cutoff="):
        rk.read_runs(file)
    assert samples(rk.read_runs(file, cost="PAR10", cutoff=60)) == expected
    (description := tmp_path / "description.txt").write_text(DESCRIPTION)
    assert samples(rk.read_runs(file)) == samples(rk.read_runs(tmp_path)) == expected
    assert "ASlib states no unit, so seconds are assumed" in rk.read_runs(file).attrs["reading"]["notes"]
    description.write_text(DESCRIPTION.replace("60", "1800"))
    assert "every time-out ended by 600, but" in quietly(rk.read_runs, file)[1]
    for text, message in [
        (DESCRIPTION.replace("runtime", "solution_quality"), "measures solution quality"),
        (DESCRIPTION.replace("60", "'?'"), "no algorithm_cutoff_time"),
        ("a: [", "description.txt: the YAML is damaged"),
    ]:
        description.write_text(text)
        with pytest.raises(rk.InputError, match=message):
            rk.read_runs(tmp_path)


def test_a_scenario_whose_first_measure_is_quality_holds_no_run_times(tmp_path):
    arff = ARFF.partition("@DATA")[0].replace("PAR10 NUMERIC", "obj NUMERIC\n@ATTRIBUTE time NUMERIC")
    (tmp_path / "algorithm_runs.arff").write_text(arff + "@DATA\np,1,a,0.9,7.5,ok\n")
    description = DESCRIPTION.replace("PAR10", "obj, time").replace(
        "  - runtime", "  - solution_quality\n  - runtime"
    )
    (tmp_path / "description.txt").write_text(description)
    with pytest.raises(rk.InputError, match=r"measures solution quality \(obj\)"):
        rk.read_runs(tmp_path)
    with pytest.warns(rk.RtdkitWarning, match="need not have solved"):
        assert brief(rk.read_runs(tmp_path, cost="time")) == "7.5"


@pytest.mark.parametrize(
    ("name", "par10"),
    [
        (
            "MIP-2016",
            {"Gurobi": 3007.9, "CPLEX": 3937.9, "XPRESS": 7665.3, "SCIP-cpx": 26174.9, "CBC": 33185.5},
        ),
        ("TSP-LION2015-subset", {"eax.restart": 58.1, "lkh.restart": 856.9, "lkh": 1955.1, "eax": 9800.7}),
    ],
)
def test_public_scenarios_give_their_reference_scores(shared, name, par10):
    runs = rk.read_runs(shared / "public" / "aslib" / name)
    scores = runs["cost"].where(runs["solved"], 10 * runs["cutoff"]).groupby(runs["solver"]).mean()
    assert scores.to_dict() == pytest.approx(par10, abs=0.051)


def run(program, *words, folder):
    if not shutil.which(program):
        pytest.skip(f"needs {program}")
    subprocess.run([program, *words], cwd=folder, capture_output=True, check=False, timeout=60)


def test_what_hyperfine_writes(tmp_path):
    commands = ["true 1 {seed}", "sh -c 'exit $(({seed} / 3))'"]
    run(
        "hyperfine",
        "-i",
        "-r",
        "1",
        "-P",
        "seed",
        "1",
        "3",
        "--export-json",
        "h.json",
        *commands,
        folder=tmp_path,
    )
    runs, results = (
        rk.read_runs(tmp_path / "h.json"),
        json.loads((tmp_path / "h.json").read_text())["results"],
    )
    assert runs["cost"].tolist() == [result["times"][0] for result in results[::2] + results[1::2]]
    assert (runs["solver"].unique().tolist(), runs["seed"].tolist()) == (commands, [1, 2, 3] * 2)
    assert runs["error"].dropna().to_dict() == {5: "exit code 1"}


@pytest.mark.slow
def test_what_gnu_parallel_writes(tmp_path):
    (tmp_path / "job").write_text("case $1$3 in a.cnf2) exit 3;; b.cnf1) exec sleep 30;; esac")
    job = ['sh "job" {1} --seed {2}', ":::", "a.cnf", "b.cnf", ":::", "1", "2"]
    run("parallel", "--timeout", "2", "--joblog", "log", "-j", "2", *job, folder=tmp_path)
    runs = rk.read_runs(tmp_path / "log").set_index(["instance", "seed"]).sort_index()
    assert runs.index.tolist() == [("a.cnf", 1), ("a.cnf", 2), ("b.cnf", 1), ("b.cnf", 2)]
    assert runs["solved"].tolist() == [True, False, False, True] and set(runs["unit"]) == {"seconds"}
    assert runs["error"].notna().tolist() == [False, True, False, False] and runs["cost"].iloc[2] > 1.5


def test_a_parameter_that_is_not_in_hyperfines_command_still_tells_solvers_apart(read):
    results = [
        {"command": "./a", "times": [n], "parameters": {"cc": cc, "os": "x"}} for n, cc in enumerate("gc", 1)
    ]
    text = json.dumps({"results": results})
    assert samples(read(text)) == {"./a, cc=g on mine": "1", "./a, cc=c on mine": "2"}
    assert samples(read(text, instance="cc")) == {"./a on g": "1", "./a on c": "2"}


def test_only_the_last_attempt_of_a_resumed_job_counts(read):
    log = "Seq\tJobRuntime\tExitval\n1\t1\t0\n2\t2\t1\n3\t3\t1\n2\t4\t0\n3\t5\t1\n"
    with pytest.warns(rk.RtdkitWarning, match="line 3: .*leaves out 2 failures"):
        assert brief(read(log)) == "1 4 5!"
    assert brief(read("Seq\tJobRuntime\tExitval\n1\t1\t0\n1\t2\t0\n")) == "1 2"  # a log that was appended to


def test_a_job_that_a_signal_ended_is_not_solved(read):
    assert brief(read("Seq\tJobRuntime\tExitval\tSignal\n1\t1\t0\t0\n2\t2\t0\t11\n3\t9\t0\t9\n")) == "1 2! 9+"


REFUSED = {
    "not text.*pandas": pickle.dumps([1.5]),
    "pickled objects": saved(np.array([1.5, None]), allow_pickle=True),
    r"shape \(2, 2\)": saved(np.ones((2, 2))),
    "NumPy file is damaged": saved(np.ones(50))[:-9],
    "NumPy file is damaged .": saved(np.ones(1)).replace(b"(1,), }" + b" " * 11, b"(999999999999,), }"),
    "binary data.*pandas": b"\x89HDF\r\n\x1a\n\0",
    "PDF": b"%PDF-1.7\ntime\n1",
    r"such as \.xls": b"\xd0\xcf\x11\xe0\0",
    "web page": "<!DOCTYPE html>\n<title>time</title>",
    "BenchExec's XML": '<?xml version="1.0"?>\n<!DOCTYPE result PUBLIC "+//IDN sosy-lab.org//DTD BenchExec">',
    "Git LFS pointer": "version https://git-lfs.github.com/spec/v1\noid sha256:1f\nsize 12\n",
    "DIMACS formula": "c time\np cnf 1 1\n1 0\n",
    "YAML": "runs:\n  - time: 1.5\n    solved: true\n  - time: 2\n",
    "LaTeX": "\\begin{tabular}{ll}\na & 1.5 \\\\\n\\end{tabular}",
    "IOHprofiler's log": "evaluations raw_y\n1 7.5\n9 2.5\n",
    "Jupyter notebook": '{"cells": [], "nbformat": 4}',
    "holds no runs": ARFF.replace("runstatus", "feature"),
    "line 13: expected 5 values": ARFF + "s,1,a,1,ok,7\n",
    "line 2: the JSON is broken": '{"time": 1}\n{"time": ',
    "lists without names": "[[1, 2.5], [2, 3.5]]",
    "JSON is damaged .maximum recursion": "[" * 1_000_000,
}


@pytest.mark.parametrize("message", REFUSED)
def test_anything_else_is_refused_as_what_it_is(read, message):
    with pytest.raises(rk.InputError, match=rf"mine\.csv.*{message}"):
        read(REFUSED[message])


def test_a_small_file_cannot_stand_for_a_huge_table(read, monkeypatch):
    monkeypatch.setattr(raw_table, "MAX_SIZE", 10_000)
    for content in workbook(runs=[{16_000: 1}]), json.dumps([{"time": 1, f"k{n}": 1} for n in range(200)]):
        with pytest.raises(rk.InputError, match="limit of 10,000 cells"):
            read(content)
    with pytest.raises(rk.InputError, match="limit of 10,000 runs"):
        read(saved(np.ones(10_001, np.int8)))
    monkeypatch.setattr(formats, "MAX_BYTES", 100_000)
    with zipfile.ZipFile(file := io.BytesIO(workbook(runs=[[1]])), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 200_000)
    with pytest.raises(rk.InputError, match="over the limit"):
        read(file.getvalue())
