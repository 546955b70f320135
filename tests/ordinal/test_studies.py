"""The family through the engine: the bundled studies, users' functions and plans."""

import numpy as np
import pandas as pd
import pytest

import fastsim as fs
from tests.ordinal import textbook
from tests.rates import near, sizes_of

pytestmark = pytest.mark.filterwarnings("ignore:.*zero cells replaced")


def rates(study, **options):
    summary = study.run(workers=1, **options).summary()
    return summary[(summary.measure == "rejection_rate") & (summary.versus.fillna("") == "")]


def test_step_detection_gives_the_precise_rates(data):
    found = rates(fs.Study.from_file("step-detection"), replicates=400_000)
    both = found.merge(pd.read_csv(data / "step-study.csv"), on=["probabilities", "n", "method"])
    assert len(both) == 18
    assert (abs(both.value - both.precise) < 4 * both.mcse).all()
    assert not both.failed.any()


@pytest.mark.parametrize(
    ("name", "replicates"),
    [("step-fit-level", 10_000), ("step-against-classical", 10_000), ("step-permutation", 3000)],
)
def test_every_method_of_a_bundled_study_has_more_power_than_size(name, replicates):
    """At n = 60 the sizes run from 0.034 to 0.064, four errors or more inside Bradley's band."""
    found = rates(fs.Study.from_file(name), replicates=replicates).query("n == 60")
    table = found.pivot(index="method", columns="probabilities", values="value")
    assert table["no-effect"].between(0.025, 0.075).all()
    assert (table["exponential"] > 2 * table["no-effect"]).all()
    assert not found.failed.any()


def test_a_users_function_sees_a_bare_table_and_agrees_with_the_kernel():
    def mine(table):
        assert (table.shape, table.dtype.kind) == ((3, 4), "i")
        return 0.0 if abs(textbook.step_z(table, "cumulative")).max() > 2.638257273 else 1.0

    methods = {"mine": mine, "step": fs.method("step-test")}
    data = fs.generator("latent-shift", n=20, shift=0.3)
    found = rates(fs.Study(data=data, methods=methods, replicates=100, seed=1))
    assert found.value.iloc[0] == found.value.iloc[1] > 0


def test_a_users_generator_feeds_the_built_in_methods():
    def tables(rng):
        return rng.poisson([[30, 10], [10, 30]])

    methods = {"step": fs.method("step-test"), "pearson": fs.method("pearson-chi-square")}
    found = rates(fs.Study(data=fs.generator(tables), methods=methods, replicates=50, seed=1))
    assert (found.value > 0.9).all()


def test_failures_are_counted():
    data, method = fs.generator("latent-shift", n=5), fs.method("step-test", zeros="none")
    with pytest.warns(UserWarning, match="failed in") as caught:
        found = rates(fs.Study(data=data, methods={"step": method}, replicates=2000, seed=1))
    assert any("singular" in str(warning.message) for warning in caught)
    assert 0 < found.failed.item() < 2000


def test_intervals_cover_the_truth_where_the_model_holds():
    """Logistic shifts of two rows have one cumulative log odds ratio, which is the shift."""
    data = fs.generator("latent-shift", n=2000, rows=2, shift=0.8, distribution="logistic")
    methods = {"wald": fs.method("association-wald", model="uniform")}
    summary = fs.Study(data=data, methods=methods, replicates=20_000, seed=1).run().summary()
    found = summary.set_index("measure")
    assert found.value["coverage"] == pytest.approx(0.95, abs=4 * found.mcse["coverage"])
    assert abs(found.value["bias"]) < 0.05 * found.value["empirical_se"]


@pytest.mark.parametrize(
    ("sampling", "limit"), [("product-multinomial", 0.0482), ("multinomial", 0.0472)]
)
def test_a_plan_runs_with_its_null(sampling, limit):
    """The step test's size tends to `limit`, by 10⁷ draws from the table's limiting normal law."""
    pilot = np.array([[30, 20, 10], [18, 20, 18], [10, 22, 31]])
    plan = fs.ordinal.fit_association(pilot, model="uniform", sampling=sampling).plan()
    found = rates(fs.Study(**plan))
    assert sizes_of(plan, 10**5, 200_000) == [near(limit, 200_000), near(0.05, 200_000)]
    assert (found.query("effect == 1").value > 0.9).all()
