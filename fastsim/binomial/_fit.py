"""Binomial regression for real data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from fastsim._kernels import multinomial as kernel
from fastsim.binomial._input import read_sample
from fastsim.binomial._kind import KERNEL_LINKS, Link
from fastsim.binomial._plan import plan_groups, plan_overdispersed
from fastsim.binomial._profile import FITS_PER_COEFFICIENT, profile_limits
from fastsim.core.distributions import interval_factor
from fastsim.core.parameters import checked
from fastsim.data.frames import as_frame
from fastsim.data.plan import Draft
from fastsim.multinomial import _diagnostics
from fastsim.multinomial._analysis import AFFORDABLE, Analysis
from fastsim.multinomial._logistic_normal.fit import LogisticNormalFit, fit_logistic_normal
from fastsim.multinomial._model import Model, choose_covariance
from fastsim.multinomial._report import (
    LOGISTIC_NORMAL,
    OVERDISPERSION_LEVEL,
    check_logistic_normal,
    checked_options,
    overdispersion_p_value,
    report,
    scale_notes,
    with_blanks,
)
from fastsim.multinomial._result import RegressionFit
from fastsim.multinomial._sample import columns_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Estimator = Literal["mle", "quasi", "logistic-normal"]

_EQUATIONS = {"logit": "logit P({})", "probit": "probit P({})", "cloglog": "log(-log(1 - P({})))"}
_AT_ONE_HALF = {"logit": 0.0, "probit": 0.0, "cloglog": -0.36651292058166435}


@dataclass(eq=False, repr=False, kw_only=True)
class BinomialFit(RegressionFit):
    """A binomial regression."""

    def predict(self, data: Any = None) -> pd.DataFrame:
        """The probability of an event, in new rows or in the fitted ones, with its Wald limits."""
        analysis = self._analysis
        frame = analysis.sample.frame if data is None else as_frame(data)
        x = analysis.sample.design.for_rows(frame)
        variance = np.maximum(((x @ analysis.covariance) * x).sum(axis=1), 0)
        offset = analysis.sample.design.offset_for(frame)
        linear = x @ analysis.theta + (0 if offset is None else offset)
        reach = interval_factor(self._level, analysis.df) * np.sqrt(variance)
        columns = {"probability": linear, "lower": linear - reach, "upper": linear + reach}
        for name, values in columns.items():
            p = kernel.probabilities(analysis.model.link, values[:, None])[:, 1]
            columns[name] = np.where(np.isnan(values), np.nan, p)
        return pd.DataFrame(columns, frame.index)

    def profile_limits(self) -> pd.DataFrame:
        """Where the deviance rises by the χ² quantile. They survive separation, on one side."""
        lower, upper = profile_limits(self._analysis, self._level).T
        return pd.DataFrame({"term": self._analysis.model.names, "lower": lower, "upper": upper})

    def _draft(self) -> Draft:
        overdispersed = overdispersion_p_value(self.tests) < OVERDISPERSION_LEVEL
        plan = plan_overdispersed if overdispersed or self._analysis.is_quasi else plan_groups
        return plan(self._analysis, self._chosen, self.values["link"])

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        from fastsim.multinomial import _plots

        plots, table = _plots.of_fit(self._analysis, [1]), self.tables["diagnostics"]
        residuals = {"deviance": table["deviance_residual"], "Pearson": table["pearson_residual"]}
        plots["residuals"] = partial(_plots.by_unit, "Residual", residuals)
        for name, label in (("leverage", "Leverage"), ("cook", "Cook's distance")):
            if table[name].notna().any():
                plots[name] = partial(_plots.by_unit, label, {name: table[name]})
        return plots


def fit_binomial(
    data: Any,
    formula: str,
    *,
    estimator: Estimator = "mle",
    nodes: int | None = None,
    link: Link = "logit",
    event_value: object = None,
    trials: str | None = None,
    weights: str | None = None,
    unit: str | None = None,
    keep_totals: bool = False,
    covariance: Literal["expected", "observed"] | None = None,
    term: str | Sequence[str] | None = None,
    level: float = 0.95,
    bootstrap: int = 0,
    seed: int = 1,
) -> BinomialFit | LogisticNormalFit:
    """Fit counts, as in "killed + survived ~ dose", or one outcome per row: "low ~ age + smoke".

    The event is the first column of counts, or else 1, true or yes; `event_value` names another.
    With `trials`, a single column counts the events. The column `weights` multiplies each row's
    log-likelihood: for a row of one outcome or proportion, it is the number of subjects. The
    formula may have an offset(). Rows are added up within the units that `unit` names. Rows of
    totals are left out, unless `keep_totals` is set.

    The `estimator` "quasi" allows for overdispersion by a constant scale, with t and F tests;
    "logistic-normal" does so by a normal effect of each row, integrated over `nodes`.
    Each `term` is tested given the others, "a + b" tests two together, and a plan is for the first.
    `bootstrap` calibrates the likelihood-ratio tests with that many data sets from each null.
    """
    estimator, link = checked("estimator", estimator, Estimator), checked("link", link, Link)
    check_logistic_normal(estimator, nodes, covariance=covariance)
    kind, is_quasi = choose_covariance("mle", covariance), estimator == "quasi"
    level, bootstrap, seed = checked_options(level, bootstrap, seed)
    sample = read_sample(data, formula, event_value, trials, weights, unit, keep_totals, is_quasi)
    equation = f"{_EQUATIONS[link].format(sample.labels[1])} ~ {sample.right}"
    if estimator == LOGISTIC_NORMAL:
        mixed = fit_logistic_normal(
            sample,
            formula=formula,
            link=KERNEL_LINKS[link],
            nodes=nodes,
            equations=[equation],
            term=term,
            level=level,
            bootstrap=bootstrap,
            seed=seed,
        )
        mixed.values["link"] = link
        return mixed
    design = sample.design
    model = Model(categories=2, x=columns_of(design), link=KERNEL_LINKS[link], offset=design.offset)
    analysis = Analysis(sample, model, kind, is_quasi)
    # A fitted half is an event, whichever way it was rounded.
    predicted = (analysis.p[:, 1] >= 0.5 - 1e-12).astype(np.int64)
    cure = (
        "Use the estimator quasi or logistic-normal, or fit the multinomial with dirichlet or gee."
    )
    fit = BinomialFit(
        title=f"{'Quasi-binomial' if is_quasi else 'Binomial'} regression: {formula}",
        notes=[equation, *scale_notes(analysis), *sample.notes],
        **report(analysis, predicted, term, level, bootstrap, seed, cure),
    )
    fit.values.update(_median_dose(analysis, _AT_ONE_HALF[link], level), link=link, covariance=kind)
    fit.values["estimator"] = estimator
    if FITS_PER_COEFFICIENT * model.size * model.work < AFFORDABLE:
        fit.tables = {"profile_limits": fit.profile_limits(), **fit.tables}
    else:
        fit.warnings.append(
            "For the size of the model, the profile limits were left out. In Python, the fit's "
            "profile_limits() finds them."
        )
    fit.tables["fitted"] = pd.DataFrame(
        {
            **sample.rows,
            "trials": sample.sizes,
            "observed": sample.counts[:, 1],
            "probability": analysis.p[:, 1],
            "fitted": sample.sizes * analysis.p[:, 1],
            "predicted": np.array(sample.labels, object)[predicted],
        }
    )
    fit.tables["diagnostics"] = _residuals(analysis)
    fit.coefficients = with_blanks(fit.coefficients, sample, model)
    return fit


def _median_dose(analysis: Analysis, target: float, level: float) -> dict[str, float]:
    """The value of a single covariate at which half respond, with the delta method's error."""
    design, (intercept, *slopes) = analysis.sample.design, analysis.estimate
    numeric = len(slopes) == 1 and design.has_intercept and not design.notes
    if not numeric or not abs(slopes[0]) * np.ptp(design.matrix[:, 1]) > 1e-9:
        return {}
    dose = float((target - intercept) / slopes[0])
    gradient = np.array([1, dose]) / slopes[0]
    se = float(np.sqrt(gradient @ analysis.covariance @ gradient))
    reach = interval_factor(level, analysis.df) * se
    return {"ed50": dose, "ed50_se": se, "ed50_lower": dose - reach, "ed50_upper": dose + reach}


def _residuals(analysis: Analysis) -> pd.DataFrame:
    sample = analysis.sample
    expected = sample.sizes[:, None] * np.maximum(analysis.p, 1e-250)
    sign = np.sign(sample.counts[:, 1] * analysis.p[:, 0] - sample.counts[:, 0] * analysis.p[:, 1])
    deviance = 2 * special.kl_div(sample.counts, expected).sum(axis=1)
    squares = _diagnostics.squared_residuals(analysis)[1]
    leverage = np.full(len(squares), np.nan)
    if _diagnostics.can_diagnose(analysis):
        leverage = _diagnostics.one_step(analysis).leverage
    free = np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)
    return pd.DataFrame(
        {
            **sample.rows,
            "pearson_residual": sign * np.sqrt(squares),
            "deviance_residual": sign * np.sqrt(np.maximum(deviance, 0)),
            "leverage": leverage,
            "cook": squares * leverage / (analysis.model.size * analysis.scale * free**2),
        }
    )
