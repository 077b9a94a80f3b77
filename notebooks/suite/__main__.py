"""What make runs: a notebook through papermill, the refresh of its outputs, and the page of claims."""

import argparse
import ast
import re
import sys
from pathlib import Path
from typing import Any

import nbformat

from rtdkit import InputError
from rtdkit.report.execution import run_notebook
from suite.verdicts import page

_PATHS = "instances", "out", "results"
_RESULTS = re.compile(r"(?<=<!-- make refresh writes from here -->\n).*(?=<!-- to here -->)", re.DOTALL)


def execute(source: Path, target: Path | None, parameters: dict[str, Any]) -> nbformat.NotebookNode:
    try:
        return run_notebook(source, parameters, source.parent, target)
    except InputError as error:
        sys.exit(f"{source.stem}: {error}")


def parameters(source: Path, assignments: list[str]) -> dict[str, Any]:
    """Those `name=value` that this notebook takes. One that no notebook beside it takes is an error."""
    given, names = {}, _parameter_names(source)
    for name, _, text in (assignment.partition("=") for assignment in assignments):
        if name in names:
            given[name] = str(Path(text).expanduser().resolve()) if name in _PATHS else _value(text)
        elif not any(name in _parameter_names(other) for other in source.parent.glob("*.ipynb")):
            sys.exit(f"no notebook has a parameter {name!r}; {source.stem} has: {', '.join(names)}")
    return given


def _parameter_names(source: Path) -> list[str]:
    cells = [cell for cell in nbformat.read(source, 4).cells if "parameters" in cell.metadata.get("tags", [])]
    return [name for cell in cells for name in re.findall(r"^(\w+) = ", cell.source, re.MULTILINE)]


def _value(text: str) -> Any:
    try:
        value = ast.literal_eval(text)
    except (SyntaxError, ValueError):
        return text.split() if text.strip().count(" ") else text
    return int(value) if isinstance(value, float) and value.is_integer() else value


def run(source: Path, target: Path, assignments: list[str]) -> None:
    notebook = execute(source, target, parameters(source, assignments))
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if (text := output.get("data", {}).get("text/plain", "")).startswith("The lesson ends here"):
            print(f"{source.stem}: {text}", file=sys.stderr)


def refresh(source: Path) -> None:
    """Replace a notebook's outputs, keeping out all that differs between machines and between runs."""
    notebook = nbformat.read(source, 4)
    for cell, executed in zip(notebook.cells, execute(source, None, {}).cells, strict=True):
        tags = cell.metadata.get("tags", [])
        cell.metadata = {"tags": tags} if tags else {}
        if cell.cell_type == "code":
            cell.execution_count = executed.execution_count
            cell.outputs = [] if "nbval-ignore-output" in tags else executed.outputs
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook.metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    if (text := nbformat.writes(notebook) + "\n") != source.read_text(
        "utf-8"
    ):  # else the figures stay current
        source.write_text(text, "utf-8")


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
    arguments = vars(parser.parse_args())
    arguments.pop("command")(**arguments)
