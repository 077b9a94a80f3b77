"""The descendants of a worker process: keeping track of them, reading their CPU time and killing them."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress

import psutil

start_lock = threading.Lock()  # a worker that is exiting takes this, so that it starts no further program
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_SIGKILL = 9  # Windows lacks the name
_MOST_READINGS = 4  # of CPU time in a row, as a script may start new processes all the time


def set_up_worker() -> None:
    """Leave Ctrl-C to the parent. On Linux, also adopt orphaned descendants, and die with the parent."""
    if os.name == "posix":
        os.setsid()
    if sys.platform == "linux":
        import ctypes

        libc = ctypes.CDLL(None)
        libc.prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
        # A worker that is stuck in C code runs no Python signal handler. So the parent's death sends SIGHUP,
        # which is signal 1, to C's `alarm`: the worker has one second to clean up, and then SIGALRM kills it.
        libc.signal(signal.SIGHUP, libc.alarm)
        libc.prctl(_PR_SET_PDEATHSIG, *map(ctypes.c_ulong, (signal.SIGHUP, 0, 0, 0)))


def has_children() -> bool:
    """Whether this process has any. That takes a microsecond on Linux, and milliseconds elsewhere."""
    if sys.platform != "linux":
        return bool(psutil.Process().children())
    with suppress(ChildProcessError):
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        return True
    return False


def reaped_cpu() -> float:
    """The CPU seconds of the children that this process has waited for, and of those that they waited for."""
    if sys.platform == "win32":
        return 0
    import resource

    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def tree_cpu(pid: int) -> float:
    """The CPU seconds of another process and its descendants."""
    return _total_cpu([pid, *_descendants(pid)])


class CpuMeter:
    """Reads the CPU seconds of all descendants of this process, whether running or reaped.

    Outside Linux an orphan is no longer a descendant, so the members of a process `group` are counted too.
    """

    def __init__(self, group: int | None = None) -> None:
        self.group = group
        self.pids = {group} if group else set()

    def read(self) -> float:
        # Listing the processes takes milliseconds, so those of the last list are read first. If one has
        # started or ended since, it may have been counted twice or not at all, and the reading is repeated.
        for _ in range(_MOST_READINGS):
            reaped, listed = reaped_cpu(), self.pids
            total = reaped + _total_cpu(listed)
            self.pids = _descendants(os.getpid()) | self._members()
            if self.pids == listed and reaped == reaped_cpu():
                break
        return total

    def _members(self) -> set[int]:
        members = set()
        for pid in psutil.pids() if self.group else ():
            with suppress(OSError):
                if os.getpgid(pid) == self.group:
                    members.add(pid)
        return members


def reap() -> None:
    """Kill all descendants of this process and wait for them, which adds their time to `reaped_cpu`."""
    if os.name != "posix":
        _kill_descendants(os.getpid())
        return
    with suppress(ChildProcessError):
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                _kill_descendants(os.getpid())
                os.waitpid(-1, 0)


def kill(pid: int) -> None:
    """Kill a process and its descendants. Unlike loky's function, this also gets those started meanwhile."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        process.suspend()
        _kill_descendants(pid)
        process.kill()


def kill_group(group: int, signal_number: int = _SIGKILL) -> bool:
    """Send a signal to a process group, and say whether it had a member left. Signal 0 only asks that."""
    if os.name == "posix":
        with suppress(OSError):
            os.killpg(group, signal_number)
            return True
    return False


def describe_exit(code: int | None) -> str:
    """How a process ended, in words."""
    if code is None or code >= 0:
        return f"exit code {code}"
    with suppress(ValueError):
        return f"signal {signal.Signals(-code).name}"
    return f"signal {-code}"


def _total_cpu(pids: Iterable[int]) -> float:
    total = 0.0
    for pid in pids:
        with suppress(psutil.Error):
            times = psutil.Process(pid).cpu_times()
            own = times.user + times.system
            if sys.platform == "linux":  # which has a finer clock than psutil's steps of 10 ms
                with suppress(OSError):
                    own = time.clock_gettime(~pid << 3 | 2)  # as clock_getcpuclockid(3) numbers it
            total += own + times.children_user + times.children_system
    return total


def _descendants(pid: int) -> set[int]:
    with suppress(psutil.Error):
        return {process.pid for process in psutil.Process(pid).children(recursive=True)}
    return set()


def _kill_descendants(pid: int) -> None:
    killed: set[psutil.Process] = set()
    while found := [each for each in psutil.Process(pid).children(recursive=True) if each not in killed]:
        killed.update(found)
        for process in found:
            with suppress(psutil.Error):
                process.kill()
