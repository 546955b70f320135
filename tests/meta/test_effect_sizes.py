import itertools

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fastsim.core.errors import InputError
from fastsim.meta import effect_sizes
from fastsim.meta._effects import IMBALANCE, small_sample_factor

MEANS = ["mean1", "sd1", "n1", "mean2", "sd2", "n2"]


def one(row, **options):
    return effect_sizes(row, **options).iloc[0]


def pair(row, **options):
    return pytest.approx(one(row, **options)[["effect", "variance"]].tolist(), rel=1e-7)


def test_the_published_conversions(studies, reference):
    published, converted = reference["published"], reference["converted"]
    converted = converted | {"r": published["as_r"]["recomputed"]}
    for kind in "d", "r", "lor":
        table = effect_sizes(studies, effect=kind)
        assert table["effect"].tolist() == pytest.approx(converted[kind], rel=1e-7)
        assert table["variance"].tolist() == pytest.approx(converted[f"var_{kind}"], rel=1e-7)
        assert table["n"].tolist() == pytest.approx(published["N"]["recomputed"], rel=1e-7)
    chosen = effect_sizes(studies.iloc[[1, 4]], effect="R")
    assert chosen["effect"].round(4).to_dict() == {1: 0.1056, 4: 0.1896}


def test_the_imbalance_is_its_integral_rounded(reference):
    mean = stats.truncnorm(-2, 2, 0.5, 0.2).expect(lambda x: 1 / (4 * x * (1 - x)))
    assert mean == pytest.approx(reference["published"]["imbalance_constant"]["recomputed"])
    assert round(mean, 3) == IMBALANCE


def test_effects_from_raw_summaries(reference):
    cases = reference["made_up_cases"]
    case = cases["means"]
    row = dict(zip(MEANS, case["mean_sd_n_1"] + case["mean_sd_n_2"], strict=True))
    assert [case["d"], case["var_d"]] == pair(row, effect="d")
    assert [case["g"], case["var_g"]] == pair(row)
    assert [case["g_metafor"], case["var_g_metafor"]] == pair(row, hedges="exact")
    stated = {"type": "g", "effect": case["g_metafor"], "n1": 20, "n2": 30}
    assert [case["g_metafor"], case["var_g_metafor"]] == pair(stated, hedges="exact")
    t = stats.ttest_ind_from_stats(*row.values())
    assert [case["d"], case["var_d"]] == pair({"t": t.statistic, "n1": 20, "n2": 30})
    assert [-case["d"], case["var_d"]] == pair({"p": t.pvalue, "sign": "-", "n1": 20, "n2": 30})

    case = cases["p_to_d"]
    assert one({"p": case["p"], "sign": 1, "n": case["N"]}).effect == pytest.approx(case["d"])
    assert one({"t": case["t"], "n": case["N"]}).effect == pytest.approx(case["d"])

    case = cases["correlation"]
    row = {"r": case["r"], "n": case["N"]}
    assert [case["r"], case["var_r"]] == pair(row)
    assert [case["d"], case["var_d"]] == pair(row, effect="d")
    assert [case["fisher_z"], case["var_z"]] == pair(row, effect="z")


def test_only_tables_with_a_zero_cell_are_corrected(reference):
    cases = [reference["made_up_cases"][name] for name in ("table", "table_with_zero")]
    tables = [*(case["table_abcd"] for case in cases), [0, 9, 0, 7], [5, 0, 6, 0]]
    rows = [{"events1": a, "n1": a + b, "events2": c, "n2": c + d} for a, b, c, d in tables]
    with pytest.warns(UserWarning, match="zero cell: rows 1, 2, 3|are kept") as caught:
        table = effect_sizes(rows)
    assert len(caught) == 2
    assert table["effect"][:2].tolist() == pytest.approx([case["lor"] for case in cases])
    assert table["variance"][:2].tolist() == pytest.approx([case["variance"] for case in cases])
    assert table["effect"][2] == pytest.approx(np.log(7.5 / 9.5))
    with pytest.warns(UserWarning, match="zero cell: row 1|left out: rows 2, 3"):
        assert effect_sizes(rows, drop_double_zero=True).index.tolist() == [0, 1]


def test_the_exact_correction_is_the_ratio_of_gamma_functions():
    n = np.array([3.01, 4, 5.5, 20, 1000, 1e12])
    with mpmath.workdps(40):
        halves = [(mpmath.mpf(size) - 2) / 2 for size in n]
        expected = [float(mpmath.gammaprod([h], [h - 0.5]) / mpmath.sqrt(h)) for h in halves]
    assert small_sample_factor(n, "exact") == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(("start", "end"), [*itertools.permutations(["d", "g", "lor", "r"], 2)])
def test_conversions_undo_each_other_for_equal_arms(start, end):
    row = {"type": start, "effect": -0.4, "variance": 0.03, "n": 80}
    there = effect_sizes([row], effect=end, imbalance=1)
    assert pair(there.iloc[0].to_dict(), effect=start, imbalance=1) == [-0.4, 0.03]


@pytest.mark.filterwarnings("ignore:The variance of a log odds ratio")
def test_variance_and_size_give_each_other():
    a, j = 4 * 1.187, 1 - 3 / (4 * 58 - 1)
    variances = {"d": (a + 0.125) / 60, "lor": a * a / 60, "r": 0.75**2 / 59, "z": 1 / 57}
    for kind, variance in variances.items():
        assert [0.5, variance] == pair({"type": kind, "effect": 0.5, "n": 60})
        assert one({"type": kind, "effect": 0.5, "se": variance**0.5}).n == pytest.approx(60)
    assert [0.5, (a * j * j + 0.125) / 60] == pair({"type": "G", "effect": 0.5, "n": 60})
    assert [np.tanh(0.5), (1 - np.tanh(0.5) ** 2) ** 2 / 59] == pair(
        {"type": "z", "effect": 0.5, "n": 60}, effect="r"
    )


def test_rows_may_differ_in_type_and_in_layout():
    rows = [
        {"type": " LOR", "effect": 0.7, "variance": 0.1},
        {"type": "r", "effect": 0.2, "n": 50},
        dict(zip(MEANS, [3, 1, 10, 2, 1.5, 12], strict=True)),
        {"events1": 5, "n1": 40, "events2": 9, "n2": 45},
        {"type": "d", "effect": 0.1, "se": 0.2},
    ]
    together = effect_sizes(rows)
    assert set(together["type"]) == {"g"}
    assert together["effect"].tolist() == [one(row, effect="g").effect for row in rows]
    with pytest.warns(UserWarning, match="Left out 1 of 6 rows for missing values: row 5"):
        assert len(effect_sizes([*rows, {"type": "d", "effect": 0.3}])) == 5


def test_other_column_names(studies):
    expected = effect_sizes(studies)
    as_metafor = studies.rename(columns={"effect": "yi", "variance": "vi", "type": "Type"})
    pd.testing.assert_frame_equal(effect_sizes(as_metafor), expected)
    own = studies.assign(smd=studies["effect"], error=studies["variance"] ** 0.5, variance=9)
    mapped = effect_sizes(own.assign(effect=0), columns={"effect": "smd", "se": "error"})
    pd.testing.assert_frame_equal(mapped, expected)


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ({"effect": 1, "variance": 0}, {}, "row 0: column 'variance' has 0. It must be above 0"),
        ({"effect": 1, "se": -1}, {}, "'se' has -1"),
        ({"effect": np.inf, "se": 1}, {}, "finite"),
        ({"effect": "big", "se": 1}, {}, "'big'"),
        ({"effect": 1, "se": 1e-200}, {}, "limits"),
        ({"effect": 1, "n": 30}, {}, "Add a column 'type'"),
        ({"effect": 1, "n": 3, "type": "d"}, {}, "more than 3 subjects"),
        ({"effect": 1, "n": 1e18, "type": "d"}, {}, "limit"),
        ({"effect": 1, "variance": 9, "type": "g"}, {"effect": "d"}, "implies 0.583 subjects"),
        ({"effect": -1, "n": 30, "type": "r"}, {}, "between -1 and 1"),
        ({"effect": 1, "n": 30, "type": "or"}, {}, "d, g, lor, r or z"),
        ({"events1": 5, "n1": 4, "events2": 1, "n2": 4}, {}, "more than the arm's size"),
        ({"events1": 1.5, "n1": 4, "events2": 1, "n2": 4}, {}, "whole number"),
        ({"events1": 0, "n1": 0, "events2": 1, "n2": 9}, {}, "above 0"),
        ({"events1": 0, "n1": 5, "events2": 0, "n2": 9}, {"drop_double_zero": True}, "Nothing"),
        (dict(zip(MEANS, [1, 0, 9, 2, 0, 9], strict=True)), {}, "must vary"),
        (dict(zip(MEANS, [1, -1, 9, 2, 1, 9], strict=True)), {}, "negative"),
        ({"p": 0, "sign": 1, "n": 30}, {}, "above 0 and at most 1"),
        ({"p": 0.1, "sign": 0, "n": 30}, {}, "1 or -1"),
        ({"p": 0.1, "n": 30}, {}, "no direction"),
        ({"Chi-square": 4.2, "n": 30}, {}, "four cells"),
        ({"result": 1, "se": 1}, {}, "--column effect=NAME"),
        ({"effect": 1, "se": 1}, {"columns": {"efect": "se"}}, "Did you mean 'effect'"),
        ({"effect": 1, "se": 1}, {"effect": "smd"}, "unknown effect"),
        ({"effect": 1, "se": 1}, {"imbalance": 0.5}, "imbalance"),
    ],
)
def test_bad_input_is_explained(row, options, message):
    with pytest.raises(InputError, match=message):
        effect_sizes([row], **options)
