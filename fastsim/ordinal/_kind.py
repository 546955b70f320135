"""Two-way tables as a kind of data, and the limits on them."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from fastsim.core.arrays import Array, Ints
from fastsim.core.block import Arrays, Kind
from fastsim.core.errors import InputError
from fastsim.core.parameters import LARGEST_N

Sampling = Literal["product-multinomial", "multinomial"]

# The full covariance of the log odds ratios, where it is needed, costs the cube of the cells.
MOST_CELLS = 1024
MOST_CATEGORIES = 100


def check_shape(rows: int, columns: int) -> None:
    if min(rows, columns) < 2:
        raise InputError(
            f"the table is {rows} by {columns}. Give it at least 2 rows and 2 columns."
        )
    if max(rows, columns) > MOST_CATEGORIES or rows * columns > MOST_CELLS:
        raise InputError(
            f"the table is {rows:,} by {columns:,}, and the limit is {MOST_CELLS:,} cells in at "
            f"most {MOST_CATEGORIES} rows and {MOST_CATEGORIES} columns. Merge some categories."
        )


def as_counts(values: Array) -> Ints:
    """Check tables whose last two axes are the rows and the columns."""
    check_shape(*values.shape[-2:])
    if values.dtype.kind not in "iuf":
        raise InputError("the table holds something other than numbers. Give it counts alone.")
    numbers = values.astype(float)
    bad = ~((numbers >= 0) & (numbers <= LARGEST_N) & (numbers == np.floor(numbers)))
    if bad.any():
        *_, row, column = np.argwhere(bad)[0]
        raise InputError(
            f"row {row + 1}, column {column + 1} of the table is {numbers[bad][0]:.15g}. "
            f"A count is a whole number from 0 to {LARGEST_N:,}."
        )
    return values.astype(np.int64)


def _adopt(arrays: Arrays, constants: Mapping[str, Any]) -> tuple[Arrays, Mapping[str, Any]]:
    if "counts" not in arrays or arrays["counts"].ndim != 3:
        raise InputError("this method needs a table. Return an array of counts, rows by columns.")
    return {"counts": as_counts(arrays["counts"])}, {}


TABLES = Kind("table", _adopt, primary="counts", marker="counts", categories="counts")
