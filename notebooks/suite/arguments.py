"""From make's `name=value` to a line of Python in a notebook."""

import ast
import importlib
import re
import sys
from pathlib import Path
from typing import Any

import rtdkit as rk

_LISTS = "others", "processors", "settings", "solvers", "values"
_OWN = re.compile(r"(.+\.py):(\w+)")


def source(name: str, text: str) -> str:
    """The Python expression that a parameter's text stands for."""
    path = Path(text).expanduser().absolute()
    if name in ("out", "results", "store") or (name == "instances" and path.exists()):
        return repr(str(path))
    if _OWN.fullmatch(text):
        return f"own({str(path)!r}, several={name in _LISTS})"
    if name in _LISTS and text != "None":
        # A comma before "wp=" belongs to a solver's name, as in novelty+:noise=0.4,wp=0.01.
        items = re.split(r"(?:,|\s)+(?!\w+=)", text.strip("[]()"))
        return f"[{', '.join(source('', item) for item in items if item)}]"
    if "{instance}" in text:
        return f"rk.Command({text!r})"
    try:
        value = ast.literal_eval(text)
    except (SyntaxError, ValueError):
        value = text
    return repr(int(value) if isinstance(value, float) and value.is_integer() else value)


def own(reference: str, several: bool) -> Any:
    """What "file.py:name" names. A function becomes a solver."""
    file, _, name = reference.rpartition(":")
    path = Path(file)
    if not path.is_file():
        raise rk.InputError(f"there is no file {file}")
    sys.path.insert(0, str(path.parent))
    found = getattr(importlib.import_module(path.stem), name, None)
    if found is None:
        raise rk.InputError(f"{file} does not define {name}")
    if not several:
        return _as_solver(found)
    return [_as_solver(each) for each in (found if isinstance(found, list | tuple) else [found])]


def _as_solver(found: Any) -> Any:
    return rk.Function(found) if callable(found) else found
