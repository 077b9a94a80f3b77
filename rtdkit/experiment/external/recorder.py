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

from rtdkit.experiment.external.stopwatch import COST_REACHED, IMPROVEMENTS, shared_memory
from rtdkit.experiment.protocol import RunError

TIMED_OUT = "it hung or passed its timeout, and was ended before the cutoff"
_FILE = "trace"
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")  # which a program may use, as it writes to a terminal


class EndOfRun(BaseException):
    """The run has reached its cutoff. This is no `Exception`, so that a library's handlers let it pass."""


class Recorder:
    """Keeps the improvements of one run. The parent gets them from `take_trace`.

    `clock` gives the seconds of a timed run so far, and is None for one that counts. A call that only warms
    up is ended after `most_seconds`.
    """

    def __init__(
        self,
        scratch: Path,
        maximize: bool,
        cutoff: float,
        clock: Callable[[], float] | None,
        most_seconds: float = math.inf,
    ) -> None:
        self.scratch, self.clock, self.deadline = scratch, clock, time.perf_counter() + most_seconds
        self.shared, self.file = _opened(scratch)
        self.discard()
        self.cutoff, self.sign = cutoff, -1.0 if maximize else 1.0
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

    def is_over(self) -> bool:
        """Whether the run has reached its cutoff. A timed one reads its clock, and notes that cost."""
        if self.clock:
            self.reach(max(self.clock(), self.cost))  # a reading may be a little below an earlier one
        return self.cost >= self.cutoff

    def note_timed(self, value: float) -> None:
        """Keep the value if it is an improvement, with its time. Raises `EndOfRun` if the time is up."""
        if self.improves(value):
            if self.is_over():
                raise EndOfRun
            self.keep(value)
        if time.perf_counter() > self.deadline:
            raise EndOfRun

    def note_evaluation(self, value: float) -> None:
        """Count one evaluation, and keep any improvement. Raises `EndOfRun` at the cutoff.

        This runs for every evaluation, so it calls nothing unless the value is better, which NaN never is.
        """
        cost = self.cost = self.cost + 1.0
        self.shared[COST_REACHED] = cost if cost <= self.cutoff else self.cutoff
        if self.sign * value < self.sign * self.best and cost <= self.cutoff and self.improves(value):
            self.keep(value)
        if cost >= self.cutoff:
            raise EndOfRun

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


def follow_generator(steps: Any, recorder: Recorder) -> None:
    """Record a generator's pairs of cost and value, or its values alone if it is timed.

    Compiled code that counts may also return all its pairs at once.
    """
    timed = bool(recorder.clock)
    if not isinstance(steps, Iterator if timed else Iterator | list | np.ndarray):
        raise RunError(
            f"it returned {steps!r:.80}, but trace needs a generator or an Optimiser; "
            "a function that says whether it solved the instance is for rtdkit.measure"
        )
    for step in steps:
        try:
            cost, value = (0, step) if timed else step
            cost, value = float(cost), float(value)
        except (TypeError, ValueError):
            form = "its value alone, as it is timed" if timed else "(cost, value), two numbers"
            raise RunError(f"it yielded {step!r:.80}; it must yield {form}") from None
        if timed:
            recorder.note_timed(value)
        elif not recorder.reach(cost):
            return
        elif recorder.improves(value):
            recorder.keep(value)


class OutputValues:
    """Finds the values in a program's output.

    Each costs the time of its arrival, or else the count that was printed on its line or last before it.
    """

    def __init__(self, value: re.Pattern[str], count: re.Pattern[str] | None, recorder: Recorder) -> None:
        self.value, self.count, self.recorder = value, count, recorder
        self.counted = False
        self.late: float | None = None  # the best value beyond the cutoff, if that is an improvement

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
            if not self.recorder.reach(as_number(text, "cost")):
                raise EndOfRun
        for text in self.value.findall(line):
            if not self.counted:
                raise RunError(
                    f"the value {text:.60} came before any line that matches the cost pattern "
                    f"'{count.pattern}'; print the count first, or on the same line"
                )
            if self.recorder.improves(value := as_number(text, "value")):
                self.recorder.keep(value)

    def _scan_timed(self, lines: str) -> None:
        recorder, over = self.recorder, None
        for text in self.value.findall(lines):
            if recorder.improves(value := as_number(text, "value")):
                over = recorder.is_over() if over is None else over  # lines that came together share a time
                if not over:
                    recorder.keep(value)
                elif self.late is None or recorder.sign * value < recorder.sign * self.late:
                    self.late = value

    def keep_answer_to_sigterm(self) -> None:
        """Count the answer to SIGTERM as found at the cutoff."""
        if self.late is not None:
            self.recorder.cost = self.recorder.cutoff
            self.recorder.keep(self.late)


def as_number(text: str, kind: str) -> float:
    """The number that the "cost" or the "value" pattern has captured."""
    try:
        return float(text)
    except ValueError:
        raise RunError(f"the {kind} pattern found {text!r:.60}, which is no number; correct it") from None
