from datetime import datetime

import pytest

from fastsim.io import read_data
from tests.io.forms import columns, text, workbook

DAYS = [datetime(2018, 5, 4), datetime(1999, 12, 31), datetime(2020, 2, 29)]
TIMES = [day.replace(hour=13, minute=5) for day in DAYS]


def read(saved, cells, **options):
    return read_data(saved(text([["id", "day"], *enumerate(cells)])), **options)


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y年%m月%d日", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y"),
        *("%d%b%Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%m/%d/%y", "%d.%m.%y"),
        *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M %p", "%d%b%Y:%H:%M:%S"),
    ],
)
def test_forms(saved, form):
    dates = TIMES if "%M" in form else DAYS
    frame = read(saved, [*(date.strftime(form) for date in dates), "", "-"])
    assert frame["day"].dtype.kind == "M"
    assert columns(frame)["day"] == [*dates, None, None]
    assert ["two digits" in each for each in frame.attrs["warnings"]] == [True] * ("%y" in form)


def test_dates_of_a_workbook(saved):
    dates = [*DAYS, *TIMES]
    assert list(read_data(saved(workbook({"s": [["day"], *zip(dates)]}, False)))["day"]) == dates


def test_day_or_month_first_is_not_guessed(saved):
    frame = read(saved, ["01/01/2020", "04/05/2018"])
    assert list(frame["day"]) == ["01/01/2020", "04/05/2018"]
    assert "'04/05/2018' may have the day or the month first" in frame.attrs["warnings"][0]
    for other, month in (("31/12/2019", 5), ("12/31/2019", 4)):
        frame = read_data(saved(f"id,start,end\n1,04/05/2018,{other}\n"))
        assert (frame["start"][2].month, frame.attrs["warnings"]) == (month, [])


@pytest.mark.parametrize("cell", ["ongoing", "2019-02-30", "9999-12-31", "43224", "today"])
def test_a_cell_that_is_no_date_is_named(saved, cell):
    cells = ["2018-05-04", cell, "1999-12-31"]
    frame = read(saved, cells)
    assert list(frame["day"]) == cells
    assert f"'{cell}' on line 3 is not a date" in frame.attrs["warnings"][0]
    assert columns(read(saved, cells, missing=cell))["day"] == [DAYS[0], None, DAYS[1]]


@pytest.mark.parametrize(
    "cells",
    [["1.1.10", "1.2.10"], ["2018-05", "2018-06"], ["1001-01-1", "1001-02-1"], ["1-2", "3-4"]],
)
def test_codes_are_not_dates(saved, cells):
    frame = read(saved, cells)
    assert (list(frame["day"]), frame.attrs["warnings"]) == (cells, [])
