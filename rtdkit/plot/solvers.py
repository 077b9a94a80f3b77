"""Pictures of several solvers on a test set: the cactus plot, and the scatter plot of two."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rtdkit.errors import InputError, Keyword, unknown
from rtdkit.plot.canvas import GUIDE, INK, PALETTE, axes, finish, next_style, require
from rtdkit.plot.text import legend_label
from rtdkit.stats.kaplan_meier import thinned
from rtdkit.stats.scoreboard import Scoreboard, scoreboard
from rtdkit.wording import count, show_cost

_RIM = 0.05  # of a scatter plot's span: how far beyond the cutoff the time-outs are drawn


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
    board = _as_board(runs)
    scored, instances = board.scores, board.n_instances
    counted = f"instances solved, of {instances:,}" if instances > 1 else "share of runs solved"
    ax = axes(ax, counted, f"cost ({board.unit})", scale="linear")
    cost = _above_zero(scored.cost)
    order = np.argsort(cost)[: (cost < math.inf).sum()]

    def draw(solved: np.ndarray, label: str, style: dict) -> None:
        """`solved` is the number of instances that are solved within the cost of each run in `order`."""
        rises = np.flatnonzero(np.diff(solved, prepend=0) > 0)
        shown = rises[thinned(len(rises), 1500)]
        x, y = solved[shown], cost[order[shown]]
        label += "" if len(x) else " (none solved)"
        steps = {
            "drawstyle": "steps-pre",
            "marker": "o",
            "markersize": 3.5,
            "markevery": [-1] if len(y) else None,
        }
        ax.plot(
            np.append(0, x)[: 2 * len(x)], np.append(y[:1], y), label=legend_label(label), **steps | style
        )

    best = np.cumsum(board.virtual_best_weights[board.by][order]) * instances if virtual_best else 0
    for name in board.table["solver"]:
        solved = np.cumsum(scored.shares_of(scored.solvers.index(name))[order])
        draw(solved, name, next_style(ax))
        best = np.maximum(best, solved)
    if virtual_best and len(scored.solvers) > 1:
        draw(np.asarray(best), "virtual best", GUIDE)
    if board.cutoff < math.inf:
        which = "highest cutoff" if scored.cutoffs.min() < board.cutoff else "cutoff"
        label = f"{which} {show_cost(board.cutoff, board.unit)}"
        ax.axhline(board.cutoff, label=label, **GUIDE | {"linestyle": ":"})
    ax.set(yscale="log", xlim=(0, 1.02 * instances))
    if instances > 1:
        ax.locator_params("x", integer=True)
    return finish(ax)


def scatter(
    runs: pd.DataFrame | Scoreboard, a: str | None = None, b: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each instance by its median cost for two solvers. Time-outs lie in a rim beyond the cutoff.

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
    board, a, b = _pair(runs, a, b)
    scored = board.scores
    medians = _above_zero(scored.medians())
    x, y = (medians[:, scored.solvers.index(name)] for name in (a, b))
    known = np.concatenate([x, y, scored.cutoffs if max(*x, *y) == math.inf else []])
    low, high = known.min(), known[known < math.inf].max()
    margin = max(high / low, 10) ** _RIM
    out, rim = (x == math.inf) | (y == math.inf), high * margin
    ends = low / margin, rim * margin
    cost = "median cost" if scored.sizes.max() > 1 else "cost"
    ax = axes(ax, f"{cost} of {a}", f"{cost} of {b} ({board.unit})", board.unit)
    ax.set(yscale="log", xlim=ends, ylim=ends)
    ax.plot(ends, ends, **GUIDE)
    dots: dict[str, Any] = {
        "linestyle": "none",
        "markersize": 4 if len(x) < 500 else 2,
        "alpha": 0.6,
        "markeredgewidth": 0,
    }
    for name, side, color in (a, x < y, PALETTE[0]), (b, y < x, PALETTE[1]):
        label = legend_label(f"{name} has the lower {cost} on {count(int(side.sum()), 'instance')}")
        ax.plot(x[side & ~out], y[side & ~out], marker="o", color=color, label=label, **dots)
    if (tied := (x == y) & ~out).any():
        ax.plot(x[tied], y[tied], marker="o", color=INK, label=f"equal on {tied.sum():,}", **dots)
    if out.any():
        ax.fill_between([ends[0], high, high, ends[1]], [high, high, ends[0], ends[0]], ends[1], color="0.93")
        label = f"one solver times out on {(out & (x != y)).sum():,}, and both on {(out & (x == y)).sum():,}"
        ax.plot(np.minimum(x[out], rim), np.minimum(y[out], rim), "x", color=INK, markersize=4, label=label)
    return finish(ax)


def _as_board(runs: pd.DataFrame | Scoreboard) -> Scoreboard:
    if isinstance(runs, pd.DataFrame):
        return scoreboard(runs)
    return require(runs, Scoreboard, "a run table or its scoreboard")


def _pair(runs: pd.DataFrame | Scoreboard, a: str | None, b: str | None) -> tuple[Scoreboard, str, str]:
    """The two solvers' names, and a scoreboard from which no third solver's gaps have removed instances."""
    if isinstance(a, Axes) or isinstance(b, Axes):
        raise InputError("a scatter plot takes two solvers first; pass the Axes as ", Keyword("ax"))
    given = [str(getattr(solver, "name", solver)) for solver in (a, b) if solver is not None]
    if isinstance(runs, pd.DataFrame) and "solver" in runs:
        names = runs["solver"].astype(str)
        if len(set(given)) == 2 and set(given) <= set(names.unique()):
            runs = runs[names.isin(given)]
    board = _as_board(runs)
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
