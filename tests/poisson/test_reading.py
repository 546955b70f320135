"""How `fit poisson-trend` reads its rows, and what it says of its reading."""

import json

import pandas as pd
import pytest

from fastsim.io import read_data
from fastsim.poisson import fit_poisson_trend
from tests.conftest import DATA

CASES = DATA / "cases"
TOTALS = {"score": [0, 1, 5], "n": [28, 31, 30], "count": [12, 14, 27]}


def test_a_row_for_all_groups_is_no_dose(cli):
    arguments = ["fit", "poisson-trend", CASES / "poisson-all-groups.csv", "--format", "json"]
    fit = json.loads(cli(*arguments).out)
    assert fit["tests"][0]["p_value"] == pytest.approx(0.11, abs=0.005)
    assert fit["reading"]["rows_left_out"] == [{"reason": "totals", "rows": [5]}]
    assert fit["reading"]["categories"]["group"]["scores"] == [1, 2, 3]
    assert len(json.loads(cli(*arguments, "--keep-totals").out)["groups"]) == 4


@pytest.mark.parametrize("label", ["Whole cohort", "Σ", None])
@pytest.mark.parametrize("place", [0, 2, 3])
def test_a_total_of_any_name_and_place(label, place):
    rows = pd.DataFrame(TOTALS).to_dict("records")
    rows.insert(place, {"score": label, "n": 89, "count": 53})
    fit = fit_poisson_trend(rows)
    pd.testing.assert_frame_equal(fit.tests, fit_poisson_trend(TOTALS).tests)
    assert fit.warnings[0].startswith(f"Left out the totals on row {place}.")


def test_a_total_is_known_though_one_of_its_parts_is_missing():
    data = pd.read_csv(CASES / "poisson-all-groups.csv").assign(n=[None, 31, 30, 89])
    assert fit_poisson_trend(data).tables["groups"]["group"].tolist() == ["mid", "high"]


def test_a_dose_whose_count_is_the_sum_of_the_others_is_data():
    fit = fit_poisson_trend({"score": [0, 1, 2, 3], "count": [10, 21, 32, 63]})
    assert (len(fit.tables["groups"]), fit.warnings) == (4, [])


def test_an_exposure_is_not_ignored(cli):
    arguments = ["fit", "poisson-trend", CASES / "person-years.csv", "--format", "json"]
    refused = cli(*arguments)
    assert (refused.status, "--n 'person_years'" in refused.err) == (2, True)
    for column, slope in (("person_years", 1.7618), ("none", -0.49)):
        fit = json.loads(cli(*arguments, "--n", column).out)
        assert fit["coefficients"][1]["estimate"] == pytest.approx(slope, rel=0.01)


def test_any_unused_column_that_could_be_an_exposure_is_warned_of():
    data = {"score": [0, 0, 1, 1], "count": [9, 11, 14, 16], "id": [1, 2, 3, 4]}
    assert fit_poisson_trend({**data, "plate": [1, 2, 1, 2]}).warnings == []
    (warning,) = fit_poisson_trend({**data, "area": [1.5, 2, 1, 3]}).warnings
    assert "'area' were not used" in warning
    assert "--n" in warning


@pytest.mark.parametrize(
    ("groups", "order", "warned"),
    [
        ("10 mg,0 mg,5 mg,0 mg", "0 mg,5 mg,10 mg", False),
        ("placebo,low,high,high", "placebo,low,high", False),
        ("low,placebo,high,placebo", "low,placebo,high", True),
        ("high,low,placebo,placebo", "high,low,placebo", True),
    ],
)
def test_the_order_of_groups(groups, order, warned):
    fit = fit_poisson_trend({"group": groups.split(","), "count": [20, 21, 22, 23]})
    assert ",".join(fit.tables["groups"]["group"]) == order
    assert ["--score" in text for text in fit.warnings] == [True] * warned


def test_groups_are_compared_as_typed_and_the_reader_is_heard(tmp_path):
    (tmp_path / "x.csv").write_text("group,count\n1.1,20\n1.10,31\n2.1,40\nTotal,91\n")
    fit = fit_poisson_trend(read_data(tmp_path / "x.csv"))
    assert fit.tables["groups"]["group"].tolist() == ["1.1", "1.10", "2.1"]
    assert "Left out the totals on line 5." in fit.warnings
