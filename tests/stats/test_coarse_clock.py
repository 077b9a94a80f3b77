"""Intervals allow for a clock whose way of rounding is unknown, and for none where costs are counts."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import rtdkit as rk

ROUNDINGS = [np.floor, np.round, np.ceil]


def ideal(law, n=1000):
    return law.ppf((np.arange(n) + 0.5) / n)


def covers(interval, truth):
    return np.all((interval[0] <= truth) & (truth <= interval[1]))


def speedup_interval(source, processors):
    return rk.speedup(source, processors).loc[0, ["low", "high"]].tolist()


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(("unit", "tick"), [("ms", 1), ("seconds", 0.01), ("steps", 0.01)])
def test_a_shift_is_covered_however_the_clock_rounds(rounding, unit, tick):
    law = stats.expon(2.3, 7)
    fit = rk.fit(rk.RTD(rounding(ideal(law)) * tick, unit=unit), "shifted-exponential")
    low, high = np.divide(fit.intervals["shift"], tick)
    assert low <= 2.3 <= high < low + 2.1
    t = ideal(law, 50)
    assert covers(fit.band(t * tick), law.cdf(t))
    assert covers(speedup_interval(fit, 64), 9.3 / (2.3 + 7 / 64))
    assert f"The clock's tick is {tick} {unit}" in fit.sentence


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_a_narrow_law_has_its_median_covered(rounding):
    rtd = rk.RTD(rounding(ideal(stats.lognorm(0.02, scale=100))), unit="ms")
    assert covers(rk.fit(rtd, "lognormal").intervals["m"], 100)


def test_the_speed_up_of_an_onset_is_covered_under_rounding_to_the_nearest_tick():
    t = np.linspace(0, 300, 30_001)
    arrived = stats.lognorm.cdf(t, 0.4, scale=2)
    hazard = integrate.cumulative_trapezoid(arrived, t, initial=0) / 12 + 0.1 * arrived
    rtd = rk.RTD(np.interp(ideal(stats.expon()), hazard, t).round(), unit="ms")
    truth = np.exp(-hazard).sum() / np.exp(-64 * hazard).sum()
    assert covers(speedup_interval(rk.fit(rtd, "onset"), 64), truth)


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_a_coarse_clock_does_not_make_an_exponential_sub_linear(rounding):
    rtd = rk.RTD(rounding(ideal(stats.expon(scale=10))) / 100, unit="seconds")
    assert rk.speedup(rtd, [2, 64])["verdict"].tolist() == ["linear", "undecided"]


@pytest.mark.parametrize("step", [None, 0.01])
def test_counts_are_exact_even_when_converted_to_seconds(step):
    steps = rk.RTD(2 + ideal(stats.geom(0.1)))
    rtd = steps.to_seconds(step) if step else steps
    fit = rk.fit(rtd, "shifted-exponential")
    assert fit.intervals["shift"][1] == approx(3 * (step or 1)) and "clock" not in fit.sentence
    low, high = speedup_interval(rtd, 64)
    assert low <= 12 / (2 + 1 / (1 - 0.9**64)) <= high < 1.3 * low


def test_a_fine_clock_changes_nothing():
    microseconds = np.random.default_rng(0).exponential(50_000, 1000).round() + 1000
    timed, counted = (rk.RTD(microseconds, unit=unit) for unit in ("microseconds", "steps"))
    assert len(set(microseconds)) < 1000
    assert speedup_interval(timed, 64) == speedup_interval(counted, 64) != [1, math.inf]
    assert "clock" not in rk.fit(timed, "shifted-exponential").sentence
