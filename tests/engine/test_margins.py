"""A method with a margin has null scenarios of its own. A margin that does not suit is refused."""

import math

import pytest

import fastsim as fs
from tests.rates import near

TRIAL = fs.generator("exponential-survival", horizon=1)
NON_INFERIOR = fs.method("cox", margin=0.2624, alternative="less")
RATIOS = {"hazard_ratio": [0.8, 1, 1.3, 1.5]}


def study(methods, data=TRIAL | {"n": 100}, vary=RATIOS, **more):
    return fs.Study(data=data, methods=methods, vary=vary, **{"replicates": 20, "seed": 1} | more)


def nulls(made, method="m"):
    """For each scenario, the place of its null."""
    scenarios = made._definition.scenarios
    places = {scenario.id: k for k, scenario in enumerate(scenarios)}
    return [places.get(scenario.null_for(method)) for scenario in scenarios]


def beyond(made):
    ids = made._definition.beyond_margin["m"]
    return [k for k, scenario in enumerate(made._definition.scenarios) if scenario.id in ids]


def test_the_verdict_moves_from_no_effect_to_the_margin():
    methods = {"m": NON_INFERIOR, "plain": fs.method("cox")}
    made = study(methods, null={"hazard_ratio": 1}, size_adjusted=True, replicates=4000)
    summary = made.run(workers=1).summary()
    judged = summary.query("measure == 'rejection_rate'").dropna(subset="verdict")
    assert judged[["method", "hazard_ratio"]].to_numpy().tolist() == [["plain", 1], ["m", 1.3]]
    assert judged["value"].tolist() == [near(0.05, 4000)] * 2
    adjusted = summary.query("measure == 'size_adjusted_power' and method == 'm'")
    assert adjusted["hazard_ratio"].tolist() == [0.8, 1, 1.5]
    assert adjusted["value"].is_monotonic_decreasing


@pytest.mark.parametrize(
    ("margin", "is_on"), [(math.log(1.3), True), (0.2623, True), (0.262, True), (0.26, False)]
)
def test_a_margin_may_be_rounded_to_three_decimals(margin, is_on):
    assert nulls(study({"m": NON_INFERIOR | {"margin": margin}})) == [2 if is_on else None] * 4


def test_a_small_margin_is_not_rounded_to_nothing():
    made = study({"m": NON_INFERIOR | {"margin": 3e-4}}, vary={"effect": [0, 3e-4, 4e-4]})
    assert nulls(made) == [1, 1, 1]


@pytest.mark.parametrize(
    ("alternative", "expected"), [("less", [3]), ("greater", [0, 1]), ("two-sided", [])]
)
def test_a_truth_beyond_the_margin_is_no_size(alternative, expected):
    made = study({"m": NON_INFERIOR | {"alternative": alternative}})
    assert (nulls(made), beyond(made)) == ([2] * 4, expected)


def test_equivalence_has_two_nulls_and_takes_the_nearer():
    ratios = {"hazard_ratio": [0.7, 0.8, 0.9, 1.1, 1.25, 2]}
    made = study({"m": fs.method("cox", margin=[-0.223, 0.223])}, vary=ratios)
    assert (nulls(made), beyond(made)) == ([1, 1, 1, 4, 4, 4], [0, 5])


def test_a_null_agrees_with_its_alternative_on_the_other_factors():
    vary = {"n": [50, 80], "hazard_ratio": [1, 1.3]}
    assert nulls(study({"m": NON_INFERIOR}, TRIAL, vary)) == [1, 1, 3, 3]
    listed = [{"name": f"{n} {h}", "n": n, "effect": h} for n, h in [(9, 0), (9, 0.2624), (20, 0)]]
    assert nulls(study({"m": NON_INFERIOR}, TRIAL, {}, scenarios=listed)) == [1, 1, None]


def test_each_margin_of_a_varied_method_has_its_own_null():
    made = study({"m": fs.method("cox", vary={"margin": [0, 0.2624, 0.4055]})})
    found = [nulls(made, f"m[margin={margin}]")[0] for margin in (0, 0.2624, 0.4055)]
    assert found == [None, 2, 3]


def test_a_null_goes_by_what_the_method_estimates():
    """An unadjusted hazard ratio is nearer to 1 than the generator's, and has no formula."""
    vary = {"covariate_effects": [[0], [1]], "hazard_ratio": [1, 1.3]}
    made = study({"m": NON_INFERIOR | {"model": "arm"}, "adjusted": NON_INFERIOR}, vary=vary)
    assert (nulls(made), nulls(made, "adjusted")) == ([1, 1, None, None], [1, 1, 3, 3])
    groups = fs.generator("binomial-groups", n=50, intercept=0)
    methods = {
        "m": fs.method("binomial-regression", margin=0.3, vary={"link": ["logit", "probit"]})
    }
    made = study(methods, groups, {"slope": [0, 0.3]})
    assert (nulls(made, "m[link=logit]"), nulls(made, "m[link=probit]")) == ([1, 1], [None, None])


def trial(rng, effect):
    arm = [0, 1] * 20
    time = rng.exponential(size=40) / [math.exp(effect * a) for a in arm]
    return {"time": time, "status": [1] * 40, "arm": arm}


def test_with_your_own_generator_a_stated_truth_or_a_stated_null_finds_it():
    given = {"m": NON_INFERIOR}, trial, {"effect": [0, 0.2624]}
    assert nulls(study(*given)) == [None, None]
    assert nulls(study(*given, truth={"arm": "effect"}, null={"effect": 0})) == [1, 1]
    assert nulls(study(*given, null={"effect": 0.2624})) == [1, 1]


def test_a_null_that_the_method_states_stands():
    assert nulls(study({"m": NON_INFERIOR | {"null": {"hazard_ratio": 1.5}}})) == [3] * 4


def test_your_function_gets_its_own_margin():
    def mine(data, margin):
        return {"p_value": 0.5, "estimate": margin[0]}

    made = study({"m": fs.method(mine, margin=[2, 1])}, null={"hazard_ratio": 1})
    assert nulls(made) == [1] * 4
    assert set(made.run(workers=1).summary().query("measure == 'mean'")["value"]) == {2}


TABLES = fs.generator("latent-shift", n=30)
UNITS = fs.generator("dirichlet-multinomial", n=3, sizes=9, intercepts=[0, 0])
ARMS = TRIAL | {"n": 9, "allocation": [1, 1, 1]}
SEVERAL = "a test with a margin is of one coefficient, and this one is of 2"


@pytest.mark.parametrize(
    ("data", "name", "options", "message"),
    [
        (ARMS, "cox", {}, SEVERAL),
        (ARMS, "parametric-survival", {"test": "wald"}, SEVERAL),
        (ARMS, "kaplan-meier", {"at": 0.5}, SEVERAL),
        (ARMS | {"allocation": [1]}, "kaplan-meier", {"at": 0.5}, "only one"),
        (UNITS, "multinomial-regression", {}, SEVERAL),
        (UNITS, "multinomial-regression", {"coding": "groups"}, "is of one coefficient"),
        (UNITS, "multinomial-regression", {"hypothesis": "parallel"}, "'margin' is for a test"),
        (UNITS, "multinomial-regression", {"test": "deviance"}, "'margin' is for a test"),
        (TABLES, "association-wald", {}, "is a joint test, which has no margin"),
        (TABLES, "permutation-step-test", {}, "has no 'margin'"),
        (TABLES, "linear-by-linear", {}, "has no 'margin'"),
        (TRIAL | {"n": 9}, "maxcombo", {}, "'maxcombo' has no 'margin'"),
        (fs.generator("poisson", n=3, mean=1, scores=[0, 500]), "poisson-trend", {}, "one unit"),
    ],
)
def test_a_margin_that_does_not_suit_is_refused_before_any_work(data, name, options, message):
    with pytest.raises(fs.InputError, match=rf"\[methods.m\].*{message}"):
        study({"m": fs.method(name, margin=0.2, **options)}, data, {})


def test_the_refusal_names_the_scenario():
    with pytest.raises(fs.InputError, match=rf"scenario allocation=\[1, 1, 1\]: {SEVERAL}"):
        study({"m": NON_INFERIOR}, vary={"allocation": [[1, 1], [1, 1, 1]]})


def test_size_adjusted_power_needs_a_scenario_on_the_margin():
    with pytest.raises(fs.InputError, match="Add one, whose true value is on the margin"):
        study({"m": NON_INFERIOR}, vary={"effect": [0, 1]}, null={"effect": 0}, size_adjusted=True)


def test_solve_finds_the_size_of_a_trial_of_non_inferiority():
    """By Schoenfeld's formula, in each arm and with no censoring."""
    data, vary = fs.generator("exponential-survival", n=100), {"hazard_ratio": [1, 1.3]}
    found = study({"m": NON_INFERIOR}, data, vary).solve("n", 0.8, tolerance=0.03, workers=1)
    (answer,) = found.to_dict("records")
    assert answer["hazard_ratio"] == 1
    assert answer["value"] == pytest.approx(2 * (1.6449 + 0.8416) ** 2 / 0.2624**2, rel=0.1)
    assert answer["size"] == pytest.approx(0.05, abs=4 * answer["size_mcse"])
