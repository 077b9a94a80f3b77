"""The error rates of docs/scoreboard.md, by simulation where the truth is known.

Usage: python benchmarks/calibration_scoreboard.py [--samples N] [TABLE ...]
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from calibration import Outcome, Table, main, within

import rtdkit as rk
from rtdkit.report import headline
from rtdkit.report.findings import Findings


@dataclass(frozen=True)
class Case:
    """Runs that cost `scale` × their instance's hardness × a Weibull number. Some are stuck for ever."""

    instances: int
    runs: int
    cutoff: float
    shape: float = 1
    stuck: float = 0
    scale: float = 1
    sigma: float = 1.5  # of the log of the instances' hardness

    def __str__(self) -> str:
        words = [f"{self.instances} × {self.runs}", f"cutoff {self.cutoff:g}"]
        words += [f"Weibull {self.shape}"] if self.shape != 1 else []
        words += [f"σ = {self.sigma:g}"] if self.sigma != 1.5 else []
        words += [f"{self.stuck:.0%} stuck"] if self.stuck else []
        return ", ".join(words + ([f"slowed by {self.scale:.3g}"] if self.scale != 1 else []))

    def hardness(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.lognormal(0, self.sigma if self.instances > 1 else 0, size)

    def costs(self, rng: np.random.Generator, hardness: np.ndarray) -> np.ndarray:
        cost = self.scale * hardness * rng.weibull(self.shape, len(hardness))
        return np.where(rng.random(len(cost)) < self.stuck, math.inf, cost)

    def truth(self, hardness: np.ndarray) -> dict[str, float]:
        cost = self.costs(np.random.default_rng(0), np.resize(hardness, 2_000_000))
        solved = cost <= self.cutoff
        scores = {f"par{k}": np.where(solved, cost, k * self.cutoff).mean() for k in (2, 10)}
        return {"solved": solved.mean(), **scores}


def table(cases: list[Case], rng: np.random.Generator, hardness: np.ndarray | None = None) -> pd.DataFrame:
    """A solver for each case, on the same instances."""
    hardness = cases[0].hardness(rng, cases[0].instances) if hardness is None else hardness
    instances = [np.repeat(np.arange(case.instances), case.runs) for case in cases]
    cost = np.concatenate([c.costs(rng, hardness[i]) for c, i in zip(cases, instances, strict=True)])
    solver, cutoff = np.repeat(np.arange(len(cases)), list(map(len, instances))), cases[0].cutoff
    columns = {"solver": solver, "instance": np.concatenate(instances), "cost": np.minimum(cost, cutoff)}
    return pd.DataFrame(columns | {"cutoff": cutoff})


def coverage() -> Table:
    cases = [Case(1, 10, 3), Case(1, 100, 5), Case(1, 100, math.inf), Case(1, 30, math.inf, shape=0.5)]
    cases += [Case(5, 20, 20), Case(20, 1, 5), Case(50, 1, 100), Case(200, 1, 20), Case(30, 1, math.inf)]
    cases += [Case(1, 100, 1000, stuck=0.01)]
    fixed = [Case(5, 3, 20), Case(5, 20, 20), Case(30, 5, 20, shape=0.5)]
    for case, over in [(case, None) for case in cases] + [(case, "runs") for case in fixed]:
        hardness = case.hardness(np.random.default_rng(1), case.instances if over else 2_000_000)
        truth, same = case.truth(hardness), hardness if over else None

        def trial(rng: np.random.Generator, given: tuple = (case, over, truth, same)) -> Outcome:
            case, over, truth, same = given
            row = rk.scoreboard(table([case], rng, same), over=over).table.iloc[0]
            return {name: within(x, (row[f"{name}_low"], row[f"{name}_high"])) for name, x in truth.items()}

        yield f"{case}{', over runs' if over else ''}", trial


def equal_score(case: Case, other: Case) -> Case:
    """`case`, slowed until it has the PAR2 of `other`."""
    hardness = case.hardness(np.random.default_rng(1), 2_000_000)
    goal = other.truth(hardness)["par2"]
    for _ in range(8):
        case = replace(case, scale=case.scale * goal / case.truth(hardness)["par2"])
    return case


def neighbours() -> Table:
    fields = [[case] * 2 for case in (Case(1, 5, 3), Case(1, 100, 5), Case(8, 10, 20), Case(100, 1, 20))]
    fields += [[Case(30, 1, 20)] * 5, [Case(1, 5, 4), Case(1, 200, 4)]]
    unlike = Case(1, 30, 20, shape=0.5), Case(1, 30, 100, stuck=0.01), Case(1, 100, 100, stuck=0.04)
    fields += [[equal_score(replace(case, shape=1, stuck=0), case), case] for case in unlike]
    slower = [(Case(1, 50, 10), 2), (Case(100, 1, 20), 2), (Case(5, 20, 20), 3), (Case(30, 10, 20), 2)]
    for field in fields + [[case, replace(case, scale=scale)] for case, scale in slower]:

        def trial(rng: np.random.Generator, field: list[Case] = field) -> Outcome:
            board = rk.scoreboard(table(field, rng))
            found = {name: board.neighbours[name].any() for name in ("distinct", "distinct_here")}
            return found | {"and not fragile": board.neighbours.eval("distinct_here and not fragile").any()}

        yield named(field), trial


def ratios() -> Table:
    usual, heavy = Case(30, 10, math.inf, sigma=2), Case(30, 10, 20, shape=0.5)
    equal = [
        usual,
        heavy,
        Case(5, 20, 20),
        Case(100, 1, 20),
        Case(1, 10, 3),
        Case(1, 100, math.inf, shape=0.5),
    ]
    fields = [[case] * 2 for case in equal] + [[usual] * 7, [Case(1, 30, 3)] * 5]
    fields += [[replace(case, runs=3), replace(case, runs=30)] for case in (usual, heavy)]
    fields += [[Case(1, 5, 4), Case(1, 200, 4)]]
    stuck = Case(1, 100, 100, stuck=0.01)
    fields += [[equal_score(replace(stuck, stuck=0), stuck), stuck]]
    slower = [
        (usual, 2),
        (usual, 1.3),
        (heavy, 2),
        (Case(5, 20, 20), 3),
        (Case(100, 1, 20), 2),
        (Case(1, 50, 10), 2),
    ]
    for field in fields + [[case, replace(case, scale=scale)] for case, scale in slower]:

        def trial(rng: np.random.Generator, field: list[Case] = field) -> Outcome:
            board = rk.scoreboard(table(field, rng))
            return {
                "by the ratio": board.ratios.eval("ratio_low > 1 or ratio_high < 1").any(),
                "by the means": len(board.rivals) < len(field) - 1,
            }

        yield named(field), trial


def beware() -> Table:
    """Clean tables of three solvers, of which the others are 1.2 and 3 times as slow."""
    cases = [Case(1, 100, math.inf), Case(1, 30, 2), Case(5, 30, 50), Case(30, 10, 20), Case(100, 1, 20)]
    for case in *cases, Case(10, 30, 100, shape=0.5):

        def trial(rng: np.random.Generator, case: Case = case) -> Outcome:
            runs = table([replace(case, scale=scale) for scale in (1, 1.2, 3)], rng)
            found = Findings(rk.read_runs(runs.assign(solved=runs.cost < case.cutoff)), False, cores=1)
            return {"silent": not headline.warnings(found)}

        yield str(case), trial


def named(field: list[Case]) -> str:
    return "; ".join(map(str, field)) if len(set(field)) > 1 else f"{len(field)} of {field[0]}"


if __name__ == "__main__":
    main([ratios, beware, coverage, neighbours], __doc__)
