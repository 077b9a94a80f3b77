"""Making timed runs in rounds, so that a machine whose speed drifts treats all samples alike.

Round r holds run r of every timed sample, in a random order of its own.
"""

import time
from collections.abc import Callable, Iterable
from itertools import groupby
from threading import Lock
from typing import Any

import numpy as np

from rtdkit.experiment.external.worker import WorkerJob, make
from rtdkit.experiment.measurement import Measurement
from rtdkit.experiment.protocol import Batch, Runner

# A thread takes runs for about so long at once: far longer than a message to its worker takes, and too short
# for threads to get rounds ahead of each other unless the runs are shorter still.
_TURN_SECONDS = 0.005


class Rounds:
    """The runs that the timed samples still need, as one `batch` in the order of making them.

    Its run i is the one at `positions[i]` in the batch of `samples[owners[i]]`.
    """

    def __init__(self, samples: list[Measurement], seed: int) -> None:
        self.samples = [sample for sample in samples if sample.solver.timed]
        counts = [len(sample.batch.seeds) for sample in self.samples]
        owners = np.repeat(np.arange(len(counts)), np.array(counts, int))
        numbers = _joined(sample.numbers for sample in self.samples)
        # Drawn for all runs, so that a resumed experiment goes on as an undisturbed one would have.
        lots = np.random.default_rng(seed).random((len(samples[0].runs.seeds), len(counts)))
        order = np.lexsort((lots[numbers, owners], numbers))
        self.owners, self.positions = owners[order], _joined(map(np.arange, counts))[order]
        seeds = _joined(sample.batch.seeds for sample in self.samples)
        cutoff = max(sample.batch.cutoff for sample in samples)  # traced solvers also know their own
        self.batch = Batch(seeds[order], cutoff, samples[0].batch.stop)
        for sample in self.samples:
            sample.batch.claim(len(sample.batch.seeds))

    def hand_in(self, runs: Iterable[int]) -> None:
        """Copy these runs to their samples."""
        for run in runs:
            _copy(self.batch, run, self.samples[self.owners[run]].batch, int(self.positions[run]))


class Runners:
    """Runners, each prepared by the first thread that needs it."""

    def __init__(self, preparations: list[Callable[[], Runner]]) -> None:
        self._preparations, self._lock = preparations, Lock()
        self._ready: dict[int, Runner] = {}

    def __getitem__(self, owner: int) -> Runner:
        if owner not in self._ready:
            with self._lock:
                if owner not in self._ready:
                    self._ready[owner] = self._preparations[owner]()
        return self._ready[owner]


def take_turns(
    runners: Runners, owners: np.ndarray, batch: Batch, hand_in: Callable[[range], None] | None = None
) -> None:
    """Work off a batch in which each run has its own runner. Threads may call this at once."""
    size, made, seconds = 1, 0, 1e-9
    while runs := batch.claim(size):
        start = time.perf_counter()
        try:
            _make_in_order([(runners[int(owners[run])], run) for run in runs], batch)
        finally:
            if hand_in:
                hand_in(runs)
        last = time.perf_counter() - start
        if made or last < _TURN_SECONDS:  # else it has timed the start of a worker
            seconds += last
        made += len(runs)
        size = max(1, min(2 * size, int(_TURN_SECONDS * made / seconds), batch.share(len(runs), last)))


def _make_in_order(turns: list[tuple[Any, int]], batch: Batch) -> None:
    """Make each of these runs with the runner beside it."""
    for isolated, alike in groupby(turns, lambda turn: isinstance(turn[0], WorkerJob)):
        if isolated:  # one message carries them all
            jobs, runs = zip(*alike, strict=True)
            make(jobs, batch, runs)
            continue
        for runner, run in alike:
            if not batch.stop[0]:
                single = Batch(batch.seeds[run : run + 1], batch.cutoff, batch.stop)
                runner(single)
                _copy(single, 0, batch, run)


def _copy(source: Batch, run: int, target: Batch, position: int) -> None:
    if run in source.errors:
        target.errors[position] = source.errors[run]
    if run in source.traces:
        target.traces[position] = source.traces[run]
    target.cost[position] = source.cost[run]
    target.status[position] = source.status[run]


def _joined(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.int64), *arrays])
