"""Each method is judged against what it estimates, and a folder outlives a change of that."""

import numpy as np
import pytest
from scipy import integrate, optimize, special

import fastsim as fs
from fastsim.engine.execute.run import RunOptions
from fastsim.engine.execute.run import run as execute
from tests.engine.studies import draw, row, run, study, t_test

pytestmark = pytest.mark.filterwarnings("ignore:There is no bias or coverage")
PROBIT = fs.generator("binomial-groups", n=500, link="probit", intercept=-0.5, slope=0.5)
CUMULATIVE = fs.generator(
    "dirichlet-multinomial", n=50, sizes=10, link="cumulative", intercepts=[-0.5, -1.2], slope=0.5
)
TRIAL = fs.generator("exponential-survival", n=100, effect=-0.5)
ODDS = fs.method("multinomial-regression", link="cumulative", parallel=True)


def estimand(method, data, term, **settings):
    (scenario,) = study(method, data, **settings)._definition.resolve().scenarios
    return scenario.estimand("m", term)


def logit_slope(p, weights=1.0):
    """Of a logistic regression on the doses 0, 1 and 2, from its score equations."""
    x = np.array([[1, 1, 1], [0, 1, 2]])
    return optimize.fsolve(lambda b: x @ (weights * (p - special.expit(b @ x))), [0, 0])[1]


def test_a_logit_fit_to_probit_data_has_its_large_sample_value():
    p, shares = special.ndtr(0.2 + 0.5 * np.arange(3)), np.array([1, 5, 2])
    data = PROBIT | {"intercept": 0.2, "allocation": shares.tolist()}
    found = estimand("binomial-regression", data, "dose")
    assert found.source == "large-sample"
    assert found.value == pytest.approx(logit_slope(p, shares))
    own = estimand(fs.method("binomial-regression", link="probit"), data, "dose")
    assert (own.value, own.source) == (0.5, "generator")


@pytest.mark.parametrize("sd", [0.3, 6.0])
def test_a_normal_litter_effect_flattens_the_slope(sd):
    def mean(eta):
        return integrate.quad(lambda z: special.expit(eta + sd * z) * np.exp(-z * z / 2), -9, 9)[0]

    p = np.array([mean(-1 + 0.8 * dose) for dose in range(3)]) / np.sqrt(2 * np.pi)
    data = fs.generator("logistic-normal", n=5, sizes=8, intercepts=[-1], slope=0.8, sd=sd)
    found = estimand(fs.method("multinomial-regression", estimator="gee"), data, "dose")
    assert found.value == pytest.approx(logit_slope(p), rel=1e-6)


@pytest.mark.parametrize(
    ("data", "method"),
    [
        (PROBIT, "binomial-regression"),
        (CUMULATIVE, "multinomial-regression"),
        (CUMULATIVE, fs.method("multinomial-regression", link="adjacent", parallel=True)),
        (CUMULATIVE, fs.method("binomial-regression", merge_categories=[[0, 1], [2]])),
        (CUMULATIVE, fs.method("association-wald", model="uniform", odds_ratio="local")),
        (
            fs.generator("latent-shift", n=4000, shift=0.5, allocation=[1, 1, 6]),
            fs.method("association-wald", term="mu", sampling="multinomial"),
        ),
        (fs.generator("latent-shift", n=1000, shift=0.3), ODDS),
        (
            fs.generator("poisson", n=500, mean=2, groups=4, ratio=1.3, shape="step"),
            "poisson-regression",
        ),
        (
            TRIAL | {"n": 300, "covariate_effects": [1], "stratum_effects": [0, 1], "dropout": 0.2},
            fs.method("kaplan-meier", at=0.4),
        ),
        (
            fs.generator("discrete-survival", n=400, hazard=0.1, periods=6, effect=0.4),
            fs.method("kaplan-meier", at=3.5),
        ),
    ],
)
def test_in_large_samples_a_method_is_unbiased_for_its_own_estimand(data, method):
    summary = run(method, data, replicates=1000).summary()
    bias, coverage = (summary[summary.measure == name] for name in ("bias", "coverage"))
    assert len(bias) == len(coverage) == summary.term.nunique()
    assert (abs(bias.value) < 4 * bias.mcse).all()
    assert (abs(coverage.value - 0.95) < 0.028).all()


def test_a_wrong_dispersion_is_a_real_bias_and_a_wrong_mean_leaves_phi_no_truth():
    data = CUMULATIVE | {"phi": 0.2}
    assert estimand(ODDS, data, "dose").source == "generator"
    assert estimand(ODDS | {"estimator": "dirichlet"}, data, "phi").value == 0.2
    wrong = estimand(ODDS | {"estimator": "gee", "link": "baseline"}, data, "phi")
    assert wrong.value is None and "means" in wrong.why


def test_a_null_is_exactly_zero_on_every_scale():
    data = fs.generator("latent-shift", n=[7, 11, 13], cuts=[-1, 0.1, 0.7])
    assert estimand(ODDS, data, "row").value == 0


def test_a_ratio_with_an_empty_cell_has_no_truth():
    data = fs.generator("product-multinomial", n=20, probabilities=[[1, 0], [0.5, 0.5]])
    assert estimand("association-wald", data, "cumulative:mu").source == "none"


ADJUSTED = TRIAL | {"covariate_effects": [1, 0]}
DELAYED = fs.generator(
    "piecewise-survival", n=50, breaks=[1], effect=1, effect_profile=[0, 1], covariate_effects=[1]
)


@pytest.mark.parametrize(
    ("data", "method", "term", "value"),
    [
        (ADJUSTED, "cox", "arm", -0.5),
        (ADJUSTED, fs.method("cox", model=["arm", "x1"]), "arm", -0.5),
        (ADJUSTED, fs.method("cox", model=["arm", "x2"]), "arm", None),
        (ADJUSTED, fs.method("cox", model=["arm", "x2"]), "x2", 0),
        (ADJUSTED, fs.method("cox", model="x1"), "x1", None),
        (ADJUSTED, "logrank", "arm", None),
        (ADJUSTED | {"effect": 0}, "logrank", "arm", 0),
        (ADJUSTED | {"effect": 0}, fs.method("parametric-survival", model="arm"), "shape", None),
        (TRIAL | {"stratum_effects": [0, 1]}, "logrank", "arm", -0.5),
        (TRIAL | {"stratum_effects": [0, 1]}, fs.method("cox", stratified=False), "arm", None),
        (TRIAL | {"stratum_effects": [0, 1]}, "parametric-survival", "arm", None),
        (TRIAL | {"width": 0.5}, fs.method("cox", ties="breslow"), "arm", -0.5),
        (DELAYED, "cox", "x1", None),
        (TRIAL | {"horizon": 1}, fs.method("kaplan-meier", at=2), "survival[0]", None),
        (ADJUSTED, fs.method("logrank", truth=-0.3), "arm", -0.3),
    ],
)
def test_a_hazard_ratio_holds_only_with_the_same_adjustment(data, method, term, value):
    assert estimand(method, data, term).value == value


def test_a_note_says_why_there_is_no_coverage_and_how_to_get_one():
    with pytest.warns(UserWarning, match=r"arm of 'rank' .* leaves out x1.* truth = \{"):
        results = run({"rank": "logrank", "cox": "cox"}, ADJUSTED, compare_to="cox")
    found = results.summary().query("method == 'rank' and term == 'arm'")
    assert {"mean", "empirical_se"} <= set(found.measure) and "coverage" not in set(found.measure)
    assert "bias" not in set(found.measure)


def test_a_methods_own_truth_wins_over_the_studys_and_that_over_the_rest():
    wald = fs.method("association-wald", term="mu", odds_ratio="local")
    data, stated = fs.generator("latent-shift", n=50, shift=0.25), {"truth": {"local:mu": 2}}
    assert estimand(wald, data, "local:mu", **stated).value == 2
    for own in ({"local:mu": "shift"}, {"mu": 0.25}, 0.25, lambda shift: shift):
        found = estimand(wald | {"truth": own}, data, "local:mu", **stated)
        assert (found.value, found.source) == (0.25, "stated")
    with pytest.raises(fs.InputError, match="is one number, and it estimates arm, x1, x2"):
        run(fs.method("cox", truth=1), ADJUSTED)
    with pytest.warns(UserWarning, match="the truth of 'm': unknown term 'nu'"):
        run(wald | {"truth": {"nu": 1}}, data)


def median(x):
    return {"estimate": np.median(x)}


def rerun(tmp_path, first, second, **settings):
    """Runs a study with one truth, then into its folder with another; and afresh with that."""
    said = []
    settings = {"data": fs.generator(draw, mu=0.5), "replicates": 300} | settings
    study(truth=first, **settings).run(tmp_path, workers=1)
    changed = study(truth=second, **settings)
    again = execute(changed._definition, RunOptions(out=tmp_path, workers=1, tell=said.append))
    assert fs.load(tmp_path)._csv() == again._csv()
    return again, changed.run(workers=1), not said[0].startswith("Computed 0 ")


PAIR = {"methods": {"t": t_test, "median": median}, "compare_to": "t"}


@pytest.mark.parametrize("keep", [True, False])
def test_a_changed_truth_is_simulated_again_only_for_a_coverage_that_was_not_kept(tmp_path, keep):
    first, second = {"mean": 0.1}, {"mean": "mu"}
    again, fresh, drew = rerun(tmp_path, first, second, keep_replicates=keep, **PAIR)
    assert drew != keep
    np.testing.assert_allclose(again.summary().value, fresh.summary().value, rtol=1e-12)
    assert not keep or again._csv() == fresh._csv()


def test_without_limits_the_stored_sums_suffice(tmp_path):
    methods = {"median": median, "mean": lambda x: {"estimate": x.mean()}}
    settings = {"methods": methods, "compare_to": "mean", "replicates": 3000}
    again, fresh, drew = rerun(tmp_path, None, 0.4, **settings)
    assert not drew and {"bias", "mse"} <= set(again.summary().measure)
    np.testing.assert_allclose(again.summary().value, fresh.summary().value, rtol=1e-11)
    np.testing.assert_allclose(again.summary().mcse, fresh.summary().mcse, rtol=0.1)


def test_a_first_truth_applies_to_estimates_that_were_stored_without_a_name(tmp_path):
    again, fresh, drew = rerun(tmp_path, None, {"mean": "mu"}, keep_replicates=True, **PAIR)
    assert not drew
    assert again.summary().drop(columns="term").equals(fresh.summary().drop(columns="term"))


def test_a_truth_can_be_withdrawn(tmp_path):
    settings = {"methods": "binomial-regression", "data": PROBIT}
    again, fresh, _ = rerun(tmp_path, {"dose": 3}, None, **settings)
    assert again._csv() == fresh._csv()


def test_a_target_goes_by_the_coverage_of_the_estimand(tmp_path):
    settings = {"methods": t_test, "replicates": 5000, "target_mcse": 0.011}
    settings["data"] = fs.generator(draw, mu=3.0)
    again, fresh, _ = rerun(tmp_path, 2.3, 3.0, **settings)
    assert again._csv() == fresh._csv()
    assert row(again, "coverage")["replicates"] < 1000


def test_shards_give_the_same_digits(tmp_path):
    methods = {"odds": ODDS, "baseline": "multinomial-regression", "wls": "association-wald"}
    measures = ["interval_width", "median_bias"]
    made = study(methods, CUMULATIVE, compare_to="odds", measures=measures, replicates=301)
    for k in range(3):
        made.run(tmp_path, shard=(k, 3), workers=1)
    assert fs.load(tmp_path)._csv() == made.run(workers=2)._csv()


def test_folders_with_different_truths_are_not_merged(cli, tmp_path):
    for name, truth in (("a", 0.1), ("b", 0.2)):
        study(fs.method("binomial-regression", truth=truth), PROBIT).run(tmp_path / name)
    refused = cli("merge", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "both")
    assert refused.status == 2 and "the truth of 'estimate' in 'm' was 0.1" in refused.err


@pytest.mark.filterwarnings("ignore:.* holds results of")
def test_a_revised_method_takes_a_new_truth_from_its_kept_replicates(tmp_path, monkeypatch):
    study("logrank", TRIAL, keep_replicates=True).run(tmp_path)
    changed = study(fs.method("logrank", truth=-0.3), TRIAL, keep_replicates=True)
    expected = changed.run()._csv()
    monkeypatch.setattr("fastsim.survival._logrank.Logrank.revision", 99)
    monkeypatch.delattr("fastsim.survival._logrank.Logrank.analyse")
    later = study(fs.method("logrank", truth=-0.3), TRIAL, keep_replicates=True)
    assert later.run(tmp_path)._csv() == expected
    with pytest.raises(fs.InputError, match="has revision 99"):
        later.run(tmp_path, replicates=300)
