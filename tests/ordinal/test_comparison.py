"""The comparison of cumulative and local odds ratios, through the whole engine."""

import json

import pytest

import fastsim as fs
from tests.conftest import DATA

KINDS = ["cumulative", "local", "local-cumulative", "continuation"]
REFERENCE = json.loads((DATA / "association-ml.json").read_text())["populations"]
METHODS = {
    f"{estimator}/{kind}": fs.method(
        "association-wald", model="uniform", estimator=estimator, odds_ratio=kind
    )
    for estimator in ("wls", "ml")
    for kind in KINDS
}


def study(log_odds_ratio, **vary):
    data = fs.generator("association", n=20_000, log_odds_ratio=log_odds_ratio)
    vary = {"odds_ratio": KINDS, **vary}
    return fs.Study(data=data, vary=vary, methods=METHODS, replicates=2000, seed=1)


def test_the_estimands_are_the_verified_large_sample_values():
    for scenario in study(0.5)._definition.scenarios:
        truth = scenario.labels["odds_ratio"]
        for method, expected in REFERENCE[truth]["large_sample_mu"].items():
            kind = method.partition("/")[2]
            found = scenario.estimand(method, f"{kind}:mu")
            assert found.value == pytest.approx(expected, abs=1e-7)
            assert found.source == ("generator" if kind == truth else "large-sample")


def test_in_large_samples_every_method_is_unbiased_and_covers_under_every_truth():
    summary = study(0.3, allocation=[[1, 1, 1], [3, 1, 1]]).run(workers=1).summary()
    bias, coverage = (summary[summary.measure == name] for name in ("bias", "coverage"))
    assert len(bias) == len(coverage) == 64
    assert (abs(bias.value) < 4 * bias.mcse).all()
    assert (abs(coverage.value - 0.95) < 0.025).all()
