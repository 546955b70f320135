"""What the cells of each column mean: numbers, truth values or labels.

"1,234" and "1.234" can each be two numbers. The other cells of the column settle which, or those
of the file, or the delimiter; failing that, the user is asked.
"""

import unicodedata
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress, filterfalse
from typing import Any

from fastsim.core.errors import InputError
from fastsim.display.tables import level_name
from fastsim.io._missing import MISSING, Codes, is_missing_number, is_program_mark
from fastsim.io._numbers import Number, number, numbered_codes, plain_number
from fastsim.io._remarks import Remarks, name_lines
from fastsim.io._sheet import Sheet, Stored

Value = Number | bool | str | None

TRUTH = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero", "waar"], True),
    **dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar"], False),
}
_MOST_NOTES = 5
_ASK = "Give --decimal . or --decimal , (in Python, decimal=) to say which is the decimal mark."


@dataclass
class Options:
    """How to read. With `counts`, 1.234 is a whole number; with `each_cell`, a column may mix
    numbers and words freely. `ask` is the cure for a number that can be read in two ways."""

    decimal: str | None = None
    missing: Codes = field(default_factory=Codes)
    counts: bool = False
    each_cell: bool = False
    ask: str = _ASK

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark cannot be {self.decimal!r}. Use '.' or ','.")


@dataclass
class _Column:
    name: str
    cells: Sequence[str]
    lines: Sequence[int]
    distinct: dict[str, None] = field(default_factory=dict)
    values: dict[str, Value] = field(default_factory=dict)
    # Distinct cells that are numbers under one decimal mark only, and under both but unequal.
    only: dict[str, list[str]] = field(default_factory=lambda: {".": [], ",": []})
    doubtful: list[str] = field(default_factory=list)
    words: list[str] = field(default_factory=list)
    # Cells that are one of the user's missing codes, with that code.
    coded: dict[str, str] = field(default_factory=dict)

    def place(self, cells: Container[str]) -> str:
        return name_lines(list(compress(self.lines, map(cells.__contains__, self.cells))))

    @property
    def has_numbers(self) -> bool:
        return any((self.values, self.doubtful, *self.only.values()))

    @property
    def mark(self) -> str | None:
        points, commas = len(self.only["."]), len(self.only[","])
        return None if points == commas else "." if points > commas else ","


def label(text: str) -> str:
    """On one line, with single spaces, and without the quote that guards a cell from Excel."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def column_values(
    sheet: Sheet,
    names: Sequence[str],
    cells: Iterator[Sequence[str]],
    lines: Sequence[int],
    options: Options,
) -> list[list[Value]]:
    """The values of each column. A word among numbers is kept, to be refused where it is used."""
    result: list[list[Value]] = []
    waiting = {}
    marks = set()
    options.missing.match_columns(names)
    for name, own in zip(names, cells, strict=True):
        column = _Column(name, own, lines)
        _sort_out(column, options)
        if column.mark and (not column.words or _is_numeric(column)):
            marks.add(column.mark)
        mark = options.decimal or column.mark
        if column.doubtful and not mark and (options.each_cell or _is_numeric(column)):
            waiting[len(result)] = column
            result.append([])
        else:
            result.append(_finished(column, mark or ".", sheet.remarks, options))
    for k, column in waiting.items():
        mark = _settled(column, marks, sheet, options)
        result[k] = _finished(column, mark, sheet.remarks, options)
    options.missing.report_absent(sheet.remarks)
    return result


def _sort_out(column: _Column, options: Options) -> None:
    distinct = column.distinct = dict.fromkeys(column.cells)
    if codes := {code.casefold(): code for code in options.missing.of(column.name)}:
        column.coded = {c: codes[c.casefold()] for c in distinct if c.casefold() in codes}
        distinct = dict.fromkeys(filterfalse(column.coded.__contains__, distinct))
    if not options.each_cell and not options.counts and _read_at_once(column, distinct, options):
        return
    for cell in distinct:
        if cell.isascii() and cell.isdigit():
            column.values[cell] = plain_number(cell)
            continue
        if isinstance(cell, Stored):
            column.values[cell] = float(cell)
            continue
        point, comma = (
            (None, None) if cell[:1].isalpha() else (number(cell, "."), number(cell, ","))
        )
        if (point is None and comma is None) or (options.counts and cell.endswith("%")):
            if not is_missing_number(cell) and (options.each_cell or not is_program_mark(cell)):
                column.words.append(cell)
        elif point == comma:
            column.values[cell] = point
        elif point is None or comma is None:
            column.only["," if point is None else "."].append(cell)
        else:
            column.doubtful.append(cell)


def _read_at_once(column: _Column, distinct: Iterable[str], options: Options) -> bool:
    """The usual column: whole numbers, or decimals of which one leaves no doubt of the mark."""
    cells = list(filterfalse(MISSING.__contains__, distinct))
    signs = set("".join(cells)) - set("0123456789")
    if not signs and max(map(len, cells), default=0) < 19:
        column.values = dict(zip(cells, map(int, cells), strict=True))
        return True
    mark, other = (",", ".") if "," in signs else (".", ",")
    if not signs <= {mark, *"+-eE"} or options.decimal == other:
        return False
    typed = (cell for cell in cells if mark in cell and not isinstance(cell, Stored))
    sure = next((cell for cell in typed if number(cell, other) is None), None)
    if sure is None:
        return False
    pointed = cells if mark == "." else (cell.replace(",", ".") for cell in cells)
    try:
        column.values = dict(zip(cells, map(float, pointed), strict=True))
    except ValueError:
        return False
    column.only[mark].append(sure)
    return True


def _is_numeric(column: _Column) -> bool:
    """Whether at least half of the cells that have a value are numbers."""
    if not column.words or not column.has_numbers:
        return not column.words
    numbers = {*column.values, *column.doubtful, *column.only["."], *column.only[","]}
    words = set(column.words)
    return sum(map(numbers.__contains__, column.cells)) >= sum(
        map(words.__contains__, column.cells)
    )


def _settled(column: _Column, marks: set[str], sheet: Sheet, options: Options) -> str:
    """The decimal mark of a column whose every separator has three digits after it."""
    cell = column.doubtful[0]
    sign, other = (",", ".") if "," in cell else (".", ",")
    if len(marks) == 1:
        return next(iter(marks))
    if options.counts:
        # 12.000 is how some programs print a count of 12, but then they print all counts so.
        padded = not column.values and all(c.endswith(".000") for c in column.doubtful)
        return sign if padded else other
    whole = [value for value in column.values.values() if isinstance(value, int)]
    if any(abs(value) > 999 for value in whole):
        return sign
    if sign == "." and (sheet.delimiter in (",", " ") or not whole):
        if sheet.delimiter == ";":
            sheet.remarks.note(f"the point of {cell} is decimal.", column.name)
        return "."
    if (sheet.delimiter == "," and whole) or (sheet.delimiter == ";" and not whole):
        mark = "." if whole else ","
        sheet.remarks.note(f"{cell} was read as {number(cell, mark)}.", column.name)
        return mark
    raise InputError(
        f"line {column.lines[column.cells.index(cell)]}: '{cell}' in column '{column.name}' may be "
        f"{number(cell, other)} or {number(cell, sign)}. {options.ask}"
    )


def _finished(column: _Column, mark: str, remarks: Remarks, options: Options) -> list[Value]:
    numeric = _is_numeric(column)
    values = column.values if numeric or options.each_cell else {}
    if numeric or options.each_cell:
        for cell in (*column.doubtful, *column.only[mark]):
            values[cell] = number(cell, mark)
        if codes := numbered_codes(options.missing.of(column.name)):
            column.coded |= {c: codes[v] for c, v in values.items() if v in codes}
            values = {cell: value for cell, value in values.items() if value not in codes}
        _note_percentages(column, values, remarks)
        _keep_spellings(column, values, remarks)
    if column.coded:
        values |= dict.fromkeys(column.coded)
        place = column.place(column.coded)
        options.missing.report(column.name, column.coded.values(), place, remarks)
    truth = not column.has_numbers and all(word.lower() in TRUTH for word in column.words)
    marked = set()
    is_done = len(values) == len(column.distinct)
    for cell in [] if is_done else list(filterfalse(values.__contains__, column.distinct)):
        if cell in MISSING or ((numeric or truth) and is_missing_number(cell)):
            values[cell] = None
        elif not options.each_cell and is_program_mark(cell):
            values[cell] = None
            marked.add(cell)
        elif (truth or options.each_cell) and cell.lower() in TRUTH:
            values[cell] = TRUTH[cell.lower()]
        else:
            values[cell] = label(cell)
    if marked:
        listed = ", ".join(f"'{cell}'" for cell in sorted(marked)[:_MOST_NOTES])
        remarks.note(f"{listed} on {column.place(marked)} was read as missing.", column.name)
    if not numeric and not options.each_cell:
        _unify_spellings(column, values, remarks)
    return list(map(values.__getitem__, column.cells))


def _note_percentages(column: _Column, numbers: dict[str, Any], remarks: Remarks) -> None:
    if "%" not in "".join(numbers):
        return
    percent = next(cell for cell in numbers if "%" in cell)
    remarks.note(f"{percent} is read as {numbers[percent]}.", column.name)
    if bare := {c: v for c, v in numbers.items() if "%" not in c and abs(v) >= 1}:
        cell = next(iter(bare))
        remarks.warn(
            f"{percent} is read as {numbers[percent]}, but {cell} as {bare[cell]}. If all are "
            f"percentages, add the % sign on {column.place(bare)}.",
            column.name,
        )


def _keep_spellings(column: _Column, numbers: dict[str, Any], remarks: Remarks) -> None:
    """1.1 and 1.10 are one number, but two codes if the column turns out to name strata."""
    if len(set(numbers.values())) == len(numbers):
        return
    typed = {cell: unicodedata.normalize("NFKC", cell).strip("'=\"") for cell in numbers}
    if len(set(numbers.values())) == len(set(typed.values())):
        return
    unusual = {cell for cell, value in numbers.items() if typed[cell] != level_name(value)}
    spellings = remarks.spellings[column.name] = {}
    for cell, line in zip(column.cells, column.lines, strict=True):
        if cell in unusual:
            spellings.setdefault(typed[cell], (numbers[cell], []))[1].append(line)


def _unify_spellings(column: _Column, values: dict[str, Value], remarks: Remarks) -> None:
    """Male, male and MALE are one category. Short codes, such as AA and Aa, may be two."""
    groups: dict[str, list[str]] = {}
    for word in column.words:
        if isinstance(text := values[word], str):
            key = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
            groups.setdefault(key, []).append(word)
    mixed = {key: words for key, words in groups.items() if len({*map(values.get, words)}) > 1}
    if not mixed:
        return
    frequency = Counter(column.cells)
    for count, (key, words) in enumerate(mixed.items()):
        usual = values[max(words, key=frequency.__getitem__)]
        other = next(values[word] for word in words if values[word] != usual)
        note = f"'{other}' and '{usual}' are two categories. If they are one, spell them alike."
        if is_one := sum(map(str.isalpha, key)) > 3 or key in ("yes", "no", "low"):
            values.update(dict.fromkeys(words, usual))
            note = f"'{other}' was read as '{usual}'."
        if count < _MOST_NOTES:
            remarks.note(note, column.name, risky=not is_one)
