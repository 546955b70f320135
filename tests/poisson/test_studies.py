"""The family through the engine."""

import numpy as np
import pytest
from scipy import stats

import fastsim as fs
from tests.rates import near, sizes_of

pytestmark = pytest.mark.filterwarnings("ignore:.*no events")

SCENARIOS = {
    "null": "pooled",
    "null_level_0.05": "pooled",
    "null_sparse": "sparse",
    "null_mean_1": "one",
    "observed_means": "observed",
}
METHODS = {"mean_test": "means", "sqrt_test": "square-roots", "exact": "exact"}


def rates(study, **options):
    return study.run(workers=1, **options).summary().query("measure == 'rejection_rate'")


@pytest.mark.parametrize("exact", [False, True])
def test_the_bundled_study_matches_the_reference_rates(reference, exact):
    found = rates(fs.Study.from_file("poisson-trend"), exact=exact)
    assert not found["failed"].any()
    assert (found["mcse"] == 0).all() == exact
    found = found.set_index(["mean", "alpha", "method"])
    for name, level in SCENARIOS.items():
        expected = reference["study"][name]
        for key, method in METHODS.items():
            row = found.loc[level, expected["alpha"], method]
            assert row["value"] == pytest.approx(expected[key], abs=5e-7 + 4 * row["mcse"])


def test_exact_rates_equal_a_plain_sum_over_all_outcomes():
    n, c = np.array([28, 31, 30]), np.array([1, 2, 3]) - 180 / 89
    totals = np.indices((45, 45, 45)).reshape(3, -1).T
    mass, events = stats.poisson.pmf(totals, [2, 4, 7]).prod(axis=1), totals.sum(axis=1)
    z = {
        "means": totals @ c / np.sqrt(np.maximum(events, 1) / 89 * (n @ c**2)),
        "square-roots": 2 * np.sqrt(n * totals) @ c / np.sqrt(n @ c**2),
    }
    study = fs.Study(
        data=fs.generator("poisson", n=n, mean=[2, 4, 7] / n),
        methods={name: fs.method("poisson-trend", test=name, alternative="greater") for name in z},
        replicates=1,
        seed=1,
    )
    expected = [mass @ (values >= stats.norm.isf(0.05)) for values in z.values()]
    assert rates(study, exact=True)["value"].tolist() == pytest.approx(expected, abs=1e-11)


def test_data_sets_with_no_events_are_counted(reference):
    warned = fs.Study.from_file("poisson-trend").run(workers=1).warnings()
    counts = warned.query("mean == 'sparse'")["count"]
    share = reference["study"]["null_sparse"]["all_zero"]
    assert counts.tolist() == pytest.approx([100_000 * share] * 3, abs=4 * 34)


def test_overdispersion_inflates_the_size_as_theory_says_unless_adjusted():
    found = rates(fs.Study.from_file("poisson-overdispersion"), replicates=20_000)
    size = found.query("ratio == 1 and dispersion == 3").set_index("method")["value"]
    assert size["means"] == near(2 * stats.norm.sf(1.96 / 3**0.5), 20_000)
    # With 15 counts in a group the adjusted test is still liberal, so NumPy gives its size.
    y, c = np.random.default_rng(1).negative_binomial(1, 1 / 3, (60_000, 4, 15)), np.arange(4) - 1.5
    means = y.mean(axis=2)
    dispersion = (y.var(axis=2, ddof=1) / np.maximum(means, 1e-9)).mean(axis=1)
    z = means @ c / np.sqrt(dispersion * means.mean(axis=1) * (c @ c) / 15)
    assert size["adjusted"] == near(np.mean(abs(z) > 1.96), 1 / (1 / 20_000 + 1 / 60_000))


def test_users_functions_mix_with_the_built_ins():
    def draw(rng):
        return {"count": rng.poisson([4, 9, 6]), "n": [4, 9, 6]}

    def pearson(data):
        expected = np.sum(data["count"]) * np.divide(data["n"], np.sum(data["n"]))
        return stats.chisquare(data["count"], expected)

    methods = {"mine": pearson, "built-in": fs.method("poisson-homogeneity")}
    for data in draw, fs.generator("poisson", n=[4, 9, 6], mean=1):
        study = fs.Study(data=data, methods=methods, alpha=0.3, replicates=200, seed=1)
        mine, built_in = rates(study)["value"]
        assert 0.15 < mine == built_in < 0.45


def test_the_plan_has_the_fitted_trend_and_its_null(cli, data, reference, tmp_path):
    plan = tmp_path / "plan.toml"
    assert cli("fit", "poisson-trend", data / "poisson-trend.csv", "--study-out", plan).status == 0
    size, power, without_noise = rates(fs.Study.from_file(plan), exact=True)["value"]
    assert 0.04 < size < 0.06 < without_noise < power
    means = np.exp(np.polyval(reference["recomputed"]["loglinear"]["coef"][::-1], [1, 2, 3]))
    by_hand = fs.Study(
        data=fs.generator("poisson", n=[28, 31, 30], mean=means),
        methods={"means": fs.method("poisson-trend")},
        replicates=1,
        seed=1,
    )
    assert power == pytest.approx(rates(by_hand, exact=True)["value"].item())


def test_an_overdispersed_pilot_plans_the_adjusted_test():
    score = np.repeat([0, 1, 2], 40)
    count = np.random.default_rng(1).negative_binomial(1 + score / 4, 0.25)
    fit = fs.poisson.fit_poisson_trend({"count": count, "score": score})
    plan = fit.plan()
    assert plan["data"]["dispersion"] == fit.values["dispersion"] > 2
    assert sizes_of(plan, 400, 20_000) == [near(0.05, 20_000)]
