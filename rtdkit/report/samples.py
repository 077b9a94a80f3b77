"""The tables of each solver on each instance, with each question's tests corrected for their number."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeVar

from rtdkit.stats import RTD, restart
from rtdkit.stats.fit import FAMILIES, Fit, all_fits, handicapped_aic
from rtdkit.stats.intervals import holm_tested
from rtdkit.stats.restart import Restart
from rtdkit.stats.speedup import measured_speedups
from rtdkit.wording import count

T = TypeVar("T")
K = TypeVar("K")
Record = dict[str, Any]  # a row of one of the JSON's lists
Estimate = tuple[float, float, float]  # a figure and its interval

LEVEL, RISK = 0.95, 0.05
CORES = (2, 4, 8, 16, 32, 64)
MOST_ONSET_FITS = 40  # for a solver, evenly spread over its instances, as one takes up to 0.1 s
REPEATED_SEEDS, DRIFT, NO_RANDOMNESS = "repeated-seeds", "drift", "no-randomness"


@dataclass(eq=False)
class Entry:
    """One solver on one instance: its RTD, and what the checks of assumptions found in its runs."""

    solver: str
    instance: str
    rtd: RTD
    checked: list[str] = field(default_factory=list)  # the checks that apply
    doubts: list[str] = field(default_factory=list)  # those that it fails
    repeats: int = 0  # the runs whose seed an earlier run had
    interleaved: bool = False  # whether it was timed in turn with its rivals, so that drift favours none
    may_be_noise: bool = False  # whether its times pass for random, but a busy machine could explain them

    def is_dependent(self) -> bool:
        """Whether the runs are not independent and alike, so that no test or interval holds."""
        return REPEATED_SEEDS in self.doubts or DRIFT in self.doubts

    @property
    def crashed(self) -> int:
        return self.rtd.n_dropped + int(self.rtd.sample.crashed.sum())


def once_each(entries: Iterable[Entry]) -> bool:
    return all(entry.rtd.n_runs == 1 for entry in entries)


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def strict_level(tests: int) -> float:
    """Bonferroni's level for each of so many tests, as far as the analyses go."""
    return min(1 - RISK / max(tests, 1), 0.999999)


def estimate(name: str, values: Estimate | None) -> Record:
    return dict(zip([name, f"{name}_low", f"{name}_high"], values or [math.nan] * 3, strict=True))


def sample_records(entries: list[Entry]) -> list[Record]:
    """The JSON's `samples`. One that fails a check of assumptions gets no fit and no restart."""
    sound = [entry for entry in entries if _can_be_analysed(entry)]
    fits, restarts = _fits(sound), {entry: restart(entry.rtd) for entry in sound}
    for entry, adjusted in holm_tested({entry: advice.pvalue for entry, advice in restarts.items()}).items():
        restarts[entry] = replace(restarts[entry], helps=adjusted < RISK)
    rejected = _rejected(fits)
    one_instance = len({entry.instance for entry in entries}) == 1
    return [
        _figures(entry)
        | _fit(fits.get(entry, []), rejected[entry])
        | _restart(restarts.get(entry), with_quantile=one_instance)
        | {"doubts": entry.doubts, "remarks": _remarks(entry, restarts.get(entry))}
        for entry in entries
    ]


def _can_be_analysed(entry: Entry) -> bool:
    return entry.rtd.n_runs > 1 and entry.rtd.n_solved > 0 and entry.rtd.cost[-1] > 0 and not entry.doubts


def _only_timeouts(rtd: RTD) -> bool:
    """Whether no run gave up or crashed."""
    return not (rtd.ended_early.any() or rtd.sample.crashed.any())


def _figures(entry: Entry) -> Record:
    rtd, crashed, longest = entry.rtd, entry.crashed, float(entry.rtd.cost[-1])
    runs, several = rtd.n_runs + rtd.n_dropped, rtd.n_runs > 1
    has_mean, treatment = several and rtd.n_solved, "without" if rtd.n_dropped else "with"
    return {
        "solver": entry.solver,
        "instance": entry.instance,
        "unit": rtd.unit,
        "runs": runs,
        "solved": rtd.n_solved,
        "censored": runs - rtd.n_solved - crashed,
        "crashed": crashed,
        "gave_up": rtd.n_gave_up,
        "longest": longest,
        **estimate("success", (rtd.cdf(longest), *rtd.cdf_interval(longest)) if several else None),
        **estimate("median", quantile(rtd, 0.5) if several else None),
        **estimate("mean", (rtd.mean, *rtd.mean_interval()) if has_mean else None),
        "mean_note": f"{treatment} {count(crashed, 'crashed run')}" if has_mean and crashed else None,
        "unseen_share": rtd.unseen_share() if several else math.nan,
        **estimate("cutoff_99", quantile(rtd, 0.99) if several else None),
    }


def quantile(rtd: RTD, p: float) -> Estimate:
    """Under one cutoff the bounds are the runs at two ranks, which all samples of a size share."""
    if rtd.uncensored[-1] < 1:
        return rtd.quantile(p), *rtd.quantile_interval(p)
    low, high = _bounding_ranks(rtd.n_runs, p)
    return (
        rtd.quantile(p),
        float(rtd.cost[int(low) - 1]) if low else 0.0,
        float(rtd.cost[int(high) - 1]) if high <= rtd.n_solved else math.inf,
    )


@cache
def _bounding_ranks(runs: int, p: float) -> tuple[float, float]:
    return RTD(range(1, runs + 1)).quantile_interval(p)


def _fits(entries: list[Entry]) -> dict[Entry, list[Fit]]:
    """The fits of each entry, the preferred one first. None applies where runs gave up or crashed."""
    fits: dict[Entry, list[Fit]] = {}
    fitted = (entry for entry in entries if _only_timeouts(entry.rtd))
    for own in grouped(fitted, lambda entry: entry.solver).values():
        with_onset = set(own[:: math.ceil(len(own) / MOST_ONSET_FITS)])
        for entry in own:
            families = (name for name in FAMILIES if name != "onset" or entry in with_onset)
            fits[entry] = sorted(all_fits(entry.rtd, LEVEL, families), key=handicapped_aic)
    return fits


def _rejected(fits: dict[Entry, list[Fit]]) -> dict[Entry, dict[str, bool]]:
    """For each entry and tested family, whether it is rejected after Holm's correction."""
    rejected: dict[Entry, dict[str, bool]] = defaultdict(dict)
    for family in FAMILIES:
        tests = {entry: each.chi2 for entry, own in fits.items() for each in own if each.family == family}
        for entry, adjusted in holm_tested({entry: test.pvalue for entry, test in tests.items()}).items():
            rejected[entry][family] = adjusted < RISK or tests[entry].ruled_out
    return rejected


def _fit(fits: list[Fit], rejected: dict[str, bool]) -> Record:
    """The preferred fit among those that pass their test; or else among the tested, or among all."""

    def objections(each: Fit) -> tuple[bool, bool, bool]:
        return each.family not in rejected, rejected.get(each.family, False), each.chi2.rejected

    best, verdict = min(fits, key=objections, default=None), "untested"
    if best and best.family in rejected:
        verdict = "rejected" if rejected[best.family] else "not rejected"
    alone = {each.family for each in fits if each.chi2.rejected}
    return {
        "family": best and best.family,
        "fit": best and best.name,
        "fit_params": best and dict(best.params),
        "fit_pvalue": best and best.chi2.pvalue,
        "fit_verdict": verdict,
        "tested_families": list(rejected),
        "rejected_families": [family for family in rejected if family in alone],
    }


def _restart(advice: Restart | None, with_quantile: bool) -> Record:
    helps = advice is not None and advice.helps
    insurance, total = advice.insurance if advice and not helps else None, None
    # The curve of restarts lets every attempt take its whole cutoff, so it is for time-outs alone.
    if (
        advice
        and with_quantile
        and _only_timeouts(advice.rtd)
        and (helps or advice.rtd.quantile(0.99) == math.inf)
    ):
        restarted = advice.rtd.restarted(advice.cutoff if helps else advice.rtd.horizon)
        total = restarted.quantile(0.99), *restarted.quantile_interval(0.99)
    return {
        "restart_verdict": "helps" if helps else "not shown" if advice else "untested",
        "restart_cutoff": advice.cutoff if advice and helps else math.nan,
        **estimate("restart_speedup", (advice.speedup, *advice.speedup_interval) if advice else None),
        "restart_pvalue": advice and advice.pvalue,
        **estimate("restarted_99", total),
        "insurance_cutoff": insurance.cutoff if insurance else math.nan,
        "insurance_premium": insurance.premium if insurance else math.nan,
    }


def _remarks(entry: Entry, advice: Restart | None) -> list[str]:
    conditions = {
        "clock-noise": entry.may_be_noise,
        "plateau": advice and advice.plateau,
        "long-runs": advice and advice.advised_insurance,
        "crashes-dropped": entry.rtd.n_dropped,
        "ragged-limit": entry.rtd.joined_limits,
        "unknown-cost": entry.rtd.n_unknown,
    }
    return [remark for remark, holds in conditions.items() if holds]


def speedup_records(entries: list[Entry]) -> list[Record]:
    """The JSON's `speedups`. A departure from linear must stand after Bonferroni's correction."""
    counts = {e: [p for p in CORES if p <= e.rtd.max_processors] for e in entries if _can_be_analysed(e)}
    level, records = strict_level(sum(map(len, counts.values()))), []
    for entry, cores in counts.items():
        if not cores:
            continue
        rows = measured_speedups(entry.rtd, cores, RISK)
        departs = [row.processors for row in rows if row.verdict in ("sub-linear", "super-linear")]
        strict = (
            {row.processors: row.verdict for row in measured_speedups(entry.rtd, departs, 1 - level)}
            if departs
            else {}
        )
        for row in rows:
            verdict = row.verdict if strict.get(row.processors, row.verdict) == row.verdict else "undecided"
            place = {"solver": entry.solver, "instance": entry.instance, "processors": row.processors}
            records.append(
                place | estimate("speedup", (row.speedup, row.low, row.high)) | {"verdict": verdict}
            )
    return records
