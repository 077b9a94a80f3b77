"""The tables that compare solvers two at a time, with their tests corrected for their number."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import special

from rtdkit.report.assumptions import undermining
from rtdkit.report.samples import DRIFT, Entry, Record, estimate, grouped, once_each, strict_level
from rtdkit.stats import compare
from rtdkit.stats.compare import Comparison, winners
from rtdkit.stats.intervals import holm_tested

_VERDICTS = "a dominates", "b dominates", "cross", "undecided"


@dataclass(eq=False)
class Match:
    """Two solvers on one instance, in one unit. They are compared only when that is asked for."""

    a: Entry
    b: Entry
    level: float

    @cached_property
    def comparison(self) -> Comparison | None:
        """None with one run of each."""
        return None if once_each([self.a, self.b]) else compare(self.a.rtd, self.b.rtd, level=self.level)

    @cached_property
    def withheld(self) -> list[str]:
        return undermining(self.a, self.b)


def matches(entries: list[Entry]) -> list[Match]:
    """Each pair of solvers on each instance, by pair."""
    met = [pair for rivals in _rivals(entries) for pair in combinations(rivals, 2)]
    level = strict_level(sum(not once_each(pair) and not undermining(*pair) for pair in met))
    by_pair = grouped(met, lambda pair: (pair[0].solver, pair[1].solver))
    return [Match(a, b, level) for own in by_pair.values() for a, b in own]


def _rivals(entries: list[Entry]) -> list[list[Entry]]:
    """The entries of each instance and unit, where there are several."""
    return [
        own for own in grouped(entries, lambda entry: (entry.instance, entry.rtd.unit)).values() if own[1:]
    ]


def comparison_records(played: list[Match]) -> list[Record]:
    """The JSON's `comparisons`. One that is withheld is "undecided", and has no figures."""
    records = []
    for match in played:
        row: Record = {"a": match.a.solver, "b": match.b.solver, "instance": match.a.instance}
        row |= {"verdict": "undecided", "objection": None, "faster": None, "ahead_first": None}
        row |= {"withheld": match.withheld, "crossings": [], "pvalue": math.nan}
        row |= estimate("prob_a_faster", None) | {"logrank_pvalue": math.nan} | estimate("ratio", None)
        if match.withheld:
            records.append(row)
        elif found := match.comparison:
            row |= {
                key: getattr(found, key)
                for key in ("verdict", "objection", "faster", "pvalue", "logrank_pvalue")
            }
            row |= {
                "ahead_first": found.leads[0].side if found.leads else None,
                "crossings": list(found.crossings),
            }
            row |= estimate("prob_a_faster", (found.prob_a_faster, *found.prob_a_faster_interval))
            records.append(
                row | estimate("ratio", None if found.ratio is None else (found.ratio, *found.ratio_interval))
            )
    return records


def pair_records(played: list[Match]) -> list[Record]:
    """The JSON's `pairs`: each pair over the instances that both have run, with Holm's correction."""
    records = [
        _totals(own) for own in grouped(played, lambda match: (match.a.solver, match.b.solver)).values()
    ]
    for key in "sign_pvalue", "solved_pvalue":
        adjusted = holm_tested({number: row[key] for number, row in enumerate(records)})
        for number, row in enumerate(records):
            row[key] = adjusted.get(number, 1.0)
    return records


def _totals(own: list[Match]) -> Record:
    trusted = [match for match in own if not match.withheld]
    verdicts = Counter(match.comparison.verdict for match in trusted if match.comparison)
    verdicts["undecided"] += len(own) - len(trusted)
    # However often seeds repeat, the sign is a fair coin for equal solvers. Drift may load it.
    signs = Counter(_sign(match) for match in own if DRIFT not in match.withheld)
    solved = (
        np.sum([_success(match) for match in own], axis=0).round(9).tolist()
    )  # so that equal sums are equal
    # The test weighs instances by their runs and skips the withheld, so it may point against the totals.
    score = _mantel_haenszel(trusted)
    return {
        "a": own[0].a.solver,
        "b": own[0].b.solver,
        "instances": len(own),
        **{verdict.replace(" ", "_"): verdicts[verdict] for verdict in _VERDICTS},
        "withheld": len(own) - len(trusted),
        "a_faster": signs[1],
        "b_faster": signs[-1],
        "sign_pvalue": _sign_test(signs[1], signs[-1]) if len(own) > 1 else None,
        "a_solved": solved[0],
        "b_solved": solved[1],
        "solved_pvalue": float(2 * special.ndtr(-abs(score))) if score * (solved[0] - solved[1]) > 0 else 1.0,
    }


def _horizon(match: Match) -> float:
    return min(match.a.rtd.horizon, match.b.rtd.horizon)


def _success(match: Match) -> tuple[float, float]:
    return match.a.rtd.cdf(_horizon(match)), match.b.rtd.cdf(_horizon(match))


def _sign(match: Match) -> int:
    """1 if a run of a tends to end first, -1 if one of b does, and 0 if that is a tie or no fair coin."""
    a, b = match.a.rtd, match.b.rtd
    if match.comparison is None:
        a_end, b_end = (rtd.median if rtd.median <= _horizon(match) else math.inf for rtd in (a, b))
        return (a_end < b_end) - (b_end < a_end)
    censored = a.n_solved + b.n_solved < a.n_runs + b.n_runs
    if censored and a.n_runs != b.n_runs and not match.comparison.leads:
        return 0  # of two equal solvers that mostly fail, the one with more runs would mostly win
    return int(np.sign(round(match.comparison.prob_a_faster - 0.5, 9)))


def _sign_test(a: int, b: int) -> float | None:
    """The chance that a fair coin splits so unevenly, or None if it was never tossed."""
    return min(1.0, 2 * float(special.bdtr(min(a, b), a + b, 0.5))) if a + b else None


def _mantel_haenszel(own: list[Match]) -> float:
    """Mantel and Haenszel's z, positive if a solves more runs than b. With one run each, it is McNemar's."""
    excess = variance = 0.0
    for match in own:
        # A run that was cut off earlier does not show whether it would have been solved by then.
        m, n = (int((e.rtd.solved | (e.rtd.cost >= _horizon(match))).sum()) for e in (match.a, match.b))
        a, b = _success(match)
        common = (m * a + n * b) / (m + n)
        excess += m * (a - common)
        variance += m * n * common * (1 - common) / (m + n - 1)
    corrected = abs(excess) - 0.5  # for the continuity of a count
    return math.copysign(corrected, excess) / math.sqrt(variance) if corrected > 0 else 0.0


def budget_records(entries: list[Entry]) -> list[Record]:
    """The JSON's `budgets`: the rows of `Comparison.winners` for each instance."""
    contests, records = [rivals for rivals in _rivals(entries) if not once_each(rivals)], []
    for rivals in contests:
        table = winners([entry.rtd for entry in rivals], strict_level(len(contests)))
        if undermining(*rivals):
            table["significant"] = False
        place = {"instance": rivals[0].instance, "unit": rivals[0].rtd.unit}
        records += [place | row for row in table.to_dict("records")]
    if len(contests) == 1:
        return records
    # An instance's last budget is its longest run. In a test set, that counts only as a common cutoff.
    tried = Counter(row["budget"] for row in records)
    return [
        row for row in records if tried[row["budget"]] > 1 or float(f"{row['budget']:.1g}") == row["budget"]
    ]
