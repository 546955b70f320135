"""The comparison of two nested fits, in every family."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastsim as fs
from tests.conftest import DATA

FROM_R = json.loads((DATA / "r" / "nested.json").read_text())
BEETLE, VETERAN, CLAIMS, LITTERS = (
    pd.read_csv(DATA / f"{name}.csv") for name in ("beetle", "veteran", "claims", "hydroxyurea")
)
TABLE = [[30, 18, 9, 5], [40, 45, 38, 20], [6, 9, 12, 17]]


def binomial(right, **options):
    return fs.binomial.fit_binomial(BEETLE, f"killed + survived ~ {right}", **options)


def dead(right, **options):
    formula = f"cbind(dead, normal + malformed) ~ {right}"
    return fs.binomial.fit_binomial(LITTERS, formula, **options)


def litters(right="dose", **options):
    return fs.multinomial.fit_multinomial(
        LITTERS, f"normal + malformed + dead ~ {right}", **options
    )


def rates(right, **options):
    return fs.poisson.fit_poisson(CLAIMS, f"cases ~ {right}", **options)


def cox(right, data=VETERAN, **options):
    return fs.survival.fit_cox(data, formula=right, **options)


def parametric(right, baseline):
    return fs.survival.fit_parametric_survival(VETERAN, formula=right, baseline=baseline)


def association(model, estimator="ml", **options):
    return fs.ordinal.fit_association(TABLE, model=model, estimator=estimator, **options)


def result(small, large):
    return small.compare(large).loc[0, ["statistic", "df", "p_value"]].tolist()


PAIRS = {
    "binomial": lambda: (binomial("dose"), binomial("poly(dose, 3)")),
    "quasi_binomial": lambda: [dead(x, estimator="quasi") for x in ("dose", "C(dose)")],
    "parallel": lambda: [litters(link="cumulative", parallel=flag) for flag in (True, False)],
    "poisson": lambda: (rates("arm + offset(log(years))"), rates("arm + log(years)")),
    "quasi_poisson": lambda: [rates(x, estimator="quasi") for x in ("arm", "arm * site")],
    "cox": lambda: (cox("karno + strata(trt)"), cox("poly(karno, 2) + celltype", strata="trt")),
    "cox_offset": lambda: (cox("age + offset(-0.02 * karno)"), cox("age + karno")),
    "weibull": lambda: (parametric("1", "exponential"), parametric("trt", "weibull")),
}


@pytest.mark.parametrize("name", FROM_R)
def test_a_comparison_agrees_with_r_in_either_order(name):
    small, large = PAIRS[name]()
    assert result(small, large) == result(large, small)
    assert result(small, large) == pytest.approx(FROM_R[name], rel=1e-6, abs=0)


def test_association_models_differ_by_their_deviances():
    small, large = association("uniform"), association("row-column")
    models = large.tables["models"].set_index("name")["statistic"]
    assert result(small, large)[:2] == pytest.approx([models["uniform"] - models["row-column"], 3])


def test_the_lognormal_is_nested_in_the_power_normal():
    small, large = (parametric("karno", name) for name in ("lognormal", "power-normal"))
    own = large.tests.set_index("name").loc["likelihood ratio: shape = 0"]
    assert result(small, large) == pytest.approx(own.tolist())


@pytest.mark.parametrize("estimator", ["dirichlet", "logistic-normal"])
def test_no_overdispersion_is_on_a_bound(estimator):
    small, large = litters(), litters(estimator=estimator)
    statistic, df, p_value = result(small, large)
    assert (statistic, df) == (pytest.approx(2 * (large.log_likelihood - small.log_likelihood)), 1)
    assert p_value == pytest.approx(stats.chi2.sf(statistic, 1) / 2, abs=0)
    statistic, df, p_value = result(litters("1"), large)
    assert p_value == pytest.approx(stats.chi2.sf(statistic, [2, 3]).mean(), abs=0) and df == 3


def test_data_with_no_overdispersion_have_the_p_value_1():
    rows = {"a": [5] * 6, "b": [5] * 6}
    fits = [
        fs.multinomial.fit_multinomial(rows, "a + b ~ 1", estimator=e) for e in ("mle", "dirichlet")
    ]
    assert result(*fits) == pytest.approx([0, 1, 1], abs=1e-9)


def test_a_date_is_judged_by_what_it_varies_by():
    data = VETERAN.assign(stamp=1.7e9 + VETERAN["age"])
    assert result(cox("stamp", data), cox("age + karno", data))[1] == 1
    with pytest.raises(fs.InputError, match="lacks some"):
        cox("stamp", data).compare(cox("trt + karno", data))


GAPS = VETERAN.assign(age=VETERAN["age"].where(np.arange(137) != 4))


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        (lambda: (cox("age"), cox("karno + trt")), "lacks some of the other's terms"),
        (lambda: (cox("age"), cox("karno")), "neither fit is nested"),
        (lambda: (cox("age"), cox("I(2 * age)")), "the same model"),
        (lambda: (cox("age + offset(trt)"), cox("age + karno")), "their offsets differ"),
        (lambda: (cox("age + offset(trt)"), cox("karno + prior")), "terms or offset"),
        (lambda: (cox("age"), cox("age + karno", ties="breslow")), "efron ties.*breslow ties"),
        (lambda: (cox("age"), cox("age + karno", strata="trt")), "their strata"),
        (lambda: (cox("age"), cox("age + karno", weights="trt")), "their weights"),
        (lambda: (cox("karno", GAPS), cox("age + karno", GAPS)), r"137 rows.*136 \(see row 4\)"),
        (lambda: (cox("age", robust=True), cox("age + trt", robust=True)), "Wald test"),
        (lambda: (cox("age"), parametric("age", "weibull")), "cannot be compared"),
        (lambda: (parametric("1", "exponential"), parametric("1", "lognormal")), "no special case"),
        (lambda: (binomial("1"), binomial("dose", link="probit")), "logit link.*probit link"),
        (lambda: (dead("1"), dead("dose", estimator="quasi")), "quasi-likelihood"),
        (lambda: (rates("1"), rates("arm", estimator="quasi")), "cannot be compared"),
        (lambda: (litters(), litters("C(dose)", parallel=True)), "separate slopes"),
        (lambda: (litters(estimator="dirichlet"), litters("C(dose)")), "no special case"),
        (lambda: (litters("1", estimator="gee"), litters(estimator="gee")), "no likelihood"),
        (lambda: (association("row"), association("column")), "neither fit is nested"),
        (lambda: (association("uniform", "wls"), association("row", "wls")), 'estimator "ml"'),
        (lambda: (association("uniform"), association("row", odds_ratio="local")), "cannot be"),
        (lambda: (cox("age"), "age + trt"), "another fit"),
    ],
)
def test_fits_that_cannot_be_compared_are_refused(pair, message):
    first, second = pair()
    with pytest.raises(fs.InputError, match=message):
        first.compare(second)


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("binomial", "binomial beetle killed+survived~poly(dose,3) dose"),
        ("binomial", "binomial beetle killed+survived~dose formula=~poly(dose,3)"),
        ("weibull", "parametric-survival veteran trt 1 baseline=exponential"),
        ("cox_offset", "cox veteran age+karno age+offset(-0.02*karno)"),
    ],
)
def test_against_adds_the_test_to_a_command(name, command, cli):
    model, file, formula, *changes = command.split()
    against = [text for change in changes for text in ("--against", change)]
    done = cli(
        "fit", model, DATA / f"{file}.csv", "--formula", formula, *against, "--format", "json"
    )
    test = json.loads(done.out)["tests"][-1]
    assert [test[key] for key in ("statistic", "df", "p_value")] == pytest.approx(FROM_R[name])


def test_against_fits_the_same_rows_and_needs_none_of_the_terms(cli, tmp_path):
    GAPS.to_csv(tmp_path / "gaps.csv", index=False)
    options = (
        "--formula",
        "age + karno",
        "--term",
        "age",
        "--at",
        "age=60,karno=50",
        "--format",
        "json",
    )
    done = cli("fit", "cox", tmp_path / "gaps.csv", *options, "--against", "karno")
    tests = {test["name"]: test["statistic"] for test in json.loads(done.out)["tests"]}
    assert tests["against karno (likelihood ratio)"] == pytest.approx(
        tests["likelihood ratio: age"]
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["basline=exponential"], "baseline"),
        (["baseline=gamma"], "gamma"),
        (["1", "age"], "formula twice"),
        (["1", "bootstrap=99"], "changes no model"),
        (["karno"], "--against karno: neither fit is nested"),
    ],
)
def test_a_bad_against_is_refused(changes, message, cli):
    against = [text for change in changes for text in ("--against", change)]
    done = cli("fit", "parametric-survival", DATA / "veteran.csv", "--formula", "age", *against)
    assert done.status == 2 and message in done.err


def last_test(cli, *arguments):
    return json.loads(cli("fit", *arguments, "--format", "json").out)["tests"][-1]


@pytest.mark.parametrize(
    ("dotted", "spelled"), [(". ~ . - age", "arm"), (".+I(.5*year)", "arm + age + year")]
)
def test_a_dot_in_against_is_the_first_formula(dotted, spelled, cli):
    first = "poisson", DATA / "claims.csv", "--formula", "cases ~ arm + age + offset(log(years))"
    short, long = (
        last_test(cli, *first, "--against", text)
        for text in (dotted, f"{spelled} + offset(log(years))")
    )
    assert (short["df"], short["statistic"]) == (1, pytest.approx(long["statistic"]))


def test_against_leaves_out_a_sample_and_not_the_taxon_on_its_line(cli, tmp_path):
    taxa = pd.read_csv(DATA / "simulated-taxa.csv").head(4)
    taxa.to_csv(tmp_path / "taxa.csv", index=False)
    samples = pd.read_csv(DATA / "simulated-samples.csv")
    samples.assign(sex=samples["sex"].drop(2)).to_csv(tmp_path / "s.csv", index=False)
    options = "--samples", tmp_path / "s.csv", "--formula", "~ group + sex", "--permutations", 0
    found = last_test(cli, "multinomial", tmp_path / "taxa.csv", *options, "--against", "group")
    large, small = (
        fs.multinomial.fit_multinomial(
            taxa.drop(columns="S03"), formula, samples=samples.drop(2), permutations=0
        )
        for formula in ("~ group + sex", "~ group")
    )
    assert found["statistic"] == pytest.approx(2 * (large.log_likelihood - small.log_likelihood))


def test_a_fit_with_no_likelihood_says_so_first(cli):
    assert "no likelihood" in cli("fit", "meta", DATA / "bcg.csv", "--against", "latitude").err
