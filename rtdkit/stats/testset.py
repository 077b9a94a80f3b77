"""One solver on a set of instances (section 4.2), and hypotheses tested on each instance (section 5.1)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from types import MappingProxyType

import numpy as np
import pandas as pd
from scipy import special

from rtdkit.errors import InputError, unknown
from rtdkit.stats.assumptions import homogeneity_pvalue
from rtdkit.stats.compare import LENIENT, TwoSamples
from rtdkit.stats.curves import Steps, labels, same_unit
from rtdkit.stats.cutoffs import Tangent, tangent
from rtdkit.stats.fit import FAMILIES, fit
from rtdkit.stats.intervals import clopper_pearson, holm, holm_tested, scan_span, scan_tail
from rtdkit.stats.kaplan_meier import KaplanMeier
from rtdkit.stats.restart import restart
from rtdkit.stats.results import Result, Rows, positive, risk
from rtdkit.stats.rtd import RTD, rtds
from rtdkit.wording import count, percent, show_number, show_p


class Average(Steps):
    """The mean of the instances' RTDs, each with the same weight, as far as all of them are known.

    Args:
        parts: The RTD of each instance.

    Examples:
        >>> import rtdkit as rk
        >>> rk.Average([rk.RTD([1]), rk.RTD([2, 3, 4, 5])]).cdf(2)
        0.625
    """

    def __init__(self, parts: Sequence[KaplanMeier]) -> None:
        horizon = min(part.horizon for part in parts)
        t, step = np.unique(np.concatenate([part.times for part in parts]), return_inverse=True)
        drops = np.bincount(step, np.concatenate([-np.diff(part.survival) for part in parts])) / len(parts)
        self.times = t[t <= horizon]
        self.survival = np.append(1, np.maximum(1 - np.cumsum(drops[t <= horizon]), 0))
        if horizon == math.inf:
            self.survival[-1] = 0
        self.name, self.unit, self._parts = f"{parts[0].name or 'the solver'}, averaged", parts[0].unit, parts

    def _band(self, t: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        # Runs spread evenly over fixed instances vary no more than a binomial count (Hoeffding, 1956). So
        # every instance counts for as many runs as the one that has the fewest.
        runs = len(self._parts) * reduce(np.minimum, (p.n_runs * p.uncensored_at(t) for p in self._parts))
        tail = scan_tail(alpha, scan_span(sum(part.n_runs for part in self._parts)))
        left = runs * self._survival(t)
        low, high = clopper_pearson(runs - left, left, tail)
        return low, np.where(t > self.horizon, 1.0, high)


@dataclass(frozen=True, repr=False, eq=False)
class InstanceTests(Result):
    """A hypothesis tested on each instance, by `Hardness.fit`, `Hardness.restart` or `Hardness.compare`.

    Holm's correction makes each verdict safe, but lets a small effect pass unseen on every instance. `share`
    shows such an effect over the set.

    Attributes:
        hypothesis: The question, in words.
        table: Each `instance`, its `pvalue`, the `adjusted` one and a `verdict`. Where the runs allow no
            test, the verdict is "untested" and the numbers are missing.
        level: One less the chance of any false verdict.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> runs = pd.DataFrame({"instance": ["x", "y"] * 100, "cost": range(1000, 1200)})
        >>> tests = rk.hardness(runs).fit("exponential")
        >>> tests.counts, tests.share
        ({'rejected': 2}, 1.0)
    """

    hypothesis: str
    table: pd.DataFrame
    level: float
    _finding: str  # what a low p-value shows, in words

    @property
    def counts(self) -> dict[str, int]:
        """The number of instances with each verdict."""
        return {str(name): int(n) for name, n in self.table["verdict"].value_counts().items()}

    @property
    def share(self) -> float | None:
        """The share of the tested instances whose plain `pvalue` is significant. None if none was tested.

        For a fit, that is the share on which the family is rejected. Chance gives 1 - `level`.
        """
        found, tested = self._plain_counts
        return found / tested if tested else None

    @property
    def share_pvalue(self) -> float | None:
        """The chance of so large a `share` if the effect is on no instance, by the binomial distribution."""
        found, tested = self._plain_counts
        return float(special.bdtrc(found - 1, tested, risk(self.level))) if tested else None

    @property
    def _plain_counts(self) -> tuple[int, int]:
        pvalues = self.table["pvalue"].dropna()
        return int((pvalues < risk(self.level)).sum()), len(pvalues)

    @property
    def sentence(self) -> str:
        """The plain share beside that of chance, and then the corrected verdicts."""
        (found, tested), chance = self._plain_counts, percent(1 - self.level)
        if self.share_pvalue is None:
            return f"{self.hypothesis} The runs allow no test on any of the {len(self.table):,} instances."
        excess = "more" if self.share_pvalue < risk(self.level) else "not significantly more"
        verdicts = ", ".join(f"{name} on {n:,}" for name, n in self.counts.items())
        if "faster" in self.table:
            a, b = (int((self.table["faster"] == side).sum()) for side in "ab")
            verdicts += f"; a is faster overall on {a:,}, and b on {b:,}"
        return (
            f"{self.hypothesis} {self._finding} on {found:,} of {count(tested, 'tested instance')} "
            f"({percent(found / tested)}), {excess} than the {chance} that chance gives "
            f"({show_p(self.share_pvalue)}). Instance by instance, with at most a {chance} chance of any "
            f"false claim: {verdicts}."
        )

    def _rows(self) -> Rows:
        rows = [(name, count(n, "instance")) for name, n in self.counts.items()]
        if self.share is not None:
            share = f"{percent(self.share)}, where chance gives {percent(1 - self.level)}"
            rows.insert(0, ("significant before correction", share))
        return rows


@dataclass(frozen=True, repr=False, eq=False)
class Hardness(Result):
    """How the cost of one solver varies over a test set. It is the result of `hardness`.

    Attributes:
        solver: The solver's name.
        unit: What a cost counts.
        pvalue: Of the test that all instances share one RTD. None with one run of each, or no solved run.
        variance_between: The share of the variance of log cost that lies between instances, the rest being
            between runs. Censored runs enter at their cutoff. None where `pvalue` is.
        level: The confidence level.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> runs = pd.DataFrame({"instance": ["x"] * 3 + ["y"] * 3, "cost": [50, 60, 70, 1, 2, 3]})
        >>> rk.hardness(runs).medians.to_dict()
        {'y': 2.0, 'x': 60.0}
    """

    solver: str
    unit: str
    pvalue: float | None
    variance_between: float | None
    level: float
    _rtds: dict[str, RTD]

    @property
    def rtds(self) -> Mapping[str, RTD]:
        """The RTD of each instance, from the easiest to the hardest."""
        return MappingProxyType(self._rtds)

    @property
    def homogeneous(self) -> bool | None:
        """False if the instances differ significantly, and None if that cannot be tested."""
        return None if self.pvalue is None else self.pvalue >= risk(self.level)

    @property
    def medians(self) -> pd.Series:
        """The median of each instance, in rising order; infinite where it lies beyond the cutoff."""
        return _medians(self._rtds)

    @property
    def table(self) -> pd.DataFrame:
        """Each `instance` with its `runs`, those `solved`, its `median` (`low`, `high`) and its `mean`."""
        rows = []
        for name, rtd in self._rtds.items():
            low, high = rtd.quantile_interval(0.5, level=self.level)
            rows.append((name, rtd.n_runs, rtd.n_solved, rtd.median, low, high, rtd.mean))
        return pd.DataFrame(rows, columns=["instance", "runs", "solved", "median", "low", "high", "mean"])

    @cached_property
    def averaged(self) -> Average:
        """The averaged RTD, which describes no one instance of an inhomogeneous set."""
        return Average([rtd.at_tick_ends() if rtd.times[-1] else rtd for rtd in self._rtds.values()])

    @property
    def tangent(self) -> Tangent:
        """The exponential that touches the averaged RTD."""
        return tangent(self.averaged)

    @property
    def virtual_cutoff(self) -> float:
        """The cutoff that the averaged RTD seems to recommend. `cutoff_effect` shows what it really does."""
        return self.tangent.cutoff

    def cutoff_effect(self, cutoff: float | None = None) -> pd.DataFrame:
        """What one cutoff for all does to each instance.

        Args:
            cutoff: The cost at which to restart. By default `virtual_cutoff`.

        Returns:
            Each `instance` with its `median`, the success `probability` of an attempt, the expected cost as
            measured (`mean`) and with restarts (`restarted_mean`), and their ratio, the `speedup`. That is 0
            if no run was so short.
        """
        cutoff = self.virtual_cutoff if cutoff is None else positive("cutoff", cutoff)
        rows = []
        for name, rtd in self._rtds.items():
            before, after = rtd.mean, rtd.restarted(cutoff).mean
            gain = before / after if after < math.inf else 0.0
            rows.append((name, rtd.median, rtd.at_tick_ends().cdf(cutoff), before, after, gain))
        return pd.DataFrame(
            rows, columns=["instance", "median", "probability", "mean", "restarted_mean", "speedup"]
        )

    def fit(self, family: str = "exponential") -> InstanceTests:
        """Test a family on each instance.

        Args:
            family: As for `rtdkit.fit`.

        Returns:
            The verdicts, "rejected" or "not rejected", with each fit's parameters in the table. Judge the
            family by the `share` of instances that reject it.
        """
        if not isinstance(family, str) or family not in FAMILIES:
            raise unknown("family", family, FAMILIES)
        rows: dict[str, dict[str, float | None]] = {}
        ruled_out = []
        for name, rtd in self._rtds.items():
            try:
                fitted = fit(rtd, family)
            except InputError:  # too few distinct successes
                continue
            rows[name] = {**fitted.params, "pvalue": fitted.chi2.pvalue}
            if fitted.chi2.ruled_out:
                ruled_out.append(name)
        table = self._tested(rows, "rejected", "not rejected")
        # No number of other tests excuses a fit under which some of the runs could not have happened.
        table.loc[table["instance"].isin(ruled_out), "verdict"] = "rejected"
        return InstanceTests(f"Does the {family} family fit?", table, self.level, "It is rejected")

    def restart(self, *, seed: int = 0) -> InstanceTests:
        """Test a restart on each instance.

        Args:
            seed: As for `rtdkit.restart`.

        Returns:
            The verdicts, "helps" or "not shown", with each `cutoff` and `speedup` in the table.
        """
        rows: dict[str, dict[str, float | None]] = {}
        for name, rtd in self._rtds.items():
            if rtd.n_solved and rtd.n_runs > 1 and rtd.times[-1]:
                advice = restart(rtd, level=self.level, seed=seed)
                rows[name] = {"cutoff": advice.cutoff, "speedup": advice.speedup, "pvalue": advice.pvalue}
        table = self._tested(rows, "helps", "not shown")
        return InstanceTests("Does a restart help?", table, self.level, "It seems to")

    def compare(self, other: "Hardness") -> InstanceTests:
        """Compare this solver, a, with another, b, on each instance that both have run.

        Args:
            other: The other solver's `hardness`.

        Returns:
            The verdicts of `rtdkit.compare`. The table also has its `objection`, `faster`, `logrank_pvalue`
            and `ratio`.
        """
        if not isinstance(other, Hardness):
            raise InputError(
                f"compare with another solver's hardness(runs, solver=...), not {type(other).__name__}"
            )
        names = [name for name in self._rtds if name in other._rtds]
        if not names:
            raise InputError("the two solvers share no instance; measure both on the same test set")
        pairs = [TwoSamples(self._rtds[name], other._rtds[name]) for name in names]
        table = _compared(pairs, risk(self.level))
        table.insert(0, "instance", names)
        a, b = labels(pairs[0].a, pairs[0].b)
        return InstanceTests(f"Is {a} (a) or {b} (b) better?", table, self.level, "One of them leads")

    def _tested(self, rows: dict[str, dict[str, float | None]], yes: str, no: str) -> pd.DataFrame:
        """The table of `InstanceTests`, from the figures of the instances that have some."""
        adjusted = holm_tested({name: row["pvalue"] for name, row in rows.items()})
        verdicts = {name: yes if pvalue < risk(self.level) else no for name, pvalue in adjusted.items()}
        table = pd.DataFrame([rows.get(name, {"pvalue": None}) for name in self._rtds], dtype=float)
        table = table.assign(adjusted=[adjusted.get(name, math.nan) for name in self._rtds]).astype("Float64")
        table.insert(0, "instance", list(self._rtds))
        table["verdict"] = [verdicts.get(name, "untested") for name in self._rtds]
        return table

    def _median_at(self, share: float) -> str:
        rtd = list(self._rtds.values())[max(0, math.ceil(share * len(self._rtds)) - 1)]
        return show_number(rtd.median, rtd.horizon)

    @property
    def sentence(self) -> str:
        """Whether the instances differ, and the range of their medians."""
        medians = f"medians run from {self._median_at(0)} to {self._median_at(1)} {self.unit}"
        if self.pvalue is None:
            return "Telling the instances apart takes several runs of each, and some that are solved."
        if self.homogeneous:
            return f"The instances are not seen to differ ({show_p(self.pvalue)}): {medians}."
        return f"The test set is inhomogeneous ({show_p(self.pvalue)}), so an average misleads: {medians}."

    def _rows(self) -> Rows:
        rows = [("instances", f"{len(self._rtds):,}")]
        places = {"easiest": 0, "middle": 0.5, "90% quantile": 0.9, "hardest": 1}
        rows += [
            (f"median cost, {name}", f"{self._median_at(share)} {self.unit}")
            for name, share in places.items()
        ]
        if (share := self.variance_between) is not None:
            split = f"{percent(share)} between instances, {percent(1 - share)} between runs"
            rows.append(("variance of log cost", split))
        return rows


def hardness(
    runs: pd.DataFrame, *, solver: str | None = None, crashed: str = "refuse", level: float = 0.95
) -> Hardness:
    """Analyse a test set instance by instance.

    Args:
        runs: A run table with at least two instances.
        solver: The solver to analyse, or its name, if the table holds several.
        crashed: As for `RTD.from_runs`.
        level: The confidence level.

    Returns:
        Each instance's RTD, whether they differ, and tests to run on each.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> runs = pd.DataFrame({"instance": ["x"] * 20 + ["y"] * 20, "cost": range(1, 41)})
        >>> rk.hardness(runs).homogeneous
        False
    """
    risk(level)
    if solver is not None and isinstance(runs, pd.DataFrame) and "solver" in runs:
        solver = str(getattr(solver, "name", solver))  # a solver itself will do
        if not (chosen := runs["solver"].astype(str) == solver).any():
            raise unknown("solver", solver, map(str, runs["solver"].unique()))
        runs = runs[chosen]
    found = rtds(runs, crashed=crashed)
    solvers = list(dict.fromkeys(name for name, _ in found))
    if len(solvers) > 1:
        raise InputError(f"the table holds {len(solvers)} solvers; pass solver= one of: {', '.join(solvers)}")
    if len(found) < 2:
        raise InputError("a test set needs at least two instances; for one, use RTD.from_runs(runs)")
    parts = _easiest_first(found)
    unit, pvalue = same_unit(*parts.values()), homogeneity_pvalue(list(parts.values()))
    share = None if pvalue is None else variance_between(list(parts.values()))
    return Hardness(solvers[0], unit, pvalue, share, level, parts)


def hardest_first(runs: pd.DataFrame, *, crashed: str = "refuse") -> pd.Series:
    """Rank instances by their median cost, to choose those worth a closer look.

    Args:
        runs: A run table of one solver, such as a short pilot, on one instance or more.
        crashed: As for `RTD.from_runs`.

    Returns:
        The medians by instance, in falling order. Instances whose median is beyond the cutoff cannot be
        ranked, and are left out. If that is all of them, the one that seems easiest is kept.

    Examples:
        >>> import rtdkit as rk
        >>> import pandas as pd
        >>> runs = pd.DataFrame({"instance": ["x"] * 3 + ["y"] * 3, "cost": [1, 2, 3, 50, 60, 70]})
        >>> rk.hardest_first(runs).to_dict()
        {'y': 60.0, 'x': 2.0}
    """
    found = rtds(runs, crashed=crashed)
    if len(solvers := {name for name, _ in found}) > 1:
        raise InputError(f"the table holds {len(solvers)} solvers; give the runs of one of them")
    medians = _medians(_easiest_first(found))
    return medians.head(max(1, (medians < math.inf).sum())).iloc[::-1]


def _easiest_first(found: Mapping[tuple[str, str], RTD]) -> dict[str, RTD]:
    ranked = sorted(found.items(), key=lambda item: (item[1].median, item[1].mean, item[0]))
    return {instance: rtd for (_, instance), rtd in ranked}


def _medians(parts: Mapping[str, RTD]) -> pd.Series:
    return pd.Series({name: rtd.median for name, rtd in parts.items()}, name="median").rename_axis("instance")


def _compared(pairs: list[TwoSamples], alpha: float) -> pd.DataFrame:
    """The findings of `compare` for each pair, with Holm's correction."""
    pvalues = np.array([[pair.lead_pvalue("a"), pair.lead_pvalue("b")] for pair in pairs])
    # Each instance makes two one-sided claims, that a is ahead somewhere and that b is.
    adjusted = holm(np.where(pvalues < LENIENT, pvalues / 2, 1).ravel()).reshape(-1, 2)
    rows = []
    for pair, leads, faster in zip(pairs, adjusted, holm([p.faster_pvalue for p in pairs]), strict=True):
        ahead = {side for side, pvalue in zip("ab", leads, strict=True) if pvalue < alpha}
        rows.append((*pair.verdict(ahead, faster < alpha), pair.logrank_pvalue, pair.ratio))
    table = pd.DataFrame(rows, columns=["verdict", "objection", "faster", "logrank_pvalue", "ratio"])
    table.insert(0, "pvalue", pvalues.min(axis=1))
    table.insert(1, "adjusted", adjusted.min(axis=1))
    return table.astype({"ratio": "Float64"})


def variance_between(parts: list[RTD]) -> float:
    """The intraclass correlation of log cost, from a one-way analysis of variance."""
    costs = np.unique(np.concatenate([part.times for part in parts]))
    if len(costs) == 1:
        return 0.0
    least = costs[0] or costs[1] / 2  # a cost of 0 counts as half a tick
    logs = [np.log(np.maximum(part.cost, least)) for part in parts]
    sizes, means = np.array([len(y) for y in logs]), np.array([y.mean() for y in logs])
    within = sum(len(y) * y.var() for y in logs) / (sizes.sum() - len(sizes))
    between = sizes @ (means - np.average(means, weights=sizes)) ** 2 / (len(sizes) - 1)
    size = (sizes.sum() - sizes @ sizes / sizes.sum()) / (len(sizes) - 1)
    excess = max(0.0, (between - within) / size)
    return float(excess / (excess + within))
