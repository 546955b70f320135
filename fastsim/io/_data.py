"""A data file as a pandas frame."""

import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.errors import InputError, located
from fastsim.data import source
from fastsim.data.margins import is_summary, is_total
from fastsim.io._columns import named_columns
from fastsim.io._open import open_sheet
from fastsim.io._sheet import name_lines
from fastsim.io._text import Source, data_bytes
from fastsim.io._values import Reading, Value

_MOST_SUBTOTALS = 100


def read_data(
    path: Source,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or Excel file that has one row for each unit, under column names.

    The delimiter, the encoding and the decimal mark are recognised, and titles, footnotes and
    totals are left out. `sheet` is a name, or a position from 1. The index holds the line numbers,
    and `attrs["notes"]` says what was left out or assumed.
    """
    with located(path):
        reading = Reading(decimal)
        cells = open_sheet(data_bytes(path), sheet, encoding)
        columns, lines = named_columns(cells, reading)
        cells.rows.clear()
        _drop_totals(columns, lines, cells.notes)
    arrays = {name: _dated(typed_array(columns.pop(name))) for name in list(columns)}
    frame = pd.DataFrame(arrays, index=pd.Index(lines, name="line"))
    source.remember(frame, cells.notes, cells.warnings, cells.about, cells.spellings)
    return frame


def _dated(values: Any) -> Any:
    first = next(filter(None, values), None) if values.dtype == object else None
    if isinstance(first, str) and re.match(r"\d{4}-\d\d-\d\d", first):
        with contextlib.suppress(ValueError):
            return pd.to_datetime(values, format="ISO8601")
    return values


def typed_array(values: list[Value]) -> Any:
    kinds = set(map(type, values))
    if kinds == {int} or kinds == {bool}:
        return np.array(values)
    if kinds <= {int, float, type(None)}:
        array = np.array(values, dtype=float)
        is_whole = (np.abs(array) < 2**53).all() and (array == np.floor(array)).all()
        return array.astype(np.int64) if is_whole else array
    return pd.array(values, dtype="boolean") if bool in kinds else np.array(values, dtype=object)


def _drop_totals(columns: dict[str, list[Value]], lines: list[int], notes: list[str]) -> None:
    """Rows such as "Total" are checked against the rows above them, and left out."""
    labelled = _labelled_summaries(columns)
    last = len(lines) - 1
    if last > 2 and next(iter(columns.values()))[last] is None:
        labelled.setdefault(last, "")
    totals: list[int] = []
    for row, name in sorted(labelled.items()):
        since = range(totals[-1] + 1 if totals else 0, row)
        least = 1 if name else 2
        is_sum = _agreeing(columns, row, since) >= least
        if totals and not is_sum:
            everything = [k for k in range(row) if k not in totals]
            is_sum = _agreeing(columns, row, everything) >= least
        if is_sum or (totals and totals[-1] == row - 1 and is_summary(name)):
            totals.append(row)
        elif name and row == last > 1 and name.casefold() != "all":
            raise InputError(
                f"line {lines[row]} is called '{name}', but is not the sum of the lines above it. "
                "If it is a summary, delete it; if it is data, rename it."
            )
    if totals:
        notes.append(f"Left out the totals on {name_lines([lines[row] for row in totals])}.")
    for row in reversed(totals):
        del lines[row]
        for values in columns.values():
            del values[row]


def _labelled_summaries(columns: dict[str, list[Value]]) -> dict[int, str]:
    """A word such as "total" that is one category among others marks no summary."""
    found = {}
    for values in list(columns.values())[:3]:
        if str not in map(type, values):
            continue
        words = {v for v in set(values) if isinstance(v, str) and (is_total(v) or is_summary(v))}
        rows = [k for k, value in enumerate(values) if value in words] if words else []
        plain = [values[k] for k in rows if "sub" not in str(values[k]).casefold()]
        if len(rows) <= _MOST_SUBTOTALS and len(plain) == len(set(plain)):
            found.update({k: str(values[k]) for k in rows})
    return found


def _agreeing(columns: dict[str, list[Value]], row: int, above: range | list[int]) -> int:
    """In how many columns the row holds the sum of those above."""
    count = 0
    for values in columns.values():
        stated = values[row]
        parts = [v for v in map(values.__getitem__, above) if isinstance(v, int | float)]
        if isinstance(stated, int | float) and stated and len(parts) > 1:
            count += abs(sum(parts) - stated) <= (
                0 if isinstance(stated, int) else 1e-3 * abs(stated)
            )
    return count
