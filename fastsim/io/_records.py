"""The small tables that a study names, as plain values."""

from typing import Any

from fastsim.core.errors import located
from fastsim.io._columns import ROW_NAMES, named_columns
from fastsim.io._open import open_sheet
from fastsim.io._text import Source
from fastsim.io._values import Reading


def read_records(path: Source) -> list[dict[str, Any]]:
    """One mapping for each row, from column names to int, float, bool, str or None."""
    ask = "Write it without a thousands separator, or with a fourth decimal."
    with located(path):
        columns, _ = named_columns(open_sheet(path), Reading(each_cell=True, ask=ask))
    columns.pop(ROW_NAMES, None)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
