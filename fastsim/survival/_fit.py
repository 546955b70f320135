"""What the Cox and the parametric fit to real data share: terms, tests, warnings and AIC."""

import itertools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fastsim._kernels.survival import BASELINES
from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.data.covariates import report_covariates
from fastsim.data.expressions import holds_dates, numbers_or_days
from fastsim.data.fit import Fit, bootstrap_warnings, coefficient_table
from fastsim.data.formula import INTERCEPT, ModelMatrix
from fastsim.data.hypotheses import chosen_columns, columns_as_named, contrast_from, weights_from
from fastsim.data.nesting import Likelihood, Span
from fastsim.data.plan import Draft
from fastsim.data.subjects import MOST_SUBJECTS, check_size
from fastsim.survival._basis import Fitted
from fastsim.survival._inference import restated, tests_of
from fastsim.survival._input import Observed
from fastsim.survival._risk_table import Groups

MOST_RANKED_TERMS = 12
_MOST_PLOTTED_LEVELS = 8
_SPECIAL_CASES = {
    "weibull": {"the exponential baseline": False},
    "power-normal": {"the lognormal baseline": False},
}


@dataclass(frozen=True, eq=False)
class Regression:
    """One model, fitted to one data set. `name` is a way of handling ties, or a baseline."""

    observed: Observed
    name: str

    @property
    def variables(self) -> list[str]:
        """The data's columns in the formula."""
        return self.observed.right.columns

    @cached_property
    def design(self) -> ModelMatrix:
        """As in R, Cox's model codes its terms as if it had an intercept, whatever the formula."""
        data, is_parametric = self.observed, self.name in BASELINES
        built = data.right.design(data.frame, None if is_parametric else True)
        if not any(all(v.levels for v in term) for term in built.variables.values()):
            raise InputError("a baseline always has its intercept. Drop the '0 +' or '- 1'.")
        report_covariates(data.frame, data.right, data.reading)
        return built

    @cached_property
    def x(self) -> Floats:
        x = self.design.matrix[:, int(self.design.has_intercept) :]
        check_size(*x.shape)
        if max(x.max(initial=0), -x.min(initial=0)) > 1e100:
            raise InputError("a covariate is beyond 1e100. Rescale it.")
        return x

    @cached_property
    def names(self) -> list[str]:
        return self.design.names[int(self.design.has_intercept) :]

    @cached_property
    def terms(self) -> dict[str, list[int]]:
        shift, terms = int(self.design.has_intercept), self.design.terms
        return {name: [k - shift for k in own] for name, own in terms.items() if name != INTERCEPT}

    @cached_property
    def fitted(self) -> Fitted:
        return Fitted(self.observed, self.x, self.name)

    @property
    def status(self) -> Status:
        return self.fitted.status

    @property
    def beta(self) -> Floats:
        return self.fitted.beta

    def marked(self, status: Status) -> list[str]:
        own = self.fitted.term_status[self.fitted.baseline_size :]
        return [name for name, code in zip(self.names, own, strict=True) if code == status]

    def coefficients(self, level: float) -> pd.DataFrame:
        fitted = self.fitted
        status, variance = (
            a[fitted.baseline_size :] for a in (fitted.term_status, fitted.covariance.diagonal())
        )
        estimate = np.where(status == Status.OK, self.beta, np.nan)
        infinite = status == Status.MONOTONE_LIKELIHOOD
        estimate = np.where(infinite, np.copysign(np.inf, self.beta), estimate)
        se = np.sqrt(np.where(status == Status.OK, variance, np.nan))
        table = coefficient_table(self.names, estimate, se, level)
        if self.observed.clusters is not None:
            plain = np.where(status == Status.OK, fitted.model_covariance.diagonal(), np.nan)
            table.insert(3, "model_se", np.sqrt(plain))
        return table

    def hypotheses(self, term: Any) -> dict[str, list[int]]:
        """The columns of each chosen term; "a + b" stands for two terms together."""
        shift, chosen = int(self.design.has_intercept), chosen_columns(term, self.design)
        return {name: [k - shift for k in columns] for name, columns in chosen.items()}

    def tests(self, chosen: Mapping[str, list[int]], bootstrap: int, seed: int) -> pd.DataFrame:
        """Of all the covariates together, then of each chosen term given the others."""
        hypotheses = {"": list(range(len(self.names))), **chosen} if self.names else {}
        return tests_of(self.fitted, hypotheses, bootstrap, seed)

    def summary(self) -> dict[str, Any]:
        """The single numbers of the fit."""
        model = self.fitted.model
        fits, null = model.fits, model.fits.start_value
        if model.baseline_size:
            null = model.without(range(len(self.names))).value
        return self.observed.counts | {
            "null_log_likelihood": float(null[0]),
            "parameters": int(fits.rank[0]),
            "aic": float(2 * fits.rank[0] - 2 * fits.value[0]),
        }

    def troubles(self) -> list[str]:
        found = []
        if left_out := self.marked(Status.COLLINEAR):
            found.append(
                f"Left out {', '.join(left_out)}: constant among those at risk, or determined by "
                "the columns before. The degrees of freedom and the AIC do not count these."
            )
            far = self.x[:, [self.names.index(name) for name in left_out]]
            if ((np.ptp(far, axis=0) > 0) & (abs(far).min(axis=0) > 1e12)).any():
                found[-1] += (
                    " A high power of a large number loses its digits: subtract a round number "
                    "first, as in I((year - 2000)^3)."
                )
        if self.status == Status.MONOTONE_LIKELIHOOD:
            found.append(
                "The likelihood is monotone: it keeps rising as the coefficient of "
                f"{', '.join(self.marked(self.status)) or 'the baseline'} runs to infinity, as "
                "when a group has no events. Likelihood-ratio and score tests still hold; Wald "
                "tests of these coefficients do not."
            )
        elif self.status == Status.INFINITE_ESTIMATE and self.fitted.baseline_size:
            found.append(
                "The likelihood has no maximum: the data say too little about the "
                "baseline's spread. Use the exponential baseline, or fewer covariates."
            )
        elif self.status != Status.OK:
            found.append(f"There is no fit ({self.status.label}). Try fewer covariates.")
        if (clusters := self.observed.counts.get("clusters", np.inf)) <= self.fitted.rank:
            found.append(
                f"With {clusters} clusters for {self.fitted.rank} coefficients, the robust "
                f"covariance is singular: a Wald test of {clusters} or more together has no value, "
                "and no robust error can be trusted. Use fewer covariates, or smaller clusters."
            )
        return found

    def ranked_subsets(self) -> pd.DataFrame:
        """Every subset of the terms in which an interaction has its lower terms, the best first."""
        if len(self.terms) > MOST_RANKED_TERMS:
            raise InputError(
                f"the formula has {len(self.terms)} terms; the limit for ranking their subsets is "
                f"{MOST_RANKED_TERMS}. Use fewer."
            )
        parts = {name: set(self.design.variables[name]) for name in self.terms}
        records = []
        for size in range(len(parts) + 1):
            for subset in itertools.combinations(parts, size):
                if any(parts[a] < parts[b] for b in subset for a in parts if a not in subset):
                    continue
                columns = [k for name in subset for k in self.terms[name]]
                own = Fitted(self.observed, self.x[:, columns], self.name)
                sound = own.status in (Status.OK, Status.MONOTONE_LIKELIHOOD)
                value = own.log_likelihood if sound else np.nan
                records.append((" + ".join(subset) or "1", own.status.label, own.rank, value))
        table = pd.DataFrame(records, columns=["terms", "status", "parameters", "log_likelihood"])
        table["aic"] = 2 * table.parameters - 2 * table.log_likelihood
        table["aic_difference"] = table.aic - table.aic.min()
        return table.sort_values("aic", kind="stable", ignore_index=True)

    def plotted_groups(self) -> tuple[str, Groups]:
        """By the formula's first variable: its levels, or its two halves if it has many."""
        frame, name = self.observed.frame, next(iter(self.variables), "")
        is_date = bool(name) and holds_dates(frame[name])
        is_measured = is_date or (name and frame[name].dtype.kind in "iufm")
        if is_measured and frame[name].nunique() > _MOST_PLOTTED_LEVELS:
            values = numbers_or_days(frame, name)
            middle = float(np.quantile(values, 0.5, method="lower"))
            middle = min(middle, values[values < values.max()].max())
            shown = np.datetime64(int(middle), "D") if is_date else f"{middle:g}"
            return name, Groups((values > middle).astype(np.int64), [f"≤ {shown}", f"> {shown}"])
        return name, Groups.of(len(frame), [frame[name] for name in self.variables[:1]])


@dataclass(eq=False, repr=False, kw_only=True)
class RegressionFit(Fit):
    """`_chosen` has the columns of each term that was named."""

    _fit: Regression
    _chosen: dict[str, list[int]]
    _level: float

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the coefficients; the robust one if their errors are. NaN for any without an error."""
        names, known = self._fit.names, self.coefficients["se"].notna().to_numpy()
        found = np.where(known & known[:, None], self._covariance(), np.nan)
        return pd.DataFrame(found, names, names)

    def score(self, coefficients: Any = None) -> pd.Series:
        """The slope of the log-likelihood in each coefficient, by default at the estimates.

        `coefficients` is one number for all, a row in their order, or a mapping in which any that
        is left out is 0. A parametric baseline is fitted again for them.
        """
        found = self._fit.fitted.derivatives(self._point(coefficients))[0]
        return pd.Series(found, self._fit.names, name="score")

    def information(self, coefficients: Any = None) -> pd.DataFrame:
        """Minus the second derivatives of the log-likelihood, at `coefficients` as for `score`."""
        found = self._fit.fitted.derivatives(self._point(coefficients))[1]
        return pd.DataFrame(found, self._fit.names, self._fit.names)

    def _point(self, given: Any) -> Floats:
        names = self._fit.names
        if given is None:
            return self._fit.beta
        try:
            given = [given] * len(names) if np.isscalar(given) else given
            point = weights_from(given, names)
        except InputError:
            raise
        except (TypeError, ValueError):
            point = np.array([np.nan])
        if not np.isfinite(point).all() or not (
            hasattr(given, "items") or len(given) == len(names)
        ):
            raise InputError(
                f"'coefficients' is a finite number for all of them, a row of {len(names)}, or a "
                f"mapping from some of: {', '.join(names)}."
            )
        return point

    def test(self, hypothesis: Any, *, bootstrap: int = 0, seed: int = 1) -> pd.DataFrame:
        """Likelihood-ratio, Wald and score tests that terms, coefficients or contrasts are all 0.

        `hypothesis` is a name, a mapping of coefficients to weights, a row of weights in the order
        of `coefficients`, or a list of those.
        """
        fit = self._fit
        contrast = contrast_from(hypothesis, fit.names, lambda t: fit.hypotheses(t).popitem()[1])
        fitted, columns = restated(fit.fitted, contrast)
        label = hypothesis if isinstance(hypothesis, str) else "contrast"
        table = tests_of(fitted, {label: columns}, bootstrap, seed)
        messages = bootstrap_warnings(bootstrap, self._level)
        if lacking := table["name"][table["statistic"].isna()].tolist():
            messages.append(
                f"These tests have no value: {'; '.join(lacking)}. A coefficient that they need is "
                "infinite or was left out, or its variance is singular."
            )
        for message in messages:
            warnings.warn(message, stacklevel=2)
        return table

    def _hypotheses(self) -> list[int]:
        design = self._fit.design
        named = [k - design.has_intercept for k in columns_as_named(self._chosen, design)]
        return named or list(range(len(self.coefficients)))

    def _draft(self) -> Draft:
        data = self._fit.observed
        barred = [name for name in data.extras if name != "weights"]
        barred += ["fractional weights"] * data.has_fractions
        if barred := barred + ["an offset"] * (data.offsets is not None):
            raise InputError(
                "a study draws independent subjects who are followed from time 0, so it cannot be "
                f"made from a fit with {' and '.join(barred)}. Fit one plain row for each subject, "
                "or write a study with this fit's hazard ratio."
            )
        if data.weights is None:
            return self._draft_of(self._fit)
        if (total := data.weights.sum()) > MOST_SUBJECTS:
            raise InputError(
                f"a study takes the weights as counts of subjects, and they add up to "
                f"{total:,.0f}; the limit is {MOST_SUBJECTS:,}. Write a study with this fit's "
                "hazard ratio."
            )
        draft = self._draft_of(Regression(data.repeated(), self._fit.name))
        draft.design.append(
            f"The weights were taken as counts, and the model was fitted again to the {total:,.0f} "
            "subjects that they stand for."
        )
        return draft

    def _draft_of(self, fit: Regression) -> Draft:
        """From a fit of this model with one row for each subject."""
        raise NotImplementedError

    def _likelihood(self) -> Likelihood:
        fit, data = self._fit, self._fit.observed
        if data.clusters is not None:
            raise InputError(
                "a likelihood ratio does not follow chi-square where errors must be robust. Use "
                "the fit's Wald test, with --term or test()."
            )
        is_sound = fit.status in (Status.OK, Status.MONOTONE_LIKELIHOOD)
        is_parametric = fit.name in BASELINES
        return Likelihood(
            model="a parametric survival fit" if is_parametric else f"Cox's with {fit.name} ties",
            data={
                "times": data.time,
                "events": data.status,
                "strata": pd.factorize(data.strata.codes)[0],
                "start times": data.starts,
                "weights": data.weights,
            },
            rows=data.frame.index,
            value=fit.fitted.log_likelihood if is_sound else np.nan,
            parameters=fit.fitted.rank,
            spans={"terms or offset": Span.within(data.strata.codes, fit.x, data.offsets)},
            law=f"the {fit.name} baseline",
            special_cases=_SPECIAL_CASES.get(fit.name, {}),
        )

    def _covariance(self) -> Floats:
        own = slice(self._fit.fitted.baseline_size, None)
        return self._fit.fitted.covariance[own, own]
