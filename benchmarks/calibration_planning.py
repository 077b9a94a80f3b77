"""Plans"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from error_rates import Outcome, Table, main, table

import rtdkit as rk

SOLVERS = "abc"
PLAYS = 20_000

# A law draws the cost of one run of a solver, given its scale on each instance. A run that gives up has
# its cost with a minus sign.
Law = Callable[[np.random.Generator, np.ndarray], np.ndarray]
LAWS: dict[str, Law] = {
    "exponential": lambda rng, scale: rng.exponential(scale),
    "lognormal 2": lambda rng, scale: scale * rng.lognormal(0, 2, scale.shape),
    "60% stagnate": lambda rng, scale: np.where(
        rng.random(scale.shape) < 0.4, rng.gamma(3, scale / 3), np.inf
    ),
    "deterministic": lambda _, scale: scale,
    "shifted lognormal": lambda rng, scale: scale * (0.3 + 0.7 * rng.lognormal(0, 2, scale.shape)),
    "70% give up": lambda rng, scale: np.where(rng.random(scale.shape) < 0.3, rng.exponential(scale), -6.0),
}


def scales(
    rng: np.random.Generator, instances: int, difference: float, slower: float
) -> dict[str, np.ndarray]:
    hardness = rng.lognormal(0, 1, instances)
    means = dict(zip(SOLVERS, [hardness, slower * hardness, slower * hardness], strict=True))
    return {solver: mean * rng.lognormal(0, difference, instances) for solver, mean in means.items()}


def draw(rng: np.random.Generator, law: Law, scale: dict, runs: int, cutoff: float) -> pd.DataFrame:
    parts = []
    for solver, each in scale.items():
        cost, instance = law(rng, np.repeat(each, runs)), np.repeat(np.arange(len(each)), runs)
        outcome = {"cost": np.abs(cost).clip(max=cutoff), "solved": (cost >= 0) & (cost < cutoff)}
        parts.append(pd.DataFrame({"solver": solver, "instance": instance, **outcome}))
    return pd.concat(parts).assign(cutoff=cutoff)


def true_cost(rng: np.random.Generator, law: Law, scale: dict, plan: rk.Plan, stages: list[dict]) -> float:
    found = np.full(PLAYS, np.inf)
    for core in range(plan.cores):
        clock = np.zeros(PLAYS)
        for stage in itertools.cycle(stage for stage in stages if stage["core"] == core):
            if not (going := np.flatnonzero(clock < np.minimum(found, plan.budget))).size:
                break
            cost, cutoff = law(rng, scale[stage["solver"]][going]), stage["cutoff"] or np.inf
            solved = (cost >= 0) & (cost <= cutoff)
            found[going] = np.minimum(found[going], np.where(solved, clock[going] + cost, np.inf))
            clock[going] += np.minimum(np.abs(cost), cutoff) if stage["cutoff"] else np.inf
    return float(np.where(found <= plan.budget, found, plan.penalty * plan.budget).mean())


@table(samples=100)
def plans() -> Table:
    """What to run

    Three solvers of one family run on instances × runs. Each plan's true cost is simulated. In the
    first three rows nothing can help. The last row shows that one run of each instance cannot tell a random
    solver from a deterministic one; that plan is printed with this condition.
    """

    def trial(case: tuple, rng: np.random.Generator) -> Outcome:
        name, difference, slower, instances, runs, cores, cutoff = case
        if instances == 1:
            seen, new = ({solver: np.ones(size) for solver in SOLVERS} for size in (1, PLAYS))
        else:
            seen, new = (scales(rng, size, difference, slower) for size in (instances, PLAYS))
        plan = rk.plan(draw(rng, LAWS[name], seen, runs, cutoff), cores=cores)
        cost, speedup = true_cost(rng, LAWS[name], new, plan, plan.stages), 1.0
        if plan.speedup != 1:
            copies = [{"core": core, "solver": plan.baseline, "cutoff": None} for core in range(cores)]
            speedup = true_cost(rng, LAWS[name], new, plan, copies) / cost
        (low, high), (least, most) = plan.cost_interval, plan.speedup_interval
        return {
            "helps": plan.helps,
            "helps wrongly": plan.helps and speedup <= 1,
            "cost covered": low <= cost <= high,
            "speed-up covered": least <= speedup <= most,
        }

    # The law; how much solvers differ on an instance; how much slower b and c are; then the experiment.
    for case in [
        ("exponential", 0, 1, 1, 20, 1, 10),
        ("exponential", 0, 1, 30, 10, 1, 10),
        ("exponential", 0, 1, 30, 2, 4, 10),
        ("60% stagnate", 1, 1, 30, 20, 1, 100),
        ("70% give up", 0, 1, 1, 100, 1, 10),
        ("deterministic", 2, 1, 100, 1, 1, 30),
        ("shifted lognormal", 0, 1, 30, 10, 1, 1000),
        ("lognormal 2", 0, 3, 200, 1, 2, 100),
    ]:
        name, difference, slower, instances, runs, cores, _ = case
        words = [name, f"{instances}×{runs}"] + [f"{cores} cores"] * (cores > 1)
        yield ", ".join(words + ["unequal solvers"] * (difference > 0 or slower > 1)), partial(trial, case)


if __name__ == "__main__":
    main()
