"""Regression on counts in categories, for real data."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from msgspec import Meta

from fastsim.core.distributions import interval_factor
from fastsim.core.errors import InputError
from fastsim.core.parameters import Draws, checked
from fastsim.data.fit import table_of_tests
from fastsim.data.reading import option_name
from fastsim.multinomial import _diagnostics
from fastsim.multinomial._abundances import AbundanceReader
from fastsim.multinomial._analysis import Analysis, SeparateModel
from fastsim.multinomial._comparison import Comparisons
from fastsim.multinomial._composition import PERMUTATIONS
from fastsim.multinomial._input import read_sample
from fastsim.multinomial._layout import Layout, Link, Scale, distinct_rows
from fastsim.multinomial._logistic_normal.fit import LogisticNormalFit, fit_logistic_normal
from fastsim.multinomial._model import (
    MANY_CATEGORIES,
    Covariance,
    Estimator,
    Model,
    choose_covariance,
    standard_errors,
)
from fastsim.multinomial._own_shares import (
    SharesAnalysis,
    SharesModel,
    check_general,
    is_past_limits,
    suits_shares,
)
from fastsim.multinomial._rare import POOL_RARE
from fastsim.multinomial._reader import Reader
from fastsim.multinomial._report import (
    LOGISTIC_NORMAL,
    check_logistic_normal,
    checked_options,
    fitted_table,
    report,
    scale_notes,
    with_blanks,
)
from fastsim.multinomial._result import MultinomialFit
from fastsim.multinomial._sample import Sample, columns_of

_Estimator = Literal[Estimator, "logistic-normal"]

_TITLES = {
    "mle": "Multinomial",
    "quasi": "Quasi-multinomial",
    "dirichlet": "Dirichlet-multinomial",
    "gee": "Multinomial GEE",
}
_EQUATIONS = {
    "baseline": "log(P({this}) / P({first}))",
    "cumulative": "logit P({this} or above)",
    "adjacent": "log(P({this}) / P({before}))",
    "continuation": "log(P({this} or above) / P({before}))",
    "cloglog": "-log(-log P({this} or above))",
}
_NO_COMPOSITION_TEST = (
    "There is no composition test, as it can have neither an offset nor weights. With many "
    "categories and few units, the other tests reject too often."
)
_MOST_UNASKED_DFBETAS = 2_000_000
_Share = Annotated[float, Meta(ge=0, lt=1)]


def fit_multinomial(
    data: Any,
    formula: str,
    *,
    counts: str | Sequence[str] | None = None,
    samples: Any = None,
    depth: int | str | None = None,
    pool_rare: float | None = None,
    permutations: int | None = None,
    estimator: _Estimator = "mle",
    nodes: int | None = None,
    link: Link = "baseline",
    parallel: bool = False,
    separate: bool = False,
    dispersion: str | None = None,
    dispersion_scale: Scale = "logit",
    covariance: Covariance | None = None,
    categories: Sequence[object] | None = None,
    baseline: object = None,
    weights: str | None = None,
    unit: str | None = None,
    keep_totals: bool = False,
    term: str | Sequence[str] | None = None,
    level: float = 0.95,
    bootstrap: int = 0,
    seed: int = 1,
) -> MultinomialFit | LogisticNormalFit:
    """Fit counts, as in "normal + malformed + dead ~ C(dose)", or a column of one label per row.

    The `estimator` "mle" is multinomial maximum likelihood. The others allow for overdispersion:
    "quasi" by a constant scale; "dirichlet" and "gee" by a correlation φ, which follows the formula
    `dispersion`; and "logistic-normal" by a normal effect of each unit, integrated over `nodes`.
    `parallel` gives all predictors the same slopes, and `separate` fits each cumulative logit on
    its own. An offset() in the formula is added to every predictor.

    `categories` orders the categories, and `baseline` names the first. The column `weights`
    multiplies each row's log-likelihood. Rows are added up within the units that `unit` names.
    A row that holds the totals of the others is left out, unless `keep_totals` is set.
    Each `term` is tested given the others, "a + b" tests two together, and a plan is for the first.
    `bootstrap` calibrates the likelihood-ratio tests with that many data sets from each null.

    With many categories, such as taxa, the formula is only "~ group". `counts` then names their
    columns by a pattern such as "otu*"; or `data` is a table of taxa by samples, either way round,
    and the frame `samples` has the covariates. `depth`, a number or a column, turns relative
    abundances into counts. `pool_rare` pools the categories below that share of all counts.
    Such fits have the composition test, with 999 `permutations` by default.
    """
    estimator, link = checked("estimator", estimator, _Estimator), checked("link", link, Link)
    parallel, separate = checked("parallel", parallel, bool), checked("separate", separate, bool)
    scale = checked("dispersion_scale", dispersion_scale, Scale)
    check_logistic_normal(estimator, nodes, covariance=covariance, permutations=permutations)
    level, bootstrap, seed = checked_options(level, bootstrap, seed)
    has_phi = estimator in ("dirichlet", "gee")
    if not has_phi and (dispersion is not None or scale != "logit"):
        raise InputError(
            f"the {estimator} estimator has no dispersion phi. Use the estimator dirichlet or gee."
        )
    if estimator == "gee" and bootstrap:
        raise InputError("GEE has no likelihood to bootstrap. Use the dirichlet estimator.")
    if separate and (link, parallel, estimator) != ("cumulative", False, "mle"):
        raise InputError("'separate' needs the cumulative link and mle, without 'parallel'.")
    pool_rare = checked("pool_rare", pool_rare, _Share | None)
    permutations = checked("permutations", permutations, Draws | None)
    if pool_rare and link != "baseline":
        raise InputError(f"{POOL_RARE} is for categories without an order. Use the baseline link.")
    roles = {"weights": weights, "unit": unit}
    patterns = checked("counts", counts, str | list[str] | None) or []
    reader: Reader
    if patterns or samples is not None:
        patterns = [patterns] if isinstance(patterns, str) else patterns
        given = {"patterns": patterns, "samples": samples, "depth": depth}
        reader = AbundanceReader(data, formula, dispersion, roles, keep_totals, **given)
    elif depth is not None:
        raise InputError(f"{option_name('--depth')} goes with --counts or --samples. Add one.")
    else:
        reader = Reader(data, formula, dispersion, roles, keep_totals)
    ordered = link != "baseline"
    sample = read_sample(
        reader, categories=categories, baseline=baseline, ordered=ordered, pool_rare=pool_rare
    )
    k, z = len(sample.labels), sample.dispersion_design
    equations = _equations(sample, link, parallel and k > 2, separate)
    if estimator == LOGISTIC_NORMAL:
        return fit_logistic_normal(
            sample,
            formula=formula,
            link=link,
            parallel=parallel,
            nodes=nodes,
            equations=equations,
            term=term,
            level=level,
            bootstrap=bootstrap,
            seed=seed,
        )
    if permutations and sample.labelled:
        raise InputError(
            "the composition test permutes units, and each row has one label. Name the column of "
            f"units with {option_name('--unit')}, or leave out 'permutations'."
        )
    is_exchangeable = sample.design.offset is None and not sample.is_weighted
    if permutations and not is_exchangeable:
        raise InputError(
            "the composition test permutes units, so it can have neither an offset nor weights on "
            "them. Leave those out, or 'permutations'."
        )
    if (parallel or separate) and k > 2 and not sample.design.has_intercept:
        raise InputError("parallel and separate fits need the intercepts. Drop the '0 +' or '- 1'.")
    layout = Layout(
        categories=k,
        x=columns_of(sample.design),
        link=link,
        parallel=parallel and k > 2,
        estimator=estimator if has_phi else "mle",
        z=columns_of(z) if z and sample.dispersion_variables else None,
        scale=scale,
        offset=sample.design.offset,
    )
    kind = choose_covariance(estimator, covariance)
    if has_phi:
        equations.append(
            f"A unit of n has 1 + (n - 1) phi times the multinomial variance. Covariance: {kind}."
        )
    analysis = _analysed(sample, layout, kind, separate, estimator == "quasi")
    predicted = analysis.p.argmax(axis=1)
    cure = "Use the estimator quasi, dirichlet, gee or logistic-normal."
    fit = MultinomialFit(
        title=f"{_TITLES[estimator]} regression: {formula}",
        notes=[*equations, *scale_notes(analysis), *sample.notes],
        **report(analysis, predicted, term, level, bootstrap, seed, cure),
    )
    fit.values.update(estimator=estimator, link=link, parallel=layout.parallel, covariance=kind)
    _add_tables(fit, analysis, level)
    fit.coefficients = with_blanks(fit.coefficients, sample, layout)
    if sample.variables or k >= MANY_CATEGORIES:
        fit.coefficients["category"] = _categories_of(analysis)
    if permutations is None:
        is_composition = sample.is_wholesale or (k >= MANY_CATEGORIES and not sample.labelled)
        permutations = PERMUTATIONS * (is_composition and not ordered)
        if permutations and not is_exchangeable:
            fit.warnings.append(_NO_COMPOSITION_TEST)
            permutations = 0
    if permutations:
        _add_comparisons(fit, Comparisons(analysis, fit._chosen, permutations, 1 - level, seed))
    return fit


def _analysed(
    sample: Sample, layout: Layout, covariance: str, separate: bool, is_quasi: bool
) -> Analysis:
    """Categories that a formula names keep the general model, which has more, up to its limits."""
    suits = (layout.estimator, covariance) != ("dirichlet", "expected") and not sample.is_weighted
    if (sample.is_wholesale or is_past_limits(layout)) and suits and suits_shares(layout):
        return SharesAnalysis(sample, SharesModel.of(layout), covariance, is_quasi)
    check_general(layout, sample.counts)
    return Analysis(sample, (SeparateModel if separate else Model).of(layout), covariance, is_quasi)


def _categories_of(analysis: Analysis) -> list[str | None]:
    """Of each coefficient and then each blank one. A shared slope has none, and nor has φ."""
    model, labels = analysis.model, analysis.sample.labels[1:]
    slopes = [None] if model.parallel else labels
    of_phi, blank = [None] * len(model.dispersion.names), len(analysis.sample.design.blank)
    return [*labels, *slopes * (len(model.x.names) - 1), *of_phi, *slopes * blank]


def _add_comparisons(fit: MultinomialFit, found: Comparisons) -> None:
    records = [*fit.tests.to_dict("records"), *found.records()]
    fit.tests = table_of_tests(records).astype(fit.tests.dtypes.to_dict())
    fit.tables = {**found.by_category(), **fit.tables}
    fit.warnings += dict.fromkeys(found.warnings)
    fit._compared = found.planned


def _equations(sample: Sample, link: str, parallel: bool, separate: bool) -> list[str]:
    labels, right = sample.labels, sample.right
    lines = [] if link == "baseline" else [f"Order of categories: {' < '.join(labels)}."]
    for k in range(1, len(labels)):
        left = _EQUATIONS[link].format(this=labels[k], first=labels[0], before=labels[k - 1])
        lines.append(f"Predictor ({k}): {left} ~ {right}")
    if link == "baseline" and len(labels) >= MANY_CATEGORIES:
        lines = [f"Each predictor: log(P(its category) / P({labels[0]})) ~ {right}"]
    if parallel or separate:
        lines.append("The slopes are shared." if parallel else "Each is fitted on its own.")
    return lines


def _add_tables(fit: MultinomialFit, analysis: Analysis, level: float) -> None:
    model, sample = analysis.model, analysis.sample
    if model.estimator == "gee" and analysis.covariance_name != "naive":
        naive = standard_errors(analysis.model_covariance)
        fit.coefficients["se_naive"] = np.where(
            np.isnan(fit.coefficients["estimate"]), np.nan, naive
        )
    if model.estimator != "mle":
        table = _dispersion(analysis, level)
        fit.tables = {"dispersion": table, **fit.tables}
        if model.z is None:
            fit.values.update(phi=table["phi"][0], phi_se=table["se"][0])
    if isinstance(model, SeparateModel):
        cuts = [model.cut(analysis.counts, k) for k in range(model.categories - 1)]
        deviances = [model.binary.fit(cut, measure_fit=True).deviance[0] for cut in cuts]
        df = len(sample.counts) - len(model.x.names)
        fit.tables["cuts"] = pd.DataFrame(
            {"cut": sample.labels[1:], "deviance": deviances, "df": df}
        )
    k, predicted = model.categories, np.array(sample.labels, object)[analysis.p.argmax(axis=1)]
    fit.tables["fitted"] = fitted_table(sample, analysis.p).assign(predicted=predicted.repeat(k))
    small = len(sample.counts) * model.size * k <= _MOST_UNASKED_DFBETAS
    if small and _diagnostics.can_diagnose(analysis):
        fit.tables["diagnostics"] = fit.diagnostics(
            exact=_diagnostics.exact_is_affordable(analysis)
        )


def _dispersion(analysis: Analysis, level: float) -> pd.DataFrame:
    """φ for each distinct row of its covariates, with limits from its own scale."""
    model, sample = analysis.model, analysis.sample
    first = distinct_rows(model.dispersion.matrix)[0]
    z, phi = model.dispersion.matrix[first], analysis.phi[first]
    inside = (phi > 0) & (phi < 1) if model.scale == "logit" else np.isfinite(phi)
    error = np.where(inside, analysis.phi_error(z), np.nan)
    linear, reach = z @ analysis.theta[model.slopes :], interval_factor(level) * error
    groups = sample.frame[sample.dispersion_variables].iloc[first].reset_index(drop=True)
    return groups.rename(columns=lambda name: f"{name} " if name in _DISPERSION else name).assign(
        phi=phi,
        se=error * (phi * (1 - phi) if model.scale == "logit" else 1),
        lower=model.phi_of(linear - reach),
        upper=model.phi_of(linear + reach),
    )


_DISPERSION = ("phi", "se", "lower", "upper")
