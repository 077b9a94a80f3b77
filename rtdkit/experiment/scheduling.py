"""Sharing out the runs of an experiment among this machine's threads.

Where the cost is a count, the threads work through one sample after another. Where it is a time, they work in
rounds, so that a machine whose speed drifts treats all samples alike: round r holds run r of every timed
sample, in a random order of its own. A cluster uses the same rounds.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from threading import Lock
from typing import Any

import numpy as np

from rtdkit.experiment.external.worker import WorkerJob, close_workers, make_in_workers
from rtdkit.experiment.protocol import Batch, Runner, Solver

# A thread claims timed runs for about so long at once. That is far longer than a message to its worker takes,
# and too short for threads to get rounds ahead of each other unless the runs are shorter still.
_CLAIM_SECONDS = 0.005


@dataclass(eq=False)
class Measurement:
    """The sample of one solver on one instance, while it is being measured.

    `runs` is the whole sample, and `batch` the runs that are still to be made, which have these `numbers` in
    it. The two are the same unless some runs were known already, as from a store.
    """

    solver: Solver
    instance: Any
    name: str
    content: str  # the instance's hash
    runs: Batch
    batch: Batch
    numbers: np.ndarray

    def skip(self, known: np.ndarray) -> None:
        """Leave out of the batch the runs marked as known, whose results are in `runs` already."""
        self.numbers = np.flatnonzero(~known)
        self.batch = Batch(self.runs.seeds[self.numbers], self.runs.cutoff, self.runs.stop)

    def results(self) -> Batch:
        """All the runs, known and made."""
        if self.batch is not self.runs:
            self.runs.adopt(self.batch, self.numbers)
        return self.runs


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
        keys = np.random.default_rng(seed).random((len(samples[0].runs.seeds), len(counts)))
        order = np.lexsort((keys[numbers, owners], numbers))
        self.owners, self.positions = owners[order], _joined(map(np.arange, counts))[order]
        seeds = _joined(sample.batch.seeds for sample in self.samples)
        cutoff = max(sample.batch.cutoff for sample in samples)  # traced solvers also know their own
        self.batch = Batch(seeds[order], cutoff, samples[0].batch.stop)
        for sample in self.samples:
            sample.batch.claim(len(sample.batch.seeds))

    def hand_in(self, runs: Iterable[int]) -> None:
        """Copy these runs to their samples."""
        for run in runs:
            sample = self.samples[self.owners[run]]
            sample.batch.set_outcome(int(self.positions[run]), *self.batch.outcome(run))


class Runners:
    """Runners, each prepared by the first thread that needs it."""

    def __init__(self, preparations: list[Callable[[], Runner]]) -> None:
        self._preparations, self._lock = preparations, Lock()
        self._ready: dict[int, Runner] = {}

    def __getitem__(self, owner: int) -> Runner:
        if owner not in self._ready:  # so that no thread waits while another runner is prepared
            with self._lock:
                if owner not in self._ready:
                    self._ready[owner] = self._preparations[owner]()
        return self._ready[owner]


def make_rounds(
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
        if made or last < _CLAIM_SECONDS:  # a slow first claim has mostly waited for its worker to start
            seconds += last
        made += len(runs)
        fitting = int(_CLAIM_SECONDS * made / seconds)
        size = max(1, min(2 * size, fitting, batch.share(len(runs), last)))


def _make_in_order(runs: list[tuple[Any, int]], batch: Batch) -> None:
    """Make each of these runs with the runner beside it."""
    for isolated, alike in groupby(runs, lambda pair: isinstance(pair[0], WorkerJob)):
        if isolated:  # one message carries them all
            jobs, positions = zip(*alike, strict=True)
            make_in_workers(jobs, batch, positions)
            continue
        for runner, run in alike:
            if not batch.stop[0]:
                single = Batch(batch.seeds[run : run + 1], batch.cutoff, batch.stop)
                runner(single)
                batch.set_outcome(run, *single.outcome(0))


def _joined(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.int64), *arrays])


def local_jobs(samples: list[Measurement], rounds: Rounds, workers: int) -> list[Callable[[], None]]:
    """A job for each thread. All walk through the counted samples in order, and then share the rounds."""
    counted, lock = _counted_work(samples, workers), Lock()
    runners = Runners([partial(sample.solver.prepare, sample.instance) for sample in rounds.samples])
    for batch in (rounds.batch, *(sample.batch for sample in samples)):
        batch.threads = workers

    def next_work() -> Callable[[], None] | None:
        with lock:
            return next(counted, None)

    def walk() -> None:
        try:
            while work := next_work():
                work()
            close_workers()  # what a counting function has left running must not be timed
            make_rounds(runners, rounds.owners, rounds.batch, rounds.hand_in)
        finally:
            close_workers()

    return [walk] * min(workers, sum(len(sample.batch.seeds) for sample in samples))


def _counted_work(samples: list[Measurement], workers: int) -> Iterator[Callable[[], None]]:
    """Each counted sample's runner, for every thread that comes in time. It is prepared once, when needed."""
    for sample in samples:
        batch = sample.batch
        if len(batch.seeds) and not (sample.solver.timed or batch.stop[0]):
            work = partial(sample.solver.prepare(sample.instance), batch)
            yield from (work for _ in range(workers) if batch.claimed[0] < len(batch.seeds))
