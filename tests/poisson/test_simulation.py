"""Generators against their laws, and methods on their blocks."""

import math

import numpy as np
import pytest
from scipy import stats

from fastsim.core.block import Block
from fastsim.core.errors import InputError
from fastsim.core.parameters import build
from fastsim.core.status import Status
from fastsim.poisson import fit_poisson_trend
from fastsim.poisson._generators import NegativeBinomial, Poisson
from fastsim.poisson._kind import GROUP_COUNTS
from fastsim.poisson._methods import (
    Departure,
    Dispersion,
    ExactTrend,
    Homogeneity,
    Regression,
    Trend,
)
from tests.kernels.test_draws import LEVEL, binned_p_value


def p_values(outcome):
    test = outcome.test
    return test.reference.p_value(test.statistic) if test.p_value is None else test.p_value


@pytest.mark.parametrize("tabled", [True, False])
@pytest.mark.parametrize("dispersion", [1, 1.2, 40])
@pytest.mark.parametrize("mean", [0.02, 3, 9.99, 10, 700, 1e9])
def test_totals_follow_their_law(mean, dispersion, tabled):
    """A group too large for a table has every group drawn directly."""
    generator = NegativeBinomial(n=2, mean=[1 if tabled else 1e9, mean / 2], dispersion=dispersion)
    law = stats.poisson(mean)
    if dispersion > 1:
        law = stats.nbinom(mean / (dispersion - 1), 1 / dispersion)
    assert binned_p_value(generator.draw(7, 0, 300_000).arrays["count"][:, 1], law) > LEVEL


def test_observations_are_independent_and_add_up_to_the_totals():
    generator = NegativeBinomial(n=[3, 4.2], mean=[1, 5], size=2, observations=True)
    data = generator.draw(2, 0, 200_000).for_user(slice(None))
    assert data["group"].tolist() == [0, 0, 0, 1, 1, 1, 1]
    assert np.array_equal(data["count"][:, 1], data["observations"][:, 3:].sum(axis=1))
    assert binned_p_value(data["observations"][:, 2], stats.nbinom(2, 2 / 3)) > LEVEL
    assert binned_p_value(data["count"][:, 1], stats.nbinom(8, 2 / 7)) > LEVEL


@pytest.mark.parametrize(
    ("shape", "means"),
    [
        ("log-linear", [2, 2 * 5**0.25, 2 * 5**0.5, 10]),
        ("linear", [2, 4, 6, 10]),
        ("convex", [2, 2.5, 4, 10]),
        ("step", [2, 2, 10, 10]),
    ],
)
def test_shapes_of_trend(shape, means):
    values = {"n": 10**11, "allocation": [1, 2, 1, 0.5], "mean": 2, "scores": [0, 1, 2, 4]}
    generator = Poisson(**values, shape=shape, ratio=5)
    data = generator.draw(1, 0, 1).for_user(0)
    assert data["count"] / data["n"] == pytest.approx(means, rel=1e-5)
    slope = {"score": pytest.approx(math.log(5) / 4)} if shape == "log-linear" else {}
    assert generator.truth == slope
    assert Poisson(**values, shape=shape).truth == {"score": 0}


@pytest.mark.parametrize("dispersion", [1, 3])
def test_enumeration_lists_each_outcome_once_with_its_probability(dispersion, on_every_path):
    means = np.array([0.3, 90])
    generator = NegativeBinomial(n=1, mean=means.tolist(), dispersion=dispersion)
    space = generator.sample_space
    whole = generator.enumerate(0, space.size)
    totals = whole.arrays["count"]
    assert len(np.unique(totals @ [1, 1000])) == space.size
    law = stats.nbinom(means / 2, 1 / 3) if dispersion > 1 else stats.poisson(means)
    assert np.allclose(whole.weights, law.pmf(totals).prod(axis=1), rtol=1e-11, atol=0)
    left_out = np.sum(law.cdf(totals.min(axis=0) - 1) + law.sf(totals.max(axis=0)))
    assert left_out <= space.neglected <= 1e-11
    for part in on_every_path(lambda: generator.enumerate(234, 777)):
        assert np.array_equal(part.arrays["count"], totals[234:1011])
        assert np.array_equal(part.weights, whole.weights[234:1011])


def test_vast_spaces_are_only_counted():
    assert Poisson(n=10**12, groups=3, mean=1).sample_space.size > 10**20
    assert Poisson(n=1, groups=10_000, mean=1).sample_space.size > 10**20
    assert Poisson(n=4, groups=3, mean=1, observations=True).sample_space is None


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_no_events_never_reject_and_never_fail(alternative):
    block = Poisson(n=5, groups=3, mean=0, observations=True).draw(1, 0, 2)
    signed = [
        *(Trend(test=test, alternative=alternative) for test in ("means", "square-roots")),
        *(
            Regression(test=t, alternative=alternative)
            for t in ("wald", "score", "likelihood-ratio")
        ),
        Trend(adjusted=True, alternative=alternative),
        ExactTrend(mid_p=True, alternative=alternative),
    ]
    for method in (*signed, Homogeneity(), Departure(), Dispersion()):
        outcome = method.analyse(block, 0)
        assert (outcome.test.statistic.tolist(), p_values(outcome).tolist()) == ([0, 0], [1, 1])
        assert outcome.warnings["no events"].all()
        assert not np.any(outcome.test.status)


def test_an_infinite_slope_fails_wald_alone():
    arrays, constants = GROUP_COUNTS.adopt({"count": np.array([[0, 0, 4], [3, 0, 0]])}, {})
    block = Block(GROUP_COUNTS, 0, arrays, constants)
    assert (Regression(test="wald").analyse(block, 0).test.status == Status.INFINITE_ESTIMATE).all()
    outcome = Regression().analyse(block, 0)
    assert not outcome.test.status.any()
    assert outcome.test.statistic == pytest.approx([1, -1] * np.sqrt(np.log(3) * np.array([8, 6])))
    assert (outcome.terms["score"].status == Status.INFINITE_ESTIMATE).all()
    with pytest.raises(InputError, match="observations = true"):
        Trend(adjusted=True).analyse(block, 0)


def test_methods_agree_with_the_fit_on_a_users_observations():
    counts, dose = [0, 4, 1, 9, 2, 0, 7, 3], [0, 5, 0, 20, 5, 20, 20, 0]
    block = Block(
        GROUP_COUNTS, 0, *GROUP_COUNTS.adopt({"observations": np.array([counts])}, {"group": dose})
    )
    tests = fit_poisson_trend({"count": counts, "score": dose}).tests.set_index("name")
    methods = {
        "means, adjusted": Trend(adjusted=True),
        "square roots": Trend(test="square-roots"),
        "exact, doubled": ExactTrend(two_sided="doubled"),
        "likelihood ratio": Regression(),
        "homogeneity": Homogeneity(),
        "departure": Departure(),
        "dispersion": Dispersion(),
    }
    for name, method in methods.items():
        assert p_values(method.analyse(block, 0))[0] == pytest.approx(tests["p_value"][name])


@pytest.mark.parametrize(
    ("generator", "values", "message"),
    [
        (Poisson, {"n": 5, "mean": 1}, "'groups' is missing"),
        (Poisson, {"n": [5], "mean": 1}, "needs 2 to 100,000 groups"),
        (Poisson, {"n": [5, 5], "mean": [1, 2, 3]}, "'n' gives 2, 'mean' gives 3"),
        (Poisson, {"n": 0, "mean": [1, 2]}, "'n' cannot be 0"),
        (Poisson, {"n": 10**18, "mean": [1, 2]}, "1,000,000,000,000"),
        (Poisson, {"n": 10**12, "mean": [1, 1e300]}, "limit"),
        (Poisson, {"n": 5, "mean": 1, "scores": [1, 3, 3]}, "3 follows 3"),
        (Poisson, {"n": 10**7, "mean": [1, 2], "observations": True}, "limit is 1,000,000"),
        (NegativeBinomial, {"n": 5, "mean": [1, 2]}, "one of 'dispersion' and 'size'"),
        (NegativeBinomial, {"n": 5, "mean": [1, 2], "size": 1e-300}, "limit"),
    ],
)
def test_bad_parameters_are_explained(generator, values, message):
    with pytest.raises(InputError, match=message):
        build(generator, values)


@pytest.mark.parametrize(
    ("arrays", "constants", "message"),
    [
        ({"counts": [[1, 2]]}, {}, "needs a dict"),
        ({"count": [[1, -2]]}, {}, "holds -2"),
        ({"count": [[1, np.nan]]}, {}, "holds nan"),
        ({"count": [[1, 2]]}, {"n": [1, 2, 3]}, "each of the 2 groups"),
        ({"count": [[1, 2]]}, {"n": [1, 0]}, "exposure is 0"),
        ({"count": [[1, 2]]}, {"score": [2, 1]}, "must increase"),
        ({"observations": [[1, 2]]}, {}, "needs 'group'"),
    ],
)
def test_a_users_bad_data_are_explained(arrays, constants, message):
    with pytest.raises(InputError, match=message):
        GROUP_COUNTS.adopt({name: np.array(x) for name, x in arrays.items()}, constants)
