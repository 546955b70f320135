"""What a frame remembers of its file."""

import json

import pandas as pd
import pytest

from fastsim.data import source
from fastsim.io import read_data

CODES = "pair,site,x\n1.10,007,1\n1.1,7,2\n1.2,8,3\n1.10,NA,4\n1.1,007,5\n1.02,8,6\n"


@pytest.fixture
def frame(saved):
    return read_data(saved(CODES))


def test_codes_are_kept_as_typed_beside_their_numbers(frame):
    assert list(frame["pair"]) == [1.1, 1.1, 1.2, 1.1, 1.1, 1.02]
    pair, site = source.as_typed(frame, "pair"), source.as_typed(frame, "site")
    assert list(pair) == ["1.10", "1.1", "1.2", "1.10", "1.1", "1.02"]
    assert list(pair.cat.categories) == ["1.02", "1.10", "1.1", "1.2"]
    assert (list(site.dropna()), list(site.index[site.isna()])) == (
        ["007", "7", "8", "007", "8"],
        [5],
    )
    assert source.as_typed(frame, "x").equals(frame["x"])


def test_codes_follow_their_rows(frame):
    part = frame[frame["x"] > 1].sort_values("x", ascending=False)
    assert list(source.as_typed(part, "pair")) == ["1.02", "1.1", "1.10", "1.2", "1.1"]
    part.loc[5, "pair"] = 3
    assert list(source.as_typed(part, "pair")) == ["1.02", "1.1", "3", "1.2", "1.1"]
    assert list(source.as_typed(frame.loc[[2, 2, 3]], "pair")) == ["1.10", "1.10", "1.1"]


def test_without_line_numbers_codes_are_their_values(frame):
    warnings = []
    plain = frame.reset_index(drop=True)
    assert source.as_typed(plain, "pair", warnings).equals(plain["pair"])
    assert "index of line numbers" in warnings[0]
    other = pd.DataFrame({"pair": [1.1, 2]})
    assert source.as_typed(other, "pair").equals(other["pair"])
    assert source.notes(other) == source.warnings(other, ["pair"]) == []


def test_attrs_are_plain_values(frame):
    assert json.loads(json.dumps(frame.attrs)) == frame.attrs


def test_a_warning_goes_with_its_column(saved):
    frame = read_data(saved("a,b,c\n1,60,1\n2,60%,1\n3,50%,2\n"))
    assert source.warnings(frame, ["a", "c"]) == source.notes(frame, ["a"]) == []
    assert source.warnings(frame[["a"]], ["a"]) == []
    assert source.warnings(frame, ["b"]) == source.warnings(frame) == frame.attrs["warnings"] != []
    assert source.warnings(frame.rename(columns={"b": "d"}), ["d"]) == frame.attrs["warnings"]
