"""Restarts and schedules, as solvers that wrap other solvers."""

import copy
import math
import time
from abc import abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from rtdkit.errors import InputError, Option
from rtdkit.experiment.instances import Forms
from rtdkit.experiment.protocol import (
    Batch,
    Runner,
    Solver,
    Tracing,
    as_cutoff,
    as_solver,
    cutoff_of,
    int_if_whole,
)
from rtdkit.experiment.seeds import attempt_seeds
from rtdkit.experiment.vectorised import Member, VectorisedRunner, longest_run
from rtdkit.runs.status import CENSORED, FAILED, PENDING


@dataclass(frozen=True, repr=False)
class Strategy(Solver):
    """A solver made of other solvers, each with a limit.

    The names of the subclasses and of these fields enter the fingerprints in users' stores, and must stay.
    """

    _solvers: tuple[Solver, ...]
    _limits: tuple[float, ...]
    _name: str

    def __post_init__(self) -> None:
        if len(units := sorted({solver.unit for solver in self._solvers})) > 1:
            raise InputError(f"a strategy cannot mix {' with '.join(units)}; use solvers that share a unit")
        for solver, limit in zip(self._solvers, self._limits, strict=True):
            if limit < math.inf:
                solver.check_cutoff(limit)

    @property
    def built_in(self) -> bool:
        """Whether all its solvers are built in, so that a `VectorisedRunner` can make its runs."""
        return all(getattr(solver, "built_in", False) for solver in self._solvers)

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
    def timed(self) -> bool:
        return any(solver.timed for solver in self._solvers)

    @property
    def ends_hung_runs(self) -> bool:
        return any(solver.ends_hung_runs for solver in self._solvers)

    @property
    def modules(self) -> set[str]:
        return {module for solver in self._solvers for module in solver.modules}

    def __repr__(self) -> str:
        return self.name

    def fingerprint(self) -> str:
        return repr((type(self).__name__, self._limits, [solver.fingerprint() for solver in self._solvers]))

    def setup(self) -> dict[str, Any]:
        return super().setup() | {"solvers": [solver.setup() for solver in self._solvers]}

    def load(self, instance: Any) -> Forms:
        loaders = {solver.loader: solver for solver in self._solvers}
        loaded = {loader: solver.load(instance) for loader, solver in loaders.items()}
        return Forms(tuple(loaded[solver.loader] for solver in self._solvers))

    def check_cutoff(self, cutoff: float) -> None:
        for solver, limit in zip(self._solvers, self._limits, strict=True):
            solver.check_cutoff(limit if cutoff == math.inf else cutoff)

    def check_untraced(self) -> None:
        for solver in self._solvers:
            solver.check_untraced()

    def traced(self, tracing: Tracing, name: str) -> "Strategy":
        # By `id`, so that the copies of one solver go on sharing a runner.
        inner = {
            id(solver): solver.traced(Tracing(tracing.maximize), solver.name) for solver in self._solvers
        }
        twin = copy.copy(self)
        vars(twin).update(tracing=tracing, _name=name, _solvers=tuple(inner[id(s)] for s in self._solvers))
        return twin

    def _runners(self, instance: Forms) -> list[Runner]:
        """A runner for each solver. Copies share one."""
        keys = [solver.name if self.built_in else id(solver) for solver in self._solvers]
        distinct = dict(zip(keys, zip(self._solvers, instance.forms, strict=True), strict=True))
        prepared = {key: self._runner(solver, form) for key, (solver, form) in distinct.items()}
        return [prepared[key] for key in keys]

    def _runner(self, solver: Solver, form: Any) -> Runner:
        return solver.prepare(form)


class _Series(Strategy):
    """A series of attempts, each afresh with a seed of its own. A run's cost is the sum of its attempts'."""

    @abstractmethod
    def _plan(self, attempts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For attempts numbered from 0, each one's solver, by its position, and its cutoff."""

    def _run(self, runners: list[Runner], batch: Batch, most_attempts: float = math.inf) -> None:
        """Make the next attempt of many runs in each turn, so that Python's share is paid once for all."""
        alive = attempts = np.zeros(0, np.int64)  # the runs under way, and how many attempts each has had
        cutoff = cutoff_of(self, batch.cutoff)
        sizes = [1] * len(runners)  # the runs in a turn, by solver: a quick stage says nothing of the next
        while not batch.stop[0]:
            new = batch.claim(max(0, sizes[0] - len(alive)))
            alive = np.concatenate([alive, np.arange(new.start, new.stop)])
            attempts = np.concatenate([attempts, np.zeros(len(new), np.int64)])
            if not len(alive):
                return
            for solver, runner in enumerate(runners):
                start, (solvers, limits) = time.perf_counter(), self._plan(attempts)
                turn = np.flatnonzero((solvers == solver) & (batch.status[alive] == PENDING))[: sizes[solver]]
                limits, left = limits[turn], cutoff - batch.cost[alive[turn]]
                if self.tracing and not self._solvers[solver].exact_cutoff:
                    # An optimiser that plans for its limit gets all of it, and `_add` cuts its trace.
                    left = np.where(limits < math.inf, cutoff, left)
                limits = np.minimum(limits, left)
                seeds = attempt_seeds(batch.seeds[alive[turn]], attempts[turn], self.name)
                attempts[turn] += 1
                for limit in np.unique(limits).tolist():
                    inner, alike = Batch(seeds[limits == limit], limit, batch.stop), turn[limits == limit]
                    runner(inner)
                    _price_unknown_failures(inner, self._solvers[solver])
                    self._add(inner, batch, alive[alike], attempts[alike] == most_attempts)
                    if batch.stop[0]:  # an abandoned attempt must not be followed by the next
                        return
                if len(turn):
                    sizes[solver] = batch.share(len(turn), time.perf_counter() - start)
            going = batch.status[alive] == PENDING
            alive, attempts = alive[going], attempts[going]

    def _add(self, inner: Batch, batch: Batch, runs: np.ndarray, last: np.ndarray) -> None:
        """Charge one attempt to each of these runs, and close those that it ends or is the `last` of."""
        cutoff, before = cutoff_of(self, batch.cutoff), batch.cost[runs]
        if self.tracing:
            for i, trace in inner.traces.items():
                in_time = trace[trace[:, 0] <= cutoff - before[i]]
                in_time[:, 0] = np.minimum(before[i] + in_time[:, 0], cutoff)
                batch.add_trace(int(runs[i]), in_time, self.tracing.maximize)
            for i in [i for i in inner.errors if inner.cost[i] > cutoff - before[i]]:  # the run was over
                del inner.errors[i]
                inner.status[i] = CENSORED
        spent = inner.cost >= cutoff - before
        total = np.where(spent, cutoff, before + inner.cost)
        batch.cost[runs] = np.where(total < math.inf, total, 0)  # it hung with no limit, at an unknown cost
        batch.errors.update({int(runs[i]): error for i, error in inner.errors.items()})
        ended = spent | last | (inner.status != CENSORED)
        batch.status[runs[ended]] = inner.status[ended]  # an abandoned attempt leaves its run PENDING


def _price_unknown_failures(attempts: Batch, solver: Solver) -> None:
    """An attempt that hung has used up its limit. One that gave up for free would be repeated for ever."""
    for i in np.flatnonzero((attempts.status == CENSORED) & (attempts.cost == 0)).tolist():
        if solver.ends_hung_runs and not solver.tracing:  # a traced attempt that hangs has an error instead
            attempts.cost[i] = attempts.cutoff
        else:
            attempts.errors[i] = (
                "an attempt gave up at a cost of 0, so restarts might never end; count its work"
            )
            attempts.status[i] = FAILED


class _Restarts(_Series):
    """Restarts of one solver, which makes them itself if it can."""

    def __init__(self, solver: Solver | str, kind: str, parameter: str, value: float) -> None:
        solver, limit = as_solver(solver), as_cutoff(value, parameter)
        if limit == math.inf:
            raise InputError(
                f"{parameter} must be finite, not {value!r}; to never restart, use the solver itself"
            )
        super().__init__((solver,), (limit,), f"{kind}({solver.name}, {parameter}={int_if_whole(limit)})")

    def check_cutoff(self, cutoff: float) -> None:
        if self.tracing and cutoff == math.inf:
            raise InputError(f"a trace of {self.name} would never end; give ", Option("cutoff"))
        super().check_cutoff(cutoff)

    def prepare(self, instance: Forms) -> Runner:
        luby = isinstance(self, Luby)
        native = self._solvers[0].prepare_restarts(instance.forms[0], int_if_whole(self._limits[0]), luby)
        return native or self.prepare_attempts(instance)

    def prepare_attempts(self, instance: Forms) -> Runner:
        """A runner that starts each attempt itself, and does not leave the restarts to the solver."""
        (runner,) = self._runners(instance)
        if isinstance(self, Luby) or not self.built_in:
            return partial(self._run, [runner])
        limit = min(self._limits[0], longest_run(runner))
        member = Member(runner, np.zeros(1, int), np.zeros(1), limit, repeats=True)
        return VectorisedRunner(self.name, [member])


class Restarting(_Restarts):
    """`solver`, started afresh whenever an attempt has cost `cutoff`, or has stopped by itself.

    Every attempt has a seed of its own. A run's cost is the sum over its attempts, which the cutoff of
    `measure` limits. An attempt that hangs and is ended costs its whole limit. Under `trace`, a run's value
    is the best over its attempts so far.

    Args:
        solver: A solver, which may be a strategy, or a specification such as "walksat:noise=0.55".
        cutoff: The cost of an attempt, in the solver's unit. `restart` finds the best one.

    Examples:
        >>> import rtdkit as rk
        >>> rk.Restarting("walksat:noise=0.55", cutoff=170)
        restarting(walksat:noise=0.55, cutoff=170)
    """

    def __init__(self, solver: Solver | str, cutoff: float) -> None:
        super().__init__(solver, "restarting", "cutoff", cutoff)

    def _plan(self, attempts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros_like(attempts), np.full(len(attempts), self._limits[0])


class Luby(_Restarts):
    """`solver`, started afresh after attempts that cost `unit` times 1, 1, 2, 1, 1, 2, 4, 1, …

    Whatever the distribution, this is within a logarithmic factor of the best fixed cutoff (Luby, Sinclair
    and Zuckerman, 1993).

    Args:
        solver: A solver, which may be a strategy, or a specification such as "walksat:noise=0.55".
        unit: The cost of the shortest attempts, in the solver's unit.

    Examples:
        >>> import rtdkit as rk
        >>> rk.Luby("walksat:noise=0.55", unit=50)
        luby(walksat:noise=0.55, unit=50)
    """

    def __init__(self, solver: Solver | str, unit: float) -> None:
        super().__init__(solver, "luby", "unit", unit)

    def _plan(self, attempts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        exponents = _luby_exponents(int(attempts.max() + 1).bit_length())[attempts]
        return np.zeros_like(attempts), np.ldexp(self._limits[0], exponents)


@cache
def _luby_exponents(k: int) -> np.ndarray:
    """Of the sequence's first 2^k - 1 terms, which are those before twice over and then 2^(k - 1)."""
    if k == 0:
        return np.zeros(0, np.int8)
    before = _luby_exponents(k - 1)
    return np.concatenate([before, before, [np.int8(k - 1)]])


class Schedule(_Series):
    """Solvers in turn, each afresh and for its budget. The last budget may be None, for no limit.

    A run that is unsolved after the last stage is censored there. Its cost is the sum over the stages.

    Args:
        stages: Pairs of a solver, or its specification, and the cost that it may spend. The solvers must
            share a unit.

    Examples:
        >>> import rtdkit as rk
        >>> rk.Schedule([("hsat", 500), ("gwsat:wp=0.5", None)])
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
        words = [
            solver.name if limit == math.inf else f"{solver.name} for {int_if_whole(limit)}"
            for solver, limit in zip(solvers, limits, strict=True)
        ]
        super().__init__(solvers, limits, f"schedule({', then '.join(words)})")

    def prepare(self, instance: Forms) -> Runner:
        runners = self._runners(instance)
        if not self.built_in:
            return partial(self._run, runners, most_attempts=len(runners))
        members, start = [], 0.0
        for stage, (runner, limit) in enumerate(zip(runners, self._limits, strict=True)):
            cost = min(limit, longest_run(runner))
            members.append(Member(runner, np.array([stage]), np.array([start]), cost))
            start += cost
        return VectorisedRunner(self.name, members)

    def _plan(self, attempts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return attempts, np.array(self._limits)[attempts]
