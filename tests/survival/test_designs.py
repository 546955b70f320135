"""Event-driven trials, piecewise accrual, and the data that a look sees."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastsim as fs
from fastsim._kernels.survival import BASELINES, Samples
from fastsim.core.block import Block
from fastsim.survival._design import TOO_FEW_EVENTS
from fastsim.survival._kind import SURVIVAL
from tests.catalog.digits import made
from tests.rates import ERRORS

SLOW_ENTRY = {"n": 41, "effect": -0.4, "dropout": 0.1, "accrual": 4}
RICH = {**SLOW_ENTRY, "covariate_effects": [0.5], "stratum_effects": [0, 1], "events": 40}


def drawn(count=20, name="exponential-survival", **design):
    return made("generator", fs.generator(name, **design)).draw(3, 7, count)


def adopted(**arrays):
    return Block(SURVIVAL, 0, *SURVIVAL.adopt({k: np.array(x) for k, x in arrays.items()}, {}))


def plain_cut(entry, time, status, count, of_events):
    dates = np.sort((entry + time)[status == 1] if of_events else entry)
    date = dates[count - 1] if count <= len(dates) else np.inf
    over, entered = entry + time <= date, entry <= date
    seen = np.where(over, time, np.minimum(date - entry, time)) * entered
    return seen, over & (status == 1), entered, date if date < np.inf else (entry + time).max()


@pytest.mark.parametrize("n", [1, 2, 7, 8, 9, 61, 700])
@pytest.mark.parametrize("of_events", [True, False])
def test_the_cut_is_that_of_plain_numpy(n, of_events, on_every_path):
    rng = np.random.default_rng(n)
    laws = [
        lambda t: t,
        lambda t: np.floor(2 * t),
        lambda t: np.exp(100 * np.log(t).clip(-6, 6)),
        lambda t: 0 * t,
        lambda t: 1 + np.ceil(9 * t) * 2.0**-52,
    ]
    entry, time = (
        np.array([laws[k](rng.exponential(size=n)) for k in rng.integers(0, 5, 120)]) for _ in "et"
    )
    status = (rng.random((120, n)) < rng.uniform(0, 1.3, (120, 1))).astype(np.int8)
    counts = rng.integers(1, n + 1, 120)
    rows = zip(entry, time, status, counts, strict=True)
    wanted = [np.array(x) for x in zip(*(plain_cut(*row, of_events) for row in rows), strict=True)]
    for found in on_every_path(lambda: Samples(time, status).cut(entry, counts, of_events, 0, 0)):
        seen, _, event, entered, subjects, events, date = found
        for own, plain in zip((seen, event, entered, date), wanted, strict=True):
            assert_array_equal(own, plain)
        assert_array_equal([subjects, events], [entered.sum(axis=1), event.sum(axis=1)])


def test_the_analysis_falls_on_the_date_of_the_event():
    whole, block = drawn(**SLOW_ENTRY, follow_up=1e9), drawn(**SLOW_ENTRY, events=30)
    for k in range(block.size):
        data = (whole.arrays[name][k] for name in ("_entry", "time", "status"))
        time, status, entered, date = plain_cut(*data, 30, True)
        seen = block.for_user(k)
        assert_array_equal([seen["time"], seen["status"]], [time[entered], status[entered]])
        assert_array_equal(seen["arm"], whole.constants["arm"][entered])
        assert [x[k] for x in block._extent.values()] == [entered.sum(), 30, date]
    assert block._extent["subjects"].max() < 82


@pytest.mark.parametrize(
    "more", [{}, {"width": 0.25}, {"name": "discrete-survival", "hazard": 0.4, "periods": 9}]
)
def test_a_look_is_the_trial_that_was_planned_for_fewer_events(more):
    block, shorter = drawn(**RICH | more), drawn(**RICH | more | {"events": 30})
    assert block._at_look(1) is block
    assert_array_equal(block._at_look(0.75)._extent["events"], 30)
    for name, array in shorter.arrays.items():
        assert_array_equal(block._at_look(0.75).arrays[name], array, name)
    assert (shorter.arrays["time"] % more.get("width", 1) == 0).all() == bool(more)


def test_with_no_events_a_look_is_at_a_share_of_the_entries():
    block, exact = (drawn(**SLOW_ENTRY, follow_up=1, width=width) for width in (0.5, None))
    look, entry = block._at_look(0.5), block.arrays["_entry"]
    assert_array_equal(look._extent["subjects"], 41)
    assert_array_equal(look._extent["duration"], np.sort(entry)[:, 40])
    assert_array_equal(look.arrays["time"], np.ceil(2 * exact._at_look(0.5).arrays["time"]) / 2)
    assert_array_equal(block._extent["duration"], 5)
    assert "entry" not in block.for_user(0)


@pytest.mark.parametrize(
    "method",
    [
        *(fs.method("cox", ties=ties) for ties in ("efron", "breslow", "discrete", "marginal")),
        *(fs.method("parametric-survival", baseline=law) for law in BASELINES),
        fs.method("logrank"),
        fs.method("logrank", weights="gehan"),
        fs.method("logrank", margin=0.2),
        fs.method("maxcombo"),
        fs.method("rmst", at=0.3),
        fs.method("kaplan-meier", at=0.5),
    ],
    ids=lambda method: " ".join(map(str, method.values())),
)
def test_those_not_yet_entered_add_nothing_to_a_method(method):
    block, method = drawn(5, **RICH, width=0.1), made("method", method)
    found = method.analyse(block, 0)
    for k in range(block.size):
        seen = block.for_user(k)
        assert len(seen["time"]) < 82
        names = "time", "status", "arm", "covariates", "stratum"
        alone = method.analyse(adopted(**{name: [seen[name]] for name in names}), 0)
        assert found.test.statistic[k] == pytest.approx(alone.test.statistic[0], rel=1e-6)
        for term, fit in found.terms.items():
            own = alone.terms[term]
            assert_allclose([fit.estimate[k], fit.se[k]], [own.estimate[0], own.se[0]], rtol=1e-6)


def test_a_users_data_are_cut_by_their_entry_times():
    block = drawn(**RICH)
    own = {name: block.arrays[name] for name in ("time", "status", "entry")}
    look = adopted(**own, events=[40] * block.size)._at_look(0.5)
    for name in ("time", "status", "_entered", "_duration"):
        assert_array_equal(look.arrays[name], block._at_look(0.5).arrays[name])
    assert_array_equal(adopted(**own)._at_look(0.25)._extent["subjects"], 21)


def test_nobody_is_at_risk_at_time_0_before_entering():
    data = {"time": [0, 2, 0, 3, 1, 1], "status": [1, 1, 0, 1, 1, 1], "arm": [0, 1, 1, 0, 1, 1]}
    look = adopted(**{k: [x] for k, x in data.items()}, entry=[[0, 0, 0, 0, 9, 9]], events=[6])
    first = adopted(**{k: [x[:4]] for k, x in data.items()})
    tests = [
        made("method", fs.method("logrank")).analyse(b, 0).test for b in (look._at_look(0.5), first)
    ]
    assert tests[0].statistic == pytest.approx(tests[1].statistic)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({}, "return 'entry'"),
        ({"entry": [[0, -1]]}, "none of them negative"),
        ({"entry": [[2, 2]]}, "the same 'entry'"),
        ({"entry": [[0, 1]], "events": [[1, 1]]}, "one whole number"),
    ],
)
def test_a_users_entry_times_are_checked_only_for_a_look(more, message):
    block = adopted(time=[[1, 2]], status=[[1, 1]], **more)
    with pytest.raises(fs.InputError, match=message):
        block._at_look(0.5)


def test_entry_has_the_piecewise_density_and_sets_the_censored_share():
    pieces = {"accrual": 10, "accrual_breaks": [2, 3, 6], "accrual_rates": [1, 0, 4, 1.5]}
    block = drawn(100, n=200, hazard=0.2, follow_up=1, censored=0.5, **pieces)
    entry, cumulative = block.arrays["entry"].ravel(), np.array([0, 2, 2, 14, 20]) / 20
    assert stats.kstest(entry, lambda t: np.interp(t, [0, 2, 3, 6, 10], cumulative)).pvalue > 1e-3
    assert not ((entry > 2) & (entry < 3)).any()
    assert (block.arrays["entry"] + block.arrays["time"]).max() == pytest.approx(11)
    assert block.arrays["status"].mean() == pytest.approx(0.5, abs=ERRORS * 0.5 / 200)


def test_a_trial_that_falls_short_is_followed_to_its_end_with_a_warning():
    block, whole = drawn(**SLOW_ENTRY, events=73), drawn(**SLOW_ENTRY, follow_up=1e9)
    short = whole.arrays["status"].sum(axis=1) < 73
    assert 0 < short.sum() < block.size
    assert_array_equal(block._warnings[TOO_FEW_EVENTS], short)
    assert_array_equal(block.arrays["time"][short], whole.arrays["time"][short])


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"events": 21}, "only 20 subjects"),
        ({"events": 5, "censored": 0.3}, "Give 'dropout'"),
        ({"accrual": 3}, "or 'events'"),
        ({"events": 5, "accrual_rates": [1]}, "need 'accrual'"),
        ({"events": 5, "accrual": 3, "accrual_breaks": [1]}, "Give 2 of them"),
        ({"events": 5, "accrual": 3, "accrual_breaks": [3], "accrual_rates": [1, 2]}, "end before"),
        ({"events": 5, "accrual": 3, "accrual_rates": [1, 2]}, "has 2 values"),
        ({"events": 5, "accrual": 3, "accrual_rates": [0]}, "nobody enters"),
    ],
)
def test_a_design_that_cannot_be_is_refused_before_any_work(design, message):
    data = fs.generator("exponential-survival", n=10, **design)
    with pytest.raises(fs.InputError, match=message):
        fs.Study(data=data, methods={"m": fs.method("logrank")}, replicates=10, seed=1)
