"""Tracing programs, which tell by their own clocks when they printed."""

import math
import os
import shlex
import sys

import pytest
from experiment.toys import alive
from pandas.testing import assert_frame_equal

import rtdkit as rk

pytestmark = pytest.mark.skipif(os.name != "posix", reason="Command needs Linux or macOS")
VALUE = r"^o (\S+)"


def traced(scripts, cutoff=None, maximize=False, **keywords):
    """The trace table of one run of each shell script."""
    command = rk.Command("sh -c {instance} {seed}", **{"value": VALUE, "cost": "wall"} | keywords)
    traces = rk.trace(command, scripts, runs=1, cutoff=cutoff, maximize=maximize, workers=1)
    return traces.fillna({"error": ""}).set_index("instance")


def python(code):
    return shlex.join([sys.executable, "-ISc", code])  # -I ignores PYTHONUNBUFFERED


@pytest.mark.slow
def test_a_program_that_never_flushes_is_timed_as_it_prints():
    code = "import time; print('o 9'); time.sleep(0.5); print('o 7'); print('o 8'); time.sleep(99)"
    traces = traced({"x": python(code)}, cutoff=3)
    assert traces.value.tolist() == [9, 7] and set(traces.length) == {3} and set(traces.error) == {""}
    assert traces.cost.iloc[1] - traces.cost.iloc[0] > 0.25


@pytest.mark.parametrize("launch", ["exec {}", "{}; true"], ids=["itself", "a child"])
@pytest.mark.slow
def test_cpu_times_are_the_programs_own(launch):
    code = """if True:
        import time
        for step in 1, 2, 3:
            time.sleep(0.2)
            while time.process_time() < step * 0.05: pass
            print('o', time.process_time())
    """
    traces = traced({"x": launch.format(python(code))}, cutoff=9, maximize=True, cost="cpu")
    assert traces.cost.tolist() == pytest.approx(traces.value.tolist(), abs=0.03) and len(traces) == 3
    assert (traces.cost <= traces.length).all() and (traces.length < 0.3).all()


def test_every_way_to_end():
    scripts = {
        "optimum": "echo o 5; exit 30",
        "no newline": "printf 'o 5'",
        "colour": r"printf '\033[32mo 5\033[0m\n'",
        "stderr": "echo o 5 >&2",
        "nothing": "echo c 5",
        "crash": "echo o 5; echo oops >&2; exit 3",
        "cut off": "echo o 5; printf 'o 1'; kill -9 $$",
        "nan": "echo o 5; echo o nan; sleep 99",
        "text": "echo o 5; echo o five",
    }
    errors = {"crash": "exit code 3: oops", "cut off": "SIGKILL", "nan": "value nan", "text": "'five'"}
    traces = traced(scripts, cutoff=60)
    assert traces.value.dropna().to_dict() == dict.fromkeys(scripts.keys() - {"nothing"}, 5)
    assert list(traces.index) == list(scripts) and (traces.length < 60).all()
    for name, error in traces.error.items():
        assert errors[name] in error if name in errors else not error, name


@pytest.mark.slow
def test_a_hung_program_keeps_its_values():
    with pytest.warns(rk.RtdkitWarning, match="every run has an error"):
        traces = traced({"x": "echo o 5; sleep 99"}, cutoff=0.2, cost="cpu")
    assert traces.value.tolist() == [5] and "hung" in traces.error["x"] and traces.length["x"] < 0.2


def test_counts_date_the_values_and_end_the_run(tmp_path):
    scripts = {
        "endless": f"echo $$ > {tmp_path}/pid; i=0; while i=$((i + 4)); do echo o -$i at $i; done",
        "lines": "echo at 2; echo o 5; echo at 3; echo o 6; echo at 7",
        "backwards": "echo o 5 at 2; echo o 4 at 1",
        "undated": "echo o 5; echo at 2",
    }
    traces = traced(scripts, cutoff=10, cost=r"at (\d+)")
    rows = traces[["cost", "value", "length"]].dropna().to_numpy().tolist()
    assert rows == [[4, -4, 10], [8, -8, 10], [2, 5, 7], [2, 5, 2]]
    assert "from 2 to 1" in traces.error["backwards"] and "before any line" in traces.error["undated"]
    assert not alive((tmp_path / "pid").read_text())


@pytest.mark.slow
def test_an_answer_to_sigterm_counts_only_with_grace():
    polite = "trap 'echo o 3; exit 10' TERM; sleep 99 & wait"
    with pytest.warns(rk.RtdkitWarning, match="no value in 1 run.*only on SIGTERM, pass grace=1"):
        assert math.isnan(traced({"polite": polite}, cutoff=0.3).value["polite"])
    deaf = "trap '' TERM; echo o 5; sleep 1.2; echo o 1; sleep 99"
    traces = traced({"polite": polite, "wrapped": f"({polite}); true", "deaf": deaf}, cutoff=1, grace=1)
    assert traces.value.tolist() == [3, 3, 5] and traces.cost.tolist()[:2] == [1, 1]
    assert traces.error.tolist()[:2] == ["", ""] and "did not end" in traces.error["deaf"]


@pytest.mark.slow
def test_values_that_are_saved_up_get_a_warning():
    with pytest.warns(rk.RtdkitWarning, match="in 2 runs, all values came at the very end"):
        traced(dict.fromkeys("ab", "sleep 1; seq -f 'o %g' 9"), maximize=True)


def test_a_pattern_that_never_matches_is_doubted_before_the_end():
    command = rk.Command("sh -c {instance} {seed}", value="^value (.+)", cost="wall")
    with pytest.raises(
        rk.RtdkitWarning, match=r"no line may match '\^value \(\.\+\)'"
    ):  # warnings raise here
        rk.trace(command, {"quick": "echo o 1; sleep 0.02"}, runs=10**5, workers=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rk.Command("echo {seed}", value="^o .+"), "value must be a pattern with one group"),
        (lambda: rk.Command("echo {seed}", value="("), "value is not a regular expression"),
        (lambda: rk.Command("echo {seed}", grace=1), "grace is for a timed program with a value"),
        (lambda: rk.Command("echo {seed}", value=VALUE, grace=-1), "grace must be a number"),
        (lambda: rk.measure(rk.Command("echo {seed}", value=VALUE), 0), "value pattern.*rtdkit.trace"),
        (lambda: rk.trace(rk.Command("echo {seed}"), 0), "no values to trace; give it value="),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(rk.InputError, match=message):
        call()


def test_the_command_records_traces(cli):
    flags = r"--command 'echo at {cutoff} o {seed} {instance}' --name e --cost 'at (\d+)' --value 'o (\d+)'"
    printed = cli(f"run x {flags} --maximize --cutoff 5 --cutoff 9 --runs 3 --store kept --out t.csv").out
    traces = rk.read_traces("t.csv")
    assert_frame_equal(rk.read_traces("kept"), traces)
    assert traces.value.tolist() == traces.seed.tolist() and traces.cost.tolist() == [5, 5, 5, 9, 9, 9]
    worst, median, best = sorted(traces.seed[:3])
    assert f"e (cutoff 5) on x: best {best:,}, median {median:,}, worst {worst:,} in 3 runs" in printed
    assert "Wrote 6 traces to t.csv" in printed
    assert "leave out --solver" in cli(f"run x {flags} --solver walksat", 2).err
    cli(f"run x {flags} --restart 3 --cutoff 9 --runs 2 --out restarts.csv")
    restarts = rk.read_traces("restarts.csv")
    assert set(restarts.cost) <= {3, 6, 9} and set(restarts.length) == {9}
    assert "as --value" in cli("run x --solver walksat --maximize", 2).err
