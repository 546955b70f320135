"""The ways in which people save a table. Each takes rows of text and gives the bytes of a file."""

import csv
import io
import re

import openpyxl


def columns(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def rows_of(path):
    return list(csv.reader(path.read_text(encoding="utf-8").splitlines()))


def text(rows, delimiter=",", end="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator=end, **options).writerows(rows)
    return out.getvalue()


def is_number(cell):
    return bool(re.fullmatch(r"-?\d+(\.\d+)?", cell))


def numbers(rows, change):
    return [[change(cell) if is_number(cell) else cell for cell in row] for row in rows]


def commas(rows):
    return numbers(rows, lambda cell: cell.replace(".", ","))


def grouped(rows, gap, mark="."):
    def change(cell):
        whole, point, part = cell.partition(".")
        sign = "-" * whole.startswith("-")
        return sign + f"{abs(int(whole)):,}".replace(",", gap) + mark * len(point) + part

    return numbers(rows, change)


def padded(rows):
    """A spreadsheet writes every line as wide as the widest."""
    width = max(map(len, rows))
    return [[*row, *[""] * (width - len(row))] for row in rows]


def titled(rows):
    return [["Trial 7, as of May"], ["Year:", "2024"], [], *rows, [], ["Source: our own records"]]


def shifted(rows):
    return padded([[], *(["", *row[:2], "", *row[2:], "", ""] for row in rows), [], []])


def numbered(rows, corner=("",), start=1):
    return [[*corner, *rows[0]], *([str(k), *row] for k, row in enumerate(rows[1:], start))]


def workbook(sheets, typed=True):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([float(c) if typed and is_number(c) else c or None for c in row])
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


_TEXT = {
    "clean": text,
    "crlf": lambda rows: text(rows, end="\r\n"),
    "cr": lambda rows: text(rows, end="\r"),
    "doubled-cr": lambda rows: text(rows, end="\r\r\n"),
    "no-final-newline": lambda rows: text(rows).rstrip(),
    "tabs": lambda rows: text(rows, "\t"),
    "pipes": lambda rows: text(rows, "|"),
    "semicolons": lambda rows: text(rows, ";"),
    "decimal-commas": lambda rows: text(commas(rows), ";"),
    "decimal-commas-tabs": lambda rows: text(commas(rows), "\t"),
    "decimal-commas-quoted": lambda rows: text(commas(rows)),
    "stated-delimiter": lambda rows: "sep=;\n" + text(rows, ";"),
    "all-quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "lines-in-one-cell": lambda rows: text([[line] for line in text(rows).splitlines()]),
    "spaces": lambda rows: text([[f" {cell}\u00a0 " for cell in row] for row in rows]),
    "spaces-outside-quotes": lambda rows: "\n".join(" , ".join(f'"{c}"' for c in r) for r in rows),
    "blank-lines": lambda rows: text(rows, end="\n  \n"),
    "trailing-delimiter": lambda rows: text([rows[0], *([*row, ""] for row in rows[1:])]),
    "title": lambda rows: text(titled(rows)),
    "title-unquoted": lambda rows: "Trial 7, as of May\n" + text(rows),
    "title-padded": lambda rows: text(padded(titled(rows))),
    "title-semicolons": lambda rows: text(padded(titled(commas(rows))), ";"),
    "comments": lambda rows: "# one, two\n# 3\n" + text(rows[:2]) + "# late\n" + text(rows[2:]),
    "units": lambda rows: text([rows[0], ["(mg)"] * len(rows[0]), *rows[1:]]),
    "header-again": lambda rows: text([*rows[:3], rows[0], *rows[3:]]),
    "empty-rows-and-columns": lambda rows: text(shifted(rows)),
    "thousands": lambda rows: text(grouped(rows, ",")),
    "thousands-points": lambda rows: text(grouped(rows, ".", ","), ";"),
    "thousands-spaces": lambda rows: text(grouped(rows, "\u202f", ","), ";"),
    "thousands-apostrophes": lambda rows: text(grouped(rows, "’"), ";"),
    "whole-with-point": lambda rows: text(numbers(rows, lambda cell: repr(float(cell)))),
    "exponents": lambda rows: text(numbers(rows, lambda cell: f"{float(cell):.12E}")),
    "unicode-minus": lambda rows: text(numbers(rows, lambda cell: cell.replace("-", "−"))),
    "full-width": lambda rows: text(
        numbers(rows, lambda cell: "".join(chr(ord(sign) + 0xFEE0) for sign in cell))
    ),
    "r-write-csv": lambda rows: text(numbered(rows), quoting=csv.QUOTE_ALL),
    "r-write-table": lambda rows: text(numbered(rows, ()), " ", quoting=csv.QUOTE_ALL),
    "r-write-table-tabs": lambda rows: text(numbered(rows, ()), "\t"),
    "pandas-index": lambda rows: text(numbered(rows, start=0)),
    "code-fence": lambda rows: f"```csv\n{text(rows)}```\n",
    "markdown": lambda rows: "\n".join(
        f"| {' | '.join(row)} |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    ),
}

FORMS = {
    **{name: lambda rows, form=form: form(rows).encode() for name, form in _TEXT.items()},
    **{
        name: lambda rows, name=name: text(rows, end="\r\n").encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp932")
    },
    "excel-unicode-text": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "xlsx": lambda rows: workbook({"data": rows}),
    "xlsx-numbers-as-text": lambda rows: workbook({"data": rows}, typed=False),
    "xlsx-title": lambda rows: workbook({"data": shifted(titled(rows))}),
    "xlsx-second-sheet": lambda rows: workbook({"about": [["Read me"]], "data": rows, "c": []}),
    "xlsx-lines-in-one-cell": lambda rows: workbook({"a": [[r] for r in text(rows).split("\n")]}),
}
