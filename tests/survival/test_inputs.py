"""Data as users bring them: each input is read rightly, or queried, or named as a trouble."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import fastsim as fs
from fastsim.core.errors import InputError
from tests.survival.twins import REFERENCE, TIES, frame

EFFECT = REFERENCE["gehan"]["cox"]["efron"]["coef"]


def cox(data=None, **options):
    return fs.survival.fit_cox(
        frame("gehan") if data is None else data, **{"formula": "control"} | options
    )


def recoded(censored, event):
    return frame("gehan").assign(status=lambda data: data.status.map({0: censored, 1: event}))


@pytest.mark.parametrize(
    ("censored", "event", "marker"),
    [
        (False, True, None),
        (0.0, 1.0, None),
        ("FALSE", "TRUE", None),
        ("no", "Yes", None),
        ("alive", "dead", "Dead"),
        (1, 0, 0),
        (2, 1, "1"),
    ],
)
def test_codings_of_events(censored, event, marker):
    fit = cox(recoded(censored, event), event_value=marker)
    assert_allclose(fit.coefficients.estimate, EFFECT)
    assert not fit.warnings


def test_doubtful_codings_are_read_aloud():
    fit = cox(recoded(1, 2))
    assert_allclose(fit.coefficients.estimate, EFFECT)
    assert "2 is an event" in fit.warnings[0]
    named = frame("gehan").rename(columns={"status": "censored"})
    assert "as if it marked censoring" in cox(named, event="censored").warnings[0]


@pytest.mark.parametrize(
    ("censored", "event"), [("alive", "dead"), (0, 2), (2, 2), (-1, 1), (0, 0.5)]
)
def test_unclear_codings_are_queried(censored, event):
    with pytest.raises(InputError, match="--event-value"):
        cox(recoded(censored, event))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"status": 0}, {}, "no events"),
        ({}, {"event_value": 7}, "never 7"),
        ({"time": lambda d: d.time.mask(d.index == 3, -2)}, {}, "row 3.*negative"),
        ({"time": lambda d: d.time.astype(float).mask(d.index == 3, np.inf)}, {}, "row 3.*finite"),
        ({"time": pd.Timestamp("2020-01-01")}, {}, "dates"),
        ({"control": lambda d: d.control.astype(float).mask(d.index == 5, np.inf)}, {}, "row 5"),
        ({}, {"ties": "exact"}, "'discrete'.*'marginal'"),
        ({}, {"ties": "efon"}, "Did you mean 'efron'"),
        ({}, {"time": "tim"}, "Did you mean 'time'"),
        ({}, {"time": "status"}, "both the time and the event"),
        ({}, {"term": "contrl"}, "Did you mean 'control'"),
        ({}, {"formula": "Surv(time, status) ~ control"}, "covariates alone"),
        ({}, {"formula": "control * strata(pair)"}, "crosses strata"),
        ({}, {"at": {"pair": 1}}, "lacks a value for 'control'"),
        ({}, {"bootstrap": -1}, "'bootstrap'"),
        ({}, {"level": 95}, "'level'"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(InputError, match=message):
        cox(frame("gehan").assign(**change), **options)


def test_limits():
    data = pd.DataFrame({"time": np.arange(600), "status": 1, "g": np.arange(600) // 2})
    with pytest.raises(InputError, match="200 coefficients"):
        cox(data, formula="C(g)")
    with pytest.raises(InputError, match="200 coefficients"):
        fs.survival.fit_kaplan_meier(data, group="g")
    with pytest.raises(InputError, match="ranking"):
        cox(data, formula=" + ".join(f"I(g > {k})" for k in range(13)), rank_subsets=True)


def test_missing_values_are_reported_by_row():
    data = frame("gehan")
    fit = cox(data.assign(time=data.time.mask(data.index.isin([2, 9]))))
    assert "rows 2, 9" in fit.warnings[0]
    assert fit.log_likelihood == cox(data.drop([2, 9])).log_likelihood


def test_times_that_differ_by_rounding_are_tied_and_the_data_left_alone():
    data = frame("gehan")
    blurred = data.assign(time=data.time * 0.1 + (data.index % 3) * 1e-12)
    before = blurred.copy()
    fit = cox(blurred)
    assert_allclose(fit.coefficients.estimate, EFFECT)
    assert "taken as tied" in fit.warnings[0]
    assert blurred.equals(before)
    assert not cox(data.assign(time=data.time + (data.index % 3) * 1e-5)).warnings


def test_a_time_of_zero():
    data = frame("gehan").assign(time=lambda d: d.time - 1)
    assert_allclose(cox(data).coefficients.estimate, EFFECT)
    fit = fs.survival.fit_parametric_survival(data, baseline="exponential")
    assert fit.log_likelihood == pytest.approx(30 * np.log(30 / data.time.sum()) - 30)
    with pytest.raises(InputError, match=r"rows 0, .*above 0"):
        fs.survival.fit_parametric_survival(data)


def test_polars_frames():
    assert_allclose(cox(pl.DataFrame(frame("gehan").to_dict("list"))).coefficients.estimate, EFFECT)


@pytest.mark.parametrize("ties", TIES)
def test_a_monotone_likelihood_keeps_its_valid_tests(ties):
    data = frame("gehan").assign(status=lambda d: d.status * d.control)
    fit = cox(data, formula="control + pair", ties=ties, term="pair")
    assert (fit.status, fit.converged) == ("monotone likelihood", False)
    assert "coefficient of control runs to infinity" in fit.warnings[0]
    assert fit.coefficients.estimate[0] == np.inf
    assert np.isnan(fit.tests.statistic).tolist() == [False, True] + [False] * 4
    within = cox(data[data.control == 1], formula="pair", ties=ties)
    assert_allclose(fit.tests.statistic[3:], within.tests.statistic, 1e-6)


def test_collinear_columns_lower_the_degrees_of_freedom():
    data = frame("gehan").assign(twice=lambda d: 2 * d.control)
    fit = cox(data, formula="control + twice + pair", strata="pair", term="control")
    expected = REFERENCE["gehan"]["cox_by_pair"]["efron"]
    assert "Left out twice, pair" in fit.warnings[0]
    assert_allclose(fit.coefficients.estimate, [*expected["coef"], np.nan, np.nan])
    assert fit.tests.df.tolist() == [1, 1, 1, 0, 0, 0]
    assert_allclose(
        fit.tests.statistic, [expected[k] for k in ("lr", "wald", "score")] + [np.nan] * 3
    )
    assert fit.values["aic"] == pytest.approx(expected["aic"])


def awkward(rng):
    n = rng.choice([1, 2, 3, 6, 25])
    time = rng.choice([np.ones(n), rng.integers(0, 3, n), rng.exponential(size=n) ** 5 * 1e4])
    x = rng.choice([np.zeros(n), rng.normal(size=n) * 1e6, time, rng.integers(0, 2, n)])
    status = rng.random(n) < rng.choice([0.2, 0.7, 1])
    return {
        "time": time,
        "status": status,
        "x": x,
        "g": rng.integers(0, 3, n),
        "s": rng.integers(0, 2, n),
    }


@pytest.mark.filterwarnings("ignore:.*(failed|warned) in")
@pytest.mark.parametrize("seed", range(60))
def test_awkward_data_end_in_a_fit_or_a_clear_error(seed):
    rng = np.random.default_rng(seed)
    data, formula = awkward(rng), str(rng.choice(["x", "g + x", "1"]))
    strata, shared = [None, "s"][seed % 2], {"formula": formula, "bootstrap": 5}
    baseline = str(rng.choice(["exponential", "weibull", "lognormal"]))
    for function, options in [
        (fs.survival.fit_cox, {"ties": str(rng.choice(TIES)), "strata": strata, **shared}),
        (fs.survival.fit_parametric_survival, {"baseline": baseline, **shared}),
        (fs.survival.fit_kaplan_meier, {"group": "g", "strata": strata, "times": [0, 1]}),
    ]:
        try:
            fit = function(data, **options)
        except InputError as error:
            assert "no events" in str(error) or "above 0" in str(error)
            continue
        json.dumps(fit.to_dict(), allow_nan=False)
        assert fit.status == "ok" or fit.warnings
        assert not (fit.tests.statistic < 0).any()
        if seed % 6 == 0:
            fit.plot(["survival", "log-log"][seed // 6 % 2])
        try:
            plan = fit.plan()
        except InputError as error:
            assert "a study" in str(error)
            continue
        fs.Study(**plan).run(replicates=2, workers=1)
