"""The overhead of a cluster's task, and how many workers one scheduler can therefore feed.

The scheduler and the client share this process, as they do under dask-jobqueue, and with it one interpreter
lock. So this process's CPU time per task is what limits a cluster's size.
"""

import time
from collections.abc import Callable
from unittest.mock import patch

from distributed import Client, LocalCluster

import rtdkit as rk
from rtdkit.experiment import cluster

TASKS = 2000
HTTP = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
OPTIONS = {"threads_per_worker": 1, "host": "127.0.0.1", "scheduler_kwargs": HTTP}
FORMULA = rk.random_ksat(100, 430, count=1, seed=1, satisfiable=True)[0]


def timed(**options: object) -> tuple[float, float]:
    """The elapsed seconds of one measurement, and this process's CPU seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    rk.measure("walksat", FORMULA, progress=False, **options)
    return time.perf_counter() - wall, time.process_time() - cpu


def nap(seconds: float, seed: int = 0, cutoff: float = 0) -> tuple[int, bool]:
    time.sleep(seconds)
    return 1, True


def adaptive(work: Callable[[Client], object]) -> str:
    """The time of 25 seconds' work on a cluster that starts empty and may grow to four workers."""
    with LocalCluster(n_workers=0, **OPTIONS) as empty, Client(empty) as client:
        empty.adapt(minimum=0, maximum=4)
        start = time.perf_counter()
        work(client)
        return f"{time.perf_counter() - start:.1f} s, on {len(client.nthreads())} workers"


def main() -> None:
    with (
        LocalCluster(n_workers=2, **OPTIONS) as two,
        Client(two) as client,
    ):
        timed(runs=1000, workers=2), timed(runs=1000, executor=client)  # compile, or load the cache
        with patch.object(cluster, "task_seconds", lambda threads: 0):  # every run becomes a task
            wall, cpu = timed(runs=TASKS, cutoff=1, executor=client)
        runs = int(4 * 2000 / timed(runs=2000, workers=2)[0])  # about four seconds' worth
        ratio = timed(runs=runs, executor=client)[0] / timed(runs=runs, workers=2)[0]
    print("| cluster of two workers on loopback | value |\n|---|---|")
    print(f"| elapsed time per empty task | {wall / TASKS * 1e3:.2f} ms |")
    print(f"| scheduler's and client's CPU time per task | {cpu / TASKS * 1e3:.2f} ms |")
    for seconds in (0.25, 10):
        print(
            f"| cores that one scheduler can feed with tasks of {seconds} s | {seconds * TASKS / cpu:.0f} |"
        )
    for cores in (25, 1000):
        load = cores / cluster.task_seconds(cores) * cpu / TASKS
        print(f"| its load, worked out for {cores:,} cores and the tasks that those get | {load:.0%} |")
    print(f"| time for {runs:,} WalkSAT runs, over that of two local threads | {ratio:.2f} |")
    ours = adaptive(
        lambda client: rk.measure(rk.Function(nap), 0.1, runs=250, executor=client, progress=False)
    )
    plain = adaptive(lambda client: client.gather(client.map(nap, [0.1] * 250, range(250))))
    print(f"| 250 naps of 0.1 s under `adapt(minimum=0, maximum=4)` | {ours} |")
    print(f"| the same by `client.map` | {plain} |")


if __name__ == "__main__":
    main()
