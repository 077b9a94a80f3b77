"""The files of a store, a folder that keeps finished runs.

A file has one writer, which replaces it atomically, and no file is ever deleted. So a crash at any moment
leaves a valid store, and processes share one without locks. The manual describes the format.
"""

import errno
import hashlib
import json
import re
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

import rtdkit
from rtdkit.errors import InputError, warn
from rtdkit.files import AnyPath, as_path, atomic_write
from rtdkit.runs.setup import Setup, differences, from_metadata, to_metadata
from rtdkit.runs.table import HoldsTraces, categorical, check_format, run_table, table_of_logs
from rtdkit.wording import is_time

FORMAT = 1
RUNS, TRACES = ".runs.parquet", ".traces.parquet"  # a release that knows no traces does not see their files
_MARKER, _KEY = "rtdkit-store.json", b"rtdkit-store"
# The numbers that a file has for each run, as its checksum lays them out. Only traced runs have a length.
_NUMBERS = {"run": "<i8", "seed": "<i8", "cost": "<f8", "solved": "?", "cutoff": "<f8", "length": "<f8"}

Runs = dict[str, np.ndarray]
"""Columns with an element for each run: those numbers, its `error` or None, and perhaps its `trace`.

A trace is an array of pairs of cost and value. A run that crashed has NaN as its cost.
"""

Provenance = dict[str, Any]
"""All that a sample's runs follow from. That includes the cutoff only if they are traced."""

_STALE_PAUSES = 0, 0.05, 0.2, 0.5, 1  # seconds; a file's writer replaces it about once a second
_T = TypeVar("_T")


class Part(NamedTuple):
    """Some runs of one sample, which is one solver on one instance."""

    provenance: Provenance
    runs: Runs


class StoreFile(NamedTuple):
    """What one file holds. Where rounds mixed the samples, `order` names them as their call did."""

    parts: list[Part]
    setup: Setup
    order: list[tuple[str, str]]


def concatenate(parts: list[Part]) -> Runs:
    return {name: np.concatenate([part.runs[name] for part in parts]) for name in parts[0].runs}


def select(runs: Runs, which: np.ndarray | slice) -> Runs:
    return {name: column[which] for name, column in runs.items()}


def open_store(folder: Path) -> None:
    """Make the folder a store, if it is none yet."""
    if not _has_marker(folder):
        with atomic_write(folder / _MARKER) as file:
            file.write(json.dumps({"format": FORMAT}).encode() + b"\n")


def is_store(folder: Path) -> bool:
    """Whether the folder has a store's marker, or any of its files."""
    return _has_marker(folder) or any(any(folder.glob(f"*{suffix}")) for suffix in (RUNS, TRACES))


def new_file(folder: Path, suffix: str) -> Path:
    """A name that no other writer has, and that sorts after those of older files."""
    return folder / f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}-{secrets.token_hex(4)}{suffix}"


def sample_key(provenance: Provenance) -> str:
    return json.dumps(provenance, sort_keys=True)


def by_sample(parts: Iterable[Part]) -> dict[str, list[Part]]:
    samples = defaultdict(list)
    for part in parts:
        samples[sample_key(part.provenance)].append(part)
    return samples


def _field_by_row(parts: list[Part], field: str) -> pd.Categorical:
    """A field of the parts' provenance, for each of their rows."""
    values = categorical(np.arange(len(parts)), [part.provenance[field] for part in parts])
    return values.repeat([len(part.runs["run"]) for part in parts])


def write_parts(path: Path, parts: list[Part], setup: Setup, order: list[tuple[str, str]]) -> None:
    """Write a file that has a part for each of its samples."""
    import pyarrow.parquet as pq  # only now, as `measure` without a store has no use for it

    samples, runs = [part.provenance | {"rows": len(part.runs["run"])} for part in parts], concatenate(parts)
    labels = {field: _field_by_row(parts, field) for field in ("solver", "instance", "unit")}
    columns = labels | runs | {"error": pa.array(runs["error"], pa.string())}
    if "trace" in runs:
        columns["trace"] = pa.array([trace.ravel() for trace in runs["trace"]], pa.list_(pa.float64()))
    header = {"format": FORMAT, "rtdkit": rtdkit.__version__, "samples": samples, "order": order}
    metadata = {_KEY: json.dumps(header | {"sha256": _runs_checksum(samples, runs)})} | to_metadata([setup])
    with atomic_write(path) as file:
        pq.write_table(pa.table(columns, metadata=metadata), file, compression="zstd")


def _runs_checksum(samples: list[Provenance], runs: Runs) -> str:
    errors = runs["error"][np.isnan(runs["cost"])].tolist()
    numbers = [np.asarray(runs[name], kind) for name, kind in _NUMBERS.items() if name in runs]
    checksum = hashlib.sha256(json.dumps([samples, errors]).encode() + np.rec.fromarrays(numbers).tobytes())
    for trace in runs.get("trace", ()):
        checksum.update(len(trace).to_bytes(8, "little") + trace.tobytes())
    return checksum.hexdigest()


def _has_marker(folder: Path) -> bool:
    marker = folder / _MARKER
    try:
        version = int(json.loads(_retry_if_stale(marker.read_bytes))["format"])
    except FileNotFoundError:
        return False
    except OSError as error:
        problem = f"a store is a folder, and this cannot be read as one ({error.strerror})"
        raise InputError(f"{folder}: {problem}; mend that or choose another name") from None
    except (ValueError, TypeError, KeyError):
        warn(f"{marker}: this file is damaged, which costs no runs; delete it, and measure writes it anew")
        return True
    check_format(marker, version, FORMAT)
    return True


def _retry_if_stale(read: Callable[[], _T]) -> _T:
    """Read again while NFS says that the file was replaced by another machine in the meantime."""
    for pause in _STALE_PAUSES:
        try:
            return read()
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
        time.sleep(pause)
    return read()


def load_files(folder: Path, suffix: str, wanted: Container[str] | None = None) -> Iterator[StoreFile]:
    """All files of one kind, or those that have a wanted sample, oldest first."""
    for path in sorted(folder.glob(f"[!.]*{suffix}")):
        try:
            if file := _retry_if_stale(partial(_read_store_file, path, wanted)):
                yield file
        except InputError:
            raise
        except (OSError, ValueError, TypeError, KeyError, pa.ArrowException) as error:
            cause = " ".join(str(error).split())[:100]
            problem, remedy = f"this file is damaged ({cause})", "restore or delete it"
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # not pyarrow's own
                problem, remedy = f"cannot read ({error.strerror})", "keep it and try again"
            warn(f"{path}: {problem}, so its runs are left out; {remedy}")


def setups_of(files: list[StoreFile], ids: set[int]) -> list[Setup]:
    """The set-ups of the calls that made the parts with these ids, each from its call's latest file."""
    setups = [file.setup for file in files if file.setup and any(id(part) in ids for part in file.parts)]
    return list({str(setup.get("date")): setup for setup in setups}.values())


def _read_store_file(path: Path, wanted: Container[str] | None) -> StoreFile | None:
    import pyarrow.parquet as pq

    with path.open("rb") as stream:
        file = pq.ParquetFile(stream)
        header = json.loads((file.metadata.metadata or {})[_KEY])
        check_format(path, header["format"], FORMAT)
        provenances = [{k: v for k, v in dict(sample).items() if k != "rows"} for sample in header["samples"]]
        if wanted is not None and not any(sample_key(provenance) in wanted for provenance in provenances):
            return None
        table = file.read(use_threads=False)
    runs = {name: table[name].to_numpy() for name in (*_NUMBERS, "error") if name in table.column_names}
    if path.name.endswith(TRACES):
        runs["trace"] = np.fromiter((np.reshape(flat, (-1, 2)) for flat in table["trace"].to_numpy()), object)
    if _runs_checksum(header["samples"], runs) != header["sha256"]:
        raise ValueError("its checksum is wrong")
    bounds = pairwise(accumulate((sample["rows"] for sample in header["samples"]), initial=0))
    parts = [Part(it, select(runs, slice(*ends))) for it, ends in zip(provenances, bounds, strict=True)]
    day = re.match(r"(\d{4})(\d\d)(\d\d)-", path.name)  # all that a file of release 1 tells of its set-up
    setups = from_metadata(file.metadata.metadata) or [{"date": "-".join(day.groups())} if day else {}]
    return StoreFile(parts, setups[0], [(solver, instance) for solver, instance in header.get("order", [])])


def read_store(folder: AnyPath, suffix: str = RUNS) -> pd.DataFrame:
    """The run table or the trace table of a store, with each run once, as far as it was followed.

    Runs from different seeds are numbered on as one sample. Where a name has stood for different solvers or
    instances, only the latest is read, with a warning.
    """
    folder = as_path(folder)
    call, kind = ("trace", "traces") if suffix == TRACES else ("measure", "runs")
    files = list(load_files(folder, suffix))
    named: dict[tuple[str, str], list[Part]] = {}
    for file in files:
        for names in file.order:
            named.setdefault(names, [])
        for part in file.parts:
            named.setdefault((part.provenance["solver"], part.provenance["instance"]), []).append(part)
    named = {names: parts for names, parts in named.items() if parts}
    if not named and suffix == RUNS and any(folder.glob(f"*{TRACES}")):
        raise HoldsTraces(folder)
    if not named:
        raise InputError(f"{folder}: the store holds no finished {kind} yet; {call} some")
    solvers = list(dict.fromkeys(solver for solver, _ in named))
    samples, outdated, gaps = [], [], 0
    used: list[Part] = []
    for names in sorted(named, key=lambda names: solvers.index(names[0])):
        latest = named[names][-1].provenance
        current = [part for part in named[names] if part.provenance | {"seed": latest["seed"]} == latest]
        if len(current) < len(named[names]):
            outdated.append(names)
        used += current
        first_run = 0
        for parts in sorted(by_sample(current).values(), key=lambda parts: parts[0].provenance["seed"]):
            samples.append(_merged(parts, first_run))
            numbers = samples[-1].runs["run"]
            gaps += numbers[-1] + 1 - first_run - len(numbers)
            first_run = numbers[-1] + 1
    if gaps:
        warn(f"{folder}: {gaps:,} runs are missing, and unfinished runs tend to be long; resume with {call}")
    if outdated:
        others = f" and {len(outdated) - 1} more" if len(outdated) > 1 else ""
        changed = "solver, instance, cutoff or direction" if suffix == TRACES else "solver or instance"
        warn(
            f"{folder}: {changed} changed between runs of {' on '.join(outdated[0])}{others}, "
            f"so only the latest version's are read; to get the others, repeat their call of {call}"
        )
    timed = {id(part) for part in used if is_time(part.provenance["unit"])}
    if apart := differences(setups_of(files, timed)):
        warn(f"{folder}: its timed runs are from {apart}, so a difference in speed may be the machine's")
    table = table_of_parts(samples)
    table.attrs["setup"] = setups_of(files, {id(part) for part in used})
    return table


def _merged(parts: list[Part], first_run: int) -> Part:
    """A sample's runs, each by the row that tells most: solved, else censored latest, else crashed."""
    rows = concatenate(parts)
    reach = np.where(rows["cost"] == 0, rows["cutoff"], rows["cost"])  # a failure of unknown cost had it all
    order = np.lexsort((-rows["cutoff"], -reach, ~rows["solved"]))  # NaN sorts last
    kept = select(rows, order[np.unique(rows["run"][order], return_index=True)[1]])
    kept["run"] += first_run
    kept["cutoff"][kept["solved"]] = rows["cutoff"].max()  # as a call with the highest cutoff has them
    return Part(parts[0].provenance, kept)


def table_of_parts(parts: list[Part]) -> pd.DataFrame:
    """The run table of these runs, in their order; or the trace table, if they are traced.

    The parts are emptied column by column, so that no more than one column is in memory twice.
    """
    fields = parts[0].provenance.keys() & {"solver", "instance", "unit", "maximize"}
    columns: dict[str, Any] = {field: _field_by_row(parts, field) for field in fields}
    for name in list(parts[0].runs):
        columns[name] = np.concatenate([part.runs.pop(name) for part in parts])
    if not np.isnan(columns["cost"]).any():
        del columns["error"]  # it is far quicker to build that column from nothing
    if (traces := columns.pop("trace", None)) is None:
        return run_table(**columns)
    table = table_of_logs(columns, traces)
    last_at_its_cost = np.diff(table["cost"], append=np.inf) > 0
    last_at_its_cost[np.cumsum([max(len(trace), 1) for trace in traces]) - 1] = True  # and in its run
    return table[last_at_its_cost].reset_index(drop=True)
