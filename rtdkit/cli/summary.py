"""`rtdkit summary` and `rtdkit report`."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument

import rtdkit
from rtdkit.cli.app import app, example, number_flag, probe, switch, text_flag
from rtdkit.cli.messages import flag_for, say
from rtdkit.errors import whole

rk: Any = rtdkit  # its names load on first use


_READING = {
    "cost": ("COLUMN", "The column of costs; in a wide table, that of each solver."),
    "solved": ("COLUMN", "The column that says how each run ended, or 'all' if all were solved."),
    "solver": ("COLUMN", "The columns that tell solvers apart, as A,B; or one name for all runs."),
    "instance": ("COLUMN", "The columns that tell instances apart, as A,B; or one name for all runs."),
    "ignore": ("COLUMN", "Columns that mean nothing here, as A,B."),
    "cutoff": ("N", "The cutoff, or its column."),
    "unit": ("UNIT", "What a cost counts. It converts nothing."),
    "solved_values": ("A,B", "The statuses of solved runs."),
    "censored_values": ("A,B", "The statuses of runs that were cut off."),
    "error_values": ("A,B", "The statuses of crashed runs."),
    "decimal": ("MARK", "The decimal mark, '.' or ','."),
    "encoding": ("NAME", "The code page of a file that is not Unicode."),
    "sheet": ("NAME", "The sheet of a workbook."),
}
_SINGLE = ("cutoff", "unit", "decimal", "encoding", "sheet")  # any other flag may be repeated


def _reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the keywords of `read_runs` as flags, which it receives as `**reading`."""
    signature = inspect.signature(command)
    flags = [
        inspect.Parameter(
            keyword,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                str | None if keyword in _SINGLE else list[str] | None, text_flag(flag_for(keyword), *about)
            ],
        )
        for keyword, about in _READING.items()
    ]
    vars(command)["__signature__"] = signature.replace(
        parameters=[*signature.parameters.values()][:-1] + flags
    )
    return command


def _read(source: str, runs: int | None, flags: dict[str, Any]) -> Any:
    """A flag that is given once may hold a list, as "a,b"."""
    keywords = {
        name: it[0] if isinstance(it, list) and len(it) == 1 else it or None for name, it in flags.items()
    }
    return rk.read_runs(source, runs=runs, **keywords)


_Runs = Annotated[
    str,
    Argument(
        metavar="RUNS",
        help="A table (CSV, Parquet, JSON, .xlsx), a list of times, a store, or the results of ASlib, "
        "BenchExec, StarExec, UBCSAT, hyperfine or GNU parallel.",
    ),
]
_Made = Annotated[
    int | None, number_flag("--runs", "How many were made, if UBCSAT's rtd report does not tell.")
]
_DropCrashed = Annotated[bool, switch("--drop-crashed", "Leave crashed runs out; else they are failures.")]
_Cores = Annotated[int, number_flag("--cores", "The number of cores to plan for.")]


@app.command(
    epilog=example("rtdkit summary runs.parquet", "rtdkit summary mine.csv --cost cpu --cutoff 3600 --json")
)
@_reading
def summary(
    source: _Runs,
    as_json: Annotated[bool, switch("--json", "Print JSON, with every figure.")] = False,
    full: Annotated[bool, switch("--full", "Add the pitfall check, and the other tables.")] = False,
    cores: _Cores = 1,
    drop_crashed: _DropCrashed = False,
    runs: _Made = None,
    **reading: Any,
) -> None:
    """Print how the runs were read, who wins, what to run, and what to distrust."""
    from rtdkit.report import assess, setup

    table = _read(source, runs, reading)
    found = assess(table, drop_crashed=drop_crashed, cores=cores)
    if as_json:
        say(found.to_json())
        return
    parts = [repr(setup.reading(table.attrs["reading"])), found.to_text(full=full)]
    say("\n\n".join(parts) + ("" if full else "\n--full adds the pitfall check and the other tables."))


@app.command(
    epilog=example("rtdkit report runs.parquet --out report.html", "rtdkit report mine.csv --export paper")
)
@_reading
def report(
    source: _Runs,
    out: Annotated[str, text_flag("--out", "FILE.html", "The page.")] = "report.html",
    notebook: Annotated[
        str | None,
        text_flag(
            "--notebook",
            "[FILE.ipynb]",
            "Keep the notebook, with a copy of the runs; by default, beside the page.",
        ),
    ] = None,
    export: Annotated[
        str | None, text_flag("--export", "FOLDER", "Also write plots as PDF, and tables as CSV and LaTeX.")
    ] = None,
    cores: _Cores = 1,
    drop_crashed: _DropCrashed = False,
    runs: _Made = None,
    **reading: Any,
) -> None:
    """Write the answers, plots and tables as one self-contained page."""
    from rtdkit.files import as_path
    from rtdkit.report.page import targets, write_report

    files = targets(as_path(source), as_path(out), notebook)
    table = _read(source, runs, reading)
    folder = None if export is None else as_path(export)
    for file in [*files, folder / "setup.csv"] if folder else files:
        probe(file)
    write_report(
        table, as_path(source), files, folder, drop_crashed=drop_crashed, cores=whole("cores", cores, 1)
    )
    say(f"Wrote {', '.join(map(str, files))}" + (f", and the plots and tables in {folder}" if folder else ""))
