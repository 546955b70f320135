"""Groups with their own shares: against the general fit, SciPy's optimiser and the definitions."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import fastsim as fs
from fastsim.core.block import Block
from fastsim.core.status import Status
from fastsim.data.constants import covariate_constants
from fastsim.multinomial import _methods
from fastsim.multinomial._generators import DirichletMultinomial
from fastsim.multinomial._kind import UNITS
from fastsim.multinomial._methods import MultinomialRegression
from tests.multinomial import twin

DIRICHLET = {"estimator": "dirichlet"}
OPTIONS = [
    {},
    {"test": "wald"},
    {"test": "score"},
    {"test": "deviance"},
    DIRICHLET | {"phi_errors": True},
    DIRICHLET | {"test": "wald", "covariance": "observed"},
    DIRICHLET | {"test": "wald", "term": "dose[T.3](2)", "alternative": "less"},
    DIRICHLET | {"test": "pearson"},
    DIRICHLET | {"hypothesis": "overdispersion"},
    DIRICHLET | {"hypothesis": "equal-dispersion"},
    DIRICHLET | {"dispersion": "groups", "phi_errors": True},
    DIRICHLET | {"dispersion": "groups", "test": "wald"},
]


def block_of(counts, x, names=("dose",)):
    x = np.reshape(x, (len(x), -1)) * 1.0
    return Block(UNITS, 0, {"counts": counts}, covariate_constants(x, names))


def everything(outcome):
    """Each value, and the status that it goes by."""
    test = outcome.test
    found = {"test": (test.reference.p_value(test.statistic), test.status)}
    for name, term in outcome.terms.items():
        found[name] = term.estimate, term.status
        if term.se is not None:
            found[name, "se"] = term.se, term.status
    return found


def check_against_the_general_fit(method, block, monkeypatch):
    ours = everything(method.analyse(block, 0))
    monkeypatch.setattr(_methods, "answer_by_shares", lambda *given: None)
    for name, (value, status) in everything(method.analyse(block, 0)).items():
        assert (status == 0).any()
        assert not ours[name][1][status == 0].any()
        np.testing.assert_allclose(ours[name][0][status == 0], value[status == 0], 1e-6, 1e-8)


@pytest.mark.parametrize("link", twin.LINKS)
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_answers_are_those_of_the_general_fit(link, options, monkeypatch):
    """The groups have too few units for tail counts, enough, and more than their counters hold."""
    data = DirichletMultinomial(
        n=[3, 9, 260], doses=[1, 3, 4], sizes=[[70, 40], [12, 20, 900], [5, 30]],
        intercepts=[0.3, -0.2, 0.1], slope=0.05, phi=0.2,
    )  # fmt: skip
    method = MultinomialRegression(link=link, coding="groups", report_intercepts=True, **options)
    check_against_the_general_fit(method, data.draw(3, 0, 7), monkeypatch)


@pytest.mark.parametrize("phi", [0, 1e-6, 0.9])
@pytest.mark.parametrize("options", [{"term": "a"}, {"hypothesis": "overdispersion"}])
def test_crossed_covariates_and_extreme_dispersions(phi, options, monkeypatch):
    covariates = {"a": [2, 5, 2], "b": [0, 0, 1]}
    data = DirichletMultinomial(n=20, covariates=covariates, sizes=900, intercepts=[0, 1], phi=phi)
    method = MultinomialRegression(**DIRICHLET, **options)
    check_against_the_general_fit(method, data.draw(3, 0, 12), monkeypatch)


def maximum(groups):
    """By SciPy, with a vector of shares for each group and one precision."""
    groups = [y[:, y.any(axis=0)] for y in groups]
    edges = np.cumsum([y.shape[1] for y in groups])[:-1]

    def loss(point):
        total, value, slopes, slope = np.exp(point[-1]), 0, [], 0
        for y, logits in zip(groups, np.split(point[:-1], edges), strict=True):
            alpha, sizes = total * special.softmax(logits), y.sum(axis=1)
            value += (special.gammaln(y + alpha) - special.gammaln(alpha)).sum()
            value -= (special.gammaln(sizes + total) - special.gammaln(total)).sum()
            rise = alpha * (special.digamma(y + alpha) - special.digamma(alpha)).sum(axis=0)
            slopes.append(rise - alpha / total * rise.sum())
            slope += rise.sum() - total * (special.psi(sizes + total) - special.psi(total)).sum()
        return -value, -np.append(np.concatenate(slopes), slope)

    start = np.concatenate([*(np.log(y.sum(axis=0) / y.sum() + 1e-3) for y in groups), [4]])
    options = {"ftol": 1e-15, "gtol": 1e-6}
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return -found.fun, 1 / (1 + np.exp(found.x[-1]))


def composition(categories):
    weights = np.arange(1.0, categories + 1) ** -1.3
    shares = [(weights / weights.sum()).tolist()] * 2
    return {"n": 15, "sizes": [10_000, 20_000, 50_000], "probabilities": shares, "phi": 0.02}


@pytest.mark.parametrize("categories", [200, 2000])
def test_many_sparse_categories_fail_only_their_own_terms(categories):
    block = DirichletMultinomial(**composition(categories)).draw(1, 0, 8)
    found = MultinomialRegression(**DIRICHLET).analyse(block, 0)
    assert not found.test.status.any() and not found.terms["phi"].status.any()
    y = block.arrays["counts"][0]
    seen = y.reshape(2, 15, -1).any(axis=1).sum(axis=0)
    assert set(seen) == {0, 1, 2}
    causes = np.array([Status.EMPTY_CATEGORY, Status.SEPARATION, Status.OK])
    assert [term.status[0] for term in found.terms.values()][:-1] == causes[seen[1:]].tolist()
    (full, phi), (reduced, _) = maximum([y[:15], y[15:]]), maximum([y])
    assert found.test.statistic[0] == pytest.approx(2 * (full - reduced), abs=1e-3)
    assert found.terms["phi"].estimate[0] == pytest.approx(phi, rel=1e-3)
    p_value = stats.chi2.sf(found.test.statistic[0], np.count_nonzero(seen) - 1)
    assert found.test.reference.p_value(found.test.statistic)[0] == pytest.approx(p_value)


def awkward(seed):
    """Sparse, lumpy, even or huge counts in two groups."""
    rng = np.random.default_rng(seed)
    k, units = rng.choice([3, 4, 9, 30]), rng.choice([4, 8, 20])
    counts = np.empty((21, units, k), np.int64)
    for data in counts:
        shapes = rng.dirichlet(np.full(k, rng.choice([0.3, 5]))) * rng.choice([0.1, 3, 30, 1e6])
        sizes = rng.integers(0, rng.choice([2, 4, 15, 80, 10**4, 10**9]), units)
        data[:] = rng.multinomial(sizes, rng.dirichlet(shapes + 1e-3, units))
    return counts, np.arange(units) % 2


@pytest.mark.parametrize("seed", range(24))
def test_awkward_data_end_by_name_whatever_shares_their_block(seed, on_every_path):
    counts, dose = awkward(seed)
    options = OPTIONS[seed % len(OPTIONS)]
    method = MultinomialRegression(**options | {"term": None, "alternative": "two-sided"})

    def values(part):
        found = everything(method.analyse(block_of(part, dose), 0)).values()
        return np.vstack([row for x, status in found for row in (np.where(status, 0, x), status)])

    first, *others = on_every_path(lambda: values(counts))
    for other in [*others, np.hstack([values(y[None]) for y in counts])]:
        np.testing.assert_array_equal(other, first)
    assert np.isfinite(first).all() or options.get("phi_errors")
    assert not np.isin(first[1::2], [Status.NOT_CONVERGED, Status.NON_FINITE]).any()


@pytest.mark.parametrize(
    ("counts", "status"),
    [
        ([[3, 0, 0], [0, 4, 0], [0, 0, 2], [5, 0, 0]], Status.BOUNDARY),
        ([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 0]], Status.UNIDENTIFIED),
        ([[3, 1, 2], [1, 4, 0], [0, 0, 0], [0, 0, 0]], Status.COLLINEAR),
        ([[0, 3, 0], [0, 4, 0], [0, 2, 0], [0, 5, 0]], Status.EMPTY_CATEGORY),
    ],
)
def test_data_without_a_fit_are_named(counts, status):
    found = MultinomialRegression(**DIRICHLET).analyse(
        block_of(np.array([counts]), [0, 0, 1, 1]), 0
    )
    assert [found.test.status[0], found.terms["phi"].status[0]] == [status] * 2


@pytest.mark.parametrize(
    "options",
    [{"parallel": True}, {"estimator": "gee"}, {"test": "wald", "link": "cumulative"}],
)
def test_other_models_are_refused_past_their_own_limit(options):
    block = DirichletMultinomial(**composition(201)).draw(1, 0, 1)
    with pytest.raises(fs.InputError, match=r"limit is 200\. .* 2,000 categories where"):
        MultinomialRegression(**options).analyse(block, 0)


def test_more_than_two_thousand_categories_are_refused():
    with pytest.raises(fs.InputError, match="from 2 to 2,000"):
        DirichletMultinomial(**composition(2001))
    with pytest.raises(fs.InputError, match="limits are 2,000 and"):
        MultinomialRegression().analyse(block_of(np.ones((1, 2, 2001), np.int64), [0, 1]), 0)


@pytest.mark.parametrize("link", twin.LINKS)
@pytest.mark.parametrize(("parallel", "coding"), [(True, "trend"), (False, "groups")])
def test_expected_counts_of_ten_billion_give_back_their_model(link, parallel, coding):
    intercepts, dose = np.array([9, 2, 0.5, 0.4, -3]), np.arange(3)
    intercepts = intercepts / (1 if link == "cumulative" else 4.5)
    p = np.array([twin.probabilities(link, intercepts + 0.7 * d) for d in dose])
    counts = np.rint(p * 1e10 / 3).astype(np.int64)[None]
    options = {"link": link, "parallel": parallel, "coding": coding, "report_intercepts": True}
    terms = MultinomialRegression(**options).analyse(block_of(counts, dose), 0).terms.values()
    slopes = [0.7] if parallel else np.repeat([0.7, 1.4], 5)
    assert not any(term.status[0] for term in terms)
    np.testing.assert_allclose([t.estimate[0] for t in terms], [*intercepts, *slopes], atol=1e-5)
