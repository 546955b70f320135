"""The generator of tables with stated log odds ratios."""

import json

import numpy as np
import pytest

import fastsim as fs
from fastsim.core.errors import InputError
from fastsim.core.parameters import build
from fastsim.ordinal._association import Association
from fastsim.ordinal._methods import Wald
from tests.conftest import DATA
from tests.ordinal import textbook

REFERENCE = json.loads((DATA / "association-ml.json").read_text())["populations"]
each_kind = pytest.mark.parametrize("kind", textbook.KINDS)


def made(**values):
    return build(Association, {"n": 10, **values})


@each_kind
def test_the_populations_and_their_large_sample_fits_are_the_verified_ones(kind):
    generator = made(odds_ratio=kind, log_odds_ratio=0.5)
    np.testing.assert_allclose(generator._population, REFERENCE[kind]["probabilities"], atol=1e-10)
    for name, expected in REFERENCE[kind]["large_sample_mu"].items():
        estimator, fitted = name.split("/")
        method = Wald(model="uniform", odds_ratio=fitted, estimator=estimator)
        (mu,) = method.analyse(generator._expected(), 0).terms.values()
        assert mu.estimate[0] == pytest.approx(expected, abs=1e-8)


@each_kind
def test_a_population_has_its_ratios_and_its_shares(kind):
    rng = np.random.default_rng(1)
    for _ in range(15):
        rows, columns = rng.integers(2, 7, 2).tolist()
        shares = rng.dirichlet(np.full(columns, 8))
        spread = 0.002 if kind.endswith("cumulative") else 3
        ratios = rng.uniform(-3, 3) + spread * rng.normal(size=(rows - 1, columns - 1))
        cells = made(
            rows=rows, column_shares=shares, odds_ratio=kind, log_odds_ratio=ratios
        )._population
        found, _ = textbook.sample(cells, kind, False)
        np.testing.assert_allclose(found, ratios.ravel(), atol=1e-9)
        np.testing.assert_allclose(cells.mean(axis=0), shares, rtol=1e-12)
        np.testing.assert_allclose(cells.sum(axis=1), 1, rtol=1e-12)


@each_kind
def test_the_truth_of_its_own_kind_is_exactly_as_stated(kind):
    assert set(made(odds_ratio=kind).truth.values()) == {0}
    truth = made(odds_ratio=kind, log_odds_ratio=[[0.1, 0.5], [0.2, 0.4]]).truth
    own = [truth[f"{kind}:{term}"] for term in ("mu", "alpha[1]", "beta[1]")]
    assert own == [0.3, 0, -0.15]
    assert {name.partition(":")[0] for name in truth} == set(textbook.KINDS)


def test_an_exact_run_by_maximum_likelihood_agrees_with_a_simulation():
    options = {"model": "uniform", "estimator": "ml", "test": "likelihood-ratio"}
    study = fs.Study(
        data=fs.generator("association", n=5, column_shares=[0.4, 0.3, 0.3], log_odds_ratio=1.5),
        methods={"ml": fs.method("association-wald", **options)},
        measures=["rejection_rate"],
        replicates=20_000,
        seed=1,
    )
    with pytest.warns(UserWarning):
        exact, drawn = (study.run(exact=e, workers=1).summary().value[0] for e in (True, False))
    assert 0.2 < exact < 0.8 and drawn == pytest.approx(exact, abs=4 * (0.25 / 20_000) ** 0.5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"log_odds_ratio": [[0, 4, 0], [0, 0, 0]]}, r"The 4 at cut \(1, 2\) would give row"),
        (
            {"log_odds_ratio": [[0, 0, 0], [0, 0, 5]], "odds_ratio": "local-cumulative"},
            r"The 5 at cut \(2, 3\)",
        ),
        ({"log_odds_ratio": [[1, 1, 1]]}, "Give it 2 lists of 3 numbers"),
        ({"log_odds_ratio": [[1, 1], [1]]}, "Give it 2 lists of 2 numbers"),
        ({"log_odds_ratio": []}, "Give it 2 lists of 3 numbers"),
        ({"log_odds_ratio": 50}, "from -20 to 20"),
        ({"column_shares": [0.5, 0.4]}, "sums to 0.9"),
        ({"column_shares": [1]}, "at least 2 rows and 2 columns"),
        ({"column_shares": [0.5, 0.5, 0]}, "at position 3"),
        ({"rows": 10**9}, "the limit is 1,024 cells"),
    ],
)
def test_what_no_table_has_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        made(**values)
