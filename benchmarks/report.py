"""Elapsed time of each command in a new process, beside that of a process that only imports pandas.

The large table is drawn from known distributions, with a tenth or so of its runs censored.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import rtdkit as rk

TEST_SET = Path(__file__).resolve().parents[1] / "data/rand3-100-430"
RUN = ["--solver", "walksat:noise=0.55", "--runs", "1000", "--cutoff", "1e7", "--seed", "1"]


def large_table(instances: int = 100, runs: int = 1000) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    scale = np.repeat(rng.lognormal(7, 1, instances), runs)
    names = np.repeat([f"instance-{i:03}" for i in range(instances)], runs)
    parts = [
        pd.DataFrame({"solver": f"shape {shape}", "instance": names, "steps": np.ceil(cost)})
        for shape in (0.6, 1, 1.5)
        for cost in [scale * rng.weibull(shape, len(scale))]
    ]
    return rk.read_runs(pd.concat(parts), cutoff=5000)


def seconds(arguments: list[str], folder: str, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    runs = rk.measure("walksat:noise=0.55", rk.read_cnfs(TEST_SET), runs=100)  # this fills the compile cache
    hardest = TEST_SET / f"{rk.hardness(runs).medians.index[-1]}.cnf.xz"
    cases = [
        ("`--version`", ["--version"], 5, "0.5"),
        ("`run --help`", ["run", "--help"], 5, "0.5"),
        (
            "`run`, 1,000 runs on the hardest of `data/`",
            ["run", str(hardest), *RUN, "--out", "one.csv"],
            3,
            "2",
        ),
        ("`summary` of those", ["summary", "one.csv"], 3, ""),
        ("`report` of those", ["report", "one.csv"], 1, ""),
        ("`summary`, 3 solvers × 100 instances × 1,000 runs", ["summary", "large.parquet"], 1, ""),
        ("`summary --json` of those", ["summary", "large.parquet", "--json"], 1, ""),
        ("`report` of those", ["report", "large.parquet"], 1, "60"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        rk.write_runs(large_table(), Path(folder, "large.parquet"))
        baseline = seconds(["-c", "import pandas"], folder, 3)
        print("| command | seconds | target | × importing pandas |\n|---|--:|--:|--:|")
        for name, arguments, repeats, target in cases:
            taken = seconds(["-m", "rtdkit", *arguments], folder, repeats)
            print(f"| {name} | {taken:.2f} | {target} | {taken / baseline:.1f} |", flush=True)


if __name__ == "__main__":
    main()
