"""The logistic-normal kernel against a plain optimiser, and as a method of a study."""

import numpy as np
import pytest
from scipy import optimize, special

import fastsim as fs
from fastsim.core.block import Block
from fastsim.core.status import Status
from fastsim.multinomial._kind import UNITS, coded
from fastsim.multinomial._layout import Layout
from fastsim.multinomial._logistic_normal.method import FEW_NODES
from fastsim.multinomial._logistic_normal.model import MixedModel, hermite_rule
from tests.catalog.digits import made

METHOD = "logistic-normal-regression"
LITTERS = fs.generator(
    "logistic-normal", n=5, sizes=[6, 14], link="cumulative", intercepts=[0.9, 0, -0.9], slope=0.3,
    sd=0.9,
)  # fmt: skip
GRID = np.linspace(-7, 7, 141)


def probabilities(link, eta):
    """From predictors on the last axis."""
    zero = np.zeros_like(eta[..., :1])
    if link in ("baseline", "adjacent"):
        return special.softmax(np.dstack([zero, eta if link == "baseline" else eta.cumsum(-1)]), -1)
    above = np.exp(-np.exp(-eta)) if link == "cloglog" else special.expit(eta)
    above = above.cumprod(-1) if link == "continuation" else above
    return -np.diff(np.dstack([zero + 1, above, zero]))


def log_likelihood(theta, layout, counts, grid=GRID):
    """By the trapezoid rule on one fixed grid."""
    eta = (layout.x.matrix @ theta[layout.index])[:, None] + theta[-1] * grid[:, None]
    p = np.maximum(probabilities(layout.link, eta), 1e-300)
    terms = (counts[:, None] * np.log(p)).sum(axis=2) + special.log_softmax(-(grid**2) / 2)
    return special.logsumexp(terms, axis=1).sum()


def layout_of(dose, categories, coding="trend", **options):
    return Layout(categories=categories, x=coded(np.c_[dose] * 1.0, ["dose"], coding), **options)


def analysed(counts, dose, **options):
    block = Block(UNITS, 0, *UNITS.adopt({"counts": np.array(counts)}, {"dose": dose}))
    with np.errstate(all="ignore"):
        return made("method", fs.method(METHOD, **options)).analyse(block, 0)


@pytest.mark.parametrize("count", [1, 2, 9, 100, 319])
def test_the_rule_is_gausss(count):
    (x, log_weight), (nodes, weights) = hermite_rule(count), special.roots_hermitenorm(count)
    assert x == pytest.approx(nodes, abs=1e-12)
    assert np.exp(log_weight - x * x / 2) == pytest.approx(weights / weights.sum(), 1e-9, 1e-300)


@pytest.mark.parametrize("link", ["baseline", "cumulative", "adjacent", "continuation", "cloglog"])
@pytest.mark.parametrize(("categories", "parallel"), [(3, False), (4, True)])
def test_the_fit_is_a_plain_optimisers(link, categories, parallel):
    data = LITTERS | {"link": link, "intercepts": LITTERS["intercepts"][: categories - 1]}
    block = made("generator", data).draw(1, 0, 1)
    counts = block.arrays["counts"]
    layout = layout_of(block.constants["dose"], categories, link=link, parallel=parallel)
    fits = MixedModel(layout=layout, accuracy=1e-7).fit(counts)
    theta = fits.estimate[:, 0]

    def loss(at):
        return -log_likelihood(at, layout, counts[0])

    start = np.r_[data["intercepts"], np.zeros(len(theta) - categories), 1]
    best = optimize.minimize(loss, start, method="SLSQP", tol=1e-13)
    assert fits.log_likelihood[0] == pytest.approx(-best.fun, abs=1e-6)
    assert theta == pytest.approx(np.r_[best.x[:-1], abs(best.x[-1])], abs=1e-4)
    plain = optimize.minimize(lambda b: loss(np.r_[b, 0]), start[:-1], method="SLSQP", tol=1e-12)
    assert fits.plain_log_likelihood[0] == pytest.approx(-plain.fun, abs=1e-6)
    information = np.linalg.inv(fits.covariance[..., 0])
    for step in 1e-3 * np.random.default_rng(0).normal(size=(6, len(theta))):
        bend = loss(theta + step) - 2 * loss(theta) + loss(theta - step)
        assert bend == pytest.approx(step @ information @ step, rel=1e-4)


def test_a_margin_holds_one_coefficient():
    block = made("generator", LITTERS | {"intercepts": [0.5, -0.5]}).draw(1, 0, 1)
    counts, dose = block.arrays["counts"], block.constants["dose"]
    layout = layout_of(dose, 3, link="cumulative")
    full, held = (
        optimize.minimize(
            lambda theta: -log_likelihood(theta, layout, counts[0]),
            [0.5, -0.5, 0.9, 0.9, 1],
            method="SLSQP",
            bounds=[(None, None)] * 3 + [bounds, (None, None)],
            tol=1e-12,
        )
        for bounds in ((None, None), (0.9, 0.9))
    )
    options = {"link": "cumulative", "term": "dose(2)", "margin": 0.9, "alternative": "less"}
    root = np.sign(full.x[3] - 0.9) * np.sqrt(2 * (held.fun - full.fun))
    assert analysed(counts, dose, nodes=25, **options).test.statistic == pytest.approx(root, 1e-5)


def test_a_higher_maximum_beyond_one_at_zero_is_found():
    """Two large units that fit exactly make the likelihood fall as sd leaves 0."""
    counts = np.array([[200, 200], [1, 9], [9, 1], [0, 10], [10, 0], [2, 8], [8, 2]] * 2)
    layout, grid = layout_of([0] * 7 + [1] * 7, 2), np.linspace(-7, 7, 2001)
    profile = [log_likelihood(np.array([0, 0, sd]), layout, counts, grid) for sd in (0, 0.03, 2)]
    fits = MixedModel(layout=layout).fit(counts[None])
    assert profile[1] < profile[0] < profile[2] <= fits.log_likelihood[0]


def test_at_zero_the_fit_is_the_multinomial_one():
    block = made("generator", LITTERS | {"sd": 0}).draw(1, 0, 30)
    options = {"link": "cumulative", "parallel": True, "test": "wald"}
    with np.errstate(all="ignore"):
        mixed = made("method", fs.method(METHOD, sd_errors=True, **options)).analyse(block, 0)
    plain = made("method", fs.method("multinomial-regression", covariance="observed", **options))
    at_zero = mixed.terms["sd"].estimate == 0
    assert 10 < at_zero.sum() < 30 and (mixed.extras["sd at 0"] == at_zero).all()
    assert (mixed.terms["sd"].status == at_zero * Status.BOUNDARY).all()
    expected = plain.analyse(block, 0).test.statistic
    assert mixed.test.statistic[at_zero] == pytest.approx(expected[at_zero], abs=1e-7)


def test_data_without_a_finite_fit_get_a_status():
    data = {
        Status.EMPTY_CATEGORY: [[3, 0]] * 4,
        Status.UNIDENTIFIED: [[1, 0], [0, 1]] * 2,
        Status.INFINITE_ESTIMATE: [[4, 0], [0, 3]] * 2,
        Status.SEPARATION: [[5, 0], [6, 0], [1, 7], [6, 2]],
    }
    found = analysed([*data.values()], [0, 0, 1, 1])
    assert list(found.terms["dose"].status) == [*data]
    assert list(found.test.status) == [s * (s != Status.SEPARATION) for s in data]
    crossed = [[[2, 3, 2], [3, 2, 2], [3, 0, 4], [4, 0, 2]]]
    assert analysed(crossed, [0, 0, 1, 1], link="cumulative").test.status == Status.CROSSING


def test_a_large_sd_gets_more_nodes_or_a_warning():
    block = made("generator", LITTERS | {"intercepts": [-1], "sd": 4}).draw(1, 0, 12)
    counts, dose = block.arrays["counts"], block.constants["dose"]
    few, enough, many = (analysed(counts, dose, nodes=n, test="wald") for n in (5, None, 100))
    slope = many.terms["dose"]
    assert (abs(enough.terms["dose"].estimate - slope.estimate) < 0.02 * slope.se).all()
    moved = abs(few.terms["sd"].estimate - many.terms["sd"].estimate) > 0.3
    assert moved.any() and few.warnings[FEW_NODES][moved].all()
    assert not enough.warnings[FEW_NODES].any()


def test_the_order_of_units_and_the_scale_of_the_dose_do_not_matter():
    block = made("generator", LITTERS).draw(1, 0, 9)
    counts, dose = block.arrays["counts"], block.constants["dose"]
    order = np.random.default_rng(0).permutation(len(dose))
    moved = analysed(counts[:, order], 1e6 + 1e-2 * dose[order]).test.statistic
    assert moved == pytest.approx(analysed(counts, dose).test.statistic, abs=1e-6)


SAME = {"link": "cumulative", "parallel": True}
DIRICHLET = {k: v for k, v in LITTERS.items() if k != "sd"} | {"generator": "dirichlet-multinomial"}
CLUSTERS = fs.generator("cluster-binomial", n=5, cluster_size=9, icc=0.2, probabilities=[0.2, 0.4])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("data", "options", "expected"),
    [
        (LITTERS, SAME, {"dose": 0.3, "sd": 0.9}),
        (LITTERS, SAME | {"coding": "groups"}, {"dose[T.1]": 0.3, "dose[T.2]": 0.6, "sd": 0.9}),
        (LITTERS, {"parallel": True}, {}),
        (LITTERS | {"slope": 0}, {"parallel": True}, {"dose": 0}),
        (LITTERS | {"slope": [0.1, 0.2, 0.3]}, SAME, {}),
        (LITTERS, SAME | {"merge_categories": [[0, 3], [1, 2]]}, {}),
        (LITTERS, SAME | {"merge_categories": [[3], [2], [1], [0]]}, {}),
        (LITTERS | {"slope": 0}, SAME | {"merge_categories": [[0, 3], [1, 2]]}, {"dose": 0}),
        (DIRICHLET, SAME, {"dose": 0.3, "sd": 0}),
        (DIRICHLET | {"phi": 0.2}, SAME, {}),
        (CLUSTERS, {}, {}),
    ],
)
def test_estimates_are_judged_only_against_values_of_this_model(data, options, expected):
    methods = {"m": fs.method(METHOD, test="wald", **options)}
    summary = fs.Study(data=data, methods=methods, replicates=8, seed=1).run(workers=1).summary()
    values = summary.pivot(index="term", columns="measure", values="value")
    truth = (values["mean"] - values.get("bias", np.nan)).dropna()
    assert truth.to_dict() == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("adjust", ["holm", "dunnett"])
def test_each_dose_has_a_test_of_its_own(adjust):
    options = SAME | {"coding": "groups"}
    methods = {
        "each": fs.method(METHOD, adjust=adjust, **options),
        "top": fs.method(METHOD, term="dose[T.2]", **options),
    }
    results = fs.Study(
        data=LITTERS, methods=methods, replicates=8, seed=1, keep_replicates=True
    ).run(workers=1)
    rows = results.replicates().query("term == 'dose[T.2]'")
    each, top = (rows.query(f"method == '{name}'")["p_value"].to_numpy() for name in methods)
    assert (top <= each).all() and (each > top).any()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (LITTERS, {"hypothesis": "overdispersion", "test": "wald"}, "no Wald test"),
        (LITTERS, {"alternative": "less"}, "make the slopes parallel"),
        (LITTERS, {"nodes": 0}, "from 1 to 100"),
        (LITTERS | {"sizes": 10**9}, {}, "limit for the logistic-normal"),
        (LITTERS | {"link": "baseline", "intercepts": [0] * 20}, {}, "21 categories"),
        (LITTERS | {"covariates": {"sd": [0, 1]}}, SAME, "Rename it"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(fs.InputError, match=message):
        methods = {"m": fs.method(METHOD, **options)}
        fs.Study(data=data, methods=methods, replicates=5, seed=1).run(workers=1)
