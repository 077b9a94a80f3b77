"""The error rates of docs/statistics.md, by simulation where the truth is known.

Usage: python benchmarks/calibration.py [--samples N] [TABLE ...]
"""

import argparse
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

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
    "gamma 3": (stats.gamma(3, scale=100 / stats.gamma(3).median()), "", {}),
    "Pareto 1.5": (stats.lomax(1.5, scale=100 / stats.lomax(1.5).median()), "", {}),
    "plateau": (Plateau(), "", {}),
}


@dataclass(frozen=True)
class Case:
    law: str
    runs: int
    censoring: str = (
        "none"  # or a share such as "40%", at one cutoff, or "unequal", with a random cutoff for each run
    )
    tick: float = 0  # costs are rounded up to multiples of this, or down if it is negative
    scale: float = 1

    def __str__(self) -> str:
        rounding = (
            f", median {100 / abs(self.tick):g} ticks{' from 0' * (self.tick < 0)}" if self.tick else ""
        )
        censoring = {"none": "", "unequal": ", unequal cutoffs"}.get(
            self.censoring, f", {self.censoring} censored"
        )
        return f"{self.law}{f' × {self.scale}' * (self.scale != 1)}, {self.runs:,} runs{censoring}{rounding}"

    @cached_property
    def truth(self) -> Any:
        return LAWS[self.law][0]

    def draw(self, rng: np.random.Generator) -> rk.RTD:
        cost = self.scale * self.truth.ppf(rng.random(self.runs))
        cutoff = 2000.0 if self.law == "plateau" else math.inf
        if self.censoring == "unequal":
            cutoff = self.truth.ppf(rng.uniform(0.1, 0.99, self.runs))
        elif self.censoring != "none":
            cutoff = self.truth.ppf(1 - float(self.censoring[:-1]) / 100)
        if tick := abs(self.tick):
            cutoff = np.ceil(cutoff / tick) * tick
            rounded = (np.ceil(cost / tick) - (self.tick < 0)) * tick
            return rk.RTD(np.where(cost <= cutoff, rounded, cutoff), cost <= cutoff)
        return rk.RTD(np.minimum(cost, cutoff), cost <= cutoff)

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


Outcome = dict[str, bool | None]  # None: the question does not arise in this sample
Trial = Callable[[np.random.Generator], Outcome]
Table = Iterator[tuple[str, Trial]]


def estimates() -> Table:
    cases = [Case("exponential", n) for n in (10, 100, 1000)]
    cases += [Case("exponential", 100, "40%"), *(Case("exponential", n, "unequal") for n in (30, 300))]
    cases += [Case(law, n) for law in ("Weibull 0.5", "lognormal 2") for n in (30, 1000)]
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


def comparisons() -> Table:
    def case(runs: int, censoring: str = "none", **more: float) -> Case:
        return Case("exponential", runs, censoring, **more)

    pairs = [(case(n), case(m)) for n, m in [(10, 10), (30, 30), (100, 100), (2000, 2000), (10, 2000)]]
    pairs += [(case(300, "40%"), case(300, "40%")), (case(300, "unequal"), case(100))]
    pairs += [(case(30, "unequal"), case(300, "unequal")), (case(300, tick=50), case(300, tick=50))]
    pairs += [(case(n), case(n, scale=scale)) for n, scale in [(20, 4), (100, 2), (300, 1.5), (1000, 1.25)]]
    pairs += [(Case("Weibull 0.5", 200), case(200)), (Case("plateau", 500), case(500, scale=30))]
    pairs += [(Case("Pareto 1.5", 100), Case("gamma 3", 100, "unequal"))]
    for a, b in pairs:
        faster = b.truth.sf(a.truth.ppf((np.arange(10_000) + 0.5) / 10_000) / b.scale).mean()
        t = np.geomspace(1, 2000, 20_000)
        changes = t[1:][np.diff(a.sf(t) < b.sf(t))]

        def trial(
            rng: np.random.Generator, a: Case = a, b: Case = b, p: float = faster, changes: Any = changes
        ) -> Outcome:
            found = rk.compare(a.draw(rng), b.draw(rng))
            verdicts = {name: found.verdict == name for name in ("a dominates", "b dominates", "cross")}
            placed = [any(within(t, interval) for t in changes) for interval in found.crossing_intervals]
            return verdicts | {
                "P(a faster) covered": within(p, found.prob_a_faster_interval),
                "crossing covered": all(placed) if placed and len(changes) else None,
            }

        yield f"{a}; {b}", trial


def predictions() -> Table:
    pairs = [
        (Case("plateau", 100), Case("gamma 3", 100, scale=5)),
        (Case("plateau", 1000), Case("gamma 3", 1000, scale=5)),
    ]
    pairs += [(Case("Pareto 1.5", 200, "unequal"), Case("gamma 3", 50))]
    t, cutoff, sequence = np.geomspace(1, 3000, 100), 100, np.array([1])
    while len(sequence) < 100:
        sequence = np.r_[sequence, sequence, 2 * sequence[-1]]
    starts = cutoff * (np.cumsum(sequence) - sequence)
    for a, b in pairs:
        luby = a.sf(np.clip(t[:, None] - starts, 0, cutoff * sequence)).prod(axis=1)
        s3 = optimize.brentq(lambda t, a=a, b=b: a.restarted(cutoff, t) - b.sf(t), 50, 1000)

        def trial(
            rng: np.random.Generator, a: Case = a, b: Case = b, luby: Any = luby, s3: float = s3
        ) -> Outcome:
            rtd = a.draw(rng)
            found: Outcome = {
                "restarted": within(1 - a.restarted(cutoff, t), rtd.restarted(cutoff).band(t)),
                "Luby": within(1 - luby, rtd.luby(cutoff).band(t)),
                "8 processors": within(1 - a.sf(t) ** 8, rtd.parallel(8).band(t)),
            }
            if rtd.n_solved:
                both = rk.anytime(rtd, b.draw(rng), cutoff=cutoff)
                alive = a.restarted(cutoff, np.minimum(t, both.switch)) * b.sf(np.maximum(t - both.switch, 0))
                found |= {
                    "anytime": within(1 - alive, both.rtd.band(t)),
                    "switch": within(s3, both.switch_interval),
                }
            return found

        yield f"{a}; {b}", trial


def speedups() -> Table:
    cases = [
        Case(law, n) for law in ("exponential", "shifted", "Weibull 0.5", "lognormal 2") for n in (40, 1000)
    ]
    cases += [Case("exponential", 200, "unequal"), Case("Weibull 0.5", 200, "40%"), Case("plateau", 500)]
    for case in *cases, Case("Pareto 1.5", 200):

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


def analysed(cases: list[Case], rng: np.random.Generator) -> Any:
    parts = [case.draw(rng) for case in cases]
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ("cost", "solved")}
    instance = np.repeat(range(len(cases)), [case.runs for case in cases])
    return rk.hardness(pd.DataFrame(columns | {"instance": instance}))


def listed(cases: list[Case]) -> str:
    return "; ".join(f"{n} of {case}" for case, n in Counter(map(str, cases)).items())


def testsets() -> Table:
    alike = [[Case("exponential", *how)] * 5 for how in [(5,), (100,), (100, "unequal")]]
    for cases in *alike, [Case("exponential", 200, "90%")] * 3 + [Case("exponential", 20)] * 2:

        def trial(rng: np.random.Generator, cases: list[Case] = cases) -> Outcome:
            found = analysed(cases, rng)
            return {
                "inhomogeneous": found.homogeneous is False,
                "any fit rejected": "rejected" in found.fit().counts,
                "any restart helps": "helps" in found.restart().counts,
                "any difference": list(found.compare(analysed(cases, rng)).counts) != ["undecided"],
            }

        yield listed(cases), trial


def averages() -> Table:
    t = np.geomspace(0.1, 10**5, 100)
    for cases in (
        [Case("exponential", 50)] * 3,
        [Case("exponential", 50, "unequal")] * 3,
        [Case("gamma 3", 50, scale=scale) for scale in (1, 3, 100)],
        [Case("exponential", 500), Case("exponential", 500), Case("exponential", 10, scale=100)],
    ):
        truth = 1 - np.mean([case.sf(t) for case in cases], axis=0)

        def trial(rng: np.random.Generator, cases: list[Case] = cases, truth: Any = truth) -> Outcome:
            return {"band": within(truth, analysed(cases, rng).averaged.band(t))}

        yield listed(cases), trial


def main() -> None:
    every = estimates, fits, restarts, comparisons, predictions, speedups, testsets, averages
    tables = {table.__name__: table for table in every}
    parser = argparse.ArgumentParser(description=__doc__)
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
    main()
