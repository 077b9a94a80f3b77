"""The summary and the report of an optimiser's traces."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from report.cases import summary
from scipy import stats

import rtdkit as rk
import rtdkit.report
from rtdkit.report import assess


def test_a_target_gives_the_reference_times_and_is_named_first(shared, cli):
    found = json.loads(cli(f"summary {shared}/public/ioh-json --target 0.1 --json").out)
    sphere = {row["solver"]: row["mean"] for row in found["targets"] if row["instance"] == "f1 Sphere 2D"}
    assert sphere == pytest.approx({"HillClimber": 33.067, "RandomSearch": 358}, abs=5e-4)
    assert found["headline"]["finding"].startswith("To reach ≤ 0.1: HillClimber")


def test_chosen_targets_are_listed_and_only_one_is_assessed(shared):
    log = pd.read_csv(shared / "public/gcp2x2.csv").query("inst == 'DSJC500.9'")
    found = assess(rk.read_traces(log, maximize=False, cutoff=1))
    finals = log.groupby(["alg", "run"])["best"].min()
    assert found.tables["targets"].heading == ["solver", "≤ 129", "≤ 128", "≤ 127"]
    assert len(found.runs) == len(finals)
    assert found.runs["solved"].sum() == (finals <= 128).sum()
    assert found.tables["scoreboard"].caption.startswith("The target is ≤ 128.")
    assert found.tables["pitfalls"].caption.endswith("if the target is ≤ 128")


def test_the_command_asks_for_the_direction_in_its_own_words(shared, cli):
    path = shared / "public/gcp2x2.csv"
    assert "with --maximize or --minimize" in cli(f"summary {path} --within 0", 2).err
    assert "pass --minimize" in cli(f"summary {path} --maximize --cutoff 1", 2).err
    assert "--solved is for runs" in cli(f"summary {path} --minimize --solved all", 2).err


def test_lengths_are_advised_by_time_to_solution_and_not_by_the_lowest_cutoff():
    """The long schedule succeeds always, but only at its end; the short one in 5% of its runs."""
    short = pd.DataFrame({"solver": "short", "steps": 100, "value": np.arange(200) % 20, "cutoff": 100})
    long = pd.DataFrame({"solver": "long", "steps": np.arange(300, 100, -1), "value": 0, "cutoff": 300})
    log = pd.concat([short, long]).rename_axis("run").reset_index()
    headline = json.loads(assess(rk.read_traces(log, maximize=False), target=0).to_json())["headline"]
    assert headline["finding"].startswith("To reach ≤ 0: long has the least time to solution, ")
    assert headline["advice"].startswith("Run long, ")
    assert not headline["warnings"]  # those on the scoreboard's lower cutoff do not bear on this answer


def test_cutoffs_that_differ_by_a_clocks_overshoot_are_one(shared):
    found = assess(rk.read_traces(shared / "public/gcp2x2.csv", maximize=False, length="last"))
    assert found.runs["cutoff"].nunique() > 1 and "time-to-solution" not in found.tables


def test_saved_traces_need_no_flag(shared, cli):
    rk.write_traces(rk.read_traces(shared / "public/ioh-json"), "saved.parquet")
    assert "HillClimber has the better final values" in cli("summary saved.parquet").out


@pytest.mark.parametrize(("drop_crashed", "success"), [(False, 0.5), (True, 1)])
def test_the_table_of_targets_treats_crashes_as_the_rest_does(drop_crashed, success):
    log = pd.DataFrame({"run": np.repeat(range(20), 2), "steps": [1, 10] * 20, "value": [9, 1] * 20})
    traces = rk.read_traces(log[(log.run % 2 == 1) | (log.value == 9)], maximize=False, cutoff=100)
    traces["error"] = traces["error"].mask(traces["run"] % 2 == 0, "out of memory")
    found = json.loads(assess(traces, target=1, drop_crashed=drop_crashed).to_json())
    assert found["targets"][0]["success"] == success == pytest.approx(found["samples"][0]["success"])


def test_a_target_is_refused_for_runs():
    with pytest.raises(rk.InputError, match="a target is for an optimiser's traces"):
        assess(rk.read_runs(pd.DataFrame({"steps": range(1, 9)})), target=3)


@pytest.mark.slow
def test_the_page_of_traces_has_their_plots(shared, cli, tmp_path):
    cli(f"report {shared}/public/ioh-json --target 0.1 --out page.html --export . --notebook")
    assert {"quality.pdf", "targets.pdf", "targets.csv"} <= {path.name for path in tmp_path.iterdir()}
    assert "To reach ≤ 0.1" in (tmp_path / "page.html").read_text()
    kept = rk.read_traces(tmp_path / "page.runs.parquet")
    assert kept.equals(rk.read_traces(shared / "public/ioh-json"))


def legend_of_a_plot(traces, target, folder, monkeypatch, name="rtd"):
    """Runs the report's notebook in this process, as far as the picture of this name."""
    rk.write_traces(traces, folder / "traces.csv")
    cells = nbformat.read(Path(rtdkit.report.__file__).with_name("report.ipynb"), 4).cells
    defaults, *code = (cell.source for cell in cells if cell.cell_type == "code")
    shown, names = {}, {}
    monkeypatch.setattr(rtdkit.report, "show", lambda ax, _, save: shown.update({save[2:]: ax}))
    exec(defaults, names)
    names |= {"runs_file": folder / "traces.csv", "traced": True, "target": target, "export": "."}
    while name not in shown:
        exec(code.pop(0), names)
    plt.close("all")
    return shown[name].get_legend_handles_labels()[1]


@pytest.mark.parametrize(
    ("length", "marks"),
    [
        (1000, ["mean with restarts 1,450"]),
        (900, ["mean with restarts 1,350"]),
        (100, ["mean with restarts 550"]),
    ],
)
def test_the_plot_marks_the_expected_running_time(length, marks, tmp_path, monkeypatch):
    """Half the runs arrive, at 450 on average."""
    evals = np.append(np.linspace(100, 800, 8), [length] * 8)
    log = pd.DataFrame({"evals": evals, "value": np.repeat([0, 1], 8)}).sample(frac=1, random_state=0)
    traces = rk.read_traces(log.assign(run=range(16)), maximize=False, length="last", cutoff=1000)
    labels = legend_of_a_plot(traces, 0, tmp_path, monkeypatch)
    assert [label for label in labels if label.startswith("mean")] == marks


def test_the_plots_show_the_named_target(shared, tmp_path, monkeypatch):
    traces = rk.read_traces(shared / "public/ioh-json")
    labels = legend_of_a_plot(traces, 7, tmp_path, monkeypatch, "targets")
    assert [label for label in labels if label.startswith("value")] == ["value ≤ 7"]


def test_full_has_the_expected_running_time_on_each_instance(shared):
    found = assess(rk.read_traces(shared / "public/ioh-json"), target=0.1)
    table = found.tables["target-values"]
    assert table.heading == ["", "target", "HillClimber", "RandomSearch"]
    assert ["f1 Sphere 2D", "≤ 0.1", "33.1", "358"] in [[*map(str, row)] for row in table.rows]
    assert "expected running time" in table.caption and repr(table) in found.to_text(full=True)


def ending_on(maximize=False, **values):
    """Traces of each solver's final values, with a row for each instance. Later solvers are quicker."""
    rows = [
        {"solver": name, "instance": i, "run": run, "steps": 90 - 40 * n, "value": value, "length": 100}
        for n, (name, own) in enumerate(values.items())
        for (i, run), value in np.ndenumerate(np.atleast_2d(own))
    ]
    return rk.read_traces(pd.DataFrame(rows), maximize=maximize, length="length", cutoff=100)


@pytest.mark.parametrize("maximize", [False, True])
def test_on_one_instance_the_test_of_final_values_is_mann_and_whitneys(maximize):
    rng = np.random.default_rng(0)
    a, b = rng.poisson(5, 25), rng.poisson(8, 12)
    found, oracle = summary(ending_on(maximize, a=a, b=b)), stats.mannwhitneyu(b, a, method="asymptotic")
    leader, rival = found["final_values"]
    assert leader["solver"] == ("b" if maximize else "a")
    assert (rival["pvalue"], rival["prob_worse"]) == pytest.approx((oracle.pvalue, oracle.statistic / 300))
    median = rk.quality(ending_on(maximize, b=b), 100).median
    assert f"{median:g}" in found["headline"]["finding"].partition("its median is")[2]


@pytest.mark.parametrize(("wins", "shown"), [(15, True), (13, False)])
def test_with_one_run_of_each_instance_it_is_the_sign_test(wins, shown):
    scale = 10.0 ** np.arange(20)[:, None]
    found = summary(ending_on(a=scale, b=scale * np.where(np.arange(20) < wins, 1.01, 0.1)[:, None]))
    assert found["final_values"][1]["pvalue"] == pytest.approx(stats.binomtest(wins, 20).pvalue, abs=0.005)
    finding = found["headline"]["finding"]
    assert f"on {wins} of 20 instances, and worse on {20 - wins}" in finding
    assert finding.startswith("a has the better final values" if shown else "By their final values, a cannot")


def test_the_quicker_solver_does_not_win_by_an_easy_target(shared, cli):
    found = json.loads(cli(f"summary {shared}/cases/answers/one-run-each.csv --minimize --json").out)
    assert found["headline"]["finding"].startswith("better has the better final values")
    assert "12 of 12 instances" in found["headline"]["finding"]
    assert found["headline"]["advice"].startswith("Run better.") and not found["headline"]["warnings"]


def test_where_most_runs_end_on_the_same_value_their_cost_decides():
    found = summary(ending_on(a=[3] * 19 + [4], b=[4] + [3] * 19))
    assert "their cost decides. To reach ≤ 3: b " in found["headline"]["finding"]


def test_final_values_under_unequal_cutoffs_get_a_warning():
    traces = ending_on(a=np.arange(12), b=np.arange(12) + 20)
    traces.loc[traces["solver"] == "b", ["cutoff", "length"]] = 60
    assert "some had longer to improve" in summary(traces)["headline"]["caution"]


def test_solvers_that_share_no_instance_have_no_ranking_by_final_values():
    traces = ending_on(a=[1, 2, 3], b=[4, 5, 6])
    found = assess(traces.assign(instance=traces["solver"]))
    assert "share no instance" in json.loads(found.to_json())["headline"]["finding"]
    assert "nan" not in found.to_text(full=True)


def test_a_rival_that_stops_early_might_win_if_started_again():
    traces = ending_on(a=np.arange(12), b=np.arange(12) + 5)
    assert not summary(traces)["headline"]["caution"]
    traces.loc[traces["solver"] == "b", "length"] = 60
    assert summary(traces)["headline"]["caution"].startswith("Runs of b stop before the cutoff")


def test_runs_that_found_nothing_have_no_value_and_are_no_tie():
    traces = ending_on(a=np.arange(12), b=np.arange(12))
    nothing = summary(traces.assign(value=np.nan))["headline"]
    assert nothing["finding"] == "No run found a value." and "no advice" in nothing["advice"]
    found = assess(traces.assign(value=traces["value"].mask(traces["solver"] == "b")))
    assert "nothing found" in str(found) and "∞" not in str(found)


def test_an_interval_that_says_nothing_is_not_spelt_out(shared):
    found = assess(rk.read_traces(shared / "public/ioh-json"), target=0.1)
    for text in str(found), repr(found.scoreboard):
        assert "(too uncertain for an interval)" in " ".join(text.split()) and "e-07" not in text
