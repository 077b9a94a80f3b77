import csv
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtdkit as rk
from rtdkit.runs.table import COLUMNS, FORMAT_KEY, run_table

FIXTURES = Path(__file__).parent / "fixtures"
RUNS = run_table(
    solver=["walksat:noise=0.5,wp=0.01", "=1+1", "=1+1"],
    instance="größe",
    run=[0, 0, 1],
    seed=[2**63 - 1, None, 5],
    cost=[0.1 + 0.2, 60, 0],
    solved=[True, False, False],
    cutoff=[math.inf, 60, 60],
    unit="seconds",
    error=[None, None, 'exit 1:\r\n"boom"\n'],
)


def assert_same(left, right):
    pd.testing.assert_frame_equal(left, right, check_exact=True)


def test_the_run_table_is_the_same_from_any_kind_of_column():
    def table(names, seed):
        return run_table(solver=names, instance="x", run=range(2), seed=seed, cost=[1, 2], solved=1, unit="s")

    expected = table("a", 5)
    assert tuple(expected) == COLUMNS
    assert expected.dtypes[2:7].astype(str).tolist() == ["int64", "Int64", "float64", "bool", "float64"]
    for names in ["a", "a"], np.array(["a", "a"]), pd.Categorical(["a", "a"]), pd.Series(["a", "a"], [7, 3]):
        for seed in [5, 5], np.array([5, 5], np.int32), pd.Series([5, 5], [7, 3]):
            assert_same(table(names, seed), expected)


@pytest.mark.parametrize("name", ["v1.parquet", "v1.csv", "v1.tsv"])
def test_files_of_earlier_releases_open(name):
    assert_same(rk.read_runs(FIXTURES / name), RUNS)


awkward = ["NA", "nan", "1,234", "007", "#x", "Total", "time", "\\u0041", '" ,', *"'\r\n\t; ="]
texts = st.lists(st.sampled_from(awkward) | st.text(max_size=2), max_size=4).map("".join)
costs = st.floats(0, 1e300) | st.sampled_from([1.234, 1e22, 300.0])
rows = st.tuples(
    texts, texts, st.integers(0, 9), st.none() | st.integers(-(2**63), 2**63 - 1), costs, st.booleans(),
    costs.filter(bool) | st.just(math.inf), texts, st.none() | texts.filter(str.strip),
)  # fmt: skip


@pytest.mark.parametrize("name", ["a.parquet", "a.csv", "a.TSV.gz"])
@settings(max_examples=20)
@given(st.lists(rows, max_size=10))
@pytest.mark.slow
def test_write_then_read_returns_the_table(tmp_path_factory, name, rows):
    columns = {column: [row[at] for row in rows] for at, column in enumerate(COLUMNS)}
    columns["solved"] = [row[5] and row[8] is None for row in rows]
    runs, path = run_table(**columns), tmp_path_factory.getbasetemp() / name
    rk.write_runs(runs, path)
    assert_same(rk.read_runs(path), runs)
    assert_same(runs, run_table(**columns))


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "＝1+1"])
def test_a_formula_stays_text_in_a_spreadsheet(tmp_path, name):
    rk.write_runs(RUNS.assign(instance=name), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        assert {row["instance"] for row in csv.DictReader(file)} == {"'" + name}


@pytest.mark.parametrize("name", ["a;=1+1;", "a,+1", "\t=1", 'a;"=1"', "a\n@b", "a; ＝1", "＋1", '"=1'])
@pytest.mark.parametrize("file", ["a.csv", "a.tsv"])
def test_no_separator_lays_a_formula_bare(tmp_path, name, file):
    rk.write_runs(runs := RUNS.assign(instance=RUNS["instance"].replace("größe", name)), tmp_path / file)
    pieces = re.split(r"[,;\t\n]", (tmp_path / file).read_text("utf-8-sig"))
    assert not [piece for piece in pieces if piece.lstrip('" ').startswith(tuple("=+-@＝＋"))]
    assert_same(rk.read_runs(tmp_path / file), runs)


def test_names_that_release_1_left_unguarded_read_back(tmp_path):
    rows = ["a;=1+1;,＝1+1,0,,1.0,True,inf,steps,", "a;\\u003d,'=1,0,,1.0,True,inf,steps,"]
    (tmp_path / "a.csv").write_text("\n".join([",".join(COLUMNS), *rows]), "utf-8-sig")
    names = rk.read_runs(tmp_path / "a.csv")[["solver", "instance"]]
    assert names.to_numpy().tolist() == [["a;=1+1;", "＝1+1"], ["a;\\u003d", "=1"]]


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
@pytest.mark.parametrize("blank", ["", " "])
def test_an_empty_error_is_no_error(tmp_path, name, blank):
    runs = RUNS[:2].assign(error=blank)
    rk.write_runs(runs, tmp_path / name)
    for source in runs, tmp_path / name, runs.drop(columns="seed"):
        assert_same(rk.read_runs(source)[["solved", "error"]], RUNS[:2][["solved", "error"]])


def test_pandas_reads_the_parquet_file(tmp_path):
    rk.write_runs(RUNS, tmp_path / "a.parquet")
    plain = pd.read_parquet(tmp_path / "a.parquet")
    assert plain["seed"].tolist() == RUNS["seed"].tolist()
    assert_same(rk.read_runs(plain), RUNS)


def test_a_newer_format_is_refused(tmp_path):
    rk.write_runs(RUNS, path := tmp_path / "a.parquet")
    table = pq.read_table(path)
    assert table.schema.metadata[FORMAT_KEY] == b"1"
    pq.write_table(table.replace_schema_metadata({FORMAT_KEY: "2"}), path)
    with pytest.raises(rk.InputError, match=r"a\.parquet: .*format 2.*upgrade"):
        rk.read_runs(path)


def test_damage_to_parquet_is_named(tmp_path):
    rk.write_runs(RUNS, path := tmp_path / "a.parquet")
    whole = path.read_bytes()
    for damaged in whole[:-20], whole.replace(np.float64(0.1 + 0.2).tobytes(), np.float64(7).tobytes()):
        path.write_bytes(damaged)
        with pytest.raises(rk.InputError, match=r"a\.parquet: .*damaged"):
            rk.read_runs(path)


@pytest.mark.parametrize(
    ("runs", "name", "message"),
    [
        (RUNS, "a.xlsx", "unknown format"),
        (RUNS, "a.parquet.gz", "unknown format"),
        (RUNS.drop(columns="unit"), "a.csv", "lacks unit"),
        (RUNS.assign(cost=math.nan), "a.csv", "row 0: .*not a cost"),
        (RUNS.assign(unit=None), "a.csv", "row 0: 'unit' is empty"),
        (RUNS.assign(solved=True), "a.parquet", "row 2: 'solved' calls this run solved"),
        ("a.csv", "a.csv", "takes a run table"),
    ],
)
def test_a_refused_write_leaves_the_file_whole(tmp_path, runs, name, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(rk.InputError, match=message):
        rk.write_runs(runs, tmp_path / name)
    assert (tmp_path / name).read_text() == "old"


def test_other_columns_are_not_dropped_silently(tmp_path):
    with pytest.warns(rk.RtdkitWarning, match="not noise"):
        rk.write_runs(RUNS.assign(noise=0.5), tmp_path / "a.csv")


def test_keywords_apply_to_a_saved_table(tmp_path):
    rk.write_runs(RUNS[:2], tmp_path / "a.csv")
    runs = rk.read_runs(tmp_path / "a.csv", cutoff=30, instance="x", unit="ticks")
    assert runs.loc[1, ["instance", "cost", "cutoff", "unit"]].tolist() == ["x", 30, 30, "ticks"]


def test_a_solver_called_median_is_no_summary_row(tmp_path):
    rk.write_runs(
        runs := RUNS[:2].assign(solver=RUNS["solver"].replace("=1+1", "median")), tmp_path / "a.csv"
    )
    assert_same(rk.read_runs(tmp_path / "a.csv"), runs)
