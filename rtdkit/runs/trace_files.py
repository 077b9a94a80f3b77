"""Saving and reading traces, by the same steps as runs.

These two functions have a module of their own because a store's fingerprints tell it from those of
`read_runs` and `write_runs`.
"""

import pandas as pd

from rtdkit.errors import InputError, Keyword
from rtdkit.files import AnyPath, as_path
from rtdkit.runs.importing.interpret import as_traces
from rtdkit.runs.importing.options import Names, Options
from rtdkit.runs.importing.suites import find_suite, read_suite
from rtdkit.runs.read import Source, read_source
from rtdkit.runs.store import TRACES
from rtdkit.runs.table import require_traces
from rtdkit.runs.write import write_table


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
    write_table(traces, as_path(path))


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
    dimension as its runs, and so does this. They take only `maximize` and `encoding`.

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
    options = Options.checked(locals())
    if suite := find_suite(source):
        if given := [name for name in options.given if name not in ("maximize", "encoding")]:
            raise InputError(f"{source}: a suite's logs describe themselves; leave out ", Keyword(given[0]))
        return read_suite(suite, options)
    return as_traces(read_source(source, options, TRACES), options)
