"""Restarts and schedules, as solvers that wrap other solvers."""

import math
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from rtdkit.errors import InputError
from rtdkit.experiment.instances import Forms
from rtdkit.experiment.protocol import (
    CENSORED,
    FAILED,
    PENDING,
    SOLVED,
    Batch,
    Runner,
    Solver,
    as_cutoff,
    as_solver,
    plain,
)
from rtdkit.experiment.seeds import scramble


@dataclass(frozen=True, repr=False)
class _Strategy(Solver):
    """A series of attempts, each afresh with a seed of its own. A run's cost is the sum of its attempts'."""

    _solvers: tuple[Solver, ...]
    _limits: tuple[float, ...]
    _name: str

    @abstractmethod
    def _attempts(self) -> Iterable[tuple[int, float]]:
        """Each attempt's solver, by its position, and its cutoff."""

    @property
    def name(self) -> str:
        return self._name

    @property
    def unit(self) -> str:
        return self._solvers[0].unit

    @property
    def loader(self) -> Hashable:
        return tuple(solver.loader for solver in self._solvers)

    @property
    def exact_cutoff(self) -> bool:
        return all(solver.exact_cutoff for solver in self._solvers)

    @property
    def portable(self) -> bool:
        return all(solver.portable for solver in self._solvers)

    @property
    def modules(self) -> set[str]:
        return {module for solver in self._solvers for module in solver.modules}

    def __repr__(self) -> str:
        return self.name

    def fingerprint(self) -> str:
        return repr((type(self).__name__, self._limits, [solver.fingerprint() for solver in self._solvers]))

    def load(self, instance: Any) -> Forms:
        loaders = {solver.loader: solver for solver in self._solvers}
        loaded = {loader: solver.load(instance) for loader, solver in loaders.items()}
        return Forms(tuple(loaded[solver.loader] for solver in self._solvers))

    def check_cutoff(self, cutoff: float) -> None:
        for solver, limit in zip(self._solvers, self._limits, strict=True):
            solver.check_cutoff(limit if cutoff == math.inf else cutoff)

    def prepare(self, instance: Forms) -> Runner:
        runners = [solver.prepare(form) for solver, form in zip(self._solvers, instance.forms, strict=True)]
        return partial(self._run, runners)

    def _run(self, runners: list[Runner], batch: Batch) -> None:
        """Take a chunk of runs through the attempts together, so that Python's share is paid once for all."""
        for chunk in batch.chunks():
            alive = np.arange(chunk.start, chunk.stop)
            for attempt, (which, limit) in enumerate(self._attempts()):
                allowed = np.minimum(limit, batch.cutoff - batch.cost[alive])
                for cutoff in set(allowed.tolist()):  # one value, unless attempts give up early
                    runs = alive[allowed == cutoff]
                    inner = Batch(scramble(batch.seeds[runs], self.name, attempt), cutoff, batch.stop)
                    runners[which](inner)
                    _add(inner, batch, runs)
                alive = alive[batch.status[alive] == PENDING]
                if batch.stop[0] or not len(alive):
                    break
            else:
                batch.status[alive] = CENSORED


def _add(inner: Batch, batch: Batch, runs: np.ndarray) -> None:
    """Charge one attempt to each of these runs, and close those that it ends."""
    spent = inner.cost >= batch.cutoff - batch.cost[runs]
    batch.cost[runs] = np.where(spent, batch.cutoff, batch.cost[runs] + inner.cost)
    for i in np.flatnonzero((inner.status == CENSORED) & (inner.cost == 0)).tolist():
        inner.errors[i] = "an attempt gave up at a cost of 0, so restarts might never end; count its work"
        inner.status[i] = FAILED
    batch.errors.update({int(runs[i]): error for i, error in inner.errors.items()})
    ended = np.isin(inner.status, (SOLVED, FAILED)) if inner.errors else inner.status == SOLVED
    ended |= spent
    batch.status[runs[ended]] = inner.status[ended]


class _Restarts(_Strategy):
    """Restarts of one solver, which makes them itself if it can."""

    def __init__(self, solver: Solver | str, kind: str, parameter: str, value: float) -> None:
        solver, limit = as_solver(solver), as_cutoff(value, parameter)
        if limit == math.inf:
            raise InputError(
                f"{parameter} must be finite, not {value!r}; to never restart, use the solver itself"
            )
        solver.check_cutoff(limit)
        super().__init__((solver,), (limit,), f"{kind}({solver.name}, {parameter}={plain(limit)})")

    def prepare(self, instance: Forms) -> Runner:
        luby = isinstance(self, Luby)
        native = self._solvers[0].prepare_restarts(instance.forms[0], plain(self._limits[0]), luby)
        return native or super().prepare(instance)


class Restarting(_Restarts):
    """`solver`, started afresh whenever an attempt has cost `cutoff`.

    >>> Restarting("walksat:noise=0.55", cutoff=170)
    restarting(walksat:noise=0.55, cutoff=170)
    """

    def __init__(self, solver: Solver | str, cutoff: float) -> None:
        super().__init__(solver, "restarting", "cutoff", cutoff)

    def _attempts(self) -> Iterator[tuple[int, float]]:
        return ((0, self._limits[0]) for _ in count())


class Luby(_Restarts):
    """`solver`, started afresh after attempts that cost `unit` times 1, 1, 2, 1, 1, 2, 4, 1, …

    Whatever the distribution, this is within a logarithmic factor of the best fixed cutoff (Luby, Sinclair
    and Zuckerman, 1993).

    >>> Luby("walksat:noise=0.55", unit=50)
    luby(walksat:noise=0.55, unit=50)
    """

    def __init__(self, solver: Solver | str, unit: float) -> None:
        super().__init__(solver, "luby", "unit", unit)

    def _attempts(self) -> Iterator[tuple[int, float]]:
        # The sequence's n-th stretch doubles from 1 up to the largest power of two that divides n.
        return ((0, self._limits[0] * 2**k) for n in count(1) for k in range((n & -n).bit_length()))


class Schedule(_Strategy):
    """Solvers in turn, each afresh and for its budget. The last budget may be None, for no limit.

    A run that is unsolved after the last stage is censored there.

    >>> Schedule([("hsat", 500), ("gwsat:wp=0.5", None)])
    schedule(hsat for 500, then gwsat:wp=0.5)
    """

    def __init__(self, stages: Iterable[tuple[Solver | str, float | None]]) -> None:
        stages = list(stages) if isinstance(stages, Iterable) else []
        if not stages or not all(isinstance(stage, tuple | list) and len(stage) == 2 for stage in stages):
            raise InputError("a schedule is a list of (solver, budget) pairs, such as [(a, 500), (b, None)]")
        solvers = tuple(as_solver(solver) for solver, _ in stages)
        limits = tuple(as_cutoff(budget, "a stage's budget") for _, budget in stages)
        if math.inf in limits[:-1]:
            raise InputError("only a schedule's last stage can be unlimited; give the others a budget")
        if len(units := sorted({solver.unit for solver in solvers})) > 1:
            raise InputError(f"a schedule cannot add {' to '.join(units)}; use solvers that share a unit")
        words = []
        for solver, limit in zip(solvers, limits, strict=True):
            if limit < math.inf:
                solver.check_cutoff(limit)
            words.append(solver.name if limit == math.inf else f"{solver.name} for {plain(limit)}")
        super().__init__(solvers, limits, f"schedule({', then '.join(words)})")

    def _attempts(self) -> Iterable[tuple[int, float]]:
        return enumerate(self._limits)
