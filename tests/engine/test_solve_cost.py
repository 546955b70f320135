"""What a search spends, counted in replicates and in the data that they hold, and what it says."""

import re

import numpy as np
import pytest
from scipy import special, stats

import fastsim as fs
from fastsim.display import progress
from fastsim.engine.solve.table import Answer, Answers
from tests.engine.studies import study
from tests.engine.test_solve import liberal_z, searched

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TOLERANCES = 0.5, 0.16, 0.15, 0.1, 0.08, 0.05, 0.04, 0.03, 0.02


def z_power(n, needed=160):
    return special.ndtr(2.8016 * (n / needed) ** 0.5 - 1.96)


CURVES = {
    "smooth": (z_power, {}),
    "small": (lambda n: z_power(n, 20), {}),
    "discrete": (z_power, {"discrete": True}),
    "saw": (lambda n: min(1, z_power(n) + 0.03 * (n % 7) / 7), {}),
    "flat": (lambda n: 0.79, {}),
    "real": (lambda x: special.ndtr(x / 7 - 1.96), {"whole": False}),
    "jump": (lambda x: 0.3 if x < 13.7 else 0.95, {"whole": False}),
}


@pytest.mark.parametrize("name", CURVES)
def test_a_looser_search_is_the_beginning_of_a_tighter_one(name):
    power, options = CURVES[name]
    for seed in range(4):
        looser = {}
        for tolerance in TOLERANCES:
            searched(power, seed, tolerance=tolerance, counts=(counts := {}), **options)
            assert all(counts[x][1] >= size for x, (_, size) in looser.items())
            looser = counts


def survival(alternative="two-sided"):
    data = fs.generator("exponential-survival", n=100, hazard=0.1, accrual=12, follow_up=12)
    method = fs.method("logrank", alternative=alternative)
    return study(method, data, vary={"hazard_ratio": [1, 0.7]}, null={"hazard_ratio": 1})


@pytest.mark.parametrize("parameter", ["hazard_ratio", "n"])
def test_a_looser_tolerance_never_costs_more(parameter):
    mine = survival()
    spent = [mine.solve(parameter, tolerance=t, workers=1).replicates.item() for t in TOLERANCES]
    assert spent == sorted(spent)
    # The manual has about 120,000 replicates at 0.01, and a sixteenth as many, or so, at 0.04.
    assert spent[TOLERANCES.index(0.04)] < 12_000


@pytest.mark.parametrize("tolerance", [0.04, 0.16])
def test_a_loose_interval_covers_too(tolerance):
    found = [
        searched(lambda n: z_power(n, 999.5), seed, tolerance=tolerance) for seed in range(200)
    ]
    assert sum(f.lower <= 1000 <= f.upper for f in found) >= 180
    assert np.mean([abs(f.value / 1000 - 1) <= tolerance for f in found]) > 0.95


def test_an_exact_test_of_ones_own_is_seen_to_be_discrete():
    sizes = np.arange(1, 400)
    true = sizes[np.argmax(stats.binom.sf(stats.binom.isf(0.05, sizes, 0.05), sizes, 0.1) >= 0.8)]
    draw = fs.vectorized(lambda rng, size, n: (n, rng.binomial(n, 0.1, size)), block_size=256)
    test = fs.vectorized(lambda data: stats.binom.sf(data[1] - 1, data[0], 0.05), block_size=256)
    (answer,) = (
        study(test, fs.generator(draw, n=100)).solve("n", tolerance=0.03, workers=1).itertuples()
    )
    assert answer.lower <= true <= answer.upper


def weighed(p_value, start=100, **settings):
    """A search for n, and the subjects that it drew. `p_value` is of n and a normal deviate."""
    drawn = []

    def draw(rng, n):
        drawn.append(n)
        return n, rng.normal()

    mine = study(lambda data: p_value(*data), fs.generator(draw, n=start), **settings)
    return mine.solve("n", tolerance=0.16, workers=1).iloc[0], sum(drawn)


def test_a_wrong_sided_test_is_given_up_at_once():
    answer, subjects = weighed(lambda n, z: special.ndtr(z + 0.2 * n**0.5))
    assert "p-values tend to 1" in answer.status and "'alternative'" in answer.status
    assert subjects < 500_000


@pytest.mark.parametrize("parameter", ["n", "hazard_ratio"])
def test_so_is_a_wrong_sided_log_rank_test(parameter):
    answer = survival("greater").solve(parameter, workers=1).iloc[0]
    assert "p-values tend to 1" in answer.status and answer.replicates < 5000
    assert float(re.search(rf"{parameter} = ([\d.]+)", answer.status)[1]) < 2000


def test_the_far_end_gets_few_replicates():
    answer, subjects = weighed(lambda n, z: special.ndtr(z))
    assert re.match(r"not reachable: the power is about .* at n = 100,000$", answer.status)
    assert subjects < 60 * 100_000


def test_a_power_that_levels_off_is_not_followed_to_the_end():
    answer, subjects = weighed(lambda n, z: special.ndtr(z - (1 / (0.2 + 5 / n)) ** 0.5))
    assert "stopped rising" in answer.status
    assert subjects < 50 * 100_000


@pytest.mark.parametrize(
    ("p_value", "true"),
    [
        pytest.param(lambda n, z: special.ndtr(z - 0.015 * n**0.5), 27_478, id="a tiny effect"),
        pytest.param(
            lambda n, z: special.ndtr(z - 0.01 * n**0.5 - 0.8), 28_442, id="a liberal test"
        ),
        pytest.param(
            lambda n, z: 1.0 if special.ndtr(z) < np.exp(-n / 20_000) else 0.01,
            32_189,
            id="rare events, with p-values of 1",
        ),
    ],
)
def test_a_slow_start_is_no_reason_to_give_up(p_value, true):
    assert weighed(p_value, start=4)[0].value == pytest.approx(true, rel=0.2)


def remarks(size, mcse):
    answers = Answers("", ["method"], {}, [], "liberal", 1000)
    record = {"method": "m", "alpha": 0.05, "failed": 0, "size": size, "size_mcse": mcse}
    answers.add(Answer(record, {}, []))
    return "".join(answers.cautions)


def test_every_size_above_bradleys_band_is_named():
    assert remarks(0.075, 0.001) == ""
    assert "liberal here, with a size of 0.08 at α = 0.05, unless" in remarks(0.08, 0.008)
    assert "liberal here, with a size of 0.08 at α = 0.05. That" in remarks(0.08, 0.001)


@pytest.mark.parametrize(("tolerance", "count"), [(0.01, 20_000), (0.02, 5000), (0.1, 1000)])
def test_the_confirming_replicates_are_the_manuals(tolerance, count):
    answer = liberal_z().solve("n", tolerance=tolerance, workers=1).iloc[0]
    for name in ("power", "size"):
        rate = answer[name]
        assert rate * (1 - rate) / answer[f"{name}_mcse"] ** 2 == pytest.approx(count)


def test_the_bar_counts_the_answers_and_the_time_left(monkeypatch):
    drawn = []
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(progress.Bar, "draw", lambda bar, *shown: drawn.append(shown))
    mine = liberal_z(alpha=[0.01, 0.05])
    mine.solve("n", tolerance=0.1, workers=1)
    assert not drawn
    found = mine.solve("n", tolerance=0.1, workers=1, progress=True)
    assert all(0 < done < total for done, total, _ in drawn)
    assert re.fullmatch(r"answer 1 of 2: \d+ replicates, about [\d.]+ \w+ left", drawn[0][2])
    assert drawn[-1][2].startswith(f"answer 2 of 2: {found.replicates[1]:,} replicates")
