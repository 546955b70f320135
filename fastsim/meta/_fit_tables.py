"""Real two-by-two tables, pooled by the method of Mantel and Haenszel or of Peto."""

import math
from functools import partial

import numpy as np
import pandas as pd

from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Floats, Ints
from fastsim.core.status import Status
from fastsim.data.fit import chi_square_test, coefficient_table, table_of_tests
from fastsim.meta import _result
from fastsim.meta._effects import NAMES
from fastsim.meta._input import Studies
from fastsim.meta._plan_tables import plan_tables
from fastsim.meta._pooling import members_of, q_between
from fastsim.meta._result import MetaFit, Record, Request
from fastsim.meta._tables import POOLINGS, Common, Tables, measure_of

_NO_ESTIMATE = {
    Status.INFINITE_ESTIMATE: "The pooled ratio is 0 or infinite, as happens when one arm has no "
    "events in any study. The Cochran-Mantel-Haenszel test still holds. For an estimate, set "
    "--pooling peto or --effect rd.",
    Status.NO_EVENTS: "No study has an event, so there is nothing to compare.",
    Status.NO_VARIATION: "The outcome varies within no arm, so the estimate has no standard error.",
}


def fit_tables(studies: Studies, request: Request) -> MetaFit:
    assert studies.tables is not None
    tables, method, by = studies.tables, request.method, request.planned_subgroups(studies)
    measure, name = measure_of(method.pooling, studies.kind), POOLINGS[method.pooling]
    k = len(studies.table)
    common = tables.pool(measure, with_q=True)
    status = Status(common.status[0])
    row = coefficient_table(["effect"], common.estimate, common.se, method.level)
    tests = [_result.pooled_test(row)]
    if request.bootstrap:
        statistics = partial(_drawn_statistics, tables, measure)
        tests[0] |= request.resampled(abs(tests[0]["statistic"]), k, statistics)
    own, weight = _own_effects(studies.table, tables, measure)
    fit = MetaFit(
        title=f"Meta-analysis of {_result.counted(k)}: common effect, {name}",
        coefficients=row,
        tests=pd.DataFrame(),
        status=status.label,
        notes=[
            f"Effect: {NAMES[studies.kind]}. {name} weights, with nothing added to any cell; "
            f"z test; {100 * method.level:g}% limits.",
            *studies.notes,
        ],
        warnings=[_NO_ESTIMATE[status]] if status else [],
        reading=studies.reading,
        values=_result.first_values(studies, method.level)
        | {"pooling": method.pooling, "tau2": 0.0},
        tables={"studies": _result.study_table(own, weight, method.level, row)},
        _drafted=partial(plan_tables, tables, by),
    )
    tests += _cochran_mantel_haenszel(tables) if measure != "peto" else []
    if k > 1:
        tests += _heterogeneity(fit, tables, common, measure)
        if studies.subgroups is not None:
            tests += _subgroups(fit, tables, measure, studies.subgroups)
        if (informative := tables.are_informative[0]).any():
            tests += _result.egger(fit, *tables.take(informative).effects(measure))
        _result.add_leave_one_out(fit, partial(_refits, tables, measure, method.level))
    _result.add_natural_scale(fit, studies)
    fit.tests = table_of_tests(tests)
    return fit


def _own_effects(table: pd.DataFrame, tables: Tables, measure: str) -> tuple[pd.DataFrame, Floats]:
    """The studies and their weights in percent. A table that tells nothing has no effect."""
    (effect,), (variance,) = tables.effects(measure)
    (a,), (n1,), (c,), (n2,) = tables
    by_measure = {"lor": (n1 - a) * c, "lrr": n1 * c, "rd": n1 * n2}
    weight = 1 / variance if measure == "peto" else by_measure[measure] / (n1 + n2)
    lacking = np.where(tables.are_informative[0] | (weight > 0), 0, np.nan)
    own = table.assign(
        effect=effect + lacking, variance=variance + lacking, se=np.sqrt(variance + lacking)
    )
    return own, 100 * weight / (weight.sum() or math.nan)


def _cochran_mantel_haenszel(tables: Tables) -> list[Record]:
    """Peto's estimate is the sum of O - E over that of the variances, which is 1 / se^2."""
    peto = tables.pool("peto")
    if peto.status[0]:
        return []
    z, correction = abs(peto.estimate[0]) / peto.se[0], peto.se[0] / 2
    return [
        chi_square_test("Cochran-Mantel-Haenszel", (z - correction) ** 2, 1),
        chi_square_test("Cochran-Mantel-Haenszel, uncorrected", z * z, 1),
    ]


def _heterogeneity(fit: MetaFit, tables: Tables, common: Common, measure: str) -> list[Record]:
    assert common.q is not None and common.informative is not None
    q, df = float(common.q[0]), int(common.informative[0]) - 1
    if common.status[0] or df < 1:
        return []
    fit.values |= _result.inconsistency(q / df)
    tests = [chi_square_test("heterogeneity", q, df)]
    informative = tables.take(tables.are_informative[0])
    events, sizes = informative.events1 + informative.events2, informative.n1 + informative.n2
    least = np.minimum(events, sizes - events) * np.minimum(informative.n1, informative.n2) / sizes
    if np.median(least) < 1:
        fit.warnings.append(
            "Most tables expect less than one subject in some cell. The pooled effect allows for "
            "that, but the tests of heterogeneity and asymmetry are unreliable."
        )
    if measure == "lor":
        plain, adjusted = _breslow_day(informative, math.exp(common.estimate[0]))
        tests += [
            chi_square_test("Breslow-Day", plain, df),
            chi_square_test("Tarone", adjusted, df),
        ]
    return tests


def _breslow_day(tables: Tables, ratio: float) -> tuple[float, float]:
    """Their statistic, and that with Tarone's adjustment for an estimate that is not efficient."""
    (a,), (n1,), (c,), (n2,) = tables
    events = a + c
    # The first cell of the table with these margins and this odds ratio is a quadratic's root.
    linear, constant = ratio * (n1 + events) + n2 - events, ratio * n1 * events
    fitted = 2 * constant / (linear + np.sqrt(linear**2 - 4 * (ratio - 1) * constant))
    cells = fitted, n1 - fitted, events - fitted, n2 - events + fitted
    gap, variance = a - fitted, 1 / np.reciprocal(cells).sum(axis=0)
    statistic = float(np.sum(gap**2 / variance))
    return statistic, max(0.0, statistic - gap.sum() ** 2 / variance.sum())


def _subgroups(fit: MetaFit, tables: Tables, measure: str, column: pd.Series) -> list[Record]:
    codes, labels = _result.labelled_subgroups(fit, column)
    groups = [tables.take(studies).pool(measure, with_q=True) for studies in members_of(codes)]
    table = _result.subgroup_table(labels, codes, groups, fit.values["level"])
    fit.tables["subgroups"] = table.assign(tau2=0.0, q=np.ravel([group.q for group in groups]))
    fit.values["subgroup_weights"] = "fixed"
    fit.notes.append("Each subgroup is pooled in the same way, and their estimates are compared.")
    if lacking := [label for label, group in zip(labels, groups, strict=True) if group.status[0]]:
        fit.warnings.append(
            "These subgroups have too few events for an estimate, and are left out of the "
            f"comparison: {', '.join(lacking)}."
        )
    groups = [group for group in groups if not group.status[0]]
    if len(groups) < 2:
        return []
    return [chi_square_test("subgroups", q_between(groups)[0][0], len(groups) - 1)]


def _refits(
    tables: Tables, measure: str, level: float, others: Ints, labels: list[str]
) -> pd.DataFrame:
    common = Tables(*(cells[0][others] for cells in tables)).pool(measure, with_q=True)
    rows = coefficient_table(labels, common.estimate, common.se, level)
    return rows.rename(columns={"term": "without"}).assign(tau2=0.0, q=common.q)


def _drawn_statistics(tables: Tables, measure: str, key: int, first: int, count: int) -> Floats:
    """Of tables in which both arms have the study's overall risk."""
    (a,), (n1,), (c,), (n2,) = tables
    sizes, risks = np.concatenate([n1, n2]), np.tile((a + c) / (n1 + n2), 2)
    events1, events2 = np.hsplit(kernel.draw_at_risks(key, first, count, 0, sizes, risks), 2)
    common = Tables.of(events1, n1, events2, n2).pool(measure)
    return np.abs(common.estimate / common.se)
