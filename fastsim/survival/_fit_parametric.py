"""Proportional hazards with a parametric baseline, on real data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from fastsim.core.arrays import Floats
from fastsim.core.parameters import Level, checked
from fastsim.core.status import Status
from fastsim.core.term_tests import likelihood_ratio
from fastsim.data.fit import (
    bootstrap_warnings,
    chi_square_test,
    coefficient_table,
    ratio_table,
    table_of_tests,
)
from fastsim.data.frames import refuse_rows
from fastsim.data.plan import Draft
from fastsim.survival._baselines import central_time, fitted_law, is_at_limit, power_normal
from fastsim.survival._basis import Fitted
from fastsim.survival._curves import hazard_ratios
from fastsim.survival._fit import Regression, RegressionFit
from fastsim.survival._input import observe
from fastsim.survival._model import Baseline
from fastsim.survival._plan import regression_plan, tidy
from fastsim.survival._plots import Panel, observed_curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CUMULATIVE_HAZARDS = {
    "exponential": "exp(log_rate + β'x) t",
    "weibull": "exp(log_rate + β'x) t^shape",
    "lognormal": "−log Φ((mu − log t) / sigma) exp(β'(x − mean x))",
    "power-normal": (
        "Λ(t) exp(β'(x − mean x)), where under Λ the value (t^shape − 1) / shape is normal with "
        "mean mu and standard deviation sigma, truncated to the range that it can take"
    ),
}
_TESTS = ["statistic", "p_value"]
_PLOTTED_RATIOS = 200


def _is_on_boundary(fit: Regression) -> bool:
    """Whether a power-normal fit has come to a Weibull or a Fréchet law."""
    fits = fit.fitted.model.fits
    return fits.term_status[0, 1] == Status.BOUNDARY and not is_at_limit(fits)


def _planned_baseline(fit: Regression, x: Floats) -> dict[str, Any]:
    fits, time = fit.fitted.model.fits, fit.observed.time
    ratio = hazard_ratios((x - fit.x.mean(axis=0)) @ fit.beta)
    shape = fits.estimate[0, fit.fitted.baseline_size - 1]
    if fit.name in ("exponential", "weibull") or (_is_on_boundary(fit) and shape > 0):
        hazard = tidy(ratio * fitted_law(fit.name, fits, time).cumulative(np.ones(1))[0])
        if fit.name == "exponential":
            return {"generator": "exponential-survival", "hazard": hazard}
        return {"generator": "weibull-survival", "hazard": hazard, "shape": tidy(shape)}
    law = power_normal(fit.name, fits, time)._asdict() | {"hazard": ratio}
    return {"generator": "power-normal-survival"} | {k: tidy(v) for k, v in law.items()}


@dataclass(eq=False, repr=False, kw_only=True)
class ParametricFit(RegressionFit):
    def _draft_of(self, fit: Regression) -> Draft:
        method = {"method": "parametric-survival", "baseline": fit.name}
        return regression_plan(fit, self._chosen, _planned_baseline, method)

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        return {
            "survival": lambda figure: self._panel().survival(figure),
            "log-log": lambda figure: self._panel().log_log(figure),
        }

    def _panel(self) -> Panel:
        """Kaplan-Meier estimates a group's average curve, so the model's is averaged too."""
        fit, data = self._fit, self._fit.observed
        heading, groups = fit.plotted_groups()
        curves = observed_curves(data, groups, self._level)
        law = fitted_law(fit.name, fit.fitted.model.fits, data.time)
        eta = fit.x @ fit.beta + data.centred_offsets
        eta, order = eta - data.mean(eta), np.argsort(eta)
        weights = np.ones(len(eta)) if data.weights is None else data.weights
        shares = (np.arange(_PLOTTED_RATIOS) + 0.5) / _PLOTTED_RATIOS
        for k, curve in enumerate(curves):
            time, rows = curve.end * np.linspace(0, 1, 300) ** 2, order[groups.codes[order] == k]
            passed = np.cumsum(weights[rows])
            ratios = hazard_ratios(eta[rows[np.searchsorted(passed, shares * passed[-1])]])
            curve.fitted = time, np.exp(-np.outer(ratios, law.cumulative(time))).mean(axis=0)
        title = f"{fit.name.capitalize()} model beside Kaplan-Meier"
        return Panel(title, data.time_name, heading, curves, len(groups), self._level)


def _derived(
    fit: Regression, names: Sequence[str], values: Any, gradients: Any, level: float
) -> pd.DataFrame:
    """Functions of the kernel's parameters, with errors by the delta method.

    Those that an infinite or a left-out coefficient enters have no value.
    """
    fitted, slopes = fit.fitted, np.array(gradients, float)
    variance = (slopes @ fitted.covariance * slopes).sum(axis=1)
    unsound = ~np.isin(fitted.term_status, (Status.OK, Status.COLLINEAR))
    sound = ~((slopes != 0) & unsound).any(axis=1) & (variance > 0)
    se = np.sqrt(np.where(sound, variance, np.nan))
    return coefficient_table(names, np.where(sound, values, np.nan), se, level)


def _power_normal_parameters(fit: Regression, level: float) -> pd.DataFrame:
    """In the data's own unit of time. On the boundary the shape has no error."""
    alpha, b, shape = fit.fitted.model.fits.estimate[0, :3]
    names, centre = ["shape", "mu", "sigma"], np.log(central_time(fit.observed.time))
    if _is_on_boundary(fit):
        values = np.array([shape, -np.copysign(np.inf, shape), np.inf])
        return coefficient_table(names, values, np.full(3, np.nan), level)
    with np.errstate(all="ignore"):
        unit, shift = np.exp(shape * centre), centre * special.exprel(shape * centre)
        mean, sigma = -unit * alpha / b**2, unit / b
        of_shift = centre**2 * special.hyp1f1(2, 3, shape * centre) / 2
        slopes = np.zeros((3, 3 + len(fit.beta)))
        slopes[:, :3] = [
            [0, 0, 1],
            [-unit / b**2, -2 * mean / b, centre * mean + of_shift],
            [0, -sigma / b, centre * sigma],
        ]
        return _derived(fit, names, [shape, mean + shift, sigma], slopes, level)


def _other_forms(fit: Regression, level: float) -> dict[str, pd.DataFrame]:
    """The baseline's own parameters; and the same model for log time, as R's survreg reports it."""
    if fit.name == "power-normal":
        return {"baseline_parameters": _power_normal_parameters(fit, level).drop(columns=_TESTS)}
    data = fit.observed
    (a, b), means = fit.fitted.model.fits.estimate[0, :2], data.mean(fit.x)
    of_a, of_b, *of_beta = np.eye(2 + len(means))
    if fit.name == "lognormal":
        slopes = [(a / b * of_b - of_a) / b, -of_b / b**2]
        table = _derived(fit, ["mu", "sigma"], [-a / b, 1 / b], slopes, level)
        return {"baseline_parameters": table.drop(columns=_TESTS)}
    rate = a - means @ fit.beta - (0 if data.offsets is None else data.mean(data.offsets))
    of_rate = np.r_[1, 0, -means]
    baseline = _derived(fit, ["log_rate", "shape"], [rate, b], [of_rate, of_b], level)
    values = np.r_[rate, fit.beta]
    slopes = [
        (value / b * of_b - own) / b for value, own in zip(values, [of_rate, *of_beta], strict=True)
    ]
    names = ["Intercept", *fit.names, "log_scale"]
    log_time = _derived(fit, names, np.r_[-values / b, -np.log(b)], [*slopes, -of_b / b], level)
    rows = slice(-1 if fit.name == "exponential" else None)
    return {
        "baseline_parameters": baseline.drop(columns=_TESTS)[rows],
        "log_time_model": log_time[rows],
    }


def _with_test_of_shape(fit: Regression, tests: pd.DataFrame) -> pd.DataFrame:
    """Against the lognormal baseline, with the same covariates."""
    null = Fitted(fit.observed, fit.x, "lognormal").model.fits
    statistic = likelihood_ratio(fit.fitted.model.fits.value, null.value)[0]
    own = table_of_tests([chi_square_test("likelihood ratio: shape = 0", statistic, 1)])
    return pd.concat([tests, own], ignore_index=True) if len(tests) else own


def _notes(fit: Regression, bootstrap: int) -> list[str]:
    data, formula = fit.observed, _CUMULATIVE_HAZARDS[fit.name]
    notes = [f"The cumulative hazard is {formula}. Coefficients are log hazard ratios."]
    if fit.name == "lognormal":
        notes.append("This is not the lognormal model for log time that R's survreg fits.")
    if fit.name == "power-normal":
        notes.append(
            "The test of shape = 0 is against the lognormal baseline."
            + " Its p-value is from χ², not from the bootstrap." * bool(bootstrap)
        )
    if data.offsets is not None:
        notes.append("The offset is added to β'x, the log hazard; survreg's is added to log time.")
    if data.weights is not None:
        notes.append("A row with weight w counts as w subjects, in the errors and tests too.")
    return notes


def _baseline_troubles(fit: Regression) -> list[str]:
    fits = fit.fitted.model.fits
    if is_at_limit(fits):
        return [
            f"As the coefficients run off, the baseline leaves the {fit.name} family, so its "
            "parameters have no estimates. The log-likelihood and the other coefficients are those "
            "of the limit."
        ]
    if not _is_on_boundary(fit):
        return []
    law, cure = "Fréchet law (that of 1 over a Weibull time)", ""
    if fits.estimate[0, 2] > 0:
        law, cure = "Weibull law", " The Weibull baseline fits as well, with one parameter fewer."
    return [
        "The baseline is on its boundary: the likelihood is highest as mu and sigma run to "
        f"infinity, where the power-normal law becomes a {law}. The coefficients, their errors and "
        f"their tests still hold, and are those of that law; the shape has no error.{cure}"
    ]


def fit_parametric_survival(
    data: Any,
    *,
    time: str = "time",
    event: str = "status",
    formula: str = "1",
    baseline: Baseline = "weibull",
    weights: str | None = None,
    event_value: Any = None,
    keep_totals: bool = False,
    term: str | Sequence[str] | None = None,
    rank_subsets: bool = False,
    level: float = 0.95,
    bootstrap: int = 0,
    seed: int = 1,
) -> ParametricFit:
    """Fit proportional hazards with an exponential, Weibull, lognormal or power-normal baseline.

    The coefficients are log hazard ratios, and an offset() in the formula is on the log hazard too.
    `weights` names a column that says how many subjects each row counts for; fractions are allowed.
    The other options are those of `fit_cox`.
    """
    baseline, level = checked("baseline", baseline, Baseline), checked("level", level, Level)
    observed = observe(
        "parametric", data, time, event, event_value, keep_totals, formula=formula, weights=weights
    )
    if baseline != "exponential" or not observed.time.any():
        cure = f"The {baseline} baseline needs times above 0. Correct them, or use Cox regression."
        times = pd.DataFrame({observed.time_name: observed.time}, observed.frame.index)
        refuse_rows(times, observed.time_name, observed.time == 0, cure)
    fit = Regression(observed, baseline)
    chosen = fit.hypotheses(term)
    subsets = (
        {"subsets": fit.ranked_subsets()} if checked("rank_subsets", rank_subsets, bool) else {}
    )
    coefficients, tests = fit.coefficients(level), fit.tests(chosen, bootstrap, seed)
    troubles = fit.troubles() + _baseline_troubles(fit)
    on_boundary = fit.status == Status.OK and _is_on_boundary(fit)
    return ParametricFit(
        title=f"Proportional hazards, {'Weibull' if baseline == 'weibull' else baseline} baseline",
        coefficients=coefficients,
        tests=_with_test_of_shape(fit, tests) if baseline == "power-normal" else tests,
        log_likelihood=fit.fitted.log_likelihood,
        converged=fit.status == Status.OK,
        status=(Status.BOUNDARY if on_boundary else fit.status).label,
        notes=[*_notes(fit, bootstrap), *observed.notes, *fit.design.notes],
        warnings=observed.reading.warnings + troubles + bootstrap_warnings(bootstrap, level),
        reading=observed.reading,
        values={"baseline": baseline, **fit.summary()},
        tables={"hazard_ratios": ratio_table(coefficients), **_other_forms(fit, level), **subsets},
        _fit=fit,
        _chosen=chosen,
        _level=level,
    )
