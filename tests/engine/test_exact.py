import itertools

import numpy as np
import pytest
from scipy import stats

import fastsim as fs
from tests.engine.studies import row, study, t_test

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NORMAL = [[0.25] * 4, [0.178, 0.224, 0.263, 0.336], [0.120, 0.188, 0.261, 0.431]]


def test_the_exact_rates_of_the_step_test_whole_and_in_shards(tmp_path):
    mine = study(
        {name: fs.method("step-test", odds_ratio=name) for name in ("cumulative", "local")},
        fs.generator("product-multinomial", n=6),
        vary={"probabilities": {"none": [[0.25] * 4] * 3, "normal": NORMAL}},
        compare_to="local",
    )
    results = mine.run(exact=True)
    rates = results.summary().query("versus.isna()")
    expected = [0.0120543182, 0.0014118648, 0.0217417986, 0.0015386414]
    np.testing.assert_allclose(rates.value, expected, rtol=0, atol=1e-9)
    assert set(results.summary().mcse) == {0}
    assert set(rates.replicates) == {84**3}
    for k in range(3):
        mine.run(tmp_path, exact=True, shard=(k, 3), seed=k, workers=1)
    assert (tmp_path / "summary.csv").read_text() == results._csv()
    with pytest.raises(fs.InputError, match="one run is exact"):
        mine.run(tmp_path)


@pytest.mark.parametrize("wrap", [lambda f: f, fs.vectorized(block_size=16)])
def test_own_estimates_are_weighted_and_failures_too(wrap):
    def difference(table):
        a, b = table[..., 0, 0] / 5, table[..., 1, 0] / 5
        gap = np.where(a == 0, np.nan, a - b)
        return {"estimate": gap, "lower": gap - 0.45, "upper": gap + 0.45, "p_value": 1 - abs(gap)}

    data = fs.generator("product-multinomial", n=5, probabilities=[[0.6, 0.4], [0.3, 0.7]])
    results = study(wrap(difference), data, truth={"gap": 0.3}, alpha=0.3).run(
        exact=True, workers=1
    )
    a, b = np.array(list(itertools.product(range(1, 6), range(6)))).T
    weights, gap = stats.binom.pmf(a, 5, 0.6) * stats.binom.pmf(b, 5, 0.3), (a - b) / 5
    mean = np.average(gap, weights=weights)
    expected = {
        "bias": mean - 0.3,
        "empirical_se": np.average((gap - mean) ** 2, weights=weights) ** 0.5,
        "mse": np.average((gap - 0.3) ** 2, weights=weights),
        "coverage": np.average(abs(gap - 0.3) <= 0.45, weights=weights),
        "rejection_rate": np.average(abs(gap) >= 0.7, weights=weights),
        "rejection_rate_max": weights @ (abs(gap) >= 0.7) + 0.4**5,
    }
    for measure, value in expected.items():
        assert row(results, measure)["value"] == pytest.approx(value, abs=1e-13)
    assert row(results, "bias")["failed"] == 6


def test_a_space_that_would_take_too_long_is_refused_with_its_count(cli):
    done = cli("run", "step-detection", "--exact")
    assert done.status == 2
    assert f"{3 * (1771**3 + 12341**3 + 39711**3):,} data sets" in done.err


def test_a_generator_with_no_sample_space_is_refused():
    with pytest.raises(fs.InputError, match="cannot be enumerated"):
        study(t_test).run(exact=True)


@pytest.mark.parametrize("method", ["permutation-step-test", lambda table, rng: rng.random()])
def test_a_random_method_is_not_called_exact(method):
    with pytest.raises(fs.InputError, match="cannot be exact"):
        study(method, fs.generator("latent-shift", n=2)).run(exact=True, workers=1)
