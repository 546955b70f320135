"""The composition test, against a plain NumPy version and against verified rates."""

import itertools

import numpy as np
import pytest
from scipy import stats

import fastsim as fs
from fastsim._kernels import multinomial as kernel
from fastsim.core.block import Block
from fastsim.core.status import Status
from fastsim.data.constants import covariate_constants
from fastsim.multinomial._composition import CompositionTest
from fastsim.multinomial._kind import UNITS
from tests.multinomial.pilots import plain_parts, shares
from tests.rates import ERRORS, near

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def block_of(counts, **covariates):
    x = np.column_stack(list(covariates.values())).astype(float)
    return Block(UNITS, 0, {"counts": counts}, covariate_constants(x, list(covariates)))


def drawn(rng, replicates, units, categories):
    p = rng.dirichlet(20 * np.arange(1.0, categories + 1) ** -1.5, (replicates, units))
    return rng.multinomial(rng.integers(50, 5000, (replicates, units)), p)


def study(data, replicates=10_000, alpha=0.05, **options):
    methods = {"m": fs.method("composition-test", **options)}
    return fs.Study(data=data, methods=methods, replicates=replicates, seed=1, alpha=alpha)


def taxa(ratio, n=15):
    p = shares(100, ratio).tolist()
    return fs.generator("dirichlet-multinomial", n=n, sizes=20_000, phi=0.02, probabilities=p)


@pytest.mark.parametrize(
    ("units", "categories", "groups", "strata"),
    [
        (30, 100, 2, 1),
        (41, 3, 2, 1),
        (17, 333, 5, 1),
        (90, 37, 7, 3),
        (600, 700, 3, 2),
        (4, 2, 2, 1),
    ],
)
def test_the_statistic_and_its_parts_are_those_of_numpy(units, categories, groups, strata):
    rng = np.random.default_rng(units)
    counts = drawn(rng, 3, units, categories)
    group, stratum = rng.permutation(units) % groups, rng.permutation(units) % strata
    statistic, _, varying, parts = kernel.Composition(group, stratum).test(counts, 1, 0, 0, 1, 1)
    plain = [plain_parts(y, group, stratum) for y in counts]
    np.testing.assert_allclose(statistic, np.sum(plain, axis=1), 1e-11)
    np.testing.assert_allclose(parts, plain[-1], 1e-9, 1e-12)
    assert varying.tolist() == counts.any(axis=1).sum(axis=1).tolist()


@pytest.mark.parametrize("categories", [5, 60])
@pytest.mark.parametrize(
    ("group", "stratum"),
    [
        ([0, 1, 0, 1, 1, 0, 1], [0] * 7),
        ([0, 1, 2, 0, 1, 2], [0] * 6),
        ([2, 1, 0, 0, 0, 1, 1, 0], [0, 1, 0, 1, 0, 1, 0, 1]),
        ([0, 1] * 5, np.repeat(range(5), 2)),
    ],
)
def test_the_p_value_tends_to_that_of_all_permutations(group, stratum, categories):
    group, stratum = np.array(group), np.array(stratum)
    counts = drawn(np.random.default_rng(3), 4, len(group), categories)
    within = [set(itertools.permutations(group[stratum == s])) for s in np.unique(stratum)]
    back = np.argsort(np.argsort(stratum, kind="stable"))
    splits = [np.concatenate(each)[back] for each in itertools.product(*within)]
    method = CompositionTest(permutations=100_000, term="g")
    found = method.analyse(block_of(counts, g=group, s=stratum), 5).test
    for y, observed, p_value in zip(counts, found.statistic, found.p_value, strict=True):
        exact = np.mean([plain_parts(y, g, stratum).sum() >= observed - 1e-9 for g in splits])
        assert p_value == near(exact, 100_000)


def test_p_values_under_the_null_are_uniform_on_their_grid():
    counts = drawn(np.random.default_rng(1), 6000, 21, 8)
    p = CompositionTest(permutations=19).analyse(block_of(counts, g=np.arange(21) % 3), 2)
    values, times = np.unique(p.test.p_value, return_counts=True)
    np.testing.assert_allclose(values, np.arange(1, 21) / 20)
    assert stats.chisquare(times).pvalue > 1e-4


def test_permutations_may_come_in_any_blocks():
    counts, group = drawn(np.random.default_rng(1), 5, 12, 40), np.arange(12) % 2
    test = kernel.Composition(group, 0 * group).test
    parts = [test(counts, 7, 3, first, count, 999)[1] for first, count in [(0, 5), (5, 994)]]
    assert sum(parts).tolist() == test(counts, 7, 3, 0, 999, 999)[1].tolist()


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.29])
def test_stopping_early_changes_no_decision(alpha):
    counts, g = drawn(np.random.default_rng(2), 2000, 14, 6), np.arange(14) % 2
    whole, early = block_of(counts, g=g), block_of(counts, g=g)
    early._most_alpha = alpha
    p, quick = (CompositionTest(permutations=99).analyse(b, 1).test.p_value for b in (whole, early))
    assert np.array_equal(p <= alpha, quick <= alpha) and (quick < p).mean() > 0.3
    assert np.array_equal(p[p <= alpha], quick[p <= alpha])


@pytest.mark.parametrize(("ratio", "rate", "error"), [(1, 0.0536, 0.00225), (1.8, 0.6609, 0.00473)])
def test_the_verified_size_and_power(ratio, rate, error):
    """They come from a plain simulation of 10,000 data sets."""
    found = study(taxa(ratio)).run(workers=1).summary().iloc[0]
    assert found["failed"] == 0
    assert found["value"] == pytest.approx(rate, abs=ERRORS * np.hypot(error, found["mcse"]))


def test_the_bundled_study_shows_both_sizes():
    summary = fs.Study.from_file("microbiome").run(replicates=2000, workers=1).summary()
    rates = summary.query("measure == 'rejection_rate'").set_index(["method", "effect"])["value"]
    assert rates["composition", 0] == near(0.05, 2000)
    assert rates["composition", 1] == near(0.6609, 2000)
    assert rates["likelihood-ratio", 0] == near(0.13, 2000)


def test_units_that_do_not_differ_fail_and_a_constant_category_adds_nothing():
    counts = np.array([[[5, 9, 0]] * 6, [[0, 0, 0]] * 6, [[k + 1, 0, 0] for k in range(6)]])
    test = CompositionTest().analyse(block_of(counts, g=np.arange(6) % 2), 1).test
    assert test.status.tolist() == [Status.NO_VARIATION] * 3
    # The log-ratio of the middle category is 0 in each unit, but for rounding.
    counts = np.array([[[0, 1, 4], [4, 1, 0], [1, 4, 13], [13, 4, 1]]])
    found = kernel.Composition(np.arange(4) % 2, np.zeros(4, int)).test(counts, 1, 0, 0, 9, 9)
    assert (found[2].item(), found[0].item()) == (2, pytest.approx(6))


@pytest.mark.parametrize(
    ("n", "alpha", "words"),
    [(3, 0.05, "in just 10 ways"), ([2, 4], 0.05, "15 ways"), (9, 0.0005, "at least 1,999")],
)
def test_an_alpha_that_is_out_of_reach_is_warned_of(n, alpha, words):
    (warning,) = study(taxa(2, n), 8, alpha).run(workers=1).warnings()["warning"]
    assert words in warning


def test_a_users_generator_and_its_refusals():
    def units(rng, groups):
        return {"counts": drawn(rng, 1, 12, 30)[0], "dose": np.arange(12) % groups}

    def run(groups, **options):
        methods = {"m": fs.method("composition-test", **options)}
        given = {"vary": {"groups": [groups]}, "replicates": 5, "seed": 1}
        return fs.Study(data=units, methods=methods, **given).run(workers=1)

    assert run(3).summary()["failed"].tolist() == [0]
    with pytest.raises(fs.InputError, match="all units are in one"):
        run(1)
    with pytest.raises(fs.InputError, match="unknown term 'arm'"):
        run(2, term="dose + arm")
