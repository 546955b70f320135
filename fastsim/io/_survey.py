"""What calamine does not tell of a sheet, found by searching the sheet's XML.

calamine allocates the whole rectangle up to the last filled cell, so the size must be known before
it is called. It gives error cells and formulas without a result as empty, and knows nothing of
merged cells in an ods file. Rows and columns count from 0 here, as they do in calamine.
"""

import re
from dataclasses import dataclass, field

Place = tuple[int, int]


@dataclass
class Survey:
    """`rows` and `columns` reach to the last filled cell. `merged` has pairs of corners."""

    rows: int = 0
    columns: int = 0
    has_numbers: bool = False
    errors: list[Place] = field(default_factory=list)
    uncomputed: list[Place] = field(default_factory=list)
    merged: list[tuple[Place, Place]] = field(default_factory=list)


# A sheet with fewer numbers than this has no table of them.
_FEW_NUMBERS = 4
_PART = 1 << 16

_XLSX_CELL = rb"<(?:\w+:)?c (?=[^>]*?\br=[\"']([A-Z]{1,3})(\d+))"
_XLSX_FILLED = re.compile(rb"c [^>]*?\br=[\"']([A-Z]{1,3})(\d+)[^>]*+(?<!/)>(?!</)")
_XLSX_NUMBER = re.compile(rb"<(?:\w+:)?c (?![^>]*\bt=[\"'][^n])[^>]*(?<!/)>(?!</)")
_XLSX_ERROR = re.compile(_XLSX_CELL + rb"[^>]*\bt=[\"']e[\"']")
_XLSX_FORMULA = re.compile(
    _XLSX_CELL
    + rb"([^>]*)>\s*<(?:\w+:)?f\b[^>]*>(?:[^<]*</(?:\w+:)?f>)?"
    + rb"\s*(?:<(?:\w+:)?(v|is)\b[^>]*>([^<]*))?"
)


def survey_xlsx(xml: bytes, is_stale: bool) -> Survey:
    """`is_stale` says that the workbook asks to be recalculated when it is opened."""
    survey = Survey(has_numbers=_has_several(_XLSX_NUMBER, xml))
    letters: set[bytes] = set()
    # In parts, so that the list of the cells stays short.
    start = 0
    while start < len(xml):
        end = xml.find(b"row>", start + _PART) % (len(xml) + 1)
        if cells := _XLSX_FILLED.findall(xml, start, end):
            columns, rows = zip(*cells, strict=True)
            letters.update(columns)
            survey.rows = max(survey.rows, *map(int, set(rows)))
        start = end
    survey.columns = max(map(_column_number, letters), default=0)
    if b'"e"' in xml or b"'e'" in xml:
        survey.errors = [_place(*cell) for cell in _XLSX_ERROR.findall(xml)]
    if b"</f>" in xml or b":f>" in xml:
        formulas = _XLSX_FORMULA.findall(xml)
        # XlsxWriter, which pandas uses, stores 0 as the result of every formula.
        are_dummies = is_stale and all(value == b"0" for *_, value in formulas)
        survey.uncomputed = [
            _place(column, row)
            for column, row, attributes, result, value in formulas
            if are_dummies or not (value or (result and b"str" in attributes.lower()))
        ]
    return survey


def _has_several(pattern: re.Pattern[bytes], xml: bytes) -> bool:
    return len(list(zip(range(_FEW_NUMBERS), pattern.finditer(xml), strict=False))) == _FEW_NUMBERS


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))


def _place(letters: bytes, row: bytes) -> Place:
    return int(row) - 1, _column_number(letters) - 1


def _number_of(name: bytes) -> re.Pattern[bytes]:
    return re.compile(rb"table:number-" + name + rb"\s*=\s*[\"']\+?(\d{1,20})")


_ODS_ROW = re.compile(rb"<table:table-row(?=[\s/>])")
_ODS_NUMBER = re.compile(rb"office:value-type\s*=\s*[\"']float")
_ODS_SPECIAL = re.compile(rb"<table:table-cell\s[^>]*?(?:-spanned|:formula)[^>]*>")
_ROWS_REPEATED, _COLUMNS_REPEATED = _number_of(b"rows-repeated"), _number_of(b"columns-repeated")
_ROWS_SPANNED, _COLUMNS_SPANNED = _number_of(b"rows-spanned"), _number_of(b"columns-spanned")


def survey_ods(xml: bytes) -> Survey:
    """A cell's place is the sum of the repeats of the rows and of the cells before it."""
    survey = Survey(has_numbers=_has_several(_ODS_NUMBER, xml))
    has_special = b"-spanned" in xml or b":formula" in xml
    top = 0
    for row in _ODS_ROW.split(xml)[1:]:
        height = _count(_ROWS_REPEATED, row[: row.find(b">")])
        last = max(row.rfind(b":value"), row.rfind(b":formula") if has_special else -1)
        if last >= 0:
            survey.rows = top + height
            survey.columns = max(survey.columns, _width(row, 0, row.find(b">", last)))
        left = start = 0
        for cell in _ODS_SPECIAL.finditer(row) if has_special else ():
            left, start = left + _width(row, start, cell.start()), cell.start()
            _note_special(survey, cell[0], top, left)
        top += height
    return survey


def _count(pattern: re.Pattern[bytes], tag: bytes) -> int:
    return int(found[1]) if (found := pattern.search(tag)) else 1


def _width(row: bytes, start: int, end: int) -> int:
    """How many columns the cells that begin in this part of a row take."""
    cells = row.count(b"<table:table-cell", start, end) + row.count(b"<table:covered", start, end)
    repeats = _COLUMNS_REPEATED.findall(row, start, end)
    return cells + sum(map(int, repeats)) - len(repeats)


def _note_special(survey: Survey, tag: bytes, top: int, left: int) -> None:
    if b"-spanned" in tag:
        far = top + _count(_ROWS_SPANNED, tag) - 1, left + _count(_COLUMNS_SPANNED, tag) - 1
        survey.merged.append(((top, left), far))
    if re.search(rb"value-type=[\"']error", tag):
        survey.errors.append((top, left))
    elif b":formula" in tag and b"value-type" not in tag and tag.endswith(b"/>"):
        survey.uncomputed.append((top, left))
