"""What the cells of each column mean: numbers, truth values or labels.

"1,234" and "1.234" can each be two numbers. The other cells of the column settle which, or those
of the file, or the delimiter; failing that, the user is asked.
"""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import filterfalse

from fastsim.core.errors import InputError
from fastsim.io._numbers import MISSING, Number, is_missing_number, number, plain_number
from fastsim.io._sheet import Sheet

Value = Number | bool | str | None

_TRUTH = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero", "waar"], True),
    **dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar"], False),
}
_MOST_NOTES = 5
_ASK = "Give --decimal . or --decimal , (in Python, decimal=) to say which is the decimal mark."


@dataclass
class Reading:
    """How to read. With `counts`, 1.234 is a whole number; with `each_cell`, a column may mix
    numbers and words freely. `ask` is the cure for a number that can be read in two ways."""

    decimal: str | None = None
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
    values: dict[str, Value] = field(default_factory=dict)
    # Distinct cells that are numbers under one decimal mark only, and under both but unequal.
    only: dict[str, list[str]] = field(default_factory=lambda: {".": [], ",": []})
    doubtful: list[str] = field(default_factory=list)
    words: list[str] = field(default_factory=list)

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
    reading: Reading,
) -> list[list[Value]]:
    """The values of each column. A word among numbers is kept, to be refused where it is used."""
    result: list[list[Value]] = []
    waiting = {}
    marks = set()
    for name, own in zip(names, cells, strict=True):
        column = _sorted_out(name, own, reading)
        if column.mark and (not column.words or _is_numeric(column)):
            marks.add(column.mark)
        mark = reading.decimal or column.mark
        if column.doubtful and not mark and (reading.each_cell or _is_numeric(column)):
            waiting[len(result)] = column
            result.append([])
        else:
            result.append(_finished(column, mark or ".", sheet, lines, reading))
    for k, column in waiting.items():
        mark = _settled(column, marks, sheet, lines, reading)
        result[k] = _finished(column, mark, sheet, lines, reading)
    return result


def _sorted_out(name: str, cells: Sequence[str], reading: Reading) -> _Column:
    column = _Column(name, cells)
    distinct = dict.fromkeys(cells)
    if not reading.each_cell and not reading.counts and _read_at_once(column, distinct, reading):
        return column
    for cell in distinct:
        if cell.isascii() and cell.isdigit():
            column.values[cell] = plain_number(cell)
            continue
        point, comma = number(cell, "."), number(cell, ",")
        if (point is None and comma is None) or (reading.counts and cell.endswith("%")):
            if not is_missing_number(cell):
                column.words.append(cell)
        elif point == comma:
            column.values[cell] = point
        elif point is None or comma is None:
            column.only["," if point is None else "."].append(cell)
        else:
            column.doubtful.append(cell)
    return column


def _read_at_once(column: _Column, distinct: Iterable[str], reading: Reading) -> bool:
    """The usual column: whole numbers, or decimals of which one leaves no doubt of the mark."""
    cells = list(filterfalse(MISSING.__contains__, distinct))
    signs = set("".join(cells)) - set("0123456789")
    if not signs and max(map(len, cells), default=0) < 19:
        column.values = dict(zip(cells, map(int, cells), strict=True))
        return True
    mark, other = (",", ".") if "," in signs else (".", ",")
    if not signs <= {mark, *"+-eE"} or reading.decimal == other:
        return False
    sure = next((cell for cell in cells if mark in cell and number(cell, other) is None), None)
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


def _settled(
    column: _Column, marks: set[str], sheet: Sheet, lines: Sequence[int], reading: Reading
) -> str:
    """The decimal mark of a column whose every separator has three digits after it."""
    cell = column.doubtful[0]
    sign, other = (",", ".") if "," in cell else (".", ",")
    if len(marks) == 1:
        return next(iter(marks))
    if reading.counts:
        # 12.000 is how some programs print a count of 12, but then they print all counts so.
        padded = not column.values and all(c.endswith(".000") for c in column.doubtful)
        return sign if padded else other
    whole = [value for value in column.values.values() if isinstance(value, int)]
    if any(abs(value) > 999 for value in whole):
        return sign
    if sign == "." and (sheet.delimiter in (",", " ") or not whole):
        if sheet.delimiter == ";":
            sheet.notes.append(f"In column '{column.name}', the point of {cell} is decimal.")
        return "."
    if (sheet.delimiter == "," and whole) or (sheet.delimiter == ";" and not whole):
        mark = "." if whole else ","
        sheet.notes.append(f"In column '{column.name}', {cell} was read as {number(cell, mark)}.")
        return mark
    raise InputError(
        f"line {lines[column.cells.index(cell)]}: '{cell}' in column '{column.name}' may be "
        f"{number(cell, other)} or {number(cell, sign)}. {reading.ask}"
    )


def _finished(
    column: _Column, mark: str, sheet: Sheet, lines: Sequence[int], reading: Reading
) -> list[Value]:
    numeric = _is_numeric(column)
    values = column.values if numeric or reading.each_cell else {}
    if numeric or reading.each_cell:
        for cell in (*column.doubtful, *column.only[mark]):
            values[cell] = number(cell, mark)
        if percent := next((cell for cell in values if cell.endswith("%")), None):
            sheet.notes.append(
                f"In column '{column.name}', {percent} is read as {values[percent]}."
            )
        if len(set(values.values())) < len(values):
            spellings = sheet.spellings[column.name] = {}
            for cell, line in zip(column.cells, lines, strict=True):
                if isinstance(value := values.get(cell), int | float):
                    spellings.setdefault(cell, (value, []))[1].append(line)
    truth = not column.has_numbers and all(word.lower() in _TRUTH for word in column.words)
    for cell in set(filterfalse(values.__contains__, column.cells)):
        if cell in MISSING or ((numeric or truth) and is_missing_number(cell)):
            values[cell] = None
        elif (truth or reading.each_cell) and cell.lower() in _TRUTH:
            values[cell] = _TRUTH[cell.lower()]
        else:
            values[cell] = label(cell)
    if not numeric and not reading.each_cell:
        _unify_spellings(column, values, sheet.notes)
    return list(map(values.__getitem__, column.cells))


def _unify_spellings(column: _Column, values: dict[str, Value], notes: list[str]) -> None:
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
        if sum(map(str.isalpha, key)) > 3 or key in ("yes", "no", "low"):
            values.update(dict.fromkeys(words, usual))
            note = f"'{other}' was read as '{usual}'."
        if count < _MOST_NOTES:
            notes.append(f"In column '{column.name}', {note}")
