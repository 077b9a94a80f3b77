"""How a table was read: as plain data for `attrs["reading"]`, and in words."""

from typing import Any

import numpy as np
import pandas as pd

from rtdkit.errors import warn
from rtdkit.runs.importing.options import with_options
from rtdkit.runs.importing.raw_table import RawTable, quoted
from rtdkit.runs.traces import holds_traces, run_starts
from rtdkit.wording import listed, show_number

Reading = dict[str, Any]

_PARTS = ("cost", "outcome", "solver", "instance", "cutoff", "run", "seed")


def record(raw: RawTable, table: pd.DataFrame, columns: dict[str, list[str]], ignored: list[str]) -> None:
    """Give a run table or a trace table its `attrs["reading"]`, and issue the warnings.

    It is plain data only, since pandas compares and copies `attrs`, and writes them as JSON.
    """
    are_traces = holds_traces(table.columns)
    reading = table.attrs["reading"] = {
        "format": raw.format,
        "columns": {
            part: [origin for name in columns[part] for origin in raw.origins.get(name, [name])]
            for part in _PARTS
            if part in columns
        },
        "ignored": raw.dropped + ignored,
        **counts(table.iloc[run_starts(table)].assign(solved=False) if are_traces else table),
        "notes": list(dict.fromkeys(raw.notes)),
        "warnings": ["".join(map(str, with_options(message))) for _, message in raw.warnings],
    }
    if are_traces:  # these counts wait for a target
        del reading["solved"], reading["censored"]
    for where, message in raw.warnings:
        warn(*with_options(f"{where}: {message}"))


def counts(table: pd.DataFrame) -> Reading:
    """The part of a reading that the run table itself tells."""
    limits = table["cutoff"][np.isfinite(table["cutoff"])]
    solved, crashed = int(table["solved"].sum()), int(table["error"].notna().sum())
    return {
        "units": list(table["unit"].unique()),
        "lowest_cutoff": float(limits.min()) if len(limits) else None,
        "highest_cutoff": float(limits.max()) if len(limits) else None,
        "solvers": int(table["solver"].nunique()),
        "instances": int(table["instance"].nunique()),
        "runs": len(table),
        "solved": solved,
        "censored": len(table) - solved - crashed,
        "crashed": crashed,
    }


def in_words(reading: Reading) -> dict[str, str]:
    """A line for each part of the reading, under its heading."""
    columns = reading["columns"]

    def source(part: str, otherwise: str = "") -> str:
        return f"from {quoted(columns[part])}" if columns[part] else otherwise

    low, high = reading["lowest_cutoff"], reading["highest_cutoff"]
    cutoff = "none given"
    if low is not None:
        span = f"{low:,.12g}" if low == high else f"{show_number(low)} to {show_number(high)}"
        cutoff = f"{span} {source('cutoff')}".strip()
    by_cost = "no column tells, so a run is solved if it has a cost"
    if low is not None:
        by_cost += " under the cutoff"
    ended = f"{reading['solved']:,} solved, {reading['censored']:,} unsolved, {reading['crashed']:,} crashed"
    lines = {
        "cost": f"{source('cost', 'as listed')}, in {listed(reading['units'] or ['no unit'])}",
        "cutoff": cutoff,
        "outcome": f"{ended}; {source('outcome', by_cost)}",
        "solvers": f"{reading['solvers']:,}; {source('solver', 'no column')}",
        "instances": f"{reading['instances']:,}; {source('instance', 'no column')}",
        "ignored": quoted(reading["ignored"], most=20) if reading["ignored"] else "no column",
    }
    if reading["notes"]:
        lines["note"] = "; ".join(reading["notes"])
    return lines
