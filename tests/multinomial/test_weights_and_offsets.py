"""Fits with weights, offsets and a constant scale, against R and against their own definitions."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fastsim as fs
from fastsim.binomial import fit_binomial
from fastsim.multinomial import fit_multinomial
from tests.conftest import DATA
from tests.multinomial import twin

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

R = json.loads((DATA / "r" / "weighted.json").read_text())
ROWS = pd.read_csv(DATA / "r" / "weighted.csv")
NEW = {"dose": [0.5, 2], "site": ["c", "a"], "time": [1, 5]}
RIGHT = "dose + site + offset(log(time))"
EVENTS, COUNTS = "cbind(high, low + mid)", "low + mid + high"
WEIGHTED, QUASI = {"weights": "w"}, {"estimator": "quasi"}
GLMS = {
    **{
        f"{name} {link}": (left, {"link": link, **options})
        for name, left, options in [
            ("counts", EVENTS, WEIGHTED),
            ("outcomes", "y", WEIGHTED),
            ("quasi", EVENTS, QUASI),
        ]
        for link in ("logit", "probit", "cloglog")
    },
    "weighted quasi": (EVENTS, WEIGHTED | QUASI),
    "proportions": ("share", WEIGHTED),
    "measured": ("share", QUASI),
}


def same(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(np.asarray(found, float), expected, rtol=tolerance, atol=1e-12)


def same_coefficients(fit, other):
    same(*(one.coefficients[["estimate", "se"]] for one in (fit, other)))


@pytest.mark.parametrize("case", GLMS)
def test_binomial_fits_agree_with_glm(case):
    (left, options), r = GLMS[case], R[case]
    fit = fit_binomial(ROWS, f"{left} ~ {RIGHT}", **options)
    for column in ("estimate", "se", "p_value"):
        same(fit.coefficients[column], r[column])
    tests, values = fit.tests.set_index("name"), fit.values
    same(tests["statistic"][["deviance", "Pearson"]], [r["deviance"], r["pearson"]])
    assert tests["df"]["Pearson"] == r["df"]
    ratios = ["all slopes (likelihood ratio)", "site (likelihood ratio)"]
    same(tests["p_value"][ratios], [r["p_all"], r["p_site"]])
    is_quasi = "estimator" in options
    same(tests["statistic"]["all slopes (score)"], r["score"] / (3 * r["scale"] if is_quasi else 1))
    if is_quasi:
        same([values["scale"], values["scale_df"]], [r["scale"], r["df"]])
        assert fit.log_likelihood is None and "aic" not in values
        assert tests["p_value"][["deviance", "Pearson"]].isna().all()
    else:
        same(2 * (fit.log_likelihood - values["log_likelihood_null"]), r["gain"])
    if r["aic"]:
        same(values["aic"], r["aic"])
    same(fit.predict(NEW)[["probability", "upper"]].T.to_numpy().ravel(), r["predicted"])
    same(fit.tables["profile_limits"]["upper"][1], r["profile"])
    table = fit.tables["diagnostics"].head(3)
    same([*table["pearson_residual"], *table["deviance_residual"]], r["residuals"])
    same(table[["leverage", "cook"]].T, [r["leverage"], r["cook"]])


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize("link", twin.LINKS)
def test_every_link_agrees_with_vgam(link, parallel):
    r = R[f"{link} {'parallel' if parallel else 'free'}"]
    given = {"link": link, "parallel": parallel, **WEIGHTED}
    formula = f"{COUNTS} ~ dose + offset(log(time))"
    fit = fit_multinomial(ROWS, formula, **given)
    same(fit.coefficients[["estimate", "se"]].T, [r["estimate"], r["se"]])
    same(fit.values["log_likelihood_full"], r["log_likelihood"])
    same(2 * (fit.log_likelihood - fit.values["log_likelihood_null"]), r["gain"])
    tests = fit.tests.set_index("name")
    names = ["all slopes (likelihood ratio)", "deviance", "Pearson"]
    same(tests["statistic"][names], [r["gain"], r["deviance"], r["pearson"]])
    same(fit.predict().iloc[0], r["fitted"])

    quasi, scale = fit_multinomial(ROWS, formula, **given, **QUASI), r["pearson"] / r["df"]
    same(quasi.coefficients["se"], np.sqrt(scale) * np.array(r["se"]))
    tests, slopes = quasi.tests.set_index("name"), 2 - parallel
    same(tests["p_value"][names[0]], stats.f.sf(r["gain"] / slopes / scale, slopes, r["df"]))
    same(quasi.test("dose")["p_value"][0], tests["p_value"][names[0]])
    free, shared = R[f"{link} free"], R[f"{link} parallel"]
    ratio = (shared["deviance"] - free["deviance"]) / (free["pearson"] / free["df"])
    own = tests.loc["parallel slopes (likelihood ratio)", ["p_value", "scale_df"]]
    same(own, [stats.f.sf(ratio, 1, free["df"]), free["df"]])


@pytest.mark.parametrize(("case", "link"), [("logit", "cumulative"), ("cloglog", "cloglog")])
def test_ordered_outcomes_agree_with_clm(case, link):
    r, given = R[f"clm {case}"], {"parallel": True, "covariance": "observed", **WEIGHTED}
    fit = fit_multinomial(ROWS, f"grade ~ {RIGHT}", link=link, **given)
    same(fit.coefficients[["estimate", "se"]].T, [r["estimate"], r["se"]])
    same(fit.log_likelihood, r["log_likelihood"])
    same(fit.predict(NEW).to_numpy().ravel(), r["predicted"])


@pytest.mark.parametrize(
    ("case", "right", "options"),
    [
        ("polr", RIGHT, {"link": "cumulative", "parallel": True}),
        ("multinom", "dose + offset(log(time))", {}),
    ],
)
def test_labels_agree_with_polr_and_multinom(case, right, options):
    fit = fit_multinomial(ROWS, f"grade ~ {right}", **options, **WEIGHTED)
    assert fit.coefficients["estimate"].tolist() == pytest.approx(R[case]["estimate"], abs=1e-6)
    same(fit.log_likelihood, R[case]["log_likelihood"])


@pytest.mark.parametrize(
    "options",
    [
        {"link": "cumulative", "separate": True},
        {"link": "cumulative", "parallel": True},
        {"estimator": "dirichlet", "link": "adjacent"},
        {"estimator": "dirichlet", "link": "cloglog", "parallel": True, "dispersion": "site"},
        {"estimator": "gee", "link": "continuation", "covariance": "corrected-sandwich"},
        QUASI,
    ],
)
def test_an_offset_in_a_covariate_only_moves_its_slopes(options):
    plain = fit_multinomial(ROWS, f"{COUNTS} ~ dose", **options)
    moved = fit_multinomial(ROWS, f"{COUNTS} ~ dose + offset(3 * dose - 40)", **options)
    terms = plain.coefficients["term"].str
    shift = 40 * terms.startswith("Intercept") - 3 * terms.startswith("dose")
    same(moved.coefficients["estimate"] - shift, plain.coefficients["estimate"])
    same(moved.coefficients["se"], plain.coefficients["se"])
    same(moved.predict(NEW), plain.predict(NEW))
    others = ~plain.tests["name"].str.startswith("all slopes")
    same(moved.tests["statistic"][others], plain.tests["statistic"][others])
    if "diagnostics" in plain.tables:
        columns = ["pearson", "leverage", "cook", "cook_one_step"]
        same(moved.tables["diagnostics"][columns], plain.tables["diagnostics"][columns], 1e-5)


def test_the_dirichlet_fit_with_an_offset_is_the_maximum_of_its_likelihood():
    fit = fit_multinomial(ROWS, f"{COUNTS} ~ dose + offset(log(time))", estimator="dirichlet")
    x, y = np.column_stack([np.ones(len(ROWS)), ROWS["dose"]]), ROWS[["low", "mid", "high"]]

    def value(theta):
        odds = np.exp(x @ theta[:4].reshape(2, 2)) * ROWS[["time"]].to_numpy()
        odds = np.column_stack([np.ones(len(x)), odds])
        shapes = odds / odds.sum(axis=1, keepdims=True) * np.exp(-theta[4])
        return stats.dirichlet_multinomial.logpmf(y, shapes, y.sum(axis=1)).sum()

    theta = fit.coefficients["estimate"].to_numpy()
    same(fit.values["log_likelihood_full"], value(theta))
    assert max(abs(value(theta + h) - value(theta - h)) for h in 1e-5 * np.eye(5)) < 1e-10
    gain = 2 * (fit.log_likelihood - fit.values["log_likelihood_null"])
    same(fit.tests["statistic"][0], gain)


@pytest.mark.parametrize("factor", [1e-10, 1e-3, 1e7])
def test_the_unit_of_the_weights_changes_only_the_information(factor):
    data, formula = ROWS.assign(w=ROWS["w"] * factor), f"{COUNTS} ~ {RIGHT}"
    plain, scaled = (fit_multinomial(rows, formula, **WEIGHTED) for rows in (ROWS, data))
    same(scaled.coefficients["estimate"], plain.coefficients["estimate"])
    same(scaled.covariance * factor, plain.covariance)
    same(scaled.tests["statistic"] / factor, plain.tests["statistic"])
    plain, scaled = (fit_multinomial(rows, formula, **WEIGHTED, **QUASI) for rows in (ROWS, data))
    same_coefficients(scaled, plain)
    same(scaled.tests["p_value"], plain.tests["p_value"])
    same(
        *(fit.diagnostics()[["cook", "cook_one_step", "pearson"]] for fit in (scaled, plain)), 1e-5
    )


@pytest.mark.parametrize("left", [COUNTS, "grade"])
def test_a_whole_weight_is_so_many_copies_of_its_row(left):
    data = ROWS.assign(w=np.arange(len(ROWS)) % 4)
    fit = fit_multinomial(data, f"{left} ~ dose + offset(log(time))", **WEIGHTED)
    copies = fit_multinomial(data.loc[data.index.repeat(data["w"])], fit.title.split(": ")[1])
    same_coefficients(fit, copies)
    same(fit.values["aic"], copies.values["aic"])
    assert not fit.tests["name"].str.startswith("overdispersion").any()
    assert any("10 of 40 rows whose weights" in text for text in fit.warnings)


def test_a_refit_without_a_row_keeps_the_weights_and_offsets_of_the_others():
    formula = f"{COUNTS} ~ {RIGHT}"
    fit, without = (fit_multinomial(rows, formula, **WEIGHTED) for rows in (ROWS, ROWS[:-1]))
    change = fit.coefficients["estimate"] - without.coefficients["estimate"]
    same(fit.diagnostics().filter(like="dfbeta:").iloc[-1], change, 1e-5)


def test_separation_is_found_whatever_the_unit_of_the_weights():
    data = ROWS.assign(y=ROWS["y"].where(ROWS["site"] != "c", 1), w=ROWS["w"] * 1e-9)
    fit = fit_binomial(data, f"y ~ {RIGHT}", **WEIGHTED)
    assert fit.status == "separation"
    assert fit.coefficients["estimate"].isna().tolist() == [False, False, False, True]


def test_rows_with_other_offsets_are_other_units():
    subjects = ROWS.assign(litter=ROWS["site"], time=np.arange(len(ROWS)) % 2 + 1)
    given = subjects, "grade ~ site + offset(log(time))"
    pooled = fit_multinomial(*given, unit="litter", **WEIGHTED)
    assert pooled.values["units"] == 6
    same_coefficients(pooled, fit_multinomial(*given, **WEIGHTED))


def test_the_bootstrap_draws_with_the_offset():
    rng = np.random.default_rng(1)
    data = ROWS.assign(k=rng.binomial(200, ROWS["time"] / (1 + ROWS["time"])), n=200)
    formula = "k ~ dose + offset(log(time))"
    row = fit_binomial(data, formula, trials="n", bootstrap=2000).tests.iloc[0]
    assert row["bootstrap_p_value"] == pytest.approx(row["p_value"], abs=0.04)


def test_plots_take_the_offsets_column_as_a_covariate():
    fit = fit_binomial(ROWS, f"{EVENTS} ~ offset(log(time))", **WEIGHTED)
    along, p = fit.plot("curve").axes[0].lines[0].get_data()
    same(p, fit.predict({"time": along})["probability"])
    assert np.ptp(p) > 0.3
    same(fit.plot("fitted").axes[0].lines[1].get_ydata(), ROWS["high"])


def test_missing_offsets_and_weights_leave_their_rows_out():
    data = ROWS.assign(time=ROWS["time"].mask(ROWS.index == 0), w=ROWS["w"].mask(ROWS.index == 1))
    fit = fit_binomial(data, f"y ~ {RIGHT}", **WEIGHTED)
    same_coefficients(fit, fit_binomial(data[2:], f"y ~ {RIGHT}", **WEIGHTED))
    assert fit.to_dict()["reading"]["roles"]["offset"] == ["time"]


def test_a_row_of_totals_is_found_whatever_its_weight():
    totals = ROWS[["low", "mid", "high"]].sum().to_dict() | {"site": "Total", "w": 1}
    data, formula = pd.concat([ROWS, pd.DataFrame([totals])]), f"{COUNTS} ~ site"
    same_coefficients(*(fit_multinomial(rows, formula, **WEIGHTED) for rows in (data, ROWS)))


def test_weights_that_are_the_totals_are_warned_of():
    data = ROWS.assign(n=ROWS[["low", "mid", "high"]].sum(axis=1))
    fit = fit_binomial(data, "high ~ dose", trials="n", weights="n")
    assert any("counts as n²" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (f"{COUNTS} ~ dose", {"estimator": "dirichlet", **WEIGHTED}, "whole numbers.*quasi"),
        ("grade ~ site", {"estimator": "gee", "unit": "site", **WEIGHTED}, "whole numbers"),
        (f"{COUNTS} ~ dose", {"bootstrap": 9, **WEIGHTED}, "the bootstrap needs whole"),
        (f"{COUNTS} ~ dose", {"bootstrap": 9, **QUASI}, "no distribution"),
        (f"{COUNTS} ~ dose", {"dispersion": "site", **QUASI}, "no dispersion phi"),
        (f"{COUNTS} ~ site", {"unit": "site", **WEIGHTED}, "cannot be added up"),
        (f"{COUNTS} ~ site", {"unit": "site", **QUASI}, "fits every row exactly"),
        (f"{COUNTS} ~ site", {"permutations": 9, **WEIGHTED}, "composition test"),
        (f"{COUNTS} ~ {RIGHT}", {"permutations": 9}, "composition test"),
        (f"{COUNTS} ~ dose", {"estimator": "gee", "dispersion": "offset(time)"}, "no place"),
        (f"{COUNTS} ~ dose", {"weights": "negative"}, "row.*'negative'.*A weight is a number"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(fs.InputError, match=message):
        fit_multinomial(ROWS.assign(negative=ROWS["w"] - 0.5), formula, **options)


@pytest.mark.parametrize("trial", [False, True])
@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (f"y ~ {RIGHT}", {}, "with an offset"),
        ("y ~ site", WEIGHTED, "whole numbers"),
        ("y ~ site", QUASI, "cannot simulate a scale"),
        ("share ~ site", QUASI, "whole numbers"),
    ],
)
def test_a_plan_is_refused_where_it_would_lose_a_part_of_the_fit(formula, options, message, trial):
    with pytest.raises(fs.InputError, match=message):
        fit_binomial(ROWS, formula, term="site", **options).plan(trial=trial)


@pytest.mark.parametrize(
    ("function", "left", "link"),
    [(fit_multinomial, COUNTS, "adjacent"), (fit_binomial, EVENTS, "cloglog")],
)
def test_the_plan_of_a_quasi_fit_simulates_its_scale_and_tests_with_it(function, left, link):
    fit = function(ROWS, f"{left} ~ site", link=link, **QUASI)
    plan = fit.plan() | {"measures": None, "vary": {"n": [40], "effect": [0]}}
    assert f"p = {fit.tests['p_value'][0]:.2g}" in plan["description"]
    summary = fs.Study(**plan).run(workers=1).summary().set_index(["measure", "term"])["value"]
    assert fit.values["scale"] > 1.5
    assert summary["mean", "scale"] == pytest.approx(fit.values["scale"], rel=0.03)
    assert summary["rejection_rate"].item() == pytest.approx(0.05, abs=0.02)


def test_the_command_line_has_them_all(cli):
    given = ["--formula", f"{EVENTS} ~ {RIGHT}", "--weights", "w", "--estimator", "quasi"]
    found = cli("fit", "binomial", str(DATA / "r" / "weighted.csv"), *given, "--format", "json")
    same(json.loads(found.out)["scale"], R["weighted quasi"]["scale"])


@pytest.mark.parametrize("link", twin.LINKS)
def test_an_offset_that_the_data_contradict_still_has_its_fit(link):
    formula, options = f"{COUNTS} ~ offset(-6 * time)", {"link": link, "parallel": True}
    fit = fit_multinomial(ROWS, formula, **options)
    assert fit.status == "ok"
    y = ROWS[["low", "mid", "high"]].to_numpy()

    def value(intercepts):
        p = [twin.probabilities(link, intercepts - 6 * time) for time in ROWS["time"]]
        return special.xlogy(y, p).sum()

    best = fit.coefficients["estimate"].to_numpy()
    assert all(value(best + h) < value(best) > value(best - h) for h in 1e-3 * np.eye(2))


def test_gee_with_an_offset_solves_its_equations_and_has_their_sandwich():
    options = {"link": "cumulative", "parallel": True, "estimator": "gee"}
    fit = fit_multinomial(ROWS, f"{COUNTS} ~ dose + offset(log(time))", **options)
    # The offset is a covariate whose slope is 1, and whose own equation is left out.
    model = twin.model_of(np.column_stack([ROWS["dose"], np.log(ROWS["time"])]), **options)
    theta = np.insert(fit.coefficients["estimate"].to_numpy(), 3, 1)
    score, each = twin.estimating_equations(model, ROWS[["low", "mid", "high"]].to_numpy(), theta)
    assert abs(score.sum(axis=0)[[0, 1, 2, 4]]).max() < 1e-6
    moves = score[:, :3] @ np.linalg.inv(each.sum(axis=0)[:3, :3])
    same(fit.covariance.iloc[:3, :3], moves.T @ moves)


@pytest.mark.parametrize("link", twin.LINKS)
def test_weighted_fits_have_the_same_bits_on_every_path(link, on_every_path):
    def digits():
        fit = fit_multinomial(ROWS, f"{COUNTS} ~ {RIGHT}", link=link, parallel=True, **WEIGHTED)
        refits = fit.tables["diagnostics"].filter(like="dfbeta:")
        return fit.coefficients["se"].to_numpy().tobytes() + refits.to_numpy().tobytes()

    assert len(set(on_every_path(digits))) == 1


def test_a_single_weighted_row_has_its_own_shares():
    fit = fit_multinomial({"a": [2], "b": [6], "w": [0.01]}, "a + b ~ 1", **WEIGHTED)
    same(fit.coefficients[["estimate", "se"]].iloc[0], [np.log(3), np.sqrt(1 / 0.02 + 1 / 0.06)])
