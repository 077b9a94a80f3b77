"""The checks of what every method assumes, in words. `doubts.py` has found the samples that fail them."""

from rtdkit.errors import Option
from rtdkit.report.analysis import Analysis
from rtdkit.report.levels import CLEAR, FOUND, MOOT, Outcome
from rtdkit.report.samples import DRIFT, NO_RANDOMNESS, REPEATED_SEEDS, Sample
from rtdkit.runs.setup import is_time
from rtdkit.wording import count, show_number

_WITHHELD = "Fits, restarts, speed-ups and comparisons are withheld there."


def _checked_and_failed(analysis: Analysis, check: str) -> tuple[list[Sample], list[Sample]]:
    checked = [sample for sample in analysis.samples if check in sample.checked]
    return checked, [sample for sample in checked if check in sample.doubts]


def repeated_seeds(analysis: Analysis) -> Outcome:
    checked, failed = _checked_and_failed(analysis, REPEATED_SEEDS)
    if not checked:
        return MOOT, ["It takes several runs of an instance, with their seeds."]
    if not (repeating := [sample for sample in checked if sample.repeats]):
        return CLEAR, ["No seed occurs twice among the runs of one solver on one instance."]
    worst = max(repeating, key=lambda sample: sample.repeats / sample.finished.n_runs)
    sentences = [
        f"A seed occurs more than once{analysis.where(repeating)}.",
        f"Of the {worst.finished.n_runs:,} runs of {analysis.name(worst)}, {worst.repeats:,} "
        f"{'has' if worst.repeats == 1 else 'have'} the seed of an earlier one.",
    ]
    if not failed:
        return FOUND, [*sentences, "So few change no answer, but give each run a seed of its own."]
    return FOUND, [
        *sentences,
        "Such runs are copies, and make chance look like a finding.",
        _WITHHELD,
        "Keep one run of each seed, or measure again with new seeds.",
    ]


def drift(analysis: Analysis) -> Outcome:
    checked, failed = _checked_and_failed(analysis, DRIFT)
    if not checked:
        return MOOT, ["It takes ten runs of an instance in the order in which they were made, not by cost."]
    if not failed:
        sentences = ["The cost shows no trend or correlation along the order of the runs."]
        if unchecked := len(analysis.samples) - len(checked):
            sentences.append(
                f"That leaves out {count(unchecked, 'sample')} with too few runs, or sorted ones."
            )
        return CLEAR, sentences
    withheld = _WITHHELD
    if all(sample.in_rounds for sample in failed):
        withheld = (
            "Fits, restarts and speed-ups are withheld there. Comparisons stand, as the runs were mixed."
        )
    return FOUND, [
        f"The cost trends or is correlated along the order of the runs{analysis.where(failed)}.",
        "The machine or its load may have changed, or a run may depend on the one before.",
        withheld,
        "Measure again on a quiet machine, or count steps. If the rows were only reordered, give them a "
        "column “run” with their true order.",
    ]


def no_randomness(analysis: Analysis) -> Outcome:
    checked, failed = _checked_and_failed(analysis, NO_RANDOMNESS)
    if not checked:
        return MOOT, ["It takes five runs of an instance, and a success."]
    if not failed and (unsure := [sample for sample in checked if sample.may_be_noise]):
        return MOOT, [
            f"The times cannot tell{analysis.where(unsure)}: a busy machine alone can spread them this much.",
            "To be sure that the seed matters, count steps.",
        ]
    if not failed:
        return CLEAR, ["The costs vary from run to run, by more than a clock's noise."]
    sentences = []
    if counted := [sample for sample in failed if not is_time(sample.rtd.unit)]:
        sentences.append(f"All runs cost the same{analysis.where(counted)}.")
    if timed := [sample for sample in failed if is_time(sample.rtd.unit)]:
        sentences += [f"The times vary no more than a clock's noise{analysis.where(timed)}."]
        sentences += [_spread(timed[0], analysis)]
    return FOUND, [
        *sentences,
        "The solver may ignore its seed, or start-up may take most of the time.",
        "No fit, restart or speed-up is given there.",
        f"Make the seed matter: for a SAT solver, --shuffle ({Option('shuffle', True)} in Python) gives each "
        "run its own permutation of the formula. Or count steps, or take harder instances.",
    ]


def _spread(sample: Sample, analysis: Analysis) -> str:
    quick, slow = map(show_number, sample.finished.quantile([0.1, 0.9]))
    times = quick if quick == slow else f"{quick} to {slow}"
    return f"The middle 80% of the runs of {analysis.name(sample)} take {times} {sample.rtd.unit}."
