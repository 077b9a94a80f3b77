"""The unit, a clock's rounding errors and the order of the rows change no answer."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rtdkit as rk

FAMILIES = ["exponential", "weibull", "shifted-exponential", "lognormal"]
LAWS = {
    "few runs": lambda rng: rng.gamma(2, 20, 12),
    "geometric": lambda rng: rng.geometric(0.2, 300),
    "Pareto": lambda rng: 10 * rng.pareto(0.5, 300),
    "mixture": lambda rng: rng.exponential(np.repeat([10, 3000], [25, 35])),
}


def answers(rtd, step):
    """Figures of every analysis that looks at the grid of the costs, in steps of this length."""
    fits, advice = [rk.fit(rtd, family) for family in FAMILIES], rk.restart(rtd)
    found = [advice.cutoff / step, advice.speedup, *advice.speedup_interval]
    for fit in fits:
        found += [fit.median / step, *np.divide(fit.intervals["m"], step), fit.chi2.pvalue or 0]
    return found


@pytest.mark.parametrize("step", [1.3e-6, 1e12 / 7])
@pytest.mark.parametrize("law", LAWS)
def test_the_unit_changes_nothing(law, step):
    steps = rk.RTD(np.ceil(LAWS[law](np.random.default_rng(0))))
    seconds, t = steps.to_seconds(step), np.arange(1, 30) * steps.median
    assert answers(seconds, step) == approx(answers(steps, 1), rel=1e-4, abs=1e-7)
    for strategy in rk.RTD.restarted, rk.RTD.luby:
        assert strategy(seconds, seconds.median).cdf(t * step) == approx(strategy(steps, steps.median).cdf(t))


@pytest.mark.parametrize("least", [0, 1])
@pytest.mark.parametrize("epoch", [0, 1.7e9])
def test_differences_of_clock_readings_count_as_whole_ticks(epoch, least):
    rng = np.random.default_rng(0)
    ticks, start = rng.geometric(0.2, 500) - 1 + least, rng.integers(0, 10**4, 500)
    cost = (epoch + (start + ticks) / 100) - (epoch + start / 100)
    assert len(set(cost)) > len(set(ticks))
    assert answers(rk.RTD(cost), 0.01) == approx(answers(rk.RTD(ticks, unit="ms"), 1), rel=0.01)


def test_the_order_of_the_rows_changes_nothing():
    cost = np.tile(np.arange(1, 31) ** 2, 3)
    runs = pd.DataFrame({"instance": np.repeat(list("xyz"), 30), "cost": cost, "cutoff": 700})
    forwards, backwards = rk.hardness(runs), rk.hardness(runs[::-1])
    pd.testing.assert_frame_equal(forwards.table, backwards.table)
    pd.testing.assert_frame_equal(forwards.restart().table, backwards.restart().table)


def test_costs_of_zero_far_below_the_rest_are_no_coarse_clock():
    rtd = rk.RTD([0] * 100 + [*range(1000, 1900)])
    assert rtd.restarted(2000).mean == approx(rtd.mean + 1)


def test_a_jittery_clock_that_rounds_down_suggests_no_restart():
    rng = np.random.default_rng(0)
    ticks = rng.geometric(0.4, 1000) - 1
    rtd = rk.RTD(ticks * rng.normal(0.0156, 0.0001, 1000), unit="seconds")
    assert not rk.restart(rtd).helps
    assert rtd.parallel(1).mean / rtd.parallel(8).mean == approx(rk.speedup(rtd, 8)["speedup"][0])
