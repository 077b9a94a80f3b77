"""Reading runs that were measured elsewhere, or saved earlier."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from rtdkit.errors import InputError, warn
from rtdkit.files import AnyPath, as_path, is_folder, read_bytes
from rtdkit.runs.importing.doubts import Retry, settle
from rtdkit.runs.importing.formats import aslib
from rtdkit.runs.importing.formats.detect import read_table, recognise
from rtdkit.runs.importing.interpret import interpret
from rtdkit.runs.importing.optimisers.suites import is_suite
from rtdkit.runs.importing.options import Names, Options, Values
from rtdkit.runs.importing.raw_table import RawTable, from_frame
from rtdkit.runs.importing.reading import outcomes_in_words, samples_in_words
from rtdkit.runs.setup import keep_setup
from rtdkit.runs.store import read_store
from rtdkit.runs.traces import HoldsTraces, holds_traces


def read_runs(
    source: AnyPath | pd.DataFrame,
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
    """The run table from a file of results, a store or a DataFrame.

    Usual column names and values are recognised. Several columns or values are a list, or "a,b".

    Args:
        source: A DataFrame, a store's folder, or a file: CSV or TSV, Parquet, JSON, JSON Lines, .npy, .xlsx,
            a list of times, or the results of ASlib, BenchExec, StarExec, UBCSAT, hyperfine or GNU parallel.
        cost: The column of costs; or, in a wide table, the column of each solver.
        solved: The column that says how each run ended, or "all" if every run was solved. Of several
            columns, the worst outcome holds.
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
        the unit and the cutoff, and how many runs were solved, censored and crashed.

    Raises:
        InputError: If the table is damaged or unclear. One message lists all that is unclear, and ends
            with a call that reads it.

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
    """
    keywords = dict(locals())
    del keywords["source"]
    options = Options.checked(**keywords)
    try:
        return _read(source, options, keywords)
    except InputError:
        if not isinstance(source, pd.DataFrame) and is_suite(as_path(source)):
            raise HoldsTraces(source) from None
        raise


def _read(source: AnyPath | pd.DataFrame, options: Options, keywords: dict[str, Any]) -> pd.DataFrame:
    origin, place, load = _open(source)

    def attempt(answers: dict[str, Any]) -> tuple[pd.DataFrame, RawTable]:
        answered = Options.checked(**asdict(options) | answers)
        raw = load(answered)
        if holds_traces(raw.cells):
            raise HoldsTraces(place)
        return interpret(raw, answered), raw

    def advice(result: tuple[pd.DataFrame, RawTable], answers: dict[str, Any]) -> tuple[object, ...]:
        reading = result[0].attrs["reading"]
        first = "table" if isinstance(source, pd.DataFrame) else repr(str(source))
        given = [f"{name}={value!r}" for name, value in (keywords | answers).items() if value is not None]
        return (
            f". To read {samples_in_words(reading)} ({outcomes_in_words(reading)}), try: ",
            Retry(f"read_runs({', '.join([first, *given])})", answers),
        )

    table, raw = settle(attempt, place, advice)
    for where, parts in raw.warnings:
        warn(f"{where}: ", *parts)
    return keep_setup(table, origin)


def _open(source: AnyPath | pd.DataFrame) -> tuple[Path | pd.DataFrame, str, Callable[[Options], RawTable]]:
    """What holds the runs, its name for messages, and a function that makes its table."""
    if isinstance(source, pd.DataFrame):
        place = "the DataFrame"
        return source, place, lambda options: recognise(from_frame(source, place), options)
    path = as_path(source)
    if is_folder(path) and (scenario := aslib.runs_file(path)):
        path = scenario
    elif is_folder(path):
        stored = read_store(path)
        return stored, str(path), lambda _: from_frame(stored, str(path), "a store")
    return path, str(path), partial(read_table, read_bytes(path, workbook=True), path)
