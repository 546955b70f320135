from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastsim._kernels import exact


def expected(x, y):
    plain = sum(map(Fraction, x))
    products = sum(Fraction(a) * Fraction(b) for a, b in zip(x, y, strict=True))
    return [plain * 2**exact.SCALE, products * 2**exact.SCALE]


@pytest.mark.parametrize("decades", [0, 10, 100, 300])
@pytest.mark.parametrize("size", [0, 1, 17, 1024, 2500])
def test_sums_and_products_equal_rational_arithmetic(size, decades, on_every_path):
    rng = np.random.default_rng(size + decades)
    x, y = rng.normal(size=(2, size)) * 10 ** rng.uniform(-decades, decades, (2, size))
    wanted = expected(x, y) + expected(x, x)[1:]
    for found in on_every_path(lambda: exact.sums([(x, None), (x, y), (x, x)])):
        assert found == wanted


@pytest.mark.parametrize("value", [1, np.nextafter(2, 0), np.nextafter(2**0.5, 0), 2 - 2**-26])
@pytest.mark.parametrize("sign", [1, -1])
def test_equal_terms_at_the_edge_of_a_power_of_two(value, sign, on_every_path):
    x = np.full(2048, sign * float(value))
    for found in on_every_path(lambda: exact.sums([(x, None), (x, abs(x))])):
        assert found == expected(x, abs(x))


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.integers(1, 1100))
def test_any_finite_doubles(values, size):
    x = np.resize(values, size)
    y = x[::-1].copy()
    assert exact.sums([(x, None), (x, y)]) == expected(x, y)
