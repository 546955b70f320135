"""The largest of several normal variables, against integrals in one dimension and SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from fastsim._kernels import maxima
from fastsim.core.maxima import MOST_STATISTICS, MostExtreme

BOUNDS = np.array([-2, -0.4, 0, 0.3, 1, 1.6, 2.3, 4, 6])
SIDES = ("greater", "two-sided")


def tails(covariance, bounds, alternative):
    return MostExtreme(np.tile(covariance, (len(bounds), 1, 1)), alternative).p_value(bounds)


def one_factor(loadings, bound, alternative):
    """Dunnett's integral, for correlations that are products."""
    rest, low = np.sqrt(1 - loadings**2), -bound if alternative == "two-sided" else -np.inf

    def given(x):
        each = special.ndtr((loadings * x - bound) / rest) + special.ndtr(
            (low - loadings * x) / rest
        )
        return (1 - np.prod(1 - each, axis=0)) * np.exp(-x * x / 2) / np.sqrt(2 * np.pi)

    x, loadings, rest = np.linspace(-11, 11, 8001), loadings[:, None], rest[:, None]
    return integrate.trapezoid(given(x), x)


@pytest.mark.parametrize("alternative", SIDES)
@pytest.mark.parametrize("k", range(2, MOST_STATISTICS + 1))
@pytest.mark.parametrize("least", [0, 0.7, 0.99])
def test_correlations_from_one_factor(k, least, alternative):
    rng = np.random.default_rng(k)
    loadings, scales = rng.uniform(least, 0.9999, k), rng.uniform(0.01, 100, k)
    covariance = (np.outer(loadings, loadings) + np.diag(1 - loadings**2)) * np.outer(
        scales, scales
    )
    bounds = BOUNDS if alternative == "greater" else abs(BOUNDS)
    found = tails(covariance, bounds, alternative)
    wanted = [one_factor(loadings, bound, alternative) for bound in bounds]
    assert_allclose(found, wanted, rtol=0, atol=1e-5 if k <= 3 else 3e-4)
    assert_allclose(found, wanted, rtol=1e-4 if k <= 3 else 5e-3)


@pytest.mark.parametrize("alternative", SIDES)
@pytest.mark.parametrize(("k", "rank"), [(3, 2), (4, 3), (7, 3), (5, 4)])
def test_a_singular_covariance(k, rank, alternative):
    rows = np.random.default_rng([k, rank]).random((k, rank)) ** 2
    z = special.ndtri(stats.qmc.Sobol(rank, seed=1).random(2**19)) @ rows.T
    z /= np.linalg.norm(rows, axis=1)
    largest = (z if alternative == "greater" else abs(z)).max(axis=1)
    bounds = BOUNDS if alternative == "greater" else abs(BOUNDS)
    wanted = [(largest >= bound).mean() for bound in bounds]
    assert_allclose(tails(rows @ rows.T, bounds, alternative), wanted, rtol=0, atol=3e-4)


@pytest.mark.parametrize("alternative", SIDES)
@pytest.mark.parametrize("rank", [1, 2, 4])
def test_repeats_and_variables_with_no_variance_change_nothing(rank, alternative):
    rows = np.random.default_rng(rank).random((rank, rank))
    more = np.vstack([np.zeros(rank), rows, 3 * rows[0]])
    wanted = stats.norm.sf(BOUNDS if alternative == "greater" else abs(BOUNDS))
    wanted *= 1 + (alternative == "two-sided")
    if rank > 1:
        wanted = tails(rows @ rows.T, BOUNDS, alternative)
    assert_allclose(
        tails(more @ more.T, BOUNDS, alternative), wanted, atol=3e-4 * (rank > 3) + 1e-9
    )


def test_a_decision_is_that_of_the_p_value_whatever_the_block_and_the_path(on_every_path):
    rng = np.random.default_rng(1)
    rows = rng.random((45, 4, 4)) * (rng.random((45, 1, 4)) < 0.7) + [0.1, 0, 0, 0]
    reference = MostExtreme(rows @ rows.transpose(0, 2, 1), "less")
    z = np.r_[np.nan, -50, 50, rng.normal(-2, 0.6, 42)]
    first, *others = on_every_path(lambda: reference.p_value(z))
    alone = [tails(c, z[k : k + 1], "less")[0] for k, c in enumerate(reference.covariance)]
    for found in (alone, *others):
        assert_array_equal(found, first)
    assert_array_equal(first[:3], [np.nan, 0, 1])
    for alpha in (0.01, 0.025, 0.1):
        assert_array_equal(reference.rejects(z, alpha), first <= alpha)


def of_loadings(loadings, count):
    return np.tile(np.outer(loadings, loadings) + np.diag(1 - loadings**2), (count, 1, 1))


@pytest.mark.parametrize("alternative", SIDES)
@pytest.mark.parametrize("k", [2, 4, 20, maxima.MOST_WITH_CONTROL])
@pytest.mark.parametrize(("least", "most"), [(0, 0), (-0.9, 0.9), (0.6, 0.8), (0.99, 0.999)])
def test_dunnetts_integral(k, least, most, alternative, on_every_path):
    loadings = np.random.default_rng(k).uniform(least, most, k)
    bounds = BOUNDS if alternative == "greater" else abs(BOUNDS)
    given = of_loadings(loadings, len(bounds)), bounds, alternative == "two-sided"
    found, *others = on_every_path(lambda: maxima.common_control(*given))
    assert_allclose(found, [one_factor(loadings, x, alternative) for x in bounds], rtol=2e-6)
    for other in others:
        assert_array_equal(other, found)


def test_dunnetts_integral_has_no_value_for_other_correlations():
    correlations = of_loadings(np.full(4, 0.7), 3)
    correlations[1, 2, 3] = correlations[1, 3, 2] = 0.45
    correlations[2] = 1
    found = maxima.common_control(correlations, np.full(3, 2.0), True)
    assert np.isnan(found).tolist() == [False, True, True]
