import csv
import shutil
import subprocess

import pandas as pd
import pytest
from report.cases import ODD_NAMES, exponential, sample, table

from rtdkit.report import assess, show


def solvers(*names):
    return table(
        *(
            sample(exponential(40, 0.01 * 9 ** ((n + i) % len(names)), n), name, f"[{i}]", 1e5, "seconds")
            for n, name in enumerate(names)
            for i in range(len(names))
        )
    )


def test_any_name_has_a_column_of_its_own(tmp_path):
    names = ["noise", "noise_low", "noise_high", "instance"]
    tables = assess(solvers(*names)).tables
    assert sorted(tables["instances"].heading[1:]) == sorted(tables["budgets"].heading[1:]) == sorted(names)
    tables["instances"].save(tmp_path / "t")
    assert (tmp_path / "t.csv").read_text().startswith("instance,noise,noise_low,noise_high,instance\n")


def test_a_rounding_error_in_a_name_is_kept_only_in_the_data():
    found = assess(solvers(f"noise={0.1 * 6}", "b"))
    shown = found.to_text(full=True) + found._repr_html_()
    shown += "".join(each._repr_html_() for each in found.tables.values())
    assert "noise=0.6" in shown and "0.6000" not in shown and "noise=0.6000000000000001" in found.to_json()


@pytest.mark.parametrize(
    ("clock", "words"), [("cpu", "of CPU time"), ("wall", "of elapsed time"), (None, "is not recorded")]
)
def test_the_set_up_says_which_clock_timed_the_runs(clock, words):
    runs = solvers("a")
    if clock:
        program = {"name": "a", "cost": clock, "command": ["a", "-q", "{instance}"]}
        runs.attrs["setup"] = [{"solvers": [{"solvers": [program]}], "machines": [{"cpu": "Z80"}]}]
    facts = dict(assess(runs).tables["setup"].rows)
    assert facts["cost"].endswith(words)
    assert (facts.get("a"), facts["machine"][:3]) == (("a -q {instance}", "Z80") if clock else (None, "not"))


def test_no_exported_cell_is_a_formula(tmp_path):
    for name, each in assess(solvers("=1+1", "@a", "b;-2")).tables.items():
        each.save(tmp_path / name)
    show(pd.DataFrame({"+x": ["=2", -3]}), "mixed", save=tmp_path / "mixed")
    assert (tmp_path / "mixed.csv").read_text() == "'+x\n'=2\n-3\n"
    for file in tmp_path.glob("*.csv"):
        cells = [cell for row in csv.reader(file.read_text("utf-8-sig").splitlines()) for cell in row]
        assert not any(cell.startswith(("=", "@")) or ";-" in cell for cell in cells), file.name
    assert "'=1+1" in (tmp_path / "scoreboard.csv").read_text()


def test_the_latex_has_our_own_signs_and_one_notation_in_a_column(tmp_path):
    runs = table(sample([9041] * 3, "a ≤ 1"), sample([45_000] * 3, "b"))
    assess(runs).tables["scoreboard"].save(tmp_path / "t")
    latex = (tmp_path / "t.tex").read_text()
    assert r"a $\le$ 1 & 100\% & 9,041 &" in latex and "& 45,000 &" in latex and "U+" not in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.slow
def test_the_latex_compiles_with_no_package(tmp_path):
    names = [*ODD_NAMES, "*a_b 5% #1 ~^\\ --flag", 'α=β χ² Ω ż é ą "q" \x1b', "≤ ≥"]
    for name, each in assess(solvers(*names)).tables.items():
        each.save(tmp_path / name)
    show(pd.DataFrame({"x": range(2000)}), "long\nand broken", save=tmp_path / "long")
    inputs = "\n\n".join(rf"\input{{{file.name}}}" for file in tmp_path.glob("*.tex"))
    (tmp_path / "all.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{inputs}\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-interaction=batchmode", "all.tex"], cwd=tmp_path, capture_output=True
    )
    log = (tmp_path / "all.log").read_text(errors="replace")
    assert done.returncode == 0 and "Missing character" not in log, log


def test_every_table_lists_the_solvers_in_the_order_of_the_scoreboard():
    means = {"slow": 900, "quick": 10, "middling": 100}
    runs = table(*(sample(exponential(20, mean), name, i) for name, mean in means.items() for i in "xy"))
    tables, order = assess(runs).tables, ["quick", "middling", "slow"]
    for name in "scoreboard", "means", "costs", "gains":
        assert [row[0] for row in tables[name].rows[:3]] == order
    assert tables["instances"].heading[1:] == [row[1] for row in tables["samples"].rows[:3]] == order
    assert set(tables["pairs"].rows[0][:2]) == {"quick", "middling"}


def test_the_commands_keep_the_readings_warnings_with_flags(shared, cli):
    text = cli(f"summary {shared}/cases/own-files/final-quality.csv --full").out
    assert "--solved" in text and "solved=" not in text
