"""Time, peak memory and growth of each analysis, from 1,000 runs to a million.

Times are of the processor. Growth is the time for a million runs over that for 100,000: n log n gives 12, or
more once the data outgrow the caches, as the first row shows, and n² gives 100.
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import rtdkit as rk

Data = tuple[np.ndarray, np.ndarray]

# Each starts from arrays and prints its result, so that nothing is left to a cache or to a lazy attribute.
ANALYSES: dict[str, Callable[[Data, Data], object]] = {
    "(numpy's argsort)": lambda a, _: np.argsort(a[0]),
    "summary": lambda a, _: rk.RTD(*a).summary(),
    "band at every run": lambda a, _: rk.RTD(*a).band(a[0]),
    **{
        f"fit {family}": lambda a, _, family=family: rk.fit(rk.RTD(*a), family)
        for family in ("exponential", "weibull", "shifted-exponential", "lognormal", "onset")
    },
    "ranking of fits": lambda a, _: rk.fit(rk.RTD(*a)).ranking,
    "restart": lambda a, _: rk.restart(rk.RTD(*a)),
    "tangent": lambda a, _: rk.tangent(rk.RTD(*a)),
    "luby": lambda a, _: rk.RTD(*a).luby(50),
    "compare": lambda a, b: rk.compare(rk.RTD(*a), rk.RTD(*b)),
    "anytime": lambda a, b: rk.anytime(rk.RTD(*a), rk.RTD(*b)),
    "speedup": lambda a, _: rk.speedup(rk.RTD(*a), [2, 4, 8, 16, 32, 64]),
    "hardness, 100 instances": lambda a, _: rk.hardness(table(a, 100)),
}


def sample(runs: int, shape: float) -> Data:
    """Every cost distinct and every cutoff too, which is the slowest case."""
    rng = np.random.default_rng(runs + int(10 * shape))
    cost, cutoff = 1000 * rng.weibull(shape, runs), rng.uniform(500, 10_000, runs)
    return np.minimum(cost, cutoff), cost <= cutoff


def table(data: Data, instances: int) -> pd.DataFrame:
    cost, solved = data
    runs = pd.DataFrame({"cost": cost, "solved": solved, "cutoff": np.where(solved, np.inf, cost)})
    return runs.assign(instance=runs.index % instances)


def seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        repr(work())
        times.append(time.process_time() - start)
    return min(times)


def study() -> list[object]:
    """What a report asks of 3 solvers × 100 instances × 1,000 runs."""
    sets = [rk.hardness(table(sample(100_000, shape), 100)) for shape in (0.7, 1, 1.3)]
    each = [(s.table, s.cutoff_effect(), s.restart(), s.fit("exponential"), s.fit("weibull")) for s in sets]
    return [each, *(sets[i].compare(sets[i - 1]) for i in range(3))]


def main() -> None:
    data = {runs: (sample(runs, 0.7), sample(runs, 1.3)) for runs in (1000, 10**5, 10**6)}
    print("| analysis | 1,000 runs (ms) | a million (s) | growth | peak memory (MB) |\n|---|--:|--:|--:|--:|")
    for name, analysis in ANALYSES.items():
        small, middle, large = (seconds(partial(analysis, *pair), 2) for pair in data.values())
        tracemalloc.start()
        repr(analysis(*data[10**6]))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"| {name} | {1000 * small:.1f} | {large:.2f} | {large / middle:.1f} | {peak / 1e6:.0f} |",
            flush=True,
        )
    print(f"\n3 solvers × 100 instances × 1,000 runs, every hypothesis: {seconds(study, 1):.1f} s")


if __name__ == "__main__":
    main()
