"""The trend tests against their formulas in high precision, and against full enumeration."""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import stats

from fastsim._kernels.poisson import Grouping
from fastsim.core.status import Status
from fastsim.poisson._design import TrendDesign

TAILS = ["distance", "doubled", "greater", "less"]


def design_of(n, scores):
    return TrendDesign(np.array(n, dtype=float), np.array(scores, dtype=float))


def wild(seed):
    """Uneven scores, exposures over many decades, and counts from 0 to about 1e12."""
    rng = np.random.default_rng(seed)
    groups = rng.integers(2, 7)
    n = 10 ** rng.uniform(-1, 1, groups) if seed % 2 else 10 ** rng.uniform(-9, 12, groups)
    scores = rng.choice([0, 1e3]) + np.cumsum(10 ** rng.uniform(-3, 2, groups))
    null = n / n.sum() * 10 ** rng.uniform(0, 12, (6, 1))
    means = np.vstack([null, 10 ** rng.uniform(-2, 12, (6, groups)), np.ones((6, groups))])
    return n, scores, rng.poisson(means)


def precise(values):
    return np.array([mpmath.mpf(float(x)) for x in values])


@pytest.mark.parametrize("seed", range(30))
def test_statistics_match_their_formulas(seed):
    n, scores, totals = wild(seed)
    trend = TrendDesign(n, scores).trend
    names = "means", "square-roots", "homogeneity", "departure"
    found = np.array([trend.statistic(totals, name)[0] for name in names]).T
    with mpmath.workdps(80):
        n, scores = precise(n), precise(scores)
        c = scores - n @ scores / n.sum()
        for row, w in zip(found, map(precise, totals), strict=True):
            expected = [0] * 4
            if mean := w.sum() / n.sum():
                z, chi2 = c @ w / (mean * n @ c**2) ** 0.5, sum((w - n * mean) ** 2 / (n * mean))
                expected = [z, 2 * c @ (n * w) ** 0.5 / (n @ c**2) ** 0.5, chi2, chi2 - z * z]
            assert row == pytest.approx(np.array(expected, float), rel=1e-8, abs=1e-7)


@pytest.mark.parametrize("seed", range(60))
def test_the_log_linear_fit_solves_its_equation_or_names_why_not(seed):
    n, scores, totals = wild(seed)
    design = TrendDesign(n, scores)
    rows, statuses = design.trend.log_linear(totals)
    with mpmath.workdps(80):
        share, s = precise(n) / precise(n).sum(), precise(scores - scores[0]) / design.span
        for (slope, se, root), status, w in zip(rows.T, statuses, totals, strict=True):
            m = int(w.sum())
            if m == 0:
                assert (status, root) == (Status.NO_EVENTS, 0)
            elif m in (w[0], w[-1]):
                end, sign = (0, -1) if w[0] else (-1, 1)
                assert (status, slope) == (Status.INFINITE_ESTIMATE, sign * np.inf)
                limit = sign * mpmath.sqrt(-2 * m * mpmath.log(share[end]))
                assert root == pytest.approx(float(limit), rel=1e-6, abs=1e-6)
            else:
                assert status == Status.OK
                gap = s - precise(w) @ s / m
                p = share * np.array([mpmath.exp(slope * x) for x in gap])
                mean = p @ gap / p.sum()
                information = m * p @ (gap - mean) ** 2 / p.sum()
                assert abs(m * mean) / information**0.5 < 1e-6
                assert se == pytest.approx(float(information**-0.5), rel=1e-7)
                ratio = float(-2 * m * mpmath.log(p.sum()))
                assert root**2 == pytest.approx(ratio, rel=1e-7, abs=1e-7)


def by_enumeration(n, scores, events):
    """Every table with so many events, and its p-values by tail and mid-p, in exact fractions."""
    tables = [w for w in itertools.product(range(events + 1), repeat=len(n)) if sum(w) == events]
    mass = stats.multinomial.pmf(tables, events, np.divide(n, sum(n)))
    exact = [Fraction(str(score)) for score in scores]
    gap = np.array([np.dot(w, exact) - events * np.dot(n, exact) / sum(n) for w in tables])
    found = {}
    for mid in False, True:
        for tail, x in ("distance", abs(gap)), ("greater", gap), ("less", -gap):
            x = np.unique(x, return_inverse=True)[1]
            found[tail, mid] = ((x > x[:, None]) + (1 - mid / 2) * (x == x[:, None])) @ mass
        found["doubled", mid] = np.minimum(
            2 * np.minimum(found["greater", mid], found["less", mid]), 1
        )
    return np.array(tables), found


@pytest.mark.parametrize(
    ("n", "scores"),
    [
        ([7, 7, 7], [1, 2, 3]),
        ([28, 31, 30], [2014, 2015, 2016]),
        ([1, 2], [0, 1]),
        ([3, 3, 3, 3], [0.1, 0.2, 0.3, 0.4]),
        ([10, 12, 8, 15], [-2.5, 0, 12.5, 1000]),
    ],
)
def test_the_conditional_test_equals_full_enumeration(n, scores):
    design = design_of(n, scores)
    for events in 1, 3, 6, 17 if len(n) < 4 else 7:
        tables, expected = by_enumeration(n, scores, events)
        for (tail, mid), p in expected.items():
            found, resampled = design.conditional_p(tables, tail, mid, 1, 0)
            assert found == pytest.approx(p, rel=1e-12, abs=0)
            assert not resampled.any()


def test_far_tails_keep_their_digits_and_kept_laws_change_none():
    totals = np.array([[9000, 11000], [3, 400], [6000, 14000], [50, 70], [0, 0], [0, 20000]])
    design = design_of([2, 3], [0, 1])
    together = design.conditional_p(totals, "greater", False, 1, 0)[0]
    expected = stats.binom.sf(totals[:, 1] - 1, totals.sum(axis=1), 0.6)
    assert together == pytest.approx(expected, rel=1e-9, abs=1e-275)
    for each in design, design_of([2, 3], [0, 1]):
        apart = [each.conditional_p(row[None], "greater", False, 1, 0)[0][0] for row in totals]
        assert apart == together.tolist()


@pytest.mark.parametrize("mid", [False, True])
@pytest.mark.parametrize("tail", TAILS)
def test_random_tables_estimate_the_exact_p_value(tail, mid):
    design, totals = design_of([5, 5, 5], [0.1, 0.2, 0.3]), np.array([[1, 2, 4], [40, 31, 28]])
    exact = design.conditional_p(totals, tail, mid, 1, 0)[0]
    drawn = design.trend.resampled_p(totals, tail, mid, 50_001, 3, np.arange(2, dtype=np.uint64))
    assert (np.abs(drawn - exact) < 4 * np.sqrt(2 * exact / 50_001)).all()


def test_random_tables_are_used_for_irrational_scores_and_huge_counts():
    totals = np.array([[0, 0, 0], [1, 5, 90], [10**11, 10**11, 10**11 + 800_000]])
    p, resampled = design_of([1, 1, 1], np.log([1, 2, 7])).conditional_p(
        totals, "less", False, 9, 0
    )
    assert (p[:2].tolist(), resampled.tolist()) == ([1, 1], [False, True, True])
    p, resampled = design_of([1, 1, 1], [1, 2, 3]).conditional_p(
        totals, "greater", False, 20_000, 0
    )
    assert resampled.tolist() == [False, False, True]
    assert p[2] == pytest.approx(stats.norm.sf(800_000 / math.sqrt(2e11)), abs=4 * 0.0014)


@pytest.mark.parametrize("mid", [False, True])
@pytest.mark.parametrize("tail", TAILS)
def test_stopping_early_changes_no_p_value_up_to_the_largest_alpha(tail, mid, on_every_path):
    design = design_of([1, 1, 1, 1], np.log([1, 2, 7, 20]))
    totals = np.random.default_rng(1).poisson([[9, 10, 11, 13]] * 40 + [[3, 2, 2, 1]] * 40)
    full = design.conditional_p(totals, tail, mid, 999, 5)[0]
    # The second is a p-value itself, which must not count as above it.
    for alpha in 0.05, np.sort(full)[20]:
        early = design.conditional_p(totals, tail, mid, 999, 5, 0, alpha)[0]
        assert np.array_equal(early[full <= alpha], full[full <= alpha])
        assert (early[full > alpha] > alpha).all()
        assert (early < full).sum() > 20
    for part in on_every_path(
        lambda: design.conditional_p(totals[33:50], tail, mid, 999, 5, 33, alpha)[0]
    ):
        assert np.array_equal(part, early[33:50])


@pytest.mark.parametrize("count", [1, 3, 8, 21])
def test_totals_and_pearsons_statistic_equal_their_formulas(count, on_every_path):
    rng = np.random.default_rng(count)
    group, exposure = rng.permutation(np.arange(23) % 4), rng.uniform(0.5, 3, 23)
    counts = rng.poisson(exposure * np.array([0, 0.1, 4, 1e12])[group], (count, 23))
    totals = counts @ (group[:, None] == np.arange(4))
    rates = totals / np.bincount(group, exposure)
    expected = rates[:, group] * exposure
    terms = np.square(counts - expected) / np.where(expected > 0, expected, 1)
    grouping = Grouping(group)
    for found in on_every_path(lambda: grouping.totals(counts)):
        assert np.array_equal(found, totals)
    for found in on_every_path(lambda: grouping.pearson(counts, exposure, rates)):
        assert np.array_equal(found, terms.cumsum(axis=1)[:, -1])


def test_memory_order_does_not_matter():
    n, scores, totals = wild(1)
    trend, spaced = TrendDesign(n, scores).trend, np.repeat(totals, 2, axis=0)[::2]
    spaced.flags.writeable = False
    for other in np.asfortranarray(totals), spaced, np.asfortranarray(totals[:, ::-1])[:, ::-1]:
        assert np.array_equal(trend.statistic(other, "means"), trend.statistic(totals, "means"))
