"""Pictures of restarts, comparisons, speed-ups, test sets and growth with size."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rtdkit import stats
from rtdkit.errors import InputError
from rtdkit.plot import canvas
from rtdkit.plot.canvas import BAND, DASHED, GREY, draw_line, finish, labelled_axes, next_style, require
from rtdkit.plot.distributions import cost_axes, draw_curve, mark
from rtdkit.stats.anytime import Anytime
from rtdkit.stats.compare import Comparison
from rtdkit.stats.curves import labels
from rtdkit.stats.kaplan_meier import thinned
from rtdkit.stats.restart import Restart
from rtdkit.stats.rtd import RTD
from rtdkit.stats.scaling import Scaling
from rtdkit.stats.testset import Average, Hardness
from rtdkit.wording import notation, show_number


def tangent(rtd: RTD | Average, ax: Axes | None = None, *, band: bool = True) -> Axes:
    """Draw an RTD with the exponential that touches it, and the cutoff there.

    Args:
        rtd: An RTD, or a test set's `averaged` one.
        ax: The Axes to draw on. By default, those of a new figure.
        band: Whether to shade the simultaneous 95% band of measured runs.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> rtd = rk.RTD([run**2 for run in range(1, 101)])
        >>> ax = rk.plot.tangent(rtd)
    """
    touch = stats.tangent(rtd)
    ax = cost_axes(ax, [rtd])
    draw_curve(ax, rtd, rtd.name, band=band)
    draw_curve(ax, touch, notation("ed", touch.median), DASHED)
    mark(ax, touch.cutoff, touch.probability, f"touches at {show_number(touch.cutoff)}")
    return finish(ax)


def restart(restart: Restart, ax: Axes | None = None) -> Axes:
    """Draw the expected cost against the restart cutoff, with the advised cutoff and its interval.

    Args:
        restart: The result of `rtdkit.restart`.
        ax: The Axes to draw on. By default, those of a new figure.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> rtd = rk.RTD([run**2 for run in range(1, 101)])
        >>> ax = rk.plot.restart(rk.restart(rtd))
    """
    rtd = require(restart, Restart, "the result of restart()").rtd
    ax = labelled_axes(ax, "restart cutoff", f"expected cost ({rtd.unit})", rtd.unit)
    t, sample = restart.curve["cutoff"].to_numpy(), rtd.at_tick_ends()
    t = np.union1d(t[thinned(len(t), 1500)], np.geomspace(t[0], t[-1], 300))
    t = t[sample.cdf(t) > 0]
    cost = sample.attempt_cost(t) / sample.cdf(t) * rtd.mean / sample.mean  # as in `Restart.curve`
    draw_line(ax, t, cost, rtd.name)
    baseline = f"restart at {show_number(rtd.times[-1])}" if restart.lower_bound else "no restart"
    ax.axhline(restart.baseline, label=f"{baseline}: {show_number(restart.baseline)}", **DASHED)
    if restart.helps:
        cost, (low, high) = restart.expected_cost, restart.speedup_interval
        errors = np.abs([[cost - restart.baseline / high], [restart.baseline / low - cost]])
        label = f"restart at {show_number(restart.cutoff)}: {show_number(cost)}"
        ax.errorbar(restart.cutoff, cost, errors, fmt="o", color=GREY, markersize=4, capsize=3, label=label)
    ax.set_yscale("log")
    return finish(ax)


def compare(comparison: Comparison, ax: Axes | None = None, *, band: bool = True) -> Axes:
    """Draw two RTDs and their crossings. A strip along the top has the colour of the one that is ahead.

    Args:
        comparison: The result of `rtdkit.compare`.
        ax: The Axes to draw on. By default, those of a new figure.
        band: Whether to shade the simultaneous 95% band of measured runs.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> a = rk.RTD([*range(10, 50)] + [1000] * 60, [True] * 40 + [False] * 60, name="quick")
        >>> b = rk.RTD(range(100, 500, 4), name="sure")
        >>> ax = rk.plot.compare(rk.compare(a, b))
    """
    pair = require(comparison, Comparison, "the result of compare()").a, comparison.b
    ax = cost_axes(ax, pair)
    colors = [draw_curve(ax, rtd, name, band=band) for rtd, name in zip(pair, labels(*pair), strict=True)]
    for side, start, end in comparison.leads:
        start, color = max(start, ax.get_xlim()[0]), colors["ab".index(side)]
        ax.axvspan(start, end, 1.005, 1.025, color=color, linewidth=0, clip_on=False)
    for cost in comparison.crossings:
        mark(ax, cost, comparison.a.cdf(cost), f"crossing at {show_number(cost)}")
    return finish(ax)


def anytime(anytime: Anytime, ax: Axes | None = None) -> Axes:
    """Draw both solvers, restarted a, the envelope, the combination, and the paper's s1 to s3.

    Args:
        anytime: The result of `rtdkit.anytime`.
        ax: The Axes to draw on. By default, those of a new figure.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> a = rk.RTD([*range(10, 50)] + [1000] * 60, [True] * 40 + [False] * 60, name="quick")
        >>> b = rk.RTD(range(100, 500, 4), name="sure")
        >>> ax = rk.plot.anytime(rk.anytime(a, b))
    """
    pair = require(anytime, Anytime, "the result of anytime()").a, anytime.b
    ax, switch = cost_axes(ax, pair), anytime.switch
    colors = [draw_curve(ax, rtd, name) for rtd, name in zip(pair, labels(*pair), strict=True)]
    dashed = DASHED | {"color": colors[0], "linewidth": 1.2}
    draw_curve(ax, anytime.restarted, f"restarted every {show_number(anytime.cutoff)}", dashed)
    t = np.geomspace(ax.get_xlim()[0], min(ax.get_xlim()[1], anytime.b.horizon), 600)
    ax.plot(t, anytime.envelope(t), color="0.87", linewidth=5, zorder=1.8, label="envelope")
    if 0 < switch < math.inf:
        # Dotted, since it lies on a's curve up to the restart cutoff.
        draw_curve(ax, anytime.rtd, "combination", next_style(ax) | {"linestyle": (0, (1.2, 1))})
    for name, cost, color in zip(("s₁", "s₂"), anytime.onsets, colors, strict=True):
        mark(ax, cost, 0, f"{name} = {show_number(cost)}", color=color)
    mark(ax, switch, anytime.envelope(switch), f"s₃ = {show_number(switch)}")
    return finish(ax)


def speedup(
    speedup: pd.DataFrame | Mapping[str, pd.DataFrame], ax: Axes | None = None, *, label: str = ""
) -> Axes:
    """Draw the speed-up against the number of processors, with intervals and the linear case.

    Args:
        speedup: The table from `rtdkit.speedup`, or a dict of such tables. A dict's keys are the labels.
        ax: The Axes to draw on. By default, those of a new figure.
        label: The legend's entry for a single table.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> rtd = rk.RTD([run**2 for run in range(1, 101)])
        >>> ax = rk.plot.speedup(rk.speedup(rtd, [2, 4, 8, 16]))
    """
    tables = speedup if isinstance(speedup, Mapping) else {label: speedup}
    columns = ["processors", "speedup", "low", "high"]
    if not tables or not all({*columns} <= {*getattr(table, "columns", ())} for table in tables.values()):
        raise InputError("this plot draws the table that speedup() returns, or a dict of such tables")
    ax = labelled_axes(ax, "processors", "speed-up")
    if not ax.lines:
        ax.axline((1, 1), (2, 2), label="linear", **DASHED)
    for name, table in tables.items():
        processors, gain, low, high = table.sort_values("processors")[columns].to_numpy(float).T
        color = draw_line(ax, processors, gain, str(name), marker="o", markersize=4)
        ax.fill_between(processors, low, np.minimum(high, 100 * gain), color=color, **BAND)
    ax.set_yscale("log")
    counts = sorted({1, *(int(p) for table in tables.values() for p in table["processors"])})
    if 1 < len(counts) <= 11:
        ax.set_xticks(counts, [f"{p:,}" for p in counts])
        ax.xaxis.minorticks_off()
    return finish(ax)


def hardness(hardness: Hardness, ax: Axes | None = None) -> Axes:
    """Draw the paper's Figure 3: the distribution of the median over a test set, each with its interval.

    Args:
        hardness: The result of `rtdkit.hardness`.
        ax: The Axes to draw on. By default, those of a new figure.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> runs = rk.measure("walksat", rk.random_ksat(20, 91, count=10), runs=100)
        >>> ax = rk.plot.hardness(rk.hardness(runs))
    """
    table = require(hardness, Hardness, "the result of hardness()").table
    if not table["median"].any():
        raise InputError("every median cost is 0; measure with a finer clock, or count steps")
    ax = labelled_axes(ax, "median cost", "share of instances", hardness.unit)
    medians, share = table["median"].to_numpy(), np.arange(1, len(table) + 1) / len(table)
    known, longest = medians < math.inf, np.array([rtd.cost[-1] for rtd in hardness.rtds.values()])
    color = draw_line(ax, medians[known], share[known], hardness.solver, **canvas.POINTS, markersize=3)
    ax.hlines(share, table["low"], np.minimum(table["high"], longest), color=color, alpha=0.35, linewidth=1)
    if not known.all():
        ax.plot(longest[~known], share[~known], ">", color=color, markersize=4, label="censored median")
    ax.set_ylim(-0.02, 1.02)
    return finish(ax)


def scaling(scaling: Scaling, ax: Axes | None = None) -> Axes:
    """Draw each instance's median cost against its size, with the cutoff and both laws in their bands.

    Both axes are logarithmic, so the polynomial law is straight. Triangles are medians beyond the cutoff.

    Args:
        scaling: The result of `rtdkit.scaling`.
        ax: The Axes to draw on. By default, those of a new figure.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> sizes = {cnf: n for n in (20, 40, 60) for cnf in rk.random_ksat(n, 4 * n, count=10)}
        >>> ax = rk.plot.scaling(rk.scaling(rk.measure("walksat", list(sizes), runs=11), sizes))
    """
    table = require(scaling, Scaling, "the result of scaling()").table
    ax = labelled_axes(ax, "instance size n", f"median cost ({scaling.unit})")
    known, censored = table[table["median"] < math.inf], table[table["median"] == math.inf]
    ax.plot(known["size"], known["median"], ".", color=GREY, alpha=0.4, markeredgewidth=0, label="instances")
    if len(censored):
        ax.plot(censored["size"], censored["cutoff"], "^", color=GREY, markersize=4, label="censored median")
    if np.isfinite(cutoffs := table.groupby("size")["cutoff"].max()).any():
        ax.plot(cutoffs, label="cutoff", **canvas.DOTTED)
    instances = ax.dataLim.frozen()
    sizes = np.geomspace(table["size"].min(), table["size"].max(), 200)
    for law, curve in scaling.laws(sizes).groupby("law", sort=False):
        color = draw_line(ax, sizes, curve["cost"], f"{law}: {scaling.formulas[str(law)]}")
        ax.fill_between(sizes, curve["low"], curve["high"], color=color, **BAND)
    ax.dataLim.set(instances)  # they alone set the limits, as a law that fits badly may be far off
    ax.set_yscale("log")
    return finish(ax)
