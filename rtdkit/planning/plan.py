"""What to run: `plan`, its result, and that result as a solver."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Keyword, real, whole
from rtdkit.experiment.parallel import Parallel
from rtdkit.experiment.protocol import Solver, as_solver, int_if_whole
from rtdkit.experiment.strategies import Restarting, Schedule, Strategy
from rtdkit.planning.cross_validation import Validated, best_portfolio, only_rtd
from rtdkit.planning.replay import Core, Evidence, SolverRuns, Stage, read_evidence, solvers_of
from rtdkit.stats.restart import NO_GAIN_FROM_CUTTING, cost_of_a_success
from rtdkit.stats.results import Interval, Result, Rows, positive
from rtdkit.stats.rtd import RUNS_A_PROCESSOR
from rtdkit.stats.scores import cutoffs_in_words
from rtdkit.stats.time_to_solution import BUDGET_TRAP
from rtdkit.wording import count, first_few, show_cost, show_number, show_range, tidy, with_unit

Stages = tuple[tuple[str, float | None], ...]

_FEW_INSTANCES = 10  # with fewer, even a large gain is seldom shown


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


def _plan_solver(cores: Sequence[CorePlan], unit: str, given: Iterable[Any]) -> Solver:
    known = _solvers_by_name(given)
    for name in dict.fromkeys(name for core in cores for name, _ in core.stages):
        if name not in known:
            known[name] = _rebuilt(name, known)
        if known[name].unit != unit:
            mismatch = f"the plan is in {unit}, but {name} counts {known[name].unit}"
            raise InputError(f"{mismatch}; pass the solver that was measured")
    members = [_core_solver(core, known) for core in cores]
    return members[0] if len(members) == 1 else Parallel(members)


def _core_solver(core: CorePlan, known: dict[str, Solver]) -> Solver:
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


def _solvers_by_name(given: Iterable[Any]) -> dict[str, Solver]:
    known: dict[str, Solver] = {}
    for each in given:
        if isinstance(each, Mapping):
            known |= {name: as_solver(solver) for name, solver in each.items()}
        else:
            solvers = each if isinstance(each, Iterable) and not isinstance(each, str) else [each]
            known |= {solver.name: solver for solver in map(as_solver, solvers)}
    return known


def _rebuilt(name: str, known: dict[str, Solver]) -> Solver:
    """The solver that a trace with several cutoffs gave this name, or the built-in one of exactly this name.

    Another program's "walksat" is not taken for ours.
    """
    if (traced := re.fullmatch(r"(.+) \(cutoff ([\d.e+-]+)\)", name)) and traced[1] in known:
        return Schedule([(known[traced[1]], float(traced[2]))])
    with suppress(InputError):
        if (solver := as_solver(name)).name == name:
            return solver
    passed = f" (those passed are named {', '.join(known)})" if known else ""
    raise InputError(
        f"{name!r} is no built-in solver's full name{passed}; pass the solver that was measured, as in "
        f"plan.solver(mine), or under that name, as in plan.solver({{{name!r}: mine}})"
    )


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Result):
    """Which solver to run, restarted when, followed by which, on which core. It is the result of `plan`.

    `print` gives two lines: what to run, and what that gains. Unless it `helps`, a plan other than the
    baseline is only the most promising one. But a solver that gives up is always started again, and is cut
    short only if that is shown to gain more.

    Attributes:
        stages: The attempts of each core in turn, as dicts of `core`, `solver` and `cutoff`. A cutoff of None
            is the rest of the budget. A core whose last stage has a cutoff then starts over.
            On a test set, restarts are mixed with ever longer attempts, and all are listed.
        cost: The expected cost on each core, with the penalty, as judged on held-out runs or instances.
            Where the plan is the baseline, it is `baseline_cost`.
        cost_interval: Bounds on it.
        baseline: The name of the best single solver. It is not restarted, and is copied to every core.
        baseline_cost: Its mean cost in these runs, as on the scoreboard.
        speedup_interval: Bounds on `speedup`.
        cores: The number of cores.
        budget: The cost at which every core stops; the greatest, if each instance has its own.
        penalty: The number of budgets that an unsolved run is charged.
        unit: What a cost counts.
        n_instances: The number of instances that it rests on.
        notes: A sentence on each limit of these runs that bears on the plan.
        level: The confidence level.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> runs = pd.DataFrame({"solver": "hsat", "cost": [90] * 300 + [10_000] * 700, "cutoff": 10_000})
        >>> plan = rk.plan(runs)
        >>> plan.helps, plan.stages
        (True, ({'core': 0, 'solver': 'hsat', 'cutoff': 100},))
        >>> plan.solver()
        restarting(hsat, cutoff=100)
    """

    stages: tuple[dict[str, Any], ...]
    cost: float
    cost_interval: Interval
    baseline: str
    baseline_cost: float
    speedup_interval: Interval
    cores: int
    budget: float
    penalty: float
    unit: str
    n_instances: int
    notes: tuple[str, ...]
    level: float
    _cores: tuple[CorePlan, ...]  # the stages, with their repetitions said once
    _budgets: str  # in words
    _starts_again: bool  # whether the plan is only to start one solver again, which needs no proof
    _remark: str  # what ends the recipe's sentence, and more if runs give up
    _assumes_determinism: bool  # of the baseline, whose copies one run of each instance cannot judge

    @property
    def speedup(self) -> float:
        """The baseline's cost over the plan's. It is 1 where the plan is the baseline."""
        return self.baseline_cost / self.cost if self.cost else 1.0

    @property
    def helps(self) -> bool:
        """Whether the plan is shown to be cheaper than the baseline."""
        return self.speedup_interval[0] > 1

    def solver(self, *solvers: Solver | Iterable[Solver] | Mapping[str, Solver]) -> Solver:
        """The plan as a solver, to be measured or traced with `cutoff=plan.budget`.

        Args:
            *solvers: The solvers that are not built in, as they were measured: one by one, in a list, or in a
                dict by their names in the table. Those that the plan does not use are ignored. A name
                from a list of cutoffs, such as "anneal (cutoff 500)", needs only the solver "anneal".

        Returns:
            A solver, or a `Restarting`, `Schedule` or `Parallel` of them.
        """
        return _plan_solver(self._cores, self.unit, solvers)

    @property
    def recipe(self) -> str:
        """What to run, in words that follow "Run"."""
        parts = [(self._steps(core), n) for core, n in Counter(self._cores).most_common()]
        if self.cores == 1:
            return parts[0][0]
        return "; ".join(f"{steps}{',' if ', ' in steps else ''} on {count(n, 'core')}" for steps, n in parts)

    def _steps(self, core: CorePlan) -> str:
        """What a core runs, in words."""
        if not core.long_attempts:
            return self._round(core.stages)
        name, cutoff = core.long_attempts[0]
        long = "one long attempt" + ("" if len(core.stages) == 1 else f" of {_shown(name)}")
        length = f"first {self._limit(cutoff)}, doubling each time" if cutoff else "the rest of the budget"
        rounds = count(core.rounds, "attempt" if len(core.stages) == 1 else "round")
        return f"{self._round(core.stages)}, with {long} after every {rounds} ({length})"

    def _round(self, core: Stages) -> str:
        """One pass through a core's stages, in words."""
        (first, cutoff), starts_over = core[0], core[-1][1] is not None
        if len(core) == 1 and cutoff == self.budget:
            return f"{_shown(first)}, started again whenever it stops"
        if len(core) == 1:
            return _shown(first) + ("" if cutoff is None else f", restarted every {self._limit(cutoff)}")
        steps = []
        for name, cutoff in core:
            length = "" if cutoff is None else f" for {self._limit(cutoff)}"
            steps.append(_shown(name) + (" until it stops" if cutoff == self.budget else length))
        return ", then ".join(steps) + (", and so on in turn" if starts_over else "")

    def _amount(self, cost: float) -> str:
        return show_cost(cost, self.unit)

    def _limit(self, cutoff: float) -> str:
        """A cutoff is there to be typed in, so it keeps all its whole digits."""
        return (show_cost if float(f"{cutoff:.3g}") == cutoff else with_unit)(cutoff, self.unit)

    @property
    def _verdict(self) -> str:
        """What the plan costs, and what it gains over the baseline."""
        where = " on a new instance" if self.n_instances > 1 else ""
        cost = f"With a budget of {self._budgets}, expect a PAR{self.penalty:g} of "
        cost += self._amount(self.cost) + where
        if self.speedup == 1:
            return f"{cost}. No other plan is shown to be cheaper."
        baseline = _shown(self.baseline) + (" alone" if self.cores == 1 else " on every core")
        gain = f"speed-up {show_number(self.speedup)}"
        if self.helps and self._assumes_determinism:
            doubt = f" That gain holds only if {_shown(self.baseline)} is deterministic: "
            doubt += "measure each instance again to find out."
        else:
            gain += f", {show_range(self.speedup_interval, self.level)}"
            doubt = "" if self.helps or self._starts_again else " That gain is unproven."
        return f"{cost}, against {self._amount(self.baseline_cost)} for {baseline} ({gain}).{doubt}"

    @property
    def sentence(self) -> str:
        """What to run, what that gains, and the `notes`."""
        return " ".join([*str(self).splitlines(), *self.notes])

    def __str__(self) -> str:
        return f"Run {self.recipe}{self._remark}\n{self._verdict}"

    def _rows(self) -> Rows:
        yes = "if the baseline is deterministic" if self._assumes_determinism else "yes"
        return [
            ("helps", yes if self.helps else "not shown"),
            ("budget", f"{self._amount(self.budget)} on {count(self.cores, 'core')}"),
            ("expected cost", f"{self._amount(self.cost)} ({show_range(self.cost_interval, self.level)})"),
            ("baseline", f"{_shown(self.baseline)}, {self._amount(self.baseline_cost)}"),
            ("speed-up", f"{show_number(self.speedup)} ({show_range(self.speedup_interval, self.level)})"),
        ]


def plan(
    runs: pd.DataFrame,
    *,
    cores: int = 1,
    budget: float | None = None,
    penalty: float = 2,
    level: float = 0.95,
    seed: int = 0,
) -> Plan:
    """Find what to run: the simplest mix of solvers, restarts and cores with about the least expected cost.

    For a test set, the plan is for a new instance of that set. It is judged by cross-validation, against the
    best single solver.

    Args:
        runs: A run table of any solvers, on one instance or on a test set. Crashed runs count as unsolved.
        cores: How many attempts may run side by side.
        budget: The cost at which every core stops. By default each instance's cutoff, as on the
            scoreboard, or without any cutoff the longest run.
        penalty: An unsolved run is charged so many budgets: 2 for PAR2, and 10 for PAR10.
        level: The confidence level of `helps` and of the intervals.
        seed: For the folds and the resampling.

    Returns:
        The plan, its cost, and whether it `helps`.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> a = pd.DataFrame({"solver": "a", "instance": range(100), "cost": [1, 60, 60, 1, 1] * 20})
        >>> b = pd.DataFrame({"solver": "b", "instance": range(100), "cost": [60, 4, 4, 60, 9] * 20})
        >>> plan = rk.plan(pd.concat([a, b]).assign(cutoff=60, unit="seconds"))
        >>> plan.recipe
        'a for 1 s, then b'
        >>> plan.helps, plan.baseline, round(plan.cost, 1)
        (True, 'a', 2.6)
    """
    cores, seed = whole("cores", cores, 1, 1024), whole("seed", seed)
    penalty = positive("penalty", real("penalty", penalty, 1))
    # A stream of its own: runs simulated from the same seed would be sorted by it, not shuffled.
    (rng,) = np.random.default_rng(seed).spawn(1)
    evidence = read_evidence(runs, cores, budget, penalty, rng)
    _require_enough_runs(evidence)
    validated = best_portfolio(evidence, level, seed, rng)
    baseline = evidence.solvers[validated.baseline[0][0][0]]
    # Equal stages need saying only once, as their core starts over anyway.
    portfolio = [core if len(set(core)) > 1 else core[:1] for core in validated.portfolio]
    used = solvers_of(validated.portfolio)
    restarted = replace(evidence, starts_again=True).alone(used[0])
    starts_again = evidence.solvers[used[0]].gives_up and validated.portfolio == restarted
    return Plan(
        stages=tuple(
            {"core": number, "solver": solver, "cutoff": cutoff}
            for number, core in enumerate(portfolio)
            for solver, cutoff in _stages_by_name(evidence, evidence.written_out(core))
        ),
        cost=validated.cost,
        cost_interval=validated.cost_interval,
        baseline=baseline.name,
        baseline_cost=validated.baseline_cost,
        speedup_interval=validated.speedup_interval,
        cores=cores,
        budget=evidence.budget,
        penalty=penalty,
        unit=evidence.sample.unit,
        n_instances=evidence.instances,
        notes=tuple(_notes(evidence, validated)),
        level=level,
        _cores=tuple(_core_plan(evidence, core) for core in portfolio),
        _budgets=cutoffs_in_words(evidence.budgets, evidence.sample.unit),
        _starts_again=starts_again,
        _remark=_remark_on_giving_up(evidence, used, starts_again, level),
        _assumes_determinism=bool(cores > 1 and baseline.sizes.max() == 1),
    )


def _shown(name: str) -> str:
    return tidy(name) or "the solver"


def _stages_by_name(evidence: Evidence, stages: Iterable[Stage]) -> Stages:
    return tuple(
        (evidence.solvers[solver].name, None if cutoff == math.inf else int_if_whole(cutoff))
        for solver, cutoff in stages
    )


def _core_plan(evidence: Evidence, core: Core) -> CorePlan:
    long = _stages_by_name(evidence, evidence.long_attempts(core))
    rounds = int(evidence.rounds_between_long_attempts(core)) if long else 1
    return CorePlan(_stages_by_name(evidence, core), rounds, long)


def _remark_on_giving_up(evidence: Evidence, used: list[int], starts_again: bool, level: float) -> str:
    if not any(evidence.solvers[each].gives_up for each in used):
        return "."
    if not starts_again:
        return ". Go on at once when a run stops by itself."
    rtd = only_rtd(evidence) if evidence.cores == 1 else None
    return f"{': ' + cost_of_a_success(rtd, level) if rtd else ''}. {NO_GAIN_FROM_CUTTING}"


def _require_enough_runs(evidence: Evidence) -> None:
    fewest = min(evidence.solvers, key=lambda runs: len(runs.outcomes))
    needed = RUNS_A_PROCESSOR * evidence.cores
    if evidence.instances == 1 and len(fewest.outcomes) < needed:
        raise InputError(
            f"{_shown(fewest.name)} has {count(len(fewest.outcomes), 'run')}, too few to judge "
            f"a plan for one instance on {count(evidence.cores, 'core')}; measure at least {needed:,}",
            *([", or lower ", Keyword("cores")] if len(fewest.outcomes) >= RUNS_A_PROCESSOR else []),
        )


def _notes(evidence: Evidence, validated: Validated) -> Iterator[str]:
    """The limits of the runs that bear on the plan or on its baseline."""
    if 1 < evidence.instances < _FEW_INSTANCES:
        yield f"{evidence.instances} instances say little of a new one: plan for each by itself, or add more."
    stages = [stage for core in validated.portfolio for stage in core]
    cuts_short = any(cutoff < min(evidence.solvers[s].longest, evidence.budget) for s, cutoff in stages)
    if cuts_short and evidence.sample.from_traces:
        yield BUDGET_TRAP
    affected = defaultdict(list)
    for solver in solvers_of(validated.portfolio + validated.baseline):
        for note in _limits(evidence.solvers[solver], evidence):
            affected[note].append(_shown(evidence.solvers[solver].name))
    for note, names in affected.items():
        yield note.replace("NAMES", first_few(names))


def _limits(runs: SolverRuns, evidence: Evidence) -> Iterator[str]:
    if runs.sizes.max() == 1:
        yield "With one run of each instance, restarts and copies of NAMES are taken to gain nothing."
    elif not runs.varies:
        yield "Restarts and copies of NAMES gain nothing, as the runs of an instance are all alike."
    elif runs.sizes.min() < evidence.cores:
        yield "With fewer runs of an instance than cores, copies of NAMES may gain more than predicted."
    if runs.longest < math.inf:
        limit = show_cost(runs.longest, evidence.sample.unit)
        yield f"Runs of NAMES were cut off at {limit}, so no attempt is longer, not even the baseline's."
    if np.isfinite(runs.outcomes["crash"]).any():
        yield "Some runs of NAMES crashed. A crash is taken to stop its core."
