"""Timing runs in other processes, and stopping them at their time limits.

`Limits` says how long a run may take, and a `Countdown` checks a running one against them. Functions and
programs both use these two. The rest of this file is for functions.

A function runs in a worker process, where the `Stopwatch` times each call. The worker cannot be relied on to
stop a call, which may be stuck in C code, so the `Watchdog` in the parent process does that:

1. The stopwatch writes the number of each call to shared memory, which is far cheaper than a message.
2. The watchdog reads that memory every few milliseconds, and starts a countdown for each new call it sees.
3. When the time is up, it sends a signal. That raises `Stopped` in the call, and the worker lives on, with
   all that it has imported and compiled.
4. If the call has not ended a tenth of a second later, the watchdog has the worker killed.

Importing and compiling are no part of an algorithm's run time. The stopwatch notices both, extends the
call's limits, and sets `loaded_code`, so that its caller can make the run again and keep the second time.
"""

import math
import mmap
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from rtdkit.errors import InputError, Keyword
from rtdkit.experiment.external import process_tree
from rtdkit.experiment.protocol import as_label

CLOCKS = ("cpu", "wall")
_IDLE_SHARE = 0.02  # a run that uses less of a core than this is idle
_EXCUSED_IDLE_SECONDS = 1.0  # a slow disk or a busy machine can keep a sound run idle for so long
_CPU_TICK = 0.01  # the system reports another process's CPU time in steps of so many seconds
_FIRST_POLL, _LAST_POLL = 0.005, 0.05  # seconds between the watchdog's checks, which double up to the last
_KILL_DELAY = 0.1  # seconds from the signal until the worker is killed
_THREAD_NOISE = 0.0005  # seconds by which the CPU times of a process and of its only busy thread can differ
_STOP_SIGNAL = getattr(signal, "SIGUSR1", None)  # Windows has none, so there every stop kills the worker

# The positions of the numbers in shared memory.
CURRENT_RUN = 0  # the position of the present run among those that the parent asked for
MAY_WARM_UP = 1  # whether an untimed call with another seed may come before that run
WARMING_UP = 2  # whether the present call is that untimed one
BACKGROUND_WORK_SEEN = 3  # whether any call has used other threads, or has left processes running
COST_REACHED = 4  # by a traced run, so far
IMPROVEMENTS = 5  # the number that it has recorded
_CALL = 6  # the number of the present call, or 0 between calls
_CPU_AT_START = 7  # the CPU seconds of the worker and its descendants when that call began
_EXTRA_SECONDS = 8  # what it may take beyond its limits
_CALL_TO_STOP = 9  # so that a signal that comes late does not stop the next call
_SHARED_NUMBERS = 10


def unit_for(clock: str | None, unit: str | None, default: str = "steps") -> str:
    """The unit of a solver that is timed by this clock, or else counts."""
    if not clock:
        return as_label(default if unit is None else unit, "unit")
    if unit not in (None, "seconds"):
        raise InputError(
            f"{clock} time is in seconds, not {unit!r}; leave out ", Keyword("unit"), ", which is for counts"
        )
    return "seconds"


@dataclass(frozen=True)
class Limits:
    """How long a run may take."""

    clock: str | None  # "cpu" or "wall", or None where the cost is a count
    cutoff: float  # by that clock
    timeout: float  # in elapsed seconds
    grace: float = 0  # the seconds that a program gets between SIGTERM and SIGKILL


class Countdown:
    """Tells when a run has reached a limit or has hung, and what it has cost then.

    A run that sleeps never reaches a limit on CPU time. It counts as hung once it has been idle for a second
    longer than that limit, or if it is idle when its time-out comes.
    """

    def __init__(self, limits: Limits, read_cpu: Callable[[], float]) -> None:
        self.limits, self.read_cpu = limits, read_cpu
        self.wall_limit = min(limits.timeout, limits.cutoff) if limits.clock == "wall" else limits.timeout
        self.start = self.last_busy = time.perf_counter()
        self.cpu = self.cpu_when_last_busy = 0.0
        self.next_reading = self.start + self._interval(limits.cutoff) if limits.clock == "cpu" else math.inf
        # Once the time is up. 0 stands for a failure of unknown cost, which is that of a run that counts, or
        # that has hung: its little CPU time would make its failure seem cheap.
        self.cost = self.wall_limit if limits.clock == "wall" else 0

    def check(self, extra: float = 0) -> float:
        """The seconds until the next check, or 0 when the time is up. `extra` is added to the limits."""
        now = time.perf_counter()
        cpu_limit, deadline = self.limits.cutoff + extra, self.start + self.wall_limit + extra
        if self.limits.clock == "cpu" and now >= min(self.next_reading, deadline):
            self.cpu = max(self.cpu, self.read_cpu())
            if self.cpu >= cpu_limit:
                self.cost = self.limits.cutoff
                return 0
            if self.cpu - self.cpu_when_last_busy > _IDLE_SHARE * (now - self.last_busy):
                self.last_busy, self.cpu_when_last_busy = now, self.cpu
            most_idle = cpu_limit + _EXCUSED_IDLE_SECONDS
            if now >= deadline:
                most_idle = min(most_idle, self._interval(math.inf))
            if now - self.last_busy >= most_idle:
                self.cost = 0
                return 0
            self.cost = max(0, self.cpu - extra)
            self.next_reading = now + self._interval(cpu_limit - self.cpu)
        return max(0, min(self.next_reading, deadline, now + 60) - now)

    def _interval(self, cpu_left: float) -> float:
        """The seconds until CPU time is read again, which is costly.

        That is sooner as it runs out, and soon enough to see a run fall idle before its time-out. A program's
        answer to SIGTERM counts as found at the cutoff, so it must get that in time even on all cores.
        """
        cores = max(2, os.cpu_count() or 2) if self.limits.grace else 2
        return max(min(cpu_left / cores, self.wall_limit / 4, _EXCUSED_IDLE_SECONDS), _CPU_TICK)


class Stopped(BaseException):
    """Ends a call whose time is up. It is no `Exception`, so that the function's own handlers let it pass."""


def shared_memory(scratch: Path) -> Any:
    """The numbers that a worker and its parent share, through a file in the worker's scratch folder."""
    with (scratch / "shared").open("a+b") as file:
        if not file.tell():
            file.truncate(8 * _SHARED_NUMBERS)
        return memoryview(mmap.mmap(file.fileno(), 0)).cast("d")


class Watchdog:
    """In the parent, stops the worker's calls when their time is up. Each request for runs has its own.

    `limits` gives the limits of the run at a position in the request. A program's run is no call of the
    stopwatch, so the watchdog never sees it, and the worker enforces its limits.
    """

    def __init__(self, shared: Any, pid: int, limits: Callable[[int], Limits]) -> None:
        self.shared, self.pid, self.limits = shared, pid, limits
        self.call, self.run, self.warming_up = 0.0, 0, False  # as last seen in shared memory
        self.countdown: Countdown | None = None
        self.kill_at: float | None = None  # set once the signal is sent
        self.interval = _FIRST_POLL / 2
        self.cost = 0.0  # of the call that was stopped

    def check(self) -> float:
        """The seconds until the next check, or 0 if the worker must be killed."""
        self.interval = min(2 * self.interval, _LAST_POLL)
        if (call := self.shared[_CALL]) != self.call:
            self._watch(call)
        if self.kill_at:
            return self.interval if time.monotonic() < self.kill_at else 0
        if not self.countdown:
            return self.interval
        if wait := self.countdown.check(self.shared[_EXTRA_SECONDS]):
            return min(wait, self.interval)
        if self.shared[_CALL] == call:
            self.cost, self.kill_at = self.countdown.cost, time.monotonic() + _KILL_DELAY
            self.shared[_CALL_TO_STOP] = call
            if _STOP_SIGNAL:
                with suppress(OSError):
                    os.kill(self.pid, _STOP_SIGNAL)
        return self.interval

    def _watch(self, call: float) -> None:
        """Start the countdown of a new call. That is a little after it began, so none is stopped early."""
        self.call, self.countdown, self.kill_at = call, None, None
        self.run, self.warming_up = int(self.shared[CURRENT_RUN]), bool(self.shared[WARMING_UP])
        before = self.shared[_CPU_AT_START]
        if call:
            self.countdown = Countdown(
                self.limits(self.run), lambda: process_tree.tree_cpu(self.pid) - before
            )


class Stopwatch:
    """In the worker, times one call after another, and lets the watchdog stop them."""

    def __init__(self, shared: Any) -> None:
        self.shared, self.calls = shared, 0
        self.clock: str | None = None
        self.running = self.interrupted = False
        self.start = self.wall_start = self.children_at_start = 0.0
        self.meter = process_tree.CpuMeter()
        self.has_children = False  # that outlive a call, as those of a pool do
        self.new_job = True  # set for each new solver or instance, as a reason to look for children again
        self.loaded_code = False  # whether the last call imported or compiled
        self.import_seconds = 0.0
        self.imports_seen: set[str] = set()
        self.listens_to_numba = False
        self.compilations: list[tuple[float, float]] = []  # under way: each one's start and extra seconds
        sys.meta_path.insert(0, self)  # for `find_spec`
        if _STOP_SIGNAL:
            signal.signal(_STOP_SIGNAL, self._interrupt)

    def call(
        self, fn: Callable[[], Any], clock: str | None, extra: float = 0, import_seconds: float = 0
    ) -> tuple[Any, float]:
        """Return the function's result and its seconds by this clock, or raise `Stopped`.

        It may take `extra` seconds beyond its limits. With `import_seconds`, it gets so many from each new
        import on, and the time that Numba takes to compile does not count towards its limits.
        """
        shared, threads = self.shared, threading.active_count()
        self.clock, self.import_seconds = clock, import_seconds
        self.loaded_code = self.interrupted = False
        self.calls += 1
        self._listen_to_numba()
        timer = time.process_time if clock == "cpu" else time.perf_counter
        self.children_at_start = self._children_cpu(self.has_children)
        other_threads_at_start = _other_threads_cpu()
        shared[_CPU_AT_START], shared[_EXTRA_SECONDS] = time.process_time() + self.children_at_start, extra
        self.wall_start = time.perf_counter()
        try:
            try:  # `Stopped` can be raised at any line of this block, so the clean-up is outside it
                self.running, shared[_CALL] = True, self.calls
                self.start = timer()
                result = fn()
                seconds = timer() - self.start
            finally:
                self.running = False
        finally:
            left_threads = threading.active_count() > threads
            if self.interrupted and (left_threads or process_tree.has_children()):
                threading.Event().wait()  # they would go on working, so wait to be killed with them
            shared[_CALL] = 0
            self._note_background_work(left_threads, _other_threads_cpu() - other_threads_at_start)
            if self.interrupted:  # even if the function caught the exception
                raise Stopped
        return result, max(0, seconds + self._children_cpu(self.has_children) - self.children_at_start)

    def elapsed(self) -> float:
        """The seconds of the present call so far. This takes microseconds, unless it has child processes."""
        if self.clock != "cpu":
            return time.perf_counter() - self.start
        own = time.process_time() - self.start
        has_children = process_tree.has_children() if sys.platform == "linux" else self.has_children
        return own + max(0, self._children_cpu(has_children) - self.children_at_start)

    def warm_up(self, fn: Callable[[], Any], clock: str | None, seconds: float) -> None:
        """Make an untimed call, with so many seconds beyond its limits. How it ends does not matter."""
        self.shared[WARMING_UP] = True
        with suppress(BaseException):
            self.call(fn, clock, seconds, seconds)
        self.shared[WARMING_UP] = False

    def _children_cpu(self, any_running: bool) -> float:
        if self.clock != "cpu":
            return 0
        return self.meter.read() if any_running else process_tree.reaped_cpu()

    def _note_background_work(self, left_threads: bool, seconds_in_other_threads: float) -> None:
        """Tell the parent of threads and processes that may work on, and add to another solver's times.

        Any thread that worked during the call may: those of BLAS, for example, spin for a while afterwards.
        """
        if self.new_job or self.loaded_code or left_threads:  # looking after every call would be slow
            self.new_job, self.has_children = False, process_tree.has_children()
        if self.has_children or left_threads or seconds_in_other_threads > _THREAD_NOISE:
            self.shared[BACKGROUND_WORK_SEEN] = True

    def _interrupt(self, *_: object) -> None:
        if self.running and self.shared[_CALL_TO_STOP] == self.shared[_CALL]:
            self.running, self.interrupted = False, True
            raise Stopped

    def find_spec(self, name: str, *_: object, **__: object) -> None:
        """Python calls this before it imports a new module. Returning None lets the import go on as usual."""
        if self.running and self.import_seconds and name not in self.imports_seen:
            self.imports_seen.add(name)  # an import that fails is tried again in every call
            self.loaded_code = True
            extra = time.perf_counter() - self.wall_start + self.import_seconds
            self.shared[_EXTRA_SECONDS] = max(self.shared[_EXTRA_SECONDS], extra)
            self._listen_to_numba()

    def _listen_to_numba(self) -> None:
        """Once the function has imported Numba, have it report the start and the end of each compilation."""
        events: Any = sys.modules.get("numba.core.event")
        if not self.listens_to_numba and hasattr(events, "trigger_event"):
            self.listens_to_numba = True
            handlers = {"on_start": self._suspend_limits, "on_end": self._resume_limits}
            events.register("numba:compiler_lock", type("Listener", (events.Listener,), handlers)())

    def _suspend_limits(self, _: object) -> None:
        if self.running and self.import_seconds:
            self.compilations.append((time.perf_counter(), self.shared[_EXTRA_SECONDS]))
            self.loaded_code, self.shared[_EXTRA_SECONDS] = True, math.inf

    def _resume_limits(self, _: object) -> None:
        if self.compilations:
            start, extra = self.compilations.pop()
            self.shared[_EXTRA_SECONDS] = extra + time.perf_counter() - start


def _other_threads_cpu() -> float:
    return time.process_time() - time.thread_time()


@cache
def stopwatch(scratch: Path) -> Stopwatch:
    """This worker's one stopwatch."""
    return Stopwatch(shared_memory(scratch))
