"""What a notebook leaves in its output folder: figures, their data, the runs, and the verdicts."""

import json
import warnings
from dataclasses import asdict, astuple
from html import escape
from pathlib import Path
from typing import NoReturn

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import Image, display
from matplotlib.axes import Axes

import rtdkit as rk
from rtdkit.plot.canvas import legend_below
from rtdkit.runs.write import write_csv
from rtdkit.wording import html_table, without_math
from suite.verdicts import Claim, enough, number

_SCREEN = {
    "figure.figsize": (5.6, 3.7),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": "small",
}
_PRINT = {"font.size": 8, "savefig.bbox": "tight", "savefig.pad_inches": 0.04}


class Lesson:
    """One notebook's results. With `out=None` they are only shown. `figures` are those of the paper.

    It also rounds the numbers in the notebook's tables, and makes its own pictures look like rtdkit's.
    """

    def __init__(self, name: str, out: str | None, figures: tuple[str, ...] = ()) -> None:
        self._name, self._out, self._owed = name, Path(out) if out else None, set(figures)
        pd.options.display.float_format = lambda x: f"{x:,.0f}" if x >= 100 else f"{x:.3g}"
        plt.rcParams.update(_SCREEN)

    def _path(self, name: str) -> Path:
        path = self._out / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def save(self, ax: Axes, name: str, data: pd.DataFrame | None = None) -> None:
        """Write a figure and show it. The file is shown if there is one, which spares drawing it again."""
        self.write(ax, name, data=data)
        display(Image(self._path(f"{name}.png"), width=500) if self._out else ax.figure)

    def write(self, ax: Axes, *names: str, data: pd.DataFrame | None = None) -> None:
        """Close a figure, and write it as PNG and PDF with its `data`, by default the lines drawn, as CSV."""
        plt.close(ax.figure)
        self._owed -= set(names)
        if not self._out:
            return
        data = _lines(ax) if data is None else data
        with plt.rc_context(_PRINT):
            _fit_to_column(ax)
            for name in names:
                rk.plot.save(ax, self._path(f"{name}.png"), dpi=300)
                rk.plot.save(ax, self._path(f"{name}.pdf"), metadata={"CreationDate": None})
                write_csv(data, self._path(f"{name}.csv"), float_format="%.8g")

    @staticmethod
    def all_curves(plan: rk.Anytime, comparison: rk.Comparison) -> pd.DataFrame:
        """The data of Figure 7: every curve and point of the plan, which are too many for one picture."""
        ax, a, b = rk.plot.anytime(plan), plan.a, plan.b
        plt.close(ax.figure)
        for cost in comparison.crossings:
            ax.plot(cost, a.cdf(cost), label=f"crossing at {number(cost)}")
        ax.plot(plan.cutoff, a.cdf(plan.cutoff), label=f"cutoff {number(plan.cutoff)}")
        top = min(1, 2.5 * max(a.cdf(a.cost.max()), b.cdf(plan.switch if plan.switch < np.inf else 0)))
        t = np.geomspace(ax.get_xlim()[0], min(1.5 * b.quantile(top), a.horizon, b.cost.max()), 400)
        fit = rk.fit(b, "exponential")
        ax.plot(t, fit.cdf(t), label=f"B's {fit.name}")
        return _lines(ax)

    def keep(self, *runs: pd.DataFrame) -> None:
        """Save run tables as one, for `rk.read_runs`."""
        if self._out:
            rk.write_runs(pd.concat(runs, ignore_index=True), self._path(f"runs/{self._name}.parquet"))

    def judge(self, setting: str, claims: list[Claim]) -> None:
        """Show each claim's verdict with its rule, and save them with the `setting` that they hold for."""
        heading = ["claim", "paper", "here, with 95% intervals", "verdict", "rule"]
        rows = [astuple(claim) for claim in claims]
        text = "\n".join(" | ".join(row) for row in [heading, *rows])
        html = html_table([[*map(escape, row)] for row in rows], heading)
        display({"text/plain": text, "text/html": without_math(html)}, raw=True)
        self._record(setting, claims)

    def _record(self, setting: str, claims: list[Claim]) -> None:
        if self._out:
            record = {"setting": setting, "claims": [asdict(claim) for claim in claims]}
            self._path(f"claims/{self._name}.json").write_text(json.dumps(record, indent=1), "utf-8")

    def require(self, *rtds: rk.RTD) -> None:
        """Stop, with a picture of what was measured, unless each RTD has a shape to judge."""
        for rtd in rtds:
            found = f"{rtd.name} solved {rtd.n_solved:,} of {rtd.n_runs:,} runs"
            if rtd.n_solved < 10:
                remedy = "Raise the cutoff or the number of runs, or try an easier instance."
                self.stop(f"{found}, and the analysis needs ten successes. {remedy}", *rtds)
            if not enough(rtd):
                self.stop(f"{found}, but at fewer than five different costs. Try a harder instance.", *rtds)

    def require_test_set(self, rtds: list[rk.RTD]) -> None:
        """Stop unless there are several instances, and at least one of them has a shape to judge."""
        self.require(max(rtds, key=lambda rtd: len(set(rtd.cost[rtd.solved]))))
        if len(rtds) == 1:
            self.stop("one instance is no test set. Give a folder or a list of several.", *rtds)

    def stop(self, reason: str, *rtds: rk.RTD) -> NoReturn:
        """End the notebook. The runs as measured stand in for the figures, so that no older one is left."""
        ax = rk.plot.rtd(rtds)
        ax.set_title("Too little to analyse: the runs as measured")
        display(ax.figure)
        self.write(ax, *self._owed)
        self._record(f"Not tested: {reason}", [])
        print(f"The lesson ends here: {reason}")
        warnings.filterwarnings("ignore", "To exit: use")  # IPython's hint, which is meant for a terminal
        raise SystemExit  # papermill takes this for success, and Jupyter skips the cells that follow


def _fit_to_column(ax: Axes) -> None:
    """Lay a figure out for one column of a paper, 3.4 inches wide."""
    ax.figure.set(layout_engine="none", size_inches=(3.4, 2.4))
    ax.set_position((0.14, 0.11, 0.84, 0.86))
    ax.tick_params(labelsize=7.5)
    plt.setp([ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts], fontsize=8)
    # Measured curves fill the first column and dashed ones the second, so that a fit stands beside its runs.
    legend_below(ax, columns=2, order=lambda line: {"-": 0, "None": 1}.get(line.get_linestyle(), 2))


def _lines(ax: Axes) -> pd.DataFrame:
    """The points of each labelled line."""
    points = [
        (line.get_label(), x, y)
        for line in ax.lines
        if not line.get_label().startswith("_")
        for x, y in line.get_xydata()[: 1 if line.get_markevery() else None]  # a mark is its one point
    ]
    return pd.DataFrame(points, columns=["series", ax.get_xlabel(), ax.get_ylabel()])
