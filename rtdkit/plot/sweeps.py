"""The picture of cost against a parameter of the solver."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rtdkit.errors import InputError, Keyword, Option, unknown
from rtdkit.plot.canvas import INK, axes, finish, next_style, require
from rtdkit.plot.text import legend_label
from rtdkit.stats.curves import same_unit
from rtdkit.stats.rtd import RTD, rtds
from rtdkit.stats.sample import rows_by_sample
from rtdkit.stats.scoreboard import Scoreboard, scoreboard
from rtdkit.stats.scores import PENALTIES

# A number in a solver's name: noise=0.5, or in a command line --noise=0.5 or --noise 0.5.
_SETTING = re.compile(r"(?:--?([^\W\d][\w-]*)[= ]|([^\W\d]\w*)=)([-+]?\d*\.?\d+(?:e[-+]?\d+)?)(?![\w.])")
_WIDE = 50  # positive values that span this factor, such as cutoffs, get a log axis

Estimate = tuple[float, float, float]  # with its low and its high bound


def sweep(
    runs: pd.DataFrame | Mapping[Any, RTD] | Scoreboard,
    parameter: str | None = None,
    ax: Axes | None = None,
    *,
    cost: str | None = None,
    label: str | None = None,
) -> Axes:
    """Draw the cost against a parameter, with 95% intervals. Solvers that differ otherwise get a line each.

    A triangle marks a cost that is only known to lie higher. A solver without the parameter is a level line.
    With time-outs, a mean is that of restarts at the cutoff, so the axis calls it the cost per success.

    Args:
        runs: A run table whose solvers are named with their settings, as in "walksat:noise=0.5", or that has
            a column for the parameter. Or a dict of RTDs, by such names or by the parameter's values. Or a
            `rtdkit.scoreboard`, to draw its cost ratios.
        parameter: The parameter's name. By default, the only one that varies.
        ax: The Axes to draw on. By default, those of a new figure.
        cost: On one instance the "mean", which is the default, or the "median". For a run table also "par2",
            which is the default on a test set, or "par10", both as on its `rtdkit.scoreboard`. If runs are
            repeated, the intervals are for new runs on these instances.
        label: The legend's entry. By default, the solver's name without the parameter.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> solvers = [rk.WalkSAT(noise=noise) for noise in (0.2, 0.4, 0.6, 0.8)]
        >>> ax = rk.plot.sweep(rk.measure(solvers, rk.random_ksat(50, 218), runs=100, cutoff=10**6))
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('noise', 'mean cost (steps)')
    """
    if isinstance(runs, pd.DataFrame) and parameter in runs:
        runs, parameter = _named_by_column(runs, str(parameter)), str(parameter)
        key: str | None = "value"
    elif isinstance(runs, Mapping) and not any(isinstance(name, str | tuple) for name in runs):
        runs = {f"value={x}": rtd for x, rtd in runs.items()}
        key, parameter = "value", parameter or "parameter"
    else:
        key = parameter
    estimates, heading = _estimates(runs, cost)
    key, lines, levels = _lines(list(estimates), key)
    values = [x for line in lines.values() for x in line]
    wide = min(values) > 0 and max(values) >= _WIDE * min(values)
    ax = axes(ax, parameter or key, heading, scale="log" if wide else "linear")
    for rest, line in lines.items():
        x, style = np.array(sorted(line)), next_style(ax)
        y, low, high = np.array([estimates[line[value]] for value in x]).T
        name = label or rest if len(lines) == 1 else f"{label or ''} {rest}".strip()
        known = y < math.inf
        ax.plot(x, np.where(known, y, np.nan), marker="o", markersize=4, label=legend_label(name), **style)
        bounded = high < math.inf
        ax.vlines(x[known], low[known], np.where(bounded, high, y)[known], color=style["color"], alpha=0.5)
        for value, height in zip(x[known & ~bounded], y[known & ~bounded], strict=True):
            arrow = {"arrowstyle": "->", "color": style["color"], "alpha": 0.5}  # to the top of the plot
            ax.annotate("", (value, 1), (value, height), ax.get_xaxis_transform(), "data", arrow)
        if not known.all():
            ax.plot(x[~known], low[~known], "^", color=style["color"], markerfacecolor="none")
            ax.plot([], [], "^", color=INK, markerfacecolor="none", label="at least")
    for name in levels:
        y, low, _ = estimates[name]
        entry = legend_label(name if y < math.inf else f"{name}, at least")
        ax.axhline(y if y < math.inf else low, label=entry, **next_style(ax) | {"linestyle": "--"})
    if any(estimate[0] > 0 for estimate in estimates.values()):
        ax.set_yscale("log")
    return finish(ax)


def _named_by_column(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """The table, with the column's numbers as a setting in the solvers' names."""
    values = pd.to_numeric(runs[column], errors="coerce")
    if (values.isna() & runs[column].notna()).any() or values.isna().all():
        raise InputError(f"the column {column!r} must hold numbers to be swept; convert it")
    names = runs["solver"].astype(str) if "solver" in runs else pd.Series("", runs.index)
    names = names.map({name: _split(name, column)[0] for name in names.unique()})
    return runs.assign(solver=names.where(values.isna(), names + " value=" + values.astype(str)))


def only_setting(names: list[str]) -> str | None:
    """The numeric setting that all these names have, if they differ in nothing else."""
    try:
        setting, lines, levels = _lines(names, None)
    except InputError:
        return None
    return setting if len(lines) == 1 and not levels else None


def _estimates(
    runs: pd.DataFrame | Mapping[Any, RTD] | Scoreboard, cost: str | None
) -> tuple[dict[str, Estimate], str]:
    """Each solver's cost, and what the y-axis calls it."""
    if isinstance(runs, Scoreboard):
        if cost:
            raise InputError(f"a scoreboard is drawn by its cost ratios; for the {cost}, give the run table")
        ratios = {row.solver: (row.ratio, row.ratio_low, row.ratio_high) for row in runs.ratios.itertuples()}
        return {runs.table["solver"][0]: (1, 1, 1), **ratios}, "cost ratio to the best"
    if cost not in (None, *(choices := ("mean", "median", *PENALTIES))):
        raise unknown("cost", cost, choices)
    if not isinstance(runs, Mapping):
        require(runs, pd.DataFrame, "a run table or a dict of RTDs")
        test_set = "instance" in runs and runs["instance"].nunique() > 1
        if cost in PENALTIES or (test_set and cost is None):
            repeated = min(map(len, rows_by_sample(runs).values()), default=0) > 1
            board, cost = scoreboard(runs, over="runs" if repeated else None), cost or "par2"
            rows = board.table[["solver", cost, f"{cost}_low", f"{cost}_high"]].to_numpy()
            return {name: (y, low, high) for name, y, low, high in rows}, f"{cost.upper()} ({board.unit})"
        if test_set:
            raise InputError(
                f"a {cost} is of one instance; select its rows, or pass ", Option("cost", "par2")
            )
        runs = rtds(runs, crashed="censor")
    if cost in PENALTIES:
        raise InputError(f"{cost} needs the runs' cutoff; give the run table in place of its RTDs")
    if not runs:
        raise InputError("there is nothing to plot; give at least one RTD")
    if len({key[1:] for key in runs if isinstance(key, tuple)}) > 1:
        raise InputError("these RTDs are of several instances; select one, or give the run table")
    names = (str(key[0] if isinstance(key, tuple) else key) for key in runs)
    found = {
        name: require(rtd, RTD, "a dict of RTDs") for name, rtd in zip(names, runs.values(), strict=True)
    }
    unit = same_unit(*found.values())
    if cost == "median":
        medians = {name: (rtd.median, *rtd.quantile_interval(0.5)) for name, rtd in found.items()}
        return medians, f"median cost ({unit})"
    heading = "mean cost" if all(rtd.n_solved == rtd.n_runs for rtd in found.values()) else "cost per success"
    return {name: (rtd.mean, *rtd.mean_interval()) for name, rtd in found.items()}, f"{heading} ({unit})"


def _lines(names: list[str], parameter: str | None) -> tuple[str, dict[str, dict[float, str]], list[str]]:
    """The parameter; the names by what else they say and by its value; and the names that lack it."""
    present = list(dict.fromkeys(match[1] or match[2] for name in names for match in _SETTING.finditer(name)))
    if not present:
        raise InputError(
            "no solver's name holds a setting like noise=0.5; rename them, or give a column as ",
            Keyword("parameter"),
        )
    if parameter is None:
        varied = [key for key in present if any(len(line) > 1 for line in _lines(names, key)[1].values())]
        if len(varied or present) > 1:
            choices = varied or present
            raise InputError(
                f"choose one of {', '.join(choices)} to sweep, as in ", Option("parameter", choices[0])
            )
        (parameter,) = varied or present
    if parameter not in present:
        raise unknown("parameter", parameter, present)
    lines: dict[str, dict[float, str]] = {}
    levels = []
    for name in names:
        rest, value = _split(name, parameter)
        if value is None:
            levels.append(name)
        elif (twin := lines.setdefault(rest, {}).setdefault(value, name)) != name:
            raise InputError(f"{twin} and {name} have the same {parameter}; give their runs one name")
    return parameter, lines, levels


def _split(name: str, parameter: str) -> tuple[str, float | None]:
    """A name without its last setting of the parameter, and that value if there is one."""
    for match in reversed(list(_SETTING.finditer(name))):
        if parameter in match.group(1, 2):
            before, after = name[: match.start()], name[match.end() :]
            ends_inner_name = before.endswith((":", ",")) and after.startswith(", ")  # as in luby(a:p=1, …)
            if after.startswith(",") and not ends_inner_name:
                return before + after.lstrip(", "), float(match[3])
            return (before.rstrip(":, ") + after).strip().replace("()", ""), float(match[3])
    return name, None
