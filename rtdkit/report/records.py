"""The JSON's lists: a record for each sample, and for each pair of solvers.

Each question's tests are corrected for their number. A sample whose runs are not independent, alike and
random fails a check of assumptions, and the tests that need those are withheld.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import combinations
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from rtdkit.runs.setup import Setup
from rtdkit.stats import RTD, compare, restart
from rtdkit.stats.assumptions import beyond_noise, drift_pvalue, lacks_randomness
from rtdkit.stats.compare import Comparison, winners
from rtdkit.stats.fit import FAMILIES, Fit, all_fits, handicapped_aic
from rtdkit.stats.intervals import holm_tested
from rtdkit.stats.restart import Restart
from rtdkit.stats.sample import rows_by_sample
from rtdkit.stats.speedup import measured_speedups
from rtdkit.wording import count, is_time

T = TypeVar("T")
K = TypeVar("K")
Record = dict[str, Any]  # a row of one of the JSON's lists
Estimate = tuple[float, float, float]  # a figure and its interval

LEVEL, RISK = 0.95, 0.05
CORES = (2, 4, 8, 16, 32, 64)
DEPARTURES = "sub-linear", "super-linear"  # the verdicts on a speed-up that is not in proportion
MOST_ONSET_FITS = 40  # for a solver, evenly spread over its instances, as one takes up to 0.1 s
REPEATED_SEEDS, DRIFT, NO_RANDOMNESS = "repeated-seeds", "drift", "no-randomness"

# The chance of a false alarm over a whole table. It is well under 5%, as an alarm withholds answers; and
# lower still for a count that follows from a seed, which no machine's load can change.
_DRIFT_RISK, _SEEDED_DRIFT_RISK = 0.01, 0.001
# Repeats that add less than this to the variance of an estimate turn a 5% risk into under 5.6%.
_HARMLESS_INFLATION = 1.05
# A solver that shows only noise on most instances has likely met a noisy moment on the rest.
_MOST_INSTANCES, _LEEWAY = 0.75, 2

_VERDICTS = "a dominates", "b dominates", "cross", "undecided"


@dataclass(eq=False)
class CheckedSample:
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


def once_each(entries: Iterable[CheckedSample]) -> bool:
    return all(entry.rtd.n_runs == 1 for entry in entries)


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def strict_level(tests: int) -> float:
    """Bonferroni's level for each of so many tests, as far as the analyses go."""
    return min(1 - RISK / max(tests, 1), 0.999999)


def bounded_fields(name: str, values: Estimate | None) -> Record:
    return dict(zip([name, f"{name}_low", f"{name}_high"], values or [math.nan] * 3, strict=True))


def result_fields(result: object | None, name: str) -> Record:
    """The `bounded_fields` of a result's attribute, whose interval is the attribute `name`_interval."""
    value = getattr(result, name, None)
    return bounded_fields(name, None if value is None else (value, *getattr(result, f"{name}_interval")))


def sample_records(entries: list[CheckedSample]) -> list[Record]:
    """The JSON's `samples`. One that fails a check of assumptions gets no fit and no restart."""
    sound = [entry for entry in entries if _can_be_analysed(entry)]
    fits, restarts = _fits(sound), {entry: restart(entry.rtd) for entry in sound}
    for entry, adjusted in holm_tested({entry: advice.pvalue for entry, advice in restarts.items()}).items():
        restarts[entry] = replace(restarts[entry], helps=adjusted < RISK)
    rejected = _rejected(fits)
    one_instance = len({entry.instance for entry in entries}) == 1
    return [
        _cost_fields(entry)
        | _fit_fields(fits.get(entry, []), rejected[entry])
        | _restart_fields(entry.rtd, restarts.get(entry), with_quantile=one_instance)
        | {"doubts": entry.doubts, "remarks": _remark_keys(entry, restarts.get(entry))}
        for entry in entries
    ]


def _can_be_analysed(entry: CheckedSample) -> bool:
    return entry.rtd.n_runs > 1 and entry.rtd.n_solved > 0 and entry.rtd.cost[-1] > 0 and not entry.doubts


def _only_timeouts(rtd: RTD) -> bool:
    """Whether no run gave up or crashed."""
    return not (rtd.ended_early.any() or rtd.sample.crashed.any())


def _cost_fields(entry: CheckedSample) -> Record:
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
        **bounded_fields("success", (rtd.cdf(longest), *rtd.cdf_interval(longest)) if several else None),
        **bounded_fields("median", quantile(rtd, 0.5) if several else None),
        **bounded_fields("mean", (rtd.mean, *rtd.mean_interval()) if has_mean else None),
        "mean_note": f"{treatment} {count(crashed, 'crashed run')}" if has_mean and crashed else None,
        "unseen_share": rtd.unseen_share() if several else math.nan,
        **bounded_fields("cutoff_99", quantile(rtd, 0.99) if several else None),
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


def _fits(entries: list[CheckedSample]) -> dict[CheckedSample, list[Fit]]:
    """The fits of each entry, the preferred one first. None applies where runs gave up or crashed."""
    fits: dict[CheckedSample, list[Fit]] = {}
    fitted = (entry for entry in entries if _only_timeouts(entry.rtd))
    for own in grouped(fitted, lambda entry: entry.solver).values():
        with_onset = set(own[:: math.ceil(len(own) / MOST_ONSET_FITS)])
        for entry in own:
            families = (name for name in FAMILIES if name != "onset" or entry in with_onset)
            fits[entry] = sorted(all_fits(entry.rtd, LEVEL, families), key=handicapped_aic)
    return fits


def _rejected(fits: dict[CheckedSample, list[Fit]]) -> dict[CheckedSample, dict[str, bool]]:
    """For each entry and tested family, whether it is rejected after Holm's correction."""
    rejected: dict[CheckedSample, dict[str, bool]] = defaultdict(dict)
    for family in FAMILIES:
        tests = {entry: each.chi2 for entry, own in fits.items() for each in own if each.family == family}
        for entry, adjusted in holm_tested({entry: test.pvalue for entry, test in tests.items()}).items():
            rejected[entry][family] = adjusted < RISK or tests[entry].ruled_out
    return rejected


def _fit_fields(fits: list[Fit], rejected: dict[str, bool]) -> Record:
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


def _restart_fields(rtd: RTD, advice: Restart | None, with_quantile: bool) -> Record:
    helps = advice is not None and advice.helps
    insurance, restarted_99 = advice.insurance if advice and not helps else None, None
    # The curve of restarts lets every attempt take its whole cutoff, so it is for time-outs alone.
    if advice and with_quantile and _only_timeouts(rtd) and (helps or rtd.quantile(0.99) == math.inf):
        restarted = rtd.restarted(advice.cutoff if helps else rtd.horizon)
        restarted_99 = restarted.quantile(0.99), *restarted.quantile_interval(0.99)
    return {
        "restart_verdict": "helps" if helps else "not shown" if advice else "untested",
        "restart_cutoff": advice.cutoff if advice and helps else math.nan,
        **bounded_fields("restart_speedup", (advice.speedup, *advice.speedup_interval) if advice else None),
        "restart_pvalue": advice and advice.pvalue,
        **bounded_fields("restarted_99", restarted_99),
        "insurance_cutoff": insurance.cutoff if insurance else math.nan,
        "insurance_premium": insurance.premium if insurance else math.nan,
    }


def _remark_keys(entry: CheckedSample, advice: Restart | None) -> list[str]:
    conditions = {
        "clock-noise": entry.may_be_noise,
        "plateau": advice and advice.plateau,
        "long-runs": advice and advice.advised_insurance,
        "crashes-dropped": entry.rtd.n_dropped,
        "ragged-limit": entry.rtd.joined_limits,
        "unknown-cost": entry.rtd.n_unknown,
    }
    return [remark for remark, holds in conditions.items() if holds]


def speedup_records(entries: list[CheckedSample]) -> list[Record]:
    """The JSON's `speedups`. A departure from linear must stand after Bonferroni's correction."""
    counts = {e: [p for p in CORES if p <= e.rtd.max_processors] for e in entries if _can_be_analysed(e)}
    level, records = strict_level(sum(map(len, counts.values()))), []
    for entry, cores in counts.items():
        place = {"solver": entry.solver, "instance": entry.instance}
        rows = measured_speedups(entry.rtd, cores, RISK) if cores else []
        departs = any(row.verdict in DEPARTURES for row in rows)
        strict_rows = measured_speedups(entry.rtd, cores, 1 - level) if departs else rows
        for row, strict in zip(rows, strict_rows, strict=True):
            stands = row.verdict not in DEPARTURES or strict.verdict == row.verdict
            verdict = row.verdict if stands else "undecided"
            speedup = bounded_fields("speedup", (row.speedup, row.low, row.high))
            records.append(place | {"processors": row.processors, **speedup, "verdict": verdict})
    return records


def check_assumptions(entries: list[CheckedSample], runs: pd.DataFrame) -> None:
    """Fill in what each entry holds of the checks. `runs` are those of the entries' samples."""
    calls = [setup.get("solvers", []) for setup in runs.attrs.get("setup", [])]
    by_solver = grouped(entries, lambda entry: entry.solver)
    rows_of, together = rows_by_sample(runs), _measured_together(calls, by_solver.keys())
    on_the_wall = _wall_timed(calls, by_solver.keys())
    for solver, own in by_solver.items():
        _check_randomness(own, solver in on_the_wall)
    run, seed = runs["run"].to_numpy(), pd.factorize(runs["seed"])[0]  # a missing seed is -1
    pvalues, risks = {}, {}
    for entry in entries:
        # A crashed run says nothing of the machine's speed, and may have been repeated with its seed.
        order = np.flatnonzero(~entry.rtd.sample.crashed)
        rows = rows_of[entry.solver, entry.instance][order]
        if len(rows) < 2:
            continue
        timed, seeds = is_time(entry.rtd.unit), seed[rows][seed[rows] >= 0]
        entry.interleaved = timed and together
        if len(seeds) > 1:
            _check_seeds(entry, seeds, len(rows))
        if len(np.unique(run[rows])) == len(rows):  # else the rows' order is all there is
            order = order[np.argsort(run[rows])]
        pvalues[entry] = drift_pvalue(entry.rtd.sample.take(order))
        risks[entry] = _SEEDED_DRIFT_RISK if len(seeds) > 1 and not timed else _DRIFT_RISK
    for entry, adjusted in holm_tested(pvalues).items():
        _note(entry, DRIFT, adjusted < risks[entry])


def undermining(*entries: CheckedSample) -> list[str]:
    """The doubts about these entries that forbid a comparison between them.

    Repeated seeds make runs count for more than they are. Drift ties a cost to when it was measured, unless
    the solvers took turns. A program with no randomness can still be slower than another.
    """
    harmful = [REPEATED_SEEDS] if all(entry.interleaved for entry in entries) else [REPEATED_SEEDS, DRIFT]
    return [doubt for doubt in harmful if any(doubt in entry.doubts for entry in entries)]


def _wall_timed(calls: list[list[Setup]], solvers: Collection[str]) -> set[str]:
    """The solvers whose cost is elapsed time, by the records of the solvers in each call of `measure`."""
    records = [record for call in calls for record in call]
    wall = [record for record in records if record.get("cost") == "wall"]
    if wall and len(wall) == len(records):  # also under other names: a record leaves out any folders
        return set(solvers)
    return {str(record.get("name")) for record in wall}


def _measured_together(calls: list[list[Setup]], solvers: Collection[str]) -> bool:
    """Whether every call of `measure` ran all the solvers, and so mixed their timed runs."""
    names = [sorted(str(record.get("name")) for record in call) for call in calls]
    return bool(names) and all(each == names[0] for each in names) and len(names[0]) >= len(solvers)


def _check_randomness(own: list[CheckedSample], wall_clock: bool) -> None:
    def lacking(leeway: float) -> list[bool | None]:
        return [lacks_randomness(e.rtd, is_time(e.rtd.unit), wall_clock, leeway) for e in own]

    found = lacking(leeway=1)
    if found.count(True) > _MOST_INSTANCES * (len(found) - found.count(None)):
        found = lacking(_LEEWAY)
    for entry, failed in zip(own, found, strict=True):
        _note(entry, NO_RANDOMNESS, failed)
        if failed is False and is_time(entry.rtd.unit) and entry.rtd.solved.all():
            entry.may_be_noise = not beyond_noise(entry.rtd, wall_clock)


def _check_seeds(entry: CheckedSample, seeds: np.ndarray, runs: int) -> None:
    _, uses = np.unique(seeds, return_counts=True)
    entry.repeats = len(seeds) - len(uses)
    inflation = 1 + int(uses @ (uses - 1)) / runs  # if runs of one seed are copies
    _note(entry, REPEATED_SEEDS, inflation > _HARMLESS_INFLATION)


def _note(entry: CheckedSample, check: str, failed: bool | None) -> None:
    """Enter a check's outcome, which is None if the check does not apply."""
    if failed is not None:
        entry.checked.append(check)
    if failed:
        entry.doubts.append(check)


@dataclass(eq=False)
class Pairing:
    """Two solvers on one instance, in one unit. They are compared only when that is asked for."""

    a: CheckedSample
    b: CheckedSample
    level: float

    @cached_property
    def comparison(self) -> Comparison | None:
        """None with one run of each."""
        return None if once_each([self.a, self.b]) else compare(self.a.rtd, self.b.rtd, level=self.level)

    @cached_property
    def withheld(self) -> list[str]:
        return undermining(self.a, self.b)

    @property
    def tested(self) -> Comparison | None:
        """The comparison, unless it is withheld."""
        return None if self.withheld else self.comparison


def pairings(entries: list[CheckedSample]) -> list[Pairing]:
    """Each pair of solvers on each instance, by pair."""
    met = [pair for rivals in _rivals(entries) for pair in combinations(rivals, 2)]
    level = strict_level(sum(not once_each(pair) and not undermining(*pair) for pair in met))
    by_pair = grouped(met, lambda pair: (pair[0].solver, pair[1].solver))
    return [Pairing(a, b, level) for own in by_pair.values() for a, b in own]


def _rivals(entries: list[CheckedSample]) -> list[list[CheckedSample]]:
    """The entries of each instance and unit, where there are several."""
    groups = grouped(entries, lambda entry: (entry.instance, entry.rtd.unit))
    return [own for own in groups.values() if len(own) > 1]


def comparison_record(pairing: Pairing) -> Record:
    """A row of the JSON's `comparisons`. One that is withheld is "undecided", and has no figures."""
    found = pairing.tested
    return {
        "a": pairing.a.solver,
        "b": pairing.b.solver,
        "instance": pairing.a.instance,
        "verdict": found.verdict if found else "undecided",
        "objection": found and found.objection,
        "faster": found and found.faster,
        "ahead_first": found.leads[0].side if found and found.leads else None,
        "withheld": pairing.withheld,
        "crossings": list(found.crossings) if found else [],
        "pvalue": found.pvalue if found else math.nan,
        **result_fields(found, "prob_a_faster"),
        "logrank_pvalue": found.logrank_pvalue if found else math.nan,
        **result_fields(found, "ratio"),
    }


def pair_records(pairings: list[Pairing]) -> list[Record]:
    """The JSON's `pairs`: each pair over the instances that both have run, with Holm's correction."""
    by_pair = grouped(pairings, lambda pairing: (pairing.a.solver, pairing.b.solver))
    records = [_totals(own) for own in by_pair.values()]
    for key in "sign_pvalue", "solved_pvalue":
        adjusted = holm_tested({number: row[key] for number, row in enumerate(records)})
        for number, row in enumerate(records):
            row[key] = adjusted.get(number, 1.0)
    return records


def _totals(own: list[Pairing]) -> Record:
    trusted = [pairing for pairing in own if not pairing.withheld]
    verdicts = Counter(pairing.tested.verdict for pairing in own if pairing.tested)
    verdicts["undecided"] += len(own) - len(trusted)
    # However often seeds repeat, the sign is a fair coin for equal solvers. Drift may load it.
    signs = Counter(_sign(pairing) for pairing in own if DRIFT not in pairing.withheld)
    # Rounded, so that equal sums are equal.
    solved = np.sum([_success(pairing) for pairing in own], axis=0).round(9).tolist()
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


def _horizon(pairing: Pairing) -> float:
    return min(pairing.a.rtd.horizon, pairing.b.rtd.horizon)


def _success(pairing: Pairing) -> tuple[float, float]:
    return pairing.a.rtd.cdf(_horizon(pairing)), pairing.b.rtd.cdf(_horizon(pairing))


def _sign(pairing: Pairing) -> int:
    """1 if a run of a tends to end first, -1 if one of b does, and 0 if that is a tie or no fair coin."""
    a, b = pairing.a.rtd, pairing.b.rtd
    if pairing.comparison is None:
        a_end, b_end = (rtd.median if rtd.median <= _horizon(pairing) else math.inf for rtd in (a, b))
        return (a_end < b_end) - (b_end < a_end)
    censored = a.n_solved + b.n_solved < a.n_runs + b.n_runs
    if censored and a.n_runs != b.n_runs and not pairing.comparison.leads:
        return 0  # of two equal solvers that mostly fail, the one with more runs would mostly win
    return int(np.sign(round(pairing.comparison.prob_a_faster - 0.5, 9)))


def _sign_test(a: int, b: int) -> float | None:
    """The chance that a fair coin splits so unevenly, or None if it was never tossed."""
    return min(1.0, 2 * float(special.bdtr(min(a, b), a + b, 0.5))) if a + b else None


def _mantel_haenszel(own: list[Pairing]) -> float:
    """Mantel and Haenszel's z, positive if a solves more runs than b. With one run each, it is McNemar's."""
    excess = variance = 0.0
    for pairing in own:
        # A run that was cut off earlier does not show whether it would have been solved by then.
        m, n = (int((e.rtd.solved | (e.rtd.cost >= _horizon(pairing))).sum()) for e in (pairing.a, pairing.b))
        a, b = _success(pairing)
        common = (m * a + n * b) / (m + n)
        excess += m * (a - common)
        variance += m * n * common * (1 - common) / (m + n - 1)
    corrected = abs(excess) - 0.5  # for the continuity of a count
    return math.copysign(corrected, excess) / math.sqrt(variance) if corrected > 0 else 0.0


def budget_records(entries: list[CheckedSample]) -> list[Record]:
    """The JSON's `budgets`: the rows of `Comparison.winners` for each instance."""
    contests, records = [rivals for rivals in _rivals(entries) if not once_each(rivals)], []
    for rivals in contests:
        table = winners([entry.rtd for entry in rivals], strict_level(len(contests)))
        if undermining(*rivals):
            table["significant"] = False
        place = {"instance": rivals[0].instance, "unit": rivals[0].rtd.unit}
        records += [place | row for row in table.to_dict("records")]
    # An instance's last budget is its longest run. In a test set, that counts only as a common cutoff.
    tried = Counter(row["budget"] for row in records)
    kept = {cost for cost, n in tried.items() if n > 1 or len(contests) == 1 or float(f"{cost:.1g}") == cost}
    return [row for row in records if row["budget"] in kept]
