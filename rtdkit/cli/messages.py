"""Printing, with the arguments that errors and warnings name spelt as flags."""

import re
import shlex
import sys
from collections.abc import Sequence
from typing import Any

import typer

from rtdkit.cli.app import app
from rtdkit.errors import Keyword, Message, Option
from rtdkit.runs.importing.options import Refusal, Retry

# Where a flag is not its keyword with dashes. `--unfiltered` stands for satisfiable=False.
_FLAGS = {"n_vars": "--vars", "n_clauses": "--clauses", "satisfiable": "--unfiltered"}


def say(text: str, stream: Any = None) -> None:
    """Print, with control characters in names spelt out so that they cannot steer the terminal."""
    shown = re.sub(r"[\0-\t\v-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)
    print(shown, file=stream, flush=True)


def complain(kind: str, message: object, *_: object, command: Sequence[str] = ()) -> None:
    """Print an error or a warning, on one line unless it shows a table's columns.

    `command` is what the user typed, less the program's name.
    """
    parts = message.parts if isinstance(message, Message) else [message]
    text = "".join(_again(command, part) if isinstance(part, Retry) else _spell(part) for part in parts)
    if not isinstance(message, Refusal):
        text = " ".join(text.splitlines())
    say(f"rtdkit: {kind}: {text}", sys.stderr)


def flag_for(keyword: str) -> str:
    return _FLAGS.get(keyword, "--" + keyword.replace("_", "-"))


def _spell(part: object) -> str:
    if not isinstance(part, Keyword) or flag_for(part.keyword) not in _all_flags():
        return str(part)
    flag = "--minimize" if part == Option("maximize", False) else flag_for(part.keyword)
    if not isinstance(part, Option) or part.value is None or isinstance(part.value, bool):
        return flag
    return f"{flag} {shlex.quote(str(part.value))}"


def _again(command: Sequence[str], retry: Retry) -> str:
    """The whole command, with the suggested flags added."""
    added: list[str] = []
    for keyword, value in retry.added.items():
        added += ["--minimize/--maximize"] if keyword == "maximize" else [flag_for(keyword), value]
    end = command.index("--") if "--" in command else len(command)  # no flag may follow that
    return shlex.join(["rtdkit", *command[:end], *added, *command[end:]])


def _all_flags() -> set[str]:
    group: Any = typer.main.get_command(app)
    return {flag for command in group.commands.values() for each in command.params for flag in each.opts}
