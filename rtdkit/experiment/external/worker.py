"""A process of its own for code that may hang or crash. Each thread has at most one.

Loky starts the process, which does not import the user's script again. Its pool is not used, as one death
breaks a whole pool without saying which run caused it.
"""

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
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias
from weakref import WeakSet, finalize

import rtdkit
from rtdkit.errors import InputError
from rtdkit.experiment.external import process_tree
from rtdkit.experiment.pickling import dumps
from rtdkit.experiment.protocol import Batch, Runner, Solver, int_if_whole
from rtdkit.runs.status import CENSORED, FAILED, SOLVED

Attempt: TypeAlias = Callable[[int, float], tuple[float, bool]]
"""Makes one run from a seed and a cutoff, and returns its cost and whether it was solved."""

_Outcome: TypeAlias = tuple[float, int, str]  # cost, status and error

_REPORT_SECONDS = 0.1  # a worker hands in its finished runs after so long, even if it was asked for more
_mine = threading.local()
_starting = threading.Lock()


class RunError(Exception):
    """A run went wrong in a way that needs no traceback."""


class Isolated(Solver):
    """A solver whose runs are made one at a time in worker processes."""

    _name: str
    _unit: str

    @abstractmethod
    def _start(self, instance: Any, scratch: Path) -> Attempt:
        """In the worker, get ready for runs on the instance. Files in `scratch` go when the worker does."""

    @property
    def name(self) -> str:
        return self._name

    @property
    def unit(self) -> str:
        return self._unit

    @property
    def portable(self) -> bool:
        return False

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, unit={self.unit!r})"

    def prepare(self, instance: Any) -> Runner:
        return partial(_run, _Job(self.name, dumps(self, instance), os.urandom(8)))


@dataclass(frozen=True, eq=False)
class _Job:
    name: str
    payload: bytes
    token: bytes


def _run(job: _Job, batch: Batch) -> None:
    size = 1
    while left := batch.claim(size):
        start, held, suspect = time.perf_counter(), len(left), False
        while left and not batch.stop[0]:
            worker = _mine.worker = getattr(_mine, "worker", None) or _Worker()
            asked = left[:1] if suspect else left
            try:
                outcomes = worker.ask(job, batch, asked)
            except (EOFError, OSError):
                death = process_tree.ending(dismiss())
                if len(asked) > 1:  # find the culprit by making these runs one by one
                    suspect = True
                    continue
                outcomes = [(0, FAILED, f"the worker process died ({death})")]
            for run, (cost, status, error) in zip(left, outcomes, strict=False):
                if error:
                    batch.errors[run] = error
                batch.cost[run] = cost
                batch.status[run] = status
            left = left[len(outcomes) :]
        size = batch.share(held, time.perf_counter() - start)


def dismiss() -> int | None:
    """End this thread's worker process, if it has one, with all that it started. Returns its exit code."""
    worker, _mine.worker = getattr(_mine, "worker", None), None
    return worker.close() if worker else None


class _Worker:
    def __init__(self) -> None:
        from loky.backend import get_context

        context = get_context("loky")
        self.jobs: WeakSet[_Job] = WeakSet()  # those that the process has, and that are still wanted
        self.scratch = tempfile.mkdtemp(prefix="rtdkit-")
        self.clean_up = finalize(self, shutil.rmtree, self.scratch, ignore_errors=True)  # or else at exit
        with _starting:
            self.pipe, far_pipe = context.Pipe()
            far_lifeline, self.lifeline = context.Pipe(duplex=False)
            self.process = context.Process(
                target=_serve, args=(far_pipe, far_lifeline, self.scratch), daemon=True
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

    def ask(self, job: _Job, batch: Batch, runs: range) -> list[_Outcome]:
        """The outcomes of the first few of these runs; none if the batch is stopped meanwhile."""
        payload = None if job in self.jobs else job.payload
        self.jobs.add(job)
        seeds = batch.seeds[runs.start : runs.stop].tolist()
        self.pipe.send(
            ({job.token for job in self.jobs}, job.token, payload, seeds, int_if_whole(batch.cutoff))
        )
        while not self.pipe.poll(0.05):
            if batch.stop[0]:
                dismiss()
                return []
            if not self.process.is_alive():  # a child of its own may be holding the pipe open
                raise EOFError
        reply = self.pipe.recv()
        if isinstance(reply, str):
            self.jobs.discard(job)
            raise explained(f"{job.name} cannot be set up in a worker process", reply)
        return reply

    def close(self) -> int | None:
        self.lifeline.close()
        self.process.join(0.15)
        if self.process.is_alive():  # it is still starting, or stuck in code that holds the interpreter
            process_tree.kill(self.process.pid)
        self.process.join()
        process_tree.kill_group(self.process.pid)
        self.pipe.close()
        self.clean_up()
        return self.process.exitcode


def explained(problem: str, error: str) -> InputError:
    """The error for a problem whose cause is a run's error: one line, with the traceback as a note."""
    cause, _, details = error.partition("\n")
    result = InputError(f"{problem}: {cause}")
    if details:
        result.add_note(details)
    return result


# What follows runs in the worker.


def _serve(pipe: Any, lifeline: Any, scratch: str) -> None:
    process_tree.adopt()
    multiprocessing.current_process().daemon = False  # the function may start processes too
    threading.Thread(target=_follow, args=(lifeline, scratch), daemon=True).start()
    attempts: dict[bytes, Attempt] = {}
    with suppress(EOFError, OSError):
        while True:
            wanted, token, payload, seeds, cutoff = pipe.recv()
            attempts = {key: attempt for key, attempt in attempts.items() if key in wanted}
            try:
                if payload is not None:
                    solver, instance = pickle.loads(payload)
                    attempts[token] = solver._start(instance, Path(scratch))
            except Exception as error:
                pipe.send(_describe(error))
                continue
            outcomes, deadline = [], time.monotonic() + _REPORT_SECONDS
            for seed in seeds:
                outcomes.append(_outcome(attempts[token], seed, cutoff))
                if time.monotonic() > deadline:
                    break
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with suppress(OSError, ValueError):
                    stream.flush()
            pipe.send(outcomes)
    threading.Event().wait()  # for `_follow` to clean up


def _follow(lifeline: Any, scratch: str) -> None:
    """Leave nothing behind once the parent lets go, or is killed."""
    with suppress(EOFError, OSError):
        lifeline.recv()
    process_tree.spawning.acquire()
    process_tree.reap()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _outcome(attempt: Attempt, seed: int, cutoff: float) -> _Outcome:
    try:
        cost, solved = attempt(seed, cutoff)
    except BaseException as error:  # sys.exit() too
        return 0, FAILED, _describe(error)
    return min(cost, cutoff), SOLVED if solved and cost <= cutoff else CENSORED, ""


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
