"""Any data file as a sheet of cells. Its content decides what it is, not its name."""

from fastsim.core.errors import InputError
from fastsim.io._delimited import delimited
from fastsim.io._sheet import Sheet
from fastsim.io._text import decode

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_sheet(
    raw: bytes, name: str | int | None = None, encoding: str | None = None, single: bool = True
) -> Sheet:
    """`single` says whether the data may be a single column."""
    if raw.startswith(_WORKBOOK_STARTS):
        from fastsim.io._workbook import workbook_sheet

        sheet = workbook_sheet(raw, name)
    elif name is not None:
        raise InputError("this is a text file, which has no sheets. Leave out --sheet.")
    else:
        notes: list[str] = []
        text = decode(raw, encoding, notes)
        if (
            text[:100]
            .lstrip()
            .lower()
            .startswith(("<!doctype", "<html", "<?xml", '{"', "[{", "{\n"))
        ):
            raise InputError("the file is a web page, XML or JSON. Save the data as CSV or xlsx.")
        sheet = delimited(text, single)
        for note in notes:
            sheet.remarks.note(note, risky=True)
    sheet = _unpacked(sheet)
    if not sheet.rows:
        raise InputError("the file is empty. Save the data in it, under a line of column names.")
    return sheet


def _unpacked(sheet: Sheet) -> Sheet:
    """A spreadsheet that expects another delimiter puts each whole line in one cell."""
    if any(any(row[1:]) for row in sheet.rows):
        return sheet
    cells = [row[0] for row in sheet.rows]
    if not any(all(sign in cell for cell in cells) for sign in ",;\t"):
        return sheet
    inner = delimited("\n".join(cell.replace("\n", " ") for cell in cells))
    inner.lines = [sheet.lines[line - 1] for line in inner.lines]
    inner.remarks = sheet.remarks
    return inner
