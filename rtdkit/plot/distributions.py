"""Pictures of distributions and of their fits."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from rtdkit.errors import InputError
from rtdkit.plot import canvas
from rtdkit.plot.canvas import (
    BAND,
    DASHED,
    GREY,
    Style,
    draw_line,
    finish,
    labelled_axes,
    next_style,
    require,
)
from rtdkit.stats.curves import Curve, Steps, same_unit
from rtdkit.stats.cutoffs import Tangent
from rtdkit.stats.fit import Fit
from rtdkit.stats.kaplan_meier import thinned
from rtdkit.stats.rtd import RTD, with_success
from rtdkit.wording import show_number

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
    """Draw the success probability against cost. Ticks show where runs are censored.

    Args:
        rtd: An RTD, a fit or a prediction, or a list or dict of them. A dict's keys are the labels. Many
            curves of one name, such as a test set's, are drawn thinly in one colour.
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
    named = _named_curves(rtd, label)
    ax = cost_axes(ax, [curve for _, curve in named], tail=tail)
    one_series = len(named) > len(canvas.PALETTE) and len({name for name, _ in named}) == 1
    style = next_style(ax) | {"linewidth": 0.6, "alpha": 0.5} if one_series else None
    for name, curve in named:
        color = draw_curve(ax, curve, name, style, band=band and not one_series, tail=tail)
        if style:
            style["gid"] = None  # the other curves take no further colour
        if marks:
            censored = isinstance(curve, RTD) and curve.n_solved < curve.n_runs
            mean = "mean with restarts" if censored else "mean", getattr(curve, "mean", math.inf), "--"
            for kind, cost, dashes in ("median", curve.median, ":"), mean:
                height = 1 - curve.cdf(cost) if tail else curve.cdf(cost)
                mark(ax, cost, height, f"{kind} {show_number(cost)}", color=color, linestyle=dashes)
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
    fits = [(name, require(f, Fit, "the result of fit()")) for name, f in _named_curves(fit, None)]
    ax, colors = cost_axes(ax, [f.rtd for _, f in fits]), {}
    for name, f in fits:
        if id(f.rtd) not in colors:
            name = name if isinstance(fit, Mapping) else f.rtd.name or "measured"
            colors[id(f.rtd)] = draw_curve(ax, f.rtd, name, band=band)
        alone = sum(other.rtd is f.rtd for _, other in fits) == 1
        style = next_style(ax) if not alone else {"color": GREY if len(fits) == 1 else colors[id(f.rtd)]}
        draw_curve(ax, f, f.name, style | {"linestyle": "--", "linewidth": 1.1})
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
    ax = labelled_axes(ax, f"quantile of {fit.name}", f"measured quantile ({fit.unit})", fit.unit)
    steps = np.flatnonzero(sample.successes)
    steps = steps[thinned(len(steps), 400)]
    cost = sample.times[steps]
    expected = fit.quantile(1 - (sample.survival[steps] + sample.survival[steps + 1]) / 2)
    ends = [min(cost[0], expected[0]) / 1.3, max(cost[-1], expected[-1]) * 1.3]
    color = draw_line(ax, expected, cost, sample.name or "measured", **canvas.POINTS, markersize=2.5)
    low, high = (np.clip(fit.quantile(edge), *ends) for edge in sample.band(cost))
    ax.fill_betweenx(cost, low, high, color=color, **BAND)
    ax.plot(ends, ends, label="perfect fit", **DASHED)
    ax.set(yscale="log", xlim=ends, ylim=ends)
    return finish(ax)


def hazard(rtd: RTD, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Draw the hazard rate, or successes per unit of cost among the runs still going, with 95% intervals.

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
    ax = labelled_axes(ax, "cost", f"success rate (1 / {sample.unit})", sample.unit)
    costs = sample.cost[sample.solved]
    bins = max(1, min(round(1.2 * len(costs) ** 0.4), 30))
    edges = np.unique(np.r_[0, costs[np.arange(1, bins + 1) * len(costs) // bins - 1], sample.paid.max()])
    successes = np.diff(np.searchsorted(costs, edges, "right"))
    exposure = np.diff([np.minimum(sample.paid, edge).sum() for edge in edges])
    low = np.where(successes > 0, special.gammaincinv(np.maximum(successes, 1), 0.025), 0) / exposure
    high = special.gammaincinv(successes + 1, 0.975) / exposure
    edges[0] = costs[0] / 2
    color = draw_line(ax, np.repeat(edges, 2)[1:-1], np.repeat(successes / exposure, 2), label or sample.name)
    ax.stairs(high, edges, baseline=low, fill=True, color=color, **BAND)
    ax.axhline(1 / sample.mean, label="exponential with the same mean", **DASHED | {"color": color})
    ax.set_yscale("log")
    return finish(ax)


def cost_axes(ax: Axes | None, curves: Sequence[Curve], *, tail: bool = False) -> Axes:
    """Axes of probability against cost, wide enough for these curves and for what is drawn already.

    Fits and predictions reach far, so they set the limits only where there is nothing else.
    """
    ax = labelled_axes(ax, "cost", f"{'failure' if tail else 'success'} probability", same_unit(*curves))
    measured = [curve for curve in curves if isinstance(curve, Steps)]
    ends, costs = list(ax.get_xlim()) if ax.lines else [], [curve.times for curve in measured]
    if not ends and not costs:
        costs = [np.append(curve.quantile([0.002, 0.998]), curve.horizon) for curve in curves]
    for t in costs:
        t = t[(t > 0) & (t < math.inf)]
        ends += [t.min() / (1.3 if t.min() < t.max() else 10), t.max() * 1.3] if len(t) else []
    ax.set_xlim(min(ends, default=0.1), max(ends, default=10))
    if tail:
        ax.set_yscale("log")
    if tail and measured:
        least = min(curve.survival[curve.survival > 0].min() for curve in measured) / 2
        ax.set_ylim(min(least, ax.get_ylim()[0]) if ax.lines else least, 1.2)
    return ax


def draw_curve(
    ax: Axes, curve: Curve | Tangent, name: str, style: Style | None = None, *,
    band: bool = False, tail: bool = False,
) -> Any:  # fmt: skip
    """Draw one curve on `cost_axes` as far as it is known, and return its colour."""

    def height(p: Any) -> Any:
        return 1 - p if tail else p

    end = min(ax.get_xlim()[1], getattr(curve, "horizon", math.inf))
    t, drawstyle = np.geomspace(min(ax.get_xlim()[0], end), end, 600), "default"
    if isinstance(curve, Steps):
        t = np.union1d(t, curve.times[thinned(len(curve.times), 1500)])
        t, drawstyle = t[t > 0], "steps-post"
    color = draw_line(ax, t, height(curve.cdf(t)), name, style, drawstyle=drawstyle)
    if band and isinstance(curve, Steps):
        t = t[t <= curve.times[-1]]
        low, high = map(height, curve.band(t))
        ax.fill_between(t, low, high, step="post", color=color, **BAND)
    if isinstance(curve, RTD) and curve.n_solved < curve.n_runs:
        t = np.unique(curve.cost[~curve.solved])
        t = t[np.linspace(0, len(t) - 1, min(len(t), 60)).astype(int)]
        ax.plot(t, height(curve.cdf(t)), "|", color=color, markersize=9, markeredgewidth=1.2)
        ax.plot([], [], "|", color=GREY, markersize=9, markeredgewidth=1.2, label=canvas.CENSORED)
    if not tail:
        top = min(1.0, 1.3 * ax.dataLim.y1) or 1.0  # a low plateau is not pressed flat
        ax.set_ylim(-0.02 * top, 1.02 * top)
    return color


def mark(ax: Axes, cost: float, height: float, name: str, **changes: Any) -> None:
    """A line from the x-axis up to a point. Its name is in the legend, where it cannot cover data."""
    if 0 < cost < math.inf:
        style = canvas.DOTTED | {"linewidth": 1.1, "marker": "o", "markersize": 3.5, "markevery": [0]}
        draw_line(ax, [cost, cost], [height, ax.get_ylim()[0]], name, style, **changes)


def _named_curves(given: Any, label: str | None) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        names = [", ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in given]
        curves = list(given.values())
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "shape")
        curves = list(given) if several else [given]
        names = [str(label or getattr(curve, "name", "")) for curve in curves]
    if not curves:
        raise InputError("there is nothing to plot; give at least one curve")
    for curve in curves:
        require(curve, Curve, "an RTD, a fit or a prediction, such as RTD.from_runs(runs)")
    return list(zip(names, curves, strict=True))
