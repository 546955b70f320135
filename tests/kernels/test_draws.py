import itertools

import numpy as np
import pytest
from scipy import stats

from fastsim._kernels import draws

# A right sampler fails one of these tests with this probability.
LEVEL = 1e-4


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # Random123's known answers (Salmon, Moraes, Dror and Shaw 2011)
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([2**32 - 1] * 4, [2**32 - 1] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_known_answers(counter, key, expected, on_every_path):
    arguments = key[0] | key[1] << 32, counter[0] | counter[1] << 32, *counter[2:]
    for a, b in on_every_path(lambda: draws.words(*arguments)):
        assert [a % 2**32, a >> 32, b % 2**32, b >> 32] == expected


def test_the_generator_given_to_users_matches_the_4x64_known_answer():
    # NumPy advances the counter before it draws.
    raw = np.random.Philox(key=0, counter=2**256 - 1).random_raw(4).tolist()
    assert raw == [0x16554D9ECA36314C, 0xDB20FE9D672D0FDC, 0xD7E772CEE186176B, 0x7E68B68AEC7BA23B]


def binned_p_value(sample, law):
    """A chi-square test whose outer bins reach to where 20 draws are expected."""
    tail = np.geomspace(20 / len(sample), 0.02, 8)
    edges = np.unique(law.ppf(np.concatenate([tail, np.linspace(0.04, 0.96, 47), 1 - tail])))
    edges = edges[law.sf(edges) * len(sample) >= 5]
    observed = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    return stats.chisquare(observed, len(sample) * np.diff([0, *law.cdf(edges), 1])).pvalue


@pytest.mark.parametrize(
    ("n", "p"),
    [
        *itertools.product(
            [1, 20, 127, 128, 682, 4095, 4096, 10**6, 10**12], [0.004, 0.3, 0.5, 0.97]
        ),
        (4095, 1e-4),
        (4095, 0.9999),
        (4096, 10 / 4096),
        (4096, 9.99 / 4096),
        (10**12, 3e-12),
        (10**12, 1.1e-11),
    ],
)
def test_binomial_draws_follow_their_law(n, p):
    counts = draws.MultinomialRows([n], [[p, 1 - p]]).draw(7, 0, 1_000_000)[:, 0]
    assert counts.min() >= 0
    assert (counts.sum(axis=1) == n).all()
    assert binned_p_value(counts[:, 0], stats.binom(n, p)) > LEVEL


def test_small_multinomial_rows_follow_their_joint_law():
    p = [0.1, 0.2, 0.3, 0.4]
    counts = draws.MultinomialRows([5, 5], [p, p]).draw(11, 0, 2_000_000)
    cells = np.array([c for c in itertools.product(range(6), repeat=4) if sum(c) == 5])
    code = 6 ** np.arange(4)
    observed = np.bincount(counts[:, 1] @ code, minlength=6**4)[cells @ code]
    expected = len(counts) * stats.multinomial(5, p).pmf(cells)
    assert stats.chisquare(observed, expected).pvalue > LEVEL
    assert stats.pearsonr(counts[:, 0, 0], counts[:, 1, 0]).pvalue > LEVEL


@pytest.mark.parametrize("n", [60, 300, 3000, 10**9])
def test_each_cell_and_sum_of_cells_is_binomial(n):
    p = np.array([0.05, 0, 0.3, 0.15, 0.02, 0.48, 0])
    counts = draws.MultinomialRows([n], [p]).draw(3, 0, 300_000)[:, 0]
    assert not counts[:, p == 0].any()
    for cells in ([2], [3], [4], [5], [0, 3], [2, 5]):
        assert binned_p_value(counts[:, cells].sum(axis=1), stats.binom(n, p[cells].sum())) > LEVEL


@pytest.mark.parametrize(("n", "rows"), [(100, 60), (4000, 60)])
def test_rows_whose_tables_would_be_too_large_follow_their_law(n, rows):
    counts = draws.MultinomialRows([n] * rows, [[0.2] * 5] * rows).draw(5, 0, 5000)
    for cell in (0, 2, 4):
        assert binned_p_value(counts[:, :, cell].ravel(), stats.binom(n, 0.2)) > LEVEL


@pytest.mark.parametrize(
    ("name", "law"),
    [("uniform", stats.uniform), ("exponential", stats.expon), ("normal", stats.norm)],
)
def test_continuous_draws_follow_their_law(name, law):
    values = draws.continuous(name, 5, 0, 700_000, 3)
    assert binned_p_value(values.ravel(), law) > LEVEL
    assert stats.pearsonr(values[:, 0] ** 2, values[:, 1] ** 2).pvalue > LEVEL


def test_uniform_draws_use_53_bits():
    words = [draws.words(9, k, 0, 0)[0] for k in range(50)]
    found = draws.continuous("uniform", 9, 0, 50, 1)[:, 0]
    assert found.tolist() == [((word >> 11) + 1) / 2**53 for word in words]


def test_a_replicate_depends_on_neither_its_block_nor_the_path(on_every_path):
    rows = draws.MultinomialRows([0, 30, 400, 10**7], [[0.01, 0.6, 0.09, 0.3]] * 4)
    whole = rows.draw(1, 2**32 - 50, 101)
    for part in on_every_path(lambda: rows.draw(1, 2**32 - 47, 93)):
        np.testing.assert_array_equal(part, whole[3:96])
