"""Kaplan-Meier curves and the log-rank test on real data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.parameters import Level, NonNegative, checked
from fastsim.core.status import Status
from fastsim.data.fit import Fit, chi_square_test, coefficient_table, table_of_tests
from fastsim.data.frames import as_frame
from fastsim.data.hypotheses import chosen_terms, only_the_first, tests_them_all
from fastsim.data.plan import Draft, Evidence
from fastsim.data.reading import option_name
from fastsim.data.subjects import check_size
from fastsim.survival._curves import kaplan_meier, median
from fastsim.survival._fit_comparisons import Comparisons, chosen_weights
from fastsim.survival._input import Observed, column_names, observe
from fastsim.survival._logrank import logrank
from fastsim.survival._model import ChiSquares
from fastsim.survival._plan import logrank_plan
from fastsim.survival._plots import Panel, observed_curves
from fastsim.survival._risk_table import Groups, RiskTable
from fastsim.survival._weights import FLOOR, WeightName

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False, kw_only=True)
class KaplanMeierFit(Fit):
    _data: Observed
    _heading: str
    _level: float
    _by: list[str]
    _chosen: list[list[str]]

    def _draft(self) -> Draft:
        if len(self._data.groups) < 2:
            raise InputError("a study needs groups to compare. Name their column with --group.")
        names = [" + ".join(columns) for columns in self._chosen]
        columns, warnings = next(iter(self._chosen), self._by), only_the_first(names)
        if not names and len(self._by) > 1:
            warnings.append(tests_them_all(self._by, self._by[0]))
        evidence = Evidence.named(self.tests, f"log-rank: {names[0]}" if names else "log-rank")
        draft = logrank_plan(
            self._data, _groups(self._data, columns), " + ".join(columns), evidence
        )
        draft.warnings += warnings
        return draft

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        data, groups, level = self._data, self._data.groups, self._level
        curves = observed_curves(data, groups, level)
        panel = Panel("Kaplan-Meier", data.time_name, self._heading, curves, len(groups), level)
        return {"survival": panel.survival, "log-log": panel.log_log}


def _groups(data: Observed, columns: Sequence[str]) -> Groups:
    return Groups.of(len(data.time), [data.frame[name] for name in columns])


def _logrank(data: Observed, groups: Groups, strata: Ints) -> tuple[ChiSquares, Floats]:
    """With each later group's excess of events."""
    columns = [groups.codes == k for k in range(1, len(groups))]
    sums = logrank(data.time[None], data.status, columns, strata)
    return sums.test, sums.excess


def _test_within(data: Observed, tested: list[str], by: list[str]) -> dict[str, Any]:
    """Of some columns of the groups, within the values of the others and within the strata."""
    groups, others = _groups(data, tested), _groups(data, [c for c in by if c not in tested])
    if len(groups) < 2:
        raise InputError(
            f"{' + '.join(tested)} has one value, so it has no test. Name another term."
        )
    strata = np.unique(data.strata.codes * len(others) + others.codes, return_inverse=True)[1]
    found = _logrank(data, groups, strata)[0]
    return chi_square_test(f"log-rank: {' + '.join(tested)}", found.statistic[0], int(found.df[0]))


def _medians(table: RiskTable, curves: dict[str, Floats]) -> dict[str, list[float]]:
    """The limits of a median are where the limits of its curve reach a half."""
    members = [table.group == k for k in range(len(table.groups))]
    return {
        name: [median(table.time[own], curves[column][own]) for own in members]
        for name, column in [
            ("median", "survival"),
            ("median_lower", "lower"),
            ("median_upper", "upper"),
        ]
    }


def _at_times(
    data: Observed, table: RiskTable, curves: dict[str, Floats], times: Floats
) -> pd.DataFrame:
    """A curve with survivors is unknown after its group's last time."""
    parts = []
    for k, label in enumerate(table.groups.labels):
        own, followed = table.group == k, np.sort(data.time[table.groups.codes == k])
        passed = np.searchsorted(table.time[own], times * (1 + 1e-12), "right")
        at_risk = len(followed) - np.searchsorted(followed, times * (1 - 1e-12))
        found = {name: np.r_[name != "se", column[own]][passed] for name, column in curves.items()}
        known = (at_risk > 0) | (found["survival"] == 0)
        found = {name: np.where(known, column, np.nan) for name, column in found.items()}
        parts.append(pd.DataFrame({"group": label, "time": times, "at_risk": at_risk, **found}))
    return pd.concat(parts, ignore_index=True)


def _without_variance(at_times: pd.DataFrame) -> list[str]:
    flat = at_times[at_times["survival"].isin([0, 1]) & (at_times["time"] > 0)]
    if flat.empty:
        return []
    first, more = flat.iloc[0], len(flat) - 1
    where = f"at time {first['time']:g}" + f" in {first['group']}" * (
        at_times["group"].nunique() > 1
    )
    where += f", and 0 or 1 in {more} more row{'s' * (more > 1)}" * bool(more)
    return [
        f"Survival is {first['survival']:g} {where}. Such an estimate has no variance, so its "
        "error and limits say nothing of its precision."
    ]


def _refuse_case_weights(frame: pd.DataFrame, weights: Any) -> None:
    """In the regressions, the option of this name is a column."""
    for name in map(str, np.ravel(weights)):
        if name in frame.columns and name not in get_args(WeightName):
            raise InputError(
                f"'{name}' is a column, but here {option_name('--weights')} chooses a weighted "
                "log-rank test. For curves with case weights, fit Cox's model with --formula 1 and "
                "the groups as --strata, and read its life_table."
            )


def fit_kaplan_meier(
    data: Any,
    *,
    time: str = "time",
    event: str = "status",
    group: str | Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    event_value: Any = None,
    keep_totals: bool = False,
    times: float | Sequence[float] | None = None,
    term: str | Sequence[str] | None = None,
    level: float = 0.95,
    weights: str | Sequence[str] | None = None,
    rho: float | Sequence[float] | None = None,
    gamma: float | Sequence[float] | None = None,
    floor: float = FLOOR,
    maxcombo: bool = False,
    rmst: float | None = None,
) -> KaplanMeierFit:
    """Estimate each group's survival curve and median, and compare the groups by the log-rank test.

    `time`, `event`, `group` and `strata` name columns. Strata enter the test alone: a group's curve
    pools them. Events are 1 or true, unless `event_value` names another value. `times` are where
    the curves are to be read off. Each `term` is a column of `group`, which is tested within the
    values of the others; a plan is for the first.

    `weights` adds weighted log-rank tests, as does each pair of `rho` and `gamma`. `maxcombo`
    combines those, or by default four of Fleming and Harrington's. `rmst` is the time up to which
    restricted means are taken.
    """
    level = checked("level", level, Level)
    wanted = checked("times", times, NonNegative | list[NonNegative] | None)
    frame = as_frame(data)
    _refuse_case_weights(frame, weights)
    weighted = chosen_weights(weights, rho, gamma, floor, checked("maxcombo", maxcombo, bool))
    by = column_names(frame, "group", group)
    chosen = chosen_terms(term, by)
    observed = observe(
        "kaplan-meier", frame, time, event, event_value, keep_totals, strata=strata, group=by
    )
    groups, warnings = observed.groups, observed.reading.warnings
    if len(observed.strata) > 1 and not by:
        raise InputError("strata serve the log-rank test of groups. Name a column with --group.")
    check_size(len(observed.time), len(groups) - 1)
    table = RiskTable(observed.time, observed.status, groups)
    curves = kaplan_meier(table, level)
    events = np.bincount(groups.codes, observed.status).astype(np.int64)
    summary = {"group": groups.labels, "subjects": np.bincount(groups.codes), "events": events}
    tests = []
    if len(groups) > 1:
        found, excess = _logrank(observed, groups, observed.strata.codes)
        tests.append(chi_square_test("log-rank", found.statistic[0], int(found.df[0])))
        summary["expected"] = np.maximum(events - np.r_[-excess.sum(), excess[0]], 0)
        if found.status[0] != Status.OK:
            warnings.append("There is no log-rank test: no event sets one group against another.")
    elif by:
        warnings.append("There is no log-rank test: all subjects are in one group.")
    tests += [_test_within(observed, columns, by) for columns in chosen]
    tables = {"groups": pd.DataFrame(summary | _medians(table, curves))}
    if wanted not in (None, []):
        tables["survival_at"] = _at_times(observed, table, curves, np.atleast_1d(wanted) * 1.0)
        warnings += _without_variance(tables["survival_at"])
    more = Comparisons(observed)
    if weighted:
        more.add_weighted(weighted, maxcombo)
    if rmst is not None:
        more.add_restricted_means(rmst, level)
    return KaplanMeierFit(
        title="Kaplan-Meier estimates" + f" by {', '.join(by)}" * bool(by),
        coefficients=coefficient_table([], [], []),
        tests=table_of_tests(tests + more.tests),
        notes=[
            f"Greenwood's errors, with {100 * level:g}% limits on the log scale.",
            *more.notes,
            *observed.notes,
        ],
        warnings=warnings + more.warnings,
        reading=observed.reading,
        values=observed.counts,
        tables={**tables, **more.tables, "curves": table.frame("group", **curves)},
        _data=observed,
        _heading=", ".join(by),
        _level=level,
        _by=by,
        _chosen=chosen,
    )
