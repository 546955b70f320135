"""A user's survival data, checked: times, events, strata and the columns of a formula."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from fastsim.core.arrays import Flags, Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.parameters import checked
from fastsim.data.covariates import (
    codes_as_typed,
    default_frequency,
    with_codes_as_typed,
    with_weight,
)
from fastsim.data.expressions import Quantity
from fastsim.data.formula import RightSide, split_formula
from fastsim.data.frames import (
    as_frame,
    categories,
    find_column,
    numbers,
)
from fastsim.data.reading import Reading
from fastsim.data.subjects import check_size
from fastsim.survival._events import read_events
from fastsim.survival._risk_table import Groups, RiskTable
from fastsim.survival._times import merge_near_times, read_times

_WIDEST_OFFSETS = 1400


@dataclass(frozen=True, eq=False)
class Observed:
    """`frame` holds the rows in use, and `right` the formula. `notes` state the conventions.

    The last four are None if the data have none. A row is at risk after its start, up to its time.
    A fit with `clusters` has robust errors.
    """

    frame: pd.DataFrame
    time_name: str
    time: Floats
    status: Flags
    strata: Groups
    groups: Groups
    right: RightSide
    reading: Reading
    notes: list[str]
    weights: Floats | None = None
    offsets: Floats | None = None
    starts: Floats | None = None
    clusters: Ints | None = None

    @property
    def extras(self) -> list[str]:
        """What the data have beyond one plain row for each subject, in words."""
        parts = {
            "start times": self.starts,
            "weights": self.weights,
            "robust errors": self.clusters,
        }
        return [name for name, part in parts.items() if part is not None]

    @property
    def has_fractions(self) -> bool:
        """Whether some weight cannot be a count of subjects."""
        return self.weights is not None and bool((self.weights % 1).any())

    def repeated(self) -> "Observed":
        """With each row as often as its weight says. The data have no other extra, nor offsets."""
        assert self.weights is not None
        rows = np.repeat(np.arange(len(self.time)), self.weights.astype(np.int64))
        frame = self.frame.iloc[rows]
        return replace(
            self,
            frame=frame,
            time=self.time[rows],
            status=self.status[rows],
            strata=Groups(self.strata.codes[rows], self.strata.labels),
            groups=Groups(self.groups.codes[rows], self.groups.labels),
            reading=Reading(frame),
            weights=None,
        )

    @property
    def centred_offsets(self) -> Floats | float:
        return 0.0 if self.offsets is None else self.offsets - self.offsets.mean()

    @property
    def counts(self) -> dict[str, float]:
        """With any of the extras, a row need not be one subject."""
        found: dict[str, float] = {"rows" if self.extras else "subjects": len(self.time)}
        found["events"] = int(self.status.sum())
        if self.weights is not None:
            found["total_weight"] = float(self.weights.sum())
            found["weight_of_events"] = float(self.weights[self.status].sum())
        if self.clusters is not None:
            found["clusters"] = int(self.clusters.max()) + 1
        return found

    @cached_property
    def risk_table(self) -> RiskTable:
        """By the strata."""
        return self.risk_table_by(self.strata)

    def risk_table_by(self, groups: Groups) -> RiskTable:
        return RiskTable(self.time, self.status, groups, self.weights, self.starts)

    def mean(self, values: Floats, rows: Flags | slice = slice(None)) -> Any:
        """Over some rows, by their weights."""
        if self.weights is None:
            return values[rows].mean(axis=0)
        return self.weights[rows] @ values[rows] / self.weights[rows].sum()


def column_names(frame: pd.DataFrame, option: str, given: Any) -> list[str]:
    """From None, one name or several."""
    names = checked(option, given, str | list[str] | None)
    return [
        find_column(frame, name) for name in ([names] if isinstance(names, str) else names or [])
    ]


def observe(
    fit: Literal["cox", "parametric", "kaplan-meier"],
    data: Any,
    time: str,
    event: str,
    event_value: Any,
    keep_totals: bool,
    *,
    formula: str = "1",
    strata: Any = None,
    group: Any = None,
    weights: str | None = None,
    start: str | None = None,
    cluster: str | None = None,
) -> Observed:
    """Only Cox's model takes strata() and starts, and only a regression offset() and weights."""
    frame, is_cox, is_regression = as_frame(data), fit == "cox", fit != "kaplan-meier"
    check_size(len(frame), 0)
    duration = Quantity(frame, checked("time", time, str))
    event = find_column(frame, checked("event", event, str))
    if event in duration.columns:
        raise InputError(f"column '{event}' is both the time and the event. Name two columns.")
    by, grouping = column_names(frame, "strata", strata), column_names(frame, "group", group)
    left, text = split_formula(formula)
    if left:
        raise InputError(
            f"the formula '{formula}' should hold the covariates alone, as 'age + C(arm)'. The "
            "time, the event and any start have options of their own."
        )
    weights, cluster = (
        None if name is None else find_column(frame, checked(option, name, str))
        for option, name in [("weights", weights), ("cluster", cluster)]
    )
    entry = None if start is None else Quantity(frame, checked("start", start, str))
    entered = entry.columns if entry else []
    taken = [*entered, *duration.columns, event, *by, *filter(None, [weights, cluster])]
    right = RightSide(frame, text, taken, is_cox, is_regression)
    by = list(dict.fromkeys([*by, *right.strata]))

    reading = Reading(frame)
    reading.use("start", *entered)
    reading.use("time", *duration.columns)
    reading.use("event", event)
    reading.use("strata", *by)
    reading.use("group", *grouping)
    reading.use("covariate", *right.columns)
    reading.use("offset", *right.offset_columns)
    reading.use("weights", weights)
    reading.use("cluster", cluster)
    if not checked("keep_totals", keep_totals, bool) and frame[event].nunique() > 2:
        frame = reading.without_totals(frame, [*duration.columns, event], flag="--keep-totals")
    frame = reading.complete_rows(frame)
    if weights is None:
        default_frequency(frame, reading, "--weights" if is_regression else None)
    else:
        frame = with_weight(frame, weights, reading)
    frame, times, starts = read_times(frame, duration, entry, reading, is_cox)
    status, note = read_events(frame, event, event_value, reading, is_regression)

    layers, groups = (
        Groups.of(len(frame), [codes_as_typed(frame, name, reading) for name in names])
        for names in (by, grouping)
    )
    reading.stratify(by, len(layers))
    if grouping:
        reading.list_categories(", ".join(grouping), groups.labels)
    notes = [note, *[f"Stratified by {', '.join(by)}."] * bool(by)]
    if entry:
        notes.append(f"A row is at risk after {entry.name}, up to and including {duration.name}.")
    if weights:
        notes.append(f"Each row has the weight in '{weights}'.")
    clusters = None if cluster is None else categories(codes_as_typed(frame, cluster, reading))[0]
    frame = with_codes_as_typed(frame, [right], reading)
    if fit != "parametric":
        times, starts = merge_near_times(frame, times, starts, reading)
    return Observed(
        *(frame, duration.name, times, status, layers, groups, right, reading, notes),
        weights=None if weights is None else numbers(frame, weights),
        offsets=_offsets(frame, right),
        starts=starts,
        clusters=clusters,
    )


def _offsets(frame: pd.DataFrame, right: RightSide) -> Floats | None:
    offsets = right.offset(frame)
    if offsets is not None and np.ptp(offsets) > _WIDEST_OFFSETS:
        raise InputError(
            f"the offset runs from {offsets.min():g} to {offsets.max():g}, and the limit for its "
            f"range is {_WIDEST_OFFSETS:,}. It is added to the log hazard, so write a factor of "
            "the hazard as offset(log(factor))."
        )
    return offsets
