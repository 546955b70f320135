"""Tables and moderators against metafor 3.8-1. tests/data/r/meta.R made its values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fastsim.meta import effect_sizes, fit_meta

DATA = Path(__file__).parents[1] / "data"
R = json.loads((DATA / "r" / "meta.json").read_text())
TABLES = {name: pd.read_csv(DATA / f"{name}.csv") for name in ("bcg", "catheters")}
TABLES["corners"] = pd.DataFrame(R["corners"])
BCG, SEVERAL = TABLES["bcg"], "latitude + year + allocation"


def agree(ours, theirs):
    np.testing.assert_allclose(np.ravel(ours).astype(float), np.array(theirs, float), 1e-6, 1e-12)


@pytest.mark.parametrize("effect", ["lor", "lrr", "rd"])
@pytest.mark.parametrize("name", TABLES)
def test_escalc_and_random_effects(name, effect):
    wanted = R[f"{name} {effect}"]
    fit = fit_meta(TABLES[name], effect=effect)
    for column in "effect", "variance":
        agree(fit.tables["studies"][column][:-1], wanted[column])
    agree([*fit.coefficients[["estimate", "se"]].iloc[0], fit.values["tau2"]], wanted["reml"])


def test_effect_sizes_has_the_new_types():
    agree(effect_sizes(BCG, effect="lrr")["effect"], R["bcg lrr"]["effect"])
    agree(effect_sizes(BCG, effect="rd")["variance"], R["bcg rd"]["variance"])


@pytest.mark.parametrize(
    ("pooling", "effect"),
    [*(("mantel-haenszel", e) for e in ("lor", "lrr", "rd")), ("peto", "lor")],
)
@pytest.mark.parametrize("name", TABLES)
def test_rma_mh_and_rma_peto(name, pooling, effect):
    wanted = R[f"{name} {pooling} {effect}"]
    fit = fit_meta(TABLES[name], pooling=pooling, effect=effect)
    tests = fit.tests.set_index("name")[["statistic", "p_value"]]
    agree(fit.coefficients[["estimate", "se", "p_value"]], wanted["pooled"])
    agree([*tests.loc["heterogeneity"], fit.values["i2"], fit.values["h2"]], wanted["q"])
    agree(fit.tables["studies"]["weight"][:-1], wanted["weight"])
    agree(fit.tables["leave_one_out"]["estimate"], wanted["without"])
    agree(tests.loc["Egger", "statistic"], wanted["egger"])
    if "tests" in wanted:
        cmh = "Cochran-Mantel-Haenszel"
        own = tests.loc[[cmh, f"{cmh}, uncorrected", "Breslow-Day", "Tarone"]]
        agree(own["statistic"], wanted["tests"])
        agree(own["p_value"], wanted["p_values"])


@pytest.mark.parametrize("test", ["z", "knha"])
@pytest.mark.parametrize("tau2", ["fixed", "dl", "pm", "reml"])
@pytest.mark.parametrize("formula", ["latitude", SEVERAL, "allocation - 1", "latitude * year"])
def test_rma_with_moderators(formula, tau2, test):
    wanted = R[f"{formula} {tau2} {test}"]
    fit = fit_meta(BCG, effect="lrr", moderators=formula, tau2=tau2, knapp_hartung=test == "knha")
    for column in "estimate", "se", "p_value":
        agree(fit.coefficients[column], wanted[column])
    agree(fit.tests["statistic"][:2], wanted["tests"])
    agree(fit.tests["p_value"][:2], wanted["p_values"])
    agree([fit.values[n] for n in ("tau2", "i2", "h2", "r2") if n in fit.values], wanted["values"])


@pytest.mark.parametrize("tau2", ["fixed", "dl", "pm", "reml"])
def test_a_term_predictions_limits_and_refits(tau2):
    wanted, options = R[f"further {tau2}"], {"tau2": tau2, "knapp_hartung": True}
    fit = fit_meta(BCG, effect="lrr", moderators=SEVERAL, term="allocation", **options)
    tests = fit.tests.set_index("name")
    agree(tests.loc["allocation", ["statistic", "p_value"]], wanted["term"])
    agree(tests.loc["Egger", "statistic"], wanted["egger"])
    agree(
        fit.predict({"latitude": [30], "year": [1960], "allocation": ["alternate"]}), wanted["new"]
    )
    agree(fit.tables["leave_one_out"]["estimate"][:5], wanted["without_first"])
    if tau2 != "fixed":
        agree([fit.values["tau2_lower"], fit.values["tau2_upper"]], wanted["limits"])


@pytest.mark.parametrize("tau2", ["dl", "pm", "reml"])
def test_subgroups_with_each_estimator(tau2):
    fit = fit_meta(BCG, effect="lrr", subgroup="allocation", subgroup_tau2=tau2)
    found = fit.tables["subgroup_tests"].set_index("weights")["statistic"]
    for weights, wanted in R[f"subgroups {tau2}"].items():
        agree(found[weights], wanted)
