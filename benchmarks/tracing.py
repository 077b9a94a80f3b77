"""What tracing adds to a step, whether memory grows with the steps, and how well a program is timed."""

import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
import psutil

import rtdkit as rk

# Prints what it has cost by its own clock. For elapsed time, that is less an unknown start.
PROGRAM = """
import sys, time
clock = time.process_time if sys.argv[1] == "cpu" else time.perf_counter
start = clock()
for step in range(1, 11):
    while clock() < start + 0.03 * step:
        pass
    print("o", clock())
"""


def plateau(steps: int) -> Iterator[tuple[int, float]]:
    for step in range(steps):
        yield step, np.inf


def probe(job: tuple[int, str], seed: int, cutoff: float) -> Iterator[tuple[int, float]]:
    """Its one value is the CPU time of so many steps, or the worker's memory after them."""
    (steps, wanted), start = job, time.process_time()
    yield from plateau(steps)
    seconds = time.process_time() - start
    yield steps, psutil.Process().memory_info().rss / 2**20 if wanted == "memory" else seconds


def recording(steps: int, seed: int, record: Callable[[float], float]) -> None:
    """Its best value is the CPU time of so many calls of `record`, loop included."""
    start = time.process_time()
    for _ in range(steps):
        record(1e9)
    record(time.process_time() - start)


def probed(steps: int, wanted: str) -> float:
    return rk.trace(rk.Function(probe), [(steps, wanted)], runs=1, workers=1).value[0]


def main() -> None:
    steps, start = 10**6, time.process_time()
    for _ in plateau(steps):
        pass
    alone = time.process_time() - start
    print(f"CPU time added to a step: {(probed(steps, 'time') - alone) / steps * 1e6:.2f} µs")
    seconds = rk.trace(rk.Optimiser(recording), steps, runs=1, workers=1).value.min()
    print(f"CPU time of an Optimiser's record: {seconds / steps * 1e6:.2f} µs\n")
    print("| steps | the worker's memory after them |\n|--:|--:|")
    for steps in (10**3, 10**7):
        print(f"| {steps:,} | {probed(steps, 'memory'):.1f} MiB |")
    print("\n| a program's 50 values, against its own clock | median error | largest |\n|---|--:|--:|")
    for cost in ("cpu", "wall"):
        command = rk.Command([sys.executable, "-Ic", PROGRAM, cost, "{seed}"], cost=cost, value=r"^o (\S+)")
        traces = rk.trace(command, 0, runs=5, cutoff=60, maximize=True, workers=1)
        error = traces.cost - traces.value
        if cost == "wall":
            error -= error.groupby(traces.run).transform("min")
        print(f"| cost={cost!r} | {error.abs().median() * 1e3:.2f} ms | {error.abs().max() * 1e3:.2f} ms |")


if __name__ == "__main__":
    main()
