"""What only the user knows is asked once, with blanks for the answers; what is assumed gets a warning."""

import json

import numpy as np
import pandas as pd
import pytest
from files.tables import answered, brief, quietly, samples

import rtdkit as rk


@pytest.mark.parametrize(
    ("content", "answers", "expected"),
    [
        ("steps,time\n5,0.1\n9,0.2", {"cost": "time"}, "0.1 0.2"),
        ("id,size,Zeit bis Ende\n1,7,2.5\n2,7,3.5", {"cost": "Zeit bis Ende", "solved": "all"}, "2.5 3.5"),
        ('steps\n5\n"1,234"', {"decimal": "."}, "5 1234"),
        ("time;run\n1,234;1", {"decimal": ","}, "1.234"),
        (
            "time,status\n1,ok\n9,too slow\n2,mem limit\n3,Optimum proven",
            {
                "solved_values": "ok,optimum proven",
                "censored_values": "too slow",
                "error_values": "mem limit",
            },
            "1 9+ 2! 3",
        ),
        ('time,status\n1,ok\n9,"stopped, alas"', {"censored_values": "stopped, alas"}, "1 9+"),
        ("time,status\n1,0\n9,1", {"solved_values": 0, "censored_values": 1}, "1 9+"),
        (
            "time,rc\n1,10\n2,20\n9,0\n9,124\n1,134",
            {"solved_values": "10,20", "censored_values": 0, "error_values": 134},
            "1 2 9+ 9+ 1!",
        ),
        ("file,time,status\na,1,true\nb,2,false\nc,9,TIMEOUT", {"solved_values": "true,false"}, "1 2 9+"),
        ("file,time,status,result\na,1,ok,true\nb,2,ok,false", {"solved_values": "ok,true,false"}, "1 2"),
        ("time,result\n1,SAT\n9,UNSAT", {"censored_values": "unsat"}, "1 9+"),
        ("time,status,killed\n1,done,0\n2,done,1", {"solved": "status,killed"}, "1 2+"),
        ("time,target_hit\n3,False\n4,False", {"solved": "target_hit"}, "3+ 4+"),
        ("time,target_hit\n3,0\n4,0", {"solved": "target_hit"}, "3+ 4+"),
        ("time,over_limit\n3,False\n9,True", {"solved": "over_limit == 0"}, "3 9+"),
        ("time,over_limit\n3,True\n9,True", {"solved": "over_limit == no"}, "3+ 9+"),
        ("time,within_limit\n3,1\n9,0\n4,1", {"solved": "within_limit"}, "3 9+ 4"),
        ("time,verbose\n3,True\n4,False", {"ignore": "verbose"}, "3 4"),
        ("time,state\n1,COMPLETE\n2,FAIL", {"solved": "state"}, "1 2+"),
        ("time,timeout\n0.5,1\n1.1,1", {"cutoff": "timeout"}, "0.5 1+"),
        ("5\n17\n300.02\n300.4\n300.1", {"cutoff": 300}, "5 17 300+ 300+ 300+"),
        ("a.cnf,SAT,2.5\nb.cnf,timeout,9.5", {"cost": "field 3", "solved": "field 2"}, "2.5 9.5+"),
        ("0.29,1\n4.43,0", {"cost": "field 1", "solved": "field 2 == 1"}, "0.29 4.43+"),
        ("5\n-1\n8.5", {"censored_values": -1, "cutoff": 9}, "5 9+ 8.5"),
        ("time,solved\n5.5,1\n,0", {"cutoff": 6}, "5.5 6+"),
    ],
)
@pytest.mark.filterwarnings("ignore::rtdkit.RtdkitWarning")
def test_the_blanks_of_one_refusal_are_enough(read, content, answers, expected):
    assert brief(answered(read, content, None, answers)) == expected


def test_a_refusal_shows_the_columns_asks_everything_and_fills_in_only_what_names_settle():
    table = pd.DataFrame(
        {"algorithm": [*"aabb"], "graph": ["p", "q"] * 2, "steps": [7, 2, 3, 4], "time": [1.5, 9, 2.5, 0.5]}
    ).assign(status=["ok", "gave up", "ok", "ok"])
    with pytest.raises(rk.InputError) as error:
        rk.read_runs(table, unit="s")
    lines = [" ".join(line.split()) for line in str(error.value).splitlines()]
    assert "'graph' text 2 p, q" in lines and "'time' numbers 4 1.5, 9.0, 2.5, 0.5" in lines
    assert [line.partition("?")[0] for line in lines if line[0].isdigit()] == [
        "1. Which column holds the cost of a run, such as its time or its steps",
        "2. What do the statuses in 'status' mean",
        "3. Which runs were solved",
        "4. Which columns tell solvers or instances apart",
    ]
    assert lines[-2].startswith("read_runs(table, unit='s', solver='algorithm', cost='___', ")
    assert "instance='___'" in lines[-2] and "pandas" in lines[-1]


def test_a_blank_that_was_left_in_is_no_name(read):
    with pytest.raises(rk.InputError, match="fill in the blank after solver"):
        read("time\n1", solver="___")


def test_averages_get_no_call(read):
    with pytest.raises(rk.InputError, match="table of averages") as error:
        read("instance tries avgFlips good\np 40 1990 40\nq 40 2443 34")
    assert "'avgFlips'" in str(error.value) and "___" not in str(error.value)


def test_a_bare_list_gets_no_warning_but_says_what_it_is_taken_for(read):
    for times in np.random.default_rng(0).exponential(3, 50).round(2), np.arange(1, 51):
        reading = read("\n".join(map(str, times))).attrs["reading"]
        assert reading["warnings"] == [] and "the cost of one run" in reading["notes"][0]


@pytest.mark.parametrize("status", [{}, {"status": "done"}, {"exit code": 0}, {"timed_out": False}])
def test_an_unused_column_gets_a_warning_if_nothing_marks_success(status):
    table = pd.DataFrame({"time": [1.5, 2.5, 4], "left": [2, 0, 7], **status})
    runs, warned = quietly(rk.read_runs, table)
    assert runs["solved"].all() and "nothing marks success" in warned and "'left'" in warned
    assert brief(rk.read_runs(table, solved="left == 0")) == "1.5+ 2.5 4+"
    assert rk.read_runs(table, solved="all")["solved"].all()


LOG = pd.DataFrame({"generation": range(12), "best": [9, 9, 8, 8, 8, 6, 5, 5, 5, 5, 2, 2]})


@pytest.mark.parametrize(
    "log",
    [
        LOG,
        LOG.set_axis(["Zeit", "Güte"], axis=1),
        LOG.set_axis(["Zeit", "Güte"], axis=1).assign(Güte=lambda log: -log["Güte"]),
        pd.concat([LOG.assign(run=run, best=np.random.default_rng(run).random(12)) for run in range(3)]),
        pd.concat([LOG.assign(run=run) for run in range(3)]).rename(columns={"generation": "time"}),
    ],
)
def test_the_first_refusal_of_a_log_says_so_and_asks_about_traces(log):
    with pytest.raises(rk.InputError) as error:
        rk.read_runs(log)
    first, *_, call, _ = str(error.value).splitlines()
    assert "look like an optimiser's log" in first and "--minimize or --maximize" in first
    assert call.strip().startswith("read_traces(table, ") and "maximize='___'" in call


def test_a_faulty_log_is_still_named_as_a_log():
    with pytest.raises(rk.InputError, match=r"optimiser's log.*\n.*'feasible' is the mark"):
        rk.read_runs(LOG.assign(feasible=False))


def test_a_log_that_is_read_as_runs_gets_a_warning_first():
    table = LOG.assign(time=np.arange(12) * 0.37)
    assert quietly(rk.read_runs, table)[1].startswith("the rows look like an optimiser's log")
    shuffled = table.drop(columns="generation").sample(frac=1, random_state=0)
    assert "log" not in quietly(rk.read_runs, shuffled)[1]


def experiment(random, size=60, /, **columns):
    return pd.DataFrame({"time": random.exponential(3, size).round(3), "solved": True, **columns})


SETTINGS = {
    "names in every row": ("task", [f"t{n}.c" for n in range(60)], "instance"),
    "a named size": ("size", [33, 47, 61] * 20, "instance"),
    "round numbers": ("w", np.random.default_rng(1).choice([50, 100, 200], 60), "instance"),
    "a scaling study": ("w", np.arange(1, 61) * 10, "instance"),
    "a sweep with one run each": ("bits", np.arange(4, 64) * 2, "instance"),
    "a sweep of fractions": ("alpha", np.arange(60) / 100, "instance"),
    "a job shop's job": ("job", ["ft06", "la01"] * 30, "instance"),
    "a size named like a place": ("batch_size", [16, 256] * 30, "instance"),
    "a parameter in blocks": ("alpha", [0.31] * 23 + [0.57] * 37, "instance"),
    "a parameter in turn": ("level", [1, 2, 3] * 20, "instance"),
    "shuffled parameters": ("alpha", np.random.default_rng(1).choice([0.31, 0.57], 60), "instance"),
    "a solver's parameter": ("noise", [0.2, 0.5] * 30, "solver"),
    "a switch": ("tabu", [True, False] * 30, "solver"),
    "variants": ("variant", ["old"] * 30 + ["new"] * 30, "solver"),
}


@pytest.mark.parametrize(("name", "values", "kind"), SETTINGS.values(), ids=SETTINGS)
def test_a_column_that_may_tell_samples_apart_gets_a_warning(name, values, kind):
    table = experiment(np.random.default_rng(0), **{name: values})
    assert repr(name) in quietly(rk.read_runs, table)[1]
    assert rk.read_runs(table, **{kind: name})[kind].nunique() == table[name].nunique()
    pooled = rk.read_runs(table, ignore=name)
    assert (pooled[kind].nunique(), pooled.attrs["reading"]["ignored"]) == (1, [name])


def test_repeated_seeds_turn_that_warning_into_a_question():
    table = experiment(np.random.default_rng(0), instance="x", seed=[*range(15)] * 4)
    table = table.assign(a=[7] * 30 + [9] * 30, b=([1.5] * 15 + [2.5] * 15) * 2)
    runs = answered(rk.read_runs, table, "differ in 'a' and 'b'", {"solver": "a,b"})
    assert runs.groupby("solver").size().to_dict() == {
        f"a={a}, b={b}": 15 for a in (7, 9) for b in (1.5, 2.5)
    }


@pytest.mark.parametrize("known", [{"solved": True}, {"solver": [*"aabb"] * 3}])
def test_a_fixed_seed_leaves_it_a_warning(known):
    table = pd.DataFrame({"time": np.arange(1, 13) ** 2, "seed": 42, "rack": ["n1", "n2"] * 6, **known})
    assert "runs that differ in 'rack' are pooled" in quietly(rk.read_runs, table)[1]


def test_a_starexec_job_without_answers_gets_a_warning(read):
    header = "benchmark,solver,status,cpu time,wallclock time,result,wrong-answers\n"
    job = header + "p,a,complete,1,1,--,0\nq,a,complete,2,2,--,3\nr,a,timeout (cpu),9,9,--,0"
    assert "'result' never holds an answer" in quietly(read, job)[1]
    assert brief(read(job, solved="status, wrong-answers == 0")) == "1 2+ 9+"


@pytest.mark.parametrize("name", ["valid", "notes", "hit_rate", "std", "counter"])
def test_a_column_that_changes_nothing_is_no_question(name):
    random = np.random.default_rng(0)
    time = np.sort(random.exponential(3, 60))
    solved = time < 6
    table = pd.DataFrame({"seed": range(60), "time": time, "status": np.where(solved, "ok", "timeout")})
    columns = {"valid": solved, "notes": np.where(solved, "", "killed after 6s"), "counter": np.arange(60)}
    table[name] = columns.get(name, random.random(60))
    runs = rk.read_runs(table)
    assert (runs["solved"].tolist(), runs.attrs["reading"]["ignored"]) == (solved.tolist(), [name])


def test_sorted_runs_under_one_seed_for_each_solver_are_no_trace():
    table = pd.DataFrame({"solver": ["a"] * 30 + ["b"] * 30, "seed": [1] * 30 + [2] * 30, "solved": True})
    assert len(rk.read_runs(table.assign(time=np.arange(60) + 0.5))) == 60


@pytest.mark.parametrize(
    ("content", "message", "remedy", "expected"),
    [
        (
            "time,status,correct\n1,SAT,True\n2,SAT,False",
            "'correct' may mark failures",
            {"solved": "status,correct"},
            "1 2+",
        ),
        (
            "time,solved,rough\n1,1,0\n2,1,1\n3,1,0",
            "'rough' may mark",
            {"solved": "solved,rough == 0"},
            "1 2+ 3",
        ),
        ("time,status,goal\n1,done,yes\n2,done,no", "'goal' may mark", {"solved": "goal"}, "1 2+"),
        (
            "cost,time taken,ok\n7542,1.5,1\n7691,2.5,1",
            "pass cost='time taken'",
            {"cost": "time taken"},
            "1.5 2.5",
        ),
    ],
)
def test_a_column_that_may_overrule_the_reading_is_warned_of(read, content, message, remedy, expected):
    with pytest.warns(rk.RtdkitWarning, match=message):
        read(content)
    assert brief(read(content, **remedy)) == expected


def test_a_merge_conflict_is_named(read):
    with pytest.raises(rk.InputError, match="line 3: a merge conflict"):
        read("time,solved\n1,1\n<<<<<<< HEAD\n2,1\n=======\n3,1\n>>>>>>> other")


def test_each_solver_may_pile_up_at_a_limit_of_its_own():
    table = pd.DataFrame({"solver": ["a"] * 8 + ["b"] * 4, "time": [2, 7, 11, *[30] * 5, 4, 19, 33, 58]})
    assert "5 runs that count as solved pile up at 30" in quietly(rk.read_runs, table)[1]


def harmless(random, size):
    table = experiment(random, size)
    time, rows = table["time"], np.arange(size)
    return table.assign(
        solved=time < 6,
        memory=(100 + 20 * time).round(-1),
        peak=[f"{value:.1f} MB" for value in 100 + 20 * time],
        finished=pd.Timestamp("2024-05-01") + pd.to_timedelta(time.cumsum(), "s"),
        t0=1.7e9 + time.cumsum(),
        propagations=(time * random.normal(1e5, 1e3, size)).astype(int),
        best=np.where(time < 6, 0, random.integers(1, 4, size)),
        number=rows,
        logfile=[f"out/{row}.log" for row in rows],
        cutoff_policy="fixed",
    )


@pytest.mark.parametrize("size", [10, 30, 300])
def test_by_products_of_a_run_get_no_warning(size):
    runs = rk.read_runs(harmless(np.random.default_rng(size), size))
    assert (len(runs), runs.attrs["reading"]["warnings"]) == (size, [])


@pytest.mark.parametrize("columns", [["alg", "p"], ("alg", "p"), "alg,p", "ALG, p"])
def test_several_columns_name_a_solver(read, columns):
    runs = read("alg,p,file,time\na,0.5,x,1\na,0.25,x,2\nb,,x,3\na,0.5,x,4", solver=columns)
    assert samples(runs) == {"a, p=0.5 on x": "1 4", "a, p=0.25 on x": "2", "b, p= on x": "3"}


def test_a_name_with_commas_is_still_a_name(read):
    assert read("time\n1", solver="walksat:noise=0.5,wp=0.1")["solver"][0] == "walksat:noise=0.5,wp=0.1"


def test_an_id_beside_a_name_is_no_question(read):
    assert list(samples(read("solver id,solver,time,ok\n7,a,1,1\n8,b,2,1"))) == ["a on mine", "b on mine"]
    assert (
        len(
            samples(
                answered(read, "solver,config,time\na,x,1\na,y,2\nb,x,3", None, {"solver": "solver,config"})
            )
        )
        == 3
    )


def test_the_reading_is_plain_data_that_travels_with_the_table(read, tmp_path):
    runs = read("alg,file,time,status,limit,MB\na,x,1,SAT,9,7\na,x,9,timeout,9,8\nb,x,2,crash,60,3")
    reading = runs.attrs["reading"]
    assert json.loads(json.dumps(reading, allow_nan=False)) == reading
    assert reading == {
        "format": "a table",
        "columns": {"cost": ["time"], "outcome": ["status"], "solver": ["alg"], "instance": ["file"],
                    "cutoff": ["limit"], "run": [], "seed": []},
        "ignored": ["MB"], "units": ["seconds"], "lowest_cutoff": 9, "highest_cutoff": 60,
        "solvers": 2, "instances": 1, "runs": 3, "solved": 1, "censored": 1, "crashed": 1,
        "notes": [], "warnings": [],
    }  # fmt: skip
    assert pd.concat([runs, runs]).attrs["reading"] == reading
    assert len(pd.concat([runs, read("5")])) == 4
    runs.to_parquet(tmp_path / "a.parquet")
    assert pd.read_parquet(tmp_path / "a.parquet").attrs["reading"] == reading


@pytest.mark.parametrize(
    ("name", "options", "asks", "solvers", "instances", "solved", "runs"),
    [
        ("tasks.tsv", {}, False, 1, 24, 12, 24),
        ("false-is-an-answer.tsv", {"solved_values": "true,false"}, True, 1, 4, 3, 4),
        ("two-targets.csv", {"solver": "target"}, True, 2, 1, 40, 40),
        ("all-missed.csv", {"solved": "target_hit"}, True, 1, 1, 0, 6),
        ("joblog.tsv", {}, False, 1, 1, 7, 8),
        ("joblog.tsv", {"solved": "Exitval"}, False, 1, 1, 7, 8),
        ("long-statuses.csv", {"solved_values": "sat,unsat"}, True, 1, 1, 2, 2),
        ("starexec.csv", {}, False, 1, 3, 1, 3),
        ("wide.csv", {"cutoff": 60}, False, 2, 3, 4, 6),
        ("hyperfine.json", {}, False, 1, 1, 3, 3),
        ("runs.jsonl", {}, False, 1, 1, 2, 3),
        ("times.npy", {}, False, 1, 1, 3, 3),
        ("durations.csv", {}, False, 1, 1, 2, 2),
    ],
)
def test_the_cases_that_release_1_got_wrong(shared, name, options, asks, solvers, instances, solved, runs):
    path = shared / "cases" / "tables" / name
    table = answered(rk.read_runs, path, None, options) if asks else rk.read_runs(path, **options)
    assert table[["solver", "instance"]].nunique().tolist() == [solvers, instances]
    assert (table["solved"].sum(), len(table)) == (solved, runs)


def test_a_ratio_of_two_solvers_is_no_third_one(read):
    runs = read("instance,a,b,speed-up\nx,1.5,TO,\ny,TO,2.5,\nz,3.5,7.0,2.1", cutoff=60)
    assert list(runs["solver"].unique()) == ["a", "b"]


def test_a_dense_tail_that_ends_at_the_given_cutoff_is_no_pile():
    steps = np.tile(np.arange(1, 6000), 20)  # twenty runs at each cost, 4,999 too
    assert rk.read_runs(pd.DataFrame({"steps": steps}), cutoff=5000)["solved"].sum() == 20 * 4999


@pytest.mark.parametrize(
    ("name", "first", "options", "solved"),
    [
        (
            "final-quality.csv",
            "nothing marks success",
            {"solved": "conflicts_left == 0"},
            {"HC": 0, "SA": 30},
        ),
        (
            "fixed-budget.csv",
            "nothing marks success",
            {"solved": "best_value_found >= optimum_value"},
            {"short": 0, "long": 28},
        ),
        (
            "configurations.csv",
            "'Run History Configuration ID'",
            {"ignore": "Run History Configuration ID"},
            {"configurations": 38},
        ),
    ],
)
def test_own_files_are_warned_of_until_the_user_has_said_what_they_mean(shared, name, first, options, solved):
    path = shared / "cases/own-files" / name
    assert first in quietly(rk.read_runs, path)[1]
    assert rk.read_runs(path, **options).groupby("solver")["solved"].sum().to_dict() == solved


@pytest.mark.parametrize("name", ["no-header.csv", "optimizer-name.csv", "experiment-as-instance.csv"])
def test_no_solver_or_instance_is_invented_for_own_files(shared, name):
    with pytest.raises(rk.InputError, match="solver='___', instance='___'"):
        rk.read_runs(shared / "cases/own-files" / name)
