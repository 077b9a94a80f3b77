"""Programs as solvers: from an execution to a run or a trace."""

import math
import os
import re
import shlex
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from rtdkit.errors import InputError, Keyword, Option, real, warn, whole
from rtdkit.experiment.digest import digest, file_digest
from rtdkit.experiment.external import process_tree
from rtdkit.experiment.external.limits import CLOCKS, Limits, unit_for
from rtdkit.experiment.external.process import Clock, Ending, Lines, execute
from rtdkit.experiment.external.recorder import TIMED_OUT, Recorder
from rtdkit.experiment.external.serve import Attempt
from rtdkit.experiment.external.template import filled, named_files, split
from rtdkit.experiment.external.values import PastCutoff, Values
from rtdkit.experiment.external.worker import FOR_TRACE, Isolated
from rtdkit.experiment.instances import as_file
from rtdkit.experiment.protocol import Batch, RunError, as_cutoff, as_label
from rtdkit.runs.status import CENSORED, SOLVED
from rtdkit.wording import show_number

_LONGEST_GRACE = 3600  # seconds


@dataclass(frozen=True)
class Rule:
    """A run is solved if its exit code is in `solved` or its output matches. Other codes must be `normal`.

    The names of this class and of its fields enter the fingerprints in users' stores, so they must stay.
    """

    solved: frozenset[int]
    pattern: re.Pattern[str] | None
    normal: frozenset[int]


class Output:
    """What is remembered of one run's output. A problem domain may remember more, and check it."""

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
        self._words, self._rule = split(template), rule
        self._clock = cost if cost in CLOCKS else None
        self._count = None if self._clock else _count_pattern(cost)
        self._unit = unit_for(self._clock, unit)
        self._timeout = as_cutoff(timeout, "timeout")
        text = template if isinstance(template, str) else " ".join(self._words)
        self._name = as_label(" ".join(text.split()) if name is None else name, "name")
        if value is not None:  # set only then, as a store may know this object by its attributes
            self._value, self._grace = _value_pattern(value), real("grace", grace, 0, _LONGEST_GRACE)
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
        files = [file_digest(file) for file in named_files(self._words)]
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
            named = dict.fromkeys(named_files(self._words[1:]))
            record["files"] = [{"name": file.name, "sha256": file_digest(file)} for file in named]
        return record

    def review(self, batches: list[Batch]) -> None:
        # Runs that end early, with none solved, are how an answer that is not understood looks.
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

    def _start(self, instance: Any, scratch: Path) -> Attempt:
        success = self._rule.pattern
        return lambda seed, cutoff: self._attempt(
            instance, seed, cutoff, Output(success, self._count), scratch
        )

    def _attempt(
        self, instance: Any, seed: int, cutoff: float, output: Output, scratch: Path
    ) -> tuple[float, bool]:
        words = filled(self._words, instance=instance, seed=seed, cutoff=cutoff)
        if self.tracing and self._value:
            values = Values(self._value, self._count, Recorder(scratch, self.tracing.maximize, cutoff))
            return self._trace(words, values), False
        end = self._execute(words, cutoff, Lines(output.scan_stdout, output.longest_line), Lines(output.scan))
        cost = end.seconds if self._clock else _parse_count(output.count)
        if end.code is None:
            return cost or 0, False
        if end.code not in self._rule.solved | self._rule.normal:
            if self._clock and cost is not None and cost >= cutoff:
                return cost, False  # its own time limit may end a program in any way
            raise _crash(end)
        solved = end.code in self._rule.solved or output.matched
        if cost is None:
            pattern = self._count and self._count.pattern
            raise RunError(f"no line of the output matches the cost pattern '{pattern}'; correct the pattern")
        if solved:
            output.verify()
        return cost, solved

    def _trace(self, words: list[str], values: Values) -> float:
        """Make a traced run, and return its length."""
        recorder = values.recorder
        try:
            end = self._execute(words, recorder.cutoff, Lines(values.scan), Lines(values.scan), values.clock)
        except PastCutoff:
            return recorder.cutoff
        if self._clock:
            recorder.reach(max(end.seconds, recorder.cost))
        if end.obeyed:
            values.keep_last_words()
        if recorder.cost >= recorder.cutoff:  # its own limit may end a program in any way
            if end.code is None and self._grace and not end.obeyed:
                raise RunError("it did not end within its grace of SIGTERM, so its last words do not count")
        elif end.code is None:
            if not end.seconds:
                raise RunError(TIMED_OUT)
        elif end.code not in self._rule.solved | self._rule.normal:
            raise _crash(end)
        return recorder.cost

    def _execute(
        self, words: list[str], cutoff: float, out: Lines, err: Lines, clock: Clock | None = None
    ) -> Ending:
        try:
            return execute(words, out, err, Limits(self._clock, cutoff, self._timeout, self._grace), clock)
        except OSError as error:
            raise RunError(f"cannot start {words[0]} ({error.strerror}); check it, and its #! line") from None


def _crash(end: Ending) -> RunError:
    return RunError(f"{process_tree.ending(end.code)}: {end.stderr.strip() or 'nothing on stderr'}")


def exit_codes(given: int | Iterable[int], name: str) -> frozenset[int]:
    """One exit code or several."""
    codes = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return frozenset(whole(f"an exit code in {name}", code, 0, 255) for code in codes)


def pattern(given: Any, name: str) -> re.Pattern[str]:
    """A regular expression in which ^ and $ match at every line."""
    try:
        return re.compile(getattr(given, "pattern", given), getattr(given, "flags", 0) | re.MULTILINE)
    except (re.error, TypeError) as error:
        raise InputError(f"{name} is not a regular expression ({error}): {given!r}") from None


def _count_pattern(cost: Any) -> re.Pattern[str]:
    count = pattern(cost, "cost")
    if count.groups != 1:
        example = r"'flips: (\d+)'"
        raise InputError(
            f"cost must be 'cpu', 'wall' or a pattern with one group, such as {example}; not {cost!r}"
        )
    return count


def _value_pattern(given: Any) -> re.Pattern[str]:
    value = pattern(given, "value")
    if value.groups != 1:
        example = r"'^o (\S+)'"
        raise InputError(
            Keyword("value"), f" must be a pattern with one group, such as {example}; not {given!r}"
        )
    return value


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
