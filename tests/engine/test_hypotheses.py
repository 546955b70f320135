"""Methods that test several hypotheses: their rates, their refusals, and searches among them."""

import json
from typing import get_args

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import fastsim as fs
from fastsim.core.multiplicity import Adjust
from fastsim.engine.evaluate import evaluator
from tests.conftest import DATA
from tests.engine.studies import study
from tests.rates import near

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KNOWN = json.loads((DATA / "hypotheses.json").read_text())["doses"]
DOSES = fs.generator("binomial-groups", **KNOWN["design"])
WALD = fs.method("binomial-regression", coding="groups", test="wald")
ADJUSTMENTS = get_args(Adjust)
FAMILY = ["any_power", "all_power", "familywise_error", "false_discovery_rate"]
TERMS = [f"dose[T.{k}]" for k in (1, 2, 3)]
SHIFTS = np.array([0, 2.0, 3.0])
NAMES = [f"estimate[{k}]" for k in range(3)]
TRUTH = dict(zip(NAMES, SHIFTS, strict=True))


def rates(results, method="m", versus=None):
    """Those of tests, by the term or else by the measure."""
    rows = results.summary().dropna(subset="alpha").query("method == @method")
    rows = rows[rows["versus"].isna() if versus is None else rows["versus"] == versus]
    return rows.set_index(rows["term"].fillna(rows["measure"]))


def run(methods, data=DOSES, **settings):
    return study(methods, data, **settings).run(workers=1)


def scores(rng, n=1):
    return rng.normal(SHIFTS * np.sqrt(n))


def each_p(z):
    return 2 * special.ndtr(-abs(z))


@pytest.mark.parametrize("adjust", [name for name in KNOWN if name != "design"])
def test_the_rates_of_a_plain_simulation(adjust):
    found = rates(run(WALD | {"adjust": adjust}, replicates=400_000))
    known = KNOWN[adjust] | dict(zip(TERMS, KNOWN[adjust]["by term"], strict=True))
    assert list(found.index) == ["rejection_rate", *TERMS, *FAMILY]
    for name, row in found.iterrows():
        value, error = known[name]
        assert abs(row["value"] - value) < 4 * np.hypot(row["mcse"], error), name
        assert row["mcse"] == pytest.approx(error / np.sqrt(2), rel=0.05)
    assert list(found.dropna(subset="verdict").index) == [TERMS[0], *FAMILY[2:]]


ARMS = {"n": [25] * 4, "effect": [0, 0.5, 0.9]}
SURVIVAL = fs.generator("weibull-survival", **ARMS, shape=1.3, covariate_effects=[0.4], horizon=2)
SUBJECTS = fs.generator("ordinal-trial", n=[25] * 4, effect=0.5, probabilities=[0.3, 0.4, 0.3])
SMALL = fs.generator("binomial-groups", n=7, probabilities=[0.2, 0.2, 0.4, 0.6, 0.7])
LITTERS = fs.generator("dirichlet-multinomial", n=3, sizes=4, intercepts=[0, -2.5], slope=0.4)
CLUSTERS = fs.generator(
    "cluster-binomial", n=4, cluster_size=20, icc=0.02, probabilities=[0.3, 0.3, 0.5]
)
SEVERAL = {
    "wald": (WALD, SMALL),
    "one-sided": (WALD | {"test": "likelihood-ratio", "alternative": "greater"}, SMALL),
    "margin": (WALD | {"test": "score", "margin": -0.5, "alternative": "greater"}, SMALL),
    "shares": (fs.method("multinomial-regression", coding="groups", test="wald"), LITTERS),
    "merged": (fs.method("multinomial-regression", link="cumulative", test="wald"), LITTERS),
    "cox": (fs.method("cox"), SURVIVAL),
    "weibull": (fs.method("parametric-survival", term="all", test="wald"), SURVIVAL),
    "sparse": (fs.method("cox", test="wald"), SURVIVAL | {"n": [3, 3, 2, 1], "dropout": 2}),
    "rmst": (fs.method("rmst", at=1), SURVIVAL),
    "odds": (fs.method("proportional-odds", test="score"), SUBJECTS),
    "table": (fs.method("association-wald"), fs.generator("latent-shift", n=30, rows=2, shift=0.3)),
    "clusters": (fs.method("cluster-t-test", term=["difference[2]", "difference[1]"]), CLUSTERS),
}


@pytest.mark.parametrize(("method", "data"), SEVERAL.values(), ids=SEVERAL)
def test_kept_p_values_decide_as_critical_values_do_in_any_block(method, data, monkeypatch):
    methods = {name: method | {"adjust": name} for name in ADJUSTMENTS}
    settings = {"replicates": 120, "alpha": [0.05, 0.2], "compare_to": "holm"}
    quick = run(methods, data, **settings).summary()
    monkeypatch.setattr(evaluator, "LARGEST_BLOCK", 32)
    kept = run(methods, data, keep_replicates=True, **settings).summary()
    pd.testing.assert_frame_equal(
        quick, kept.query("measure != 'bias_eliminated_coverage'").reset_index(drop=True)
    )
    assert quick.query("measure == 'rejection_rate'")["term"].nunique() > 1


@pytest.mark.parametrize("name", [name for name in SEVERAL if name != "rmst"])
def test_without_adjustment_each_term_has_its_plain_test(name):
    method, data = SEVERAL[name]
    kept = {"replicates": 150, "keep_replicates": True}
    found = run(method | {"adjust": "none"}, data, **kept).replicates()
    for term, own in found.groupby("term"):
        if term != "shape" and (term != "x1" or name == "weibull"):
            plain = run(method | {"term": term}, data, **kept).replicates().query("term == @term")
            assert own["p_value"].notna().any()
            np.testing.assert_allclose(own["p_value"], plain["p_value"], rtol=1e-12)


@pytest.mark.parametrize("name", ["wald", "shares", "merged", "cox", "rmst", "odds", "table"])
def test_dunnetts_test_has_its_size_in_large_samples(name):
    method, data = SEVERAL[name]
    null = {"wald": {"n": 10**5, "effect": 0}, "table": {"n": 10**5, "shift": 0}}
    null["shares"] = null["merged"] = {"sizes": 10**5, "slope": 0}
    data |= null.get(name, {"n": [150] * 4, "effect": 0})
    method |= {"coding": "groups"} if name == "merged" else {}
    found = rates(run(method | {"adjust": "dunnett"}, data, replicates=12_000, alpha=0.3))
    assert found["value"]["rejection_rate"] == near(0.3, 12_000)


ONE = [
    (WALD | {"term": "dose[T.2]"}, SMALL),
    (fs.method("binomial-regression", margin=[0, 1]), SMALL),
    (fs.method("logrank"), fs.generator("exponential-survival", n=4, effect=1, horizon=0.2)),
    (fs.method("meta-pooled"), fs.generator("meta-effects", n=4, variances=0.1, effect=0.3)),
    (lambda z: each_p(z[1]) if z[0] < 1 else np.nan, scores),
    (lambda z: {"p_value": {"b": each_p(z[1])}}, scores),
]


@pytest.mark.parametrize(("method", "data"), ONE)
def test_one_hypothesis_is_the_plain_test_exactly(method, data):
    method = method if isinstance(method, dict) else fs.method(method)
    names = [a for a in ADJUSTMENTS if a != "dunnett" or "margin" not in method]
    found = run({"m": method} | {name: method | {"adjust": name} for name in names}, data)
    columns = ["value", "mcse", "lower", "upper", "replicates", "failed"]
    plain = rates(found)[columns].iloc[0].tolist()
    assert 0 < plain[0] < 1
    for name in names:
        own = rates(found, name).query("measure == 'rejection_rate'")
        assert own[columns].to_numpy().tolist() == [plain, plain]


def named(values):
    return dict(zip(NAMES, values, strict=True))


FORMS = {
    "array": each_p,
    "list": lambda z: each_p(z).tolist(),
    "key": lambda z: {"pvalue": each_p(z), "estimate": z},
    "mapping": lambda z: {"p_value": named(each_p(z))},
    "series": lambda z: {"p_value": pd.Series(each_p(z), NAMES)},
    "nested": lambda z: {n: {"estimate": x, "p_value": each_p(x)} for n, x in named(z).items()},
    "scipy": lambda z: stats.ttest_ind_from_stats(z, 1e4, 2e8, 0 * z, 1e4, 2e8),
    "vectorized": fs.vectorized(lambda z: each_p(z)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_users_p_values_in_every_form(form):
    methods = {"plain": FORMS[form], "m": fs.method(FORMS[form], adjust="bonferroni")}
    results = run(methods, scores, replicates=1000, truth=SHIFTS)
    assert not results.summary()["term"].str.contains("p_value").any()
    for method, level in (("plain", 0.05), ("m", 0.05 / 3)):
        found, z = rates(results, method)["value"], -special.ndtri(level / 2)
        each = special.ndtr(SHIFTS - z) + special.ndtr(-SHIFTS - z)
        wanted = [
            1 - np.prod(1 - each),
            *each,
            1 - np.prod(1 - each[1:]),
            np.prod(each[1:]),
            each[0],
        ]
        assert list(found.index) == ["rejection_rate", *NAMES, *FAMILY]
        assert found.tolist()[:-1] == [near(rate, 1000) for rate in wanted]


def test_with_adjust_a_bare_mapping_holds_p_values():
    def bare(z):
        return named(each_p(z))

    found = run({k: fs.method(f, adjust="holm") for k, f in (("m", bare), ("a", each_p))}, scores)
    assert rates(found)["value"].equals(rates(found, "a")["value"])


def test_a_users_overall_p_value_stands_without_adjust():
    def both(z):
        return {"p_value": 0.5, "a": {"p_value": 0.01}, "b": {"p_value": 0.04}}

    found = run({"m": both, "holm": fs.method(both, adjust="bonferroni")}, scores)
    assert rates(found)["value"].to_dict() == {"rejection_rate": 0, "a": 1, "b": 1}
    assert rates(found, "holm")["value"].to_dict() == {"rejection_rate": 1, "a": 1, "b": 0}


def logit(data):
    x = sm.add_constant(pd.get_dummies(data["dose"], "dose", drop_first=True, dtype=float))
    counts = np.column_stack([data["events"], data["trials"] - data["events"]])
    return sm.GLM(np.tile(counts, (2, 1)) / 2, pd.concat([x, x]), sm.families.Binomial()).fit(
        tol=1e-11
    )


def by_hand(data):
    variance = 1 / data["events"] + 1 / (data["trials"] - data["events"])
    logits = special.logit(data["events"] / data["trials"])
    covariance = variance[0] + np.diag(variance[1:])
    z = (logits[1:] - logits[0]) / np.sqrt(covariance.diagonal())
    return {"p_value": each_p(z), "covariance": covariance}


@pytest.mark.parametrize("function", [logit, by_hand])
def test_dunnetts_p_values_from_a_users_covariance(function):
    methods = {"m": fs.method(function, adjust="dunnett"), "ours": WALD | {"adjust": "dunnett"}}
    found = run(methods, replicates=20, keep_replicates=True).replicates().query("term != 'const'")
    theirs, ours = (own["p_value"] for _, own in found.groupby("method"))
    np.testing.assert_allclose(theirs, ours, rtol=1e-5)


def test_a_failed_term_counts_and_is_not_rejected():
    def some_fail(z):
        return [0.02, 0.001 if z[0] > 0 else np.nan, 0.5] if z[1] > 0.5 else [np.nan] * 3

    truth = dict.fromkeys(NAMES[:2], 1) | {NAMES[2]: 0}
    results = run(fs.method(some_fail, adjust="holm"), scores, truth=truth, replicates=2000)
    found = rates(results)
    valid = found["replicates"]["rejection_rate"]
    half = found["value"][NAMES[1]]
    assert valid / 2000 == near(special.ndtr(1.5), 2000) and half == near(0.5, valid)
    assert found["value"][[NAMES[0], "all_power", "any_power"]].tolist() == [half] * 3
    assert found["failed"][NAMES[1]] == 2000 - round(half * valid)
    assert (found["replicates"][[*NAMES, *FAMILY]] == valid).all()
    accepted = run(
        fs.method(some_fail, adjust="holm"), scores, truth=truth, replicates=2000, failures="accept"
    )
    for name in (NAMES[1], "all_power"):
        assert rates(accepted)["value"][name] == pytest.approx(half * valid / 2000)


def test_a_term_that_is_not_returned_does_not_count(monkeypatch):
    def some(z):
        return {"p_value": {"a": 0.04} | ({"b": 0.5} if z[0] > 0 else {})}

    made = study(fs.method(some, adjust="bonferroni"), scores, truth={"a": 1, "b": 0})
    found = made.run(workers=1)
    assert rates(found)["value"]["a"] == rates(found)["failed"]["b"] / 200 == near(0.5, 200)
    monkeypatch.setattr(evaluator, "LARGEST_BLOCK", 1)
    assert made.run(workers=1)._csv() == found._csv()


def test_a_fixed_sequence_follows_the_order_of_term():
    method = WALD | {"adjust": "fixed-sequence"}
    plain = rates(run(WALD | {"term": TERMS[2]}, replicates=2000))["value"].item()
    for term in (TERMS[::-1], " + ".join(TERMS[::-1])):
        found = rates(run(method | {"term": term}, replicates=2000))["value"]
        assert found["rejection_rate"] == found[TERMS[2]] == plain > found[TERMS[1]] > 0.4


@pytest.mark.parametrize(
    ("options", "nulls"),
    [
        ({}, [1]),
        ({"alternative": "greater"}, [0, 1]),
        ({"alternative": "less", "margin": 0.5}, [2]),
        ({"margin": [-0.2, 0.2]}, [0, 2]),
    ],
)
def test_a_hypothesis_is_null_on_its_margin_and_beyond(options, nulls):
    data = fs.generator("exponential-survival", n=[30] * 4, effect=[-0.5, 0, 0.5])
    found = rates(run(fs.method("cox", adjust="holm", **options), data)).dropna(subset="verdict")
    assert list(found.index) == [*(f"arm[{k + 1}]" for k in nulls), *FAMILY[2:]]


def test_there_is_no_power_without_a_false_hypothesis_and_no_error_without_a_true_one():
    data = fs.generator("binomial-groups", n=50, intercept=0)
    found = rates(run(WALD | {"adjust": "bh"}, data, vary={"slope": [0, 1]}, replicates=2000))
    null, other = (own for _, own in found.groupby("slope"))
    assert not {"any_power", "all_power"} & {*null.index}
    assert null["value"][FAMILY[2:]].tolist() == [null["value"]["rejection_rate"]] * 2
    assert other["value"][FAMILY[2:]].tolist() == [0, 0] and other["verdict"].isna().all()


def test_unknown_truths_leave_the_family_out_with_a_note_and_a_folder_gains_it(tmp_path):
    with pytest.warns(UserWarning, match=r"no any_power.* for 'm' .*estimate\[1\]"):
        before = study(each_p, scores, truth={NAMES[0]: 0, NAMES[2]: 1}).run(tmp_path, workers=1)
    assert list(rates(before).index) == ["rejection_rate", *NAMES]
    for truth in (TRUTH, TRUTH | {NAMES[1]: 0}):
        made = study(each_p, scores, truth=truth)
        assert made.run(tmp_path, workers=1)._csv() == made.run(workers=1)._csv()
    assert rates(fs.load(tmp_path))["value"]["familywise_error"] > 0.4


def test_paired_differences_are_those_of_the_rates():
    methods = {"m": WALD | {"adjust": "bh"}, "other": WALD | {"adjust": "bonferroni"}}
    results = run(methods, replicates=5000, compare_to="other")
    paired, own, other = rates(results, "m", "other"), rates(results), rates(results, "other")
    assert paired["value"].to_dict() == pytest.approx((own["value"] - other["value"]).to_dict())
    assert (paired["mcse"] < np.hypot(own["mcse"], other["mcse"])).all()


def test_an_exact_run_and_a_target():
    data = fs.generator("binomial-groups", n=12, probabilities=[0.3, 0.3, 0.8])
    method = WALD | {"adjust": "hochberg", "test": "score"}
    exact = rates(study(method, data).run(exact=True, workers=1))
    drawn = rates(run(method, data, replicates=10**6, target_mcse=0.003))
    assert drawn["replicates"].max() < 50_000 and drawn["mcse"].max() <= 0.003
    assert (abs(exact["value"][drawn.index] - drawn["value"]) <= 4 * drawn["mcse"]).all()


@pytest.mark.parametrize(
    ("method", "data", "message"),
    [
        (fs.method("pearson-chi-square", adjust="holm"), DOSES, "terms one by one"),
        (fs.method("step-test", adjust="holm"), scores, "terms one by one"),
        (fs.method("logrank", adjust="holm"), SURVIVAL, "terms one by one"),
        (WALD | {"test": "deviance", "adjust": "holm"}, DOSES, "terms one by one"),
        (WALD | {"adjust": "tukey"}, DOSES, "adjust 'tukey'.*holm"),
        (WALD | {"adjust": "holm", "term": "age"}, DOSES, "term 'age'"),
        (WALD | {"adjust": "dunnett", "margin": [-1, 1]}, DOSES, "equivalence"),
        (fs.method("cox", adjust="holm", looks=[0.5, 1]), SURVIVAL, "cannot be combined"),
        (
            fs.method("cox", adjust="dunnett"),
            SURVIVAL | {"n": [25] * 10, "effect": 0},
            "more than 7",
        ),
    ],
)
def test_what_cannot_be_adjusted_is_refused_before_any_work(method, data, message):
    with pytest.raises(fs.InputError, match=rf"\[methods.m\].*{message}"):
        study(method, data)


@pytest.mark.parametrize(
    ("function", "adjust", "message"),
    [
        (each_p, "dunnett", "needs the covariance"),
        (lambda z: {"p_value": each_p(z), "covariance": 3 - 2 * np.eye(3)}, "dunnett", "cannot be"),
        (lambda z: {"estimate": z}, "bh", "one by one"),
        (lambda z: {"a": {"reject": True}, "b": {"reject": False}}, "bh", "one by one"),
    ],
)
def test_a_function_is_refused_at_its_first_answer(function, adjust, message):
    with pytest.raises(fs.InputError, match=message):
        run(fs.method(function, adjust=adjust), scores, replicates=10**9)


def test_a_term_that_a_function_does_not_return_is_refused():
    with pytest.raises(fs.InputError, match=r"term with a p-value: 'b'.*estimate\[0\]"):
        run(fs.method(FORMS["mapping"], adjust="holm", term=[NAMES[0], "b"]), scores)


def test_a_function_keeps_an_option_named_adjust():
    found = run(fs.method(lambda z, adjust: adjust, adjust=0.01), scores)
    assert rates(found)["value"].to_dict() == {"rejection_rate": 1} and found.warnings().empty
    found = run(fs.method(lambda z, **options: [0.04, 0.04], adjust="holm"), scores)
    assert "has adjusted nothing" in found.warnings()["warning"].item()


@pytest.mark.parametrize("form", ["array", "mapping", "nested", "vectorized"])
@pytest.mark.parametrize("term", [NAMES[:0:-1], " + ".join(NAMES[:0:-1])])
def test_term_picks_and_orders_a_users_hypotheses(form, term):
    methods = {
        "m": fs.method(FORMS[form], adjust="fixed-sequence", term=term),
        "picked": fs.method(lambda z: each_p(z)[:0:-1], adjust="fixed-sequence"),
    }
    found = run(methods, scores)
    assert list(rates(found).index) == ["rejection_rate", *NAMES[:0:-1]]
    assert rates(found)["value"].tolist() == rates(found, "picked")["value"].tolist()


def test_without_adjust_term_names_the_test_among_several():
    found = run({"m": fs.method(FORMS["mapping"], term=NAMES[0]), "all": FORMS["mapping"]}, scores)
    assert rates(found)["value"]["rejection_rate"] == rates(found, "all")["value"][NAMES[0]]
    assert "the rate of rejecting any" in found.table()
    assert "the rate of rejecting any" not in found.table(method="m")


def test_term_picks_from_a_fitted_model_with_its_covariance():
    methods = {
        "m": fs.method(logit, adjust="dunnett", term=["dose_3.0", "dose_1.0"]),
        "ours": WALD | {"adjust": "dunnett", "term": [TERMS[2], TERMS[0]]},
    }
    found = run(methods, replicates=10, keep_replicates=True).replicates()
    theirs, ours = (found.query(f"term == '{t}'")["p_value"] for t in ("dose_1.0", TERMS[0]))
    np.testing.assert_allclose(theirs, ours, rtol=1e-5)


@pytest.mark.parametrize("method", [WALD | {"test": "score"}, fs.method("proportional-odds")])
def test_under_separation_dunnetts_adjustment_takes_the_terms_as_independent(method):
    data = fs.generator("binomial-groups", n=20, probabilities=[0, 0.2, 0.4])
    methods = {name: method | {"adjust": name} for name in ("none", "dunnett")}
    found = run(methods, data, replicates=30, keep_replicates=True).replicates()
    plain, adjusted = (found[found["method"] == name]["p_value"] for name in methods)
    assert plain.notna().all()
    np.testing.assert_allclose(adjusted, 1 - (1 - plain) ** 2, rtol=1e-3)


def test_a_list_of_truths_that_is_too_long_is_warned_of():
    with pytest.warns(UserWarning, match=r"unknown term 'estimate\[2\]'"):
        study(lambda z: each_p(z[1:]), scores, truth=SHIFTS).run(workers=1)


def test_a_cause_of_failure_prints_one_row_for_all_terms():
    def wide(z):
        return {"estimate": np.where(np.arange(50) / 25 < z[0], np.nan, 1.0)}

    with pytest.warns(UserWarning, match=r"m \(estimate of 50 terms\) failed in \d+ to \d+ rep"):
        results = study(wide, scores, replicates=500, measures=["rejection_rate"]).run(workers=1)
    rows = [line for line in results.table().splitlines() if "non-finite output" in line]
    assert len(rows) == 1 and len(results.failures()) == 50


@pytest.mark.parametrize(
    ("aim", "power"),
    [
        ({}, lambda each: 1 - np.prod(1 - each)),
        ({"measure": "any_power"}, lambda each: 1 - np.prod(1 - each[1:])),
        ({"measure": "all_power"}, lambda each: np.prod(each[1:])),
        ({"term": NAMES[2]}, lambda each: each[2]),
    ],
)
def test_a_search_aims_at_each_power(aim, power):
    @fs.vectorized
    def draw(rng, size, n=100):
        return rng.normal(SHIFTS * np.sqrt(n) / 20, size=(size, 3))

    method = fs.method(FORMS["vectorized"], adjust="bonferroni")
    made = study(method, draw, truth=TRUTH, alpha=0.3)
    found = made.solve("n", 0.8, tolerance=0.02, workers=1, **aim).iloc[0]
    centre, z = SHIFTS * np.sqrt(found["value"]) / 20, -special.ndtri(0.05)
    assert power(special.ndtr(centre - z) + special.ndtr(-centre - z)) == pytest.approx(
        0.8, abs=0.012
    )
    assert found["power"] == near(0.8, 2500)


def test_a_search_for_an_effect_knows_the_truths_at_each_value():
    data = fs.generator("binomial-groups", n=200, intercept=0)
    methods = {"m": WALD | {"adjust": "holm"}, "joint": WALD}
    made = study(methods, data, vary={"slope": [0]}, null={"slope": 0})
    (found,) = made.solve("slope", measure="all_power", tolerance=0.04)["value"]
    at_answer = run(methods, data | {"slope": found}, replicates=5000)
    assert rates(at_answer)["value"]["all_power"] == near(0.8, 2000)


@pytest.mark.parametrize(
    ("method", "aim", "message"),
    [
        (WALD, {"measure": "any_power"}, "Give it an `adjust`"),
        (WALD | {"adjust": "bh"}, {"measure": "familywise_error"}, "is no power"),
        (WALD | {"adjust": "bh"}, {"term": "dose"}, r"dose\[T.1\]"),
        (WALD | {"adjust": "bh"}, {"term": TERMS[0], "measure": "all_power"}, "all terms together"),
        (lambda data: [0.1, 0.2], {"measure": "all_power"}, "has no true value"),
        (lambda data: 0.1, {"term": "a"}, "Give it an `adjust`"),
    ],
)
def test_a_search_for_a_power_that_is_not_there_is_refused(method, aim, message):
    with pytest.raises(fs.InputError, match=message):
        study(method, DOSES).solve("n", workers=1, **aim)


def test_the_report_plots_each_measure_and_replay_shows_each_p_value(tmp_path):
    data = fs.generator("binomial-groups", probabilities=[0.2, 0.2, 0.45])
    made = study(WALD | {"adjust": "holm"}, data, vary={"n": [20, 40, 80]}, keep_replicates=True)
    results = made.run(workers=1)
    results.report(tmp_path / "page.html")
    captions = (tmp_path / "page.html").read_text().partition("<figcaption")[2]
    for title in ("reject any false", "reject all false", "Familywise", "False discovery"):
        assert title in captions
    assert "Bradley" in results._drawn("familywise-error").caption
    assert results._drawn("size").caption.startswith("Size of dose[T.1]")
    assert results._drawn("power", term=TERMS[1]).caption.startswith("Rejection rate of dose[T.2]")
    kept = results.replicates().query("n == 40 and replicate == 7")["p_value"].tolist()
    assert [r["p_value"] for r in made.replay({"n": 40}, 7)._records()] == kept
