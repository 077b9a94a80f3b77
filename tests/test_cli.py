import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import rtdkit as rk

DATA = Path(__file__).resolve().parents[1] / "data/rand3-100-430"
CNF = shlex.quote(str(DATA / "rand3-100-430-s1-001.cnf.xz"))
COMMAND = [sys.executable, "-m", "rtdkit"]


def imported(*words):
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], *words], capture_output=True)
    assert done.returncode == 0
    return {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}


@pytest.mark.parametrize("command", ["", "generate", "run", "summary", "report"])
def test_help_has_an_example_and_loads_no_library(cli, command):
    assert f"rtdkit {command}" in cli(f"{command} --help").out.partition("Example:")[2]
    assert not {"numpy", "rich"} & imported(*command.split(), "--help")


def test_version(cli):
    assert cli("--version").out == f"rtdkit {rk.__version__}\n"


def test_the_help_names_every_solver(cli):
    choices = cli(f"run {CNF} --solver x", 2).err.partition("choose from: ")[2].strip().split(", ")
    unwrapped = "".join(cli("run --help").out.split())  # a line may break at a name's hyphen
    assert len(choices) >= 9 and all(choice in unwrapped for choice in choices)


def test_generate_makes_the_committed_files(cli):
    cli("generate --vars 100 --clauses 430 --count 3 --seed 1 --out new/set")
    made = rk.read_cnfs("new/set")
    assert len(made) == 3 and made == [rk.read_cnf(DATA / f"{cnf.name}.cnf.xz") for cnf in made]
    cli("generate --vars 5 --clauses 500 --k 2 --unfiltered --plain --out .")
    assert Path("rand2-5-500-s0-any-001.cnf").read_text().startswith("p cnf 5 500\n")


def test_run_equals_measure(cli):
    cli("generate --vars 20 --clauses 80 --count 2 --out set")
    line = "run set --solver walksat --solver walksat:noise=0.3 --runs 1e2 --cutoff 50 --seed 7 --workers 1"
    printed = cli(f"{line} --store kept --out runs.csv.gz").out
    runs = rk.measure(["walksat", "walksat:noise=0.3"], rk.read_cnfs("set"), runs=100, cutoff=50, seed=7)
    assert_frame_equal(rk.read_runs("runs.csv.gz"), runs)
    assert "walksat:noise=0.3 solves " in printed and "Wrote 400 runs" in printed
    assert json.loads(cli("summary kept --json").out)["runs"] == 400


def test_run_finds_the_reference_median(cli, shared):
    instance = shlex.quote(str(shared / "satlib/uf100-430/uf100-082.cnf"))
    printed = cli(f"run {instance} --solver walksat:noise=0.55 --cutoff 1e7 --seed 1 --out runs.parquet").out
    median = rk.RTD.from_runs(rk.read_runs("runs.parquet")).median
    assert median == pytest.approx(14_900, rel=0.15) and f"{median:,.0f} steps" in printed


@pytest.mark.parametrize(("flag", "strategy"), [("--restart", rk.Restarting), ("--luby", rk.Luby)])
def test_run_restarts(cli, flag, strategy):
    cli(f"run {CNF} --solver walksat {flag} 300 --runs 20 --out runs.parquet")
    expected = rk.measure(strategy("walksat", 300), shlex.split(CNF), runs=20)
    assert_frame_equal(rk.read_runs("runs.parquet"), expected)


@pytest.mark.parametrize("solved", ["0,5", "^good"])
def test_run_a_program_on_a_folder(cli, solved):
    Path("jobs").mkdir()
    for name, script in {"a; b": "good; exit 0", "c": "bad; exit 3", "d": "bad; exit 9"}.items():
        Path("jobs", name).write_text(f"echo n=12; echo {script}")
    options = rf"--cost 'n=(\d+)' --unit tries --solved {solved} --unsolved 3 --timeout 20 --name mine"
    printed = cli(
        f"run jobs --command 'sh {{instance}} {{seed}}' {options} --runs 1 --workers 1 --out r.csv"
    ).out
    runs = rk.read_runs("r.csv")
    assert runs.instance.tolist() == ["a; b", "c", "d"] and {*runs.solver, *runs.unit} == {"mine", "tries"}
    assert runs.solved.tolist() == [True, False, False] and runs.cost[:2].tolist() == [12, 12]
    assert "1 run crashed" in printed


@pytest.mark.slow
def test_run_on_a_scheduler(cli):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://", "processes": False}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, scheduler_kwargs=http, **local
    ) as cluster:
        cli(f"run {CNF} --solver walksat --runs 20 --scheduler {cluster.scheduler_address} --out r.csv")
        assert cluster.scheduler.n_tasks > 0
    assert_frame_equal(rk.read_runs("r.csv"), rk.measure("walksat", shlex.split(CNF), runs=20))


FILES = {
    "two.csv": "time,steps\n1,2\n3,4\n",
    "status.csv": "time,status\n1,ok\n9,x unit=5 y\n",
    "comma.txt": "1,234\n2,345\n",
    "short.cnf": "p cnf 3 5\n1 2 0\n",
    "page.html": "1\n2\n",
    "old.csv": "old",
}
ENDLESS = "--command 'sh -c \"touch started; sleep 60\" {seed}'"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("generate --vars 0 --clauses 5 --out set", "--vars must be"),
        ("generate --vars 10 --clauses 500 --out new/set", "or --unfiltered to keep"),
        ("generate --vars 10 --clauses 5 --out old.csv", "cannot write"),
        (f"run {CNF}", "give a --solver"),
        (f"run {CNF} --solver walksta --out old.csv", "did you mean 'walksat'"),
        (f"run {CNF} --solver walksat --runs many", "'--runs': 'many' is not a number"),
        (f"run {CNF} --solvers walksat", "--solver"),
        ("summary", "RUNS"),
        (f"run {CNF} --solver walksat --runs 0 --out old.csv", "--runs must be"),
        (f"run {CNF} --solver walksat --cost wall", "--cost is for a --command"),
        (f"run {CNF} --solver walksat --restart 5 --luby 5", "only one"),
        (f"run {CNF} --solver walksat --luby 0", "--luby must be"),
        (f"run {CNF} --solver walksat --workers 1 --scheduler x://y", "only one"),
        ("run missing.cnf --solver walksat", "missing.cnf: cannot read"),
        ("run short.cnf --solver walksat", "pass --allow-truncated"),
        (f"run x {ENDLESS} --out runs.xlsx", "unknown format"),
        (f"run x {ENDLESS} --out old.csv/runs.csv", "cannot write"),
        (f"run x {ENDLESS} --name a --name b", "one for each"),
        ("run x --command 'echo {seed} cutoff={cutoff}'", "echo {seed} cutoff={cutoff}: the template"),
        ("summary two.csv --cost ___", "fill in the blank after --cost"),
        ("summary two.csv missing.csv", "missing.csv: cannot read"),
        ("summary '{solver}.tsv'", "no file has this name or matches this pattern"),
        ("report two.csv --out old.csv", "end its name in .html"),
        ("report page.html --out ./page.html", "its own input"),
        ("report two.csv '*.html' --out page.html", "its own input"),
        ("report two.csv --cost time --export old.csv", "cannot write"),
        ("report two.csv --cost time --cores 0", "--cores must be"),
        ("summary two.csv --cost time --cores 1.5", "--cores must be"),
    ],
)
def test_bad_input_gets_one_line_and_harms_nothing(cli, line, words):
    for name, text in FILES.items():
        Path(name).write_text(text)
    out, err = cli(line, 2)
    assert not out and err.startswith("rtdkit: error: ") and err.count("\n") == 1 and words in err
    assert {path.name: path.read_text() for path in Path().iterdir()} == FILES


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("summary two.csv", "Name it with --cost,"),
        ("summary comma.txt", "--decimal , or --decimal ."),
        ("summary status.csv", "'x unit=5 y'"),
        ("summary status.csv", "--solved-values ___ --censored-values ___ --error-values ___"),
        ("report two.csv --out page.html", "\n  rtdkit report two.csv --out page.html --cost ___"),
    ],
)
def test_a_question_names_flags_and_harms_nothing(cli, line, words):
    for name, text in FILES.items():
        Path(name).write_text(text)
    out, err = cli(line, 2)
    assert not out and err.startswith("rtdkit: error: ") and words in err
    assert {path.name: path.read_text() for path in Path().iterdir()} == FILES


def test_a_warning_is_one_line(cli):
    Path("more.cnf").write_text("p cnf 2 1\n1 2 0\n-1 0\n")
    err = cli("run more.cnf --solver walksat --runs 5").err
    assert err.startswith("rtdkit: warning: more.cnf") and err.count("\n") == 1


def test_flags_settle_how_a_table_is_read(cli):
    Path("mine.csv").write_bytes("a;b;how;who\n1,5;7;fine;ż\x1b\n9,5;7;late;ż\x1b\n".encode("cp1250"))
    flags = "--cost a --solved how --solved-values fine --censored-values late --solver who --instance one"
    flags += " --unit ms --cutoff 9 --decimal , --encoding cp1250"
    (row,) = json.loads(cli(f"summary mine.csv --json {flags}").out)["samples"]
    assert [row[key] for key in ("solver", "instance", "unit", "solved", "mean")] == [
        "ż\x1b",
        "one",
        "ms",
        1,
        10.5,
    ]
    assert "\n2 runs of ż\\x1b on one\n" in cli(f"summary mine.csv {flags}").out


def test_the_summary_opens_with_the_reading(cli):
    Path("mine.csv").write_text("alg,time_ms,status,MB\na,1,SAT,17\na,9,timeout,3\nb,2,crash,8\nb,3,SAT,9\n")
    assert cli("summary mine.csv --cutoff 9").out.splitlines()[:7] == [
        "Read 4 runs from a table",
        "  cost       from 'time_ms', in milliseconds",
        "  cutoff     9",
        "  outcome    2 solved, 1 unsolved, 1 crashed; from 'status'",
        "  solvers    2; from 'alg'",
        "  instances  1; no column",
        "  ignored    'MB'",
    ]
    assert (
        json.loads(cli("summary mine.csv --json").out)["reading"] == rk.read_runs("mine.csv").attrs["reading"]
    )


def test_the_summary_of_three_solvers_on_a_set_fits_one_screen(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    formulas = rk.read_cnfs(DATA)[:12]
    rk.write_runs(rk.measure(["walksat", "novelty+", "gsat-tabu"], formulas, runs=20, cutoff=2e4), "runs.csv")
    short, full = (cli(f"summary runs.csv {flag}").out for flag in ("", "--full"))
    assert len(short.splitlines()) <= 30 and max(map(len, short.splitlines())) <= 80
    assert "PAR2" in short and formulas[0].name not in short and formulas[0].name in full


@pytest.mark.parametrize("flags", ["--instance graph", "--instance=graph", "--instance graph --"])
def test_a_refusal_has_a_command_that_works_once_its_blanks_are_filled(cli, flags):
    rows = ["g,10,0,1.5,7,ok", "g,10,1,9.5,8,it's late", "g,20,0,2.5,9,ok", "g,20,1,9.5,6,it's late"]
    Path("my runs.csv").write_text("\n".join(['graph,"n, all",seed,CPU time,steps,status', *rows]))
    command = cli(f"summary --json {flags} 'my runs.csv'", 2).err.partition("\n  rtdkit ")[2].splitlines()[0]
    for flag, answer in {
        "--cost": "CPU time",
        "--censored-values": "it's late",
        "--solver": "n, all",
    }.items():
        command = command.replace(f"{flag} ___", f"{flag} {shlex.quote(answer)}")
    found = json.loads(cli(re.sub(r"--[a-z-]+ ___", "", command)).out)
    assert [(row["solver"], row["runs"], row["solved"]) for row in found["samples"]] == [
        ("10", 2, 1),
        ("20", 2, 1),
    ]


def test_a_log_is_read_by_the_second_command(cli):
    rows = [f"{run},{step},{20 - step * run}" for run in (1, 2) for step in range(9)]
    Path("log.csv").write_text("\n".join(["run,generation,best", *rows]))
    command = cli("summary log.csv", 2).err.partition("\n  rtdkit ")[2].splitlines()[0]
    assert command == "summary log.csv --cost generation --value best --minimize/--maximize"
    assert cli(command.removesuffix("/--maximize")).out.startswith("Read 2 runs")


def test_several_files_and_a_condition(cli):
    for name in "a", "b":
        Path(f"{name}.csv").write_text("time,left\n1.5,0\n2.5,3\n4,0\n")
    for source in "a.csv b.csv", ".", "'*.csv'", "'{solver}.csv'":
        reading = json.loads(cli(f"summary {source} --solved 'left == 0' --json").out)["reading"]
        assert (reading["solvers"], reading["runs"], reading["solved"]) == (2, 6, 4)


@pytest.mark.slow
def test_summary_loads_neither_numba_nor_matplotlib(tmp_path):
    (tmp_path / "times.csv").write_text("time\n" + "\n".join(map(str, range(1, 50))))
    loaded = imported("summary", tmp_path / "times.csv")
    assert "pandas" in loaded and not {"numba", "matplotlib"} & loaded


@pytest.mark.slow
def test_a_closed_pipe_and_a_plain_terminal_give_no_traceback(tmp_path):
    (tmp_path / "times.csv").write_text("time\n" + "\n".join(map(str, range(1, 50))))
    reader, writer = os.pipe()
    os.close(reader)
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    command = [*COMMAND, "summary", tmp_path / "times.csv"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=environment)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.slow
def test_ctrl_c_ends_quietly_and_keeps_the_old_file(tmp_path):
    (tmp_path / "old.csv").write_text("old")
    with subprocess.Popen(
        [*COMMAND, *shlex.split(f"run x {ENDLESS} --workers 1 --out old.csv")],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        while not (tmp_path / "started").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=30)[1].strip(), process.returncode) == (b"", 130)
    assert (tmp_path / "old.csv").read_text() == "old"
