"""Weighted log-rank tests, MaxCombo and restricted means, against plain NumPy and R."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import fastsim as fs
from fastsim._kernels.survival import Samples
from fastsim.core.status import Status
from fastsim.survival._rmst import restricted_means
from fastsim.survival._weights import Weight
from tests.catalog.digits import made
from tests.conftest import DATA
from tests.rates import ERRORS
from tests.survival import twins
from tests.survival.test_designs import adopted, drawn
from tests.survival.test_lanes import mixed_block

WEIGHTS = [
    Weight(),
    Weight(gamma=1),
    Weight(rho=0.5, gamma=2.5),
    Weight(power=1),
    Weight(power=0.5),
    Weight(floor=0.4),
]


def plain_sums(time, status, groups, stratum, weights):
    excess, covariance = 0, 0
    for own in (stratum == s for s in np.unique(stratum)):
        survival = 1.0
        for t in np.unique(time[own & status]):
            at_risk, dead = own & (time >= t), own & (time == t) & status
            n, d, share = at_risk.sum(), dead.sum(), groups[:, at_risk].mean(axis=1)
            w = np.array([
                n**power * survival**rho * (1 - survival) ** gamma / max(survival, floor)
                for power, rho, gamma, floor in weights
            ])  # fmt: skip
            spread = (np.diag(share) - np.outer(share, share)) * d * (n - d) / max(n - 1, 1)
            excess += np.kron(w, groups[:, dead].sum(axis=1) - d * share)
            covariance += np.kron(np.outer(w, w), spread)
            survival *= 1 - d / n
    return excess, covariance


def plain_mean(time, status, at):
    times = np.unique(time[status & (time <= at)])
    n = (time >= times[:, None]).sum(axis=1)
    d = ((time == times[:, None]) & status).sum(axis=1)
    curve = np.cumprod([1, *(1 - d / n)])
    if not (time >= at).any() and curve[-1] > 0:
        return np.nan, np.nan
    areas = np.cumsum((curve * np.diff([0, *times, at]))[::-1])[::-1]
    return areas[0], np.sum(areas[1:] ** 2 * d / (n * np.maximum(n - d, 1)))


def assert_all_the_same(results):
    for found in results[1:]:
        for own, first in zip(found, results[0], strict=True):
            assert_array_equal(own, first)


@pytest.mark.parametrize(("n", "strata"), [(1, 1), (9, 3), (70, 1), (90, 4)])
@pytest.mark.parametrize(("arms", "weights"), [(2, WEIGHTS), (4, WEIGHTS[2:3])])
def test_weighted_sums(n, strata, arms, weights, on_every_path):
    time, status, _, stratum = mixed_block(1, n, 1, strata, count=11)
    arm = np.random.default_rng(n).integers(0, arms, time.shape)
    groups = np.array([arm == k for k in range(1, arms)])
    samples = Samples(time, status, list(groups), stratum)
    results = on_every_path(lambda: samples.weighted_logrank(weights, True))
    assert_all_the_same([*results, samples.weighted_logrank(weights, False)])
    excess, covariance, events = results[0]
    assert_array_equal(events, status.sum(axis=1))
    for k in range(len(time)):
        own = np.zeros(n) if stratum is None else stratum[k]
        wanted = plain_sums(time[k], status[k], groups[:, k], own, weights)
        assert_allclose(excess[k], wanted[0], rtol=1e-10, atol=1e-10)
        assert_allclose(covariance[k], wanted[1], rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(("n", "strata"), [(1, 1), (12, 5), (70, 1), (90, 4)])
@pytest.mark.parametrize("at", [0.3, 1.0, 2.5])
def test_areas_and_their_variances(n, strata, at, on_every_path):
    time, status, _, stratum = mixed_block(2, n, 1, strata)
    samples = Samples(time, status, (), stratum)
    results = on_every_path(lambda: samples.restricted_means(at, True))
    assert_all_the_same([*results, samples.restricted_means(at, False)])
    for k in range(len(time)):
        members = [np.full(n, True) if stratum is None else stratum[k] == s for s in range(strata)]
        wanted = [plain_mean(time[k, own], status[k, own], at) for own in members]
        assert_allclose(np.array(results[0])[:, k].T, wanted, rtol=1e-11, atol=1e-300)


@pytest.mark.parametrize("shared", [True, False])
def test_strata_count_by_the_subjects_who_have_entered(shared):
    rng = np.random.default_rng(3)
    entered, arm = rng.random((5, 120)) < 0.8, np.arange(120) % 2
    time, status = rng.integers(1, 9, (5, 120)) * entered, (rng.random((5, 120)) < 0.7) & entered
    stratum = rng.choice([0, 2, 5], 120 if shared else (5, 120), p=[0.2, 0.3, 0.5])
    found = restricted_means(time, status, arm, 2, 4.5, stratum, entered)
    for k, a in np.ndindex(5, 2):
        own = [entered[k] & (np.broadcast_to(stratum, time.shape)[k] == s) for s in (0, 2, 5)]
        shares = np.sum(own, axis=1) / entered[k].sum()
        cells = [s & (arm == a) for s in own]
        areas, variances = np.array([plain_mean(time[k, c], status[k, c], 4.5) for c in cells]).T
        assert found.area[k, a] == pytest.approx(shares @ areas)
        assert found.variance[k, a] == pytest.approx(shares**2 @ variances)


# From a plain implementation that agrees with R's survival wherever that has the statistic.
VETERAN = {
    "G(0, 0)": ({}, 0.09070470330886975),
    "G(0, 1)": ({"gamma": 1}, -0.8980243145910025),
    "G(1, 0)": ({"rho": 1}, 0.9333860363896489),
    "G(1, 1)": ({"rho": 1, "gamma": 1}, 0.6023465842110308),
    "Gehan": ({"weights": "gehan"}, 0.9801786649650744),
    "Tarone-Ware": ({"weights": "tarone-ware"}, 0.7387287555062176),
    "modest(0.5)": ({"weights": "modest"}, -0.16918048600458083),
}
MAXCOMBO_P, MEANS = 0.58792395, [118.9715415793431, 112.40413319327729]
DIFFERENCE = [-6.567408386065807, 19.768381859305503]


def test_the_veterans_in_a_study():
    frame = twins.frame("veteran")
    block = adopted(time=[frame["time"]], status=[frame["status"]], arm=[frame["trt"] - 1])

    def outcome(name, **options):
        return made("method", fs.method(name, **options)).analyse(block, 0)

    for options, z in VETERAN.values():
        assert outcome("logrank", alternative="less", **options).test.statistic == pytest.approx(z)
    test = outcome("maxcombo").test
    assert test.reference.p_value(test.statistic) == pytest.approx(MAXCOMBO_P, abs=1e-4)
    assert outcome("maxcombo", alternative="less").test.statistic == pytest.approx(-0.89802431)
    terms = outcome("rmst", at=365).terms
    assert [terms[f"rmst[{k}]"].estimate[0] for k in (0, 1)] == pytest.approx(MEANS)
    assert [terms["difference"].estimate[0], terms["difference"].se[0]] == pytest.approx(DIFFERENCE)
    on_margin = outcome("rmst", at=365, margin=-30).test.statistic
    assert on_margin == pytest.approx((DIFFERENCE[0] + 30) / DIFFERENCE[1])


def test_the_veterans_in_a_fit(cli):
    def fit(*flags):
        command = "fit", "kaplan-meier", DATA / "veteran.csv", "--group", "trt", "--format", "json"
        found = json.loads(cli(*command, *flags).out)
        return found, {test["name"]: test for test in found["tests"]}

    found, tests = fit("--maxcombo", "--rmst", 365)
    assert tests["maxcombo"]["p_value"] == pytest.approx(MAXCOMBO_P, abs=1e-4)
    assert [row["estimate"] for row in found["restricted_means"]] == pytest.approx(MEANS)
    (gap,) = found["restricted_mean_differences"]
    assert [gap["estimate"], gap["se"]] == pytest.approx(DIFFERENCE)
    assert tests["restricted mean"]["p_value"] == pytest.approx(gap["p_value"])
    tests |= fit("--weights", "gehan", "--weights", "tarone-ware", "--weights", "modest")[1]
    for name, (_, z) in VETERAN.items():
        assert tests[f"log-rank, {name}"]["z"] == pytest.approx(z)


def test_several_groups_and_strata_as_in_r():
    """From survdiff with `rho`, and from survfit with `rmean`."""
    frame, fit = twins.frame("veteran"), fs.survival.fit_kaplan_meier
    several = fit(frame, group="celltype", strata="trt", rho=1).tests.iloc[1]
    assert [several["statistic"], several["df"]] == pytest.approx([18.9051284977, 3])
    two = fit(frame, group="trt", strata="celltype", rho=0.5).tests.iloc[1]
    assert two["statistic"] == pytest.approx(0.925392487304)
    means = fit(frame, group="celltype", rmst=300).tables["restricted_means"].set_index("group")
    means = means.loc[["adeno", "large", "smallcell", "squamous"]]
    assert_allclose(means["estimate"], [65.5555555556, 155.2386831276, 73.8319187243, 154.03558897])
    assert_allclose(means["se"], [9.93028587986, 18.07428940521, 12.12473024631, 20.2881141704])


def test_follow_up_that_ends_too_early_leaves_a_mean_unidentified():
    block = adopted(
        time=[[1, 2, 1, 4]] * 2, status=[[1, 0, 1, 0], [1, 1, 1, 0]], arm=[[0, 0, 1, 1]] * 2
    )
    found = made("method", fs.method("rmst", at=3)).analyse(block, 0)
    assert_array_equal(found.test.status, [Status.UNIDENTIFIED, Status.OK])
    assert_array_equal([found.terms[f"rmst[{k}]"].estimate for k in "01"], [[np.nan, 1.5], [2, 2]])
    fit = fs.survival.fit_kaplan_meier({"time": [1, 2], "status": [1, 0]}, rmst=3)
    assert "follow-up ends before 3" in fit.warnings[-1]


def test_maxcombo_leaves_out_a_weight_with_no_variance():
    status = [[1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1]]
    block = adopted(time=[[1, 2, 3, 4]] * 3, status=status, arm=[[1, 0, 0, 1]] * 3)
    test = made("method", fs.method("maxcombo")).analyse(block, 0).test
    assert_array_equal(test.status, [Status.OK, Status.NO_EVENTS, Status.NO_VARIATION])
    assert test.reference.p_value(test.statistic)[0] == pytest.approx(0.3173105)


@pytest.mark.parametrize("width", [None, 0.25])
def test_a_margin_is_the_score_test_of_the_discrete_likelihood(width):
    block = drawn(3, n=8, stratum_effects=[0, 1], dropout=0.3, width=width)
    method = made("method", fs.method("logrank", margin=0.4, alternative="less"))
    arm, stratum = block.constants["arm"][:, None] * 1.0, block.constants["stratum"]
    for k, z in enumerate(method.analyse(block, 0).test.statistic):
        data = block.arrays["time"][k], block.arrays["status"][k], arm, stratum
        _, score, information = twins.partial_likelihood("discrete", np.array([0.4]), *data)
        assert z == pytest.approx(score[0] / np.sqrt(information[0, 0]))


@pytest.mark.parametrize(
    ("name", "design", "cumulative"),
    [
        ("exponential-survival", {"hazard": 2}, lambda t: 2 * t),
        ("weibull-survival", {"shape": 0.3}, lambda t: t**0.3),
        ("weibull-survival", {"shape": 40, "hazard": 3}, lambda t: 3 * t**40),
        (
            "piecewise-survival",
            {"breaks": [1, 2], "hazard": [0, 3, 1]},
            lambda t: 3 * max(t - 1, 0),
        ),
        ("exponential-survival", {"width": 1}, np.floor),
        ("exponential-survival", {"width": 1e-5}, lambda t: t - 0.5e-5),
    ],
)
def test_the_true_mean_is_the_generators_integral(name, design, cumulative):
    mixed = {"n": 10, "effect": -0.5, "covariate_effects": [1], "covariates": [0.3]}
    generator = made("generator", fs.generator(name, **mixed, **design))
    found = made("method", fs.method("rmst", at=1.7))._estimands(generator)

    def curve(t, effect):
        return np.exp(-cumulative(t) * np.exp([effect, effect + 1])) @ [0.7, 0.3]

    means = [integrate.quad(curve, 0, 1.7, (effect,), points=[1])[0] for effect in (0, -0.5)]
    assert list(found.values()) == pytest.approx([*means, means[1] - means[0]], rel=1e-7)


DELAYED = fs.generator(
    "piecewise-survival", n=300, hazard=0.05, breaks=[4], effect_profile=[0, 1], hazard_ratio=0.65,
    dropout=0.005, accrual=18, accrual_breaks=[6], accrual_rates=[1, 2], events=380,
)  # fmt: skip
# Means and their errors in 40,000 trials of a plain simulation, which agrees with rpact's.
KNOWN = {
    ("logrank", "rejection_rate", ""): (0.84582, 0.00181),
    ("late", "rejection_rate", ""): (0.91218, 0.00142),
    ("modest", "rejection_rate", ""): (0.89645, 0.00152),
    ("rmst", "rejection_rate", ""): (0.51325, 0.0025),
    ("rmst", "mean", "duration"): (36.91062, 0.0084),
    ("looks", "rejection_rate", ""): (0.83405, 0.00186),
    ("looks", "efficacy_stop_rate", "look 1"): (0.05478, 0.00114),
    ("looks", "efficacy_stop_rate", "look 2"): (0.39502, 0.00244),
    ("looks", "efficacy_stop_rate", "look 3"): (0.38425, 0.00243),
    ("looks", "mean", "duration"): (31.73676, 0.02952),
    ("looks", "mean", "subjects"): (599.99752, 0.00096),
}


def test_the_power_under_a_delayed_effect():
    logrank = fs.method("logrank", alternative="less")
    methods = {
        "logrank": logrank,
        "late": logrank | {"gamma": 1},
        "modest": logrank | {"weights": "modest"},
        "rmst": fs.method("rmst", at=20, alternative="greater"),
        "looks": logrank | {"looks": [0.5, 0.75, 1]},
    }
    given = {
        "alpha": 0.025,
        "replicates": 20_000,
        "measures": ["rejection_rate", "mean", "efficacy_stop_rate"],
    }
    study = fs.Study(data=DELAYED, methods=methods, **given, seed=1)
    found = study.run(workers=1).summary().fillna({"term": ""})
    found = found.set_index(["method", "measure", "term"]).sort_index()
    for row, (value, error) in KNOWN.items():
        own = found.loc[row].squeeze()
        assert abs(own["value"] - value) < ERRORS * np.hypot(error, own["mcse"]), row


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("logrank", {"weights": "gehan", "rho": 1}, "'rho' and 'gamma' belong"),
        ("logrank", {"floor": 0.3}, "'floor' belongs"),
        ("logrank", {"gamma": 1, "margin": 0.2}, "can have no 'margin'"),
        ("logrank", {"margin": 0.2}, "a test with a margin is of one coefficient"),
        ("rmst", {"at": 1, "margin": 0.2}, "a test with a margin is of one coefficient"),
        ("maxcombo", {"rho": [0, 1]}, "taken in pairs"),
        ("maxcombo", {"rho": [1, 1], "gamma": [0, 0]}, "make 1"),
        ("maxcombo", {"rho": [0], "gamma": list(range(8))}, "make 8"),
        ("maxcombo", {}, "compares two arms"),
    ],
)
def test_options_that_have_no_meaning_are_refused(name, options, message):
    with pytest.raises(fs.InputError, match=message):
        made("method", fs.method(name, **options)).analyse(drawn(n=[5, 5, 5]), 0)
