"""Fits in which one group's predictor is as far out as ±1,000, against mpmath."""

import itertools
import math
from collections import Counter
from functools import cache

import mpmath as mp
import numpy as np
import pytest

import fastsim as fs
from fastsim.core.status import Status
from fastsim.multinomial._model import COVARIANCES
from tests.conftest import DATA
from tests.multinomial import twin

SIZE, UNITS, SLOPE, PHI = 5, 12, 0.8, 0.35
STEP = mp.mpf(10) ** -20
MODELS = [
    *itertools.product(twin.LINKS, (2, 3), COVARIANCES),
    ("probit", 2, "mle"),
    ("binomial-cloglog", 2, "mle"),
]


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workdps(70):
        yield


def probabilities(link, xi):
    """One of exp(-1000) may be the difference of two that are nearly 1, and so needs 435 digits."""
    with mp.workdps(70 + int(sum(map(abs, xi)) / 2)):
        return _probabilities(link, xi)


def _probabilities(link, xi):
    if link in ("baseline", "adjacent"):
        odds = [1, *map(mp.exp, xi if link == "baseline" else itertools.accumulate(xi))]
        return [value / sum(odds) for value in odds]
    if link == "probit":
        return [mp.ncdf(-xi[0]), mp.ncdf(xi[0])]
    if link == "binomial-cloglog":
        return _probabilities("cloglog", [-xi[0]])[::-1]
    # Past a hazard of 10^6 nothing that a double can hold is left of the probability.
    hazards = [min(mp.exp(-t), 10**6 - t) for t in xi]
    tails = [mp.exp(-h) for h in hazards] if link == "cloglog" else list(map(mp.sigmoid, xi))
    tails = [1, *(itertools.accumulate(tails, mp.fmul) if link == "continuation" else tails), 0]
    return [above - below for above, below in itertools.pairwise(tails)]


def derivatives(function, theta):
    """By central differences, with the parameter last."""
    moves = STEP * np.eye(len(theta), dtype=int).astype(object)
    rises = [np.asarray(function(theta + h)) - np.asarray(function(theta - h)) for h in moves]
    return np.stack(rises, -1) / (2 * STEP)


class Exact:
    """The model with parallel slopes, from its definitions."""

    def __init__(self, link, estimator, doses, counts):
        self.estimator, self.r = estimator, counts.shape[1] - 1
        self.units = Counter(zip(doses.tolist(), map(tuple, counts.tolist()), strict=True))
        self._p = cache(lambda xi: np.array(probabilities(link, xi), object))

    def p(self, theta, dose):
        return self._p(tuple(theta[: self.r] + theta[self.r] * dose))

    def phi(self, theta):
        return 0 if self.estimator == "mle" else mp.sigmoid(theta[-1])

    def slopes(self, theta, dose):
        return derivatives(lambda at: self.p(at, dose), theta)

    def likelihood(self, y, p, phi):
        own = mp.fprod((1 - phi) * p[k] + j * phi for k in range(len(y)) for j in range(y[k]))
        return own / mp.fprod(1 - phi + j * phi for j in range(SIZE))

    def score(self, theta):
        def value(at):
            phi = self.phi(at)
            return sum(
                count * mp.log(self.likelihood(y, self.p(at, x), phi))
                for (x, y), count in self.units.items()
            )

        if self.estimator == "gee":
            return self.equations(theta).sum(axis=0)
        return derivatives(value, theta)

    def _lean(self, theta):
        phi = self.phi(theta)
        return np.eye(len(theta), dtype=int)[-1].astype(object) * (phi * (1 - phi))

    def linearised(self, theta, x, y):
        p, d, phi, e = self.p(theta, x), self.slopes(theta, x), self.phi(theta), self._lean(theta)
        total = -np.outer(e, e) * sum(((j - 1) / (1 - phi + j * phi)) ** 2 for j in range(SIZE))
        for k, j in [(c, j) for c, count in enumerate(y) for j in range(count)]:
            a, cross = (1 - phi) * p[k] + j * phi, np.outer(d[k], e)
            own = np.outer(d[k], d[k]) * (1 - phi) ** 2 + np.outer(e, e) * (j - p[k]) ** 2
            total = total + (own + (cross + cross.T) * j) / a**2
        return total

    def expected(self, theta, x):
        """Of one unit: the linearised information, averaged over all its outcomes."""
        outcomes = [y for y in np.ndindex((SIZE + 1,) * (self.r + 1)) if sum(y) == SIZE]
        p, phi = self.p(theta, x), self.phi(theta)
        ways = [math.factorial(SIZE) // math.prod(map(math.factorial, y)) for y in outcomes]
        chances = [
            count * self.likelihood(y, p, phi) for count, y in zip(ways, outcomes, strict=True)
        ]
        return sum(self.linearised(theta, x, y) * w for y, w in zip(outcomes, chances, strict=True))

    def equations(self, theta):
        w, rows = 1 + (SIZE - 1) * self.phi(theta), []
        slopes = {x: self.slopes(theta, x) for x in dict(self.units.keys())}
        lean = self._lean(theta) * ((SIZE - 1) / w)
        for (x, y), count in self.units.items():
            p = self.p(theta, x)
            gap = np.array(y, object) - SIZE * p
            pearson = (gap * gap / p).sum() / SIZE
            rows += [(gap / p) @ slopes[x] / w + lean * (pearson / (self.r * w) - 1)] * count
        return np.array(rows)

    def naive(self, theta, x):
        w, d = 1 + (SIZE - 1) * self.phi(theta), self.slopes(theta, x)
        lean = self._lean(theta) * ((SIZE - 1) / w)
        return d.T / self.p(theta, x) @ d * (SIZE / w) + np.outer(lean, lean)

    def covariance(self, theta, kind):
        if kind == "observed":
            return np.linalg.inv(-derivatives(self.score, theta).astype(float))
        if kind == "linearised":
            return np.linalg.inv(
                sum(self.linearised(theta, *u) * n for u, n in self.units.items()).astype(float)
            )
        each = self.expected if self.estimator == "dirichlet" else self.naive
        bread = UNITS * sum(each(theta, x) for x in dict(self.units.keys())).astype(float)
        if kind == "sandwich":
            bread[-1, :-1] = -derivatives(self.score, theta)[-1, :-1].astype(float)
            moves = np.linalg.solve(bread, self.equations(theta).astype(float).T)
            return moves @ moves.T
        return np.linalg.inv(bread)


def drawn(link, k, far, seed):
    rng, doses = np.random.default_rng(seed), np.repeat([-1, 0, 1, far / SLOPE], UNITS)
    counts = []
    for dose in doses:
        p = np.array(
            probabilities(link, [mp.mpf(a + SLOPE * dose) for a in (0.6, -0.5)[: k - 1]]), float
        )
        counts.append(rng.multinomial(SIZE, rng.dirichlet(p * (1 - PHI) / PHI + 1e-300)))
    return doses, np.array(counts)


@pytest.mark.parametrize(("link", "k", "estimator"), MODELS)
def test_estimates_and_errors(link, k, estimator):
    kinds = [kind for kind in COVARIANCES[estimator] if not kind.endswith("-sandwich")]
    for seed, far in enumerate([-1000, 1000, (-300, 40)[k - 2], (720, -40)[k - 2]]):
        doses, counts = drawn(link, k, far, seed)
        model = twin.model_of(doses, k, link=link, estimator=estimator, parallel=True)
        exact, kind = Exact(link, estimator, doses, counts), kinds[(seed + k) % len(kinds)]
        fits = model.fit(counts[None], kind)
        assert fits.status[0] == Status.OK
        theta = np.array([mp.mpf(x) for x in fits.estimate[:, 0]], object)
        covariance = exact.covariance(theta, kind)
        errors = np.sqrt(covariance.diagonal())
        assert abs(covariance @ exact.score(theta).astype(float) / errors).max() < 1e-5
        np.testing.assert_allclose(np.sqrt(fits.covariance[..., 0].diagonal()), errors, 1e-5)


def test_a_saturated_dose_adds_nothing_to_a_cloglog_fit():
    """The errors are those of the other doses alone."""
    data = fs.read_data(DATA / "cases" / "cloglog-far-dose.csv")
    fit = fs.binomial.fit_binomial(data, "dead + alive ~ dose", link="cloglog")
    np.testing.assert_allclose(fit.coefficients["se"], [0.3757767, 0.2602653], 1e-5)


@pytest.mark.parametrize("far", [-1000, -650, 650, 1000])
def test_poisson_regression(far):
    """The far group expects no events, whichever way the trend runs."""
    order = np.sign(far)
    counts, scores = [40, 17, 6, 0][::order], [0, order, 2 * order, far][::order]
    fit = fs.poisson.fit_poisson_trend({"count": counts, "score": scores})
    theta = np.array([mp.mpf(x) for x in fit.coefficients["estimate"]], object)

    def score(at):
        terms = [(y, at[0] + at[1] * int(x)) for y, x in zip(counts, scores, strict=True)]
        gaps = [y - mp.exp(eta) for y, eta in terms]
        return np.array([mp.fsum(gaps), mp.fdot(gaps, map(int, scores))], object)

    covariance = np.linalg.inv(-derivatives(score, theta).astype(float))
    assert abs(covariance @ score(theta).astype(float)).max() < 1e-7
    np.testing.assert_allclose(fit.coefficients["se"], np.sqrt(covariance.diagonal()), 1e-6)
