"""Random tables with given margins, and the step test that rests on them."""

import itertools

import numpy as np
import pytest
from scipy import stats

from fastsim._kernels import ordinal
from fastsim.ordinal import fit_association
from fastsim.ordinal._generators import LatentShift
from fastsim.ordinal._methods import PermutationStepTest, StepTest
from tests.kernels.test_draws import LEVEL, binned_p_value
from tests.ordinal import textbook
from tests.ordinal.textbook import block_of


def with_margins_of(table):
    """Every table with these margins, and its probability under independence."""
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    found = []
    for free in itertools.product(*(range(min(r, c) + 1) for r in rows[:-1] for c in columns[:-1])):
        full = np.zeros_like(table)
        full[:-1, :-1] = np.reshape(free, (len(rows) - 1, -1))
        full[:, -1] = rows - full.sum(axis=1)
        full[-1] += columns - full.sum(axis=0)
        if full.min() >= 0:
            found.append(full)
    return np.array(found), stats.random_table(rows, columns).pmf(found)


class Tabulated:
    """A law on whole numbers from the ratios of its neighbours, which are exact at any size."""

    def __init__(self, marked, others, taken):
        mean = taken * marked // (marked + others)
        reach = 40 + 10 * int(np.sqrt(mean))
        first = max(0, taken - others, mean - reach)
        self.values = np.arange(first, min(marked, taken, mean + reach) + 1)
        k = self.values[:-1].astype(float)
        steps = np.log((marked - k) * (taken - k) / ((k + 1) * (others - taken + k + 1)))
        logs = np.append(0, steps.cumsum())
        self.sums = np.exp(logs - logs.max()).cumsum()
        self.sums /= self.sums[-1]

    def cdf(self, x):
        return self.sums[x - self.values[0]]

    def sf(self, x):
        return 1 - self.cdf(x)

    def ppf(self, q):
        return self.values[np.searchsorted(self.sums, q)]


@pytest.mark.parametrize(
    "table",
    [
        [[5, 9], [7, 3]],
        [[1000, 1000], [1000, 1096]],
        [[1000, 1000], [1000, 1097]],
        [[2, 1], [40, 4000]],
        [[2, 1], [40, 5000]],
        [[9000, 3], [2500, 1]],
        [[1, 2], [10**12, 10**12]],
        [[10**9, 3 * 10**9], [2 * 10**9, 10**8]],
    ],
)
def test_a_cell_is_hypergeometric(table):
    (a, b), (c, d) = table
    drawn = ordinal.permute(table, 1, 0, 0, 300_000)[:, 0, 0]
    assert binned_p_value(drawn, Tabulated(a + c, b + d, a + b)) > LEVEL


@pytest.mark.parametrize("scale", [1, 2000])
def test_whole_tables_follow_their_law(scale):
    table = np.array([[2, 0, 1, 1], [0, 0, 0, 0], [1, 0, 2, 0], [1, 0, 1, 3]])
    table[-1] *= scale
    tables, probabilities = with_margins_of(table[[0, 2, 3]][:, [0, 2, 3]])
    drawn = ordinal.permute(table, 2, 0, 0, 200_000)
    assert (drawn.sum(axis=1) == table.sum(axis=0)).all()
    assert (drawn.sum(axis=2) == table.sum(axis=1)).all()
    code = 5 ** np.arange(4).reshape(2, 2)
    seen = np.bincount((drawn[:, :3:2, :3:2] * code).sum(axis=(1, 2)), minlength=625)
    seen = seen[(tables[:, :2, :2] * code).sum(axis=(1, 2))]
    assert seen.sum() == len(drawn)
    bins = np.where(probabilities * len(drawn) < 10, probabilities.argmax(), np.arange(len(seen)))
    observed, expected = np.bincount(bins, seen), np.bincount(bins, probabilities) * len(drawn)
    used = expected > 0
    assert stats.chisquare(observed[used], expected[used]).pvalue > LEVEL


@pytest.mark.parametrize("odds_ratio", ["cumulative", "local"])
def test_p_values_approach_the_exact_conditional_ones(odds_ratio):
    table, permutations = np.array([[4, 1, 0], [1, 2, 2], [0, 2, 3]]), 50_000
    tables, probabilities = with_margins_of(table)
    largest = np.array([abs(textbook.step_z(t, odds_ratio)).max() for t in tables])
    exact = np.array(
        [probabilities[largest >= z - 1e-9].sum() for z in abs(textbook.step_z(table, odds_ratio))]
    ).clip(max=1)
    errors = 4 * np.sqrt(exact * (1 - exact) / permutations) + 1 / permutations
    fit = fit_association(table, odds_ratio=odds_ratio, permutations=permutations)
    assert (abs(fit.tables["cuts"]["permutation_p_value"] - exact) <= errors).all()
    assert fit.tests["permutation_p_value"].min() == fit.tables["cuts"]["permutation_p_value"].min()
    method = PermutationStepTest(odds_ratio=odds_ratio, permutations=permutations)
    p_value = method.analyse(block_of([table]), 3).test.p_value
    assert abs(p_value[0] - exact.min()) <= errors[exact.argmin()]
    assert (abs(method._cut_p_values(block_of([table]), 3).ravel() - exact) <= errors).all()


@pytest.mark.parametrize("zeros", ["replace", "none"])
@pytest.mark.parametrize("most", [0.01, 0.05, 0.2])
def test_stopping_early_changes_no_decision(most, zeros):
    method = PermutationStepTest(permutations=399, zeros=zeros)

    def p_values(first, count, most_alpha):
        block = LatentShift(n=14, shift=0.4).draw(3, first, count)
        block._most_alpha = most_alpha
        cuts = method._cut_p_values(block, 4).reshape(count, -1)
        return np.column_stack([method.analyse(block, 4).test.p_value, cuts])

    full, early = p_values(0, 150, 1.0), p_values(0, 150, most)
    np.testing.assert_array_equal(np.minimum(early, most + 1e-9), np.minimum(full, most + 1e-9))
    np.testing.assert_array_equal(early[:, 0], early[:, 1:].min(axis=1))
    np.testing.assert_array_equal(early[77:90], p_values(77, 13, most))
    assert (early > full).any() and (full <= most).any()


@pytest.mark.parametrize("zeros", ["replace", "none"])
def test_the_method_counts_its_permutations_one_by_one(zeros):
    tables = textbook.random_tables(4, 5, (3, 4), mean=2.5)
    outcome = PermutationStepTest(permutations=131, zeros=zeros).analyse(block_of(tables), 9)
    for k, table in enumerate(tables):
        permuted = block_of(ordinal.permute(table, 9, k, 0, 131))
        others = StepTest(zeros=zeros).analyse(permuted, 0).test.statistic
        own, valid = outcome.test.statistic[k], np.isfinite(others).sum()
        if np.isnan(own):
            assert np.isnan(outcome.test.p_value[k])
        else:
            assert outcome.test.p_value[k] == (1 + (others >= own - 1e-9).sum()) / (1 + valid)
            assert outcome.warnings["some permutations failed"][k] == (valid < 131)


def test_the_size_holds_where_bonferronis_is_far_too_small():
    block = LatentShift(n=6).draw(5, 0, 20_000)
    size = (PermutationStepTest(permutations=99).analyse(block, 6).test.p_value <= 0.05).mean()
    # Ties keep an exact test somewhat under its level. Bonferroni's size is 0.012 here.
    assert 0.035 < size < 0.05 + 3 * np.sqrt(0.05 * 0.95 / block.size)
