"""The error rates of docs/statistics.md, by simulation where the truth is known.

Usage: python benchmarks/calibration.py [--samples N] [TABLE ...]
"""

import argparse
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

import rtdkit as rk
from rtdkit.report.findings import Findings
from rtdkit.runs.table import run_table
from rtdkit.stats.fit import FAMILIES

LN2 = math.log(2)


class Plateau:
    """Succeeds early, in one run of 14, or else never."""

    def sf(self, t: Any) -> Any:
        return 1 - 0.07 * stats.gamma.cdf(t, 3, scale=20)

    def ppf(self, p: Any) -> Any:
        return np.where(p < 0.07, stats.gamma.ppf(np.minimum(p / 0.07, 1), 3, scale=20), math.inf)


class Mixture:
    """A law of which a `share` of the runs take `factor` times as long. By default it is exponential."""

    def __init__(self, share: float, factor: float, law: Any = None) -> None:
        self.share, self.factor, self.law = share, factor, law or stats.expon(scale=100 / LN2)
        # Both parts' quantiles, so that interpolating between them inverts the mixture closely.
        usual = self.law.ppf(special.expit(np.linspace(-25, 25, 20_001)))
        self._costs = np.union1d(usual, factor * usual)
        self._probabilities = self.cdf(self._costs)

    def sf(self, t: Any) -> Any:
        return (1 - self.share) * self.law.sf(t) + self.share * self.law.sf(t / self.factor)

    def cdf(self, t: Any) -> Any:
        return 1 - self.sf(t)

    def ppf(self, p: Any) -> Any:
        return np.interp(p, self._probabilities, self._costs)

    def mean(self) -> float:
        return self.law.mean() * (1 - self.share + self.share * self.factor)


class Onset:
    """The onset family, by numerical integration, scaled to a median of 100. `delay` is over theta."""

    def __init__(self, delay: float, sigma: float, c: float) -> None:
        t = np.append(0, np.geomspace(1e-6, 100, 20_001))  # in units of theta
        arrived = stats.lognorm.cdf(t, sigma, scale=delay)
        self._hazard = integrate.cumulative_trapezoid(arrived, t, initial=0) + c * arrived
        theta = 100 / np.interp(LN2, self._hazard, t)
        self._costs, self.shape = theta * t, {"delay": theta * delay, "sigma": sigma, "c": c, "theta": theta}

    def sf(self, t: Any) -> Any:
        return np.exp(-np.interp(t, self._costs, self._hazard))

    def cdf(self, t: Any) -> Any:
        return 1 - self.sf(t)

    def ppf(self, p: Any) -> Any:
        return np.interp(-np.log1p(-p), self._hazard, self._costs)


GAMMA_3 = stats.gamma(3, scale=100 / stats.gamma(3).median())
LAWS = {  # each with a median of about 100, and the family and shape that a fit should find
    "exponential": (stats.expon(scale=100 / LN2), "exponential", {}),
    "Weibull 0.5": (stats.weibull_min(0.5, scale=100 / LN2**2), "weibull", {"alpha": 0.5}),
    "Weibull 0.8": (stats.weibull_min(0.8, scale=100 / LN2**1.25), "weibull", {"alpha": 0.8}),
    "Weibull 2": (stats.weibull_min(2, scale=100 / LN2**0.5), "weibull", {"alpha": 2}),
    "shifted": (stats.expon(30, 70 / LN2), "shifted-exponential", {"shift": 30}),
    "lognormal 1": (stats.lognorm(1, scale=100), "lognormal", {"sigma": 1}),
    "lognormal 2": (stats.lognorm(2, scale=100), "lognormal", {"sigma": 2}),
    "gamma 3": (GAMMA_3, "", {}),
    "Pareto 1.5": (stats.lomax(1.5, scale=100 / stats.lomax(1.5).median()), "", {}),
    "plateau": (Plateau(), "", {}),
    "1% × 100": (Mixture(0.01, 100), "", {}),
    "3% × 300": (Mixture(0.03, 300), "", {}),
    "gamma 3, 3% × 300": (Mixture(0.03, 300, GAMMA_3), "", {}),
    "3% stuck": (Mixture(0.03, 1000), "", {}),
    "2% never end": (Mixture(0.02, 1e12), "", {}),
    "noise 10%": (stats.lognorm(0.1, scale=100), "", {}),
    "noise 10%, 3% × 300": (Mixture(0.03, 300, stats.lognorm(0.1, scale=100)), "", {}),
    "onset": (Onset(0.15, 0.6, 0.1), "", {}),
}
CUTOFFS = {"plateau": 2000.0, "2% never end": 1e6}  # of the laws that need one


@dataclass(frozen=True)
class Case:
    law: str
    runs: int
    # Or a share such as "40%", at one cutoff; "unequal", with a random cutoff for each run; or "two", with
    # the first half of the runs cut off at the 20% quantile.
    censoring: str = "none"
    tick: float = 0  # costs are rounded up to multiples of this, or down if it is negative
    scale: float = 1
    nearest: bool = False  # whether they are rounded to the nearest multiple instead
    onset: Onset | None = None  # in place of the named law

    def __str__(self) -> str:
        words = [self.law if self.scale == 1 else f"{self.law} × {self.scale}", f"{self.runs:,} runs"]
        if self.censoring != "none":
            words.append(f"{self.censoring} {'censored' if '%' in self.censoring else 'cutoffs'}")
        if self.tick:
            rounding = " to the nearest" if self.nearest else " from 0" if self.tick < 0 else ""
            words.append(f"median {100 / abs(self.tick):.2g} ticks{rounding}")
        return ", ".join(words)

    @cached_property
    def truth(self) -> Any:
        return self.onset or LAWS[self.law][0]

    def draw(self, rng: np.random.Generator) -> rk.RTD:
        return rk.RTD(*self.runs_in_order(rng), unit="seconds" if self.nearest else "steps")

    def runs_in_order(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The cost of each run, and whether it was solved."""
        cost = self.scale * self.truth.ppf(rng.random(self.runs))
        cutoff = CUTOFFS.get(self.law, math.inf)
        if self.censoring == "unequal":
            cutoff = self.truth.ppf(rng.uniform(0.1, 0.99, self.runs))
        elif self.censoring == "two":
            cutoff = np.where(np.arange(self.runs) < self.runs / 2, self.truth.ppf(0.2), math.inf)
        elif self.censoring != "none":
            cutoff = self.truth.ppf(1 - float(self.censoring[:-1]) / 100)
        read = cost
        if tick := abs(self.tick):
            rounding = np.round if self.nearest else np.floor if self.tick < 0 else np.ceil
            read, cutoff = rounding(cost / tick) * tick, np.ceil(cutoff / tick) * tick
        return np.where(cost <= cutoff, read, cutoff), cost <= cutoff

    def sf(self, t: Any) -> Any:
        return self.truth.sf(t / self.scale)

    def restarted(self, cutoff: float, t: Any) -> Any:
        return self.sf(cutoff) ** (t // cutoff) * self.sf(t % cutoff)

    @cache  # noqa: B019 (the cases live as long as the script)
    def cost(self, cutoff: float, processors: int = 1) -> float:
        """The true expected cost of parallel runs that restart at a cutoff."""
        t = np.append(0, np.geomspace(1e-9, min(cutoff, 1e10), 4000))
        alive = self.truth.sf(t) ** processors
        return np.trapezoid(alive, t) / (1 - alive[-1])


def within(value: Any, interval: tuple[Any, Any]) -> bool:
    return bool(np.all((interval[0] <= value * (1 + 1e-6)) & (value * (1 - 1e-6) <= interval[1])))


Outcome = dict[
    str, float | None
]  # averaged over the samples. None: the question does not arise in this sample
Trial = Callable[[np.random.Generator], Outcome]
Table = Iterator[tuple[str, Trial]]


def estimates() -> Table:
    cases = [Case("exponential", n) for n in (10, 100, 1000)]
    cases += [Case("exponential", 100, "40%"), *(Case("exponential", n, "unequal") for n in (30, 300))]
    cases += [Case(law, n) for law in ("Weibull 0.5", "lognormal 2") for n in (30, 1000)]
    cases += [Case(law, 200, "two") for law in ("gamma 3", "Weibull 0.5")]
    for case in *cases, Case("gamma 3", 30), Case("Pareto 1.5", 100):

        def trial(rng: np.random.Generator, case: Case = case) -> Outcome:
            rtd = case.draw(rng)
            t = np.append(rtd.cost, rtd.cost * (1 - 1e-9))
            return {
                "band": within(case.truth.cdf(t), rtd.band(t)),
                "cdf(100)": within(0.5, rtd.cdf_interval(100)),
                "median": within(100, rtd.quantile_interval(0.5)),
                "90% quantile": within(case.truth.ppf(0.9), rtd.quantile_interval(0.9)),
                "mean": within(case.truth.mean(), rtd.mean_interval()),
            }

        yield str(case), trial


def fits() -> Table:
    for law in "exponential", "Weibull 0.5", "shifted", "lognormal 1":
        cases = [Case(law, 10), Case(law, 50), Case(law, 1000), Case(law, 200, "40%")]
        cases += [Case(law, 300, "unequal"), Case(law, 1000, tick=25)]
        cases += [Case(law, 1000, tick=14.43, nearest=True)]  # an exponential's mean is ten such ticks
        for case in cases:

            def trial(rng: np.random.Generator, case: Case = case) -> Outcome:
                truth, family, shape = LAWS[case.law]
                fit, t = rk.fit(case.draw(rng), family), truth.ppf(np.linspace(0.001, 0.999, 50))
                return {
                    "χ² rejects": None if fit.chi2.pvalue is None else fit.chi2.rejected,
                    "ruled out": fit.chi2.ruled_out,
                    "m": within(100, fit.intervals["m"]),
                    "shape": next((within(v, fit.intervals[name]) for name, v in shape.items()), None),
                    "99% quantile": within(truth.ppf(0.99), fit.quantile_interval(0.99)),
                    "band": within(truth.cdf(t), fit.band(t)),
                }

            yield str(case), trial


def fit_or_none(rtd: rk.RTD, family: str) -> rk.Fit | None:
    try:
        return rk.fit(rtd, family)
    except rk.InputError:
        return None


def onset_trials(judge: Callable[[rk.Fit | None, Case], Outcome]) -> Table:
    """Each sample has parameters of its own, so none of these laws set a constant of the fit."""
    cases = [Case("onset", 100), Case("onset", 1000), Case("onset", 1000, "40%")]
    cases += [Case("onset", 300, "unequal"), Case("onset", 1000, tick=10)]
    for case in [*cases, Case("onset", 1000, tick=10, nearest=True)]:

        def trial(rng: np.random.Generator, case: Case = case) -> Outcome:
            delay, sigma, c = np.exp(rng.uniform(np.log([0.01, 0.15, 0.005]), np.log([1, 1.2, 1])))
            drawn = replace(case, onset=Onset(delay, sigma, c))
            return judge(fit_or_none(drawn.draw(rng), "onset"), drawn)

        yield str(case), trial


def onset_test() -> Table:
    def judge(fit: rk.Fit | None, _: Case) -> Outcome:
        test = fit.chi2 if fit and fit.chi2.pvalue is not None else None
        return {
            "refused": fit is None,
            "χ² rejects": test and test.rejected,
            "ruled out": test and test.ruled_out,
        }

    return onset_trials(judge)


def onset_intervals() -> Table:
    def judge(fit: rk.Fit | None, case: Case) -> Outcome:
        if fit is None:
            return {}
        truth, t = case.truth, case.truth.ppf(np.linspace(0.001, 0.999, 50))
        gain = case.cost(math.inf) / case.cost(math.inf, 64)
        return {
            "m": within(100, fit.intervals["m"]),
            **{name: within(value, fit.intervals[name]) for name, value in truth.shape.items()},
            "99% quantile": within(truth.ppf(0.99), fit.quantile_interval(0.99)),
            "64 cores": within(gain, fit._speedups(64, 0.05)[1:]),
            "band": within(truth.cdf(t), fit.band(t)),
        }

    return onset_trials(judge)


def preferred() -> Table:
    laws = "exponential", "Weibull 0.8", "Weibull 2", "shifted", "lognormal 1", "onset"
    for case in itertools.starmap(Case, itertools.product(laws, (100, 1000))):

        def trial(rng: np.random.Generator, case: Case = case) -> Outcome:
            chosen = rk.fit(case.draw(rng)).family
            return {family: family == chosen for family in FAMILIES}

        yield str(case), trial


def restarts() -> Table:
    cases = [Case("exponential", n) for n in (10, 100, 1000)]
    cases += [Case("exponential", 500, censoring) for censoring in ("40%", "unequal")]
    cases += [Case("exponential", 30, "unequal")]
    cases += [Case("exponential", 500, tick=tick) for tick in (50, -50, -200)]
    cases += [Case("shifted", 500), Case("Weibull 0.8", 500), Case("Weibull 0.5", 50)]
    cases += [Case("Weibull 0.5", 500, censoring) for censoring in ("none", "40%", "unequal")]
    cases += [Case("lognormal 2", 50), Case("lognormal 2", 500), Case("plateau", 50), Case("plateau", 200)]
    for case in *cases, Case("gamma 3", 200), Case("Pareto 1.5", 200):

        def trial(rng: np.random.Generator, case: Case = case) -> Outcome:
            rtd = case.draw(rng)
            if not rtd.n_solved:
                return {"helps": False, "interval covers": None, "when it helps": None, "plateau": False}
            advice = rk.restart(rtd)
            gain = 1 if case.law == "exponential" else case.cost(rtd.horizon) / case.cost(advice.cutoff)
            covers = within(gain, advice.speedup_interval)
            return {
                "helps": advice.helps,
                "interval covers": covers,
                "when it helps": covers if advice.helps and gain > 1 else None,
                "plateau": advice.plateau is not None,
            }

        yield str(case), trial


def rare_long_runs() -> Table:
    cases = [Case(law, runs) for law in ("1% × 100", "3% × 300", "3% stuck") for runs in (100, 1000)]
    for case in *cases, Case("gamma 3, 3% × 300", 100), Case("exponential", 100), Case("gamma 3", 100):
        best = min(case.cost(cutoff) for cutoff in np.geomspace(1, 1e8, 200))

        def trial(rng: np.random.Generator, case: Case = case, best: float = best) -> Outcome:
            rtd = case.draw(rng)
            advice, plain = rk.restart(rtd), case.cost(math.inf)
            assert advice.insurance
            insured, advised = case.cost(advice.insurance.cutoff), case.cost(advice.cutoff)
            return {
                "mean covered": within(case.truth.mean(), rtd.mean_interval()),
                "unseen share covered": case.sf(rtd.cost[-1]) <= rtd.unseen_share(),
                "helps": advice.helps,
                "cost as advised": (advised if advice.helps else plain) / best,
                "cost if insured": (advised if advice.helps else insured) / best,
                "premium stated": advice.insurance.premium,
                "premium covers": insured <= plain * (1 + advice.insurance.premium),
            }

        yield str(case), trial


def timeouts() -> Table:
    """A limit at the 30% quantile, which runs overshoot by up to some share of it."""
    law = LAWS["exponential"][0]
    for runs, overshoot in itertools.product((20, 300), (0.0001, 0.01, 0.05)):

        def trial(rng: np.random.Generator, runs: int = runs, overshoot: float = overshoot) -> Outcome:
            cost, end = law.rvs(runs, rng), law.ppf(0.3) * (1 + rng.uniform(0, overshoot, runs))
            rtd = rk.RTD(np.minimum(cost, end), cost <= end)
            low, high = rtd.cdf_interval(rtd.cost[-1])
            exact = stats.binomtest(rtd.n_solved, runs).proportion_ci()
            return {
                "success covered": within(law.cdf(rtd.cost[-1]), (low, high)),
                "interval is the binomial one": bool(np.allclose((low, high), exact)),
            }

        yield f"{runs} runs, up to {overshoot:.2%} late", trial


def giving_up() -> Table:
    """Success comes at rate 1, and a run gives up at another rate. So no restart gains, and the mean is 1."""
    for runs, rate, cutoffs in itertools.product((30, 300), (0.02, 0.5, 5), ([1e6], [0.5, 1, 3])):

        def trial(
            rng: np.random.Generator, runs: int = runs, rate: float = rate, cutoffs: Any = cutoffs
        ) -> Outcome:
            success, end, cutoff = (
                rng.exponential(1, runs),
                rng.exponential(1 / rate, runs),
                rng.choice(cutoffs, runs),
            )
            rtd = rk.RTD(
                np.minimum.reduce([success, end, cutoff]), success < np.minimum(end, cutoff), cutoff=cutoff
            )
            t = np.linspace(0, 3, 100)
            return {
                "band": within(-np.expm1(-(1 + rate) * t) / (1 + rate), rtd.band(t)),
                "mean": within(1, rtd.mean_interval()),
                "a restart is advised": bool(rtd.n_solved) and rk.restart(rtd).helps,
            }

        kind = "three cutoffs" if len(cutoffs) > 1 else "a high cutoff"
        yield f"{runs} runs, {rate / (1 + rate):.0%} give up, {kind}", trial


def wrong_families() -> Table:
    cases = [Case("2% never end", runs) for runs in (30, 100, 1000)]
    for case in *cases, Case("3% stuck", 100), Case("lognormal 1", 60):

        def trial(rng: np.random.Generator, case: Case = case) -> Outcome:
            rtd = case.draw(rng)
            if case.law != "lognormal 1" and rtd.cost[-1] < 50_000:  # it holds no such run
                return dict.fromkeys(FAMILIES)
            found = {family: fit_or_none(rtd, family) for family in FAMILIES}
            return {family: fit and fit.chi2.rejected for family, fit in found.items()}

        yield str(case), trial


def slowdown(change: str, rng: np.random.Generator, runs: int) -> np.ndarray:
    """The factor on the cost of each run in turn."""
    if change == "a load that comes and goes":  # three times as slow, in spells of 25 runs on average
        return np.where(np.cumsum(rng.random(runs) < 1 / 25) % 2, 3.0, 1.0)
    ends = {"": 1, "slowing by a tenth": 1.1, "slowing twofold": 2, "slowing eightfold": 8}
    return np.linspace(1, ends[change], runs)


def assumptions() -> Table:
    """Whole tables of times, through the summary's checks."""
    hopeless = Case("exponential", 1000, "99%")
    tables = [(Case("exponential", runs), "", 1) for runs in (10, 30, 1000)]
    tables += [(Case("exponential", 30), "", 30), (Case("gamma 3", 10), "", 30)]
    tables += [(Case("lognormal 2", 300, "40%"), "", 1), (hopeless, "", 1)]
    tables += [(Case("gamma 3", 300, "two"), "", 1), (Case("exponential", 300, tick=50), "", 1)]
    tables += [(Case("exponential", 20_000), "slowing by a tenth", 1)]
    tables += [(Case("exponential", runs), "slowing eightfold", 1) for runs in (30, 100, 500)]
    tables += [(Case("exponential", 500), "slowing twofold", 1)]
    tables += [(Case("exponential", 500), "a load that comes and goes", 1)]
    tables += [(Case("noise 10%", runs), "", 1) for runs in (10, 30, 1000)]
    tables += [(Case("noise 10%, 3% × 300", 100), "", 1)]
    for case, change, instances in tables:

        def trial(
            rng: np.random.Generator, case: Case = case, change: str = change, n: int = instances
        ) -> Outcome:
            cost, solved = np.concatenate([case.runs_in_order(rng) for _ in range(n)], axis=1)
            runs = run_table(
                solver="a",
                instance=np.repeat([str(number) for number in range(n)], case.runs),
                run=np.tile(range(case.runs), n),
                cost=cost * slowdown(change, rng, len(cost)),
                solved=solved,
                cutoff=np.where(solved, math.inf, cost),
                unit="seconds",
            )
            entries = Findings(runs, drop_crashed=False, cores=1).entries
            return {check: any(check in e.doubts for e in entries) for check in ("drift", "no-randomness")}

        label = f"{instances} instances of {case}" if instances > 1 else str(case)
        yield f"{label}, {change}" if change else label, trial


def main(every: Iterable[Callable[[], Table]], description: str | None) -> None:
    """Print the tables that the command line asks for, in Markdown."""
    tables = {table.__name__: table for table in every}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(tables)}; default: all"
    )
    parser.add_argument("--samples", type=int, default=1000)
    arguments = parser.parse_args()
    for name in arguments.tables or tables:
        print(f"\n{name}: percent of {arguments.samples:,} samples\n")
        for row, (label, trial) in enumerate(tables[name]()):
            rng = np.random.default_rng([row, *name.encode()])
            rates = pd.DataFrame([trial(rng) for _ in range(arguments.samples)], dtype=float).mean()
            if not row:
                print(f"| case | {' | '.join(rates.index)} |\n|---|{'--:|' * len(rates)}")
            cells = ("–" if math.isnan(rate) else f"{100 * rate:.1f}" for rate in rates)
            print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    of_fits = fits, onset_test, onset_intervals, preferred, wrong_families
    main([estimates, timeouts, giving_up, *of_fits, restarts, rare_long_runs, assumptions], __doc__)
