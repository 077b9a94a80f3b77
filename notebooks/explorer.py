"""The controls of notebook 8."""

import io
from base64 import b64encode
from typing import Any

import ipywidgets as widgets
from matplotlib.axes import Axes
from suite import Lesson

import rtdkit as rk
from rtdkit.wording import html_paragraph, without_math

_SHARES = [step / 20 for step in range(21)]
_FAMILIES = {
    "gsat": [],
    "gwsat": [f"wp={value:g}" for value in _SHARES],
    "hsat": [],
    **{name: [f"tenure={value}" for value in range(21)] for name in ("gsat-tabu", "walksat-tabu")},
    **{name: [f"noise={value:g}" for value in _SHARES] for name in ("walksat", "novelty", "novelty+")},
    "probsat": [f"cb={5 * value:g}" for value in _SHARES],
}


class _Choice(widgets.VBox):
    """A solver, with a slider for its first parameter."""

    def __init__(self, description: str) -> None:
        self.family = widgets.Dropdown(description=description)
        self.setting = widgets.SelectionSlider(options=[""], description="parameter", continuous_update=False)
        super().__init__([self.family, self.setting])

    def offer_settings(self, settings: list[str] | None) -> None:
        self.setting.options = settings or [""]
        self.setting.index, self.setting.disabled = len(self.setting.options) // 2, not settings

    @property
    def solver(self) -> Any:
        return f"{self.family.value}:{self.setting.value}" if self.setting.value else self.family.value


class Explorer(widgets.HBox):
    """The distribution of a solver or two on an instance: measured now, or read from a saved table."""

    def __init__(
        self, solver: Any, rival: Any, instances: Any, results: str | None, *,
        runs: int, cutoff: float, budget: float, seed: int, out: str | None,
    ) -> None:  # fmt: skip
        self._given, self._instances = [solver, rival], rk.read_instances(instances)
        self._cutoff, self._budget, self._seed = cutoff, budget, seed
        self._saved: dict[tuple[str, str], rk.RTD] = {}
        self._lesson, self._busy = Lesson("08-explorer", out), False

        self.choices = _Choice("solver"), _Choice("against")
        self.instance = widgets.Dropdown(description="instance")
        sizes = sorted({50, 100, 200, 500, 1000, 2000, runs})
        self.runs = widgets.SelectionSlider(
            options=sizes, value=runs, description="runs", continuous_update=False
        )
        hint = "a file of runs, then Enter"
        self.table = widgets.Text(
            str(results or ""), description="or open", placeholder=hint, continuous_update=False
        )
        self.picture, self.findings = widgets.Image(layout={"width": "560px"}), widgets.HTML()
        controls = [*self.choices, self.instance, self.runs, self.table]
        left = widgets.VBox(controls, layout={"flex": "none"})
        super().__init__([left, widgets.VBox([self.picture, self.findings])])

        families = [choice.family for choice in self.choices]
        for control in *families, *(choice.setting for choice in self.choices), *controls[2:]:
            control.observe(lambda change: self._update(change.owner), "value")
        self._update(self.table)

    def _update(self, moved: widgets.Widget) -> None:
        if self._busy:  # one control is setting another
            return
        self._busy, self.findings.value = True, "Working…"
        try:
            if moved is self.table:
                self._open()
            for choice in self.choices:
                if moved in (self.table, choice.family):
                    choice.offer_settings(None if self._saved else _FAMILIES.get(choice.family.value))
            ax, sentences = _draw([self._rtd(choice.solver) for choice in self.choices if choice.solver])
            file = io.BytesIO()
            ax.figure.savefig(file, dpi=100)
            self._lesson.write(ax, "explorer")
            self.picture.value, self.picture.layout.display = file.getvalue(), None
        except rk.InputError as error:
            sentences, self.picture.layout.display = [str(error)], "none"
        finally:
            self._busy = False
        text = without_math("".join(map(html_paragraph, sentences)))
        self.findings.value = f'<div style="line-height: 1.3">{text}</div>'

    def _open(self) -> None:
        """Offer the solvers and instances of the table, or with no table those that can be measured."""
        self._saved = rk.rtds(rk.read_runs(self.table.value.strip())) if self.table.value.strip() else {}
        if self._saved:
            solvers, instances = (list(dict.fromkeys(names)) for names in zip(*self._saved, strict=True))
            first, second, *_ = *solvers, None
        else:
            solvers = list(dict.fromkeys(filter(None, [*_FAMILIES, *self._given])))
            instances, (first, second) = list(self._instances), self._given
        options = [(getattr(each, "name", each), each) for each in solvers]
        one, other = (choice.family for choice in self.choices)
        one.options, other.options, self.instance.options = options, [("nothing", ""), *options], instances
        one.value, other.value, self.instance.value = first, second or "", instances[0]
        self.runs.disabled = bool(self._saved)

    def _rtd(self, solver: Any) -> rk.RTD:
        name, runs = self.instance.value, self.runs.value
        if self._saved:
            if (solver, name) not in self._saved:
                raise rk.InputError(f"The table has no run of {solver} on {name}.")
            return self._saved[solver, name]
        limit = min(self._cutoff, max(1, self._budget // runs))
        instance = {name: self._instances[name]}
        return rk.RTD.from_runs(
            rk.measure(solver, instance, runs=runs, cutoff=limit, seed=self._seed, progress=False)
        )

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """Where there is no kernel, the first picture stands in for the controls."""
        picture = {"image/png": b64encode(self.picture.value).decode()} if self.picture.value else {}
        return super()._repr_mimebundle_(**options) | picture | {"text/plain": "The explorer"}


def _draw(rtds: list[rk.RTD]) -> tuple[Axes, list[str]]:
    """Two solvers are compared. One alone is fitted, and tested for a gain from restarts."""
    sentences = [rtd.sentence for rtd in rtds]
    if len(rtds) == 2:
        comparison = rk.compare(*rtds)
        return rk.plot.compare(comparison), [comparison.sentence, *sentences]
    (rtd,) = rtds
    if len(set(rtd.cost[rtd.solved])) < 5:
        return rk.plot.rtd(rtd), sentences
    fit, advice = rk.fit(rtd), rk.restart(rtd)
    ax = rk.plot.rtd(rtd) if advice.plateau else rk.plot.fit(fit)  # no family levels off below 1
    if advice.helps:
        rk.plot.rtd({"with restarts": advice.restarted}, ax)
    return ax, [*sentences, (advice.plateau or fit).sentence, advice.sentence]
