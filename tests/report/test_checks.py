"""The checks of assumptions, and the answers that must be withheld or qualified."""

import numpy as np
import pandas as pd
import pytest
from report.cases import answer, exponential, pitfalls, sample, summary, table
from scipy import stats

import rtdkit as rk
from rtdkit.report import assess
from rtdkit.stats.assumptions import drift_pvalue


def status(document, check):
    return next(each["status"] for each in document["pitfalls"] if each["check"] == check)


def assert_withheld(document, solver, doubt):
    (row,) = (row for row in document["samples"] if row["solver"] == solver)
    assert row["doubts"] == [doubt] and doubt in pitfalls(document)
    assert (row["family"], row["fit_verdict"], row["restart_verdict"]) == (None, "untested", "untested")
    assert solver not in {each["solver"] for each in document["speedups"]}
    assert all("withheld" in answer(document, question) for question in ("family", "restart", "cores"))


def test_repeated_seeds_withhold_the_verdicts_of_their_own_sample():
    copies = sample(np.tile(exponential(20), 25)).assign(seed=np.arange(500) % 20)
    found = summary(table(copies, sample(exponential(500, seed=1), "b").assign(seed=np.arange(500))))
    assert "seed is used again by 480 runs" in pitfalls(found)["repeated-seeds"]
    assert "repeated-seeds" in found["samples"][0]["doubts"]
    assert [row["restart_verdict"] for row in found["samples"]] == ["untested", "not shown"]
    assert found["comparisons"][0]["verdict"] == "undecided"


def test_a_seed_may_serve_other_solvers_and_instances():
    parts = [sample(exponential(30, seed=n), *names) for n, names in enumerate(["ax", "ay", "bx"])]
    runs = table(*parts)
    assert status(summary(runs), "repeated-seeds") == "not applicable"
    assert status(summary(runs.assign(seed=runs.run)), "repeated-seeds") == "clear"


def test_one_repeated_seed_is_named_but_withholds_nothing():
    found = summary(sample(exponential(200)).assign(seed=[0, *range(199)]))
    assert "used again by 1 run." in pitfalls(found)["repeated-seeds"]
    assert found["samples"][0]["restart_verdict"] == "not shown"


def remembering(runs):
    """Each log cost is half the one before, plus chance."""
    logs = np.random.default_rng(0).normal(size=runs)
    for run in range(1, runs):
        logs[run] += logs[run - 1] / 2
    return np.exp(logs)


DRIFTS = {
    "a machine that slows": exponential(300) * np.linspace(1, 8, 300),
    "a load that comes and goes": exponential(600) * np.tile(np.repeat([1, 3], 50), 6),
    "a run that remembers the last": remembering(300),
    "two settings in turn": exponential(300) * np.tile([1, 5], 150),
}


@pytest.mark.parametrize("drift", DRIFTS)
def test_drift_is_found_in_the_order_of_the_runs_not_of_the_rows(drift):
    runs = sample(DRIFTS[drift], cutoff=8000)
    assert_withheld(summary(runs.sort_values("cost")), "a", "drift")
    shuffled = runs.assign(run=np.random.default_rng(0).permutation(len(runs)))
    assert status(summary(shuffled), "drift") == "clear"


@pytest.mark.parametrize("ascending", [True, False])
def test_a_sorted_table_has_no_drift(ascending):
    runs = sample(exponential(200), cutoff=1000)
    for column, expected in ("cost", "not applicable"), ("solved", "clear"):
        ordered = runs.sort_values(column, ascending=ascending, kind="stable").assign(run=range(200))
        assert status(summary(ordered), "drift") == expected


@pytest.mark.parametrize("cutoff", [np.inf, 0.02, np.repeat([0.2, 9], [450, 50]), np.linspace(0.1, 3, 500)])
def test_drift_has_few_false_alarms_whatever_the_cutoffs(cutoff):
    costs = np.random.default_rng(0).exponential(1, (300, 500))
    pvalues = [drift_pvalue(rk.RTD(np.minimum(cost, cutoff), cost <= cutoff).sample) or 1 for cost in costs]
    assert np.mean(np.less(pvalues, 0.05)) <= 0.07


@pytest.mark.slow
def test_built_in_and_reference_runs_raise_no_alarm(shared):
    formulas = rk.read_cnfs(shared / "satlib/uf100-430")[:5]
    own = rk.measure(["walksat", "hsat"], formulas, runs=100, cutoff=5000)
    assert not any(assess(own).samples.doubts)
    assert not any(assess(rk.read_runs(shared / "reference/ubcsat-runs.csv.gz")).samples.doubts)


def noise(runs=50):
    return 0.5 * np.random.default_rng(0).lognormal(0, 0.08, runs)


@pytest.mark.parametrize(
    ("cost", "unit"),
    [(noise(), "seconds"), (1000 * noise(), "ms"), ((noise() / 33).round(2), "seconds"), ([7] * 50, "steps")],
)
def test_without_randomness_there_is_no_fit_restart_or_speed_up(cost, unit):
    found = summary(sample(cost, unit=unit))
    assert_withheld(found, "a", "no-randomness")
    assert "--shuffle (shuffle=True" in pitfalls(found)["no-randomness"]


@pytest.mark.parametrize(
    ("cost", "unit"),
    [(noise(), "steps"), (exponential(50, 1e-5), "seconds"), (np.r_[noise(), 40, noise()], "seconds")],
)
def test_counts_short_times_and_rare_long_runs_are_not_noise(cost, unit):
    assert "no-randomness" not in pitfalls(summary(sample(cost, unit=unit)))


@pytest.mark.parametrize(
    ("clock", "spread", "sure"), [("cpu", 1, False), ("cpu", 5, True), ("wall", 5, False), ("wall", 50, True)]
)
def test_randomness_is_vouched_for_only_beyond_what_a_busy_machine_adds(clock, spread, sure):
    runs = sample(1 + exponential(100, spread / 2), unit="seconds")
    runs.attrs["setup"] = [{"solvers": [{"name": "a", "cost": clock}]}]
    found = summary(runs)
    assert status(found, "no-randomness") == ("clear" if sure else "not applicable")
    assert ("may be clock noise" in answer(found, "family")) != sure


def test_a_noisier_instance_counts_as_noise_only_among_others_that_do():
    noisier = sample(noise() ** 3, instance="noisier", unit="seconds")
    others = [sample(noise(), instance=str(n), unit="seconds") for n in range(4)]
    assert assess(noisier).samples.doubts.tolist() == [[]]
    assert assess(table(noisier, *others)).samples.doubts.tolist() == [["no-randomness"]] * 5


def test_drift_leaves_a_comparison_standing_only_if_the_runs_were_mixed():
    slowing = np.linspace(1, 8, 300)
    runs = table(
        *(sample(exponential(300, mean, mean) * slowing, str(mean), unit="seconds") for mean in (1, 5))
    )
    quick, slow = ({"name": name, "cost": "cpu"} for name in "15")
    for calls, verdict in ([[quick, slow]], "a dominates"), ([[quick], [slow]], "undecided"):
        runs.attrs["setup"] = [{"solvers": call} for call in calls]
        found = summary(runs)
        assert "drift" in pitfalls(found) and found["comparisons"][0]["verdict"] == verdict


def test_a_wall_clock_may_add_the_wait_for_a_core():
    runs = sample(
        noise() / 50 + np.random.default_rng(1).uniform(0, 0.02, 50) * (np.arange(50) % 7 > 2), unit="seconds"
    )
    for clock, expected in ("cpu", "not applicable"), ("wall", "found"):
        runs.attrs["setup"] = [{"solvers": [{"name": "a", "cost": clock}]}]
        assert status(summary(runs), "no-randomness") == expected


@pytest.mark.slow
def test_a_set_gets_each_familys_plain_share_of_rejections():
    costs = np.random.default_rng(0).lognormal(5, 1, (30, 100))
    rejected = sum(rk.fit(rk.RTD(cost), "exponential").chi2.rejected for cost in costs)
    found = summary(table(*(sample(cost, instance=str(n)) for n, cost in enumerate(costs))))
    text = answer(found, "family")
    wrongly = sum(rk.fit(rk.RTD(cost), "lognormal").chi2.rejected for cost in costs)
    assert rejected > 5 and text.startswith(f"fit: lognormal may fit (rejected on {wrongly} of 30)")
    assert sum("exponential" in row["rejected_families"] for row in found["samples"]) == rejected


def test_no_family_fits_a_set_on_which_some_runs_never_end():
    costs = np.append(exponential((6, 98)), np.full((6, 2), np.inf), axis=1)
    found = summary(table(*(sample(cost, instance=str(n), cutoff=1e7) for n, cost in enumerate(costs))))
    assert answer(found, "family").startswith("fit: none fits")
    assert {row["fit_verdict"] for row in found["samples"]} == {"rejected"}


@pytest.mark.parametrize("drop", [False, True])
def test_a_mean_with_or_without_crashed_runs_is_qualified(drop):
    cost = exponential(200)
    found = summary(sample(np.where(cost > 1500, np.nan, cost), cutoff=1e6), drop_crashed=drop)
    crashed = f"{(cost > 1500).sum()} crashed runs"
    assert found["samples"][0]["mean_note"] == f"{'without' if drop else 'with'} {crashed}"
    for question in "cost", "family", "restart", "cores":
        assert f"{(cost > 1500).sum()} runs crashed" in answer(found, question)
        assert ("left out" in answer(found, question)) == drop
    assert found["headline"]["caution"].startswith(f"{(cost > 1500).sum()} of 200 runs crashed")


@pytest.mark.parametrize("drop", [False, True])
def test_a_solver_that_always_crashes_stops_nothing(drop):
    parts = [
        sample(cost, solver, i)
        for solver, cost in [("a", exponential(20)), ("b", [np.nan] * 5)]
        for i in "xy"
    ]
    found = summary(table(*parts), drop_crashed=drop)
    assert found["headline"]["finding"].startswith("a solves 100%" if drop else "Only a solved anything")
    assert "10 of 50 runs crashed (b" in found["headline"]["caution"]


def test_an_empty_error_is_no_error():
    runs = sample(exponential(20))
    assert summary(runs.assign(error=["", " "] * 10)) == summary(runs)


def test_runs_that_gave_up_are_not_told_to_raise_the_cutoff():
    found = summary(sample(exponential(50)).assign(solved=False, cutoff=1e6))
    assert "--solved" in pitfalls(found)["censoring"] and "recognised" in found["headline"]["caution"]
    assert "higher cutoff" not in str(pitfalls(found))


def test_runs_that_gave_up_have_no_stand_ins():
    cost = exponential(200)
    runs = sample(cost, cutoff=1e6).assign(solved=(np.arange(200) % 8 == 0) | (cost == cost.max()))
    found = summary(runs)
    assert found["samples"][0]["restart_verdict"] != "untested" and found["speedups"]
    assert answer(found, "family").startswith("fit: none applies")
    assert answer(found, "cost").startswith(f"solved: {runs.solved.sum() / 2:g}%")
    assert found["samples"][0]["mean"] == pytest.approx(cost.sum() / runs.solved.sum())
    assert "higher cutoff" not in str(found)


@pytest.mark.parametrize("share", [0.125, 0.7])
def test_runs_that_gave_up_never_succeed(share):
    cost, solved = exponential(200), np.random.default_rng(1).random(200) < share
    quitter = sample(cost, cutoff=1e6).assign(solved=solved)
    found = summary(table(quitter, sample(exponential(200, 2000, seed=2), "b", cutoff=1e6)))
    row, exact = found["samples"][0], stats.binomtest(solved.sum(), 200)
    assert [row[f"success{end}"] for end in ("", "_low", "_high")] == pytest.approx(
        [exact.statistic, *exact.proportion_ci()]
    )
    assert row["median"] == (np.sort(cost[solved])[99] if share > 0.5 else None)
    assert row["cutoff_99"] is None and row["mean"] == pytest.approx(cost.sum() / solved.sum())
    (pair,) = found["pairs"]
    assert (pair["a_solved"], pair["b_solved"]) == pytest.approx((solved.mean(), 1))


def test_instances_that_were_given_up_are_charged_in_full():
    parts = [sample([cost], instance=str(cost), cutoff=5000) for cost in range(1, 41)]
    runs = table(*parts).assign(solved=np.arange(40) >= 30)
    assert summary(runs)["scoreboard"]["table"][0]["par2"] == (sum(range(31, 41)) + 30 * 10_000) / 40


def test_insurance_is_mentioned_only_beside_long_runs():
    plain = summary(sample(exponential(100)))
    assert plain["samples"][0]["insurance_cutoff"] and "insurance" not in answer(plain, "restart")
    stuck = summary(sample(np.insert(exponential(99), 50, 50_000)))
    assert "insurance" in answer(stuck, "restart")


def test_one_ragged_limit_is_no_difference_between_solvers():
    cost, end = exponential(80, 100), 60 + np.random.default_rng(0).uniform(0, 0.2, 80)
    runs = pd.DataFrame({"solver": ["a", "b"] * 40, "seconds": np.minimum(cost, end), "solved": cost < end})
    found = summary(rk.read_runs(runs))
    assert "unlike" not in pitfalls(found) and "count as one limit" in answer(found, "cost")
    assert [row["success"] for row in found["samples"]] == pytest.approx(
        runs.groupby("solver").solved.mean().tolist()
    )


def test_the_shared_cases(shared):
    def case(name):
        return summary(rk.read_runs(shared / "cases" / name))

    (row,) = case("tables/ragged-limit.csv")["samples"]
    assert [row[f"success{end}"] for end in ("", "_low", "_high")] == pytest.approx(
        [0.3, 0.119, 0.543], abs=5e-4
    )
    assert case("tables/ragged-median.csv")["samples"][0]["median"] is None
    assert_withheld(case("verdicts/drift.csv.gz"), "A", "drift")
    assert case("verdicts/fit-and-plateau.csv.gz")["samples"][0]["fit_verdict"] == "rejected"
    assert case("verdicts/long-runs-crash.csv.gz")["headline"]["finding"].startswith("B wins")
    stuck = answer(case("verdicts/stuck-rival.csv.gz"), "restart")
    assert stuck.startswith("restarts help: not shown") and stuck.count("insurance") == 1
    two = case("verdicts/two-cutoffs.csv.gz")
    assert two["samples"][0]["mean_low"] < 1000 < two["samples"][0]["mean_high"] < 1200
    assert two["headline"]["finding"].startswith("A solves 100% of its runs")
    assert "higher cutoff" not in str(two) and not pitfalls(two)
