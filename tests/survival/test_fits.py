"""The fits to real data, against R's survival package and the verified values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastsim as fs
from tests.survival.twins import REFERENCE, TIES, frame

RTOL = 1e-7
VETERAN = "trt + karno + diagtime + age + prior"


def check_cox(fit, expected):
    assert (fit.status, fit.converged, fit.warnings) == ("ok", True, [])
    assert_allclose(fit.coefficients.estimate, expected["coef"], RTOL)
    assert_allclose(fit.coefficients.se, expected["se"], RTOL)
    assert_allclose(
        [fit.values["null_log_likelihood"], fit.log_likelihood], expected["loglik"], RTOL
    )
    assert_allclose(fit.tests.statistic, [expected[k] for k in ("lr", "wald", "score")], RTOL)
    assert fit.values["aic"] == pytest.approx(expected["aic"], rel=RTOL)


def check_columns(table, expected):
    for name in expected.keys() - {"median"}:
        assert_allclose(table[name], np.array(expected[name], float), RTOL, err_msg=name)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize(
    ("name", "case"),
    [
        ("gehan", "cox"),
        ("gehan", "cox_by_pair"),
        ("veteran", "cox"),
        ("veteran", "cox_by_celltype"),
    ],
)
def test_cox(name, case, ties):
    expected = REFERENCE[name][case]
    formula = " + ".join(expected["covariates"])
    fit = fs.survival.fit_cox(frame(name), formula=formula, ties=ties, strata=expected["stratum"])
    check_cox(fit, expected[ties])


@pytest.mark.parametrize("case", ["discrete", "marginal", "efron", "discrete_first_600_rows_by_r"])
def test_cox_on_hundreds_of_ties(case):
    data = frame("lattice")[: 600 if "600" in case else None]
    fit = fs.survival.fit_cox(data, formula="x1 + x2", ties=case.split("_")[0])
    check_cox(fit, REFERENCE["lattice"][case])
    if "600" not in case:
        assert fit.tables["life_table"].events.tolist() == REFERENCE["lattice"]["events_per_time"]


def test_the_life_table():
    table = fs.survival.fit_cox(frame("gehan"), formula="control", ties="discrete").tables[
        "life_table"
    ]
    check_columns(table, REFERENCE["gehan"]["life_table"])
    assert_allclose(table.hazard, table.pi / np.diff(table.time, prepend=0))


def test_the_life_table_stays_at_zero_once_pi_passes_one():
    table = fs.survival.fit_cox(frame("veteran"), formula=VETERAN).tables["life_table"]
    assert table.pi.max() > 1
    assert (table.survival[(table.pi >= 1).cummax()] == 0).all()


def test_without_covariates_the_life_table_is_kaplan_meier():
    cox = fs.survival.fit_cox(frame("veteran"), formula="1", strata="celltype")
    curves = fs.survival.fit_kaplan_meier(frame("veteran"), group="celltype").tables["curves"]
    assert_allclose(cox.tables["life_table"].survival, curves.survival)
    assert cox.log_likelihood == pytest.approx(-338.73620723)


@pytest.mark.parametrize(("name", "formula"), [("gehan", "control"), ("veteran", VETERAN)])
def test_breslows_curve(name, formula):
    data, expected = frame(name), dict(REFERENCE[name]["breslow_curve"])
    fit = fs.survival.fit_cox(data, formula=formula, ties="breslow")
    at_means = fit.survival_curve(data[formula.split(" + ")].mean().to_dict())
    times = expected.pop("time")
    for table in (fit.tables["breslow_curve"], at_means):
        check_columns(table.iloc[np.searchsorted(table.time, times, "right") - 1], expected)


def test_breslows_curve_for_a_subject_in_a_stratum():
    """R: summary(survfit(coxph(Surv(time, status) ~ karno + factor(trt) + strata(celltype),
    ties = "breslow"), data.frame(karno = 40, trt = 2, celltype = "large")), times = 100)."""
    options = {"formula": "karno + C(trt)", "strata": "celltype", "ties": "breslow"}
    fit = fs.survival.fit_cox(frame("veteran"), at={"karno": 40, "trt": 2}, **options)
    row = fit.tables["survival_curves"].query("stratum == 'large' and time <= 100").iloc[-1]
    assert row["at"] == "karno=40, trt=2"
    assert_allclose(
        row[["survival", "se", "lower", "upper"]].astype(float),
        [0.3793771229, 0.1467586501, 0.1777425586, 0.8097498006],
        RTOL,
    )


def test_tests_of_a_term():
    """R: twice the gain in coxph's loglik, the Wald form of its var, and its score test with
    init at the smaller model's coefficients."""
    formula = "C(celltype) + karno + trt"
    fit = fs.survival.fit_cox(frame("veteran"), formula=formula, term=["celltype", "karno + trt"])
    assert fit.tests.df.tolist() == [5] * 3 + [3] * 3 + [2] * 3
    assert fit.tests.name[3] == "likelihood ratio: C(celltype)"
    assert_allclose(fit.tests.statistic[3:6], [18.10237037, 17.50108455, 18.34406076], RTOL)


def test_subsets_are_ranked_by_aic_and_keep_lower_terms():
    data = frame("veteran")
    table = fs.survival.fit_cox(data, formula="karno * trt", rank_subsets=True).tables["subsets"]
    assert set(table.terms) == {"1", "karno", "trt", "karno + trt", "karno + trt + karno:trt"}
    assert table.aic.is_monotonic_increasing
    alone = [fs.survival.fit_cox(data, formula=terms).values["aic"] for terms in table.terms]
    assert_allclose(table.aic, alone, 1e-12)


def test_kaplan_meier():
    fit = fs.survival.fit_kaplan_meier(frame("gehan"), group="control")
    for k, expected in enumerate(REFERENCE["gehan"]["km"].values()):
        check_columns(fit.tables["curves"].query(f"group == '{k}'"), expected)
        assert fit.tables["groups"]["median"][k] == expected["median"]
    limits = fit.tables["groups"][["median_lower", "median_upper"]]
    assert_allclose(limits, [[16, np.nan], [4, 12]])


def test_kaplan_meier_at_chosen_times():
    expected = REFERENCE["veteran"]["km"]
    fit = fs.survival.fit_kaplan_meier(frame("veteran"), times=expected["time"])
    check_columns(fit.tables["survival_at"], expected)
    assert fit.tables["groups"]["median"][0] == expected["median"]


def test_a_median_at_exactly_a_half_and_a_curve_beyond_follow_up():
    data = {"time": [1, 2, 4, 7, 9, 11], "status": [1, 1, 1, 1, 1, 0]}
    fit = fs.survival.fit_kaplan_meier(data, times=[0.5, 11, 12])
    assert fit.tables["groups"]["median"][0] == 5.5
    assert_allclose(fit.tables["survival_at"].survival, [1, 1 / 6, np.nan])


@pytest.mark.parametrize(
    ("name", "case"),
    [("gehan", "logrank"), ("veteran", "logrank"), ("veteran", "logrank_stratified")],
)
def test_logrank(name, case):
    expected = REFERENCE[name][case]
    fit = fs.survival.fit_kaplan_meier(
        frame(name), group=expected["group"], strata=expected["stratum"]
    )
    assert fit.tests.statistic[0] == pytest.approx(expected["chisq"], rel=RTOL)
    assert fit.tests.df[0] == expected["df"]
    assert fit.tables["groups"].events.tolist() == expected["observed"]
    assert_allclose(fit.tables["groups"].expected, expected["expected"], RTOL)


def test_a_group_that_is_never_at_risk_costs_a_degree_of_freedom():
    data = frame("gehan")
    early = data[:1].assign(time=0.5, status=0, control=-1)
    both = {name: np.r_[early[name], data[name]] for name in data}
    test = fs.survival.fit_kaplan_meier(both, group="control").tests.iloc[0]
    assert (test.df, test.statistic) == (1, pytest.approx(REFERENCE["gehan"]["logrank"]["chisq"]))


@pytest.mark.parametrize("baseline", ["exponential", "weibull"])
@pytest.mark.parametrize(("name", "formula"), [("gehan", "control"), ("veteran", VETERAN)])
def test_parametric(name, formula, baseline):
    expected = REFERENCE[name]["parametric"][baseline]
    fit = fs.survival.fit_parametric_survival(frame(name), formula=formula, baseline=baseline)
    own, log_time = fit.tables["baseline_parameters"], fit.tables["log_time_model"]
    assert_allclose([own.estimate[0], *fit.coefficients.estimate], expected["ph_coef"], RTOL)
    scale = [np.log(expected["scale"])] * (baseline == "weibull")
    assert_allclose(log_time.estimate, expected["aft_coef"] + scale, RTOL)
    assert_allclose(log_time.se, expected["aft_se"], RTOL)
    assert_allclose(
        [fit.values["null_log_likelihood"], fit.log_likelihood], expected["loglik"], RTOL
    )
    assert fit.values["aic"] == pytest.approx(expected["aic"], rel=RTOL)


def test_the_exponential_score_test_of_two_groups():
    data = frame("gehan")
    totals = data.groupby("control")[["time", "status"]].sum()
    expected = totals.time / totals.time.sum() * totals.status.sum()
    fit = fs.survival.fit_parametric_survival(data, formula="control", baseline="exponential")
    assert fit.tests.statistic[2] == pytest.approx(
        ((totals.status - expected) ** 2 / expected).sum()
    )


def test_an_uncensored_lognormal_sample():
    logs = np.log(frame("veteran").time)
    fit = fs.survival.fit_parametric_survival(
        frame("veteran").assign(status=1), baseline="lognormal"
    )
    table, sigma = fit.tables["baseline_parameters"], logs.std(ddof=0)
    assert_allclose(table.estimate, [logs.mean(), sigma], 1e-10)
    assert_allclose(table.se, sigma / np.sqrt([137, 274]), 1e-8)
