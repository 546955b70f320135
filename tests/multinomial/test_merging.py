"""A data set that lacks a category gets the answers of the same data without it."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

import fastsim as fs
from fastsim.core.block import Block
from fastsim.core.status import Status
from fastsim.data.constants import covariate_constants
from fastsim.multinomial._kind import UNITS
from fastsim.multinomial._methods import MERGED, MultinomialRegression
from tests.multinomial import twin

K, DOSE = 4, np.arange(18) % 3
# Every choice of categories, and all of them once more so that the block ends with a whole one.
PRESENT = np.array([*product([True, False], repeat=K), [True] * K])


def block_of(counts):
    return Block(UNITS, 0, {"counts": counts}, covariate_constants(DOSE[:, None] * 1.0, ["dose"]))


def counts_of(present):
    rng = np.random.default_rng(1)
    shares = rng.dirichlet(np.full(K, 4.0), (len(present), len(DOSE)))
    return rng.multinomial(40, shares) * present[:, None, :]


def sides(link, k, categories):
    """The categories that predictor k sets against each other."""
    above, below = set(categories[k:]), set(categories[:k])
    return {
        "baseline": ({categories[k]}, {categories[0]}),
        "adjacent": ({categories[k]}, {categories[k - 1]}),
        "continuation": (above, {categories[k - 1]}),
    }.get(link, (above, below))


def counterparts(link, kept):
    """For each predictor, the one that compares the same members once the rest are dropped."""
    small = {k: sides(link, k, kept) for k in range(1, len(kept))}
    seen = {k: tuple(side & set(kept) for side in sides(link, k, range(K))) for k in range(1, K)}
    return {k: j for k in seen for j in small if seen[k] == small[j]}


def p_values(test):
    return test.reference.p_value(test.statistic)


@pytest.mark.parametrize("link", twin.LINKS)
@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"test": "wald", "covariance": "observed", "term": "dose"},
        {"test": "score", "coding": "groups"},
        {"test": "deviance", "coding": "groups"},
        {"hypothesis": "linearity"},
        {"estimator": "dirichlet", "phi_errors": True},
        {"estimator": "dirichlet", "coding": "groups", "test": "wald"},
        {"estimator": "dirichlet", "coding": "groups", "hypothesis": "overdispersion"},
        {"estimator": "gee", "dispersion": "groups"},
    ],
    ids=str,
)
def test_the_answers_are_those_of_the_categories_present(link, parallel, options):
    method = MultinomialRegression(link=link, parallel=parallel, report_intercepts=True, **options)
    counts = counts_of(PRESENT)
    found = method.analyse(block_of(counts), 0)
    for i, present in enumerate(PRESENT):
        kept = np.flatnonzero(present).tolist()
        same = counterparts(link, kept)
        if len(kept) < 2 or (parallel and len(set(same.values())) < len(kept) - 1):
            failed = [part.status[i] for part in (found.test, *found.terms.values())]
            assert set(failed) == {Status.EMPTY_CATEGORY}
            assert not found.warnings[MERGED][i]
            continue
        alone = method.analyse(block_of(counts[i : i + 1, :, present]), 0)
        assert found.warnings[MERGED][i] == (len(kept) < K)
        assert found.test.status[i] == alone.test.status[0] == Status.OK
        assert p_values(found.test)[i] == pytest.approx(p_values(alone.test)[0], rel=1e-7)
        for name, term in found.terms.items():
            column, _, k = name.rstrip(")").partition("(")
            if k and int(k) not in same:
                assert term.status[i] == Status.EMPTY_CATEGORY
                continue
            theirs = alone.terms[f"{column}({same[int(k)]})" if k and len(kept) > 2 else column]
            assert term.status[i] == theirs.status[0]
            for field in ("estimate", "se", "upper"):
                if getattr(term, field) is not None and not term.status[i]:
                    expected = pytest.approx(getattr(theirs, field)[0], rel=1e-7, abs=1e-9)
                    assert getattr(term, field)[i] == expected


@pytest.mark.parametrize("link", twin.LINKS)
@pytest.mark.parametrize("test", ["wald", "score", "likelihood-ratio"])
def test_a_test_of_one_coefficient_follows_it(link, test):
    counts, options = counts_of(PRESENT), {"link": link, "test": test, "alternative": "less"}
    found = MultinomialRegression(term="dose(2)", **options).analyse(block_of(counts), 0).test
    for i, present in enumerate(PRESENT):
        k = counterparts(link, np.flatnonzero(present).tolist()).get(2)
        assert found.status[i] == (Status.OK if k else Status.EMPTY_CATEGORY)
        if k:
            method = MultinomialRegression(
                term=f"dose({k})" if sum(present) > 2 else None, **options
            )
            alone = method.analyse(block_of(counts[i : i + 1, :, present]), 0).test
            assert found.statistic[i] == alone.statistic[0]


@pytest.mark.parametrize(
    ("link", "standing"),
    [
        ("cumulative", [True, True, True, False]),
        ("adjacent", [True, False, True, False]),
        ("baseline", [False, True, True, False]),
    ],
)
def test_parallel_slopes_need_three_categories_and_their_meaning(link, standing):
    present = np.array([[0, 1, 1, 1], [1, 0, 1, 1], [1, 1, 1, 0], [1, 1, 0, 0]], bool)
    found = MultinomialRegression(link=link, hypothesis="parallel").analyse(
        block_of(counts_of(present)), 0
    )
    assert found.test.status.tolist() == [0 if s else Status.EMPTY_CATEGORY for s in standing]
    expected = stats.chi2.sf(found.test.statistic[standing], 1)
    np.testing.assert_allclose(p_values(found.test)[standing], expected)


@pytest.mark.parametrize("coding", ["trend", "groups"])
def test_replicates_rank_by_their_p_values_whatever_shares_their_block(coding):
    counts, method = counts_of(PRESENT[PRESENT.sum(1) > 1]), MultinomialRegression(coding=coding)

    def evidence(part):
        test = method.analyse(block_of(part), 0).test
        return test.reference.evidence(test.statistic)

    together = evidence(counts)
    np.testing.assert_array_equal(together, np.hstack([evidence(y[None]) for y in counts]))
    p = p_values(method.analyse(block_of(counts), 0).test)
    assert np.argsort(-together).tolist() == np.argsort(p).tolist()


def test_a_rare_category_costs_a_trial_no_power():
    """Whitehead's formula gives 90% power with 109 subjects in all."""
    data = fs.generator(
        "dirichlet-multinomial",
        n=55,
        sizes=1,
        doses=[0, 1],
        link="cumulative",
        intercepts=[6.212606, 3.476099, 2.197225, 1.098612, 0.0, -0.847298],
        slope=-1.098612,
    )
    method = fs.method("multinomial-regression", link="cumulative", parallel=True)
    study = fs.Study(data=data, methods={"po": method}, replicates=4000, seed=1)
    with pytest.warns(UserWarning, match=MERGED):
        results = study.run(workers=1)
    power = results.summary().query("measure == 'rejection_rate'")["value"].item()
    assert power == pytest.approx(0.9, abs=0.025)
    assert results.failures().empty
