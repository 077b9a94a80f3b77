"""Describing a call of `measure`, in a way that can be published: with no user's name and no folders."""

import getpass
import hashlib
import os
import platform
import re
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

import rtdkit
from rtdkit.experiment.protocol import Solver
from rtdkit.runs.setup import Setup

_FOLDERS = re.compile(
    r"""
    (?<! [\w./\\}\])+*$-] )             # an absolute path begins a word,
    (-\w)?                              # or follows a one-letter option, as in -I/usr/lib
    (?: (?:~\w*)? / | [A-Za-z]:\\ )     # its root
    (?: [^\s'"=,;:|&<>()]* [/\\] )?     # its folders
    (?= [\w.{] )                        # its last part, which stays
    """,
    re.VERBOSE,
)


def describe_call(solvers: list[Solver], seed: int, workers: int | None) -> Setup:
    """The set-up. `workers` is None for a cluster, whose size and machines are filled in later."""
    return {
        "date": datetime.now(UTC).isoformat(),
        "rtdkit": rtdkit.__version__,
        "seed": seed,
        "workers": workers or 0,
        "cluster": workers is None,
        "machines": [] if workers is None else [dict(machine())],
        "solvers": [anonymous(solver.setup()) for solver in solvers],
    }


@cache
def machine() -> dict[str, Any]:
    """This machine. Its name is often its owner's, so `id` is a hash of that."""
    return {
        "id": hashlib.sha256(os.fsencode(platform.node())).hexdigest()[:12],
        "cpu": _processor(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "python": platform.python_version(),
    }


def _processor() -> str:
    with suppress(OSError, subprocess.SubprocessError):
        if sys.platform == "darwin":
            return subprocess.check_output(["sysctl", "-n", "machdep.cpu.brand_string"], text=True).strip()
        if model := re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return model[1]
    return platform.processor() or platform.machine()


def anonymous(value: Any) -> Any:
    """Plain data in which absolute paths are cut down to their last part, and the user is called USER."""
    if isinstance(value, dict):
        return {key: anonymous(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [anonymous(item) for item in value]
    if not isinstance(value, str):
        return value
    text = _FOLDERS.sub(lambda match: match[1] or "", _without_spaced_folders(value))
    with suppress(OSError, KeyError):  # a container's user may have no name
        if (user := getpass.getuser()) != "root":
            text = re.sub(rf"(?<![^\W_]){re.escape(user)}(?![^\W_])", "USER", text)
    return text


def _without_spaced_folders(text: str) -> str:
    """Only the file system can tell where a path with a space in it ends."""
    for start in re.finditer(r"(?<![\w./])/", text):
        for end in reversed([slash.end() for slash in re.finditer("/", text)]):
            folder = text[start.start() : end]
            if " " in folder and os.path.isdir(folder):  # noqa: PTH112 (Path raises on a long text)
                return text[: start.start()] + _without_spaced_folders(text[end:])
    return text
