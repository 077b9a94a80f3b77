"""Following a generator through one traced run, inside a worker process."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtdkit.experiment.external.recorder import Recorder
from rtdkit.experiment.external.stopwatch import Stopwatch
from rtdkit.experiment.protocol import RunError

_PAIR = "yield (cost, value), two numbers"
_VALUE = "a timed generator yields its value alone, as a number"


def trace_counted(steps: Any, recorder: Recorder) -> tuple[float, bool]:
    """Record the pairs of cost and value. They may also be returned all at once, as by compiled code."""
    if not isinstance(steps, Iterator | list | np.ndarray):
        raise _no_generator(steps, "(cost, value)")
    try:
        for step in steps:
            try:
                cost, value = step
                cost, value = float(cost), float(value)
            except (TypeError, ValueError):
                raise RunError(f"it yielded {step!r:.80}; {_PAIR}") from None
            if not recorder.reach(cost):
                break
            if recorder.improves(value):
                recorder.keep(value)
    except Exception as error:
        if isinstance(error, RunError) or recorder.cost < recorder.cutoff:  # else the run was over
            raise
    return recorder.cost, False


def trace_timed(steps: Any, recorder: Recorder, watch: Stopwatch, patience: float) -> bool:
    """Record the values with their times, for `patience` elapsed seconds or until the parent stops this."""
    deadline = time.perf_counter() + patience
    if not isinstance(steps, Iterator):
        raise _no_generator(steps, "its values")
    try:
        for step in steps:
            try:
                value = float(step)
            except (TypeError, ValueError):
                raise RunError(f"it yielded {step!r:.80}; {_VALUE}") from None
            if recorder.improves(value):
                if not recorder.reach(max(watch.elapsed(), recorder.cost)):
                    break
                recorder.keep(value)
            if time.perf_counter() > deadline:
                break
    except Exception:
        if recorder.reach(max(watch.elapsed(), recorder.cost)):  # else the run was over
            raise
    return False


def _no_generator(result: Any, items: str) -> RunError:
    return RunError(
        f"it returned {result!r:.80}, but trace needs a generator that yields {items}, or an Optimiser; "
        "a function that says whether it solved the instance is for rtdkit.measure"
    )
