"""What every test of one coefficient must do with a margin."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import fastsim as fs
from fastsim.core.parameters import parameters_of
from fastsim.core.term_tests import CoefficientTest
from tests.catalog import digits
from tests.catalog.cases import CASES
from tests.catalog.cases.forms import Pin, Size
from tests.catalog.digits import CATALOG, class_of, made
from tests.ordinal import likelihood, textbook

METHODS = [name for role, name in CATALOG if role == "method"]
WITH_MARGINS = [name for name in METHODS if issubclass(class_of("method", name), CoefficientTest)]
# These have a side, but their statistics are known only where there is no effect at all.
OF_NO_COEFFICIENT = {"linear-by-linear", "jonckheere-terpstra", "maxcombo", "rao-scott", "williams"}
TESTS = ("wald", "score", "likelihood-ratio")

TRIAL = fs.generator(
    "weibull-survival",
    n=30,
    shape=1.3,
    effect=0.2,
    covariate_effects=[0.5],
    stratum_effects=[0, 0.4],
    follow_up=2,
    width=0.1,
)
GROUPS = fs.generator("binomial-groups", n=25, doses=[0, 1, 2, 4], intercept=-1, slope=0.3)
COUNTS = fs.generator("poisson", n=[4, 9, 5], mean=3, ratio=2, scores=[0, 1, 3])
UNITS = fs.generator(
    "dirichlet-multinomial", n=2, sizes=30, doses=[0, 1, 3], intercepts=[-0.2, -0.6], slope=0.2
)
TABLES = fs.generator("latent-shift", n=80, shift=0.1)
STUDIES = fs.generator("meta-effects", variances=[0.01, 0.2, 0.03], n=7, effect=0.1, tau2=0.05)


def drawn(data, count=1):
    return made("generator", data).draw(5, 0, count)


def analysed(block, name, **options):
    return made("method", fs.method(name, **options)).analyse(block, 0)


def p_values(test):
    return test.reference.p_value(test.statistic) if test.p_value is None else test.p_value


def cases_with_margins(name, kind):
    own = CASES["method", name].cases
    return [case for case in own if isinstance(case, kind) and case.values.get("margin")]


@pytest.mark.parametrize("name", METHODS)
def test_no_test_of_one_coefficient_is_left_out(name):
    options = parameters_of(class_of("method", name))
    assert (name in WITH_MARGINS) == ("margin" in options)
    assert (name in WITH_MARGINS) == ("alternative" in options and name not in OF_NO_COEFFICIENT)


@pytest.mark.parametrize("name", WITH_MARGINS)
def test_equivalence_is_two_one_sided_tests(name):
    pins = cases_with_margins(name, Pin)
    assert pins, "add a Pin with a margin to tests/catalog/cases/"
    for pin in pins:
        block, options = digits.blocks(pin.data[0], 35)[0], pin.values.copy()
        options.pop("alternative", None)
        for low, high in ([-0.3, 0.4], [0, 0.5]):
            above, below, both = (
                analysed(block, name, **options | given).test
                for given in (
                    {"margin": low, "alternative": "greater"},
                    {"margin": high, "alternative": "less"},
                    {"margin": [low, high]},
                )
            )
            valid = np.ones(35, bool) if both.status is None else both.status == 0
            assert valid.sum() > 10
            larger = np.maximum(p_values(above), p_values(below))
            assert p_values(both)[valid] == pytest.approx(larger[valid], rel=1e-12)


@pytest.mark.parametrize("name", [name for name in WITH_MARGINS if name != "wilcoxon"])
def test_a_tiny_margin_is_as_good_as_none(name):
    """Wilcoxon's test has the variance of permutations only where there is no margin."""
    for pin in cases_with_margins(name, Pin):
        block = digits.blocks(pin.data[0], 35)[0]
        none, tiny = (
            analysed(block, name, **pin.values | {"margin": m, "alternative": "less"}).test
            for m in (0, 1e-9)
        )
        valid = np.ones(35, bool) if tiny.status is None else tiny.status == 0
        assert tiny.statistic[valid] == pytest.approx(none.statistic[valid], abs=1e-5)


@pytest.mark.parametrize("name", WITH_MARGINS)
def test_a_bad_pair_is_refused(name):
    pin = cases_with_margins(name, Pin)[0]
    for margin, alternative, message in [
        ([0.2, -0.2], "two-sided", "a low end and then a higher one"),
        ([0.2, 0.2], "two-sided", "a low end"),
        ([], "two-sided", "a low end"),
        ([0.1, 0.2, 0.3], "two-sided", "a low end"),
        ([-0.2, 0.2], "less", "has no side"),
    ]:
        method = fs.method(name, **pin.values | {"margin": margin, "alternative": alternative})
        with pytest.raises(fs.InputError, match=message):
            made("method", method)


@pytest.mark.parametrize("name", [name for name in WITH_MARGINS if name != "meta-egger"])
def test_the_size_on_a_margin_is_checked_and_its_scenario_is_null(name):
    """No generator draws studies with a known intercept other than 0."""
    sizes = cases_with_margins(name, Size)
    assert sizes, "add a Size with a margin to tests/catalog/cases/"
    for case in sizes:
        methods = {"m": fs.method(name, **case.values)}
        study = fs.Study(data=case.data, methods=methods, replicates=20, seed=1)
        rate = study.run(workers=1).summary().query("measure == 'rejection_rate'")
        assert rate["verdict"].notna().all(), case.values


MULTINOMIAL = "multinomial-regression"
# Wald's, the score's and the likelihood ratio's z against 0.35 on the first data set, from R:
# coxph, glm and VGAM's vglm, each with the offset 0.35 times the covariate.
FROM_R = [
    (TRIAL, "cox", {}, [0.75549695, 0.75672953, 0.75825598]),
    (TRIAL, "cox", {"ties": "breslow"}, [0.62198635, 0.62267496, 0.62389761]),
    (TRIAL, "cox", {"ties": "discrete"}, [0.78380682, 0.78508292, 0.7871305]),
    (TRIAL, "cox", {"model": "arm"}, [0.72607092, 0.72714529, 0.72809104]),
    (TRIAL, "parametric-survival", {"baseline": "exponential"}, [0.18345104, 0.18346958, 0.183517]),
    (GROUPS, "binomial-regression", {}, [-1.41014224, -1.41882842, -1.39422133]),
    (GROUPS, "binomial-regression", {"link": "probit"}, [-2.94966949, -3.12066575, -2.93138528]),
    (GROUPS, "binomial-regression", {"link": "cloglog"}, [-2.40148291, -2.63076944, -2.47428821]),
    (COUNTS, "poisson-regression", {}, [0.23576772, 0.23578797, 0.23588112]),
    (
        UNITS,
        MULTINOMIAL,
        {"link": "cumulative", "parallel": True},
        [-2.07466221, -2.00945508, -2.02427485],
    ),
    (
        UNITS,
        MULTINOMIAL,
        {"link": "adjacent", "parallel": True},
        [-3.41602893, -3.48859376, -3.345546],
    ),
    (UNITS, MULTINOMIAL, {"term": "dose(2)"}, [-1.1804974, -1.1838224, -1.17583448]),
]


@pytest.mark.parametrize(("data", "name", "options", "expected"), FROM_R)
def test_statistics_agree_with_r(data, name, options, expected):
    for test, z in zip(TESTS, expected, strict=True):
        given = {"test": test, "margin": 0.35, **options}
        one, two = (
            analysed(drawn(data), name, alternative=side, **given).test
            for side in ("less", "two-sided")
        )
        assert one.statistic[0] == pytest.approx(z, abs=1e-6)
        assert p_values(two)[0] == pytest.approx(2 * stats.norm.sf(abs(z)), abs=1e-6)


def least(function, start):
    with np.errstate(all="ignore"):
        found = optimize.minimize(function, start, method="BFGS", jac="3-point", tol=1e-9)
    return found.fun, found.x


def signed_root(deviance, start, margin):
    """Of the likelihood ratio, for the last parameter."""
    full, estimate = least(deviance, start)
    held = least(lambda rest: deviance([*rest, margin]), start[:-1])[0]
    return math.copysign(math.sqrt(held - full), estimate[-1] - margin)


@pytest.mark.parametrize("baseline", ["weibull", "lognormal"])
def test_a_parametric_likelihood_ratio_agrees_with_an_optimiser(baseline):
    block = drawn(TRIAL)
    u, status = np.log(block.arrays["time"][0]), block.arrays["status"][0]
    x = np.column_stack([block.arrays["covariates"][0], block.constants["arm"]])

    def deviance(theta):
        z, eta = theta[0] + math.exp(theta[1]) * u, (x - x.mean(axis=0)) @ theta[2:]
        cumulative = np.exp(z) if baseline == "weibull" else -special.log_ndtr(-z)
        hazard = z if baseline == "weibull" else stats.norm.logpdf(z) + cumulative
        return -2 * (status * (eta + hazard + theta[1]) - np.exp(eta) * cumulative).sum()

    given = {"baseline": baseline, "margin": -0.4, "alternative": "greater"}
    found = analysed(block, "parametric-survival", **given).test.statistic[0]
    assert found == pytest.approx(signed_root(deviance, np.zeros(4), -0.4), abs=1e-6)


@pytest.mark.parametrize("margin", [-0.8, 0.9])
def test_a_held_slope_of_one_cumulative_logit_agrees_with_an_optimiser(margin):
    """With the other slope at 0, these would make the curves cross."""
    block = drawn(UNITS)
    counts, dose = block.arrays["counts"][0], block.constants["x"][:, 0] - 1.5

    def deviance(theta):
        """In the gaps between the curves at the two outer doses, which keeps them apart."""
        level, low, high, slope = theta
        gap = np.interp(dose, [-1.5, 1.5], np.exp([low, high]))
        above = special.expit(level + slope * dose + np.array([gap, 0 * gap]))
        return -2 * (counts.T * np.log([1 - above[0], above[0] - above[1], above[1]])).sum()

    given = {"link": "cumulative", "term": "dose(2)", "margin": margin, "alternative": "less"}
    found = analysed(block, MULTINOMIAL, **given).test.statistic[0]
    assert found == pytest.approx(signed_root(deviance, np.zeros(4), margin), abs=1e-6)


@pytest.mark.parametrize("sampling", ["multinomial", "product-multinomial"])
@pytest.mark.parametrize("kind", textbook.KINDS)
@pytest.mark.parametrize(
    ("model", "term", "column"),
    [
        ("uniform", "mu", 0),
        *(("row-column", *t) for t in [("mu", 0), ("alpha[1]", 1), ("beta[2]", 3)]),
    ],
)
def test_a_held_log_odds_ratio_agrees_with_an_optimiser(model, term, column, kind, sampling):
    """The second category is so rare that a fit cannot start from the table's own margins."""
    table = np.array([[40, 2, 30, 20], [33, 3, 30, 35], [25, 1, 34, 38]])
    design, multinomial = textbook.design_of(model, 3, 4), sampling == "multinomial"
    full, held = (
        likelihood.least_deviance(table, kind, x, multinomial, offset=offset)
        for x, offset in [(design, None), (np.delete(design, column, 1), -0.4 * design[:, column])]
    )
    given = {"odds_ratio": kind, "model": model, "term": term, "sampling": sampling, "margin": -0.4}
    given |= {"estimator": "ml", "test": "likelihood-ratio"}
    test = analysed(textbook.block_of([table]), "association-wald", **given).test
    assert test.statistic[0] == pytest.approx(held - full, abs=1e-6)


def test_a_held_column_of_your_own_design_is_that_term():
    block, given = drawn(TABLES, 9), {"estimator": "ml", "test": "likelihood-ratio", "margin": 0.3}
    design = textbook.design_of("row-column", 3, 4).tolist()
    own = analysed(block, "association-wald", design=design, term="x3", **given).test
    named = analysed(block, "association-wald", term="beta[1]", **given).test
    assert own.statistic == pytest.approx(named.statistic, abs=1e-7)


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_the_exact_test_of_two_rates_is_binomial(alternative):
    block = drawn(fs.generator("poisson", n=[4, 9], mean=1, scores=[1, 3]), 20)
    counts, share = block.arrays["count"], 9 * math.exp(0.7) / (4 + 9 * math.exp(0.7))
    expected = [stats.binomtest(b, a + b, share, alternative).pvalue for a, b in counts.tolist()]
    test = analysed(block, "poisson-exact-trend", margin=0.35, alternative=alternative).test
    assert test.p_value == pytest.approx(expected, rel=1e-9)


def test_one_proportion_is_tested_against_its_logit():
    block, p = drawn(fs.generator("binomial-groups", n=30, doses=[0], intercept=-1), 9), 0.4
    given = {"coding": "groups", "term": "Intercept", "test": "score", "alternative": "less"}
    test = analysed(block, "binomial-regression", margin=special.logit(p), **given).test
    events = block.arrays["_counts"][:, 0, 1]
    assert test.statistic == pytest.approx((events - 30 * p) / math.sqrt(30 * p * (1 - p)))


def test_kaplan_meier_tests_the_difference_in_risk():
    found = analysed(drawn(TRIAL, 9), "kaplan-meier", at=0.5, margin=0.1, alternative="less")
    control, treated = found.terms.values()
    expected = (control.estimate - treated.estimate - 0.1) / np.hypot(control.se, treated.se)
    assert found.test.statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    ("data", "term", "name", "options"),
    [
        (TRIAL, "arm", "cox", {"test": "wald"}),
        (TRIAL, "x1", "parametric-survival", {"test": "wald", "term": "x1"}),
        (GROUPS, "dose", "binomial-regression", {"test": "wald"}),
        (COUNTS, "score", "poisson-regression", {"test": "wald"}),
        (UNITS, "dose(1)", MULTINOMIAL, {"estimator": "gee", "term": "dose(1)"}),
        (
            UNITS,
            "dose[T.1](2)",
            MULTINOMIAL,
            {"test": "wald", "coding": "groups", "term": "dose[T.1](2)"},
        ),
        (TABLES, "cumulative:mu", "association-wald", {"model": "uniform"}),
        (STUDIES, "effect", "meta-pooled", {"knapp_hartung": True}),
    ],
)
def test_wald_equivalence_goes_by_the_interval_of_twice_alpha(data, term, name, options):
    block = drawn(data, 200)
    limits = analysed(block, name, level=0.9, **options).terms[term]
    low, high = np.quantile(limits.lower, 0.2), np.quantile(limits.upper, 0.8)
    test = analysed(block, name, margin=[low - 1e-4, high + 1e-4], **options).test
    inside = (low - 1e-4 < limits.lower) & (limits.upper < high + 1e-4)
    assert 0 < inside.sum() < 200
    assert (test.reference.rejects(test.statistic, 0.05) == inside).all()
