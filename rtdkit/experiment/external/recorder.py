"""Recording a traced run's improvements inside its worker process, from a generator or a program's output.

They go to a file as they come, so that the parent has them even if the worker crashes or must be killed.
"""

import math
import re
import struct
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtdkit.experiment.external.stopwatch import COST_REACHED, IMPROVEMENTS, Stopwatch, shared_memory
from rtdkit.experiment.protocol import RunError

TIMED_OUT = "it hung or passed its timeout, and was ended before the cutoff"
_FILE = "trace"
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")  # which a program may use, as it writes to a terminal


class Recorder:
    """Keeps the improvements of one run. The parent gets them from `take_trace`."""

    def __init__(self, scratch: Path, maximize: bool, cutoff: float) -> None:
        self.scratch = scratch
        self.shared, self.file = _opened(scratch)
        self.discard()
        self.cutoff, self.sign = cutoff, -1 if maximize else 1
        self.cost = 0.0
        self.best = self.sign * math.inf  # so that this stands for "nothing yet"

    def discard(self) -> None:
        """Forget all that has been recorded."""
        self.shared[IMPROVEMENTS] = self.shared[COST_REACHED] = 0
        self.file.seek(0)

    def reach(self, cost: float) -> bool:
        """Note how far the run has come, and say whether that is within the cutoff."""
        if not self.cost <= cost < math.inf:
            raise RunError(f"its cost went from {self.cost:.15g} to {cost:.15g}; give the total cost so far")
        self.cost = cost
        in_time = cost <= self.cutoff
        self.shared[COST_REACHED] = cost if in_time else self.cutoff
        return in_time

    def reach_time(self, seconds: float) -> bool:
        """Like `reach`, for the reading of a clock, which may be a little below an earlier one."""
        return self.reach(max(seconds, self.cost))

    def improves(self, value: float) -> bool:
        """Whether the value is better than all before it."""
        if self.sign * value >= self.sign * self.best:
            return False
        if not math.isfinite(value):
            raise RunError(f"it gave the value {value}; give a number, or {self.sign * math.inf} for none")
        return True

    def keep(self, value: float) -> None:
        """Record an improvement, at the cost last reached."""
        self.best = value
        self.file.write(struct.pack("dd", self.cost, value))
        self.shared[IMPROVEMENTS] += 1


@cache
def _opened(scratch: Path) -> tuple[Any, BinaryIO]:
    return shared_memory(scratch), (scratch / _FILE).open("wb", buffering=0)


def take_trace(shared: Any, scratch: Path) -> tuple[float, np.ndarray | None]:
    """The cost that the last run reached, and its improvements if it was traced and made any."""
    reached, found = shared[COST_REACHED], int(shared[IMPROVEMENTS])
    shared[COST_REACHED] = shared[IMPROVEMENTS] = 0
    return reached, np.fromfile(scratch / _FILE, count=2 * found).reshape(-1, 2) if found else None


def follow_counted(steps: Any, recorder: Recorder) -> tuple[float, bool]:
    """Record a generator's pairs of cost and value. Compiled code may also return them all at once."""
    if not isinstance(steps, Iterator | list | np.ndarray):
        raise _no_generator(steps, "(cost, value)")
    try:
        for step in steps:
            try:
                cost, value = step
                cost, value = float(cost), float(value)
            except (TypeError, ValueError):
                raise RunError(f"it yielded {step!r:.80}; yield (cost, value), two numbers") from None
            if not recorder.reach(cost):
                break
            if recorder.improves(value):
                recorder.keep(value)
    except Exception as error:
        if isinstance(error, RunError) or recorder.cost < recorder.cutoff:  # else the run was over
            raise
    return recorder.cost, False


def follow_timed(steps: Any, recorder: Recorder, watch: Stopwatch, patience: float) -> bool:
    """Record a generator's values with their times, for at most `patience` elapsed seconds."""
    deadline = time.perf_counter() + patience
    if not isinstance(steps, Iterator):
        raise _no_generator(steps, "its values")
    try:
        for step in steps:
            try:
                value = float(step)
            except (TypeError, ValueError):
                raise RunError(f"it yielded {step!r:.80}; a timed generator yields its value alone") from None
            if recorder.improves(value):
                if not recorder.reach_time(watch.elapsed()):
                    break
                recorder.keep(value)
            if time.perf_counter() > deadline:
                break
    except Exception:
        if recorder.reach_time(watch.elapsed()):  # else the run was over
            raise
    return False


def _no_generator(result: Any, items: str) -> RunError:
    return RunError(
        f"it returned {result!r:.80}, but trace needs a generator that yields {items}, or an Optimiser; "
        "a function that says whether it solved the instance is for rtdkit.measure"
    )


class PastCutoff(Exception):
    """Ends a program whose count has passed the cutoff."""


class OutputValues:
    """Finds the values in a program's output.

    Each costs the time of its arrival, or else the count that was printed on its line or last before it.
    """

    def __init__(
        self,
        value: re.Pattern[str],
        count: re.Pattern[str] | None,
        recorder: Recorder,
        elapsed: Callable[[], float],
    ) -> None:
        self.value, self.count, self.recorder = value, count, recorder
        self.elapsed = elapsed
        self.counted = False
        self.late: list[float] = []  # the best value beyond the cutoff, if that is an improvement

    def scan(self, lines: str) -> None:
        """Take whole lines of either stream."""
        lines = _COLOURS.sub("", lines)
        if self.count:
            for line in lines.splitlines():
                self._scan_counted(line, self.count)
        else:
            self._scan_timed(lines)

    def _scan_counted(self, line: str, count: re.Pattern[str]) -> None:
        for text in count.findall(line):
            self.counted = True
            if not self.recorder.reach(_number(text, "cost")):
                raise PastCutoff
        for text in self.value.findall(line):
            if not self.counted:
                raise RunError(
                    f"the value {text:.60} came before any line that matches the cost pattern "
                    f"'{count.pattern}'; print the count first, or on the same line"
                )
            if self.recorder.improves(value := _number(text, "value")):
                self.recorder.keep(value)

    def _scan_timed(self, lines: str) -> None:
        recorder, now = self.recorder, None
        for text in self.value.findall(lines):
            if recorder.improves(value := _number(text, "value")):
                now = now or max(round(self.elapsed(), 6), recorder.cost)
                if recorder.reach(now):
                    recorder.keep(value)
                else:
                    self.late = [min([*self.late, value], key=lambda each: recorder.sign * each)]

    def keep_answer_to_sigterm(self) -> None:
        """Count the answer to SIGTERM as found at the cutoff."""
        for value in self.late:
            self.recorder.cost = self.recorder.cutoff
            self.recorder.keep(value)


def _number(text: str, kind: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise RunError(f"the {kind} pattern found {text!r:.60}, which is no number; correct it") from None
