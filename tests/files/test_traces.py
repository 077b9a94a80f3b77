"""The trace table: reading a long table, saving, and reducing to a target."""

import math

import numpy as np
import pandas as pd
import pytest
from files.tables import quietly
from hypothesis import given, settings
from hypothesis import strategies as st

import rtdkit as rk
from rtdkit.runs.target import usual_targets


def log_of(runs, **columns):
    """A long table in which each run logs a value at every step."""
    rows = [(run, step, value) for run, values in enumerate(runs) for step, value in enumerate(values, 1)]
    return pd.DataFrame(rows, columns=["run", "steps", "value"]).assign(**columns)


def traces_of(runs, maximize=False, **columns):
    return rk.read_traces(log_of(runs, **columns), maximize=maximize, length="last")


VALUES = st.one_of(st.integers(-5, 5).map(float), st.just(math.nan))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(VALUES, min_size=1, max_size=3), min_size=1, max_size=4),
    st.integers(-5, 5),
    st.booleans(),
)
@pytest.mark.slow
def test_a_run_is_solved_at_its_first_value_that_meets_the_target(runs, target, maximize):
    table = rk.to_target(traces_of(runs, maximize), target)
    for values, cost, solved in zip(runs, table["cost"], table["solved"], strict=True):
        hits = [step for step, it in enumerate(values, 1) if (it >= target if maximize else it <= target)]
        assert (cost, solved) == ((hits[0], True) if hits else (len(values), False))


def test_only_improvements_within_the_cutoff_are_kept_and_no_run_vanishes():
    log = pd.DataFrame(
        {
            "run": [1, 1, 1, 1, 1, 2, 3],
            "time": [0.1, 0.1, 0.2, 0.3, 2.0, 0.5, 1.5],
            "best": [9, 8, 8, 7, 1, math.inf, 3],
        }
    )
    traces = rk.read_traces(log, maximize=False, cutoff=1)
    expected = [[1, 0.1, 8, 1], [1, 0.3, 7, 1], [2, math.nan, math.nan, 1], [3, math.nan, math.nan, 1]]
    np.testing.assert_array_equal(traces[["run", "cost", "value", "length"]], expected)
    assert set(traces["unit"]) == {"seconds"}
    assert "values after the cutoff do not count (2 rows)" in traces.attrs["reading"]["notes"]


def test_runs_that_logged_in_turns_are_told_apart():
    log = log_of([[5, 3, 1], [6, 6, 2]])
    in_turns = rk.read_traces(log.sort_values("steps", kind="stable"), maximize=False)
    assert in_turns.equals(rk.read_traces(log, maximize=False))


def test_a_gap_is_measured_from_the_target_or_the_optimum_or_the_best_value_seen():
    def targets(traces, *target, within):
        return list(rk.to_target(traces, *target, within=within).attrs["targets"].values())

    assert targets(traces_of([[300, 200], [250]]), within=0.1) == [220]
    assert targets(traces_of([[300, 200], [250]], optimum=100), within=0.29) == [129]
    assert targets(traces_of([[300, 200], [250]], optimum=100), 150, within=0.1) == [165]
    assert targets(traces_of([[-300, -200]], maximize=True), within=0.1) == [-220]
    assert targets(traces_of([[-100, -200]]), within=0.1) == [-180]
    assert targets(traces_of([[3, 1]], optimum=0), within=0.01) == [0.01]
    assert rk.to_target(traces_of([[1, 1 / 3]]), within=0)["solved"].all()


def test_each_instance_may_have_a_target_of_its_own():
    traces = pd.concat([traces_of([[5, 3]], instance="a"), traces_of([[50, 30]], instance="b")])
    assert rk.to_target(traces, {"a": 5, "b": 30})["cost"].tolist() == [1, 2]
    assert rk.to_target(traces, within=0)["cost"].tolist() == [2, 2]
    with pytest.raises(rk.InputError, match="'b' has no target"):
        rk.to_target(traces, {"a": 5})


def test_usual_targets_are_reached_by_at_least_their_share_of_runs():
    traces = traces_of([[value] for value in range(1, 21)], maximize=True)
    for share, targets in usual_targets(traces).items():
        assert share <= rk.to_target(traces, targets)["solved"].mean() <= share + 0.05
    assert len(usual_targets(traces_of([[4], [4]]))) == 1


def test_a_crash_after_the_target_is_a_success_and_one_before_stays_a_crash():
    traces = traces_of([[5, 1], [5, 4]]).assign(error="out of memory")
    runs = rk.to_target(traces, 2)
    assert runs["solved"].tolist() == [True, False]
    assert runs["error"].isna().tolist() == [True, False]


def test_the_mean_is_the_expected_running_time_whatever_the_lengths():
    log = pd.DataFrame({"run": range(5), "evals": [700, 900, 100, 697, 703], "value": [1, 0, 0, 1, 1]})
    runs = rk.to_target(rk.read_traces(log, maximize=False, length="last", cutoff=1000), 0)
    assert rk.RTD.from_runs(runs).mean == log["evals"].sum() / 2


def test_graph_colouring_agrees_with_pandas(shared):
    path = shared / "public/gcp2x2.csv"
    runs = rk.to_target(rk.read_traces(path, maximize=False, cutoff=1), {"DSJC500.5": 51, "DSJC500.9": 128})
    log = pd.read_csv(path)
    hits = log[log["best"] <= log["inst"].map({"DSJC500.5": 51, "DSJC500.9": 128})]
    expected = hits.groupby(["alg", "inst", "run"])["time"].min()
    found = runs[runs["solved"]].set_index(["solver", "instance", "run"])["cost"]
    assert found.to_dict() == pytest.approx(expected.to_dict())
    assert len(runs) == 40


TWO_SETTINGS = pd.concat([log_of([[5, 3, 1]] * 2, popsize=10), log_of([[9, 8, 7]] * 2, popsize=50)])
GRID = pd.concat([TWO_SETTINGS.assign(dim=dim) for dim in (2, 5)])[["dim", *TWO_SETTINGS]]
UNCLEAR = {
    "higher or lower values better": (log_of([[3, 1]]), {"maximize": None, "cutoff": 2}),
    "only ever rises; pass maximize=True": (log_of([range(20)]), {"cutoff": 20}),
    "does not tell how long": (log_of([[3, 1], [2]]), {}),
    "row 1: the cost runs backwards": (log_of([[3, 1]])[::-1], {"cutoff": 2}),
    "row 1: costs repeat": (log_of([[3, 1], [4, 2]]).sort_values("steps").drop(columns="run"), {"cutoff": 2}),
    "row 6: the cost runs backwards.*\n.*differ in 'popsize'": (TWO_SETTINGS, {}),
    "differ in 'popsize'": (TWO_SETTINGS.assign(run=np.repeat(range(4), 3)), {}),
    "cost='___', value='___'": (pd.DataFrame({"time": [1], "cost": [2]}), {}),
    "'oops' in 'value' is no number": (log_of([["3", "oops"]]), {"cutoff": 2}),
    "no cost of 0 or more": (log_of([[3]]).assign(steps=-1), {"cutoff": 2}),
    "no length that covers": (log_of([[3, 2]], end=1), {"length": "end"}),
    "says otherwise": (log_of([[3]], maximize=True), {"cutoff": 2}),
    "differ in 'dim' and 'popsize'": (GRID, {}),
    "holds dates": (pd.DataFrame({"time": [1.7e9, 1.7e9 + 1], "best": [2, 1]}), {"length": "last"}),
    "every row is after the cutoff": (log_of([[3, 1]]), {"cutoff": 0.5}),
    "row 1: 'False' in 'feasible' is the mark": (log_of([[3, 1]], feasible=[True, False]), {"cutoff": 2}),
    "is an average": (pd.DataFrame({"steps": [1], "mean": [2]}), {"value": "mean", "cutoff": 2}),
}


@pytest.mark.parametrize("message", UNCLEAR)
def test_an_unclear_log_is_refused_for_its_cause(message):
    log, keywords = UNCLEAR[message]
    with pytest.raises(rk.InputError, match=message):
        rk.read_traces(log, **{"maximize": False} | keywords)


def test_a_new_run_starts_where_the_cost_falls_back():
    log = pd.concat([log_of([[5, 3, 1], [6, 6, 2, 0]], solver=name) for name in "ab"])
    traces = rk.read_traces(log.drop(columns="run"), maximize=False, length="last")
    assert traces.equals(rk.read_traces(log, maximize=False, length="last"))
    assert "where the cost falls back" in traces.attrs["reading"]["notes"][0]
    with pytest.warns(rk.RtdkitWarning, match="may be no log"):
        rk.read_traces(pd.DataFrame({"time": [5, 3, 9, 2, 1], "best": 7}), maximize=False, length="last")


@pytest.mark.parametrize("text", ["0.29,2269\n4.43,679\n", "0.29,269\n4.43,179\n", "1,269\n2,179\n"])
def test_a_log_without_a_header_has_two_columns(text, tmp_path):
    (tmp_path / "log").write_text(text)
    traces = rk.read_traces(tmp_path / "log", cost="field 1", value="field 2", maximize=False, cutoff=9)
    assert (
        traces[["cost", "value"]].to_numpy().tolist()
        == pd.read_csv(tmp_path / "log", header=None).to_numpy().tolist()
    )


def test_a_setting_can_be_named_as_the_solver():
    traces = rk.read_traces(TWO_SETTINGS, maximize=False, solver="popsize")
    assert traces.groupby("solver")["value"].min().to_dict() == {"10": 1, "50": 7}


def timed_log(settings, rows=20, best=True, delay=0):
    """Runs 0 to 4 of each setting, sorted by time. `delay` is how much later each setting logs."""
    rng, parts = np.random.default_rng(0), []
    for place, setting in enumerate(settings):
        for run in range(5):
            time, value = np.sort(rng.random(rows)) + place * delay, rng.normal(-1, 3, rows).cumsum()
            value = np.minimum.accumulate(value) if best else value
            parts.append(pd.DataFrame({"run": run, "variant": setting, "time": time, "value": value}))
    return pd.concat(parts, ignore_index=True).sort_values("time")


BY_TIME = {"maximize": False, "cost": "time", "cutoff": 2}
MIXED = {
    "the best so far": timed_log([10, 50]),
    "current values": timed_log("abc", best=False),
    "one row a run": timed_log("ab", rows=1),
    "one after the other": timed_log("ab", delay=1),
    "many settings": timed_log(range(40), rows=8),
    "times that tie within a run": timed_log("ab").round({"time": 1}),
}


@pytest.mark.parametrize("case", MIXED)
def test_settings_that_share_run_numbers_are_not_pooled_silently_when_sorted_by_time(case):
    log = MIXED[case]
    with pytest.warns(rk.RtdkitWarning, match="differ in 'variant' are pooled"):
        rk.read_traces(log, maximize=False, cutoff=2)
    traces = rk.read_traces(log, maximize=False, cutoff=2, solver="variant")
    expected = log.astype({"variant": str}).groupby(["variant", "run"])["value"].min()
    assert traces.groupby(["solver", "run"])["value"].min().to_dict() == expected.to_dict()


def test_the_state_of_a_search_is_doubted_only_beside_values_that_go_both_ways():
    for best, state in (True, lambda step: step % 3), (False, lambda step: 0.9 ** (step // 5)):
        log = timed_log("a", best=best)
        step = log.groupby("run").cumcount()
        with_state, warned = quietly(
            rk.read_traces, log.assign(state=state(step), generation=step), **BY_TIME
        )
        assert with_state.equals(rk.read_traces(log, **BY_TIME)) and bool(warned) != best


def test_a_tuners_trials_are_not_taken_for_runs():
    rows = [(seed, trial, trial / 2, 9 - trial) for seed in (7, 8) for trial in range(1, 9)]
    log = pd.DataFrame(rows, columns=["seed", "trial", "time", "best_cost"])
    assert rk.to_target(rk.read_traces(log, maximize=False, cost="trial"), 5)["cost"].tolist() == [4, 4]
    assert rk.to_target(rk.read_traces(log, maximize=False, ignore="trial"), 5)["cost"].tolist() == [2, 2]
    with pytest.warns(rk.RtdkitWarning, match="'time' goes on rising from one run to the next"):
        rk.read_traces(log, maximize=False, cutoff=4)


def test_a_clock_that_was_never_reset_gets_a_warning():
    with pytest.warns(rk.RtdkitWarning, match="'steps' goes on rising"):
        traces_of([[4, 3, 2, 1]] * 3, steps=range(12))


@pytest.fixture
def awkward():
    traces = pd.concat(
        [
            traces_of([[0.1 + 0.2, -1e-300], [math.nan]], solver="=β, b", instance="x\ty", seed=2**40),
            traces_of([[1, 2**53]], True, solver="1.0", instance="NA", optimum=1e300),
        ],
        ignore_index=True,
    )
    traces.loc[2, "error"] = "it broke\nbadly"
    traces.attrs = {"setup": [{"date": "2026-01-01"}]}
    return traces


@pytest.mark.parametrize("name", ["t.parquet", "t.csv", "t.tsv.gz"])
def test_saved_traces_come_back_exactly_and_are_never_taken_for_runs(awkward, name, tmp_path):
    rk.write_traces(awkward, tmp_path / name)
    back = rk.read_traces(tmp_path / name)
    pd.testing.assert_frame_equal(back, awkward, check_exact=True)
    assert back.attrs["setup"] == awkward.attrs["setup"]
    with pytest.raises(rk.InputError, match="holds an optimiser's traces"):
        rk.read_runs(tmp_path / name)


def test_a_newer_format_is_refused(awkward, tmp_path):
    rk.write_traces(awkward, tmp_path / "t.parquet")
    pd.read_parquet(tmp_path / "t.parquet").assign(trace_format=2).to_parquet(tmp_path / "t.parquet")
    with pytest.raises(rk.InputError, match="format 2, which is newer"):
        rk.read_traces(tmp_path / "t.parquet")


def test_traces_and_runs_are_not_mistaken_for_each_other(tmp_path):
    traces = traces_of([[3, 1], [4, 2]])
    for misuse in rk.RTD.from_runs, rk.rtds, rk.hardness, lambda it: rk.write_runs(it, tmp_path / "r.csv"):
        with pytest.raises(rk.InputError, match="to_target"):
            misuse(traces)
    with pytest.raises(rk.InputError, match="takes a trace table"):
        rk.to_target(rk.to_target(traces, 2), 2)
    for reordered in traces.sort_values("cost"), traces[::-1], pd.concat([traces, traces]):
        with pytest.raises(rk.InputError, match="out of order"):
            rk.to_target(reordered, 2)


@pytest.mark.parametrize("name", ["t.parquet", "t.csv"])
def test_the_summary_knows_saved_traces_without_a_flag(name, cli):
    rk.write_traces(traces_of([[3, 1], [4, 2]]), name)
    assert "100% (2 steps)" in cli(f"summary {name}").out  # both runs reach the value 2 at step 2
