"""A meta-analysis of real studies."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastsim.core.errors import InputError
from fastsim.core.parameters import Draws, build, checked
from fastsim.data.fit import Fit, bootstrap_warnings
from fastsim.data.frames import as_frame
from fastsim.meta._effects import IMBALANCE, EffectType, Hedges
from fastsim.meta._fit_effects import fit_effects
from fastsim.meta._fit_regression import fit_regression
from fastsim.meta._fit_tables import fit_tables
from fastsim.meta._input import Options, read_studies
from fastsim.meta._methods import PooledEffect, Subgroups
from fastsim.meta._pooling import UNSTATED, Estimator, RandomEstimator, SubgroupWeights
from fastsim.meta._ratios import Scale
from fastsim.meta._result import Prediction, Request
from fastsim.meta._tables import POOLINGS, Pooling, common_effect_only


def fit_meta(
    data: Any,
    *,
    tau2: Estimator = UNSTATED,
    knapp_hartung: bool = False,
    knapp_hartung_floor: bool = False,
    effect: EffectType | None = None,
    pooling: Pooling = "inverse-variance",
    moderators: str | None = None,
    subgroup: str | None = None,
    subgroup_weights: SubgroupWeights | None = None,
    subgroup_tau2: RandomEstimator | None = None,
    prediction: Prediction = "metafor",
    columns: Mapping[str, str] | None = None,
    scale: Scale | None = None,
    limits_level: float = 0.95,
    keep_totals: bool = False,
    imbalance: float = IMBALANCE,
    hedges: Hedges = "approximate",
    drop_double_zero: bool = False,
    term: str | Sequence[str] | None = None,
    level: float = 0.95,
    bootstrap: int = 0,
    seed: int = 1,
) -> Fit:
    """Pool the studies in the rows of `data`, or regress their effects on moderators.

    A row has `effect` with `variance`, `se`, `lower, upper` or `n` (and `type`); or `events1, n1,
    events2, n2`; or the four cells `ai, bi, ci, di`; or `mean1, sd1, n1, mean2, sd2, n2`; or `r`,
    `t`, or `p` and `sign`, with `n` or `n1, n2`.

    tau2: "fixed", or the estimator of the variance between studies: "dl", "pm" or "reml".
    knapp_hartung: rescale the standard error and use t; `knapp_hartung_floor` never shrinks it.
    effect: the type to convert to and pool, "d", "g", "lor", "r" or "z"; or for two-by-two tables
        "lrr" (log risk ratio) or "rd" (risk difference). With no `type` column, it is also the
        type of the effects given.
    pooling: "mantel-haenszel" or "peto" pools tables for a common effect, and suits rare events.
    moderators: the terms of a meta-regression, such as "dose + C(design)".
    subgroup: the column whose groups are compared.
    subgroup_weights: "fixed", "overall", "pooled" or "separate"; by default "pooled", or "fixed"
        for a fixed effect.
    subgroup_tau2: the estimator of the tau2 in those weights; by default "dl".
    prediction: the quantile of the prediction interval: that of the test, or "higgins" for t(k-2).
    columns: other names, such as {"effect": "smd"}.
    scale: "ratio" pools the logarithms of the effects given, and "difference" pools them as they
        are. By default a column such as HR, or limits that are symmetric in logs, mean ratios.
    limits_level: the confidence level of the columns `lower` and `upper`.
    keep_totals: keep rows that look like the total or the pooled result of the others.
    imbalance: the mean of n^2 / (4 n1 n2), for rows without arm sizes; 1 means equal arms.
    hedges: "exact" gives g the exact correction and the variance that metafor uses.
    drop_double_zero: leave out tables with no events, or only events, in both arms.
    term: what a plan tests: "effect", or the column of `subgroup`. With `moderators`, the terms
        to test given the others.
    bootstrap: calibrate the test of the pooled effect, or those of the moderators, with so many
        data sets drawn under its null.
    """
    options: dict[str, Any] = {
        "knapp_hartung": knapp_hartung,
        "knapp_hartung_floor": knapp_hartung_floor,
    }
    options |= {} if tau2 is UNSTATED else {"tau2": tau2}
    method = build(PooledEffect, {"pooling": pooling, "level": level, **options})
    if moderators is not None and subgroup is not None:
        raise InputError(
            "give 'moderators' or 'subgroup', not both. To adjust subgroups for moderators, add "
            f"C({subgroup}) to 'moderators', and name it in 'term'."
        )
    if pooling in POOLINGS and (moderators is not None or prediction != "metafor"):
        raise common_effect_only(pooling, "prediction" if moderators is None else "moderators")
    request = Request(
        method,
        _comparison(method, subgroup, subgroup_weights, subgroup_tau2),
        checked("prediction", prediction, Prediction),
        term,
        checked("bootstrap", bootstrap, Draws),
        checked("seed", seed, int),
    )
    how = Options(
        effect,
        columns,
        scale,
        limits_level,
        keep_totals,
        imbalance,
        hedges,
        drop_double_zero,
        pooling if moderators is None else None,
    )
    studies = read_studies(as_frame(data), how, subgroup, moderators)
    warnings = studies.reading.warnings
    if len(studies.table) == 1:
        warnings.append("There is one study: it is returned as it is, with no test but its own.")
    warnings += bootstrap_warnings(request.bootstrap, method.level)
    if studies.moderators:
        return fit_regression(studies, request)
    return (fit_tables if studies.tables else fit_effects)(studies, request)


def _comparison(
    method: PooledEffect, column: str | None, weights: str | None, tau2: str | None
) -> Subgroups:
    for option, given in ("subgroup_weights", weights), ("subgroup_tau2", tau2):
        if given is not None and column is None:
            raise InputError(f"'{option}' needs a column to compare by. Set 'subgroup'.")
        if given not in (None, "fixed") and method.pooling in POOLINGS:
            raise common_effect_only(method.pooling, option)
    is_fixed = method.tau2 == "fixed" or method.pooling in POOLINGS
    weights = checked(
        "subgroup_weights", weights or ("fixed" if is_fixed else "pooled"), SubgroupWeights
    )
    if tau2 is not None and weights == "fixed":
        raise InputError(
            "fixed weights use no tau2. Leave out 'subgroup_tau2', or set 'subgroup_weights' to "
            "pooled, separate or overall."
        )
    return build(
        Subgroups,
        {"weights": weights, "tau2": checked("subgroup_tau2", tau2 or "dl", RandomEstimator)},
    )
