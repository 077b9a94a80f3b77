"""One execution of a program, inside a worker process."""

import errno
import math
import os
import selectors
import subprocess
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from rtdkit.experiment.external import process_tree
from rtdkit.experiment.external.limits import Limits, Timer

_TAIL = 400  # bytes of stderr that are kept


@dataclass(frozen=True)
class Ending:
    """How an execution ended. `code` is None after a time-out, and negative for a signal."""

    code: int | None
    seconds: float  # by the clock of its limits; after a time-out, 0 stands for an unknown cost
    stderr: str
    obeyed: bool = False  # whether it ended within its grace, after a time-out


class Clock:
    """Tells a program's reader what the program has cost so far."""

    now: Callable[[], float]  # `execute` sets it as the program starts


class Lines:
    """Turns a stream's pieces into blocks of whole lines. Of an overlong line, only the end is kept."""

    def __init__(self, take: Callable[[str], None], longest: int = 2**20) -> None:
        self._take, self._longest = take, longest
        self._rest = bytearray()

    def feed(self, piece: bytes) -> None:
        """Take the next piece, or an empty one at the end."""
        cut = max(piece.rfind(b"\n"), piece.rfind(b"\r")) + 1
        if cut or not piece:
            text = (self._rest + piece[:cut]).decode(errors="replace")
            self._take(text.replace("\r", "\n"))
            self._rest.clear()
        self._rest += piece[cut:]
        del self._rest[: -self._longest]


def execute(words: list[str], out: Lines, err: Lines, limits: Limits, clock: Clock | None = None) -> Ending:
    """Run the program until it ends or passes a limit. Afterwards none of its processes is left.

    With a `clock`, it matters when lines arrive. The program then writes to a terminal, since most would
    save their output up for a pipe.
    """
    before, start = process_tree.waited_cpu(), time.perf_counter()
    program = _launch(words, terminal=clock is not None)
    if clock and limits.clock == "cpu":
        clock.now = process_tree.CpuMeter(before, program.pid).read
    elif clock:
        clock.now = lambda: time.perf_counter() - start
    ended, bell = os.pipe()  # the output's end would not tell: a child may keep it open
    tail, wall = bytearray(), math.inf

    def wait() -> None:
        nonlocal wall
        program.wait()
        wall = time.perf_counter() - start
        os.close(bell)

    def read(key: selectors.SelectorKey) -> None:
        piece = _read(key.fd)
        if not piece:
            selector.unregister(key.fd)
            return
        if key.data is err:
            tail[:] = (tail + piece)[-_TAIL:]
        key.data.feed(piece)

    def cpu_so_far() -> float:
        return process_tree.waited_cpu() - before + process_tree.unwaited_cpu(program.pid)

    def hear_out() -> bool:
        """Ask the program to end, and say whether it does so within its grace."""
        process_tree.kill_group(program.pid, gently=True)
        deadline = time.perf_counter() + limits.grace
        while selector.get_map() and (left := deadline - time.perf_counter()) > 0:
            for key, _ in selector.select(left):
                read(key)
        return not selector.get_map()

    timer, cpu = Timer(limits, cpu_so_far), 0.0
    waiter = threading.Thread(target=wait, daemon=True)
    waiter.start()
    with program, selectors.DefaultSelector() as selector:
        for stream, lines in ((program.stdout, out), (program.stderr, err), (ended, None)):
            selector.register(stream, selectors.EVENT_READ, lines)  # type: ignore[arg-type]
        try:
            while wall == math.inf and (pause := timer.pause()):
                for key, _ in selector.select(pause):
                    read(key)
            timed_out = wall == math.inf
            obeyed = timed_out and limits.grace > 0 and hear_out()
            # Only Linux hands orphans to this process. Elsewhere their time is lost when they are killed.
            if not timed_out and limits.clock == "cpu" and process_tree.has_members(program.pid):
                cpu = cpu_so_far()
        finally:
            if wall == math.inf:
                process_tree.kill(program.pid)  # while its descendants in other groups can still be found
            process_tree.kill_group(program.pid)
            program.kill()
            waiter.join()
            process_tree.reap()
            if ended in selector.get_map():
                selector.unregister(ended)
            os.close(ended)
        while ready := selector.select(0):
            read(ready[0][0])
    stderr = tail.decode(errors="replace")
    if program.returncode >= 0 and (obeyed or not timed_out):  # else a last line may end within a number
        out.feed(b"")
        err.feed(b"")
    if timed_out:
        return Ending(None, timer.cost(), stderr, obeyed)
    cpu = round(max(cpu, process_tree.waited_cpu() - before), 6)
    return Ending(program.returncode, cpu if limits.clock == "cpu" else wall, stderr)


def _launch(words: list[str], terminal: bool) -> subprocess.Popen[bytes]:
    near, far = os.openpty() if terminal else os.pipe()
    try:
        with process_tree.spawning:
            null, pipe = subprocess.DEVNULL, subprocess.PIPE
            program = subprocess.Popen(words, bufsize=0, stdin=null, stdout=far, stderr=pipe, process_group=0)
    except BaseException:
        os.close(near)
        raise
    finally:
        os.close(far)
    program.stdout = os.fdopen(near, "rb", 0)  # which the program closes on leaving its `with`
    return program


def _read(stream: int) -> bytes:
    try:
        return os.read(stream, 2**16)
    except OSError as error:
        if error.errno != errno.EIO:  # which is how a terminal ends
            raise
        return b""
