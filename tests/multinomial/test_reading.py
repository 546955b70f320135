"""What the multinomial fit makes of a user's columns, and what it says of it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsim as fs
from fastsim.multinomial import fit_multinomial
from tests.conftest import DATA

PAIN = pd.read_csv(DATA / "cases" / "ordinal-unordered-categorical.csv", keep_default_na=False)
SCALE = ["None", "Mild", "Moderate", "Severe"]
COUNTS = pd.DataFrame(
    {"dose": [0, 1, 2], "low": [20, 14, 9], "mid": [9, 12, 11], "top": [6, 11, 19]}
)
LONG = COUNTS.melt("dose", var_name="grade", value_name="n")
ORDERED = {"link": "cumulative", "parallel": True}


def slope(fit):
    return fit.coefficients.estimate.iloc[-1]


def doubts(fit):
    return [text for text in fit.warnings if "--categories" in text]


@pytest.mark.parametrize(("dtype", "source"), [("category", "alphabet"), (object, "appearance")])
def test_an_order_by_chance_or_the_alphabet_is_warned_of(dtype, source):
    data = PAIN.astype({"pain": dtype})
    fit = fit_multinomial(data, "pain ~ x", **ORDERED)
    assert doubts(fit)
    assert fit.to_dict()["reading"]["categories"]["pain"]["order"] == source
    assert not doubts(fit_multinomial(data, "pain ~ x"))
    told = fit_multinomial(data, "pain ~ x", **ORDERED, categories=SCALE)
    assert slope(told) == pytest.approx(1.486705, abs=5e-7)
    assert told.to_dict()["reading"]["categories"]["pain"]["labels"] == SCALE
    assert not doubts(told)


@pytest.mark.parametrize(
    "pain",
    [
        pd.Categorical(PAIN.pain, SCALE, ordered=True),
        PAIN.pain.map(dict(zip(SCALE, ["0 mg", "5 mg", "10 mg", "20 mg"], strict=True))),
        PAIN.pain.map({label: f"{k} - {label}" for k, label in enumerate(SCALE)}),
    ],
)
def test_a_declared_or_numbered_order_is_followed(pain):
    fit = fit_multinomial(PAIN.assign(pain=pain), "pain ~ x", **ORDERED)
    assert slope(fit) == pytest.approx(1.486705, abs=5e-7)
    assert not doubts(fit)


def test_a_column_of_totals_is_warned_of():
    fit = fit_multinomial(COUNTS.eval("size = low + mid + top"), "size + low + mid + top ~ dose")
    assert "'size' is the sum" in fit.warnings[0]


def test_totals_are_left_out_of_wide_and_long_tables():
    wanted = fit_multinomial(COUNTS, "low + mid + top ~ dose", **ORDERED)
    wide = pd.concat([COUNTS, COUNTS.sum().to_frame().T.assign(dose="Sum")], ignore_index=True)
    totals = LONG.groupby("dose", as_index=False).n.sum().assign(grade="Total")
    long = pd.concat([LONG, totals], ignore_index=True).sort_values("dose", kind="stable")
    for fit in (
        fit_multinomial(wide, "low + mid + top ~ dose", **ORDERED),
        fit_multinomial(long, "grade ~ dose", weights="n", **ORDERED),
    ):
        assert slope(fit) == pytest.approx(slope(wanted))
        assert fit.to_dict()["reading"]["rows_left_out"][0]["reason"] == "totals"
    assert fit_multinomial(wide, "low + mid + top ~ 1", keep_totals=True).values["units"] == 4


def test_an_unused_count_is_warned_of():
    assert "--weights" in fit_multinomial(LONG, "grade ~ dose").warnings[0]


def test_proportions_are_not_labels():
    with pytest.raises(fs.InputError, match="proportions"):
        fit_multinomial(COUNTS.assign(share=[0.2, 0.5, 0.7]), "share ~ dose", weights="low")


def test_units_are_compared_as_typed(tmp_path):
    rows = [f"1.{k},{'abc'[(k * j) % 3]}" for k in range(1, 13) for j in range(5)]
    (tmp_path / "pups.csv").write_text("\n".join(["litter,fate", *rows]))
    fit = fit_multinomial(fs.read_data(tmp_path / "pups.csv"), "fate ~ 1", unit="litter")
    assert fit.values["units"] == 12


@pytest.mark.parametrize(("options", "blank"), [({}, ["(1)", "(2)"]), (ORDERED, [""])])
def test_an_empty_cell_leaves_its_coefficients_blank(options, blank):
    data = COUNTS.assign(site=["a", "a", "b"], sex=["f", "m", "f"])
    fit, additive = (
        fit_multinomial(data, f"low + mid + top ~ site {sign} sex", **options) for sign in "*+"
    )
    assert fit.coefficients.term.tolist()[-len(blank) :] == [
        f"site[T.b]:sex[T.m]{k}" for k in blank
    ]
    wanted = np.r_[additive.coefficients.estimate, [np.nan] * len(blank)]
    assert_allclose(fit.coefficients.estimate, wanted)
    assert fit.values["aic"] == additive.values["aic"]
