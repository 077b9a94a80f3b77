"""Whatever the sample, every analysis gives numbers or an InputError: never a NaN, never another error."""

import dataclasses
import pickle
import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtdkit as rk

FAMILIES = ["exponential", "weibull", "shifted-exponential", "lognormal", "onset"]
AWKWARD = {
    "one run": ([7], [1]),
    "one unsolved run": ([7], [0]),
    "none solved": ([100] * 20, [0] * 20),
    "all equal": ([5] * 30, [1] * 30),
    "equal, some censored": ([5] * 30, [1, 0] * 15),
    "all zero": ([0] * 10, [1] * 10),
    "zero or censored": ([0] * 10 + [9] * 5, [1] * 10 + [0] * 5),
    "censored at zero": ([0, 0, 3, 4], [0, 0, 1, 1]),
    "coarse clock": ([0] * 40 + [0.01] * 25 + [0.02] * 10 + [0.03] * 4 + [0.05], [1] * 80),
    "one of five": ([30, 100, 100, 100, 100], [1, 0, 0, 0, 0]),
    "only the last": ([1, 2, 3, 4, 100], [0, 0, 0, 0, 1]),
    "two values": ([1] * 50 + [2] * 50, [1] * 100),
    "nearly equal": ([1e12, 1e12 + 1, 1e12 + 2] * 4, [1] * 12),
    "many, nearly equal": ([1e12 + i for i in range(60)], [1] * 60),
    "many, of a vast range": ([10.0 ** (i / 3 - 9) for i in range(60)], [1] * 60),
    "many, on five ticks": ([0] * 90 + [1, 2, 3, 4], [1] * 94),
    "many, but most cut off": ([*range(1, 51)] + [50] * 5000, [1] * 50 + [0] * 5000),
    "vast range": ([1e-9, 1e-3, 1, 1e6, 1e15] * 3, [1] * 15),
}


def assert_sound(value):
    if isinstance(value, pd.DataFrame):
        floats = value.select_dtypes("number")
        assert not any(floats[name].isna().any() for name in floats if floats[name].dtype != "Float64")
    elif isinstance(value, tuple | np.ndarray | float):
        assert not np.isnan(np.asarray(value, float)).any()
    else:
        assert not re.search(r"\bnan\b", repr(value) + value._repr_html_())


def exercise(rtd):
    other = rk.RTD(np.arange(1, 41))
    runs = pd.DataFrame({"cost": np.tile(rtd.cost, 2), "solved": np.tile(rtd.solved, 2)})
    runs["instance"] = np.repeat(["x", "y"], rtd.n_runs)
    t, p = np.array([-1, 0, 1, 5, 1e3, np.inf]), np.array([0, 0.3, 0.5, 1])
    analyses = [
        lambda: [
            rtd,
            rtd.mean,
            rtd.mean_interval(),
            rtd.band(t),
            rtd.cdf_interval(t),
            rtd.quantile_interval(p),
        ],
        lambda: [rtd.std],
        lambda: [rtd.utility_bounds(lambda t: 1 / (1 + t))],
        lambda: [rk.tangent(rtd)],
        lambda: [r := rk.restart(rtd), r.curve, r.restarted],
        lambda: [rtd.luby(1), rtd.luby(1).band(t), rtd.restarted(1), rtd.restarted(1).band(t)],
        lambda: [rtd.parallel(rtd.max_processors), rk.speedup(rtd, [1, rtd.max_processors])],
        lambda: [
            c := rk.compare(rtd, other),
            c.winners(rtd),
            rk.compare(rtd, rtd),
            rk.compare(rtd, rtd).winners(),
        ],
        lambda: [rk.anytime(rtd, other), rk.anytime(other, rtd), rk.anytime(rtd, rtd, switch=3)],
        lambda: [
            h := rk.hardness(runs),
            h.table,
            h.fit().table,
            h.restart().table,
            h.compare(h),
            h.averaged.band(t),
        ],
        lambda: [rk.hardness(runs).cutoff_effect()],
        lambda: [rk.fit(rtd).ranking],
    ]
    for name in FAMILIES:
        analyses.append(
            lambda name=name: [
                f := rk.fit(rtd, name), f.cdf(t), f.band(t), f.quantile(p), f.quantile_interval(p), f.mean,
                f.chi2.bins, f.parallel(3), rk.speedup(f, [1, 4]),
            ]
        )  # fmt: skip
    for analysis in analyses:
        with suppress(rk.InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", rk.RtdkitWarning)
            for value in analysis():
                assert_sound(value)


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.slow
def test_named_awkward_samples(name):
    exercise(rk.RTD(*AWKWARD[name]))


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(0, 6) | st.integers(0, 10**6), st.booleans()), min_size=1, max_size=40),
    st.sampled_from([1e-6, 1, 1e6]),
)
@pytest.mark.slow
def test_random_awkward_samples(runs, scale):
    cost, solved = np.array(runs).T
    exercise(rk.RTD(cost * scale, solved))


@pytest.mark.parametrize("analysis", [rk.fit, rk.restart, rk.tangent, lambda rtd: rk.speedup(rtd, 2)])
@pytest.mark.parametrize(
    ("name", "cause"), [("none solved", "no run was solved"), ("all zero", "finer clock")]
)
def test_hopeless_samples_name_the_cause(analysis, name, cause):
    with pytest.raises(rk.InputError, match=cause):
        analysis(rk.RTD(*AWKWARD[name]))


def test_results_are_frozen_pickle_and_escape_names():
    rtd = rk.RTD(np.arange(1, 101) ** 2, name="<script>$a$")
    anytime = rk.anytime(rtd, rtd, switch=5)
    for result in (
        rtd,
        rk.fit(rtd),
        rk.restart(rtd),
        rk.compare(rtd, rtd),
        anytime,
        rtd.luby(3),
        rtd.summary(),
    ):
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.unit = "x"
        assert "<script>" not in result._repr_html_()
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
        assert repr(result).endswith(result.sentence)
    assert "&lt;script&gt;$a$" in rtd._repr_html_()
    with pytest.raises(ValueError, match="read-only"):
        rtd.cost[0] = 5
