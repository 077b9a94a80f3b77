"""What make runs: a notebook through papermill, the refresh of its outputs, and the page of claims."""

import argparse
import gc
import io
import re
import sys
import time
from base64 import b64decode, b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from threading import Event, Thread

from PIL import Image

import rtdkit as rk
from rtdkit.report.execution import hiding, started_kernel
from suite import arguments
from suite.verdicts import page

with hiding("rfc3987_syntax"):  # it takes seconds to load, for a format that no notebook uses
    import nbformat
    from nbformat import NotebookNode

_RESULTS = re.compile(r"(?<=<!-- make refresh writes from here -->\n).*(?=<!-- to here -->)", re.DOTALL)
_PROGRESS_SECONDS = 15
_QUICK_KERNEL = "rtdkit.report.execution"  # it starts without the slow extras of IPython and seaborn
_PLAIN_KERNEL = "ipykernel_launcher"  # that of nbval, with which the stored outputs must agree


def _parameters(notebook: NotebookNode) -> NotebookNode:
    return next(cell for cell in notebook.cells if cell.cell_type == "code")


def _names(source: Path) -> list[str]:
    return re.findall(r"^(\w+) = ", _parameters(nbformat.read(source, 4)).source, re.MULTILINE)


def _execute(
    source: Path, lines: list[str], folder: Path, launcher: str, target: Path | None = None
) -> NotebookNode:
    """Run a notebook in a folder, with further lines after its parameters."""
    notebook = nbformat.read(source, 4)
    _parameters(notebook).source += "\n".join(["\n", "%matplotlib inline", *lines])
    try:
        with started_kernel(folder, launcher) as kernel:
            return kernel.execute(notebook, {}, target)
    except rk.InputError as error:
        sys.exit(f"{source.stem}: {error}")


@contextmanager
def _progress(name: str) -> Iterator[None]:
    """Say now and then for how long a notebook has run, in whole lines, as others may run beside it."""
    start, ended = time.monotonic(), Event()

    def tell(state: str) -> None:
        print(f"{name}: {state} {time.monotonic() - start:.0f} s\n", end="", flush=True)

    def watch() -> None:
        while not ended.wait(_PROGRESS_SECONDS):
            tell("running for")

    Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
    tell("done in")


def run(source: Path, target: Path, assignments: list[str]) -> None:
    """Run a notebook with those `name=value` that it takes. One that no notebook takes is an error."""
    names, given = _names(source), {}
    for name, _, text in (assignment.partition("=") for assignment in assignments):
        if name in names:
            given[name] = f"{name} = {arguments.source(name, text)}"
        elif not any(name in _names(other) for other in source.parent.glob("*.ipynb")):
            sys.exit(f"no notebook has a parameter {name!r}; {source.stem} has: {', '.join(names)}")
    lines = ["import rtdkit as rk", "from suite.arguments import own", *given.values()]
    # A program's path is the caller's, while that of the default instances is the notebook's.
    folder = Path.cwd() if "instances" in given else source.parent
    with _progress(source.stem):
        notebook = _execute(source, lines, folder, _QUICK_KERNEL, target)
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        for line in re.findall("The lesson ends here.*", output.get("text", "")):
            print(f"{source.stem}: {line}", file=sys.stderr)


def precompile(folder: Path) -> None:
    """Compile the solvers that the lessons use besides WalkSAT, which takes less time in one process."""
    gc.disable()  # the compiler makes many objects, and little garbage
    rk.measure(["gwsat", "hsat", "novelty"], rk.read_cnf(min(folder.glob("*.cnf*"))), runs=1, cutoff=1)


def _stored(output: NotebookNode) -> NotebookNode:
    """An output without its live widget, and with its picture in few colours, which keeps it small."""
    data = output.get("data", {})
    data.pop("application/vnd.jupyter.widget-view+json", None)
    if "image/png" in data:
        picture, small = Image.open(io.BytesIO(b64decode(data["image/png"]))), io.BytesIO()
        picture.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(small, "png")
        data["image/png"] = b64encode(small.getvalue()).decode()
    return output


def refresh(source: Path) -> None:
    """Replace a notebook's outputs, keeping out all that differs between machines and between runs."""
    notebook = nbformat.read(source, 4)
    before = deepcopy(notebook)
    fresh = _execute(source, [], source.parent, _PLAIN_KERNEL)
    for cell, executed in zip(notebook.cells, fresh.cells, strict=True):
        # "alt" describes the cell's picture, and "jupyter" folds its code.
        cell.metadata = {
            key: cell.metadata[key] for key in ("alt", "jupyter", "tags") if cell.metadata.get(key)
        }
        if cell.cell_type == "code":
            cell.execution_count = executed.execution_count
            cell.outputs = [_stored(output) for output in executed.outputs]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook.metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    if notebook != before:  # else the figures stay current
        source.write_text(nbformat.writes(notebook) + "\n", "utf-8")


def claims(folder: Path) -> None:
    (folder / "claims.md").write_text(f"# The paper's claims\n\n{page(folder / 'claims')}", "utf-8")


def results(folder: Path, document: Path) -> None:
    """Put the verdicts between a document's two markers, a heading level down."""
    text = "\n" + page(folder / "claims").replace("\n## ", "\n### ") + "\n"
    document.write_text(_RESULTS.sub(lambda _: text, document.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m suite", description=__doc__)
    commands = parser.add_subparsers(required=True)
    for command, paths in {
        run: "source target",
        precompile: "folder",
        refresh: "source",
        claims: "folder",
        results: "folder document",
    }.items():
        options = commands.add_parser(command.__name__)
        options.set_defaults(command=command)
        for path in paths.split():
            options.add_argument(path, type=lambda text: Path(text).resolve())
        if command is run:
            options.add_argument("assignments", nargs="*", metavar="name=value")
    chosen = vars(parser.parse_args())
    chosen.pop("command")(**chosen)
