"""The paper's warnings, applied to a run table. Each check gives its status and a few sentences."""

import math
from statistics import median_low

from rtdkit.report import assumptions
from rtdkit.report.analysis import Analysis
from rtdkit.report.answers import Sentences
from rtdkit.report.crossings import crossing
from rtdkit.report.levels import CLEAR, FOUND, MOOT, Outcome
from rtdkit.report.samples import CENSORING, DRIFT, NO_RANDOMNESS, REPEATED_SEEDS, Sample, once_each
from rtdkit.runs.setup import is_time
from rtdkit.stats import RTD
from rtdkit.stats.timeouts import OVERSHOOT
from rtdkit.wording import count, listed, percent, show_number, show_p

# The shares of the runs, and of their cost, beyond which a mean says as much of the cutoff as of the solver.
_MOST_CENSORED, _MOST_WASTED = 0.05, 0.1
_PRECISION = 0.2  # of a median that is known well enough
_SUCCESSES = 30  # to judge a shape by: they fill the fewest bins that a χ² test needs
_FEWEST_TICKS = 10  # in a median, for rounding to move it by no more than a tenth


def _censored(rtd: RTD) -> float:
    return 1 - rtd.n_solved / rtd.n_runs


def _heavily_censored(rtd: RTD) -> bool:
    if rtd.horizon == math.inf:  # the runs that went on stand in for the rest: are they enough?
        return rtd.cdf(rtd.cost[-1]) - rtd.cdf(rtd.cost[-2]) > max(_MOST_CENSORED, 2 / rtd.n_runs)
    return _censored(rtd) > _MOST_CENSORED or rtd.cost[~rtd.solved].sum() > _MOST_WASTED * rtd.cost.sum()


def _censoring(analysis: Analysis) -> Outcome:
    cut = [sample for sample in analysis.samples if _censored(sample.finished) and not sample.lost]
    if not cut:
        return CLEAR, ["No run was cut off."]
    if once_each(analysis.samples):
        return FOUND, [
            f"{len(cut):,} of {count(len(analysis.samples), 'run')} ended unsolved, so there is no mean.",
            "A mean of the solved runs flatters a solver that fails often, and one with penalties depends "
            "on the cutoff.",
        ]
    gave_up = [sample for sample in cut if CENSORING in sample.doubts]
    heavy = [
        sample for sample in cut if CENSORING not in sample.doubts and _heavily_censored(sample.finished)
    ]
    if not gave_up and not heavy:
        return CLEAR, ["Few runs were cut off, or enough others went on to the end to stand in for them."]
    sentences = []
    if unanswered := [sample for sample in gave_up if not sample.rtd.n_solved]:
        sentences += [
            f"Runs gave up far below the cutoff, and none was solved{analysis.where(unanswered)}.",
            "If that is a program whose answer was not recognised, say how it reports success with --solved "
            "(solved= in Python).",
        ]
    if partly := [sample for sample in gave_up if sample.rtd.n_solved]:
        sentences += [
            f"Runs gave up far below the cutoff{analysis.where(partly)}.",
            "They count as never solved. Fits, restarts and speed-ups are withheld there.",
            "Measure it with rk.Restarting, which restarts a run that gives up.",
            "If they were in fact cut off, give each run its true cutoff.",
        ]
    if thin := [sample for sample in heavy if sample.finished.horizon == math.inf]:
        sentences += [
            f"The mean rests on the few runs that were not cut off early{analysis.where(thin)}.",
            "Let more runs go on to the end.",
        ]
    if short := [sample for sample in heavy if sample.finished.horizon < math.inf]:
        sentences += _too_heavy_for_a_mean(short, analysis)
    return FOUND, sentences


def _too_heavy_for_a_mean(samples: list[Sample], analysis: Analysis) -> Sentences:
    sentences = [f"Censoring is too heavy for a mean{analysis.where(samples)}."]
    if partly := [sample for sample in samples if sample.finished.n_solved]:
        worst = max(partly, key=lambda sample: _censored(sample.finished))
        rtd, uncrashed = worst.finished, " that did not crash" if worst.crashed else ""
        sentences.append(
            f"Of the runs of {analysis.name(worst)}{uncrashed}, {percent(_censored(rtd))} were cut off. The "
            f"solved ones average {show_number(rtd.cost[rtd.solved].mean())} {rtd.unit}, but a success costs "
            f"{show_number(rtd.mean)}, a figure that depends on the cutoff."
        )
    return [*sentences, "Quote success probabilities, or measure again with a higher cutoff."]


def _crossing(analysis: Analysis) -> Outcome:
    found, sentences = crossing(analysis)
    return {True: FOUND, False: CLEAR, None: MOOT}[found], sentences


def _inhomogeneity(analysis: Analysis) -> Outcome:
    tested = {name: found for name, found in analysis.hardness.items() if found.pvalue is not None}
    if not tested:
        return MOOT, ["It takes several instances, with several runs of each and some solved."]
    if not (mixed := [found for found in tested.values() if not found.homogeneous]):
        return CLEAR, ["The instances are not seen to differ, which does not make them equal."]
    worst = max(mixed, key=lambda found: found.variance_between or 0)
    between = min(worst.variance_between or 0, 0.999)  # further nines would only distract
    who = f" for {len(mixed):,} of {len(tested):,} solvers" if len(mixed) < len(tested) else ""
    return FOUND, [
        f"The instances differ in hardness{who}.",
        f"For {worst.solver} ({show_p(worst.pvalue or 0)}), {percent(between)} of the "
        "variance of log cost lies between instances.",
        "An RTD averaged over them describes none, and may suggest a restart that helps none; so no answer "
        "here pools them.",
    ]


def _few_runs(analysis: Analysis) -> Outcome:
    first = analysis.samples[0].rtd
    for_median, for_tail = first.runs_needed(0.5, precision=_PRECISION), first.runs_needed(0.99)
    if once_each(analysis.samples):
        return FOUND, [
            "One run of an instance is no distribution.",
            f"Repeat some instances with new seeds: about {for_median:,} runs give a median within "
            f"{percent(_PRECISION)}, and {for_tail:,} bound the cutoff for 99% success.",
        ]
    sentences = []
    if rough := {s: needed for s in analysis.samples if (needed := _runs_for_median(s))}:
        sentences.append(
            f"The median is uncertain by over {percent(_PRECISION)}{analysis.where([*rough])}; about "
            f"{_about(median_low(rough.values()))} runs of an instance would do."
        )
    if short := [s for s in analysis.samples if s.rtd.n_runs < for_tail and s.rtd.quantile(0.99) < math.inf]:
        sentences.append(
            f"The cutoff for 99% success lacks an upper bound{analysis.where(short)}; that takes "
            f"{for_tail:,} runs."
        )
    tried = [sample for sample in analysis.samples if not sample.lost and CENSORING not in sample.doubts]
    if rare := [s for s in tried if s.rtd.n_solved < min(_SUCCESSES, s.rtd.n_runs / 2)]:
        enough = [_SUCCESSES * s.rtd.n_runs / s.rtd.n_solved for s in rare if s.rtd.n_solved]
        more = f"about {_about(median_low(enough))} runs would give {_SUCCESSES}, or " if enough else ""
        sentences.append(
            f"There are too few successes to judge a shape{analysis.where(rare)}; {more}raise the cutoff."
        )
    comparisons = [each for pair in analysis.pairs for each in pair.comparisons.values()]
    unclear = [each for each in comparisons if not each.leads and not each.faster]
    if gaps := [each.runs_needed for each in unclear if each.runs_needed]:
        several = len(comparisons) > 1
        which = f"{len(gaps):,} of {len(comparisons):,} comparisons" if several else "The comparison"
        sentences.append(
            f"{which} cannot tell a gap from chance; if it is real, about {_about(median_low(gaps))} runs of "
            "each solver would show it."
        )
    if sentences:
        return FOUND, sentences
    if any(sample.dependent for sample in analysis.samples):
        return MOOT, ["It takes runs that are independent and alike."]
    return CLEAR, ["The runs are enough for the answers given."]


def _runs_for_median(sample: Sample) -> float | None:
    """How many runs would pin the median down, if these do not. An interval narrows as their root."""
    median, low, high = sample.quantile(0.5)
    if not 0 < median < math.inf or (error := (high - low) / 2 / median) <= _PRECISION:
        return None
    if error == math.inf or sample.rtd.n_runs < _SUCCESSES:  # too few to show their own shape
        return max(sample.rtd.runs_needed(0.5, precision=_PRECISION), 2 * sample.rtd.n_runs)
    return sample.rtd.n_runs * max((error / _PRECISION) ** 2, 1.5)  # a smaller step may well fall short again


def _about(runs: float) -> str:
    return f"{float(f'{runs:.2g}'):,.0f}"


def _crashes(analysis: Analysis) -> Outcome:
    crashes = analysis.crashes
    if crashes.empty:
        return CLEAR, ["No run crashed."]
    errors, solvers = crashes["error"].value_counts(), crashes["solver"].value_counts()
    sentences = [
        f"{len(crashes):,} of {count(analysis.n_runs, 'run')} crashed"
        + (f", {solvers.iloc[0]:,} of them with {solvers.index[0]}." if len(analysis.names) > 1 else "."),
        f"The most common error is “{' '.join(errors.index[0].split()):.200}”.",
    ]
    if analysis.drop_crashed:
        sentences.append("They are left out, which flatters a solver whose long runs crash.")
    else:
        sentences.append(
            "They count as unsolved in probabilities, quantiles and rankings. Means, fits, restarts and "
            "speed-ups leave them out, which flatters a solver whose long runs crash."
        )
    if len(lost := analysis.lost) and not once_each(analysis.samples):
        first = f"{lost['solver'].iloc[0]} on {lost['instance'].iloc[0]}"
        others = f" and in {count(len(lost) - 1, 'other sample')}" if len(lost) > 1 else ""
        sentences.append(f"Every run crashed for {first}{others}.")
    return FOUND, sentences


def _unlike(analysis: Analysis) -> Outcome:
    if len(analysis.solvers) < 2:
        return MOOT, ["It takes several solvers."]
    sentences = []
    if len(units := sorted({sample.rtd.unit for sample in analysis.samples})) > 1:
        sentences.append(f"Costs are in {listed(units)}, and solvers are compared only within a unit.")
    sets = [{sample.instance for sample in own} for own in analysis.solvers.values()]
    if (common := len(set.intersection(*sets))) < (total := len(set.union(*sets))):
        sentences.append(
            f"The solvers have run different instances: {common:,} of {total:,} are common to all.",
        )
        sentences.append(
            "They are compared only on shared ones, so do not set their other figures side by side."
        )
    cut = analysis.runs[~analysis.runs["solved"] & analysis.runs["error"].isna()]
    limits = cut.groupby(["instance", "unit", "solver"])["cutoff"].max().groupby(["instance", "unit"])
    if (limits.max() > OVERSHOOT * limits.min()).any():
        sentences.append("The cutoffs differ between solvers, so a ranking holds only up to the lower one.")
    return (FOUND, sentences) if sentences else (CLEAR, ["The solvers share their instances and their unit."])


def _resolution(analysis: Analysis) -> Outcome:
    def coarse(rtd: RTD) -> bool:
        return is_time(rtd.unit) and 0 < rtd.median < _FEWEST_TICKS * rtd._tick

    sentences = []
    if ticking := [sample for sample in analysis.samples if coarse(sample.finished)]:
        sentences.append(
            f"The median is under ten ticks of the clock{analysis.where(ticking)}, which understates what "
            "restarts and cores gain; use a finer clock, or count steps."
        )
    if zeros := [s for s in analysis.samples if s.finished.cost[0] == 0 and s.finished.solved[0]]:
        sentences.append(
            f"Some solved runs cost 0{analysis.where(zeros)}; use a finer clock, or count steps."
        )
    if alike := [s for s in analysis.samples if NO_RANDOMNESS in s.doubts and len(s.finished._t) == 1]:
        sentences.append(f"All runs cost the same{analysis.where(alike)}, so they show no distribution.")
    return (FOUND, sentences) if sentences else (CLEAR, ["No sign of a coarse clock."])


CHECKS = {
    CENSORING: ("Heavy censoring", _censoring),
    "crossing": ("Crossing curves", _crossing),
    "inhomogeneity": ("Inhomogeneous test set", _inhomogeneity),
    "few-runs": ("Too few runs", _few_runs),
    "crashes": ("Crashed runs", _crashes),
    "unlike": ("Unlike measurements", _unlike),
    "resolution": ("Degenerate costs", _resolution),
    REPEATED_SEEDS: ("Repeated seeds", assumptions.repeated_seeds),
    DRIFT: ("Drift", assumptions.drift),
    NO_RANDOMNESS: ("Lack of randomness", assumptions.no_randomness),
}
