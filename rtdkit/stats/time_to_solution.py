"""Time to solution: the cost of near-certain success with restarts, as annealing papers report it.

Attempts of cost t that succeed with probability F(t) need ln(1 - p) / ln(1 - F(t)) tries to succeed with
probability p. The least product over a sample's t flatters itself, most of all at its first lucky success.
So the cutoff is chosen, and its cost bounded, by a band that holds at every t at once.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rtdkit.errors import InputError, real
from rtdkit.stats.intervals import scan_span, scan_tail
from rtdkit.stats.kaplan_meier import KaplanMeier, thinned
from rtdkit.stats.results import Interval, Result, Rows, risk
from rtdkit.stats.sample import one_unit, samples
from rtdkit.wording import percent, short_cost, show_cost, show_number, show_span

_MOST_CUTOFFS = 1000  # the cost is flat near its least, so more candidates gain nothing
_CHOOSING = 0.005  # the risk of the bound that picks the cutoff; in simulation, this lost least to the best
_RAREST = 0.5  # of the chosen success probability. No sample can rule out that a far shorter cutoff is best

BUDGET_TRAP = (
    "Short runs are read from the start of long ones. An algorithm that plans for its budget, such as an "
    "annealer, may do far better when told a shorter one: measure each length as a solver of its own."
)


@dataclass(frozen=True, repr=False)
class TimeToSolution(Result):
    """The cost of near-certain success with the best restarts. `RTD.time_to_solution` makes it.

    Attributes:
        cost: The cost of all attempts together; infinite if no run was solved. It tends to be low, as the
            same runs chose the cutoff: by about a fifth with 100 runs.
        cutoff: The cost of one attempt.
        interval: Bounds that allow for having chosen the cutoff. They hold for the true cost at `cutoff`, and
            for the least one over all cutoffs that succeed at least half as often.
        probability: The success probability of one attempt.
        p: The success probability of all attempts together.
        unit: What a cost counts.
        level: The confidence of the interval.

    Examples:
        >>> import rtdkit as rk
        >>> tts = rk.RTD([5000] * 100, [True] * 27 + [False] * 73).time_to_solution()
        >>> round(tts.cost), tts.cutoff, round(tts.attempts, 1)
        (73165, 5000.0, 14.6)
    """

    cost: float
    cutoff: float
    interval: Interval
    probability: float
    p: float
    unit: str
    level: float

    @property
    def attempts(self) -> float:
        """The attempts that `cost` pays for. As in the literature, it is at least 1, and not rounded."""
        return float(_attempts(self.probability, self.p))

    @property
    def sentence(self) -> str:
        """The finding in plain words."""
        cutoff = show_cost(self.cutoff, self.unit)
        if self.cost == math.inf:
            finding = (
                f"No run was solved, so {percent(self.p)} success with restarts every {cutoff} takes at "
                f"least {show_cost(self.interval[0], self.unit)}."
            )
        else:
            finding = f"With restarts every {cutoff}, {percent(self.p)} success takes {self._estimate}."
            finding += " The figure at a chosen cutoff tends to be low; the interval allows for that."
        return f"{finding} {BUDGET_TRAP}"

    @property
    def _estimate(self) -> str:
        span = show_span(*(short_cost(end, self.unit) for end in self.interval))
        return f"{show_cost(self.cost, self.unit)} ({percent(self.level)} interval {span})"

    def _rows(self) -> Rows:
        return [
            (f"time to solution ({percent(self.p)})", self._estimate),
            ("cutoff", show_cost(self.cutoff, self.unit)),
            ("success of one attempt", show_number(self.probability)),
            ("attempts", show_number(self.attempts)),
        ]


def times_to_solution(
    runs: pd.DataFrame, p: float = 0.99, *, level: float = 0.95, crashed: str = "refuse"
) -> pd.DataFrame:
    """Rank the solvers on each instance by `RTD.time_to_solution`.

    This compares the lengths of an algorithm that plans for its budget. An annealer's first 5,000 steps of
    30,000 say nothing of one that is cooled over 5,000, so each length is measured as a solver of its own.

    Args:
        runs: A run table, from `measure` or `to_target`.
        p: The success probability, below 1.
        level: The confidence with which all intervals on one instance hold together. So they allow for
            choosing the solver as well as its cutoff.
        crashed: "refuse", "censor" or "drop", as for `RTD.from_runs`.

    Returns:
        A row for each `instance` and `solver`, the cheapest first: the `cost` with its bounds `low` and
        `high`, the `cutoff`, the `probability` that one attempt succeeds, and whether the solver is shown to
        be `behind` another.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> short = pd.DataFrame({"solver": "short", "cost": 5000, "solved": [True] * 27 + [False] * 73})
        >>> long = pd.DataFrame({"solver": "long", "cost": 30_000, "solved": [True] * 60 + [False] * 40})
        >>> rk.times_to_solution(pd.concat([long, short]))[["solver", "cost", "behind"]].round()
          solver      cost  behind
        0  short   73165.0   False
        1   long  150776.0   False
    """
    found = samples(runs, crashed)
    one_unit([sample.unit for sample in found.values()])
    rivals = Counter(instance for _, instance in found)
    rows = []
    for (solver, instance), sample in found.items():
        best = best_time(KaplanMeier(sample.at_tick_ends()), p, level, rivals[instance])
        rows.append((instance, solver, best.cost, *best.interval, best.cutoff, best.probability))
    table = pd.DataFrame(rows, columns=["instance", "solver", "cost", "low", "high", "cutoff", "probability"])
    table["behind"] = table["low"] > table.groupby("instance")["high"].transform("min")
    return table.sort_values(["instance", "cost"], ignore_index=True)


def best_time(rtd: KaplanMeier, p: float, level: float, rivals: int = 1) -> TimeToSolution:
    """At the cutoff with the least assured cost. The intervals of so many `rivals` hold together."""
    if real("p", p, 0, 1) in (0, 1):
        raise InputError(f"p must lie strictly between 0 and 1, such as 0.99, not {p!r}")
    tail = scan_tail(risk(level) / rivals, scan_span(rtd.n_solved, rtd.n_runs - rtd.n_solved))
    cutoffs = rtd.times[(rtd.successes > 0) & (rtd.times <= rtd.quantile(p))]
    if not rtd.n_solved:
        cutoffs = rtd.paid.max(keepdims=True)
    if len(cutoffs) > 1 and rtd.successes[rtd.times == cutoffs[0]].sum() == 1:
        cutoffs = cutoffs[1:]  # one lucky run must not decide
    cutoffs = cutoffs[thinned(len(cutoffs), _MOST_CUTOFFS)]
    success = rtd.cdf(cutoffs)
    if success[-1] == 1 and rtd.successes[-1] == 1:
        success[-1] -= 1 / (rtd.n_runs + 1)  # the chance that the next run outlasts the longest so far
    assured, _ = rtd.bounds(cutoffs, _CHOOSING)
    best = np.argmin(cutoffs * _attempts(assured, p))
    least, most = rtd.bounds(cutoffs, tail)
    low = (cutoffs * _attempts(most, p))[success >= _RAREST * success[best]].min()
    cost, high = (cutoffs[best] * _attempts([success[best], least[best]], p)).tolist()
    interval = min(float(low), cost), max(high, cost)
    return TimeToSolution(cost, float(cutoffs[best]), interval, float(success[best]), p, rtd.unit, level)


def _attempts(success: ArrayLike, p: float) -> np.ndarray:
    with np.errstate(divide="ignore"):  # at a success probability of 0 or 1
        return np.maximum(1, np.abs(math.log1p(-p) / np.log1p(-np.asarray(success, float))))
