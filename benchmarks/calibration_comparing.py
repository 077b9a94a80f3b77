"""Comparisons"""

import math
from functools import partial

import numpy as np
import pandas as pd
from error_rates import Outcome, Table, main, table
from laws import Case, within

import rtdkit as rk
from rtdkit.report import assess


def exponential(runs: int, censoring: str = "none", **more: float) -> Case:
    return Case("exponential", runs, censoring, **more)


def against(a: Case, b: Case) -> str:
    if a.law == b.law and a.runs == b.runs:
        return str(a) if a == b else f"{a}, against ×{b.scale}"
    return f"{a}, against {str(b).removesuffix(f', n={a.runs:,}')}"


@table(samples=1000)
def two_solvers() -> Table:
    """Two solvers on one instance

    The solvers are equal in the first four rows, and one dominates in the next two; "×2" is twice as slow.
    In the last three the curves cross, so "dominates" is false.
    """

    def trial(a: Case, b: Case, rng: np.random.Generator) -> Outcome:
        found = rk.compare(a.draw(rng), b.draw(rng))
        a_cost, b_cost = (case.scale * case.cost(found.horizon / case.scale) for case in (a, b))
        return {
            "any claim": bool(found.leads or found.faster),
            "dominates": found.verdict.endswith("dominates"),
            "cross": found.verdict == "cross",
            "ratio covered": within(a_cost / b_cost, found.ratio_interval),
        }

    pairs = [(case, case) for case in (exponential(10), exponential(2000), exponential(300, "40%"))]
    pairs += [(Case("3% stuck", 100),) * 2, *((exponential(n), exponential(n, scale=2)) for n in (30, 100))]
    pairs += [(Case("Weibull 0.5", 200), exponential(200))]
    for a, b in *pairs, *((Case("3% stuck", n), exponential(n, scale=2)) for n in (30, 1000)):
        yield against(a, b), partial(trial, a, b)


@table(samples=500)
def combinations() -> Table:
    """The anytime combination

    It truly helps in the last two rows only.
    """

    def trial(a: Case, b: Case, rng: np.random.Generator) -> Outcome:
        found = rk.anytime(a.draw(rng), b.draw(rng))
        return {"switch found": 0 < found.switch < math.inf, "helps": found.helps}

    pairs = [(Case("plateau", n), Case("gamma 3", n, scale=5)) for n in (200, 1000)]
    for a, b in (exponential(300), exponential(300)), *pairs:
        yield against(a, b), partial(trial, a, b)


@table(samples=1000)
def parallel_runs() -> Table:
    """Coverage of parallel speed-ups"""

    def trial(case: Case, rng: np.random.Generator) -> Outcome:
        rtd = case.draw(rng)
        counts = [2, rtd.max_processors]
        found = rk.speedup(rtd, counts)
        gains = [case.cost(rtd.horizon) / case.cost(rtd.horizon, p) for p in counts]
        covers = map(within, gains, zip(found["low"], found["high"], strict=True))
        return dict(zip(["2 cores", "runs/5 cores"], covers, strict=True))

    for case in exponential(1000), Case("Weibull 0.5", 200, "40%"), Case("Pareto 1.5", 200):
        yield str(case), partial(trial, case)


@table(samples=500)
def test_sets() -> Table:
    """Test sets

    Two equal solvers run on instances × runs of one exponential law, so every claim is false. The last three
    columns are the summary's comparisons.
    """

    def trial(instances: int, case: Case, rng: np.random.Generator) -> Outcome:
        cost, solved = np.concatenate([case.runs_in_order(rng) for _ in range(2 * instances)], axis=1)
        names = {
            "solver": np.repeat(["a", "b"], instances * case.runs),
            "instance": np.tile(np.repeat(range(instances), case.runs), 2),
        }
        outcomes = {"steps": cost, "solved": solved > 0, "cutoff": np.where(solved, math.inf, cost)}
        runs = rk.read_runs(pd.DataFrame(names | outcomes))
        found = assess(runs)
        (pair,) = found.pairs.to_dict("records")
        return {
            "inhomogeneous": rk.hardness(runs, solver="a").homogeneous is False,
            "on any instance": found.comparisons.eval("faster.notna() or verdict != 'undecided'").any(),
            "sign test": pair["sign_pvalue"] < 0.05,
            "solves more": pair["solved_pvalue"] < 0.05,
        }

    yield "5×100", partial(trial, 5, exponential(100))
    yield "20×10, 10% censored", partial(trial, 20, exponential(10, "10%"))


if __name__ == "__main__":
    main()
