"""Rows and columns of panels, the limits of the axis, and text that must not be cut off."""

import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.markers import CARETUP

import fastsim as fs
from fastsim.display.plotting import COLOURS, new_figure
from fastsim.report.plots import select
from fastsim.report.scales import value_scale
from tests.report.studies import results, run_quietly
from tests.report.test_plots import marked

LOCAL = "wls[odds_ratio=local,zero_constant=0.5]"


def flat(text):
    return "".join(text.split())


def check_texts(figure):
    """Every title, label and legend lies within the figure, and clear of the others."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    texts = [t for axes in figure.axes for t in (axes.title, axes.xaxis.label, axes.yaxis.label)]
    shown = [text for text in (*texts, *figure.texts) if text.get_text()] + figure.legends
    boxes = [artist.get_window_extent(canvas.get_renderer()) for artist in shown]
    for box in boxes:
        assert figure.bbox.padded(1).contains(*box.p0) and figure.bbox.padded(1).contains(*box.p1)
    assert not any(a.padded(-1).overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_panels_stand_in_the_chosen_rows_and_columns():
    found = results("many")
    figure = found.plot("power", row="odds_ratio", column="allocation", method=LOCAL)
    assert [axes.get_title() for axes in figure.axes[:3]] == [
        "allocation = equal",
        "allocation = unequal",
        "",
    ]
    kinds = ["cumulative", "local", "continuation"]
    assert [flat(axes.get_ylabel()) for axes in figure.axes[1::2]] == [
        f"odds_ratio={k}" for k in kinds
    ]
    rows = found.summary().query(f"measure == 'rejection_rate' and method == '{LOCAL}'")
    cases = itertools.product(kinds, ["equal", "unequal"])
    for axes, (kind, allocation) in zip(figure.axes, cases, strict=True):
        query = f"odds_ratio == '{kind}' and allocation == '{allocation}' and log_odds_ratio > 0"
        np.testing.assert_array_equal(
            axes.lines[-1].get_xydata(), rows.query(query)[["n", "value"]]
        )


def test_a_measure_has_no_panel_where_it_is_undefined():
    study = fs.Study(
        data={"generator": "association"},
        vary={"n": [20, 40, 80, 160, 320], "log_odds_ratio": {"no": 0, "weak": 0.2, "strong": 0.5}},
        methods={"wls": fs.method("association-wald", model="uniform")},
        measures=["relative_bias"],
        replicates=16,
        seed=1,
    )
    figure = run_quietly(study).plot("relative-bias", column="log_odds_ratio")
    titles = [flat(axes.get_title()) for axes in figure.axes]
    assert titles == ["log_odds_ratio=weak", "log_odds_ratio=strong"]


def test_methods_may_have_the_panels():
    figure = results("estimates").plot("mse", row="method", column="effect")
    assert [axes.get_ylabel() for axes in figure.axes[2::3]] == ["efron", "breslow"]
    query = "measure == 'mse' and method == 'breslow' and effect == 1 and versus.isna()"
    expected = results("estimates").summary().query(query)["value"]
    np.testing.assert_array_equal(marked(figure.axes[5], COLOURS[1], "s").get_ydata(), expected)


def test_estimates_with_different_terms_share_a_figure():
    found = results("kinds")
    (axes,) = found.plot("bias", x="n").axes
    bias = found.summary().query("measure == 'bias' and term == 'local:mu'")["value"]
    np.testing.assert_array_equal(marked(axes, COLOURS[1], "s").get_ydata(), bias)
    assert axes.get_ylabel() == "Bias of mu"
    # Each method's intervals are drawn about its own true value.
    for axes in found.plot("zip", n=200).axes:
        assert np.nanmax(axes.lines[0].get_ydata()) > 88


@pytest.mark.parametrize(
    ("name", "kind", "lines"),
    [
        ("kinds", "relative-bias", [0]),
        ("kinds", "median-bias", [0]),
        ("kinds", "interval-width", []),
        ("steps", "right-cuts-found", []),
        ("steps", "wrong-cut-found", [0.05]),
    ],
)
def test_each_measure_has_its_line_of_reference(name, kind, lines):
    (axes,) = results(name).plot(kind, x="n").axes
    assert [line.get_ydata()[0] for line in axes.lines if line.get_color() == "#555555"] == lines


def test_the_axis_spans_the_values_unless_limits_are_given():
    found = results("curves")
    chosen = {"n": 40, "shift": [0.2, 0.4], "method": "step"}
    query = "n == 40 and shift in (0.2, 0.4) and method == 'step' and alpha == 0.05"
    rows = found.summary().query(f"{query} and versus.isna()")
    low, high = found.plot("power", **chosen).axes[0].get_ylim()
    assert 0 < rows["lower"].min() - low < 0.05
    assert 0 < high - rows["upper"].max() < 0.05
    top = rows["value"].mean()
    figure, caption = found._drawn("power", limits=(0, top), **chosen)
    assert figure.axes[0].get_ylim() == (0, top)
    assert marked(figure.axes[0], COLOURS[0], CARETUP).get_xydata().tolist() == [[0.4, top]]
    assert "beyond the axis" in caption
    tops = [axes.get_ylim()[1] for axes in found.plot("power", limits="panel").axes]
    assert tops[0] < 0.5 < 1 < tops[2]


def test_a_wild_value_or_a_wild_panel_does_not_flatten_the_others():
    view = select(results("estimates")._digest, "mse")
    calm = np.tile(np.linspace(1, 2, 30), (3, 1))
    wild = value_scale(view, [np.hstack([calm, np.full((3, 1), 1e4)])], 1, None)
    assert wild.clips
    assert wild.ranges[0][0] < 1 < 2 < wild.ranges[0][1] < 3
    assert value_scale(view, [calm, 1.5 * calm], 2, None).shared == "all"
    assert (
        value_scale(view, [calm, calm, 100 * calm, 100 * calm, calm, calm], 2, None).shared == "row"
    )


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("bias", {}),
        ("size", {"row": "n", "column": "odds_ratio", "inches": 5}),
        ("ranking", {"inches": 3.4}),
    ],
)
def test_no_text_is_cut_off_with_many_methods(kind, options):
    check_texts(results("many").plot(kind, **options))


@pytest.mark.parametrize("options", [{"inches": 3.4}, {"row": "shift", "x": "n"}])
def test_long_titles_are_broken_and_stay_whole(options):
    names = [f"{word} shift of the latent variable, WIDE AND WORDY" for word in ("no", "a", "big")]
    study = fs.Study(
        data={"generator": "latent-shift"},
        vary={
            "n": [10, 20, 40],
            "shift": dict(zip(names, [0, 0.2, 0.5], strict=True)),
            "rows": [2, 3],
        },
        methods={"pearson": "pearson-chi-square"},
        replicates=16,
        seed=1,
    )
    figure = run_quietly(study).plot(**options)
    check_texts(figure)
    written = flat("|".join(axes.get_title() + axes.get_ylabel() for axes in figure.axes))
    assert all(flat(name) in written for name in names)


def test_the_titles_of_any_figure_are_broken():
    with new_figure(5) as figure:
        for axes in figure.subplots(1, 2):
            axes.set_title("A title that is much too long for half of a figure")
    check_texts(figure)


def test_a_factor_keeps_a_name_that_an_option_has_too():
    study = fs.Study(
        data=lambda rng, row, n: rng.random(),
        vary={"row": [1, 2], "n": [1, 2]},
        methods={"p": lambda x: x},
        replicates=8,
        seed=1,
    )
    found = run_quietly(study)
    assert [len(found.plot(row=row).axes) for row in (1, "row")] == [1, 2]


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("power", {"row": "shif"}, "unknown factor for row 'shif'. Did you mean 'shift'"),
        ("power", {"row": "n", "x": "n"}, "need different ones"),
        ("power", {"limits": (1, 0)}, "limits cannot be"),
        ("power", {"limits": "tight"}, "limits cannot be"),
        ("nested-loop", {"column": "n"}, "has no option column"),
    ],
)
def test_errors(kind, options, message):
    with pytest.raises(fs.InputError, match=message):
        results("curves").plot(kind, **options)


def test_the_command_draws_facets(cli, tmp_path):
    cli("run", "step-detection", "--replicates", 64, "--out", tmp_path)
    options = (
        "--row",
        "method",
        "--column",
        "probabilities",
        "--limits",
        "-0.1,1",
        "--where",
        "n=20,60",
    )
    done = cli("plot", tmp_path, "power", *options, "-o", tmp_path / "a.svg")
    assert (done.status, done.out[:5]) == (0, "Power")
    assert (tmp_path / "a.svg").read_text().count('id="axes_') == 4
    assert cli("plot", tmp_path, "-o", tmp_path / "a.jpg").status == 2
