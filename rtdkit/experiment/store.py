"""Resuming an experiment: taking runs from a store, and adding new ones as they finish."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Keyword, warn
from rtdkit.experiment.instances import revision
from rtdkit.experiment.protocol import Batch, Solver
from rtdkit.experiment.scheduling import Measurement
from rtdkit.files import AnyPath, as_path
from rtdkit.runs import store
from rtdkit.runs.setup import Setup, differences
from rtdkit.runs.status import CENSORED, FAILED, PENDING, SOLVED
from rtdkit.runs.store import RUNS, TRACES, Part, Provenance, Runs

_SAVE_SECONDS = 0.8
_FILE_SECONDS, _FILE_ROWS = 300, 100_000  # a file is rewritten until it is so old or so long
_NO_TRACE = np.zeros((0, 2))


@contextmanager
def keeping(
    folder: AnyPath, samples: list[Measurement], setup: Setup
) -> Iterator[tuple[list[Setup], Callable[[], None]]]:
    """Take stored runs out of the samples' batches, and keep the others as they finish.

    It gives the set-ups of the stored runs, and a function to be called often. However the block ends, all
    finished runs are saved.
    """
    folder = as_path(folder)
    store.open_store(folder)
    provenances = _provenances(samples, setup["seed"])
    files = list(store.load_files(folder, _suffix(samples), set(map(store.sample_key, provenances))))
    stored = store.by_sample(part for file in files for part in file.parts)
    used, used_timed = set(), set()
    for sample, provenance in zip(samples, provenances, strict=True):
        if parts := stored.pop(store.sample_key(provenance), None):
            owners = np.repeat(np.arange(len(parts)), [len(part.runs["run"]) for part in parts])
            recalled = _recall(sample, store.concatenate(parts))
            sources = {id(parts[owner]) for owner in np.unique(owners[recalled])}
            used |= sources
            used_timed |= sources if sample.solver.timed else set()
    timed = [sample for sample in samples if sample.solver.timed]
    joined = store.setups_of(files, used_timed) + ([setup] if any(len(s.batch.seeds) for s in timed) else [])
    warned = _warn_if_timed_apart(folder, timed, joined)
    writer = _Writer(folder, samples, provenances, setup)
    try:
        yield store.setups_of(files, used), writer.save_if_due
    finally:
        writer.save()
    if not warned:  # a cluster's machines are known only now
        _warn_if_timed_apart(folder, timed, joined)


def _warn_if_timed_apart(folder: Path, timed: list[Measurement], setups: list[Setup]) -> bool:
    """Warn if the stored times and the new ones were not taken under like conditions, and say whether."""
    begun = {sample.solver.name for sample in timed if len(sample.batch.seeds) < len(sample.runs.seeds)}
    ended = begun - {sample.solver.name for sample in timed if len(sample.batch.seeds)}
    new = {sample.solver.name for sample in timed} - begun
    if apart := differences(setups):
        problem = f"this call joins timed runs from {apart}"
    elif ended and new:
        problem = f"the stored times of {min(ended)} were not taken in rounds with the new ones of {min(new)}"
    else:
        return False
    warn(
        f"{folder}: {problem}, so a difference in speed may be the machine's; "
        "to time all runs together, choose a new ",
        Keyword("store"),
    )
    return True


def _suffix(samples: list[Measurement]) -> str:
    return TRACES if samples[0].solver.tracing else RUNS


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
        | _tracing(sample.solver)
        for sample in samples
    ]


def _tracing(solver: Solver) -> Provenance:
    """A traced run may plan for its cutoff, so it is of no use under another. JSON has no infinite number."""
    tracing = solver.tracing
    return {"maximize": tracing.maximize, "cutoff": str(tracing.cutoff)} if tracing else {}


def _recall(sample: Measurement, rows: Runs) -> np.ndarray:
    """Fill in the runs whose outcome under this cutoff follows from stored rows, and say which rows.

    Crashes get another try.
    """
    runs, cutoff = sample.runs, sample.runs.cutoff
    # A success holds under any cutoff that it beat. Any row holds under its own cutoff, and under a lower one
    # if the solver stops exactly there.
    usable = rows["solved"] & ((rows["cost"] < cutoff) | (rows["cutoff"] < cutoff))
    usable |= rows["cutoff"] >= cutoff if sample.solver.exact_cutoff else rows["cutoff"] == cutoff
    chosen = np.flatnonzero(usable & (rows["run"] < len(runs.seeds)) & ~np.isnan(rows["cost"]))
    chosen = chosen[np.argsort(rows["cutoff"][chosen] != cutoff, kind="stable")]  # prefer this cutoff's times
    numbers, first = np.unique(rows["run"][chosen], return_index=True)
    rows = store.select(rows, chosen[first])
    runs.cost[numbers] = np.minimum(rows["cost"], cutoff)
    runs.status[numbers] = np.where(rows["solved"] & (rows["cost"] <= cutoff), SOLVED, CENSORED)
    if "trace" in rows:
        runs.traces = {run: it for run, it in zip(numbers.tolist(), rows["trace"], strict=True) if len(it)}
    sample.skip(runs.status != PENDING)
    return chosen[first]


class _Writer:
    """Saves the runs that one call makes. It rewrites one file as they finish, and begins another in time."""

    def __init__(
        self, folder: Path, samples: list[Measurement], provenances: list[Provenance], setup: Setup
    ) -> None:
        self.folder, self.samples, self.provenances, self.setup = folder, samples, provenances, setup
        self.unsaved = {i: np.ones(len(sample.batch.seeds), bool) for i, sample in enumerate(samples)}
        in_rounds = any(sample.solver.timed for sample in samples)
        self.order = [(sample.solver.name, sample.name) for sample in samples] if in_rounds else []
        self.saved_at, self.needs_write, self.warned = time.monotonic(), False, False
        self.begin_file()

    def begin_file(self) -> None:
        self.path = store.new_file(self.folder, _suffix(self.samples))
        self.positions: dict[int, np.ndarray] = {}  # in each sample's batch, of the runs in this file
        self.begun = time.monotonic()

    def save_if_due(self) -> None:
        if time.monotonic() - self.saved_at >= _SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        self.saved_at = time.monotonic()
        for i, unsaved in list(self.unsaved.items()):
            batch = self.samples[i].batch
            if batch.claimed[0] and len(new := np.flatnonzero(unsaved & (batch.status != PENDING))):
                self.positions[i] = np.append(self.positions.get(i, new[:0]), new)
                self.needs_write, unsaved[new] = True, False
                if not unsaved.any():
                    del self.unsaved[i]
        if not self.needs_write:
            return
        parts = [
            _as_part(self.provenances[i], self.samples[i].batch, at, self.samples[i].numbers[at])
            for i, at in sorted(self.positions.items())
        ]
        try:
            store.write_parts(self.path, parts, self.setup, self.order)
        except InputError as error:  # stopping would lose the runs that are under way, and mend nothing
            if not self.warned:
                self.warned = True
                warn(f"{error}. Measuring goes on, with new runs in memory until a write succeeds")
            return
        self.needs_write = self.warned = False
        rows = sum(len(runs["run"]) + sum(map(len, runs.get("trace", ()))) for _, runs in parts)
        if rows > _FILE_ROWS or self.saved_at - self.begun > _FILE_SECONDS:
            self.begin_file()


def as_table(samples: list[Measurement]) -> pd.DataFrame:
    """The run table of finished samples; or their trace table, if they are traced."""
    parts = []
    for sample in samples:
        batch = sample.results()
        if (batch.status == PENDING).any():
            raise RuntimeError(f"{sample.solver.name} left runs unfinished")
        labels = {"solver": sample.solver.name, "instance": sample.name, "unit": sample.solver.unit}
        numbers = np.arange(len(batch.seeds))
        parts.append(_as_part(labels | _tracing(sample.solver), batch, numbers, numbers))
    return store.table_of_parts(parts)


def _as_part(provenance: Provenance, batch: Batch, positions: np.ndarray, numbers: np.ndarray) -> Part:
    """The runs at these positions of the batch, which have these numbers in their sample."""
    status, cost, errors = batch.status[positions], batch.cost[positions], np.full(len(positions), None)
    failed = status == FAILED
    errors[failed] = [batch.errors.get(i, "crashed").partition("\n")[0] for i in positions[failed].tolist()]
    runs = {"run": numbers, "seed": batch.seeds[positions], "cost": np.where(failed, math.nan, cost)}
    runs |= {"solved": status == SOLVED, "cutoff": np.full(len(cost), float(batch.cutoff)), "error": errors}
    if "maximize" in provenance:  # so the runs are traced
        runs["length"] = cost
        runs["trace"] = np.fromiter((batch.traces.get(i, _NO_TRACE) for i in positions.tolist()), object)
    return Part(provenance, runs)
