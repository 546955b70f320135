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
from fastsim.data.frames import (
    as_frame,
    categories,
    complete_rows,
    find_column,
    name_rows,
    numbers,
    refuse_rows,
)
from fastsim.survival._kind import check_size

# R's tolerance for times that differ by rounding alone: the square root of the machine's epsilon.
_NEAR = 2.0**-26
_WORDS = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}
_NAME_IT = "Name the value that marks an event with --event-value (event_value= in Python)."


@dataclass(frozen=True, eq=False)
class Groups:
    codes: Ints
    labels: list[str]

    @classmethod
    def of(cls, frame: pd.DataFrame, columns: Sequence[str]) -> "Groups":
        """By the combinations of some columns' values; everyone together if there are none."""
        codes, labels = np.zeros(len(frame), np.int64), ["all"]
        for k, column in enumerate(columns):
            own, levels = categories(frame[column])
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
    """`frame` holds the rows in use, and `notes` say how they were read."""

    frame: pd.DataFrame
    time_name: str
    time: Floats
    status: Flags
    strata: Groups
    notes: list[str]

    @property
    def counts(self) -> dict[str, int]:
        return {"subjects": len(self.time), "events": int(self.status.sum())}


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
    strata: Any,
    others: Sequence[str],
    warnings: list[str],
) -> Observed:
    """`others` are the further columns that must have a value."""
    frame = as_frame(data)
    check_size(len(frame), 0)
    time = find_column(frame, checked("time", time, str))
    event = find_column(frame, checked("event", event, str))
    by = column_names(frame, "strata", strata)
    if time == event:
        raise InputError(f"column '{time}' is both the time and the event. Name two columns.")
    frame = complete_rows(frame, [time, event, *by, *others], warnings)
    if frame[time].dtype.kind in "mM":
        raise InputError(
            f"column '{time}' holds dates or durations. Give the time since entry as a number, "
            "such as days."
        )
    times = numbers(frame, time) + 0.0
    refuse_rows(frame, time, times < 0, "A time cannot be negative.")
    status, meaning = _events(frame, event, event_value, warnings)
    if not status.any():
        raise InputError(f"there are no events: no row has {event} = {meaning}. {_NAME_IT}")
    notes = [f"An event is {event} = {meaning}; other rows are censored."]
    if by:
        notes.append(f"Stratified by {', '.join(by)}.")
    return Observed(frame, time, times, status, Groups.of(frame, by), notes)


def _events(
    frame: pd.DataFrame, column: str, marker: Any, warnings: list[str]
) -> tuple[Flags, str]:
    """Which rows are events, and the value that says so."""
    codes, labels = categories(frame[column])
    keys = [_key(label) for label in labels]
    found = ", ".join(labels[:8]) + ", ..." * (len(labels) > 8)
    if marker is not None:
        if _key(marker) not in keys:
            raise InputError(
                f"there are no events: column '{column}' holds {found}, and never {marker}."
            )
        return np.array([key == _key(marker) for key in keys])[codes], str(marker)
    if set(keys) == {1, 2}:
        warnings.append(
            f"Column '{column}' holds 1 and 2, and was read as R does: 2 is an event and 1 is "
            "censored. If 1 is the event, say so with --event-value 1 (event_value=1 in Python)."
        )
        return np.array([key == 2 for key in keys])[codes], "2"
    odd = np.array([key not in (0, 1) for key in keys])[codes]
    if odd.any():
        raise InputError(
            f"{name_rows(frame, odd)}: column '{column}' holds {found}, so it is not clear which "
            f"rows are events. Use 1 for an event and 0 for a censored time. Or: {_NAME_IT}"
        )
    meaning = labels[keys.index(1)] if 1 in keys else "1"
    if re.search("cens|cnsr|alive", column, re.IGNORECASE):
        warnings.append(
            f"Column '{column}' is named as if it marked censoring, but {meaning} was read as an "
            f"event. If that is wrong: {_NAME_IT}"
        )
    return np.array([key == 1 for key in keys])[codes], meaning


def _key(value: Any) -> float | str:
    """The same for 1, "1.0", True and "Yes"."""
    text = str(value).strip().casefold()
    try:
        return float(text)
    except ValueError:
        return _WORDS.get(text, text)


def merge_near_times(observed: Observed, warnings: list[str]) -> None:
    """Chain neighbours that differ by rounding alone onto the smallest, as R does."""
    distinct, place = np.unique(observed.time, return_inverse=True)
    near = np.diff(distinct) <= _NEAR * max(1.0, (distinct / len(distinct)).sum())
    if near.any():
        starts = np.r_[True, ~near]
        merged = distinct[starts][np.cumsum(starts) - 1][place]
        warnings.append(
            "Times that differ by no more than rounding were taken as tied: "
            f"{name_rows(observed.frame, merged != observed.time)}."
        )
        observed.time[:] = merged
