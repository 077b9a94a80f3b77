"""The project's own files agree with each other, and the manual's examples run."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import rtdkit

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DECLARED = [
    *PROJECT["dependencies"],
    *(x for extra in PROJECT["optional-dependencies"].values() for x in extra),
]


def test_conda_gets_the_same_packages():
    *conda, from_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    everywhere = [wanted for wanted in DECLARED if ";" not in wanted]  # the rest is about wheels
    expected = [*everywhere, f"python{PROJECT['requires-python']}", "pip", "--editable ."]
    assert sorted(conda + from_pip["pip"]) == sorted(expected)


@pytest.mark.parametrize("platform", [{}, {"sys_platform": "darwin", "platform_machine": "x86_64"}])
def test_the_pins_lie_in_the_declared_ranges(platform):
    def applies(requirement):
        return requirement.marker is None or requirement.marker.evaluate(platform)

    pins = [*filter(applies, map(Requirement, (ROOT / "requirements.lock").read_text().splitlines()))]
    for wanted in filter(applies, map(Requirement, DECLARED)):
        versions = [str(pin.specifier)[2:] for pin in pins if pin.name == canonicalize_name(wanted.name)]
        assert versions, wanted
        assert all(wanted.specifier.contains(version, prereleases=True) for version in versions), wanted


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def test_the_api_page_has_every_public_name_once():
    page = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\.\. auto\w+:: rtdkit\.(\w+)$", page, re.MULTILINE)
    assert sorted(listed) == sorted([*rtdkit.__all__, "report"])  # plot and report are listed as modules


def test_the_architecture_names_only_files_that_exist():
    page = (ROOT / "docs/reference/architecture.md").read_text(encoding="utf-8")
    named = re.findall(r"`(\w[\w/]*(?:/|\.pyi?|\.ipynb))`", page)
    assert named
    assert [
        name for name in named if not (ROOT / name).exists() and not (ROOT / "rtdkit" / name).exists()
    ] == []


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name_of)
@pytest.mark.slow
def test_python_examples_run(page, tmp_path):
    code = "\n".join(blocks(page, "python"))
    if "rk.Command(" in code and not shutil.which("cadical"):
        pytest.skip("needs the SAT solver cadical")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def commands(page, program):
    return [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith(program)]


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page, "rtdkit ")], ids=name_of)
@pytest.mark.slow
def test_command_examples_run(page, tmp_path):
    script = "\n".join(commands(page, "rtdkit "))
    if missing := [name for name in ("cadical", "picosat") if name in script and not shutil.which(name)]:
        pytest.skip(f"needs {' and '.join(missing)}")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    result = subprocess.run(
        ["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.slow
def test_make_knows_the_examples_targets():
    """Only planned, since some take minutes; the notebooks' tests run the same rules on a small scale."""
    examples = {line for page in PAGES for line in commands(page, "make ")}
    assert examples
    for line in examples:
        result = subprocess.run(
            line.replace("make", "make --dry-run", 1), shell=True, cwd=ROOT, capture_output=True, text=True
        )
        assert result.returncode == 0, (line, result.stderr)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
