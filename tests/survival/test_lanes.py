"""The kernels with one data set in each lane, against those that take one at a time, and NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastsim._kernels.survival import TIES_IN_LANES, Samples
from fastsim.core.block import Block
from fastsim.core.status import Status
from fastsim.survival import _logrank, _methods, _model
from tests.survival import twins

EXACT = ("status", "term_status", "rank")
REAL = ("estimate", "covariance", "score", "information", "value", "start_value", "start_statistic")


def mixed_block(seed, n, p, strata=1, count=19):
    """Each data set has its own kind of times, its own share of events, and its own strata."""
    rng = np.random.default_rng([seed, n, p])
    x = rng.normal(size=(p, count, n))
    x[0] = rng.random((count, n)) < 0.5
    time = rng.exponential(size=(count, n)) * np.exp(-0.5 * x[0] + 0.3 * x[-1])
    kinds = [
        lambda t: t,
        lambda t: np.ceil(4 * t),
        lambda t: np.floor(t) * rng.choice([-0.0, 1], n),
        lambda t: 1 + np.ceil(20 * t) * 2.0**-52,
        lambda t: np.ceil(9 * t) * 5e-324,
        lambda t: np.minimum(t, 1) * 1.7e308,
        lambda t: t.round(2) * rng.choice([1, 1 + 2.0**-52], n),
    ]
    time = np.array([kinds[k % len(kinds)](t) for k, t in enumerate(time)])
    status = rng.random((count, n)) < rng.uniform(0.3, 1.2, (count, 1))
    stratum = rng.integers(0, strata, (count, n)) if strata > 1 else None
    return time, status, list(x), stratum


def part(data, rows):
    time, status, x, stratum = data
    return (
        time[rows],
        status[rows],
        [c[rows] for c in x],
        None if stratum is None else stratum[rows],
    )


def assert_same_fits(samples, ties, held=None):
    ours, theirs = samples.fit(ties, held, True), samples.fit(ties, held)
    for name in EXACT:
        assert_array_equal(getattr(ours, name), getattr(theirs, name), name)
    # A score has the units of its covariate.
    unit = {"score": 1 + np.sqrt(np.abs(theirs.information.diagonal(0, 1, 2)))}
    for name in REAL:
        found, expected = (getattr(fits, name) / unit.get(name, 1) for fits in (ours, theirs))
        assert_allclose(found, expected, 1e-8, 1e-9, err_msg=name)
    return ours, theirs


SHAPES = [(1, 1, 1), (2, 1, 1), (7, 2, 1), (9, 1, 2), (33, 3, 1), (64, 2, 5), (131, 5, 3)]
SHAPES += [(257, 10, 1), (520, 2, 200), (1030, 1, 1)]


@pytest.mark.parametrize("ties", TIES_IN_LANES)
@pytest.mark.parametrize(("n", "p", "strata"), SHAPES)
def test_cox_fits_match_those_taken_one_at_a_time(ties, n, p, strata):
    samples = Samples(*mixed_block(1, n, p, strata))
    ours, theirs = assert_same_fits(samples, ties)
    assert_same_fits(samples, ties, np.arange(p) % 2 == 0)
    if n > 30:
        # Were the data sets all passed on, the digits would be the same.
        assert (ours.covariance != theirs.covariance).any(axis=(1, 2)).mean() > 0.5


@pytest.mark.parametrize("ties", TIES_IN_LANES)
@pytest.mark.parametrize(("n", "p", "strata"), [(25, 1, 1), (30, 2, 3), (41, 4, 1)])
def test_cox_fits_are_the_maxima_of_the_plain_likelihood(ties, n, p, strata):
    time, status, x, stratum = data = mixed_block(2, n, p, strata, count=7)
    fits = Samples(*data).fit(ties, None, True)
    assert (fits.status == Status.OK).sum() >= 5
    for k in np.flatnonzero(fits.status == Status.OK):
        one = time[k], status[k], np.array(x)[:, k].T, None if stratum is None else stratum[k]
        value, score, information = twins.partial_likelihood(ties, fits.estimate[k], *one)
        assert fits.value[k] == pytest.approx(value, rel=1e-12)
        assert_allclose(score, 0, atol=1e-10)
        assert_allclose(fits.covariance[k] @ information, np.eye(p), atol=1e-8)


@pytest.mark.parametrize("ties", TIES_IN_LANES)
def test_degenerate_data_sets_keep_their_statuses_beside_regular_ones(ties):
    time, status, (arm, x), _ = mixed_block(3, 40, 2, count=14)
    time[:] = np.random.default_rng(3).exponential(size=time.shape).round(1)
    status[0] = False
    status[2] &= arm[2] == 0
    x[3], x[4], x[5] = 0.1, 3 * arm[4] - 1, -time[5]
    # This one varies only among those censored before the first event.
    time[6, :3], status[6, :3], time[6, 3:], x[6, 3:] = 0, False, time[6, 3:] + 1, 0.3
    x[8], x[9], x[10], x[11, 0] = x[8] * 1e-200, x[9] * 1e140, x[10] + 1e9, 1e7
    time[12], status[12] = 1, True
    with np.errstate(all="ignore"):
        ours, _ = assert_same_fits(Samples(time, status, [arm, x]), ties)
    assert ours.status[[0, 1, 2]].tolist() == [Status.NO_EVENTS, 0, Status.MONOTONE_LIKELIHOOD]
    assert (ours.term_status[[3, 4, 6], 1] == Status.COLLINEAR).all()


@pytest.mark.parametrize("effect", [0, 2, 6])
def test_statuses_match_in_many_small_trials(effect):
    rng = np.random.default_rng(effect)
    x = [rng.random((400, 10)) < 0.3, rng.normal(size=(400, 10))]
    time = np.ceil(8 * rng.exponential(size=(400, 10)) * np.exp(-effect * (x[0] + x[1] / 2)))
    ours, _ = assert_same_fits(Samples(time, rng.random((400, 10)) < 0.6, x), "efron")
    assert {Status.OK, Status.MONOTONE_LIKELIHOOD, Status.COLLINEAR} <= set(ours.term_status.flat)


def in_groups(data, groups):
    time, status, _, stratum = data
    group = np.random.default_rng(groups).integers(0, groups, time.shape)
    return time, status, [group == k for k in range(1, groups)], stratum


@pytest.mark.parametrize(("n", "p", "strata"), [*SHAPES, (4100, 1, 1), (70, 1, 2**24)])
def test_logrank_sums_are_the_discrete_likelihoods_derivatives(n, p, strata):
    data = in_groups(mixed_block(4, n, 1, strata, count=19 if strata < 1000 else 2), p + 1)
    data[1][0] = False
    samples = Samples(*data)
    excess, covariance, events = samples.logrank()
    _, score, information, _ = samples.evaluate("discrete", np.zeros(p))
    assert_allclose(excess, score, rtol=1e-11, atol=1e-11)
    assert_allclose(covariance, information, rtol=1e-11, atol=1e-11)
    assert_array_equal(events, data[1].sum(axis=1))


@pytest.mark.parametrize(
    "pattern", ["0001", "1000", "0110", "1111", "0000", "1010", "1001", "0120", "0220"]
)
def test_a_column_that_all_data_sets_share_gives_the_digits_of_its_copies(pattern):
    """A shared run of ones is read from the sort's keys."""
    time, status, x, stratum = mixed_block(6, 68, 2, strata=2)
    shared = np.repeat(np.array([*pattern], float), 17)
    one, many = (
        Samples(time, status, [x[0], column], stratum)
        for column in (shared, np.tile(shared, (len(time), 1)))
    )
    for name in (*EXACT, *REAL):
        found, expected = (getattr(each.fit("efron", None, True), name) for each in (one, many))
        assert_array_equal(found, expected, name)
    if "2" not in pattern:
        for found, expected in zip(one.logrank(), many.logrank(), strict=True):
            assert_array_equal(found, expected)


def test_logrank_sums_match_plain_counts_at_every_size():
    for n in range(1, 140):
        time, status, (arm,), _ = data = mixed_block(5, n, 1, count=3)
        excess, covariance, _ = Samples(*data).logrank()
        for k in range(3):
            times = np.unique(time[k, status[k]])[:, None]
            risk, died = time[k] >= times, (time[k] == times) & status[k]
            size, d, share = risk.sum(1), died.sum(1), risk @ arm[k] / risk.sum(1)
            variance = d * share * (1 - share) * (size - d) / np.maximum(size - 1, 1)
            assert excess[k, 0] == pytest.approx((died @ arm[k] - d * share).sum(), abs=1e-12)
            assert covariance[k, 0, 0] == pytest.approx(variance.sum(), abs=1e-12)


def test_a_logrank_test_without_events_or_variance_is_named():
    time = np.array([[1, 2, 3, 4], [1, 1, 1, 1], [1, 1, 2, 3], [1, 2, 3, 4]])
    status = np.array([[0, 0, 0, 0], [1, 1, 1, 1], [0, 0, 1, 1], [1, 1, 1, 1]])
    test = _logrank.logrank(time, status, [np.array([0, 0, 1, 1])], None, in_study=True).test
    assert test.status.tolist() == [Status.NO_EVENTS, *[Status.NO_VARIATION] * 2, Status.OK]


@pytest.mark.parametrize(("n", "p", "strata"), [(11, 2, 1), (50, 1, 40), (90, 6, 3)])
def test_digits_depend_on_neither_the_path_nor_the_neighbours(n, p, strata, on_every_path):
    data = mixed_block(6, n, p, strata)

    def digits(rows):
        fits = [Samples(*part(data, rows)).fit(ties, None, True) for ties in TIES_IN_LANES]
        sums = Samples(*part(in_groups(data, p + 1), rows)).logrank()
        return [*sums, *(getattr(fit, name) for fit in fits for name in EXACT + REAL)]

    alone = [np.concatenate(c) for c in zip(*(digits([k]) for k in range(19)), strict=True)]
    for together in on_every_path(lambda: digits(slice(None))):
        for ours, theirs in zip(together, alone, strict=True):
            assert_array_equal(ours, theirs)


def own_trial(rng):
    arm, site = rng.integers(0, 3, 30), rng.choice(["north", "south", "east"], 30)
    x = rng.normal(size=(30, 2))
    days = np.ceil(10 * rng.exponential(size=30) * np.exp(-0.4 * arm - x[:, 0] / 2)).astype(int)
    status = (days <= 8) & (rng.random() < 0.9)
    return {"time": days.clip(max=8), "status": status, "arm": arm, "arms": 3} | {
        "covariates": x,
        "stratum": site,
    }


def test_a_users_data_give_the_same_study_on_either_side_of_the_switch(monkeypatch):
    drawn = [own_trial(np.random.default_rng(k)) for k in range(60)]
    arrays = {name: np.array([one[name] for one in drawn]) for name in drawn[0] if name != "arms"}
    kind = _methods.SURVIVAL

    def tests():
        block = Block(kind, 0, *kind.adopt(arrays, {"arms": 3}))
        return [m.analyse(block, 0).test for m in (_logrank.Logrank(), _methods.Cox(test="score"))]

    in_lanes = tests()
    monkeypatch.setattr(_model, "suits_lanes", lambda *shape: False)
    monkeypatch.setattr(_logrank, "suits_lanes", lambda *shape: False)
    for ours, theirs in zip(in_lanes, tests(), strict=True):
        assert_array_equal(ours.status, theirs.status)
        assert_allclose(ours.statistic, theirs.statistic, rtol=1e-9)
        assert {Status.OK, Status.NO_EVENTS} <= set(ours.status)


def test_lanes_refuse_what_they_cannot_take():
    with pytest.raises(ValueError, match="at most 65536 subjects"):
        Samples(np.ones((1, 65537)), np.ones(65537), [np.ones(65537)]).logrank()
    with pytest.raises(ValueError, match="need a column"):
        Samples(np.ones((1, 3)), np.ones(3)).fit("efron", None, True)
    with pytest.raises(ValueError, match="can be fitted in lanes"):
        Samples(np.ones((1, 3)), np.ones(3), [np.ones(3)]).fit("discrete", None, True)
