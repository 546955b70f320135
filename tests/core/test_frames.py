import numpy as np
import pandas as pd
import polars as pl
import pytest

from fastsim.core.errors import InputError
from fastsim.data.contingency import contingency_table
from fastsim.data.frames import as_frame, categories, complete_rows, counts, find_column

COLUMNS = {"arm": ["low", "high", None, "low"], "n": [1, 2, 3, None]}


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame, pl.LazyFrame])
def test_any_frame_and_its_missing_rows(kind):
    warnings = []
    frame = complete_rows(as_frame(kind(COLUMNS)), ["arm", "n"], warnings)
    assert counts(frame, "n").tolist() == [1, 2]
    assert categories(frame["arm"])[1] == ["low", "high"]
    assert warnings == ["Left out 2 of 4 rows for missing values in 'arm', 'n': rows 2, 3."]


def test_arrays():
    assert list(as_frame(np.ones((3, 2)))) == ["x1", "x2"]
    assert list(as_frame(np.zeros(3, [("time", float), ("event", int)]))) == ["time", "event"]


def test_a_stated_order_is_kept():
    order = ["none", "low", "high"]
    for frame in (
        pd.DataFrame({"a": pd.Categorical(["high", "none"], order)}),
        pl.DataFrame({"a": pl.Series(["high", "none"], dtype=pl.Enum(order))}),
    ):
        assert categories(as_frame(frame)["a"])[1] == ["none", "high"]


@pytest.mark.parametrize(
    "name", ["Very important", "very.important", "VeryImportant", "very-important"]
)
def test_names_match_loosely(name):
    assert find_column(pd.DataFrame(columns=[name, "important"]), "very_important") == name


def test_loose_names_that_could_be_two_columns():
    with pytest.raises(InputError, match="could be column"):
        find_column(pd.DataFrame(columns=["Age", "AGE"]), "age")
    with pytest.raises(InputError, match="unknown column"):
        find_column(pd.DataFrame(columns=["1.5"]), "15")


def test_a_crosstab_with_margins():
    table = pd.crosstab(np.array([0, 0, 1, 1, 1, 2]), np.array([*"abaabb"]), margins=True)
    read = contingency_table(as_frame(table)).counts
    assert read.to_dict("split") == {
        "index": ["0", "1", "2"],
        "columns": ["a", "b"],
        "data": [[1, 1], [2, 1], [0, 1]],
    }
