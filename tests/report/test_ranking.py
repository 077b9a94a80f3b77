import numpy as np
import pytest
from report.cases import answer, exponential, one_run_each, pitfalls, sample, stagnating, summary, table
from scipy import stats

import rtdkit as rk
from rtdkit.report import assess


class Found:
    """The parts of a summary that are about comparing."""

    def __init__(self, runs, **options):
        document = summary(runs, **options)
        self.text, self.headline = answer(document, "ranking"), document["headline"]
        self.checks = {each["check"]: each["status"] for each in document["pitfalls"]}
        self.comparisons, self.pairs, self.budgets = (
            document[k] for k in ("comparisons", "pairs", "budgets")
        )


def once_each(cutoff=np.inf, **costs):
    """One run of each solver on each instance."""
    return table(*(sample([c], name, str(i), cutoff) for name in costs for i, c in enumerate(costs[name])))


@pytest.mark.slow
def test_the_reference_runs_of_hsat_and_gwsat_cross(shared):
    runs = rk.read_runs(shared / "reference/ubcsat-runs.csv.gz")
    found = Found(runs[runs.instance.str.contains("uf100-082") & runs.solver.str.match("hsat|gwsat")])
    assert 1000 < found.comparisons[0]["crossings"][0] < 5000 and found.checks["crossing"] == "found"


def test_the_winners_are_counted_by_budget():
    easy = [sample(exponential(300, 5, seed=seed), solver, "easy") for seed, solver in enumerate("ab")]
    hard = sample(stagnating(300), "a", "hard", 5000), sample(exponential(300), "b", "hard", 5000)
    wins = assess(table(*easy, *hard)).tables["budgets"]
    rows = {budget: [str(cell) for cell in cells] for budget, *cells in wins.rows}
    assert (wins.heading[1:], rows["100 steps"], rows["5,000 steps"]) == (["a", "b"], ["1", "–"], ["–", "1"])


def test_one_run_of_each_instance_is_ranked_by_a_sign_test():
    runs = one_run_each()
    cost = runs.pivot(index="instance", columns="solver", values="cost")
    wins = int((cost.quick < cost.slow).sum()), int((cost.slow < cost.quick).sum())
    found = Found(runs)
    (pair,) = found.pairs
    assert (pair["a_faster"], pair["b_faster"]) == wins
    assert pair["sign_pvalue"] == pytest.approx(stats.binomtest(wins[0], sum(wins)).pvalue)
    assert "quick usually finishes first on more instances" in found.text and not found.comparisons


def test_more_runs_win_neither_test_over_the_set():
    rng = np.random.default_rng(0)
    parts = [
        sample(rng.exponential(1000, runs), solver, str(i), cutoff=100)
        for solver, runs in [("few", 2), ("many", 40)]
        for i in range(30)
    ]
    (pair,) = Found(table(*parts)).pairs
    assert pair["sign_pvalue"] > 0.05 and pair["solved_pvalue"] > 0.05


def test_a_faster_solver_that_solves_less_is_not_ranked_first():
    hardness = np.arange(100.0, 160)
    quick, sure = np.where(hardness < 148, 0.9 * hardness, np.inf), np.where(hardness > 101, hardness, np.inf)
    found = Found(once_each(1e4, quick=quick, sure=sure))
    (pair,) = found.pairs
    assert (pair["a_solved"], pair["b_solved"]) == (48, 58)
    assert pair["solved_pvalue"] == pytest.approx(stats.chi2.sf((12 - 2 - 1) ** 2 / 14, 1))  # McNemar's
    assert found.text.startswith("sure wins")
    assert "quick usually finishes first on more instances; sure solves more" in found.text


def test_one_more_solved_instance_does_not_decide():
    found = Found(once_each(100, quick=[1] * 29 + [np.inf], sure=[2] * 30))
    assert "solves more" not in found.text and found.text.startswith("Nobody wins")


def test_a_test_that_favours_one_solver_does_not_vouch_for_the_other():
    """a solves a little more of many runs on one instance, and b wins the single runs on two others."""
    many = [
        sample(np.random.default_rng(0).permutation([1] * n + [np.inf] * (300 - n)), name, cutoff=9)
        for name, n in [("a", 250), ("b", 150)]
    ]
    found = Found(table(*many, once_each(9, a=[np.inf] * 2, b=[1] * 2)))
    (pair,) = found.pairs
    assert pair["b_solved"] > pair["a_solved"] and pair["solved_pvalue"] == 1


def test_a_faster_solver_that_loses_more_than_it_gains_is_qualified():
    found = Found(once_each(a=[1] * 18 + [100] * 2, b=[2] * 20))
    assert found.text.startswith("b has the lowest PAR2") and "less on 18 of 20 instances" in found.text


def test_a_rival_that_sticks_does_not_dominate_and_the_curves_may_cross():
    found = Found(table(sample(np.r_[exponential(97, 50), [1e5] * 3]), sample(exponential(100, 200, 1), "b")))
    (row,) = found.comparisons
    assert (row["verdict"], row["objection"], row["faster"]) == ("undecided", "mean", None)
    assert row["ratio_low"] < row["ratio"] < row["ratio_high"] and row["ratio"] > 10
    assert "dominates" not in found.text and found.checks["crossing"] == "found"


def test_a_difference_that_no_budget_shows_is_told():
    grid = np.ceil(stats.expon.ppf((np.arange(100) + 0.5) / 100) * [[0.75], [1.2]])
    found = Found(table(sample(grid[0]), sample(grid[1], "b")))
    assert (found.comparisons[0]["verdict"], found.comparisons[0]["faster"]) == ("undecided", "a")
    assert "a is faster overall" in found.text


def test_crashing_on_hard_instances_does_not_flatter_a_solver():
    found = Found(once_each(fragile=[1] * 5 + [np.nan] * 25, sound=range(10, 40)))
    assert (
        found.text.startswith("sound has the lowest PAR2")
        and "sound usually finishes first on more" in found.text
    )
    assert (found.pairs[0]["a_solved"], found.pairs[0]["b_solved"]) == (5, 30)


@pytest.mark.parametrize("cutoff", [np.inf, 1e6])
def test_crashing_in_long_runs_does_not_flatter_a_solver(cutoff):
    cost = exponential(300, 100)
    fragile = sample(np.where(cost < 120, cost, np.nan), cutoff=cutoff)
    runs = table(fragile, sample(exponential(300, 700, 1), "b", cutoff=cutoff))
    counted, dropped = Found(runs), Found(runs, drop_crashed=True)
    assert counted.comparisons[0]["verdict"] == "cross" and counted.budgets[-1]["best"] == "b"
    assert "are left out, which flatters" in dropped.headline["caution"]
    assert counted.comparisons[0]["ratio"] > 1 and counted.text.startswith("b wins")


@pytest.mark.parametrize("crashes", [0, 3])
def test_giving_up_early_does_not_flatter_a_solver(crashes):
    cost = np.r_[[np.nan] * crashes, exponential(300, 100)]
    quitter = sample(cost, cutoff=1e6)
    quitter.loc[(cost > 120) & (cost < 200), "solved"] = False
    runs = table(quitter, sample(exponential(300, 700, 1), "b", cutoff=1e6))
    found = Found(runs)
    assert found.comparisons[0]["verdict"] == "cross" and found.budgets[-1]["best"] == "b"
    costs = [own.cost.fillna(1e6).sum() / own.solved.sum() for _, own in runs.groupby("solver")]
    assert found.comparisons[0]["ratio"] == pytest.approx(costs[0] / costs[1])


@pytest.mark.parametrize("drop", [False, True])
def test_a_solver_that_always_crashes_is_named_and_the_rest_are_ranked(drop):
    runs = table(sample([np.nan] * 50, "broken"), sample(exponential(50)))
    assert Found(runs, drop_crashed=drop).text.startswith("a solves 100%" if drop else "Only a solved")
    found = Found(table(runs, sample(exponential(50, 1e5, 1), "b")), drop_crashed=drop)
    assert "a dominates" in found.text and "(broken" in found.headline["caution"]


@pytest.mark.parametrize("doubt", ["repeated-seeds", "drift"])
def test_a_comparison_of_dependent_runs_is_withheld(doubt):
    if doubt == "drift":
        doubtful = sample(exponential(300) * np.geomspace(1, 20, 300))
    else:
        seeds = np.random.default_rng(0).integers(0, 10, 300)
        doubtful = sample(exponential(10, 4000)[seeds]).assign(seed=seeds)
    sound = [
        sample(exponential(300, m, m), name).assign(seed=np.arange(300)) for name, m in [("b", 9), ("c", 90)]
    ]
    alone, among = Found(table(doubtful, sound[0])), Found(table(doubtful, *sound))
    assert "verdict: withheld" in alone.text and "wins" not in alone.text
    assert [warning["check"] for warning in alone.headline["warnings"]][:1] == [doubt]
    assert alone.checks["crossing"] == "not applicable"
    assert [row["withheld"] for row in among.comparisons] == [[doubt], [doubt], []]
    assert [row["verdict"] for row in among.comparisons] == ["undecided", "undecided", "a dominates"]
    assert not any(row["significant"] for row in among.budgets)


def test_drift_spares_solvers_that_were_timed_in_turn():
    slowing = np.geomspace(1, 20, 300)
    runs = table(*(sample(exponential(300, m, m) * slowing, f"s{m}", unit="seconds") for m in (1, 9)))
    assert Found(runs).comparisons[0]["withheld"] == ["drift"]
    runs.attrs["setup"] = [{"solvers": [{"name": "s1"}, {"name": "s9"}]}]
    found = Found(runs)
    assert found.checks["drift"] == "found" and "s1 dominates" in found.text


def test_a_solver_that_crashes_wherever_it_meets_a_rival_is_named():
    runs = table(sample([np.nan] * 9, "b"), sample(exponential(9), "b", "own"), sample(exponential(9)))
    assert "crashed (b" in pitfalls(summary(runs))["crashes"] and "a dominates" in Found(runs).text


def test_programs_with_no_randomness_are_still_compared():
    assert "a dominates" in Found(table(sample([100] * 30), sample([200] * 30, "b"))).text


@pytest.mark.parametrize("other", [{"unit": "seconds"}, {"instance": "y"}])
def test_unlike_measurements_are_not_compared(other):
    found = Found(table(sample(exponential(50)), sample(exponential(50, 1), "b", **other)))
    assert not found.pairs and found.comparisons == [] and found.checks["unlike"] == "found"
