"""Making the runs on a dask cluster. Solvers and instances travel with the tasks, so no disk is shared."""

import pickle
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

import rtdkit
from rtdkit.errors import InputError, Option
from rtdkit.experiment.external.worker import dismiss
from rtdkit.experiment.measurement import Measurement
from rtdkit.experiment.pickling import dumps
from rtdkit.experiment.protocol import Batch, Runner, Solver
from rtdkit.runs.status import PENDING

_thread = threading.local()


def task_seconds(threads: int) -> float:
    """How long a task should take. A scheduler handles only so many a second, however large its cluster."""
    return max(0.25, threads / 100)


def cluster_job(samples: list[Measurement], client: Any) -> Callable[[], None]:
    """The job of the one thread that feeds the cluster."""
    if "distributed" not in sys.modules or not isinstance(client, sys.modules["distributed"].Client):
        kind = type(client).__name__
        raise InputError(f"executor must be a dask.distributed.Client, not a {kind}; pass Client(cluster)")
    if client.status != "running":
        raise InputError(f"the executor is {client.status}; connect a new dask.distributed.Client")
    return _Feeder(samples, client).run


@dataclass(eq=False)
class _Work:
    """Runs of a sample that no task has, and the future of what their tasks share."""

    sample: Measurement
    runs: np.ndarray
    parcel: Any = None


class _Feeder:
    def __init__(self, samples: list[Measurement], client: Any) -> None:
        self.client, self.stop, self.call = client, samples[0].batch.stop, uuid.uuid4().hex
        self.waiting = deque(_Work(s, np.arange(len(s.batch.seeds))) for s in samples if len(s.batch.seeds))
        self.flying: dict[Any, _Work] = {}
        self.landed: SimpleQueue[Any] = SimpleQueue()
        self.sizes: dict[str, int] = {}  # the runs per task that suited each solver last
        self.threads, self.counted_at = 1, -np.inf

    def run(self) -> None:
        from distributed import KilledWorker

        try:
            while (self.waiting or self.flying) and not self.stop[0]:
                if time.monotonic() - self.counted_at > 1:  # workers come and go
                    self.threads = max(1, sum(self.client.nthreads().values()))
                    self.counted_at = time.monotonic()
                while self.waiting and len(self.flying) < 2 * self.threads:  # one running and one on its way
                    self.submit()
                try:
                    future = self.landed.get(timeout=0.1)
                except Empty:
                    continue
                self.collect(future)
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, CancelledError | KilledWorker):
                raise
            cause = " ".join(str(error).split())
            raise InputError(
                f"the cluster failed ({cause:.200}); mend it and repeat the call, which resumes with ",
                Option("store"),
            ) from error
        finally:
            if self.flying and self.client.status == "running":
                self.client.cancel(list(self.flying))

    def submit(self) -> None:
        work = self.waiting[0]
        solver, batch = work.sample.solver, work.sample.batch
        if work.parcel is None:
            # A task's result, unlike scattered data, is made again when the worker that holds it dies.
            payload = dumps(solver, work.sample.instance)
            work.parcel = self.client.submit(_Parcel, payload, _code(solver), self.call, pure=False)
            batch.claim(len(batch.seeds))
        size = self.sizes.get(solver.name, 1)
        if len(self.waiting) < self.threads:  # near the end, leave some for everyone
            size = min(size, len(batch.seeds) // self.threads + 1)
        runs, work.runs = work.runs[:size], work.runs[size:]
        if not len(work.runs):
            self.waiting.popleft()
        patience = 2 * task_seconds(self.threads)
        future = self.client.submit(_task, work.parcel, batch.seeds[runs], batch.cutoff, patience, pure=False)
        self.flying[future] = _Work(work.sample, runs, work.parcel)
        future.add_done_callback(self.landed.put)

    def collect(self, future: Any) -> None:
        work = self.flying.pop(future)
        batch = work.sample.batch
        cost, status, errors, seconds = future.result()
        batch.errors.update({int(work.runs[i]): error for i, error in errors.items()})
        batch.cost[work.runs] = cost
        batch.status[work.runs] = status
        done = np.count_nonzero(status)
        self.sizes[work.sample.solver.name] = max(
            1, int(done * min(32, task_seconds(self.threads) / (seconds + 1e-9)))
        )
        if done < len(status):
            self.waiting.appendleft(_Work(work.sample, work.runs[status == PENDING], work.parcel))


def _code(solver: Solver) -> tuple[str, str | None]:
    """What must be the same on the client and on every worker."""
    return rtdkit.__version__, solver.fingerprint() if solver.portable else None


# What follows runs on the cluster.


class _Parcel:
    """A solver and an instance, which each worker prepares once and keeps for as long as dask keeps this."""

    def __init__(self, payload: bytes, expected: tuple[str, str | None], call: str) -> None:
        self.payload, self.expected, self.call = payload, expected, call
        self._lock = threading.Lock()
        self._runner: Runner | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self.payload, self.expected, self.call)

    def runner(self) -> Runner:
        with self._lock:
            if self._runner is None:
                solver, instance = pickle.loads(self.payload)
                if self.expected != _code(solver):
                    raise InputError(
                        f"a worker's rtdkit ({rtdkit.__version__}) has other code than this one; "
                        "install the same on every machine, and restart the workers"
                    )
                self._runner = solver.prepare(instance)
            return self._runner


def _task(parcel: _Parcel, seeds: np.ndarray, cutoff: float, patience: float) -> tuple[Any, ...]:
    """Make these runs. Those not begun within `patience` seconds are handed back, for others to share."""
    from distributed import get_worker

    if getattr(_thread, "call", None) != parcel.call:  # an earlier call's process may have stale modules
        _thread.call = parcel.call
        dismiss()
    worker, runner = get_worker(), parcel.runner()
    state = worker.state.tasks.get(worker.get_current_task())
    batch, over, start = Batch(seeds, cutoff), threading.Event(), time.perf_counter()

    def watch() -> None:
        while not over.wait(0.1):
            if state is None or state.state == "cancelled":  # dask itself never interrupts a task
                batch.stop[0] = 1
            elif batch.claimed[0] and time.perf_counter() - start > patience:
                batch.claim(len(seeds))

    threading.Thread(target=watch, daemon=True).start()
    try:
        runner(batch)
    finally:
        over.set()
    return batch.cost, batch.status, batch.errors, time.perf_counter() - start
