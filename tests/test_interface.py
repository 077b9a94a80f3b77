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
    package = Path(rk.__file__).parent
    imported = set()
    for file in (package / part).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {tuple((prefix + alias.name).split(".")[:2]) for alias in node.names}
    parts = {folder.name for folder in package.iterdir() if ("rtdkit", folder.name) in imported}
    assert parts - {part} <= MAY_IMPORT[part]


def imports(file):
    """The package's modules that a file imports anywhere, be it only for a type checker."""
    nodes = ast.walk(ast.parse(file.read_text("utf-8")))
    for node in (node for node in nodes if isinstance(node, ast.ImportFrom)):
        yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", ["stats", "planning", "plot", "report"])
def test_no_files_import_each_other_in_a_circle(part):
    files = (Path(rk.__file__).parent / part).glob("[!_]*.py")
    graph = {f"rtdkit.{part}.{file.stem}": set(imports(file)) for file in files}
    assert graph.keys() <= set(TopologicalSorter(graph).static_order())  # which refuses a circle


@pytest.mark.parametrize("part", ["planning", "plot", "report"])
def test_a_part_reads_no_private_field_of_another_object(part):
    for file in (Path(rk.__file__).parent / part).glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Attribute) and re.match(r"_[a-z](?!epr_html_)", node.attr):
                assert ast.unparse(node.value) == "self", f"{file.name}: {ast.unparse(node)}"
