"""Keeping a traced run's improvements.

They go to a file as they come, so that the parent has them even if the worker crashes or must be killed.
"""

import math
import struct
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtdkit.experiment.external.stopwatch import COST_REACHED, IMPROVEMENTS, shared_memory
from rtdkit.experiment.protocol import RunError

TIMED_OUT = "it hung or passed its timeout, and was ended before the cutoff"
_FILE = "trace"


class Recorder:
    """The worker's side, for one run."""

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
