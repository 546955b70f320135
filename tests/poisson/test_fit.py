import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fastsim.core.errors import InputError
from fastsim.poisson import fit_poisson_trend
from fastsim.poisson._generators import Poisson
from fastsim.poisson._methods import Regression

close = partial(pytest.approx, rel=1e-6, abs=0)
RAW = pd.DataFrame(
    {
        "arm": ["none", "high", "low", "none", "high", "low", "none", "high", "low", "high"],
        "dose": [0, 5, 1, 0, 5, 1, 0, 5, 1, 5],
        "count": [0, 19, 1, 0, 2, 7, 0, 0, 0, 4],
    }
)


def by_name(fit):
    return fit.tests.set_index("name")


@pytest.mark.parametrize("case", ["published", "zero_group_uneven_scores"])
def test_every_value_matches_r(earthquakes, reference, case):
    expected, data = reference["recomputed"], earthquakes
    if case != "published":
        expected = reference["made_up_cases"][case]
        data = {name: expected[name] for name in ("count", "n", "score")}
    fit = fit_poisson_trend(data)
    tests, expected = by_name(fit), expected | {"score_sum_of_squares": expected["S"]}
    assert fit.tables["groups"]["mean"].tolist() == close(expected["means"])
    for name in "pooled_mean", "score_mean", "score_sum_of_squares", "slope", "slope_null_variance":
        assert fit.values[name] == close(expected[name])
    for name, key in ("means", "mean_test"), ("square roots", "sqrt_test"):
        found = tests.loc[name, ["z", "statistic", "p_value", "p_increasing"]].tolist()
        assert found == close(list(expected[key].values()))
    exact = tests.loc["exact", ["p_value", "p_increasing", "p_decreasing"]].tolist()
    exact += tests["p_value"][["exact, doubled", "exact, mid-p"]].tolist()
    assert exact == close(list(expected["exact"].values()))
    expected["likelihood ratio"] = expected["loglinear"]["lr"]
    for name in "homogeneity", "departure", "likelihood ratio":
        found = tests.loc[name, ["statistic", "df", "p_value"]].tolist()
        assert found == close(list(expected[name].values()))
    assert fit.coefficients["estimate"].tolist() == close(expected["loglinear"]["coef"])
    assert fit.coefficients["se"].tolist() == close(expected["loglinear"]["se"])
    assert fit.values["rate_ratio"] == close(np.exp(expected["loglinear"]["coef"][1]))


def test_scores_may_be_shifted_scaled_or_left_out(earthquakes):
    expected = fit_poisson_trend(earthquakes).tests
    for scores in earthquakes["score"] * 1e-7, earthquakes["score"] * 0.1 + 2014.3:
        moved = fit_poisson_trend(earthquakes.assign(score=scores))
        pd.testing.assert_frame_equal(moved.tests, expected, rtol=1e-9)
    unscored = fit_poisson_trend(earthquakes.drop(columns="score"))
    pd.testing.assert_frame_equal(unscored.tests, expected)
    assert "'month' was not used" in unscored.warnings[0]


def test_observations_give_the_tests_of_their_totals_and_the_dispersion():
    fit = fit_poisson_trend(RAW, score="dose", group="arm")
    totals = fit_poisson_trend({"count": [0, 8, 25], "n": [3, 3, 4], "score": [0, 1, 5]})
    pd.testing.assert_frame_equal(fit.tests[:8], totals.tests)
    pd.testing.assert_frame_equal(fit.tests, fit_poisson_trend(RAW, score="dose").tests)
    assert fit.tables["groups"]["group"].tolist() == ["none", "low", "high"]
    ratio = (np.var([1, 7, 0]) * 3 / (8 / 3) + np.var([19, 2, 0, 4]) * 4 / 6.25) / 7
    assert fit.values["dispersion"] == close(ratio)
    assert by_name(fit)["z"]["means, adjusted"] == close(by_name(fit)["z"]["means"] / ratio**0.5)
    assert "Use the adjusted ones" in fit.warnings[0]
    means = np.exp(np.polyval(fit.coefficients["estimate"][::-1], RAW["dose"]))
    assert fit.log_likelihood == close(stats.poisson.logpmf(RAW["count"], means).sum())
    unscored = fit_poisson_trend(RAW, group="arm").tables["groups"]
    assert unscored["group"].tolist() == ["none", "high", "low"]


def test_observations_may_have_exposures():
    data = {"count": [2, 9, 5, 5], "n": [0.5, 1.5, 1, 3], "score": [1, 1, 2, 2]}
    with pytest.raises(InputError, match="add --group score"):
        fit_poisson_trend(data)
    expected = stats.chisquare([2, 9, 5, 5], [2.75, 8.25, 2.5, 7.5]).statistic / 2
    assert fit_poisson_trend(data, group="score").values["dispersion"] == close(expected)


def test_a_missing_count_leaves_the_other_rows_their_scores():
    fit = fit_poisson_trend({"count": [3, None, 5, 9]})
    assert fit.tables["groups"]["score"].tolist() == [1, 3, 4]
    assert "Left out 1 of 4 rows" in fit.warnings[0]


def test_no_events():
    fit = fit_poisson_trend(RAW.assign(count=0), score="dose", bootstrap=9)
    assert fit.status == "no events"
    assert set(fit.tests.filter(regex="^p_|_p_").stack().dropna()) == {1}
    assert set(fit.tests["z"].dropna()) == {0}
    assert fit.plot().axes
    with pytest.raises(InputError, match="no events"):
        fit.plan()


@pytest.mark.parametrize(("counts", "own", "sign"), [([5, 0, 0], 28, -1), ([0, 0, 5], 30, 1)])
def test_all_events_in_an_outer_group(earthquakes, counts, own, sign):
    fit = fit_poisson_trend(earthquakes.assign(count=counts))
    assert (fit.status, fit.converged) == ("infinite estimate", False)
    assert fit.coefficients["estimate"][1] == sign * np.inf
    assert fit.coefficients[["se", "p_value", "lower", "upper"]].isna().all(axis=None)
    assert by_name(fit)["statistic"]["likelihood ratio"] == close(10 * np.log(89 / own))
    assert by_name(fit).loc["exact", ["p_increasing", "p_decreasing"]].min() == close(
        (own / 89) ** 5
    )
    json.dumps(fit.to_dict(), allow_nan=False)


def test_two_groups_have_the_binomial_test_and_no_departure():
    tests = by_name(fit_poisson_trend({"count": [4, 13], "n": [10.5, 10.5]}))
    assert tests["p_value"]["exact"] == close(stats.binomtest(4, 17).pvalue)
    assert "departure" not in tests.index


def test_the_bootstrap_estimates_the_tail_of_the_likelihood_ratio(earthquakes):
    row = by_name(fit_poisson_trend(earthquakes, bootstrap=200_000)).loc["likelihood ratio"]
    null = Poisson(n=[28, 31, 30], mean=13 / 89)
    every = null.enumerate(0, null.sample_space.size)
    tail = every.weights @ (
        Regression().analyse(every, 0).test.statistic ** 2 >= row.statistic - 1e-9
    )
    assert row["bootstrap_p_value"] == pytest.approx(tail, abs=4 * 0.0007)
    assert row["bootstrap_failed"] == 0


def test_random_tables_are_announced_and_seeded(earthquakes):
    data = earthquakes.assign(score=np.log([1, 2, 7]))
    fits = [fit_poisson_trend(data, seed=seed, resamples=5000) for seed in (1, 1, 2)]
    first, again, other = (by_name(fit)["p_value"]["exact"] for fit in fits)
    assert first == again != other
    assert "5,000 random tables" in repr(fits[0])


def test_the_plot_shows_exact_limits_and_the_line(earthquakes):
    axes = fit_poisson_trend(earthquakes).plot().axes[0]
    lower, upper = axes.collections[0].get_segments()[0][:, 1] * 28
    assert [stats.poisson.sf(1, lower), stats.poisson.cdf(2, upper)] == close([0.025, 0.025])
    assert np.diff(axes.lines[1].get_ydata()) == close([0.0812330361] * 2)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"count": [3]}, {}, "needs 2 to 100,000 groups"),
        ({"count": [3, 4], "score": [1, 1]}, {}, "needs 2 to"),
        ({"count": np.ones(100_001)}, {}, "not 100,001"),
        ({"events": [3, 4]}, {}, "no column 'count'"),
        ({"count": [3, -1]}, {}, "row 1: column 'count' has -1"),
        ({"count": [3, 1.5]}, {}, "whole number"),
        ({"count": [3, 1], "n": [2, 0]}, {}, "above 0"),
        ({"count": [3, 1], "n": [2, 1e18]}, {}, "1,000,000,000,000"),
        ({"count": [3, 1, 2], "score": [1, 3, 2]}, {}, "row 2: .* must increase"),
        ({"count": [3, 1, 2], "score": [0, 1e-12, 2]}, {}, "Merge"),
        ({"count": [3, 1, 2], "score": [1, 2, 3], "group": list("aab")}, {}, "one score"),
        ({"count": [3, 1, 2], "score": [1, 1, 3], "group": list("abc")}, {}, "same score"),
        ({"count": [3, 1]}, {"score": "cuont"}, "Did you mean 'count'"),
        ({"count": [3, 1]}, {"level": 95}, "level"),
        ({"count": [3, 1]}, {"resamples": 0}, "resamples"),
    ],
)
def test_bad_input_is_explained(data, options, message):
    with pytest.raises(InputError, match=message):
        fit_poisson_trend(data, **options)


def test_the_command(cli, data, reference, tmp_path):
    file, plot = data / "poisson-trend.csv", tmp_path / "trend.png"
    done = cli("fit", "poisson-trend", file, "--score", "month", "--format", "json", "--plot", plot)
    p_values = {row["name"]: row["p_value"] for row in json.loads(done.out)["tests"]}
    assert p_values["square roots"] < reference["published"]["alpha"] < p_values["means"]
    assert plot.stat().st_size > 1000
