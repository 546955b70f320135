"""A workbook whose sheets are loaded one at a time, each after a check of its size."""

import html
import io
import re
import zipfile
from pathlib import PurePosixPath
from xml.etree import ElementTree

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fastsim.core.errors import InputError
from fastsim.io._sheet import check_size, check_unpacked
from fastsim.io._survey import Place, Survey, survey_ods, survey_xlsx

# calamine takes 70 bytes for each cell of an ods sheet, even if it is empty.
_MOST_SPARSE_CELLS = 4_000_000
_STRAY = "If the table is smaller, delete the stray cells below it and to its right."


class Book:
    """An xls or xlsb workbook. Those are binary, so their sheets cannot be surveyed."""

    # Whether calamine knows the merged cells of this format. If not, the survey finds them.
    _KNOWS_MERGED = True

    def __init__(self, raw: bytes) -> None:
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        self._surveys: dict[str, Survey] = {}
        self.names = self._book.sheet_names
        self.shown = [
            sheet.name
            for sheet in self._book.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
        ]

    def survey(self, name: str) -> Survey:
        if name not in self._surveys:
            self._surveys[name] = self._surveyed(name)
        return self._surveys[name]

    def sheet(self, name: str) -> tuple[CalamineSheet, list[tuple[Place, Place]]]:
        """The sheet, and the corners of its merged cells."""
        survey = self.survey(name)
        check_size(survey.rows, survey.columns, _STRAY)
        sheet = self._holding(name).get_sheet_by_name(name, load_merged_cells=self._KNOWS_MERGED)
        return sheet, sheet.merged_cell_ranges if self._KNOWS_MERGED else survey.merged

    def _surveyed(self, name: str) -> Survey:
        return Survey()

    def _holding(self, name: str) -> CalamineWorkbook:
        return self._book


class _Xlsx(Book):
    def __init__(self, raw: bytes, archive: zipfile.ZipFile, index: PurePosixPath) -> None:
        super().__init__(raw)
        self._archive = archive
        parts = {name.lower(): name for name in archive.namelist()}
        links = archive.read(str(index.parent / "_rels" / f"{index.name}.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in ElementTree.XML(links)}
        listing = ElementTree.XML(archive.read(str(index)))
        self._parts = {}
        for sheet in listing.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            target = targets.get(link, "").lower()
            found = parts.get(str(index.parent / target)) or parts.get(target.lstrip("/"))
            self._parts[sheet.get("name")] = found
        stale = (each.get("fullCalcOnLoad") for each in listing.iterfind("{*}calcPr"))
        self._is_stale = not {"1", "true"}.isdisjoint(stale)

    def _surveyed(self, name: str) -> Survey:
        part = self._parts.get(name)
        return survey_xlsx(self._archive.read(part), self._is_stale) if part else Survey()


class _Ods(Book):
    """calamine loads all the sheets of an ods file at once, so it gets a copy with just one."""

    _KNOWS_MERGED = False
    _START = re.compile(rb"(<table:table\s[^>]*(?<!/)>)")

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._others = {name: archive.read(name) for name in ("mimetype", "META-INF/manifest.xml")}
        self._head, *parts = self._START.split(archive.read("content.xml"))
        self._tables = []
        for tag, rest in zip(parts[::2], parts[1::2], strict=True):
            name = re.search(r"""table:name\s*=\s*(["'])(.*?)\1""", tag.decode(errors="replace"))
            rows, end, tail = rest.partition(b"</table:table>")
            self._tables.append((name and html.unescape(name[2]), tag, rows, end + tail))
        super().__init__(self._copy(None))

    def _surveyed(self, name: str) -> Survey:
        return survey_ods(b"".join(rows for own, _, rows, _ in self._tables if own == name))

    def _holding(self, name: str) -> CalamineWorkbook:
        survey, size = self.survey(name), sum(len(rows) for _, _, rows, _ in self._tables)
        if survey.rows * survey.columns > max(size, _MOST_SPARSE_CELLS):
            raise InputError(
                f"there are {survey.rows:,} rows of {survey.columns:,} columns, nearly all empty "
                f"or repeated; the limit for those is {_MOST_SPARSE_CELLS:,} cells. {_STRAY}"
            )
        return CalamineWorkbook.from_filelike(io.BytesIO(self._copy(name)))

    def _copy(self, name: str | None) -> bytes:
        tables = (tag + rows * (own == name) + tail for own, tag, rows, tail in self._tables)
        out = io.BytesIO()
        with zipfile.ZipFile(out, "w") as copy:
            for part, content in self._others.items():
                copy.writestr(part, content)
            copy.writestr("content.xml", b"".join([self._head, *tables]))
        return out.getvalue()


def open_book(raw: bytes) -> Book:
    if raw.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        check_unpacked(sum(part.file_size for part in archive.infolist()))
        if "content.xml" in archive.namelist():
            return _Ods(archive)
        for part in map(PurePosixPath, archive.namelist()):
            if re.fullmatch(r"workbook\d*\.xml", part.name):
                return _Xlsx(raw, archive, part)
    return Book(raw)
