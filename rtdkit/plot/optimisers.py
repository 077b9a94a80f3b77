"""Pictures of optimisers' traces on one instance."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from rtdkit.errors import InputError
from rtdkit.optimising.solution_quality import Progress, progress_by_solver, qualities, show_value
from rtdkit.plot.canvas import INK, axes, finish, next_style
from rtdkit.plot.distributions import SUCCESS, cost_range, draw
from rtdkit.plot.text import find_fonts, legend_label, plain
from rtdkit.runs.target import to_target, usual_targets
from rtdkit.stats.kaplan_meier import thinned
from rtdkit.stats.results import numbers
from rtdkit.stats.rtd import rtds
from rtdkit.wording import listed, percent

_DASHES = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 4))]
_STEPS = 400  # along an axis: about one for each pixel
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
    curves = {label: rtds(runs, crashed=crashed) for label, runs in _reduced(traces, targets, within).items()}
    ax = axes(ax, "cost", SUCCESS, solvers[0].unit)
    span = cost_range(ax, [rtd for by_solver in curves.values() for rtd in by_solver.values()])
    band = min(len(solvers), len(curves)) == 1 if band is None else band
    if len(solvers) == 1:
        for label, by_solver in curves.items():
            draw(ax, by_solver.popitem()[1], span, label, band=band)
        return finish(ax)
    styles = {}
    for solver in solvers:
        styles[solver.name] = next_style(ax)
        ax.plot([], [], label=legend_label(solver.name), **styles[solver.name])
    for (label, by_solver), dashes in zip(curves.items(), cycle(_DASHES)):
        ax.plot([], [], color=INK, linestyle=dashes, label=label)
        for (name, _), rtd in by_solver.items():
            draw(ax, rtd, span, "", band=band, style=styles[name] | {"linestyle": dashes, "gid": None})
    return finish(ax)


def _reduced(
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
    for value in values:
        for gap in gaps:
            runs = to_target(traces, value, within=gap)
            (goal,) = runs.attrs["targets"].values()
            share = f" (gap {percent(gap)})" if gap and abs(goal) != gap else ""
            tables[f"value {sign} {show_value(goal)}{share}"] = runs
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
    ax = axes(ax, "cost", f"best value ({_named([middle])})", solvers[0].unit)
    colors = []
    for runs in solvers:
        costs, style = _costs(runs, _STEPS), next_style(ax) | {"drawstyle": "steps-post"}
        lines = np.array([found.quantile([middle, *others]) for found in qualities(runs, costs)])
        lines[np.isinf(lines)] = math.nan
        ax.plot(costs, lines[:, 0], label=legend_label(runs.name), **style)
        ax.plot(costs, lines[:, 1:], **style | {"linestyle": ":", "linewidth": 1, "gid": None})
        colors.append(style["color"])
    if others:
        ax.plot([], [], ":", color=INK, linewidth=1, label=_named(others))
    _scale_values(ax, np.concatenate([line.get_ydata() for line in ax.lines]))
    bottom, top = ax.set_ylim(ax.get_ylim())
    for runs, color in zip(solvers, colors, strict=True) if band else ():
        costs, low, high = _band(runs, middle)
        if np.isfinite([low, high]).any():
            low, high = np.clip([low, high], bottom, top)
            ax.fill_between(costs, low, high, step="post", color=color, alpha=0.15, linewidth=0)
    return finish(ax)


def _named(shares: list[float]) -> str:
    if shares == [0.5]:
        return "median"
    return f"{listed(map(percent, shares))} quantile{'s' if len(shares) > 1 else ''}"


def _band(runs: Progress, p: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bounds on a quantile from each cost to the next, which all hold together.

    Those at a grid of costs share the risk. Values only improve, so between two costs the quantile lies
    between the worse bound of the first and the better bound of the second. Few runs afford few costs.
    """
    costs = _costs(runs, min(2 * runs.n_runs, _STEPS))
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
    losses = losses[thinned(len(losses), _STEPS)]
    # A cell reaches from its value towards the next worse one, so the worst needs one more edge.
    values = solvers[0].sign * np.append(losses, losses[-1] + (np.ptp(losses) / len(losses) or 1))
    panels = _panels(ax, len(solvers), solvers[0].unit)
    for runs, panel in zip(solvers, panels, strict=True):
        costs = _costs(runs, _STEPS)
        shares = np.transpose([found.probability(values[:-1]) for found in qualities(runs, costs)])
        edges = np.append(costs, 1.05 * costs[-1])  # so that the last cost shows
        mesh = panel.pcolormesh(edges, values, shares, cmap="Blues", vmin=0, vmax=1, rasterized=True)
        find_fonts(panel.set_title(plain(runs.name), fontsize="medium"))
        panel.grid(False)
    _scale_values(panels[0], values)
    panels[0].figure.colorbar(mesh, ax=panels, label=SUCCESS)
    for panel in panels:
        finish(panel)
    return panels[0]


def _panels(ax: Axes | None, n: int, unit: str) -> list[Axes]:
    """So many Axes in the place of one, with shared scales."""
    first = axes(ax, "cost", "value", unit)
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
        panels.append(axes(panel, "cost", "" if number % columns else "value", unit))
    return panels


def _costs(runs: Progress, steps: int) -> np.ndarray:
    """Even steps on a log scale, from the first value to the end of the runs."""
    end = min(runs.length, runs.cutoff) or 1.0
    first = runs.cost[runs.cost > 0].min(initial=end)
    return np.geomspace(first if first < end else end / 10, end, steps)


def _scale_values(ax: Axes, values: Iterable[float]) -> None:
    """Take a log scale for values that fall through decades towards 0, as errors do."""
    values = np.array([value for value in values if math.isfinite(value)])
    above_zero = values[values > 0]
    if len(above_zero) and values.min() >= 0 and above_zero.max() > 1000 * above_zero.min():
        if values.min() > 0:
            ax.set_yscale("log")
        else:
            ax.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(above_zero.min())))
