"""Executing the report's notebook, and turning it into one page."""

from __future__ import annotations

import json
import os
import re
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from html import escape
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rtdkit
from rtdkit.errors import InputError, warn
from rtdkit.files import as_path, atomic_write
from rtdkit.report.execution import Kernel, started_kernel
from rtdkit.wording import tidy

if TYPE_CHECKING:
    import pandas as pd

_EXPORT = "export"  # beside the notebook, which must hold no path of this machine
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<main>{body}</main>
<footer>Made with rtdkit {version}.</footer>
</body>
</html>
"""


def output_paths(sources: list[Path], page: Path, notebook: str | None) -> list[Path]:
    """The files to write: the page, and if a notebook is asked for ("" for any name), it and its data."""
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{page}: the report is a web page; end its name in .html")
    paths = [page]
    if notebook is not None:
        kept = as_path(notebook) if notebook else page.with_suffix(".ipynb")
        if kept.suffix.lower() != ".ipynb":
            raise InputError(f"{kept}: end a notebook's name in .ipynb")
        paths += [kept, kept.with_suffix(".runs.parquet")]
    _spare(sources, paths)
    return paths


def _spare(sources: list[Path], paths: Iterable[Path]) -> None:
    inputs = set(map(os.path.realpath, sources))
    for path in paths:
        if os.path.realpath(path) in inputs:
            raise InputError(f"{path}: the report would replace its own input; give the output another name")


def write_report(
    read: Callable[[], pd.DataFrame],
    sources: list[Path],
    paths: list[Path],
    export: Path | None,
    title: str | None,
    **parameters: Any,
) -> None:
    """Write the `output_paths`, and the plots and tables to `export`. No file is touched until all are ready.

    `read` gives the runs or traces. It and the slow imports go on while the kernel starts.
    """
    with (
        tempfile.TemporaryDirectory(prefix="rtdkit-report-") as scratch,
        started_kernel(Path(scratch), "rtdkit.report.execution") as kernel,
    ):
        from rtdkit.runs.table import holds_traces

        runs, data = read(), Path(scratch, paths[2].name if len(paths) > 1 else "runs.parquet")
        parameters["traced"] = holds_traces(runs.columns)
        (rtdkit.write_traces if parameters["traced"] else rtdkit.write_runs)(runs, data)
        parameters |= {"runs_file": data.name, "reading": runs.attrs.get("reading")}
        notebook = _executed_notebook(kernel, parameters | {"export": _EXPORT if export else None})
        if title:
            notebook.cells[0].source = "# " + _as_typed(title)
        contents = [
            _html(notebook, title or _title(runs)).encode(),
            json.dumps(notebook, indent=1).encode(),
            data.read_bytes(),
        ]
        outputs = dict(zip(paths, contents, strict=False))
        if export:
            outputs |= {export / file.name: file.read_bytes() for file in Path(scratch, _EXPORT).iterdir()}
    _spare(sources, outputs)
    with ExitStack() as stack:
        for path, content in outputs.items():
            file = stack.enter_context(atomic_write(path))
            file.write(content)
            file.flush()  # a full disk must show before the first file takes its place


def _executed_notebook(kernel: Kernel, parameters: dict[str, Any]) -> Any:
    notebook = kernel.execute(Path(__file__).with_name("report.ipynb"), parameters)
    # Papermill's notes and Python's warnings hold paths and times, which are not for sharing.
    del notebook.metadata["papermill"]
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata["tags"]} if cell.metadata.get("tags") else {}
        for output in [each for each in cell.get("outputs", []) if each.output_type == "stream"]:
            cell.outputs.remove(output)
            if "missing from font" in output.text:
                warn("no installed font has all the letters of a name, so plots show boxes; install one")
    return notebook


def _as_typed(text: str) -> str:
    """One line of Markdown that shows this text, whatever signs it has."""
    return re.sub(r"[!-/:-@[-`{-~]", r"\\\g<0>", " ".join(text.split()))


def _title(runs: pd.DataFrame) -> str:
    solvers = runs["solver"].unique()
    return f"Run-time report: {solvers[0] if len(solvers) == 1 else f'{len(solvers):,} solvers'}"


def _html(notebook: Any, title: str) -> str:
    """Prose and outputs, without code. Prose opens a section, which is left out if its code shows nothing."""
    import mistune

    sections: list[tuple[str, list[list[str]]]] = []
    for cell in notebook.cells:
        if "notebook-only" in cell.metadata.get("tags", []):
            continue
        if cell.cell_type == "code":
            sections[-1][1].append([output.data["text/html"] for output in cell.outputs])
        else:
            sections.append((str(mistune.html(cell.source)), []))
    body = "\n".join(
        f'<section>{prose}<div class="outputs">{"".join(chain(*cells))}</div></section>'
        for prose, cells in sections
        if any(cells) or not cells
    )
    style = Path(__file__).with_name("page.css").read_text("utf-8")
    return _PAGE.format(title=escape(tidy(title)), style=style, body=body, version=rtdkit.__version__)
