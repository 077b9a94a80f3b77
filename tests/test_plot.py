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


def as_runs(rtd):
    runs = {"cost": np.tile(rtd.cost, 2), "solved": np.tile(rtd.solved, 2), "unit": rtd.unit}
    labels = {"solver": rtd.name, "instance": np.repeat([1, 2], rtd.n_runs), "cutoff": rtd.horizon}
    return pd.DataFrame(runs | labels)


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
    "hardness": lambda r, **kw: rk.plot.hardness(rk.hardness(as_runs(r)), **kw),
}
ALL_PLOTS = PLOTS | {
    "cactus": lambda r: rk.plot.cactus(as_runs(r)),
    "scatter": lambda r: rk.plot.scatter(pd.concat([as_runs(r), as_runs(r).assign(solver="b")])),
    "sweep": lambda r: rk.plot.sweep({0.5: r}, label=r.name),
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
@pytest.mark.slow
def test_awkward_samples_are_drawn_or_refused(runs):
    rtd = rk.RTD(*runs, unit="seconds")
    render(rk.plot.rtd(rtd))
    for plot in ALL_PLOTS.values():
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


def test_a_letter_that_the_usual_font_lacks_is_taken_from_another():
    render(rk.plot.rtd(sample("⌖")))  # of matplotlib's own fonts, only STIX has it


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
    assert legend(ax) == ["one", "_2", "censored runs"]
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
    assert legend(ax) == ["s", "censored runs"]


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


def labelled_ticks(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = axis.get_majorticklocs()
    labels = axis.get_major_formatter().format_ticks(ticks)
    return [label for tick, label in zip(ticks, labels, strict=True) if label and low <= tick <= high]


def test_a_log_axis_has_two_distinct_labels_over_any_range_and_size():
    rng = np.random.default_rng(0)
    for inches in 0.8, 6:
        ax = rk.plot.rtd(sample(), ax=plt.subplots(figsize=(inches, 2))[1])
        for low, decades in zip(
            10 ** rng.uniform(-12, 15, 500), 10 ** rng.uniform(-6, 1.5, 500), strict=True
        ):
            ax.set_xlim(low, low * 10**decades)
            labels = labelled_ticks(ax.xaxis)
            assert 2 <= len(set(labels)) == len(labels) <= 12, ax.get_xlim()


@pytest.mark.parametrize("name", ALL_PLOTS)
@pytest.mark.parametrize("cost", [np.linspace(61, 68, 9), np.geomspace(3e-4, 2e7, 9)], ids=["narrow", "wide"])
def test_every_axis_has_two_labels(name, cost):
    ax = ALL_PLOTS[name](rk.RTD(cost, unit="seconds", name="a"))
    assert len(set(labelled_ticks(ax.xaxis))) >= 2 <= len(set(labelled_ticks(ax.yaxis)))


def test_formulas_are_typeset_and_other_dollars_are_not():
    formulas = [r"$\alpha$ = 0.5", "$x^2$", r"5 $\mu$s"]
    others = ["cost$1", r"$\frac{1$", "run $1 $2", "$HOME/$SEED", r"$\alpha$ costs $1"]
    ax = plt.subplots()[1]
    ax.plot([1], [1], label=r"$\beta$")
    ax.set_ylabel(r"$\gamma$")
    rk.plot.rtd({name: rk.RTD([1, 2], unit=r"$\bad$") for name in formulas + others}, ax=ax)
    typeset = {text.get_text(): text.get_parse_math() for text in ax.get_legend().get_texts()}
    assert typeset == dict.fromkeys([r"$\beta$", *formulas], True) | dict.fromkeys(others, False)
    render(ax)
    assert ax.get_ylabel() == r"$\gamma$" and ax.set_xlabel(r"$\tau$").get_parse_math()


@pytest.mark.parametrize("name", ALL_PLOTS)
def test_no_label_shows_a_rounding_error(name):
    ax = ALL_PLOTS[name](sample(f"w:noise={0.2 * 3}"))
    texts = " ".join([*legend(ax), ax.get_xlabel(), ax.get_ylabel()])
    assert "noise=0.6" in texts and "00001" not in texts


def test_a_saved_pdf_has_no_type_3_font(tmp_path):
    ax, settings = rk.plot.rtd(sample(r"$\alpha$")), dict(plt.rcParams)
    ax.figure.savefig(tmp_path / "usual.pdf")
    rk.plot.save(ax, tmp_path / "ours.pdf")
    assert [b"/Type3" in (tmp_path / f"{name}.pdf").read_bytes() for name in ("usual", "ours")] == [
        True,
        False,
    ]
    assert dict(plt.rcParams) == settings


RUNS = pd.DataFrame(
    {"solver": [*"aaaabbbbcccc"], "instance": [*"wxyz"] * 3, "cost": [1, 8, 60, 60, 4, 2, 30, 60] + [60] * 4}
).assign(cutoff=60)


def points(ax):
    return {line.get_label(): line.get_xydata().tolist() for line in ax.lines}


def test_the_cactus_counts_the_instances_solved_within_each_cost():
    found = points(rk.plot.cactus(RUNS))
    assert found["b"] == [[0, 2], [1, 2], [2, 4], [3, 30]]
    assert found["virtual best"] == [[0, 1], [1, 1], [2, 2], [3, 30]]
    assert found["c (none solved)"] == []
    assert points(rk.plot.cactus(pd.concat([RUNS, RUNS])))["a"][-2:] == [[1.5, 8], [2, 8]]


def test_the_scatter_plot_shows_time_outs_beyond_the_cutoff():
    ax = rk.plot.scatter(RUNS[:-1], "a", "b")
    found = points(ax)
    assert (
        found["a has the lower cost on 1 instance"],
        found["b has the lower cost on 2 instances"],
    ) == ([[1, 4]], [[8, 2]])
    (rim, solved), both = found["one solver times out on 1, and both on 1"]
    assert 60 < rim < ax.get_xlim()[1] and solved == 30 and both == [rim, rim]
    assert rk.plot.scatter(RUNS, b="b").get_xlabel() == "cost of a (steps)"
    for pair, message in [(("a", "d"), "unknown solver"), (("a", "a"), "two different solvers")]:
        with pytest.raises(rk.InputError, match=message):
            rk.plot.scatter(RUNS, *pair)


@pytest.mark.parametrize(
    ("solvers", "lines"),
    [
        (["w:noise=0.5", "w:noise=0.1"], {"w": [[0.1, 2], [0.5, 1]]}),
        (["n:noise=1,wp=0", "n:noise=1,wp=0.5"], {"n:noise=1": [[0, 1], [0.5, 2]]}),
        (["n:noise=1,wp=0", "n:noise=0,wp=0", "g"], {"n:wp=0": [[0, 2], [1, 1]], "g": [[0, 3], [1, 3]]}),
        (["./s --max-depth 2 {seed}", "./s --max-depth 1e1 {seed}"], {"./s {seed}": [[2, 1], [10, 2]]}),
        (["luby(hsat, unit=5)", "luby(hsat, unit=9)"], {"luby(hsat)": [[5, 1], [9, 2]]}),
    ],
)
def test_a_sweep_reads_the_parameter_from_the_names(solvers, lines):
    assert (
        points(rk.plot.sweep(pd.DataFrame({"solver": solvers, "cost": range(1, len(solvers) + 1)}))) == lines
    )


def test_a_sweep_takes_what_rtds_returns_and_calls_no_censored_figure_a_mean():
    names = [f"luby(walksat:noise={noise}, unit=50)" for noise in (0.2, 0.2, 0.4, 0.4)]
    runs = pd.DataFrame({"solver": names, "instance": "x", "cost": [1, 3, 4, 10], "cutoff": 10})
    ax = rk.plot.sweep(rk.rtds(runs))
    assert points(ax) == {"luby(walksat, unit=50)": [[0.2, 2], [0.4, 14]]}
    assert ax.get_ylabel() == "cost per success (steps)"
    assert rk.plot.sweep(runs[:3]).get_ylabel() == "mean cost (steps)"
    with pytest.raises(rk.InputError, match="several instances"):
        rk.plot.sweep(rk.rtds(runs.assign(instance=list("xyxy"))))
    with pytest.raises(rk.InputError, match="pass the Axes as ax"):
        rk.plot.scatter(runs, ax)


def test_a_sweep_takes_a_column_or_rtds_and_shows_what_is_only_a_bound():
    ax = rk.plot.sweep(RUNS.assign(solver="s", depth=np.repeat([1, 2, 3], 4)), "depth")
    assert points(ax)["s"] == [[1, 62.25], [2, 39], [3, 120]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("depth", "PAR2 (steps)")
    never = rk.RTD([9] * 5, False)
    ax = rk.plot.sweep({1: rk.RTD([1, 3]), 1000: never}, r"$\tau$")
    assert ax.get_xscale() == "log" and legend(ax) == ["at least"]
    assert [[1000, never.mean_interval()[0]]] in points(ax).values()
    with pytest.raises(rk.InputError, match="choose one of a, b"):
        rk.plot.sweep(dict.fromkeys(["a=1,b=1", "a=1,b=2", "a=2,b=1"], never))
