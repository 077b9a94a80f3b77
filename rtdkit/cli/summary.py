"""`rtdkit summary` and `rtdkit report`."""

from typing import Annotated, Any

from typer import Argument

from rtdkit.cli.app import app, check_writable, example, number_flag, say, switch, text_flag
from rtdkit.cli.reading import read, with_reading_flags
from rtdkit.errors import whole

_Runs = Annotated[
    list[str],
    Argument(
        metavar="RUNS...",
        help="A table (CSV, Parquet, JSON, .xlsx), a list of times, a store, or the results of ASlib, "
        "BenchExec, StarExec, UBCSAT, hyperfine or GNU parallel. "
        "Or an optimiser's traces: a long table, or the logs of IOHprofiler or COCO. "
        "Several tables may be listed, or named by their folder or by a pattern such as "
        "'results/{solver}/{instance}.csv', whose fields become columns.",
    ),
]
_Made = Annotated[
    int | None, number_flag("--runs", "How many were made, if UBCSAT's rtd report does not tell.")
]
_DropCrashed = Annotated[bool, switch("--drop-crashed", "Leave crashed runs out; else they are failures.")]
_Cores = Annotated[int, number_flag("--cores", "The number of cores to plan for.")]
_Target = Annotated[
    float | None, number_flag("--target", "Of traces: the value to reach; else final values are compared.")
]
_Within = Annotated[
    float | None, number_flag("--within", "Of traces: the gap to it, or to the best value; 0.01 is 1%.")
]


@app.command(
    epilog=example(
        "rtdkit summary runs.parquet",
        "rtdkit summary mine.csv --cost cpu --cutoff 3600 --json",
        "rtdkit summary 'results/{solver}/{instance}.csv' --solved 'conflicts == 0'",
    )
)
@with_reading_flags
def summary(
    sources: _Runs,
    as_json: Annotated[bool, switch("--json", "Print JSON, with every figure.")] = False,
    full: Annotated[bool, switch("--full", "Add the pitfall check, and the other tables.")] = False,
    cores: _Cores = 1,
    target: _Target = None,
    within: _Within = None,
    drop_crashed: _DropCrashed = False,
    runs: _Made = None,
    **reading: Any,
) -> None:
    """Print how the runs were read, who wins, what to run, and what to distrust."""
    from rtdkit.report import assess, tables

    cores = whole("cores", cores, 1)
    table = read(sources, reading | {"runs": runs}, aimed=target is not None or within is not None)
    found = assess(table, drop_crashed=drop_crashed, cores=cores, target=target, within=within)
    if as_json:
        say(found.to_json())
        return
    parts = [repr(tables.reading_table(found.runs.attrs["reading"])), found.to_text(full=full)]
    say("\n\n".join(parts) + ("" if full else "\n--full adds the pitfall check and the other tables."))


@app.command(
    epilog=example("rtdkit report runs.parquet --out report.html", "rtdkit report mine.csv --export paper")
)
@with_reading_flags
def report(
    sources: _Runs,
    out: Annotated[str, text_flag("--out", "FILE.html", "The page.")] = "report.html",
    notebook: Annotated[
        str | None,
        text_flag(
            "--notebook",
            "[FILE.ipynb]",
            "Keep the notebook, with a copy of the runs; by default, beside the page.",
        ),
    ] = None,
    title: Annotated[str | None, text_flag("--title", "TEXT", "The page's heading.")] = None,
    export: Annotated[
        str | None, text_flag("--export", "FOLDER", "Also write plots as PDF, and tables as CSV and LaTeX.")
    ] = None,
    cores: _Cores = 1,
    target: _Target = None,
    within: _Within = None,
    drop_crashed: _DropCrashed = False,
    runs: _Made = None,
    **reading: Any,
) -> None:
    """Write the answers, plots and tables as one self-contained page."""
    from rtdkit.files import as_path
    from rtdkit.report.page import output_paths, write_report
    from rtdkit.runs.read import named_paths, tables_in

    inputs = [file for path in named_paths(sources) for file in (path, *tables_in(path))]
    files = output_paths(inputs, as_path(out), notebook)
    folder = None if export is None else as_path(export)
    for file in [*files, folder / "setup.csv"] if folder else files:
        check_writable(file)
    write_report(
        lambda: read(sources, reading | {"runs": runs}, aimed=target is not None or within is not None),
        inputs,
        files,
        folder,
        drop_crashed=drop_crashed,
        title=title,
        cores=whole("cores", cores, 1),
        target=target,
        within=within,
    )
    say(f"Wrote {', '.join(map(str, files))}" + (f", and the plots and tables in {folder}" if folder else ""))
