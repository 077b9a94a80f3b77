"""Worker processes, for code that may hang or crash: first the parent's side, and then the worker's.

Each thread has one worker, which its solvers share. A timed function that uses threads or keeps processes
gets a worker to itself: their work would enter other solvers' times, and the end of a program's run would
kill them.

Loky starts the process, which does not import the user's script again. Its pool is not used, as one death
breaks a whole pool without saying which run caused it.
"""

import copy
import math
import multiprocessing
import os
import pickle
import shutil
import sys
import tempfile
import threading
import time
import traceback
from abc import abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import groupby, repeat
from pathlib import Path
from typing import Any, TypeAlias
from weakref import WeakSet, finalize

import rtdkit
from rtdkit.errors import InputError
from rtdkit.experiment.external import process_tree
from rtdkit.experiment.external.recorder import TIMED_OUT, take_trace
from rtdkit.experiment.external.stopwatch import (
    BACKGROUND_WORK_SEEN,
    CURRENT_RUN,
    MAY_WARM_UP,
    WARMING_UP,
    Limits,
    Stopped,
    Watchdog,
    shared_memory,
)
from rtdkit.experiment.pickling import dumps
from rtdkit.experiment.protocol import (
    Batch,
    Outcome,
    RunError,
    Runner,
    Solver,
    Tracing,
    cutoff_of,
    int_if_whole,
)
from rtdkit.runs.status import CENSORED, FAILED, PENDING, SOLVED

Attempt: TypeAlias = Callable[[int, float], tuple[float, bool]]
"""Makes one run from a seed and a cutoff, and returns its cost and whether it was solved."""

_REPORT_SECONDS = 0.1  # a worker hands in its finished runs after so long, even if it was asked for more
FOR_TRACE = "which only rtdkit.trace runs; rtdkit.to_target then makes runs of its traces"

# Rounds keep every job in use from start to end, so these bound the memory that their pickles take.
_SMALL_JOB = 2**20  # bytes up to which this process keeps a timed job's pickle, and does not make it anew
_WORKER_BYTES, _WORKER_JOBS = 2**28, 4096  # beyond which a worker forgets its earlier jobs


class _Workers(threading.local):
    """This thread's workers, each by the name of the solver that has it to itself, or None."""

    def __init__(self) -> None:
        self.by_owner: dict[str | None, _Worker] = {}

    def owner(self, job: "WorkerJob") -> str | None:
        return job.solver.name if job.solver.name in self.by_owner else None


_workers = _Workers()
_starting = threading.Lock()


class Isolated(Solver):
    """A solver whose runs are made one at a time in worker processes."""

    portable = False
    _name: str
    _unit: str
    _clock: str | None = None
    _timeout = math.inf
    _grace = 0.0

    @abstractmethod
    def start(self, instance: Any, scratch: Path) -> Attempt:
        """In the worker, get ready for runs on the instance. Files in `scratch` go when the worker does."""

    def limits(self, cutoff: float) -> Limits:
        """How long a run under this cutoff may take."""
        return Limits(self._clock, cutoff, self._timeout, self._grace)

    def traced(self, tracing: Tracing, name: str) -> "Isolated":
        twin = copy.copy(self)
        twin.tracing, twin._name = tracing, name
        return twin

    @property
    def name(self) -> str:
        return self._name

    @property
    def unit(self) -> str:
        return self._unit

    @property
    def ends_hung_runs(self) -> bool:
        return bool(self._clock) or self._timeout < math.inf

    def setup(self) -> dict[str, Any]:
        timeout = {"timeout": self._timeout} if self._timeout < math.inf else {}
        direction = {"maximize": self.tracing.maximize} if self.tracing else {}
        return super().setup() | {"cost": self._clock or "count"} | timeout | direction

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, unit={self.unit!r})"

    def prepare(self, instance: Any) -> Runner:
        return WorkerJob(self, instance)


class WorkerJob:
    """The runner of an isolated solver on one instance."""

    def __init__(self, solver: Isolated, instance: Any) -> None:
        self.solver, self.instance, self.token = solver, instance, os.urandom(8)
        payload = dumps(solver, instance)
        self.size = len(payload)
        self.may_warm_up = True  # until a warm-up costs a worker, as the next one might too
        self._payload = None if solver.timed and self.size > _SMALL_JOB else payload

    def payload(self) -> bytes:
        return self._payload or dumps(self.solver, self.instance)

    def __call__(self, batch: Batch) -> None:
        size = 1
        while runs := batch.claim(size):
            start = time.perf_counter()
            make_in_workers(repeat(self), batch, runs)
            size = batch.share(len(runs), time.perf_counter() - start)


def make_in_workers(jobs: Iterable[WorkerJob], batch: Batch, runs: Iterable[int]) -> None:
    """Make these runs of the batch in this order, each by its own job, in this thread's workers."""
    left, workers = list(zip(jobs, runs, strict=False)), _workers.by_owner
    while left and not batch.stop[0]:
        owner = _workers.owner(left[0][0])
        worker = workers[owner] = workers.get(owner) or _Worker()
        _, its_runs = next(groupby(left, lambda pair: _workers.owner(pair[0])))
        first, outcomes = worker.ask(list(its_runs), batch)
        if worker.pipe.closed:
            del workers[owner]
        elif owner is None and worker.shared[BACKGROUND_WORK_SEEN]:
            # That run's solver keeps this worker, and the others get a new one.
            last_job, _ = left[len(outcomes) - 1]
            workers[last_job.solver.name] = workers.pop(None)
        answered = slice(first, first + len(outcomes))
        for (_, run), outcome in zip(left[answered], outcomes, strict=True):
            batch.set_outcome(run, *outcome)
        del left[answered]


def close_workers() -> None:
    """End this thread's worker processes, with all that they started."""
    while _workers.by_owner:
        _, worker = _workers.by_owner.popitem()
        worker.close()


class _Worker:
    def __init__(self) -> None:
        from loky.backend import get_context

        context = get_context("loky")
        self.jobs = WeakSet[WorkerJob]()  # those that the process has, and that are still in use here
        self.scratch = tempfile.mkdtemp(prefix="rtdkit-")
        self.clean_up = finalize(self, shutil.rmtree, self.scratch, ignore_errors=True)  # or else at exit
        self.shared = shared_memory(Path(self.scratch))
        with _starting:
            self.pipe, far_pipe = context.Pipe()
            far_lifeline, self.lifeline = context.Pipe(duplex=False)
            self.process = context.Process(
                target=serve, args=(far_pipe, far_lifeline, self.scratch), daemon=True
            )
            # A dask worker is a daemon, which may have no children lest they outlive it. This one will not.
            parent = multiprocessing.current_process()
            was_daemon, parent.daemon = parent.daemon, False
            try:
                self.process.start()
            finally:
                parent.daemon = was_daemon
            far_pipe.close()
            far_lifeline.close()

    def ask(self, runs: list[tuple[WorkerJob, int]], batch: Batch) -> tuple[int, list[Outcome]]:
        """The outcomes of a few of these runs in a row, and the position of the first.

        There are none if the batch is stopped meanwhile. When the process ends, only the run that was
        under way has an outcome, and those before it are to be made again. So is one that only warmed up.
        """

        def after_exit(position: int, warming_up: bool, outcome: Outcome) -> tuple[int, list[Outcome]]:
            """The answer if the process has ended during the run at this position."""
            if not warming_up:
                return position, [outcome]
            job, _ = runs[position]
            job.may_warm_up = False
            return 0, []

        def stopped(reached: float, trace: Any) -> Outcome:
            """The outcome of the run that the watchdog has stopped."""
            if solvers[watchdog.run].tracing and not watchdog.cost:
                return reached, FAILED, TIMED_OUT, trace
            return max(watchdog.cost, reached), CENSORED, "", trace

        solvers = [job.solver for job, _ in runs]
        cutoffs = [int_if_whole(cutoff_of(solver, batch.cutoff)) for solver in solvers]
        watchdog = Watchdog(
            self.shared, self.process.pid, lambda position: solvers[position].limits(cutoffs[position])
        )
        jobs = self._update_jobs({job for job, _ in runs})
        orders = [
            (job.token, int(batch.seeds[run]), cutoff, job.may_warm_up)
            for (job, run), cutoff in zip(runs, cutoffs, strict=True)
        ]
        self.shared[CURRENT_RUN] = 0
        try:
            self.pipe.send((jobs, orders))
            while not self.pipe.poll(pause := watchdog.check()):
                if batch.stop[0]:
                    self.close()
                    return 0, []
                if not pause:
                    process_tree.kill(self.process.pid)
                    outcome = stopped(*take_trace(self.shared, Path(self.scratch)))
                    self.close()
                    return after_exit(watchdog.run, watchdog.warming_up, outcome)
                if not self.process.is_alive():  # a child of its own may be holding the pipe open
                    raise EOFError
            reply = self.pipe.recv()
        except (EOFError, OSError):
            position, warming_up = int(self.shared[CURRENT_RUN]), bool(self.shared[WARMING_UP])
            reached, trace = take_trace(self.shared, Path(self.scratch))
            error = f"the worker process died ({process_tree.describe_exit(self.close())})"
            if reached >= cutoffs[position]:  # the traced run was over
                return after_exit(position, warming_up, (reached, CENSORED, "", trace))
            return after_exit(position, warming_up, (reached, FAILED, error, trace))
        if isinstance(reply, str):
            solver = solvers[int(self.shared[CURRENT_RUN])]
            raise error_with_traceback(f"{solver.name} cannot be set up in a worker process", reply)
        reached, status, _, trace = reply[-1]
        if status == PENDING:  # the watchdog has stopped it, and knows its cost
            reply[-1] = stopped(reached, trace)
        return 0, reply

    def _update_jobs(self, wanted: set[WorkerJob]) -> dict[bytes, bytes | None]:
        """All the jobs that the process is to have, by token, with the pickles of those that it lacks.

        This is empty if it lacks none.
        """
        if not (new := {job for job in wanted if job not in self.jobs}):
            return {}
        self.jobs |= new
        if len(self.jobs) > _WORKER_JOBS or sum(job.size for job in self.jobs) > _WORKER_BYTES:
            self.jobs = WeakSet(wanted)
        return {job.token: job.payload() if job in new else None for job in self.jobs}

    def close(self) -> int | None:
        """End the process, and return its exit code."""
        self.lifeline.close()
        self.process.join(0.15)
        if self.process.is_alive():  # it is still starting, or stuck in code that holds the interpreter
            process_tree.kill(self.process.pid)
        self.process.join()
        process_tree.kill_group(self.process.pid)
        self.pipe.close()
        self.shared.release()  # Windows deletes no file that is mapped
        self.clean_up()
        return self.process.exitcode


def error_with_traceback(problem: str, error: str) -> InputError:
    """The error for a problem whose cause is a run's error: one line, with the traceback as a note."""
    cause, _, details = error.partition("\n")
    result = InputError(f"{problem}: {cause}")
    if details:
        result.add_note(details)
    return result


# What follows runs in the worker process.


def serve(pipe: Any, lifeline: Any, scratch: str) -> None:
    """Answer each request with the outcomes of its first few runs, or with the text of a failed set-up."""
    process_tree.set_up_worker()
    multiprocessing.current_process().daemon = False  # the function may start processes too
    threading.Thread(target=_exit_with_parent, args=(lifeline, scratch), daemon=True).start()
    jobs: dict[bytes, bytes | Attempt] = {}  # by their tokens; pickled until their first run
    with suppress(EOFError, OSError):
        shared = shared_memory(Path(scratch))
        while True:
            update, runs = pipe.recv()
            if update:
                jobs = {token: payload or jobs[token] for token, payload in update.items()}
            reply = _answer(jobs, runs, shared, Path(scratch))
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with suppress(OSError, ValueError):
                    stream.flush()
            pipe.send(reply)
    threading.Event().wait()  # for `_exit_with_parent` to clean up


def _answer(
    jobs: dict[bytes, bytes | Attempt],
    runs: list[tuple[bytes, int, float, bool]],
    shared: Any,
    scratch: Path,
) -> list[Outcome] | str:
    """Make runs until it is time to report, or one is stopped or has left work going on."""
    outcomes: list[Outcome] = []
    seen_before, deadline = shared[BACKGROUND_WORK_SEEN], time.monotonic() + _REPORT_SECONDS
    for position, (token, seed, cutoff, may_warm_up) in enumerate(runs):
        shared[CURRENT_RUN], shared[MAY_WARM_UP] = position, may_warm_up
        attempt = jobs[token]
        if isinstance(attempt, bytes):
            try:
                solver, instance = pickle.loads(attempt)
                attempt = jobs[token] = solver.start(instance, scratch)
            except Exception as error:
                return _describe(error)
        cost, problem = 0.0, ""
        try:
            cost, solved = attempt(seed, cutoff)
            status = SOLVED if solved and cost <= cutoff else CENSORED
        except Stopped:
            status = PENDING
        except BaseException as error:  # sys.exit() too
            status, problem = FAILED, _describe(error)
        reached, trace = take_trace(shared, scratch)
        outcomes.append((max(min(cost, cutoff), reached), status, problem, trace))
        if status == PENDING or shared[BACKGROUND_WORK_SEEN] != seen_before or time.monotonic() > deadline:
            break
    return outcomes


def _exit_with_parent(lifeline: Any, scratch: str) -> None:
    """Leave nothing behind once the parent lets go, or is killed."""
    with suppress(EOFError, OSError):
        lifeline.recv()
    process_tree.start_lock.acquire()
    process_tree.reap()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _describe(error: BaseException) -> str:
    """One line on the error, and below it the traceback through the user's code."""
    text = " ".join(str(error).split())[:1000].encode(errors="replace").decode()
    if isinstance(error, RunError):
        return text
    frames = traceback.extract_tb(error.__traceback__)
    package = Path(rtdkit.__file__).parent
    theirs = [frame for frame in frames if not Path(frame.filename).is_relative_to(package)]
    line = type(error).__name__ + (f": {text}" if text else "")
    if theirs:
        line += f" (in {theirs[-1].name}, {Path(theirs[-1].filename).name}, line {theirs[-1].lineno})"
    lines = [*traceback.format_list(theirs[-20:]), *traceback.format_exception_only(error)]
    return (
        f"{line}\nTraceback in the worker process (most recent call last):\n{''.join(lines)[:5000]}".rstrip()
    )
