"""The public names explain themselves, and the parts keep to their layers."""

import ast
import dataclasses
import inspect
import re
from functools import cached_property
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import rtdkit as rk
import rtdkit.report

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (rk, rk.plot, rtdkit.report)
    for name in module.__all__
    if callable(getattr(module, name))
}


def methods(cls):
    for name, member in inspect.getmembers(cls, inspect.isroutine):
        if isinstance(member, cached_property):  # it is read, not called
            continue
        if getattr(member, "__qualname__", "").startswith("KaplanMeier."):  # for the analyses, not for users
            continue
        if name in ("start", "limits", "advice_if_no_value", "prepare_attempts"):  # for measure and trace
            continue
        if not name.startswith("_") and (getattr(member, "__module__", None) or "").startswith("rtdkit"):
            yield member


def check_call(function, doc):
    signature = inspect.signature(function)
    for name in signature.parameters.keys() - {"self"}:
        assert re.search(rf"^ +\**{name}: ", doc, re.MULTILINE), f"{function.__qualname__} omits {name}"
    assert "_Supports" not in str(signature), f"{function.__qualname__} spells out numpy's ArrayLike"
    if function.__name__ != "__init__" and signature.return_annotation not in (None, "None"):
        assert "Returns:" in doc, f"{function.__qualname__} omits its result"


@pytest.mark.parametrize("name", PUBLIC)
def test_help_describes_arguments_and_result_and_has_an_example(name):
    """pytest runs the examples as doctests."""
    public, doc = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    assert ">>> " in doc
    if not inspect.isclass(public):
        check_call(public, doc)
        return
    if dataclasses.is_dataclass(public):
        for field in dataclasses.fields(public):
            assert field.name.startswith("_") or f" {field.name}: " in doc, field.name
    if "Args:" in doc:
        check_call(public.__init__, doc)
    for method in methods(public):
        check_call(method, inspect.getdoc(method) or "")


PACKAGE = Path(rk.__file__).parent
FILES = sorted(PACKAGE.rglob("*.py"))
MAY_IMPORT = {
    "stats": set(),
    "runs": set(),
    "experiment": {"runs", "stats"},
    "sat": {"experiment", "runs"},
    "planning": {"experiment", "stats"},
    "optimising": {"stats", "runs"},
    "plot": {"stats", "runs", "optimising"},
}


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_a_part_imports_only_the_parts_below_it(part):
    imported = set()
    for file in (PACKAGE / part).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {tuple((prefix + alias.name).split(".")[:2]) for alias in node.names}
    parts = {folder.name for folder in PACKAGE.iterdir() if ("rtdkit", folder.name) in imported}
    assert parts - {part} <= MAY_IMPORT[part]


def imports(file):
    """The package's modules that a file imports anywhere, be it only for a type checker."""
    nodes = ast.walk(ast.parse(file.read_text("utf-8")))
    for node in (node for node in nodes if isinstance(node, ast.ImportFrom)):
        yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_files_import_each_other_in_a_circle():
    names = {file: ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts) for file in FILES}
    graph = {name: set(imports(file)) for file, name in names.items()}
    assert graph.keys() <= set(TopologicalSorter(graph).static_order())  # which refuses a circle


@pytest.mark.parametrize("part", sorted(MAY_IMPORT.keys() - {"stats"} | {"report", "cli"}))
def test_a_part_reads_no_private_field_of_another_object(part):
    """Only the files of `stats`, which imports no other part, read the private fields of each other."""
    pythons_own = {"_replace", "_asdict", "_fields", "_exit", "_repr_html_"}
    for file in (PACKAGE / part).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            is_read = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Load)
            if is_read and re.match("_[a-z]", node.attr) and node.attr not in pythons_own:
                assert ast.unparse(node.value) in ("self", "cls", "super()"), f"{file}: {ast.unparse(node)}"


def test_no_file_imports_a_private_name():
    assert not [name for file in FILES for name in imports(file) if re.match(r"rtdkit.*\._[^_]", name)]
