import json
import os
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from report.cases import ODD_NAMES, everything_odd, exponential, one_run_each, sample, table

import rtdkit as rk
import rtdkit.report
from rtdkit.cli import main

SHIPPED = Path(rtdkit.report.__file__).with_name("report.ipynb")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A report made by a user whose Jupyter, IPython and PATH all lead astray."""
    folder = tmp_path_factory.mktemp("a {b} $c")
    runs = everything_odd()
    rk.write_runs(runs.assign(unit="steps"), folder / "runs.csv")
    (kernel := folder / "jupyter/kernels/python3").mkdir(parents=True)
    (kernel / "kernel.json").write_text(json.dumps({"argv": ["false"], "display_name": "", "language": "R"}))
    (startup := folder / "ipython/profile_default/startup").mkdir(parents=True)
    (startup / "exit.py").write_text("import os; os._exit(1)")
    astray = {"JUPYTER_PATH": folder / "jupyter", "IPYTHONDIR": folder / "ipython", "PATH": folder}
    command = [sys.executable, "-m", "rtdkit", "report", "--notebook", "runs.csv", "--out", "out/r.html"]
    command += ["--export", "out/paper", "--title", "Odd <b> & *names*"]
    done = subprocess.run(command, cwd=folder, env=os.environ | astray, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all("no installed font" in line for line in done.stderr.splitlines()), done.stderr
    return folder / "out"


@pytest.mark.slow
def test_the_page_stands_alone(folder):
    page = Page((folder / "r.html").read_text("utf-8"))
    assert not {"script", "iframe", "object"} & {tag for tag, _ in page.tags}
    links = [value for _, given in page.tags for key, value in given.items() if key in ("src", "href")]
    assert all(link.startswith(("data:", "#")) for link in links) and "url(" not in page.text
    images = [given for tag, given in page.tags if tag == "img"]
    assert 2 < len(images) < 9 and all(image["alt"] for image in images)


@pytest.mark.slow
def test_the_page_opens_with_three_sentences_the_scoreboard_and_one_picture(folder):
    html = (folder / "r.html").read_text("utf-8")
    opening, text = Page(html.partition("<h2")[0]), Page(html).text
    found = json.loads(rtdkit.report.assess(rk.read_runs(folder / "r.runs.parquet")).to_json())
    assert [tag for tag, _ in opening.tags if tag in ("dd", "table", "img")] == ["dd"] * 3 + ["table", "img"]
    assert all(found["headline"][key] in opening.text for key in ("finding", "advice", "caution"))
    assert all(name in opening.text for name in ODD_NAMES)
    assert (
        all(each["text"].split(". ")[0] in text for each in found["pitfalls"]) and "import rtdkit" not in text
    )


@pytest.mark.slow
def test_the_title_is_shown_as_typed(folder):
    html = (folder / "r.html").read_text("utf-8")
    assert all(f"<{tag}>Odd &lt;b&gt; &amp; *names*</{tag}>" in html for tag in ("title", "h1"))


@pytest.mark.slow
def test_the_page_has_the_reading_of_the_original_file(folder):
    assert "runs from a table" in Page((folder / "r.html").read_text("utf-8")).text


@pytest.mark.slow
def test_the_export_has_every_plot_and_table(folder):
    tags = [tag for tag, _ in Page((folder / "r.html").read_text("utf-8")).tags]
    files = {kind: list((folder / "paper").glob(f"*.{kind}")) for kind in ("pdf", "csv", "tex")}
    assert [len(each) for each in files.values()] == [tags.count(tag) for tag in ("img", "table", "table")]
    for plot in files["pdf"]:
        assert b"/FontFile" in plot.read_bytes() and b"/Type3" not in plot.read_bytes()
    runs = rk.read_runs(folder / "r.runs.parquet")
    solved = pd.read_csv(folder / "paper/samples.csv").groupby("solver")["solved"].sum()
    assert solved.to_dict() == runs.groupby("solver")["solved"].sum().to_dict()


@pytest.mark.parametrize("name", ["r.html", "r.ipynb"])
@pytest.mark.slow
def test_no_path_is_given_away(folder, name):
    text = (folder / name).read_text("utf-8")
    assert not any(
        str(path) in text for path in (folder.parent, SHIPPED.parent, sys.prefix, "rtdkit-report-")
    )


def run_cells(notebook, monkeypatch, **parameters):
    """Execute the code in this process, and return its names and the text of all that it shows."""
    names, shown = {}, []

    def show(what, caption, save):
        legend = what.get_legend().get_texts() if what.get_legend() else []
        shown.extend([caption, *(text.get_text() for text in legend)])
        plt.close("all")

    monkeypatch.setattr(rtdkit.report, "show", show)
    for cell in nbformat.read(notebook, 4).cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
            names |= parameters
    return names, shown


@pytest.mark.slow
def test_the_kept_notebook_carries_on_after_a_move(folder, tmp_path, monkeypatch):
    nbformat.validate(nbformat.read(folder / "r.ipynb", 4))
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "moved"))
    names, shown = run_cells("r.ipynb", monkeypatch, instance="constant")
    pd.testing.assert_frame_equal(names["runs"], rk.read_runs(folder.parent / "runs.csv"))
    assert "The chance of success within a given cost on constant." in shown and set(ODD_NAMES[:2]) < set(
        shown
    )


@pytest.mark.parametrize(
    ("runs", "pictures"),
    [
        (one_run_each(), ["How many instances", "The two leading"]),
        (one_run_each().assign(solved=False), ["How many instances"]),
        (sample([np.inf] * 20, cutoff=100), ["The chance of success"]),
        (table(sample([1, 2, 3]), sample([4, 5, 6], "b", "y")), ["The chance of success"] * 2),
        (
            table(*(sample([p, 9], f"s:p={p}") for p in (1, 2, 3))),
            ["The cost ratio against p", "The chance of"],
        ),
        (sample([0] * 20), []),
        (sample([0] * 20).assign(solved=False), []),
    ],
)
def test_the_notebook_shows_what_little_can_be_said(runs, pictures, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rk.write_runs(runs, "runs.parquet")
    captions = [text for text in run_cells(SHIPPED, monkeypatch)[1] if text.endswith(".")]
    assert all(caption.startswith(start) for caption, start in zip(captions, pictures, strict=True))


def test_the_instance_drawn_is_not_the_easy_one_that_all_solve():
    costs = {("a", "easy"): 9, ("b", "easy"): 5, ("a", "hard"): 8, ("b", "hard"): np.inf}
    runs = table(*(sample(exponential(20) * cost, *key, cutoff=1e6) for key, cost in costs.items()))
    assert rtdkit.report.assess(runs).examples["instance"].tolist() == ["hard", "hard"]


@pytest.mark.slow
def test_a_failure_in_the_notebook_leaves_the_old_files_whole(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rk.write_runs(sample([np.nan] * 3), "runs.csv")
    for name in "report.html", "report.ipynb":
        Path(name).write_text("old")
    with pytest.raises(SystemExit, match="2"):
        main(["report", "runs.csv", "--notebook"])
    assert capsys.readouterr().err.startswith("rtdkit: error: every run crashed")
    assert {path.name: path.read_text() for path in tmp_path.glob("*report*")} == {
        "report.html": "old",
        "report.ipynb": "old",
    }


@pytest.mark.slow
def test_the_export_spares_the_input(cli):
    rk.write_runs(sample([0] * 20), "samples.csv")
    before = Path("samples.csv").read_bytes()
    assert "its own input" in cli("report samples.csv --export .", 2).err
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


def test_a_long_name_stays_inside_its_picture():
    ax = rk.plot.rtd(rk.RTD(range(1, 50), name=" ".join(f"--option-{i}=$x" for i in range(12))))
    rtdkit.report.show(ax, "caption")
    legend = ax.get_legend()
    assert legend.get_window_extent().x0 >= 0 and ax.get_position().width > 0.8
    assert legend.get_texts()[0].get_text().split() == [f"--option-{i}=$x" for i in range(12)]


def test_the_shipped_notebook_has_no_outputs():
    assert not any(cell.get("outputs") for cell in nbformat.read(SHIPPED, 4).cells)
