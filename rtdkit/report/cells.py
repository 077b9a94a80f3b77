"""The figures of one solver, on one instance or over several, as the cells of a table's row."""

import math
from collections import Counter
from collections.abc import Callable, Iterable

from scipy.special import bdtrc

from rtdkit.report.layout import Cell, Figure
from rtdkit.report.levels import RISK
from rtdkit.report.samples import DOUBTS, MOST_ONSET_FITS, Estimate, Sample, once_each
from rtdkit.stats.fitting import family_name
from rtdkit.stats.summary import rough_percent
from rtdkit.wording import count, percent, short_cost, show_number, show_p, show_span

_RUNS_FOR_99 = 100  # of fewer, the 99% quantile is just the longest run, which is a gross underestimate
_TYPICAL_CORES = (4, 16)  # a laptop and a workstation
Cells = dict[str, Cell]


def figure(estimate: Estimate | None, write: Callable[[float], str]) -> Cell:
    if estimate is None or math.isnan(estimate[0]):
        return ""
    if math.isnan(estimate[1]):
        return Figure(write(estimate[0]))
    value, low, high = map(write, estimate)
    return Figure(value, "" if high in (low, f"> {low}") else show_span(low, high, "–"))


def span(values: Iterable[float], write: Callable[[float], str]) -> Cell:
    ordered = sorted(values)
    return Figure(show_span(write(ordered[0]), write(ordered[-1]))) if ordered else ""


def times(factor: float) -> str:
    return f"{show_number(factor)}×"


def _coster(own: list[Sample]) -> Callable[[float], str]:
    limit = min(sample.rtd.horizon for sample in own)
    return lambda cost: short_cost(cost, own[0].rtd.unit, limit)


def _estimates(estimates: list[Estimate], write: Callable[[float], str]) -> Cell:
    """One instance's figure with its interval, or the range over several."""
    return figure(estimates[0], write) if len(estimates) == 1 else span((e[0] for e in estimates), write)


def cost(own: list[Sample]) -> Cells:
    runs, solved = sum(s.rtd.n_runs for s in own), sum(s.rtd.n_solved for s in own)
    if once_each(own):
        return {"solved": Figure(f"{solved:,} of {runs:,}")}
    write = _coster(own)
    means = [
        sample.mean or (math.inf, math.inf, math.inf)
        for sample in own
        if sample.mean or not sample.rtd.n_solved
    ]
    return {
        "success": _estimates([sample.success for sample in own], percent),
        "median": _estimates([sample.median for sample in own], write),
        "mean": _estimates(means, write),
    }


def quantile_99(sample: Sample) -> Cell:
    write, (value, low, _) = _coster([sample]), sample.cutoff_99
    if value == math.inf:
        return Figure(write(value))
    if sample.rtd.n_runs < _RUNS_FOR_99:
        return Figure(f"at least {write(low)}")
    return figure(sample.cutoff_99, write)


def cutoff(own: list[Sample]) -> Cells:
    """Over several instances, the cutoff that serves them all."""
    if once_each(own):
        return {}
    sample = max(own, key=lambda sample: sample.cutoff_99)
    cells, unreached = {"99% solved by": quantile_99(sample)}, sample.cutoff_99[0] == math.inf
    if len(own) == 1 and sample.restart and not sample.crashed and (sample.helps or unreached):
        restarted = sample.rtd.restarted(sample.restart.cutoff if sample.helps else sample.rtd.horizon)
        total = restarted.quantile(0.99), *restarted.quantile_interval(0.99)
        cells["99% with restarts"] = figure(total, _coster(own))
    return cells


def family(own: list[Sample]) -> Cells:
    """A set goes by plain shares, as a correction would let a wrong family pass on each instance."""
    tested = Counter(name for sample in own for name in sample.rejected)
    if not tested:
        return {"fit": _why_not(own)}
    if len(own) == 1 and (fit := own[0].fit):
        if own[0].fit_verdict == "rejected":
            return {"fit": "none fits"}
        return {"fit": Figure(family_name(fit.family), f"{fit.name}, {show_p(fit.chi2.pvalue or 0)}")}
    rejected = Counter(name for sample in own for name in sample.rejected_alone)
    # A family is out if chance would hardly reject it so often.
    too_often = {name for name in tested if bdtrc(rejected[name] - 1, tested[name], RISK) < RISK}

    def objections(name: str) -> tuple[bool, bool, bool, bool, float]:
        tried = min(max(tested.values()), MOST_ONSET_FITS / 2 if name == "onset" else math.inf)
        thinly_tested = tested[name] < tried / 2  # so it has had little chance to fail
        simplest = name == "exponential" and name not in too_often
        mimic = name == "onset"  # it can pass for any of the others
        return thinly_tested, name in too_often, mimic, not simplest, rejected[name] / tested[name]

    best = min(tested, key=objections)
    share = f"rejected on {rejected[best]:,} of {tested[best]:,}"
    if best in too_often:
        return {"fit": Figure("none fits", f"{family_name(best)} {share}")}
    return {"fit": Figure(f"{family_name(best)} may fit", share)}


def restart(own: list[Sample]) -> Cells:
    tested = [sample.restart for sample in own if sample.restart]
    if not tested:
        return {"restart helps": _why_not(own)}
    helped, write = [advice for advice in tested if advice.helps], _coster(own)
    verdict = "yes" if helped else "not shown"
    if len(own) > 1 and helped:
        verdict = f"on {len(helped):,} of {len(tested):,}"
    offers = [advice._offer for advice in tested if advice._offer]
    premium = f"costs up to {rough_percent(max((offer.premium for offer in offers), default=0))}"
    return {
        "restart helps": verdict,
        "restart every": span((advice.cutoff for advice in helped), write),
        "restart gain": _estimates([(advice.speedup, *advice.speedup_interval) for advice in helped], times),
        "insurance cutoff": Figure(str(span((o.cutoff for o in offers), write)), premium) if offers else "",
    }


def cores(own: list[Sample]) -> Cells:
    cells: Cells = {}
    most = max(max(sample.speedups, default=0) for sample in own)
    for n in [n for n in _TYPICAL_CORES if n <= most] or ([most] if most else []):
        rows = [sample.speedups[n] for sample in own if n in sample.speedups]
        cell = _estimates([(row.speedup, row.low, row.high) for row in rows], times)
        if isinstance(cell, Figure) and len(rows) == 1 and rows[0].verdict.endswith("-linear"):
            cell = Figure(cell.text, f"{cell.small}, {rows[0].verdict}".lstrip(", "))
        cells[f"{n} cores"] = cell
    return cells or {"more cores": _why_not(own)}


def _why_not(own: list[Sample]) -> str:
    if not (solved := [sample for sample in own if sample.rtd.n_solved]):
        return "none solved"
    return "withheld" if all(sample.doubts for sample in solved) else "too few runs"


def remarks(own: list[Sample]) -> str:
    """What qualifies these figures."""
    found = Counter(remark for sample in own for remark in _remarks(sample))
    texts = [text + (f" on {count(n, 'instance')}" if len(own) > 1 else "") for text, n in found.items()]
    if crashed := sum(sample.crashed for sample in own):
        texts.insert(0, f"{count(crashed, 'crashed run')} left out of means, fits and gains")
    return "; ".join(texts)


def _remarks(sample: Sample) -> list[str]:
    conditions = {
        "spread may be clock noise": sample.may_be_noise,
        "success levels off below 100%": sample.restart and sample.restart.plateau,
        "close time-outs count as one limit": sample.finished.joined_limits,
        "failures of unknown cost count as unsolved": sample.finished.n_unknown,
    }
    return [DOUBTS[doubt] for doubt in sample.doubts] + [text for text, holds in conditions.items() if holds]


QUESTIONS = {"cost": cost, "cutoff": cutoff, "family": family, "restart": restart, "cores": cores}
