"""Programs as solvers, by default with the conventions of the SAT competition."""

import math
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from rtdkit.errors import InputError, Keyword, Option, real, warn
from rtdkit.experiment.digest import digest, file_digest
from rtdkit.experiment.external import program
from rtdkit.experiment.external.program import Execution, LineBuffer, Output, Rule, as_exit_codes, as_pattern
from rtdkit.experiment.external.recorder import TIMED_OUT, EndOfRun, OutputValues, Recorder
from rtdkit.experiment.external.stopwatch import CLOCKS, unit_for
from rtdkit.experiment.external.worker import FOR_TRACE, Attempt, Isolated
from rtdkit.experiment.instances import Forms, as_file
from rtdkit.experiment.protocol import Batch, RunError, as_cutoff, as_label
from rtdkit.files import as_path, unpacked_name
from rtdkit.runs.status import CENSORED, SOLVED
from rtdkit.sat.cnf import CNF, Shuffled
from rtdkit.sat.dimacs import read_cnf, write_cnf
from rtdkit.wording import show_number

_COST_FORMS = r"'cpu', 'wall' or a pattern with one group, such as 'flips: (\d+)'"
_VALUE_FORM = r"a pattern with one group, such as '^o (\S+)'"

_LONGEST_GRACE = 3600  # seconds
_ANSWER_CODES = frozenset({10, 20})
_OPTIMUM_CODE = 30
_ANSWER = re.compile(r"^s +(?:UN)?SATISFIABLE\b", re.MULTILINE)
_VALUES = re.compile(r"^v(?: |\t|$)(.*)", re.MULTILINE)
_HEADER = re.compile(rb"(?:c.*\n|\s)*+p cnf (\d+) (\d+) *\r?\n")


class Command(Isolated):
    """A program as a solver. It runs without a shell, and a time-out or Ctrl-C ends all its processes.

    An instance is a path, a `CNF`, or a text or number to put in the template. A model printed on "v" lines
    is checked against the formula.

    Args:
        template: The command, as text or a list of words, with `{instance}`, `{seed}` and `{cutoff}`.
        cost: "cpu" for CPU seconds with children included, "wall" for elapsed seconds, or a regular
            expression whose one group captures a count in the output. Its last match counts.
        unit: What that count counts; "steps" by default.
        solved: The exit codes of a solved run, or a regular expression that its output matches. By default
            the SAT competition's: exit code 10 or 20, or a line "s SATISFIABLE" or "s UNSATISFIABLE".
        unsolved: The exit codes of a run that gives up. Any other code is a crash.
        timeout: Elapsed seconds after which a run is censored, whatever its cost. One that has hung, or has
            printed no count by then, is a failure of unknown cost: unsolved at cost 0.
        shuffle: Whether each run gets its own permutation of the formula's variables, signs and clauses,
            drawn from its seed. That makes any SAT solver a Las Vegas algorithm.
        value: For `trace`: a regular expression whose one group captures an optimiser's value, such as
            MaxSAT's "^o (.+)". Exit code 30, MaxSAT's for an optimum, is then no crash.
        grace: For a traced program that prints its best value on SIGTERM. It gets that signal at the cutoff
            and so many seconds to end, and its answer counts as found at the cutoff.
        name: The run table's `solver`. By default, the template, with "(shuffled)" after it if it is.

    Examples:
        >>> import rtdkit as rk
        >>> echo = rk.Command("echo tries: {instance} {seed}", cost=r"tries: (\\d+)", solved=0, name="echo")
        >>> rk.measure(echo, 7, runs=2, workers=1).cost.tolist()
        [7.0, 7.0]
    """

    # These are set on an object only where they differ, as a store may know it by its attributes.
    _value: re.Pattern[str] | None = None
    _shuffle = False

    def __init__(
        self,
        template: str | Sequence[object],
        *,
        cost: str = "cpu",
        unit: str | None = None,
        solved: int | Iterable[int] | str | None = None,
        unsolved: int | Iterable[int] = 0,
        timeout: float | None = None,
        shuffle: bool = False,
        value: str | None = None,
        grace: float = 0,
        name: str | None = None,
    ) -> None:
        if os.name != "posix":
            raise InputError("Command needs Linux or macOS; on Windows, use WSL")
        self._words, self._rule = program.template_words(template), _rule(solved, unsolved, value is not None)
        self._clock = cost if cost in CLOCKS else None
        self._count = None if self._clock else program.capturing(cost, "cost", _COST_FORMS)
        self._unit = unit_for(self._clock, unit)
        self._timeout = as_cutoff(timeout, "timeout")
        text = template if isinstance(template, str) else " ".join(self._words)
        self._name = as_label(" ".join(text.split()) if name is None else name, "name")
        if value is not None:
            self._value = program.capturing(value, "value", _VALUE_FORM)
            self._grace = real("grace", grace, 0, _LONGEST_GRACE)
        if grace and not (self._value and self._clock):
            raise InputError(
                Keyword("grace"), " is for a timed program with a ", Keyword("value"), " pattern"
            )
        if not isinstance(shuffle, bool):
            raise InputError(f"shuffle must be True or False, not {shuffle!r}")
        if shuffle:
            if not self._uses("instance"):
                raise InputError(
                    f"{self.name}: the template must have {{instance}} to get a shuffled formula"
                )
            self._shuffle = True
            self._name += " (shuffled)" if name is None else ""
        elif not self._uses("seed"):
            warn(
                f"{self.name}: the template has no {{seed}}, so its runs may be all alike or unrepeatable; "
                "add it, or for a SAT solver pass ",
                Option("shuffle", True),
            )

    def _uses(self, field: str) -> bool:
        return any(f"{{{field}}}" in word for word in self._words)

    @property
    def exact_cutoff(self) -> bool:
        if self.tracing:  # it may plan for its cutoff, or give its value only when it is stopped
            return not (self._uses("cutoff") or self._grace)
        return bool(self._clock) or (not self._uses("cutoff") and self._timeout == math.inf)

    def fingerprint(self) -> str:
        files = [file_digest(file) for file in program.named_files(self._words)]
        tracing = [self._value, self._grace] if self._value else []
        settings = digest([self._rule, self._clock, self._count, self._timeout, files, *tracing])
        return f"{'shuffled ' if self._shuffle else ''}command {shlex.join(self._words)} {settings}"

    def setup(self) -> dict[str, Any]:
        record = super().setup() | {"command": list(self._words), "shuffle": self._shuffle}
        if self._count:
            record["count"] = self._count.pattern
        if self._value:
            record |= {"value": self._value.pattern, "grace": self._grace}
        with suppress(InputError):  # a program may be run without being readable
            if executable := shutil.which(self._words[0]):
                record["executable_sha256"] = file_digest(Path(executable))
            named = dict.fromkeys(program.named_files(self._words[1:]))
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

    @property
    def advice_if_no_value(self) -> tuple[object, ...]:
        """What the warning says if traced runs find no value."""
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

    @property
    def loader(self) -> Hashable:
        return Command, self._rule.pattern is _ANSWER, self._shuffle

    def load(self, instance: Any) -> Any:
        # A formula becomes `Forms`: the CNF, then its file if programs can read that as it is.
        if isinstance(instance, CNF):
            return Forms((instance,))
        if self._shuffle:
            if not isinstance(instance, str | os.PathLike):
                raise InputError(f"{self.name}: only a formula can be shuffled; give a CNF or a DIMACS file")
            return Forms((read_cnf(instance),))
        named = isinstance(instance, str | Path) and unpacked_name(Path(instance)).suffix.lower() == ".cnf"
        path = as_path(instance) if named else as_file(instance)
        if path is None or not (named or _HEADER.match(_head(path))):
            return _as_argument(instance)
        try:
            cnf = read_cnf(path)
        except InputError as error:
            if not path.is_file():
                raise
            if self._rule.pattern is not _ANSWER:
                return path.absolute()  # a dialect, with quantifiers or XOR clauses, say
            raise InputError(
                *error.parts, " (or give the program ", Option("solved"), ", to pass on the file unchecked)"
            ) from None
        return Forms((cnf, path.absolute()) if _is_standard(path, cnf) else (cnf,))

    def start(self, instance: Any, scratch: Path) -> Attempt:
        if not isinstance(instance, Forms):
            return partial(self._attempt, instance, None, scratch)
        cnf, file = instance.forms[0], instance.forms[-1]
        folder = tempfile.TemporaryDirectory(dir=scratch)  # it goes with the last reference, in `attempt`
        if file is cnf or not file.exists():  # a cluster's node may not see the file
            file = Path(folder.name, re.sub(r"[^\w.+-]", "_", cnf.name)[:50] + ".cnf")
            if not self._shuffle:
                write_cnf(cnf, file)

        def attempt(seed: int, cutoff: float, _: object = folder) -> tuple[float, bool]:
            shuffled = Shuffled(cnf, seed) if self._shuffle else None
            if shuffled:
                write_cnf(shuffled.cnf, file)
            return self._attempt(file, _Model(cnf, shuffled), scratch, seed, cutoff)

        return attempt

    def _attempt(
        self, instance: Any, model: "_Model | None", scratch: Path, seed: int, cutoff: float
    ) -> tuple[float, bool]:
        words = program.fill_in(self._words, instance=instance, seed=seed, cutoff=cutoff)
        execution = Execution(words, self.limits(cutoff))
        if self.tracing and self._value:
            clock = execution.elapsed if self._clock else None
            recorder = Recorder(scratch, self.tracing.maximize, cutoff, clock)
            return self._trace(execution, OutputValues(self._value, self._count, recorder)), False
        output = Output(self._rule.pattern, self._count)
        stdout = LineBuffer(output.scan, model.scan, longest=model.room) if model else LineBuffer(output.scan)
        execution.run(stdout, LineBuffer(output.scan))
        cost = execution.seconds if self._clock else output.count()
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
        if solved and model:
            model.verify()
        return cost, solved

    def _trace(self, execution: Execution, values: OutputValues) -> float:
        """Make a traced run, and return its length."""
        recorder = values.recorder
        try:
            execution.run(LineBuffer(values.scan), LineBuffer(values.scan), terminal=True)
        except EndOfRun:
            return recorder.cutoff
        if self._clock:
            recorder.reach(max(execution.seconds, recorder.cost))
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


def _rule(solved: Any, unsolved: int | Iterable[int], traced: bool) -> Rule:
    """How a run's end is read, by these arguments of `Command`."""
    normal = as_exit_codes(unsolved, "unsolved") | ({0, _OPTIMUM_CODE} if traced else {0})
    if isinstance(solved, str) and re.fullmatch(r"[0-9, ]+", solved):
        raise InputError(f"solved={solved!r} would be a pattern; give exit codes as numbers: [{solved}]")
    if solved is None:
        return Rule(_ANSWER_CODES - normal, _ANSWER, normal)
    if isinstance(solved, str | re.Pattern):
        return Rule(frozenset(), as_pattern(solved, "solved"), normal | _ANSWER_CODES)
    return Rule(as_exit_codes(solved, "solved"), None, normal)


def _as_argument(instance: Any) -> Any:
    """An instance that is no formula, as it goes into the template."""
    if path := as_file(instance):
        return path.absolute()  # so that no name is taken for an option
    if not isinstance(instance, str | Real):
        kind = type(instance).__name__
        raise InputError(
            f"a program's instance is a path, a text or a number, not a {kind}; write it to a file"
        )
    return instance


class _Model:
    """Collects the literals on a run's "v" lines, and checks them against the formula."""

    def __init__(self, cnf: CNF, shuffled: Shuffled | None) -> None:
        self.cnf, self.shuffled = cnf, shuffled
        self.room = 2**20 + 16 * cnf.n_vars  # the characters that may still be kept
        self.values: list[str] = []

    def scan(self, lines: str) -> None:
        if self.room > 0 and (found := _VALUES.findall(lines)):
            self.values.append(" ".join(found))
            self.room -= len(self.values[-1]) + 1

    def verify(self) -> None:
        """Raise `RunError` if a model was printed, and is none."""
        if not self.values:
            return
        if self.room <= 0:
            raise RunError("wrong model: the v lines are far longer than an assignment of this formula")
        try:
            literals = {int(word) for word in " ".join(self.values).split()} - {0}
        except ValueError as error:
            raise RunError(f"wrong model: a v line holds more than literals ({error})") from None
        if both := [literal for literal in literals if -literal in literals]:
            raise RunError(f"wrong model: it makes variable {abs(both[0])} both true and false")
        model = [literal for literal in literals if abs(literal) <= self.cnf.n_vars]
        if not self.cnf.satisfied_by(self.shuffled.original(model) if self.shuffled else model):
            raise RunError(f"wrong model: the printed assignment does not satisfy {self.cnf.name}")


def _head(path: Path) -> bytes:
    with suppress(OSError):  # hashing the file reports it
        if path.is_file():
            with path.open("rb") as file:
                return file.read(2**16)
    return b""


def _is_standard(path: Path, cnf: CNF) -> bool:
    """Whether strict solvers read the file. They refuse SATLIB's closing %, a wrong header and much else."""
    data = path.read_bytes()
    header = _HEADER.match(data)
    if not header or (int(header[1]), int(header[2])) != (cnf.n_vars, cnf.n_clauses):
        return False
    body = re.sub(rb"\nc.*", b"", data[header.end() - 1 :])
    return (
        not body.translate(None, b"0123456789- \t\r\n")
        and len(re.findall(rb"\s0(?=\s)", body)) == cnf.n_clauses
    )
