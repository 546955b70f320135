"""Stata, SPSS, SAS and Parquet files."""

import datetime
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from fastsim.core.errors import InputError
from fastsim.io import read_data, read_table
from tests.io.forms import columns

PAIN = {1: "none", 2: "mild", 3: "bad", 9: "refused"}
WRITERS = {
    "stata": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "old-stata": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "spss": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "sas-transport": pyreadstat.write_xport,
    "parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "file")


@pytest.mark.parametrize("form", WRITERS)
def test_each_format_gives_what_a_text_file_gives(path, veteran, saved, form):
    veteran["dose"] = np.where(veteran["age"] > 70, np.nan, veteran["karno"] / 8)
    veteran["day"] = pd.Timestamp(2018, 5, 4) + pd.to_timedelta(veteran["time"], unit="D")
    veteran.loc[[3, 4, 5], "celltype"] = ["", ".", "unknown"]
    veteran.loc[7, "age"] = 999
    WRITERS[form](veteran, path)
    missing = ["age=999", "unknown"]
    frame = read_data(path, missing=missing)
    plain = read_data(saved(veteran.to_csv(index=False)), missing=missing)
    assert columns(frame) == columns(plain)
    assert [kind.kind for kind in frame.dtypes] == [kind.kind for kind in plain.dtypes]
    assert frame.isna().sum()[["age", "celltype"]].tolist() == [1, 3]
    assert "999 on row 8 is far" in read_data(path).attrs["warnings"][0]


@pytest.mark.parametrize("form", WRITERS)
def test_a_file_that_is_cut_short_is_refused(path, veteran, saved, form):
    WRITERS[form](veteran, path)
    with pytest.raises(InputError, match="cannot be read as"):
        read_data(saved(Path(path).read_bytes()[:500]))


def test_value_labels_and_declared_codes_of_spss(path):
    frame = pd.DataFrame({"pain": [3, 1, 9, 2], "age": [40, 998, 50, 60], "site": [2, 1, 1, 2]})
    labels = {"pain": PAIN, "age": {60: "60 or more"}, "site": {1: "north", 2: "north"}}
    ranges = {"pain": [9], "age": [{"lo": 990, "hi": 999}]}
    pyreadstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges=ranges)
    read = read_data(path)
    assert columns(read) == {
        "pain": ["bad", "none", None, "mild"],
        "age": [40, None, 50, 60],
        "site": ["north (2)", "north (1)", "north (1)", "north (2)"],
    }
    assert list(read["pain"].cat.categories) == ["none", "mild", "bad"]
    assert "1 = none, 2 = mild, 3 = bad" in read.attrs["notes"][0]


def test_value_labels_and_extended_missing_values_of_stata(path):
    frame = pd.DataFrame({"pain": [3, "a", 9, 1]})
    labels = {"pain": {**PAIN, "a": "not asked"}}
    pyreadstat.write_dta(
        frame, path, variable_value_labels=labels, missing_user_values={"pain": ["a"]}
    )
    assert columns(read_data(path))["pain"] == ["bad", None, "refused", "none"]
    for code in (9, "Refused"):
        assert list(read_data(path, missing=code)["pain"].cat.categories) == ["none", "bad"]


def test_single_precision_keeps_the_digits_that_were_typed(path):
    WRITERS["stata"](pd.DataFrame({"dose": np.float32([0.1, np.nan, 2.7])}), path)
    assert columns(read_data(path)) == {"dose": [0.1, None, 2.7]}


@pytest.mark.parametrize("form", ["stata", "parquet"])
def test_a_table_takes_the_declared_order(path, form):
    pain = pd.Categorical(["bad", "none", "mild", "bad", "none"] * 8, ["none", "mild", "bad"])
    WRITERS[form](pd.DataFrame({"arm": list("aaabb") * 8, "pain": pain}), path)
    table = read_table(path)
    assert list(table.columns) == ["none", "mild", "bad"]
    assert table.to_numpy().tolist() == [[8, 8, 8], [8, 0, 8]]


def test_the_types_of_parquet(path):
    day = datetime.date(2018, 5, 4)
    pl.DataFrame(
        {
            "pain": pl.Series(["bad", "none"], dtype=pl.Enum(["none", "bad"])),
            "day": [day, None],
            "stay": [datetime.timedelta(hours=36), None],
            "dead": [True, None],
            "cost": [Decimal("1.25"), None],
            "n": pl.Series([200, 100], dtype=pl.UInt8),
            "list": [[1, 2], None],
        }
    ).write_parquet(path)
    frame = read_data(path)
    assert list(frame["pain"].cat.categories) == ["none", "bad"]
    assert frame.iloc[0].tolist()[:6] == ["bad", pd.Timestamp(day), 1.5, True, 1.25, 200]
    assert frame.iloc[1].isna().tolist() == [False, True, True, True, True, False, True]
    assert frame["n"].dtype == np.int64


def test_parquet_without_pyarrow_names_the_cure(path, veteran, monkeypatch):
    veteran.to_parquet(path)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        read_data(path)


def test_limits_and_options(path):
    pl.DataFrame({"a": np.zeros(2_000_001, np.int8)}).write_parquet(path)
    with pytest.raises(InputError, match="the limits are 2,000,000 rows"):
        read_data(path)
    pyreadstat.write_sav(pd.DataFrame({"a": [1]}), path)
    with pytest.raises(InputError, match="Leave out --sheet"):
        read_data(path, sheet=1)


def test_labels_that_were_numbered_by_the_alphabet_declare_no_order(path):
    for labels, ordered in ((PAIN, True), (dict(enumerate(sorted(PAIN.values()), 1)), False)):
        frame = pd.DataFrame({"x": [1, 2, 3]})
        pyreadstat.write_dta(frame, path, variable_value_labels={"x": labels})
        assert read_data(path)["x"].cat.ordered == ordered
