"""A worker process's descendants: keeping hold of them, timing them and ending them."""

import os
import signal
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

spawning = threading.Lock()  # held to start a program, and for good by a worker that is leaving
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36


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
    import psutil

    processes = set(_descendants(os.getpid()))
    if group is not None:
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                if os.getpgid(pid) == group:
                    processes.add(psutil.Process(pid))
    return _total_cpu(processes)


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


def kill_group(leader: int) -> None:
    """End what is left of a process group."""
    if os.name == "posix":
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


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
            total += sum(process.cpu_times()[:4])  # user and system, its own and its ended children's
    return total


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
