"""Survival data in calendar time: as they stood on the date of an event, or of an entry."""

from typing import Any

import numpy as np

from fastsim._kernels.survival import Samples
from fastsim.core.arrays import Array, Floats, Ints
from fastsim.core.block import EXTENT, Arrays, Block, Entry, Parts, count_at
from fastsim.core.errors import InputError
from fastsim.data.subjects import numbers


def cut(
    arrays: Arrays, count: int | Ints, of_events: bool, width: float, discrete: bool
) -> dict[str, Array]:
    """The arrays on the date of that event, or entry. They keep what an earlier cut would need."""
    time, entry = (
        arrays.get("_unrounded", arrays["time"]),
        arrays.get("entry", arrays.get("_entry")),
    )
    found = Samples(time, arrays["status"]).cut(
        np.zeros(time.shape[1]) if entry is None else entry, count, of_events, width, discrete
    )
    names = "time", "_unrounded", "status", "_entered", "_subjects", "_events", "_duration"
    own = dict(zip(names, found, strict=True))
    if entry is None:
        own["_entered"] = None
    return {**arrays, **{name: array for name, array in own.items() if array is not None}}


def _counts(share: float, totals: Array) -> Ints:
    distinct, place = np.unique(totals, return_inverse=True)
    return np.array([count_at(share, int(total)) for total in distinct])[place]


def _entry_of(arrays: Arrays) -> Floats:
    """From a user's generator, whose other keys mean nothing until a method has looks."""
    if "entry" not in arrays:
        raise InputError(
            "'looks' needs an order of entry. Let the generator return 'entry', the time at which "
            "each subject enters, and 'events' if the looks are at shares of that many events."
        )
    entry = numbers(arrays, "entry")
    if entry.shape != arrays["time"].shape or entry.min() < 0:
        raise InputError("'entry' must hold one time for each subject, none of them negative.")
    return entry.astype(float)


def _own_as_stood(arrays: Arrays, share: float) -> Arrays:
    entry, subjects = _entry_of(arrays), arrays["time"].shape[1]
    totals = numbers(arrays, "events") if "events" in arrays else np.full(len(entry), subjects)
    if totals.ndim != 1 or (totals != np.floor(totals)).any() or totals.min() < 1:
        raise InputError("'events' must be one whole number, that of the final analysis.")
    if "events" not in arrays and (np.ptp(entry, axis=1) == 0).any():
        raise InputError(
            "'looks' needs an order of entry, and all subjects have the same 'entry'. Let the "
            "generator return 'events', the number of events at the final analysis."
        )
    counts = _counts(share, np.minimum(totals, 1e15))
    found = cut({**arrays, "entry": entry}, counts, "events" in arrays, 0.0, False)
    # Those who have not entered stand at time 0, and must not be at risk of an event there.
    at_once = (found["time"] == 0) & found["_entered"]
    crowded = (at_once & (found["status"] == 1)).any(axis=1) & (found["_subjects"] < subjects)
    found["time"][at_once & crowded[:, None]] = np.finfo(float).smallest_subnormal
    return found


def _stood(block: Block, share: float) -> Parts:
    design = block.constants.get("_design")
    if design is None:
        return _own_as_stood(block.arrays, share), block.constants
    count = count_at(share, design.events or int(design.total_size))
    return design._cut(block.arrays, count), block.constants


def _extent(block: Block) -> dict[str, Floats]:
    arrays, design = block.arrays, block.constants.get("_design")
    if "_duration" in arrays:
        return {name: arrays[f"_{name}"] for name in EXTENT}
    time = arrays["time"]
    if design is not None and design.follow_up is not None:
        duration = np.full(block.size, float(design.accrual + design.follow_up))
    else:
        duration = (time + _entry_of(arrays) if "entry" in arrays else time).max(axis=1)
    subjects = np.full(block.size, float(time.shape[1]))
    events = arrays["status"].sum(axis=1, dtype=np.int32).astype(float)
    return {"subjects": subjects, "events": events, "duration": duration}


def _check(generator: Any, shares: tuple[float, ...]) -> None:
    if check := getattr(generator, "_check_looks", None):
        check(shares)


ENTRY = Entry(_stood, _extent, ("time", "status", "arm", "covariates", "stratum", "entry"), _check)
