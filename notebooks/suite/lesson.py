"""What a notebook leaves in its output folder: figures, their data, the runs, and the verdicts."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import NoReturn

import pandas as pd
from matplotlib.axes import Axes

import rtdkit as rk
from suite.choices import enough
from suite.page import axes, picture, say, table
from suite.verdicts import Claim


class Lesson:
    """One notebook's results. With `out=None` they are only shown. `figures` are those of the paper."""

    def __init__(self, name: str, out: str | None, figures: tuple[str, ...] = ()) -> None:
        self._name, self._out, self._owed = name, Path(out) if out else None, list(figures)

    def _path(self, name: str) -> Path:
        path = self._out / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def figure(self, ax: Axes, name: str, description: str, data: pd.DataFrame | None = None) -> None:
        """Show a figure, and save it as PNG and PDF with its `data`, by default the lines drawn, as CSV."""
        picture(ax, description)
        self._save(ax, name, data)

    def _save(self, ax: Axes, name: str, data: pd.DataFrame | None = None) -> None:
        self._owed = [other for other in self._owed if other != name]
        if self._out:
            ax.figure.savefig(self._path(f"{name}.png"), dpi=300)
            ax.figure.savefig(self._path(f"{name}.pdf"), metadata={"CreationDate": None})
            data = pd.concat(_lines(ax)) if data is None else data
            data.to_csv(self._path(f"{name}.csv"), index=False, float_format="%.8g")

    def keep(self, *runs: pd.DataFrame) -> None:
        """Save run tables as one, for `rk.read_runs`."""
        if self._out:
            rk.write_runs(pd.concat(runs, ignore_index=True), self._path(f"runs/{self._name}.parquet"))

    def judge(self, setting: str, claims: list[Claim]) -> None:
        """Show the verdicts on the paper's claims, and save them with the `setting` that they hold for."""
        rows = [(claim.statement, claim.paper, claim.ours, claim.verdict) for claim in claims]
        table(rows, ["claim", "paper", "here, with 95% intervals", "verdict"])
        self._record(setting, claims)

    def _record(self, setting: str, claims: list[Claim]) -> None:
        if self._out:
            record = {"setting": setting, "claims": [asdict(claim) for claim in claims]}
            self._path(f"claims/{self._name}.json").write_text(json.dumps(record, indent=1), "utf-8")

    def require(self, *rtds: rk.RTD) -> None:
        """Stop, with a picture of what was measured, unless each RTD has a shape to analyse."""
        for rtd in rtds:
            if not enough(rtd):
                found = f"{rtd.name} solved {rtd.n_solved:,} of {rtd.n_runs:,} runs"
                if rtd.n_solved >= 10:
                    self.stop(
                        f"{found}, but at fewer than five different costs. Try a harder instance.", *rtds
                    )
                remedy = "Raise the cutoff or the number of runs, or try an easier instance."
                self.stop(f"{found}, and the analysis needs ten successes. {remedy}", *rtds)

    def stop(self, reason: str, *rtds: rk.RTD) -> NoReturn:
        """End the notebook. The runs as measured stand in for the figures, so that no older one is left."""
        ax = rk.plot.rtd(rtds, axes())
        ax.set_title("Too little to analyse: the runs as measured")
        picture(ax, "The runs as measured")
        for name in self._owed:
            self._save(ax, name)
        self._record(f"Not tested: {reason}", [])
        say(f"The lesson ends here: {reason}")
        warnings.filterwarnings("ignore", "To exit: use")  # IPython's hint, which is meant for a terminal
        raise SystemExit  # papermill takes this for success, and Jupyter skips the cells that follow


def _lines(ax: Axes) -> Iterator[pd.DataFrame]:
    for line in ax.lines:
        if not line.get_label().startswith("_"):
            x, y = line.get_xydata()[slice(1 if line.get_markevery() else None)].T  # a mark is its one point
            yield pd.DataFrame({"series": line.get_label(), ax.get_xlabel(): x, ax.get_ylabel(): y})
