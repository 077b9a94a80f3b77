"""How the cost grows with the size of the instances: a polynomial law against an exponential one.

Both laws are straight lines for the log cost, against log n and against n. Each is fitted to the instances'
medians by Powell's (1984) censored median regression. All intervals come from one Bayesian bootstrap (Rubin,
1981), which fits again with a random weight for each instance, and so needs no size to repeat.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from rtdkit.errors import InputError, unknown, warn, whole
from rtdkit.stats.ratios import in_place_of_zero
from rtdkit.stats.results import Interval, Numbers, Result, Rows, float_if_scalar, numbers, risk
from rtdkit.stats.rtd import RTD
from rtdkit.stats.testset import hardness
from rtdkit.wording import count, percent, show_number, show_range, show_ratio

# The scale of sizes on which each law is a straight line.
LAWS: dict[str, Callable[[Any], np.ndarray]] = {"polynomial": np.log, "exponential": np.asarray}
_RESAMPLES = 1000
_FEWEST_SIZES = 3  # either law passes through any two
_FEWEST_INSTANCES = 6
_FEWEST_IN_A_HALF = 4  # with three instances, the extrapolation check raises a false alarm one time in five
_ROUNDING = 1e-5  # log costs that differ by less are equal

Size: TypeAlias = str | Mapping[Any, float] | pd.Series | Callable[[str], Any]


@dataclass(frozen=True, repr=False, eq=False)
class Scaling(Result):
    """How the median instance's cost grows with the size n. It is the result of `scaling`.

    Attributes:
        unit: What a cost counts.
        table: Each `instance` with its `size`, its `median` and its `cutoff`. A median beyond the cutoff is
            infinite.
        verdict: "polynomial" or "exponential" if that law fits significantly better, or else "undecided".
        better: The law that fits better, significantly or not.
        exponent: The b of the polynomial law a·nᵇ.
        exponent_interval: Its confidence interval.
        base: The b of the exponential law a·bⁿ.
        base_interval: Its confidence interval.
        extrapolates: False if the better law, fitted to the smaller half of the sizes, significantly misses
            the larger half. The `sentence` says by how much, or that the instances are too few to check.
        level: The confidence level.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> runs = pd.DataFrame({"instance": range(1, 21), "cost": [5 * 2**n for n in range(1, 21)]})
        >>> growth = rk.scaling(runs, int)
        >>> growth.verdict, round(growth.base, 3), growth.extrapolates
        ('exponential', 2.0, True)
    """

    unit: str
    table: pd.DataFrame
    verdict: str
    better: str
    exponent: float
    exponent_interval: Interval
    base: float
    base_interval: Interval
    extrapolates: bool
    level: float
    _check: str  # the outcome of the extrapolation check, in words
    _lines: dict[str, np.ndarray]  # by law, as `_median_regression` returns them

    def predict(self, n: ArrayLike) -> Numbers:
        """The cost of the median instance of a size, by the better law.

        It warns if that law failed the extrapolation check, or if the verdict is undecided and the size lies
        outside those measured.

        Args:
            n: The size, or an array of sizes.

        Returns:
            The cost, in the shape of `n`.
        """
        laws, sizes = self.laws(n), self.table["size"]
        if not self.extrapolates:
            warn(self._check)
        elif self.verdict == "undecided" and not laws["size"].between(sizes.min(), sizes.max()).all():
            warn(f"the verdict is undecided, and this is the {self.better} law's cost; laws(n) gives both")
        return float_if_scalar(laws["cost"][laws["law"] == self.better].to_numpy().reshape(np.shape(n)))

    def laws(self, n: ArrayLike) -> pd.DataFrame:
        """What both laws predict, with intervals that hold only if the law is true.

        Args:
            n: The size, or several sizes.

        Returns:
            For each `law` and `size`, the median instance's `cost`, and its bounds `low` and `high`.
        """
        sizes, parts = numbers("n", n).ravel(), []
        if not ((sizes > 0) & (sizes < math.inf)).all():
            raise InputError("n must be a size, which is finite and above 0")
        for law, lines in self._lines.items():
            logs = _estimate(_heights(lines, LAWS[law](sizes)), risk(self.level) / 2, len(self.table))
            cost, low, high = _exp(logs)
            parts.append(pd.DataFrame({"law": law, "size": sizes, "cost": cost, "low": low, "high": high}))
        return pd.concat(parts, ignore_index=True)

    @property
    def formulas(self) -> dict[str, str]:
        """Each fitted law as text, such as "0.5 × n^2.1" for "polynomial"."""
        growth = {"polynomial": f"n^{self.exponent:.3g}", "exponential": f"{_show_base(self.base)}^n"}
        return {law: f"{show_number(_exp(self._lines[law][0, 0]))} × {growth[law]}" for law in LAWS}

    @property
    def sentence(self) -> str:
        """The verdict, and the outcome of the extrapolation check."""
        verdict = f"The {self.better} law fits better: {self.formulas[self.better]} {self.unit}."
        if self.verdict == "undecided":
            verdict = "Neither law is shown to fit better; a wider range of sizes would help most."
        return f"{verdict} {self._check}"

    def _rows(self) -> Rows:
        sizes, censored = self.table["size"], int(np.isinf(self.table["median"]).sum())
        span = f"{show_number(sizes.min())} to {show_number(sizes.max())}"
        bases = f"{percent(self.level)} interval {' to '.join(map(_show_base, self.base_interval))}"
        exponents = show_range(self.exponent_interval, self.level)
        return [
            ("instances", f"{len(sizes):,}, of sizes {span}"),
            *([("medians beyond the cutoff", f"{censored:,}")] if censored else []),
            ("polynomial law", f"{self.formulas['polynomial']} {self.unit} (exponent: {exponents})"),
            ("exponential law", f"{self.formulas['exponential']} {self.unit} (base: {bases})"),
            ("verdict", self.verdict),
        ]


def scaling(
    runs: pd.DataFrame,
    size: Size,
    *,
    solver: str | None = None,
    crashed: str = "refuse",
    level: float = 0.95,
    seed: int = 0,
) -> Scaling:
    """Fit a·nᵇ and a·bⁿ to the median cost of instances of size n, and test which law fits better.

    Each instance counts once, by the median of its runs. The verdict compares two laws on the sizes measured:
    it proves nothing about the limit, and the better law may still be wrong. So that law is also fitted to
    the smaller half of the sizes, and checked against the larger half.

    Args:
        runs: A run table with at least six instances, of at least three sizes. Sizes may repeat.
        size: Each instance's size: the name of a column, a dict by instance, or a function of its name.
        solver: The solver to analyse, or its name, if the table holds several.
        crashed: As for `RTD.from_runs`.
        level: The confidence of the intervals, and one less the chance of naming the wrong law.
        seed: For the bootstrap.

    Returns:
        Both laws with their intervals, the verdict, and the extrapolation check.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> n = pd.Series(range(10, 200, 10))
        >>> growth = rk.scaling(pd.DataFrame({"instance": n, "n": n, "cost": 3 * n**2}), "n")
        >>> growth.verdict, round(growth.exponent, 2), round(growth.predict(300))
        ('polynomial', 2.0, 270000)
    """
    alpha, rng = risk(level), np.random.default_rng(whole("seed", seed))
    if isinstance(runs, pd.DataFrame) and ("instance" not in runs or runs["instance"].nunique() < 2):
        raise InputError("scaling needs instances of several sizes, each named in the column 'instance'")
    test_set = hardness(runs, solver=solver, crashed=crashed)
    table = _instances(test_set.rtds, _size_function(runs, size))
    n, cost, cutoff = points = _points(table)
    known = n[np.isfinite(table["median"])]
    if len(set(known)) < _FEWEST_SIZES or len(known) < _FEWEST_INSTANCES:
        raise InputError(
            f"scaling needs at least {_FEWEST_SIZES} sizes and {_FEWEST_INSTANCES} instances with a median "
            f"cost below the cutoff, but has {count(len(set(known)), 'size')} and "
            f"{count(len(known), 'instance')}; measure more sizes, or raise the cutoff"
        )

    # The first row of weights gives the estimate itself, here and in all that is computed from them.
    weights = np.vstack([np.ones(len(n)), rng.dirichlet(np.ones(len(n)), _RESAMPLES) * len(n)])
    lines, loss = {}, {}
    for law, scale in LAWS.items():
        lines[law] = _median_regression(scale(n), cost, cutoff, weights)
        fitted = np.minimum(_heights(lines[law], scale(n)), cutoff)
        loss[law] = np.mean(weights * np.abs(cost - fitted), axis=1)
    better, worse = sorted(LAWS, key=lambda law: loss[law][0])
    _, least_lead, _ = _estimate(loss[worse] - loss[better], alpha, len(n))

    extrapolates, check = _check_extrapolation(better, lines[better], points, weights, level)
    exponent = _estimate(lines["polynomial"][:, 1], alpha / 2, len(n)).tolist()
    base = _exp(_estimate(lines["exponential"][:, 1], alpha / 2, len(n))).tolist()
    return Scaling(
        unit=test_set.unit,
        table=table,
        verdict=better if least_lead > _ROUNDING else "undecided",
        better=better,
        exponent=exponent[0],
        exponent_interval=(exponent[1], exponent[2]),
        base=base[0],
        base_interval=(base[1], base[2]),
        extrapolates=extrapolates,
        level=level,
        _check=check,
        _lines=lines,
    )


def _check_extrapolation(
    law: str, lines: np.ndarray, points: np.ndarray, weights: np.ndarray, level: float
) -> tuple[bool, str]:
    """Fit the law to the smaller half of the sizes, and say whether it predicts the larger half."""
    n, cost, cutoff = points
    x = LAWS[law](n)
    # Sizes at which the law lies beyond the cutoff can neither support nor check an extrapolation.
    visible = _heights(lines, x)[0] < cutoff - _ROUNDING
    if len(sizes := np.unique(n[visible])) < 2:  # then the slope, and all its bounds, could be anything
        raise InputError("fewer than two sizes typically cost less than the cutoff; raise it, or add sizes")
    small, large = n <= np.median(sizes), visible & (n > np.median(sizes))
    if len(sizes) < _FEWEST_SIZES or min(small.sum(), large.sum()) < _FEWEST_IN_A_HALF:
        return True, "The sizes or instances are too few to check that small sizes predict large ones."
    from_small = _median_regression(x[small], cost[small], cutoff[small], weights[:, small])
    errors = cost[large] - np.minimum(_heights(from_small, x[large]), cutoff[large])
    medians = np.quantile(errors, 0.5, axis=1, weights=weights[:, large], method="inverted_cdf")
    ratio, low, high = _exp(_estimate(medians, risk(level) / 2, len(n))).tolist()
    passes = low <= 1 + _ROUNDING and high >= 1 - _ROUNDING
    outcome = "is not shown to miss them" if passes else "misses them. Do not rely on its predictions"
    return passes, (
        f"As a check, the {law} law was fitted to the sizes up to {show_number(n[small].max())} alone. "
        f"The larger instances cost {show_ratio(ratio)} times what that predicts "
        f"({percent(level)} interval {show_ratio(low)} to {show_ratio(high)}), so the law {outcome}."
    )


def _size_function(runs: pd.DataFrame, size: Size) -> Callable[[str], Any]:
    if isinstance(size, str):
        if size not in runs:
            raise unknown("column", size, map(str, runs.columns))
        by_instance = runs[size].groupby(runs["instance"].astype(str))
        if (varies := by_instance.nunique() > 1).any():
            raise InputError(
                f"the runs of instance {varies.idxmax()!r} differ in {size!r}; give each size its own name"
            )
        size = by_instance.first()
    if isinstance(size, Mapping | pd.Series):
        return {str(getattr(instance, "name", instance)): n for instance, n in size.items()}.get
    if not callable(size):
        raise InputError(
            "size must be a column's name, a dict by instance or a function of an instance's name, "
            f"not {type(size).__name__}"
        )
    return size


def _instances(rtds: Mapping[str, RTD], size_of: Callable[[str], Any]) -> pd.DataFrame:
    """The table of `Scaling`, in an order that does not depend on that of the runs."""
    rows = []
    for name, rtd in rtds.items():
        try:
            given = size_of(name)
            n = math.nan if pd.isna(given) else float(given)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"the size of instance {name!r} cannot be read: {error}") from error
        if not 0 < n < math.inf:
            found = "no size" if math.isnan(n) else f"the size {given}"
            raise InputError(f"instance {name!r} has {found}; give it a size above 0, or leave out its runs")
        rows.append((name, n, rtd.median, rtd.sample.cutoff.max() if rtd.median < math.inf else rtd.horizon))
    table = pd.DataFrame(rows, columns=["instance", "size", "median", "cutoff"])
    # A censored median shows that there was a cutoff. So instances that state none are taken to share it.
    if (censored := np.isinf(table["median"])).any():
        evident = np.maximum(table["cutoff"][censored].max(), table["median"])
        table["cutoff"] = table["cutoff"].where(np.isfinite(table["cutoff"]), evident)
    return table.sort_values(["size", "median", "instance"], ignore_index=True)


def _points(table: pd.DataFrame) -> np.ndarray:
    """Three finite rows: each instance's size, the log of its median up to the cutoff, and the log cutoff."""
    cutoff = np.minimum(table["cutoff"].to_numpy(), 1e300)
    cost = np.minimum(table["median"].to_numpy(), cutoff)
    if not cost.any():
        raise InputError("every median cost is 0; measure with a finer clock, or count steps")
    if zeros := int((cost == 0).sum()):
        warn(
            f"the median cost is 0 on {count(zeros, 'instance')}, which counts as half the least other "
            "median; leave out any size at which that is common"
        )
    return np.array([table["size"], np.log(np.maximum(cost, in_place_of_zero(cost))), np.log(cutoff)])


def _median_regression(x: np.ndarray, y: np.ndarray, limit: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row of weights, the intercept and slope that minimise Σ weight × |y - min(line, limit)|.

    A best line passes through two of the points. So the search turns the line about one point to its best
    slope, then about the point that it meets there, and so on until it stays (Fitzenberger, 1996). Where
    the limits bind, that is a local minimum, and not always the global one.
    """
    # With three points on one line, the search could stop early. A tiny shift of each prevents that.
    shift = np.random.default_rng(0).uniform(-1e-8, 1e-8, len(x))
    y, limit = y + shift, limit + shift
    off_least_squares = np.abs(y - np.polynomial.Polynomial.fit(x, y, 1)(x))
    pivot = np.full(len(weights), np.where(y < limit, off_least_squares, math.inf).argmin())
    previous, moving = np.full(len(weights), -1), np.ones(len(weights), bool)
    for _ in range(50):  # about five turns are needed, but equally good lines could alternate for ever
        met = previous.copy()
        for point in np.unique(pivot[moving]):
            rows = moving & (pivot == point)
            met[rows] = _best_turn(x - x[point], y - y[point], limit - y[point], weights[rows])
        moving = met != previous
        previous, pivot = np.where(moving, pivot, previous), np.where(moving, met, pivot)
    slope = (y[pivot] - y[previous]) / (x[pivot] - x[previous])
    return np.column_stack([y[pivot] - slope * x[pivot], slope])


def _best_turn(x: np.ndarray, y: np.ndarray, limit: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row of weights, the point that the best line through the origin meets.

    The loss is piecewise linear in the slope. It bends up where the line meets a point, and down where the
    line meets that point's limit.
    """
    others = np.flatnonzero(x)
    slopes = np.r_[y[others], limit[others]] / np.tile(x[others], 2)
    order = np.argsort(slopes)
    point, at_point = np.tile(others, 2)[order], order < len(others)
    bends = weights[:, point] * (np.where(at_point, 2, -1) * np.abs(x[point]))
    gradient_before = np.cumsum(bends, axis=1) - bends - weights @ np.maximum(x, 0)[:, None]
    loss = np.cumsum(gradient_before * np.diff(slopes[order], prepend=slopes.min()), axis=1)
    return point[at_point][loss[:, at_point].argmin(axis=1)]


@np.errstate(over="ignore")
def _exp(logs: Any) -> Any:
    return np.exp(logs)


def _heights(lines: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The value of each line (a row) at each x (a column)."""
    return lines[:, :1] + lines[:, 1:] * x


def _estimate(values: np.ndarray, tail: float, instances: int) -> np.ndarray:
    """The first row, and its low and high bound from the others, each with this error rate.

    That is the percentile interval, expanded by Student's t for a small sample (Hesterberg, 2015).
    """
    tail = special.ndtr(special.stdtrit(instances - 2, tail) * math.sqrt(instances / (instances - 2)))
    return np.array([values[0], *np.quantile(values[1:], [tail, 1 - tail], axis=0)])


def _show_base(base: float) -> str:
    """A base with three digits of its distance from 1, as in 1.00000283."""
    distance = float(f"{base - 1:.3g}")
    return f"{1 + distance:.12g}" if abs(distance) < 0.9 else f"{base:.3g}"
