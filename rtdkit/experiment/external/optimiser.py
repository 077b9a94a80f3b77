"""Optimisers that call the objective themselves, as those of most libraries do."""

import math
import os
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from rtdkit.errors import InputError
from rtdkit.experiment.external.function import Function, is_generator, signature_mismatch
from rtdkit.experiment.external.recorder import EndOfRun, Recorder
from rtdkit.experiment.external.worker import FOR_TRACE
from rtdkit.experiment.protocol import RunError

_NUMBERS = (float, int, np.number)
_SECONDS_TO_UNWIND = 1.0  # after which a library that has not let `EndOfRun` pass is ended with its process
_PICKLING_FAILED = re.compile(r"(n't|not) pickle|local object")  # as pickle and loky word it
_OTHER_PROCESS = (
    "record cannot count in another process; let the library work in one process, "
    "or call record on the array of values that the other processes return"
)


class Optimiser(Function):
    """An optimiser from any library, for `trace`. The function is `fn(instance, seed, record)`.

    It passes every value of the objective through `record(value)`, which counts one evaluation, keeps the
    value if it is the best so far, and returns it. A list or an array counts as so many evaluations, and NaN
    as one that found nothing. At the cutoff `record` ends the run, whatever the library catches. What `fn`
    returns is ignored.

    Threads may share `record`. Calling it from another process makes the run fail with an error that says
    so. Seeds, copies of the instance, start-up and crashes are handled as for a `Function`.

    Args:
        fn: The function, which may be defined in a notebook. It must draw all randomness from `seed`.
        cost: "cpu" or "wall", to have `record` note the time and not count. It then needs only the
            improvements, so it also serves a solver's solution callback.
        unit: What `record` counts; "evaluations" by default.
        timeout: Elapsed seconds after which any run is ended.
        warmup: The seconds beyond its limits that a call gets for starting up.
        name: The trace table's `solver`. By default, the function's name.

    Examples:
        >>> import rtdkit as rk
        >>> import scipy.optimize
        >>> def evolve(size, seed, record):
        ...     def objective(x):
        ...         return record(scipy.optimize.rosen(x))
        ...
        ...     scipy.optimize.differential_evolution(objective, [(-2, 2)] * size, seed=seed)
        >>> traces = rk.trace(rk.Optimiser(evolve), 2, runs=3, cutoff=200, workers=1)
        >>> traces.unit[0], traces.length.unique().tolist()
        ('evaluations', [200.0])
    """

    _default_unit = "evaluations"
    exact_cutoff = True

    def fingerprint(self) -> str:
        return f"optimiser {super().fingerprint()}"

    def check_untraced(self) -> None:
        raise InputError(f"{self.name} is an Optimiser, {FOR_TRACE}")

    def _check_signature(self, fn: Any, timed: bool) -> None:
        if is_generator(fn):
            raise InputError(
                "an Optimiser calls record and yields nothing; wrap a generator in rtdkit.Function"
            )
        if mismatch := signature_mismatch(fn, "instance", "seed", "record"):
            raise InputError(f"Optimiser needs fn(instance, seed, record): {mismatch}")

    def _record(self, call: Callable[..., Any], recorder: Recorder) -> None:
        # A thread of the library's may end on `EndOfRun`, which needs no traceback.
        threading.excepthook = lambda args: args.exc_type is EndOfRun or threading.__excepthook__(args)
        _Run(recorder).make(call)


class _Run:
    """One run of an optimiser, inside the worker process."""

    forked = False  # becomes True in the processes that a library forks

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.note = self._note_time if recorder.clock else recorder.note_evaluation
        self.lock = threading.Lock()
        self.ending: BaseException | None = None  # `EndOfRun`, or the `RunError` of a bad value
        self.exit_timer = threading.Timer(_SECONDS_TO_UNWIND, os._exit, [0])
        self.sign_of_fork = recorder.scratch / "forked"

    def make(self, call: Callable[..., Any]) -> None:
        try:
            call(self.record)
        except BaseException as error:
            if not self.ending:  # else it is `EndOfRun`, or what the library has made of that
                if _PICKLING_FAILED.search(str(error)):
                    raise RunError(f"{str(error).rstrip('.')}; note that {_OTHER_PROCESS}") from None
                raise
        finally:
            with self.lock:
                self.ending = self.ending or EndOfRun()  # for any threads that the library leaves behind
            self.exit_timer.cancel()
            if self.exit_timer.is_alive():
                self.exit_timer.join()
            if self.sign_of_fork.exists():
                self.sign_of_fork.unlink()
                self.recorder.discard()  # its counts leave out the other processes' evaluations
                raise RunError(_OTHER_PROCESS)
        raise self.ending

    def record(self, value: Any) -> Any:
        """Count an evaluation, or an array of them, keep any improvement, and return the value."""
        if self.forked:
            self.sign_of_fork.touch()
            raise RunError(_OTHER_PROCESS)
        with self.lock:
            if self.ending:
                raise EndOfRun
            try:
                if isinstance(value, _NUMBERS):
                    self.note(float(value))
                else:
                    for each in _as_numbers(value):
                        self.note(each)
            except (EndOfRun, RunError) as ending:
                self.ending = ending
                if not self.recorder.clock:  # a timed run has its parent to end it
                    self.exit_timer.start()
                raise EndOfRun from None
        return value

    def _note_time(self, value: float) -> None:
        self.recorder.note_timed(self.recorder.best if math.isnan(value) else value)

    def __deepcopy__(self, _: object) -> "_Run":
        """Some libraries copy the objective, and all copies must share one count."""
        return self

    def __reduce__(self) -> NoReturn:
        raise RunError(_OTHER_PROCESS)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(_Run, "forked", True))


def _as_numbers(given: Any) -> list[float]:
    """The values in a list or an array, which may be a row or a column."""
    with suppress(TypeError, ValueError):
        values = np.asarray(given)
        if values.dtype.kind in "biuf" and values.squeeze().ndim <= 1:
            return values.astype(float).ravel().tolist()
    raise RunError(f"record got {given!r:.80}; give it one objective's value, or a flat array of such values")
