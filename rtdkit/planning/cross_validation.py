"""Cross-validation of the whole procedure: the choice of the baseline, and the search that starts from it."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from rtdkit.planning.replay import Evidence, Portfolio, replay, solvers_of
from rtdkit.planning.search import search
from rtdkit.stats.intervals import margin
from rtdkit.stats.restart import restart
from rtdkit.stats.results import Interval, risk
from rtdkit.stats.rtd import RTD, rtd_of

_FOLDS = 5  # of a test set: each choice rests on four fifths of it, and each fold takes a search
_HALVINGS = 3  # of one instance's runs. Restarts need many runs to be replayed, so half are held out
_RESAMPLES, _MOST_RESAMPLED = 50, 10_000  # enough for a variance; that of more runs is scaled from so many


class Validated(NamedTuple):
    portfolio: Portfolio
    baseline: Portfolio
    cost: float
    cost_interval: Interval
    baseline_cost: float
    speedup_interval: Interval


# From some of the runs, and the baseline that they choose, to the portfolio that they choose.
Chooser = Callable[[Evidence, Portfolio], Portfolio]


class _Fold(NamedTuple):
    evidence: Evidence
    alone: np.ndarray  # the cost of each solver by itself on each instance


class _Estimate(NamedTuple):
    """The costs of a portfolio and of the baseline, and the factors by which they may be off."""

    cost: float
    baseline_cost: float
    margin_below: float
    margin_above: float
    speedup_margin: float

    @property
    def speedup(self) -> float:
        return self.baseline_cost / self.cost


def best_portfolio(evidence: Evidence, level: float, seed: int, rng: np.random.Generator) -> Validated:
    """The portfolio to run, and what it costs.

    A solver that gives up loses nothing by being started again, so that needs no proof. If it is then the
    best single solver, any other portfolio must be shown to beat that, and not only its single run.
    """
    tail, again = risk(level) / 2, replace(evidence, starts_again=True)
    gives_up = [runs.gives_up for runs in evidence.solvers]
    if not any(gives_up) or not gives_up[best := int(_baseline_costs(again, rng).mean(axis=1).argmin())]:
        return _cross_validate(evidence, search, tail, rng)
    simplest = again.alone(best)
    if (rtd := only_rtd(evidence)) is None:
        if _cross_validate(again, search, tail, rng).speedup_interval[0] > 1:
            return _cross_validate(evidence, lambda runs, _: search(runs, simplest), tail, rng)
    elif (advice := restart(rtd, level=level, seed=seed)).helps:
        simplest = (((0, advice.cutoff),),) * evidence.cores
    return _cross_validate(evidence, simplest, tail, rng)


def only_rtd(evidence: Evidence) -> RTD | None:
    """The runs within the budget, if they are one sample in which `restart` sees what a plan does."""
    runs = evidence.sample
    if len(evidence.solvers) > 1 or evidence.instances > 1 or (runs.crashed | runs.cost_unknown).any():
        return None
    return rtd_of(runs.cut_at(evidence.budget), "")


def _cross_validate(
    evidence: Evidence, choose: Chooser | Portfolio, tail: float, rng: np.random.Generator
) -> Validated:
    """The portfolio that all runs choose, or the baseline if that gains nothing on held-out runs.

    A portfolio that is given in place of `choose` is only replayed. `held_out` and `in_sample` each have two
    rows, for the portfolio and for the baseline, with the cost on each instance.
    """
    alone = _baseline_costs(evidence, rng)
    single_runs = all(evidence.alone(s) == (((s, math.inf),),) for s in range(len(alone)))
    best = int((evidence.scores if single_runs else alone.mean(axis=1)).argmin())
    # Replays take costs at the ends of a coarse clock's ticks, and replace runs that were cut off early. So
    # their results are scaled to make a single run cost just what the scoreboard says.
    scale = evidence.scores[best] / replay(evidence, (((best, math.inf),),), rng).mean()
    baseline = evidence.alone(best)
    portfolio = choose(evidence, baseline) if callable(choose) else choose
    chooser = choose if callable(choose) and portfolio != baseline else None
    if evidence.instances > 1:
        held_out = _held_out_instances(evidence, alone, chooser, rng)
    else:
        # The median of all halves, as one whose lucky runs chose too low a cutoff can cost the whole penalty.
        halves = [half for _ in range(_HALVINGS) for half in _held_out_halves(evidence, chooser, rng)]
        held_out = np.median(halves, axis=0)
    in_sample = alone[[best, best]]
    if portfolio == baseline or (chooser and held_out[0].mean() >= alone[best].mean()):
        portfolio, held_out[0] = baseline, held_out[1]
    else:
        in_sample[0] = replay(evidence, portfolio, rng)
        # A gain is over the baseline that is named, not over a fold's unlucky choice.
        held_out = np.array([held_out[0] if chooser else in_sample[0], alone[best]])
    (least, most), speedups = _intervals(evidence, portfolio, baseline, [held_out, in_sample], tail, rng)
    # The baseline has its own cost, as on the scoreboard. Its interval allows for its having been chosen.
    cost = float(scale * (in_sample if portfolio == baseline else held_out)[0].mean())
    bounds = float(scale * least), float(scale * most)
    return Validated(portfolio, baseline, cost, bounds, float(scale * in_sample[1].mean()), speedups)


def _intervals(
    evidence: Evidence,
    portfolio: Portfolio,
    baseline: Portfolio,
    costs: list[np.ndarray],
    tail: float,
    rng: np.random.Generator,
) -> tuple[Interval, Interval]:
    """Bounds on the portfolio's cost and on its speed-up, from the held-out and the in-sample `costs`.

    Held-out runs tend to underrate the final choice, which had more runs to go by, and its own runs overrate
    it. So each interval spans both estimates.
    """
    unseen = 0.0  # what one more instance that nothing solves would add. Time-outs suggest that one exists
    if evidence.instances > 1:
        for runs in (evidence.solvers[s] for s in solvers_of(portfolio + baseline)):
            budgets = evidence.budgets[runs.instance]
            failed_at = budgets[runs.outcomes["success"] > budgets].max(initial=0)
            unseen = max(unseen, evidence.penalty * failed_at / evidence.instances)
        estimates = [_estimate_over_instances(each, unseen, tail) for each in costs]
    else:
        margins = _bootstrap_margins(evidence, portfolio, baseline, tail, rng)
        estimates = [_Estimate(each[0, 0], each[1, 0], *margins) for each in costs]
    least = min(e.cost / e.margin_below for e in estimates) * _share_replayed(evidence, portfolio)
    most = min(max(e.cost * e.margin_above for e in estimates), evidence.penalty * evidence.budget)
    if portfolio == baseline:
        return (least, most), (1.0, 1.0)
    low = min(e.speedup / e.speedup_margin for e in estimates)
    low, cost = _allowing_for_copies(low, evidence, portfolio, baseline, tail), estimates[0].cost
    low = min(low, (low * cost + unseen) / (cost + unseen))
    return (least, most), (float(low), float(max(e.speedup * e.speedup_margin for e in estimates)))


def _baseline_costs(evidence: Evidence, rng: np.random.Generator) -> np.ndarray:
    """The cost of each solver by itself on each instance."""
    return np.array([replay(evidence, evidence.alone(s), rng) for s in range(len(evidence.solvers))])


def _held_out_instances(
    evidence: Evidence, alone: np.ndarray, choose: Chooser | None, rng: np.random.Generator
) -> np.ndarray:
    """Each instance's costs under the portfolio and under the baseline that the other folds choose."""
    fold = rng.permutation(evidence.instances) % _FOLDS
    costs = np.empty((2, evidence.instances))
    for number in np.unique(fold):
        held, rest = np.flatnonzero(fold == number), np.flatnonzero(fold != number)
        parts = _Fold(evidence.on(held), alone[:, held]), _Fold(evidence.on(rest), alone[:, rest])
        costs[:, held] = _held_out_costs(*parts, choose, rng)
    return costs


def _held_out_halves(
    evidence: Evidence, choose: Chooser | None, rng: np.random.Generator
) -> list[np.ndarray]:
    """The same for one instance, where each half of the runs judges what the other chooses."""
    orders = [(runs, rng.permutation(len(runs.outcomes))) for runs in evidence.solvers]
    halves = []
    for start in 0, 1:
        half = replace(evidence, solvers=[runs.picked(order[None, start::2]) for runs, order in orders])
        halves.append(_Fold(half, _baseline_costs(half, rng)))
    one, other = halves
    return [_held_out_costs(one, other, choose, rng), _held_out_costs(other, one, choose, rng)]


def _held_out_costs(held: _Fold, rest: _Fold, choose: Chooser | None, rng: np.random.Generator) -> np.ndarray:
    """The costs, on each held-out instance, of the portfolio and of the baseline that the rest choose."""
    best = int(rest.alone.mean(axis=1).argmin())
    baseline, costs = rest.evidence.alone(best), held.alone[[best, best]]
    if choose and (portfolio := choose(rest.evidence, baseline)) != baseline:
        costs[0] = replay(held.evidence, portfolio, rng)
    return costs


def _estimate_over_instances(costs: np.ndarray, unseen: float, tail: float) -> _Estimate:
    cost, baseline_cost = costs.mean(axis=1)
    low, high = RTD(costs[0]).mean_interval(level=1 - 2 * tail)
    instances, below = len(costs[0]), cost / low if low else np.inf
    above = below + unseen / cost if unseen else high / cost  # the latter allows for a long tail instead
    variance = np.var(costs[0] / cost - costs[1] / baseline_cost) / instances  # of the speed-up's log
    return _Estimate(cost, baseline_cost, below, above, margin(variance, tail, instances))


def _bootstrap_margins(
    evidence: Evidence, portfolio: Portfolio, baseline: Portfolio, tail: float, rng: np.random.Generator
) -> tuple[float, float, float]:
    """The margins of an estimate from one instance's runs, by the bootstrap."""
    sizes = [len(runs.outcomes) for runs in evidence.solvers]
    share = min(1, _MOST_RESAMPLED / min(sizes))
    resampled = [
        runs.picked(rng.integers(size, size=(_RESAMPLES, round(size * share))))
        for runs, size in zip(evidence.solvers, sizes, strict=True)
    ]
    budgets = np.repeat(evidence.budgets, _RESAMPLES)
    cost, baseline_cost = (
        np.log(replay(replace(evidence, solvers=resampled, budgets=budgets), each, rng))
        for each in (portfolio, baseline)
    )
    runs = min(_RESAMPLES, *sizes)
    cost_margin = margin(cost.var() * share, tail, runs)
    return cost_margin, cost_margin, margin((baseline_cost - cost).var() * share, tail, runs)


def _share_replayed(evidence: Evidence, portfolio: Portfolio) -> float:
    """The least share of a solver's copies that its runs stand for. The others may gain in proportion."""
    share = 1.0
    for solver in solvers_of(portfolio):
        runs, copies = evidence.solvers[solver], sum(solver in solvers_of((core,)) for core in portfolio)
        if runs.sizes.max() == 1 or runs.varies:
            share = min(share, float(np.minimum(runs.sizes / copies, 1).mean()))
    return share


def _allowing_for_copies(
    low: float, evidence: Evidence, portfolio: Portfolio, baseline: Portfolio, tail: float
) -> float:
    """The low bound on the speed-up, where the baseline has too few runs to show what all its copies gain."""
    replayed = _share_replayed(evidence, baseline)
    if replayed == 1:
        return low
    used = solvers_of(portfolio + baseline)
    tests = 2 * math.comb(len(evidence.solvers), 2)
    pvalues = [p for pair in combinations(used, 2) for p in _pvalues_of_being_alike(evidence, *pair)]
    # Solvers that are like one solver with different seeds gain no more side by side than its copies would.
    if pvalues and min(pvalues) * tests > 2 * tail:
        return min(low * replayed, 1)
    return low * replayed


def _pvalues_of_being_alike(evidence: Evidence, *pair: int) -> tuple[float, float]:
    """A sign test and a test of negative rank correlation, which two seeds of one solver would pass."""
    a, b = (evidence.solvers[s].outcomes["success"][evidence.solvers[s].starts] for s in pair)
    wins, losses = int((a < b).sum()), int((a > b).sum())
    rank_a, rank_b = (pd.Series(cost).rank().to_numpy() - (len(cost) + 1) / 2 for cost in (a, b))
    spread = math.sqrt((rank_a @ rank_a) * (rank_b @ rank_b) / (len(a) - 1))
    opposite = special.ndtr(rank_a @ rank_b / spread) if spread else 1
    return 2 * special.bdtr(min(wins, losses), wins + losses, 0.5), opposite
