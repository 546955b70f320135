"""The kernels against the textbook formulas, on tame and on wild data."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from fastsim._kernels import meta as kernel
from fastsim.core.status import Status
from fastsim.meta import _pooling as pooling
from tests.meta import twins

ESTIMATORS = ["fixed", "dl", "pm", "reml"]


def wild(k, count, decades=2.0):
    """Variances over several decades, and heavy-tailed effects."""
    rng = np.random.default_rng([k, count])
    v = 10 ** rng.uniform(-decades, decades, (count, k))
    return rng.standard_t(2, (count, k)) * np.sqrt(v + rng.exponential(0.1, (count, 1))), v


@pytest.mark.parametrize("k", [2, 3, 10, 41])
def test_moment_estimators_match_their_formulas(k):
    y, v = wild(k, 61)
    dl, pm = pooling.pool(y, v, "dl"), pooling.pool(y, v, "pm")
    lower, upper = pooling.tau2_limits(y, v, 0.9)
    for i, data in enumerate(zip(y, v, strict=True)):
        assert dl.tau2[i] == pytest.approx(twins.dersimonian_laird(*data), rel=1e-9)
        targets = k - 1, *stats.chi2.ppf([0.95, 0.05], k - 1)
        roots = [twins.root_of_q(*data, target) for target in targets]
        assert [pm.tau2[i], lower[i], upper[i]] == pytest.approx(roots, rel=1e-8)
        for fit in dl, pm:
            expected = twins.pooled(*data, fit.tau2[i])
            assert (fit.estimate[i], fit.se[i], fit.q[i]) == pytest.approx(expected, rel=1e-10)


def test_reml_finds_the_highest_of_several_peaks():
    grid, several, despite_small_q = np.r_[0, np.geomspace(1e-7, 1e9, 1500)], 0, 0
    for k in 2, 3, 4, 6, 15:
        y, v = wild(k, 600, decades=3)
        fit, moments = pooling.pool(y, v, "reml"), pooling.pool(y, v, "dl")
        assert not fit.status.any()
        despite_small_q += np.sum((moments.tau2 == 0) & (fit.tau2 > 0))
        for i in range(len(y)):
            heights = twins.restricted_likelihood(y[i], v[i], grid)
            ours = twins.restricted_likelihood(y[i], v[i], fit.tau2[i : i + 1])[0]
            assert ours >= heights.max() - 1e-9
            rises = np.r_[True, np.diff(heights) > 0]
            several += np.sum(rises[:-1] & ~rises[1:]) > 1
    assert several > 50
    assert despite_small_q > 5


@pytest.mark.parametrize("decades", [1, 12, 29])
def test_estimating_equations_hold_in_high_precision(decades):
    """Where one weight dwarfs the others the plain formulas cancel; the kernels must not."""
    y, v = wild(5, 40, decades)
    y = np.clip(y, -1e15, 1e15)
    fits = {name: pooling.pool(y, v, name) for name in ESTIMATORS}
    assert not any(fit.status.any() for fit in fits.values())
    with mpmath.workdps(150):
        for i in range(len(y)):
            effect, variance = (np.array([mpmath.mpf(x) for x in row[i]]) for row in (y, v))
            dl = float(twins.dersimonian_laird(effect, variance))
            assert fits["dl"].tau2[i] == pytest.approx(dl, rel=1e-10, abs=0)
            if tau2 := fits["pm"].tau2[i]:
                assert float(twins.pooled(effect, variance, tau2)[2]) == pytest.approx(4, rel=1e-11)
            if tau2 := fits["reml"].tau2[i]:
                residual = (effect - twins.pooled(effect, variance, tau2)[0]) / (variance + tau2)
                ratio = np.sum(residual**2) / twins.c_of(variance + tau2)
                assert float(ratio) == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_units_and_origin_do_not_matter(estimator):
    y, v = wild(7, 50, 1)
    y = np.round(y * 1024) / 1024
    fit = pooling.pool(y, v, estimator)
    assert np.array_equal(pooling.pool(y + 2.0**40, v, estimator).tau2, fit.tau2)
    for unit in 1e-12, 1e11:
        scaled = pooling.pool(y * unit, v * unit**2, estimator)
        assert scaled.tau2 / unit**2 == pytest.approx(fit.tau2, rel=1e-8)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_bad_replicates_are_named_and_leave_their_neighbours_alone(estimator, on_every_path):
    y, v = wild(4, 23)
    clean = pooling.pool(y, v, estimator)
    y[1, 0], y[6, 3], y[9, 1] = np.nan, np.inf, 1e200
    v[10, 0], v[11, 2], v[15, 3], v[22, 1] = 0, -1, np.nan, np.inf
    bad = np.isin(np.arange(23), [1, 6, 9, 10, 11, 15, 22])
    for fit in on_every_path(lambda: pooling.pool(y, v, estimator)):
        assert np.array_equal(fit.status, np.where(bad, Status.NON_FINITE, 0))
        assert np.isnan(fit.estimate[bad]).all()
        assert np.array_equal(fit.estimate[~bad], clean.estimate[~bad])
    assert np.array_equal(kernel.egger(y, v)[2] != 0, bad)


def test_memory_order_does_not_matter():
    y, v = wild(6, 19)
    expected = pooling.pool(y, v, "reml").tau2
    spaced = np.repeat(y, 2, axis=1)[:, ::2]
    spaced.flags.writeable = False
    for effect in np.asfortranarray(y), spaced, y[::-1].copy()[::-1]:
        assert np.array_equal(pooling.pool(effect, v, "reml").tau2, expected)
    shared = np.broadcast_to(v[0], y.shape)
    assert np.array_equal(*(pooling.pool(y, x, "reml").tau2 for x in (shared, shared.copy())))


@pytest.mark.parametrize("weights", ["fixed", "overall", "pooled", "separate"])
def test_subgroups_with_one_that_has_a_single_study(weights):
    y, v = wild(8, 30, 1)
    labels = np.array(list("abcabaab"))
    q = pooling.compare_subgroups(y, v, pooling.members_of(labels), weights).q
    expected = [twins.q_between(*data, labels, weights) for data in zip(y, v, strict=True)]
    assert q == pytest.approx(expected, rel=1e-8)


def test_egger_is_the_least_squares_line():
    y, v = wild(9, 21)
    intercept, se, status = kernel.egger(y, v)
    lines = [stats.linregress(b**-0.5, a * b**-0.5) for a, b in zip(y, v, strict=True)]
    assert not status.any()
    assert intercept == pytest.approx([line.intercept for line in lines], rel=1e-9)
    assert se == pytest.approx([line.intercept_stderr for line in lines], rel=1e-9)
    assert (kernel.egger(y, np.full_like(v, 0.3))[2] == Status.COLLINEAR).all()
    assert (kernel.egger(1 + 2 * np.sqrt(v), v)[2] == Status.NO_VARIATION).all()
    assert (kernel.egger(y[:, :2], v[:, :2])[2] == Status.UNIDENTIFIED).all()
