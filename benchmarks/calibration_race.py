"""Races

Each sample is a whole race, of up to 320 runs unless stated. A run's cost is drawn from the named law, with a
median of 1, times its instance's hardness, which ranges from 0.22 to 4.5. The last table needs ../shared.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from error_rates import Outcome, Table, main, table
from laws import LAWS
from scipy import optimize

import rtdkit as rk
from rtdkit.experiment.protocol import Batch
from rtdkit.runs.status import CENSORED, SOLVED

SATLIB = Path(__file__).resolve().parents[2] / "shared/satlib/uf100-430"
GRID = (np.arange(200_000) + 0.5) / 200_000  # a law is replaced by these quantiles, so its mean is exact


class Simulated(rk.Solver):
    """Draws each run's cost from the array that `costs` gives for the instance."""

    name, unit = "", "steps"

    def __init__(self, name: str, costs: list[np.ndarray]) -> None:
        self.name, self.costs = name, costs

    def fingerprint(self) -> str:
        return self.name

    def prepare(self, instance: int) -> Callable:
        def runner(batch: Batch) -> None:
            if batch.claim(len(batch.seeds)):
                cost = np.random.default_rng(batch.seeds[0]).choice(self.costs[instance], len(batch.seeds))
                batch.cost[:] = np.minimum(cost, batch.cutoff)
                batch.status[:] = np.where(cost <= batch.cutoff, SOLVED, CENSORED)

        return runner


def typical(costs: list[np.ndarray], cutoff: float) -> float:
    """The true geometric mean of PAR2."""
    return math.exp(np.mean([math.log(np.where(own <= cutoff, own, 2 * cutoff).mean()) for own in costs]))


@dataclass(frozen=True)
class Field:
    """A solver of the first law, against `others` of the second."""

    first: str
    second: str = ""  # by default, the same
    others: int = 1
    instances: int = 1
    cutoff: float = math.inf

    def __str__(self) -> str:
        words = [f"{self.first} against {self.second}" if self.second else self.first]
        words += [f"{self.others + 1} solvers"] if self.others > 1 else []
        words += [f"{self.instances} instances"] if self.instances > 1 else []
        return ", ".join(words + ([f"cutoff {self.cutoff:g}"] if self.cutoff < math.inf else []))

    def costs(self, law: str, scale: float = 1) -> list[np.ndarray]:
        hardness = np.geomspace(20**-0.5, 20**0.5, self.instances) if self.instances > 1 else [1]
        quantiles = LAWS[law][0].ppf(GRID) / 100
        return [scale * each * quantiles for each in hardness]

    def solvers(self, ratio: float) -> list[Simulated]:
        """The others are slowed until the first's typical cost is `ratio` times theirs."""
        first, second = self.costs(self.first), self.costs(self.second or self.first)
        goal = typical(first, self.cutoff) / ratio
        scale = optimize.brentq(lambda x: typical([x * own for own in second], self.cutoff) - goal, 0.01, 200)
        second = [scale * own for own in second]
        return [Simulated("first", first), *(Simulated(f"other {i}", second) for i in range(self.others))]


def run(solvers: list[Simulated], cutoff: float, rng: np.random.Generator, **options: float) -> rk.Race:
    instances, seed = range(len(solvers[0].costs)), int(rng.integers(2**30))
    return rk.race(solvers, instances, cutoff=cutoff, seed=seed, workers=1, **{"runs": 320} | options)


@table(samples=200)
def equal() -> Table:
    """Dropping one of equal solvers

    All solvers have the same typical cost, and `within` is 0, so that the race takes every look. The last two
    rows break the method's assumption: half or more of the second solver's cost lies in rare runs.
    """

    def trial(solvers: list[Simulated], cutoff: float, rng: np.random.Generator) -> Outcome:
        left = run(solvers, cutoff, rng, within=0).survivors
        return {
            "the first is dropped": "first" not in left,
            "the second is dropped": "other 0" not in left,
            "any is dropped": len(left) < len(solvers),
        }

    for field in (
        Field("exponential"),
        Field("exponential", others=8),
        Field("exponential", cutoff=0.3),
        Field("Pareto 1.5"),
        Field("3% stuck", cutoff=100),
        Field("lognormal 0.1", "exponential"),
        Field("lognormal 0.1", "lognormal 2"),
        Field("exponential", "Pareto 1.5"),
        Field("exponential", instances=10),
        Field("lognormal 2", others=3, instances=5),
        Field("Weibull 2", "Weibull 0.5", instances=10, cutoff=2),
        Field("lognormal 0.1", "exponential", instances=40),
        Field("exponential", "lognormal 2", instances=40),
        Field("exponential", "Pareto 1.5", instances=10),
        Field("exponential", "1% slow"),
        Field("exponential", "3% stuck", instances=10, cutoff=100),
    ):
        yield str(field), partial(trial, field.solvers(1), field.cutoff)


@table(samples=200)
def stopping() -> Table:
    """Stopping by `within`

    The first solver is 11% cheaper than the others, and `within` is 10%. A race of up to 1,000 runs is wrong
    if it is decided for another solver.
    """

    def trial(solvers: list[Simulated], cutoff: float, rng: np.random.Generator) -> Outcome:
        race = run(solvers, cutoff, rng, runs=1000)
        return {
            "decided": race.decided,
            "wrong": race.decided and race.best != "first",
            "the best is dropped": "first" not in race.survivors,
        }

    for field in (
        Field("exponential"),
        Field("exponential", cutoff=0.5),
        Field("exponential", others=3, instances=5),
        Field("Weibull 2", "Weibull 0.5", instances=10, cutoff=2),
        Field("exponential", "lognormal 2", instances=10),
    ):
        yield str(field), partial(trial, field.solvers(0.89), field.cutoff)


@table(samples=100)
def noise() -> Table:
    """Tuning WalkSAT's noise

    Noise settings from 0.1 to 0.9 race on 20 formulas of SATLIB's uf100-430, with a cutoff of 100,000 steps
    and up to 256 runs. Runs are drawn from 1,000 real ones of each setting and formula, so the best is known.
    The work is in steps, as a share of 256 runs of each.
    """
    formulas, cutoff = rk.read_cnfs(SATLIB)[:20], 100_000
    pool = rk.measure([rk.WalkSAT(noise=i / 10) for i in range(1, 10)], formulas, cutoff=cutoff, seed=1)
    costs = pool["cost"].where(pool["solved"], math.inf).to_numpy().reshape(9, len(formulas), -1)
    solvers = [Simulated(name, list(own)) for name, own in zip(pool["solver"].unique(), costs, strict=True)]
    truth = {solver.name: typical(solver.costs, cutoff) for solver in solvers}
    best, in_full = min(truth, key=truth.get), 256 * pool["cost"].sum() / 1000

    def trial(within: float, rng: np.random.Generator) -> Outcome:
        race = run(solvers, cutoff, rng, runs=256, within=within)
        return {
            "the best is kept": best in race.survivors,
            "the choice is within 10% of it": truth[best] >= 0.9 * truth[race.best],
            "decided": race.decided,
            "work": race.runs["cost"].sum() / in_full,
            "work, as the race estimates it": 1 - race.work_saved,
        }

    for within in 0.1, 0:
        yield f"within {within}", partial(trial, within)


if __name__ == "__main__":
    main()
