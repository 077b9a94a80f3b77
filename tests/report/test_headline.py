"""The three opening sentences claim no more than the tests show."""

import numpy as np
import pandas as pd
import pytest
from report.cases import exponential, pitfalls, sample, stagnating, summary, table

import rtdkit as rk
from rtdkit.report import assess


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
        (3, 5, "a wins overall on these 3 instances:", "here"),
        (12, 1, "could be chance", "not shown"),
    ],
)
def test_a_lead_is_claimed_as_far_as_it_is_shown(instances, slowness, words, verdict):
    runs = two_solvers(instances, slowness)
    found = summary(runs)
    first = found["scoreboard"]["table"][0]
    assert words in found["headline"]["finding"] and first["beats_next"] == verdict
    own = runs[runs.solver == first["solver"]]
    assert first["par2"] == pytest.approx(own.cost.where(own.solved, 4000).mean())
    assert found["headline"]["advice"].startswith(f"Run plain {found['plan']['baseline']}:")


def test_the_winner_overall_is_not_passed_off_as_the_winner_everywhere():
    decisive = sample(exponential(30), "b", "own", 2000), sample([np.inf] * 30, "a", "own", 2000)
    finding = summary(table(two_solvers(2, 5), *decisive))["headline"]["finding"]
    assert finding.startswith("b ") and finding.endswith("for a, which dominates it on 2 instances.")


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
    assert found["headline"]["advice"].startswith(f"Run {plan.recipe}: that gains {plan.speedup:.3g}×")
    assert found["headline"]["caution"].startswith("RTDs cross")


@pytest.mark.parametrize("copied", [["i0"], ["i0", "i1", "i2"]])
def test_no_plan_rests_on_a_sample_that_fails_a_check(copied):
    runs = stuck_and_steady(4)
    copies = runs.instance.isin(copied) & (runs.solver == "stuck")
    found = summary(runs.assign(seed=runs.run.mask(copies, runs.run % 5)))
    assert found["headline"]["caution"].startswith("Seeds are repeated for stuck")
    assert "wins" not in found["headline"]["finding"]
    if len(copied) == 1:
        assert found["plan"]["n_instances"] == 3 and "the 3 instances" in found["headline"]["advice"]
        assert found["plan"]["cost"] == rk.plan(runs[runs.instance != "i0"]).cost
    else:
        assert found["plan"] is None and found["headline"]["advice"].startswith("No plan is advised")


def test_leaving_out_an_instance_must_not_change_the_winner():
    decisive = sample([5] * 30, "b", "constant", 2000), sample([np.inf] * 30, "a", "constant", 2000)
    assert summary(table(two_solvers(4, 2), *decisive))["plan"]["baseline"] == "b"
    found = summary(table(two_solvers(4, 2), *(own.assign(seed=1) for own in decisive)))
    assert found["headline"]["finding"].startswith("b ") and found["plan"] is None


def test_a_warning_of_the_importer_comes_first():
    runs = rk.read_runs(pd.DataFrame({"steps": exponential(20)}))
    runs.attrs["reading"]["warnings"] = ["these may be time-outs"]
    found = assess(runs)
    assert "Reading the file gave 1 warning" in repr(found)
    assert found.tables["pitfalls"].rows[0] == ["Reading the file", "these may be time-outs"]


def test_the_short_summary_of_a_set_makes_no_fit():
    found = assess(two_solvers(3, 2, runs=100))
    repr(found)
    assert not any(each.fits or each.restart for each in found._analysis.samples)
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


def test_a_plan_gains_nothing_from_a_clocks_noise():
    costs = noisy(10, seed=0)
    runs = sample(costs, unit="seconds")
    assert rk.plan(runs, cores=4).cost < 0.97 * costs.mean()
    document = summary(runs, cores=4)
    assert document["plan"]["cost"] == pytest.approx(costs.mean())
    assert document["headline"]["advice"].startswith("Run plain a on one core: ")


@pytest.mark.parametrize(("runs", "fragile"), [(20, True), (50, False)])
def test_a_lead_that_one_time_out_would_end_is_marked(runs, fragile):
    found = assess(table(sample([10] * runs, cutoff=100), sample([29] * runs, "b", cutoff=100)))
    text, board = " ".join(str(found).split()), found.tables["scoreboard"]
    assert ("a wins, barring rare long runs:" if fragile else "a wins:") in text
    assert board.rows[0][-1] == ("yes*" if fragile else "yes")
    assert ("*Barring" in board.caption) == fragile


def test_the_scoreboard_says_when_its_intervals_assume_no_far_longer_run():
    for cutoff, said in (100, False), (1e6, True):
        runs = table(sample([10] * 50, cutoff=cutoff), sample([29] * 50, "b", cutoff=cutoff))
        assert ("No run came near a cutoff" in assess(runs).tables["scoreboard"].caption) == said


def giving_up(runs, share):
    return runs.assign(solved=runs["solved"] & (np.random.default_rng(1).random(len(runs)) >= share))


@pytest.mark.parametrize(("share", "start"), [(0, "Run plain a: "), (0.2, "Run a, anew if it gives up: ")])
def test_a_solver_whose_runs_give_up_is_to_be_run_anew(share, start):
    runs = two_solvers(4, 50, runs=20)
    quits = (runs["solver"] == "a") & (runs["instance"] == "i0")
    advice = summary(table(giving_up(runs[quits], share), runs[~quits]))["headline"]["advice"]
    assert advice.startswith(start) and ("on the 3 instances that passed" in advice) == (share > 0)


def test_a_slow_solver_is_not_advised_because_a_quick_one_gives_up():
    """Run anew, a costs 2,000 steps for a success, and b 50,000. Only single runs favour b."""
    quick = giving_up(sample(exponential(100), cutoff=1e6), 0.5)
    found = summary(table(quick, sample(exponential(100, 50_000, seed=2), "b", cutoff=1e6)))
    assert found["headline"]["advice"] == "No plan is advised: the checks found runs that gave up for a."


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
    assert "that gains" in advice
    assert advice.endswith("over plain a on each of 2 cores, if that is deterministic.") == said
    assert ("deterministic" in advice) == said
