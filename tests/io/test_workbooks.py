"""Merged cells, errors and far cells, each in an xlsx and in an ods file."""

import io
import zipfile

import openpyxl
import pytest
from openpyxl.utils import coordinate_to_tuple, range_boundaries

from fastsim.core.errors import InputError
from fastsim.data import source
from fastsim.io import read_data, read_table
from tests.conftest import DATA
from tests.io.forms import columns

GOOD = [["arm", "n"], ["low", 1], ["high", 3]]


def grid(rows, **others):
    """Values by their row and column, from 1. `others` are by address, as in B7=1."""
    cells = {(i, j): v for i, row in enumerate(rows, 1) for j, v in enumerate(row, 1)}
    cells |= {coordinate_to_tuple(address): value for address, value in others.items()}
    return {place: value for place, value in cells.items() if value is not None}


def xlsx(sheets, merged=(), formats=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for place, value in cells.items():
            sheet.cell(*place, value).number_format = (formats or {}).get(value, "General")
        for block in merged:
            sheet.merge_cells(block)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def ods_cell(value, span):
    if not isinstance(value, str):
        return f'<table:table-cell office:value-type="float" office:value="{value}"{span}/>'
    if value.startswith("="):
        return f'<table:table-cell table:formula="of:{value}"/>'
    if value.startswith("#"):
        span = ' table:formula="of:=1/0" office:string-value="" calcext:value-type="error"'
    start = f'<table:table-cell office:value-type="string"{span}>'
    return f"{start}<text:p>{value}</text:p></table:table-cell>"


def ods(sheets, merged=()):
    """As LibreOffice writes it, with runs of empty cells and rows up to the edge of the sheet."""
    spans = {
        (top, left): f' table:number-columns-spanned="{right - left + 1}"'
        f' table:number-rows-spanned="{bottom - top + 1}"'
        for left, top, right, bottom in map(range_boundaries, merged)
    }

    def gap(size, kind="covered-table-cell"):
        return f'<table:{kind} table:number-columns-repeated="{size}"/>' * (size > 0)

    def empty(size):
        start = f'<table:table-row table:number-rows-repeated="{size}">'
        return f"{start}{gap(1024, 'table-cell')}</table:table-row>" * (size > 0)

    xml = ""
    for name, cells in sheets.items():
        xml += f'<table:table table:name="{name}">'
        above = 0
        for row in sorted({row for row, _ in cells}):
            xml += empty(row - above - 1) + "<table:table-row>"
            above, left = row, 0
            for column in sorted(column for own, column in cells if own == row):
                xml += gap(column - left - 1)
                xml += ods_cell(cells[row, column], spans.get((row, column), ""))
                left = column
            xml += gap(1024 - left, "table-cell") + "</table:table-row>"
        xml += empty(1_048_576 - above) + "</table:table>"
    start, end = b"<office:spreadsheet>", b"</office:spreadsheet>"
    return edited(
        (DATA / "pilot.ods").read_bytes(),
        "content.xml",
        lambda old: old.split(start)[0] + start + xml.encode() + end + old.split(end)[1],
    )


def edited(raw, part, change):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(out, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return out.getvalue()


@pytest.fixture(params=[xlsx, ods])
def book(request, saved):
    return lambda sheets, *merged: saved(request.param(sheets, merged))


def test_merged_labels_and_doses_belong_to_each_of_their_rows(book):
    rows = [[], [None, "sex", "dose", "n"], [None, "f", 0, 1], [None] * 3 + [2]]
    rows += [[None, None, 10, 3], [None] * 3 + [4]]
    frame = read_data(book({"s": grid(rows)}, "B3:B6", "C3:C4", "C5:C6"))
    assert columns(frame) == {"sex": ["f"] * 4, "dose": [0, 0, 10, 10], "n": [1, 2, 3, 4]}
    assert frame.attrs["warnings"] == []
    assert "copied to lines 4, 6" in source.notes(frame, ["dose"])[0]


@pytest.mark.parametrize(("name", "read"), [("dose", [0, 0, 10, 10]), ("n", [0, None, 10, None])])
def test_a_merged_dose_may_follow_the_subjects_numbers(book, name, read):
    rows = [["id", name, "dead"], [1, 0, 0], [2, None, 1], [3, 10, 1], [4, None, 1]]
    frame = read_data(book({"s": grid(rows)}, "B2:B3", "B4:B5"))
    assert columns(frame)[name] == read
    assert len(frame.attrs["warnings"]) == (name == "n")


@pytest.mark.parametrize("merged", [["C2:C3"], ["A2:A3", "C2:C3"]])
def test_a_merged_count_is_not_doubled(book, merged):
    rows = [["arm", "pain", "n"], ["a", "no", 12], [None, "yes"], ["b", "no", 5], ["b", "yes", 6]]
    frame = read_data(book({"s": grid(rows)}, *merged))
    assert columns(frame)["n"] == [12, None, 5, 6]
    assert "no value on line 3. Unmerge" in source.warnings(frame, ["n"])[0]
    assert source.warnings(frame, ["arm"]) == []


def test_a_merged_count_in_a_table_is_refused_with_its_cause(book):
    rows = [["arm", "no", "yes"], ["a", 12, 3], ["b", None, 4], ["c", 5, 6]]
    with pytest.raises(InputError, match=r"(?s)line 3: .*a merged number"):
        read_table(book({"s": grid(rows)}, "B2:B3"))


def test_labels_merged_across_columns(book):
    rows = [["Trial 7"], ["drug", "dose", "n"], ["none", None, 1], [None, None, 2]]
    rows += [["A", "low", 3], ["A", "high", 4], ["B", "not done"], ["Source: our records"]]
    frame = read_data(book({"s": grid(rows)}, "A1:C1", "A3:B4", "B7:C7", "A8:C8"))
    assert columns(frame) == {
        "drug": ["none", "none", "A", "A", "B"],
        "dose": ["none", "none", "low", "high", "not done"],
        "n": [1, 2, 3, 4, None],
    }


def test_a_merged_heading_completes_the_names_below_it(book):
    rows = [["study", "Drug", None, "Control"], [None, "r", "n", "r", "n"], ["x", 1, 2, 3, 4]]
    frame = read_data(book({"s": grid([*rows, ["y", 5, 6, 7, 8]])}, "A1:A2", "B1:C1", "D1:E1"))
    assert list(frame) == ["study", "Drug r", "Drug n", "Control r", "Control n"]
    assert list(frame["Control r"]) == [3, 7]


def test_errors_and_uncomputed_formulas_are_reported(book):
    rows = [["id", "a", "b"], [1, "#DIV/0!", 4], [2, 5, "=B3*2"], [3, 6, 7]]
    frame = read_data(book({"s": grid(rows)}))
    assert columns(frame) == {"id": [1, 2, 3], "a": [None, 5, 6], "b": [4, None, 7]}
    assert "an error, such as #DIV/0!, on line 2" in source.notes(frame, ["a"])[0]
    assert "never computed, on line 3" in source.notes(frame, ["b"])[0]
    assert source.notes(frame, ["id"]) == []


@pytest.mark.parametrize(
    ("results", "expected"), [((b"0", b"0"), [None, None]), ((b"0", b"6"), [0, 6])]
)
def test_results_that_are_all_zero_in_a_stale_workbook_were_not_computed(saved, results, expected):
    def with_results(xml):
        parts = xml.replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>").split(b"<v></v>")
        return b"<v>%b</v>".join(parts) % results

    raw = xlsx({"s": grid([["a", "b"], [2, "=A2-2"], [8, "=A3-2"]])})
    frame = read_data(saved(edited(raw, "xl/worksheets/sheet1.xml", with_results)))
    assert columns(frame)["b"] == expected


def test_a_far_cell_refuses_only_its_own_sheet(book):
    path = book({"notes": grid([["x"]], AMJ1048576=1), "data": grid(GOOD)})
    for sheet in (None, "data"):
        assert columns(read_data(path, sheet)) == {"arm": ["low", "high"], "n": [1, 3]}
    with pytest.raises(InputError, match=r"sheet 'notes': .*1,048,576 rows of 1,024 col.*stray"):
        read_data(path, "notes")


def test_a_far_cell_does_not_turn_the_choice_to_another_sheet(book):
    path = book({"data": grid(GOOD + GOOD[1:], AMJ1048576="x"), "other": grid(GOOD)})
    with pytest.raises(InputError, match=r"sheet 'data': .*stray"):
        read_data(path)


@pytest.mark.parametrize(("value", "form"), [(-1e20, "yyyy-mm-dd"), (1e10, "[h]:mm")])
def test_extreme_dates(saved, value, form):
    path = saved(xlsx({"odd": grid([["day"], [value]]), "data": grid(GOOD)}, (), {value: form}))
    assert list(read_data(path)["n"]) == [1, 3]
    with pytest.raises(InputError, match=r"sheet 'odd': .*formatted as a date"):
        read_data(path, "odd")


def test_an_ods_sheet_that_is_nearly_all_empty_has_a_lower_limit(saved):
    with pytest.raises(InputError, match=r"19,000 rows of 1,024 columns, nearly all empty"):
        read_data(saved(ods({"s": grid(GOOD, AMJ19000="x")})))
