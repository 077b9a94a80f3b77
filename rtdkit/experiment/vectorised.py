"""Running strategies of built-in solvers at nearly the speed of the solvers themselves.

An attempt of a few hundred steps is over sooner than Python can start the next. So the attempts of many runs
are made together, in one call of the compiled solver. That is possible because a built-in solver never gives
up: each attempt starts at a cost that is known beforehand, however the strategies are nested. A run then
costs the least start plus cost among its successful attempts, in whichever order they are made.

The runs are exactly those that `strategies.py` and `parallel.py` define. The constants only affect speed.
"""

import math
import time
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtdkit.experiment.protocol import Batch, Runner
from rtdkit.experiment.seeds import attempt_seeds
from rtdkit.runs.status import CENSORED, FAILED, SOLVED

_STEPS_PER_CALL = 1500  # what a built-in solver could do in the time that it takes to call it
_LEAST_WINDOW_STEPS = 25_000  # for each solver, over all runs; fewer would not repay the planning of a window
_CHUNK_SECONDS, _CHUNK_STEPS = 0.2, 4_000_000  # the work between two updates of the batch, and so of progress
_FIRST_CHUNK_RUNS = 128  # the most runs that are begun together before their speed is known
_FIRST_LIMIT_STEPS, _FIRST_LIMIT_SECONDS = 256, 0.25  # about what it costs to start a solver at all


class RisingLimits:
    """Limits for trying the cores of a `Parallel` one after another, as in iterative deepening.

    Without a limit, one core that is stuck would hold up another that succeeds early. Under each higher limit
    the cores begin again, so the first is the 85% quantile of recent runs: for exponential costs, that wastes
    the least work.
    """

    def __init__(self, timed: bool) -> None:
        self._timed, self._recent = timed, np.zeros(0)

    def learn(self, costs: ArrayLike) -> None:
        self._recent = np.append(self._recent, costs)[-200:]

    def up_to(self, cutoff: float) -> Iterator[float]:
        limit, growth = _FIRST_LIMIT_SECONDS if self._timed else _FIRST_LIMIT_STEPS, 4
        if len(recent := np.sort(self._recent[self._recent > 0])):
            limit, growth = float(recent[int(0.85 * len(recent))]), 2
        while 2 * limit <= min(cutoff, 2.0**53):
            yield limit if self._timed else math.ceil(limit)
            limit, growth = limit * growth, min(growth + 1, 4)
        yield cutoff


class Member(NamedTuple):
    """One of a strategy's solvers, with the attempts that the strategy gives to it."""

    runner: Runner  # a `VectorisedRunner`, if that solver is a strategy too
    numbers: np.ndarray  # of the attempts, from which their seeds follow
    starts: np.ndarray  # the strategy's cost as each attempt starts
    limit: float  # on the cost of each attempt
    repeats: bool = False  # whether the one attempt is followed by others like it, for ever


class _Attempts(NamedTuple):
    """Attempts of one solver, placed by the cost of the outermost strategy. All runs have the same."""

    runner: Runner
    path: list[tuple[str, np.ndarray]]  # each enclosing strategy's name, and its numbers for these attempts
    starts: np.ndarray
    ends: np.ndarray

    def select(self, which: np.ndarray) -> "_Attempts":
        path = [(name, numbers[which]) for name, numbers in self.path]
        return _Attempts(self.runner, path, self.starts[which], self.ends[which])


class _Chunk(NamedTuple):
    """Runs that are made together."""

    seeds: np.ndarray
    costs: np.ndarray  # each run's earliest success so far, or infinity
    errors: dict[int, str]
    stop: np.ndarray


def longest_run(runner: Runner) -> float:
    """What a run costs if it has no cutoff and never succeeds."""
    return runner.longest_run if isinstance(runner, VectorisedRunner) else math.inf


class VectorisedRunner:
    """The runner of the named strategy, which keeps at most `cores` of its members going at once."""

    def __init__(self, name: str, members: list[Member], cores: int = 1) -> None:
        self.name, self.members = name, members
        self.longest_run = max(math.inf if m.repeats else float(m.starts.max()) + m.limit for m in members)
        self.cores: int = cores * max(getattr(member.runner, "cores", 1) for member in members)
        self.solvers: int = sum(getattr(member.runner, "solvers", 1) for member in members)
        self._limits, self._successes = RisingLimits(timed=False), Counter[Runner]()

    def __call__(self, batch: Batch) -> None:
        cutoff = min(batch.cutoff, self.longest_run)
        size = int(np.clip(_CHUNK_STEPS / (cutoff * self.cores), 1, _FIRST_CHUNK_RUNS))
        while claimed := batch.claim(size):
            start, runs = time.thread_time(), slice(claimed.start, claimed.stop)
            chunk = _Chunk(batch.seeds[runs], np.full(len(claimed), math.inf), {}, batch.stop)
            self._make_runs(chunk, cutoff)
            if batch.stop[0]:
                return
            status = np.where(chunk.costs < math.inf, SOLVED, CENSORED)
            status[list(chunk.errors)] = FAILED
            batch.errors.update({claimed[run]: error for run, error in chunk.errors.items()})
            batch.cost[runs] = np.minimum(chunk.costs, cutoff)
            batch.status[runs] = status
            self._limits.learn(batch.cost[runs])
            seconds = time.thread_time() - start + 1e-9
            fitting = int(len(claimed) * min(32, _CHUNK_SECONDS / seconds))
            size = max(batch.share(len(claimed), seconds), fitting)

    def _make_runs(self, chunk: _Chunk, cutoff: float) -> None:
        """Move a window from `low` to `high` along the cost, and make the attempts that end within it."""
        low = 0.0
        for limit in self._limits.up_to(cutoff) if self.cores > 1 else [cutoff]:
            runs = np.flatnonzero(chunk.costs == math.inf)
            while low < limit and len(runs) and not chunk.stop[0]:
                unsolved = int(np.count_nonzero(chunk.costs > low))
                if not unsolved:  # an attempt that is still under way may have succeeded earlier, so end it
                    limit = low + 1
                high = min(limit, low + self._window(low, unsolved))
                whole_run = _Attempts(self, [], np.zeros(1), np.array([limit], float))
                under_way = list(self.attempts_between(low, high, whole_run))
                high = max(high, min(attempts.ends.min() for attempts in under_way))
                # A success shortens the attempts that are made after it, so the likeliest come first.
                for attempts in sorted(under_way, key=lambda a: (a.ends[0], -self._successes[a.runner])):
                    for some in _ending_by(high, attempts, unsolved):
                        self._make_attempts(some, runs, chunk)
                low = high

    def _window(self, low: float, unsolved: int) -> int:
        """The width of the next window. It is narrow, as all work after a run's success is in vain."""
        busy_cores = max(1, unsolved * self.cores)
        least, most = _LEAST_WINDOW_STEPS * self.solvers / busy_cores, _CHUNK_STEPS / busy_cores
        return math.ceil(max(least, min(low / 8, most)))

    def attempts_between(self, low: float, high: float, own: _Attempts) -> Iterator[_Attempts]:
        """The attempts of built-in solvers that overlap a window, within these attempts of this strategy."""
        for runner, numbers, offsets, limit, repeats in self.members:
            if repeats:
                first = max(0, int((low - own.starts.max()) // limit))
                numbers = np.arange(first, math.ceil((np.minimum(own.ends, high) - own.starts).max() / limit))
                offsets = numbers * limit
            starts = own.starts[:, None] + offsets  # a row for each attempt of the strategy
            ends = np.minimum(starts + limit, own.ends[:, None])
            row, column = np.nonzero((starts < np.minimum(ends, high)) & (ends > low))
            if not len(row):
                continue
            path = [*own.select(row).path, (self.name, numbers[column])]
            attempts = _Attempts(runner, path, starts[row, column], ends[row, column])
            if isinstance(runner, VectorisedRunner):
                yield from runner.attempts_between(low, high, attempts)
            else:
                yield attempts

    def _make_attempts(self, attempts: _Attempts, runs: np.ndarray, chunk: _Chunk) -> None:
        """Make these attempts in each of these runs, as far as they can still lower its cost."""
        runs = runs[chunk.costs[runs] > attempts.starts.min()]
        limits = np.minimum(attempts.ends, chunk.costs[runs, None]) - attempts.starts  # a row for each run
        row, column = np.nonzero(limits > 0)
        order = np.argsort(-limits[row, column], kind="stable")
        row, column = row[order], column[order]
        runs, limits, starts = runs[row], limits[row, column], attempts.starts[column]
        seeds = chunk.seeds[runs]
        for name, numbers in attempts.path:
            seeds = attempt_seeds(seeds, numbers[column], name)
        for group in _similar_limits(limits):
            batch = Batch(seeds[group], limits[group.start], chunk.stop)
            attempts.runner(batch)
            solved = (batch.status == SOLVED) & (batch.cost <= limits[group])
            np.minimum.at(chunk.costs, runs[group][solved], (starts[group] + batch.cost)[solved])
            self._successes[attempts.runner] += int(np.count_nonzero(solved))
            chunk.errors.update({int(runs[group][i]): error for i, error in batch.errors.items()})


def _ending_by(high: float, attempts: _Attempts, runs: int) -> Iterator[_Attempts]:
    """The attempts that end by `high`: short ones all at once, and long ones singly, to shorten the next."""
    due = np.flatnonzero(attempts.ends <= high)
    steps = (attempts.ends[0] - attempts.starts[0]) * max(runs, 1)
    size = max(len(due), 1) if steps < 4 * _STEPS_PER_CALL else 1
    return (attempts.select(due[i : i + size]) for i in range(0, len(due), size))


def _similar_limits(limits: np.ndarray) -> Iterator[slice]:
    """Groups of falling limits. A group runs to its first, which wastes fewer steps than two calls would."""
    first = 0
    while first < len(limits):
        if limits[first] == limits[-1]:
            size = len(limits) - first
        elif limits[first] == math.inf:
            size = int(np.count_nonzero(limits == math.inf))
        else:
            size = int(np.searchsorted(np.cumsum(limits[first] - limits[first:]), 2 * _STEPS_PER_CALL))
        yield slice(first, first + size)
        first += size
