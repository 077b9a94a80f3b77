"""How often `plan` errs, what its plans really cost, and how long it takes.

    python benchmarks/planning.py [--samples 5] [--seed 0] [--parts errors,measured,speed] [--laws NAME ...]
                                  [--aslib FOLDER]

`errors` draws tables from known laws, and finds each plan's true cost by simulation. `measured` plans on
SATLIB's uf100-430, from ../shared, and runs the plans on the instances in data/. FOLDER is an ASlib scenario,
such as TSP-LION2015, to plan for with PAR10. Times are of the processor.
"""

import argparse
import itertools
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import rtdkit as rk

ROOT = Path(__file__).resolve().parents[1]
SOLVERS = "abc"
PLAYS = 20_000

# A law draws the cost of one run of a solver, given its scale on each instance. A run that gives up has
# its cost with a minus sign.
Law = Callable[[np.random.Generator, np.ndarray], np.ndarray]
LAWS: dict[str, Law] = {
    "exponential": lambda rng, scale: rng.exponential(scale),
    "lognormal": lambda rng, scale: scale * rng.lognormal(0, 2, scale.shape),
    "stagnating": lambda rng, scale: np.where(rng.random(scale.shape) < 0.4, rng.gamma(3, scale / 3), np.inf),
    "lucky": lambda rng, scale: scale * np.where(rng.random(scale.shape) < 0.1, 0.02, 1),
    "deterministic": lambda _, scale: scale,
    "least cost": lambda rng, scale: scale * (0.3 + 0.7 * rng.lognormal(0, 2, scale.shape)),
    "giving up": lambda rng, scale: np.where(rng.random(scale.shape) < 0.3, rng.exponential(scale), -6.0),
}
# The law; how much solvers differ on an instance; how much slower b and c are; instances; runs; cores; cutoff
CASES = [
    ("exponential", 0, 1, 1, 20, 1, 10),
    ("exponential", 0, 1, 1, 200, 1, 1),
    ("exponential", 0, 1, 1, 100, 4, 10),
    ("exponential", 0, 1, 3, 30, 1, 10),
    ("exponential", 0, 1, 100, 1, 1, 10),
    ("exponential", 0, 1, 30, 10, 1, 10),
    ("exponential", 0, 1, 30, 5, 4, 10),
    ("exponential", 0, 1, 30, 2, 4, 10),
    ("exponential", 0, 1, 30, 1, 4, 10),
    ("lognormal", 0, 1, 1, 200, 1, 100),
    ("stagnating", 0, 1, 1, 100, 4, 100),
    ("stagnating", 1, 1, 30, 20, 1, 100),
    ("deterministic", 2, 1, 100, 1, 1, 30),
    ("exponential", 1.5, 1, 30, 10, 4, 30),
    ("lucky", 0, 1, 30, 10, 1, 30),
    ("deterministic", 0.5, 1, 100, 1, 1, 10),
    ("exponential", 0, 2, 100, 1, 4, 30),
    ("lognormal", 0, 3, 200, 1, 2, 100),
    ("least cost", 0, 1, 30, 10, 1, 1000),
    ("least cost", 0, 3, 30, 10, 1, 1000),
    ("least cost", 1, 1, 10, 30, 1, 1000),
    ("giving up", 0, 1, 1, 100, 1, 10),
    ("giving up", 1, 1, 30, 20, 1, 100),
]


def scales(
    rng: np.random.Generator, instances: int, difference: float, slower: float
) -> dict[str, np.ndarray]:
    hardness = rng.lognormal(0, 1, instances)
    means = dict(zip(SOLVERS, [hardness, slower * hardness, slower * hardness], strict=True))
    return {solver: mean * rng.lognormal(0, difference, instances) for solver, mean in means.items()}


def table(rng: np.random.Generator, law: Law, scale: dict, runs: int, cutoff: float) -> pd.DataFrame:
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


def errors(samples: int, seed: int, laws: list[str]) -> None:
    columns = "helps | wrongly | cost covered | speed-up covered | cost / true | true speed-up"
    print(f"| law | solvers | instances × runs | cores | {columns} |")
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    for number, (name, difference, slower, instances, runs, cores, cutoff) in enumerate(CASES):
        if name not in laws:
            continue
        rng, law, results = np.random.default_rng([seed, number]), LAWS[name], []
        for _ in range(samples):
            if instances == 1:
                seen, new = ({solver: np.ones(size) for solver in SOLVERS} for size in (1, PLAYS))
            else:
                seen, new = (scales(rng, size, difference, slower) for size in (instances, PLAYS))
            plan = rk.plan(table(rng, law, seen, runs, cutoff), cores=cores)
            cost, speedup = true_cost(rng, law, new, plan, plan.stages), 1.0
            if plan.speedup != 1:
                copies = [{"core": core, "solver": plan.baseline, "cutoff": None} for core in range(cores)]
                speedup = true_cost(rng, law, new, plan, copies) / cost
            (low, high), (least, most) = plan.cost_interval, plan.speedup_interval
            covered = low <= cost <= high, least <= speedup <= most
            results.append([plan.helps, plan.helps and speedup <= 1, *covered, plan.cost / cost, speedup])
        shares = " | ".join(f"{share:.0%}" for share in np.mean(results, axis=0)[:-2])
        kind = "differ" if difference else "equal" if slower == 1 else f"one {slower}× faster"
        case = f"{name} | {kind} | {instances} × {runs} | {cores}"
        medians = " | ".join(f"{median:.2f}" for median in np.median(results, axis=0)[-2:])
        print(f"| {case} | {shares} | {medians} |", flush=True)


def par2(solver: rk.Solver | str, instances: list[rk.CNF]) -> float:
    runs = rk.measure(solver, instances, runs=100, cutoff=20_000, seed=1, progress=False)
    return runs.cost.where(runs.solved, 40_000).mean()


def steps_a_second(solver: rk.Solver | str, instance: rk.CNF, runs: int, cutoff: int = 20_000) -> float:
    rk.measure(solver, instance, runs=1, cutoff=cutoff, progress=False)  # compiles
    start = time.process_time()
    steps = rk.measure(solver, instance, runs=runs, cutoff=cutoff, progress=False).cost.sum()
    return steps / (time.process_time() - start)


def measured() -> None:
    known = rk.read_cnfs(ROOT.parent / "shared/satlib/uf100-430")
    new = rk.read_cnfs(ROOT / "data/rand3-100-430")
    runs = rk.measure(["walksat", "hsat", "gsat-tabu"], known, runs=100, cutoff=20_000, progress=False)
    for cores in 1, 4:
        plan = rk.plan(runs, cores=cores)
        print(plan, "\nCost interval: {:,.0f} to {:,.0f}".format(*plan.cost_interval))
        baseline = plan.baseline if cores == 1 else rk.Parallel([plan.baseline] * cores)
        print(f"Measured on data/: {par2(plan.solver(), new):,.0f}, against {par2(baseline, new):,.0f}.")
        pace, first = cores * steps_a_second(plan.solver(), known[0], 2000), plan.stages[0]
        long = steps_a_second(first["solver"], known[0], 300)
        short = steps_a_second(first["solver"], known[0], 10_000, first["cutoff"] or 20_000)
        print(f"Speed over its first solver's: {pace / long:.2f}; in runs as short: {pace / short:.2f}\n")


def speed() -> None:
    rng = np.random.default_rng(0)
    for solvers, instances, runs in (3, 1, 100), (3, 5, 30), (10, 1000, 100):
        scale = {f"s{solver}": rng.lognormal(0, 1.5, instances) for solver in range(solvers)}
        drawn = table(rng, LAWS["lognormal"], scale, runs, 100)
        for cores in 1, 4:
            start = time.process_time()
            rk.plan(drawn, cores=cores)
            print(f"{solvers} × {instances:,} × {runs}, cores={cores}: {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=5)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--parts", default="errors,measured,speed")
    parser.add_argument("--laws", nargs="+", default=list(LAWS))
    parser.add_argument("--aslib")
    options = parser.parse_args()
    parts = {
        "errors": lambda: errors(options.samples, options.seed, options.laws),
        "measured": measured,
        "speed": speed,
    }
    for part in filter(None, options.parts.split(",")):
        parts[part]()
    if options.aslib:
        print(repr(rk.plan(rk.read_runs(options.aslib), penalty=10)))
