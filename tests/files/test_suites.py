"""The logs of IOHprofiler and COCO: public ones, and ones that their own packages write here."""

import contextlib
import json
import math
import shutil
import zipfile
from types import SimpleNamespace

import cocoex
import ioh
import numpy as np
import pytest
from files.tables import brief, quietly

import rtdkit as rk


def expected_running_time(runs, target):
    """Straight from the values that each run evaluated."""
    hits = [np.flatnonzero(np.asarray(values) <= target) for values in runs]
    spent = sum(hit[0] + 1 if len(hit) else len(values) for hit, values in zip(hits, runs, strict=True))
    successes = sum(len(hit) > 0 for hit in hits)
    return spent / successes if successes else math.inf


def means(traces, target):
    return {pair: rtd.mean for pair, rtd in rk.rtds(rk.to_target(traces, target)).items()}


def test_the_public_json_logs_give_the_reference_times(shared):
    traces = rk.read_traces(shared / "public/ioh-json")
    for target, climber, random in (0.001, 2696.0, math.inf), (0.1, 33.067, 358.0):
        found = means(traces, target)
        assert found["HillClimber", "f1 Sphere 2D"] == pytest.approx(climber, abs=5e-4)
        assert found["RandomSearch", "f1 Sphere 2D"] == random
    assert "count as its runs" in traces.attrs["reading"]["notes"][0]


def test_an_old_index_that_names_no_direction_is_asked_for_one(shared):
    folder = shared / "public/ioh-info"
    with pytest.raises(rk.InputError, match=r"do not say whether .* maximised; the best values rise"):
        rk.read_traces(folder)
    with pytest.raises(rk.InputError, match="pass maximize=True"):
        rk.read_traces(folder, maximize=False)
    runs = rk.to_target(rk.read_traces(folder, maximize=True), 100)
    assert (len(runs), runs["solved"].all(), runs["cost"][0], set(runs["cutoff"])) == (10, True, 664, {5000})


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_an_archive_reads_as_its_folder_does(shared, kind, tmp_path):
    folder = shared / "public/ioh-json"
    archive = shutil.make_archive(tmp_path / "packed/logs", kind, folder)
    assert rk.read_traces(archive).equals(rk.read_traces(folder))
    assert rk.read_traces(tmp_path / "packed").equals(rk.read_traces(folder))
    for source in archive, folder, folder / "HC/IOHprofiler_f1_Sphere.json":
        with pytest.raises(rk.InputError, match="holds an optimiser's traces"):
            rk.read_runs(source)


def test_a_folder_beside_its_archive_counts_once(shared, tmp_path):
    folder = shutil.copytree(shared / "public/ioh-json", tmp_path / "logs", copy_function=shutil.copyfile)
    shutil.make_archive(folder, "zip", folder)
    assert rk.read_traces(tmp_path).equals(rk.read_traces(folder))


def test_an_infeasible_value_is_not_taken_for_the_best(tmp_path):
    positive = ioh.RealConstraint(
        lambda x: max(0, -x[0]), weight=100, enforced=ioh.ConstraintEnforcement.SOFT
    )
    problem = ioh.wrap_problem(lambda x: x[0], "slope", dimension=1, lb=-5, ub=5, constraints=[positive])
    logger = ioh.logger.Analyzer(root=str(tmp_path))
    problem.attach_logger(logger)
    assert [problem([x]) for x in (3, 1, -2)] == [3, 1, 198]
    problem.reset()
    logger.close()
    with pytest.raises(rk.InputError, match="-2 beats the run's best value in the index, 1,"):
        rk.read_traces(tmp_path)


def log_with_ioh(root, problem_class=ioh.ProblemClass.BBOB, **naming):
    rng = np.random.default_rng(1)
    logger = ioh.logger.Analyzer(root=str(root), **naming)
    runs = []
    for instance in range(1, 9):
        problem = ioh.get_problem(1, instance, 2, problem_class)
        problem.attach_logger(logger)
        points = rng.uniform(-5, 5, (rng.integers(60, 120), 2))
        if problem_class == ioh.ProblemClass.PBO:
            points = (points > 0).astype(int)
        runs.append([problem(point) - problem.optimum.y for point in points])
        problem.reset()
    logger.close()
    return runs


def test_logs_of_the_ioh_package_give_the_times_of_what_was_evaluated(tmp_path):
    runs = log_with_ioh(tmp_path, algorithm_name="random")
    traces = rk.read_traces(tmp_path)
    for target in 10, 1, 0.3, 0.1:
        assert means(traces, target) == {("random", "f1 Sphere 2D"): expected_running_time(runs, target)}


def test_the_direction_of_the_ioh_package_is_followed(tmp_path):
    log_with_ioh(tmp_path, ioh.ProblemClass.PBO)
    assert rk.read_traces(tmp_path)["maximize"].all()
    with pytest.raises(rk.InputError, match=r"the files say that .* is maximised"):
        rk.read_traces(tmp_path, maximize=False)


def test_algorithms_of_one_name_or_of_none_are_not_pooled(tmp_path):
    for folder, remark in ("a", "mu=1"), ("b", "mu=5"):
        log_with_ioh(tmp_path, folder_name=folder, algorithm_name="es", algorithm_info=remark)
        log_with_ioh(tmp_path, folder_name=f"nameless-{folder}")
    assert set(rk.read_traces(tmp_path)["solver"]) == {"es (mu=1)", "es (mu=5)", "nameless-a", "nameless-b"}


def test_logs_of_the_coco_package_give_the_times_of_what_was_evaluated(tmp_path):
    rng = np.random.default_rng(2)
    runs = []
    with contextlib.chdir(tmp_path):
        observer = cocoex.Observer("bbob", "result_folder: logs algorithm_name: random")
        for problem in cocoex.Suite("bbob", "instances: 1-8", "dimensions: 2 function_indices: 1"):
            optimum = cocoex.BareProblem("bbob", 1, 2, problem.id_instance).best_value()
            problem.observe_with(observer)
            runs.append(
                [problem(point) - optimum for point in rng.uniform(-5, 5, (rng.integers(60, 120), 2))]
            )
            problem.free()
    traces = rk.read_traces(tmp_path)
    for target in 10, 1, 10**-0.6, 0.1:
        assert means(traces, target) == {("random", "f1 2D"): expected_running_time(runs, target)}
    np.testing.assert_allclose(traces.groupby("run")["value"].min(), list(map(min, runs)), rtol=1e-8)


OLD_HEADER = "% function evaluation | noise-free fitness - Fopt (7.9e+01) | best noise-free fitness - Fopt\n"


def old_coco(folder, listed="1:500|2e+00, 2:30|1e-09", runs=("1 9 9\n20 2 2\n", "1 8 8\n30 1e-9 1e-9\n")):
    (folder / "data_f3").mkdir()
    (folder / "data_f3/f3.dat").write_text("".join(OLD_HEADER + rows for rows in runs))
    index = f"funcId = 3, DIM = 5, Precision = 1e-08, algId = 'a, b'\n% remark\ndata_f3\\f3.dat, {listed}"
    (folder / "f3.info").write_text(index)
    return folder


def test_an_old_coco_run_is_as_long_as_its_index_says(tmp_path):
    assert means(rk.read_traces(old_coco(tmp_path) / "f3.info"), 1) == {("a, b", "f3 5D"): 530}


def test_a_log_that_has_lost_its_index_is_named(tmp_path):
    shutil.copy(old_coco(tmp_path) / "data_f3/f3.dat", tmp_path / "f4.dat")
    with pytest.warns(rk.RtdkitWarning, match="no index lists 'f4.dat'"):
        rk.read_traces(tmp_path)


@pytest.mark.parametrize("listed", ["1:500|2e+00", "1:500|2e+00, 2"])
@pytest.mark.parametrize("end", ["", "30 1e", "30 0 0"])
def test_an_interrupted_run_stays_as_a_crash(listed, end, tmp_path):
    folder = old_coco(tmp_path, listed, ["1 9 9 7\n", "1 8 8 7\n20 2 2 7\n" + end])
    with pytest.warns(rk.RtdkitWarning, match="never closed counts as a crash"):
        runs = rk.to_target(rk.read_traces(folder), 1)
    assert brief(runs) == "500+ 20!"


def test_infinity_as_an_old_c_library_spells_it(tmp_path):
    folder = old_coco(tmp_path, runs=["1 +1.#INF00e+000 +1.#INF00e+000\n20 2 2\n", "1 -1.#IND -1.#IND\n"])
    with pytest.warns(rk.RtdkitWarning, match="1.#INF"):
        assert brief(rk.to_target(rk.read_traces(folder), 5)) == "20 30+"


@pytest.mark.parametrize(("name", "inside"), [("a.zip", ""), ("a.zip", "../logs/"), ("download", "logs/")])
def test_a_zipped_folder_needs_no_target(name, inside, tmp_path, cli):
    files = [file for file in old_coco(tmp_path).rglob("*") if file.is_file()]
    with zipfile.ZipFile(name, "w") as archive:
        for file in files:
            archive.writestr(inside + file.relative_to(tmp_path).as_posix(), file.read_bytes())
    assert cli(f"summary {name}").out.startswith("Read 2 runs from COCO's logs")


def evaluate(problem, root, runs, prepare=lambda logger: None, **naming):
    logger = ioh.logger.Analyzer(root=str(root), **naming)
    prepare(logger)
    problem.attach_logger(logger)
    for points in runs:
        for point in points:
            problem(point)
        problem.reset()
    logger.close()


def test_a_run_without_a_feasible_point_is_unsolved_and_the_others_keep_their_lengths(tmp_path):
    problem = ioh.get_problem(1, 1, 2)
    problem.enforce_bounds(how=ioh.ConstraintEnforcement.HARD, weight=math.inf)
    evaluate(problem, tmp_path, [[[0, 0]] * 3, [[9, 9]] * 4, [[1, 1]] * 7, [[0, 0]] * 5])
    with pytest.warns(rk.RtdkitWarning, match="no feasible point"):
        traces = rk.read_traces(tmp_path)
    assert traces["length"].tolist() == [3, 7, 7, 5]
    assert brief(rk.to_target(traces, 1e9)) == "1 7+ 1 1"


@pytest.mark.parametrize("inverted", [False, True])
def test_logged_values_may_run_against_the_direction_of_the_index(inverted, tmp_path):
    problem = ioh.get_problem(1, 1, 2) if inverted else ioh.get_problem(1104, 1, 2, ioh.ProblemClass.CEC2013)
    if inverted:
        problem.invert()
    evaluate(problem, tmp_path, np.random.default_rng(0).uniform(-5, 5, (3, 30, 2)))
    (index,) = tmp_path.rglob("*.json")
    bests = [run["best"]["y"] for run in json.loads(index.read_text())["scenarios"][0]["runs"]]
    traces = rk.read_traces(tmp_path)
    assert traces.groupby("run")["value"].last().tolist() == pytest.approx(bests)
    assert len(traces) > 3


def test_an_index_with_nan_and_unescaped_quotes_is_intact(tmp_path):
    state = SimpleNamespace(sigma=math.nan, rate=-math.inf)
    name = 'the "best", nan, \\ one'
    watch = lambda logger: logger.add_run_attributes(state, ["sigma", "rate"])  # noqa: E731
    evaluate(
        ioh.get_problem(1, 1, 2), tmp_path, [[[0, 0]]], watch, algorithm_name=name, algorithm_info='a "b"'
    )
    assert rk.read_traces(tmp_path)["solver"].tolist() == [name]


@pytest.mark.parametrize(
    ("name", "target", "expected"),
    [
        ("ioh-infeasible-run", 100, "20+ 1 1"),
        ("ioh-cec2013", 5, "10 50+"),
        ("ioh-nan", 0.5, "47 7"),
        ("coco-interrupted", 0.01, "20 40 60!"),
    ],
)
def test_the_shared_cases(shared, name, target, expected):
    traces, _ = quietly(rk.read_traces, shared / "cases/known-formats" / name)
    assert brief(rk.to_target(traces, target)) == expected


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"runs": ["1 9 9\n"]}, "holds 1 run, but its index lists 2"),
        ({"runs": ["1 9 9\n", "1 8 8\n30 1e"]}, "line 5: '30 1e' is no whole row"),
        ({"runs": ["5 9 9\n1 8 8\n", "1 8 8\n"]}, "line 3: the evaluations run backwards"),
        ({"runs": ["1 9 9\n", "inf 8 8\n"]}, "line 4: 'inf 8 8' is no whole row"),
        ({"listed": "1:500|2, 2:x|1"}, "line 3: '2:x|1' is neither"),
        ({"listed": "1:500|2, 2:30|1, other.dat, 3:9|1"}, "its log other.dat is missing"),
    ],
)
def test_damaged_logs_are_refused_for_their_cause(damage, message, tmp_path):
    with pytest.raises(rk.InputError, match=message):
        rk.read_traces(old_coco(tmp_path, **damage))


def test_an_algorithm_that_always_arrived_does_not_lower_the_cutoff(tmp_path):
    for name in "slow", "quick":
        (tmp_path / name).mkdir()
    old_coco(tmp_path / "slow")
    index = old_coco(tmp_path / "quick", "1:7|0", ["7 0 0\n"]) / "f3.info"
    index.write_text(index.read_text().replace("a, b", "quick"))
    assert set(rk.read_traces(tmp_path)["cutoff"]) == {500}


def json_index(folder, algorithm, encoding="utf-8", number=int, **changes):
    """One run of an algorithm on f1 in 2 dimensions."""
    scenario = {"dimension": number(2), "path": f"{folder.name}.dat", "runs": [{"evals": 9}]}
    index = {"function_id": number(1), "maximization": False, "algorithm": {"name": algorithm}} | changes
    folder.mkdir()
    (folder / "f1.json").write_text(
        json.dumps(index | {"scenarios": [scenario]}, ensure_ascii=False), encoding
    )
    (folder / scenario["path"]).write_text("evaluations raw_y\n1 5\n")


@pytest.mark.parametrize("spelling", [{"number": float}, {"function_name": None}])
def test_an_index_that_was_saved_again_names_the_same_instance(spelling, tmp_path):
    json_index(tmp_path / "a", "a")
    json_index(tmp_path / "b", "b", **spelling)
    assert rk.read_traces(tmp_path)["instance"].tolist() == ["f1 2D", "f1 2D"]


def test_a_name_in_a_guessed_code_page_gets_a_warning(tmp_path):
    json_index(tmp_path / "unicode", "отжиг")
    assert rk.read_traces(tmp_path)["solver"].tolist() == ["отжиг"]
    json_index(tmp_path / "legacy", "отжиг", "cp1251")
    with pytest.warns(rk.RtdkitWarning, match="read as Windows-1252; if 'îòæèã' looks wrong"):
        rk.read_traces(tmp_path)


def test_the_code_page_of_an_index_can_be_named(tmp_path):
    json_index(tmp_path / "legacy", "отжиг", "cp1251")
    assert rk.read_traces(tmp_path, encoding="cp1251")["solver"].tolist() == ["отжиг"]
