"""A contingency table from a file."""

from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from fastsim.core.errors import InputError, located
from fastsim.data import source
from fastsim.data.contingency import contingency_table
from fastsim.data.margins import are_alike, hints_at_total, is_total, names_a_variable
from fastsim.io._columns import drop_row_numbers, promote_first_row
from fastsim.io._data import typed_array, with_remarks
from fastsim.io._doubts import warn_of_codes
from fastsim.io._formats import open_dataset
from fastsim.io._layout import Body, find_body
from fastsim.io._missing import Codes, Missing
from fastsim.io._numbers import is_number, is_word, number
from fastsim.io._open import open_sheet
from fastsim.io._remarks import Remarks
from fastsim.io._sheet import Sheet
from fastsim.io._text import Source, data_bytes
from fastsim.io._typed import typed_columns
from fastsim.io._values import Options, column_values, label


def read_table(
    path: Source,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Missing = None,
    *,
    rows: str | None = None,
    columns: str | Sequence[str] | None = None,
    count: str | None = None,
    keep_totals: bool = False,
) -> pd.DataFrame:
    """Read a contingency table: counts, with the labels as the index and the columns.

    The file may have the table with or without labels and totals; or a line for each cell, with its
    row, its column and its count; or a line for each subject, with two categories. Categories keep
    the order of the file, unless their labels start with numbers.

    rows, columns: the two columns of categories; or, in a file that is laid out as a table, the
        column of labels and the list of the columns of counts.
    count: the column of counts beside two of categories, or "none" if each line is one subject.
    keep_totals: keep a row or a column that is the sum of the others.

    The other options and `attrs["notes"]` are those of `read_data`.
    """
    with located(path):
        options = Options(decimal, Codes(missing), counts=True)
        raw = data_bytes(path)
        if dataset := open_dataset(path, raw, encoding):
            remarks, headed = Remarks(), True
            arrays, index = typed_columns(dataset, sheet, options.missing, remarks)
        else:
            cells = open_sheet(raw, sheet, encoding, single=False)
            body = _labelled_body(cells, any(x is not None for x in (rows, columns, count)))
            names, remarks, headed = _names(body), cells.remarks, body.header is not None
            values = column_values(cells, names, body.columns(), body.lines, options)
            arrays = dict(zip(names, map(typed_array, values), strict=True))
            index = pd.Index(body.lines, name="line")
        # A count may well be 99, so only columns of categories, whose values repeat, are checked.
        repeating = {
            name: own for name, own in arrays.items() if 3 * len(pd.unique(own)) <= len(own)
        }
        warn_of_codes(repeating, index, remarks)
        frame = with_remarks(pd.DataFrame(arrays, index), remarks)
        with source.explaining(frame):
            return contingency_table(frame, rows, columns, count, keep_totals, headed).as_frame()


def _labelled_body(cells: Sheet, is_named: bool) -> Body:
    """If the user names columns, the first row has their names."""
    body = find_body(cells)
    is_named &= len(body.rows) > 1
    if body.header is None and (is_named or _starts_with_labels(body, cells.remarks.notes)):
        promote_first_row(body)
    _tidy_labels(body)
    return body


def _starts_with_labels(body: Body, notes: list[str]) -> bool:
    """Whether a first row that has numbers in it names the columns."""
    if len(body.rows) < 2:
        return False
    corner, *rest = body.rows[0]
    below = [row[0] for row in body.rows[1:] if not is_total(row[0])]
    if not corner or (is_word(corner) and all(map(is_number, below))):
        return True
    scale = [value for cell in rest if (value := number(cell, ".")) is not None]
    steps = {after - before for before, after in pairwise(scale)}
    pairs = zip(rest, body.rows[1][1:], strict=True)
    if words := [cell for cell, under in pairs if is_word(cell) and is_number(under)]:
        # A word is no count, but it may be a slip in a row of counts.
        is_open = rest[-1].endswith("+") or rest[-1].startswith((">", "≥"))
        return is_open or steps == {1} or any(map(hints_at_total, words))
    if len(scale) < max(len(rest), 2) or corner in below:
        return False
    if is_word(corner) and are_alike(corner, below):
        return False
    if min(steps) <= 0:
        return False
    line = body.lines[0]
    if is_word(corner) and (names_a_variable(corner) or (steps == {1} and scale[0] <= 1)):
        notes.append(f"Took line {line} as the labels of the columns.")
        return True
    if is_word(corner) or steps == {1}:
        notes.append(f"Took line {line} as counts. If it has labels, leave its first cell empty.")
    return False


def _tidy_labels(body: Body) -> None:
    """Leave one column of row labels, where a program wrote the variable's name beside them."""
    if len(body.rows[0]) > 2 and all(is_word(row[1]) for row in body.rows[:-1]):
        drop_row_numbers(body)
    first = body.rows[0]
    if body.header and len(body.rows) > 1 and not any(first[1:]):
        body.header = (label(first[0]), *body.header[1:])
        del body.rows[0], body.lines[0]
    inner = body.rows[:-1] if is_total(body.rows[-1][0]) else body.rows
    spanning = {row[0] for row in inner[1:]} <= {"", inner[0][0]} if inner[1:] else False
    if spanning and len(first) > 3 and is_word(inner[0][0]) and not (body.header or "xx")[1]:
        body.rows = [(row[0], row[1] or row[0], *row[2:]) for row in body.rows]
        body.keep_columns([k > 0 for k in range(len(first))])


def _names(body: Body) -> list[str]:
    """Distinct names. Those that the file leaves empty are runs of spaces."""
    if body.header is None:
        width = len(body.rows[0])
        labelled = is_word(body.rows[0][0]) or is_word(body.rows[-1][0])
        return [""] * labelled + [f"column {k + 1}" for k in range(width - labelled)]
    names = [name or " " * k for k, name in enumerate(body.header)]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"line {body.header_line}: the label '{twice}' comes twice. Rename one.")
    return names
