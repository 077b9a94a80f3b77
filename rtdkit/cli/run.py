"""`rtdkit run`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Annotated, Any

from typer import Argument

import rtdkit
from rtdkit.cli.app import app, example, number_flag, probe, switch, text_flag
from rtdkit.cli.messages import say
from rtdkit.errors import InputError
from rtdkit.wording import count

rk: Any = rtdkit  # its names load on first use


@app.command(
    epilog=example(
        "rtdkit run my.cnf --solver walksat:noise=0.55 --runs 1000 --cutoff 1e7 --out runs.parquet",
        "rtdkit run set --command 'cadical --seed={seed} {instance}' --cutoff 60 --out runs.csv",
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
    runs: Annotated[int, number_flag("--runs", "Runs of each solver on each instance.")] = 1000,
    cutoff: Annotated[float | None, number_flag("--cutoff", "Censor a run at this cost.")] = None,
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
        str | None,
        text_flag(
            "--cost", "COST", "Of a command: cpu (the default), wall, or a regex that captures a count."
        ),
    ] = None,
    unit: Annotated[str | None, text_flag("--unit", "UNIT", "What that count counts.")] = None,
    solved: Annotated[
        str | None,
        text_flag("--solved", "CODES|REGEX", "A command's success; by default, as in the SAT competition."),
    ] = None,
    unsolved: Annotated[
        str | None, text_flag("--unsolved", "CODES", "Exit codes that mean giving up.")
    ] = None,
    timeout: Annotated[
        float | None, number_flag("--timeout", "Censor a command after so many seconds.")
    ] = None,
) -> None:
    """Measure solvers on instances, and print a short summary."""
    from rtdkit.experiment.protocol import as_cutoff
    from rtdkit.files import as_path
    from rtdkit.report.brief import brief
    from rtdkit.runs.write import format_of

    options = {"cost": cost, "unit": unit, "solved": _codes(solved), "unsolved": _codes(unsolved)}
    solvers = [rk.solver(spec) for spec in specs or []]
    solvers += _commands(templates or [], names, options | {"timeout": timeout})
    if not solvers:
        raise InputError("there is nothing to run; give a --solver, such as walksat, or a --command")
    if restart is not None and luby is not None:
        raise InputError("--restart and --luby are two ways to restart; give only one of them")
    if workers is not None and scheduler is not None:
        raise InputError("--workers is for this machine and --scheduler for a cluster; give only one of them")
    if restart is not None:
        solvers = [rk.Restarting(each, as_cutoff(restart, "--restart")) for each in solvers]
    if luby is not None:
        solvers = [rk.Luby(each, as_cutoff(luby, "--luby")) for each in solvers]
    if out is not None:
        format_of(as_path(out))
    found = [instance for given in instances for instance in _instances(given, bool(specs), truncated)]
    if out is not None:
        probe(as_path(out))
    with nullcontext() if scheduler is None else _client(scheduler) as client:
        table = rk.measure(
            solvers, found, runs=runs, cutoff=cutoff, seed=seed, workers=workers, store=store, executor=client
        )
    if out is not None:
        rk.write_runs(table, out)
    say(brief(table) + (f"\n\nWrote {count(len(table), 'run')} to {out}" if out else ""))


def _codes(given: str | None) -> list[int] | str | None:
    """Exit codes, if that is what the text lists."""
    listed = given and re.fullmatch(r" *-?[0-9]+( *, *-?[0-9]+)* *", given)
    return [int(code) for code in listed[0].split(",")] if listed else given


def _commands(templates: list[str], names: list[str] | None, options: dict[str, Any]) -> list[Any]:
    options = {key: value for key, value in options.items() if value is not None}
    if options and not templates:
        raise InputError(f"--{next(iter(options))} is for a --command; give one, or leave it out")
    if names and len(names) != len(templates):
        raise InputError(f"there are {len(names)} --name for {len(templates)} --command; give one for each")
    return [rk.Command(each, name=names[i] if names else None, **options) for i, each in enumerate(templates)]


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
