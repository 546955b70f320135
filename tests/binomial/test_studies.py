"""Binomial groups through the engine: drawn, enumerated, and from users' own functions."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import fastsim as fs
from fastsim.binomial._generators import BinomialGroups
from fastsim.binomial._methods import BinomialRegression
from fastsim.core.status import Status
from tests.multinomial.test_studies import check_independent
from tests.rates import near

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_beetle_study_gives_its_table():
    both = check_independent("beetle-tests", 40_000, 20_000).set_index(["design", "method"])
    assert both["failed"]["5-fitted", "wald"] / 40_000 == pytest.approx(0.0079, abs=0.0025)
    assert both["failed"]["5-fitted", "lr"] == 0


def whole_space(**parameters):
    made = BinomialGroups(**parameters)
    return made, made.enumerate(0, made.sample_space.size)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_every_small_data_set_has_its_true_status(link):
    """With one covariate an estimate exists exactly where events and non-events overlap."""
    doses = np.array([0, 0.1, 1, 2.5, 7])
    _, block = whole_space(n=[4, 3, 5, 4, 6], doses=doses.tolist(), intercept=0)
    events, trials = block.arrays["events"], block.arrays["trials"]
    hit, spared = (np.ma.masked_array(doses + 0 * y, y == 0) for y in (events, trials - events))
    overlap = (hit.max(1) > spared.min(1)) & (spared.max(1) > hit.min(1))
    expected = np.ma.where(overlap, Status.OK, Status.SEPARATION).filled(Status.EMPTY_CATEGORY)
    found = BinomialRegression(link=link, test="wald").analyse(block, 0).test.status
    np.testing.assert_array_equal(found, expected)


def test_the_exact_power_of_the_score_test_is_that_of_cochran_and_armitage():
    n, p, x = np.array([6, 7, 30]), np.array([0.2, 0.4, 0.55]), np.array([0, 1, 3])
    y = np.array(list(itertools.product(*(range(m + 1) for m in n))))[1:-1]
    mass, pooled, centred = (
        stats.binom.pmf(y, n, p).prod(1),
        y.sum(1) / n.sum(),
        x - n @ x / n.sum(),
    )
    statistic = (y @ centred) ** 2 / (pooled * (1 - pooled) * (n @ centred**2))
    study = fs.Study(
        data=fs.generator("binomial-groups", n=n, doses=x, probabilities=p),
        methods={"score": fs.method("binomial-regression", test="score")},
        replicates=1,
        seed=1,
    )
    row = study.run(exact=True, workers=1).summary().query("measure == 'rejection_rate'")
    theirs = mass @ (statistic >= stats.chi2.isf(0.05, 1)) / mass.sum()
    assert row["value"].item() == pytest.approx(theirs, abs=1e-12)


def test_large_groups_are_enumerated_within_their_bound():
    n, p = np.array([3000, 400, 7, 9]), np.array([0.01, 0.5, 0.0, 1.0])
    made, block = whole_space(n=n.tolist(), probabilities=p.tolist())
    events = block.arrays["events"]
    np.testing.assert_allclose(block.weights, stats.binom.pmf(events, n, p).prod(1), rtol=1e-10)
    left_out = stats.binom.cdf(events.min(0) - 1, n, p) + stats.binom.sf(events.max(0), n, p)
    assert 0 < left_out.sum() <= made.sample_space.neglected < 1e-14
    assert len(np.unique(events, axis=0)) == made.sample_space.size < 10**5
    assert (made.enumerate(777, 5).arrays["events"] == events[777:782]).all()
    assert BinomialGroups(n=10**12, intercept=0).sample_space.size > 10**20


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_estimates_cover_the_truth(link):
    data = fs.generator(
        "binomial-groups",
        n=3000,
        link=link,
        intercept=-1,
        coefficients={"age": 0.3, "sex": -0.4},
        covariates={"age": [1, 2, 3, 4], "sex": [0, 1, 1, 0]},
        effect=0.5,
    )
    methods = {"m": fs.method("binomial-regression", link=link, term="sex", report_intercepts=True)}
    table = fs.Study(data=data, methods=methods, replicates=50_000, seed=1).run(workers=1).summary()
    coverage = table.query("measure == 'coverage'")["value"]
    assert coverage.tolist() == [near(0.95, 50_000)] * 3


def test_a_users_generator_may_draw_its_covariates():
    """Each data set has a model of its own, so Newton's method in NumPy checks each p-value."""

    def subjects(rng):
        x = rng.normal(size=(200, 2))
        return {"events": rng.random(200) < 0.4, "x": x, "names": ["a", "b"]}

    def deviance(y, x):
        x, beta = np.column_stack([np.ones(len(y)), x]), np.zeros(1 + x.shape[1])
        for _ in range(6):
            p = special.expit(x @ beta)
            beta += np.linalg.solve(x.T * (p * (1 - p)) @ x, x.T @ (y - p))
        return 2 * np.logaddexp(0, np.where(y, -1, 1) * (x @ beta)).sum()

    def ratio(data):
        y, x = data["events"], data["x"]
        return special.chdtrc(1, deviance(y, x[:, :1]) - deviance(y, x))

    methods = {"m": fs.method("binomial-regression", term="b"), "mine": ratio}
    study = fs.Study(data=subjects, methods=methods, replicates=1000, seed=1, keep_replicates=True)
    kept = study.run(workers=1).replicates().dropna(subset="p_value")
    p = kept.groupby(["method", "replicate"])["p_value"].first()
    np.testing.assert_allclose(p["m"], p["mine"], atol=1e-6)
    assert stats.kstest(p["m"], "uniform").pvalue > 1e-4
    assert (p["m"] <= 0.05).mean() == near(0.05, 1000)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"events": [[3, 1]], "trials": [2]}, "more 'events'"),
        ({"events": [[0.5, 1]]}, "whole number"),
        ({"events": [[0, 1]], "trials": [[1, 2, 3]]}, "as many"),
        ({"counts": [[0, 1]]}, "needs 'events'"),
    ],
)
def test_bad_data_from_a_users_generator(arrays, message):
    with pytest.raises(fs.InputError, match=message):
        BinomialRegression.kind.adopt({name: np.array(v) for name, v in arrays.items()}, {})
