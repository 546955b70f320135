"""Columns of dates. One form must fit all the cells of a column, and only one."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from itertools import islice, product
from typing import Any, Literal

import numpy as np
import pandas as pd

from fastsim.display.tables import name_places
from fastsim.io._missing import is_missing_number
from fastsim.io._remarks import Remarks

DateOrder = Literal["dmy", "mdy"]

_LIKE_A_DATE = re.compile(
    r"\d{4}[-/.年]\d\d?[-/.月]\d|\d\d?/\d\d?/\d\d|\d\d?[-.]\d\d?[-.]\d{4}|\d\d\.\d\d\.\d\d"
    r"|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d\d|[A-Za-z]{3,9} \d\d?, \d{4}"
)
_ISO = "ISO8601"
_YEAR_FIRST = ("%Y/%m/%d", "%Y.%m.%d", "%Y年%m月%d日")
_YEAR_LAST = ("%d/%m/", "%m/%d/", "%d-%m-", "%m-%d-", "%d.%m.")
_NAMED_MONTH = ("%d-%b-", "%d%b", "%d %b ", "%d %B ", "%b %d, ", "%B %d, ")
_DAYS = (*_YEAR_FIRST, *map("".join, product(_YEAR_LAST + _NAMED_MONTH, ("%Y", "%y"))))
_TIMES = (" %H:%M", " %H:%M:%S", ":%H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
# A date such as 9999-12-31 is a code, and is past what pandas 2 can hold.
_EARLIEST, _LATEST = pd.Timestamp(1678, 1, 1), pd.Timestamp(2262, 1, 1)
_CURE = "Write dates as 2024-12-31"


def read_dates(
    columns: Mapping[str, Any], index: pd.Index, remarks: Remarks, order: DateOrder | None
) -> dict[str, Any]:
    """Those columns of text that hold dates, as datetime64."""
    fitting = {}
    for name, values in columns.items():
        if values.dtype == object and (readings := _readings(values, order)):
            fitting[name] = readings
    # A column that can be read in one way only shows how the others are written.
    settled = {
        _order(form) for readings in fitting.values() if len(readings) == 1 for form in readings
    }
    found = {}
    for name, readings in fitting.items():
        forms = [form for form in readings if _order(form) in settled] or list(readings)
        dates, cells = readings[forms[0]], columns[name]
        gaps = pd.isna(dates)
        wrong = gaps.copy()
        wrong[gaps] = [not (c is None or is_missing_number(str(c))) for c in cells[gaps]]
        if wrong.any():
            remarks.warn(
                f"'{cells[wrong][0]}' on {name_places(index.name or 'row', index[wrong])} is not a "
                f"date like the others, so all are read as categories. {_CURE}, or name it with "
                "--missing.",
                name,
            )
        elif (differ := (dates != readings[forms[-1]]) & ~gaps).any():
            remarks.warn(
                f"'{cells[differ][0]}' may have the day or the month first, so the dates are read "
                f"as categories. {_CURE}, or set --date-order dmy or mdy (date_order= in Python).",
                name,
            )
        else:
            found[name] = dates
            if forms[0] != _ISO and not forms[0].startswith("%Y"):
                _note_form(name, cells[~gaps][0], dates[~gaps][0], "%y" in forms[0], remarks)
    return found


def _order(form: str) -> str:
    return form[:5]


def _note_form(name: str, cell: str, date: Any, is_short: bool, remarks: Remarks) -> None:
    text = f"{cell} was read as {pd.Timestamp(date):%Y-%m-%d}."
    if is_short:
        text += f" Years of two digits are taken to be from 1969 to 2068. {_CURE} to be sure."
    remarks.note(text, name, risky=is_short)


def _readings(values: Any, order: DateOrder | None) -> dict[str, Any]:
    """The dates under each of the forms that fit the most cells, if that is most of them."""
    first = (cell for cell in values if isinstance(cell, str))
    sample = [cell for cell in islice(first, 20) if _LIKE_A_DATE.match(cell)]
    if not sample:
        return {}
    codes, distinct = pd.factorize(values)
    texts = [c if isinstance(c, str) and _LIKE_A_DATE.match(c) else None for c in distinct]
    readings = {}
    forms = dict.fromkeys([*_forms(sample[0]), *_forms(sample[-1])])
    excluded = {"dmy": ("%m/%d", "%m-%d"), "mdy": ("%d/%m", "%d-%m"), None: ()}[order]
    for form in [form for form in forms if not form.startswith(excluded)] or forms:
        dates = pd.to_datetime(texts, format=form, errors="coerce", utc=True).tz_localize(None)
        dates = dates.where((dates >= _EARLIEST) & (dates < _LATEST))
        readings[form] = np.append(dates.to_numpy("datetime64[ns]"), np.datetime64("NaT", "ns"))[
            codes
        ]
    fits = {form: np.count_nonzero(pd.notna(dates)) for form, dates in readings.items()}
    best = max(fits.values(), default=0)
    is_most = 2 * best >= np.count_nonzero(codes >= 0)
    return {form: readings[form] for form in fits if fits[form] == best and is_most}


def _forms(cell: str) -> Iterator[str]:
    if re.match(r"\d{4}-", cell):
        yield _ISO
        return
    for form in map("".join, product(_DAYS, _TIMES if ":" in cell else [""])):
        with suppress(ValueError):
            datetime.strptime(cell, form)
            yield form
