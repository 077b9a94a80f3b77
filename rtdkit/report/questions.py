"""The questions about each solver, and why one may have no answer."""

from collections.abc import Callable
from typing import NamedTuple

from rtdkit.report import advice, answers
from rtdkit.report.answers import Sentences
from rtdkit.report.samples import CENSORING, DRIFT, NO_RANDOMNESS, REPEATED_SEEDS, Sample, once_each
from rtdkit.wording import count, listed

_DOUBTS = {
    CENSORING: "runs gave up below the cutoff",
    REPEATED_SEEDS: "seeds are repeated",
    DRIFT: "the cost drifts along the runs",
    NO_RANDOMNESS: "the costs hardly vary",
}


class Question(NamedTuple):
    """How a question is answered for `one` instance and for `many`, and why it may have no answer.

    That is so with one run of each instance (`once`), with no solved run (`unsolved`), and for samples that
    are not `usable` since they lack what it `takes`. An answer that `needs_shape` rests on the whole curve
    of the runs that did not crash, and is withheld where a check of assumptions fails.
    """

    one: Callable[[Sample], Sentences]
    many: Callable[[list[Sample]], Sentences]
    once: str = ""
    unsolved: str = ""
    usable: Callable[[Sample], bool] = lambda _: True
    takes: str = ""
    needs_shape: bool = False

    def answer(self, own: list[Sample]) -> Sentences:
        if all(sample.lost for sample in own):
            return ["Every run crashed."]
        if once_each(own):
            return (
                [f"One run of an instance cannot say: {self.once}."]
                if self.once
                else answers.single_runs(own)
            )
        if self.unsolved and not any(sample.rtd.n_solved for sample in own):
            return [f"With no solved run, {self.unsolved}."]
        withheld = [sample for sample in own if sample.doubts and self.needs_shape]
        if len(withheld) == len(own):
            return [f"Withheld, as {_reasons(withheld)}: see the pitfall check."]
        usable = [
            sample for sample in own if not (sample.doubts and self.needs_shape) and self.usable(sample)
        ]
        sentences = self._of_usable(usable, len(own))
        if self.needs_shape and (crashed := sum(sample.crashed for sample in usable)):
            caveat = (
                f"This leaves out {count(crashed, 'crashed run')}, and may not hold if the long runs crash."
            )
            sentences.insert(0, caveat)
        if usable:
            sentences += self._left_out({*own} - {*usable} - {*withheld})
        if withheld:
            sentences.append(
                f"It is withheld on {count(len(withheld), 'instance')}, as {_reasons(withheld)}."
            )
        if any(sample.dependent for sample in usable):
            sentences.append("Intervals may be far too narrow, as the runs are not independent and alike.")
        return sentences

    def _left_out(self, samples: set[Sample]) -> Sentences:
        sentences = []
        if unsolved := sum(not sample.rtd.n_solved for sample in samples):
            sentences.append(f"That leaves out {count(unsolved, 'instance')} on which no run was solved.")
        if others := len(samples) - unsolved:
            sentences.append(
                f"On {count(others, 'other instance')} there is no answer: it takes {self.takes}."
            )
        return sentences

    def _of_usable(self, usable: list[Sample], instances: int) -> Sentences:
        if not usable:
            return [f"These runs cannot say: it takes {self.takes}."]
        if len(usable) > 1:
            return self.many(usable)
        lead, *rest = self.one(usable[0])
        return [f"On {usable[0].instance}: {lead}" if instances > 1 else lead, *rest]


def _reasons(samples: list[Sample]) -> str:
    return listed(words for key, words in _DOUBTS.items() if any(key in s.doubts for s in samples))


QUESTIONS = {
    "cost": Question(answers.typical, answers.typical_of_set),
    "cutoff": Question(
        answers.cutoff,
        answers.cutoff_of_set,
        once="it shows nothing of how long another run might take",
        unsolved="all that is known is that it lies beyond the cutoff of these runs",
    ),
    "family": Question(
        advice.family,
        advice.family_of_set,
        once="a fit across instances would describe the set, not the solver",
        unsolved="there is nothing to fit",
        usable=lambda sample: sample.fit_verdict != "untested",
        takes="a few dozen solved runs of an instance, at different costs",
        needs_shape=True,
    ),
    "restart": Question(
        advice.restart,
        advice.restart_of_set,
        once="a long run may be bad luck, which a restart mends, or a hard instance, which it does not",
        unsolved="there is no telling whether runs are stuck or merely need longer",
        usable=lambda sample: sample.restart is not None,
        takes="several runs of an instance, and a success at a cost above 0",
        needs_shape=True,
    ),
    "cores": Question(
        advice.cores,
        advice.cores_of_set,
        once="the gain comes from the spread between runs on the same instance",
        unsolved="there is no speed-up to estimate",
        usable=lambda sample: sample.speedups is not None,
        takes="ten runs of an instance, and a success at a cost above 0",
        needs_shape=True,
    ),
}
