"""A user's own table, with its labels."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError
from fastsim.data.contingency import Table, contingency_table, stored_table
from fastsim.data.frames import as_frame, numbers_or_nan
from fastsim.data.order import Order, leading_numbers, listed, stated_order
from fastsim.data.reading import Reading, option_name
from fastsim.data.wide_form import warn_of_margins
from fastsim.ordinal._kind import as_counts


@dataclass(frozen=True)
class Observed:
    counts: Ints
    rows: list[str]
    columns: list[str]
    row_scores: Floats
    column_scores: Floats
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


def _from_array(data: Any, keep_totals: bool) -> Table:
    try:
        values: Any = np.ma.array(data, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "the table is not rows of numbers of one length. Give one count for each cell, or a "
            "data frame if there are labels."
        ) from None
    if values.ndim != 2:
        raise InputError(f"the table has the shape {values.shape}. Give it rows and columns.")
    if np.ma.is_masked(values):
        row, column = np.argwhere(values.mask)[0] + 1
        raise InputError(
            f"row {row}, column {column} of the table is masked. The models need every count: "
            "fill it in, or leave out its row or its column."
        )
    counts = as_counts(values.data)
    rows, columns = (list(range(size)) for size in counts.shape)
    frame = pd.DataFrame(
        counts, [f"row {i + 1}" for i in rows], [f"column {j + 1}" for j in columns]
    )
    reading = Reading(frame)
    reading.use("counts", *frame.columns)
    if not keep_totals:
        warn_of_margins(counts, reading)
    return Table(frame, (Order(rows, "layout"), Order(columns, "layout")), reading)


def table_in(
    data: Any, rows: str | None, columns: Any, count: str | None, keep_totals: bool
) -> Table:
    """An array, or a list of rows, is taken as it stands. A frame may have any usual layout."""
    is_named = any(option is not None for option in (rows, columns, count))
    is_rows = isinstance(data, list | tuple) and not any(isinstance(row, dict) for row in data)
    if not is_named and (is_rows or (isinstance(data, np.ndarray) and not data.dtype.names)):
        return _from_array(data, keep_totals)
    frame = as_frame(data)
    if (stored := stored_table(frame)) is None:
        return contingency_table(frame, rows, columns, count, keep_totals)
    if is_named or keep_totals:
        raise InputError(
            "read_table has already made this table. Give it the options rows, columns, count and "
            "keep_totals, or read the file with read_data."
        )
    return stored


def _side(
    labels: pd.Index, side: str, order: Order, given: Any, scores: Any, reading: Reading, name: str
) -> tuple[list[int], Floats]:
    """The places and the scores of the rows or of the columns, which are recorded."""
    own, flag = [str(label) for label in labels], f"--{side}-order"
    if given is not None:
        order = stated_order(given, own, flag)
    own = reading.arrange(name, own, order, flag)
    values = np.arange(1.0, len(own) + 1)
    if scores is not None:
        values = _stated_scores(scores, own, f"--{side}-scores")
    elif len(set(np.diff(leading_numbers(own)).round(9))) > 1:
        reading.notes.append(
            f"The linear-by-linear test scores '{name}' 1, 2, ..., and not by the numbers in its "
            f"labels. For those, set {option_name(f'--{side}-scores')}."
        )
    reading.score(name, values)
    return order.places, values


def _stated_scores(given: Any, labels: list[str], flag: str) -> Floats:
    items = [str(item).replace("−", "-") for item in listed(given, flag)]
    values = numbers_or_nan(pd.Series(items, dtype=object))
    if len(values) != len(labels) or np.isnan(values).any():
        raise InputError(
            f"{option_name(flag)} needs {len(labels)} numbers, separated by commas: one for each "
            f"of {', '.join(labels[:30])}."
        )
    if np.ptp(values) == 0:
        raise InputError(f"{flag}: the scores do not vary. Use at least two different values.")
    return values


def _warn_of_square(table: Observed, warnings: list[str]) -> None:
    rows, columns = ([label.casefold() for label in own] for own in (table.rows, table.columns))
    if rows != columns and sorted(rows) == sorted(columns):
        warnings.append(
            f"The rows ({', '.join(table.rows)}) and the columns ({', '.join(table.columns)}) have "
            "the same labels in different orders. If they are one scale, set --row-order or "
            "--column-order (row_order= or column_order= in Python)."
        )


def observed_table(found: Table, orders: tuple[Any, Any], scores: tuple[Any, Any]) -> Observed:
    """The table in the user's orders, with the user's scores. Each is None if it is not given."""
    frame, reading, warnings = found.counts, found.reading, found.reading.warnings
    names = [str(axis.name or "").strip() for axis in frame.axes]
    shown = [names[0] or "rows", names[1] or "columns"]
    shown = shown if shown[0] != shown[1] else ["rows", "columns"]
    (down, row_scores), (across, column_scores) = (
        _side(frame.axes[k], side, found.orders[k], orders[k], scores[k], reading, shown[k])
        for k, side in enumerate(("row", "column"))
    )
    frame = frame.iloc[down, across]
    rows, columns = ([str(label) for label in axis] for axis in frame.axes)
    counts = np.ascontiguousarray(as_counts(frame.to_numpy()))
    table = Observed(counts, rows, columns, row_scores, column_scores, *names)
    if all(
        given is None and not own.doubt for given, own in zip(orders, found.orders, strict=True)
    ):
        warnings += found.long_form_note()
    if any(given is None for given in orders):
        _warn_of_square(table, warnings)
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
