"""A data file as a pandas frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.errors import InputError, located
from fastsim.core.parameters import checked
from fastsim.data import source
from fastsim.io._columns import named_columns
from fastsim.io._dates import DateOrder, read_dates
from fastsim.io._doubts import warn_of_codes, warn_of_units
from fastsim.io._formats import open_dataset
from fastsim.io._missing import Codes, Missing
from fastsim.io._open import open_sheet
from fastsim.io._remarks import Remarks
from fastsim.io._text import Source, data_bytes
from fastsim.io._totals import drop_totals
from fastsim.io._typed import typed_columns, whole_if_possible
from fastsim.io._values import Options, Value


def read_data(
    path: Source,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Missing = None,
    *,
    date_order: DateOrder | None = None,
    codes: str | Sequence[str] = (),
    keep_totals: bool = False,
    _keep_summaries: bool = False,
) -> pd.DataFrame:
    """Read a file that has one row for each unit, under column names.

    It may be a text file, a workbook, a Parquet file, or one of Stata, SPSS or SAS.
    The delimiter, the encoding and the decimal mark are recognised, and titles, footnotes and
    totals are left out. `sheet` is a name, or a position from 1. `missing` names further codes for
    a missing value: one, a list, or a mapping from columns to either, as in {"age": 999}.

    date_order: "dmy" or "mdy", for dates such as 04/05/2018 where the file does not show which.
    codes: columns of Stata, SPSS or SAS to be read as their numbers, and not their value labels.
    keep_totals: keep rows called "Total", "Mean" and the like.

    The index holds the line numbers. `attrs["notes"]` says what was left out or assumed, and
    `attrs["warnings"]` what calls for care.
    """
    with located(path):
        options = Options(decimal, Codes(missing))
        date_order = checked("date_order", date_order, DateOrder | None)
        codes = checked("codes", codes, str | list[str])
        raw = data_bytes(path)
        if dataset := open_dataset(path, raw, encoding):
            remarks = Remarks()
            arrays, index = typed_columns(dataset, sheet, options.missing, remarks, codes)
        elif codes:
            raise InputError("this kind of file has no value labels. Leave out --codes.")
        else:
            cells = open_sheet(raw, sheet, encoding)
            del raw
            remarks = cells.remarks
            columns, lines = named_columns(cells, options)
            cells.rows.clear()
            if not checked("keep_totals", keep_totals, bool):
                drop_totals(columns, lines, remarks.notes, _keep_summaries)
            arrays = {name: typed_array(columns.pop(name)) for name in list(columns)}
            index = pd.Index(lines, name="line")
    arrays |= read_dates(arrays, index, remarks, date_order)
    warn_of_codes(arrays, index, remarks)
    warn_of_units(arrays, remarks)
    return with_remarks(pd.DataFrame(arrays, index), remarks)


def with_remarks(frame: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    source.remember(frame, remarks.notes, remarks.warnings, remarks.about, remarks.spellings)
    source.remember_labels(frame, remarks.value_labels)
    if remarks.first_row_number is not None:
        source.remember_row_numbers(frame, remarks.first_row_number)
    return frame


def typed_array(values: list[Value]) -> Any:
    kinds = set(map(type, values))
    if kinds == {int} or kinds == {bool}:
        return np.array(values)
    if kinds <= {int, float, type(None)}:
        return whole_if_possible(np.array(values, dtype=float))
    return pd.array(values, dtype="boolean") if bool in kinds else np.array(values, dtype=object)
