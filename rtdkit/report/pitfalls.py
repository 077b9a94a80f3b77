"""The paper's warnings, applied to a run table."""

import math
from collections.abc import Sequence
from statistics import median_low

from rtdkit.report import assumptions
from rtdkit.report.analysis import Analysis
from rtdkit.report.levels import CLEAR, FOUND, MOOT, RISK, Outcome
from rtdkit.report.samples import CENSORING, DRIFT, NO_RANDOMNESS, REPEATED_SEEDS, Sample, once_each
from rtdkit.stats import RTD
from rtdkit.stats.pooling import pooled_test
from rtdkit.stats.testsets import _variance_between
from rtdkit.stats.timeouts import OVERSHOOT
from rtdkit.wording import count, is_time, listed, percent, show_cost, show_p

# The shares of the runs, and of their cost, beyond which a mean says as much of the cutoff as of the solver.
_MOST_CENSORED, _MOST_WASTED = 0.05, 0.1
_PRECISION = 0.2  # of a median that is known well enough
_SUCCESSES = 30  # to judge a shape by: they fill the fewest bins that a χ² test needs
_FEWEST_TICKS = 10  # in a median, for rounding to move it by no more than a tenth
# The other objections to a lead often arise by chance in a large test set, so they raise no alarm.
_REVERSALS = {"solved": "solves fewer runs in the end", "mean": "costs more on average"}


def _found(analysis: Analysis, findings: dict[str, list[Sample]]) -> list[str]:
    """The texts that hold of some samples, which are named at the {}."""
    return [text.format(analysis.where(samples)) for text, samples in findings.items() if samples]


def _heavily_censored(rtd: RTD) -> bool:
    if rtd.horizon == math.inf:  # the runs that went on stand in for the rest: are they enough?
        return rtd.cdf(rtd.cost[-1]) - rtd.cdf(rtd.cost[-2]) > max(_MOST_CENSORED, 2 / rtd.n_runs)
    wasted = rtd.cost[~rtd.solved].sum() > _MOST_WASTED * rtd.cost.sum()
    return wasted or 1 - rtd.n_solved / rtd.n_runs > _MOST_CENSORED


def _censoring(analysis: Analysis) -> Outcome:
    cut = [s for s in analysis.samples if s.finished.n_solved < s.finished.n_runs and not s.lost]
    if not cut:
        return CLEAR, "No run was cut off."
    if once_each(analysis.samples):
        unsolved = f"{len(cut):,} of {count(len(analysis.samples), 'run')} ended unsolved"
        return FOUND, f"{unsolved}, so PAR scores depend on the cutoff.\nThere is no mean."
    gave_up = [sample for sample in cut if CENSORING in sample.doubts]
    unheard = [s for s in gave_up if not s.rtd.n_solved and not s.rtd._traced]
    heavy = [s for s in cut if CENSORING not in s.doubts and _heavily_censored(s.finished)]
    findings = {
        "Runs gave up far below the cutoff, and none was solved{}.\nIf a program's answer was not "
        "recognised, say how it reports success with --solved.": unheard,
        "Runs gave up far below the cutoff{}.\nThey count as never solved, and leave no fit, restart or "
        "speed-up. Restart them with rk.Restarting; or, if they were cut off, give each its true cutoff.": [
            s for s in gave_up if s not in unheard
        ],
        "The mean rests on the few runs that were not cut off early{}.\nLet more runs go on to the end.": [
            s for s in heavy if s.finished.horizon == math.inf
        ],
        "Many runs were cut off{}, so mean costs depend on the cutoff.\nQuote success probabilities, or "
        "measure again with a higher cutoff.": [s for s in heavy if s.finished.horizon < math.inf],
    }
    if texts := _found(analysis, findings):
        return FOUND, "\n\n".join(texts)
    return CLEAR, "Few runs were cut off, or enough others went on to the end to stand in for them."


def _crossing(analysis: Analysis) -> Outcome:
    compared = [(name, each) for pair in analysis.pairs for name, each in pair.comparisons.items()]
    if not compared:
        return MOOT, "It takes several independent runs of two solvers on one instance."
    crossed = [(name, each) for name, each in compared if each.crossings]
    reversals = [(name, each) for name, each in compared if each.objection in _REVERSALS]
    if not crossed and not reversals:
        if behind := sum(bool(each.objection) for _, each in compared):
            return MOOT, f"None cross significantly, but the leader lags in {count(behind, 'comparison')}."
        return CLEAR, "No two RTDs cross significantly, as far as they were measured."
    instance, clearest = min(crossed or reversals, key=lambda found: found[1].pvalue)
    leader, rival, _, _ = clearest._sides(clearest.leads[0].side)
    where = f" on {instance}" if analysis.n_instances > 1 else ""
    which = f" in {len(crossed or reversals):,} of {len(compared):,} comparisons" if len(compared) > 1 else ""
    if crossed:
        cost = show_cost(clearest.crossings[0], clearest.a.unit)
        text = f"RTDs cross{which}, so the ranking depends on the budget.\n"
        text += f"{rival} overtakes {leader} at about {cost}{where}."
    else:
        text = f"RTDs may cross in their tails{which}.\n"
        text += f"{leader} leads {rival} at some budgets{where}, but {_REVERSALS[str(clearest.objection)]}."
    return FOUND, f"{text} State the budget with any ranking."


def _inhomogeneity(analysis: Analysis) -> Outcome:
    sets, tested, mixed = analysis.test_sets(), 0, []
    for name, parts in sets.items():
        pooled, pvalue = pooled_test(parts, name)
        tested += pvalue is not None
        if pvalue is not None and pvalue < RISK / len(sets):
            mixed.append((_variance_between(parts, pooled), name, pvalue))
    if not tested:
        return MOOT, "It takes several instances, with several runs of each and some solved."
    if not mixed:
        return CLEAR, "The instances are not seen to differ, which does not make them equal."
    between, worst, pvalue = max(mixed)
    between = min(between, 0.999)  # further nines would only distract
    who = f" for {len(mixed):,} of {tested:,} solvers" if len(mixed) < tested else ""
    return FOUND, (
        f"The instances differ in hardness{who}, so an average describes none of them.\n"
        f"For {worst}, {percent(between)} of the variance of log cost lies between instances "
        f"({show_p(pvalue)})."
    )


def _few_runs(analysis: Analysis) -> Outcome:
    samples, first = analysis.samples, analysis.samples[0].rtd
    for_median, for_tail = first.runs_needed(0.5, precision=_PRECISION), first.runs_needed(0.99)
    if once_each(samples):
        return FOUND, (
            "One run of an instance cannot tell luck from hardness.\nRepeat some instances with new seeds: "
            f"about {for_median:,} runs give a median within {percent(_PRECISION)}."
        )
    rough = {sample: needed for sample in samples if (needed := _runs_for_median(sample))}
    tried = [sample for sample in samples if not sample.lost and CENSORING not in sample.doubts]
    findings = {
        f"The median is uncertain by over {percent(_PRECISION)}{{}}.\nAbout {_about([*rough.values()])} runs "
        "of an instance would do.": [*rough],
        f"The cutoff for 99% success has no upper bound{{}}.\nThat takes {for_tail:,} runs.": [
            s for s in samples if s.rtd.n_runs < for_tail and s.rtd.quantile(0.99) < math.inf
        ],
        f"Successes are too few to judge a shape{{}}.\nFor {_SUCCESSES}, run more or raise the cutoff.": [
            s for s in tried if s.rtd.n_solved < min(_SUCCESSES, s.rtd.n_runs / 2)
        ],
    }
    texts = _found(analysis, findings)
    comparisons = [each for pair in analysis.pairs for each in pair.comparisons.values()]
    unclear = [each for each in comparisons if not each.leads and not each.faster]
    if gaps := [each.runs_needed for each in unclear if each.runs_needed]:
        which = f" in {len(gaps):,} of {len(comparisons):,} comparisons" if len(comparisons) > 1 else ""
        texts.append(f"A gap may be chance{which}.\nAbout {_about(gaps)} runs would show it, if it is real.")
    if texts:
        return FOUND, "\n\n".join(texts)
    if any(sample.dependent for sample in samples):
        return MOOT, "It takes runs that are independent and alike."
    return CLEAR, "The runs are enough for the answers given."


def _runs_for_median(sample: Sample) -> float | None:
    """How many runs would pin the median down, if these do not. An interval narrows as their root."""
    median, low, high = sample.median
    if not 0 < median < math.inf or (error := (high - low) / 2 / median) <= _PRECISION:
        return None
    if error == math.inf or sample.rtd.n_runs < _SUCCESSES:  # too few to show their own shape
        return max(sample.rtd.runs_needed(0.5, precision=_PRECISION), 2 * sample.rtd.n_runs)
    return sample.rtd.n_runs * max((error / _PRECISION) ** 2, 1.5)  # a smaller step may well fall short again


def _about(runs: Sequence[float]) -> str:
    return f"{float(f'{median_low(runs):.2g}'):,.0f}" if runs else ""


def _crashes(analysis: Analysis) -> Outcome:
    crashes = analysis.crashes
    if crashes.empty:
        return CLEAR, "No run crashed."
    errors, solvers = crashes["error"].value_counts(), crashes["solver"].value_counts()
    whose = f" ({solvers.iloc[0]:,} with {solvers.index[0]})" if len(analysis.names) > 1 else ""
    treatment = "count as unsolved.\nMeans, fits, restarts and speed-ups leave them out"
    text = (
        f"{len(crashes):,} of {count(analysis.n_runs, 'run')} crashed{whose}, and "
        f"{'are left out' if analysis.drop_crashed else treatment}, which flatters a solver whose long runs "
        f"crash.\nThe most common error is “{' '.join(errors.index[0].split()):.200}”."
    )
    if len(lost := analysis.lost) and not once_each(analysis.samples):
        others = f" and in {count(len(lost) - 1, 'other sample')}" if len(lost) > 1 else ""
        text += f" Every run crashed for {lost['solver'].iloc[0]} on {lost['instance'].iloc[0]}{others}."
    return FOUND, text


def _unlike(analysis: Analysis) -> Outcome:
    if len(analysis.solvers) < 2:
        return MOOT, "It takes several solvers."
    sentences = []
    if len(units := sorted({sample.rtd.unit for sample in analysis.samples})) > 1:
        sentences.append(f"Costs are in {listed(units)}, and solvers are compared only within a unit.")
    sets = [{sample.instance for sample in own} for own in analysis.solvers.values()]
    if (common := len(set.intersection(*sets))) < (total := len(set.union(*sets))):
        sentences.append(f"Only {common:,} of {total:,} instances were run by every solver.")
        sentences.append("Solvers are compared on shared ones, so do not set other figures side by side.")
    cut = analysis.runs[~analysis.runs["solved"] & analysis.runs["error"].isna()]
    limits = cut.groupby(["instance", "unit", "solver"])["cutoff"].max().groupby(["instance", "unit"])
    if (limits.max() > OVERSHOOT * limits.min()).any():
        sentences.append("The cutoffs differ between solvers, so a ranking holds only up to the lower one.")
    return (FOUND, "\n".join(sentences)) if sentences else (CLEAR, "The solvers share instances and unit.")


def _resolution(analysis: Analysis) -> Outcome:
    def coarse(rtd: RTD) -> bool:
        return is_time(rtd.unit) and 0 < rtd.median < _FEWEST_TICKS * rtd._tick

    findings = {
        "The median is under ten ticks of the clock{}.\nThat understates what restarts and cores gain; use a "
        "finer clock, or count steps.": [s for s in analysis.samples if coarse(s.finished)],
        "Some solved runs cost 0{}.\nUse a finer clock, or count steps.": [
            s for s in analysis.samples if s.finished.cost[0] == 0 and s.finished.solved[0]
        ],
        "All runs cost the same{}, so they show no distribution.": [
            s for s in analysis.samples if NO_RANDOMNESS in s.doubts and len(s.finished._t) == 1
        ],
    }
    texts = _found(analysis, findings)
    return (FOUND, "\n\n".join(texts)) if texts else (CLEAR, "No sign of a coarse clock.")


CHECKS = {
    CENSORING: ("Heavy censoring", _censoring),
    "crossing": ("Crossing curves", _crossing),
    "inhomogeneity": ("Unequal instances", _inhomogeneity),
    "few-runs": ("Too few runs", _few_runs),
    "crashes": ("Crashed runs", _crashes),
    "unlike": ("Unlike measurements", _unlike),
    "resolution": ("Degenerate costs", _resolution),
    REPEATED_SEEDS: ("Repeated seeds", assumptions.repeated_seeds),
    DRIFT: ("Drift", assumptions.drift),
    NO_RANDOMNESS: ("Lack of randomness", assumptions.no_randomness),
}
