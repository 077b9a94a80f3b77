"""The experiments whose results release 1 (commit d8d47c3) left in `stored/`.

That folder stands for what users have kept, so it is never written anew. The functions' code is part of
their fingerprints, so it must stay as it is too.
"""

from pathlib import Path

import rtdkit as rk
from rtdkit import WalkSAT, read_cnf

STORED = Path(__file__).with_name("stored")
SPECS = "gsat gwsat hsat gsat-tabu walksat walksat-tabu novelty novelty+ probsat".split()  # noqa: SIM905


def formulas():
    """Between them they reach each engine of release 1: small 3-SAT, long clauses, and wide tables."""
    (small,) = rk.random_ksat(40, 150, seed=1)
    (long,) = rk.random_ksat(30, 450, k=5, seed=1)
    wide = rk.CNF([*small.clauses, list(range(1, 201))], name="wide")
    return [small, long, wide]


def built_in_solvers():
    return [
        *map(rk.solver, SPECS),
        rk.WalkSAT(noise=0.3),
        rk.ProbSAT(cb=3.7, eps=1),
        rk.Restarting("hsat", cutoff=30),
        rk.Restarting("walksat", cutoff=30),
        rk.Luby("gsat", unit=8),
        rk.Luby("walksat", unit=8),
        rk.Schedule([("hsat", 20), ("novelty+", None)]),
        rk.Restarting(rk.Schedule([("gsat", 10), ("probsat", 25)]), cutoff=35),
        rk.Luby(rk.Schedule([("gsat", 10), ("probsat", None)]), unit=15),
    ]


def run_lengths(solvers, instances):
    return rk.measure(solvers, instances, runs=12, cutoff=2000, seed=1)


def remainder(instance, seed, cutoff):
    return seed % 97 + 1, True


def through_the_package(instance, seed, cutoff):
    solution = rk.WalkSAT().solve(instance, seed=seed, cutoff=cutoff)
    return solution.cost, solution.solved


def through_its_names(instance, seed, cutoff):
    solution = WalkSAT().solve(read_cnf(instance), seed=seed, cutoff=cutoff)
    return solution.cost, solution.solved


def stored_solvers():
    """To be called in a folder that holds `solver.sh`."""
    program = rk.Command("./solver.sh {seed} {instance}", cost=r"tries (\d+)", name="program")
    return {
        "built-in": [rk.WalkSAT(), rk.Luby("hsat", unit=8), rk.Schedule([("gsat", 10), ("probsat", None)])],
        "function": [rk.Function(fn) for fn in (remainder, through_the_package, through_its_names)],
        "program": [program, rk.Restarting(program, cutoff=60)],
    }


def measure(solvers, store):
    return rk.measure(solvers, "formula.cnf", runs=40, cutoff=80, seed=1, store=store)
