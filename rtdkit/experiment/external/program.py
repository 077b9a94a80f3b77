"""Programs as solvers.

`Program` fills in the command's template, has an `Execution` run it within its time limits, and turns the
exit code and the output into a run or a trace.
"""

import errno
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
from numbers import Real
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import Any

import numpy as np

from rtdkit.errors import InputError, Keyword, Option, real, unknown, warn, whole
from rtdkit.experiment.digest import digest, file_digest
from rtdkit.experiment.external import process_tree
from rtdkit.experiment.external.recorder import TIMED_OUT, OutputValues, PastCutoff, Recorder
from rtdkit.experiment.external.stopwatch import CLOCKS, Countdown, Limits, unit_for
from rtdkit.experiment.external.worker import FOR_TRACE, Attempt, Isolated
from rtdkit.experiment.instances import as_file
from rtdkit.experiment.protocol import Batch, RunError, as_cutoff, as_label
from rtdkit.runs.status import CENSORED, SOLVED
from rtdkit.wording import show_number

_LONGEST_GRACE = 3600  # seconds
_STDERR_BYTES = 400  # that are kept for the message of a crash
_PLACEHOLDERS = ("instance", "seed", "cutoff")
_PLACEHOLDER = re.compile(r"\{(instance|seed|cutoff)\}")
_OPERATORS = {"|", "||", "&&", "&", ";", "<", ">", ">>", "2>", "2>&1", ">/dev/null", "2>/dev/null"}
_COST_FORMS = r"'cpu', 'wall' or a pattern with one group, such as 'flips: (\d+)'"
_VALUE_FORM = r"a pattern with one group, such as '^o (\S+)'"


@dataclass(frozen=True)
class Rule:
    """A run is solved if its exit code is in `solved` or its output matches. Other codes must be `normal`.

    The names of this class and of its fields enter the fingerprints in users' stores, so they must stay.
    """

    solved: frozenset[int]
    pattern: re.Pattern[str] | None
    normal: frozenset[int]


class Output:
    """What is kept of one run's output. `Command` has a subclass that also keeps the model, and checks it."""

    longest_line = 2**20

    def __init__(self, success: re.Pattern[str] | None, count: re.Pattern[str] | None) -> None:
        self._success, self._count = success, count
        self.matched = False
        self.count: str | None = None

    def scan(self, lines: str) -> None:
        """Take whole lines of either stream."""
        if self._success and not self.matched:
            self.matched = bool(self._success.search(lines))
        if self._count and (counts := self._count.findall(lines)):
            self.count = counts[-1]

    def scan_stdout(self, lines: str) -> None:
        self.scan(lines)

    def verify(self) -> None:
        """Raise `RunError` if the success that the program claims is not one."""


class Program(Isolated):
    """A command template as a solver. `rtdkit.Command` documents the arguments."""

    _value: re.Pattern[str] | None = None
    _grace = 0.0

    def __init__(
        self,
        template: str | Sequence[object],
        rule: Rule,
        cost: str,
        unit: str | None,
        timeout: float | None,
        name: str | None,
        value: str | None,
        grace: float,
    ) -> None:
        if os.name != "posix":
            raise InputError("Command needs Linux or macOS; on Windows, use WSL")
        self._words, self._rule = _template_words(template), rule
        self._clock = cost if cost in CLOCKS else None
        self._count = None if self._clock else _capturing(cost, "cost", _COST_FORMS)
        self._unit = unit_for(self._clock, unit)
        self._timeout = as_cutoff(timeout, "timeout")
        text = template if isinstance(template, str) else " ".join(self._words)
        self._name = as_label(" ".join(text.split()) if name is None else name, "name")
        if value is not None:  # set only then, as a store may know this object by its attributes
            self._value = _capturing(value, "value", _VALUE_FORM)
            self._grace = real("grace", grace, 0, _LONGEST_GRACE)
        if grace and not (self._value and self._clock):
            raise InputError(
                Keyword("grace"), " is for a timed program with a ", Keyword("value"), " pattern"
            )

    @property
    def exact_cutoff(self) -> bool:
        if self.tracing:  # it may plan for its cutoff, or give its value only when it is stopped
            return not (self._uses("cutoff") or self._grace)
        return bool(self._clock) or (not self._uses("cutoff") and self._timeout == math.inf)

    def fingerprint(self) -> str:
        files = [file_digest(file) for file in _named_files(self._words)]
        tracing = [self._value, self._grace] if self._value else []
        settings = digest([self._rule, self._clock, self._count, self._timeout, files, *tracing])
        return f"command {shlex.join(self._words)} {settings}"

    def setup(self) -> dict[str, Any]:
        record = super().setup() | {"command": list(self._words)}
        if self._count:
            record["count"] = self._count.pattern
        if self._value:
            record |= {"value": self._value.pattern, "grace": self._grace}
        with suppress(InputError):  # a program may be run without being readable
            if executable := shutil.which(self._words[0]):
                record["executable_sha256"] = file_digest(Path(executable))
            named = dict.fromkeys(_named_files(self._words[1:]))
            record["files"] = [{"name": file.name, "sha256": file_digest(file)} for file in named]
        return record

    def review(self, batches: list[Batch]) -> None:
        # If no run is solved and several end early, the program's answer is probably not understood.
        status = np.concatenate([batch.status for batch in batches])
        cost = np.concatenate([batch.cost for batch in batches])
        cutoff = batches[0].cutoff
        early = (status == CENSORED) & (cost < (min(cutoff, self._timeout) if self._clock else cutoff) / 2)
        if self.ends_hung_runs:
            early &= cost > 0  # those were stopped
        if (status == SOLVED).any() or early.sum() < 2:  # one run makes no pattern
            return
        below = f", far below the cutoff of {show_number(cutoff)}" if cutoff < math.inf else ""
        warn(
            f"{self.name}: no run was solved, and {early.sum():,} of {len(status):,} ended after a median of "
            f"{show_number(np.median(cost[early]))} {self.unit}{below}. Run the program once by hand: it may "
            "refuse an option, or report success in its own way, which you describe with ",
            Option("solved"),
        )

    def advice_if_no_value(self) -> tuple[object, ...]:
        pattern = self._value and self._value.pattern
        advice = f"Run the program once by hand: no line may match '{pattern}', or none before the cutoff"
        if self._grace or not self._clock:
            return (advice,)
        return (advice, ". If it prints its value only on SIGTERM, pass ", Option("grace", 1))

    def check_untraced(self) -> None:
        if self._value:
            raise InputError(f"{self.name} has a value pattern, {FOR_TRACE}")

    def check_cutoff(self, cutoff: float) -> None:
        if self.tracing and not self._value:
            raise InputError(f"{self.name} has no values to trace; give it ", Option("value", "^o (.+)"))
        if cutoff == math.inf and self._uses("cutoff"):
            raise InputError(
                f"{self.name}: the template has {{cutoff}}, but there is none; give ", Option("cutoff")
            )

    def load(self, instance: Any) -> Any:
        if path := as_file(instance):
            return path.absolute()  # so that no name is taken for an option
        if not isinstance(instance, str | Real):
            kind = type(instance).__name__
            raise InputError(
                f"a program's instance is a path, a text or a number, not a {kind}; write it to a file"
            )
        return instance

    def _uses(self, field: str) -> bool:
        return any(f"{{{field}}}" in word for word in self._words)

    def start(self, instance: Any, scratch: Path) -> Attempt:
        success = self._rule.pattern
        return lambda seed, cutoff: self._attempt(
            instance, seed, cutoff, Output(success, self._count), scratch
        )

    def _attempt(
        self, instance: Any, seed: int, cutoff: float, output: Output, scratch: Path
    ) -> tuple[float, bool]:
        fields = {"instance": instance, "seed": seed, "cutoff": cutoff}
        words = [_PLACEHOLDER.sub(lambda match: str(fields[match[1]]), word) for word in self._words]
        execution = Execution(words, Limits(self._clock, cutoff, self._timeout, self._grace))
        if self.tracing and self._value:
            recorder = Recorder(scratch, self.tracing.maximize, cutoff)
            values = OutputValues(self._value, self._count, recorder, execution.elapsed)
            return self._trace(execution, values), False
        execution.run(LineBuffer(output.scan_stdout, output.longest_line), LineBuffer(output.scan))
        cost = execution.seconds if self._clock else _parse_count(output.count)
        if execution.code is None:
            return cost or 0, False
        if execution.code not in self._rule.solved | self._rule.normal:
            if self._clock and execution.seconds >= cutoff:
                return execution.seconds, False  # its own time limit may end a program in any way
            raise execution.crash()
        solved = execution.code in self._rule.solved or output.matched
        if cost is None:
            pattern = self._count and self._count.pattern
            raise RunError(f"no line of the output matches the cost pattern '{pattern}'; correct the pattern")
        if solved:
            output.verify()
        return cost, solved

    def _trace(self, execution: "Execution", values: OutputValues) -> float:
        """Make a traced run, and return its length."""
        recorder = values.recorder
        try:
            execution.run(LineBuffer(values.scan), LineBuffer(values.scan), terminal=True)
        except PastCutoff:
            return recorder.cutoff
        if self._clock:
            recorder.reach_time(execution.seconds)
        if execution.ended_in_grace:
            values.keep_answer_to_sigterm()
        if recorder.cost >= recorder.cutoff:  # its own limit may end a program in any way
            if execution.code is None and self._grace and not execution.ended_in_grace:
                raise RunError(
                    "it did not end within its grace after SIGTERM, so its last value does not count"
                )
        elif execution.code is None:
            if not execution.seconds:
                raise RunError(TIMED_OUT)
        elif execution.code not in self._rule.solved | self._rule.normal:
            raise execution.crash()
        return recorder.cost


class LineBuffer:
    """Passes on a stream in blocks of whole lines. Of an overlong line, only the end is kept."""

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
            return max(0, self._meter.read() - self._cpu_at_start)
        return time.perf_counter() - self._start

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
    try:
        return os.read(stream, 2**16)
    except OSError as error:
        if error.errno != errno.EIO:  # which is how a terminal ends
            raise
        return b""


def _template_words(template: str | Sequence[object]) -> list[str]:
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


def _named_files(words: list[str]) -> Iterator[Path]:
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


def _capturing(given: Any, name: str, expected: str) -> re.Pattern[str]:
    """A regular expression with exactly one group."""
    pattern = as_pattern(given, name)
    if pattern.groups != 1:
        raise InputError(Keyword(name), f" must be {expected}; not {given!r}")
    return pattern


def _parse_count(text: str | None) -> float | None:
    if text is None:
        return None
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise RunError(f"the cost pattern found {text!r:.60}, which is no count; correct the pattern")
    return value
