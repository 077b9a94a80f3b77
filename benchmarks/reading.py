"""Time and memory of reading ten million literals and a million runs, each in a new process.

Also how often `read_runs` asks about a column that it would leave out.

Run with `python benchmarks/reading.py`.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import rtdkit as rk
from rtdkit.runs.table import run_table

# On Linux, ru_maxrss starts from the parent's size, so the child's own high-water mark is read instead.
CHILD = """
import re, resource, sys, time
from pathlib import Path
{setup}
start = time.perf_counter()
read(sys.argv[1])
seconds = time.perf_counter() - start
if sys.platform == "linux":
    peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(seconds, peak)
"""
READERS = {
    "read_cnf": "from rtdkit import read_cnf as read",
    "read_runs": "from rtdkit import read_runs as read",
    "python-sat": "from pysat.formula import CNF; read = lambda path: CNF(from_file=path)",
    "pandas": "from pandas import read_csv as read",
}


def row(what: str, reader: str, path: Path) -> None:
    code = CHILD.format(setup=READERS[reader])
    seconds, peak = map(float, subprocess.check_output([sys.executable, "-c", code, path]).split())
    print(f"| {what} | {reader} | {seconds:.2f} | {peak / 1e6:.0f} |", flush=True)


def extra_columns(random: np.random.Generator, time: np.ndarray) -> dict[str, tuple[np.ndarray, bool]]:
    """Kinds of column, under a name that tells nothing; and whether the second value makes runs slower."""
    size = len(time)
    return {
        "a count that follows the cost": ((time * random.normal(900, 50, size)).astype(int), False),
        "a small count, such as restarts": (np.log2(1 + 4 * time).astype(int), False),
        "memory in whole MB": ((20 + 2 * time).round(), False),
        "a timestamp": (1.7e9 + time.cumsum().round(), False),
        "one of three machines, at random": (random.choice(["ada", "bob", "cy"], size), False),
        "a setting without effect": (np.resize([50, 100], size), False),
        "a number in blocks, 5× slower": (np.repeat([0.31, 0.57], size // 2), True),
        "a number at random, 5× slower": (random.choice([0.31, 0.57], size), True),
        "a name at random, 5× slower": (random.choice(["new", "old"], size), True),
    }


def questions(tables: int = 200, sizes: tuple[int, ...] = (10, 30, 100)) -> None:
    """Exponential runs of one solver on one instance, with one further column."""
    random, asked = np.random.default_rng(2), []
    for size in np.repeat(sizes, tables):
        time = random.exponential(3, size)
        for kind, (values, matters) in extra_columns(random, time).items():
            slower = np.where(matters & (values == max(values)), 5, 1)
            try:
                with warnings.catch_warnings(action="ignore"):
                    rk.read_runs(pd.DataFrame({"time": time * slower, "solved": True, "x": values}))
                asked.append((kind, size, False))
            except rk.InputError:
                asked.append((kind, size, True))
    shares = pd.DataFrame(asked).pivot_table(2, 0, 1, sort=False)
    print(f"\n| column | {' | '.join(f'{size} runs' for size in sizes)} |\n|---|{'--:|' * len(sizes)}")
    for kind, own in shares.iterrows():
        print(f"| {kind} | {' | '.join(f'{share:.1%}' for share in own)} |")


def main(folder: Path) -> None:
    print("| input | reader | seconds | peak MB, with imports |\n|---|---|--:|--:|")
    (cnf,) = rk.random_ksat(1_000_000, 3_333_334, satisfiable=False)
    for name, readers in {"a.cnf": ["read_cnf", "python-sat"], "a.cnf.gz": ["read_cnf"]}.items():
        rk.write_cnf(cnf, folder / name)
        for reader in readers:
            row(f"10 million literals, {name[1:]}", reader, folder / name)

    random, size = np.random.default_rng(0), 10**6
    cost = np.minimum(random.exponential(20, size), 60)
    seed = random.integers(2**63, size=size)
    runs = run_table(
        solver="a", instance="x", run=range(size), seed=seed, cost=cost, solved=cost < 60, cutoff=60, unit="s"
    )
    for name, readers in {"a.parquet": ["read_runs"], "a.csv": ["read_runs", "pandas"]}.items():
        rk.write_runs(runs, folder / name)
        for reader in readers:
            row(f"a million runs, {name[1:]}", reader, folder / name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
    questions()
