"""Times from 1e-300 to 1e300 and predictors out to ±1,000, against mpmath."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest

import fastsim as fs
from fastsim.survival import fit_cox, fit_parametric_survival
from tests.rates import near

SUBJECTS = 16


def subjects(seed, unit=1.0, spread=1.0, shift=0.0, reach=0.0):
    """Log times have this spread about log(unit), and a second covariate moves them by `reach`."""
    rng = np.random.default_rng(seed)
    x, far = rng.normal(size=SUBJECTS), np.resize([-1.0, -0.99, 0.99, 1.0], SUBJECTS)
    logs = spread * (np.log(rng.exponential(size=SUBJECTS)) - 0.7 * x) - reach * far
    columns = {"time": unit * np.exp(logs), "status": np.arange(SUBJECTS) % 5 > 0, "x": x + shift}
    return pd.DataFrame(columns | ({"far": far} if reach else {}))


CASES = {
    "1e-300": {"unit": 1e-298},
    "1e-200": {"unit": 1e-200},
    "1e300": {"unit": 1e298},
    "all magnitudes": {"spread": 110},
    "predictors near 1000": {"shift": 1400},
    "predictors near -1000": {"shift": -1400, "unit": 1e-250},
    "predictors of both signs": {"reach": 680},
}


def full_likelihood(baseline, data, names):
    """In the intercept and slope of log time, and the coefficients, with everything centred."""
    logs = [mp.log(t) for t in data["time"]]
    centre, x = mp.fsum(logs) / len(logs), (data[names] - data[names].mean()).to_numpy().tolist()

    def value(a, *rest):
        b, beta = (1, rest) if baseline == "exponential" else (rest[0], rest[1:])
        total = 0
        for log, event, row in zip(logs, data["status"], x, strict=True):
            z, eta = a + b * (log - centre), mp.fdot(beta, row)
            cumulative, log_hazard = mp.exp(z), z
            if baseline == "lognormal":
                cumulative = -mp.log1p(-mp.ncdf(z)) if z < 0 else -mp.log(mp.ncdf(-z))
                log_hazard = mp.log(mp.npdf(z)) + cumulative
            total += event * (eta + log_hazard + mp.log(b) - log) - mp.exp(eta) * cumulative
        return total

    return value, centre


def partial_likelihood(data, names):
    order = data.sort_values("time", ascending=False)

    def value(*beta):
        total = at_risk = 0
        for event, row in zip(order["status"], order[names].to_numpy().tolist(), strict=True):
            at_risk += mp.exp(eta := mp.fdot(beta, row))
            total += event * (eta - mp.log(at_risk))
        return total

    return value


def check(fit, likelihood, theta):
    """The estimates are the maximum, and the errors those of its information."""
    unit = np.eye(len(theta), dtype=int)
    score = np.array([mp.diff(likelihood, theta, a) for a in unit.tolist()], float)
    bend = [[-mp.diff(likelihood, theta, (a + b).tolist()) for a in unit] for b in unit]
    covariance = np.array(mp.inverse(mp.matrix(bend)).tolist(), float)
    errors = np.sqrt(covariance.diagonal())
    assert abs(covariance @ score / errors).max() < 1e-5
    np.testing.assert_allclose(fit.coefficients["se"], errors[-len(fit.coefficients) :], 1e-5)
    assert fit.log_likelihood == pytest.approx(float(likelihood(*theta)), rel=1e-9)


@pytest.mark.parametrize("model", ["exponential", "weibull", "lognormal", "cox"])
@pytest.mark.parametrize("case", CASES)
def test_estimates_and_errors(model, case):
    data = subjects(len(case), **CASES[case])
    names = list(data.columns[2:])
    with mp.workdps(40):
        if model == "cox":
            fit = fit_cox(data, formula=" + ".join(names))
            likelihood, theta = partial_likelihood(data, names), []
        else:
            fit = fit_parametric_survival(data, formula=" + ".join(names), baseline=model)
            likelihood, centre = full_likelihood(model, data, names)
            a, b = fit._fit.fitted.model.fits.estimate[0, :2].tolist()
            theta = [a + b * centre, b][: 1 + (model != "exponential")]
        if fit.status == "monotone likelihood" and model == "cox":
            assert (np.diff(data.sort_values("time").query("status")["far"]) <= 0).all()
        else:
            assert (fit.status, fit.warnings) == ("ok", [])
            check(fit, likelihood, [*theta, *fit.coefficients["estimate"]])


@pytest.mark.parametrize("baseline", ["exponential", "weibull", "lognormal"])
def test_one_huge_time_does_not_make_a_covariate_look_constant(baseline):
    rng = np.random.default_rng(1)
    data = {
        "time": np.r_[1e300, rng.exponential(size=2999)],
        "x": rng.normal(size=3000),
        "status": 1,
    }
    fit = fit_parametric_survival(pd.DataFrame(data), formula="x", baseline=baseline)
    assert (fit.status, fit.warnings) == ("ok", [])
    assert np.isfinite(fit.coefficients["se"]).all()


def trial(effect, **more):
    rows = [[2000], [2005], [2010], [2015], [2020]]
    data = {"n": 100, "effect": 0.5, "covariate_effects": [effect], "covariate_rows": rows}
    baselines = {"baseline": ["exponential", "weibull"]}
    methods = {"cox": "cox", "m": fs.method("parametric-survival", vary=baselines)}
    data = fs.generator("weibull-survival", **data, **{"shape": 1} | more)
    return fs.Study(data=data, methods=methods, replicates=500, seed=1)


@pytest.mark.parametrize("effect", [0.33, -0.33])
def test_predictors_past_600_are_drawn_and_fitted_as_they_are(effect):
    summary = trial(effect).run().summary()
    coverage = summary.query("measure == 'coverage' and term != 'shape'")
    assert coverage["value"].tolist() == [near(0.95, 500)] * 6
    assert summary.query("measure == 'rejection_rate'")["value"].min() > 0.88


@pytest.mark.parametrize(("effect", "shape"), [(0.5, 1), (0.3, 0.5), (0.36, 2), (-0.36, 2)])
def test_times_that_a_double_cannot_hold_are_a_counted_failure(effect, shape):
    with pytest.warns(UserWarning, match="generation failed"):
        failures = trial(effect, shape=shape).run().failures()
    assert failures[["cause", "count"]].to_numpy().tolist() == [["generation failed", 500]] * 3
