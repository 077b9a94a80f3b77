"""Which family fits, whether to restart, and what cores buy. The first sentence of each can stand alone."""

import math
from collections import Counter
from statistics import median_low

from scipy.special import bdtrc

from rtdkit.report.answers import Sentences, span
from rtdkit.report.levels import LEVEL, RISK, grouped
from rtdkit.report.samples import Sample
from rtdkit.stats.families import FAMILIES
from rtdkit.stats.fitting import family_name
from rtdkit.stats.summary import rough_percent
from rtdkit.wording import count, listed, percent, show_number, show_range

_NO_FIT_NEEDED = "No other answer relies on a fit."
_SHAPES = {"linear": "consistent with linear", "undecided": "too uncertain to tell from linear"}
_TYPICAL_CORES = (4, 16)  # a laptop and a workstation


def _gain(speedup: float, low: float, high: float) -> str:
    return f"{show_number(speedup)}× ({show_range((low, high), LEVEL)})"


def family(sample: Sample) -> Sentences:
    fit = sample.fit
    assert fit
    if sample.fit_verdict == "rejected":
        nearest = f"The nearest is the {family_name(fit.family)}."
        return ["None of the families fits.", nearest, fit.chi2.sentence, _NO_FIT_NEEDED]
    parameters = listed(
        f"{name} = {show_number(value)} ({show_range(fit.intervals[name], LEVEL)})"
        for name, value in fit.params.items()
    )
    lead, test = fit._sentences()
    sentences = [lead, f"It has {parameters}.", test]
    if fit.chi2.rejected:
        sentences.append("Among the tests of all the samples here, that could be chance.")
    if sample.may_be_noise:
        sentences.append("A busy machine alone can spread times this much: make sure that the seed matters.")
    return sentences


def family_of_set(own: list[Sample]) -> Sentences:
    """Plain shares, as a correction for the number of instances would let a wrong family pass on each."""
    tested = Counter(name for sample in own for name in sample.rejected)
    rejected = Counter(name for sample in own for name in sample.rejected_alone)
    # A family is out if chance would hardly reject it so often.
    too_often = {name for name in tested if bdtrc(rejected[name] - 1, tested[name], RISK) < RISK}
    # One that few instances could test has had little chance to fail.
    thinly_tested = {name for name in tested if tested[name] < len(own) / 2}

    def share(name: str) -> str:
        n, of = rejected[name], tested[name]
        return f"{n:,} of {count(of, 'instance')} ({percent(n / of)})"

    def objections(name: str) -> tuple[bool, bool, bool, float]:
        simplest = name == "exponential" and name not in too_often
        return name in thinly_tested, name in too_often, not simplest, rejected[name] / tested[name]

    best, *others = sorted((name for name in FAMILIES if tested[name]), key=objections)
    beside = f"where chance alone gives {percent(RISK)}"
    if best in too_often:
        sentences = [
            "None of the families fits the whole set.",
            f"The nearest, the {family_name(best)}, is rejected on {share(best)}, {beside}.",
        ]
    else:
        sentences = [f"The {family_name(best)} family may fit: it is rejected on {share(best)}, {beside}."]
    if others:
        shares = listed(f"the {family_name(name)} on {share(name)}" for name in others)
        sentences.append(f"The χ² test rejects {shares}.")
    return [*sentences, _NO_FIT_NEEDED if best in too_often else "Few rejections do not confirm a family."]


def restart(sample: Sample) -> Sentences:
    advice = sample.restart
    assert advice
    lead, *rest = advice._sentences()
    if advice.plateau:
        rest.append(advice.plateau.sentence)
    return [f"Yes. {lead}" if advice.helps else lead, *rest]


def restart_of_set(own: list[Sample]) -> Sentences:
    tested = {sample.instance: sample.restart for sample in own if sample.restart}
    helped = {instance: advice for instance, advice in tested.items() if advice.helps}
    among, unit = count(len(own), "instance"), own[0].rtd.unit
    if helped:
        where = max(helped, key=lambda instance: helped[instance].speedup)
        best = helped[where]
        sentences = [
            f"Yes on {len(helped):,} of the {among}, every {span(a.cutoff for a in helped.values())} {unit}.",
            f"The speed-up is largest on {where}: {_gain(best.speedup, *best.speedup_interval)}.",
        ]
    else:
        sentences = [f"No evidence that a restart helps on any of the {among}."]
    if len(helped) > 1:
        typical = show_number(median_low(advice.speedup for advice in helped.values()))
        sentences.append(f"Its median over those instances is {typical}×.")
    if plateaus := sum(advice.plateau is not None for advice in tested.values()):
        sentences.append(f"On {plateaus:,}, the success probability levels off below 1.")
    if any(advice.lower_bound for advice in helped.values()):
        sentences.append("Where runs were censored, the gain is over restarting at their cutoff.")
    if offers := [advice._offer for advice in tested.values() if advice._offer]:
        where = f"{'another ' if helped else ''}{count(len(offers), 'instance')}"
        sentences.append(
            f"On {where} with a few long runs, a cutoff of "
            f"{span(offer.cutoff for offer in offers)} {unit} is insurance: if it is not needed, it costs at "
            f"most {rough_percent(max(offer.premium for offer in offers))} more."
        )
    if helped:
        sentences.append("Take each instance's own cutoff, or Luby's sequence for a new instance.")
    return sentences


def cores(sample: Sample) -> Sentences:
    assert sample.speedups is not None
    most = sample.speedups["processors"].max()
    shown = [row for row in sample.speedups.itertuples() if row.processors in (*_TYPICAL_CORES, most)]
    first, *more = (f"{row.processors} cores give {_gain(row.speedup, row.low, row.high)}" for row in shown)
    sentences = [f"With independent runs, {first}."]
    if more:
        sentences.append(f"{listed(more)}.")
    shapes = grouped(shown, lambda row: _SHAPES.get(row.verdict, row.verdict))
    where = [f"{shape} on {listed(str(row.processors) for row in own)}" for shape, own in shapes.items()]
    spared = any(row.verdict == "undecided" and not row.low <= row.processors <= row.high for row in shown)
    allowing = ", given the number of tests" if spared else ""
    sentences.append(f"That is {', and '.join(where if len(where) > 1 else shapes)}{allowing}.")
    if "super-linear" in shapes:
        sentences.append("Restarts would bring part of that gain to a single core.")
    if sample.finished.horizon < math.inf:
        sentences.append("Unsolved runs restart at the cutoff, on one core as on many.")
    return sentences


def cores_of_set(own: list[Sample]) -> Sentences:
    tables = [sample.speedups for sample in own if sample.speedups is not None]
    processors = min(max(_TYPICAL_CORES), median_low(table["processors"].max() for table in tables))
    rows = [row for table in tables for row in table.itertuples() if row.processors == processors]
    middle = sorted(rows, key=lambda row: row.speedup)[(len(rows) - 1) // 2]
    shapes = Counter(_SHAPES.get(row.verdict, row.verdict) for row in rows)
    return [
        f"With independent runs, {processors} cores give {_gain(middle.speedup, middle.low, middle.high)} "
        f"on the middle one of {count(len(rows), 'instance')}.",
        f"Over all, they give {span(row.speedup for row in rows)}×: "
        f"{listed(f'{shape} on {n:,}' for shape, n in shapes.most_common())}.",
    ]
