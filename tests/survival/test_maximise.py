"""The kernel's fits on awkward data: each ends in a maximum or in the right named status."""

import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from fastsim._kernels.survival import BASELINES, Samples
from fastsim.core.status import Status
from tests.survival import twins
from tests.survival.twins import TIES


def infinite_terms(ties, time, status, x):
    """By linear programming: the coefficients that move along some direction in which no event is
    ever ranked below a subject it is compared with."""
    rows = [
        x[j] - x[i]
        for i in np.flatnonzero(status)
        for j in np.flatnonzero(time >= time[i])
        if ties in ("breslow", "efron") or time[j] > time[i] or not status[j]
    ]
    return [
        any(
            optimize.linprog(sign * unit, rows, np.zeros(len(rows)), bounds=(-1, 1)).fun < -1e-7
            for sign in (1, -1)
        )
        for unit in np.eye(x.shape[1])
    ]


@pytest.mark.parametrize("ties", TIES)
def test_monotone_likelihoods_are_flagged_exactly_where_they_occur(ties):
    rng, seen = np.random.default_rng(7), []
    for _ in range(70):
        n, p = rng.integers(5, 12), rng.integers(1, 4)
        x = np.where(rng.random(p) < 0.5, rng.normal(size=(n, p)), rng.integers(0, 2, (n, p)))
        time = np.ceil(rng.exponential(size=n) * np.exp(-x.sum(1)) * rng.choice([4, 1000]))
        status = (rng.random(n) < 0.7) * 1
        fit = twins.samples(time, status, x).fit(ties)
        if fit.rank[0] < p:
            continue
        infinite = np.array(infinite_terms(ties, time, status, x))
        seen.append(infinite.any())
        assert fit.status[0] == (Status.MONOTONE_LIKELIHOOD if infinite.any() else Status.OK)
        assert np.array_equal(fit.term_status[0] != 0, infinite)
        assert np.abs(fit.score).max() < 1e-6
    assert 10 < sum(seen) < len(seen) - 10


@pytest.mark.parametrize("model", [*TIES, "exponential", "weibull"])
@pytest.mark.parametrize("n", [40, 30_000])
def test_an_arm_without_events_leaves_the_other_estimates_valid(model, n):
    rng = np.random.default_rng(n)
    arm, age = np.arange(n) % 3, rng.normal(size=n)
    time, status = np.ceil(rng.exponential(size=n) * np.exp(-age / 2) * 2).clip(max=6), arm > 0
    fit = twins.samples(time, status, np.c_[arm == 1, arm == 2, age]).fit(model)
    rest = twins.samples(time[status], status[status], np.c_[arm == 2, age][status]).fit(model)
    assert fit.term_status[0, -3:].tolist() == [Status.MONOTONE_LIKELIHOOD] * 2 + [Status.OK]
    assert_allclose(fit.value, rest.value, rtol=1e-8)
    assert_allclose(fit.estimate[0, -1], rest.estimate[0, -1], rtol=1e-6)
    assert_allclose(fit.covariance[0, -1, -1], rest.covariance[0, -1, -1], rtol=1e-5)


@pytest.mark.parametrize("ties", TIES)
def test_the_supremum_is_reached_along_many_infinite_directions(ties):
    rng = np.random.default_rng(2)
    x = rng.random((8, 150, 30)) < 0.1
    time = np.ceil(rng.exponential(size=(150, 30)) * np.exp(-0.3 * x.sum(0)) * 4)
    samples = Samples(time.clip(max=4), time <= 4, list(x))
    fits = samples.fit(ties)
    assert set(fits.status) == {Status.OK, Status.MONOTONE_LIKELIHOOD}
    assert np.abs(fits.score).max() < 1e-8
    assert (fits.value > samples.fit(ties, np.arange(8) == 0).value - 1e-8).all()


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("outlier", [99_999, -99_999])
def test_an_outlier_is_not_taken_for_an_infinite_estimate(ties, outlier):
    data = twins.frame("veteran")
    time, status = np.r_[data.time, 0.5 if outlier < 0 else 2000], np.r_[data.status, outlier < 0]
    fit = twins.samples(time, status, np.r_[data.karno, outlier][:, None]).fit(ties)
    plain = twins.samples(data.time, data.status, data[["karno"]]).fit(ties)
    assert fit.status[0] == Status.OK
    assert_allclose(
        [fit.estimate[0], fit.covariance[0, 0]], [plain.estimate[0], plain.covariance[0, 0]], 1e-7
    )


@pytest.mark.parametrize("ties", TIES)
def test_a_covariate_that_orders_the_times_perfectly(ties):
    time = np.random.default_rng(1).exponential(size=300)
    fit = twins.samples(time, np.ones(300), time[:, None]).fit(ties)
    assert fit.status[0] == Status.MONOTONE_LIKELIHOOD
    assert fit.value[0] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("model", [*TIES, *BASELINES])
def test_collinear_and_constant_columns_are_left_out(model):
    data = twins.frame("veteran")
    x = np.c_[data.karno, np.full(137, 0.1), data.age, 0.3 * data.karno - 1e3 * data.age]
    fit = twins.samples(data.time, data.status, x).fit(model)
    plain = twins.samples(data.time, data.status, x[:, [0, 2]]).fit(model)
    assert fit.term_status[0, -4:].tolist() == [0, Status.COLLINEAR, 0, Status.COLLINEAR]
    assert (fit.status[0], fit.rank[0]) == (Status.OK, plain.rank[0])
    assert_allclose(fit.estimate[0, -4::2], plain.estimate[0, -2:], rtol=1e-9)
    assert np.isnan(fit.estimate[0, -3::2]).all()


@pytest.mark.parametrize("model", [*TIES, *BASELINES])
@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_units_and_origins_do_not_matter(model, unit):
    data = twins.frame("veteran")
    x = data[["karno", "age"]].to_numpy(float)
    plain = twins.samples(data.time, data.status, x).fit(model)
    moved = twins.samples(data.time * unit, data.status, (x + 2.0**30) * [unit, 1]).fit(model)
    assert_allclose(moved.estimate[0, -2:] * [unit, 1], plain.estimate[0, -2:], rtol=1e-6)


@pytest.mark.parametrize("ties", TIES)
def test_rows_that_meet_no_event_add_nothing(ties):
    data = twins.frame("gehan")
    plain = twins.samples(data.time, data.status, data[["control"]]).fit(ties)
    time, status = np.r_[data.time, 0.5, 9, 9], np.r_[data.status, 0, 0, 0]
    x, stratum = np.r_[data.control, 1e9, 5, 7][:, None], np.r_[np.full(43, 2), 0, 0]
    assert np.array_equal(
        twins.samples(time, status, x, stratum).fit(ties).estimate, plain.estimate
    )


@pytest.mark.parametrize("model", [*TIES, *BASELINES])
def test_a_data_set_without_events_spoils_no_neighbour(model):
    data = twins.frame("gehan")
    times, statuses = np.tile(data.time, (3, 1)), np.outer([1, 0, 1], data.status)
    fits = Samples(times, statuses, [data.control]).fit(model)
    assert fits.status.tolist() == [Status.OK, Status.NO_EVENTS, Status.OK]
    assert np.array_equal(fits.estimate[0], fits.estimate[2])


def test_all_events_tied():
    x = np.arange(6.0)[:, None]
    samples = twins.samples(np.ones(6), np.ones(6), x)
    for ties in ("discrete", "marginal"):
        assert samples.fit(ties).term_status[0, 0] == Status.COLLINEAR
    assert samples.fit("efron").estimate[0, 0] == pytest.approx(0, abs=1e-12)
    assert samples.fit("weibull").status[0] == Status.INFINITE_ESTIMATE
    assert samples.fit("lognormal").status[0] == Status.INFINITE_ESTIMATE


@pytest.mark.parametrize("baseline", ["weibull", "lognormal"])
@pytest.mark.parametrize("seed", range(4))
def test_parametric_fits_maximise_the_plain_likelihood(baseline, seed, on_every_path):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(61, 2))
    time = 50 * (rng.exponential(size=61) * np.exp(-x @ [1, -0.5])) ** rng.choice([0.2, 1, 3])
    limit = np.quantile(time, rng.uniform(0.3, 1))
    data = np.minimum(time, limit), (time <= limit) * 1, x
    fit, *others = on_every_path(lambda: twins.samples(*data).fit(baseline))
    assert all(np.array_equal(other.covariance, fit.covariance) for other in others)
    steps = 1e-3 * np.linalg.cholesky(fit.covariance[0]).T

    def at(step):
        return twins.full_likelihood(baseline, fit.estimate[0] + step, *data)

    assert fit.value[0] == pytest.approx(at(0), rel=1e-11)
    assert_allclose([(at(s) - at(-s)) / 2e-3 for s in steps], 0, atol=1e-6)
    curvature = [[at(s - t) + at(t - s) - at(s + t) - at(-s - t) for s in steps] for t in steps]
    assert_allclose(np.array(curvature) / 4e-6, np.eye(4), atol=1e-4)


def test_a_signal_stops_a_long_fit():
    def stop(*_):
        raise KeyboardInterrupt

    rng = np.random.default_rng(0)
    time, x = rng.integers(0, 300, 200_000), rng.normal(size=(200_000, 8))
    samples = twins.samples(time, np.ones(len(time)), x)
    before = signal.signal(signal.SIGVTALRM, stop)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
        with pytest.raises(KeyboardInterrupt):
            samples.fit("discrete")
    finally:
        signal.signal(signal.SIGVTALRM, before)


def rounded_trials(p, effect, strata):
    rng = np.random.default_rng(p)
    x = rng.normal(size=(p, 12, 403))
    time = np.ceil(rng.exponential(size=(12, 403)) * np.exp(-effect * x[0]) * 3)
    return time.clip(max=6), time <= 6, list(x), np.arange(403) % strata


@pytest.mark.parametrize(("p", "effect", "strata"), [(1, 0, 1), (2, 0.5, 1), (5, 1, 2), (2, 6, 1)])
def test_a_start_from_the_saddlepoint_changes_no_discrete_fit(p, effect, strata, on_every_path):
    """The recursion, when it is asked for by name, starts from zero."""
    samples = Samples(*rounded_trials(p, effect, strata))
    for held in (None, np.arange(p) == 1):
        fits, *others = on_every_path(lambda held=held: samples.fit("discrete", held))
        assert all(np.array_equal(other.covariance, fits.covariance) for other in others)
        plain = samples.fit("recursion", held)
        assert np.array_equal(fits.term_status, plain.term_status)
        for name in ("estimate", "value", "start_value", "start_statistic"):
            assert_allclose(getattr(fits, name), getattr(plain, name), rtol=1e-11, atol=1e-13)
        assert_allclose(fits.covariance, plain.covariance, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("p", [2, 5])
def test_weights_that_follow_the_steps_end_where_fresh_ones_are(ties, p):
    time, status, x, stratum = rounded_trials(p, 0.5, 1)
    samples = Samples(time[:1], status[:1], [column[0] for column in x], stratum)
    fit = samples.fit(ties)
    value, score, information, _ = samples.evaluate(ties, fit.estimate[0])
    assert_allclose(value, fit.value, rtol=1e-13)
    assert_allclose(score, 0, atol=1e-10)
    assert_allclose(information, fit.information, rtol=1e-8, atol=1e-7)
