"""Signs that a long table's rows do not form the runs that were read from it."""

import numpy as np
import pandas as pd

from rtdkit.errors import Option
from rtdkit.runs.importing.labels import cross
from rtdkit.runs.importing.raw_table import RawTable
from rtdkit.runs.traces import run_starts

_LEAST_STEPS = 10  # all the wrong way; a search that wanders at random does that once in a thousand tables


def check_runs(
    raw: RawTable, unused: list[str], sample: np.ndarray, run: np.ndarray, cost: np.ndarray, numbered: bool
) -> None:
    """Refuse runs that are joined, and samples that an unused column divides. Both are codes for each row."""
    steps = _steps(cost, run)
    for name in unused:
        codes = raw.distinct(name, 0)[0]
        parts = cross(run, codes)
        n_parts, n_runs = parts.max() + 1, run.max() + 1
        # A setting is the same throughout a run, and some runs of a sample share it.
        settings = cross(sample, codes).max() + 1
        divides_samples = n_parts == n_runs and sample.max() + 1 < settings <= n_runs / 2
        # Or else the runs of several settings have one number, and their costs rise only within a setting.
        divides_runs = (steps <= 0).any() and n_parts <= len(run) / 2 and not (_steps(cost, parts) <= 0).any()
        if divides_samples or divides_runs:
            raise raw.error(
                f"{name!r} tells apart rows that would be pooled; name it with ",
                *(Option("solver"), " or ", Option("instance"), ", rename it to 'run', or pass "),
                Option("ignore", ",".join([*raw.dropped, name])),
            )
    if (steps < 0).any():
        remedy = "sort each run by cost, or give it a number of its own" if numbered else "add a column 'run'"
        raise raw.error(f"the cost runs backwards; {remedy}", row=(steps < 0).argmax())
    if not numbered and (steps == 0).mean() >= 1 / 3:  # two runs that log alike repeat half of the costs
        raise raw.error("costs repeat, as if of several runs; add a column 'run'", row=(steps == 0).argmax())


def _steps(cost: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """How much each row's cost exceeds that of the row before it in its group; NaN for a first row."""
    return pd.Series(cost).groupby(groups).diff().to_numpy()


def check_direction(raw: RawTable, log: pd.DataFrame, column: str) -> None:
    """Values that only ever get worse are the best so far of a search in the other direction."""
    gains = log["value"].where(log["maximize"], -log["value"]).diff().drop(run_starts(log))
    if (gains < 0).sum() >= _LEAST_STEPS and not (gains > 0).any():
        maximize = bool(log["maximize"].iloc[0])
        raise raw.error(
            f"{column!r} only ever {'falls' if maximize else 'rises'}; pass ",
            Option("maximize", not maximize),
        )
