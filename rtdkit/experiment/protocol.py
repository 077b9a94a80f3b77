"""What `measure` asks of a solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from numbers import Real
from threading import Lock
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

import rtdkit
from rtdkit.errors import InputError, Keyword
from rtdkit.runs.status import PENDING

_TURN_SECONDS = 0.1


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

    def share(self, held: int, seconds: float) -> int:
        """How many runs a thread should hold next, if a turn with `held` of them took so long.

        That is enough to be worth the overhead of a turn, yet too few to keep other threads waiting.
        """
        most = len(self.seeds) // (8 * self.threads) + 1 if self.threads > 1 else len(self.seeds)
        return max(1, min(int(held * min(8, _TURN_SECONDS / (seconds + 1e-9))), most))


Runner = Callable[[Batch], None]
"""Claims and makes runs until none is left or the batch is stopped. Threads may call it at once."""


class Solver(ABC):
    """A Las Vegas algorithm with fixed parameters. Solvers are immutable, and pickle for other machines."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The solver with its parameters: the run table's `solver`, from which the runs' seeds follow."""

    @property
    @abstractmethod
    def unit(self) -> str:
        """What a cost counts."""

    @abstractmethod
    def fingerprint(self) -> str:
        """Text that changes whenever the runs might, with the code too. A store reuses runs by it."""

    @abstractmethod
    def prepare(self, instance: Any) -> Runner:
        """Do once what all runs on a loaded instance share."""

    def load(self, instance: Any) -> Any:
        """The instance in the form that `prepare` takes, a formula for a path, say; else `InputError`."""
        return instance

    def check_cutoff(self, cutoff: float) -> None:  # noqa: B027
        """Raise `InputError` for a positive cutoff that this solver cannot keep."""

    def prepare_restarts(self, instance: Any, cutoff: float, luby: bool) -> Runner | None:
        """Like `prepare`, restarting after `cutoff` (times Luby's sequence), if the solver can by itself."""
        return None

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
        remedy = "wrap it in rtdkit.Function" if callable(given) else "give the solvers before the instances"
        raise InputError(f"expected a solver, not a {type(given).__name__}; {remedy}")
    return given


def as_cutoff(given: Any, name: str = "cutoff") -> float:
    """A positive cutoff, which is infinite for None."""
    if given is None:
        return math.inf
    if isinstance(given, bool) or not isinstance(given, Real) or not float(given) > 0:
        raise InputError(Keyword(name), f" must be a positive number, not {given!r}")
    return float(given)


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
