"""Making the runs on a dask cluster. Solvers and instances travel with the tasks, so no disk is shared.

One thread of the client cuts the runs into tasks, keeps the scheduler's queue filled, and collects the
results. How long a run takes is unknown at first, so a solver's first task holds one run, and later ones as
many as should take `task_seconds`. A task that takes twice as long returns the runs that it has not begun.
"""

import pickle
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

import rtdkit
from rtdkit.errors import InputError, Option
from rtdkit.experiment.external.worker import close_workers
from rtdkit.experiment.metadata import machine
from rtdkit.experiment.pickling import dumps
from rtdkit.experiment.protocol import Batch, Runner, Solver
from rtdkit.experiment.scheduling import Measurement, Rounds, Runners, make_rounds
from rtdkit.runs.setup import Setup
from rtdkit.runs.status import PENDING

# An adaptive cluster wants a thread for every 5 seconds of work that the scheduler sees. With several times
# that much in its queue for each thread, it multiplies its size until it reaches its maximum.
_QUEUED_SECONDS = 20
_QUEUED_TASKS = 4, 200  # the fewest and the most for each thread, however long they take
_MOST_GROWTH = 32  # of a task's runs, from one to the next: a few quick runs say little about the rest

_thread = threading.local()


def task_seconds(threads: int) -> float:
    """How long a task should take. A scheduler handles only so many a second, however large its cluster."""
    return max(0.25, threads / 100)


def cluster_job(samples: list[Measurement], rounds: Rounds, client: Any, setup: Setup) -> Callable[[], None]:
    """The job of the one thread that submits the tasks. It adds the machines that it meets to `setup`."""
    if "distributed" not in sys.modules or not isinstance(client, sys.modules["distributed"].Client):
        kind = type(client).__name__
        raise InputError(f"executor must be a dask.distributed.Client, not a {kind}; pass Client(cluster)")
    if client.status != "running":
        raise InputError(f"the executor is {client.status}; connect a new dask.distributed.Client")
    return _Submitter(samples, rounds, client, setup).run


@dataclass(eq=False)
class _Workload:
    """A batch to work off: that of one sample, or the rounds of all timed ones."""

    samples: list[Measurement]
    batch: Batch
    rank: int
    rounds: Rounds | None = None
    inputs: Any = None  # the future of the `_Inputs` that its tasks share

    @property
    def kind(self) -> str | None:
        """Equal for workloads whose runs may take about as long."""
        return None if self.rounds else self.samples[0].solver.name


class _Submitter:
    def __init__(self, samples: list[Measurement], rounds: Rounds, client: Any, setup: Setup) -> None:
        self.client, self.stop, self.call = client, samples[0].batch.stop, uuid.uuid4().hex
        self.setup = setup
        counted = [sample for sample in samples if not sample.solver.timed]
        workloads = [_Workload([sample], sample.batch, rank) for rank, sample in enumerate(counted)]
        workloads.append(_Workload(rounds.samples, rounds.batch, len(workloads), rounds))
        self.waiting = deque((w, np.arange(len(w.batch.seeds))) for w in workloads if len(w.batch.seeds))
        self.submitted: dict[Any, tuple[_Workload, np.ndarray]] = {}
        self.completed: SimpleQueue[Any] = SimpleQueue()
        self.runs_per_task: dict[str | None, int] = {}  # by `_Workload.kind`
        self.tasks_timed, self.their_seconds = 0, 0.0  # very short tasks are left out
        self.threads, self.counted_at = 1, -np.inf

    def queue_length(self) -> float:
        """How many tasks the scheduler should have. Few at first, while their sizes are still settling."""
        per_thread = _QUEUED_SECONDS * self.tasks_timed / (self.their_seconds + 1e-9)
        fewest, most = _QUEUED_TASKS
        ramp = 2 * self.threads + 4 * self.tasks_timed  # at first, each thread has one running, one waiting
        return min(self.threads * min(max(per_thread, fewest), most), ramp)

    def run(self) -> None:
        from distributed import KilledWorker

        try:
            while (self.waiting or self.submitted) and not self.stop[0]:
                if time.monotonic() - self.counted_at > 1:  # workers come and go
                    self.threads = max(1, sum(self.client.nthreads().values()))
                    self.counted_at = time.monotonic()
                    self.setup["workers"] = max(self.setup["workers"], self.threads)
                while self.waiting and len(self.submitted) < self.queue_length():
                    self.submit()
                try:
                    future = self.completed.get(timeout=0.1)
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
            if self.submitted and self.client.status == "running":
                self.client.cancel(list(self.submitted))

    def submit(self) -> None:
        work, left = self.waiting.popleft()
        batch = work.batch
        if work.inputs is None:
            # The inputs are a task's result, which, unlike scattered data, is made again if its worker dies.
            # All timed samples share one, or dask would keep each solver on the machine that has its inputs.
            payloads = [(dumps(s.solver, s.instance), _code_version(s.solver)) for s in work.samples]
            work.inputs = self.client.submit(_Inputs, payloads, self.call, pure=False)
            batch.claim(len(batch.seeds))
        size = self.runs_per_task.get(work.kind, 1)
        if len(self.waiting) + 1 < self.threads:  # near the end, leave some for everyone
            size = min(size, len(batch.seeds) // self.threads + 1)
        runs = left[:size]
        if len(left) > size:
            self.waiting.appendleft((work, left[size:]))
        owners = work.rounds.owners[runs] if work.rounds else None
        arguments = work.inputs, owners, batch.seeds[runs], batch.cutoff, 2 * task_seconds(self.threads)
        order = work.rank + int(runs[0]) / len(batch.seeds)  # also for runs that a task returned
        future = self.client.submit(_task, *arguments, pure=False, priority=-order)
        self.submitted[future] = work, runs
        future.add_done_callback(self.completed.put)

    def collect(self, future: Any) -> None:
        work, runs = self.submitted.pop(future)
        made, seconds, host = future.result()
        if host not in self.setup["machines"]:
            self.setup["machines"].append(host)
        work.batch.adopt(made, runs)
        if work.rounds:
            work.rounds.hand_in(runs.tolist())
        done, growth = int(np.count_nonzero(made.status)), task_seconds(self.threads) / (seconds + 1e-9)
        if growth > _MOST_GROWTH:
            self.runs_per_task[work.kind] = max(self.runs_per_task.get(work.kind, 1), done * _MOST_GROWTH)
        else:
            self.runs_per_task[work.kind] = max(1, int(done * growth))
            self.tasks_timed, self.their_seconds = self.tasks_timed + 1, self.their_seconds + seconds
        if done < len(runs):
            self.waiting.appendleft((work, runs[made.status == PENDING]))


def _code_version(solver: Solver) -> tuple[str, str | None]:
    """What must be the same on the client and on every worker."""
    return rtdkit.__version__, solver.fingerprint() if solver.portable else None


# What follows runs on the cluster.


class _Inputs:
    """Solvers with instances, which each worker prepares once and keeps for as long as dask keeps this."""

    def __init__(self, payloads: list[tuple[bytes, tuple[str, str | None]]], call: str) -> None:
        self.payloads, self.call = payloads, call
        self.runners = Runners([partial(_prepare, *payload) for payload in payloads])

    def __reduce__(self) -> tuple[Any, ...]:
        return _Inputs, (self.payloads, self.call)


def _prepare(payload: bytes, expected: tuple[str, str | None]) -> Runner:
    solver, instance = pickle.loads(payload)
    if expected != _code_version(solver):
        raise InputError(
            f"a worker's rtdkit ({rtdkit.__version__}) has other code than this one; "
            "install the same on every machine, and restart the workers"
        )
    return solver.prepare(instance)


def _task(
    inputs: _Inputs, owners: np.ndarray | None, seeds: np.ndarray, cutoff: float, seconds: float
) -> tuple[Batch, float, dict[str, Any]]:
    """Make these runs. Those not begun within so many seconds stay PENDING, for other tasks to make."""
    from distributed import get_worker

    if getattr(_thread, "call", None) != inputs.call:  # an earlier call's process may have stale modules
        _thread.call = inputs.call
        close_workers()
    worker = get_worker()
    runner = inputs.runners[0] if owners is None else partial(make_rounds, inputs.runners, owners)
    state = worker.state.tasks.get(worker.get_current_task())
    batch, over, start = Batch(seeds, cutoff), threading.Event(), time.perf_counter()

    def watch() -> None:
        while not over.wait(0.1):
            if state is None or state.state == "cancelled":  # dask itself never interrupts a task
                batch.stop[0] = 1
            elif batch.claimed[0] and time.perf_counter() - start > seconds:
                batch.claim(len(seeds))

    threading.Thread(target=watch, daemon=True).start()
    try:
        runner(batch)
    finally:
        over.set()
    return batch, time.perf_counter() - start, machine()
