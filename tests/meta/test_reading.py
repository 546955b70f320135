"""How `fit meta` reads its rows, and what it says of its reading."""

import json

import numpy as np
import pandas as pd
import pytest

from fastsim import Study
from fastsim.core.errors import InputError
from fastsim.io import read_data
from fastsim.meta import effect_sizes, fit_meta
from fastsim.meta._kind import STUDY_EFFECTS
from tests.conftest import DATA

CASES = DATA / "cases"
STUDIES = pd.DataFrame(
    {
        "study": ["Adams", "Brown", "Chen", "Diaz", "Evans"],
        "effect": [-0.21, 0.62, 0.35, 0.90, 0.11],
        "se": [0.21, 0.18, 0.30, 0.25, 0.16],
    }
)
RATIOS = pd.read_csv(CASES / "meta-ratio-with-limits.csv")


def pooled(data, **options):
    return fit_meta(data, **options).coefficients.iloc[0]


def summary_row(label, studies=STUDIES, tau2="dl"):
    row = pooled(studies, tau2=tau2)
    return pd.DataFrame({"study": [label], "effect": row.estimate, "se": row.se}).round(2)


def joined(*frames):
    return pd.concat(frames, ignore_index=True)


@pytest.mark.parametrize(
    ("arguments", "expected", "tolerance"),
    [
        ("revman.csv", {"p_value": 0.0177}, 5e-5),
        ("random-effects-row.csv", {"p_value": 3.8e-6}, 5e-8),
        ("meta-four-cells.csv", {"estimate": -0.3477995, "se": 0.2088786}, 1e-6),
        ("meta-ratio-with-limits.csv", {"estimate": -0.2141128, "se": 0.0838925}, 1e-6),
        (
            "ratio-with-se.csv --column effect=HR",
            {"estimate": -0.01120807, "p_value": 0.8486535},
            1e-6,
        ),
    ],
)
def test_files_that_were_misread_or_refused(cli, monkeypatch, arguments, expected, tolerance):
    monkeypatch.chdir(CASES)
    fit = json.loads(cli("fit", "meta", *arguments.split(), "--format", "json").out)
    for name, value in expected.items():
        assert fit["coefficients"][0][name] == pytest.approx(value, abs=tolerance)
    assert bool(fit["warnings"]) == ("limits" not in arguments)


def test_the_reading_of_a_fit():
    frame = read_data(CASES / "revman.csv").assign(year=2001, site=["a", "b", "b", None])
    reading = fit_meta(frame, subgroup="site").to_dict()["reading"]
    roles = ["study", "n1", "n2", "events1", "events2"]
    assert reading["roles"] == {**{role: [role] for role in roles}, "subgroup": ["site"]}
    assert reading["unused_columns"] == ["year"]
    assert reading["rows_left_out"] == [{"reason": "totals", "rows": [5]}]
    assert reading["categories"]["site"]["labels"] == ["a", "b"]
    assert fit_meta(frame, keep_totals=True).values["k"] == 4


def test_a_revman_table_with_subgroups(tmp_path):
    (tmp_path / "x.csv").write_text(
        "Study or Subgroup,events1,n1,events2,n2\n1.1.1 Adults,,,,\nAdams 2001,5,100,10,100\n"
        "Brown 2004,12,150,19,148\nSubtotal (95% CI),17,250,29,248\n1.1.2 Children,,,,\n"
        "Chen 2010,3,40,9,44\nSubtotal (95% CI),3,40,9,44\nTotal (95% CI),20,290,38,292\n"
    )
    assert pooled(read_data(tmp_path / "x.csv")).p_value == pytest.approx(0.0177, abs=5e-5)


@pytest.mark.parametrize(
    "label", ["RE Model", "Overall (I-squared = 76.0%, p = 0.002)", "D+L Overall", "Pooled, adults"]
)
@pytest.mark.parametrize("first", [False, True])
def test_a_pooled_result_is_no_study(label, first):
    parts = [STUDIES, summary_row("Common effect model", tau2="fixed"), summary_row(label)]
    data = joined(*(parts[::-1] if first else parts))
    assert pooled(data).equals(pooled(STUDIES))
    with pytest.warns(UserWarning, match="Left out the pooled results"):
        assert len(effect_sizes(data.rename(columns={"study": "author"}))) == 5


def test_the_pooled_results_of_subgroups():
    some, others = STUDIES[:3], STUDIES[3:]
    subtotals = [summary_row("Subtotal (95% CI)", part) for part in (some, others)]
    data = joined(some, subtotals[0], others, subtotals[1], summary_row("Total (95% CI)"))
    assert pooled(data).equals(pooled(STUDIES))


def test_a_row_is_kept_unless_label_and_numbers_agree():
    real = {"effect": [0.95], "se": 0.4}
    for row, warned in (
        (summary_row("Yhteenveto"), True),
        (pd.DataFrame({"study": ["Total"], **real}), True),
        (pd.DataFrame({"study": ["TOTAL 2015"], **real}), False),
        (pd.DataFrame({"study": ["RE-LY"], "effect": 0.3, "se": 0.25}), False),
    ):
        fit = fit_meta(joined(STUDIES, row))
        assert fit.values["k"] == 6
        assert ["kept as a study" in text for text in fit.warnings] == [True] * warned


def test_real_studies_are_seldom_suspected():
    rng, alarms = np.random.default_rng(2), 0
    for _ in range(40):
        se = rng.uniform(0.08, 0.5, rng.integers(3, 10))
        data = {"effect": rng.normal(0.2, np.hypot(se, 0.15)).round(2), "se": se.round(2)}
        fit = fit_meta(data)
        assert fit.values["k"] == len(se)
        alarms += len(fit.warnings)
    assert alarms <= 1


def test_four_cells_under_other_names():
    cells = pd.read_csv(CASES / "meta-four-cells.csv")
    assert pooled(cells.set_axis(["study", *"abcd"], axis=1)).equals(pooled(cells))
    with pytest.raises(InputError, match="column 'bi' has -1"):
        fit_meta(cells.assign(bi=-1))


@pytest.mark.parametrize(
    "names", ["effect,lower,upper", "Odds Ratio,CI Start,CI End", "RR,ci.lb,ci.ub", "HR,LCL,UCL"]
)
def test_ratios_with_limits(names):
    fit = fit_meta(RATIOS.set_axis(["study", *names.split(",")], axis=1).assign(se=0.1, n=99))
    ratio = fit.values["odds_ratio" if "Odds" in names else "ratio"]
    assert (ratio, fit.warnings) == (pytest.approx(np.exp(-0.2141128)), [])


@pytest.mark.parametrize("form", ["{}-{}", "({} to {})", "[{}, {}]", "{} – {}"])
def test_both_limits_in_one_column(form):
    both = [form.format(*ends) for ends in zip(RATIOS["lower"], RATIOS["upper"], strict=True)]
    data = RATIOS[["study", "HR"]].assign(**{"95% CI": both})
    assert pooled(data).equals(pooled(RATIOS))
    assert fit_meta(data).to_dict()["reading"]["unused_columns"] == []
    with pytest.raises(InputError, match=r"row 0: .* has '0,5-0,9'"):
        fit_meta(data.assign(**{"95% CI": ["0,5-0,9", *both[1:]]}))


def test_a_pooled_result_with_the_total_size():
    data = joined(STUDIES.assign(n=50), summary_row("Random effects model").assign(n=250))
    fit = fit_meta(data)
    assert (fit.values["k"], len(fit.warnings)) == (5, 1)


def test_differences_with_limits():
    reach = 1.6448536269514722 * STUDIES["se"]
    middle = STUDIES["effect"] + 1
    data = pd.DataFrame({"MD": middle, "lower": middle - reach, "upper": middle + reach})
    fit, expected = fit_meta(data, limits_level=0.9), pooled(STUDIES)
    assert fit.coefficients["estimate"][0] == pytest.approx(expected.estimate + 1)
    assert (fit.coefficients["se"][0], fit.warnings) == (pytest.approx(expected.se), [])
    data.loc[1, "upper"] += 1
    assert "far from the middle of its limits on row 1" in fit_meta(data).warnings[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"lower": 2}, {}, "upper limit must be above"),
        ({"HR": 5}, {}, "outside its limits"),
        ({"lower": 0}, {}, "A ratio is above 0"),
        ({}, {"effect": "d"}, "only odds ratios convert"),
        ({}, {"scale": "log"}, "unknown scale"),
        ({}, {"limits_level": 95}, "'limits_level' cannot be 95"),
    ],
)
def test_bad_ratios_are_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        fit_meta(RATIOS.assign(**change), **options)


def test_effects_that_look_like_ratios_are_not_pooled_raw_in_silence():
    data = pd.read_csv(CASES / "ratio-with-se.csv").rename(columns={"HR": "effect"})
    assert "--scale ratio" in fit_meta(data).warnings[0]
    assert fit_meta(data, effect="g").warnings == fit_meta(data, scale="difference").warnings == []
    fit = fit_meta(data, scale="ratio")
    assert (fit.coefficients["estimate"][0], fit.warnings) == (pytest.approx(-0.01120807), [])


def test_subgroups_are_compared_as_typed(tmp_path):
    STUDIES.assign(part=["1.1", "1.1", "1.10", "1.10", "1.2"]).to_csv(tmp_path / "x.csv")
    fit = fit_meta(read_data(tmp_path / "x.csv"), subgroup="part")
    assert fit.tables["subgroups"]["subgroup"].tolist() == ["1.1", "1.10", "1.2"]


def test_a_masked_study_is_left_out():
    effects = np.ma.masked_greater(STUDIES["effect"].to_numpy(), 0.8)
    assert pooled({"effect": effects, "se": STUDIES["se"]}).equals(pooled(STUDIES.drop(index=3)))


def test_the_limit_on_subgroups_holds_in_studies():
    many = list(range(1, 1002))
    data = {"generator": "meta-effects", "n": 1001, "variances": 0.1, "subgroups": many}
    with pytest.raises(InputError, match="1,001 subgroups"):
        Study(data=data, methods={"q": {"method": "meta-subgroups"}}, replicates=1, seed=1).run()
    arrays = {"effect": np.zeros((1, 1001)), "variance": np.ones((1, 1001))}
    with pytest.raises(InputError, match="The limit is 1,000"):
        STUDY_EFFECTS.adopt(arrays, {"subgroup": many})
