"""A contingency table from a data frame: wide or long, with or without labels and totals."""

import graphlib
import json
from collections import defaultdict
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Ints
from fastsim.core.errors import InputError
from fastsim.core.parameters import checked
from fastsim.data import source
from fastsim.data.frames import (
    categories,
    counts,
    find_column,
    is_text,
    match_column,
    name_rows,
    refuse_rows,
)
from fastsim.data.long_form import NAME_THE_COLUMNS, Columns, LongForm
from fastsim.data.margins import is_aside
from fastsim.data.order import Order, is_arranged, listed, order_of, ordered_categories
from fastsim.data.reading import Reading, measurements
from fastsim.data.wide_form import (
    check_shape,
    count_columns,
    counts_within,
    is_indexed,
    label_column,
    label_of,
)

_STORED = "fastsim_table"


@dataclass(frozen=True)
class Table:
    """`counts` has the labels, in order, as its index and columns. `orders` say why that order."""

    counts: pd.DataFrame
    orders: tuple[Order, Order]
    reading: Reading
    # What each row of a long file is: "cell" or "subject".
    unit: str = ""

    def long_form_note(self) -> list[str]:
        """A long file does not show its table, so this states the order of the categories."""
        down, across = (f"'{axis.name}' is {', '.join(axis)}" for axis in self.counts.axes)
        note = f"Read one {self.unit} from each row. The order of {down}; that of {across}."
        return [note] if self.unit else []

    def as_frame(self) -> pd.DataFrame:
        """The counts, with the rest in their `attrs`, from which `stored_table` restores it."""
        frame = self.counts.copy()
        notes = [*self.reading.messages(), *self.long_form_note()]
        source.remember(frame, notes, self.reading.file_warnings(), {}, {})
        orders = [asdict(order) for order in self.orders]
        stored = [_labels(frame), orders, self.reading.state(), self.unit]
        frame.attrs[_STORED] = json.dumps(stored, default=str)
        return frame


def _labels(frame: pd.DataFrame) -> list[list[Any]]:
    return [frame.index.tolist(), frame.columns.tolist()]


def stored_table(frame: pd.DataFrame) -> Table | None:
    """The table that `read_table` made, if this frame is one and still has its labels."""
    if _STORED not in frame.attrs:
        return None
    labels, (down, across), state, unit = json.loads(frame.attrs[_STORED])
    if labels != _labels(frame):
        return None
    return Table(frame, (Order(**down), Order(**across)), Reading.restored(state), unit)


def contingency_table(
    frame: pd.DataFrame,
    rows: str | None = None,
    columns: Any = None,
    count: str | None = None,
    keep_totals: bool = False,
    headed: bool = True,
) -> Table:
    """The options are those of `read_table`. `headed` is false if column names are made up."""
    keep_totals = checked("keep_totals", keep_totals, bool)
    rows, count = checked("rows", rows, str | None), checked("count", count, str | None)
    by_index = [name for name in frame.index.names if name not in (None, "line", *frame.columns)]
    if len(by_index) > 1 or (by_index and by_index[0] in (rows, columns, count)):
        frame = frame.reset_index(by_index).rename(columns=str)
    rows = None if rows is None else find_column(frame, rows)
    named = [] if columns is None else _named_columns(frame, columns)
    reading = Reading(frame)
    if long := _long_form(frame, rows, named, count, headed):
        return _crossed(frame, long, reading, keep_totals)
    return _laid_out(frame, rows, named, reading, keep_totals, headed)


def _named_columns(frame: pd.DataFrame, given: Any) -> list[str]:
    is_one = isinstance(given, str) and match_column(frame, given) is not None
    names = [given] if is_one else listed(given, "--columns")
    return [find_column(frame, label_of(name)) for name in names]


def _long_form(
    frame: pd.DataFrame, rows: str | None, columns: list[str], count: str | None, headed: bool
) -> LongForm | None:
    """None for a table that is laid out as one."""
    is_none = count is not None and count.casefold() == "none"
    counted = None if is_none or count is None else find_column(frame, count)
    known = [*([] if rows is None else [rows]), *columns]
    if len({*known, counted}) <= len(known):
        raise InputError("--rows, --columns and --count name one column twice. Give each its own.")
    if len(columns) > 1:
        if count is not None:
            raise InputError("--count goes with one column of categories in --columns. Name one.")
        return None
    asides = [name for name in frame.columns[2:] if is_aside(name) and name not in known]
    found = Columns(frame.drop(columns=[name for name in asides if name != counted]), headed)
    if not known and count is None:
        return found.guess(is_indexed(frame))
    if rows is not None and not columns and count is None and frame[rows].is_unique:
        return None
    try:
        pair = known if len(known) == 2 else found.pair(known, counted)
    except InputError:
        guessed = found.guess(is_indexed(frame)) if count is None else None
        if guessed is None or known[0] not in (guessed.rows, guessed.columns):
            raise
        pair = [*known, guessed.columns if known[0] == guessed.rows else guessed.rows]
    first, second = pair[::-1] if columns and rows is None else pair
    if count is not None:
        return LongForm(first, second, counted, is_stated=True)
    return found.with_count(first, second, refuse=len(known) < 2)


def _laid_out(
    frame: pd.DataFrame,
    corner: str | None,
    names: list[str],
    reading: Reading,
    keep_totals: bool,
    headed: bool,
) -> Table:
    if corner is None and names:
        corner = next((n for n in frame.columns if n not in names and is_text(frame[n])), None)
    elif corner is None:
        corner = label_column(frame, headed, reading.warnings)
        if Columns(frame, headed).may_be_subjects():
            reading.warnings.append(f"The data were read as a table of counts. {NAME_THE_COLUMNS}")
    names = names or count_columns(frame, corner, reading.warnings)
    labels = None
    if corner is not None or is_indexed(frame):
        labels = [label_of(value) for value in (frame.index if corner is None else frame[corner])]
    headings = [str(name).strip() for name in names]
    table, down, across = counts_within(
        frame[names], labels, headings if headed else None, reading, keep_totals
    )
    frame = reading.leave_out(frame, ~np.isin(np.arange(len(frame)), down), "totals")
    reading.use("labels of rows", corner)
    reading.use("counts", *(names[k] for k in across))
    reading.use("totals", *(name for k, name in enumerate(names) if k not in across))
    rows = [(labels and labels[k]) or f"row {i}" for i, k in enumerate(down, 1)]
    columns = [headings[k] or f"column {j}" for j, k in enumerate(across, 1)]
    if (twice := pd.Index(rows).duplicated()).any():
        raise InputError(
            f"{name_rows(frame, twice)}: the label '{rows[twice.argmax()]}' comes again. Rename "
            f"it. {NAME_THE_COLUMNS}"
        )
    name = corner if corner is not None or labels is None else frame.index.name
    result = pd.DataFrame(table[np.ix_(down, across)], rows, columns)
    sides = frame.index if corner is None else frame[corner], frame.columns
    orders = [
        Order(list(range(len(own))), "layout")
        if getattr(side.dtype, "ordered", False)
        else order_of(own, arranged=True)
        for own, side in zip((rows, columns), sides, strict=True)
    ]
    for side, order in zip(("rows", "columns"), orders, strict=True):
        if order.places != sorted(order.places):
            reading.warnings.append(f"Put the {side} in the order of the numbers in their labels.")
    return _in_order(result.rename_axis(index=str(name or "").strip() or None), orders, reading)


def _in_order(table: pd.DataFrame, orders: list[Order], reading: Reading, unit: str = "") -> Table:
    down, across = (Order(sorted(own.places), own.source, own.doubt) for own in orders)
    return Table(table.iloc[orders[0].places, orders[1].places], (down, across), reading, unit)


def _crossed(frame: pd.DataFrame, form: LongForm, reading: Reading, keep_totals: bool) -> Table:
    row, column, count = form.rows, form.columns, form.count
    reading.use("rows", row)
    reading.use("columns", column)
    reading.use("count", count)
    if count is None:
        found = Columns(frame, True)
        others = [name for name in reading.unused if name not in found.identifiers]
        suspects = [] if form.is_stated else measurements(frame, others)
        reading.default("count", "each row is one subject", "--count", suspects)
    else:
        refuse_rows(frame, count, frame[count].isna().to_numpy(), "Write 0 for none.")
        frame = _filled_down(frame, (row, column), reading.warnings)
    frame = reading.complete_rows(frame, [row, column])
    (down, rows), (across, columns) = categories(frame[row]), categories(frame[column])
    check_shape(len(rows), len(columns))
    table = np.zeros((len(rows), len(columns)), dtype=np.int64)
    np.add.at(table, (down, across), 1 if count is None else counts(frame, count))
    is_listed = False
    if count is not None:
        cells = pd.DataFrame(table, pd.Index(rows, name=row), columns)
        _, kept_rows, kept_columns = counts_within(cells, rows, columns, reading, keep_totals)
        is_data = np.isin(down, kept_rows) & np.isin(across, kept_columns)
        frame = reading.leave_out(frame, ~is_data, "totals").infer_objects()
        table = table[np.ix_(kept_rows, kept_columns)]
        rows, columns = [rows[k] for k in kept_rows], [columns[k] for k in kept_columns]
        down = np.searchsorted(kept_rows, down[is_data])
        across = np.searchsorted(kept_columns, across[is_data])
        if (twice := frame.duplicated([row, column]).to_numpy()).any():
            place = name_rows(frame, twice)
            reading.warnings.append(f"Added up the counts of cells that come again on {place}.")
        is_listed = not twice.any()
    orders = [
        _order_of_rows(frame[row], rows, down, across, is_listed),
        _order_of_rows(frame[column], columns, across, down, is_listed),
    ]
    result = pd.DataFrame(table, pd.Index(rows, name=row), pd.Index(columns, name=column))
    return _in_order(result, orders, reading, "subject" if count is None else "cell")


def _filled_down(frame: pd.DataFrame, names: tuple[str, str], notes: list[str]) -> pd.DataFrame:
    """A printed table names each row once, beside the first of its cells."""
    name = min(names, key=frame.columns.get_loc)
    if frame[name].notna().all() or not frame[name].dropna().is_unique:
        return frame
    notes.append(f"An empty cell in '{name}' was read as the label above it.")
    return frame.assign(**{name: frame[name].ffill()})


def _order_of_rows(
    values: pd.Series, labels: list[str], codes: Ints, groups: Ints, is_listed: bool
) -> Order:
    """The order of one variable of a long file. `groups` are the codes of the other."""
    if values.dtype.kind != "O" or isinstance(values.dtype, pd.CategoricalDtype):
        _, own, order = ordered_categories(values, arranged=True)
        place = {label: k for k, label in enumerate(labels)}
        return Order([place.get(own[k], k) for k in order.places], order.source, order.doubt)
    if is_listed and (listing := _order_within(codes, groups)):
        order = order_of([labels[k] for k in listing], arranged=True)
        return Order([listing[k] for k in order.places], order.source, order.doubt)
    return order_of(labels, is_arranged(codes, groups))


def _order_within(codes: Ints, groups: Ints) -> list[int] | None:
    """The order that all groups keep to, if there is one.

    Where empty cells are left out, a category may first appear after those that follow it.
    """
    plain = list(range(codes.max() + 1))
    runs = defaultdict(list)
    for group, code in zip(groups.tolist(), codes.tolist(), strict=True):
        runs[group].append(code)
    steps = [pair for run in runs.values() for pair in pairwise(run)]
    if all(before < after for before, after in steps):
        return plain
    sorter = graphlib.TopologicalSorter[int]({code: [] for code in plain})
    for before, after in steps:
        sorter.add(after, before)
    try:
        return list(sorter.static_order())
    except graphlib.CycleError:
        return None
