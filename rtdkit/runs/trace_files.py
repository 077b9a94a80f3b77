"""Saving traces, and reading them from rtdkit's files and from other people's."""

import pandas as pd

from rtdkit.errors import InputError, Keyword, warn
from rtdkit.files import AnyPath, as_path
from rtdkit.runs.importing.interpret import read_long_table
from rtdkit.runs.importing.options import Names, Options
from rtdkit.runs.importing.raw_table import RawTable, quoted
from rtdkit.runs.importing.suites import find_suite, read_suite
from rtdkit.runs.read import Source, read_source
from rtdkit.runs.store import TRACES, read_store
from rtdkit.runs.table import TRACE_COLUMNS, VERSION, VERSION_COLUMN, require_traces
from rtdkit.runs.write import save_table


def write_traces(traces: pd.DataFrame, path: AnyPath) -> None:
    """Save a trace table so that `read_traces` returns it exactly. A failure leaves an existing file whole.

    Args:
        traces: A trace table. Its set-up is saved as `write_runs` does, and columns of your own are not.
        path: A name that ends in .parquet, .csv or .tsv; the last two may be followed by .gz, .xz or .bz2.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd, tempfile
        >>> log = pd.DataFrame({"steps": [1, 40], "value": [9, 5]})
        >>> traces = rk.read_traces(log, maximize=False, cutoff=100)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     rk.write_traces(traces, f"{folder}/traces.csv")
        ...     rk.read_traces(f"{folder}/traces.csv").equals(traces)
        True
    """
    require_traces(traces, "write_traces")
    path = as_path(path)
    if extra := [str(name) for name in traces if name not in TRACE_COLUMNS]:
        warn(f"{path}: only the trace table's columns are saved, not {', '.join(extra)}; pandas can save all")
    checked = read_traces(traces[list(TRACE_COLUMNS)])  # what could not be read back is refused now
    save_table(checked.assign(**{VERSION_COLUMN: VERSION}), path)


def read_traces(
    source: Source | pd.DataFrame,
    *,
    maximize: bool | None = None,
    value: str | None = None,
    cost: str | None = None,
    length: str | None = None,
    cutoff: float | str | None = None,
    solver: Names = None,
    instance: Names = None,
    ignore: Names = None,
    unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """The trace table from a long table, a store, or the logs of IOHprofiler or COCO.

    A long table has a row for each value that a run logged; only improvements are kept. If no column numbers
    the runs, a new one starts where the cost falls back. The two suites treat the instances of a function and
    dimension as its runs, and so does this. They need only `maximize`.

    Args:
        source: A DataFrame, a store, or tables in any format and any number that `read_runs` takes, such as
            "logs/{instance}_{solver}_{run}.txt"; or a suite's folder, its .zip or .tgz, or one index file.
        maximize: Whether higher values are better. It is needed unless the files say so.
        value: The column of the solutions' quality.
        cost: The column of what a run had spent by then.
        length: The column of the costs at which the runs ended, or "last" if each ended at its last row.
            Without it, each went on until the cutoff.
        cutoff: The limit on a run's cost: a number, or a column. Later values do not count.
        solver: The columns that tell solvers apart, or else one name for all runs.
        instance: The same for instances.
        ignore: Columns that mean nothing here.
        unit: What a cost counts. It is a label, and converts nothing.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a file that is not Unicode.
        sheet: The sheet of a workbook.

    Returns:
        The trace table. Its `attrs["reading"]` says how it was read.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> log = pd.DataFrame({"seed": [7, 7, 7, 8], "step": [1, 2, 3, 1], "fitness": [4, 3, 6, 5]})
        >>> rk.read_traces(log, maximize=True, cutoff=3)[["run", "seed", "cost", "value", "length"]]
           run  seed  cost  value  length
        0    0     7   1.0    4.0     3.0
        1    0     7   3.0    6.0     3.0
        2    1     8   1.0    5.0     3.0
    """
    keywords = dict(locals())
    del keywords["source"]
    options = Options.checked(**keywords)
    if suite := find_suite(source):
        if given := [name for name, it in keywords.items() if it is not None and name != "maximize"]:
            raise InputError(f"{source}: a suite's logs describe themselves; leave out ", Keyword(given[0]))
        return read_suite(suite, maximize)
    raw, setups = read_source(source, options, lambda folder: read_store(folder, TRACES))
    _check_version(raw)
    traces = read_long_table(raw, options)
    if setups:
        traces.attrs["setup"] = setups
    return traces


def _check_version(raw: RawTable) -> None:
    if VERSION_COLUMN in raw.cells:
        if newer := raw.words(VERSION_COLUMN) - {str(known) for known in range(1, VERSION + 1)}:
            raise raw.error(f"written in format {min(newer)}, which is newer than {VERSION}; upgrade rtdkit")
        if missing := [name for name in TRACE_COLUMNS if name not in raw.cells]:
            raise raw.error(f"this saved trace table has lost {quoted(missing)}; restore it")
        raw.cells = raw.cells.drop(columns=VERSION_COLUMN)
