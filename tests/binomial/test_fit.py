"""The beetle data of Fukui, Kodama and Ozaki (2016), and the forms and faults of real data."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import fastsim as fs
from fastsim.binomial import fit_binomial
from tests.conftest import DATA
from tests.multinomial.test_reference import check_report, close, named
from tests.rates import near, sizes_of

EXPECTED = json.loads((DATA / "regression.json").read_text())["beetle.csv"]
BEETLES = pd.read_csv(DATA / "beetle.csv")
FORMULA = "killed + survived ~ dose"


def groups(killed, n=5):
    return pd.DataFrame(
        {"dose": range(len(killed)), "killed": killed, "survived": n - np.array(killed)}
    )


@pytest.mark.parametrize("link", EXPECTED)
def test_the_beetles(link):
    fit, expected = fit_binomial(BEETLES, FORMULA, link=link), EXPECTED[link]
    check_report(fit, expected)
    for key, column in {"coef": "estimate", "se": "se", "standardized": "standardized"}.items():
        close(fit.coefficients[column], expected[key])
    close(np.log(fit.coefficients["p_value"]), np.log(expected["p"]))
    close(
        fit.tables["misclassification"]["share"][::-1], list(expected["misclassification"].values())
    )
    for key in ("deviance_residual", "pearson_residual", "leverage", "cook"):
        close(fit.tables["diagnostics"][key], expected[key])
    close(fit.predict({"dose": [fit.values["ed50"]]})["probability"], 0.5)
    if link == "logit":
        close([fit.values["ed50"], fit.values["ed50_se"]], expected["ed50_and_se"], 1e-8)
        close(list(fit.tables["profile_limits"].iloc[1, 1:]), expected["slope_profile_ci"])
        close(fit.coefficients["exp_estimate"][1], 7.64563145e14)


def test_every_form_of_the_response_gives_one_fit():
    long = BEETLES.melt("dose", var_name="fate", value_name="count")
    rows = long.loc[long.index.repeat(long["count"])]
    rows = rows.assign(flag=rows["fate"] == "killed")
    rows = rows.assign(died=rows["flag"] * 1.0, answer=np.where(rows["flag"], "Yes", "No"))
    fits = [
        *(fit_binomial(rows, f"{name} ~ dose") for name in ("flag", "died", "answer")),
        fit_binomial(rows, "fate ~ dose", event_value="killed"),
        fit_binomial(long, "fate ~ dose", event_value="killed", weights="count"),
        fit_binomial(BEETLES, "survived + killed ~ dose", event_value="killed"),
        fit_binomial(BEETLES.eval("n = killed + survived"), "killed ~ dose", trials="n"),
    ]
    for fit in fits:
        close(
            fit.coefficients[["estimate", "se"]].T, [EXPECTED["logit"][k] for k in ("coef", "se")]
        )
    assert "meaningless" in fits[0].warnings[0]
    assert "taken to be fate = survived" in fit_binomial(rows, "fate ~ dose").warnings[0]


@pytest.mark.parametrize("link", EXPECTED)
@pytest.mark.parametrize("killed", [[0, 0, 5, 5], [0, 0, 2, 5], [5, 3, 0, 0]])
def test_separation_is_named_and_the_likelihood_tests_survive(link, killed):
    data = groups(killed)
    fit, counts = fit_binomial(data, FORMULA, link=link), data[["killed", "survived"]]
    assert (fit.status, fit.converged) == ("separation", False)
    assert fit.coefficients[["estimate", "se", "p_value"]].iloc[1].isna().all()
    whole = stats.chi2_contingency(counts, lambda_="log-likelihood").statistic
    close(named(fit, "all slopes (likelihood ratio)")["statistic"], whole)
    assert named(fit, "all slopes (score)")["p_value"] < 0.01
    json.dumps(fit.to_dict(), allow_nan=False)


def test_a_profile_limit_survives_separation_on_one_side():
    killed = np.array([0, 0, 2, 5])
    fit = fit_binomial(groups(killed), FORMULA)
    lower, upper = fit.tables["profile_limits"].iloc[1, 1:]

    def loss(intercept):
        eta = intercept + lower * np.arange(4)
        return -(killed * eta + 5 * special.log_expit(-eta)).sum()

    close(2 * (optimize.minimize_scalar(loss).fun + fit.log_likelihood), 3.841459)
    assert upper == np.inf


@pytest.mark.parametrize("link", EXPECTED)
def test_extreme_fits_are_not_clamped(link):
    """Two groups fit exactly, however rare their events; far doses then add nothing."""
    data = pd.DataFrame({"dose": [0, 1, -400, 400], "killed": [1, 5 * 10**5, 0, 9]})
    fit = fit_binomial(data.assign(n=[10**9, 10**6, 9, 9]), "killed ~ dose", trials="n", link=link)
    assert fit.status == "ok"
    np.testing.assert_allclose(fit.tables["fitted"]["probability"][:2], [1e-9, 0.5], rtol=1e-7)


def test_with_no_degrees_of_freedom_there_is_no_test_of_fit():
    fit = fit_binomial(groups([1, 3]), FORMULA)
    assert fit.tests.set_index("name")["p_value"][["deviance", "Pearson"]].isna().all()
    assert fit.tables["diagnostics"]["cook"].isna().all()


@pytest.mark.parametrize(
    ("data", "formula", "options", "message"),
    [
        (groups([0, 0, 0]), FORMULA, {}, "empty category: 'killed'"),
        (groups([0, 0, 0]), "killed ~ dose", {}, "empty category"),
        (groups([1, 6, 2]), FORMULA, {}, "row 1: column 'survived' has -1"),
        (groups([0, 1, 4]), "killed ~ dose", {}, "row 2: column 'killed' has 4"),
        (groups([1, 4, 2]), "killed ~ dose", {"trials": "survived"}, "row 1.*more than"),
        (BEETLES, FORMULA + " + I(dose - 1)", {}, "collinear"),
        (BEETLES, "killed + survived + dose ~ 1", {}, "takes two"),
        (BEETLES, FORMULA, {"event_value": "dead"}, "unknown event"),
        (BEETLES, FORMULA, {"link": "logistic"}, "Did you mean 'logit'"),
    ],
)
def test_bad_input(data, formula, options, message):
    with pytest.raises(fs.InputError, match=message):
        fit_binomial(data, formula, **options)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_bootstrap_agrees_with_enumeration():
    fit = fit_binomial(groups([1, 2, 4]), FORMULA, bootstrap=20_000)
    row = named(fit, "all slopes (likelihood ratio)")
    study = fs.Study(
        data=fs.generator("binomial-groups", n=5, probabilities=[7 / 15] * 3),
        methods={"lr": fs.method("binomial-regression")},
        alpha=float(row["p_value"]) * (1 + 1e-7),
        replicates=1,
        seed=1,
    )
    exact = (
        study.run(exact=True, workers=1)
        .summary()
        .query("measure == 'rejection_rate'")["value"]
        .item()
    )
    assert row["bootstrap_p_value"] == pytest.approx(exact, abs=4 * np.sqrt(exact / 20_000))


def test_the_command_writes_a_plot_and_a_plan(cli, tmp_path):
    plan, plot = tmp_path / "plan.toml", tmp_path / "fit.svg"
    found = cli(
        "fit",
        "binomial",
        DATA / "beetle.csv",
        "--formula",
        FORMULA,
        "--link",
        "cloglog",
        "--study-out",
        plan,
        "--plot",
        plot,
    )
    assert found.status == 0
    assert "log(-log(1 - P(killed))) ~ dose" in found.out
    assert plot.stat().st_size > 1000
    study = fs.Study.from_file(plan)
    summary = study.run(workers=1).summary()
    _, power = summary.query("measure == 'rejection_rate'").sort_values("effect")["value"]
    assert sizes_of(plan, 10**4, 100_000) == [near(0.05, 100_000)]
    assert power > 0.99
    trials = study.replay({"effect": 1}, replicate=0).data["trials"]
    assert list(trials) == list(BEETLES["killed"] + BEETLES["survived"])


@pytest.mark.parametrize("kind", ["curve", "fitted", "residuals", "leverage", "cook"])
def test_plots(kind):
    (axes,) = fit_binomial(BEETLES, FORMULA).plot(kind).axes
    assert any(len(line.get_xdata()) == 8 for line in axes.lines)
