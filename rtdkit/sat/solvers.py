"""The built-in local search solvers: their names and parameters. Their rules are in `kernel.rules`."""

import math
import os
from abc import abstractmethod
from concurrent.futures import ThreadPoolExecutor
from dataclasses import Field, dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from rtdkit.errors import InputError, real, unknown, whole
from rtdkit.experiment.protocol import Batch, Runner, Solver, as_cutoff, int_if_whole
from rtdkit.runs.status import SOLVED
from rtdkit.sat.cnf import CNF
from rtdkit.sat.dimacs import read_cnf
from rtdkit.sat.kernel import rules, runner
from rtdkit.sat.kernel.counts import Breaks, ClauseScores, Counts
from rtdkit.sat.kernel.engine import CERTAIN
from rtdkit.sat.kernel.greedy import Leaders, Scans

_MOST_STEPS = 2**53  # a float counts exactly up to here
# The version of the solvers' runs, by which a store reuses them. A seed gives the same runs in every release,
# which tests/release1 checks, so this changes only if runs turn out to be wrong. Its digits mean nothing.
_RUNS_VERSION = "d3efa82f756f4cec01af45b5aa0342d8d03666e4b7bf6e7d853b2c534467293e"
_BY_NAME: dict[str, type["LocalSearch"]] = {}


@dataclass(frozen=True)
class Solution:
    """One run of a built-in solver, as its `solve` returns it.

    Attributes:
        solved: Whether the run found a solution before its cutoff.
        cost: The steps that it took.
        assignment: Each variable's true literal, or None if the run met its cutoff.

    Examples:
        >>> import rtdkit as rk
        >>> rk.WalkSAT().solve(rk.CNF([[1], [-1]]), cutoff=100)
        Solution(solved=False, cost=100, assignment=None)
    """

    solved: bool
    cost: int
    assignment: tuple[int, ...] | None


def _parameter(default: float, low: float = 0, high: float = 1) -> Any:
    return field(default=default, metadata={"range": (low, high)})


class LocalSearch(Solver):
    """A solver that starts from a random assignment, as step 1, and flips at most one variable a step.

    The nine built-in solvers are of this class. Their cost is in steps, and their instance is a `CNF` or the
    path of one.

    Examples:
        >>> import rtdkit as rk
        >>> isinstance(rk.solver("hsat"), rk.LocalSearch)
        True
    """

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]
    _family: ClassVar[str]
    _engine: ClassVar[type[Counts]]
    unit = "steps"
    built_in: ClassVar[bool] = True  # see experiment.vectorised

    def __init_subclass__(cls, family: str | None = None, engine: type[Counts] = Breaks) -> None:
        if family:
            cls._family, cls._engine, _BY_NAME[family] = family, engine, cls

    def __new__(cls, *_: Any, **given: Any) -> Any:
        valid = [parameter.name for parameter in fields(cls)]
        for name in given:
            if not valid:
                raise InputError(f"{cls._family} takes no parameters; leave out {name!r}")
            if name not in valid:
                raise unknown(f"{cls._family} parameter", name, valid)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for parameter in fields(self):
            check = whole if parameter.type is int else real
            label, value = f"{self._family}'s {parameter.name}", getattr(self, parameter.name)
            object.__setattr__(self, parameter.name, check(label, value, *parameter.metadata["range"]))

    @abstractmethod
    def _rule(self, cnf: CNF) -> Any:
        """The compiled rule, with this solver's parameters."""

    @property
    def name(self) -> str:
        settings = ",".join(f"{each.name}={int_if_whole(getattr(self, each.name))}" for each in fields(self))
        return f"{self._family}:{settings}" if settings else self._family

    def fingerprint(self) -> str:
        return f"{self.name} {_RUNS_VERSION}"

    def load(self, instance: object) -> CNF:
        cnf = read_cnf(instance) if isinstance(instance, str | os.PathLike) else instance
        if not isinstance(cnf, CNF):
            raise InputError(
                f"{self._family} needs a CNF or the path of one, not a {type(cnf).__name__}; "
                "wrap clauses in rtdkit.CNF"
            )
        if (empty := np.flatnonzero(np.diff(cnf.starts) == 0)).size:
            raise InputError(
                f"{cnf.name} is unsatisfiable: clause {empty[0] + 1} is empty, so no run can succeed; "
                "leave this instance out, or remove a stray 0"
            )
        return cnf

    def check_cutoff(self, cutoff: float) -> None:
        if cutoff != math.inf:
            whole("a cutoff in steps", int_if_whole(cutoff), 1)

    def prepare(self, instance: CNF) -> Runner:
        return self.prepare_restarts(instance, math.inf, False)

    def prepare_restarts(self, instance: CNF, cutoff: float, luby: bool) -> Runner:
        return runner.prepare(instance, self._engine, self._rule(instance), cutoff, luby)

    def solve(
        self, instance: CNF | str | os.PathLike[str], *, seed: int = 1, cutoff: float | None = None
    ) -> Solution:
        """Make one run, and keep its assignment.

        Args:
            instance: A formula, or the path of a DIMACS file.
            seed: The run's seed. One from the run table repeats that run.
            cutoff: The most steps to take. None lets the run go on until it succeeds.

        Returns:
            Whether the run was solved, its cost, and its assignment.

        Examples:
            >>> import rtdkit as rk
            >>> rk.WalkSAT().solve(rk.CNF([[1, 2], [-1], [-2, 3]])).assignment
            (-1, 2, 3)
        """
        cnf = self.load(instance)
        batch = Batch([whole("seed", seed, 0, 2**63 - 1)], as_cutoff(cutoff))
        self.check_cutoff(batch.cutoff)
        with ThreadPoolExecutor(1) as thread:  # Ctrl-C reaches only a main thread that runs Python
            try:
                assignment = thread.submit(runner.solve, cnf, self._engine, self._rule(cnf), batch).result()
            finally:
                batch.stop[0] = 1
        solved = bool(batch.status[0] == SOLVED)
        if batch.errors or solved != cnf.satisfied_by(assignment):
            raise RuntimeError(f"{self.name} on {cnf.name}, seed {seed}: {runner.WRONG_MODEL}")
        return Solution(solved, int(batch.cost[0]), tuple(assignment.tolist()) if solved else None)


def _chance(probability: float) -> int:
    return round(probability * CERTAIN)


@dataclass(frozen=True, kw_only=True)
class GSAT(LocalSearch, family="gsat", engine=Leaders):
    """Flip a variable with the best score, even a negative one. It never restarts by itself.

    Examples:
        >>> import rtdkit as rk
        >>> solver = rk.GSAT()
        >>> solver.name
        'gsat'
        >>> solver.solve(rk.CNF([[1, 2], [-1]])).assignment
        (-1, 2)
    """

    def _rule(self, cnf: CNF) -> Any:
        return rules.GSAT()


@dataclass(frozen=True, kw_only=True)
class GWSAT(LocalSearch, family="gwsat", engine=Scans):
    """With probability `wp` flip any of the variables in false clauses; else make a GSAT step.

    Args:
        wp: The probability of a random walk step, from 0 to 1.

    Examples:
        >>> import rtdkit as rk
        >>> solver = rk.GWSAT(wp=0.2)
        >>> solver.name
        'gwsat:wp=0.2'
        >>> solver.solve(rk.CNF([[1, 2], [-1]])).assignment
        (-1, 2)
    """

    wp: float = _parameter(0.5)

    def _rule(self, cnf: CNF) -> Any:
        return rules.GWSAT(_chance(self.wp))


@dataclass(frozen=True, kw_only=True)
class HSAT(LocalSearch, family="hsat", engine=Leaders):
    """GSAT, with ties going to the variable that has not been flipped for the longest time.

    Examples:
        >>> import rtdkit as rk
        >>> solver = rk.HSAT()
        >>> solver.name
        'hsat'
        >>> solver.solve(rk.CNF([[1, 2], [-1]])).assignment
        (-1, 2)
    """

    def _rule(self, cnf: CNF) -> Any:
        return rules.HSAT()


@dataclass(frozen=True, kw_only=True)
class GSATTabu(LocalSearch, family="gsat-tabu", engine=Leaders):
    """GSAT among the variables that none of the last `tenure` steps flipped.

    Args:
        tenure: The number of steps for which a flipped variable is left out.

    Examples:
        >>> import rtdkit as rk
        >>> solver = rk.GSATTabu(tenure=1)
        >>> solver.name
        'gsat-tabu:tenure=1'
        >>> solver.solve(rk.CNF([[1, 2], [-1]])).assignment
        (-1, 2)
    """

    tenure: int = _parameter(10, high=_MOST_STEPS)

    def _rule(self, cnf: CNF) -> Any:
        return rules.GSATTabu(self.tenure)


@dataclass(frozen=True, kw_only=True)
class WalkSAT(LocalSearch, family="walksat", engine=Breaks):
    """In a random false clause, flip a variable that breaks no clause, if there is one.

    Else flip any of its variables with probability `noise`, and otherwise one that breaks the fewest.

    Args:
        noise: The probability of a random flip where every flip breaks a clause, from 0 to 1.

    Examples:
        >>> import rtdkit as rk
        >>> solver = rk.WalkSAT(noise=0.55)
        >>> solver.name
        'walksat:noise=0.55'
        >>> solver.solve(rk.CNF([[1, 2], [-1]])).assignment
        (-1, 2)
    """

    noise: float = _parameter(0.5)

    def _rule(self, cnf: CNF) -> Any:
        return rules.WalkSAT(_chance(self.noise))


@dataclass(frozen=True, kw_only=True)
class WalkSATTabu(LocalSearch, family="walksat-tabu", engine=Breaks):
    """In a random false clause, flip a variable that breaks the fewest clauses.

    One that the last `tenure` steps flipped counts only if it breaks none.

    Args:
        tenure: The number of steps for which a flipped variable is left out.

    Examples:
        >>> import rtdkit as rk
        >>> solver = rk.WalkSATTabu(tenure=5)
        >>> solver.name
        'walksat-tabu:tenure=5'
        >>> solver.solve(rk.CNF([[1, 2], [-1]])).assignment
        (-1, 2)
    """

    tenure: int = _parameter(10, high=_MOST_STEPS)

    def _rule(self, cnf: CNF) -> Any:
        return rules.WalkSATTabu(self.tenure)


@dataclass(frozen=True, kw_only=True)
class Novelty(LocalSearch, family="novelty", engine=ClauseScores):
    """In a random false clause, flip the variable with the best score.

    If that is the clause's most recently flipped one, flip the second best with probability `noise`.

    Args:
        noise: The probability of passing over the most recently flipped variable, from 0 to 1.

    Examples:
        >>> import rtdkit as rk
        >>> solver = rk.Novelty(noise=0.6)
        >>> solver.name
        'novelty:noise=0.6'
        >>> solver.solve(rk.CNF([[1, 2], [-1]])).assignment
        (-1, 2)
    """

    noise: float = _parameter(0.5)

    def _rule(self, cnf: CNF) -> Any:
        return rules.Novelty(_chance(self.noise))


@dataclass(frozen=True, kw_only=True)
class NoveltyPlus(LocalSearch, family="novelty+", engine=ClauseScores):
    """With probability `wp` flip any variable of a random false clause; else make a Novelty step.

    Args:
        noise: As for `Novelty`.
        wp: The probability of a random walk step, from 0 to 1.

    Examples:
        >>> import rtdkit as rk
        >>> solver = rk.NoveltyPlus(noise=0.6)
        >>> solver.name
        'novelty+:noise=0.6,wp=0.01'
        >>> solver.solve(rk.CNF([[1, 2], [-1]])).assignment
        (-1, 2)
    """

    noise: float = _parameter(0.5)
    wp: float = _parameter(0.01)

    def _rule(self, cnf: CNF) -> Any:
        return rules.Novelty(_chance(self.noise), _chance(self.wp))


@dataclass(frozen=True, kw_only=True)
class ProbSAT(LocalSearch, family="probsat", engine=Breaks):
    """In a random false clause, flip a variable with probability proportional to (eps + break)^-cb.

    Args:
        cb: How strongly breaking clauses is avoided, from 0 to 30. The default suits random 3-SAT.
        eps: What is added to each break count, from 1e-9 to 1e6.

    Examples:
        >>> import rtdkit as rk
        >>> solver = rk.ProbSAT(cb=2.5)
        >>> solver.name
        'probsat:cb=2.5,eps=0.9'
        >>> solver.solve(rk.CNF([[1, 2], [-1]])).assignment
        (-1, 2)
    """

    # Within these ranges every weight is a finite, positive float.
    cb: float = _parameter(2.06, high=30)
    eps: float = _parameter(0.9, low=1e-9, high=10**6)

    def _rule(self, cnf: CNF) -> Any:
        most = int(np.bincount(np.abs(cnf.literals)).max(initial=0))
        mantissa, exponent = np.frexp((self.eps + np.arange(most + 1)) ** -self.cb)
        # Rounded, since the last bits of a power differ between CPUs.
        weights = np.ldexp(mantissa.astype(np.float32).astype(float), exponent)
        return rules.ProbSAT(np.append(weights, 0.0), len(weights))


def solver(spec: str) -> LocalSearch:
    """Make a built-in solver from its name.

    Args:
        spec: `name` or `name:parameter=value,...`. The names are gsat, gwsat, hsat, gsat-tabu, walksat,
            walksat-tabu, novelty, novelty+ and probsat.

    Returns:
        The solver, with its defaults for the parameters that are not given.

    Examples:
        >>> import rtdkit as rk
        >>> rk.solver("walksat:noise=0.55")
        WalkSAT(noise=0.55)
        >>> rk.solver("novelty+").name
        'novelty+:noise=0.5,wp=0.01'
    """
    if not isinstance(spec, str):
        raise InputError(f"a solver's spec is text such as 'walksat:noise=0.5', not {spec!r}")
    family, _, settings = (part.strip() for part in spec.lower().partition(":"))
    if family not in _BY_NAME:
        raise unknown("solver", family, _BY_NAME)
    given: dict[str, float] = {}
    for setting in settings.split(",") if settings else []:
        name, _, value = (part.strip() for part in setting.partition("="))
        if name in given:
            raise InputError(f"solver {spec!r} sets {name} twice; keep one")
        try:
            given[name] = int_if_whole(float(value))
        except ValueError:
            raise InputError(
                f"solver {spec!r}: {setting.strip()!r} is not parameter=number; "
                f"write it like {_BY_NAME[family]().name!r}"
            ) from None
    return _BY_NAME[family](**given)
