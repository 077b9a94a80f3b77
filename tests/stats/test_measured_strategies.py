"""What the statistics predict from plain runs is what the strategies do when they run."""

import numpy as np
import pytest
from pytest import approx

import rtdkit as rk


@pytest.fixture(scope="module")
def measured():
    (cnf,) = rk.random_ksat(50, 215, count=1, seed=1, satisfiable=True)

    def measure(solver, runs=4000, cutoff=10**6):
        return rk.RTD.from_runs(rk.measure(solver, cnf, runs=runs, cutoff=cutoff, seed=1, progress=False))

    return measure


def assert_agree(predicted, measured):
    t = measured.quantile(np.linspace(0.02, 0.98, 49))
    (low, high), (least, most) = predicted.band(t), measured.band(t)
    assert ((low <= most) & (least <= high)).all()
    assert predicted.cdf(t) == approx(measured.cdf(t), abs=0.04)
    assert predicted.mean == approx(measured.mean, rel=0.07)


@pytest.mark.slow
def test_restarts_luby_and_the_anytime_schedule(measured):
    hsat, walksat = rk.HSAT(), rk.WalkSAT()
    a, b = measured(hsat, 20_000, 500), measured(walksat, 10_000)
    assert_agree(a.restarted(40), measured(rk.Restarting(hsat, cutoff=40)))
    assert_agree(a.luby(16), measured(rk.Luby(hsat, unit=16)))
    schedule = rk.Schedule([(rk.Restarting(hsat, cutoff=40), 150), (walksat, None)])
    assert_agree(rk.anytime(a, b, cutoff=40, switch=150).rtd, measured(schedule))
