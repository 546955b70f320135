"""Cluster-randomised trials, against SciPy's t test and the design effect."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import fastsim as fs
from tests.catalog.digits import made
from tests.engine.studies import study

TRIAL = fs.generator("cluster-binomial", n=9, cluster_size=30, icc=0.05, probabilities=[0.3, 0.2])
GEE = fs.method("multinomial-regression", estimator="gee", covariance="naive")


def drawn(count, **changes):
    return made("generator", TRIAL | changes).draw(3, 0, count)


@pytest.mark.parametrize(("size", "cv"), [(30, 0), (30, 0.65), (4, 0.3), (500, 1.5), (3, 1)])
def test_the_sizes_have_their_mean_and_their_cv(size, cv):
    trials = drawn(40_000, cluster_size=size, cv=cv).arrays["trials"]
    assert trials.min() >= 1
    assert abs(trials.mean() - size) <= 4 * cv * size / math.sqrt(trials.size)
    assert trials.std() / size == pytest.approx(cv, rel=0.02)


def test_each_arm_has_its_risk_and_its_icc():
    events = drawn(50_000, icc=[0.2, 0.01]).arrays["events"].reshape(-1, 2, 9)
    risk = events.mean(axis=(0, 2)) / 30
    assert_allclose(risk, [0.3, 0.2], atol=0.0015)
    inflation = events.var(axis=(0, 2)) / (30 * risk * (1 - risk))
    assert_allclose((inflation - 1) / 29, [0.2, 0.01], rtol=0.03)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_the_t_test_is_scipys(alternative):
    block = drawn(50, n=[5, 8], cv=0.5)
    shares = block.arrays["events"] / block.arrays["trials"]
    method = made("method", fs.method("cluster-t-test", alternative=alternative, margin=0.05))
    outcome = method.analyse(block, 0)
    wanted = stats.ttest_ind(shares[:, 5:] - 0.05, shares[:, :5], axis=1, alternative=alternative)
    assert_allclose(outcome.test._p_values(), wanted.pvalue, rtol=1e-10)
    limits = stats.ttest_ind(shares[:, 5:], shares[:, :5], axis=1).confidence_interval()
    assert_allclose(outcome.terms["difference"].lower, limits.low, rtol=1e-9)


def test_with_weights_each_arm_has_the_ratio_estimator():
    block = drawn(50, cv=0.8)
    y, m = (block.arrays[name].reshape(50, 2, 9) for name in ("events", "trials"))
    risk = y.sum(axis=2) / m.sum(axis=2)
    variance = 9 / 8 * ((y - m * risk[:, :, None]) ** 2).sum(axis=2) / m.sum(axis=2) ** 2
    method = made("method", fs.method("cluster-t-test", weights="size"))
    found = method.analyse(block, 0).terms["difference"]
    assert_allclose(found.estimate, risk[:, 1] - risk[:, 0], atol=1e-14)
    assert_allclose(found.se, np.sqrt(variance.sum(axis=1)), rtol=1e-12)


@pytest.mark.parametrize(
    ("method", "changes", "extra"),
    [
        (GEE, {}, 0),
        (GEE, {"cluster_size": 8, "icc": 0.1}, 0),
        # The t distribution costs one cluster more in each arm.
        (fs.method("cluster-t-test"), {}, 1),
        (fs.method("cluster-t-test"), {"cluster_size": 100, "icc": 0.01}, 1),
        (fs.method("cluster-t-test", weights="size"), {"cv": 0.4}, 1),
    ],
)
def test_the_clusters_needed_are_those_of_the_design_effect(method, changes, extra):
    data = {"cv": 0} | TRIAL | changes
    size, z = data["cluster_size"], special.ndtri(0.975) + special.ndtri(0.8)
    effect = 1 + ((1 + data["cv"] ** 2) * size - 1) * data["icc"]
    wanted = math.ceil(extra + z**2 * (0.3 * 0.7 + 0.2 * 0.8) / 0.1**2 * effect / size)
    study = fs.Study(data=data, methods={"m": method}, replicates=10, seed=1)
    found = study.solve("n", tolerance=0.02, workers=1).iloc[0]
    assert abs(found["value"] - wanted) <= 1
    assert found["total_clusters"] == 2 * found["value"] == found["total_size"] / size


def test_a_search_for_the_cluster_size_says_when_the_clusters_are_too_few():
    study = fs.Study(data=TRIAL, methods={"t": "cluster-t-test"}, replicates=10, seed=1)
    assert "stopped rising" in study.solve("cluster_size", workers=1)["status"].item()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"n": 1}, "non-finite output"), ({"probabilities": [0, 0]}, "no variation")],
)
def test_a_trial_with_no_spread_to_estimate_fails(changes, cause):
    study = fs.Study(data=TRIAL | changes, methods={"t": "cluster-t-test"}, replicates=9, seed=1)
    failed = study.run(workers=1).failures().query("part == 'test'")
    assert failed[["cause", "count"]].to_numpy().tolist() == [[cause, 9]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"icc": 1}, "'icc' cannot be 1"),
        ({"icc": [0.1] * 3}, "'icc' has 3 values for 2 arms"),
        ({"cluster_size": 1, "cv": 0.5}, "cannot have sizes with a 'cv' of 0.5"),
        ({"probabilities": [0.1] * 3}, 'compare each with the first by adjust = "dunnett"'),
    ],
)
def test_a_faulty_design_is_refused(changes, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Study(data=TRIAL | changes, methods={"t": "cluster-t-test"}, replicates=9, seed=1).run()


@pytest.mark.parametrize("weights", ["equal", "size"])
@pytest.mark.parametrize("clusters", [1, 2])
def test_arms_of_one_cluster_fail_and_say_why(weights, clusters, recwarn):
    data = fs.generator(
        "cluster-binomial", n=clusters, cluster_size=500, icc=0.05, probabilities=[0.3, 0.2]
    )
    method = fs.method("cluster-t-test", weights=weights)
    results = study(method, data, replicates=50).run(workers=1)
    said = "".join(str(warning.message) for warning in recwarn)
    assert ("an arm of one cluster shows no spread" in said) == (clusters == 1)
    assert (results.summary()["failed"].max() == 50) == (clusters == 1)
