"""The three opening sentences claim no more than the tests show."""

import json

import numpy as np
import pandas as pd
import pytest
from report.cases import exponential, pitfalls, sample, stagnating, summary, table

import rtdkit as rk
from rtdkit.report import assess
from rtdkit.report.headline import brief


def two_solvers(instances, slowness, runs=30, seed=0):
    rng = np.random.default_rng(seed)
    return table(
        *(
            sample(rng.exponential(mean, runs), name, f"i{i}", cutoff=2000)
            for name, mean in [("a", 100), ("b", 100 * slowness)]
            for i in range(instances)
        )
    )


@pytest.mark.parametrize(
    ("instances", "slowness", "words", "verdict"),
    [
        (12, 5, "a wins:", "yes"),
        (3, 5, "a wins:", "here"),
        (12, 1, "cannot be told from", "not shown"),
    ],
)
def test_a_lead_is_claimed_as_far_as_it_is_shown(instances, slowness, words, verdict):
    runs = two_solvers(instances, slowness)
    found = summary(runs)
    first = found["scoreboard"]["table"][0]
    assert words in found["headline"]["finding"] and first["beats_next"] == verdict
    own = runs[runs.solver == first["solver"]]
    assert first["par2"] == pytest.approx(own.cost.where(own.solved, 4000).mean())
    assert found["headline"]["advice"].startswith(f"Run {first['solver']} as it is.")


def test_the_winner_overall_is_not_passed_off_as_the_winner_everywhere():
    decisive = sample(exponential(30), "b", "own", 2000), sample([np.inf] * 30, "a", "own", 2000)
    finding = summary(table(two_solvers(2, 5), *decisive))["headline"]["finding"]
    assert (
        finding.startswith("b ") and finding.endswith("less on 2 of 3 instances.") and "wins" not in finding
    )


def warned(found):
    return [warning["check"] for warning in found["headline"]["warnings"]]


def stuck_and_steady(instances=1):
    return table(
        *(sample(stagnating(200, 10 * i), "stuck", f"i{i}", 2e4) for i in range(instances)),
        *(sample(exponential(200, seed=10 * i + 5), "steady", f"i{i}", 2e4) for i in range(instances)),
    )


@pytest.mark.parametrize("cores", [1, 4])
def test_the_advice_is_the_plan(cores):
    runs = stuck_and_steady()
    found, plan = summary(runs, cores=cores), rk.plan(runs, cores=cores)
    assert plan.helps and found["plan"]["stages"] == list(plan.stages) and found["plan"]["cores"] == cores
    assert found["headline"]["advice"].startswith(
        f"Run {plan.recipe}. By PAR2, the plan is {plan.speedup:.2g}×"
    )
    assert found["headline"]["finding"].startswith("steady wins")
    assert "Another solver leads the ranking, which is of single runs" in found["headline"]["advice"]
    assert (
        warned(found) == ["crossing"]
        and "stuck is more likely to succeed below" in found["headline"]["caution"]
    )


@pytest.mark.parametrize("copied", [["i0"], ["i0", "i1", "i2"]])
def test_no_answer_rests_mostly_on_runs_that_fail_a_check(copied):
    runs = stuck_and_steady(4)
    copies = runs.instance.isin(copied) & (runs.solver == "stuck")
    found = summary(runs.assign(seed=runs.run.mask(copies, runs.run % 5)))
    assert found["headline"]["caution"].startswith("Seeds are repeated for stuck")
    few = len(copied) == 1  # then the answers stand, with the warning beside them
    assert ("wins" in found["headline"]["finding"]) == (found["plan"] is not None) == few
    assert (found["scoreboard"]["ratios"][0]["ratio_low"] is not None) == few


def test_a_warning_of_the_importer_comes_first():
    runs = rk.read_runs(pd.DataFrame({"steps": exponential(20)}))
    runs.attrs["reading"]["warnings"] = ["these may be time-outs"]
    found = assess(runs)
    assert "These may be time-outs." in repr(found)
    assert found.tables["pitfalls"].rows[0] == ["Reading the file", "these may be time-outs"]


def test_the_short_summary_of_a_set_makes_no_fit():
    found = assess(two_solvers(3, 2, runs=100))
    repr(found)
    assert "samples" not in vars(found._found)
    assert found.samples["fit"].notna().all()


def noisy(cost, seed):
    """The times of a program that ignores its seed."""
    return cost * np.random.default_rng(seed).uniform(0.9, 1.1, 20)


@pytest.mark.slow
def test_solvers_without_randomness_are_switched():
    costs = {"a": [1, 100, 1], "b": [100, 3, 20]}
    runs = table(
        *(
            sample(noisy(own[i % 3], i), name, f"i{i}", 60, "seconds")
            for name, own in costs.items()
            for i in range(60)
        )
    )
    document = summary(runs)
    assert "no-randomness" in pitfalls(document)
    plan = document["plan"]
    assert plan["helps"] and plan["n_instances"] == 60
    first, second = plan["stages"]
    assert (first["solver"], second["solver"]) == ("a", "b")
    assert plan["cost"] == pytest.approx((1 + first["cutoff"] + 3 + 1) / 3, rel=0.1)


def test_copies_of_a_solver_without_randomness_are_not_advised():
    costs = noisy(10, seed=0)
    runs = sample(costs, unit="seconds")
    document = summary(runs, cores=4)
    assert document["plan"]["cost"] == rk.plan(runs, cores=4).cost
    assert document["headline"]["advice"].startswith("Run a as it is on one core.")


@pytest.mark.parametrize(("runs", "fragile"), [(20, True), (50, False)])
def test_a_lead_that_one_time_out_would_end_is_marked(runs, fragile):
    found = assess(table(sample([10] * runs, cutoff=100), sample([29] * runs, "b", cutoff=100)))
    assert "a wins:" in str(found) and "*" not in str(found)
    assert ("would leave its lower PAR2 in doubt" in found.to_json()) == fragile


def test_the_scoreboard_says_when_its_intervals_assume_no_far_longer_run():
    for cutoff, said in (100, False), (1e6, True):
        runs = table(sample([10] * 50, cutoff=cutoff), sample([29] * 50, "b", cutoff=cutoff))
        assert ("No run came near a cutoff" in assess(runs).to_text(full=True)) == said


def giving_up(runs, share):
    return runs.assign(solved=runs["solved"] & (np.random.default_rng(1).random(len(runs)) >= share))


@pytest.mark.parametrize(
    ("share", "start"), [(0, "Run a as it is."), (0.2, "Run a, started again whenever it stops.")]
)
def test_a_solver_whose_runs_give_up_is_to_be_run_anew(share, start):
    runs = two_solvers(4, 50, runs=20)
    quits = (runs["solver"] == "a") & (runs["instance"] == "i0")
    advice = summary(table(giving_up(runs[quits], share), runs[~quits]))["headline"]["advice"]
    assert advice.startswith(start)


def test_a_slow_solver_is_not_advised_because_a_quick_one_gives_up():
    """Run anew, a costs 2,000 steps for a success, and b 50,000. Only single runs favour b."""
    quick = giving_up(sample(exponential(100), cutoff=1e6), 0.5)
    found = summary(table(quick, sample(exponential(100, 50_000, seed=2), "b", cutoff=1e6)))
    assert found["headline"]["advice"].startswith("Run a, started again whenever it stops.")
    assert "Another solver leads the ranking" in found["headline"]["advice"]


@pytest.mark.parametrize(("runs", "cores", "said"), [(1, 2, True), (1, 1, False), (3, 2, False)])
def test_a_gain_over_copies_that_were_never_measured_needs_determinism(runs, cores, said):
    """Each solver is quick on half of the instances, and never solves the others."""
    costs = {"a": [2, np.inf], "b": [np.inf, 5]}
    parts = [
        sample(own[i % 2] * np.arange(1, runs + 1), name, f"i{i}", 100)
        for name, own in costs.items()
        for i in range(12)
    ]
    advice = summary(table(*parts), cores=cores)["headline"]["advice"]
    assert "as fast" in advice
    assert ("as plain a on each of 2 cores, if that is deterministic." in advice) == said
    assert ("deterministic" in advice) == said


@pytest.mark.slow
def test_beware_is_silent_on_clean_tables():
    rng, silent = np.random.default_rng(0), []
    for instances, runs in [(1, 100), (10, 20), (40, 1)] * 10:
        hardness = rng.lognormal(4, 1, instances)
        parts = [
            sample(rng.exponential(slowness * scale, runs), f"s{slowness}", f"i{i}", 2000)
            for slowness in (1, 1.2, 3)
            for i, scale in enumerate(hardness)
        ]
        silent.append("Beware" not in str(assess(table(*parts))))
    assert np.mean(silent) >= 0.9


def test_beware_says_when_the_cutoff_decides_the_ranking():
    parts = [sample([1 if i else np.inf], "quick", f"i{i}", 100) for i in range(40)]
    found = summary(table(*parts, *(sample([10], "sure", f"i{i}", 100) for i in range(40))))
    assert found["headline"]["finding"].startswith("quick wins")
    assert warned(found) == ["censoring"] and "by PAR10, sure would be ahead" in found["headline"]["caution"]
    hopeless = summary(table(*(sample(exponential(50, mean), str(mean), cutoff=100) for mean in (300, 900))))
    assert "a higher cutoff could give another ranking" in hopeless["headline"]["caution"]


def test_a_competition_is_ranked_in_its_largest_division_and_no_sentence_lists_every_name():
    divisions = {"large": (range(12), range(30)), "small": (range(12, 21), range(30, 35))}
    parts = [
        sample([100 + (i * s) % 7], f"solver{s}", f"i{i}", 1000)
        for solvers, instances in divisions.values()
        for s in solvers
        for i in instances
    ]
    found = assess(table(*parts))
    assert (len(found.scoreboard.table), found.scoreboard.n_instances) == (12, 30)
    assert "solver12, solver13 and 7 others" in json.loads(found.to_json())["headline"]["caution"]
    assert json.loads(found.to_json())["headline"]["finding"].count("solver") <= 5


def test_the_shared_answers(shared, cli):
    def answers(arguments):
        return json.loads(cli(f"summary {shared}/cases/answers/{arguments} --json").out)

    noise = answers("noise.csv.gz")
    ratios = {row["solver"][14:]: row for row in noise["scoreboard"]["ratios"]}
    assert [ratios[p]["ratio"] for p in ("0.3", "0.7", "0.4")] == pytest.approx([2.23, 1.70, 1.30], abs=0.005)
    assert {p for p, row in ratios.items() if row["ratio_low"] < 1} == {"0.45", "0.5", "0.6"}
    assert ratios["0.3"]["dearer_on"] == 29 and not warned(noise)
    assert "1 of 5,250 runs" in pitfalls(noise)["censoring"]

    advice = answers("cma-es.csv.gz --target 0.001")["headline"]["advice"]
    assert advice.startswith("Start it again whenever it stops: a success then costs 8,925 evaluations")

    own = answers("own-cutoffs.csv.gz")
    assert own["headline"]["finding"].startswith("big wins") and own["headline"]["advice"].startswith(
        "Run big"
    )

    capped = answers("capped.csv --censored-values CAPPED")
    assert capped["samples"][0]["success"] == 1 and "a rival's lower cutoff" in capped["headline"]["caution"]

    (row,) = answers("gives-up.csv")["comparisons"]
    assert (row["verdict"], row["ratio"]) == ("undecided", pytest.approx(28.5 / 85.5))


def test_a_clear_lead_on_a_few_instances_is_told_although_it_says_little_of_new_ones():
    parts = [
        sample(exponential(100, mean, mean), name, f"i{i}")
        for i, slowness in enumerate([3, 10, 30])
        for name, mean in [("a", 100), ("b", 100 * slowness)]
    ]
    finding = summary(table(*parts))["headline"]["finding"]
    assert finding.startswith(
        "a has the lowest PAR2 on these 3 instances, by more than chance. But on a typical new"
    )


def test_a_third_solver_that_barely_ran_or_repeats_its_seeds_does_not_hide_the_winner():
    runs, third = two_solvers(12, 5), two_solvers(12, 50, seed=1).query("solver == 'b'").assign(solver="c")
    barely, repeating = (summary(table(runs, c)) for c in (third[:30], third.assign(seed=third.run % 3)))
    assert (warned(barely), warned(repeating)) == (["unlike"], ["repeated-seeds"])
    for found in barely, repeating:
        assert found["headline"]["finding"].startswith("a wins") and found["plan"]["baseline"] == "a"
    assert [row["ratio_low"] is None for row in repeating["scoreboard"]["ratios"]] == [False, True]


def test_beware_says_when_crashes_decide_the_ranking():
    runs = table(
        sample([np.nan, *exponential(99, 10)], cutoff=1e6), sample(exponential(100, 30), "b", cutoff=1e6)
    )
    assert "Without them, a would have the lowest PAR2." in summary(runs)["headline"]["caution"]


def test_beware_says_when_short_unsolved_runs_have_no_cutoff():
    runs = sample(exponential(60)).assign(solved=np.random.default_rng(1).random(60) < 0.7)
    assert "No cutoff is recorded" in summary(runs)["headline"]["caution"]
    assert not summary(runs.assign(cutoff=1e5))["headline"]["caution"]


def test_a_restart_that_helps_is_advised_in_spite_of_a_few_crashes():
    runs = table(sample(np.ceil(np.random.default_rng(0).lognormal(6, 2, 300)), cutoff=10**6))
    runs.loc[[10, 90, 150, 220], ["error", "solved", "cost"]] = ["segv", False, 5]
    advice = summary(runs)["headline"]["advice"]
    assert advice.startswith("Restart every") and "at once when a run stops by itself" in advice


def test_the_advice_does_not_deny_a_gain_that_the_table_shows():
    runs = table(sample(np.ceil(np.random.default_rng(7).lognormal(6, 1.8, 100)), cutoff=10**6))
    found = json.loads(assess(runs, cores=2).to_json())
    assert found["samples"][0]["restart_verdict"] == "helps" and not found["plan"]["helps"]
    assert "Restarts show a gain" in found["headline"]["advice"]


def test_a_single_median_has_its_interval_after_a_run_too():
    runs = table(sample(np.arange(1, 101)), sample(np.arange(1, 101), "b"))
    # Of 100 runs, the 40th and the 61st bound the median, by the binomial law.
    assert brief(runs).count("with a median of 50 steps (95% interval 40 to 61 steps).") == 2


def test_the_headline_has_no_interval_that_the_table_withholds():
    runs = two_solvers(1, 1.1, runs=60)
    copies = sample(np.repeat(np.random.default_rng(0).exponential(900, 6), 10), "c", "i0", 2000)
    found = summary(table(runs, copies).assign(seed=[*range(120), *np.repeat(range(6), 10)]))
    assert "cannot be told from" in found["headline"]["finding"]
    assert "c costs" not in found["headline"]["finding"]


@pytest.mark.parametrize(("unsolved_at", "warns"), [(40, False), (10_000, True)])
def test_a_higher_cutoff_is_suggested_only_if_runs_reach_it(unsolved_at, warns):
    solved = np.arange(60) % 3 == 0
    cost = np.where(solved, 10 + np.arange(60) / 2, unsolved_at)
    table = pd.DataFrame({"solver": ["a", "b"] * 30, "cost": cost, "solved": solved})
    text = " ".join(str(assess(rk.read_runs(table, cutoff=10_000, unit="steps"))).split())
    assert ("a higher cutoff could give another ranking" in text) == warns
