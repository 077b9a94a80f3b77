"""The comparisons between solvers as flat records: two of the JSON's lists."""

import math
from typing import Any

from rtdkit.report.analysis import Analysis
from rtdkit.report.pairs import Pair
from rtdkit.stats.comparison import Comparison

_VERDICTS = "a dominates", "b dominates", "cross", "undecided"
_FIGURES = [
    *("pvalue", "prob_a_faster", "prob_a_faster_low", "prob_a_faster_high"),
    *("logrank_pvalue", "ratio", "ratio_low", "ratio_high"),
]


def comparisons(analysis: Analysis) -> list[dict[str, Any]]:
    """Each pair on each instance. One that is withheld is "undecided", and has no figures."""
    rows = []
    for pair in analysis.pairs:
        for instance in [*pair.comparisons, *pair.withheld]:
            row: dict[str, Any] = {"a": pair.a, "b": pair.b, "instance": instance, "verdict": "undecided"}
            row |= {"objection": None, "faster": None, "withheld": pair.withheld.get(instance, [])}
            row |= {"crossings": []} | dict.fromkeys(_FIGURES, math.nan)
            if each := pair.comparisons.get(instance):
                row |= _findings(each)
                # A run that crashed or gave up has no known cost, so there is no expected cost to compare.
                costed = analysis.uncosted.isdisjoint([(pair.a, instance), (pair.b, instance)])
                if costed and each.ratio is not None:
                    low, high = each.ratio_interval
                    row |= {"ratio": each.ratio, "ratio_low": low, "ratio_high": high}
            rows.append(row)
    return rows


def _findings(comparison: Comparison) -> dict[str, Any]:
    names = "verdict", "objection", "faster", "pvalue", "prob_a_faster", "logrank_pvalue"
    low, high = comparison.prob_a_faster_interval
    return {name: getattr(comparison, name) for name in names} | {
        "crossings": list(comparison.crossings),
        "prob_a_faster_low": low,
        "prob_a_faster_high": high,
    }


def pairs(analysis: Analysis) -> list[dict[str, Any]]:
    """Each pair over the instances that both have run."""
    return [_totals(pair) for pair in analysis.pairs]


def _totals(pair: Pair) -> dict[str, Any]:
    row: dict[str, Any] = {"a": pair.a, "b": pair.b, "instances": pair.shared}
    row |= {verdict.replace(" ", "_"): len(pair.having(verdict)) for verdict in _VERDICTS}
    row["undecided"] += len(pair.withheld)
    row["withheld"] = len(pair.withheld)
    row |= {"a_faster": pair.faster[0], "b_faster": pair.faster[1], "sign_pvalue": pair.pvalue}
    return row | {"a_solved": pair.solved[0], "b_solved": pair.solved[1], "solved_pvalue": pair.solved_pvalue}
