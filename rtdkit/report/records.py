"""The exact figures as flat records, which are the JSON's lists and the assessment's DataFrames."""

import math
from typing import Any

from rtdkit.report.analysis import Analysis
from rtdkit.report.pairs import Pair, winners_by_budget
from rtdkit.report.samples import Estimate, Sample
from rtdkit.wording import count

Record = dict[str, Any]

_VERDICTS = "a dominates", "b dominates", "cross", "undecided"


def estimate(name: str, values: Estimate | None) -> Record:
    return dict(zip([name, f"{name}_low", f"{name}_high"], values or [math.nan] * 3, strict=True))


def samples(analysis: Analysis) -> list[Record]:
    return [_sample(sample) for own in analysis.detailed.values() for sample in own]


def _sample(sample: Sample) -> Record:
    rtd, finished, fit, advice = sample.rtd, sample.finished, sample.fit, sample.restart
    several, crashed = rtd.n_runs > 1, sample.crashed
    ended = 0 if sample.lost else finished.n_runs
    insurance = advice.insurance if advice and not advice.helps else None
    return {
        "solver": sample.solver,
        "instance": sample.instance,
        "unit": rtd.unit,
        "runs": ended + crashed,
        "solved": rtd.n_solved,
        "censored": ended - rtd.n_solved,
        "crashed": crashed,
        "longest": float(rtd.cost[-1]),
        **estimate("success", sample.success if several else None),
        **estimate("median", sample.median if several else None),
        **estimate("mean", sample.mean),
        "mean_note": f"without {count(crashed, 'crashed run')}" if sample.mean and crashed else None,
        "unseen_share": rtd.unseen_share() if several else math.nan,
        **estimate("cutoff_99", sample.cutoff_99 if several else None),
        "family": fit and fit.family,
        "fit": fit and fit.name,
        "fit_params": fit and dict(fit.params),
        "fit_pvalue": fit and fit.chi2.pvalue,
        "fit_verdict": sample.fit_verdict,
        "rejected_families": sample.rejected_alone,
        "restart_verdict": "helps" if sample.helps else "not shown" if advice else "untested",
        "restart_cutoff": advice.cutoff if advice and sample.helps else math.nan,
        **estimate("restart_speedup", (advice.speedup, *advice.speedup_interval) if advice else None),
        "restart_pvalue": advice and advice.pvalue,
        "insurance_cutoff": insurance.cutoff if insurance else math.nan,
        "insurance_premium": insurance.premium if insurance else math.nan,
        "doubts": sample.doubts,
    }


def speedups(analysis: Analysis) -> list[Record]:
    return [
        {"solver": sample.solver, "instance": sample.instance, "processors": row.processors}
        | estimate("speedup", (row.speedup, row.low, row.high))
        | {"verdict": row.verdict}
        for own in analysis.detailed.values()
        for sample in own
        for row in sample.speedups.values()
    ]


def comparisons(analysis: Analysis) -> list[Record]:
    return [
        comparison(analysis, pair, instance)
        for pair in analysis.pairs
        for instance in [*pair.comparisons, *pair.withheld]
    ]


def comparison(analysis: Analysis, pair: Pair, instance: str) -> Record:
    """One that is withheld is "undecided", and has no figures."""
    row: Record = {"a": pair.a, "b": pair.b, "instance": instance, "verdict": "undecided", "objection": None}
    row |= {"faster": None, "withheld": pair.withheld.get(instance, []), "crossings": [], "pvalue": math.nan}
    row |= estimate("prob_a_faster", None) | {"logrank_pvalue": math.nan} | estimate("ratio", None)
    if not (found := pair.comparisons.get(instance)):
        return row
    row |= {
        name: getattr(found, name) for name in ("verdict", "objection", "faster", "pvalue", "logrank_pvalue")
    }
    row |= estimate("prob_a_faster", (found.prob_a_faster, *found.prob_a_faster_interval))
    # A run that crashed or gave up has no known cost, so there is no expected cost to compare.
    if found.ratio is not None and analysis.uncosted.isdisjoint([(pair.a, instance), (pair.b, instance)]):
        row |= estimate("ratio", (found.ratio, *found.ratio_interval))
    return row | {"crossings": list(found.crossings)}


def pairs(analysis: Analysis) -> list[Record]:
    """Each pair over the instances that both have run."""
    return [_totals(pair) for pair in analysis.pairs]


def _totals(pair: Pair) -> Record:
    row: Record = {"a": pair.a, "b": pair.b, "instances": pair.shared}
    row |= {verdict.replace(" ", "_"): len(pair.having(verdict)) for verdict in _VERDICTS}
    row["undecided"] += len(pair.withheld)
    row["withheld"] = len(pair.withheld)
    row |= {"a_faster": pair.faster[0], "b_faster": pair.faster[1], "sign_pvalue": pair.pvalue}
    return row | {"a_solved": pair.solved[0], "b_solved": pair.solved[1], "solved_pvalue": pair.solved_pvalue}


def records(analysis: Analysis) -> dict[str, list[Record]]:
    lists = {make.__name__: make(analysis) for make in (samples, speedups, comparisons, pairs)}
    return lists | {"budgets": winners_by_budget(analysis.contests)}
