"""How a table was read: as plain data for `attrs["reading"]`, and in words."""

from typing import Any

import numpy as np
import pandas as pd

from rtdkit.runs.importing.raw_table import RawTable, quoted
from rtdkit.runs.status import CENSORED, FAILED, SOLVED
from rtdkit.wording import count, listed, show_number

Reading = dict[str, Any]


def record(
    raw: RawTable, table: pd.DataFrame, status: np.ndarray, columns: dict[str, list[str]], ignored: list[str]
) -> Reading:
    """Plain data only, since pandas compares and copies `attrs`, and writes them as JSON."""
    limits = table["cutoff"][np.isfinite(table["cutoff"])]
    return {
        "format": raw.format,
        "columns": {
            part: [origin for name in names for origin in raw.origins.get(name, [name])]
            for part, names in columns.items()
        },
        "ignored": ignored,
        "units": list(table["unit"].unique()),
        "lowest_cutoff": float(limits.min()) if len(limits) else None,
        "highest_cutoff": float(limits.max()) if len(limits) else None,
        "solvers": int(table["solver"].nunique()),
        "instances": int(table["instance"].nunique()),
        "runs": len(table),
        "solved": int((status <= SOLVED).sum()),
        "censored": int((status == CENSORED).sum()),
        "crashed": int((status == FAILED).sum()),
        "notes": list(dict.fromkeys(raw.notes)),
        "warnings": ["".join(map(str, parts)) for _, parts in raw.warnings],
    }


def samples_in_words(reading: Reading) -> str:
    return f"{count(reading['solvers'], 'solver')} on {count(reading['instances'], 'instance')}"


def outcomes_in_words(reading: Reading) -> str:
    return f"{reading['solved']:,} solved, {reading['censored']:,} cut off, {reading['crashed']:,} crashed"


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
    lines = {
        "cost": f"{source('cost', 'as listed')}, in {listed(reading['units'] or ['no unit'])}",
        "cutoff": cutoff,
        "outcome": f"{outcomes_in_words(reading)}; {source('outcome', by_cost)}",
        "solvers": f"{reading['solvers']:,}; {source('solver', 'no column')}",
        "instances": f"{reading['instances']:,}; {source('instance', 'no column')}",
        "ignored": quoted(reading["ignored"], most=20) if reading["ignored"] else "no column",
    }
    if reading["notes"]:
        lines["note"] = "; ".join(reading["notes"])
    return lines
