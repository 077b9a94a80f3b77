"""Programs as solvers, by default with the conventions of the SAT competition."""

import os
import re
import tempfile
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

from rtdkit.errors import InputError, Option, warn
from rtdkit.experiment.external.program import Output, Program, Rule, as_exit_codes, as_pattern
from rtdkit.experiment.external.worker import Attempt
from rtdkit.experiment.instances import Forms, as_file
from rtdkit.experiment.protocol import RunError
from rtdkit.files import as_path, unpacked_name
from rtdkit.sat.cnf import CNF, Shuffled
from rtdkit.sat.dimacs import read_cnf, write_cnf

_ANSWER_CODES = frozenset({10, 20})
_OPTIMUM_CODE = 30
_ANSWER = re.compile(r"^s +(?:UN)?SATISFIABLE\b", re.MULTILINE)
_VALUES = re.compile(r"^v(?: |\t|$)(.*)", re.MULTILINE)
_HEADER = re.compile(rb"(?:c.*\n|\s)*+p cnf (\d+) (\d+) *\r?\n")


class Command(Program):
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
        normal = as_exit_codes(unsolved, "unsolved") | ({0} if value is None else {0, _OPTIMUM_CODE})
        if isinstance(solved, str) and re.fullmatch(r"[0-9, ]+", solved):
            raise InputError(f"solved={solved!r} would be a pattern; give exit codes as numbers: [{solved}]")
        if solved is None:
            rule = Rule(_ANSWER_CODES - normal, _ANSWER, normal)
        elif isinstance(solved, str | re.Pattern):
            rule = Rule(frozenset(), as_pattern(solved, "solved"), normal | _ANSWER_CODES)
        else:
            rule = Rule(as_exit_codes(solved, "solved"), None, normal)
        super().__init__(template, rule, cost, unit, timeout, name, value, grace)
        if not isinstance(shuffle, bool):
            raise InputError(f"shuffle must be True or False, not {shuffle!r}")
        if shuffle:
            if not self._uses("instance"):
                raise InputError(
                    f"{self.name}: the template must have {{instance}} to get a shuffled formula"
                )
            self._shuffle = True  # set only then, as a store may know this object by its attributes
            self._name += " (shuffled)" if name is None else ""
        elif not self._uses("seed"):
            warn(
                f"{self.name}: the template has no {{seed}}, so its runs may be all alike or unrepeatable; "
                "add it, or for a SAT solver pass ",
                Option("shuffle", True),
            )

    def fingerprint(self) -> str:
        return f"shuffled {super().fingerprint()}" if self._shuffle else super().fingerprint()

    def setup(self) -> dict[str, Any]:
        return super().setup() | {"shuffle": self._shuffle}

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
            return super().load(instance)
        try:
            cnf = read_cnf(path)
        except InputError as error:
            if not path.is_file():
                raise
            if self._rule.pattern is not _ANSWER:
                return super().load(path)  # a dialect, with quantifiers or XOR clauses, say
            raise InputError(
                *error.parts, " (or give the program ", Option("solved"), ", to pass on the file unchecked)"
            ) from None
        return Forms((cnf, path.absolute()) if _is_standard(path, cnf) else (cnf,))

    def start(self, instance: Any, scratch: Path) -> Attempt:
        if not isinstance(instance, Forms):
            return super().start(instance, scratch)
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
            model = _Model(cnf, shuffled, self._rule.pattern, self._count)
            return self._attempt(file, seed, cutoff, model, scratch)

        return attempt


class _Model(Output):
    """Also remembers the literals on "v" lines."""

    def __init__(
        self,
        cnf: CNF,
        shuffled: Shuffled | None,
        success: re.Pattern[str] | None,
        count: re.Pattern[str] | None,
    ) -> None:
        super().__init__(success, count)
        self.cnf, self.shuffled = cnf, shuffled
        self.longest_line = self.room = 2**20 + 16 * cnf.n_vars
        self.values: list[str] = []

    def scan_stdout(self, lines: str) -> None:
        self.scan(lines)
        if self.room > 0 and (found := _VALUES.findall(lines)):
            self.values.append(" ".join(found))
            self.room -= len(self.values[-1]) + 1

    def verify(self) -> None:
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
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(2**16)
    except OSError:
        pass  # hashing the file reports it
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
