"""The cells of one sheet of an Excel or OpenDocument workbook, read by calamine."""

import datetime
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError

from fastsim.core.errors import InputError, located, unknown
from fastsim.io._book import Book, open_book
from fastsim.io._header import filled
from fastsim.io._merged import spread_merged
from fastsim.io._numbers import is_number
from fastsim.io._sheet import Sheet, Stored

# zipfile raises a KeyError for a part that is lacking, and a RuntimeError for an encrypted one.
_BROKEN = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    ParseError,
    EOFError,
    KeyError,
    RuntimeError,
)
_EMPTY, _NOTES, _UNREADABLE, _WORDS, _NUMBERS = range(5)
_ERROR = "an error, such as #DIV/0!, on {lines} was read as missing."
_UNCOMPUTED = (
    "a formula that was never computed, on {lines}, was read as missing. Open the workbook in a "
    "spreadsheet program, recalculate it and save it."
)


def workbook_sheet(raw: bytes, wanted: str | int | None) -> Sheet:
    """The sheet of this name or position, or else the first visible one that holds a table."""
    try:
        with _calamine():
            book = open_book(raw)
        return _likeliest(book) if wanted is None else _cells(book, _named(book.names, str(wanted)))
    except _BROKEN as error:
        raise InputError(
            f"the file cannot be read as a workbook ({error}). Save it again as xlsx or CSV, "
            "without a password."
        ) from None


@contextmanager
def _calamine() -> Iterator[None]:
    """A panic in Rust arrives as a BaseException whose class cannot be imported."""
    try:
        yield
    except BaseException as error:
        if not isinstance(error, OverflowError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            "a cell cannot be read, as happens if it is formatted as a date or a time but holds "
            "a number far too large for one. Format it as a number, or save the sheet as CSV."
        ) from None


def _named(names: list[str], wanted: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise unknown("sheet", wanted, names)


def _likeliest(book: Book) -> Sheet:
    if len(book.shown) < 2:
        return _cells(book, book.shown[0]) if book.shown else Sheet([], [])
    likeness = {name: _likeness(book, name) for name in book.shown}
    name = max(likeness, key=likeness.__getitem__)
    sheet = _cells(book, name)
    if others := [f"'{other}'" for other in likeness if other != name and likeness[other] > _NOTES]:
        sheet.remarks.note(
            f"Read the sheet '{name}', and not {', '.join(others)}. Choose another with --sheet."
        )
    return sheet


def _likeness(book: Book, name: str) -> int:
    """How much a sheet looks like a table of data."""
    try:
        rows = _cells(book, name, 100).rows
    except InputError:
        return _NUMBERS if book.survey(name).has_numbers else _UNREADABLE
    numeric = sum(any(map(is_number, row)) for row in rows)
    if numeric > 1 and 2 * numeric >= len(rows):
        return _NUMBERS
    wide = [row for row in rows if filled(row) > 1]
    return _WORDS if len(wide) > 1 else _NOTES if rows else _EMPTY


def _cells(book: Book, name: str, most: int | None = None) -> Sheet:
    with located(f"sheet '{name}'"), _calamine():
        source, merged = book.sheet(name)
        values = source.to_python(skip_empty_area=False, nrows=most)
    survey, sheet = book.survey(name), Sheet([], [])
    del source
    for places, remark in ((survey.errors, _ERROR), (survey.uncomputed, _UNCOMPUTED)):
        for row, column in places:
            sheet.flag(row + 1, column, remark)
            if row < len(values) and column < len(values[row]):
                values[row][column] = ""
    spread_merged(values, merged, sheet)
    for line, cells in enumerate(values, 1):
        if cells.count("") < len(cells) and any(texts := tuple(map(_text, cells))):
            sheet.rows.append(texts)
            sheet.lines.append(line)
        cells.clear()
    return sheet


def _text(value: Any) -> str:
    if type(value) is str and value.isascii():
        return value.strip()
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else Stored(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return str(value).replace("\u200b", "").replace("\ufeff", "").strip()
