import itertools

import numpy as np
import pytest
from scipy import special, stats

import fastsim as fs
from fastsim._kernels import multinomial as kernel
from fastsim.multinomial import log_pmf, sample
from fastsim.multinomial._generators import DirichletMultinomial, LogisticNormal
from tests.multinomial import twin

P = np.array([0.4, 0.25, 0.2, 0.15])


def support(n, k):
    heads = np.array([y for y in itertools.product(range(n + 1), repeat=k - 1) if sum(y) <= n])
    return np.column_stack([heads, n - heads.sum(1)])


def assert_follows(observed, mass):
    """Pearson's test at 1e-4, with the rare outcomes pooled."""
    expected = mass * observed.sum()
    rare = expected < 10
    cells = [
        np.r_[x[~rare], x[rare].sum()][: len(x) - rare.sum() + rare.any()]
        for x in (observed, expected)
    ]
    assert stats.chi2.sf(((cells[0] - cells[1]) ** 2 / cells[1]).sum(), len(cells[0]) - 1) > 1e-4


def frequencies(draws, outcomes):
    codes = 100 ** np.arange(outcomes.shape[1])
    found = dict(zip(*np.unique(draws @ codes, return_counts=True), strict=True))
    assert found.keys() <= set(outcomes @ codes)
    return np.array([found.get(code, 0) for code in outcomes @ codes])


def test_the_log_pmf_agrees_with_scipy_and_sums_to_one():
    y = support(7, 4)
    np.testing.assert_allclose(log_pmf(y, P), stats.multinomial.logpmf(y, 7, P), rtol=1e-13)
    theirs = stats.dirichlet_multinomial.logpmf(y, P * 4, np.full(len(y), 7))
    np.testing.assert_allclose(log_pmf(y, P, 0.2), theirs, rtol=1e-13)
    assert np.exp(log_pmf(y, P, -0.025)).sum() == pytest.approx(1, abs=1e-13)


def test_a_category_of_no_probability():
    assert log_pmf([2, 0, 1], [0.5, 0, 0.5], 0.3) == pytest.approx(log_pmf([2, 1], [0.5, 0.5], 0.3))
    assert log_pmf([2, 1, 1], [0.5, 0, 0.5], 0.3) == -np.inf
    assert log_pmf([0, 0], [0.5, 0.5], 0.3) == 0
    for n in (9, 900):
        draws = sample(n, [0, 0.5, 0, 0.5, 0], 0.3, replicates=200)
        assert not draws[:, ::2].any()
        assert (draws.sum(1) == n).all()


@pytest.mark.parametrize("phi", [0.0, 0.3, 0.97, -0.025])
def test_tabled_draws_follow_the_pmf(phi):
    y = support(6, 4)
    assert_follows(
        frequencies(sample(6, P, phi, replicates=100_000), y), np.exp(log_pmf(y, P, phi))
    )


@pytest.mark.parametrize("phi", [0.0, 1e-9, 0.02, 0.97, -0.0004])
@pytest.mark.parametrize("k", [0, 2, 3])
def test_direct_draws_have_beta_binomial_margins(phi, k):
    draws, y = sample(300, P, phi, replicates=20_000), np.arange(301)
    mass = np.exp(log_pmf(np.column_stack([y, 300 - y]), [P[k], 1 - P[k]], phi))
    assert_follows(np.bincount(draws[:, k], minlength=301), mass)


@pytest.mark.parametrize("link", twin.LINKS)
def test_logistic_normal_draws_follow_their_mixture(link):
    made = LogisticNormal(
        n=1, doses=[2.0], sizes=5, link=link, intercepts=[0.2, -0.9], slope=0.1, sd=1.2
    )
    y, (nodes, weights) = support(5, 3), special.roots_hermitenorm(60)
    shares = [twin.probabilities(link, np.array([0.4, -0.7]) + 1.2 * node) for node in nodes]
    mass = weights @ np.exp([log_pmf(y, p) for p in shares]) / weights.sum()
    assert_follows(frequencies(made.draw(1, 0, 50_000).arrays["counts"][:, 0], y), mass)


def test_sizes_are_taken_in_turn_or_drawn():
    options = {"n": [4, 3], "sizes": [[3, 9, 9], [400, 2]], "probabilities": [[0.5, 0.5]] * 2}
    listed = DirichletMultinomial(**options).draw(1, 0, 5).arrays["counts"].sum(2)
    assert (listed == [3, 9, 9, 3, 400, 2, 400]).all()
    drawn = (
        DirichletMultinomial(**options, draw_sizes=True).draw(1, 0, 9000).arrays["counts"].sum(2)
    )
    assert_follows(
        frequencies(drawn[:, :2], np.array([[3, 3], [3, 9], [9, 3], [9, 9]])),
        np.array([1, 2, 2, 4]) / 9,
    )
    assert set(drawn[:, 4:].ravel()) == {2, 400}


@pytest.mark.parametrize("link", twin.LINKS)
def test_the_links_undo_each_other(link):
    xi = kernel.predictors(link, [P])
    np.testing.assert_allclose(twin.probabilities(link, xi[0]), P, rtol=1e-13)
    np.testing.assert_allclose(kernel.probabilities(link, xi)[0], P, rtol=1e-13)


def test_shapes_broadcast_and_the_seed_decides():
    assert sample(5, P).shape == (4,)
    assert sample([[5], [8]], P, [0, 0.1, 0.2], replicates=7).shape == (7, 2, 3, 4)
    assert (sample([50] * 9, P, 0.1, seed=2) == sample([50] * 9, P, 0.1, seed=2)).all()
    assert (sample([50] * 9, P, 0.1, seed=2) != sample([50] * 9, P, 0.1, seed=3)).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: log_pmf([1, -1], [0.5, 0.5]), "whole number"),
        (lambda: log_pmf([1, np.nan], [0.5, 0.5]), "whole number"),
        (lambda: log_pmf([1, 1], [0.5, 0.6]), "sum to 1"),
        (lambda: log_pmf([1, 1, 1], [0.5, 0.5]), "3 counts for 2"),
        (lambda: log_pmf([7, 1, 2], [0.5, 0.2, 0.3], -0.03), "above -0.0227"),
        (lambda: log_pmf([1, 1], [0.5, 0.5], np.nan), "'phi' cannot be nan"),
        (lambda: sample(5, P, 1), "below 1"),
        (lambda: sample([5, 6], P, [0, 0, 0]), "broadcast"),
        (lambda: sample(10**6, P, -1e-9), "limit"),
        (lambda: sample(5, P, replicates=10**12), "limits"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(fs.InputError, match=message):
        call()
