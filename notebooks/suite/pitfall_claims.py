"""The claims of the paper's sections 2 to 4, each with the rule that judges it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

import rtdkit as rk
from suite.verdicts import Claim, by_share, by_size, enough, estimate, grade, number, pvalue, untested

Interval = tuple[float, float]


def ratio(top: Interval, bottom: Interval) -> Interval:
    """Bounds on a ratio from those on its parts, which errs on the wide side."""
    return top[0] / bottom[1], top[1] / bottom[0] if bottom[0] else math.inf


def spread(values: Iterable[float]) -> str:
    low, *_, high = sorted([*values] * 2)
    return number(low) if low == high else f"{number(low)} to {number(high)}"


def bootstrap(statistic: Callable[[np.random.Generator], float]) -> Interval:
    rng = np.random.default_rng(0)
    values = sorted(statistic(rng) for _ in range(199))
    return values[4], values[-5]


def pooled(rtds: Sequence[rk.RTD]) -> rk.RTD:
    return rk.RTD(np.concatenate([r.cost for r in rtds]), np.concatenate([r.solved for r in rtds]))


def gap(fit: Any) -> float:
    """The largest difference in success probability between a fit and its runs."""
    cost = fit.rtd.cost
    before = np.nextafter(cost, 0) if (cost % 1).any() else cost - 1
    costs = np.r_[cost, before]
    return float(np.abs(fit.cdf(costs) - fit.rtd.cdf(costs)).max())


def testable(rtds: Iterable[rk.RTD], family: str = "exponential") -> list[Any]:
    """The fits of those RTDs that have enough successes for a χ² test."""
    fits = [rk.fit(rtd, family) for rtd in rtds if enough(rtd)]
    return [fit for fit in fits if fit.chi2.pvalue is not None]


def exponential(fit: Any) -> Claim:
    statement = f"The RLD of {fit.rtd.name} on a hard instance is exponential"
    if fit.chi2.pvalue is None:
        return untested(statement, "passes χ²", "too few successes for χ²")
    ours = (
        f"m = {estimate(fit.median, fit.intervals['m'])}; χ² p-value {pvalue(fit.chi2.pvalue)}; "
        f"largest gap {number(gap(fit))}"
    )
    rule = "Reproduced if χ² does not reject the fit. Partly if it does, but no gap exceeds 0.05."
    return Claim(statement, "passes χ²", ours, grade(not fit.chi2.rejected, gap(fit) <= 0.05), rule)


def exponentials(subject: str, rtds: Iterable[rk.RTD]) -> Claim:
    fits = testable(rtds)
    return by_share(
        f"RLDs are exponential for {subject}",
        "well approximated",
        [not fit.chi2.rejected for fit in fits],
        "A case is an RLD, and holds if its own χ² test does not reject the fit",
        lambda: f"largest gaps {spread(map(gap, fits))}",
    )


def skew(rtd: rk.RTD) -> Claim:
    statement, paper = "The mean lies well above the median", "1.44 times, as for any exponential"
    if rtd.median == math.inf:
        return untested(statement, paper, "the median is beyond the cutoff")
    low, high = ratio(rtd.mean_interval(), rtd.quantile_interval(0.5))
    verdict = grade(1 < low <= 1 / math.log(2) <= high, low > 1)
    rule = "Reproduced if the ratio's interval holds 1.44 and not 1. Partly if it lies above 1."
    return Claim(statement, paper, f"{estimate(rtd.mean / rtd.median, (low, high))} times", verdict, rule)


def effort(rtd: rk.RTD) -> Claim:
    statement, paper = "An RLD takes hardly more runs than a stable mean", "no significant overhead"
    if rtd.quantile_interval(0.5)[1] == math.inf:
        return untested(statement, paper, "the runs do not bound the median")
    median, mean = (
        (high / low) ** 0.5 - 1 for low, high in [rtd.quantile_interval(0.5), rtd.mean_interval()]
    )
    ours = f"the same runs give the median to ±{median:.1%} and the mean to ±{mean:.1%}"
    rule = "Reproduced if the median's margin is at most twice the mean's, partly if three times."
    return Claim(statement, paper, ours, grade(median <= 2 * mean, median <= 3 * mean), rule)


def worked_example(cutoffs: Mapping[str, float]) -> Claim:
    paper = {"markov": 10_000, "chebyshev": 1_100, "exponential": 460}
    return Claim(
        "Markov, Chebyshev and exponential cutoffs for 99%, with mean and deviation 100",
        " / ".join(map(number, paper.values())),
        " / ".join(f"{cutoffs[name]:,.1f}" for name in paper) + ", exactly computed",
        grade(all(abs(cutoffs[name] - value) < 1 for name, value in paper.items())),
        "Reproduced if each is within 1 of the paper's.",
    )


def deviation(rtd: rk.RTD) -> Claim:
    def variation(runs: Any) -> float:
        sample = rk.RTD(rtd.cost[runs], rtd.solved[runs])
        return sample.std / sample.mean if sample.n_solved else math.inf

    value, interval = rtd.std / rtd.mean, bootstrap(lambda rng: variation(rng.choice(rtd.n_runs, rtd.n_runs)))
    return Claim(
        "A standard deviation as large as the mean is typical of local search",
        "ratio 1",
        f"ratio {estimate(value, interval)}",
        grade(0.8 <= value <= 1.25, 0.5 <= value <= 2),
        "Reproduced if the ratio is from 0.8 to 1.25, partly if from 0.5 to 2.",
    )


def best_estimate(rtd: rk.RTD, cutoffs: Mapping[str, float]) -> Claim:
    statement, paper = "Assuming an exponential gives a far better 99% cutoff", "much more accurate"
    truth, (low, high) = rtd.quantile(0.99), rtd.quantile_interval(0.99)
    if truth == math.inf:
        return untested(statement, paper, "the 99% quantile is beyond the cutoff")
    nearest = min(cutoffs, key=lambda name: abs(math.log(cutoffs[name] / truth))) == "exponential"
    listed = ", ".join(f"{name} {number(value)}" for name, value in cutoffs.items())
    rule = (
        "Reproduced if it is the nearest estimate and in the measured interval. Partly if only the nearest."
    )
    verdict = grade(nearest and low <= cutoffs["exponential"] <= high, nearest)
    return Claim(statement, paper, f"measured {estimate(truth, (low, high))}; {listed}", verdict, rule)


def plateau(advice: Any, paper: float) -> Claim:
    rtd, level = advice.rtd, advice.plateau
    ours = f"{number(rtd.cdf(rtd.cost[-1]))} reached, with no plateau"
    return by_size(
        f"{rtd.name} is essentially incomplete: its success probability levels off",
        paper,
        level.probability if level else 0,
        estimate(level.probability, level.interval) if level else ours,
        level is not None,
        "it has a plateau up to the cutoff, which is evidence and no proof",
    )


def converges(rtd: rk.RTD) -> Claim:
    last, rising = rtd.cost[-1], rk.restart(rtd).plateau is None
    return Claim(
        f"{rtd.name} is approximately complete",
        "tends to 1",
        f"{estimate(rtd.cdf(last), rtd.cdf_interval(last))} by {number(last)} {rtd.unit}",
        grade(rising and rtd.cdf(last) >= 0.9, rising),
        "Reproduced if there is no plateau and 90% of the runs succeed. Partly if there is no plateau.",
    )


def crossing(comparison: Any, paper: float) -> Claim:
    shown = comparison.verdict == "cross" and comparison.leads[0].side == "a"
    value = comparison.crossings[0] if shown else 0
    return by_size(
        "The two RLDs cross, the incomplete solver leading at first",
        paper,
        value,
        estimate(value, comparison.crossing_intervals[0])
        if shown
        else f"no such crossing: {comparison.verdict}",
        shown,
        "each solver is significantly ahead in turn",
    )


def optimal_cutoff(advice: Any, paper: float) -> Claim:
    ours = f"{number(advice.cutoff)}, for a speed-up of {estimate(advice.speedup, advice.speedup_interval)}"
    statement = f"{advice.rtd.name} has an optimal cutoff"
    return by_size(statement, paper, advice.cutoff, ours, advice.helps, "a restart is shown to help")


def restart_wins(restarted: rk.RTD, rival: rk.RTD) -> Claim:
    statement = "With that cutoff it dominates the other solver, and is faster by a factor"
    if not restarted.n_solved:
        return untested(statement, "about 1.24", "no restarted run was solved")
    comparison, gain = rk.compare(restarted, rival), rival.mean / restarted.mean
    ours = f"{estimate(gain, rk.compare(rival, restarted).ratio_interval)}; {comparison.verdict}"
    effect = "measured restarts (a) dominate the other solver (b)"
    return by_size(statement, 1.24, gain, ours, comparison.verdict == "a dominates", effect)


def winner_changes(pairs: Mapping[float, tuple[rk.RTD, rk.RTD]]) -> Claim:
    wins = [
        [t for t, pair in pairs.items() if pair[i].mean_interval()[1] < pair[1 - i].mean_interval()[0]]
        for i in (0, 1)
    ]
    names = [rtd.name for rtd in next(iter(pairs.values()))]
    ours = "; ".join(
        f"{name} is clearly lower at {'a cutoff of ' + spread(won) if won else 'no cutoff'}"
        for name, won in zip(names, wins, strict=True)
    )
    orders = {a.mean < b.mean for a, b in pairs.values() if a.mean != b.mean}
    rule = "Reproduced if each wins somewhere, with disjoint intervals. Partly if the estimates swap."
    statement = "Which solver has the lower mean depends on the cutoff"
    return Claim(statement, "depends entirely", ours, grade(all(wins), len(orders) == 2), rule)


def inhomogeneous(hardness: Any) -> Claim:
    medians = hardness.medians[hardness.medians < math.inf].to_numpy()
    statement, paper = "Medians vary hugely over the test set, most among the hardest 10%", "huge variance"
    if len(medians) < 10:
        return untested(statement, paper, "fewer than ten medians are within the cutoff")
    easiest, most, hardest = medians[0], medians[math.ceil(0.9 * len(medians)) - 1], medians[-1]
    ours = (
        f"{number(easiest)} to {number(hardest)}, with 90% at most {number(most)}; "
        f"homogeneity p-value {pvalue(hardness.pvalue)}"
    )
    huge = not hardness.homogeneous and hardest >= 10 * easiest
    rule = (
        "Partly if homogeneity is rejected and the medians span a factor of 10. Reproduced if the hardest "
        "10% also cover over half of their range."
    )
    return Claim(statement, paper, ours, grade(huge and hardest - most > most - easiest, huge), rule)


def stable_medians(hardness: Any) -> Claim:
    known = hardness.table.query("high < inf")
    statement, paper = "The medians are stable: the choice of instances is the main noise", "very stable"
    if len(known) < 2 or known["median"].nunique() < 2:
        return untested(statement, paper, "fewer than two different medians are bounded")
    error = np.log(known["high"] / known["low"]) / (2 * 1.96)
    share = (error**2).mean() / np.log(known["median"]).var()
    ours = f"typically ±{np.expm1(1.96 * error.median()):.0%}; sampling makes {share:.2%} of their variance"
    rule = "Reproduced if sampling makes under 5% of the variance of log medians, partly if under half."
    return Claim(statement, paper, ours, grade(share < 0.05, share < 0.5), rule)


def average_not_exponential(hardness: Any) -> Claim:
    runs = pooled(list(hardness.rtds.values()))
    fit, weibull = rk.fit(runs, "exponential"), rk.fit(runs, "weibull")
    alpha = estimate(weibull.params["alpha"], weibull.intervals["alpha"])
    ours = f"χ² p-value {pvalue(fit.chi2.pvalue)}; largest gap {number(gap(fit))}; Weibull α = {alpha}"
    rule = "Reproduced if χ² rejects the fit and a gap exceeds 0.05. Partly if χ² rejects it."
    verdict = grade(fit.chi2.rejected and gap(fit) > 0.05, fit.chi2.rejected)
    return Claim("The averaged RLD is not exponential", "not exponential", ours, verdict, rule)


def virtual_cutoff(hardness: Any) -> Claim:
    parts = list(hardness.rtds.values())

    def resampled(rng: np.random.Generator) -> float:
        runs = pooled([parts[i] for i in rng.choice(len(parts), len(parts))])
        return rk.tangent(runs).cutoff if runs.n_solved and runs.cost[0] < runs.cost[-1] else math.inf

    ours = f"{estimate(hardness.virtual_cutoff, bootstrap(resampled))}, resampling the instances"
    statement, effect = "The averaged RLD has a virtual optimal cutoff", "a restart helps the pooled runs"
    return by_size(statement, 750, hardness.virtual_cutoff, ours, rk.restart(pooled(parts)).helps, effect)


def no_real_cutoff(tests: Any) -> Claim:
    tested = tests.table.query("verdict != 'untested'")
    helped = tested.query("verdict == 'helps'")
    return by_share(
        "A single instance has no optimal cutoff",
        "none has",
        list(tested["verdict"] != "helps"),
        "A case is an instance, and holds if no restart is shown to help, with Holm's correction",
        lambda: f"speed-ups of {spread(helped['speedup'])} on the rest" if len(helped) else "no exception",
    )


def favours_easy(hardness: Any) -> Claim:
    parts, cutoff = list(hardness.rtds.values()), hardness.virtual_cutoff
    tenth = math.ceil(len(parts) / 10)
    easy, hard = pooled(parts[:tenth]), pooled(parts[-tenth:])
    on_easy, on_hard = (estimate(runs.cdf(cutoff), runs.cdf_interval(cutoff)) for runs in (easy, hard))
    factor = ratio(easy.cdf_interval(cutoff), hard.cdf_interval(cutoff))[0]
    return Claim(
        "The virtual cutoff gives easy instances priority",
        "very small probability on hard ones",
        f"success within it: {on_easy} on the easiest tenth, {on_hard} on the hardest",
        grade(factor >= 5, factor > 1),
        "Reproduced if the intervals are a factor of 5 apart, partly if they are disjoint.",
    )
