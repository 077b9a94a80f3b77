"""The error rates of docs/statistics.md, by simulation where the truth is known.

Usage: python benchmarks/calibration.py [--samples N] [TABLE ...]
"""

import argparse
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import rtdkit as rk

LN2 = math.log(2)


class Plateau:
    """Succeeds early, in one run of 14, or else never."""

    def sf(self, t: Any) -> Any:
        return 1 - 0.07 * stats.gamma.cdf(t, 3, scale=20)

    def ppf(self, p: Any) -> Any:
        return np.where(p < 0.07, stats.gamma.ppf(np.minimum(p / 0.07, 1), 3, scale=20), math.inf)


LAWS = {  # each with median 100, and the family and shape that a fit should find
    "exponential": (stats.expon(scale=100 / LN2), "exponential", {}),
    "Weibull 0.5": (stats.weibull_min(0.5, scale=100 / LN2**2), "weibull", {"alpha": 0.5}),
    "Weibull 0.8": (stats.weibull_min(0.8, scale=100 / LN2**1.25), "weibull", {"alpha": 0.8}),
    "Weibull 2": (stats.weibull_min(2, scale=100 / LN2**0.5), "weibull", {"alpha": 2}),
    "shifted": (stats.expon(30, 70 / LN2), "shifted-exponential", {"shift": 30}),
    "lognormal 1": (stats.lognorm(1, scale=100), "lognormal", {"sigma": 1}),
    "lognormal 2": (stats.lognorm(2, scale=100), "lognormal", {"sigma": 2}),
    "plateau": (Plateau(), "", {}),
}


@dataclass
class Case:
    law: str
    runs: int
    censoring: str = "none"  # or "40%", at one cutoff, or "unequal", with a random cutoff for each run
    tick: float = 0  # costs are rounded up to multiples of this, or down if it is negative
    scale: float = 1

    def __str__(self) -> str:
        rounding = (
            f", median {100 / abs(self.tick):g} ticks{' from 0' * (self.tick < 0)}" if self.tick else ""
        )
        censoring = {"none": "", "40%": ", 40% censored", "unequal": ", unequal cutoffs"}[self.censoring]
        return f"{self.law}{f' × {self.scale}' * (self.scale != 1)}, {self.runs:,} runs{censoring}{rounding}"

    @cached_property
    def truth(self) -> Any:
        return LAWS[self.law][0]

    def draw(self, rng: np.random.Generator) -> rk.RTD:
        cost = self.scale * self.truth.ppf(rng.random(self.runs))
        cutoff = 2000.0 if self.law == "plateau" else math.inf
        if self.censoring != "none":
            cutoff = self.truth.ppf(0.6 if self.censoring == "40%" else rng.uniform(0.1, 0.99, self.runs))
        if tick := abs(self.tick):
            cutoff = np.ceil(cutoff / tick) * tick
            rounded = (np.ceil(cost / tick) - (self.tick < 0)) * tick
            return rk.RTD(np.where(cost <= cutoff, rounded, cutoff), cost <= cutoff)
        return rk.RTD(np.minimum(cost, cutoff), cost <= cutoff)

    def cost(self, cutoff: float, processors: int = 1) -> float:
        """The true expected cost of parallel runs that restart at a cutoff."""
        t = np.append(0, np.geomspace(1e-9, min(cutoff, 1e10), 4000))
        alive = self.truth.sf(t) ** processors
        return np.trapezoid(alive, t) / (1 - alive[-1])


def within(value: Any, interval: tuple[Any, Any]) -> bool:
    return bool(np.all((interval[0] <= value * (1 + 1e-6)) & (value * (1 - 1e-6) <= interval[1])))


Outcome = dict[str, bool | None]  # None: the question does not arise in this sample
Trial = Callable[[np.random.Generator], Outcome]
Table = Iterator[tuple[str, Trial]]


def estimates() -> Table:
    cases = [Case("exponential", n) for n in (10, 100, 1000)]
    cases += [Case("exponential", 100, "40%"), *(Case("exponential", n, "unequal") for n in (30, 300))]
    cases += [Case(law, n) for law in ("Weibull 0.5", "lognormal 2") for n in (30, 1000)]
    for case in cases:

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
        for case in *cases, Case(law, 300, "unequal"), Case(law, 1000, tick=25):

            def trial(rng: np.random.Generator, case: Case = case) -> Outcome:
                truth, family, shape = LAWS[case.law]
                fit, t = rk.fit(case.draw(rng), family), truth.ppf(np.linspace(0.001, 0.999, 50))
                return {
                    "χ² rejects": None if fit.chi2.pvalue is None else fit.chi2.rejected,
                    "m": within(100, fit.intervals["m"]),
                    "shape": next((within(v, fit.intervals[name]) for name, v in shape.items()), None),
                    "99% quantile": within(truth.ppf(0.99), fit.quantile_interval(0.99)),
                    "band": within(truth.cdf(t), fit.band(t)),
                }

            yield str(case), trial


def restarts() -> Table:
    cases = [Case("exponential", n) for n in (10, 100, 1000)]
    cases += [Case("exponential", 500, censoring) for censoring in ("40%", "unequal")]
    cases += [Case("exponential", 30, "unequal")]
    cases += [Case("exponential", 500, tick=tick) for tick in (50, -50)]
    cases += [Case("shifted", 500), Case("Weibull 0.8", 500), Case("Weibull 0.5", 50)]
    cases += [Case("Weibull 0.5", 500, censoring) for censoring in ("none", "40%", "unequal")]
    cases += [Case("lognormal 2", 50), Case("lognormal 2", 500), Case("plateau", 50), Case("plateau", 200)]
    for case in cases:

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


def comparisons() -> Table:
    def case(runs: int, censoring: str = "none", **more: float) -> Case:
        return Case("exponential", runs, censoring, **more)

    pairs = [(case(n), case(m)) for n, m in [(10, 10), (30, 30), (100, 100), (2000, 2000), (10, 2000)]]
    pairs += [(case(300, "40%"), case(300, "40%")), (case(300, "unequal"), case(100))]
    pairs += [(case(30, "unequal"), case(300, "unequal")), (case(300, tick=50), case(300, tick=50))]
    pairs += [(case(n), case(n, scale=scale)) for n, scale in [(20, 4), (100, 2), (300, 1.5), (1000, 1.25)]]
    pairs += [(Case("Weibull 0.5", 200), case(200)), (Case("plateau", 500), case(500, scale=30))]
    for a, b in pairs:
        faster = b.truth.sf(a.truth.ppf((np.arange(10_000) + 0.5) / 10_000) / b.scale).mean()

        def trial(rng: np.random.Generator, a: Case = a, b: Case = b, p: float = faster) -> Outcome:
            found = rk.compare(a.draw(rng), b.draw(rng))
            verdicts = {name: found.verdict == name for name in ("a dominates", "b dominates", "cross")}
            return {**verdicts, "P(a faster) covered": within(p, found.prob_a_faster_interval)}

        yield f"{a}; {b}", trial


def speedups() -> Table:
    cases = [
        Case(law, n) for law in ("exponential", "shifted", "Weibull 0.5", "lognormal 2") for n in (40, 1000)
    ]
    cases += [Case("exponential", 200, "unequal"), Case("Weibull 0.5", 200, "40%"), Case("plateau", 500)]
    for case in cases:

        def trial(rng: np.random.Generator, case: Case = case) -> Outcome:
            rtd, family = case.draw(rng), LAWS[case.law][1]
            counts = [2, 8, rtd.max_processors]
            table = rk.speedup(rtd, counts)
            gains = [case.cost(rtd.horizon) / case.cost(rtd.horizon, p) for p in counts]
            covers = map(within, gains, zip(table["low"], table["high"], strict=True))
            found: Outcome = dict(zip(["2", "8", "runs / 5"], covers, strict=True))
            found["1,000, by a fit"] = None
            if family and not (fit := rk.fit(rtd, family)).chi2.rejected:
                low, high = rk.speedup(fit, 1000).loc[0, ["low", "high"]]
                gain = case.cost(math.inf) / case.cost(math.inf, 1000)
                found["1,000, by a fit"] = within(gain, (0.999 * low, 1.001 * high))  # the integral's error
            return found

        yield str(case), trial


def testsets() -> Table:
    for case in Case("exponential", 5), Case("exponential", 100), Case("exponential", 100, "unequal"):

        def trial(rng: np.random.Generator, case: Case = case) -> Outcome:
            def analysed() -> Any:
                parts = [case.draw(rng) for _ in range(10)]
                columns = {
                    name: np.concatenate([getattr(p, name) for p in parts]) for name in ("cost", "solved")
                }
                return rk.hardness(pd.DataFrame(columns | {"instance": np.repeat(range(10), case.runs)}))

            found = analysed()
            return {
                "inhomogeneous": not found.homogeneous,
                "any fit rejected": "rejected" in found.fit().counts,
                "any restart helps": "helps" in found.restart().counts,
                "any difference": list(found.compare(analysed()).counts) != ["undecided"],
            }

        yield f"10 instances, each {case}", trial


def main() -> None:
    tables = {table.__name__: table for table in (estimates, fits, restarts, comparisons, speedups, testsets)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(tables)}; default: all"
    )
    parser.add_argument("--samples", type=int, default=2000)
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
    main()
