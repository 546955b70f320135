import json

import numpy as np
import pytest
from scipy import optimize, special, stats

import fastsim as fs
from fastsim.engine.solve.search import Search
from tests.engine.studies import study
from tests.rates import near


def t_power(n, mu):
    limit, shift = stats.t.isf(0.025, n - 1), mu * np.sqrt(n)
    with np.errstate(all="ignore"):
        return stats.nct.sf(limit, n - 1, shift) + stats.nct.sf(limit, n - 1, -shift)


def smallest(power, sizes):
    return sizes[np.argmax(power(sizes) >= 0.8)]


@fs.vectorized(block_size=512)
def t_statistics(rng, size, n, mu):
    """The statistic itself, so that a replicate costs the same at any n."""
    return n, rng.normal(mu * np.sqrt(n), 1, size) / np.sqrt(rng.chisquare(n - 1, size) / (n - 1))


@fs.vectorized(block_size=512)
def t_test(data):
    return 2 * special.stdtr(data[0] - 1, -abs(data[1]))


def t_study(**vary):
    return study(t_test, t_statistics, vary=vary, null={"mu": 0})


def test_sample_sizes_of_the_t_test():
    found = t_study(n=[10, 20], mu=[0, 0.1, 0.5, 2]).solve("n", workers=1)
    assert list(found.mu) == [0.1, 0.5, 2]
    for answer in found.itertuples():
        true = smallest(lambda n, mu=answer.mu: t_power(n, mu), np.arange(2, 1000))
        assert abs(answer.value - true) <= max(1, 0.015 * true)
        assert answer.lower <= answer.value <= answer.upper
        assert abs(answer.power - t_power(answer.value, answer.mu)) < 4 * answer.power_mcse
        assert abs(answer.size - 0.05) < 4 * answer.size_mcse


@pytest.mark.parametrize(
    ("levels", "between", "sign"),
    [
        ([0, 1], None, 1),
        ([0, -0.1], None, -1),
        ([0], None, 1),
        ([0, 1], (0.2, 3), 1),
        ([0, 1], (-3, -0.1), -1),
    ],
)
def test_the_effect_that_a_t_test_detects(levels, between, sign):
    (answer,) = t_study(n=[25], mu=levels).solve("mu", 0.9, between=between, workers=1).itertuples()
    true = sign * optimize.brentq(lambda mu: t_power(25, mu) - 0.9, 0, 1.5)
    assert abs(answer.value - true) < answer.upper - answer.lower < 0.02
    assert abs(answer.size - 0.05) < 4 * answer.size_mcse


def test_an_answer_out_of_reach_is_not_an_end_point():
    short = t_study(n=[10], mu=[0, 0.1]).solve("n", between=(2, 300), workers=1)
    flat = study(t_test, t_statistics, vary={"n": [10], "mu": [0]}).solve("n", workers=1)
    for found in (short, flat):
        assert found.value.isna().all()
        assert found.status.item().startswith("not reachable: the power is about")
    easy = t_study(n=[10], mu=[0, 2]).solve("n", between=(30, 300), workers=1)
    assert (easy.value.item(), easy.status.item()) == (
        30,
        "already reached at the end of the range",
    )


@pytest.mark.parametrize(("name", "true"), [("mu", 0.6265), ("sd", 1.596)])
def test_a_real_parameter_may_be_written_as_a_whole_number(name, true):
    data = fs.vectorized(lambda rng, size, n, mu, sd: rng.normal(mu * n**0.5 / sd, 1, size))
    method = fs.vectorized(lambda z: 2 * special.ndtr(-abs(z)))
    mine = study(method, fs.generator(data, n=20, mu=1, sd=1))
    assert mine.solve(name, workers=1).value.item() == pytest.approx(true, rel=0.015)
    assert mine.solve("n", workers=1).value.item() == 8


def test_a_power_that_falls_with_a_whole_number_is_still_reached():
    data = fs.generator("latent-shift", n=40, shift=0.5, columns=20)
    found = study("pearson-chi-square", data).solve("columns", 0.8, between=(2, 20), tolerance=0.1)
    assert found.value.item() == 2


def searched(power, seed, discrete=False, whole=True, tolerance=0.01, counts=None):
    """The search on a known curve, with binomial draws in place of a simulation."""
    rng, counts = np.random.default_rng(seed), {} if counts is None else counts

    def sample(wanted):
        for x, size in wanted.items():
            hits, have = counts.get(x, (0, 0))
            if size > have:
                counts[x] = hits + int(rng.binomial(size - have, power(x))), size

    low = 2 if whole else 0
    search = Search(sample, counts, lambda x: True, 0.8, low, 10**6, whole, discrete, tolerance)
    return search.find(30, 5)


@pytest.mark.parametrize("mu", [0.6, 0.25, 0.03])
def test_the_interval_covers_as_often_as_it_claims(mu):
    sizes = np.arange(2, 40_000 if mu < 0.1 else 600)
    powers = dict(zip(sizes.tolist(), np.nan_to_num(t_power(sizes, mu), nan=1), strict=True))
    true = min(n for n, power in powers.items() if power >= 0.8)
    found = [searched(lambda n: powers.get(n, 1.0), seed) for seed in range(200)]
    covered = sum(f.lower <= true <= f.upper for f in found)
    # 190 of 200 are expected, with a standard deviation of 3. Rounding up adds more.
    assert 180 <= covered <= (199 if true > 1000 else 200)
    assert np.mean([abs(f.value - true) <= max(1, 0.01 * true) for f in found]) > 0.95


def test_the_interval_for_an_effect_covers_as_often_as_it_claims():
    true = 7 * (stats.norm.isf(0.025) + stats.norm.ppf(0.8))
    found = [
        searched(lambda x: special.ndtr(x / 7 - 1.959964), seed, whole=False) for seed in range(200)
    ]
    assert 180 <= sum(f.lower <= true <= f.upper for f in found) <= 199


@pytest.mark.parametrize(
    ("null", "true_p"), [(0.2, 0.35), (0.5, 0.65), (0.05, 0.1), (0.05, 0.15), (0.3, 0.6)]
)
@pytest.mark.parametrize("known_discrete", [True, False])
def test_the_first_tooth_of_an_exact_binomial_test_is_found(null, true_p, known_discrete):
    sizes = np.arange(1, 2000)
    powers = stats.binom.sf(stats.binom.isf(0.05, sizes, null), sizes, true_p)
    true = sizes[np.argmax(powers >= 0.8)]
    assert (powers[true:] < 0.8).any()
    found = [searched(lambda n: powers[n - 1], seed, known_discrete) for seed in range(40)]
    assert sum(f.lower <= true <= f.upper for f in found) >= 37


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_row_totals_of_the_step_detection_study(cli):
    found = json.loads(cli("solve", "step-detection", "--for", "n", "--format", "json").out)
    answers = {(r["probabilities"], r["method"]): r for r in found}
    assert len(answers) == 4
    assert answers["exponential", "cumulative"]["value"] in (62, 63)
    assert abs(answers["exponential", "local"]["value"] - 92) <= 1
    for answer in found:
        assert answer["total_size"] == 3 * answer["value"]
        # The size at the answer is that of a plain run of the null there, on other streams.
        stated = fs.Study.from_file("step-detection")._definition.stated
        levels = stated["vary"] | {"n": [answer["value"]]}
        plain = fs.Study(**{k: v for k, v in stated.items() if k != "reference"} | {"vary": levels})
        rates = plain.run(replicates=400_000).summary().query("verdict.notna() and versus.isna()")
        assert answer["size"] == near(rates.set_index("method").value[answer["method"]], 20_000)


def test_a_liberal_test_is_named(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import fastsim as fs\n"
        "from scipy.special import ndtr\n"
        "draw = fs.vectorized(lambda rng, size, n, mu: rng.normal(mu * n**0.5, 1, size))\n"
        "right = fs.vectorized(lambda z: ndtr(-z))\n"
        "eager = fs.vectorized(lambda z: ndtr(-z) / 3)\n"
    )
    (tmp_path / "z.toml").write_text(
        "replicates = 100\nseed = 1\nnull.mu = 0\nvary.mu = [0, 0.5]\n"
        'data = { generator = "mine.py:draw", n = 20 }\n'
        'methods = { right.method = "mine.py:right", eager.method = "mine.py:eager" }\n'
    )
    shown = cli("solve", tmp_path / "z.toml", "--for", "n").out
    assert "eager: the test is liberal here" in shown
    assert "right: the test" not in shown


def test_workers_do_not_change_the_answer():
    mine = fs.Study.from_file("step-detection")
    a, b = (mine.solve("n", method="cumulative", tolerance=0.03, workers=w) for w in (1, 2))
    assert a.equals(b)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--for", "m"], "unknown parameter 'm'"),
        (["--for", "probabilities"], "not a single number"),
        (["--for", "n", "--power", 80], "'power' cannot be 80"),
        (["--for", "n", "--power", 0.01], "not above alpha"),
        (["--for", "n", "--between", 50, 10], "low end"),
        (["--for", "n", "--method", "locl"], "Did you mean 'local'"),
    ],
)
def test_a_bad_question_is_refused(cli, options, words):
    done = cli("solve", "step-detection", *options)
    assert done.status == 2
    assert words in done.err


def liberal_z(**settings):
    """A z test that takes its statistic for 1.3 times what it is."""

    @fs.vectorized
    def draw(rng, size, n, mu):
        return rng.normal(mu * np.sqrt(n), 1, size)

    method = fs.vectorized(lambda z: special.ndtr(-1.3 * z))
    return fs.Study(
        data=fs.generator(draw, n=50),
        vary={"mu": [0, 0.25]},
        null={"mu": 0},
        methods={"z": method},
        replicates=100,
        seed=1,
        **settings,
    )


def test_a_liberal_size_is_a_warning_in_python():
    with pytest.warns(UserWarning, match=r"liberal here, with a size of 0\.1"):
        answer = liberal_z().solve("n", tolerance=0.02, workers=1)
    assert answer["value"].item() == pytest.approx(((1.645 / 1.3 + 0.8416) / 0.25) ** 2, rel=0.04)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("parameter", "exact"), [("n", 98.92), ("mu", 0.35164)])
def test_a_size_adjusted_search_gains_nothing_from_a_liberal_test(parameter, exact):
    answer = liberal_z(size_adjusted=True).solve(parameter, tolerance=0.02, workers=1).iloc[0]
    assert answer["value"] == pytest.approx(exact, rel=0.04)
    assert answer["size"] == pytest.approx(0.05, abs=1e-3)
    assert abs(answer["power"] - 0.8) < 0.015 + 4 * answer["power_mcse"]


def test_a_size_adjusted_search_refuses_an_alpha_that_it_cannot_afford():
    with pytest.raises(fs.InputError, match=r"at least 0\.001"):
        liberal_z(size_adjusted=True, alpha=1e-6).solve("n")


def test_the_hypothesis_goes_to_standard_error_beside_records(cli):
    options = "--for", "n", "--method", "cumulative", "--tolerance", 0.2, "--format", "csv"
    printed = cli("solve", "step-detection", *options)
    assert "cumulative: The two-stage test" in printed.err and "two-stage" not in printed.out
