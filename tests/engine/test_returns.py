"""Results of statsmodels, decisions, and returns that say nothing."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastsim as fs
from tests.engine.studies import row, run, study, t_test


def draw(rng):
    frame = pd.DataFrame(rng.normal(size=(12, 3)), columns=["y", "x", "z"])
    return frame.assign(y=frame["y"] + frame["x"])


@pytest.fixture(scope="module")
def sm():
    return pytest.importorskip("statsmodels.api")


def test_a_statsmodels_result_gives_what_scipy_gives(sm):
    def by_scipy(data):
        fit = stats.linregress(data["x"], data["y"])
        reach = stats.t.isf(0.05, 10) * fit.stderr
        ends = {"lower": fit.slope - reach, "upper": fit.slope + reach}
        return {"p_value": fit.pvalue, "estimate": fit.slope, "se": fit.stderr, **ends}

    methods = {
        "frames": lambda data: sm.OLS(data["y"], sm.add_constant(data["x"])).fit(),
        "arrays": lambda data: sm.OLS(data["y"].to_numpy(), np.c_[np.ones(12), data["x"]]).fit(),
        "scipy": by_scipy,
    }
    results = run(methods, draw, replicates=20, truth={"x": 1}, level=0.9, keep_replicates=True)
    found = results.replicates().query("term != 'const'").groupby("method")
    assert found["term"].first().to_dict() == {"arrays": "x1", "frames": "x", "scipy": "x"}
    columns = ["estimate", "se", "lower", "upper", "p_value"]
    for name in ("frames", "arrays"):
        np.testing.assert_allclose(
            found.get_group(name)[columns], found.get_group("scipy")[columns]
        )


def test_of_several_slopes_the_named_one_is_tested(sm):
    def fit(data):
        return sm.GLM(data["y"], sm.add_constant(data[["x", "z"]])).fit()

    with pytest.warns(UserWarning, match=r"several slopes \(x, z\), so none is tested"):
        assert "rejection_rate" not in set(run(fit, draw, replicates=3).summary()["measure"])
    seen = study({"m": fs.method(fit, term="z")}, draw).replay()
    assert seen.outcomes["m"]["p_value"] == fit(seen.data).pvalues["z"]
    with pytest.raises(fs.RunError, match=r"no term 'w'\. Choose from: const, x, z"):
        run({"m": fs.method(fit, term="w")}, draw, replicates=3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_statsmodels_fit_that_did_not_converge_is_a_failure(sm):
    def fit(data):
        return sm.Poisson(data["y"] > 0, sm.add_constant(data["x"])).fit(maxiter=1, disp=0)

    assert study(fit, draw).replay().outcomes["m"]["status"] == "not converged"


@pytest.mark.parametrize(
    "result", [{"converged": True}, SimpleNamespace(converged=True), {"note": "a"}, {}]
)
@pytest.mark.parametrize("mark", [lambda function: function, fs.vectorized(block_size=8)])
def test_a_return_with_nothing_usable_is_an_error(result, mark):
    with pytest.raises(fs.RunError, match="returned no number"):
        run(mark(lambda x: result))


@pytest.mark.filterwarnings("error")
def test_decisions_give_a_rejection_rate():
    methods = {
        "p": t_test,
        "plain": lambda x: {"reject": t_test(x)["p_value"] <= 0.05},
        "whole": fs.vectorized(
            lambda x: {"reject": stats.ttest_1samp(x, 0, axis=1).pvalue <= 0.05}
        ),
        "both": lambda x: {**t_test(x), "reject": True},
    }
    results = run(methods, vary={"mu": [0.5]})
    (rate,) = {row(results, "rejection_rate", method=name)["value"] for name in methods}
    assert 0.1 < rate == row(results, "mean", method="plain", term="reject")["value"] < 0.5


def test_a_decision_is_the_same_at_every_alpha_and_a_missing_one_fails():
    with pytest.warns(UserWarning, match="the same at every α"):
        results = run(lambda x: {"reject": x[0] > 0 if x[1] > 0 else np.nan}, alpha=[0.01, 0.05])
    assert 70 < row(results, "rejection_rate", alpha=0.01)["failed"] < 130


def test_p_values_that_are_only_ever_0_or_1(tmp_path):
    methods = {"flag": lambda x: float(x[0] > 1), "strong": lambda x: stats.norm.sf(9 * x.sum())}
    with pytest.warns(UserWarning, match="flag warned in 400 .* only ever 0 or 1"):
        study(methods, vary={"mu": [0, 50]}).run(tmp_path, workers=1)
    assert set(fs.load(tmp_path).warnings()["method"]) == {"flag"}
