"""The bounds of interim looks, against rpact, a plain integration and their own definition."""

import hashlib

import numpy as np
import pytest
from scipy import integrate, stats

from fastsim.engine.model.looks import NEVER, Looks, boundary

OBF, POCOCK = "obrien-fleming", "pocock"
FIFTHS = 0.2, 0.4, 0.6, 0.8, 1
# From rpact's getDesignGroupSequential, with the designs "asOF" and "asP".
RPACT = [
    ((0.5, 0.75, 1), 1, OBF, 0.025, [2.962588043, 2.359017707, 2.014083668]),
    (FIFTHS, 1, OBF, 0.025, [4.876884949, 3.357011922, 2.680280065, 2.289816768, 2.031032043]),
    ((0.5, 0.75, 1), 1, POCOCK, 0.025, [2.156999218, 2.312422725, 2.326931604]),
    (FIFTHS, 1, POCOCK, 0.025, [2.437976688, 2.426813858, 2.410194143, 2.396649265, 2.385999650]),
    ((0.1, 0.2, 1), 1, POCOCK, 0.2, [1.856193154, 1.745079065, 0.967567447]),
    ((0.5, 0.75, 1), 2, OBF, 0.05, [2.962588043, 2.359017707, 2.014083668]),
    ((0.3, 0.6, 0.9, 1), 2, POCOCK, 0.05, [2.311835304, 2.320967225, 2.318076272, 2.411735635]),
    # So large an α shows that a trial which crosses on one side cannot cross on the other.
    ((0.25, 0.5, 1), 2, POCOCK, 0.4, [1.464894851, 1.354382209, 1.090732870]),
]


def spent(spending, alpha, shares):
    if spending == POCOCK:
        return alpha * np.log1p((np.e - 1) * np.array(shares))
    return 2 * stats.norm.sf(stats.norm.isf(alpha / 2) / np.sqrt(shares))


def first_crossings(shares, bounds, sides):
    """On the upper side, by Simpson's rule on a fine and even grid."""
    steps, found = np.sqrt(np.diff([0, *shares])), [stats.norm.sf(bounds[0])]
    for k, (share, bound) in enumerate(zip(shares[:-1], bounds, strict=False)):
        scores = np.sqrt(share) * np.linspace(-bound if sides == 2 else -7, bound, 1001)
        if k == 0:
            density, before = stats.norm.pdf(scores, scale=steps[0]), scores
        else:
            moves = stats.norm.pdf(scores[:, None] - before, scale=steps[k])
            density, before = integrate.simpson(density * moves, x=before), scores
        beyond = stats.norm.sf(bounds[k + 1] * np.sqrt(shares[k + 1]) - scores, scale=steps[k + 1])
        found.append(integrate.simpson(density * beyond, x=scores))
    return found


@pytest.mark.parametrize(("shares", "sides", "spending", "alpha", "expected"), RPACT)
def test_bounds_match_rpact(shares, sides, spending, alpha, expected):
    found = boundary(Looks(shares, sides, spending), alpha)
    assert found.z == pytest.approx(expected, abs=1e-8)
    assert found.levels == pytest.approx(sides * stats.norm.sf(found.z), rel=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_each_look_spends_what_is_due(seed):
    rng = np.random.default_rng(seed)
    shares = (*np.sort(rng.choice(np.arange(3, 20), 3, replace=False) / 20).tolist(), 1.0)
    sides, spending, alpha = 1 + seed % 2, (OBF, POCOCK)[seed // 4], 10 ** rng.uniform(-4, -1)
    bounds = boundary(Looks(shares, sides, spending), alpha).z
    due = np.diff([0, *spent(spending, alpha / sides, shares)])
    assert first_crossings(shares, bounds, sides) == pytest.approx(due, rel=1e-5, abs=0)


def test_close_looks_far_in_the_tail():
    shares = 0.4, 0.45, 0.95, 1
    bounds, due = boundary(Looks(shares, 1), 0.001).z, np.diff([0, *spent(OBF, 0.001, shares)])
    assert first_crossings(shares, bounds, 1) == pytest.approx(due, rel=1e-6, abs=0)


@pytest.mark.parametrize("sides", [1, 2])
def test_one_look_has_alpha_itself(sides):
    assert boundary(Looks((1.0,), sides), 0.05).levels == (0.05,)


def test_a_look_that_can_spend_nothing_is_never_crossed():
    found = boundary(Looks((0.001, 1), 1), 0.025)
    assert (found.z[0], found.levels[0]) == (NEVER, 0)
    assert found.z[1] == pytest.approx(stats.norm.isf(0.025), abs=1e-9)


@pytest.mark.parametrize("sides", [1, 2])
def test_the_p_value_on_a_bound_is_all_that_has_been_spent(sides):
    found = boundary(Looks(FIFTHS, sides, POCOCK), 0.05)
    on_bounds = [found.stagewise(k, np.array([p]))[0] for k, p in enumerate(found.levels)]
    assert on_bounds == pytest.approx(spent(POCOCK, 0.05, FIFTHS), rel=1e-9)
    assert found.stagewise(4, np.array([1.0])) == pytest.approx(1, abs=1e-9)


def test_bounds_have_the_same_bits_everywhere():
    found = [boundary(Looks(*case[:3]), case[3]) for case in RPACT]
    bits = " ".join(x.hex() for each in found for x in (*each.z, *each.levels))
    assert hashlib.sha256(bits.encode()).hexdigest()[:16] == "80d332d0c9de26b8"
