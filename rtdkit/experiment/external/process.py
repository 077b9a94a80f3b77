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
from rtdkit.experiment.external.limits import Limits, Timer

_TAIL = 400  # bytes of stderr that are kept


@dataclass(frozen=True)
class Ending:
    """How an execution ended. `code` is None after a time-out, and negative for a signal."""

    code: int | None
    seconds: float  # by the clock of its limits; after a time-out, 0 stands for an unknown cost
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


def execute(words: list[str], out: Lines, err: Lines, limits: Limits) -> Ending:
    """Run the program until it ends or passes a limit. Afterwards none of its processes is left."""
    before, start = process_tree.waited_cpu(), time.perf_counter()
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

    def cpu_so_far() -> float:
        return process_tree.waited_cpu() - before + process_tree.unwaited_cpu(program.pid)

    timer, cpu = Timer(limits, cpu_so_far), 0.0
    waiter = threading.Thread(target=wait, daemon=True)
    waiter.start()
    with program, selectors.DefaultSelector() as selector:
        for stream, lines in ((program.stdout, out), (program.stderr, err), (ended, None)):
            selector.register(stream, selectors.EVENT_READ, lines)  # type: ignore[arg-type]
        try:
            while wall == math.inf and (pause := timer.pause()):
                for key, _ in selector.select(pause):
                    if key.data:
                        read(key)
            timed_out = wall == math.inf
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
            selector.unregister(ended)
            os.close(ended)
        while ready := selector.select(0):
            read(ready[0][0])
    stderr = tail.decode(errors="replace")
    if timed_out:  # a last line is left out, as it may end in the middle of a number
        return Ending(None, timer.cost(), stderr)
    out.feed(b"")
    err.feed(b"")
    cpu = round(max(cpu, process_tree.waited_cpu() - before), 6)
    return Ending(program.returncode, cpu if limits.clock == "cpu" else wall, stderr)
