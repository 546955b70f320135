"""Years and dates, with their powers and interactions. data/r/formulas.R wrote R's values."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsim as fs
from fastsim.survival import fit_cox, fit_parametric_survival
from tests.conftest import DATA

R = json.loads((DATA / "r" / "formulas.json").read_text())
FAR = pd.read_csv(DATA / "r" / "formulas.csv").eval("jd = year + 2457200")
NEAR = FAR.assign(year=FAR.year - 2012, jd=FAR.year - 2012)
CUBIC = "b + year + I(year^2) + I(year^3)"
FITS = [
    *((fit_cox, {"ties": ties}) for ties in ("efron", "discrete", "marginal")),
    (fit_cox, {"strata": "g"}),
    *((fit_parametric_survival, {"baseline": b}) for b in ("exponential", "weibull", "lognormal")),
]


def test_a_cubic_in_the_year():
    data = fs.read_data(DATA / "cases" / "cox-false-monotone.csv")
    fit = fit_cox(data, formula="arm + year + I(year^2) + I(year^3)")
    assert (fit.status, fit.warnings) == ("ok", [])
    assert fit.log_likelihood == pytest.approx(-163.3777, abs=5e-5)
    assert fit.coefficients.estimate[3] == pytest.approx(-1.623651e-4, abs=5e-10)
    assert fit.coefficients.se[3] == pytest.approx(4.582e-4, abs=5e-8)


def test_an_interaction_with_a_julian_day():
    data = fs.read_data(DATA / "cases" / "weibull-interaction-dropped.csv")
    fit = fit_parametric_survival(data, formula="arm * jd")
    assert (fit.status, fit.warnings) == ("ok", [])
    assert fit.log_likelihood == pytest.approx(-201.4181, abs=5e-5)


@pytest.mark.parametrize("formula", R["far_cox"])
def test_against_r(formula):
    cox, weibull = (fit(FAR, formula=formula) for fit in (fit_cox, fit_parametric_survival))
    assert cox.warnings == weibull.warnings == []
    ours = np.r_[cox.log_likelihood, cox.coefficients.estimate, cox.coefficients.se]
    assert_allclose(ours, R["far_cox"][formula], 1e-6)
    ours = np.r_[weibull.log_likelihood, weibull.coefficients.estimate]
    assert_allclose(ours, R["far_weibull"][formula], 1e-6)


@pytest.mark.parametrize(("fit", "options"), FITS)
@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        (CUBIC, ["b", "I(year ^ 3)", "year + I(year ^ 2) + I(year ^ 3)"]),
        ("a * jd + x", ["x", "a:jd", "a + a:jd"]),
    ],
)
def test_the_origin_changes_no_test_that_is_free_of_it(fit, options, formula, terms):
    far, near = (fit(data, formula=formula, term=terms, **options) for data in (FAR, NEAR))
    assert (far.status, far.warnings) == ("ok", [])
    assert_allclose(far.tests.statistic, near.tests.statistic, 1e-6)
    assert far.tests.df.tolist() == near.tests.df.tolist()
    assert_allclose(
        far.coefficients.iloc[-1, 1:3].tolist(), near.coefficients.iloc[-1, 1:3].tolist(), 1e-6
    )


def test_curves_subsets_and_bootstraps_do_not_depend_on_the_origin():
    far, near = (
        fit_cox(
            data,
            formula="b * jd",
            at={"b": "b2", "jd": data.jd[0]},
            rank_subsets=True,
            term="b + b:jd",
            bootstrap=49,
        )
        for data in (FAR, NEAR)
    )
    columns = ["survival", "se"]
    assert_allclose(
        far.tables["survival_curves"][columns], near.tables["survival_curves"][columns], 1e-6
    )
    assert_allclose(far.tables["subsets"].aic, near.tables["subsets"].aic, 1e-9)
    assert_allclose(far.tests.bootstrap_p_value, near.tests.bootstrap_p_value)


@pytest.mark.parametrize("fit", [fit_cox, fit_parametric_survival])
def test_a_true_monotone_likelihood_marks_only_its_own_coefficients(fit):
    no_events = FAR.status * (FAR.a != "a3")
    for formula, infinite, last in [(f"a + {CUBIC}", [1], -1), ("a * jd", [1, 4], 3)]:
        far, near = (fit(data.assign(status=no_events), formula=formula) for data in (FAR, NEAR))
        assert far.status == "monotone likelihood"
        assert np.flatnonzero(np.isinf(far.coefficients.estimate)).tolist() == infinite
        ours, wanted = (each.coefficients.iloc[last, 1:3].tolist() for each in (far, near))
        assert_allclose(ours, wanted, 1e-5)


def test_truly_collinear_columns_are_still_left_out():
    data = FAR.assign(early=FAR.index == 0, age=2030 - FAR.year)
    data.loc[0, ["time", "status"]] = 0
    fit, plain = (fit_cox(data, formula=more + CUBIC) for more in ("early + year + age + ", ""))
    assert "Left out early, age:" in fit.warnings[0]
    assert_allclose(
        np.sort(fit.coefficients.estimate.dropna()), np.sort(plain.coefficients.estimate), 1e-6
    )


def test_a_power_that_has_lost_its_digits_is_left_out_with_the_cure():
    fit = fit_cox(FAR, formula="jd + I(jd^2) + I(jd^3)")
    assert "Left out I(jd ^ 3)" in fit.warnings[0]
    assert "subtract a round number" in fit.warnings[0]
    assert fit.log_likelihood == pytest.approx(fit_cox(NEAR, formula="jd + I(jd^2)").log_likelihood)


def test_a_plan_draws_the_fitted_linear_predictors():
    def predictors(data):
        plan = fit_cox(data, formula=CUBIC, term="I(year ^ 3)").plan()
        return np.dot(plan["data"]["covariate_rows"], plan["vary"]["covariate_effects"]["fitted"])

    assert_allclose(predictors(FAR), predictors(NEAR), atol=1e-4)
