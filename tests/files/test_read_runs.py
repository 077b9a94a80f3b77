import gzip
import math

import numpy as np
import pandas as pd
import pytest
from files.tables import brief, quietly
from hypothesis import given, settings
from hypothesis import strategies as st

import rtdkit as rk
from rtdkit.runs.importing import delimited

CLEAN = "solver,instance,time,status\nα,x,1.5,SAT\nα,x,1234.25,ok\nα,x,3600,timeout\nb,x,0.125,crash\n"


def test_a_clean_table(read):
    runs = read(CLEAN)
    assert brief(runs) == "1.5 1234.25 3600+ 0.125!"
    assert runs["run"].tolist() == [0, 1, 2, 0]
    assert runs["seed"].isna().all()
    assert runs.loc[3, ["solver", "cutoff", "unit", "error"]].tolist() == ["b", math.inf, "seconds", "crash"]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        "# " + CLEAN.replace(",", " "),
        CLEAN.replace(",", " | ").replace("status\n", "status\n--|--|--|--\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234").replace("3600", "3.600"),
        CLEAN.replace("1234.25", '"1,234.25"'),
        CLEAN.replace("1234.25", "1 234.25"),
        CLEAN.replace("α", '"α" '),
        CLEAN.replace("SAT", "\x1b[32mSAT\x1b[0m"),
        CLEAN.replace("time,status", "Run Time (s), STATUS "),
        CLEAN.replace("\n", "\r\n\r\n,,,\r\n"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\nb", "\n# a remark\nsolver,instance,time,status\nb"),
        'Run time of a solver on an instance, 5" disk\n\n' + CLEAN,
        "Time\n" + CLEAN,
        "time,12:30\nsolver,mine\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        "```csv\n" + CLEAN + "```\n",
        "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.split())),
        "".join(f"{n or ''} {line.replace(',', ' ')}\n" for n, line in enumerate(CLEAN.split())),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
)
def test_a_table_as_people_save_it(read, content):
    pd.testing.assert_frame_equal(read(content), read(CLEAN))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("Flips,Found\n5,1\n9,0", {}, "5 9+"),
        ("runtime,success\n5,YES\n9,no", {}, "5 9+"),
        ("time,timed_out\n5,False\n9,True", {}, "5 9+"),
        ("time,timed_out\n5,0\n9,1", {"solved": "Timed out"}, "5 9+"),
        ("time,converged\n5,False\n9,False", {}, "5+ 9+"),
        ("time,not solved\n5,0\n9,1", {}, "5 9+"),
        ("time,flags\n5,--timeout 60\n9,--timeout 60", {}, "5 9"),
        ("time,censored\n5,0.0\n9,1.0", {}, "5 9+"),
        ("time,timeout\n5,0\n9,1", {}, "5 9+"),
        ("time,timeout\n5,9\n9.1,9", {}, "5 9+"),
        ("time,timeout\n0.5,1\n1.1,1", {"cutoff": "timeout"}, "0.5 1+"),
        ("time,status,timed_out\n5,ok,0\n9,crash,0\n7,unknown,1", {}, "5 9! 7+"),
        ("time,status,error\n5,ok,\n9,,boom\n,memout,", {}, "5 9! 0!"),
        ("time,error\n5,none\n9,timeout\n7,boom", {}, "5 9+ 7!"),
        ("time,error\n5,0.01\n9,0.3", {}, "5 9"),
        ("time,status\n5,SAT\n,timeout\n-1,TO\n0,T/O\n90,timeout\n8,timeout", {"cutoff": 9},
         "5 9+ 9+ 9+ 9+ 8+"),
        ("time,rc\n5,0\n9,124\n1,1", {"solved_values": 0, "censored_values": "124", "error_values": [1]},
         "5 9+ 1!"),
        ("time,status\n5,SAT\n9,UNSAT", {"censored_values": "unsat"}, "5 9+"),
        ("time,status,file\n5,SAT,a\n9,UNSAT,b", {}, "5 9"),
        ("time,killed\n5,\n9,x", {"solved": "killed", "solved_values": "", "censored_values": "x"}, "5 9+"),
        ("Zeit;fertig\n5,5;ja\n9;nein", {"cost": "zeit", "solved": "fertig"}, "5.5 9+"),
        ("steps,time\n5,0.1\n9,0.2", {"cost": "steps"}, "5 9"),
        ("steps,solved,time limit\n500,1,60\n900,0,60", {}, "500 900+"),
        ("time\n5\n>9\n8+", {}, "5 9+ 8+"),
        ("time\n1,5\n2,25", {}, "1.5 2.25"),
        ("run time\n1.5 s\n2s", {}, "1.5 2"),
        ("elapsed\n0:01:02\n1:02.5\n1-00:00:01\n>0:00:09", {}, "62 62.5 86401 9+"),
        ("1m2.3s\n500ms\n2s\n1h 1min\nPT1M1S", {}, "62.3 0.5 2 3660 61"),
        ('time\n0 days 00:00:03.5\n"1 day, 0:00:02"\ntimeout', {"cutoff": 1e5}, "3.5 86402 100000+"),
        ("0 days 00:00:03.5", {}, "3.5"),
        ("real\t0m1,5s\nuser\t0m1,0s\nsys\t0m0,1s\n\n" * 2, {}, "1.5 1.5"),
        ("time,status\n5,SAT-VERIFIED\n9,timeout (cpu)\n1,ERROR (42)", {}, "5 9+ 1!"),
        ("time,status,result\n5,complete,sat\n7,complete,unknown", {}, "5 7+"),
        ("time,status\n5,SATISFIABLE\n7,UNSATISFIABLE", {"solved_values": "sat,unsat"}, "5 7"),
        ("time,exit code\n5,0\n9,124\n1,1", {}, "5 9+ 1!"),
        ("time,event\n5,1\n9,0\n3,1", {"solved": "event"}, "5 9+ 3"),
        ("time,event\n5,1\n9,0\n9,0", {"solved": "event"}, "5 9+ 9+"),
        ("time,target_hit\n5,0\n9,1\n3,0", {"solved": "target_hit"}, "5+ 9 3+"),
        ("time,state,restarts,hit_limit,valid\n5,DONE,0,false,true\n7,DONE,0,false,true", {}, "5 7"),
        ("time,steps\n5,1\n7,2", {"ignore": "steps"}, "5 7"),
        ("time,\n1.5,\n7,", {}, "1.5 7"),
        ("run time\n1 1.5\n2 7", {}, "1.5 7"),
        ("time\n5\n9\n9\n9", {"solved": "all"}, "5 9 9 9"),
        ("time\n5\n9\n9\n9", {"solved": True}, "5 9 9 9"),
        ("time\n5\n9\n9.2\n90", {"cutoff": "9"}, "5 9+ 9+ 9+"),
        ('steps\n"1,234"\n5', {"decimal": "."}, "1234 5"),
        ('steps\n"1,234"\n7', {"decimal": ","}, "1.234 7"),
        ('steps\n"1,234"\n"1,234,567"', {}, "1234 1234567"),
        ("time,run\n7,2\n5,1", {}, "5 7"),
        ("# seconds\n1.5\n\n2.1e1 # slow\n.25", {}, "1.5 21 0.25"),
        ("1.234\n2.345", {}, "1.234 2.345"),
        ("1.5, 2, 3", {}, "1.5 2 3"),
        ("[1.5,\n2,\n3]", {}, "1.5 2 3"),
        ("7", {}, "7"),
        ("1,5\n2,25", {"decimal": ","}, "1.5 2.25"),
        ("timeout\n5\ninf", {"cutoff": 9}, "9+ 5 9+"),
        ("5\n-1\nNA\n0", {"cutoff": 9, "censored_values": "-1,na,0"}, "5 9+ 9+ 9+"),
    ],
)  # fmt: skip
def test_costs_and_outcomes(read, content, options, expected):
    assert brief(quietly(read, content, **options)[0]) == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("steps,time\n5,0.1", {}, "'steps' and 'time' could each be the cost.*cost="),
        ("time,time\n5,0.1", {}, "could each be the cost"),
        ("a,b\n1,2", {}, "No column has a usual name.*cost="),
        ("a,b\n1.5,2", {}, "No column has a usual name.*cost="),
        ("time,b\n1,2", {"cost": "tme"}, "did you mean 'time'"),
        ("Zeit\n1\n2", {"cost": "Zet"}, "no header has a column 'Zet'; the file starts with 'Zeit"),
        ("time,mine\n1,a\n2,b", {"solver": "mines"}, "did you mean 'mine'"),
        ("time,solver\n1,a\n2,b", {"solver": "one"}, "unknown column 'one'"),
        ("time,solver,config\n1,a,c\n2,b,d", {}, "could each be the solver"),
        ("time,solver\n1,a\n2,", {}, "line 3: 'solver' is empty"),
        ('steps\n5\n"1,234"', {}, "line 3: '1,234' may mean 1234.*decimal="),
        ("time;run\n1.234;1", {}, "line 2: '1.234' may mean 1234"),
        ("time;run\n1.5;1\n2,5;2", {}, "line 3: '2,5' is no number"),
        ("time\n1s\n5ms", {}, "line 3: .*mixes units"),
        ("time,status\n1,ok\n2,maybe", {}, "line 3: the status 'maybe'.*censored_values="),
        ("time,status\n1,ok\n2", {}, "line 3: the status ''"),
        ("time,status\n1,0\n2,1", {}, "line 2: the status '0'.*solved_values="),
        ("time,rc\n1,0\n2,1", {"solved": "rc", "solved_values": 0}, "line 3: the status '1'"),
        ("time,status\n1,SAT\n2,UNSAT", {}, "line 3: .*both SAT and UNSAT"),
        ("time,status,timed_out\n1,ok,0\n2,ok,1", {}, "line 3: 'status' calls this run solved.*solved="),
        ("time,timeout\n0.5,1\n1.1,1", {}, "always 1"),
        ("time,event\n1,0\n2,1\n3,0", {}, "'event' may mark failures"),
        ("time,hit\n1,True\n2,False", {}, "'hit' may mark failures"),
        ("time,status,killed\n1,done,0\n2,done,1", {}, "line 3: 'status' calls this run solved"),
        ("time,note\n1,\n2,timeout", {}, "'note' may mark failures"),
        ("time\n5\n9\n9\n9", {}, "3 runs that count as solved pile up.*cutoff=.*solved='all'"),
        ("5\n300.02\n299.98\n300.4", {}, "3 runs that count as solved pile up.*299.98"),
        ("5\n299.97\n299.98\n299.99\n300.4", {"cutoff": 300}, "3 runs that count as solved pile up"),
        ("time,cutoff\n5,-1", {}, "line 2: '-1' in 'cutoff'"),
        ("time,status\n5,ok\n,timeout", {}, "line 3: .*cutoff="),
        ("time,solved\n5,1\n,1", {"cutoff": 9}, "line 3: '' in 'time' is not a cost"),
        ("5\n-1", {}, "line 2: '-1' .* is not a cost"),
        ('time\n5\n""\n7', {}, "line 3: .* is not a cost"),
        ('5\n""\n7', {}, "line 2: .* is not a cost"),
        ("NaN\n5", {}, "line 1: 'NaN' .* is not a cost"),
        ("5\n#DIV/0!\n7", {}, "line 2: '#DIV/0!'"),
        ("time,solved\n#N/A,1\n5,1", {}, "line 2: '#N/A'"),
        ("run,cost,unit\n1,$2,steps", {}, "line 2: .* is not a cost"),
        ("run,time\n1,2,5", {}, "line 2: 3 values under 2"),
        ('time,solver\n1,a\n2,"b\n3,c', {}, "line 3: .*quotation mark"),
        ("12,1\n30,0", {}, "two columns, or one number"),
        ("12 1\n30 0", {}, "'field 2'"),
        ("12,ok\n30,timeout", {}, "'field 2'"),
        ("time,solved\n", {}, "no runs"),
        ("#DIV/0!,1\n5,1", {"cost": "field 1", "solved": "all"}, "line 1: '#DIV/0!'"),
        (
            "Planner 1.6\nOn my own host\n\ntime REAL\n3 runs\n"
            + "1; 6; 0.5;\n5 s for each run\nsome more words here\n" * 3,
            {},
            "this is not a table.*pandas",
        ),
        ("0.5\nCommand exited with non-zero status 124\n10.0\n", {}, "GNU time.*belongs to the next time"),
        ("time\n0:01:02\n7", {}, "line 3: '7' in 'time' is not a cost"),
        ("time\n0:01:02\n0:01:75", {}, "line 3: '0:01:75' in 'time' is not a cost"),
        ("time,status\n5,SAT\n7,SAT (wrong)", {}, "line 3: the status"),
        ("time,over_limit\n5,False\n9,True", {"solved": "over_limit"}, "'False' and 'True' is not known"),
        ("solver,avg_time\na,1.5\nb,2.5", {}, "table of averages"),
        ("solver,time,solved\na,1.5,10\nb,2.5,7", {}, "table of averages"),
        ("solver,meanTime\na,1.5\nb,2.5", {"cost": "meanTime"}, "table of averages"),
        ("command,mean,stddev,user,system\na,1.5,0.1,1.1,0.2\nb,2.5,0.3,2.1,0.1", {}, "--export-json"),
        ("5", {"solver": []}, "solver must be a name"),
        ("5", {"cutoff": 0}, "above 0"),
        ("5", {"cutoff": math.nan}, "cutoff must be a number"),
        ("5", {"decimal": ";"}, "decimal must be"),
        ("5", {"encoding": "klingon"}, "unknown encoding"),
        ("5", {"solved_values": "a", "error_values": "A"}, "two outcomes"),
    ],
)
def test_doubt_is_refused_with_the_cause_and_the_keyword(read, content, options, message):
    with pytest.raises(rk.InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "expected", "message"),
    [
        ("time,status\n5,ok\n12,ok", {"cutoff": 9}, "5 9+", "line 3: .*exceeds its cutoff"),
        (
            "time,status\n5,ok\n" + "9,ok\n" * 5,
            {},
            "5 9 9 9 9 9",
            "5 runs that count as solved pile up",
        ),
        ("run,time\n1,5\n2,7\nTotal,12\nMean,6", {}, "5 7", "summary"),
        ("run,time\n1,5\n1,7", {}, "5 7", "line 3: run 1 repeats"),
        ("solver,time\nab,5\nAB,6", {}, "5 6", "count as two solvers"),
        (
            "time,note\n1,\n2,hit the time limit",
            {"instance": "x", "solver": "a"},
            "1 2",
            "nothing marks success.*'note'",
        ),
        ("steps,time limit\n5,60\n7,60", {}, "5 7", "nothing marks success.*'time limit'"),
        ("time,flag\n5,0\n9,1", {"solved": "flag"}, "5+ 9", "1 in 'flag' is taken for success"),
        (
            "solver,time,time_std\na,1.5,0.1\nb,2.5,0.3",
            {"solved": "all"},
            "1.5 2.5",
            "'time_std'.*table of averages",
        ),
        ("solver,time,success rate\na,1.5,1\nb,2.5,0.3", {"solved": "all"}, "1.5 2.5", "table of averages"),
        ("Laufzeit\n5\n7", {}, "5 7", "taken for a title"),
    ],
)
def test_warnings(read, content, options, expected, message):
    with pytest.warns(rk.RtdkitWarning, match=message):
        assert brief(read(content, **options)) == expected


@pytest.mark.parametrize(
    ("name", "unit"),
    [("CPU time", "seconds"), ("time_ms", "milliseconds"), ("wall time [min]", "minutes"),
     ("seconds", "seconds"), ("nFlips", "flips"), ("Run length", "steps"), ("cost", "units")],
)  # fmt: skip
def test_units(read, name, unit):
    assert read(f"{name}\n5")["unit"][0] == unit
    assert read(f"{name}\n5", unit="ticks")["unit"][0] == "ticks"


def test_a_count_called_unit_is_not_the_unit(read):
    assert set(read("time,unit\n1.5,766\n2.5,769", solved="all")["unit"]) == {"seconds"}


def test_labels_and_order(read):
    assert read("5").loc[0, ["solver", "instance"]].tolist() == ["mine", "instance"]
    assert read("5", solver="a").loc[0, ["solver", "instance"]].tolist() == ["a", "mine"]
    runs = read("noise,file,time\n0.50,NA,1\n007,NA,2\n0.50,e\u0301,3\n0.50,NA,4\n0.50,é,5", solver="noise")
    assert brief(runs) == "1 4 3 5 2"
    assert (runs["solver"] + runs["instance"]).tolist() == ["0.50NA"] * 2 + ["0.50é"] * 2 + ["007NA"]


def test_seeds_are_exact_or_missing(read):
    runs = read(f"seed,time\n{2**63 - 1},1\n1.2E+18,2\n{2**64},3\n,4\n7.0,5")
    assert runs["seed"].tolist() == [2**63 - 1, pd.NA, pd.NA, pd.NA, 7]


def test_a_legacy_code_page(read):
    with pytest.warns(rk.RtdkitWarning, match="encoding="):
        assert read("solver,time\nGröße,1".encode("cp1252"))["solver"][0] == "Größe"
    assert read("solver,time\nПоиск,1".encode("cp1251"), encoding="cp1251")["solver"][0] == "Поиск"
    assert brief(read("Größe\ntime\n1".encode("cp1252"))) == "1"


def test_a_dataframe_and_foreign_parquet(tmp_path):
    frame = pd.DataFrame(
        {"Algorithm": [7, 7], "elapsed": pd.to_timedelta([1500, None], "ms"), "timed_out": [False, True]}
    ).set_index("Algorithm")
    before = frame.copy()
    frame.to_parquet(tmp_path / "a.parquet")
    for source in frame, tmp_path / "a.parquet":
        runs = rk.read_runs(source, cutoff=9)
        assert (brief(runs), runs["solver"][0], runs["unit"][0]) == ("1.5 9+", "7", "seconds")
    pd.testing.assert_frame_equal(frame, before)


def piles_up(times):
    try:
        rk.read_runs(pd.DataFrame({"time": times}))
    except rk.InputError as error:
        return "pile up" in str(error)
    return False


@pytest.mark.parametrize(
    "draw",
    [
        lambda random, size: random.exponential(10 ** random.uniform(0, 3), size),
        lambda random, size: random.normal(1, 0.1, size) * 10 ** random.uniform(0, 3),
        lambda random, size: random.exponential(0.02, size).round(2),
        lambda random, size: random.geometric(0.3, size).astype(float),
    ],
    ids=["exponential", "normal", "coarse clock", "small counts"],
)
def test_clean_samples_are_seldom_taken_for_time_outs(draw):
    random = np.random.default_rng(0)
    assert sum(piles_up(draw(random, size)) for size in (10, 30, 100) for _ in range(20)) <= 1


@pytest.mark.parametrize(("count", "size"), [(3, 12), (5, 30), (20, 1000)])
def test_time_outs_a_little_past_their_limit_are_noticed(count, size):
    random = np.random.default_rng(0)
    times = np.sort(random.lognormal(0, 1, size))
    times *= 300 / times[-count]
    times[-count:] = 300 + random.uniform(0, 0.1, count)
    assert piles_up(times.round(3))


cell = st.sampled_from(
    ["1", "2.5", "", " 7 ", "a", '"b"', '"c,;d"', '"e""f"', '"g', '"h"i', ' "j"', "#", "time", "note", "\n"]
)


@settings(max_examples=200)
@given(
    st.lists(st.tuples(cell, cell), min_size=1, max_size=3), st.sampled_from(",;\t|"), st.sampled_from([1, 2])
)
@pytest.mark.slow
def test_the_quick_parser_agrees_with_the_careful_one(rows, delimiter, width):
    body, header = "".join(delimiter.join(row[:width]) + "\n" for row in rows), (3, ["time", "note"][:width])
    if (quick := delimited._arrow_rows(body, delimiter, header)) is not None:
        careful = delimited._csv_rows(body, "file", delimiter, header)
        assert list(quick.itertuples(name=None)) == list(careful.itertuples(name=None))


def test_a_large_regular_table_takes_the_quick_parser(read, monkeypatch):
    monkeypatch.delattr(delimited, "_csv_rows")
    monkeypatch.setattr(delimited, "_LARGE", 0)
    header = ',"solver",time,solved\n'
    assert brief(read(f'A title\n{header}0,"a,b", 1.5,TRUE\n\n,,,\n{header}1,"a,b",9,FALSE\n\n')) == "1.5 9+"


def test_the_reference_runs_equal_a_plain_reading(shared):
    path = shared / "reference" / "ubcsat-runs.csv.gz"
    plain = pd.read_csv(path)
    assert sorted(rk.read_runs(path)[plain.columns].to_numpy().tolist()) == sorted(plain.to_numpy().tolist())


def test_a_store_is_opened(tmp_path):
    runs = rk.measure(rk.Function(lambda _, seed, cutoff: (7, True)), "x", runs=3, workers=1, store=tmp_path)
    pd.testing.assert_frame_equal(rk.read_runs(tmp_path), runs)
    assert brief(rk.read_runs(tmp_path, unit="ticks")) == "7 7 7"


def test_many_solved_runs_may_reach_right_up_to_the_cutoff():
    steps = np.ceil(np.random.default_rng(1).exponential(3000, 100_000))
    runs = rk.read_runs(pd.DataFrame({"steps": steps}), cutoff=5000)  # a warning would fail the test
    assert (runs.solved.sum(), runs.cost[runs.solved].max()) == ((steps < 5000).sum(), 4999)
