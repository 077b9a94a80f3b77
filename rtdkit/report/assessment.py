"""What a run table says, for the terminal, as JSON and as HTML. Nothing is computed until it is shown."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from functools import cached_property
from html import escape
from typing import Any

import pandas as pd

import rtdkit
from rtdkit.errors import InputError, whole
from rtdkit.report import headline, tables
from rtdkit.report.checks import CHECKS, Check
from rtdkit.report.findings import Findings
from rtdkit.report.layout import Table, facts
from rtdkit.report.records import LEVEL, Record
from rtdkit.report.traces import TraceFindings
from rtdkit.runs.table import COLUMNS, holds_traces
from rtdkit.wording import count, tidy, without_math

JSON_VERSION = 1
_LISTS = "samples", "speedups", "comparisons", "pairs", "budgets"
_MOST_EXAMPLES = 9
_MOST_WARNINGS = 3  # that "Beware" spells out


def _records_as_frame(name: str) -> Any:
    return cached_property(lambda self: pd.DataFrame(getattr(self._found, name)))


class Assessment:
    """What a run table says. `assess` makes it. It prints as the summary, and shows as the page's opening.

    Its DataFrames have the columns of the JSON's lists of the same names.

    Attributes:
        runs: The table as analysed, in which a solver measured in two units has a name for each.
        samples: The figures and verdicts of each solver on each instance.
        speedups: What more cores gain there.
        comparisons: Each pair of solvers on each instance.
        pairs: Each pair of solvers over all the instances that they share.
        budgets: The best solver for each instance and budget.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> from rtdkit.report import assess
        >>> found = assess(rk.read_runs(pd.DataFrame({"steps": range(1, 51)})))
        >>> found.samples[["runs", "solved"]]
           runs  solved
        0    50      50
    """

    samples = _records_as_frame("samples")
    speedups = _records_as_frame("speedups")
    comparisons = _records_as_frame("comparisons")
    pairs = _records_as_frame("pairs")
    budgets = _records_as_frame("budgets")

    def __init__(self, found: Findings, traces: TraceFindings | None = None) -> None:
        self.runs, self._found, self._traces = found.runs, found, traces

    @property
    def scoreboard(self) -> rtdkit.Scoreboard | None:
        """The scoreboard of the solvers in the commonest unit, or None if they cannot be ranked."""
        return None if isinstance(board := self._found.board, str) else board

    @property
    def examples(self) -> pd.DataFrame:
        """A row of `samples` for each of the first nine solvers, for pictures.

        It is the hardest instance of those that the most solvers have run repeatedly, and some have solved.
        """
        rows = self.samples[(self.samples["runs"] > 1) & (self.samples["longest"] > 0)]
        solved = rows.groupby("instance")["solved"]
        place = {name: -n for n, name in enumerate(self._found.hardest_first)}
        order = pd.DataFrame({"solvers": solved.transform("size"), "solved": solved.transform("any")})
        order["hardness"] = rows["instance"].map(place)
        ranked = rows.loc[order.sort_values(list(order), ascending=False).index]
        return ranked.drop_duplicates("solver").sort_index().head(_MOST_EXAMPLES)

    @property
    def setting(self) -> str | None:
        """The numeric setting in which three or more ranked solvers differ, if they differ in no other."""
        from rtdkit.plot.solvers import only_setting  # matplotlib is slow to load

        return only_setting(self._found.ranked) if len(self._found.ranked) > 2 and self.scoreboard else None

    @cached_property
    def tables(self) -> dict[str, Table]:
        """The page's tables by name. One that would be empty is left out."""
        found, target = self._found, self._traces.aim if self._traces else None
        made = self._first_tables | tables.check_tables(found, self._checks, target)
        if len(found.entries) > 1:
            if self.scoreboard:
                made["means"] = tables.means_table(found, self.scoreboard)
            made |= tables.solver_tables(found)
        made["pairs"] = tables.pair_table(found, self.pairs)
        made["budgets"] = tables.budget_table(found, self.budgets)
        if found.n_instances > 1:
            made["instances"] = tables.instance_table(found)
        made["samples"] = tables.sample_table(found, self.samples)
        made["setup"] = tables.setup_table(found)
        if found.reading:
            made["reading"] = tables.reading_table(found.reading)
        return {name: table for name, table in made.items() if table.rows}

    def to_text(self, *, full: bool = False) -> str:
        """The summary for a terminal.

        Args:
            full: Whether the pitfall check and the tables of solvers, pairs and instances follow.

        Returns:
            The opening sentences and the scoreboard, or a single sample's key figures.
        """
        sentences = facts(tables.scope(self._found), self._sentences)
        shown = self.tables if full else self._opening_table
        if self._traces and self._traces.no_target:
            shown = shown | {"targets": self._first_tables["targets"]}
        parts = [table for name, table in shown.items() if name not in ("samples", "reading")]
        return "\n\n".join(map(repr, [sentences, *parts]))

    def to_json(self) -> str:
        """Everything as text for other programs.

        Returns:
            Strictly valid JSON, in which a figure that is infinite or unknown is null.
        """
        document = {
            "format": "rtdkit-summary",
            "version": JSON_VERSION,
            "rtdkit": rtdkit.__version__,
            "level": LEVEL,
            "runs": self._found.n_runs,
            "reading": self._found.reading,
            "headline": self._headline,
            "scoreboard": self._found.board_record,
            "plan": self._found.plan_record,
            "targets": self._traces.records.to_dict("records") if self._traces else None,
            "final_values": self._traces.final_values.to_dict("records") if self._traces else None,
            "answers": self._answers(),
            "pitfalls": [
                {"check": key, "status": check.status, "text": " ".join(check.paragraphs)}
                for key, check in self._checks.items()
            ],
            **{name: getattr(self._found, name) for name in _LISTS},
        }
        return json.dumps(_finite(document), indent=2, allow_nan=False)

    @cached_property
    def _checks(self) -> dict[str, Check]:
        return {key: check(self._found) for key, (_, check) in CHECKS.items()}

    @cached_property
    def _headline(self) -> Record:
        finding, advice, warnings = self._traces.opening() if self._traces else headline.opening(self._found)
        texts = [warning["text"] for warning in warnings[:_MOST_WARNINGS]]
        if more := len(warnings) - len(texts):
            texts.append(f"The checks have {count(more, 'more warning')}.")
        return {"finding": finding, "advice": advice, "caution": " ".join(texts), "warnings": warnings}

    @property
    def _sentences(self) -> list[tuple[str, str]]:
        """The opening sentences with their labels. Mostly there is nothing to beware of."""
        first = "Who wins" if len(self._found.names) > 1 else "Finding"
        labels = {"finding": first, "advice": "What to run", "caution": "Beware"}
        return [(label, self._headline[key]) for key, label in labels.items() if self._headline[key]]

    @property
    def _opening_table(self) -> dict[str, Table]:
        return dict(list(self._first_tables.items())[:1])

    @cached_property
    def _first_tables(self) -> dict[str, Table]:
        """The scoreboard or the key figures, and the tables of traces. The sentences rest on the first."""
        made = {"figures": tables.key_figures(self._found)} if len(self._found.entries) == 1 else {}
        if not made and self.scoreboard:
            made["scoreboard"] = tables.scoreboard_table(self._found, self.scoreboard)
        return self._traces.tables(made) if self._traces else made

    def _answers(self) -> list[Record]:
        """Each question's cells of the tables, in words."""

        def words(row: tables.Cells) -> str:
            parts = [f"{heading}: {cell}" for heading, cell in row.items() if cell]
            return "; ".join(parts) or "one run of an instance cannot say"

        by_solver = tables.cells_by_solver(self._found)
        answers = [
            {"question": question, "solver": name, "text": words(own[question] | own["remarks"])}
            for question in ("cost", "cutoff", "family", "restart", "cores")
            for name, own in by_solver.items()
        ]
        rankings = [self._headline["finding"], *map(words, tables.pair_rows(self._found))]
        return answers + [{"question": "ranking", "solver": None, "text": text} for text in rankings]

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        sentences = "".join(f"<dt>{name}</dt><dd>{escape(tidy(text))}</dd>" for name, text in self._sentences)
        scope = f'<p class="scope">{escape(tidy(tables.scope(self._found)))}</p>'
        table = "".join(table._repr_html_() for table in self._opening_table.values())
        return without_math(f"{scope}<dl>{sentences}</dl>", "headline") + table


def assess(
    runs: pd.DataFrame,
    *,
    drop_crashed: bool = False,
    cores: int = 1,
    target: float | Mapping[str, float] | None = None,
    within: float | None = None,
) -> Assessment:
    """Answer the usual questions about a run table, and check it for the usual pitfalls.

    Args:
        runs: A run table, from `measure` or `read_runs`; or an optimiser's trace table.
        drop_crashed: Whether to leave crashed runs out. Else they count as unsolved.
        cores: The number of cores to plan for.
        target: For traces, the value to reach, as for `to_target`. With none, final values are compared.
        within: For traces, the gap that is allowed, as for `to_target`.

    Returns:
        The answers, the pitfall check and the tables behind them.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> from rtdkit.report import assess
        >>> found = assess(rk.read_runs(pd.DataFrame({"steps": range(1, 201)})))
        >>> found.samples[["median", "restart_verdict"]]
           median restart_verdict
        0   100.0       not shown
    """
    cores = whole("cores", cores, 1)
    if isinstance(runs, pd.DataFrame) and holds_traces(runs.columns):
        traces = TraceFindings(runs, target, within, drop_crashed, cores)
        return Assessment(traces.found, traces)
    if target is not None or within is not None:
        raise InputError("a target is for an optimiser's traces, and these are runs; leave it out")
    if not isinstance(runs, pd.DataFrame) or not set(COLUMNS) <= set(runs.columns):
        raise InputError("assess takes a run table; make one with measure or read_runs")
    return Assessment(Findings(runs, drop_crashed, cores))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
