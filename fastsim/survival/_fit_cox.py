"""Cox regression on real data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.core.parameters import Level, checked
from fastsim.core.status import Status
from fastsim.data.fit import bootstrap_warnings, ratio_table, table_of_tests
from fastsim.data.plan import Draft
from fastsim.data.reading import option_name
from fastsim.survival._curves import breslow_curve, hazard_ratios, life_table
from fastsim.survival._fit import Regression, RegressionFit
from fastsim.survival._input import Observed, observe
from fastsim.survival._model import EXACT_IS_AMBIGUOUS, Ties
from fastsim.survival._plan import cox_baseline, regression_plan
from fastsim.survival._plots import MOST_CURVES, Panel, curves_of, observed_curves
from fastsim.survival._profiles import Profile, profiles_at
from fastsim.survival._proportional import IN_WORDS, Proportionality, Transform
from fastsim.survival._residuals import Residuals
from fastsim.survival._risk_table import RiskTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVE_ROWS = 10_000_000
_FEW_CLUSTERS = 20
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

    _profiles: dict[str, Profile]
    _transform: Transform

    _unprinted = ("life_table", "breslow_curve")
    _in_csv = ("by_event_time",)

    @property
    def _table(self) -> RiskTable:
        return self._fit.observed.risk_table

    def survival_curve(self, at: Any) -> pd.DataFrame:
        """Breslow's curve with its limits, for a mapping of the variables, or for several rows."""
        profiles = profiles_at(self._fit, at)
        if len(profiles) * len(self._table.time) > _MOST_CURVE_ROWS:
            raise InputError(
                f"these curves would pass the limit of {_MOST_CURVE_ROWS:,} rows. Ask for fewer."
            )
        curves = {label: self._frame(self._curve(x)) for label, x in profiles.items()}
        return pd.concat(curves, names=["at"]).reset_index(0).reset_index(drop=True)

    def by_event_time(self, coefficients: Any = None) -> pd.DataFrame:
        """For each event time, each covariate's total over the events and mean over the risk set.

        The mean weights each row by its hazard ratio: by default at the estimates, or else at
        `coefficients` as for `score`.
        """
        fit, columns = self._fit, {}
        parts = Residuals(fit.observed, fit.x, self._point(coefficients), efron=False)
        for name, column in zip(fit.names, fit.x.T, strict=True):
            columns[f"sum[{name}]"] = self._table.over_events(column)
            columns[f"mean[{name}]"] = parts.risk_weighted_mean(column)
        return self._frame(columns)

    def test_proportional(self, transform: Transform | None = None) -> pd.DataFrame:
        """Tests of proportional hazards, for each term and then for all, as R's cox.zph gives them.

        The alternative is that coefficients change with a `transform` of time: "km", "rank",
        "identity" or "log". By default it is the fit's own.
        """
        chosen = checked("transform", transform, Transform | None) or self._transform
        return table_of_tests(Proportionality(self._fit, chosen).tests())

    def _curve(self, subject: Profile) -> dict[str, Floats]:
        """In the working columns, where the variance of the curve loses no digits."""
        fit = self._fit
        covariance = fit.fitted.working_covariance * (1 if self.converged else np.nan)
        working = fit.x - subject.x
        if fit.fitted.basis.spread is not None:
            working = working @ fit.fitted.basis.forward
        eta = working @ fit.fitted.working_beta + subject.offsets(fit)
        return breslow_curve(self._table, working, eta, covariance, self._level)

    def _frame(self, columns: dict[str, Floats]) -> pd.DataFrame:
        return self._table.frame("stratum" if len(self._table.groups) > 1 else None, **columns)

    def _draft_of(self, fit: Regression) -> Draft:
        method = {"method": "cox", "ties": fit.name}
        return regression_plan(fit, self._chosen, cox_baseline, method)

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        return {
            "survival": lambda figure: self._fitted_panel().survival(figure),
            "log-log": lambda figure: self._checking_panel().log_log(figure),
            "schoenfeld": lambda figure: Proportionality(self._fit, self._transform).plot(
                self._hypotheses(), figure
            ),
        }

    def _fitted_panel(self, by_stratum: bool = False) -> Panel:
        fit, data, strata = self._fit, self._fit.observed, len(self._table.groups)
        title, heading, profiles = "Fitted survival", "", self._profiles
        if strata > 1 and (by_stratum or not profiles):
            title, heading = "Fitted survival at the covariate means", "stratum"
            profiles = {"": Profile.at_means(fit)}
        elif not profiles:
            title = "Fitted survival at each group's means" if len(fit.variables) > 1 else title
            heading, groups = fit.plotted_groups()
            labels = enumerate(groups.labels[:MOST_CURVES])
            profiles = dict.fromkeys(groups.labels, Profile.at_means(fit))
            profiles |= {label: Profile.at_means(fit, groups.codes == k) for k, label in labels}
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


def _with_errors(data: Observed, ties: Ties, robust: bool | None) -> tuple[Observed, list[str]]:
    """The data with clusters if the errors are to be robust, and notes that say which they are.

    As in R, they are robust by default for clusters, and for weights that are not all whole.
    """
    cluster, fractional = data.reading.columns_in("cluster"), data.has_fractions
    if ties not in ("breslow", "efron") and (cluster or robust or data.weights is not None):
        raise InputError(
            f"the {ties} likelihood has no weights or robust errors. Choose efron or breslow for "
            f"{option_name('--ties')}."
            + " Or give each subject a row."
            * (not (cluster or robust or fractional))
        )
    if cluster and robust is False:
        raise InputError(
            f"{option_name('--cluster')} serves only the robust errors, which were turned off. "
            "Leave out one of the two options."
        )
    if not (bool(cluster) or fractional if robust is None else robust):
        note = (
            "Errors come from the information, which takes the weights as counts of subjects. For "
            f"sampling weights, set {option_name('--robust')}."
        )
        if ties == "efron" and data.weights is not None and data.weights[data.status].max() > 1:
            note += (
                " As in R, Efron's approximation takes a row as one tied event whatever its "
                "weight, so a row for each subject would give another fit. Breslow's would not."
            )
        return data, [note] * (data.weights is not None)
    clusters = np.arange(len(data.time)) if data.clusters is None else data.clusters
    count, unit = int(clusters.max()) + 1, f"value of '{cluster[0]}'" if cluster else "row"
    if count < 2:
        raise InputError(f"robust errors need several clusters, and there is only one {unit}.")
    if count < _FEW_CLUSTERS:
        data.reading.warnings.append(
            f"There are only {count} clusters. With so few, robust errors tend to be too small."
        )
    if not cluster and data.starts is not None:
        data.reading.warnings.append(
            "The robust errors take each row as a subject. If a subject has several rows, name "
            f"the column of subjects with {option_name('--cluster')}."
        )
    why = ", as some weights are not whole numbers" * (not cluster and robust is None)
    return replace(data, clusters=clusters), [
        f"Errors are robust{why}, with a cluster for each {unit}; model_se has those from the "
        "information.",
        "Wald and robust score tests are robust too. The other tests, the AIC and the baseline's "
        "part in the limits of a curve take rows as independent, and weights as counts.",
    ]


def fit_cox(
    data: Any,
    *,
    time: str = "time",
    event: str = "status",
    formula: str,
    start: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    robust: bool | None = None,
    ties: Ties = "efron",
    strata: str | Sequence[str] | None = None,
    event_value: Any = None,
    keep_totals: bool = False,
    term: str | Sequence[str] | None = None,
    rank_subsets: bool = False,
    at: Any = None,
    test_proportional: bool = False,
    transform: Transform | None = None,
    by_event_time: bool = False,
    level: float = 0.95,
    bootstrap: int = 0,
    seed: int = 1,
) -> CoxFit:
    """Fit Cox's proportional hazards model to right-censored times.

    `time`, `event` and `strata` name columns, and `formula` lists the covariates, as
    "age + C(arm)". The time may also be a difference of dates, as "end - start". Events are 1 or
    true, unless `event_value` names another value. `keep_totals` keeps a row that is the sum of
    the others.

    A row is at risk after its `start`, so a subject may enter late, or have a row for each period
    in which its covariates are constant. `weights` names case weights, and the formula may have an
    offset(). The errors are `robust` by default if there is a `cluster` column, or if a weight is
    not a whole number.

    Each `term` is tested given the others, and "a + b" tests two together. `rank_subsets` ranks the
    subsets of the terms by AIC. `at` describes subjects whose survival curves are wanted.
    `bootstrap` calibrates the likelihood-ratio tests with that many data sets from each null.

    `test_proportional` adds the tests of proportional hazards against a `transform` of time, by
    default "km"; naming a transform adds them too. `by_event_time` adds the table of that name.
    """
    if str(ties) == "exact":
        raise InputError(EXACT_IS_AMBIGUOUS)
    ties, level = checked("ties", ties, Ties), checked("level", level, Level)
    transform = checked("transform", transform, Transform | None)
    observed = observe(
        "cox",
        data,
        time,
        event,
        event_value,
        keep_totals,
        formula=formula,
        strata=strata,
        weights=weights,
        start=start,
        cluster=cluster,
    )
    observed, of_errors = _with_errors(observed, ties, checked("robust", robust, bool | None))
    fit = Regression(observed, ties)
    chosen = fit.hypotheses(term)
    profiles = {} if at is None else profiles_at(fit, at, observed.reading.warnings)
    subsets = (
        {"subsets": fit.ranked_subsets()} if checked("rank_subsets", rank_subsets, bool) else {}
    )
    coefficients, table = fit.coefficients(level), observed.risk_table
    ratios = "odds_ratios" if ties == "discrete" else "hazard_ratios"
    result = CoxFit(
        title="Cox regression",
        coefficients=coefficients,
        tests=fit.tests(chosen, bootstrap, seed),
        log_likelihood=fit.fitted.log_likelihood,
        converged=fit.status == Status.OK,
        status=fit.status.label,
        notes=[_CONVENTIONS[ties], *observed.notes, *fit.design.notes, *of_errors],
        warnings=observed.reading.warnings + fit.troubles() + bootstrap_warnings(bootstrap, level),
        reading=observed.reading,
        values={"ties": ties, **fit.summary(), "most_tied_events": int(table.tied.max())},
        tables={ratios: ratio_table(coefficients), **subsets},
        _fit=fit,
        _chosen=chosen,
        _profiles=profiles,
        _level=level,
        _transform=transform or "km",
    )
    means = Profile.at_means(fit)
    life = life_table(table, hazard_ratios((fit.x - means.x) @ fit.beta + means.offsets(fit)))
    result.tables["life_table"] = result._frame(life)
    result.tables["breslow_curve"] = result._frame(result._curve(means))
    if at is not None:
        result.tables["survival_curves"] = result.survival_curve(at)
    if checked("by_event_time", by_event_time, bool):
        result.tables["by_event_time"] = result.by_event_time()
    if checked("test_proportional", test_proportional, bool) or transform:
        result.tests = pd.concat([result.tests, result.test_proportional()], ignore_index=True)
        against = IN_WORDS[result._transform]
        result.notes.append(f"Proportional hazards are tested against a trend in {against}.")
    return result
