"""Steps per second of every solver, beside the binaries that `UBCSAT=` and `PROBSAT=` name.

Ours is the wall time of a whole warm `measure(workers=1)`. A peer makes the same number of runs with the same
cutoff and parameters, and the time it takes to start and read the formula is taken off. The two alternate,
and the table gives the medians of three rounds.
"""

import os
import re
import subprocess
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


def target(solver: str, instance: str) -> int | None:
    if instance == "uf100-430":
        return {"walksat": 5, "gwsat": 3}.get(solver)
    if solver in GREEDY and instance in ("bw_large.b", "f2000"):
        return 4
    return None if instance == "bw_large.b" else 2


def timed(*command: object) -> tuple[float, str]:
    start = time.perf_counter()
    output = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False).stdout
    return time.perf_counter() - start, output


def ubcsat(binary: str, solver: str, file: Path, runs: int) -> tuple[float, float]:
    """Steps and seconds. UBCSAT's default parameters are ours."""
    command = binary, "-alg", solver, "-i", file, "-seed", 1, "-r", "out", "null"
    seconds, output = timed(*command, "-runs", runs, "-cutoff", CUTOFF)
    start_up, _ = timed(*command, "-runs", 1, "-cutoff", 1)
    return runs * float(re.findall(r"Steps_Mean = (\S+)", output)[0]), seconds - start_up


def probsat(binary: str, solver: str, file: Path, runs: int) -> tuple[float, float]:
    """Steps and seconds. The program ends with its first solution, so each run is a process."""
    command = binary, "--fct", 0, "--cb", 2.06, "--eps", 0.9, "--runs", 1
    steps = total = 0.0
    for seed in range(1, runs + 1):
        seconds, output = timed(*command, "--maxflips", CUTOFF, file, seed)
        start_up, _ = timed(*command, "--maxflips", 1, file, seed)
        steps, total = steps + int(re.findall(r"numFlips\s*: (\d+)", output)[0]), total + seconds - start_up
    return steps, total


def ours(solver: str, formulas: list[rk.CNF], runs: int) -> tuple[float, float]:
    start = time.perf_counter()
    table = rk.measure(solver, formulas, runs=runs, cutoff=CUTOFF, seed=1, workers=1, progress=False)
    return table.cost.sum(), time.perf_counter() - start


def cell(solver: str, instance: str, formulas: list[rk.CNF], files: list[Path]) -> str:
    peer = probsat if solver == "probsat" else ubcsat
    binary = os.environ.get(peer.__name__.upper())
    pilot, _ = ours(solver, formulas, 4)
    runs = int(4 * STEPS / pilot) + 1
    if len(formulas) > 1 and solver in (*FOCUSED, "gwsat"):  # else setting up would outweigh their short runs
        runs = 100 if solver == "walksat" else 40
    rates, ratios = [], []
    for _ in range(3):
        steps, seconds = ours(solver, formulas, runs)
        rates.append(steps / seconds)
        if binary:
            steps, seconds = map(sum, zip(*(peer(binary, solver, file, runs) for file in files), strict=True))
            ratios.append(rates[-1] / (steps / seconds))
    if not binary:
        return f"{median(rates) / 1e6:.1f}"
    goal = target(solver, instance) or 0
    missed = f" (short of {goal}×)" if median(ratios) < goal else ""
    return f"{median(rates) / 1e6:.1f}, **{median(ratios):.1f}×**{missed}"


def instances() -> dict[str, list[rk.CNF]]:
    if SATLIB.is_dir():
        return {name: rk.read_cnfs(next(SATLIB.glob(f"{name}*"))) for name in INSTANCES}
    print("The SATLIB instances are not in ../shared/satlib; generated ones stand in.\n")
    large = rk.random_ksat(2000, 8500, count=1, seed=1, satisfiable=False)
    return {"rand3-100-430": rk.read_cnfs(ROOT / "data/rand3-100-430"), "rand3-2000-8500": large}


def main(folder: Path) -> None:
    for peer in "UBCSAT", "PROBSAT":
        if not os.environ.get(peer):
            print(f"{peer} is absent: pass {peer}=its binary for the ratios.\n")
    sets, files = instances(), {}
    for name, formulas in sets.items():  # as plain files, which the peers can read
        files[name] = [folder / f"{cnf.name}.cnf" for cnf in formulas]
        for cnf, file in zip(formulas, files[name], strict=True):
            rk.write_cnf(cnf, file)
    print("Million steps per second, and the ratio to the peer:\n")
    print(f"| solver | {' | '.join(sets)} |\n|---|{'--:|' * len(sets)}")
    for solver in FOCUSED + GREEDY:
        cells = (cell(solver, name, sets[name], files[name]) for name in sets)
        print(f"| {solver} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
