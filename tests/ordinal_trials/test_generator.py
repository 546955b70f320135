"""The generator `ordinal-trial`: its cuts, its draws and its checks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import fastsim as fs
from tests.ordinal_trials.twin import STROKE, adopted, trial
from tests.rates import ERRORS

ROWS = np.random.default_rng(1).normal([70, 0], [10, 1], (6000, 2))
DESIGNS = [
    {},
    {"covariate_effects": [1.5, -2], "covariates": ["normal", 0.3]},
    {"covariate_effects": [0.1, 1], "covariate_rows": ROWS.tolist()},
    {"covariate_effects": np.linspace(0.1, 1, 15).tolist(), "covariates": [0.4] * 15},
    {"stratum_effects": [0, 3, -1], "stratum_shares": [1, 2, 2], "covariate_effects": [25]},
]


def test_the_cuts_of_the_stroke_trial():
    cuts = [-2.56422150011, -1.31491223900, -0.48982044235, 0.48982044235, 1.64970336552]
    found = trial(n=300, probabilities=STROKE, covariate_effects=[1])._cuts
    assert_allclose(found, [*cuts, 2.33732851025], atol=1e-9)


@pytest.mark.parametrize("slope", [0.01, 0.7, 4, 60])
def test_the_cuts_give_the_shares_by_quadrature(slope):
    shares = [1e-6, 0.3, 0.699, 0.000999]
    design = {"covariate_effects": [slope, 1], "covariates": ["normal", 0.25]}
    for cut, wanted in zip(
        trial(n=9, probabilities=shares, **design)._cuts, np.cumsum(shares), strict=False
    ):

        def below(z, cut=cut):
            return (
                stats.norm.pdf(z) * special.expit(cut - slope * z - np.array([0, 1])) @ [0.75, 0.25]
            )

        found = integrate.quad(below, -10, 10, points=[np.clip(cut / slope, -9, 9)], epsabs=1e-13)
        assert found[0] == pytest.approx(wanted, abs=1e-11)


def test_the_cuts_for_many_rows_of_covariates():
    cuts = trial(n=9, probabilities=STROKE, **DESIGNS[2])._cuts
    below = special.expit(cuts[:, None] - ROWS @ [0.1, 1]).mean(axis=1)
    assert_allclose(below, np.cumsum(STROKE)[:-1], atol=1e-7)


@pytest.mark.parametrize("design", DESIGNS)
def test_each_subject_follows_the_model_and_the_control_has_its_shares(design):
    shares, effects = [0, 0.2, 0.3, 0.4, 0.1, 0], [[0] * 5, [0.5] * 5, [0, -1, -0.5, 0, 0]]
    generator = trial(n=[300, 15, 270], probabilities=shares, effect=effects[1:], **design)
    data = generator.draw(1, 0, 400).for_user(slice(None))
    offset = np.array(design.get("stratum_effects", [0]))[data.get("stratum", 0)]
    predictor = data["covariates"] @ design.get("covariate_effects", []) + offset
    cuts = generator._cuts - np.array(effects)[data["arm"]]
    chance = special.expit(cuts - predictor[..., None])
    residual = (data["outcome"][..., None] <= np.arange(5)) - chance
    for weight in [data["arm"] == k for k in range(3)] + [np.tanh(predictor - predictor.mean())]:
        weight = weight[..., None]
        error = np.sqrt((weight**2 * chance * (1 - chance)).sum(axis=(0, 1)))
        assert (abs((weight * residual).sum(axis=(0, 1))) <= ERRORS * error).all()
    expected = generator._expected().arrays["_counts"][0].sum(axis=0)
    expected = expected / expected.sum(axis=1, keepdims=True)
    assert_allclose(expected[0], shares, atol=1e-7)
    for arm, own in enumerate(expected):
        seen = data["outcome"][:, data["arm"] == arm].ravel()
        error = np.sqrt(own * (1 - own) / len(seen))
        assert (abs(np.bincount(seen, minlength=6) / len(seen) - own) <= ERRORS * error).all()


def test_the_subjects_are_independent():
    outcome = trial(n=[150, 151], probabilities=[0.5, 0.5]).draw(1, 0, 4000).arrays["outcome"]
    z = np.corrcoef(outcome.T)[np.triu_indices(301, 1)] * np.sqrt(4000)
    assert abs(z).max() < stats.norm.isf(1e-4 / len(z))


@pytest.mark.parametrize(
    ("given", "truth"),
    [
        ({"effect": 0.5}, {"arm": 0.5}),
        ({"effect": [0.5]}, {"arm": 0.5}),
        ({"effect": [0.5, 0.5]}, {"arm": 0.5}),
        ({"effect": [0.5, 0.4]}, {}),
        ({"effect": [[0.5, 0.4]], "covariate_effects": [2]}, {"x1": 2}),
        ({"common_odds_ratio": 2}, {"arm": np.log(2)}),
        ({"effect": [0.5, 0.4], "allocation": [1, 1, 1]}, {"arm[1]": 0.5, "arm[2]": 0.4}),
        ({"effect": [[1, 0], [2, 2]], "allocation": [1, 1, 1]}, {"arm[2]": 2}),
        ({"allocation": [1], "covariate_effects": [2], "covariate_names": ["age"]}, {"age": 2}),
    ],
)
def test_only_proportional_odds_have_a_true_effect(given, truth):
    assert trial(n=9, probabilities=[0.2, 0.3, 0.5], **given).truth == pytest.approx(truth)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"probabilities": [0.3]}, r"write \[0.7, 0.3\]"),
        ({"probabilities": [0.3, 0.3]}, "sum to 0.6"),
        ({"probabilities": [0, 1]}, "one category"),
        ({"effect": [1, 2, 3]}, "one for each cut: 2"),
        ({"effect": []}, "one for each cut: 2"),
        ({"effect": [1, 2, 3], "allocation": [1, 1, 1]}, "each arm but the control: 2"),
        ({"effect": [0, 2]}, "category 1 a negative share.*at most 1.386"),
        ({"effect": 1, "common_odds_ratio": 2}, "not both"),
        ({"common_odds_ratio": 2, "allocation": [1]}, "needs a second arm"),
        ({"covariate_effects": [1e200]}, "Lower them"),
        ({"stratum_effects": [0] * 2001}, "too many strata"),
    ],
)
def test_bad_designs_are_refused(given, words):
    with pytest.raises(fs.InputError, match=words):
        trial(**{"n": 9, "probabilities": [0.2, 0.3, 0.5]} | given)


@pytest.mark.parametrize("share", [0.01, 0.25, 0.5, 0.83])
def test_a_look_holds_arms_and_strata_in_proportion(share):
    strata = {"stratum_effects": [0, 1, 2], "stratum_shares": [1, 2, 7]}
    block = trial(n=[101, 203], probabilities=STROKE, covariate_effects=[1, 2], **strata).draw(
        1, 0, 3
    )
    whole, seen, earlier = (block._at_look(t).for_user(2) for t in (1, share, share / 2))
    assert (
        len(seen["outcome"]) == block._at_look(share)._extent["subjects"][0] == round(304 * share)
    )
    assert abs(np.bincount(seen["arm"]) - share * np.array([101, 203])).max() <= 1
    cells = [np.bincount(3 * d["arm"] + d["stratum"], minlength=6) for d in (seen, whole)]
    assert abs(cells[0] - share * cells[1]).max() <= 1.5

    def subjects(d):
        return set(map(tuple, np.c_[d["outcome"], d["arm"], d["stratum"], d["covariates"]]))

    assert subjects(earlier) < subjects(seen) < subjects(whole)
    own = adopted(**{name: whole[name] for name in ("outcome", "arm", "stratum", "covariates")})
    assert subjects(own._at_look(share).for_user(0)) == subjects(seen)


def test_a_users_subjects_enter_in_the_order_that_they_state():
    block = adopted(outcome=[0, 1, 2, 3], arm=[0, 0, 1, 1], entry=[0.9, 0.5, 0.7, 0.1])
    assert_array_equal(block._at_look(0.5).for_user(0)["outcome"], [1, 3])
