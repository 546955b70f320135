"""Case weights and offsets under a parametric baseline, against survreg and SciPy's optimiser."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsim as fs
from fastsim._kernels.survival import BASELINES
from fastsim.survival import fit_parametric_survival
from tests.conftest import DATA
from tests.survival import twins

SURVREG = json.loads((DATA / "r" / "parametric.json").read_text())
_ROW = np.arange(1, 138)
VETERANS = twins.frame("veteran").assign(
    share=(1 + 7 * _ROW % 11) / 4, dose=(1 + 5 * _ROW % 13) / 5, copies=_ROW % 3
)


def numbers(fit):
    tables = [fit.coefficients, fit.tables["baseline_parameters"]]
    return np.r_[pd.concat(tables)[["estimate", "se"]].to_numpy().ravel(), fit.log_likelihood]


@pytest.mark.parametrize("case", ["exponential", "weibull", "offset"])
def test_against_survreg(case):
    formula = "karno + celltype" + " + offset(log(dose))" * (case == "offset")
    baseline, wanted = case.replace("offset", "exponential"), SURVREG[case]
    fit = fit_parametric_survival(VETERANS, formula=formula, baseline=baseline, weights="share")
    assert_allclose(fit.tables["log_time_model"].estimate, wanted["estimate"], rtol=1e-7)
    assert_allclose(fit.tables["log_time_model"].se, wanted["se"], rtol=1e-7)
    assert fit.log_likelihood == pytest.approx(wanted["log_likelihood"], rel=1e-10)


def test_a_weighted_lognormal_law_against_survreg():
    fit, wanted = (
        fit_parametric_survival(VETERANS, baseline="lognormal", weights="share"),
        SURVREG["lognormal"],
    )
    (mu, log_sigma), (mu_se, log_se) = wanted["estimate"], wanted["se"]
    sigma = np.exp(log_sigma)
    assert_allclose(
        numbers(fit), [mu, mu_se, sigma, sigma * log_se, wanted["log_likelihood"]], 1e-7
    )


@pytest.mark.parametrize("baseline", BASELINES[1:])
def test_weights_and_an_offset_against_an_optimiser(baseline):
    time, status = VETERANS.time.to_numpy(float), VETERANS.status.to_numpy()
    x, offsets = VETERANS[["karno"]].to_numpy(float), np.log(VETERANS.dose.to_numpy())
    weights = VETERANS.share.to_numpy()

    def likelihood(theta):
        if baseline == "weibull":
            eta = theta[0] + theta[2] * x[:, 0] + offsets + theta[1] * np.log(time)
            return weights @ (status * (eta + np.log(theta[1] / time)) - np.exp(eta))
        law = twins.power_normal_law(*[0] * (baseline == "lognormal"), *theta[:-1], time)
        return twins.proportional_likelihood(law, theta[-1:], time, status, x, weights, offsets)

    start = {"weibull": [-4, 1, 0], "lognormal": [4, 1, 0], "power-normal": [0.1, 5, 2, 0]}
    value, theta, se = twins.maximum(likelihood, [start[baseline]])
    formula = "karno + offset(log(dose))"
    fit = fit_parametric_survival(VETERANS, formula=formula, baseline=baseline, weights="share")
    found = pd.concat([fit.tables["baseline_parameters"], fit.coefficients])
    assert fit.log_likelihood == pytest.approx(value, abs=1e-9)
    assert_allclose(found.estimate, theta, rtol=1e-6)
    assert_allclose(found.se, se, rtol=1e-4)


@pytest.mark.parametrize("baseline", BASELINES)
def test_whole_weights_are_copies_of_rows(baseline):
    shared = {"formula": "trt + karno + offset(dose)", "baseline": baseline, "term": "trt"}
    weighted = fit_parametric_survival(VETERANS, weights="copies", **shared)
    rows = VETERANS.loc[VETERANS.index.repeat(VETERANS.copies)].reset_index(drop=True)
    copied = fit_parametric_survival(rows, **shared)
    assert_allclose(numbers(weighted), numbers(copied), rtol=1e-7)
    assert_allclose(weighted.tests.statistic, copied.tests.statistic, rtol=1e-7)
    lines = [[c.fitted[1] for c in fit._panel().curves] for fit in (weighted, copied)]
    assert_allclose(*lines, atol=1e-7)


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("unit", [1e-10, 1e10])
def test_the_unit_of_the_weights_moves_no_estimate(baseline, unit):
    plain, moved = (
        fit_parametric_survival(data, formula="karno", baseline=baseline, weights="share")
        for data in (VETERANS, VETERANS.assign(share=unit * VETERANS.share))
    )
    assert_allclose(moved.coefficients.estimate, plain.coefficients.estimate, rtol=1e-8)
    assert_allclose(moved.coefficients.se * unit**0.5, plain.coefficients.se, rtol=1e-7)


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("slope", [0.02, -0.5])
def test_an_offset_in_a_covariate_only_shifts_its_coefficient(baseline, slope):
    data = VETERANS.assign(known=slope * VETERANS.karno + 2000)
    plain, moved = (
        fit_parametric_survival(data, formula=f"karno + age{more}", baseline=baseline)
        for more in ("", " + offset(known)")
    )
    assert moved.log_likelihood == pytest.approx(plain.log_likelihood, rel=1e-10)
    shift = plain.coefficients.estimate - moved.coefficients.estimate
    assert_allclose(shift, [slope, 0], atol=1e-9)


@pytest.mark.parametrize("more", [{"weights": "share"}, {"formula": "trt + offset(dose)"}])
def test_a_plan_is_refused(more):
    with pytest.raises(fs.InputError, match="cannot be made from a fit with"):
        fit_parametric_survival(VETERANS, **{"formula": "trt"} | more).plan()
