"""The three commands, with their plots, bootstraps and study files."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastsim as fs
from tests.rates import as_fitted, near, sizes_of
from tests.survival.twins import REFERENCE, frame


def test_cox(cli, data):
    expected = REFERENCE["veteran"]["cox_by_celltype"]
    result = cli(
        *("fit", "cox", data / "veteran.csv", "--time", "time", "--event", "status"),
        *(
            "--formula",
            " + ".join(expected["covariates"]),
            "--strata",
            "celltype",
            "--format",
            "json",
        ),
    )
    found = json.loads(result.out)
    assert_allclose([row["estimate"] for row in found["coefficients"]], expected["efron"]["coef"])
    assert (found["ties"], found["converged"], result.err) == ("efron", True, "")


def test_curves_at_chosen_covariates(cli, data):
    arguments = "fit", "cox", data / "veteran.csv", "--formula", "karno + C(celltype)"
    result = cli(*arguments, "--at", "karno=60, celltype=Adeno", "--format", "json")
    fit = fs.survival.fit_cox(frame("veteran"), formula="karno + C(celltype)")
    expected = fit.survival_curve({"karno": 60, "celltype": "adeno"}).survival
    assert_allclose(
        [row["survival"] for row in json.loads(result.out)["survival_curves"]], expected
    )
    for bad in ("karno", "karno=high,celltype=adeno", "karno=60,celltype=tiny"):
        assert cli(*arguments, "--at", bad).status == 2


def test_a_value_that_changes_no_curve_is_warned_of(cli, data):
    arguments = "fit", "cox", data / "veteran.csv", "--formula", "karno", "--at"
    plain, more = cli(*arguments, "Karno=60"), cli(*arguments, "karno=60,age=70")
    assert (plain.err, more.out) == ("", plain.out)
    assert "The curves do not depend on 'age'" in more.err
    # Rows of the data bring all their columns, and nobody means each of those.
    rows = frame("veteran").head(2)
    assert not fs.survival.fit_cox(frame("veteran"), formula="karno", at=rows).warnings


def test_errors_name_the_line_and_explain_exact(cli, tmp_path):
    path = tmp_path / "trial.csv"
    path.write_text("time,status,x\n1,1,0\n-2,1,1\n3,0,1\n")
    result = cli("fit", "cox", path, "--formula", "x")
    assert (result.status, "line 3" in result.err) == (2, True)
    result = cli("fit", "cox", path, "--formula", "x", "--ties", "exact")
    assert (result.status, "two meanings" in result.err) == (2, True)


def fitted_survival(fit, at):
    """Of Gehan's two groups at one time, from the printed fit."""
    data, arm = frame("gehan"), np.arange(2)
    ratio = np.exp(arm * sum(row["estimate"] for row in fit["coefficients"]))
    if "baseline" in fit:
        own = {row["term"]: row["estimate"] for row in fit["baseline_parameters"]}
        if "mu" in own:
            baseline = stats.lognorm.sf(at, own["sigma"], scale=np.exp(own["mu"]))
            return baseline ** (ratio / np.sqrt(ratio[1]))
        return np.exp(-np.exp(own["log_rate"]) * at ** own.get("shape", 1) * ratio)
    survival = np.ones(2)
    for t in range(1, at + 1):
        at_risk = np.bincount(data.control, data.time >= t)
        events = np.bincount(data.control, data.status * (data.time == t)).astype(int)
        m = events.sum()
        if "ties" not in fit:
            steps = [np.sum(1 / (n - np.arange(k))) for n, k in zip(at_risk, events, strict=True)]
            survival *= np.exp(-np.array(steps))
        elif fit["ties"] == "discrete":
            survival /= 1 + ratio * m / (ratio @ (at_risk - events))
        else:
            survival *= np.exp(
                -ratio * sum(1 / (ratio @ (at_risk - k / m * events)) for k in range(m))
            )
    return survival


@pytest.mark.filterwarnings("ignore:curve.*failed in")
@pytest.mark.parametrize(
    "arguments",
    [
        ("cox", "--formula", "control"),
        ("cox", "--formula", "control", "--ties", "discrete"),
        ("kaplan-meier", "--group", "control", "--times", "5,10"),
        *(
            ("parametric-survival", "--formula", "control", "--baseline", baseline)
            for baseline in ("exponential", "weibull", "lognormal")
        ),
    ],
)
def test_a_planned_study_draws_from_the_fitted_model(cli, data, tmp_path, arguments):
    study, plot = tmp_path / "plan.toml", tmp_path / "curves.svg"
    outputs = "--study-out", study, "--plot", plot, "--format", "json"
    result = cli("fit", arguments[0], data / "gehan.csv", *arguments[1:], *outputs)
    assert result.status == 0
    assert "Survival" in plot.read_text()
    assert sizes_of(study, 150, 10_000) == [near(0.05, 10_000)]
    with study.open("a") as file:
        file.write('[methods.curve]\nmethod = "kaplan-meier"\nat = 11\n')
    summary = fs.Study.from_file(study).run(workers=1).summary()
    _, power = summary.query("measure == 'rejection_rate' and method != 'curve'").value
    assert power > 0.9
    means = summary.query("measure == 'mean' and method == 'curve'")[-2:]
    # A regression's plan has the controls first, and those are the rows with control = 1.
    order = [0, 1] if arguments[0] == "kaplan-meier" else [1, 0]
    expected = np.array(fitted_survival(json.loads(result.out), 11))[order]
    assert (abs(means.value - expected) < 4 * means.mcse).all()


@pytest.mark.parametrize(
    ("options", "arms", "truth"),
    [
        ({"term": "celltype"}, 4, ["arm[1]", "arm[2]", "arm[3]", "karno", "trt"]),
        ({"term": "trt", "strata": "prior"}, 2, [None, None, None, "karno", "arm"]),
        ({"term": "karno"}, 1, [None, None, None, "karno", "trt"]),
        ({}, 1, [None, None, None, "karno", "trt"]),
    ],
)
def test_a_plan_carries_the_fitted_coefficients(options, arms, truth):
    fit = fs.survival.fit_cox(frame("veteran"), formula="C(celltype) + karno + trt", **options)
    plan = as_fitted(fit.plan())
    assert len(plan["data"]["allocation"]) == arms
    plan["vary"]["n"] = [1200 // arms]
    summary = fs.Study(**plan).run(replicates=100, workers=1).summary()
    assert sizes_of(plan, 600 // arms, 6000) == [near(0.05, 6000)]
    means = summary.query("measure == 'mean'").groupby("term").last()
    for name, row in zip(truth, fit.coefficients.itertuples(), strict=True):
        found = means.loc[name or row.term]
        assert found.value == pytest.approx(
            row.estimate, abs=4 * found.mcse + 0.01 * abs(row.estimate)
        )


def test_a_plan_can_be_solved(cli, data, tmp_path):
    study = tmp_path / "plan.toml"
    cli("fit", "cox", data / "gehan.csv", "--formula", "control", "--study-out", study)
    result = cli(
        "solve", study, "--for", "n", "--power", "0.8", "--workers", "1", "--format", "json"
    )
    (found,) = json.loads(result.out)
    # Schoenfeld's formula asks for 13 events, and some two in three subjects have one.
    assert 9 <= found["value"] <= 13


@pytest.mark.parametrize(
    ("function", "options"),
    [
        ("fit_cox", {"ties": "efron", "strata": "celltype"}),
        ("fit_cox", {"ties": "discrete"}),
        ("fit_parametric_survival", {"baseline": "weibull"}),
        ("fit_parametric_survival", {"baseline": "lognormal"}),
    ],
)
def test_the_bootstrap_agrees_with_chi_square_in_a_large_sample(function, options):
    def tests(seed):
        fit = getattr(fs.survival, function)
        shared = {"formula": "karno + trt", "term": "trt", "bootstrap": 1000, "seed": seed}
        return fit(frame("veteran"), **shared, **options).tests

    found = tests(1)
    assert found.bootstrap_p_value[0] == 1 / 1001
    assert found.bootstrap_failed[3] == 0
    assert found.bootstrap_p_value[3] == pytest.approx(found.p_value[3], abs=4 * 0.016)
    assert found.equals(tests(1))
    assert not found.equals(tests(2))


def test_the_bootstrap_corrects_breslows_test_under_heavy_ties():
    rng = np.random.default_rng(5)
    arm = np.arange(400) % 2
    time = np.ceil(rng.exponential(size=400) * np.exp(-0.2 * arm))
    data = {"time": time.clip(max=2), "status": time <= 2, "arm": arm}
    exact = fs.survival.fit_cox(data, formula="arm", ties="discrete").tests.p_value[0]
    found = fs.survival.fit_cox(data, formula="arm", ties="breslow", bootstrap=4000).tests.iloc[0]
    error = 4 * np.sqrt(exact * (1 - exact) / 4000)
    assert found.p_value - exact > 2 * error
    assert found.bootstrap_p_value == pytest.approx(exact, abs=error)


def test_the_bootstrap_of_matched_pairs_is_the_sign_test():
    first = np.arange(12) < 9
    data = pd.DataFrame(
        {"time": np.r_[2 - first, 1 + first], "status": 1, "pair": np.arange(24) % 12}
    )
    data["x"] = np.arange(24) // 12
    fit = fs.survival.fit_cox(data, formula="x", strata="pair", bootstrap=4000)
    assert fit.tests.bootstrap_p_value[0] == pytest.approx(stats.binomtest(9, 12).pvalue, abs=0.023)


def test_plots_draw_the_curves_and_keep_labels_as_text():
    data = frame("gehan").assign(group=lambda d: d.control.map({0: "_a$x$", 1: "<b>"}))
    fit = fs.survival.fit_kaplan_meier(data, group="group")
    axes, curves = fit.plot().axes[0], fit.tables["curves"].query("group == '<b>'")
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["<b>", "_a$x$"]
    assert_allclose(axes.lines[0].get_ydata()[1:-1], curves.survival)
    found = fit.plot("log-log").axes[0].lines[0].get_ydata()
    assert_allclose(found, np.log(-np.log(curves.survival[:-1])))
    many = fs.survival.fit_cox(data, formula="control", strata="pair").plot("log-log")
    assert "first 8 of 21" in many.axes[0].get_legend().get_title().get_text()


def test_exact_is_not_listed_among_the_ways_to_handle_ties(cli):
    listed = cli("list", "cox").out
    assert ('"marginal"' in listed, '"exact"' in listed) == (True, False)
