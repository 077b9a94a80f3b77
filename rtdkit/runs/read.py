"""Reading runs that were measured elsewhere, or saved earlier."""

from contextlib import suppress

import pandas as pd

from rtdkit.errors import InputError
from rtdkit.runs.importing.interpret import interpret
from rtdkit.runs.importing.optimisers.suite_files import find_suite
from rtdkit.runs.importing.options import Names, Options, Values
from rtdkit.runs.importing.paths import Source
from rtdkit.runs.importing.sources import read_source
from rtdkit.runs.store import read_store
from rtdkit.runs.traces import HoldsTraces, holds_traces


def read_runs(
    source: Source | pd.DataFrame,
    *,
    cost: Names = None,
    solved: Names = None,
    solver: Names = None,
    instance: Names = None,
    ignore: Names = None,
    cutoff: float | str | None = None,
    unit: str | None = None,
    solved_values: Values = None,
    censored_values: Values = None,
    error_values: Values = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    runs: int | None = None,
) -> pd.DataFrame:
    """The run table from files of results, a store or a DataFrame.

    Usual column names and values are recognised. Several columns or values are a list, or "a,b".

    Args:
        source: A DataFrame, a store's folder, or a file: CSV or TSV, Parquet, JSON, JSON Lines, .npy, .xlsx,
            a list of times, or the results of ASlib, BenchExec, StarExec, UBCSAT, hyperfine or GNU parallel.
            Several files are a list, a glob, a folder of tables, or a pattern such as
            "results/{solver}/{instance}.csv", whose fields become columns.
        cost: The column of costs; or, in a wide table, the column of each solver.
        solved: The column that says how each run ended; a comparison of a column with a number, a word or
            another column, such as "conflicts == 0" or "best <= optimum"; or "all" if every run was solved.
            Of several, the worst outcome holds.
        solver: The columns that tell solvers apart, or else one name for all runs.
        instance: The same for instances.
        ignore: Columns that mean nothing here, whatever they look like.
        cutoff: A number, or a column. With no status column, runs that reach it are censored.
        unit: What a cost counts. It is a label, and converts nothing.
        solved_values: The statuses of solved runs, in place of the usual ones.
        censored_values: Further statuses of runs that were cut off.
        error_values: Further statuses of runs that crashed.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a file that is not Unicode, such as "cp1250".
        sheet: The sheet of a workbook.
        runs: How many runs were made, where UBCSAT's `rtd` report does not tell.

    Returns:
        The run table. Its `attrs["reading"]` says how it was read: the columns that were used and ignored,
        the unit and the cutoff, how many runs were solved, censored and crashed, and what was assumed.

    Raises:
        InputError: If the table is damaged or unclear. One message shows the columns, asks all that is
            unclear, and gives a call with a blank for each answer.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> mine = pd.DataFrame({"Run time": [1.5, 60.2], "Status": ["SAT", "timeout"], "MB": [17, 31]})
        >>> runs = rk.read_runs(mine, cutoff=60)
        >>> runs[["cost", "solved", "unit"]]
           cost  solved     unit
        0   1.5    True  seconds
        1  60.0   False  seconds
        >>> runs.attrs["reading"]["ignored"]
        ['MB']
        >>> mine = pd.DataFrame({"steps": [120, 500], "conflicts left": [0, 3]})
        >>> rk.read_runs(mine, solved="conflicts left == 0")["solved"].tolist()
        [True, False]
    """
    keywords = dict(locals())
    del keywords["source"]
    options = Options.checked(**keywords)
    suite = None
    with suppress(InputError):  # a broken archive is named below
        suite = find_suite(source)
    if suite:
        raise HoldsTraces(source)
    raw, setups = read_source(source, options, read_store)
    if holds_traces(raw.cells):
        raise HoldsTraces(raw.place)
    table = interpret(raw, options)
    if setups:
        table.attrs["setup"] = setups
    return table
