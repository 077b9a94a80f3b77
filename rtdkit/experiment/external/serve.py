"""What runs inside a worker process: it makes the runs that its parent asks for, one at a time."""

import multiprocessing
import os
import pickle
import shutil
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

import rtdkit
from rtdkit.experiment.external import process_tree
from rtdkit.experiment.external.recorder import take_trace
from rtdkit.experiment.external.stopwatch import (
    BACKGROUND_WORK_SEEN,
    CURRENT_RUN,
    MAY_WARM_UP,
    Stopped,
    shared_memory,
)
from rtdkit.experiment.protocol import RunError
from rtdkit.runs.status import CENSORED, FAILED, PENDING, SOLVED

Attempt: TypeAlias = Callable[[int, float], tuple[float, bool]]
"""Makes one run from a seed and a cutoff, and returns its cost and whether it was solved."""

Outcome: TypeAlias = tuple[float, int, str, np.ndarray | None]
"""Cost, status, error and trace. PENDING is a run that the parent has stopped, and knows the cost of."""

_REPORT_SECONDS = 0.1  # a worker hands in its finished runs after so long, even if it was asked for more


def serve(pipe: Any, lifeline: Any, scratch: str) -> None:
    """Answer each request with the outcomes of its first few runs, or with the text of a failed set-up."""
    process_tree.set_up_worker()
    multiprocessing.current_process().daemon = False  # the function may start processes too
    threading.Thread(target=_follow, args=(lifeline, scratch), daemon=True).start()
    jobs: dict[bytes, bytes | Attempt] = {}  # by their tokens; pickled until their first run
    with suppress(EOFError, OSError):
        shared = shared_memory(Path(scratch))
        while True:
            dropped, added, runs = pipe.recv()
            for token in dropped:
                del jobs[token]
            jobs.update(added)
            reply = _make(jobs, runs, shared, Path(scratch))
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with suppress(OSError, ValueError):
                    stream.flush()
            pipe.send(reply)
    threading.Event().wait()  # for `_follow` to clean up


def _make(
    jobs: dict[bytes, bytes | Attempt],
    runs: list[tuple[bytes, int, float, bool]],
    shared: Any,
    scratch: Path,
) -> list[Outcome] | str:
    outcomes: list[Outcome] = []
    crowded, deadline = shared[BACKGROUND_WORK_SEEN], time.monotonic() + _REPORT_SECONDS
    for turn, (token, seed, cutoff, may_warm_up) in enumerate(runs):
        shared[CURRENT_RUN], shared[MAY_WARM_UP] = turn, may_warm_up
        attempt = jobs[token]
        if isinstance(attempt, bytes):
            try:
                solver, instance = pickle.loads(attempt)
                attempt = jobs[token] = solver._start(instance, scratch)
            except Exception as error:
                return _describe(error)
        cost, status, problem = _outcome(attempt, seed, cutoff)
        reached, trace = take_trace(shared, scratch)
        outcomes.append((max(cost, reached), status, problem, trace))
        if status == PENDING or shared[BACKGROUND_WORK_SEEN] != crowded or time.monotonic() > deadline:
            break
    return outcomes


def _follow(lifeline: Any, scratch: str) -> None:
    """Leave nothing behind once the parent lets go, or is killed."""
    with suppress(EOFError, OSError):
        lifeline.recv()
    process_tree.start_lock.acquire()
    process_tree.reap()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _outcome(attempt: Attempt, seed: int, cutoff: float) -> tuple[float, int, str]:
    try:
        cost, solved = attempt(seed, cutoff)
    except Stopped:
        return 0, PENDING, ""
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
