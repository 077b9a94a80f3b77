"""Pictures of optimisers' traces on one instance."""

from __future__ import annotations

import math
from itertools import cycle, product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from rtdkit.errors import InputError
from rtdkit.optimising.solution_quality import Progress, progress_by_solver, qualities, show_value
from rtdkit.plot.canvas import BAND, DOTTED, GREY, draw_line, escaped, find_fonts, finish, labelled_axes
from rtdkit.plot.distributions import cost_axes, draw_curve
from rtdkit.runs.target import to_target, usual_targets
from rtdkit.stats.kaplan_meier import thinned
from rtdkit.stats.results import numbers
from rtdkit.stats.rtd import rtds
from rtdkit.wording import listed, percent

_DASHES = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 4))]
_GRID_POINTS = 400  # along an axis: about one for each pixel
_PANELS_A_ROW = 3


def targets(
    traces: pd.DataFrame,
    ax: Axes | None = None,
    *,
    targets: ArrayLike | None = None,
    within: ArrayLike | None = None,
    band: bool | None = None,
    crashed: str = "refuse",
) -> Axes:
    """Draw the RTDs for several targets. With several solvers, each has a colour and each target its dashes.

    Args:
        traces: A trace table that holds one instance.
        ax: The Axes to draw on. By default, those of a new figure.
        targets: The values to reach. By default, those that 90%, 50% and 10% of all runs reached.
        within: Gaps instead, as in `to_target`: from the one target given, or else from the optimum or the
            best value seen.
        band: Whether to shade the simultaneous 95% bands. By default, only for one solver or one target.
        crashed: "refuse", "censor" or "drop", as for `RTD.from_runs`.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> log = pd.DataFrame({"run": [1, 1, 2, 2], "steps": [1, 40, 1, 70], "value": [9, 5, 8, 6]})
        >>> ax = rk.plot.targets(rk.read_traces(log, maximize=False, cutoff=100), within=[0.2, 0])
    """
    solvers = progress_by_solver(traces, "plot.targets", "censor")
    tables = _runs_by_target(traces, targets, within)
    curves = {label: rtds(runs, crashed=crashed) for label, runs in tables.items()}
    ax = cost_axes(ax, [rtd for by_solver in curves.values() for rtd in by_solver.values()])
    band = min(len(solvers), len(curves)) == 1 if band is None else band
    if len(solvers) == 1:
        for label, by_solver in curves.items():
            draw_curve(ax, by_solver.popitem()[1], label, band=band)
        return finish(ax)
    colors = {solver.name: draw_line(ax, [], [], solver.name) for solver in solvers}
    for (label, by_solver), dashes in zip(curves.items(), cycle(_DASHES)):
        ax.plot([], [], color=GREY, linestyle=dashes, label=label)
        for (name, _), rtd in by_solver.items():
            draw_curve(ax, rtd, "", {"color": colors[name], "linestyle": dashes, "linewidth": 1.5}, band=band)
    return finish(ax)


def _runs_by_target(
    traces: pd.DataFrame, targets: ArrayLike | None, within: ArrayLike | None
) -> dict[str, pd.DataFrame]:
    """The run table for each target, by its entry in the legend."""
    values = [None] if targets is None else numbers("targets", targets).ravel().tolist()
    gaps = [None] if within is None else numbers("within", within).ravel().tolist()
    if targets is None and within is None:
        values = [value for usual in usual_targets(traces).values() for value in usual.values()]
    if not values or not gaps or min(len(values), len(gaps)) > 1:
        raise InputError("give one or more targets, or else gaps from at most one target")
    sign, tables = "≥" if traces["maximize"].iloc[0] else "≤", {}
    for value, gap in product(values, gaps):
        runs = to_target(traces, value, within=gap)
        (target,) = runs.attrs["targets"].values()
        share = f" (gap {percent(gap)})" if gap and abs(target) != gap else ""
        tables[f"value {sign} {show_value(target)}{share}"] = runs
    return tables


def quality(
    traces: pd.DataFrame,
    ax: Axes | None = None,
    *,
    quantiles: ArrayLike = (0.1, 0.5, 0.9),
    band: bool = True,
    crashed: str = "refuse",
) -> Axes:
    """Draw quantiles of each solver's best value against cost. A line starts once enough runs have a value.

    Args:
        traces: A trace table that holds one instance.
        ax: The Axes to draw on. By default, those of a new figure.
        quantiles: The shares, as for `Quality.quantile`. The middle one is solid and the others are dotted.
        band: Whether to shade a 95% band for the middle one, which holds at all costs at once. For the
            median, fewer than ten runs give none.
        crashed: "refuse", "censor" or "drop", as for `rtdkit.quality`.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> log = pd.DataFrame({"run": [1, 1, 2, 2], "steps": [1, 40, 1, 70], "value": [9, 5, 8, 6]})
        >>> ax = rk.plot.quality(rk.read_traces(log, maximize=False, cutoff=100))
    """
    solvers = progress_by_solver(traces, "plot.quality", crashed)
    others = np.unique(numbers("quantiles", quantiles, 0, 1)).tolist()
    if not others:
        raise InputError("there is nothing to plot; give at least one quantile")
    middle = others.pop(len(others) // 2)
    ax = labelled_axes(ax, "cost", f"best value ({_quantile_names([middle])})", solvers[0].unit)
    colors = []
    for runs in solvers:
        costs = _cost_grid(runs, _GRID_POINTS)
        lines = np.array([found.quantile([middle, *others]) for found in qualities(runs, costs)])
        lines[np.isinf(lines)] = math.nan
        colors.append(draw_line(ax, costs, lines[:, 0], runs.name, drawstyle="steps-post"))
        ax.plot(costs, lines[:, 1:], ":", color=colors[-1], linewidth=1, drawstyle="steps-post")
    if others:
        ax.plot([], [], label=_quantile_names(others), **DOTTED)
    _scale_values(ax, np.concatenate([line.get_ydata() for line in ax.lines]))
    bottom, top = ax.set_ylim(ax.get_ylim())
    for runs, color in zip(solvers, colors, strict=True) if band else ():
        costs, low, high = _band(runs, middle)
        if np.isfinite([low, high]).any():
            low, high = np.clip([low, high], bottom, top)
            ax.fill_between(costs, low, high, step="post", color=color, **BAND)
    return finish(ax)


def _quantile_names(shares: list[float]) -> str:
    if shares == [0.5]:
        return "median"
    return f"{listed(map(percent, shares))} quantile{'s' if len(shares) > 1 else ''}"


def _band(runs: Progress, p: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bounds on a quantile from each cost to the next, which all hold together.

    Those at a grid of costs share the risk. Values only improve, so between two costs the quantile lies
    between the worse bound of the first and the better bound of the second. Few runs afford few costs.
    """
    costs = _cost_grid(runs, min(2 * runs.n_runs, _GRID_POINTS))
    level = 1 - 0.05 / len(costs)
    low, high = np.transpose([at.quantile_interval(p, level=level) for at in qualities(runs, costs)])
    better = high if runs.sign < 0 else low
    better[:-1] = better[1:]
    return costs, low, high


def attainment(traces: pd.DataFrame, ax: Axes | None = None, *, crashed: str = "refuse") -> Axes:
    """Colour each cost and value by the share of runs that had reached it: the attainment function.

    A horizontal cut is the RTD for that target, and a vertical one is the quality at that budget. Several
    solvers get a panel each, with the same axes and colours.

    Args:
        traces: A trace table that holds one instance.
        ax: The Axes to draw on, whose place the panels share. By default, those of a new figure.
        crashed: "refuse", "censor" or "drop", as for `rtdkit.quality`.

    Returns:
        The Axes of the first solver.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> log = pd.DataFrame({"run": [1, 1, 2, 2], "steps": [1, 40, 1, 70], "value": [9, 5, 8, 6]})
        >>> ax = rk.plot.attainment(rk.read_traces(log, maximize=False, cutoff=100))
    """
    solvers = progress_by_solver(traces, "plot.attainment", crashed)
    losses = np.unique(np.concatenate([runs.loss for runs in solvers]))
    losses = losses[np.isfinite(losses)]
    if not len(losses):
        raise InputError("no run found a value, so there is nothing to plot; trace with a higher cutoff")
    losses = losses[thinned(len(losses), _GRID_POINTS)]
    # A cell reaches from its value towards the next worse one, so the worst needs one more edge.
    values = solvers[0].sign * np.append(losses, losses[-1] + (np.ptp(losses) / len(losses) or 1))
    panels = _panels(ax, len(solvers), solvers[0].unit)
    for runs, panel in zip(solvers, panels, strict=True):
        costs = _cost_grid(runs, _GRID_POINTS)
        shares = np.transpose([found.probability(values[:-1]) for found in qualities(runs, costs)])
        edges = np.append(costs, 1.05 * costs[-1])  # so that the last cost shows
        mesh = panel.pcolormesh(edges, values, shares, cmap="Blues", vmin=0, vmax=1, rasterized=True)
        find_fonts(panel.set_title(escaped(runs.name), fontsize="medium"))
        panel.grid(False)
    _scale_values(panels[0], values)
    panels[0].figure.colorbar(mesh, ax=panels, label="success probability")
    for panel in panels:
        finish(panel)
    return panels[0]


def _panels(ax: Axes | None, n: int, unit: str) -> list[Axes]:
    """So many Axes in the place of one, with shared scales."""
    first = labelled_axes(ax, "cost", "value", unit)
    if n == 1:
        return [first]
    if (place := first.get_subplotspec()) is None:
        raise InputError("several solvers need a panel each; pass Axes from plt.subplots, or none")
    rows = math.ceil(n / _PANELS_A_ROW)
    columns = math.ceil(n / rows)
    if ax is None:
        first.figure.figure.set_size_inches(1.6 + 2.7 * columns, 0.6 + 2.8 * rows)
    grid, panels = place.subgridspec(rows, columns), [first]
    first.set_subplotspec(grid[0])
    for number in range(1, n):
        panel = first.figure.add_subplot(grid[number], sharex=first, sharey=first)
        panel.spines[["top", "right"]].set_visible(first.spines["top"].get_visible())
        panel.tick_params(labelleft=number % columns == 0)
        panels.append(labelled_axes(panel, "cost", "" if number % columns else "value", unit))
    return panels


def _cost_grid(runs: Progress, points: int) -> np.ndarray:
    """Evenly spaced costs on a log scale, from the first value to the end of the runs."""
    end = min(runs.length, runs.cutoff) or 1.0
    first = runs.cost[runs.cost > 0].min(initial=end)
    return np.geomspace(first if first < end else end / 10, end, points)


def _scale_values(ax: Axes, values: np.ndarray) -> None:
    """Take a log scale for values that fall through decades towards 0, as errors do."""
    values = values[np.isfinite(values)]
    above_zero = values[values > 0]
    if len(above_zero) and values.min() >= 0 and above_zero.max() > 1000 * above_zero.min():
        if values.min() > 0:
            ax.set_yscale("log")
        else:
            ax.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(above_zero.min())))
