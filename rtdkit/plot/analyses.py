"""Pictures of restarts, comparisons, speed-ups and test sets."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from rtdkit import stats
from rtdkit.errors import InputError
from rtdkit.plot.canvas import GUIDE, INK, axes, finish, mark, next_style, require
from rtdkit.plot.distributions import SUCCESS, cost_range, draw
from rtdkit.plot.text import legend_label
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
    ax = axes(ax, "cost", SUCCESS, rtd.unit)
    span = cost_range(ax, [rtd])
    draw(ax, rtd, span, rtd.name, band=band)
    draw(ax, touch, span, notation("ed", touch.median), style=GUIDE)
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
    rtd, curve = require(restart, Restart, "the result of restart()").rtd, restart.curve
    ax = axes(ax, "restart cutoff", f"expected cost ({rtd.unit})", rtd.unit)
    t = curve["cutoff"].to_numpy()
    t = np.union1d(t[thinned(len(t), 1500)], np.geomspace(t[0], t[-1], 300))
    style, sample = next_style(ax), rtd.at_tick_ends()
    t = t[sample.cdf(t) > 0]
    cost = sample.attempt_cost(t) / sample.cdf(t) * rtd.mean / sample.mean  # as in `Restart.curve`
    ax.plot(t, cost, label=legend_label(rtd.name), **style)
    baseline = "as measured" if restart.lower_bound else "no restart"
    ax.axhline(restart.baseline, label=f"{baseline}: {show_number(restart.baseline)}", **GUIDE)
    if restart.helps:
        cost, (low, high) = restart.expected_cost, restart.speedup_interval
        reach = np.abs([[cost - restart.baseline / high], [restart.baseline / low - cost]])
        label = f"cutoff {show_number(restart.cutoff)}: {show_number(cost)}"
        ax.errorbar(restart.cutoff, cost, reach, fmt="o", color=INK, markersize=4, capsize=3, label=label)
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
    ax = axes(ax, "cost", SUCCESS, pair[0].unit)
    span = cost_range(ax, pair)
    colors = [draw(ax, rtd, span, name, band=band) for rtd, name in zip(pair, labels(*pair), strict=True)]
    for side, start, end in comparison.leads:
        ax.axvspan(
            max(start, span[0]), end, 1.005, 1.025, color=colors["ab".index(side)], linewidth=0, clip_on=False
        )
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
    ax = axes(ax, "cost", SUCCESS, pair[0].unit)
    span = cost_range(ax, pair)
    colors = [draw(ax, rtd, span, name) for rtd, name in zip(pair, labels(*pair), strict=True)]
    dashed = GUIDE | {"color": colors[0], "linewidth": 1.2}
    draw(ax, anytime.restarted, span, f"restarted every {show_number(anytime.cutoff)}", style=dashed)
    t = np.geomspace(span[0], min(span[1], anytime.b.horizon), 600)
    ax.plot(t, anytime.envelope(t), color="0.87", linewidth=5, zorder=1.8, label="envelope")
    if 0 < anytime.switch < math.inf:
        # Dotted, since it lies on a's curve up to the restart cutoff.
        draw(ax, anytime.rtd, span, "combination", style=next_style(ax) | {"linestyle": (0, (1.2, 1))})
    for name, cost, color in zip("₁₂₃", [*anytime.onsets, anytime.switch], [*colors, INK], strict=True):
        mark(
            ax,
            cost,
            anytime.envelope(cost) if name == "₃" else 0,
            f"s{name} = {show_number(cost)}",
            color=color,
        )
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
    columns = {"processors", "speedup", "low", "high"}
    if not tables or not all(columns <= set(getattr(table, "columns", ())) for table in tables.values()):
        raise InputError("this plot draws the table that speedup() returns, or a dict of such tables")
    ax = axes(ax, "processors", "speed-up")
    counts = sorted({1, *(int(p) for table in tables.values() for p in table["processors"])})
    if not ax.lines:
        ax.axline((1, 1), (2, 2), label="linear", **GUIDE)
    for name, table in tables.items():
        table, style = table.sort_values("processors"), next_style(ax)
        ax.plot(
            table["processors"],
            table["speedup"],
            marker="o",
            markersize=4,
            label=legend_label(str(name)),
            **style,
        )
        high = np.minimum(table["high"], 100 * table["speedup"])
        ax.fill_between(
            table["processors"], table["low"], high, color=style["color"], alpha=0.15, linewidth=0
        )
    ax.set_yscale("log")
    if 1 < len(counts) <= 11:
        ax.set_xticks(counts, [f"{p:,}" for p in counts])
        ax.xaxis.set_minor_locator(NullLocator())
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
    ax = axes(ax, "median cost", "share of instances", hardness.unit)
    share, known = np.arange(1, len(table) + 1) / len(table), np.isfinite(table["median"].to_numpy())
    longest = np.array([rtd.cost[-1] for rtd in hardness.rtds.values()])
    style = next_style(ax) | {"linestyle": "none", "marker": "o", "markersize": 3}
    ax.plot(table["median"][known], share[known], label=legend_label(hardness.solver), **style)
    ax.hlines(
        share, table["low"], np.minimum(table["high"], longest), color=style["color"], alpha=0.35, linewidth=1
    )
    if not known.all():
        ax.plot(
            longest[~known], share[~known], ">", color=style["color"], markersize=4, label="beyond the cutoff"
        )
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
    ax = axes(ax, "instance size n", f"median cost ({scaling.unit})")
    known, censored = table[table["median"] < math.inf], table[table["median"] == math.inf]
    dots = {"color": INK, "linestyle": "none", "markersize": 3, "markeredgewidth": 0, "alpha": 0.4}
    ax.plot(known["size"], known["median"], marker="o", label="instances", **dots)
    if len(censored):
        ax.plot(censored["size"], censored["cutoff"], "^", color=INK, markersize=4, label="beyond the cutoff")
    cutoffs = table.groupby("size")["cutoff"].max()
    if cutoffs.min() < 100 * known["median"].max():  # a far higher one would press the instances flat
        ax.plot(cutoffs, label="cutoff", **GUIDE | {"linestyle": ":"})
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    sizes = np.geomspace(table["size"].min(), table["size"].max(), 200)
    for law, curve in scaling.laws(sizes).groupby("law", sort=False):
        style = next_style(ax)
        ax.plot(sizes, curve["cost"], label=f"{law}: {scaling.formula(str(law))}", **style)
        ax.fill_between(sizes, curve["low"], curve["high"], color=style["color"], alpha=0.15, linewidth=0)
    ax.set_ylim(low, 2 * high)
    return finish(ax)
