"""From traced runs, as a store keeps them, to the trace table."""

from pathlib import Path

import numpy as np
import pandas as pd

from rtdkit.runs.store import TRACES, Part, errors_by_row, read_samples
from rtdkit.runs.traces import trace_table

_NOTHING = np.full((1, 2), np.nan)


def read_trace_store(folder: Path) -> pd.DataFrame:
    """The trace table of a store. Where a name has had several cutoffs, only the latest is read."""
    parts, setups = read_samples(folder, TRACES)
    table = table_of_traces(parts)
    table.attrs["setup"] = setups
    return table


def table_of_traces(parts: list[Part]) -> pd.DataFrame:
    """The trace table of these runs, in their order."""
    rows = np.concatenate([part.rows for part in parts])
    traces = [trace if len(trace) else _NOTHING for part in parts for trace in part.traces]
    runs = np.repeat(np.arange(len(rows)), [len(trace) for trace in traces])
    cost, value = np.concatenate(traces).T
    last_at_its_cost = np.append((runs[1:] != runs[:-1]) | (cost[1:] > cost[:-1]), True)
    runs, cost, value = runs[last_at_its_cost], cost[last_at_its_cost], value[last_at_its_cost]
    owners = np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts])[runs]

    def repeated(field: str) -> pd.Categorical:
        return pd.Categorical([part.provenance[field] for part in parts])[owners]

    return trace_table(
        **{field: repeated(field) for field in ("solver", "instance", "unit", "maximize")},
        **{name: rows[name][runs] for name in ("run", "seed", "length", "cutoff")},
        cost=cost,
        value=value,
        error=pd.Categorical(errors_by_row(parts))[runs],
    )
