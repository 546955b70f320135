"""Poisson regression on a formula: the fit, the method that shares its kernel, and the plan."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastsim as fs
from tests.catalog.digits import made
from tests.conftest import DATA
from tests.rates import near, sizes_of

CLAIMS = pd.read_csv(DATA / "claims.csv")
FROM_R = json.loads((DATA / "r" / "poisson.json").read_text())
WHOLE = "cases ~ arm + age + site + offset(log(years))"
KINDS = ("likelihood ratio", "Wald", "score")
fit_poisson = fs.poisson.fit_poisson


def of_term(fit, term):
    return fit.tests.set_index("name").loc[[f"{term} ({kind})" for kind in KINDS]]


@pytest.mark.parametrize("r", FROM_R, ids=lambda r: r["formula"])
def test_a_fit_agrees_with_glm(r):
    weights, is_quasi = "w" if r["weighted"] else None, r["estimator"] == "quasi"
    fit = fit_poisson(
        CLAIMS, r["formula"], term=r["term"], estimator=r["estimator"], weights=weights
    )
    table = fit.coefficients[["estimate", "se", "statistic", "p_value"]].to_numpy()
    assert table == pytest.approx(np.array(r["table"]), rel=1e-7, abs=0)
    assert fit.values["deviance"] == pytest.approx(r["deviance"], rel=1e-9)
    assert fit.values.get("aic") == (r["aic"] and pytest.approx(r["aic"], rel=1e-9))
    tests = of_term(fit, r["term"])
    squares = tests["statistic"] * (tests["df"] if is_quasi else 1)
    assert squares.tolist() == pytest.approx(r["chi_squares"], rel=1e-7)
    assert tests["p_value"].iloc[0] == pytest.approx(r["p_value"], rel=1e-7)
    rows = fit.tables["fitted"].head(3)
    assert rows["leverage"].tolist() == pytest.approx(r["leverage"], rel=1e-7)
    residuals = [*rows["pearson_residual"], *rows["deviance_residual"]]
    assert residuals == pytest.approx(r["residuals"], rel=1e-7)
    found = np.log(fit.predict(CLAIMS.head(3)))
    factor = stats.t.ppf(0.975, fit.values["residual_df"]) if is_quasi else stats.norm.ppf(0.975)
    predicted = [*found["mean"], *(found["upper"] - found["mean"]) / factor]
    assert predicted == pytest.approx(r["predicted"], rel=1e-7)


def test_a_group_with_no_events_leaves_the_other_estimates_and_two_tests():
    data = CLAIMS.assign(cases=CLAIMS["cases"] * (CLAIMS["site"] != "b"))
    fit, rest = fit_poisson(data, WHOLE, term=["site", "arm"]), data.query("site != 'b'")
    alone = fit_poisson(rest, WHOLE, term="arm")
    found = fit.coefficients.set_index("term")
    assert (fit.status, found.loc["site[T.b]", "estimate"]) == ("separation", -np.inf)
    assert found.drop("site[T.b]").to_numpy() == pytest.approx(
        alone.coefficients.set_index("term").to_numpy()
    )
    assert of_term(fit, "arm")["statistic"].tolist() == pytest.approx(
        of_term(alone, "arm")["statistic"].tolist()
    )
    less = fit_poisson(data, "cases ~ arm + age + offset(log(years))")
    ratio, wald, score = of_term(fit, "site")["statistic"]
    assert ratio == pytest.approx(less.values["deviance"] - alone.values["deviance"])
    assert np.isnan(wald) and score > 20
    assert fit.predict()["mean"][data["site"] == "b"].eq(0).all()
    with pytest.raises(fs.InputError, match="finite estimate"):
        fit.plan()


def test_no_events_in_the_reference_group_or_below_a_dose():
    fit = fit_poisson({"y": [0, 0, 3, 4, 6, 2], "g": list("aabbcc")}, "y ~ g")
    assert fit.coefficients["estimate"].tolist() == [-np.inf, np.inf, np.inf]
    assert fit.tables["fitted"]["fitted"].tolist() == pytest.approx([0, 0, 3.5, 3.5, 4, 4])
    data = {"y": [0, 0, 0, 5], "dose": [1, 2, 3, 4]}
    assert fit_poisson(data, "y ~ dose").coefficients["estimate"].tolist() == [-np.inf, np.inf]
    assert fit_poisson(data | {"y": [0, 0, 5, 0]}, "y ~ dose").status == "ok"


def test_a_column_that_others_determine_is_left_out():
    fit = fit_poisson(CLAIMS.assign(months=CLAIMS["age"] * 12), "cases ~ age + months + arm")
    plain = fit_poisson(CLAIMS, "cases ~ age + arm")
    assert fit.coefficients.dropna().iloc[:, 1:].to_numpy() == pytest.approx(
        plain.coefficients.iloc[:, 1:].to_numpy()
    )
    assert fit.tests["df"].tolist() == plain.tests["df"].tolist()
    assert any("Left out months" in text for text in fit.warnings)
    own, same = (each.adjusted("holm").coefficients["adjusted_p_value"] for each in (fit, plain))
    assert own.dropna().tolist() == pytest.approx(same.dropna().tolist())


def test_rows_with_no_exposure_and_no_events_are_left_out():
    idle = CLAIMS.head(2).assign(years=0, cases=0, site="closed")
    fit = fit_poisson(pd.concat([CLAIMS, idle], ignore_index=True), WHOLE)
    pd.testing.assert_frame_equal(fit.tests, fit_poisson(CLAIMS, WHOLE).tests)
    assert "Left out rows 48, 49: the exposure is 0." in fit.warnings


def test_a_table_of_frequencies_gives_the_tests_and_dispersion_of_its_subjects():
    frequencies = [109, 65, 22, 3, 1, 90, 72, 28, 8, 2]
    table = pd.DataFrame({"arm": list("aaaaabbbbb"), "y": [*range(5)] * 2, "f": frequencies})
    fit = fit_poisson(table, "y ~ arm", weights="f")
    subjects = fit_poisson(table.loc[table.index.repeat(frequencies), ["arm", "y"]], "y ~ arm")
    pd.testing.assert_frame_equal(fit.tests, subjects.tests)
    assert fit.values["dispersion"] == pytest.approx(subjects.values["dispersion"])
    assert not fit.warnings and "dispersion" not in fit._draft().study["data"]
    scaled = fit_poisson(table, "y ~ arm", weights="f", estimator="quasi")
    assert "errors are too large" in scaled.warnings[0]


def test_a_word_in_an_unused_column_of_numbers_does_no_harm():
    data = CLAIMS.assign(w=["about 1", *CLAIMS["w"][1:]], n=["?", *CLAIMS["age"][1:]])
    pd.testing.assert_frame_equal(fit_poisson(data, WHOLE).tests, fit_poisson(CLAIMS, WHOLE).tests)


@pytest.mark.parametrize("scale", [1, 10**6, 10**10])
def test_two_rates_have_their_closed_form_at_any_size(scale):
    data = {"y": [7 * scale, 3 * scale], "arm": [0, 1], "t": [1e-9, 5e7]}
    fit = fit_poisson(data, "y ~ arm + offset(log(t))")
    expected = np.log(3 / 7 * 1e-9 / 5e7), np.sqrt((1 / 7 + 1 / 3) / scale)
    assert tuple(fit.coefficients.loc[1, ["estimate", "se"]]) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("estimator", ["mle", "quasi"])
@pytest.mark.parametrize("term", [["u"], ["u", "v"]])
def test_the_method_makes_the_tests_of_the_fit(estimator, term):
    x = dict(zip("uvw", np.random.default_rng(1).normal(3, 1, (3, 12)).tolist(), strict=True))
    given = {"covariates": x, "coefficients": {"u": 0.3, "w": -0.2}, "allocation": [1, 2, 3] * 4}
    block = made("generator", fs.generator("poisson-rates", n=40, intercept=0, **given)).draw(
        1, 0, 2
    )
    data = x | {"y": block.arrays["count"][1], "t": block.constants["exposure"]}
    named = " + ".join(term)
    fit = fit_poisson(data, "y ~ u + v + w + offset(log(t))", estimator=estimator, term=named)
    for test, p_value in zip(KINDS, of_term(fit, named)["p_value"], strict=True):
        options = {"test": test.lower().replace(" ", "-"), "term": term, "estimator": estimator}
        outcome = made("method", fs.method("rate-regression", **options)).analyse(block, 0)
        assert outcome.test._p_values()[1] == pytest.approx(p_value, rel=1e-4)
    own = outcome.terms["w"]
    limits = fit.coefficients.loc[3, ["lower", "upper"]].tolist()
    assert [own.lower[1], own.upper[1]] == pytest.approx(limits, rel=1e-4)


def test_a_margin_is_an_offset():
    data = fs.generator("poisson-rates", n=40, intercept=0, covariates={"u": [0, 1, 2, 4]})
    block = made("generator", data).draw(1, 0, 1)
    rows = {"y": block.arrays["count"][0], "u": [0, 1, 2, 4]}
    tests = of_term(fit_poisson(rows, "y ~ u + offset(0.2 * u)"), "all slopes")
    for test, p_value in zip(("likelihood-ratio", "wald", "score"), tests["p_value"], strict=True):
        method = made("method", fs.method("rate-regression", test=test, margin=0.2))
        assert method.analyse(block, 0).test._p_values()[0] == pytest.approx(p_value, rel=1e-4)


def test_the_bootstrap_agrees_with_chi_square_at_large_counts():
    fit = fit_poisson(CLAIMS.assign(z=np.arange(48) % 5), f"{WHOLE} + z", term="z", bootstrap=2000)
    test = of_term(fit, "z").iloc[0]
    assert test["bootstrap_p_value"] == near(test["p_value"], 2000)
    assert test["bootstrap_failed"] == 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"estimator": "quasi"}])
def test_a_plan_has_the_pilots_means_and_a_true_null(options):
    fit = fit_poisson(CLAIMS, WHOLE, term="arm", **options)
    plan = fit.plan()
    null, fitted = (
        made("generator", plan["data"] | {"n": plan["vary"]["n"][0], "effect": effect})
        for effect in (0, 1)
    )
    events = CLAIMS["cases"] @ (CLAIMS["w"] if "weights" in options else np.ones(48))
    assert fitted._means.sum() == pytest.approx(events, rel=1e-3)
    control = fitted._x[:, 0] == 0
    assert null._means[control] == pytest.approx(fitted._means[control])
    assert sizes_of(plan, 5000, 4000) == [near(0.05, 4000)]


def test_the_command_plots_plans_and_leaves_out_a_total(cli, tmp_path):
    total = pd.DataFrame([{"arm": "Total", "cases": CLAIMS["cases"].sum(), "years": 700}])
    pd.concat([CLAIMS, total]).to_csv(tmp_path / "d.csv", index=False)
    formula, plan = "cases ~ arm + offset(log(years))", tmp_path / "plan.toml"
    options = "--format", "json", "--study-out", plan, "--plot", tmp_path / "a.svg", "--prior"
    done = cli("fit", "poisson", tmp_path / "d.csv", "--formula", formula, *options)
    assert json.loads(done.out)["deviance"] == fit_poisson(CLAIMS, formula).values["deviance"]
    assert "Fitted count" in (tmp_path / "a.svg").read_text()
    assert "effect" in tomllib.loads(plan.read_text())["prior"]


@pytest.mark.parametrize(
    ("formula", "warning"),
    [
        ("cases ~ arm", r"add offset\(log\(`person_years`\)\)"),
        ("cases ~ arm", 'estimator "quasi"'),
        ("cases ~ arm + offset(person_years)", "taken as a logarithm"),
    ],
)
def test_a_likely_slip_with_the_exposure_is_warned_of(formula, warning):
    fit = fit_poisson(CLAIMS.rename(columns={"years": "person_years"}), formula)
    assert pd.Series(fit.warnings).str.contains(warning).any()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("cases / years ~ arm", {}, "with the exposure as an offset"),
        ("cases + age ~ arm", {}, "one column of counts"),
        ("I(0 * cases) ~ arm", {}, "every count"),
        ("I(cases - 3) ~ arm", {}, "from 0"),
        ("cases ~ arm + offset(year)", {}, "logarithm of an exposure"),
        ("cases ~ arm", {"weights": "w", "bootstrap": 9}, "Leave out 'bootstrap'"),
        ("cases ~ 1", {"bootstrap": 9}, "no slope to test"),
        ("cases ~ arm + offset(log(age - 55 > 0))", {}, "exposure is 0, so it can have no events"),
    ],
)
def test_bad_input_is_refused(formula, options, message):
    with pytest.raises(fs.InputError, match=message):
        fit_poisson(CLAIMS, formula, **options)


def test_a_generator_of_ones_own_serves_the_method():
    def draw(rng):
        return {"count": rng.poisson([20, 40, 10]), "x": [0, 1, 2], "exposure": [2, 4, 1]}

    study = fs.Study(data=draw, methods={"m": "rate-regression"}, replicates=1000, seed=1)
    rate = study.run(workers=1).summary().query("measure == 'rejection_rate'")["value"].item()
    assert rate == near(0.05, 1000)
