"""The answers about one solver, in plain sentences. The first sentence of each can stand alone."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from statistics import median_low
from typing import NamedTuple

from rtdkit.report.levels import LEVEL, grouped
from rtdkit.report.samples import Sample, once_each
from rtdkit.stats import RTD
from rtdkit.wording import count, listed, percent, show_number, show_p, show_range

Sentences = list[str]
Estimate = tuple[float, float, float]


def cost(estimate: Estimate, rtd: RTD) -> str:
    unbounded = estimate[1:] == (0, math.inf)
    interval = "too few runs for an interval" if unbounded else show_range(estimate[1:], LEVEL, rtd.horizon)
    return f"{show_number(estimate[0], rtd.horizon)} {rtd.unit} ({interval})"


def chance(estimate: Estimate) -> str:
    value, low, high = map(percent, estimate)
    return f"{value} ({percent(LEVEL)} interval {low} to {high})"


def gain(estimate: Estimate) -> str:
    return f"{show_number(estimate[0])}× ({show_range(estimate[1:], LEVEL)})"


def span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys([show_number(ordered[0]), show_number(ordered[-1])]))


def _family_name(family: str) -> str:
    return {"weibull": "Weibull"}.get(family, family.replace("-", " "))


def _end(rtd: RTD) -> str:
    return f"{show_number(rtd.cost[-1])} {rtd.unit}"


def _typical(sample: Sample) -> Sentences:
    rtd, finished = sample.rtd, sample.finished
    if not rtd.n_solved:
        return [
            f"None of the {rtd.n_runs:,} runs was solved within {_end(rtd)}.",
            f"The success probability by then is {chance(sample.success)}.",
            "That does not show that a longer run would fail.",
        ]
    if rtd.median < math.inf:
        lead = f"The median is {cost(sample.quantile(0.5), rtd)}."
    else:
        lead = f"The median lies beyond {_end(rtd)}: {chance(sample.success)} of runs succeed by then."
    mean = f"{show_number(finished.mean)} {rtd.unit} ({show_range(finished.mean_interval(), LEVEL)})"
    if finished.n_solved == finished.n_runs:
        return [lead, f"The mean is {mean}."]
    return [lead, f"When unsolved runs restart at the cutoff, the expected cost is {mean}."]


def _typical_of_set(own: list[Sample]) -> Sentences:
    known = sorted((s for s in own if s.rtd.median < math.inf), key=lambda s: s.rtd.median)
    beyond = f"The median lies beyond the cutoff on {len(own) - len(known):,} of {len(own):,} instances."
    if not known:
        best = max(own, key=lambda sample: sample.success)
        where = f"is highest on {best.instance}:" if best.rtd.n_solved else f"on {best.instance}, say, is"
        lead = beyond if best.rtd.n_solved else f"No run was solved on any of the {len(own):,} instances."
        return [lead, f"The success probability within the cutoff {where} {chance(best.success)}."]
    easiest, hardest = (f"{cost(s.quantile(0.5), s.rtd)} on {s.instance}" for s in (known[0], known[-1]))
    spread = f"from {easiest} to {hardest}" if known[1:] else f"at {easiest}"
    if len(known) * 2 < len(own):
        return [beyond, f"On the rest it lies {spread}."]
    middle = known[(len(own) - 1) // 2]
    median = cost(middle.quantile(0.5), middle.rtd)
    lead = f"On the middle one of {len(own):,} instances, the median is {median}."
    if len(known) < len(own):
        return [lead, beyond, f"On the rest it lies {spread}."]
    return [lead, f"Medians range {spread}."] if own[2:] else [f"Medians range {spread}."]


def _single_runs(own: list[Sample]) -> Sentences:
    first = own[0].rtd
    if not own[1:]:
        return [f"The only run was {'solved' if first.n_solved else 'cut off'} at {_end(first)}."]
    across = RTD([s.rtd.cost[0] for s in own], [s.rtd.solved[0] for s in own], unit=first.unit)
    whole = Sample("", "", across, across)
    lead = f"With one run each, {across.n_solved:,} of {len(own):,} instances were solved"
    if across.median < math.inf:
        lead += f", half of all within {cost(whole.quantile(0.5), across)}"
    else:
        lead += f": {chance(whole.success)} within {_end(across)}"
    return [f"{lead}.", "That describes instances like these as a set, and not the runs on any one of them."]


def _allow(sample: Sample) -> str:
    """Of under 100 runs, the 99% quantile is just the longest, which would be a gross underestimate."""
    rtd, estimate = sample.rtd, sample.quantile(0.99)
    if rtd.n_runs < 100:
        return (
            f"an unknown cost of at least {show_number(estimate[1])} {rtd.unit} ({percent(LEVEL)} confidence)"
        )
    return "roughly " * (estimate[2] == math.inf) + cost(estimate, rtd)


def _cutoff(sample: Sample) -> Sentences:
    rtd, estimate = sample.rtd, sample.quantile(0.99)
    if estimate[2] < math.inf:
        sentences = [f"It takes {_allow(sample)}.", "To be on the safe side, allow the upper end."]
    elif estimate[0] < math.inf:
        needed = rtd.runs_needed(0.99)
        remedy = f"at least {needed:,} runs" if rtd.n_runs < needed else "a higher cutoff"
        sentences = [f"It takes {_allow(sample)}.", f"For an upper bound, measure with {remedy}."]
    else:
        sentences = [f"Not reached: within {_end(rtd)}, the success probability is {chance(sample.success)}."]
    if sample.restart and rtd.n_runs == sample.finished.n_runs and (sample.helps or estimate[0] == math.inf):
        every = sample.restart.cutoff if sample.helps else rtd.horizon
        restarted = rtd.restarted(every)
        total, interval = restarted.quantile(0.99), show_range(restarted.quantile_interval(0.99), LEVEL)
        sentences.append(
            f"With a restart every {show_number(every)} {rtd.unit}, "
            f"it takes {show_number(total)} in all ({interval})."
        )
    return sentences


def _cutoff_of_set(own: list[Sample]) -> Sentences:
    reached = sorted((s for s in own if s.rtd.quantile(0.99) < math.inf), key=lambda s: s.rtd.quantile(0.99))
    sentences = []
    if len(reached) < len(own):
        worst = min(own, key=lambda sample: sample.success)
        sentences += [
            f"Not reached within the cutoff on {len(own) - len(reached):,} of {len(own):,} instances.",
            f"On {worst.instance}, the success probability is {chance(worst.success)}.",
        ]
    if reached:
        which = "the rest" if sentences else "the set"
        sentences.append(f"The hardest of {which}, {reached[-1].instance}, takes {_allow(reached[-1])}.")
    if reached[1:]:
        sentences.append(f"The easiest takes {_allow(reached[0])}.")
    return sentences


def _family(sample: Sample) -> Sentences:
    fit = sample.fit
    assert fit and fit.chi2.pvalue is not None
    test = show_p(fit.chi2.pvalue)
    if sample.fit_verdict == "rejected":
        return [
            "None of the families fits.",
            f"The nearest is the {_family_name(fit.family)}, but the χ² test rejects it ({test}).",
            "No other answer relies on a fit.",
        ]
    parameters = listed(
        f"{name} = {show_number(value)} ({show_range(fit.intervals[name], LEVEL)})"
        for name, value in fit.params.items()
    )
    allowing = ", given the number of tests" * fit.chi2.rejected
    sentences = [
        f"The {_family_name(fit.family)} family, with {parameters}.",
        f"The χ² test does not reject it ({test}{allowing}), which does not confirm it.",
    ]
    if fit.median > sample.rtd.horizon:
        sentences.append("Its median m is an extrapolation beyond the cutoff.")
    return sentences


def _family_of_set(own: list[Sample]) -> Sentences:
    passes = Counter(family for s in own for family, rejected in s.rejected.items() if not rejected)
    among = count(len(own), "instance")
    if not passes:
        return [f"None of the families fits on any of the {among}.", "No other answer relies on a fit."]
    ranked = sorted(passes, key=lambda family: (-passes[family], family != "exponential"))
    sentences = [
        f"The {_family_name(ranked[0])} family passes the χ² test on {passes[ranked[0]]:,} of the {among}."
    ]
    if others := [f"the {_family_name(family)} on {passes[family]:,}" for family in ranked[1:]]:
        sentences.append(f"So {'do' if others[1:] else 'does'} {listed(others)}.")
    if none := sum(all(sample.rejected.values()) for sample in own):
        sentences.append(f"No family fits on {none:,}.")
    return [*sentences, "Passing the test does not confirm a family."]


def _restart(sample: Sample) -> Sentences:
    advice = sample.restart
    assert advice
    speedup, every = (
        gain((advice.speedup, *advice.speedup_interval)),
        f"{show_number(advice.cutoff)} {sample.rtd.unit}",
    )
    if not sample.helps:
        allowing = ", which is not significant given the number of tests" * advice.helps
        sentences = [
            f"No evidence that a restart{' before the cutoff' * advice.lower_bound} helps.",
            f"Judged on runs that did not choose it, the best cutoff gives {speedup}{allowing}.",
        ]
    else:
        sentences = [f"Yes, every {every}: the speed-up is {speedup}."]
        if advice.lower_bound:
            sentences.append(
                f"That is the gain over restarting at {_end(sample.finished)}. Over never restarting it is "
                "larger still, unless the censored runs were close to success."
            )
    return sentences + ([advice.plateau.sentence] if advice.plateau else [])


def _restart_of_set(own: list[Sample]) -> Sentences:
    tested = [sample.restart for sample in own if sample.restart]
    helped = sorted(
        ((s.restart, s.instance) for s in own if s.restart and s.helps), key=lambda h: h[0].speedup
    )
    among = count(len(own), "instance")
    if not helped:
        middle = sorted(tested, key=lambda advice: advice.speedup)[len(tested) // 2]
        speedup = gain((middle.speedup, *middle.speedup_interval))
        return [
            f"No evidence that a restart helps on any of the {among}.",
            f"On the middle one, judged on runs that did not choose it, the best cutoff gives {speedup}.",
        ]
    (best, instance), unit = helped[-1], own[0].rtd.unit
    sentences = [
        f"Yes on {len(helped):,} of the {among}, every {span(a.cutoff for a, _ in helped)} {unit}.",
        f"The speed-up is largest on {instance}: {gain((best.speedup, *best.speedup_interval))}.",
    ]
    if helped[1:]:
        typical = show_number(median_low(advice.speedup for advice, _ in helped))
        sentences.append(f"Its median over those instances is {typical}×.")
    if plateaus := sum(advice.plateau is not None for advice in tested):
        sentences.append(f"On {plateaus:,}, the success probability levels off below 1.")
    if any(advice.lower_bound for advice, _ in helped):
        sentences.append("Where runs were censored, the gain is over restarting at their cutoff.")
    return [*sentences, "Take each instance's own cutoff, or Luby's sequence for a new instance."]


def _shape(verdict: str) -> str:
    return "consistent with linear" if verdict == "linear" else verdict


def _cores(sample: Sample) -> Sentences:
    assert sample.speedups is not None
    rows = {row.processors: row for row in sample.speedups.itertuples()}
    shown = [rows[p] for p in rows if p in (4, 16, max(rows))]
    gains = [f"{row.processors} cores give {gain((row.speedup, row.low, row.high))}" for row in shown]
    shapes = grouped(shown, lambda row: _shape(row.verdict))
    where = [f"{shape} on {listed(str(row.processors) for row in own)}" for shape, own in shapes.items()]
    sentences = [f"With independent runs, {gains[0]}.", *([f"{listed(gains[1:])}."] if gains[1:] else [])]
    spared = any(row.verdict == "linear" and not row.low <= row.processors <= row.high for row in shown)
    allowing = ", given the number of tests" * spared
    sentences.append(f"That is {', and '.join(where if where[1:] else shapes)}{allowing}.")
    if "super-linear" in shapes:
        sentences.append("Restarts would bring part of that gain to a single core.")
    if sample.finished.horizon < math.inf:
        sentences.append("Unsolved runs restart at the cutoff, on one core as on many.")
    return sentences


def _cores_of_set(own: list[Sample]) -> Sentences:
    tables = [sample.speedups for sample in own if sample.speedups is not None]
    cores = min(16, median_low(table["processors"].max() for table in tables))
    rows = [row for table in tables for row in table.itertuples() if row.processors == cores]
    middle = sorted(rows, key=lambda row: row.speedup)[(len(rows) - 1) // 2]
    shapes = Counter(_shape(row.verdict) for row in rows)
    return [
        f"With independent runs, {cores} cores give {gain((middle.speedup, middle.low, middle.high))} "
        f"on the middle one of {count(len(rows), 'instance')}.",
        f"Over all, they give {span(row.speedup for row in rows)}×: "
        f"{listed(f'{shape} on {n:,}' for shape, n in shapes.most_common())}.",
    ]


class Question(NamedTuple):
    """How a question is answered for `one` instance and for `many`, and why it may have no answer.

    That is so with one run of each instance (`once`), with no solved run (`unsolved`), and for samples that
    are not `usable` since they lack what it `takes`.
    """

    one: Callable[[Sample], Sentences]
    many: Callable[[list[Sample]], Sentences]
    once: str = ""
    unsolved: str = ""
    usable: Callable[[Sample], bool] = lambda _: True
    takes: str = ""

    def answer(self, own: list[Sample]) -> Sentences:
        if all(sample.lost for sample in own):
            return ["Every run crashed."]
        if once_each(own):
            return [f"One run of an instance cannot say: {self.once}."] if self.once else _single_runs(own)
        if self.unsolved and not any(sample.rtd.n_solved for sample in own):
            return [f"With no solved run, {self.unsolved}."]
        if not (usable := [*filter(self.usable, own)]):
            return [f"These runs cannot say: it takes {self.takes}."]
        lead, *rest = self.many(usable) if usable[1:] else self.one(usable[0])
        if left := len(own) - len(usable):
            lead = lead if usable[1:] else f"On {usable[0].instance}: {lead}"
            rest.append(f"That leaves out {count(left, 'instance')}: an answer takes {self.takes}.")
        return [lead, *rest]


QUESTIONS = {
    "cost": Question(_typical, _typical_of_set),
    "cutoff": Question(
        _cutoff,
        _cutoff_of_set,
        once="it shows nothing of how long another run might take",
        unsolved="all that is known is that it lies beyond the cutoff of these runs",
    ),
    "family": Question(
        _family,
        _family_of_set,
        once="a fit across instances would describe the set, not the solver",
        unsolved="there is nothing to fit",
        usable=lambda sample: sample.fit_verdict != "untested",
        takes="a few dozen solved runs of an instance, at different costs",
    ),
    "restart": Question(
        _restart,
        _restart_of_set,
        once="a long run may be bad luck, which a restart mends, or a hard instance, which it does not",
        unsolved="there is no telling whether runs are stuck or merely need longer",
        usable=lambda sample: sample.restart is not None,
        takes="several runs of an instance, and a success at a cost above 0",
    ),
    "cores": Question(
        _cores,
        _cores_of_set,
        once="the gain comes from the spread between runs on the same instance",
        unsolved="there is no speed-up to estimate",
        usable=lambda sample: sample.speedups is not None,
        takes="ten runs of an instance, and a success at a cost above 0",
    ),
}
