"""CSV and its relatives as a sheet of cells."""

import csv
import re
from collections.abc import Iterable
from functools import lru_cache

from fastsim.core.errors import InputError
from fastsim.data.margins import are_alike
from fastsim.io._delimiter import choose_delimiter
from fastsim.io._numbers import is_word
from fastsim.io._sheet import Row, Sheet, check_size


def delimited(text: str, single: bool = True) -> Sheet:
    check_size(text.count("\n"), 1)
    lines = text.split("\n")
    if stated := re.match(r'"?sep=([^\n"])"?[,;\t]*$', lines[0], re.IGNORECASE):
        delimiter, lines[0] = stated[1], ""
    else:
        delimiter = choose_delimiter(lines, single)
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    else:
        filled = len(lines) - lines.count("")
        check_size(filled, text.count(delimiter) // max(filled, 1) + 1)
    if delimiter == "|":
        lines = ["" if re.fullmatch(r"[-|:+ ]*", line) else line for line in lines]
    sheet = _split(lines, delimiter)
    sheet.quoted = bool(sheet.lines) and lines[sheet.lines[-1] - 1].startswith('"')
    if delimiter in "\t " and _lacks_its_corner(sheet.rows):
        sheet.rows[0] = ("", *sheet.rows[0])
    return sheet


def _lacks_its_corner(rows: list[Row]) -> bool:
    """As from R's write.table, whose header has no cell above names of rows such as S1 and S2."""
    if len(rows) < 4 or any(len(row) != len(rows[0]) + 1 or not row[-1] for row in rows[1:]):
        return False
    first, *others = names = [row[0] for row in rows[1:]]
    is_series = is_word(first) and len(set(names)) == len(names) and are_alike(first, others[:20])
    return is_series and all(map(is_word, rows[0])) and not rows[0][0].startswith("#")


def _split(lines: list[str], delimiter: str) -> Sheet:
    sheet = Sheet([], [], delimiter)
    # The cache also makes equal cells one object, which saves most of the memory.
    strip = lru_cache(maxsize=1 << 16)(str.strip)
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start:
                _check_quotes(lines[start - 1 : reader.line_num], delimiter)
            row = tuple(map(strip, cells))
            if any(row):
                sheet.rows.append(row)
                sheet.lines.append(start)
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'line {start}: a quote (") is not closed, or a cell is too long. Remove the quote, '
            "or add its partner."
        ) from None
    return sheet


def _check_quotes(lines: Iterable[str], delimiter: str) -> None:
    """A stray quote swallows the lines after it, so a cell of several lines must be well formed."""
    tidy = (re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line) for line in lines)
    list(csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=True))
