"""Kaplan-Meier curves and the log-rank test on real data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastsim._kernels.survival import Samples
from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.core.parameters import Level, NonNegative, checked
from fastsim.core.status import Status
from fastsim.data.fit import Fit, chi_square_test, coefficient_table, table_of_tests
from fastsim.data.frames import as_frame
from fastsim.survival._curves import RiskTable, kaplan_meier, median
from fastsim.survival._input import Observed, column_names, merge_near_times, observe
from fastsim.survival._kind import check_size
from fastsim.survival._model import logrank
from fastsim.survival._plan import logrank_plan
from fastsim.survival._plots import Panel, observed_curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False, kw_only=True)
class KaplanMeierFit(Fit):
    _data: Observed
    _heading: str
    _level: float

    def plan(self) -> dict[str, Any]:
        return logrank_plan(self._data, self._data.groups)

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        data, groups, level = self._data, self._data.groups, self._level
        curves = observed_curves(data, groups, level)
        panel = Panel("Kaplan-Meier", data.time_name, self._heading, curves, len(groups), level)
        return {"survival": panel.survival, "log-log": panel.log_log}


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
    level: float = 0.95,
) -> KaplanMeierFit:
    """Estimate each group's survival curve and median, and compare the groups by the log-rank test.

    `time`, `event`, `group` and `strata` name columns. Strata enter the test alone: a group's curve
    pools them. Events are 1 or true, unless `event_value` names another value. `times` are where
    the curves are to be read off.
    """
    level = checked("level", level, Level)
    wanted = checked("times", times, NonNegative | list[NonNegative] | None)
    frame = as_frame(data)
    by = column_names(frame, "group", group)
    observed = observe(
        frame, time, event, event_value, keep_totals, strata=strata, group=by, needs_events=False
    )
    merge_near_times(observed)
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
        columns = [groups.codes == k for k in range(1, len(groups))]
        samples = Samples(observed.time[None], observed.status, columns, observed.strata.codes)
        found, excess, _ = logrank(samples, len(columns))
        tests.append(chi_square_test("log-rank", found.statistic[0], int(found.df[0])))
        summary["expected"] = np.maximum(events - np.r_[-excess.sum(), excess[0]], 0)
        if found.status[0] != Status.OK:
            warnings.append("There is no log-rank test: no event sets one group against another.")
    elif by:
        warnings.append("There is no log-rank test: all subjects are in one group.")
    tables = {"groups": pd.DataFrame(summary | _medians(table, curves))}
    if wanted not in (None, []):
        tables["survival_at"] = _at_times(observed, table, curves, np.atleast_1d(wanted) * 1.0)
    return KaplanMeierFit(
        title="Kaplan-Meier estimates" + f" by {', '.join(by)}" * bool(by),
        coefficients=coefficient_table([], [], []),
        tests=table_of_tests(tests),
        notes=[
            f"Greenwood's errors, with {100 * level:g}% limits on the log scale.",
            *observed.notes,
        ],
        warnings=warnings,
        reading=observed.reading,
        values=observed.counts,
        tables={**tables, "curves": table.frame("group", **curves)},
        _data=observed,
        _heading=", ".join(by),
        _level=level,
    )
