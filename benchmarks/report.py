"""Elapsed time of the summary and the report, each in a new process, beside that of an older checkout.

Set RTDKIT_BEFORE to that checkout's folder. The two take turns, and the least time of each counts. `--json`
is timed on a tenth of the instances. The large table is drawn from known laws, with 8% of its runs censored.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import rtdkit as rk

CHECKOUT = Path(__file__).resolve().parents[1]
TEST_SET = CHECKOUT / "data/rand3-100-430"
RUN = "--solver walksat:noise=0.55 --runs 1000 --cutoff 1e7 --seed 1 --out one.csv"
CUTOFF = 5000


def large_table(instances: int, runs: int = 300) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    scale = np.repeat(rng.lognormal(7, 1, instances), runs)
    names = np.repeat([f"instance-{i:03}" for i in range(instances)], runs)
    parts = []
    for shape in 0.6, 1, 1.5:
        cost = np.ceil(scale * rng.weibull(shape, len(scale)))
        columns = {"instance": names, "steps": np.minimum(cost, CUTOFF), "solved": cost <= CUTOFF}
        parts.append(pd.DataFrame({"solver": f"shape {shape}", **columns}))
    return rk.read_runs(pd.concat(parts), cutoff=CUTOFF)


def seconds(arguments: str, checkout: Path, folder: Path) -> float:
    command = [sys.executable, "-m", "rtdkit", *arguments.split()]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main() -> None:
    before = os.environ.get("RTDKIT_BEFORE")
    both = [CHECKOUT, Path(before).resolve()] if before else [CHECKOUT]
    if not (both[-1] / "rtdkit/__main__.py").exists():
        sys.exit(f"{before} is no checkout of rtdkit")
    runs = rk.measure("walksat:noise=0.55", rk.read_cnfs(TEST_SET), runs=100)  # this fills the compile cache
    hardest = TEST_SET / f"{rk.hardness(runs).medians.index[-1]}.cnf.xz"
    cases = [
        ("`--version`", "--version", both, 5),
        ("`run`, 1,000 runs on the hardest of `data/`", f"run hardest.cnf.xz {RUN}", [CHECKOUT], 3),
        ("`summary` of those", "summary one.csv", both, 3),
        ("`report` of those", "report one.csv", both, 3),
        ("`summary`, 3 solvers × 1,000 instances × 300 runs", "summary large.parquet", both, 2),
        ("`report` of those", "report large.parquet", both, 2),
        ("`summary --json`, 3 solvers × 100 instances × 300 runs", "summary tenth.parquet --json", both, 2),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "hardest.cnf.xz").write_bytes(hardest.read_bytes())
        rk.write_runs(large_table(1000), folder / "large.parquet")
        rk.write_runs(large_table(100), folder / "tenth.parquet")
        print("| command | seconds | before | ratio |\n|---|--:|--:|--:|")
        for name, arguments, checkouts, repeats in cases:
            times = [[seconds(arguments, each, folder) for each in checkouts] for _ in range(repeats)]
            now, *older = np.min(times, axis=0)
            beside = f"{older[0]:.2f} | {now / older[0]:.2f}" if older else " | "
            print(f"| {name} | {now:.2f} | {beside} |", flush=True)


if __name__ == "__main__":
    main()
