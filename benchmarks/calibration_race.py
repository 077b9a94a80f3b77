"""Races

Each sample is a whole race, of up to 1,000 runs unless stated. A run's cost is drawn from the named law,
with a median of 1, times its instance's hardness, which ranges from 0.22 to 4.5.
The last table needs ../shared.
"""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from error_rates import Outcome, Table, main, table
from laws import LAWS
from scipy import optimize

import rtdkit as rk
from rtdkit.experiment.race import eliminate
from rtdkit.stats.scores import Scores

SATLIB = Path(__file__).resolve().parents[2] / "shared/satlib/uf100-430"
GRID = (np.arange(50_000) + 0.5) / 50_000  # a law is replaced by these quantiles, so its mean is exact

Pools = dict[str, list[np.ndarray]]  # by solver and instance, the costs from which runs are drawn


def race(
    pools: Pools, cutoff: float, most: int, within: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, bool, float]:
    """Race by the rule of `rk.race`, on drawn runs. Give the standings, `decided` and the work."""
    drawn = {name: np.array([rng.choice(own, most) for own in pool]) for name, pool in pools.items()}
    made, instances = {}, [str(i) for i in range(len(next(iter(pools.values()))))]

    def extend(names: list[str], size: int) -> Scores:
        made.update({name: np.sort(drawn[name][:, :size]) for name in names})
        cost = np.hstack(list(made.values())).ravel()
        sizes = np.tile([own.shape[1] for own in made.values()], (len(instances), 1))
        cost, cutoffs = np.where(cost <= cutoff, cost, math.inf), np.full(len(instances), cutoff)
        return Scores(list(made), instances, "steps", cutoffs, sizes, cost, np.ones(len(cost)), {}, ())

    standings, decided = eliminate(list(pools), extend, most, within, 0.05)
    return standings.set_index("solver"), decided, sum(np.minimum(own, cutoff).sum() for own in made.values())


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

    def pools(self, ratio: float) -> Pools:
        """The others are slowed until the first's typical cost is `ratio` times theirs."""
        first, second = self.costs(self.first), self.costs(self.second or self.first)
        goal = typical(first, self.cutoff) / ratio
        scale = optimize.brentq(lambda x: typical([x * own for own in second], self.cutoff) - goal, 0.01, 200)
        second = [scale * own for own in second]
        return {"first": first} | {f"other {i}": second for i in range(self.others)}


@table(samples=500)
def equal() -> Table:
    """Dropping one of equal solvers

    All solvers have the same typical cost, and `within` is 0, so that the race takes every look. The first
    six rows played no part in the design of the rule. The last two break its assumption: half or more of the
    second solver's cost lies in rare runs.
    """

    def trial(pools: Pools, cutoff: float, rng: np.random.Generator) -> Outcome:
        dropped = race(pools, cutoff, 1000, 0, rng)[0]["dropped"]
        return {
            "the first is dropped": dropped["first"],
            "the second is dropped": dropped["other 0"],
            "any is dropped": dropped.any(),
        }

    for field in (
        Field("lognormal 1", others=3, cutoff=3),
        Field("Weibull 0.5", others=5),
        Field("shifted", "gamma 3", instances=7),
        Field("onset", "Weibull 0.8", instances=20, cutoff=5),
        Field("lognormal 1", "Pareto 1.5", instances=3, cutoff=20),
        Field("plateau", instances=6, cutoff=20),
        Field("exponential"),
        Field("exponential", others=8),
        Field("exponential", cutoff=0.3),
        Field("Pareto 1.5"),
        Field("3% stuck", cutoff=100),
        Field("lognormal 0.1", "exponential"),
        Field("lognormal 0.1", "lognormal 2"),
        Field("exponential", "Pareto 1.5"),
        Field("Weibull 2", "Weibull 0.5"),
        Field("Weibull 2", "lognormal 2", cutoff=50),
        Field("Weibull 2", "Pareto 1.5", instances=2),
        Field("gamma 3", "lognormal 2", instances=4),
        Field("3% stuck", instances=5, cutoff=100),
        Field("exponential", instances=10),
        Field("lognormal 2", others=3, instances=5),
        Field("Weibull 2", "Weibull 0.5", instances=10, cutoff=2),
        Field("lognormal 0.1", "exponential", instances=40),
        Field("exponential", "lognormal 2", instances=40),
        Field("exponential", "Pareto 1.5", instances=10),
        Field("exponential", "1% slow"),
        Field("exponential", "3% stuck", instances=10, cutoff=100),
    ):
        yield str(field), partial(trial, field.pools(1), field.cutoff)


@table(samples=500)
def stopping() -> Table:
    """Stopping by `within`

    The first solver is 11% cheaper than the others, and `within` is 10%. A race is wrong if it is
    decided for another solver.
    """

    def trial(pools: Pools, cutoff: float, rng: np.random.Generator) -> Outcome:
        standings, decided, _ = race(pools, cutoff, 1000, 0.1, rng)
        return {
            "decided": decided,
            "wrong": decided and standings.index[0] != "first",
            "the best is dropped": standings["dropped"]["first"],
        }

    for field in (
        Field("exponential"),
        Field("exponential", cutoff=0.5),
        Field("exponential", others=3, instances=5),
        Field("Weibull 2", "Weibull 0.5", instances=10, cutoff=2),
        Field("exponential", "lognormal 2", instances=10),
    ):
        yield str(field), partial(trial, field.pools(0.89), field.cutoff)


@table(samples=300)
def noise() -> Table:
    """Tuning WalkSAT's noise

    Noise settings from 0.1 to 0.9 race on 20 formulas of SATLIB's uf100-430, with a cutoff of 100,000 steps
    and up to 256 runs. Runs are drawn from 1,000 real ones of each setting and formula, so the best is known.
    The work is in steps, as a share of 256 runs of each.
    """
    formulas, cutoff = rk.read_cnfs(SATLIB)[:20], 100_000
    runs = rk.measure([rk.WalkSAT(noise=i / 10) for i in range(1, 10)], formulas, cutoff=cutoff, seed=1)
    costs = runs["cost"].where(runs["solved"], math.inf).to_numpy().reshape(9, len(formulas), -1)
    pools = dict(zip(runs["solver"].unique(), map(list, costs), strict=True))
    truth = {name: typical(own, cutoff) for name, own in pools.items()}
    best, in_full = min(truth, key=truth.get), 256 * runs["cost"].sum() / 1000

    def trial(within: float, rng: np.random.Generator) -> Outcome:
        standings, decided, work = race(pools, cutoff, 256, within, rng)
        return {
            "the best is kept": not standings["dropped"][best],
            "the choice is within 10% of it": truth[best] >= 0.9 * truth[standings.index[0]],
            "decided": decided,
            "work": work / in_full,
        }

    for within in 0.1, 0:
        yield f"within {within}", partial(trial, within)


if __name__ == "__main__":
    main()
