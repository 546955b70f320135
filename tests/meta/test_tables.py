"""Risk ratios, risk differences and the pooling of tables: reading, refusals, plans and studies."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fastsim as fs
from fastsim._kernels import meta as kernel
from fastsim.core.errors import InputError
from fastsim.meta import effect_sizes, fit_meta
from fastsim.meta._generators import TwoArmEvents
from tests.meta.scenarios import true_values
from tests.rates import near

MH = {"pooling": "mantel-haenszel"}
EVENTS = {"generator": "meta-two-arm-events", "n": 50, "studies": 6, "control_risk": 0.1}
RATIOS = {"RR": [0.71, 0.85, 0.62], "lower": [0.55, 0.66, 0.41], "upper": [0.92, 1.10, 0.94]}


@pytest.fixture
def trials(data):
    return pd.read_csv(data / "catheters.csv")


def tables(events1, events2, n=20):
    return pd.DataFrame({"events1": events1, "n1": n, "events2": events2, "n2": n})


def estimate(fit):
    return fit.coefficients["estimate"].item()


def summary(data, replicates=50, **methods):
    study = fs.Study(data=data, methods=methods, replicates=replicates, seed=1)
    return study.run(workers=1).summary().set_index(["measure", "method"]).sort_index()


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("lrr", ["rr", "RR", "risk-ratio", "relative risk", "logRR", "LRR"]),
        ("lor", ["or", "OR", "odds_ratio", "lnOR"]),
        ("rd", ["RD", "risk difference"]),
    ],
)
def test_the_usual_spellings_of_an_effect(kind, words, trials, cli, data):
    assert {fit_meta(trials, effect=word).values["effect_type"] for word in words} == {kind}
    done = cli("fit", "meta", data / "catheters.csv", "--effect", words[0], "--format", "json")
    assert json.loads(done.out)["effect_type"] == kind


def test_every_layout_of_the_cells(trials):
    a, c = trials["events1"], trials["events2"]
    b, d = trials["n1"] - a, trials["n2"] - c
    wanted = estimate(fit_meta(trials, effect="lrr", **MH))
    total = trials.sum().to_dict() | {"study": "Total"}
    for frame in [
        *(
            dict(zip(names.split(), (a, b, c, d), strict=True))
            for names in ("a b c d", "ai bi ci di", "events1 nonevents1 events2 nonevents2")
        ),
        {"event.e": a, "n.e": a + b, "event.c": c, "n.c": c + d},
        {"tpos": a, "tneg": b, "cpos": c, "cneg": d, "yi": 1.0 + a, "vi": 1.0 + a},
        pd.DataFrame([*trials.to_dict("records"), total]),
    ]:
        assert estimate(fit_meta(frame, effect="lrr", **MH)) == wanted


@pytest.mark.filterwarnings("ignore:Added 0.5", "ignore:Tables with no events")
def test_cells_come_before_an_effect_of_unknown_type(trials):
    both, wanted = trials.assign(yi=0.5, vi=0.1), effect_sizes(trials, effect="rd")["effect"]
    assert fit_meta(both, effect="rd").tables["studies"]["effect"][:-1].tolist() == wanted.tolist()
    assert estimate(fit_meta(both, effect="rd", columns={"effect": "yi"})) == 0.5
    assert estimate(fit_meta(both)) == 0.5


def test_risk_ratios_with_limits_and_beside_tables():
    fit = fit_meta(RATIOS, effect="rr")
    assert fit.values["risk_ratio"] == fit_meta(RATIOS).values["ratio"]
    assert "--effect lrr" in fit_meta(RATIOS, effect="or").warnings[0]
    typed = {"type": ["d"], "effect": [0.5], "se": [0.2]}
    assert effect_sizes(typed, effect="or").equals(effect_sizes(typed, effect="lor"))
    rows = [{"type": "lrr", "effect": -0.3, "se": 0.2}, *tables([2], [8]).to_dict("records")]
    assert effect_sizes(rows)["effect"].tolist() == pytest.approx([-0.3, np.log(0.25)])
    sized = {"effect": [0.1, 0.02], "lower": [0.0, -0.1], "upper": [0.2, 0.14], "n": [50, 60]}
    assert effect_sizes(sized, effect="rd")["se"][0] == pytest.approx(0.1 / 1.959964)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (None, {"pooling": "peto", "effect": "rd"}, "mantel-haenszel"),
        (None, {**MH, "effect": "d"}, "lor, lrr or rd"),
        (None, {**MH, "tau2": "reml"}, "Leave out 'tau2'"),
        (None, {**MH, "knapp_hartung": True}, "Leave out 'knapp_hartung'"),
        (None, {**MH, "moderators": "n1"}, "Leave out 'moderators'"),
        (None, {**MH, "prediction": "higgins"}, "Leave out 'prediction'"),
        (None, {**MH, "subgroup": "n1", "subgroup_weights": "pooled"}, "'subgroup_weights'"),
        (None, {"subgroup": "n1", "tau2": "fixed", "subgroup_tau2": "pm"}, "use no tau2"),
        (None, {"subgroup_tau2": "pm"}, "Set 'subgroup'"),
        (None, {"effect": "hr"}, "set 'scale'"),
        (None, {"effect": "peto"}, "Set 'pooling'"),
        (RATIOS, MH, "no row has them"),
        (RATIOS, {"effect": "rd"}, "does not hold a risk difference"),
        ({"OR": [2.0], "se": [1]}, {"effect": "lrr"}, "does not hold a risk ratio"),
        ({"effect": [2.0, 3], "se": [1, 1]}, {"effect": "rr"}, "--scale ratio"),
        ({"effect": [0.1], "n": [40]}, {"effect": "rd"}, "follow from the size"),
        ({"type": ["lrr"], "effect": [1], "se": [1]}, {"effect": "d"}, "cannot be converted"),
        ({"r": [0.3], "n": [40]}, {"effect": "lrr"}, "cannot be converted"),
    ],
)
def test_what_does_not_apply_is_refused(rows, options, message, trials):
    with pytest.raises(InputError, match=message):
        fit_meta(trials if rows is None else rows, **options)


def test_the_command_tells_a_chosen_estimator_from_the_default(cli, data):
    command = "fit", "meta", data / "catheters.csv", "--pooling", "peto"
    assert (cli(*command).status, cli(*command, "--tau2", "fixed").status) == (0, 0)
    assert "Leave out 'tau2'" in cli(*command, "--tau2", "reml").err


def test_a_study_with_no_table_is_left_out_aloud(trials):
    rows = [*trials.to_dict("records"), {"study": "Late", "effect": 1.0, "se": 0.1}]
    fit = fit_meta(rows, **MH)
    assert estimate(fit) == estimate(fit_meta(trials, **MH))
    assert any("Left out row 18" in text for text in fit.warnings)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("frame", "status"),
    [(tables([0, 0, 0], [3, 0, 4]), "infinite estimate"), (tables([0, 0], [0, 0]), "no events")],
)
def test_too_few_events_give_a_status_and_still_plot(frame, status):
    fit = fit_meta(frame, **MH)
    assert (fit.status, np.isnan(estimate(fit)), len(fit.warnings)) == (status, True, 1)
    assert ("Cochran-Mantel-Haenszel" in set(fit.tests["name"])) == (status != "no events")
    assert fit.plot("forest").axes and fit.plot("funnel").axes
    with pytest.raises(InputError, match="finite estimate"):
        fit.plan()


def test_matched_pairs_give_the_ratio_of_the_discordant_ones():
    fit = fit_meta(tables([1] * 9 + [0] * 5, [0] * 6 + [1] * 7 + [0], 1), **MH)
    assert fit.values["odds_ratio"] == pytest.approx(6 / 4)
    assert "unreliable" in fit.warnings[0]


def test_subgroups_of_tables(trials):
    trials["era"] = np.where(trials.index < 9, "early", "late")
    trials.loc[14, "era"] = "empty"
    fit = fit_meta(trials, subgroup="era", **MH)
    one, two = (
        fit_meta(trials.query("era == @era"), **MH).coefficients for era in ("early", "late")
    )
    q = (one["estimate"] - two["estimate"]) ** 2 / (one["se"] ** 2 + two["se"] ** 2)
    found = fit.tests.set_index("name").loc["subgroups"]
    assert (found["statistic"], found["df"]) == (pytest.approx(q.item()), 1)
    assert "empty" in fit.warnings[0]


def test_the_bootstrap_of_tables_is_near_its_z_test_in_large_trials():
    fit = fit_meta(tables([210, 330, 95], [190, 300, 100], 1000), bootstrap=4000, effect="rd", **MH)
    test = fit.tests.iloc[0]
    assert test["bootstrap_p_value"] == near(test["p_value"], 4000)


@pytest.mark.parametrize(
    "options",
    [{"pooling": "peto"}, {**MH, "effect": "lrr"}, {**MH, "subgroup": "era", "term": "era"}],
)
@pytest.mark.filterwarnings("ignore:The pilot cannot")
def test_a_plan_draws_tables_like_the_pilot(options, trials):
    fit = fit_meta(trials.assign(era=trials.index // 9), **options)
    plan = fit.plan()
    arms = plan["data"]["n"] * np.array(plan["data"]["allocation"])
    assert sorted(arms.round().tolist()) == sorted(trials[["n1", "n2"]].to_numpy().tolist())
    assert arms[:, 1] @ plan["data"]["control_risk"] == pytest.approx(trials["events2"].sum(), 0.05)
    plan["data"]["n"] *= 30
    rates = fs.Study(**plan | {"replicates": 2000}).run(workers=1).summary()
    size, power, *_ = rates.query("measure == 'rejection_rate'")["value"]
    assert size == near(0.05, 2000) and power > 0.9
    assert fs.Study(**fit.plan(prior=True)).scenarios


def test_a_plan_cannot_have_a_negative_risk(trials):
    with pytest.raises(InputError, match="--effect lor"):
        fit_meta(trials, effect="rd", **MH).plan()


@pytest.mark.parametrize(
    ("scale", "effect", "tau2", "risk"),
    [
        ("lrr", 0.5, 0.04, lambda x: 0.2 * np.exp(x)),
        ("rd", 0.1, 0.005, lambda x: 0.2 + x),
        ("lor", 0.5, 0.3, lambda x: special.expit(special.logit(0.2) + x)),
    ],
)
def test_events_follow_their_law_on_each_scale(scale, effect, tau2, risk):
    """Half of the variance is that of a normal moderator."""
    given = {"effect": effect, "tau2": tau2 / 2, "slopes": (tau2 / 2) ** 0.5, "effect_type": scale}
    drawn = TwoArmEvents(n=[5], control_risk=0.2, **given).draw(3, 0, 50_000).arrays
    nodes, weights = special.roots_hermitenorm(30)
    risks, k = np.clip(risk(effect + tau2**0.5 * nodes), 0, 1), np.arange(6)
    treated = stats.binom.pmf(k[:, None], 5, risks) @ weights / weights.sum()
    expected = 50_000 * np.outer(treated, stats.binom.pmf(k, 5, 0.2)).ravel()
    seen = np.bincount((6 * drawn["events1"] + drawn["events2"]).astype(int).ravel(), minlength=36)
    enough = expected > 5
    assert stats.chi2.sf(((seen - expected) ** 2 / expected)[enough].sum(), enough.sum()) > 1e-4


def test_risks_at_and_beyond_their_ends(on_every_path):
    n, risks = np.array([7, 1e9, 7, 1e9]), np.array([-0.1, 0, 1, np.inf])
    for drawn in on_every_path(lambda: kernel.draw_at_risks(1, 0, 70, 0, n, risks)):
        assert (drawn == [0, 0, 7, 1e9]).all()


def test_each_method_is_judged_on_its_own_scale():
    options = {scale: {**MH, "effect": scale} for scale in ("lor", "lrr", "rd")}
    options |= {"peto": {"pooling": "peto"}, "own": MH}
    methods = {name: fs.method("meta-pooled", **own) for name, own in options.items()}

    def truths(**changes):
        data = EVENTS | {"effect_type": "lrr", "effect": np.log(2)} | changes
        return [true_values(data, method, ["effect"])[0] for method in methods.values()]

    odds, ratio = np.log(0.2 / 0.8 / (0.1 / 0.9)), np.log(2)
    assert truths() == pytest.approx([odds, ratio, 0.1, odds, ratio])
    for change in {"control_risk": [0.1, 0.2]}, {"tau2": 0.1}:
        assert truths(**change) == [None, ratio, None, None, ratio]
    assert truths(effect=0, control_risk=[0.1, 0.2]) == [0] * 5


def test_a_function_sees_the_cells_and_a_generator_may_return_only_them():
    def draw(rng):
        n = rng.integers(20, 60, 5)
        return {
            "events1": rng.binomial(n, 0.2),
            "n1": n,
            "events2": rng.binomial(40, 0.2, 5),
            "n2": 40,
        }

    def own(data):
        frame = pd.DataFrame({name: data[name] for name in ("events1", "n1", "events2", "n2")})
        return {"estimate": estimate(fit_meta(frame, effect="rd", **MH))}

    for data in EVENTS, draw:
        found = summary(data, 4, own=own, built=fs.method("meta-pooled", effect="rd", **MH))
        assert (
            found.loc[("mean", "own"), "value"].item()
            == found.loc[("mean", "built"), "value"].item()
        )


@pytest.mark.parametrize(
    ("data", "method", "message"),
    [
        (EVENTS | {"effect_type": "rd", "effect": -0.2}, {}, "would have the risk -0.1"),
        (EVENTS | {"effect_type": "lrr", "effect": 3}, {}, "would have the risk 2.01"),
        (EVENTS | {"effect_type": "rd", "tau2": 0.01}, {}, "15.9% of the treated arms"),
        (EVENTS, {"effect": "rr"}, "Did you mean 'lrr'"),
        (EVENTS, {**MH, "tau2": "reml"}, "Leave out 'tau2'"),
        ({"generator": "meta-effects", "variances": [1, 2]}, MH, "needs two-by-two tables"),
    ],
)
def test_a_study_refuses_what_does_not_apply(data, method, message):
    with pytest.raises(InputError, match=message):
        summary(data, m=fs.method("meta-pooled", **method))
