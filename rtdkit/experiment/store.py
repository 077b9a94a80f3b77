"""A folder that keeps finished runs. docs/your-own-algorithm.md describes the format.

A file has one writer, which replaces it atomically, and no file is ever deleted. So a crash at any moment
leaves a valid store, and processes share one without locks.
"""

import hashlib
import json
import math
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import rtdkit
from rtdkit.errors import InputError, warn
from rtdkit.experiment.instances import revision
from rtdkit.experiment.protocol import CENSORED, FAILED, PENDING, SOLVED
from rtdkit.experiment.sample import Sample
from rtdkit.experiment.table import run_table
from rtdkit.files import AnyPath, as_path, atomic_write

FORMAT = 1
_MARKER, _SUFFIX, _KEY = "rtdkit-store.json", ".runs.parquet", b"rtdkit-store"
_ROW = np.dtype([("run", "<i8"), ("seed", "<i8"), ("cost", "<f8"), ("solved", "?"), ("cutoff", "<f8")])
_SAVE_SECONDS = 0.8
_FILE_SECONDS, _FILE_ROWS = 300, 100_000  # a file is rewritten until it is so old or so long

Provenance = dict[str, Any]
"""All that a sample's runs follow from, except the cutoff."""

Part = tuple[Provenance, np.ndarray, list[str]]
"""Rows of one sample, and the errors of those whose cost is NaN."""


@contextmanager
def keeping(folder: AnyPath, samples: list[Sample], seed: int) -> Iterator[Callable[[], None]]:
    """Take stored runs out of the samples' batches, and keep the others as they finish.

    The result is to be called often. However the block ends, all finished runs are saved.
    """
    folder = as_path(folder)
    if not _is_store(folder):
        with atomic_write(folder / _MARKER) as file:
            file.write(json.dumps({"format": FORMAT}).encode() + b"\n")
    provenances = _provenances(samples, seed)
    stored = _by_sample(_load(folder, {_key(provenance) for provenance in provenances}))
    for sample, provenance in zip(samples, provenances, strict=True):
        if parts := stored.pop(_key(provenance), None):
            _recall(sample, np.concatenate([rows for _, rows, _ in parts]))
    writer = _Writer(folder, samples, provenances)
    try:
        yield writer.save_if_due
    finally:
        writer.save()


def _provenances(samples: list[Sample], seed: int) -> list[Provenance]:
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


def _key(provenance: Provenance) -> str:
    return json.dumps(provenance, sort_keys=True)


def _recall(sample: Sample, rows: np.ndarray) -> None:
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
    def __init__(self, folder: Path, samples: list[Sample], provenances: list[Provenance]) -> None:
        self.folder = folder
        self.unsaved = [
            (sample, provenance, np.ones(len(sample.batch.seeds), bool))
            for sample, provenance in zip(samples, provenances, strict=True)
        ]
        self.saved_at, self.behind, self.warned = time.monotonic(), False, False
        self.begin_file()

    def begin_file(self) -> None:
        self.path = self.folder / f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}-{secrets.token_hex(4)}{_SUFFIX}"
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
            with atomic_write(self.path) as file:
                pq.write_table(_encode(self.parts), file, compression="zstd")
        except InputError as error:  # stopping would lose the runs that are under way, and mend nothing
            if not self.warned:
                self.warned = True
                warn(f"{error}. Measuring goes on, with new runs in memory until a write succeeds")
            return
        self.behind = self.warned = False
        rows = sum(len(part[1]) for part in self.parts)
        if rows > _FILE_ROWS or self.saved_at - self.begun > _FILE_SECONDS:
            self.begin_file()


def _rows(sample: Sample, positions: np.ndarray) -> tuple[np.ndarray, list[str]]:
    batch, rows = sample.batch, np.empty(len(positions), _ROW)
    failed = batch.status[positions] == FAILED
    rows["run"] = positions if sample.todo is None else sample.todo[positions]
    rows["seed"], rows["cutoff"] = batch.seeds[positions], batch.cutoff
    rows["cost"] = np.where(failed, math.nan, batch.cost[positions])
    rows["solved"] = batch.status[positions] == SOLVED
    return rows, [batch.errors.get(i, "crashed").partition("\n")[0] for i in positions[failed].tolist()]


def _encode(parts: list[Part]) -> pa.Table:
    grouped = _by_sample(parts)
    samples = [group[0][0] | {"rows": sum(len(part[1]) for part in group)} for group in grouped.values()]
    rows = np.concatenate([part[1] for group in grouped.values() for part in group])
    errors = [error for group in grouped.values() for part in group for error in part[2]]
    owners = np.repeat(np.arange(len(samples)), [sample["rows"] for sample in samples])
    failed = np.isnan(rows["cost"])

    def repeated(field: str) -> pa.Array:
        distinct = pa.array([sample[field] for sample in samples]).dictionary_encode()
        return distinct.take(owners)

    columns = {"solver": repeated("solver"), "instance": repeated("instance")}
    columns |= {name: rows[name] for name in _ROW.names or ()}
    columns["unit"] = repeated("unit")
    columns["error"] = pa.array(errors, pa.string()).take(pa.array(failed.cumsum() - 1, mask=~failed))
    header = {"format": FORMAT, "rtdkit": rtdkit.__version__, "samples": samples}
    return pa.table(
        columns, metadata={_KEY: json.dumps(header | {"sha256": _checksum(samples, rows, errors)})}
    )


def _checksum(samples: list[Provenance], rows: np.ndarray, errors: list[str]) -> str:
    return hashlib.sha256(json.dumps([samples, errors]).encode() + rows.tobytes()).hexdigest()


def _is_store(folder: Path) -> bool:
    marker = folder / _MARKER
    try:
        version = int(json.loads(marker.read_bytes())["format"])
    except FileNotFoundError:
        return False
    except NotADirectoryError:
        raise InputError(
            f"{folder}: a store is a folder, but this is a file or in one; choose another name"
        ) from None
    except OSError as error:
        raise InputError(
            f"{marker}: cannot read ({error.strerror}); mend that or choose another folder"
        ) from None
    except (ValueError, TypeError, KeyError):
        warn(f"{marker}: this file is damaged, which costs no runs; delete it, and measure writes it anew")
        return True
    _check_format(marker, version)
    return True


def _check_format(path: Path, version: int) -> None:
    if version > FORMAT:
        raise InputError(
            f"{path}: the store has format {version}, newer than this rtdkit's {FORMAT}; upgrade rtdkit"
        )


def _load(folder: Path, wanted: Container[str] | None = None) -> Iterator[Part]:
    """The parts in all files, or in those that have a wanted sample, oldest first."""
    for path in sorted(folder.glob(f"[!.]*{_SUFFIX}")):
        try:
            yield from _decode(path, wanted)
        except InputError:
            raise
        except (OSError, ValueError, TypeError, KeyError, pa.ArrowException) as error:
            cause = " ".join(str(error).split())[:100]
            warn(f"{path}: this file is damaged ({cause}), so its runs are left out; restore or delete it")


def _by_sample(parts: Iterable[Part]) -> dict[str, list[Part]]:
    samples = defaultdict(list)
    for part in parts:
        samples[_key(part[0])].append(part)
    return samples


def _decode(path: Path, wanted: Container[str] | None) -> list[Part]:
    with path.open("rb") as stream:
        file = pq.ParquetFile(stream)
        header = json.loads((file.metadata.metadata or {})[_KEY])
        _check_format(path, header["format"])
        provenances = [{k: v for k, v in dict(sample).items() if k != "rows"} for sample in header["samples"]]
        if wanted is not None and not any(_key(provenance) in wanted for provenance in provenances):
            return []
        table = file.read([*(_ROW.names or ()), "error"], use_threads=False)
    rows = np.empty(len(table), _ROW)
    for name in _ROW.names or ():
        rows[name] = table[name].to_numpy()
    errors = table["error"].drop_null().to_pylist()
    if _checksum(header["samples"], rows, errors) != header["sha256"]:
        raise ValueError("its checksum is wrong")
    pieces = np.split(rows, np.cumsum([sample["rows"] for sample in header["samples"]])[:-1])
    texts = iter(errors)
    return [
        (provenance, piece, [next(texts) for _ in range(np.isnan(piece["cost"]).sum())])
        for provenance, piece in zip(provenances, pieces, strict=True)
    ]


def read_store(folder: AnyPath) -> pd.DataFrame:
    """The run table of a store, with each run as far as it was followed.

    Runs from different seeds are numbered on as one sample. Where a name has stood for different solvers or
    instances, only the latest is read, with a warning.
    """
    folder = as_path(folder)
    if not _is_store(folder) and not any(folder.glob(f"*{_SUFFIX}")):
        raise InputError(
            f"{folder}: this folder is no store; name a file of runs, or the folder given as store="
        )
    named = defaultdict(list)
    for part in _load(folder):
        named[part[0]["solver"], part[0]["instance"]].append(part)
    if not named:
        raise InputError(f"{folder}: the store holds no finished runs yet; measure some")
    solvers = list(dict.fromkeys(solver for solver, _ in named))
    tables, outdated, gaps = [], [], 0
    for names in sorted(named, key=lambda names: solvers.index(names[0])):
        latest = named[names][-1][0]
        current = [part for part in named[names] if part[0] | {"seed": latest["seed"]} == latest]
        if len(current) < len(named[names]):
            outdated.append(names)
        first_run = 0
        for parts in sorted(_by_sample(current).values(), key=lambda parts: parts[0][0]["seed"]):
            tables.append(_furthest(parts, first_run))
            end = int(tables[-1]["run"].iloc[-1]) + 1
            gaps, first_run = gaps + end - first_run - len(tables[-1]), end
    if gaps:
        warn(f"{folder}: {gaps:,} runs are missing, and unfinished runs tend to be long; resume with measure")
    if outdated:
        others = f" and {len(outdated) - 1} more" if len(outdated) > 1 else ""
        warn(
            f"{folder}: solver or instance changed between runs of {' on '.join(outdated[0])}{others}, "
            "so only the latest version's are read; to get the others, repeat their call of measure"
        )
    return pd.concat(tables, ignore_index=True)


def _furthest(parts: list[Part], first_run: int) -> pd.DataFrame:
    """A sample's table, from each run's most telling row: solved, else censored latest, else crashed."""
    provenance, rows = parts[0][0], np.concatenate([part[1] for part in parts])
    errors = np.full(len(rows), None)
    errors[np.isnan(rows["cost"])] = [error for part in parts for error in part[2]]
    order = np.lexsort((-rows["cutoff"], -rows["cost"], ~rows["solved"]))  # NaN sorts last
    best = order[np.unique(rows["run"][order], return_index=True)[1]]
    columns = {name: rows[name][best] for name in _ROW.names or ()}
    columns["run"] += first_run
    columns["cutoff"][columns["solved"]] = rows["cutoff"].max()  # as a call with the highest cutoff has them
    labels = {field: provenance[field] for field in ("solver", "instance", "unit")}
    return run_table(**labels, **columns, error=errors[best])
