"""Which row of a sheet names the columns: the last above the data with words over numbers."""

import re
from collections import Counter
from itertools import accumulate, zip_longest

from fastsim.io._missing import MISSING, is_program_mark
from fastsim.io._numbers import is_number, is_word
from fastsim.io._remarks import name_lines
from fastsim.io._sheet import Row, Sheet
from fastsim.io._values import label

_SAMPLE = 300
_LONGEST_PREAMBLE = 60
_BRACKETED = r"[(\[].*[)\]]"
_UNIT = rf"(?i){_BRACKETED}|-+|[%#]|[mkµμnc]?[glms](/\w+)?|(day|week|month|year|hour|unit)s?|min|h|"
_IDENTIFIERS = (
    r"#?(sample|feature|otu|asv)[ _.-]?(id|name)|otu|asv|tax(on|a|onomy)|phylum|genus|species"
)


class Shape:
    """Which columns the rows of data fill, and which of those hold numbers."""

    def __init__(self, rows: list[Row]) -> None:
        sample = [row for row in rows[:_SAMPLE] if not is_comment(row)] or rows[:1]
        # Lines of a title or of notes may outnumber the data, but they fill fewer cells.
        sizes = Counter(map(filled, sample))
        usual = max(sizes, key=lambda size: (size * size * (sizes[size] - 0.9), size))
        typical = [row for row in sample if 2 * filled(row) > usual]
        present, numbers, words = Counter[int](), Counter[int](), Counter[int]()
        kinds = {cell: _kind(cell) for cell in set().union(*typical)}
        for k, cells in enumerate(zip_longest(*typical, fillvalue="")):
            found = list(map(kinds.get, cells))
            numbers[k], words[k] = found.count("number"), found.count("word")
            if count := filled(cells):
                present[k] = count
        self.used = [k for k in sorted(present) if 2 * present[k] >= len(typical)] or sorted(
            present
        )
        self.numeric = [k for k in self.used if numbers[k] >= max(words[k] - 1, 1)]

    def is_wide(self, row: Row) -> bool:
        cells = list(map(bool, _at(row, self.used)))
        return 2 * sum(cells) > len(self.used) or (cells == [False, True] and len(self.used) == 2)

    def among_numbers(self, row: Row) -> list[str]:
        """Its cells in the columns of numbers."""
        return _at(row, self.numeric)

    def has_numbers(self, row: Row) -> bool:
        return any(map(is_number, self.among_numbers(row)))

    def is_header(self, row: Row) -> bool:
        """Whether it has words where the data have numbers."""
        cells = self.among_numbers(row)
        words, numbers = sum(map(is_word, cells)), sum(map(is_number, cells))
        short_by_one = len(row) == self.used[-1] and filled(row) == len(row) > 1
        return (self.is_wide(row) or short_by_one) and (words > numbers or not self.numeric)


def _kind(cell: str) -> str:
    return "number" if is_number(cell) else "word" if is_word(cell) else "missing"


def _at(row: Row, columns: list[int]) -> list[str]:
    return [row[k] for k in columns if k < len(row)]


def filled(row: Row) -> int:
    return len(row) - row.count("")


def is_comment(row: Row) -> bool:
    return _starts_comment(row[0]) and not any(map(is_number, row[1:]))


def _starts_comment(cell: str) -> bool:
    is_value = cell in MISSING or is_program_mark(cell)
    return cell.startswith("#") and not (is_value or heads_identifiers(cell))


def is_comment_line(line: str) -> bool:
    """Before it is known what separates the cells."""
    return line.startswith("#") and not re.match(rf"(?:{_IDENTIFIERS})[,;|\t]", line, re.IGNORECASE)


def heads_identifiers(cell: str) -> bool:
    """Whether it names a column of samples or of taxa, as QIIME's #SampleID and #OTU ID do."""
    return bool(re.fullmatch(_IDENTIFIERS, cell, re.IGNORECASE))


def find_top(sheet: Sheet) -> tuple[Shape, int, int]:
    """The shape of the data, and the indices of the table's first row and first row of data."""
    shape, top, start = _below_comments(sheet) or (whole := Shape(sheet.rows), *_top(sheet, whole))
    if skipped := [sheet.lines[k] for k in range(top) if shape.has_numbers(sheet.rows[k])]:
        sheet.remarks.note(f"Left out {name_lines(skipped)}, above the table.")
    if start > top + 1:
        sheet.remarks.note(f"Left out line {sheet.lines[top + 1]}, which has units.")
    return shape, top, start


def _below_comments(sheet: Sheet) -> tuple[Shape, int, int] | None:
    """First lines that start with # are comments, whatever they hold, if a header follows them."""
    count = next((k for k, row in enumerate(sheet.rows) if not _starts_comment(row[0])), 0)
    if not count or _has_units(sheet.rows[count]):
        return None
    rest = Sheet(sheet.rows[count:], sheet.lines[count:])
    shape = Shape(rest.rows)
    top, start = _top(rest, shape)
    # A few lines of words may be footnotes, under data whose rows are labelled #1, #2 and so on.
    is_table = start > top and (shape.numeric or len(rest.rows) > count)
    is_data_above = any(map(shape.has_numbers, rest.rows[:top]))
    return (shape, count + top, count + start) if is_table and not is_data_above else None


def header_of(sheet: Sheet, top: int, join_names: bool) -> Row:
    names = tuple(map(label, sheet.rows[top]))
    if names[0].startswith("# ") and not names[0].startswith("# of"):
        names = (names[0][2:], *names[1:])
    counts = Counter(filter(None, names))
    if not (join_names and top and max(counts.values(), default=0) > 1):
        return names
    # A label above several columns, merged or not, is in the first of them.
    above = [label(cell) for cell, _ in zip_longest(sheet.rows[top - 1], names, fillvalue="")]
    groups = accumulate(above, _filled_right)
    joined = tuple(
        f"{group} {name}".strip() if counts[name] > 1 else name or own
        for name, own, group in zip(names, above, groups, strict=False)
    )
    return joined if len(set(filter(None, joined))) == filled(joined) else names


def _filled_right(before: str, own: str) -> str:
    return own or before


def _top(sheet: Sheet, shape: Shape) -> tuple[int, int]:
    rows = sheet.rows[:_SAMPLE]
    headers: list[int] = []
    first = None
    for k, row in enumerate(rows):
        if shape.is_header(row):
            if not shape.numeric and not is_comment(row):
                if _is_title_above_words(rows[k:], shape):
                    continue
                below = rows[k + 1] if k + 2 < len(rows) else ("x",)
                return k, k + 1 + all(re.fullmatch(f"{_BRACKETED}|", cell) for cell in below)
            if first is not None and not _is_preamble(sheet, first, k):
                break
            if headers and _is_data_in_words(sheet, headers[-1], k):
                break
            headers.append(k)
            first = None
        elif is_comment(row) or not (shape.is_wide(row) or (headers and shape.has_numbers(row))):
            continue
        elif row[0].endswith(":") and any(map(shape.is_header, rows[k:_LONGEST_PREAMBLE])):
            # A line such as "Year:,2024" is part of the title, and so is all above it.
            headers.clear()
        elif headers:
            break
        elif first is None:
            first = k
    if not headers:
        return first or 0, first or 0
    named = [k for k in headers if k == headers[0] or not _has_units(rows[k])]
    top = ([k for k in named if not is_comment(rows[k])] or named)[-1]
    return top, top + 1 + (top + 2 < len(rows) and _has_units(rows[top + 1]))


def _is_title_above_words(rows: list[Row], shape: Shape) -> bool:
    """Whether a short line of prose stands above a full one whose words never come again."""
    first, width = rows[0], len(shape.used)
    if filled(first) >= width or not re.search(r"[ :]", next(filter(None, first))):
        return False
    full = [_at(row, shape.used) for row in rows if filled(row) >= width]
    columns = list(zip(*full, strict=False))
    repeats = any(2 * len(set(column)) <= len(column) for column in columns)
    return repeats and not any(column[0] in column[1:] for column in columns)


def _is_data_in_words(sheet: Sheet, header: int, k: int) -> bool:
    """Whether a row such as "<5,unknown" is the first of the data, and the one above no title."""
    above, row = sheet.rows[header], sheet.rows[k]
    if sheet.lines[k] > sheet.lines[header] + 1 or filled(above) < filled(row):
        return False
    if is_comment(above) or _has_units(row):
        return False
    is_prose = any(len(cell.split()) > 2 or re.search(r"\d{4}|:", cell) for cell in above)
    return not is_prose or len(set(filter(None, row))) < filled(row)


def _has_units(row: Row) -> bool:
    return all(re.fullmatch(_UNIT, cell) for cell in row)


def _is_preamble(sheet: Sheet, first: int, header: int) -> bool:
    """Whether the lines above a header are too few to be data: one, or three before a gap."""
    above, row = sheet.rows[first], sheet.rows[header]
    if not above[0] and filled(above) + 1 == filled(row):
        # Under an empty corner, a row whose labels come again is data, though its name is a word.
        later = (other for other in sheet.rows[header + 1 : _SAMPLE] if other != row)
        if any(a and a == b for other in later for a, b in zip(row, other, strict=False)):
            return False
    gap = sheet.lines[header] - sheet.lines[header - 1] > 1
    return header - first <= (3 if gap else 1) and len(sheet.rows) - header > header
