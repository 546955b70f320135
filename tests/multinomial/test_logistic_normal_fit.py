"""Logistic-normal fits of real data against lme4 and ordinal (tests/data/r/litters.R)."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import fastsim as fs
from fastsim.multinomial._input import read_sample
from fastsim.multinomial._logistic_normal.fit import fit_logistic_normal
from fastsim.multinomial._reader import Reader
from tests.catalog.digits import made
from tests.conftest import DATA

LITTERS = pd.read_csv(DATA / "hydroxyurea.csv").eval("y = malformed + dead").eval("n = y + normal")
FROM_R = json.loads((DATA / "r" / "litters.json").read_text())
THREE = "normal + malformed + dead ~ dose"


def fitted(formula, data=LITTERS, weights=None, **options):
    reader = Reader(data, formula, None, {"weights": weights, "unit": None}, False)
    sample = read_sample(reader, categories=None, baseline=None, ordered=False, pool_rare=None)
    return fit_logistic_normal(sample, formula=formula, **options)


def assert_agrees(fit, known):
    assert list(fit.coefficients["estimate"]) == pytest.approx(known["estimate"], abs=1e-5)
    assert list(fit.coefficients["se"][:-1]) == pytest.approx(known["se"], rel=1e-4)
    assert fit.tests["statistic"][0] == pytest.approx(known["ratio"], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "right", "options"),
    [
        ("logit", "dose", {}),
        ("logit", "dose", {"nodes": 25}),
        ("groups", "C(dose) + n", {}),
        ("offset", "dose + offset(log(n))", {}),
        ("probit", "dose", {"link": "probit"}),
        ("cloglog", "dose", {"link": "binomial-cloglog"}),
        ("laplace", "dose", {"nodes": 1}),
        ("three", "dose", {"nodes": 3}),
    ],
)
def test_two_categories_agree_with_glmer(name, right, options):
    fit = fitted(f"normal + y ~ {right}", **options)
    assert_agrees(fit, FROM_R["glmer"][name])
    assert ("quadrature is rough" in "".join(fit.warnings)) == (name in ("laplace", "three"))


@pytest.mark.parametrize("link", ["cumulative", "cloglog"])
def test_ordered_categories_agree_with_clmm(link):
    fit, known = fitted(THREE, link=link, parallel=True), FROM_R["clmm"][link]
    assert_agrees(fit, known)
    assert fit.log_likelihood == pytest.approx(known["log_likelihood"], abs=1e-5)


def test_the_test_of_sd_is_against_the_multinomial_fit():
    fit, plain = fitted(THREE), fs.multinomial.fit_multinomial(LITTERS, THREE)
    test, ratio = fit.tests.iloc[-1], 2 * (fit.log_likelihood - plain.log_likelihood)
    assert test["statistic"] == pytest.approx(ratio)
    assert test["p_value"] == pytest.approx(stats.chi2.sf(ratio, 1) / 2, rel=1e-6, abs=0)
    assert fit.values["aic"] == pytest.approx(plain.values["aic"] + 2 - ratio)


def test_predictions_average_over_the_units_effects():
    fit, rows = fitted("normal + y ~ dose + offset(log(n))"), {"dose": [1.5], "n": [4]}
    intercept, slope, sd = fit.coefficients["estimate"]

    def at(z):
        return special.expit(intercept + 1.5 * slope + np.log(4) + sd * z)

    mean = integrate.quad(lambda z: at(z) * stats.norm.pdf(z), -9, 9)[0]
    assert fit.predict(rows)["y"].item() == pytest.approx(mean)
    assert fit.predict(rows, effect=-1)["y"].item() == pytest.approx(at(-1))


def test_a_control_without_events_leaves_the_other_estimates():
    data = LITTERS.assign(y=LITTERS["y"] * (LITTERS["dose"] > 0))
    fit = fitted("normal + y ~ C(dose) + n", data)
    rest = fitted("normal + y ~ C(dose) + n", data.query("dose > 0"))
    assert fit.status == "separation" and fit.coefficients["estimate"][:3].isna().all()
    for table, columns, rows in ("coefficients", ["estimate", "se"], 2), ("tests", "statistic", 3):
        ours, theirs = (getattr(f, table)[columns][-rows:].to_numpy() for f in (fit, rest))
        assert ours == pytest.approx(theirs, rel=1e-5)
    with pytest.raises(fs.InputError, match="status 'separation'"):
        fit.plan()


def test_units_that_vary_too_little_put_sd_on_its_boundary():
    fit = fitted(
        "a + b ~ x", {"a": [5, 5, 6, 3, 3, 2], "b": [5, 4, 5, 7, 6, 7], "x": [0] * 3 + [1] * 3}
    )
    assert (fit.status, fit.values["sd"], fit.tests["p_value"].iloc[-1]) == ("boundary", 0, 1)
    assert fit.coefficients["se"][1] == pytest.approx(np.sqrt(1 / 16 + 1 / 14 + 1 / 8 + 1 / 20))
    assert fit.to_dict()["sd_se"] is None and "boundary at 0" in fit.warnings[-1]


@pytest.mark.parametrize("link", ["baseline", "probit", "binomial-cloglog"])
def test_the_bootstrap_agrees_with_chi_square_in_a_fair_sample(link):
    data = LITTERS.query("dose == 2")
    fit = fitted("normal + y ~ n", data, link=link, bootstrap=199, nodes=5)
    slope, _, sd = fit.tests.to_dict("records")
    assert slope["bootstrap_p_value"] == pytest.approx(slope["p_value"], abs=0.14)
    assert (sd["bootstrap_p_value"], sd["bootstrap_failed"]) == (1 / 200, 0)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("formula", "link"), [(THREE, "adjacent"), ("normal + y ~ dose", "binomial-cloglog")]
)
def test_the_plan_draws_from_the_fit(formula, link):
    fit = fitted(formula, link=link, term="dose")
    plan, expected = fit.plan(), fit.predict({"dose": [0, 1, 2]}).to_numpy()
    expected = expected[:, ::-1] if link == "binomial-cloglog" else expected
    null, whole = (made("generator", plan["data"] | {"n": 1, "effect": e}) for e in (0, 1))
    assert whole._mean_probabilities == pytest.approx(expected)
    assert null._mean_probabilities == pytest.approx(expected[[0, 0, 0]])
    summary = fs.Study(**plan | {"replicates": 16}).run(workers=1).summary()
    rates = summary.query("measure == 'rejection_rate'")["value"]
    assert rates.iloc[0] < 0.5 < rates.iloc[1]


def test_plots_and_adjustments():
    fit = fitted(THREE.replace("dose", "C(dose)"), link="cumulative", parallel=True)
    adjusted = fit.adjusted("bonferroni").coefficients.dropna(subset="adjusted_p_value")
    assert list(adjusted["adjusted_p_value"] / adjusted["p_value"]) == pytest.approx([2, 2])
    means = fit.predict({"dose": [0, 1, 2]})["normal"]
    assert fit.plot().axes[0].lines[0].get_ydata() == pytest.approx(list(means))
    assert len(fit.plot("fitted").axes[0].lines) == 4


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (THREE, {"weights": "n"}, "whole numbers of subjects"),
        ("I(y > 5) ~ dose", {}, "each row has one outcome"),
        ("normal + y ~ dose + I(2 * dose)", {}, "collinear"),
        ("normal + y ~ 0 + dose", {"term": "dose"}, "needs an intercept"),
        ("a + b ~ 1", {"data": {"a": [3, 0, 5], "b": [0, 4, 0]}}, "no finite estimate"),
        ("normal + y ~ dose + offset(n / 9)", {}, "fit with an offset"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(fs.InputError, match=message):
        fitted(formula, **options).plan()
