"""The command itself, and what its subcommands share: kinds of flags, and printing.

Errors and warnings name the arguments of Python functions, which are printed here as flags.
"""

import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import rtdkit
from rtdkit.errors import Keyword, Message, Option
from rtdkit.runs.importing.options import Refusal, Retry

# Where a flag is not its keyword with dashes. `--unfiltered` stands for satisfiable=False.
_FLAGS = {"n_vars": "--vars", "n_clauses": "--clauses", "satisfiable": "--unfiltered"}

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def text_flag(flag: str, metavar: str, explanation: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=explanation)


def number_flag(flag: str, explanation: str) -> Any:
    def parse(text: str) -> float:
        try:
            return int(text) if str(text).isdecimal() else float(text)
        except ValueError:
            raise typer.BadParameter(f"{text!r} is not a number such as 1000 or 1e7") from None

    return typer.Option(flag, metavar="N", help=explanation, parser=parse)


def switch(flag: str, explanation: str) -> Any:
    return typer.Option(flag, help=explanation)


def example(*lines: str) -> str:
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in lines)


def check_writable(path: Path) -> None:
    """Fail now, and not after the work, if a file cannot be written."""
    from rtdkit.files import atomic_write

    while not path.parent.exists():  # so that no folder is left behind
        path = path.parent
    with suppress(EOFError), atomic_write(path):
        raise EOFError  # after any exception, the temporary file is removed and nothing is written


def _version(asked: bool) -> None:
    if asked:
        print(f"rtdkit {rtdkit.__version__}")
        raise typer.Exit


@app.callback(
    epilog=example(
        "rtdkit generate --vars 100 --clauses 430 --count 10 --out set",
        "rtdkit run set --solver walksat --solver novelty+ --cutoff 1e6 --out runs.parquet",
        "rtdkit report runs.parquet --out report.html",
    )
)
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Evaluate Las Vegas algorithms by their run-time distributions."""


def say(text: str, stream: Any = None) -> None:
    """Print, with control characters in names spelt out so that they cannot steer the terminal."""
    shown = re.sub(r"[\0-\t\v-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)
    print(shown, file=stream, flush=True)


def say_problem(kind: str, message: object, *_: object, command: Sequence[str] = ()) -> None:
    """Print an error or a warning, on one line unless it shows a table's columns.

    `command` is what the user typed, less the program's name.
    """
    parts = message.parts if isinstance(message, Message) else [message]
    text = "".join(
        _corrected_command(command, part) if isinstance(part, Retry) else _with_flag(part) for part in parts
    )
    if not isinstance(message, Refusal):
        text = " ".join(text.splitlines())
    say(f"rtdkit: {kind}: {text}", sys.stderr)


def flag_for(keyword: str) -> str:
    return _FLAGS.get(keyword, "--" + keyword.replace("_", "-"))


def _with_flag(part: object) -> str:
    """A part of a message as text, in which an argument that has a flag is written as that."""
    if not isinstance(part, Keyword) or flag_for(part.keyword) not in _all_flags():
        return str(part)
    flag = "--minimize" if part == Option("maximize", False) else flag_for(part.keyword)
    if not isinstance(part, Option) or part.value is None or isinstance(part.value, bool):
        return flag
    return f"{flag} {shlex.quote(str(part.value))}"


def _corrected_command(command: Sequence[str], retry: Retry) -> str:
    """The whole command, with the suggested flags added."""
    added: list[str] = []
    for keyword, value in retry.added.items():
        added += ["--minimize/--maximize"] if keyword == "maximize" else [flag_for(keyword), value]
    end = command.index("--") if "--" in command else len(command)  # no flag may follow that
    return shlex.join(["rtdkit", *command[:end], *added, *command[end:]])


def _all_flags() -> set[str]:
    group: Any = typer.main.get_command(app)
    return {flag for command in group.commands.values() for each in command.params for flag in each.opts}
