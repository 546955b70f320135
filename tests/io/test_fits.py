"""From a file to a fit's numbers and messages, on the command line and in Python."""

import json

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
