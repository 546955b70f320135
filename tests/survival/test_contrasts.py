"""The score, the information, the covariance and the tests of contrasts, in both regressions."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from fastsim.core.errors import InputError
from fastsim.survival import fit_cox, fit_parametric_survival
from tests.survival.twins import TIES, frame, full_likelihood, partial_likelihood

FORMULA = "karno + celltype"
FITS = {
    **{ties: partial(fit_cox, ties=ties) for ties in TIES},
    "robust": partial(fit_cox, cluster="age"),
    **{
        name: partial(fit_parametric_survival, baseline=name)
        for name in ("exponential", "weibull", "lognormal", "power-normal")
    },
    "weighted": partial(fit_parametric_survival, baseline="lognormal", weights="diagtime"),
}
SMALL, ADENO = "celltype[T.smallcell]", "celltype[T.adeno]"


@pytest.mark.parametrize("name", FITS)
def test_a_contrast_is_the_term_of_a_recoded_model(name):
    data = frame("veteran")
    fit = FITS[name](data, formula=FORMULA)
    found = fit.test({ADENO: 2, SMALL: -2})
    formula = 'karno + C(celltype, reference="smallcell")'
    recoded = FITS[name](data, formula=formula)
    expected = recoded.test(next(t for t in recoded.coefficients.term if "adeno" in t))
    assert_allclose(found.statistic, expected.statistic, 1e-7)
    row = np.r_[0, -1, 1, 0]
    wald = (row @ fit.coefficients.estimate) ** 2 / (row @ fit.covariance @ row)
    assert (found.name[1], found.statistic[1]) == ("Wald: contrast", pytest.approx(wald))
    merged = FITS[name](data.replace("adeno", "smallcell"), formula=FORMULA)
    assert found.statistic[0] == pytest.approx(2 * (fit.log_likelihood - merged.log_likelihood))


@pytest.mark.parametrize("name", [name for name in FITS if name != "robust"])
def test_the_score_and_the_information_make_the_errors_and_the_score_test(name):
    fit = FITS[name](frame("veteran"), formula=FORMULA)
    assert_allclose(fit.score(), 0, atol=1e-6)
    assert_allclose(np.linalg.inv(fit.information()), fit.covariance, 1e-6)
    assert_allclose(np.diag(fit.covariance), fit.coefficients.se**2)
    score = fit.score(0)
    assert score @ np.linalg.solve(fit.information(0), score) == pytest.approx(
        fit.tests.statistic[2]
    )


@pytest.mark.parametrize("ties", TIES)
def test_coxs_derivatives_away_from_the_estimate(ties):
    data = frame("veteran")[:25]
    fit = fit_cox(data, formula="karno + age", ties=ties)
    columns = data.time.to_numpy(), data.status.to_numpy(), data[["karno", "age"]].to_numpy(float)
    _, score, information = partial_likelihood(ties, np.r_[0.02, 0], *columns)
    assert_allclose(fit.score({"karno": 0.02}), score)
    assert_allclose(fit.information([0.02, 0]), information)


@pytest.mark.parametrize("baseline", ["weibull", "lognormal"])
def test_parametric_derivatives_are_those_of_the_profile_likelihood(baseline):
    data, step = frame("gehan"), 1e-3
    columns = data.time.to_numpy(), data.status.to_numpy(), data[["control"]].to_numpy(float)

    def profile(beta):
        def loss(own):
            return -full_likelihood(baseline, np.r_[own[0], np.exp(own[1]), beta], *columns)

        return -optimize.minimize(loss, [-2, 0], tol=1e-9).fun

    low, middle, high = (profile(0.5 + k * step) for k in (-1, 0, 1))
    fit = fit_parametric_survival(data, formula="control", baseline=baseline)
    assert_allclose(fit.score(0.5), (high - low) / (2 * step), 1e-5)
    assert_allclose(fit.information(0.5), (2 * middle - low - high) / step**2, 1e-4)


def test_every_way_to_state_a_hypothesis():
    fit = fit_cox(frame("veteran"), formula=FORMULA, term="celltype", bootstrap=39)
    names = list(fit.coefficients.term)
    pd.testing.assert_frame_equal(
        fit.test("celltype", bootstrap=39), fit.tests[3:].reset_index(drop=True)
    )
    for stated in (
        names[1:],
        [[0, 1], [0, 1, -1], [0, 0, 1], {names[3]: 1e-3}],
        np.eye(4)[1:],
        pd.DataFrame(np.triu(np.ones((3, 3))), columns=names[:0:-1]),
    ):
        found = fit.test(stated)
        assert_allclose(found.statistic, fit.tests.statistic[3:])
        assert found.df.tolist() == [3] * 3
    assert_allclose(fit.test("karno + celltype").statistic, fit.tests.statistic[:3])


def test_the_bootstrap_of_a_contrast_with_a_power_normal_baseline():
    fit = FITS["power-normal"](frame("veteran"), formula=FORMULA)
    found = fit.test({ADENO: 1, SMALL: -1}, bootstrap=199).iloc[0]
    assert found.bootstrap_failed == 0
    assert abs(found.bootstrap_p_value - found.p_value) < 0.1


def test_a_contrast_of_columns_in_very_different_units():
    data = frame("veteran")
    expected = fit_cox(data, formula="karno + age + trt").test([1, -3, 0.1])
    far = data.assign(karno=data.karno * 1e9, age=data.age / 1e9 + 1e-3)
    found = fit_cox(far, formula="karno + age + trt").test([1e9, -3e-9, 0.1])
    assert_allclose(found.statistic, expected.statistic, 1e-6)


def test_the_robust_score_test_of_a_term():
    """R: the residuals of type score, collapsed by age, of a fit with no iterations from the
    estimates without trt; then the efficient score's square over its sum of squares."""
    found = fit_cox(frame("veteran"), formula="karno + trt", cluster="age").test("trt")
    assert (found.name[3], found.statistic[3]) == ("robust score: trt", pytest.approx(1.018144018))


def test_an_infinite_or_left_out_coefficient():
    data = frame("veteran").assign(twice=lambda d: 2 * d.karno, lives=lambda d: 1 - d.status)
    fit = fit_cox(data, formula="karno + twice + lives + trt")
    assert fit.covariance.notna().sum().tolist() == [2, 0, 0, 2]
    with pytest.warns(UserWarning, match="no value: Wald: lives"):
        assert fit.test("lives").statistic.notna().tolist() == [True, False, True]
    with pytest.warns(UserWarning, match="no value"):
        assert fit.test("twice").statistic.isna().all()


def test_bad_hypotheses_and_coefficients():
    fit = fit_cox(frame("veteran"), formula="karno + age")
    for bad in ("weight", {"weight": 1}, [0, 0], [1, 2, 3], [np.nan], [], None, 1, {"age": "a"}):
        with pytest.raises(InputError):
            fit.test(bad)
    for bad in ("age", [1], [1, 2, 3], np.inf, {"weight": 1}, [[1, 2]], object(), 1e300):
        with pytest.raises(InputError):
            fit.score(bad)
