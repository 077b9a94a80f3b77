"""The files of a store, a folder that keeps finished runs.

A file has one writer, which replaces it atomically, and no file is ever deleted. So a crash at any moment
leaves a valid store, and processes share one without locks. docs/experiments.md describes the format.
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
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

import rtdkit
from rtdkit.errors import InputError, Option, warn
from rtdkit.files import AnyPath, as_path, atomic_write
from rtdkit.runs.setup import Setup, differences, from_metadata, to_metadata
from rtdkit.runs.table import HoldsTraces, run_table, trace_table
from rtdkit.wording import is_time

FORMAT = 1
RUNS, TRACES = ".runs.parquet", ".traces.parquet"  # a release that knows no traces does not see their files
_MARKER, _KEY = "rtdkit-store.json", b"rtdkit-store"
ROW = np.dtype([("run", "<i8"), ("seed", "<i8"), ("cost", "<f8"), ("solved", "?"), ("cutoff", "<f8")])
TRACED_ROW = np.dtype([*ROW.descr, ("length", "<f8")])  # a run that crashed has a length, but no cost

Provenance = dict[str, Any]
"""All that a sample's runs follow from. That includes the cutoff only if they are traced."""

_STALE_PAUSES = 0, 0.05, 0.2, 0.5, 1  # seconds; a file's writer replaces it about once a second
_NOTHING = np.full((1, 2), np.nan)  # the one row of a traced run that found nothing
_T = TypeVar("_T")


class Part(NamedTuple):
    """Rows of one sample, the errors of those whose cost is NaN, and each row's trace if it is traced."""

    provenance: Provenance
    rows: np.ndarray
    errors: list[str]
    traces: list[np.ndarray]


class File(NamedTuple):
    """What one file holds. Where rounds mixed the samples, `order` names them as their call did."""

    parts: list[Part]
    setup: Setup
    order: list[tuple[str, str]]


def open_store(folder: Path) -> None:
    """Make the folder a store, if it is none yet."""
    if not _is_marked(folder):
        with atomic_write(folder / _MARKER) as file:
            file.write(json.dumps({"format": FORMAT}).encode() + b"\n")


def is_store(folder: Path) -> bool:
    """Whether the folder has a store's marker, or any of its files."""
    return _is_marked(folder) or any(any(folder.glob(f"*{suffix}")) for suffix in (RUNS, TRACES))


def new_file(folder: Path, suffix: str) -> Path:
    """A name that no other writer has, and that sorts after those of older files."""
    return folder / f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}-{secrets.token_hex(4)}{suffix}"


def write_parts(path: Path, parts: list[Part], setup: Setup, order: list[tuple[str, str]]) -> None:
    """Write a file that has a part for each of its samples."""
    import pyarrow.parquet as pq  # only now, as `measure` without a store has no use for it

    table = _encode(parts, order)
    table = table.replace_schema_metadata(table.schema.metadata | to_metadata([setup]))
    with atomic_write(path) as file:
        pq.write_table(table, file, compression="zstd")


def sample_key(provenance: Provenance) -> str:
    return json.dumps(provenance, sort_keys=True)


def _encode(parts: list[Part], order: list[tuple[str, str]]) -> pa.Table:
    samples = [part.provenance | {"rows": len(part.rows)} for part in parts]
    rows = np.concatenate([part.rows for part in parts])
    errors = [error for part in parts for error in part.errors]
    owners = np.repeat(np.arange(len(samples)), [sample["rows"] for sample in samples])
    failed = np.isnan(rows["cost"])

    def repeated(field: str) -> pa.Array:
        distinct = pa.array([sample[field] for sample in samples]).dictionary_encode()
        return distinct.take(owners)

    columns = {"solver": repeated("solver"), "instance": repeated("instance")}
    columns |= {name: rows[name] for name in rows.dtype.names or ()}
    columns["unit"] = repeated("unit")
    columns["error"] = pa.array(errors, pa.string()).take(pa.array(failed.cumsum() - 1, mask=~failed))
    if traces := [trace for part in parts for trace in part.traces]:
        columns["trace"] = pa.array([trace.ravel() for trace in traces], pa.list_(pa.float64()))
    header = {"format": FORMAT, "rtdkit": rtdkit.__version__, "samples": samples, "order": order}
    header["sha256"] = _checksum(samples, rows, errors, traces)
    return pa.table(columns, metadata={_KEY: json.dumps(header)})


def _checksum(
    samples: list[Provenance], rows: np.ndarray, errors: list[str], traces: list[np.ndarray]
) -> str:
    checksum = hashlib.sha256(json.dumps([samples, errors]).encode() + rows.tobytes())
    for trace in traces:
        checksum.update(len(trace).to_bytes(8, "little") + trace.tobytes())
    return checksum.hexdigest()


def _is_marked(folder: Path) -> bool:
    marker = folder / _MARKER
    try:
        version = int(json.loads(_afresh(marker.read_bytes))["format"])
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


def _afresh(read: Callable[[], _T]) -> _T:
    """Read again while NFS says that the file was replaced by another machine in the meantime."""
    for pause in _STALE_PAUSES:
        try:
            return read()
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
        time.sleep(pause)
    return read()


def load_files(folder: Path, suffix: str, wanted: Container[str] | None = None) -> Iterator[File]:
    """All files of one kind, or those that have a wanted sample, oldest first."""
    for path in sorted(folder.glob(f"[!.]*{suffix}")):
        try:
            if file := _afresh(partial(_decode, path, wanted)):
                yield file
        except InputError:
            raise
        except (OSError, ValueError, TypeError, KeyError, pa.ArrowException) as error:
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # not pyarrow's own
                warn(
                    f"{path}: cannot read ({error.strerror}), so its runs are left out; keep it and try again"
                )
            else:
                cause = " ".join(str(error).split())[:100]
                warn(
                    f"{path}: this file is damaged ({cause}), so its runs are left out; restore or delete it"
                )


def setups_of(files: list[File], parts: set[int]) -> list[Setup]:
    """The set-ups of the calls that made the parts with these ids. A call's last file knows most of it."""
    setups = [file.setup for file in files if file.setup and any(id(part) in parts for part in file.parts)]
    return list({str(setup.get("date")): setup for setup in setups}.values())


def by_sample(parts: Iterable[Part]) -> dict[str, list[Part]]:
    samples = defaultdict(list)
    for part in parts:
        samples[sample_key(part.provenance)].append(part)
    return samples


def _decode(path: Path, wanted: Container[str] | None) -> File | None:
    import pyarrow.parquet as pq

    with path.open("rb") as stream:
        file = pq.ParquetFile(stream)
        header = json.loads((file.metadata.metadata or {})[_KEY])
        _check_format(path, header["format"])
        provenances = [{k: v for k, v in dict(sample).items() if k != "rows"} for sample in header["samples"]]
        if wanted is not None and not any(sample_key(provenance) in wanted for provenance in provenances):
            return None
        traced = path.name.endswith(TRACES)
        names = (TRACED_ROW if traced else ROW).names or ()
        table = file.read([*names, "error", "trace"] if traced else [*names, "error"], use_threads=False)
    rows = np.empty(len(table), TRACED_ROW if traced else ROW)
    for name in names:
        rows[name] = table[name].to_numpy()
    errors = table["error"].drop_null().to_pylist()
    traces = [np.reshape(flat, (-1, 2)) for flat in table["trace"].to_numpy()] if traced else []
    if _checksum(header["samples"], rows, errors, traces) != header["sha256"]:
        raise ValueError("its checksum is wrong")
    parts, texts, start = [], iter(errors), 0
    for provenance, sample in zip(provenances, header["samples"], strict=True):
        own = slice(start, start + sample["rows"])
        own_errors = [next(texts) for _ in range(np.isnan(rows["cost"][own]).sum())]
        parts.append(Part(provenance, rows[own], own_errors, traces[own]))
        start = own.stop
    setups = from_metadata(file.metadata.metadata) or [_date_in_name(path)]
    return File(parts, setups[0], [(solver, instance) for solver, instance in header.get("order", [])])


def _date_in_name(path: Path) -> Setup:
    """All that a file of release 1 tells of its set-up."""
    day = re.match(r"(\d{4})(\d\d)(\d\d)-", path.name)
    return {"date": "-".join(day.groups())} if day else {}


def read_store(folder: AnyPath, suffix: str = RUNS) -> pd.DataFrame:
    """The run table or the trace table of a store, with each run once, as far as it was followed.

    Runs from different seeds are numbered on as one sample. Where a name has stood for different solvers or
    instances, only the latest is read, with a warning.
    """
    folder = as_path(folder)
    call, kind = ("trace", "traces") if suffix == TRACES else ("measure", "runs")
    if not is_store(folder):
        raise InputError(
            f"{folder}: this folder is no store; name a file of runs, or the folder given as ",
            Option("store"),
        )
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
            samples.append(_furthest(parts, first_run))
            end = int(samples[-1].rows["run"][-1]) + 1
            gaps, first_run = gaps + end - first_run - len(samples[-1].rows), end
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


def _furthest(parts: list[Part], first_run: int) -> Part:
    """A sample's runs, each by its most telling row: solved, else censored latest, else crashed."""
    provenance, rows = parts[0].provenance, np.concatenate([part.rows for part in parts])
    reach = np.where(rows["cost"] == 0, rows["cutoff"], rows["cost"])  # a failure of unknown cost had it all
    order = np.lexsort((-rows["cutoff"], -reach, ~rows["solved"]))  # NaN sorts last
    best = order[np.unique(rows["run"][order], return_index=True)[1]]
    kept, traces = rows[best], [trace for part in parts for trace in part.traces]
    kept["run"] += first_run
    kept["cutoff"][kept["solved"]] = rows["cutoff"].max()  # as a call with the highest cutoff has them
    errors = _errors_by_row(parts)[best[np.isnan(kept["cost"])]]
    return Part(provenance, kept, errors.tolist(), [traces[i] for i in best] if traces else [])


def table_of_parts(parts: list[Part]) -> pd.DataFrame:
    """The run table of these runs, in their order; or the trace table, if they are traced."""
    columns = {
        name: np.concatenate([part.rows[name] for part in parts]) for name in parts[0].rows.dtype.names
    }
    sizes = [len(part.rows) for part in parts]
    for field in parts[0].provenance.keys() & {"solver", "instance", "unit", "maximize"}:
        columns[field] = pd.Categorical([part.provenance[field] for part in parts]).repeat(sizes)
    if any(part.errors for part in parts):
        columns["error"] = pd.Categorical(_errors_by_row(parts))
    if traces := [trace if len(trace) else _NOTHING for part in parts for trace in part.traces]:
        run = np.repeat(np.arange(len(traces)), [len(trace) for trace in traces])
        cost, value = np.concatenate(traces).T
        last_at_its_cost = np.append((run[1:] != run[:-1]) | (cost[1:] > cost[:-1]), True)
        columns = {name: it[run[last_at_its_cost]] for name, it in columns.items() if name != "solved"}
        columns |= {"cost": cost[last_at_its_cost], "value": value[last_at_its_cost]}
    return trace_table(**columns) if traces else run_table(**columns)


def _errors_by_row(parts: list[Part]) -> np.ndarray:
    """The error of each row of these parts, or None."""
    crashed = np.isnan(np.concatenate([part.rows["cost"] for part in parts]))
    errors = np.full(len(crashed), None)
    errors[crashed] = [error for part in parts for error in part.errors]
    return errors
