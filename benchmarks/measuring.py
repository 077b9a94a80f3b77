"""What surrounds the kernels: a second worker, the memory of many runs, strategies, and the first result."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import rtdkit as rk

TEST_SET = Path(__file__).resolve().parents[1] / "data/rand3-100-430"
FIRST = min(TEST_SET.glob("*.cnf.xz"))
MEMORY = """
import sys, threading, time, psutil, rtdkit as rk
cnf, process = rk.read_cnf(sys.argv[1]), psutil.Process()
rk.measure("walksat", cnf, runs=1, progress=False)
before = peak = process.memory_info().rss
job = threading.Thread(target=lambda: rk.measure("walksat", cnf, runs=10**6, cutoff=100, progress=False))
job.start()
while job.is_alive():
    peak = max(peak, process.memory_info().rss)
    time.sleep(0.001)
print((peak - before) / 1e6)
"""


def rate(solver: Any, instances: Any, **options: Any) -> float:
    start = time.perf_counter()
    steps = rk.measure(solver, instances, seed=1, progress=False, **options).cost.sum()
    return steps / (time.perf_counter() - start)


def gain(solver: str, instances: Any, **options: Any) -> str:
    rate(solver, instances, runs=1, cutoff=10)
    ratios = [
        rate(solver, instances, workers=2, **options) / rate(solver, instances, workers=1, **options)
        for _ in range(5)
    ]
    return f"{median(ratios):.2f}×"


def cpu_rate(solver: Any, instances: Any, runs: int) -> float:
    start = time.process_time()
    table = rk.measure(solver, instances, runs=runs, cutoff=20_000, seed=1, workers=1, progress=False)
    return table.cost.sum() / (time.process_time() - start)


def strategies(formulas: list[rk.CNF]) -> None:
    """Steps that count, on all cores, per CPU second, over those of the plain solver."""
    a, b = rk.WalkSAT(), rk.WalkSAT(noise=0.55)
    schedule = rk.Schedule([(a, 50), (b, 200), (a, None)])
    rounds = rk.Restarting(rk.Schedule([(a, 50), (b, 100)]), 150)
    plans = {
        "a `Schedule` of 50 steps, 200, and the rest": (schedule, 1),
        "restarts around stages of 50 and 100 steps": (rounds, 1),
        "`Parallel` of 4 such restarts": (rk.Parallel([rounds] * 4), 4),
        "`Parallel` of 4 plain copies": (rk.Parallel([a] * 4), 4),
        "`Parallel` of 2 such restarts, that schedule and a plain one": (
            rk.Parallel([rounds, rounds, schedule, a]),
            4,
        ),
    }
    for name, (plan, cores) in plans.items():
        ratios = [
            median(cores * cpu_rate(plan, some, runs) / cpu_rate(a, some, runs) for _ in range(3))
            for some, runs in [(formulas[:2], 1000), (formulas[:10], 100)]
        ]
        print(f"| WalkSAT's speed in {name}: 1,000 and 100 runs | {ratios[0]:.2f}×, {ratios[1]:.2f}× |")


def first_result(solver: str, cache: str) -> float:
    command = [
        sys.executable,
        "-m",
        "rtdkit",
        "run",
        FIRST,
        "--solver",
        solver,
        "--runs",
        "100",
        "--cutoff",
        "1e5",
    ]
    start = time.perf_counter()
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True)
    return time.perf_counter() - start


def main() -> None:
    formulas = rk.read_cnfs(TEST_SET)
    impossible = rk.CNF([*formulas[0].clauses, [1], [-1]])
    print("| what | result |\n|---|--:|")
    even = gain("walksat", impossible, runs=2, cutoff=10**7)
    print(f"| two workers over one: two equal runs, which is all that the machine gives | {even} |")
    many = gain("walksat", formulas, runs=200)
    print(f"| WalkSAT, 100 instances × 200 runs | {many} |")
    print(f"| the same with 1,000 runs | {gain('walksat', formulas, runs=1000)} |")
    dwarfed = gain("walksat", [*formulas, impossible], runs=4, cutoff=10**7)
    print(f"| 4 runs each, and a last instance whose runs take 10⁷ steps | {dwarfed} |")
    stuck = gain("novelty", formulas, runs=100, cutoff=3 * 10**6)
    print(f"| Novelty, 100 runs each, of which a few stagnate for 3 × 10⁶ steps | {stuck} |")
    megabytes = float(subprocess.check_output([sys.executable, "-c", MEMORY, FIRST]))
    print(f"| memory of a million short runs, beyond the imports | {megabytes:.0f} MB |")
    plain, short = (
        rate(solver, impossible, runs=200, cutoff=10**5, workers=1)
        for solver in (rk.WalkSAT(), rk.Restarting(rk.WalkSAT(), cutoff=100))
    )
    print(f"| WalkSAT's speed when it restarts every 100 steps | {short / plain:.2f}× |")
    strategies(formulas)
    for solver in "walksat", "gwsat":
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (first_result(solver, cache) for _ in range(4))
        print(f"| `rtdkit run` with {solver}, empty cache | {cold:.1f} s |")
        print(f"| the same, filled cache | {median(warm):.1f} s |")


if __name__ == "__main__":
    main()
