"""The compiled analyses against R, against NumPy, and against the fits of real data."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import fastsim as fs
from fastsim.core.status import Status
from fastsim.ordinal._trials.odds import EMPTY_CATEGORY, SEPARATION
from tests.conftest import DATA
from tests.ordinal_trials import twin
from tests.ordinal_trials.twin import STROKE, adopted, analysed, trial

R = json.loads((DATA / "r" / "trial.json").read_text())
PILOT = pd.read_csv(DATA / "trial.csv")
HYPOTHESES = [{}, {"margin": 0.3}, {"term": ["x1", "x2"]}]


def pilot(outcome=PILOT.mrs, x=None):
    x = np.c_[(PILOT.age - 70) / 10, PILOT.sex] if x is None else x
    return adopted(outcome=outcome, arm=PILOT.arm, covariates=x, stratum=PILOT.site)


def slopes(outcome):
    terms = outcome.terms.values()
    return np.hstack([term.estimate for term in terms] + [term.se for term in terms])


def statistics(block, test):
    return np.hstack([analysed(block, test=test, **h).test.statistic for h in HYPOTHESES])


def test_polr():
    """Its optimiser and its numerical Hessian have about five digits."""
    assert_allclose(slopes(analysed(pilot())), R["polr"], atol=1e-5)
    unadjusted = analysed(pilot(), model="arm", stratified=False)
    assert_allclose(slopes(unadjusted), R["polr_unadjusted"], atol=1e-5)
    assert_allclose(statistics(pilot(), "likelihood-ratio"), R["polr_ratios"], 1e-8)


def test_glm():
    block = pilot(PILOT.mrs > 2)
    assert_allclose(slopes(analysed(block)), R["glm"], 1e-6)
    assert_allclose(statistics(block, "likelihood-ratio"), R["glm_ratios"], 1e-8)
    assert_allclose(statistics(block, "score"), R["glm_scores"], 1e-6)


def test_wilcox_test():
    found, (wins, p_value) = analysed(pilot(), "wilcoxon", stratified=False), R["wilcoxon"]
    assert_allclose(found.test.reference.p_value(found.test.statistic), p_value, 1e-10)
    pairs = PILOT.arm.sum() * (1 - PILOT.arm).sum()
    assert_allclose(found.terms["win_odds"].estimate, wins / (pairs - wins), 1e-12)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_fits_of_real_data_agree():
    right, options = "~ arm + age + sex + C(site)", {"covariance": "observed", "term": "arm"}
    ordered = fs.multinomial.fit_multinomial(
        PILOT, f"mrs {right}", link="cumulative", parallel=True, **options
    )
    binary = fs.binomial.fit_binomial(PILOT.assign(poor=PILOT.mrs > 2), f"poor {right}", **options)
    for fit, outcome in ((ordered, PILOT.mrs), (binary, PILOT.mrs > 2)):
        found = analysed(pilot(outcome, PILOT[["age", "sex"]].to_numpy()))
        table = fit.coefficients.set_index("term").loc[["arm", "age", "sex"]]
        assert_allclose(slopes(found), np.r_[table.estimate, table.se], 1e-6)
        ratio = fit.tests.set_index("name").statistic["arm (likelihood ratio)"]
        assert_allclose(found.test.statistic, ratio, 1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_fits_and_tests_of_random_designs(seed):
    rng = np.random.default_rng(seed)
    arms, covariates = rng.integers(2, 4), seed % 6
    block = trial(
        n=rng.integers(60, 200, arms).tolist(),
        probabilities=rng.dirichlet(np.full(rng.integers(2, 9), 3)).tolist(),
        effect=rng.normal(size=arms - 1).tolist(),
        covariate_effects=rng.normal(size=covariates).tolist(),
        covariates=["normal", 0.4, "normal", 0.6, "normal"][:covariates],
        stratum_effects=rng.normal(0, 0.5, seed % 4).tolist(),
    ).draw(seed, 0, 9)
    term, margin = "arm" if arms == 2 else "arm[1]", rng.normal()
    options = {"term": term, "margin": margin, "alternative": "greater"}
    found = {t: analysed(block, test=t, **options) for t in ("wald", "score", "likelihood-ratio")}
    for k in (0, 5, 8):
        y, x = twin.design(block.for_user(k))
        theta, value, _, information = twin.fitted(y, x)
        se = np.sqrt(np.linalg.inv(information).diagonal())
        for j, own in enumerate(found["wald"].terms.values()):
            assert own.estimate[k] == pytest.approx(theta[j], abs=1e-9)
            assert own.se[k] == pytest.approx(se[j], rel=1e-5)
        _, held, score, information = twin.fitted(y, x, {0: margin})
        squares = [
            ((theta[0] - margin) / se[0]) ** 2,
            score @ np.linalg.solve(information, score),
            2 * (value - held),
        ]
        wanted = np.copysign(np.sqrt(squares), theta[0] - margin)
        assert_allclose([outcome.test.statistic[k] for outcome in found.values()], wanted, 1e-5)


@pytest.mark.parametrize("probabilities", [[0.75, 0.25], [0.6, 0.05, 0.25, 0.1]])
@pytest.mark.parametrize("covariates", [[], ["normal"], [0.2, "normal"]])
def test_a_term_fails_just_where_a_linear_program_finds_it_unbounded(probabilities, covariates):
    block = trial(
        n=6,
        probabilities=probabilities,
        effect=1,
        covariates=covariates or None,
        covariate_effects=[1.5] * len(covariates),
        stratum_effects=[0, -1],
    ).draw(3, 0, 40)
    found, seen = analysed(block), set()
    for k in range(block.size):
        y, x = twin.design(block.for_user(k))
        status = np.array([term.status[k] for term in found.terms.values()])
        if y.max() == 0:
            assert {*status, found.test.status[k]} == {Status.NO_VARIATION}
            continue
        unbounded = twin.unbounded(y, x)
        for j in np.flatnonzero((status != 0) != unbounded[: len(status)]):
            # A maximum that is all but flat counts as none.
            assert status[j] and np.linalg.inv(twin.fitted(y, x)[3])[j, j] > 1e6
            unbounded[j] = True
        assert set(status) <= {Status.OK, Status.SEPARATION, Status.COLLINEAR}
        if np.linalg.matrix_rank(np.c_[x, np.ones(len(y))]) > x.shape[1]:
            assert found.warnings[SEPARATION][k] == unbounded.any()
        if not status[0]:
            assert found.terms["arm"].estimate[k] == pytest.approx(
                twin.fitted(y, x)[0][0], abs=1e-5
            )
        if status[0] != Status.COLLINEAR:
            ratio = 2 * (twin.fitted(y, x)[1] - twin.fitted(y, x, {0: 0})[1])
            assert found.test.statistic[k] == pytest.approx(ratio, abs=1e-6)
        seen.add(Status(status[0]))
    assert {Status.OK, Status.SEPARATION} <= seen


def test_only_walds_test_needs_a_finite_estimate():
    block = adopted(outcome=[0, 0, 0, 1, 1, 1, 1, 1], arm=[0] * 4 + [1] * 4)
    assert analysed(block, test="wald").test.status == Status.SEPARATION
    assert_allclose(analysed(block, test="score").test.statistic, 8 * 12**2 / (4 * 4 * 3 * 5))
    gain = special.xlogy([3, 1], [0.75, 0.25]).sum() - special.xlogy([3, 5], [3 / 8, 5 / 8]).sum()
    assert_allclose(analysed(block, alternative="greater").test.statistic, np.sqrt(2 * gain))


@pytest.mark.parametrize("first", [0, 1])
def test_a_stratum_whose_outcomes_are_all_lowest_adds_nothing(first):
    outcome = np.where(PILOT.site == first, 0, PILOT.mrs)
    rest = (PILOT.site != first).to_numpy()
    arrays = {"outcome": outcome, "arm": PILOT.arm, "covariates": PILOT.age, "stratum": PILOT.site}
    whole = analysed(adopted(**arrays))
    part = analysed(adopted(**{name: np.asarray(x)[rest] for name, x in arrays.items()}))
    assert whole.warnings[SEPARATION] and not part.warnings[SEPARATION]
    assert_allclose(slopes(whole), slopes(part), 1e-6)
    assert_allclose(whole.test.statistic, part.test.statistic, 1e-6)


@pytest.mark.parametrize("method", ["proportional-odds", "wilcoxon"])
def test_empty_categories_change_no_digit(method):
    arrays = {"arm": PILOT.arm, "covariates": PILOT.age}
    dense = analysed(adopted(7, outcome=PILOT.mrs, **arrays), method)
    sparse = analysed(adopted(20, outcome=2 * PILOT.mrs + 3, **arrays), method)
    assert_array_equal(slopes(dense), slopes(sparse))
    assert dense.test.statistic == sparse.test.statistic
    if method == "proportional-odds":
        assert sparse.warnings[EMPTY_CATEGORY] and not dense.warnings[EMPTY_CATEGORY]


def test_collinear_terms_fail_and_the_others_stand():
    age, alone = PILOT.age.to_numpy(), analysed(pilot(x=PILOT.age.to_numpy()))
    found = analysed(pilot(x=np.c_[age, np.full(len(age), 0.1), 3 * age + 1]))
    assert [term.status for term in found.terms.values()] == [0, *[Status.COLLINEAR] * 3]
    assert_allclose(found.terms["arm"].se, alone.terms["arm"].se, 1e-6)
    assert_allclose(found.test.statistic, alone.test.statistic, 1e-8)
    for test in ("wald", "score", "likelihood-ratio"):
        assert analysed(pilot(x=1.0 - PILOT.arm), test=test).test.status == Status.COLLINEAR


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_the_units_of_a_covariate_do_not_matter(scale, shift):
    found, plain = analysed(pilot(x=scale * PILOT.age + shift)), analysed(pilot(x=PILOT.age))
    assert_allclose(slopes(found) * [1, scale, 1, scale], slopes(plain), 1e-9)


def test_a_subject_far_outside_its_category_keeps_its_whole_weight():
    rng = np.random.default_rng(1)
    x, arm = np.r_[rng.normal(size=4000), 90], np.arange(4001) % 2
    y = np.r_[x[:-1] + rng.logistic(size=4000) > 0, 0].astype(int)
    columns = np.c_[arm, x, np.ones(len(x))]

    def supremum(columns):
        beta = np.zeros(columns.shape[1])
        for _ in range(50):
            p = special.expit(columns @ beta)
            beta += np.linalg.solve(columns.T * p * (1 - p) @ columns, columns.T @ (y - p))
        return -np.logaddexp(0, (1 - 2 * y) * (columns @ beta)).sum()

    found = analysed(adopted(outcome=y, arm=arm, covariates=x), term="x1")
    assert found.terms["x1"].estimate * 90 > 60
    assert_allclose(found.test.statistic, 2 * (supremum(columns) - supremum(columns[:, ::2])), 1e-9)


def test_terms_outside_the_model_are_no_part_of_the_score_test():
    block = trial(n=[50, 60, 70], probabilities=STROKE, effect=[1, 0], covariate_effects=[0.5, 1])
    block = block.draw(1, 0, 1)
    y, x = twin.design(block.for_user(0))
    _, _, score, information = twin.fitted(y, x[:, [1, 3]], {1: 0})
    found = analysed(block, model=["arm[2]", "x2"], term="x2", test="score")
    assert list(found.terms) == ["arm[2]", "x2"]
    assert_allclose(found.test.statistic, score @ np.linalg.solve(information, score), 1e-6)


@pytest.mark.parametrize("strata", [[], [0, 1, -1]])
def test_van_elteren_and_the_win_odds(strata):
    design = {"probabilities": STROKE, "effect": [0, 0.5], "stratum_effects": strata}
    block = trial(n=[31, 10, 44], **design).draw(1, 0, 11)
    found = analysed(block, "wilcoxon", term="arm[2]")
    shifted = analysed(block, "wilcoxon", term="arm[2]", margin=-0.2)
    for k in range(block.size):
        data = block.for_user(k)
        kept, stratum = data["arm"] != 1, data.get("stratum", 0 * data["arm"])
        z, wins, variance = twin.van_elteren(
            data["outcome"][kept], data["arm"][kept] // 2, stratum[kept]
        )
        log, se = special.logit(wins), np.sqrt(variance) / (wins * (1 - wins))
        term = found.terms["log_win_odds"]
        ours = found.test.statistic, term.estimate, term.se, shifted.test.statistic
        assert_allclose([x[k] for x in ours], [z, log, se, (log + 0.2) / se], atol=1e-12)


def test_pairs_give_the_sign_test():
    outcome = np.array([[0, 1]] * 9 + [[2, 1]] * 3 + [[1, 1]] * 5).ravel()
    block = adopted(outcome=outcome, arm=np.arange(34) % 2, stratum=np.arange(34) // 2)
    found = analysed(block, "wilcoxon")
    assert_allclose(found.test.statistic, (9 - 3) / np.sqrt(12))
    assert_allclose(found.terms["win_odds"].estimate, 11.5 / 5.5)


@pytest.mark.parametrize(
    ("outcome", "arm", "test", "estimate"),
    [
        ([1, 1, 1, 1], [0, 0, 1, 1], Status.NO_VARIATION, Status.NO_VARIATION),
        ([0, 1, 2, 3], [0, 0, 1, 1], Status.OK, Status.SEPARATION),
        ([0, 1, 2, 3], [0, 0, 0, 0], Status.UNIDENTIFIED, Status.UNIDENTIFIED),
    ],
)
def test_where_wilcoxon_fails(outcome, arm, test, estimate):
    found = analysed(adopted(outcome=outcome, arm=arm), "wilcoxon")
    assert (found.test.status, found.terms["win_odds"].status) == (test, estimate)
