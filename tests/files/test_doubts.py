"""What is unclear is asked once, the suggested call gives the right runs, and harmless columns pass."""

import json

import numpy as np
import pandas as pd
import pytest
from files.tables import as_suggested, brief, samples
from scipy.stats import kruskal

import rtdkit as rk
from rtdkit.runs.importing.rank_test import no_effect


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("steps,time\n5,0.1\n9,0.2", "0.1 0.2"),
        ("wall time,cpu time\n5.5,4.5", "4.5"),
        ("id,size,Zeit bis Ende\n1,7,2.5\n2,7,3.5", "2.5 3.5"),
        ('steps\n5\n"1,234"', "5 1234"),
        ("time;run\n1,234;1", "1.234"),
        ("1,5\n2,25", "1.5 2.25"),
        ("time,status\n1,ok\n9,too slow\n2,mem limit\n3,Optimum proven", "1 9+ 2! 3"),
        ("time,status\n1,fine\n2,fine\n9,late\n9,late\n9,late", "1 2 9+ 9+ 9+"),
        ('time,status\n1,ok\n9,"stopped, alas"', "1 9+"),
        ("time,status\n1,0\n2,0\n3,0\n1,1", "1 2 3 1+"),
        ("time,status\n1,0\n9,1\n9,1\n9,1", "1 9+ 9+ 9+"),
        ("time,status\n1,1\n9,0\n9,0\n9,0", "1 9+ 9+ 9+"),
        ("time,rc\n1,10\n2,20\n9,0\n9,124\n1,134", "1 2 9+ 9+ 1!"),
        ("file,time,status\na,1,true\nb,2,false\nc,9,TIMEOUT", "1 2 9+"),
        ("file,time,status,result\na,1,ok,true\nb,2,ok,false", "1 2"),
        ("time,result\n1,SAT\n2,UNSAT", "1 2"),
        ("time,result\n1,SAT\n9,UNSAT\n9.1,UNSAT", "1 9+ 9.1+"),
        ("time,result\n1,7542.5\n2,7690.25", "1 2"),
        ("time,status,killed\n1,done,0\n2,done,1", "1 2+"),
        ("time,status,goal_reached\n1,done,True\n2,done,False", "1 2+"),
        ("time,exit code,goal_reached\n1,0,True\n2,0,False\n3,1,False", "1 2+ 3!"),
        ("time,target_hit\n3,False\n4,False", "3+ 4+"),
        ("time,target_hit\n3,0\n4,0", "3+ 4+"),
        ("time,over_limit\n3,False\n9,True", "3 9+"),
        ("time,over_limit\n3,True\n9,True", "3+ 9+"),
        ("time,within_limit\n3,1\n9,0\n4,1", "3 9+ 4"),
        ("time,event\n3,0\n9,1\n9,1\n4,0", "3 9+ 9+ 4"),
        ("time,verbose\n3,False\n4,False", "3 4"),
        ("time,verbose\n3,False\n" + "9,False\n" * 3, "3 9+ 9+ 9+"),
        ("time,note\n1,\n2,\n9,hit the time limit", "1 2 9+"),
        ("time,state\n1,COMPLETE\n2,FAIL", "1 2+"),
        ("time,timeout\n0.5,1\n1.1,1", "0.5 1+"),
        ("5\n17\n300.02\n300.4\n300.1", "5 17 300+ 300+ 300+"),
        ("steps,time\n5,1.5\n99,2.5\n99,3.5\n99,4.5", "5 99+ 99+ 99+"),
        ("steps,time limit\n500,60\n700,60", "500 700"),
        ("a.cnf,0.1,SAT,2.5\nb.cnf,0.2,timeout,9.5", "2.5 9.5+"),
        ("12.5 1\n30 0\n30 0", "12.5 30+ 30+"),
        ("time,solved\n5,1\n60.1,0\n60.2,0\n60.3,0\n,0", "5 60+ 60+ 60+ 60+"),
        ("solve_time,total_time\n1.5,2.5\n,3.5", "2.5 3.5"),
        ("time,status\n1,holds\n2,violated\n9,timeout\n3,skipped", "1 2 9+ 3+"),
        ("time,status\n1,ok\n2,stuck\n9,timeout", "1 2+ 9+"),
        ("time,status\n1,solved\n2,unsolvable\n9,unknown", "1 2 9+"),
        ("time,status\n1,OPTIMAL\n9,FEASIBLE\n9.1,FEASIBLE", "1 9+ 9.1+"),
        ("time,status,goal_hit\n1,done,False\n2,done,False\n9,timeout,", "1+ 2+ 9+"),
        ("5\n-1\n8.5", "5 9+ 8.5"),
        ("time,solved\n5.5,1\n,0", "5.5 6+"),
    ],
)
def test_the_suggested_call_gives_the_right_runs(read, content, expected):
    assert brief(as_suggested(read, content)) == expected


def test_a_penalty_is_taken_back_to_its_limit():
    times = [*np.linspace(1.3, 58.1, 30), *[600] * 10]
    runs = as_suggested(rk.read_runs, pd.DataFrame({"time": times}))
    assert (runs["solved"].sum(), runs["cost"].max()) == (30, 60)


def test_one_refusal_lists_everything_and_its_call_can_be_pasted():
    table = pd.DataFrame(
        {"tool": list("aabb"), "graph": list("pqpq"), "steps": [1, 2, 3, 4], "time": [1.5, 9, 2.5, 0.5]}
    ).assign(status=["ok", "gave up", "ok", "bad_alloc error"], graph=["p1", "p2"] * 2)
    with pytest.raises(
        rk.InputError, match=r"4 things.*the cost.*'gave up'.*bad_alloc.*pooled.*pooled"
    ) as error:
        rk.read_runs(table, unit="s")
    assert "2 solvers on 2 instances (2 solved, 1 cut off, 1 crashed)" in str(error.value)
    runs = eval(str(error.value).partition("try: ")[2], {"read_runs": rk.read_runs, "table": table})
    assert samples(runs) == {"a on p1": "1.5", "a on p2": "9+", "b on p1": "2.5", "b on p2": "0.5!"}
    assert set(runs["unit"]) == {"s"}


def test_no_call_is_suggested_for_a_file_that_needs_mending(read):
    with pytest.raises(rk.InputError, match=r"2 things.*the cost.*line 3: 'solver' is empty") as error:
        read("solver,time,steps\na,1,2\n,3,4")
    assert "try:" not in str(error.value)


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
def test_a_column_that_tells_samples_apart_is_asked_about(name, values, kind):
    table = experiment(np.random.default_rng(0), **{name: values})
    codes, levels = pd.factorize(table[name], sort=True)
    table["time"] *= 30 ** (codes / codes.max())
    assert as_suggested(rk.read_runs, table, f"different '{name}'")[kind].nunique() == len(levels)
    pooled = rk.read_runs(table, ignore=name)
    assert (pooled[kind].nunique(), pooled.attrs["reading"]["ignored"]) == (1, [name])


def test_repeated_seeds_give_settings_away_even_if_the_costs_do_not():
    table = experiment(np.random.default_rng(0), instance="x", seed=[*range(15)] * 4)
    table = table.assign(a=[7] * 30 + [9] * 30, b=([1.5] * 15 + [2.5] * 15) * 2)
    runs = as_suggested(rk.read_runs, table, "each 'seed' occurs again")
    assert runs.groupby("instance").size().to_dict() == {
        f"x, a={a}, b={b}": 15 for a in (7, 9) for b in (1.5, 2.5)
    }


def test_a_column_joins_the_solver_or_the_instance_that_it_belongs_to(read):
    rows = [f"{a},{a}-{v},{x},{x}-{n},{v}.{n}" for a in "ab" for v in (1, 2) for x in "pq" for n in (3, 4)]
    runs = as_suggested(read, "\n".join(["solver,build,instance,case,time", *rows]))
    assert runs[["solver", "instance"]].nunique().tolist() == [4, 4]


def test_parameters_that_follow_from_the_instance_do_not_split_the_solvers(read):
    rows = [
        f"{a},{x},k={n % 3}{a},{n}.5" for a in "ab" for n, x in enumerate(["hall", "maze", "yard", "den"])
    ]
    runs = as_suggested(read, "\n".join(["solver,scene,params,time", *rows]))
    assert runs[["solver", "instance"]].nunique().tolist() == [2, 4]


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
            "line 3: 'correct'",
            {"solved": "status,correct"},
            "1 2+",
        ),
        ("cost,time taken\n7542,1.5\n7691,2.5", "pass cost='time taken'", {"cost": "time taken"}, "1.5 2.5"),
    ],
)
def test_a_column_that_may_overrule_the_reading_is_warned_of(read, content, message, remedy, expected):
    with pytest.warns(rk.RtdkitWarning, match=message):
        read(content)
    assert brief(read(content, **remedy)) == expected


def test_a_merge_conflict_is_named(read):
    with pytest.raises(rk.InputError, match="line 3: a merge conflict"):
        read("time,solved\n1,1\n<<<<<<< HEAD\n2,1\n=======\n3,1\n>>>>>>> other")


def test_no_cutoff_is_suggested_where_each_solver_has_its_own():
    table = pd.DataFrame({"solver": [*"ab"] * 20, "time": [30, 60] * 20})
    with pytest.raises(rk.InputError, match="pile up") as error:
        rk.read_runs(table)
    assert "try:" not in str(error.value)


def test_nothing_is_suggested_for_a_no_that_may_be_an_answer_or_giving_up(read):
    with pytest.raises(rk.InputError, match="'sat' may say") as error:
        read("time,sat\n1,True\n2,True\n17,False\n31,False")
    assert "try:" not in str(error.value)


def test_a_target_that_is_never_reached_is_a_setting():
    table = pd.DataFrame({"target": [9, 7] * 10, "time": np.arange(20) + 0.5, "solved": [True, False] * 10})
    assert as_suggested(rk.read_runs, table).groupby("instance")["solved"].sum().to_dict() == {
        "9": 10,
        "7": 0,
    }


def test_few_runs_cannot_show_that_a_column_is_harmless(read):
    runs = as_suggested(read, "kind,time\na,5\na,6\nb,7\nb,8", "too few")
    assert samples(runs) == {"a on mine": "5 6", "b on mine": "7 8"}


def test_the_rank_test_is_kruskal_and_wallis_in_one_sample():
    random = np.random.default_rng(0)
    cells = np.arange(45) % 3
    cost = np.minimum(random.exponential(1 + cells), 4).round(1)
    expected = kruskal(*(cost[cells == cell] for cell in range(3))).pvalue
    assert no_effect(cost, np.zeros(45, int), cells, None) == pytest.approx(expected)


def harmless(random, size):
    table = experiment(random, size)
    time, rows = table["time"], np.arange(size)
    return table.assign(
        solved=time < 6,
        memory=(100 + 20 * time).round(-1),
        peak=[f"{value:.1f} MB" for value in 100 + 20 * time],
        host=random.choice(["node1", "node2"], size),
        finished=pd.Timestamp("2024-05-01") + pd.to_timedelta(time.cumsum(), "s"),
        t0=1.7e9 + time.cumsum(),
        propagations=(time * random.normal(1e5, 1e3, size)).astype(int),
        restarts=(time // 2).astype(int),
        best=np.where(time < 6, 0, random.integers(1, 4, size)),
        reason=np.where(time < 6, "goal", "budget"),
        number=rows,
        logfile=[f"out/{row}.log" for row in rows],
        cutoff_policy="fixed",
    )


@pytest.mark.parametrize("size", [10, 30, 300])
@pytest.mark.slow
def test_by_products_of_a_run_are_not_asked_about(size):
    random, asked = np.random.default_rng(size), 0
    for _ in range(20):
        try:
            assert len(rk.read_runs(harmless(random, size))) == size
        except rk.InputError:
            asked += 1
    assert asked <= 1


def test_a_setting_without_effect_is_pooled_and_listed_as_ignored():
    table = experiment(
        np.random.default_rng(0), 200, queue=["fast", "slow"] * 100, size=[10] * 100 + [20] * 100
    )
    assert rk.read_runs(table).attrs["reading"]["ignored"] == ["queue", "size"]


@pytest.mark.parametrize("columns", [["alg", "p"], ("alg", "p"), "alg,p", "ALG, p"])
def test_several_columns_name_a_solver(read, columns):
    runs = read("alg,p,file,time\na,0.5,x,1\na,0.25,x,2\nb,,x,3\na,0.5,x,4", solver=columns)
    assert samples(runs) == {"a, p=0.5 on x": "1 4", "a, p=0.25 on x": "2", "b, p= on x": "3"}


def test_a_name_with_commas_is_still_a_name(read):
    assert read("time\n1", solver="walksat:noise=0.5,wp=0.1")["solver"][0] == "walksat:noise=0.5,wp=0.1"


def test_an_id_beside_a_name_is_no_question(read):
    assert list(samples(read("solver id,solver,time\n7,a,1\n8,b,2"))) == ["a on mine", "b on mine"]
    assert len(samples(as_suggested(read, "solver,config,time\na,x,1\na,y,2\nb,x,3"))) == 3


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
        ("false-is-an-answer.tsv", {}, True, 1, 4, 3, 4),
        ("two-targets.csv", {}, True, 1, 2, 40, 40),
        ("all-missed.csv", {}, True, 1, 1, 0, 6),
        ("joblog.tsv", {}, False, 1, 1, 7, 8),
        ("joblog.tsv", {"solved": "Exitval"}, False, 1, 1, 7, 8),
        ("long-statuses.csv", {}, True, 1, 1, 2, 2),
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
    table = as_suggested(rk.read_runs, path) if asks else rk.read_runs(path, **options)
    assert table[["solver", "instance"]].nunique().tolist() == [solvers, instances]
    assert (table["solved"].sum(), len(table)) == (solved, runs)


def test_a_ratio_of_two_solvers_is_no_third_one(read):
    runs = read("instance,a,b,speed-up\nx,1.5,TO,\ny,TO,2.5,\nz,3.5,7.0,2.1", cutoff=60)
    assert list(runs["solver"].unique()) == ["a", "b"]


def test_a_dense_tail_that_ends_at_the_given_cutoff_is_no_pile():
    steps = np.tile(np.arange(1, 6000), 20)  # twenty runs at each cost, 4,999 too
    assert rk.read_runs(pd.DataFrame({"steps": steps}), cutoff=5000)["solved"].sum() == 20 * 4999
