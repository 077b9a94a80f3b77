import math

import numpy as np
import pytest
from experiment.toys import Modulo
from pandas.testing import assert_frame_equal

import rtdkit as rk
from rtdkit.experiment.race import eliminate
from rtdkit.report import assess
from rtdkit.stats.scores import Scores


class Scaled(Modulo):
    """On the instance n, a run costs `factor` times a number that is uniform from 1 to n."""

    def __init__(self, name, factor=1.0, unit="steps", log=None, fails_after=math.inf):
        super().__init__(name)
        self.factor, self.unit, self.fails_after = factor, unit, fails_after
        self.log = [] if log is None else log

    def prepare(self, instance):
        def run(batch):
            while claimed := batch.claim():
                if len(self.made) >= self.fails_after:
                    raise KeyboardInterrupt
                seed = int(batch.seeds[claimed[0]])
                self.made.append(seed)
                self.log.append(self.name)
                batch.finish(claimed[0], self.factor * (seed % instance + 1), solved=True)

        return run


def field(**options):
    return [Scaled("slow", 8, **options), Scaled("near", 1.5, **options), Scaled("quick", **options)]


SET = [100, 300, 1000]


@pytest.mark.parametrize("stored", [False, True])
def test_the_runs_are_those_of_measure_and_each_is_made_once(stored, tmp_path):
    solvers = field()
    race = rk.race(solvers, iter(SET), seed=3, within=0, store=tmp_path if stored else None)
    assert (race.best, race.survivors, race.decided) == ("quick", ("quick",), True)
    runs = race.table.set_index("solver")["runs"]
    assert runs["slow"] < runs["near"] == runs["quick"] < 1000
    for solver in solvers:
        assert len(solver.made) == 3 * runs[solver.name]
        own = race.runs[race.runs["solver"] == solver.name].reset_index(drop=True)
        assert_frame_equal(own, rk.measure(solver, SET, runs=runs[solver.name], seed=3))


def test_the_ratios_are_the_scoreboards_and_their_intervals_hold_the_truth():
    race = rk.race(field(), SET, cutoff=10_000)
    table = race.table[1:]
    assert list(table["ratio"]) == pytest.approx(list(rk.scoreboard(race.runs).ratios["ratio"]))
    assert (table["ratio_low"] < [1.5, 8]).all() and (table["ratio_high"] > [1.5, 8]).all()


def test_the_work_saved_is_close_to_what_the_full_experiment_shows():
    race = rk.race(field(), SET, runs=200)
    share = race.runs["cost"].sum() / rk.measure(field(), SET, runs=200)["cost"].sum()
    assert 1 - race.work_saved == pytest.approx(share, rel=0.2)


def test_equal_solvers_stop_by_within_or_when_the_runs_run_out():
    twins = [Scaled("a"), Scaled("b")]
    close = rk.race(twins, SET, within=0.25)
    assert close.decided and len(close.survivors) == 2 and close.table["runs"][0] < 1000
    assert close.table["ratio_low"][1] >= 0.75 and close.sentence.startswith(f"Choose {close.best}.")
    open_ended = rk.race(twins, SET, runs=25, within=0.01)
    assert not open_ended.decided and list(open_ended.table["runs"]) == [25, 25]
    assert open_ended.work_saved == 0 and "undecided" in open_ended.sentence


def test_an_interrupted_race_resumes_from_its_store(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        rk.race(field(fails_after=45), SET, store=tmp_path, workers=1)
    kept, solvers = len(rk.read_runs(tmp_path)), field()
    resumed = rk.race(solvers, SET, store=tmp_path)
    assert_frame_equal(resumed.runs, rk.race(field(), SET).runs)
    assert kept > 90 and sum(len(solver.made) for solver in solvers) == len(resumed.runs) - kept
    again = rk.race(field(fails_after=0), SET, store=tmp_path)
    assert repr(again) == repr(resumed) and "race" in again.runs.attrs["setup"][0]


def test_timed_runs_stay_mixed_in_later_rounds():
    log = []
    rk.race([Scaled(name, unit="seconds", log=log) for name in "abc"], 100, runs=40, within=0, workers=1)
    turns = np.reshape(log, (40, 3))
    assert (np.sort(turns) == list("abc")).all() and len(set(turns[20:, 0])) == 3


def test_solvers_that_solve_nothing():
    race = rk.race([Scaled("a", 10), Scaled("b", 10)], 100, cutoff=5)
    assert not race.decided and race.sentence.startswith("No solver solved anything")
    assert 10 < race.table["runs"][0] < 1000  # ten time-outs do not rule out a fair chance of success
    assert rk.race([Scaled("a", 1000), Scaled("b")], 100, cutoff=500).survivors == ("b",)


def test_runs_that_cost_nothing():
    assert rk.race([Scaled("a"), Scaled("free", 0)], SET).survivors == ("free",)
    assert len(rk.race([Scaled("a", 0), Scaled("b", 0)], SET, runs=20).survivors) == 2


@pytest.mark.slow
def test_a_crash_counts_as_unsolved_and_is_not_made_again():
    def fragile(instance, seed, cutoff):
        return 1 / (seed % 2), True

    race = rk.race([rk.Function(fragile, unit="steps"), Scaled("sound")], 10, cutoff=100, workers=1)
    crashes = race.runs["error"].count()
    assert race.survivors == ("sound",) and crashes > 0
    assert f"{crashes} runs crashed" in repr(race) and "ZeroDivisionError" in repr(race)


@pytest.mark.parametrize(
    ("solvers", "options", "message"),
    [
        ("walksat", {}, "at least two different solvers"),
        (["walksat", "walksat:noise=0.5"], {}, "at least two different solvers"),
        ([Scaled("a"), Scaled("b", unit="seconds")], {}, "a counts steps and b counts seconds"),
        (field(), {"within": 10}, "within must be a number from 0 to 1"),
        (field(), {"runs": 1}, "runs must be a whole number from 2"),
    ],
)
def test_bad_input(solvers, options, message):
    with pytest.raises(rk.InputError, match=message):
        rk.race(solvers, 100, **options)


def test_two_runs_give_no_interval_to_print():
    assert "(too uncertain for an interval)" in repr(rk.race([Scaled("a"), Scaled("b")], 100, runs=2))


def test_it_prints_who_was_dropped_and_when():
    race = rk.race([Scaled("<slow>", 50), Scaled("quick")], SET)
    assert "<slow>  dropped after 10 runs" in repr(race) and "saved about 99% of the work" in repr(race)
    assert "&lt;slow&gt;" in race._repr_html_() and "quick wins" in race._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_summary_says_that_the_runs_flatter_the_winner(suffix, tmp_path):
    rk.write_runs(rk.race(field(), 100).runs, path := tmp_path / f"runs.{suffix}")
    assert "flatter" in assess(rk.read_runs(path)).to_text()
    rk.write_runs(rk.measure(field(), 100, runs=20), path)
    assert "flatter" not in assess(rk.read_runs(path)).to_text()


@pytest.mark.slow
def test_equal_solvers_are_seldom_told_apart():
    """At a level of 50%, a race that did not share it among rounds and pairs would err nearly always."""
    solvers = [Scaled(name) for name in "abcd"]
    races = [rk.race(solvers, 1000, runs=80, within=0, level=0.5, seed=seed, workers=1) for seed in range(16)]
    assert sum(len(race.survivors) < 4 for race in races) <= 8


@pytest.mark.slow
def test_a_steady_solver_is_seldom_dropped_for_a_heavy_tailed_one_of_the_same_mean():
    rng = np.random.default_rng(0)

    def steady_is_dropped():
        costs = np.array([np.full(160, math.exp(2)), rng.lognormal(0, 2, 160)])

        def extend(names, size):
            cost, sizes = np.sort(costs[:, :size]).ravel(), np.array([[size, size]])
            return Scores(names, ["x"], "steps", np.array([math.inf]), sizes, cost, np.ones(2 * size), {}, ())

        standings, _ = eliminate(["steady", "heavy"], extend, 160, 0, 0.05)
        return standings.set_index("solver")["dropped"]["steady"]

    assert np.mean([steady_is_dropped() for _ in range(200)]) <= 0.05


@pytest.mark.slow
def test_the_command(cli):
    programs = "--command 'echo n=1 {seed}' --name one --command 'echo n=9 {seed}' --name nine"
    line = f"run x {programs} --cost 'n=(\\d+)' --solved 0"
    printed = cli(f"{line} --race --within 0.05 --out runs.csv").out
    assert "one wins" in printed and "dropped after 10 runs" in printed and "Wrote 20 runs" in printed
    assert rk.read_runs("runs.csv").attrs["setup"][0]["race"] == {"runs": 1000, "within": 0.05}
    assert "add --race" in cli(f"{line} --within 0.05", 2).err
    assert "--within must be a number from 0 to 1" in cli(f"{line} --race --within 5", 2).err
    assert "leave out --value" in cli(f"{line} --race --value 'n=(.)'", 2).err
