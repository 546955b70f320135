"""The classical tests, against SciPy and against their definitions on the subjects."""

import itertools

import numpy as np
import pytest
from scipy import stats

from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.ordinal import _classical as classical
from tests.ordinal.textbook import block_of, random_tables

METHODS = [
    classical.Pearson(),
    classical.LikelihoodRatio(),
    classical.LinearByLinear(),
    classical.KruskalWallis(),
    classical.JonckheereTerpstra(),
    classical.CumulativeChiSquare(),
    classical.CumulativeChiSquare(ordered="columns"),
]


def run(method, tables):
    test = method.analyse(block_of(tables), 0).test
    return test.statistic, test.reference.p_value(test.statistic), test.status


def subjects(table):
    return [np.repeat(index.ravel(), table.ravel()) for index in np.indices(table.shape)]


def in_use(table):
    return table[table.any(axis=1)][:, table.any(axis=0)]


def pearson(table, **options):
    return stats.chi2_contingency(in_use(table), correction=False, **options)[:2]


def linear_by_linear(table):
    z = np.sqrt(table.sum() - 1) * np.corrcoef(*subjects(table))[0, 1]
    return z, 2 * stats.norm.sf(abs(z))


def kruskal_wallis(table):
    rows, columns = subjects(table)
    return stats.kruskal(*(columns[rows == i] for i in np.unique(rows)))


def jonckheere_terpstra(table):
    tau, p_value = stats.kendalltau(*subjects(table), method="asymptotic")
    return np.sign(tau) * stats.norm.isf(p_value / 2), p_value


def cumulative(table, both):
    """The sum over collapsed tables. Its scale comes from the correlations of the cuts."""
    table = in_use(table)
    rows, columns = subjects(table)

    def splits(size):
        return [np.array([np.arange(size) <= k, np.arange(size) > k]) for k in range(size - 1)]

    def scale(values):
        cuts = values <= np.arange(values.max())[:, None]
        return (np.corrcoef(cuts) ** 2).sum() / len(cuts)

    pairs = itertools.product(
        splits(len(table)) if both else [np.eye(len(table))], splits(len(table.T))
    )
    total = sum(pearson(down @ table @ across.T)[0] for down, across in pairs)
    d = scale(columns) * (scale(rows) if both else 1)
    return total / d, stats.chi2.sf(total / d, (len(table) - 1) * (len(table.T) - 1) / d)


TWINS = [
    pearson,
    lambda table: pearson(table, lambda_="log-likelihood"),
    linear_by_linear,
    kruskal_wallis,
    jonckheere_terpstra,
    lambda table: cumulative(table, both=True),
    lambda table: cumulative(table, both=False),
]


@pytest.mark.parametrize("shape", [(2, 2), (3, 4), (6, 5)])
@pytest.mark.parametrize(("method", "twin"), list(zip(METHODS, TWINS, strict=True)))
def test_statistic_and_p_value(method, twin, shape):
    tables = random_tables(1, 7, shape)
    if shape != (2, 2):
        tables[0, 1] = tables[1, :, 0] = tables[2, -1] = tables[3, :, -1] = tables[4, :, 1:3] = 0
    statistic, p_value, status = run(method, tables)
    assert not status.any()
    expected = np.array([twin(table) for table in tables])
    np.testing.assert_allclose(np.array([statistic, p_value]).T, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_tables_without_variation_fail_by_name(method):
    tables = np.zeros((4, 3, 4), dtype=np.int64)
    tables[1, :, 2] = tables[2, 0] = tables[3, 1, 1] = 7
    statistic, _, status = run(method, tables)
    assert (status == Status.NO_VARIATION).all()
    assert np.isnan(statistic).all()


@pytest.mark.parametrize("method", METHODS)
def test_huge_counts_keep_their_digits(method):
    """Departures from independence that grow as the root of n leave the statistics alone."""
    base, gap = np.outer([1, 2, 3], [3, 1, 2]), np.outer([1, 0, -1], [2, 1, -3])
    statistic, _, _ = run(method, [base * k * k + gap * k for k in (30_000, 300_000)])
    assert statistic[1] == pytest.approx(statistic[0], rel=1e-4)


def test_two_subjects_are_enough():
    assert run(classical.JonckheereTerpstra(), [np.eye(2, dtype=int)])[0] == [1]


def test_scores_and_direction():
    table = random_tables(2, 1, (3, 4))[0]
    down, across = [0, 10, 100], [1.5, 2, 2, -3]
    method = classical.LinearByLinear(row_scores=down, column_scores=across, alternative="greater")
    rows, columns = subjects(table)
    z = np.sqrt(table.sum() - 1) * np.corrcoef(np.take(down, rows), np.take(across, columns))[0, 1]
    np.testing.assert_allclose(np.ravel(run(method, [table])[:2]), [z, stats.norm.sf(z)])
    assert run(method, [table * [0, 1, 1, 0]])[2] == [Status.NO_VARIATION]
    with pytest.raises(InputError, match="3 values for 2 rows"):
        run(method, [table[:2]])
    with pytest.raises(InputError, match="do not vary"):
        classical.LinearByLinear(row_scores=[1, 1])


@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.9])
def test_decisions_on_fractional_degrees_of_freedom_agree_with_the_p_values(alpha):
    rng = np.random.default_rng(3)
    reference = classical.FractionalChiSquare(rng.uniform(1, 8, 20_000))
    statistic = stats.chi2.isf(alpha, reference.df) * rng.uniform(0.9, 1.1, 20_000)
    assert (reference.rejects(statistic, alpha) == (reference.p_value(statistic) <= alpha)).all()
