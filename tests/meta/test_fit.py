import json
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fastsim.core.errors import InputError
from fastsim.meta import fit_meta

close = partial(pytest.approx, rel=1e-6, abs=0)


def named(fit, name):
    return fit.tests.set_index("name").loc[name]


def prediction(fit):
    return [fit.values["prediction_lower"], fit.values["prediction_upper"]]


def check_effect(fit, expected):
    row = fit.coefficients.iloc[0]
    assert [row.se, row.statistic, row.p_value, row.lower, row.upper] == close(
        [expected["se"], expected["statistic"], expected["p"], *expected["ci"]]
    )


def check_test(row, expected):
    assert [row["statistic"], row["df"], row["p_value"]] == close(
        [expected.get("statistic", expected.get("t")), expected["df"], expected["p"]]
    )


@pytest.mark.parametrize(
    ("case", "estimator"),
    [("all", name) for name in ("fixed", "DL", "PM", "REML")]
    + [("tau2_at_0", name) for name in ("fixed", "DL", "REML")],
)
def test_fits_match_metafor(studies, reference, case, estimator):
    values = reference["recomputed"] if case == "all" else reference["made_up_cases"][case]
    fitted = partial(fit_meta, studies if case == "all" else studies[1:7], tau2=estimator.lower())
    fit, expected = fitted(), values[estimator]
    check_effect(fit, expected)
    check_test(named(fit, "heterogeneity"), values["Q"])
    assert [fit.coefficients["estimate"][0], *map(fit.values.get, ["tau2", "i2", "h2"])] == close(
        [expected["estimate"], expected.get("tau2", 0), expected["I2"], expected["H2"]]
    )
    if estimator != "fixed":
        assert [fit.values["tau2_lower"], fit.values["tau2_upper"]] == close(
            values["tau2_q_profile_ci"]
        )
        assert prediction(fit) == close(expected["prediction_z"])
        assert prediction(fitted(prediction="higgins")) == close(expected["prediction_t_k_minus_2"])
        check_effect(fitted(knapp_hartung=True), expected["knapp_hartung"])
        assert prediction(fitted(knapp_hartung=True)) == close(
            expected["knapp_hartung"]["prediction"]
        )


def test_the_published_table(studies, reference):
    published, fit = reference["published"], fit_meta(studies, tau2="dl")
    table, last = fit.tables["studies"][:-1], fit.tables["studies"].iloc[-1]
    for column, name in ("n", "N"), ("p_value", "study_p"), ("lower", "study_lower"):
        assert table[column].tolist() == close(published[name]["recomputed"])
    assert last["n"] == close(published["N_total"]["recomputed"])
    assert last[["effect", "variance", "se", "lower", "upper"]].tolist() == close(
        published["DL_estimate_variance_se_lower_upper"]["recomputed"]
    )
    assert table["weight"] @ table["effect"] / 100 == close(last["effect"])
    check_test(named(fit, "Egger"), reference["recomputed"]["egger"])


@pytest.mark.parametrize("weights", ["fixed", "overall", "pooled", "separate"])
def test_subgroups_match_metafor(studies, reference, weights):
    expected = reference["recomputed"]["subgroups"]
    fit = fit_meta(studies, subgroup="Subgroup", subgroup_weights=weights)
    check_test(named(fit, "subgroups"), expected[weights])
    check_test(fit.tables["subgroup_tests"].set_index("weights").loc[weights], expected[weights])
    groups = fit.tables["subgroups"]
    assert groups["subgroup"].tolist() == expected["levels"]
    assert groups["q"].tolist() == close(expected["Q_within_fixed"])
    assert groups["tau2"].tolist() == close(np.resize(expected[weights].get("tau2", 0), 2))
    assert f"'{weights}' weights" in repr(fit)


def test_the_default_subgroup_weights_follow_the_model(studies):
    for tau2, weights in ("reml", "pooled"), ("fixed", "fixed"):
        fit = fit_meta(studies, subgroup="subgroup", tau2=tau2)
        assert fit.values["subgroup_weights"] == weights


def test_subgroups_stay_with_their_rows_when_others_are_left_out(studies):
    gaps = studies.astype({"subgroup": float}).set_axis([0] * 10)
    gaps.iloc[2, 1] = gaps.iloc[6, 3] = np.nan
    fit = fit_meta(gaps, subgroup="subgroup")
    assert len(fit.warnings) == 2
    pd.testing.assert_frame_equal(fit.tests, fit_meta(gaps.dropna(), subgroup="subgroup").tests)


def test_leave_one_out_equals_refits(studies):
    table = fit_meta(studies, knapp_hartung=True).tables["leave_one_out"]
    for index in 0, 4, 9:
        refit = fit_meta(studies.drop(index), knapp_hartung=True)
        assert table.iloc[index, 1:7].tolist() == refit.coefficients.iloc[0, 1:].tolist()
        assert table["tau2"][index] == refit.values["tau2"]


def test_knapp_hartung_can_shrink_the_error_unless_floored(studies):
    assert "shrank" in fit_meta(studies[1:7], knapp_hartung=True).warnings[0]
    floored = fit_meta(studies[1:7], knapp_hartung_floor=True)
    assert floored.coefficients["se"][0] == close(0.0585540044)
    assert named(floored, "pooled effect")["df"] == 5


@pytest.mark.parametrize("tau2", ["fixed", "dl", "pm", "reml"])
def test_equal_effects_have_no_knapp_hartung_test(studies, tau2):
    fit = fit_meta(studies.assign(effect=0.1), tau2=tau2, knapp_hartung=True)
    assert (fit.status, fit.coefficients["estimate"][0]) == ("no variation", 0.1)
    assert fit.coefficients[["se", "statistic", "p_value", "lower"]].isna().all(axis=None)
    assert named(fit, "heterogeneity")["p_value"] == 1
    assert fit.plot().axes


def test_one_study_is_returned_and_two_have_no_egger_test(studies):
    fit = fit_meta(studies[:1], knapp_hartung=True)
    assert fit.coefficients.loc[0, ["estimate", "se", "p_value"]].tolist() == close(
        [0.12, 0.1, 0.23013934]
    )
    assert (fit.values["tau2"], fit.tests["name"].tolist()) == (0, ["pooled effect"])
    two = fit_meta(studies[:2], prediction="higgins", knapp_hartung=True)
    assert two.tests["name"].tolist() == ["pooled effect", "heterogeneity"]
    assert "prediction_lower" not in two.values
    assert two.tables["leave_one_out"]["estimate"].tolist() == [0.23, 0.12]


def test_fishers_z_is_reported_as_a_correlation():
    r, n = np.array([0.3, 0.5, 0.1]), np.array([40, 25, 90])
    fit = fit_meta(pl.DataFrame({"r": r, "n": n}), effect="z", tau2="fixed")
    assert fit.values["correlation"] == close(np.tanh(np.average(np.arctanh(r), weights=n - 3)))


def test_the_bootstrap_of_an_exact_test_finds_its_p_value(studies):
    moved = studies.assign(effect=studies["effect"] - 0.41)
    row = fit_meta(moved, tau2="fixed", bootstrap=100_000).tests.iloc[0]
    assert row["bootstrap_failed"] == 0
    assert row["bootstrap_p_value"] == pytest.approx(row["p_value"], abs=4 * 0.001)


def test_limits(studies):
    rng = np.random.default_rng(1)
    many = pd.DataFrame({"effect": rng.normal(size=100_001), "variance": 0.5})
    with pytest.raises(InputError, match="limit is 100,000"):
        fit_meta(many)
    fit = fit_meta(many[1:])
    assert fit.values["tau2"] == close(many["effect"][1:].var() - 0.5)
    assert "leave_one_out" not in fit.tables
    for options in {"level": 1}, {"tau2": "ml"}, {"bootstrap": -1}, {"subgroup": "type"}:
        with pytest.raises(InputError, match=next(iter(options))[1:]):
            fit_meta(studies, **options)


def test_plots_show_the_numbers(studies):
    fit = fit_meta(studies.assign(study=["50%_$x$", *"bcdefghij"]))
    forest = fit.plot().axes[0]
    labels = [label.get_text() for label in forest.get_yticklabels()]
    assert labels == ["Study", "50%_$x$", *"bcdefghij", "Pooled", "Prediction"]
    diamond = forest.patches[0].get_xy()[:, 0]
    assert [diamond.min(), diamond.max()] == close([0.317591075, 0.632482789])
    funnel = fit.plot("funnel").axes[0]
    assert funnel.yaxis_inverted()
    assert funnel.lines[-1].get_ydata() == close(np.sqrt(studies["variance"]))


def test_the_command(cli, data, tmp_path):
    file, plot = data / "meta-studies.csv", tmp_path / "forest.svg"
    done = cli("fit", "meta", file, "--tau2", "DL", "--format", "json", "--plot", plot)
    assert json.loads(done.out)["tau2"] == close(0.0542891423)
    assert plot.stat().st_size > 1000
    own = tmp_path / "own.csv"
    own.write_text("SMD,Var\n0.1,0.2\n0.4,0\n")
    done = cli("fit", "meta", own, "--column", "effect=smd", "--column", "variance=var")
    assert done.status == 2
    assert "line 3: column 'Var' has 0" in done.err
    assert cli("fit", "meta", file, "--column", "effect").status == 2
