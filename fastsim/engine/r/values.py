"""Python's objects as R's, and R's as Python's."""

import datetime
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastsim.core.arrays import Array
from fastsim.core.errors import InputError
from fastsim.engine.r.serial import (
    DOUBLE,
    INTEGER,
    LIST,
    LOGICAL,
    NA_INTEGER,
    NULL,
    RAW,
    STRING,
    Value,
)

_FRAME = Value(STRING, ["data.frame"])


def to_r(value: Any) -> Value:
    """Every number becomes a double, as one typed in R does: R's integers overflow at 2^31."""
    if isinstance(value, Value):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return array(np.asarray(value)[None])
    if value is None or isinstance(value, bytes):
        return Value(NULL) if value is None else Value(RAW, value)
    if isinstance(value, str | datetime.date | datetime.time | os.PathLike):
        return Value(STRING, [str(value)])
    if isinstance(value, numbers.Real):
        return Value(LOGICAL if isinstance(value, bool) else DOUBLE, np.array([[float(value)]]))
    if isinstance(value, Mapping):
        return named({name: to_r(item) for name, item in value.items()})
    if hasattr(value, "_asdict"):
        return to_r(value._asdict())
    if isinstance(value, list | tuple | range):
        return _sequence([to_r(item) for item in value], is_rows=isinstance(value, list))
    if hasattr(value, "columns"):
        return frame({name: to_r(value[name]) for name in value.columns}, len(value))
    if hasattr(kind := getattr(value, "dtype", None), "ordered"):
        codes = getattr(value, "cat", value).codes
        return _factor(np.asarray(codes), [*map(str, kind.categories)], kind.ordered)  # type: ignore[union-attr]
    if hasattr(value, "isna") and np.asarray(value).dtype == object:
        return array(value.to_numpy(object, na_value=None)[None])
    if hasattr(value, "__array__"):
        return array(np.asarray(value)[None])
    raise InputError(
        f"R cannot be given a {type(value).__name__}. Use numbers, text, lists, dicts, arrays or "
        "data frames."
    )


def array(stacked: Array) -> Value:
    """From arrays of one shape along the first axis. Only numbers may have several."""
    shape = {"dim": integers(stacked.shape[1:])} if stacked.ndim > 2 else {}
    flat = stacked.reshape((len(stacked), stacked[0].size), order="F")
    if flat.dtype.kind in "biuf":
        return Value(LOGICAL if flat.dtype == bool else DOUBLE, flat, shape)
    items = flat[0].astype(str).tolist() if flat.dtype.kind in "SM" else flat[0].tolist()
    if all(isinstance(item, str | None) for item in items):
        return Value(STRING, items, shape)
    found = _sequence([to_r(np.nan if item is None else item) for item in items], is_rows=False)
    return found._replace(attributes=shape)


def integers(values: Sequence[int]) -> Value:
    return Value(INTEGER, np.array([values], np.int32))


def named(items: Mapping[Any, Value], **attributes: Value) -> Value:
    return Value(LIST, [*items.values()], {"names": Value(STRING, [*map(str, items)])} | attributes)


def frame(columns: Mapping[Any, Value], rows: int, **attributes: Value) -> Value:
    # This is how R writes the row names 1, 2, ...
    own = {"class": _FRAME, "row.names": integers([NA_INTEGER, -rows] if rows else [])}
    return named(columns, **own, **attributes)


def _factor(codes: Array, levels: list[str], is_ordered: bool) -> Value:
    kind = Value(STRING, ["ordered"] * is_ordered + ["factor"])
    numbered = np.where(codes < 0, NA_INTEGER, codes.astype(np.int32) + 1)
    return Value(INTEGER, numbered[None], {"levels": Value(STRING, levels), "class": kind})


def _sequence(items: list[Value], is_rows: bool) -> Value:
    """Single values of one type make a vector, and rows of numbers of one length a matrix."""
    kinds = {item.type if not item.attributes else LIST for item in items}
    if kinds == {STRING} and all(len(item.items) == 1 for item in items):
        return Value(STRING, [item.items[0] for item in items])
    if not items:
        return Value(DOUBLE, np.empty((1, 0)))
    if kinds in ({DOUBLE}, {LOGICAL}) and len(widths := {x.items.size for x in items}) == 1:
        rows = np.array([item.items[0] for item in items], bool if LOGICAL in kinds else float)
        if widths == {1} or is_rows:
            return array((rows[:, 0] if widths == {1} else rows)[None])
    return Value(LIST, items)


def from_r(value: Value) -> Any:
    return each(value, 1)[0]


def each(value: Value, size: int) -> list[Any]:
    """The `size` objects that a value stands for. A list with names becomes a dict, a vector an
    array, and one of length 1 its item."""
    if value.type in (NULL, RAW):
        return [value.items if value.type == RAW else None] * size
    if value.type != LIST:
        found = _arrays(value, size)
        return [x.tolist()[0] for x in found] if found[0].shape == (1,) else found
    names, is_frame = value.text("names"), "data.frame" in value.text("class")
    items = [
        _arrays(x, size) if is_frame and x.type != LIST else each(x, size) for x in value.items
    ]
    rows = zip(*items, strict=True) if items else [()] * size
    if names and all(names) and len(set(names)) == len(names):
        return [dict(zip(names, row, strict=True)) for row in rows]
    return list(map(list, rows))


def _arrays(value: Value, size: int) -> list[Array]:
    """Of a vector or a matrix. A factor gives its labels, and NA is NaN or None."""
    if value.type == STRING:
        return [
            shaped(np.array([value.items], object if None in value.items else str), value)[0]
        ] * size
    x = shaped(value.items, value)
    if value.type == DOUBLE:
        return list(np.where(np.isnan(x), np.nan, x))
    missing = x == NA_INTEGER
    if levels := value.text("levels"):
        whole, blank = np.array(levels)[np.where(missing, 0, x - 1)], None
    else:
        whole, blank = x.astype(bool if value.type == LOGICAL else np.int64), np.nan
    found = list(whole)
    for k in np.flatnonzero(missing.reshape(size, -1).any(axis=1)) if missing.any() else ():
        found[k] = np.where(missing[k], blank, whole[k])
    return found


def names_along(value: Value, axis: int) -> list[str]:
    """Of a matrix's rows or columns, if it has any."""
    axes = value.attributes["dimnames"].items if "dimnames" in value.attributes else []
    return list(axes[axis].items) if axis < len(axes) else []


def shaped(flat: Array, value: Value) -> Array:
    """With the value's dimensions after the first axis."""
    shape = value.attributes["dim"].items[0] if "dim" in value.attributes else flat.shape[1:]
    return np.ascontiguousarray(flat.reshape((len(flat), *shape), order="F"))
