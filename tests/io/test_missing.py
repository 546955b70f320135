"""Missing codes and marks, and the warnings on columns that may mean something else."""

import numpy as np
import pytest

from fastsim.core.errors import InputError
from fastsim.data import source
from fastsim.io import read_data, read_records, read_table
from tests.conftest import DATA
from tests.io.forms import FORMS, columns, text

AGES = [34, 81, 45, 62, 58, 70, 66, 49, 53, 77]


def one_column(saved, cells, **options):
    return read_data(saved(text([["id", "x"], *enumerate(cells)])), **options)


@pytest.mark.parametrize("form", FORMS)
def test_codes_are_found_in_every_form(saved, form):
    rows = [["a", "b"], ["1.5", "x"], ["999", "y"], ["-9", "Unknown"], ["2.5", "x"], ["3", "y"]]
    frame = read_data(saved(FORMS[form](rows)), missing=[999, "-9", "unknown"])
    assert columns(frame) == {"a": [1.5, None, None, 2.5, 3], "b": ["x", "y", None, "x", "y"]}
    assert frame.attrs["warnings"] == []


@pytest.mark.parametrize(
    ("missing", "time", "age"),
    [
        (999, [None, 5], [60, None]),
        (np.array([999.0]), [None, 5], [60, None]),
        ("Age=999", [999, 5], [60, None]),
        ({"age": [60, 999], "time": 5}, [999, None], [None, None]),
        ((), [999, 5], [60, 999]),
    ],
)
def test_a_code_holds_for_all_columns_or_for_one(saved, missing, time, age):
    frame = read_data(saved("time,age\n999,60\n5,999\n"), missing=missing)
    assert columns(frame) == {"time": time, "age": age}


def test_codes_are_reported(saved):
    frame = one_column(saved, ["unk", "unk", "unk", 4, "<=5"], missing=["unk", "<=5", "98,99"])
    assert columns(frame)["x"] == [None, None, None, 4, None]
    assert frame.attrs["notes"] == [
        "In column 'x', <=5, unk on lines 2, 3, 4, 6 was read as missing."
    ]
    assert "'98,99' was not found" in frame.attrs["warnings"][0]
    with pytest.raises(InputError, match=r"file\.csv: --missing: unknown column 'y'"):
        one_column(saved, [1, 2], missing="y=1")
    with pytest.raises(InputError, match="a missing code cannot be None"):
        one_column(saved, [1, 2], missing=[None])


@pytest.mark.parametrize(
    "mark", [".", ".a", ".Z", "._", "#NULL!", "#DIV/0!", "#VALUE!", "#NAME?", "#WERT!", "Err:502"]
)
def test_the_marks_of_programs_are_missing_among_text_and_numbers(saved, mark):
    frame = read_data(saved(f"a,b,c\n{mark},{mark},x\nlow,2,{mark}\nhigh,3,y\n{mark},NA,x\n"))
    assert columns(frame) == {
        "a": [None, "low", "high", None],
        "b": [None, 2, 3, None],
        "c": ["x", None, "y", "x"],
    }
    assert f"'{mark}' on lines 2, 5 was read as missing" in source.notes(frame, ["a"])[0]


def test_marks_and_codes_in_a_table_of_subjects(saved):
    path = saved("arm,pain\n" + "a,no\na,yes\nb,no\nb,yes\nb,yes\n" * 2 + "a,.\nb,refused\n")
    assert read_table(path, missing="refused").to_numpy().tolist() == [[2, 2], [2, 4]]


def test_an_error_in_a_scenario_does_not_become_the_default(saved):
    assert read_records(saved("n;shift\n20;#DIV/0!\n30;1\n"))[0]["shift"] == "#DIV/0!"


@pytest.mark.parametrize(
    ("cells", "flags"),
    [
        ([*AGES, 999], "--missing x=999 ("),
        ([*AGES, "", -9], "--missing x=-9 ("),
        ([*AGES, 999, -99], "--missing x=999 --missing x=-99 ("),
        ([1, 2, 3, 4, 5, 98, 99], "--missing x=99 ("),
        ([-1.5, 0.2, 2, -999], "--missing x=-999 ("),
        ([*AGES, 99], None),
        ([*AGES, 999, 1200], None),
        ([*AGES, -9, -20], None),
        ([*AGES, -9, -3], None),
        ([2, 10, 45, 99], None),
        ([95, 96, 96, 95, 99], None),
        (["", "NA"], None),
    ],
)
def test_a_usual_code_far_from_the_other_values_is_queried(saved, cells, flags):
    warnings = one_column(saved, cells).attrs["warnings"]
    assert flags in warnings[0] if flags else warnings == []


@pytest.mark.parametrize(
    ("cells", "warning"),
    [
        (["60%", "60", "55%"], "60% is read as 0.6, but 60 as 60. If all are percentages, add"),
        (["60%", "0.6", "0"], None),
        (["5 mg", "10 mg", "0 mg", "5 mg"], "as in '5 mg'"),
        (["1 year", "2 years", "3.5 years", "0"], "have a unit"),
        (["24.1 kg/m2", "30kg/m2"], "have a unit"),
        (["37,5 °C", "38 °C"], "have a unit"),
        (["$1,200", "$800"], "have a unit"),
        (["placebo", "5 mg", "10 mg"], None),
        (["1 none", "2 mild", "3 severe"], None),
        (["1st", "2nd", "3rd"], None),
        (["1a", "1b", "2a", "2b"], None),
        (["0:LIVING", "1:DECEASED"], None),
        (["P1", "P2"], None),
    ],
)
def test_percentages_and_units(saved, cells, warning):
    warnings = one_column(saved, cells).attrs["warnings"]
    assert warning in warnings[0] if warning else warnings == []


def test_the_bundled_data_raise_no_warning():
    assert [p.name for p in DATA.glob("*.csv") if read_data(p).attrs["warnings"]] == []


def test_99_is_queried_as_a_category_of_a_table_but_not_as_a_count(saved):
    subjects = "arm,pain\n" + "a,1\na,2\nb,1\nb,3\n" * 4 + "a,99\n"
    assert "--missing pain=99" in read_table(saved(subjects)).attrs["warnings"][0]
    table = "arm,no,yes\na,1,5\nb,2,4\nc,3,6\nd,99,2\n"
    assert read_table(saved(table)).attrs["warnings"] == []
