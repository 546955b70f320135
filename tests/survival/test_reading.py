"""What the survival fits make of a user's columns, and what they say of it."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsim as fs
from fastsim.survival import fit_cox, fit_kaplan_meier, fit_parametric_survival
from tests.conftest import DATA

CASES = DATA / "cases"
R = json.loads((DATA / "r" / "formulas.json").read_text())
SUBJECTS = pd.read_csv(DATA / "r" / "formulas.csv")[["time", "status", "x", "a", "b", "g"]]
START = pd.Timestamp("2019-12-01") + pd.to_timedelta(SUBJECTS.index * 3, unit="D")
DATED = SUBJECTS.assign(
    start=START, end=START + pd.to_timedelta(SUBJECTS.time.to_numpy(), unit="D")
).drop(columns="time")


@pytest.fixture
def fitted(cli):
    def call(*arguments):
        done = cli("fit", *arguments, "--format", "json")
        assert done.status == 0, done.err
        return json.loads(done.out)

    return call


@pytest.mark.parametrize("formula", R["coxph"])
def test_formulas_as_in_coxph(formula):
    fit = fit_cox(SUBJECTS, formula=formula)
    assert_allclose([fit.log_likelihood, *fit.coefficients.estimate], R["coxph"][formula], 1e-6)


@pytest.mark.parametrize(
    ("formula", "message"), [("x + strata(a)", "for Cox"), ("x - 1", "always has its intercept")]
)
def test_what_survreg_would_fit_otherwise_is_refused(formula, message):
    with pytest.raises(fs.InputError, match=message):
        fit_parametric_survival(SUBJECTS, formula=formula)


def test_a_hyphenated_name_needs_backticks(cli, fitted):
    file = CASES / "hyphen-column-dropped.csv"
    done = cli("fit", "cox", file, "--formula", "arm + age-group")
    assert done.status == 2
    assert "`age-group`" in done.err
    terms = [
        row["term"] for row in fitted("cox", file, "--formula", "arm + `age-group`")["coefficients"]
    ]
    assert terms == ["arm[T.drug]", "age-group[T.young]"]


def test_the_reading_has_roles_rows_strata_and_categories():
    data = SUBJECTS.assign(x=SUBJECTS.x.mask(SUBJECTS.index == 7))
    fit = fit_cox(data, formula="x + a + strata(b)")
    reading = fit.to_dict()["reading"]
    assert reading["roles"] == {
        "time": ["time"],
        "event": ["status"],
        "strata": ["b"],
        "covariate": ["x", "a"],
    }
    assert reading["unused_columns"] == ["g"]
    assert reading["rows_left_out"] == [{"reason": "missing values", "rows": [7]}]
    assert reading["strata"] == {"columns": ["b"], "number": 2}
    assert reading["categories"]["a"]["labels"] == ["a1", "a2", "a3"]
    assert "a1, a2, a3" in repr(fit)
    assert fit_kaplan_meier(data, group="a").to_dict()["reading"]["roles"]["group"] == ["a"]
    assert fit_parametric_survival(data).to_dict()["reading"]["unused_columns"] == [*"xabg"]


def test_the_codes_taken_as_censored_are_listed(cli, fitted):
    arguments = "cox", CASES / "status-9.csv", "--formula", "age", "--event-value", "1"
    categories = fitted(*arguments)["reading"]["categories"]
    assert categories["status (censored)"]["labels"] == ["0", "9"]
    assert categories["status (an event)"]["labels"] == ["1"]
    sizes = pd.read_csv(arguments[1]).status.value_counts()
    assert (
        f"Censored is status = 0 ({sizes[0]} rows), 9 ({sizes[9]} rows)."
        in cli("fit", *arguments).out
    )


@pytest.mark.parametrize("more", [[], ["--event-value", "1"]])
def test_a_curve_without_events_stays_at_one(fitted, tmp_path, more):
    file = CASES / "km-no-events.csv"
    fit = fitted("kaplan-meier", file, "--times", "10", "--plot", tmp_path / "curve.png", *more)
    assert [(row["survival"], row["at_risk"]) for row in fit["survival_at"]] == [(1, 2)]
    assert "no events" in fit["warnings"][0]


def test_groups_without_events_have_no_test_and_no_plan():
    fit = fit_kaplan_meier(SUBJECTS.assign(status=0), group="b")
    assert fit.tests.p_value.isna().all()
    with pytest.raises(fs.InputError, match="needs events"):
        fit.plan()


@pytest.mark.parametrize(
    "read", [fs.read_data, pd.read_csv, lambda path: pd.read_csv(path, parse_dates=["enrolled"])]
)
def test_a_date_is_a_number_of_days(read):
    data = read(CASES / "date-covariate.csv")
    fit = fit_cox(data, formula="enrolled + arm", at={"arm": 1, "enrolled": "2019-01-01"})
    assert_allclose(fit.coefficients.estimate, [-0.0006554975, -0.5361446], 1e-6)
    assert "days since 1970" in repr(fit)
    legend = fit.plot("log-log").axes[0].get_legend().get_texts()
    assert legend[0].get_text().startswith("≤ 201")


def test_strata_and_groups_are_compared_as_typed(fitted):
    file = CASES / "dotted-codes.csv"
    for options in (["--formula", "arm", "--strata", "pair"], ["--formula", "arm + strata(pair)"]):
        fit = fitted("cox", file, *options)
        assert fit["reading"]["strata"]["number"] == 24
        (row,) = fit["coefficients"]
        assert_allclose([row["estimate"], row["se"]], [-0.5108256, 0.4216370], 1e-6)
        assert "1.1 and 1.10" in fit["warnings"][0]
    assert len(fitted("kaplan-meier", file, "--group", "pair")["groups"]) == 24
    assert len(fitted("cox", file, "--formula", "C(pair)")["coefficients"]) == 23


@pytest.mark.parametrize("fit", [fit_cox, fit_parametric_survival])
def test_a_time_from_two_dates(fit, tmp_path):
    DATED.to_csv(tmp_path / "dated.csv", index=False)
    wanted = fit(SUBJECTS, formula=".")
    for data, time in [
        (DATED, "end - start"),
        (fs.read_data(tmp_path / "dated.csv"), "End-Start"),
        (DATED.rename(columns={"end": "last seen"}), "`last seen` − start"),
        (SUBJECTS.assign(time=DATED.end - DATED.start), "time"),
    ]:
        found = fit(data, time=time, formula=".")
        assert found.log_likelihood == pytest.approx(wanted.log_likelihood, rel=1e-12)
        assert found.warnings == []


def test_a_time_in_other_units_or_from_one_date():
    def median(data, time):
        return fit_kaplan_meier(data, time=time).tables["groups"]["median"][0]

    assert median(DATED, "(end - start) / 7") == pytest.approx(median(SUBJECTS, "time") / 7)
    one_start = DATED.assign(end=DATED.end - DATED.start + pd.Timestamp("2020-03-01"))
    assert median(one_start, "end - '2020-03-01'") == median(SUBJECTS, "time")


@pytest.mark.parametrize(
    ("change", "time", "message"),
    [
        ({}, "end", '--time "end - start"'),
        ({}, "end - x", "holds dates"),
        ({}, "start - end", "rows 0, .*negative"),
        ({}, "end - begin", "unknown column 'begin'"),
        ({"end": 20200301, "start": 20191231}, "end - start", "dates as numbers"),
    ],
)
def test_bad_times(change, time, message):
    with pytest.raises(fs.InputError, match=message):
        fit_kaplan_meier(DATED.assign(**change), time=time)


@pytest.mark.parametrize(
    ("column", "values", "warned"),
    [
        ("count", SUBJECTS.index % 4 + 1, True),
        ("weight", SUBJECTS.index % 4 * 0.3 + 0.5, True),
        ("tstart", SUBJECTS.time // 2, True),
        ("weight", SUBJECTS.index % 40 + 50, False),
        ("age", SUBJECTS.index % 40 + 50, False),
        ("entry_year", SUBJECTS.index % 4 + 2001, False),
    ],
)
def test_an_unused_count_or_start_is_warned_of(column, values, warned):
    data = SUBJECTS.assign(**{column: values})
    for fit in (
        fit_cox(data, formula="x"),
        fit_kaplan_meier(data[["time", "status", column]][:12]),
    ):
        assert [f"'{column}' were not used" in text for text in fit.warnings] == [True] * warned


def test_a_row_of_totals_is_no_subject():
    total = {"time": SUBJECTS.time.sum(), "status": SUBJECTS.status.sum(), "a": "Total"}
    fit = fit_kaplan_meier(pd.concat([SUBJECTS, pd.DataFrame([total], [90])]), event_value=1)
    assert fit.values["subjects"] == 90
    assert "totals on row 90" in fit.warnings[0]


def test_masked_values_are_missing():
    columns = {name: SUBJECTS[name].to_numpy() for name in ("time", "status", "x")}
    fit = fit_cox(columns | {"x": np.ma.masked_greater(columns["x"], 1)}, formula="x")
    assert fit.log_likelihood == fit_cox(SUBJECTS[SUBJECTS.x <= 1], formula="x").log_likelihood
