"""Running a program: its command's template, one execution within time limits, and the reading of its output.

`rtdkit.Command` makes a solver of these.
"""

import math
import os
import re
import selectors
import shlex
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import Any

from rtdkit.errors import InputError, Keyword, unknown, whole
from rtdkit.experiment.external import process_tree
from rtdkit.experiment.external.recorder import as_number
from rtdkit.experiment.external.stopwatch import Countdown, Limits
from rtdkit.experiment.instances import as_file
from rtdkit.experiment.protocol import RunError

_STDERR_BYTES = 400  # that are kept for the message of a crash
_PLACEHOLDERS = ("instance", "seed", "cutoff")
_PLACEHOLDER = re.compile(r"\{(instance|seed|cutoff)\}")
_OPERATORS = {"|", "||", "&&", "&", ";", "<", ">", ">>", "2>", "2>&1", ">/dev/null", "2>/dev/null"}


@dataclass(frozen=True)
class Rule:
    """A run is solved if its exit code is in `solved` or its output matches. Other codes must be `normal`.

    The names of this class and of its fields enter the fingerprints in users' stores, so they must stay.
    """

    solved: frozenset[int]
    pattern: re.Pattern[str] | None
    normal: frozenset[int]


class Output:
    """What is kept of a measured run's output: whether it matches `success`, and its last count."""

    def __init__(self, success: re.Pattern[str] | None, count: re.Pattern[str] | None) -> None:
        self._success, self._count = success, count
        self.matched = False
        self._last_count: str | None = None

    def scan(self, lines: str) -> None:
        """Take whole lines of either stream."""
        if self._success and not self.matched:
            self.matched = bool(self._success.search(lines))
        if self._count and (counts := self._count.findall(lines)):
            self._last_count = counts[-1]

    def count(self) -> float | None:
        if (text := self._last_count) is None:
            return None
        if not 0 <= (value := as_number(text, "cost")) < math.inf:
            raise RunError(f"the cost pattern found {text!r:.60}, which is no count; correct the pattern")
        return value


class LineBuffer:
    """Passes a stream to the takers in blocks of whole lines. Of an overlong line, only the end is kept."""

    def __init__(self, *takers: Callable[[str], None], longest: int = 2**20) -> None:
        self._takers, self._longest = takers, longest
        self._rest = bytearray()

    def feed(self, piece: bytes) -> None:
        """Take the next piece, or an empty one at the end."""
        cut = max(piece.rfind(b"\n"), piece.rfind(b"\r")) + 1
        if cut or not piece:
            text = (self._rest + piece[:cut]).decode(errors="replace").replace("\r", "\n")
            for take in self._takers:
                take(text)
            self._rest.clear()
        self._rest += piece[cut:]
        del self._rest[: -self._longest]


class Execution:
    """One execution of a program, inside a worker process. `run` sets the attributes."""

    code: int | None  # None after a time-out, and negative for a signal
    seconds: float  # by the clock of the limits; after a time-out, 0 stands for an unknown cost
    ended_in_grace = False  # whether, after a time-out, SIGTERM was enough to end it
    stderr = b""  # its last few hundred bytes

    def __init__(self, words: list[str], limits: Limits) -> None:
        self.words, self.limits = words, limits

    def elapsed(self) -> float:
        """The seconds that the program has taken so far, by the clock of the limits."""
        if self.limits.clock == "cpu":
            return round(max(0, self._meter.read() - self._cpu_at_start), 6)
        return round(time.perf_counter() - self._start, 6)

    def run(self, out: LineBuffer, err: LineBuffer, terminal: bool = False) -> None:
        """Run the program until it ends or passes a limit. Afterwards none of its processes is left.

        Most programs hold their output back when it goes to a pipe. With `terminal`, it comes line by line.
        """
        self._cpu_at_start, self._start = process_tree.reaped_cpu(), time.perf_counter()
        program = self._launch(terminal)
        self._meter, countdown = process_tree.CpuMeter(program.pid), Countdown(self.limits, self.elapsed)
        # The end of the output does not mark the program's exit, as a child may keep it open. So a thread
        # waits for the exit, notes its time, and wakes the selector by closing a pipe.
        exit_reader, exit_writer = os.pipe()
        wall, cpu = math.inf, 0.0

        def wait() -> None:
            nonlocal wall
            program.wait()
            wall = time.perf_counter() - self._start
            os.close(exit_writer)

        def read(seconds: float) -> bool:
            """Wait at most so long for output or the exit, and say whether there was either."""
            for key, _ in (ready := selector.select(seconds)):
                if not (piece := _next_piece(key.fd)):
                    selector.unregister(key.fd)
                    continue
                if key.data is err:
                    self.stderr = (self.stderr + piece)[-_STDERR_BYTES:]
                key.data.feed(piece)
            return bool(ready)

        waiter = threading.Thread(target=wait, daemon=True)
        waiter.start()
        with program, os.fdopen(exit_reader, "rb", 0) as exited, selectors.DefaultSelector() as selector:
            for stream, lines in ((program.stdout, out), (program.stderr, err), (exited, None)):
                selector.register(stream, selectors.EVENT_READ, lines)  # type: ignore[arg-type]
            try:
                while wall == math.inf and (seconds := countdown.check()):
                    read(seconds)
                timed_out = wall == math.inf
                if timed_out and self.limits.grace:
                    process_tree.kill_group(program.pid, signal.SIGTERM)
                    deadline = time.perf_counter() + self.limits.grace
                    while selector.get_map() and (seconds := deadline - time.perf_counter()) > 0:
                        read(seconds)
                    self.ended_in_grace = not selector.get_map()
                # Outside Linux, the time of the orphans that it leaves is lost when they are killed.
                if not timed_out and self.limits.clock == "cpu" and process_tree.kill_group(program.pid, 0):
                    cpu = self.elapsed()
            finally:
                if wall == math.inf:
                    process_tree.kill(program.pid)  # while its descendants in other groups can still be found
                process_tree.kill_group(program.pid)
                program.kill()
                waiter.join()
                process_tree.reap()
            while read(0):
                pass
        # The unfinished last line of a killed program is left out, as it may end within a number.
        if program.returncode >= 0 and (self.ended_in_grace or not timed_out):
            out.feed(b"")
            err.feed(b"")
        cpu = round(max(cpu, process_tree.reaped_cpu() - self._cpu_at_start), 6)
        self.code = None if timed_out else program.returncode
        self.seconds = countdown.cost if timed_out else cpu if self.limits.clock == "cpu" else wall

    def crash(self) -> RunError:
        """The error of a program that ended in a way that it should not."""
        stderr = self.stderr.decode(errors="replace").strip()
        return RunError(f"{process_tree.describe_exit(self.code)}: {stderr or 'nothing on stderr'}")

    def _launch(self, terminal: bool) -> Popen[bytes]:
        reader, writer = os.openpty() if terminal else os.pipe()
        try:
            with process_tree.start_lock:
                program = Popen(
                    self.words, bufsize=0, stdin=DEVNULL, stdout=writer, stderr=PIPE, process_group=0
                )
        except (OSError, ValueError) as error:  # the latter for a null character in a word
            os.close(reader)
            cause = getattr(error, "strerror", error)
            raise RunError(f"cannot start {self.words[0]} ({cause}); check it, and its #! line") from None
        finally:
            os.close(writer)
        program.stdout = os.fdopen(reader, "rb", 0)  # which the program closes on leaving its `with`
        return program


def _next_piece(stream: int) -> bytes:
    with suppress(OSError):  # which is how a terminal ends
        return os.read(stream, 2**16)
    return b""


def template_words(template: str | Sequence[object]) -> list[str]:
    """The template's words, or `InputError` if it could not be run."""
    try:
        words = shlex.split(template) if isinstance(template, str) else [str(word) for word in template]
    except (ValueError, TypeError) as error:
        raise InputError(f"cannot split the command {template!r} into words ({error}); correct it") from None
    if not words:
        raise InputError("the command is empty; give one such as './solver {instance} {seed}'")
    if isinstance(template, str) and (operators := _OPERATORS & set(words) & set(template.split())):
        raise InputError(
            f"commands run without a shell, so {min(operators)!r} would do nothing; use a script"
        )
    for field in re.findall(r"(?<!\$)\{\s*\w+(?::[\w.]+)?\s*\}", " ".join(words)):
        if not _PLACEHOLDER.fullmatch(field) and get_close_matches(field.strip("{ }").lower(), _PLACEHOLDERS):
            raise unknown("placeholder", field, (f"{{{name}}}" for name in _PLACEHOLDERS))
    words[0] = os.path.expanduser(words[0])  # noqa: PTH111 (Path would drop a leading ./)
    if not _PLACEHOLDER.search(words[0]) and not shutil.which(words[0]):
        remedy = (
            "make it executable, and write ./ before a bare name" if as_file(words[0]) else "check its path"
        )
        raise InputError(f"cannot find the program {words[0]!r}; {remedy}")
    return words


def fill_in(words: list[str], **fields: object) -> list[str]:
    """The template's words, with a value for each placeholder."""
    return [_PLACEHOLDER.sub(lambda match: str(fields[match[1]]), word) for word in words]


def named_files(words: list[str]) -> Iterator[Path]:
    """The programs, scripts and other files that the words name, also within an option or a `sh -c` text."""
    for before, word in zip(["", *words], words, strict=False):
        names = {word, word.partition("=")[2], *re.split(r"""[\s;&|()<>'"=]+""", word)}
        for name in sorted(names - {""}):
            for file in filter(None, map(as_file, {name: None, shutil.which(name): None})):
                if file.suffix not in (".log", ".out") or os.access(file, os.X_OK):  # runs write those
                    yield file
        if before == "-m" and re.fullmatch(r"\w[\w.]*", word):  # python -m, with a module in this folder
            top = word.partition(".")[0]
            yield from sorted([*Path().glob(f"{top}.py"), *Path().glob(f"{top}/**/*.py")])


def as_exit_codes(given: int | Iterable[int], name: str) -> frozenset[int]:
    """One exit code or several."""
    codes = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return frozenset(whole(f"an exit code in {name}", code, 0, 255) for code in codes)


def as_pattern(given: Any, name: str) -> re.Pattern[str]:
    """A regular expression in which ^ and $ match at every line."""
    try:
        return re.compile(getattr(given, "pattern", given), getattr(given, "flags", 0) | re.MULTILINE)
    except (re.error, TypeError) as error:
        raise InputError(f"{name} is not a regular expression ({error}): {given!r}") from None


def capturing(given: Any, name: str, expected: str) -> re.Pattern[str]:
    """A regular expression with exactly one group."""
    pattern = as_pattern(given, name)
    if pattern.groups != 1:
        raise InputError(Keyword(name), f" must be {expected}; not {given!r}")
    return pattern
