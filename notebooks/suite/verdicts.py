"""A claim of the paper with its verdict, the rules that several claims share, and the page of them all."""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import rtdkit as rk
from rtdkit.wording import show_number, show_pvalue

REPRODUCED, PARTLY, NOT_REPRODUCED, NOT_TESTED = "reproduced", "partly", "not reproduced", "not tested"

PREFACE = """\
Intervals in brackets are 95% intervals, and tests are at the 5% level. A claim that meets neither condition
of its rule is "not reproduced". It is "not tested" if the runs do not allow the test.
"""


@dataclass(frozen=True)
class Claim:
    statement: str
    paper: str
    ours: str
    verdict: str
    rule: str


def number(value: float) -> str:
    return "–" if math.isnan(value) else show_number(value)


def pvalue(value: float | None) -> str:
    return "–" if value is None else show_pvalue(value)


def estimate(value: float, interval: tuple[float, float]) -> str:
    return f"{number(value)} ({number(interval[0])} to {number(interval[1])})"


def enough(rtd: rk.RTD) -> bool:
    """Whether the runs show a shape to judge: ten successes, at five different costs."""
    return rtd.n_solved >= 10 and len(set(rtd.cost[rtd.solved])) >= 5


def grade(fully: bool, partly: bool = False) -> str:
    return REPRODUCED if fully else PARTLY if partly else NOT_REPRODUCED


def untested(statement: str, paper: str, reason: str) -> Claim:
    return Claim(statement, paper, reason, NOT_TESTED, "–")


def by_size(statement: str, paper: float, value: float, ours: str, shown: bool, effect: str) -> Claim:
    """A claim with a figure. `shown` says whether the `effect` is significant."""
    verdict = grade(shown and paper / 2 <= value <= paper * 2, shown)
    rule = f"Partly if {effect}. Reproduced if our figure is also within a factor of 2 of the paper's."
    return Claim(statement, f"about {paper:,}", ours, verdict, rule)


def by_share(
    statement: str, paper: str, holds: Sequence[bool], case: str, detail: Callable[[], str]
) -> Claim:
    """A claim about many cases. `detail` describes them, if there are any."""
    if not holds:
        return untested(statement, paper, "no case could be tested")
    share = sum(holds) / len(holds)
    ours = f"holds in {sum(holds)} of {len(holds)}; {detail()}"
    rule = f"{case}. Reproduced if 80% of the cases hold, partly if half."
    return Claim(statement, paper, ours, grade(share >= 0.8, share >= 0.5), rule)


def page(folder: Path) -> str:
    """The verdicts that the notebooks saved in a folder, as Markdown."""
    sections, tally = [], Counter[str]()
    for file in sorted(folder.glob("*.json")):
        record = json.loads(file.read_text("utf-8"))
        title = file.stem.partition("-")[2].replace("-", " ").capitalize()
        lines = [f"## {title}", "", _literal(record["setting"]), ""]
        if record["claims"]:
            lines += ["| claim | paper | ours | verdict | rule |", "|---|---|---|---|---|"]
        for claim in (Claim(**fields) for fields in record["claims"]):
            tally[claim.verdict] += 1
            cells = [*map(_literal, [claim.statement, claim.paper, claim.ours]), f"**{claim.verdict}**"]
            lines.append(f"| {' | '.join(cells)} | {claim.rule} |")
        sections.append("\n".join(lines).strip() + "\n")
    verdicts = [REPRODUCED, PARTLY, NOT_REPRODUCED] + [NOT_TESTED] * bool(tally[NOT_TESTED])
    counts = ", ".join(f"{tally[verdict]} {verdict}" for verdict in verdicts)
    return "\n".join([f"Of {tally.total()} claims: {counts}.\n", PREFACE, *sections])


def _literal(text: str) -> str:
    return re.sub(r"([\\|*_`$<])", r"\\\1", text)
