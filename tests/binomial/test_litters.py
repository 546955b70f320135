"""Litters as people have them, and what the fits tell those who ask for them wrongly."""

import json

import numpy as np
import pandas as pd
import pytest

import fastsim as fs
from fastsim.binomial import fit_binomial
from tests.catalog.digits import made
from tests.conftest import DATA

LITTERS = pd.read_csv(DATA / "hydroxyurea.csv").eval("alive = normal + malformed")
FETUSES = LITTERS.loc[LITTERS.index.repeat(LITTERS.eval("dead + alive"))]
FETUSES = FETUSES.assign(died=(FETUSES.groupby(level=0).cumcount() < FETUSES["dead"]) * 1)
FETUSES = FETUSES[["dose", "died"]].reset_index(names="dam")


@pytest.mark.parametrize(
    "command",
    ["litter-trend", "binomial --estimator quasi", "binomial --estimator logistic-normal"],
)
def test_a_row_for_each_fetus_gives_the_fit_of_the_litters(cli, tmp_path, command):
    def tests(data, formula, *options):
        data.to_csv(path := tmp_path / "data.csv", index=False)
        done = cli(
            "fit", *command.split(), path, "--formula", formula, *options, "--format", "json"
        )
        return [test["statistic"] for test in json.loads(done.out)["tests"]]

    found = tests(FETUSES.sample(frac=1, random_state=1), "died ~ dose", "--unit", "dam")
    assert found == pytest.approx(tests(LITTERS, "dead + alive ~ dose"))


def test_a_covariate_that_varies_within_a_unit_is_warned_of():
    data = FETUSES.assign(sex=np.arange(len(FETUSES)) % 2)
    fit = fit_binomial(data, "died ~ dose + sex", unit="dam", estimator="quasi")
    assert "wrongly takes them for independent" in fit.warnings[0]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("dead ~ dose", r"--trials.*'dead \+ others ~ dose'.*--event-value"),
        ("dead + alive ~ dose + (1 | litter)", r"'\(1 \| litter\)'. The logistic-normal"),
    ],
)
def test_a_formula_of_another_kind_is_given_its_cure(formula, message):
    with pytest.raises(fs.InputError, match=message):
        fit_binomial(LITTERS, formula)


@pytest.mark.parametrize("method", ["binomial-regression", "multinomial-regression"])
def test_a_study_points_to_the_logistic_normal_method(method):
    with pytest.raises(fs.InputError, match="logistic-normal-regression"):
        made("method", {"method": method, "estimator": "logistic-normal"})


@pytest.mark.parametrize(
    ("data", "formula", "options", "plan"),
    [
        (LITTERS, "alive + dead ~ dose", {"estimator": "dirichlet"}, {}),
        (FETUSES, "died ~ C(dose)", {"term": "dose"}, {}),
        (FETUSES, "died ~ C(dose)", {"term": "dose"}, {"trial": True}),
    ],
)
def test_a_plan_says_nothing_of_tests_that_it_lacks(data, formula, options, plan):
    fit = fs.multinomial.fit_multinomial(data, formula, **options)
    assert "Pearson" in fit.warnings[-1] and "Pearson" not in fit.plan(**plan)["description"]


def test_the_logistic_normal_curve_is_the_model_between_the_doses():
    fit = fit_binomial(LITTERS, "dead + alive ~ dose", estimator="logistic-normal")
    dose, mean = fit.plot("curve").axes[0].lines[0].get_data()
    assert np.interp(0.5, dose, mean) == pytest.approx(fit.predict({"dose": [0.5]})["dead"][0])
