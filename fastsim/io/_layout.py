"""Where the table is in a sheet: below any title, above any footnotes, between empty columns."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from operator import itemgetter

from fastsim.core.errors import InputError
from fastsim.data.margins import names_a_variable
from fastsim.io._numbers import is_number, is_word
from fastsim.io._remarks import name_lines
from fastsim.io._sheet import Row, Sheet, check_size
from fastsim.io._values import label

_SAMPLE = 300
_LONGEST_PREAMBLE = 60
_UNIT = r"(?i)[(\[].*[)\]]|-+|[%#]|[mkµμnc]?[glms](/\w+)?|(day|week|month|year|hour|unit)s?|min|h|"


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


class Shape:
    """Which columns the rows of data fill, and which of those hold numbers."""

    def __init__(self, rows: list[Row]) -> None:
        sample = [row for row in rows[:_SAMPLE] if not _is_comment(row)] or rows[:1]
        # Lines of a title or of notes may outnumber the data, but they fill fewer cells.
        sizes = Counter(map(_filled, sample))
        usual = max(sizes, key=lambda size: (size * size * (sizes[size] - 0.9), size))
        typical = [row for row in sample if 2 * _filled(row) > usual]
        filled = Counter(k for row in typical for k, cell in enumerate(row) if cell)
        numbers = Counter(k for row in typical for k, cell in enumerate(row) if is_number(cell))
        words = Counter(k for row in typical for k, cell in enumerate(row) if is_word(cell))
        self.used = [k for k in sorted(filled) if 2 * filled[k] >= len(typical)] or sorted(filled)
        self.numeric = [k for k in self.used if numbers[k] >= max(words[k] - 1, 1)]

    def is_wide(self, row: Row) -> bool:
        cells = list(map(bool, _at(row, self.used)))
        return 2 * sum(cells) > len(self.used) or (cells == [False, True] and len(self.used) == 2)

    def has_numbers(self, row: Row) -> bool:
        return any(map(is_number, _at(row, self.numeric)))

    def is_header(self, row: Row) -> bool:
        """Whether it has words where the data have numbers."""
        cells = _at(row, self.numeric)
        words, numbers = sum(map(is_word, cells)), sum(map(is_number, cells))
        short_by_one = len(row) == self.used[-1] and _filled(row) == len(row) > 1
        return (self.is_wide(row) or short_by_one) and (words > numbers or not self.numeric)


def _at(row: Row, columns: list[int]) -> list[str]:
    return [row[k] for k in columns if k < len(row)]


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _is_comment(row: Row) -> bool:
    return row[0].startswith("#") and not any(map(is_number, row[1:])) and row[0] != "#N/A"


def find_body(sheet: Sheet) -> Body:
    """The header is None if the first row of the table looks like the others."""
    shape = Shape(sheet.rows)
    top, start = _top(sheet, shape)
    if skipped := [sheet.lines[k] for k in range(top) if shape.has_numbers(sheet.rows[k])]:
        sheet.remarks.note(f"Left out {name_lines(skipped)}, above the table.")
    header = tuple(map(label, sheet.rows[top])) if start > top else None
    if header and header[0].startswith("# ") and not header[0].startswith("# of"):
        header = (header[0][2:], *header[1:])
    body = Body(header, sheet.lines[top], sheet.rows[start:], sheet.lines[start:])
    _drop_remarks(body, shape, sheet.remarks.notes)
    if not body.rows:
        raise InputError(f"there are no rows of data below line {body.header_line}. Add them.")
    _square(body, sheet)
    names = body.header or [""] * len(body.rows[0])
    body.keep_columns([bool(n) or any(map(itemgetter(k), body.rows)) for k, n in enumerate(names)])
    return body


def _top(sheet: Sheet, shape: Shape) -> tuple[int, int]:
    """The indices of the table's first row and of its first row of data."""
    rows = sheet.rows[:_SAMPLE]
    headers: list[int] = []
    first = None
    for k, row in enumerate(rows):
        if shape.is_header(row):
            if not shape.numeric and not _is_comment(row):
                return k, k + 1
            if first is not None and not _is_preamble(sheet, first, k):
                break
            if headers and _is_data_in_words(sheet, headers[-1], k):
                break
            headers.append(k)
            first = None
        elif headers and (shape.has_numbers(row) or shape.is_wide(row)) and not _is_comment(row):
            if not _is_preamble_row(sheet, shape, k):
                break
            headers.clear()
        elif first is None and shape.is_wide(row) and not _is_comment(row):
            first = k
    if not headers:
        return first or 0, first or 0
    named = [k for k in headers if k == headers[0] or not _has_units(rows[k])]
    top = ([k for k in named if not _is_comment(rows[k])] or named)[-1]
    if top + 2 < len(rows) and _has_units(rows[top + 1]):
        sheet.remarks.note(f"Left out line {sheet.lines[top + 1]}, which has units.")
        return top, top + 2
    return top, top + 1


def _is_data_in_words(sheet: Sheet, header: int, k: int) -> bool:
    """Whether a row such as "<5,unknown" is the first of the data, and the one above no title."""
    above, row = sheet.rows[header], sheet.rows[k]
    if sheet.lines[k] > sheet.lines[header] + 1 or _filled(above) < _filled(row):
        return False
    if _is_comment(above) or _has_units(row):
        return False
    is_prose = any(len(cell.split()) > 2 or re.search(r"\d{4}|:", cell) for cell in above)
    return not is_prose or len(set(filter(None, row))) < _filled(row)


def _has_units(row: Row) -> bool:
    return all(re.fullmatch(_UNIT, cell) for cell in row)


def _is_preamble_row(sheet: Sheet, shape: Shape, k: int) -> bool:
    """A line such as "Year:,2024" among others of its kind, with the real header still to come."""
    later = sheet.rows[k + 1 : _LONGEST_PREAMBLE]
    return sheet.rows[k][0].endswith(":") and any(map(shape.is_header, later))


def _is_preamble(sheet: Sheet, first: int, header: int) -> bool:
    """Whether the lines above a header only happen to look like data."""
    gap = sheet.lines[header] - sheet.lines[header - 1] > 1
    keyed = all(row[0].endswith(":") for row in sheet.rows[first:header])
    return keyed or (header - first <= (3 if gap else 1) and len(sheet.rows) - header > header)


def _drop_remarks(body: Body, shape: Shape, notes: list[str]) -> None:
    """Comments, footnotes, and the header again where files were joined."""
    end = len(body.rows)
    while end > 1 and _is_footnote(body, end - 1, shape):
        end -= 1
    dropped = body.lines[end:]
    del body.rows[end:], body.lines[end:]
    keep = [
        row != body.header
        and not (row[0][:1] == "#" and _is_comment(row) and not _is_row(row, shape))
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
    return shape.is_wide(row) and not any(map(is_word, _at(row, shape.numeric)))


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
    return _filled(row) == 1 or (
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
