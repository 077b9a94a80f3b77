"""Measured runs as the attempts of a portfolio, and what the portfolio costs when it is played with them.

A portfolio says which solvers each core runs, in which order and with which cutoffs. The attempts of one play
take different runs of the instance, in a random order, so that its cost has no bias. Only a play that has
used them all takes them again, which cannot succeed where it failed before. So a few runs promise no more
from restarts or copies than they show, and one run promises nothing.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Option, warn
from rtdkit.stats.results import positive
from rtdkit.stats.sample import Sample
from rtdkit.stats.scores import Grid, grid, scores
from rtdkit.wording import show_cost

Stage = tuple[int, float]  # a solver, by its position, and its cutoff; infinite for the rest of the budget
Core = tuple[Stage, ...]  # the stages in turn, and over again if the last has a cutoff
Portfolio = tuple[Core, ...]  # what each core runs

# What became of a run: the cost at which it succeeded, ended unsolved before its cutoff, or crashed. Each is
# infinite if it did not.
_OUTCOME = np.dtype([("success", float), ("gave_up", float), ("crash", float)])

_ORDERS = 8  # in which the runs are played; their luck then adds little to that of the runs themselves
_MOST_PLAYS = 200_000  # unless one order takes more. So many leave little luck of either kind


@dataclass(frozen=True)
class SolverRuns:
    """One solver's runs, with those of each instance side by side."""

    name: str
    outcomes: np.ndarray
    sizes: np.ndarray  # the number of runs of each instance
    longest: float  # the longest attempt that they speak for; infinite if that is the whole budget
    gives_up: bool  # whether its runs are repeated, and some end unsolved well before their cutoff

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def instance(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def successes(self) -> np.ndarray:
        """The costs of the solved runs, in rising order."""
        success = self.outcomes["success"]
        return np.sort(success[success < math.inf])

    @property
    def varies(self) -> bool:
        """Whether any two runs of one instance differ."""
        success = self.outcomes["success"]
        return bool((success != success[self.starts][self.instance]).any())

    def on(self, instances: np.ndarray) -> SolverRuns:
        """The runs of these instances, which may repeat."""
        sizes = self.sizes[instances]
        rows = np.repeat(self.starts[instances], sizes) + places(sizes)
        return replace(self, outcomes=self.outcomes.take(rows), sizes=sizes)

    def picked(self, rows: np.ndarray) -> SolverRuns:
        """The runs at these positions, with each row of the matrix as an instance."""
        return replace(
            self, outcomes=self.outcomes.take(rows.ravel()), sizes=np.full(len(rows), rows.shape[1])
        )


def solvers_of(portfolio: Portfolio) -> list[int]:
    return sorted({solver for core in portfolio for solver, _ in core})


def places(sizes: np.ndarray) -> np.ndarray:
    """Each element's place in its group, for groups of these sizes that lie side by side."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


@dataclass(frozen=True)
class Evidence:
    """The runs of every solver on the same instances, and the terms on which a portfolio is scored."""

    solvers: list[SolverRuns]
    cores: int
    budgets: np.ndarray  # of each instance
    penalty: float
    sample: Sample  # all the runs, as they were measured
    for_test_set: bool
    scores: np.ndarray  # of each solver: the mean cost of one run with the penalty, as on the scoreboard
    starts_again: bool = False  # whether a solver that is run `alone` is started again whenever it gives up

    @property
    def instances(self) -> int:
        return len(self.budgets)

    @property
    def budget(self) -> float:
        return float(self.budgets.max())

    def on(self, instances: np.ndarray) -> Evidence:
        return replace(
            self, solvers=[runs.on(instances) for runs in self.solvers], budgets=self.budgets[instances]
        )

    def alone(self, solver: int) -> Portfolio:
        """That solver on every core. It restarts where its runs were cut off before the budget ends."""
        runs = self.solvers[solver]
        cutoff = min(runs.longest, self.budget) if self.starts_again and runs.gives_up else runs.longest
        return (((solver, cutoff),),) * self.cores

    def rounds_between_long_attempts(self, core: Core) -> float:
        """How often a core starts over before each of its long attempts; infinite if it makes none.

        Short attempts never solve a new instance whose least cost lies beyond them, so a plan for a test set
        mixes in long ones. They are 2 / (p q) rounds apart, where p is the share of runs that succeed early,
        and q the share of the others that succeed late; but at most as many rounds as there were runs. If
        that takes half the budget, a long attempt would come too late to matter.
        """
        runs, cutoff = self.solvers[core[-1][0]], core[-1][1]
        early, ever = np.searchsorted(runs.successes, [cutoff, math.inf], "right") / len(runs.outcomes)
        late = (ever - early) / (1 - early) if early < 1 else 1
        rounds = math.ceil(2 / max(early * late, 2 / runs.sizes.mean()) - 1e-9)
        fits = cutoff < runs.longest and rounds * sum(cutoff for _, cutoff in core) < self.budget / 2
        return rounds if self.for_test_set and fits else math.inf

    def long_attempts(self, core: Core) -> list[Stage]:
        """Those long attempts. Each is of the core's last solver, and twice as long as the one before."""
        (solver, cutoff), longest = core[-1], self.solvers[core[-1][0]].longest
        between = self.rounds_between_long_attempts(core) * sum(cutoff for _, cutoff in core)
        attempts, spent = [], 0.0
        while between < math.inf and cutoff < longest:
            spent += between + 2 * cutoff
            cutoff = min(2 * cutoff, longest) if spent + between < self.budget else longest
            attempts.append((solver, cutoff))
        return attempts

    def written_out(self, core: Core) -> Core:
        """The core with its long attempts in their places."""
        if not (long := self.long_attempts(core)):
            return core
        short = core * int(self.rounds_between_long_attempts(core))
        return tuple(stage for attempt in long for stage in (*short, attempt))


def read_evidence(
    table: pd.DataFrame, cores: int, budget: float | None, penalty: float, rng: np.random.Generator
) -> Evidence:
    """The runs on the scoreboard's terms: its instances, and by default its cutoffs as their budgets."""
    found, notes = grid(table, "censor")
    for note in notes:
        warn(note)
    unit, greatest = found.runs.unit, found.runs.at_tick_ends().until.max()
    if budget is None:
        budgets = np.where(found.cutoffs < math.inf, found.cutoffs, greatest)
    else:
        budgets = np.full(len(found.instances), positive("budget", budget))
    scored = scores(found, budgets)
    if scored.cost.min() == math.inf:
        raise InputError(
            f"no run was solved within {show_cost(budgets.max(), unit)}, so there is nothing to plan with; "
            "allow a higher cutoff and budget, or measure more runs"
        )
    plain = scored.means(np.minimum(scored.cost, penalty * scored.each_run(budgets[:, None])))

    # Beyond the cutoff that ended one of its runs, nothing is known of a solver.
    own = np.where(found.own_cutoffs < math.inf, found.own_cutoffs, greatest)
    timed_out = found.highest(~found.runs.solved & ~found.runs.ended_early & ~found.runs.crashed)
    longest = np.where(timed_out & (own < budgets[:, None]), own, math.inf).min(axis=0)
    outcomes = _outcomes(found.runs.at_tick_ends())[_replacements(found, rng)]
    solver = np.repeat(np.tile(np.arange(len(found.solvers)), len(budgets)), found.sizes.ravel())
    gives_up = found.highest(found.runs.ended_early & ~found.runs.crashed) & (found.sizes > 1)
    solvers = [
        SolverRuns(
            name, outcomes[solver == s], found.sizes[:, s], float(longest[s]), bool(gives_up[:, s].any())
        )
        for s, name in enumerate(found.solvers)
    ]
    for runs in solvers:
        if runs.longest < math.inf and runs.sizes.max() == 1:
            raise InputError(
                f"{runs.name} was cut off at {show_cost(runs.longest, unit)}, and one run of an instance "
                "says nothing of a longer run or a restart; measure with a higher cutoff, or pass ",
                Option("budget", float(longest.min())),
            )
    return Evidence(solvers, cores, budgets, penalty, found.runs, len(budgets) > 1, plain.mean(axis=0))


def _outcomes(runs: Sample) -> np.ndarray:
    outcomes = np.empty(len(runs), _OUTCOME)
    outcomes["success"] = np.where(runs.solved, runs.paid, math.inf)
    outcomes["gave_up"] = np.where(
        ~runs.solved & ~runs.crashed & (runs.paid < runs.until), runs.paid, math.inf
    )
    # A crash of unknown cost may have come at once, so no cutoff is known to avoid it.
    outcomes["crash"] = np.where(runs.crashed, np.where(runs.cost_unknown, 0, runs.paid), math.inf)
    return outcomes


def _replacements(found: Grid, rng: np.random.Generator) -> np.ndarray:
    """For each run, the position of the one that is played for it. That is mostly the run itself.

    One that was cut off while others went on is replaced by a random one of those. That is how the
    Kaplan–Meier estimate shares out its weight (Efron, 1967).
    """
    positions, start = np.arange(len(found.runs)), 0
    for cell in (cell for row in found.cells for cell in row):
        if (cut_early := ~cell.solved & (cell.until < cell.until.max())).any():
            order = np.lexsort([cell.paid, cell.until])
            cut = order[cut_early[order]][::-1]  # from the longest, so that those drawn are replaced already
            drawn = order[
                rng.integers(np.searchsorted(cell.until[order], cell.until[cut], "right"), len(cell))
            ]
            for run, replacement in zip(start + cut, start + drawn, strict=True):
                positions[run] = positions[replacement]
        start += len(cell)
    return positions


def replay(evidence: Evidence, portfolio: Portfolio, rng: np.random.Generator) -> np.ndarray:
    """The mean cost on each instance, with the penalty for the plays that end unsolved."""
    used = solvers_of(portfolio)
    sizes = np.max([evidence.solvers[solver].sizes for solver in used], axis=0)
    one_attempt = portfolio == (((used[0], math.inf),),)
    orders = 1 if one_attempt or sizes.max() == 1 else int(np.clip(_MOST_PLAYS // sizes.sum(), 1, _ORDERS))
    instances = np.tile(np.arange(evidence.instances), orders)
    shuffled = {solver: _shuffled(evidence.solvers[solver].on(instances), rng) for solver in used}
    # Each order is played from each of its runs.
    order, first = np.repeat(np.arange(len(instances)), sizes[instances]), places(sizes[instances])
    # A core that starts over would find nothing new after as many rounds as there are runs.
    cores = [evidence.written_out(core) for core in portfolio]
    cores = [core if core[-1][1] == math.inf else core * sizes.max() for core in cores]
    budget = evidence.budgets[instances[order]]
    cost = _play(cores, shuffled, order, first, budget)
    cost = np.where(cost <= budget, cost, evidence.penalty * budget)
    return np.bincount(instances[order], cost) / (orders * sizes)


def _shuffled(runs: SolverRuns, rng: np.random.Generator) -> SolverRuns:
    return replace(
        runs, outcomes=runs.outcomes.take(np.argsort(runs.instance + rng.random(runs.sizes.sum())))
    )


def _play(
    cores: list[Core],
    solvers: dict[int, SolverRuns],
    instance: np.ndarray,
    first: np.ndarray,
    budget: np.ndarray,
) -> np.ndarray:
    """The cost at which each play first succeeds. A core's clock is infinite once it has stopped."""
    found, going = np.full(len(first), math.inf), np.arange(len(first))
    clocks = np.zeros((len(cores), len(first)))
    starts = {solver: runs.starts for solver, runs in solvers.items()}
    attempts: Counter[int] = Counter()
    for stages in zip_longest(*cores):
        here, start = instance[going], first[going]
        for stage, clock in zip(stages, clocks, strict=True):
            if stage is None:
                clock[:] = math.inf
                continue
            solver, cutoff = stage
            size = solvers[solver].sizes[here]
            # Each pass starts one run later, so that a stage does not meet the same few runs for ever.
            place = (start + attempts[solver] + attempts[solver] // size) % size
            run = solvers[solver].outcomes.take(starts[solver][here] + place)  # far quicker than []
            attempts[solver] += 1
            success = np.where(run["success"] <= cutoff, clock + run["success"], math.inf)
            found[going] = np.minimum(found[going], success)
            clock += np.where(run["crash"] <= cutoff, math.inf, np.minimum(run["gave_up"], cutoff))
        open_still = clocks.min(axis=0) < np.minimum(found[going], budget[going])
        going, clocks = going[open_still], clocks[:, open_still]
        if not len(going):
            break
    return found
