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
from fastsim.data.fit import bootstrap_warnings, coefficient_table
from fastsim.data.frames import refuse_rows
from fastsim.data.plan import Draft
from fastsim.survival._curves import hazard_ratios
from fastsim.survival._fit import Regression, RegressionFit, ratio_table
from fastsim.survival._input import observe
from fastsim.survival._model import Baseline
from fastsim.survival._plan import piecewise, regression_plan, tidy
from fastsim.survival._plots import Panel, observed_curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CUMULATIVE_HAZARDS = {
    "exponential": "exp(log_rate + β'x) t",
    "weibull": "exp(log_rate + β'x) t^shape",
    "lognormal": "−log Φ((mu − log t) / sigma) exp(β'(x − mean x))",
}


def _cumulative_hazard(fit: Regression, x: Floats, time: Floats) -> Floats:
    a, b = fit.fitted.model.fits.estimate[0, :2]
    with np.errstate(divide="ignore"):
        z = a + b * np.log(time)
    baseline = -special.log_ndtr(-z) if fit.name == "lognormal" else hazard_ratios(z)
    return np.asarray(baseline * hazard_ratios((x - fit.x.mean(axis=0)) @ fit.beta))


@dataclass(eq=False, repr=False, kw_only=True)
class ParametricFit(RegressionFit):
    def _draft(self) -> Draft:
        method = {"method": "parametric-survival", "baseline": self._fit.name}
        return regression_plan(self._fit, self._chosen, self._baseline, method)

    def _baseline(self, x: Floats) -> dict[str, Any]:
        fit = self._fit
        if fit.name == "lognormal":
            return piecewise(fit.observed, lambda time: _cumulative_hazard(fit, x, time))
        hazard = tidy(_cumulative_hazard(fit, x, np.ones(1))[0])
        shape = (
            {"shape": tidy(fit.fitted.model.fits.estimate[0, 1])} if fit.name == "weibull" else {}
        )
        return {"generator": f"{fit.name}-survival", "hazard": hazard, **shape}

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        return {
            "survival": lambda figure: self._panel().survival(figure),
            "log-log": lambda figure: self._panel().log_log(figure),
        }

    def _panel(self) -> Panel:
        """Kaplan-Meier estimates a group's average curve, so the model's is averaged too."""
        fit, data = self._fit, self._fit.observed
        heading, groups = fit.plotted_groups()
        curves, means = observed_curves(data, groups, self._level), fit.x.mean(axis=0)
        for k, curve in enumerate(curves):
            time = curve.end * np.linspace(0, 1, 300) ** 2
            eta = (fit.x[groups.codes == k] - means) @ fit.beta
            ratios = hazard_ratios(np.quantile(eta, (np.arange(200) + 0.5) / 200))
            each = np.exp(-np.outer(ratios, _cumulative_hazard(fit, means, time)))
            curve.fitted = time, each.mean(axis=0)
        title = f"{fit.name.capitalize()} model beside Kaplan-Meier"
        return Panel(title, data.time_name, heading, curves, len(groups), self._level)


def _derived(
    fit: Regression, names: Sequence[str], values: Any, gradients: Any, level: float
) -> pd.DataFrame:
    """Functions of the kernel's parameters a, b and beta, with errors by the delta method.

    Those that an infinite or a left-out coefficient enters have no value.
    """
    fitted, slopes = fit.fitted, np.array(gradients, float)
    variance = (slopes @ fitted.covariance * slopes).sum(axis=1)
    unsound = ~np.isin(fitted.term_status, (Status.OK, Status.COLLINEAR))
    sound = ~((slopes != 0) & unsound).any(axis=1) & (variance > 0)
    se = np.sqrt(np.where(sound, variance, np.nan))
    return coefficient_table(names, np.where(sound, values, np.nan), se, level)


def _other_forms(fit: Regression, level: float) -> dict[str, pd.DataFrame]:
    """The baseline's own parameters; and the same model for log time, as R's survreg reports it."""
    (a, b), means = fit.fitted.model.fits.estimate[0, :2], fit.x.mean(axis=0)
    of_a, of_b, *of_beta = np.eye(2 + len(means))
    tests = ["statistic", "p_value"]
    if fit.name == "lognormal":
        slopes = [(a / b * of_b - of_a) / b, -of_b / b**2]
        table = _derived(fit, ["mu", "sigma"], [-a / b, 1 / b], slopes, level)
        return {"baseline_parameters": table.drop(columns=tests)}
    rate, of_rate = a - means @ fit.beta, np.r_[1, 0, -means]
    baseline = _derived(fit, ["log_rate", "shape"], [rate, b], [of_rate, of_b], level)
    values = np.r_[rate, fit.beta]
    slopes = [
        (value / b * of_b - own) / b for value, own in zip(values, [of_rate, *of_beta], strict=True)
    ]
    names = ["Intercept", *fit.names, "log_scale"]
    log_time = _derived(fit, names, np.r_[-values / b, -np.log(b)], [*slopes, -of_b / b], level)
    rows = slice(-1 if fit.name == "exponential" else None)
    return {
        "baseline_parameters": baseline.drop(columns=tests)[rows],
        "log_time_model": log_time[rows],
    }


def fit_parametric_survival(
    data: Any,
    *,
    time: str = "time",
    event: str = "status",
    formula: str = "1",
    baseline: Baseline = "weibull",
    event_value: Any = None,
    keep_totals: bool = False,
    term: str | Sequence[str] | None = None,
    rank_subsets: bool = False,
    level: float = 0.95,
    bootstrap: int = 0,
    seed: int = 1,
) -> ParametricFit:
    """Fit proportional hazards with an exponential, Weibull or lognormal baseline.

    The coefficients are log hazard ratios. The other options are those of `fit_cox`.
    """
    baseline, level = checked("baseline", baseline, Baseline), checked("level", level, Level)
    observed = observe(data, time, event, event_value, keep_totals, formula=formula)
    if baseline != "exponential" or not observed.time.any():
        cure = f"The {baseline} baseline needs times above 0. Correct them, or use Cox regression."
        times = pd.DataFrame({observed.time_name: observed.time}, observed.frame.index)
        refuse_rows(times, observed.time_name, observed.time == 0, cure)
    fit = Regression(observed, baseline)
    chosen = fit.hypotheses(term)
    subsets = (
        {"subsets": fit.ranked_subsets()} if checked("rank_subsets", rank_subsets, bool) else {}
    )
    coefficients = fit.coefficients(level)
    notes = [
        f"The cumulative hazard is {_CUMULATIVE_HAZARDS[baseline]}. Coefficients are log hazard "
        "ratios."
    ]
    if baseline == "lognormal":
        notes.append("This is not the lognormal model for log time that R's survreg fits.")
    return ParametricFit(
        title=f"Proportional hazards, {'Weibull' if baseline == 'weibull' else baseline} baseline",
        coefficients=coefficients,
        tests=fit.tests(chosen, bootstrap, seed),
        log_likelihood=fit.fitted.log_likelihood,
        converged=fit.status == Status.OK,
        status=fit.status.label,
        notes=[*notes, *observed.notes, *fit.design.notes],
        warnings=observed.reading.warnings + fit.troubles() + bootstrap_warnings(bootstrap, level),
        reading=observed.reading,
        values={"baseline": baseline, **fit.summary()},
        tables={"hazard_ratios": ratio_table(coefficients), **_other_forms(fit, level), **subsets},
        _fit=fit,
        _chosen=chosen,
        _level=level,
    )
