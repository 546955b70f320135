"""The populations of tables, drawn and enumerated."""

import math

import numpy as np
import pytest
from scipy import stats

from fastsim.core.errors import InputError
from fastsim.core.parameters import build
from fastsim.ordinal._generators import LatentShift, Multinomial, ProductMultinomial
from fastsim.ordinal._kind import TABLES
from fastsim.ordinal._methods import StepTest, Wald
from tests.kernels.test_draws import LEVEL
from tests.ordinal import textbook

EVEN = [[0.25] * 4] * 3
NORMAL = [[0.25] * 4, [0.178, 0.224, 0.263, 0.336], [0.120, 0.188, 0.261, 0.431]]
EXPONENTIAL = [[0.25] * 4, [0.125, 0.290, 0.290, 0.290], [0.037, 0.321, 0.321, 0.321]]
SMALL = [
    ProductMultinomial(n=[3, 1, 4], probabilities=[[0.2, 0.3, 0.5], [0, 1, 0], [0.6, 0, 0.4]]),
    Multinomial(n=4, probabilities=[[0.1, 0, 0.3], [0.25, 0.15, 0.2]]),
    LatentShift(n=2, rows=2, columns=4, shift=0.4, allocation=[1, 1.5]),
]


def everything(generator):
    return generator.enumerate(0, generator.sample_space.size)


def shares(generator):
    """The probabilities within rows, to six digits, from one huge table."""
    table = generator.draw(1, 0, 1).arrays["counts"][0]
    return table / table.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("generator", SMALL)
def test_drawn_tables_follow_the_enumerated_law(generator):
    whole, drawn = everything(generator), generator.draw(2, 0, 400_000).arrays["counts"]
    code = 5 ** np.arange(drawn[0].size).reshape(drawn[0].shape)
    codes = (whole.arrays["counts"] * code).sum(axis=(1, 2))
    assert len(set(codes)) == whole.size
    seen = np.bincount((drawn * code).sum(axis=(1, 2)), minlength=codes.max() + 1)[codes]
    assert seen.sum() == len(drawn)
    assert stats.chisquare(seen, whole.weights * len(drawn)).pvalue > LEVEL
    assert (drawn.sum(axis=(1, 2)) == generator.total_size).all()


@pytest.mark.parametrize("generator", SMALL)
def test_any_stretch_of_the_space_is_the_same(generator):
    whole = everything(generator)
    for count in (1, 3, 23):
        for first in range(whole.size - count + 1):
            part, stretch = generator.enumerate(first, count), slice(first, first + count)
            assert (part.arrays["counts"] == whole.arrays["counts"][stretch]).all()
            assert part.weights.tolist() == whole.weights[stretch].tolist()


@pytest.mark.parametrize("n", [[5, 3], [100_000, 1]])
def test_weights_are_the_probabilities(n):
    whole = everything(ProductMultinomial(n=n, probabilities=[[0.3, 0.7], [0.55, 0.45]]))
    expected = stats.binom.pmf(whole.arrays["counts"][:, :, 0], n, [0.3, 0.55]).prod(axis=1)
    np.testing.assert_allclose(whole.weights, expected, rtol=1e-10, atol=1e-100)
    assert math.fsum(whole.weights) == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize(
    ("probabilities", "rates"),
    [(EVEN, [0.0120543182, 0.0014118648]), (NORMAL, [0.0217417986, 0.0015386414])],
)
def test_exact_rates_of_the_step_test(probabilities, rates):
    whole = everything(ProductMultinomial(n=6, probabilities=probabilities))
    assert whole.size == 84**3
    for odds_ratio, rate in zip(["cumulative", "local"], rates, strict=True):
        test = StepTest(odds_ratio=odds_ratio).analyse(whole, 0).test
        found = whole.weights[test.reference.rejects(test.statistic, 0.05)].sum()
        assert found == pytest.approx(rate, abs=1e-10)


def test_a_vast_space_is_counted_but_not_enumerated():
    generator = LatentShift(n=10**12, rows=3, columns=4)
    assert generator.sample_space.size == math.comb(10**12 + 3, 3) ** 3
    with pytest.raises(InputError, match="at most 1,000,000"):
        generator.enumerate(0, 1)


def test_latent_shifts_give_the_published_populations():
    np.testing.assert_allclose(shares(LatentShift(n=10**12, shift=0.25)), NORMAL, atol=6e-4)
    exponential = LatentShift(n=10**12, shift=[0, 0.15, 0.25], distribution="exponential")
    np.testing.assert_allclose(shares(exponential), EXPONENTIAL, atol=4e-3)


@pytest.mark.parametrize(
    ("name", "law"),
    [("normal", stats.norm), ("logistic", stats.logistic), ("exponential", stats.expon)],
)
def test_latent_shift_cuts_its_law(name, law):
    for given, cuts in [
        ({"columns": 100}, law.ppf(np.arange(1, 100) / 100)),
        ({"cuts": [0.1, 0.5, 3]}, [0.1, 0.5, 3]),
    ]:
        generator = LatentShift(n=10**12, shift=-0.7, distribution=name, **given)
        expected = np.diff(law.cdf(np.add.outer([0, 0.7, 1.4], cuts)), prepend=0, append=1)
        np.testing.assert_allclose(shares(generator), expected, atol=3e-6)
    far = LatentShift(n=5, shift=1e308, distribution=name)
    assert (far.draw(1, 0, 9).arrays["counts"][:, 1:, -1] == 5).all()


def test_effect_moves_from_independence_to_the_population():
    half = ProductMultinomial(n=10**12, probabilities=[[0.2, 0.8], [0.6, 0.4]], effect=0.5)
    np.testing.assert_allclose(shares(half), [[0.3, 0.7], [0.5, 0.5]], atol=3e-6)
    none = Multinomial(n=10**12, probabilities=[[0.1, 0.3], [0.4, 0.2]], effect=0)
    table = none.draw(1, 0, 1).arrays["counts"][0]
    np.testing.assert_allclose(table / 10**12, [[0.2, 0.2], [0.3, 0.3]], atol=3e-6)


@pytest.mark.parametrize("odds_ratio", ["cumulative", "local"])
def test_truth_is_the_mean_and_the_effects_of_the_population(odds_ratio):
    cells = np.array([[0.1, 0.05, 0.05, 0.02], [0.1, 0.2, 0.08, 0.1], [0.05, 0.05, 0.1, 0.1]])
    generator = Multinomial(n=100, probabilities=cells.tolist())
    ratios, _ = textbook.sample(cells, odds_ratio, True)
    expected = np.linalg.lstsq(textbook.design_of("row-column", 3, 4), ratios, rcond=None)[0]
    names = [f"{odds_ratio}:{term}" for term in ("mu", "alpha[1]", "beta[1]", "beta[2]")]
    np.testing.assert_allclose([generator.truth[name] for name in names], expected)
    terms = Wald(odds_ratio=odds_ratio).analyse(generator.draw(1, 0, 1), 0).terms
    assert set(terms) <= set(generator.truth)


def test_a_ratio_that_is_infinite_has_no_truth():
    assert {name.partition(":")[0] for name in SMALL[1].truth} == {"cumulative"}


@pytest.mark.parametrize(
    ("cls", "values", "message"),
    [
        (ProductMultinomial, {"n": 0}, "'n' cannot be 0"),
        (ProductMultinomial, {"n": 10**18}, "1,000,000,000,000"),
        (ProductMultinomial, {"n": [5, 5]}, "'n' has 2 values for 3 rows"),
        (ProductMultinomial, {"n": [5] * 3, "allocation": [1] * 3}, "Use one number"),
        (ProductMultinomial, {"allocation": [1, 1e300, 1]}, "past the limit"),
        (ProductMultinomial, {"probabilities": [[0.5, 0.5], [1.1, -0.1]]}, "row 2, column 2"),
        (ProductMultinomial, {"probabilities": [[0.5, 0.5], [1]]}, "row 2 has 1 value"),
        (ProductMultinomial, {"probabilities": [[0.5, 0.5], [0, 0]]}, "row 2 is empty"),
        (ProductMultinomial, {"probabilities": [[0.5, 0.5], [0.5, 0.48]]}, "row 2 sums to 0.98"),
        (ProductMultinomial, {"probabilities": [[0.5, 0.5], [1e308] * 2]}, "row 2 sums to"),
        (ProductMultinomial, {"probabilities": [[0.5, 0.5]]}, "at least 2 rows"),
        (ProductMultinomial, {"probabilities": []}, "at least 2 rows"),
        (Multinomial, {}, "the table sums to 3"),
        (LatentShift, {"rows": 10**9}, "limit is 1,024 cells"),
        (LatentShift, {"rows": 33, "columns": 32}, "limit is 1,024 cells"),
        (LatentShift, {"cuts": [0, 0]}, "do not rise"),
        (LatentShift, {"cuts": [0], "columns": 4}, "one fewer"),
        (LatentShift, {"shift": [0, 1]}, "'shift' has 2 values"),
    ],
)
def test_bad_parameters_are_refused(cls, values, message):
    usual = {"n": 5} if cls is LatentShift else {"n": 5, "probabilities": EVEN}
    with pytest.raises(InputError, match=message):
        build(cls, usual | values)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([[[1, 2], [3, -1]]], "row 2, column 2 of the table is -1"),
        ([[[1, 2.5], [3, 1]]], "row 1, column 2"),
        ([[[1, 2], [np.nan, 1]]], "row 2, column 1"),
        ([[[1, 2], [2**62, 1]]], "whole number from 0 to"),
        ([[["a", "b"], ["c", "d"]]], "other than numbers"),
        ([[1, 2, 3]], "rows by columns"),
        ([[[1, 2, 3]]], "at least 2 rows"),
    ],
)
def test_a_users_tables_are_checked(tables, message):
    with pytest.raises(InputError, match=message):
        TABLES.adopt({"counts": np.array(tables)}, {})
