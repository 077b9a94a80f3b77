"""From a run table to what a plan may rest on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Option, warn
from rtdkit.stats.results import positive
from rtdkit.stats.sample import Sample
from rtdkit.stats.scores import Grid, grid, scores
from rtdkit.wording import show_cost

Stage = tuple[int, float]  # a solver, by its position, and its cutoff; infinite for the rest of the budget
Core = tuple[Stage, ...]  # the stages in turn, and over again if the last has a cutoff
Strategy = tuple[Core, ...]  # what each core runs

# What became of a run: the cost at which it succeeded, ended unsolved before its cutoff, or crashed. Each is
# infinite if it did not.
_OUTCOME = np.dtype([("success", float), ("gave_up", float), ("crash", float)])


@dataclass(frozen=True)
class Runs:
    """One solver's runs, with those of each instance side by side."""

    name: str
    outcomes: np.ndarray
    sizes: np.ndarray  # the number of runs of each instance
    longest: float  # the longest attempt that they speak for; infinite if that is the whole budget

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

    def on(self, instances: np.ndarray) -> Runs:
        """The runs of these instances, which may repeat."""
        sizes = self.sizes[instances]
        rows = np.repeat(self.starts[instances], sizes) + places(sizes)
        return replace(self, outcomes=self.outcomes.take(rows), sizes=sizes)

    def picked(self, rows: np.ndarray) -> Runs:
        """The runs at these positions, with each row of the matrix as an instance."""
        return replace(
            self, outcomes=self.outcomes.take(rows.ravel()), sizes=np.full(len(rows), rows.shape[1])
        )


def solvers_of(strategy: Strategy) -> list[int]:
    return sorted({solver for core in strategy for solver, _ in core})


def places(sizes: np.ndarray) -> np.ndarray:
    """Each element's place in its group, for groups of these sizes that lie side by side."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


@dataclass(frozen=True)
class Evidence:
    """The runs of every solver on the same instances, and the terms on which a strategy is scored."""

    solvers: list[Runs]
    cores: int
    budgets: np.ndarray  # of each instance
    penalty: float
    unit: str
    for_test_set: bool
    scores: np.ndarray  # of each solver: the mean cost of one run with the penalty, as on the scoreboard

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

    def alone(self, solver: int) -> Strategy:
        """That solver on every core. It restarts only where its runs end before the budget does."""
        return (((solver, self.solvers[solver].longest),),) * self.cores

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
    solvers = [
        Runs(name, outcomes[solver == s], found.sizes[:, s], float(longest[s]))
        for s, name in enumerate(found.solvers)
    ]
    for runs in solvers:
        if runs.longest < math.inf and runs.sizes.max() == 1:
            raise InputError(
                f"{runs.name} was cut off at {show_cost(runs.longest, unit)}, and one run of an instance "
                "says nothing of a longer run or a restart; measure with a higher cutoff, or pass ",
                Option("budget", float(longest.min())),
            )
    return Evidence(
        solvers, cores, budgets, penalty, unit, for_test_set=len(budgets) > 1, scores=plain.mean(axis=0)
    )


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
