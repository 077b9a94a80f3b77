"""Steps per second of every solver, beside the binaries that `UBCSAT=` and `PROBSAT=` name.

Ours is the wall time of a whole warm `measure(workers=1)`. A peer has the same cutoff and parameters, and the
time it takes to start and read the formula is taken off. The two alternate, and the tables give the medians
of three rounds. The argument `small` or `large` asks for one of the two tables.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import rtdkit as rk

ROOT = Path(__file__).resolve().parents[1]
SATLIB = ROOT.parent / "shared/satlib"
INSTANCES = ["uf100-430", "uf250-02", "flat100-1", "bw_large.a", "logistics.a", "bw_large.b", "f2000"]
CUTOFF = 100_000
STEPS = 2_000_000  # at least, for each timing
GREEDY = ["gsat", "gwsat", "hsat", "gsat-tabu"]
FOCUSED = ["walksat", "walksat-tabu", "novelty", "novelty+", "probsat"]
# Random k-SAT near the threshold, where no run ends before its cutoff: k, variables, clauses and the cutoff.
LARGE = [
    (3, 120_000, 504_000, 1_000_000),
    (3, 600_000, 2_520_000, 1_000_000),
    (5, 50_000, 1_000_000, 400_000),
    (7, 10_000, 850_000, 200_000),
]
LARGE_ROWS = [("walksat", 12), ("novelty+", 12), ("probsat", 12), ("walksat", 1)]  # with the number of runs


def timed(*command: object) -> tuple[float, str]:
    start = time.perf_counter()
    output = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False).stdout
    return time.perf_counter() - start, output


def ubcsat(binary: str, solver: str, file: Path, runs: int, cutoff: int) -> tuple[float, float]:
    """Steps and seconds. UBCSAT's default parameters are ours."""
    command = binary, "-alg", solver, "-i", file, "-seed", 1, "-r", "out", "null"
    seconds, output = timed(*command, "-runs", runs, "-cutoff", cutoff)
    start_up, _ = timed(*command, "-runs", 1, "-cutoff", 1)
    return runs * float(re.findall(r"Steps_Mean = (\S+)", output)[0]), seconds - start_up


def probsat(binary: str, solver: str, file: Path, runs: int, cutoff: int) -> tuple[float, float]:
    """Steps and seconds. The program ends with its first solution, so each run is a process."""
    command = binary, "--fct", 0, "--cb", 2.06, "--eps", 0.9, "--runs", 1
    steps = total = 0.0
    for seed in range(1, runs + 1):
        seconds, output = timed(*command, "--maxflips", cutoff, file, seed)
        start_up, _ = timed(*command, "--maxflips", 1, file, seed)
        steps, total = steps + int(re.findall(r"numFlips\s*: (\d+)", output)[0]), total + seconds - start_up
    return steps, total


def ours(solver: str, formulas: list[rk.CNF], runs: int, cutoff: int) -> tuple[float, float]:
    start = time.perf_counter()
    table = rk.measure(solver, formulas, runs=runs, cutoff=cutoff, seed=1, workers=1, progress=False)
    return table.cost.sum(), time.perf_counter() - start


def cell(
    solver: str, formulas: list[rk.CNF], files: list[Path], runs: int, peer_runs: int, cutoff: int
) -> str:
    peer = probsat if solver == "probsat" else ubcsat
    binary = os.environ.get(peer.__name__.upper())
    rates, ratios = [], []
    for _ in range(3):
        steps, seconds = ours(solver, formulas, runs, cutoff)
        rates.append(steps / seconds)
        if binary:
            timings = [peer(binary, solver, file, peer_runs, cutoff) for file in files]
            steps, seconds = map(sum, zip(*timings, strict=True))
            ratios.append(rates[-1] / (steps / seconds))
    return f"{median(rates) / 1e6:#.3g}" + (f", **{median(ratios):.1f}×**" if binary else "")


def written(formulas: list[rk.CNF], folder: Path) -> list[Path]:
    """As plain files, which the peers can read."""
    files = [folder / f"{cnf.name}.cnf" for cnf in formulas]
    for cnf, file in zip(formulas, files, strict=True):
        rk.write_cnf(cnf, file)
    return files


def instances() -> dict[str, list[rk.CNF]]:
    if SATLIB.is_dir():
        return {name: rk.read_cnfs(next(SATLIB.glob(f"{name}*"))) for name in INSTANCES}
    print("The SATLIB instances are not in ../shared/satlib; generated ones stand in.\n")
    large = rk.random_ksat(2000, 8500, count=1, seed=1, satisfiable=False)
    return {"rand3-100-430": rk.read_cnfs(ROOT / "data/rand3-100-430"), "rand3-2000-8500": large}


def small(folder: Path) -> None:
    sets = instances()
    files = {name: written(formulas, folder) for name, formulas in sets.items()}
    print(f"| solver | {' | '.join(sets)} |\n|---|{'--:|' * len(sets)}")
    for solver in FOCUSED + GREEDY:
        cells = []
        for name, formulas in sets.items():
            pilot, _ = ours(solver, formulas, 4, CUTOFF)
            runs = int(4 * STEPS / pilot) + 1
            if len(formulas) > 1 and solver in (*FOCUSED, "gwsat"):  # else setting up outweighs their runs
                runs = 100 if solver == "walksat" else 40
            cells.append(cell(solver, formulas, files[name], runs, runs, CUTOFF))
        print(f"| {solver} | {' | '.join(cells)} |", flush=True)


def large(folder: Path) -> None:
    formulas = [rk.random_ksat(n, m, k=k, seed=1, satisfiable=False) for k, n, m, _ in LARGE]
    files = [written(each, folder) for each in formulas]
    names = " | ".join(f"{k}-SAT, {n:,} variables" for k, n, _, _ in LARGE)
    print(f"| solver | runs | {names} |\n|---|--:|{'--:|' * len(LARGE)}")
    for solver, runs in LARGE_ROWS:
        cells = []
        for cnf, file, (*_, cutoff) in zip(formulas, files, LARGE, strict=True):
            ours(solver, cnf, 1, 1)  # compiles
            cells.append(cell(solver, cnf, file, runs, 1, cutoff))  # a peer is no faster for making more runs
        print(f"| {solver} | {runs} | {' | '.join(cells)} |", flush=True)
    million = rk.random_ksat(1_000_000, 4_200_000, seed=1, satisfiable=False)
    print("\nSeconds for a run of one step on a million variables, which is all setting up:")
    for solver in dict(LARGE_ROWS):
        print(f"{solver} {median(ours(solver, million, 1, 1)[1] for _ in range(3)):.2f}")


if __name__ == "__main__":
    tables = {"small": small, "large": large}
    if not set(sys.argv[1:]) <= set(tables):
        sys.exit("usage: solvers.py [small] [large]")
    for program in "UBCSAT", "PROBSAT":
        if not os.environ.get(program):
            print(f"{program} is absent: pass {program}=its binary for the ratios.")
    with tempfile.TemporaryDirectory() as scratch:
        for wanted in sys.argv[1:] or tables:
            print("\nMillion steps per second, and the ratio to the peer:\n")
            tables[wanted](Path(scratch))
