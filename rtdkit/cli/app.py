"""The command itself, and what its subcommands share."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import rtdkit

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


def probe(path: Path) -> None:
    """Fail now, and not after the work, if a file cannot be written."""
    from rtdkit.files import atomic_write

    while not path.parent.exists():  # so that no folder is left behind
        path = path.parent
    with suppress(EOFError), atomic_write(path):
        raise EOFError  # any exception drops the draft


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
