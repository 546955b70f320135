"""A sheet as named columns of values."""

from itertools import pairwise

from fastsim.core.errors import InputError
from fastsim.data.margins import names_a_variable
from fastsim.io._header import heads_identifiers
from fastsim.io._layout import Body, find_body
from fastsim.io._numbers import is_number, is_word, number
from fastsim.io._remarks import name_lines
from fastsim.io._sheet import Sheet
from fastsim.io._values import Options, Value, column_values, label

ROW_NAMES = "row_name"


def named_columns(sheet: Sheet, options: Options) -> tuple[dict[str, list[Value]], list[int]]:
    """The columns by name, and the line of each row."""
    body = find_body(sheet, join_names=True)
    if body.header is None:
        _take_first_row_as_header(body)
    sheet.remarks.first_row_number = drop_row_numbers(body)
    names = _names(body)
    if len(names) == 1:
        _note_gaps(body.lines, sheet.remarks.notes)
    values = column_values(sheet, names, body.columns(), body.lines, options)
    columns: dict[str, list[Value]] = {}
    for name, own in zip(names, values, strict=True):
        if columns.setdefault(name, own) != own:
            raise InputError(
                f"line {body.header_line}: two columns are called '{name}'. Rename one of them."
            )
    return columns, body.lines


def promote_first_row(body: Body) -> None:
    body.header, body.header_line = tuple(map(label, body.rows.pop(0))), body.lines.pop(0)


def _take_first_row_as_header(body: Body) -> None:
    """Categories may well be named by numbers, as in "dose,0,1,2"."""
    first = body.rows[0]
    scale = [value for cell in first if (value := number(cell, ".")) is not None]
    steps = {after - before for before, after in pairwise(scale)}
    numbered = steps == {1} and scale[0] in (0, 1) and is_word(first[0])
    rising = min(steps, default=0) > 0 and names_a_variable(first[0])
    labelled = heads_identifiers(first[0]) or _has_empty_corner(body)
    if len(body.rows) < 2 or not (numbered or rising or labelled or _has_word_over_number(body)):
        raise InputError(
            f"line {body.lines[0]} has values where column names should be. Add a line above it "
            "that names each column."
        )
    promote_first_row(body)


def _has_empty_corner(body: Body) -> bool:
    """As R writes a table with names of rows. Either those or the names of columns are numbers."""
    (corner, *names), below = body.rows[0], body.rows[1:]
    labels = [row[0] for row in below]
    if corner or not all(all(own) and len(set(own)) == len(own) for own in (names, labels)):
        return False
    if all(map(is_word, names)):
        return not any(name == row[k] for row in below for k, name in enumerate(names, 1))
    return len(names) > 2 and (all(map(is_word, labels)) or _are_row_numbers(labels))


def _are_row_numbers(cells: list[str]) -> bool:
    return cells in ([str(k + start) for k in range(len(cells))] for start in (0, 1))


def _has_word_over_number(body: Body) -> bool:
    return any(is_word(a) and is_number(b) for a, b in zip(*body.rows[:2], strict=True))


def _note_gaps(lines: list[int], notes: list[str]) -> None:
    """In a single column, a missing value and an empty line look the same."""
    gaps = [line + 1 for line, following in pairwise(lines) if following > line + 1]
    if 0 < len(gaps) < len(lines) - 1:
        notes.append(f"Passed over the empty {name_lines(gaps)}. For a missing value, write NA.")


def drop_row_numbers(body: Body) -> int | None:
    """R and pandas write the numbers of the rows as a first column without a name.

    Returns the first of them, if they were there.
    """
    if body.header and not body.header[0] and len(body.header) > 1:
        cells = [row[0] for row in body.rows]
        if _are_row_numbers(cells):
            body.keep_columns([k > 0 for k in range(len(body.header))])
            return int(cells[0])
    return None


def _names(body: Body) -> list[str]:
    return [
        name or (f"column_{k + 1}" if k else ROW_NAMES) for k, name in enumerate(body.header or ())
    ]
