"""The checks of what every method assumes, in words. `doubts.py` has found the samples that fail them."""

from rtdkit.errors import Option
from rtdkit.report.analysis import Analysis
from rtdkit.report.levels import CLEAR, FOUND, MOOT, Outcome
from rtdkit.report.samples import DRIFT, NO_RANDOMNESS, REPEATED_SEEDS, Sample
from rtdkit.wording import count


def _checked_and_failed(analysis: Analysis, check: str) -> tuple[list[Sample], list[Sample]]:
    checked = [sample for sample in analysis.samples if check in sample.checked]
    return checked, [sample for sample in checked if check in sample.doubts]


def repeated_seeds(analysis: Analysis) -> Outcome:
    checked, failed = _checked_and_failed(analysis, REPEATED_SEEDS)
    if not checked:
        return MOOT, "It takes several runs of an instance, with their seeds."
    if not (repeating := [sample for sample in checked if sample.repeats]):
        return CLEAR, "No seed occurs twice among the runs of one solver on one instance."
    worst = max(repeating, key=lambda sample: sample.repeats / sample.finished.n_runs)
    example = (
        f"Of the {worst.finished.n_runs:,} runs of {analysis.name(worst)}, {worst.repeats:,} "
        f"{'has' if worst.repeats == 1 else 'have'} the seed of an earlier one."
    )
    if not failed:
        return (
            FOUND,
            f"A few seeds are repeated{analysis.where(repeating)}, which changes no answer.\n{example}",
        )
    return FOUND, (
        f"Seeds are repeated{analysis.where(failed)}, which makes intervals too narrow.\n{example} Verdicts "
        "are withheld there. Keep one run of each seed, or measure again with new seeds."
    )


def drift(analysis: Analysis) -> Outcome:
    checked, failed = _checked_and_failed(analysis, DRIFT)
    if not checked:
        return MOOT, "It takes ten runs of an instance in the order in which they were made, not by cost."
    if not failed:
        return (
            CLEAR,
            f"No trend or correlation along the runs, in the {count(len(checked), 'sample')} checked.",
        )
    spared = ", but for comparisons, as the runs were mixed" if all(s.in_rounds for s in failed) else ""
    return FOUND, (
        f"The cost drifts along the runs{analysis.where(failed)}, which makes intervals too narrow.\n"
        f"Verdicts are withheld there{spared}. Measure again on a quiet machine, or count steps. If the rows "
        "were only reordered, give them a column “run” with their true order."
    )


def no_randomness(analysis: Analysis) -> Outcome:
    checked, failed = _checked_and_failed(analysis, NO_RANDOMNESS)
    if not checked:
        return MOOT, "It takes five runs of an instance, and a success."
    if failed:
        return FOUND, (
            f"The cost hardly varies between runs{analysis.where(failed)}.\nThe solver may ignore its seed, "
            "or start-up may take most of the time. No fit, restart or speed-up is given there, and the "
            "plan counts on none. For a SAT "
            f"solver, --shuffle ({Option('shuffle', True)} in Python) permutes the formula for each run. Or "
            "count steps, or take harder instances."
        )
    if unsure := [sample for sample in checked if sample.may_be_noise]:
        return MOOT, f"A busy machine alone can spread times this much{analysis.where(unsure)}; count steps."
    return CLEAR, "The costs vary from run to run, by more than a clock's noise."
