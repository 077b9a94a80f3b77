import ctypes
import os
import shutil
import signal
import sys

import pytest
from experiment.toys import alive, lines, start, until

import rtdkit as rk
from rtdkit.experiment.external.program import LineBuffer

FORMULA = rk.CNF([[1, 2], [-1, 2], [-2, 3]], name="tiny")
# A child in the background, and an orphan that has left the process group and the session.
FAMILY = f"""
    sleep 1000 & echo $! >> pids
    ({sys.executable} -S -c 'import os, time; os.setsid(); time.sleep(1000)' & echo $! >> pids)
"""
BURN = f"{sys.executable} -S -c 'import time\nwhile time.process_time() < 0.2: pass'"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shell(script, **options):
    """The script as a solver, with the instance as $0 and the seed as $1."""
    return rk.Command(["sh", "-c", script, "{instance}", "{seed}"], **{"name": script} | options)


def once(solvers, instances=FORMULA, **options):
    return rk.measure(solvers, instances, runs=1, workers=1, **options)


def outcomes(runs):
    return [run.error if isinstance(run.error, str) else run.solved for run in runs.itertuples()]


def evaluated(scripts, **options):
    """The outcomes of shell commands, each of which is an instance."""
    return outcomes(once(shell('eval "$0"', **options), scripts))


def test_the_competitions_conventions():
    scripts = ["exit 10", "exit 20", "echo s SATISFIABLE", "echo s UNKNOWN", "echo c s SATISFIABLE"]
    scripts += ["seq 9999 >&2; echo out of memory >&2; exit 1", "echo s SATISFIABLE; kill -SEGV $$"]
    *normal, crash, segfault = evaluated(scripts)
    assert normal == [True, True, True, False, False]
    assert crash.startswith("exit code 1: ") and crash.endswith("9999 out of memory") and len(crash) < 500
    assert segfault == "signal SIGSEGV: nothing on stderr"


@pytest.mark.slow
def test_other_conventions():
    codes = evaluated(["exit 0", "exit 1", "exit 10"], solved=0, unsolved=[1])
    assert codes == [True, False, "exit code 10: nothing on stderr"]
    assert evaluated([r"printf 'x\r\nfound\r\n'", "echo not found"], solved="^found$") == [True, False]


def test_a_printed_model_is_checked():
    answers = [r"v 1 2\nv 3 0", r"v 2 3 0", r"v 1 -2 3 0", r"v 1 2 -2 3 0", r"v 2 three 0"]
    cases = "".join(f"{i}) printf '{answer}';; " for i, answer in enumerate(answers))
    solver = shell(f"echo >> calls; case $(($(wc -l < calls) - 1)) in {cases} esac; exit 10")
    results = outcomes(rk.measure(solver, FORMULA, runs=5, workers=1))
    assert results[:2] == [True, True]
    for result, cause in zip(
        results[2:], ["does not satisfy tiny", "both true and false", "three"], strict=True
    ):
        assert result.startswith("wrong model") and cause in result


def test_a_file_name_stays_one_argument(tmp_path):
    path = tmp_path / """-a b'c"; touch oops {seed}.cnf"""
    rk.write_cnf(FORMULA, path)
    solver = rk.Command(
        """sh -c 'printf "%s\n" "$@" > args' sh {instance} --seed={seed} {cutoff}""", solved=0
    )
    runs = once(solver, path.name, cutoff=60.0)
    assert (tmp_path / "args").read_text().splitlines() == [str(path), f"--seed={runs.seed[0]}", "60"]
    assert not (tmp_path / "oops").exists()


@pytest.mark.slow
def test_a_count_is_the_last_match_on_either_stream():
    solver = shell('eval "$0"', cost=r"flips: (\S+)", unit="flips", solved=0, timeout=1)
    scripts = ["echo flips: 1; echo flips: 25", "printf 'flips: 1e2' >&2", "echo flips: 101"]
    scripts += ["echo flips: 7; sleep 1000", "echo flips: many", "true "]
    runs = once(solver, scripts, cutoff=100)
    assert list(runs.cost[:4]) == [25, 100, 100, 7] and runs.unit[0] == "flips"
    assert outcomes(runs)[:4] == [True, True, False, False]
    assert "no number" in runs.error[4] and "no line of the output matches" in runs.error[5]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux hands orphans to the worker")
@pytest.mark.slow
def test_cpu_time_counts_children_and_orphans_but_not_sleep():
    script = f"{BURN}; ({{ {BURN}; touch burnt; }} &); until [ -e burnt ]; do sleep 0.2; done; exit 10"
    cpu, idle, wall = once([shell(script), shell("sleep 0.3"), shell("sleep 0.3; ", cost="wall")]).cost
    assert 0.4 <= cpu < 0.7 and idle < 0.1 and wall >= 0.3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux hands orphans to the worker")
@pytest.mark.slow
def test_a_time_out_or_an_exit_ends_the_whole_tree(tmp_path):
    watched = "for p in $(cat pids); do kill -0 $p && exit 1; done; exit 10"
    solvers = [
        shell(FAMILY + "trap '' TERM; (while :; do :; done) & wait"),
        shell(FAMILY + "wait", cost="wall"),
        shell(FAMILY + "wait; "),  # asleep, it never reaches its CPU limit
        shell(FAMILY + "exit 10"),
        shell(watched),
    ]
    runs = once(solvers, cutoff=0.3)
    assert outcomes(runs) == [False, False, False, True, True]
    assert list(runs.cost[:2]) == [0.3, 0.3] and runs.cost[2] == 0
    assert len(lines(tmp_path / "pids")) == 8


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux hands orphans to the worker")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_nothing_outlives_the_experiment(tmp_path, ending):
    (tmp_path / "solver.sh").write_text(FAMILY + "wait")
    script = "import rtdkit as rk; rk.measure(rk.Command('sh solver.sh {seed}'), rk.CNF([[1]]), workers=1)"
    process = start(script, tmp_path, TMPDIR=str(tmp_path))
    try:
        until(lambda: len(lines(tmp_path / "pids")) == 2)
        assert list(tmp_path.glob("rtdkit-*/*/*.cnf"))
        os.killpg(process.pid, ending)
        process.communicate(timeout=20)
        until(lambda: not any(map(alive, lines(tmp_path / "pids"))), 10)
        assert not list(tmp_path.glob("rtdkit-*"))
    finally:
        process.kill()


class WithoutSubreaper(rk.Command):
    """As on macOS, where an orphan goes to the system's first process."""

    def start(self, instance, scratch):
        if sys.platform == "linux":
            assert ctypes.CDLL(None).prctl(36, *map(ctypes.c_ulong, (0, 0, 0, 0))) == 0
        return super().start(instance, scratch)


@pytest.mark.slow
def test_a_wrapped_program_keeps_its_time_without_a_subreaper(tmp_path):
    spin = "sh -c 'echo $$ >> pids; while :; do :; done'"
    own_group = f"{sys.executable} -S -c 'import os; os.setpgid(0, 0); os.system(input())' < spin"
    (tmp_path / "spin").write_text(spin)
    scripts = {
        "child": f"{spin}; exit 10",
        "orphan": f"({spin} &); sleep 1000",
        "own group": f"{own_group}; exit 10",
        "left behind": f"({BURN}; touch burnt; sleep 1000) & until [ -e burnt ]; do sleep 0.2; done; exit 10",
    }
    runs = once(WithoutSubreaper(["sh", "-c", "{instance}", "{seed}"]), scripts, cutoff=0.4)
    assert outcomes(runs) == [False, False, False, True]
    assert list(runs.cost[:3]) == [0.4] * 3 and runs.cost[3] >= 0.18
    until(lambda: not any(map(alive, lines(tmp_path / "pids"))), 10)


@pytest.mark.slow
def test_a_time_out_censors_a_busy_program_and_fails_an_idle_one():
    runs = once(shell('eval "$0"', timeout=0.5), ["while :; do :; done", "sleep 1000", "exit 10"], cutoff=60)
    assert outcomes(runs) == [False, False, True]
    assert 0 < runs.cost[0] <= 0.55 and runs.cost[1] == 0


@pytest.mark.parametrize("cost", ["cpu", r"flips: (\d+)"])
@pytest.mark.slow
def test_runs_that_hang_count_as_failures(cost):
    solver = shell("[ $(($1 % 2)) = 0 ] && sleep 1000; echo flips: 5; exit 10", cost=cost, timeout=0.4)
    runs = rk.measure(solver, FORMULA, runs=12, cutoff=100, workers=2)
    assert list(runs.solved) == list(runs.seed % 2 == 1) and not runs.cost[~runs.solved].any()
    assert 0 < runs.solved.mean() < 1
    assert rk.RTD.from_runs(runs).cdf(100) == pytest.approx(runs.solved.mean())


@pytest.mark.slow
def test_an_answer_that_is_not_understood_is_pointed_out(cli):
    line = "run 7 --command 'echo ASSIGNMENT FOUND {seed}' --runs 5 --cutoff 60 --workers 1"
    out, err = cli(line)
    assert "no run was solved" in err and "far below the cutoff of 60" in err and "--solved" in err
    assert "higher cutoff" not in out and "aise the cutoff" not in out
    assert not cli(f"{line} --solved FOUND").err
    assert not cli(f"{line.replace('FOUND', 'n=60')} --cost 'n=(\\d+)'").err  # it went all the way


@pytest.mark.slow
def test_each_command_may_have_its_own_flags(cli):
    first = r"--command 'echo a=3 done {seed}' --cost 'a=(\d+)' --solved done --unsolved '' --unit tries"
    second = r"""--command 'sh -c "echo b=9; exit 15" {seed}' --cost 'b=(\d+)' --solved '' --unsolved 15"""
    cli(f"run x {first} {second} --timeout 20 --runs 1 --workers 1 --out runs.csv")
    runs = rk.read_runs("runs.csv")
    assert (list(runs.cost), outcomes(runs), set(runs.unit)) == ([3, 9], [True, False], {"tries"})
    assert "3 --cost for 2 --command" in cli(f"run x {first} {second} --cost wall", 2).err
    twice = r"--cost wall --command 'echo a=3 {seed}' --cost 'a=(\d+)' --solved 0"
    assert "only the last one counts" in cli(f"run x {twice} --runs 2 --out last.csv").err
    assert list(rk.read_runs("last.csv").cost) == [3, 3]
    assert "--timeout must be a positive number" in cli(f"run x {first} {second} --timeout soon", 2).err


def test_patterns_are_expanded_where_the_shell_does_not(cli, monkeypatch):
    monkeypatch.setattr("rtdkit.cli.run._SHELL_EXPANDS", False)
    for name in "b", "a":
        rk.write_cnf(FORMULA, f"set[1]/{name}.cnf")
    cli("run set[1]/*.cnf --command 'echo {seed}' --solved 0 --runs 1 --workers 1 --out runs.csv")
    assert list(rk.read_runs("runs.csv").instance) == ["a", "b"]
    assert "*.cnf: cannot read" in cli("run *.cnf --command 'echo {seed}'", 2).err


def test_endless_output_is_not_kept():
    floods = [shell(script, cost="wall") for script in ("yes v 1 2 3", "cat /dev/zero >&2")]
    assert outcomes(once(floods, cutoff=0.2)) == [False, False]
    blocks = []
    stream = LineBuffer(blocks.append, longest=5)
    for piece in (b"one\ntw", b"o\n", b"x" * 100, b"y" * 100, b"end", b""):
        stream.feed(piece)
    assert blocks == ["one\n", "two\n", "yyend"]


@pytest.mark.parametrize("template", ["cadical --seed={seed} {instance}", "picosat -s {seed} {instance}"])
def test_real_solvers(tmp_path, template):
    if not shutil.which(program := template.split()[0]):
        pytest.skip(f"needs {program}")
    (tmp_path / "satlib.cnf").write_text("c as SATLIB ends\np cnf 2 2\n1 2 0\n-1 0\n%\n0\n")
    rk.write_cnf(rk.CNF([[1], [-1]]), tmp_path / "unsat.cnf.xz")
    hard = rk.random_ksat(600, 2700, count=1, seed=1, satisfiable=False)[0]
    runs = rk.measure(rk.Command(template), [FORMULA, "satlib.cnf", "unsat.cnf.xz", hard], runs=2, cutoff=0.2)
    assert outcomes(runs) == [True] * 6 + [False] * 2
    assert list(runs.instance[:6:2]) == ["tiny", "satlib", "unsat"]
    assert (runs.cost[:6] < 0.2).all() and (runs.cost[6:] == 0.2).all()


def test_the_fingerprint_follows_programs_scripts_and_settings(tmp_path):
    files = [tmp_path / name for name in ("solver", "rules.ini", "inner.py", "module.py", "progress.log")]
    for file in files:
        file.write_text("1")
    files[0].chmod(0o755)
    template = "./solver --config=rules.ini -c 'python inner.py {seed}' -m module --log progress.log"
    seen = [
        rk.Command(template, **options).fingerprint() for options in ({"solved": 0}, {"cost": "wall"}, {})
    ]
    for file in files:
        file.write_text("2")
        seen.append(rk.Command(template).fingerprint())
    assert len(set(seen)) == 7 and seen[-1] == seen[-2]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rk.Command(""), "empty"),
        (lambda: rk.Command("no-such-solver {seed}"), "cannot find the program"),
        (lambda: rk.Command("echo 'open {seed}"), "closing quotation"),
        (lambda: rk.Command("echo {seed} > log"), "without a shell"),
        (lambda: rk.Command("echo {seed} {instanse}"), "did you mean '{instance}'"),
        (lambda: rk.Command("echo {seed}", cost="time"), "'cpu', 'wall' or a pattern"),
        (lambda: rk.Command("echo {seed}", solved="("), "not a regular expression"),
        (lambda: rk.Command("echo {seed}", solved="10,20"), r"as numbers: \[10,20\]"),
        (lambda: rk.Command("echo {seed}", unit="flips"), "in seconds"),
        (lambda: once(rk.Command("echo {seed} {cutoff}")), "give cutoff="),
        (lambda: once(rk.Command("echo {seed}"), "missing.cnf"), "missing.cnf: cannot read"),
        (lambda: once(rk.Command("echo {seed}"), [[1, 2]]), "write it to a file"),
        (lambda: once(rk.Command("false {seed}")), "fails in every run.*exit code 1"),
    ],
)
def test_bad_commands(make, message):
    with pytest.raises(rk.InputError, match=message):
        make()


def test_a_template_without_a_seed_is_pointed_out():
    with pytest.warns(rk.RtdkitWarning, match="no {seed}"):
        rk.Command("awk '{print}' {instance}")
