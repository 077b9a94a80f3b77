"""One long run, or the best of several short ones?

The measure is the chance that the best of k runs, each with a k-th of the budget, ends on a better value than
one run with all of it. A tie counts half. It needs no scale of values, and is a half for random sampling.
Where runs stop by themselves, both sides start again at once, until the budget is spent.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from rtdkit.errors import InputError, whole
from rtdkit.optimising.solution_quality import Progress, one_progress, show_value
from rtdkit.stats.restart import NO_GAIN_FROM_CUTTING, START_AGAIN
from rtdkit.stats.results import Interval, Result, Rows, risk
from rtdkit.stats.rtd import RUNS_A_PROCESSOR
from rtdkit.stats.time_to_solution import BUDGET_TRAP
from rtdkit.wording import count, show_cost, show_number, show_range, with_unit

_SPLITS = 5  # into halves that choose and judge; the mean over more would hardly move
_PLAYS, _PLAYS_A_RUN = 2000, 10  # of a simulation. Its luck then adds about a tenth to the variance, at most


@dataclass(frozen=True, repr=False, eq=False)
class BestOf(Result):
    """How to spend a budget: on one run, or on the best of several short ones. `best_of` makes it.

    Attributes:
        helps: Whether several short runs are shown to be better. If runs stop by themselves, that is better
            than a long run which is started again whenever it stops.
        runs: How many runs to make, and more if some stop early. It is 1 unless `helps`.
        cutoff: The cost of each. To follow the advice, trace `Restarting(solver, cutoff)` for the budget.
        win_rate: The chance that the most promising number of short runs beats one long run, with a tie as
            half. It is judged on runs that did not choose that number.
        win_rate_interval: Its bounds, which allow for the choice.
        table: For each number of `runs` that was tried, from 1: the `cutoff`, the `median` best value, and
            the `win_rate` in the whole sample, with bounds `low` and `high` that hold for all rows at once.
        unit: What a cost counts.
        level: The confidence of the verdict and the intervals.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> stuck = pd.DataFrame({"run": range(20), "steps": 10, "value": range(20)})
        >>> advice = rk.best_of(rk.read_traces(stuck, maximize=False, cutoff=100), 100)
        >>> advice.table[["runs", "median"]].to_dict("list")
        {'runs': [1, 2, 3, 4], 'median': [9.0, 5.0, 4.0, 3.0]}
    """

    helps: bool
    runs: int
    cutoff: float
    win_rate: float
    win_rate_interval: Interval
    table: pd.DataFrame
    unit: str
    level: float
    _starts_again: bool  # whether runs stop by themselves, and are then followed at once

    @property
    def _promising(self) -> pd.Series:
        return self.table.loc[self.table["low"][1:].idxmax()]

    @property
    def _short_runs(self) -> str:
        return f"{self._promising['runs']:,.0f} runs of {with_unit(self._promising['cutoff'], self.unit)}"

    @property
    def _chance(self) -> str:
        return f"{show_number(self.win_rate)} ({show_range(self.win_rate_interval, self.level)})"

    @property
    def sentence(self) -> str:
        """The advice in plain words."""
        budget, most = show_cost(self.table["cutoff"][0], self.unit), self.table["runs"].max()
        long_run = f"one run of {budget}"
        if self._starts_again and not self.helps:
            median = f"within {budget}, the median best value is then {show_value(self.table['median'][0])}"
            return f"{START_AGAIN}: {median}. {NO_GAIN_FROM_CUTTING} {BUDGET_TRAP}"
        if self._starts_again:
            advice = f"Restart every {with_unit(self.cutoff, self.unit)}, or sooner if a run stops. "
            advice += f"Within {budget}, that beats waiting for each run to stop"
        elif self.helps:
            advice = f"Take the best of {self._short_runs}: it beats {long_run}"
        elif self.table["high"][1:].max() < 0.5:
            advice = f"Make {long_run}: the best of {self._short_runs} beats it only"
        else:
            advice = f"No evidence that short runs help: the best of {self._short_runs} beats {long_run}"
        sentences = [f"{advice} with probability {self._chance}, counting a tie as half."]
        if self.helps and self.runs == most:
            sentences.append(f"More than {most:,} may be better still; to judge that, trace more runs.")
        return " ".join([*sentences, BUDGET_TRAP])

    def _rows(self) -> Rows:
        long = "uncut runs" if self._starts_again else "one long run"
        return [
            ("short runs help", "yes" if self.helps else "not shown"),
            ("best of" if self.helps else "most promising", self._short_runs),
            (f"chance to beat {long}", self._chance),
            ("median value", show_value(self._promising["median"])),
            (f"median value of {long}", show_value(self.table["median"][0])),
        ]


def best_of(
    traces: pd.DataFrame, budget: float, *, level: float = 0.95, seed: int = 0, crashed: str = "refuse"
) -> BestOf:
    """Find out whether a budget is better spent on one long run, or on the best of k short ones.

    It tries k = 2, 3, 4, 6, 8, 12, ... up to a fifth of the runs, so it needs ten; and up to twice their
    square root. Better means more likely to end on a better value than on a worse one, by however much.

    If runs stop by themselves before the budget is spent, each is followed at once by another. The question
    is then whether cutting them short gains more than that.

    A short run is read from the start of a long one. That is wrong for an algorithm that plans for its
    budget: an annealer is still hot there. Trace each of its lengths as a solver of its own, and compare them
    with `times_to_solution`.

    Args:
        traces: A trace table that holds one solver on one instance.
        budget: The cost of all runs together, up to the cutoff of those in the table.
        level: The confidence of the verdict and the intervals.
        seed: Deals the runs into the halves that choose k and judge it.
        crashed: "refuse", "censor" or "drop", as for `quality`.

    Returns:
        The verdict, the number of runs to make, and the cutoff of each.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> stuck = pd.DataFrame({"run": range(20), "steps": 10, "value": range(20)})
        >>> advice = rk.best_of(rk.read_traces(stuck, maximize=False, cutoff=100), 100)
        >>> advice.helps, advice.runs, advice.cutoff
        (True, 4, 25.0)
    """
    runs = one_progress(traces, "best_of", crashed)
    alpha, rng = risk(level), np.random.default_rng(whole("seed", seed))
    budget = runs.known(budget)
    cutoffs = _cutoffs_to_try(runs, budget)
    tail, starts_again = alpha / 2 / len(cutoffs), runs.stop_before(budget)
    long, *shorts = runs.losses([budget, *cutoffs.values()])
    all_runs = np.arange(runs.n_runs)

    def win_rates(chosen: np.ndarray) -> np.ndarray:
        """For each k, the win rate among some runs, and its low and high bound."""
        if not starts_again:
            pairs = zip(cutoffs, shorts, strict=True)
            return np.array([_win_rate(long[chosen], short[chosen], k, tail) for k, short in pairs])
        uncut, *cut = (_spend_budget(runs, chosen, each, budget, rng) for each in (budget, *cutoffs.values()))
        return np.array([_win_rate_of_plays(uncut, plays, len(chosen), tail) for plays in cut])

    def median(k: int, cutoff: float) -> float:
        # The median of the best of k is the value that this share of single runs reach.
        losses, share = runs.losses([cutoff])[0], 1 - 0.5 ** (1 / k)
        if starts_again:
            same_draws = np.random.default_rng(seed)  # so that the medians of all cutoffs compare
            losses, share = _spend_budget(runs, all_runs, cutoff, budget, same_draws).losses, 0.5
        return runs.sign * float(np.quantile(losses, share, method="inverted_cdf"))

    held_out = []
    for _ in range(_SPLITS):
        first, second = map(win_rates, np.array_split(rng.permutation(runs.n_runs), 2))
        held_out += [first[second[:, 1].argmax(), 0], second[first[:, 1].argmax(), 0]]
    win_rate = float(np.mean(held_out))

    rows = [(1, budget, median(1, budget), 0.5, 0.5, 0.5)]
    for (k, cutoff), rates in zip(cutoffs.items(), win_rates(all_runs).tolist(), strict=True):
        rows.append((k, cutoff, median(k, cutoff), *rates))
    k, cutoff, _, _, low, high = max(rows[1:], key=lambda row: row[4])
    helps = low > 0.5 and win_rate > 0.5
    return BestOf(
        helps=helps,
        runs=k if helps else 1,
        cutoff=cutoff if helps else budget,
        win_rate=win_rate,
        win_rate_interval=(min(low, win_rate), max(high, win_rate)),
        table=pd.DataFrame(rows, columns=["runs", "cutoff", "median", "win_rate", "low", "high"]),
        unit=runs.unit,
        level=level,
        _starts_again=starts_again,
    )


def _cutoffs_to_try(runs: Progress, budget: float) -> dict[int, float]:
    """For each k to try, the cost of a short run: a whole one, where costs are counts."""
    # The best of k turns on about n / k runs. Were those to stay few as n grows, their skew would outweigh
    # the long run's error, and give false advice in a tenth of large samples.
    most = min(runs.n_runs // RUNS_A_PROCESSOR, math.isqrt(4 * runs.n_runs))
    if most < 2:
        given, needed = count(runs.n_runs, "run"), 2 * RUNS_A_PROCESSOR
        raise InputError(f"{given} cannot judge the best of several; trace at least {needed}")
    counted = runs.unit != "seconds" and budget >= 2 and not (runs.cost % 1 > 0).any()
    tried = (step * 2**power for power in range(most.bit_length()) for step in (2, 3))
    cutoffs = {k: budget // k if counted else budget / k for k in tried if k <= most}
    return {k: cutoff for k, cutoff in cutoffs.items() if cutoff > 0}


def _win_rate(long: np.ndarray, short: np.ndarray, k: int, tail: float) -> tuple[float, float, float]:
    """Each run's long loss against every set of k other runs' short ones; and bounds by the jackknife."""
    n = len(long)
    order = np.argsort(long)
    long, short = long[order], short[order]
    rate, without_each = 1.0, np.ones(n)
    # The short runs lose where all k are worse. Counting "worse or equal" as well makes a tie half a loss.
    for ties in False, True:
        own = short >= long if ties else short > long
        rivals = n - np.searchsorted(np.sort(short), long, "left" if ties else "right") - own  # worse others
        rate -= _all_among(rivals, n - 1, k).mean() / 2
        # Leaving a run out takes away its own turn, and one rival from each long run that it is worse than.
        same, fewer = _all_among(rivals, n - 2, k), _all_among(rivals - 1, n - 2, k)
        worse_than = np.searchsorted(long, short, "right" if ties else "left")
        change = np.append(0, np.cumsum(fewer - same))[worse_than]
        without_each -= (same.sum() + change - np.where(own, fewer, same)) / (n - 1) / 2
    rate = abs(round(rate, 10))  # or rounding errors would show near 0
    return _with_bounds(rate, (n - 1) * without_each.var(), n, k, tail)


def _with_bounds(rate: float, variance: float, n: int, k: float, tail: float) -> tuple[float, float, float]:
    """A win rate of the best of k, and its bounds, given its variance over samples of n runs."""
    # The second term is one run that goes the other way, for samples in which none happens to.
    error = math.sqrt(variance + (max(rate, 1 - rate) / n) ** 2)
    # The logit scale allows for skew. Within two runs of 0 or 1 it would stretch the bounds without end.
    centre = min(max(rate, 2 / n), 1 - 2 / n)
    deciding = 2 * n / k  # the runs on which the best of k turns, and so the error's degrees of freedom
    margin = -special.stdtrit(max(deciding - 1, 1), tail) * error / (centre * (1 - centre))
    low, high = special.expit(special.logit(centre) + np.array([-margin, margin]))
    return rate, min(low, rate), max(high, rate)


def _all_among(some: np.ndarray, total: int, k: int) -> np.ndarray:
    """The chance that k runs, drawn from `total` without replacement, are all among `some`."""
    enough = np.maximum(some, k)
    log_ways = special.gammaln(enough + 1) - special.gammaln(enough - k + 1)
    return np.where(some >= k, np.exp(log_ways - math.lgamma(total + 1) + math.lgamma(total - k + 1)), 0)


class _Plays(NamedTuple):
    """Simulated ways to spend the budget."""

    losses: np.ndarray  # the best of each play
    play: np.ndarray  # for each attempt, the play that made it
    run: np.ndarray  # and the run that was drawn for it


def _spend_budget(
    runs: Progress, chosen: np.ndarray, cutoff: float, budget: float, rng: np.random.Generator
) -> _Plays:
    """Spend the budget on runs that are drawn from those chosen, each until it stops or meets the cutoff.

    As under `Restarting`, nothing follows a crash. A play makes at most as many attempts as there are runs.
    """
    plays = max(_PLAYS, _PLAYS_A_RUN * len(chosen))
    best, left = np.full(plays, math.inf), np.full(plays, budget)
    paid = np.where(runs.crashed & (runs.lengths <= cutoff), math.inf, np.minimum(runs.lengths, cutoff))
    attempts: list[tuple[np.ndarray, np.ndarray]] = []
    while len(attempts) < len(chosen) and len(going := np.flatnonzero(left > 0)):
        drawn = rng.choice(chosen, len(going))
        best[going] = np.minimum(best[going], runs.loss_by(drawn, np.minimum(left[going], cutoff)))
        left[going] -= paid[drawn]
        attempts.append((going, drawn))
    return _Plays(best, *np.concatenate(attempts, axis=1))


def _win_rate_of_plays(long: _Plays, short: _Plays, n: int, tail: float) -> tuple[float, float, float]:
    """Each short play against each long one, of n runs; and bounds by the infinitesimal jackknife."""
    wins, defeats = _share_beaten(short.losses, long.losses), 1 - _share_beaten(long.losses, short.losses)
    rate = float(wins.mean())
    # A run bears on the rate through each play that it is part of.
    effects = np.append(wins[short.play], defeats[long.play]) - rate
    influence = np.bincount(np.append(short.run, long.run), effects) / len(wins)
    return _with_bounds(rate, float(influence @ influence), n, len(short.play) / len(wins), tail)


def _share_beaten(losses: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """For each loss, the share of the rivals' that are worse, with a tie as half."""
    better, no_worse = (np.searchsorted(np.sort(rivals), losses, side) for side in ("left", "right"))
    return 1 - (better + no_worse) / 2 / len(rivals)
