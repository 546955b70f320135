"""Cox's model with start times, weights, offsets and clusters, and the check of its hazards."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsim as fs
from fastsim._kernels.survival import Samples
from fastsim.core.errors import InputError
from fastsim.survival import fit_cox
from tests.conftest import DATA
from tests.survival.twins import TIES, frame, log_sum, partial_likelihood

R = json.loads((DATA / "r" / "cox.json").read_text())
ROWS = pd.read_csv(DATA / "r" / "cox.csv").sort_values("g", ignore_index=True)
HEART = {
    "time": "stop",
    "event": "event",
    "start": "start",
    "formula": "age + surgery + transplant",
}
RTOL = 1e-7


def named(case):
    flags = [name for name in ("start", "strata", "offset", "cluster") if case[name]]
    return "-".join(filter(None, [case["ties"], case["weights"], *flags]))


@pytest.mark.parametrize("case", R["grid"], ids=named)
def test_every_combination_agrees_with_r(case):
    fit = fit_cox(
        ROWS[
            ["x", "g", "dose", "site", "id", "start", "time", "status", case["weights"] or "count"]
        ],
        formula="x + g" + " + offset(log(dose))" * case["offset"],
        ties=case["ties"].replace("exact", "discrete"),
        start="start" if case["start"] else None,
        strata="site" if case["strata"] else None,
        weights=case["weights"] or None,
        cluster="id" if case["cluster"] else None,
    )
    assert_allclose(fit.coefficients.estimate, case["estimate"], RTOL)
    assert_allclose(fit.coefficients.se, case["se"], RTOL)
    assert_allclose([fit.values["null_log_likelihood"], fit.log_likelihood], case["loglik"], RTOL)
    assert_allclose(fit.tests.statistic[1:], case["tests"], RTOL)
    if "zph" in case:
        tests = [fit.test_proportional(name) for name in ("km", "rank", "identity", "log")]
        assert_allclose(pd.concat(tests).statistic, case["zph"], RTOL)
        assert tests[0].df.tolist() == [1, 2, 3]
        sixth = fit.survival_curve({"x": 0.5, "g": "b", "dose": 2}).iloc[5]
        columns = ["time", "at_risk", "events", "survival", "se"]
        assert_allclose(sixth[columns].astype(float), case["curve"], RTOL)


def test_the_heart_transplants():
    fit, expected = fit_cox(frame("heart"), cluster="id", transform="km", **HEART), R["heart"]
    assert_allclose(fit.coefficients.estimate, expected["estimate"], RTOL)
    assert_allclose(fit.covariance, expected["covariance"], RTOL)
    assert_allclose(np.linalg.inv(fit.information()), expected["model_covariance"], RTOL)
    assert_allclose(fit.coefficients.model_se**2, np.diag(expected["model_covariance"]), RTOL)
    assert_allclose(fit.score(0), expected["score_at_zero"], RTOL)
    assert_allclose(fit.information(0), expected["information_at_zero"], RTOL)
    assert_allclose(fit.tests.statistic[4:], expected["zph"], RTOL)
    assert (fit.values["rows"], fit.values["clusters"], fit.warnings) == (172, 103, [])
    is_alone = np.repeat(*[fit.tables["life_table"].events] * 2) == 1
    drawn = [axes.lines[0].get_ydata()[is_alone][:12] for axes in fit.plot("schoenfeld").axes]
    assert_allclose(np.transpose(drawn), expected["scaled"], RTOL)


def test_the_covariates_by_event_time():
    data = frame("heart")
    fit = fit_cox(data, ties="breslow", by_event_time=True, **HEART)
    table = fit.tables["by_event_time"]
    sums, means = table.filter(like="sum["), table.filter(like="mean[")
    assert table.at_risk[:12].tolist() == R["heart"]["at_risk"]
    assert_allclose(means[:12], R["heart"]["means"], RTOL)
    assert_allclose(sums, data[data.event == 1].groupby("stop")[fit.coefficients.term].sum())
    null = fit.by_event_time(0)
    assert_allclose(sums.sum() - null.events @ null[means.columns].to_numpy(), fit.score(0))


def plain(ties, beta, data, x):
    """The likelihood's value, score and information, from each risk set in turn."""
    terms = []
    for (site, time), events in data[data.status == 1].groupby(["site", "time"]):
        risk = data[(data.site == site) & (data.start < time) & (data.time >= time)]
        weight, m = events.share.to_numpy(), len(events)
        terms.append((weight @ (x[events.index] @ beta + events.o), weight @ x[events.index], 0))
        for k in range(m):
            share = 1 - risk.index.isin(events.index) * (ties == "efron") * k / m
            columns = np.c_[x[risk.index], risk.o + np.log(risk.share * share)]
            value, mean, spread = (weight.mean() * v for v in log_sum(np.r_[beta, 1], columns))
            terms.append((-value, -mean[:-1], spread[:-1, :-1]))
    return tuple(map(sum, zip(*terms, strict=True)))


def kernel(data, x):
    return Samples(
        data.time.to_numpy()[None],
        data.status,
        list(x.T),
        data.site,
        data.share,
        data.o,
        data.start,
    )


@pytest.mark.parametrize("ties", TIES[:2])
@pytest.mark.parametrize(("p", "size"), [(1, 0), (2, 1), (5, 30), (3, 900)])
def test_the_likelihood_at_any_coefficients_on_every_path(ties, p, size, on_every_path):
    rng = np.random.default_rng(p)
    data = ROWS[::2].reset_index().assign(o=rng.normal(size=60), start=lambda d: d.start - 2.5)
    x, beta = rng.normal(size=(60, p)), size * rng.normal(size=p)
    first, *others = on_every_path(lambda: kernel(data, x).evaluate(ties, beta)[:3])
    for found, expected in zip(first, plain(ties, beta, data, x), strict=True):
        assert_allclose(found[0], expected, 1e-11, 1e-11)
    assert all(np.array_equal(a, b) for own in others for a, b in zip(first, own, strict=True))


@pytest.mark.parametrize("ties", TIES[2:])
def test_exact_ties_with_starts_and_an_offset(ties):
    data = ROWS[:45]
    fit = fit_cox(data, formula="x + offset(log(dose))", start="start", strata="site", ties=ties)
    x, parts = np.c_[data.x, np.log(data.dose)], []
    for time in data.time[data.status == 1].unique():
        risk = ((data.start < time) & (data.time >= time)).to_numpy()
        status = (data.status * (data.time == time)).to_numpy()[risk]
        beta = np.r_[fit.coefficients.estimate, 1]
        parts.append(
            partial_likelihood(ties, beta, 0 * status, status, x[risk], data.site[risk].to_numpy())
        )
    value, score, information = map(sum, zip(*parts, strict=True))
    assert fit.values["most_tied_events"] > 1
    assert_allclose([value, score[0]], [fit.log_likelihood, 0], atol=1e-9)
    assert_allclose(fit.coefficients.se, information[0, 0] ** -0.5)


def everything(fit):
    numbers = fit.coefficients[["estimate", "se"]].to_numpy().ravel()
    return np.r_[numbers, fit.tests.statistic]


def split(data, cuts):
    """The same subjects, with a row for each period."""
    periods = [
        data.assign(
            start=np.maximum(data.start, a),
            time=np.minimum(data.time, b),
            period=k,
            status=data.status * (data.time <= b),
        )
        for k, (a, b) in enumerate(zip([-np.inf, *cuts], [*cuts, np.inf], strict=True))
    ]
    return pd.concat(periods, ignore_index=True).query("start < time")


@pytest.mark.parametrize("ties", TIES)
def test_splitting_rows_changes_nothing(ties):
    data = frame("veteran").assign(start=0, id=np.arange(137))
    options = {"formula": "karno + trt", "ties": ties, "strata": "celltype"}
    if ties in TIES[:2]:
        options |= {"cluster": "id", "transform": "km", "term": "trt"}
    whole, cut = (
        fit_cox(data, **options),
        fit_cox(split(data, [8, 30, 99.5]), start="start", **options),
    )
    assert_allclose(everything(cut), everything(whole), 1e-8)
    curves = (fit.survival_curve({"karno": 50, "trt": 1}) for fit in (cut, whole))
    pd.testing.assert_frame_equal(*curves, rtol=1e-8)


def test_a_covariate_that_is_constant_in_each_risk_set_is_left_out():
    data, options = split(ROWS, [6, 12]), {"start": "start", "cluster": "id", "transform": "rank"}
    fit = fit_cox(data, formula="I(period / 3) + x", **options)
    assert "Left out I(period / 3)" in fit.warnings[-1]
    assert_allclose(fit.tests.statistic, fit_cox(data, formula="x", **options).tests.statistic)


@pytest.mark.parametrize("trend", [5, 400])
def test_rows_with_huge_hazards_leave_no_trace_in_later_risk_sets(trend):
    """A function of time cancels from every risk set. Here exp(eta) spans e^60 or e^4000, and rows
    that have no risk to speak of link the periods, so that centring cannot take it out."""
    data = split(ROWS, np.arange(1, 20))
    data = data.assign(z=data.x + trend * data.period)
    links = data[:1].assign(start=-1, time=100, status=0, x=-1000, z=-1000)
    data, options = pd.concat([data, links]), {"start": "start", "cluster": "id", "transform": "km"}
    flat, steep = (fit_cox(data, formula=name, **options) for name in "xz")
    assert_allclose(everything(steep)[[0, 1, 6]], everything(flat)[[0, 1, 6]], 1e-5)


def test_whole_weights_are_repeated_rows_for_breslow():
    options = {"formula": "x + g + offset(dose)", "start": "start", "ties": "breslow"}
    weighted = fit_cox(ROWS, weights="count", **options)
    repeated = fit_cox(ROWS.loc[ROWS.index.repeat(ROWS["count"])], **options)
    assert_allclose(everything(weighted), everything(repeated))
    for name in ("life_table", "breslow_curve"):
        pd.testing.assert_frame_equal(weighted.tables[name], repeated.tables[name])
    for kind in ("survival", "log-log"):
        curves = (
            fit_cox(ROWS, weights="count", start="start", formula="g", ties="breslow"),
            fit_cox(
                ROWS.loc[ROWS.index.repeat(ROWS["count"])],
                start="start",
                formula="g",
                ties="breslow",
            ),
        )
        assert_allclose(*(fit.plot(kind).axes[0].lines[0].get_xydata() for fit in curves))
    assert "counts of subjects" in weighted.notes[-1]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_robust_results_ignore_the_size_of_the_weights(unit):
    fits = [
        fit_cox(ROWS.assign(share=ROWS.share * k), formula="x + g", weights="share", robust=True)
        for k in (1, unit)
    ]
    assert_allclose(*(everything(fit)[[0, 1, 2, 3, 4, 5, 7, 9]] for fit in fits), 1e-9)


def test_robust_errors_can_be_turned_off_and_on():
    options = {"formula": "x", "weights": "share"}
    default, off = fit_cox(ROWS, **options), fit_cox(ROWS, robust=False, **options)
    assert "not whole numbers" in " ".join(default.notes)
    assert_allclose(off.coefficients.se, default.coefficients.model_se)
    on = fit_cox(ROWS, formula="x", robust=True)
    rows = fit_cox(ROWS.assign(row=ROWS.index), formula="x", cluster="row")
    assert_allclose(everything(on), everything(rows))


def test_an_offset_shifts_a_coefficient_however_large_it_is():
    plain_fit = fit_cox(frame("veteran"), formula="karno + trt")
    shifted = fit_cox(frame("veteran"), formula="karno + trt + offset(5 * karno + 1000)")
    assert_allclose(shifted.coefficients.estimate + np.r_[5, 0], plain_fit.coefficients.estimate)
    pd.testing.assert_frame_equal(shifted.tables["life_table"], plain_fit.tables["life_table"])


def test_the_bootstrap_draws_with_the_offset():
    """The offset is the true effect of x, so a null without it would reject far too often."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=150)
    data = {"time": rng.exponential(np.exp(-x)), "status": np.ones(150), "x": x}
    test = fit_cox(data, formula="x + offset(x)", bootstrap=399).tests.iloc[0]
    assert abs(test.bootstrap_p_value - test.p_value) < 0.1


def test_subsets_keep_the_starts_the_weights_and_the_offset():
    options = {"start": "start", "weights": "count"}
    fit = fit_cox(ROWS, formula="x + g + offset(dose)", rank_subsets=True, **options)
    table = fit.tables["subsets"]
    alone = [fit_cox(ROWS, formula=f"{terms} + offset(dose)", **options) for terms in table.terms]
    assert_allclose(table.aic, [own.values["aic"] for own in alone])


def test_nearly_collinear_columns_keep_their_robust_errors_and_their_checks():
    options = {"start": "start", "cluster": "id", "transform": "km", "term": "g"}
    far = fit_cox(ROWS.assign(y=ROWS.x + 1e4), formula="y + I(y^2) + g", **options)
    near = fit_cox(ROWS, formula="x + I(x^2) + g", **options)
    assert_allclose(far.coefficients.se[1:], near.coefficients.se[1:], 1e-6)
    assert_allclose(far.tests.statistic.drop(9), near.tests.statistic.drop(9), 1e-6)


def test_rows_without_weight_or_time_at_risk_are_left_out():
    extra = ROWS[:2].assign(share=[0, 1], start=[0, ROWS.time[1]], x=50)
    options = {"formula": "x", "start": "start", "weights": "share", "cluster": "id"}
    fit = fit_cox(pd.concat([ROWS, extra], ignore_index=True), **options)
    assert_allclose(everything(fit), everything(fit_cox(ROWS, **options)))
    left_out = {own["reason"]: own["rows"] for own in fit.to_dict()["reading"]["rows_left_out"]}
    assert left_out == {"a weight of 0": [120], "no time at risk": [121]}


def test_starts_that_differ_from_a_time_by_rounding_are_tied_to_it():
    exact = fit_cox(ROWS, formula="x", start="start")
    rounded = fit_cox(ROWS.assign(start=ROWS.start * (1 - 1e-12)), formula="x", start="start")
    assert_allclose(everything(rounded), everything(exact))


def test_age_as_the_time_scale_from_dates():
    birth = pd.Timestamp("1950-01-01") + pd.to_timedelta(ROWS.id, "D")
    dates = {name: birth + pd.to_timedelta(ROWS[name], "D") for name in ("start", "time")}
    data = ROWS.assign(birth=birth, **dates)
    fit = fit_cox(data, formula="x", start="start - birth", time="time - birth")
    assert_allclose(everything(fit), everything(fit_cox(ROWS, formula="x", start="start")))
    for time in ("time - birth", "time"):
        with pytest.raises(InputError, match="Subtract it from both"):
            fit_cox(data, formula="x", start="start", time=time)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"start": 5}, {"start": "start"}, r"the start \(start = 5\) is after the time"),
        ({}, {"start": "time"}, "equals the time"),
        ({"start": ROWS.time - 1e-11}, {"start": "start"}, "no more than rounding"),
        ({"share": -1}, {"weights": "share"}, "cannot be negative"),
        ({"share": 0}, {"weights": "share"}, "every weight"),
        ({"share": 1e13}, {"weights": "share"}, "Rescale"),
        ({}, {"weights": "g"}, "finite number"),
        ({}, {"weights": "count", "ties": "discrete"}, "Choose efron or breslow"),
        ({}, {"cluster": "id", "ties": "marginal"}, "Choose efron or breslow"),
        ({}, {"cluster": "id", "robust": False}, "turned off"),
        ({"id": 1}, {"cluster": "id"}, "several clusters"),
        ({}, {"start": "start", "bootstrap": 9}, "start times. Leave out --bootstrap"),
        ({}, {"weights": "count", "bootstrap": 9}, "weights. Leave out --bootstrap"),
        ({}, {"cluster": "id", "bootstrap": 9}, "robust errors. Leave out --bootstrap"),
        ({}, {"formula": "x + offset(1e4 * dose)"}, "limit for its range"),
        ({}, {"formula": "x + offset(dose)", "at": {"x": 1}}, "lacks a value for 'dose'"),
        ({}, {"transform": "km", "ties": "discrete"}, "Choose efron"),
        ({}, {"transform": "sqrt"}, "transform"),
        ({}, {"transform": "km", "formula": "1"}, "needs a covariate"),
        ({"x": ROWS.status}, {"transform": "km"}, "needs finite estimates"),
        ({"time": ROWS.time - 1}, {"transform": "log"}, "no logarithm"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(InputError, match=message):
        fit_cox(ROWS.assign(**changes), **{"formula": "x"} | options)


@pytest.mark.parametrize(
    "options",
    [
        {"start": "start"},
        {"weights": "share", "robust": False},
        {"weights": "count", "robust": True},
        {"cluster": "id"},
        {"formula": "x + offset(dose)"},
    ],
)
def test_plans_refuse_what_they_cannot_draw(options):
    with pytest.raises(InputError, match="cannot be made from a fit with"):
        fit_cox(ROWS, **{"formula": "x"} | options).plan()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("fit", "options"),
    [
        (fit_cox, {"term": "g", "strata": "site"}),
        (fit_cox, {"ties": "breslow", "formula": "x + I(x^2) + g"}),
        (fs.survival.fit_parametric_survival, {"term": "g", "baseline": "lognormal"}),
    ],
)
def test_a_pilot_with_counts_gives_the_plan_of_its_subjects(fit, options):
    options = {"formula": "x + g"} | options
    counted = fit(ROWS, weights="count", **options)
    before, subjects = counted.to_dict(), ROWS.loc[ROWS.index.repeat(ROWS["count"])]
    for prior in (False, True):
        found, expected = counted.plan(prior=prior), fit(subjects, **options).plan(prior=prior)
        assert f"{len(subjects)} subjects that they stand for" in found["description"]
        assert found | {"description": ""} == expected | {"description": ""}
    assert counted.to_dict() == before
    assert (counted.values["rows"], counted.values["total_weight"]) == (120, len(subjects))


def test_a_pilot_of_too_many_subjects_is_refused():
    with pytest.raises(InputError, match="add up to 120,000,000,000; the limit"):
        fit_cox(ROWS.assign(count=1e9), formula="x", weights="count").plan()


def test_negative_times_are_refused_with_a_cure_that_works():
    early = ROWS.assign(start=ROWS.start - 9, time=ROWS.time - 9)
    with pytest.raises(InputError, match="Add one number to both"):
        fit_cox(early, formula="x", start="start")
    cured = fit_cox(early, formula="x", start="start + 20", time="time + 20")
    assert_allclose(
        cured.tests.statistic, fit_cox(ROWS, formula="x", start="start").tests.statistic
    )


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_a_note_says_when_counts_differ_from_copies(ties):
    counted = fit_cox(ROWS, formula="x", weights="count", ties=ties)
    copied = fit_cox(ROWS.loc[ROWS.index.repeat(ROWS["count"])], formula="x", ties=ties)
    differs = not np.allclose(counted.coefficients.estimate, copied.coefficients.estimate)
    assert differs == ("another fit" in counted.notes[-1]) == (ties == "efron")


def test_a_robust_test_without_a_value_is_explained():
    fit = fit_cox(ROWS.assign(id=ROWS.id % 3), formula="x + g", cluster="id")
    assert np.isnan(fit.tests.set_index("name").statistic["Wald"])
    assert "With 3 clusters for 3 coefficients" in fit.warnings[-1]
    assert (
        "singular"
        not in fit_cox(ROWS.assign(id=ROWS.id % 4), formula="x + g", cluster="id").warnings[-1]
    )


def test_kaplan_meier_says_where_case_weights_go():
    with pytest.raises(InputError, match=r"'count' is a column.* --formula 1"):
        fs.survival.fit_kaplan_meier(ROWS, weights="count")
    table = fit_cox(ROWS, formula="1", strata="g", weights="count").tables["life_table"]
    curves = fs.survival.fit_kaplan_meier(ROWS.loc[ROWS.index.repeat(ROWS["count"])], group="g")
    assert_allclose(table.survival, curves.tables["curves"].survival)


def test_exact_ties_refuse_too_many_copies():
    n = np.arange(6000)
    data = {"start": n, "time": n // 2 * 2 + 3000, "status": n >= 0, "x": n % 3}
    with pytest.raises(InputError, match=r"the limits are .* Choose efron"):
        fit_cox(data, formula="x", start="start", ties="discrete")


def test_the_command(cli, data, tmp_path):
    arguments = "fit", "cox", data / "heart.csv", "--time", "stop", "--event", "event"
    arguments += "--formula", HEART["formula"]
    assert "For late entry, set --start" in cli(*arguments).err
    arguments += "--start", "start", "--cluster", "id"
    result = cli(*arguments, "--test-proportional", "--by-event-time", "--format", "json")
    found = json.loads(result.out)
    assert_allclose([row["statistic"] for row in found["tests"][4:]], R["heart"]["zph"], RTOL)
    assert sum(row["events"] for row in found["by_event_time"]) == 75
    refused = cli(*arguments, "--study-out", tmp_path / "plan.toml")
    assert (refused.status, "start times and robust errors" in refused.err) == (2, True)


def awkward(rng):
    n = rng.choice([1, 2, 4, 8, 30])
    start = rng.choice([np.zeros(n), rng.integers(-1, 4, n), rng.exponential(size=n) ** 4])
    time = start + 1 + rng.choice([np.zeros(n), rng.integers(0, 3, n), rng.exponential(size=n)])
    return {
        "start": start,
        "time": time,
        "status": rng.random(n) < rng.choice([0.3, 1]),
        "x": rng.choice([np.ones(n), rng.normal(size=n) * 1e6, time, start, rng.integers(0, 2, n)]),
        "w": rng.choice([np.ones(n), rng.integers(0, 3, n), np.exp(5 * rng.normal(size=n))]),
        "g": rng.integers(0, 3, n),
    }


@pytest.mark.filterwarnings("ignore:These tests have no value")
@pytest.mark.parametrize("seed", range(40))
def test_awkward_data_end_in_a_fit_or_a_clear_error(seed):
    rng = np.random.default_rng(seed)
    optional = {"start": "start", "weights": "w", "cluster": "g", "strata": "g"}
    options = {name: column for name, column in optional.items() if rng.random() < 0.6}
    formula = str(rng.choice(["x", "g + x", "1", "x + offset(g)"]))
    ties = str(rng.choice(TIES[:2] if {"weights", "cluster"} & set(options) else TIES))
    try:
        fit = fs.survival.fit_cox(
            awkward(rng), formula=formula, ties=ties, by_event_time=True, **options
        )
        json.dumps(fit.to_dict(), allow_nan=False)
        assert fit.status == "ok" or fit.warnings
        assert not (fit.tests.statistic < 0).any()
        assert not (fit.test(np.ones(len(fit.coefficients))).statistic < 0).any()
        assert np.isfinite(fit.information(0)).all(axis=None)
        assert not (fit.test_proportional().statistic < 0).any()
        if seed % 4 == 0:
            fit.plot(["schoenfeld", "survival", "log-log"][seed // 4 % 3])
    except InputError:
        pass
