"""The figures behind the answers, as flat records: the JSON's lists and the notebook's tables."""

import math
from typing import Any

from rtdkit.report.analysis import Analysis
from rtdkit.report.pair_tables import comparisons, pairs
from rtdkit.report.samples import Sample
from rtdkit.wording import count

Record = dict[str, Any]


def _estimate(name: str, values: tuple[float, float, float] | None) -> Record:
    return dict(zip([name, f"{name}_low", f"{name}_high"], values or [math.nan] * 3, strict=True))


def samples(analysis: Analysis) -> list[Record]:
    return [_sample(each) for each in analysis.samples]


def _sample(sample: Sample) -> Record:
    rtd, finished, fit, advice = sample.rtd, sample.finished, sample.fit, sample.restart
    several, crashed = rtd.n_runs > 1, sample.crashed
    ended = 0 if sample.lost else finished.n_runs
    has_mean = several and rtd.n_solved > 0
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
        **_estimate("success", sample.success if several else None),
        **_estimate("median", sample.quantile(0.5) if several else None),
        **_estimate("mean", (finished.mean, *finished.mean_interval()) if has_mean else None),
        "mean_note": f"without {count(crashed, 'crashed run')}" if has_mean and crashed else None,
        "unseen_share": rtd.unseen_share() if several else math.nan,
        **_estimate("cutoff_99", sample.quantile(0.99) if several else None),
        "family": fit and fit.family,
        "fit": fit and fit.name,
        "fit_params": fit and dict(fit.params),
        "fit_pvalue": fit and fit.chi2.pvalue,
        "fit_verdict": sample.fit_verdict,
        "rejected_families": sample.rejected_alone,
        "restart_verdict": "helps" if sample.helps else "not shown" if advice else "untested",
        "restart_cutoff": advice.cutoff if advice and sample.helps else math.nan,
        **_estimate("restart_speedup", (advice.speedup, *advice.speedup_interval) if advice else None),
        "restart_pvalue": advice and advice.pvalue,
        "insurance_cutoff": insurance.cutoff if insurance else math.nan,
        "insurance_premium": insurance.premium if insurance else math.nan,
        "doubts": sample.doubts,
    }


def speedups(analysis: Analysis) -> list[Record]:
    return [
        {"solver": sample.solver, "instance": sample.instance, "processors": row.processors}
        | _estimate("speedup", (row.speedup, row.low, row.high))
        | {"verdict": row.verdict}
        for sample in analysis.samples
        if sample.speedups is not None
        for row in sample.speedups.itertuples()
    ]


def records(analysis: Analysis) -> dict[str, list[Record]]:
    tables = {table.__name__: table(analysis) for table in (samples, speedups, comparisons, pairs)}
    return tables | {"budgets": analysis.budgets}
