"""A user's own table, with its labels."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Ints
from fastsim.core.errors import InputError
from fastsim.data.contingency import contingency_table
from fastsim.data.frames import as_frame
from fastsim.data.margins import is_total
from fastsim.ordinal._kind import as_counts


@dataclass(frozen=True)
class Observed:
    counts: Ints
    rows: list[str]
    columns: list[str]
    row_name: str = ""
    column_name: str = ""

    def cuts(self) -> pd.DataFrame:
        """The number and the neighbours of each cut, row by row."""
        return pd.DataFrame(
            [
                (" | ".join(rows), " | ".join(columns), i, j)
                for i, rows in enumerate(pairwise(self.rows), 1)
                for j, columns in enumerate(pairwise(self.columns), 1)
            ],
            columns=["rows", "columns", "i", "j"],
        )

    def cells(self) -> pd.DataFrame:
        labels = pd.MultiIndex.from_product([self.rows, self.columns], names=["row", "column"])
        return pd.DataFrame({"count": self.counts.ravel()}, labels).reset_index()


def _is_finished(data: Any) -> bool:
    """Whether this is what `read_table` returns, which needs no second reading."""
    return (
        isinstance(data, pd.DataFrame)
        and "notes" in data.attrs
        and data.index.name != "line"
        and all(isinstance(label, str) and not is_total(label) for label in data.index)
        and all(kind == np.int64 and not is_total(str(name)) for name, kind in data.dtypes.items())
    )


def _from_array(data: Any) -> Observed:
    try:
        values = np.array(data, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "the table is not rows of numbers of one length. Give one count for each cell, or a "
            "data frame if there are labels."
        ) from None
    if values.ndim != 2:
        raise InputError(f"the table has the shape {values.shape}. Give it rows and columns.")
    counts = as_counts(values)
    rows, columns = (range(1, size + 1) for size in counts.shape)
    return Observed(counts, [f"row {i}" for i in rows], [f"column {j}" for j in columns])


def observed_table(data: Any, warnings: list[str]) -> Observed:
    """An array, or a list of rows, is taken as it stands. A frame may have any usual layout."""
    is_rows = isinstance(data, list | tuple) and not any(isinstance(row, dict) for row in data)
    if is_rows or (isinstance(data, np.ndarray) and not data.dtype.names):
        table = _from_array(data)
    else:
        frame = data if _is_finished(data) else contingency_table(as_frame(data), warnings)
        labels = ([str(label) for label in axis] for axis in (frame.index, frame.columns))
        names = str(frame.index.name or "").strip(), str(frame.columns.name or "").strip()
        table = Observed(as_counts(frame.to_numpy()), next(labels), next(labels), *names)
    for i, label in enumerate(table.rows):
        if not table.counts[i].any():
            named = "" if label == f"row {i + 1}" else f" ('{label}')"
            raise InputError(f"row {i + 1}{named} is empty. Leave it out, or fill in its counts.")
    empty = [f"'{table.columns[j]}'" for j in np.flatnonzero(~table.counts.any(axis=0))]
    if len(table.columns) - len(empty) < 2:
        raise InputError("all counts are in one column. Association needs at least two in use.")
    if empty:
        warnings.append(
            f"No counts are in {', '.join(empty)}, so the cuts beside an empty column rest on the "
            "rule for zeros alone. Consider leaving it out."
        )
    return table
