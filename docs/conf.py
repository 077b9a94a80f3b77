"""Sphinx's settings for `make docs`. Its source folder is the checkout, so links work as they do there."""

import dataclasses
import inspect
from typing import Any

import rtdkit
from rtdkit.stats.kaplan_meier import KaplanMeier

project, release = "rtdkit", rtdkit.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "data/README.md"]
myst_heading_anchors = 3
myst_enable_extensions = ["html_image"]
default_role = "code"

# A solver's protocol is described once, under Solver.
_PLUMBING = "tuple,BaseException,Solver,LocalSearch,_Strategy,_Restarts,Isolated,Program"
_INTERNAL = "ends_hung_runs", "loader", "modules", "portable", "prepare_restarts", "review"
_INTERNAL += (
    "traced",
    "built_in",
    "prepare_attempts",
    "check_untraced",
    "advice_if_no_value",
    "fitted_runs",
    "virtual_best_weights",
)
autodoc_default_options = {"members": True, "inherited-members": _PLUMBING}
autodoc_typehints = "none"  # the docstrings say in words what goes in and comes out
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = False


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
    overrides = hasattr(rtdkit.Solver, name) and member is not getattr(rtdkit.Solver, name)
    of_estimator = name in vars(KaplanMeier) and name != "mean" and getattr(KaplanMeier, name) is member
    return True if stock or of_estimator or (overrides and name != "name") or name in _INTERNAL else None


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-skip-member", _skip)
