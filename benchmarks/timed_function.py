"""What rtdkit adds to the runs of a Python function, and what it costs to stop one."""

import time
from collections.abc import Callable
from statistics import median

import rtdkit as rk


def empty(instance: int, seed: int) -> bool:
    return True


def counting(instance: int, seed: int, cutoff: float) -> tuple[int, bool]:
    return 1, True


def endless_python(instance: int, seed: int) -> bool:
    while True:
        pass


def endless_c(instance: int, seed: int) -> bool:
    return bool(sum(range(10**15)))


def per_run(solver: rk.Solver, runs: int, cutoff: float) -> tuple[float, float]:
    """The elapsed seconds of each further run on four instances, and the median cost that is recorded."""

    def elapsed(count: int) -> tuple[float, float]:
        start = time.perf_counter()
        table = rk.measure(solver, range(4), runs=count, cutoff=cutoff, workers=1, progress=False)
        return time.perf_counter() - start, table.cost.median()

    (few, _), (many, cost) = elapsed(1), elapsed(1 + runs // 4)
    return (many - few) / runs, cost


def main() -> None:
    print("| an empty function, on one worker | elapsed, a run | in the run's time | target |")
    print("|---|--:|--:|--:|")
    solvers = {f"cost={cost!r}": rk.Function(empty, cost=cost) for cost in ("cpu", "wall")}
    solvers["counting, with timeout"] = rk.Function(counting, timeout=10)
    for label, solver in solvers.items():
        seconds, cost = map(median, zip(*(per_run(solver, 40_000, 10) for _ in range(3)), strict=True))
        recorded = f"{cost * 1e3:.4f} ms" if solver.timed else ""
        print(f"| {label} | {seconds * 1e3:.3f} ms | {recorded} | 0.1 ms |")
    print("\n| an endless function, at a cutoff of 0.1 CPU seconds | elapsed beyond it, a run |\n|---|--:|")
    endless: dict[str, Callable[[int, int], bool]] = {"in Python": endless_python, "in one C call": endless_c}
    for label, fn in endless.items():
        seconds, _ = per_run(rk.Function(fn, cost="cpu", warmup=0), 12, 0.1)
        print(f"| {label} | {seconds - 0.1:.2f} s |")


if __name__ == "__main__":
    main()
