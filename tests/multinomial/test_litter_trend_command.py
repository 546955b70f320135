"""`fit litter-trend` on real litters, against R (tests/data/r/litters.R), and its plan."""

import json

import numpy as np
import pandas as pd
import pytest

import fastsim as fs
from fastsim.binomial import fit_litter_trend
from tests.catalog.digits import made
from tests.conftest import DATA
from tests.rates import near, sizes_of

LITTERS = pd.read_csv(DATA / "hydroxyurea.csv").eval("n = normal + malformed + dead")
FROM_R = json.loads((DATA / "r" / "litters.json").read_text())["trend"]
AFFECTED = "cbind(malformed + dead, normal) ~ dose"


def test_both_tests_agree_with_r(cli):
    formula = "cbind(malformed, normal + dead) ~ dose"
    options = "--formula", formula, "--transform", "arcsine", "--format", "json"
    found = json.loads(cli("fit", "litter-trend", DATA / "hydroxyurea.csv", *options).out)
    (rao_scott, williams), doses = found["tests"], pd.DataFrame(found["doses"])
    assert rao_scott["statistic"] ** 2 == pytest.approx(FROM_R["chi_square"])
    assert rao_scott["p_value"] == pytest.approx(FROM_R["p_value"])
    assert list(doses["design_effect"]) == pytest.approx(FROM_R["design_effect"])
    assert list(doses["isotonic_mean"][1:]) == pytest.approx(FROM_R["isotonic"])
    assert [row["statistic"] for row in found["step_down"]] == pytest.approx(FROM_R["t_bar"][::-1])
    assert williams["p_value"] == pytest.approx(found["step_down"][0]["p_value"])
    assert (found["lowest_effective_dose"], found["highest_dose_without_effect"]) == (None, 2)


@pytest.mark.parametrize(
    ("formula", "side", "sign"), [("y", "greater", 1), ("I(200 - y)", "less", -1)]
)
def test_the_step_down_of_a_published_example(formula, side, sign):
    """That of R's PMCMRplus, as counts out of 200."""
    y = [106, 114, 116, 127, 145, 110, 125, 143, 148, 151, 136, 139, 149, 160, 174]
    data = {"y": y, "n": [200] * 15, "group": np.repeat(["0", "I", "II"], 5)}
    fit = fit_litter_trend(data, f"{formula} ~ group", trials="n", alternative=side)
    steps = fit.tables["step_down"]
    assert list(sign * steps["statistic"]) == pytest.approx([2.950, 1.357], abs=5e-4)
    assert list(sign * steps["critical"]) == pytest.approx([1.873, 1.782], abs=5e-4)
    assert fit.values["lowest_effective_dose"] == "II"
    assert fit.values["highest_dose_without_effect"] == "I"


def test_the_step_down_stops_at_the_first_dose_without_an_effect():
    data = {"dose": [0] * 8 + [1] * 8 + [2], "y": [1, 3] * 4 + [3, 5] * 4 + [4], "n": [10] * 17}
    fit = fit_litter_trend(data, "y ~ dose", trials="n")
    steps = fit.tables["step_down"]
    assert steps["p_value"][1] < 0.05 < steps["p_value"][0] and not steps["effective"].any()
    assert "no design effect at the dose 2" in fit.warnings[-1]


def test_doses_as_labels_or_through_a_function():
    def statistics(dose, right="dose", **options):
        data = LITTERS.assign(dose=LITTERS["dose"].map(dict(enumerate(dose)))).iloc[::-1]
        fit = fit_litter_trend(data, AFFECTED.replace("dose", right), **options)
        return pytest.approx(list(fit.tests["statistic"]))

    assert statistics(["0 mg", "9 mg", "99 mg"]) == statistics([0, 9, 99]).expected
    plain = statistics([0, 1, 2]).expected
    assert statistics([0, 9, 99], "log(dose + 1)") == plain
    assert statistics([0, 9, 99], scores=[1, 2, 3]) == plain
    assert statistics([0, 1, 2], "C(dose)") == plain
    assert statistics([0, 1, 2], "0 + C(dose)") == plain
    assert statistics([2, 1, 0], dose_order=[2, 1, 0]) == plain
    assert statistics([0, 9, 99], "log(dose + 1)", dose_order=[0, 9, 99]) == plain
    assert statistics(["control", "low", "high"], dose_order="control,low,high") == plain
    with pytest.raises(fs.InputError, match="starts with 'high', not 'control'"):
        statistics(["control", "low", "high"])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("normal + malformed + dead ~ dose", {}, "Add up the affected"),
        ("dead + normal ~ dose + n", {}, "the dose alone"),
        ("dead + normal ~ dose + offset(dose)", {}, "the dose alone"),
        ("dead + normal ~ dose", {"weights": "litter"}, "whole numbers of subjects"),
        ("I(dead > 0) ~ dose", {}, "Give each litter a row"),
        ("dead + normal ~ I(-dose)", {}, "one function that rises"),
        ("dead + normal ~ I(dose > 0)", {}, "one function that rises"),
        ("dead + normal ~ poly(dose, 2)", {}, "one function that rises"),
        ("dead + normal ~ dose", {"term": "n"}, "unknown term"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(fs.InputError, match=message):
        fit_litter_trend(LITTERS, formula, **options)


def test_totals_by_dose_have_no_williams_test_and_no_plan():
    fit = fit_litter_trend(LITTERS.groupby("dose", as_index=False).sum(), AFFECTED)
    assert fit.status == "unidentified" and list(fit.tests["p_value"].isna()) == [False, True]
    with pytest.raises(fs.InputError, match="cannot show how litters differ"):
        fit.plan()


def test_the_plan_draws_litters_like_the_pilots(cli, tmp_path):
    fit = fit_litter_trend(LITTERS, AFFECTED, alternative="greater")
    plan = fit.plan()
    counts = made("generator", plan["data"] | {"n": 900}).draw(1, 0, 1).arrays["counts"][0]
    dose = np.repeat([0, 1, 2], [690, 600, 1410])
    again = fit_litter_trend({"dose": dose, "a": counts[:, 1], "b": counts[:, 0]}, "a + b ~ dose")
    proportions = fit.tables["doses"]["proportion"]
    assert list(again.tables["doses"]["proportion"]) == pytest.approx(list(proportions), abs=0.04)
    assert again.plan()["data"]["phi"] == pytest.approx(plan["data"]["phi"], abs=0.03)
    assert sizes_of(plan, 200, 4000) == [near(0.05, 4000)] * 2

    files = "--plot", tmp_path / "a.svg", "--study-out", tmp_path / "a.toml", "--prior"
    done = cli("fit", "litter-trend", DATA / "hydroxyurea.csv", "--formula", AFFECTED, *files)
    assert not done.status and "isotonic mean" in (tmp_path / "a.svg").read_text()
    assert not cli("run", tmp_path / "a.toml", "--replicates", 100).status


def test_doses_with_a_unit_are_not_said_to_be_categories(cli, tmp_path):
    LITTERS.assign(dose=LITTERS["dose"].map("{}0 mg".format)).to_csv(path := tmp_path / "a.csv")
    done = cli("fit", "litter-trend", path, "--formula", AFFECTED, "--format", "json")
    found = json.loads(done.out)
    assert [row["score"] for row in found["doses"]] == [0, 10, 20] and not found["warnings"]
