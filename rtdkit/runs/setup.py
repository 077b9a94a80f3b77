"""The set-up that runs were measured with: how it is kept with a table, in memory and in files.

`runs.attrs["setup"]` is a list of plain data, with a record for each call of `measure` that made some of the
runs. The manual lists a record's fields. Worker processes import this module, so it does
without pandas.
"""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from rtdkit.errors import InputError, warn
from rtdkit.files import atomic_write
from rtdkit.wording import listed

Setup: TypeAlias = dict[str, Any]

_PARQUET_KEY = b"PANDAS_ATTRS"  # where pandas keeps `attrs`, so that it reads and writes the set-up too


def to_metadata(setups: list[Setup]) -> dict[bytes, str]:
    """The set-up as entries for a Parquet file's metadata."""
    return {_PARQUET_KEY: json.dumps({"setup": setups}, default=str)} if setups else {}


def from_metadata(metadata: dict[bytes, bytes] | None) -> list[Setup]:
    """The set-up in a Parquet file's metadata, if there is one that can be read."""
    try:
        return setups_in(json.loads((metadata or {})[_PARQUET_KEY]))
    except (KeyError, ValueError):
        return []


def write_beside(path: Path, setups: list[Setup]) -> None:
    """Save the set-up of a text file, which has no room for it, in a second file."""
    if not setups or not path.is_file():
        with suppress(OSError):
            _sidecar(path).unlink()  # it described the runs that were here before
        return
    try:
        text = json.dumps({"sha256": _checksum(path), "setup": setups}, indent=2, default=str)
        with atomic_write(_sidecar(path)) as file:
            file.write(text.encode() + b"\n")
    except (InputError, OSError) as error:
        warn(f"{path}: the runs are saved, but not their set-up: {error}")


def read_beside(path: Path) -> list[Setup]:
    """The set-up that was saved beside a text file, unless other runs have taken the file's name since."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        saved = json.loads(_sidecar(path).read_bytes())
        if path.is_file() and saved["sha256"] == _checksum(path):  # a pipe cannot be read twice
            return setups_in(saved)
    return []


def differences(setups: list[Setup]) -> str:
    """What makes times from these calls hard to compare, in words; empty if nothing does."""
    days = sorted({str(setup["date"])[:10] for setup in setups if "date" in setup})
    machines = {frozenset(str(each.get("id")) for each in setup.get("machines", [])) for setup in setups}
    found = []
    if len(days) > 1:
        found.append(f"different days ({days[0]} to {days[-1]})")
    if len(machines - {frozenset()}) > 1:
        found.append("different machines")
    return listed(found) if found else ""


def setups_in(attrs: object) -> list[Setup]:
    """The set-up among a table's `attrs`, if it is there and well formed."""
    setups = attrs.get("setup") if isinstance(attrs, dict) else None
    valid = isinstance(setups, list) and all(isinstance(setup, dict) for setup in setups)
    return list(setups or []) if valid else []


def _sidecar(path: Path) -> Path:
    return path.with_name(f"{path.name}.setup.json")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
