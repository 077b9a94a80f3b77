"""One execution of a program, inside a worker process."""

import math
import os
import selectors
import subprocess
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from rtdkit.experiment.external import process_tree

_TAIL = 400  # bytes of stderr that are kept
_IDLE = 0.02  # a program that uses less of a core than this is waiting for something


@dataclass(frozen=True)
class Ending:
    """How an execution ended. `code` is None after a time-out, and negative for a signal."""

    code: int | None
    cpu: float
    wall: float
    stderr: str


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


def execute(words: list[str], out: Lines, err: Lines, cpu_limit: float, wall_limit: float) -> Ending:
    """Run the program until it ends or passes a limit. Afterwards none of its processes is left."""
    before, start = _children_cpu(), time.perf_counter()
    pipe, null = subprocess.PIPE, subprocess.DEVNULL
    with process_tree.spawning:
        program = subprocess.Popen(words, bufsize=0, stdin=null, stdout=pipe, stderr=pipe, process_group=0)
    ended, bell = os.pipe()  # the output's end would not tell: a child may keep it open
    tail, wall = bytearray(), math.inf

    def wait() -> None:
        nonlocal wall
        program.wait()
        wall = time.perf_counter() - start
        os.close(bell)

    def read(key: selectors.SelectorKey) -> None:
        piece = os.read(key.fd, 2**16)
        if not piece:
            selector.unregister(key.fd)
            return
        if key.data is err:
            tail[:] = (tail + piece)[-_TAIL:]
        key.data.feed(piece)

    waiter = threading.Thread(target=wait, daemon=True)
    waiter.start()
    with program, selectors.DefaultSelector() as selector:
        for stream, lines in ((program.stdout, out), (program.stderr, err), (ended, None)):
            selector.register(stream, selectors.EVENT_READ, lines)  # type: ignore[arg-type]
        try:
            clock = _Clock(start, cpu_limit, wall_limit)
            while wall == math.inf and (pause := clock.pause()):
                for key, _ in selector.select(pause):
                    if key.data:
                        read(key)
            timed_out = wall == math.inf
        finally:
            process_tree.kill_group(program.pid)
            program.kill()  # it may have left its group
            waiter.join()
            process_tree.reap()
            selector.unregister(ended)
            os.close(ended)
        while ready := selector.select(0):
            read(ready[0][0])
    if not timed_out:  # else a last line is cut off, perhaps in the middle of a number
        out.feed(b"")
        err.feed(b"")
    code = None if timed_out else program.returncode
    return Ending(code, round(_children_cpu() - before, 6), wall, tail.decode(errors="replace"))


class _Clock:
    """Tells when a limit is reached. CPU time is costly to read, so it is read more often as it runs out."""

    def __init__(self, start: float, cpu_limit: float, wall_limit: float) -> None:
        self.cpu_limit, self.deadline = cpu_limit, start + wall_limit
        self.next_look = start + min(cpu_limit / 2, 1) if cpu_limit < math.inf else math.inf
        self.busy_at, self.busy_cpu = start, 0.0

    def pause(self) -> float:
        """The seconds until the next question, or 0 when the time is up."""
        now = time.perf_counter()
        if now >= self.next_look:
            cpu = process_tree.cpu_seconds()
            if cpu - self.busy_cpu > _IDLE * (now - self.busy_at):
                self.busy_at, self.busy_cpu = now, cpu
            if cpu >= self.cpu_limit or now - self.busy_at > self.cpu_limit + 1:  # a hung program uses no CPU
                return 0
            self.next_look = now + min(max((self.cpu_limit - cpu) / 2, 0.01), 1)
        return max(0, min(self.next_look, self.deadline, now + 60) - now)


def _children_cpu() -> float:
    import resource

    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
