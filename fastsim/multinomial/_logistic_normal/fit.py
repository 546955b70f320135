"""Logistic-normal regression for real data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.core.parameters import checked
from fastsim.core.status import Status
from fastsim.data.fit import Fit, bootstrap_warnings, coefficient_table, table_of_tests
from fastsim.data.frames import as_frame
from fastsim.data.nesting import Likelihood
from fastsim.data.plan import Draft
from fastsim.multinomial._distribution import log_coefficient
from fastsim.multinomial._inference import Bootstrap
from fastsim.multinomial._layout import Layout
from fastsim.multinomial._logistic_normal.analysis import MixedAnalysis
from fastsim.multinomial._logistic_normal.inference import MixedTester
from fastsim.multinomial._logistic_normal.model import MixedModel, Nodes, sd_limits
from fastsim.multinomial._logistic_normal.plan import plan_logistic_normal
from fastsim.multinomial._model import standard_errors
from fastsim.multinomial._nesting import likelihood_of
from fastsim.multinomial._report import (
    adjusted_places,
    chosen_in,
    fitted_table,
    predictions,
    with_blanks,
)
from fastsim.multinomial._sample import Sample, columns_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ACCURACY = 1e-6
_MODEL = (
    "Each unit adds its own normal effect, with mean 0 and standard deviation sd, to all its "
    "predictors. The coefficients hold within a unit, so they are steeper than those of a model "
    "for the mean over units. The test of overdispersion is that of sd = 0."
)


@dataclass(eq=False, repr=False, kw_only=True)
class LogisticNormalFit(Fit):
    """A regression on counts in categories, with a normal effect of each unit."""

    _analysis: MixedAnalysis
    _chosen: dict[str, list[int]]

    _unprinted = ("fitted",)

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the coefficients and sd."""
        names = self._analysis.model.names
        return pd.DataFrame(self._analysis.covariance, names, names)

    def predict(self, data: Any = None, *, effect: float | None = None) -> pd.DataFrame:
        """The probability of each category, in new rows or in the fitted ones.

        By default it is the mean over all units. With `effect`, it is that of a unit whose effect
        is so many sds: 0 gives the median unit. A row at which the curves cross has NaN.
        """
        sample, effect = self._analysis.sample, checked("effect", effect, float | None)
        frame = sample.frame if data is None else as_frame(data)
        return predictions(frame, self._analysis.p_at(frame, effect), sample)

    def _hypotheses(self) -> list[int]:
        return adjusted_places(self._analysis.sample, self._analysis.model.layout, self._chosen)

    def _covariance(self) -> Floats:
        return self._analysis.covariance

    def _likelihood(self) -> Likelihood:
        analysis = self._analysis
        value = float(analysis.fits.log_likelihood[0])
        return likelihood_of(analysis.sample, analysis.model.layout, value, is_mixed=True)

    def _draft(self) -> Draft:
        return plan_logistic_normal(self._analysis, self._chosen)

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        from fastsim.multinomial._logistic_normal import plots

        return plots.of_fit(self._analysis)


def fit_logistic_normal(
    sample: Sample,
    *,
    formula: str,
    link: str = "baseline",
    parallel: bool = False,
    nodes: int | None = None,
    equations: Sequence[str] = (),
    term: str | Sequence[str] | None = None,
    level: float = 0.95,
    bootstrap: int = 0,
    seed: int = 1,
) -> LogisticNormalFit:
    """Fit the sample of either family's reader, with any offset. `formula` is for the title.

    `link` is a kernel's name, so for two categories it may be "probit" or "binomial-cloglog".
    `equations` are the caller's notes on what the predictors mean. Without `nodes`, the quadrature
    takes as many as make it exact to six digits; 1 is Laplace's method.
    """
    nodes, design, k = checked("nodes", nodes, Nodes | None), sample.design, len(sample.labels)
    chosen, parallel = chosen_in(sample, term), parallel and k > 2
    if parallel and not design.has_intercept:
        raise InputError("parallel slopes need an intercept. Drop the '0 +' or '- 1'.")
    x = columns_of(design)
    layout = Layout(categories=k, x=x, link=link, parallel=parallel, offset=design.offset)
    model = MixedModel(layout=layout, nodes=nodes, accuracy=_ACCURACY, differenced=bool(nodes))
    analysis = MixedAnalysis(sample, model)
    tester = MixedTester(analysis, Bootstrap(bootstrap, seed))
    tests = table_of_tests(tester.standard(chosen))
    value, coefficients = float(analysis.fits.log_likelihood[0]), _coefficients(analysis, level)
    full = value + float(log_coefficient(analysis.counts[0]).sum())
    return LogisticNormalFit(
        title=f"Logistic-normal regression: {formula}",
        coefficients=coefficients,
        tests=tests,
        log_likelihood=value if np.isfinite(value) else None,
        converged=analysis.status in (Status.OK, Status.SINGULAR),
        status=(analysis.status or (Status.OK if analysis.sd else Status.BOUNDARY)).label,
        notes=[*equations, _MODEL, *sample.notes],
        warnings=[*analysis.trouble(), *tester.warnings, *bootstrap_warnings(bootstrap, level)],
        values={
            "log_likelihood_full": full,
            "aic": 2 * len(model.names) - 2 * full,
            "units": len(sample.counts),
            "observations": sum(sample.sizes.tolist()),
            "parameters": len(model.names),
            "estimator": "logistic-normal",
            "link": link,
            "parallel": parallel,
            "nodes": int(analysis.fits.nodes[0]),
            "sd": analysis.sd,
            "sd_se": float(coefficients["se"][layout.slopes]),
        },
        tables={"fitted": fitted_table(sample, analysis.fitted())},
        reading=sample.reading,
        _analysis=analysis,
        _chosen=chosen,
    )


def _coefficients(analysis: MixedAnalysis, level: float) -> pd.DataFrame:
    """Then sd, which has no Wald test; then an empty row for each that cannot be estimated."""
    layout, estimate = analysis.model.layout, analysis.estimate
    se = standard_errors(analysis.covariance)
    table = coefficient_table(analysis.model.names, estimate, se, level)
    with np.errstate(over="ignore"):
        table["exp_estimate"] = np.exp(estimate)
    table.loc[layout.slopes, ["statistic", "p_value", "exp_estimate"]] = np.nan
    table.loc[layout.slopes, ["lower", "upper"]] = np.ravel(
        sd_limits(estimate[-1:], se[-1:], level)
    )
    return with_blanks(table, analysis.sample, layout)
