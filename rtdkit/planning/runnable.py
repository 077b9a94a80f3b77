"""A plan's stages as a solver that `measure` can run."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from rtdkit.errors import InputError
from rtdkit.experiment.parallel import Parallel
from rtdkit.experiment.protocol import Solver, as_solver
from rtdkit.experiment.strategies import Restarting, Schedule

Stages = tuple[tuple[str, float | None], ...]


def runnable(cores: Sequence[Stages], unit: str, given: Iterable[Any]) -> Solver:
    known = _by_name(given)
    for name in dict.fromkeys(name for core in cores for name, _ in core):
        if name not in known:
            known[name] = _rebuilt(name, known)
        if known[name].unit != unit:
            raise InputError(
                f"the plan is in {unit}, but {name} counts {known[name].unit}; "
                "pass the solver that was measured"
            )
    members = [_core(core, known) for core in cores]
    return members[0] if len(members) == 1 else Parallel(members)


def _core(stages: Stages, known: dict[str, Solver]) -> Solver:
    attempts = [(known[name], limit) for name, limit in stages]
    solver = Schedule(attempts) if len(attempts) > 1 else attempts[0][0]
    if stages[-1][1] is None:
        return solver
    return Restarting(solver, round(sum(limit or 0 for _, limit in stages), 12))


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
