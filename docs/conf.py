"""Sphinx's settings for `make docs`. Its source folder is the checkout, so links work as they do there."""

import contextlib
import dataclasses
import inspect
import io
import json
import logging
import os
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

import rtdkit
from rtdkit.experiment.external.worker import Isolated
from rtdkit.stats.kaplan_meier import KaplanMeier

project, release = "rtdkit", rtdkit.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**.md", "notebooks/*.ipynb", "data/README.md"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath", "html_image"]
default_role = "code"

nb_execution_mode = "off"  # the notebooks are shown with their stored outputs

_EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:<!-- picture: (.*?) -->\n)?", re.MULTILINE | re.DOTALL)

# A solver's protocol is described once, under Solver.
_PLUMBING = "tuple,BaseException,Solver,LocalSearch,_Strategy,_Restarts,Isolated"
_INTERNAL = "ends_hung_runs", "loader", "modules", "portable", "prepare_restarts", "review"
_INTERNAL += ("built_in", "check_untraced", "prepare_attempts", "traced", "tracing")
_INTERNAL += ("fitted_runs", "virtual_best_weights")
autodoc_default_options = {"members": True, "inherited-members": _PLUMBING}
autodoc_typehints = "none"  # the docstrings say in words what goes in and comes out
napoleon_use_ivar = True
napoleon_custom_sections = ["Returns"]  # or the words before a colon would be taken for a type
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = False
html_show_sourcelink = html_copy_source = False
html_static_path = html_css_files = ["manual.css"]


def _run_examples(app: Any, page: str, source: list[str]) -> None:
    """Run the Python blocks of the tutorial or a guide, and put what each one prints and draws below it.

    So the files stay plain Markdown. A comment `<!-- picture: alt text -->` after a block asks for its plot.
    """
    if not page.startswith(("docs/tutorial", "docs/guides/")):
        return
    logging.getLogger().setLevel(logging.WARNING)  # the theme's colour styles lower it when they are imported
    namespace = {"__name__": "__main__"}

    def with_output(example: re.Match[str]) -> str:
        code, alt = example.groups()
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, f"<example in {page}>", "exec"), namespace)
        text = f"```python\n{code}```\n"
        if printed.getvalue():
            text += f"\n```{{code-block}} text\n:class: printed\n\n{printed.getvalue()}```\n"
        if alt:
            picture = app.doctreedir / f"{Path(page).name}-{example.start()}.png"
            plt.figure(plt.get_fignums()[-1]).savefig(picture, dpi=170, bbox_inches="tight")
            text += f'\n<img src="/{os.path.relpath(picture, app.srcdir)}" width="520" alt="{alt}">\n'
        plt.close("all")
        return text

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(app.srcdir / "data", "data")
        source[0] = _EXAMPLE.sub(with_output, source[0])


def _prepare_notebook(app: Any, page: str, source: list[str]) -> None:
    """Give the pictures their alt texts, and list the lessons under their index in the manual's contents."""
    if page.startswith("notebooks/"):
        notebook = json.loads(source[0])
        if page == "notebooks/00-index":
            contents = "```{toctree}\n:glob:\n:hidden:\n\n*\n```"
            notebook["cells"][0]["source"] += ["\n\n", contents]
        for metadata in (cell["metadata"] for cell in notebook["cells"] if "alt" in cell["metadata"]):
            metadata["mystnb"] = {"image": {"alt": metadata["alt"]}}
        source[0] = json.dumps(notebook)


def _signature(app: Any, what: str, name: str, member: Any, *_: Any) -> tuple[str, None] | None:
    """A built-in solver shows its parameters. A result shows none, since users do not make one."""
    if what != "class" or ("Args:" in (member.__doc__ or "") and not issubclass(member, rtdkit.LocalSearch)):
        return None
    if issubclass(member, rtdkit.LocalSearch) and dataclasses.is_dataclass(member):
        parameters = [f"{field.name}={field.default}" for field in dataclasses.fields(member)]
        return f"({', '.join(['*', *parameters]) if parameters else ''})", None
    return "", None


def _skip(app: Any, what: str, name: str, member: Any, *_: Any) -> bool | None:
    """Leave out a named tuple's stock docstrings, and whatever only serves the package's other parts."""
    stock = (inspect.getdoc(member) or "").startswith("Alias for field")
    overrides = hasattr(Isolated, name) and member is not getattr(rtdkit.Solver, name, None)
    of_estimator = name in vars(KaplanMeier) and name != "mean" and getattr(KaplanMeier, name) is member
    return True if stock or of_estimator or (overrides and name != "name") or name in _INTERNAL else None


def setup(app: Any) -> None:
    plt.switch_backend("agg")
    app.connect("source-read", _run_examples)
    app.connect("source-read", _prepare_notebook)
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-skip-member", _skip)
