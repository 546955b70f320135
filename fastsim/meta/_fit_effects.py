"""Real studies, pooled with the inverses of their variances as weights."""

import math
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats, Ints
from fastsim.core.distributions import interval_factor
from fastsim.core.status import Status
from fastsim.data.fit import chi_square_test, coefficient_table, table_of_tests
from fastsim.meta import _result
from fastsim.meta._generators import KnownVariances
from fastsim.meta._input import Studies
from fastsim.meta._methods import PooledEffect, Subgroups
from fastsim.meta._plan import plan_effect, plan_subgroups
from fastsim.meta._pooling import (
    ESTIMATORS,
    Pooled,
    SubgroupWeights,
    compare_subgroups,
    members_of,
    pool,
    tau2_limits,
)
from fastsim.meta._result import FLOOR, MetaFit, Record, Request

_WEIGHTS = {
    "fixed": "no variance between studies",
    "overall": "the {} tau2 of all studies, which absorbs any subgroup difference",
    "pooled": "one {} tau2 within the subgroups",
    "separate": "each subgroup's own {} tau2",
}


def fit_effects(studies: Studies, request: Request) -> MetaFit:
    (y, v), method, by = studies.arrays, request.method, request.planned_subgroups(studies)
    if y.size == 1:
        method = PooledEffect(tau2=method.tau2, level=method.level)
    pooled = pool(y, v, method.tau2)
    row, status, df = _pooled_rows(pooled, method, ["effect"])
    tests = [_result.pooled_test(row, df)]
    if request.bootstrap:
        null = KnownVariances(variances=v[0].tolist(), tau2=float(pooled.tau2[0]))
        statistics = partial(_drawn_statistics, null, method)
        tests[0] |= request.resampled(abs(tests[0]["statistic"]), y.size, statistics)
    weight = 100 * pooled.se[0] ** 2 / (v[0] + pooled.tau2[0])
    fit = MetaFit(
        title=_result.title("Meta-analysis", y.size, method.tau2),
        coefficients=row,
        tests=pd.DataFrame(),
        converged=not pooled.status[0],
        status=status.label,
        notes=[_result.model_note(studies, method, df), *studies.notes],
        reading=studies.reading,
        values=_result.first_values(studies, method.level) | {"tau2": float(pooled.tau2[0])},
        tables={"studies": _result.study_table(studies.table, weight, method.level, row)},
        _drafted=partial(plan_subgroups, by, request.subgroups)
        if by
        else partial(plan_effect, method),
    )
    if y.size > 1:
        tests += _heterogeneity(fit, y, v, pooled, method)
        if method.tau2 != "fixed":
            _predict(fit, df if request.prediction == "metafor" else y.size - 2)
        if studies.subgroups is not None:
            tests += _subgroups(fit, y, v, studies.subgroups, request.subgroups, method)
        tests += _result.egger(fit, y, v)
        _result.add_leave_one_out(fit, partial(_refits, y[0], v[0], method))
    _result.add_natural_scale(fit, studies)
    _warn_of_knapp_hartung(fit, pooled, status)
    fit.tests = table_of_tests(tests)
    return fit


def _pooled_rows(
    pooled: Pooled, method: PooledEffect, terms: list[str]
) -> tuple[pd.DataFrame, Status, float]:
    """A row of coefficients for each replicate, the first one's status, and the df of the test."""
    se, status, df = pooled.se, pooled.status, math.inf
    if (method.knapp_hartung or method.knapp_hartung_floor) and pooled.k > 1:
        (se, status), df = pooled.knapp_hartung(method.knapp_hartung_floor), pooled.k - 1
    return coefficient_table(terms, pooled.estimate, se, method.level, df), Status(status[0]), df


def _warn_of_knapp_hartung(fit: MetaFit, pooled: Pooled, status: Status) -> None:
    if status == Status.NO_VARIATION:
        fit.warnings.append(
            f"All effects are equal, so the Knapp–Hartung standard error is 0 and gives no test. "
            f"Use {FLOOR}, or the z test."
        )
    elif status != Status.OK:
        fit.warnings.append(_result.no_tau2(status))
    elif pooled.tau2[0] == 0 and fit.coefficients["se"].iloc[0] < pooled.se[0]:
        fit.warnings.append(
            f"Knapp–Hartung shrank the standard error below the fixed-effect one, "
            f"{pooled.se[0]:.4g}; {FLOOR} prevents that."
        )


def _heterogeneity(
    fit: MetaFit, y: Floats, v: Floats, pooled: Pooled, method: PooledEffect
) -> list[Record]:
    q, df = float(pool(y, v, "fixed").q[0]), pooled.k - 1
    h2 = q / df
    if method.tau2 != "fixed":
        h2 = 1 + float(pooled.tau2[0] * pooled.c[0]) / df
        lower, upper = tau2_limits(y, v, method.level)
        fit.values |= {"tau2_lower": float(lower[0]), "tau2_upper": float(upper[0])}
    fit.values |= _result.inconsistency(h2)
    return [chi_square_test("heterogeneity", q, df)]


def _predict(fit: MetaFit, df: float) -> None:
    if df == 0:
        fit.warnings.append("A prediction interval on k − 2 df needs at least 3 studies.")
        return
    centre, se = fit.coefficients[["estimate", "se"]].iloc[0]
    reach = interval_factor(fit.values["level"], df) * math.sqrt(fit.values["tau2"] + se * se)
    fit.values |= {"prediction_lower": centre - reach, "prediction_upper": centre + reach}
    quantile = "z" if df == math.inf else f"t on {df} df"
    fit.notes.append(f"tau2 has Q-profile limits. The prediction interval uses {quantile}.")


def _subgroups(
    fit: MetaFit, y: Floats, v: Floats, column: pd.Series, how: Subgroups, method: PooledEffect
) -> list[Record]:
    codes, labels = _result.labelled_subgroups(fit, column)
    members, df, weights = members_of(codes), len(labels) - 1, how.weights
    ways = {
        way: compare_subgroups(y, v, members, way, how.tau2) for way in get_args(SubgroupWeights)
    }
    groups = ways[weights].groups
    fit.tables["subgroups"] = _result.subgroup_table(labels, codes, groups, method.level).assign(
        tau2=[group.tau2[0] for group in groups], q=[group.q[0] for group in ways["fixed"].groups]
    )
    records = [
        chi_square_test(way, each.q[0], df)
        | {"tau2": math.nan if way == "separate" else each.groups[0].tau2[0]}
        for way, each in ways.items()
    ]
    fit.tables["subgroup_tests"] = table_of_tests(records).rename(columns={"name": "weights"})
    fit.values["subgroup_weights"] = weights
    note = f"Subgroups are compared with '{weights}' weights: {_WEIGHTS[weights]}."
    if weights != "fixed" and method.tau2 not in ("fixed", how.tau2):
        note += f" For that of the pooled effect, set --subgroup-tau2 {method.tau2}."
    fit.notes.append(note.format(ESTIMATORS[how.tau2]))
    if len(labels) == y.size and weights != "fixed":
        fit.warnings.append("Each subgroup has one study, so tau2 within them is taken as 0.")
    return [chi_square_test("subgroups", ways[weights].q[0], df)]


def _refits(
    y: Floats, v: Floats, method: PooledEffect, others: Ints, labels: list[str]
) -> pd.DataFrame:
    pooled = pool(y[others], v[others], method.tau2)
    rows = _pooled_rows(pooled, method, labels)[0].rename(columns={"term": "without"})
    return rows.assign(tau2=pooled.tau2, q=pool(y[others], v[others], "fixed").q)


def _drawn_statistics(
    null: KnownVariances, method: PooledEffect, key: int, first: int, count: int
) -> Floats:
    test = method.analyse(null.draw(key, first, count), key).test
    assert test is not None
    assert test.statistic is not None
    return np.abs(test.statistic)
