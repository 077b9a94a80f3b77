"""Signs that a long table's rows do not form the runs that were read from it."""

import numpy as np
import pandas as pd

from rtdkit.errors import Option
from rtdkit.runs.importing.labels import cross
from rtdkit.runs.importing.raw_table import RawTable, quoted
from rtdkit.runs.importing.vocabulary import FALSE, is_spent, key
from rtdkit.runs.traces import run_starts

_LEAST_STEPS = 10  # all the wrong way; a search that wanders at random does that once in a thousand tables
_MOST_SETTINGS = 30  # a column with more cells is more likely a measurement
_ROWS_A_RUN = 5  # on average; fewer are too often steady by chance
_DATE = 1e9  # seconds: 31 years, or any Unix time since 2001


def check_runs(
    raw: RawTable,
    unused: list[str],
    sample: np.ndarray,
    run: np.ndarray,
    cost: np.ndarray,
    merit: np.ndarray,
    numbered: bool,
) -> None:
    """Refuse runs that are joined, and samples that an unused column divides. Both are codes for each row.

    `merit` is each row's value, with the sign that makes higher better.
    """
    steps = _steps(cost, run)
    codes = {name: raw.distinct(name, 0)[0] for name in unused}
    settings = [name for name in unused if _is_setting(codes[name], sample, run)][:1]
    if not settings and (steps <= 0).any():
        settings = _dividing(codes, run, cost)
    if not settings and not (steps < 0).any() and not _is_steady(merit, run):
        settings = [name for name in unused if not is_spent(name) and _is_mixed_in(codes[name], run, merit)]
    if settings:
        raise raw.error(
            f"the rows differ in {quoted(settings)}, and would be pooled; name that with ",
            *(Option("solver"), " or ", Option("instance"), ", rename it to 'run', or pass "),
            Option("ignore", ",".join([*raw.dropped, *settings])),
        )
    if (steps < 0).any():
        remedy = "give each run a number of its own, and sort its rows" if numbered else "add a column 'run'"
        raise raw.error(f"the cost runs backwards; {remedy}", row=(steps < 0).argmax())
    if not numbered and (steps == 0).mean() >= 1 / 3:  # two runs that log alike repeat half of the costs
        raise raw.error("costs repeat, as if of several runs; add a column 'run'", row=(steps == 0).argmax())


def _is_setting(codes: np.ndarray, sample: np.ndarray, run: np.ndarray) -> bool:
    """A setting is the same throughout a run, and some runs of a sample share it."""
    n_runs, n_settings = run.max() + 1, cross(sample, codes).max() + 1
    return cross(run, codes).max() + 1 == n_runs and sample.max() + 1 < n_settings <= n_runs / 2


def _is_mixed_in(codes: np.ndarray, run: np.ndarray, merit: np.ndarray) -> bool:
    """Whether a column may tell apart runs of one number that were sorted by cost, and so show no fall in it.

    It does if the values are steady for each of its cells. It may if it has few cells that come and go, while
    a schedule such as a temperature passes through its cells in one order.
    """
    parts = cross(run, codes)
    few = codes.max() < _MOST_SETTINGS
    if few and (_steps(pd.factorize(codes)[0], run) < 0).any():
        return True
    return (few or parts.max() < len(run) / _ROWS_A_RUN) and _is_steady(merit, parts)


def _is_steady(merit: np.ndarray, groups: np.ndarray) -> bool:
    """Whether the values move one way only within the groups, as the best so far does."""
    gains = _steps(merit, groups)
    return not ((gains > 0).any() and (gains < 0).any())


def _dividing(codes: dict[str, np.ndarray], run: np.ndarray, cost: np.ndarray) -> list[str]:
    """The columns that tell apart runs of one number: one, or else the coarsest few. Costs rise in each."""
    coarsest = sorted(codes, key=lambda name: codes[name].max())
    for names in [*([name] for name in codes), coarsest]:
        parts = run
        needed: list[str] = []
        for name in names:
            finer = cross(parts, codes[name])
            if parts.max() < finer.max() < len(run) / 2:
                parts, needed = finer, [*needed, name]
                if not (_steps(cost, parts) <= 0).any():
                    return needed
    return []


def check_clock(raw: RawTable, column: str, log: pd.DataFrame) -> None:
    """Refuse dates, and doubt a cost that is not counted from each run's start."""
    if ((log["unit"] == "seconds") & (log["cost"] > _DATE)).any():
        raise raw.error(
            f"{column!r} holds dates, or is not in seconds; subtract each run's start, or pass ",
            Option("unit"),
        )
    runs = log.iloc[run_starts(log)]
    for group in ["solver", "instance"], ["solver", "instance", "seed"]:
        steps = log.groupby(group)["cost"].diff()
        goes_on = (steps[runs.index] > 0).sum() >= 2 and not (steps < 0).any()
        if goes_on and (steps > 0).sum() >= _LEAST_STEPS:
            raw.warn(
                f"{column!r} goes on rising from one run to the next; subtract each run's start, or if the "
                "runs' numbers count the steps of one run, name their column with ",
                Option("ignore"),
            )
            return


def check_feasible(raw: RawTable, unused: list[str]) -> None:
    for name in unused:
        if key(name) in ("feasible", "isfeasible", "valid", "isvalid") and raw.holds(name, FALSE).any():
            raise raw.error(
                f"{name!r} is false, but the value would count; empty such values, then pass ",
                Option("ignore", ",".join([*raw.dropped, name])),
                row=raw.holds(name, FALSE).argmax(),
            )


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
