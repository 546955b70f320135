"""Interim looks around built-in methods and users' functions, on built-in and users' data."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import fastsim as fs
from fastsim.core.errors import InputError
from fastsim.engine.model.looks import Looks, boundary
from tests.engine.studies import row, run, study
from tests.rates import near

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LOOKS = [0.5, 0.75, 1]
DESIGN = {"n": 40, "hazard": 0.1, "hazard_ratio": 0.5, "accrual": 12, "events": 48}
TRIAL = fs.generator("exponential-survival", **DESIGN)
NULL_TRIAL = TRIAL | {"n": 200, "events": 300, "hazard_ratio": 1}


def logrank(**options):
    return fs.method("logrank", **{"alternative": "less", "looks": LOOKS} | options)


def own_logrank(data):
    time, status, arm = (np.asarray(data[name]) for name in ("time", "status", "arm"))
    dates = np.unique(time[status == 1])[:, None]
    at_risk, died = time >= dates, (time == dates) & (status == 1)
    n, n1, d, d1 = (x.sum(axis=1) for x in (at_risk, at_risk * arm, died, died * arm))
    variance = (d * n1 * (n - n1) * (n - d) / (n * n * np.maximum(n - 1, 1))).sum()
    return {"p_value": special.ndtr((d1 - d * n1 / n).sum() / np.sqrt(variance)), "rows": len(arm)}


@fs.vectorized(block_size=64)
def own_logranks(data):
    arms, found = np.broadcast_to(data["arm"], data["time"].shape), []
    for k, entered in enumerate(data.get("entered", np.ones(arms.shape, bool))):
        one = {"time": data["time"][k], "status": data["status"][k], "arm": arms[k]}
        found.append(own_logrank({name: x[entered] for name, x in one.items()}))
    return {name: np.array([each[name] for each in found], float) for name in found[0]}


def own_trial(rng, by_events=True):
    arm = np.arange(60) % 2
    data = {"time": rng.exponential(10 * (1 + arm)), "status": rng.random(60) < 0.9, "arm": arm}
    data["entry"] = rng.uniform(0, 30, 60)
    return data | {"events": int(data["status"].sum())} if by_events else data


def own_frame(rng):
    return pd.DataFrame(own_trial(rng, by_events=False))


def subjects(rng, mu=0.35):
    return {"y": rng.normal(mu, 1, 40), "entry": rng.permutation(40), "sd": 1.0}


def z_test(data):
    mean, se = data["y"].mean(axis=-1), 1 / np.sqrt(data["y"].shape[-1])
    limits = {"lower": mean - 1.96 * se, "upper": mean + 1.96 * se}
    return {"p_value": special.ndtr(-mean / se), "estimate": mean, "se": se, **limits}


def records(results, method, alpha=None):
    """A method's own figures, or those at one α."""
    return {
        (r["versus"], r["term"], r["measure"]): (
            r["value"],
            r["mcse"],
            r["replicates"],
            r["failed"],
        )
        for r in results._summary.records
        if r["method"] == method and (alpha is None or r["alpha"] in (None, alpha))
    }


def decisions(results, method):
    kept = results.replicates().query("method == @method")
    return kept[["look", "reject", "subjects", "duration"]].reset_index(drop=True)


def test_a_delayed_effect_has_the_rates_of_a_plain_simulation():
    design = {"n": 300, "hazard": 0.05, "breaks": [4], "effect_profile": [0, 1], "dropout": 0.005}
    design |= {"hazard_ratio": 0.65, "accrual": 18, "accrual_breaks": [6], "accrual_rates": [1, 2]}
    data = fs.generator("piecewise-survival", **design, events=380)
    results = run(logrank(), data, alpha=0.025, replicates=20_000)
    # With their errors, from 40,000 trials in NumPy. rpact's own simulation has a power of 0.837.
    known = {
        ("rejection_rate", None): (0.83405, 0.00186),
        ("efficacy_stop_rate", "look 1"): (0.05478, 0.00114),
        ("efficacy_stop_rate", "look 2"): (0.39502, 0.00244),
        ("efficacy_stop_rate", "look 3"): (0.38425, 0.00243),
        ("mean", "duration"): (31.73676, 0.02952),
        ("mean", "subjects"): (599.99752, 0.00096),
    }
    for (measure, term), (value, error) in known.items():
        found = row(results, measure, term=term)
        assert abs(found["value"] - value) < 4 * np.hypot(error, found["mcse"])


@pytest.mark.parametrize("alternative", ["less", "two-sided"])
@pytest.mark.parametrize("spending", ["obrien-fleming", "pocock"])
def test_the_size_holds_at_each_alpha(alternative, spending):
    method = logrank(alternative=alternative, spending=spending)
    results = run(method, NULL_TRIAL, alpha=[0.05, 0.01], replicates=20_000)
    for alpha in (0.05, 0.01):
        assert row(results, "rejection_rate", alpha=alpha)["value"] == near(alpha, 20_000)


@pytest.mark.parametrize("name", ["logrank", "cox", own_logrank, own_logranks])
@pytest.mark.parametrize("events", [48, 3])
def test_one_look_is_the_fixed_design(name, events):
    methods = {"fixed": name, "one": fs.method(name, looks=[1])}
    results = run(methods, TRIAL | {"events": events}, keep_replicates=True)
    one = {k: v for k, v in records(results, "one").items() if k[2] != "efficacy_stop_rate"}
    assert one == records(results, "fixed")
    kept = results.replicates().set_index("method").drop(columns=["look", "reject"])
    assert kept.loc["one"].to_csv(index=False) == kept.loc["fixed"].to_csv(index=False)


@pytest.mark.parametrize(
    "data",
    [
        TRIAL,
        TRIAL | {"events": None, "follow_up": 5, "accrual": 40, "stratum_effects": []},
        own_trial,
        fs.generator(own_trial, by_events=False),
        own_frame,
    ],
)
def test_a_users_logrank_makes_the_decisions_of_the_built_in_one(data):
    plan = {"looks": LOOKS, "futility": [0.4, 0.3], "spending": "pocock"}
    methods = {f.__name__: fs.method(f, **plan, sides=1) for f in (own_logrank, own_logranks)}
    results = run({"built": logrank(**plan), **methods}, data, keep_replicates=True)
    built = decisions(results, "built")
    assert len(built.groupby(["look", "reject"])) == 6
    for label in methods:
        pd.testing.assert_frame_equal(decisions(results, label), built)
        kept = results.replicates().query("method == @label")
        assert (kept["rows"] == kept["subjects"]).all()


def test_trials_take_the_course_that_a_plain_loop_gives():
    method = fs.method(z_test, looks=[0.25, 0.5, 1], sides=1, futility=[0.6, 0.3])
    plan = study(method, subjects, replicates=100, keep_replicates=True, truth={"mu": 0.35})
    results, bounds, ends = plan.run(workers=1), boundary(Looks((0.25, 0.5, 1), 1), 0.05).z, []
    for k in range(100):
        data = plan.replay(replicate=k).data
        y = data["y"][np.argsort(data["entry"])]
        for look, (n, futile) in enumerate([(10, 0.6), (20, 0.3), (40, 0)]):
            z = y[:n].mean() * np.sqrt(n)
            if z >= bounds[look] or special.ndtr(-z) > futile:
                ends.append((look + 1, z >= bounds[look], n, y[:n].mean()))
                break
    look, reject, n, mean = np.array(ends).T
    kept = results.replicates()
    assert kept[["look", "reject", "subjects", "estimate"]].to_numpy() == pytest.approx(
        np.array(ends)
    )
    assert ((kept["p_value"] <= 0.05) == reject).all()
    assert row(results, "bias")["value"] == pytest.approx(mean.mean() - 0.35)
    assert row(results, "mean", term="subjects")["value"] == pytest.approx(n.mean())
    for measure, flags in (
        ("efficacy_stop_rate", reject == 1),
        ("futility_stop_rate", reject == 0),
    ):
        for k in (1, 2):
            assert row(results, measure, term=f"look {k}")["value"] == np.mean(flags & (look == k))
    outcome = plan.replay(replicate=7).outcomes["m"]["extras"]
    assert outcome == {"subjects": n[7], "look": look[7], "reject": reject[7]}


@pytest.mark.parametrize("shares_entry", [False, True])
def test_a_vectorized_pair_of_functions_keeps_its_shapes(shares_entry):
    @fs.vectorized(block_size=32)
    def many(rng, size):
        entry = np.arange(40)[::-1] if shares_entry else rng.random((size, 40))
        return {"y": rng.normal(0.35, 1, (size, 40)), "entry": entry, "place": np.arange(40)}

    def place(data):
        assert np.ndim(data["place"]) == 1 or not shares_entry
        return z_test(data) | {"first": np.min(data["place"], axis=-1)}

    plan = {"looks": LOOKS, "sides": 1}
    each, at_once = fs.method(place, **plan), fs.method(fs.vectorized(place), **plan)
    results = run({"each": each, "at once": at_once}, many)
    assert results.failures().empty
    found, expected = (records(results, label) for label in ("at once", "each"))
    assert np.array([*found.values()]) == pytest.approx(np.array([*expected.values()]))


def median(estimate):
    return np.median(estimate)


def power(p_value, alpha):
    return np.mean(p_value <= alpha)


def test_each_alpha_gives_what_it_would_alone():
    cox = fs.method("cox", alternative="less")
    methods = {"fixed": cox, "looks": cox | {"looks": LOOKS, "truth": {"arm": -0.6}}}
    measures = ["bias", "median_bias", "interval_width", median, power]
    shared = {"compare_to": "fixed", "measures": measures}
    both = run(methods, TRIAL, alpha=[0.05, 0.001], **shared)
    alone = {alpha: run(methods, TRIAL, alpha=alpha, **shared) for alpha in (0.05, 0.001)}
    for alpha, results in alone.items():
        for label in methods:
            assert records(both, label, alpha) == records(results, label)
        rates = (row(results, m, method="looks")["value"] for m in ("power", "rejection_rate"))
        assert next(rates) == next(rates)
    assert len({row(r, "bias", method="looks")["value"] for r in alone.values()}) == 2


def noisy(data, rng):
    return z_test({"y": data["y"] + rng.normal(0, 0.1, len(data["y"]))})


@pytest.mark.parametrize(
    ("data", "method"),
    [(TRIAL, logrank(futility=[0.5, 1])), (subjects, fs.method(noisy, looks=LOOKS, sides=1))],
)
def test_shards_folders_and_keeping_change_no_digit(data, method, tmp_path):
    shared = {"alpha": [0.05, 0.01], "replicates": 300}
    whole, kept = run(method, data, **shared), run(method, data, **shared, keep_replicates=True)
    assert records(whole, "m", 0.01).items() <= records(kept, "m", 0.01).items()
    for shard in range(3):
        study(method, data, **shared, keep_replicates=True).run(
            out=tmp_path, shard=(shard, 3), workers=1
        )
    stored = fs.load(tmp_path)
    assert stored._csv() == kept._csv()
    assert stored.table() == kept.table()
    pd.testing.assert_frame_equal(stored.replicates(), kept.replicates())
    with pytest.raises(InputError, match=r"'looks' was .*0\.01"):
        study(method, data, replicates=300).run(out=tmp_path, workers=1)


def test_a_new_truth_is_judged_at_every_stop_from_the_kept_replicates(tmp_path):
    def results(truth, out):
        method = fs.method("cox", looks=LOOKS, truth={"arm": truth})
        return study(method, TRIAL, alpha=[0.05, 0.01], keep_replicates=True).run(
            out=out, workers=1
        )

    results(-0.5, tmp_path)
    assert results(-0.9, tmp_path)._csv() == results(-0.9, None)._csv()


def test_a_function_is_not_called_once_a_trial_has_stopped_at_every_alpha(tmp_path):
    def noted(data, path):
        with Path(path).open("a") as file:
            file.write(".")
        return z_test(data)

    method = fs.method(noted, looks=LOOKS, sides=1, path=str(tmp_path / "calls"))
    results = run(method, fs.generator(subjects, mu=0.6), alpha=[0.1, 0.01])
    early = [row(results, "efficacy_stop_rate", alpha=0.01, term=f"look {k}") for k in (1, 2)]
    spared = round(200 * (2 * early[0]["value"] + early[1]["value"]))
    assert spared > 50
    assert len((tmp_path / "calls").read_text()) == 600 - spared


def fragile(data):
    """It fails at the second look if the first subject's value is high."""
    if len(data["y"]) == 30 and data["y"][data["entry"].argmin()] > 1:
        raise ValueError("too high")
    return z_test(data)


def test_a_failure_counts_only_for_the_trials_that_reach_its_look():
    plan = {"looks": LOOKS, "sides": 1, "spending": "pocock"}
    methods = {"sound": fs.method(z_test, **plan), "fragile": fs.method(fragile, **plan)}
    results = run(methods, subjects, alpha=[0.2, 0.001])
    rates = [row(results, "rejection_rate", method="fragile", alpha=a) for a in (0.2, 0.001)]
    assert 0 < rates[0]["failed"] < rates[1]["failed"]
    (failure,) = results.failures().to_dict("records")
    assert failure["cause"] == "exception (ValueError at look 2)"
    assert (failure["count"], failure["valid"]) == (rates[1]["failed"], rates[1]["replicates"])
    first = [
        row(results, "efficacy_stop_rate", method=m, alpha=0.2, term="look 1") for m in methods
    ]
    assert round(first[0]["value"] * 200) == round(first[1]["value"] * first[1]["replicates"])


@pytest.mark.parametrize("failures", ["exclude", "accept"])
def test_a_test_that_fails_at_a_look_names_it(failures):
    results = run(fs.method("cox", test="wald", looks=[0.05, 1]), TRIAL, failures=failures)
    rate, lost = row(results, "rejection_rate"), results.failures().query("part == 'all'")
    assert "monotone likelihood (at look 1)" in lost["cause"].tolist()
    assert lost["count"].sum() == rate["failed"] == row(results, "bias")["failed"]
    shares = [row(results, "efficacy_stop_rate", term=f"look {k}")["value"] for k in (1, 2)]
    assert sum(shares) == pytest.approx(rate["value"])


def test_stated_bounds_stand_in_the_place_of_spending():
    spent = boundary(Looks(tuple(LOOKS), 1), 0.05).z
    methods = {
        "spending": logrank(),
        "bounds": logrank(bounds=spent),
        "at the end": logrank(bounds=[np.inf, 99, special.ndtri(0.95)]),
        "fixed": logrank(looks=None),
    }
    results = run(methods, TRIAL)
    assert records(results, "bounds") == records(results, "spending")
    assert records(results, "fixed").items() <= records(results, "at the end").items()


def test_looks_can_be_varied():
    vary = {"looks": {"two": [0.5, 1], "three": LOOKS}, "spending": ["pocock", "obrien-fleming"]}
    results = run(fs.method("logrank", vary=vary), TRIAL)
    alone = run(fs.method("logrank", looks=LOOKS, spending="pocock"), TRIAL)
    assert records(results, "m[looks=three,spending=pocock]") == records(alone, "m")


def test_a_function_keeps_its_own_options():
    def named(data, looks, bounds):
        return {"p_value": 0.5, "seen": looks + bounds}

    def any_(data, **options):
        return {"p_value": 0.5, "seen": options["looks"]}

    def sided(data, bounds, sides):
        return z_test(data) | {"seen": bounds + sides}

    methods = {
        "named": fs.method(named, looks=1, bounds=2),
        "any": fs.method(any_, looks=3),
        "sided": fs.method(sided, looks=LOOKS, bounds=2, sides=1),
    }
    results = run(methods, subjects)
    assert [row(results, "mean", method=m, term="seen")["value"] for m in methods] == [3, 3, 3]
    looks = [method.looks for method in results._state.study.methods.values()]
    assert looks == [None, None, Looks(tuple(LOOKS), 1)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"looks": [0.75, 0.5, 1]}, "rise from above 0 and end with 1"),
        ({"looks": [0.5, 0.5, 1]}, "rise from above 0"),
        ({"looks": [0, 1]}, "rise from above 0"),
        ({"looks": [0.5, 0.75]}, "end with 1"),
        ({"looks": [24, 36, 48]}, "Give shares"),
        ({"looks": []}, "end with 1"),
        ({"looks": 3}, "'looks' cannot be 3"),
        ({"looks": [0.5, 0.5001, 1]}, "at least 0.001 apart"),
        ({"looks": np.arange(1, 101) / 100}, "the limit is 50"),
        ({"looks": None, "spending": "pocock"}, "'spending' needs interim 'looks'"),
        ({"spending": "obrien"}, "obrien-fleming"),
        ({"spending": "pocock", "bounds": [3, 2.5, 2]}, "not both"),
        ({"bounds": [3, 2]}, "one z for each look: 3, not 2"),
        ({"bounds": [-3, -2.5, -2]}, "a z above 0"),
        ({"futility": [0.5, 0.5, 0.5]}, "each look but the last: 2, not 3"),
        ({"futility": [0, 0.5]}, "above α = 0.05"),
        ({"futility": [0.5, 0.5], "alternative": "two-sided"}, "needs a one-sided test"),
        ({"sides": 2}, "this test's p-value has 1"),
        ({"sides": 3}, "'sides' cannot be 3"),
    ],
)
def test_bad_looks_are_refused_before_any_work(options, message):
    with pytest.raises(InputError, match=rf"\[methods.m\].*{re.escape(message)}"):
        study(logrank(**options), TRIAL)


def test_what_cannot_have_looks_is_refused_before_any_work():
    tables = fs.generator("latent-shift", rows=2, columns=3, n=20)
    for method, data in (
        ("pearson-chi-square", tables),
        (z_test, tables),
        ("meta-pooled", subjects),
    ):
        with pytest.raises(InputError, match="no order of entry"):
            study(fs.method(method, looks=LOOKS), data)
    with pytest.raises(InputError, match="Remove size_adjusted"):
        study(logrank(), TRIAL, size_adjusted=True)
    with pytest.raises(InputError, match="an exact run has no order of entry"):
        study(logrank(), TRIAL).run(exact=True)


@pytest.mark.parametrize(
    ("method", "data", "message"),
    [
        (lambda y: 0.5, lambda rng: rng.random(9), "need an order of entry"),
        (z_test, lambda rng: {"y": rng.random(9), "entry": np.ones(9)}, "the same 'entry'"),
        (z_test, lambda rng: subjects(rng) | {"events": 20}, "'time' and 'status'"),
        ("logrank", lambda rng: own_frame(rng).drop(columns="entry"), "order of entry"),
        (lambda data: {"reject": True}, subjects, "this method gave none"),
        (lambda data: {"estimate": 1.0}, subjects, "this method gave none"),
    ],
)
def test_what_only_a_call_shows_is_one_error(method, data, message):
    with pytest.raises(InputError, match=message):
        run(fs.method(method, looks=LOOKS), data)


ORDINAL = fs.generator("ordinal-trial", n=100, probabilities=[0.2, 0.3, 0.3, 0.2])


def own_two_by_two(data):
    high, arm = data["outcome"] > 1, data["arm"]
    return {"p_value": special.chdtrc(1, len(arm) * np.corrcoef(high, arm)[0, 1] ** 2)}


def own_ordinal(rng):
    arm = np.arange(200) % 2
    outcome = np.digitize(rng.logistic(0.7 * arm), [-1.4, 0, 1.4])
    return {"outcome": outcome, "arm": arm, "entry": rng.random(200), "categories": 4}


@pytest.mark.parametrize("data", [ORDINAL | {"effect": 0.7}, own_ordinal])
def test_looks_pass_through_conversions_and_merged_categories(data):
    table = fs.method("pearson-chi-square", looks=LOOKS, merge_categories=[[0, 1], [2, 3]])
    methods = {"table": table, "own": fs.method(own_two_by_two, looks=LOOKS)}
    results = run(methods, data, keep_replicates=True)
    kept = results.replicates().set_index("method")[["look", "reject", "subjects", "p_value"]]
    assert kept.loc["table"].to_numpy() == pytest.approx(kept.loc["own"].to_numpy())
    assert {*kept["subjects"]} == {100, 150, 200}


def test_an_adjusted_ordinal_test_holds_its_size():
    method = fs.method("proportional-odds", looks=LOOKS, spending="pocock")
    results = run(method, ORDINAL | {"n": 250, "covariate_effects": [1]}, replicates=4000)
    assert row(results, "rejection_rate")["value"] == near(0.05, 4000)


def test_a_test_that_resamples_says_where_it_cannot_reach_a_bound():
    method = fs.method("permutation-step-test", permutations=99, looks=[0.5, 1])
    shared = {"data": ORDINAL | {"effect": 0.7, "n": 40}, "alpha": [0.05, 0.2]}
    results = run(method, **shared)
    (warning,) = (text for text in results.warnings()["warning"] if "never" in text)
    assert warning.startswith("at look 1, at α = 0.00305 the test can never reject")
    assert records(results, "m", 0.2) == records(
        run(method, **shared, keep_replicates=True), "m", 0.2
    )


def test_equivalence_is_one_sided_and_holds_its_size_on_a_margin():
    method = fs.method("cox", margin=[-0.4, 0.4], looks=LOOKS, spending="pocock")
    results = run(method, NULL_TRIAL | {"hazard_ratio": np.exp(0.4), "n": 300}, replicates=4000)
    assert results._state.study.methods["m"].looks.sides == 1
    assert row(results, "rejection_rate")["value"] == near(0.05, 4000)
