"""Timing a function's calls inside a worker process, and stopping them from outside.

The worker notes each call on a board that its parent reads, which costs no system call. When a call is
overdue, the parent sends a signal that raises an exception in it, and the process stays warm. If the call
goes on, in C code say, the parent ends the process.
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
from functools import cache
from pathlib import Path
from typing import Any

from rtdkit.experiment.external import process_tree
from rtdkit.experiment.external.limits import Limits, Timer

_FIRST_LOOK, _LAST_LOOK = 0.005, 0.05  # seconds between a parent's looks at the board, early and late
_GRACE = 0.1  # seconds that an overdue call gets to end by itself
_THREAD_NOISE = 0.0005  # seconds of CPU time by which a process and its one working thread can differ
_SIGNAL = getattr(signal, "SIGUSR1", None)  # Windows has none, so there every stop ends the process

TURN = 0  # the position of the present run among those that were asked for
MAY_REHEARSE = 1  # whether that run may warm up by a call with another seed
REHEARSING = 2  # whether it is doing so
CROWDED = 3  # whether any call has used other threads, or has left processes behind
_CALL = 4  # the number of the call under way, or 0
_CPU = 5  # the worker's CPU time as that call began
_EXTRA = 6  # the seconds that it may take beyond its limits
_STOP = 7  # the number of the call that the parent wants stopped
REACHED = 8  # the cost that a traced run has reached
FOUND = 9  # the number of its improvements
_FIELDS = 10


class Stopped(BaseException):
    """Ends an overdue call. It is no `Exception`, so that the function's own handlers let it pass."""


def open_board(scratch: Path) -> Any:
    """The numbers that a worker and its parent share."""
    with (scratch / "board").open("a+b") as file:
        if not file.tell():
            file.write(bytes(8 * _FIELDS))
            file.flush()
        return memoryview(mmap.mmap(file.fileno(), 0)).cast("d")


class Guard:
    """The parent's side, for one request. `limits` gives those of each turn, or None if it keeps its own."""

    def __init__(self, board: Any, pid: int, limits: Callable[[int], Limits | None]) -> None:
        self.board, self.pid, self.limits = board, pid, limits
        self.call, self.turn, self.rehearsing = 0.0, 0, False
        self.timer: Timer | None = None
        self.signalled_at = math.inf
        self.interval = _FIRST_LOOK / 2
        self.cost = 0.0  # of the call that was stopped

    def pause(self) -> float:
        """The seconds until the next question, or 0 if the process must be ended."""
        call, self.interval = self.board[_CALL], min(2 * self.interval, _LAST_LOOK)
        if call != self.call:  # the timer starts a little late, so no call is stopped early
            self.call, self.turn, self.signalled_at = call, int(self.board[TURN]), math.inf
            limits, before = self.limits(self.turn) if call else None, self.board[_CPU]
            self.timer, self.rehearsing = None, bool(self.board[REHEARSING])
            if limits:
                self.timer = Timer(limits, lambda: process_tree.cpu_seconds(self.pid) - before)
        if not self.timer:
            return self.interval
        if self.signalled_at < math.inf:
            return self.interval if time.monotonic() < self.signalled_at + _GRACE else 0
        extra = self.board[_EXTRA]
        if pause := self.timer.pause(extra):
            return min(pause, self.interval)
        if self.board[_CALL] == call:
            self.cost, self.signalled_at, self.board[_STOP] = self.timer.cost(extra), time.monotonic(), call
            if _SIGNAL:
                with suppress(OSError):
                    os.kill(self.pid, _SIGNAL)
        return self.interval


class Stopwatch:
    """The worker's side. It also notices when a call imports or compiles, and allows time for that."""

    def __init__(self, board: Any) -> None:
        self.board, self.calls = board, 0
        self.running = self.interrupted = False
        self.loaded = False  # whether the last call imported or compiled
        self.has_children = False  # which outlive a call, as a pool's do
        self.new_job = True  # looking for children is slow, so it takes a reason such as this
        self.allowance = self.began = 0.0
        self.so_far: Callable[[], float] = lambda: 0  # the seconds of the call under way
        self.modules: set[str] = set()
        self.hears_numba = False
        self.compilations: list[tuple[float, float]] = []  # under way: each one's start, and _EXTRA before it
        sys.meta_path.insert(0, self)
        if _SIGNAL:
            signal.signal(_SIGNAL, self._interrupt)

    def call(
        self, fn: Callable[[], Any], clock: str | None, extra: float = 0, allowance: float = 0
    ) -> tuple[Any, float]:
        """The function's result and its seconds by this clock, or `Stopped`.

        It may take `extra` seconds beyond its limits. With an `allowance`, so many more are granted after
        every new import, and Numba's compiling does not count.
        """
        board, threads = self.board, threading.active_count()
        self.allowance, self.loaded, self.interrupted = allowance, False, False
        self._listen_to_numba()
        timer = time.process_time if clock == "cpu" else time.perf_counter
        children = self._children_cpu() if clock == "cpu" else 0
        in_threads = _other_threads_cpu()
        self.calls += 1
        meter = process_tree.CpuMeter(children)
        self.so_far = lambda: timer() - start + (meter.read() if clock == "cpu" else 0)
        self.began, board[_CPU], board[_EXTRA] = time.perf_counter(), time.process_time() + children, extra
        try:
            try:
                self.running, board[_CALL] = True, self.calls
                start = timer()
                result = fn()
                seconds = timer() - start
            finally:
                self.running = False
        finally:
            left_threads = threading.active_count() > threads
            if self.interrupted and (left_threads or process_tree.has_children()):
                threading.Event().wait()  # they would go on working, so let the parent end them all
            board[_CALL] = 0
            self._look_for_company(left_threads, _other_threads_cpu() - in_threads)
            if self.interrupted:  # whatever the function has made of the exception
                raise Stopped
        if clock == "cpu":
            seconds = max(0, seconds + self._children_cpu() - children)
        return result, seconds

    def rehearse(self, fn: Callable[[], Any], clock: str | None, warmup: float) -> None:
        """Make a call that only warms the process up, however it ends."""
        self.board[REHEARSING] = True
        with suppress(BaseException):
            self.call(fn, clock, warmup, warmup)
        self.board[REHEARSING] = False

    def _look_for_company(self, left_threads: bool, seconds_in_threads: float) -> None:
        """Note threads and processes that may work on after the call. Those of BLAS spin for a while."""
        if self.new_job or self.loaded or left_threads:
            self.new_job, self.has_children = False, process_tree.has_children()
        if self.has_children or left_threads or seconds_in_threads > _THREAD_NOISE:
            self.board[CROWDED] = True

    def _children_cpu(self) -> float:
        return process_tree.waited_cpu() + (process_tree.unwaited_cpu() if self.has_children else 0)

    def _interrupt(self, *_: object) -> None:
        if self.running and self.board[_STOP] == self.board[_CALL]:
            self.running, self.interrupted = False, True
            raise Stopped

    def find_spec(self, name: str, *_: object, **__: object) -> None:
        """Python asks this about every module that it has not loaded yet."""
        if self.running and self.allowance and name not in self.modules:
            self.modules.add(name)  # an import that fails is tried again in every call
            self.loaded = True
            elapsed = time.perf_counter() - self.began
            self.board[_EXTRA] = max(self.board[_EXTRA], elapsed + self.allowance)
            self._listen_to_numba()

    def _listen_to_numba(self) -> None:
        if not self.hears_numba and hasattr(events := sys.modules.get("numba.core.event"), "trigger_event"):
            self.hears_numba = True
            handlers = {"on_start": self._compiling, "on_end": self._compiled}
            listener = type("Listener", (events.Listener,), handlers)  # type: ignore[union-attr]
            events.register("numba:compiler_lock", listener())  # type: ignore[union-attr]

    def _compiling(self, _: object) -> None:
        if self.running and self.allowance:
            self.compilations.append((time.perf_counter(), self.board[_EXTRA]))
            self.loaded, self.board[_EXTRA] = True, math.inf

    def _compiled(self, _: object) -> None:
        if self.compilations:
            start, extra = self.compilations.pop()
            self.board[_EXTRA] = extra + time.perf_counter() - start


def _other_threads_cpu() -> float:
    return time.process_time() - time.thread_time()


@cache
def stopwatch(scratch: Path) -> Stopwatch:
    """This worker's one stopwatch."""
    return Stopwatch(open_board(scratch))
