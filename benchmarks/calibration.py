"""One distribution

A case names a law, its shape, and the number n of runs. "Unequal cutoffs" gives each run its own. "Ticks"
are those of a coarse clock. The "plateau" solves 7% of its runs early, and the rest never. In an exponential
with "1% slow" or "3% stuck", those runs take 100 or 1,000 times as long.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from error_rates import Outcome, Table, main, table
from laws import LAWS, Case, Onset, within

import rtdkit as rk
from rtdkit.report import assess


@table(samples=1000)
def estimates() -> Table:
    """Coverage of the distribution's intervals

    The mean's interval falls short for very heavy tails and for rare long runs. The quantiles' do not.
    """

    def trial(case: Case, rng: np.random.Generator) -> Outcome:
        rtd = case.draw(rng)
        t = np.append(rtd.cost, rtd.cost * (1 - 1e-9))
        return {
            "band": within(case.truth.cdf(t), rtd.band(t)),
            "median": within(100, rtd.quantile_interval(0.5)),
            "mean": within(case.truth.mean(), rtd.mean_interval()),
        }

    cases = [Case("exponential", *how) for how in [(10,), (1000,), (100, "40%"), (300, "unequal")]]
    for case in *cases, Case("lognormal 2", 30), Case("Pareto 1.5", 100), Case("1% slow", 100):
        yield str(case), partial(trial, case)


def fit_or_none(rtd: rk.RTD, family: str) -> rk.Fit | None:
    try:
        return rk.fit(rtd, family)
    except rk.InputError:
        return None


def random_onset(case: Case, rng: np.random.Generator) -> Case:
    """Each sample has parameters of its own, so none of these laws set a constant of the fit."""
    delay, sigma, c = np.exp(rng.uniform(np.log([0.01, 0.15, 0.005]), np.log([1, 1.2, 1])))
    return replace(case, onset=Onset(delay, sigma, c))


@table(samples=500)
def fits() -> Table:
    """Fits of the true family

    The last three columns are coverage. The onset's parameters are drawn anew for each sample, and its shape
    is `delay`.
    """

    def trial(case: Case, rng: np.random.Generator) -> Outcome:
        _, family, shape = LAWS[case.law]
        if family == "onset":
            case = random_onset(case, rng)
            shape = case.truth.shape
        if (fit := fit_or_none(case.draw(rng), family)) is None:
            return {}
        return {
            "χ² rejects": None if fit.chi2.pvalue is None else fit.chi2.rejected,
            "median": within(100, fit.intervals["m"]),
            "shape": next((within(v, fit.intervals[name]) for name, v in shape.items()), None),
            "99% quantile": within(case.truth.ppf(0.99), fit.quantile_interval(0.99)),
        }

    for case in [
        Case("exponential", 50),
        Case("exponential", 1000, tick=14.43, nearest=True),  # the mean is ten such ticks
        Case("Weibull 0.5", 200, "40%"),
        Case("shifted", 50),
        Case("lognormal 1", 300, "unequal"),
        Case("onset", 1000),
    ]:
        yield str(case), partial(trial, case)


@table(samples=500)
def preferred() -> Table:
    """Choosing a family

    With 100 runs, similar families are often confused.
    """

    def trial(case: Case, rng: np.random.Generator) -> Outcome:
        rtd = case.draw(rng)
        return {
            "true family chosen": rk.fit(rtd).family == LAWS[case.law][1],
            "exponential rejected": rk.fit(rtd, "exponential").chi2.rejected,
        }

    cases = [Case(law, 100) for law in ("exponential", "Weibull 0.8", "lognormal 1", "onset")]
    for case in *cases, Case("onset", 1000):
        yield str(case), partial(trial, case)


@table(samples=1000)
def restarts() -> Table:
    """Restart advice

    No restart helps in the first four rows. Rare long runs often leave a real gain unproven.
    """

    def advised(rtd: rk.RTD, case: Case | None) -> Outcome:
        if not rtd.n_solved:
            return {"helps": False}
        advice = rk.restart(rtd)
        gain = case.cost(rtd.horizon) / case.cost(advice.cutoff) if case else 1
        return {"helps": advice.helps, "speed-up covered": within(gain, advice.speedup_interval)}

    def trial(case: Case, rng: np.random.Generator) -> Outcome:
        return advised(case.draw(rng), None if case.law == "exponential" else case)

    def giving_up(rng: np.random.Generator) -> Outcome:
        success, end = rng.exponential(1, 300), rng.exponential(1 / 5, 300)
        return advised(rk.RTD(np.minimum(success, end), success < end, cutoff=1e6), None)

    for case in Case("exponential", 10), Case("exponential", 500, "40%"), Case("exponential", 500, tick=-50):
        yield str(case), partial(trial, case)
    yield "exponential, n=300, five in six give up", giving_up
    for case in Case("Weibull 0.8", 500), Case("lognormal 2", 50), Case("plateau", 50), Case("3% stuck", 100):
        yield str(case), partial(trial, case)


@table(samples=500)
def insurance() -> Table:
    """A cutoff as insurance

    This is the true expected cost, as a percentage of that with the best cutoff. Where no gain is shown, the
    first policy never restarts, and the second restarts at the insurance cutoff.
    """

    def trial(case: Case, best: float, rng: np.random.Generator) -> Outcome:
        advice = rk.restart(case.draw(rng))
        cutoffs = [advice.cutoff] * 2 if advice.helps else [math.inf, advice.insurance.cutoff]
        return {"uninsured": case.cost(cutoffs[0]) / best, "insured": case.cost(cutoffs[1]) / best}

    for case in Case("1% slow", 100), Case("3% stuck", 100), Case("gamma 3", 100):
        yield str(case), partial(trial, case, min(map(case.cost, np.geomspace(1, 1e8, 200))))


@table(samples=300)
def checks() -> Table:
    """Checks of assumptions

    Every alarm in the first two rows is false. The last row stands for a deterministic program's times.
    """

    def trial(case: Case, slowing: float, rng: np.random.Generator) -> Outcome:
        cost, solved = case.runs_in_order(rng)
        columns = {"run": range(case.runs), "seconds": cost * np.linspace(1, slowing, case.runs)}
        runs = pd.DataFrame(columns | {"solved": solved, "cutoff": np.where(solved, math.inf, cost)})
        (doubts,) = assess(rk.read_runs(runs)).samples["doubts"]
        return {check: check in doubts for check in ("drift", "no-randomness")}

    for case in Case("exponential", 30), Case("lognormal 2", 300, "40%"):
        yield str(case), partial(trial, case, 1)
    for case, slowing in (Case("exponential", 30), 8), (Case("exponential", 500), 2):
        yield f"{case}, slowing {slowing}-fold", partial(trial, case, slowing)
    yield "lognormal 0.1, n=10", partial(trial, Case("lognormal 0.1", 10), 1)


if __name__ == "__main__":
    main()
