"""The pictures of traces show what the analyses and moocore compute."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rtdkit as rk
from rtdkit.optimising.solution_quality import one_progress
from rtdkit.plot.optimisers import _band

PLOTS = [rk.plot.targets, rk.plot.quality, rk.plot.attainment]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("sign", [1, -1])
def test_attainment_agrees_with_moocore(colouring, sign):
    moocore = pytest.importorskip("moocore")
    traces = colouring.assign(value=sign * colouring["value"], maximize=sign < 0)
    panels = rk.plot.attainment(traces).figure.axes[:2]
    for panel, (name, own) in zip(panels, colouring.groupby("solver", sort=False), strict=True):
        surfaces = moocore.eaf(own[["cost", "value"]].to_numpy(), own["run"].to_numpy() + 1)
        (mesh,) = panel.collections
        cost, value = np.moveaxis(np.asarray(mesh.get_coordinates())[:-1, :-1, None], -1, 0)
        attained = (surfaces[:, 0] <= cost) & (surfaces[:, 1] <= sign * value)
        expected = (attained * surfaces[:, 2] / 100).max(axis=-1)
        assert panel.get_title() == name and len(np.unique(expected)) > 8
        assert np.abs(mesh.get_array() - expected).max() < 1e-12


def test_quality_draws_the_quantiles(colouring):
    ax = rk.plot.quality(colouring)
    for name, own in colouring.groupby("solver"):
        (line,) = (line for line in ax.lines if line.get_label() == name)
        costs, values = line.get_xydata()[19::20].T
        assert values.tolist() == [rk.quality(own, cost).median for cost in costs]


@pytest.mark.slow
def test_the_band_holds_at_all_costs_at_once(traced):
    rng, steps, covered = np.random.default_rng(0), np.arange(1, 201), 0
    median = 1 - 0.5 ** (1 / steps)  # of the least of so many uniform numbers
    for _ in range(40):
        costs, low, high = _band(one_progress(traced(rng.random((30, 200))), "", "refuse"), 0.5)
        cell = np.searchsorted(costs, steps, "right") - 1
        covered += np.all((low[cell] <= median) & (median <= high[cell]))
        assert np.isfinite([low, high]).all()
    assert covered >= 38


def test_targets_draws_the_share_of_runs_that_reached_each(traced):
    values = np.random.default_rng(1).integers(100, 200, (30, 20))
    ax = rk.plot.targets(traced(values, optimum=100), within=[0.1, 0.02])
    for goal, label in (110, "value ≤ 110 (gap 10%)"), (102, "value ≤ 102 (gap 2%)"):
        (line,) = (line for line in ax.lines if line.get_label() == label)
        costs, shares = line.get_xydata().T
        assert shares == approx([(values[:, : int(cost)] <= goal).any(axis=1).mean() for cost in costs])


@pytest.mark.parametrize("plot", PLOTS)
def test_awkward_solvers_are_drawn_and_instances_are_not_pooled(traced, plot):
    nothing = traced(np.full((3, 4), math.nan), solver="_none $")
    traces = pd.concat([nothing, traced([[1e6, 1, 0]], solver="one run").assign(cost=[0, 1, 3])])
    figure, ax = plt.subplots()
    assert plot(traces, ax) is ax
    figure.canvas.draw()
    with pytest.raises(rk.InputError, match="2 instances"):
        plot(pd.concat([traces, traces.assign(instance="y")]))
