"""The power-normal law: its generator against mpmath, and its fit against SciPy's optimiser."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import fastsim as fs
from fastsim._kernels.survival import Samples
from fastsim.core.status import Status
from fastsim.survival import _bootstrap, fit_parametric_survival
from fastsim.survival._baselines import fitted_law
from fastsim.survival._estimands import restricted_means_of, survival_at
from fastsim.survival._generators import PowerNormalSurvival
from fastsim.survival._methods import ParametricSurvival
from fastsim.survival._power_normal import PowerNormal
from tests.rates import near, sizes_of
from tests.survival import twins

# The shape, mu and sigma. The last four are cut off at 3 and at 100 standard deviations.
LAWS = [(0, 0.3, 0.8), (0.5, 0, 1), (-0.5, 0, 1), (1, -1, 2), (2, 40, 3), (-0.01, 0, 1)]
LAWS += [(1, -7, 2), (-1, 7, 2), (0.7, -1e4, 100), (-0.7, 1e4, 100)]


def exact(shape, mu, sigma, time):
    """The cumulative hazard and the log hazard."""
    shape, time = mp.mpf(shape), mp.mpf(time)
    z = ((mp.expm1(shape * mp.log(time)) / shape if shape else mp.log(time)) - mu) / sigma
    alive, kept = mp.ncdf(-z), 1
    if shape:
        edge = (-1 / shape - mu) / sigma
        kept = mp.ncdf(-mp.sign(shape) * edge)
        if shape < 0:
            alive = alive - mp.ncdf(-edge) if z > 0 else kept - mp.ncdf(z)
    return mp.log(kept / alive), mp.log(mp.npdf(z) / sigma / alive) + (shape - 1) * mp.log(time)


def generator(law, **more):
    return PowerNormalSurvival(**dict(zip(("shape", "mu", "sigma"), law, strict=True)), **more)


def sample(law, seed, n=80, slope=0.7):
    """About a fifth are censored. Hazards are proportional about the means."""
    rng = np.random.default_rng(seed)
    x = np.c_[np.arange(n) % 2, rng.normal(size=n)]
    level = rng.exponential(size=(2, n)) * [np.exp((x.mean(0) - x) @ [0.5, slope]), np.full(n, 5)]
    time, limit = PowerNormal(*law, 1).time_at(level)
    return pd.DataFrame(
        {"time": np.minimum(time, limit), "status": time <= limit, "arm": x[:, 0], "x": x[:, 1]}
    )


def fitted(data, baseline="power-normal", formula="arm + x", **more):
    return fit_parametric_survival(data, formula=formula, baseline=baseline, **more)


def likelihood_of(data, columns=("arm", "x")):
    time, status, x = data.time.to_numpy(), data.status.to_numpy(), data[[*columns]].to_numpy()
    return lambda theta: twins.proportional_likelihood(
        twins.power_normal_law(*theta[:3], time), theta[3:], time, status, x
    )


@pytest.mark.parametrize("law", [*LAWS, (1e-9, 0, 1), (-1e-9, 0, 1), (1, -1e12, 1e6)])
def test_times_have_the_cumulative_hazard_that_was_drawn(law, on_every_path):
    levels = np.r_[10.0 ** np.arange(-18, 0), 0.69, 0.7, 2, 9, 30, 100 if law[0] < 0 else 1e4]
    times, *others = on_every_path(lambda: PowerNormal(*law, 1).time_at(levels))
    assert all(np.array_equal(times, other) for other in others)
    with mp.workdps(120):
        assert_allclose([float(exact(*law, time)[0]) for time in times], levels, rtol=1e-8)
    assert_allclose(PowerNormal(*law, 60).cumulative(60 * times), levels, rtol=1e-8)


def test_a_time_far_out_in_the_tail_of_a_negative_shape():
    (time,) = PowerNormal(-0.01, 0, 0.1, 1).time_at(np.array([5000.0]))
    assert float(exact(-0.01, 0, 0.1, time)[0]) == pytest.approx(5000, rel=1e-10)


@pytest.mark.parametrize("law", LAWS)
def test_drawn_times_follow_the_distribution_function(law):
    design = generator(law, n=5000, effect=0.6, covariate_effects=[0.4], hazard=0.7, scale=30)
    block = design.draw(1, 0, 1)
    eta = 0.6 * block.constants["arm"] + 0.4 * block.arrays["covariates"][0, :, 0]
    with np.errstate(all="ignore"):
        cumulative = twins.power_normal_law(*law, block.arrays["time"][0] / 30)[0]
    assert stats.kstest(0.7 * np.exp(eta) * cumulative, "expon").pvalue > 1e-4


@pytest.mark.parametrize("law", LAWS[:4])
def test_the_share_censored_and_the_true_curves(law):
    design = {"n": 200, "effect": 0.6, "stratum_effects": [0, 1], "hazard": 0.7, "scale": 2}
    drawn = generator(law, **design, accrual=9, follow_up=3, censored=0.4).draw(1, 0, 250)
    assert 1 - drawn.arrays["status"].mean() == near(0.4, 100_000)

    def curve(time):
        cumulative = twins.power_normal_law(*law, time / 2)[0]
        return np.exp(-0.7 * np.exp([0.6, 1.6]) * cumulative).mean()

    trial = generator(law, **design)
    assert survival_at(trial, 3)["survival[1]"] == pytest.approx(curve(3), rel=1e-9)
    area = integrate.quad(curve, 0, 3, epsabs=1e-11)[0]
    assert restricted_means_of(trial, 3, True)[1] == pytest.approx(area, rel=1e-7)


@pytest.mark.parametrize("effect", [800, -800])
def test_a_hazard_that_a_double_cannot_hold_is_a_counted_failure(effect):
    design = generator(LAWS[4], n=5, covariate_effects=[effect / 100], covariate_rows=[[100]])
    assert (design.draw(1, 0, 3).status == Status.GENERATION_FAILED).all()


def test_the_shape_is_a_true_value_only_of_the_law_at_the_means():
    method, design = ParametricSurvival(baseline="power-normal"), {"n": 9, "effect": 1}
    assert "hazard = 0.6065" in method._estimands(generator(LAWS[1], **design))["shape"]
    assert method._estimands(generator(LAWS[1], **design, hazard=0.6065)) == {}
    assert "no Weibull shape" in ParametricSurvival()._estimands(generator(LAWS[1], n=9))["shape"]
    with pytest.raises(fs.InputError, match="Move 'mu' nearer"):
        generator((1, -1e9, 1), n=9)


@pytest.mark.parametrize("law", LAWS[:6])
def test_a_fit_is_the_highest_maximum_of_the_plain_likelihood(law):
    data = sample(law, 1)
    data["time"] /= data.time.median()
    fit, spread = fitted(data), np.log(data.time).std()
    starts = [[shape / spread, 0, spread, 0, 0] for shape in (-0.7, 0.01, 0.7)]
    value, theta, se = twins.maximum(likelihood_of(data), starts)
    found = pd.concat([fit.tables["baseline_parameters"], fit.coefficients])
    assert (fit.status, fit.warnings, fit.values["parameters"]) == ("ok", [], 5)
    assert fit.log_likelihood == pytest.approx(value, abs=1e-9)
    assert_allclose(found.estimate, theta, rtol=1e-6, atol=1e-7)
    assert_allclose(found.se, se, rtol=1e-4)
    lognormal = fitted(data, "lognormal").log_likelihood
    assert fit.tests.iloc[-1].tolist()[1:3] == [pytest.approx(2 * (value - lognormal)), 1]


def check_derivatives(data, fits):
    """The kernel's value, score and information, in its own parameters."""
    centre = mp.exp(mp.fsum(map(mp.log, data.time)) / len(data))
    rows = list(zip(data.time, data.status, data.x - data.x.mean(), strict=True))

    def value(alpha, b, shape, beta):
        laws = [exact(shape, -alpha / b**2, 1 / b, time / centre) for time, _, _ in rows]
        return mp.fsum(
            event * (beta * x + hazard - mp.log(centre)) - mp.exp(beta * x) * cumulative
            for (_, event, x), (cumulative, hazard) in zip(rows, laws, strict=True)
        )

    # A quadratic form along two directions stands for the whole matrix.
    theta, axes = [*map(mp.mpf, fits.estimate[0].tolist())], np.linalg.cholesky(fits.covariance[0])
    assert fits.value[0] == pytest.approx(float(at := value(*theta)), rel=1e-10)
    for mixture in ([0.5, 0.5, 0.5, 0.5], [0.1, -0.7, 0.7, -0.1]):
        step = [mp.mpf(s) / 10**12 for s in axes @ mixture]
        up, down = (value(*(t + i * s for t, s in zip(theta, step, strict=True))) for i in (1, -1))
        assert float(up - down) / 2e-12 == pytest.approx(0, abs=1e-7)
        assert float(2 * at - up - down) / 1e-24 == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    ("law", "slope"), [(LAWS[0], 0.5), (LAWS[3], 5), (LAWS[2], 1.5), (LAWS[5], 5), (LAWS[7], 1.5)]
)
def test_the_derivatives_agree_with_mpmath_out_to_the_tails(law, slope):
    data = sample(law, 2, 30, slope)
    fits = twins.samples(data.time, data.status, data[["x"]]).fit("power-normal")
    assert not fits.term_status.any()
    with mp.workdps(100):
        check_derivatives(data, fits)


def quantiles(law, n):
    """A sample with no noise in its times, whose fit is therefore near the law."""
    level = -np.log1p(-(np.arange(n) + 0.5) / n)
    x = np.cos(np.arange(n) * 2.4)
    return pd.DataFrame({"time": PowerNormal(*law, 1).time_at(level), "status": 1, "x": x})


@pytest.mark.parametrize("sign", [1, -1])
def test_a_maximum_under_heavy_truncation(sign):
    data = quantiles((sign, -1e8 * sign, 1e4), 100)
    fits = twins.samples(data.time, data.status, data[["x"]]).fit("power-normal")
    alpha, b, shape = fits.estimate[0, :3]
    assert 4 < sign * (alpha / b - b / shape) < 20
    with mp.workdps(60):
        check_derivatives(data, fits)


@pytest.mark.filterwarnings("ignore:The pilot")
@pytest.mark.parametrize("sign", [1, -1])
def test_a_heavy_tail_puts_the_baseline_on_its_boundary(sign):
    """A Weibull time with a frailty; or its reciprocal, whose Weibull fit is the Fréchet one."""
    data = quantiles((1, -1e8, 1e4), 200)
    data["time"] = np.expm1(0.1 * data.time) ** sign
    formula = "x" if sign > 0 else "1"
    fit = fitted(data, formula=formula)
    weibull = fitted(data.assign(time=data.time**sign), "weibull", formula)
    assert (fit.status, fit.converged) == ("boundary", True)
    assert ("Weibull law" if sign > 0 else "Fréchet law") in fit.warnings[0]
    shape = sign * weibull.tables["baseline_parameters"].estimate[1]
    table = fit.tables["baseline_parameters"]
    assert_allclose(table.estimate, [shape, -sign * np.inf, np.inf])
    assert table.se.isna().all()
    jacobian = (sign - 1) * np.log(data.time).sum()
    assert fit.log_likelihood == pytest.approx(weibull.log_likelihood + jacobian, abs=1e-9)
    if sign > 0:
        assert_allclose(fit.coefficients.iloc[:, 1:], weibull.coefficients.iloc[:, 1:], rtol=1e-6)
        assert_allclose(fit.tests.statistic[:3], weibull.tests.statistic, rtol=1e-6)
    study = fitted(data, formula="x").plan()["data"]
    assert study["generator"] == ("weibull-survival" if sign > 0 else "power-normal-survival")
    assert study["shape"] == pytest.approx(shape, rel=0.01)


def test_the_fit_is_smooth_through_a_shape_of_zero():
    """Log times are symmetric, so the shape is 0, and bending them moves it in proportion."""
    u = stats.norm.ppf((np.arange(60) + 0.5) / 60)
    bends = np.array([-1e-4, -1e-8, 0, 1e-8, 1e-4])
    fits = Samples(np.exp(u + bends[:, None] * u**2), np.ones(60)).fit("power-normal")
    assert not fits.term_status.any()
    assert fits.estimate[0, 2] == pytest.approx(2e-4, rel=0.05)
    assert_allclose(fits.estimate[:, 2], bends / bends[0] * fits.estimate[0, 2], 1e-6, 1e-14)
    assert_allclose(fits.covariance[:, 2, 2], fits.covariance[2, 2, 2], rtol=1e-6)


@pytest.mark.parametrize("law", LAWS[1:3])
@pytest.mark.parametrize(("unit", "power"), [(1e-200, 1), (86400, 1), (1e200, 1), (1, 30)])
def test_the_unit_of_time_changes_no_test(law, unit, power):
    data = sample(law, 3)
    plain, moved = fitted(data), fitted(data.assign(time=unit * data.time**power))
    assert_allclose(moved.tests.statistic, plain.tests.statistic, rtol=1e-7)
    shapes = [fit.tables["baseline_parameters"].iloc[0, 1:] for fit in (plain, moved)]
    assert_allclose(shapes[0].astype(float), power * shapes[1].astype(float), rtol=1e-7)


@pytest.mark.filterwarnings("ignore:There is no bias", "ignore:.*boundary")
@pytest.mark.parametrize("baseline", ["lognormal", "power-normal"])
def test_a_plan_draws_from_the_fitted_law(baseline):
    data = sample(LAWS[2], 4).assign(time=lambda d: 1e5 * d.time)
    fit = fitted(data, baseline, "arm")
    plan, table = fit.plan(), fit.tables["baseline_parameters"].set_index("term").estimate
    design = {k: v for k, v in plan["data"].items() if k != "generator"}
    beta, at = fit.coefficients.estimate[0], float(data.time.median())
    found = survival_at(PowerNormalSurvival(**design, n=9, effect=plan["vary"]["effect"][1]), at)
    cumulative = float(exact(table.get("shape", 0), table.mu, table.sigma, at)[0])
    wanted = np.exp(-cumulative * np.exp([-beta / 2, beta / 2]))
    assert_allclose(list(found.values()), wanted, rtol=1e-4)
    assert sizes_of(plan, 50, 300) == [near(0.05, 300)]


def resampled_times(monkeypatch, data, baseline, **more):
    """Those of the first block of the last bootstrap, by data set and subject."""
    drawn, model = [], _bootstrap.Model
    monkeypatch.setattr(_bootstrap, "Model", lambda *a, **k: drawn.append(a[1]) or model(*a, **k))
    assert fitted(data, baseline, bootstrap=100, **more).tests.bootstrap_failed.max() == 0
    return drawn[-1]


def test_the_bootstrap_draws_from_the_fitted_law(monkeypatch):
    data = sample(LAWS[2], 5, 60).assign(time=lambda d: 1e5 * d.time, status=1)
    null = fitted(data, formula="1").tables["baseline_parameters"].estimate
    times = resampled_times(monkeypatch, data, "power-normal", formula="arm")
    assert stats.kstest(twins.power_normal_law(*null, times.ravel())[0], "expon").pvalue > 1e-4


def test_the_bootstrap_draws_from_the_limit_of_a_monotone_null(monkeypatch):
    data = one_arm_without_events(np.array([0.05, 0.6, 0.8, 0.9, 1.0] * 4))
    data["x"] = np.cos(np.arange(40))
    times = [resampled_times(monkeypatch, data, b, term="x") for b in ("lognormal", "weibull")]
    assert_allclose(*times, rtol=1e-6)


def one_arm_without_events(times):
    n = len(times)
    return pd.DataFrame(
        {"time": np.r_[times, np.full(n, times.max())], "status": np.arange(2 * n) < n}
    ).assign(arm=lambda d: 1 - d.status)


def test_a_lognormal_baseline_runs_to_a_weibull_one_when_an_arm_has_no_events():
    data = one_arm_without_events(np.array([0.05, 0.6, 0.8, 0.9, 1.0]))
    fit, weibull = fitted(data, "lognormal", "arm"), fitted(data, "weibull", "arm")
    assert (fit.status, fit.coefficients.estimate[0]) == ("monotone likelihood", -np.inf)
    assert "leaves the lognormal family" in fit.warnings[1]
    assert fit.tables["baseline_parameters"].estimate.isna().all()
    assert np.isfinite(fit.tests.statistic[[0, 2]]).all()
    assert fit.log_likelihood == pytest.approx(weibull.log_likelihood, abs=1e-9)
    lines = [[line.get_ydata() for line in f.plot().axes[0].lines] for f in (fit, weibull)]
    assert_allclose(*map(np.concatenate, lines), atol=1e-9)

    # The plain likelihood rises along the ridge, and its gap to the limit falls as 1 / beta.
    def along(beta):
        at, start = likelihood_of(data, ["arm"]), [(-beta) ** 0.5] * 2
        found = optimize.minimize(
            lambda t: -at([0, t[0] * t[1], t[1], beta]), start, method="Nelder-Mead", tol=1e-9
        )
        return -found.fun

    with np.errstate(all="ignore"):
        gaps = fit.log_likelihood - np.array([along(-100), along(-1000)])
    assert gaps[1] > 0
    assert gaps[0] / gaps[1] == pytest.approx(10, rel=0.2)


def test_a_power_normal_baseline_runs_to_a_wider_family():
    level = -np.log1p(-(np.arange(30) + 0.5) / 30)
    data = one_arm_without_events(np.log1p(3 * level) ** 2)
    fit, time = fitted(data, formula="arm"), data.time[:30].to_numpy()

    def law(theta):
        rise = np.exp(theta[1]) * time ** theta[2]
        return np.exp(theta[0]) * np.expm1(rise), theta[0] + rise + np.log(theta[2] * rise / time)

    value, theta, _ = twins.maximum(lambda t: np.sum(np.diff(law(t), axis=0)), [[-1, 0, 0.5]])
    assert fit.status == "monotone likelihood"
    assert fit.log_likelihood == pytest.approx(value, abs=1e-8)
    limit = fitted_law("power-normal", fit._fit.fitted.model.fits, data.time.to_numpy())
    cumulative = limit.cumulative(time)
    assert_allclose(cumulative * np.exp(-fit._fit.beta[0] / 2), law(theta)[0], rtol=1e-5)
    assert_allclose(limit.time_at(cumulative), time, rtol=1e-9)


@pytest.mark.parametrize("baseline", ["lognormal", "power-normal"])
def test_a_law_that_can_close_in_on_the_events_has_no_maximum(baseline):
    """One arm's events all fall at the first time, so sigma can shrink to 0 there."""
    time, status = np.array([1, 1, 1, 1, 2, 2, 2, 2.0]), np.array([1, 1, 1, 1, 1, 1, 0, 0])
    arm = (np.arange(8) > 3)[:, None] * 1.0
    assert twins.samples(time, status, arm).fit(baseline).status[0] == Status.INFINITE_ESTIMATE


@pytest.mark.parametrize("n", [3, 8])
def test_tiny_trials_fail_only_for_a_reason(n, on_every_path):
    design = PowerNormalSurvival(shape=0.8, n=n, hazard_ratio=0.1, horizon=2)
    block = design.draw(1, 0, 60)
    samples = Samples(block.arrays["time"], block.arrays["status"], [block.constants["arm"]])
    weibull, lognormal = samples.fit("weibull"), samples.fit("lognormal")
    power, *others = on_every_path(lambda: samples.fit("power-normal"))
    assert all(np.array_equal(power.value, other.value, equal_nan=True) for other in others)
    usable = (Status.OK, Status.MONOTONE_LIKELIHOOD)
    sound, monotone = np.isin(weibull.status, usable), weibull.status == usable[1]
    assert (lognormal.status == Status.MONOTONE_LIKELIHOOD).sum() > 3
    assert np.isin(lognormal.status[sound], usable).all()
    assert np.isin(power.status[sound], usable).all()
    assert (lognormal.value > weibull.value - 1e-8)[monotone].all()
    assert (power.value > np.maximum(weibull.value, lognormal.value) - 1e-4)[sound].all()
