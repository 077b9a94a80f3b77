"""The three sentences that open the report. Each claims only what a corrected test shows."""

from rtdkit.report.analysis import Analysis
from rtdkit.report.cells import figure, times
from rtdkit.report.levels import FOUND, Outcome
from rtdkit.report.pitfalls import CHECKS
from rtdkit.report.samples import CENSORING, NO_RANDOMNESS, Sample, once_each
from rtdkit.report.standings import Standings
from rtdkit.stats.restarts import Restart
from rtdkit.stats.summary import rough_percent
from rtdkit.wording import count, listed, percent, show_cost, show_span

_BY_HARM = ["repeated-seeds", "drift", "crashes", "unlike", "crossing", "no-randomness", "censoring"]


def finding(analysis: Analysis, standings: Standings) -> str:
    board = standings.board
    if len({sample.solver for sample in standings.samples}) == 1:
        alone = _alone(standings.samples)
        return f"No rival can be ranked; {alone}" if standings.unranked else alone
    if isinstance(board, str):
        return f"The solvers cannot be ranked: {board}."
    if not board.table["solved"].any():
        return "No solver solved anything, so there is no ranking."
    first, second = board.table.head(2).itertuples()
    tested = standings.tested
    if not tested:
        lead = "ranks first, but the test is withheld, as the runs are not independent"
    elif not tested.rivals:
        lead = "wins"
    elif not tested.rivals_here and tested is board:
        lead = f"wins overall on these {board.n_instances:,} instances"
    else:
        lead = f"ranks first, but its lead over {(tested.rivals_here or tested.rivals)[0]} could be chance"
    if tested and tested.fragile and lead.startswith("wins"):
        lead += ", barring rare long runs"
    other = f"{percent(second.solved)} and {show_cost(second.par2, board.unit)}"
    own = f"{percent(first.solved)} solved and PAR2 {show_cost(first.par2, board.unit)}"
    whose = "" if f" {second.solver} " in lead else f" for {second.solver}"
    lost = sum(
        len(pair.having("a dominates" if pair.a == second.solver else "b dominates"))
        for pair in analysis.pairs
        if {pair.a, pair.b} == {first.solver, second.solver}
    )
    whose = f" for {second.solver}, which dominates it on {count(lost, 'instance')}" if lost else whose
    return f"{first.solver} {lead}: {own}, against {other}{whose}."


def _alone(own: list[Sample]) -> str:
    name, unit = own[0].solver, own[0].rtd.unit
    runs, solved = sum(s.rtd.n_runs for s in own), sum(s.rtd.n_solved for s in own)
    if once_each(own) or not solved:
        return f"{name} solved {solved:,} of {count(runs, 'run')}."
    medians = sorted((s.rtd.median, s.rtd.horizon) for s in own)
    low, high = (show_cost(median, unit, limit) for median, limit in (medians[0], medians[-1]))
    success = percent(sum(sample.success[0] for sample in own) / len(own))
    kind = "medians" if len(own) > 1 else "a median"
    return f"{name} has {kind} of {show_span(low, high)}, and a success rate of {success}."


def advice(analysis: Analysis, standings: Standings) -> str:
    # The key figures have the test of a restart, which one sentence must not contradict.
    if len(analysis.samples) == standings.cores == 1 and analysis.crashes.empty:
        ((sample,),) = analysis.detailed.values()
        if sample.restart:
            return _restart(sample.restart)
    plan = standings.plan
    if isinstance(plan, str):
        board = standings.tested
        # The scoreboard ranks single runs. A solver that gives up may do far better when it is run anew.
        retries = any(CENSORING in sample.doubts for sample in standings.doubted)
        won = board and len(board.table) > 1 and not board.rivals and not retries
        beyond = f" beyond plain {board.table['solver'][0]}" if board and won else ""
        return f"No plan is advised{beyond}: {plan}."
    basis = (
        f", on the {count(plan.n_instances, 'instance')} that passed the checks" if standings.doubted else ""
    )
    copies = f" on each of {plan.cores:,} cores" if plan.cores > 1 else ""
    doubts = [sample.doubts for sample in analysis.solvers[plan.baseline]]
    if copies and all(NO_RANDOMNESS in each for each in doubts):
        copies = " on one core"  # its copies would all make the same run
    if not plan.helps and any(CENSORING in each for each in doubts):
        return f"Run {plan.baseline}{copies}, anew if it gives up: nothing else is shown to gain{basis}."
    if not plan.helps:
        return f"Run plain {plan.baseline}{copies}: no restart or combination is shown to gain{basis}."
    gain = figure((plan.speedup, *plan.speedup_interval), times)
    if copies and once_each(analysis.solvers[plan.baseline]):
        copies += ", if that is deterministic"
    return f"Run {plan.recipe}: that gains {gain} over plain {plan.baseline}{copies}{basis}."


def _restart(found: Restart) -> str:
    if found.helps:
        gain = figure((found.speedup, *found.speedup_interval), times)
        return f"Restart it every {show_cost(found.cutoff, found.rtd.unit)}: that gains {gain}."
    if offer := found._offer:
        return (
            f"No restart is shown to help, but one every {show_cost(offer.cutoff, offer.unit)} insures "
            f"against rare long runs, and costs at most {rough_percent(offer.premium)} more."
        )
    return "Run it as it is: no restart is shown to help."


def caution(analysis: Analysis, pitfalls: dict[str, Outcome]) -> str:
    """The most harmful pitfall in full, and the others by name."""
    order = dict.fromkeys([*_BY_HARM, *reversed(CHECKS)])
    found = [(CHECKS[key][0], pitfalls[key][1]) for key in order if pitfalls[key][0] == FOUND]
    if warnings := (analysis.reading or {}).get("warnings"):
        found.insert(0, ("", f"Reading the file gave {count(len(warnings), 'warning')}: check it first."))
    if not found:
        return "No check found a pitfall."
    worst, others = found[0][1].partition("\n")[0], [title.lower() for title, _ in found[1:]]
    return f"{worst.removesuffix('.')}; the checks also found {listed(others)}." if others else worst
