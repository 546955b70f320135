"""The partial likelihoods and their derivatives, against enumeration and high precision."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from fastsim._kernels.survival import TIES, Samples
from tests.survival import twins


def evaluate(ties, beta, *data):
    return [part[0] for part in twins.samples(*data).evaluate(ties, beta)[:3]]


def small_data(rng):
    """With ties, strata, repeated rows, and never more than five events at a time."""
    while True:
        n, p = rng.integers(1, 13), rng.integers(1, 7)
        time = rng.integers(0, rng.integers(1, 6), n).astype(float)
        status = (rng.random(n) < rng.uniform(0.3, 1.2)) * 1
        x = rng.normal(size=(n, p)) if rng.random() < 0.6 else rng.integers(0, 2, (n, p)) * 1.0
        if np.bincount(time.astype(int), status).max() <= 5:
            return time, status, x, rng.integers(0, 3, n) if rng.random() < 0.3 else None


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("size", [0, 1, 15, 400])
def test_small_data_sets_match_enumeration(ties, size):
    rng = np.random.default_rng(size)
    for _ in range(10 if ties == "marginal" else 25):
        data = small_data(rng)
        beta = size * rng.normal(size=data[2].shape[1])
        expected = twins.partial_likelihood(ties, beta, *data)
        for ours, theirs in zip(evaluate(ties, beta, *data), expected, strict=True):
            assert_allclose(ours, theirs, rtol=1e-11, atol=1e-11 * max(1, size / 10))


@pytest.mark.parametrize("ties", ["discrete", "recursion", "fourier"])
@pytest.mark.parametrize(
    "case", twins.REFERENCE["lattice"]["at_beta"], ids=lambda c: str(c["beta"])
)
def test_the_lattice_at_extreme_coefficients(ties, case):
    data = twins.frame("lattice")
    found = evaluate(ties, case["beta"], data.time, data.status, data[["x1", "x2"]])
    for ours, name in zip(found, ["loglik", "score", "information"], strict=True):
        assert_allclose(ours, case["discrete"][name], rtol=1e-9)


def test_the_lattice_under_the_marginal_likelihood():
    data, case = twins.frame("lattice"), twins.REFERENCE["lattice"]["at_beta"][0]
    value, _, _ = evaluate("marginal", case["beta"], data.time, data.status, data[["x1", "x2"]])
    assert value == pytest.approx(case["marginal_loglik"], rel=1e-10)


def grouped(seed, n, p, times):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    x[:, 0] = x[:, 0] > 0
    return rng.geometric(2 / times, n).clip(max=times) * 1.0, (rng.random(n) < 0.8) * 1, x


@pytest.mark.parametrize(("n", "p", "times"), [(3000, 1, 4), (900, 3, 10), (700, 6, 60)])
@pytest.mark.parametrize("size", [0.3, 5, 200])
def test_the_two_discrete_algorithms_agree(n, p, times, size):
    data, beta = grouped(n, n, p, times), size * np.cos(np.arange(p))
    expected = evaluate("fourier", beta, *data)
    for ties in ("recursion", "discrete"):
        for ours, theirs in zip(evaluate(ties, beta, *data), expected, strict=True):
            assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("ties", TIES)
def test_derivatives_match_differences_with_many_ties(ties):
    data, beta, h = grouped(1, 600, 3, 5), np.array([0.8, -0.5, 0.2]), 1e-5
    _, score, information = evaluate(ties, beta, *data)
    for a, step in enumerate(h * np.eye(3)):
        up, down = evaluate(ties, beta + step, *data), evaluate(ties, beta - step, *data)
        assert score[a] == pytest.approx((up[0] - down[0]) / (2 * h), rel=1e-7)
        assert_allclose(information[a], (down[1] - up[1]) / (2 * h), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("m", "survivors"), [(40, 1), (5000, 3), (5000, 60_000), (2, 60_000)])
@pytest.mark.parametrize("beta", [-12, -1, 0, 2, 12])
def test_the_marginal_quadrature_where_the_integral_is_a_beta_function(m, survivors, beta):
    """With all events alike, the integral is the product over k of k a / (1 + k a)."""
    x = np.r_[np.ones(m), np.zeros(survivors)]
    value, score, information = evaluate("marginal", [beta], np.ones(len(x)), x, x[:, None])
    ka = np.arange(1, m + 1) * np.exp(beta) / survivors
    assert value == pytest.approx(-np.log1p(1 / ka).sum(), rel=1e-11, abs=1e-11)
    assert score[0] == pytest.approx((1 / (1 + ka)).sum(), rel=1e-9, abs=1e-11)
    assert information[0, 0] == pytest.approx((ka / (1 + ka) ** 2).sum(), rel=1e-8, abs=1e-9)


def test_a_huge_two_by_two_table_matches_the_noncentral_hypergeometric_law():
    size, events, beta = (90_000, 60_000), (30_000, 25_000), 0.4
    x = np.repeat([0.0, 1.0], size)
    status = np.r_[np.arange(size[0]) < events[0], np.arange(size[1]) < events[1]]
    value, score, information = evaluate("discrete", [beta], np.ones(len(x)), status, x[:, None])
    with mpmath.workdps(30):
        m, first = sum(events), 24_000
        term = mpmath.binomial(size[1], first) * mpmath.binomial(size[0], m - first)
        term *= mpmath.exp(beta * mpmath.mpf(first))
        sums, odds = [0, 0, 0], mpmath.exp(beta)
        for k in range(first, 26_500):
            sums = [total + term * k**power for power, total in enumerate(sums)]
            term *= odds * (size[1] - k) * (m - k) / ((k + 1) * (size[0] - m + k + 1))
        mean = sums[1] / sums[0]
        expected = beta * events[1] - mpmath.log(sums[0]), events[1] - mean
        variance = sums[2] / sums[0] - mean**2
    assert_allclose([value, score[0]], np.array(expected, float), rtol=1e-9)
    assert information[0, 0] == pytest.approx(float(variance), rel=1e-12)


def test_a_wide_design_too_large_for_a_table_of_products():
    time, _, x = grouped(2, 1100, 45, 4)
    data, beta = (time, np.arange(1100) < 8, x), np.cos(np.arange(45)) / 5
    expected = twins.partial_likelihood("breslow", beta, *data)
    for ours, theirs in zip(evaluate("breslow", beta, *data), expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_the_sort_copes_with_any_spread_of_times(scale):
    rng = np.random.default_rng(3)
    time = np.r_[0.0, -0.0, 1 + rng.permutation(300) * 2.0**-50, np.exp(rng.normal(size=300) * 4)]
    time[100:160] = time[99]
    status, x = rng.integers(0, 2, len(time)), rng.normal(size=(len(time), 1))
    expected = twins.partial_likelihood("efron", np.ones(1), time * scale, status, x)
    for ours, theirs in zip(evaluate("efron", [1], time * scale, status, x), expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-11)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("p", [1, 2, 5])
def test_every_path_gives_the_same_bits(ties, p, on_every_path):
    data = grouped(p, 301, p, 7)
    for size in (0.7, 300):
        first, *others = on_every_path(lambda size=size: evaluate(ties, np.full(p, size), *data))
        for other in others:
            assert all(np.array_equal(a, b) for a, b in zip(first, other, strict=True))


def test_arrays_may_be_strided_and_read_only():
    time, status, x = grouped(5, 80, 2, 5)
    times = np.asfortranarray([time, time[::-1]])
    statuses = np.asfortranarray([status, status[::-1]])
    columns = [np.array([c, c[::-1]]).repeat(2, axis=1)[:, ::2] for c in x.T]
    for array in (times, statuses, *columns):
        array.flags.writeable = False
    found = Samples(times, statuses, columns).fit("discrete").estimate
    expected = twins.samples(time, status, x).fit("discrete").estimate
    assert np.array_equal(found[:1], expected)
    assert_allclose(found[1:], expected, rtol=1e-10)


def test_shapes_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="does not match"):
        Samples(np.ones((2, 3)), np.ones(4))
    with pytest.raises(ValueError, match="strata"):
        Samples(np.ones((2, 3)), np.ones(3), stratum=[0, -1, 0])
    with pytest.raises(ValueError, match="need 1 values"):
        Samples(np.ones((2, 3)), np.ones(3), [np.ones(3)]).evaluate("efron", [1, 2])


def test_counting_few_times_gives_the_bits_of_the_general_sort():
    """The first data sets share a table of their times, until those of the later ones overflow it.
    A stratum that is numbered 1 always takes the general sort."""
    rng = np.random.default_rng(4)
    spread = np.repeat([1, 3, 40, 100, 128, 129, 5000, 2], 3)[:, None]
    time = rng.integers(0, spread, (len(spread), 900)) * 0.1 * rng.choice([1, 1 + 2e-16], 900)
    time[:15] = time[:15].round(1)
    time[:, 0] = -0.0
    status, x = rng.random(time.shape) < 0.7, rng.normal(size=time.shape)
    counted = Samples(time, status, [x]).evaluate("efron", [0.5])
    general = Samples(time, status, [x], np.ones(900, int)).evaluate("efron", [0.5])
    assert all(np.array_equal(a, b) for a, b in zip(counted, general, strict=True))


@pytest.mark.parametrize("beta", [0, 1, -6])
def test_efron_with_hundreds_of_ties_and_no_survivors(beta):
    time, _, x = grouped(6, 1200, 2, 3)
    data, beta = (time, np.ones(1200), x), np.array([beta, 0.3 * beta])
    expected = twins.partial_likelihood("efron", beta, *data)
    for ours, theirs in zip(evaluate("efron", beta, *data), expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-11)


@pytest.mark.parametrize(
    ("m", "survivors"), [(2, 1), (3, 4), (9, 3), (30, 150), (30, 25), (120, 200), (400, 700)]
)
@pytest.mark.parametrize("beta", [0.1, 1.5])
def test_the_marginal_term_of_unlike_events_on_both_sides_of_its_series(m, survivors, beta):
    """Against a fine trapezoid rule, and differences of its value."""
    x = np.random.default_rng(m).normal(size=m + survivors)
    v = np.arange(-25, 8, 0.01)

    def integral(b):
        rho = np.exp(b * x[:m]) / np.exp(b * x[m:]).sum()
        g = v - np.exp(v) + np.log(-np.expm1(-np.outer(rho, np.exp(v)))).sum(axis=0)
        return special.logsumexp(g) + np.log(0.01)

    data, h = (np.ones(len(x)), np.arange(len(x)) < m, x[:, None]), 1e-4
    value, score, information = evaluate("marginal", [beta], *data)
    down, middle, up = map(integral, (beta - h, beta, beta + h))
    assert value == pytest.approx(middle, rel=1e-12)
    assert score[0] == pytest.approx((up - down) / (2 * h), rel=1e-7, abs=1e-6)
    assert information[0, 0] == pytest.approx((2 * middle - up - down) / h**2, rel=1e-5, abs=1e-5)
