import math

import mpmath
import numpy as np
import pytest

from fastsim._kernels import elementary

RNG = np.random.default_rng(1)
NEAR_ZERO = RNG.choice([-1, 1], 1000) * 10 ** RNG.uniform(-20, 0, 1000)
CASES = {
    "log": (1, [2 ** RNG.uniform(-1074, 1024, 2000), RNG.uniform(0.5, 2, 3000), 1 + NEAR_ZERO]),
    "exp": (1.5, [RNG.uniform(-745, 709.7, 3000), RNG.uniform(-1, 1, 2000), NEAR_ZERO]),
    "log1p": (2, [RNG.uniform(-1, 3, 3000), 10 ** RNG.uniform(0, 300, 500), NEAR_ZERO]),
    "expm1": (3, [RNG.uniform(-745, 709.7, 1000), RNG.uniform(-2, 2, 3000), NEAR_ZERO]),
}


@pytest.mark.parametrize("name", CASES)
def test_error_in_ulps(name):
    bound, parts = CASES[name]
    x = np.concatenate(parts)
    with mpmath.workdps(40):
        exact = [getattr(mpmath, name)(mpmath.mpf(v)) for v in x]
        found = getattr(elementary, name)(x)
        worst = max(abs(f - e) / math.ulp(float(e)) for f, e in zip(found, exact, strict=True))
    assert worst <= bound


@pytest.mark.parametrize("name", CASES)
def test_special_values(name):
    x = np.array([0.0, -1.0, -2.0, np.inf, -np.inf, np.nan, 1e308, -1e308, 710.0, -746.0, 5e-324])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(getattr(elementary, name)(x), getattr(np, name)(x), rtol=1e-15)


def test_normal_cdf_keeps_its_relative_accuracy_in_the_tail():
    x = np.concatenate([RNG.uniform(-37, 8, 1000), RNG.normal(size=1000)])
    with mpmath.workdps(40):
        exact = np.array([float(mpmath.ncdf(mpmath.mpf(v))) for v in x])
    assert (np.abs(elementary.normal_cdf(x) / exact - 1) < 1e-14 + 2.0**-53 * x**2).all()
    assert elementary.normal_cdf([-np.inf, np.inf]).tolist() == [0, 1]


def test_sine_and_cosine():
    turns = np.concatenate([RNG.uniform(-3, 3, 2000), np.arange(-8, 9) / 8])
    with mpmath.workdps(40):
        for ours, exact in [("sin_turns", mpmath.sinpi), ("cos_turns", mpmath.cospi)]:
            found = getattr(elementary, ours)(turns)
            assert max(abs(f - exact(2 * t)) for f, t in zip(found, turns, strict=True)) < 2.0**-52


@pytest.mark.parametrize("name", [*CASES, "normal_cdf", "sin_turns", "cos_turns"])
def test_every_path_gives_the_same_bits(name, on_every_path):
    x = np.random.default_rng(2).normal(0, 300, 10_001) ** np.tile([1, -1], 5001)[1:]
    results = on_every_path(lambda: getattr(elementary, name)(x))
    for other in results[1:]:
        np.testing.assert_array_equal(other, results[0])
