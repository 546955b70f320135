"""The measures that a study asks for by name, against NumPy on the kept replicates."""

import numpy as np
import pytest
from scipy import stats

import fastsim as fs
from tests.engine.studies import draw, row, run, study

pytestmark = pytest.mark.filterwarnings("ignore:local .* failed")
TABLES = fs.generator("latent-shift", n=25, shift=0.4)
METHODS = {
    "local": fs.method("association-wald", model="uniform", odds_ratio="local", zeros="none"),
    "cumulative": fs.method("association-wald", model="uniform"),
    "odds": fs.method("multinomial-regression", link="cumulative", parallel=True),
}
ASKED = ["relative_bias", "median_bias", "interval_width"]


def mean_and_error(x):
    x = x.dropna()
    return pytest.approx((x.mean(), x.std() / len(x) ** 0.5), rel=1e-9)


def test_terms_of_different_names_are_paired_each_against_its_own_truth():
    results = run(METHODS, TABLES, replicates=500, compare_to="cumulative", measures=ASKED)
    kept = {name: x.set_index("replicate") for name, x in results.replicates().groupby("method")}
    assert kept["local"].estimate.isna().any()

    def quantities(x):
        error, width = x.estimate - x.truth, x.upper - x.lower
        covers = ((x.lower <= x.truth) & (x.truth <= x.upper)).astype(float).where(width.notna())
        return {"bias": error, "mse": error**2, "interval_width": width, "coverage": covers}

    def figure(measure, method, versus=None):
        found = row(results, measure, versus, method=method)
        return found["value"], found["mcse"]

    other = quantities(kept["cumulative"])
    for method in ("local", "odds"):
        own = quantities(kept[method])
        for measure in ("bias", "mse", "interval_width"):
            assert figure(measure, method) == mean_and_error(own[measure])
            gap = own[measure] - other[measure]
            assert figure(measure, method, "cumulative") == mean_and_error(gap)
        gap = (own["coverage"] - other["coverage"]).mean()
        assert figure("coverage", method, "cumulative")[0] == pytest.approx(gap)
        assert figure("relative_bias", method) == mean_and_error(
            100 * own["bias"] / kept[method].truth
        )
        middle = row(results, "median_bias", method=method)
        errors = own["bias"].dropna()
        assert middle["value"] == pytest.approx(errors.median())
        ends = stats.quantile_test(errors).confidence_interval()
        assert (middle["lower"], middle["upper"]) == pytest.approx(ends, abs=0.1 * middle["mcse"])


def test_a_relative_bias_of_zero_and_a_one_sided_width_are_undefined():
    def one_sided(x):
        return {"estimate": x.mean(), "lower": x.min()}

    results = run(one_sided, truth=0, measures=ASKED)
    assert row(results, "relative_bias")["verdict"] == "undefined: the truth is 0"
    assert "finite" in row(results, "interval_width")["verdict"]


def test_a_width_is_added_to_a_folder_from_its_kept_replicates(tmp_path, monkeypatch):
    study(METHODS, TABLES, keep_replicates=True).run(tmp_path)
    wider = study(METHODS, TABLES, keep_replicates=True, measures=ASKED)
    expected = wider.run()._csv()
    monkeypatch.delattr("fastsim.ordinal._generators._TableGenerator.draw")
    assert wider.run(tmp_path)._csv() == fs.load(tmp_path)._csv() == expected


def test_the_error_of_a_difference_in_size_adjusted_power_is_its_spread_between_seeds():
    def sample(rng, size, mu=0.0):
        return rng.normal(mu, 1, (size, 9))

    methods = {
        "mean": fs.vectorized(lambda x: {"statistic": x.mean(axis=1)}),
        "trimmed": fs.vectorized(lambda x: {"statistic": np.sort(x)[:, 2:-2].mean(axis=1)}),
    }
    settings = {"vary": {"mu": [0, 0.55]}, "null": {"mu": 0}, "size_adjusted": True}
    made = study(methods, fs.vectorized(sample), 2000, compare_to="mean", **settings)
    runs = [made.run(seed=seed, workers=1) for seed in range(120)]
    pairs = [row(results, "size_adjusted_power", "mean") for results in runs]
    spread, error = np.std([r["value"] for r in pairs]), np.mean([r["mcse"] for r in pairs])
    assert error == pytest.approx(spread, rel=0.2)
    a, b = (row(runs[0], "size_adjusted_power", method=name) for name in methods)
    assert pairs[0]["value"] == pytest.approx(b["value"] - a["value"])
    assert error < 0.7 * np.hypot(a["mcse"], b["mcse"])


def test_cuts_need_a_step_test():
    with pytest.raises(fs.InputError, match="cuts are found by a step test"):
        run(lambda x: 0.5, draw, measures="right_cuts_found")


STEP = fs.generator(
    "association", n=60, odds_ratio="local", log_odds_ratio=[[0, 0, 0], [0, 1.5, 0]]
)
CUTS = ["right_cuts_found", "wrong_cut_found"]
# With fit_level = 1 the step test uses no model, so each z is that of the cut's own four cells.
PLAIN_STEP = fs.method("step-test", odds_ratio="local", fit_level=1, zeros="add")


def cuts_by_hand(table):
    corners = np.lib.stride_tricks.sliding_window_view(table + 0.5, (2, 2))
    ratios = (np.log(corners) * [[1, -1], [-1, 1]]).sum(axis=(2, 3))
    found = (abs(ratios) / np.sqrt((1 / corners).sum(axis=(2, 3)))).ravel() >= stats.norm.isf(
        0.2 / 12
    )
    return {"planted": float(found[4]), "other": float(np.delete(found, 4).any())}


def test_the_cuts_that_are_found_are_those_of_a_test_by_hand():
    results = run(
        {"step": PLAIN_STEP, "hand": cuts_by_hand}, STEP, alpha=[0.2, 0.01], measures=CUTS
    )
    for measure, term in zip(CUTS, ("planted", "other"), strict=True):
        expected = row(results, "mean", term=term)["value"]
        assert 0 < expected < 1
        assert row(results, measure, alpha=0.2)["value"] == pytest.approx(expected)
        assert row(results, measure, alpha=0.01)["value"] < expected


def test_with_no_step_any_cut_is_wrong_and_stated_steps_take_the_place_of_the_populations():
    methods = {"local": PLAIN_STEP, "cumulative": "step-test"}
    null = run(methods, STEP | {"log_odds_ratio": 0}, alpha=0.2, measures=CUTS, compare_to="local")
    found = null.summary().set_index("measure").value
    assert "right_cuts_found" not in found
    np.testing.assert_allclose(found["wrong_cut_found"], found["rejection_rate"])
    own = run(methods, STEP, measures=CUTS).summary().query("method == 'cumulative'")
    assert "wrong_cut_found" not in set(own.measure)
    stated = run(methods, STEP, measures=CUTS, truth={"cut[2,2]": 1.5})
    assert row(stated, "wrong_cut_found", method="cumulative")["value"] > 0.3
    with pytest.raises(fs.InputError, match=r"names cut\[3,1\], and this table's cuts end at"):
        run(methods, STEP, measures=CUTS, truth={"cut[3,1]": 1})


@pytest.mark.filterwarnings("ignore:m warned")
def test_stopping_early_changes_no_decision():
    test, data = fs.method("permutation-step-test", permutations=199), STEP | {"n": 15}
    settings = {"alpha": [0.01, 0.1], "measures": CUTS}
    early, whole = (run(test, data, keep_replicates=keep, **settings) for keep in (False, True))
    assert early._csv() == whole._csv()
