"""`rtdkit generate` and `rtdkit run`, which make instances and runs."""

import glob
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from itertools import cycle
from typing import Annotated, Any

from typer import Argument

import rtdkit
from rtdkit.cli.app import app, check_writable, example, number_flag, say, switch, text_flag
from rtdkit.errors import InputError, warn
from rtdkit.wording import count

rk: Any = rtdkit  # its names load on first use
_SHELL_EXPANDS = os.name != "nt"


@app.command(epilog=example("rtdkit generate --vars 100 --clauses 430 --count 100 --seed 1 --out set"))
def generate(
    n_vars: Annotated[int, number_flag("--vars", "Variables in a formula.")],
    n_clauses: Annotated[int, number_flag("--clauses", "Clauses in a formula.")],
    out: Annotated[str, text_flag("--out", "FOLDER", "Where to write the formulas, as .cnf.xz files.")],
    n_formulas: Annotated[int, number_flag("--count", "How many formulas.")] = 1,
    k: Annotated[int, number_flag("--k", "Literals in a clause.")] = 3,
    seed: Annotated[int, number_flag("--seed", "The same seed gives the same formulas.")] = 0,
    unfiltered: Annotated[bool, switch("--unfiltered", "Keep unsatisfiable formulas too.")] = False,
    uncompressed: Annotated[bool, switch("--plain", "Write .cnf files, without compression.")] = False,
) -> None:
    """Make a test set of satisfiable uniform random k-SAT."""
    from rtdkit.files import as_path

    folder = as_path(out)
    check_writable(folder / "formula")
    formulas = rk.random_ksat(n_vars, n_clauses, k=k, count=n_formulas, seed=seed, satisfiable=not unfiltered)
    for cnf in formulas:
        rk.write_cnf(cnf, folder / f"{cnf.name}.cnf{'' if uncompressed else '.xz'}")
    say(f"Wrote {count(len(formulas), 'formula')} to {out}")


@app.command(
    epilog=example(
        "rtdkit run my.cnf --solver walksat:noise=0.55 --runs 1000 --cutoff 1e7 --out runs.parquet",
        "rtdkit run set --command 'cadical {instance}' --shuffle --cutoff 60 --out runs.csv",
        "rtdkit run set --solver walksat --solver novelty+ --solver probsat --cutoff 1e6 --race",
        r"rtdkit run my.wcnf --command './maxsat {instance} {seed}' --value '^o (\S+)' --cutoff 10",
    )
)
def run(
    instances: Annotated[list[str], Argument(metavar="INSTANCE", help="Files, or folders of them.")],
    specs: Annotated[
        list[str] | None,
        text_flag(
            "--solver",
            "SPEC",
            "gsat, gwsat, hsat, gsat-tabu, walksat, walksat-tabu, novelty, novelty+ or probsat, with any "
            "parameters, as in novelty+:noise=0.4,wp=0.01. Repeat it for several.",
        ),
    ] = None,
    templates: Annotated[
        list[str] | None,
        text_flag("--command", "TEMPLATE", "A program, with {instance}, {seed} and {cutoff}. Repeatable."),
    ] = None,
    runs: Annotated[
        int | None, number_flag("--runs", "Runs of each solver on each instance: 1000, or 100 with --value.")
    ] = None,
    cutoffs: Annotated[
        list[float] | None,
        number_flag(
            "--cutoff", "Censor a run at this cost. With --value, repeat it for a solver of each length."
        ),
    ] = None,
    race: Annotated[
        bool, switch("--race", "Drop each solver once it is shown to cost more. --runs is then the most.")
    ] = False,
    within: Annotated[
        float | None,
        number_flag("--within", "With --race: a saving too small to matter; 0.1 (10%) by default."),
    ] = None,
    seed: Annotated[int, number_flag("--seed", "The same seed gives the same runs.")] = 0,
    out: Annotated[str | None, text_flag("--out", "FILE", "Save the runs as .parquet, .csv or .tsv.")] = None,
    store: Annotated[
        str | None, text_flag("--store", "FOLDER", "Keep finished runs here, to resume.")
    ] = None,
    workers: Annotated[int | None, number_flag("--workers", "Runs at once; by default, one a core.")] = None,
    scheduler: Annotated[str | None, text_flag("--scheduler", "ADDRESS", "Run on this dask cluster.")] = None,
    restart: Annotated[float | None, number_flag("--restart", "Restart each solver at this cost.")] = None,
    luby: Annotated[
        float | None, number_flag("--luby", "Restart at this cost times Luby's sequence.")
    ] = None,
    truncated: Annotated[bool, switch("--allow-truncated", "Accept a CNF that lacks clauses.")] = False,
    names: Annotated[list[str] | None, text_flag("--name", "NAME", "The name of each --command.")] = None,
    cost: Annotated[
        list[str] | None,
        text_flag(
            "--cost",
            "COST",
            "Of a command: cpu (the default), wall, or a regex that captures a count. Give this and the next "
            "seven once for all commands, or once for each. Among several, '' is the default.",
        ),
    ] = None,
    unit: Annotated[list[str] | None, text_flag("--unit", "UNIT", "What that count counts.")] = None,
    solved: Annotated[
        list[str] | None,
        text_flag("--solved", "CODES|REGEX", "A command's success; by default, as in the SAT competition."),
    ] = None,
    unsolved: Annotated[
        list[str] | None, text_flag("--unsolved", "CODES", "Exit codes that mean giving up.")
    ] = None,
    timeout: Annotated[
        list[str] | None, text_flag("--timeout", "N", "Censor a command after so many seconds.")
    ] = None,
    shuffle: Annotated[
        list[bool] | None,
        switch("--shuffle/--no-shuffle", "Give each run of a command its own permutation of the formula."),
    ] = None,
    value: Annotated[
        list[str] | None,
        text_flag("--value", "REGEX", "Captures an optimiser's values, to record traces in place of runs."),
    ] = None,
    grace: Annotated[
        list[str] | None,
        text_flag("--grace", "N", "Send SIGTERM at the cutoff, and wait so many seconds for a last value."),
    ] = None,
    maximize: Annotated[bool, switch("--maximize", "With --value: higher values are better.")] = False,
) -> None:
    """Measure solvers on instances, and print a short summary."""
    from rtdkit.experiment.protocol import as_cutoff
    from rtdkit.files import as_path
    from rtdkit.report.headline import brief, brief_of_traces
    from rtdkit.runs.table import run_starts
    from rtdkit.runs.write import format_of

    options = {"cost": cost, "unit": unit, "solved": solved, "unsolved": unsolved, "timeout": timeout}
    solvers = [rk.solver(spec) for spec in specs or []]
    solvers += _commands(
        templates or [], names, options | {"shuffle": shuffle, "value": value, "grace": grace}
    )
    if not solvers:
        raise InputError("there is nothing to run; give a --solver, such as walksat, or a --command")
    if restart is not None and luby is not None:
        raise InputError("--restart and --luby are two ways to restart; give only one of them")
    if value and specs:
        raise InputError("--value is for a --command, as a built-in solver has no values; leave out --solver")
    if maximize and not value:
        raise InputError("--maximize is for an optimiser; give the pattern of its values as --value")
    if race and value:
        raise InputError("--race compares costs, and cannot compare an optimiser's values; leave out --value")
    if within is not None and not race:
        raise InputError("--within says when a race may stop; add --race, or leave it out")
    if workers is not None and scheduler is not None:
        raise InputError("--workers is for this machine and --scheduler for a cluster; give only one of them")
    if restart is not None:
        solvers = [rk.Restarting(each, as_cutoff(restart, "--restart")) for each in solvers]
    if luby is not None:
        solvers = [rk.Luby(each, as_cutoff(luby, "--luby")) for each in solvers]
    if out is not None:
        format_of(as_path(out))
        check_writable(as_path(out))
    formulas = bool(specs) or any(shuffle or [])
    words = [word for given in instances for word in _expand_pattern(given)]
    found = [instance for word in words for instance in _instances(word, formulas, truncated)]
    flags = {"runs": runs, "within": within, "seed": seed, "workers": workers, "store": store}
    settings: dict[str, Any] = {keyword: given for keyword, given in flags.items() if given is not None}
    if cutoffs:
        settings["cutoff"] = cutoffs if value and len(cutoffs) > 1 else cutoffs[-1]
    with nullcontext() if scheduler is None else _client(scheduler) as client:
        if value:
            table = rk.trace(solvers, found, maximize=maximize, executor=client, **settings)
        elif race:
            result = rk.race(solvers, found, executor=client, **settings)
            table = result.runs
        else:
            table = rk.measure(solvers, found, executor=client, **settings)
    if out is not None:
        (rk.write_traces if value else rk.write_runs)(table, out)
    say(repr(result) if race else brief_of_traces(table) if value else brief(table))
    if out is not None:
        made = count(len(run_starts(table)), "trace") if value else count(len(table), "run")
        say(f"\nWrote {made} to {out}")


def _expand_pattern(word: str) -> list[str]:
    """The files that a pattern such as *.cnf matches, where the shell has not seen to that."""
    if _SHELL_EXPANDS or os.path.lexists(word):
        return [word]
    return sorted(glob.glob(word.replace("[", "[[]"))) or [word]  # noqa: PTH207 (Path.glob takes no absolute pattern)


def _parse_setting(keyword: str, text: Any) -> object:
    """What a command's flag means in Python."""
    if keyword in ("solved", "unsolved") and re.fullmatch(r" *-?[0-9]+( *, *-?[0-9]+)* *", text):
        return [int(code) for code in text.split(",")]
    if keyword in ("timeout", "grace"):
        with suppress(ValueError):
            return float(text)
    return text


def _commands(templates: list[str], names: list[str] | None, options: dict[str, Any]) -> list[Any]:
    if names and len(names) != len(templates):
        raise InputError(f"there are {len(names)} --name for {len(templates)} --command; give one for each")
    settings: list[dict[str, object]] = [{} for _ in templates]
    for keyword, texts in (options | {"name": names}).items():
        if not texts:
            continue
        if not templates:
            raise InputError(f"--{keyword} is for a --command; give one, or leave it out")
        if len(templates) == 1 and len(texts) > 1:
            warn(f"there are {len(texts)} --{keyword} for one --command, so only the last one counts")
            texts = texts[-1:]
        if len(texts) not in (1, len(templates)):
            raise InputError(
                f"there are {len(texts)} --{keyword} for {len(templates)} --command; "
                "give one for all, or one for each, with '' for the default"
            )
        for own, text in zip(settings, cycle(texts)):
            if text != "" or len(texts) == 1:  # on its own, an empty pattern matches any output
                own[keyword] = _parse_setting(keyword, text)
    return [rk.Command(each, **own) for each, own in zip(templates, settings, strict=True)]


def _instances(given: str, formulas: bool, truncated: bool) -> list[Any]:
    """A built-in solver takes formulas. A program takes any file, and any other word as it is."""
    from rtdkit.files import as_path, is_folder

    path = as_path(given)
    if formulas or truncated or (is_folder(path) and any(path.glob("*.cnf*"))):
        return rk.read_cnfs(path, allow_truncated=truncated)
    if is_folder(path):
        return sorted(file for file in path.iterdir() if file.is_file() and not file.name.startswith("."))
    return [given]


@contextmanager
def _client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs dask.distributed; install rtdkit[cluster]") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect ({error}); check the address") from None
    with client:
        yield client
