"""How often a timed experiment finds a difference between one program and itself.

Usage: self_comparison.py [SEEDS]. It needs picosat and ../shared. For a fifth of the seeds, the runs are
also made one solver after the other, to show what the rounds are worth.
"""

import multiprocessing
import random
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import pandas as pd
from loky import cpu_count

import rtdkit as rk

INSTANCE = Path(__file__).resolve().parents[2] / "shared/satlib/bw_large.b.cnf"


def come_and_go() -> None:
    """Churn through memory for 0.2 to 2 seconds, then rest as long. Processes that start together agree."""
    rng, block = random.Random(0), bytes(2**25)
    while True:
        end = time.monotonic() + rng.uniform(0.2, 2)
        while time.monotonic() < end:
            bytearray(block)
        time.sleep(rng.uniform(0.2, 2))


@contextmanager
def load() -> Iterator[None]:
    processes = [multiprocessing.Process(target=come_and_go, daemon=True) for _ in range(cpu_count())]
    for process in processes:
        process.start()
    try:
        yield
    finally:
        for process in processes:
            process.kill()


def finds_a_difference(runs: pd.DataFrame) -> bool:
    """A lead anywhere or a claim to be faster, before any check for drift could withhold the verdict."""
    with warnings.catch_warnings(action="ignore", category=rk.RtdkitWarning):
        comparison = rk.compare(*rk.rtds(runs).values())
    return bool(comparison.leads or comparison.faster)


def experiment(seed: int, in_rounds: bool) -> pd.DataFrame:
    twins = [rk.Command("picosat -s {seed} {instance}", name=name) for name in "AB"]
    calls = [twins] if in_rounds else twins
    tables = [rk.measure(each, INSTANCE, runs=100, cutoff=2, seed=seed, progress=False) for each in calls]
    return pd.concat(tables, ignore_index=True)


def main(seeds: int) -> None:
    few = max(1, seeds // 5)
    print("| seeds with a difference | in rounds | one solver after the other |")
    print("|---|--:|--:|")
    for label, surroundings in ("a quiet machine", nullcontext), ("a load that comes and goes", load):
        with surroundings():
            mixed = sum(finds_a_difference(experiment(seed, in_rounds=True)) for seed in range(seeds))
            apart = sum(finds_a_difference(experiment(seed, in_rounds=False)) for seed in range(few))
        print(f"| {label} | {mixed} of {seeds} | {apart} of {few} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
