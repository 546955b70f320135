"""How `fit association` reads files and frames, and what it says of its reading."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from fastsim.core.errors import InputError
from fastsim.io import read_data, read_table
from fastsim.ordinal import fit_association
from tests.conftest import DATA

CASES = DATA / "cases"
COUNTS = [[12, 7, 3], [5, 8, 9], [2, 8, 10]]
ARMS, PAINS = ["placebo", "low", "high"], ["none", "mild", "severe"]
CELLS = pd.DataFrame(COUNTS, ARMS, PAINS).rename_axis(index="arm", columns="pain").stack()
CELLS = CELLS.rename("n").reset_index()
SUBJECTS = CELLS.loc[CELLS.index.repeat(CELLS["n"]), ["arm", "pain"]].reset_index(drop=True)
CODES = SUBJECTS.apply(lambda column: pd.factorize(column)[0] + 1)
AGES = 20 + np.arange(len(SUBJECTS)) * 37 % 53


def counts_of(fit):
    cells = fit.tables["counts"]
    return cells["count"].to_numpy().reshape(cells["row"].nunique(), -1).tolist()


def frame_of(text):
    return pd.read_csv(io.StringIO(text.replace("/", "\n")))


@pytest.mark.parametrize(
    ("arguments", "p_value"),
    [
        ("id-arm-pain.csv", "0.5706"),
        ("n-first.csv", "0.0080"),
        ("all-first.csv", "0.0080"),
        ("numbered-labels.csv --model uniform", "5.3e-09"),
    ],
)
def test_files_that_were_misread(cli, monkeypatch, arguments, p_value):
    monkeypatch.chdir(CASES)
    lines = [line.split() for line in cli("fit", "association", *arguments.split()).out.split("\n")]
    assert [line[-1] for line in lines if line[:1] == ["association"]] == [p_value]


def test_codes_beside_the_names_of_patients():
    patients = pd.read_csv(CASES / "patient-codes.csv")
    fit = fit_association(read_table(CASES / "patient-codes.csv"))
    assert counts_of(fit) == pd.crosstab(patients["arm"], patients["pain"]).to_numpy().tolist()
    reading = fit.to_dict()["reading"]
    assert reading["roles"] == {"rows": ["arm"], "columns": ["pain"]}
    assert (reading["unused_columns"], reading["rows_used"]) == (["patient"], 40)


def test_scores_are_stated_and_can_be_set(cli):
    plain = cli("fit", "association", CASES / "dose-scores.csv").out
    assert "scores 'dose' 1, 2, ..., and not by the numbers" in plain
    arguments = [CASES / "dose-scores.csv", "--row-scores", "0,1,10,100", "--format", "json"]
    fit = json.loads(cli("fit", "association", *arguments).out)
    assert fit["classical_tests"][2]["statistic"] == pytest.approx(1.053439, abs=1e-6)
    assert fit["reading"]["categories"]["dose"]["scores"] == [0, 1, 10, 100]


def test_scores_give_the_correlation_of_the_subjects():
    fit = fit_association(COUNTS, row_scores=[2001, 2002, 2010], column_scores="3, 0, -1")
    r = np.corrcoef(np.take([1, 2, 10], CODES["arm"] - 1), np.take([3, 0, -1], CODES["pain"] - 1))
    z = fit.tables["classical_tests"]["statistic"][2]
    assert z == pytest.approx(r[0, 1] * np.sqrt(len(CODES) - 1))


@pytest.mark.parametrize(
    "frame",
    [
        SUBJECTS.assign(number=np.arange(64) + 1),
        SUBJECTS.assign(pain=CODES["pain"], patient=1000 + 7 * np.arange(64)),
        SUBJECTS.assign(trial="one", name=[f"P{k}" for k in range(64)]),
        CODES.assign(id=np.arange(64))[["id", "arm", "pain"]],
        CODES.set_index(np.array([f"P{k}" for k in range(64)])),
        CELLS.rename(columns={"n": "patients"}).assign(share=CELLS["n"] / 64),
        CELLS.set_index(["arm", "pain"]),
        CELLS.assign(arm=np.repeat([5, 20, 50], 3), pain=[2, 4, 6] * 3).set_axis([*"abc"], axis=1),
        pd.crosstab(CODES["arm"], CODES["pain"], margins=True),
        frame_of("no,arm,c,b,a/1,z,12,7,3/2,y,5,8,9/3,x,2,8,10"),
        frame_of("salt,N,c,b,a/0,22,12,7,3/5,22,5,8,9/9,20,2,8,10"),
        frame_of("arm,c,b,a/z,12,7,3/Everyone,19,23,22/y,5,8,9/x,2,8,10"),
        frame_of("arm,size,c,b,a/z,22,12,7,3/y,22,5,8,9/x,20,2,8,10"),
        frame_of("arm,Yht,c,b,a/Yht,64,19,23,22/z,22,12,7,3/y,22,5,8,9/x,20,2,8,10"),
        frame_of("arm,c,b,a/z,12,7,3/y,5,8,9/x,2,8,10/All treated,7,16,19"),
        frame_of("dose,c,b,a/0 mg,12,7,3/10 mg,2,8,10/5 mg,5,8,9"),
    ],
)
def test_frames_with_one_reading(frame, tmp_path):
    assert counts_of(fit_association(frame)) == COUNTS
    frame.to_csv(tmp_path / "x.csv", index=not isinstance(frame.index, pd.RangeIndex))
    assert read_table(tmp_path / "x.csv").to_numpy().tolist() == COUNTS


@pytest.mark.parametrize(
    ("frame", "flag", "options"),
    [
        (SUBJECTS.assign(age=AGES), "--count none", {"count": "none"}),
        (SUBJECTS.assign(weight=AGES), "--count", {"count": "none"}),
        (SUBJECTS.assign(sex=[*"fm"] * 32), "--rows", {"rows": "arm", "columns": "pain"}),
        (CODES.assign(age=AGES), "--rows", {"rows": "arm", "columns": "pain"}),
        (CELLS.rename(columns={"n": "k"}).assign(j=AGES[:9]), "--count", {"count": "k"}),
        (frame_of("salt,c,b,a/5,12,7,3/10,5,8,9/50,2,8,10"), "--rows", {"rows": "salt"}),
    ],
)
def test_frames_with_two_readings(frame, flag, options, cli, tmp_path):
    with pytest.raises(InputError, match=flag):
        fit_association(frame, row_scores=[1, 2, 3])
    assert counts_of(fit_association(frame, **options)) == COUNTS
    frame.to_csv(file := tmp_path / "x.csv", index=False)
    assert read_table(file, **options).to_numpy().tolist() == COUNTS
    flags = [text for name, value in options.items() for text in (f"--{name}", value)]
    fit = json.loads(cli("fit", "association", file, *flags, "--format", "json").out)
    assert [cell["count"] for cell in fit["counts"]] == np.ravel(COUNTS).tolist()


def test_a_few_coded_subjects_are_not_taken_for_counts():
    with pytest.raises(InputError, match="--rows and --columns"):
        fit_association(CODES[::3])


def test_named_columns():
    frame = SUBJECTS.assign(age=AGES)
    fit = fit_association(frame, rows="PAIN", columns="arm")
    assert counts_of(fit) == np.transpose(COUNTS).tolist()
    assert "'age' were not used" in fit.warnings[0]
    assert "not used" not in str(fit_association(frame, count="none").warnings)
    wide = frame_of("arm,dose,c,b,a/z,0,12,7,3/y,1,5,8,9/x,5,2,8,10")
    assert "'dose' was taken as counts" in fit_association(wide).warnings[0]
    assert counts_of(fit_association(wide, columns="c,b,a")) == COUNTS


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (
            "arm,c,b,a/none,3,2,1/low,4,5,9/high,7,7,10",
            "'high' is a sum of others, and was kept",
        ),
        ("arm,no,some,full/z,10,20,10/y,20,50,30/x,30,40,10/w,5,30,25", "'some' is a sum"),
        ("arm,no,mild,bad,any/z,12,7,3,10/y,5,8,9,17/x,2,8,10,18", "'any' is a sum"),
        ("arm,b,a/z,1,1/y,1,1/x,2,2", None),
        ("dose,b,a/0,4,9/1,3,8/2,7,17", None),
        ("arm,events,n/z,4,20/y,9,21/x,7,19", "'n' was taken as a category"),
        ("arm,y,n/z,4,20/y,9,21/x,7,19", None),
    ],
)
def test_what_may_be_data_is_kept(text, warning):
    frame = frame_of(text).set_index(text.partition(",")[0])
    fit = fit_association(frame)
    assert counts_of(fit) == frame.to_numpy().tolist()
    assert warning in fit.warnings[0] if warning else not fit.warnings


def test_totals_can_be_kept(cli):
    arguments = ["fit", "association", CASES / "n-first.csv", "--keep-totals"]
    assert cli(*arguments).out.startswith("Association in a 3 by 4 table")
    with_totals = np.vstack([COUNTS, np.sum(COUNTS, axis=0)])
    assert "Row 4 is the sum" in fit_association(with_totals).warnings[0]
    assert fit_association(with_totals, keep_totals=True).warnings == []


def test_totals_among_the_cells_of_a_long_file():
    totals = CELLS.groupby("pain", sort=False)["n"].sum().reset_index().assign(arm="Sum")
    fit = fit_association(pd.concat([CELLS, totals], ignore_index=True))
    assert counts_of(fit) == COUNTS
    assert fit.to_dict()["reading"]["rows_left_out"] == [{"reason": "totals", "rows": [9, 10, 11]}]


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (SUBJECTS.sample(frac=1, random_state=3), "first appear"),
        (SUBJECTS.astype("category"), "alphabet"),
        (pd.crosstab(SUBJECTS["arm"], SUBJECTS["pain"]), "alphabet"),
        (SUBJECTS.value_counts().sort_index().reset_index(), "alphabet"),
        (CELLS.sort_values("n"), "first appear"),
    ],
)
def test_an_order_from_chance_or_the_alphabet_is_warned_of(frame, reason):
    warnings = fit_association(frame).warnings
    assert [reason in text for text in warnings] == [True, True]
    assert "--row-order" in warnings[0]
    fit = fit_association(frame, row_order=ARMS, column_order="None,Mild,Severe")
    assert (counts_of(fit), fit.warnings) == (COUNTS, [])


def test_a_square_table_whose_margins_differ_in_order():
    table = pd.DataFrame(COUNTS, PAINS, ["None", "Severe", "Mild"])
    assert "same labels in different orders" in fit_association(table).warnings[0]
    assert fit_association(table, column_order=PAINS).warnings == []


def test_python_is_told_what_the_command_is(cli):
    for name in ("all-first.csv", "id-arm-pain.csv"):
        printed = json.loads(cli("fit", "association", CASES / name, "--format", "json").out)
        fit = fit_association(read_table(CASES / name)).to_dict()
        assert fit == printed
    assert fit["reading"] == fit_association(read_data(CASES / name)).to_dict()["reading"]


def test_a_table_that_was_read_can_be_rearranged():
    table = read_table(CASES / "id-arm-pain.csv").loc[ARMS, PAINS]
    assert counts_of(fit_association(table)) == table.to_numpy().tolist()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ma.masked_equal(COUNTS, 9), {}, "row 2, column 3 of the table is masked"),
        (list(np.ma.masked_equal(COUNTS, 9)), {}, "masked"),
        (COUNTS, {"row_scores": "1,2"}, "needs 3 numbers"),
        (COUNTS, {"row_scores": "1,b,3"}, "needs 3 numbers"),
        (COUNTS, {"column_scores": [1, 1, 1]}, "do not vary"),
        (CELLS, {"row_order": "low,high"}, "each of these once"),
        (CELLS, {"row_order": "low,high,plcebo"}, "Did you mean 'placebo'"),
        (CELLS, {"rows": "arm", "columns": "arm"}, "one column twice"),
        (CELLS, {"count": "k"}, "unknown column 'k'"),
        (SUBJECTS["arm"].reset_index(), {}, "'index' names the rows"),
        (CELLS, {"rows": 1}, "'rows' cannot be 1"),
    ],
)
def test_bad_options_are_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        fit_association(data, **options)
