"""A user's survival data, checked: times, events, strata and the columns of a formula."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Flags, Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.parameters import checked
from fastsim.data.covariates import codes_as_typed, default_frequency, with_codes_as_typed
from fastsim.data.expressions import Quantity, holds_dates, numbers_or_days
from fastsim.data.formula import RightSide, split_formula
from fastsim.data.frames import (
    as_frame,
    categories,
    find_column,
    name_rows,
    numbers,
    numbers_or_nan,
    refuse_rows,
)
from fastsim.data.reading import Reading, measurements, option_name
from fastsim.data.subjects import check_size
from fastsim.survival._events import read_events

# R's tolerance for times that differ by rounding alone: the square root of the machine's epsilon.
_NEAR = 2.0**-26
_ENTRY = re.compile(r"(^|[\W_]|^t)(start|entry|enter|begin)|^(t|time)[\W_]?0$", re.IGNORECASE)
_WIDEST_OFFSETS = 1400


@dataclass(frozen=True, eq=False)
class Groups:
    codes: Ints
    labels: list[str]

    @classmethod
    def of(cls, rows: int, columns: Sequence[pd.Series]) -> "Groups":
        """By the combinations of some columns' values; everyone together if there are none."""
        codes, labels = np.zeros(rows, np.int64), ["all"]
        for k, column in enumerate(columns):
            own, levels = categories(column)
            pairs, codes = np.unique(codes * len(levels) + own, return_inverse=True)
            labels = [
                f"{labels[pair // len(levels)]}, " * (k > 0) + levels[pair % len(levels)]
                for pair in pairs
            ]
        return cls(codes, labels)

    def __len__(self) -> int:
        return len(self.labels)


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
    def centred_offsets(self) -> Floats | float:
        return 0.0 if self.offsets is None else self.offsets - self.offsets.mean()

    @property
    def counts(self) -> dict[str, float]:
        """With start times, a subject may have several rows."""
        found: dict[str, float] = {"subjects" if self.starts is None else "rows": len(self.time)}
        found["events"] = int(self.status.sum())
        if self.weights is not None:
            found["total_weight"] = float(self.weights.sum())
            found["weight_of_events"] = float(self.weights[self.status].sum())
        if self.clusters is not None:
            found["clusters"] = int(self.clusters.max()) + 1
        return found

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
    data: Any,
    time: str,
    event: str,
    event_value: Any,
    keep_totals: bool,
    *,
    formula: str = "1",
    strata: Any = None,
    group: Any = None,
    may_stratify: bool = False,
    needs_events: bool = True,
    weights: str | None = None,
    start: str | None = None,
    cluster: str | None = None,
    may_offset: bool = False,
) -> Observed:
    """`may_stratify` allows strata() in the formula, and marks Cox's model, which takes starts.

    `may_offset` allows offset(), and marks a regression, which takes weights.
    """
    frame = as_frame(data)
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
    right = RightSide(frame, text, taken, may_stratify, may_offset)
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
        default_frequency(frame, reading, "--weights" if may_offset else None)
    else:
        frame = _with_weight(frame, weights, reading)
    times, starts = _times(frame, duration, reading, "time"), None
    if entry is None:
        _warn_of_entry(frame, duration.name, times, reading, may_stratify)
    else:
        starts = _times(frame, entry, reading, "start")
        kept = _intervals(frame, entry.name, duration.name, starts, times, reading)
        frame = reading.leave_out(frame, ~kept, "no time at risk")
        starts, times = starts[kept], times[kept]
    status, note = read_events(frame, event, event_value, reading, needs_events)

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
    return Observed(
        *(frame, duration.name, times, status, layers, groups, right, reading, notes),
        weights=None if weights is None else numbers(frame, weights),
        offsets=_offsets(frame, right),
        starts=starts,
        clusters=clusters,
    )


def _with_weight(frame: pd.DataFrame, column: str, reading: Reading) -> pd.DataFrame:
    """The rows whose weight is above 0."""
    weights = numbers(frame, column)
    refuse_rows(frame, column, weights < 0, "A weight cannot be negative.")
    odd = (weights > 1e12) | ((weights > 0) & (weights < 1e-12))
    refuse_rows(frame, column, odd, "A weight must be 0, or from 1e-12 to 1e12. Rescale them.")
    if not weights.any():
        raise InputError(f"every weight in column '{column}' is 0. Name another column.")
    return reading.leave_out(frame, weights == 0, "a weight of 0")


def _offsets(frame: pd.DataFrame, right: RightSide) -> Floats | None:
    offsets = right.design(frame, True).offset if right.offsets else None
    if offsets is not None and np.ptp(offsets) > _WIDEST_OFFSETS:
        raise InputError(
            f"the offset runs from {offsets.min():g} to {offsets.max():g}, and the limit for its "
            f"range is {_WIDEST_OFFSETS:,}. It is added to the log hazard, so write a factor of "
            "the hazard as offset(log(factor))."
        )
    return offsets


def _intervals(
    frame: pd.DataFrame, start: str, time: str, starts: Floats, times: Floats, reading: Reading
) -> Flags:
    """Which rows have some time at risk."""
    cure = "Both are counted from the same origin, and the time is where a row's interval ends."
    if (late := starts > times).any():
        k = late.argmax()
        raise InputError(
            f"{name_rows(frame, late)}: the start ({start} = {starts[k]:g}) is after the time "
            f"({time} = {times[k]:g}). {cure}"
        )
    if (empty := starts == times).all():
        raise InputError(f"the start ({start}) equals the time ({time}) in every row. {cure}")
    if empty.any():
        reading.warnings.append(
            f"Left out {name_rows(frame, empty)}, where the start equals the time, so that there "
            "is no time at risk. To count an event there, make its start a little earlier."
        )
    return starts < times


def _times(frame: pd.DataFrame, duration: Quantity, reading: Reading, role: str) -> Floats:
    """`role` is "time" or "start". Only a start may be negative."""
    dates = [name for name in duration.columns if holds_dates(frame[name])]
    if len(dates) == 1 and not re.search(r"['\"‘“]\d{4}-", duration.name):
        raise InputError(
            f"column '{dates[0]}' holds dates, and a time is counted from a start. Subtract the "
            f'column of start dates, as in --time "{dates[0]} - start".'
            if role == "time"
            else f"column '{dates[0]}' holds dates, and a start is counted from the same origin as "
            f'the time. Subtract it from both, as in --start "{dates[0]} - birth".'
        )
    for name in [] if duration.is_column else duration.columns:
        values = numbers_or_nan(frame[name])
        if ((values > 19e6) & (values < 22e6) & (values % 1e4 < 1232) & (values % 100 < 32)).all():
            raise InputError(
                f"column '{name}' seems to hold dates as numbers, such as {values[0]:.0f}, whose "
                "differences are not days. Write them as 2024-01-31."
            )
    frame = duration.added_to(frame)
    times = numbers_or_days(frame, duration.name) + 0.0
    if role == "time":
        refuse_rows(frame, duration.name, times < 0, "A time cannot be negative.")
    if dates or any(frame[name].dtype.kind == "m" for name in duration.columns):
        reading.notes.append(f"The {role} is {duration.name}, with dates and durations in days.")
    elif not duration.is_column:
        reading.notes.append(f"The {role} is {duration.name}.")
    return times


def _warn_of_entry(
    frame: pd.DataFrame, time: str, times: Floats, reading: Reading, may_start: bool
) -> None:
    """Of an unused column that is named as a start, and comes before the time in each row."""
    reading.default("start", "everyone is at risk from time 0")
    for name in measurements(frame, [name for name in reading.unused if _ENTRY.search(name)]):
        if not (numbers_or_nan(frame[name]) > times).any():
            reading.warnings.append(
                f"The numbers in '{name}' were not used, and everyone is at risk from time 0. If "
                f'time should count from them, write --time "{time} - {name}". For late entry, '
                f"{'set' if may_start else 'use Cox regression with'} {option_name('--start')}."
            )


def merge_near_times(observed: Observed) -> None:
    """Chain neighbours that differ by rounding alone onto the smallest, as R does.

    R's rule alone would tie all small times where the unit is tiny or a few times are huge. So
    neighbours must also share six digits, unless the first is 0 and the second is next to nothing.
    """
    ends = [observed.time] if observed.starts is None else [observed.time, observed.starts]
    distinct, place = np.unique(np.concatenate(ends), return_inverse=True)
    gaps, sizes = np.diff(distinct), abs(distinct)
    lower = np.minimum(sizes[:-1], sizes[1:])
    near = gaps <= _NEAR * max(1.0, (sizes / len(sizes)).sum())
    near &= gaps <= np.where(lower > 0, 1e-6 * lower, _NEAR * np.sort(sizes)[len(sizes) // 2])
    if not near.any():
        return
    firsts = np.r_[True, ~near]
    merged = distinct[firsts][np.cumsum(firsts) - 1][place].reshape(len(ends), -1)
    if len(ends) > 1 and (empty := merged[0] == merged[1]).any():
        raise InputError(
            f"{name_rows(observed.frame, empty)}: the start and the time differ by no more than "
            "rounding, so there is no time at risk. Make the start earlier, or remove the row."
        )
    observed.reading.warnings.append(
        "Times that differ by no more than rounding were taken as tied: "
        f"{name_rows(observed.frame, (merged != ends).any(axis=0))}."
    )
    merged[0] = np.maximum(merged[0], 0)
    for own, values in zip(ends, merged, strict=True):
        own[:] = values
