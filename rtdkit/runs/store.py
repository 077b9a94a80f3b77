"""The files of a store, a folder that keeps finished runs.

A file has one writer, which replaces it atomically, and no file is ever deleted. So a crash at any moment
leaves a valid store, and processes share one without locks. docs/your-own-algorithm.md describes the format.
"""

import hashlib
import json
import secrets
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import rtdkit
from rtdkit.errors import InputError, Option, warn
from rtdkit.files import AnyPath, as_path, atomic_write
from rtdkit.runs.table import run_table

FORMAT = 1
_MARKER, _SUFFIX, _KEY = "rtdkit-store.json", ".runs.parquet", b"rtdkit-store"
ROW = np.dtype([("run", "<i8"), ("seed", "<i8"), ("cost", "<f8"), ("solved", "?"), ("cutoff", "<f8")])

Provenance = dict[str, Any]
"""All that a sample's runs follow from, except the cutoff."""

Part = tuple[Provenance, np.ndarray, list[str]]
"""Rows of one sample, and the errors of those whose cost is NaN."""


def open_store(folder: Path) -> None:
    """Make the folder a store, if it is none yet."""
    if not _is_store(folder):
        with atomic_write(folder / _MARKER) as file:
            file.write(json.dumps({"format": FORMAT}).encode() + b"\n")


def new_file(folder: Path) -> Path:
    """A name that no other writer has, and that sorts after those of older files."""
    return folder / f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}-{secrets.token_hex(4)}{_SUFFIX}"


def write_parts(path: Path, parts: list[Part]) -> None:
    with atomic_write(path) as file:
        pq.write_table(_encode(parts), file, compression="zstd")


def sample_key(provenance: Provenance) -> str:
    return json.dumps(provenance, sort_keys=True)


def _encode(parts: list[Part]) -> pa.Table:
    grouped = by_sample(parts)
    samples = [group[0][0] | {"rows": sum(len(part[1]) for part in group)} for group in grouped.values()]
    rows = np.concatenate([part[1] for group in grouped.values() for part in group])
    errors = [error for group in grouped.values() for part in group for error in part[2]]
    owners = np.repeat(np.arange(len(samples)), [sample["rows"] for sample in samples])
    failed = np.isnan(rows["cost"])

    def repeated(field: str) -> pa.Array:
        distinct = pa.array([sample[field] for sample in samples]).dictionary_encode()
        return distinct.take(owners)

    columns = {"solver": repeated("solver"), "instance": repeated("instance")}
    columns |= {name: rows[name] for name in ROW.names or ()}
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


def load_parts(folder: Path, wanted: Container[str] | None = None) -> Iterator[Part]:
    """The parts in all files, or in those that have a wanted sample, oldest first."""
    for path in sorted(folder.glob(f"[!.]*{_SUFFIX}")):
        try:
            yield from _decode(path, wanted)
        except InputError:
            raise
        except (OSError, ValueError, TypeError, KeyError, pa.ArrowException) as error:
            cause = " ".join(str(error).split())[:100]
            warn(f"{path}: this file is damaged ({cause}), so its runs are left out; restore or delete it")


def by_sample(parts: Iterable[Part]) -> dict[str, list[Part]]:
    samples = defaultdict(list)
    for part in parts:
        samples[sample_key(part[0])].append(part)
    return samples


def _decode(path: Path, wanted: Container[str] | None) -> list[Part]:
    with path.open("rb") as stream:
        file = pq.ParquetFile(stream)
        header = json.loads((file.metadata.metadata or {})[_KEY])
        _check_format(path, header["format"])
        provenances = [{k: v for k, v in dict(sample).items() if k != "rows"} for sample in header["samples"]]
        if wanted is not None and not any(sample_key(provenance) in wanted for provenance in provenances):
            return []
        table = file.read([*(ROW.names or ()), "error"], use_threads=False)
    rows = np.empty(len(table), ROW)
    for name in ROW.names or ():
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
            f"{folder}: this folder is no store; name a file of runs, or the folder given as ",
            Option("store"),
        )
    named = defaultdict(list)
    for part in load_parts(folder):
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
        for parts in sorted(by_sample(current).values(), key=lambda parts: parts[0][0]["seed"]):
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
    columns = {name: rows[name][best] for name in ROW.names or ()}
    columns["run"] += first_run
    columns["cutoff"][columns["solved"]] = rows["cutoff"].max()  # as a call with the highest cutoff has them
    labels = {field: provenance[field] for field in ("solver", "instance", "unit")}
    return run_table(**labels, **columns, error=errors[best])
