"""A worker process's descendants: keeping hold of them, timing them and ending them."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

spawning = threading.Lock()  # held to start a program, and for good by a worker that is leaving
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_MOST_READINGS = 4  # a script that starts processes all the time never holds still


def adopt() -> None:
    """Leave the terminal's Ctrl-C to the parent, and on Linux inherit every orphan among the descendants."""
    if os.name == "posix":
        os.setsid()
    if sys.platform == "linux":
        import ctypes

        libc = ctypes.CDLL(None)
        libc.prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
        # A worker that is stuck in C code never sees its parent go. So that sends signal 1, whose handler is
        # C's alarm(1): a second to leave in good order, and then a SIGALRM that is fatal.
        libc.signal(signal.SIGHUP, libc.alarm)
        libc.prctl(_PR_SET_PDEATHSIG, *map(ctypes.c_ulong, (signal.SIGHUP, 0, 0, 0)))


def waited_cpu() -> float:
    """The CPU time of the children that this process has waited for, and of those that they waited for."""
    if sys.platform == "win32":
        return 0
    import resource

    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def unwaited_cpu(group: int | None = None) -> float:
    """The CPU time of the other descendants, and of this process group, which finds orphans on any system."""
    return _total_cpu(_unwaited(group))


class CpuMeter:
    """The descendants' CPU time at a given moment, less `before`.

    Finding the processes takes milliseconds, so those of the last reading are read first. The reading stands
    if none has come or gone, as one that ends meanwhile may be counted twice or not at all.
    """

    def __init__(self, before: float, group: int | None = None) -> None:
        self.before, self.group = before, group
        self.known: set[Any] = set()
        if group:
            import psutil

            self.known.add(psutil.Process(group))  # which nobody has waited for yet

    def read(self) -> float:
        for _ in range(_MOST_READINGS):
            waited, known = waited_cpu(), self.known
            total = waited + _total_cpu(known)
            self.known = _unwaited(self.group) if self.group or _has_child() else set()
            if self.known == known and waited == waited_cpu():
                break
        return max(0, total - self.before)


def _has_child() -> bool:
    """Like `has_children`, but quick. Only Linux tells."""
    if sys.platform == "linux":
        with suppress(ChildProcessError):
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
            return True
    return False


def _unwaited(group: int | None) -> set[Any]:
    import psutil

    processes = set(_descendants(os.getpid()))
    if group is not None:
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                if os.getpgid(pid) == group:
                    processes.add(psutil.Process(pid))
    return processes


def cpu_seconds(pid: int) -> float:
    """The CPU time of a process and its descendants."""
    import psutil

    with suppress(psutil.Error):
        return _total_cpu([psutil.Process(pid), *_descendants(pid)])
    return 0


def has_children() -> bool:
    return bool(_descendants(os.getpid()))


def has_members(group: int) -> bool:
    """Whether anything is left of a process group."""
    try:
        os.killpg(group, 0)
    except OSError:
        return False
    return True


def reap() -> None:
    """End all descendants of this process and wait for them, which adds their CPU time to its children's."""
    if os.name != "posix":
        _kill_descendants(os.getpid())
        return
    with suppress(ChildProcessError):
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                _kill_descendants(os.getpid())
                os.waitpid(-1, 0)


def kill(pid: int) -> None:
    """End a process and its descendants, without its help."""
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process(pid)
        process.suspend()
        _kill_descendants(pid)
        process.kill()


def kill_group(leader: int, gently: bool = False) -> None:
    """End what is left of a process group, or `gently` ask it to end."""
    if os.name == "posix":
        with suppress(OSError):
            os.killpg(leader, signal.SIGTERM if gently else signal.SIGKILL)


def ending(code: int | None) -> str:
    """How a process ended, in words."""
    if code is None or code >= 0:
        return f"exit code {code}"
    with suppress(ValueError):
        return f"signal {signal.Signals(-code).name}"
    return f"signal {-code}"


def _total_cpu(processes: Iterable[Any]) -> float:
    import psutil

    total = 0.0
    for process in processes:
        with suppress(psutil.Error):
            times = process.cpu_times()
            total += _own_cpu(process.pid, times) + times.children_user + times.children_system
    return total


def _own_cpu(pid: int, times: Any) -> float:
    """psutil's `times` come in steps of 10 ms. Linux has a finer clock for each process."""
    if sys.platform == "linux":
        with suppress(OSError):
            return time.clock_gettime(~pid << 3 | 2)  # as clock_getcpuclockid(3) numbers it
    return times.user + times.system


def _descendants(pid: int) -> list[Any]:
    import psutil

    return psutil.Process(pid).children(recursive=True)


def _kill_descendants(pid: int) -> None:
    import psutil

    killed: set[Any] = set()
    while found := [process for process in _descendants(pid) if process not in killed]:  # they may be forking
        killed.update(found)
        for process in found:
            with suppress(psutil.Error):
                process.kill()
