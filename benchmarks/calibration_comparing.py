"""The error rates of docs/comparing.md, by simulation where the truth is known.

Usage: python benchmarks/calibration_comparing.py [--samples N] [TABLE ...]
"""

import math
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from calibration import LAWS, Case, Outcome, Table, main, within
from scipy import optimize

import rtdkit as rk
from rtdkit.report.pairs import matches, pair_records
from rtdkit.report.samples import Entry


def exponential(runs: int, censoring: str = "none", **more: float) -> Case:
    return Case("exponential", runs, censoring, **more)


def both(a: Case, b: Case) -> str:
    return f"twice {a}" if a == b else f"{a}; {b}"


def ratio_covered(found: rk.Comparison, a: Case, b: Case) -> bool | None:
    if a.tick:  # rounding changes the true mean
        return None
    a_cost, b_cost = (case.scale * case.cost(found.horizon / case.scale) for case in (a, b))
    return within(a_cost / b_cost, found.ratio_interval)


def equals() -> Table:
    cases = [exponential(n) for n in (10, 30, 100, 2000)]
    cases += [exponential(300, "40%"), exponential(100, tick=200), exponential(300, tick=50)]
    cases += [Case("lognormal 2", 30), Case("Weibull 0.5", 100), Case("plateau", 200), Case("3% stuck", 100)]
    pairs = [(case, case) for case in cases]
    pairs += [(exponential(10), exponential(2000)), (exponential(300, "unequal"), exponential(100))]
    for a, b in *pairs, (exponential(30, "unequal"), exponential(300, "unequal")):

        def trial(rng: np.random.Generator, a: Case = a, b: Case = b) -> Outcome:
            found = rk.compare(a.draw(rng), b.draw(rng))
            return {
                "a verdict": found.verdict != "undecided",
                "a lead": bool(found.leads),
                "any claim": bool(found.leads or found.faster),
                "ratio covered": ratio_covered(found, a, b),
                "P(a faster) covered": within(0.5, found.prob_a_faster_interval),
            }

        yield both(a, b), trial


def dominance() -> Table:
    cases = [(exponential(n), scale) for n, scale in [(20, 4), (30, 2), (100, 2), (300, 1.5), (1000, 1.25)]]
    cases += [(exponential(100, tick=200), 1.5), (exponential(100, "40%"), 2)]
    cases += [(Case("gamma 3", 30), 2), (Case("Weibull 0.5", 100), 4), (Case("lognormal 2", 100), 4)]
    for a, scale in cases:
        b = Case(a.law, a.runs, a.censoring, a.tick, scale)

        def trial(rng: np.random.Generator, a: Case = a, b: Case = b) -> Outcome:
            found = rk.compare(a.draw(rng), b.draw(rng))
            return {
                "a leads": any(lead.side == "a" for lead in found.leads),
                "a dominates": found.verdict == "a dominates",
                "a faster overall": found.faster == "a",
                "log-rank alone": found.logrank_pvalue < 0.05,
                "ratio covered": ratio_covered(found, a, b),
            }

        yield f"{a}; × {scale}", trial


def crossings() -> Table:
    pairs = [(Case("3% stuck", n), exponential(n, scale=2)) for n in (30, 100, 1000)]
    pairs += [
        (Case("Weibull 0.5", 200), exponential(200)),
        (Case("plateau", 500), exponential(500, scale=30)),
    ]
    for a, b in *pairs, (Case("Pareto 1.5", 100), Case("gamma 3", 100, "unequal")):
        faster = b.sf(a.truth.ppf((np.arange(10_000) + 0.5) / 10_000)).mean()
        t = np.geomspace(1, 2000, 20_000)
        changes = t[1:][np.diff(a.sf(t) < b.sf(t))]

        def trial(
            rng: np.random.Generator, a: Case = a, b: Case = b, p: float = faster, changes: Any = changes
        ) -> Outcome:
            found = rk.compare(a.draw(rng), b.draw(rng))
            placed = [any(within(t, interval) for t in changes) for interval in found.crossing_intervals]
            return {
                "dominates": found.verdict.endswith("dominates"),
                "objection": found.objection is not None,
                "cross": found.verdict == "cross",
                "crossing covered": all(placed) if placed else None,
                "ratio covered": ratio_covered(found, a, b),
                "P(a faster) covered": within(p, found.prob_a_faster_interval),
            }

        yield both(a, b), trial


def combinations() -> Table:
    cases = [exponential(30), exponential(300), exponential(300, "40%"), Case("gamma 3", 100)]
    pairs = [(case, case) for case in (*cases, Case("lognormal 2", 100), Case("3% stuck", 100))]
    pairs += [(Case("plateau", n), Case("gamma 3", n, scale=5)) for n in (200, 400, 1000)]
    for a, b in pairs:

        def trial(rng: np.random.Generator, a: Case = a, b: Case = b) -> Outcome:
            found = rk.anytime(a.draw(rng), b.draw(rng))
            return {"a switch is found": 0 < found.switch < math.inf, "helps": found.helps}

        yield both(a, b), trial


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


def linearity() -> Table:
    cases = [exponential(20, "95%"), *(exponential(n) for n in (20, 100, 1000))]
    for case in *cases, Case("shifted", 20), Case("shifted", 1000), Case("Weibull 0.5", 20):

        def trial(rng: np.random.Generator, case: Case = case) -> Outcome:
            rtd = case.draw(rng)
            verdict = rk.speedup(rtd, 4)["verdict"][0] if rtd.n_solved else "undecided"
            return {name: verdict == name for name in ("sub-linear", "linear", "super-linear", "undecided")}

        yield str(case), trial


def analysed(cases: list[Case], rng: np.random.Generator) -> Any:
    parts = [case.draw(rng) for case in cases]
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ("cost", "solved")}
    instance = np.repeat(range(len(cases)), [case.runs for case in cases])
    cutoff = np.where(
        columns["solved"], np.inf, columns["cost"]
    )  # or short unsolved runs would have given up
    return rk.hardness(pd.DataFrame(columns | {"instance": instance, "cutoff": cutoff}))


def listed(cases: list[Case]) -> str:
    return "; ".join(f"{n} of {case}" for case, n in Counter(map(str, cases)).items())


def testsets() -> Table:
    alike = [[Case("exponential", *how)] * 5 for how in [(5,), (100,), (100, "unequal")]]
    for cases in *alike, [Case("exponential", 200, "90%")] * 3 + [Case("exponential", 20)] * 2:

        def trial(rng: np.random.Generator, cases: list[Case] = cases) -> Outcome:
            found = analysed(cases, rng)
            compared = found.compare(analysed(cases, rng)).table
            return {
                "inhomogeneous": found.homogeneous is False,
                "any fit rejected": "rejected" in found.fit().counts,
                "any restart helps": "helps" in found.restart().counts,
                "any difference": (compared["adjusted"] < 0.05).any() or compared["faster"].notna().any(),
            }

        yield listed(cases), trial


def shares() -> Table:
    for law in "exponential", "lognormal 1":
        cases = [Case(law, 60)] * 30

        def trial(rng: np.random.Generator, cases: list[Case] = cases) -> Outcome:
            found = analysed(cases, rng).fit("exponential")
            return {
                "most instances pass Holm": found.counts.get("not rejected", 0) > len(cases) / 2,
                "share is significant": found.share_pvalue < 0.05,
            }

        yield listed(cases), trial


def rankings() -> Table:
    for instances, a, b in [
        (50, exponential(1, "40%"), exponential(1, "40%")),
        (20, exponential(10, "10%"), exponential(10, "10%")),
        (20, exponential(2, "90%"), exponential(40, "90%")),
        (5, exponential(300), exponential(300)),
    ]:

        def trial(rng: np.random.Generator, instances: int = instances, a: Case = a, b: Case = b) -> Outcome:
            draws = [{"a": a.draw(rng), "b": b.draw(rng)} for _ in range(instances)]
            played = matches(
                [Entry(name, str(i), rtd) for i, own in enumerate(draws) for name, rtd in own.items()]
            )
            (pair,) = pair_records(played)
            return {
                "on any instance": any(
                    m.comparison.leads or m.comparison.faster for m in played if m.comparison
                ),
                "tends to be faster": pair["sign_pvalue"] < 0.05,
                "solves more": pair["solved_pvalue"] < 0.05,
            }

        yield f"{instances} of {both(a, b)}", trial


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


if __name__ == "__main__":
    comparing = equals, dominance, crossings, combinations
    main([*comparing, predictions, speedups, linearity, testsets, shares, averages, rankings], __doc__)
