"""Poisson regression on a formula, for real data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastsim._kernels.poisson import RateFits
from fastsim.core.arrays import Floats
from fastsim.core.distributions import interval_factor
from fastsim.core.errors import InputError
from fastsim.core.parameters import Draws, Level, checked
from fastsim.core.status import Status
from fastsim.core.streams import stream_key
from fastsim.data.fit import (
    Fit,
    bootstrap_record,
    bootstrap_warnings,
    chi_square_test,
    coefficient_table,
    ratio_table,
    scaled_test,
    table_of_tests,
)
from fastsim.data.frames import as_frame
from fastsim.data.hypotheses import chosen_columns, columns_as_named
from fastsim.data.nesting import Likelihood, Span
from fastsim.data.plan import Draft, Evidence
from fastsim.data.resampling import in_blocks
from fastsim.poisson._generators import sampler
from fastsim.poisson._rates.input import Rows, read_rows
from fastsim.poisson._rates.method import NO_SCATTER, Estimator
from fastsim.poisson._rates.model import LogLinear, basis
from fastsim.poisson._rates.plan import plan_rates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ALL = "all slopes"
# A block of the bootstrap adds up about so many products.
_BLOCK = 10**8


@dataclass(eq=False, repr=False, kw_only=True)
class PoissonFit(Fit):
    """A Poisson regression. `_scale` multiplies its variances, and has `_df` degrees of freedom."""

    _rows: Rows
    _model: LogLinear
    _chosen: dict[str, list[int]]
    _level: float
    _scale: float = 1.0
    _df: float = math.inf
    _overdispersed: bool = False

    _unprinted = ("fitted",)

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the coefficients."""
        return pd.DataFrame(self._covariance(), *[self._rows.design.names] * 2)

    def predict(self, data: Any = None) -> pd.DataFrame:
        """The expected count at each row's own offset, in new rows or in the fitted ones."""
        frame, design = self._rows.frame if data is None else as_frame(data), self._rows.design
        linear, root = self._model.combined(design.for_rows(frame))
        if (offset := design.offset_for(frame)) is not None:
            linear = linear + offset
        factor = interval_factor(self._level, self._df) * math.sqrt(self._scale)
        reach = factor * np.linalg.norm(root, axis=1)
        columns = {"mean": linear, "lower": linear - reach, "upper": linear + reach}
        with np.errstate(over="ignore"):
            return np.exp(pd.DataFrame(columns, frame.index))

    def _hypotheses(self) -> list[int]:
        named = columns_as_named(self._chosen, self._rows.design) or super()._hypotheses()
        return [column for column in named if not self._model.aliased[column]]

    def _covariance(self) -> Floats:
        root = self._model.combined(np.eye(len(self._model.aliased)))[1]
        root[self._model.aliased] = np.nan
        return np.asarray(self._scale * root @ root.T)

    def _likelihood(self) -> Likelihood:
        rows, model = self._rows, self._model
        return Likelihood(
            model=f"a Poisson regression with the estimator {self.values['estimator']}",
            data={"counts": rows.counts, "weights": rows.weights},
            rows=rows.frame.index,
            value=-model.deviance / 2,
            parameters=model.rank,
            spans={"terms or offset": Span(model.x, rows.offsets)},
            scale=self._scale,
            scale_df=self._df,
        )

    def _draft(self) -> Draft:
        rows, model = self._rows, self._model
        is_scaled = self._overdispersed or self._df < math.inf
        dispersion = self.values["dispersion"] if is_scaled else None
        columns = next(iter(self._chosen.values()), rows.design.slopes)
        reduced = LogLinear(rows, np.delete(model.x, columns, axis=1))
        statistic = (reduced.deviance - model.deviance) / (dispersion or 1)
        evidence = Evidence.of(chi_square_test("", statistic, model.rank - reduced.rank))
        return plan_rates(rows, model, self._chosen, dispersion, evidence)

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        from fastsim.poisson._plots import against_fitted

        return {kind: partial(against_fitted, self, kind) for kind in ("fitted", "residuals")}


def fit_poisson(
    data: Any,
    formula: str,
    *,
    estimator: Estimator = "mle",
    weights: str | None = None,
    keep_totals: bool = False,
    term: str | Sequence[str] | None = None,
    level: float = 0.95,
    bootstrap: int = 0,
    seed: int = 1,
) -> PoissonFit:
    """Fit a log-linear model of counts, as in "cases ~ age + arm + offset(log(years))".

    The estimator "quasi" scales the variances by the dispersion, and gives t and F tests.
    `weights` names a column that multiplies each row's log-likelihood. A row of totals is left
    out, unless `keep_totals` is set. Each `term` is tested given the others, "a + b" tests two
    together, and a plan is for the first. `bootstrap` calibrates the likelihood-ratio tests with
    that many data sets from each null.
    """
    estimator, level = checked("estimator", estimator, Estimator), checked("level", level, Level)
    bootstrap, seed = checked("bootstrap", bootstrap, Draws), checked("seed", seed, int)
    if bootstrap and (weights is not None or estimator == "quasi"):
        raise InputError(
            "the bootstrap draws Poisson counts, which have neither weights nor a dispersion. "
            "Leave out 'bootstrap'."
        )
    rows = read_rows(data, formula, weights, keep_totals)
    if not rows.counts.any():
        raise InputError(f"every count in '{rows.response}' is 0, so there is no rate to fit.")
    if bootstrap and not rows.design.slopes:
        raise InputError("the formula has no slope to test. Add a term, or leave out 'bootstrap'.")
    design = rows.design
    chosen, model = chosen_columns(term, design), LogLinear(rows, design.matrix)
    df, pearson = len(rows.counts) - model.rank, math.fsum(model.residuals**2)
    fit = PoissonFit(
        title=f"{'Quasi-' * (estimator == 'quasi')}Poisson regression: {formula}",
        coefficients=pd.DataFrame(),
        tests=pd.DataFrame(),
        converged=model.status == Status.OK,
        status=model.status.label,
        notes=["The slopes are log rate ratios.", *design.notes],
        warnings=rows.reading.warnings + bootstrap_warnings(bootstrap, level),
        reading=rows.reading,
        values={
            "estimator": estimator,
            "rows": len(rows.counts),
            "parameters": model.rank,
            "deviance": model.deviance,
            "residual_df": df,
        },
        _rows=rows,
        _model=model,
        _chosen=chosen,
        _level=level,
    )
    checks = []
    if estimator == "quasi":
        if not df or pearson < NO_SCATTER:
            raise InputError(
                "the model fits every row exactly, which leaves nothing to estimate the dispersion "
                'from. Use fewer terms, or the estimator "mle".'
            )
        fit._scale, fit._df = pearson / df, df
        fit.values["dispersion"] = fit._scale
        fit.notes.append(f"Variances are scaled by the dispersion: t and F tests on {df:,} df.")
        if weights is not None:
            fit.notes.append("As in R, each row adds one degree of freedom, whatever its weight.")
        if rows.copies > len(rows.counts):
            fit.warnings.append(
                "If the weights count subjects, the dispersion is only "
                f"{pearson / (rows.copies - model.rank):.3g}, and these errors are too large. "
                "Then give each subject a row, and leave out the weights."
            )
    else:
        checks = _goodness_of_fit(fit, pearson)
        fit.log_likelihood = model.log_likelihood
        fit.values["aic"] = 2 * (model.rank - fit.log_likelihood)
    _estimate(fit)
    fit.tests = table_of_tests([*_tests(fit, bootstrap, seed), *checks])
    return fit


def _estimate(fit: PoissonFit) -> None:
    """Fill in the coefficients and the tables, and warn of those without an estimate."""
    rows, model, names = fit._rows, fit._model, np.array(fit._rows.design.names, object)
    estimate = np.where(model.aliased, np.nan, model.combined(np.eye(len(names)))[0])
    se = np.sqrt(fit._covariance().diagonal())
    fit.coefficients = coefficient_table(list(names), estimate, se, fit._level, fit._df)
    fit.tables["rate_ratios"] = ratio_table(fit.coefficients.iloc[rows.design.slopes])
    fit.tables["fitted"] = pd.DataFrame(
        {
            rows.frame.index.name or "row": rows.frame.index,
            "observed": rows.counts,
            "fitted": model.mean,
            "pearson_residual": model.residuals,
            "deviance_residual": np.copysign(np.sqrt(abs(model.deviances)), model.residuals),
            "leverage": model.leverage,
        }
    )
    if model.aliased.any():
        fit.warnings.append(
            f"Left out {', '.join(names[model.aliased])}: constant, or determined by the columns "
            "before. The degrees of freedom and the AIC do not count these."
        )
    if model.failed:
        fit.warnings.append(f"There is no fit ({fit.status}). Try fewer covariates.")
    elif model.status:
        lost = ", ".join(names[~np.isfinite(estimate) & ~model.aliased])
        fit.warnings.append(
            f"Some rows with no events can be fitted a rate of exactly 0, so there is no finite "
            f"estimate of {lost}, and no Wald test. Likelihood-ratio and score tests still hold."
        )


def _tests(fit: PoissonFit, bootstrap: int, seed: int) -> list[dict[str, Any]]:
    rows, model, records = fit._rows, fit._model, []
    slopes = rows.design.slopes
    for label, columns in ({_ALL: slopes} | fit._chosen).items() if slopes else ():
        reduced = LogLinear(rows, np.delete(model.x, columns, axis=1))
        df, ratio = model.rank - reduced.rank, np.maximum(reduced.deviance - model.deviance, 0)
        found = {
            "likelihood ratio": ratio,
            "Wald": model.wald(reduced),
            "score": model.score(reduced),
        }
        own = [
            scaled_test(f"{label} ({kind})", statistic, df, fit._scale, fit._df)
            for kind, statistic in found.items()
        ]
        if bootstrap and df and math.isfinite(ratio):
            key = stream_key(seed, "rates bootstrap", columns)
            drawn = _resampled(rows, model, reduced, key, bootstrap)
            own[0] |= bootstrap_record(ratio, drawn)
        records += own
    return records


def _resampled(rows: Rows, model: LogLinear, reduced: LogLinear, key: int, total: int) -> Floats:
    """Likelihood ratios of counts that are drawn from the reduced model."""
    size = len(rows.counts)
    drawing = sampler(np.arange(size), reduced.mean, np.zeros(size))
    # Columns that begin with those of the reduced model, which holds the others at 0.
    q = basis(np.hstack([reduced.q, model.x]))[0]

    def ratios(first: int, count: int) -> Floats:
        counts = drawing.draw(key, first, count)
        null, full = (
            RateFits(counts, q, rows.offsets, rows.weights, range(rank, q.shape[1]))
            for rank in (reduced.rank, q.shape[1])
        )
        sound = np.isin([null.status, full.status], [Status.OK, Status.SEPARATION]).all(axis=0)
        return np.where(sound, null.deviance - full.deviance, np.nan)

    step = max(8, _BLOCK // (size * (q.shape[1] + 10) ** 2))
    return np.concatenate(in_blocks("resamples", total, step, ratios))


def _goodness_of_fit(fit: PoissonFit, pearson: float) -> list[dict[str, Any]]:
    rows = fit._rows
    df = rows.copies - fit._model.rank
    fit.values["dispersion"] = pearson / df if df else math.nan
    if not df:
        return []
    if rows.copies > len(rows.counts):
        fit.notes.append(
            f"The dispersion and the tests of fit take the weights to count {rows.copies:,} rows."
        )
    found = {"deviance": fit._model.deviance, "Pearson": pearson}
    tests = [chi_square_test(f"goodness of fit ({name})", x, df) for name, x in found.items()]
    if np.mean(fit._model.mean < 5) > 0.2:
        fit.notes.append("Many expected counts are below 5, so the tests of fit are rough.")
    if tests[-1]["p_value"] < 0.05:
        fit._overdispersed = True
        fit.warnings.append(
            f"The counts vary {pearson / df:.3g} times as much as Poisson counts about the fit "
            f"(p = {tests[-1]['p_value']:.2g}), so its tests reject too often. Add a missing term "
            'or offset, or use the estimator "quasi".'
        )
    return tests
