"""The columns of a file that stores their types, brought to those that a text file gives."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.errors import InputError, located
from fastsim.data.frames import as_frame, find_column
from fastsim.display.tables import level_name, name_places
from fastsim.io._formats import Dataset
from fastsim.io._missing import MISSING, Codes, is_program_mark
from fastsim.io._numbers import numbered_codes
from fastsim.io._remarks import Remarks
from fastsim.io._sheet import check_size
from fastsim.io._values import label

_MOST_SHOWN = 6


def whole_if_possible(array: Any) -> Any:
    is_whole = (np.abs(array) < 2**53).all() and (array == np.floor(array)).all()
    return array.astype(np.int64) if is_whole else array


def typed_columns(
    dataset: Dataset, sheet: object, codes: Codes, remarks: Remarks, plain: str | Sequence[str] = ()
) -> tuple[dict[str, Any], pd.Index]:
    """The arrays by name, and an index that numbers the rows from 1.

    The columns `plain` keep their numbers, whatever labels those have.
    """
    if sheet is not None:
        raise InputError("this is not a workbook, so it has no sheets. Leave out --sheet.")
    frame = as_frame(dataset.frame)
    check_size(*frame.shape)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    codes.match_columns(list(frame.columns))
    with located("--codes"):
        plain = [
            find_column(frame, name) for name in ([plain] if isinstance(plain, str) else plain)
        ]
    arrays = {}
    for name, values in frame.items():
        labels = dataset.labels.get(name, {})
        values = _without_codes(_plain(values, remarks), labels, codes, remarks)
        is_labelled = labels and name not in plain
        arrays[name] = _labelled(values, labels, remarks) if is_labelled else _array(values)
    codes.report_absent(remarks)
    return arrays, frame.index


def _plain(values: pd.Series, remarks: Remarks) -> pd.Series:
    """Numbers, truth values, dates, categories or text."""
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "categorical":
        return values
    if kind == "boolean":
        return values.astype("boolean" if values.hasnans else bool)
    if kind in ("date", "datetime", "datetime64"):
        dates = pd.to_datetime(values, errors="coerce", utc=True).dt.tz_localize(None)
        if dates.count() == values.count():
            return dates
    elif kind in ("timedelta", "timedelta64"):
        remarks.note("durations were read as days.", values.name)
        return values / pd.Timedelta(days=1)
    elif values.dtype == np.float32:
        # By way of its shortest text, 0.1 in single precision is 0.1 and not 0.10000000149.
        return values.astype(str).astype(float)
    elif kind == "integer" and not values.hasnans and values.max() < 2**63:
        return values.astype(np.int64)
    elif kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return values.astype(float)
    texts = values.astype(object).map(str, na_action="ignore")
    cells = {text: label(text) for text in texts.dropna().unique()}
    kept = {k: text for k, text in cells.items() if not (text in MISSING or is_program_mark(text))}
    return texts.map(kept).astype(object)


def _without_codes(
    values: pd.Series, labels: Mapping[Any, str], codes: Codes, remarks: Remarks
) -> pd.Series:
    """A missing code may name a value or its label."""
    if not (given := codes.of(values.name)):
        return values
    known: dict[Any, str] = {code.casefold(): code for code in given}
    known.update(numbered_codes(given).items())
    found = {}
    for value in values.dropna().unique().tolist():
        keys = level_name(value).casefold(), labels.get(value, "").casefold(), value
        if not isinstance(value, bool) and (code := next(filter(None, map(known.get, keys)), None)):
            found[value] = code
    if not found:
        return values
    coded = values.isin(list(found))
    codes.report(values.name, found.values(), name_places("row", values.index[coded]), remarks)
    return values.mask(coded)


def _labelled(values: pd.Series, labels: Mapping[Any, str], remarks: Remarks) -> Any:
    """Categories in the order of their codes, if each value has a label; otherwise the values."""
    present = sorted(values.dropna().unique().tolist())
    names = {value: label(labels[value]) for value in present if labels.get(value, "").strip()}
    listed = ", ".join(f"{level_name(v)} = {names[v]}" for v in list(names)[:_MOST_SHOWN])
    listed += ", ..." * (len(names) > _MOST_SHOWN)
    if not names:
        return _array(values)
    if len(names) < len(present):
        text = f"only some values have labels ({listed}), so the values are read as they are."
        remarks.note(f"{text} Name any that is a missing code with --missing.", values.name)
        return _array(values)
    text = f"the values are read as their labels: {listed}. For the numbers, name it with --codes."
    remarks.note(text, values.name)
    uses = Counter(names.values())
    names = {
        v: f"{text} ({level_name(v)})" if uses[text] > 1 else text for v, text in names.items()
    }
    remarks.value_labels[values.name] = {level_name(code): text for code, text in names.items()}
    # Stata's encode and SPSS's AUTORECODE number labels by the alphabet, which declares no order.
    order = list(names.values())
    return pd.Categorical(values.map(names), order, ordered=order != sorted(order))


def _array(values: pd.Series) -> Any:
    if values.dtype == object:
        return values.to_numpy(object, na_value=None)
    if values.dtype == float:
        return whole_if_possible(values.to_numpy())
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
