import numpy as np
import pytest
from scipy import stats

import fastsim as fs
from fastsim.engine.model.bradley import bradley
from fastsim.engine.model.moments import wilson
from tests.engine.studies import draw, row, run, t_test

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
Z = stats.norm.isf(0.025)


def listed(*columns):
    """A generator whose replicates are the given rows."""
    rows = np.array(columns).T
    return fs.vectorized(block_size=len(rows))(lambda rng, size: rows)


def test_the_check_case_that_rsimsum_confirms():
    data = listed(
        [0.8, 1.3, 0.9, 1.6, 1.1, 0.4],
        [0.3, 0.4, 0.2, 0.25, 0.35, 0.3],
        [0.9, 1.2, 1.0, 1.3, 1.0, 0.7],
    )
    methods = {
        "A": lambda x: {
            "estimate": x[0],
            "se": x[1],
            "lower": x[0] - Z * x[1],
            "upper": x[0] + Z * x[1],
        },
        "B": lambda x: {"estimate": x[2]},
    }
    results = run(methods, data, replicates=6, truth=1, compare_to="A", keep_replicates=True)
    expected = {
        "bias": (0.016667, 0.170131),
        "empirical_se": (0.416733, 0.131783),
        "mse": (0.145, 0.069029),
        "model_se": (0.306866, 0.028391),
        "relative_error_in_model_se": (-26.36397, 24.26190),
        "coverage": (4 / 6, (4 / 6 * 2 / 6 / 6) ** 0.5),
        "bias_eliminated_coverage": (4 / 6, (4 / 6 * 2 / 6 / 6) ** 0.5),
    }
    for measure, figures in expected.items():
        found = row(results, measure, method="A")
        assert (found["value"], found["mcse"]) == pytest.approx(figures, abs=6e-7, rel=3e-7)
    found = row(results, "relative_precision", versus="A")
    assert (found["value"], found["mcse"]) == pytest.approx((280.29197, 59.82498), abs=1e-5)


def test_wilson_intervals():
    assert wilson(50, 1000) == pytest.approx((0.038130, 0.065314), abs=1e-6)
    assert wilson(0, 1000) == pytest.approx((0, 0.003827), abs=1e-6)


@pytest.mark.parametrize(
    ("limits", "criterion", "verdict"),
    [
        ((0.025, 0.075), "liberal", "robust"),
        ((0.01, 0.024), "liberal", "conservative"),
        ((0.076, 0.09), "liberal", "liberal"),
        ((0.07, 0.08), "liberal", "undecided"),
        ((0.045, 0.055), "stringent", "robust"),
        ((0.056, 0.06), "stringent", "liberal"),
    ],
)
def test_bradleys_verdict(limits, criterion, verdict):
    assert bradley(*limits, 0.05, criterion) == verdict


def test_students_t_test_has_its_known_power_bias_and_coverage():
    results = run(
        t_test,
        replicates=8000,
        vary={"mu": [0, 0.7]},
        truth="mu",
        null={"mu": 0},
        alpha=[0.01, 0.05],
    )
    for mu in (0, 0.7):
        known = {"bias": 0, "coverage": 0.95, "empirical_se": 0.1**0.5, "mse": 0.1}
        for measure, value in (known | {"model_se": 0.1**0.5}).items():
            found = row(results, measure, mu=mu)
            assert abs(found["value"] - value) < 4 * found["mcse"]
        for alpha in (0.01, 0.05):
            limit, shift = stats.t.isf(alpha / 2, 9), mu * 10**0.5
            power = stats.nct.sf(limit, 9, shift) + stats.nct.cdf(-limit, 9, shift)
            found = row(results, "rejection_rate", mu=mu, alpha=alpha)
            assert abs(found["value"] - power) < 4 * found["mcse"]
            assert (found["verdict"] is not None) == (mu == 0)
    assert row(results, "rejection_rate", mu=0, alpha=0.05)["verdict"] == "robust"


def patchy(x):
    """Each of its outputs fails on replicates of its own."""
    if x[0] > 1.7:
        raise ArithmeticError
    median = float(np.median(x))
    return {
        "p_value": np.nan if x[1] > 1.5 else stats.norm.sf(3 * median),
        "estimate": np.nan if x[2] > 1.5 else median,
        "se": np.nan if x[3] > 1.5 else x.std() / 2.5,
        "lower": np.nan if x[4] > 1.5 else median - 0.7,
        "upper": median + 0.7,
        "spread": np.ptp(x),
    }


def mean_and_error(x):
    return x.mean(), x.std(ddof=1) / len(x) ** 0.5, len(x)


def rate(hits):
    return hits.mean(), (hits.mean() * (1 - hits.mean()) / len(hits)) ** 0.5, len(hits)


def test_every_measure_equals_a_direct_computation_from_the_kept_replicates():
    data = fs.generator(draw, mu=0.3)
    settings = {"truth": 0.3, "compare_to": "t", "keep_replicates": True, "replicates": 1500}
    results = run({"t": t_test, "patchy": patchy}, data, **settings)
    kept = results.replicates()
    a, b = (kept[kept.method == name].set_index("replicate") for name in ("patchy", "t"))
    assert list(a.index) == list(range(1500))

    t, v, limits = a.estimate.dropna(), a.se.dropna() ** 2, a.dropna(subset="lower")
    joint = a.dropna(subset=["estimate", "se"])
    jv, ratio = joint.se**2, (joint.se**2).mean() ** 0.5 / joint.estimate.std()
    noise = jv.var() / (4 * len(jv) * jv.mean() ** 2) + 1 / (2 * (len(jv) - 1))
    single = {
        "rejection_rate": rate(a.p_value.dropna() <= 0.05),
        "rejection_rate_min": rate(a.p_value.fillna(1) <= 0.05),
        "rejection_rate_max": rate(a.p_value.fillna(0) <= 0.05),
        "bias": mean_and_error(t - 0.3),
        "empirical_se": (t.std(), t.std() / (2 * (len(t) - 1)) ** 0.5, len(t)),
        "mse": mean_and_error((t - 0.3) ** 2),
        "model_se": (v.mean() ** 0.5, (v.var() / (4 * len(v) * v.mean())) ** 0.5, len(v)),
        "relative_error_in_model_se": (100 * (ratio - 1), 100 * ratio * noise**0.5, len(jv)),
        "coverage": rate((limits.lower <= 0.3) & (limits.upper >= 0.3)),
        "bias_eliminated_coverage": rate((limits.lower <= t.mean()) & (limits.upper >= t.mean())),
    }

    def discordant(own, other):
        d = own.astype(int) - other[own.index]
        return d.mean(), d.std(ddof=0) / len(d) ** 0.5, len(d)

    u = b.estimate[t.index]
    gain = u.var() / t.var()
    paired = {
        "rejection_rate": discordant(a.p_value.dropna() <= 0.05, b.p_value <= 0.05),
        "bias": mean_and_error(t - u),
        "mse": mean_and_error((t - 0.3) ** 2 - (u - 0.3) ** 2),
        "coverage": discordant(*((f.lower <= 0.3) & (f.upper >= 0.3) for f in (limits, b))),
        "relative_precision": (
            100 * (gain - 1),
            200 * gain * ((1 - t.corr(u) ** 2) / (len(t) - 1)) ** 0.5,
            len(t),
        ),
    }
    for versus, expected in ((None, single), ("t", paired)):
        for measure, figures in expected.items():
            found = row(results, measure, versus, method="patchy")
            figure = found["value"], found["mcse"], found["replicates"]
            assert figure == pytest.approx(figures, rel=1e-10), measure
            assert found["replicates"] + found["failed"] == 1500
    spread = row(results, "mean", term="spread")
    assert spread["value"] == pytest.approx(a.spread.mean(), rel=1e-10)
    assert len({len(t), len(v), len(limits), 1500}) == 4


def test_a_huge_offset_costs_no_accuracy():
    results = run(lambda x: {"estimate": x[0]}, listed([1e12 + k for k in range(8)]), replicates=8)
    assert row(results, "empirical_se")["value"] == pytest.approx(6**0.5, rel=1e-15)


def test_an_undefined_measure_is_missing_and_says_why():
    found = row(run(t_test, replicates=1), "empirical_se")
    assert (found["value"], found["verdict"]) == (None, "undefined: one valid replicate")
    constant = run(lambda x: {"estimate": 1.0, "se": 1.0})
    assert "do not vary" in row(constant, "relative_error_in_model_se")["verdict"]


def test_limits_alone_give_coverage_and_one_limit_is_one_sided():
    results = run(lambda x: {"lower": x[0]}, listed([-1, 2, 0, 3]), replicates=4, truth=0.5)
    assert set(results.summary().measure) == {"coverage"}
    assert row(results, "coverage")["value"] == 0.5


@fs.vectorized
def shifted(rng, size, mu):
    return rng.normal(mu, 1, size)


def test_size_adjusted_power_takes_back_what_a_liberal_test_gains():
    methods = {
        "honest": fs.vectorized(lambda z: stats.norm.sf(z)),
        "liberal": fs.vectorized(lambda z: stats.norm.sf(z + 1)),
        "statistic": fs.vectorized(lambda z: {"statistic": z}),
    }
    settings = {"vary": {"mu": [0, 1.6449]}, "null": {"mu": 0}, "size_adjusted": True}
    results = run(methods, shifted, replicates=1000, **settings)
    kept = results.replicates().query("method == 'statistic'")
    null, alternative = (kept.statistic[kept.mu == mu].to_numpy() for mu in (0, 1.6449))
    direct = (alternative > np.sort(null)[951 - 1]).mean()
    for method in methods:
        assert row(results, "size_adjusted_power", method=method)["value"] == direct
        assert row(results, "attained_size", method=method)["value"] == 0.049


def test_the_error_of_size_adjusted_power_includes_that_of_the_null():
    settings = {"vary": {"mu": [0, 1.6449]}, "null": {"mu": 0}, "size_adjusted": True}
    method = fs.vectorized(lambda z: {"statistic": z})
    found = [
        row(run(method, shifted, replicates=1000, seed=seed, **settings), "size_adjusted_power")
        for seed in range(150)
    ]
    # Theory gives 0.0310, where the binomial term alone is 0.0158.
    assert np.mean([r["mcse"] for r in found]) == pytest.approx(0.0310, rel=0.1)
    assert np.std([r["value"] for r in found]) == pytest.approx(0.0310, rel=4 / 300**0.5)


def test_too_few_null_replicates_leave_the_adjustment_undefined():
    settings = {"vary": {"mu": [0, 1]}, "null": {"mu": 0}, "size_adjusted": True}
    found = row(run(t_test, replicates=18, **settings), "size_adjusted_power")
    assert found["value"] is None
    assert "too few" in found["verdict"]
