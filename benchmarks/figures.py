"""Elapsed time of `make figures` from an empty compile cache, here and in the older checkout BASELINE=.

Both use this interpreter's packages, and write to a temporary folder. Nothing is installed.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def seconds(checkout: Path) -> tuple[float, float]:
    """The elapsed and the processor time."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("MAKE", "MFLAGS"))}
    with tempfile.TemporaryDirectory() as folder:
        environment["NUMBA_CACHE_DIR"] = f"{folder}/cache"
        # The checkout comes first on the path, so that its own rtdkit runs and not the installed one.
        suite = f"PYTHONPATH='{checkout}:{checkout}/notebooks' '{sys.executable}' -m suite"
        command = ["make", "figures", "VENV=", f"SUITE={suite}", f"OUT={folder}/figures"]
        start, before = time.perf_counter(), os.times()
        subprocess.run(command, cwd=checkout, env=environment, check=True, stdout=sys.stderr)
        elapsed, after = time.perf_counter() - start, os.times()
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return elapsed, used


def main() -> None:
    checkouts = {"this one": ROOT}
    if baseline := os.environ.get("BASELINE"):
        checkouts["baseline"] = Path(baseline).expanduser().resolve(strict=True)
    times = {name: seconds(checkout) for name, checkout in checkouts.items()}
    print("| checkout | elapsed | processor time | × this one's elapsed |\n|---|--:|--:|--:|")
    for name, (elapsed, used) in times.items():
        print(f"| {name} | {elapsed:.0f} s | {used:.0f} s | {elapsed / times['this one'][0]:.2f} |")


if __name__ == "__main__":
    main()
