"""The family through the engine."""

import numpy as np
import pytest
from scipy import stats

import fastsim as fs

METHODS = {
    "fixed_z": "fixed",
    "DL_z": "dl",
    "DL_knapp_hartung": "dl-kh",
    "PM_z": "pm",
    "PM_knapp_hartung": "pm-kh",
    "REML_z": "reml",
    "REML_knapp_hartung": "reml-kh",
    "Q": "q-dl",
    "subgroup_fixed": "subgroups",
}


def rates(study, **options):
    return study.run(workers=1, **options).summary().query("measure == 'rejection_rate'")


def test_the_bundled_study_matches_the_reference_rates_and_theory(reference):
    summary = fs.Study.from_file("meta-analysis").run(replicates=500_000, workers=1).summary()
    assert not summary["failed"].any()
    for row in reference["study"]["rates"]:
        own = summary.query("effect == @row['mu'] and tau2 == @row['tau2']")
        found = own.query("measure == 'rejection_rate'").set_index("method")["value"]
        ours = {name: found[method] for name, method in METHODS.items()}
        ours["DL_tau2_is_0"] = own.query("method == 'q-dl' and term == 'tau2_is_zero'")[
            "value"
        ].item()
        for name, rate in ours.items():
            error = np.sqrt(rate * (1 - rate) * (1 / 100_000 + 1 / 500_000))
            assert rate == pytest.approx(row[name], abs=4 * error)
        if row["tau2"] == 0:
            exact = found[["fixed", "q-dl", "subgroups"]]
            assert exact.tolist() == pytest.approx([0.05] * 3, abs=4 * 0.00031)


def test_with_equal_variances_knapp_hartung_is_the_t_test():
    study = fs.Study(
        data=fs.generator("meta-effects", n=6, variances=0.04, tau2=0.12, effect=0.4),
        methods={"t": fs.method("meta-pooled", knapp_hartung=True, alternative="greater")},
        replicates=100_000,
        seed=1,
    )
    row = rates(study).iloc[0]
    power = stats.nct.sf(stats.t.isf(0.05, 5), 5, 6**0.5)
    assert row["value"] == pytest.approx(power, abs=4 * row["mcse"])


def test_the_q_profile_interval_is_exact_with_known_variances():
    study = fs.Study(
        data=fs.generator("meta-effects", variances=[0.01, 0.3, 0.05, 0.02], tau2=0.1),
        methods={"q": fs.method("meta-heterogeneity", limits=True, level=0.9)},
        replicates=100_000,
        seed=1,
    )
    row = study.run(workers=1).summary().query("measure == 'coverage'").iloc[0]
    assert row["value"] == pytest.approx(0.9, abs=4 * row["mcse"])


def test_the_study_of_small_trials_shows_g_biased_toward_zero():
    summary = fs.Study.from_file("meta-small-trials").run(replicates=5000, workers=1).summary()
    bias = summary.query("measure == 'bias' and term == 'effect' and effect > 0 and studies == 24")
    assert len(bias) == 3
    assert (bias["value"] < -4 * bias["mcse"]).all()


def test_users_functions_mix_with_the_built_ins():
    def draw(rng):
        se = rng.uniform(0.1, 0.5, rng.integers(3, 5))
        return {"effect": rng.normal(0, se), "se": se, "variance": se * se}

    def fixed(data):
        w = 1 / data["variance"]
        return 2 * stats.norm.sf(abs(w @ data["effect"]) / w.sum() ** 0.5)

    methods = {"mine": fixed, "built-in": fs.method("meta-pooled", tau2="fixed")}
    for data in draw, fs.generator("meta-effects", variances=[0.1, 0.3]):
        study = fs.Study(data=data, methods=methods, alpha=0.3, replicates=200, seed=1)
        mine, built_in = rates(study)["value"]
        assert 0.15 < mine == built_in < 0.45


def test_the_plan_runs_and_has_the_power_of_the_fitted_model(cli, studies, tmp_path):
    pilot, plan = tmp_path / "pilot.csv", tmp_path / "plan.toml"
    studies.assign(effect=studies["effect"] - 0.4).to_csv(pilot, index=False)
    assert cli("fit", "meta", pilot, "--tau2", "fixed", "--study-out", plan).status == 0
    z = (0.477647059 - 0.4) / 0.0420084025
    found = rates(fs.Study.from_file(plan)).set_index("effect")
    for level, rate in ("none", 0.05), ("fitted", stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, z * z)):
        assert found["value"][level] == pytest.approx(rate, abs=4 * found["mcse"][level])
    random = fs.meta.fit_meta(studies).plan()
    assert random["data"]["tau2"] == pytest.approx(0.0433033453)
    assert random["methods"]["reml-kh"]["knapp_hartung"]
    assert rates(fs.Study(**random))["value"].iloc[1] > 0.99
