"""Resuming an experiment: taking runs from a store, and adding new ones as they finish."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from rtdkit.errors import InputError, warn
from rtdkit.experiment.instances import revision
from rtdkit.experiment.measurement import Measurement
from rtdkit.files import AnyPath, as_path
from rtdkit.runs.status import CENSORED, FAILED, PENDING, SOLVED
from rtdkit.runs.store import (
    ROW,
    Part,
    Provenance,
    by_sample,
    load_parts,
    new_file,
    open_store,
    sample_key,
    write_parts,
)

_SAVE_SECONDS = 0.8
_FILE_SECONDS, _FILE_ROWS = 300, 100_000  # a file is rewritten until it is so old or so long


@contextmanager
def keeping(folder: AnyPath, samples: list[Measurement], seed: int) -> Iterator[Callable[[], None]]:
    """Take stored runs out of the samples' batches, and keep the others as they finish.

    The result is to be called often. However the block ends, all finished runs are saved.
    """
    folder = as_path(folder)
    open_store(folder)
    provenances = _provenances(samples, seed)
    stored = by_sample(load_parts(folder, {sample_key(provenance) for provenance in provenances}))
    for sample, provenance in zip(samples, provenances, strict=True):
        if parts := stored.pop(sample_key(provenance), None):
            _recall(sample, np.concatenate([rows for _, rows, _ in parts]))
    writer = _Writer(folder, samples, provenances)
    try:
        yield writer.save_if_due
    finally:
        writer.save()


def _provenances(samples: list[Measurement], seed: int) -> list[Provenance]:
    solvers = {sample.solver.name: sample.solver for sample in samples}
    fingerprints = {name: solver.fingerprint() for name, solver in solvers.items()}
    instances = {id(sample.instance): sample.instance for sample in samples}
    revisions = {key: revision(instance) for key, instance in instances.items()}
    return [
        {
            "solver": sample.solver.name,
            "fingerprint": fingerprints[sample.solver.name],
            "unit": sample.solver.unit,
            "instance": sample.name,
            "instance_hash": sample.content,
            "instance_revision": revisions[id(sample.instance)],
            "seed": seed,
        }
        for sample in samples
    ]


def _recall(sample: Measurement, rows: np.ndarray) -> None:
    """Fill in the runs whose outcome under this cutoff follows from stored rows. Crashes get another try."""
    runs, cutoff = sample.runs, sample.runs.cutoff
    rows = rows[(rows["run"] < len(runs.seeds)) & ~np.isnan(rows["cost"])]
    usable = rows["solved"] & ((rows["cost"] < cutoff) | (rows["cutoff"] < cutoff))
    usable |= rows["cutoff"] >= cutoff if sample.solver.exact_cutoff else rows["cutoff"] == cutoff
    rows = rows[usable]
    rows = rows[np.argsort(rows["cutoff"] != cutoff, kind="stable")]  # timings differ: prefer this cutoff's
    numbers, first = np.unique(rows["run"], return_index=True)
    rows = rows[first]
    runs.cost[numbers] = np.minimum(rows["cost"], cutoff)
    runs.status[numbers] = np.where(rows["solved"] & (rows["cost"] <= cutoff), SOLVED, CENSORED)
    sample.skip(runs.status != PENDING)


class _Writer:
    def __init__(self, folder: Path, samples: list[Measurement], provenances: list[Provenance]) -> None:
        self.folder = folder
        self.unsaved = [
            (sample, provenance, np.ones(len(sample.batch.seeds), bool))
            for sample, provenance in zip(samples, provenances, strict=True)
        ]
        self.saved_at, self.behind, self.warned = time.monotonic(), False, False
        self.begin_file()

    def begin_file(self) -> None:
        self.path = new_file(self.folder)
        self.parts: list[Part] = []
        self.begun = time.monotonic()

    def save_if_due(self) -> None:
        if time.monotonic() - self.saved_at >= _SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        self.saved_at = time.monotonic()
        for sample, provenance, unsaved in self.unsaved:
            batch = sample.batch
            if batch.claimed[0] and len(new := np.flatnonzero(unsaved & (batch.status != PENDING))):
                self.parts.append((provenance, *_rows(sample, new)))
                self.behind, unsaved[new] = True, False
        self.unsaved = [entry for entry in self.unsaved if not entry[0].batch.claimed[0] or entry[2].any()]
        if not self.behind:
            return
        try:
            write_parts(self.path, self.parts)
        except InputError as error:  # stopping would lose the runs that are under way, and mend nothing
            if not self.warned:
                self.warned = True
                warn(f"{error}. Measuring goes on, with new runs in memory until a write succeeds")
            return
        self.behind = self.warned = False
        rows = sum(len(part[1]) for part in self.parts)
        if rows > _FILE_ROWS or self.saved_at - self.begun > _FILE_SECONDS:
            self.begin_file()


def _rows(sample: Measurement, positions: np.ndarray) -> tuple[np.ndarray, list[str]]:
    batch, rows = sample.batch, np.empty(len(positions), ROW)
    failed = batch.status[positions] == FAILED
    rows["run"] = positions if sample.todo is None else sample.todo[positions]
    rows["seed"], rows["cutoff"] = batch.seeds[positions], batch.cutoff
    rows["cost"] = np.where(failed, math.nan, batch.cost[positions])
    rows["solved"] = batch.status[positions] == SOLVED
    return rows, [batch.errors.get(i, "crashed").partition("\n")[0] for i in positions[failed].tolist()]
