"""The main figures of an RTD, and what to know in reading them, in words."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from rtdkit.stats.results import Summary
from rtdkit.wording import count, percent, show_number, show_range

if TYPE_CHECKING:
    from rtdkit.stats.distribution import RTD

_QUANTILES = {"10% quantile": 0.1, "median": 0.5, "90% quantile": 0.9, "99% quantile": 0.99}


def summarise(rtd: RTD, level: float) -> Summary:
    rows = [
        ("runs", f"{rtd.n_runs:,}"),
        ("solved", f"{rtd.n_solved:,} ({percent(rtd.n_solved / rtd.n_runs)})"),
        *((label, _quantile(rtd, p, level)) for label, p in _QUANTILES.items()),
    ]
    kind = ", restarting at the cutoff" if rtd.horizon < math.inf else ""
    if rtd._n_early:
        kind = ", restarting each unsolved run"
    if rtd.n_dropped:
        kind += f", without {count(rtd.n_dropped, 'crashed run')}"
    if rtd.n_solved:
        interval = show_range(rtd.mean_interval(level=level), level)
        rows.append((f"mean{kind}", f"{rtd._show(rtd.mean)} ({interval})"))
    if rtd.n_solved and rtd.n_runs > 1:
        rows.append((f"std{kind}", rtd._show(rtd.std)))
    if rtd.horizon == math.inf:
        share, longest = rough_percent(rtd.unseen_share(level=level)), rtd._show(rtd.cost[-1])
        rows.append(("could have been missed", f"up to {share} of runs, longer than {longest}"))
    return Summary(tuple(rows), " ".join([_finding(rtd, level), *rtd.notes]))


def rough_percent(share: float) -> str:
    """For a bound, of which a third digit would say nothing."""
    return percent(float(f"{share:.2g}"))


def _quantile(rtd: RTD, p: float, level: float) -> str:
    estimate, interval = rtd._show(rtd.quantile(p)), rtd.quantile_interval(p, level=level)
    if interval[0] >= rtd.horizon:
        return estimate
    return f"{estimate} ({show_range(interval, level, rtd.horizon)})"


def _finding(rtd: RTD, level: float) -> str:
    of = f" of {rtd.name}" if rtd.name else ""
    if rtd.median < math.inf:
        return f"The median cost{of} is {_quantile(rtd, 0.5, level)}, from {count(rtd.n_runs, 'run')}."
    low, high = rtd.cdf_interval(rtd.horizon, level=level)
    return (
        f"The success probability{of} within {rtd._show(rtd.horizon)} is "
        f"{show_number(rtd.cdf(rtd.horizon))} ({show_range((low, high), level)}), "
        f"so the median {'lies' if high < 0.5 else 'may well lie'} beyond the cutoff."
    )


def notes(rtd: RTD) -> tuple[str, ...]:
    """A sentence for each way in which the RTD departs from the runs as they were recorded."""
    sentences = []
    for low, high in rtd.joined_limits:
        # With more digits than usual, or both ends would read the same.
        sentences.append(f"Time-outs from {low:,.8g} to {high:,.8g} {rtd.unit} count as one limit.")
    if rtd.n_unknown:
        sentences.append(unknown_cost_note(rtd.n_unknown))
    if rtd._n_early and rtd.n_solved:
        sentences.append(
            f"Runs that ended unsolved before their cutoff ({rtd._n_early:,} of {rtd.n_runs:,}) count as "
            "never solved. If they were cut off, give each its true cutoff."
        )
    return tuple(sentences)


def unknown_cost_note(runs: int) -> str:
    return (
        f"Failures of unknown cost ({count(runs, 'unsolved run')} at cost 0) count as unsolved at the "
        "cutoff, or else at the greatest cost."
    )
