"""The notebooks as files, on users' instances, and under make. Their stored outputs are nbval's to check."""

import ast
import json
import os
import random
import re
import shutil
import subprocess
import sys
from contextlib import chdir, suppress
from functools import partial
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rtdkit as rk

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
LESSONS = {path.stem[:2]: path for path in NOTEBOOKS}
FIGURES = {"01": ["fig1"], "03": ["fig2"], "04": ["fig3", "fig4"], "05": ["fig5", "fig6"], "06": ["fig7"]}
PAPER = ["01", "02", "03", "04", "05", "06", "07"]
RELEASED = {
    "00": "solvers",
    "01": "solver others count tuning_runs",
    "02": "solver rival",
    "03": "solver rival",
    "04": "solver",
    "05": "solver values count",
    "06": "solver rival count",
    "07": "solver rival processors",
    "08": "solver budget",
    "09": "queens solver results",
}
RELEASED_LATER = {
    **dict.fromkeys(["01", "05"], "settings pilot_runs store"),
    **dict.fromkeys(["02", "03", "06", "07"], "pilot_runs store"),
    "08": "rival results",
    "10": "solvers instances runs new_runs cutoff cores seed",
    "11": "cities runs cutoff lengths seed",
}
UNSATISFIABLE = rk.CNF([[a, b, c] for a in (1, -1) for b in (2, -2) for c in (3, -3)])

sys.path.append(str(ROOT / "notebooks"))
from explorer import Explorer  # noqa: E402
from suite import arguments, choices, pitfall_claims, remedy_claims, verdicts  # noqa: E402


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def execute(number, folder, **parameters):
    """Run a notebook's cells in this process, which spares a kernel's start. Returns its variables."""
    names = {"__name__": "__main__"}
    with (
        mpl.rc_context(),
        pd.option_context("display.float_format", None),
        chdir(folder),
        suppress(SystemExit),
    ):
        for cell in code_cells(LESSONS[number]):
            exec(cell.source, names)
            plt.close("all")
            if "parameters" in cell.metadata.get("tags", []):
                names |= parameters
    return names


def run(number, out, **parameters):
    """Run one of the paper's notebooks, and return the verdicts that it recorded."""
    execute(number, ROOT / "notebooks", out=str(out), **parameters)
    for figure in FIGURES.get(number, []):
        assert (out / f"{figure}.png").stat().st_size and (out / f"{figure}.pdf").stat().st_size
        assert len(pd.read_csv(out / f"{figure}.csv"))
    return json.loads((out / "claims" / f"{LESSONS[number].stem}.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """A folder with three easy formulas and one that no run solves, and a folder with only the latter."""
    mixed, hopeless = tmp_path_factory.mktemp("my $formulas"), tmp_path_factory.mktemp("hopeless")
    for index, cnf in enumerate(rk.random_ksat(40, 170, count=3, seed=1)):
        rk.write_cnf(cnf, mixed / f"a|${index}$.cnf")
    for path in mixed / "unsat.cnf", hopeless / "one.cnf", hopeless / "two.cnf":
        rk.write_cnf(UNSATISFIABLE, path)
    return mixed, hopeless


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_is_short_executed_and_clean(path):
    text, cells = path.read_text("utf-8"), code_cells(path)
    assert cells[0].metadata.get("tags") == ["parameters"]
    assert max(len(cell.source.splitlines()) for cell in cells) <= 20
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1)), "run make refresh"
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [output for output in outputs if "ename" in output or output.get("name") == "stderr"]
    assert not re.search(
        r'papermill"|widget-(state|view)|\d{4}-\d\d-\d\dT|/home/|/Users/|site-packages', text
    )
    assert str(ROOT) + os.sep not in text and len(text) < 150_000
    assert set(re.findall(r"\brk\.(\w+)", text)) <= set(rk.__all__)
    for link in re.findall(r"\]\(([\w-]*[./][\w./-]*)\)", text):
        assert (path.parent / link).exists()
    drawing = [cell for cell in cells if any("image/png" in each.get("data", {}) for each in cell.outputs)]
    assert all(cell.metadata.get("alt") for cell in drawing)
    assert path == LESSONS["00"] or path.name in LESSONS["00"].read_text("utf-8")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_has_one_title_and_skips_no_heading_level(path):
    text = "\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown")
    levels = [len(marks) for marks in re.findall("(?m)^(#+) ", text)]
    assert levels[0] == 1 and 1 not in levels[1:] and max(np.diff(levels), default=0) <= 1


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_imports_nothing_private_and_nests_no_comprehension(path):
    source = "\n".join(cell.source for cell in code_cells(path))
    assert not re.search(r"from rtdkit|import rtdkit\.", source)
    for node in ast.walk(ast.parse(source)):
        if hasattr(node, "generators"):
            assert sum(isinstance(part, ast.comprehension) for part in ast.walk(node)) == 1, ast.unparse(node)


@pytest.mark.parametrize("number", sorted(RELEASED | RELEASED_LATER))
def test_released_parameters_stay(number):
    first = f"instances runs cutoff seed out {RELEASED[number]}" if number in RELEASED else ""
    names = re.findall(r"(?m)^(\w+) = ", code_cells(LESSONS[number])[0].source)
    assert {*first.split(), *RELEASED_LATER.get(number, "").split()} <= set(names)


@pytest.mark.parametrize("number", LESSONS)
def test_lessons_import_little_from_suite(number):
    source = "\n".join(cell.source for cell in code_cells(LESSONS[number]))
    imported = re.findall(r"(?m)^(?:from suite\S* import|import suite)(.*)", source)
    assert len(",".join(imported).split(",")) <= 5 if number < "09" else not imported


@pytest.mark.parametrize("number", [number for number in LESSONS if number >= "09"])
@pytest.mark.slow
def test_notebook_runs_in_any_folder(number, tmp_path, monkeypatch):
    for module in "suite", "explorer":
        monkeypatch.setitem(sys.modules, module, None)  # importing it fails
    execute(number, tmp_path, runs=20, out="out", count=5, sizes=[20, 30, 45], tuning_runs=20)
    if number == "09":
        assert {file.name for file in tmp_path.glob("out/queens.*")} == {
            "queens.png",
            "queens.pdf",
            "queens.csv",
        }
        assert len(rk.read_runs(tmp_path / "out" / "runs" / "09-your-own-algorithm.parquet")) == 20


def dice(sides, seed, cutoff, warm_up=0.002):
    """A solver whose costs are no whole numbers, and mostly below 1."""
    return warm_up + random.Random(seed).expovariate(1000 / sides), True


@pytest.mark.parametrize("number", PAPER)
@pytest.mark.slow
class TestWithUsersOwn:
    def test_folder_and_other_solvers(self, number, folders, tmp_path):
        solvers = {"solver": "walksat", "rival": "walksat:noise=0.2", "others": [], "tuning_runs": 20}
        record = run(number, tmp_path, instances=str(folders[0]), runs=60, cutoff=3000, **solvers)
        assert record["claims"]
        assert not re.search(r"\b(nan|inf)\b", json.dumps(record))

    def test_function_and_instances_that_are_no_files(self, number, tmp_path):
        solver = rk.Function(dice, unit="litres")
        settings = [rk.Function(partial(dice, warm_up=cost), unit="litres") for cost in (0.02, 0.001, 0.01)]
        sizes = {"runs": 60, "pilot_runs": 20, "tuning_runs": 20, "count": 1, "cutoff": 0.9}
        record = run(number, tmp_path, solver=solver, settings=settings, instances=[6, 20], **sizes)
        assert record["claims"] and "dice" in record["setting"] + json.dumps(record["claims"])
        assert not re.search(r"\b(nan|inf|walksat)\b|\d steps", json.dumps(record))

    def test_too_hard_instances_end_the_lesson(self, number, folders, tmp_path):
        solvers = {"solver": "walksat", "rival": "walksat:noise=0.2"}
        record = run(number, tmp_path, instances=str(folders[1]), runs=20, cutoff=100, **solvers)
        assert not record["claims"] and "solved 0 of 20 runs" in record["setting"]


@pytest.mark.slow
def test_a_low_cutoff_does_not_change_the_hardest_instance(tmp_path):
    instances = {
        number: rk.read_cnf(ROOT / f"data/rand3-100-430/rand3-100-430-s1-{number}.cnf.xz")
        for number in ("044", "093")  # their medians are about 200 and 25,000 steps
    }
    assert (
        "on 093" in run("02", tmp_path, instances=instances, runs=200, pilot_runs=20, cutoff=5000)["setting"]
    )


@pytest.mark.slow
def test_released_series_stay_in_the_data_of_notebook_6(folders, tmp_path):
    run("06", tmp_path, instances=str(folders[0]), solver="walksat", rival="walksat:noise=0.2", runs=60)
    combination, fig7 = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("combination", "fig7"))
    assert list(combination) == list(fig7) == ["series", "cost (steps)", "success probability"]
    assert set(combination["series"]) == {
        "A restarted",
        "B",
        "combination, measured",
        "combination, predicted",
    }
    released = {
        "walksat:noise=0.5",
        "walksat:noise=0.2",
        "restarted",
        "envelope",
        "s₁",
        "s₂",
        "cutoff",
        "B's",
    }
    assert released <= {series.split()[0] for series in fig7["series"]}


@pytest.mark.slow
def test_the_race_of_notebook_5_leaves_out_only_what_no_claim_uses(folders, tmp_path):
    options = {"runs": 100, "cutoff": 3000, "seed": 1}
    noises = [0, 0.001, 0.002, 0.5, 0.9]
    names = execute("05", tmp_path, solver="walksat", values=noises, instances=str(folders[0]), **options)
    in_full = [
        rk.rtds(
            rk.measure([rk.WalkSAT(noise=noise) for noise in noises], names["instances"][name], **options)
        )
        for name in names["sweeps"]
    ]
    assert min(map(len, names["sweeps"].values())) < len(noises)
    for rule in remedy_claims.above_optimum, remedy_claims.below_optimum:
        assert rule(names["sweeps"].values()) == rule(in_full)


def test_settings_of_a_solver():
    assert list(choices.settings_of("probsat", values=[3, 2, 3])) == [rk.ProbSAT(cb=cb).name for cb in (2, 3)]
    assert len(choices.settings_of("gwsat")) == 7
    assert list(choices.settings_of("gwsat:wp=0.1")) == ["gwsat:wp=0.1"]
    assert list(choices.settings_of("gwsat", ["hsat", rk.Function(dice)])) == ["hsat", "dice"]


@pytest.mark.slow
def test_one_file_is_no_test_set(folders, tmp_path):
    record = run("04", tmp_path, instances=str(folders[0] / "a|$0$.cnf"), runs=50)
    assert "one instance is no test set" in record["setting"]


@pytest.mark.slow
def test_medians_on_satlib_agree_with_ubcsat(shared, tmp_path):
    run("04", tmp_path, instances=str(shared / "satlib" / "uf100-430"))
    reference = pd.read_csv(shared / "reference" / "ubcsat-uf100-medians.csv")
    both = pd.read_csv(tmp_path / "fig3.csv").merge(reference, on="instance")
    # Both medians come from 1,000 runs, so their difference has √2 times our standard error.
    error = np.log(both["high"] / both["low"]) / (2 * 1.96) * np.sqrt(2)
    z = np.log(both["median"] / both["median_steps"]) / error
    assert len(z) == 100 and abs(z.mean()) < 0.35 and z.abs().max() < 4.5
    assert (z**2).sum() < stats.chi2.ppf(0.999, 100)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("others", "probsat", ["probsat"]),
        ("others", "[]", []),
        ("others", "['probsat', 'hsat']", ["probsat", "hsat"]),
        ("others", "hsat,novelty+:noise=0.4,wp=0.01,gsat", ["hsat", "novelty+:noise=0.4,wp=0.01", "gsat"]),
        ("values", "0.3", [0.3]),
        ("values", "[0.1,0.3]", [0.1, 0.3]),
        ("values", "None", None),
        ("rival", "novelty+:noise=0.4,wp=0.01", "novelty+:noise=0.4,wp=0.01"),
        ("instances", "8,12", (8, 12)),
        ("cutoff", "1e7", 10_000_000),
    ],
)
def test_makes_parameters_become_values(name, text, value):
    assert arguments.source(name, text) == repr(value)


def test_a_template_becomes_a_program():
    solver = eval(arguments.source("solver", "echo {instance} {seed}"))
    assert isinstance(solver, rk.Command) and solver.name == "echo {instance} {seed}"


@pytest.mark.slow
def test_explorer_overlays_a_solver_and_opens_a_table(folders, tmp_path):
    explorer = Explorer(
        "walksat", None, folders[0], None, runs=50, cutoff=1000, budget=10**6, seed=1, out=None
    )
    (first, second), pictures = explorer.choices, {bytes(explorer.picture.value)}

    def shown(control, value):
        control.value = value
        pictures.add(bytes(explorer.picture.value))
        return explorer.findings.value

    assert "walksat:noise=0.2" in shown(first.setting, "noise=0.2")
    assert re.search("walksat:noise=0.2.*walksat:noise=0.5", shown(second.family, "walksat"))
    table = pd.DataFrame({"solver": [*"aaabbb"], "instance": [*"xxxxxy"], "cost": [1, 2, 3, 70, 90, 5]})
    rk.write_runs(rk.read_runs(table, solved="all"), tmp_path / "runs.csv")
    assert re.search("of a is 2 .*of b is 70 ", shown(explorer.table, str(tmp_path / "runs.csv")))
    assert len(pictures) == 4
    assert "no run of a on y" in shown(explorer.instance, "y")
    assert "typo.csv" in shown(explorer.table, "typo.csv")
    assert "walksat:noise=0.5" in shown(explorer.table, "")


def ideal(median, alpha=1.0, shift=0):
    """A thousand runs at the quantiles of a Weibull distribution."""
    return rk.RTD(shift + median * (-np.log2((np.arange(1000) + 0.5) / 1000)) ** (1 / alpha))


def test_rules_tell_true_claims_from_false_ones():
    def judged(rtd):
        claims = pitfall_claims.exponential(rk.fit(rtd, "exponential")), pitfall_claims.deviation(rtd)
        return {claim.verdict for claim in claims}

    assert judged(ideal(1000)) == {"reproduced"}
    assert judged(ideal(1000, 0.4)) == {"not reproduced"}
    assert remedy_claims.hill_climb([ideal(100, shift=40)]).verdict == "reproduced"
    assert remedy_claims.hill_climb([ideal(100)]).verdict == "not reproduced"
    assert remedy_claims.hill_climb([]).verdict == "not tested"
    assert remedy_claims.onsets(ideal(100, shift=40), ideal(100)).verdict == "partly"


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [((3000, 0.6), (3000, 1), "reproduced"), ((3000, 1), (3000, 0.6), "not reproduced")],
)
def test_rules_of_the_sweep(low, high, verdict):
    sweeps = [{"low": ideal(*low), "best": ideal(1000, 1.001), "high": ideal(*high)}]
    claims = remedy_claims.above_optimum(sweeps) + remedy_claims.below_optimum(sweeps)
    assert [claim.verdict for claim in claims] == [verdict] * 5


def test_size_and_share_rules():
    sizes = [(190, True), (210, True), (100, False)]
    shares = [[True] * held + [False] * (10 - held) for held in (8, 5, 4)]
    expected = ["reproduced", "partly", "not reproduced"]
    assert [verdicts.by_size("", 100, value, "", shown, "").verdict for value, shown in sizes] == expected
    assert [verdicts.by_share("", "", holds, "", str).verdict for holds in shares] == expected


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.slow
def test_make_runs_an_own_solver_and_rebuilds_only_what_is_out_of_date(tmp_path):
    instances, out = tmp_path / "it's mine", tmp_path / "out"
    instances.mkdir()
    for size in 10, 20, 40, 80:
        (instances / f"{size}.txt").write_text("x" * size)
    (own := tmp_path / "mine.py").write_text(
        "import random\nguess = lambda file, *_: (random.randint(1, file.stat().st_size), True)\n"
    )
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))
    }

    def make(*arguments):
        options = [f"BIN={Path(sys.executable).parent}", "VENV=", f"OUT={out}", f"INSTANCES={instances}"]
        command = ["make", "fig3", *options, f"SOLVER={own}:guess", "RUNS=30", "CUTOFF=1e3", *arguments]
        return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)

    assert (built := make()).returncode == 0, built.stderr
    assert re.search(r"04-test-set: done in \d+ s", built.stdout)
    runs = rk.read_runs(out / "runs" / "04-test-set.parquet")
    assert len(runs) == 4 * 30 and set(runs["cutoff"]) == {1000} and set(runs["solver"]) == {"lambda"}
    assert make("--question").returncode == 0
    assert make("--question", "SEED=2").returncode == 1
    assert make("--question", "--what-if=rtdkit/sat/solvers.py").returncode == 1
    (instances / "10.txt").rename(tmp_path / "10.txt")
    assert make("--question").returncode == 1
    (tmp_path / "10.txt").rename(instances / "10.txt")
    code = own.read_text()
    own.write_text(code + "# edited")
    assert make("--question").returncode == 1
    own.write_text(code)
    assert make("--question").returncode == 0
    (out / "fig4.pdf").unlink()
    assert make("--question").returncode == 1
    assert "no notebook has a parameter 'rnus'" in make("PARAMS=rnus=5").stderr


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize(
    ("choice", "together"),
    [("SOLVER=probsat", True), ("SOLVER=./mine {instance}", False), ("PARAMS=rival=mine.py:search", False)],
)
def test_notebooks_run_side_by_side_unless_a_solver_may_be_timed(choice, together, tmp_path):
    environment = {"PATH": os.environ["PATH"], "LC_ALL": "C"}
    if subprocess.check_output(["make", "--version"], text=True).split()[2] < "4.3":
        pytest.skip("an older make may ignore --jobs in a makefile")
    (suite := tmp_path / "suite.sh").write_text("echo begin; sleep 0.5; echo end")
    command = ["make", "fig1", "fig2", "VENV=", f"SUITE=sh {suite}", f"OUT={tmp_path}", choice]
    output = subprocess.check_output(command, cwd=ROOT, env=environment, text=True)
    assert (re.findall("(?m)^(begin|end)$", output)[:2] == ["begin", "begin"]) == together
