"""The tables and figures that the multinomial and binomial fits share."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.parameters import Draws, Level, checked
from fastsim.core.status import Status
from fastsim.data.fit import bootstrap_warnings, coefficient_table, sentence, table_of_tests
from fastsim.data.frames import name_rows
from fastsim.data.hypotheses import chosen_columns, columns_as_named
from fastsim.data.reading import option_name
from fastsim.multinomial._analysis import Analysis
from fastsim.multinomial._distribution import log_coefficient
from fastsim.multinomial._inference import (
    ALL_SLOPES,
    LIKELIHOOD_RATIO,
    OVERDISPERSION,
    tester_of,
)
from fastsim.multinomial._layout import Columns, Layout, coefficient_names
from fastsim.multinomial._model import PEARSON_IS_ABSORBED, ROUGH_FOR_PHI, Edge, rough_for_phi
from fastsim.multinomial._sample import Sample

LOGISTIC_NORMAL = "logistic-normal"
OVERDISPERSION_LEVEL = 0.05
TESTS_OF_FIT = "deviance and Pearson tests"
_SEPARATED_SCALE = (
    "The separated cells are fitted exactly and still count in the degrees of freedom, as in R. So "
    "the scale is too small, and the tests reject too often. Refit without those groups."
)
_SINGLE_OUTCOMES = (
    "Rows of one outcome each cannot show overdispersion, and their scale is only about the mean "
    f"of any weights. Name the column of litters or other units with {option_name('--unit')}, or "
    "use the mle estimator."
)


def checked_options(level: float, bootstrap: int, seed: int) -> tuple[float, int, int]:
    return (
        checked("level", level, Level),
        checked("bootstrap", bootstrap, Draws),
        checked("seed", seed, int),
    )


def check_logistic_normal(estimator: str, nodes: int | None, **lacking: Any) -> None:
    """Only that estimator has `nodes`, and it has none of the options in `lacking`."""
    if estimator != LOGISTIC_NORMAL and nodes is not None:
        raise InputError(
            f"{option_name('--nodes')} is for the {LOGISTIC_NORMAL} estimator. Choose that, or "
            "leave it out."
        )
    if estimator == LOGISTIC_NORMAL and (given := [name for name in lacking if lacking[name]]):
        raise InputError(
            f"the {LOGISTIC_NORMAL} estimator has no choice of {option_name('--' + given[0])}. "
            "Leave it out, or use another estimator."
        )


def report(
    analysis: Analysis,
    predicted: Ints,
    term: Any,
    level: float,
    bootstrap: int,
    seed: int,
    cure: str,
) -> dict[str, Any]:
    """The fields of a Fit. `predicted` has each unit's category; `cure` is for overdispersion."""
    tester, chosen = tester_of(analysis, bootstrap, seed), chosen_in(analysis.sample, term)
    tests = table_of_tests(tester.standard(chosen))
    status = analysis.status or (Status.BOUNDARY if analysis.edge == Edge.ZERO else Status.OK)
    value = float(analysis.fits.log_likelihood[0])
    known = analysis.has_likelihood or analysis.status in (Status.BOUNDARY, Status.CROSSING)
    return {
        "coefficients": _coefficients(analysis, level),
        "tests": tests,
        "log_likelihood": value if known and np.isfinite(value) and not analysis.is_quasi else None,
        "converged": analysis.status in (Status.OK, Status.SINGULAR),
        "status": status.label,
        "warnings": [
            *analysis.sample.reading.warnings,
            *analysis.trouble(),
            *_cautions(analysis, tests, cure),
            *tester.warnings,
            *bootstrap_warnings(bootstrap, level),
        ],
        "values": _measures(analysis, tests),
        "tables": {"misclassification": _misclassification(analysis, predicted)},
        "reading": analysis.sample.reading,
        "_analysis": analysis,
        "_level": level,
        "_chosen": chosen,
    }


def scale_notes(analysis: Analysis) -> list[str]:
    note = (
        "The variances are multiplied by the scale, which is Pearson's statistic over its "
        f"{analysis.df:,} df. Coefficients have t tests, and tests with a scale_df are F tests."
    )
    return [note] * analysis.is_quasi


def chosen_in(sample: Sample, term: Any) -> dict[str, list[int]]:
    chosen = chosen_columns(term, sample.design)
    if chosen and not sample.design.has_intercept:
        raise InputError(
            f"{option_name('--term')} needs an intercept to measure the term from. Drop the '0 +' "
            "or '- 1' from the formula."
        )
    return chosen


def overdispersion_p_value(tests: pd.DataFrame) -> float:
    """NaN if there is no such test."""
    return float(tests["p_value"][tests["name"].str.startswith(OVERDISPERSION + " (")].min())


def _coefficients(analysis: Analysis, level: float) -> pd.DataFrame:
    model, estimate = analysis.model, analysis.estimate
    table = coefficient_table(model.names, estimate, analysis.errors, level, analysis.df)
    x, slopes = model.x.matrix, estimate[model.index]
    offset = 0 if model.offset is None else model.offset.mean()
    standardized = np.full(model.size, np.nan)
    if len(x) > 1:
        standardized[model.index] = x.std(axis=0, ddof=1)[:, None] * slopes
    if analysis.sample.design.has_intercept:
        standardized[model.index[0]] = x.mean(axis=0) @ slopes + offset
    with np.errstate(over="ignore"):
        powers = np.where(np.arange(model.size) < model.slopes, np.exp(estimate), np.nan)
    return table.assign(exp_estimate=powers, standardized=standardized)


def with_blanks(coefficients: pd.DataFrame, sample: Sample, layout: Layout) -> pd.DataFrame:
    """With an empty row for each coefficient that the data cannot estimate, after the others."""
    blank, predictors = sample.design.blank, 1 if layout.parallel else layout.categories - 1
    terms = [name for column in blank for name in coefficient_names(column, predictors)]
    rows = range(len(coefficients) + len(terms))
    return coefficients.reindex(rows).assign(term=[*coefficients["term"], *terms])


def fitted_table(sample: Sample, p: Floats) -> pd.DataFrame:
    """By unit and category."""
    columns = {name: rows.repeat(p.shape[1]) for name, rows in sample.rows.items()}
    columns["category"] = np.tile(np.array(sample.labels, object), len(p))
    columns |= {"observed": sample.counts.ravel(), "probability": p.ravel()}
    return pd.DataFrame(columns | {"fitted": (sample.sizes[:, None] * p).ravel()})


def predictions(frame: pd.DataFrame, p: Floats, sample: Sample) -> pd.DataFrame:
    """With NaN, and a warning, in the rows at which the curves cross."""
    if (crossed := p.min(axis=1) < 0).any():
        warnings.warn(f"The curves cross at {name_rows(frame, crossed)}.", stacklevel=3)
    return pd.DataFrame(np.where(crossed[:, None], np.nan, p), frame.index, sample.labels)


def adjusted_places(sample: Sample, layout: Layout, chosen: dict[str, list[int]]) -> list[int]:
    """The coefficients of the chosen terms, in their order, or else all slopes."""
    columns = columns_as_named(chosen, sample.design) or layout.x.slopes
    return [place for column in columns for place in layout.of_columns([column])]


def _log_coefficients(sample: Sample) -> float:
    """What the full log-likelihood has beyond its kernel."""
    if sample.labelled:
        return 0.0
    each = log_coefficient(sample.own_counts)
    return float((each if sample.weights is None else sample.weights * each).sum())


def _measures(analysis: Analysis, tests: pd.DataFrame) -> dict[str, Any]:
    model, counts, sizes = analysis.model, analysis.sample.counts, analysis.sample.sizes
    values: dict[str, Any] = {}
    if analysis.is_quasi:
        values = {"scale": analysis.scale, "scale_df": analysis.df}
    elif analysis.has_likelihood:
        kernel = float(analysis.fits.log_likelihood[0])
        full = kernel + _log_coefficients(analysis.sample)
        values = {"log_likelihood_full": full, "aic": 2 * model.size - 2 * full}
        totals = counts.sum(axis=0, dtype=float)
        null = float(special.xlogy(totals, totals / totals.sum()).sum())
        if model.offset is not None:
            plain = model.changed(x=Columns.constant(len(counts))).fit(analysis.counts)
            null = np.nan if plain.likelihood_status[0] else float(plain.log_likelihood[0])
        elif model.estimator == "dirichlet":
            gain = tests["statistic"][tests["name"] == f"{ALL_SLOPES} ({LIKELIHOOD_RATIO})"]
            null = kernel - float(gain.sum(skipna=False)) / 2
        values.update(log_likelihood_null=null, pseudo_r2=1 - kernel / null)
    # With two categories the second count only repeats the first.
    cells = np.s_[:, 1:] if model.categories == 2 else np.s_[:, :]
    observed, fitted = counts[cells].ravel(), (sizes[:, None] * analysis.p)[cells].ravel()
    if np.ptp(observed) and np.ptp(fitted) > 1e-12 * fitted.max():
        r = float(np.corrcoef(observed, fitted)[0, 1])
        values.update(observed_fitted_r=r, observed_fitted_r2=r * r)
    if model.estimator != "mle":
        values["pearson_unadjusted"] = float(analysis.fits.unadjusted_pearson[0])
    total = sum(counts.sum(axis=1).tolist())
    return {**values, "units": len(counts), "observations": total, "parameters": model.size}


def _misclassification(analysis: Analysis, predicted: Ints) -> pd.DataFrame:
    counts = analysis.sample.counts.astype(float)
    wrong = (counts * (predicted[:, None] != np.arange(counts.shape[1]))).sum(axis=0)
    columns = {"category": analysis.sample.labels, "observed": counts.sum(axis=0)}
    return pd.DataFrame({**columns, "misclassified": wrong, "share": wrong / counts.sum(axis=0)})


def _cautions(analysis: Analysis, tests: pd.DataFrame, cure: str) -> list[str]:
    sample, found = analysis.sample, []
    p_value = overdispersion_p_value(tests)
    if not analysis.is_dispersed and p_value < OVERDISPERSION_LEVEL:
        found.append(
            f"The counts look overdispersed (p = {p_value:.2g}), or the model lacks a term. If "
            f"so, these errors and p-values are too small. {cure}"
        )
    if analysis.covariance_name in ROUGH_FOR_PHI:
        found.append(sentence(rough_for_phi(analysis.covariance_name)))
    names = TESTS_OF_FIT
    small = np.mean(sample.own_counts.sum(axis=1, keepdims=True) * analysis.p < 5)
    if analysis.is_quasi:
        found += [_SINGLE_OUTCOMES] * sample.has_single_outcomes
        found += [_SEPARATED_SCALE] * (analysis.status == Status.SEPARATION)
    elif analysis.model.estimator != "mle":
        found.append(sentence(PEARSON_IS_ABSORBED))
    elif sample.has_single_outcomes:
        found.append(f"With one outcome in each row, the p-values of the {names} are meaningless.")
    elif sample.is_weighted:
        found.append(
            f"The p-values of the {names} hold only if each row's variance is divided by its "
            "weight. If the weights are right only up to a factor, use the quasi estimator."
        )
    elif small > 0.2 and tests["p_value"].iloc[-1] >= 0:
        found.append(
            f"{small:.0%} of the fitted counts are below 5, which makes the {names} unreliable."
        )
    return found
