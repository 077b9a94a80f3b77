"""What a run costs and which cutoff to allow, in plain sentences. The first of each can stand alone."""

import math
from collections.abc import Iterable

from rtdkit.report.levels import LEVEL
from rtdkit.report.samples import CENSORING, Sample
from rtdkit.stats import RTD
from rtdkit.stats.summary import rough_percent, unknown_cost_note
from rtdkit.wording import count, percent, show_number, show_range

Sentences = list[str]
Estimate = tuple[float, float, float]

_RUNS_FOR_99 = 100  # of fewer, the 99% quantile is just the longest run, which is a gross underestimate


def cost(estimate: Estimate, rtd: RTD) -> str:
    unbounded = estimate[1:] == (0, math.inf)
    interval = "too few runs for an interval" if unbounded else show_range(estimate[1:], LEVEL, rtd.horizon)
    return f"{show_number(estimate[0], rtd.horizon)} {rtd.unit} ({interval})"


def chance(estimate: Estimate) -> str:
    value, low, high = map(percent, estimate)
    return f"{value} ({percent(LEVEL)} interval {low} to {high})"


def span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys([show_number(ordered[0]), show_number(ordered[-1])]))


def _end(rtd: RTD) -> str:
    return f"{show_number(rtd.cost[-1])} {rtd.unit}"


def typical(sample: Sample) -> Sentences:
    rtd = sample.rtd
    if CENSORING in sample.doubts:
        return _with_giving_up(sample)
    if not rtd.n_solved:
        return [
            f"None of the {rtd.n_runs:,} runs was solved within {_end(rtd)}.",
            f"The success probability by then is {chance(sample.success)}.",
            "That does not show that a longer run would fail.",
            *rtd.notes,
        ]
    if rtd.median < math.inf:
        lead = f"The median is {cost(sample.quantile(0.5), rtd)}."
    else:
        lead = f"The median lies beyond {_end(rtd)}: {chance(sample.success)} of runs succeed by then."
    return [lead, *_mean(sample), *sample.finished.notes]


def _with_giving_up(sample: Sample) -> Sentences:
    rtd, early = sample.rtd, sample.finished.n_gave_up
    sentences = [
        f"{rtd.n_solved:,} of {rtd.n_runs:,} runs were solved, and {early:,} gave up early.",
        f"The success probability is {chance(sample.success)}.",
    ]
    if rtd.median < math.inf:
        sentences.append(f"The median is {cost(sample.quantile(0.5), rtd)}.")
    return [*sentences, *(_mean(sample) if rtd.n_solved else []), *rtd.notes]


def _mean(sample: Sample) -> Sentences:
    rtd = sample.finished
    mean = f"{show_number(rtd.mean)} {rtd.unit} ({show_range(rtd.mean_interval(), LEVEL)})"
    if rtd.n_gave_up:
        finding = f"when each unsolved run is restarted, the expected cost is {mean}"
    elif rtd.horizon < math.inf:
        finding = f"when unsolved runs restart at their cutoff, the expected cost is {mean}"
    elif rtd.n_solved < rtd.n_runs:
        finding = f"the mean is {mean}, with the runs that went on standing in for those cut off early"
    else:
        finding = f"the mean is {mean}"
    if sample.crashed:
        return [
            f"Leaving out {count(sample.crashed, 'crashed run')}, {finding}.",
            "If it is the long runs that crash, that is too low: do not rank by it.",
        ]
    sentences = [f"{finding[0].upper()}{finding[1:]}."]
    if rtd.horizon == math.inf and not sample.doubts:
        unseen = rough_percent(rtd.unseen_share())
        sentences.append(f"Up to {unseen} of runs could outlast all of these, and so raise the mean.")
    return sentences


def typical_of_set(own: list[Sample]) -> Sentences:
    sentences = _medians(own)
    if ragged := sum(bool(sample.rtd.joined_limits) for sample in own):
        sentences.append(
            f"On {count(ragged, 'instance')}, time-outs that end close together count as one limit."
        )
    if quitting := sum(CENSORING in sample.doubts for sample in own):
        sentences.append(f"On {count(quitting, 'instance')}, runs gave up early and count as unsolved.")
    if unknown := sum(sample.rtd.n_unknown for sample in own):
        sentences.append(unknown_cost_note(unknown))
    return sentences


def _medians(own: list[Sample]) -> Sentences:
    known = sorted((s for s in own if s.rtd.median < math.inf), key=lambda s: s.rtd.median)
    beyond = f"The median lies beyond the cutoff on {len(own) - len(known):,} of {len(own):,} instances."
    if not known:
        best = max(own, key=lambda sample: sample.success)
        where = f"is highest on {best.instance}:" if best.rtd.n_solved else f"on {best.instance}, say, is"
        lead = beyond if best.rtd.n_solved else f"No run was solved on any of the {len(own):,} instances."
        return [lead, f"The success probability within the cutoff {where} {chance(best.success)}."]
    easiest, hardest = (f"{cost(s.quantile(0.5), s.rtd)} on {s.instance}" for s in (known[0], known[-1]))
    spread = f"from {easiest} to {hardest}" if len(known) > 1 else f"at {easiest}"
    if len(known) * 2 < len(own):
        return [beyond, f"On the rest it lies {spread}."]
    middle = known[(len(own) - 1) // 2]
    median = cost(middle.quantile(0.5), middle.rtd)
    lead = f"On the middle one of {len(own):,} instances, the median is {median}."
    if len(known) < len(own):
        return [lead, beyond, f"On the rest it lies {spread}."]
    return [lead, f"Medians range {spread}."] if len(own) > 2 else [f"Medians range {spread}."]


def single_runs(own: list[Sample]) -> Sentences:
    first = own[0].finished
    if len(own) == 1:
        return [
            f"The only run was {'solved' if first.n_solved else 'cut off'} at {_end(first)}.",
            *first.notes,
        ]
    across = RTD([s.rtd.cost[0] for s in own], [s.rtd.solved[0] for s in own], unit=first.unit)
    whole = Sample("", "", across, across)
    lead = f"With one run each, {across.n_solved:,} of {len(own):,} instances were solved"
    if across.median < math.inf:
        lead += f", half of all within {cost(whole.quantile(0.5), across)}"
    else:
        lead += f": {chance(whole.success)} within {_end(across)}"
    caveat = "That describes instances like these as a set, and not the runs on any one of them."
    return [f"{lead}.", *across.notes, caveat]


def _allow(sample: Sample) -> str:
    """The cutoff for 99% success, or as much as the runs say of it."""
    rtd, estimate = sample.rtd, sample.quantile(0.99)
    if rtd.n_runs < _RUNS_FOR_99:
        return f"at least {show_number(estimate[1])} {rtd.unit}"
    return f"roughly {cost(estimate, rtd)}" if estimate[2] == math.inf else cost(estimate, rtd)


def cutoff(sample: Sample) -> Sentences:
    rtd, (estimate, _, high) = sample.rtd, sample.quantile(0.99)
    if CENSORING in sample.doubts:
        return ["None: too many runs give up before they reach their cutoff."]
    if high < math.inf:
        sentences = [f"It takes {_allow(sample)}."]
        if not sample.dependent:
            sentences.append("To be on the safe side, allow the upper end.")
    elif estimate == math.inf:
        sentences = [f"Not reached: within {_end(rtd)}, the success probability is {chance(sample.success)}."]
    elif rtd.n_runs < _RUNS_FOR_99:
        sentences = [
            f"{rtd.n_runs:,} runs are too few to estimate it; it is {_allow(sample)}.",
            f"For an upper bound, measure with {_to_bound_99(rtd)}.",
        ]
    else:
        sentences = [f"It takes {_allow(sample)}.", f"For an upper bound, measure with {_to_bound_99(rtd)}."]
    no_crash_counted = rtd.n_runs == sample.finished.n_runs
    if sample.restart and no_crash_counted and (sample.helps or estimate == math.inf):
        every = sample.restart.cutoff if sample.helps else rtd.horizon
        restarted = rtd.restarted(every)
        total, interval = restarted.quantile(0.99), show_range(restarted.quantile_interval(0.99), LEVEL)
        sentences.append(
            f"With a restart every {rtd._show(every)}, it takes {show_number(total)} in all ({interval})."
        )
    return sentences


def _to_bound_99(rtd: RTD) -> str:
    needed = rtd.runs_needed(0.99)
    if rtd.n_runs < needed:
        return f"at least {needed:,} runs"
    return "a higher cutoff" if rtd.horizon < math.inf else "more runs that are not cut off early"


def cutoff_of_set(own: list[Sample]) -> Sentences:
    reached = sorted((s for s in own if s.rtd.quantile(0.99) < math.inf), key=lambda s: s.rtd.quantile(0.99))
    sentences = []
    if len(reached) < len(own):
        worst = min(own, key=lambda sample: sample.success)
        sentences += [
            f"Not reached within the cutoff on {len(own) - len(reached):,} of {len(own):,} instances.",
            f"On {worst.instance}, the success probability is {chance(worst.success)}.",
        ]
    if not reached:
        return sentences
    easiest, hardest = reached[0], reached[-1]
    which = "the rest" if sentences else "the set"
    sentences.append(f"The hardest of {which}, {hardest.instance}, takes {_allow(hardest)}.")
    if easiest is not hardest:
        sentences.append(f"The easiest, {easiest.instance}, takes {_allow(easiest)}.")
    if min(easiest.rtd.n_runs, hardest.rtd.n_runs) < _RUNS_FOR_99:
        sentences.append(f"Under {_RUNS_FOR_99} runs of an instance give only such a lower bound.")
    return sentences
