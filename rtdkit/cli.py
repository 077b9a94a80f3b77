"""The `rtdkit` command: parsing and printing only. Each command imports what it needs, so help is instant."""

import atexit
import functools
import gc
import inspect
import io
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument

import rtdkit
from rtdkit.errors import InputError, RtdkitWarning

rk: Any = rtdkit  # its names load on first use
_UsageError: Any = typer.BadParameter.__base__  # typer does not export it
app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _text(flag: str, metavar: str, explanation: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=explanation)


def _number(flag: str, explanation: str) -> Any:
    def parse(text: str) -> float:
        try:
            return int(text) if str(text).isdecimal() else float(text)
        except ValueError:
            raise typer.BadParameter(f"{text!r} is not a number such as 1000 or 1e7") from None

    return typer.Option(flag, metavar="N", help=explanation, parser=parse)


def _switch(flag: str, explanation: str) -> Any:
    return typer.Option(flag, help=explanation)


def _example(*lines: str) -> str:
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in lines)


def _version(asked: bool) -> None:
    if asked:
        print(f"rtdkit {rk.__version__}")
        raise typer.Exit


@app.callback(
    epilog=_example(
        "rtdkit generate --vars 100 --clauses 430 --count 10 --out set",
        "rtdkit run set --solver walksat --solver novelty+ --cutoff 1e6 --out runs.parquet",
        "rtdkit report runs.parquet --out report.html",
    )
)
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Evaluate Las Vegas algorithms by their run-time distributions."""


@app.command(epilog=_example("rtdkit generate --vars 100 --clauses 430 --count 100 --seed 1 --out set"))
def generate(
    n_vars: Annotated[int, _number("--vars", "Variables in a formula.")],
    n_clauses: Annotated[int, _number("--clauses", "Clauses in a formula.")],
    out: Annotated[str, _text("--out", "FOLDER", "Where to write the formulas, as .cnf.xz files.")],
    count: Annotated[int, _number("--count", "How many formulas.")] = 1,
    k: Annotated[int, _number("--k", "Literals in a clause.")] = 3,
    seed: Annotated[int, _number("--seed", "The same seed gives the same formulas.")] = 0,
    unfiltered: Annotated[bool, _switch("--unfiltered", "Keep unsatisfiable formulas too.")] = False,
    plain: Annotated[bool, _switch("--plain", "Write .cnf files, without compression.")] = False,
) -> None:
    """Make a test set of satisfiable uniform random k-SAT."""
    from rtdkit.files import as_path

    folder = as_path(out)
    _probe(folder / "formula")
    formulas = rk.random_ksat(n_vars, n_clauses, k=k, count=count, seed=seed, satisfiable=not unfiltered)
    for cnf in formulas:
        rk.write_cnf(cnf, folder / f"{cnf.name}.cnf{'' if plain else '.xz'}")
    _say(f"Wrote {len(formulas):,} formula{'s' * (len(formulas) > 1)} to {out}")


@app.command(
    epilog=_example(
        "rtdkit run my.cnf --solver walksat:noise=0.55 --runs 1000 --cutoff 1e7 --out runs.parquet",
        "rtdkit run set --command 'cadical --seed={seed} {instance}' --cutoff 60 --out runs.csv",
    )
)
def run(
    instances: Annotated[list[str], Argument(metavar="INSTANCE", help="Files, or folders of them.")],
    specs: Annotated[
        list[str] | None,
        _text(
            "--solver",
            "SPEC",
            "gsat, gwsat, hsat, gsat-tabu, walksat, walksat-tabu, novelty, novelty+ or probsat, with any "
            "parameters, as in novelty+:noise=0.4,wp=0.01. Repeat it for several.",
        ),
    ] = None,
    templates: Annotated[
        list[str] | None,
        _text("--command", "TEMPLATE", "A program, with {instance}, {seed} and {cutoff}. Repeatable."),
    ] = None,
    runs: Annotated[int, _number("--runs", "Runs of each solver on each instance.")] = 1000,
    cutoff: Annotated[float | None, _number("--cutoff", "Censor a run at this cost.")] = None,
    seed: Annotated[int, _number("--seed", "The same seed gives the same runs.")] = 0,
    out: Annotated[str | None, _text("--out", "FILE", "Save the runs as .parquet, .csv or .tsv.")] = None,
    store: Annotated[str | None, _text("--store", "FOLDER", "Keep finished runs here, to resume.")] = None,
    workers: Annotated[int | None, _number("--workers", "Runs at once; by default, one a core.")] = None,
    scheduler: Annotated[str | None, _text("--scheduler", "ADDRESS", "Run on this dask cluster.")] = None,
    restart: Annotated[float | None, _number("--restart", "Restart each solver at this cost.")] = None,
    luby: Annotated[float | None, _number("--luby", "Restart at this cost times Luby's sequence.")] = None,
    truncated: Annotated[bool, _switch("--allow-truncated", "Accept a CNF that lacks clauses.")] = False,
    names: Annotated[list[str] | None, _text("--name", "NAME", "The name of each --command.")] = None,
    cost: Annotated[
        str | None,
        _text("--cost", "COST", "Of a command: cpu (the default), wall, or a regex that captures a count."),
    ] = None,
    unit: Annotated[str | None, _text("--unit", "UNIT", "What that count counts.")] = None,
    solved: Annotated[
        str | None,
        _text("--solved", "CODES|REGEX", "A command's success; by default, as in the SAT competition."),
    ] = None,
    unsolved: Annotated[str | None, _text("--unsolved", "CODES", "Exit codes that mean giving up.")] = None,
    timeout: Annotated[float | None, _number("--timeout", "Censor a command after so many seconds.")] = None,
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
        _probe(as_path(out))
    with nullcontext() if scheduler is None else _client(scheduler) as client:
        table = rk.measure(
            solvers, found, runs=runs, cutoff=cutoff, seed=seed, workers=workers, store=store, executor=client
        )
    if out is not None:
        rk.write_runs(table, out)
    _say(brief(table) + (f"\n\nWrote {len(table):,} run{'s' * (len(table) > 1)} to {out}" if out else ""))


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


_READING = {
    "cost": ("COLUMN", "The column of costs."),
    "solved": ("COLUMN", "The column that says how each run ended, or 'all' if all were solved."),
    "solver": ("COLUMN", "The column of solvers, or one name for all runs."),
    "instance": ("COLUMN", "The column of instances, or one name for all runs."),
    "cutoff": ("N", "The cutoff, or its column."),
    "unit": ("UNIT", "What a cost counts. It converts nothing."),
    "solved_values": ("A,B", "The statuses of solved runs."),
    "censored_values": ("A,B", "The statuses of runs that were cut off."),
    "error_values": ("A,B", "The statuses of crashed runs."),
    "decimal": ("MARK", "The decimal mark, '.' or ','."),
    "encoding": ("NAME", "The code page of a file that is not Unicode."),
}


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the keywords of `read_runs` as flags, which it receives as `**reading`."""
    signature = inspect.signature(command)
    flags = [
        inspect.Parameter(
            keyword,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[str | None, _text(_flag(keyword), *about)],
        )
        for keyword, about in _READING.items()
    ]
    vars(command)["__signature__"] = signature.replace(
        parameters=[*signature.parameters.values()][:-1] + flags
    )
    return command


_Runs = Annotated[
    str, Argument(metavar="RUNS", help="Parquet, CSV or TSV, a list of times, a UBCSAT report, or a store.")
]
_Made = Annotated[int | None, _number("--runs", "How many were made, if UBCSAT's rtd report does not tell.")]
_DropCrashed = Annotated[bool, _switch("--drop-crashed", "Leave crashed runs out; else they are failures.")]


@app.command(
    epilog=_example("rtdkit summary runs.parquet", "rtdkit summary mine.csv --cost cpu --cutoff 3600 --json")
)
@_reading
def summary(
    source: _Runs,
    as_json: Annotated[bool, _switch("--json", "Print JSON, with every figure.")] = False,
    drop_crashed: _DropCrashed = False,
    runs: _Made = None,
    **reading: Any,
) -> None:
    """Print what the runs say, and check them for pitfalls."""
    from rtdkit.report import assess

    found = assess(rk.read_runs(source, runs=runs, **reading), drop_crashed=drop_crashed)
    _say(found.to_json() if as_json else repr(found))


@app.command(
    epilog=_example("rtdkit report runs.parquet --out report.html", "rtdkit report mine.csv --notebook")
)
@_reading
def report(
    source: _Runs,
    out: Annotated[str, _text("--out", "FILE.html", "The page.")] = "report.html",
    notebook: Annotated[
        str | None,
        _text(
            "--notebook",
            "[FILE.ipynb]",
            "Keep the notebook, with a copy of the runs; by default, beside the page.",
        ),
    ] = None,
    drop_crashed: _DropCrashed = False,
    runs: _Made = None,
    **reading: Any,
) -> None:
    """Write the answers, plots and tables as one self-contained page."""
    from rtdkit.files import as_path
    from rtdkit.report.page import targets, write_report

    files = targets(as_path(source), as_path(out), notebook)
    table = rk.read_runs(source, runs=runs, **reading)
    for file in files:
        _probe(file)
    write_report(table, files, drop_crashed)
    _say(f"Wrote {', '.join(map(str, files))}")


def _with_notebook_value(args: list[str]) -> list[str]:
    """Typer has no flag whose value is optional, so a bare --notebook gets an empty one."""
    return [
        "--notebook=" if word == "--notebook" and not after.lower().endswith(".ipynb") else word
        for word, after in zip(args, [*args[1:], ""], strict=False)
    ]


_REMEDIES = {  # the library's messages speak of its keywords
    r"satisfiable=False": "--unfiltered",
    r"allow_truncated=True": "--allow-truncated",
    r"^n_(vars|clauses)\b": r"--\1",
    r"^(runs|seed|count|workers|cutoff|decimal|timeout)(?= must)": r"--\1",
    r", or pass a dict \{name: instance\}": "",
    r"(?<=give )Command (?=solved=)": "",
}


def _in_flags(message: str) -> str:
    for pattern, replacement in _REMEDIES.items():
        message = re.sub(pattern, replacement, message)
    # A keyword stands after a space, and before a quoted value, a number or nothing. So one in a solver's
    # name, as in "luby(gsat, unit=50)", or in a quoted cell is told apart by what follows or encloses it.
    keyword = (
        rf"(?<= )({'|'.join([*_READING, 'runs', 'name', 'store', 'unsolved'])})=(?![\d.e+]+\))(?=(['\"\d])?)"
    )
    return re.sub(
        rf"(?<!\w)'[^']*'|{keyword}", lambda m: _flag(m[1]) + " " * bool(m[2]) if m[1] else m[0], message
    )


def _probe(path: Path) -> None:
    """Fail now, and not after the work, if a file cannot be written."""
    from rtdkit.files import atomic_write

    while not path.parent.exists():  # so that no folder is left behind
        path = path.parent
    with suppress(EOFError), atomic_write(path):
        raise EOFError  # any exception drops the draft


def _say(text: str, stream: Any = None) -> None:
    """Print, with control characters in names spelt out so that they cannot steer the terminal."""
    shown = re.sub(r"[\0-\t\v-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)
    print(shown, file=stream, flush=True)


def _complain(kind: str, message: object, *_: object) -> None:
    _say(f"rtdkit: {kind}: {_in_flags(' '.join(str(message).splitlines()))}", sys.stderr)


def main(args: list[str] | None = None) -> None:
    """Run the command, and exit with 0, with 2 for bad input, or with 130 after Ctrl-C."""
    if args is None:  # collecting among the imports' objects, early and at exit, is a fifth of a short run
        args = sys.argv[1:]
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", RtdkitWarning)
        warnings.showwarning = functools.partial(_complain, "warning")
        try:
            code = app(_with_notebook_value(args) or ["--help"], prog_name="rtdkit", standalone_mode=False)
            sys.exit(code or 0)
        except _UsageError as error:
            _complain("error", f"{error.format_message()} (see --help)")
        except (InputError, OSError) as error:
            _complain("error", error)
        except MemoryError:
            _complain("error", "out of memory; use fewer runs or instances at a time")
    sys.exit(2)
