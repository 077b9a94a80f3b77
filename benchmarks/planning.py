"""What the plans of `plan` really cost, and how long planning takes.

    python benchmarks/planning.py [--parts measured,speed] [--aslib FOLDER]

`measured` plans on SATLIB's uf100-430, from ../shared, and runs the plans on the instances in data/. FOLDER
is an ASlib scenario, such as TSP-LION2015, to plan for with PAR10. Times are of the processor.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from calibration_planning import LAWS, draw

import rtdkit as rk

ROOT = Path(__file__).resolve().parents[1]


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
        drawn = draw(rng, LAWS["lognormal 2"], scale, runs, 100)
        for cores in 1, 4:
            start = time.process_time()
            rk.plan(drawn, cores=cores)
            print(f"{solvers} × {instances:,} × {runs}, cores={cores}: {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", default="measured,speed")
    parser.add_argument("--aslib")
    options = parser.parse_args()
    for part in filter(None, options.parts.split(",")):
        {"measured": measured, "speed": speed}[part]()
    if options.aslib:
        print(repr(rk.plan(rk.read_runs(options.aslib), penalty=10)))
