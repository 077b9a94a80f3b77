"""The notebooks as files, on users' instances, and under make. Their stored outputs are nbval's to check."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import chdir, suppress
from pathlib import Path

import matplotlib as mpl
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
UNSATISFIABLE = rk.CNF([[a, b, c] for a in (1, -1) for b in (2, -2) for c in (3, -3)])

sys.path.append(str(ROOT / "notebooks"))
from suite import choices, pitfall_claims, remedy_claims, verdicts  # noqa: E402


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def run(number, out, **parameters):
    """Run a notebook's cells in this process, which spares a kernel's start. Returns what it recorded."""
    names = {}
    with mpl.rc_context(), chdir(ROOT / "notebooks"), suppress(SystemExit):
        for cell in code_cells(LESSONS[number]):
            exec(cell.source, names)
            if "parameters" in cell.metadata.get("tags", []):
                names |= parameters | {"out": str(out)}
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
    assert {"instances", "runs", "cutoff", "seed", "out"} <= set(
        re.findall(r"(?m)^(\w+) = ", cells[0].source)
    )
    assert max(len(cell.source.splitlines()) for cell in cells) <= 17
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1)), "run make refresh"
    assert {output.output_type for cell in cells for output in cell.outputs} <= {
        "display_data",
        "execute_result",
    }
    assert not re.search(
        r'papermill"|widget-(state|view)|\d{4}-\d\d-\d\dT|/home/|/Users/|site-packages', text
    )
    assert str(ROOT) + os.sep not in text and len(text) < 150_000
    assert set(re.findall(r"\brk\.(\w+)", text)) <= set(rk.__all__)
    for link in re.findall(r"\]\(([\w-]*[./][\w./-]*)\)", text):
        assert (path.parent / link).exists()
    assert path == LESSONS["00"] or path.name in LESSONS["00"].read_text("utf-8")


@pytest.mark.parametrize("number", ["01", "02", "03", "04", "05", "06", "07"])
class TestOnUsersFiles:
    def test_small_folder_and_other_solvers(self, number, folders, tmp_path):
        solvers = {"solver": "walksat", "rival": "walksat:noise=0.2", "others": [], "tuning_runs": 20}
        record = run(number, tmp_path, instances=str(folders[0]), runs=60, cutoff=3000, **solvers)
        assert record["claims"]
        assert not re.search(r"\b(nan|inf)\b", json.dumps(record))

    def test_too_hard_instances_end_the_lesson(self, number, folders, tmp_path, monkeypatch):
        monkeypatch.setattr(choices, "PILOT_CUTOFF", 100)
        solvers = {"solver": "walksat", "rival": "walksat:noise=0.2"}
        record = run(number, tmp_path, instances=str(folders[1]), runs=20, cutoff=100, **solvers)
        assert not record["claims"] and "solved 0 of 20 runs" in record["setting"]


def test_one_file_is_no_test_set(folders, tmp_path):
    record = run("04", tmp_path, instances=str(folders[0] / "a|$0$.cnf"), runs=50)
    assert "one instance is no test set" in record["setting"]


def test_medians_on_satlib_agree_with_ubcsat(shared, tmp_path):
    run("04", tmp_path, instances=str(shared / "satlib" / "uf100-430"))
    reference = pd.read_csv(shared / "reference" / "ubcsat-uf100-medians.csv")
    both = pd.read_csv(tmp_path / "fig3.csv").merge(reference, on="instance")
    # Both medians come from 1,000 runs, so their difference has √2 times our standard error.
    error = np.log(both["high"] / both["low"]) / (2 * 1.96) * np.sqrt(2)
    z = np.log(both["median"] / both["median_steps"]) / error
    assert len(z) == 100 and abs(z.mean()) < 0.35 and z.abs().max() < 4.5
    assert (z**2).sum() < stats.chi2.ppf(0.999, 100)


def test_hardest_first_leaves_out_what_the_cutoff_hides(folders, monkeypatch):
    monkeypatch.setattr(choices, "PILOT_CUTOFF", 2000)
    ranked = choices.hardest_first(str(folders[0]), cutoff=2000, seed=1)
    medians = [choices.measured(choices.PILOT, cnf, runs=200, seed=2).median for cnf in ranked]
    assert len(ranked) == 3 and medians == sorted(medians, reverse=True)


def test_settings_vary_only_what_is_left_open():
    assert choices.settings("gwsat", [0.5, 0.1]) == {"wp=0.1": "gwsat:wp=0.1", "wp=0.5": "gwsat:wp=0.5"}
    assert list(choices.settings("gwsat:wp=0.3").values()) == ["gwsat:wp=0.3"]
    assert list(choices.settings("hsat").values()) == ["hsat"]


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
def test_make_rebuilds_only_what_is_out_of_date(folders, tmp_path):
    instances, out = shutil.copytree(folders[0], tmp_path / "it's mine"), tmp_path / "out"
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))
    }

    def make(*arguments):
        options = [f"BIN={Path(sys.executable).parent}", "VENV=", f"OUT={out}", f"INSTANCES={instances}"]
        command = ["make", "fig3", *options, "RUNS=30", "CUTOFF=1e3", *arguments]
        return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)

    assert (built := make()).returncode == 0, built.stderr
    runs = rk.read_runs(out / "runs" / "04-test-set.parquet")
    assert len(runs) == 4 * 30 and set(runs["cutoff"]) == {1000}
    assert make("--question").returncode == 0
    assert make("--question", "SEED=2").returncode == 1
    assert make("--question", "--what-if=rtdkit/sat/solvers.py").returncode == 1
    (instances / "unsat.cnf").rename(tmp_path / "unsat.cnf")
    assert make("--question").returncode == 1
    (tmp_path / "unsat.cnf").rename(instances / "unsat.cnf")
    assert make("--question").returncode == 0
    (out / "fig4.pdf").unlink()
    assert make("--question").returncode == 1
    assert "no notebook has a parameter 'rnus'" in make("PARAMS=rnus=5").stderr
