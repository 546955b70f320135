"""The kernel against its definitions: finite differences, high precision and an optimiser."""

import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

from fastsim._kernels import multinomial as kernel
from fastsim.core.status import Status
from fastsim.multinomial._kind import group_indicators
from fastsim.multinomial._layout import Columns
from fastsim.multinomial._model import Edge
from tests.multinomial import twin

CASES = [(link, k) for link in twin.LINKS for k in (2, 3, 5)]
CASES += [("probit", 2), ("binomial-cloglog", 2)]


def litters(seed, k=3, units=24, phi=0.15, sizes=(3, 50)):
    rng = np.random.default_rng(seed)
    dose = np.arange(units) % 3
    p = np.exp(0.3 * np.outer(dose, np.linspace(0, 2, k)))
    p /= p.sum(1, keepdims=True)
    shares = [rng.dirichlet(row * (1 - phi) / phi) for row in p] if phi else p
    return dose, rng.multinomial(rng.integers(*sizes, units), shares)


@pytest.mark.parametrize(("link", "k"), CASES)
@pytest.mark.parametrize("phi", [None, 0.2, 0.0, -0.0004])
def test_a_units_score_and_information(link, k, phi):
    y = np.array([7, 0, 70, 2, 1][:k] if k > 2 else [40, 3])
    at = np.r_[np.linspace(0.9, -0.7, k - 1), phi or 0]
    estimator = "mle" if phi is None else "dirichlet"

    def terms(theta):
        found = kernel.unit_terms(link, estimator, "observed", [y], [theta[:-1]], theta[-1:])
        return [part[0] for part in found]

    def value(theta):
        return twin.log_kernel(
            y, twin.probabilities(link, theta[:-1]), theta[-1] * (phi is not None)
        )

    ours, score, information = terms(at)
    assert ours == pytest.approx(value(at), rel=1e-13)
    # The likelihood bends hundreds of times faster in φ than in a predictor.
    steps = np.r_[np.full(k - 1, 1e-5), 1e-7]
    np.testing.assert_allclose(score, twin.jacobian(value, at, steps), rtol=1e-6, atol=1e-6)
    slopes = twin.jacobian(lambda theta: terms(theta)[1], at, steps)
    np.testing.assert_allclose(information, -slopes, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("link", twin.LINKS)
@pytest.mark.parametrize("phi", [0.3, 0.0, -0.004])
def test_the_expected_information_is_the_variance_of_the_score(link, phi):
    n, xi = 9, [0.6, -0.5]
    y = np.array([(a, b, n - a - b) for a in range(n + 1) for b in range(n + 1 - a)])
    given = y, np.tile(xi, (len(y), 1)), np.full(len(y), phi)
    value, score, _ = kernel.unit_terms(link, "dirichlet", "observed", *given)
    mass = np.exp(value + stats.multinomial.logpmf(y, n, [1 / 3] * 3) + n * np.log(3))
    assert mass.sum() == pytest.approx(1, abs=1e-12)
    expected = kernel.unit_terms(link, "dirichlet", "expected", *given)[2]
    np.testing.assert_allclose(expected[0], score.T * mass @ score, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("scale", [1, 30, 10**3, 10**6])
@pytest.mark.parametrize("phi", [0.9, 0.2, 1e-3, 1e-7, 1e-14, -0.2, -0.999])
def test_large_counts_against_high_precision(scale, phi):
    """A negative φ is a share of the bound, where the last category's terms nearly vanish."""
    y, p = np.array([1, 2, 97]) * scale, np.array([0.5, 0.3, 0.2])
    phi = phi if phi > 0 else phi * p[2] / (y.sum() - 1 - p[2])
    xi = np.log(p[1:] / p[0])

    def exact(a, b, f):
        total = 1 + mpmath.exp(a) + mpmath.exp(b)
        shares = [1 / total, mpmath.exp(a) / total, mpmath.exp(b) / total, 1]
        rising = [
            mpmath.loggamma((1 - f) * s / f + m) - mpmath.loggamma((1 - f) * s / f)
            if f > 0
            else mpmath.loggamma(1 - (1 - f) * s / f) - mpmath.loggamma(1 - (1 - f) * s / f - m)
            for s, m in zip(shares, [*y.tolist(), int(y.sum())], strict=True)
        ]
        return sum(rising[:3]) - rising[3]

    value, score, information = kernel.unit_terms(
        "baseline", "dirichlet", "observed", [y], [xi], [phi]
    )
    with mpmath.workdps(60):
        at = [*map(mpmath.mpf, xi), mpmath.mpf(phi)]
        orders = [(0, 0, 0), (0, 1, 0), (0, 0, 1), (0, 2, 0), (0, 1, 1), (0, 0, 2)]
        theirs = [float(mpmath.diff(exact, at, order)) for order in orders]
    ours = [value[0], *score[0, 1:], *-information[0][[1, 1, 2], [1, 2, 2]]]
    # Terms as large as the size cancel in each sum.
    np.testing.assert_allclose(ours, theirs, rtol=1e-11 + 2e-14 * y.sum())


@pytest.mark.parametrize(("link", "k"), CASES)
@pytest.mark.parametrize("estimator", ["mle", "dirichlet"])
def test_a_fit_is_the_maximum_with_the_hessian_as_information(link, k, estimator):
    dose, counts = litters(1, k, units=15)
    x = np.column_stack([dose, np.arange(15) % 2 + 40])
    z = Columns(np.column_stack([np.ones(15), dose]), ["Intercept", "dose"], {})
    model = twin.model_of(x, k, link=link, estimator=estimator, parallel=k > 3, z=z)
    fits = model.fit(counts[None], "observed")
    assert fits.status[0] == Status.OK
    # In units of the errors, the score is 0 and the information is the identity.
    root = np.linalg.cholesky(fits.covariance[..., 0])

    def value(move):
        return twin.log_likelihood(model, counts, fits.estimate[:, 0] + root @ move)

    origin = np.zeros(model.size)
    assert fits.log_likelihood[0] == pytest.approx(value(origin), rel=1e-12)
    np.testing.assert_allclose(twin.jacobian(value, origin), 0, atol=1e-7)
    for move in np.random.default_rng(0).normal(size=(4, model.size)):
        bend = (value(1e-3 * move) + value(-1e-3 * move) - 2 * value(origin)) / 1e-6
        assert bend == pytest.approx(-move @ move, rel=1e-4)


@pytest.mark.parametrize("link", twin.LINKS)
@pytest.mark.parametrize(("k", "scale"), [(2, "logit"), (3, "identity"), (4, "logit")])
def test_gee_solves_its_equations_and_has_their_sandwiches(link, k, scale):
    dose, counts = litters(2, k)
    z = Columns(np.column_stack([np.ones(24), dose]), ["Intercept", "dose"], {})
    model = twin.model_of(dose, k, link=link, estimator="gee", parallel=k > 3, z=z, scale=scale)
    theta = model.fit(counts[None]).estimate[:, 0]
    score, shares = twin.estimating_equations(model, counts, theta)
    np.testing.assert_allclose(score.sum(0), 0, atol=1e-6)
    whole, is_slope = shares.sum(0), np.arange(model.size) < model.slopes
    # Each unit's bread: its information, and minus the derivative of φ's equations in the slopes.
    derivative = twin.jacobian(
        lambda at: twin.estimating_equations(model, counts, at)[0], theta, 1e-4
    )
    breads = shares - derivative * (~is_slope[:, None] & is_slope)
    moves = {
        "blockwise-sandwich": np.linalg.solve(whole, score.T).T,
        "sandwich": np.linalg.solve(breads.sum(0), score.T).T,
        "corrected-sandwich": np.linalg.solve(breads.sum(0) - breads, score[..., None])[..., 0],
    }
    theirs = {name: d.T @ d for name, d in moves.items()}
    theirs["blockwise-sandwich"] *= is_slope[:, None] == is_slope
    for name, covariance in {"naive": np.linalg.inv(whole), **theirs}.items():
        ours = model.fit(counts[None], name).covariance[..., 0]
        np.testing.assert_allclose(ours, covariance, rtol=1e-6, atol=1e-9)


def test_fifty_categories_and_a_million_members():
    rng = np.random.default_rng(3)
    dose, p = np.arange(40) % 2, rng.dirichlet(np.full(50, 5.0))
    counts = rng.multinomial(10**6, rng.dirichlet(p * 0.99 / 0.01, 40))
    model = twin.model_of(dose, 50, estimator="dirichlet")
    fits = model.fit(counts[None], "observed")

    def value(theta):
        p, phi = twin.units(model, theta)
        shapes = p * ((1 - phi) / phi)[:, None]
        return stats.dirichlet_multinomial.logpmf(counts, shapes, np.full(40, 10**6)).sum()

    assert fits.status[0] == Status.OK
    root, theta = np.linalg.cholesky(fits.covariance[..., 0]), fits.estimate[:, 0]
    for move in rng.normal(size=(3, model.size)) / 100:
        falls = [value(theta) - value(theta + side * root @ move) for side in (-1, 1)]
        np.testing.assert_allclose(falls, move @ move / 2, rtol=0.01)


def test_a_group_with_phi_at_zero_is_fitted_as_multinomial():
    dose, counts = litters(4)
    counts[dose == 0] = [[4, 3, 3], [3, 4, 3], [3, 3, 4], [3, 4, 4]] * 2
    z = group_indicators(dose[:, None] * 1.0)
    for estimator in ("dirichlet", "gee"):
        model = twin.model_of(dose, coding="groups", estimator=estimator, z=z)
        fits = model.fit(counts[None], "observed" if estimator == "dirichlet" else "naive")
        assert (fits.status[0], fits.edge[0]) == (Status.OK, Edge.ZERO)
        plain = twin.model_of(np.empty((8, 0))).fit(counts[dose == 0][None], "expected")
        np.testing.assert_allclose(fits.estimate[:2], plain.estimate, atol=1e-7)
        np.testing.assert_allclose(fits.covariance[:2, :2], plain.covariance, rtol=1e-6)
        own = twin.model_of(np.empty((8, 0)), estimator=estimator).fit(counts[dose == 2][None])
        assert fits.estimate[-1, 0] == pytest.approx(own.estimate[-1, 0], abs=1e-6)


def constrained_maximum(model, counts, start):
    def slack(theta):
        p, phi = twin.units(model, theta)
        return (
            p * (1 - phi[:, None]) + (counts.sum(1) - 1)[:, None] * np.minimum(phi, 0)[:, None]
        ).ravel()

    def loss(theta):
        with np.errstate(all="ignore"):
            return np.nan_to_num(-twin.log_likelihood(model, counts, theta), nan=1e6, posinf=1e6)

    rule = {"type": "ineq", "fun": slack}
    return -optimize.minimize(loss, start, constraints=rule, method="SLSQP", tol=1e-12).fun


def test_a_maximum_on_the_negative_bound_is_found_and_named():
    counts = np.array([[4, 3, 3], [3, 4, 3], [3, 3, 4], [2, 4, 4], [3, 3, 4], [2, 3, 5]])
    model = twin.model_of([0, 0, 0, 1, 1, 1], estimator="dirichlet", scale="identity")
    fits = model.fit(counts[None])
    assert (fits.status[0], fits.edge[0]) == (Status.BOUNDARY, Edge.NEGATIVE_BOUND)
    best = constrained_maximum(model, counts, np.zeros(5))
    assert fits.log_likelihood[0] == pytest.approx(best, abs=1e-5)


def test_a_maximum_where_curves_touch_is_found_and_named():
    counts = np.array([[5, 12, 3], [6, 3, 8], [9, 0, 14], [8, 0, 12]])
    model = twin.model_of([0, 1, 2, 3], link="cumulative")
    fits = model.fit(counts[None])
    assert fits.status[0] == Status.CROSSING
    best = constrained_maximum(model, counts, np.array([0.5, -0.5, 0, 0]))
    assert fits.log_likelihood[0] == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("link", twin.LINKS)
def test_saturated_fits_agree_under_every_link(link):
    dose, counts = litters(5, 4)
    fits = [
        twin.model_of(dose, 4, "groups", link=name, estimator="dirichlet").fit(
            order[None], measure_fit=True
        )
        for name, order in [("baseline", counts[:, ::-1]), (link, counts)]
    ]
    for figure in (lambda f: f.log_likelihood, lambda f: f.pearson, lambda f: f.estimate[-1]):
        np.testing.assert_allclose(*map(figure, fits), rtol=1e-9)


def test_separation_among_millions_is_named():
    counts = np.array([[336_827, 549, 958_305], [0, 0, 1_573_966], [0, 0, 1_454_534]])
    for link in twin.LINKS:
        fits = twin.model_of([0, 1, 2], link=link).fit(counts[None])
        assert fits.status[0] == Status.SEPARATION
        best = counts[0] @ np.log(counts[0] / counts[0].sum())
        assert fits.log_likelihood[0] == pytest.approx(best, abs=0.01)


def test_the_place_and_scale_of_a_covariate_do_not_matter():
    dose, counts = litters(6)
    near, far = (
        twin.model_of(x, estimator="dirichlet").fit(counts[None], "linearised")
        for x in (dose, 1e9 + 1e3 * dose)
    )
    np.testing.assert_allclose(far.estimate[2:4] * 1e3, near.estimate[2:4], rtol=1e-8)
    np.testing.assert_allclose(far.se(3) * 1e3, near.se(3), rtol=1e-8)


@pytest.mark.parametrize("link", ["cumulative", "cloglog"])
@pytest.mark.parametrize("k", [3, 4, 12])
def test_the_banded_information_is_the_variance_of_the_score(link, k):
    dose, counts = litters(7, k, phi=0)
    model = twin.model_of(np.column_stack([dose, np.arange(24) % 5]), k, link=link, parallel=True)
    whole, slopes = (model.fit(counts[None], "expected", intercepts=i) for i in (True, False))
    p = twin.units(model, whole.estimate[:, 0])[0]
    d = twin.jacobian(lambda at: twin.units(model, at)[0], whole.estimate[:, 0])
    information = np.einsum("i,ikn,ikm,ik->nm", counts.sum(1), d, d, 1 / p)
    np.testing.assert_allclose(whole.covariance[..., 0], np.linalg.inv(information), 1e-6, 1e-10)
    np.testing.assert_array_equal(slopes.covariance, whole.covariance[k - 1 :, k - 1 :])


def test_proportional_odds_with_intercepts_too_far_out_to_multiply():
    """Only the middle doses tell anything, so the fit is that of their rows alone."""
    counts = np.array([[50, 0, 0], [30, 15, 5], [5, 15, 30], [0, 0, 50]])
    far, near = (
        twin.model_of(dose, link="cumulative", parallel=True).fit(y[None], "observed")
        for dose, y in [([-100, 0, 1, 900], counts), ([0, 1], counts[1:3])]
    )
    assert far.status[0] == Status.OK
    np.testing.assert_allclose(far.estimate, near.estimate, rtol=1e-7)
    np.testing.assert_allclose(far.covariance, near.covariance, rtol=1e-5)
