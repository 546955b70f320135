"""When each of a user's rows is at risk: its time, and any start."""

import re

import numpy as np
import pandas as pd

from fastsim.core.arrays import Flags, Floats
from fastsim.core.errors import InputError
from fastsim.data.expressions import Quantity, holds_dates, numbers_or_days
from fastsim.data.frames import name_rows, numbers_or_nan, refuse_rows
from fastsim.data.reading import Reading, measurements, option_name

# R's tolerance for times that differ by rounding alone: the square root of the machine's epsilon.
_NEAR = 2.0**-26
_ENTRY = re.compile(r"(^|[\W_]|^t)(start|entry|enter|begin)|^(t|time)[\W_]?0$", re.IGNORECASE)


def read_times(
    frame: pd.DataFrame, stop: Quantity, entry: Quantity | None, reading: Reading, may_start: bool
) -> tuple[pd.DataFrame, Floats, Floats | None]:
    """The rows that have some time at risk, with their times and any starts."""
    times = _times(frame, stop, reading, "time", entry is not None)
    if entry is None:
        _warn_of_entry(frame, stop.name, times, reading, may_start)
        return frame, times, None
    starts = _times(frame, entry, reading, "start", True)
    kept = _intervals(frame, entry.name, stop.name, starts, times, reading)
    return reading.leave_out(frame, ~kept, "no time at risk"), times[kept], starts[kept]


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


def _times(
    frame: pd.DataFrame, duration: Quantity, reading: Reading, role: str, has_start: bool
) -> Floats:
    """`role` is "time" or "start". Only a start may be negative."""
    dates = [name for name in duration.columns if holds_dates(frame[name])]
    if len(dates) == 1 and not re.search(r"['\"‘“]\d{4}-", duration.name):
        raise InputError(
            f"column '{dates[0]}' holds dates, and the start and the time are counted from one "
            'origin. Subtract it from both, as in --start "entry - birth" --time "exit - birth". '
            "For calendar time, subtract an early date in quotes, such as '2020-01-01'."
            if has_start
            else f"column '{dates[0]}' holds dates, and a time is counted from a start. Subtract "
            f'the column of start dates, as in --time "{dates[0]} - start".'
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
        cure = " Add one number to both the start and the time, which changes no estimate."
        rule = "A time cannot be negative." + cure * has_start
        refuse_rows(frame, duration.name, times < 0, rule)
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


def merge_near_times(
    frame: pd.DataFrame, times: Floats, starts: Floats | None, reading: Reading
) -> tuple[Floats, Floats | None]:
    """Chain neighbours that differ by rounding alone onto the smallest, as R does.

    R's rule alone would tie all small times where the unit is tiny or a few times are huge. So
    neighbours must also share six digits, unless the first is 0 and the second is next to nothing.
    """
    ends = [times] if starts is None else [times, starts]
    distinct, place = np.unique(np.concatenate(ends), return_inverse=True)
    gaps, sizes = np.diff(distinct), abs(distinct)
    lower = np.minimum(sizes[:-1], sizes[1:])
    near = gaps <= _NEAR * max(1.0, (sizes / len(sizes)).sum())
    near &= gaps <= np.where(lower > 0, 1e-6 * lower, _NEAR * np.sort(sizes)[len(sizes) // 2])
    if not near.any():
        return times, starts
    firsts = np.r_[True, ~near]
    merged = distinct[firsts][np.cumsum(firsts) - 1][place].reshape(len(ends), -1)
    if len(ends) > 1 and (empty := merged[0] == merged[1]).any():
        raise InputError(
            f"{name_rows(frame, empty)}: the start and the time differ by no more than "
            "rounding, so there is no time at risk. Make the start earlier, or remove the row."
        )
    reading.warnings.append(
        "Times that differ by no more than rounding were taken as tied: "
        f"{name_rows(frame, (merged != ends).any(axis=0))}."
    )
    return np.maximum(merged[0], 0), None if starts is None else merged[1]
