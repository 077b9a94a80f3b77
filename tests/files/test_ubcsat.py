import pytest

import rtdkit as rk

SETTINGS = "#  -alg saps\n#  -runs 3\n#  -cutoff 90\n#  -find,-numsol 0\n#  -drestart 0\n#\n#  -rho 0.8\n"
OUT = SETTINGS + "# Output Columns: |run|found|steps|time|\n#\n 1 1 90 0.5\n 2 0 90 0.6\n 3 0 40 0.25\n"


def rtd(solved, runs):
    rows = "".join(f"{i / runs:.5f} {i}\n" for i in range(1, solved + 1))
    return "# Output Columns: |prob|steps|\n" + rows


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "report.txt").write_text(text)
        return rk.read_runs(tmp_path / "report.txt", **options)

    return read


def test_both_reference_reports_hold_the_same_runs(shared):
    out = rk.read_runs(shared / "reference" / "ubcsat-out.txt")
    solved_only = rk.read_runs(shared / "reference" / "ubcsat-rtd.txt", cutoff=30_000)
    assert (len(out), out["solved"].sum(), out["cost"].mean()) == (200, 150, 15493.49)  # UBCSAT's own figures
    assert out.loc[0, ["solver", "cutoff", "unit"]].tolist() == ["walksat:wp=0.55", 30_000, "steps"]
    columns = ["cost", "solved", "cutoff", "unit"]
    assert sorted(out[columns].to_numpy().tolist()) == solved_only[columns].to_numpy().tolist()


@pytest.mark.parametrize(
    "tail", ["", "\nRunsExecuted = 3\n", "#\n# Solution found\n\n 1 -2 3 4\n", rtd(1, 3)]
)
def test_the_default_report(read, tail):
    runs = read(OUT + tail)
    assert runs[["cost", "solved"]].to_numpy().tolist() == [[90, True], [90, False], [40, False]]
    assert runs.loc[0, ["solver", "instance", "cutoff"]].tolist() == ["saps:rho=0.8", "report", 90]


def test_the_cutoff_in_steps_does_not_apply_to_times(read):
    assert read(OUT, cost="time").loc[1, ["cost", "cutoff", "unit"]].tolist() == [
        0.6,
        float("inf"),
        "seconds",
    ]


@pytest.mark.parametrize(
    ("solved", "runs"), [(1, 1), (3, 7), (1, 300), (999, 1000), (200, 9973), (5000, 30_001)]
)
def test_unsolved_runs_are_recovered(read, solved, runs):
    table = read(rtd(solved, runs), cutoff=10**6)
    assert (len(table), table["solved"].sum()) == (runs, solved)
    assert (table["cost"][solved:] == 10**6).all()


@pytest.mark.parametrize("solved", [0, 1])
def test_the_number_of_runs_is_never_guessed(read, solved):
    with pytest.raises(rk.InputError, match="runs="):
        read(rtd(solved, 5000), cutoff=9)
    assert len(read(rtd(solved, 5000), cutoff=9, runs=5000)) == 5000


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (rtd(3, 7), {}, "only the 3 solved runs of 7.*cutoff="),
        (rtd(3, 7), {"runs": 8}, "fit 7 runs, not 8"),
        (rtd(3, 7).replace("0.28571 2\n", ""), {}, "rows are missing"),
        (rtd(3, 7).replace("0.28571", "x"), {}, "rows are missing"),
        (OUT + "RunsExecuted = 4", {}, "3 of 4 runs"),
        (OUT + " 4 1\n", {}, "line 13: expected 4 values"),
        (OUT * 2, {}, "one UBCSAT report"),
        (OUT.replace("found", "best"), {}, "'found'"),
    ],
)
def test_faults(read, text, options, message):
    with pytest.raises(rk.InputError, match=message):
        read(text, **options)


def test_other_comment_marks_and_commas(read):
    with_commas = (
        SETTINGS + "# Output Columns: |run|found|steps|\n#\nrun,found,steps\n1,1,90\n2,0,90\n3,0,40\n"
    )
    for text in (
        OUT.replace("#", "c"),
        OUT.replace("#", "//"),
        with_commas + "\nVariables,9\nRunsExecuted,3\n",
    ):
        assert read(text).equals(read(OUT))


def test_commas_without_any_comments(read):
    runs = read("run,found,steps\n1,1,70\n2,0,90\n\nVariables,9\nRunsExecuted,2\n")
    assert runs[["cost", "solved"]].to_numpy().tolist() == [[70, True], [90, False]]


def test_time_by_steps_is_in_seconds(read):
    for text, options in (OUT, {"cost": "timesteps"}), (OUT.replace("|steps|", "|best|"), {}):
        runs = read(text.replace("|time|", "|timesteps|"), **options)
        assert runs.loc[1, ["cost", "cutoff", "unit"]].tolist() == [0.6, float("inf"), "seconds"]


def test_runs_stopped_for_stagnating_warn(read):
    assert len(read("#  -noimprove 0\n" + OUT)) == 3
    with pytest.warns(rk.RtdkitWarning, match="-noimprove 100 .*overstate"):
        assert len(read("#  -noimprove 100\n" + OUT)) == 3


def test_a_report_that_ends_early_warns(read):
    with pytest.warns(rk.RtdkitWarning, match="3 of 5 runs"):
        read(OUT.replace("-runs 3", "-runs 5"))
