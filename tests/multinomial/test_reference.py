"""Ochi's (1998) hydroxyurea analyses, and the car data of Fukui, Kodama and Ozaki (2016)."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

from fastsim.multinomial import fit_multinomial, log_pmf
from tests.conftest import DATA

OCHI = json.loads((DATA / "overdispersed-multinomial.json").read_text())
CAR = json.loads((DATA / "regression.json").read_text())["car-preference.csv"]
CAR_FORMULA = "not_important + important + very_important ~ male + age_24_40 + age_over_40"


def close(ours, theirs, tolerance=1e-6):
    np.testing.assert_allclose(np.ravel(ours), np.ravel(theirs), rtol=tolerance, atol=tolerance)


def named(fit, name):
    return fit.tests.set_index("name").loc[name]


@cache
def fitted(name, covariance=None):
    link, design, estimator, *by_group = name.split("/")
    if estimator == "gee" and covariance in (None, "sandwich"):
        covariance = "blockwise-sandwich"
    return fit_multinomial(
        pd.read_csv(DATA / "hydroxyurea.csv"),
        f"normal + malformed + dead ~ {'C(dose)' if design.startswith('groups') else 'dose'}",
        link=link,
        parallel=design.endswith("parallel"),
        estimator={"multinomial": "mle", "dm": "dirichlet", "gee": "gee"}[estimator],
        dispersion="0 + C(dose)" if by_group else None,
        covariance=covariance,
    )


def figure(name, key):
    if key.startswith("cov_"):
        order = OCHI["models"][name]["recomputed"]["cov_order"]
        matrix = fitted(name, key[4:]).covariance.to_numpy()[np.ix_(order, order)]
        return matrix[np.triu_indices(len(order))]
    symbol, *rest = key.split("_")
    fit = fitted(name, rest[1] if len(rest) == 2 else None)
    if symbol == "phi":
        return fit.tables["dispersion"]["se" if rest else "phi"]
    if symbol in ("beta", "gamma"):
        rows = fit.coefficients["term"].str.contains("phi") == (symbol == "gamma")
        return fit.coefficients["se" if rest else "estimate"][rows]
    return {
        "loglik": lambda: fit.log_likelihood,
        "pearson": lambda: named(fit, "Pearson")["statistic"],
        "deviance": lambda: named(fit, "deviance")["statistic"],
        "df": lambda: named(fit, "Pearson")["df"],
        "pearson_unadjusted": lambda: fit.values["pearson_unadjusted"],
    }[key]()


@pytest.mark.parametrize("name", OCHI["models"])
def test_hydroxyurea_models(name):
    assert fitted(name).status == "ok"
    for key, value in OCHI["models"][name]["recomputed"].items():
        if key != "cov_order":
            close(figure(name, key), value)


REPORTED = {
    "lr/overdispersion": ("baseline/groups/dm", "overdispersion (likelihood ratio)"),
    "lr/equal-phi": ("baseline/groups/dm/phi-by-group", "equal dispersion (likelihood ratio)"),
    "lr/baseline-equal-slopes": ("baseline/trend/dm", "parallel slopes (likelihood ratio)"),
    "lr/cumulative-parallel": (
        "cumulative/groups-parallel/dm",
        "parallel slopes (likelihood ratio)",
    ),
    "wald/equal-phi": ("baseline/groups/gee/phi-by-group", "equal dispersion (Wald)"),
    "wald/cumulative-parallel": ("cumulative/groups-parallel/gee", "parallel slopes (Wald)"),
}


@pytest.mark.parametrize("key", REPORTED)
def test_tests_that_a_fit_reports(key):
    expected, row = OCHI["tests"][key], named(fitted(REPORTED[key][0]), REPORTED[key][1])
    close([row["statistic"], row["df"]], [expected["recomputed"]["statistic"], expected["df"]])
    # At its bound, φ has half the tail of χ².
    share = 0.5 if key == "lr/overdispersion" else 1
    assert row["p_value"] == pytest.approx(share * expected["recomputed"]["p"], rel=1e-5)


@pytest.mark.parametrize("key", [key for key in OCHI["tests"] if key != "lr/overdispersion"])
def test_contrasts(key):
    expected = OCHI["tests"][key]
    twin = key.replace("lr/", "wald/")
    contrast = OCHI["tests"][twin]["contrast"]
    name = expected.get("model") or expected["full"]
    row = fitted(name).test(contrast).iloc[0]
    values = expected["recomputed"]
    close(
        [row["statistic"], row["p_value"], row["df"]],
        [values["statistic"], values["p"], expected["df"]],
    )
    if "statistic_naive" in values:
        close(fitted(name, "naive").test(contrast)["statistic"], values["statistic_naive"])


@pytest.mark.parametrize("name", OCHI["diagnostics"])
def test_diagnostics(name):
    fit = fitted(name)
    last = fit.coefficients["term"].iloc[-1]
    columns = {"dfbeta_last": f"dfbeta:{last}", "dfbeta_last_one_step": f"dfbeta_one_step:{last}"}
    for key, values in OCHI["diagnostics"][name].items():
        close(fit.tables["diagnostics"][columns.get(key, key)], values, 1e-4)


def test_log_pmf():
    (values,) = (item for key, item in OCHI.items() if key.startswith("log_pmf"))
    phi = [float(key[4:]) for key in values]
    close(log_pmf([7, 1, 2], [0.5, 0.2, 0.3], phi), list(values.values()), 1e-8)


def check_report(fit, expected):
    """The figures that every model of the regression paper has."""
    close(fit.log_likelihood, expected["loglik_kernel"])
    names = {"loglik_full": "log_likelihood_full", "loglik_null_kernel": "log_likelihood_null"}
    for key in [*names, "aic_full", "pseudo_r2", "observed_fitted_r"]:
        close(fit.values[names.get(key, key.removesuffix("_full"))], expected[key])
    rows = {"deviance": "deviance", "pearson": "Pearson", "lr": "all slopes (likelihood ratio)"}
    rows.update(score="all slopes (score)", parallel_lr="parallel slopes (likelihood ratio)")
    for key in rows.keys() & expected.keys():
        ours = named(fit, rows[key])[["statistic", "df", "p_value"]].to_numpy(float)
        np.testing.assert_allclose(ours, list(expected[key].values()), rtol=2e-6)
    close(fit.tables["fitted"]["probability"], expected["probability"])


@pytest.mark.parametrize("name", CAR)
def test_car_preferences(name):
    options = {"nominal": {}, "cumulative_separate": {"link": "cumulative", "separate": True}}
    options["proportional_odds"] = {"link": "cumulative", "parallel": True}
    fit = fit_multinomial(pd.read_csv(DATA / "car-preference.csv"), CAR_FORMULA, **options[name])
    expected, table = CAR[name], fit.coefficients
    check_report(fit, expected)
    close(fit.tables["misclassification"]["share"], expected["misclassification"])
    close(fit.predict(), expected["probability"])
    if name == "proportional_odds":
        close(table["estimate"], [*-np.array(expected["thresholds"]), *expected["coef"]])
        observed = fit_multinomial(
            pd.read_csv(DATA / "car-preference.csv"),
            CAR_FORMULA,
            **options[name],
            covariance="observed",
        )
        close(observed.coefficients["se"], [*expected["thresholds_se"], *expected["se"]])
        return
    # The paper's cumulative logits are those of the lower tails.
    sign = 1 if name == "nominal" else -1
    close(sign * table["estimate"], np.transpose(expected["coef"]))
    close(sign * table["standardized"], np.transpose(expected["standardized"]))
    close(table["se"], np.transpose(expected["se"]))
    if name == "nominal":
        information = np.linalg.inv(fit.covariance)
        alone = [np.sqrt(np.linalg.inv(information[k::2, k::2]).diagonal()) for k in range(2)]
        close(alone, expected["se_block_diagonal"])
    else:
        close(table["p_value"], np.transpose(expected["p"]))
        close(fit.tables["cuts"]["deviance"], expected["binary_deviances"])


def test_the_worked_analysis_prints_the_papers_tables(capsys):
    from experiments import hydroxyurea

    hydroxyurea.main()
    assert "Table 9, 10, 11" in capsys.readouterr().out
    for name in (name for name, model in OCHI["models"].items() if "published" in model):
        *_, ours, theirs = zip(*hydroxyurea.model_rows(name), strict=True)
        # The paper prints two to four decimals.
        np.testing.assert_allclose(ours, theirs, rtol=2e-5, atol=1e-3)
