"""The runs of several solvers on equal terms, which are the same instances and the same cutoff on each.

The virtual best solver, which takes the best of them on each instance, is a set of weights for those runs.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Keyword, Option, warn
from rtdkit.stats.kaplan_meier import KaplanMeier
from rtdkit.stats.sample import SAME_LIMIT, Sample, joined, rows_by_sample, samples
from rtdkit.wording import count, first_few, listed, show_cost, show_span

PENALTIES = {"par2": 2, "par10": 10}
MEASURES = ("solved", *PENALTIES)

_SPLITS = 32  # each is used both ways; on ASlib's TSP-LION2015 the seed then moves the result by about 1%


@dataclass(frozen=True, eq=False)
class Grid:
    """A sample of each solver on each instance. Names are sorted, so the table's order changes nothing."""

    solvers: list[str]
    instances: list[str]
    cells: list[list[Sample]]  # by instance and solver

    @cached_property
    def runs(self) -> Sample:
        """The runs of all cells, in the order of instance and solver."""
        return joined([cell for row in self.cells for cell in row])

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of runs, by instance and solver."""
        return np.array([[len(cell) for cell in row] for row in self.cells])

    def highest(self, values: np.ndarray) -> np.ndarray:
        """The greatest of the runs' values, by instance and solver."""
        return np.maximum.reduceat(values, _starts(self.sizes).ravel()).reshape(self.sizes.shape)

    @cached_property
    def own_cutoffs(self) -> np.ndarray:
        """The stated cutoff of each solver on each instance, or infinity.

        If its runs had several, it is the highest; or that of its longest run, if that one is unsolved.
        """
        runs = self.runs
        stated = self.highest(runs.cutoff)
        last_failure = self.highest(np.where(runs.solved, -1, runs.until))
        return np.where(
            (last_failure == self.highest(runs.until)) & (stated < math.inf), last_failure, stated
        )

    @cached_property
    def cutoffs(self) -> np.ndarray:
        """The cutoff of each instance, which is the lowest of its solvers' own.

        A cutoff that never ended a run of its solver lowers nobody else's. Where none is stated and some run
        is unsolved, the greatest cost is taken for it.
        """
        runs, own, unsolved = self.runs, self.own_cutoffs, self.highest(~self.runs.solved)
        ended_a_run = [np.isin(own[:, s], own[unsolved[:, s], s]) for s in range(len(self.solvers))]
        cutoffs = np.where(np.transpose(ended_a_run), own, own.max(axis=1, keepdims=True)).min(axis=1)
        if (unstated := cutoffs == math.inf)[unsolved.any(axis=1)].any():
            if not runs.until.any():
                raise InputError("the unsolved runs have no cost and no cutoff; give the ", Keyword("cutoff"))
            cutoffs[unstated] = runs.until.max()
        return cutoffs


def grid(runs: pd.DataFrame, crashed: str) -> tuple[Grid, list[str]]:
    """The samples on the instances that every solver ran, and a note on whatever is left out."""
    found, notes = samples(runs, crashed), []
    solvers, measured = (sorted(set(names)) for names in zip(*found, strict=True))
    shared = [name for name in measured if all((solver, name) in found for solver in solvers)]
    if len(shared) < len(measured):
        lacking = first_few(s for s in solvers if any((s, name) not in found for name in measured))
        if not shared:
            raise InputError(
                f"no instance was run by every solver, as runs of {lacking} are missing; "
                "select solvers that share a test set"
            )
        left_out = f"{len(measured) - len(shared):,} of {count(len(measured), 'instance')}"
        notes.append(f"Left out for all solvers: {left_out}, on which runs of {lacking} are missing.")
    if crashed == "drop" and (lost := sorted({name for name, _ in rows_by_sample(runs)} - set(solvers))):
        notes.append(f"Left out, as every run crashed: {first_few(lost)}.")
    return Grid(solvers, shared, [[found[solver, name] for solver in solvers] for name in shared]), notes


@dataclass(frozen=True, eq=False)
class Scores:
    """Runs in the order of instance, solver and cost, each with its Kaplan–Meier weight.

    A run that was cut off early is left out, as those that went on stand in for it.
    """

    solvers: list[str]
    instances: list[str]
    unit: str
    cutoffs: np.ndarray  # of each instance; infinite only if all its runs are solved
    sizes: np.ndarray  # the number of runs, by instance and solver
    cost: np.ndarray  # of each run; infinite if it is not solved within the cutoff
    weights: np.ndarray  # of each run; those of one solver on one instance average 1
    late_successes: dict[str, int]  # by solver, the solved runs that a rival's lower cutoff made unsolved
    caveats: tuple[str, ...] = ()  # on whatever was left out, cut short or assumed to make the terms equal

    def each_run(self, figures: np.ndarray) -> np.ndarray:
        """For each run, its entry of `figures`, which broadcast to instances × solvers."""
        return np.repeat(np.broadcast_to(figures, self.sizes.shape).ravel(), self.sizes.ravel())

    def shares_of(self, solver: int) -> np.ndarray:
        """The part of an instance that each run of this solver stands for, and 0 for the others."""
        return self.weights * self.each_run((np.arange(len(self.solvers)) == solver) / self.sizes)

    def cell(self, instance: int, solver: int) -> slice:
        """The positions of a solver's runs on an instance."""
        start = self.starts[instance, solver]
        return slice(start, start + self.sizes[instance, solver])

    @cached_property
    def starts(self) -> np.ndarray:
        """The position of the first run, by instance and solver."""
        return _starts(self.sizes)

    @cached_property
    def effective_sizes(self) -> np.ndarray:
        """As many runs of equal weight as would give a mean the same variance (Kish, 1965)."""
        return self.sizes / self.means(self.weights)

    def means(self, values: np.ndarray) -> np.ndarray:
        """The weighted means of the runs' `values`, by instance and solver."""
        return (
            np.add.reduceat(self.weights * values, self.starts.ravel()).reshape(self.sizes.shape) / self.sizes
        )

    def medians(self) -> np.ndarray:
        """The median costs, by instance and solver."""
        weight_so_far = np.cumsum(self.weights)
        return self.cost[np.searchsorted(weight_so_far, self.starts + self.sizes / 2 - 1e-6)]

    def values(self, measure: str) -> np.ndarray:
        """What each run counts for in one of the `MEASURES`."""
        if measure == "solved":
            return (self.cost < math.inf).astype(float)
        return np.where(
            self.cost < math.inf, self.cost, PENALTIES[measure] * self.each_run(self.cutoffs[:, None])
        )


def _starts(sizes: np.ndarray) -> np.ndarray:
    return np.cumsum(sizes).reshape(sizes.shape) - sizes


def scores(table: Grid, cutoffs: np.ndarray) -> Scores:
    """The runs of each instance, scored at its cutoff."""
    cells = [_scored(cell, cutoff) for row, cutoff in zip(table.cells, cutoffs, strict=True) for cell in row]
    cost, weights = (np.concatenate(column) for column in zip(*cells, strict=True))
    sizes = np.reshape([len(own) for own, _ in cells], table.sizes.shape)
    late = table.runs.solved & (table.runs.until > np.repeat(cutoffs, table.sizes.sum(axis=1)))
    counts = np.add.reduceat(late, _starts(table.sizes).ravel()).reshape(sizes.shape).sum(axis=0)
    by_solver = {name: int(n) for name, n in zip(table.solvers, counts, strict=True) if n}
    return Scores(table.solvers, table.instances, table.runs.unit, cutoffs, sizes, cost, weights, by_solver)


def _scored(sample: Sample, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    if (sample.solved | (sample.until >= cutoff)).all():  # the usual case, in which all weights are 1
        cost = np.where(sample.solved & (sample.until <= cutoff), sample.until, math.inf)
        return np.sort(cost), np.ones(len(cost))
    runs = KaplanMeier(sample.cut_at(cutoff))
    kept = runs.weights > 0
    return np.where(runs.solved, runs.cost, math.inf)[kept], runs.weights[kept] / runs.weights[kept].mean()


def score_table(runs: pd.DataFrame, cutoff: float | None, crashed: str) -> tuple[Scores, list[str]]:
    """Score a run table, with notes. It warns if runs must be left out or cut short to make that fair."""
    table, notes = grid(runs, crashed)
    cutoffs = table.cutoffs if cutoff is None else _given_cutoff(table, cutoff)
    if cutoff is None:
        notes += _settled_cutoffs(table)
    for note in notes:
        warn(note)
    return replace(scores(table, cutoffs), caveats=tuple(notes)), notes + _unsolved_runs(
        table, cutoffs, crashed
    )


def _given_cutoff(table: Grid, cutoff: float) -> np.ndarray:
    least = table.own_cutoffs[table.highest(~table.runs.solved)].min(initial=math.inf)
    if least < cutoff:
        unit = table.runs.unit
        raise InputError(
            f"some runs were cut off at {show_cost(least, unit)}, so what they would do by "
            f"{show_cost(cutoff, unit)} is unknown; pass at most ",
            Option("cutoff", float(least)),
        )
    return np.full(len(table.instances), cutoff)


def _settled_cutoffs(table: Grid) -> list[str]:
    """A note on the cutoffs that had to be lowered, and one on those that had to be assumed."""
    own, cutoffs, unit, notes = table.own_cutoffs, table.cutoffs, table.runs.unit, []
    unstated = (own.min(axis=1) == math.inf) & (cutoffs < math.inf)
    if (lowered := (cutoffs < SAME_LIMIT * own.max(axis=1)) & ~unstated).any():
        least = show_span(show_cost(cutoffs[lowered].min(), unit), show_cost(cutoffs[lowered].max(), unit))
        where = f" on {count(int(lowered.sum()), 'instance')}" if len(cutoffs) > 1 else ""
        notes.append(f"The solvers' cutoffs differ{where}, so all are scored at the lowest: {least}.")
    if unstated.any():
        greatest = show_cost(cutoffs[unstated].max(), unit)
        notes.append(f"No cutoff is recorded, so the greatest cost stands for it: {greatest}.")
    return notes


def _unsolved_runs(table: Grid, cutoffs: np.ndarray, crashed: str) -> list[str]:
    """A note on each kind of unsolved run that is no plain time-out."""
    runs = table.runs
    cutoff = np.repeat(cutoffs, table.sizes.sum(axis=1))
    cut_early = ~runs.solved & (np.maximum(runs.until, runs.cutoff) < SAME_LIMIT * cutoff)
    kinds = {
        "crashed: left out.": runs.n_dropped,
        "crashed: counted as unsolved.": runs.crashed.sum(),
        "gave up early: counted as unsolved, at the full penalty.": (runs.ended_early & ~runs.crashed).sum(),
        "met a lower cutoff: the Kaplan–Meier estimate lets longer runs stand in.": cut_early.sum(),
    }
    return [f"{count(int(n), 'run')} {fate}" for fate, n in kinds.items() if n]


def cutoffs_in_words(cutoffs: np.ndarray, unit: str) -> str:
    """The cutoffs of the instances, to follow "The cutoff is".

    >>> cutoffs_in_words(np.array([10, 10, 1000]), "seconds")
    '10 s on 2 instances and 1,000 s on 1 instance'
    """
    values, counts = np.unique(cutoffs, return_counts=True)
    shown = [show_cost(value, unit) if value < math.inf else "unlimited" for value in values]
    if len(values) == 1:
        return shown[0]
    if len(values) > 3:
        return f"{show_span(shown[0], shown[-1])}, depending on the instance"
    return listed(f"{text} on {count(n, 'instance')}" for text, n in zip(shown, counts, strict=True))


def corrected_weights(scores: Scores, seed: int) -> dict[str, np.ndarray]:
    """Each run's weight in each measure, without the luck of seeds.

    Few runs can choose so badly that it is better to take one solver everywhere. An oracle could do that too.
    """
    losses, found = np.array([_losses(scores, measure) for measure in MEASURES]), {}
    for measure, loss, held_out in zip(
        MEASURES, losses, _held_out_weights(scores, losses, seed), strict=True
    ):
        best = int(scores.means(loss).mean(axis=0).argmin())
        single = scores.shares_of(best) / len(scores.instances)
        found[measure] = held_out if held_out @ loss < single @ loss else single
    return found


def _losses(scores: Scores, measure: str) -> np.ndarray:
    """The runs' values, turned so that less is better. Between equal shares solved, the cost decides."""
    if measure != "solved":
        return scores.values(measure)
    cost = scores.values("par2")
    return 1 - scores.values("solved") + 1e-9 * cost / (cost.max() or 1)


def _held_out_weights(scores: Scores, losses: np.ndarray, seed: int) -> np.ndarray:
    """Each run's weight, if half of an instance's runs choose its solver and the other half are scored.

    `losses` has a row of the runs' values for each way to choose, and so has the result. A solver's only run
    has to do both.
    """
    rng, weights = np.random.default_rng(seed), np.zeros_like(losses)
    for instance in range(len(scores.instances)):
        cells = [scores.cell(instance, solver) for solver in range(len(scores.solvers))]
        halves = [_halves(scores.weights[cell], rng) for cell in cells]
        seen = np.array([losses[:, cell] @ half.T for cell, half in zip(cells, halves, strict=True)])
        best = np.isclose(seen, seen.min(axis=0), rtol=1e-12, atol=0)  # by solver, way to choose, and half
        for cell, half, chosen in zip(cells, halves, best / best.sum(axis=0), strict=True):
            other_half = np.roll(half, _SPLITS, axis=0)
            weights[:, cell] = chosen @ other_half / len(half)
    return weights / len(scores.instances)


def _halves(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows of weights that average a random half of the runs. `_SPLITS` rows on come the other halves."""
    if (runs := len(weights)) == 1:
        return np.ones((2 * _SPLITS, 1))
    first = rng.permuted(np.tile(np.arange(runs) < runs // 2, (_SPLITS, 1)), axis=1)
    halves = np.concatenate([first, ~first]) * weights
    return halves / halves.sum(axis=1, keepdims=True)


def luckiest_weights(scores: Scores) -> np.ndarray:
    """Each run's chance to be the cheapest, if one run of each solver is drawn on a random instance."""
    weights = np.zeros(len(scores.cost))
    for starts, sizes in zip(scores.starts, scores.sizes, strict=True):
        runs = slice(starts[0], starts[-1] + sizes[-1])
        order = np.argsort(scores.cost[runs], kind="stable")
        # A run wins its share of the draws that no cheaper run has won: its weight, over that of its solver's
        # runs that are no cheaper.
        cells = np.split(scores.weights[runs], np.cumsum(sizes)[:-1])
        share = np.concatenate([own / np.cumsum(own[::-1])[::-1] for own in cells])[order]
        weights[runs][order] = -np.diff(np.cumprod(1 - share), prepend=1)
    return weights / len(scores.instances)
