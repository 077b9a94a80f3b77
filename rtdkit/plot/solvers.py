"""Pictures of several solvers: the cactus plot, the scatter plot of two, and cost against a parameter."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rtdkit.errors import InputError, Keyword, Option, unknown
from rtdkit.plot.canvas import DASHED, DOTTED, GREY, PALETTE, Style, draw_line, finish, labelled_axes, require
from rtdkit.stats.curves import same_unit
from rtdkit.stats.kaplan_meier import thinned
from rtdkit.stats.rtd import RTD, rtds
from rtdkit.stats.sample import rows_by_sample
from rtdkit.stats.scoreboard import Scoreboard, scoreboard
from rtdkit.stats.scores import PENALTIES
from rtdkit.wording import count, show_cost

# A number in a solver's name: noise=0.5, or in a command line --noise=0.5 or --noise 0.5.
_SETTING = re.compile(r"(?:--?([^\W\d][\w-]*)[= ]|([^\W\d]\w*)=)([-+]?\d*\.?\d+(?:e[-+]?\d+)?)(?![\w.])")

Estimate = tuple[float, float, float]  # with its low and its high bound


def cactus(runs: pd.DataFrame | Scoreboard, ax: Axes | None = None, *, virtual_best: bool = True) -> Axes:
    """Draw the cost within which each solver solves so many instances. Lower and further right is better.

    An instance with several runs counts by the share of them that is solved.

    Args:
        runs: A run table, or its `rtdkit.scoreboard`.
        ax: The Axes to draw on. By default, those of a new figure.
        virtual_best: Whether to add the virtual best solver, corrected for luck as on the scoreboard. It
            chooses by PAR2; at a cost where a single solver solves more, it takes that solver.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> runs = rk.measure(["gsat", "walksat"], rk.random_ksat(20, 91, count=10), runs=10, cutoff=100)
        >>> ax = rk.plot.cactus(runs)
    """
    board = _as_scoreboard(runs)
    scores, instances = board.scores, board.n_instances
    counted = f"instances solved, of {instances:,}" if instances > 1 else "share of runs solved"
    ax = labelled_axes(ax, counted, f"cost ({board.unit})", scale="linear")
    cost = _above_zero(scores.cost)
    order = np.argsort(cost)[: (cost < math.inf).sum()]

    def draw_steps(solved: np.ndarray, name: str, style: Style | None = None) -> None:
        """`solved` is the number of instances that are solved within the cost of each run in `order`."""
        rises = np.flatnonzero(np.diff(solved, prepend=0) > 0)
        if not len(rises):
            draw_line(ax, [], [], f"{name} (none solved)", style)
            return
        rises = rises[thinned(len(rises), 1500)]
        x, y = np.append(0, solved[rises]), cost[order[np.append(rises[0], rises)]]
        draw_line(ax, x, y, name, style, drawstyle="steps-pre", marker="o", markersize=3.5, markevery=[-1])

    best = np.cumsum(board.virtual_best_weights[board.by][order]) * instances if virtual_best else 0
    for name in board.table["solver"]:
        solved = np.cumsum(scores.shares_of(scores.solvers.index(name))[order])
        draw_steps(solved, name)
        best = np.maximum(best, solved)
    if virtual_best and len(scores.solvers) > 1:
        draw_steps(np.asarray(best), "virtual best", DASHED)
    if board.cutoff < math.inf:
        which = "highest cutoff" if scores.cutoffs.min() < board.cutoff else "cutoff"
        ax.axhline(board.cutoff, label=f"{which} {show_cost(board.cutoff, board.unit)}", **DOTTED)
    ax.set(yscale="log", xlim=(0, 1.02 * instances))
    if instances > 1:
        ax.locator_params("x", integer=True)
    return finish(ax)


def scatter(
    runs: pd.DataFrame | Scoreboard, a: str | None = None, b: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each instance by its median cost for two solvers. Time-outs lie in a margin beyond the cutoff.

    Args:
        runs: A run table, or its `rtdkit.scoreboard`.
        a: The solver along the x-axis, or its name. By default, the best on the scoreboard.
        b: The solver along the y-axis. By default, the best of the others.
        ax: The Axes to draw on. By default, those of a new figure.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> runs = rk.measure(["gsat", "hsat"], rk.random_ksat(20, 91, count=10), runs=10, cutoff=100)
        >>> ax = rk.plot.scatter(runs, "gsat", "hsat")
    """
    board, a, b = _two_solvers(runs, a, b)
    scores = board.scores
    x, y = _above_zero(scores.medians())[:, [scores.solvers.index(a), scores.solvers.index(b)]].T
    censored = (x == math.inf) | (y == math.inf)
    known = np.concatenate([x, y, scores.cutoffs if censored.any() else []])
    low, high = known.min(), known[known < math.inf].max()
    margin = max(high / low, 10) ** 0.05
    ends = low / margin, high * margin**2
    cost = "median cost" if scores.sizes.max() > 1 else "cost"
    ax = labelled_axes(ax, f"{cost} of {a}", f"{cost} of {b} ({board.unit})", board.unit)
    ax.set(yscale="log", xlim=ends, ylim=ends)
    ax.plot(ends, ends, **DASHED)
    dots = {"linestyle": "none", "marker": "o", "alpha": 0.6, "markeredgewidth": 0}
    dots["markersize"] = 4 if len(x) < 500 else 2
    for name, lower, color in (a, x < y, PALETTE[0]), (b, y < x, PALETTE[1]):
        label = f"{name} has the lower {cost} on {count(int(lower.sum()), 'instance')}"
        draw_line(ax, x[lower & ~censored], y[lower & ~censored], label, dots, color=color)
    if (tied := (x == y) & ~censored).any():
        draw_line(ax, x[tied], y[tied], f"equal on {tied.sum():,}", dots, color=GREY)
    if censored.any():
        ax.fill_between([ends[0], high, high, ends[1]], [high, high, ends[0], ends[0]], ends[1], color="0.93")
        x, y = np.minimum([x[censored], y[censored]], high * margin)
        label = f"one solver times out on {(x != y).sum():,}, and both on {(x == y).sum():,}"
        ax.plot(x, y, "x", color=GREY, markersize=4, label=label)
    return finish(ax)


def _as_scoreboard(runs: pd.DataFrame | Scoreboard) -> Scoreboard:
    if isinstance(runs, pd.DataFrame):
        return scoreboard(runs)
    return require(runs, Scoreboard, "a run table or its scoreboard")


def _two_solvers(
    runs: pd.DataFrame | Scoreboard, a: str | None, b: str | None
) -> tuple[Scoreboard, str, str]:
    """The two solvers' names, and a scoreboard from which no third solver's gaps have removed instances."""
    if isinstance(a, Axes) or isinstance(b, Axes):
        raise InputError("a scatter plot takes two solvers first; pass the Axes as ", Keyword("ax"))
    given = [str(getattr(solver, "name", solver)) for solver in (a, b) if solver is not None]
    if isinstance(runs, pd.DataFrame) and "solver" in runs:
        names = runs["solver"].astype(str)
        if len(set(given)) == 2 and set(given) <= set(names.unique()):
            runs = runs[names.isin(given)]
    board = _as_scoreboard(runs)
    ranked = list(board.table["solver"])
    for name in given:
        if name not in ranked:
            raise unknown("solver", name, ranked)
    pair = (given + [name for name in ranked if name not in given])[:2]
    if len(set(pair)) < 2:
        raise InputError(f"a scatter plot takes two different solvers, not only {pair[0]}")
    if a is None and b is not None:
        pair.reverse()
    return board, pair[0], pair[1]


def _above_zero(cost: np.ndarray) -> np.ndarray:
    """A log axis has no 0, so such a cost is drawn at half the least other."""
    others = cost[(cost > 0) & (cost < math.inf)]
    return np.where(cost > 0, cost, others.min() / 2 if len(others) else 1e-3)


def sweep(
    runs: pd.DataFrame | Mapping[Any, RTD] | Scoreboard,
    parameter: str | None = None,
    ax: Axes | None = None,
    *,
    cost: str | None = None,
    label: str | None = None,
) -> Axes:
    """Draw the cost against a parameter, with 95% intervals. Solvers that differ otherwise get a line each.

    A triangle marks a lower bound on the cost. A solver without the parameter is a horizontal line.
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
    setting = parameter  # what the solvers' names call the parameter
    if isinstance(runs, pd.DataFrame) and parameter in runs:
        runs, setting, parameter = _named_by_column(runs, str(parameter)), "value", str(parameter)
    elif isinstance(runs, Mapping) and not any(isinstance(name, str | tuple) for name in runs):
        runs = {f"value={x}": rtd for x, rtd in runs.items()}
        setting, parameter = "value", parameter or "parameter"
    estimates, y_label = _estimates(runs, cost)
    setting, series, without = _series(list(estimates), setting)
    values = [x for names in series.values() for x in names]
    wide = min(values) > 0 and max(values) >= 50 * min(values)  # as cutoffs are
    ax = labelled_axes(ax, parameter or setting, y_label, scale="log" if wide else "linear")
    for rest, names in series.items():
        x, y, low, high = np.array([(value, *estimates[names[value]]) for value in sorted(names)]).T
        name = label or rest if len(series) == 1 else f"{label or ''} {rest}".strip()
        known, bounded = y < math.inf, high < math.inf
        color = draw_line(ax, x, np.where(known, y, np.nan), name, marker="o", markersize=4)
        ax.vlines(x[known], low[known], np.where(bounded, high, y)[known], color=color, alpha=0.5)
        for value, height in zip(x[known & ~bounded], y[known & ~bounded], strict=True):
            arrow = {"arrowstyle": "->", "color": color, "alpha": 0.5}  # to the top of the plot
            ax.annotate("", (value, 1), (value, height), ax.get_xaxis_transform(), "data", arrow)
        if not known.all():
            ax.plot(x[~known], low[~known], "^", color=color, markerfacecolor="none")
            ax.plot([], [], "^", color=GREY, markerfacecolor="none", label="at least")
    for name in without:
        y, low, _ = estimates[name]
        y, name = (y, name) if y < math.inf else (low, f"{name}, at least")
        draw_line(ax, [0, 1], [y, y], name, linestyle="--", transform=ax.get_yaxis_transform())
    if any(estimate[0] > 0 for estimate in estimates.values()):
        ax.set_yscale("log")
    return finish(ax)


def _named_by_column(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """The table, with the column's numbers as a setting in the solvers' names."""
    values = pd.to_numeric(runs[column], errors="coerce")
    if (values.isna() & runs[column].notna()).any() or values.isna().all():
        raise InputError(f"the column {column!r} must hold numbers to be swept; convert it")
    names = runs["solver"].astype(str) if "solver" in runs else pd.Series("", runs.index)
    names = names.map({name: _without_setting(name, column)[0] for name in names.unique()})
    return runs.assign(solver=names.where(values.isna(), names + " value=" + values.astype(str)))


def only_setting(names: list[str]) -> str | None:
    """The numeric setting that all these names have, if they differ in nothing else."""
    try:
        setting, series, without = _series(names, None)
    except InputError:
        return None
    return setting if len(series) == 1 and not without else None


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
            raise InputError(f"a {cost} is of one instance; select one, or pass ", Option("cost", "par2"))
        runs = rtds(runs, crashed="censor")
    if cost in PENALTIES:
        raise InputError(f"{cost} needs the runs' cutoff; give the run table in place of its RTDs")
    if not runs:
        raise InputError("there is nothing to plot; give at least one RTD")
    if len({key[1:] for key in runs if isinstance(key, tuple)}) > 1:
        raise InputError("these RTDs are of several instances; select one, or give the run table")
    found = {str(key[0] if isinstance(key, tuple) else key): rtd for key, rtd in runs.items()}
    unit = same_unit(*(require(rtd, RTD, "a dict of RTDs") for rtd in found.values()))
    if cost == "median":
        medians = {name: (rtd.median, *rtd.quantile_interval(0.5)) for name, rtd in found.items()}
        return medians, f"median cost ({unit})"
    mean = "mean cost" if all(rtd.n_solved == rtd.n_runs for rtd in found.values()) else "cost per success"
    return {name: (rtd.mean, *rtd.mean_interval()) for name, rtd in found.items()}, f"{mean} ({unit})"


def _series(names: list[str], parameter: str | None) -> tuple[str, dict[str, dict[float, str]], list[str]]:
    """The parameter; the names by what else they say and by its value; and the names that lack it."""
    present = list(dict.fromkeys(match[1] or match[2] for name in names for match in _SETTING.finditer(name)))
    if not present:
        raise InputError(
            "no solver's name holds a setting like noise=0.5; rename them, or give a column as ",
            Keyword("parameter"),
        )
    if parameter is None:
        varied = [key for key in present if any(len(one) > 1 for one in _series(names, key)[1].values())]
        parameter, *others = choices = varied or present
        if others:
            raise InputError(
                f"choose one of {', '.join(choices)} to sweep, as in ", Option("parameter", parameter)
            )
    if parameter not in present:
        raise unknown("parameter", parameter, present)
    series: dict[str, dict[float, str]] = {}
    without = []
    for name in names:
        rest, value = _without_setting(name, parameter)
        if value is None:
            without.append(name)
        elif (twin := series.setdefault(rest, {}).setdefault(value, name)) != name:
            raise InputError(f"{twin} and {name} have the same {parameter}; give their runs one name")
    return parameter, series, without


def _without_setting(name: str, parameter: str) -> tuple[str, float | None]:
    """A name without its last setting of the parameter, and that value if there is one."""
    for match in reversed(list(_SETTING.finditer(name))):
        if parameter in match.group(1, 2):
            before, after = name[: match.start()], name[match.end() :]
            ends_inner_name = before.endswith((":", ",")) and after.startswith(", ")  # as in luby(a:p=1, …)
            if after.startswith(",") and not ends_inner_name:
                return before + after.lstrip(", "), float(match[3])
            return (before.rstrip(":, ") + after).strip().replace("()", ""), float(match[3])
    return name, None
