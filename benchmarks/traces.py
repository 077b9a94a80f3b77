"""Processor time and memory of reducing traces to a target, as the number of runs grows."""

import time
import tracemalloc

import numpy as np

import rtdkit as rk
from rtdkit.runs.table import trace_table

IMPROVEMENTS = 100

print("| runs | seconds | per million rows | × a sort of the costs | MB of the table | further MB |")
print("|--:|--:|--:|--:|--:|--:|")
random = np.random.default_rng(0)
for runs in 1_000, 10_000, 100_000:
    shape = runs, IMPROVEMENTS
    run = np.repeat(np.arange(runs), IMPROVEMENTS)
    traces = trace_table(
        solver="annealer",
        instance="tour",
        run=run,
        seed=run,
        cost=random.integers(1, 100, shape).cumsum(axis=1).ravel(),
        value=1000 - random.exponential(size=shape).cumsum(axis=1).ravel(),
        length=10_000,
        cutoff=10_000,
        unit="steps",
        maximize=False,
    )
    start = time.process_time()
    np.argsort(traces["cost"].to_numpy())
    sorting = time.process_time() - start
    rk.to_target(traces.head(IMPROVEMENTS), 900)  # loads the modules
    start = time.process_time()
    rk.to_target(traces, 900)
    seconds = time.process_time() - start
    tracemalloc.start()
    rk.to_target(traces, 900)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    cells = f"{seconds:.3f} | {1e6 * seconds / len(traces):.2f} | {seconds / sorting:.1f}"
    print(f"| {runs:,} | {cells} | {traces.memory_usage().sum() / 1e6:.0f} | {peak / 1e6:.0f} |", flush=True)
