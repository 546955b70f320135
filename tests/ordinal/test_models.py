"""The models and the step test as methods, against the textbook formulas."""

import itertools

import mpmath
import numpy as np
import pytest
from scipy import stats

from fastsim.core.errors import InputError
from fastsim.core.parameters import build
from fastsim.core.status import Status
from fastsim.ordinal._methods import GoodnessOfFit, StepTest, Wald
from tests.ordinal import textbook
from tests.ordinal.textbook import KINDS, MODELS, block_of, random_tables

# Each shape that has code of its own, and others on either side.
SHAPES = [(2, 2), (2, 6), (5, 2), (3, 3), (3, 4), (3, 5), (4, 3), (4, 4), (4, 5), (5, 4), (8, 8)]
each_ratio = pytest.mark.parametrize(
    ("kind", "multinomial"),
    [*itertools.product(KINDS[:2], [False, True]), (KINDS[2], False), (KINDS[3], True)],
)


def options(kind, multinomial):
    return {
        "odds_ratio": kind,
        "sampling": "multinomial" if multinomial else "product-multinomial",
    }


def analyse(cls, tables, **values):
    return build(cls, values).analyse(block_of(tables), 0)


@each_ratio
@pytest.mark.parametrize("shape", SHAPES)
def test_step_test_matches_the_textbook(shape, kind, multinomial):
    tables = random_tables(1, 11, shape, mean=4)
    for fit_level in (0, 0.2, 1):
        test = analyse(StepTest, tables, fit_level=fit_level, **options(kind, multinomial)).test
        largest = [abs(textbook.step_z(t, kind, multinomial, fit_level)).max() for t in tables]
        np.testing.assert_allclose(test.statistic, largest, rtol=1e-9, atol=1e-12)
    bound = np.minimum(1, 2 * (shape[0] - 1) * (shape[1] - 1) * stats.norm.sf(largest))
    np.testing.assert_allclose(test.reference.p_value(test.statistic), bound, rtol=1e-7)


@each_ratio
@pytest.mark.parametrize("shape", [(2, 2), (2, 5), (4, 2), (3, 4), (6, 5), (20, 20)])
def test_every_model_matches_the_textbook(shape, kind, multinomial):
    tables = random_tables(2, 1 if shape[0] > 9 else 5, shape)
    samples = [textbook.sample(table, kind, multinomial) for table in tables]
    for model in MODELS:
        x = textbook.design_of(model, *shape)
        expected = [textbook.fit(*sample, x) for sample in samples]
        test = analyse(GoodnessOfFit, tables, model=model, **options(kind, multinomial)).test
        np.testing.assert_allclose(test.statistic, [e.q for e in expected], rtol=1e-8, atol=1e-10)
        assert test.reference.df == x.shape[0] - x.shape[1]
        if model == "independence":
            continue
        terms = analyse(Wald, tables, model=model, **options(kind, multinomial)).terms
        implied = (f"alpha[{shape[0] - 1}]", f"beta[{shape[1] - 1}]")
        free = [term for name, term in terms.items() if not name.endswith(implied)]
        found = np.array([[term.estimate for term in free], [term.se for term in free]])
        wanted = [[e.estimate, np.sqrt(np.diag(e.covariance))] for e in expected]
        np.testing.assert_allclose(found.transpose(2, 0, 1), wanted, rtol=1e-7, atol=1e-9)


@each_ratio
def test_wald_tests_are_differences_in_goodness_of_fit(kind, multinomial):
    tables, shared = random_tables(3, 6, (5, 5)), options(kind, multinomial)
    x = textbook.design_of("row-column", 5, 5)
    symmetric = np.hstack([x[:, :1], x[:, 1:4] + x[:, 4:]])
    full = analyse(GoodnessOfFit, tables, **shared).test
    for term, reduced in {
        "association": {"model": "independence"},
        "row-effects": {"model": "column"},
        "column-effects": {"model": "row"},
        "symmetry": {"design": symmetric},
    }.items():
        wald = analyse(Wald, tables, term=term, **shared).test
        less = analyse(GoodnessOfFit, tables, **reduced, **shared).test
        np.testing.assert_allclose(wald.statistic, less.statistic - full.statistic, rtol=1e-8)
        assert wald.reference.df == less.reference.df - full.reference.df


def test_one_term_has_a_direction_and_an_interval():
    outcome = analyse(Wald, random_tables(4, 5, (3, 4)), term="mu", alternative="less", level=0.9)
    (term,) = outcome.terms.values()
    p_value = outcome.test.reference.p_value(outcome.test.statistic)
    np.testing.assert_allclose(p_value, stats.norm.cdf(term.estimate / term.se))
    np.testing.assert_allclose(term.upper, term.estimate + stats.norm.ppf(0.95) * term.se)


@each_ratio
@pytest.mark.parametrize("shape", [(3, 4), (5, 3)])
@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"zero_constant": 0.5}, {"zero": 0.5}),
        ({"zero_constant": 3}, {"zero": 3}),
        ({"zeros": "add"}, {"zero": 0, "added": 0.5}),
        ({"zeros": "add", "zero_constant": 0.1}, {"zero": 0, "added": 0.1}),
    ],
)
def test_rules_for_zeros(given, meant, shape, kind, multinomial):
    tables = random_tables(5, 9, shape, mean=3)
    outcome = analyse(StepTest, tables, **given, **options(kind, multinomial))
    largest = [abs(textbook.step_z(t, kind, multinomial, **meant)).max() for t in tables]
    np.testing.assert_allclose(outcome.test.statistic, largest, rtol=1e-9)
    if "added" not in meant:
        replaced = outcome.warnings["zero cells replaced"]
        assert replaced.tolist() == (tables == 0).any(axis=(1, 2)).tolist()


@each_ratio
@pytest.mark.parametrize("shape", [(3, 4), (5, 3)])
def test_with_no_rule_a_table_is_analysed_or_fails_by_name(shape, kind, multinomial):
    tables = np.random.default_rng(6).poisson(1.6, (300, *shape))
    tables[0, 1], tables[1, :, 1], tables[2], tables[3] = 0, 0, 0, tables[3] + 1
    test = analyse(StepTest, tables, zeros="none", **options(kind, multinomial)).test
    quadrants = textbook.quadrants(*shape, kind)
    for table, statistic, status in zip(tables, test.statistic, test.status, strict=True):
        if not multinomial and not table.any(axis=1).all():
            assert status == Status.EMPTY_CATEGORY
        elif not (quadrants @ table.ravel()).all():
            assert status == Status.ZERO_CELL
        elif np.linalg.cond(textbook.sample(table, kind, multinomial, zero=0)[1]) > 1e13:
            assert status == Status.SINGULAR
        else:
            assert status == Status.OK
            z = textbook.step_z(table, kind, multinomial, zero=0)
            assert statistic == pytest.approx(abs(z).max(), rel=1e-7)
        assert np.isnan(statistic) == (status != Status.OK)
    usual = Status.SINGULAR if kind.endswith("cumulative") else Status.ZERO_CELL
    assert {Status.OK, usual} <= set(test.status)


@each_ratio
@pytest.mark.parametrize("shape", [(3, 4), (5, 3)])
@pytest.mark.parametrize(("digits", "tolerance"), [(5, 1e-7), (12, 1e-3)])
def test_extreme_counts_are_right_or_singular(digits, tolerance, shape, kind, multinomial):
    rng = np.random.default_rng(7)
    tables = np.floor(10 ** rng.uniform(-1, digits, (12, *shape))).astype(np.int64)
    tables[0] = 10**digits - rng.integers(0, 10 ** (digits // 2), shape)
    tables[1] = tables[0] * (np.arange(tables[0].size).reshape(shape) != 4)
    for fit_level in (0, 1):
        test = analyse(StepTest, tables, fit_level=fit_level, **options(kind, multinomial)).test
        assert set(test.status[2:]) <= {Status.OK, Status.SINGULAR if digits > 5 else Status.OK}
        # Beside a zero among counts of twelve digits, two local-cumulative ratios are one.
        assert not test.status[: 1 if (kind, digits) == ("local-cumulative", 12) else 2].any()
        for k in np.flatnonzero(test.status == Status.OK)[: 12 if fit_level == 0 else 3]:
            with mpmath.workdps(60):
                z = textbook.step_z(tables[k], kind, multinomial, fit_level, precise=True)
            assert test.statistic[k] == pytest.approx(abs(z).max(), rel=tolerance)


@each_ratio
@pytest.mark.parametrize("shape", [(2, 3), (3, 4), (5, 3)])
def test_each_cut_has_its_ratio_and_its_p_value(shape, kind, multinomial):
    tables, method = (
        random_tables(10, 9, shape, mean=30) + 1,
        StepTest(**options(kind, multinomial)),
    )
    ratios = [textbook.sample(table, kind, multinomial)[0] for table in tables]
    z = np.array([textbook.step_z(table, kind, multinomial) for table in tables])
    found, test = (
        method._cut_p_values(block_of(tables), 0),
        method.analyse(block_of(tables), 0).test,
    )
    assert found.shape == (9, shape[0] - 1, shape[1] - 1)
    expected = np.minimum(1, 2 * z.shape[1] * stats.norm.sf(abs(z)))
    np.testing.assert_allclose(found.reshape(9, -1), expected, rtol=1e-7)
    assert found.min(axis=(1, 2)).tolist() == test.reference.p_value(test.statistic).tolist()
    np.testing.assert_allclose(
        method._cut_ratios(block_of(tables)).reshape(9, -1), ratios, atol=1e-13
    )


def test_the_sampling_follows_the_generator_unless_it_is_set():
    tables = random_tables(8, 4, (3, 4))
    block = block_of(tables, sampling="multinomial")
    for given, used in [(None, "multinomial"), ("product-multinomial", None)]:
        found = StepTest(sampling=given).analyse(block, 0).test.statistic
        assert found.tolist() == analyse(StepTest, tables, sampling=used).test.statistic.tolist()


@pytest.mark.parametrize(
    ("cls", "values", "message"),
    [
        (StepTest, {"odds_ratio": "globl"}, "unknown odds_ratio"),
        (StepTest, {"zeros": "none", "zero_constant": 1}, "has no use"),
        (StepTest, {"fit_level": 1.5}, "'fit_level' cannot be"),
        (Wald, {"model": "independence"}, "no parameters to test"),
        (Wald, {"term": "symmetry"}, "Choose from: association, row-effects"),
        (Wald, {"alternative": "less"}, "joint test"),
        (Wald, {"design": [[1]] * 5}, "6 cuts"),
        (Wald, {"design": [[1, 2]] * 6}, "column 'x2'"),
        (Wald, {"design": [[1], [1, 2]]}, "not a matrix"),
        (Wald, {"design": [[1] * 65]}, "limit in a study is 64"),
        (GoodnessOfFit, {"design": [[1]] * 6, "model": "row"}, "both set"),
        (Wald, {"test": "likelihood-ratio"}, "needs a fit by maximum likelihood"),
        (GoodnessOfFit, {"test": "pearson"}, "needs a fit by maximum likelihood"),
        (GoodnessOfFit, {"estimator": "ml", "zeros": "add"}, "no rule for zeros"),
        (GoodnessOfFit, {"model": "multiplicative"}, "local odds ratios, by maximum likelihood"),
        (Wald, {"model": "multiplicative", "odds_ratio": "local", "estimator": "ml"}, "not chi-sq"),
    ],
)
def test_options_that_cannot_work_are_refused(cls, values, message):
    with pytest.raises(InputError, match=message):
        analyse(cls, random_tables(9, 1, (3, 4)), **values)
