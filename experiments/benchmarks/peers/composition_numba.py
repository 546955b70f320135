"""The work of composition_scipy.py in Numba, by Newton's method in the Dirichlet's shapes, whose
Hessian is diagonal but for a border (Minka 2000). It gives the test alone, with no
estimates or errors. Usage: python composition_numba.py [REPLICATES [CATEGORIES]]. Prints the
rejection rate under the null, then the CPU microseconds per replicate."""

# ruff: noqa: ANN001, ANN201

import math
import sys
import time

import numpy as np
from numba import njit
from scipy import stats

UNITS, PRECISION = 15, 49.0
SIZES = np.resize([10_000, 20_000, 50_000], 2 * UNITS)
jit = njit(fastmath=True, error_model="numpy", cache=True)


@jit
def polygamma(x):
    """The digamma and trigamma functions."""
    first = second = 0.0
    while x < 8:
        first, second, x = first - 1 / x, second + 1 / (x * x), x + 1
    r = 1 / x
    z = r * r
    first += math.log(x) - 0.5 * r - z * (1 / 12 - z * (1 / 120 - z / 252))
    return first, second + r + 0.5 * z + r * z * (1 / 6 - z * (1 / 30 - z / 42))


@jit
def rises(counts, alpha):
    """The score and the curvature of the sum of ln Gamma(y + alpha) / Gamma(alpha)."""
    low, low_second = polygamma(alpha)
    score = curvature = 0.0
    for y in counts:
        if y:
            high, high_second = polygamma(alpha + y)
            score, curvature = score + high - low, curvature + low_second - high_second
    return score, curvature


@jit
def maximum(y, groups):
    """The log-likelihood of y[category, unit], whose units are split evenly among the groups."""
    categories, each = len(y), y.shape[1] // groups
    alpha, work = np.empty((groups, categories)), np.zeros((groups, categories, 2))
    for g in range(groups):
        for k in range(categories):
            own = y[k, g * each : (g + 1) * each]
            alpha[g, k] = PRECISION * own.sum() / SIZES[:each].sum() + 0.01 * (own > 0).sum()
        alpha[g] *= PRECISION / alpha[g].sum()
    total, sums = PRECISION, np.empty((groups, 2))
    for _ in range(100):
        score, information = rises(SIZES, total)
        score, information, gain = -score, -information, 0.0
        for g in range(groups):
            inverses = moves = 0.0
            for k in range(categories):
                if alpha[g, k]:
                    u, h = rises(y[k, g * each : (g + 1) * each], alpha[g, k])
                    work[g, k, 0], work[g, k, 1] = u, 1 / h
                    inverses, moves, gain = inverses + 1 / h, moves + u / h, gain + u * u / h
            sums[g, 0], sums[g, 1] = inverses, moves
            score, information = score + moves / inverses, information + 1 / inverses
            gain -= moves * moves / inverses
        step = min(max(score / abs(information), -0.5 * total), total)
        total += step
        for g in range(groups):
            multiplier = (sums[g, 1] - step) / sums[g, 0]
            for k in range(categories):
                if alpha[g, k]:
                    move = (work[g, k, 0] - multiplier) * work[g, k, 1] / alpha[g, k]
                    alpha[g, k] *= 1 + move if move > 0 else 1 / (1 - move)
            alpha[g] *= total / alpha[g].sum()
        if gain + abs(step * score) < 1e-7:
            break
    value = 0.0
    for size in SIZES:
        value -= math.lgamma(size + total) - math.lgamma(total)
    for g in range(groups):
        for k in range(categories):
            low = math.lgamma(alpha[g, k]) if alpha[g, k] else 0.0
            for count in y[k, g * each : (g + 1) * each]:
                if count:
                    value += math.lgamma(count + alpha[g, k]) - low
    return value


@jit
def study(rng, replicates, shapes, critical):
    y, later = np.empty((len(shapes), len(SIZES)), np.int64), np.empty(len(shapes) + 1)
    own, rejections = np.empty(len(shapes)), 0
    for _ in range(replicates):
        for unit, left in enumerate(SIZES):
            later[-1] = 0
            for k in range(len(shapes) - 1, -1, -1):
                own[k] = rng.standard_gamma(shapes[k])
                later[k] = later[k + 1] + own[k]
            for k in range(len(shapes)):
                y[k, unit] = rng.binomial(left, min(own[k] / later[k], 1.0)) if left else 0
                left -= y[k, unit]
        statistic = 2 * (maximum(y, 2) - maximum(y, 1))
        rejections += statistic >= critical[(y.sum(axis=1) > 0).sum() - 2]
    return rejections / replicates


replicates = int(sys.argv[1]) if sys.argv[1:] else 1000
weights = np.arange(1, (int(sys.argv[2]) if sys.argv[2:] else 200) + 1) ** -1.3
given = PRECISION * weights / weights.sum(), stats.chi2.isf(0.05, np.arange(1, len(weights)))
rng = np.random.Generator(np.random.SFC64(1))
study(rng, 1, *given)
start = time.process_time()
rate = study(rng, replicates, *given)
print(f"{rate:.4f}\n{(time.process_time() - start) / replicates * 1e6:.0f}")
