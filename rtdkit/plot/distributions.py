"""Pictures of distributions and of their fits."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from rtdkit.errors import InputError
from rtdkit.plot.canvas import CUT_OFF, INK, PALETTE, axes, finish, mark, next_style, require
from rtdkit.plot.text import legend_label
from rtdkit.stats.curves import Curve, Steps, same_unit
from rtdkit.stats.cutoffs import Tangent
from rtdkit.stats.fit import Fit
from rtdkit.stats.kaplan_meier import thinned
from rtdkit.stats.results import Interval
from rtdkit.stats.rtd import RTD, with_success
from rtdkit.wording import show_number

SUCCESS = "success probability"
Label = TypeVar("Label", bound=Hashable)  # a name, a number, or a (solver, instance) pair


def rtd(
    rtd: Curve | Iterable[Curve] | Mapping[Label, Curve],
    ax: Axes | None = None,
    *,
    label: str | None = None,
    band: bool = True,
    marks: bool = False,
    tail: bool = False,
) -> Axes:
    """Draw the success probability against cost. Ticks show where runs were cut off.

    Args:
        rtd: An RTD, a fit or a prediction, or a list or dict of them. A dict's keys are the labels. Many
            curves of one name, such as a test set's, are drawn as one thin bundle.
        ax: The Axes to draw on. By default, those of a new figure.
        label: The legend's entry. By default, the curve's name.
        band: Whether to shade the simultaneous 95% band of measured runs.
        marks: Whether to mark the median and the mean.
        tail: Whether to draw the probability of failure instead, on a log scale, where a heavy tail is a
            straight line.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> rtd = rk.RTD([run**2 for run in range(1, 101)])
        >>> ax = rk.plot.rtd(rtd, label="mine", marks=True)
    """
    curves = _labelled(rtd, label)
    unit = same_unit(*(curve for _, curve in curves))
    ax = axes(ax, "cost", "failure probability" if tail else SUCCESS, unit)
    if tail:
        ax.set_yscale("log")
    measured = [curve for _, curve in curves if isinstance(curve, Steps)]
    span = cost_range(ax, measured or ([] if ax.lines else [curve for _, curve in curves]))
    if tail and measured:
        least = min(curve.survival[curve.survival > 0].min() for curve in measured) / 2
        ax.set_ylim(min(least, ax.get_ylim()[0]) if ax.lines else least, 1.2)
    bundle = len(curves) > len(PALETTE) and len({name for name, _ in curves}) == 1
    style = next_style(ax) | {"linewidth": 0.6, "alpha": 0.5} if bundle else None
    for name, curve in curves:
        color = draw(ax, curve, span, name, band=band and not bundle, tail=tail, style=style)
        if style:
            style = style | {"gid": None}
        if marks:
            censored = isinstance(curve, RTD) and curve.n_solved < curve.n_runs
            mean = "mean with restarts" if censored else "mean", getattr(curve, "mean", math.inf), "--"
            for kind, cost, dashes in ("median", curve.median, ":"), mean:
                height = 1 - curve.cdf(cost) if tail else curve.cdf(cost)
                mark(ax, cost, height, f"{kind} {show_number(cost)}", dashes, color)
    return finish(ax)


def fit(fit: Fit | Iterable[Fit] | Mapping[Label, Fit], ax: Axes | None = None, *, band: bool = True) -> Axes:
    """Draw fits, dashed, over the runs that they were fitted to.

    Args:
        fit: The result of `rtdkit.fit`, or a list or dict of them. A dict's keys label the runs.
        ax: The Axes to draw on. By default, those of a new figure.
        band: Whether to shade the simultaneous 95% band of measured runs.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> rtd = rk.RTD([run**2 for run in range(1, 101)])
        >>> ax = rk.plot.fit([rk.fit(rtd, "exponential"), rk.fit(rtd, "weibull")])
    """
    fits = [(name, require(f, Fit, "the result of fit()")) for name, f in _labelled(fit, None)]
    ax = axes(ax, "cost", SUCCESS, same_unit(*(f for _, f in fits)))
    span, colors = cost_range(ax, [f.rtd for _, f in fits]), {}
    for name, f in fits:
        if id(f.rtd) not in colors:
            name = name if isinstance(fit, Mapping) else f.rtd.name or "measured"
            colors[id(f.rtd)] = draw(ax, f.rtd, span, name, band=band)
        alone = sum(other.rtd is f.rtd for _, other in fits) == 1
        style = next_style(ax) if not alone else {"color": INK if len(fits) == 1 else colors[id(f.rtd)]}
        draw(ax, f, span, f.name, style=style | {"linestyle": "--", "linewidth": 1.1})
    return finish(ax)


def qq(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draw the runs' quantiles against a fit's, with the 95% band in which the diagonal should lie.

    Args:
        fit: The result of `rtdkit.fit`.
        ax: The Axes to draw on. By default, those of a new figure.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> rtd = rk.RTD([run**2 for run in range(1, 101)])
        >>> ax = rk.plot.qq(rk.fit(rtd, "weibull"))
    """
    sample = require(fit, Fit, "the result of fit()").fitted_runs
    ax = axes(ax, f"quantile of {fit.name}", f"measured quantile ({fit.unit})", fit.unit)
    found = np.flatnonzero(sample.successes)
    found = found[thinned(len(found), 400)]
    cost, expected = (
        sample.times[found],
        fit.quantile(1 - (sample.survival[found] + sample.survival[found + 1]) / 2),
    )
    ends = [min(cost[0], expected[0]) / 1.3, max(cost[-1], expected[-1]) * 1.3]
    style = next_style(ax) | {"linestyle": "none", "marker": "o", "markersize": 2.5}
    ax.plot(expected, cost, label=legend_label(sample.name or "measured"), **style)
    low, high = (np.clip(fit.quantile(edge), *ends) for edge in sample.band(cost))
    ax.fill_betweenx(cost, low, high, color=style["color"], alpha=0.15, linewidth=0)
    ax.plot(ends, ends, "--", color=INK, linewidth=1, label="perfect fit")
    ax.set(yscale="log", xlim=ends, ylim=ends)
    return finish(ax)


def hazard(rtd: RTD, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Draw the successes per unit of work among the runs still going, with 95% intervals.

    The rate is flat for an exponential. Where it falls below its earlier level, a restart helps.

    Args:
        rtd: The runs, of which at least one is solved.
        ax: The Axes to draw on. By default, those of a new figure.
        label: The legend's entry. By default, the RTD's name.

    Returns:
        The Axes.

    Examples:
        >>> import rtdkit as rk
        >>> rtd = rk.RTD([run**2 for run in range(1, 101)])
        >>> ax = rk.plot.hazard(rtd)
    """
    sample = with_success(rtd, "plot")
    ax = axes(ax, "cost", f"success rate (1 / {sample.unit})", sample.unit)
    costs, lengths = sample.cost[sample.solved], sample.paid
    bins = max(1, min(round(1.2 * len(costs) ** 0.4), 30))
    edges = np.unique(np.r_[0, costs[np.arange(1, bins + 1) * len(costs) // bins - 1], lengths.max()])
    step = np.searchsorted(sample.times, edges, "right")
    successes = np.diff(np.append(0, np.cumsum(sample.successes))[step])
    work = np.diff([np.minimum(lengths, edge).sum() for edge in edges])
    low = np.where(successes > 0, special.gammaincinv(np.maximum(successes, 1), 0.025), 0) / work
    high, style = special.gammaincinv(successes + 1, 0.975) / work, next_style(ax)
    edges[0] = costs[0] / 2
    ax.plot(
        np.repeat(edges, 2)[1:-1],
        np.repeat(successes / work, 2),
        label=legend_label(label or sample.name),
        **style,
    )
    ax.stairs(high, edges, baseline=low, fill=True, color=style["color"], alpha=0.15, linewidth=0)
    ax.axhline(
        1 / sample.mean, color=style["color"], linestyle="--", linewidth=1, label="exponential of that mean"
    )
    ax.set_yscale("log")
    return finish(ax)


def cost_range(ax: Axes, curves: Iterable[Curve]) -> Interval:
    """Set the x-axis to hold the curves and what is drawn already, and return its limits."""
    ends = list(ax.get_xlim()) if ax.lines else []
    for curve in curves:
        t = (
            curve.times
            if isinstance(curve, Steps)
            else np.append(curve.quantile([0.002, 0.998]), curve.horizon)
        )
        t = t[(t > 0) & (t < math.inf)]
        ends += [t.min() / (1.3 if t.min() < t.max() else 10), t.max() * 1.3] if len(t) else []
    low, high = (min(ends), max(ends)) if ends else (0.1, 10)
    ax.set_xlim(low, high)
    return low, high


def draw(
    ax: Axes, curve: Curve | Tangent, span: Interval, label: str, *,
    band: bool = False, tail: bool = False, style: dict[str, Any] | None = None,
) -> Any:  # fmt: skip
    """Draw one curve as far as it is known, and return its colour."""

    def height(p: Any) -> Any:
        return 1 - p if tail else p

    style, end = style or next_style(ax), min(span[1], getattr(curve, "horizon", math.inf))
    t = np.geomspace(min(span[0], end), end, 600)
    if isinstance(curve, Steps):
        t = np.union1d(t, curve.times[thinned(len(curve.times), 1500)])
        t = t[t > 0]
        style = style | {"drawstyle": "steps-post"}
    ax.plot(t, height(curve.cdf(t)), label=legend_label(label), **style)
    if band and isinstance(curve, Steps):
        t = t[t <= curve.times[-1]]
        low, high = map(height, curve.band(t))
        ax.fill_between(t, low, high, step="post", color=style["color"], alpha=0.15, linewidth=0)
    if isinstance(curve, RTD) and curve.n_solved < curve.n_runs:
        cut = np.unique(curve.cost[~curve.solved])
        cut = cut[np.linspace(0, len(cut) - 1, min(len(cut), 60)).astype(int)]
        ax.plot(cut, height(curve.cdf(cut)), "|", color=style["color"], markersize=9, markeredgewidth=1.2)
        ax.plot([], [], "|", color=INK, markersize=9, markeredgewidth=1.2, label=CUT_OFF)
    if not tail:
        top = min(1.0, 1.3 * ax.dataLim.y1) or 1.0  # a low plateau is not pressed flat
        ax.set_ylim(-0.02 * top, 1.02 * top)
    return style["color"]


def _labelled(given: Any, label: str | None) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        pairs = [
            (", ".join(map(str, key)) if isinstance(key, tuple) else str(key), c) for key, c in given.items()
        ]
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "shape")
        pairs = [(str(label or getattr(c, "name", "")), c) for c in (given if several else [given])]
    if not pairs:
        raise InputError("there is nothing to plot; give at least one curve")
    return [
        (name, require(c, Curve, "an RTD, a fit or a prediction, such as RTD.from_runs(runs)"))
        for name, c in pairs
    ]
