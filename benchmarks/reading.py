"""Time and memory of reading ten million literals and a million runs, each in a new process.

Also the time of reading 10,000 small files as one source.

Run with `python benchmarks/reading.py`.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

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
    "read_traces": "from rtdkit import read_traces; read = lambda path: read_traces("
    "path, cost='field 1', value='field 2', maximize=False, cutoff=60)",
    "python-sat": "from pysat.formula import CNF; read = lambda path: CNF(from_file=path)",
    "pandas": "from pandas import read_csv as read",
}


def row(what: str, reader: str, path: Path) -> None:
    code = CHILD.format(setup=READERS[reader])
    seconds, peak = map(float, subprocess.check_output([sys.executable, "-c", code, path]).split())
    print(f"| {what} | {reader} | {seconds:.2f} | {peak / 1e6:.0f} |", flush=True)


def small_files(folder: Path, size: int = 10_000) -> None:
    """Tables of ten runs, records of one run, and logs of twenty rows without a header."""
    random = np.random.default_rng(0)
    kinds = {"csv": "read_runs", "json": "read_runs", "log": "read_traces"}
    for suffix, reader in kinds.items():
        (folder / suffix).mkdir()
        for number in range(size):
            times = random.exponential(3, 20).round(3)
            lines = {
                "csv": ["seed,time,solved", *(f"{seed},{times[seed]},true" for seed in range(10))],
                "json": [json.dumps({"time": times[0], "solved": True})],
                "log": [f"{time},{900 - step}" for step, time in enumerate(np.sort(times))],
            }
            (folder / suffix / f"s{number % 10}_i{number // 10}.{suffix}").write_text(
                "\n".join(lines[suffix])
            )
        row(f"{size:,} small files, .{suffix}", reader, folder / suffix / f"{{solver}}_{{instance}}.{suffix}")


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
        small_files(Path(scratch))
