"""A plan's stages as a solver that `measure` can run."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from rtdkit.errors import InputError
from rtdkit.experiment.parallel import Parallel
from rtdkit.experiment.protocol import Solver, as_solver
from rtdkit.experiment.strategies import Restarting, Schedule, Strategy

Stages = tuple[tuple[str, float | None], ...]


class CorePlan(NamedTuple):
    """What a core runs: so many `rounds` of its `stages` before each of its `long_attempts`, if any."""

    stages: Stages
    rounds: int
    long_attempts: Stages


class _WithLongAttempts(Schedule):
    """A schedule whose name says its rule, and not each of its many stages."""

    def __init__(self, stages: list[tuple[Solver, float | None]], name: str) -> None:
        super().__init__(stages)
        Strategy.__init__(self, self._solvers, self._limits, name)


def runnable(cores: Sequence[CorePlan], unit: str, given: Iterable[Any]) -> Solver:
    known = _by_name(given)
    for name in dict.fromkeys(name for core in cores for name, _ in core.stages):
        if name not in known:
            known[name] = _rebuilt(name, known)
        if known[name].unit != unit:
            raise InputError(
                f"the plan is in {unit}, but {name} counts {known[name].unit}; "
                "pass the solver that was measured"
            )
    members = [_core(core, known) for core in cores]
    return members[0] if len(members) == 1 else Parallel(members)


def _core(core: CorePlan, known: dict[str, Solver]) -> Solver:
    attempts = [(known[name], limit) for name, limit in core.stages]
    short = _repeated(Schedule(attempts) if len(attempts) > 1 else attempts[0][0], attempts)
    if not core.long_attempts:
        return short
    between = short, core.rounds * _total(attempts)
    attempts = [stage for name, limit in core.long_attempts for stage in (between, (known[name], limit))]
    name = f"{short.name} with {len(core.long_attempts)} long attempts, {core.rounds} rounds apart"
    return _repeated(_WithLongAttempts(attempts, name), attempts)


def _repeated(solver: Solver, attempts: list[tuple[Solver, float | None]]) -> Solver:
    """The solver that makes these attempts, started over unless the last has the rest of the budget."""
    return solver if attempts[-1][1] is None else Restarting(solver, _total(attempts))


def _total(attempts: list[tuple[Solver, float | None]]) -> float:
    return round(sum(limit or 0 for _, limit in attempts), 12)


def _by_name(given: Iterable[Any]) -> dict[str, Solver]:
    known: dict[str, Solver] = {}
    for each in given:
        if isinstance(each, Mapping):
            known |= {name: as_solver(solver) for name, solver in each.items()}
        else:
            solvers = each if isinstance(each, Iterable) and not isinstance(each, str) else [each]
            known |= {solver.name: solver for solver in map(as_solver, solvers)}
    return known


def _rebuilt(name: str, known: Iterable[str]) -> Solver:
    """The built-in solver of exactly this name. Another program's "walksat" is not taken for it."""
    with suppress(InputError):
        if (solver := as_solver(name)).name == name:
            return solver
    passed = f" (those passed are named {', '.join(known)})" if known else ""
    raise InputError(
        f"{name!r} is no built-in solver's full name{passed}; pass the solver that was measured, as in "
        f"plan.solver(mine), or under that name, as in plan.solver({{{name!r}: mine}})"
    )
