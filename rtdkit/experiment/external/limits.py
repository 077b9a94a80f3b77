"""When a run in another process has to be stopped, and what it has cost by then."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass

from rtdkit.errors import InputError, Keyword
from rtdkit.experiment.protocol import as_label

CLOCKS = ("cpu", "wall")
_IDLE = 0.02  # a run that uses less of a core than this is waiting for something
_PATIENCE = 1.0  # seconds of idling that a slow disk or a busy machine can explain
_SHORTEST_PAUSE = 0.01  # the system reports another process's CPU time in steps of this


def unit_for(clock: str | None, unit: str | None) -> str:
    """The unit of a solver that is timed by this clock, or else counts."""
    if not clock:
        return as_label("steps" if unit is None else unit, "unit")
    if unit not in (None, "seconds"):
        raise InputError(
            f"{clock} time is in seconds, not {unit!r}; leave out ", Keyword("unit"), ", which is for counts"
        )
    return "seconds"


@dataclass(frozen=True)
class Limits:
    """What ends a run. `clock` is "cpu" or "wall", or None where the cost is a count."""

    clock: str | None
    cutoff: float
    timeout: float
    grace: float = 0  # the seconds between SIGTERM and SIGKILL, for a program's last words

    @property
    def cpu(self) -> float:
        return self.cutoff if self.clock == "cpu" else math.inf

    @property
    def wall(self) -> float:
        return min(self.timeout, self.cutoff) if self.clock == "wall" else self.timeout


class Timer:
    """Tells when a run has reached a limit. CPU time is costly to read, so it is read only now and then."""

    def __init__(self, limits: Limits, cpu_seconds: Callable[[], float]) -> None:
        self.limits, self.cpu_seconds = limits, cpu_seconds
        self.start = self.busy_at = time.perf_counter()
        self.cpu = self.busy_cpu = 0.0
        self.next_look = self.start + self._interval(limits.cpu) if limits.clock == "cpu" else math.inf
        self.hung = False

    def pause(self, extra: float = 0) -> float:
        """The seconds until the next question, or 0 when the time is up. `extra` is added to the limits."""
        now = time.perf_counter()
        cpu_limit, deadline = self.limits.cpu + extra, self.start + self.limits.wall + extra
        if self.limits.clock == "cpu" and now >= min(self.next_look, deadline):
            self.cpu = max(self.cpu, self.cpu_seconds())
            if self.cpu - self.busy_cpu > _IDLE * (now - self.busy_at):
                self.busy_at, self.busy_cpu = now, self.cpu
            if self.cpu >= cpu_limit:
                return 0
            idle = now - self.busy_at
            timed_out_idle = now >= deadline and idle >= self._interval(math.inf)
            if timed_out_idle or idle > cpu_limit + _PATIENCE:
                self.hung = True
                return 0
            self.next_look = now + self._interval(cpu_limit - self.cpu)
        return max(0, min(self.next_look, deadline, now + 60) - now)

    def cost(self, extra: float = 0) -> float:
        """The cost of the run once its time is up, where 0 stands for a failure of unknown cost.

        The little CPU time of a hung run would make its failure seem cheap.
        """
        if self.limits.clock == "wall":
            return self.limits.wall
        if self.limits.clock is None or self.hung:
            return 0
        return self.limits.cpu if self.cpu >= self.limits.cpu + extra else max(0, self.cpu - extra)

    def _interval(self, cpu_left: float) -> float:
        """Shorter as the CPU time runs out, and short enough to see a run fall idle before its time-out."""
        cores = max(2, os.cpu_count() or 2) if self.limits.grace else 2  # last words count, so be punctual
        return max(min(cpu_left / cores, self.limits.wall / 4, _PATIENCE), _SHORTEST_PAUSE)
