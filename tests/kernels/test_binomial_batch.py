"""Batches of binomial draws against one draw at a time, written out from the two algorithms."""

import functools
import math

import mpmath
import numpy as np
import pytest

from fastsim._kernels import draws, meta

KEY, FIRST = 7, 2**32 - 100


def uniforms(replicate, site, attempt):
    return [((word >> 11) + 1) / 2**53 for word in draws.words(KEY, replicate, site, attempt)]


@functools.cache
def log_choices(k, n):
    with mpmath.workdps(40):
        return -mpmath.loggamma(k + 1) - mpmath.loggamma(n - k + 1)


def binomial(replicate, site, n, p):
    if p > 0.5:
        return n - binomial(replicate, site, n, 1 - p)
    if n * p < 10:
        u, mass, k = uniforms(replicate, site, 0)[0], math.exp(n * math.log1p(-p)), 0
        while u > mass:
            u, mass, k = u - mass, mass * p / (1 - p) * (n - k) / (k + 1), k + 1
        return k
    spread, mode = math.sqrt(n * p * (1 - p)), math.floor((n + 1) * p)
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    for attempt in range(100):
        u, v = uniforms(replicate, site, attempt)
        edge = 0.5 - abs(u - 0.5)
        k = round((2 * a / edge + b) * (u - 0.5) + n * p)
        if not 0 <= k <= n:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return k
        fall = log_choices(k, n) - log_choices(mode, n) + (k - mode) * math.log(p / (1 - p))
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / edge**2 + b)) <= fall:
            return k
    raise AssertionError("no candidate was taken")


def events(replicate, study, n, mean, sd):
    radius, turns = uniforms(replicate, 2 * study, 0)
    z = math.sqrt(-2 * math.log(radius)) * math.sin(2 * math.pi * turns)
    return binomial(replicate, 2 * study + 1, int(n), 1 / (1 + math.exp(-mean - sd * z)))


# Means on both sides of 10, risks on both sides of a half, and risks of 0 and 1.
ARMS = [(2, 0, 0), (30, -1.4, 0), (30, -1, 0.7), (21, 0, 0.05), (22, 0.01, 0), (45, 1, 1)]
ARMS += [(1000, -0.3, 0), (10**5, -9, 1), (10**9, 2, 0), (10**11, -0.1, 0), (50, -700, 0)]
ARMS += [(50, 700, 0)]


@pytest.mark.parametrize("count", [1, 5, 701])
def test_a_batch_draws_what_each_draw_would_alone(count, on_every_path):
    expected = [
        [events(FIRST + i, study, *arm) for study, arm in enumerate(ARMS)] for i in range(count)
    ]
    n, mean, sd = np.array(ARMS, dtype=float).T.copy()
    for found in on_every_path(lambda: meta.draw_events(KEY, FIRST, count, 0, n, mean, sd)):
        np.testing.assert_array_equal(found, expected)


def test_the_cells_of_a_large_row_are_binomial_draws_of_what_is_left(on_every_path):
    total, shares = 10**4, np.array([0.9977, 0.0011, 0.0004, 0.0008])
    expected = np.zeros((300, 4), int)
    for i, row in enumerate(expected):
        for cell in range(3):
            share = shares[cell] / shares[cell:].sum()
            row[cell] = binomial(FIRST + i, cell, total - int(row.sum()), share)
        row[3] = total - row.sum()
    rows = draws.MultinomialRows([total], [shares])
    for found in on_every_path(lambda: rows.draw(KEY, FIRST, 300)):
        np.testing.assert_array_equal(found[:, 0], expected)
