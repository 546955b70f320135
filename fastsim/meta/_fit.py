"""A meta-analysis of real studies."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd

from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Floats
from fastsim.core.distributions import StudentT, interval_factor
from fastsim.core.errors import InputError
from fastsim.core.parameters import Draws, build, checked
from fastsim.core.status import Status
from fastsim.core.streams import stream_key
from fastsim.data.fit import (
    Fit,
    bootstrap_warnings,
    chi_square_test,
    coefficient_table,
    resampled_p_value,
    table_of_tests,
)
from fastsim.data.frames import as_frame, categories
from fastsim.data.hypotheses import single_term
from fastsim.data.plan import Draft, Evidence
from fastsim.data.resampling import in_blocks
from fastsim.meta._effects import IMBALANCE, NAMES, EffectType, Hedges
from fastsim.meta._generators import KnownVariances
from fastsim.meta._input import Options, Studies, read_studies
from fastsim.meta._kind import MOST_SUBGROUPS
from fastsim.meta._methods import PooledEffect
from fastsim.meta._plan import plan_effect, plan_subgroups
from fastsim.meta._pooling import (
    ESTIMATORS,
    Estimator,
    Pooled,
    SubgroupWeights,
    compare_subgroups,
    members_of,
    pool,
    tau2_limits,
)
from fastsim.meta._ratios import Scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Prediction = Literal["metafor", "higgins"]

# Leaving each study out costs the square of their number.
_MOST_LEFT_OUT = 2_000
_BLOCK_VALUES = 2**17
_NATURAL_SCALES = {
    "z": ("correlation", np.tanh),
    "lor": ("odds_ratio", np.exp),
    "log ratio": ("ratio", np.exp),
}
_WEIGHTS = {
    "fixed": "no variance between studies",
    "overall": "the DerSimonian–Laird tau2 of all studies, which absorbs any subgroup difference",
    "pooled": "one DerSimonian–Laird tau2 within the subgroups",
    "separate": "each subgroup's own DerSimonian–Laird tau2",
}
_NO_EGGER = {
    Status.UNIDENTIFIED: "it needs at least 3 studies",
    Status.COLLINEAR: "the variances are all equal",
    Status.NO_VARIATION: "the effects lie exactly on its line",
}


@dataclass(eq=False, repr=False, kw_only=True)
class MetaFit(Fit):
    """The pooled effect is the one row of `coefficients`, and the last of `tables["studies"]`."""

    _method: PooledEffect
    # The column of the subgroups, if a plan is to compare them.
    _planned_by: str | None = None

    def _draft(self) -> Draft:
        studies = self.tables["studies"][:-1]
        if self._planned_by is None:
            pooled, variances = self.coefficients.iloc[0], studies["variance"].to_numpy()
            return plan_effect(variances, pooled, self.values["tau2"], self._method)
        evidence, weights = Evidence.named(self.tests, "subgroups"), self.values["subgroup_weights"]
        return plan_subgroups(
            studies, self.tables["subgroups"], self._planned_by, weights, evidence
        )

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        from fastsim.meta._plots import forest, funnel

        return {"forest": partial(forest, self), "funnel": partial(funnel, self)}


def fit_meta(
    data: Any,
    *,
    tau2: Estimator = "reml",
    knapp_hartung: bool = False,
    knapp_hartung_floor: bool = False,
    effect: EffectType | None = None,
    subgroup: str | None = None,
    subgroup_weights: SubgroupWeights | None = None,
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
    """Pool the studies in the rows of `data`.

    A row has `effect` with `variance`, `se`, `lower, upper` or `n` (and `type`); or `events1, n1,
    events2, n2`; or the four cells `ai, bi, ci, di`; or `mean1, sd1, n1, mean2, sd2, n2`; or `r`,
    `t`, or `p` and `sign`, with `n` or `n1, n2`.

    tau2: "fixed", or the estimator of the variance between studies: "dl", "pm" or "reml".
    knapp_hartung: rescale the standard error and use t; `knapp_hartung_floor` never shrinks it.
    effect: the type to convert to and pool, "d", "g", "lor", "r" or "z"; with no `type` column,
        also that of the effects given.
    subgroup: the column whose groups are compared.
    subgroup_weights: "fixed", "overall", "pooled" or "separate"; by default "pooled", or "fixed"
        for a fixed effect.
    prediction: the quantile of the prediction interval: that of the test, or "higgins" for t(k-2).
    columns: other names, such as {"effect": "smd"}.
    scale: "ratio" pools the logarithms of the effects given, and "difference" pools them as they
        are. By default a column such as HR, or limits that are symmetric in logs, mean ratios.
    limits_level: the confidence level of the columns `lower` and `upper`.
    keep_totals: keep rows that look like the total or the pooled result of the others.
    imbalance: the mean of n^2 / (4 n1 n2), for rows without arm sizes; 1 means equal arms.
    hedges: "exact" gives g the exact correction and the variance that metafor uses.
    drop_double_zero: leave out tables with no events, or only events, in both arms.
    term: what a plan tests: "effect", or the column of `subgroup`.
    bootstrap: calibrate the pooled effect's test with so many data sets drawn with no effect.
    """
    options = {"knapp_hartung": knapp_hartung, "knapp_hartung_floor": knapp_hartung_floor}
    method = build(PooledEffect, {"tau2": tau2, "level": level, **options})
    prediction = checked("prediction", prediction, Prediction)
    bootstrap = checked("bootstrap", bootstrap, Draws)
    seed = checked("seed", seed, int)
    if subgroup_weights is not None and subgroup is None:
        raise InputError("'subgroup_weights' needs a column to compare by. Set 'subgroup'.")
    weights = subgroup_weights or ("fixed" if tau2 == "fixed" else "pooled")
    weights = checked("subgroup_weights", weights, SubgroupWeights)

    how = Options(
        effect, columns, scale, limits_level, keep_totals, imbalance, hedges, drop_double_zero
    )
    studies = read_studies(as_frame(data), how, subgroup)
    y, v = (studies.table[name].to_numpy()[None] for name in ("effect", "variance"))
    warnings = studies.reading.warnings
    by = [str(studies.subgroups.name)] if studies.subgroups is not None and y.size > 1 else []
    planned = single_term(term, ["effect", *by])
    if y.size == 1:
        warnings.append("There is one study: it is returned as it is, with no test but its own.")
        method = PooledEffect(tau2=method.tau2, level=method.level)

    pooled = pool(y, v, method.tau2)
    row, status, df = _pooled_rows(pooled, method, ["effect"])
    tests = [
        {"name": "pooled effect", "df": df if df < math.inf else None}
        | row[["statistic", "p_value"]].iloc[0].to_dict()
    ]
    if bootstrap:
        tests[0] |= _bootstrap(v[0], pooled, method, tests[0]["statistic"], bootstrap, seed)
        warnings += bootstrap_warnings(bootstrap, method.level)
    fit = MetaFit(
        title=f"Meta-analysis of {y.size:,} {'study' if y.size == 1 else 'studies'}: "
        + (ESTIMATORS[tau2] if tau2 == "fixed" else f"random effects, {ESTIMATORS[tau2]}"),
        coefficients=row,
        tests=pd.DataFrame(),
        converged=not pooled.status[0],
        status=status.label,
        notes=[_model(studies, method, df), *studies.notes],
        warnings=warnings,
        reading=studies.reading,
        values={"effect_type": studies.kind or None, "k": y.size, "level": method.level},
        tables={"studies": _study_table(studies, pooled, row, method.level)},
        _method=method,
        _planned_by=planned if planned in by else None,
    )
    fit.values["tau2"] = float(pooled.tau2[0])
    if y.size > 1:
        tests += _heterogeneity(fit, y, v, pooled)
        _predict(fit, df if prediction == "metafor" else y.size - 2)
        if studies.subgroups is not None:
            tests += _subgroups(fit, y, v, studies.subgroups, weights)
        tests += _egger(fit, y, v)
        _leave_one_out(fit, y[0], v[0], studies.table["study"].tolist())
    _natural_scale(fit, studies.kind or "log ratio" * studies.are_ratios)
    _warn_of_knapp_hartung(fit, pooled, status)
    fit.tests = table_of_tests(tests)
    return fit


def _model(studies: Studies, method: PooledEffect, df: float) -> str:
    weight = "1 / variance" if method.tau2 == "fixed" else "1 / (variance + tau2)"
    test = "z test"
    if df < math.inf:
        floor = ", floored," if method.knapp_hartung_floor else ""
        test = f"Knapp–Hartung standard error{floor} and t test on {df} df"
    scale = NAMES.get(studies.kind, "log ratio" if studies.are_ratios else "as given")
    return f"Effect: {scale}. Weights {weight}; {test}; {100 * method.level:g}% limits."


def _pooled_rows(
    pooled: Pooled, method: PooledEffect, terms: list[str]
) -> tuple[pd.DataFrame, Status, float]:
    """A row of coefficients for each replicate, the first one's status, and the df of the test."""
    se, status, df = pooled.se, pooled.status, math.inf
    if (method.knapp_hartung or method.knapp_hartung_floor) and pooled.k > 1:
        (se, status), df = pooled.knapp_hartung(method.knapp_hartung_floor), pooled.k - 1
    return coefficient_table(terms, pooled.estimate, se, method.level, df), Status(status[0]), df


def _warn_of_knapp_hartung(fit: MetaFit, pooled: Pooled, status: Status) -> None:
    cure = "knapp_hartung_floor (--knapp-hartung-floor)"
    if status == Status.NO_VARIATION:
        fit.warnings.append(
            f"All effects are equal, so the Knapp–Hartung standard error is 0 and gives no test. "
            f"Use {cure}, or the z test."
        )
    elif status != Status.OK:
        fit.warnings.append(f"tau2 was not found ({status.label}). Try tau2 'pm' or 'dl'.")
    elif pooled.tau2[0] == 0 and fit.coefficients["se"].iloc[0] < pooled.se[0]:
        fit.warnings.append(
            f"Knapp–Hartung shrank the standard error below the fixed-effect one, "
            f"{pooled.se[0]:.4g}; {cure} prevents that."
        )


def _study_table(studies: Studies, pooled: Pooled, row: pd.DataFrame, level: float) -> pd.DataFrame:
    table = studies.table.reset_index(drop=True)
    own = coefficient_table(table["study"], table["effect"], table["se"], level)
    weight = 100 * pooled.se[0] ** 2 / (table["variance"] + pooled.tau2[0])
    table = table.assign(**own[["p_value", "lower", "upper"]], weight=weight)
    last = row.iloc[0].to_dict()
    last |= {"study": "pooled", "type": studies.kind, "effect": last["estimate"], "weight": 100.0}
    last |= {"n": table["n"].sum(skipna=False), "variance": last["se"] ** 2, "input_type": ""}
    names = [
        "study",
        "type",
        "effect",
        "n",
        "variance",
        "se",
        "p_value",
        "lower",
        "upper",
        "weight",
    ]
    if (table["input_type"] != studies.kind).any():
        names += ["input_type", "input_effect"]
    return pd.DataFrame({name: [*table[name], last.get(name, math.nan)] for name in names})


def _heterogeneity(fit: MetaFit, y: Floats, v: Floats, pooled: Pooled) -> list[dict[str, Any]]:
    q, df = float(pool(y, v, "fixed").q[0]), pooled.k - 1
    h2 = q / df
    if fit._method.tau2 != "fixed":
        h2 = 1 + float(pooled.tau2[0] * pooled.c[0]) / df
        lower, upper = tau2_limits(y, v, fit._method.level)
        fit.values |= {"tau2_lower": float(lower[0]), "tau2_upper": float(upper[0])}
    fit.values |= {"i2": 0.0 if h2 <= 1 else 100 * (1 - 1 / h2), "h2": h2}
    return [chi_square_test("heterogeneity", q, df)]


def _predict(fit: MetaFit, df: float) -> None:
    if fit._method.tau2 == "fixed":
        return
    if df == 0:
        fit.warnings.append("A prediction interval on k − 2 df needs at least 3 studies.")
        return
    centre, se = fit.coefficients[["estimate", "se"]].iloc[0]
    reach = interval_factor(fit._method.level, df) * math.sqrt(fit.values["tau2"] + se * se)
    fit.values |= {"prediction_lower": centre - reach, "prediction_upper": centre + reach}
    quantile = "z" if df == math.inf else f"t on {df} df"
    fit.notes.append(f"tau2 has Q-profile limits. The prediction interval uses {quantile}.")


def _natural_scale(fit: MetaFit, kind: str) -> None:
    if kind in _NATURAL_SCALES:
        name, transform = _NATURAL_SCALES[kind]
        with np.errstate(over="ignore"):
            ends = transform(fit.coefficients[["estimate", "lower", "upper"]].to_numpy()[0])
        fit.values |= dict(
            zip([name, f"{name}_lower", f"{name}_upper"], ends.tolist(), strict=True)
        )


def _subgroups(
    fit: MetaFit, y: Floats, v: Floats, column: pd.Series, weights: SubgroupWeights
) -> list[dict[str, Any]]:
    codes, labels = categories(column)
    if not 2 <= len(labels) <= MOST_SUBGROUPS:
        raise InputError(
            f"column '{column.name}' has {len(labels):,} different value(s). Subgroups are "
            f"compared when there are 2 to {MOST_SUBGROUPS:,}."
        )
    members, df = members_of(codes), len(labels) - 1
    ways = {way: compare_subgroups(y, v, members, way) for way in get_args(SubgroupWeights)}
    groups = ways[weights].groups
    table = coefficient_table(
        labels, [g.estimate[0] for g in groups], [g.se[0] for g in groups], fit._method.level
    ).rename(columns={"term": "subgroup"})
    table.insert(1, "k", [group.k for group in groups])
    fit.tables["subgroups"] = table.assign(
        tau2=[group.tau2[0] for group in groups], q=[group.q[0] for group in ways["fixed"].groups]
    )
    records = [
        chi_square_test(way, each.q[0], df)
        | {"tau2": math.nan if way == "separate" else each.groups[0].tau2[0]}
        for way, each in ways.items()
    ]
    fit.tables["subgroup_tests"] = table_of_tests(records).rename(columns={"name": "weights"})
    fit.tables["studies"].insert(1, "subgroup", [*(labels[code] for code in codes), ""])
    fit.values["subgroup_weights"] = weights
    fit.notes.append(f"Subgroups are compared with '{weights}' weights: {_WEIGHTS[weights]}.")
    if len(labels) == y.size and weights != "fixed":
        fit.warnings.append("Each subgroup has one study, so tau2 within them is taken as 0.")
    return [chi_square_test("subgroups", ways[weights].q[0], df)]


def _egger(fit: MetaFit, y: Floats, v: Floats) -> list[dict[str, Any]]:
    intercept, se, status = kernel.egger(y, v)
    if status[0]:
        fit.notes.append(f"There is no Egger test: {_NO_EGGER[Status(status[0])]}.")
        return []
    fit.values["egger_intercept"] = float(intercept[0])
    t, df = intercept / se, y.size - 2
    return [{"name": "Egger", "statistic": t[0], "df": df, "p_value": StudentT(df).p_value(t)[0]}]


def _leave_one_out(fit: MetaFit, y: Floats, v: Floats, labels: list[str]) -> None:
    k = len(y)
    if k > _MOST_LEFT_OUT:
        fit.notes.append(f"Leave-one-out refits are made for up to {_MOST_LEFT_OUT:,} studies.")
        return
    places = np.arange(k - 1)

    def refits(first: int, count: int) -> pd.DataFrame:
        others = places + (places >= np.arange(first, first + count)[:, None])
        pooled = pool(y[others], v[others], fit._method.tau2)
        rows = _pooled_rows(pooled, fit._method, labels[first : first + count])[0]
        return rows.assign(tau2=pooled.tau2, q=pool(y[others], v[others], "fixed").q)

    table = pd.concat(in_blocks("refits", k, _BLOCK_VALUES // k, refits), ignore_index=True)
    fit.tables["leave_one_out"] = table.rename(columns={"term": "without"})


def _bootstrap(
    v: Floats, pooled: Pooled, method: PooledEffect, observed: float, total: int, seed: int
) -> dict[str, Any]:
    """Data sets with no effect, the studies' variances and the fitted tau2."""
    null = KnownVariances(variances=v.tolist(), tau2=float(pooled.tau2[0]))
    key, step = stream_key(seed, "meta bootstrap"), max(8, _BLOCK_VALUES // len(v))

    def statistics(first: int, count: int) -> Floats:
        test = method.analyse(null.draw(key, first, count), key).test
        assert test is not None
        assert test.statistic is not None
        return np.abs(test.statistic)

    drawn = np.concatenate(in_blocks("resamples", total, step, statistics))
    p_value, failed = resampled_p_value(abs(observed), drawn)
    return {"bootstrap_p_value": p_value, "bootstrap_failed": failed}
