"""The `rtdkit` command: parsing and printing only. Each command imports what it needs, so help is instant."""

import atexit
import functools
import gc
import io
import sys
import warnings
from typing import Any

import typer

from rtdkit.cli import run, summary  # noqa: F401 (each adds its commands to the app)
from rtdkit.cli.app import app, say_problem
from rtdkit.errors import InputError, RtdkitWarning

_UsageError: Any = typer.BadParameter.__base__  # typer does not export it


def _with_notebook_value(args: list[str]) -> list[str]:
    """Typer has no flag whose value is optional, so a bare --notebook gets an empty one."""
    return [
        "--notebook=" if word == "--notebook" and not after.lower().endswith(".ipynb") else word
        for word, after in zip(args, [*args[1:], ""], strict=False)
    ]


def main(args: list[str] | None = None) -> None:
    """Run the command, and exit with 0, with 2 for bad input, or with 130 after Ctrl-C."""
    if args is None:
        args = sys.argv[1:]
        # Garbage collection among the imports' objects, early and at exit, would take a fifth of a short run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", RtdkitWarning)
        warnings.showwarning = functools.partial(say_problem, "warning")
        try:
            code = app(_with_notebook_value(args) or ["--help"], prog_name="rtdkit", standalone_mode=False)
            sys.exit(code or 0)
        except _UsageError as error:
            say_problem("error", f"{error.format_message()} (see --help)")
        except (InputError, OSError) as error:
            say_problem("error", error, command=args)
        except MemoryError:
            say_problem("error", "out of memory; use fewer runs or instances at a time")
    sys.exit(2)
