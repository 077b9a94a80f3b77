"""The table that the field publishes: the share solved, PAR2 and PAR10 of each solver."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rtdkit.errors import InputError, Option, unknown, whole
from rtdkit.stats.intervals import beta_quantile, holm
from rtdkit.stats.ratios import cost_ratios
from rtdkit.stats.results import Interval, Ranking, positive, risk
from rtdkit.stats.scores import (
    MEASURES,
    PENALTIES,
    Scores,
    corrected_weights,
    cutoffs_in_words,
    luckiest_weights,
    score_table,
)
from rtdkit.wording import first_few, percent, ratio_bounds, show_cost, show_number, show_ratio, tidy

# A cutoff this far beyond every run of every solver was only a safeguard. An unseen run at its penalty would
# make the intervals as wide as one likes, so they allow for one of twice the longest cost instead.
_OUT_OF_REACH, _UNSEEN = 10, 2
_BEST_BY = {"solved": "solves the most runs", "par2": "has the lowest PAR2", "par10": "has the lowest PAR10"}


@dataclass(frozen=True, repr=False, eq=False)
class Scoreboard(Ranking):
    """Solvers ranked on the same instances, and compared on each. It is the result of `scoreboard`.

    `ratios` tells which solver is cheaper on a typical instance, and `sentence` goes by it. `neighbours` and
    `rivals` tell which is cheaper in total. The few hardest instances decide that, so it takes many more.

    Attributes:
        table: Each `solver`, the best first, with the share of runs `solved`, `par2` and `par10`. Each of
            those has a `_low` and a `_high` bound. Every instance has the same weight.
        ratios: Each other `solver`, with its typical cost over the leader's as `ratio`: the geometric mean,
            over instances, of the ratio of their PAR2. The bounds `ratio_low` and `ratio_high` hold for all
            solvers together. `dearer_on` and `cheaper_on` count the instances.
        neighbours: Each `solver` but the last, the `next` in the ranking, the `pvalue` of the difference of
            their means after Holm's correction for all pairs, and whether they are `distinct`.
            `distinct_here` says so for these very instances. A difference is `fragile` if one more time-out,
            or one far longer run, would leave it in doubt.
        rivals: The solvers whose mean cannot be told apart from the leader's.
        rivals_here: The same, on these very instances.
        fragile: Whether the leader's mean is the best, here at least, but by a difference that is fragile.
        by: The column by which the solvers are ranked and told apart.
        over: What the intervals and `distinct` speak for: new "instances" like these, or new "runs" on these.
        unit: What a cost counts.
        cutoff: The cutoff at which runs are scored; the greatest, if each instance has its own.
        n_instances: The number of instances that every solver ran.
        notes: A sentence on each thing that was left out, assumed or counted as unsolved.
        level: The confidence level.
        scores: The scored runs, from which the plots draw.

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
    ratios: pd.DataFrame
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
    scores: Scores
    _far_behind: tuple[str, ...]  # the solvers whose mean on these instances is worse beyond all doubt
    _seed: int

    @property
    def virtual_best(self) -> pd.Series:
        """`solved`, `par2` and `par10` of the best solver for each instance, without the luck of its seeds.

        Half of the runs choose the solver and the other half score it, so the figure errs on the modest side.
        It is never behind the best single solver, which stands in where such choices do worse. With one run
        of each instance, luck cannot be told from skill, and this is `naive_virtual_best`.
        """
        return self._weighted(self.virtual_best_weights)

    @property
    def naive_virtual_best(self) -> pd.Series:
        """The same for the best of one run of each solver, which improves even with copies of one solver."""
        return self._weighted(dict.fromkeys(MEASURES, luckiest_weights(self.scores)))

    @cached_property
    def virtual_best_weights(self) -> dict[str, np.ndarray]:
        """For each of the three figures, the weight of each run of `scores` in `virtual_best`."""
        return corrected_weights(self.scores, self._seed)

    def _weighted(self, weights: dict[str, np.ndarray]) -> pd.Series:
        return pd.Series(
            {name: np.average(self.scores.values(name), weights=w) for name, w in weights.items()}
        )

    @property
    def sentence(self) -> str:
        """Who wins, and by how much; or why nobody does."""
        best, ratios = self.table.iloc[0], self.ratios.sort_values("ratio")
        name = tidy(best["solver"])
        if ratios.empty:
            par2 = show_cost(best["par2"], self.unit)
            return (
                f"{name or 'The solver'} solves {percent(best['solved'])} of its runs, with a PAR2 of {par2}."
            )
        if not self.table["solved"].any():
            return "No solver solved anything, so there is no ranking."
        if not self.table["solved"][1:].any():
            return f"Only {name} solved anything: {percent(best['solved'])} of its runs."
        dearer, close = ratios[ratios["ratio_low"] > 1], ratios[ratios["ratio_low"] <= 1]
        if close.empty:
            closest = "its closest rival " if len(dearer) > 1 else ""
            return f"{name} wins: {closest}{self._cost_of(dearer.iloc[0])}."
        leads, rival = f"{name} {_BEST_BY[self.by]}", close.iloc[0]
        if len(cheaper := ratios[ratios["ratio_high"] < 1]):
            rival = cheaper.iloc[0]
            return (
                f"Nobody wins. {leads}{self._why(rival)}. But on a typical instance, {self._cost_of(rival)}."
            )
        if self.n_instances == 1:
            leads += ", but by that mean"
        elif set(close["solver"]) <= set(self._far_behind):
            leads += f" on these {self.n_instances:,} instances, by more than chance{self._why(rival)}."
            leads += " But on a typical new instance"
        else:
            leads += ", but on a typical instance"
        sentence = f"{leads} it cannot be told from {tidy(first_few(close['solver']))}"
        if len(close) == 1:
            sentence += f": {self._cost_of(rival)}"
        if len(dearer) > 1:
            best_of_the_rest = self._cost_of(dearer.iloc[0], comma=",")
            return f"{sentence}. The other {len(dearer):,} cost more; the best of them, {best_of_the_rest}."
        return f"{sentence}. {self._cost_of(dearer.iloc[0])}." if len(dearer) else f"{sentence}."

    def _why(self, rival: Any) -> str:
        """A clause on why the leader has the better mean, if the shares solved or the ratio leave a doubt."""
        name, solved = tidy(rival["solver"]), self.table.set_index("solver")["solved"]
        if (share := solved[rival["solver"]]) < solved.iloc[0]:
            return f", as it solves {percent(solved.iloc[0])} of its runs, and {name} {percent(share)}"
        return f", as {name} is far slower in its worst cases" if rival["ratio"] < 1 else ""

    def _cost_of(self, rival: Any, comma: str = "") -> str:
        """A row of `ratios` in words."""
        words = f"{tidy(rival['solver'])}{comma} costs {show_ratio(rival['ratio'])}× as much"
        if show_ratio(rival["ratio_low"]) != show_ratio(rival["ratio_high"]):
            words += f" ({ratio_bounds(rival['ratio_low'], rival['ratio_high'])})"
        if self.n_instances == 1:
            return words
        more, less = rival["dearer_on"], rival["cheaper_on"]
        way, agree, disagree = ("more", more, less) if rival["ratio"] >= 1 else ("less", less, more)
        counted = f"and {way} on {agree:,}" if agree >= disagree else f"though {way} on only {agree:,}"
        return f"{words}, {counted} of {self.n_instances:,} instances"

    def _cells(self) -> list[list[str]]:

        def figures(row: Any) -> list[str]:
            return [percent(row["solved"]), show_number(row["par2"]), show_number(row["par10"])]

        ratios = self.ratios[["ratio", "ratio_low", "ratio_high"]].to_numpy()
        ratios = ["1×", *(f"{show_ratio(ratio)}× ({ratio_bounds(*bounds)})" for ratio, *bounds in ratios)]
        rows = [["solver", "solved", "PAR2", "PAR10", "cost ratio"]]
        for row, ratio in zip(self.table.to_dict("records"), ratios, strict=True):
            rows.append([tidy(row["solver"]), *figures(row), ratio])
        return rows + ([["virtual best", *figures(self.virtual_best), ""]] if len(self.ratios) else [])

    @property
    def caption(self) -> str:
        """What PAR2 and the cost ratio mean for these runs."""
        words = f"PAR2 is the mean cost in {self.unit}"
        if self.scores.cutoffs.min() < math.inf:
            cutoffs = cutoffs_in_words(self.scores.cutoffs, self.unit)
            words += f", with each unsolved run counted as twice the cutoff. The cutoff is {cutoffs}"
        if self.ratios.empty:
            return f"{words}."
        ratio = f"a solver's PAR2 divided by that of {tidy(self.table['solver'][0])}"
        if self.n_instances > 1:
            ratio += f" on the same instance, as a geometric mean over all {self.n_instances:,}"
        return f"{words}. The cost ratio is {ratio}, with a {percent(self.level)} confidence interval."

    @property
    def _footnote(self) -> str:
        return " ".join([self.caption, *self.notes])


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
    """Rank solvers by the share solved and by PAR2 and PAR10, and compare each with the leader.

    PARk is the mean cost, with an unsolved run charged k times the cutoff. Only instances that every solver
    ran are counted. Each instance keeps its own cutoff, and if its solvers' cutoffs differ, all are scored at
    the lowest. A warning says so.

    Args:
        runs: A run table of any solvers, on one instance or on a test set, with one run of each or many.
        by: The ranking: "par2", "par10" or "solved".
        cutoff: A lower cutoff at which to score the runs, or the one that the table does not record.
        over: What the intervals and tests of the means hold for: new "instances" like these, which is the
            default on a test set, or new "runs" on these very instances.
        crashed: Crashed runs count as unsolved ("censor"); or else "drop" or "refuse" them.
        level: The confidence of each interval, and that no two equal solvers are told apart.
        seed: For the splits of the runs that correct the virtual best, and that even out numbers of runs.

    Returns:
        The table, each solver's cost over the leader's, and the virtual best solver.

    Examples:
        >>> import rtdkit as rk
        >>> runs = rk.measure(["gsat", "walksat"], rk.random_ksat(50, 218, count=20), runs=20, cutoff=2000)
        >>> board = rk.scoreboard(runs)
        >>> board.ratios[["solver", "dearer_on", "cheaper_on"]].values.tolist()
        [['gsat', 20, 0]]
    """
    alpha, seed = risk(level), whole("seed", seed)
    if by not in MEASURES:
        raise unknown("ranking", by, MEASURES)
    if over not in (None, "instances", "runs"):
        raise unknown("scope of the intervals", over, ("instances", "runs"))
    scored, notes = score_table(runs, None if cutoff is None else positive("cutoff", cutoff), crashed)
    test_set, repeated = len(scored.instances) > 1, scored.sizes.min() > 1
    over = over or ("instances" if test_set else "runs")
    if over == "runs" and test_set and not repeated:
        raise InputError(
            "one run of an instance does not show how its runs vary; repeat them, or pass ",
            Option("over", "instances"),
        )
    worst, assumed = _worst_values(scored)
    notes += assumed
    if len(scored.solvers) > 1 and not repeated:
        notes.append("Where an instance has only one run, the virtual best includes the luck of its seed.")
    table = pd.DataFrame({"solver": scored.solvers})
    for name in MEASURES:
        columns = [name, f"{name}_low", f"{name}_high"]
        table[columns] = _means_with_bounds(scored, name, worst[name], over, alpha / 2)
    table["par10_low"] = table[["par2_low", "par10_low"]].max(axis=1)  # as PAR10 is never below PAR2
    order = np.lexsort([table["par2"], -table[by] if by == "solved" else table[by]])
    table = table.iloc[order].reset_index(drop=True)

    def tests(unseen: float) -> tuple[np.ndarray, np.ndarray]:
        general, here = (
            _pvalues(scored, by, scope, unseen)[np.ix_(order, order)] for scope in (over, "runs")
        )
        return general, np.minimum(general, here)

    general, here = tests(0)
    distinct, distinct_here = general < alpha, here < alpha
    # What one more unsolved run would count for. The test of the shares solved holds without allowing for it.
    limit = scored.cutoffs.max()
    unseen = 0 if by == "solved" else PENALTIES[by] * limit if limit < math.inf else worst[by]
    fragile = distinct_here & (tests(unseen)[1] >= alpha)
    names = table["solver"].to_numpy(object)
    neighbours = {"solver": names[:-1], "next": names[1:], "pvalue": general.diagonal(1)}
    neighbours |= {"distinct": distinct.diagonal(1), "distinct_here": distinct_here.diagonal(1)}
    neighbours["fragile"] = fragile.diagonal(1)
    return Scoreboard(
        table=table,
        ratios=cost_ratios(scored, order, alpha, seed),
        neighbours=pd.DataFrame(neighbours),
        rivals=tuple(names[~distinct[0]][1:]),
        rivals_here=tuple(names[~distinct_here[0]][1:]),
        fragile=bool(distinct_here[0, 1:].all() and fragile[0].any()),
        by=by,
        over=over,
        unit=scored.unit,
        cutoff=float(scored.cutoffs.max()),
        n_instances=len(scored.instances),
        notes=tuple(notes),
        level=level,
        scores=scored,
        # The sentence goes by the ratios, and a second test at the same level would double its false claims.
        _far_behind=tuple(names[here[0] < alpha / 10]),
        _seed=seed,
    )


def _worst_values(scored: Scores) -> tuple[dict[str, float], list[str]]:
    """The most that an unseen run may count for in each measure, and a note if that is an assumption."""
    longest = scored.cost.max()
    if scored.cutoffs.max() > _OUT_OF_REACH * longest:
        note = (
            "No run came near a cutoff, so the intervals of the means do not allow for rare, far longer runs."
        )
        return {"solved": 1, **dict.fromkeys(PENALTIES, _UNSEEN * longest)}, [note]
    limits = np.append(scored.cutoffs, scored.cost)  # an instance may have no cutoff
    limit = limits[limits < math.inf].max()
    return {"solved": 1, **{name: penalty * limit for name, penalty in PENALTIES.items()}}, []


def _moments(scored: Scores, measure: str) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the runs and the sum of their squares about it, by instance and solver."""
    values = scored.values(measure)
    means = scored.means(values)
    return means, scored.effective_sizes * scored.means((values - scored.each_run(means)) ** 2)


def _means_with_bounds(scored: Scores, measure: str, worst: float, over: str, tail: float) -> np.ndarray:
    """Each solver's mean over the instances, with its low and its high bound."""
    (means, squares), rows = _moments(scored, measure), []
    for mean, square, size in zip(means.T, squares.T, scored.effective_sizes.T, strict=True):
        if over == "instances":
            n, variance = len(mean), mean.var()
        else:  # as many runs of equal weight, and of such a variance, as would be as precise
            n = len(mean) ** 2 / (1 / size).sum()
            unbiased = size / np.maximum(size - 1, 1) * (n - 1) / n
            variance = n * (unbiased * square / size**2).sum() / len(mean) ** 2
        rows.append((mean.mean(), *_bounds(mean.mean(), variance, n, worst, tail)))
    return np.array(rows)


def _bounds(mean: float, variance: float, n: float, worst: float, tail: float) -> Interval:
    """Bounds on the mean of n values from 0 to `worst`, which allow for an extreme one that was not seen.

    Each is a quantile of the Bayesian bootstrap with one more value at that extreme (Gaffke, 2005), taken
    from the beta distribution with the same two moments. For values of 0 and 1, it is Clopper-Pearson.
    """
    bounds = []
    for extreme, p in (0, tail), (worst, 1 - tail):
        centre = (n * mean + extreme) / (n + 1)
        spread = n * (variance + (extreme - mean) ** 2 / (n + 1)) / (n + 1) / (n + 2)
        if not spread:
            bounds.append(mean)
            continue
        weight = centre * (worst - centre) / spread - 1
        bounds.append(worst * float(beta_quantile(weight * centre / worst, weight * (1 - centre / worst), p)))
    return min(bounds[0], mean), max(bounds[1], mean)


def _pvalues(scored: Scores, measure: str, over: str, unseen: float = 0) -> np.ndarray:
    """The p-values by solver and solver. The data choose which pairs matter, so all are corrected for.

    The better of each pair is charged `unseen` more on one run or, over instances, on one instance.
    """
    (means, squares), sizes = _moments(scored, measure), scored.effective_sizes
    if over == "instances":  # an instance's mean counts as one run
        squares, sizes = np.zeros_like(squares), np.ones_like(sizes)
    pairs = list(combinations(range(len(scored.solvers)), 2))
    adjusted = holm([_pvalue(means[:, pair], squares[:, pair], sizes[:, pair], unseen) for pair in pairs])
    matrix = np.ones((len(scored.solvers),) * 2)
    for (a, b), pvalue in zip(pairs, adjusted, strict=True):
        matrix[a, b] = matrix[b, a] = pvalue
    return matrix


def _pvalue(means: np.ndarray, squares: np.ndarray, sizes: np.ndarray, unseen: float) -> float:
    """The test that swaps two solvers' runs within each instance, by its normal approximation.

    The arguments have a row for each instance, and two columns. With one run of each, it flips signs.
    """
    gaps, total, inverse = means[:, 0] - means[:, 1], sizes.sum(axis=1), (1 / sizes).sum(axis=1)
    swapped = (squares.sum(axis=1) * inverse + gaps**2) / (total - 1)
    if not swapped.any():
        return 1.0
    # Where the solver with fewer runs varies more, swapping understates the variance, and Welch's does not.
    welch = squares / sizes / np.maximum(sizes - 1, 1)
    setback = unseen / sizes[:, int(gaps.sum() > 0)].min()
    z = (abs(gaps.sum()) - setback) / math.sqrt(max(swapped.sum(), welch.sum()) + setback**2)
    # No outcome is rarer than one of all the ways to swap, or its mirror image.
    log_ways = -(np.log(total + 1) + special.betaln(*(sizes.T + 1)))[swapped > 0].sum()
    return min(1.0, 2 * max(float(special.ndtr(-z)), math.exp(-log_ways)))
