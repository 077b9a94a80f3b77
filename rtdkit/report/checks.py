"""The paper's pitfalls and the methods' assumptions, checked on a run table and put into words."""

import math
from collections.abc import Callable, Sequence
from statistics import median_low
from typing import NamedTuple

from rtdkit.errors import Option
from rtdkit.report.findings import Findings
from rtdkit.report.records import (
    DRIFT,
    NO_RANDOMNESS,
    REPEATED_SEEDS,
    RISK,
    CheckedSample,
    Pairing,
    grouped,
    once_each,
    quantile,
)
from rtdkit.stats import RTD
from rtdkit.stats.assumptions import homogeneity_pvalue
from rtdkit.stats.sample import SAME_LIMIT
from rtdkit.stats.testset import variance_between
from rtdkit.wording import count, first_few, is_time, listed, percent, show_cost, show_p

FOUND, CLEAR, NOT_APPLICABLE = "found", "clear", "not applicable"
# The shares of the runs, and of their cost, beyond which a mean says as much of the cutoff as of the solver.
_MOST_CENSORED, _MOST_WASTED = 0.05, 0.1
_PRECISION = 0.2  # of a median that is known well enough
_SUCCESSES = 30  # to judge a shape by: they fill the fewest bins that a χ² test needs
_FEWEST_TICKS = 10  # in a median, for rounding to move it by no more than a tenth
# The other objections to a lead often arise by chance in a large test set, so they raise no alarm.
_REVERSALS = {"solved": "solves fewer runs in the end", "mean": "costs more on average"}


class Check(NamedTuple):
    status: str
    paragraphs: Sequence[str]
    warning: str = ""  # a sentence for "Beware", if the finding could overturn the report's answers


def _clear(text: str) -> Check:
    return Check(CLEAR, [text])


def _needs(what: str) -> Check:
    return Check(NOT_APPLICABLE, [f"This check needs {what}."])


def _warning(sentence: str, remedy: str) -> Check:
    return Check(FOUND, [f"{sentence} {remedy}"], sentence)


def _where(found: Findings, entries: list[CheckedSample]) -> str:
    """The words that say which solvers and instances are meant, if there is a choice."""
    solvers, instances = dict.fromkeys(e.solver for e in entries), {e.instance for e in entries}
    who = f" for {first_few(solvers)}" if len(found.names) > 1 else ""
    which = count(len(instances), "instance") if len(instances) > 1 else entries[0].instance
    return f"{who} on {which}" if found.n_instances > 1 else who


def _paragraph(found: Findings, entries: list[CheckedSample], finding: str, remedy: str) -> list[str]:
    """A finding that names the entries of which it holds, with its remedy; or nothing, if there are none."""
    return [f"{finding}{_where(found, entries)}. {remedy}"] if entries else []


def _heavily_censored(rtd: RTD) -> bool:
    if rtd.horizon == math.inf:  # the runs that went on stand in for the rest: are they enough?
        return rtd.weights[-1] > max(_MOST_CENSORED * rtd.n_runs, 2)
    cut_off = ~rtd.sample.solved & ~rtd.sample.ended_early & ~rtd.sample.crashed
    return cut_off.mean() > _MOST_CENSORED or rtd.sample.paid[cut_off].sum() > _MOST_WASTED * rtd.paid.sum()


def censoring(found: Findings) -> Check:
    unsolved = int((~found.runs["solved"] & found.runs["error"].isna()).sum())
    total = f"{unsolved:,} of {count(found.n_runs, 'run')} ended unsolved."
    if not unsolved:
        return _clear("No run was cut off.")
    if once_each(found.entries):
        return Check(FOUND, [f"{total} PAR2 and PAR10 therefore depend on the cutoff."])
    gave_up = [entry for entry in found.entries if entry.rtd.n_gave_up]
    heavy = [entry for entry in found.entries if _heavily_censored(entry.rtd)]
    remedy = "They count as unsolved, and means assume that they are started again at once. "
    remedy += "If they were in fact cut off, give each its true cutoff."
    texts = _paragraph(found, gave_up, "Runs gave up before the cutoff", remedy)
    remedy = "Quote success probabilities there, or let more runs go on for longer."
    texts += _paragraph(found, heavy, "Enough runs were cut off to put the mean in doubt", remedy)
    never = [n for n, own in found.solvers.items() if all(e.rtd.n_gave_up == e.rtd.n_runs for e in own)]
    if never and not found.entries[0].rtd.sample.from_traces:
        sentence = (
            f"Every run of {first_few(never)} ended unsolved before the cutoff, so its answer may not have "
            "been recognised."
        )
        return _warning(sentence, "Say how it reports success with --solved.")
    if not texts:
        return _clear(f"{total} That hardly affects the means.")
    assumed = sum(entry.rtd.sample.n_taken_to_give_up for entry in gave_up)
    warning = (
        f"No cutoff is recorded, so {count(assumed, 'short unsolved run')} had to count as giving up. "
        "If a limit ended them, this understates the chance of success."
    )
    return Check(FOUND, [total, *texts], warning if assumed else "")


def crossings(found: Findings, compared: list[Pairing]) -> str:
    """The clearest crossing or reversal among these comparisons in words, or nothing."""
    results = [(pairing, pairing.tested) for pairing in compared if pairing.tested]
    crossed = [(pairing, each) for pairing, each in results if each.crossings]
    reversals = [(pairing, each) for pairing, each in results if each.objection in _REVERSALS]
    if not crossed and not reversals:
        return ""
    pairing, clearest = min(crossed or reversals, key=lambda result: result[1].pvalue)
    first, second = (pairing.a, pairing.b) if clearest.leads[0].side == "a" else (pairing.b, pairing.a)
    if crossed:
        cost = show_cost(clearest.crossings[0], clearest.a.unit)
        what = f"{first.solver} is more likely to succeed below about {cost}, and {second.solver} above that"
    else:
        reversal = _REVERSALS[str(clearest.objection)]
        what = f"{first.solver} is ahead of {second.solver} at some budgets, but {reversal}"
    instances = len({pairing.a.instance for pairing, _ in crossed + reversals})
    where = f" on {instances:,} of {found.n_instances:,} instances. On {pairing.a.instance},"
    return f"The ranking depends on the budget{where if found.n_instances > 1 else ':'} {what}."


def _crossing(found: Findings) -> Check:
    if not any(pairing.tested for pairing in found.pairings):
        return _needs("several independent runs of two solvers on one instance")
    if text := crossings(found, found.pairings):
        return Check(FOUND, [f"{text} State the budget with any ranking."])
    return _clear("No two run-time distributions cross significantly, as far as they were measured.")


def _inhomogeneity(found: Findings) -> Check:
    sets = {name: [e.rtd for e in own if not e.is_dependent()] for name, own in found.solvers.items()}
    pvalues = {name: homogeneity_pvalue(parts) for name, parts in sets.items() if len(parts) > 1}
    tested = {name: pvalue for name, pvalue in pvalues.items() if pvalue is not None}
    mixed = [(variance_between(sets[name]), name) for name, p in tested.items() if p < RISK / len(tested)]
    if not tested:
        return _needs("several instances, with several runs of each and some solved")
    if not mixed:
        return _clear("The instances are not seen to differ, which does not make them equal.")
    between, worst = max(mixed)
    text = (
        f"The instances differ in hardness, so a mean over them describes no single one. For {worst}, "
        f"{percent(min(between, 0.999))} of the variance of log cost lies between instances "
        f"({show_p(tested[worst])})."
    )
    return Check(FOUND, [text])


def _few_runs(found: Findings) -> Check:
    entries, first = found.entries, found.entries[0].rtd
    for_median, for_tail = first.runs_needed(0.5, precision=_PRECISION), first.runs_needed(0.99)
    if once_each(entries):
        text = (
            "One run of an instance cannot tell luck from hardness. If the solver is random, repeat some "
            f"instances with new seeds: about {for_median:,} runs give a median within {percent(_PRECISION)}."
        )
        return Check(FOUND, [text])
    rough = {entry: needed for entry in entries if (needed := _runs_for_median(entry.rtd))}
    remedy = f"About {_about([*rough.values()])} runs of an instance would narrow it to that."
    texts = _paragraph(found, [*rough], f"The median is uncertain by over {percent(_PRECISION)}", remedy)
    few = [entry for entry in entries if entry.rtd.n_runs < for_tail and entry.rtd.quantile(0.99) < math.inf]
    remedy = f"That needs {for_tail:,} runs of an instance."
    texts += _paragraph(found, few, "There are too few runs to bound the 99% quantile from above", remedy)
    few = [entry for entry in entries if entry.rtd.n_solved < min(_SUCCESSES, entry.rtd.n_runs / 2)]
    remedy = f"That needs {_SUCCESSES} successes."
    texts += _paragraph(found, few, "There are too few successes to judge the distribution's shape", remedy)
    compared = [pairing.tested for pairing in found.pairings if pairing.tested]
    if gaps := [c.runs_needed for c in compared if c.runs_needed and not (c.leads or c.faster)]:
        texts.append(
            f"In {count(len(gaps), 'comparison')} of two solvers on one instance, the difference could be "
            f"chance. About {_about(gaps)} runs would show it, if it is real. "
            "But adding runs until a difference shows will find false ones; rk.race, or rtdkit run --race, "
            "allows for that."
        )
    if not isinstance(found.board, str) and found.board.fragile:
        leader = found.board.table["solver"][0]
        texts.append(f"One more unsolved or far longer run of {leader} would leave its lower PAR2 in doubt.")
    if texts:
        return Check(FOUND, texts)
    if any(entry.is_dependent() for entry in entries):
        return _needs("runs that are independent and alike")
    return _clear("The runs are enough for the answers given.")


def _runs_for_median(rtd: RTD) -> float | None:
    """How many runs would pin the median down, if these do not. An interval narrows as their root."""
    median, low, high = quantile(rtd, 0.5)
    if not 0 < median < math.inf or (error := (high - low) / 2 / median) <= _PRECISION:
        return None
    if error == math.inf or rtd.n_runs < _SUCCESSES:  # too few to show their own shape
        return max(rtd.runs_needed(0.5, precision=_PRECISION), 2 * rtd.n_runs)
    return rtd.n_runs * max((error / _PRECISION) ** 2, 1.5)  # a smaller step may well fall short again


def _about(runs: Sequence[float]) -> str:
    return f"{float(f'{median_low(runs):.2g}'):,.0f}" if runs else ""


def crashes(found: Findings) -> Check:
    if found.crashes.empty:
        return _clear("No run crashed.")
    errors, solvers = found.crashes["error"].value_counts(), found.crashes["solver"].value_counts()
    whose = f" ({solvers.index[0]}: {solvers.iloc[0]:,})" if len(found.names) > 1 else ""
    sentence = f"{len(found.crashes):,} of {count(found.n_runs, 'run')} crashed{whose}. Crashed runs "
    details = f"The most common error is “{' '.join(errors.index[0].split()):.200}”."
    if found.drop_crashed:
        sentence += "are left out, which flatters a solver whose long runs crash."
    else:
        sentence += "count as unsolved."
        details += " Means assume that such a run is started again, and charge an unknown cost as the cutoff."
    leader = None if isinstance(found.board, str) else found.board.table["solver"][0]
    if leader and (other := found.leader_without_crashes) not in (None, leader):
        sentence += f" Without them, {other} would have the lowest PAR2."
    return _warning(sentence, details)


def _unlike(found: Findings) -> Check:
    if len(found.solvers) < 2:
        return _needs("several solvers")
    texts = []
    if len(units := sorted(set(found.units.values()))) > 1:
        texts.append(f"Costs are in {listed(units)}, and solvers are compared only within a unit.")
    sets = [{entry.instance for entry in own} for own in found.solvers.values()]
    if (common := len(set.intersection(*sets))) < (total := len(set.union(*sets))):
        texts.append(
            f"The solvers have {common:,} of {total:,} instances in common. They are compared on the "
            "instances that they share, so do not set their other figures side by side."
        )
    by_instance = grouped(found.entries, lambda entry: (entry.instance, entry.rtd.unit)).values()
    limits = ([entry.rtd.horizon for entry in own if entry.rtd.horizon < math.inf] for own in by_instance)
    if any(own and min(own) < SAME_LIMIT * max(own) for own in limits):
        texts.append("The cutoffs differ between solvers, so a ranking holds only up to the lower one.")
    return Check(FOUND, texts) if texts else _clear("The solvers share their instances and their unit.")


def _resolution(found: Findings) -> Check:
    def is_coarse(rtd: RTD) -> bool:
        return rtd.quantile(0) == 0 or (is_time(rtd.unit) and rtd.median < _FEWEST_TICKS * rtd.sample.tick)

    coarse = [entry for entry in found.entries if is_coarse(entry.rtd)]
    remedy = "That understates what restarts and cores gain. Use a finer clock, or count steps."
    texts = _paragraph(found, coarse, "Solved runs cost 0 or the median is under ten clock ticks", remedy)
    return Check(FOUND, texts) if texts else _clear("There is no sign of a coarse clock.")


def _checked_and_failed(found: Findings, check: str) -> tuple[list[CheckedSample], list[CheckedSample]]:
    checked = [entry for entry in found.entries if check in entry.checked]
    return checked, [entry for entry in checked if check in entry.doubts]


def repeated_seeds(found: Findings) -> Check:
    checked, failed = _checked_and_failed(found, REPEATED_SEEDS)
    if not checked:
        return _needs("several runs of an instance, with their seeds")
    if not (repeating := [entry for entry in checked if entry.repeats]):
        return _clear("No seed occurs twice among the runs of one solver on one instance.")
    repeats = f"An earlier run's seed is used again by {count(sum(e.repeats for e in repeating), 'run')}."
    if not failed:
        return Check(FOUND, _paragraph(found, repeating, "Too few seeds repeat to change an answer", repeats))
    return _warning(
        f"Seeds are repeated{_where(found, failed)}, which makes intervals too narrow.",
        f"{repeats} Tests are withheld there. Keep one run of each seed, or measure again with new seeds.",
    )


def drift(found: Findings) -> Check:
    checked, failed = _checked_and_failed(found, DRIFT)
    if not checked:
        return _needs("ten runs of an instance, in the order in which they were made and not sorted by cost")
    if not failed:
        return _clear("The costs show no trend or correlation in the order of the runs.")
    spared = ", except between solvers, which took turns" if all(e.interleaved for e in failed) else ""
    return _warning(
        f"The cost drifts in the order of the runs{_where(found, failed)}, which makes intervals too narrow.",
        f"Tests are withheld there{spared}. Measure again on a quiet machine, or count steps. If the rows "
        "were only reordered, give them a column “run” with their true order.",
    )


def _no_randomness(found: Findings) -> Check:
    checked, failed = _checked_and_failed(found, NO_RANDOMNESS)
    if not checked:
        return _needs("five runs of an instance, and a success")
    if failed:
        text = (
            f"The cost hardly varies between runs{_where(found, failed)}. The solver may ignore its seed, or "
            "start-up may take most of the time. No fit, restart or speed-up is given there. For a SAT "
            f"solver, --shuffle ({Option('shuffle', True)} in Python) permutes the formula for each run. Or "
            "count steps, or take harder instances."
        )
        return Check(FOUND, [text])
    if unsure := [entry for entry in checked if entry.may_be_noise]:
        text = f"A busy machine alone could spread the times this much{_where(found, unsure)}."
        return Check(NOT_APPLICABLE, [f"{text} Count steps to be sure."])
    return _clear("The costs vary from run to run, by more than a clock's noise.")


CHECKS: dict[str, tuple[str, Callable[[Findings], Check]]] = {
    "censoring": ("Unsolved runs", censoring),
    "crossing": ("Crossing curves", _crossing),
    "inhomogeneity": ("Unequal instances", _inhomogeneity),
    "few-runs": ("Too few runs", _few_runs),
    "crashes": ("Crashed runs", crashes),
    "unlike": ("Unlike measurements", _unlike),
    "resolution": ("Coarse clock", _resolution),
    REPEATED_SEEDS: ("Repeated seeds", repeated_seeds),
    DRIFT: ("Drift", drift),
    NO_RANDOMNESS: ("Lack of randomness", _no_randomness),
}
