import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from report.cases import answer, everything_odd, exponential, pitfalls, sample, stagnating, summary, table
from scipy import stats

import rtdkit as rk
from rtdkit.report import assess


def test_an_exponential_gets_its_closed_forms_and_no_pitfall():
    found = summary(sample(exponential(4000)))
    (row,) = found["samples"]
    for name, truth in {"median": 1000 * np.log(2), "mean": 1000, "cutoff_99": 1000 * np.log(100)}.items():
        assert row[f"{name}_low"] < truth < row[f"{name}_high"] < 1.3 * truth
        figures = [f"{row[name + end]:,.0f}" for end in ("", "_low", "_high")]
        assert "{} ({} to {})".format(*figures) in str(found["answers"])
    assert (row["family"], row["fit_verdict"]) == ("exponential", "not rejected")
    assert (row["restart_verdict"], row["restart_cutoff"]) == ("not shown", None)
    assert [each["verdict"] for each in found["speedups"]] == ["linear"] * 6
    assert not pitfalls(found)


def test_a_stagnating_solver_crosses_a_steady_one_and_should_restart():
    found = summary(table(sample(stagnating(1000), "stuck", cutoff=2e4), sample(exponential(1000), "steady")))
    stuck, steady = found["samples"]
    assert stuck["median"] is None and stuck["success_low"] < 0.3 < stuck["success_high"]
    assert stuck["fit_verdict"] == "rejected"
    assert stuck["restart_cutoff"] < 200 and steady["restart_cutoff"] is None
    assert found["comparisons"][0]["crossings"] == [pytest.approx(-1000 * np.log(0.7), rel=0.25)]
    winners = {row["budget"]: row["best"] for row in found["budgets"] if row["significant"]}
    assert (winners[200], winners[1000]) == ("stuck", "steady")
    assert "stuck is ahead until the curves cross" in answer(found, "ranking")
    assert "super-linear" in answer(found, "cores")
    assert set(pitfalls(found)) == {"censoring", "crossing"}


@pytest.mark.slow
def test_chance_findings_among_many_instances_are_not_reported():
    seeds = {(solver, str(i)): 2 * i + (solver == "b") for solver in "ab" for i in range(60)}
    runs = table(*(sample(exponential(100, seed=seed), *names) for names, seed in seeds.items()))
    found = assess(runs)
    assert (found.samples.fit_pvalue < 0.05).any() and (found.comparisons.pvalue < 0.05).any()
    assert set(found.samples.fit_verdict) == {"not rejected"}
    assert set(found.samples.restart_verdict) == {"not shown"}
    assert set(found.comparisons.verdict) == {"undecided"} and not found.budgets.significant.any()
    assert set(found.speedups.verdict) == {"linear", "undecided"}
    assert "inhomogeneity" not in pitfalls(json.loads(found.to_json()))


def test_a_marginal_restart_counts_alone_but_not_among_many():
    weibull = 1000 * stats.weibull_min.ppf((np.arange(100) + 0.5) / 100, 0.7)
    assert 0.05 / 40 < rk.restart(rk.RTD(weibull)).pvalue < 0.05
    others = [sample(np.arange(1, 11), instance=str(i)) for i in range(39)]
    assert assess(sample(weibull)).samples.restart_verdict[0] == "helps"
    assert assess(table(sample(weibull), *others)).samples.restart_verdict[0] == "not shown"


def test_instances_are_not_pooled_into_a_false_restart():
    runs = table(*(sample(exponential(400, 10**i, seed=i), instance=f"i{i}") for i in range(1, 5)))
    assert rk.restart(rk.RTD(runs.cost)).helps
    found = summary(runs)
    assert answer(found, "restart") == "restarts help: not shown"
    assert "inhomogeneity" in pitfalls(found)
    assert assess(runs).examples.instance.tolist() == ["i4"]


def test_the_advised_number_of_runs_is_about_enough():
    advice = pitfalls(summary(sample(exponential(20))))["few-runs"]
    assert "About 200 runs" in advice and "368 runs" in advice
    assert 0.99**368 < 0.025 < 0.99**367
    low, high = rk.RTD(stats.expon.ppf((np.arange(200) + 0.5) / 200)).quantile_interval(0.5)
    assert (high - low) / 2 / np.log(2) == pytest.approx(0.2, abs=0.02)


def test_few_runs_give_no_cutoff_for_99_percent():
    assert "at least" in answer(summary(sample(exponential(10))), "cutoff")


def test_the_cost_of_99_percent_with_restarts_is_that_of_an_exponential():
    text = answer(summary(sample(exponential(4000), cutoff=1000)), "cutoff")
    low, high = re.search(r"> 1,000; 99% with restarts: .* \((.*) to (.*)\)", text).groups()
    assert float(low.replace(",", "")) < 1000 * np.log(100) < float(high.replace(",", ""))


def test_no_solved_run_gives_the_exact_bound():
    found = summary(sample([np.inf] * 50, cutoff=1000))
    assert found["samples"][0]["success_high"] == pytest.approx(1 - 0.025 ** (1 / 50))
    assert found["samples"][0]["mean"] is None
    assert answer(found, "cost") == "solved: 0% (0% to 7.11%); median: > 1,000; mean: > 1,000"


def test_a_crash_is_a_failure_and_pays_what_it_cost():
    cost = exponential(900)
    runs = sample(np.r_[cost, [np.nan] * 100], cutoff=1e7)
    timed = runs.fillna({"cost": 900})
    for found, success, mean in [
        (summary(runs, drop_crashed=True), 1, cost.mean()),
        (summary(timed), 0.9, cost.mean() + 100),
        (summary(runs), 0.9, cost.mean() + 1e7 / 9),  # an unknown cost is charged the cutoff
    ]:
        (row,) = found["samples"]
        assert (row["runs"], row["solved"], row["censored"], row["crashed"]) == (1000, 900, 0, 100)
        assert (row["success"], row["mean"]) == pytest.approx((success, mean))
        assert (row["cutoff_99"] is None) == (success < 1)
        assert set(pitfalls(found)) == {"crashes"} and "100 of 1,000" in pitfalls(found)["crashes"]
    assert found["headline"]["advice"].startswith(
        "Run a as it is."
    )  # no cutoff is known to avoid those crashes


def test_odd_samples_are_all_accounted_for():
    found = summary(everything_odd())
    assert sum(row["runs"] for row in found["samples"]) == found["runs"] == 750
    assert {"求解器 Решатель [steps]", "求解器 Решатель [seconds]"} < {
        row["solver"] for row in found["samples"]
    }
    assert pitfalls(found).keys() == {each["check"] for each in found["pitfalls"]} - {
        "drift",
        "repeated-seeds",
    }


COSTS = st.lists(st.sampled_from([0, 1, 1, 7, 30.5, 1e9, np.nan]), min_size=1, max_size=14)
SAMPLES = st.builds(
    sample,
    COSTS,
    st.sampled_from("abc"),
    st.sampled_from("xyz"),
    st.sampled_from([np.inf, 20]),
    st.sampled_from(["steps", "steps", "seconds"]),
)


@given(st.lists(SAMPLES, max_size=6), st.booleans())
@pytest.mark.slow
def test_any_mix_of_degenerate_samples_gets_every_answer(samples, drop):
    found = assess(table(sample([3]), *samples), drop_crashed=drop)
    assert not re.search(r"\b(nan|inf|None)\b", found.to_text(full=True) + found._repr_html_())
    assert len({each["question"] for each in json.loads(found.to_json())["answers"]}) == 6


def test_bad_tables_are_refused():
    with pytest.raises(rk.InputError, match="every run crashed"):
        assess(sample([np.nan] * 3))
    with pytest.raises(rk.InputError, match="read_runs"):
        assess(pd.DataFrame({"time": [1]}))


@pytest.mark.parametrize(("tick", "coarse"), [(0.01, True), (0.0001, False)])
def test_a_coarse_clock_is_a_pitfall(tick, coarse):
    cost = tick * np.ceil(np.random.default_rng(1).exponential(0.05, 1000) / tick)
    runs = pd.DataFrame({"cost": cost, "solved": True, "unit": "seconds"})
    assert ("resolution" in pitfalls(summary(rk.read_runs(runs)))) == coarse


@pytest.mark.parametrize("cutoff", [3, 800, 4000, np.inf])
@pytest.mark.parametrize("runs", [2, 7, 400])
def test_the_quantiles_have_the_bounds_of_the_rtd(runs, cutoff):
    own = sample(exponential(runs).round(-2) + 1, cutoff=cutoff)
    row, rtd = assess(own).samples.iloc[0], rk.RTD.from_runs(own)
    for name, p in ("median", 0.5), ("cutoff_99", 0.99):
        assert (row[f"{name}_low"], row[f"{name}_high"]) == rtd.quantile_interval(p)
