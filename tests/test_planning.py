"""`plan`, against exact costs, known laws and real runs of its plans."""

import itertools
import json
import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdkit as rk
from rtdkit.planning import replay as planning
from rtdkit.planning.plan import CorePlan
from rtdkit.planning.replay import replay
from rtdkit.planning.search import _HazardModel

INF = math.inf


def table(cutoff=100, **costs):
    """Each solver's costs, with a row for each instance. A flat list is of one instance."""
    parts = []
    for solver, rows in costs.items():
        cost = np.atleast_2d(np.asarray(rows, float))
        instance = np.repeat(np.arange(len(cost)), cost.shape[1])
        parts.append(pd.DataFrame({"solver": solver, "instance": instance, "cost": cost.ravel()}))
    runs = pd.concat(parts, ignore_index=True)
    return runs.assign(solved=runs.cost <= cutoff, cost=runs.cost.clip(upper=cutoff), cutoff=cutoff)


def stagnating(runs=200, seed=0):
    """Three runs in ten succeed at a cost of 8 to 10, and the rest never."""
    rng = np.random.default_rng(seed)
    return np.where(rng.random(runs) < 0.3, rng.uniform(8, 10, runs), INF)


def halves(runs=1):
    """a solves one half of 40 instances at a cost of 2, and b the other half at 5."""
    return table(a=[[2] * runs, [INF] * runs] * 20, b=[[INF] * runs, [5] * runs] * 20)


def read_evidence(*arguments):
    return planning.read_evidence(*arguments, np.random.default_rng(0))


def par(runs, plan):
    return runs.cost.where(runs.solved, plan.penalty * plan.budget).mean()


def within(value, interval):
    return interval[0] <= value <= interval[1]


def test_replay_averages_over_all_ways_to_draw_different_runs():
    a, b = [1, 4, 7, 30, INF], [2, 9, 16, INF]
    evidence = read_evidence(table(a=[a] * 5000, b=[b] * 5000), 2, 20, 3)
    strategy = (((0, 5.0), (1, 10.0)), ((0, INF),))  # the first core gets to a's second attempt
    exact = []
    for (first, second, other), x in itertools.product(itertools.permutations(a, 3), b):
        found = min(other, first if first <= 5 else 5 + x if x <= 10 else 15 + second)
        exact.append(found if found <= 20 else 60)
    assert replay(evidence, strategy, np.random.default_rng(0)).mean() == pytest.approx(np.mean(exact), 0.01)


def test_replay_goes_on_at_once_after_giving_up_and_never_after_a_crash():
    runs = table(a=[[3], [4]], b=[[1], [1]]).assign(solved=[False, False, True, True])
    evidence = read_evidence(runs.assign(error=[None, "segfault", None, None]), 1, None, 2)
    assert replay(evidence, (((0, 10.0), (1, INF)),), np.random.default_rng(0)).tolist() == [3 + 1, 200]
    assert replay(evidence, (((0, 2.0), (1, INF)),), np.random.default_rng(0)).tolist() == [2 + 1, 2 + 1]


def test_one_run_of_each_instance_gives_a_switch_but_no_restart():
    plan = rk.plan(halves())
    assert json.loads(json.dumps(plan.stages)) == [
        {"core": 0, "solver": "a", "cutoff": 2},
        {"core": 0, "solver": "b", "cutoff": None},
    ]
    assert (plan.helps, plan.cost) == (True, (2 + 7) / 2)
    assert str(plan).splitlines()[0] == "Run a for 2 steps, then b."
    assert len(str(plan).splitlines()) == 2
    assert "taken to gain nothing" in repr(plan)


def test_the_recipe_names_each_attempt():
    attempts = [("a", 1), ("a", 10), ("b", 100)]
    assert replace(rk.plan(halves()), _cores=(CorePlan(tuple(attempts), 1, ()),)).recipe == (
        "a for 1 step, then a for 10 steps, then b until it stops, and so on in turn"
    )


@pytest.mark.parametrize("runs", [1, 3])
def test_cores_go_to_different_solvers_where_copies_gain_nothing(runs):
    plan = rk.plan(halves(runs), cores=4)
    assert {(stage["solver"], stage["cutoff"]) for stage in plan.stages} == {("a", None), ("b", None)}
    assert (plan.helps, plan.cost) == (True, (2 + 5) / 2)
    assert ("only if a is deterministic" in str(plan)) == (runs == 1)
    assert ("interval" in str(plan)) == (runs > 1)


def test_one_run_of_each_instance_shows_no_gain_over_copies_of_a_faster_random_solver():
    rng = np.random.default_rng(0)
    scale = rng.lognormal(0, 0.3, (300, 1))
    runs = table(a=rng.exponential(scale), b=rng.exponential(2 * scale), c=rng.exponential(2 * scale))
    plan = rk.plan(runs, cores=4)
    rate = sum(1 if stage["solver"] == "a" else 0.5 for stage in plan.stages)
    assert plan.speedup > 1 > rate / 4
    assert within(rate / 4, plan.speedup_interval)
    assert within(scale.mean() / rate, plan.cost_interval)
    assert "unproven" in str(plan)


def test_a_gain_is_over_the_named_baseline_whatever_the_folds_choose(shared):
    plan = rk.plan(rk.read_runs(shared / "public/aslib/MIP-2016"), cores=4, penalty=10)
    assert (plan.baseline, round(plan.baseline_cost, 1)) == ("Gurobi", 3007.9)


def test_restarts_solve_only_the_instances_on_which_a_run_was_lucky():
    plan = rk.plan(table(1000, a=[[1] + [INF] * 9] * 70 + [[INF] * 10] * 30))
    assert plan.cost == pytest.approx(0.7 * 5.5 + 0.3 * 2000, rel=0.01)


def test_rounding_never_leaves_two_stages_under_way():
    """At the budget of 1, a third attempt ends. In floats, 0.1 + 0.8 - 0.8 is below 0.1."""
    model = _HazardModel(read_evidence(table(1, a=[INF] * 10_000, b=[0.05, INF] * 5000), 1, None, 1000))
    assert model.cost((((1, 0.1), (1, 0.8)),)) == pytest.approx(1000 * 0.5**3, rel=0.05)


def test_a_restart_is_said_once():
    assert rk.plan(table(1000, a=[1, INF, INF] * 100)).recipe == "a, restarted every 1 step"


def test_identical_costs_gain_nothing_from_restarts_or_copies():
    plan = rk.plan(table(a=[7] * 40, b=[9] * 40), cores=4)
    assert (plan.recipe, plan.cost, plan.speedup, plan.helps) == ("a on 4 cores", 7, 1, False)


@pytest.mark.parametrize("cores", [1, 3])
def test_restarts_cost_what_the_law_says(cores):
    plan = rk.plan(table(10_000, a=stagnating(1000)), cores=cores)
    success = 1 - 0.7**cores
    rounds = stagnating(30_000, seed=1).reshape(-1, cores).min(axis=1)
    assert plan.helps
    assert [stage["cutoff"] for stage in plan.stages] == [10] * cores
    assert within(10 * (1 - success) / success + rounds[rounds < INF].mean(), plan.cost_interval)
    assert plan.cost_interval[1] < 1.4 * plan.cost_interval[0]


@pytest.mark.parametrize(("instances", "runs", "cores"), [(1, 50, 1), (40, 4, 1), (40, 1, 3), (40, 2, 3)])
@pytest.mark.slow
def test_equal_exponential_solvers_are_seldom_combined(instances, runs, cores):
    rng, helps = np.random.default_rng(0), 0
    for _ in range(8):
        scale = rng.lognormal(0, 1, (instances, 1))
        costs = {solver: rng.exponential(scale, (instances, runs)) for solver in "abc"}
        helps += rk.plan(table(10, **costs), cores=cores).helps
    assert helps <= 1


def test_the_baseline_is_also_chosen_without_the_instances_that_judge_it():
    plan = rk.plan(table(a=[[10], [11]], b=[[12], [10]]))
    assert (plan.baseline, plan.cost, plan.speedup, plan.helps) == ("a", (10 + 11) / 2, 1, False)
    assert within((12 + 11) / 2, plan.cost_interval)  # which is what the choice costs on held-out instances
    assert "2 instances say little" in plan.sentence


def test_instances_are_predicted_one_by_one():
    """Pooled, these runs would call for early restarts, which never solve a hard instance."""
    rng = np.random.default_rng(0)
    runs = table(10_000, a=rng.gamma(2, np.array([[1], [300]] * 15), (30, 30)))
    plan = rk.plan(runs)
    assert (plan.recipe, plan.cost) == ("a", pytest.approx(par(runs, plan)))


def test_bounds_allow_for_an_unseen_instance_that_nothing_solves():
    plan = rk.plan(halves())
    cost, baseline_cost = (40 * 4.5 + 200) / 41, (40 * 101 + 200) / 41  # with one more instance, of that kind
    assert within(cost, plan.cost_interval)
    assert plan.speedup_interval[0] == pytest.approx(baseline_cost / cost, rel=0.25)


def test_restarts_on_a_test_set_survive_a_huge_budget():
    rng = np.random.default_rng(0)
    assert rk.plan(table(1e9, a=rng.lognormal(rng.normal(4, 1, (50, 1)), 2, (50, 30)))).helps


def test_the_budget_and_the_penalty_set_the_cost():
    runs = table(a=[[3], [30]] * 5)
    assert rk.plan(runs).cost == 16.5
    assert rk.plan(runs, budget=20, penalty=10).cost == (3 + 200) / 2
    assert rk.plan(runs, budget=1000).cost == 16.5  # no run was cut off


def test_no_attempt_outlasts_the_measured_cutoff():
    plan = rk.plan(table(a=stagnating()), budget=10_000)
    assert plan.stages[0]["cutoff"] == 10
    assert plan.baseline_cost == pytest.approx(100 * 0.7 / 0.3 + 9, rel=0.25)
    assert "cut off at 100 steps" in plan.sentence
    with pytest.raises(rk.InputError, match=r"a was cut off at 100 steps.*budget=100"):
        rk.plan(halves(), budget=200)


def test_runs_under_a_lower_cutoff_are_no_argument_for_restarts():
    rng = np.random.default_rng(0)
    runs = pd.concat([table(cutoff, a=rng.exponential(20, 500)) for cutoff in (10, 1000)])
    plan = rk.plan(runs)
    assert (plan.budget, plan.helps) == (1000, False)
    assert plan.baseline_cost == pytest.approx(rk.RTD.from_runs(runs).mean)


def test_a_coarse_clock_is_no_argument_for_restarts():
    assert rk.plan(table(a=np.floor(np.random.default_rng(0).exponential(2, 3000)))).recipe == "a"


def test_with_no_cutoff_the_longest_runs_of_a_coarse_clock_are_still_solved():
    runs = table(a=np.floor(np.random.default_rng(0).uniform(0, 4, 200)))
    unlimited, generous = (rk.plan(runs.assign(cutoff=cutoff), cores=4) for cutoff in (INF, 100))
    assert unlimited.cost == pytest.approx(generous.cost)


def test_each_instance_keeps_its_own_cutoff_as_its_budget():
    """At the lowest cutoff, only `quick` would solve anything."""
    easy = table(10, quick=[[1, 2]] * 10, sure=[[INF, 9]] * 10)
    hard = table(1000, quick=[[INF, 900]] * 20, sure=[[50, 60]] * 20)
    plan = rk.plan(pd.concat([easy, hard.assign(instance=hard.instance + 10)]))
    assert (plan.baseline, plan.baseline_cost) == ("sure", pytest.approx((10 * 14.5 + 20 * 55) / 30))
    assert "10 steps on 10 instances and 1,000 steps on 20 instances" in str(plan)


class Simulated(rk.Solver):
    """Its runs follow `law(rng, instance)`, which gives a cost and whether that is a success."""

    name, unit = "a", "steps"

    def __init__(self, law):
        self.law = law

    def fingerprint(self):
        return self.name

    def prepare(self, instance):
        def runner(batch):
            while claimed := batch.claim():
                cost, solved = self.law(np.random.default_rng(batch.seeds[claimed[0]]), instance)
                batch.finish(claimed[0], min(cost, batch.cutoff), solved=solved and cost <= batch.cutoff)

        return runner


@pytest.mark.parametrize("at", [300, 600, 900])
def test_a_solver_that_gives_up_is_started_again_at_the_predicted_cost(at):
    """Half of the runs succeed, just before the others give up, so cutting them short gains nothing."""
    solver = Simulated(lambda rng, _: (at - 1, True) if rng.random() < 0.5 else (at, False))
    runs = rk.measure(solver, 0, runs=1000, cutoff=1000)
    plan, success = rk.plan(runs, budget=20_000), runs.solved.mean()
    assert plan.helps and plan.recipe == "a, started again whenever it stops"
    assert plan.cost == pytest.approx(at / success - 1, rel=0.03)
    measured = rk.measure(plan.solver(solver), 0, runs=2000, cutoff=20_000)
    assert par(measured, plan) == pytest.approx(at / 0.5 - 1, rel=0.06)


def with_least_cost(rng, hardness):
    return hardness * (0.3 + 0.7 * rng.lognormal(0, 2, np.shape(hardness))), True


def test_restarts_on_a_test_set_still_reach_a_far_harder_instance():
    rng, solver = np.random.default_rng(0), Simulated(with_least_cost)
    cost, _ = with_least_cost(rng, np.tile(rng.lognormal(5, 0.5, (60, 1)), 10))
    plan = rk.plan(table(10**7, a=cost))
    assert plan.helps and "doubling each time" in plan.recipe and plan.stages[-1]["cutoff"] is None
    first, hardness = plan.stages[0]["cutoff"], 50_000
    assert (
        first < 0.3 * hardness
        and rk.measure(plan.solver(solver), hardness, runs=20, cutoff=10**7).solved.all()
    )
    # The solver makes just the attempts that the stages list.
    needs = Simulated(lambda *_: (5 * first, True))
    failed = itertools.takewhile(lambda stage: stage["cutoff"] < 5 * first, plan.stages)
    measured = rk.measure(plan.solver(needs), 0, runs=1, cutoff=10**7)
    assert measured.cost[0] == sum(stage["cutoff"] for stage in failed) + 5 * first


def test_a_solver_that_often_crashes_is_not_restarted():
    runs = table(a=stagnating())
    crashed = ~runs.solved & (runs.index % 2 == 0)
    runs = runs.assign(error=np.where(crashed, "segfault", ""), cost=runs.cost.mask(crashed, 0))
    plan = rk.plan(runs)
    assert (plan.recipe, plan.cost) == ("a", pytest.approx(par(runs, plan)))
    assert "crashed" in plan.sentence


def test_instances_that_a_solver_lacks_are_left_out_with_a_warning():
    runs = halves()
    with pytest.warns(rk.RtdkitWarning, match="4 of 40 instances, on which runs of b are missing"):
        assert rk.plan(runs[:-4]).n_instances == 36


@pytest.mark.parametrize(
    ("runs", "options", "message"),
    [
        (halves().assign(unit=["steps"] * 40 + ["seconds"] * 40), {}, "mix units"),
        (table(a=[INF] * 9), {}, "no run was solved within 100 steps"),
        (halves().assign(error="segfault"), {}, "no run was solved"),
        (halves(), {"budget": 1}, "no run was solved within 1 step"),
        (table(a=[0] * 9), {}, "every cost is 0"),
        (table(a=[1] * 9, b=[2]), {}, "b has 1 run, too few"),
        (table(a=[1] * 9), {"cores": 2}, "at least 10, or lower cores"),
        (halves()[:0], {}, "no runs"),
        ("runs.csv", {}, "read_runs"),
        (halves(), {"cores": 0}, "cores"),
        (halves(), {"budget": INF}, "budget"),
        (halves(), {"penalty": 0.5}, "penalty"),
    ],
)
def test_no_plan_is_a_clear_error(runs, options, message):
    with pytest.raises(rk.InputError, match=message):
        rk.plan(runs, **options)


def test_the_order_of_solvers_and_instances_does_not_matter():
    runs = halves()
    assert repr(rk.plan(runs)) == repr(rk.plan(runs[::-1]))


def test_solvers_are_rebuilt_only_from_their_full_names():
    plan = rk.plan(halves().replace({"a": "hsat", "b": "walksat"}))
    with pytest.raises(rk.InputError, match=r"'walksat' is no built-in solver's full name"):
        plan.solver()
    assert (
        plan.solver({"walksat": "walksat:noise=0.3"}).name == "schedule(hsat for 2, then walksat:noise=0.3)"
    )
    with pytest.raises(rk.InputError, match="the plan is in seconds, but hsat counts steps"):
        rk.plan(table(hsat=[1] * 5).assign(unit="seconds")).solver()


def test_a_plan_for_solvers_of_ones_own_costs_exactly_what_it_says():
    class Fixed(rk.Solver):
        name, unit = "", "steps"

        def __init__(self, name, costs):
            self.name, self.costs = name, costs

        def fingerprint(self):
            return self.name

        def prepare(self, instance):
            def runner(batch):
                while claimed := batch.claim():
                    batch.finish(claimed[0], self.costs[instance % 2], solved=True)

            return runner

    solvers, instances = [Fixed("a", [2, INF]), Fixed("b", [INF, 5])], list(range(20))
    runs = rk.measure(solvers, instances, runs=2, cutoff=100)
    for cores, cost in (1, 4.5), (2, 3.5):
        plan = rk.plan(runs, cores=cores)
        assert plan.cost == par(rk.measure(plan.solver(solvers), instances, runs=1, cutoff=100), plan) == cost


@pytest.mark.parametrize("cores", [1, 3])
def test_built_in_solvers_cost_what_the_plan_predicts(cores):
    formula = rk.read_cnf(Path(__file__).parents[1] / "data/rand3-100-430/rand3-100-430-s1-001.cnf.xz")
    plan = rk.plan(rk.measure(["hsat", "gsat"], formula, runs=1000, cutoff=5000), cores=cores)
    measured = rk.measure(plan.solver(), formula, runs=2000, cutoff=plan.budget, seed=1)
    assert plan.helps
    assert within(par(measured, plan), plan.cost_interval)


def test_the_baseline_on_aslib_is_the_published_single_best(shared):
    plan = rk.plan(rk.read_runs(shared / "public/aslib/TSP-LION2015-subset"), penalty=10)
    assert (plan.baseline, round(plan.baseline_cost, 1)) == ("eax.restart", 58.1)


@pytest.mark.slow
def test_planning_does_not_load_numba():
    code = "import sys, pandas, rtdkit; print(rtdkit.plan(pandas.DataFrame({'cost': range(1, 9)})))"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'numba' not in sys.modules"], check=True)
