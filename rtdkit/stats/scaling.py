"""How the cost grows with the size of the instances: a polynomial law against an exponential one.

Both laws are straight lines for the log cost, against log n and against n. Each is fitted to the instances'
medians by Powell's (1986) censored median regression. All intervals come from one Bayesian bootstrap (Rubin,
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
from rtdkit.stats.results import Interval, Numbers, Result, Rows, float_if_scalar, numbers, risk
from rtdkit.stats.rtd import RTD
from rtdkit.stats.testset import hardness
from rtdkit.wording import count, percent, show_number, show_range, show_ratio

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
        solver: The solver's name.
        unit: What a cost counts.
        table: Each `instance` with its `size`, its `median` and its `cutoff`. A median beyond the cutoff is
            infinite.
        verdict: "polynomial" or "exponential" if that law fits significantly better, or else "undecided".
        better: The law that fits better, significantly or not.
        exponent: The b of the polynomial law a·nᵇ.
        exponent_interval: Its confidence interval.
        base: The b of the exponential law a·bⁿ.
        base_interval: Its confidence interval.
        split: The greatest size in the smaller half, to which the better law is fitted again as a check.
        extrapolation_ratio: The median, over the larger instances, of their cost over what that fit predicts.
        extrapolation_interval: Its confidence interval; 0 to ∞ if a half has fewer than four instances.
        level: The confidence level.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> runs = pd.DataFrame({"instance": range(1, 21), "cost": [5 * 2**n for n in range(1, 21)]})
        >>> growth = rk.scaling(runs, int)
        >>> growth.verdict, round(growth.base, 3), growth.extrapolates
        ('exponential', 2.0, True)
    """

    solver: str
    unit: str
    table: pd.DataFrame
    verdict: str
    better: str
    exponent: float
    exponent_interval: Interval
    base: float
    base_interval: Interval
    split: float
    extrapolation_ratio: float
    extrapolation_interval: Interval
    level: float
    _lines: dict[str, np.ndarray]  # by law, as `_median_regression` returns them

    @property
    def extrapolates(self) -> bool:
        """False if the better law, fitted to the smaller sizes, significantly misses the larger ones."""
        low, high = self.extrapolation_interval
        return low <= 1 + _ROUNDING and high >= 1 - _ROUNDING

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
            warn(f"neither law is shown to fit better, and this is the {self.better} one; laws(n) gives both")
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

    def formula(self, law: str) -> str:
        """A fitted law as text, such as "0.5 × n^2.1".

        Args:
            law: "polynomial" or "exponential".

        Returns:
            The formula for the cost.
        """
        if law not in LAWS:
            raise unknown("law", law, LAWS)
        growth = f"n^{self.exponent:.3g}" if law == "polynomial" else f"{_show_base(self.base)}^n"
        return f"{show_number(_exp(self._lines[law][0, 0]))} × {growth}"

    @property
    def sentence(self) -> str:
        """The verdict, and the outcome of the extrapolation check."""
        if self.verdict == "undecided":
            return (
                f"Neither law is shown to fit better; a wider range of sizes would help most. {self._check}"
            )
        return f"The {self.verdict} law fits better: {self.formula(self.verdict)} {self.unit}. {self._check}"

    @property
    def _check(self) -> str:
        if self.extrapolation_interval == (0, math.inf):
            return "There are too few instances to check whether the smaller sizes predict the larger ones."
        fitted = f"Fitted to the sizes up to {show_number(self.split)} alone, the {self.better} law"
        low, high = map(show_ratio, self.extrapolation_interval)
        ratio = (
            f"they cost {show_ratio(self.extrapolation_ratio)} times what it predicts "
            f"({percent(self.level)} interval {low} to {high})"
        )
        if self.extrapolates:
            return f"{fitted} is not seen to miss the larger ones: {ratio}."
        return f"{fitted} misses the larger ones: {ratio}. Do not rely on its predictions."

    def _rows(self) -> Rows:
        sizes, censored = self.table["size"], int(np.isinf(self.table["median"]).sum())
        bases = f"{percent(self.level)} interval {' to '.join(map(_show_base, self.base_interval))}"
        exponents = show_range(self.exponent_interval, self.level)
        return [
            (
                "instances",
                f"{len(sizes):,}, of sizes {show_number(sizes.min())} to {show_number(sizes.max())}",
            ),
            *([("medians beyond the cutoff", f"{censored:,}")] if censored else []),
            ("polynomial law", f"{self.formula('polynomial')} {self.unit} (exponent: {exponents})"),
            ("exponential law", f"{self.formula('exponential')} {self.unit} (base: {bases})"),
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
    n, (cost, cutoff) = table["size"].to_numpy(), _log_costs(table)
    _require_sizes(n[np.isfinite(table["median"])])

    # The first row of weights gives the estimate itself, here and in all that is computed from them.
    weights = np.vstack([np.ones(len(n)), rng.dirichlet(np.ones(len(n)), _RESAMPLES) * len(n)])
    lines, fitted, loss = {}, {}, {}
    for law, scale in LAWS.items():
        lines[law] = _median_regression(scale(n), cost, cutoff, weights)
        fitted[law] = np.minimum(_heights(lines[law], scale(n)), cutoff)
        loss[law] = np.mean(weights * np.abs(cost - fitted[law]), axis=1)
    better, worse = sorted(LAWS, key=lambda law: loss[law][0])
    _, least_lead, _ = _estimate(loss[worse] - loss[better], alpha, len(n))

    # Sizes at which the law lies beyond the cutoff can neither support nor check an extrapolation.
    visible = fitted[better][0] < cutoff - _ROUNDING
    sizes = _require_sizes(n[visible])
    split = sizes[(len(sizes) - 1) // 2]
    small, large, x = n <= split, visible & (n > split), LAWS[better](n)
    from_small = _median_regression(x[small], cost[small], cutoff[small], weights[:, small])
    errors = cost[large] - np.minimum(_heights(from_small, x[large]), cutoff[large])
    ratio, low, high = _exp(_estimate(_medians(errors, weights[:, large]), alpha / 2, len(n))).tolist()
    checked = min(small.sum(), large.sum()) >= _FEWEST_IN_A_HALF

    exponent = _estimate(lines["polynomial"][:, 1], alpha / 2, len(n)).tolist()
    base = _exp(_estimate(lines["exponential"][:, 1], alpha / 2, len(n))).tolist()
    return Scaling(
        solver=test_set.solver,
        unit=test_set.unit,
        table=table,
        verdict=better if least_lead > _ROUNDING else "undecided",
        better=better,
        exponent=exponent[0],
        exponent_interval=(exponent[1], exponent[2]),
        base=base[0],
        base_interval=(base[1], base[2]),
        split=float(split),
        extrapolation_ratio=ratio,
        extrapolation_interval=(low, high) if checked else (0.0, math.inf),
        level=level,
        _lines=lines,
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
    if (censored := np.isinf(table["median"])).any():  # then there was a cutoff, whether stated or not
        evident = np.maximum(table["cutoff"][censored].max(), table["median"])
        table["cutoff"] = table["cutoff"].where(np.isfinite(table["cutoff"]), evident)
    return table.sort_values(["size", "median", "instance"], ignore_index=True)


def _log_costs(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The log of each median, up to the cutoff, and the log of that cutoff. Both are finite."""
    cutoff = np.minimum(table["cutoff"].to_numpy(), 1e300)
    cost = np.minimum(table["median"].to_numpy(), cutoff)
    if not cost.any():
        raise InputError("every median cost is 0; measure with a finer clock, or count steps")
    if zeros := int((cost == 0).sum()):
        warn(
            f"the median cost is 0 on {count(zeros, 'instance')}, which counts as half the least other "
            "median; leave out any size at which that is common"
        )
    return np.log(np.maximum(cost, cost[cost > 0].min() / 2)), np.log(cutoff)


def _require_sizes(n: np.ndarray) -> np.ndarray:
    """The distinct sizes among these, which are of instances that the cutoff does not hide."""
    sizes = np.unique(n)
    if len(sizes) < _FEWEST_SIZES or len(n) < _FEWEST_INSTANCES:
        raise InputError(
            f"scaling needs at least {_FEWEST_SIZES} sizes and {_FEWEST_INSTANCES} instances with a median "
            f"cost below the cutoff, but has {count(len(sizes), 'size')} and {count(len(n), 'instance')}; "
            "measure more sizes, or raise the cutoff"
        )
    return sizes


def _median_regression(x: np.ndarray, y: np.ndarray, limit: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row of weights, the intercept and slope that minimise Σ weight × |y - min(line, limit)|.

    A best line passes through two of the points. So the search turns the line about one point to its best
    slope, then about the point that it meets there, and so on until it stays (Fitzenberger, 1997). Where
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
    return lines[:, :1] + lines[:, 1:] * x


def _medians(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted median of each row."""
    order = np.argsort(values, axis=1)
    total = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
    rows, middle = np.arange(len(values)), np.argmax(total >= total[:, -1:] / 2, axis=1)
    return values[rows, order[rows, middle]]


def _estimate(values: np.ndarray, tail: float, instances: int) -> np.ndarray:
    """The first row, and its low and high bound from the others, each with this error rate.

    That is the percentile interval, expanded by Student's t for a small sample (Hesterberg, 2015).
    """
    tail = special.ndtr(special.stdtrit(instances - 2, tail) * math.sqrt(instances / (instances - 2)))
    return np.array([values[0], *np.quantile(values[1:], [tail, 1 - tail], axis=0)])


def _show_base(base: float) -> str:
    """A base with three digits of its distance from 1, as in 1.00000283."""
    return (
        f"{base:.{2 - math.floor(math.log10(abs(base - 1)))}f}"
        if 1e-15 < abs(base - 1) < 1
        else f"{base:.3g}"
    )
