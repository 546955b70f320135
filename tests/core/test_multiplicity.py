"""The adjustments against statsmodels and SciPy, and the quick decisions against the p-values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from statsmodels.stats.multitest import multipletests

import fastsim as fs
from fastsim.core import dunnett, multiplicity
from fastsim.core.outcome import ABSENT, is_absent

THEIRS = {"bonferroni": "bonferroni", "holm": "holm", "hochberg": "simes-hochberg", "bh": "fdr_bh"}
STEPS = [*THEIRS, "none", "fixed-sequence"]


def p_values(m, count=300):
    """Many are small, and some tie."""
    return np.round(np.random.default_rng(m).random((m, count)) ** 4, 3) + 1e-5 / 7


@pytest.mark.parametrize("m", [1, 2, 5, 40])
@pytest.mark.parametrize("how", THEIRS)
def test_adjusted_p_values_are_those_of_statsmodels(how, m):
    p = np.minimum(p_values(m, 3), 1)
    wanted = np.array([multipletests(column, method=THEIRS[how])[1] for column in p.T]).T
    assert_allclose(multiplicity.adjusted(p, how), wanted, rtol=1e-14)


def test_a_fixed_sequence_carries_the_largest_p_value_on():
    found = multiplicity.adjusted(np.array([[0.02], [0.001], [0.3], [0.01]]), "fixed-sequence")
    assert found.ravel().tolist() == [0.02, 0.02, 0.3, 0.3]


@pytest.mark.parametrize("how", STEPS)
def test_a_failed_test_counts_as_a_p_value_of_one_and_an_absent_one_not_at_all(how):
    p = np.minimum(p_values(5), 1)
    failed, absent = (np.insert(p, 2, blank, axis=0) for blank in (np.nan, ABSENT))
    with_one = multiplicity.adjusted(np.insert(p, 2, 1, axis=0), how)
    with_one[2] = np.nan
    assert_array_equal(multiplicity.adjusted(failed, how), with_one)
    found = multiplicity.adjusted(absent, how)
    assert is_absent(found[2]).all()
    assert_array_equal(np.delete(found, 2, axis=0), multiplicity.adjusted(p, how))


@pytest.mark.parametrize("m", [2, 3, 9])
@pytest.mark.parametrize("how", STEPS)
def test_decisions_from_levels_are_those_of_the_p_values(how, m):
    p = p_values(m)
    within = [p <= level for level in multiplicity.levels(how, m, 0.05)]
    found = multiplicity.rejected(within, how)
    assert found.any() and not found.all()
    assert_array_equal(found, multiplicity.adjusted(p, how) <= 0.05)


def with_control(variances):
    """The covariance of each group's mean less the first's, for each column of variances."""
    variances = np.asarray(variances, float).reshape(len(variances), -1)
    return variances[0] + np.eye(len(variances) - 1)[:, :, None] * variances[1:]


@pytest.mark.parametrize(
    ("m", "sides", "z"), [(2, 1, 1.916), (3, 2, 2.349), (5, 1, 2.234), (9, 2, 2.686)]
)
def test_the_usual_critical_values_for_equal_groups(m, sides, z):
    p = np.full((m, 1), sides * special.ndtr(-z))
    assert_allclose(dunnett.adjusted(p, with_control(np.ones(m + 1)), sides), 0.05, atol=1e-4)


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("m", [2, 3, 4, 5])
def test_any_correlation_against_scipy(m, sides):
    rng = np.random.default_rng(m)
    root = rng.normal(size=(m, m + 2))
    scale, z = np.sqrt((root**2).sum(axis=1)), np.linspace(1, 2.8, m)
    law = stats.multivariate_normal(cov=root @ root.T / np.outer(scale, scale), seed=1)
    inside = [law.cdf([x] * m, lower_limit=[-x if sides == 2 else -40] * m) for x in z]
    found = dunnett.adjusted(sides * special.ndtr(-z)[:, None], (root @ root.T)[:, :, None], sides)
    assert_allclose(found[:, 0], 1 - np.array(inside), atol=4e-4)


def test_a_failed_test_is_one_more_independent_hypothesis():
    covariance = with_control([1, 2, 1, np.nan, 3])
    found = dunnett.adjusted(np.array([[0.01], [0.2], [np.nan], [0.5]]), covariance, 2)
    others = dunnett.adjusted(np.array([[0.01], [0.2], [0.5]]), with_control([1, 2, 1, 3]), 2)
    assert np.isnan(found[2, 0])
    assert found[0, 0] == pytest.approx(1 - (1 - others[0, 0]) * 0.99, rel=1e-4)


@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.3])
@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("m", [2, 3, 12])
def test_the_quick_bounds_hold_the_critical_value(m, sides, alpha):
    covariance = with_control(np.random.default_rng(m).lognormal(0, 0.5, (m + 1, 200)))
    covariance[0, 1:, :20] *= -1
    covariance[1:, 0, :20] *= -1
    valid = np.ones((m, 200), bool)
    above, below = dunnett.bounds(covariance, valid, alpha, sides)
    correlations = dunnett.correlation(covariance, valid)
    assert (dunnett.tail(correlations, above, sides) <= alpha).all()
    assert (dunnett.tail(correlations, below, sides) > alpha).all()
    assert np.median(above - below) < np.median(above[:20] - below[:20]) / 2 or alpha > 0.1


def test_too_many_hypotheses_are_refused():
    lagged = 0.5 ** abs(np.subtract.outer(range(8), range(8)))
    with pytest.raises(fs.InputError, match="more than 7 hypotheses only if"):
        dunnett.adjusted(np.full((8, 1), 0.01), lagged[:, :, None], 2)
    with pytest.raises(fs.InputError, match="at most 64 hypotheses"):
        dunnett.adjusted(np.full((65, 1), 0.01), with_control(np.ones(66)), 2)
