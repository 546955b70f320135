"""Generators against their laws, and methods on their blocks."""

import numpy as np
import pytest
from scipy import special, stats

from fastsim._kernels import meta as kernel
from fastsim.core.errors import InputError
from fastsim.core.parameters import build
from fastsim.core.status import Status
from fastsim.meta import effect_sizes
from fastsim.meta._generators import KnownVariances, TwoArmEvents, TwoArmMeans
from fastsim.meta._kind import STUDY_EFFECTS
from fastsim.meta._methods import Egger, Heterogeneity, PooledEffect, Subgroups

# A right sampler fails one of these tests with this probability.
LEVEL = 1e-4


def test_known_variances_give_independent_normal_effects():
    generator = KnownVariances(variances=[0.1, 2], n=5, effect=1, tau2=0.5, subgroups=[1, 1, 3])
    shifted = KnownVariances(**vars(generator) | {"shift": 0.25})
    assert (generator.truth, shifted.truth) == ({"effect": 1, "tau2": 0.5}, {})
    effects = shifted.draw(3, 0, 100_000).arrays["effect"]
    z = (effects - [1, 1, 1.5, 1, 1]) / np.sqrt([0.6, 2.5, 0.6, 2.5, 0.6])
    assert stats.kstest(z.ravel(), "norm").pvalue > LEVEL
    assert stats.kstest(z.sum(axis=1) / 5**0.5, "norm").pvalue > LEVEL


def test_normal_draws_are_right_in_the_tails_and_in_fine_detail():
    generator = KnownVariances(variances=1, n=20)
    tails = stats.norm.isf(np.geomspace(1e-6, 1e-3, 12))
    edges = np.unique(np.r_[-np.inf, -tails, np.linspace(-3, 3, 601), tails, np.inf])
    blocks = (generator.draw(3, first, 50_000) for first in range(0, 10**6, 50_000))
    observed = sum(np.histogram(block.arrays["effect"].T, edges)[0] for block in blocks)
    expected = observed.sum() * np.diff(stats.norm.cdf(edges))
    terms, far = (observed - expected) ** 2 / expected, np.abs(edges[1:]) > 3.5
    assert stats.chi2.sf(terms.sum(), len(terms) - 1) > LEVEL
    assert stats.chi2.sf(terms[far].sum(), far.sum()) > LEVEL


@pytest.mark.parametrize(("n", "allocation"), [(2, [1, 1]), (5, [3, 1]), (10**9, [1, 1])])
def test_d_follows_the_noncentral_t(n, allocation):
    (n1, n2), effect = np.multiply(n, allocation, dtype=float), 2 / n**0.5
    generator = TwoArmMeans(
        n=n, allocation=allocation, studies=1, effect=effect, tau2=1 / n, effect_type="d"
    )
    data, sd = generator.draw(3, 0, 20_000).arrays, np.sqrt(1 / n + 1 / n1 + 1 / n2)
    law = stats.nct(n1 + n2 - 2, effect / sd) if n < 100 else stats.norm(effect / sd)
    assert stats.kstest(data["effect"][:, 0] / sd, law.cdf).pvalue > LEVEL
    assert stats.kstest((n2 - 1) * data["sd2"][:, 0] ** 2, stats.chi2(n2 - 1).cdf).pvalue > LEVEL


def test_standard_deviations_drawn_in_a_batch_are_those_drawn_alone(on_every_path):
    n = np.array([2, 3, 4, 5, 6, 30, 1e4, 1e12])
    alone = np.vstack([kernel.draw_sd(4, 2**32 - 9 + i, 1, 3, n) for i in range(1001)])
    for found in on_every_path(lambda: kernel.draw_sd(4, 2**32 - 9, 1001, 3, n)):
        np.testing.assert_array_equal(found, alone)


def test_events_are_binomial_with_normal_log_odds():
    generator = TwoArmEvents(n=[6], control_risk=0.3, effect=0.8, tau2=0.5)
    data, k = generator.draw(3, 0, 100_000).arrays, np.arange(7)
    nodes, weights = special.roots_hermitenorm(40)
    risks = special.expit(special.logit(0.3) + 0.8 + 0.5**0.5 * nodes)
    treated = stats.binom.pmf(k[:, None], 6, risks) @ weights / weights.sum()
    for name, law in ("events1", treated), ("events2", stats.binom.pmf(k, 6, 0.3)):
        observed = np.bincount(data[name][:, 0].astype(int))
        assert stats.chisquare(observed, 100_000 * law).pvalue > LEVEL


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("generator", "options"),
    [
        (TwoArmMeans(n=[4, 30], allocation=[2, 1]), {}),
        (TwoArmMeans(n=[4, 30], hedges="exact"), {"hedges": "exact"}),
        (TwoArmMeans(n=[4, 30], effect_type="d"), {"effect": "d"}),
        (TwoArmEvents(n=[4, 30], studies=9, control_risk=0.1), {}),
    ],
)
def test_drawn_effects_are_those_of_the_drawn_summaries(generator, options):
    data = generator.draw(1, 0, 1).for_user(0)
    drawn = data.pop("effect"), data.pop("variance")
    table = effect_sizes(data, **options)
    assert pytest.approx(np.array(drawn), rel=1e-13) == table[["effect", "variance"]].to_numpy().T


def test_too_few_studies_are_counted_failures():
    block = KnownVariances(variances=[0.1], subgroups=[1]).draw(1, 0, 3)
    for method in PooledEffect(knapp_hartung=True), Heterogeneity(), Subgroups(), Egger():
        assert (method.analyse(block, 0).test.status == Status.UNIDENTIFIED).all()
    assert not PooledEffect().analyse(block, 0).test.status.any()
    with pytest.raises(InputError, match="no subgroups"):
        Subgroups().analyse(KnownVariances(variances=[1, 2]).draw(1, 0, 3), 0)


@pytest.mark.parametrize(
    ("generator", "values", "message"),
    [
        (KnownVariances, {"variances": 0.1}, "'n' is missing"),
        (KnownVariances, {"variances": 0.1, "n": 10**18}, "100,000"),
        (KnownVariances, {"variances": [0.1, 0]}, "position 2"),
        (KnownVariances, {"variances": []}, "variances"),
        (KnownVariances, {"variances": [1], "shift": 1}, "needs 'subgroups'"),
        (KnownVariances, {"variances": [1], "subgroups": [1, 2], "shift": [1]}, "1 values for 2"),
        (TwoArmMeans, {"n": 10}, "'studies' is missing"),
        (TwoArmMeans, {"n": [10], "allocation": [1e300, 1]}, "limit"),
        (TwoArmEvents, {"n": [10], "control_risk": 1}, "control_risk"),
    ],
)
def test_bad_parameters_are_explained(generator, values, message):
    with pytest.raises(InputError, match=message):
        build(generator, values)


@pytest.mark.parametrize(
    ("arrays", "constants", "message"),
    [
        ({"effect": [[1, 2]]}, {}, "needs a dict"),
        ({"effect": [1], "se": [1]}, {}, "vector"),
        ({"effect": [["a"]], "se": [[1]]}, {}, "numbers"),
        ({"effect": [[1, 2]], "se": [[1, 2, 3]]}, {}, "one for each"),
        ({"effect": [[1, 2]], "se": [[1, -2]]}, {}, "above 0"),
        ({"effect": [[1, 2]], "se": [1]}, {"subgroup": ["a"]}, "one label"),
    ],
)
def test_a_users_bad_data_are_explained(arrays, constants, message):
    with pytest.raises(InputError, match=message):
        STUDY_EFFECTS.adopt({name: np.array(x) for name, x in arrays.items()}, constants)
