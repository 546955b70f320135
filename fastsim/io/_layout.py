"""Where the table is in a sheet: below any title, above any footnotes, between empty columns."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from operator import itemgetter

from fastsim.core.errors import InputError
from fastsim.data.margins import names_a_variable
from fastsim.io._header import Shape, filled, find_top, header_of, is_comment
from fastsim.io._numbers import is_word
from fastsim.io._remarks import name_lines
from fastsim.io._sheet import Row, Sheet, check_size

# A line such as "#q2:types,categorical" is as wide as a row of data.
_QIIME_DIRECTIVE = "#q2:"


@dataclass
class Body:
    """Rows of equal length under their `header`, which is None if there is none."""

    header: Row | None
    header_line: int
    rows: list[Row]
    lines: list[int]

    def columns(self) -> Iterator[list[str]]:
        return (list(map(itemgetter(k), self.rows)) for k in range(len(self.rows[0])))

    def keep_rows(self, flags: list[bool]) -> None:
        self.rows, self.lines = list(compress(self.rows, flags)), list(compress(self.lines, flags))

    def keep_columns(self, flags: list[bool]) -> None:
        if not all(flags):
            self.header = self.header and tuple(compress(self.header, flags))
            for k, row in enumerate(self.rows):
                self.rows[k] = tuple(compress(row, flags))


def find_body(sheet: Sheet, join_names: bool = False) -> Body:
    """The header is None if the first row of the table looks like the others.

    With `join_names`, a name that comes twice is completed by the label above it.
    """
    shape, top, start = find_top(sheet)
    header = header_of(sheet, top, join_names) if start > top else None
    body = Body(header, sheet.lines[top], sheet.rows[start:], sheet.lines[start:])
    _drop_remarks(body, shape, sheet.remarks.notes)
    if not body.rows:
        _report_cells(body, sheet)
        fault = f"there are no rows of data below line {body.header_line}. Add them."
        raise InputError("\nNote: ".join([fault, *sheet.remarks.notes[:3]]))
    _square(body, sheet)
    _spread_labels(body, sheet, shape)
    _report_cells(body, sheet)
    names = body.header or [""] * len(body.rows[0])
    body.keep_columns([bool(n) or any(map(itemgetter(k), body.rows)) for k, n in enumerate(names)])
    return body


def _spread_labels(body: Body, sheet: Sheet, shape: Shape) -> None:
    """A label that is merged across columns of labels belongs to each, unless it is a heading."""
    labelled = [k for k in shape.used if k not in shape.numeric]
    places = {line: k for k, line in enumerate(body.lines)} if sheet.spans else {}
    for line, left, right in sheet.spans:
        if line in places and filled(row := body.rows[places[line]]) > 1:
            covered = {k for k in labelled if left < k <= right and not row[k]}
            body.rows[places[line]] = tuple(
                row[left] if k in covered else cell for k, cell in enumerate(row)
            )


def _report_cells(body: Body, sheet: Sheet) -> None:
    names = dict(enumerate(body.header or ()))
    for (column, remark, risky), lines in sheet.flags.items():
        text = remark.format(lines=name_lines(sorted(lines)))
        if name := names.get(column):
            sheet.remarks.note(text, name, risky)
        else:
            sheet.remarks.note(f"In column {column + 1} of the sheet, {text}", risky=risky)


def _drop_remarks(body: Body, shape: Shape, notes: list[str]) -> None:
    """Comments, footnotes, and the header again where files were joined."""
    end = len(body.rows)
    while end > 1 and _is_footnote(body, end - 1, shape):
        end -= 1
    dropped = body.lines[end:]
    del body.rows[end:], body.lines[end:]
    keep = [
        row != body.header
        and not (row[0][:1] == "#" and is_comment(row) and not _is_row(row, shape))
        and not row[0].startswith(_QIIME_DIRECTIVE)
        for row in body.rows
    ]
    if not all(keep):
        again = zip(body.lines, body.rows, strict=True)
        dropped[:0] = [line for line, row in again if row == body.header]
        body.keep_rows(keep)
    if dropped:
        notes.append(f"Left out {name_lines(dropped)}: text that is no row of the table.")


def _is_row(row: Row, shape: Shape) -> bool:
    """A row of labels whose first happens to start with #."""
    return shape.is_wide(row) and not any(map(is_word, shape.among_numbers(row)))


def _is_footnote(body: Body, k: int, shape: Shape) -> bool:
    row = body.rows[k]
    first = next(filter(None, row))
    if not is_word(first):
        return False
    apart = body.lines[k] - body.lines[k - 1] > 1
    prose = first.startswith(("#", "*", "†")) or ":" in first or len(first.split()) > 2
    if shape.has_numbers(row):
        return (prose and not shape.is_wide(row)) or (prose and apart and ":" in first)
    if len(shape.used) == 1:
        return bool(shape.numeric) and (apart or prose)
    return filled(row) == 1 or (
        bool(shape.numeric) and (apart or prose) and not _is_row(row, shape)
    )


def _square(body: Body, sheet: Sheet) -> None:
    """Give every row the header's length. Cells beyond it mean that a row has slipped."""
    lengths = Counter(map(len, body.rows))
    if body.header and _has_row_names(body, lengths, sheet):
        body.header = ("", *body.header)
    width = len(body.header) if body.header else lengths.most_common(1)[0][0]
    check_size(len(body.rows), width)
    if set(lengths) == {width}:
        return
    needed = max(k for k, name in enumerate(body.header or "x" * width, 1) if name)
    short = []
    for k, row in enumerate(body.rows):
        if any(row[width:]):
            cure = "Put quotes around a cell that has the delimiter in it, or name the column."
            if sheet.delimiter == ",":
                cure = 'Put quotes around a cell with a comma, as in "1,5", or name the column.'
            other = (
                f"line {body.header_line} has {width} names"
                if body.header
                else f"others have {width}"
            )
            raise InputError(f"line {body.lines[k]} has {len(row)} cells, but {other}. {cure}")
        if len(row) < needed:
            short.append(body.lines[k])
        body.rows[k] = row[:width] + ("",) * (width - len(row))
    if short and sheet.delimiter == " ":
        raise InputError(f"{name_lines(short)}: a cell is lacking. Write NA for a missing value.")
    if short:
        sheet.remarks.note(
            f"Too few cells on {name_lines(short)}: the last ones count as missing.", risky=True
        )


def _has_row_names(body: Body, lengths: Counter[int], sheet: Sheet) -> bool:
    """R's write.table leaves the column of row names out of the header."""
    header = body.header or ()
    if set(lengths) != {len(header) + 1} or not any(row[-1] for row in body.rows):
        return False
    names = [row[0] for row in body.rows]
    if len(set(names)) < len(names):
        return False
    numbered = names == [str(k + 1) for k in range(len(names))]
    # Without quotes, a named first column looks the same if a decimal comma splits each row.
    numbered &= sheet.delimiter != "," or not names_a_variable(header[0])
    unheaded = all(map(is_word, names)) and not names_a_variable(header[0]) and len(header) > 1
    return sheet.quoted or numbered or unheaded
