"""A claim of the paper with its verdict, the rules that several claims share, and the page of them all."""

import json
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

REPRODUCED, PARTLY, NOT_REPRODUCED, NOT_TESTED = "reproduced", "partly", "not reproduced", "not tested"

PREFACE = """\
Intervals in brackets are 95% intervals, tests are at the 5% level, and costs are in steps. A claim that meets
neither condition of its rule is "not reproduced". It is "not tested" if the runs do not allow the test.
Two rules recur:

- **Size.** Reproduced if the effect is significant and our figure is within a factor of 2 of the paper's.
  Partly if it is significant but the figure is further off, as it may well be on another instance.
- **Share.** Reproduced if it holds in at least 80% of the cases, partly if in at least half.
"""


@dataclass(frozen=True)
class Claim:
    statement: str
    paper: str
    ours: str
    verdict: str
    rule: str


def grade(fully: bool, partly: bool = False) -> str:
    return REPRODUCED if fully else PARTLY if partly else NOT_REPRODUCED


def untested(statement: str, paper: str, reason: str) -> Claim:
    return Claim(statement, paper, reason, NOT_TESTED, "–")


def by_size(statement: str, paper: float, value: float, ours: str, shown: bool, effect: str) -> Claim:
    """The size rule. `shown` says whether the `effect` is significant."""
    verdict = grade(shown and paper / 2 <= value <= paper * 2, shown)
    return Claim(statement, f"about {paper:,}", ours, verdict, f"Size. The effect: {effect}.")


def by_share(
    statement: str, paper: str, holds: Sequence[bool], case: str, detail: Callable[[], str]
) -> Claim:
    """The share rule. `detail` describes the cases, if there are any."""
    if not holds:
        return untested(statement, paper, "no case could be tested")
    share = sum(holds) / len(holds)
    ours = f"holds in {sum(holds)} of {len(holds)}; {detail()}"
    return Claim(statement, paper, ours, grade(share >= 0.8, share >= 0.5), f"Share. {case}.")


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
