"""The way from both fits, and from the command line, to the logistic-normal model."""

import json

import pandas as pd
import pytest

import fastsim as fs
from fastsim.binomial import fit_binomial
from fastsim.multinomial import fit_multinomial
from tests.conftest import DATA

PATH = DATA / "hydroxyurea.csv"
LITTERS = pd.read_csv(PATH)
COUNTS, EVENTS = "normal + malformed + dead ~ dose", "cbind(dead, normal + malformed) ~ dose"
MIXED = {"estimator": "logistic-normal"}


@pytest.mark.parametrize(("link", "other"), [("logit", "baseline"), ("cloglog", "cloglog")])
def test_both_fits_give_the_same_model_of_two_categories(link, other):
    given = {"nodes": 7, "level": 0.9, "term": "dose", **MIXED}
    binomial = fit_binomial(LITTERS, EVENTS, link=link, **given)
    multinomial = fit_multinomial(LITTERS, EVENTS, link=other, **given)
    assert isinstance(binomial, fs.multinomial.LogisticNormalFit)
    assert (binomial.values["link"], binomial.values["nodes"]) == (link, 7)
    assert binomial.log_likelihood == pytest.approx(multinomial.log_likelihood)
    slope, mirrored = (fit.coefficients.iloc[1] for fit in (binomial, multinomial))
    assert slope["lower"] == pytest.approx(-mirrored["upper"], rel=1e-5)
    assert slope["upper"] - slope["estimate"] == pytest.approx(1.644854 * slope["se"])
    assert "dose (likelihood ratio)" in set(binomial.tests["name"]) & set(multinomial.tests["name"])


@pytest.mark.parametrize(
    ("family", "options"),
    [("binomial", [EVENTS]), ("multinomial", [COUNTS, "--link", "cumulative", "--parallel"])],
)
def test_the_command_line_has_the_estimator_and_its_nodes(family, options, cli):
    own = ["--estimator", "logistic-normal", "--nodes", "3", "--format", "json"]
    found = json.loads(cli("fit", family, str(PATH), *own, "--formula", *options).out)
    assert (found["estimator"], found["nodes"]) == ("logistic-normal", 3)
    assert found["parameters"] == (3 if family == "binomial" else 4)
    assert any(note.endswith(") ~ dose") for note in found["notes"])


@pytest.mark.parametrize(
    ("function", "formula", "options", "message"),
    [
        (fit_multinomial, COUNTS, {"nodes": 5}, "--nodes.*is for the logistic-normal"),
        (fit_binomial, EVENTS, {"nodes": 5, "estimator": "quasi"}, "--nodes"),
        (fit_binomial, EVENTS, {"covariance": "expected", **MIXED}, "--covariance"),
        (fit_binomial, "I(dead > 0) ~ dose", MIXED, "each row has one outcome.*--unit"),
        (fit_binomial, EVENTS, {"weights": "litter", **MIXED}, "whole numbers"),
        (fit_multinomial, COUNTS, {"covariance": "sandwich", **MIXED}, "--covariance"),
        (fit_multinomial, COUNTS, {"permutations": 99, **MIXED}, "--permutations"),
        (fit_multinomial, COUNTS, {"dispersion": "dose", **MIXED}, "no dispersion"),
        (fit_multinomial, COUNTS, {"dispersion_scale": "identity", **MIXED}, "no dispersion"),
        (fit_multinomial, COUNTS, {"separate": True, "link": "cumulative", **MIXED}, "separate"),
    ],
)
def test_no_option_is_silently_ignored(function, formula, options, message):
    with pytest.raises(fs.InputError, match=message):
        function(LITTERS, formula, **options)
