"""The scoreboard

A case is instances × runs. A run costs an exponential or Weibull number times its instance's hardness, which
is lognormal with σ = 1.5. A stuck run never ends.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from error_rates import Outcome, Table, main, table
from laws import within

import rtdkit as rk


@dataclass(frozen=True)
class Case:
    """Runs that cost `scale` × their instance's hardness × a Weibull number. Some are stuck for ever."""

    instances: int
    runs: int
    cutoff: float
    shape: float = 1
    stuck: float = 0
    scale: float = 1

    def __str__(self) -> str:
        words = [f"{self.instances}×{self.runs}"]
        words += [f"cutoff {self.cutoff:g}"] if self.cutoff < math.inf else []
        words += [f"Weibull {self.shape}"] if self.shape != 1 else []
        return ", ".join(words + ([f"{self.stuck:.0%} stuck"] if self.stuck else []))

    def hardness(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.lognormal(0, 1.5 if self.instances > 1 else 0, size)

    def costs(self, rng: np.random.Generator, hardness: np.ndarray) -> np.ndarray:
        cost = self.scale * hardness * rng.weibull(self.shape, len(hardness))
        return np.where(rng.random(len(cost)) < self.stuck, math.inf, cost)

    def truth(self, hardness: np.ndarray) -> dict[str, float]:
        cost = self.costs(np.random.default_rng(0), np.resize(hardness, 2_000_000))
        solved = cost <= self.cutoff
        scores = {f"par{k}": np.where(solved, cost, k * self.cutoff).mean() for k in (2, 10)}
        return {"solved": solved.mean(), **scores}


def draw(cases: list[Case], rng: np.random.Generator) -> pd.DataFrame:
    """A solver for each case, on the same instances."""
    hardness = cases[0].hardness(rng, cases[0].instances)
    instances = [np.repeat(np.arange(case.instances), case.runs) for case in cases]
    cost = np.concatenate([c.costs(rng, hardness[i]) for c, i in zip(cases, instances, strict=True)])
    solver, cutoff = np.repeat(np.arange(len(cases)), list(map(len, instances))), cases[0].cutoff
    columns = {"solver": solver, "instance": np.concatenate(instances), "cost": np.minimum(cost, cutoff)}
    return pd.DataFrame(columns | {"cutoff": cutoff})


def equal_score(case: Case, other: Case) -> Case:
    """`case`, slowed until it has the PAR2 of `other`."""
    hardness = case.hardness(np.random.default_rng(1), 2_000_000)
    goal = other.truth(hardness)["par2"]
    for _ in range(8):
        case = replace(case, scale=case.scale * goal / case.truth(hardness)["par2"])
    return case


@table(samples=500)
def winners() -> Table:
    """Telling a solver from the leader

    All solvers have the same PAR2, except in the last three rows. Rare stuck runs defeat both methods,
    because many samples hold none.
    """

    def trial(field: list[Case], rng: np.random.Generator) -> Outcome:
        board = rk.scoreboard(draw(field, rng))
        return {
            "by the ratio": board.ratios.eval("ratio_low > 1 or ratio_high < 1").any(),
            "by the means": len(board.rivals) < len(field) - 1,
        }

    usual, stuck = Case(30, 10, math.inf), Case(1, 100, 100, stuck=0.01)
    for case in Case(1, 10, 3), Case(5, 20, 20), Case(100, 1, 20):
        yield str(case), partial(trial, [case] * 2)
    yield f"{usual}, seven solvers", partial(trial, [usual] * 7)
    yield "30×3 against 30×30", partial(trial, [replace(usual, runs=3), replace(usual, runs=30)])
    yield f"{stuck} against none", partial(trial, [equal_score(replace(stuck, stuck=0), stuck), stuck])
    for case, scale in (usual, 1.3), (Case(100, 1, 20), 2), (Case(1, 50, 10), 2):
        yield f"{case}, against ×{scale}", partial(trial, [case, replace(case, scale=scale)])


@table(samples=500)
def scores() -> Table:
    """Coverage of the scores' intervals"""

    def trial(case: Case, truth: dict[str, float], rng: np.random.Generator) -> Outcome:
        row = rk.scoreboard(draw([case], rng)).table.iloc[0]
        return {name: within(x, (row[f"{name}_low"], row[f"{name}_high"])) for name, x in truth.items()}

    for case in Case(1, 10, 3), Case(50, 1, 100), Case(30, 1, math.inf), Case(1, 100, 1000, stuck=0.01):
        truth = case.truth(case.hardness(np.random.default_rng(1), 2_000_000))
        yield str(case), partial(trial, case, truth)


if __name__ == "__main__":
    main()
