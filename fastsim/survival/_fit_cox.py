"""Cox regression on real data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.core.parameters import Level, checked
from fastsim.core.status import Status
from fastsim.data.fit import bootstrap_warnings
from fastsim.data.plan import Draft
from fastsim.survival._curves import RiskTable, breslow_curve, hazard_ratios, life_table
from fastsim.survival._fit import Regression, RegressionFit, ratio_table
from fastsim.survival._input import merge_near_times, observe
from fastsim.survival._model import EXACT_IS_AMBIGUOUS, Ties
from fastsim.survival._plan import cox_baseline, regression_plan
from fastsim.survival._plots import MOST_CURVES, Panel, curves_of, observed_curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVE_ROWS = 10_000_000
_CONVENTIONS = {
    "breslow": "Breslow's approximation for ties. Coefficients are log hazard ratios.",
    "efron": "Efron's approximation for ties. Coefficients are log hazard ratios.",
    "discrete": "Exact discrete likelihood for ties (R's \"exact\", SAS's DISCRETE). Coefficients "
    "are log odds ratios of an event in a period.",
    "marginal": "Exact marginal likelihood for ties (SAS's EXACT). Coefficients are log hazard "
    "ratios.",
}


@dataclass(eq=False, repr=False, kw_only=True)
class CoxFit(RegressionFit):
    """A Cox model, which also gives the survival curve of any subject."""

    _table: RiskTable
    _profiles: dict[str, Floats]

    _unprinted = ("life_table", "breslow_curve")

    def survival_curve(self, at: Any) -> pd.DataFrame:
        """Breslow's curve with its limits, for a mapping of the variables, or for several rows."""
        profiles = self._fit.profiles(at)
        if len(profiles) * len(self._table.time) > _MOST_CURVE_ROWS:
            raise InputError(
                f"these curves would pass the limit of {_MOST_CURVE_ROWS:,} rows. Ask for fewer."
            )
        curves = {label: self._frame(self._curve(x)) for label, x in profiles.items()}
        return pd.concat(curves, names=["at"]).reset_index(0).reset_index(drop=True)

    def _curve(self, x: Floats) -> dict[str, Floats]:
        """In the working columns, where the variance of the curve loses no digits."""
        fit, fits = self._fit, self._fit.fitted.model.fits
        covariance = fits.covariance[0] * (1 if self.converged else np.nan)
        working = fit.x - x
        if fit.fitted.basis.spread is not None:
            working = working @ fit.fitted.basis.forward
        slopes = np.nan_to_num(fits.estimate[0])
        return breslow_curve(self._table, working, slopes, covariance, self._level)

    def _frame(self, columns: dict[str, Floats]) -> pd.DataFrame:
        return self._table.frame("stratum" if len(self._table.groups) > 1 else None, **columns)

    def _draft(self) -> Draft:
        method = {"method": "cox", "ties": self._fit.name}
        return regression_plan(self._fit, self._chosen, partial(cox_baseline, self._fit), method)

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        return {
            "survival": lambda figure: self._fitted_panel().survival(figure),
            "log-log": lambda figure: self._checking_panel().log_log(figure),
        }

    def _fitted_panel(self, by_stratum: bool = False) -> Panel:
        fit, data, strata = self._fit, self._fit.observed, len(self._table.groups)
        title, heading, profiles = "Fitted survival", "", self._profiles
        if strata > 1 and (by_stratum or not profiles):
            title, heading = "Fitted survival at the covariate means", "stratum"
            profiles = {"": fit.x.mean(axis=0)}
        elif not profiles:
            title = "Fitted survival at each group's means" if len(fit.variables) > 1 else title
            heading, groups = fit.plotted_groups()
            labels = enumerate(groups.labels[:MOST_CURVES])
            profiles = dict.fromkeys(groups.labels, fit.beta)
            profiles |= {label: fit.x[groups.codes == k].mean(axis=0) for k, label in labels}
        curves = [
            replace(
                curve,
                label=", ".join(filter(None, [label, curve.label * (strata > 1)])),
                censored=np.empty(0),
            )
            for label, x in list(profiles.items())[:MOST_CURVES]
            for curve in curves_of(data, self._table, self._curve(x))
        ]
        total = len(profiles) * strata
        return Panel(title, data.time_name, heading, curves[:MOST_CURVES], total, self._level)

    def _checking_panel(self) -> Panel:
        """Curves that the model does not force to be parallel."""
        if len(self._table.groups) > 1:
            return self._fitted_panel(by_stratum=True)
        data, (heading, groups) = self._fit.observed, self._fit.plotted_groups()
        title = "Kaplan-Meier curves: parallel if hazards are proportional"
        curves = observed_curves(data, groups, self._level)
        return Panel(title, data.time_name, heading, curves, len(groups), self._level)


def fit_cox(
    data: Any,
    *,
    time: str = "time",
    event: str = "status",
    formula: str,
    ties: Ties = "efron",
    strata: str | Sequence[str] | None = None,
    event_value: Any = None,
    keep_totals: bool = False,
    term: str | Sequence[str] | None = None,
    rank_subsets: bool = False,
    at: Any = None,
    level: float = 0.95,
    bootstrap: int = 0,
    seed: int = 1,
) -> CoxFit:
    """Fit Cox's proportional hazards model to right-censored times.

    `time`, `event` and `strata` name columns, and `formula` lists the covariates, as
    "age + C(arm)". The time may also be a difference of dates, as "end - start". Events are 1 or
    true, unless `event_value` names another value. `keep_totals` keeps a row that is the sum of
    the others.

    Each `term` is tested given the others, and "a + b" tests two together. `rank_subsets` ranks the
    subsets of the terms by AIC. `at` describes subjects whose survival curves are wanted.
    `bootstrap` calibrates the likelihood-ratio tests with that many data sets from each null.
    """
    if str(ties) == "exact":
        raise InputError(EXACT_IS_AMBIGUOUS)
    ties, level = checked("ties", ties, Ties), checked("level", level, Level)
    observed = observe(
        data,
        time,
        event,
        event_value,
        keep_totals,
        formula=formula,
        strata=strata,
        may_stratify=True,
    )
    merge_near_times(observed)
    fit = Regression(observed, ties)
    chosen, profiles = fit.hypotheses(term), {} if at is None else fit.profiles(at)
    subsets = (
        {"subsets": fit.ranked_subsets()} if checked("rank_subsets", rank_subsets, bool) else {}
    )
    coefficients, table = (
        fit.coefficients(level),
        RiskTable(observed.time, observed.status, observed.strata),
    )
    ratios = "odds_ratios" if ties == "discrete" else "hazard_ratios"
    result = CoxFit(
        title="Cox regression",
        coefficients=coefficients,
        tests=fit.tests(chosen, bootstrap, seed),
        log_likelihood=fit.fitted.log_likelihood,
        converged=fit.status == Status.OK,
        status=fit.status.label,
        notes=[_CONVENTIONS[ties], *observed.notes, *fit.design.notes],
        warnings=observed.reading.warnings + fit.troubles() + bootstrap_warnings(bootstrap, level),
        reading=observed.reading,
        values={"ties": ties, **fit.summary(), "most_tied_events": int(table.events.max())},
        tables={ratios: ratio_table(coefficients), **subsets},
        _fit=fit,
        _table=table,
        _chosen=chosen,
        _profiles=profiles,
        _level=level,
    )
    means = fit.x.mean(axis=0)
    life = life_table(table, hazard_ratios((fit.x - means) @ fit.beta))
    result.tables["life_table"] = result._frame(life)
    result.tables["breslow_curve"] = result._frame(result._curve(means))
    if at is not None:
        result.tables["survival_curves"] = result.survival_curve(at)
    return result
