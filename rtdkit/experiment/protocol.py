"""What `measure` asks of a solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from numbers import Real
from threading import Lock
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

import rtdkit
from rtdkit.errors import InputError, Keyword
from rtdkit.runs.status import CENSORED, PENDING, SOLVED
from rtdkit.wording import is_time

_TURN_SECONDS = 0.1


class RunError(Exception):
    """A run went wrong in a way that needs no traceback."""


class Tracing(NamedTuple):
    """What `trace` asks of a solver. It has a cutoff of its own, since one call may give several."""

    maximize: bool
    cutoff: float = math.inf


Outcome = tuple[float, int, str, np.ndarray | None]
"""One run's cost, status, error (or "") and trace."""


class Batch:
    """Runs of one solver on one instance, which any number of threads work off together.

    A thread claims runs, then writes each one's `cost` and, last, its `status`. So every run that is not
    PENDING is final and may be read at any time. An abandoned run stays PENDING.

    `claimed` and `stop` are arrays of one element, so that compiled code can share them. It claims by an
    atomic increment, which may take `claimed` past the end. One batch is claimed either that way or through
    `claim`, never both.
    """

    def __init__(self, seeds: ArrayLike, cutoff: float, stop: np.ndarray | None = None) -> None:
        self.seeds = np.ascontiguousarray(seeds, np.int64)
        self.cutoff = cutoff  # math.inf for none
        self.cost = np.zeros(len(self.seeds))
        self.status = np.full(len(self.seeds), PENDING, np.uint8)
        self.errors: dict[int, str] = {}  # of the FAILED runs
        self.traces: dict[int, np.ndarray] = {}  # of traced runs that found something: rows of cost and value
        self.claimed = np.zeros(1, np.int64)
        self.stop = np.zeros(1, np.int64) if stop is None else stop  # not 0: abandon the runs at once
        self.threads = 1  # how many may come
        self._lock = Lock()

    def claim(self, count: int = 1) -> range:
        """The positions of the next `count` runs; none when all are taken or the batch is stopped."""
        with self._lock:
            first = int(self.claimed[0])
            end = first if self.stop[0] else min(first + count, len(self.seeds))
            self.claimed[0] = end
        return range(first, end)

    def finish(self, run: int, cost: float, solved: bool) -> None:
        """Record a claimed run. One that cost more than the cutoff is censored there."""
        self.cost[run] = min(cost, self.cutoff)
        self.status[run] = SOLVED if solved and cost <= self.cutoff else CENSORED

    def outcome(self, run: int) -> Outcome:
        return self.cost[run], self.status[run], self.errors.get(run, ""), self.traces.get(run)

    def set_outcome(self, run: int, cost: float, status: int, error: str, trace: np.ndarray | None) -> None:
        if error:
            self.errors[run] = error
        if trace is not None:
            self.traces[run] = trace
        self.cost[run], self.status[run] = cost, status

    def add_trace(self, run: int, trace: np.ndarray, maximize: bool) -> None:
        """Merge further rows of cost and value into a run's trace, which keeps only the improvements."""
        rows = np.concatenate([self.traces.get(run, trace[:0]), trace])
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        best = np.minimum.accumulate(-rows[:, 1] if maximize else rows[:, 1])
        if len(rows):
            self.traces[run] = rows[np.diff(best, prepend=math.inf) < 0]

    def adopt(self, other: "Batch", positions: np.ndarray) -> None:
        """Take over all runs of another batch, which belong at these positions."""
        self.errors.update({int(positions[run]): error for run, error in other.errors.items()})
        self.traces.update({int(positions[run]): trace for run, trace in other.traces.items()})
        self.cost[positions] = other.cost
        self.status[positions] = other.status

    def __getstate__(self) -> dict[str, Any]:
        """A finished batch comes back from a cluster, and needs its lock no more."""
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def share(self, held: int, seconds: float) -> int:
        """How many runs a thread should hold next, if a turn with `held` of them took so long.

        That is enough to be worth the overhead of a turn, yet too few to keep other threads waiting.
        """
        most = len(self.seeds) // (8 * self.threads) + 1 if self.threads > 1 else len(self.seeds)
        return max(1, min(int(held * min(8, _TURN_SECONDS / (seconds + 1e-9))), most))


Runner = Callable[[Batch], None]
"""Claims and makes runs until none is left or the batch is stopped. Threads may call it at once."""


class Solver(ABC):
    """A Las Vegas algorithm with fixed parameters: what `measure` runs, and what strategies wrap.

    `Function` and `Command` serve most algorithms. Subclass this one to make the runs yourself, in the
    threads of `measure`: for compiled code that releases the interpreter lock, say. Define `name`, `unit`,
    `fingerprint` and `prepare`; the rest have defaults. A solver must not change once it is made, and has
    to pickle to run on a cluster.

    `prepare` returns a runner, which several threads may call at once with the same batch of runs. It takes
    positions from `batch.claim()` until none are left, makes the run with the seed `batch.seeds[position]`,
    and reports it with `batch.finish(position, cost, solved)`. It should give up at `batch.cutoff`, which
    may be infinite. Once `batch.stop[0]` is set, as by Ctrl-C, it should return without finishing the run.
    An exception ends the experiment.

    Examples:
        >>> import rtdkit as rk
        >>> import random
        >>> class Dice(rk.Solver):
        ...     name, unit = "dice", "throws"
        ...
        ...     def fingerprint(self):
        ...         return "dice, version 1"
        ...
        ...     def prepare(self, sides):
        ...         def runner(batch):
        ...             while claimed := batch.claim():
        ...                 for run in claimed:
        ...                     rng, throws = random.Random(int(batch.seeds[run])), 1
        ...                     while throws <= batch.cutoff and rng.randrange(sides):
        ...                         throws += 1
        ...                     batch.finish(run, throws, solved=True)
        ...
        ...         return runner
        >>> runs = rk.measure(Dice(), 6, runs=2000, cutoff=100)
        >>> round(runs.cost.mean())
        6
    """

    tracing: Tracing | None = None  # set on the copies that `trace` makes

    @property
    @abstractmethod
    def name(self) -> str:
        """The solver with its parameters: the run table's `solver`, from which the runs' seeds follow."""

    @property
    @abstractmethod
    def unit(self) -> str:
        """What a cost counts, such as "steps" or "seconds"."""

    @abstractmethod
    def fingerprint(self) -> str:
        """Identify the runs that this solver makes. A store reuses runs by it.

        Returns:
            Text that changes whenever the runs might, with the parameters and with the code.
        """

    @abstractmethod
    def prepare(self, instance: Any) -> Runner:
        """Do once what all runs on an instance share.

        Args:
            instance: What `load` returned.

        Returns:
            A function of a batch, which claims and makes its runs until none is left.
        """

    def load(self, instance: Any) -> Any:
        """Check an instance before any run is made, and raise `InputError` if it will not do.

        Args:
            instance: As it was given to `measure`.

        Returns:
            The form that `prepare` takes, such as a formula for a path. By default, the instance itself.
        """
        return instance

    def check_cutoff(self, cutoff: float) -> None:  # noqa: B027
        """Raise `InputError` for a cutoff that this solver cannot keep.

        Args:
            cutoff: A positive cost, which is infinite for none.
        """

    def prepare_restarts(self, instance: Any, cutoff: float, luby: bool) -> Runner | None:
        """Like `prepare`, for a solver that restarts faster by itself than `Restarting` and `Luby` can.

        Args:
            instance: What `load` returned.
            cutoff: The cost of an attempt.
            luby: Whether that cost is multiplied by the terms of Luby's sequence.

        Returns:
            A runner, or by default None, which leaves the restarts to the strategy.
        """
        return None

    def setup(self) -> dict[str, Any]:
        """Describe the solver for `runs.attrs["setup"]`. Paths and the user's name are removed afterwards.

        Returns:
            Plain data that JSON can hold. By default, the name and the unit.
        """
        return {"name": self.name, "unit": self.unit}

    def review(self, batches: list[Batch]) -> None:  # noqa: B027
        """Warn of anything in the finished runs that suggests a mistake in using this solver.

        Args:
            batches: Its runs, with a batch for each instance.
        """

    def traced(self, tracing: Tracing, name: str) -> "Solver":
        """Make the copy that `trace` runs, or raise `InputError` if this solver has no values to trace.

        Args:
            tracing: The direction of improvement, and the cutoff.
            name: The copy's name.

        Returns:
            A copy whose runs record their improvements.
        """
        raise InputError(
            f"{self.name} has no values to trace, so use rtdkit.measure; trace takes an Optimiser, a "
            "Function of a generator, a Command with a value pattern, or a strategy made of those"
        )

    def check_untraced(self) -> None:  # noqa: B027
        """Raise `InputError` if this solver reports values, and never whether it has solved the instance."""

    @property
    def timed(self) -> bool:
        """Whether costs depend on the machine, so that runs are made in rounds. By default, by the unit."""
        return is_time(self.unit)

    @property
    def ends_hung_runs(self) -> bool:
        """Whether a run that is unsolved at cost 0 was stopped after hanging, and so did not fail at once."""
        return False

    @property
    def loader(self) -> Hashable:
        """Equal for solvers that load alike, so that each instance is loaded once for all of them."""
        return type(self).load

    @property
    def exact_cutoff(self) -> bool:
        """Whether a run under a low cutoff is the same run under a higher one, cut off."""
        return True

    @property
    def portable(self) -> bool:
        """Whether the fingerprint is the same on every machine that gives the same runs."""
        return True

    @property
    def modules(self) -> set[str]:
        """The names of the user's modules that are sent along with this solver."""
        return set()


def as_solver(given: Any) -> Solver:
    """The solver itself, or the one that a specification names."""
    if isinstance(given, str):
        return cast(Any, rtdkit).solver(given)
    if isinstance(given, type) and issubclass(given, Solver):
        raise InputError(
            f"{given.__name__} is a class of solvers; make one by calling it: {given.__name__}()"
        )
    if not isinstance(given, Solver):
        wrap = "wrap it in rtdkit.Function, or in rtdkit.Optimiser if it calls record"
        remedy = wrap if callable(given) else "give the solvers before the instances"
        raise InputError(f"expected a solver, not a {type(given).__name__}; {remedy}")
    return given


def as_cutoff(given: Any, name: str = "cutoff") -> float:
    """A positive cutoff, which is infinite for None."""
    if given is None:
        return math.inf
    if isinstance(given, bool) or not isinstance(given, Real) or not float(given) > 0:
        raise InputError(Keyword(name), f" must be a positive number, not {given!r}")
    return float(given)


def cutoff_of(solver: Solver, cutoff: float) -> float:
    """The cutoff of this solver's runs, in a call or a batch that has this one."""
    return min(solver.tracing.cutoff, cutoff) if solver.tracing else cutoff


def as_label(given: Any, name: str) -> str:
    """A name or a unit for the run table."""
    if not isinstance(given, str) or not given.strip():
        raise InputError(Keyword(name), f" must be some text, not {given!r}")
    return legible(given)


def legible(name: str) -> str:
    """The name, with any bytes of a file's name that are not UTF-8 spelt out, so that Parquet holds it."""
    return name.encode(errors="backslashreplace").decode()


def int_if_whole(cutoff: float) -> float:
    """The cutoff as an int if it is whole, so that it reads as one and `range` takes it."""
    return int(cutoff) if float(cutoff).is_integer() else float(cutoff)
