"""The R calls on the family pages give fastsim's numbers. data/r/make.R wrote the values."""

import json

import numpy as np
import pandas as pd
import pytest

import fastsim as fs
from tests.conftest import DATA

R = json.loads((DATA / "r" / "values.json").read_text())
TIMES = {"time": "time", "event": "status"}


def data(name):
    return pd.read_csv(DATA / "r" / f"{name}.csv")


def agrees(name, *ours):
    wanted = np.array([np.nan if value == "NA" else value for value in R[name]])
    np.testing.assert_allclose(np.hstack(ours), wanted, rtol=1e-6, atol=1e-7)


def with_errors(table):
    return np.hstack([table.estimate, table.se])


def statistics(fit, *names):
    return fit.tests.set_index("name").statistic[list(names)]


@pytest.mark.parametrize("ties", ["breslow", "efron", "discrete"])
def test_coxph_with_strata_an_interaction_and_missing_values(ties):
    options = {"formula": "age * z + arm", "strata": "site", "ties": ties}
    fit = fs.survival.fit_cox(data("subjects"), **TIMES, **options)
    ours = with_errors(fit.coefficients), fit.log_likelihood, statistics(fit, "score", "Wald")
    agrees("exact" if ties == "discrete" else ties, *ours)


def test_survfit_and_survdiff():
    subjects = data("subjects")
    curves = fs.survival.fit_kaplan_meier(subjects, **TIMES, group="arm").tables["curves"]
    curves = curves[curves.events > 0]
    agrees("curves", curves.survival, curves.lower, curves.upper)
    stratified = fs.survival.fit_kaplan_meier(subjects, **TIMES, group="arm", strata="site")
    agrees("logrank", statistics(stratified, "log-rank"))
    options = {"formula": "age + arm", "ties": "breslow", "at": {"age": 55, "arm": "b"}}
    curve = fs.survival.fit_cox(subjects, **TIMES, **options).tables["survival_curves"]
    agrees("breslow_curve", curve.survival, curve.se)


@pytest.mark.parametrize("baseline", ["weibull", "exponential"])
def test_survreg(baseline):
    options = {"formula": "age + arm", "baseline": baseline}
    fit = fs.survival.fit_parametric_survival(data("subjects"), **TIMES, **options)
    agrees(baseline, with_errors(fit.tables["log_time_model"][:4]), fit.log_likelihood)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_glm(link):
    fit = fs.binomial.fit_binomial(data("units"), "y1 + y2 ~ x + f", link=link)
    agrees(link, with_errors(fit.coefficients), fit.values["aic"], statistics(fit, "deviance"))


def categories(**options):
    return fs.multinomial.fit_multinomial(data("units"), "y1 + y2 + y3 + y4 ~ x + f", **options)


@pytest.mark.parametrize(
    ("link", "parallel"),
    [("baseline", False)]
    + [(link, p) for link in ("cumulative", "adjacent", "continuation") for p in (False, True)],
)
def test_vglm(link, parallel):
    fit = categories(link=link, parallel=parallel, covariance="expected")
    ours = with_errors(fit.coefficients), fit.values["log_likelihood_full"]
    agrees(link + " parallel" * parallel, *ours)


def test_polr_with_the_cloglog_link():
    agrees("polr", categories(link="cloglog", parallel=True).coefficients.estimate)


def pooled(name, **options):
    return fs.meta.fit_meta(data(name), **options, hedges="exact")


@pytest.mark.parametrize("test", ["z", "knha"])
@pytest.mark.parametrize("tau2", ["dl", "pm", "reml"])
@pytest.mark.parametrize("name", ["events", "means"])
def test_rma(name, tau2, test):
    fit = pooled(name, tau2=tau2, knapp_hartung=test == "knha")
    agrees(
        f"{name} {tau2} {test}",
        fit.coefficients.loc[0, ["estimate", "se", "p_value", "lower"]].astype(float),
        [fit.values[key] for key in ("tau2", "tau2_lower", "tau2_upper", "i2", "prediction_lower")],
        statistics(fit, "heterogeneity", "Egger"),
        fit.tables["leave_one_out"].estimate,
    )


@pytest.mark.parametrize("name", ["events", "means"])
def test_rma_with_a_fixed_effect_and_with_subgroups(name):
    between = statistics(pooled(name, tau2="dl", subgroup="region"), "subgroups")
    agrees(name, with_errors(pooled(name, tau2="fixed").coefficients), between)


def test_poisson_trend():
    fit = fs.poisson.fit_poisson_trend(data("groups"))
    tests = statistics(fit, "likelihood ratio", "means", "homogeneity")
    groups = fit.tables["groups"]
    agrees("poisson", with_errors(fit.coefficients), tests, groups.lower[1], groups.upper[1])


def test_classical_tests_of_a_table():
    fit = fs.ordinal.fit_association(data("table").to_numpy())
    agrees("table", fit.tables["classical_tests"].statistic[:5])
