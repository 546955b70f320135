"""What every family's plan must do: test what was meant, hold the control, and own up to noise."""

import json
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.stats.multitest import multipletests

import fastsim as fs
from fastsim.ordinal._ratios import log_odds_ratios
from tests.catalog.digits import made
from tests.conftest import DATA
from tests.rates import as_fitted, near, sizes_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ADJUSTED = DATA / "cases" / "adjusted-pilot.csv"
LITTERS, VETERAN = pd.read_csv(DATA / "hydroxyurea.csv"), pd.read_csv(DATA / "veteran.csv")
TABLE = [[30, 18, 9, 5], [40, 45, 38, 20], [6, 9, 12, 17]]
STUDIES = pd.DataFrame(
    {
        "effect": [0.1, 0.5, 0.3, 0.0, 0.7, 0.6, 0.2, 0.4],
        "se": 0.2,
        "kind": ["placebo", "active"] * 4,
    }
)


def adjusted(**options):
    return fs.binomial.fit_binomial(
        fs.read_data(ADJUSTED), "events ~ arm + risk", trials="n", **options
    )


def generators(plan):
    """At the null, at the fitted effect, and without the noise if the plan has that level."""
    (factor,) = plan["null"]
    levels = plan["vary"][factor]
    size = {"n": plan["vary"]["n"][0]} if "n" in plan["vary"] else {}
    values = levels.values() if isinstance(levels, dict) else levels
    return [made("generator", plan["data"] | size | {factor: value}) for value in values]


def test_an_adjusted_pilot_plans_for_the_term_that_is_named(cli, tmp_path):
    command = "fit", "binomial", ADJUSTED, "--formula", "events ~ arm + risk", "--trials", "n"
    assert "tests all of arm, risk" in cli(*command, "--study-out", tmp_path / "all.toml").err
    printed = cli("solve", tmp_path / "all.toml", "--for", "n", "--tolerance", 0.1)
    assert "all slopes together" in printed.out and "tests all of arm, risk" in printed.out

    assert (
        "tests all" not in cli(*command, "--term", "arm", "--study-out", tmp_path / "arm.toml").err
    )
    plan = as_fitted(tomllib.loads((tmp_path / "arm.toml").read_text()))
    answer = fs.Study(**plan).solve("n", tolerance=0.02)
    assert answer["total_size"].item() == pytest.approx(1260, rel=0.04)
    assert "arm[T.active]" in answer.attrs["hypotheses"]["likelihood-ratio"]
    null, fitted = (generator.truth for generator in generators(plan))
    assert null == fitted | {name: 0 for name in fitted if name.startswith("arm")}


FITS = {
    "binomial": lambda: adjusted(term="arm"),
    "multinomial": lambda: fs.multinomial.fit_multinomial(
        LITTERS.assign(room=np.arange(90) % 2),
        "normal + malformed + dead ~ C(dose) + room",
        term="dose",
    ),
    "cox": lambda: fs.survival.fit_cox(VETERAN, formula="karno + C(celltype)", term="celltype"),
    "weibull": lambda: fs.survival.fit_parametric_survival(
        VETERAN, formula="karno + age", term="age"
    ),
    "kaplan-meier": lambda: fs.survival.fit_kaplan_meier(
        VETERAN, group=["celltype", "trt"], term="celltype"
    ),
    "poisson": lambda: fs.poisson.fit_poisson_trend({"count": [20, 28, 35]}, term="score"),
    "meta": lambda: fs.meta.fit_meta(STUDIES, term="effect"),
    "subgroups": lambda: fs.meta.fit_meta(STUDIES, subgroup="kind", term="kind", tau2="fixed"),
    "association": lambda: fs.ordinal.fit_association(TABLE, term="mu"),
    "local": lambda: fs.ordinal.fit_association(TABLE, odds_ratio="local", term="row-effects"),
    "saturated": lambda: fs.ordinal.fit_association(
        TABLE, model="saturated", odds_ratio="local", term="cut[1,2]"
    ),
    "cells": lambda: fs.ordinal.fit_association(
        TABLE, sampling="multinomial", term="column-effects"
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_the_null_of_a_plan_for_one_term_is_null_for_its_test(name):
    n = {
        "multinomial": 60,
        "cox": 100,
        "weibull": 300,
        "kaplan-meier": 200,
        "meta": 50,
        "subgroups": 50,
    }
    assert sizes_of(FITS[name]().plan(), n.get(name, 5000), 2000) == [near(0.05, 2000)]


@pytest.mark.parametrize("name", FITS)
def test_an_unknown_term_is_refused_with_the_choices(name, monkeypatch):
    for family in (fs.binomial, fs.multinomial, fs.survival, fs.poisson, fs.meta, fs.ordinal):
        for function in (f for f in family.__all__ if f.startswith("fit_")):
            own = getattr(family, function)
            monkeypatch.setattr(
                family, function, lambda *a, f=own, **k: f(*a, **k | {"term": "zz"})
            )
    with pytest.raises(fs.InputError, match="term 'zz'"):
        FITS[name]()


def test_the_share_that_remains_without_the_noise():
    fit = adjusted(term="arm")
    test = fit.tests.set_index("name").loc["arm (likelihood ratio)"]
    assert fit.plan()["vary"]["effect"] == [0, 1, round(np.sqrt(1 - 1 / test["statistic"]), 2)]
    fit = FITS["cox"]()
    statistic = fit.tests.set_index("name").loc["likelihood ratio: C(celltype)", "statistic"]
    levels = fit.plan()["vary"]["effect"]
    share = round(np.sqrt(1 - 3 / statistic), 2)
    np.testing.assert_allclose(levels["without-noise"], share * np.array(levels["fitted"]), 1e-5)


def test_a_pilot_without_an_effect_warns_wherever_its_plan_goes(cli, tmp_path):
    pilot, path = fs.read_data(DATA / "cases" / "null-pilot.csv"), tmp_path / "plan.toml"
    formula = " + ".join(name for name in pilot if name.startswith("otu")) + " ~ group"
    command = "fit", "multinomial", DATA / "cases" / "null-pilot.csv", "--formula", formula
    words = "cannot tell its effect from noise"
    assert words in cli(*command, "--estimator", "dirichlet", "--study-out", path).err
    assert words in cli("run", path, "--replicates", 2).err
    with pytest.warns(UserWarning, match=words):
        plan = FITS["weibull"]().plan()
    with pytest.warns(UserWarning, match=words):
        fs.Study(**as_fitted(plan)).solve("n", between=(5, 10))
    assert words not in FITS["cox"]().plan()["description"]


def test_the_control_litters_are_the_same_at_any_effect():
    formula = "normal + malformed + dead ~ dose"
    plan = fs.multinomial.fit_multinomial(LITTERS, formula, link="cumulative", parallel=True).plan()
    plan["vary"]["effect"] = [1, 0.33, 0]
    whole, third, null = (generator._groups for generator in generators(plan))
    np.testing.assert_allclose([third.p[0], *null.p], [whole.p[0]] * 4, 1e-12)
    assert third.truth["dose"] == pytest.approx(0.33 * whole.truth["dose"])


def test_a_control_that_is_not_the_reference_level():
    pilot = pd.DataFrame({"arm": ["a", "placebo"], "yes": [30, 10], "no": [20, 40]})
    fit = fs.binomial.fit_binomial(pilot, 'yes + no ~ C(arm, Treatment("a"))')
    null, *others = (generator._groups.p[:, 1] for generator in generators(fit.plan()))
    np.testing.assert_allclose([*null, *(p[1] for p in others)], 0.2, 1e-7)


def two_arms(arm, labels):
    """A row for each subject. The second label is that of the arm with fewer and later events."""
    second = np.arange(100) >= 50
    ill = np.where(second, np.arange(100) % 5 == 0, np.arange(100) % 5 < 3).astype(int)
    time = (np.arange(100) % 50 + 1) * (1 + 2 * second)
    columns = {"ill": ill, "time": time, "status": 1, "score": second.astype(int)}
    return pd.DataFrame({arm: np.repeat(labels, 50), **columns})


BY_ARM = {
    "binomial": lambda data, arm: fs.binomial.fit_binomial(data, f"ill ~ {arm}"),
    "factor": lambda data, arm: fs.binomial.fit_binomial(data, f"ill ~ C({arm})"),
    "poisson": lambda data, arm: fs.poisson.fit_poisson(data, f"ill ~ {arm}"),
    "trend": lambda data, arm: fs.poisson.fit_poisson_trend(
        data[[arm, "ill", "score"]], count="ill", group=arm, score="score"
    ),
    "cox": lambda data, arm: fs.survival.fit_cox(data, formula=arm),
    "kaplan-meier": lambda data, arm: fs.survival.fit_kaplan_meier(data, group=arm),
    "association": lambda data, arm: fs.ordinal.fit_association(data, rows=arm, columns="ill"),
    "subgroups": lambda data, arm: fs.meta.fit_meta(
        pd.DataFrame({"effect": data.time / 50, "se": 0.5, arm: data[arm]}), subgroup=arm, term=arm
    ),
}


@pytest.mark.parametrize("name", BY_ARM)
@pytest.mark.parametrize(
    ("arm", "labels"), [("control", [0, 1]), ("Placebo", ["No", "Yes"]), ("sham", [False, True])]
)
def test_a_column_that_marks_the_controls_plans_as_labels_of_the_arms_do(name, arm, labels):
    def unnamed(value):
        return list(map(unnamed, value.values())) if isinstance(value, dict) else value

    def planned(arm, labels):
        plan = BY_ARM[name](two_arms(arm, labels), arm).plan()
        return unnamed(plan["data"]), unnamed(plan["vary"])

    assert planned(arm, labels) == planned("arm", ["active", "control"])
    assert planned("treated", labels) == planned("arm", ["a", "b"]) != planned(arm, labels)


@pytest.mark.parametrize("odds_ratio", ["cumulative", "local"])
@pytest.mark.parametrize("term", ["association", "mu", "column-effects"])
@pytest.mark.parametrize("control", [0, 2])
def test_the_control_row_and_the_other_terms_of_a_table_stay(odds_ratio, term, control):
    labels = ["control", "low", "high"][:: 1 - control]
    table = pd.DataFrame(TABLE, labels, ["1", "2", "3", "4"])
    fit = fs.ordinal.fit_association(table, odds_ratio=odds_ratio, term=term, row_order=labels)
    null, fitted = (generator._population for generator in generators(as_fitted(fit.plan())))
    np.testing.assert_allclose(null[control], fitted[control], 1e-6)
    before, after = (log_odds_ratios(p, odds_ratio) for p in (fitted, null))
    lost = {"association": before, "mu": before.mean()}.get(term, before.mean(0) - before.mean())
    np.testing.assert_allclose(after, before - lost, atol=1e-6)


def test_the_control_of_counts_and_of_times_stays():
    null, *others = FITS["poisson"]().plan()["vary"]["mean"].values()
    assert [means[0] for means in others] == [null] * 2
    null, *others = FITS["kaplan-meier"]().plan()["vary"]["hazard"].values()
    assert [hazards[0] for hazards in others] == [null] * 2
    for generator in generators(FITS["subgroups"]().plan()):
        assert pytest.approx(0.325) in generator._means.tolist()


def test_effect_keeps_its_meaning_without_a_control():
    groups = made(
        "generator", fs.generator("binomial-groups", n=5, intercept=-1, slope=1, effect=0)
    )
    np.testing.assert_allclose(groups._groups.p[:, 1], special.expit(0))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_an_overdispersed_binomial_pilot_gives_an_overdispersed_plan(link):
    dose, rng = np.arange(120) % 2, np.random.default_rng(0)
    chance = 0.2 + 0.2 * dose
    dead = stats.betabinom.rvs(12, 3 * chance, 3 * (1 - chance), random_state=rng)
    pilot = pd.DataFrame({"dose": dose, "dead": dead, "alive": 12 - dead})
    with pytest.warns(UserWarning, match="From the pilot's fit: The counts look overdispersed"):
        plan = fs.binomial.fit_binomial(pilot, "dead + alive ~ dose", link=link).plan()
    assert plan["data"]["phi"] == pytest.approx(0.25, abs=0.07)
    assert plan["methods"]["likelihood-ratio"]["estimator"] == "dirichlet"
    deaths = generators(plan)[1]._groups.p.min(axis=1)
    np.testing.assert_allclose(deaths, pilot.groupby("dose")["dead"].mean() / 12, atol=0.02)
    assert sizes_of(plan, 60, 2000) == [near(0.05, 2000)]


def test_a_reader_that_hangs_up_still_gets_the_files(tmp_path):
    files = "--study-out", tmp_path / "plan.toml", "--plot", tmp_path / "fit.png"
    command = sys.executable, "-m", "fastsim", "fit", "association", DATA / "mobility.csv", *files
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as fit:
        fit.stdout.close()
        assert b"Wrote" in fit.stderr.read()
    assert fs.Study.from_file(files[1]).scenarios and files[3].stat().st_size


def test_a_polars_series_is_data_or_a_clear_error():
    import polars as pl

    assert fs.poisson.fit_poisson_trend(pl.Series("count", [3, 9, 12]).to_frame()).status == "ok"
    for fit in (fs.ordinal.fit_association, fs.meta.fit_meta, fs.survival.fit_kaplan_meier):
        with pytest.raises(fs.InputError):
            fit(pl.Series("x", [3, 9, 12]))


@pytest.mark.parametrize("name", FITS)
def test_a_plan_with_a_prior_runs_and_has_its_null(name):
    plan = FITS[name]().plan(prior=True)
    assert "pilot's uncertainty" in plan["description"] and len(plan["prior"]) == 1
    size = {"n": {"cox": 100, "weibull": 300, "kaplan-meier": 200}.get(name, 60)}
    size = size if name in ("multinomial", "meta", "subgroups") or size["n"] > 60 else {"n": 5000}
    plan |= {"data": {k: v for k, v in plan["data"].items() if k != "n"}, "vary": size}
    summary = fs.Study(**plan | {"replicates": 1000}).run(workers=1).summary()
    null, assurance = summary.query("measure == 'rejection_rate'").to_dict("records")
    assert null["value"] == near(0.05, 1000) and isinstance(null["verdict"], str)
    assert assurance["value"] > 0.3


def test_the_prior_of_one_coefficient_is_its_estimate_and_its_error(cli, tmp_path):
    fit = fs.meta.fit_meta(STUDIES, tau2="fixed")
    wanted = fit.coefficients[["estimate", "se"]].iloc[0].tolist()
    assert fit.plan(prior=True)["prior"]["effect"]["normal"] == pytest.approx(wanted, rel=1e-5)

    command = "fit", "binomial", ADJUSTED, "--formula", "events ~ arm + risk", "--trials", "n"
    assert "Add --study-out" in cli(*command, "--prior").err
    cli(*command, "--term", "arm", "--prior", "--study-out", tmp_path / "plan.toml")
    mean, sd = tomllib.loads((tmp_path / "plan.toml").read_text())["prior"]["effect"]["normal"]
    arm = adjusted().coefficients.iloc[1]
    assert (mean, sd) == (1, pytest.approx(abs(arm["se"] / arm["estimate"]), rel=0.02))
    assert (
        "an assurance of 0.6"
        in cli(
            "solve", tmp_path / "plan.toml", "--for", "n", "--power", 0.6, "--tolerance", 0.1
        ).out
    )


def test_a_tables_prior_reaches_past_the_fitted_effect():
    fit = fs.ordinal.fit_association(TABLE, model="uniform")
    plain, doubtful = fit.plan(), fit.plan(prior=True)
    law, fitted = doubtful["prior"]["effect"], np.array(plain["data"]["probabilities"])
    mean = made("generator", doubtful["data"] | {"effect": np.dot(law["values"], law["weights"])})
    assert mean._population == pytest.approx(fitted, abs=0.003)


@pytest.mark.parametrize("name", [name for name in FITS if name != "kaplan-meier"])
def test_a_fit_adjusts_the_p_values_of_its_term(name):
    fit = FITS[name]()
    holm, dunnett = (
        fit.adjusted(how).coefficients.dropna(subset="adjusted_p_value")
        for how in ("holm", "dunnett")
    )
    counts = {"multinomial": 4, "cox": 3, "local": 2, "cells": 3}
    assert len(holm) == counts.get(name, 1) and "adjusted_p_value" not in fit.coefficients
    wanted = multipletests(holm["p_value"], method="holm")[1]
    assert holm["adjusted_p_value"].tolist() == pytest.approx(wanted)
    ratio = dunnett["adjusted_p_value"] / dunnett["p_value"]
    if len(ratio) == 1 or name == "local":
        # Two row effects that add up to 0 are one hypothesis.
        assert ratio.tolist() == pytest.approx([1] * len(ratio), abs=1e-4)
    else:
        assert ratio.between(1 + 1e-3, len(ratio) * (1 + 1e-9)).all()


def test_a_fit_prints_dunnetts_p_values_or_says_why_not(cli, tmp_path):
    events, file = np.array([12, 15, 22, 30]), tmp_path / "doses.csv"
    pd.DataFrame({"dose": range(4), "ill": events, "well": 80 - events}).to_csv(file, index=False)
    options = "--formula", "ill + well ~ C(dose)", "--adjust", "dunnett"
    found = json.loads(cli("fit", "binomial", file, *options, "--format", "json").out)
    intercept, *doses = found["coefficients"]
    variance = 1 / events + 1 / (80 - events)
    covariance, se = variance[0] + np.diag(variance[1:]), np.sqrt(variance[0] + variance[1:])
    law = stats.multivariate_normal(cov=covariance / np.outer(se, se), seed=1)
    inside = [law.cdf([z := abs(dose["statistic"])] * 3, lower_limit=[-z] * 3) for dose in doses]
    assert [1 - dose["adjusted_p_value"] for dose in doses] == pytest.approx(inside, abs=1e-4)
    assert intercept["adjusted_p_value"] is None
    assert "Dunnett's adjustment" in cli("fit", "binomial", file, *options).out
    with pytest.raises(fs.InputError, match="nothing to adjust"):
        FITS["kaplan-meier"]().adjusted("holm")


@pytest.mark.parametrize(
    "fit",
    [
        lambda: fs.survival.fit_cox(VETERAN, formula="trt + karno + age", term="karno + trt"),
        lambda: fs.binomial.fit_binomial(VETERAN, "status ~ trt + karno", term="karno + trt"),
    ],
)
def test_a_fits_fixed_sequence_follows_the_order_of_its_term(fit):
    found = fit().adjusted("fixed-sequence").coefficients.set_index("term")
    first, second = found["p_value"][["karno", "trt"]]
    assert first < second
    assert found["adjusted_p_value"][["karno", "trt"]].tolist() == [first, second]
