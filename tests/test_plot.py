import io
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from pytest import approx

import rtdkit as rk
from rtdkit.report import show


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def sample(name="a", cutoff=300):
    cost = np.random.default_rng(0).weibull(0.6, 200) * 100
    return rk.RTD(np.minimum(cost, cutoff), cost <= cutoff, unit="seconds", name=name)


def hardness(rtd):
    runs = {"cost": np.tile(rtd.cost, 2), "solved": np.tile(rtd.solved, 2), "unit": rtd.unit}
    return rk.hardness(pd.DataFrame(runs | {"solver": rtd.name, "instance": np.repeat([1, 2], rtd.n_runs)}))


OTHER = rk.RTD(np.arange(40, 140), unit="seconds", name="b")
PLOTS = {
    "rtd": lambda r, **kw: rk.plot.rtd([r, OTHER.restarted(60)], marks=True, **kw),
    "tail": lambda r, **kw: rk.plot.rtd(r, tail=True, marks=True, **kw),
    "fit": lambda r, **kw: rk.plot.fit(rk.fit(r), **kw),
    "qq": lambda r, **kw: rk.plot.qq(rk.fit(r), **kw),
    "hazard": lambda r, **kw: rk.plot.hazard(r, **kw),
    "tangent": lambda r, **kw: rk.plot.tangent(r, **kw),
    "restart": lambda r, **kw: rk.plot.restart(rk.restart(r), **kw),
    "compare": lambda r, **kw: rk.plot.compare(rk.compare(r, OTHER), **kw),
    "anytime": lambda r, **kw: rk.plot.anytime(rk.anytime(r, OTHER), **kw),
    "speedup": lambda r, **kw: rk.plot.speedup({r.name: rk.speedup(r, [1, r.max_processors])}, **kw),
    "hardness": lambda r, **kw: rk.plot.hardness(hardness(r), **kw),
}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def render(ax, kind="png"):
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # a missing glyph is only a warning
        ax.figure.savefig(io.BytesIO(), format=kind, dpi=40)


@pytest.mark.parametrize("name", PLOTS)
def test_plots_label_the_unit_keep_names_and_leave_settings_alone(name):
    typed, given, settings = r"_a $\bad$ <b>|Ж", plt.subplots()[1], dict(plt.rcParams)
    assert PLOTS[name](sample(typed), ax=given) is given
    assert typed in legend(given)
    assert given.get_xscale() == "log"
    assert name == "speedup" or "seconds" in given.get_xlabel()
    assert dict(plt.rcParams) == settings
    render(given)


@pytest.mark.parametrize(
    "runs", [([7], [1]), ([9] * 5, [0] * 5), ([0] * 5, [1] * 5), ([0, 0, 1, 2, 5], [1, 1, 1, 1, 0])]
)
def test_awkward_samples_are_drawn_or_refused(runs):
    rtd = rk.RTD(*runs, unit="seconds")
    render(rk.plot.rtd(rtd))
    for plot in PLOTS.values():
        try:
            render(plot(rtd))
        except rk.InputError as error:
            assert any(cause in str(error) for cause in ("no run was solved", "cost is 0", "no point"))


def test_other_alphabets_find_a_font():
    if not any("CJK" in font.name for font in font_manager.fontManager.ttflist):
        pytest.skip("needs a CJK font")
    ax = rk.plot.rtd(sample("求解器 ソルバー"))
    render(ax)
    render(ax, "pdf")


def test_the_curve_is_the_rtd_and_ends_at_the_cutoff():
    rtd = sample()
    ax = rk.plot.rtd(rtd)
    (x, y), cut = ax.lines[0].get_data(), ax.lines[1]
    assert y == approx(rtd.cdf(x))
    assert set(rtd.cost) <= set(x)
    assert (x.max(), list(cut.get_xdata())) == (300, [300])


def test_layers_take_new_colours_and_share_the_legend_and_the_unit():
    ax = rk.plot.rtd(sample("one"))
    rk.plot.rtd(sample("two", 3000), ax=ax, label="_2")
    assert legend(ax) == ["one", "_2", "runs cut off"]
    assert len({line.get_color() for line in ax.lines if line.get_gid()}) == 2
    assert ax.get_xlim()[1] > sample("two", 3000).cost[-1]
    with pytest.raises(rk.InputError, match="show seconds, not steps"):
        rk.plot.rtd(rk.RTD([1, 2]), ax=ax)


def test_a_crowded_legend_moves_off_the_data():
    ax = rk.plot.rtd({f"a solver with a long name, {i}": rk.RTD(np.arange(1, 99) * 3**i) for i in range(9)})
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert 0 <= box.y0 < box.y1 <= ax.xaxis.label.get_window_extent().y0
    assert ax.bbox.height / ax.figure.dpi > 2.8


def test_a_test_set_is_one_bundle():
    ax = rk.plot.rtd([sample("s", cutoff) for cutoff in range(100, 120)])
    assert legend(ax) == ["s", "runs cut off"]


@pytest.mark.parametrize("name", rk.plot.__all__)
def test_the_wrong_argument_is_named(name):
    with pytest.raises(rk.InputError):
        getattr(rk.plot, name)(pd.DataFrame({"time": [1]}), *(["x.pdf"] if name == "save" else []))


@pytest.mark.parametrize("pivoted", [True, False])
def test_a_table_keeps_columns_that_only_look_like_an_interval(pivoted, capsys):
    table = pd.DataFrame({"noise": [1], "noise_low": [2], "mean": [3], "mean_low": [4], "mean_high": [5]})
    show(table.rename_axis(columns="solver" if pivoted else None), "caption")
    cells = re.findall(r"<td.*?</td>", capsys.readouterr().out)
    expected = ["1", "2", "3", "4", "5"] if pivoted else ["1", "2", "3 4–5"]
    assert [re.sub("<.*?>", "", cell) for cell in cells] == expected
