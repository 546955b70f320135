"""Excel and OpenDocument workbooks, read by calamine."""

import datetime
import io
import re
import zipfile
import zlib
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fastsim.core.errors import InputError, unknown
from fastsim.io._numbers import is_number
from fastsim.io._sheet import Sheet, Stored, check_size
from fastsim.io._text import MEGABYTE, SMALLER

LARGEST_UNPACKED = 250 * MEGABYTE
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>(?!</)')


def workbook_sheet(raw: bytes, wanted: str | int | None) -> Sheet:
    """The sheet of this name or position, or else the first visible one that holds a table."""
    try:
        if raw.startswith(b"PK"):
            _check_archive(raw)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if wanted is not None:
            return _cells(book, _named(book.sheet_names, str(wanted)))
        return _likeliest(book)
    except (CalamineError, zipfile.BadZipFile, zlib.error, NotImplementedError, EOFError) as error:
        raise InputError(
            f"the file cannot be read as a workbook ({error}). Save it again as xlsx or CSV, "
            "without a password."
        ) from None


def _check_archive(raw: bytes) -> None:
    """calamine allocates the whole rectangle of a sheet, so one far-off cell can fill memory."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(part.file_size for part in archive.infolist()) > LARGEST_UNPACKED:
            limit = LARGEST_UNPACKED // MEGABYTE
            raise InputError(f"unpacked, the workbook is past the limit of {limit} MB. {SMALLER}")
        for part in archive.infolist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part.filename) and not part.flag_bits & 1:
                rows, letters = 0, set()
                for cell in _FILLED_CELL.finditer(archive.read(part)):
                    letters.add(cell[1])
                    rows = max(rows, int(cell[2]))
                check_size(rows, max(map(_column_number, letters), default=0))


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))


def _named(names: list[str], wanted: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise unknown("sheet", wanted, names)


def _likeliest(book: CalamineWorkbook) -> Sheet:
    shown = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    ]
    likeness = {name: _likeness(_cells(book, name, 100)) for name in shown} if shown[1:] else {}
    if not shown:
        return Sheet([], [])
    name = max(shown, key=lambda name: likeness.get(name, 0))
    sheet = _cells(book, name)
    if others := [f"'{other}'" for other in shown if other != name and likeness[other] > 1]:
        sheet.remarks.note(
            f"Read the sheet '{name}', and not {', '.join(others)}. Choose another with --sheet."
        )
    return sheet


def _likeness(sheet: Sheet) -> int:
    """0 for an empty sheet, 1 for notes, 2 for a table of words and 3 for one of numbers."""
    wide = [row for row in sheet.rows if sum(map(bool, row)) > 1]
    numeric = sum(any(map(is_number, row)) for row in sheet.rows)
    if numeric > 1 and 2 * numeric >= len(sheet.rows):
        return 3
    return 2 if len(wide) > 1 else int(bool(sheet.rows))


def _cells(book: CalamineWorkbook, name: str, most: int | None = None) -> Sheet:
    source = book.get_sheet_by_name(name)
    values = source.to_python(skip_empty_area=False, nrows=most)
    # A label that is merged down several rows belongs to each of them.
    for (top, left), (bottom, right) in getattr(source, "merged_cell_ranges", None) or []:
        if left == right and top < len(values) and left < len(values[top]):
            for below in values[top + 1 : bottom + 1]:
                below[left] = values[top][left]
    sheet = Sheet([], [])
    for line, cells in enumerate(values, 1):
        row = tuple(map(_text, cells))
        cells.clear()
        if any(row):
            sheet.rows.append(row)
            sheet.lines.append(line)
    return sheet


def _text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else Stored(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return str(value).replace("\u200b", "").replace("\ufeff", "").strip()
