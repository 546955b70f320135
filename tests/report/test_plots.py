import io
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

import fastsim as fs
from fastsim.display.plotting import COLOURS
from fastsim.report.plots import KINDS, select
from fastsim.report.replicate_plots import _ranked
from tests.report.studies import results, run_quietly


def rows_of(name, query):
    return results(name).summary().query(query)


def marked(axes, colour, marker):
    (line,) = (x for x in axes.lines if (x.get_color(), x.get_marker()) == (colour, marker))
    return line


def drawn(figure):
    """Renders it. A layout that does not fit is a warning, and so an error here."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        figure.savefig(io.BytesIO(), format="png", dpi=40)
    return figure


def test_power_curves_show_the_summary():
    figure = results("curves").plot("power", alpha=0.01)
    assert [axes.get_title() for axes in figure.axes] == ["n = 10", "n = 40", "n = 160"]
    rows = rows_of("curves", "n == 40 and method == 'pearson' and alpha == 0.01")
    line = marked(figure.axes[1], COLOURS[1], "s")
    np.testing.assert_array_equal(line.get_xydata(), rows[["shift", "value"]])
    band = figure.axes[1].collections[1].get_paths()[0].vertices[:, 1]
    assert set(band) == {*rows["lower"], *rows["upper"]}


def test_size_shows_the_null_scenarios_in_bradleys_band():
    (axes,) = results("curves").plot("size", method="step").axes
    query = "shift == 0 and method == 'step' and alpha == 0.05 and versus.isna()"
    line = marked(axes, COLOURS[0], "o")
    np.testing.assert_allclose(line.get_xydata(), rows_of("curves", query)[["n", "value"]])
    band = axes.patches[0].get_window_extent().transformed(axes.transData.inverted())
    assert (band.y0, band.y1) == pytest.approx((0.025, 0.075))
    assert axes.get_ylabel() == "Size at α = 0.05"


def test_differences_are_the_paired_ones():
    figure = results("curves").plot("difference", n=40, method="step")
    rows = rows_of("curves", "n == 40 and method == 'step' and alpha == 0.05 and versus.notna()")
    np.testing.assert_array_equal(
        marked(figure.axes[0], COLOURS[0], "o").get_ydata(), rows["value"]
    )
    assert figure.legends[0].get_texts()[0].get_text() == "step − pearson"


@pytest.mark.parametrize(("kind", "target"), [("bias", 0), ("coverage", 0.95)])
def test_lollipops_run_from_the_target_to_the_value(kind, target):
    (axes,) = results("estimates").plot(kind, method="breslow").axes
    values = rows_of("estimates", f"measure == '{kind}' and method == 'breslow' and versus.isna()")
    stems = marked(axes, COLOURS[1], "None").get_xdata().reshape(-1, 3)
    assert set(stems[:, 0]) == {target}
    np.testing.assert_array_equal(stems[:, 1], values["value"])
    assert axes.get_yticklabels()[1].get_text() == "n = 20, effect = 0.5"


def test_a_large_grid_gets_a_nested_loop_in_the_order_of_its_steps():
    *_, second, steps = drawn(results("thousand").plot()).axes
    factors = [text.get_text().partition(":")[0] for text in steps.texts]
    assert factors == ["rows", "columns", "n", "shift"]
    rows = rows_of("thousand", "method == 'pearson'").sort_values(factors)
    np.testing.assert_array_equal(second.lines[-1].get_ydata()[::2], rows["value"])
    for line, factor in zip(steps.lines, factors, strict=True):
        levels = np.unique(line.get_ydata()[::2], return_inverse=True)[1]
        np.testing.assert_array_equal(levels, np.unique(rows[factor], return_inverse=True)[1])


def test_qq_shows_order_statistics_of_the_null():
    (axes,) = results("estimates").plot("qq", n=20).axes
    kept = results("estimates").replicates().query("n == 20 and effect == 0 and method == 'efron'")
    x, y = marked(axes, COLOURS[0], "o").get_data()
    expected = np.sort(kept["p_value"])[np.round(x * 401).astype(int) - 1]
    np.testing.assert_array_equal(y, np.maximum(expected, 0.1 / 401))


def test_zip_turns_colour_at_the_coverage():
    (axes,) = results("estimates").plot("zip", n=80, effect=1, method="breslow").axes
    query = "n == 80 and effect == 1 and method == 'breslow' and versus.isna()"
    coverage = rows_of("estimates", f"{query} and measure == 'coverage'")["value"].item()
    covers, misses = (np.nanmax(line.get_ydata()) for line in axes.lines[:2])
    assert covers == pytest.approx(100 * coverage, abs=0.5)
    assert misses > 99


def test_one_sided_and_empty_intervals_are_ranked():
    lower, _, _ = _ranked(np.array([0.5, -1, -3, 0]), np.array([np.inf, np.inf, np.inf, 0]))
    assert list(lower) == [-3, -1, 0, 0.5]


def test_published_values_stand_beside_ours():
    study = fs.Study.from_file("step-detection")
    figure = run_quietly(study, replicates=64).plot(probabilities="normal")
    assert list(marked(figure.axes[0], COLOURS[0], "x").get_ydata()) == [0.172, 0.359, 0.532]


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "adjusted" not in kind])
def test_every_kind_draws_at_the_width_of_a_column(kind):
    if KINDS[kind] and KINDS[kind] not in set(results("estimates").summary()["measure"]):
        with pytest.raises(fs.InputError, match="has nothing for the plot"):
            results("estimates").plot(kind)
    else:
        figure = drawn(results("estimates").plot(kind, inches=3.4, effect=[0, 1]))
        assert isinstance(figure, Figure)
        assert figure.get_figwidth() == 3.4


def test_one_scenario_has_a_row_for_each_method():
    figure = drawn(results("one").plot())
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["step", "pearson"]
    assert figure._repr_png_().startswith(b"\x89PNG")
    drawn(results("one").plot("nested-loop"))


def test_many_methods_in_few_scenarios_get_the_rows():
    figure = results("hostile").plot("bias", effect="=1+1")
    assert [axes.get_title() for axes in figure.axes] == ["n = 20", "n = 40"]
    bias = rows_of("hostile", "n == 40 and effect == '=1+1' and measure == 'bias'")["value"]
    assert marked(figure.axes[1], COLOURS[2], "^").get_xydata().tolist() == [[bias.iloc[2], 2]]


def test_an_exact_run_has_no_intervals_to_draw():
    study = fs.Study(
        data={"generator": "latent-shift", "rows": 2, "columns": 2},
        vary={"n": [3, 4]},
        methods={"pearson": {"method": "pearson-chi-square"}},
        replicates=1,
        seed=1,
    )
    exact = run_quietly(study, exact=True)
    rates = exact.summary().query("measure == 'rejection_rate'")["value"]
    line = marked(drawn(exact.plot()).axes[0], COLOURS[0], "o")
    np.testing.assert_array_equal(line.get_ydata(), rates)


@pytest.mark.parametrize(
    ("name", "kind", "selection", "message"),
    [
        ("curves", "powr", {}, "Did you mean 'power'"),
        ("curves", "qq", {}, "keep_replicates"),
        ("curves", "bias", {}, "needs estimates"),
        ("estimates", "interval-width", {}, "Add it to the study's `measures`"),
        ("one", "size", {}, "`null`"),
        ("one", "difference", {}, "compare_to"),
        ("curves", None, {"shif": 0}, "Did you mean 'shift'"),
        ("curves", None, {"n": 11}, "Choose from: 10, 40, 160"),
        ("curves", None, {"method": "stp"}, "Did you mean 'step'"),
        ("curves", None, {"alpha": 0.1}, "Choose from: 0.05, 0.01"),
        ("curves", None, {"x": "rows"}, "unknown factor for x"),
        ("curves", None, {"inches": 0}, "3 to 30 inches"),
        ("curves", "size", {"measure": "bias"}, "shows rejection_rate"),
        ("estimates", "bias", {"term": "age"}, "unknown term 'age'"),
        ("thousand", "power", {"x": "rows"}, "panels"),
    ],
)
def test_errors(name, kind, selection, message):
    with pytest.raises(fs.InputError, match=message):
        results(name).plot(kind, **selection)


def test_a_size_plot_shows_each_method_in_its_own_nulls_alone():
    found = run_quietly(fs.Study.from_file("overdispersion"), replicates=40)
    view = select(found._digest, "size")
    shown = {(r["method"], r["slope"], r["phi"]) for r in view.cells.values()}
    assert {(phi if name == "overdispersion-lr" else slope) for name, slope, phi in shown} == {0}
    assert len(shown) == 6 * 3 + 2
    assert max(np.nanmax(view.published(view.scenarios, name)) for name in view.methods) < 0.25
