"""The table that the field publishes: the share solved, PAR2 and PAR10 of each solver."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from html import escape

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Option, unknown, whole
from rtdkit.stats.results import Result, Rows, positive, risk
from rtdkit.stats.score_errors import estimates, pvalues
from rtdkit.stats.scores import MEASURES, PENALTIES, Scores, scores
from rtdkit.stats.virtual_best import corrected_weights, luckiest_weights
from rtdkit.wording import (
    count,
    html_paragraph,
    html_table,
    listed,
    percent,
    show_cost,
    show_number,
    tidy,
    without_math,
)

# A cutoff this far beyond every run of every solver was only a safeguard. An unseen run at its penalty would
# make the intervals as wide as one likes, so they allow for one of twice the longest cost instead.
_OUT_OF_REACH, _UNSEEN = 10, 2
_HEADINGS = {"solved": "solved", "par2": "PAR2", "par10": "PAR10"}
FRAGILE = "*Barring rare long runs: just one more would leave the lead in doubt."


@dataclass(frozen=True, repr=False, eq=False)
class Scoreboard(Result):
    """Solvers ranked on the same instances at the same cutoff. It is the result of `scoreboard`.

    Attributes:
        table: Each `solver`, the best first, with the share of runs `solved`, `par2` and `par10`. Each of
            those has a `_low` and a `_high` bound. Every instance has the same weight.
        neighbours: Each `solver` but the last, the `next` in the ranking, the `pvalue` of their difference
            after Holm's correction for all pairs, and whether they are `distinct`. `distinct_here` says so
            for these very instances, which takes fewer of them if runs are repeated. A lead that is shown in
            either way is `fragile` if one more time-out, or one far longer run, would leave it in doubt.
        rivals: The solvers that cannot be told apart from the first. It is shown to win if there are none.
        rivals_here: The same, on these very instances.
        fragile: Whether the first solver wins, here at least, but by a lead that is fragile.
        by: The column by which the solvers are ranked and told apart.
        over: What the intervals and `distinct` speak for: new "instances" like these, or new "runs" on these.
        unit: What a cost counts.
        cutoff: The cutoff at which runs are scored; the greatest, if each instance has its own.
        n_instances: The number of instances that every solver ran.
        notes: A sentence on each thing that was left out, assumed or counted as unsolved.
        level: The confidence level.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> runs = pd.DataFrame({"solver": list("aabb"), "instance": list("xyxy"), "cost": [1, 60, 9, 5]})
        >>> board = rk.scoreboard(runs.assign(cutoff=60))
        >>> board.table[["solver", "solved", "par2", "par10"]].values.tolist()
        [['b', 1.0, 7.0, 7.0], ['a', 0.5, 60.5, 300.5]]
        >>> board.virtual_best.to_dict()
        {'solved': 1.0, 'par2': 3.0, 'par10': 3.0}
    """

    table: pd.DataFrame
    neighbours: pd.DataFrame
    rivals: tuple[str, ...]
    rivals_here: tuple[str, ...]
    fragile: bool
    by: str
    over: str
    unit: str
    cutoff: float
    n_instances: int
    notes: tuple[str, ...]
    level: float
    _scores: Scores
    _seed: int

    @property
    def virtual_best(self) -> pd.Series:
        """`solved`, `par2` and `par10` of the best solver for each instance, without the luck of its seeds.

        Half of the runs choose the solver and the other half score it, so the figure errs on the modest side.
        It is never behind the best single solver, which stands in where such choices do worse. With one run
        of each instance, luck cannot be told from skill, and this is `naive_virtual_best`.
        """
        return self._weighted(self._best_weights)

    @property
    def naive_virtual_best(self) -> pd.Series:
        """The same for the best of one run of each solver, which improves even with copies of one solver."""
        return self._weighted(dict.fromkeys(MEASURES, luckiest_weights(self._scores)))

    @cached_property
    def _best_weights(self) -> dict[str, np.ndarray]:
        return corrected_weights(self._scores, self._seed)

    def _weighted(self, weights: dict[str, np.ndarray]) -> pd.Series:
        return pd.Series(
            {name: np.average(self._scores.values(name), weights=w) for name, w in weights.items()}
        )

    @property
    def sentence(self) -> str:
        """Who leads, and whether that lead is more than chance."""
        best = self.table.iloc[0]
        name, score = tidy(best["solver"]), f"{percent(best['solved'])} solved"
        if self.by != "solved":
            score += f", {_HEADINGS[self.by]} {show_cost(best[self.by], self.unit)}"
        if self.neighbours.empty:
            return f"{name} has {score}."
        if not self.table["solved"].any():
            return "No solver solved anything, so there is no ranking."
        proviso = ", barring rare long runs" if self.fragile else ""
        if not self.rivals:
            return f"{name} wins ({score}){proviso or ', by more than chance'}."
        if self.rivals_here:
            return f"{name} leads ({score}), but cannot be told apart from {tidy(listed(self.rivals_here))}."
        return (
            f"{name} wins on these {self.n_instances:,} instances ({score}){proviso}, but they do not show "
            f"that it would beat {tidy(listed(self.rivals))} on others."
        )

    def _cells(self) -> list[list[str]]:
        """The printed table, with its heading."""
        show: dict[str, Callable[[float], str]] = {
            "solved": percent,
            "par2": show_number,
            "par10": show_number,
        }
        verdicts = [
            ("yes" if pair.distinct else "on these instances" if pair.distinct_here else "not shown")
            + ("*" if pair.fragile else "")
            for pair in self.neighbours.itertuples()
        ]
        rows = [["solver", *_HEADINGS.values(), "beats the next"]]
        for row, verdict in zip(self.table.to_dict("records"), [*verdicts, ""], strict=True):
            figures = ([show[name](row[name + end]) for end in ("", "_low", "_high")] for name in MEASURES)
            cells = [f"{value} ({low} to {high})" for value, low, high in figures]
            rows.append([tidy(row["solver"]), *cells, verdict])
        if len(self.table) > 1:
            rows.append(["virtual best", *(show[name](self.virtual_best[name]) for name in MEASURES), ""])
        return rows

    def _rows(self) -> Rows:
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return [(row[0], "  ".join(map(str.ljust, row[1:], widths[1:])).rstrip()) for row in rows]

    @property
    def _footnote(self) -> str:
        scope = "new instances like these" if self.over == "instances" else "new runs"
        limit = f"cutoff {show_number(self.cutoff)}" if self.cutoff < math.inf else "no cutoff"
        setting = f"{count(self.n_instances, 'instance')}, costs in {self.unit}, {limit}"
        star = [FRAGILE] if self.neighbours["fragile"].any() else []
        return " ".join([f"{setting}; {percent(self.level)} intervals for {scope}.", *star, *self.notes])

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self._footnote}"

    def _repr_html_(self) -> str:
        heading, *rows = ([*map(escape, row)] for row in self._cells())
        table = html_table(rows, heading)
        return without_math(table + html_paragraph(self.sentence) + html_paragraph(self._footnote))


def scoreboard(
    runs: pd.DataFrame,
    *,
    by: str = "par2",
    cutoff: float | None = None,
    over: str | None = None,
    crashed: str = "censor",
    level: float = 0.95,
    seed: int = 0,
) -> Scoreboard:
    """Rank solvers by the share solved and by PAR2 and PAR10, and tell which neighbours really differ.

    PARk is the mean cost, with an unsolved run charged k times the cutoff. Only instances that every solver
    ran are counted, and all runs on an instance are scored at the lowest of their cutoffs. A warning says so.

    Args:
        runs: A run table of any solvers, on one instance or on a test set, with one run of each or many.
        by: The ranking: "par2", "par10" or "solved".
        cutoff: A lower cutoff at which to score the runs, or the one that the table does not record.
        over: "instances" for intervals and tests that hold for new instances like these, which is the default
            on a test set; "runs" for new runs on these very instances.
        crashed: Crashed runs count as unsolved ("censor"); or else "drop" or "refuse" them.
        level: The confidence of each interval, and that no two equal solvers are told apart.
        seed: For the splits of the runs that correct the virtual best.

    Returns:
        The table, the neighbours that differ, and the virtual best solver.

    Examples:
        >>> import rtdkit as rk
        >>> runs = rk.measure(["gsat", "walksat"], rk.random_ksat(50, 218, count=20), runs=20, cutoff=2000)
        >>> board = rk.scoreboard(runs)
        >>> board.neighbours[["solver", "next", "distinct"]].values.tolist()
        [['walksat:noise=0.5', 'gsat', True]]
    """
    alpha, seed = risk(level), whole("seed", seed)
    if by not in MEASURES:
        raise unknown("ranking", by, MEASURES)
    if over not in (None, "instances", "runs"):
        raise unknown("scope of the intervals", over, ("instances", "runs"))
    scored = scores(runs, None if cutoff is None else positive("cutoff", cutoff), crashed)
    test_set, repeated = len(scored.instances) > 1, scored.sizes.min() > 1
    over = over or ("instances" if test_set else "runs")
    if over == "runs" and test_set and not repeated:
        raise InputError(
            "one run of an instance does not show how its runs vary; repeat them, or pass ",
            Option("over", "instances"),
        )
    worst, notes = _worst_values(scored)
    if len(scored.solvers) > 1 and not repeated:
        notes.append("Where an instance has only one run, the virtual best includes the luck of its seed.")
    table = pd.DataFrame({"solver": scored.solvers})
    for name in MEASURES:
        table[[name, f"{name}_low", f"{name}_high"]] = estimates(scored, name, worst[name], over, alpha / 2)
    order = np.lexsort([table["par2"], -table[by] if by == "solved" else table[by]])
    table = table.iloc[order].reset_index(drop=True)

    def tests(unseen: float) -> tuple[np.ndarray, np.ndarray]:
        general, here = (pvalues(scored, by, scope, unseen)[np.ix_(order, order)] for scope in (over, "runs"))
        return general, np.minimum(general, here)

    general, here = tests(0)
    distinct, distinct_here = general < alpha, here < alpha
    fragile = distinct_here & (tests(_unseen_run(scored, by))[1] >= alpha)
    names = table["solver"].to_numpy(object)
    neighbours = {"solver": names[:-1], "next": names[1:], "pvalue": general.diagonal(1)}
    neighbours |= {"distinct": distinct.diagonal(1), "distinct_here": distinct_here.diagonal(1)}
    neighbours["fragile"] = fragile.diagonal(1)
    return Scoreboard(
        table=table,
        neighbours=pd.DataFrame(neighbours),
        rivals=tuple(names[~distinct[0]][1:]),
        rivals_here=tuple(names[~distinct_here[0]][1:]),
        fragile=bool(distinct_here[0, 1:].all() and fragile[0].any()),
        by=by,
        over=over,
        unit=scored.unit,
        cutoff=float(scored.cutoffs.max()),
        n_instances=len(scored.instances),
        notes=(*scored.notes, *notes),
        level=level,
        _scores=scored,
        _seed=seed,
    )


def _worst_values(scored: Scores) -> tuple[dict[str, float], list[str]]:
    """The most that an unseen run may count for in each measure, and a note if that is an assumption."""
    longest = scored.cost.max()
    if scored.cutoffs.max() > _OUT_OF_REACH * longest:
        note = "No run came near a cutoff, so the intervals do not allow for rare, far longer runs."
        return {"solved": 1, **dict.fromkeys(PENALTIES, _UNSEEN * longest)}, [note]
    limits = np.append(scored.cutoffs, scored.cost)  # an instance may have no cutoff
    limit = limits[limits < math.inf].max()
    return {"solved": 1, **{name: penalty * limit for name, penalty in PENALTIES.items()}}, []


def _unseen_run(scored: Scores, measure: str) -> float:
    """What a rare long run would count for. The test of shares solved holds without allowing for one."""
    if measure == "solved":
        return 0
    cutoff = scored.cutoffs.max()
    return PENALTIES[measure] * cutoff if cutoff < math.inf else _UNSEEN * scored.values(measure).max()
