"""The claims of the paper's section 5, each with the rule that judges it."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

import rtdkit as rk
from suite.pitfall_claims import bootstrap, exponentials, ratio, spread, testable
from suite.verdicts import Claim, by_share, by_size, enough, estimate, grade, number, pvalue, untested

Sweeps = Iterable[Mapping[object, rk.RTD]]


def _around_optimum(sweeps: Sweeps) -> tuple[list[tuple[rk.RTD, rk.RTD]], list[tuple[rk.RTD, rk.RTD]]]:
    """Each instance's optimum paired with its lowest setting, and with every setting above it."""
    lowest, above = [], []
    for sweep in sweeps:
        rtds = list(sweep.values())
        place = int(np.argmin([rtd.mean for rtd in rtds]))
        lowest += [(rtds[0], rtds[place])] if place and enough(rtds[0]) and enough(rtds[place]) else []
        above += [(rtd, rtds[place]) for rtd in rtds[place + 1 :] if enough(rtd) and enough(rtds[place])]
    return lowest, above


def above_optimum(sweeps: Sweeps) -> list[Claim]:
    pairs = _around_optimum(sweeps)[1]
    fits = [(rk.fit(rtd, "weibull"), rk.fit(best, "weibull")) for rtd, best in pairs]
    shapes = [ratio(fit.intervals["alpha"], best.intervals["alpha"]) for fit, best in fits]
    factors = [fit.median / best.median for fit, best in fits]
    shifted = by_share(
        "Above the optimum the RLD shifts right by a constant factor",
        "a constant factor",
        [low <= 1 <= high and factor > 1 for (low, high), factor in zip(shapes, factors, strict=True)],
        "A case is an RLD, and holds if its Weibull fit has a higher median than the optimum's and the "
        "intervals of α overlap",
        lambda: f"factors {spread(factors)}",
    )
    return [exponentials("settings above the optimum", (rtd for rtd, _ in pairs)), shifted]


def _losses(costs: np.ndarray, best: np.ndarray) -> np.ndarray:
    """The ratios of the lower and the upper quartiles. One beyond the cutoff counts as the cutoff."""
    return np.quantile(costs, [0.25, 0.75]) / np.quantile(best, [0.25, 0.75])


def _loss_grows(rtd: rk.RTD, best: rk.RTD) -> bool:
    def growth(rng: np.random.Generator) -> float:
        early, late = _losses(rng.choice(rtd.cost, rtd.n_runs), rng.choice(best.cost, best.n_runs))
        return late / early

    return bootstrap(growth)[0] > 1


def below_optimum(sweeps: Sweeps) -> list[Claim]:
    pairs = _around_optimum(sweeps)[0]
    plain, weibull = (testable((rtd for rtd, _ in pairs), family) for family in ("exponential", "weibull"))
    known = [(rtd, best) for rtd, best in pairs if max(rtd.quantile(0.25), best.quantile(0.75)) < math.inf]
    losses = [_losses(rtd.cost, best.cost) for rtd, best in known]
    case = "A case is an instance at the lowest setting, and holds if"
    return [
        by_share(
            "Below the optimum the RLD is not exponential",
            "cannot be approximated",
            [fit.chi2.rejected for fit in plain],
            f"{case} χ² rejects the exponential",
            lambda: f"the median χ² p-value is {pvalue(np.median([fit.chi2.pvalue for fit in plain]))}",
        ),
        by_share(
            "Below the optimum a Weibull distribution fits, with α under 1",
            "α < 1",
            [not fit.chi2.rejected and fit.intervals["alpha"][1] < 1 for fit in weibull],
            f"{case} χ² does not reject the Weibull fit and α's interval lies below 1",
            lambda: (
                f"α is {spread(fit.params['alpha'] for fit in weibull)}, and significantly below 1 in "
                f"{sum(fit.intervals['alpha'][1] < 1 for fit in weibull)}"
            ),
        ),
        by_share(
            "Below the optimum the loss grows with the desired success probability",
            "grows",
            [_loss_grows(*pair) for pair in known],
            f"{case} its loss to the optimum is significantly higher for 75% success than for 25%. "
            "A quartile beyond the cutoff counts as the cutoff, which can hide the growth",
            lambda: "the typical loss is a factor of {} for 25% and {} for 75%".format(
                *map(number, np.median(losses, axis=0))
            ),
        ),
    ]


def hill_climb(rtds: Iterable[rk.RTD]) -> Claim:
    early = [(fit.rtd, fit.quantile(0.05)) for fit in testable(rtds)]
    return by_share(
        "On easy instances the initial hill-climb makes short runs too rare for an exponential",
        "systematic deviation",
        [rtd.cdf_interval(cost)[1] < 0.05 for rtd, cost in early],
        "A case is an instance, and holds if significantly under 5% of its runs end by the fit's 5% quantile",
        lambda: f"success is {spread(rtd.cdf(cost) for rtd, cost in early)} where the fits have 0.05",
    )


def steeper(rtd: rk.RTD, cutoff: float) -> Claim:
    fit = rk.fit(rtd, "exponential")
    interval, harmless = rtd.cdf_interval(cutoff), not rk.restart(rtd).helps
    return Claim(
        f"{rtd.name} rises to its exponential from below, so a restart only hurts it",
        "approaches ed[1800]",
        f"success {estimate(rtd.cdf(cutoff), interval)} by {number(cutoff)} {rtd.unit}, where {fit.name} has "
        f"{number(fit.cdf(cutoff))}; {'no' if harmless else 'a'} restart is shown to help",
        grade(harmless and interval[1] < fit.cdf(cutoff), harmless),
        "Partly if no restart helps. Reproduced if it is also significantly below the fit at A's cutoff.",
    )


def onsets(a: rk.RTD, b: rk.RTD) -> Claim:
    # Under an exponential the first of n runs ends at 1 / n of the scale, and the tenth at about 10 / n.
    costs = [rtd.cost[rtd.solved] for rtd in (a, b)]
    pvalues = [(1 - cost[0] / cost[9]) ** 9 for cost in costs]
    return Claim(
        "Each solver needs a least number of steps, s1 and s2, before it can succeed",
        "marked, with no value",
        f"first successes at {number(costs[0][0])} and {number(costs[1][0])}; p-values "
        f"{pvalue(pvalues[0])} and {pvalue(pvalues[1])}",
        grade(max(pvalues) < 0.05, min(pvalues) < 0.05),
        "Reproduced if for both the first success is too near the tenth for a constant success rate. "
        "Partly if for one.",
    )


def switch(plan: rk.Anytime, restarted: rk.RTD) -> Claim:
    sides = [lead.side for lead in rk.compare(restarted, plan.b).leads]
    ours = estimate(plan.switch, plan.switch_interval)
    effect = "measured restarts of A are significantly ahead of B, and then behind"
    return by_size("B overtakes restarted A at s3", 500, plan.switch, ours, sides[:2] == ["a", "b"], effect)


def _relation(comparison: rk.Comparison) -> str:
    """How a stands to b, in words that go between their names."""
    if comparison.verdict != "undecided":
        return {"a dominates": "dominates", "b dominates": "is dominated by", "cross": "crosses"}[
            comparison.verdict
        ]
    if comparison.leads:
        return "is in part ahead of" if comparison.leads[0].side == "a" else "is in part behind"
    return {"a": "is faster overall than", "b": "is slower overall than"}.get(
        comparison.faster, "is not seen to differ from"
    )


def combination(combined: rk.RTD, a: rk.RTD, b: rk.RTD) -> Claim:
    found = [rk.compare(combined, alone) for alone in (a, b)]
    on_a, on_b = map(_relation, found)
    dominates = all(each.verdict == "a dominates" for each in found)
    ahead = all(any(lead.side == "a" for lead in each.leads) for each in found)
    cost, alone = (estimate(rtd.mean, rtd.mean_interval()) for rtd in (combined, b))
    return Claim(
        "The anytime combination improves on both solvers",
        "can enhance performance",
        f"run for real, it {on_a} A and {on_b} B; its mean is {cost}, and B's {alone}",
        grade(dominates, ahead),
        "Reproduced if it dominates both. Partly if it is significantly ahead of each somewhere.",
    )


def _shape(weibull: rk.Fit) -> str:
    alpha = weibull.params["alpha"]
    return (
        "steeper than exponential"
        if alpha > 1.1
        else "flatter than exponential"
        if alpha < 0.9
        else "exponential"
    )


def speedup(shape: str, expected: str, weibull: rk.Fit, speedups: pd.DataFrame) -> Claim:
    statement, alpha = f"An RLD that is {shape} gives a {expected} speed-up", number(weibull.params["alpha"])
    last, holds = speedups.iloc[-1], speedups["verdict"] == expected
    if _shape(weibull) != shape or last["processors"] == 1:
        return untested(statement, expected, f"this case has α = {alpha}, and {weibull.rtd.n_runs:,} runs")
    gain = estimate(last["speedup"], (last["low"], last["high"]))
    rule = (
        "Reproduced if the interval says so for the most processors, partly if for fewer; it says linear if "
        "it holds their number and is narrow. An α from 0.9 to 1.1 counts as exponential."
    )
    ours = f"{gain} on {last['processors']} processors, with α = {alpha}"
    return Claim(statement, expected, ours, grade(holds.iloc[-1], holds.any()), rule)


def memoryless(weibull: rk.Fit, restarted: rk.RTD, cutoff: float) -> Claim:
    statement, paper = "Under an exponential RLD an arbitrary cutoff changes nothing", "same probability"
    rtd = weibull.rtd
    if _shape(weibull) != "exponential" or not restarted.n_solved:
        return untested(statement, paper, f"this case has α = {number(weibull.params['alpha'])}")
    comparison = rk.compare(restarted, rtd)
    factor, interval = comparison.ratio, comparison.ratio_interval
    alike = not comparison.leads and not comparison.faster
    every = f"{number(cutoff)} {rtd.unit}"
    ours = f"restarts every {every} change the mean by a factor of {estimate(factor, interval)}"
    rule = "Partly if the means are within a factor of 1.25. Reproduced if the RLDs also show no difference."
    return Claim(statement, paper, ours, grade(alike and 0.8 <= factor <= 1.25, 0.8 <= factor <= 1.25), rule)
