"""Strategies of built-in solvers, at nearly the speed of those.

A built-in solver never gives up, so each of its attempts starts at a cost that is known beforehand, however
strategies are nested. A run costs the least start plus cost among its successful attempts. So the attempts of
many runs are made together, a stretch of the timetable at a time, and Python's share is paid once for all.
"""

import math
import time
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtdkit.experiment.caps import Caps
from rtdkit.experiment.protocol import Batch, Runner
from rtdkit.experiment.seeds import attempt_seeds
from rtdkit.runs.status import CENSORED, FAILED, SOLVED

_CALL = 1500  # the steps that a built-in solver makes in the time that it takes to call it
_STRETCH = 25_000  # the least steps worth a stretch, for each solver; those after a run's success are in vain
_MOMENT, _MOMENT_STEPS = 0.2, 4_000_000  # in CPU seconds and in steps: so much work keeps nobody waiting
_FIRST_RUNS = 128  # the most to take on before their speed is known


class Entry(NamedTuple):
    """The attempts that a strategy gives to one solver."""

    runner: Runner  # a `Timetable`, if that solver is a strategy too
    numbers: np.ndarray  # from which their seeds follow
    starts: np.ndarray
    limit: float
    repeats: bool = False  # whether the one attempt is followed by others like it, for ever


class _Attempts(NamedTuple):
    """Attempts of one built-in solver, as part of the outermost run."""

    runner: Runner
    path: list[tuple[str, np.ndarray]]  # each strategy on the way, and its numbers for these attempts
    starts: np.ndarray
    ends: np.ndarray

    def select(self, which: np.ndarray) -> "_Attempts":
        path = [(name, numbers[which]) for name, numbers in self.path]
        return _Attempts(self.runner, path, self.starts[which], self.ends[which])


def length(runner: Runner) -> float:
    """What a run costs if it has no cutoff and never succeeds."""
    return runner.length if isinstance(runner, Timetable) else math.inf


class Timetable:
    """The runner of the named strategy, which keeps at most `cores` attempts of its own going at once."""

    def __init__(self, name: str, entries: list[Entry], cores: int = 1) -> None:
        self.name, self.entries = name, entries
        self.length = max(math.inf if e.repeats else float(e.starts.max()) + e.limit for e in entries)
        self.cores: int = cores * max(getattr(entry.runner, "cores", 1) for entry in entries)
        self._stretch: int = sum(getattr(entry.runner, "_stretch", _STRETCH) for entry in entries)
        self._caps, self._wins = Caps(timed=False), Counter[Runner]()

    def __call__(self, batch: Batch) -> None:
        cutoff = min(batch.cutoff, self.length)
        size = int(np.clip(_MOMENT_STEPS / (cutoff * self.cores), 1, _FIRST_RUNS))
        while claimed := batch.claim(size):
            start, runs = time.thread_time(), slice(claimed.start, claimed.stop)
            best, errors = self._race(batch.seeds[runs], cutoff, batch.stop)
            if batch.stop[0]:
                return
            status = np.where(best < math.inf, SOLVED, CENSORED)
            status[list(errors)] = FAILED
            batch.errors.update({claimed[run]: error for run, error in errors.items()})
            batch.cost[runs] = np.minimum(best, cutoff)
            batch.status[runs] = status
            self._caps.learn(batch.cost[runs])
            seconds = time.thread_time() - start + 1e-9
            size = max(batch.share(len(best), seconds), int(len(best) * min(32, _MOMENT / seconds)))

    def _race(self, seeds: np.ndarray, cutoff: float, stop: np.ndarray) -> tuple[np.ndarray, dict[int, str]]:
        """Each run's cost, which is infinite if it is unsolved, and the errors by run."""
        best, errors, low = np.full(len(seeds), math.inf), dict[int, str](), 0.0
        for cap in self._caps.up_to(cutoff) if self.cores > 1 else [cutoff]:
            runs = np.flatnonzero(best == math.inf)
            while low < cap and len(runs) and not stop[0]:
                going = int(np.count_nonzero(best > low)) * self.cores
                if not going:  # only the attempts that are still under way can do better
                    cap, going = low + 1, 1
                high = min(
                    cap, low + math.ceil(max(self._stretch / going, min(low / 8, _MOMENT_STEPS / going)))
                )
                whole = _Attempts(self, [], np.zeros(1), np.array([cap], float))
                under_way = list(self._during(whole, low, high))
                high = max(high, min(attempts.ends.min() for attempts in under_way))
                for attempts in sorted(under_way, key=lambda a: (a.ends[0], -self._wins[a.runner])):
                    for some in _portions(attempts, high, going // self.cores):
                        self._make(some, runs, seeds, best, errors, stop)
                low = high
        return best, errors

    def _during(self, outer: _Attempts, low: float, high: float) -> Iterator[_Attempts]:
        """Within these attempts of this strategy, those of built-in solvers that overlap `low` to `high`."""
        for runner, numbers, offsets, limit, repeats in self.entries:
            if repeats:
                first = max(0, int((low - outer.starts.max()) // limit))
                numbers = np.arange(
                    first, math.ceil((np.minimum(outer.ends, high) - outer.starts).max() / limit)
                )
                offsets = numbers * limit
            starts = outer.starts[:, None] + offsets
            ends = np.minimum(starts + limit, outer.ends[:, None])
            parent, own = np.nonzero((starts < np.minimum(ends, high)) & (ends > low))
            if len(own):
                path = [*outer.select(parent).path, (self.name, numbers[own])]
                inner = _Attempts(runner, path, starts[parent, own], ends[parent, own])
                yield from runner._during(inner, low, high) if isinstance(runner, Timetable) else [inner]

    def _make(
        self, attempts: _Attempts, runs: np.ndarray, seeds: np.ndarray,
        best: np.ndarray, errors: dict[int, str], stop: np.ndarray,
    ) -> None:  # fmt: skip
        """Make these attempts of each run as far as they can lower its `best` cost, and lower it."""
        runs = runs[best[runs] > attempts.starts.min()]
        limits = np.minimum(attempts.ends, best[runs, None]) - attempts.starts
        row, column = np.nonzero(limits > 0)
        order = np.argsort(-limits[row, column], kind="stable")
        row, column = row[order], column[order]
        owners, limits, starts = runs[row], limits[row, column], attempts.starts[column]
        own = seeds[owners]
        for name, numbers in attempts.path:
            own = attempt_seeds(own, numbers[column], name)
        for group in _groups(limits):
            batch = Batch(own[group], limits[group.start], stop)
            attempts.runner(batch)
            won = (batch.status == SOLVED) & (batch.cost <= limits[group])
            np.minimum.at(best, owners[group][won], (starts[group] + batch.cost)[won])
            self._wins[attempts.runner] += int(np.count_nonzero(won))
            errors.update({int(owners[group][i]): error for i, error in batch.errors.items()})


def _portions(attempts: _Attempts, high: float, runs: int) -> Iterator[_Attempts]:
    """The attempts that end by `high`. Long ones come one by one, as each may shorten the next."""
    due = np.flatnonzero(attempts.ends <= high)
    work = (attempts.ends[0] - attempts.starts[0]) * max(runs, 1)
    size = len(due) if work < 4 * _CALL else 1
    return (attempts.select(due[i : i + size]) for i in range(0, len(due), max(size, 1)))


def _groups(limits: np.ndarray) -> Iterator[slice]:
    """Falling limits, in groups that share their first where the further steps cost less than a call."""
    first = 0
    while first < len(limits):
        if limits[first] == limits[-1]:
            size = len(limits) - first
        elif limits[first] == math.inf:
            size = int(np.count_nonzero(limits == math.inf))
        else:
            size = int(np.searchsorted(np.cumsum(limits[first] - limits[first:]), 2 * _CALL))
        yield slice(first, first + size)
        first += size
