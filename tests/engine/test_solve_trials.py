"""Sample sizes, events and effects of trials, against Schoenfeld's and Whitehead's formulas.

The values from rpact are of version 3.3.4's `getSampleSizeSurvival`, with a control hazard of 0.05
and entry over 18 months.
"""

import math

import numpy as np
import pytest
from scipy import optimize, special

import fastsim as fs
from tests.engine.studies import study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
Z_ALPHA, Z_POWER = special.ndtri([0.975, 0.8])
DRIFT = Z_ALPHA + Z_POWER
SHARES = np.array([0.1, 0.15, 0.15, 0.2, 0.2, 0.08, 0.12])
LOG_RANK = {"method": "logrank", "alternative": "less"}
LOOKS = {"looks": [0.5, 0.75, 1]}


def solved(mine, parameter, power=0.8, tolerance=0.03, **options):
    (answer,) = mine.solve(parameter, power, tolerance=tolerance, workers=1, **options).itertuples()
    return answer


def oncology(method=LOG_RANK, ratios=(1, 0.7), alpha=0.025, **design):
    data = {"generator": "exponential-survival", "n": 300, "hazard": 0.05, "accrual": 18} | design
    null = {"hazard_ratio": 1} if 1 in ratios else None
    return study(method, data, vary={"hazard_ratio": ratios}, null=null, alpha=alpha)


def stroke(method, alpha=0.05, null=None, n=300, **vary):
    data = {"generator": "ordinal-trial", "n": n, "probabilities": SHARES}
    return study(method, data, vary=vary, null=null, alpha=alpha)


def information(effect):
    """Whitehead's, of the log odds ratio, for each subject in one of two equal arms."""
    below = special.expit(special.logit(np.cumsum(SHARES)[:-1]) - effect)
    mean = (SHARES + np.diff([0, *below, 1])) / 2
    return (1 - (mean**3).sum()) / 6


def holds_its_size(answer):
    return abs(answer.size - answer.alpha) < 4 * math.sqrt(answer.alpha / 2000)


def test_the_events_are_schoenfelds():
    answer = solved(oncology(events=300), "events")
    assert answer.value == pytest.approx(4 * (DRIFT / math.log(0.7)) ** 2, rel=0.04)
    assert (answer.total_size, answer.mean_events) == (600, answer.value)
    assert answer.mean_duration == pytest.approx(22.151, rel=0.04)
    assert holds_its_size(answer)


def test_so_is_the_hazard_ratio():
    answer = solved(oncology(events=300), "hazard_ratio")
    assert math.log(answer.value) == pytest.approx(-2 * DRIFT / 300**0.5, rel=0.03)


def test_the_subjects_for_a_fixed_duration_are_rpacts():
    assert solved(oncology(follow_up=12), "n").total_size == pytest.approx(428.95, rel=0.04)


def test_a_sequential_trial_is_rpacts_at_each_alpha():
    found = oncology(LOG_RANK | LOOKS, alpha=[0.001, 0.025], events=300).solve(
        "events", tolerance=0.03, workers=1
    )
    answer = found.iloc[1]
    got = answer[["value", "mean_events", "mean_duration", "mean_subjects"]].tolist()
    assert got == pytest.approx([251.63, 207.10, 19.710, 581.83], rel=0.04)


def test_looks_never_fall_together_in_a_search():
    mine = oncology(LOG_RANK | {"looks": [0.9, 0.91, 1]}, ratios=(1, 0.1), events=300)
    with pytest.warns(UserWarning, match="no smaller events is possible.*both fall at"):
        assert solved(mine, "events", tolerance=0.1).value > 10


def test_more_events_than_subjects_are_named_as_the_limit():
    answer = solved(oncology(n=100, events=150), "events")
    assert "at events = 200, where its range ends" in answer.status
    assert "only 200 subjects" in answer.status and answer.replicates < 2000


def test_the_events_may_be_found_for_a_study_that_has_none():
    answer = solved(oncology(n=12, ratios=(1, 0.15), follow_up=500), "events", tolerance=0.1)
    assert 8 <= answer.value <= 16


def test_fewer_subjects_than_events_are_never_tried():
    with pytest.warns(UserWarning, match="no smaller n is possible, as 'events' is 401"):
        answer = solved(oncology(events=401), "n")
    assert (answer.value, answer.total_size) == (201, 402)


def test_more_subjects_do_not_make_up_for_too_few_events():
    answer = solved(oncology(events=150), "n")
    assert "fixed number of events" in answer.status and "n = 4,800" in answer.status


def test_the_effect_under_another_name_is_refused():
    with pytest.raises(fs.InputError, match=r"cannot vary 'effect'.*or 'hazard_ratio', not both"):
        solved(oncology(events=300), "effect")


@pytest.mark.parametrize("method", ["proportional-odds", "wilcoxon"])
def test_the_subjects_of_an_ordinal_trial_are_whiteheads(method):
    answer = solved(stroke(method, null={"effect": 0}, effect=[0, -0.6]), "n")
    assert answer.value == pytest.approx((DRIFT / 0.6) ** 2 / information(-0.6), rel=0.04)
    assert not hasattr(answer, "mean_duration")


@pytest.mark.parametrize(("levels", "sign"), [([1, 1.5], 1), ([1, 0.9], -1), ([1], -1)])
def test_so_is_its_odds_ratio(levels, sign):
    method = {"method": "wilcoxon", "alternative": "greater" if sign > 0 else "less"}
    mine = stroke(method, 0.025, {"common_odds_ratio": 1}, common_odds_ratio=levels)
    effect = math.log(solved(mine, "common_odds_ratio").value)
    assert effect == pytest.approx(sign * DRIFT / (300 * information(effect)) ** 0.5, rel=0.03)


NON_INFERIOR = {"method": "cox", "test": "wald", "alternative": "less", "margin": math.log(1.4)}


def test_non_inferiority_has_its_power_at_no_effect_and_its_size_on_the_margin():
    mine = oncology(NON_INFERIOR, ratios=(1, 1.4, 1.6), n=200, events=300)
    answer = solved(mine, "events")
    assert answer.hazard_ratio == 1 and holds_its_size(answer)
    assert answer.value == pytest.approx(277.31, rel=0.04)


@pytest.mark.parametrize("ratios", [(1, 1.4), (1,), (0.5,), (1.6, 1.4)])
def test_the_worst_hazard_ratio_that_is_shown_to_be_non_inferior(ratios):
    data = {"generator": "exponential-survival", "n": 60, "events": 100}
    mine = study(NON_INFERIOR, data, vary={"hazard_ratio": ratios}, alpha=0.025)
    answer = solved(mine, "hazard_ratio", tolerance=0.04)
    assert math.log(1.4 / answer.value) == pytest.approx(2 * DRIFT / 10, rel=0.05)
    assert (answer.size is not None) == (1.4 in ratios)


@pytest.mark.parametrize("parameter", ["events", "hazard_ratio"])
def test_a_study_that_is_all_on_the_margin_needs_an_alternative(parameter):
    with pytest.raises(fs.InputError, match="every scenario is null"):
        solved(oncology(NON_INFERIOR, ratios=(1.4,), events=300), parameter)


EQUIVALENT = {"method": "proportional-odds", "test": "wald", "margin": [-0.7, 0.7]}


def power_of_equivalence(effect, n):
    margins = (0.7 + np.array([-effect, effect])) * (n * information(effect)) ** 0.5
    return special.ndtr(margins - special.ndtri(0.95)).sum() - 1


def test_the_subjects_for_equivalence():
    answer = solved(stroke(EQUIVALENT, effect=[-0.7, 0, 0.7]), "n")
    true = optimize.brentq(lambda n: power_of_equivalence(0, n) - 0.8, 50, 500)
    assert answer.value == pytest.approx(true, rel=0.04) and holds_its_size(answer)


@pytest.mark.parametrize("levels", [[-0.7, 0.3, 0.7], [-0.7, -0.45], [0], [-0.1]])
def test_the_largest_effect_that_is_shown_to_be_equivalent(levels):
    answer = solved(stroke(EQUIVALENT, n=130, effect=levels), "effect", tolerance=0.04)
    true = optimize.brentq(lambda effect: power_of_equivalence(effect, 130) - 0.8, 0, 0.7)
    assert answer.value == pytest.approx(math.copysign(true, levels[len(levels) // 2]), abs=0.02)


def test_equivalence_out_of_reach_has_its_best_power_in_the_middle():
    answer = solved(stroke(EQUIVALENT, n=80, effect=[0.7, 0.45]), "effect")
    assert answer.status.endswith("where it is highest")
    words = answer.status.split()
    assert float(words[6]) == pytest.approx(power_of_equivalence(0, 80), abs=0.1)
    assert abs(float(words[10].rstrip(","))) < 0.2
