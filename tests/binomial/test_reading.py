"""What the binomial fit makes of a user's columns, and what it says of it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsim as fs
from fastsim.binomial import fit_binomial
from tests.conftest import DATA

CASES = DATA / "cases"
DOSES = pd.read_csv(CASES / "cbind-expression.csv")
IN_R = [-2.4993363, 0.5982789]


def case(name):
    return fs.read_data(CASES / f"{name}.csv")


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("cbind(dead, n - dead) ~ dose", {}),
        ("cbind(dead, n-dead) ~ . - prop", {}),
        ("prop ~ dose", {"weights": "n"}),
        ("dead / n ~ dose", {"weights": "n"}),
        ("I(dead / n) ~ . - prop", {"weights": "n"}),
    ],
)
def test_responses_as_in_glm(formula, options):
    fit = fit_binomial(case("cbind-expression"), formula, **options)
    wanted = fit_binomial(DOSES, "dead ~ dose", trials="n")
    assert_allclose(fit.coefficients.estimate, IN_R, 1e-7)
    assert_allclose(fit.tests.statistic, wanted.tests.statistic)
    assert fit.warnings == wanted.warnings


def test_two_proportions_are_not_two_labels():
    fit = fit_binomial(case("two-proportions"), "share ~ arm", weights="n")
    assert_allclose(
        fit.coefficients.loc[1, ["estimate", "se"]].tolist(), [0.6466272, 0.4691031], 1e-6
    )
    reading = fit.to_dict()["reading"]
    assert reading["roles"] == {"response": ["share"], "weights": ["n"], "covariate": ["arm"]}


def test_rounded_proportions_give_the_nearest_counts():
    data = {"arm": ["a", "b"], "share": [0.33, 0.57], "n": [21, 14]}
    fit = fit_binomial(data, "share ~ arm", weights="n")
    assert fit.tables["fitted"].observed.tolist() == [7, 8]
    assert "nearest whole" in fit.warnings[0]


@pytest.mark.parametrize(
    ("share", "options", "message"),
    [
        ([0.3, 0.45], {}, "proportions.*--weights"),
        ([0.3, 0.41], {"weights": "n"}, "row 1.*no whole number"),
        ([30, 45], {"weights": "n"}, "counts or percentages"),
        ([12, 18], {}, "--trials"),
        ([0.3, 0.45], {"trials": "n"}, "proportions.*--weights"),
    ],
)
def test_a_summary_of_each_group_is_no_outcome(share, options, message):
    with pytest.raises(fs.InputError, match=message):
        fit_binomial({"arm": ["a", "b"], "share": share, "n": [40, 40]}, "share ~ arm", **options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("dead + n - dead ~ dose", "cbind"),
        ("cbind(dead, dose - dead) ~ dose", "'dose - dead' has -1"),
        ("cbind(dead, m - dead) ~ dose", "unknown column 'm'"),
    ],
)
def test_bad_arithmetic_in_the_response(formula, message):
    with pytest.raises(fs.InputError, match=message):
        fit_binomial(DOSES, formula)


def warns_of_trials(data, formula):
    return any("--trials" in text for text in fit_binomial(data, formula).warnings)


def test_totals_taken_for_survivors_are_warned_of():
    data = case("killed-total")
    assert warns_of_trials(data, "cbind(killed, total) ~ dose")
    assert warns_of_trials(data, "total + killed ~ dose")
    assert warns_of_trials(data.rename(columns={"total": "beetles"}), "killed + beetles ~ dose")
    uneven = pd.DataFrame({"dose": [1, 2, 3], "dead": [3, 9, 8], "m": [50, 90, 20]})
    assert warns_of_trials(uneven.rename(columns={"m": "N"}), "dead + N ~ dose")
    assert warns_of_trials(uneven.eval("rest = m - dead"), "dead + m ~ dose")
    assert not warns_of_trials(uneven, "dead + m ~ dose")
    assert not warns_of_trials(data.eval("alive = total - killed"), "killed + alive ~ dose")


@pytest.mark.parametrize("label", ["Total", "All doses", ""])
@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("terms", ["dose", "C(dose)", "1"])
def test_a_row_of_totals_is_left_out(tmp_path, label, first, terms):
    rows = ["10,28,28", "1,6,53", "2,13,47", "3,18,44"]
    total = [f"{label},65,172"]
    fits = []
    for lines in (rows, total + rows if first else rows + total):
        (tmp_path / "doses.csv").write_text("\n".join(["dose,dead,alive", *lines]))
        fits.append(fit_binomial(fs.read_data(tmp_path / "doses.csv"), f"dead + alive ~ {terms}"))
    pd.testing.assert_frame_equal(fits[0].coefficients, fits[1].coefficients)


def test_totals_of_equal_arms_are_told_by_the_survivors():
    data = {"arm": ["control", "treated", "Both"], "dead": [3, 9, 12], "n": [40, 40, 80]}
    for fit in (
        fit_binomial(data, "dead ~ arm", trials="n"),
        fit_binomial(data, "cbind(dead, n - dead) ~ arm"),
    ):
        assert "is on row 2" in fit.warnings[0]


@pytest.mark.parametrize("name", ["Total", "All"])
@pytest.mark.parametrize("kept", [np.s_[:, :], np.s_[:2, :], np.s_[:, :2]])
def test_the_margins_of_a_long_table_are_left_out(name, kept):
    table = pd.DataFrame(
        [[37, 3, 40], [31, 9, 40], [68, 12, 80]], ["c", "t", name], ["no", "yes", name]
    )
    long = (
        table.iloc[kept].rename_axis("arm").reset_index().melt("arm", var_name="y", value_name="n")
    )
    fit = fit_binomial(long, "y ~ arm", weights="n")
    assert_allclose(fit.coefficients.estimate, np.log([3 / 37, 9 * 37 / (31 * 3)]))
    assert fit.to_dict()["reading"]["rows_used"] == 4
    whole = fit_binomial(long, "y ~ arm", weights="n", event_value="yes", keep_totals=True)
    assert whole.to_dict()["reading"]["rows_used"] == len(long)


def test_an_empty_cell_leaves_its_coefficient_blank():
    fit = fit_binomial(case("binomial-empty-cell"), "status ~ site * sex")
    estimate = fit.coefficients.set_index("term").estimate
    assert estimate["site[T.B]:sex[T.M]"] == pytest.approx(-0.7295148, abs=5e-8)
    assert np.isnan(estimate["site[T.C]:sex[T.M]"])
    assert "no estimate of site[T.C]:sex[T.M]" in fit.warnings[0]
    assert fit.tests.set_index("name").df["site:sex (Wald)"] == 1


@pytest.mark.parametrize("first", ["A", "C"])
def test_an_empty_cell_has_no_prediction_and_the_others_have_their_shares(first):
    data = case("binomial-empty-cell")
    fit = fit_binomial(data, f"status ~ C(site, {first}) * C(sex, M)")
    shares = (
        data.groupby(["site", "sex"]).status.mean().unstack().melt(ignore_index=False).reset_index()
    )
    assert shares.value.isna().sum() == 1
    assert_allclose(fit.predict(shares).probability, shares.value, 1e-8)
    fs.Study(**fit.plan()).run(replicates=2, workers=1)


def test_an_unused_count_is_warned_of():
    table = {"dose": [0, 0, 1, 1, 2, 2], "dead": [0, 1] * 3, "animals": [18, 2, 15, 5, 9, 11]}
    assert "'animals' were not used" in fit_binomial(table, "dead ~ dose").warnings[0]
    subjects = {"dose": range(8), "dead": [0, 1] * 4, "age": [31, 52, 47, 60, 33, 58, 41, 39]}
    assert "not used" not in "".join(fit_binomial(subjects, "dead ~ dose").warnings)


def test_a_date_is_a_number_of_days():
    data = DOSES.assign(dose=pd.Timestamp("2020-01-01") + pd.to_timedelta(DOSES.dose, unit="D"))
    fit = fit_binomial(data, "dead ~ dose", trials="n")
    assert fit.coefficients.estimate[1] == pytest.approx(IN_R[1])
    assert_allclose(fit.predict({"dose": ["2020-01-03"]}).probability, fit.predict().probability[2])
    assert np.ptp(fit.plot("curve").axes[0].lines[0].get_xdata()) == 16
