"""Warnings on columns that were read as written, but probably mean something else."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fastsim.data import source
from fastsim.display.tables import name_places
from fastsim.io._remarks import Remarks

_USUAL_CODES = (99, 999, 9999, 99999)
_WITH_UNIT = re.compile(
    r"([$€£¥]?) ?[-+−<>≤≥]?\d+(?:[.,]\d+)* ?([$€£¥]|°?(?:[^\W\d_]+[23]?[./]?){1,3})?"
)
_SAMPLE = 1_000


def warn_of_codes(columns: Mapping[str, Any], index: pd.Index, remarks: Remarks) -> None:
    """A 99, a 999 or a -9 that lies far from a column's other values is likely a missing code."""
    for name, values in columns.items():
        if values.dtype.kind in "if" and (codes := _far_codes(np.asarray(values))):
            place = name_places(index.name or "row", index[np.isin(values, codes)])
            quote = '"' * (not name.isidentifier())
            flags = " ".join(f"--missing {quote}{name}={code}{quote}" for code in codes)
            remarks.warn(
                f"{' or '.join(map(str, codes))} on {place} {source.FAR_FROM_OTHERS}, and was "
                f"read as a number. If it marks a missing value, give {flags} (in Python, "
                "missing= of the reader).",
                name,
            )


def _far_codes(values: Any) -> list[int]:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if high not in _USUAL_CODES and -low not in (9, *_USUAL_CODES):
        return []
    usual = [*_USUAL_CODES, -9, *(-code for code in _USUAL_CODES)]
    present = [code for code in usual if (values == code).any()]
    # Surveys have 97 and 98 for "refused" and "does not know", beside 99.
    kin = [code - step for code in present if code > 0 for step in (1, 2)]
    others = values[np.isfinite(values) & ~np.isin(values, [*present, *kin])]
    if len(others) < 3:
        return []
    least, most = float(others.min()), float(others.max())
    # A few values tell little of how far a column's values spread.
    reach = (most - least) * (1 if len(others) >= 10 else 3)
    return [
        code
        for code in present
        if code > max(most + reach, 1.5 * most)
        or code < 0 <= least
        or code < min(least - reach, 1.5 * least) < 0
    ]


def warn_of_units(columns: Mapping[str, Any], remarks: Remarks) -> None:
    """A column such as "5 mg, 10 mg" is text, so a formula would make categories of it."""
    for name, values in columns.items():
        if values.dtype == object and (cell := _with_unit(values[:_SAMPLE])):
            remarks.warn(
                f"{source.WITH_UNIT}, as in '{cell}', so they are read as categories. If they "
                "are amounts, remove the unit from the cells.",
                name,
            )


def _with_unit(values: Any) -> str | None:
    """A cell with the unit that most of the distinct values have, if nearly all are numbers."""
    distinct = [value for value in dict.fromkeys(values) if value is not None]
    words = [value for value in distinct if isinstance(value, str)]
    found = list(filter(None, map(_WITH_UNIT.fullmatch, words)))
    units = {
        cell[0]: (cell[1] or cell[2]).casefold().rstrip(".").removesuffix("s")
        for cell in found
        if cell[1] or cell[2]
    }
    if len(units) < 2 or 10 * (len(words) - len(found)) > len(distinct):
        return None
    unit, count = Counter(units.values()).most_common(1)[0]
    return next(c for c in units if units[c] == unit) if 2 * count > len(distinct) else None
