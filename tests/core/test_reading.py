"""The record of a fit's reading, and the rules that all fits share."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from fastsim.core.errors import InputError
from fastsim.data.covariates import default_frequency
from fastsim.data.fit import Fit
from fastsim.data.frames import as_frame
from fastsim.data.order import is_arranged
from fastsim.data.reading import Reading, measurements


def fit_of(reading):
    empty = pd.DataFrame()
    return Fit(
        title="", coefficients=empty, tests=empty, reading=reading, warnings=reading.warnings
    )


def test_a_fit_prints_its_reading_and_gives_it_as_json():
    frame = as_frame({"y": [1, 2, None], "dose": ["5 mg", "0 mg", "9 mg"], "site": 1, "z": "a"})
    frame.attrs["notes"] = ["From the reader."]
    reading = Reading(frame)
    reading.use("response", "y")
    reading.use("group", "dose", None)
    reading.stratify(["site"], 1)
    codes, labels = reading.ordered(reading.complete_rows(frame)["dose"], "--order")
    reading.score("dose", [0, 5])
    assert (codes.tolist(), labels) == ([1, 0], ["0 mg", "5 mg"])
    fit = pickle.loads(pickle.dumps(fit_of(reading)))
    assert json.loads(json.dumps(fit.to_dict()))["reading"] == {
        "roles": {"response": ["y"], "group": ["dose"], "strata": ["site"]},
        "defaults": {},
        "unused_columns": ["z"],
        "rows_read": 3,
        "rows_used": 2,
        "rows_left_out": [{"reason": "missing values", "rows": [2]}],
        "strata": {"columns": ["site"], "number": 1},
        "categories": {"dose": {"labels": labels, "order": "numbers", "scores": [0, 5]}},
        "notes": ["From the reader."],
    }
    assert fit.warnings[0] == "From the reader."
    for text in ("0 mg < 5 mg (by their numbers)", "2 of 3", "row 2: missing values", "1, by site"):
        assert text in repr(fit)


def test_an_unused_measurement_is_warned_of_where_a_role_has_no_column():
    frame = as_frame({"y": [3, 1, 2], "id": [1, 2, 3], "flag": [0, 1, 1], "years": [9.5, 3, 4]})
    reading = Reading(frame)
    reading.use("count", "y")
    reading.default("exposure", "it is 1", "--n", measurements(frame, reading.unused))
    (warning,) = fit_of(reading).warnings
    assert warning.startswith("The numbers in 'years' were not used")
    assert "--n (n= in Python)" in warning


@pytest.mark.parametrize(("copies", "name", "warned"), [(1, "k", 1), (9, "age", 0), (9, "Freq", 1)])
def test_frequencies_are_told_from_the_covariates_of_subjects(copies, name, warned):
    frame = as_frame({"arm": [*"aabb"] * copies, "y": [0, 1, 0, 1] * copies})
    frame[name] = np.arange(len(frame)) * 7 % 23 + 20
    reading = Reading(frame)
    reading.use("covariate", "arm", "y")
    default_frequency(frame, reading, "--weights")
    assert len(fit_of(reading).warnings) == warned


@pytest.mark.parametrize(
    ("rows", "kept", "warning"),
    [
        ("low,28,2/mid,31,4/high,30,7/All groups,89,13", "low mid high", "Left out"),
        ("Everyone,89,13/low,28,2/mid,31,4/high,30,7", "low mid high", "Left out"),
        ("0,28,2/5,31,4/Yhteensä,89,13/10,30,7", "0 5 10", "Left out"),
        ("a,10.25,2/b,20.13,4/Sum,30.4,6", "a b", "Left out"),
        ("a,9,2/b,7,4/Subtotal,16,6/c,5,1/d,8,3/Subtotal,13,4/Total,29,10", "a b c d", "Left out"),
        ("Total men,16,6/a,9,2/b,7,4/Total women,13,4/c,5,1/d,8,3", "a b c d", "Left out"),
        ("men,28,2/women,31,4/both,59,6", "men women both", "kept as data"),
        ("low,10,2/high,10,4/control,20,6", "low high control", ""),
        ("0,28,2/1,31,4/2,59,6", "0 1 2", ""),
        ("none,9,2/some,9,4/all,9,6", "none some all", ""),
        ("a,9,2/b,7,4/Total (n),16,7", "a b Total (n)", "not the sum"),
    ],
)
def test_totals_by_arithmetic(rows, kept, warning):
    cells = [row.split(",") for row in rows.split("/")]
    frame = pd.DataFrame(cells, columns=["group", "n", "y"]).astype({"n": float, "y": int})
    reading = Reading(frame)
    reading.use("group", "group")
    assert " ".join(reading.without_totals(frame, ["n", "y"])["group"]) == kept
    assert warning in reading.warnings[0] if warning else not reading.warnings


def test_rows_of_real_data_are_not_taken_for_totals():
    rng = np.random.default_rng(1)
    alarms = 0
    for _ in range(400):
        size = rng.integers(3, 9)
        names = ["control", "low", "mid", "high", "top", "extra", "super", "hyper"][:size]
        frame = as_frame({"group": names, "y": rng.poisson(rng.uniform(1, 9, size))})
        reading = Reading(frame)
        assert len(reading.without_totals(frame, ["y"])) == size
        alarms += len(reading.warnings)
    assert alarms < 20


def test_a_column_of_totals_among_counts():
    frame = as_frame({"a": [3, 9, 4], "size": [10, 11, 12], "b": [7, 2, 8]})
    reading = Reading(frame)
    reading.check_total_column(frame, ["a", "size", "b"])
    assert "'size' is the sum" in reading.warnings[0]


@pytest.mark.parametrize(
    ("labels", "arranged", "expected", "doubt"),
    [
        ("5 mg|10 mg|0 mg", False, "0 mg|5 mg|10 mg", None),
        ("0 mg|10 mg|5 mg", True, "0 mg|5 mg|10 mg", None),
        ("10 mg|5 mg|0 mg", True, None, None),
        ("3 - severe|0 - none|1 - mild", False, "0 - none|1 - mild|3 - severe", None),
        ("2 bad|0 none|1 mild", False, "0 none|1 mild|2 bad", None),
        ("18-39|65+|<18|40–64", False, "<18|18-39|40–64|65+", None),
        (">5|5|≤4|−1", False, "−1|≤4|5|>5", None),
        ("(10, 20]|(2.5, 10]|(-inf, 2.5]", False, "(-inf, 2.5]|(2.5, 10]|(10, 20]", None),
        ("1,000 IU|2,5 IU|500 IU", False, "2,5 IU|500 IU|1,000 IU", None),
        ("Grade 3|Grade 1|Grade 2", False, "Grade 1|Grade 2|Grade 3", None),
        ("500 mg|1 g|2 g", True, None, None),
        ("2 weeks|1 month|6 months", True, None, None),
        ("1 g|500 mg|4 g", False, None, "first appear"),
        ("placebo|10 mg|20 mg|5 mg", True, None, "their numbers"),
        ("dose 1|dose 10|dose 2", True, None, "alphabet"),
        ("high|low|placebo", True, None, "alphabet"),
        ("mild|none|severe", False, None, "alphabet"),
        ("none|severe|mild", False, None, "first appear"),
        ("none|mild|severe", True, None, None),
        ("Mild|Moderate|Severe", True, None, None),
        ("stage I|stage II|stage III", True, None, None),
        ("yes|no", False, None, None),
    ],
)
def test_the_order_of_labels(labels, arranged, expected, doubt):
    frame = as_frame({"x": labels.split("|")})
    reading = Reading(frame)
    codes, found = reading.ordered(frame["x"], "--order", arranged=arranged)
    assert "|".join(found) == (expected or labels)
    assert [found[code] for code in codes] == list(frame["x"])
    assert doubt in reading.warnings[0] if doubt else not reading.warnings


def test_a_categorical_states_its_order_unless_pandas_sorted_it():
    words = ["None", "Mild", "Severe"]
    for values, warned in (
        (pd.Categorical(words), 1),
        (pd.Categorical(words, words), 0),
        (pd.Categorical(words, ordered=True), 0),
    ):
        reading = Reading(frame := as_frame({"x": values}))
        reading.ordered(frame["x"], "--order")
        assert len(reading.warnings) == warned


def test_a_stated_order():
    reading = Reading(frame := as_frame({"x": ["b", "(1, 2]", "A"]}))
    assert reading.ordered(frame["x"], "--order", "a, (1,2], b")[1] == ["A", "(1, 2]", "b"]
    for given, message in (("a,b", "each of these once"), ("a,c", "unknown label"), (3, "list")):
        with pytest.raises(InputError, match=message):
            reading.ordered(frame["x"], "--order", given)


def test_sorted_rows_are_told_from_shuffled_ones():
    assert is_arranged(np.array([0, 0, 1, 2, 2]))
    assert is_arranged(np.array([0, 1, 2, 0, 1, 2]))
    assert is_arranged(np.array([0, 1, 2, 1, 2]), np.array([0, 0, 0, 1, 1]))
    assert not is_arranged(np.array([0, 1, 2, 1, 0]), np.array([0, 0, 0, 1, 1]))


def test_a_masked_value_is_missing():
    plain = np.ma.array([[1, 2], [3, 4]], mask=[[0, 1], [0, 0]])
    records = np.ma.array([(1, 2), (3, 4)], [("x1", int), ("x2", int)])
    records["x2"][0] = np.ma.masked
    for data in (plain, records, list(plain), {"x1": plain[:, 0], "x2": plain[:, 1]}):
        assert as_frame(data).isna().to_numpy().tolist() == [[False, True], [False, False]]
