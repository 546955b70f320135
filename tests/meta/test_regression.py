"""Meta-regression: its kernel against NumPy, its options, its plans and its studies."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastsim as fs
from fastsim.core.distributions import FisherF
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.meta import fit_meta
from fastsim.meta._pooling import pool
from fastsim.meta._regression import regress
from tests.meta import twins
from tests.meta.scenarios import true_values
from tests.rates import near

STUDIES = {"generator": "meta-effects", "n": 12, "variances": [0.02, 0.1], "tau2": 0.05}
SLOPES = STUDIES | {"effect": 0.3, "slopes": [0.2, -0.1], "moderators": ["normal", [0, 1, 3]]}


@pytest.fixture
def bcg(data):
    return pd.read_csv(data / "bcg.csv")


def awkward(count, k, p, seed=1):
    """Variances of many sizes and effects with heavy tails, which give some several peaks."""
    rng = np.random.default_rng(seed)
    v = np.exp(rng.normal(-2, 3, (count, k)))
    columns = [np.ones((count, k)), *rng.normal(size=(p - 1, count, k))]
    return rng.standard_t(2, (count, k)) * np.sqrt(v + 0.01), v, columns


@pytest.mark.parametrize("p", [2, 3, 4, 6])
def test_the_kernel_against_numpy(p):
    y, v, columns = awkward(11, p + 5, p)
    fit = regress(y, v, columns, "pm", [1])
    for i, x in enumerate(np.stack(columns, axis=2)):
        beta, covariance, q, _ = twins.regression(y[i], v[i], x, fit.tau2[i])
        np.testing.assert_allclose(fit.coefficients[:, i], beta, 1e-7)
        np.testing.assert_allclose(fit.covariance[:, :, i], covariance, 1e-7)
        assert fit.wald[i] == pytest.approx(beta[1] ** 2 / covariance[1, 1])
        assert q == pytest.approx(5) if fit.tau2[i] else q < 5


def test_reml_takes_the_highest_of_several_peaks():
    y, v, columns = awkward(60, 6, 2)
    found, grid, several = (
        regress(y, v, columns, "reml").tau2,
        np.r_[0, np.geomspace(1e-5, 1e4, 60)],
        0,
    )
    for i, x in enumerate(np.stack(columns, axis=2)):
        ours, *heights = (twins.regression(y[i], v[i], x, t)[3] for t in (found[i], *grid))
        assert ours >= max(heights) - 1e-9
        several += np.sum(np.diff(np.sign(np.diff([-np.inf, *heights]))) < 0) > 1
    assert several > 1


@pytest.mark.parametrize("estimator", ["fixed", "dl", "pm", "reml"])
def test_with_the_intercept_alone_it_is_pooling(estimator):
    y, v, columns = awkward(3000, 5, 1)
    fit, pooled = regress(y, v, columns, estimator), pool(y, v, estimator)
    assert not fit.status.any()
    np.testing.assert_allclose(fit.tau2 + v.min(axis=1), pooled.tau2 + v.min(axis=1), 1e-7)
    np.testing.assert_allclose(fit.se[0], pooled.se, 1e-7)


def test_each_failure_has_its_cause():
    y, v, (one, x) = awkward(4, 5, 2)
    x[0], y[1, 2], y[2] = 7, np.nan, 1 + 2 * x[2]
    fit = regress(y, v, [one, x], "reml", [1]).knapp_hartung(False)
    assert fit.status.tolist() == [Status.COLLINEAR, Status.NON_FINITE, Status.NO_VARIATION, 0]
    assert (
        regress(y[:, :2], v[:, :2], [one[:, :2], x[:, :2]], "dl").status == Status.UNIDENTIFIED
    ).all()


def test_the_critical_value_of_f():
    assert FisherF(2, 9).critical(0.05) == pytest.approx(4.256495)


def test_powers_of_the_year_lose_no_digits(bcg):
    bcg["since"] = bcg["year"] - 1965
    raw, centred = (
        fit_meta(bcg, moderators=f"{x} + I({x}^2) + I({x}^3)") for x in ("year", "since")
    )
    np.testing.assert_allclose(raw.tests["statistic"], centred.tests["statistic"], 1e-7)


def test_rows_columns_and_names_as_people_have_them(bcg):
    wanted = fit_meta(bcg[1:], moderators="latitude + allocation").coefficients["estimate"]
    frame = bcg.rename(columns={"allocation": "type"}).assign(twice=2 * bcg["latitude"])
    frame = frame.join(fs.meta.effect_sizes(bcg[1:])[["effect", "se"]]).assign(
        latitude=bcg["latitude"].where(bcg.index > 0)
    )
    fit = fit_meta(frame, moderators="~ latitude + twice + type")
    np.testing.assert_allclose(fit.coefficients["estimate"], wanted)
    assert "Left out 1 of 13" in fit.warnings[0] and "twice" in fit.warnings[1]
    np.testing.assert_allclose(fit.predict()["estimate"], fit.tables["studies"]["fitted"])
    assert fit_meta(bcg, moderators="1").coefficients.equals(fit_meta(bcg).coefficients)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moderators": "yi ~ latitude"}, "no left side"),
        ({"moderators": "latitud"}, "Did you mean 'latitude'"),
        ({"moderators": "study"}, "more studies than coefficients"),
        ({"moderators": "I(0 * year)"}, "the same in every study"),
        ({"moderators": "0"}, "has no term"),
        ({"moderators": "year + offset(latitude)"}, "Remove it"),
        ({"moderators": "year", "subgroup": "allocation"}, r"add C\(allocation\)"),
        ({"moderators": "year", "term": "effect"}, "unknown term"),
    ],
)
def test_bad_formulas_are_explained(options, message, bcg):
    with pytest.raises(InputError, match=message):
        fit_meta(bcg, **options)


def test_the_command_with_terms_an_adjustment_and_a_plot(cli, data, tmp_path):
    options = "--moderators", "year + allocation", "--term", "allocation", "--adjust", "bonferroni"
    plot = "--plot", tmp_path / "plot.svg", "--plot-kind", "moderator"
    done = cli("fit", "meta", data / "bcg.csv", *options, *plot, "--format", "json")
    rows = json.loads(done.out)["coefficients"]
    wanted = [None, None, *(min(1, 2 * row["p_value"]) for row in rows[2:])]
    assert [row["adjusted_p_value"] for row in rows] == pytest.approx(wanted)
    assert "systematic" in plot[1].read_text()


def test_the_plots_show_the_fitted_effects(bcg):
    fit = fit_meta(bcg, moderators="latitude + log(year)")
    studies = fit.tables["studies"]
    assert fit.plot("forest").axes[0].lines[-1].get_xdata().tolist() == studies["fitted"].tolist()
    residuals = fit.plot("funnel").axes[0].lines[-1].get_xdata()
    np.testing.assert_allclose(residuals, studies["effect"] - studies["fitted"])
    x, y = fit.plot("year").axes[0].lines[-1].get_xydata()[0]
    assert y == pytest.approx(fit.predict(bcg.assign(year=x))["estimate"].mean())


def test_the_bootstrap_of_a_fixed_effect_is_its_exact_test(bcg):
    fit = fit_meta(bcg, moderators="latitude + year", term="year", tau2="fixed", bootstrap=4000)
    test = fit.tests.set_index("name").loc["year"]
    assert test["bootstrap_p_value"] == near(test["p_value"], 4000)


@pytest.mark.filterwarnings("ignore:The pilot cannot")
@pytest.mark.parametrize("term", ["latitude", "allocation"])
def test_a_plan_has_the_power_of_its_wald_test(term, bcg):
    """With a fixed effect, the pilot's statistic is the plan's noncentrality."""
    fit = fit_meta(bcg[5:], moderators="latitude + allocation", term=term, tau2="fixed")
    statistic, df = fit.tests.set_index("name").loc[term, ["statistic", "df"]]
    rates = (
        fs.Study(**fit.plan())
        .run(workers=1)
        .summary()
        .query("measure == 'rejection_rate'")["value"]
    )
    power = stats.ncx2.sf(stats.chi2.isf(0.05, df), df, statistic)
    assert rates.tolist()[:2] == [near(0.05, 10_000), near(power, 10_000)]
    assert fs.Study(**fit.plan(prior=True)).scenarios


def run(data, replicates=8, **methods):
    return fs.Study(data=data, methods=methods, replicates=replicates, seed=1).run(workers=1)


def test_what_each_model_estimates():
    def truth(data, name="meta-regression", terms=("Intercept", "x2", "tau2"), **options):
        return true_values(data, fs.method(name, **options), terms)

    assert truth(SLOPES) == [0.3, -0.1, 0.05]
    assert truth(SLOPES, moderators="x2") == pytest.approx([0.3, -0.1, 0.09])
    assert truth(SLOPES, moderators="x1 * x2", terms=["x1:x2"]) == [0]
    assert truth(SLOPES, moderators="x1", terms=["Intercept", "x1", "tau2"]) == [None] * 3
    assert truth(SLOPES, "meta-pooled", ["effect"]) == [None]
    assert truth(STUDIES | {"slopes": 0.2}, "meta-heterogeneity", ["tau2"]) == [pytest.approx(0.09)]
    grouped = SLOPES | {"subgroups": [2, 3], "shift": 0.5}
    assert truth(grouped) == [None] * 3
    found = truth(grouped, moderators="x1 + x2 + subgroup", terms=["Intercept", "subgroup[3]"])
    assert found == [0.8, 0.5]


def test_a_function_sees_the_moderators_and_a_generator_may_return_its_own():
    def draw(rng):
        x = rng.normal(size=(2, 9))
        return {"effect": x[0], "se": 0.5, "x1": x[1], "x2": np.arange(9) > 4}

    def own(data):
        fit = fit_meta(pd.DataFrame(data).astype(float), moderators="x1 * x2")
        return {"estimate": fit.coefficients["estimate"].iloc[-1]}

    for data in SLOPES, draw:
        found = run(data, 3, own=own, built=fs.method("meta-regression", moderators="x1 * x2"))
        means = found.summary().query("measure == 'mean' and (term == 'x1:x2' or method == 'own')")
        assert means["value"].iloc[0] == pytest.approx(means["value"].iloc[1], rel=1e-12)


def test_subgroups_with_a_pooled_tau2_are_a_regression_on_them():
    data = STUDIES | {"subgroups": [1, 2, 3], "shift": 0.1}
    methods = {
        "q": fs.method("meta-subgroups", tau2="reml"),
        "wald": fs.method("meta-regression", moderators="subgroup"),
    }
    rates = run(data, 500, **methods).summary().query("measure == 'rejection_rate'")["value"]
    assert rates.iloc[0] == rates.iloc[1] > 0.05


def test_an_adjustment_holds_the_familywise_error():
    data = STUDIES | {"tau2": 0, "slopes": [0, 0, 0]}
    method = fs.method("meta-regression", tau2="fixed", adjust="dunnett")
    rates = run(data, 3000, m=method).summary().query("measure == 'rejection_rate'")
    assert rates["value"].iloc[0] == near(0.05, 3000)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (STUDIES, {}, "Set the generator's 'slopes'"),
        (SLOPES, {"moderators": "x3"}, "unknown moderator"),
        (SLOPES, {"moderators": "log(x1)"}, "cannot compute"),
        (SLOPES, {"moderators": "x1 - 1"}, "its intercept"),
        (SLOPES, {"term": "x3"}, "unknown term"),
        (SLOPES, {"alternative": "less"}, "one coefficient"),
        (SLOPES | {"slopes": [1, 2, 3]}, {}, "one for each moderator: 2"),
        (SLOPES | {"moderator_names": ["a", "effect"]}, {}, "is taken"),
        (STUDIES | {"slopes": [0] * 100}, {}, "limits are 100"),
    ],
)
def test_a_study_refuses_a_bad_model(data, options, message):
    with pytest.raises(InputError, match=message):
        run(data, m=fs.method("meta-regression", **options))


def test_a_term_that_was_left_out_is_refused_as_such(bcg):
    with pytest.raises(InputError, match=r"I\(2 \* latitude\) cannot be tested"):
        fit_meta(bcg, moderators="latitude + I(2*latitude) + year", term="year + I(2*latitude)")


def test_the_command_shows_the_prediction_interval_that_is_asked_for(data, cli):
    options = "--moderators", "latitude", "--prediction", "higgins", "--format", "json"
    found = json.loads(cli("fit", "meta", data / "bcg.csv", *options).out)
    first = found["fitted"][0]
    reach = stats.t.ppf(0.975, 13 - 3) * np.sqrt(first["se"] ** 2 + found["tau2"])
    assert first["prediction_upper"] == pytest.approx(found["studies"][0]["fitted"] + reach)
