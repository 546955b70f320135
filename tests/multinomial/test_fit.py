"""Fits of real data: the forms of input, named statuses, the bootstrap, plans and plots."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastsim as fs
from fastsim.multinomial import fit_multinomial
from tests.conftest import DATA
from tests.multinomial.test_reference import close, named
from tests.rates import near, sizes_of

LITTERS = pd.read_csv(DATA / "hydroxyurea.csv")
OUTCOMES = ["normal", "malformed", "dead"]
GROUPS, TREND = (f"normal + malformed + dead ~ {right}" for right in ("C(dose)", "dose"))


def frame_of(rows):
    return pd.DataFrame(rows, columns=["dose", *OUTCOMES])


def estimates(fit):
    return fit.coefficients[["estimate", "se"]].to_numpy()


def test_the_command_prints_strict_json(cli):
    found = cli(
        "fit", "multinomial", DATA / "hydroxyurea.csv", "--formula", GROUPS, "--format", "json"
    )
    fit = json.loads(found.out, parse_constant=pytest.fail)
    assert (found.status, fit["converged"]) == (0, True)
    assert fit["log_likelihood"] == pytest.approx(-827.962231)
    assert "overdispersed" in found.err
    assert fit["diagnostics"][0]["line"] == 2


def test_counts_that_are_multinomial_raise_no_alarm():
    counts = fs.multinomial.sample([40] * 30, [0.5, 0.3, 0.2])
    fit = fit_multinomial(frame_of(np.c_[np.arange(30) % 3, counts]), TREND)
    assert fit.warnings == []


def test_one_label_per_row_gives_the_fit_of_the_counts():
    long = LITTERS.melt(["dose", "litter"], OUTCOMES, "outcome", "count")
    rows = long.loc[long.index.repeat(long["count"])].sample(frac=1, random_state=1)
    options = {"link": "cumulative", "parallel": True, "categories": OUTCOMES}
    theirs = fit_multinomial(LITTERS, TREND, **options)
    for data, more in [
        (rows, {}),
        (pl.DataFrame(rows.to_dict("list")), {}),
        (long, {"weights": "count"}),
    ]:
        ours = fit_multinomial(data, "outcome ~ dose", **options, **more)
        close(estimates(ours), estimates(theirs), 1e-9)
        close(ours.log_likelihood, theirs.log_likelihood, 1e-12)
    options["estimator"] = "dirichlet"
    ours = fit_multinomial(rows, "outcome ~ dose", **options, unit="litter")
    close(estimates(ours), estimates(fit_multinomial(LITTERS, TREND, **options)), 1e-9)
    with pytest.raises(fs.InputError, match=r"unidentified.*--unit"):
        fit_multinomial(rows, "outcome ~ dose", **options)
    assert "first appear" in fit_multinomial(rows, "outcome ~ dose", link="adjacent").warnings[0]


def test_another_baseline_changes_only_the_coefficients():
    first, last = fit_multinomial(LITTERS, TREND), fit_multinomial(LITTERS, TREND, baseline="Dead")
    close(last.log_likelihood, first.log_likelihood, 1e-12)
    close(last.coefficients["estimate"][2], -first.coefficients["estimate"][3], 1e-9)
    close(last.predict({"dose": [0.5]})[OUTCOMES], first.predict({"dose": [0.5]}), 1e-9)


def test_a_formula_without_an_intercept_has_the_same_tests():
    usual = fit_multinomial(LITTERS, GROUPS, link="cumulative")
    cells = fit_multinomial(LITTERS, GROUPS.replace("~", "~ 0 +"), link="cumulative")
    for name in ("likelihood ratio", "score", "Wald"):
        close(*(named(fit, f"all slopes ({name})")["statistic"] for fit in (usual, cells)))
    assert len(cells.plan()["data"]["covariates"]) == 2


def test_terms_and_contrasts_are_tested_against_refits():
    data = LITTERS.assign(odd=LITTERS["litter"] % 2)
    options = {"estimator": "dirichlet", "link": "adjacent"}
    full, reduced = (
        fit_multinomial(data, GROUPS + " + odd", **options),
        fit_multinomial(data, GROUPS, **options),
    )
    gain = 2 * (full.log_likelihood - reduced.log_likelihood)
    close(named(full, "odd (likelihood ratio)")["statistic"], gain, 1e-9)
    both = [{"odd(1)": 1, "odd(2)": 1}, {"odd(1)": 1, "odd(2)": -2}, "odd(1)"]
    close(
        full.test(both)[["statistic", "df"]].astype(float),
        full.test("odd")[["statistic", "df"]].astype(float),
    )
    z = full.coefficients.set_index("term")["statistic"]["odd(2)"]
    close(full.test("odd(2)")["statistic"][1], z * z)
    assert list(full.test("logit(phi)")["name"]) == ["logit(phi) (Wald)"]
    for bad in ["old", {"odd(3)": 1}, [0, 0], [[1] * 30], 3, []]:
        with pytest.raises(fs.InputError):
            full.test(bad)


EVEN = [[d, 3 + d, 4, 3] for d in (0, 1)] * 3 + [[0, 4, 3, 3], [1, 3, 4, 4]]
STATUSES = {
    "zero": (EVEN, {"estimator": "dirichlet"}, "boundary", "boundary at 0"),
    "zero by gee": (EVEN, {"estimator": "gee", "covariance": "naive"}, "boundary", "boundary at 0"),
    "negative": (
        EVEN,
        {"estimator": "dirichlet", "dispersion_scale": "identity"},
        "boundary",
        "lowest",
    ),
    "one": (
        [[d, *5 * row] for d in (0, 1) for row in np.eye(3, dtype=int)],
        {"estimator": "dirichlet"},
        "boundary",
        "boundary at 1",
    ),
    "crossing": (
        [[0, 5, 9, 3], [1, 6, 0, 8]],
        {"link": "cumulative"},
        "crossing",
        "Crossing curves",
    ),
    "crossing apart": (
        [[0, 2, 20, 2], [1, 9, 0, 9], [2, 9, 0, 12]],
        {"link": "cumulative", "separate": True},
        "crossing",
        "undefined",
    ),
    "separation": ([[0, 5, 9, 0], [1, 6, 3, 8]], {}, "separation", "no 'dead' at row 0"),
    "sandwich": (
        [[0, 9, 2, 1], [0, 1, 4, 8], [1, 1, 9, 3], [1, 7, 1, 5]],
        {"estimator": "gee"},
        "singular",
        "several units",
    ),
}


@pytest.mark.parametrize("case", STATUSES)
def test_named_statuses(case):
    rows, options, status, words = STATUSES[case]
    fit = fit_multinomial(frame_of(rows), TREND, **options)
    assert fit.status == status
    assert any(words in warning for warning in fit.warnings)
    assert fit.coefficients["se"].isna().any() or case == "crossing apart"
    json.dumps(fit.to_dict(), allow_nan=False)
    assert words in repr(fit)


def test_phi_at_zero_gives_the_multinomial_fit():
    options = {"link": "cloglog", "parallel": True}
    plain, mixed = (
        fit_multinomial(frame_of(EVEN), TREND, estimator=e, **options) for e in ("mle", "dirichlet")
    )
    close(estimates(mixed)[:-1], estimates(plain), 1e-12)
    assert (mixed.values["phi"], mixed.converged) == (0, True)
    assert tuple(named(mixed, "overdispersion (likelihood ratio)")[["statistic", "p_value"]]) == (
        0,
        1,
    )


def test_under_separation_what_is_finite_is_kept():
    fit = fit_multinomial(frame_of([[0, 5, 9, 0], [1, 6, 3, 8]]), TREND)
    assert list(fit.coefficients["estimate"].isna()) == [False, True, False, True]
    close(estimates(fit)[0], [np.log(9 / 5), np.sqrt(1 / 9 + 1 / 5)])
    counts = np.array([[5, 9, 0], [6, 3, 8]])
    independent = np.outer(counts.sum(1), counts.sum(0)) / counts.sum()
    close(
        named(fit, "all slopes (score)")["statistic"],
        ((counts - independent) ** 2 / independent).sum(),
    )
    assert pd.isna(named(fit, "all slopes (Wald)")["p_value"])


def test_predictions_where_curves_cross_are_missing():
    fit = fit_multinomial(LITTERS, TREND, link="cumulative", estimator="dirichlet")
    with pytest.warns(UserWarning, match="cross at row 1"):
        assert list(fit.predict({"dose": [1, -30]})["dead"].isna()) == [False, True]


@pytest.mark.parametrize(
    ("change", "formula", "options", "message"),
    [
        (
            {"dead": lambda f: f["dead"].mask(f.index == 4, -1)},
            TREND,
            {},
            "row 4: column 'dead' has -1",
        ),
        ({"dead": lambda f: f["dead"] + 0.5 * (f.index == 7)}, TREND, {}, "row 7: column 'dead'"),
        ({"dead": 0}, TREND, {}, "empty category: 'dead'"),
        ({"twice": lambda f: 2 * f["dose"]}, TREND + " + twice", {}, "collinear covariates: twice"),
        ({}, TREND, {"estimator": "gee", "dispersion": "dose + I(2 * dose)"}, "collinear"),
        ({"dead": 10**10}, TREND, {"estimator": "dirichlet"}, "limit"),
        ({"dead": 10**5}, TREND, {"estimator": "dirichlet", "covariance": "expected"}, "limit"),
        ({}, TREND, {"covariance": "sandwich"}, "covariance for the mle"),
        ({}, TREND, {"dispersion": "dose"}, "no dispersion"),
        ({}, TREND, {"link": "probit"}, "unknown link"),
        ({}, TREND, {"separate": True}, "cumulative"),
        ({}, TREND, {"level": 95}, "'level'"),
        ({}, TREND, {"bootstrap": -1}, "'bootstrap'"),
        ({}, TREND, {"categories": ["dead", "normal"]}, "each of these once"),
        ({}, TREND + " - 1", {"parallel": True}, "intercepts"),
        ({}, "~ dose", {}, "no response"),
    ],
)
def test_bad_input(change, formula, options, message):
    with pytest.raises(fs.InputError, match=message):
        fit_multinomial(LITTERS.assign(**change), formula, **options)


def test_empty_and_incomplete_rows_are_left_out_and_named():
    extra = pd.concat([LITTERS, frame_of([[1, 0, 0, 0], [None, 1, 2, 3]])], ignore_index=True)
    fit = fit_multinomial(extra, TREND)
    assert named(fit, "Pearson")["df"] == 176
    assert "row 91" in fit.warnings[0]
    assert "row 90" in fit.warnings[1]


def test_the_bootstrap_agrees_with_chi_square_in_a_large_sample():
    fit = fit_multinomial(
        LITTERS,
        GROUPS,
        estimator="dirichlet",
        link="cumulative",
        dispersion="C(dose)",
        bootstrap=999,
    )
    for name in ("parallel slopes", "equal dispersion"):
        row = named(fit, f"{name} (likelihood ratio)")
        assert row["bootstrap_p_value"] == pytest.approx(row["p_value"], abs=0.06)
    assert named(fit, "overdispersion (likelihood ratio)")["bootstrap_p_value"] == 1 / 1000
    one, same, other = (fit.test([0, 0, 1, -1], bootstrap=200, seed=seed) for seed in (1, 1, 2))
    assert one.equals(same)
    assert not one.equals(other)


def test_a_plan_has_the_dirichlet_fit_and_the_pilots_sizes(cli, tmp_path):
    plan = fit_multinomial(LITTERS, GROUPS).plan()
    assert plan["data"]["phi"] == pytest.approx(0.162875651)
    assert plan["data"]["intercepts"] == pytest.approx([-2.28468689, -1.80141921])
    assert plan["data"]["sizes"][1] == sorted(LITTERS[OUTCOMES].sum(axis=1)[LITTERS["dose"] == 1])
    by_gee = fit_multinomial(LITTERS, GROUPS, estimator="gee").plan()
    assert plan | {"description": ""} == by_gee | {"description": ""}
    path = tmp_path / "plan.toml"
    cli("fit", "multinomial", DATA / "hydroxyurea.csv", "--formula", GROUPS, "--study-out", path)
    summary = fs.Study.from_file(path).run(workers=1).summary()
    _, power = summary.query("measure == 'rejection_rate'").sort_values("effect")["value"]
    assert sizes_of(path, 300, 12_000) == [near(0.05, 12_000)]
    assert power > 0.99


@pytest.mark.parametrize(
    ("right", "kind"),
    [
        ("dose", None),
        ("C(dose)", None),
        ("dose + litter", None),
        ("C(dose) + litter", None),
        ("dose", "fitted:dead"),
        ("dose", "residuals"),
        ("dose", "cook"),
        ("dose", "dfbeta:dose(2)"),
    ],
)
def test_plots(right, kind):
    fit = fit_multinomial(LITTERS, f"normal + malformed + dead ~ {right}", estimator="dirichlet")
    (axes,) = fit.plot(kind).axes
    assert axes.get_xlabel()
    if kind == "cook":
        exact, one_step, _ = axes.lines
        close(exact.get_ydata(), fit.tables["diagnostics"]["cook"])
        assert (exact.get_linestyle(), one_step.get_linestyle()) == ("-", "--")
