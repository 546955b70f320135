"""Generators and methods: their laws, their options, and the bundled studies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import fastsim as fs
from fastsim.core.errors import InputError
from fastsim.core.parameters import build
from fastsim.core.status import Status
from fastsim.survival import _generators, _logrank, _methods
from fastsim.survival._kind import SURVIVAL
from tests.survival.twins import REFERENCE

GENERATORS = {
    "exponential": (_generators.ExponentialSurvival, {}),
    "weibull": (_generators.WeibullSurvival, {"shape": 1.7}),
    "piecewise": (_generators.PiecewiseSurvival, {"breaks": [0.3, 1], "hazard": [2, 0, 0.5]}),
    "discrete": (_generators.DiscreteSurvival, {"hazard": [0.3, 0.1, 0, 0.5, 0.6, 0.6]}),
}
RICH = {
    "n": 45,
    "allocation": [1, 2, 3.5],
    "effect": [0.5, -0.3],
    "covariate_effects": [0.4, -0.7],
    "covariates": ["normal", 0.3],
    "stratum_effects": [0, 1],
    "stratum_shares": [1, 2],
    "accrual": 4,
    "follow_up": 1,
}


def generator(name="exponential", **values):
    cls, defaults = GENERATORS[name]
    return build(cls, defaults | values)


def summary(data, methods, replicates, **more):
    study = fs.Study(data=data, methods=methods, replicates=replicates, seed=1, **more)
    return study.run(workers=1).summary()


@pytest.mark.parametrize(
    ("name", "values", "cumulative"),
    [
        ("exponential", {"hazard": 3}, lambda t, arm: 3 * t * np.exp(0.5 * arm)),
        ("weibull", {"hazard": 2}, lambda t, arm: 2 * t**1.7 * np.exp(0.5 * arm)),
        (
            "piecewise",
            {"effect_profile": [0, 1, 2]},
            lambda t, arm: 2 * t.clip(max=0.3) + 0.5 * (t - 1).clip(0) * np.exp(arm),
        ),
    ],
)
def test_lifetimes_follow_their_law(name, values, cumulative):
    shared = {"n": 501, "effect": 0.5, "covariate_effects": [0.4, 1], "covariates": ["normal", 0.3]}
    block = generator(name, **values, **shared, stratum_effects=[0, -1]).draw(1, 0, 40)
    time, x, known = block.arrays["time"], block.arrays["covariates"], block.constants
    level = cumulative(time, known["arm"]) * np.exp(x @ [0.4, 1] - known["stratum"])
    assert block.arrays["status"].all()
    assert stats.kstest(level.ravel(), "expon").pvalue > 1e-3
    assert stats.kstest(x[..., 0].ravel(), "norm").pvalue > 1e-3
    assert stats.binomtest(int(x[..., 1].sum()), time.size, 0.3).pvalue > 1e-3
    assert len(np.unique(x[..., 0])) == time.size


def test_discrete_times_follow_the_logistic_model():
    block = generator("discrete", n=2000, effect=0.7, dropout=0.2).draw(1, 0, 20)
    for arm in (0, 1):
        time, status = (
            block.arrays[k][:, block.constants["arm"] == arm] for k in ("time", "status")
        )
        for period, chance in enumerate(GENERATORS["discrete"][1]["hazard"], 1):
            expected = special.expit(special.logit(chance) + 0.7 * arm)
            events, at_risk = status[time == period].sum(), (time >= period).sum()
            assert stats.binomtest(events, at_risk, expected).pvalue > 1e-3


def test_censoring_is_the_least_of_its_causes():
    design = generator(n=4000, hazard=1e-12, dropout=[0, 0.5], accrual=2, follow_up=1, horizon=2.5)
    time = design.draw(1, 0, 5).arrays["time"]
    for rate, own in [(0, time[:, :4000]), (0.5, time[:, 4000:])]:
        assert own.max() == 2.5
        for t in (0.5, 1.5, 2.4):
            expected = np.exp(-rate * t) * min(1, (3 - t) / 2)
            assert stats.binomtest((own > t).sum(), own.size, expected).pvalue > 1e-3


def test_rounding_keeps_the_status_and_the_horizon():
    exact, rounded = (
        generator(n=300, horizon=0.07, hazard=9, **w).draw(1, 0, 3).arrays
        for w in ({}, {"width": 0.01})
    )
    assert np.array_equal(exact["status"], rounded["status"])
    assert_allclose(rounded["time"], np.ceil(exact["time"] * 100 - 1e-9) / 100)


def test_rows_of_covariates_are_drawn_evenly():
    rows = [[1, 2], [3, 4], [5, 6]]
    x = (
        generator(n=999, covariate_effects=[0, 0], covariate_rows=rows)
        .draw(1, 0, 9)
        .arrays["covariates"]
    )
    found, counts = np.unique(x.reshape(-1, 2), axis=0, return_counts=True)
    assert found.tolist() == rows
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("name", GENERATORS)
@pytest.mark.parametrize("design", [RICH, {"n": 146, "effect": 1}], ids=["rich", "plain"])
def test_a_target_share_is_censored(name, design):
    status = generator(name, **design, censored=0.45).draw(1, 0, 3000).arrays["status"]
    assert 1 - status.mean() == pytest.approx(0.45, abs=4 * 0.5 / np.sqrt(status.size))


def test_the_truth_of_hazards_that_are_not_proportional():
    assert generator("piecewise", n=5, effect=1, effect_profile=[0, 1, 1]).truth == {}
    assert generator("piecewise", n=5, effect=0, effect_profile=[0, 1, 1]).truth == {"arm": 0}
    doubled = generator("piecewise", n=5, hazard=[[1, 0, 3], [2, 0, 6]])
    assert doubled.truth == generator("piecewise", n=5, hazard_ratio=2).truth == {"arm": np.log(2)}


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("exponential", {"n": 10**12}, "limit"),
        ("exponential", {"allocation": [1, 1e300]}, "limit"),
        ("exponential", {"covariate_effects": [0] * 200}, "limits are 200"),
        ("exponential", {"n": [5, 5], "allocation": [1, 2]}, "leave out 'allocation'"),
        ("exponential", {"effect": [1, 2]}, "'effect' has 2 values"),
        ("exponential", {"effect": 1, "allocation": [1]}, "second arm"),
        ("exponential", {"effect": 1, "hazard_ratio": 2}, "not both"),
        ("exponential", {"accrual": 2}, "needs 'follow_up'"),
        ("exponential", {"censored": 0.2, "dropout": 1}, "not both"),
        ("exponential", {"censored": 0.2, "horizon": 1}, "from 0.3679"),
        ("exponential", {"covariates": ["normal"]}, "'covariates' has 1"),
        ("exponential", {"covariate_effects": [1], "covariate_names": ["arm"]}, "taken"),
        ("exponential", {"covariate_effects": [1], "covariate_rows": [[1], [1, 2]]}, "rows"),
        ("piecewise", {"breaks": [1, 1]}, "must rise"),
        ("piecewise", {"hazard": [1, 1]}, "each piece"),
        ("piecewise", {"hazard": [1, 1, 0]}, "Set a 'horizon'"),
        ("discrete", {"hazard": 0.1}, "set 'periods'"),
    ],
)
def test_bad_designs(name, values, message):
    with pytest.raises(InputError, match=message):
        generator(name, **{"n": 10} | values).draw(1, 0, 1)


def test_methods_give_what_the_fits_to_real_data_give():
    block = generator(**RICH, width=0.25).draw(1, 0, 1)
    one = block.for_user(0)
    data = pd.DataFrame({name: one[name] for name in ("time", "status", "arm", "stratum")})
    data[["x1", "x2"]] = one["covariates"]
    fit = fs.survival.fit_cox(data, formula="C(arm) + x1 + x2", strata="stratum", term="arm")
    for test, expected in zip(
        ["likelihood-ratio", "wald", "score"], fit.tests.statistic[3:], strict=True
    ):
        outcome = _methods.Cox(test=test).analyse(block, 0)
        assert outcome.test.statistic[0] == pytest.approx(expected, rel=1e-12)
    assert_allclose([term.lower[0] for term in outcome.terms.values()], fit.coefficients.lower)
    fit = fs.survival.fit_kaplan_meier(data, group="arm", strata="stratum", times=1)
    statistic = _logrank.Logrank().analyse(block, 0).test.statistic[0]
    assert statistic == pytest.approx(fit.tests.statistic[0], rel=1e-12)
    outcome, table = _methods.KaplanMeier(at=1).analyse(block, 0), fit.tables["survival_at"]
    found = [[t.estimate[0], t.se[0], t.lower[0], t.upper[0]] for t in outcome.terms.values()]
    assert_allclose(found, table[["survival", "se", "lower", "upper"]])
    gaps = table.survival - np.average(table.survival, weights=table.se**-2)
    assert outcome.test.statistic[0] == pytest.approx(((gaps / table.se) ** 2).sum())


@pytest.mark.parametrize(
    "method",
    [
        *(
            _methods.Cox(test=test, alternative="less")
            for test in ("likelihood-ratio", "wald", "score")
        ),
        _methods.Cox(test="score", model="arm", alternative="less"),
        _methods.ParametricSurvival(test="score", alternative="less"),
        _logrank.Logrank(alternative="less"),
        _methods.KaplanMeier(at=1, alternative="less"),
    ],
)
def test_less_means_a_lower_hazard(method):
    for effect in (-1, 1):
        block = generator(n=200, effect=effect, covariate_effects=[0.2]).draw(1, 0, 5)
        test = method.analyse(block, 0).test
        assert (test.reference.rejects(test.statistic, 0.025) == (effect < 0)).all()


def test_failures_are_named_and_the_likelihood_ratio_survives_a_monotone_likelihood():
    block = generator(n=4, horizon=0.3).draw(1, 0, 300)
    events = block.arrays["status"].reshape(300, 2, 4).any(axis=2).sum(axis=1)
    expected = np.array([Status.NO_EVENTS, Status.MONOTONE_LIKELIHOOD, Status.OK])[events]
    ratio, wald = (
        _methods.Cox(test=test).analyse(block, 0) for test in ("likelihood-ratio", "wald")
    )
    few = events < 2
    assert set(events) == {0, 1, 2}
    assert np.array_equal(ratio.terms["arm"].status[few], expected[few])
    assert np.array_equal(wald.test.status, ratio.terms["arm"].status)
    assert np.array_equal(np.isfinite(ratio.test.statistic), events > 0)


@pytest.mark.parametrize(
    ("method", "values", "message"),
    [
        (_methods.Cox(term="age"), {}, "unknown term 'age'"),
        (_methods.Cox(alternative="less"), {"allocation": [1, 1, 1]}, "one-sided"),
        (_methods.Cox(), {"allocation": [1]}, "no term"),
        (_logrank.Logrank(), {"allocation": [1]}, "only one"),
        (_methods.CoxEfficiency(), {"covariate_effects": [1]}, "one coefficient"),
    ],
)
def test_options_that_do_not_suit_the_data(method, values, message):
    with pytest.raises(InputError, match=message):
        method.analyse(generator(n=9, **values).draw(1, 0, 1), 0)


def test_exact_is_refused_as_a_name():
    with pytest.raises(InputError, match="two meanings"):
        summary(fs.generator("exponential-survival", n=9), {"m": fs.method("cox", ties="exact")}, 1)


def own_trial(rng):
    arm, age, site = rng.integers(0, 2, 120), rng.normal(size=120), rng.choice(["a", "b"], 120)
    time = rng.exponential(size=120) * np.exp(-0.5 * arm - 0.3 * age - 2 * (site == "a"))
    return {"time": time, "status": time >= 0, "arm": arm, "covariates": age, "stratum": site}


def own_test(data):
    first = data["arm"] == 0
    return stats.mannwhitneyu(data["time"][first], data["time"][~first]).pvalue


def test_users_own_functions_mix_with_the_built_in_ones():
    means = summary(own_trial, {"cox": fs.method("cox")}, 300).query("measure == 'mean'")
    assert (abs(means.value - [0.5, 0.3]) < 4 * means.mcse + 0.01).all()
    found = summary(fs.generator("exponential-survival", n=40, effect=2), {"own": own_test}, 20)
    assert found.query("measure == 'rejection_rate'").value.item() == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [[1, -1, 2]]}, "negative"),
        ({"time": [[1, np.nan, 2]]}, "finite"),
        ({"status": [[1, 2, 1]]}, "1 for an event"),
        ({"arm": [[1, 2, 1]]}, "0 for the control"),
        ({"covariates": [[1, 2]]}, "shape"),
    ],
)
def test_a_users_bad_data_set(change, message):
    arrays = {"time": [[1, 2, 3]], "status": [[1, 0, 1]]} | change
    with pytest.raises(InputError, match=message):
        SURVIVAL.adopt({name: np.array(value) for name, value in arrays.items()}, {})


@pytest.mark.parametrize("allocation", [[1, 1], [1, 2]])
def test_logrank_power_is_close_to_schoenfelds_formula(allocation):
    design = {
        "n": 200,
        "allocation": allocation,
        "hazard_ratio": 0.75,
        "accrual": 2,
        "follow_up": 1,
    }
    found = summary(
        fs.generator("exponential-survival", **design), {"m": fs.method("logrank")}, 10_000
    )
    chances = [1 - (np.exp(-rate) - np.exp(-3 * rate)) / (2 * rate) for rate in (1, 0.75)]
    events, share = 200 * np.dot(allocation, chances), allocation[0] / sum(allocation)
    power = stats.norm.cdf(-np.log(0.75) * np.sqrt(events * share * (1 - share)) - 1.959964)
    # Four Monte Carlo errors, and a point for the formula's approximation.
    assert found.query("measure == 'rejection_rate'").value.item() == pytest.approx(
        power, abs=0.027
    )
    assert found.query("term == 'events'").value.item() == pytest.approx(events, abs=0.4)


def test_the_tied_events_study_matches_the_independent_one():
    count, study = 3000, REFERENCE["ties_study"]
    found = fs.Study.from_file("tied-events").run(replicates=count, workers=1).summary()
    reach = 4 * np.sqrt(1 / count + 1 / study["replicates"])
    for width, effect, ties, sd, mean, lr, wald, score, coverage in study["rows"]:
        own = found.query(f"width == {width} and effect == {effect} and method == '{ties}'")
        ours = own.set_index("measure").value
        assert ours["mean"] == pytest.approx(mean, abs=reach * sd)
        assert ours["empirical_se"] == pytest.approx(sd, abs=reach * sd / np.sqrt(2))
        rates = [(ours["rejection_rate"], lr), (ours["coverage"], coverage)]
        block = generator(n=50, horizon=2, width=width, effect=effect).draw(1, 0, count)
        for name, expected in [("wald", wald), ("score", score)]:
            test = _methods.Cox(ties=ties, test=name).analyse(block, 0).test
            rates.append((test.reference.rejects(test.statistic, 0.05).mean(), expected))
        for rate, expected in rates:
            assert rate == pytest.approx(expected, abs=reach * np.sqrt(expected * (1 - expected)))


def test_the_efficiency_study_matches_the_formulas():
    study = fs.Study.from_file("partial-likelihood-efficiency")
    found = study.run(replicates=100, workers=1).summary().set_index(["design", "term"])
    for dropout, effect, limit in REFERENCE["efficiency"]["limit"]:
        h = np.exp(effect)
        area, _ = integrate.quad(
            lambda t, g=dropout, h=h: h / 2 / (np.exp((h + g) * t) + h * np.exp((1 + g) * t)), 0, 40
        )
        assert 2 * (1 + dropout + (h + dropout) / h) * area == pytest.approx(limit, abs=5e-5)
        row = found.loc[f"effect={effect} dropout={dropout}", "efficiency"]
        # With 10,000 subjects the formula for no effect is itself 0.0009 below its limit.
        assert row.value == pytest.approx(limit, abs=4 * row.mcse + 0.0009)


@pytest.mark.parametrize("row", REFERENCE["efficiency"]["finite"], ids=lambda row: str(row[0]))
def test_the_efficiency_in_small_samples(row):
    size, against_fisher, _, scale_free = row
    block = generator(n=size, allocation=[1], covariate_effects=[0]).draw(1, 0, 20_000)
    extras = _methods.CoxEfficiency().analyse(block, 0).extras
    for found, expected in zip(extras.values(), [against_fisher, scale_free], strict=True):
        assert found.mean() == pytest.approx(expected, abs=4 * stats.sem(found) + 5e-5)
