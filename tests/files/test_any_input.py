"""Whatever a file holds, reading it gives a table or an `InputError`."""

import json
import random
import re
import warnings

import pytest

import rtdkit as rk

SAMPLES = [
    "solver,instance,seed,time,status,cutoff,H\na,p,1,1.5,SAT,9,0\na,q,2,9,timeout,9,3\nb,p,1,2,crash,9,1\n",
    "run;generation;best;kind\n" + "".join(f"{n // 7};{n % 7};{9 - n % 7},5;k{n // 7}\n" for n in range(14)),
    "cnf a_time b_time a_status b_status\np 1.5 60 SAT TO\nq 60 >2 TO TO\n",
    "0.29,2269\n4.43,679\n",
    "# seconds\n1.5\n0:01:02\ninf\n",
    json.dumps({"runs": [{"solver": "a", "times": [1, 2], "ok": [True, False]}]}),
    json.dumps({"results": [{"command": "a 1", "times": [1], "exit_codes": [0], "parameters": {"n": "1"}}]}),
    "Seq\tJobRuntime\tExitval\tSignal\tCommand\n1\t1\t1\t0\ta --seed 1\n1\t2\t0\t9\ta --seed 1\n",
    "tool,,T,T\nrun set,,r,r\ntasks/,,status,cputime (s)\na.c,true,false(x),1\nb.c,false(y),TIMEOUT,9\n",
    "benchmark,solver,status,cpu time,wallclock time,result,expected\np,s,complete,1,1,YES,NO\n",
    "#  -alg saps\n#  -cutoff 90\n# Output Columns: |run|found|steps|\n 1 1 90\n 2 0 90\nRunsExecuted = 2\n",
    "@relation r\n@attribute time numeric\n@attribute status string\n@data\n1,ok\n?,crash\n",
]
SUITES = [
    {
        "f.info": "funcId = 1, DIM = 2, algId = 'a'\n% b\nf.dat, 1:9|1, 2\n",
        "f.dat": "% f\n1 5 5\n9 1 1\n% f\n1 7 7\n",
    },
    {
        "f.json": '{"function_id": 1, "maximization": true, "algorithm": {"name": "a"},\n"scenarios": [{'
        '"dimension": 2, "path": "f.dat", "runs": [{"evals": 9, "best": {"evals": 3, "y": 1}, "s": nan}]}]}',
        "f.dat": "evaluations raw_y\n1 7\nevaluations raw_y\n1 5\n3 1\n",
    },
]
PIECES = [*',;\t "#.\n[]{}:-0', "", "", "nan", "inf", "1e999", "null", "time", "run", "solver", "value", "é"]
CALLS = [
    (rk.read_runs, {}),
    (rk.read_runs, {"cutoff": 9, "solved": "time < 2"}),
    (rk.read_traces, {"maximize": False, "length": "last"}),
    (rk.read_traces, {"maximize": True, "cost": "field 1", "value": "field 2", "cutoff": 9}),
]


def damaged(text, rng):
    """The text with up to three of its words or marks replaced."""
    words = re.findall(r"\w+|\W", text)
    for _ in range(rng.randint(0, 3)):
        words[rng.randrange(len(words))] = rng.choice(PIECES + words)
    return "".join(words)


def check(read, source, folder, **options):
    with warnings.catch_warnings(action="ignore", category=rk.RtdkitWarning):
        try:
            table = read(source, **options)
        except rk.InputError as error:
            assert str(error).startswith(str(folder))
            return
    assert (
        len(table)
        and not (table["cost"] < 0).any()
        and not (table["cost"] > table["cutoff"])[table["error"].isna()].any()
    )


@pytest.mark.parametrize("seed", range(len(SAMPLES)))
def test_damaged_tables(tmp_path, seed):
    rng = random.Random(seed)
    for read, options in CALLS * 3:
        for name in "a.csv", "b.csv":
            (tmp_path / name).write_text(damaged(SAMPLES[seed % len(SAMPLES)], rng), "utf-8")
        check(read, rng.choice([tmp_path / "a.csv", tmp_path]), tmp_path, **options)


@pytest.mark.parametrize("seed", range(len(SUITES)))
def test_damaged_suites(tmp_path, seed):
    rng = random.Random(seed)
    for _ in range(25):
        for name, text in SUITES[seed % len(SUITES)].items():
            (tmp_path / name).write_text(damaged(text, rng), "utf-8")
        check(rk.read_traces, tmp_path, tmp_path)
