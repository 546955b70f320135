"""The constant scale in studies, against plain formulas for groups with shares of their own."""

import numpy as np
import pytest
from scipy import special, stats

import fastsim as fs
from fastsim.core.status import Status
from fastsim.multinomial._methods import NO_SCALE
from tests.catalog.digits import made

# Some data sets lack the rare category, and so have fewer degrees of freedom.
RARE = fs.generator("dirichlet-multinomial", n=4, sizes=[6, 9], intercepts=[0, -3.5], phi=0.1)
CLUSTERS = fs.generator(
    "cluster-binomial", n=4, cluster_size=30, cv=0.4, icc=0.05, probabilities=[0.4, 0.5, 0.6]
)


def quasi(family="multinomial", **options):
    return made("method", fs.method(f"{family}-regression", estimator="quasi", **options))


def by_hand(counts, groups=3):
    """The scale, its degrees of freedom, and the F test that the groups are alike."""
    y = counts[:, counts.any(axis=0)].reshape(groups, len(counts) // groups, -1)
    totals, r = y.sum(axis=1), y.shape[2] - 1
    p = totals / totals.sum(axis=1, keepdims=True)
    means = y.sum(axis=2, keepdims=True) * p[:, None]
    df, q = (len(counts) - groups) * r, (groups - 1) * r
    scale = ((y - means) ** 2 / np.maximum(means, 1e-300)).sum() / df
    gain = 2 * special.xlogy(totals, p / (totals.sum(axis=0) / totals.sum())).sum()
    return scale, df, gain / q / scale, stats.f.sf(gain / q / scale, q, df)


@pytest.mark.parametrize("link", ["baseline", "continuation"])
def test_each_data_set_has_its_own_degrees_of_freedom(link):
    block = made("generator", RARE).draw(1, 0, 60)
    scale, df, statistic, p_value = np.transpose([by_hand(y) for y in block.arrays["counts"]])
    assert set(df) == {9, 18}
    outcome = quasi(coding="groups", link=link).analyse(block, 0)
    test = outcome.test
    assert not test.status.any()
    assert outcome.extras["scale"] == pytest.approx(scale, rel=1e-6)
    assert test.statistic == pytest.approx(statistic, rel=1e-6)
    assert test._p_values() == pytest.approx(p_value, rel=1e-6)
    assert np.array_equal(test._rejects(0.3), p_value <= 0.3)
    assert stats.f.sf(test.reference.evidence(test.statistic), 4, 18) == pytest.approx(p_value)
    term = outcome.terms["dose[T.1](1)"]
    good = term.status == 0
    assert set(df[good]) == {9, 18}
    assert ((term.upper - term.estimate) / term.se)[good] == pytest.approx(
        stats.t.isf(0.025, df[good])
    )


def test_margins_and_the_tests_of_single_terms_take_t():
    block = made("generator", CLUSTERS).draw(1, 0, 20)
    counts = block.arrays["_counts"]
    scale, totals = [by_hand(y)[0] for y in counts], counts.reshape(20, 3, 4, 2).sum(axis=2)
    logits, variances = np.log(totals[..., 1] / totals[..., 0]).T, (1 / totals).sum(axis=2).T
    gaps, se = logits[1:] - logits[0], np.sqrt(scale * (variances[1:] + variances[0]))
    options = {"coding": "groups", "test": "wald"}
    found = quasi("binomial", **options, margin=0.2, alternative="greater")._separately(block, 0)
    p_values = np.array([test._p_values() for test in found.tests.values()])
    assert p_values == pytest.approx(stats.t.sf((gaps - 0.2) / se, 9))
    assert found._covariance()[0, 1] == pytest.approx(scale * variances[0])
    both = quasi("binomial", **options, term="arm[T.1]", margin=[-1, 1]).analyse(block, 0)
    assert both.test._p_values() == pytest.approx(stats.t.sf((1 - abs(gaps[0])) / se[0], 9))


def test_a_test_takes_the_scale_of_its_larger_model():
    block = made("generator", CLUSTERS).draw(1, 0, 20)
    plain = made("method", fs.method("binomial-regression", hypothesis="linearity"))
    scale = [by_hand(y)[0] for y in block.arrays["_counts"]]
    found = quasi("binomial", hypothesis="linearity").analyse(block, 0).test
    expected = stats.f.sf(plain.analyse(block, 0).test.statistic / scale, 1, 9)
    assert found._p_values() == pytest.approx(expected)


@pytest.mark.parametrize("adjust", ["holm", "dunnett"])
def test_adjustments_hold_the_family_wise_error(adjust):
    data = CLUSTERS | {"effect": 0, "cv": 0, "n": 6, "cluster_size": 200}
    method = fs.method("binomial-regression", estimator="quasi", coding="groups", adjust=adjust)
    study = fs.Study(data=data, methods={"m": method}, replicates=4000, seed=1)
    rates = study.run(workers=1).summary().query("measure == 'rejection_rate'")
    assert 0.035 < rates["value"].max() < 0.062


def test_a_scale_without_spare_units_or_without_spread_is_a_failure():
    groups = fs.generator("binomial-groups", n=2, intercept=0)
    block = made("generator", groups).draw(1, 0, 200)
    events = block.arrays["events"]
    saturated = quasi("binomial", coding="groups").analyse(block, 0)
    assert saturated.test.status.all()
    assert saturated.warnings[NO_SCALE][(events == 1).any(axis=1)].all()
    exact = (events == 1).all(axis=1)
    assert set(quasi("binomial").analyse(block, 0).test.status[exact]) == {Status.NO_VARIATION}


@pytest.mark.parametrize(
    ("options", "message"),
    [({"test": "pearson"}, "absorbs any misfit"), ({"dispersion": "groups"}, "has no phi")],
)
def test_refusals(options, message):
    with pytest.raises(fs.InputError, match=message):
        quasi(**options)
