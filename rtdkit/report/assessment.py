"""The answers and the pitfall check, for the terminal, as JSON and as HTML."""

from __future__ import annotations

import json
import math
import shutil
import textwrap
from html import escape
from typing import Any, NamedTuple

import pandas as pd

import rtdkit
from rtdkit.errors import InputError
from rtdkit.report import tables
from rtdkit.report.analysis import Analysis
from rtdkit.report.answers import Sentences
from rtdkit.report.levels import CLEAR, FOUND, LEVEL, MOOT
from rtdkit.report.pitfalls import CHECKS
from rtdkit.report.questions import QUESTIONS
from rtdkit.report.ranking import ranking
from rtdkit.runs.table import COLUMNS
from rtdkit.wording import count, without_math

JSON_VERSION = 1
_TITLES = {
    "cost": "What does a run cost?",
    "cutoff": "Which cutoff gives 99% success?",
    "family": "Which family fits?",
    "restart": "Should it restart?",
    "ranking": "Which solver wins?",
    "cores": "What do more cores buy?",
}
_MOST_EXAMPLES = 9


class _Answer(NamedTuple):
    solver: str | None  # None: about all of them
    sentences: Sentences


class Assessment:
    """What a run table says. `assess` makes it. It prints as text, and shows as HTML in a notebook.

    Its tables have the columns of the JSON's lists of the same names.

    Attributes:
        runs: The table as analysed, in which a solver measured in two units has a name for each, and a
            run that gave up costs its cutoff.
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

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._records = analysis, tables.records(analysis)
        self._answers = {question: self._answer(question) for question in _TITLES}
        self._pitfalls = {key: check(analysis) for key, (_, check) in CHECKS.items()}
        self.runs = analysis.runs
        self.samples, self.speedups, self.comparisons, self.pairs, self.budgets = (
            pd.DataFrame(records) for records in self._records.values()
        )

    def _answer(self, question: str) -> list[_Answer]:
        if question == "ranking":
            return [_Answer(None, sentences) for sentences in ranking(self._analysis)]
        answers = [
            _Answer(name, QUESTIONS[question].answer(own)) for name, own in self._analysis.solvers.items()
        ]
        all_alike = all(answer.sentences == answers[0].sentences for answer in answers)
        if all_alike and len(answers) == len(self._analysis.names) > 1:
            return [_Answer(None, answers[0].sentences)]
        return answers

    @property
    def examples(self) -> pd.DataFrame:
        """A row of `samples` for each of the first nine solvers, for pictures.

        It is the hardest instance among those that the most solvers have run repeatedly, and have solved.
        """
        rows = self.samples[(self.samples["runs"] > 1) & (self.samples["longest"] > 0)]
        hardness = rows.groupby("solver")[["median", "mean"]].rank(pct=True).sum(axis=1)
        traits = pd.DataFrame({"solvers": 1, "solved": rows["solved"] > 0, "hardness": hardness}, rows.index)
        order = traits.groupby(rows["instance"]).transform("sum").assign(name=rows["instance"])
        ranked = rows.loc[order.sort_values(list(order), ascending=False).index]
        return ranked.drop_duplicates("solver").sort_index().head(_MOST_EXAMPLES)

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
            "runs": self._analysis.n_runs,
            "reading": self._analysis.reading,
            "answers": [
                {"question": question, "solver": solver, "text": " ".join(sentences)}
                for question, answers in self._answers.items()
                for solver, sentences in answers
            ],
            "pitfalls": [
                {"check": key, "status": status, "text": " ".join(sentences)}
                for key, (status, sentences) in self._pitfalls.items()
            ],
        }
        return json.dumps(_finite(document | self._records), indent=2, allow_nan=False)

    @property
    def _scope(self) -> str:
        analysis = self._analysis
        solvers = count(len(analysis.names), "solver") if len(analysis.names) > 1 else analysis.names[0]
        several = analysis.n_instances > 1
        instances = count(analysis.n_instances, "instance") if several else analysis.samples[0].instance
        return f"{count(analysis.n_runs, 'run')} of {solvers} on {instances}"

    def _sections(self) -> list[tuple[str, list[_Answer]]]:
        """The questions to show. A lone solver needs no ranking, and no name before each answer."""
        if len(self._analysis.names) > 1:
            return [(_TITLES[key], _caveats_once(answers)) for key, answers in self._answers.items()]
        own = {key: answers[0] for key, answers in self._answers.items() if key != "ranking"}
        return [(_TITLES[key], [_Answer(None, answer.sentences)]) for key, answer in own.items()]

    def _checks(self) -> list[tuple[str, str, Sentences]]:
        checks = [(CHECKS[key][0], *outcome) for key, outcome in self._pitfalls.items()]
        return sorted(checks, key=lambda check: [FOUND, CLEAR, MOOT].index(check[1]))

    def __repr__(self) -> str:
        width = min(shutil.get_terminal_size((100, 0)).columns, 110)

        def paragraph(text: str) -> str:
            indents: dict[str, Any] = {"initial_indent": "  ", "subsequent_indent": "    "}
            return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False, **indents)

        lines = [self._scope]
        for title, answers in self._sections():
            lines += ["", title]
            for solver, sentences in answers:
                text = " ".join(sentences).strip()
                lines.append(paragraph(f"{solver}: {text}" if solver else text))
        lines += ["", "Pitfall check"]
        lines += [
            paragraph(f"! {t}: {' '.join(text)}") for t, status, text in self._checks() if status == FOUND
        ]
        if clear := [title.lower() for title, status, _ in self._checks() if status == CLEAR]:
            lines.append(paragraph(f"Not found: {', '.join(clear)}."))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def paragraph(sentences: Sentences, solver: str | None = None) -> str:
            name = f'<code class="name"><bdi>{escape(solver)}</bdi></code> ' if solver else ""
            lead = f"<b>{escape(sentences[0])}</b> " if sentences[0] else ""
            return f"<p>{name}{lead}<span>{escape(' '.join(sentences[1:]))}</span></p>"

        answers = "".join(
            f"<div><dt>{title}</dt><dd>{''.join(paragraph(text, solver) for solver, text in own)}</dd></div>"
            for title, own in self._sections()
        )
        checks = "".join(
            f'<div class="{status.split()[0]}"><dt>{title} <small>{status}</small></dt>'
            f"<dd>{paragraph(sentences)}</dd></div>"
            for title, status, sentences in self._checks()
        )
        found = [title.lower() for title, status, _ in self._checks() if status == FOUND]
        alert = '<p class="alert">Read these with the <a href="#pitfalls">pitfall check</a>, which found: '
        alert = f"{alert}{', '.join(found)}.</p>" if found else ""
        return without_math(
            f'<p class="scope">{escape(self._scope)}</p><h2>Answers</h2>{alert}<dl>{answers}</dl>'
            f'<h2 id="pitfalls">Pitfall check</h2><dl class="checks">{checks}</dl>'
        )


def _caveats_once(answers: list[_Answer]) -> list[_Answer]:
    """Move the closing sentences that every solver's answer shares into one note, which has no lead."""
    texts = [answer.sentences for answer in answers]
    note: Sentences = []
    by_solver = len(answers) > 1 and answers[0].solver
    while by_solver and all(len(text) > 1 and text[-1] == texts[0][-1] for text in texts):
        note.insert(0, texts[0][-1])
        texts = [text[:-1] for text in texts]
    own = [_Answer(answer.solver, text) for answer, text in zip(answers, texts, strict=True)]
    return [*own, _Answer(None, ["", "For each solver:", *note])] if note else own


def assess(runs: pd.DataFrame, *, drop_crashed: bool = False) -> Assessment:
    """Answer the usual questions about a run table, and check it for the usual pitfalls.

    Args:
        runs: A run table, from `measure` or `read_runs`.
        drop_crashed: Whether to leave crashed runs out. Else they count as unsolved where no cost is needed.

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
    if not isinstance(runs, pd.DataFrame) or not set(COLUMNS) <= set(runs.columns):
        raise InputError("assess takes a run table; make one with measure or read_runs")
    return Assessment(Analysis(runs.reset_index(drop=True), drop_crashed))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
