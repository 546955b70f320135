"""From a file to a fit's numbers and messages, on the command line and in Python."""

import json
import math

import pandas as pd
import pyreadstat
import pytest

import fastsim as fs
from tests.io.forms import rows_of, text, workbook

AGE = ("--formula", "age + karno", "--format", "json")


def estimates(fit):
    return {each["term"]: each["estimate"] for each in fit["coefficients"]}


def test_999_among_ages_is_queried_and_can_be_declared(cli, saved, veteran):
    expected = fs.survival.fit_cox(veteran.drop([3, 10, 50]), formula="age + karno").to_dict()
    veteran.loc[[3, 10, 50], "age"] = 999
    path = saved(veteran.to_csv(index=False))
    plain = cli("fit", "cox", path, *AGE)
    assert plain.err.count("--missing age=999") == 1
    assert "lines 5, 12, 52" in json.loads(plain.out)["warnings"][0]
    assert "--missing" in fs.survival.fit_cox(fs.read_data(path), formula="age").warnings[0]
    assert cli("fit", "cox", path, "--formula", "karno").err == ""
    declared = json.loads(cli("fit", "cox", path, *AGE, "--missing", "age=999").out)
    assert estimates(declared) == pytest.approx(estimates(expected))
    # One patient really lived for 999 days.
    everywhere = cli("fit", "cox", path, *AGE, "--missing", "999", "--missing", "-9")
    assert everywhere.err.count("In column 'time', 999 on line 71 was read as missing") == 1
    assert "'-9' was not found" in everywhere.err


@pytest.mark.parametrize("mark", [".", "#NULL!", ".a"])
def test_a_missing_mark_is_no_cell_type(cli, saved, veteran, mark):
    rows = [3, 10, 50, 60, 70]
    expected = fs.survival.fit_cox(veteran.drop(rows), formula="celltype").to_dict()
    veteran.loc[rows, "celltype"] = mark
    path = saved(veteran.to_csv(index=False))
    done = cli("fit", "cox", path, "--formula", "celltype", "--format", "json")
    assert estimates(json.loads(done.out)) == pytest.approx(estimates(expected))
    assert "Left out 5 of 137 rows" in done.err


def test_comment_lines_above_the_header(cli, data):
    outcome = "--time", "OS_MONTHS", "--event", "OS_STATUS", "--event-value", "1:DECEASED"
    done = cli("fit", "kaplan-meier", data / "comment-lines.txt", *outcome, "--format", "json")
    (group,) = json.loads(done.out)["groups"]
    assert (group["subjects"], group["events"], group["median"]) == (80, 46, 26.4)


def test_an_error_comes_with_what_the_reader_said_of_its_column(cli, saved, data):
    names, *rows = rows_of(data / "veteran.csv")
    rows = [[*row, f"=A{k}/30"] for k, row in enumerate(rows, 2)]
    path = saved(workbook({"s": [[*names, "months"], *rows]}))
    done = cli("fit", "kaplan-meier", path, "--time", "months")
    assert (done.status, "never computed" in done.err) == (2, True)
    assert "never computed" not in cli("fit", "kaplan-meier", path, "--time", "weeks").err


def test_the_readers_notes_are_printed_once(cli, saved, data):
    path = saved(text([*rows_of(data / "mobility.csv"), ["Source: our own records"]]))
    assert cli("fit", "association", path).err.count("no row of the table") == 1


def test_units_are_queried_only_where_a_formula_makes_categories_unasked(cli, saved, veteran):
    path = saved(veteran.assign(dose=veteran["trt"].map("{} mg".format)).to_csv(index=False))
    assert "numbers have a unit" in cli("fit", "cox", path, "--formula", "dose").err
    assert cli("fit", "cox", path, "--formula", "C(dose)").err == ""
    assert cli("fit", "kaplan-meier", path, "--group", "dose").err == ""


@pytest.mark.parametrize(("marker", "events"), [(None, 128), (1, 128), ("dead", 128), ("0", 9)])
def test_an_event_with_value_labels_is_known_by_its_code(tmp_path, veteran, marker, events):
    path = str(tmp_path / "veteran.sav")
    pyreadstat.write_sav(veteran, path, variable_value_labels={"status": {0: "alive", 1: "dead"}})
    fit = fs.survival.fit_kaplan_meier(fs.read_data(path), event_value=marker)
    assert fit.to_dict()["groups"][0]["events"] == events


def fitted(cli, *arguments):
    done = cli("fit", *arguments, "--format", "json")
    assert done.status == 0, done.err
    return json.loads(done.out)


@pytest.mark.parametrize(("order", "form"), [("dmy", "%d/%m/%Y"), ("mdy", "%m/%d/%Y")])
def test_the_order_of_day_and_month_can_be_stated(cli, saved, veteran, order, form):
    days = {"year": 2018, "month": veteran.index % 12 + 1, "day": veteran["age"] % 12 + 1}
    veteran["day"] = pd.to_datetime(pd.DataFrame(days))
    expected = fs.survival.fit_cox(veteran, formula="day").to_dict()
    path = saved(veteran.to_csv(index=False, date_format=form))
    assert "--date-order" in cli("fit", "cox", path, "--formula", "day").err
    fit = fitted(cli, "cox", path, "--formula", "day", "--date-order", order)
    assert estimates(fit) == pytest.approx(estimates(expected))


def test_a_column_with_value_labels_can_be_read_as_its_numbers(cli, tmp_path, veteran):
    labels = {"karno": {int(k): f"grade {k}" for k in veteran["karno"]}}
    pyreadstat.write_sav(veteran, path := str(tmp_path / "v.sav"), variable_value_labels=labels)
    assert "--codes" in cli("fit", "cox", path, "--formula", "karno").err
    expected = fs.survival.fit_cox(veteran, formula="karno").to_dict()
    fit = fitted(cli, "cox", path, "--formula", "karno", "--codes", "Karno")
    assert estimates(fit) == pytest.approx(estimates(expected))
    assert "unknown column 'karma'" in cli("fit", "cox", path, *AGE, "--codes", "karma").err
    veteran.to_csv(text := tmp_path / "v.csv", index=False)
    assert "no value labels" in cli("fit", "cox", text, *AGE, "--codes", "karno").err


@pytest.mark.parametrize(("label", "counts"), [("Combined", "9,11"), ("Total", "15,25")])
def test_a_row_that_is_named_as_a_summary_can_be_kept(cli, saved, label, counts):
    path = saved(f"arm,dead,alive\nnone,4,16\ndrug,11,9\n{label},{counts}\n")
    command = "binomial", path, "--formula", "dead + alive ~ arm"
    assert f"arm[T.{label}]" not in cli("fit", *command).out
    dead, alive = map(int, counts.split(","))
    fit = fitted(cli, *command, "--keep-totals")
    assert estimates(fit)[f"arm[T.{label}]"] == pytest.approx(math.log(dead / alive * 4))


@pytest.mark.parametrize("label", ["Overall", "Pooled", "Total"])
def test_a_last_row_with_the_pooled_result_is_left_out(cli, saved, label):
    studies = "study,effect,se\nA,0.2,0.1\nB,0.4,0.2\nC,0.3,0.15\n"
    expected = estimates(fitted(cli, "meta", saved(studies)))
    fit = fitted(cli, "meta", saved(f"{studies}{label},0.26,0.08\n"))
    assert estimates(fit) == expected
    assert fit["reading"]["rows_left_out"] == [{"reason": "pooled results", "rows": [5]}]
